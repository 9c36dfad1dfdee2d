package simulation

import (
	"cmp"
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"
	"modernc.org/sqlite"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// storage is the database and the session store that the instances share.
type storage struct {
	*database
	// createUsers makes a table that, as SQLite's do, gives the ID of a deleted last row to the next.
	createUsers []string
	listTables  string
	newStore    func(pool *sql.DB) (session.Store, error)
	emptyStore  func() error
}

const userColumns = `tenant_id TEXT NOT NULL, email TEXT NOT NULL, email_verified BOOLEAN NOT NULL DEFAULT FALSE, name TEXT,
	password TEXT, role TEXT, banned BOOLEAN NOT NULL DEFAULT FALSE, created_at TIMESTAMP`

func init() {
	// sqlstore's records expire by the database's clock, which has to be the simulation's.
	sqlite.MustRegisterScalarFunction("julianday", 1, func(_ *sqlite.FunctionContext, args []driver.Value) (driver.Value, error) {
		if args[0] != "now" {
			return nil, fmt.Errorf("the simulation has no julianday(%v)", args[0])
		}
		return float64(time.Now().UnixMilli())/86400000 + 2440587.5, nil
	})
}

func sqliteStorage(t *testing.T) storage {
	registered, err := sql.Open("sqlite", "")
	require(t, err)
	defer registered.Close()
	return storage{
		database:    openDatabase(t, registered.Driver(), ":memory:?_pragma=busy_timeout(1000)"),
		createUsers: []string{"CREATE TABLE users (id INTEGER PRIMARY KEY, " + userColumns + ")"},
		listTables:  "SELECT name FROM sqlite_master WHERE type = 'table'",
		newStore: func(pool *sql.DB) (session.Store, error) {
			return sqlstore.New(pool, sqlstore.Config{DisableSweep: true})
		},
		emptyStore: func() error { return nil }, // it is in the database
	}
}

// serverStorage starts PostgreSQL and Redis, which must happen by the real clock. The result connects to them.
func serverStorage(t *testing.T) func(*testing.T) storage {
	postgres, address := testserver.NewDatabase(t, testserver.Postgres), testserver.Shared(t, testserver.Redis).Addrs()[0]
	return func(t *testing.T) storage {
		client := redis.NewClient(&redis.Options{Addr: address})
		t.Cleanup(func() { client.Close() })
		clock := &redisClock{client: client}
		return storage{
			database: openDatabase(t, stdlib.GetDefaultDriver(), postgres.DSN+"&synchronous_commit=off"),
			createUsers: []string{
				"CREATE TABLE users (id BIGINT PRIMARY KEY, " + userColumns + ")",
				"CREATE FUNCTION next_id() RETURNS BIGINT LANGUAGE SQL AS 'SELECT COALESCE(MAX(id), 0) + 1 FROM users'",
				"ALTER TABLE users ALTER id SET DEFAULT next_id()",
			},
			listTables: "SELECT tablename FROM pg_tables WHERE schemaname = 'public' ORDER BY tablename",
			newStore: func(*sql.DB) (session.Store, error) {
				store, err := redisstore.New(client, redisstore.Config{DisableSharedReads: true})
				return scheduledStore{store, clock}, err
			},
			emptyStore: func() error {
				clock.last = time.Now()
				return client.FlushDB(context.Background()).Err()
			},
		}
	}
}

// database is a [driver.Connector] whose connections all use one real one. That is sound because one op runs at a
// time, and keeps its turn for the whole of a transaction. So no op ever waits for a lock inside the database.
type database struct {
	driver driver.Driver
	// onUsersWritten is called after a write to the users table or its links is committed. by may be nil.
	onUsersWritten func(by *op)

	mu       sync.Mutex
	shared   driver.Conn
	prepared map[string]driver.Stmt
}

func openDatabase(t *testing.T, d driver.Driver, dsn string) *database {
	shared, err := d.Open(dsn)
	require(t, err)
	t.Cleanup(func() { shared.Close() })
	return &database{driver: d, shared: shared, prepared: map[string]driver.Stmt{}}
}

func (d *database) Driver() driver.Driver                        { return d.driver }
func (d *database) Connect(context.Context) (driver.Conn, error) { return &conn{database: d}, nil }

// execute runs a statement, and reads all of its rows if it is a query.
func (d *database) execute(query string, args []driver.NamedValue, isQuery bool) (result driver.Result, _ *rows, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	stmt := d.prepared[query]
	if stmt == nil {
		if stmt, err = d.shared.Prepare(query); err != nil {
			return nil, nil, err
		}
		d.prepared[query] = stmt
	}
	if !isQuery {
		result, err = stmt.(driver.StmtExecContext).ExecContext(context.Background(), args)
		return result, nil, err
	}
	found, err := stmt.(driver.StmtQueryContext).QueryContext(context.Background(), args)
	if err != nil {
		return nil, nil, err
	}
	defer found.Close()
	all := &rows{columns: found.Columns()}
	for {
		values := make([]driver.Value, len(all.columns))
		if err := found.Next(values); errors.Is(err, io.EOF) {
			return nil, all, nil
		} else if err != nil {
			return nil, nil, err
		}
		all.values = append(all.values, values)
	}
}

type rows struct {
	columns []string
	values  [][]driver.Value
}

func (r *rows) Columns() []string { return r.columns }
func (r *rows) Close() error      { return nil }

func (r *rows) Next(into []driver.Value) error {
	if len(r.values) == 0 {
		return io.EOF
	}
	copy(into, r.values[0])
	r.values = r.values[1:]
	return nil
}

// conn is one connection of an instance's pool, and also its transaction.
type conn struct {
	*database
	inTx, wroteUsers bool
	by               *op
	// afterCommit is the fault that the commit is to meet.
	afterCommit error
}

func (c *conn) Close() error                              { return nil }
func (c *conn) Prepare(query string) (driver.Stmt, error) { return stmt{c, query}, nil }
func (c *conn) Begin() (driver.Tx, error)                 { return nil, errors.ErrUnsupported }

func (c *conn) BeginTx(ctx context.Context, _ driver.TxOptions) (driver.Tx, error) {
	before, after := beginCall(ctx, "a transaction:")
	if before != nil {
		return nil, before
	}
	_, _, err := c.execute("BEGIN", nil, false)
	c.inTx, c.by, c.afterCommit = err == nil, opOf(ctx), after
	return c, err
}

func (c *conn) Commit() error {
	_, _, err := c.execute("COMMIT", nil, false)
	c.committed()
	return cmp.Or(err, c.afterCommit)
}

func (c *conn) Rollback() error {
	c.inTx, c.wroteUsers = false, false
	_, _, err := c.execute("ROLLBACK", nil, false)
	return err
}

func (c *conn) committed() {
	if c.wroteUsers {
		c.onUsersWritten(c.by)
	}
	c.inTx, c.wroteUsers = false, false
}

func (c *conn) send(ctx context.Context, query string, args []driver.NamedValue, isQuery bool) (driver.Result, *rows, error) {
	verb, _, _ := strings.Cut(query, " ")
	var before, after error
	if !c.inTx && verb != "PRAGMA" {
		c.by = opOf(ctx)
		if before, after = beginCall(ctx, query); before != nil {
			return nil, nil, before
		}
	}
	result, found, err := c.execute(query, args, isQuery)
	if verb == "INSERT" || verb == "UPDATE" || verb == "DELETE" || verb == "WITH" {
		c.wroteUsers = c.wroteUsers || strings.Contains(query, "users")
		if c.inTx && c.by != nil {
			if last := &c.by.calls[len(c.by.calls)-1]; strings.HasSuffix(last.what, ":") {
				last.what += " " + query
			}
		}
	}
	if !c.inTx {
		c.committed()
	}
	return result, found, cmp.Or(err, after)
}

func (c *conn) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	result, _, err := c.send(ctx, query, args, false)
	return result, err
}

