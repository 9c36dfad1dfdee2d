package workload

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
	"github.com/ssobridge/ssobridge/ticket"
)

// fullApp has every feature turned on, with all of its tables in one database.
type fullApp struct {
	*Morning
	*bridge.SessionBridge
	rig     *Rig
	ctx     context.Context
	dialect string
	db      *sql.DB
	store   *sqlstore.Store
	users   *sqldir.Directory
	linker  *resolver.Linker
	portal  *bridgetest.Portal
	sealed  *bridgetest.IDP
	// n is the size of the scene, and turn counts the steps that have been prepared.
	n, turn int
	// userIDs and groupID are the directory's.
	userIDs []string
	groupID string
}

const featuresURL = "http://127.0.0.1:8080"

func newFullApp(rig *Rig, kind testserver.Kind, n int) (_ *fullApp, err error) {
	a := &fullApp{
		Morning: &Morning{mux: http.NewServeMux(), idp: bridgetest.NewOIDC(bridgetest.OIDCConfig{})},
		rig:     rig, ctx: context.Background(), n: n,
		portal: bridgetest.NewPortal(bridgetest.PortalConfig{}), sealed: bridgetest.NewIDP(bridgetest.IDPConfig{}),
	}
	rig.onClose(a.idp.Close)
	rig.onClose(a.portal.Close)
	rig.onClose(a.sealed.Close)
	if err := a.openTables(rig, kind); err != nil {
		return nil, err
	}
	company, err1 := oidc.New(a.idp.Config())
	portal, err2 := ticket.New(a.portal.Config())
	sealed, err3 := idp.New(a.sealed.Config())
	passwords, err4 := password.New(a.users, password.Config{WeakHashes: true}) // plain text leaves out the hash's time
	if err := errors.Join(err1, err2, err3, err4); err != nil {
		return nil, err
	}
	a.linker = resolver.NewLinker(a.users, resolver.Policy{})
	if a.SessionBridge, err = bridge.New(bridge.Config{
		BaseURL: featuresURL, Keys: session.Keys{newKey()}, Store: a.store, Resolver: a.linker, Connections: a.conns, Account: true,
		Providers: []bridge.Provider{company, portal, sealed, passwords}, Limits: bridge.Limits{PerMinute: -1},
		Logger:  slog.New(slog.DiscardHandler),
		OnLogin: func(_ *http.Request, login bridge.Login) error { a.last = login; return nil },
	}); err != nil {
		return nil, err
	}
	directory, err := scim.New(a.conns, scim.Config{})
	if err != nil {
		return nil, err
	}
	a.Mount(a.mux)
	directory.Mount(a.mux)
	if err := errors.Join(a.users.Migrate(a.ctx), a.conns.Migrate(a.ctx), directory.Migrate(a.ctx),
		a.addCustomer("acme", "acme.test")); err != nil {
		return nil, err
	}
	indexes, err := a.users.Indexes(a.ctx)
	if err != nil {
		return nil, err
	}
	a.directory = bridgetest.SCIM{URL: directory.URL(), HTTPClient: &http.Client{Transport: a.Morning}}
	a.directory.Token, err = a.conns.NewSCIMToken(a.ctx, "acme")
	return a, errors.Join(err, execAll(a.db, indexes...))
}

func (a *fullApp) openTables(rig *Rig, kind testserver.Kind) error {
	server, err := rig.server(kind)
	if err != nil {
		return err
	}
	created, err := server.CreateDatabase()
	if err != nil {
		return err
	}
	defer created.DB.Close()
	id := "INTEGER"
	switch a.dialect = created.Dialect; a.dialect {
	case "postgres":
		id = "BIGSERIAL"
		a.db, err = rig.openPostgres(created.DSN, a.dial)
	case "mysql":
		id = "BIGINT AUTO_INCREMENT"
		a.db, err = rig.openMySQL(created.DSN, a.dial)
	default:
		a.db, err = sql.Open(created.Driver, created.DSN+"?_pragma=journal_mode(WAL)&_pragma=synchronous(OFF)")
		rig.onClose(func() { _ = a.db.Close() })
	}
	if err != nil {
		return err
	}
	var err1, err2, err3 error
	a.store, err1 = rig.sqlStore(a.db)
	a.users, err2 = sqldir.New(a.db, sqldir.Config{RoleSeparator: ","})
	a.conns, err3 = connection.New(a.db, connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}})
	if err := errors.Join(err1, err2, err3); err != nil {
		return err
	}
	_ = a.conns.Close() // work in the background would be counted too
	return execAll(a.db, "CREATE TABLE users (id "+id+` PRIMARY KEY, email VARCHAR(255) UNIQUE, name VARCHAR(255), role TEXT,
		password VARCHAR(255), email_verified BOOLEAN)`)
}

