package session_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

func wrap(pool *sql.DB) *sqldb.DB { return sqldb.New(&setting.Problems{}, pool, "") }

func together(t *testing.T, n int, run func(i int) error) {
	t.Helper()
	var wg sync.WaitGroup
	errs := make([]error, n)
	for i := range n {
		wg.Go(func() { errs[i] = run(i) })
	}
	wg.Wait()
	must(t, errors.Join(errs...))
}

// disguised hides a driver's type, as a tracing wrapper does.
type disguised struct {
	real *testserver.Database
	down atomic.Bool
}

func (d *disguised) Driver() driver.Driver                        { return d }
func (d *disguised) Connect(context.Context) (driver.Conn, error) { return d.Open(d.real.DSN) }

func (d *disguised) Open(dsn string) (driver.Conn, error) {
	if d.down.Load() {
		return nil, errors.New("down")
	}
	return d.real.DB.Driver().Open(dsn)
}

func TestDialectIsDetectedOnceTheDatabaseAnswers(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		connector := &disguised{real: d}
		pool := sql.OpenDB(connector)
		defer pool.Close()
		db := wrap(pool)

		connector.down.Store(true)
		never := func(sqldb.Conn) error { return nil }
		if db.Read(t.Context(), never) == nil || db.Write(t.Context(), never) == nil || db.Statement(t.Context(), never) == nil {
			t.Fatal("ran with no dialect")
		}
		connector.down.Store(false)
		if got, err := db.Dialect(t.Context()); string(got) != d.Dialect || err != nil {
			t.Fatalf("got %q, %v", got, err)
		}
	})
}

func TestDriversErrorsAreRecognised(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		exec(t, d.DB, "CREATE TABLE t (id INTEGER PRIMARY KEY, name VARCHAR(40) NOT NULL UNIQUE)", "INSERT INTO t VALUES (1, 'database is locked')")
		for statement, want := range map[string][3]bool{
			"INSERT INTO t VALUES (1, 'other')":              {true, false, false},
			"INSERT INTO t VALUES (2, 'database is locked')": {true, false, false},
			"INSERT INTO t VALUES (2, NULL)":                 {},
			"DELETE FROM missing":                            {false, true, false},
		} {
			_, err := d.DB.Exec(statement)
			err = errors.Join(errors.New("first"), fmt.Errorf("wrapped: %w", err))
			if got := [3]bool{sqldb.IsUniqueViolation(err), sqldb.IsMissingTable(err), sqldb.IsRetryable(err)}; got != want {
				t.Errorf("%s: unique, missing, retryable = %v, want %v (%v)", statement, got, want, err)
			}
		}
	})
}

func TestWriteRetriesADeadlock(t *testing.T) {
	eachOf(t, testserver.SQLServers(), func(t *testing.T, kind testserver.Kind) {
		d := testserver.NewDatabase(t, kind)
		exec(t, d.DB, "CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER)", "INSERT INTO t VALUES (0, 0), (1, 0)")
		var bothLocked sync.WaitGroup
		bothLocked.Add(2)
		together(t, 2, func(i int) error {
			meet := sync.OnceFunc(func() { bothLocked.Done(); bothLocked.Wait() })
			return wrap(d.DB).Write(t.Context(), func(c sqldb.Conn) error {
				for _, id := range []int{i, 1 - i} {
					_, err := c.Exec(t.Context(), "UPDATE t SET n = n + 1 WHERE id = ?", id)
					if meet(); err != nil {
						return err
					}
				}
				return nil
			})
		})
		wantNumber(t, d.DB, "SELECT SUM(n) FROM t", 4)
	})
}

func TestWriteRollsBack(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		exec(t, d.DB, "CREATE TABLE t (id INTEGER)")
		refused := errors.New("refused")
		err := wrap(d.DB).Write(t.Context(), func(c sqldb.Conn) error {
			_, err := c.Exec(t.Context(), "INSERT INTO t VALUES (?)", 1)
			must(t, err)
			return refused
		})
		if !errors.Is(err, refused) {
			t.Fatalf("got %v", err)
		}
		wantNumber(t, d.DB, "SELECT COUNT(*) FROM t", 0)
	})
}

func TestSQLiteWithItsDefaultsRunsEachWriteOnce(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.SQLite)
	exec(t, d.DB, "CREATE TABLE t (n INTEGER)", "INSERT INTO t VALUES (0)")
	var runs atomic.Int64
	together(t, 40, func(int) error {
		return wrap(d.DB).Write(t.Context(), func(c sqldb.Conn) error {
			runs.Add(1)
			var n int
			if err := c.QueryRow(t.Context(), "SELECT n FROM t").Scan(&n); err != nil {
				return err
			}
			_, err := c.Exec(t.Context(), "UPDATE t SET n = ?", n+1)
			return err
		})
	})
	wantNumber(t, d.DB, "SELECT n FROM t", 40)
	wantNumber(t, d.DB, "PRAGMA busy_timeout", 0)
	if runs.Load() >= 50 { // a commit may still time out on a busy machine
		t.Errorf("40 writes ran %d times", runs.Load())
	}
}

func TestSQLiteInMemorySurvivesACancelledWrite(t *testing.T) {
	pool, err := sql.Open("sqlite", ":memory:")
	must(t, err)
	defer pool.Close()
	pool.SetMaxOpenConns(1)
	exec(t, pool, "CREATE TABLE t (n INTEGER)")
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	err = wrap(pool).Write(ctx, func(c sqldb.Conn) error {
		cancel()
		_, err := c.Exec(ctx, "INSERT INTO t VALUES (1)")
		return err
	})
	if !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	wantNumber(t, pool, "SELECT COUNT(*) FROM t", 0)
}

func TestEachStepRunsOnce(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		schema := sqldb.Schema{Component: "test", Table: "t"}
		for i, statement := range []string{"CREATE TABLE t (n INTEGER)", "INSERT INTO t VALUES (1)", "UPDATE t SET n = n + 1"} {
			schema.Steps = append(schema.Steps, func(sqldb.Dialect) []string { return []string{statement} })
			together(t, 8, func(int) error { return schema.Migrate(t.Context(), wrap(d.DB)) })
			if version, err := schema.Version(t.Context(), wrap(d.DB)); version != i+1 {
				t.Fatalf("version = %d, %v; want %d", version, err, i+1)
			}
		}
		wantNumber(t, d.DB, "SELECT SUM(n) FROM t", 2)

		schema.Steps = append(schema.Steps, func(sqldb.Dialect) []string { return []string{"not SQL"} })
		for range 2 { // the second would hang if the first kept its lock
			if schema.Migrate(t.Context(), wrap(d.Open(t))) == nil {
				t.Fatal("a step that failed was recorded")
			}
		}
	})
}

func wantNumber(t *testing.T, db *sql.DB, query string, want int) {
	t.Helper()
	var got int
	must(t, db.QueryRow(query).Scan(&got))
	if got != want {
		t.Errorf("%s = %d, want %d", query, got, want)
	}
}
