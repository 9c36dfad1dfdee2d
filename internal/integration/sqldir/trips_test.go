package sqldir_test

import (
	"context"
	"database/sql"
	"fmt"
	"net"
	"sync/atomic"
	"testing"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// countingConn counts each answer that follows a request.
type countingConn struct {
	net.Conn
	asked atomic.Bool
	trips *atomic.Int64
}

func (c *countingConn) Write(b []byte) (int, error) {
	c.asked.Store(true)
	return c.Conn.Write(b)
}

func (c *countingConn) Read(b []byte) (int, error) {
	n, err := c.Conn.Read(b)
	if n > 0 && c.asked.Swap(false) {
		c.trips.Add(1)
	}
	return n, err
}

// counted returns the database by a pool of one connection, and a func that counts the round trips of some work there.
func counted(t *testing.T, db *testserver.Database) (*testserver.Database, func(work func()) int) {
	var trips atomic.Int64
	dial := func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		return &countingConn{Conn: conn, trips: &trips}, err
	}
	watched := *db
	if db.Kind == testserver.Postgres {
		cfg, err := pgx.ParseConfig(db.DSN)
		check(t, err)
		cfg.DialFunc = dial
		watched.DB = stdlib.OpenDB(*cfg, stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false }))
	} else {
		cfg, err := mysql.ParseDSN(db.DSN)
		check(t, err)
		cfg.DialFunc = dial
		connector, err := mysql.NewConnector(cfg)
		check(t, err)
		watched.DB = sql.OpenDB(connector)
	}
	watched.DB.SetMaxOpenConns(1)
	t.Cleanup(func() { watched.DB.Close() })
	return &watched, func(work func()) int {
		before := trips.Load()
		work()
		return int(trips.Load() - before)
	}
}

func TestRoundTripsOfALogin(t *testing.T) {
	eachServer(t, func(t *testing.T, db *testserver.Database) {
		createUsers(t, db, "users", serial(db))
		watched, count := counted(t, db)
		l := stock(migrated(t, watched, sqldir.Config{}))
		var got [4]int
		for _, name := range []string{"first", "second"} { // the first time, pgx prepares each statement
			p := sso(issuer, name, name+"@example.test")
			var user principal.User
			resolve := func() {
				var err error
				user, err = l.Resolve(t.Context(), p)
				check(t, err)
			}
			got[0], got[1] = count(resolve), count(resolve)
			got[2] = count(func() {
				_, err := l.Confirm(t.Context(),
					resolver.Basis{UserID: user.ID, Stamp: user.Stamp, Link: principal.Identity{Source: issuer, Subject: name}})
				check(t, err)
			})
			p = sso(issuer, "old-"+name, fmt.Sprint("old-", name, "@example.test"))
			putRow(t, db, "users", "", row{email: p.Email})
			got[3] = count(resolve)
		}
		// MySQL's driver prepares each statement that has arguments, which makes it two round trips.
		// Only the searches outside a transaction stay prepared.
		same(t, "round trips to create, return, confirm and adopt", got, pick(db, "[7 1 1 10]", "[16 1 1 18]", ""))
	})
}

func TestAnEarlierSearchServesOnlyTheFirstMatchOfTheStockDirectory(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createUsers(t, db, "users", serial(db))
		dir := migrated(t, db, sqldir.Config{})
		wrapped := struct{ resolver.Directory }{dir}
		for name, l := range map[string]*resolver.Linker{
			"stock":   stock(dir), // its write finds the row, and it looks again
			"wrapped": resolver.NewLinker(wrapped, resolver.Policy{NoProvision: true}),
		} {
			p, ctx := sso(issuer, name, name+"@example.test"), carry.WithLookups(t.Context(), new(carry.Lookups))
			_, err := l.Find(ctx, resolver.Query{Source: issuer, Email: p.Email})
			check(t, err)
			id := putRow(t, db, "users", "", row{email: p.Email})
			user, err := l.Resolve(ctx, p)
			check(t, err)
			same(t, "the user of the "+name+" directory", user.ID, id)
		}
	})
}
