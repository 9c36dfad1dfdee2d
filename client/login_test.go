package client_test

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

func TestLoginAllowsResolvingAndSyncsRolesOnRequest(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	const resolve = principal.MayLink | principal.MayAdopt | principal.MayProvision
	p := login(t, newClient(t, server.Config()), member)
	if p.May != resolve || p.Tokens.RefreshToken == "" || time.Until(p.Tokens.Expiry).Round(time.Minute) != 15*time.Minute {
		t.Errorf("got %+v", p)
	}
	// The server writes null when a user's last role is taken away.
	stripped := member
	stripped.Claims = map[string]any{"roles": nil}
	server.SetAccount(stripped)
	p = login(t, newClient(t, server.Config(), func(c *client.Config) { c.SyncRoles = true }), member)
	if p.May != resolve|principal.MaySyncRoles || p.Roles == nil || len(p.Roles) > 0 {
		t.Errorf("got May %b and roles %#v, want a sync to no roles", p.May, p.Roles)
	}
}

func TestLoginVerifiesTheTokenThatComesBack(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	wrongSecret := newClient(t, server.Config(), func(c *client.Config) { c.AccessSecret = strings.Repeat("x", 32) })
	_, err := wrongSecret.CheckPassword(t.Context(), credentials(member))
	wantCode(t, err, principal.ErrUpstreamUnavailable)
	wantText(t, err, "JWT_ACCESS_SECRET")

	redirect, _ := wrongSecret.Begin(t.Context(), authRequest("google"))
	code := principal.Secret(pick(t, redirect.URL, member.ID).Get("code"))
	_, err = wrongSecret.Finish(t.Context(), principal.Callback{Choice: "google", State: redirect.State, Code: code, Verifier: verifier})
	wantCode(t, err, principal.ErrTokenExchangeFailed)

	for want, claims := range map[string]map[string]any{
		"different users": {"sub": "other", "uid": "other"},
		"JWT_ISSUER":      {"iss": "other"},
		`for app "staff"`: {"app_code": "staff"},
	} {
		altered := member
		altered.Claims = claims
		server.SetAccount(altered)
		_, err := newClient(t, server.Config()).CheckPassword(t.Context(), credentials(member))
		wantCode(t, err, principal.ErrUpstreamUnavailable)
		wantText(t, err, want)
	}
}

func TestLoginSendsOptionsAndCaller(t *testing.T) {
	var sent string
	var header http.Header
	c := clientOf(t, func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		sent, header = string(body), r.Header
	})
	creds := principal.Credentials{Email: "e", Password: "p", Caller: principal.Caller{
		Addr: netip.MustParseAddr("::ffff:203.0.113.7"), UserAgent: "Browser/1\r\nX-Evil: 1" + strings.Repeat("x", 9000),
	}}
	const always = `{"email":"e","password":"p","app_code":"demo"`
	for want, c := range map[string]*client.Client{
		`}`:                       c,
		`,"linked_app_codes":[]}`: c.WithLoginOptions(client.LoginOptions{LinkedAppCodes: []string{}}),
		`,"organization_id":"o","role_code":"r","linked_app_codes":["a"]}`: c.WithLoginOptions(
			client.LoginOptions{OrganizationID: "o", RoleCode: "r", LinkedAppCodes: []string{"a"}}),
	} {
		_, _ = c.CheckPassword(t.Context(), creds)
		if sent != always+want {
			t.Errorf("sent %s, want %s", sent, always+want)
		}
	}
	agent := header.Get("User-Agent")
	if header.Get("X-Forwarded-For") != "203.0.113.7" || !strings.HasPrefix(agent, "Browser/1X-Evil") || len(agent) > 512 {
		t.Errorf("sent headers %v", header)
	}
}

func TestLockoutEnds(t *testing.T) {
	var clock clock
	c := newClient(t, newServer(t, bridgetest.AuthServerConfig{MaxFailures: 1, Now: clock.now}).Config())
	_, err := c.CheckPassword(t.Context(), principal.Credentials{Email: member.Email, Password: "wrong"})
	wantCode(t, err, principal.ErrInvalidCredentials)
	_, err = c.CheckPassword(t.Context(), credentials(member))
	wantCode(t, err, principal.ErrAccountLocked)
	clock.advance(16 * time.Minute)
	login(t, c, member)
}

