// Package anonymous bounds the records that anyone can make the app store:
// pending logins, and guests' sessions.
package anonymous

import (
	"context"
	"errors"
	"net/netip"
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
}

// Admit counts one more record, or fails with rate_limited.
//
// A plain bound would let one client shut everyone out by reaching it. So the
// second half is rationed, a thousandth of the bound to each network.
func (l Limit) Admit(ctx context.Context, from netip.Addr) error {
	prefix, limit := l.Instance+":anonymous:", int64(l.Max)
	sum, left, err := l.Counter.Count(ctx, prefix+l.Class, 1, l.Window)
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
