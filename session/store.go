package session

import (
	"context"
	"errors"
	"time"
)

// ErrNotFound means that a store has no live record under a key.
var ErrNotFound = errors.New("session: not found")

// Record is one entry in a [Store].
type Record struct {
	// Key is 1 to 200 bytes of printable ASCII, and matches exactly.
	Key string
	// Value is any bytes, and may be empty or several hundred kilobytes.
	Value []byte
	// TTL is how long the record lives, by the store's own clock. It is positive.
	TTL time.Duration
	// Owners are the names under which List and DeleteOwned find the record,
	// in the same form as Key. They last as long as the record does.
	Owners []string
	// Anonymous marks a record that anyone can cause, such as a pending login.
	// A store with a size limit counts these apart, so that they never crowd
	// out the rest.
	Anonymous bool
}

// Ledger remembers what has been used once. Every [Store] is one.
type Ledger interface {
	// Add stores the record unless a live one has its key, and reports whether
	// it did. Of any number of simultaneous calls for a key, one adds.
	Add(ctx context.Context, record Record) (added bool, err error)
}

// Store holds sessions, pending logins, replay marks, locks, rate limits and
// app tokens. Each call is atomic for the record that it touches, across every
// process that shares the store. An expired record is as one that never was.
// Any error but [ErrNotFound] means that the store could not answer.
//
// Byte slices belong to the caller, going in and coming out. This interface
// will not gain methods; package storetest checks an implementation.
type Store interface {
	Ledger

	// Get returns a record's value, or [ErrNotFound].
	Get(ctx context.Context, key string) ([]byte, error)

	// Take deletes a record and returns its value, or [ErrNotFound]. Of any
	// number of simultaneous calls, one gets it.
	Take(ctx context.Context, key string) ([]byte, error)

	// Swap gives a record a new value and TTL if its value is still old, and
	// reports whether it did. It keeps the owners, and never creates a record.
	Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (swapped bool, err error)

	// Delete removes a record or a counter. A missing one is no error.
	Delete(ctx context.Context, key string) error

	// Count adds delta, which may be negative, to a counter, and returns the
	// sum and the time that the counter has left. A new counter starts from
	// zero and lives for ttl, which later calls do not extend. Counters are
	// anonymous, and their keys are used only with Count and Delete.
	Count(ctx context.Context, key string, delta int64, ttl time.Duration) (sum int64, left time.Duration, err error)

	// List returns the values of an owner's records, by key.
	List(ctx context.Context, owner string) (map[string][]byte, error)

	// DeleteOwned removes every record of an owner that was added before the call.
	// It need not be atomic: if it fails, what it has removed should stay removed.
	DeleteOwned(ctx context.Context, owner string) error
}
