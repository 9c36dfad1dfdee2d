package oidc_test

import (
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

var offersOffline = obj{"scopes_supported": []string{"openid", "offline_access"}}

// asked returns what a login adds for a refresh token's sake.
func asked(t *testing.T, p *oidc.Provider, mobile bool) string {
	req := authRequest()
	if req.Revalidate = !mobile; mobile {
		req.Mobile, req.RedirectURL = true, appURI
	}
	q := begin(t, p, req).Query()
	words := strings.Fields(q.Get("scope") + " " + q.Get("access_type") + " " + q.Get("prompt"))
	return strings.Join(slices.DeleteFunc(words, func(w string) bool { return !strings.HasPrefix(w, "offline") && w != "consent" }), " ")
}

func TestEveryPresetAsksForARefreshTokenInItsProvidersWay(t *testing.T) {
	const scope, withConsent = "offline_access", "offline_access consent"
	browserAndApp := map[string][2]string{
		"auth0": {scope, scope}, "b2c": {scope, scope}, "dex": {scope, scope}, "entra": {scope, scope}, "okta": {scope, scope},
		"zitadel": {scope, scope}, "authelia": {"", withConsent}, "authentik": {"", withConsent}, "google": {"", "offline consent"},
		"keycloak": {"", scope},
	}
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		idp.cfg.MobileClientID, idp.cfg.MobileRedirectURIs = "mobile", []string{appURI}
		p := idp.provider()
		equal(t, "what is asked", [2]string{asked(t, p, false), asked(t, p, true)}, browserAndApp[name])
		req := authRequest()
		req.Revalidate = true
		wantError(t, idp.authorize(begin(t, p, req).String()), "")
	})
	for _, name := range []string{"okta", "keycloak", "authelia", "authentik", "adfs"} {
		idp := realProviders()[name].withoutPreset()
		idp.cfg.MobileClientID, idp.cfg.MobileRedirectURIs = "mobile", []string{appURI}
		p := idp.provider()
		equal(t, name+" with no preset", [2]string{asked(t, p, false), asked(t, p, true)}, browserAndApp[name])
	}
}

func TestAnUnknownProviderIsAskedOnlyIfThatFailsNoLogin(t *testing.T) {
	sendBack := func(code string) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, callbackURL+"?error="+code, http.StatusFound)
		}
	}
	for name, c := range map[string]struct {
		doc          obj
		withTheScope http.HandlerFunc
		browser, app bool
	}{
		"it is granted":       {offersOffline, sendBack("login_required"), true, true},
		"it is not granted":   {offersOffline, sendBack("invalid_scope"), false, false},
		"an error page":       {offersOffline, answer(400, "text/html", "no"), false, false},
		"an outage":           {offersOffline, answer(503, "text/html", "down"), false, false},
		"it is not listed":    {obj{"scopes_supported": []string{"openid"}}, sendBack("login_required"), false, false},
		"there is no listing": {nil, sendBack("login_required"), false, true},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.doc, s.routes["/auth"] = c.doc, func(w http.ResponseWriter, r *http.Request) {
				equal(t, "the trial", []any{r.Form.Get("prompt"), r.Form.Get("state") == authRequest().State}, []any{"none", false})
				if forOfflineAccess(r.Form, false) {
					c.withTheScope(w, r)
				} else {
					sendBack("login_required")(w, r)
				}
			}
			p := s.provider(s.config())
			equal(t, "who asks", []bool{asked(t, p, false) == "offline_access", asked(t, p, true) == "offline_access consent"},
				[]bool{c.browser, c.app})
			trials := len(s.requests("/auth"))
			asked(t, p, false)
			equal(t, "the calls after another login", len(s.requests("/auth")), trials)
			equal(t, "the scope with no revalidation", begin(t, p, authRequest()).Query().Get("scope"), "openid email profile")
		})
	}
	s := newStub()
	cfg := s.config()
	s.doc, cfg.SkipRefreshToken = offersOffline, true
	equal(t, "with SkipRefreshToken", asked(t, s.provider(cfg), false)+asked(t, s.provider(cfg), true), "")
}

func TestAPushedRequestDoesNotAskForAScopeThatIsRefused(t *testing.T) {
	s := newStub()
	var last url.Values
	s.doc = with(offersOffline, obj{"pushed_authorization_request_endpoint": s.origin + "/par", "require_pushed_authorization_requests": true})
	s.routes["/par"] = func(w http.ResponseWriter, r *http.Request) {
		if last = r.Form; forOfflineAccess(r.Form, false) {
			answerJSON(400, `{"error":"invalid_scope"}`)(w, r)
		} else {
			answerJSON(201, `{"request_uri":"urn:one"}`)(w, r)
		}
	}
	asked(t, s.provider(s.config()), false)
	equal(t, "the login's request", []string{last.Get("state"), last.Get("scope")}, []string{"st1", "openid email profile"})
}

