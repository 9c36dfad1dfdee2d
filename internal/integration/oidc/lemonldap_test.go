package oidc_test

import (
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestLemonLDAP(t *testing.T) {
	a, op := newApp(t), testserver.NewLemonLDAP(t)
	t.Cleanup(func() { t.Log(op.Log()) })
	const secret = "s3cret+/=x" // it does not decode one that comes in a header
	op.TrustOIDC("app", secret, a.url+"/auth/callback", a.url+"/login")
	a.revalidate = 15 * time.Minute
	cfg, err := oidc.ConfigFromEnv(func(name string) string {
		return map[string]string{
			"OIDC_ISSUER": op.URL, "OIDC_CLIENT_ID": "app", "OIDC_CLIENT_SECRET": secret, "OIDC_CLIENT_AUTH": "client_secret_post",
			"OIDC_TRUST_EMAIL": "true", // it sends no email_verified
		}[name]
	})
	if err != nil {
		t.Fatal(err)
	}
	a.connect(cfg)
	v := visitor.New(t, a.url).Browser()
	signIn := func() {
		t.Helper()
		page := v.Follow(v.Get("/auth/oidc/redirect?next=/admin"))
		if !strings.Contains(page.Body, `name="password"`) {
			t.Fatalf("the provider asked for no password, at %s\n%s", page.URL, page.Body)
		}
		fields := []string{"user", testserver.LemonLDAPUser, "password", testserver.LemonLDAPUser}
		for _, m := range regexp.MustCompile(`type="hidden" name="([^"]*)"[^>]* value="([^"]*)"`).FindAllStringSubmatch(page.Body, -1) {
			fields = append(fields, m[1], html.UnescapeString(m[2]))
		}
		if page = v.Follow(v.Form(page.URL.String(), fields...)); !strings.Contains(page.Body, "Signed in as "+testserver.LemonLDAPEmail) {
			t.Fatalf("the login ended at %s\n%s", page.URL, page.Body)
		}
	}

	signIn()
	if _, user := a.seen(); user.Source != op.URL || user.Subject != testserver.LemonLDAPUser || user.Name != testserver.LemonLDAPUserName {
		t.Errorf("%+v", user)
	}
	if page := v.Get("/profile"); page.Body != "Profile of "+testserver.LemonLDAPEmail {
		t.Errorf("userinfo: %s", page.Body)
	}
	if page := v.Follow(v.Form("/auth/logout")); page.URL.String() != a.url+"/login" {
		t.Fatalf("the logout ended at %s\n%s", page.URL, page.Body)
	}
	v.With("Accept", "application/json").Get("/admin").Want(t, http.StatusUnauthorized, "unauthenticated")
	issued, _ := a.seen()
	if _, err := a.provider.UserInfo(t.Context(), issued[0].AccessToken); err == nil {
		t.Error("the provider's session outlived the logout")
	}

	// It has no back-channel logout, so the app learns of a logout there when it asks again.
	signIn()
	a.ahead.Add(int64(20 * time.Minute))
	v.Get("/admin").Want(t, http.StatusOK, "")
	v.Get(op.URL + "/?logout=1")
	a.ahead.Add(int64(20 * time.Minute))
	v.With("Accept", "application/json").Get("/admin").Want(t, http.StatusUnauthorized, "unauthenticated")
}
