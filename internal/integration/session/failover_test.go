package session_test

import (
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
	"github.com/ssobridge/ssobridge/session/redisstore"
	"github.com/ssobridge/ssobridge/session/storetest"
)

// lastingWrites are what a failover must not undo. Each is on a key that is
// also its own owner, and leaves a record there or none.
var lastingWrites = []struct {
	name   string
	leaves bool
	do     func(t *testing.T, s session.Store, key string) error
}{
	{"Take", false, func(t *testing.T, s session.Store, key string) error {
		if _, err := s.Take(t.Context(), key); !errors.Is(err, session.ErrNotFound) {
			return err
		}
		return nil
	}},
	{"Delete", false, func(t *testing.T, s session.Store, key string) error { return s.Delete(t.Context(), key) }},
	{"DeleteOwned", false, func(t *testing.T, s session.Store, key string) error { return s.DeleteOwned(t.Context(), key) }},
	{"Add", true, func(t *testing.T, s session.Store, key string) error {
		added, err := s.Add(t.Context(), session.Record{Key: key, TTL: time.Hour})
		if err == nil && !added {
			t.Errorf("the first use of %s was taken for a replay", key)
		}
		return err
	}},
}

func TestAPlannedFailoverUndoesNothingThatWasAcknowledged(t *testing.T) {
	for name, wait := range map[string]int{"by default": 0, "WaitForReplicas": 1} {
		t.Run(name, func(t *testing.T) { plannedFailover(t, redisstore.Config{WaitForReplicas: wait}) })
	}
}

func plannedFailover(t *testing.T, cfg redisstore.Config) {
	t.Parallel()
	const most = 400
	ctx, server := t.Context(), testserver.New(t, testserver.RedisSentinel)
	client := redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadTimeout = 2 * time.Second })
	s := onRedisWith(t, client, cfg)
	for _, w := range lastingWrites {
		for i := 0; i < most && !w.leaves; i++ {
			add(t, s, w.name+strconv.Itoa(i), "", time.Hour, w.name+strconv.Itoa(i))
		}
	}
	eventually(t, func() error {
		_, err := s.Add(ctx, session.Record{Key: "so that the replica has it all", TTL: time.Hour})
		return err
	})

	sentinel, heir := server.Node(2).NewRedisClient(t), server.Node(1).NewRedisClient(t)
	eventually(t, func() error { return sentinel.Do(ctx, "SENTINEL", "FAILOVER", testserver.SentinelName).Err() })
	switched := func() bool {
		return strings.Contains(sentinel.Info(ctx, "sentinel").Val(), "address="+server.Addrs()[1])
	}
	acknowledged := make([][]string, len(lastingWrites))
	together(t, len(lastingWrites), func(i int) error {
		for n := 0; n < most && !switched(); n++ {
			if key := lastingWrites[i].name + strconv.Itoa(n); lastingWrites[i].do(t, s, key) == nil {
				acknowledged[i] = append(acknowledged[i], key)
			}
			time.Sleep(10 * time.Millisecond)
		}
		return nil
	})

	// The old primary follows the new one, as the sentinel would have it do some seconds later.
	eventually(t, func() error {
		if !switched() {
			return errors.New("no failover")
		}
		host, port, _ := strings.Cut(server.Addrs()[1], ":")
		return server.Node(0).NewRedisClient(t).Do(ctx, "REPLICAOF", host, port).Err()
	})
	after := onRedis(t, heir, "")
	for i, w := range lastingWrites {
		for _, key := range acknowledged[i] {
			if _, err := after.Get(ctx, key); (err == nil) != w.leaves {
				t.Errorf("%s was acknowledged, and then undone: %v", key, err)
			}
		}
	}
	eventually(t, func() error { return s.Delete(ctx, "Take399") })
	wantGone(t, after, "Take399")
}

