package redisstore

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/internal/batch"
)

// Batches is for package session. It is not for hosts.
func (s *Store) Batches(key batch.Key) batch.Store {
	if own, _ := key.Store.(*Store); own != s {
		return nil
	}
	return batches{s}
}

type batches struct{ s *Store }

func (b batches) GetAll(ctx context.Context, keys []string) ([][]byte, error) {
	return call(ctx, b.s.timeout, "get", func(ctx context.Context) ([][]byte, error) {
		results, err := b.s.getMany(ctx, keys)
		values := make([][]byte, len(results))
		for i, result := range results {
			if values[i] = result.Value; result.Err != nil && !errors.Is(result.Err, redis.Nil) {
				return nil, result.Err
			}
		}
		return values, err
	})
}

func (b batches) AddAll(ctx context.Context, owners []string, records []batch.Record) error {
	add := b.addInTurn
	if b.s.single != nil {
		add = b.addTogether
	}
	_, err := call(ctx, b.s.timeout, "add", func(ctx context.Context) (bool, error) { return true, add(ctx, owners, records) })
	return err
}

func (b batches) addInTurn(ctx context.Context, owners []string, records []batch.Record) error {
	for _, r := range records {
		h := newHeader(owners)
		if added, err := b.s.put(ctx, r.Key, h, "", h.with(r.Value), time.Duration(r.Millis)*time.Millisecond); err != nil {
			return err
		} else if !added {
			return batch.ErrKeyTaken
		}
	}
	return nil
}

// addTogether is for one server, which runs a pipeline in order: each entry is made before its record.
func (b batches) addTogether(ctx context.Context, owners []string, records []batch.Record) error {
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
	if _, err := p.Exec(ctx); err != nil {
		return err
	}
	for _, put := range puts {
		if added, err := put.Bool(); err != nil || !added {
			return cmp.Or(err, batch.ErrKeyTaken)
		}
	}
	b.s.roleKnown.Store(true)
	return nil
}
