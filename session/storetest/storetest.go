// Package storetest checks your own [session.Store]. Call [TestStore] from a test, and fail on its error.
//
// These are the common mistakes that it finds:
//
//   - Add, Take, Swap or Count reads and then writes. Two requests can then both use one code.
//   - A failure of the backend is reported as ErrNotFound. An outage then signs everyone out.
//   - Swap inserts a missing record. A late write then brings back an ended session.
//   - Swap counts the changed rows. MySQL reports none when the value stays the same.
//   - The collation ignores case or trailing spaces, so different keys match.
//   - An owner's index expires with its first record. A longer session then survives EndUser.
//   - Owners stay after their record. A key that is used again is then deleted with someone else's records.
package storetest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/session"
)

// TestStore returns an error that lists each promise that store breaks, or nil.
// peers are further values on the same data, as other instances would have;
// calls take turns between them all.
//
// It checks that keys and owners match exactly, that values of any kind come
// back whole and unshared, every method's results, expiry, that races have one
// winner, and that a cancelled call never gives a false answer.
//
// It takes a second or more, and slows down rather than fail on a busy machine.
// The store need not be empty: the keys are random, and expire within an hour.
func TestStore(ctx context.Context, store session.Store, peers ...session.Store) error {
	stores := append([]session.Store{store}, peers...)
	var errs []error
	for _, c := range slices.Concat(recordChecks(), ownerChecks(), raceChecks()) {
		errs = append(errs, c.run(ctx, stores))
	}

	// These spend their time waiting, so they run together.
	checks := expiryChecks()
	expiryErrs := make([]error, len(checks))
	var wg sync.WaitGroup
	for i, c := range checks {
		wg.Go(func() { expiryErrs[i] = c.run(ctx, stores) })
	}
	wg.Wait()
	return errors.Join(append(errs, expiryErrs...)...)
}

// long is a TTL that outlasts any check.
const long = time.Hour

// check is one promise, and the steps that try it.
type check struct {
	promise string
	steps   func(context.Context, *tester)
}

// run tries the steps, and again with a longer short TTL if they outran it.
func (c check) run(ctx context.Context, stores []session.Store) error {
	for short := 250 * time.Millisecond; ; short *= 3 {
		t := &tester{stores: stores, prefix: "storetest:" + rand.Text() + ":", short: short}
		var wg sync.WaitGroup
		wg.Go(func() { c.steps(ctx, t) })
		wg.Wait()
		switch {
		case t.late && short < time.Minute:
		case t.err != nil:
			return fmt.Errorf("storetest: %s: %w", c.promise, t.err)
		default:
			return nil
		}
	}
}

// tester makes the calls of one run of a check. Its methods put its own prefix before each
// key and owner, and end the calling goroutine at the first wrong result.
type tester struct {
	stores []session.Store
	turn   atomic.Int64
	prefix string
	short  time.Duration // a TTL to wait out
	late   bool

	mu  sync.Mutex
	err error
}

func (t *tester) store() session.Store { return t.stores[int(t.turn.Add(1))%len(t.stores)] }

