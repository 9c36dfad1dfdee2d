package cache

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Rules say when a [Refresher] loads, and what serves in the meantime.
type Rules struct {
	Now func() time.Time
	// Code is for the errors that the Refresher makes itself.
	Code principal.Code
	// Life is how long a copy is used before it is loaded again. Like MaxAge, it
	// counts from the start of a load, since a later change may not be in the copy.
	Life time.Duration
	// MaxAge is for a value that does harm when stale. No older copy serves, and
	// after a failed load none does. Default: the last good copy serves through an outage.
	MaxAge time.Duration
	// Version goes with MaxAge, and counts the changes that this process has made.
	// A copy from before a change does not serve.
	Version func() uint64
	// Patience is how long a load holds up all the callers who have a copy to fall
	// back on. Default: only the caller who starts it waits.
	Patience time.Duration
	// Pause is how long after a failure nothing is loaded.
	Pause time.Duration
	// Allow limits the rate of loads where there is no MaxAge. Its calls never overlap.
	Allow func(haveCopy bool) bool
	// OnStale is told of each failed load that leaves an old copy serving.
	OnStale func(error)
}

// Refresher holds one value, and loads it again when it is old. Callers share
// one load, and each may give up on it without ending it for the rest.
type Refresher[T any] struct {
	rules Rules
	load  func(context.Context) (*T, error)
	last  atomic.Pointer[result[T]]

	mu      sync.Mutex
	running *call
}

// result is how things stand after a load. It never changes.
type result[T any] struct {
	value    *T // from the last good load, which began at loadedAt
	loadedAt time.Time
	err      error // from the last load, which ended at endedAt
	endedAt  time.Time
	version  uint64
}

// call is a load in progress.
type call struct {
	done  chan struct{}
	began time.Time // by the system's clock
}

// NewRefresher returns a Refresher that loads on first use. Calls of load never
// overlap. Each must end by itself, since no caller cancels its context.
func NewRefresher[T any](rules Rules, load func(context.Context) (*T, error)) *Refresher[T] {
	if rules.Version == nil {
		rules.Version = func() uint64 { return 0 }
	}
	r := &Refresher[T]{rules: rules, load: load}
	r.last.Store(&result[T]{})
	return r
}

// Get returns the value. It fails only if there is no copy that may serve.
func (r *Refresher[T]) Get(ctx context.Context) (*T, error) {
	now, version := r.rules.Now(), r.rules.Version()
	var gaveUp error
	// It goes round again after a wait: the load may have begun too early for this caller.
	for waited := false; ; waited = true {
		last := r.last.Load()
		current := last.version >= version
		usable := current && last.value != nil && (r.rules.MaxAge == 0 || now.Sub(last.loadedAt) < r.rules.MaxAge)
		switch {
		case usable && (waited || now.Sub(last.loadedAt) < r.rules.Life):
			return last.value, nil
		case gaveUp != nil:
			return nil, gaveUp
		case waited && current && last.err != nil:
			return nil, last.err
		}
		switch c, started := r.start(ctx, last); {
		case c == nil:
		case !usable, started && r.rules.Patience == 0:
			gaveUp = r.wait(ctx, c)
			if later := r.rules.Now(); gaveUp != nil || later.Before(now) { // the copy has aged, or the clock was set back
				now = later
			}
		case r.rules.Patience > 0 && last.err == nil: // in a known outage there is nothing to wait for
			patient, cancel := context.WithDeadline(ctx, c.began.Add(r.rules.Patience))
			gaveUp = r.wait(patient, c)
			cancel()
		}
	}
}

// Newer loads a copy to replace seen, unless another caller just did. When the
// rules forbid a load, it repeats the outcome of the last.
func (r *Refresher[T]) Newer(ctx context.Context, seen *T) (*T, error) {
	if last := r.last.Load(); last.value == seen {
		if c, _ := r.start(ctx, last); c != nil {
			if err := r.wait(ctx, c); err != nil {
				return nil, err
			}
		}
	}
	last := r.last.Load()
	if last.value == nil || (last.value == seen && last.err != nil) {
		return nil, last.err
	}
	return last.value, nil
}

// start returns the load that will replace last, and starts it if the rules allow.
func (r *Refresher[T]) start(ctx context.Context, last *result[T]) (c *call, started bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case r.last.Load() != last:
		return nil, false
	case r.running != nil:
		return r.running, false
	case last.err != nil && r.rules.Pause > 0 && r.rules.Now().Sub(last.endedAt) < r.rules.Pause && last.version == r.rules.Version():
		return nil, false
	case r.rules.Allow != nil && !r.rules.Allow(last.value != nil):
		return nil, false
	}
	r.running = &call{done: make(chan struct{}), began: time.Now()}
	go r.run(context.WithoutCancel(ctx), last)
	return r.running, true
}

func (r *Refresher[T]) wait(ctx context.Context, c *call) error {
	select {
	case <-c.done:
		return nil
	case <-ctx.Done():
		return principal.Errorf(r.rules.Code, "waiting for an answer: %w", ctx.Err())
	}
}

func (r *Refresher[T]) run(ctx context.Context, last *result[T]) {
	next := &result[T]{version: r.rules.Version(), loadedAt: r.rules.Now()}
	switch value, err := r.safeLoad(ctx); {
	case err == nil:
		next.value = value
	case r.rules.MaxAge > 0 || last.value == nil:
		next.err = err
	default:
		next.value, next.loadedAt, next.err = last.value, last.loadedAt, err
		if r.rules.OnStale != nil {
			r.rules.OnStale(err)
		}
	}
	next.endedAt = r.rules.Now()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.last.Store(next)
	close(r.running.done)
	r.running = nil
}

// safeLoad keeps a panic in the host's code from ending the process, since no
// HTTP server recovers this goroutine.
func (r *Refresher[T]) safeLoad(ctx context.Context) (value *T, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = principal.Errorf(r.rules.Code, "panic: %v", cause)
		}
	}()
	return r.load(ctx)
}