func TestARefreshThatSaysLessTakesNothingAway(t *testing.T) {
	s := newStub()
	s.id = with(person(), obj{"roles": "admin", "groups": "staff", "hd": "example.test"})
	cfg := oidc.Google("web", clientSecret, "example.test")
	cfg.Issuer, cfg.SyncRoles, cfg.AllowedGroups, cfg.AllowedDomains = s.issuer, true, []string{"staff"}, []string{"example.test"}
	req := askAgain(s.mustLogin(t, cfg))
	s.id = nil
	user, err := s.provider(cfg).Revalidate(t.Context(), req)
	wantError(t, err, "")
	equal(t, "the user", []any{user.Email, user.EmailVerified, user.Groups, user.May.Has(principal.MaySyncRoles)},
		[]any{kim, true, []string{"staff"}, false})
	equal(t, "an ID token to replace the login's", string(user.Tokens.IDToken+must(s.provider(cfg).Refresh(t.Context(), req)).IDToken), "")

	s.id = obj{"roles": "viewer"}
	equal(t, "the roles that it does name", must(s.provider(cfg).Revalidate(t.Context(), req)).Roles, []string{"viewer"})
	s.id = with(person(), obj{"groups": "staff", "hd": "example.test"})
	user = must(s.provider(cfg).Revalidate(t.Context(), req))
	equal(t, "the roles in a whole token with none", []any{user.Roles, user.May.Has(principal.MaySyncRoles)}, []any{[]string{}, true})
}

func TestAFailureThatIsNotAboutTheUserEndsNoSession(t *testing.T) {
	for name, change := range map[string]func(*stub){
		"a firewall's page": func(s *stub) { s.routes["/userinfo"] = answer(403, "text/html", "<h1>Blocked</h1>") },
		"a missing scope":   func(s *stub) { s.routes["/userinfo"] = answerJSON(403, `{"error":"insufficient_scope"}`) },
		"an empty profile":  func(s *stub) { s.routes["/userinfo"] = answerJSON(200, `{}`) },
		"a clock is ahead":  func(s *stub) { s.id = obj{"iat": time.Now().Add(time.Hour).Unix()} },
	} {
		s := newStub()
		req := askAgain(s.mustLogin(t, s.config()))
		s.reply = obj{"refresh_token": "rotated"}
		change(s)
		user, err := s.provider(s.config()).Revalidate(t.Context(), req)
		if code := principal.CodeOf(err); code == "" || code == principal.ErrTokenInvalid || user.Tokens.RefreshToken != "rotated" {
			t.Errorf("%s: got %v, and the refresh token %q", name, err, string(user.Tokens.RefreshToken))
		}
	}

	s := newStub()
	s.reply = obj{"refresh_token": absent{}, "expires_in": absent{}}
	req := askAgain(s.mustLogin(t, s.plainConfig()))
	s.routes["/userinfo"] = answerJSON(401, `{"error":"invalid_token","error_description":"The access token expired"}`)
	if _, err := s.provider(s.plainConfig()).Revalidate(t.Context(), req); !errors.Is(err, errors.ErrUnsupported) {
		t.Errorf("a token whose end was never stated: %v", err)
	}
}

func TestAClientThatMayNotRefreshAsksUserInfo(t *testing.T) {
	s := newStub()
	req := askAgain(s.mustLogin(t, s.config()))
	s.routes["/token"], s.routes["/userinfo"] = answerJSON(400, `{"error":"unauthorized_client"}`), answerJSON(401, "")
	_, err := s.provider(s.config()).Revalidate(t.Context(), req)
	wantError(t, err, principal.ErrTokenInvalid, "userinfo")
}

func TestOnlyProvidersThatReplaceTokensSaySo(t *testing.T) {
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		idp.givesRefresh = map[bool]func(url.Values, bool) bool{true: always}[idp.givesRefresh != nil]
		p := idp.provider()
		user := must(idp.signIn(t, p))
		idp.disabled = true
		_, err := p.Revalidate(t.Context(), askAgain(user))
		wantError(t, err, principal.ErrTokenInvalid)
		equal(t, "whether it may have been replaced", errors.Is(err, principal.ErrTokenReplaced), name == "dex" || name == "github")
	})
}

