package bridgetest

import (
	"cmp"
	"crypto/rand"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

// AuthServerConfig describes a fake auth server. Its zero value works.
type AuthServerConfig struct {
	// Accounts may log in by password if they have one, and all are on the
	// social pickers. One with the role "system_admin" may make admin calls.
	Accounts []Account
	// AppCode is the app that is registered from the start. It is granted to
	// everyone, and may use any callback on loopback. Default: "demo".
	AppCode string
	// Secret signs the access tokens. Default: a random one.
	Secret string
	// Providers are the social providers that are on. "apple" returns by a
	// cross-site form_post, and any other by a redirect. Default: google and
	// apple; an empty list that is not nil means none.
	Providers []string
	// TokenLife is how long an access token lasts. Default: 15 minutes.
	TokenLife time.Duration
	// MaxFailures is how many wrong passwords in a row lock an account for 15
	// minutes. Default: 5.
	MaxFailures int
	// RateLimit is how many calls a minute each forwarded address may make.
	// The real server allows 100. Default: no limit.
	RateLimit int
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
}

// AuthServer is a fake of the central auth server, which has what the real one has:
// refresh tokens that rotate and must not be reused, lockouts, second factors,
// PKCE, service tokens and admin calls. It remembers its last 10,000 refresh tokens.
//
// A social login leads to an account picker. A test without a browser adds
// &account=ID to the picker's URL.
type AuthServer struct {
	// URL is where the fake listens. Its API is under /api/v1.
	URL string

	server *httptest.Server
	mux    *http.ServeMux

	mu        sync.Mutex // held for the whole of each request
	cfg       AuthServerConfig
	previous  string // the secret before the last rotation
	users     []*authUser
	apps      map[string]*authApp
	machines  map[string]authMachine
	grants    map[string]*authGrant      // by refresh token
	issued    []string                   // the keys of grants, oldest first
	begun     map[string]*authSocialFlow // by state
	called    map[string]*authSocialFlow // by auth code
	windows   map[string]*authWindow     // by address
	refreshes int
}

const authPrefix = "/api/v1"

// NewAuthServer starts a fake auth server on loopback. Close it when done.
func NewAuthServer(cfg AuthServerConfig) *AuthServer {
	cfg.AppCode = cmp.Or(cfg.AppCode, "demo")
	cfg.Secret = cmp.Or(cfg.Secret, rand.Text()+rand.Text())
	cfg.TokenLife = cmp.Or(cfg.TokenLife, 15*time.Minute)
	cfg.MaxFailures = cmp.Or(cfg.MaxFailures, 5)
	if cfg.Providers = slices.Clone(cfg.Providers); cfg.Providers == nil {
		cfg.Providers = []string{"google", "apple"}
	}
	cfg.Now = clock(cfg.Now)
	s := &AuthServer{
		cfg:      cfg,
		mux:      http.NewServeMux(),
		apps:     map[string]*authApp{cfg.AppCode: {ID: newUUID(), Code: cfg.AppCode, AutoGrant: true}},
		machines: map[string]authMachine{},
		grants:   map[string]*authGrant{},
		begun:    map[string]*authSocialFlow{},
		called:   map[string]*authSocialFlow{},
		windows:  map[string]*authWindow{},
	}
	for _, account := range cfg.Accounts {
		s.SetAccount(account)
	}
	for route, handler := range map[string]authHandler{
		"POST /auth/register":      s.register,
		"POST /auth/login":         s.login,
		"POST /auth/refresh":       s.refresh,
		"POST /auth/validate":      s.validate,
		"POST /auth/logout":        s.asUser(s.logout),
		"POST /auth/logout/all":    s.asUser(s.logoutAll),
		"GET /auth/me":             s.asUser(s.me),
		"GET /auth/sso/providers":  s.providers,
		"POST /auth/sso/url":       s.socialURL,
		"POST /auth/sso/callback":  s.socialCallback,
		"POST /auth/sso/exchange":  s.socialExchange,
		"POST /oauth/token":        s.serviceToken,
		"POST /admin/apps":         s.asAdmin(s.registerApp),
		"POST /admin/m2m-clients":  s.asAdmin(s.createMachine),
		"POST /admin/users/lookup": s.asAdmin(s.lookup),
	} {
		s.mux.Handle(strings.Replace(route, " ", " "+authPrefix, 1), s.api(handler))
	}
	s.mux.HandleFunc("GET /social", s.picker)
	s.server = httptest.NewServer(s)
	s.URL = s.server.URL
	return s
}

// ServeHTTP answers as the fake, for a test that puts faults in front of it.
func (s *AuthServer) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

// Close stops the fake.
func (s *AuthServer) Close() { s.server.Close() }

// Config returns the config of a client for this server, with its secrets as
// they are now.
func (s *AuthServer) Config() client.Config {
	s.mu.Lock()
	defer s.mu.Unlock()
	return client.Config{
		URL: s.URL + authPrefix, AppCode: s.cfg.AppCode,
		AccessSecret: s.cfg.Secret, PreviousAccessSecret: s.previous, Now: s.cfg.Now,
	}
}

// SetAccount adds an account, or changes the one that has its ID. An account
// with no ID is given one.
func (s *AuthServer) SetAccount(account Account) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if u := s.userByID(account.ID); u != nil {
		u.Account = account
		return
	}
	s.addUser(account)
}

