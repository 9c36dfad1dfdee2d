package bridgetest

import (
	"bytes"
	"cmp"
	"compress/flate"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
	"github.com/ssobridge/ssobridge/principal"
)

// SAMLConfig sets up a fake SAML identity provider.
type SAMLConfig struct {
	// Accounts are who can sign in. An ID is sent as a persistent NameID. Claims
	// become attributes. Default: one, staff@example.test.
	Accounts []Account
	// Label is its name, on its pages. Default: "Company SAML".
	Label string
	// PostOnly makes it take requests by HTTP-POST alone. Default: HTTP-Redirect.
	PostOnly bool
	// Transient makes each login's NameID a new one. The account's ID is then sent
	// as the attribute subject-id. Default: a persistent NameID.
	Transient bool
	// KeepSession makes it remember a browser, and answer its later requests with
	// no page and the first AuthnInstant, unless they have ForceAuthn. Default:
	// every request is a new sign-in.
	KeepSession bool
	// SessionLife makes each assertion have a SessionNotOnOrAfter that long after
	// its AuthnInstant. Default: none.
	SessionLife time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
}

// SAML is a fake identity provider on loopback, which answers any app on
// loopback. It signs the assertion, and does not encrypt.
//
// Its sign-in page is an account picker. A login_hint that is an account's ID or
// email signs that account in without the page.
//
// It does single logout with an app whose ACS and SLO routes end in /acs and /slo,
// and checks no app's signature. The page at URL lists its logins, and signs each out.
//
// It hands out no config, so that this package links no SAML library. Use
// saml.Config{IDPMetadata: fake.MetadataURL, TrustedDomains: []string{"example.test"}}.
type SAML struct {
	// URL is where it listens, and its entity ID.
	URL string
	// MetadataURL is where it serves its metadata.
	MetadataURL string

	cfg    SAMLConfig
	server *httptest.Server

	mu       sync.Mutex
	keys     []samlKey // the last one signs
	sessions map[string]samlSession
	logins   []*samlLogin
}

type samlKey struct {
	private     *rsa.PrivateKey
	certificate string // base64
}

// NewSAML starts the fake. Call [SAML.Close] when done.
func NewSAML(cfg SAMLConfig) *SAML {
	cfg.Accounts = accountsOrStaff(cfg.Accounts)
	cfg.Now = clock(cfg.Now)
	cfg.Label = cmp.Or(cfg.Label, "Company SAML")
	f := &SAML{cfg: cfg, sessions: map[string]samlSession{}}
	f.RotateKey()
	routes := http.NewServeMux()
	routes.HandleFunc("/sso", f.serveSignIn)
	routes.HandleFunc("/slo", f.serveLogout)
	routes.HandleFunc("GET /{$}", f.serveLogins)
	routes.HandleFunc("POST /{$}", f.serveSignOut)
	routes.HandleFunc("GET /metadata", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "application/samlmetadata+xml")
		_, _ = io.WriteString(w, f.Metadata()) // fails only when the caller has gone
	})
	f.server = httptest.NewUnstartedServer(http.MaxBytesHandler(routes, 64<<10))
	f.URL = "http://" + f.server.Listener.Addr().String()
	f.MetadataURL = f.URL + "/metadata"
	f.server.Start()
	return f
}

// Close stops the fake.
func (f *SAML) Close() { f.server.Close() }

// Metadata returns the XML that is at MetadataURL.
func (f *SAML) Metadata() string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var parts []markup
	for _, k := range f.keys {
		parts = append(parts, tag("KeyDescriptor", "use", "signing").around(k.info("xmlns", nsSignature)))
	}
	binding := "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-Redirect"
	if f.cfg.PostOnly {
		binding = "urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST"
	}
	parts = append(parts, tag("SingleLogoutService", "Binding", binding, "Location", f.URL+"/slo").around())
	parts = append(parts, tag("SingleSignOnService", "Binding", binding, "Location", f.URL+"/sso").around())
	return string(tag("EntityDescriptor", "xmlns", "urn:oasis:names:tc:SAML:2.0:metadata", "entityID", f.URL).around(
		tag("IDPSSODescriptor", "protocolSupportEnumeration", nsProtocol).around(parts...)))
}

