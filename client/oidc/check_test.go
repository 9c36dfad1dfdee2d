package oidc_test

import (
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestCheck(t *testing.T) {
	plain := func(status int) func(*stub, *oidc.Config) {
		return func(s *stub, c *oidc.Config) { *c, s.routes["/userinfo"] = s.plainConfig(), answerJSON(status, "{}") }
	}
	advertise := func(name string, value any) func(*stub, *oidc.Config) {
		return func(s *stub, _ *oidc.Config) { s.doc = obj{name: value} }
	}
	const info, warning, failure = principal.LevelInfo, principal.LevelWarning, principal.LevelError
	for words, c := range map[string]struct {
		worst principal.Level
		setUp func(*stub, *oidc.Config)
	}{
		"1 usable signing key": {info, func(*stub, *oidc.Config) {}},
		"public client":        {info, func(_ *stub, c *oidc.Config) { c.ClientSecret = "" }},
		"xms_edov":             {info, func(s *stub, c *oidc.Config) { s.issuer, *c = entraIssuer(tenantA), oidc.Entra("web", "s", tenantA) }},
		"asks for a token":     {info, plain(401)},
		"without a token":      {warning, plain(200)},
		"answered 404":         {failure, plain(404)},
		"answered 503":         {failure, func(s *stub, _ *oidc.Config) { s.routes[discoveryPath] = answerJSON(503, "") }},
		"no usable signing":    {failure, func(s *stub, _ *oidc.Config) { s.routes["/keys"] = answerJSON(200, `{"keys":[]}`) }},
		"https://other.test":   {failure, advertise("issuer", "https://other.test")},
		"none is asymmetric":   {failure, advertise("id_token_signing_alg_values_supported", []string{"HS256"})},
		"PKCE":                 {failure, advertise("code_challenge_methods_supported", []string{"plain"})},
		"their own machine":    {failure, func(_ *stub, c *oidc.Config) { c.Endpoints.Auth = "http://localhost/auth" }},
		"form_post":            {warning, func(_ *stub, c *oidc.Config) { c.FormPost = true }},
		"is not under":         {warning, func(_ *stub, c *oidc.Config) { c.RedirectURL = "https://app.example.test.other.test/cb" }},
		"plain HTTP": {
			warning, func(_ *stub, c *oidc.Config) { c.InsecureAllowHTTP, c.Endpoints.Token = true, "http://idp.test/token" },
		},
		"a second one":     {warning, func(_ *stub, c *oidc.Config) { c.Scopes = []string{"groups"} }},
		"only PKCE ties":   {warning, func(_ *stub, c *oidc.Config) { c.InsecureSkipNonce = true }},
		"only the nonce":   {warning, func(_ *stub, c *oidc.Config) { c.InsecureSkipPKCE = true }},
		"no introspection": {failure, func(_ *stub, c *oidc.Config) { c.Introspect = true }},
		"is not used":      {info, func(_ *stub, c *oidc.Config) { c.ClientKey = strangerKey }},
		"org server": {failure, func(s *stub, c *oidc.Config) {
			*c = oidc.Okta("web", "s", s.issuer)
			c.APIAudiences = []string{"api"}
		}},
		"last slash": {warning, func(s *stub, c *oidc.Config) {
			*c = must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer + "/", "OIDC_CLIENT_ID": "web"})))
		}},
		"TrustEmail lets": {warning, func(s *stub, c *oidc.Config) {
			s.issuer, *c = entraIssuer("{tenantid}"), oidc.Entra("web", "s", tenantA, tenantB)
			c.TrustEmail = true
		}},
	} {
		t.Run(words, func(t *testing.T) {
			s := newStub()
			cfg := s.config()
			c.setUp(s, &cfg)
			findings := s.provider(cfg).Check(t.Context(), principal.Setup{BaseURL: "https://app.example.test"})
			var found bool
			for _, f := range findings {
				found = found || (f.Level == c.worst && strings.Contains(f.Message, words))
				if f.Level != info && (f.Level != c.worst || f.Fix == "") {
					t.Errorf("unexpected, or without a fix: %v", f)
				}
			}
			if !found {
				t.Errorf("no %s mentions %q in %s", c.worst, words, findings)
			}
		})
	}
}

func TestCheckSaysWhenSessionsCannotBeRevalidated(t *testing.T) {
	for name, c := range map[string]struct {
		setUp func(*stub, *oidc.Config)
		want  []principal.Level
	}{
		"no such scope":    {func(*stub, *oidc.Config) {}, []principal.Level{principal.LevelInfo}},
		"it is offered":    {func(s *stub, _ *oidc.Config) { s.doc = offersOffline }, nil},
		"it is in Scopes":  {func(_ *stub, c *oidc.Config) { c.Scopes = []string{"email", "offline_access"} }, nil},
		"it needs consent": {func(s *stub, c *oidc.Config) { *c = oidc.Authelia("web", "s", s.issuer) }, []principal.Level{principal.LevelInfo}},
		"it is turned off": {func(_ *stub, c *oidc.Config) { c.SkipRefreshToken = true }, []principal.Level{principal.LevelWarning}},
	} {
		s := newStub()
		cfg := s.config()
		c.setUp(s, &cfg)
		var got []principal.Level
		for _, f := range s.provider(cfg).Check(t.Context(), principal.Setup{Revalidate: time.Minute}) {
			if strings.Contains(f.Message, "cannot be revalidated") {
				got = append(got, f.Level)
			}
		}
		equal(t, name, got, c.want)
	}
}
