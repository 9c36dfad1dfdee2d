package sqldir_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// wrapped is a directory that a host has put around the stock one.
type wrapped struct{ *sqldir.Directory }

func checkErrors(t *testing.T, dir *sqldir.Directory, policy resolver.Policy, sources ...string) error {
	return principal.Findings(resolver.NewLinker(wrapped{dir}, policy).Check(t.Context(), principal.Setup{Sources: sources})).Err()
}

func TestAnUnmappedKeyOrEmailStopsEverything(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (user_id "+serial(db)+", mail_addr VARCHAR(99), display_nm VARCHAR(99))")
		exec(t, db, "INSERT INTO users (mail_addr) VALUES ('pat@example.test')")
		p, columns := sso(issuer, "s1", "pat@example.test"), sqldir.Columns{ID: "user_id", Email: "mail_addr"}
		mapped := migrated(t, db, sqldir.Config{Columns: columns})
		for setting, columns := range map[string]sqldir.Columns{
			"Columns.ID":    {Email: "mail_addr"},
			"Columns.Email": {ID: "user_id"},
			"Columns.Name":  {ID: "user_id", Email: "mail_addr", Name: "label"},
		} {
			dir := open(t, db, sqldir.Config{Columns: columns})
			for _, err := range []error{dir.Migrate(t.Context()), refused(t, stock(dir), p, ""), checkErrors(t, dir, resolver.Policy{})} {
				mentions(t, err, "in "+setting, "its columns are user_id, mail_addr, display_nm")
			}
		}
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 1)
		admitted(t, stock(mapped), p, adopted, "1")

		columns.Email = sqldir.Absent
		admitted(t, stock(migrated(t, db, sqldir.Config{Columns: columns})), sso(issuer, "s2", "new@example.test"), provisioned, "2")
	})
}

func TestAUserWhoIsSwitchedOffIsRefused(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		const when = "'2025-01-01 00:00:00'"
		switches := []struct{ name, declared, off, on string }{
			{"disabled", "BOOLEAN NOT NULL", "TRUE", "FALSE"},
			{"is_banned", "INTEGER DEFAULT 0", "1", "NULL"},
			{"blocked", "VARCHAR(9)", "'unclear'", "'N'"},
			{"suspended_at", "TIMESTAMP NULL", when, "NULL"},
			{pick(db, `"deactivatedAt"`, "deactivatedAt", "deactivatedAt"), "BIGINT", "1700000000", "NULL"},
			{"enabled", "BOOLEAN NOT NULL", "FALSE", "TRUE"},
		}
		create := "CREATE TABLE users (id " + serial(db) + ", email VARCHAR(99), frozen INTEGER"
		for _, s := range switches {
			create += ", " + s.name + " " + s.declared
		}
		exec(t, db, create+")")
		l, p := stock(migrated(t, db, sqldir.Config{Ignore: []string{"frozen"}})), sso(issuer, "s1", "pat@example.test")
		admitted(t, l, p, provisioned, "1")
		for _, s := range switches {
			exec(t, db, "UPDATE users SET "+s.name+" = "+s.off)
			for _, way := range []principal.UserPrincipal{p, bearer(p), ticket("", p.Email), {Source: principal.SourceLocal, Subject: "1"}} {
				_ = refused(t, l, way, principal.ErrUserInactive)
			}
			_, err := l.LoadUser(t.Context(), "1", principal.Tenant{})
			same(t, "a live session with "+s.name, principal.CodeOf(err), principal.ErrUserInactive)
			exec(t, db, "UPDATE users SET "+s.name+" = "+s.on)
			admitted(t, l, p, linked, "1")
		}

		with := func(columns sqldir.Columns) *resolver.Linker {
			return resolver.NewLinker(open(t, db, sqldir.Config{Columns: columns, Ignore: []string{"frozen"}}), resolver.Policy{WithTrashed: true, OnTrashed: resolver.TrashedRestore})
		}
		exec(t, db, "UPDATE users SET frozen = 1, suspended_at = "+when)
		admitted(t, with(sqldir.Columns{Inactive: sqldir.Absent}), p, linked, "1")
		same(t, "restored", admitted(t, with(sqldir.Columns{Deleted: "suspended_at"}), p, linked, "1").Outcome.Restored, true)
		_ = refused(t, with(sqldir.Columns{Inactive: "frozen"}), p, principal.ErrUserInactive)
	})
}

func TestCheckWarnsOfAStatusThatStopsNoOne(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", status VARCHAR(9))")
		exec(t, db, "INSERT INTO users (status) VALUES ('A'), ('X')")
		cfg := sqldir.Config{Columns: noEmail}
		mentions(t, findings(t, open(t, db, cfg), principal.LevelWarning), "its values bar no one", "Statuses")
		cfg.Columns.Inactive = sqldir.Absent
		same(t, "warnings", findings(t, open(t, db, cfg), principal.LevelWarning), "[]")
	})
}

