package session

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

// ErrFull means that a [MemoryStore] has reached a bound.
var ErrFull = errors.New("session: the memory store is full")

// MemoryConfig bounds a [MemoryStore]. At a bound it refuses new records of
// that class with [ErrFull]; it never drops a live one. A bound below 1 means
// its default.
type MemoryConfig struct {
	// MaxRecords bounds sessions, their upstream tokens, app tokens and replay
	// marks. Default: 2,000,000.
	MaxRecords int
	// MaxAnonymous bounds pending logins, guests' values and counters. The
	// default leaves room for counters when a Manager's own bounds are reached.
	// Default: 1,000,000.
	MaxAnonymous int
}

// MemoryStore is a [Store] for an app that runs as one process. What it holds
// is lost at a restart, and a second process does not see it.
//
// It runs no goroutine: writes sweep expired records as they go, one small
// shard at a time.
type MemoryStore struct {
	shards    [shardCount]recordShard
	owners    [shardCount]ownerShard
	seed      maphash.Seed
	epoch     time.Time // times are offsets from here, on the monotonic clock
	durable   quota
	anonymous quota

	nextSweep atomic.Int64  // when the next shard is due
	sweeps    atomic.Uint32 // how many shards have been swept
	fullUntil atomic.Int64  // a full store does not look for room before this
}

const (
	shardCount = 1024
	// sweepEvery lets a busy store visit every shard in about a minute.
	sweepEvery = time.Minute / shardCount
	// maxSweepsPerWrite bounds how many shards a write sweeps after a quiet time.
	maxSweepsPerWrite = 8
)

type recordShard struct {
	mu      sync.RWMutex
	records map[string]*memoryRecord
	peak    int           // the most records that this map has held
	soonest time.Duration // nothing here expires before this
}

// memoryRecord is a record. Its shard's lock covers value and expires, and the rest never changes.
type memoryRecord struct {
	// names is the key and then each owner, a line each. One string takes less memory than a slice of them.
	names     string
	anonymous bool
	// value is a string, so that a request can read it with no copy.
	value   string
	expires time.Duration
}

func (r *memoryRecord) key() string {
	key, _, _ := strings.Cut(r.names, "\n")
	return key
}

func (r *memoryRecord) owners() []string { return strings.Split(r.names, "\n")[1:] }

func (s *recordShard) setTTL(r *memoryRecord, now, ttl time.Duration) {
	r.expires = now + min(ttl, math.MaxInt64-now)
	s.soonest = min(s.soonest, r.expires)
}

type quota struct {
	used  atomic.Int64
	limit int64
}

func (q *quota) reserve() bool {
	if q.used.Add(1) > q.limit {
		q.used.Add(-1)
		return false
	}
	return true
}

// NewMemoryStore returns an empty store.
func NewMemoryStore(cfg MemoryConfig) *MemoryStore {
	s := &MemoryStore{seed: maphash.MakeSeed(), epoch: time.Now()}
	s.durable.limit = int64(cmp.Or(max(cfg.MaxRecords, 0), 2_000_000))
	s.anonymous.limit = int64(cmp.Or(max(cfg.MaxAnonymous, 0), 1_000_000))
	return s
}

// Get implements [Store].
func (s *MemoryStore) Get(_ context.Context, key string) ([]byte, error) {
	value, err := s.text([]byte(key))
	if err != nil {
		return nil, err
	}
	return []byte(value), nil
}

// text is Get for the manager, which has the key as bytes and needs no copy.
func (s *MemoryStore) text(key []byte) (string, error) {
	shard, now := &s.shards[maphash.Bytes(s.seed, key)%shardCount], s.now()
	shard.mu.RLock()
	defer shard.mu.RUnlock()
	if r := shard.records[string(key)]; r != nil && now < r.expires {
		return r.value, nil
	}
	return "", ErrNotFound
}

// Add implements [Store].
func (s *MemoryStore) Add(_ context.Context, r Record) (added bool, err error) {
	if err := storeinput.Check(r.Key, r.TTL, r.Owners...); err != nil {
		return false, fmt.Errorf("session: add: %w", err)
	}
	err = s.write(r.Key, func(shard *recordShard, current *memoryRecord, now time.Duration) (err error) {
		if current == nil {
			_, err = s.insert(shard, r, now)
			added = err == nil
		}
		return err
	})
	return added, err
}

