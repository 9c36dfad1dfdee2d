package sqldir_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const authServer = principal.SourceAuthServer

// createDemoUsers creates the demo's table, in which all but the key may be NULL.
func createDemoUsers(t testing.TB, db *testserver.Database) {
	t.Helper()
	exec(t, db, "CREATE TABLE users (id "+serial(db)+`, email VARCHAR(255) UNIQUE, phone VARCHAR(32), name VARCHAR(255), role VARCHAR(64),
		password VARCHAR(255), is_active BOOLEAN DEFAULT TRUE, deleted_at TIMESTAMP NULL, ven_user_id VARCHAR(255) UNIQUE)`)
}

func withColumns(dir resolver.Directory, columns map[string]any) *resolver.Linker {
	return resolver.NewLinker(dir, resolver.Policy{Sync: func(_ context.Context, _ principal.UserPrincipal, _ principal.User, profile *resolver.Profile) error {
		profile.Columns = columns
		return nil
	}})
}

func TestAPlainTableNeedsNoConfigAndNoLinkTable(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		db.DB.SetMaxOpenConns(1)
		l := resolver.NewLinker(open(t, db, sqldir.Config{}), resolver.Policy{RoleRank: []string{"admin"}})
		mentions(t, refused(t, l, sso(authServer, "s1", ""), ""), "no table users")
		createDemoUsers(t, db)

		p := sso(authServer, "s1", "")
		p.Roles = []string{"hr", "admin"}
		for _, match := range []principal.Match{provisioned, linked} {
			same(t, "roles", admitted(t, l, p, match, "1").Roles, "[admin]")
		}
		same(t, "NULLs", scalar(t, db, "SELECT COALESCE(email, phone, name, password) FROM users WHERE ven_user_id = 's1'"), "NULL")

		exec(t, db, "INSERT INTO users (email, is_active) VALUES ('pat@example.test', TRUE), ('null@example.test', NULL)")
		admitted(t, l, ticket("", "pat@example.test"), adopted, "2")
		_ = refused(t, l, ticket("", "null@example.test"), principal.ErrUserInactive)
		mentions(t, refused(t, l, sso(issuer, "s1", "new@example.test"), ""), "the link table users_sso_links is missing. Call Migrate")
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 3)
	})
}

func TestKindsOfKey(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, key := range []string{
			serial(db), "VARCHAR(36) PRIMARY KEY", "CHAR(40) PRIMARY KEY", ifMariaDB(db, "UUID", "CHAR(36)") + " PRIMARY KEY",
			pick(db, "BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY", "BINARY(16) PRIMARY KEY", "TEXT PRIMARY KEY DEFAULT (hex(randomblob(8)))"),
		} {
			table := fmt.Sprint("users", i)
			exec(t, db, "CREATE TABLE "+table+" (id "+key+")")
			l := stock(migrated(t, db, sqldir.Config{Table: table, Columns: noEmail}))
			for _, subject := range []string{"s1", "s2"} {
				user := admitted(t, l, sso(issuer, subject, "pat@example.test"), provisioned, "")
				admitted(t, l, sso(issuer, subject, ""), linked, user.ID)
				_, err := l.LoadUser(t.Context(), user.ID, principal.Tenant{})
				check(t, err)
			}
		}
		l := stock(open(t, db, sqldir.Config{Table: "users1", Columns: noEmail, NewID: func() string { return "usr_1" }}))
		admitted(t, l, sso(issuer, "s3", ""), provisioned, "usr_1")

		creating := ticket("4155550123", "")
		creating.May |= principal.MayProvision
		mentions(t, refused(t, l, creating, principal.ErrNoLocalAccount), "found again")
	})
}

