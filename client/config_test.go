package client_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := client.New(client.Config{})
	for _, want := range []string{"URL (AUTH_SERVER_URL) is required", "AUTH_APP_CODE", "JWT_ACCESS_SECRET"} {
		wantText(t, err, want)
	}
	_, err = client.New(client.Config{URL: "http://auth.example.test", AccessSecret: "hunter2", PreviousAccessSecret: "hunter3", Leeway: -1})
	for _, want := range []string{"must use https", "(JWT_ACCESS_SECRET) has 7", "(JWT_ACCESS_SECRET_PREVIOUS) has 7", "Leeway"} {
		wantText(t, err, want)
	}
	if strings.Contains(err.Error(), "hunter") {
		t.Errorf("the error repeats a secret: %v", err)
	}
}

func TestConfigFromEnv(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{
		{ID: "u", Email: "u@example.test", Password: password, EmailUnverified: true, Claims: map[string]any{"iss": "us", "aud": "them"}},
	}})
	vars := map[string]string{
		"AUTH_SERVER_URL": " " + server.URL + "/api/v1/\r", "AUTH_APP_CODE": `"demo"`, "AUTH_TRUST_EMAIL": "Yes",
		"JWT_ACCESS_SECRET": strings.Repeat("n", 32), "JWT_ACCESS_SECRET_PREVIOUS": "'" + secret + "'",
		"JWT_ISSUER": "us", "JWT_AUDIENCE": "them, others",
	}
	getenv := func(name string) string { return vars[name] }
	cfg, err := client.ConfigFromEnv(getenv)
	if err != nil {
		t.Fatal(err)
	}
	c := newClient(t, cfg)
	if p := login(t, c, bridgetest.Account{Email: "u@example.test", Password: password}); !p.EmailVerified || p.Source != c.Info().Source {
		t.Errorf("got %+v, want a trusted email and the provider's source", p)
	}
	vars["AUTH_TRUST_EMAIL"] = "perhaps"
	_, err = client.ConfigFromEnv(getenv)
	wantText(t, err, "AUTH_TRUST_EMAIL")
}

func TestValuesPrintNoSecret(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	server.RotateSecret(secret + "-next")
	c := newClient(t, server.Config())
	p := login(t, c, admin)
	var out bytes.Buffer
	for _, value := range []any{server.Config(), c, *c, p, c.Admin(p.Tokens.AccessToken), c.ServiceTokens("id", password)} {
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			fmt.Fprintf(&out, verb, value)
		}
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
	}
	for _, hidden := range []string{secret, password, string(p.Tokens.AccessToken), string(p.Tokens.RefreshToken)} {
		if strings.Contains(out.String(), hidden) {
			t.Errorf("printed %q", hidden)
		}
	}
}

func TestCheck(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	closed := newServer(t, bridgetest.AuthServerConfig{})
	closed.Close()
	var fast clock
	fast.advance(5 * 60e9)
	for want, c := range map[string]*client.Client{
		"info: AUTH_SERVER_URL: the auth server answers; social providers: apple, google": newClient(t, server.Config()),
		"social providers: none":                                    clientOf(t, answer(http.StatusOK, "null")),
		"error: AUTH_SERVER_URL: the auth server cannot be reached": newClient(t, closed.Config()),
		"fix: set AUTH_SERVER_URL to " + server.URL + "/api/v1":     newClient(t, server.Config(), func(c *client.Config) { c.URL = server.URL }),
		"followed by its API_PREFIX": newClient(t, server.Config(), func(c *client.Config) {
			c.URL = server.URL + "/v2"
		}),
		"error: AUTH_SERVER_URL: clock skew": newClient(t, server.Config(), func(c *client.Config) { c.Now = fast.now }),
		"warning: AUTH_TRUST_EMAIL": newClient(t, server.Config(), func(c *client.Config) {
			c.TrustEmail = true
		}),
		"warning: AUTH_SERVER_URL: the auth server is limiting": clientOf(t, answer(http.StatusTooManyRequests, "")),
	} {
		findings := c.Check(t.Context(), principal.Setup{})
		wantText(t, fmt.Sprint(findings), want)
		for _, f := range findings {
			if (f.Fix == "") != (f.Level == principal.LevelInfo) || (strings.HasPrefix(want, "info") && f.Fix != "") {
				t.Errorf("unexpected finding: %v", f)
			}
		}
	}
}
