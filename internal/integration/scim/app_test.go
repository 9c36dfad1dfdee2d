package scim_test

import (
	"database/sql"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// idp signs in the users of every customer. Each test names its own accounts.
var idp = sync.OnceValue(func() *bridgetest.OIDC { return bridgetest.NewOIDC(bridgetest.OIDCConfig{}) })

// app is some instances behind one address. Their users, sessions, connections
// and directories are all in one database. The header Instance picks one.
type app struct {
	t         *testing.T
	db        *testserver.Database
	url       string
	clock     rig.Clock
	log       syncBuffer
	instances []*instance
	// conns are the first instance's.
	conns *connection.Registry
	// onLogin runs when a login has been admitted, and has no session yet.
	onLogin atomic.Pointer[func()]
	// onEdit runs before each edit of a row, and may fail it.
	onEdit atomic.Pointer[func(resolver.Edit) error]
	host
}

type instance struct {
	http.Handler
	conns *connection.Registry
	dir   *scim.Server
}

func require(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eachApp(t *testing.T, test func(t *testing.T, a *app)) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) { test(t, newApp(t, db)) })
}

// eachDialect is eachApp for the slow tests: MariaDB stands in for MySQL.
func eachDialect(t *testing.T, test func(t *testing.T, a *app), options ...func(*app)) {
	for _, kind := range []testserver.Kind{testserver.SQLite, testserver.Postgres, testserver.MariaDB} {
		t.Run(string(kind), func(t *testing.T) { test(t, newApp(t, testserver.NewDatabase(t, kind), options...)) })
	}
}

func sqliteApp(t *testing.T) *app { return newApp(t, testserver.NewDatabase(t, testserver.SQLite)) }

func newApp(t *testing.T, db *testserver.Database, options ...func(*app)) *app {
	a := &app{t: t, db: db}
	a.columns, a.table.RoleSeparator = "email VARCHAR(255), role VARCHAR(255)", ","
	for _, option := range options {
		option(a)
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var n int
		_, _ = fmt.Sscan(r.Header.Get("Instance"), &n)
		a.instances[n].ServeHTTP(w, r.WithContext(withSite(r.Context())))
	}))
	t.Cleanup(func() {
		if server.Close(); t.Failed() {
			log := a.log.String()
			t.Log("the log ends:\n" + log[max(0, len(log)-2000):])
		}
	})
	a.url = server.URL
	if db.Dialect == "sqlite" {
		db.DSN += "?_pragma=synchronous(off)&_pragma=journal_mode(wal)"
	}
	// The table has no column for a deactivation by the directory, nor a unique email.
	a.exec("CREATE TABLE users (id " + sqldb.Dialect(db.Dialect).Pick("BIGSERIAL PRIMARY KEY", "BIGINT AUTO_INCREMENT PRIMARY KEY", "INTEGER PRIMARY KEY AUTOINCREMENT") +
		", " + a.columns + ", name VARCHAR(255), banned BOOLEAN NOT NULL DEFAULT FALSE)")
	a.conns = a.addInstance(db.Open(t)).conns
	return a
}

func (a *app) addInstance(pool *sql.DB) *instance {
	t, ctx := a.t, a.t.Context()
	if a.db.Dialect == "sqlite" {
		pool.SetMaxOpenConns(1) // so that a call made inside a transaction hangs
	}
	users, err := sqldir.New(pool, a.table)
	require(t, err)
	store, err := sqlstore.New(pool, sqlstore.Config{DisableSweep: true})
	require(t, err)
	t.Cleanup(func() { store.Close() })
	cfg := connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}
	if !a.noHook {
		cfg.OnMember = a.onMember
	}
	conns, err := connection.New(pool, cfg)
	require(t, err)
	t.Cleanup(func() { conns.Close() })
	linker := resolver.NewLinker(users, a.policy)
	var resolves resolver.Resolver = watchedLinker{linker, a}
	if a.stock {
		resolves = linker
	}
	oauth, err := oauthserver.New(oauthserver.Config{
		Clients: []oauthserver.Client{{ID: "cli", Device: true}}, OtherClients: oauthserver.OtherClients{ByRegistration: true},
	})
	require(t, err)
	b, err := bridge.New(bridge.Config{
		BaseURL: a.url, Keys: rig.Keys("app"), Store: store, Connections: conns, Now: a.clock.Now, OnEvent: a.onEvent,
		Resolver: resolves, OAuthServer: oauth,
		Limits: bridge.Limits{PerMinute: -1}, Logger: slog.New(slog.NewTextHandler(&a.log, &slog.HandlerOptions{Level: slog.LevelDebug})),
		OnLogin: func(*http.Request, bridge.Login) error {
			if hook := a.onLogin.Swap(nil); hook != nil {
				(*hook)()
			}
			return nil
		},
	})
	require(t, err)
	dir, err := scim.New(conns, scim.Config{})
	require(t, err)
	for _, err := range []error{users.Migrate(ctx), store.Migrate(ctx), conns.Migrate(ctx), dir.Migrate(ctx)} {
		require(t, err)
	}

	mux := http.NewServeMux()
	b.Mount(mux)
	dir.Mount(mux)
	whoami := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprint(w, user.ID)
	})
	mux.Handle("GET /", b.RequireScope()(whoami))
	mux.Handle("GET /api", oauth.Require("/")(whoami))
	mux.HandleFunc("POST /token", func(w http.ResponseWriter, r *http.Request) { // a way in of the app's own
		email := r.FormValue("email")
		result, err := b.Login(w, r, principal.UserPrincipal{Source: "app", Email: email, EmailVerified: true, May: principal.MayAdopt},
			bridge.LoginOptions{Grant: bridge.GrantToken})
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		fmt.Fprint(w, string(result.Token))
	})
	a.instances = append(a.instances, &instance{mux, conns, dir})
	return a.instances[len(a.instances)-1]
}

