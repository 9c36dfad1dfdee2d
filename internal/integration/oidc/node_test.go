package oidc_test

import (
	"net/url"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

func TestNodeProviderInChromium(t *testing.T) {
	for name, formPost := range map[string]bool{"query": false, "form_post": true} {
		t.Run(name, func(t *testing.T) {
			a := newApp(t)
			op := testserver.SharedOpenID(t)
			client := op.Register(t, a.url+"/auth/callback", map[string]any{
				"post_logout_redirect_uris": []string{a.url + "/login"},
				"backchannel_logout_uri":    a.url + "/auth/backchannel-logout", "backchannel_logout_session_required": true,
			})
			a.connect(oidc.Config{
				Issuer: op.Issuer, ClientID: client.ID, ClientSecret: client.Secret, FormPost: formPost, SyncRoles: true,
				AuthParams: url.Values{"prompt": {"consent"}}, // or it drops offline_access
			})
			b := browser.New(t)
			signIn := func() {
				b.Open(a.url + "/auth/oidc/redirect?next=/admin")
				b.Fill("[name=login]", "staff")
				b.Click("#sign-in")
				b.WaitText("Signed in as staff@example.test [editor]")
			}
			expectSignedOut := func() {
				b.Open(a.url + "/auth/me")
				b.WaitText(`"user":null`)
			}

			b.Open(a.url + "/admin")
			b.Click("#cancel")
			b.WaitText("did not let you in")
			b.Screenshot("oidc-cancelled")

			signIn()
			a.expectRotation(func() {
				b.Open(a.url + "/profile")
				b.WaitText("Profile of staff@example.test")
			})

			b.Open(a.url + "/admin")
			b.Click("#logout")
			b.Click("#sign-out")
			b.WaitURL(a.url + "/login") // and not straight back to the provider
			b.Screenshot("oidc-signed-out")
			expectSignedOut()
			a.expectRevoked()

			// Signing out at the provider alone ends the app's session, by back channel.
			signIn()
			b.Open(op.Issuer + "/session/end")
			b.Click("#sign-out")
			b.WaitText("Signed out at the provider")
			expectSignedOut()
		})
	}
}
