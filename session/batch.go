package session

import (
	"context"
	"errors"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/session/internal/batch"
	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

// batchesOf returns nil for a store that does one thing at a time.
func batchesOf(store Store) batch.Store {
	if offerer, ok := store.(batch.Offerer); ok {
		return offerer.Batches(batch.Key{Store: offerer})
	}
	return nil
}

// getAll returns the value under each key, which is nil where there is none.
func (m *Manager) getAll(ctx context.Context, keys ...string) (values [][]byte, err error) {
	if m.batches != nil && len(keys) > 1 {
		values, err = m.batches.GetAll(ctx, keys)
		return values, storeError(err)
	}
	values = make([][]byte, len(keys))
	for i, key := range keys {
		if values[i], err = m.store.Get(ctx, key); err != nil && !errors.Is(err, ErrNotFound) {
			return nil, storeError(err)
		}
	}
	return values, nil
}

// addAll stores the records of a new session, which have new keys and the same owners, in order.
func (m *Manager) addAll(ctx context.Context, s *Session, records ...Record) (err error) {
	if owners := records[0].Owners; m.batches != nil && len(owners) > 0 {
		all := make([]batch.Record, len(records))
		for i, r := range records {
			if err := storeinput.Check(r.Key, r.TTL, owners...); err != nil {
				return storeError(err)
			}
			all[i] = batch.Record{Key: r.Key, Value: r.Value, Millis: storeinput.Millis(r.TTL)}
		}
		ordered, ok := m.batches.(batch.Ordered)
		if marks := carry.MarksOf(ctx); ok && marks != nil {
			marks.Keys = m.markKeys(s)
			marks.Values, err = ordered.AddThenGet(ctx, owners, all, marks.Keys)
			return storeError(err)
		}
		return storeError(m.batches.AddAll(ctx, owners, all))
	}
	for _, r := range records {
		if added, err := m.store.Add(ctx, r); err != nil {
			return storeError(err)
		} else if !added {
			return storeError(batch.ErrKeyTaken)
		}
	}
	return nil
}
