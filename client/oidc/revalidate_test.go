package oidc_test

import (
	"context"
	"errors"
	"net/url"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestAStepUpAsksForProof(t *testing.T) {
	s, req := newStub(), authRequest()
	req.MaxAge, req.ACR, req.Params = 5*time.Minute, []string{"mfa", "phr"}, url.Values{"max_age": {"9999"}, "acr_values": {"weak"}}
	for configured, want := range map[string]string{"3600": "300", "60": "60"} {
		cfg := s.config()
		cfg.AuthParams = url.Values{"max_age": {configured}, "acr_values": {"usual"}}
		q := begin(t, s.provider(cfg), req).Query()
		equal(t, "the demands", []string{q.Get("max_age"), q.Get("acr_values"), q.Get("prompt")}, []string{want, "mfa phr", ""})
	}
	equal(t, "Cognito's prompt", begin(t, s.provider(oidc.Cognito("web", "", s.issuer)), req).Query().Get("prompt"), "login")

	s.id = obj{"auth_time": 1700000000, "acr": "mfa", "amr": []string{"pwd", "otp"}}
	equal(t, "the proof", s.mustLogin(t, s.config()).Proof,
		principal.Proof{Time: time.Unix(1700000000, 0), ACR: "mfa", AMR: []string{"pwd", "otp"}})
	s.info = s.id
	equal(t, "plain OAuth2's proof", s.mustLogin(t, s.plainConfig()).Proof, principal.Proof{})
}

func TestPrompts(t *testing.T) {
	const another = "select_account login"
	for _, c := range []struct{ advertised, configured, own, want string }{
		{"", "", another, "login"},
		{"select_account", "", another, "select_account"},
		{"", "", "select_account", "select_account"},
		{"", "consent", another, "login consent"},
		{"", "consent", "none", "consent"},
	} {
		s, req := newStub(), authRequest()
		s.doc, req.Params = obj{"prompt_values_supported": []string{c.advertised}}, url.Values{"prompt": {c.own}}
		cfg := s.config()
		if c.configured != "" {
			cfg.AuthParams = url.Values{"prompt": {c.configured}}
		}
		equal(t, "the prompt", begin(t, s.provider(cfg), req).Query().Get("prompt"), c.want)
	}
}

func TestRevalidation(t *testing.T) {
	member := obj{"roles": []string{"admin"}, "groups": []string{"staff"}}
	for name, c := range map[string]struct {
		change func(*stub, *principal.RefreshRequest)
		code   principal.Code
		roles  []string // nil for not synced
	}{
		"unchanged":         {func(*stub, *principal.RefreshRequest) {}, "", []string{"admin"}},
		"last role removed": {func(s *stub, _ *principal.RefreshRequest) { s.id = obj{"groups": "staff"} }, "", []string{}},
		"out of the group":  {func(s *stub, _ *principal.RefreshRequest) { s.id = nil }, principal.ErrForbidden, nil},
		"no new ID token":   {func(s *stub, _ *principal.RefreshRequest) { s.reply = obj{"id_token": absent{}} }, "", nil},
		"userinfo is down": {
			func(s *stub, _ *principal.RefreshRequest) { s.routes["/userinfo"] = answerJSON(503, "") }, principal.ErrUpstreamUnavailable, nil,
		},
		"userinfo refuses": {
			func(s *stub, _ *principal.RefreshRequest) { s.routes["/userinfo"] = answerJSON(401, "") }, principal.ErrTokenInvalid, nil,
		},
		"someone else":      {func(s *stub, _ *principal.RefreshRequest) { s.info = obj{"sub": "u2"} }, principal.ErrTokenInvalid, nil},
		"by userinfo alone": {func(_ *stub, r *principal.RefreshRequest) { r.Tokens.RefreshToken = "" }, "", nil},
		"userinfo has roles": {
			func(s *stub, r *principal.RefreshRequest) { r.Tokens.RefreshToken, s.info = "", obj{"roles": "viewer"} }, "", []string{"viewer"},
		},
		"userinfo has groups": {func(s *stub, r *principal.RefreshRequest) {
			r.Tokens.RefreshToken, s.info = "", obj{"groups": "former"}
		}, principal.ErrForbidden, nil},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = member
			cfg := s.config()
			cfg.SyncRoles, cfg.AllowedGroups = true, []string{"staff"}
			cfg.Admit = func(_ context.Context, p principal.UserPrincipal) error {
				equal(t, "the token that Admit can use", string(p.Tokens.AccessToken), accessToken)
				return nil
			}
			req := askAgain(s.mustLogin(t, cfg))
			c.change(s, &req)
			user, err := s.provider(cfg).Revalidate(t.Context(), req)
			wantError(t, err, c.code)
			equal(t, "the roles", []any{user.Roles, user.May.Has(principal.MaySyncRoles)}, []any{c.roles, c.roles != nil})
			equal(t, "whether tokens came back", user.Tokens.AccessToken != "", req.Tokens.RefreshToken != "")
		})
	}
}

func TestAProviderThatCannotBeAsked(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.SkipUserInfo = true
	p := s.provider(cfg)
	req := askAgain(s.mustLogin(t, cfg))
	s.reply = obj{"id_token": absent{}}
	equal(t, "the claims after a bare refresh", must(p.Revalidate(t.Context(), req)).Claims, "")
	req.Tokens.RefreshToken = ""
	if _, err := p.Revalidate(t.Context(), req); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("with no refresh token and no userinfo: %v", err)
	}
}

func TestDexsDeadRefreshTokenNeedsNoPreset(t *testing.T) {
	s := newStub()
	for _, words := range []string{"Refresh token expired.", "Refresh token is invalid or has already been claimed by another client."} {
		s.routes["/token"] = answerJSON(400, `{"error":"invalid_request","error_description":"`+words+`"}`)
		_, err := s.provider(s.config()).Refresh(t.Context(), s.refreshRequest())
		wantError(t, err, principal.ErrTokenInvalid)
	}
	s.routes["/token"] = answerJSON(500, `{"error":"invalid_request"}`)
	_, err := s.provider(oidc.Dex("web", clientSecret, s.issuer)).Refresh(t.Context(), s.refreshRequest())
	wantError(t, err, principal.ErrUpstreamUnavailable)
}

func TestALoginThatFailsOurChecksIsRevoked(t *testing.T) {
	s := newStub()
	s.id = obj{"nonce": "another"}
	cfg := s.config()
	for _, cfg.SkipRevocation = range []bool{false, true} {
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrTokenExchangeFailed)
		equal(t, "the revocations so far", len(s.requests("/revoke")), 2)
	}
}
