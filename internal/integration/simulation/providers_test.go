package simulation

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// The app's own providers do no cryptography, which other tests cover. Their codes, tickets and tokens are
// all a proof, as JSON.

// proof is what a provider says of a person.
type proof struct {
	Name     string  `json:"sub"`
	Email    string  `json:"email"`
	Session  int     `json:"session"`
	Nonce    string  `json:"nonce,omitempty"`
	IssuedAt float64 `json:"iat"`
	// Offline says that the app asked for a refresh token.
	Offline bool `json:"offline,omitempty"`
	// BySubject is for a logout token that names no session.
	BySubject bool `json:"by_subject,omitempty"`
}

func (p *person) proof() proof {
	return proof{Name: p.name, Email: p.address, Session: p.providerSession, IssuedAt: float64(time.Now().UnixMicro()) / 1e6}
}

func (p proof) json() []byte {
	text, _ := json.Marshal(p) // it cannot fail
	return text
}

func (p proof) String() string    { return base64.RawURLEncoding.EncodeToString(p.json()) }
func (p proof) sessionID() string { return fmt.Sprint(p.Name, "-", p.Session) }

func parseProof(text string) (p proof, err error) {
	decoded, err := base64.RawURLEncoding.DecodeString(text)
	if err != nil || json.Unmarshal(decoded, &p) != nil {
		return p, principal.ErrTokenInvalid
	}
	return p, nil
}

// verify returns the proof in text, after giving other ops a turn.
func verify(ctx context.Context, source, text string) (proof, principal.UserPrincipal, error) {
	opOf(ctx).turn()
	p, err := parseProof(text)
	return p, principal.UserPrincipal{
		Source: source, Subject: p.Name, May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
		Email: p.Email, EmailVerified: true, Name: p.Name, Claims: principal.Claims(p.json()),
	}, err
}

const (
	ownSource    = "https://own.test"
	samlSource   = "https://saml.test"
	sealedSource = "https://sealed.test"
	appRedirect  = "app://signed-in"
)

// ownProvider is the app's own OpenID Connect provider.
type ownProvider struct{}

func (ownProvider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "own", Source: ownSource, AppRedirects: []string{appRedirect}}
}

func (ownProvider) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: "own"}}, nil
}

func (ownProvider) Begin(_ context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	query := url.Values{"state": {req.State}, "offline": {fmt.Sprint(req.Revalidate || req.Mobile)}}
	return principal.Redirect{URL: ownSource + "/?" + query.Encode(), State: req.State}, nil
}

func (ownProvider) Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	p, user, err := verify(ctx, ownSource, string(cb.Code))
	if who := opOf(ctx).people[p.Name]; err != nil || who.disabled.now() || who.providerSession != p.Session {
		return principal.UserPrincipal{}, principal.ErrTokenExchangeFailed
	}
	user.SessionID, user.Tokens = p.sessionID(), p.tokens()
	return user, nil
}

func (p proof) tokens() principal.Tokens {
	tokens := principal.Tokens{AccessToken: principal.Secret("access " + p.String()), Expiry: time.Now().Add(time.Hour)}
	if p.Offline {
		tokens.RefreshToken = principal.Secret(p.String())
	}
	return tokens
}

func (ownProvider) Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	if req.Tokens.RefreshToken == "" {
		return principal.UserPrincipal{}, errors.ErrUnsupported
	}
	p, user, err := verify(ctx, ownSource, string(req.Tokens.RefreshToken))
	if err != nil || opOf(ctx).people[p.Name].disabled.now() {
		return principal.UserPrincipal{}, principal.ErrTokenInvalid
	}
	user.Email, user.Tokens = opOf(ctx).people[p.Name].address, p.tokens()
	return user, nil
}

func (ownProvider) VerifyUser(ctx context.Context, token string) (principal.UserPrincipal, error) {
	p, user, err := verify(ctx, ownSource, token)
	user.May, user.SessionID, user.Tokens.Expiry = principal.MayLink, p.sessionID(), time.Unix(int64(p.IssuedAt), 0).Add(2*time.Hour)
	return user, err
}

func (ownProvider) VerifyService(context.Context, string) (principal.Service, error) {
	return principal.Service{}, principal.ErrTokenInvalid
}

func (ownProvider) VerifyLogoutToken(ctx context.Context, token string) (principal.LogoutNotice, error) {
	p, _, err := verify(ctx, ownSource, token)
	notice := principal.LogoutNotice{Source: ownSource, Subject: p.Name, ID: p.sessionID(), Expiry: time.Now().Add(time.Minute)}
	if !p.BySubject {
		notice.SessionID = p.sessionID()
	}
	return notice, err
}

