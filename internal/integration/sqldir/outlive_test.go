package sqldir_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// dropUsers drops the table from under its links. The pool has one connection.
func dropUsers(t *testing.T, db *testserver.Database) {
	t.Helper()
	exec(t, db, pick(db, "SELECT 1", "SET foreign_key_checks = 0", "SELECT 1"))
	exec(t, db, "DROP TABLE users"+pick(db, " CASCADE", "", ""))
}

// leadsTo checks whom a subject's link leads to, by itself; "" is no one.
func leadsTo(t *testing.T, dir resolver.Directory, subject, id string) {
	t.Helper()
	user, err := stock(dir).Resolve(t.Context(), bearer(sso(issuer, subject, "")))
	if user.ID != id || (id == "" && principal.CodeOf(err) != principal.ErrNoLocalAccount) {
		t.Errorf("%s leads to %q, %v; want %q", subject, user.ID, err, id)
	}
}

// inDoubt checks that a subject's link is neither followed nor taken to be absent.
func inDoubt(t *testing.T, dir resolver.Directory, subject string) {
	t.Helper()
	for _, p := range []principal.UserPrincipal{bearer(sso(issuer, subject, "")), sso(issuer, subject, "nobody@example.test")} {
		mentions(t, refused(t, stock(dir), p, principal.ErrIdentityConflict), "Relink", "Unlink")
	}
}

func TestALinkOutlastsARebuildButNotItsRow(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		db.DB.SetMaxOpenConns(1)
		createDemoUsers(t, db)
		running := migrated(t, db, trusting)
		for i, name := range []string{"pat", "kim", "lee"} {
			admitted(t, stock(running), sso(issuer, name, name+"@example.test"), provisioned, fmt.Sprint(i+1))
		}
		exec(t, db, "UPDATE users SET email = 'kim@new.test' WHERE id = 2")
		admitted(t, stock(running), sso(issuer, "kim", "kim@example.test"), linked, "2")
		check(t, running.Migrate(t.Context())) // the next start takes the new marks

		dropUsers(t, db)
		createDemoUsers(t, db)
		exec(t, db, "INSERT INTO users (email) VALUES ('boss@example.test'), ('kim@new.test')")
		for _, dir := range []*sqldir.Directory{running, nil} {
			if dir == nil {
				dir = migrated(t, db, trusting)
			}
			inDoubt(t, dir, "pat")
			leadsTo(t, dir, "kim", "2")
		}
		same(t, "errors", findings(t, running, principal.LevelError, issuer), "[]")

		exec(t, db, "UPDATE users SET email = 'pat@example.test' WHERE id = 1")
		inDoubt(t, running, "pat")
		exec(t, db, "INSERT INTO users (email) VALUES ('third@example.test')")
		leadsTo(t, running, "lee", "")
		exec(t, db, "UPDATE users SET email = 'kim@newer.test' WHERE id = 2")
		leadsTo(t, running, "kim", "2")
		admitted(t, stock(running), sso(issuer, "pat", "pat@example.test"), adopted, "1")
		leadsTo(t, running, "pat", "1")
	})
}

func TestVersion1LinksDoNotOutliveAPostgresTable(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	script, err := os.ReadFile("testdata/links-v1.postgres.sql")
	check(t, err)
	runScript(t, db, string(script))
	dir := open(t, db, trusting)

	dropUsers(t, db)
	exec(t, db, "CREATE TABLE users (id BIGSERIAL PRIMARY KEY, email VARCHAR(255), ven_user_id VARCHAR(255))")
	exec(t, db, "INSERT INTO users (email) VALUES ('boss@example.test')")
	mentions(t, refused(t, stock(dir), sso(issuer, "Subject-1", "one@example.test"), ""), "out of date", "Migrate")
	check(t, dir.Migrate(t.Context()))
	inDoubt(t, dir, "Subject-1")
	check(t, stock(dir).Unlink(t.Context(), resolver.Link{UserID: "1", Source: issuer}))
	admitted(t, stock(dir), sso(issuer, "Subject-1", "one@example.test"), provisioned, "2")
}

func TestALinkDoesNotOutliveATruncatedMySQLTable(t *testing.T) {
	eachMySQL(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		dir := migrated(t, db, trusting)
		admitted(t, stock(dir), sso(issuer, "pat", "pat@example.test"), provisioned, "1")
		runScript(t, db, "SET foreign_key_checks = 0;\nTRUNCATE users;\nINSERT INTO users (email) VALUES ('boss@example.test');\n")
		inDoubt(t, dir, "pat")
	})
}

