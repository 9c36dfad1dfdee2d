package redisstore

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/internal/sharedread"
)

// Get implements [session.Store], with one GET. Calls that would have to wait
// for one another share a pipeline.
//
// Like every call, it returns by ctx's deadline even if Redis hangs. A call
// that goes out alone, with no deadline, notices a cancellation or the store's
// Timeout only at the client's next read timeout: the goroutine that could
// notice sooner would slow every signed-in request.
func (s *Store) Get(ctx context.Context, key string) (value []byte, err error) {
	if reader := s.readerFor(ctx, key); reader != nil {
		value, err = reader.Get(ctx, key)
	} else {
		value, err = s.getOne(ctx, key)
	}
	if err == nil && !s.hasRead.Load() {
		s.hasRead.Store(true)
	}
	if err == nil && !s.roleKnown.Load() {
		s.warnOfReplica(ctx)
	}
	return value, wrapError("get", err)
}

// readerFor returns nil if key is to be read alone.
func (s *Store) readerFor(ctx context.Context, key string) *sharedread.Reader {
	if s.nodeReaders == nil {
		return s.reader
	}
	// Each node has its own, so that one that hangs holds up only its own keys.
	// Until the client has its map of the cluster, asking could hang too.
	if !s.hasRead.Load() {
		return nil
	}
	node, err := s.cluster.MasterForKey(ctx, s.recordPrefix+key)
	if err != nil {
		return nil
	}
	reader, ok := s.nodeReaders.Load(node.Options().Addr)
	if !ok {
		reader, _ = s.nodeReaders.LoadOrStore(node.Options().Addr, s.newReader())
	}
	return reader.(*sharedread.Reader)
}

func (s *Store) newReader() *sharedread.Reader { return sharedread.New(s.getOne, s.getMany, s.timeout) }

func (s *Store) getOne(ctx context.Context, key string) ([]byte, error) {
	_, hasDeadline := ctx.Deadline()
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	if !hasDeadline && s.readTimeout > 0 && s.readTimeout <= s.timeout { // go-redis looks at ctx between its tries
		_, value, err := s.get(ctx, key)
		return value, err
	}
	return await(ctx, func() ([]byte, error) {
		_, value, err := s.get(ctx, key)
		return value, err
	})
}

func (s *Store) get(ctx context.Context, key string) (header, []byte, error) {
	reply := s.getCommand(ctx, key)
	if err := s.client.Process(redis.WithoutCache(ctx), reply); err != nil {
		return nil, nil, err
	}
	return recordIn(reply)
}

func (s *Store) getMany(ctx context.Context, keys []string) ([]sharedread.Result, error) {
	p := s.client.Pipeline()
	replies := s.queueGets(ctx, p, keys)
	_, failure := p.Exec(redis.WithoutCache(ctx))
	return resultsOf(replies, failure)
}

func (s *Store) queueGets(ctx context.Context, p redis.Pipeliner, keys []string) []*redis.StringCmd {
	replies := make([]*redis.StringCmd, len(keys))
	for i, key := range keys {
		replies[i] = queue(ctx, p, s.getCommand(ctx, key))
	}
	return replies
}

// resultsOf reads the replies of a pipeline, whose own error was failure.
func resultsOf(replies []*redis.StringCmd, failure error) ([]sharedread.Result, error) {
	results := make([]sharedread.Result, len(replies))
	for i, reply := range replies {
		if failure != nil && reply.Err() == nil && reply.Val() == "" { // a hook kept it from being sent
			return nil, failure
		}
		_, results[i].Value, results[i].Err = recordIn(reply)
	}
	return results, nil
}

func (s *Store) getCommand(ctx context.Context, key string) *redis.StringCmd {
	return redis.NewStringCmd(ctx, s.onPrimary("get", s.recordPrefix+key)...)
}

func recordIn(reply *redis.StringCmd) (header, []byte, error) {
	stored, err := reply.Bytes()
	if err != nil {
		return nil, nil, err
	}
	return splitRecord(stored)
}

// A stale read would accept an ended session, so every read must reach the
// primary. A Client or ClusterClient is told to pass over its cache. Any other
// client hides its options, and so is given scripts, which none caches or
// sends to a replica.

const readScript = `return redis.call(ARGV[1], KEYS[1], unpack(ARGV, 2))`

const (
	onReplica     = "the Redis client reaches a replica, which takes no writes and may still hold an ended session"
	onReplicaFix  = "give the store a client for the primary: with Sentinel, one without ReplicaOnly or ReadOnly"
	manyDatabases = "the Redis client is a MultiDBClient: after it changes database, " +
		"an ended session or a used ticket may be accepted again"
	manyDatabasesFix = "give the store a client for one server, Sentinel or Cluster"
)

// onPrimary returns the arguments that send a read (a command, its key, and
// whatever follows) to the primary.
func (s *Store) onPrimary(read ...any) []any {
	if !s.hidesOptions() {
		return read
	}
	return append([]any{"eval", readScript, 1, read[1], read[0]}, read[2:]...)
}

func (s *Store) hidesOptions() bool { return s.single == nil && s.cluster == nil }

// warnOfReplica asks, once, whether the server that has been answering reads
// takes writes. No option of a Sentinel client shows that it chooses replicas.
func (s *Store) warnOfReplica(ctx context.Context) {
	if s.roleKnown.Swap(true) {
		return
	}
	limited, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	_, err := await(limited, func() (any, error) { return s.sendOnce(limited, s.takeCommand(limited, "check")).Result() })
	if redis.IsReadOnlyError(err) {
		s.log.ErrorContext(ctx, onReplica, "fix", onReplicaFix)
	} else if reply := redis.Error(nil); err != nil && !errors.As(err, &reply) {
		s.roleKnown.Store(false) // there was no answer
	}
}
