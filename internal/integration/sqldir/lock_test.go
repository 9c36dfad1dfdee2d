package sqldir_test

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// waiting returns once a connection is waiting for an advisory lock.
func waiting(t *testing.T, db *testserver.Database) {
	t.Helper()
	for scalar(t, db, pick(db,
		"SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory' AND datname = current_database()",
		"SELECT count(*) FROM information_schema.processlist WHERE state = 'User lock' AND db = DATABASE()", "")) == "0" {
		time.Sleep(5 * time.Millisecond)
	}
}

func TestOnlyTheSamePersonWaits(t *testing.T) { eachServer(t, testOnlyTheSamePersonWaits) }

func testOnlyTheSamePersonWaits(t *testing.T, db *testserver.Database) {
	exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), phone VARCHAR(99))")
	inside, leave := make(chan struct{}), make(chan struct{})
	slow := stock(migrated(t, db, sqldir.Config{AfterCreate: func(context.Context, *sql.Tx, principal.UserPrincipal, principal.User) error {
		inside <- struct{}{}
		<-leave
		return nil
	}}))
	l := stock(open(t, db, sqldir.Config{}))
	person := func(source, subject, email, phone string) principal.UserPrincipal {
		p := sso(source, subject, email)
		p.Phone, p.PhoneVerified = phone, true
		return p
	}
	for i, twin := range []principal.UserPrincipal{person(issuer, "s0", "", ""), person("other", "t1", "U1@example.test", ""), person("other", "t2", "", "+1 5550002")} {
		ids := make(chan string)
		resolve := func(l resolver.Resolver, p principal.UserPrincipal) {
			user, err := l.Resolve(t.Context(), p)
			ids <- fmt.Sprint(user.ID, err)
		}
		go resolve(slow, person(issuer, fmt.Sprint("s", i), fmt.Sprint("u", i, "@example.test"), fmt.Sprint("+1555000", i)))
		<-inside
		admitted(t, l, sso(issuer, fmt.Sprint("stranger", i), fmt.Sprint("stranger", i, "@example.test")), provisioned, "")
		go resolve(l, twin)
		waiting(t, db)
		leave <- struct{}{}
		same(t, "the twin", <-ids, <-ids)
	}
	same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 6)
}

func TestStrangersFirstLoginsShareAnInstance(t *testing.T) {
	eachServer(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99) UNIQUE)")
		const people = 8
		var inside atomic.Int32
		allInside := make(chan struct{})
		l := stock(migrated(t, db, sqldir.Config{
			AfterCreate: func(ctx context.Context, _ *sql.Tx, _ principal.UserPrincipal, _ principal.User) error {
				if inside.Add(1) == people {
					close(allInside)
				}
				select {
				case <-allInside:
				case <-ctx.Done():
				}
				return ctx.Err()
			},
		}))
		check(t, together(t.Context(), people, func(ctx context.Context, i int) error {
			_, err := l.Resolve(ctx, sso(issuer, fmt.Sprint(i), fmt.Sprint(i, "@example.test")))
			return err
		}))
	})
}

