package idp_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
)

func TestConfigFromEnv(t *testing.T) {
	vars := map[string]string{
		"IDP_BASE_URL": "https://id.example.test/ ", "IDP_JWKS_URL": "https://id.example.test/keys\r", "IDP_ISSUER": `"https://id.example.test/"`,
		"IDP_CLIENT_ID_MY_SHOP": "a&b", "IDP_CLIENT_SECRET_MY_SHOP": "s", "IDP_CREATE_MISSING_MY_SHOP": "ON", "IDP_TRUST_EMAIL_MY_SHOP": "1",
		"IDP_DEEP_LINKS_MY_SHOP": "myapp://auth/callback, com.example.app:/callback,https://app.example.test/open",
		"IDP_LOGIN_ENABLED_OFF":  "False", "IDP_LOGIN_ENABLED_ODD": "sometimes",
	}
	getenv := func(name string) string { return vars[name] }
	cfg, err := idp.ConfigFromEnv(getenv, "my-shop")
	if err != nil || !cfg.CreateMissing || !cfg.TrustEmail || cfg.Issuer != "https://id.example.test/" {
		t.Fatalf("got %v, %v", cfg, err)
	}
	if _, err := idp.New(cfg); !strings.Contains(fmt.Sprint(err), "(IDP_AUDIENCE_MY_SHOP) is required") {
		t.Errorf("got %v, want going without an audience to be a choice made in code", err)
	}
	cfg.AllowNoAudience = true
	p := newProvider(t, cfg)
	if got := p.SessionCheckURL(true); got != "https://id.example.test/session/check?client_id=a%26b&platform=mobile" ||
		len(p.Info().AppRedirects) != 3 {
		t.Errorf("got %s and %+v", got, p.Info())
	}
	for app, want := range map[string]string{"odd": "IDP_LOGIN_ENABLED_ODD", "": "the app's name", "a b": "the app's name"} {
		if _, err := idp.ConfigFromEnv(getenv, app); !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("%q: got %v, want %q", app, err, want)
		}
	}

	cfg, _ = idp.ConfigFromEnv(getenv, "off")
	off := newProvider(t, cfg)
	_, payloadErr := off.OpenPayload(t.Context(), &rig.Ledger{}, "payload")
	_, tokenErr := off.VerifyToken(t.Context(), "token")
	_, socialErr := off.SocialLogin(t.Context(), "google", "token")
	for _, err := range []error{payloadErr, tokenErr, socialErr} {
		wantRefusal(t, err, principal.ErrForbidden, "IDP_LOGIN_ENABLED_OFF")
	}
	url, err := off.Logout(t.Context(), principal.LogoutRequest{})
	if !off.Info().Disabled || url+off.SessionCheckURL(false) != "" || err != nil || off.Check(t.Context(), principal.Setup{})[0].Fix != "" {
		t.Errorf("a disabled provider gave %+v, %q, %v", off.Info(), url, err)
	}
}

func TestNewNamesEachMistake(t *testing.T) {
	links := []string{
		"javascript:alert(1)", "JavaScript://x/%0aalert(1)", "data:text/html,x", "file:///etc/passwd", "intent://x", "blob:https://a.test/x",
		"http://a.test/open", "https:///open", "myapp", "myapp://", "myapp:callback", "//a.test", " myapp://auth",
		"myapp://auth?x=1", "myapp://auth#x", "myapp://user@auth", "myapp://auth/*",
	}
	_, err := idp.New(idp.Config{JWKSURL: "http://id.example.test/keys", DeepLinks: links, Timeout: -1})
	want := []string{"(IDP_JWKS_URL) must use https", "IDP_ISSUER", "IDP_CLIENT_SECRET_{APP}", "Timeout"}
	for _, link := range links {
		want = append(want, fmt.Sprintf("has %q,", link))
	}
	for _, text := range want {
		if !strings.Contains(fmt.Sprint(err), text) {
			t.Errorf("the error does not hold %s", text)
		}
	}
}

func TestValuesPrintNoSecret(t *testing.T) {
	cfg := newFake(t).Config()
	p := newProvider(t, cfg)
	var out bytes.Buffer
	for _, value := range []any{cfg, &cfg, p, *p} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	if strings.Contains(out.String(), cfg.ClientSecret) {
		t.Errorf("printed the secret: %s", &out)
	}
}

func TestCheck(t *testing.T) {
	fake := bridgetest.NewIDP(bridgetest.IDPConfig{})
	defer fake.Close()
	for want, edit := range map[string]func(*idp.Config){
		"":                                    func(*idp.Config) {},
		"IDP_AUDIENCE_SHOP: it will never":    func(c *idp.Config) { c.App, c.Audience = "shop", "shop" },
		"IDP_JWKS_URL: clock skew":            func(c *idp.Config) { c.Now = now },
		"IDP_JWKS_URL: upstream_unavailable:": func(c *idp.Config) { c.JWKSURL += "/missing" },
	} {
		var got string
		for _, f := range newProvider(t, fake.Config(), edit).Check(t.Context(), principal.Setup{}) {
			if f.Level == principal.LevelError && f.Fix != "" {
				got += f.Topic + ": " + f.Message
			}
		}
		if !strings.HasPrefix(got, want) || (want == "") != (got == "") {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
