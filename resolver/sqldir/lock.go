package sqldir

import (
	"cmp"
	"context"
	"crypto/md5" //nolint:gosec // it shortens a name
	"database/sql"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

const (
	// mysqlLockTime bounds the wait for MySQL's locks and the work under them.
	mysqlLockTime = 20 * time.Second
	// maxWriters bounds the connections that one directory's logins hold
	// while they wait for locks.
	maxWriters = 32
)

// writers returns how many logins may write at once. It leaves the
// host a share of its pool.
func writers(db *sql.DB) int {
	if db != nil {
		if most := db.Stats().MaxOpenConnections; most > 0 {
			return max(min(most*4/5, maxWriters), 1)
		}
	}
	return maxWriters
}

// locks are those of one transaction, on subjects, emails, phones and usernames. Sources
// and tenants are left out, since a value seldom repeats across them. The locks are
// advisory, so the host's own queries never wait for them. SQLite has one writer, and needs none.
type locks struct {
	dialect sqldb.Dialect
	// mysqlPrefix begins the names of the table's locks.
	mysqlPrefix string
	// keys stand for the values. Two values that share a key only wait for each other.
	keys []int32
}

func (v view) newLocks(values ...string) *locks {
	l := &locks{dialect: v.Dialect, mysqlPrefix: v.mysqlLock}
	for _, value := range values {
		l.note(value)
	}
	return l
}

// note reports whether the value is new.
func (l *locks) note(value string) bool {
	key := int32(crc32.ChecksumIEEE([]byte(value))) //nolint:gosec // any 32 bits will do
	if value == "" || slices.Contains(l.keys, key) {
		return false
	}
	l.keys = append(l.keys, key)
	return true
}

// errLockBusy makes a transaction start over, and take the lock before any other work.
var errLockBusy = errors.New("another write holds a lock that this one needs")

// add takes one more lock inside the transaction. On MySQL it does not wait. The
// transaction may have locked a row by now, and MySQL cannot see a deadlock between
// a named lock and a row's.
func (l *locks) add(ctx context.Context, c sqldb.Conn, value string) error {
	if !l.note(value) {
		return nil
	}
	got, err := l.take(ctx, c, l.keys[len(l.keys)-1:], 0)
	if err == nil && !got {
		return errLockBusy
	}
	return err
}

// takeAll begins the transaction. All instances take their locks in the same order.
func (l *locks) takeAll(ctx context.Context, c sqldb.Conn) error {
	slices.Sort(l.keys)
	got, err := l.take(ctx, c, l.keys, mysqlLockTime)
	if err == nil && !got {
		return errors.New("another write has held a lock on the same subject, email or phone for too long")
	}
	return err
}

func (l *locks) take(ctx context.Context, c sqldb.Conn, keys []int32, mysqlWait time.Duration) (got bool, err error) {
	if len(keys) == 0 || l.dialect == sqldb.SQLite {
		return true, nil
	}
	var calls []string
	if l.dialect == sqldb.MySQL {
		for _, key := range keys {
			calls = append(calls, fmt.Sprintf("GET_LOCK(%s, %.0f)", l.mysqlName(key), mysqlWait.Seconds()))
		}
		var all sql.NullInt64
		err := c.QueryRow(ctx, "SELECT "+strings.Join(calls, " AND ")).Scan(&all)
		return all.Int64 == 1, err
	}
	var args []any
	for _, key := range keys {
		calls = append(calls, "pg_advisory_xact_lock(1936944995, ?::int)") // the first number is "ssoc" in ASCII
		args = append(args, key)
	}
	_, err = c.Exec(ctx, "SELECT "+strings.Join(calls, ", "), args...)
	return true, err
}

// mysqlName is a literal, since an argument would cost a round trip to prepare the statement.
func (l *locks) mysqlName(key int32) string { return fmt.Sprintf("'%s_%d'", l.mysqlPrefix, key) }

// releaseMySQL reports no error, since a broken connection holds no lock.
func (l *locks) releaseMySQL(ctx context.Context, c sqldb.Conn) {
	var calls []string
	for _, key := range l.keys {
		calls = append(calls, "RELEASE_LOCK("+l.mysqlName(key)+")")
	}
	if len(calls) > 0 {
		_ = c.Run(ctx, "DO "+strings.Join(calls, ", "))
	}
}

// exclusively runs fn in a transaction while no other instance is giving any of
// the locked values to a user of this table. Unique keys alone would not do: many tables
// have none on the phone, and few have one that ignores case.
func (d *Directory) exclusively(ctx context.Context, l *locks, fn func(context.Context, sqldb.Conn) error) error {
	select {
	case d.writers <- struct{}{}:
		defer func() { <-d.writers }()
	case <-ctx.Done():
		return ctx.Err()
	}
	locked := func(ctx context.Context, c sqldb.Conn) error {
		if err := l.takeAll(ctx, c); err != nil {
			return err
		}
		return fn(ctx, c)
	}
	if l.dialect != sqldb.MySQL {
		return d.db.Write(ctx, func(c sqldb.Conn) error { return locked(ctx, c) })
	}
	for {
		if err := d.exclusivelyMySQL(ctx, l, locked); !errors.Is(err, errLockBusy) {
			return err
		}
	}
}

// mysqlLockName is short enough for a lock, whatever the names of the table and its database.
func mysqlLockName(ctx context.Context, c sqldb.Conn, table string) (string, error) {
	schema, name := sqldb.SplitTable(table)
	err := c.QueryRow(ctx, "SELECT CONCAT_WS('.', COALESCE(NULLIF(?, ''), DATABASE()), ?)", schema, name).Scan(&name)
	return fmt.Sprintf("ssobridge_%x", md5.Sum([]byte(name))), err //nolint:gosec // it shortens a name
}

// exclusivelyMySQL uses locks that belong to the connection, and that must be
// released there after the commit. The transaction therefore outlives ctx:
// database/sql would put a cancelled one's connection, locks and all, back in the pool.
func (d *Directory) exclusivelyMySQL(ctx context.Context, l *locks, fn func(context.Context, sqldb.Conn) error) error {
	steady, stop := context.WithTimeout(context.WithoutCancel(ctx), mysqlLockTime+10*time.Second)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, mysqlLockTime)
	defer cancel()
	return d.db.Write(steady, func(c sqldb.Conn) error {
		defer l.releaseMySQL(steady, c)
		if err := fn(ctx, c); err != nil {
			return err
		}
		_, err := c.Exec(steady, "COMMIT")
		return err
	})
}

// rehearse runs fn under a lock, as a login's write is run, and rolls it back.
func (d *Directory) rehearse(ctx context.Context, v view, fn func(context.Context, sqldb.Conn) error) error {
	undo := errors.New("the rehearsal is over")
	err := d.exclusively(ctx, v.newLocks("rehearsal"), func(ctx context.Context, c sqldb.Conn) error { return cmp.Or(fn(ctx, c), undo) })
	if errors.Is(err, undo) {
		return nil
	}
	return d.failure(err)
}