// SetTokenLife changes how long access tokens last from now on. A client
// accepts one for its Leeway after that, but a bridge refreshes it on time.
func (s *AuthServer) SetTokenLife(life time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cfg.TokenLife = life
}

// RotateSecret signs with secret from now on, and keeps accepting the last one.
func (s *AuthServer) RotateSecret(secret string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.previous, s.cfg.Secret = s.cfg.Secret, secret
}

// Refreshes returns how many refreshes were asked for, granted or not.
func (s *AuthServer) Refreshes() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.refreshes
}

// Sessions returns how many logins have been neither logged out nor revoked.
func (s *AuthServer) Sessions() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	live := 0
	for _, grant := range s.grants {
		if !grant.spent && !grant.login.revoked {
			live++
		}
	}
	return live
}

// AccessToken returns the token that a password login to the configured app
// would give account. Set account.Claims to alter it, as to another app's.
func (s *AuthServer) AccessToken(account Account) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	user := authUser{Account: account}
	if known := s.userByID(account.ID); known != nil {
		user.tokenVersion = known.tokenVersion
	}
	return s.userToken(&authLogin{user: &user, app: s.apps[s.cfg.AppCode], provider: authLocal})
}

// ServiceToken returns a token for a machine client, which need not be registered.
func (s *AuthServer) ServiceToken(clientID string, scopes ...string) string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.machineToken(authMachine{ClientID: clientID, Name: clientID}, scopes)
}

type authUser struct {
	Account
	created      time.Time
	lastLogin    time.Time
	failures     int
	lockedUntil  time.Time
	tokenVersion int // raised by a logout from everywhere
}

func (s *AuthServer) addUser(account Account) *authUser {
	account.ID = cmp.Or(account.ID, newUUID())
	u := &authUser{Account: account, created: s.cfg.Now()}
	s.users = append(s.users, u)
	return u
}

func (s *AuthServer) userByID(id string) *authUser {
	for _, u := range s.users {
		if u.ID == id {
			return u
		}
	}
	return nil
}

func (s *AuthServer) userByEmail(email string) *authUser {
	for _, u := range s.users {
		if u.Email != "" && principal.FoldEmail(u.Email) == principal.FoldEmail(email) {
			return u
		}
	}
	return nil
}

// authReply is a status and a JSON body.
type authReply struct {
	status int
	body   any
}

type authHandler func(*http.Request) authReply

