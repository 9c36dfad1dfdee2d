package apps_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const company = "https://idp.example.test"

var pat = sso(company, "pat", "pat@example.test")

// world is one app's database, and the library over it.
type world struct {
	*testing.T
	app
	db         *testserver.Database
	users      *sqldir.Directory
	linker     *resolver.Linker
	passwords  *password.Provider
	migrateErr error
}

// eachApp runs test on a new copy of each app's table, on every server of its dialect.
func eachApp(t *testing.T, config func(app) recipe, test func(*world)) {
	kinds := map[string][]testserver.Kind{
		"postgres": {testserver.Postgres}, "sqlite": {testserver.SQLite}, "mysql": append(testserver.MySQLs(), testserver.MariaDB),
	}
	for _, a := range apps() {
		for _, kind := range kinds[a.dialect] {
			t.Run(a.name+"/"+string(kind), func(t *testing.T) { test(newWorld(t, a, kind, config(a))) })
		}
	}
}

func newWorld(t *testing.T, a app, kind testserver.Kind, r recipe) *world {
	w := &world{T: t, app: a, db: testserver.NewDatabase(t, kind)}
	w.db.DB.SetMaxOpenConns(1)
	script, err := os.ReadFile("testdata/" + a.name + ".sql")
	w.check(err)
	for statement := range strings.SplitSeq(strings.TrimSuffix(string(script), ";\n"), ";\n") {
		w.exec(strings.Replace(statement, "'HASH'", "'"+a.hash+"'", 1))
	}
	w.use(r)
	return w
}

// use puts the library over the database with a recipe.
func (w *world) use(r recipe) {
	var err error
	w.users, err = sqldir.New(w.db.DB, r.users)
	w.check(err)
	if w.migrateErr = w.users.Migrate(w.Context()); w.migrateErr == nil {
		indexes, err := w.users.Indexes(w.Context())
		w.check(err)
		w.exec(indexes...)
	}

	r.policy.Logger = slog.New(slog.DiscardHandler)
	r.passwords.Hooks = &password.Hooks{TwoFactor: func(_ context.Context, _ resolver.Record, code principal.Secret) (bool, error) {
		return code == "123456", nil
	}}
	w.linker, w.recipe = resolver.NewLinker(w.users, r.policy), r
	w.passwords, err = password.New(w.users, r.passwords)
	w.check(err)
}

func sso(source, subject, email string) principal.UserPrincipal {
	return principal.UserPrincipal{
		Source: source, Subject: subject, Email: email, EmailVerified: true, Via: principal.ViaSSO,
		May: principal.MayLink | principal.MayAdopt | principal.MayProvision | principal.MaySyncRoles,
	}
}

func (w *world) check(err error) {
	if w.Helper(); err != nil {
		w.Fatal(err)
	}
}

func (w *world) same(what string, got, want any) {
	if w.Helper(); fmt.Sprint(got) != fmt.Sprint(want) {
		w.Errorf("%s = %v, want %v", what, got, want)
	}
}

func (w *world) exec(statements ...string) {
	w.Helper()
	for _, statement := range statements {
		if _, err := w.db.DB.ExecContext(w.Context(), statement); err != nil {
			w.Fatalf("%s: %v", statement, err)
		}
	}
}

// count checks that what follows FROM finds one row.
func (w *world) count(from string) {
	w.Helper()
	var n int
	w.check(w.db.DB.QueryRowContext(w.Context(), "SELECT count(*) FROM (SELECT 1 AS one FROM "+from+") AS found").Scan(&n))
	w.same("rows in "+from, n, 1)
}

func (w *world) admit(p principal.UserPrincipal, match principal.Match) principal.User {
	w.Helper()
	user, err := w.linker.Resolve(w.Context(), p)
	if err != nil || user.Outcome.Match != match {
		w.Fatalf("%s at %s = %+v, %v; want %s", p.Subject, p.Source, user, err, match)
	}
	return user
}

func (w *world) refuse(p principal.UserPrincipal, want principal.Code) {
	w.Helper()
	if user, err := w.linker.Resolve(w.Context(), p); err == nil || principal.CodeOf(err) != want {
		w.Errorf("%s at %s = %+v, %v; want %s", p.Subject, p.Source, user, err, want)
	}
}

// password signs Pat in, if the app has passwords. An empty want is success.
func (w *world) password(typed, code string, want principal.Code) {
	if w.Helper(); w.hash == "" {
		return
	}
	p, err := w.passwords.CheckPassword(w.Context(), principal.Credentials{Email: pat.Email, Password: principal.Secret(typed), TwoFactorCode: principal.Secret(code)})
	if err == nil {
		_, err = w.linker.Resolve(w.Context(), p)
	}
	if principal.CodeOf(err) != want || (err == nil) != (want == "") {
		w.Errorf("the password %q: %v; want %q", typed, err, want)
	}
}

// problems returns Check's warnings and errors.
func (w *world) problems() (problems principal.Findings) {
	setup := principal.Setup{Sources: []string{company, google}}
	if w.hash != "" {
		setup.Sources = append(setup.Sources, principal.SourceLocal)
	}
	for _, f := range w.linker.Check(w.Context(), setup) {
		if f.Level != principal.LevelInfo {
			problems = append(problems, f)
		}
	}
	return problems
}