func TestAnUndoWaitsForALoginThatIsTakingItsPhone(t *testing.T) {
	eachServer(t, func(t *testing.T, db *testserver.Database) {
		createUsers(t, db, "users", serial(db))
		id := putRow(t, db, "users", "", row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		dir, undone := migrated(t, db, sqldir.Config{}), make(chan error, 1)
		admitted(t, stock(dir), sso(issuer, "owner", "pat@example.test"), adopted, id)
		slow := open(t, db, sqldir.Config{AfterCreate: func(context.Context, *sql.Tx, principal.UserPrincipal, principal.User) error {
			go func() {
				_, err := dir.UndoReclaim(t.Context(), id, principal.Tenant{})
				undone <- err
			}()
			waiting(t, db)
			return nil
		}})
		other := sso(issuer, "other", "other@example.test")
		other.Phone, other.PhoneVerified = "4155550123", true
		admitted(t, stock(slow), other, provisioned, "")
		same(t, "the undo's code", principal.CodeOf(<-undone), principal.ErrIdentityConflict)
		same(t, "users with the phone", scalar(t, db, "SELECT count(phone) FROM users"), 1)
	})
}

func TestMigrateLetsWritesPastAnOpenTransaction(t *testing.T) {
	eachServer(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99))")
		tx, err := db.DB.BeginTx(t.Context(), nil)
		check(t, err)
		defer tx.Rollback() //nolint:errcheck // it has been committed, unless the test failed
		_, err = tx.ExecContext(t.Context(), "INSERT INTO users (email) VALUES ('slow@example.test')")
		check(t, err)

		// hasTried reports whether Migrate has asked for the lock. MariaDB refuses it at once, so there the tries are counted.
		alters := func() string {
			return scalar(t, db, "SELECT variable_value FROM information_schema.global_status WHERE variable_name = 'COM_ALTER_TABLE'")
		}
		hasTried := func() bool {
			return scalar(t, db, pick(db,
				"SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'relation' AND datname = current_database()",
				"SELECT count(*) FROM information_schema.processlist WHERE state LIKE 'Waiting for table%' AND db = DATABASE()", "")) != "0"
		}
		if db.Kind == testserver.MariaDB {
			before, _ := strconv.Atoi(alters())
			hasTried = func() bool { now, _ := strconv.Atoi(alters()); return now-before >= 5 }
		}
		dir, done := open(t, db, sqldir.Config{}), make(chan error, 1)
		go func() { done <- dir.Migrate(t.Context()) }()
		for len(done) == 0 && !hasTried() {
			time.Sleep(2 * time.Millisecond)
		}
		exec(t, db, "INSERT INTO users (email) VALUES ('quick@example.test')") // the transaction is still open
		check(t, tx.Commit())
		check(t, <-done)

		id := admitted(t, stock(dir), sso(issuer, "pat", "pat@example.test"), provisioned, "").ID
		exec(t, db, "DELETE FROM users WHERE id = "+id)
		same(t, "links that the foreign key left", scalar(t, db, "SELECT count(*) FROM users_sso_links"), 0)
		if db.Kind == testserver.Postgres {
			same(t, "keys that are not validated", scalar(t, db, "SELECT count(*) FROM pg_constraint WHERE NOT convalidated"), 0)
		}
	})
}

func TestAWorkspaceIsMadeOnceAndOnlyWithItsUser(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), verified BOOLEAN, workspace VARCHAR(99) NOT NULL)")
		exec(t, db, "CREATE TABLE workspaces (name VARCHAR(99), owner VARCHAR(9))")
		in := func(ctx context.Context, tx *sql.Tx, query string, args ...any) error {
			_, err := tx.ExecContext(ctx, sqldb.Dialect(db.Dialect).Rebind(query), args...)
			return err
		}
		cfg := sqldir.Config{
			BeforeCreate: func(ctx context.Context, tx *sql.Tx, p principal.UserPrincipal, columns map[string]any) error {
				columns["workspace"] = p.Subject
				return in(ctx, tx, "INSERT INTO workspaces (name) VALUES (?)", p.Subject)
			},
			AfterCreate: func(ctx context.Context, tx *sql.Tx, p principal.UserPrincipal, user principal.User) error {
				if p.Subject == "late" {
					return principal.Refuse("No seats are left.")
				}
				return in(ctx, tx, "UPDATE workspaces SET owner = ? WHERE name = ?", user.ID, p.Subject)
			},
			AfterReclaim: func(ctx context.Context, tx *sql.Tx, _ principal.UserPrincipal, user principal.User) error {
				return in(ctx, tx, "DELETE FROM workspaces WHERE owner = ?", user.ID)
			},
		}
		dirs := []*sqldir.Directory{migrated(t, db, cfg), open(t, db, cfg)}
		same(t, "errors", findings(t, dirs[0], principal.LevelError, issuer), "[]")
		check(t, together(t.Context(), 6, func(ctx context.Context, i int) error {
			_, err := stock(dirs[i%2]).Resolve(ctx, sso(issuer, "pat", "pat@example.test"))
			return err
		}))
		_ = refused(t, stock(dirs[0]), sso(issuer, "late", "late@example.test"), principal.ErrForbidden)
		same(t, "users", scalar(t, db, "SELECT count(*) FROM users"), 1)
		same(t, "workspaces", scalar(t, db, "SELECT count(*) FROM workspaces"), 1)
		same(t, "owner", scalar(t, db, "SELECT owner FROM workspaces"), scalar(t, db, "SELECT id FROM users"))

		exec(t, db, "UPDATE users SET verified = FALSE")
		admitted(t, stock(dirs[0]), sso("other", "owner", "pat@example.test"), adopted, "")
		same(t, "workspaces after a reclaim", scalar(t, db, "SELECT count(*) FROM workspaces"), 0)
	})
}
