package oidc_test

import (
	"cmp"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

// eachPreset runs a test on every preset, made in code and from variables.
func eachPreset(t *testing.T, test func(t *testing.T, name string, idp realProvider)) {
	for name := range realProviders() {
		t.Run(name, func(t *testing.T) { test(t, name, realProviders()[name]) })
		t.Run("OIDC_PRESET="+name, func(t *testing.T) {
			idp, env := realProviders()[name], vars{"OIDC_PRESET": name, "OIDC_CLIENT_ID": "web", "OIDC_CLIENT_SECRET": clientSecret}
			maps.Copy(env, idp.env)
			idp.cfg = must(oidc.ConfigFromEnv(getenv(env)))
			test(t, name, idp)
		})
	}
}

func (r realProvider) provider() *oidc.Provider {
	r.cfg.HTTPClient, r.cfg.Logger = &http.Client{Transport: r.standIn}, slog.New(slog.DiscardHandler)
	return must(oidc.New(r.cfg))
}

func (r realProvider) signIn(t *testing.T, p *oidc.Provider) (principal.UserPrincipal, error) {
	t.Helper()
	req, cb := authRequest(), callback()
	req.CodeChallenge, cb.Issuer = oauth2.S256ChallengeFromVerifier(string(cb.Verifier)), r.callbackIssuer
	cb.User = `{"name":{"firstName":"Posted","lastName":"Name"},"email":"posted@example.test"}`
	if err := r.authorize(begin(t, p, req).String()); err != nil {
		t.Fatal(err)
	}
	return p.Finish(t.Context(), cb)
}

func askAgain(user principal.UserPrincipal) principal.RefreshRequest {
	return principal.RefreshRequest{Tokens: user.Tokens, Source: user.Source, Subject: user.Subject}
}

func TestEveryPresetSignsInAndOut(t *testing.T) {
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		p := idp.provider()
		for _, f := range p.Check(t.Context(), principal.Setup{BaseURL: "https://app.example.test"}) {
			if f.Level != principal.LevelInfo && (name != "linkedin" || !strings.Contains(f.Message, "neither PKCE nor a nonce")) {
				t.Errorf("Check: %v", f)
			}
		}
		user, err := idp.signIn(t, p)
		wantError(t, err, "")
		equal(t, "the user", []any{user.Subject, user.Email, user.EmailVerified, user.Name, user.Roles, user.Groups, user.GroupsUnknown},
			[]any{cmp.Or(idp.subject, "u1"), idp.email, !idp.unverified, idp.name, idp.roles, idp.groups, false})

		step, err := p.Logout(t.Context(), principal.LogoutRequest{Tokens: user.Tokens, ReturnURL: "https://app.example.test/login"})
		wantError(t, err, "")
		address, query, _ := strings.Cut(step, "?")
		equal(t, "the end-session endpoint", address, idp.at.EndSession)
		if idp.checkLogout != nil {
			wantError(t, idp.checkLogout(must(url.ParseQuery(query))), "")
		}
		equal(t, "whether tokens were revoked", len(idp.revoked) > 0, idp.at.Revocation != "" && !idp.revokesGrant)
	})
}

func TestEveryPresetNoticesADisabledAccount(t *testing.T) {
	eachPreset(t, func(t *testing.T, _ string, idp realProvider) {
		if idp.issuer != "" && !slices.Contains(idp.cfg.Scopes, "offline_access") {
			if idp.cfg.Scopes == nil {
				idp.cfg.Scopes = []string{"email", "profile"}
			}
			idp.cfg.Scopes = append(idp.cfg.Scopes, "offline_access")
		}
		p := idp.provider()
		must(idp.signIn(t, p))
		user := must(idp.signIn(t, p)) // not their first login
		equal(t, "whether there is a refresh token", user.Tokens.RefreshToken != "", idp.givesRefresh != nil)
		for _, f := range p.Check(t.Context(), principal.Setup{Revalidate: 1}) {
			if strings.Contains(f.Message, "revalidated") {
				t.Errorf("Check: %v", f)
			}
		}

		again, err := p.Revalidate(t.Context(), askAgain(user))
		wantError(t, err, "")
		equal(t, "the user", []any{again.Subject, again.Email, again.Roles, again.Groups},
			[]any{user.Subject, user.Email, user.Roles, user.Groups})
		idp.disabled = true
		_, err = p.Revalidate(t.Context(), askAgain(user))
		wantError(t, err, principal.ErrTokenInvalid)
	})
}

