package oidc_test

import (
	"encoding/json"
	"errors"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

var _ interface {
	bridge.RedirectProvider
	bridge.TokenRefresher
	bridge.TokenRevoker
	bridge.Revalidator
	bridge.BearerProvider
	bridge.LogoutProvider
	bridge.BackchannelProvider
	principal.Checker
} = (*oidc.Provider)(nil)

func begin(t *testing.T, p *oidc.Provider, req principal.AuthRequest) *url.URL {
	t.Helper()
	redirect, err := p.Begin(t.Context(), req)
	wantError(t, err, "")
	equal(t, "the state", redirect.State, req.State)
	return must(url.Parse(redirect.URL))
}

func TestAuthorizationURL(t *testing.T) {
	s := newStub()
	s.doc = obj{"authorization_endpoint": s.origin + "/auth?p=policy"}
	cfg := s.config()
	cfg.Scopes, cfg.FormPost, cfg.AuthParams = []string{"email"}, true, url.Values{"prompt": {"login"}}
	p := s.provider(cfg)
	cfg.AuthParams["prompt"][0] = "changed after New"
	req := authRequest()
	req.Params = url.Values{
		"login_hint": {"a&b@example.test"}, "prompt": {"none"}, "p": {"weaker"}, "redirect_uri": {"https://other.test"},
		"scope": {"admin"}, "code_challenge_method": {"plain"}, "request_uri": {"https://other.test"},
	}
	equal(t, "the query", begin(t, p, req).Query(), url.Values{
		"response_type": {"code"}, "client_id": {"web"}, "redirect_uri": {callbackURL}, "scope": {"openid email"},
		"state": {"st1"}, "nonce": {"n1"}, "code_challenge": {"challenge"}, "code_challenge_method": {"S256"},
		"response_mode": {"form_post"}, "p": {"policy"}, "prompt": {"login"}, "login_hint": {"a&b@example.test"},
	})

	req.Mobile, req.RedirectURL = true, appURI
	q := begin(t, p, req).Query()
	equal(t, "an app's request", []string{q.Get("client_id"), q.Get("redirect_uri"), q.Get("response_mode")}, []string{"mobile", appURI, ""})
}

func TestIncompleteRequestsReachNoProvider(t *testing.T) {
	s := newStub()
	p := s.provider(s.config())
	for _, spoil := range []func(*principal.AuthRequest, *principal.Callback){
		func(r *principal.AuthRequest, c *principal.Callback) { r.State, c.Code = "", "" },
		func(r *principal.AuthRequest, c *principal.Callback) { r.Nonce, c.Nonce = "", "" },
		func(r *principal.AuthRequest, c *principal.Callback) { r.CodeChallenge, c.Verifier = "", "" },
		func(r *principal.AuthRequest, c *principal.Callback) { r.RedirectURL, c.RedirectURL = "", "" },
	} {
		req, cb := authRequest(), callback()
		spoil(&req, &cb)
		_, err := p.Begin(t.Context(), req)
		wantError(t, err, principal.ErrInvalidRequest)
		_, err = p.Finish(t.Context(), cb)
		wantError(t, err, principal.ErrInvalidRequest)
	}
	for _, uri := range []string{"", appURI + "/", appURI + "?x", "COM.example.app:/callback", callbackURL} {
		req, cb := authRequest(), callback()
		req.Mobile, req.RedirectURL, cb.Mobile, cb.RedirectURL = true, uri, true, uri
		_, err := p.Begin(t.Context(), req)
		wantError(t, err, principal.ErrRedirectURINotAllowed)
		_, err = p.Finish(t.Context(), cb)
		wantError(t, err, principal.ErrRedirectURINotAllowed)
	}
	equal(t, "requests", len(s.requests("")), 0)
}

func TestCallbackIssuer(t *testing.T) {
	for name, c := range map[string]struct {
		iss                           string
		promised, mobile, plain, good bool
	}{
		"ours":                  {iss: "https://idp.test", promised: true, good: true},
		"another's":             {iss: "https://other.test"},
		"missing, and promised": {promised: true},
		"missing":               {good: true},
		"missing from an app":   {promised: true, mobile: true, good: true},
		"another's from an app": {iss: "https://other.test", mobile: true},
		"plain, its own site":   {iss: "https://idp.test/login/oauth", plain: true, good: true},
		"plain, another site":   {iss: "https://idp.tes", plain: true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.doc = obj{"authorization_response_iss_parameter_supported": c.promised}
			cfg, cb := s.config(), callback()
			if cb.Issuer = c.iss; c.mobile {
				cb.Mobile, cb.RedirectURL, s.id = true, appURI, obj{"aud": "mobile"}
			}
			if c.plain {
				cfg = s.plainConfig()
			}
			_, err := s.provider(cfg).Finish(t.Context(), cb)
			if c.good {
				wantError(t, err, "")
				return
			}
			wantError(t, err, principal.ErrTokenExchangeFailed, "iss")
			equal(t, "codes sent", len(s.requests("/token")), 0)
		})
	}
}