func TestNamedColumns(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		table := pick(db, "public", scalar(t, db, pick(db, "SELECT ''", "SELECT DATABASE()", "SELECT ''")), "main") + ".people"
		exec(t, db, "CREATE TABLE people (pk "+serial(db)+`, mail VARCHAR(99) NOT NULL, enabled INTEGER NOT NULL, removed_on BIGINT,
			confirmed BOOLEAN NOT NULL, github_id BIGINT, role VARCHAR(9), deleted_at VARCHAR(9) DEFAULT 'ignored')`)
		cfg := sqldir.Config{
			Ignore: []string{"deleted_at"},
			Table:  table, LinkColumns: map[string]string{"github": "github_id", authServer: sqldir.Absent},
			Columns: sqldir.Columns{ID: "pk", Email: "mail", Active: "enabled", Deleted: "removed_on", EmailVerified: "confirmed", Role: sqldir.Absent},
		}
		dir := migrated(t, db, cfg)
		l := resolver.NewLinker(dir, resolver.Policy{WithTrashed: true, OnTrashed: resolver.TrashedRestore, DefaultRoles: []string{"member"}})
		admitted(t, l, sso("github", "9007199254740993", "pat@example.test"), provisioned, "1")
		admitted(t, l, sso(authServer, "s1", "pat@example.test"), adopted, "1")
		same(t, "link", scalar(t, db, "SELECT github_id FROM people WHERE enabled = 1 AND confirmed AND role IS NULL"), "9007199254740993")
		mentions(t, refused(t, l, sso("github", "09007199254740993", "b@example.test"), ""), "github_id")
		mentions(t, refused(t, l, sso("github", "2", ""), principal.ErrNoLocalAccount), "NOT NULL")

		exec(t, db, "UPDATE people SET removed_on = 1700000000")
		same(t, "restored", admitted(t, l, sso(authServer, "s1", ""), linked, "1").Outcome.Restored, true)
		same(t, "removed_on", scalar(t, db, "SELECT removed_on FROM people"), "NULL")
		addIndexes(t, db, dir)

		cfg.Columns.Deleted, cfg.Columns.Phone = "removed_at", "mobile"
		mentions(t, refused(t, stock(open(t, db, cfg)), sso("github", "1", ""), ""), "Columns.Deleted", "removed_at", "Columns.Phone")
		mentions(t, refused(t, stock(open(t, db, sqldir.Config{Table: table})), ticket("", "pat@example.test"), ""), "Columns.ID")
		withoutColumn := stock(open(t, db, sqldir.Config{Table: table, Columns: sqldir.Columns{ID: "pk", Email: "mail"}}))
		mentions(t, refused(t, withoutColumn, sso(authServer, "s1", ""), ""), "AUTH_BRIDGE_ID_COLUMN", "ADD COLUMN ven_user_id")
	})
}

func TestConventionalFlagsFailClosed(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		deletedAt := pick(db, `"deletedAt"`, "deletedAt", "deletedAt")
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), "+deletedAt+" VARCHAR(30), is_deleted INTEGER NOT NULL, active VARCHAR(9))")
		l := resolver.NewLinker(migrated(t, db, sqldir.Config{}), resolver.Policy{WithTrashed: true})
		admitted(t, l, sso(issuer, "s1", ""), provisioned, "1")
		for values, want := range map[[3]any]principal.Code{
			{"", 0, "Y"}:                       "",
			{"0000-00-00 00:00:00", 0, "true"}: "",
			{"2025-01-01 00:00:00", 0, "1"}:    principal.ErrDeactivated,
			{"unclear", 0, "1"}:                principal.ErrDeactivated,
			{nil, 1, "1"}:                      principal.ErrDeactivated,
			{nil, 0, "N"}:                      principal.ErrUserInactive,
			{nil, 0, "pending"}:                principal.ErrUserInactive,
		} {
			exec(t, db, "UPDATE users SET "+deletedAt+" = ?, is_deleted = ?, active = ?", values[:]...)
			_, err := l.LoadUser(t.Context(), "1", principal.Tenant{})
			same(t, fmt.Sprint(values), principal.CodeOf(err), want)
		}
	})
}

func TestADeletedUsersEmailIsFreeOnlyIfThePolicySaysSo(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), is_deleted BOOLEAN NOT NULL, ven_user_id VARCHAR(99))")
		exec(t, db, "INSERT INTO users (email, is_deleted) VALUES ('pat@example.test', TRUE)")
		dir := open(t, db, sqldir.Config{})
		_ = refused(t, stock(dir), sso(authServer, "s1", "pat@example.test"), principal.ErrDeactivated)
		l := resolver.NewLinker(dir, resolver.Policy{ProvisionBesideTrashed: true})
		admitted(t, l, sso(authServer, "s1", "pat@example.test"), provisioned, "2")
		admitted(t, l, ticket("", "pat@example.test"), adopted, "2")
	})
}

func TestColumnsFromHooks(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+`, email VARCHAR(99), username VARCHAR(99) NOT NULL UNIQUE,
			is_active BOOLEAN DEFAULT TRUE, ven_user_id VARCHAR(99), updated_at TIMESTAMP NULL)`)
		dir := open(t, db, sqldir.Config{})
		first, second := sso(authServer, "s1", "a@example.test"), sso(authServer, "s2", "b@example.test")
		id := admitted(t, withColumns(dir, map[string]any{"username": "pat"}), first, provisioned, "").ID
		exec(t, db, "UPDATE users SET updated_at = NULL")
		admitted(t, stock(dir), first, linked, id)
		same(t, "updated_at after a login that changed nothing", scalar(t, db, "SELECT updated_at FROM users"), "NULL")
		admitted(t, withColumns(dir, map[string]any{"username": "o'pat?"}), first, linked, id)
		same(t, "username", scalar(t, db, "SELECT username FROM users WHERE updated_at IS NOT NULL"), "o'pat?")

		err := refused(t, withColumns(dir, map[string]any{"username": "o'pat?"}), second, principal.ErrIdentityConflict)
		same(t, "the error repeats the value", strings.Contains(err.Error(), "o'pat"), false)
		for _, column := range []string{"EMAIL", "id", "ven_user_id", "username = 1; --"} {
			mentions(t, refused(t, withColumns(dir, map[string]any{column: "7"}), second, ""), "a hook set")
		}
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 1)

		_ = refused(t, withColumns(dir, map[string]any{"username": "waiting", "is_active": false}), second, principal.ErrUserInactive)
		exec(t, db, "UPDATE users SET is_active = TRUE")
		admitted(t, stock(dir), second, linked, "")
	})
}

