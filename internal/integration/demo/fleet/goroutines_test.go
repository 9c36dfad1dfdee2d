package fleet_test

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// It is not parallel, since it counts the whole process's goroutines.
func TestFaultsLeakNoGoroutine(t *testing.T) {
	server := testserver.Shared(t, testserver.Postgres)
	before := goleak.IgnoreCurrent()
	t.Cleanup(func() { goleak.VerifyNone(t, before) }) // after all else has closed

	faults := maps.Clone(outages)
	faults["stall"] = stall
	together(t, faults, func(t *testing.T, outage string, fault fault) {
		u, db := newUpstreams(t), server.NewDatabase(t)
		warm, cold := u.serveBridge(t, db), u.serveBridge(t, db)
		members, newcomer := u.expiredMembers(t, warm), u.newAccount()
		steps := map[string]func() visitor.Reply{
			"discovery": func() visitor.Reply { return cold.via(newVisitor(t)).Get("/auth/oidc/redirect") },
		}
		for name, m := range members {
			v := warm.via(newVisitor(t))
			last := refreshable[name](t, v, newcomer)
			steps["login at "+name] = func() visitor.Reply { return last(v) }
			steps["refresh at "+name] = func() visitor.Reply { return m.v.Get("/token") }
		}
		u.setFault(fault)
		together(t, steps, func(t *testing.T, name string, step func() visitor.Reply) {
			wantOutage(t, outage, name, step())
		})
		// Closing the fronts would end a call that was left hanging, and so hide it.
		eventually(t, "the calls to the upstreams to end", func() bool { return u.authFront.calls.Load()+u.oidcFront.calls.Load() == 0 })
		u.setFault(nil)
		for _, m := range members {
			cold.via(m.v).Get("/token").Want(t, http.StatusOK, "")
		}
	})
}

// serveBridge runs an instance in this process.
func (u *upstreams) serveBridge(t *testing.T, db *testserver.Database) *instance {
	t.Helper()
	transport := &http.Transport{}
	t.Cleanup(transport.CloseIdleConnections)
	httpClient, quiet := &http.Client{Transport: transport, Timeout: 5 * time.Second}, slog.New(slog.DiscardHandler)

	authConfig, oidcConfig := u.auth.Config(), u.oidc.ConfigAt(u.oidcFront.URL)
	authConfig.URL, authConfig.HTTPClient, authConfig.Logger = u.authFront.URL+"/api/v1", httpClient, quiet
	oidcConfig.HTTPClient = httpClient
	auth, authErr := client.New(authConfig)
	openID, oidcErr := oidc.New(oidcConfig)
	store, storeErr := sqlstore.New(db.DB, sqlstore.Config{})
	if err := errors.Join(authErr, oidcErr, storeErr); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	b, err := bridge.New(bridge.Config{
		BaseURL: appURL, Keys: session.Keys{[]byte(authConfig.AccessSecret)}, Store: store, Logger: quiet,
		Providers: []bridge.Provider{auth, openID}, Resolver: resolver.Func(subjectAsUser),
	})
	if err = errors.Join(err, store.Migrate(t.Context())); err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	b.Mount(mux)
	mux.Handle("/token", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, err := b.UpstreamToken(r); err != nil {
			b.Fail(w, r, err)
		}
	})))
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	return &instance{addr: server.Listener.Addr().String()}
}

func subjectAsUser(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
	return principal.User{ID: p.Subject, Email: p.Email}, nil
}
