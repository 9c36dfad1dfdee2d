package anonymous_test

import (
	"context"
	"net/netip"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/anonymous"
	"github.com/ssobridge/ssobridge/session"
)

type counter struct {
	session.Store
	calls int
}

func (c *counter) Count(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, time.Duration, error) {
	c.calls++
	return c.Store.Count(ctx, key, delta, ttl)
}

func TestCountingAheadSavesCallsAndKeepsTheBound(t *testing.T) {
	const limit = 20_000
	store := &counter{Store: session.NewMemoryStore(session.MemoryConfig{})}
	var instances [2]anonymous.Limit
	for i := range instances {
		instances[i] = anonymous.Limit{Counter: store, Max: limit, Window: time.Hour, Reserve: &anonymous.Reserve{Now: time.Now}}
	}
	admitted := 0
	for i := range 2 * limit {
		if i == 1000 && store.calls != 100 {
			t.Errorf("1,000 records took %d calls", store.calls)
		}
		if instances[i%2].Admit(t.Context(), netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 1})) == nil {
			admitted++
		}
	}
	if admitted != limit {
		t.Errorf("admitted %d, want %d", admitted, limit)
	}
}