func TestEveryPresetRevokesARefusedLoginUnlessTheGrantWouldGo(t *testing.T) {
	eachPreset(t, func(t *testing.T, _ string, idp realProvider) {
		idp.cfg.AllowedGroups, idp.cfg.SkipRevocation = []string{"nobody's"}, false
		_, err := idp.signIn(t, idp.provider())
		wantError(t, err, principal.ErrForbidden)
		equal(t, "whether tokens were revoked", len(idp.revoked) > 0, idp.at.Revocation != "" && !idp.revokesGrant)
	})
}

func TestOnlyLinkedInsPresetWeakensACheck(t *testing.T) {
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		idp.noNonce = true
		_, err := idp.signIn(t, idp.provider())
		equal(t, "whether PKCE was used", idp.request.Has("code_challenge"), name != "linkedin")
		if idp.issuer != "" && name != "linkedin" {
			wantError(t, err, principal.ErrTokenExchangeFailed, "has no nonce", "InsecureSkipNonce")
		}
	})

	idp := realProviders()["linkedin"]
	idp.cfg = must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": idp.issuer, "OIDC_CLIENT_ID": "web", "OIDC_CLIENT_SECRET": clientSecret})))
	idp.cfg.ClientAuth = oidc.AuthPost
	_, err := idp.signIn(t, idp.provider())
	wantError(t, err, principal.ErrTokenExchangeFailed, "invalid_client")
	idp.cfg.InsecureSkipPKCE = true
	_, err = idp.signIn(t, idp.provider())
	wantError(t, err, principal.ErrTokenExchangeFailed, "has no nonce")
	idp.cfg.InsecureSkipNonce = true
	must(idp.signIn(t, idp.provider()))

	idp.id["nonce"] = "another login's"
	_, err = idp.signIn(t, idp.provider())
	wantError(t, err, principal.ErrTokenExchangeFailed, "not this login's")
}

func TestWeakenedChecksDoNotReachNativeApps(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.InsecureSkipNonce, cfg.InsecureSkipPKCE = true, true
	p, req := s.provider(cfg), authRequest()
	req.Mobile, req.RedirectURL = true, appURI
	equal(t, "the challenge", begin(t, p, req).Query().Get("code_challenge"), req.CodeChallenge)
	_, err := p.VerifyIDToken(t.Context(), sign(with(s.claims(), obj{"nonce": absent{}})), "n1")
	wantError(t, err, principal.ErrTokenInvalid, "nonce")
}

func TestOktaLogoutKeepsALongHint(t *testing.T) {
	idp := realProviders()["okta"]
	idp.id["groups"] = slices.Repeat([]string{"a group with a longish name"}, 610)
	p := idp.provider()
	tokens := must(idp.signIn(t, p)).Tokens
	step := must(p.Logout(t.Context(), principal.LogoutRequest{Tokens: tokens, ReturnURL: "https://app.example.test/login"}))
	address, form, _ := strings.Cut(step, "?")
	equal(t, "where it posts", address, idp.at.EndSession)
	equal(t, "the form", must(url.ParseQuery(form)), url.Values{
		"client_id": {"web"}, "id_token_hint": {string(tokens.IDToken)}, "post_logout_redirect_uri": {"https://app.example.test/login"},
	})
	equal(t, "the step with no hint", must(p.Logout(t.Context(), principal.LogoutRequest{})), "")
}

func TestPresetsRefuseOtherTenants(t *testing.T) {
	for name, c := range map[string]struct {
		claim string
		code  principal.Code
	}{
		"google": {"hd", principal.ErrForbidden}, "slack": {"https://slack.com/team_id", principal.ErrForbidden},
		"b2c": {"tfp", principal.ErrTokenExchangeFailed},
	} {
		idp := realProviders()[name]
		idp.id[c.claim] = "another"
		_, err := idp.signIn(t, idp.provider())
		wantError(t, err, c.code, "another")
	}
}

func TestADFSWithoutItsPresetSaysWhatToDo(t *testing.T) {
	idp := realProviders()["adfs"]
	idp.cfg = oidc.Config{Issuer: idp.issuer, ClientID: "web", ClientSecret: clientSecret}
	_, err := idp.signIn(t, idp.provider())
	wantError(t, err, principal.ErrTokenExchangeFailed, "userinfo refused", "SkipUserInfo")
}

func TestGoogleWithNoRefreshTokenIsAskedByUserInfo(t *testing.T) {
	idp := realProviders()["google"]
	p := idp.provider()
	user := must(idp.signIn(t, p))
	equal(t, "the domain", must(p.Revalidate(t.Context(), askAgain(user))).Tenant.Domain, "example.test")
	user.Tokens.Expiry = user.Tokens.Expiry.AddDate(0, 0, -1)
	if _, err := p.Revalidate(t.Context(), askAgain(user)); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("with an expired token: %v", err)
	}
}

