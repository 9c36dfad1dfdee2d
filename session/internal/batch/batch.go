// Package batch lets the library's own stores do several things in one round trip.
package batch

import (
	"context"
	"errors"
)

// ErrKeyTaken is the error of a new record whose key another has.
var ErrKeyTaken = errors.New("a new record's key was taken")

// Record is a new record, under a key that no one else can have.
type Record struct {
	Key   string
	Value []byte
	// Millis is how long it lives.
	Millis int64
}

// Store is what a store can do beside being a session.Store.
type Store interface {
	// GetAll returns the value under each key, which is nil where there is none.
	GetAll(ctx context.Context, keys []string) ([][]byte, error)
	// AddAll stores records that have the same owners, so that none is seen without those before it.
	AddAll(ctx context.Context, owners []string, records []Record) error
}

// Ordered is a Store whose server finishes each command of a round trip before it begins the next.
type Ordered interface {
	// AddThenGet is AddAll and then GetAll.
	AddThenGet(ctx context.Context, owners []string, records []Record, keys []string) ([][]byte, error)
}

// Key is the argument that keeps hosts from calling [Offerer.Batches].
type Key struct {
	// Store is the one that the host gave.
	Store Offerer
}

// Offerer is a store that may have batches.
type Offerer interface {
	// Batches returns nil unless it is the key's store. A host's type that embeds
	// it may have its own Get and Add, which must not be passed over.
	Batches(Key) Store
}
