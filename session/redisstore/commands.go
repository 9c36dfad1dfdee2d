package redisstore

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session"
)

// call runs work within a time limit, and names op in its error.
func call[T any](ctx context.Context, timeout time.Duration, op string, work func(context.Context) (T, error)) (T, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	value, err := await(ctx, func() (T, error) { return work(ctx) })
	return value, wrapError(op, err)
}

// await runs work, but returns as soon as ctx ends. go-redis alone would wait
// out its read timeout on a server that hangs. Abandoned work ends at that
// timeout, and so must not use the caller's buffers.
func await[T any](ctx context.Context, work func() (T, error)) (T, error) {
	type result struct {
		value T
		err   error
	}
	var r result
	if ctx.Done() == nil {
		r.value, r.err = work()
	} else if r.err = ctx.Err(); r.err == nil {
		done := make(chan result, 1)
		go func() {
			growStack()
			value, err := work()
			done <- result{value, err}
		}()
		select {
		case r = <-done:
		case <-ctx.Done():
			r.err = ctx.Err()
		}
	}
	return r.value, r.err
}

// growStack gives a new goroutine the stack that go-redis needs, while there is little of it
// to move. Moving it two or three times from deep in a call costs a twentieth of a login.
//
//go:noinline
func growStack() {
	var room [10 << 10]byte
	runtime.KeepAlive(&room)
}

// wrapError names the call that failed. A missing key is [session.ErrNotFound].
func wrapError(op string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, redis.Nil):
		return session.ErrNotFound
	}
	// Redis repeats the arguments of a command that has been turned off.
	if start, _, echoes := strings.Cut(err.Error(), ", with args beginning"); echoes {
		err = errors.New(start)
	}
	return fmt.Errorf("redisstore: %s: %w", op, err)
}

// sentOnce is a command that go-redis does not send again when its reply is
// lost. Sent twice, a write would report that it lost a race that it won, count
// twice, restore a record taken in between, or delete the next holder's lock.
type sentOnce struct{ *redis.Cmd }

func (sentOnce) NoRetry() bool { return true }

// write is a command that changes one key.
type write struct {
	*redis.Cmd
	key string
}

func (s *Store) takeCommand(ctx context.Context, key string) write {
	w := write{key: s.recordPrefix + key}
	w.Cmd = redis.NewCmd(ctx, "getdel", w.key)
	w.SetFirstKeyPos(1)
	return w
}

// scriptCommand runs a script on one record's key.
func (s *Store) scriptCommand(ctx context.Context, script, key string, args ...any) write {
	w := write{key: s.recordPrefix + key}
	w.Cmd = redis.NewCmd(ctx, append([]any{"eval", script, 1, w.key}, args...)...)
	w.SetFirstKeyPos(3)
	return w
}

func (s *Store) sendOnce(ctx context.Context, w write) *redis.Cmd {
	// An asynchronous client returns nil before it has the reply.
	if err := s.client.Process(ctx, sentOnce{w.Cmd}); err != nil {
		w.SetErr(err)
	}
	return w.Cmd
}

func queue[C redis.Cmder](ctx context.Context, p redis.Pipeliner, cmd C) C {
	_ = p.Process(ctx, cmd) // a pipeline fails only when it is sent
	return cmd
}
