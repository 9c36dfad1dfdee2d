package redisstore

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/internal/batch"
	"github.com/ssobridge/ssobridge/session/internal/sharedread"
)

// Batches is for package session. It is not for hosts.
func (s *Store) Batches(key batch.Key) batch.Store {
	if own, _ := key.Store.(*Store); own != s {
		return nil
	}
	if s.single != nil {
		return orderedBatches{batches{s}}
	}
	return batches{s}
}

type batches struct{ s *Store }

func (b batches) GetAll(ctx context.Context, keys []string) ([][]byte, error) {
	return call(ctx, b.s.timeout, "get", func(ctx context.Context) ([][]byte, error) {
		return valuesIn(b.s.getMany(ctx, keys))
	})
}

func valuesIn(results []sharedread.Result, err error) ([][]byte, error) {
	values := make([][]byte, len(results))
	for i, result := range results {
		if values[i] = result.Value; result.Err != nil && !errors.Is(result.Err, redis.Nil) {
			return nil, result.Err
		}
	}
	return values, err
}

func (b batches) AddAll(ctx context.Context, owners []string, records []batch.Record) error {
	_, err := call(ctx, b.s.timeout, "add", func(ctx context.Context) (bool, error) {
		for _, r := range records {
			h := newHeader(owners)
			if added, err := b.s.put(ctx, r.Key, h, "", h.with(r.Value), time.Duration(r.Millis)*time.Millisecond); err != nil || !added {
				return false, cmp.Or(err, batch.ErrKeyTaken)
			}
		}
		return true, nil
	})
	return err
}

// orderedBatches is for one server, which runs a pipeline in order: each entry
// is made before its record, and each record before anything is read.
type orderedBatches struct{ batches }

func (b orderedBatches) AddAll(ctx context.Context, owners []string, records []batch.Record) error {
	_, err := b.AddThenGet(ctx, owners, records, nil)
	return err
}

func (b orderedBatches) AddThenGet(ctx context.Context, owners []string, records []batch.Record, keys []string) ([][]byte, error) {
	return call(ctx, b.s.timeout, "add", func(ctx context.Context) ([][]byte, error) {
		p, puts := b.s.client.Pipeline(), make([]*redis.Cmd, len(records))
		var entries []any
		for i, r := range records {
			h := newHeader(owners)
			entries = append(entries, h.id()+r.Key, r.Millis+2*margin.Milliseconds())
			puts[i] = b.s.scriptCommand(ctx, putScript, r.Key, "", h.with(r.Value), r.Millis, 0).Cmd
		}
		for _, owner := range owners {
			p.Eval(ctx, addEntryScript, []string{b.s.ownerPrefix + owner}, entries...)
		}
		for _, put := range puts {
			queue(ctx, p, sentOnce{put})
		}
		reads := b.s.queueGets(ctx, p, keys)
		// Exec returns the first error. If that is a missing key, the writes went well.
		_, failure := p.Exec(redis.WithoutCache(ctx))
		if failure != nil && !errors.Is(failure, redis.Nil) {
			return nil, failure
		}
		for _, put := range puts {
			if added, err := put.Bool(); err != nil || !added {
				return nil, cmp.Or(err, batch.ErrKeyTaken)
			}
		}
		b.s.roleKnown.Store(true)
		return valuesIn(resultsOf(reads, failure))
	})
}