func TestFlagsAloneDecideTheirRoles(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), role VARCHAR(99), is_admin BOOLEAN NOT NULL, is_root VARCHAR(9))")
		cfg := sqldir.Config{RoleSeparator: ",", RoleFlags: map[string]string{"is_admin": "admin", "is_root": "admin"}}
		dir := migrated(t, db, cfg)
		l := stock(dir)
		login := func(l *resolver.Linker, sent []string, roles, stored string) {
			t.Helper()
			p := sso(issuer, "s1", "pat@example.test")
			p.Roles = sent
			user, err := l.Resolve(t.Context(), p)
			check(t, err)
			same(t, "roles", user.Roles, roles)
			user, err = l.LoadUser(t.Context(), user.ID, principal.Tenant{})
			check(t, err)
			same(t, "a live session's roles", user.Roles, roles)
			same(t, "the role column", scalar(t, db, "SELECT role FROM users"), stored)
		}
		login(l, []string{"admin", "hr"}, "[hr]", "hr")
		exec(t, db, "UPDATE users SET is_admin = TRUE, is_root = 'Y'")
		login(l, nil, "[hr admin]", "hr")
		login(l, []string{}, "[admin]", "NULL")
		login(resolver.NewLinker(dir, resolver.Policy{Sync: func(_ context.Context, _ principal.UserPrincipal, _ principal.User, profile *resolver.Profile) error {
			profile.Roles = append(profile.Roles, "sales")
			return nil
		}}), nil, "[sales admin]", "sales")
		exec(t, db, "UPDATE users SET is_admin = FALSE, is_root = 'pending', role = 'admin,sales'")
		login(l, nil, "[sales]", "admin,sales")
		login(withColumns(dir, map[string]any{"is_admin": true}), []string{"hr"}, "[hr admin]", "hr")

		cfg.Columns.Role = sqldir.Absent
		login(stock(open(t, db, cfg)), []string{"sales"}, "[admin]", "hr")
		cfg.RoleFlags = map[string]string{"is_boss": "admin"}
		mentions(t, open(t, db, cfg).Migrate(t.Context()), `RoleFlags["is_boss"]`, "its columns are")
	})
}

func TestAFlagIsNoRoleColumn(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), role BOOLEAN, is_admin INTEGER, issuer_level INTEGER)")
		exec(t, db, "INSERT INTO users (email, role, issuer_level) VALUES ('pat@example.test', TRUE, 2)")
		p := ticket("", "pat@example.test")
		for _, name := range []string{"", "is_admin"} {
			mentions(t, refused(t, stock(open(t, db, sqldir.Config{Columns: sqldir.Columns{Role: name}})), p, ""), "Columns.Role", "is a flag", "RoleFlags")
		}
		for want, cfg := range map[string]sqldir.Config{
			"[2]":     {Columns: sqldir.Columns{Role: "issuer_level"}},
			"[admin]": {RoleFlags: map[string]string{"role": "admin"}},
		} {
			same(t, "roles", admitted(t, stock(open(t, db, cfg)), p, adopted, "1").Roles, want)
		}
	})
}

func TestCheckFindsRolesThatWouldBeDropped(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		stored := open(t, db, trusting)
		none := open(t, db, sqldir.Config{Columns: sqldir.Columns{Role: sqldir.Absent, EmailVerified: sqldir.Absent}})
		flagged := open(t, db, sqldir.Config{Columns: trusting.Columns, RoleFlags: map[string]string{"is_active": "member"}})
		for setting, policy := range map[string]resolver.Policy{
			"DefaultRoles": {DefaultRoles: []string{"member"}},
			"RolesByEmail": {RolesByEmail: map[string][]string{"admin@example.test": {"admin", "member"}}},
		} {
			check(t, checkErrors(t, stored, policy))
			mentions(t, checkErrors(t, none, policy), setting, "no role column")
			mentions(t, checkErrors(t, flagged, policy), setting, `"member"`, "is_active")
		}
		check(t, checkErrors(t, none, resolver.Policy{}))
		check(t, checkErrors(t, flagged, resolver.Policy{DefaultRoles: []string{"staff"}}))
	})
}

func TestARequiredColumnIsNamedAndCanBeMadeUnique(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), username VARCHAR(99) NOT NULL UNIQUE, team INTEGER NOT NULL)")
		dir, first := migrated(t, db, sqldir.Config{}), sso(issuer, "s0", "sales@0.example.test")
		mentions(t, checkErrors(t, dir, resolver.Policy{}, issuer), "value for username, team", "Policy.Provision")
		mentions(t, refused(t, stock(dir), first, ""), "value for username, team.", "Policy.Provision")
		mentions(t, refused(t, withColumns(dir, map[string]any{"username": "sales", "team": nil}), first, ""), "value for team.")

		var attempts []int
		policy := resolver.Policy{Provision: func(_ context.Context, p principal.UserPrincipal, profile *resolver.Profile) error {
			name, _, _ := strings.Cut(p.Email, "@")
			if attempts = append(attempts, profile.Attempt); profile.Attempt > 1 {
				name += "-" + p.Subject
			}
			profile.Columns["username"], profile.Columns["team"] = name, 0
			return nil
		}}
		check(t, checkErrors(t, dir, policy, issuer))
		check(t, checkErrors(t, dir, resolver.Policy{NoProvision: true}, issuer))
		same(t, "an error with passwords alone", strings.Contains(fmt.Sprint(checkErrors(t, dir, resolver.Policy{}, principal.SourceLocal)), "username"), false)
		for i, want := range []string{"sales", "sales-s1", "sales-s2"} {
			user := admitted(t, resolver.NewLinker(dir, policy), sso(issuer, fmt.Sprint("s", i), fmt.Sprintf("sales@%d.example.test", i)), provisioned, "")
			same(t, "username", scalar(t, db, "SELECT username FROM users WHERE id = "+user.ID), want)
		}
		same(t, "attempts", attempts, "[1 1 2 1 2]")
		stubborn := withColumns(dir, map[string]any{"username": "sales", "team": 0})
		mentions(t, refused(t, stubborn, sso(issuer, "s9", "sales@9.example.test"), principal.ErrIdentityConflict), "Profile.Attempt")
	})
}
