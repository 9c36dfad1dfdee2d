package demo_test

import (
	"testing"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestTheDemosCLISignsIn(t *testing.T) {
	b := newTour(t)
	cli := visitor.New(t, b.demo.URL)
	device := cli.Form("/auth/oauth/device", "client_id", "demo-cli", "scope", "profile", "resource", b.demo.URL+"/api").Want(t, 200, "")
	b.Open(device.Field("verification_uri_complete"))
	b.typePassword("sales", password)
	b.Click("[name=action][value=allow]")
	b.WaitText("Access was given")
	tokens := cli.Form("/auth/oauth/token",
		"client_id", "demo-cli", "grant_type", "urn:ietf:params:oauth:grant-type:device_code", "device_code", device.Field("device_code"))
	if got := cli.Bearer(tokens.Field("access_token")).Get("/api/me").Want(t, 200, "").Field("user.email"); got != "sales@example.test" {
		t.Errorf("the token is of %q", got)
	}
	cli.Get("/api/me").Want(t, 401, "unauthenticated")
}

func TestTheDemosOAuthServerIsOffWithAnUpstream(t *testing.T) {
	upstream := []string{"OIDC_ISSUER=" + fakeOf(binary.New(t), "OpenID Connect provider"), "OIDC_CLIENT_ID=x", "OIDC_CLIENT_SECRET=y"}
	for setting, want := range map[string]int{"": 404, "true": 200} {
		demo := binary.New(t, append(upstream, "OAUTH_SERVER="+setting)...)
		if got := visitor.New(t, demo.URL).Get("/.well-known/oauth-authorization-server").Status; got != want {
			t.Errorf("OAUTH_SERVER=%s gave %d, want %d", setting, got, want)
		}
	}
}