func TestWithoutItsReplicaOnlyEndingsAndMarksFail(t *testing.T) {
	eachOf(t, []testserver.Kind{testserver.Redis, testserver.Valkey}, func(t *testing.T, kind testserver.Kind) {
		t.Parallel()
		ctx, server := t.Context(), testserver.New(t, kind)
		must(t, server.AddReplicas())
		replica := onRedis(t, server.Node(1).NewRedisClient(t), "")
		// Each try has a new connection, with no earlier write that WAIT would cover by luck.
		open := func(i int) *redisstore.Store {
			client := server.NewRedisClient(t)
			if i%2 == 1 {
				client = wrapped{client}
			}
			return onRedisWith(t, client, redisstore.Config{WaitForReplicas: 1})
		}
		each := func(try func(i int, key string) error) {
			together(t, 2*len(lastingWrites), func(i int) error { return try(i, fmt.Sprint(lastingWrites[i/2].name, i)) })
		}
		each(func(i int, key string) (err error) {
			if !lastingWrites[i/2].leaves {
				_, err = open(i).Add(ctx, session.Record{Key: key, TTL: time.Hour, Owners: []string{key}})
			}
			return err
		})
		s := open(0)
		add(t, s, "used", "", time.Hour)

		thaw := server.Node(1).Freeze()
		defer thaw()
		each(func(i int, key string) error {
			for try := range 2 { // the second finds its work done on the primary
				if err := lastingWrites[i/2].do(t, open(i), key); err == nil || !strings.Contains(err.Error(), "WaitForReplicas is 1") {
					return fmt.Errorf("%s, try %d: %w", key, try, err)
				}
			}
			return nil
		})
		wantGone(t, s, "Take0")
		wantFindings(t, s.Check(ctx, principal.Setup{}), "error: has not reached enough replicas")
		add(t, s, "session", "old", time.Hour, "owner")
		_, swapErr := s.Swap(ctx, "session", []byte("old"), []byte("new"), time.Hour)
		_, _, countErr := s.Count(ctx, "count", 1, time.Hour)
		_, pendingErr := s.Add(ctx, session.Record{Key: "pending", TTL: time.Hour, Anonymous: true})
		must(t, errors.Join(swapErr, countErr, pendingErr))
		wantValue(t, s, "session", "new")
		if added, err := s.Add(ctx, session.Record{Key: "used", TTL: time.Hour}); added || err != nil {
			t.Errorf("a replay = %t, %v", added, err)
		}

		thaw()
		each(func(i int, key string) error {
			w := lastingWrites[i/2]
			if err := w.do(t, open(i), key); err != nil {
				return err
			}
			if listed, err := replica.List(ctx, key); len(listed) > 0 || err != nil {
				return fmt.Errorf("the replica lists %q: %w", listed, err)
			}
			if n := server.Node(1).NewRedisClient(t).Exists(ctx, "ssobridge:r:"+key).Val(); (n == 1) != w.leaves {
				return fmt.Errorf("%s has not reached the replica", key)
			}
			return nil
		})
	})
}

func TestByDefaultTheStoreWaitsForTheReplicasThatAreUp(t *testing.T) {
	eachOf(t, redisKinds, func(t *testing.T, kind testserver.Kind) {
		t.Parallel()
		ctx, server := t.Context(), testserver.New(t, kind)
		primaries := len(server.Addrs())
		s := onRedis(t, redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadTimeout = time.Second }), "")
		must(t, s.Delete(ctx, "before there are any"))
		must(t, server.AddReplicas())
		for _, w := range lastingWrites {
			if !w.leaves {
				add(t, s, w.name, "", time.Hour, w.name)
			}
		}
		add(t, s, "app:ended:again", "old", time.Hour)
		for i := range primaries {
			defer server.Node(primaries + i).Freeze()()
		}

		together(t, len(lastingWrites), func(i int) error {
			if err := lastingWrites[i].do(t, s, lastingWrites[i].name); err == nil {
				return fmt.Errorf("%s was acknowledged without the replica", lastingWrites[i].name)
			}
			return nil
		})
		_, addErr := s.Add(ctx, session.Record{Key: "app:ended:first", Value: []byte("new"), TTL: time.Hour})
		_, swapErr := s.Swap(ctx, "app:ended:again", []byte("old"), []byte("new"), time.Hour)
		if addErr == nil || swapErr == nil {
			t.Errorf("an ending's mark was acknowledged without the replica: %v, %v", addErr, swapErr)
		}
		// They hold on the primary all the same.
		wantValue(t, s, "app:ended:first", "new")
		wantValue(t, s, "app:ended:again", "new")
		wantGone(t, s, "DeleteOwned")

		// What a redirect login and a request do goes on.
		_, pendingErr := s.Add(ctx, session.Record{Key: "pending", TTL: time.Hour, Anonymous: true})
		_, takeErr := s.Take(ctx, "pending")
		add(t, s, "session", "old", time.Hour, "owner")
		_, swapErr = s.Swap(ctx, "session", []byte("old"), []byte("new"), time.Hour)
		must(t, errors.Join(pendingErr, takeErr, swapErr, s.Delete(ctx, "counter")))

		eventually(t, func() error { return s.DeleteOwned(ctx, "owner") }) // once the replica counts as down
	})
}

