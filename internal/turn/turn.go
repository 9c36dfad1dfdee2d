// Package turn bounds how much costly work runs at once. The rest waits, in order.
package turn

import (
	"context"
	"sync"
)

// Queue gives a number of turns to each key. Its zero value is ready, and it keeps nothing for a key that is idle.
type Queue struct {
	mu    sync.Mutex
	lines map[string]*line
}

type line struct {
	taken chan struct{}
	// users counts those who have a turn or wait for one.
	users int
}

// Take waits for one of a key's turns, or until ctx ends. Calling done again does nothing.
func (q *Queue) Take(ctx context.Context, key string, turns int) (done func(), err error) {
	q.mu.Lock()
	l := q.lines[key]
	if l == nil {
		if l = (&line{taken: make(chan struct{}, turns)}); q.lines == nil {
			q.lines = map[string]*line{}
		}
		q.lines[key] = l
	}
	l.users++
	q.mu.Unlock()

	leave := func() {
		q.mu.Lock()
		defer q.mu.Unlock()
		if l.users--; l.users == 0 {
			delete(q.lines, key)
		}
	}
	select {
	case l.taken <- struct{}{}:
		return sync.OnceFunc(func() {
			<-l.taken
			leave()
		}), nil
	case <-ctx.Done():
		leave()
		return func() {}, ctx.Err()
	}
}
