// Package saml_test runs client/saml against software that we did not write,
// and through the bridge.
package saml_test

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

var kim = testserver.SAMLUser{Name: "kim", Password: "correct horse", Attributes: map[string][]string{
	"uid": {"u-1001"}, "mail": {"kim@example.test"}, "givenName": {"Kim"}, "sn": {"Ærø"}, "isMemberOf": {"R&D", "Domain Users"},
}}

var endpoints = principal.Endpoints{RedirectURL: "http://localhost:1/auth/saml/acs", MetadataURL: "http://localhost:1/auth/saml/metadata"}

func newProvider(t *testing.T, cfg saml.Config) *saml.Provider {
	t.Helper()
	p, err := saml.New(cfg)
	if err != nil {
		t.Fatal(err)
	}
	return p
}

// hidden returns the hidden fields of a page's form.
func hidden(page visitor.Reply) url.Values {
	fields := url.Values{}
	for _, m := range regexp.MustCompile(`type="hidden" name="([^"]*)"[^>]* value="([^"]*)"`).FindAllStringSubmatch(page.Body, -1) {
		fields.Set(m[1], html.UnescapeString(m[2]))
	}
	return fields
}

// action returns where a page's first form posts to.
func action(page visitor.Reply) string {
	return html.UnescapeString(regexp.MustCompile(`action="([^"]*)"`).FindStringSubmatch(page.Body)[1])
}

func post(v *visitor.Visitor, target string, fields url.Values) visitor.Reply {
	return v.Send(http.MethodPost, target, "application/x-www-form-urlencoded", fields.Encode())
}

// signIn fills in SimpleSAMLphp's login form, and returns the form that it would post to the app.
func signIn(t *testing.T, v *visitor.Visitor, page visitor.Reply) url.Values {
	t.Helper()
	fields := hidden(page)
	fields.Set("username", kim.Name)
	fields.Set("password", kim.Password)
	page = v.Follow(post(v, page.URL.String(), fields))
	if fields = hidden(page); !fields.Has("SAMLResponse") {
		t.Fatalf("SimpleSAMLphp sent no response:\n%s", page.Body)
	}
	return fields
}

func TestSimpleSAMLphp(t *testing.T) {
	idp := testserver.NewSimpleSAML(t, kim)
	key, certificate := testserver.NewSAMLKey(t)
	type options = map[string]any
	byUID, withKey := saml.Config{Attributes: saml.AttributeNames{Subject: "uid"}}, saml.Config{
		Key: pemkey.Key(key), Certificate: pemkey.Certificate(certificate),
	}
	persistent := func(o options) testserver.SAMLApp { return testserver.SAMLApp{NameIDFrom: "uid", Options: o} }
	sha1 := persistent(options{"signature.algorithm": "http://www.w3.org/2000/09/xmldsig#rsa-sha1"})
	oids := testserver.SAMLApp{
		NameIDFrom: "urn:oid:0.9.2342.19200300.100.1.1",
		Options:    options{"authproc": options{"90": options{"class": "core:AttributeMap", "0": "name2oid"}}},
	}

	for name, c := range map[string]struct {
		cfg      saml.Config
		app      testserver.SAMLApp
		postOnly bool
		refusal  string
	}{
		"as it comes":                 {refusal: `no subject: the NameID is missing or transient`},
		"with a subject attribute":    {cfg: byUID},
		"persistent":                  {app: persistent(nil)},
		"urn:oid names":               {app: oids},
		"response signed alone":       {app: persistent(options{"saml20.sign.assertion": false})},
		"assertion signed alone":      {app: persistent(options{"saml20.sign.response": false})},
		"signed request":              {cfg: withKey, app: persistent(nil)},
		"signed request, posted":      {cfg: withKey, app: persistent(nil), postOnly: true},
		"encrypted":                   {cfg: withKey, app: persistent(options{"assertion.encryption": true})},
		"encrypted, response signed":  {cfg: withKey, app: persistent(options{"assertion.encryption": true, "saml20.sign.assertion": false})},
		"encrypted, assertion signed": {cfg: withKey, app: persistent(options{"assertion.encryption": true, "saml20.sign.response": false})},
		"encrypted NameID":            {cfg: withKey, app: persistent(options{"nameid.encryption": true})},
		"SHA-1":                       {app: sha1, refusal: "uses SHA-1"},
		"SHA-1, allowed":              {cfg: saml.Config{InsecureAllowSHA1: true}, app: sha1},
	} {
		t.Run(name, func(t *testing.T) {
			c.app.EntityID, c.app.ACS = endpoints.MetadataURL, endpoints.RedirectURL
			if c.cfg.Key != nil {
				c.app.Certificate = certificate
			}
			idp.Trust(c.app)
			v := visitor.New(t, idp.URL)
			if c.cfg.IDPMetadata = idp.MetadataURL; c.postOnly {
				c.cfg.IDPMetadata = strings.ReplaceAll(v.Get(idp.MetadataURL).Body, "HTTP-Redirect", "HTTP-POST")
			}
			p := newProvider(t, c.cfg)
			to, err := p.Begin(t.Context(), principal.AuthRequest{
				RedirectURL: endpoints.RedirectURL, MetadataURL: endpoints.MetadataURL, State: "state", Nonce: "0-nonce_",
				Params: url.Values{"login_hint": {"kim+a@example.test"}},
			})
			if err != nil || (to.Form != "") != c.postOnly {
				t.Fatalf("%+v, %v", to, err)
			}
			method := map[bool]string{false: http.MethodGet, true: http.MethodPost}[c.postOnly]
			form := signIn(t, v, v.Follow(v.Send(method, to.URL, "application/x-www-form-urlencoded", to.Form)))

			got, err := p.VerifyAssertion(t.Context(),
				principal.AssertionRequest{Endpoints: endpoints, Response: principal.Secret(form.Get("SAMLResponse"))})
			if c.refusal != "" {
				if err == nil || !strings.Contains(err.Error(), c.refusal) {
					t.Fatalf("got %v, want %s", err, c.refusal)
				}
				return
			}
			user := got.Principal
			if err != nil || got.Nonce != "0-nonce_" || form.Get("RelayState") != "state" ||
				user.Source != idp.MetadataURL || user.Subject != "u-1001" ||
				user.Email != "kim@example.test" || user.Name != "Kim Ærø" || !slices.Equal(user.Groups, []string{"R&D", "Domain Users"}) ||
				user.Proof.Time.IsZero() {
				t.Fatalf("%v: %+v", err, got)
			}
		})
	}
}
