package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"time"
)

// Schema is the history of one package's tables.
type Schema struct {
	// Component is the package, such as "sqlstore".
	Component string
	// Table is its main table, which the first step creates, and passes
	// [ValidTable]. Each table has its own version, kept in ssobridge_versions in
	// the same database schema. If it is dropped, all the steps run again.
	Table string
	// Steps[i] brings the tables to version i+1. A released step never changes.
	Steps []Step
}

// Step returns statements, without semicolons. MySQL cannot roll them back, so
// each must be safe to repeat: CREATE TABLE IF NOT EXISTS.
type Step func(Dialect) []string

// SQL returns the whole schema as a script. Migrate does nothing after it has run.
func (s Schema) SQL(dialect string) (string, error) {
	d, err := ParseDialect(dialect)
	if err != nil {
		return "", fmt.Errorf("%s: the dialect %w", s.Component, err)
	}
	return strings.Join(s.statements(d, 0), ";\n\n") + ";\n", nil
}

// Version returns the version that the database holds, which is 0 before any
// migration or without the table, and above len(s.Steps) after one by a newer release.
func (s Schema) Version(ctx context.Context, db *DB) (version int, err error) {
	err = db.Read(ctx, func(c Conn) error {
		has, err := c.HasTable(ctx, s.Table)
		if has {
			version, err = s.version(ctx, c)
		}
		return err
	})
	if IsMissingTable(err) {
		return 0, nil
	}
	return version, err
}

// Migrate applies the steps that the database lacks. Any number of instances
// may call it at once. With nothing to apply it only reads, and so needs no
// right to create tables.
func (s Schema) Migrate(ctx context.Context, db *DB) error {
	if err := s.migrate(ctx, db); err != nil {
		return fmt.Errorf("%s: migrating %s: %w", s.Component, s.Table, err)
	}
	return nil
}

func (s Schema) migrate(ctx context.Context, db *DB) error {
	d, err := db.Dialect(ctx)
	if err != nil {
		return err
	}
	if version, err := s.Version(ctx, db); err != nil || version >= len(s.Steps) {
		return err
	}
	return db.Alone(ctx, func(c Conn) error {
		if _, err := c.Exec(ctx, s.createVersions(d)); err != nil {
			return err
		}
		if err := s.forgetIfDropped(ctx, c); err != nil {
			return err
		}
		version, err := s.version(ctx, c)
		if err != nil {
			return err
		}
		return c.Run(ctx, s.statements(d, version)[1:]...)
	})
}

func (s Schema) forgetIfDropped(ctx context.Context, c Conn) error {
	version, err := s.version(ctx, c)
	if err != nil || version == 0 {
		return err
	}
	has, err := c.HasTable(ctx, s.Table)
	if err == nil && !has {
		_, err = c.Exec(ctx, "DELETE FROM "+s.versions(c.Dialect)+" WHERE component = ?", s.name())
	}
	return err
}

func (s Schema) version(ctx context.Context, c Conn) (version int, err error) {
	query := "SELECT COALESCE(MAX(version), 0) FROM " + s.versions(c.Dialect) + " WHERE component = ?"
	err = c.QueryRow(ctx, query, s.name()).Scan(&version)
	return version, err
}

// statements creates the versions table, then applies and records each step after from.
func (s Schema) statements(d Dialect, from int) []string {
	all := []string{s.createVersions(d)}
	for i := from; i < len(s.Steps); i++ {
		all = append(all, s.Steps[i](d)...)
		all = append(all, fmt.Sprintf("INSERT INTO %s (component, version) VALUES ('%s', %d) %s", s.versions(d), s.name(), i+1,
			d.Pick("ON CONFLICT DO NOTHING", "ON DUPLICATE KEY UPDATE version = version", "ON CONFLICT DO NOTHING")))
	}
	return all
}

func (s Schema) name() string {
	_, table := SplitTable(s.Table)
	return s.Component + ":" + table
}