func (a *app) exec(query string, args ...any) {
	a.t.Helper()
	_, err := a.db.DB.Exec(sqldb.Dialect(a.db.Dialect).Rebind(query), args...)
	require(a.t, err)
}

// rows runs a query for one column.
func (a *app) rows(query string, args ...any) (all []string) {
	a.t.Helper()
	rows, err := a.db.DB.Query(sqldb.Dialect(a.db.Dialect).Rebind(query), args...)
	require(a.t, err)
	defer rows.Close()
	for rows.Next() {
		all = append(all, "")
		require(a.t, rows.Scan(&all[len(all)-1]))
	}
	require(a.t, rows.Err())
	return all
}

// user returns a column of the one row that has an address.
func (a *app) user(email, column string) string {
	a.t.Helper()
	if column != "id" {
		column = "COALESCE(" + column + ", '')"
	}
	found := a.rows("SELECT "+column+" FROM users WHERE LOWER(email) = ?", email)
	if len(found) != 1 {
		a.t.Fatalf("%d rows have %s", len(found), email)
	}
	return found[0]
}

func (a *app) wantUser(email, column, want string) {
	a.t.Helper()
	if got := a.user(email, column); got != want {
		a.t.Fatalf("the %s of %s is %q, want %q", column, email, got, want)
	}
}

func (a *app) wantRoles(email string, want ...string) {
	a.t.Helper()
	if got := slices.Sorted(strings.FieldsSeq(strings.ReplaceAll(a.user(email, "role"), ",", " "))); !slices.Equal(got, want) {
		a.t.Fatalf("%s has the roles %q, want %q", email, got, want)
	}
}

func (a *app) visitor(instance int) *visitor.Visitor {
	return visitor.New(a.t, a.url).With("Instance", fmt.Sprint(instance))
}

// beginLogin takes a browser through its customer's provider, and returns the callback's URL.
func (a *app) beginLogin(v *visitor.Visitor, email string, groups ...string) string {
	a.t.Helper()
	idp().SetAccount(bridgetest.Account{ID: "sub-" + email, Email: email, Name: "From Login", Groups: groups})
	return v.Get(v.JSON("/auth/sso", "email", email).Want(a.t, http.StatusOK, "").Field("redirect_url")).Location()
}

// login returns a browser that is signed in through its customer's provider.
func (a *app) login(email string, groups ...string) *visitor.Visitor {
	a.t.Helper()
	v := a.visitor(0)
	end := v.Get(a.beginLogin(v, email, groups...))
	if got := v.Get("/"); got.Status != http.StatusOK || got.Body != a.user(email, "id") {
		a.t.Fatalf("%s is not signed in to their row: %s, then %d %s", email, end.Location(), got.Status, got.Body)
	}
	return v
}

// token returns an app that is signed in by another way.
func (a *app) token(email string) *visitor.Visitor {
	a.t.Helper()
	v := a.visitor(0)
	return v.Bearer(v.Form("/token", "email", email).Want(a.t, http.StatusOK, "").Body)
}

func (a *app) wantStatus(status int, visitors ...*visitor.Visitor) {
	a.t.Helper()
	for i, v := range visitors {
		if got := v.Get("/"); got.Status != status {
			a.t.Fatalf("visitor %d got %d, want %d", i, got.Status, status)
		}
	}
}

// wantRefused tries both ways in.
func (a *app) wantRefused(email string, code principal.Code) {
	a.t.Helper()
	v := a.visitor(0)
	end, err := url.Parse(v.Browser().Get(a.beginLogin(v, email)).Location())
	if require(a.t, err); end.Query().Get("sso_error") != string(code) {
		a.t.Fatalf("the login of %s ended at %s, want %s", email, end, code)
	}
	a.wantStatus(http.StatusUnauthorized, v)
	v.Form("/token", "email", email).Want(a.t, code.Status(), string(code))
}