func TestAfterARebuildANewAddressIsForAPersonToJudge(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		db.DB.SetMaxOpenConns(1)
		create := func(email string) {
			exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), created_at TIMESTAMP NULL)")
			exec(t, db, "INSERT INTO users VALUES (1, ?, '2024-01-02 03:04:05')", email)
		}
		create("pat@example.test")
		p := sso(issuer, "pat", "pat@example.test")
		admitted(t, stock(migrated(t, db, trusting)), p, adopted, "1")
		dropUsers(t, db)
		create("who@example.test")
		dir := migrated(t, db, trusting)
		mentions(t, findings(t, dir, principal.LevelWarning, issuer), "links that are not followed")
		l := stock(dir)
		mentions(t, refused(t, l, p, principal.ErrIdentityConflict), "was rebuilt", "Relink")
		check(t, l.Relink(t.Context(), resolver.Link{UserID: "1", Source: issuer, Subject: "pat"}))
		admitted(t, l, p, linked, "1")
	})
}

func TestALoginByALinkWritesNothingToIt(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		l, p := stock(migrated(t, db, trusting)), sso(issuer, "pat", "pat@example.test")
		admitted(t, l, p, provisioned, "1")
		const mark = "SELECT row_address FROM users_sso_links"
		before := scalar(t, db, mark)
		exec(t, db, "UPDATE users SET email = 'pat@new.test'")
		admitted(t, l, p, linked, "1")
		same(t, "the mark", scalar(t, db, mark), before)
	})
}

func TestMigrateMakesADroppedLinkTableAgain(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users ("+pick(db, `"Id" `, "Id ", "Id ")+serial(db)+", email VARCHAR(99))")
		dir, p := migrated(t, db, trusting), sso(issuer, "pat", "pat@example.test")
		admitted(t, stock(dir), p, provisioned, "1")
		exec(t, db, "DROP TABLE users_sso_links")
		mentions(t, refused(t, stock(dir), p, ""), "Call Migrate")
		check(t, dir.Migrate(t.Context()))
		admitted(t, stock(dir), p, adopted, "1")
		exec(t, db, "DELETE FROM users")
		same(t, "links", scalar(t, db, "SELECT count(*) FROM users_sso_links"), 0)
	})
}

// withoutForeignKey checks the links of a table to which there can be no foreign key.
func withoutForeignKey(t *testing.T, db *testserver.Database, table string) {
	t.Helper()
	dir := migrated(t, db, sqldir.Config{Table: table})
	mentions(t, findings(t, dir, principal.LevelInfo, issuer), "no foreign key")
	id := admitted(t, stock(dir), sso(issuer, "pat", "pat@example.test"), provisioned, "").ID
	admitted(t, resolver.NewLinker(dir, resolver.Policy{SyncProfile: true}), sso(issuer, "pat", "pat@new.test"), linked, id)
	exec(t, db, "UPDATE "+table+" SET email = 'pat@newer.test'")
	leadsTo(t, dir, "pat", id)
	leadsTo(t, migrated(t, db, sqldir.Config{Table: table}), "pat", id)

	exec(t, db, "DELETE FROM "+table)
	exec(t, db, "INSERT INTO "+table+" (id, email, created_at) VALUES ("+id+", 'boss@example.test', '2024-01-02 03:04:05')")
	leadsTo(t, dir, "pat", "")
	admitted(t, stock(dir), sso(issuer, "boss", "boss@example.test"), adopted, id)
}

func TestTablesThatCanHaveNoForeignKey(t *testing.T) {
	for _, kind := range testserver.SQLServers() {
		t.Run(string(kind), func(t *testing.T) {
			db := testserver.NewDatabase(t, kind)
			create := "CREATE TABLE %s (id " + pick(db, "SERIAL", "BIGINT AUTO_INCREMENT", "") + ", email VARCHAR(99), created_at TIMESTAMP NULL, site INT NOT NULL DEFAULT 1, %s"
			endings := map[string]string{"composite": "PRIMARY KEY (id, site))"}
			if kind == testserver.Postgres {
				endings["partitioned"] = "PRIMARY KEY (id, site)) PARTITION BY LIST (site); CREATE TABLE one PARTITION OF partitioned DEFAULT"
			} else {
				endings["partitioned"], endings["myisam"] = "PRIMARY KEY (id)) PARTITION BY HASH (id) PARTITIONS 2", "PRIMARY KEY (id)) ENGINE = MyISAM"
			}
			for table, ending := range endings {
				exec(t, db, fmt.Sprintf(create, table, ending))
				withoutForeignKey(t, db, table)
			}

			if kind == testserver.MariaDB { // it asks for no right to make one
				return
			}
			exec(t, db, fmt.Sprintf(create, "users", "PRIMARY KEY (id))"))
			limited := account(t, db, pick(db,
				"GRANT CREATE ON SCHEMA public TO WHO;\nGRANT SELECT, INSERT, UPDATE, DELETE ON users, ssobridge_versions TO WHO;\nGRANT USAGE ON users_id_seq TO WHO",
				"GRANT SELECT, INSERT, UPDATE, DELETE, CREATE, ALTER ON * TO WHO", ""))
			withoutForeignKey(t, limited, "users")
		})
	}
}

