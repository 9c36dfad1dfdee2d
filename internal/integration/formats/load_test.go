package formats_test

import (
	"encoding/json"
	"os"
	"path"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// upgraded is today's app, started on what a release left.
type upgraded struct {
	*app
	written time.Time
	// held has what clients held, and the IDs that the release gave out.
	held map[string]string
}

// eachKind runs test for each database, and for Redis.
func eachKind(t *testing.T, test func(*testing.T, testserver.Kind)) {
	for _, kind := range append([]testserver.Kind{testserver.SQLite, testserver.Redis}, testserver.SQLServers()...) {
		t.Run(string(kind), func(t *testing.T) { test(t, kind) })
	}
}

// upgrade loads a release's fixture into a new database, and starts the app on it. more is as for newApp.
func upgrade(t *testing.T, release string, kind testserver.Kind, more func(*bridge.Config, *connection.Config)) upgraded {
	ctx, name, tablesIn := t.Context(), path.Join("testdata", release, string(kind)), kind
	if kind.IsMySQL() { // every version of MySQL has the same files, and MariaDB has its own
		name = path.Join("testdata", release, "mysql")
	} else if kind == testserver.Redis {
		tablesIn = testserver.SQLite
	}
	var fixture struct {
		Written    time.Time
		Held       map[string]string
		Strings    map[string][]byte   `json:"redis_strings"`
		SortedSets map[string][]string `json:"redis_sorted_sets"`
	}
	require(t, json.Unmarshal(must(os.ReadFile(name+".json")), &fixture))
	db := testserver.NewDatabase(t, tablesIn).DB
	conn := must(db.Conn(ctx))
	for statement := range strings.SplitSeq(strings.TrimSuffix(string(must(os.ReadFile(name+".sql"))), ";\n"), ";\n") {
		must(conn.ExecContext(ctx, statement))
	}
	require(t, conn.Close())

	var store session.Store
	if kind == testserver.Redis {
		client, expires := testserver.New(t, kind).NewRedisClient(t), time.Date(2200, 1, 1, 0, 0, 0, 0, time.UTC)
		for key, value := range fixture.Strings {
			require(t, client.SetArgs(ctx, key, value, redis.SetArgs{ExpireAt: expires}).Err())
		}
		for key, members := range fixture.SortedSets {
			for _, member := range members {
				require(t, client.ZAdd(ctx, key, redis.Z{Member: member, Score: float64(expires.UnixMilli())}).Err())
			}
			require(t, client.ExpireAt(ctx, key, expires).Err())
		}
		store = must(redisstore.New(client, redisstore.Config{}))
	} else {
		inSQL := must(sqlstore.New(db, sqlstore.Config{DisableSweep: true}))
		t.Cleanup(func() { inSQL.Close() })
		require(t, inSQL.Migrate(ctx))
		store = inSQL
	}
	return upgraded{newApp(t, db, store, fixture.Written, more), fixture.Written, fixture.Held}
}
