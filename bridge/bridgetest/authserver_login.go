package bridgetest

import (
	"cmp"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/testkit/fakepage"
)

// authLocal is the auth_provider of a password login.
const authLocal = "local"

// authLogin is one login, and so one chain of refresh tokens.
type authLogin struct {
	user         *authUser
	app          *authApp // nil after a social login, whose tokens name no app
	provider     string
	organization string
	remember     bool
	revoked      bool
}

// authMaxGrants is how many refresh tokens are remembered, so that the fake
// does not grow through a load run.
const authMaxGrants = 10_000

// authGrant is one refresh token of a login.
type authGrant struct {
	login *authLogin
	spent bool
}

func (s *AuthServer) register(r *http.Request) authReply {
	var req struct {
		Email     string `json:"email"`
		Password  string `json:"password"`
		FirstName string `json:"first_name"`
		LastName  string `json:"last_name"`
	}
	switch {
	case !readJSON(r, &req):
		return authBadBody()
	case req.Email == "" || req.Password == "":
		return authBadInput("email", "email and password are required")
	case s.userByEmail(req.Email) != nil:
		return authFault(http.StatusConflict, "USER_ALREADY_EXISTS", "User already exists")
	}
	u := s.addUser(Account{Email: req.Email, EmailUnverified: true, Password: req.Password, Name: req.FirstName + " " + req.LastName})
	return authReply{http.StatusCreated, object{"user": u.view(authLocal), "verification_email_sent": true}}
}

func (s *AuthServer) login(r *http.Request) authReply {
	var req struct {
		Email        string `json:"email"`
		Password     string `json:"password"`
		AppCode      string `json:"app_code"`
		Remember     bool   `json:"remember_me"`
		Code         string `json:"two_factor_code"`
		Organization string `json:"organization_id"`
	}
	if !readJSON(r, &req) {
		return authBadBody()
	}
	u, app := s.userByEmail(req.Email), s.apps[req.AppCode]
	switch {
	case req.AppCode == "":
		return authBadInput("app_code", "app_code is required")
	case app == nil:
		return authNoSuchApp()
	case u != nil && s.cfg.Now().Before(u.lockedUntil):
		return authFault(http.StatusForbidden, "USER_SUSPENDED", "Account is temporarily locked due to too many failed login attempts")
	case u == nil || u.Password == "" || u.Password != req.Password:
		s.countFailure(u)
		return authFault(http.StatusUnauthorized, "INVALID_CREDENTIALS", "Invalid email or password")
	case u.TwoFactorCode != "" && u.TwoFactorCode != req.Code:
		return authReply{http.StatusUnauthorized, object{"requires_2fa": true}}
	case !app.AutoGrant:
		return authNotGranted()
	}
	u.failures = 0
	return s.admit(&authLogin{user: u, app: app, provider: authLocal, organization: req.Organization, remember: req.Remember})
}

func (s *AuthServer) countFailure(u *authUser) {
	if u == nil {
		return
	}
	if u.failures++; u.failures >= s.cfg.MaxFailures {
		u.failures, u.lockedUntil = 0, s.cfg.Now().Add(15*time.Minute)
	}
}

func (s *AuthServer) admit(login *authLogin) authReply {
	u := login.user
	u.lastLogin = s.cfg.Now()
	return authOK(object{"user": u.view(login.provider), "tokens": s.issue(login), "roles": u.roles(), "permissions": u.permissions()})
}

func (s *AuthServer) issue(login *authLogin) object {
	refreshToken := rand.Text()
	s.grants[refreshToken] = &authGrant{login: login}
	if s.issued = append(s.issued, refreshToken); len(s.issued) > authMaxGrants {
		delete(s.grants, s.issued[0])
		s.issued = s.issued[1:]
	}
	tokens := s.tokenReply(s.userToken(login))
	tokens["refresh_token"] = refreshToken
	return tokens
}

type authRefreshBody struct {
	Token string `json:"refresh_token"`
}

