// Multitenant is a small app for organisations. Each brings its own provider and
// directory, which keep the app's memberships and its count of seats current.
//
// Set APP_URL, APP_KEY, DATABASE (a SQLite file) and SUPPORT_PASSWORD.
// "multitenant acme" adds the organisation acme, and prints the link for its
// admin. "multitenant" serves: / is for members, and /support is for your staff.
package main

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	_ "modernc.org/sqlite"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/examples/internal/setup"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

type app struct {
	http.Handler
	orgs   organisations
	bridge *bridge.SessionBridge
	conns  *connection.Registry
	store  *sqlstore.Store
}

func newApp(ctx context.Context, db *sql.DB, cfg connection.Config) (*app, error) {
	if _, err := db.ExecContext(ctx, schema); err != nil {
		return nil, err
	}
	orgs := organisations{db}
	users := setup.Must(sqldir.New(db, sqldir.Config{Table: "users"}))
	store := setup.Must(sqlstore.New(db, sqlstore.Config{}))
	keys := setup.Must(session.KeysFromEnv(os.Getenv))

	cfg.OnMember = orgs.saveMember
	conns, err := connection.New(db, cfg)
	if err != nil {
		return nil, err
	}
	b, err := bridge.New(bridge.Config{
		BaseURL:     os.Getenv("APP_URL"),
		Keys:        keys,
		Store:       store,
		Resolver:    resolver.NewLinker(users, resolver.Policy{}),
		Connections: conns,
	})
	if err != nil {
		return nil, err
	}
	directory := setup.Must(scim.New(conns, scim.Config{}))

	mux := http.NewServeMux()
	a := &app{Handler: mux, orgs: orgs, bridge: b, conns: conns, store: store}
	b.Mount(mux)         // also /auth/sso, /auth/setup and each connection's own routes
	directory.Mount(mux) // /scim/v2
	mux.Handle("GET /{$}", b.Require(page(a.home)))
	mux.Handle("GET /support", forSupport(page(a.supportIndex)))
	mux.Handle("GET /support/{org}", forSupport(page(a.supportOrganisation)))
	return a, errors.Join(users.Migrate(ctx), store.Migrate(ctx), conns.Migrate(ctx), directory.Migrate(ctx))
}

func (a *app) Close() error { return errors.Join(a.conns.Close(), a.store.Close()) }

func addCustomer(ctx context.Context, orgs organisations, conns *connection.Registry, id string) error {
	err := conns.Create(ctx, connection.Connection{
		ID: id, Tenant: id,
		Roles: map[string]string{"Staff": "member", "IT": "manager"}, // their groups, your roles
	})
	if err != nil {
		return err
	}
	link, err := conns.NewSetupLink(ctx, id, 72*time.Hour)
	if err != nil {
		return err
	}
	fmt.Println(string(link)) // for the customer's admin alone
	return orgs.add(ctx, id)
}

func openDatabase() *sql.DB {
	return setup.Must(sql.Open("sqlite", cmp.Or(os.Getenv("DATABASE"), "app.db")+"?_pragma=busy_timeout(5000)&_pragma=journal_mode(WAL)"))
}

func main() {
	ctx := context.Background()
	a := setup.Must(newApp(ctx, openDatabase(), connection.Config{}))
	if len(os.Args) == 1 {
		setup.Serve(a)
	} else if err := errors.Join(addCustomer(ctx, a.orgs, a.conns, os.Args[1]), a.Close()); err != nil {
		log.Fatal(err)
	}
}
