package sqldb

import (
	"context"
	"database/sql"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// DB is a host's connection pool and its dialect.
type DB struct {
	pool    *sql.DB
	dialect atomic.Pointer[Dialect]
	// writer queues this value's SQLite writers, which would otherwise poll
	// for the file's one write lock.
	writer chan struct{}
	// statements has a *sql.Stmt for each query of [DB.Often].
	statements sync.Map
}

// New wraps pool, and records a nil pool or an unknown dialect in p. An empty
// dialect is detected. New makes no database call.
func New(p *setting.Problems, pool *sql.DB, dialect string) *DB {
	db := &DB{pool: pool, writer: make(chan struct{}, 1)}
	if pool == nil {
		p.Addf("db", "is required")
	}
	if dialect != "" {
		d, err := ParseDialect(dialect)
		if err != nil {
			p.Addf("Dialect", "%w", err)
		}
		db.dialect.Store(&d)
	}
	return db
}

// Dialect returns the dialect, asking the database if the driver did not tell.
// A failure is not remembered.
func (db *DB) Dialect(ctx context.Context) (Dialect, error) {
	if d := db.dialect.Load(); d != nil {
		return *d, nil
	}
	d, err := detect(ctx, db.pool)
	if err != nil {
		return "", fmt.Errorf("detecting the kind of database (Dialect can name it): %w", err)
	}
	db.dialect.Store(&d)
	return d, nil
}

// driverDialect knows the common drivers. Wrappers, as for tracing, hide them.
func driverDialect(pool *sql.DB) Dialect {
	if pool.Driver() == nil {
		return ""
	}
	t := reflect.TypeOf(pool.Driver())
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch path := t.PkgPath(); {
	case strings.HasPrefix(path, "github.com/jackc/pgx"), path == "github.com/lib/pq":
		return Postgres
	case path == "github.com/go-sql-driver/mysql":
		return MySQL
	case path == "modernc.org/sqlite", path == "github.com/mattn/go-sqlite3":
		return SQLite
	}
	return ""
}

func detect(ctx context.Context, pool *sql.DB) (Dialect, error) {
	if d := driverDialect(pool); d != "" {
		return d, nil
	}
	var version string
	err := pool.QueryRowContext(ctx, "SELECT version()").Scan(&version)
	switch {
	case err == nil && strings.HasPrefix(version, "PostgreSQL"):
		return Postgres, nil
	case err == nil:
		return MySQL, pool.QueryRowContext(ctx, "SELECT @@version").Scan(&version)
	case pool.QueryRowContext(ctx, "SELECT sqlite_version()").Scan(&version) == nil:
		return SQLite, nil
	}
	return "", err
}

// Conn runs queries written with ? placeholders.
type Conn struct {
	Dialect

	on runner
}

type runner interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// Tx returns the transaction inside [DB.Write], and nil elsewhere.
func (c Conn) Tx() *sql.Tx {
	tx, _ := c.on.(*sql.Tx)
	return tx
}

// HasTable reports whether a table, or schema.table, exists. Unlike a query on
// the table, it spoils no transaction.
func (c Conn) HasTable(ctx context.Context, name string) (has bool, err error) {
	schema, bare := SplitTable(name)
	args := []any{bare, schema}
	if c.Dialect == Postgres {
		args = []any{c.Quote(name)}
	}
	err = c.QueryRow(ctx, c.Pick(
		"SELECT to_regclass(?) IS NOT NULL",
		"SELECT count(*) > 0 FROM information_schema.tables WHERE table_name = ? AND table_schema = COALESCE(NULLIF(?, ''), DATABASE())",
		"SELECT count(*) > 0 FROM pragma_table_info(?, COALESCE(NULLIF(?, ''), 'main'))"), args...).Scan(&has)
	return has, err
}

// Exec runs a statement.
func (c Conn) Exec(ctx context.Context, query string, args ...any) (sql.Result, error) {
	return c.on.ExecContext(ctx, c.Rebind(query), args...)
}

// Run runs statements that take no arguments, and stops at the first error.
func (c Conn) Run(ctx context.Context, statements ...string) error {
	for _, statement := range statements {
		if _, err := c.Exec(ctx, statement); err != nil {
			return err
		}
	}
	return nil
}

// Affected runs a statement and returns how many rows it changed. MySQL leaves
// out rows that already held the new values, unless the host's DSN says otherwise.
func (c Conn) Affected(ctx context.Context, query string, args ...any) (int64, error) {
	result, err := c.Exec(ctx, query, args...)
	if err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// QueryRow runs a query for one row.
func (c Conn) QueryRow(ctx context.Context, query string, args ...any) *sql.Row {
	return c.on.QueryRowContext(ctx, c.Rebind(query), args...)
}

// Each runs a query and calls scan for each row.
func (c Conn) Each(ctx context.Context, scan func(*sql.Rows) error, query string, args ...any) error {
	rows, err := c.on.QueryContext(ctx, c.Rebind(query), args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := scan(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

// Within returns a Conn whose statements run under ctx, in place of the one that each is given.
func (c Conn) Within(ctx context.Context) Conn {
	return Conn{Dialect: c.Dialect, on: within{ctx, c.on}}
}

type within struct {
	ctx context.Context
	on  runner
}

func (w within) ExecContext(_ context.Context, query string, args ...any) (sql.Result, error) {
	return w.on.ExecContext(w.ctx, query, args...)
}

func (w within) QueryContext(_ context.Context, query string, args ...any) (*sql.Rows, error) {
	return w.on.QueryContext(w.ctx, query, args...)
}

func (w within) QueryRowContext(_ context.Context, query string, args ...any) *sql.Row {
	return w.on.QueryRowContext(w.ctx, query, args...)
}

// PoolSize returns how many connections the pool may have, or 0 for any number.
func (db *DB) PoolSize() int { return db.pool.Stats().MaxOpenConnections }
