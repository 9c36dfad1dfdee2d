package saml_test

import (
	"html"
	"regexp"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestLemonLDAP(t *testing.T) {
	idp := testserver.NewLemonLDAP(t)
	for _, c := range []struct{ nameID, subjectAttribute, binding string }{{"email", "", "HTTP-Redirect"}, {"transient", "uid", "HTTP-POST"}} {
		t.Run(c.nameID+", "+c.binding, func(t *testing.T) {
			t.Cleanup(func() { t.Log(idp.Log()) })
			cfg := sendingLogout(t, saml.Config{IDPMetadata: idp.MetadataURL, Attributes: saml.AttributeNames{Subject: c.subjectAttribute}})
			a := startApp(t, bridge.Config{}, newProvider(t, cfg))
			// It uses the first binding that the app's metadata lists.
			metadata := a.browser().Get(a.at.MetadataURL).Body
			if c.binding == "HTTP-POST" {
				metadata = strings.Replace(strings.Replace(metadata, "HTTP-POST", "HTTP-Redirect", 1), "HTTP-Redirect", "HTTP-POST", 1)
			}
			idp.TrustSAML(metadata, c.nameID)

			a.wantLogoutBothWays(func(v *visitor.Visitor) {
				page := v.Follow(v.Get("/auth/saml/redirect?next=/inbox"))
				if !strings.Contains(page.Body, `name="password"`) {
					t.Fatalf("the IdP asked for no password, at %s\n%s", page.URL, page.Body)
				}
				fields := hidden(page)
				fields.Set("user", testserver.LemonLDAPUser)
				fields.Set("password", testserver.LemonLDAPUser)
				if page = travel(v, post(v, page.URL.String(), fields)); page.Body != testserver.LemonLDAPEmail+" at /inbox" {
					t.Fatalf("the login ended at %s\n%s\n%s", page.URL, page.Body, a.logged())
				}
			}, func(v *visitor.Visitor) {
				// Its page has a frame for each app, which ends at a picture.
				page := v.Get(idp.URL + "/?logout=1")
				frame := regexp.MustCompile(`<iframe src="([^"]*)"`).FindStringSubmatch(page.Body)
				if frame == nil {
					t.Fatalf("the IdP's page has no frame:\n%s", page.Body)
				}
				page = travel(v, v.Get(html.UnescapeString(frame[1])))
				if !strings.HasSuffix(page.URL.Path, "/ok.png") || strings.Contains(idp.Log(), "[error]") {
					t.Fatalf("the IdP's logout ended at %s\n%s", page.URL, a.logged())
				}
			})
		})
	}
}