func (s *AuthServer) refresh(r *http.Request) authReply {
	s.refreshes++
	var req authRefreshBody
	if !readJSON(r, &req) {
		return authBadBody()
	}
	grant := s.grants[req.Token]
	if grant == nil {
		return authTokenInvalid()
	}
	if grant.spent || grant.login.revoked {
		grant.login.revoked = true // one reuse ends the whole chain
		return authTokenRevoked()
	}
	grant.spent = true
	return authOK(s.issue(grant.login))
}

func (s *AuthServer) logout(r *http.Request, u *authUser) authReply {
	var req authRefreshBody
	if !readJSON(r, &req) || req.Token == "" {
		return authBadInput("refresh_token", "refresh_token is required")
	}
	// A token that is spent, or is someone else's, ends nothing and still succeeds.
	if grant := s.grants[req.Token]; grant != nil && !grant.spent && grant.login.user == u {
		grant.login.revoked = true
	}
	return authOK(object{"success": true})
}

func (s *AuthServer) logoutAll(_ *http.Request, u *authUser) authReply {
	u.tokenVersion++
	for _, grant := range s.grants {
		if grant.login.user == u {
			grant.login.revoked = true
		}
	}
	return authOK(object{"success": true})
}

func (s *AuthServer) me(_ *http.Request, u *authUser) authReply {
	first, last := splitName(u.Name)
	return authOK(object{
		"user_id": u.ID, "email": u.Email, "first_name": first, "last_name": last,
		"roles": u.roles(), "permissions": u.permissions(), "default_color_mode": "dark",
	})
}

// validate fails on a good token, as the real server does.
func (s *AuthServer) validate(r *http.Request) authReply {
	var req struct {
		Token string `json:"token"`
	}
	if !readJSON(r, &req) {
		return authBadBody()
	}
	if u, _ := s.holder(req.Token); u != nil {
		return authCrash()
	}
	return authOK(object{"valid": false})
}

func (s *AuthServer) userToken(login *authLogin) string {
	u := login.user
	first, last := splitName(u.Name)
	claims := object{
		"sub": u.ID, "uid": u.ID, "email": u.Email, "first_name": first, "last_name": last,
		"roles": u.roles(), "permissions": u.permissions(),
		"token_type": "access", "session_id": newUUID(), "auth_provider": login.provider,
	}
	if name, ok := u.view(login.provider)["display_name"]; ok {
		claims["display_name"] = name
	}
	if login.app != nil {
		claims["app_id"], claims["app_code"] = login.app.ID, login.app.Code
	}
	if login.organization != "" {
		claims["org_id"] = login.organization
	}
	if login.remember {
		claims["remember_me"] = true
	}
	if u.tokenVersion > 0 {
		claims["tv"] = u.tokenVersion
	}
	maps.Copy(claims, u.Claims)
	return s.sign(claims)
}

func (s *AuthServer) machineToken(m authMachine, scopes []string) string {
	return s.sign(object{
		"sub": m.ClientID, "uid": "00000000-0000-0000-0000-000000000000", "email": "",
		"roles": []string{}, "permissions": []string{},
		"token_type": "service", "client_id": m.ClientID, "service_name": m.Name, "scopes": scopes,
	})
}

func (s *AuthServer) sign(own object) string {
	now := s.cfg.Now()
	claims := object{
		"iss": "ven-auth", "aud": []string{"ven-platform"}, "jti": newUUID(),
		"iat": now.Unix(), "nbf": now.Unix(), "exp": now.Add(s.cfg.TokenLife).Unix(),
	}
	maps.Copy(claims, own)
	return must(jwt.NewWithClaims(jwt.SigningMethodHS256, jwt.MapClaims(claims)).SignedString([]byte(s.cfg.Secret)))
}

func (s *AuthServer) tokenReply(accessToken string) object {
	return object{
		"access_token": accessToken, "token_type": "Bearer",
		"expires_in": int(s.cfg.TokenLife.Seconds()), "expires_at": timestamp(s.cfg.Now().Add(s.cfg.TokenLife)),
	}
}

