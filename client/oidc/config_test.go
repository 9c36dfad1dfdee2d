package oidc_test

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

type vars map[string]string

func getenv(v vars) func(string) string { return func(name string) string { return v[name] } }

func TestNewReportsEveryMistake(t *testing.T) {
	const issuer = "https://idp.test"
	for name, c := range map[string]struct {
		cfg  oidc.Config
		want []string
	}{
		"empty": {oidc.Config{}, []string{"Issuer (OIDC_ISSUER) is required", "ClientID (OIDC_CLIENT_ID) is required"}},
		"many": {oidc.Config{
			Name: "My IdP", Issuer: "http://idp.test", ClientID: "web", ClientAuth: "guess", RedirectURL: "/callback", Scopes: []string{"a b"},
			AuthParams: url.Values{"state": {"x"}, "max_age": {"soon"}}, AllowedDomains: []string{"@example.test"}, Leeway: -1,
			Claims: oidc.ClaimPaths{Subject: "email"},
		}, []string{"Name", "must use https", "ClientAuth", "RedirectURL", "OIDC_SCOPES", "not set state",
			"max_age", "AllowedDomains", "Leeway", "Claims.Subject"}},
		"discovery URL": {oidc.Config{Issuer: issuer + discoveryPath, ClientID: "web"}, []string{"is the discovery URL"}},
		"local":         {oidc.Config{Issuer: issuer, ClientID: "web", Source: "local"}, []string{"Source must not be"}},
		"auth server":   {oidc.Config{Issuer: issuer, ClientID: "web", Source: "Auth-Server "}, []string{"Source must not be"}},
		"tenants": {oidc.Config{Issuer: issuer, ClientID: "web", Tenants: []string{""}, Source: "one"},
			[]string{"/common", "empty entry", "{tenantid}"}},
		"plain": {oidc.Config{ClientID: "web", Endpoints: oidc.Endpoints{Auth: issuer, Token: "http://idp.test", Keys: issuer}},
			[]string{"Source is required", "Endpoints.Token must use https", "Endpoints.UserInfo is required",
				"is required with Endpoints.Discovery"}},
		"app URIs": {oidc.Config{
			Issuer: issuer, ClientID: "web", MobileRedirectURIs: []string{"callback", "app://*", "JavaScript:x", "http://app.test/cb"},
		},
			[]string{"OIDC_MOBILE_CLIENT_ID) is required", `"callback"`, `"app://*"`, "and to no app", "must use https"}},
		"one client for both": {
			oidc.Config{Issuer: issuer, ClientID: "web", ClientSecret: "s", MobileClientID: "web"}, []string{"public client of its own"},
		},
		"Google":            {oidc.Google("", "s", ""), []string{"ClientID is required", "empty hosted domain"}},
		"Entra, no tenant":  {oidc.Entra("web", "s"), []string{"tenant) IDs"}},
		"Entra, any tenant": {oidc.Entra("web", "s", "common"), []string{"GUID"}},
		"Parichay, empty": {
			must(oidc.ParichayFromEnv(getenv(nil))), []string{"SBIAM_PUBLIC_URL", "SBIAM_BASE_URL", "SBIAM_BASE_URL", "SBIAM_CLIENT_ID"},
		},
		"Parichay, HTTP": {oidc.Parichay("web", "", "", "http://sb-iam.test"), []string{"(SBIAM_PUBLIC_URL) must use https"}},
		"Parichay, query": {
			oidc.Parichay("web", "", issuer+"?a", issuer+"?b"), []string{"PUBLIC_URL) must not have a query", "BASE_URL) must not have a query"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := oidc.New(c.cfg)
			if err == nil || strings.Count(err.Error(), "\n")+1 != len(c.want) {
				t.Fatalf("want %d mistakes, got:\n%v", len(c.want), err)
			}
			for _, want := range c.want {
				if !strings.Contains(err.Error(), want) {
					t.Errorf("no mention of %q in:\n%v", want, err)
				}
			}
		})
	}
}

func TestConfigFromEnv(t *testing.T) {
	cfg := must(oidc.ConfigFromEnv(getenv(vars{
		"OIDC_ISSUER": "'https://idp.test/'\r", "OIDC_CLIENT_ID": " web ", "OIDC_CLIENT_SECRET": `"a b"`, "OIDC_SCOPES": "openid, email groups",
		"OIDC_ROLES_CLAIM": "realm_access.roles", "OIDC_TRUST_EMAIL": "YES", "OIDC_MOBILE_CLIENT_ID": "mobile",
		"OIDC_MOBILE_REDIRECT_URIS": appURI + ",app://b",
	})))
	equal(t, "the config",
		[]any{cfg.Name, cfg.Issuer, cfg.ClientID, cfg.ClientSecret, cfg.Scopes, cfg.Claims.Roles, cfg.SyncRoles,
			cfg.TrustEmail, cfg.MobileClientID, cfg.MobileRedirectURIs},
		[]any{"oidc", "https://idp.test/", "web", "a b", []string{"openid", "email", "groups"},
			"realm_access.roles", true, true, "mobile", []string{appURI, "app://b"}})

	cfg = must(oidc.ConfigFromEnv(getenv(nil)))
	equal(t, "the defaults", []bool{cfg.SyncRoles, cfg.TrustEmail}, []bool{false, false})

	for name, read := range map[string]func(func(string) string) (oidc.Config, error){
		"OIDC_TRUST_EMAIL": oidc.ConfigFromEnv, "SBIAM_USERINFO_PATH": oidc.ParichayFromEnv,
	} {
		if _, err := read(getenv(vars{name: "https://idp.test"})); err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("got %v, want an error that names %s", err, name)
		}
	}
}

func TestSecretsStayOutOfText(t *testing.T) {
	s := newStub()
	cfg := s.config()
	p := s.provider(cfg)
	shown := []any{cfg, &cfg, p, *p, s.mustLogin(t, cfg)}
	echo := func(path string, secrets ...string) {
		s.routes[path] = answerJSON(401, `{"error":"bad","error_description":"got `+strings.Join(secrets, " ")+`"}`)
	}
	keep := func(err error) {
		if err == nil || !strings.Contains(err.Error(), "got [redacted]") {
			t.Errorf("want the provider's words, redacted; got %v", err)
		}
		shown = append(shown, err)
	}
	echo("/revoke", clientSecret, refreshToken)
	_, err := p.Logout(t.Context(), principal.LogoutRequest{Tokens: principal.Tokens{RefreshToken: refreshToken}})
	keep(err)
	echo("/userinfo", accessToken)
	_, err = p.UserInfo(t.Context(), accessToken)
	keep(err)
	echo("/token", clientSecret, theCode, "the-verifier")
	_, err = p.Finish(t.Context(), callback())
	keep(err)
	echo("/token", clientSecret, refreshToken)
	_, err = p.Refresh(t.Context(), s.refreshRequest())
	keep(err)

	var out bytes.Buffer
	for _, v := range shown {
		fmt.Fprintf(&out, "%v %+v %#v %s\n", v, v, v, v)
		slog.New(slog.NewJSONHandler(&out, nil)).Info("", "v", v)
	}
	for _, secret := range []string{clientSecret, theCode, "the-verifier", accessToken, refreshToken, "eyJ"} {
		if strings.Contains(out.String(), secret) {
			t.Errorf("%q shows in:\n%s", secret, &out)
		}
	}
}