// Take implements [Store].
func (s *MemoryStore) Take(_ context.Context, key string) (value []byte, err error) {
	err = s.write(key, func(shard *recordShard, current *memoryRecord, _ time.Duration) error {
		if current == nil {
			return ErrNotFound
		}
		value = []byte(current.value)
		s.remove(shard, current)
		return nil
	})
	return value, err
}

// Swap implements [Store].
func (s *MemoryStore) Swap(_ context.Context, key string, old, value []byte, ttl time.Duration) (swapped bool, err error) {
	if err := storeinput.Check(key, ttl); err != nil {
		return false, fmt.Errorf("session: swap: %w", err)
	}
	err = s.write(key, func(shard *recordShard, current *memoryRecord, now time.Duration) error {
		if swapped = current != nil && current.value == string(old); swapped {
			current.value = string(value)
			shard.setTTL(current, now, ttl)
		}
		return nil
	})
	return swapped, err
}

// Delete implements [Store].
func (s *MemoryStore) Delete(_ context.Context, key string) error {
	return s.write(key, func(shard *recordShard, current *memoryRecord, _ time.Duration) error {
		if current != nil {
			s.remove(shard, current)
		}
		return nil
	})
}

// Count implements [Store].
func (s *MemoryStore) Count(_ context.Context, key string, delta int64, ttl time.Duration) (sum int64, left time.Duration, err error) {
	if err := storeinput.Check(key, ttl); err != nil {
		return 0, 0, fmt.Errorf("session: count: %w", err)
	}
	err = s.write(key, func(shard *recordShard, counter *memoryRecord, now time.Duration) (err error) {
		if counter == nil {
			if counter, err = s.insert(shard, Record{Key: key, TTL: ttl, Anonymous: true}, now); err != nil {
				return err
			}
		}
		before, _ := binary.Varint([]byte(counter.value))
		sum, left = before+delta, counter.expires-now
		counter.value = string(binary.AppendVarint(nil, sum))
		return nil
	})
	return sum, left, err
}

// List implements [Store].
func (s *MemoryStore) List(_ context.Context, owner string) (map[string][]byte, error) {
	values := map[string][]byte{}
	s.eachOwned(owner, func(_ *recordShard, r *memoryRecord) { values[r.key()] = []byte(r.value) })
	return values, nil
}

// DeleteOwned implements [Store].
func (s *MemoryStore) DeleteOwned(_ context.Context, owner string) error {
	s.eachOwned(owner, s.remove)
	return nil
}

// Check implements [principal.Checker].
func (s *MemoryStore) Check(_ context.Context, setup principal.Setup) []principal.Finding {
	level := principal.LevelWarning
	if setup.Loopback {
		level = principal.LevelInfo
	}
	found := finding.List{Topic: "store"}
	found.Add(level, "use sqlstore or redisstore, unless this app only ever runs as one process",
		"the memory store is not shared: a restart signs everyone out, and a second instance sees none of its sessions or used codes")
	return found.Findings
}

func (s *MemoryStore) now() time.Duration { return time.Since(s.epoch) }

func (s *MemoryStore) shard(key string) *recordShard {
	return &s.shards[maphash.String(s.seed, key)%shardCount]
}

func (s *MemoryStore) quota(anonymous bool) *quota {
	if anonymous {
		return &s.anonymous
	}
	return &s.durable
}

// write calls change under the lock of key's shard, with the live record or nil.
// If change finds the store full, it is called again as room is made.
func (s *MemoryStore) write(key string, change func(shard *recordShard, current *memoryRecord, now time.Duration) error) error {
	s.sweepDue()
	shard := s.shard(key)
	try := func() error {
		shard.mu.Lock()
		defer shard.mu.Unlock()
		current, now := shard.records[key], s.now()
		if current != nil && current.expires <= now {
			s.remove(shard, current)
			current = nil
		}
		return change(shard, current, now)
	}
	if err := try(); !errors.Is(err, ErrFull) {
		return err
	}
	return s.sweepForRoom(try)
}

// insert adds a record under a free key. The caller holds the shard's lock.
func (s *MemoryStore) insert(shard *recordShard, r Record, now time.Duration) (*memoryRecord, error) {
	if !s.quota(r.Anonymous).reserve() {
		return nil, ErrFull
	}
	names := strings.Join(append([]string{r.Key}, r.Owners...), "\n")
	record := &memoryRecord{names: names, anonymous: r.Anonymous, value: string(r.Value)}
	if shard.records == nil {
		shard.records = map[string]*memoryRecord{}
	}
	shard.records[record.key()] = record
	shard.peak = max(shard.peak, len(shard.records))
	shard.setTTL(record, now, r.TTL)
	for _, owner := range r.Owners {
		index, hash := s.ownerShard(owner)
		index.add(hash, record)
	}
	return record, nil
}

