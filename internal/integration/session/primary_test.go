package session_test

import (
	"context"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/storetest"
)

// wrapped hides a client's type, as a host's own wrapper does.
type wrapped struct{ redis.UniversalClient }

// eachFace runs test on a client as it is, and in each disguise.
func eachFace(t *testing.T, client redis.UniversalClient, test func(*testing.T, redis.UniversalClient)) {
	t.Run("plain", func(t *testing.T) { test(t, client) })
	eachDisguise(t, client, test)
}

func eachDisguise(t *testing.T, client redis.UniversalClient, test func(*testing.T, redis.UniversalClient)) {
	blocking, err := client.AutoPipeline()
	must(t, err)
	async, err := client.AsyncAutoPipeline()
	must(t, err)
	for name, face := range map[string]redis.UniversalClient{"wrapped": wrapped{client}, "AutoPipeline": blocking, "AsyncAutoPipeline": async} {
		t.Run(name, func(t *testing.T) { test(t, face) })
	}
}

func TestAClientSideCacheIsPassedOver(t *testing.T) {
	eachRedis(t, func(t *testing.T, kind testserver.Kind) {
		ctx, server := t.Context(), testserver.Shared(t, kind)
		client := redisWith(t, server, func(o *redis.UniversalOptions) { o.ClientSideCacheConfig = &redis.ClientSideCacheConfig{} })
		hits := func() uint64 { return client.(interface{ CSCStats() redis.CSCStats }).CSCStats().Hits }
		eachFace(t, client, func(t *testing.T, face redis.UniversalClient) {
			prefix, before := newPrefix(), hits()
			s, peer := onRedis(t, face, prefix), onRedis(t, server.NewRedisClient(t), prefix)
			for i := range 50 {
				add(t, peer, "key", "value", time.Hour, "owner")
				wantValue(t, s, "key", "value")
				wantValue(t, s, "key", "value")
				if listed, err := s.List(ctx, "owner"); len(listed) != 1 {
					t.Fatalf("List = %q, %v", listed, err)
				}
				must(t, peer.Delete(ctx, "key"))
				wantGone(t, s, "key")

				add(t, peer, "key", strconv.Itoa(i), time.Hour, "owner")
				must(t, s.DeleteOwned(ctx, "owner"))
				wantGone(t, peer, "key")
			}
			if n := hits() - before; n > 0 {
				t.Errorf("%d reads came from the cache", n)
			}
		})

		must(t, client.Set(ctx, "cached", "value", time.Minute).Err())
		if client.Get(ctx, "cached"); client.Get(ctx, "cached").Err() != nil || hits() == 0 {
			t.Error("the client has no cache to pass over")
		}
	})
}

func TestAClusterClientThatPrefersReplicasReadsFromPrimaries(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testserver.New(t, testserver.RedisCluster)
	must(t, server.AddReplicas())
	onReplicas := func() (stats string) {
		for i := 3; i < 6; i++ {
			stats += server.Node(i).NewRedisClient(t).Info(ctx, "commandstats").Val()
		}
		return stats
	}
	client := redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadOnly = true })
	eachDisguise(t, client, func(t *testing.T, face redis.UniversalClient) {
		s := onRedisWith(t, face, redisstore.Config{Prefix: newPrefix(), WaitForReplicas: 1})
		add(t, s, "key", "value", time.Hour, "owner")
		wantValue(t, s, "key", "value")
		wantFindings(t, s.Check(ctx, principal.Setup{}))
		must(t, s.DeleteOwned(ctx, "owner"))
		wantGone(t, s, "key")
		if stats := onReplicas(); strings.Contains(stats, "cmdstat_get:") || strings.Contains(stats, "cmdstat_zrange:") || strings.Contains(stats, "cmdstat_eval:") {
			t.Errorf("a replica was read:\n%s", stats)
		}
	})
	if client.Get(ctx, "key"); !strings.Contains(onReplicas(), "cmdstat_get:") {
		t.Error("the client does not prefer replicas")
	}

	t.Run("conformance", func(t *testing.T) {
		cfg := redisstore.Config{WaitForReplicas: 1}
		must(t, storetest.TestStore(ctx, onRedisWith(t, wrapped{client}, cfg), onRedisWith(t, server.NewRedisClient(t), cfg)))
	})
}

func TestConformanceBehindAutoPipeline(t *testing.T) {
	client, prefix := testserver.Shared(t, testserver.Redis).NewRedisClient(t), newPrefix()
	blocking, err := client.AutoPipeline()
	must(t, err)
	async, err := client.AsyncAutoPipeline()
	must(t, err)
	must(t, storetest.TestStore(t.Context(), onRedis(t, blocking, prefix), onRedis(t, async, prefix)))
}

func TestAClientThatReachesOnlyAReplicaIsReported(t *testing.T) {
	ctx, server, prefix := t.Context(), testserver.Shared(t, testserver.RedisSentinel), newPrefix()
	primary := server.NewRedisClient(t)
	add(t, onRedisWith(t, primary, redisstore.Config{Prefix: prefix, WaitForReplicas: 1}), "key", "value", time.Hour)
	logged := func(client redis.UniversalClient) (*redisstore.Store, string) {
		var log strings.Builder
		s := onRedisWith(t, client, redisstore.Config{Prefix: prefix, Logger: slog.New(slog.NewTextHandler(&log, nil))})
		wantValue(t, s, "key", "value")
		wantValue(t, s, "key", "value")
		return s, log.String()
	}
	for name, client := range map[string]redis.UniversalClient{
		"Sentinel with ReadOnly": redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadOnly = true }),
		"a replica's address":    server.Node(1).NewRedisClient(t),
	} {
		t.Run(name, func(t *testing.T) {
			eachFace(t, client, func(t *testing.T, face redis.UniversalClient) {
				s, log := logged(face)
				if strings.Count(log, "reaches a replica") != 1 {
					t.Errorf("logged %q", log)
				}
				wantFindings(t, s.Check(ctx, principal.Setup{}), "error: reaches a replica")
			})
		})
	}
	if _, log := logged(primary); log != "" {
		t.Errorf("on the primary, logged %q", log)
	}
}

func TestAClientThatChangesDatabaseIsReported(t *testing.T) {
	addr := testserver.Shared(t, testserver.Redis).Addrs()[0]
	client, err := redis.NewMultiDBClient(context.Background(), &redis.MultiDBOptions{
		Clients: []redis.MultiDBClientConfig{{Options: &redis.Options{Addr: addr}}, {Options: &redis.Options{Addr: addr, DB: 1}}},
	})
	must(t, err)
	defer client.Close()
	var log strings.Builder
	s := onRedisWith(t, client, redisstore.Config{Prefix: newPrefix(), Logger: slog.New(slog.NewTextHandler(&log, nil))})
	wantFindings(t, s.Check(t.Context(), principal.Setup{}), "warning: changes database")
	if !strings.Contains(log.String(), "changes database") {
		t.Errorf("logged %q", &log)
	}
}