// RotateKey signs with a new key from now on. The metadata lists the one before it too.
func (f *SAML) RotateKey() {
	private, now := must(rsa.GenerateKey(rand.Reader, 2048)), f.cfg.Now()
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: "fake SAML IdP"}, NotBefore: now.Add(-time.Hour), NotAfter: now.AddDate(10, 0, 0),
	}
	der := must(x509.CreateCertificate(rand.Reader, template, template, private.Public(), private))
	f.mu.Lock()
	defer f.mu.Unlock()
	f.keys = append(f.keys[max(len(f.keys)-1, 0):], samlKey{private, base64.StdEncoding.EncodeToString(der)})
}

// SetAccount adds an account, or replaces the one that has its ID.
func (f *SAML) SetAccount(a Account) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cfg.Accounts = append(slices.DeleteFunc(f.cfg.Accounts, func(old Account) bool { return old.ID == a.ID }), a)
}

// samlRequest is an AuthnRequest. Without an ID it stands for none.
type samlRequest struct {
	ID         string   `xml:",attr"`
	ACS        string   `xml:"AssertionConsumerServiceURL,attr"`
	ForceAuthn bool     `xml:",attr"`
	Issuer     string   `xml:"Issuer"`
	Classes    []string `xml:"RequestedAuthnContext>AuthnContextClassRef"`
	relayState string
}

// samlSession is someone's sign-in at the fake.
type samlSession struct {
	accountID string
	at        time.Time
}

// Answer signs an account in without the page. Given the URL that an app sent the
// browser to, it returns the form that the browser would post back, and where.
// It panics if there is no such account, or no request in the URL.
func (f *SAML) Answer(requestURL, accountID string) (acsURL string, form url.Values) {
	request := must(readSAMLRequest(must(url.Parse(requestURL)).Query()))
	return request.ACS, f.answer(request, accountID)
}

// Unsolicited returns the form that a click on the app's tile would post to
// app.RedirectURL: a response to no request. It panics if there is no such account.
func (f *SAML) Unsolicited(app principal.Endpoints, accountID, relayState string) url.Values {
	return f.answer(samlRequest{ACS: app.RedirectURL, Issuer: app.MetadataURL, relayState: relayState}, accountID)
}

func (f *SAML) answer(request samlRequest, accountID string) url.Values {
	f.mu.Lock()
	defer f.mu.Unlock()
	account, ok := findAccount(f.cfg.Accounts, accountID)
	if !ok {
		panic("bridgetest: no account " + accountID)
	}
	return f.success(request, account, f.cfg.Now())
}

func readSAMLRequest(fields url.Values) (samlRequest, error) {
	request := samlRequest{relayState: fields.Get("RelayState")}
	if readSAMLMessage(fields.Get("SAMLRequest"), &request) != nil || request.ID == "" {
		return request, errors.New("there is no SAMLRequest that can be read")
	}
	if u, err := setting.ParseURL(request.ACS, false); err != nil || !setting.Loopback(u.Host) {
		return request, errors.New("the app's ACS URL must be on loopback")
	}
	return request, nil
}

// readSAMLMessage reads a message that came by either binding.
func readSAMLMessage[T any](encoded string, into *T) error {
	message, err := base64.StdEncoding.DecodeString(encoded)
	if inflated, err := io.ReadAll(io.LimitReader(flate.NewReader(bytes.NewReader(message)), 64<<10)); err == nil {
		message = inflated
	}
	return cmp.Or(err, xml.Unmarshal(message, into)) //nolint:gosec // into plain fields
}

