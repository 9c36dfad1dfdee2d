// Package redisstore is a [session.Store] on Redis 6.2 or later, or Valkey: one
// server, Sentinel or Cluster, through the host's own go-redis client.
//
// Redis expires the records, so there is nothing to sweep or close. It must
// not evict them: set maxmemory-policy to noeviction, or a used ticket could
// be forgotten and accepted again. [Store.Check] looks for this.
package redisstore

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/internal/sharedread"
	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

// Config configures a [Store]. The zero value suits most apps.
type Config struct {
	// Prefix starts every Redis key. Default: "ssobridge:".
	Prefix string
	// Timeout bounds each call for a record, and each batch of DeleteOwned, so that
	// a Redis that hangs is an error. A Get with no deadline may overrun it by one
	// of the client's read timeouts. Default: 10 seconds.
	Timeout time.Duration
	// WaitForReplicas is how many replicas must have an ending or a one-time
	// mark before it is acknowledged, so that a failover does not undo it. While
	// fewer answer, logins and logouts fail. Default: all that are up.
	WaitForReplicas int
	// DisableSharedReads gives every read a round trip of its own, with its
	// caller's context. A shared read has no caller's values, which matters to
	// a hook that routes by them. Default: false.
	DisableSharedReads bool
	// Logger hears of a client that cannot read from the primary, or wait for replicas.
	// Default: slog.Default().
	Logger *slog.Logger
}

// Store keeps each record under a key of its own, and a sorted set for each
// owner. No command touches two keys, so they spread over a cluster. It is safe
// for concurrent use, and for any number of instances to share.
type Store struct {
	client redis.UniversalClient
	// single or cluster is client, if it is of that type.
	single  *redis.Client
	cluster *redis.ClusterClient
	log     *slog.Logger

	recordPrefix, ownerPrefix string
	// readTimeout is the client's, if it is known to have one.
	timeout, readTimeout time.Duration
	replicas             int
	replicaTimeout       time.Duration
	departures           departures
	toldOfWait           atomic.Bool

	// Reads are shared through reader, or on a cluster through the one that
	// nodeReaders has for an address. With neither, they go alone.
	reader      *sharedread.Reader
	nodeReaders *sync.Map
	// hasRead is set once a record has been read, and roleKnown once a write has been answered.
	hasRead, roleKnown atomic.Bool
}

var _ session.Store = (*Store)(nil)

// New returns a store on client, which stays the caller's to close. It makes
// no network call.
func New(client redis.UniversalClient, cfg Config) (*Store, error) {
	problems := setting.Problems{Package: "redisstore"}
	prefix := cmp.Or(cfg.Prefix, "ssobridge:")
	s := &Store{
		client: client, log: cmp.Or(cfg.Logger, slog.Default()),
		recordPrefix: prefix + "r:", ownerPrefix: prefix + "o:", replicas: cfg.WaitForReplicas,
		departures: departures{byID: map[string]departure{}},
	}
	switch c := client.(type) {
	case nil:
		problems.Addf("client", "is required")
	case *redis.Client:
		if c == nil {
			problems.Addf("client", "is required")
			break
		}
		s.single, s.readTimeout = c, c.Options().ReadTimeout
	case *redis.ClusterClient:
		if c == nil {
			problems.Addf("client", "is required")
			break
		}
		s.cluster, s.readTimeout = c, c.Options().ReadTimeout
		if c.Options().ReadOnly {
			problems.Addf("client",
				"must not read from replicas (ReadOnly, RouteByLatency, RouteRandomly): one that lags would accept an ended session")
		}
	case *redis.MultiDBClient:
		s.log.Warn(manyDatabases, "fix", manyDatabasesFix)
	case *redis.Ring:
		problems.Addf("client", "must not be a Ring: it moves keys when a shard is down, so a used code could work again")
	}
	if strings.ContainsAny(cfg.Prefix, "{}") {
		problems.Addf("Prefix", "must not hold { or }: Redis Cluster would put every record on one node")
	}
	s.timeout = problems.Duration("Timeout", cfg.Timeout, 10*time.Second)
	setting.NotNegative(&problems, "WaitForReplicas", cfg.WaitForReplicas)
	if err := problems.Err(); err != nil {
		return nil, err
	}

	// WAIT must answer before the connection is given up, and takes 0 for no limit.
	s.replicaTimeout = max(min(s.timeout, cmp.Or(max(s.readTimeout, 0), 2*time.Second))/2, time.Millisecond)
	switch {
	case cfg.DisableSharedReads:
	case s.single != nil:
		s.reader = s.newReader()
	case s.cluster != nil:
		s.nodeReaders = new(sync.Map)
	}
	return s, nil
}