// holder returns the user whose access token this is, or nil and the refusal.
func (s *AuthServer) holder(token string) (*authUser, authReply) {
	keys := jwt.VerificationKeySet{Keys: []jwt.VerificationKey{[]byte(s.cfg.Secret)}}
	if s.previous != "" {
		keys.Keys = append(keys.Keys, []byte(s.previous))
	}
	var claims struct {
		jwt.RegisteredClaims
		Type    string `json:"token_type"`
		Version int    `json:"tv"`
	}
	_, err := jwt.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return keys, nil },
		jwt.WithValidMethods([]string{"HS256"}), jwt.WithLeeway(30*time.Second), jwt.WithTimeFunc(s.cfg.Now))
	u := s.userByID(claims.Subject)
	switch {
	case errors.Is(err, jwt.ErrTokenExpired):
		return nil, authFault(http.StatusUnauthorized, "TOKEN_EXPIRED", "Token has expired")
	case err != nil || u == nil || claims.Type != "access":
		return nil, authTokenInvalid()
	case claims.Version < u.tokenVersion:
		return nil, authTokenRevoked()
	}
	return u, authReply{}
}

func authTokenInvalid() authReply {
	return authFault(http.StatusUnauthorized, "TOKEN_INVALID", "Token is invalid")
}

func authTokenRevoked() authReply {
	return authFault(http.StatusUnauthorized, "TOKEN_REVOKED", "Token has been revoked")
}

// authSocialFlow is a social login on its way.
type authSocialFlow struct {
	provider     string
	redirect     *url.URL
	challenge    string
	organization string
	app          *authApp
	expires      time.Time

	// Set once an account is picked.
	user *authUser
	code string
}

func (s *AuthServer) providers(*http.Request) authReply {
	var listed []object // null when none is on
	for _, provider := range s.cfg.Providers {
		listed = append(listed, object{"name": authProviderLabel(provider), "type": provider, "enabled": true})
	}
	return authOK(listed)
}

func authProviderLabel(provider string) string {
	first := min(1, len(provider))
	return strings.ToUpper(provider[:first]) + provider[first:]
}

// authNonce ends in "=", as the real server's states and codes do.
func authNonce() string { return base64.URLEncoding.EncodeToString(randomBytes(32)) }

func (s *AuthServer) socialURL(r *http.Request) authReply {
	var req struct {
		Provider     string `json:"provider"`
		RedirectURL  string `json:"redirect_url"`
		AppCode      string `json:"app_code"`
		Challenge    string `json:"code_challenge"`
		Method       string `json:"code_challenge_method"`
		Organization string `json:"organization_id"`
	}
	if !readJSON(r, &req) {
		return authBadBody()
	}
	app := s.apps[req.AppCode]
	redirect, err := url.Parse(req.RedirectURL)
	switch {
	case !slices.Contains(s.cfg.Providers, req.Provider):
		return authFault(http.StatusBadRequest, "SSO_NOT_CONFIGURED", "SSO provider "+req.Provider+" is not configured")
	case app == nil:
		return authNoSuchApp()
	case err != nil || !app.allows(redirect):
		return authFault(http.StatusBadRequest, "VALIDATION_ERROR", "redirect_url is not allowed")
	case req.Challenge == "" || req.Method != "S256":
		return authBadInput("code_challenge_method", "an S256 code_challenge is required")
	}
	state := authNonce()
	s.begun[state] = &authSocialFlow{
		provider: req.Provider, redirect: redirect, challenge: req.Challenge, organization: req.Organization,
		app: app, expires: s.cfg.Now().Add(10 * time.Minute),
	}
	// To a browser, localhost is another site than an app on 127.0.0.1.
	site := strings.Replace(s.URL, "127.0.0.1", "localhost", 1)
	return authOK(object{"auth_url": site + "/social?" + url.Values{"state": {state}}.Encode(), "state": state})
}

func (app *authApp) allows(redirect *url.URL) bool {
	if len(app.RedirectURLs) == 0 {
		return setting.Loopback(redirect.Host)
	}
	return slices.Contains(app.RedirectURLs, redirect.String())
}