func TestARoleCannotSmuggleAnother(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		p := sso(authServer, "s1", "")
		p.Roles = []string{"guest,admin", " admin", "", "a\x00", "Domain Users", "hr"}
		user := admitted(t, stock(open(t, db, sqldir.Config{RoleSeparator: ","})), p, provisioned, "")
		same(t, "roles", strings.Join(user.Roles, "|"), "Domain Users|hr")
	})
}

func TestTenants(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", tenant_id VARCHAR(99) NOT NULL, email VARCHAR(99), ven_user_id VARCHAR(99))")
		cfg := sqldir.Config{Columns: sqldir.Columns{Tenant: "tenant_id"}}
		l := stock(migrated(t, db, cfg))
		at := func(source, tenant string) principal.UserPrincipal {
			p := sso(source, "s1", "pat@example.test")
			p.Tenant.ID = tenant
			return p
		}
		for i, tenant := range []string{"acme", "ACME", "other"} {
			admitted(t, l, at(issuer, tenant), provisioned, fmt.Sprint(i+1))
			admitted(t, l, at(authServer, tenant), adopted, fmt.Sprint(i+1))
		}
		admitted(t, l, at(issuer, "acme"), linked, "1")
		admitted(t, l, at(authServer, "ACME"), linked, "2")
		mentions(t, refused(t, l, at(issuer, ""), principal.ErrNoLocalAccount), "TenantOf")
		for tenant, want := range map[string]principal.Code{"acme": "", "ACME": principal.ErrNoLocalAccount, "": principal.ErrNoLocalAccount} {
			_, err := l.LoadUser(t.Context(), "1", principal.Tenant{ID: tenant})
			same(t, "LoadUser at "+tenant, principal.CodeOf(err), want)
		}

		cfg.TenantOf = func(_ context.Context, tenant principal.Tenant) (string, error) {
			if tenant.ID != "7" {
				return "", principal.Refuse("No such site.")
			}
			return "other", nil
		}
		l = stock(open(t, db, cfg))
		admitted(t, l, at(issuer, "7"), linked, "3")
		_ = refused(t, l, at(issuer, "8"), principal.ErrForbidden)
	})
}

func TestDatabaseErrorsHoldNoHash(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", name VARCHAR(99) CHECK (name <> 'bad'), password VARCHAR(99) UNIQUE)")
		exec(t, db, "INSERT INTO users (password) VALUES (?), (NULL)", bcryptHash)
		dir := open(t, db, sqldir.Config{Columns: noEmail})
		users, err := dir.Find(t.Context(), resolver.Query{Limit: 2})
		check(t, err)
		for _, c := range []resolver.Change{{Before: users[0], Name: new("bad")}, {Before: users[1], PasswordHash: bcryptHash}} {
			_, err := dir.Update(t.Context(), c)
			if err == nil {
				t.Fatal("the database took a value that breaks its constraint")
			}
			for ; err != nil; err = errors.Unwrap(err) {
				if text := fmt.Sprintf("%+v %#v", err, err); strings.Contains(text, bcryptHash[7:20]) {
					t.Errorf("the hash is in %s", text)
				}
			}
		}
	})
}

func TestAnEmailThatMySQLWouldCutIsRefused(t *testing.T) {
	eachMySQL(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "SET sql_mode = ''")
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(16), ven_user_id VARCHAR(99))")
		mentions(t, refused(t, stock(open(t, db, sqldir.Config{})), sso(authServer, "s1", "pat@example.test.other.test"), ""), "too short")
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 0)
	})
}

func TestARoleThatMySQLWouldChangeIsRefused(t *testing.T) {
	eachMySQL(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "SET sql_mode = ''")
		for table, test := range map[string]struct{ column, role string }{
			"short":  {"VARCHAR(5)", "admin_viewer"},
			"listed": {"ENUM('admin', 'staff')", "1"},
		} {
			exec(t, db, "CREATE TABLE "+table+" (id "+serial(db)+", role "+test.column+", ven_user_id VARCHAR(99))")
			l, p := stock(open(t, db, sqldir.Config{Table: table, Columns: noEmail})), sso(authServer, "s1", "")
			p.Roles = []string{test.role}
			mentions(t, refused(t, l, p, ""), "column role", `into "admin"`)
			same(t, "users", scalar(t, db, "SELECT count(*) FROM "+table), 0)

			p.Roles = []string{"staff"}
			same(t, "roles", admitted(t, l, p, provisioned, "").Roles, "[staff]")
			p.Roles = []string{test.role}
			_ = refused(t, l, p, "")
			same(t, "role", scalar(t, db, "SELECT role FROM "+table), "staff")
		}
	})
}
