package sqldir_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const (
	issuer     = "https://idp.example.test"
	everything = principal.MayLink | principal.MayAdopt | principal.MayProvision | principal.MaySyncRoles
	// bcryptHash is PHP's hash of "correct horse".
	bcryptHash = "$2y$04$S.zahFG3WRne4HSrFxyIN.EgqeO1col.q4tPeXbSNQQFYarCweyxC"
)

func init() { slog.SetDefault(slog.New(slog.DiscardHandler)) }

// noEmail is for tables that have no email column.
var noEmail = sqldir.Columns{Email: sqldir.Absent}

// trusting is for tables that have passwords, and no record of verification.
var trusting = sqldir.Config{Columns: sqldir.Columns{EmailVerified: sqldir.Absent}}

// row is a user as the host's own code would have stored them.
type row struct {
	email, phone, name, role, password             string
	inactive, deleted, unverified, phoneUnverified bool
}

// world is one users table, as two instances of an app see it.
type world struct {
	*testing.T
	dirs [2]resolver.Directory
	// source is the one that logins come from.
	source string
	// put stores a row under an ID, or under a new one if that is empty.
	put func(id string, r row) string
}

// eachWorld runs test on the memory directory, and on each database with links
// in a column and in the link table.
func eachWorld(t *testing.T, test func(w *world)) {
	t.Run("memory", func(t *testing.T) {
		m := resolver.NewMemory()
		test(&world{T: t, dirs: [2]resolver.Directory{m, m}, source: issuer, put: func(id string, r row) string {
			return m.Put(resolver.Record{
				User:     principal.User{ID: id, Email: r.email, Phone: r.phone, Name: r.name, Roles: strings.Fields(r.role)},
				Inactive: r.inactive, Deleted: r.deleted, EmailUnverified: r.unverified, PhoneUnverified: r.phoneUnverified,
				PasswordHash: principal.Secret(r.password),
			})
		}})
	})
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		second := *db
		second.DB = db.Open(t)
		for table, source := range map[string]string{"by_column": principal.SourceAuthServer, "by_table": issuer} {
			t.Run(table, func(t *testing.T) {
				createUsers(t, db, table, pick(db, "UUID PRIMARY KEY DEFAULT gen_random_uuid()", "CHAR(36) PRIMARY KEY DEFAULT (UUID())", "INTEGER PRIMARY KEY"))
				cfg := sqldir.Config{Table: table, RoleSeparator: ","}
				test(&world{
					T: t, dirs: [2]resolver.Directory{migrated(t, db, cfg), migrated(t, &second, cfg)}, source: source,
					put: func(id string, r row) string { return putRow(t, db, table, id, r) },
				})
			})
		}
	})
}

func createUsers(t *testing.T, db *testserver.Database, table, key string) {
	t.Helper()
	when := pick(db, "TIMESTAMPTZ", "DATETIME", "DATETIME")
	exec(t, db, fmt.Sprintf(`CREATE TABLE %s (id %s, email VARCHAR(255) UNIQUE, phone VARCHAR(32), name VARCHAR(255) NOT NULL,
		role VARCHAR(255), password VARCHAR(255) NOT NULL, is_active BOOLEAN NOT NULL, deleted_at %[3]s, email_verified_at %[3]s,
		phone_verified_at %[3]s, created_at %[3]s NOT NULL, updated_at %[3]s NOT NULL, ven_user_id VARCHAR(255))`, table, key, when))
}

