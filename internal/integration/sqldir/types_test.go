package sqldir_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// inColumn is a login that needs no link table.
func inColumn(subject string) principal.UserPrincipal {
	return sso(authServer, subject, subject+"@example.test")
}

func createWith(t *testing.T, db *testserver.Database, columns string) {
	t.Helper()
	exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), ven_user_id VARCHAR(99), "+columns+")")
}

func TestStatusesAndTimesThatBar(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "status VARCHAR(20), banned_until "+pick(db, "TIMESTAMP", "DATETIME", "DATETIME")+", locked_until BIGINT")
		named := sqldir.Config{Columns: sqldir.Columns{Active: "status"}}
		listed := sqldir.Config{Statuses: map[string]sqldir.Status{"status": {Active: []string{"trial", "active"}}}}
		admitted(t, stock(open(t, db, named)), inColumn("pat"), provisioned, "1")
		admitted(t, stock(open(t, db, listed)), inColumn("kim"), provisioned, "2")
		same(t, "new users", scalar(t, db, "SELECT count(*) FROM users WHERE status = CASE id WHEN 1 THEN 'active' ELSE 'trial' END"), 2)

		var linkers []*resolver.Linker
		for _, cfg := range []sqldir.Config{{}, named, {Columns: sqldir.Columns{Inactive: "status"}}, listed, {Ignore: []string{"status", "banned_until"}}} {
			linkers = append(linkers, stock(open(t, db, cfg)))
		}
		soon, past := time.Now().Add(time.Hour).UTC(), time.Now().Add(-time.Hour).UTC()
		for set, want := range map[string]string{
			"status = 'Active'":    "+++++",
			"status = 'SUSPENDED'": "----+",
			"status = 'trial'":     "---++",
			"status = NULL":        "+-+-+",
			"banned_until = '" + soon.Format(time.DateTime) + "'": "----+",
			"banned_until = '" + past.Format(time.DateTime) + "'": "+++++",
			fmt.Sprint("locked_until = ", soon.Unix()):            "-----",
			fmt.Sprint("locked_until = ", past.UnixMilli()):       "+++++",
		} {
			exec(t, db, "UPDATE users SET status = 'active', banned_until = NULL, locked_until = 0")
			exec(t, db, "UPDATE users SET "+set+" WHERE id = 1")
			var got string
			for _, l := range linkers {
				_, err := l.Resolve(t.Context(), inColumn("pat"))
				got += map[principal.Code]string{"": "+", principal.ErrUserInactive: "-"}[principal.CodeOf(err)]
				same(t, "a fault", err != nil && principal.CodeOf(err) == "", false)
			}
			same(t, set, got, want)
		}
	})
}

func TestWritesTakeTheColumnsOwnForm(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "made INTEGER, updated_at BIGINT, email_verified BIGINT, active CHAR(1), disabled "+pick(db, "BIT(1)", "ENUM('Y', 'N')", "TEXT")+" NOT NULL")
		exec(t, db, "INSERT INTO users (updated_at, email_verified, active, disabled) VALUES (1700000000000, 1700000000, 'N', "+pick(db, "'1'", "'Y'", "'true'")+")")
		admitted(t, stock(open(t, db, sqldir.Config{Columns: sqldir.Columns{CreatedAt: "made"}})), inColumn("pat"), provisioned, "2")
		same(t, "the row", scalar(t, db, fmt.Sprintf(`SELECT count(*) FROM users WHERE abs(made - %d) < 600 AND abs(updated_at / 1000 - made) < 2
			AND email_verified = made AND active = 'Y' AND disabled = %s`, time.Now().Unix(), pick(db, "'0'", "'N'", "'false'"))), 1)
	})
}

func TestNamesAreFittedToTheirColumns(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "updated_at TIMESTAMP NULL, name VARCHAR(100)"+pick(db, "", " CHARACTER SET utf8mb3", ""))
		l, p := resolver.NewLinker(open(t, db, sqldir.Config{}), resolver.Policy{SyncProfile: true}), inColumn("pat")
		p.Name = "😀 " + strings.Repeat("é", 298)
		same(t, "name", admitted(t, l, p, provisioned, "1").Name, pick(db, "😀 "+strings.Repeat("é", 98), strings.Repeat("é", 100), "😀 "+strings.Repeat("é", 253)))
		exec(t, db, "UPDATE users SET updated_at = NULL")
		admitted(t, l, p, linked, "1")
		same(t, "updated_at", scalar(t, db, "SELECT updated_at FROM users"), "NULL")
	})
}

func TestAGeneratedNameIsGivenItsParts(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "first_name VARCHAR(20) NOT NULL, last_name VARCHAR(20) NOT NULL, name VARCHAR(41) GENERATED ALWAYS AS ("+
			pick(db, "first_name || ' ' || last_name", "CONCAT(first_name, ' ', last_name)", "first_name || ' ' || last_name")+") STORED")
		p := inColumn("pat")
		p.FirstName, p.LastName = "Pat", "van Dam"
		same(t, "a generated name", admitted(t, stock(open(t, db, sqldir.Config{})), p, provisioned, "1").Name, "Pat van Dam")
		same(t, "last name", scalar(t, db, "SELECT last_name FROM users"), "van Dam")
	})
}