// picker stands in for the social provider's own pages.
func (s *AuthServer) picker(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	state := r.FormValue("state")
	flow := s.begun[state]
	if flow == nil {
		fakepage.Write(w, fakepage.Page{
			Title: "Social login", Message: "This login is over. Go back to the app and start again.", Status: http.StatusBadRequest,
		})
		return
	}
	switch u := s.userByID(r.FormValue("account")); {
	case r.Form.Has("cancel"):
		refusal := "access_denied"
		if flow.provider == "apple" {
			refusal = "user_cancelled_authorize"
		}
		flow.sendBack(w, r, url.Values{"state": {state}, "error": {refusal}})
	case u != nil:
		flow.user, flow.code = u, rand.Text()
		fields := url.Values{"state": {state}, "code": {flow.code}}
		if flow.provider == "apple" && u.lastLogin.IsZero() { // Apple tells the name only once
			first, last := splitName(u.Name)
			fields.Set("user", string(must(json.Marshal(object{"name": object{"firstName": first, "lastName": last}, "email": u.Email}))))
		}
		flow.sendBack(w, r, fields)
	default:
		here := "/social?" + url.Values{"state": {state}}.Encode()
		page := fakepage.Page{
			Title: "Sign in with " + authProviderLabel(flow.provider), Message: "Choose an account.", CancelURL: here + "&cancel",
		}
		for _, u := range s.users {
			page.Choices = append(page.Choices, accountChoice(u.Account, cmp.Or(u.Email, "no email"), here+"&"))
		}
		fakepage.Write(w, page)
	}
}

func (f *authSocialFlow) sendBack(w http.ResponseWriter, r *http.Request, fields url.Values) {
	if f.provider == "apple" {
		fakepage.FormPost(w, f.redirect.String(), fields)
		return
	}
	http.Redirect(w, r, withQuery(*f.redirect, fields), http.StatusFound)
}

func (s *AuthServer) socialCallback(r *http.Request) authReply {
	var req struct {
		Provider string `json:"provider"`
		Code     string `json:"code"`
		State    string `json:"state"`
	}
	if !readJSON(r, &req) || req.Code == "" || req.State == "" {
		return authBadInput("code", "Code and state are required")
	}
	flow := s.takeFlow(s.begun, req.State)
	switch {
	case flow == nil || flow.provider != req.Provider:
		return authFault(http.StatusBadRequest, "SSO_TOKEN_INVALID", "invalid OAuth state")
	case flow.code != req.Code:
		return authFault(http.StatusBadGateway, "SSO_PROVIDER_ERROR", "SSO provider "+flow.provider+` error: {"error":"invalid_grant"}`)
	case !flow.app.AutoGrant:
		return authNotGranted()
	}
	code := authNonce()
	flow.expires = s.cfg.Now().Add(time.Minute)
	s.called[code] = flow
	return authOK(object{"auth_code": code, "expires_in": 60})
}

func (s *AuthServer) socialExchange(r *http.Request) authReply {
	var req struct {
		Code     string `json:"auth_code"`
		Verifier string `json:"code_verifier"`
	}
	if !readJSON(r, &req) || req.Code == "" || req.Verifier == "" {
		return authBadInput("auth_code", "auth_code and code_verifier are required")
	}
	flow := s.takeFlow(s.called, req.Code)
	switch {
	case flow == nil:
		return authFault(http.StatusBadRequest, "TOKEN_INVALID", "invalid or expired auth_code")
	case oauth2.S256ChallengeFromVerifier(req.Verifier) != flow.challenge:
		return authBadInput("code_verifier", "verifier does not match the stored challenge")
	}
	return s.admit(&authLogin{user: flow.user, provider: flow.provider, organization: flow.organization})
}

func (s *AuthServer) takeFlow(flows map[string]*authSocialFlow, key string) *authSocialFlow {
	flow := flows[key]
	delete(flows, key)
	if flow == nil || s.cfg.Now().After(flow.expires) {
		return nil
	}
	return flow
}