func TestAnEndingOutlastsAReplicaThatHasGoneOrMayNotBeWaitedFor(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testserver.New(t, testserver.Redis)
	must(t, server.AddReplicas())
	client := server.NewRedisClient(t)
	s := onRedisWith(t, client, redisstore.Config{Timeout: 4 * time.Second, Logger: slog.New(slog.DiscardHandler)})
	signOut := func() {
		t.Helper()
		add(t, s, "session", "", time.Hour, "owner")
		must(t, s.DeleteOwned(ctx, "owner"))
	}
	must(t, client.Do(ctx, "ACL", "SETUSER", "default", "-wait").Err())
	signOut()
	wantFindings(t, s.Check(ctx, principal.Setup{}), "error: does not let the store wait")
	must(t, client.Do(ctx, "ACL", "SETUSER", "default", "+wait").Err())
	must(t, server.Node(1).NewRedisClient(t).Do(ctx, "REPLICAOF", "NO", "ONE").Err())
	signOut()
}

func TestARefreshTokensRotationWaitsAndARequestDoesNot(t *testing.T) {
	t.Parallel()
	ctx, server := t.Context(), testserver.New(t, testserver.Redis)
	must(t, server.AddReplicas())
	client := server.NewRedisClient(t)
	s := onRedis(t, client, "")
	waited := func() bool { return strings.Contains(client.Info(ctx, "commandstats").Val(), "cmdstat_wait:") }
	keys := session.Keys{[]byte(strings.Repeat("k", 32))}
	sessions, err := session.NewManager(session.Config{BaseURL: "http://localhost:1", Store: s, Keys: keys})
	must(t, err)
	tokens, err := apptoken.New(sessions, apptoken.Config{Keys: keys, Policy: apptoken.Policy{Scopes: []string{"read"}}})
	must(t, err)
	must(t, client.ConfigResetStat(ctx).Err())
	pair, err := tokens.IssuePair(ctx, session.Session{User: principal.User{ID: "1"}}, principal.Tokens{})
	must(t, err)
	add(t, s, "session", "old", time.Hour, "owner")
	if _, err := s.Swap(ctx, "session", []byte("old"), []byte("new"), time.Hour); err != nil || waited() {
		t.Fatalf("a new session or a change to one waited, or failed: %v", err)
	}
	if _, err := tokens.Refresh(ctx, string(pair.RefreshToken)); err != nil || !waited() {
		t.Errorf("a rotation did not wait, or failed: %v", err)
	}
}

func TestConformanceThroughSentinelWhileWaiting(t *testing.T) {
	server, cfg := testserver.Shared(t, testserver.RedisSentinel), redisstore.Config{Prefix: newPrefix(), WaitForReplicas: 1}
	must(t, storetest.TestStore(t.Context(), onRedisWith(t, server.NewRedisClient(t), cfg), onRedisWith(t, server.NewRedisClient(t), cfg)))
}

func TestCheckComparesWaitForReplicasWithTheReplicas(t *testing.T) {
	client := testserver.Shared(t, testserver.RedisSentinel).NewRedisClient(t)
	check := func(wait int, setup principal.Setup) []principal.Finding {
		return onRedisWith(t, client, redisstore.Config{WaitForReplicas: wait}).Check(t.Context(), setup)
	}
	wantFindings(t, check(0, principal.Setup{}))
	wantFindings(t, check(1, principal.Setup{}))
	wantFindings(t, check(2, principal.Setup{}), "error: logins and logouts would fail")
}
