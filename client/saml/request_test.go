package saml_test

import (
	"bytes"
	"compress/flate"
	"crypto/x509"
	"encoding/base64"
	"io"
	"net/url"
	"strings"
	"testing"
	"time"

	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

func request() principal.AuthRequest {
	return principal.AuthRequest{RedirectURL: acsURL, MetadataURL: appID, State: "state", Nonce: "nonce"}
}

// sent returns the query and the AuthnRequest of a redirect.
func sent(to principal.Redirect) (url.Values, string) {
	query := must(url.Parse(to.URL)).Query()
	deflated := must(base64.StdEncoding.DecodeString(query.Get("SAMLRequest")))
	return query, string(must(io.ReadAll(flate.NewReader(bytes.NewReader(deflated)))))
}

func wantNone(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if strings.Contains(text, word) {
			t.Errorf("%q is in: %s", word, text)
		}
	}
}

func TestARequestLeavesTheChoicesToTheIdP(t *testing.T) {
	p, req := newProvider(t, saml.Config{}), request()
	req.Params = url.Values{"login_hint": {"kim+a@example.test"}, "RelayState": {"other"}, "SigAlg": {"x"}}
	to := must(p.Begin(t.Context(), req))
	query, authn := sent(to)
	if !strings.HasPrefix(to.URL, signInURL+"&") || to.Form != "" || to.State != "state" || len(query) != 4 ||
		query.Get("login_hint") != "kim+a@example.test" || len(query["RelayState"]) != 1 || query.Get("RelayState") != "state" {
		t.Errorf("%+v", to)
	}
	wantWords(t, authn, `ID="id-nonce"`, `IssueInstant="2030-01-02T12:00:00Z"`, `Destination="`+signInURL,
		`AssertionConsumerServiceURL="`+acsURL, postForm, ">"+appID+"<")
	wantNone(t, authn, "Subject", "ForceAuthn", "RequestedAuthnContext", "Signature")
	if format := parse(authn).FindElement("NameIDPolicy").SelectAttr("Format"); format != nil {
		t.Errorf("the request names the format %q", format.Value)
	}
}

func TestARequestForAFreshProof(t *testing.T) {
	p, fresh, another := newProvider(t, saml.Config{}), request(), request()
	fresh.MaxAge, fresh.ACR = time.Minute, []string{"urn:gold", "urn:a<b"}
	_, authn := sent(must(p.Begin(t.Context(), fresh)))
	wantWords(t, authn, `ForceAuthn="true"`, `Comparison="exact"`, ">urn:gold<", ">urn:a&lt;b<")
	another.Params = url.Values{"prompt": {"select_account"}}
	_, authn = sent(must(p.Begin(t.Context(), another)))
	wantWords(t, authn, `ForceAuthn="true"`)
}

func TestSignedRequests(t *testing.T) {
	cert := appKey().certificate()
	to := must(newProvider(t, withKey(saml.Config{})).Begin(t.Context(), request()))
	query, _ := sent(to)
	covered := strings.TrimSuffix(between(to.URL, "SAMLRequest=", "&Signature="), "&Signature=")
	if err := cert.CheckSignature(x509.SHA256WithRSA, []byte(covered),
		must(base64.StdEncoding.DecodeString(query.Get("Signature")))); err != nil {
		t.Errorf("by redirect: %v", err)
	}

	p := newProvider(t, withKey(saml.Config{IDPMetadata: swap(metadata(idpKey()), redirect, postForm)}))
	to = must(p.Begin(t.Context(), request()))
	form := must(url.ParseQuery(to.Form))
	v := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{cert}})
	v.Clock = dsig.NewFakeClockAt(noon)
	authn, err := v.Validate(parse(string(must(base64.StdEncoding.DecodeString(form.Get("SAMLRequest"))))))
	if err != nil || authn.SelectAttrValue("ID", "") != "id-nonce" || to.URL != signInURL || form.Get("RelayState") != "state" {
		t.Errorf("by POST: %v, %+v", err, to)
	}
}

func TestACallersMistakes(t *testing.T) {
	p := newProvider(t, saml.Config{})
	for words, edit := range map[string]func(*principal.AuthRequest){
		"Nonce":       func(r *principal.AuthRequest) { r.Nonce = "" },
		"80 bytes":    func(r *principal.AuthRequest) { r.State = strings.Repeat("s", 81) },
		"RedirectURL": func(r *principal.AuthRequest) { r.RedirectURL = "/acs" },
		"MetadataURL": func(r *principal.AuthRequest) { r.MetadataURL = "" },
	} {
		req := request()
		edit(&req)
		_, err := p.Begin(t.Context(), req)
		wantError(t, err, "", words)
	}
	_, err := p.Metadata(t.Context(), principal.Endpoints{})
	wantError(t, err, "", "RedirectURL")
	_, err = p.VerifyAssertion(t.Context(), principal.AssertionRequest{})
	wantError(t, err, "", "RedirectURL")
}

func TestOurMetadata(t *testing.T) {
	site, cfg := publish("")
	plain := string(must(newProvider(t, cfg).Metadata(t.Context(), endpoints)))
	wantWords(t, plain, `entityID="`+appID+`"`, `Binding="`+postForm+`" Location="`+acsURL+`"`,
		`AuthnRequestsSigned="false"`, `WantAssertionsSigned="true"`)
	wantNone(t, plain, "Artifact", "validUntil", "NameIDFormat", "KeyDescriptor", "Logout")
	if site.fetches.Load() != 0 {
		t.Error("the IdP was called")
	}
	keyed := string(must(newProvider(t, withKey(saml.Config{EntityID: "urn:app"})).Metadata(t.Context(), endpoints)))
	wantWords(t, keyed, `entityID="urn:app"`, `use="encryption"`, `use="signing"`, appKey().base64(), "aes256-gcm",
		`AuthnRequestsSigned="true"`)
}
