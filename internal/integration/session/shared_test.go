package session_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-sql-driver/mysql"
	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// crowd is enough callers to fill every lane, on any machine.
var crowd = 64 * max(1, runtime.GOMAXPROCS(0)/4)

// wire stands between a store and its server. It counts messages, and makes
// each take long enough that callers pile up.
type wire struct {
	sends atomic.Int64
	// While dead is set, what is sent is lost.
	dead atomic.Bool
}

type wireConn struct {
	net.Conn
	*wire
}

func (w *wire) dial(ctx context.Context, network, addr string) (net.Conn, error) {
	conn, err := new(net.Dialer).DialContext(ctx, network, addr)
	if err != nil {
		return nil, err
	}
	return wireConn{conn, w}, nil
}

func (c wireConn) Write(p []byte) (int, error) {
	c.sends.Add(1)
	if c.dead.Load() {
		return len(p), nil
	}
	defer time.Sleep(2 * time.Millisecond) // after the server has it, so that its answer grows old
	return c.Conn.Write(p)
}

// wired is two stores on the same data, of which the first is behind a wire.
type wired struct {
	wire
	s, peer session.Store
	// db, or else client and prefix, reach the data itself.
	db     *sql.DB
	client redis.UniversalClient
	prefix string
}

type wiring struct {
	timeout  time.Duration
	unshared bool
	pgxMode  pgx.QueryExecMode
}

func newWired(t *testing.T, kind testserver.Kind, how wiring) *wired {
	w, server := new(wired), testserver.Shared(t, kind)
	if slices.Contains(redisKinds, kind) {
		w.client, w.prefix = server.NewRedisClient(t), newPrefix()
		w.peer = onRedis(t, w.client, w.prefix)
		client := redisWith(t, server, func(o *redis.UniversalOptions) {
			if o.Dialer = w.dial; how.timeout > 0 {
				o.ReadTimeout, o.MaxRetries = 2*how.timeout, -1 // so that the store's own limit comes first
			}
		})
		w.s = onRedisWith(t, client, redisstore.Config{Prefix: w.prefix, Timeout: how.timeout, DisableSharedReads: how.unshared})
		return w
	}
	d := server.NewDatabase(t)
	w.db, w.peer = d.DB, migrated(t, d.DB, sqlstore.Config{})
	var pool *sql.DB
	if kind == testserver.Postgres {
		cfg, err := pgx.ParseConfig(d.DSN)
		must(t, err)
		if cfg.DialFunc = w.dial; how.pgxMode != 0 {
			cfg.DefaultQueryExecMode = how.pgxMode
		}
		pool = stdlib.OpenDB(*cfg)
	} else {
		cfg, err := mysql.ParseDSN(d.DSN)
		must(t, err)
		cfg.DialFunc = w.dial
		connector, err := mysql.NewConnector(cfg)
		must(t, err)
		pool = sql.OpenDB(connector)
	}
	pool.SetMaxOpenConns(20)
	pool.SetMaxIdleConns(20)
	t.Cleanup(func() { pool.Close() })
	w.s = onSQL(t, pool, sqlstore.Config{Timeout: how.timeout, DisableSharedReads: how.unshared})
	return w
}

