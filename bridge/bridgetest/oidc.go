package bridgetest

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/upstream"
)

// OIDCConfig sets up a fake OpenID Connect or OAuth2 provider.
type OIDCConfig struct {
	// Accounts are who can sign in. Default: one, staff@example.test.
	Accounts []Account
	// Parichay makes it plain OAuth2 in Parichay's shape: no discovery, ID
	// token or logout (asking for such a token panics), and the account's first
	// role as its role. Default: OpenID Connect.
	Parichay bool
	// Label is the provider's name, on its pages and on the login page.
	// Default: "Company login", or "Parichay".
	Label string
	// MobileRedirectURIs are the mobile client's. The web client may return to
	// any address on loopback. Default: com.example.app:/callback.
	MobileRedirectURIs []string
	// TokenLife is how long an access token lasts. Default: an hour.
	TokenLife time.Duration
	// SessionLife makes each ID token, a refreshed one too, have a session_expiry
	// that far ahead. Default: none.
	SessionLife time.Duration
	// Dex makes it treat refresh tokens as Dex does. It gives one only for offline_access,
	// which replaces the user's last for that client, and revokes nothing. Default: each login gets its own.
	Dex bool
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
}

// OIDC is a fake provider on loopback. It enforces PKCE, takes each code once,
// rotates refresh tokens, and ends a grant whose old one comes again.
//
// Its authorization page is an account picker. A login_hint that is an
// account's ID or email signs that account in without the page.
//
// A browser that has signed in to an account keeps that auth_time at its next
// login, unless max_age or prompt=login asks for a newer one. The first of a
// login's acr_values is its acr, and adds otp and mfa to the pwd in its amr. An
// account's Claims can replace any of these.
type OIDC struct {
	// URL is where it listens, and its issuer.
	URL string

	cfg    OIDCConfig
	server *httptest.Server
	routes *http.ServeMux

	mu        sync.Mutex
	keys      []signingKey // the last one signs
	grants    []*oidcGrant
	codes     map[string]*oidcGrant
	access    map[string]oidcAccess
	refresh   map[string]*oidcGrant // spent ones too
	refreshes int
	proofs    map[oidcVisit]time.Time
	disabled  map[string]bool
}

const (
	oidcClientID       = "fake-web"
	oidcClientSecret   = "fake-client-secret" //nolint:gosec // a fake's
	oidcMobileClientID = "fake-mobile"
)

// NewOIDC starts the fake. Call [OIDC.Close] when done.
func NewOIDC(cfg OIDCConfig) *OIDC {
	cfg.Accounts = accountsOrStaff(cfg.Accounts)
	if len(cfg.MobileRedirectURIs) == 0 {
		cfg.MobileRedirectURIs = []string{"com.example.app:/callback"}
	}
	cfg.Now = clock(cfg.Now)
	cfg.TokenLife = cmp.Or(cfg.TokenLife, time.Hour)
	f := &OIDC{
		cfg: cfg, routes: http.NewServeMux(),
		codes: map[string]*oidcGrant{}, access: map[string]oidcAccess{}, refresh: map[string]*oidcGrant{},
		proofs: map[oidcVisit]time.Time{}, disabled: map[string]bool{},
	}
	f.routes.HandleFunc("GET /oauth/authorize", f.serveAuthorize)
	f.routes.HandleFunc("POST /oauth/token", f.serveToken)
	if cfg.Parichay {
		f.cfg.Label = cmp.Or(cfg.Label, "Parichay")
		f.routes.HandleFunc("GET /api/auth/user", f.serveUserInfo)
	} else {
		f.cfg.Label = cmp.Or(cfg.Label, "Company login")
		f.RotateKey()
		f.routes.HandleFunc("GET /.well-known/openid-configuration", f.serveDiscovery)
		f.routes.HandleFunc("GET /keys", f.serveKeys)
		f.routes.HandleFunc("GET /userinfo", f.serveUserInfo)
	}
	if !cfg.Parichay && !cfg.Dex {
		f.routes.HandleFunc("POST /oauth/revoke", f.serveRevoke)
		f.routes.HandleFunc("GET /logout", f.serveEndSession)
	}
	f.server = httptest.NewServer(f)
	f.URL = f.server.URL
	return f
}

// Close stops the fake.
func (f *OIDC) Close() { f.server.Close() }

// ServeHTTP lets a test put a server of its own in front, to add faults. The
// issuer is then that server's address: see [OIDC.ConfigAt].
func (f *OIDC) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method == http.MethodPost { // before the lock, since the body may be slow
		r.Body = http.MaxBytesReader(w, r.Body, 64<<10)
		if r.ParseForm() != nil {
			oidcError(w, http.StatusBadRequest, "invalid_request", "the form cannot be read")
			return
		}
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.routes.ServeHTTP(w, r)
}

