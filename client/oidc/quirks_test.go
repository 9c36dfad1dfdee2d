package oidc_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

// withoutPreset moves the issuer to a host that gives nothing away, and configures only that.
func (r realProvider) withoutPreset() realProvider {
	r.issuer, r.discovery = "https://sso.example.test", ""
	r.cfg = oidc.Config{Issuer: r.issuer, ClientID: "web", ClientSecret: clientSecret, SkipUserInfo: r.infoFails}
	return r
}

func TestEveryPresetAsksForAnotherAccountInItsProvidersWords(t *testing.T) {
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		if name == "entra" || name == "okta" || name == "google" {
			idp.cfg.AuthParams = url.Values{"prompt": {"consent"}}
		}
		p, req := idp.provider(), authRequest()
		for _, prompt := range []string{"select_account login", "login"} {
			req.Params = url.Values{"prompt": {prompt}}
			address := begin(t, p, req)
			wantError(t, idp.authorize(address.String()), "")
			if got := address.Query().Get("prompt"); !strings.Contains(got, "login") && !strings.Contains(got, "select_account") {
				t.Errorf("%q became %q", prompt, got)
			}
		}
	})
}

func TestAWrongSecretEndsNoSession(t *testing.T) {
	for _, name := range []string{"auth0", "github", "okta"} {
		idp := realProviders()[name]
		idp.cfg.ClientSecret = "rotated"
		_, err := idp.provider().Refresh(t.Context(), newStub().refreshRequest())
		wantError(t, err, principal.ErrUpstreamUnavailable, "check ClientSecret")
	}
	for _, refusal := range []string{`{"error":"access_denied","error_description":"by an Action"}`, `{"error":"mfa_required"}`} {
		idp := realProviders()["auth0"]
		idp.disabled, idp.dead = true, answerJSON(403, refusal)
		_, err := idp.provider().Refresh(t.Context(), newStub().refreshRequest())
		wantError(t, err, principal.ErrTokenInvalid)
	}
}

func TestHarmlessQuirksNeedNoPreset(t *testing.T) {
	logout := func(idp realProvider) (principal.UserPrincipal, url.Values) {
		p := idp.provider()
		user := must(idp.signIn(t, p))
		step := must(p.Logout(t.Context(), principal.LogoutRequest{Tokens: user.Tokens, ReturnURL: "https://app.example.test/login"}))
		return user, must(url.Parse(step)).Query()
	}
	okta := realProviders()["okta"].withoutPreset()
	okta.id["groups"] = slices.Repeat([]string{"a group with a longish name"}, 610)
	_, step := logout(okta)
	wantError(t, okta.checkLogout(step), "")

	cognito := realProviders()["cognito"].withoutPreset()
	user, step := logout(cognito)
	wantError(t, cognito.checkLogout(step), "")
	equal(t, "Cognito's groups", user.Groups, []string{"staff"})

	b2c := realProviders()["b2c"].withoutPreset()
	b2c.cfg.Scopes, b2c.cfg.TrustEmail = []string{"openid"}, true
	user, _ = logout(b2c)
	equal(t, "B2C's address", user.Email, kim)
}

func TestB2CAtItsPolicysAddress(t *testing.T) {
	const address = "https://example.b2clogin.com/example.onmicrosoft.com/B2C_1_signin/v2.0"
	env := vars{"OIDC_PRESET": "b2c", "OIDC_ISSUER": address, "OIDC_CLIENT_ID": "web",
		"OIDC_CLIENT_SECRET": clientSecret, "OIDC_API_AUDIENCE": "web"}
	at := func() realProvider {
		idp := realProviders()["b2c"]
		idp.discovery, idp.cfg = address+discoveryPath, must(oidc.ConfigFromEnv(getenv(env)))
		idp.noAccess, idp.access = false, obj{"scp": "read", "azp": "web", "nonce": "n", "tfp": "B2C_1_signin"}
		return idp
	}
	idp := at()
	p := idp.provider()
	user := must(idp.signIn(t, p))
	bearer := must(p.VerifyUser(t.Context(), string(user.Tokens.AccessToken)))
	equal(t, "the sources", []string{user.Source, bearer.Source, must(p.Source(t.Context()))}, slices.Repeat([]string{idp.issuer}, 3))

	idp.id["tfp"] = "B2C_1_reset"
	_, err := idp.signIn(t, p)
	wantError(t, err, principal.ErrTokenExchangeFailed, "B2C_1_reset")

	req := authRequest()
	req.MaxAge = time.Minute
	equal(t, "a step-up's prompt", begin(t, p, req).Query().Get("prompt"), "login")

	elsewhere := at()
	elsewhere.issuer = "https://other.b2clogin.com/" + tenantA + "/v2.0/"
	delete(env, "OIDC_PRESET")
	for _, idp := range []realProvider{elsewhere, at()} {
		_, err = idp.provider().Begin(t.Context(), authRequest())
		wantError(t, err, principal.ErrUpstreamUnavailable, "but advertised as")
	}
}
