package connection_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// tour is an admin in Chromium, who has nothing but the link.
type tour struct {
	*browser.Browser
	*testing.T
	a *app
}

// newTour puts the app at host, which must be another site than the provider's.
func newTour(t *testing.T, host string) tour {
	a := newApp(t, func(s *settings) { s.host, s.bridge.Pages.Brand = host, bridge.Brand{Name: "Ledger", Color: "#0f766e"} })
	a.create(connection.Connection{ID: "acme", Label: "Acme Ltd", Roles: map[string]string{"Staff": "member"}})
	b := browser.New(t)
	b.Open(string(must(a.NewSetupLink(t.Context(), "acme", 0))(t)))
	return tour{b, t, a}
}

func (b tour) read(selector string) string {
	b.Wait(selector)
	return browser.Eval[string](b.Browser, fmt.Sprintf("document.querySelector(%q).textContent", selector))
}

// press clicks, and waits for a new page that shows text.
func (b tour) press(selector, text string) {
	b.Helper()
	browser.Eval[bool](b.Browser, "window.stale = true")
	b.Click(selector)
	b.WaitUntil("!window.stale")
	b.WaitText(text)
}

func (b tour) look(name string) {
	b.Helper()
	b.CheckAccessibility()
	b.Screenshot("setup-" + name)
}

func (b tour) pick(vendor string) {
	browser.Eval[string](b.Browser, fmt.Sprintf("document.querySelector('#vendor').value = %q", vendor))
	b.press("#pick", "Add this app to your provider")
}

func (b tour) verify(shot string) {
	b.Fill("#domain", "acme.test")
	b.press("#add-domain", "Add this TXT record")
	b.press("[value=verify]", "There is no TXT record")
	b.look(shot)
	b.a.dns.publish(b.read(".txt-name"), b.read(".txt-value"))
	b.press("[value=verify]", "The domain is verified")
}

// finish turns the connection on, and has a user in another browser sign in by their address.
func (b tour) finish(shot string, atProvider func(*browser.Browser)) {
	if rows := b.a.rows(); len(rows) > 0 {
		b.Fatalf("the test logins made %+v", rows)
	}
	b.press("#turn-on", "Single sign-on is on")
	b.press("#make-token", "shown only once")
	b.look(shot)
	b.a.visitor().Bearer(b.read("#scim-token")).Get(b.read("#scim-url")+"/Users").Want(b.T, 200, "")
	b.Open(b.a.url)
	b.WaitURL(b.a.url + "/login")

	user := browser.New(b.T)
	user.Open(b.a.url)
	if strings.Contains(user.Text(), "Acme") {
		b.Error("the login page names a customer")
	}
	user.Fill("#email", kim.Email)
	user.Click("#sign-in-form button")
	atProvider(user)
	user.WaitText("Hello, " + kim.Email)
	b.a.wantRoles(b.a.rows()[0].User.ID, "member")
}

func TestAnAdminSetsUpOpenIDConnect(t *testing.T) {
	op, b := testserver.SharedOpenID(t), newTour(t, "127.0.0.1")
	signIn := func(b *browser.Browser) {
		b.Fill("[name=login]", kim.Email)
		b.Click("#sign-in")
	}
	b.look("start")
	b.pick("oidc")
	client := op.Register(t, b.read("#return-url"), nil)
	b.Fill("#issuer", op.Issuer+"/.well-known/openid-configuration")
	b.Fill("#client_id", client.ID)
	b.Fill("#client_secret", "not the secret")
	b.press("#save", "The settings are saved")
	b.verify("oidc-domain")

	b.Click("#run-test")
	signIn(b.Browser)
	b.WaitText("refused the client ID or the client secret")
	b.Screenshot("setup-oidc-wrong-secret")
	b.Fill("#client_secret", client.Secret)
	b.press("#save", "The settings are saved")
	op.SetClaims(t, kim.Email, map[string]any{"groups": []string{"Staff"}})
	b.press("#run-test", "The test login passed")
	b.finish("oidc-done", signIn)
}

func TestAnAdminSetsUpSAMLOnAPhone(t *testing.T) {
	idp := testserver.NewSimpleSAML(t, testserver.SAMLUser{Name: "kim", Password: secretWord, Attributes: map[string][]string{
		"uid": {"u-17"}, "workAddress": {kim.Email}, "displayName": {kim.Name}, "groups": {"Staff", "Everyone"},
	}})
	signIn := func(b *browser.Browser) {
		b.Fill("#username", "kim")
		b.Fill("#password", secretWord)
		b.Click("#submit_button")
	}
	b := newTour(t, "localhost")
	b.Phone()
	b.pick("saml")
	sp := testserver.SAMLApp{EntityID: b.read("#entity-id"), ACS: b.read("#return-url"), NameIDFrom: "uid"}
	idp.Trust(sp)
	b.Fill("#metadata", "<html>Sign in</html>")
	b.press("#save", "This metadata cannot be used")
	b.look("saml-wrong-metadata")
	b.Fill("#metadata", idp.URL+"/nothing.xml")
	b.press("#save", "404")
	b.Fill("#metadata", idp.MetadataURL)
	b.press("#save", "The settings are saved")
	b.verify("saml-domain")

	b.Click("#run-test")
	signIn(b.Browser)
	b.WaitText("sent no email address")
	b.WaitText("workAddress")
	b.look("saml-no-email")
	b.Click("#more")
	b.Fill("#email", "workAddress")
	b.Click("#own_key")
	b.press("#save", "The settings are saved")

	certificate := find(t, b.a.visitor().Get(sp.EntityID), `X509Certificate[^>]*>([^<]+)`)
	sp.Certificate = "-----BEGIN CERTIFICATE-----\n" + certificate + "\n-----END CERTIFICATE-----\n"
	sp.Options = map[string]any{"assertion.encryption": true}
	idp.Trust(sp)
	b.press("#run-test", "The test login passed")
	b.finish("saml-done", signIn)
}
