package promises_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// The snippets on Keycloak and Django in docs/recipes.md are cut from this function.
func keycloakOnDjango(ctx context.Context, db *sql.DB, mux *http.ServeMux, baseURL, clientID, clientSecret, issuer string) error {
	cfg := oidc.Keycloak(clientID, clientSecret, issuer) // https://{host}/realms/{realm}
	cfg.SyncRoles = true
	idp, err1 := oidc.New(cfg)
	users, err2 := sqldir.New(db, sqldir.Config{
		Table:     "auth_user",
		Columns:   sqldir.Columns{EmailVerified: sqldir.Absent}, // only if no one can sign up
		RoleFlags: map[string]string{"is_superuser": "admin", "is_staff": "staff"},
	})
	policy := resolver.Policy{
		Sync: func(_ context.Context, p principal.UserPrincipal, _ principal.User, profile *resolver.Profile) error {
			if p.Source == issuer && p.May.Has(principal.MaySyncRoles) && p.Roles != nil { // nil: they could not be read
				profile.Columns["is_superuser"] = slices.Contains(p.Roles, "admin")
				profile.Columns["is_staff"] = slices.Contains(p.Roles, "staff")
			}
			return nil
		},
	}
	if err := errors.Join(err1, err2); err != nil {
		return err
	}
	b, err := bridge.New(bridge.Config{
		BaseURL: baseURL, Providers: []bridge.Provider{idp}, Resolver: resolver.NewLinker(users, policy), Logger: slog.New(slog.DiscardHandler),
	})
	if err != nil {
		return err
	}
	b.Mount(mux)
	mux.Handle("/admin/", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if user, _ := b.User(r); !user.HasRole("admin") {
			b.Fail(w, r, principal.ErrForbidden)
			return
		}
		fmt.Fprintln(w, "Hello, administrator")
	})))
	return users.Migrate(ctx)
}

func TestSnippetsPutKeycloakRolesInDjangoFlags(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.SQLite).Open(t)
	must(db.Exec(`CREATE TABLE auth_user (id integer NOT NULL PRIMARY KEY AUTOINCREMENT, password varchar(128) NOT NULL, last_login datetime NULL,
		is_superuser bool NOT NULL, username varchar(150) NOT NULL UNIQUE, last_name varchar(150) NOT NULL, email varchar(254) NOT NULL,
		is_staff bool NOT NULL, is_active bool NOT NULL, date_joined datetime NOT NULL, first_name varchar(150) NOT NULL)`))
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{})
	defer fake.Close()
	mux := http.NewServeMux()
	app := httptest.NewServer(mux)
	defer app.Close()
	cfg := fake.Config()
	if err := keycloakOnDjango(t.Context(), db, mux, app.URL, cfg.ClientID, cfg.ClientSecret, cfg.Issuer); err != nil {
		t.Fatal(err)
	}
	for _, login := range []struct {
		roles  []string
		status int
		flags  string
	}{
		{[]string{"offline_access", "admin", "staff"}, 200, "1 1"},
		{[]string{"staff"}, 403, "0 1"},
		{[]string{}, 403, "0 0"},
	} {
		fake.SetAccount(bridgetest.Account{ID: "kim", Email: "kim@example.test", Claims: map[string]any{"realm_access": map[string]any{"roles": login.roles}}})
		v := visitor.New(t, app.URL).Browser()
		page := v.Follow(v.Get("/auth/keycloak/redirect?login_hint=kim&next=/admin/"))
		var flags string
		err := db.QueryRow(`SELECT group_concat(is_superuser || ' ' || is_staff) FROM auth_user`).Scan(&flags)
		if err != nil || page.URL.Path != "/admin/" || page.Status != login.status || flags != login.flags {
			t.Errorf("with %v: %d at %s, and flags %q, %v", login.roles, page.Status, page.URL, flags, err)
		}
	}
}