func (s Schema) versions(d Dialect) string {
	if schema, _ := SplitTable(s.Table); schema != "" {
		return d.Quote(schema + ".ssobridge_versions")
	}
	return d.Quote("ssobridge_versions")
}

func (s Schema) createVersions(d Dialect) string {
	return fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  component %s NOT NULL,
  version INTEGER NOT NULL,
  PRIMARY KEY (component, version)
)`, s.versions(d), d.Pick("TEXT", "VARBINARY(128)", "TEXT"))
}

const (
	// migrateFor is how long a migration waits for a table that is in use.
	migrateFor = 5 * time.Minute
	// migratePause leaves the table to the host between two tries.
	migratePause = 250 * time.Millisecond
)

// Alone calls fn while no other instance is migrating. On MySQL fn has a
// connection that is discarded afterwards, and elsewhere a transaction.
//
// A statement that waits for a table's lock makes all later writes to that table wait behind
// it. So fn's statements give up at once, or nearly, and fn may be called again.
func (db *DB) Alone(ctx context.Context, fn func(Conn) error) error {
	d, err := db.Dialect(ctx)
	if err != nil {
		return err
	}
	if d == MySQL {
		return db.aloneMySQL(ctx, fn)
	}
	return whileLocked(ctx, migratePause, func() error {
		return db.Write(ctx, func(c Conn) error {
			if d == Postgres {
				// The number is "ssobridg" in ASCII.
				err := c.Run(ctx, "SELECT pg_advisory_xact_lock(8319115405300425831)", "SET LOCAL lock_timeout = '50ms'")
				if err != nil {
					return err
				}
			}
			return fn(c)
		})
	})
}

// ErrTableInUse ends a migration that never got its lock.
var ErrTableInUse = errors.New("another transaction, or a vacuum, has kept a table locked for five minutes; try again once it has ended")

// whileLocked repeats an attempt for as long as it times out on a lock.
func whileLocked(ctx context.Context, pause time.Duration, attempt func() error) error {
	for giveUp := time.Now().Add(migrateFor); time.Now().Before(giveUp); {
		if err := attempt(); !IsLockTimeout(err) {
			return err
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return fmt.Errorf("waiting for a table that another transaction has locked: %w", ctx.Err())
		}
	}
	return ErrTableInUse
}

// patientConn repeats each statement alone, since MySQL does not undo those before it.
type patientConn struct {
	*sql.Conn
	pause time.Duration
}

func (c patientConn) ExecContext(ctx context.Context, query string, args ...any) (result sql.Result, err error) {
	err = whileLocked(ctx, c.pause, func() (err error) {
		result, err = c.Conn.ExecContext(ctx, query, args...)
		return err
	})
	return result, err
}

// aloneMySQL locks by connection, since creating a table ends a transaction.
func (db *DB) aloneMySQL(ctx context.Context, fn func(Conn) error) error {
	conn, err := db.pool.Conn(ctx)
	if err != nil {
		return err
	}
	// Discarding the connection frees the lock, whatever state it was left in.
	defer conn.Raw(func(any) error { return driver.ErrBadConn }) //nolint:errcheck // it returns that error

	var locked sql.NullInt64
	var version string
	if err := conn.QueryRowContext(ctx, "SELECT GET_LOCK('ssobridge_migrate', 300), VERSION()").Scan(&locked, &version); err != nil {
		return err
	}
	if locked.Int64 != 1 {
		return errors.New("another instance has been migrating for five minutes")
	}
	// MariaDB can refuse to wait at all. MySQL's shortest wait is a second, so its pauses are longer.
	seconds, pause := 0, migratePause
	if !strings.Contains(version, "MariaDB") {
		seconds, pause = 1, 3*time.Second
	}
	c := Conn{Dialect: MySQL, on: patientConn{conn, pause}}
	if err := c.Run(ctx, fmt.Sprintf("SET SESSION lock_wait_timeout = %d, innodb_lock_wait_timeout = %[1]d", seconds)); err != nil {
		return err
	}
	return whileLocked(ctx, pause, func() error { return fn(c) })
}