func (f *SAML) serveSignIn(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm() // what cannot be read has no request
	request, err := readSAMLRequest(r.Form)
	if err != nil {
		fakepage.Write(w, fakepage.Page{Title: f.cfg.Label, Status: http.StatusBadRequest, Message: "Sorry: " + err.Error() + "."})
		return
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	// Cookies ignore ports, and several fakes may share a host.
	cookieName := "fake_saml_" + f.URL[strings.LastIndexByte(f.URL, ':')+1:]
	var session samlSession
	if cookie, err := r.Cookie(cookieName); err == nil && !request.ForceAuthn {
		session = f.sessions[cookie.Value]
	}
	remembered, known := findAccount(f.cfg.Accounts, session.accountID)
	account, picked := findAccount(f.cfg.Accounts, cmp.Or(r.Form.Get("account"), r.Form.Get("login_hint")))
	switch {
	case r.Form.Has("cancel"):
		fakepage.FormPost(w, request.ACS, f.failure(request, "AuthnFailed", "The user cancelled."))
	case known:
		fakepage.FormPost(w, request.ACS, f.success(request, remembered, session.at))
	case picked:
		if f.cfg.KeepSession {
			id := rand.Text()
			f.sessions[id] = samlSession{account.ID, f.cfg.Now()}
			//nolint:gosec // plain HTTP on loopback
			http.SetCookie(w, &http.Cookie{Name: cookieName, Value: id, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
		}
		fakepage.FormPost(w, request.ACS, f.success(request, account, f.cfg.Now()))
	default:
		page := accountPicker(f.cfg.Label, f.cfg.Accounts, url.Values{"SAMLRequest": r.Form["SAMLRequest"], "RelayState": r.Form["RelayState"]})
		if request.ForceAuthn {
			page.Message = "The app asks you to sign in again. " + page.Message
		}
		fakepage.Write(w, page)
	}
}

const (
	nsProtocol  = "urn:oasis:names:tc:SAML:2.0:protocol"
	nsAssertion = "urn:oasis:names:tc:SAML:2.0:assertion"
	nsSignature = "http://www.w3.org/2000/09/xmldsig#"
	rsaSHA256   = "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"
	samlStatus  = "urn:oasis:names:tc:SAML:2.0:status:"
)

func (f *SAML) failure(request samlRequest, code, message string) url.Values {
	return f.response(request, tag("Status").around(
		tag("StatusCode", "Value", samlStatus+"Responder").around(tag("StatusCode", "Value", samlStatus+code).around()),
		tag("StatusMessage").text(message)))
}

func (f *SAML) success(request samlRequest, a Account, signedIn time.Time) url.Values {
	id, now := "_"+rand.Text(), f.cfg.Now()
	expiry := timestamp(now.Add(5 * time.Minute))
	class := cmp.Or(cmp.Or(request.Classes...), "urn:oasis:names:tc:SAML:2.0:ac:classes:PasswordProtectedTransport")
	assertion := tag("Assertion", "xmlns", nsAssertion, "ID", id, "IssueInstant", timestamp(now), "Version", "2.0")
	var sessionEnd string
	if f.cfg.SessionLife != 0 {
		sessionEnd = timestamp(signedIn.Add(f.cfg.SessionLife))
	}
	login := &samlLogin{accountID: a.ID, nameID: a.ID, index: "_" + rand.Text(), acs: request.ACS}
	attributes := samlAttributes(a)
	if f.cfg.Transient {
		login.nameID = "_" + rand.Text()
		attributes = append(attributes, tag("Attribute", "Name", "subject-id").around(tag("AttributeValue").text(a.ID)))
	}
	f.logins = append(f.logins, login)
	issuer := tag("Issuer").text(f.URL)
	rest := tag("Subject").around(
		tag("NameID", "Format", f.nameFormat()).text(login.nameID),
		tag("SubjectConfirmation", "Method", "urn:oasis:names:tc:SAML:2.0:cm:bearer").around(
			tag("SubjectConfirmationData", "InResponseTo", request.ID, "NotOnOrAfter", expiry, "Recipient", request.ACS).around()),
	) + tag("Conditions", "NotBefore", timestamp(now), "NotOnOrAfter", expiry).around(
		tag("AudienceRestriction").around(tag("Audience").text(request.Issuer)),
	) + tag("AuthnStatement", "AuthnInstant", timestamp(signedIn), "SessionIndex", login.index, "SessionNotOnOrAfter", sessionEnd).around(
		tag("AuthnContext").around(tag("AuthnContextClassRef").text(class)),
	) + tag("AttributeStatement").around(attributes...)

	signature := f.keys[len(f.keys)-1].sign(id, assertion.around(issuer, rest))
	return f.response(request,
		tag("Status").around(tag("StatusCode", "Value", samlStatus+"Success").around())+assertion.around(issuer, signature, rest))
}

func (f *SAML) response(request samlRequest, body markup) url.Values {
	response := tag("Response", "xmlns", nsProtocol, "Destination", request.ACS, "ID", "_"+rand.Text(), "InResponseTo", request.ID,
		"IssueInstant", timestamp(f.cfg.Now()), "Version", "2.0").around(tag("Issuer", "xmlns", nsAssertion).text(f.URL), body)
	return url.Values{"SAMLResponse": {base64.StdEncoding.EncodeToString([]byte(response))}, "RelayState": {request.relayState}}
}

func samlAttributes(a Account) []markup {
	first, last := splitName(a.Name)
	claims := withAccountClaims(object{"email": a.Email, "firstName": first, "lastName": last, "groups": a.Groups, "roles": a.Roles}, a, nil)
	var attributes []markup
	for _, name := range slices.Sorted(maps.Keys(claims)) {
		values, isList := claims[name].([]string)
		if !isList && claims[name] != nil && claims[name] != "" {
			values = []string{fmt.Sprint(claims[name])}
		}
		var inner []markup
		for _, value := range values {
			inner = append(inner, tag("AttributeValue").text(value))
		}
		if len(inner) > 0 {
			attributes = append(attributes, tag("Attribute", "Name", name).around(inner...))
		}
	}
	return attributes
}

// sign returns the signature that goes in the element with this ID.
func (k samlKey) sign(id string, element markup) markup {
	const exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	method := func(name, algorithm string) markup { return tag(name, "Algorithm", algorithm).around() }
	digest := sha256.Sum256([]byte(element))
	info := tag("SignedInfo", "xmlns", nsSignature).around(
		method("CanonicalizationMethod", exclusive),
		method("SignatureMethod", rsaSHA256),
		tag("Reference", "URI", "#"+id).around(
			tag("Transforms").around(method("Transform", nsSignature+"enveloped-signature"), method("Transform", exclusive)),
			method("DigestMethod", "http://www.w3.org/2001/04/xmlenc#sha256"),
			tag("DigestValue").text(base64.StdEncoding.EncodeToString(digest[:]))))
	return tag("Signature", "xmlns", nsSignature).around(info, tag("SignatureValue").text(k.signText(string(info))), k.info())
}

// signText returns the base64 of a signature.
func (k samlKey) signText(text string) string {
	digest := sha256.Sum256([]byte(text))
	return base64.StdEncoding.EncodeToString(must(rsa.SignPKCS1v15(nil, k.private, crypto.SHA256, digest[:])))
}

func (k samlKey) info(attributes ...string) markup {
	return tag("KeyInfo", attributes...).around(tag("X509Data").around(tag("X509Certificate").text(k.certificate)))
}

// markup is XML that is written in canonical form, and so is signed as it is.
type markup string

type startTag struct{ name, attributes string }

var (
	escapeText  = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	escapeValue = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

// tag takes names and values in turn: xmlns first, and the rest in order of
// name. It leaves out those that are empty.
func tag(name string, attributes ...string) startTag {
	t := startTag{name: name}
	for pair := range slices.Chunk(attributes, 2) {
		if pair[1] != "" {
			t.attributes += " " + pair[0] + `="` + escapeValue.Replace(pair[1]) + `"`
		}
	}
	return t
}

func (t startTag) around(inner ...markup) markup {
	var b strings.Builder
	for _, m := range inner {
		b.WriteString(string(m))
	}
	return markup("<" + t.name + t.attributes + ">" + b.String() + "</" + t.name + ">")
}

func (t startTag) text(s string) markup { return t.around(markup(escapeText.Replace(s))) }
