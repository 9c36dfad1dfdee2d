package sqldir_test

import (
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// findings returns those of one level, as a bridge would get them.
func findings(t *testing.T, dir *sqldir.Directory, level principal.Level, sources ...string) (found []principal.Finding) {
	t.Helper()
	for _, f := range stock(dir).Check(t.Context(), principal.Setup{Sources: sources}) {
		if f.Level != principal.LevelInfo && f.Fix == "" {
			t.Errorf("no fix for: %v", f)
		}
		if f.Level == level {
			found = append(found, f)
		}
	}
	return found
}

func TestCheckFindsEachFaultAndItsFixWorks(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		dir := open(t, db, trusting)
		mentions(t, findings(t, dir, principal.LevelError), "no table users")
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), phone TEXT, username VARCHAR(9))")
		exec(t, db, "INSERT INTO users (username, phone) VALUES ('a', '(415) 555-0123'), ('b', 'none'), ('c', '123456'), ('d', '123 456')")
		sources := []string{issuer, authServer, principal.SourceLocal}

		same(t, "errors with no source", findings(t, dir, principal.LevelError), "[]")
		mentions(t, findings(t, dir, principal.LevelInfo), "id, email, phone")
		mentions(t, findings(t, dir, principal.LevelError, sources...), "ven_user_id", "users_sso_links", "Columns.Password")
		mentions(t, findings(t, dir, principal.LevelWarning), "users_sso_email", "users_sso_phone", "as typed", "not phone numbers", "share")

		for _, f := range findings(t, dir, principal.LevelError, authServer) {
			statement, _, _ := strings.Cut(strings.TrimPrefix(f.Fix, "Run: "), ";")
			exec(t, db, statement)
		}
		exec(t, db, "ALTER TABLE users ADD COLUMN password VARCHAR(99)")
		exec(t, db, "DELETE FROM users WHERE username IN ('b', 'd')")
		check(t, dir.Migrate(t.Context()))
		addIndexes(t, db, dir)
		_, err := dir.BackfillPhones(t.Context(), sqldir.BackfillOptions{})
		check(t, err)
		same(t, "errors", findings(t, dir, principal.LevelError, sources...), "[]")
		same(t, "warnings", findings(t, dir, principal.LevelWarning, sources...), "[]")

		exec(t, db, "CREATE TABLE odd (id "+serial(db)+", tenant_id INTEGER)")
		odd := open(t, db, sqldir.Config{Table: "odd", Columns: sqldir.Columns{Name: "label"}})
		mentions(t, findings(t, odd, principal.LevelError), `Tenant: "tenant_id"`)
		mentions(t, findings(t, odd, principal.LevelError), "no column label", "Columns.Email")

		check(t, db.DB.Close())
		mentions(t, findings(t, dir, principal.LevelError), "closed")
	})
}

func TestPhoneBackfill(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", phone VARCHAR(32), site INTEGER NOT NULL DEFAULT 1)")
		for _, phone := range []any{"(415) 555-0123", "+852-9123-4567", "+14155550100", "12345", "+44 20 7946", "+44207946", nil, " ", " +3312345 "} {
			exec(t, db, "INSERT INTO users (phone) VALUES (?)", phone)
		}
		exec(t, db, "INSERT INTO users (phone, site) VALUES ('4155550123', 2)")
		dir := open(t, db, sqldir.Config{Columns: sqldir.Columns{Tenant: "site", Email: sqldir.Absent}})
		p := ticket("+85291234567", "")
		p.Tenant.ID = "1"
		run := func(dry bool, rewritten ...string) {
			report, err := dir.BackfillPhones(t.Context(), sqldir.BackfillOptions{DryRun: dry})
			check(t, err)
			same(t, "report", report, sqldir.BackfillReport{Rewritten: rewritten, Unreadable: []string{"4"}, Colliding: [][]string{{"5", "6"}}})
		}
		run(true, "1", "2", "9")
		_ = refused(t, stock(dir), p, principal.ErrNoLocalAccount)
		run(false, "1", "2", "9")
		run(false)
		admitted(t, stock(dir), p, adopted, "2")
		same(t, "a colliding number", scalar(t, db, "SELECT phone FROM users WHERE id = 5"), "+44 20 7946")

		_, err := open(t, db, sqldir.Config{Columns: sqldir.Columns{Phone: sqldir.Absent, Email: sqldir.Absent}}).BackfillPhones(t.Context(), sqldir.BackfillOptions{})
		mentions(t, err, "Columns.Phone")
	})
}
