// Package anonymous bounds the records that anyone can make the app store:
// pending logins, and guests' sessions.
package anonymous

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// Counter is the part of a session.Store that counts.
type Counter interface {
	Count(ctx context.Context, key string, delta int64, ttl time.Duration) (sum int64, left time.Duration, err error)
}

// Limit allows an instance Max records of a class, which live for about Window.
type Limit struct {
	Counter         Counter
	Instance, Class string
	Max             int
	Window          time.Duration
	// Reserve, if set, lets most records be admitted with no call to the store.
	Reserve *Reserve
}

// Reserve is records that a process has counted ahead. It is only filled while the first half of the limit lasts.
type Reserve struct {
	Now func() time.Time

	mu    sync.Mutex
	spare int64
	// until is when the counter that they came from expires, and with crowded, when to try again.
	until   time.Time
	crowded bool
}

// take returns 0 if it had a record to spare, and otherwise how many to count.
func (r *Reserve) take(limit int64) int64 {
	if r == nil {
		return 1
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	switch current := r.Now().Before(r.until); {
	case current && r.spare > 0:
		r.spare--
		return 0
	case current && r.crowded:
		return 1
	}
	return max(1, limit/2000)
}

func (r *Reserve) fill(spare int64, left time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !r.Now().Before(r.until) {
		r.spare = 0
	}
	r.spare, r.crowded, r.until = r.spare+spare, spare == 0, r.Now().Add(left)
}

// count counts a record, and returns the sum. It returns 0 for one that was counted ahead.
func (l Limit) count(ctx context.Context, key string) (sum int64, left time.Duration, err error) {
	n := l.Reserve.take(int64(l.Max))
	if n == 0 {
		return 0, 0, nil
	}
	if sum, left, err = l.Counter.Count(ctx, key, n, l.Window); err != nil || n == 1 {
		return sum, left, err
	}
	if sum <= int64(l.Max)/2 {
		l.Reserve.fill(n-1, left)
		return sum, left, nil
	}
	l.Reserve.fill(0, left)
	return l.Counter.Count(ctx, key, 1-n, l.Window)
}

// Admit counts one more record, or fails with rate_limited.
//
// A plain bound would let one client shut everyone out by reaching it. So the
// second half is rationed, a thousandth of the bound to each network.
func (l Limit) Admit(ctx context.Context, from netip.Addr) error {
	prefix, limit := l.Instance+":anonymous:", int64(l.Max)
	sum, left, err := l.count(ctx, prefix+l.Class)
	if err != nil || sum <= limit/2 {
		return storeError(err)
	}
	if sum <= limit {
		own, _, err := l.Counter.Count(ctx, prefix+random.Digest(l.Class, network(from)), 1, left+time.Millisecond)
		if err != nil || own <= max(1, limit/1000) {
			return storeError(err)
		}
	}
	if _, _, err := l.Counter.Count(ctx, prefix+l.Class, -1, l.Window); err != nil { // a refusal uses no one else's share
		return storeError(err)
	}
	return &principal.Error{Code: principal.ErrRateLimited, RetryAfter: left, Err: errors.New("too near Policy.MaxAnonymous for " + l.Class)}
}

func storeError(err error) error {
	if err == nil {
		return nil
	}
	return &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
}

// network is the block of addresses that one party can easily have.
func network(addr netip.Addr) string {
	bits := 48
	if addr.Is4() {
		bits = 24
	}
	prefix, _ := addr.Prefix(bits) // an unknown address gives one network of its own
	return prefix.String()
}
