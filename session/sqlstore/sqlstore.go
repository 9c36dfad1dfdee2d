// Package sqlstore is a [session.Store] on PostgreSQL, MySQL, MariaDB or
// SQLite, through the host's own *sql.DB and driver.
//
// Call [Store.Migrate] at start-up, or give [Store.Schema] to your migration
// tool. Records expire by the database's clock, so instances need not agree on
// the time.
package sqlstore

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/internal/batch"
	"github.com/ssobridge/ssobridge/session/internal/sharedread"
	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

// Config configures a [Store]. The zero value suits most apps.
type Config struct {
	// Dialect is "postgres", "mysql" (also for MariaDB) or "sqlite".
	// Default: detected.
	Dialect string
	// Table holds the records, and may be schema.table. A second table takes
	// this name with _owners after it. Default: "ssobridge_records".
	Table string
	// Timeout bounds each call for a record, and each batch of DeleteOwned, so that
	// a database that hangs is an error. Default: 10 seconds.
	Timeout time.Duration
	// SweepEvery is how often expired rows are deleted. Default: 1 minute.
	SweepEvery time.Duration
	// DisableSweep leaves it to the host to call [Store.Sweep]. Default: false.
	DisableSweep bool
	// Logger hears of sweeps that fail. Default: slog.Default().
	Logger *slog.Logger
	// Now is the clock that [Store.Check] compares with the database's.
	// Default: time.Now.
	Now func() time.Time
	// DisableSharedReads gives every read a round trip of its own, with its
	// caller's context. A shared read has no caller's values, which matters to
	// a driver that routes by them. Default: false.
	DisableSharedReads bool
}

// Store keeps records in two tables. It is safe for concurrent use, and for
// any number of instances to share.
type Store struct {
	db          *sqldb.DB
	table       string
	queries     map[sqldb.Dialect]*queries
	shareReads  bool
	reader      atomic.Pointer[sharedread.Reader]
	timeout     time.Duration
	now         func() time.Time
	stopSweeper func()
}

var _ session.Store = (*Store)(nil)

// maxTableBytes leaves room for the names made from the table's.
const maxTableBytes = 48

// New returns a store on db, and starts its sweeper. It makes no database call.
func New(db *sql.DB, cfg Config) (*Store, error) {
	problems := setting.Problems{Package: "sqlstore"}
	s := &Store{
		db:         sqldb.New(&problems, db, cfg.Dialect),
		table:      cmp.Or(cfg.Table, "ssobridge_records"),
		timeout:    problems.Duration("Timeout", cfg.Timeout, 10*time.Second),
		now:        cfg.Now,
		shareReads: !cfg.DisableSharedReads,
	}
	if _, bare := sqldb.SplitTable(s.table); !sqldb.ValidTable(s.table) || len(bare) > maxTableBytes {
		problems.Addf("Table", "must be 1 to %d letters, digits or _, and not start with a digit (schema.table is allowed)", maxTableBytes)
	}
	setting.NotNegative(&problems, "SweepEvery", cfg.SweepEvery)
	if err := problems.Err(); err != nil {
		return nil, err
	}

	if s.now == nil {
		s.now = time.Now
	}
	s.queries = map[sqldb.Dialect]*queries{}
	for _, d := range []sqldb.Dialect{sqldb.Postgres, sqldb.MySQL, sqldb.SQLite} {
		s.queries[d] = newQueries(d, s.table)
	}
	s.stopSweeper = func() {}
	if !cfg.DisableSweep {
		s.stopSweeper = s.startSweeper(cmp.Or(cfg.SweepEvery, time.Minute), cmp.Or(cfg.Logger, slog.Default()))
	}
	return s, nil
}

// Close stops the sweeper and frees its prepared statements. It leaves db open.
func (s *Store) Close() error {
	s.stopSweeper()
	return s.db.Close()
}

