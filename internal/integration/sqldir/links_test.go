package sqldir_test

import (
	"context"
	"os"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

func runScript(t *testing.T, db *testserver.Database, script string) {
	t.Helper()
	for statement := range strings.SplitSeq(strings.TrimSuffix(script, ";\n"), ";\n") {
		exec(t, db, statement)
	}
}

func TestTwoTablesShareNoLinks(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE staff (id "+serial(db)+")")
		exec(t, db, "CREATE TABLE customers (id "+serial(db)+")")
		exec(t, db, "INSERT INTO staff (id) VALUES (1)")
		staff, customers := migrated(t, db, sqldir.Config{Table: "staff", Columns: noEmail}), migrated(t, db, sqldir.Config{Table: "customers", Columns: noEmail})
		admitted(t, stock(customers), sso(issuer, "s1", ""), provisioned, "1")
		_ = refused(t, stock(staff), bearer(sso(issuer, "s1", "")), principal.ErrNoLocalAccount)
	})
}

func TestALinkDoesNotLeadToAReusedID(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		l := stock(migrated(t, db, trusting))
		admitted(t, l, sso(issuer, "s1", ""), provisioned, "1")
		exec(t, db, "DELETE FROM users")
		exec(t, db, "INSERT INTO users (id, role) VALUES (1, 'admin')")
		_ = refused(t, l, bearer(sso(issuer, "s1", "")), principal.ErrNoLocalAccount)
		admitted(t, l, sso(issuer, "s1", ""), provisioned, "2")
	})
}

func TestMigrateMendsARebuiltSQLiteTable(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.SQLite)
	createDemoUsers(t, db)
	dir := migrated(t, db, trusting)
	admitted(t, stock(dir), sso(issuer, "s1", ""), provisioned, "1")
	exec(t, db, "DROP TABLE users")
	createDemoUsers(t, db)
	mentions(t, findings(t, dir, principal.LevelError, issuer), "triggers", "Migrate")

	check(t, dir.Migrate(t.Context()))
	same(t, "errors", findings(t, dir, principal.LevelError, issuer), "[]")
	same(t, "links", scalar(t, db, "SELECT count(*) FROM users_sso_links"), 0)
}

func TestAFailedLinkLeavesNoUser(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		l := stock(migrated(t, db, trusting))
		exec(t, db, "ALTER TABLE users_sso_links ADD COLUMN broken INTEGER DEFAULT 1 CHECK (broken = 0)")
		_ = refused(t, l, sso(issuer, "s1", "pat@example.test"), "")
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 0)
	})
}

func TestInstancesMigrateTogether(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		mentions(t, open(t, db, trusting).Migrate(t.Context()), "no table users")
		createDemoUsers(t, db)
		check(t, together(t.Context(), 8, func(ctx context.Context, _ int) error { return open(t, db, trusting).Migrate(ctx) }))
		admitted(t, stock(open(t, db, trusting)), sso(issuer, "s1", ""), provisioned, "1")
	})
}

func TestThePrintedSchemaWorks(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		dir := open(t, db, trusting)
		script, err := dir.Schema(db.Dialect)
		check(t, err)
		runScript(t, db, script)
		admitted(t, stock(dir), sso(issuer, "s1", ""), provisioned, "1")
		check(t, dir.Migrate(t.Context()))
		admitted(t, stock(dir), sso(issuer, "s1", ""), linked, "1")
	})
}

// The fixtures are what version 1 stored. They are never regenerated: a new
// version adds its own.
func TestVersion1LinksStillOpen(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		script, err := os.ReadFile("testdata/links-v1." + db.Dialect + ".sql")
		check(t, err)
		runScript(t, db, string(script))
		dir := migrated(t, db, trusting)
		l := stock(dir)
		same(t, "errors", findings(t, dir, principal.LevelError, issuer, authServer), "[]")
		admitted(t, l, sso(issuer, "Subject-1", ""), linked, "1")
		admitted(t, l, sso("https://second.example.test", "Subject-1", ""), linked, "2")
		admitted(t, l, sso(authServer, "auth-1", ""), linked, "1")
		_ = refused(t, l, sso(issuer, "subject-1", "one@example.test"), principal.ErrIdentityConflict)
		admitted(t, l, sso(issuer, "subject-2", "two@example.test"), adopted, "2")
		exec(t, db, "DELETE FROM users WHERE id = 2")
		same(t, "links", scalar(t, db, "SELECT count(*) FROM users_sso_links WHERE source <> '#generation'"), 1)
	})
}
