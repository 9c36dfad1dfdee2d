package saml_test

import (
	"encoding/base64"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
)

func TestChromiumSignsInAtSimpleSAMLphp(t *testing.T) {
	idp := testserver.NewSimpleSAML(t, kim)
	key, certificate := testserver.NewSAMLKey(t)
	b := browser.New(t)
	for _, encrypted := range []bool{false, true} {
		cfg := saml.Config{IDPMetadata: idp.MetadataURL, TrustedDomains: []string{"example.test"}}
		var known string // the certificate that the IdP has
		if encrypted {
			cfg.Key, cfg.Certificate, known = pemkey.Key(key), pemkey.Certificate(certificate), certificate
		}
		a := startApp(t, bridge.Config{}, newProvider(t, cfg))
		idp.Trust(testserver.SAMLApp{
			EntityID: a.at.MetadataURL, ACS: a.at.RedirectURL, NameIDFrom: "uid", Certificate: known,
			Options: map[string]any{"assertion.encryption": encrypted, "ForceAuthn": true},
		})
		v := a.browser()
		response, _ := base64.StdEncoding.DecodeString(signIn(t, v, v.Follow(v.Get("/auth/saml/redirect"))).Get("SAMLResponse"))
		if strings.Contains(string(response), "kim@example.test") == encrypted {
			t.Fatalf("encrypted is %t, and the response is %s", encrypted, response)
		}

		b.Open(a.URL + "/inbox?a=1")
		b.WaitURL(idp.URL)
		b.Fill("#username", kim.Name)
		b.Fill("#password", kim.Password)
		b.Click("#submit_button")
		b.WaitText("kim@example.test at /inbox?a=1")
		if !encrypted {
			continue
		}

		// The IdP changes its certificate with no notice, and the user comes by its tile.
		browser.Eval[int](b, `fetch("/auth/logout", {method: "POST"}).then(r => r.status)`)
		idp.RotateKey()
		idp.Trust(testserver.SAMLApp{EntityID: a.at.MetadataURL, ACS: a.at.RedirectURL, NameIDFrom: "uid"})
		b.Open(idp.URL + "/saml2/idp/SSOService.php?RelayState=/inbox?tile&spentityid=" + a.at.MetadataURL)
		b.WaitText("kim@example.test at /inbox?tile")
		if a.count(bridge.EventLogin) != 2 || a.count(bridge.EventLoginFailed) != 0 {
			t.Errorf("the log is\n%s", a.logged())
		}
	}
}

func TestChromiumPostsARequestAndStepsUp(t *testing.T) {
	var clock rig.Clock
	idp := startFake(t, bridgetest.SAMLConfig{PostOnly: true, Now: clock.Now})
	a := startApp(t, bridge.Config{Now: clock.Now}, newProvider(t, saml.Config{IDPMetadata: idp.Metadata(), TrustEmail: true, Now: clock.Now}))
	b := browser.New(t)
	b.Open(a.URL + "/payroll")
	b.Click("#cancel")
	b.WaitURL(a.URL + "/login")
	b.WaitText("Sign-in was cancelled.")
	if !strings.Contains(a.logged(), "The user cancelled.") {
		t.Errorf("the log lacks the IdP's message:\n%s", a.logged())
	}
	b.Click("#provider-saml")
	b.Click("#account-staff")
	b.WaitText("staff@example.test at /payroll")

	clock.Advance(20 * time.Minute)
	b.Open(a.URL + "/payroll?again")
	b.WaitText("The app asks you to sign in again.")
	b.Click("#account-staff")
	b.WaitText("staff@example.test at /payroll?again")
}