func TestOneClientsIDTokenIsNotAnothers(t *testing.T) {
	s := newStub()
	s.id = obj{"aud": "mobile"}
	_, err := s.login(t, s.config())
	wantError(t, err, principal.ErrTokenExchangeFailed, "aud")
}

func TestClientAuthentication(t *testing.T) {
	for name, c := range map[string]struct {
		auth    oidc.ClientAuth
		secret  string
		offered []string
		want    [4]string // Basic's two parts, then the body's
	}{
		"encoded by default": {secret: "a+b!=", want: [4]string{"web", "a%2Bb%21%3D"}},
		"raw":                {auth: oidc.AuthBasicRaw, secret: "a+b!=", want: [4]string{"web", "a+b!="}},
		"post, by setting": {
			auth: oidc.AuthPost, secret: "abc=", offered: []string{"client_secret_basic"}, want: [4]string{2: "web", 3: "abc="},
		},
		"post, by discovery": {
			secret: "abc=", offered: []string{"private_key_jwt", "client_secret_post"}, want: [4]string{2: "web", 3: "abc="},
		},
		"basic where both":       {secret: "abc", offered: []string{"client_secret_post", "client_secret_basic"}, want: [4]string{"web", "abc"}},
		"public, with no secret": {offered: []string{"none"}, want: [4]string{2: "web"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.doc = obj{"token_endpoint_auth_methods_supported": c.offered}
			cfg := s.config()
			cfg.ClientAuth, cfg.ClientSecret = c.auth, c.secret
			p := s.provider(cfg)
			// A refresh comes first, so that nothing can be learnt from its success.
			must(p.Refresh(t.Context(), s.refreshRequest()))
			must(p.Logout(t.Context(), principal.LogoutRequest{Tokens: must(p.Finish(t.Context(), callback())).Tokens}))
			sent := append(s.requests("/token"), s.requests("/revoke")...)
			equal(t, "calls", len(sent), 4)
			for _, r := range sent {
				id, secret, _ := r.BasicAuth()
				equal(t, "the credentials", [4]string{id, secret, r.PostForm.Get("client_id"), r.PostForm.Get("client_secret")}, c.want)
				equal(t, "Accept", r.Header.Get("Accept"), "application/json")
			}
		})
	}
}

func TestTokenEndpointErrors(t *testing.T) {
	const form = "application/x-www-form-urlencoded"
	const refused, dead, down = principal.ErrTokenExchangeFailed, principal.ErrTokenInvalid, principal.ErrUpstreamUnavailable
	for _, c := range []struct {
		status              int
		contentType, theirs string
		login, refresh      principal.Code
	}{
		{400, "application/json", "invalid_grant", refused, dead},
		{401, "application/json", "invalid_client", refused, down},
		{200, "application/json", "incorrect_client_credentials", refused, down},
		{200, form, "incorrect_client_credentials", refused, down},
		{200, form, "bad_refresh_token", refused, dead},
		{401, "application/json", "invalid_request", refused, dead},
		{400, "application/json", "invalid_request", refused, down},
		{400, "application/json", "temporarily_unavailable", down, down},
		{503, "application/json", "invalid_grant", down, down},
		{404, "application/json", "", down, down},
	} {
		t.Run(http.StatusText(c.status)+" "+c.theirs, func(t *testing.T) {
			s := newStub()
			body := `{"error":"` + c.theirs + `"}`
			if c.contentType == form {
				body = "error=" + c.theirs
			}
			s.routes["/token"] = answer(c.status, c.contentType, body)
			_, err := s.login(t, s.config())
			wantError(t, err, c.login)
			cause, _ := errors.AsType[*principal.UpstreamError](err)
			equal(t, "the cause", cause, &principal.UpstreamError{Status: c.status, Code: c.theirs})
			equal(t, "times the code was sent", len(s.requests("/token")), 1)

			_, err = s.provider(s.config()).Refresh(t.Context(), s.refreshRequest())
			wantError(t, err, c.refresh)
			equal(t, "times the refresh token was sent", len(s.requests("/token"))-1, 1)
		})
	}
}

