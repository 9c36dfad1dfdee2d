package sqldir_test

import (
	"context"
	"database/sql"
	"fmt"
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

func TestOnMySQLFirstLoginsTakeTurns(t *testing.T) {
	for _, kind := range append(testserver.MySQLs(), testserver.MariaDB) {
		t.Run(string(kind), func(t *testing.T) {
			db := testserver.NewDatabase(t, kind)
			exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99))")
			l, second := stock(open(t, db, sqldir.Config{})), make(chan principal.User)
			first := migrated(t, db, sqldir.Config{AfterCreate: func(context.Context, *sql.Tx, principal.UserPrincipal, principal.User) error {
				go func() {
					user, _ := l.Resolve(t.Context(), sso("other", "pat", "pat@example.test"))
					second <- user
				}()
				waiting(t, db)
				return nil
			}})
			admitted(t, stock(first), sso(issuer, "pat", "pat@example.test"), provisioned, "1")
			same(t, "match", (<-second).Outcome.Match, adopted)
		})
	}
}

func TestOnPostgresOnlyTheSamePersonWaits(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	exec(t, db, "CREATE TABLE users (id SERIAL PRIMARY KEY, email TEXT, phone TEXT)")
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
