package session_test

import (
	"encoding/json"
	"os"
	"reflect"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// The files in testdata are what released versions left in a store, with the
// expiry moved to the year 2200. Never change one: a new format adds a file.

func TestSQLVersion1(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, d *testserver.Database) {
		script, err := os.ReadFile("testdata/sqlstore-v1." + d.Dialect + ".sql")
		must(t, err)
		execScript(t, d.DB, string(script))
		wantFixtureRecords(t, migrated(t, d.DB, sqlstore.Config{}))
	})
}

func TestRedisVersion1(t *testing.T) {
	file, err := os.ReadFile("testdata/redisstore-v1.json")
	must(t, err)
	var commands [][]any
	must(t, json.Unmarshal(file, &commands))
	eachRedis(t, func(t *testing.T, kind testserver.Kind) {
		client := testserver.Shared(t, kind).NewRedisClient(t)
		for _, command := range commands {
			must(t, client.Do(t.Context(), command...).Err())
		}
		wantFixtureRecords(t, onRedis(t, client, ""))
	})
}

func wantFixtureRecords(t *testing.T, s session.Store) {
	ctx := t.Context()
	wantValue(t, s, "session", "a\x00b")
	wantGone(t, s, "expired")
	if added, err := s.Add(ctx, session.Record{Key: "mark", TTL: time.Hour}); added || err != nil {
		t.Errorf("a replay = %t, %v", added, err)
	}
	sum, left, err := s.Count(ctx, "counter", 1, time.Hour)
	if ends := time.Now().Add(left + time.Hour).UTC(); sum != 8 || ends.Format(time.DateOnly) != "2200-01-01" {
		t.Errorf("Count = %d until %s, %v", sum, ends, err)
	}
	if swapped, err := s.Swap(ctx, "session", []byte("a\x00b"), []byte("next"), time.Hour); !swapped {
		t.Errorf("Swap = false, %v", err)
	}
	if got, err := s.List(ctx, "user"); !reflect.DeepEqual(got, map[string][]byte{"session": []byte("next")}) {
		t.Errorf("List = %q, %v", got, err)
	}
	must(t, s.DeleteOwned(ctx, "sid"))
	wantGone(t, s, "session")
}