type samlProvider struct{}

func (samlProvider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "saml", Source: samlSource}
}

func (samlProvider) Begin(_ context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	query := url.Values{"state": {req.State}, "nonce": {req.Nonce}}
	return principal.Redirect{URL: samlSource + "/?" + query.Encode(), State: req.State}, nil
}

func (samlProvider) VerifyAssertion(ctx context.Context, req principal.AssertionRequest) (principal.Assertion, error) {
	p, user, err := verify(ctx, samlSource, string(req.Response))
	return principal.Assertion{Principal: user, Nonce: p.Nonce, ID: p.Nonce, Expiry: time.Now().Add(5 * time.Minute)}, err
}

func (samlProvider) Metadata(context.Context, principal.Endpoints) ([]byte, error) {
	return nil, errors.ErrUnsupported
}

// portal gives tickets, which store no link.
type portal struct{}

func (portal) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "portal", Hosts: []string{appHost}}
}

func (portal) Consume(ctx context.Context, _ session.Ledger, ticket, _ string) (principal.UserPrincipal, error) {
	_, user, err := verify(ctx, "portal", ticket)
	user.May &^= principal.MayLink
	return user, err
}

type sealedProvider struct{}

func (sealedProvider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "sealed", Source: sealedSource}
}

func (sealedProvider) SessionCheckURL(bool) string { return sealedSource }

func (s sealedProvider) OpenPayload(ctx context.Context, _ session.Ledger, payload string) (principal.UserPrincipal, error) {
	return s.VerifyToken(ctx, payload)
}

func (sealedProvider) VerifyToken(ctx context.Context, token string) (principal.UserPrincipal, error) {
	_, user, err := verify(ctx, sealedSource, token)
	return user, err
}

// customerProvider is the provider behind the connection. A connection dials for itself, so this one is a real
// OpenID Connect server on loopback. It runs outside the simulation's clock, and is told the time.
type customerProvider struct {
	url string
	key ed25519.PrivateKey

	mu       sync.Mutex
	now      time.Time
	disabled map[string]bool
	groups   map[string][]string
}

const clientID = "app"

func startCustomerProvider(t *testing.T) *customerProvider {
	c := &customerProvider{key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}
	server := httptest.NewUnstartedServer(c)
	server.Config.SetKeepAlivesEnabled(false) // the simulation's clock stands still while a connection is open
	c.url = "http://" + server.Listener.Addr().String()
	server.Start()
	t.Cleanup(server.Close)
	return c
}

func (c *customerProvider) change(edit func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	edit()
}

func (c *customerProvider) setClock(now time.Time) { c.change(func() { c.now = now }) }

func (c *customerProvider) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	c.mu.Lock()
	defer c.mu.Unlock()
	w.Header().Set("Content-Type", "application/json")
	switch r.URL.Path {
	case "/keys":
		public := base64.RawURLEncoding.EncodeToString(c.key.Public().(ed25519.PublicKey))
		fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","x":%q}]}`, public)
	case "/token":
		c.serveToken(w, r)
	default:
		fmt.Fprintf(w, `{"issuer":"%[1]s","authorization_endpoint":"%[1]s/authorize","token_endpoint":"%[1]s/token","jwks_uri":"%[1]s/keys",
			"response_types_supported":["code"],"id_token_signing_alg_values_supported":["EdDSA"]}`, c.url)
	}
}

func (c *customerProvider) serveToken(w http.ResponseWriter, r *http.Request) {
	p, err := parseProof(cmp.Or(r.FormValue("code"), r.FormValue("refresh_token")))
	if err != nil || c.disabled[p.Name] {
		w.WriteHeader(http.StatusBadRequest)
		fmt.Fprint(w, `{"error":"invalid_grant"}`)
		return
	}
	idToken, _ := jwt.NewWithClaims(jwt.SigningMethodEdDSA, jwt.MapClaims{ // a good key cannot fail
		"iss": c.url, "aud": clientID, "sub": p.Name, "nonce": p.Nonce, "iat": c.now.Unix(), "exp": c.now.Add(time.Hour).Unix(),
		"email": p.Email, "email_verified": true, "name": p.Name, "groups": append([]string{}, c.groups[p.Name]...),
	}).SignedString(c.key)
	fmt.Fprintf(w, `{"token_type":"Bearer","access_token":"unused","expires_in":3600,"refresh_token":%q,"id_token":%q}`, p, idToken)
}
