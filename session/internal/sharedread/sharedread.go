// Package sharedread lets reads that are waiting for a store share a round trip.
//
// A lane is the right to have one round trip under way, and a Reader has a few.
// A read goes out alone, on its caller's goroutine, if a lane is free. If not,
// it joins the batch that takes the next lane. A batch closes before it is
// sent, so no caller is given a value that was read before it asked.
package sharedread

import (
	"context"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

const (
	// maxKeys bounds a batch. A full one does not wait for a lane.
	maxKeys = 256
	// laneTimeout is how long a read keeps its lane from a newcomer, so that
	// connections that have gone silent do not hold up those that work.
	laneTimeout = 50 * time.Millisecond
)

// Result is what a store has under one key.
type Result struct {
	Value []byte
	Err   error
}

// One reads a key, within the store's own time limit.
type One func(ctx context.Context, key string) ([]byte, error)

// Many reads keys, which may repeat, in one round trip. It returns a result for
// each, with a value of its own, or an error if it cannot tell which is at fault.
type Many func(ctx context.Context, keys []string) ([]Result, error)

// Reader reads from one server. It runs a goroutine only while a batch is out.
type Reader struct {
	one     One
	many    Many
	timeout time.Duration

	mu    sync.Mutex
	lanes []lane
	// open is the batch that has not been sent. It is nil while any lane is free.
	open *batch
}

type lane struct {
	// since is when its read was sent, or zero if it is free.
	since time.Time
	// turn counts its holders, so that one who lost it can tell.
	turn uint64
}

// claim is one turn on a lane. The zero value has no lane.
type claim struct {
	*lane
	turn uint64
}

type batch struct {
	// ctx is no caller's. It ends with the answer, the time limit or the last caller's going.
	ctx     context.Context
	cancel  context.CancelFunc
	keys    []string
	waiting int

	// answered is set once results and err may be read.
	answered atomic.Bool
	results  []Result
	err      error
}

// New returns a Reader whose batches give up timeout after their first caller came.
func New(one One, many Many, timeout time.Duration) *Reader {
	// Fewer lanes make larger batches. With more, fewer callers wait for one.
	return &Reader{one: one, many: many, timeout: timeout, lanes: make([]lane, max(4, runtime.GOMAXPROCS(0)/2))}
}

// Get returns what One or Many gave for key, or a context's error.
func (r *Reader) Get(ctx context.Context, key string) ([]byte, error) {
	r.mu.Lock()
	c := r.takeLane()
	// For a key that no record can have, a database may refuse a whole statement.
	if c.lane == nil && storeinput.ValidKey(key) && ctx.Err() == nil {
		b, place := r.join(key)
		r.mu.Unlock()
		return r.await(ctx, b, place, key)
	}
	r.mu.Unlock()
	defer func() {
		if next := r.release(c); next != nil {
			go r.send(next, c)
		}
	}()
	return r.one(ctx, key)
}

// takeLane takes a lane that is free, or else one whose read is overdue. The lock is held.
func (r *Reader) takeLane() claim {
	oldest := &r.lanes[0]
	for i := range r.lanes {
		if r.lanes[i].since.Before(oldest.since) {
			oldest = &r.lanes[i]
		}
	}
	if !oldest.since.IsZero() && time.Since(oldest.since) < laneTimeout {
		return claim{}
	}
	if r.open != nil { // it has waited long enough too
		r.sendOpen()
	}
	oldest.since = time.Now()
	oldest.turn++
	return claim{oldest, oldest.turn}
}

// join adds key to the open batch. The lock is held.
func (r *Reader) join(key string) (b *batch, place int) {
	if r.open == nil {
		r.open = &batch{keys: make([]string, 0, 32)}
		r.open.ctx, r.open.cancel = context.WithTimeout(context.Background(), r.timeout)
	}
	b = r.open
	b.keys = append(b.keys, key)
	b.waiting++
	if len(b.keys) == maxKeys {
		r.sendOpen()
	}
	return b, len(b.keys) - 1
}

// sendOpen sends the open batch with no lane. The lock is held.
func (r *Reader) sendOpen() {
	go r.send(r.open, claim{})
	r.open = nil
}

// release frees a lane, or closes the open batch and returns it to be sent there.
func (r *Reader) release(c claim) (next *batch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if c.lane == nil || c.lane.turn != c.turn {
		return nil
	}
	next, r.open, c.since = r.open, nil, time.Time{}
	if next != nil {
		c.since = time.Now()
	}
	return next
}

func (r *Reader) send(b *batch, c claim) {
	for ; b != nil; b = r.release(c) {
		b.results, b.err = r.many(b.ctx, b.keys)
		b.answered.Store(b.ctx.Err() == nil)
		b.cancel()
	}
}

func (r *Reader) await(ctx context.Context, b *batch, place int, key string) ([]byte, error) {
	select {
	case <-ctx.Done():
		r.leave(b)
		return nil, ctx.Err()
	case <-b.ctx.Done():
	}
	switch {
	case !b.answered.Load():
		r.leave(b)
		return nil, context.DeadlineExceeded
	case b.err != nil: // it may be another key's fault
		deadline, _ := b.ctx.Deadline()
		ctx, cancel := context.WithDeadline(ctx, deadline)
		defer cancel()
		return r.one(ctx, key)
	}
	return b.results[place].Value, b.results[place].Err
}

// leave gives a batch up once no one waits for it.
func (r *Reader) leave(b *batch) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if b.waiting--; b.waiting == 0 {
		b.cancel()
	}
	if r.open == b && b.ctx.Err() != nil {
		r.open = nil
	}
}
