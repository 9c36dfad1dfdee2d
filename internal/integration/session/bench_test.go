package session_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/alexedwards/scs/goredisstore"
	"github.com/alexedwards/scs/postgresstore"
	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// BenchmarkGet reads one session, beside scs's store for the same server. A
// request's context is cancellable; scs's PostgreSQL store does not watch it.
func BenchmarkGet(b *testing.B) {
	key, value := strings.Repeat("k", 43), strings.Repeat("v", 200)
	compare := func(b *testing.B, ours session.Store, scs func() ([]byte, bool, error)) {
		add(b, ours, key, value, time.Hour, "owner")
		for name, ctx := range map[string]context.Context{"background": context.Background(), "cancellable": b.Context()} {
			b.Run(name, func(b *testing.B) {
				for b.Loop() {
					if _, err := ours.Get(ctx, key); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
		b.Run("scs", func(b *testing.B) {
			for b.Loop() {
				if _, found, err := scs(); !found {
					b.Fatal(err)
				}
			}
		})
	}
	b.Run("postgres", func(b *testing.B) {
		db := testserver.NewDatabase(b, testserver.Postgres).DB
		exec(b, db, "CREATE TABLE sessions (token TEXT PRIMARY KEY, data BYTEA NOT NULL, expiry TIMESTAMPTZ NOT NULL)", "CREATE INDEX ON sessions (expiry)")
		peer := postgresstore.NewWithCleanupInterval(db, 0)
		must(b, peer.Commit(key, []byte(value), time.Now().Add(time.Hour)))
		compare(b, migrated(b, db, sqlstore.Config{}), func() ([]byte, bool, error) { return peer.Find(key) })
	})
	b.Run("redis", func(b *testing.B) {
		client := testserver.Shared(b, testserver.Redis).NewRedisClient(b)
		peer := goredisstore.New(client.(*redis.Client))
		must(b, peer.CommitCtx(b.Context(), key, []byte(value), time.Now().Add(time.Hour)))
		compare(b, onRedis(b, client, newPrefix()), func() ([]byte, bool, error) { return peer.FindCtx(b.Context(), key) })
	})
}
