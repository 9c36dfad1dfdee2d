package sqldb

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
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

// Alone calls fn while no other instance is migrating. On MySQL fn has a
// connection that is discarded afterwards, and elsewhere a transaction.
func (db *DB) Alone(ctx context.Context, fn func(Conn) error) error {
	d, err := db.Dialect(ctx)
	if err != nil {
		return err
	}
	if d == MySQL {
		return db.aloneMySQL(ctx, fn)
	}
	return db.Write(ctx, func(c Conn) error {
		if d == Postgres {
			// The number is "ssobridg" in ASCII.
			if _, err := c.Exec(ctx, "SELECT pg_advisory_xact_lock(8319115405300425831)"); err != nil {
				return err
			}
		}
		return fn(c)
	})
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
	if err := conn.QueryRowContext(ctx, "SELECT GET_LOCK('ssobridge_migrate', 300)").Scan(&locked); err != nil {
		return err
	}
	if locked.Int64 != 1 {
		return errors.New("another instance has been migrating for five minutes")
	}
	return fn(Conn{Dialect: MySQL, on: conn})
}