func TestAccountFaults(t *testing.T) {
	for theirs, ours := range map[string]principal.Code{
		"LEGACY_MIGRATION_CONFLICT": principal.ErrIdentityConflict,
		"USER_DELETED":              principal.ErrDeactivated,
		"EMAIL_NOT_VERIFIED":        principal.ErrEmailUnverified,
		"NOT_ORGANIZATION_MEMBER":   principal.ErrForbidden,
		"ORGANIZATION_NOT_FOUND":    principal.ErrForbidden,
		"SOMETHING_NEW":             principal.ErrUpstreamUnavailable,
	} {
		c := clientOf(t, answer(http.StatusConflict, `{"error":{"code":"`+theirs+`","details":["odd"],"message":"m"}}`))
		// A password that is part of the code must not cost the log that code.
		_, err := c.CheckPassword(t.Context(), principal.Credentials{Email: "e", Password: "E"})
		wantCode(t, err, ours)
		wantText(t, err, theirs)
	}
}

func TestIncompleteInputIsRefusedWithoutACall(t *testing.T) {
	c := clientOf(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("called %s", r.URL) })
	_, err := c.CheckPassword(t.Context(), principal.Credentials{Email: member.Email})
	wantCode(t, err, principal.ErrInvalidCredentials)
	_, err = c.Begin(t.Context(), principal.AuthRequest{Choice: "google", RedirectURL: callbackURL})
	wantCode(t, err, principal.ErrInvalidRequest)
	_, err = c.Finish(t.Context(), principal.Callback{Choice: "google", Code: "c", State: "s"})
	wantCode(t, err, principal.ErrInvalidRequest)
	_, err = c.Refresh(t.Context(), principal.RefreshRequest{})
	wantCode(t, err, principal.ErrTokenInvalid)
	_, err = c.Logout(t.Context(), principal.LogoutRequest{})
	wantCode(t, err, "")
}

func TestSocialLogin(t *testing.T) {
	c := newClient(t, newServer(t, bridgetest.AuthServerConfig{}).Config(), func(c *client.Config) { c.RequireAppCode = true })
	req := authRequest("google")
	req.State, req.Params = "ours", url.Values{"login_hint": {"a&b"}, "state": {"forged"}, "redirect_uri": {"elsewhere"}}
	redirect, err := c.WithLoginOptions(client.LoginOptions{OrganizationID: "org-1"}).Begin(t.Context(), req)
	if err != nil {
		t.Fatal(err)
	}
	target, _ := url.Parse(redirect.URL)
	if want := (url.Values{"state": {redirect.State}, "login_hint": {"a&b"}}); target.RawQuery != want.Encode() ||
		!strings.HasSuffix(redirect.State, "=") {
		t.Errorf("got %+v, want the server's state and the hint alone", redirect)
	}
	back := pick(t, redirect.URL, member.ID)
	callback := principal.Callback{Choice: "google", State: back.Get("state"), Code: principal.Secret(back.Get("code")), Verifier: verifier}
	p, err := c.Finish(t.Context(), callback)
	if err != nil || p.Subject != member.ID || !p.EmailVerified || p.Tenant.ID != "org-1" {
		t.Fatalf("got %+v, %v", p, err)
	}
	_, err = c.VerifyUser(t.Context(), string(p.Tokens.AccessToken))
	wantCode(t, err, principal.ErrTokenInvalid) // it names no app
	_, err = c.Finish(t.Context(), callback)
	wantCode(t, err, principal.ErrTokenExchangeFailed)

	req.RedirectURL = "https://unlisted.example.test/auth/callback"
	_, err = c.Begin(t.Context(), req)
	wantCode(t, err, principal.ErrRedirectURINotAllowed)
	wantText(t, err, "SSO_ALLOWED_REDIRECT_URLS")
}