// awkwardKeys mean something in an array, a string or a collation. Each has itself as its value.
var awkwardKeys = []string{"key", "KEY", "key ", " key", `a"b`, `a\b`, `\`, `a","key`, "a,b", "{a}", "NULL", "'", "x'00'", "?", "$1", "%"}

// readTogether has a crowd read records, missing ones and keys that cannot be,
// and returns how many messages a read took.
func (w *wired) readTogether(t *testing.T) float64 {
	const rounds = 20
	for _, key := range awkwardKeys {
		add(t, w.peer, key, key, time.Hour)
	}
	add(t, w.peer, "empty", "", time.Hour)
	add(t, w.peer, "expired", "value", time.Millisecond)
	time.Sleep(5 * time.Millisecond)
	keys := append([]string{"missing", "expired", "empty"}, awkwardKeys...)
	read := func(i int) error {
		for round := range rounds {
			key := keys[(i+round)%len(keys)]
			got, err := w.s.Get(t.Context(), key)
			switch {
			case key == "missing" || key == "expired":
				if !errors.Is(err, session.ErrNotFound) {
					return fmt.Errorf("Get(%q) = %q, %w", key, got, err)
				}
			case err != nil || string(got) != strings.TrimPrefix(key, "empty"):
				return fmt.Errorf("Get(%q) = %q, %w", key, got, err)
			}
			clear(got) // it is this caller's own
		}
		return nil
	}
	together(t, crowd, read) // connections are opened
	w.sends.Store(0)
	together(t, crowd, read)
	return float64(w.sends.Load()) / float64(crowd*rounds)
}

func TestWaitingReadsShareRoundTrips(t *testing.T) {
	eachOf(t, serverKinds(), func(t *testing.T, kind testserver.Kind) {
		if got := newWired(t, kind, wiring{}).readTogether(t); got > 0.8 {
			t.Errorf("%.2f messages a read", got)
		}
	})
	for _, mode := range []pgx.QueryExecMode{pgx.QueryExecModeExec, pgx.QueryExecModeSimpleProtocol} {
		t.Run("as behind a pooler/"+mode.String(), func(t *testing.T) {
			if got := newWired(t, testserver.Postgres, wiring{pgxMode: mode}).readTogether(t); got > 0.8 {
				t.Errorf("%.2f messages a read", got)
			}
		})
	}
}

func TestSharedReadsCanBeTurnedOff(t *testing.T) {
	eachOf(t, []testserver.Kind{testserver.Postgres, testserver.Redis}, func(t *testing.T, kind testserver.Kind) {
		if got := newWired(t, kind, wiring{unshared: true}).readTogether(t); got < 1 {
			t.Errorf("%.2f messages a read", got)
		}
	})
}

// amid runs test while a crowd reads key again and again, and fails on any error of theirs but ErrNotFound.
func amid(t *testing.T, s session.Store, key string, test func() error) {
	t.Helper()
	var done atomic.Bool
	together(t, crowd+1, func(i int) error {
		if i == crowd {
			defer done.Store(true)
			return test()
		}
		for !done.Load() {
			if _, err := s.Get(t.Context(), key); err != nil && !errors.Is(err, session.ErrNotFound) {
				return err
			}
		}
		return nil
	})
}

func TestAReadThatBeginsAfterAnEndingSeesIt(t *testing.T) {
	eachOf(t, serverKinds(), func(t *testing.T, kind testserver.Kind) {
		ctx, w := t.Context(), newWired(t, kind, wiring{})
		amid(t, w.s, "key", func() error {
			for i := range 25 {
				value := []byte(strconv.Itoa(i))
				if _, err := w.peer.Add(ctx, session.Record{Key: "key", Value: value, TTL: time.Hour}); err != nil {
					return err
				}
				if got, err := w.s.Get(ctx, "key"); !slices.Equal(got, value) {
					return fmt.Errorf("after adding %s: %q, %w", value, got, err)
				}
				if err := w.peer.Delete(ctx, "key"); err != nil {
					return err
				}
				if got, err := w.s.Get(ctx, "key"); !errors.Is(err, session.ErrNotFound) {
					return fmt.Errorf("after ending %s: %q, %w", value, got, err)
				}
			}
			return nil
		})
	})
}

func TestOneCallersTroubleFailsNoOther(t *testing.T) {
	eachOf(t, serverKinds(), func(t *testing.T, kind testserver.Kind) {
		ctx, w := t.Context(), newWired(t, kind, wiring{})
		add(t, w.peer, "key", "value", time.Hour)
		bad := []string{"broken"}
		if w.client != nil {
			bad = append(bad, "foreign")
			must(t, w.client.LPush(ctx, w.prefix+"r:broken", "item").Err())
			must(t, w.client.Set(ctx, w.prefix+"r:foreign", "text", time.Hour).Err())
		} else { // reading that one row fails the statement, as a damaged page would
			add(t, w.peer, "broken", "value", time.Hour)
			exec(t, w.db, "ALTER TABLE ssobridge_records RENAME TO records", `CREATE VIEW ssobridge_records AS SELECT record_key, expires,
				CASE WHEN record_key = 'broken' THEN (SELECT r.data FROM records r WHERE r.tally = records.tally) ELSE data END AS data FROM records`)
		}
		amid(t, w.s, "key", func() error {
			for i := range 10 {
				for _, key := range bad {
					if _, err := w.s.Get(ctx, key); err == nil || errors.Is(err, session.ErrNotFound) {
						return fmt.Errorf("Get(%q): %w", key, err)
					}
				}
				if _, err := w.s.Get(ctx, "no\x00key\xff"); err == nil {
					return errors.New("a key that cannot be was found")
				}
				brief, cancel := context.WithTimeout(ctx, time.Duration(i)*300*time.Microsecond)
				_, err := w.s.Get(brief, "key")
				cancel()
				if errors.Is(err, session.ErrNotFound) {
					return errors.New("a read that was given up was taken for an ending")
				}
			}
			return nil
		})
	})
}

func TestEveryReadOfAHungStoreEndsAndLeavesNothingRunning(t *testing.T) {
	eachOf(t, []testserver.Kind{testserver.Postgres, testserver.MariaDB, testserver.Redis}, func(t *testing.T, kind testserver.Kind) {
		w := newWired(t, kind, wiring{timeout: 500 * time.Millisecond})
		add(t, w.peer, "key", "value", time.Hour)
		read := func() error {
			_, err := w.s.Get(t.Context(), "key")
			return err
		}
		eventually(t, read)
		w.dead.Store(true)
		together(t, 600, func(int) error {
			if err := read(); err == nil || errors.Is(err, session.ErrNotFound) {
				return fmt.Errorf("with no answer: %w", err)
			}
			return nil
		})
		stacks := make([]byte, 4<<20)
		eventually(t, func() error {
			if n := strings.Count(string(stacks[:runtime.Stack(stacks, true)]), "sharedread.(*Reader).send("); n > 0 {
				return fmt.Errorf("%d batches are still out", n)
			}
			return nil
		})
		w.dead.Store(false)
		eventually(t, read)
	})
}

func TestAClusterNodeThatHangsHoldsUpOnlyItsOwnKeys(t *testing.T) {
	ctx, server := t.Context(), testserver.Shared(t, testserver.RedisCluster)
	client := redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadTimeout = -1 })
	s := onRedisWith(t, client, redisstore.Config{Prefix: newPrefix(), Timeout: time.Hour})
	const hung, healthy = "{b}", "{a}" // in the first node's slots, and the last's
	add(t, s, hung, "value", time.Hour)
	add(t, s, healthy, "value", time.Hour)
	wantValue(t, s, healthy, "value")

	thaw := server.Node(0).Freeze()
	defer thaw()
	var served atomic.Int64
	together(t, 2*crowd, func(i int) (err error) {
		if i%2 == 0 {
			_, err = s.Get(ctx, hung)
			if served.Load() < int64(crowd) {
				return fmt.Errorf("the node did not hang: %w", err)
			}
			return err
		}
		limited, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		_, err = s.Get(limited, healthy)
		if served.Add(1) == int64(crowd) {
			thaw()
		}
		return err
	})
}
