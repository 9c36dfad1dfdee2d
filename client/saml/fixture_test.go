package saml_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	idpID     = "https://idp.test/saml"
	signInURL = "https://idp.test/sso?tenant=a"
	appID     = "https://app.test/auth/saml/metadata"
	acsURL    = "https://app.test/auth/saml/acs"

	persistent = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent"
	transient  = "urn:oasis:names:tc:SAML:2.0:nameid-format:transient"
	emailForm  = "urn:oasis:names:tc:SAML:1.1:nameid-format:emailAddress"
	redirect   = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
	postForm   = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
)

var (
	noon      = time.Date(2030, 1, 2, 12, 0, 0, 0, time.UTC)
	endpoints = principal.Endpoints{RedirectURL: acsURL, MetadataURL: appID}

	idpKey, otherKey, appKey = lazyKey(), lazyKey(), lazyKey()
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

type keyPair struct {
	private *rsa.PrivateKey
	der     []byte
}

func lazyKey() func() keyPair {
	return sync.OnceValue(func() keyPair {
		return keyPair{private: must(rsa.GenerateKey(rand.Reader, 2048))}.until(noon.AddDate(1, 0, 0))
	})
}

// until returns the same key with another certificate.
func (k keyPair) until(expiry time.Time) keyPair {
	template := &x509.Certificate{NotBefore: noon.AddDate(-1, 0, 0), NotAfter: expiry}
	return keyPair{k.private, must(x509.CreateCertificate(rand.Reader, template, template, k.private.Public(), k.private))}
}

func (k keyPair) base64() string { return base64.StdEncoding.EncodeToString(k.der) }

func (k keyPair) certificate() *x509.Certificate { return must(x509.ParseCertificate(k.der)) }

func (k keyPair) certPEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: k.der}))
}

func (k keyPair) keyPEM() string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(k.private))}))
}

func keyDescriptor(use string, k keyPair) string {
	return `<KeyDescriptor` + use + `><KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><X509Data><X509Certificate>` + k.base64() +
		`</X509Certificate></X509Data></KeyInfo></KeyDescriptor>`
}

func metadata(keys ...keyPair) string {
	var descriptors string
	for _, k := range keys {
		descriptors += keyDescriptor(` use="signing"`, k)
	}
	return `<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="` + idpID + `">
<IDPSSODescriptor protocolSupportEnumeration="urn:oasis:names:tc:SAML:2.0:protocol">` + descriptors + `
<SingleSignOnService Binding="` + redirect + `" Location="` + signInURL + `"/>
</IDPSSODescriptor></EntityDescriptor>`
}