// Add implements [session.Store].
func (s *Store) Add(ctx context.Context, r session.Record) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := storeinput.Check(r.Key, r.TTL, r.Owners...); err != nil {
		return false, wrapError("add", err)
	}
	added, err := s.insert(ctx, r)
	if added || err != nil {
		return added, wrapError("add", err)
	}
	// The row in the way may have expired. Whether this call or a sweep deletes
	// it, only a second insert can tell.
	err = s.db.Statement(ctx, func(c sqldb.Conn) error {
		_, err := c.Exec(ctx, s.queries[c.Dialect].deleteIfExpired, r.Key)
		return err
	})
	if err == nil {
		added, err = s.insert(ctx, r)
	}
	return added, wrapError("add", err)
}

func (s *Store) insert(ctx context.Context, r session.Record) (inserted bool, err error) {
	if len(r.Owners) > 0 {
		err = s.insertOwned(ctx, r.Owners, []batch.Record{{Key: r.Key, Value: r.Value, Millis: storeinput.Millis(r.TTL)}})
		inserted = err == nil
	} else {
		err = s.db.Statement(ctx, func(c sqldb.Conn) error {
			n, err := s.db.Often(c).Affected(ctx, s.queries[c.Dialect].insert, r.Key, storeinput.Millis(r.TTL), notNull(r.Value))
			inserted = n == 1
			return err
		})
	}
	if sqldb.IsUniqueViolation(err) {
		return false, nil
	}
	return inserted && err == nil, err
}

// Take implements [session.Store].
func (s *Store) Take(ctx context.Context, key string) (value []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err = s.db.Statement(ctx, func(c sqldb.Conn) error {
		q := s.queries[c.Dialect]
		if c.Dialect != sqldb.MySQL {
			return c.QueryRow(ctx, q.take, key).Scan(&value)
		}
		for { // until no other call has changed the record between the two statements
			if value, err = s.getOne(ctx, key); err != nil {
				return err
			}
			if n, err := s.db.Often(c).Affected(ctx, q.take, key, notNull(value)); err != nil || n == 1 {
				return err
			}
		}
	})
	if err != nil {
		return nil, wrapError("take", err)
	}
	return value, nil
}

// Swap implements [session.Store].
func (s *Store) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := storeinput.Check(key, ttl); err != nil {
		return false, wrapError("swap", err)
	}
	var n int64
	err := s.db.Statement(ctx, func(c sqldb.Conn) (err error) {
		n, err = c.Affected(ctx, s.queries[c.Dialect].swap, notNull(value), storeinput.Millis(ttl), key, notNull(old))
		return err
	})
	return n == 1 && err == nil, wrapError("swap", err)
}

// Delete implements [session.Store].
func (s *Store) Delete(ctx context.Context, key string) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	return wrapError("delete", s.db.Statement(ctx, func(c sqldb.Conn) error {
		_, err := c.Exec(ctx, s.queries[c.Dialect].delete, key)
		return err
	}))
}

// Count implements [session.Store].
func (s *Store) Count(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, time.Duration, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if err := storeinput.Check(key, ttl); err != nil {
		return 0, 0, wrapError("count", err)
	}
	var sum, left int64
	err := s.writeAndRead(ctx, func(c sqldb.Conn) error {
		q, args := s.queries[c.Dialect], []any{key, storeinput.Millis(ttl), delta, []byte{}}
		if c.Dialect != sqldb.MySQL {
			return c.QueryRow(ctx, q.count, args...).Scan(&sum, &left)
		}
		if _, err := c.Exec(ctx, q.count, args...); err != nil {
			return err
		}
		return c.QueryRow(ctx, q.readCount, key).Scan(&sum, &left)
	})
	if err != nil {
		return 0, 0, wrapError("count", err)
	}
	return sum, storeinput.Left(left), nil
}