func TestGitHubsRateLimitIsAnOutage(t *testing.T) {
	for _, c := range []struct{ header, value, body string }{
		{"X-Ratelimit-Remaining", "0", `{}`},
		{"Retry-After", "60", `{}`},
		{"X-Ratelimit-Remaining", "9", `{"message":"You have exceeded a secondary rate limit"}`},
	} {
		idp := realProviders()["github"]
		idp.disabled, idp.refused = true, func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set(c.header, c.value)
			answerJSON(403, c.body)(w, r)
		}
		_, err := idp.signIn(t, idp.provider())
		wantError(t, err, principal.ErrUpstreamUnavailable, "403")
	}
}

func TestPresetVariables(t *testing.T) {
	for words, env := range map[string]vars{
		"use one of adfs, apple":            {"OIDC_PRESET": "myspace"},
		"OIDC_TENANTS needs OIDC_PRESET":    {"OIDC_ISSUER": "https://idp.test", "OIDC_TENANTS": "a"},
		"OIDC_TENANTS is required":          {"OIDC_PRESET": "entra"},
		"OIDC_TENANTS is not the tenant":    {"OIDC_PRESET": "entra", "OIDC_ISSUER": entraIssuer(tenantA), "OIDC_TENANTS": tenantB},
		"(OIDC_ISSUER) is required":         {"OIDC_PRESET": "Keycloak"},
		"(OIDC_CLIENT_KEY) is required":     {"OIDC_PRESET": "apple"},
		"(OIDC_TEAM_ID) is required":        {"OIDC_PRESET": "apple", "OIDC_CLIENT_KEY": keyPEM(appleKey)},
		"must be the P-256 key":             {"OIDC_PRESET": "apple", "OIDC_CLIENT_KEY": keyPEM(providerKey)},
		"is required where PKCE is off":     {"OIDC_PRESET": "linkedin"},
		"(OIDC_CLIENT_CERT) is required":    {"OIDC_PRESET": "entra", "OIDC_TENANTS": tenantA, "OIDC_CLIENT_KEY": keyPEM(providerKey)},
		"unencrypted PEM private key":       {"OIDC_CLIENT_KEY": "/etc/key.pem"},
		"text of a PEM certificate":         {"OIDC_CLIENT_CERT": "/etc/cert.pem"},
		"is not the certificate of":         {"OIDC_CLIENT_KEY": keyPEM(providerKey), "OIDC_CLIENT_CERT": certPEM(strangerKey)},
		"(OIDC_CA_FILE) cannot be read":     {"OIDC_CA_FILE": t.TempDir() + "/none"},
		"replaces only the scheme":          {"OIDC_ISSUER": "https://idp.test/a", "OIDC_INTERNAL_URL": "http://idp:8080/b"},
		"(OIDC_INTROSPECT) needs":           {"OIDC_ISSUER": "https://idp.test", "OIDC_INTROSPECT": "true"},
		"is required with APIAudiences":     {"OIDC_PRESET": "github", "OIDC_API_AUDIENCE": "api"},
		"must have one URI for each client": {"OIDC_MOBILE_CLIENT_ID": "a,b", "OIDC_MOBILE_REDIRECT_URIS": "a:/1,a:/2,b:/1"},
		"which is another client's":         {"OIDC_MOBILE_CLIENT_ID": "a,b", "OIDC_MOBILE_REDIRECT_URIS": "a:/1,a:/1"},
	} {
		env["OIDC_CLIENT_ID"] = "web"
		cfg, err := oidc.ConfigFromEnv(getenv(env))
		if err == nil {
			_, err = oidc.New(cfg)
		}
		if err == nil || !strings.Contains(err.Error(), words) {
			t.Errorf("got %v, want %q", err, words)
		}
	}

	cfg := must(oidc.ConfigFromEnv(getenv(vars{"OIDC_PRESET": "github", "OIDC_ISSUER": "https://git.example.test"})))
	equal(t, "an Enterprise Server", []string{cfg.Source, cfg.Endpoints.Token, cfg.Endpoints.UserInfo},
		[]string{"https://git.example.test", "https://git.example.test/login/oauth/access_token", "https://git.example.test/api/v3/user"})
	cfg = must(oidc.ConfigFromEnv(getenv(vars{"OIDC_PRESET": "entra", "OIDC_ISSUER": entraIssuer("organizations"), "OIDC_TENANTS": tenantA})))
	equal(t, "one tenant at a shared issuer", cfg.Tenants, []string{tenantA})
}
