// Package stores_test runs the SQL and Redis stores against real servers.
package session_test

import (
	"crypto/rand"
	"database/sql"
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/sqlstore"
	"github.com/ssobridge/ssobridge/session/storetest"
)

func TestConformance(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, kind testserver.Kind) {
		open := opener(t, testserver.Shared(t, kind))
		must(t, storetest.TestStore(t.Context(), open(), open()))
	})
}

func TestConformanceOnOneConnection(t *testing.T) {
	t.Parallel()
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		d.DB.SetMaxOpenConns(1)
		must(t, storetest.TestStore(t.Context(), migrated(t, d.DB, sqlstore.Config{})))
	})
}

func TestConformanceOnSQLiteInWALMode(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.SQLite)
	exec(t, d.DB, "PRAGMA journal_mode = WAL")
	must(t, storetest.TestStore(t.Context(), migrated(t, d.DB, sqlstore.Config{}), migrated(t, d.Open(t), sqlstore.Config{})))
}

var redisKinds = []testserver.Kind{testserver.Redis, testserver.RedisCluster, testserver.Valkey}

// serverKinds is all but SQLite.
func serverKinds() []testserver.Kind { return append(testserver.SQLServers(), redisKinds...) }

func eachOf(t *testing.T, kinds []testserver.Kind, test func(*testing.T, testserver.Kind)) {
	for _, kind := range kinds {
		t.Run(string(kind), func(t *testing.T) { test(t, kind) })
	}
}

func eachKind(t *testing.T, test func(*testing.T, testserver.Kind)) {
	eachOf(t, append(serverKinds(), testserver.SQLite), test)
}

func eachRedis(t *testing.T, test func(*testing.T, testserver.Kind)) { eachOf(t, redisKinds, test) }

type store interface {
	session.Store
	principal.Checker
}

// opener returns a func that opens stores on the same new data, each with its own connections.
func opener(t *testing.T, server *testserver.Server) func() store {
	if slices.Contains(redisKinds, server.Kind) {
		prefix := newPrefix()
		return func() store { return onRedis(t, server.NewRedisClient(t), prefix) }
	}
	d := server.NewDatabase(t)
	return func() store { return migrated(t, d.Open(t), sqlstore.Config{}) }
}

func newPrefix() string { return rand.Text() + ":" }

func onRedis(tb testing.TB, client redis.UniversalClient, prefix string) *redisstore.Store {
	tb.Helper()
	return onRedisWith(tb, client, redisstore.Config{Prefix: prefix})
}

func onRedisWith(tb testing.TB, client redis.UniversalClient, cfg redisstore.Config) *redisstore.Store {
	tb.Helper()
	s, err := redisstore.New(client, cfg)
	must(tb, err)
	return s
}

// redisWith returns a client whose options change has had its way with.
func redisWith(t *testing.T, server *testserver.Server, change func(*redis.UniversalOptions)) redis.UniversalClient {
	options := server.RedisOptions()
	change(options)
	client := redis.NewUniversalClient(options)
	t.Cleanup(func() { client.Close() })
	return client
}

func onSQL(tb testing.TB, db *sql.DB, cfg sqlstore.Config) *sqlstore.Store {
	tb.Helper()
	s, err := sqlstore.New(db, cfg)
	must(tb, err)
	tb.Cleanup(func() { must(tb, s.Close()) })
	return s
}

func migrated(tb testing.TB, db *sql.DB, cfg sqlstore.Config) *sqlstore.Store {
	tb.Helper()
	s := onSQL(tb, db, cfg)
	must(tb, s.Migrate(tb.Context()))
	return s
}

func must(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func exec(tb testing.TB, db *sql.DB, statements ...string) {
	tb.Helper()
	for _, statement := range statements {
		_, err := db.Exec(statement)
		must(tb, err)
	}
}

func add(tb testing.TB, s session.Store, key, value string, ttl time.Duration, owners ...string) {
	tb.Helper()
	if added, err := s.Add(tb.Context(), session.Record{Key: key, Value: []byte(value), TTL: ttl, Owners: owners}); !added {
		tb.Fatalf("Add(%q) = false, %v", key, err)
	}
}

func wantValue(tb testing.TB, s session.Store, key, want string) {
	tb.Helper()
	if got, err := s.Get(tb.Context(), key); err != nil || string(got) != want {
		tb.Fatalf("Get(%q) = %q, %v; want %q", key, got, err, want)
	}
}

func wantGone(tb testing.TB, s session.Store, key string) {
	tb.Helper()
	if got, err := s.Get(tb.Context(), key); !errors.Is(err, session.ErrNotFound) {
		tb.Fatalf("Get(%q) = %q, %v; want ErrNotFound", key, got, err)
	}
}

// wantFindings takes each finding as "level: words of its message".
func wantFindings(t *testing.T, got []principal.Finding, want ...string) {
	t.Helper()
	if len(got) != len(want) {
		t.Fatalf("findings = %v, want %q", got, want)
	}
	for i, f := range got {
		level, words, _ := strings.Cut(want[i], ": ")
		if string(f.Level) != level || !strings.Contains(f.Message, words) || f.Fix == "" {
			t.Errorf("finding = %v, want %q with a fix", f, want[i])
		}
	}
}

func eventually(t *testing.T, try func() error) {
	t.Helper()
	giveUp := time.Now().Add(time.Minute)
	for err := try(); err != nil; err = try() {
		if time.Now().After(giveUp) {
			t.Fatal(err)
		}
		time.Sleep(20 * time.Millisecond)
	}
}
