package workload

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// Connections is a whole login, from the typed address to the session.
var Connections = Row{"connections", "Login by address, 10,000 connections on PostgreSQL", testserver.Postgres, []Side{
	{ours, connectionLogins(10_000)}, {"10 connections", connectionLogins(10)},
}}

// activeConnections is how many have logins, from all over the table. Each has
// had one before the timing starts, so its provider's keys are at hand.
const activeConnections = 500

func connectionLogins(connections int) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		c, err := newCustomers(rig, rig.size(connections))
		for i := 0; err == nil && i < len(c.emails); i++ {
			err = c.login()
		}
		return func() Step { return c.login }, err
	}
}

// customers all use one fake provider. Only one login may run at a time.
type customers struct {
	mux    *http.ServeMux
	idp    *bridgetest.OIDC
	emails []string
	logins int
	last   bridge.Login
}

func newCustomers(rig *Rig, n int) (*customers, error) {
	db, err := rig.postgres(nil)
	if err != nil {
		return nil, err
	}
	conns, err := connection.New(db, connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}})
	if err != nil {
		return nil, err
	}
	c := &customers{mux: http.NewServeMux(), idp: bridgetest.NewOIDC(bridgetest.OIDCConfig{})}
	rig.onClose(c.idp.Close)
	b, err := bridge.New(bridge.Config{
		BaseURL: "http://localhost", Connections: conns, Limits: bridge.Limits{PerMinute: -1}, Logger: slog.New(slog.DiscardHandler),
		Resolver: resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
			return principal.User{ID: p.Email, Email: p.Email}, nil
		}),
		OnLogin: func(_ *http.Request, login bridge.Login) error { c.last = login; return nil },
	})
	if err != nil {
		return nil, err
	}
	b.Mount(c.mux)
	ctx, client := context.Background(), c.idp.Config()
	err = conns.Migrate(ctx)
	for i := 0; err == nil && i < n; i++ {
		id := fmt.Sprint("customer", i)
		err = conns.Create(ctx, connection.Connection{
			ID: id, Domains: []string{id + ".test"}, Enabled: true,
			OIDC: connection.OIDC{Issuer: client.Issuer, ClientID: client.ClientID, ClientSecret: principal.Secret(client.ClientSecret)},
		})
		if i%max(n/activeConnections, 1) == 0 {
			c.emails = append(c.emails, "kim@"+id+".test")
		}
	}
	return c, errors.Join(err, execAll(db, "VACUUM ANALYZE"))
}

func (c *customers) login() error {
	email := c.emails[c.logins%len(c.emails)]
	c.logins++
	c.idp.SetAccount(bridgetest.Account{ID: "kim", Email: email})

	begin := httptest.NewRequest(http.MethodPost, "http://localhost/auth/sso", strings.NewReader("email="+email))
	begin.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	begin.Header.Set("Accept", "text/html")
	away := httptest.NewRecorder()
	c.mux.ServeHTTP(away, begin)
	back, err := follow(c.idp, away, nil)
	if err == nil {
		_, err = follow(c.mux, back, away.Result().Cookies())
	}
	if err == nil && (c.last.User.Email != email || "kim@"+c.last.Provider+".test" != email) {
		err = fmt.Errorf("%s signed in as %q, by %q", email, c.last.User.Email, c.last.Provider)
	}
	return err
}

// follow takes a redirect to a handler, which must answer with another that is no refusal.
func follow(to http.Handler, from *httptest.ResponseRecorder, cookies []*http.Cookie) (*httptest.ResponseRecorder, error) {
	if from.Code/100 != 3 {
		return nil, fmt.Errorf("got %d %.200s", from.Code, from.Body)
	}
	w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, from.Header().Get("Location"), nil)
	for _, cookie := range cookies {
		r.AddCookie(cookie)
	}
	to.ServeHTTP(w, r)
	if next := w.Header().Get("Location"); next == "" || strings.Contains(next, "error=") {
		return nil, fmt.Errorf("%s answered %d %s", r.URL.Path, w.Code, next)
	}
	return w, nil
}