func (t *tester) require(ok bool, format string, args ...any) {
	if ok {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.err == nil {
		t.err = fmt.Errorf(format, args...)
	}
	runtime.Goexit()
}

func (t *tester) ok(method string, err error) { t.require(err == nil, "%s: %w", method, err) }

// beforeExpiry runs steps that must finish within the short TTL. If they do
// not, their outcome means nothing and the check is run again.
func (t *tester) beforeExpiry(steps func()) {
	began := time.Now()
	defer func() {
		t.late = time.Since(began) > t.short*9/10
		t.require(!t.late, "the store is too slow to test with a TTL of %s", t.short)
	}()
	steps()
}

// awaitExpiry waits until all that was given the short TTL has expired.
func (t *tester) awaitExpiry(ctx context.Context) {
	select {
	case <-time.After(t.short + 50*time.Millisecond):
	case <-ctx.Done():
		t.ok("waiting", ctx.Err())
	}
}

func (t *tester) tryAdd(ctx context.Context, key, value string, ttl time.Duration, owners ...string) bool {
	r := session.Record{Key: t.prefix + key, TTL: ttl}
	if value != "" {
		r.Value = []byte(value)
	}
	for _, owner := range owners {
		r.Owners = append(r.Owners, t.prefix+owner)
	}
	added, err := t.store().Add(ctx, r)
	t.ok("Add", err)
	return added
}

func (t *tester) add(ctx context.Context, key, value string, ttl time.Duration, owners ...string) {
	t.require(t.tryAdd(ctx, key, value, ttl, owners...), "Add(%q) = false for a free key", key)
}

// found returns what Get or Take gave, and false for ErrNotFound.
func (t *tester) found(method string, value []byte, err error) (string, bool) {
	if errors.Is(err, session.ErrNotFound) {
		return "", false
	}
	t.ok(method, err)
	return string(value), true
}

func (t *tester) get(ctx context.Context, key string) (string, bool) {
	value, err := t.store().Get(ctx, t.prefix+key)
	return t.found("Get", value, err)
}

func (t *tester) take(ctx context.Context, key string) (string, bool) {
	value, err := t.store().Take(ctx, t.prefix+key)
	return t.found("Take", value, err)
}

func (t *tester) has(ctx context.Context, key, want string) {
	got, found := t.get(ctx, key)
	t.require(found, "Get(%q) = ErrNotFound, want %.40q", key, want)
	t.require(got == want, "Get(%q) = %.40q (%d bytes), want %.40q (%d bytes)", key, got, len(got), want, len(want))
}

func (t *tester) lacks(ctx context.Context, key string) {
	got, found := t.get(ctx, key)
	t.require(!found, "Get(%q) = %.40q, want ErrNotFound", key, got)
}

func (t *tester) trySwap(ctx context.Context, key, old, value string, ttl time.Duration) bool {
	swapped, err := t.store().Swap(ctx, t.prefix+key, []byte(old), []byte(value), ttl)
	t.ok("Swap", err)
	return swapped
}

func (t *tester) swap(ctx context.Context, key, old, value string, ttl time.Duration) {
	t.require(t.trySwap(ctx, key, old, value, ttl), "Swap(%q) = false, though the value was %.40q", key, old)
}

func (t *tester) delete(ctx context.Context, key string) {
	t.ok("Delete", t.store().Delete(ctx, t.prefix+key))
}

func (t *tester) deleteOwned(ctx context.Context, owner string) {
	t.ok("DeleteOwned", t.store().DeleteOwned(ctx, t.prefix+owner))
}

func (t *tester) count(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, time.Duration) {
	sum, left, err := t.store().Count(ctx, t.prefix+key, delta, ttl)
	t.ok("Count", err)
	return sum, left
}

func (t *tester) counts(ctx context.Context, key string, delta int64, ttl time.Duration, want int64) (left time.Duration) {
	sum, left := t.count(ctx, key, delta, ttl)
	t.require(sum == want, "Count(%q, %d) = %d, want %d", key, delta, sum, want)
	return left
}

// records is values by key.
type records = map[string]string

func (t *tester) list(ctx context.Context, owner string) records {
	values, err := t.store().List(ctx, t.prefix+owner)
	t.ok("List", err)
	got := records{}
	for key, value := range values {
		bare, whole := strings.CutPrefix(key, t.prefix)
		t.require(whole, "List(%q) has the key %q, which was never added", owner, key)
		got[bare] = string(value)
	}
	return got
}

func (t *tester) lists(ctx context.Context, owner string, want records) {
	got := t.list(ctx, owner)
	t.require(maps.Equal(got, want), "List(%q) = %d records %.40q, want %d %.40q", owner, len(got), sample(got), len(want), sample(want))
}

func sample(r records) (pairs []string) {
	for _, key := range slices.Sorted(maps.Keys(r))[:min(len(r), 5)] {
		pairs = append(pairs, key+"="+r[key])
	}
	return pairs
}

// race calls run n times at once, and returns the calls that reported true.
func (t *tester) race(n int, run func(i int) bool) (winners []int) {
	var wg sync.WaitGroup
	start, won := make(chan struct{}), make([]bool, n)
	for i := range n {
		wg.Go(func() {
			<-start
			won[i] = run(i)
		})
	}
	close(start)
	wg.Wait()
	t.require(t.err == nil, "a racer failed")
	for i := range won {
		if won[i] {
			winners = append(winners, i)
		}
	}
	return winners
}
