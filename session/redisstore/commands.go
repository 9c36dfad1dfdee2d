package redisstore

import (
	"context"
	"errors"
	"fmt"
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

// WAIT covers what was replicated up to its own connection's last write. An
// ending that is tried again finds nothing to delete, so touchScript gives it a
// write to wait for, which no reader can see.
const touchScript = `
if redis.call('SET', KEYS[1], '', 'NX') then redis.call('DEL', KEYS[1]) end
return 1`

var errUnconfirmed = errors.New("the write has not reached enough replicas")

// sendAndWait sends writes once, and returns nil if WaitForReplicas replicas have
// them. Each write has its own reply. On all but a single server there must be only one.
func (s *Store) sendAndWait(ctx context.Context, writes ...write) error {
	var replicas *redis.IntCmd
	var touches []*redis.Cmd
	send := func(p redis.Pipeliner) error {
		for _, w := range writes {
			queue(ctx, p, sentOnce{w.Cmd})
			touches = append(touches, p.Eval(ctx, touchScript, []string{w.key}))
		}
		replicas = queue(ctx, p, redis.NewIntCmd(ctx, "wait", s.replicas, s.replicaTimeout.Milliseconds()))
		_, err := p.Exec(ctx)
		if errors.Is(err, redis.Nil) {
			return nil
		}
		return err
	}
	var err error
	if s.single != nil {
		err = send(s.single.Pipeline())
	} else { // Watch is the one way in which every client lends a connection to a key's primary
		err = s.client.Watch(ctx, func(tx *redis.Tx) error { return send(tx.Pipeline()) }, writes[0].key)
	}
	if err != nil {
		return err
	}
	for _, touch := range touches {
		if err := touch.Err(); err != nil {
			return fmt.Errorf("%w: %w", errUnconfirmed, err)
		}
	}
	if n, err := replicas.Result(); err != nil {
		return fmt.Errorf("%w: %w", errUnconfirmed, err)
	} else if n < int64(s.replicas) {
		return fmt.Errorf("%w: %d within %s, and WaitForReplicas is %d", errUnconfirmed, n, s.replicaTimeout, s.replicas)
	}
	return nil
}

// sendDurably sends a write that a failover should not undo.
func (s *Store) sendDurably(ctx context.Context, w write) (*redis.Cmd, error) {
	if s.replicas == 0 {
		return s.sendOnce(ctx, w), nil
	}
	return w.Cmd, s.sendAndWait(ctx, w)
}

// addMark adds a record whose being there is what refuses a second use.
func (s *Store) addMark(ctx context.Context, key string, h header, put write) (bool, error) {
	reply, err := s.sendDurably(ctx, put)
	if errors.Is(err, errUnconfirmed) {
		if added, _ := reply.Bool(); !added {
			return false, nil
		}
		// The caller will not go on, so its next try must not look like a replay.
		s.sendOnce(ctx, s.deleteCommand(ctx, entry{id: h.id(), key: key}))
	}
	if err != nil {
		return false, err
	}
	return reply.Bool()
}

// confirmDeleted deletes records again, and waits. If the primary has changed
// since the first time, this is the deletion that counts.
func (s *Store) confirmDeleted(ctx context.Context, entries []entry) error {
	for s.replicas > 0 && len(entries) > 0 {
		writes := make([]write, 1)
		if s.single != nil {
			writes = make([]write, min(len(entries), batchSize))
		}
		for i := range writes {
			writes[i] = s.deleteCommand(ctx, entries[i])
		}
		if err := s.sendAndWait(ctx, writes...); err != nil {
			return err
		}
		for _, w := range writes {
			if err := w.Err(); err != nil {
				return err
			}
		}
		entries = entries[len(writes):]
	}
	return nil
}