func authOK(body any) authReply { return authReply{http.StatusOK, body} }

func authFault(status int, code, message string) authReply {
	return authReply{status, object{"error": object{"code": code, "message": message, "details": nil}}}
}

func authBadInput(field, message string) authReply {
	return authReply{
		http.StatusBadRequest, object{"error": object{"code": "INVALID_INPUT", "message": message, "details": object{"field": field}}},
	}
}

func authBadBody() authReply { return authBadInput("body", "Invalid request body") }

func authCrash() authReply {
	return authFault(http.StatusInternalServerError, "INTERNAL_ERROR", "An unexpected error occurred. Please try again.")
}

func authNotGranted() authReply {
	return authFault(http.StatusForbidden, "FORBIDDEN", "user is not authorized for this app")
}

func authNoSuchApp() authReply { return authFault(http.StatusNotFound, "NOT_FOUND", "app not found") }

// api serves a handler under the lock and the rate limit.
func (s *AuthServer) api(handler authHandler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.mu.Lock()
		defer s.mu.Unlock()
		var reply authReply
		if until, limited := s.limited(r); limited {
			w.Header().Set("Retry-After", until.UTC().Format(time.RFC1123))
			reply = authFault(http.StatusTooManyRequests, "RATE_LIMITED", "Too many requests, please try again later")
		} else {
			reply = handler(r)
		}
		writeJSON(w, reply.status, reply.body)
	})
}

type authWindow struct {
	calls int
	ends  time.Time
}

func (s *AuthServer) limited(r *http.Request) (until time.Time, limited bool) {
	if s.cfg.RateLimit == 0 {
		return time.Time{}, false
	}
	address := r.Header.Get("X-Forwarded-For")
	window := s.windows[address]
	if now := s.cfg.Now(); window == nil || !now.Before(window.ends) {
		window = &authWindow{ends: now.Add(time.Minute).Truncate(time.Second)}
		s.windows[address] = window
	}
	window.calls++
	return window.ends, window.calls > s.cfg.RateLimit
}

func (s *AuthServer) asUser(next func(*http.Request, *authUser) authReply) authHandler {
	return func(r *http.Request) authReply {
		token, ok := strings.CutPrefix(r.Header.Get("Authorization"), "Bearer ")
		if !ok {
			return authFault(http.StatusUnauthorized, "UNAUTHORIZED", "Missing authorization token")
		}
		u, refusal := s.holder(token)
		if u == nil {
			return refusal
		}
		return next(r, u)
	}
}

func (s *AuthServer) asAdmin(next func(*http.Request, *authUser) authReply) authHandler {
	return s.asUser(func(r *http.Request, u *authUser) authReply {
		if !slices.Contains(u.Roles, "system_admin") {
			return authFault(http.StatusForbidden, "FORBIDDEN", "System admin access required")
		}
		return next(r, u)
	})
}

// view is the user as the server shows one.
func (u *authUser) view(provider string) object {
	first, last := splitName(u.Name)
	verified := u.Email != "" && !u.EmailUnverified
	view := object{
		"id": u.ID, "email": u.Email, "email_verified": verified, "first_name": first, "last_name": last,
		"status": "pending", "auth_provider": provider, "two_factor_enabled": u.TwoFactorCode != "",
		"default_color_mode": "dark", "created_at": timestamp(u.created), "updated_at": timestamp(u.created),
	}
	if verified {
		view["status"] = "active"
	}
	if verified && provider != authLocal {
		view["display_name"] = u.Name
	}
	if !u.lastLogin.IsZero() {
		view["last_login_at"] = timestamp(u.lastLogin)
	}
	return view
}

func (u *authUser) roles() []string {
	if u.Roles == nil {
		return []string{"base_user"}
	}
	return u.Roles
}

// permissions are those that the real server gives a new user.
func (u *authUser) permissions() []string {
	return []string{"items:read", "auctions:read", "items:list", "auctions:list"}
}