// A record is a Redis string:
//
//	0x01, a 12-character ID, each owner with \n after it, 0x00, the value
//
// The ID is new at each Add, and tells a record from an earlier or later one
// under the same key. A counter is a plain Redis integer.
const (
	formatVersion = 1
	// With a session's key, the ID must stay within the 64 bytes up to which Redis
	// packs a sorted set; past that, each owner costs about 700 bytes more.
	idBytes = 12
)

var errFormat = errors.New("the key holds something that this release did not write")

// header is all of a record before its value.
type header []byte

func newHeader(owners []string) header {
	h := append(append(make(header, 0, 128), formatVersion), rand.Text()[:idBytes]...)
	for _, owner := range owners {
		h = append(append(h, owner...), '\n')
	}
	return append(h, 0)
}

func splitRecord(stored []byte) (h header, value []byte, err error) {
	end := bytes.IndexByte(stored, 0)
	if end < 1+idBytes || stored[0] != formatVersion {
		return nil, nil, errFormat
	}
	return stored[:end+1], stored[end+1:], nil
}

func (h header) with(value []byte) string { return string(h) + string(value) }
func (h header) id() string               { return string(h[1 : 1+idBytes]) }

func (h header) owners() []string {
	return strings.FieldsFunc(string(h[1+idBytes:len(h)-1]), func(r rune) bool { return r == '\n' })
}

// putScript stores ARGV[2] if the key holds ARGV[1], or nothing where that is
// empty. It lives ARGV[3] ms, but not past ARGV[4] unless that is 0.
const putScript = nowScript + `
if (redis.call('GET', KEYS[1]) or '') ~= ARGV[1] then return 0 end
local expires, limit = now + ARGV[3], tonumber(ARGV[4])
if limit > 0 and limit < expires then expires = limit end
if expires <= now then return redis.error_reply('ERR the write came too late, or the nodes disagree on the time') end
redis.call('SET', KEYS[1], ARGV[2], 'PXAT', expires)
return 1`

// countScript reads the sum back as text, since Lua's numbers are floats.
const countScript = `
if redis.call('PTTL', KEYS[1]) <= 0 then redis.call('SET', KEYS[1], 0, 'PX', ARGV[2]) end
redis.call('INCRBY', KEYS[1], ARGV[1])
return {redis.call('GET', KEYS[1]), redis.call('PTTL', KEYS[1])}`

const nowScript = `
local time = redis.call('TIME')
local now = time[1] * 1000 + math.floor(time[2] / 1000)`

// Add implements [session.Store].
func (s *Store) Add(ctx context.Context, r session.Record) (bool, error) {
	if err := storeinput.Check(r.Key, r.TTL, r.Owners...); err != nil {
		return false, wrapError("add", err)
	}
	h := newHeader(r.Owners)
	stored := h.with(r.Value)
	return call(ctx, s.timeout, "add", func(ctx context.Context) (bool, error) {
		if len(r.Owners) == 0 && !r.Anonymous {
			return s.addMark(ctx, r.Key, h, s.scriptCommand(ctx, putScript, r.Key, "", stored, storeinput.Millis(r.TTL), 0))
		}
		added, err := s.put(ctx, r.Key, h, "", stored, r.TTL)
		if err == nil && !added {
			s.removeEntries(ctx, r.Key, h)
		}
		return added, err
	})
}