// account returns the database as a new account sees it, after the grants to WHO.
func account(t *testing.T, db *testserver.Database, grants string) *testserver.Database {
	t.Helper()
	name := "app_" + scalar(t, db, pick(db, "SELECT current_database()", "SELECT DATABASE()", ""))
	who := pick(db, name, name+"@'127.0.0.1'", "")
	runScript(t, db, "CREATE USER "+who+";\n"+strings.ReplaceAll(grants, "WHO", who))
	limited := *db
	limited.DSN = strings.Replace(db.DSN, pick(db, "postgres@", "root@", ""), name+"@", 1)
	limited.DB = limited.Open(t)
	return &limited
}

func TestAnAccountThatMayNotAlterVersion1IsToldWhatToRun(t *testing.T) {
	for _, kind := range testserver.SQLServers() {
		t.Run(string(kind), func(t *testing.T) {
			db := testserver.NewDatabase(t, kind)
			script, err := os.ReadFile("testdata/links-v1." + db.Dialect + ".sql")
			check(t, err)
			runScript(t, db, string(script))
			dir := open(t, account(t, db, "GRANT SELECT ON "+pick(db, "ALL TABLES IN SCHEMA public", "*", "")+" TO WHO"), trusting)
			err = dir.Migrate(t.Context())
			mentions(t, err, "Call Migrate", "ADD COLUMN row_address")
			mentions(t, refused(t, stock(dir), bearer(sso(issuer, "Subject-1", "")), ""), "Call Migrate")
			mentions(t, findings(t, dir, principal.LevelError, issuer), "ADD COLUMN row_address")
			mentions(t, findings(t, dir, principal.LevelWarning, issuer), "unable to write")

			_, statements, _ := strings.Cut(err.Error(), "or run: ")
			runScript(t, db, strings.ReplaceAll(statements, "; ", ";\n"))
			leadsTo(t, dir, "Subject-1", "1")
			check(t, dir.Migrate(t.Context()))
		})
	}
}

func TestIDsThatRepeatAcrossTenants(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (site VARCHAR(9), id INT, email VARCHAR(99), name VARCHAR(99), PRIMARY KEY (site, id))")
		exec(t, db, "INSERT INTO users (site, id, email) VALUES ('a', 1, 'pat@example.test'), ('b', 1, 'pat@example.test')")
		cfg := sqldir.Config{Columns: sqldir.Columns{Tenant: "site"}}
		l := resolver.NewLinker(migrated(t, db, cfg), resolver.Policy{SyncProfile: true})
		for _, match := range []principal.Match{adopted, linked} {
			for _, site := range []string{"a", "b"} {
				p := sso(issuer, "at "+site, "pat@example.test")
				p.Tenant.ID, p.Name = site, site
				admitted(t, l, p, match, "1")
			}
			migrated(t, db, cfg)
		}
		same(t, "each row has its own name", scalar(t, db, "SELECT count(*) FROM users WHERE name = site"), 2)
		p := bearer(sso(issuer, "at a", ""))
		p.Tenant.ID = "b"
		_ = refused(t, l, p, principal.ErrNoLocalAccount)
		_, err := stock(open(t, db, trusting)).LoadUser(t.Context(), "1", principal.Tenant{})
		mentions(t, err, "several rows", "Columns.Tenant")
	})
}

func TestLinksInTheLinkTableStillWorkOnceTheAppHasItsOwn(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), parichay_id VARCHAR(36))")
		exec(t, db, "CREATE TABLE logins (user_id INTEGER, provider VARCHAR(9), uid VARCHAR(9))")
		before := stock(migrated(t, db, sqldir.Config{LinkColumns: map[string]string{"parichay": sqldir.Absent}}))
		l := stock(open(t, db, sqldir.Config{AppLinks: sqldir.AppLinks{Table: "logins", Providers: map[string]string{issuer: "idp"}}}))
		for source, stored := range map[string]string{"parichay": "SELECT parichay_id FROM users WHERE id = ", issuer: "SELECT uid FROM logins WHERE provider = 'idp' AND user_id = "} {
			id := admitted(t, before, sso(source, "old", ""), provisioned, "").ID
			admitted(t, l, sso(source, "old", ""), linked, id)
			check(t, l.Relink(t.Context(), resolver.Link{UserID: id, Source: source, Subject: "new"}))
			same(t, "in the app's place", scalar(t, db, stored+id), "new")
			_ = refused(t, l, bearer(sso(source, "old", "")), principal.ErrNoLocalAccount)
			admitted(t, l, sso(source, "new", ""), linked, id)
			check(t, l.Unlink(t.Context(), resolver.Link{UserID: id, Source: source}))
			_ = refused(t, l, bearer(sso(source, "new", "")), principal.ErrNoLocalAccount)
		}
		mentions(t, open(t, db, sqldir.Config{EmailTable: "logins", RoleTable: "ranks"}).Migrate(t.Context()), "EmailTable", "no column email", "no table ranks", "role_id")
	})
}
