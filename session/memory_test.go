package session_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/storetest"
)

func TestMemoryStoreConforms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		if err := storetest.TestStore(t.Context(), session.NewMemoryStore(session.MemoryConfig{})); err != nil {
			t.Fatal(err)
		}
	})
}

// fillMemory tries to add n records like r, and returns how many had room.
func fillMemory(t *testing.T, s *session.MemoryStore, n int, r session.Record) (stored int) {
	t.Helper()
	prefix := r.Key
	for i := range n {
		r.Key = prefix + strconv.Itoa(i)
		added, err := s.Add(t.Context(), r)
		if added == errors.Is(err, session.ErrFull) {
			t.Errorf("Add(%q) = %t, %v", r.Key, added, err)
		}
		if added {
			stored++
		}
	}
	return stored
}

func TestMemoryStoreWhenFull(t *testing.T) {
	ctx, s := t.Context(), session.NewMemoryStore(session.MemoryConfig{MaxRecords: 10})
	if n := fillMemory(t, s, 100, session.Record{Key: "mark", TTL: time.Hour, Owners: []string{"user"}}); n != 10 {
		t.Fatalf("stored %d records, want 10", n)
	}
	if listed, _ := s.List(ctx, "user"); len(listed) != 10 {
		t.Errorf("listed %d records, want 10", len(listed))
	}
	for i := range 10 {
		key := "mark" + strconv.Itoa(i)
		if added, err := s.Add(ctx, session.Record{Key: key, TTL: time.Hour}); added || err != nil {
			t.Errorf("a replay of %s = %t, %v; want a plain refusal", key, added, err)
		}
		if swapped, err := s.Swap(ctx, key, nil, []byte("touched"), time.Hour); !swapped {
			t.Errorf("Swap(%s) = false, %v", key, err)
		}
	}

	_, err := s.Take(ctx, "mark0")
	if err := errors.Join(err, s.Delete(ctx, "mark1")); err != nil {
		t.Fatal(err)
	}
	if n := fillMemory(t, s, 100, session.Record{Key: "second", TTL: time.Hour}); n != 2 {
		t.Errorf("Take and Delete made room for %d, want 2", n)
	}
	if err := s.DeleteOwned(ctx, "user"); err != nil {
		t.Fatal(err)
	}
	if n := fillMemory(t, s, 100, session.Record{Key: "third", TTL: time.Hour}); n != 8 {
		t.Errorf("DeleteOwned made room for %d, want 8", n)
	}
}

func TestMemoryStoreAnonymousFlood(t *testing.T) {
	ctx, s := t.Context(), session.NewMemoryStore(session.MemoryConfig{MaxRecords: 10, MaxAnonymous: 50})
	fillMemory(t, s, 5, session.Record{Key: "before", TTL: time.Hour})
	if _, _, err := s.Count(ctx, "limit", 1, time.Hour); err != nil {
		t.Fatal(err)
	}

	var (
		wg     sync.WaitGroup
		stored atomic.Int64
	)
	for i := range 8 {
		wg.Go(func() {
			stored.Add(int64(fillMemory(t, s, 500, session.Record{Key: strconv.Itoa(i) + ":", TTL: time.Hour, Anonymous: true})))
		})
	}
	wg.Wait()
	if stored.Load() != 49 {
		t.Errorf("the flood stored %d, want 49 beside the counter", stored.Load())
	}
	for i := range 5 {
		if _, err := s.Get(ctx, "before"+strconv.Itoa(i)); err != nil {
			t.Errorf("a session from before the flood: %v", err)
		}
	}
	if n := fillMemory(t, s, 100, session.Record{Key: "after", TTL: time.Hour}); n != 5 {
		t.Errorf("stored %d sessions after the flood, want 5", n)
	}
	if sum, _, err := s.Count(ctx, "limit", 1, time.Hour); sum != 2 {
		t.Errorf("a counter from before the flood = %d, %v; want 2", sum, err)
	}
	if sum, _, err := s.Count(ctx, "new limit", 1, time.Hour); sum != 0 || !errors.Is(err, session.ErrFull) {
		t.Errorf("a new counter = %d, %v; want ErrFull", sum, err)
	}
}

