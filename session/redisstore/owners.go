package redisstore

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/internal/storeinput"
)

// An owner's set may be on another node than its records, so the two cannot
// change together. Instead a record's entry (its ID, then its key) is made
// first and removed last, and its score is a time that the record cannot
// outlive. A failure in between leaves only an entry with no record, which
// readers pass over until its time is up.

const (
	// margin is how late a record's write may follow its entry's, and again how
	// far nodes' clocks may differ.
	margin = time.Minute
	// batchSize bounds a pipeline.
	batchSize = 256
)

// addEntryScript keeps the entry ARGV[1] for at least ARGV[2] ms, drops entries
// whose time is up, and has the set expire with its last. It returns the time.
const addEntryScript = nowScript + `
redis.call('ZADD', KEYS[1], 'GT', now + ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', now)
redis.call('PEXPIREAT', KEYS[1], redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] + 0)
return now`

// deleteScript deletes the record if its ID is ARGV[1], and returns its header.
const deleteScript = `
local stored = redis.call('GET', KEYS[1])
if not stored or string.sub(stored, 2, 1 + #ARGV[1]) ~= ARGV[1] then return '' end
redis.call('DEL', KEYS[1])
return string.sub(stored, 1, (string.find(stored, '\0', 1, true)))`

// addEntries enters a record in its owners' sets, and returns the Unix millisecond
// by which it must expire, or 0 if it has no owner.
func (s *Store) addEntries(ctx context.Context, key string, h header, ttl time.Duration) (limit int64, err error) {
	life := storeinput.Millis(ttl) + margin.Milliseconds()
	replies, err := pipeline(ctx, s.client, h.owners(), func(p redis.Pipeliner, owner string) *redis.Cmd {
		return p.Eval(ctx, addEntryScript, []string{s.ownerPrefix + owner}, h.id()+key, life+margin.Milliseconds())
	})
	if err != nil {
		return 0, err
	}
	for _, reply := range replies {
		now, err := reply.Int64()
		if err != nil {
			return 0, err
		}
		if limit == 0 || now+life < limit {
			limit = now + life
		}
	}
	return limit, nil
}

// removeEntries removes the entries of a record that is gone for good. If it fails, they expire.
func (s *Store) removeEntries(ctx context.Context, key string, h header) {
	_, _ = pipeline(ctx, s.client, h.owners(), func(p redis.Pipeliner, owner string) *redis.IntCmd {
		return p.ZRem(ctx, s.ownerPrefix+owner, h.id()+key)
	})
}

// List implements [session.Store].
func (s *Store) List(ctx context.Context, owner string) (map[string][]byte, error) {
	return call(ctx, s.timeout, "list", func(ctx context.Context) (map[string][]byte, error) {
		entries, err := s.entries(ctx, owner)
		if err != nil {
			return nil, err
		}
		replies, err := pipeline(ctx, s.client, entries, func(p redis.Pipeliner, e entry) *redis.StringCmd {
			return queue(ctx, p, s.getCommand(ctx, e.key))
		})
		if err != nil {
			return nil, err
		}
		values := map[string][]byte{}
		for i, reply := range replies {
			if h, value, err := splitRecord([]byte(reply.Val())); err == nil && h.id() == entries[i].id {
				values[entries[i].key] = value
			}
		}
		return values, nil
	})
}

// DeleteOwned implements [session.Store].
func (s *Store) DeleteOwned(ctx context.Context, owner string) error {
	_, err := call(ctx, s.timeout, "delete owned", func(ctx context.Context) (struct{}, error) {
		return struct{}{}, s.deleteOwned(ctx, owner)
	})
	return err
}

func (s *Store) deleteOwned(ctx context.Context, owner string) error {
	entries, err := s.entries(ctx, owner)
	if err != nil {
		return err
	}
	replies, err := pipeline(ctx, s.client, entries, func(p redis.Pipeliner, e entry) *redis.Cmd {
		return queue(ctx, p, s.deleteCommand(ctx, e).Cmd)
	})
	if err != nil {
		return err
	}
	// If this fails the entries stay, so that the next try waits for them too.
	if err := s.confirmDeleted(ctx, entries); err != nil {
		return err
	}
	// An entry that had no record stays: its Add may be under way.
	var stale [][2]string
	for i, reply := range replies {
		deleted, _ := reply.Text()
		if h, _, err := splitRecord([]byte(deleted)); err == nil {
			for _, o := range h.owners() {
				stale = append(stale, [2]string{s.ownerPrefix + o, h.id() + entries[i].key})
			}
		}
	}
	_, _ = pipeline(ctx, s.client, stale, func(p redis.Pipeliner, e [2]string) *redis.IntCmd { return p.ZRem(ctx, e[0], e[1]) })
	return nil
}

type entry struct{ id, key string }

func (s *Store) deleteCommand(ctx context.Context, e entry) write {
	return s.scriptCommand(ctx, deleteScript, e.key, e.id)
}

func (s *Store) entries(ctx context.Context, owner string) ([]entry, error) {
	reply := redis.NewStringSliceCmd(ctx, s.onPrimary("zrange", s.ownerPrefix+owner, 0, -1)...)
	if err := s.client.Process(redis.WithoutCache(ctx), reply); err != nil {
		return nil, err
	}
	members, err := reply.Result()
	entries := make([]entry, 0, len(members))
	for _, member := range members {
		if len(member) > idBytes {
			entries = append(entries, entry{id: member[:idBytes], key: member[idBytes:]})
		}
	}
	return entries, err
}

// pipeline sends a command, safe to repeat, for each item. A missing key is no error.
func pipeline[T any, C redis.Cmder](
	ctx context.Context, client redis.UniversalClient, items []T, add func(redis.Pipeliner, T) C,
) ([]C, error) {
	replies := make([]C, 0, len(items))
	for batch := range slices.Chunk(items, batchSize) {
		p := client.Pipeline()
		for _, item := range batch {
			replies = append(replies, add(p, item))
		}
		// Exec returns only the first error, which may be a missing key.
		cmds, err := p.Exec(redis.WithoutCache(ctx))
		for _, cmd := range cmds {
			if errors.Is(err, redis.Nil) && cmd.Err() != nil {
				err = cmd.Err()
			}
		}
		if err != nil && !errors.Is(err, redis.Nil) {
			return nil, err
		}
	}
	return replies, nil
}
