package workload

import (
	"context"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
)

// The limits on what is counted, and not timed.
const (
	MaxAllocations  = 5
	MaxSessionBytes = 600
)

// Repeat runs a step n times, or until it fails.
func (s Step) Repeat(n int) error {
	for range n {
		if err := s(); err != nil {
			return err
		}
	}
	return nil
}

// Allocations returns how many a step makes once it is warm, rounded down.
func Allocations(step Step) (int, error) {
	const steps = 2 * regulars
	var before, after runtime.MemStats
	if err := step.Repeat(steps); err != nil {
		return 0, err
	}
	runtime.ReadMemStats(&before)
	err := step.Repeat(steps)
	runtime.ReadMemStats(&after)
	return int((after.Mallocs - before.Mallocs) / steps), err
}

// SessionBytes returns the live heap that each of n sessions adds to a memory store.
func SessionBytes(n int) (int, error) {
	b, err := newBridge(bridge.Config{})
	if err != nil {
		return 0, err
	}
	before := liveHeap()
	for i := range n {
		if _, err := signIn(b, i); err != nil {
			return 0, err
		}
	}
	grown := liveHeap() - before
	runtime.KeepAlive(b)
	return grown / n, nil
}

func liveHeap() int {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

// StoreUse is what one browser costs its store, asking once a second.
type StoreUse struct {
	Minutes, Requests int
	// Reads and Writes are calls of the store. Any but Get is a write.
	Reads, Writes int
	// RoundTrips is the most messages that a request sent to the server, of
	// those that did not write; WritingRoundTrips is the same for one that does, on the stock store itself.
	RoundTrips, WritingRoundTrips int
}

// CountStoreUse follows a browser for ten minutes of a clock of its own. The
// store is in memory if kind is empty.
func CountStoreUse(rig *Rig, kind testserver.Kind) (StoreUse, error) {
	var sends atomic.Int64
	inner, err := rig.ourStore(kind, &sends)
	if err != nil {
		return StoreUse{}, err
	}
	now, store := time.Now(), &countingStore{inner: inner}
	worker, err := signedIn(rig, bridge.Config{Store: store, Now: func() time.Time { return now }}, 1)
	if err != nil {
		return StoreUse{}, err
	}
	step := worker()
	now = now.Add(time.Minute)
	if err := step(); err != nil { // the driver prepares its statements
		return StoreUse{}, err
	}
	store.reads, store.writes = 0, 0
	use := StoreUse{Minutes: 10, Requests: 600}
	for range use.Requests {
		now = now.Add(time.Second)
		sends.Store(0)
		if err := step(); err != nil {
			return use, err
		}
		if store.writes == use.Writes {
			use.RoundTrips = max(use.RoundTrips, int(sends.Load()))
		}
		use.Reads, use.Writes = store.reads, store.writes
	}

	// A store that is wrapped reads several records one by one.
	if worker, err = signedIn(rig, bridge.Config{Store: inner, Now: func() time.Time { return now }}, 1); err != nil {
		return use, err
	}
	step = worker()
	err = Step(func() error {
		now = now.Add(time.Minute)
		sends.Store(0)
		return step()
	}).Repeat(2)
	use.WritingRoundTrips = int(sends.Load())
	return use, err
}

// countingStore does not embed its store, so that no call goes uncounted.
type countingStore struct {
	inner         session.Store
	reads, writes int
}

func (s *countingStore) writing() session.Store {
	s.writes++
	return s.inner
}

func (s *countingStore) Get(ctx context.Context, key string) ([]byte, error) {
	s.reads++
	return s.inner.Get(ctx, key)
}

func (s *countingStore) Add(ctx context.Context, r session.Record) (bool, error) {
	return s.writing().Add(ctx, r)
}

func (s *countingStore) Take(ctx context.Context, key string) ([]byte, error) {
	return s.writing().Take(ctx, key)
}

func (s *countingStore) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	return s.writing().Swap(ctx, key, old, value, ttl)
}

func (s *countingStore) Delete(ctx context.Context, key string) error {
	return s.writing().Delete(ctx, key)
}

func (s *countingStore) Count(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, time.Duration, error) {
	return s.writing().Count(ctx, key, delta, ttl)
}

func (s *countingStore) List(ctx context.Context, owner string) (map[string][]byte, error) {
	return s.writing().List(ctx, owner)
}

func (s *countingStore) DeleteOwned(ctx context.Context, owner string) error {
	return s.writing().DeleteOwned(ctx, owner)
}
