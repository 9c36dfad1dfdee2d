package session_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
	"github.com/ssobridge/ssobridge/session/storetest"
)

func execScript(t *testing.T, db *sql.DB, script string) {
	t.Helper()
	exec(t, db, strings.Split(strings.TrimSuffix(script, ";\n"), ";\n")...)
}

func TestInstancesMigrateTogether(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		stores := make([]*sqlstore.Store, 12)
		for i := range stores {
			stores[i] = onSQL(t, d.Open(t), sqlstore.Config{Table: fmt.Sprint("records", i%2)})
		}
		together(t, len(stores), func(i int) error { return stores[i].Migrate(t.Context()) })
		wantNumber(t, d.DB, "SELECT COUNT(*) FROM ssobridge_versions", 2)
		add(t, stores[0], "key", "value", time.Hour)
		wantValue(t, stores[2], "key", "value")
		wantGone(t, stores[1], "key")
	})
}

func TestPrintedSchemaNeedsNoMigrate(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		d.DB.SetMaxOpenConns(1)
		s := onSQL(t, d.DB, sqlstore.Config{Dialect: d.Dialect})
		script, err := s.Schema(d.Dialect)
		must(t, err)
		execScript(t, d.DB, script)
		execScript(t, d.DB, script)
		add(t, s, "key", "value", time.Hour, "owner")

		exec(t, d.DB, map[string]string{
			"postgres": "SET default_transaction_read_only = on",
			"mysql":    "SET SESSION TRANSACTION READ ONLY",
			"sqlite":   "PRAGMA query_only = 1",
		}[d.Dialect])
		must(t, s.Migrate(t.Context()))
		wantValue(t, s, "key", "value")
		if s.Delete(t.Context(), "key") == nil {
			t.Error("the connection was not read-only")
		}
	})
}

func TestLongestTableNameInAnotherSchema(t *testing.T) {
	t.Parallel()
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		schema := fmt.Sprint("Auth", time.Now().UnixNano())
		switch d.Dialect {
		case "postgres":
			exec(t, d.DB, `CREATE SCHEMA "`+schema+`"`)
		case "mysql":
			exec(t, d.DB, "CREATE SCHEMA "+schema)
			d.DSN = d.DSN[:strings.LastIndex(d.DSN, "/")+1] + "?clientFoundRows=true&interpolateParams=true&time_zone=%27%2B05%3A30%27"
			d.DB = d.Open(t)
		case "sqlite":
			d.DB.SetMaxOpenConns(1)
			exec(t, d.DB, "ATTACH ':memory:' AS "+schema)
		}
		s := migrated(t, d.DB, sqlstore.Config{Table: schema + "." + strings.Repeat("T", 48)})
		must(t, storetest.TestStore(t.Context(), s))
		_, err := s.Sweep(t.Context())
		must(t, err)
	})
}

func TestSweep(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		s := migrated(t, d.DB, sqlstore.Config{DisableSweep: true, SweepEvery: time.Millisecond})
		add(t, s, "live", "value", time.Hour, "owner")
		const expired = 1234 // more than two batches
		var records, owners []string
		for i := range expired {
			records, owners = append(records, fmt.Sprintf("('%d', 1, 0, '')", i)), append(owners, fmt.Sprintf("('owner', '%d')", i))
		}
		exec(t, d.DB, "INSERT INTO ssobridge_records VALUES "+strings.Join(records, ","), "INSERT INTO ssobridge_records_owners VALUES "+strings.Join(owners, ","))

		if n, err := s.Sweep(t.Context()); n != expired || err != nil {
			t.Fatalf("Sweep = %d, %v; want %d", n, err, expired)
		}
		wantValue(t, s, "live", "value")
		wantNumber(t, d.DB, "SELECT COUNT(*) FROM ssobridge_records", 1)
		wantNumber(t, d.DB, "SELECT COUNT(*) FROM ssobridge_records_owners", 1)
	})
}

// recorder keeps the last DELETE that is sent to a database.
type recorder struct {
	disguised
	lastDelete string
}

func (r *recorder) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := r.disguised.Connect(ctx)
	return recordedConn{conn, r}, err
}

type recordedConn struct {
	driver.Conn
	*recorder
}

func (c recordedConn) Prepare(query string) (driver.Stmt, error) {
	if strings.HasPrefix(query, "DELETE") {
		c.lastDelete = query
	}
	return c.Conn.Prepare(query)
}

// SQLite copies each page to a temporary file before a statement that calls a function changes it.
func TestSQLiteSweepsByItsIndexAndCallsNoFunction(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.SQLite)
	migrated(t, d.DB, sqlstore.Config{})
	sent := &recorder{disguised: disguised{real: d}}
	db := sql.OpenDB(sent)
	defer db.Close()
	_, err := onSQL(t, db, sqlstore.Config{Dialect: "sqlite", DisableSweep: true}).Sweep(t.Context())
	must(t, err)

	rows, err := d.DB.Query("EXPLAIN "+sent.lastDelete, 0)
	must(t, err)
	defer rows.Close()
	steps := map[string]bool{}
	for rows.Next() {
		var opcode string
		var other any
		must(t, rows.Scan(&other, &opcode, &other, &other, &other, &other, &other, &other))
		steps[opcode] = true
	}
	if must(t, rows.Err()); steps["Function"] || !steps["IdxGT"] {
		t.Errorf("%s has the steps %v", sent.lastDelete, steps)
	}
}