func TestMemoryStoreReusesTheRoomOfExpiredRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := session.NewMemoryStore(session.MemoryConfig{MaxRecords: 3000})
		fillMemory(t, s, 1000, session.Record{Key: "lasting", TTL: time.Hour})
		for round := range 3 {
			if n := fillMemory(t, s, 2500, session.Record{Key: strconv.Itoa(round) + ":", TTL: time.Minute}); n != 2000 {
				t.Fatalf("round %d stored %d, want 2000", round, n)
			}
			time.Sleep(time.Minute)
		}
	})
}

func TestMemoryStoreFreesExpiredRecordsAsItIsUsed(t *testing.T) {
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	synctest.Test(t, func(t *testing.T) {
		const records, size = 4000, 8 << 10
		s := session.NewMemoryStore(session.MemoryConfig{})
		fillMemory(t, s, records, session.Record{Key: "old", Value: make([]byte, size), TTL: time.Minute, Owners: []string{"user"}})
		full := heap()
		for range 4 * 60 { // a write a second
			time.Sleep(time.Second)
			if _, _, err := s.Count(t.Context(), "limit", 1, time.Minute); err != nil {
				t.Fatal(err)
			}
		}
		if freed := full - heap(); freed < records*size*9/10 {
			t.Errorf("freed %d of %d bytes", freed, records*size)
		}
		runtime.KeepAlive(s)
	})
}

func TestMemoryStoreAtTheEdgesOfItsInput(t *testing.T) {
	ctx, s := t.Context(), session.NewMemoryStore(session.MemoryConfig{MaxRecords: -1, MaxAnonymous: -1})
	fillMemory(t, s, 1, session.Record{Key: "ever", TTL: math.MaxInt64})
	if _, err := s.Get(ctx, "ever0"); err != nil {
		t.Errorf("a record with the longest TTL: %v", err)
	}

	for _, tc := range []struct {
		record session.Record
		want   string
	}{
		{session.Record{TTL: time.Hour}, "a key must"},
		{session.Record{Key: strings.Repeat("k", 201), TTL: time.Hour}, "a key must"},
		{session.Record{Key: "é", TTL: time.Hour}, "a key must"},
		{session.Record{Key: "key", TTL: time.Hour, Owners: []string{"one\ntwo"}}, "an owner must"},
		{session.Record{Key: "key"}, "a TTL must"},
	} {
		if added, err := s.Add(ctx, tc.record); added || err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("Add(%+v) = %t, %v; want %q", tc.record, added, err, tc.want)
		}
	}
	if _, err := s.Swap(ctx, "ever0", nil, nil, -time.Second); err == nil {
		t.Error("Swap took a negative TTL")
	}
	if _, _, err := s.Count(ctx, "limit", 1, 0); err == nil {
		t.Error("Count took a TTL of zero")
	}
}

func TestMemoryStoreSaysItIsNotShared(t *testing.T) {
	for loopback, want := range map[bool]principal.Level{true: principal.LevelInfo, false: principal.LevelWarning} {
		got := session.NewMemoryStore(session.MemoryConfig{}).Check(t.Context(), principal.Setup{Loopback: loopback})
		if len(got) != 1 || got[0].Level != want || got[0].Fix == "" {
			t.Errorf("Check with Loopback %t = %v, want one %s with a fix", loopback, got, want)
		}
	}
}

// There are enough keys for each shard's map to grow, and to be made again when it has emptied.
func TestMemoryStoreAgreesWithAMap(t *testing.T) {
	const keys = 20_000
	store, want, random := session.NewMemoryStore(session.MemoryConfig{}), map[string]string{}, rand.New(rand.NewPCG(1, 2))
	for _, addsInTen := range []int{9, 5, 1, 7} {
		for i := range 2 * keys {
			key, value := strconv.Itoa(random.IntN(keys)), strconv.Itoa(i)
			if random.IntN(10) >= addsInTen {
				wantCode(t, store.Delete(t.Context(), key), "")
				delete(want, key)
			} else if added, err := store.Add(t.Context(), session.Record{Key: key, Value: []byte(value), TTL: time.Hour}); err != nil || added != (want[key] == "") {
				t.Fatalf("adding %s: got %v, %v", key, added, err)
			} else if added {
				want[key] = value
			}
		}
		for i := range keys {
			key := strconv.Itoa(i)
			if got, _ := store.Get(t.Context(), key); string(got) != want[key] {
				t.Fatalf("%s: got %q, want %q", key, got, want[key])
			}
		}
	}
}