func putRow(t *testing.T, db *testserver.Database, table, id string, r row) string {
	t.Helper()
	now := time.Now().UTC()
	nullUnless := func(set bool, v any) any {
		if set {
			return v
		}
		return nil
	}
	if id == "" {
		exec(t, db, "INSERT INTO "+table+" (name, password, is_active, created_at, updated_at) VALUES ('just added', '', TRUE, ?, ?)", now, now)
		id = scalar(t, db, "SELECT id FROM "+table+" WHERE name = 'just added'")
	}
	exec(t, db, "UPDATE "+table+` SET email = ?, phone = ?, name = ?, role = ?, password = ?, is_active = ?, deleted_at = ?,
		email_verified_at = ?, phone_verified_at = ? WHERE id = ?`, nullUnless(r.email != "", r.email), nullUnless(r.phone != "", r.phone),
		r.name, r.role, r.password, !r.inactive, nullUnless(r.deleted, now), nullUnless(!r.unverified, now), nullUnless(!r.phoneUnverified, now), id)
	return id
}

func (w *world) add(r row) string { return w.put("", r) }

func (w *world) linker(policy resolver.Policy) *resolver.Linker {
	return resolver.NewLinker(w.dirs[0], policy)
}

func (w *world) sso(subject, email string) principal.UserPrincipal {
	return sso(w.source, subject, email)
}

func (w *world) link(id, source, subject string) {
	w.Helper()
	check(w.T, w.linker(resolver.Policy{}).Relink(w.Context(), resolver.Link{UserID: id, Source: source, Subject: subject}))
}

// all returns every user, with their link at the world's source.
func (w *world) all() []resolver.Record {
	w.Helper()
	found, err := w.dirs[1].Find(w.Context(), resolver.Query{Source: w.source, Limit: 5000})
	check(w.T, err)
	return found
}

func (w *world) get(id string) resolver.Record {
	w.Helper()
	all := w.all()
	i := slices.IndexFunc(all, func(r resolver.Record) bool { return r.User.ID == id })
	if i < 0 {
		w.Fatalf("there is no user %q", id)
	}
	return all[i]
}

// snapshot returns a func that fails the test if any user has changed since.
func (w *world) snapshot() (unchanged func()) { return w.watch(false) }

// watch is snapshot, and can also mind a row being given its first generation.
func (w *world) watch(generations bool) (unchanged func()) {
	state := func() (s string) {
		for _, r := range w.all() {
			if !generations {
				r.Generation = resolver.Generation{}
			}
			s += fmt.Sprintf("%+v %s\n", r, string(r.PasswordHash))
		}
		return s
	}
	before := state()
	return func() {
		w.Helper()
		if after := state(); after != before {
			w.Errorf("the users changed from\n%sto\n%s", before, after)
		}
	}
}

// refuses checks that a login gets the code and writes nothing.
func (w *world) refuses(l *resolver.Linker, p principal.UserPrincipal, want principal.Code) error {
	w.Helper()
	defer w.watch(true)()
	return refused(w.T, l, p, want)
}

// sso is a login from a source that is declared to have users with no address.
func sso(source, subject, email string) principal.UserPrincipal {
	local, domain, _ := strings.Cut(email, "@")
	return principal.UserPrincipal{
		Source: source, Subject: subject, Via: principal.ViaSSO, May: everything, Email: email, EmailVerified: true,
		EmailOptional: local == "" || domain == "",
	}
}

func ticket(phone, email string) principal.UserPrincipal {
	return principal.UserPrincipal{
		Source: "portal", Subject: phone + email, Via: principal.ViaTicket, May: principal.MayAdopt,
		Email: email, EmailVerified: true, Phone: phone, PhoneVerified: true,
	}
}

func bearer(p principal.UserPrincipal) principal.UserPrincipal {
	p.Via, p.May = principal.ViaBearer, principal.MayLink
	return p
}

// admitted checks how a login finds its user and, unless id is empty, whom. It
// returns the user without their stamp, which is random.
func admitted(t *testing.T, l *resolver.Linker, p principal.UserPrincipal, match principal.Match, id string) principal.User {
	t.Helper()
	user, err := l.Resolve(t.Context(), p)
	if err != nil || user.Outcome.Match != match || user.ID == "" || (id != "" && user.ID != id) {
		t.Fatalf("Resolve(%q, %q) = %+v, %v; want user %q, %s", p.Subject, p.Email, user, err, id, match)
	}
	if user.Stamp == "" || len(user.Stamp) > 26 {
		t.Errorf("the stamp is %q", user.Stamp)
	}
	user.Stamp = ""
	return user
}

