package oidc_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestARefusedClientNamesItsSettings(t *testing.T) {
	const secret = "ClientSecret (OIDC_CLIENT_SECRET)"
	for body, status := range map[string]int{
		`{"error":"invalid_client"}`: 401, `{"error":"unauthorized_client"}`: 400, `{"error":"incorrect_client_credentials"}`: 200, `{}`: 401,
	} {
		s := newStub()
		s.routes["/token"] = answerJSON(status, body)
		cfg := s.config()
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrTokenExchangeFailed, "check "+secret, "ClientAuth (OIDC_CLIENT_AUTH)")
		req := s.refreshRequest()
		_, err = s.provider(cfg).Refresh(t.Context(), req)
		wantError(t, err, principal.ErrUpstreamUnavailable, "check "+secret)
		req.Tokens.ClientID = cfg.MobileClientID
		_, err = s.provider(cfg).Refresh(t.Context(), req)
		wantError(t, err, principal.ErrUpstreamUnavailable, "MobileClientID (OIDC_MOBILE_CLIENT_ID)")
		cfg.ClientSecret = ""
		_, err = s.login(t, cfg)
		wantError(t, err, principal.ErrTokenExchangeFailed, secret+" is empty")
	}

	s := newStub()
	s.routes["/revoke"], s.routes["/token"] = answerJSON(401, `{"error":"invalid_client"}`), answerJSON(400, `{"error":"invalid_grant"}`)
	_, err := s.provider(s.config()).Logout(t.Context(), principal.LogoutRequest{Tokens: principal.Tokens{AccessToken: accessToken}})
	wantError(t, err, principal.ErrUpstreamUnavailable, secret)
	_, err = s.login(t, s.config())
	equal(t, "a spent code blames the secret", strings.Contains(err.Error(), secret), false)
}

func TestFailedDiscoveryNamesItsSetting(t *testing.T) {
	const issuer = "Issuer (OIDC_ISSUER)"
	for status, named := range map[int]bool{404: true, 200: true, 503: false} {
		s := newStub()
		s.routes[discoveryPath] = answer(status, "text/html", "<html>")
		_, err := s.login(t, s.config())
		wantError(t, err, principal.ErrUpstreamUnavailable)
		equal(t, err.Error()+": names the issuer", strings.Contains(err.Error(), issuer), named)
	}
	s := newStub()
	cfg := s.config()
	cfg.Endpoints.Discovery = s.origin + "/nowhere"
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrUpstreamUnavailable, "404", "Endpoints.Discovery")
}

func TestEachRecommendedSettingHasAVariable(t *testing.T) {
	cfg := must(oidc.ConfigFromEnv(getenv(vars{
		"OIDC_CLIENT_AUTH": "client_secret_post", "OIDC_EMAIL_CLAIM": "mail", "OIDC_GROUPS_CLAIM": "teams", "OIDC_SKIP_USERINFO": "true",
		"OIDC_INSECURE_SKIP_NONCE": "true", "OIDC_MAX_TOKEN_BYTES": "65536", "AUTH_INSECURE_ALLOW_HTTP": "true",
	})))
	got := fmt.Sprintln(cfg.ClientAuth, cfg.Claims.Email, cfg.Claims.Groups, cfg.SkipUserInfo, cfg.InsecureSkipNonce, cfg.MaxTokenBytes, cfg.InsecureAllowHTTP)
	equal(t, "the settings", got, "client_secret_post mail teams true true 65536 true\n")

	cfg = must(oidc.ConfigFromEnv(getenv(vars{"OIDC_PRESET": "linkedin"})))
	equal(t, "a preset's own", fmt.Sprintln(cfg.ClientAuth, cfg.InsecureSkipNonce, cfg.InsecureAllowHTTP), "client_secret_post true false\n")
	_, err := oidc.ConfigFromEnv(getenv(vars{"OIDC_CLIENT_AUTH": "post"}))
	equal(t, "a wrong value lists the right ones", strings.Contains(fmt.Sprint(err), "client_secret_post"), true)
}
