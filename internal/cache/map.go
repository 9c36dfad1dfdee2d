// Package cache holds what the library keeps in memory between requests.
package cache

import (
	"hash/maphash"
	"math/bits"
	"sync/atomic"
	"time"
)

// ways is how many slots a key may sit in. Eight make it rare that keys drive
// one another out of a map that has room.
const ways = 8

// Map is a bounded map whose entries expire. It is safe for concurrent use.
//
// A hit writes nothing, where an LRU list would make every core take one lock.
// In return an entry may be dropped early, so keep only what can be had again.
type Map[V any] struct {
	seed maphash.Seed
	sets []set[V]
	left func(time.Time) time.Duration
}

// set keeps the hashes beside the entries, so that a miss reads none of them.
type set[V any] struct {
	slots [ways]struct {
		hash  atomic.Uint64
		entry atomic.Pointer[entry[V]]
	}
	puts atomic.Uint32
}

type entry[V any] struct {
	key     string
	expires time.Time
	value   V
}

// NewMap returns a map of about size entries. A nil now is the system's clock.
func NewMap[V any](size int, now func() time.Time) *Map[V] {
	// time.Until reads one of the system's clocks, where time.Now reads two.
	m := &Map[V]{seed: maphash.MakeSeed(), sets: make([]set[V], max(1, size/ways)), left: time.Until}
	if now != nil {
		m.left = func(t time.Time) time.Duration { return t.Sub(now()) }
	}
	return m
}

func (m *Map[V]) find(key string) (*set[V], uint64) {
	hash := maphash.Comparable(m.seed, key)       // in one pass, where String takes a long key in pieces
	i, _ := bits.Mul64(hash, uint64(len(m.sets))) // in range, with no division
	return &m.sets[i], hash
}

// Get returns the value under key, or nil. Callers share it, and must not change it.
func (m *Map[V]) Get(key string) *V {
	if value, live := m.Last(key); live {
		return value
	}
	return nil
}

// Last is Get, and also returns a value that has expired, if the map still has it.
//
// The key may be a secret: hashes with a random seed are compared first, so
// the time that a miss takes tells a guesser nothing.
func (m *Map[V]) Last(key string) (value *V, live bool) {
	set, hash := m.find(key)
	for i := range set.slots {
		if set.slots[i].hash.Load() != hash {
			continue
		}
		if e := set.slots[i].entry.Load(); e != nil && e.key == key {
			return &e.value, m.left(e.expires) > 0
		}
	}
	return nil, false
}

// Put keeps value under key until it expires, and returns it as Get would. It
// replaces the key's earlier value, or else the oldest entry near it.
func (m *Map[V]) Put(key string, value V, expires time.Time) *V {
	e := &entry[V]{key, expires, value}
	set, hash := m.find(key)
	replaced := false
	for i := range set.slots {
		if set.slots[i].hash.Load() == hash {
			set.slots[i].entry.Store(e)
			replaced = true
		}
	}
	if !replaced && m.left(expires) > 0 {
		// Two calls that race may leave one's hash with the other's entry, which is a miss.
		oldest := &set.slots[(set.puts.Add(1)-1)%ways]
		oldest.entry.Store(e)
		oldest.hash.Store(hash)
	}
	return &e.value
}
