package scim_test

import (
	"html"
	"net/http"
	"net/url"
	"regexp"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// allow presses the button of a consent page that agrees.
func allow(t *testing.T, browser *visitor.Visitor, path string, page visitor.Reply) visitor.Reply {
	t.Helper()
	fields := []string{"action", "allow"}
	pattern := regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]*)"`)
	for _, hidden := range pattern.FindAllStringSubmatch(page.Want(t, 200, "").Body, -1) {
		fields = append(fields, hidden[1], html.UnescapeString(hidden[2]))
	}
	return browser.Form(path, fields...)
}

func TestADeactivationShutsOutTheCLITheAgentAndTheKey(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		a.addInstance(a.db.Open(t))
		c := company{a, a.customer("acme"), "acme"}
		path, row := c.hire("kim", "")
		v, client := a.login(c.mail("kim")), a.visitor(0)
		browser := v.Browser()

		device := client.Form("/auth/oauth/device", "client_id", "cli")
		allow(t, browser, "/auth/device", browser.Form("/auth/device", "user_code", device.Field("user_code"))).Want(t, 200, "")
		cli := client.Form("/auth/oauth/token",
			"grant_type", "urn:ietf:params:oauth:grant-type:device_code", "client_id", "cli", "device_code", device.Field("device_code"))

		const callback = "http://127.0.0.1/callback"
		const metadata = `{"redirect_uris":["` + callback + `"]}`
		id := client.Send(http.MethodPost, "/auth/oauth/register", "application/json", metadata).Field("client_id")
		verifier := oauth2.GenerateVerifier()
		config := oauth2.Config{ClientID: id, RedirectURL: callback, Endpoint: oauth2.Endpoint{AuthURL: "/auth/oauth/authorize"}}
		page := browser.Get(config.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier)))
		back, err := url.Parse(allow(t, browser, "/auth/oauth/authorize", page).Location())
		require(t, err)
		agent := client.Form("/auth/oauth/token",
			"grant_type", "authorization_code", "client_id", id, "code", back.Query().Get("code"), "code_verifier", verifier)

		tokens := map[string]string{
			"the CLI": cli.Field("access_token"), "the agent": agent.Field("access_token"),
			"the key": v.JSON("/auth/account/keys", "name", "Backups", "days", "30").Field("key"),
		}
		v.JSON("/auth/logout").Want(t, 200, "")
		wantAdmitted := func(when string, want bool) {
			for name, token := range tokens {
				got := a.visitor(1).Bearer(token).Get("/api")
				if want && got.Body != row || !want && got.Status != http.StatusUnauthorized {
					t.Errorf("%s, %s got %d %s", when, name, got.Status, got.Body)
				}
			}
		}
		wantAdmitted("after a sign-out", true)
		c.deactivate(path)
		wantAdmitted("after the deactivation", false)
		c.patch(path, set("active", "true")).want(200)
		wantAdmitted("after a reactivation", false)
		for id, pair := range map[string]visitor.Reply{"cli": cli, id: agent} {
			got := a.visitor(1).Form("/auth/oauth/token",
				"grant_type", "refresh_token", "client_id", id, "refresh_token", pair.Field("refresh_token"))
			if got.Field("error") != "invalid_grant" {
				t.Errorf("a refresh got %d %s", got.Status, got.Body)
			}
		}
	})
}
