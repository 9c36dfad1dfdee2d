package workload

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/session"
)

// Stall is how requests fared during one sweep.
type Stall struct {
	Records int
	// Sweep is how long they all took to go, and Slowest the longest request meanwhile.
	Sweep, Slowest time.Duration
}

// SweepMemory is the memory store's worst case: it is full, and all of it has
// expired. Its writes do the sweeping, so they count as requests too.
func SweepMemory(rig *Rig) (Stall, error) {
	ctx, n := context.Background(), rig.size(100_000)
	store := session.NewMemoryStore(session.MemoryConfig{MaxAnonymous: n})
	added, value := 0, make([]byte, 200)
	add := func(ttl time.Duration) error {
		added++
		_, err := store.Add(ctx, session.Record{Key: strconv.Itoa(added), Value: value, TTL: ttl, Anonymous: true})
		return err
	}
	worker, err := signedIn(rig, bridge.Config{Store: store}, rig.size(regulars))
	if err != nil {
		return Stall{}, err
	}
	if err := Step(func() error { return add(time.Nanosecond) }).Repeat(n); err != nil {
		return Stall{}, err
	}
	var slowestWrite time.Duration
	stall, err := during(worker(), func() error { // there is room for these only if all of the others go
		return timed(func() error { return add(time.Hour) }, &slowestWrite).Repeat(n)
	})
	stall.Records, stall.Slowest = n, max(stall.Slowest, slowestWrite)
	return stall, err
}

// SweepPostgres sweeps a table of expired rows.
func SweepPostgres(rig *Rig) (Stall, error) {
	ctx, n := context.Background(), rig.size(10_000)
	db, err := rig.postgres(nil)
	if err != nil {
		return Stall{}, err
	}
	store, err := rig.sqlStore(db)
	if err != nil {
		return Stall{}, err
	}
	worker, err := signedIn(rig, bridge.Config{Store: store}, rig.size(100))
	if err != nil {
		return Stall{}, err
	}
	for i := range n {
		key := strconv.Itoa(i)
		if _, err := store.Add(ctx, session.Record{Key: key, Value: make([]byte, 200), TTL: time.Millisecond, Owners: []string{key}}); err != nil {
			return Stall{}, err
		}
	}
	if err := execAll(db, "ANALYZE", "SELECT pg_sleep(0.002)"); err != nil {
		return Stall{}, err
	}
	stall, err := during(worker(), func() error {
		deleted, err := store.Sweep(ctx)
		if err == nil && deleted != n {
			err = fmt.Errorf("the sweep deleted %d of %d rows", deleted, n)
		}
		return err
	})
	stall.Records = n
	return stall, err
}

// during repeats a request for as long as sweep runs.
func during(request Step, sweep func() error) (stall Stall, err error) {
	var swept atomic.Bool
	done := make(chan error)
	go func() {
		err := timed(sweep, &stall.Sweep)()
		swept.Store(true)
		done <- err
	}()
	for request = timed(request, &stall.Slowest); err == nil; {
		if err = request(); swept.Load() {
			break
		}
	}
	err = errors.Join(err, <-done)
	return stall, err
}

func timed(step Step, longest *time.Duration) Step {
	return func() error {
		began := time.Now()
		err := step()
		*longest = max(*longest, time.Since(began))
		return err
	}
}
