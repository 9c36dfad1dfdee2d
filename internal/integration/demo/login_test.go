package demo_test

import (
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/network"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
)

func TestPasswordLogins(t *testing.T) {
	b := newTour(t)
	b.visit("/")
	b.Click("#sign-in")
	b.Wait("#email")
	if browser.Eval[string](b.Browser, `getComputedStyle(document.body).display`) != "grid" {
		t.Error("the page's own policy blocks its style")
	}

	b.typePassword("admin", "not the password")
	b.WaitText("do not match")
	b.typePassword("admin", password)
	b.wantAccount("admin", "linked")
	b.Click("#sign-out")
	b.WaitText("You have signed out")
	b.Screenshot("signed-out")
	b.wantSignedOut()

	b.Phone()
	b.visit("/admin")
	b.typePassword("deleted", password)
	b.WaitText("deactivated")
	b.Screenshot("refused-phone")
	if browser.Eval[bool](b.Browser, `document.documentElement.scrollWidth > innerWidth`) {
		t.Error("the login page is wider than a phone")
	}

	b.typePassword("twostep", password)
	b.Fill("#two_factor_code", "000000")
	b.Screenshot("second-factor-phone")
	b.Click("button")
	b.WaitText("did not work")
	b.Fill("#two_factor_code", "123456")
	b.Click("button")
	b.wantAccount("twostep", "provisioned")
}

func TestLoginNeedsNoJavaScript(t *testing.T) {
	b := newTour(t)
	command(b, emulation.SetScriptExecutionDisabled, emulation.SetScriptExecutionDisabledParams{Value: true})
	b.visit("/admin")
	b.typePassword("sales", password)
	b.wantAccount("sales", "adopted")
}

func TestRedirectLogins(t *testing.T) {
	b := newTour(t)
	for _, step := range []struct{ provider, account, outcome string }{
		{"google", "sales", "adopted"},
		{"apple", "new", "provisioned"}, // a form_post from another site
		{"oidc", "sales", "adopted"},
		{"sbiam", "sales", "adopted"},
		{"oidc", "sales", "linked"},
	} {
		b.pick(step.provider, step.account)
		b.wantAccount(step.account, step.outcome)
		b.visit("/api/upstream")
		b.WaitText(step.account + "@example.test")
		b.visit("/")
		b.signOut()
	}

	b.visit("/admin")
	b.Click("#provider-oidc")
	b.Wait("#cancel")
	b.Screenshot("fake-provider")
	b.Click("#cancel")
	b.WaitText("did not let you in")
	b.pick("google", "unverified")
	b.WaitText("verify your email")
	b.wantSignedOut()
}

func TestSAMLSingleLogout(t *testing.T) {
	b := newTour(t)
	openProvider := func() {
		b.visit("/")
		b.Click("#saml-logins")
	}
	b.pick("saml", "sales")
	b.wantAccount("sales", "adopted")
	b.Click("#sign-out")
	b.WaitText("You have signed out")
	openProvider()
	b.WaitText("No one is signed in")

	b.pick("saml", "sales")
	b.wantAccount("sales", "linked")
	openProvider()
	b.Wait("button.pick")
	b.Screenshot("fake-saml-logins")
	b.Click("button.pick")
	b.WaitText("You are signed out, here and in the app")
	b.wantSignedOut()
}

func TestTicketLogin(t *testing.T) {
	b := newTour(t)
	b.pick("ticket", "sales")
	b.wantAccount("sales", "adopted") // on the page that asked for the login

	for language, text := range map[string]string{"en-GB": "Back to the portal", "zh-CN": "返回门户"} {
		command(b, network.SetExtraHTTPHeaders, network.SetExtraHTTPHeadersParams{Headers: network.Headers{"Accept-Language": language}})
		b.Open(fakeOf(b.demo, "ticket portal"))
		b.Click("#account-new")
		b.WaitText("user_not_found")
		b.WaitText(text)
		b.Screenshot("ticket-error-" + language)
	}
}