// List implements [session.Store].
func (s *Store) List(ctx context.Context, owner string) (map[string][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	values := map[string][]byte{}
	err := s.db.Read(ctx, func(c sqldb.Conn) error {
		clear(values)
		return s.db.Often(c).Each(ctx, scanInto(values), s.queries[c.Dialect].list, owner)
	})
	if err != nil {
		return nil, wrapError("list", err)
	}
	return values, nil
}

const (
	deleteBatch = 1000
	// afterEveryKey sorts after all printable ASCII.
	afterEveryKey = "\x7f"
)

// DeleteOwned implements [session.Store]. It works in short transactions, each within the
// store's Timeout. What it has removed stays removed if it fails, so a second call has less to do.
func (s *Store) DeleteOwned(ctx context.Context, owner string) (err error) {
	for last := ""; last != afterEveryKey && err == nil; {
		last, err = s.deleteOwnedAfter(ctx, owner, last)
	}
	return wrapError("delete owned", err)
}

// deleteOwnedAfter deletes the next batch of an owner's records in the order of their keys, and returns the last key.
func (s *Store) deleteOwnedAfter(ctx context.Context, owner, after string) (last string, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	var dialect sqldb.Dialect
	began := time.Now()
	err = s.db.Write(ctx, func(c sqldb.Conn) error {
		q := s.queries[c.Dialect]
		dialect, last = c.Dialect, afterEveryKey
		if err := c.QueryRow(ctx, q.endOfBatch, owner, after).Scan(&last); err != nil && !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		_, err := c.Exec(ctx, q.deleteOwned, owner, after, last)
		return err
	})
	if err == nil && last != afterEveryKey && dialect == sqldb.SQLite { // it has one writer, and keeps no queue
		time.Sleep(min(time.Since(began)/4, 50*time.Millisecond))
	}
	return last, err
}

// writeAndRead runs what is one statement with RETURNING, and on MySQL two in a transaction.
func (s *Store) writeAndRead(ctx context.Context, fn func(sqldb.Conn) error) error {
	d, err := s.db.Dialect(ctx)
	if err != nil {
		return err
	}
	if d == sqldb.MySQL {
		return s.db.Write(ctx, fn)
	}
	return s.db.Statement(ctx, fn)
}

// notNull keeps a driver from sending an empty value as NULL.
func notNull(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

// wrapError names the call that failed. A missing row is [session.ErrNotFound].
func wrapError(op string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, sql.ErrNoRows):
		return session.ErrNotFound
	case sqldb.IsMissingTable(err):
		return fmt.Errorf("sqlstore: %s: %w (has Migrate been called?)", op, err)
	}
	return fmt.Errorf("sqlstore: %s: %w", op, err)
}

const sweepBatch = 500

// Sweep deletes expired rows and returns how many. It only frees space: an
// expired record is never read. It works in short transactions and rests
// between them, so that requests are not held up.
func (s *Store) Sweep(ctx context.Context) (deleted int, err error) {
	for {
		var n int64
		began := time.Now()
		err := s.db.Write(ctx, func(c sqldb.Conn) (err error) {
			n, err = s.sweepOneBatch(ctx, c)
			return err
		})
		if err != nil {
			return deleted, wrapError("sweep", err)
		}
		if deleted += int(n); n < sweepBatch {
			return deleted, nil
		}
		select {
		case <-time.After(min(time.Since(began), time.Second)):
		case <-ctx.Done():
			return deleted, wrapError("sweep", ctx.Err())
		}
	}
}

// sweepOneBatch reads SQLite's clock in a statement of its own. A DELETE that calls a function
// might fail halfway, so SQLite would copy each page that it changes to a temporary file.
func (s *Store) sweepOneBatch(ctx context.Context, c sqldb.Conn) (deleted int64, err error) {
	q := s.queries[c.Dialect]
	if c.Dialect != sqldb.SQLite {
		return c.Affected(ctx, q.sweep)
	}
	var now int64
	if err := c.QueryRow(ctx, q.now).Scan(&now); err != nil {
		return 0, err
	}
	return c.Affected(ctx, q.sweep, now)
}

func (s *Store) startSweeper(every time.Duration, logger *slog.Logger) (stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	done := make(chan struct{})
	go func() {
		defer close(done)
		for {
			select {
			case <-time.After(every):
			case <-ctx.Done():
				return
			}
			// The limit frees the sweeper from a connection that has gone silent.
			limited, release := context.WithTimeout(ctx, 5*time.Minute)
			_, err := s.Sweep(limited)
			release()
			if err != nil && ctx.Err() == nil {
				logger.WarnContext(ctx, "expired session records were not swept", "error", err)
			}
		}
	}()
	return func() {
		cancel()
		<-done
	}
}