// remove deletes a record. The caller holds the shard's lock.
func (s *MemoryStore) remove(shard *recordShard, r *memoryRecord) {
	for _, owner := range r.owners() {
		index, hash := s.ownerShard(owner)
		index.remove(hash, r)
	}
	s.quota(r.anonymous).used.Add(-1)
	delete(shard.records, r.key())
}

// sweepDue sweeps the shards whose turn has come.
func (s *MemoryStore) sweepDue() {
	now, due := int64(s.now()), s.nextSweep.Load()
	if now < due || !s.nextSweep.CompareAndSwap(due, now+int64(sweepEvery)) {
		return
	}
	for range min(1+(now-due)/int64(sweepEvery), maxSweepsPerWrite) {
		s.sweep(&s.shards[s.sweeps.Add(1)%shardCount])
	}
}

// sweepForRoom sweeps one shard at a time until a write fits, so that no single write pays for the whole store.
// If no shard has room to give, it does not look again for a second.
func (s *MemoryStore) sweepForRoom(write func() error) error {
	if int64(s.now()) < s.fullUntil.Load() {
		return ErrFull
	}
	first := s.sweeps.Load()
	for i := range uint32(shardCount) {
		s.sweep(&s.shards[(first+i)%shardCount])
		if err := write(); !errors.Is(err, ErrFull) {
			s.sweeps.Store(first + i)
			return err
		}
	}
	s.fullUntil.Store(int64(s.now() + time.Second))
	return ErrFull
}

func (s *MemoryStore) sweep(shard *recordShard) {
	shard.mu.Lock()
	defer shard.mu.Unlock()
	if now := s.now(); shard.soonest <= now {
		shard.soonest = math.MaxInt64
		for _, r := range shard.records {
			if now < r.expires {
				shard.soonest = min(shard.soonest, r.expires)
			} else {
				s.remove(shard, r)
			}
		}
	}
	if len(shard.records) < shard.peak/4 { // a map never gives memory back by itself
		shard.records, shard.peak = maps.Collect(maps.All(shard.records)), len(shard.records)
	}
}

// eachOwned visits an owner's live records, each under its shard's lock.
func (s *MemoryStore) eachOwned(owner string, visit func(*recordShard, *memoryRecord)) {
	index, hash := s.ownerShard(owner)
	for _, r := range index.records(hash) {
		shard := s.shard(r.key())
		shard.mu.Lock()
		// The record may have gone by now, and two owners may have the same hash.
		if shard.records[r.key()] == r && s.now() < r.expires && slices.Contains(r.owners(), owner) {
			visit(shard, r)
		}
		shard.mu.Unlock()
	}
}

func (s *MemoryStore) ownerShard(owner string) (shard *ownerShard, hash uint64) {
	hash = maphash.String(s.seed, owner)
	return &s.owners[hash%shardCount], hash
}

// ownerShard finds records by the hash of an owner. Most owners have one record, which needs no set of its own.
type ownerShard struct {
	mu    sync.Mutex
	first map[uint64]*memoryRecord
	rest  map[uint64]map[*memoryRecord]struct{}
}

func (s *ownerShard) add(owner uint64, r *memoryRecord) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first == nil {
		s.first, s.rest = map[uint64]*memoryRecord{}, map[uint64]map[*memoryRecord]struct{}{}
	}
	switch {
	case s.first[owner] == nil:
		s.first[owner] = r
	case s.rest[owner] == nil:
		s.rest[owner] = map[*memoryRecord]struct{}{r: {}}
	default:
		s.rest[owner][r] = struct{}{}
	}
}

func (s *ownerShard) remove(owner uint64, r *memoryRecord) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first[owner] == r {
		delete(s.first, owner)
	}
	if delete(s.rest[owner], r); len(s.rest[owner]) == 0 {
		delete(s.rest, owner)
	}
}

func (s *ownerShard) records(owner uint64) []*memoryRecord {
	s.mu.Lock()
	defer s.mu.Unlock()
	records := slices.Collect(maps.Keys(s.rest[owner]))
	if r := s.first[owner]; r != nil {
		records = append(records, r)
	}
	return records
}
