package redisstore

import (
	"context"
	"errors"
	"maps"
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

// addEntryScript keeps the entry ARGV[1] for at least ARGV[2] ms, and so on for each pair. It drops
// entries whose time is up, and has the set expire with its last. It returns the time.
const addEntryScript = nowScript + `
for i = 1, #ARGV, 2 do redis.call('ZADD', KEYS[1], 'GT', now + ARGV[i + 1], ARGV[i]) end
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

// DeleteOwned implements [session.Store]. It works in batches, each within the store's
// Timeout. What it has removed stays removed if it fails, so a second call has less to do.
func (s *Store) DeleteOwned(ctx context.Context, owner string) error {
	var unconfirmed error
	for at := (cursor{score: "-inf"}); !at.done; {
		from, waits := at, unconfirmed == nil // the rest are removed even if the replicas fail
		next, err := call(ctx, s.timeout, "delete owned", func(ctx context.Context) (cursor, error) {
			entries, next, err := s.entriesAfter(ctx, owner, from)
			if err == nil {
				err = s.deleteEntries(ctx, entries, waits)
			}
			return next, err
		})
		if errors.Is(err, errUnconfirmed) {
			unconfirmed = err
		} else if err != nil {
			return err
		}
		at = next
	}
	return unconfirmed
}

// cursor is a place in an owner's set. An entry's score only grows, so none can move behind it.
type cursor struct {
	score string
	// seen are the entries with that score that have had their turn.
	seen map[entry]bool
	done bool
}

// entriesAfter returns the next batch of an owner's entries.
func (s *Store) entriesAfter(ctx context.Context, owner string, at cursor) (entries []entry, next cursor, err error) {
	limit := batchSize + len(at.seen)
	// In a script, the reply has one shape under each version of the protocol.
	page, err := s.client.Eval(ctx, readScript, []string{s.ownerPrefix + owner},
		"zrange", at.score, "+inf", "byscore", "limit", 0, limit, "withscores").StringSlice()
	next = cursor{score: at.score, seen: map[entry]bool{}, done: len(page) < 2*limit}
	for pair := range slices.Chunk(page, 2) {
		e, ok := parseEntry(pair[0])
		if ok && (pair[1] != at.score || !at.seen[e]) {
			entries = append(entries, e)
		}
		if pair[1] != next.score {
			next.score, next.seen = pair[1], map[entry]bool{}
		}
		next.seen[e] = true
	}
	return entries, next, err
}

// deleteEntries deletes records. If it waits, and the replicas have that, it removes their
// entries too. Otherwise the entries stay, so that the next try waits for the same nodes.
func (s *Store) deleteEntries(ctx context.Context, entries []entry, waits bool) error {
	p, replies, keys := s.client.Pipeline(), make([]*redis.Cmd, len(entries)), map[string]string{}
	for i, e := range entries {
		w := s.deleteCommand(ctx, e)
		replies[i], keys[s.nodeOf(ctx, w.key)] = queue(ctx, p, w.Cmd), w.key
	}
	asked := map[string]*redis.Cmd{}
	for _, key := range keys {
		asked[key] = askPrimary(ctx, p, key)
	}
	if _, err := p.Exec(ctx); err != nil || !waits {
		return err
	}
	confirmed := map[string]bool{}
	for key, reply := range asked {
		if node := readPrimary(reply); node.id == "" || !confirmed[node.id] {
			if err := s.confirm(ctx, key, node, needAll); err != nil {
				return err
			}
			confirmed[node.id] = true
		}
	}
	// An entry that had no record stays: its Add may be under way.
	stale := map[string][]any{}
	for i, reply := range replies {
		deleted, _ := reply.Text()
		if h, _, err := splitRecord([]byte(deleted)); err == nil {
			for _, o := range h.owners() {
				stale[o] = append(stale[o], h.id()+entries[i].key)
			}
		}
	}
	_, _ = pipeline(ctx, s.client, slices.Collect(maps.Keys(stale)), func(p redis.Pipeliner, o string) *redis.IntCmd {
		return p.ZRem(ctx, s.ownerPrefix+o, stale[o]...)
	})
	return nil
}

// nodeOf returns a name that is the same only for keys on one node.
func (s *Store) nodeOf(ctx context.Context, key string) string {
	if s.single != nil {
		return ""
	}
	if s.cluster != nil {
		if node, err := s.cluster.MasterForKey(ctx, key); err == nil {
			return node.Options().Addr
		}
	}
	return key
}

type entry struct{ id, key string }

func parseEntry(member string) (e entry, ok bool) {
	n := min(len(member), idBytes)
	return entry{id: member[:n], key: member[n:]}, len(member) > n
}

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
		if e, ok := parseEntry(member); ok {
			entries = append(entries, e)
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