func TestASocialLoginToAnOrganisationProvesMembership(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	for fault, want := range map[string]principal.Code{
		"":                        "",
		"NOT_ORGANIZATION_MEMBER": principal.ErrForbidden,
		"ORGANIZATION_SUSPENDED":  principal.ErrForbidden,
		"ORGANIZATION_NOT_FOUND":  principal.ErrForbidden,
		"INTERNAL_ERROR":          principal.ErrUpstreamUnavailable,
	} {
		front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if fault != "" && strings.HasSuffix(r.URL.Path, "/auth/refresh") {
				answer(http.StatusForbidden, `{"error":{"code":"`+fault+`"}}`)(w, r)
				return
			}
			server.ServeHTTP(w, r)
		}))
		defer front.Close()
		c := newClient(t, server.Config(), func(c *client.Config) { c.URL = front.URL + "/api/v1" })
		redirect, _ := c.WithLoginOptions(client.LoginOptions{OrganizationID: "org-1"}).Begin(t.Context(), authRequest("google"))
		code := principal.Secret(pick(t, redirect.URL, member.ID).Get("code"))
		p, err := c.Finish(t.Context(), principal.Callback{Choice: "google", State: redirect.State, Code: code, Verifier: verifier})
		wantCode(t, err, want)
		if (p.Tenant.ID == "org-1") != (want == "") {
			t.Errorf("%s: got %+v", fault, p)
		}
		if want == "" { // the login holds the token that is not spent
			_, err = c.Refresh(t.Context(), principal.RefreshRequest{Tokens: p.Tokens})
			wantCode(t, err, "")
		}
	}
}

func TestFaultsOfASocialLogin(t *testing.T) {
	for body, want := range map[string]struct {
		code principal.Code
		text string
	}{
		`"USER_NOT_FOUND"`: {principal.ErrDeactivated, "USER_NOT_FOUND"},
		`"VALIDATION_ERROR","message":"app is not active"`:                        {principal.ErrUpstreamUnavailable, "AUTH_APP_CODE"},
		`"USER_ALREADY_EXISTS","message":"User with email staff@example.test is"`: {principal.ErrIdentityConflict, "email s***@example.test"},
	} {
		c := clientOf(t, answer(http.StatusForbidden, `{"error":{"code":`+body+`}}`))
		_, err := c.Finish(t.Context(), principal.Callback{Choice: "google", Code: "the-code", State: "the-state", Verifier: verifier})
		wantCode(t, err, want.code)
		wantText(t, err, want.text)
	}
}

func TestBeginRefusesAnUnsafeReply(t *testing.T) {
	for _, reply := range [][2]string{
		{"javascript:alert(1)", "s"}, {"/relative", "s"}, {"http://social.example.test/", "s"}, {"https://social.example.test/", ""},
	} {
		_, err := clientOf(t, answer(http.StatusOK, fmt.Sprintf(`{"auth_url":%q,"state":%q}`, reply[0], reply[1]))).Begin(t.Context(),
			authRequest("google"))
		wantCode(t, err, principal.ErrUpstreamUnavailable)
	}
}

func TestFinishPassesOnApplesUserAndInsistsOnPKCE(t *testing.T) {
	var sent map[string]string
	c := clientOf(t, func(w http.ResponseWriter, r *http.Request) {
		_ = json.NewDecoder(r.Body).Decode(&sent)
		recording(t, "social: exchange").reply(w, http.StatusOK) // tokens, with no verifier asked for
	}, func(c *client.Config) { c.Now = recordedAt })
	const user = `{"name":{"firstName":"Member"}}`
	_, err := c.Finish(t.Context(), principal.Callback{Choice: "apple", Code: "c", State: "s", Verifier: verifier, User: user})
	wantCode(t, err, principal.ErrTokenExchangeFailed)
	if sent["user"] != user {
		t.Errorf("sent %v", sent)
	}
}

func TestFaultsThatMisleadGetAHint(t *testing.T) {
	creds := principal.Credentials{Email: "e@example.test", Password: "secret"}
	c := clientOf(t, answer(http.StatusBadRequest,
		`{"error":{"code":"INVALID_INPUT","message":"Invalid organization ID","details":{"field":"organization_id"}}}`))
	_, err := c.WithLoginOptions(client.LoginOptions{OrganizationID: "acme"}).CheckPassword(t.Context(), creds)
	wantCode(t, err, principal.ErrInvalidRequest)
	wantText(t, err, "UUID")

	_, err = clientOf(t, answer(http.StatusNotFound, `{"error":{"code":"NOT_FOUND","message":"app not found"}}`)).CheckPassword(t.Context(),
		creds)
	wantText(t, err, "database is down")

	_, err = clientOf(t, answer(http.StatusUnauthorized, `{"error":{"code":"TOKEN_INVALID"}}`)).
		Refresh(t.Context(), principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: "secret"}})
	wantText(t, err, "read-only")
}
