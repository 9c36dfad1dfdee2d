package oauthserver_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

type tour struct {
	*browser.Browser
	*app
}

// signIn opens a page that needs a user, and signs in on the way.
func (b tour) signIn(target string) {
	b.Open(target)
	b.Fill("#email", kim.Email)
	b.Click("#sign-in-form button")
}

func (b tour) look(name string) {
	b.Helper()
	b.CheckAccessibility()
	if browser.Eval[bool](b.Browser, "document.documentElement.scrollWidth > document.documentElement.clientWidth") {
		b.Errorf("%s is wider than the window", name)
	}
	b.Screenshot("oauth-" + name)
}

func TestAUserConsentsMakesAKeyAndRevokesBoth(t *testing.T) {
	b := tour{browser.New(t), newApp(t)}
	cfg, verifier := b.cli(), oauth2.GenerateVerifier()
	b.signIn(cfg.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier)))
	b.WaitText("Ledger CLI")
	b.look("consent")
	b.Click("[value=allow]")
	b.WaitURL(b.callback)
	token := must(cfg.Exchange(t.Context(), must(url.Parse(b.URL())).Query().Get("code"), oauth2.VerifierOption(verifier)))

	b.Open(b.url + "/auth/account")
	b.WaitText("Ledger CLI")
	b.Fill("#key-name", "Nightly export")
	browser.Eval[bool](b.Browser, `document.querySelector("[value='notes:read']").checked = true`)
	b.Click("#make-key")
	b.Wait("#key")
	key := browser.Eval[string](b.Browser, `document.querySelector("#key").textContent`)
	b.look("new-key")
	browser.Eval[bool](b.Browser, `dispatchEvent(new PageTransitionEvent("pagehide", {persisted: true}))`)
	if strings.Contains(b.Text(), key) {
		t.Error("the key is still on the page that Back would show")
	}
	b.Click("#back")
	b.Wait("#api-keys")
	b.look("account")

	script := visitor.New(t, b.url)
	for list, secret := range map[string]string{"clients": token.AccessToken, "api-keys": key} {
		script.Bearer(secret).Get("/api/me").Want(t, 200, "")
		b.Click("#" + list + " button")
		b.WaitUntil(`document.querySelector("#message") && !document.querySelector("#` + list + `")`)
		script.Bearer(secret).Get("/api/me").Want(t, 401, "token_invalid")
	}
	b.look("revoked")
}

func TestThePagesFitASmallPhoneAndNeedNoScript(t *testing.T) {
	b := tour{browser.New(t), newApp(t)}
	b.Do(chromedp.EmulateViewport(320, 568))
	cfg := b.cli()
	device := must(cfg.DeviceAuth(t.Context()))
	b.signIn(device.VerificationURI)
	b.Fill("#user_code", "BBBB-BBBB")
	b.Click("form button")
	b.WaitText("That code is not right")
	b.look("wrong-code")
	b.Fill("#user_code", strings.ToLower(device.UserCode))
	b.Click("form button")
	b.WaitText(device.UserCode)
	b.look("device")
	b.Click("[value=allow]")
	b.WaitText("Access was given")
	b.look("done")
	browser.Eval[bool](b.Browser, "history.go(-2), true") // to a page that answered a form
	b.WaitText("Connect a device")

	challenge := oauth2.S256ChallengeOption(oauth2.GenerateVerifier())
	stranger := *cfg
	stranger.RedirectURL = "https://a-rather-long-name.agents.example.test/callback"
	stranger.ClientID = visitor.New(t, b.url).Send("POST", "/auth/oauth/register", "application/json",
		`{"client_name":"`+strings.Repeat("Ledger", 20)+`","redirect_uris":["`+stranger.RedirectURL+`"]}`).Field("client_id")
	b.Open(stranger.AuthCodeURL("state", challenge))
	b.WaitText("Unverified")
	b.look("stranger")
	b.Open(stranger.AuthCodeURL("state"))
	b.WaitText("PKCE is required")
	b.look("fault")

	b.Dark()
	b.Language("zh-CN")
	cfg.ClientID = b.documentURL
	b.Open(cfg.AuthCodeURL("state", challenge))
	b.WaitText("未经验证")
	b.look("document-zh")
	b.NoScripts()
	b.Click("[value=deny]")
	b.WaitURL(b.callback + "?error=access_denied")
}

func TestAScriptOnAnotherSiteCanBeAClient(t *testing.T) {
	b := tour{browser.New(t), newApp(t)}
	b.Open(b.callback)
	got := browser.Eval[string](b.Browser, `(async () => {
		const json = async (url, options) => (await fetch(url, {headers: {"MCP-Protocol-Version": "2026-07-28"}, ...options})).json();
		const refused = await fetch("`+b.url+`/mcp",
{method: "POST", headers: {Authorization: "Bearer x", "Content-Type": "application/json"}});
		const resource = await json(refused.headers.get("WWW-Authenticate").match(/resource_metadata="(.*?)"/)[1]);
		const server = await json(resource.authorization_servers[0] + "/.well-known/oauth-authorization-server");
		const {client_id} = await json(server.registration_endpoint,
			{method: "POST", headers: {"Content-Type": "application/json"}, body: JSON.stringify({redirect_uris: [location.href]})});
		const body = new URLSearchParams({grant_type: "refresh_token", refresh_token: "x", client_id});
		return (await json(server.token_endpoint, {method: "POST", body})).error;
	})()`)
	if got != "invalid_grant" {
		t.Errorf("the token endpoint answered %q", got)
	}
}
