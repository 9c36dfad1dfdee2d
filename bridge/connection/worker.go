package connection

import (
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"
)

// worker does unfinished work in the background. It has a goroutine only while there is some.
type worker struct {
	// work does what is due, and reports whether any is left.
	work func(context.Context) (left bool)
	stop context.CancelFunc
	ctx  context.Context
	done sync.WaitGroup

	mu             sync.Mutex
	running, woken bool
	// nextLook is the Unix time after which a request has the worker look for what another instance left.
	nextLook atomic.Int64
}

func newWorker(work func(context.Context) bool) *worker {
	w := &worker{work: work}
	w.ctx, w.stop = context.WithCancel(context.Background())
	return w
}

// tick is called by requests, and wakes the worker about once a minute.
func (w *worker) tick(now time.Time) {
	next := w.nextLook.Load()
	if now.Unix() >= next && w.nextLook.CompareAndSwap(next, now.Add(workTime).Unix()) && next != 0 {
		w.wake()
	}
}

func (w *worker) wake() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.woken = true; !w.running && w.ctx.Err() == nil {
		w.running = true
		w.done.Go(w.run)
	}
}

func (w *worker) run() {
	for {
		w.mu.Lock()
		w.running, w.woken = w.woken && w.ctx.Err() == nil, false
		running := w.running
		w.mu.Unlock()
		if !running {
			return
		}
		if w.work(w.ctx) {
			select {
			case <-time.After(workTime / 4):
				w.wake()
			case <-w.ctx.Done():
			}
		}
	}
}

// Close stops the registry's work in the background, and waits for it. Whatever is
// left is finished by another instance, or after the next Migrate. The other
// methods go on working.
func (g *Registry) Close() error {
	g.worker.close()
	g.checker.close()
	return g.store.db.Close()
}

func (w *worker) close() {
	w.mu.Lock()
	w.stop()
	w.mu.Unlock()
	w.done.Wait()
}

// Sync finishes now what a crash or a failure has left undone: sessions to end,
// roles to set, and calls of Config.OnMember. It also makes the daily checks of
// domains and certificates that are due. The registry does all that by itself while
// people sign in, so this is for tests and commands.
func (g *Registry) Sync(ctx context.Context) error {
	if _, err := g.bridge(); err != nil {
		return err
	}
	return errors.Join(g.finishDue(ctx, dueInRequest, math.MaxInt64), g.checkDue(ctx))
}

const (
	// dueInRequest is the time of work that the worker leaves to the directory's next request.
	dueInRequest = 1
	// dueAtOnce is that of work for the worker or a request, whichever comes first.
	dueAtOnce = 2
)

// finishDue does all the work that is due between two times, in Unix milliseconds.
func (g *Registry) finishDue(ctx context.Context, from, by int64) error {
	changed, err := g.store.records(ctx, true, "id IN (SELECT connection_id FROM {connections_unfinished} WHERE due <= ?) ORDER BY id", by)
	for _, r := range changed {
		err = errors.Join(err, g.followUp(ctx, r))
	}
	ids, listErr := g.store.column(ctx, "SELECT DISTINCT connection_id FROM {connections_users} WHERE due BETWEEN ? AND ? ORDER BY 1", from, by)
	for _, id := range ids {
		err = errors.Join(err, g.backlog(id, "due BETWEEN ? AND ?", from, by).finish(ctx, ctx.Err))
	}
	return errors.Join(err, listErr)
}

func (g *Registry) hasWork(ctx context.Context) (bool, error) {
	some, err := g.store.column(ctx, "SELECT connection_id FROM {connections_users} WHERE due > ? "+
		"UNION ALL SELECT connection_id FROM {connections_unfinished} LIMIT 1", dueInRequest)
	return len(some) > 0, err
}

// workInBackground is the worker's. A database that cannot be read ends it quietly:
// requests report that, and wake it again.
func (g *Registry) workInBackground(ctx context.Context) (left bool) {
	b := g.attached.Load()
	defer g.survivePanic(ctx)
	g.checker.wake()
	if unfinished, _ := g.hasWork(ctx); !unfinished {
		return false
	}
	if err := g.finishDue(ctx, dueAtOnce, b.Now().UnixMilli()); err != nil && ctx.Err() == nil {
		b.Logger.ErrorContext(ctx, "some changes to connections' users are still unfinished", "error", err)
	}
	left, _ = g.hasWork(ctx)
	return left
}

// survivePanic is deferred where no request stands between a hook's panic and the whole process.
func (g *Registry) survivePanic(ctx context.Context) {
	if cause := recover(); cause != nil {
		g.attached.Load().Logger.ErrorContext(ctx, "a hook panicked in a connection's background work", "panic", fmt.Sprint(cause))
	}
}