func (c *conn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	_, found, err := c.send(ctx, query, args, true)
	return found, err
}

type stmt struct {
	conn  *conn
	query string
}

func (s stmt) Close() error                               { return nil }
func (s stmt) NumInput() int                              { return -1 }
func (s stmt) Exec([]driver.Value) (driver.Result, error) { return nil, errors.ErrUnsupported }
func (s stmt) Query([]driver.Value) (driver.Rows, error)  { return nil, errors.ErrUnsupported }

func (s stmt) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return s.conn.ExecContext(ctx, s.query, args)
}

func (s stmt) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	return s.conn.QueryContext(ctx, s.query, args)
}

// redisClock makes Redis's keys as old as the simulation's clock says.
type redisClock struct {
	client *redis.Client
	last   time.Time
}

var ageKeys = redis.NewScript(`
for _, key in ipairs(redis.call('KEYS', '*')) do
	local left = redis.call('PTTL', key)
	if left >= 0 then redis.call('PEXPIRE', key, string.format('%d', left - ARGV[1])) end
end
return 0`)

func (c *redisClock) catchUp() error {
	passed := time.Since(c.last)
	if passed < time.Second {
		return nil
	}
	c.last = time.Now()
	return ageKeys.Run(context.Background(), c.client, nil, passed.Milliseconds()).Err()
}

// scheduledStore gives each call to a store that is not in the database a turn, and its faults.
type scheduledStore struct {
	store session.Store
	clock *redisClock
}

func schedule[T any](ctx context.Context, s scheduledStore, what string, do func() (T, error)) (result T, err error) {
	before, after := beginCall(ctx, what)
	if err = cmp.Or(before, s.clock.catchUp()); err != nil {
		return result, err
	}
	if done, err := do(); after == nil {
		return done, err
	}
	return result, after
}

func (s scheduledStore) Add(ctx context.Context, r session.Record) (bool, error) {
	return schedule(ctx, s, "Add "+r.Key, func() (bool, error) { return s.store.Add(ctx, r) })
}

func (s scheduledStore) Get(ctx context.Context, key string) ([]byte, error) {
	return schedule(ctx, s, "Get "+key, func() ([]byte, error) { return s.store.Get(ctx, key) })
}

func (s scheduledStore) Take(ctx context.Context, key string) ([]byte, error) {
	return schedule(ctx, s, "Take "+key, func() ([]byte, error) { return s.store.Take(ctx, key) })
}

func (s scheduledStore) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	return schedule(ctx, s, "Swap "+key, func() (bool, error) { return s.store.Swap(ctx, key, old, value, ttl) })
}

func (s scheduledStore) List(ctx context.Context, owner string) (map[string][]byte, error) {
	return schedule(ctx, s, "List", func() (map[string][]byte, error) { return s.store.List(ctx, owner) })
}

func (s scheduledStore) Delete(ctx context.Context, key string) error {
	_, err := schedule(ctx, s, "Delete "+key, func() (bool, error) { return true, s.store.Delete(ctx, key) })
	return err
}

func (s scheduledStore) DeleteOwned(ctx context.Context, owner string) error {
	_, err := schedule(ctx, s, "DeleteOwned", func() (bool, error) { return true, s.store.DeleteOwned(ctx, owner) })
	return err
}

func (s scheduledStore) Count(ctx context.Context, key string, delta int64, ttl time.Duration) (sum int64, left time.Duration, err error) {
	sum, err = schedule(ctx, s, "Count "+key, func() (sum int64, err error) {
		sum, left, err = s.store.Count(ctx, key, delta, ttl)
		return sum, err
	})
	return sum, left, err
}