// newProvider fills in the IdP, the clock and the logger, unless cfg has them.
func newProvider(t testing.TB, cfg saml.Config) *saml.Provider {
	t.Helper()
	if cfg.IDPMetadata+cfg.IDPMetadataFile+cfg.IDPSignInURL == "" {
		cfg.IDPMetadata = metadata(idpKey())
	}
	if cfg.Now == nil {
		cfg.Now = func() time.Time { return noon }
	}
	if cfg.Logger == nil {
		cfg.Logger = slog.New(slog.DiscardHandler)
	}
	p, err := saml.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

func withKey(cfg saml.Config) saml.Config {
	cfg.Key, cfg.Certificate = appKey().private, appKey().certificate()
	return cfg
}

// The parts of a good response, which tests replace one at a time.
const (
	responseIssuer  = `<saml:Issuer>` + idpID + `</saml:Issuer>`
	assertionIssuer = `<saml:Issuer Format="urn:oasis:names:tc:SAML:2.0:nameid-format:entity">` + idpID + `</saml:Issuer>`
	status          = `<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></samlp:Status>`
	nameID          = `<saml:NameID Format="` + persistent + `">kim-1</saml:NameID>`
	confirmation    = `<saml:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">` +
		`<saml:SubjectConfirmationData InResponseTo="id-nonce" NotOnOrAfter="2030-01-02T12:05:00Z" Recipient="` +
		acsURL + `"/></saml:SubjectConfirmation>`
	audience   = `<saml:AudienceRestriction><saml:Audience>` + appID + `</saml:Audience></saml:AudienceRestriction>`
	conditions = `<saml:Conditions NotBefore="2030-01-02T11:59:00Z" NotOnOrAfter="2030-01-02T12:10:00Z">` + audience + `</saml:Conditions>`
	authn      = `<saml:AuthnStatement AuthnInstant="2030-01-02T09:00:00.1234567Z"><saml:AuthnContext>` +
		`<saml:AuthnContextClassRef>urn:gold</saml:AuthnContextClassRef></saml:AuthnContext></saml:AuthnStatement>`
	email         = `<saml:Attribute Name="email"><saml:AttributeValue>kim@example.test</saml:AttributeValue></saml:Attribute>`
	assertionHead = `ID="_assertion" IssueInstant="2030-01-02T12:00:00Z" Version="2.0"`
	responseHead  = `ID="_response" InResponseTo="id-nonce" Version="2.0" IssueInstant="2030-01-02T11:59:59Z"`
	destination   = ` Destination="` + acsURL + `"`
	nsSAML        = ` xmlns:saml="urn:oasis:names:tc:SAML:2.0:assertion"`

	goodAssertion = `<saml:Assertion` + nsSAML + ` ` + assertionHead + `>` + assertionIssuer +
		`<saml:Subject>` + nameID + confirmation + `</saml:Subject>` + conditions + authn +
		`<saml:AttributeStatement>` + email + `</saml:AttributeStatement></saml:Assertion>`
	goodResponse = `<samlp:Response xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"` + nsSAML + ` ` + responseHead + destination + `>` +
		responseIssuer + status + goodAssertion + `</samlp:Response>`
)

func attribute(name string, values ...string) string {
	return `<saml:Attribute Name="` + name + `"><saml:AttributeValue>` +
		strings.Join(values, `</saml:AttributeValue><saml:AttributeValue>`) + `</saml:AttributeValue></saml:Attribute>`
}

func named(format, name string) string {
	return `<saml:NameID Format="` + format + `">` + name + `</saml:NameID>`
}

// swap replaces the first of each old text, and panics if it is not there.
func swap(text string, pairs ...string) string {
	for i := 0; i < len(pairs); i += 2 {
		if !strings.Contains(text, pairs[i]) {
			panic("nothing to replace: " + pairs[i])
		}
		text = strings.Replace(text, pairs[i], pairs[i+1], 1)
	}
	return text
}

// between returns text from the first start to the end of the first end after it.
func between(text, start, end string) string {
	_, rest, _ := strings.Cut(text, start)
	inner, _, found := strings.Cut(rest, end)
	if !found {
		panic("nothing between " + start + " and " + end)
	}
	return start + inner + end
}

// sender is how an IdP signs and encrypts.
type sender struct {
	response, assertion bool // which it signs
	key                 keyPair
	method              string
	inclusive           bool // its canonical form
	cipher              xmlenc.BlockCipher
}

var (
	signsAssertion = sender{assertion: true}
	signsResponse  = sender{response: true}
	signsBoth      = sender{response: true, assertion: true}

	senders = map[string]sender{
		"assertion": signsAssertion, "response": signsResponse, "both": signsBoth,
		"encrypted assertion": {assertion: true, cipher: xmlenc.AES256CBC}, "encrypted in response": {response: true, cipher: xmlenc.AES128GCM},
	}
)

// send returns the good response, with these replacements made before signing.
func (s sender) send(pairs ...string) string {
	response := swap(goodResponse, pairs...)
	if strings.Contains(response, "<saml:Assertion") {
		plain := between(response, "<saml:Assertion", "</saml:Assertion>")
		sent := plain
		if s.assertion {
			sent = s.sign(sent)
		}
		if s.cipher != nil {
			sent = encrypt("EncryptedAssertion", sent, s.cipher, appKey())
		}
		response = swap(response, plain, sent)
	}
	if s.response {
		response = s.sign(response)
	}
	return response
}

// sign puts the signature last, where the schema has it second: goxmldsig alone
// would not find it after many groups.
func (s sender) sign(element string) string {
	key := s.key
	if key.private == nil {
		key = idpKey()
	}
	signer := must(dsig.NewSigningContext(rememberingKey{key.private}, [][]byte{key.der}))
	signer.Canonicalizer = dsig.MakeC14N10ExclusiveCanonicalizerWithPrefixList("")
	if s.inclusive {
		signer.Canonicalizer = dsig.MakeC14N10RecCanonicalizer()
	}
	if s.method != "" {
		must(0, signer.SetSignatureMethod(s.method))
	}
	signature := write(must(signer.ConstructSignature(parse(element), true)))
	end := strings.LastIndex(element, "</")
	return element[:end] + signature + element[end:]
}

// rememberingKey signs each digest once: tests send one assertion in many ways,
// and RSA is slow under the race detector.
type rememberingKey struct{ *rsa.PrivateKey }

var signatures sync.Map

func (k rememberingKey) Sign(random io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	type job struct {
		key    *rsa.PrivateKey
		digest string
	}
	sign, _ := signatures.LoadOrStore(job{k.PrivateKey, string(digest)}, sync.OnceValues(func() ([]byte, error) {
		return k.PrivateKey.Sign(random, digest, opts)
	}))
	return sign.(func() ([]byte, error))()
}

func encrypt(tag, plain string, cipher xmlenc.BlockCipher, to keyPair) string {
	e := xmlenc.OAEP()
	e.BlockCipher = cipher
	return "<saml:" + tag + ">" + write(must(e.Encrypt(to.certificate(), []byte(plain), nil))) + "</saml:" + tag + ">"
}

func parse(text string) *etree.Element {
	doc := etree.NewDocument()
	must(0, doc.ReadFromString(text))
	return doc.Root()
}

func write(el *etree.Element) string { return must(etree.NewDocumentWithRoot(el).WriteToString()) }

func verify(t testing.TB, p *saml.Provider, response string) (principal.Assertion, error) {
	return verifyPosted(t, p, base64.StdEncoding.EncodeToString([]byte(response)))
}

func verifyPosted(t testing.TB, p *saml.Provider, posted string) (principal.Assertion, error) {
	return p.VerifyAssertion(t.Context(), principal.AssertionRequest{Endpoints: endpoints, Response: principal.Secret(posted)})
}

func accepted(t testing.TB, p *saml.Provider, response string) principal.Assertion {
	t.Helper()
	got, err := verify(t, p, response)
	if err != nil {
		t.Fatal(err)
	}
	return got
}

func refused(t testing.TB, p *saml.Provider, response string, words ...string) {
	t.Helper()
	got, err := verify(t, p, response)
	wantError(t, err, principal.ErrTokenExchangeFailed, words...)
	if got.Principal.Subject != "" || got.ID != "" {
		t.Errorf("a refusal came with %+v", got)
	}
}

func wantError(t testing.TB, err error, code principal.Code, words ...string) {
	t.Helper()
	if err == nil || (code != "" && !errors.Is(err, code)) {
		t.Fatalf("got %v, want %s with %q", err, code, words)
	}
	wantWords(t, err.Error(), words...)
	if n := len(fmt.Sprint(err)); n > 3000 {
		t.Errorf("the error is %d bytes long", n)
	}
}

func wantWords(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("no %q in: %s", word, text)
		}
	}
}
