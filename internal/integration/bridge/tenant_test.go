package bridge_test

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

type tenantKey struct{}

func TestACookieOrTokenCountsOnlyAtItsOwnTenant(t *testing.T) {
	ofRequest := func(ctx context.Context) string { return cmp.Or(ctx.Value(tenantKey{}).(string), "a") }
	for name, cfg := range map[string]sqldir.Config{
		"TenantOf": {TenantOf: func(ctx context.Context, _ principal.Tenant) (string, error) { return ofRequest(ctx), nil }},
		"TenantFor": {TenantFor: func(ctx context.Context, _ principal.UserPrincipal) (principal.Tenant, error) {
			return principal.Tenant{ID: ofRequest(ctx)}, nil
		}},
	} {
		t.Run(name, func(t *testing.T) {
			db, clock := testserver.NewDatabase(t, testserver.SQLite).Open(t), &rig.Clock{}
			must(db.Exec(`CREATE TABLE users (id INTEGER PRIMARY KEY, org TEXT, email TEXT, role TEXT, ven_user_id TEXT);
				INSERT INTO users (id, org, email, role) VALUES (1, 'a', 'staff@example.test', 'admin'), (2, 'b', 'staff@example.test', 'member')`))
			cfg.Columns.Tenant = "org"
			users := must(sqldir.New(db, cfg))
			if err := users.Migrate(t.Context()); err != nil {
				t.Fatal(err)
			}
			fake := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{staff}})
			t.Cleanup(fake.Close)
			mux, store := http.NewServeMux(), rig.NewStore()
			url := serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				mux.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), tenantKey{}, r.Header.Get("X-Tenant"))))
			}))
			app := must(bridge.New(bridge.Config{
				BaseURL: url, Keys: rig.Keys("one"), Store: store, Now: clock.Now, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
				Providers: []bridge.Provider{must(client.New(fake.Config()))}, Resolver: resolver.NewLinker(users, resolver.Policy{}),
			}))
			app.Mount(mux)
			who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				user, _ := app.User(r)
				fmt.Fprint(w, user.Roles)
			})
			mux.Handle("/cookie", app.Require(who))
			mux.Handle("/bearer", app.RequireBearer(who))
			want := func(v *visitor.Visitor, path, tenant, want string) {
				t.Helper()
				if reply := v.With("X-Tenant", tenant).Get(path); cmp.Or(reply.Code(), reply.Body) != want {
					t.Errorf("%s at %s: got %d %s, want %s", path, tenant, reply.Status, reply.Body, want)
				}
			}

			browser, api := visitor.New(t, url), visitor.New(t, url).Bearer(fake.AccessToken(staff))
			browser.JSON("/auth/login", "email", staff.Email, "password", staff.Password).Want(t, 200, "")
			for range 2 { // before a re-check, and at one
				want(browser, "/cookie", "b", "unauthenticated")
				want(browser, "/cookie", "a", "[admin]")
				want(api, "/bearer", "a", "[admin]")
				want(api, "/bearer", "b", "no_local_account")
				clock.Advance(2 * time.Minute)
			}
			visitor.New(t, url).With("X-Tenant", "b").JSON("/auth/login", "email", staff.Email, "password", staff.Password).Want(t, 200, "")
			want(api, "/bearer", "a", "[admin]")
			want(api, "/bearer", "b", "[member]")

			want(browser, "/cookie", "a", "[admin]")
			before := store.Reads.Load() + store.Writes.Load()
			if want(browser, "/cookie", "a", "[admin]"); name == "TenantOf" && store.Reads.Load()+store.Writes.Load() != before+1 {
				t.Error("a signed-in request made more than one call to the store")
			}
		})
	}
}
