package workload

import (
	"context"
	"database/sql"
	"fmt"
	"net"
	"strconv"
	"sync/atomic"

	"github.com/alexedwards/scs/goredisstore"
	"github.com/alexedwards/scs/postgresstore"
	"github.com/alexedwards/scs/v2"
	"github.com/alexedwards/scs/v2/memstore"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// poolSize is how many connections each side may have to its server.
const poolSize = 20

// ourStore is in memory if kind is empty. sends, if set, counts each message
// that goes to the server.
func (r *Rig) ourStore(kind testserver.Kind, sends *atomic.Int64) (session.Store, error) {
	switch kind {
	case testserver.Redis:
		client, err := r.redis(sends)
		if err != nil {
			return nil, err
		}
		return redisstore.New(client, redisstore.Config{})
	case testserver.Postgres:
		db, err := r.postgres(sends)
		if err != nil {
			return nil, err
		}
		return r.sqlStore(db)
	}
	return session.NewMemoryStore(session.MemoryConfig{}), nil
}

func (r *Rig) sqlStore(db *sql.DB) (*sqlstore.Store, error) {
	store, err := sqlstore.New(db, sqlstore.Config{DisableSweep: true})
	if err != nil {
		return nil, err
	}
	r.onClose(func() { _ = store.Close() })
	return store, store.Migrate(context.Background())
}

func (r *Rig) scsStore(kind testserver.Kind) (scs.Store, error) {
	switch kind {
	case testserver.Redis:
		client, err := r.redis(nil)
		return goredisstore.New(client), err
	case testserver.Postgres:
		db, err := r.postgres(nil)
		if err != nil {
			return nil, err
		}
		return postgresstore.NewWithCleanupInterval(db, 0), execAll(db,
			"CREATE TABLE sessions (token TEXT PRIMARY KEY, data BYTEA NOT NULL, expiry TIMESTAMPTZ NOT NULL)",
			"CREATE INDEX ON sessions (expiry)")
	}
	return memstore.NewWithCleanupInterval(0), nil
}

func (r *Rig) redis(sends *atomic.Int64) (*redis.Client, error) {
	server, err := r.server(testserver.Redis)
	if err != nil {
		return nil, err
	}
	options := &redis.Options{Addr: server.Addrs()[0], PoolSize: poolSize}
	if sends != nil {
		options.Dialer = countingDialer(sends)
	}
	client := redis.NewClient(options)
	r.onClose(func() { _ = client.Close() })
	return client, nil
}

// postgres returns a pool on a new database.
func (r *Rig) postgres(sends *atomic.Int64) (*sql.DB, error) {
	if sends != nil {
		return r.postgresThrough(countingDialer(sends))
	}
	return r.postgresThrough(new(net.Dialer).DialContext)
}

func (r *Rig) postgresThrough(dial dialer) (*sql.DB, error) {
	server, err := r.server(testserver.Postgres)
	if err != nil {
		return nil, err
	}
	created, err := server.CreateDatabase()
	if err != nil {
		return nil, err
	}
	defer created.DB.Close()
	return r.openPostgres(created.DSN, dial)
}

func (r *Rig) openPostgres(dsn string, dial dialer) (*sql.DB, error) {
	cfg, err := pgx.ParseConfig(dsn)
	if err != nil {
		return nil, err
	}
	cfg.DialFunc = dial
	// The driver's check of an idle connection would make the counts depend on time.
	db := stdlib.OpenDB(*cfg, stdlib.OptionShouldPing(func(context.Context, stdlib.ShouldPingParams) bool { return false }))
	db.SetMaxOpenConns(poolSize)
	db.SetMaxIdleConns(poolSize)
	r.onClose(func() { _ = db.Close() })
	return db, nil
}

func execAll(db *sql.DB, statements ...string) error {
	for _, statement := range statements {
		if _, err := db.Exec(statement); err != nil {
			return fmt.Errorf("%.60s: %w", statement, err)
		}
	}
	return nil
}

type dialer = func(ctx context.Context, network, addr string) (net.Conn, error)

func relayDialer(relay *testserver.Relay) dialer {
	return func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, relay.Addr())
	}
}

func countingDialer(sends *atomic.Int64) dialer {
	return func(ctx context.Context, network, addr string) (net.Conn, error) {
		conn, err := new(net.Dialer).DialContext(ctx, network, addr)
		if err != nil {
			return nil, err
		}
		return countingConn{conn, sends}, nil
	}
}

type countingConn struct {
	net.Conn
	sends *atomic.Int64
}

func (c countingConn) Write(p []byte) (int, error) {
	c.sends.Add(1)
	return c.Conn.Write(p)
}

// ServerBytes returns what each session adds to Redis's memory, or to
// PostgreSQL's tables and indexes.
func ServerBytes(rig *Rig, kind testserver.Kind) (int, error) {
	store, size, err := rig.sizedStore(kind)
	if err != nil {
		return 0, err
	}
	before, err := size()
	if err != nil {
		return 0, err
	}
	n := rig.size(5000)
	if _, err := signedIn(rig, bridge.Config{Store: store}, n); err != nil {
		return 0, err
	}
	after, err := size()
	return (after - before) / n, err
}

func (r *Rig) sizedStore(kind testserver.Kind) (store session.Store, size func() (int, error), err error) {
	if kind == testserver.Redis {
		client, err := r.redis(nil)
		if err != nil {
			return nil, nil, err
		}
		store, err = redisstore.New(client, redisstore.Config{})
		return store, func() (int, error) {
			return strconv.Atoi(client.InfoMap(context.Background(), "memory").Item("Memory", "used_memory"))
		}, err
	}
	db, err := r.postgres(nil)
	if err != nil {
		return nil, nil, err
	}
	store, err = r.sqlStore(db)
	return store, func() (bytes int, err error) {
		err = db.QueryRow("SELECT sum(pg_total_relation_size(relid))::bigint FROM pg_stat_user_tables").Scan(&bytes)
		return bytes, err
	}, err
}