func refused(t *testing.T, l *resolver.Linker, p principal.UserPrincipal, want principal.Code) error {
	t.Helper()
	user, err := l.Resolve(t.Context(), p)
	if err == nil || principal.CodeOf(err) != want || user.ID != "" {
		t.Fatalf("Resolve(%q, %q) = %+v, %v; want the code %q", p.Subject, p.Email, user, err, want)
	}
	return err
}

// together runs n calls at once, and returns their errors.
func together(ctx context.Context, n int, call func(ctx context.Context, i int) error) error {
	errs, start := make([]error, n), make(chan struct{})
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			<-start
			errs[i] = call(ctx, i)
		})
	}
	close(start)
	wg.Wait()
	return errors.Join(errs...)
}

func open(t testing.TB, db *testserver.Database, cfg sqldir.Config) *sqldir.Directory {
	t.Helper()
	dir, err := sqldir.New(db.DB, cfg)
	check(t, err)
	return dir
}

func migrated(t testing.TB, db *testserver.Database, cfg sqldir.Config) *sqldir.Directory {
	t.Helper()
	dir := open(t, db, cfg)
	check(t, dir.Migrate(t.Context()))
	return dir
}

func stock(dir resolver.Directory) *resolver.Linker {
	return resolver.NewLinker(dir, resolver.Policy{})
}

func pick(db *testserver.Database, postgres, mysql, sqlite string) string {
	return sqldb.Dialect(db.Dialect).Pick(postgres, mysql, sqlite)
}

// eachServer runs test on each database but SQLite.
func eachServer(t *testing.T, test func(t *testing.T, db *testserver.Database)) {
	for _, kind := range testserver.SQLServers() {
		t.Run(string(kind), func(t *testing.T) { test(t, testserver.NewDatabase(t, kind)) })
	}
}

// eachMySQL runs test on MariaDB and on each MySQL, with one connection.
func eachMySQL(t *testing.T, test func(t *testing.T, db *testserver.Database)) {
	for _, kind := range append(testserver.MySQLs(), testserver.MariaDB) {
		t.Run(string(kind), func(t *testing.T) {
			db := testserver.NewDatabase(t, kind)
			db.DB.SetMaxOpenConns(1)
			test(t, db)
		})
	}
}

// ifMariaDB picks between what only MariaDB has, and MySQL's nearest.
func ifMariaDB(db *testserver.Database, maria, mysql string) string {
	if db.Kind.IsMySQL() {
		return mysql
	}
	return maria
}

func serial(db *testserver.Database) string {
	return pick(db, "SERIAL PRIMARY KEY", "BIGINT UNSIGNED AUTO_INCREMENT PRIMARY KEY", "INTEGER PRIMARY KEY")
}

func exec(t testing.TB, db *testserver.Database, query string, args ...any) {
	t.Helper()
	if _, err := db.DB.ExecContext(t.Context(), sqldb.Dialect(db.Dialect).Rebind(query), args...); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
}

// scalar returns a query's one value, with NULL as "NULL".
func scalar(t testing.TB, db *testserver.Database, query string, args ...any) string {
	t.Helper()
	var value *string
	if err := db.DB.QueryRowContext(t.Context(), sqldb.Dialect(db.Dialect).Rebind(query), args...).Scan(&value); err != nil {
		t.Fatalf("%s: %v", query, err)
	}
	if value == nil {
		return "NULL"
	}
	return *value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// same compares by printed form, so that nil and empty slices are alike.
func same(t testing.TB, what string, got, want any) {
	t.Helper()
	if fmt.Sprintf("%+v", got) != fmt.Sprintf("%+v", want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

func mentions(t testing.TB, got any, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(fmt.Sprint(got), part) {
			t.Errorf("%q is missing from: %v", part, got)
		}
	}
}
