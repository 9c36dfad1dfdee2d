package redisstore

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"
)

// Redis acknowledges a write before its replicas have it. So a write that a failover
// must not undo goes out together with a question: which primary is this, and who
// follows it? If anyone does, a second round trip waits for them.

// need is how much a write depends on reaching the replicas.
type need int

const (
	// needBrief is for a record that a login uses up. It waits a moment, and then counts as done.
	needBrief need = iota
	// needWait is for a rotation. It counts as done after the whole wait, since the
	// caller would otherwise keep a token that the primary has already replaced.
	needWait
	// needAll is for an ending or a one-time mark, which fails unless the replicas have it.
	needAll
)

const (
	briefWait = 250 * time.Millisecond
	// maxLag is the silence, in seconds, after which a replica counts as down. It is
	// the default of Redis's own min-replicas-max-lag.
	maxLag = 10
	// promotionTime is how long Sentinel may take to send clients to a replica that it has promoted.
	promotionTime = 5 * time.Second
)

var errUnconfirmed = errors.New("the write has not reached enough replicas")

// primary is what a node says of its replication. It is zero if the node may not be asked.
type primary struct {
	// id changes when another node takes over.
	id string
	// live are the replicas that answer, among those that are attached.
	attached, live int
}

// primaryScript is a script so that every kind of client sends it to a key's primary.
const primaryScript = `
local info = redis.pcall('INFO', 'replication')
return type(info) == 'string' and info or ''`

func askPrimary(ctx context.Context, c redis.Cmdable, key string) *redis.Cmd {
	return c.Eval(ctx, primaryScript, []string{key})
}

func readPrimary(reply *redis.Cmd) primary {
	text, _ := reply.Text()
	return primaryIn(parseInfo(text))
}

func primaryIn(info map[string]string) primary {
	p := primary{id: info["master_replid"]}
	for ; info["slave"+strconv.Itoa(p.attached)] != ""; p.attached++ {
		replica := info["slave"+strconv.Itoa(p.attached)]
		_, lag, _ := strings.Cut(replica, ",lag=")
		lag, _, _ = strings.Cut(lag, ",")
		if seconds, _ := strconv.Atoi(lag); strings.Contains(replica, "state=online") && seconds <= maxLag {
			p.live++
		}
	}
	return p
}

// departures notices replicas that leave their primary. One that has left may have
// died. It may also have been promoted, and then the old primary's writes are lost.
type departures struct {
	mu   sync.Mutex
	byID map[string]departure
}

type departure struct {
	attached int
	noticed  time.Time
}

// recent reports whether a replica was first missed less than grace ago.
func (d *departures) recent(p primary, grace time.Duration) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	last := d.byID[p.id]
	switch {
	case p.attached >= last.attached, !last.noticed.IsZero() && time.Since(last.noticed) >= grace:
		last = departure{attached: p.attached}
	case last.noticed.IsZero():
		last.noticed = time.Now()
	}
	if d.byID[p.id] = last; last.attached == 0 {
		delete(d.byID, p.id)
	}
	return !last.noticed.IsZero()
}

// sendAndAsk sends a write once, and returns the primary that took it.
func (s *Store) sendAndAsk(ctx context.Context, w write) (primary, error) {
	p := s.client.Pipeline()
	queue(ctx, p, sentOnce{w.Cmd})
	asked := askPrimary(ctx, p, w.key)
	_, err := p.Exec(ctx)
	if errors.Is(err, redis.Nil) {
		err = asked.Err()
	}
	return readPrimary(asked), err
}

// confirm waits for the replicas to have all that a primary has done. key is on that primary.
func (s *Store) confirm(ctx context.Context, key string, p primary, n need) error {
	if s.replicas > 0 && n == needBrief {
		n = needAll
	}
	err := s.awaitReplicas(ctx, key, p, n)
	switch {
	case err == nil:
		return nil
	case s.replicas == 0 && forbidden(err): // or no one could sign out
		if !s.toldOfWait.Swap(true) {
			s.log.WarnContext(ctx, cannotWait, "fix", cannotWaitFix, "error", wrapError("wait", err))
		}
		return nil
	case n != needAll:
		return nil
	}
	return fmt.Errorf("%w: %w", errUnconfirmed, err)
}

const (
	cannotWait    = "Redis does not let the store wait for its replicas: a failover could undo recent sign-outs, and forget used tickets"
	cannotWaitFix = "allow the app's Redis user WAIT, WATCH and UNWATCH"
)

func forbidden(err error) bool {
	return redis.HasErrorPrefix(err, "NOPERM") || redis.HasErrorPrefix(err, "unknown command")
}

var errNewPrimary = errors.New("another node has become the primary")

func (s *Store) awaitReplicas(ctx context.Context, key string, p primary, n need) error {
	want, counted := s.replicas, "WaitForReplicas is"
	if want == 0 {
		for id := p.id; s.departures.recent(p, min(promotionTime, s.timeout/2)) && n == needAll; {
			select {
			case <-time.After(100 * time.Millisecond):
			case <-ctx.Done():
				return ctx.Err()
			}
			asked := askPrimary(ctx, s.client, key)
			if p = readPrimary(asked); asked.Err() != nil || p.id != id {
				return errors.Join(errNewPrimary, asked.Err())
			}
		}
		if want, counted = p.live, "the primary has"; want == 0 {
			return nil
		}
	}
	timeout := s.replicaTimeout
	if n == needBrief {
		timeout = min(timeout, briefWait)
	}
	got, now, err := s.wait(ctx, key, want, timeout)
	switch {
	case err != nil:
		return err
	case now.id != p.id:
		return errNewPrimary
	case got < want:
		return fmt.Errorf("%d within %s, and %s %d", got, timeout, counted, want)
	}
	return nil
}

// WAIT covers what was replicated up to its own connection's last write. So
// touchScript gives it a write to wait for, which changes nothing.
const touchScript = `
local stored = redis.call('GET', KEYS[1])
redis.call('SET', KEYS[1], stored or '', 'KEEPTTL')
if not stored then redis.call('DEL', KEYS[1]) end
return 1`

// wait returns how many replicas have caught up, and whose they are.
func (s *Store) wait(ctx context.Context, key string, want int, timeout time.Duration) (got int, p primary, err error) {
	send := func(pipe redis.Pipeliner) error {
		pipe.Eval(ctx, touchScript, []string{key})
		asked := askPrimary(ctx, pipe, key)
		replicas := queue(ctx, pipe, redis.NewIntCmd(ctx, "wait", want, timeout.Milliseconds()))
		_, err := pipe.Exec(ctx)
		got, p = int(replicas.Val()), readPrimary(asked)
		return err
	}
	if s.single != nil {
		err = send(s.single.Pipeline())
	} else { // Watch is the one way in which every client lends a connection to a key's primary
		err = s.client.Watch(ctx, func(tx *redis.Tx) error { return send(tx.Pipeline()) }, key)
	}
	return got, p, err
}