func (a *fullApp) addCustomer(id, domain string) error {
	client := a.idp.Config()
	return a.conns.Create(a.ctx, connection.Connection{
		ID: id, Domains: []string{domain}, Roles: map[string]string{"Staff": "member"}, Enabled: true,
		OIDC: connection.OIDC{Issuer: client.Issuer, ClientID: client.ClientID, ClientSecret: principal.Secret(client.ClientSecret)},
	})
}

// insert adds n rows, where the public calls would take minutes.
func (a *fullApp) insert(into string, n int, row func(i int) string) (err error) {
	rows := make([]string, n)
	for i := range rows {
		rows[i] = row(i)
	}
	for some := range slices.Chunk(rows, 1000) {
		err = errors.Join(err, execAll(a.db, "INSERT INTO "+into+" VALUES "+strings.Join(some, ",")))
	}
	return err
}

func (a *fullApp) addUsers(n int) error {
	return a.insert("users (id, email, name, role, password, email_verified)", n, func(i int) string {
		p := person(i)
		return fmt.Sprintf("(%s, '%s', '%s', 'sales,reports', '{noop}correct horse', TRUE)", p.ID, p.Email, p.Name)
	})
}

// addRecords adds n of a session's size. Their keys are random, and each has two owners of its own and a shared one.
func (a *fullApp) addRecords(n int, expires time.Time, shared string) error {
	keys := make([]string, n)
	return errors.Join(a.insert("ssobridge_records", n, func(i int) string {
		keys[i] = "web:s:" + random.Token()
		return fmt.Sprintf("('%s', %d, 0, '%s')", keys[i], expires.UnixMilli()+int64(i), strings.Repeat("x", 300))
	}), a.insert("ssobridge_records_owners", n, func(i int) string {
		return fmt.Sprintf("('%s', '%s'), ('%s', '%[2]s'), ('%[4]s', '%[2]s')",
			random.Digest(keys[i]), keys[i], random.Digest("", keys[i]), shared)
	}))
}

// analyze does what a server would have done by itself. SQLite does not.
func (a *fullApp) analyze() error {
	if a.dialect != "postgres" {
		return nil
	}
	return execAll(a.db, "ANALYZE")
}

// next returns someone from anywhere in a table of n users.
func (a *fullApp) next() int { return a.turn * 7919 % a.n }

func (a *fullApp) account(i int) bridgetest.Account {
	return bridgetest.Account{ID: subject(i), Email: person(i).Email, Name: person(i).Name}
}

func browserRequest(method, path string, cookies ...*http.Cookie) *http.Request {
	r := httptest.NewRequest(method, featuresURL+path, nil)
	r.Header.Set("Accept", "text/html")
	r.Header.Set("Accept-Language", "de-CH,de;q=0.9,en;q=0.8")
	for _, c := range cookies {
		r.AddCookie(c)
	}
	return r
}

// signIn is a login by the host's own call. It gives the user their roles.
func (a *fullApp) signIn(i int, grant bridge.Grant, roles []string) (bridge.Result, []*http.Cookie, error) {
	w := httptest.NewRecorder()
	result, err := a.SessionBridge.Login(w, browserRequest(http.MethodPost, "/"), principal.UserPrincipal{
		Source: a.idp.URL, Subject: subject(i), Via: principal.ViaSSO, Email: person(i).Email, EmailVerified: true, Roles: roles,
		May: principal.MayLink | principal.MayAdopt | principal.MaySyncRoles,
	}, bridge.LoginOptions{Grant: grant})
	return result, w.Result().Cookies(), err
}

// signInTimes gives someone that many more sessions, and returns the cookies of the last.
func (a *fullApp) signInTimes(i, times int) (cookies []*http.Cookie, err error) {
	for ; times > 0 && err == nil; times-- {
		_, cookies, err = a.signIn(i, bridge.GrantSession, nil)
	}
	return cookies, err
}

// page is the step that gets a page, which must have some text.
func (a *fullApp) page(path, text string, cookies ...*http.Cookie) Step {
	return func() error {
		w := httptest.NewRecorder()
		a.mux.ServeHTTP(w, browserRequest(http.MethodGet, path, cookies...))
		return expect(w.Code == http.StatusOK && strings.Contains(w.Body.String(), text), nil, w.Code)
	}
}

// expect returns err, or else an error that shows what was got if that is not right.
func expect(right bool, err error, got any) error {
	if err == nil && !right {
		return fmt.Errorf("got %.300s", fmt.Sprint(got))
	}
	return err
}
