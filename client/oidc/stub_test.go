package oidc_test

import (
	"bytes"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"io"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

type obj = map[string]any

// absent, as a value in a change, removes the entry.
type absent struct{}

func with(base, change obj) obj {
	out := obj{}
	maps.Copy(out, base)
	maps.Copy(out, change)
	maps.DeleteFunc(out, func(_ string, v any) bool { return v == any(absent{}) })
	return out
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var providerKey, strangerKey = must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))

const (
	discoveryPath = "/.well-known/openid-configuration"
	clientSecret  = "s3cret-of-the-client"
	theCode       = "c0de-from-the-callback"
	accessToken   = "acce55-token"
	refreshToken  = "refre5h-token"
	appURI        = "com.example.app:/callback"
	callbackURL   = "https://app.example.test/auth/callback"
)

// stub is a provider that says whatever a test tells it to. It is the HTTP
// client's transport, so it can stand at any address with no network.
type stub struct {
	issuer, origin string
	// Changes to a good discovery document, ID token, userinfo and token reply.
	doc, id, info, reply obj
	// mint replaces the signing of the ID token.
	mint func(obj) string
	// routes replace handlers, by path.
	routes map[string]http.HandlerFunc

	log bytes.Buffer

	mu   sync.Mutex
	seen []*http.Request
}

func newStub() *stub {
	return &stub{issuer: "https://idp.test", origin: "https://idp.test", mint: sign, routes: map[string]http.HandlerFunc{}}
}

func signWith(method jwt.SigningMethod, key any, header, claims obj) string {
	token := jwt.NewWithClaims(method, jwt.MapClaims(claims))
	token.Header = with(with(token.Header, obj{"kid": "k1"}), header)
	return must(token.SignedString(key))
}

func sign(claims obj) string { return signWith(jwt.SigningMethodRS256, providerKey, nil, claims) }

func (s *stub) claims() obj {
	now := time.Now().Unix()
	return with(obj{"iss": s.issuer, "sub": "u1", "aud": "web", "nonce": "n1", "iat": now, "exp": now + 600}, s.id)
}

func answer(status int, contentType, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", contentType)
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func answerJSON(status int, body string) http.HandlerFunc {
	return answer(status, "application/json", body)
}

func (s *stub) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm()
	s.mu.Lock()
	s.seen = append(s.seen, r)
	s.mu.Unlock()
	var body obj
	switch path := r.URL.Path; {
	case s.routes[path] != nil:
		s.routes[path](w, r)
		return
	case strings.HasSuffix(path, discoveryPath):
		body = with(obj{
			"issuer": s.issuer, "authorization_endpoint": s.origin + "/auth", "token_endpoint": s.origin + "/token",
			"userinfo_endpoint": s.origin + "/userinfo", "jwks_uri": s.origin + "/keys",
			"revocation_endpoint": s.origin + "/revoke", "end_session_endpoint": s.origin + "/end",
		}, s.doc)
	case strings.HasSuffix(path, "/keys"):
		body = obj{"keys": []obj{publicJWK(providerKey, nil)}}
	case strings.HasSuffix(path, "token"):
		body = with(obj{
			"token_type": "Bearer", "access_token": accessToken, "refresh_token": refreshToken, "expires_in": 3600, "id_token": s.mint(s.claims()),
		}, s.reply)
	case path == "/userinfo":
		body = with(obj{"sub": "u1"}, s.info)
	case path != "/revoke":
		http.NotFound(w, r)
		return
	}
	answerJSON(http.StatusOK, string(must(json.Marshal(body))))(w, r)
}

func (s *stub) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r.Clone(r.Context()))
	return w.Result(), r.Context().Err()
}

// requests returns those whose path ends in suffix.
func (s *stub) requests(suffix string) (found []*http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.seen {
		if strings.HasSuffix(r.URL.Path, suffix) {
			found = append(found, r)
		}
	}
	return found
}

func (s *stub) config() oidc.Config {
	return oidc.Config{
		Issuer: s.issuer, ClientID: "web", ClientSecret: clientSecret, MobileClientID: "mobile", MobileRedirectURIs: []string{appURI},
	}
}

func (s *stub) plainConfig() oidc.Config {
	return oidc.Config{
		Source: "plain", ClientID: "web", ClientSecret: clientSecret,
		Endpoints: oidc.Endpoints{Auth: s.origin + "/auth", Token: s.origin + "/token", UserInfo: s.origin + "/userinfo"},
	}
}

func (s *stub) provider(cfg oidc.Config) *oidc.Provider {
	cfg.HTTPClient = &http.Client{Transport: s}
	cfg.Logger = slog.New(slog.NewTextHandler(&s.log, nil))
	return must(oidc.New(cfg))
}

func (s *stub) login(t *testing.T, cfg oidc.Config) (principal.UserPrincipal, error) {
	return s.provider(cfg).Finish(t.Context(), callback())
}

func (s *stub) mustLogin(t *testing.T, cfg oidc.Config) principal.UserPrincipal {
	t.Helper()
	user, err := s.login(t, cfg)
	if err != nil {
		t.Fatal(err)
	}
	return user
}

func authRequest() principal.AuthRequest {
	return principal.AuthRequest{RedirectURL: callbackURL, State: "st1", Nonce: "n1", CodeChallenge: "challenge"}
}

func callback() principal.Callback {
	return principal.Callback{RedirectURL: callbackURL, Nonce: "n1", Verifier: "the-verifier", Code: theCode}
}

func (s *stub) refreshRequest() principal.RefreshRequest {
	return principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: refreshToken}, Source: s.issuer, Subject: "u1"}
}

// wantError checks the code ("" for success), and that the text names the cause.
func wantError(t *testing.T, err error, code principal.Code, words ...string) {
	t.Helper()
	if principal.CodeOf(err) != code || (err == nil) != (code == "") {
		t.Fatalf("got error %v, want code %q", err, code)
	}
	for _, word := range words {
		if err != nil && !strings.Contains(err.Error(), word) {
			t.Errorf("%q does not mention %q", err, word)
		}
	}
}

func equal[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if g, w := must(json.Marshal(got)), must(json.Marshal(want)); string(g) != string(w) {
		t.Errorf("%s is %s, want %s", what, g, w)
	}
}