// addMark adds a record whose being there is what refuses a second use, or what ends sessions.
func (s *Store) addMark(ctx context.Context, key string, h header, put write) (bool, error) {
	p, err := s.sendAndAsk(ctx, put)
	if added, _ := put.Bool(); !added || err != nil {
		return false, err
	}
	if err = s.confirm(ctx, put.key, p, needAll); err != nil && !isEnding(key) {
		// The caller will not go on, so its next try must not look like a replay.
		s.sendOnce(ctx, s.deleteCommand(ctx, entry{id: h.id(), key: key}))
	}
	return err == nil, err
}

// isEnding reports whether a key is that of a mark which says that sessions have ended.
func isEnding(key string) bool { return strings.Contains(key, ":ended:") }

// Swap implements [session.Store].
func (s *Store) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (bool, error) {
	if err := storeinput.Check(key, ttl); err != nil {
		return false, wrapError("swap", err)
	}
	want, next := string(old), string(value)
	return call(ctx, s.timeout, "swap", func(ctx context.Context) (bool, error) {
		h, current, err := s.get(ctx, key)
		switch {
		case errors.Is(err, redis.Nil):
			return false, nil
		case err != nil || string(current) != want:
			return false, err
		}
		return s.put(ctx, key, h, string(h)+want, string(h)+next, ttl)
	})
}

// put replaces old, or nothing, with stored, once its owners will find it for as long as it lives.
func (s *Store) put(ctx context.Context, key string, h header, old, stored string, ttl time.Duration) (bool, error) {
	limit, err := s.addEntries(ctx, key, h, ttl)
	if err != nil {
		return false, err
	}
	w := s.scriptCommand(ctx, putScript, key, old, stored, storeinput.Millis(ttl), limit)
	if !isEnding(key) && !carry.IsRotation(ctx) {
		done, err := s.sendOnce(ctx, w).Bool()
		if done {
			s.roleKnown.Store(true)
		}
		return done, err
	}
	p, err := s.sendAndAsk(ctx, w)
	if done, _ := w.Bool(); !done || err != nil {
		return false, err
	}
	n := needWait
	if isEnding(key) {
		n = needAll
	}
	err = s.confirm(ctx, w.key, p, n)
	return err == nil, err
}

// Take implements [session.Store].
func (s *Store) Take(ctx context.Context, key string) ([]byte, error) {
	return call(ctx, s.timeout, "take", func(ctx context.Context) ([]byte, error) { return s.take(ctx, key, needAll) })
}

// take is an ending if the record has owners. With no record it needs ifMissing: an
// ending that is tried again finds its work done on the primary.
func (s *Store) take(ctx context.Context, key string, ifMissing need) ([]byte, error) {
	w := s.takeCommand(ctx, key)
	p, err := s.sendAndAsk(ctx, w)
	if err != nil {
		return nil, err
	}
	stored, err := w.Text()
	if err != nil {
		return nil, cmp.Or(s.confirm(ctx, w.key, p, ifMissing), err)
	}
	h, value, err := splitRecord([]byte(stored))
	if err != nil {
		return nil, err
	}
	n := needBrief
	if len(h.owners()) > 0 {
		n = needAll
	}
	if err := s.confirm(ctx, w.key, p, n); err != nil {
		return nil, err
	}
	s.removeEntries(ctx, key, h)
	return value, nil
}

// Delete implements [session.Store].
func (s *Store) Delete(ctx context.Context, key string) error {
	_, err := call(ctx, s.timeout, "delete", func(ctx context.Context) ([]byte, error) { return s.take(ctx, key, needBrief) })
	if errors.Is(err, session.ErrNotFound) || errors.Is(err, errFormat) { // the second is a counter
		return nil
	}
	return err
}

// Count implements [session.Store].
func (s *Store) Count(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, time.Duration, error) {
	if err := storeinput.Check(key, ttl); err != nil {
		return 0, 0, wrapError("count", err)
	}
	reply, err := call(ctx, s.timeout, "count", func(ctx context.Context) ([]int64, error) {
		return s.sendOnce(ctx, s.scriptCommand(ctx, countScript, key, delta, storeinput.Millis(ttl))).Int64Slice()
	})
	if err != nil {
		return 0, 0, err
	}
	return reply[0], storeinput.Left(reply[1]), nil
}
