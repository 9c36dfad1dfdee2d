// Package providers_test signs in through OpenID Providers that others wrote.
package oidc_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

const freshFor = time.Minute

// app is a host with a real bridge. It notes the tokens that its provider is given.
type app struct {
	t        *testing.T
	url      string
	mux      *http.ServeMux
	provider *oidc.Provider
	// ahead moves the bridge's clock alone, to make an access token look expired.
	ahead atomic.Int64
	// revalidate is off unless a test sets it. By the moved clock even a new token has
	// expired, so a revalidation and the page behind it would each refresh.
	revalidate time.Duration

	mu     sync.Mutex
	issued []principal.Tokens
	login  principal.UserPrincipal
}

// newApp listens, so that a provider can be told the app's URL before connect.
func newApp(t *testing.T) *app {
	a := &app{t: t, revalidate: -1, mux: http.NewServeMux()}
	server := httptest.NewServer(a.mux)
	t.Cleanup(server.Close)
	a.url = server.URL
	return a
}

func (a *app) connect(cfg oidc.Config) {
	cfg.HTTPClient = &http.Client{Transport: a}
	cfg.Scopes = append(cfg.Scopes, "openid", "email", "profile", "offline_access")
	var err error
	if a.provider, err = oidc.New(cfg); err != nil {
		a.t.Fatal(err)
	}
	b, err := bridge.New(bridge.Config{
		Sessions:  session.Policy{Revalidate: a.revalidate},
		BaseURL:   a.url,
		Providers: []bridge.Provider{a.provider},
		Resolver:  resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
		Logger:    slog.New(slog.NewTextHandler(a.t.Output(), nil)),
		Now:       func() time.Time { return time.Now().Add(time.Duration(a.ahead.Load())) },
		Limits:    bridge.Limits{LogoutTimeout: 20 * time.Second}, // the machine may be busy
		OnLogin: func(_ *http.Request, login bridge.Login) error {
			a.mu.Lock()
			defer a.mu.Unlock()
			a.login = login.Principal
			return nil
		},
	})
	if err != nil {
		a.t.Fatal(err)
	}
	for _, f := range a.provider.Check(a.t.Context(), principal.Setup{BaseURL: a.url, Loopback: true}) {
		if f.Level != principal.LevelInfo {
			a.t.Errorf("Check on a sound provider: %v", f)
		}
	}
	b.Mount(a.mux)
	a.mux.Handle("GET /admin", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprintf(w, `<html><p>Signed in as %s</p><form method="post" action="/auth/logout"><button id="logout">Sign out</button></form>`,
			html.EscapeString(fmt.Sprint(user.Email, " ", user.Roles)))
	})))
	done := http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "done") })
	a.mux.Handle("GET /danger", b.RequireFresh(freshFor)(done))
	a.mux.Handle("GET /payroll", b.RequireFresh(time.Hour, bridge.Assurance{ACR: "mfa", AMR: []string{"otp"}})(done))
	a.mux.Handle("GET /api/me", b.RequireBearer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		p, _ := b.Principal(r)
		fmt.Fprint(w, user.Email, " ", slices.Contains(p.Scopes, "read"))
	})))
	a.mux.Handle("GET /api/job", b.RequireService("read")(done))
	a.mux.Handle("GET /profile", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var profile principal.Claims
		token, err := b.UpstreamToken(r)
		if err == nil {
			profile, err = a.provider.UserInfo(r.Context(), token)
		}
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		email, _ := profile.Lookup("email")
		fmt.Fprint(w, "Profile of ", email)
	})))
}

func (a *app) RoundTrip(r *http.Request) (*http.Response, error) {
	resp, err := http.DefaultTransport.RoundTrip(r)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	var reply struct {
		Access  principal.Secret `json:"access_token"`
		Refresh principal.Secret `json:"refresh_token"`
	}
	if json.Unmarshal(body, &reply) == nil && reply.Access != "" {
		a.mu.Lock()
		defer a.mu.Unlock()
		a.issued = append(a.issued, principal.Tokens{AccessToken: reply.Access, RefreshToken: reply.Refresh})
	}
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return resp, err
}

func (a *app) seen() ([]principal.Tokens, principal.UserPrincipal) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.issued), a.login
}

// expectRotation has the access token expire twice. The second refresh works
// only if the first one's refresh token was kept.
func (a *app) expectRotation(openProfile func()) {
	a.t.Helper()
	for range 2 {
		before, _ := a.seen()
		a.ahead.Add(int64(10 * time.Minute))
		openProfile()
		after, _ := a.seen()
		if len(after) != len(before)+1 || after[len(before)].RefreshToken == before[len(before)-1].RefreshToken {
			a.t.Fatalf("want one refresh, with a new refresh token; got %d", len(after)-len(before))
		}
	}
}

// expectRevoked checks that the provider refuses the latest tokens.
func (a *app) expectRevoked() {
	a.t.Helper()
	issued, user := a.seen()
	last := issued[len(issued)-1]
	if _, err := a.provider.UserInfo(a.t.Context(), last.AccessToken); principal.CodeOf(err) != principal.ErrTokenInvalid {
		a.t.Errorf("userinfo after logout: %v", err)
	}
	_, err := a.provider.Refresh(a.t.Context(), principal.RefreshRequest{Tokens: last, Source: user.Source, Subject: user.Subject})
	if principal.CodeOf(err) != principal.ErrTokenInvalid {
		a.t.Errorf("refresh after logout: %v", err)
	}
}