func TestTokenReplies(t *testing.T) {
	s := newStub()
	for name, c := range map[string]struct {
		reply obj
		life  time.Duration
	}{
		"text":                {obj{"expires_in": "3599"}, time.Hour},
		"a fraction":          {obj{"expires_in": json.RawMessage("3599.0")}, time.Hour},
		"the token's own exp": {obj{"expires_in": absent{}, "access_token": sign(s.claims())}, 10 * time.Minute},
		"unstated":            {obj{"expires_in": absent{}}, 15 * time.Minute},
		"not a number":        {obj{"expires_in": "NaN"}, 15 * time.Minute},
	} {
		s.reply = c.reply
		equal(t, "the life, from "+name, time.Until(s.mustLogin(t, s.config()).Tokens.Expiry).Round(time.Minute), c.life)
	}
	s.reply = obj{"expires_in": absent{}, "refresh_token": absent{}}
	equal(t, "the end of a token that cannot be renewed", s.mustLogin(t, s.config()).Tokens.Expiry, time.Time{})

	s.routes["/token"] = answer(200, "text/plain", string(must(json.Marshal(obj{"access_token": accessToken, "id_token": sign(s.claims())}))))
	equal(t, "a token sent as text/plain", string(s.mustLogin(t, s.config()).Tokens.AccessToken), accessToken)
	delete(s.routes, "/token")
	equal(t, "plain OAuth2's unchecked ID token", string(s.mustLogin(t, s.plainConfig()).Tokens.IDToken), "")
	s.reply = obj{"id_token": absent{}}
	_, err := s.login(t, s.config())
	wantError(t, err, principal.ErrTokenExchangeFailed, "no id_token")
}

func TestRefresh(t *testing.T) {
	for name, c := range map[string]struct {
		id, reply obj
		keysDown  bool
		code      principal.Code
		refresh   string
		idToken   bool
	}{
		"rotated":            {reply: obj{"refresh_token": "next"}, id: obj{"nonce": absent{}}, refresh: "next", idToken: true},
		"nothing but access": {reply: obj{"refresh_token": absent{}, "id_token": absent{}}, refresh: refreshToken},
		"keys unreachable":   {reply: obj{"refresh_token": "next"}, keysDown: true, refresh: "next"},
		"another sub":        {id: obj{"sub": "u2"}, code: principal.ErrTokenExchangeFailed},
		"another iss":        {id: obj{"iss": "https://other.test"}, code: principal.ErrTokenExchangeFailed},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			if s.id, s.reply = c.id, c.reply; c.keysDown {
				s.routes["/keys"] = answerJSON(500, "")
			}
			tokens, err := s.provider(s.config()).Refresh(t.Context(), s.refreshRequest())
			wantError(t, err, c.code)
			equal(t, "the refresh token", string(tokens.RefreshToken), c.refresh)
			equal(t, "having an ID token", tokens.IDToken != "", c.idToken)
		})
	}
	s := newStub()
	_, err := s.provider(s.config()).Refresh(t.Context(), principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: refreshToken}})
	wantError(t, err, principal.ErrInvalidRequest, "subject")
}

func TestAnEchoedBasicCredentialStaysOutOfErrors(t *testing.T) {
	s := newStub()
	echo := func(w http.ResponseWriter, r *http.Request) {
		answerJSON(http.StatusUnauthorized, `{"error":"invalid_client","error_description":"got `+r.Header.Get("Authorization")+`."}`)(w, r)
	}
	s.routes["/token"], s.routes["/revoke"] = echo, echo
	const hidden = "got Basic [redacted]."
	_, err := s.login(t, s.config())
	wantError(t, err, principal.ErrTokenExchangeFailed, hidden)
	p := s.provider(s.config())
	_, err = p.Refresh(t.Context(), s.refreshRequest())
	wantError(t, err, principal.ErrUpstreamUnavailable, hidden)
	_, err = p.Logout(t.Context(), principal.LogoutRequest{Tokens: s.refreshRequest().Tokens})
	wantError(t, err, principal.ErrUpstreamUnavailable, hidden)
}