func TestConformanceWhileSweeping(t *testing.T) {
	t.Parallel()
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		must(t, storetest.TestStore(t.Context(), migrated(t, d.DB, sqlstore.Config{SweepEvery: 10 * time.Millisecond, Logger: slog.New(slog.DiscardHandler)})))
	})
}

// firstLine is a log that keeps only its first line.
type firstLine chan string

func (c firstLine) Write(line []byte) (int, error) {
	select {
	case c <- string(line):
	default:
	}
	return len(line), nil
}

func TestSweeperOutlastsAFailure(t *testing.T) {
	d, log := testserver.NewDatabase(t, testserver.Postgres), make(firstLine, 1)
	s := onSQL(t, d.DB, sqlstore.Config{SweepEvery: 10 * time.Millisecond, Logger: slog.New(slog.NewTextHandler(log, nil))})
	if line := <-log; !strings.Contains(line, "has Migrate been called?") {
		t.Errorf("logged %s", line)
	}
	must(t, s.Migrate(t.Context()))
	add(t, s, "key", "value", time.Millisecond)
	eventually(t, func() error {
		if err := d.DB.QueryRow("SELECT 1 FROM ssobridge_records").Scan(new(int)); !errors.Is(err, sql.ErrNoRows) {
			return errors.Join(errors.New("the row was not swept"), err)
		}
		return nil
	})
	must(t, s.Close()) // and again in the clean-up
}

func TestAPostgresReadThatIsCutShortIsAnError(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.Postgres)
	s := migrated(t, d.DB, sqlstore.Config{})
	add(t, s, "key", "value", time.Hour)
	wantValue(t, s, "key", "value")
	other := d.Open(t)
	lock, err := other.Begin()
	must(t, err)
	_, err = lock.Exec("LOCK TABLE ssobridge_records")
	must(t, err)

	got := make(chan error, 1)
	go func() {
		_, err := s.Get(t.Context(), "key")
		got <- err
	}()
	eventually(t, func() error {
		return other.QueryRow("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'").Scan(new(bool))
	})
	if err := <-got; err == nil || errors.Is(err, session.ErrNotFound) {
		t.Errorf("Get on a connection that was ended: %v", err)
	}
	wantEveryCallToFail(t, s, 100*time.Millisecond, context.DeadlineExceeded)
	must(t, lock.Rollback())
	wantValue(t, s, "key", "value")
}

func TestALockedSQLiteFileHonoursTheContext(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.SQLite)
	s := migrated(t, d.DB, sqlstore.Config{})
	add(t, s, "key", "value", time.Hour)
	other := d.Open(t)
	other.SetMaxOpenConns(1)
	exec(t, other, "BEGIN EXCLUSIVE")
	wantEveryCallToFail(t, s, 100*time.Millisecond, context.DeadlineExceeded)
	exec(t, other, "COMMIT")
	wantValue(t, s, "key", "value")
}

func TestSQLCheck(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		var skew time.Duration
		s := onSQL(t, d.DB, sqlstore.Config{Now: func() time.Time { return time.Now().Add(skew) }})
		var always []string
		if d.Dialect == "sqlite" {
			always = []string{"warning: not shared", "warning: not in WAL mode"}
		}
		want := func(findings ...string) {
			t.Helper()
			wantFindings(t, s.Check(t.Context(), principal.Setup{}), append(findings, always...)...)
		}

		want("error: at version 0")
		must(t, s.Migrate(t.Context()))
		want()
		for _, skew = range []time.Duration{time.Hour, -time.Hour} {
			want("warning: differ by")
			add(t, s, skew.String(), "value", time.Minute)
			wantValue(t, s, skew.String(), "value")
		}
		skew = 0

		exec(t, d.DB, "INSERT INTO ssobridge_versions VALUES ('sqlstore:ssobridge_records', 99)")
		must(t, s.Migrate(t.Context()))
		want("warning: newer than this release")
		exec(t, d.DB, "DROP TABLE ssobridge_records_owners")
		want("error: tables cannot be read")
		exec(t, d.DB, "DROP TABLE ssobridge_versions", "CREATE TABLE ssobridge_versions (other INTEGER)")
		want("error: version cannot be read")
	})
}

func TestSQLiteCheckOnLoopback(t *testing.T) {
	d, setup := testserver.NewDatabase(t, testserver.SQLite), principal.Setup{Loopback: true}
	exec(t, d.DB, "PRAGMA journal_mode = WAL")
	wantFindings(t, migrated(t, d.DB, sqlstore.Config{}).Check(t.Context(), setup), "info: not shared")

	d.DSN = ":memory:"
	wantFindings(t, migrated(t, d.Open(t), sqlstore.Config{}).Check(t.Context(), setup), "info: not shared", "info: in memory")
}