func TestSessionExpiry(t *testing.T) {
	s, end := newStub(), time.Now().Add(time.Hour).Truncate(time.Second)
	s.id = obj{"session_expiry": end.Unix()}
	p, user := s.provider(s.config()), s.mustLogin(t, s.config())
	equal(t, "a login's", user.SessionExpiry, end)
	equal(t, "a native token's", must(p.VerifyIDToken(t.Context(), sign(s.claims()), "n1")).SessionExpiry, end)
	s.id = obj{"session_expiry": end.Unix() + 60}
	equal(t, "a refresh's", must(p.Revalidate(t.Context(), askAgain(user))).SessionExpiry, end.Add(time.Minute))
	s.id = nil
	equal(t, "a silent refresh's", must(p.Revalidate(t.Context(), askAgain(user))).SessionExpiry, time.Time{})

	for _, bad := range []any{time.Now().Unix() - 1, end.UnixMilli(), "soon"} {
		s.id = obj{"session_expiry": bad}
		_, err := s.login(t, s.config())
		wantError(t, err, principal.ErrTokenExchangeFailed, "session_expiry")
		_, err = p.Revalidate(t.Context(), askAgain(user))
		wantError(t, err, principal.ErrTokenInvalid, "session_expiry")
	}
}

func TestGoogleVouchesOnlyForGmailAndWorkspaces(t *testing.T) {
	s := newStub()
	s.issuer, s.origin = "https://accounts.google.com", "https://accounts.google.com"
	trusting := s.config()
	trusting.TrustEmail, trusting.APIAudiences = true, []string{"web"}
	for _, c := range []struct {
		claims             obj
		verified, optional bool
	}{
		{obj{"email": "kim@corp.test"}, false, true},
		{obj{"email": "kim@gmail.com.corp.test"}, false, true},
		{obj{"email": "kim@corp.test", "hd": "corp.test"}, true, false},
		{obj{"email": "kim@Gmail.com"}, true, false},
		{obj{"email": "kim@googlemail.com"}, true, false},
	} {
		s.id = with(c.claims, obj{"email_verified": true})
		s.info = s.id
		p := s.provider(trusting)
		for way, user := range map[string]principal.UserPrincipal{
			"preset": s.mustLogin(t, oidc.Google("web", clientSecret)), "issuer": s.mustLogin(t, s.config()),
			"plain": s.mustLogin(t, s.plainConfig()), "TrustEmail": s.mustLogin(t, trusting),
			"native": must(p.VerifyIDToken(t.Context(), sign(s.claims()), "n1")),
			"bearer": must(p.VerifyUser(t.Context(), sign(with(s.claims(), obj{"nonce": absent{}, "scope": "api"})))),
		} {
			equal(t, way+" "+user.Email, []bool{user.EmailVerified, user.EmailOptional}, []bool{c.verified, c.optional})
		}
	}
}

func TestWhoMayHaveNoEmail(t *testing.T) {
	eachPreset(t, func(t *testing.T, name string, idp realProvider) {
		equal(t, "with an address", must(idp.signIn(t, idp.provider())).EmailOptional, false)
		none := obj{"email": absent{}, "emails": absent{}, "upn": absent{}}
		idp.id, idp.info, idp.emails = with(idp.id, none), with(idp.info, none), "[]"
		equal(t, "with none", must(idp.signIn(t, idp.provider())).EmailOptional,
			slices.Contains([]string{"apple", "discord", "facebook", "linkedin"}, name))
	})
	s := newStub()
	hint := s.mustLogin(t, s.config()).TrustHint
	if !strings.Contains(hint, `"email" claim`) || !strings.Contains(hint, "OIDC_EMAIL_OPTIONAL") {
		t.Errorf("the hint is %q", hint)
	}
	cfg := must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web", "OIDC_EMAIL_OPTIONAL": "true"})))
	equal(t, "as declared", s.mustLogin(t, cfg).EmailOptional, true)
}

func TestNoGrantIsRevokedHoweverTheProviderWasConfigured(t *testing.T) {
	for _, host := range []string{"accounts.google.com", "appleid.apple.com", "slack.com", "discord.com", "www.linkedin.com"} {
		s := newStub()
		s.issuer, s.origin = "https://"+host, "https://"+host
		plain := s.plainConfig()
		plain.Endpoints.Revocation = s.origin + "/revoke"
		for _, cfg := range []oidc.Config{s.config(), plain} {
			must(s.provider(cfg).Logout(t.Context(), principal.LogoutRequest{Tokens: s.mustLogin(t, cfg).Tokens}))
		}
		equal(t, "the revocations at "+host, len(s.requests("/revoke")), 0)
	}
}
