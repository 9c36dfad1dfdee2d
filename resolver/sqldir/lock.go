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
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

const (
	// mysqlLockTime bounds the wait for MySQL's lock and the work under it.
	mysqlLockTime = 20 * time.Second
	// maxWriters bounds the connections that one directory's logins hold on
	// PostgreSQL while they wait for locks.
	maxWriters = 32
)

// writers returns how many logins may write at once on PostgreSQL. It leaves the
// host a share of its pool.
func writers(db *sql.DB) int {
	if db != nil {
		if most := db.Stats().MaxOpenConnections; most > 0 {
			return max(min(most*4/5, maxWriters), 1)
		}
	}
	return maxWriters
}

// lockKeys are the subjects, emails, phones and usernames that a transaction locks,
// as numbers. Two that share a number only wait for each other.
type lockKeys []int32

// add reports whether the value is new. Sources and tenants are left out, since
// a value seldom repeats across them.
func (c *lockKeys) add(value string) bool {
	key := int32(crc32.ChecksumIEEE([]byte(value))) //nolint:gosec // any 32 bits will do
	if value == "" || slices.Contains(*c, key) {
		return false
	}
	*c = append(*c, key)
	return true
}

// lockKeysOf returns, in the order in which all instances lock them, what c would
// give a user, and what its verification is likely to ask about.
func lockKeysOf(t *mapping.Users, c resolver.Change) (all lockKeys) {
	email, phone := principal.FoldEmail(mapping.Deref(c.Email)), principal.FoldPhone(mapping.Deref(c.Phone))
	for _, value := range []string{mapping.Deref(c.Subject), email, phone, c.Principal.Alias.Subject} {
		all.add(value)
	}
	if c.Before.User.ID == "" {
		for _, email := range c.Principal.OtherEmails[:min(len(c.Principal.OtherEmails), 16)] {
			all.add(principal.FoldEmail(email))
		}
		if t.Username.Exists() {
			all.add(t.PlainUsername(c))
		}
	}
	slices.Sort(all)
	return all
}

// lock takes a lock for each key on PostgreSQL. The first number is "ssoc" in ASCII.
func lock(ctx context.Context, c sqldb.Conn, keys lockKeys) error {
	if c.Dialect != sqldb.Postgres || len(keys) == 0 {
		return nil
	}
	var calls []string
	var args []any
	for _, key := range keys {
		calls = append(calls, "pg_advisory_xact_lock(1936944995, ?::int)")
		args = append(args, key)
	}
	_, err := c.Exec(ctx, "SELECT "+strings.Join(calls, ", "), args...)
	return err
}

// exclusively runs fn in a transaction while no other instance is giving any of
// the keys to a user of this table. Unique keys alone would not do: many tables
// have none on the phone, and few have one that ignores case.
//
// The locks are advisory, so the host's own queries never wait for them. SQLite has
// one writer, and needs none. MySQL has one lock for the table: it cannot see a
// deadlock between a named lock and a row's, so with a lock for each key, two
// writes could wait for each other until they time out.
func (d *Directory) exclusively(ctx context.Context, v view, keys lockKeys, fn func(context.Context, sqldb.Conn) error) error {
	queue := d.postgresWriters
	if v.Dialect != sqldb.Postgres {
		queue = d.oneWriter
	}
	select {
	case queue <- struct{}{}:
		defer func() { <-queue }()
	case <-ctx.Done():
		return ctx.Err()
	}
	if v.Dialect == sqldb.MySQL {
		return d.exclusivelyMySQL(ctx, v.mysqlLock, fn)
	}
	return d.db.Write(ctx, func(c sqldb.Conn) error {
		if err := lock(ctx, c, keys); err != nil {
			return err
		}
		return fn(ctx, c)
	})
}

// mysqlLockName is short enough for a lock, whatever the names of the table and its database.
func mysqlLockName(ctx context.Context, c sqldb.Conn, table string) (string, error) {
	schema, name := sqldb.SplitTable(table)
	err := c.QueryRow(ctx, "SELECT CONCAT_WS('.', COALESCE(NULLIF(?, ''), DATABASE()), ?)", schema, name).Scan(&name)
	return fmt.Sprintf("ssobridge_%x", md5.Sum([]byte(name))), err //nolint:gosec // it shortens a name
}

// exclusivelyMySQL uses a lock that belongs to the connection, and that must be
// released there after the commit. The transaction therefore outlives ctx:
// database/sql would put a cancelled one's connection, lock and all, back in the pool.
func (d *Directory) exclusivelyMySQL(ctx context.Context, name string, fn func(context.Context, sqldb.Conn) error) error {
	steady, stop := context.WithTimeout(context.WithoutCancel(ctx), mysqlLockTime+10*time.Second)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, mysqlLockTime)
	defer cancel()
	return d.db.Write(steady, func(c sqldb.Conn) error {
		defer c.Exec(steady, "DO RELEASE_LOCK(?)", name) //nolint:errcheck // a broken connection holds no lock
		var locked sql.NullInt64
		if err := c.QueryRow(ctx, "SELECT GET_LOCK(?, ?)", name, mysqlLockTime.Seconds()).Scan(&locked); err != nil {
			return err
		}
		if locked.Int64 != 1 {
			return errors.New("another instance has held the table's lock for too long")
		}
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
	err := d.exclusively(ctx, v, lockKeys{0}, func(ctx context.Context, c sqldb.Conn) error { return cmp.Or(fn(ctx, c), undo) })
	if errors.Is(err, undo) {
		return nil
	}
	return d.failure(err)
}