// Config returns the settings of a provider that signs in here. It is named
// "oidc", or "sbiam" for Parichay.
func (f *OIDC) Config() oidc.Config { return f.ConfigAt(f.URL) }

// ConfigAt is Config for another plain HTTP server that passes requests to the fake.
func (f *OIDC) ConfigAt(serverURL string) oidc.Config {
	cfg := oidc.Config{Name: "oidc", Issuer: serverURL, ClientID: oidcClientID, ClientSecret: oidcClientSecret}
	if f.cfg.Parichay {
		cfg = oidc.Parichay(oidcClientID, oidcClientSecret, serverURL, serverURL)
	}
	cfg.Label, cfg.Now = f.cfg.Label, f.cfg.Now
	cfg.MobileClientID, cfg.MobileRedirectURIs = oidcMobileClientID, slices.Clone(f.cfg.MobileRedirectURIs)
	return cfg
}

// SetAccount adds an account, or replaces the one that has its ID.
func (f *OIDC) SetAccount(a Account) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cfg.Accounts = append(slices.DeleteFunc(f.cfg.Accounts, func(old Account) bool { return old.ID == a.ID }), a)
}

// SetTokenLife changes how long access tokens issued from now on last.
func (f *OIDC) SetTokenLife(life time.Duration) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.cfg.TokenLife = life
}

// Refreshes returns how many refresh requests have come, refused ones included.
func (f *OIDC) Refreshes() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.refreshes
}

// Sessions returns the sid of each of an account's logins that has not been
// revoked or ended, oldest first.
func (f *OIDC) Sessions(accountID string) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	var sids []string
	for _, g := range f.grants {
		if g.accountID == accountID && !g.ended {
			sids = append(sids, g.sid)
		}
	}
	return sids
}

// Revoke ends all of an account's logins, and tells no one.
func (f *OIDC) Revoke(accountID string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, g := range f.grants {
		g.ended = g.ended || g.accountID == accountID
	}
}

// SetDisabled bars an account, or lets it back in, and tells no one. A barred
// account's logins are denied, and its tokens are refused.
func (f *OIDC) SetDisabled(accountID string, disabled bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.disabled[accountID] = disabled
}

func oidcIssuer(r *http.Request) string { return "http://" + r.Host }

func oidcError(w http.ResponseWriter, status int, code, description string) {
	writeJSON(w, status, object{"error": code, "error_description": description})
}

// RotateKey signs with a new key from now on. The key set keeps the one before it.
func (f *OIDC) RotateKey() {
	key := newSigningKey(rand.Text())
	f.mu.Lock()
	defer f.mu.Unlock()
	f.keys = append(f.keys[max(len(f.keys)-1, 0):], key)
}

// IDToken returns an account's ID token for the mobile client, as a provider's
// SDK hands one to a native app. nonce may be empty.
func (f *OIDC) IDToken(accountID, nonce string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	request := url.Values{"client_id": {oidcMobileClientID}}
	return f.idToken(&oidcGrant{issuer: f.URL, sid: rand.Text(), accountID: accountID, request: request, provedAt: f.cfg.Now()}, nonce)
}

// LogoutToken returns a back-channel logout token for the login whose sid is
// given (see [OIDC.Sessions]), or with "" for all of the account's logins.
func (f *OIDC) LogoutToken(accountID, sid string) string {
	f.mu.Lock()
	defer f.mu.Unlock()
	now := f.cfg.Now()
	claims := object{
		"iss": f.URL, "aud": oidcClientID, "sub": accountID, "jti": rand.Text(),
		"iat": now.Unix(), "exp": now.Add(2 * time.Minute).Unix(),
		"events": object{"http://schemas.openid.net/event/backchannel-logout": struct{}{}},
	}
	if sid != "" {
		claims["sid"] = sid
	}
	for _, g := range f.grants {
		if g.accountID == accountID { // it may have come through a server in front
			claims["iss"] = g.issuer
		}
	}
	return f.sign("logout+jwt", claims)
}

// SendLogout posts [OIDC.LogoutToken] to an app's back-channel logout URL, and
// fails unless the app accepts it. The fake's own tokens stay good, so a
// session that ends was ended by the notice.
func (f *OIDC) SendLogout(ctx context.Context, logoutURL, accountID, sid string) error {
	form := url.Values{"logout_token": {f.LogoutToken(accountID, sid)}}
	reply, err := upstream.Do(ctx, appClient(), upstream.Request{Method: http.MethodPost, URL: logoutURL, Form: form})
	if err == nil && !reply.OK() {
		err = fmt.Errorf("bridgetest: the app answered the logout with %d: %s", reply.Status, reply.Body)
	}
	return err
}