func TestRolesInJSONAndArrays(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "role "+pick(db, "JSONB", "JSON", "JSON")+" NOT NULL, ranks "+pick(db, "TEXT[]", "TEXT", "TEXT"))
		ranks := sqldir.Config{Columns: sqldir.Columns{Role: "ranks"}, RoleSeparator: pick(db, "", sqldir.JSONArray, sqldir.JSONArray)}
		p := inColumn("pat")
		admitted(t, stock(open(t, db, sqldir.Config{})), p, provisioned, "1")
		same(t, "no roles", scalar(t, db, "SELECT role FROM users"), "[]")
		for _, cfg := range []sqldir.Config{{}, ranks} {
			for _, p.Roles = range [][]string{{"hr", `a","admin`, `b\`, "NULL"}, {}, {"hr"}} {
				same(t, "roles", fmt.Sprintf("%q", admitted(t, stock(open(t, db, cfg)), p, linked, "1").Roles), fmt.Sprintf("%q", p.Roles))
			}
		}
		exec(t, db, `UPDATE users SET role = '{"admin": true}'`)
		dir := open(t, db, sqldir.Config{})
		mentions(t, refused(t, stock(dir), p, ""), "not a list of role names")
		mentions(t, findings(t, dir, principal.LevelWarning), "not a list of role names")
	})
}

func TestARoleThatIsAKey(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createWith(t, db, "role_id INTEGER NOT NULL")
		exec(t, db, "CREATE TABLE roles (id INTEGER, name VARCHAR(9))")
		exec(t, db, "INSERT INTO roles VALUES (4, 'member'), (7, 'admin'), (8, 'twice'), (9, 'twice')")
		dir, p := open(t, db, sqldir.Config{RoleTable: "roles"}), inColumn("pat")
		p.Roles = []string{"offline_access", "admin"}
		same(t, "roles", admitted(t, stock(dir), p, provisioned, "1").Roles, "[admin]")
		for _, role := range []string{"4", "twice", "ADMIN"} {
			p.Roles = []string{role}
			mentions(t, refused(t, stock(dir), p, ""), "role_id needs a role", role)
		}
		p.Roles = []string{"member"}
		admitted(t, stock(dir), p, linked, "1")
		same(t, "key", scalar(t, db, "SELECT role_id FROM users"), 4)
		mentions(t, checkErrors(t, dir, resolver.Policy{DefaultRoles: []string{"guest"}}), `"guest" is not in roles`)
	})
}

func TestASequenceBehindTheTableIsNamed(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	createWith(t, db, "name TEXT")
	exec(t, db, "INSERT INTO users (id) SELECT generate_series(1, 50)")
	dir := open(t, db, sqldir.Config{})
	mentions(t, findings(t, dir, principal.LevelWarning), "sequence is behind")
	err := refused(t, stock(dir), inColumn("pat"), "")
	_, fix, _ := strings.Cut(err.Error(), "Run: ")
	exec(t, db, fix)
	admitted(t, stock(dir), inColumn("pat"), provisioned, "51")
	same(t, "still behind", strings.Contains(fmt.Sprint(findings(t, dir, principal.LevelWarning)), "sequence"), false)
}

func TestCheckNamesEachColumnThatItDoesNotRead(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.SQLite)
	unread := map[string]string{
		"has_2fa": "Columns.TwoFactor", "mobileVerified": "Columns.PhoneVerified", "mail_confirmed_on": "Columns.EmailVerified", "archived_at": "Columns{Inactive",
		"frozen_until": "Columns{InactiveUntil", "account_locked": "Columns{Inactive", "approved": "Columns{Active", "status": "Statuses", "tenant_id": "Columns{Tenant",
	}
	columns, cfg := "phone TEXT, banner TEXT, clock TEXT, ban_reason TEXT, reset_expires_at TEXT, confirmation_sent_at TEXT, marital_status TEXT", sqldir.Config{}
	for name := range unread {
		columns, cfg.Ignore = columns+", "+name+" INTEGER", append(cfg.Ignore, name)
	}
	createWith(t, db, columns)
	dir := open(t, db, sqldir.Config{})
	addIndexes(t, db, dir)
	warnings := append(findings(t, dir, principal.LevelError), findings(t, dir, principal.LevelWarning)...)
	for _, f := range warnings {
		name := strings.Fields(f.Message)[2]
		mentions(t, f.Fix, unread[name])
		delete(unread, name)
	}
	same(t, "not named, and warnings", []any{unread, len(warnings)}, []any{"map[]", len(cfg.Ignore)})
	same(t, "once ignored", findings(t, open(t, db, cfg), principal.LevelWarning), "[]")
}

func TestCheckCountsABoundedNumberOfUsers(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	createWith(t, db, "password TEXT, verified BOOLEAN, status TEXT, deleted BOOLEAN")
	exec(t, db, `INSERT INTO users (email, password, verified, status, deleted) VALUES ('a@example.test', 'hash', FALSE, 'active', FALSE),
		('A@example.test', NULL, FALSE, 'odd', FALSE), ('b@example.test', NULL, TRUE, 'banned', FALSE), ('b@example.test', NULL, TRUE, 'active', TRUE)`)
	dir := open(t, db, sqldir.Config{})
	mentions(t, findings(t, dir, principal.LevelInfo), "all 4 users: 2 barred, 1 soft-deleted, 1 with an unverified email")
	mentions(t, findings(t, dir, principal.LevelWarning), `1 (such as ["1"]); of them, 1 would`, `identity_conflict: 1 (such as ["2"])`, `["odd"]`)
	refusing := resolver.NewLinker(dir, resolver.Policy{OnUnverified: resolver.UnverifiedRefuse})
	mentions(t, refusing.Check(t.Context(), principal.Setup{}), "would refuse")

	exec(t, db, "INSERT INTO users (verified) SELECT TRUE FROM generate_series(1, 100001)")
	mentions(t, findings(t, dir, principal.LevelInfo), "counted the first ")
}
