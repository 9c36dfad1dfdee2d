package session_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
)

// tap interferes once, with the next request that holds a word.
type tap struct {
	word   string
	before func() // runs before the request is sent
	lose   bool   // Redis runs it, but the connection breaks before the reply
}

type tappedConn struct {
	net.Conn
	next *atomic.Pointer[tap]
	lose bool
}

func (c *tappedConn) Write(p []byte) (int, error) {
	if tap := c.next.Load(); tap != nil && bytes.Contains(p, []byte(tap.word)) && c.next.CompareAndSwap(tap, nil) {
		if c.lose = tap.lose; tap.before != nil {
			tap.before()
		}
	}
	return c.Conn.Write(p)
}

func (c *tappedConn) Read(p []byte) (int, error) {
	if !c.lose {
		return c.Conn.Read(p)
	}
	_, _ = c.Conn.Read(p) // once the reply comes, Redis has run the request
	c.Close()
	return 0, io.EOF
}

// tapped returns two stores on the same data. The first obeys next.
func tapped(t *testing.T, kind testserver.Kind) (s, peer session.Store, next *atomic.Pointer[tap]) {
	server, prefix := testserver.Shared(t, kind), newPrefix()
	next = new(atomic.Pointer[tap])
	client := redis.NewUniversalClient(&redis.UniversalOptions{
		Addrs: server.Addrs(),
		Dialer: func(ctx context.Context, network, addr string) (net.Conn, error) {
			conn, err := new(net.Dialer).DialContext(ctx, network, addr)
			if err != nil {
				return nil, err
			}
			return &tappedConn{Conn: conn, next: next}, nil
		},
	})
	t.Cleanup(func() { client.Close() })
	return onRedis(t, client, prefix), onRedis(t, server.NewRedisClient(t), prefix), next
}

func TestAWriteWhoseReplyIsLostIsNotSentAgain(t *testing.T) {
	eachRedis(t, func(t *testing.T, kind testserver.Kind) {
		ctx := t.Context()
		s, peer, next := tapped(t, kind)
		unknown := func(_ any, err error) {
			t.Helper()
			if !errors.Is(err, io.EOF) {
				t.Errorf("got %v, want the lost connection", err)
			}
		}

		next.Store(&tap{word: "PXAT", lose: true})
		unknown(s.Add(ctx, session.Record{Key: "key", Value: []byte("first"), TTL: time.Hour, Owners: []string{"owner"}}))
		if listed, err := peer.List(ctx, "owner"); len(listed) != 1 {
			t.Errorf("the record that was written is not listed: %v", err)
		}

		next.Store(&tap{word: "PXAT", lose: true})
		unknown(s.Swap(ctx, "key", []byte("first"), []byte("second"), time.Hour))

		next.Store(&tap{word: "r:key", lose: true})
		wantValue(t, s, "key", "second") // a read is sent again

		next.Store(&tap{word: "getdel", lose: true})
		unknown(s.Take(ctx, "key"))
		next.Store(&tap{word: "getdel", lose: true})
		unknown(nil, s.Delete(ctx, "key"))

		next.Store(&tap{word: "INCRBY", lose: true})
		_, _, err := s.Count(ctx, "count", 1, time.Hour)
		unknown(nil, err)
		if sum, _, err := peer.Count(ctx, "count", 0, time.Hour); sum != 1 {
			t.Errorf("counted %d times, %v", sum, err)
		}
	})
}

func TestARecordIsOwnedWhateverComesBetweenItsWrites(t *testing.T) {
	eachRedis(t, func(t *testing.T, kind testserver.Kind) {
		ctx := t.Context()
		s, peer, next := tapped(t, kind)
		wantOwned := func() {
			t.Helper()
			if next.Load() != nil {
				t.Fatal("nothing came between")
			}
			wantValue(t, peer, "key", "new")
			must(t, peer.DeleteOwned(ctx, "owner"))
			wantGone(t, peer, "key")
		}

		next.Store(&tap{word: "PXAT", before: func() { must(t, peer.DeleteOwned(ctx, "owner")) }})
		add(t, s, "key", "new", time.Hour, "owner")
		wantOwned()

		add(t, s, "key", "old", time.Hour, "owner")
		next.Store(&tap{word: "zrem", before: func() {
			if _, err := peer.Add(ctx, session.Record{Key: "key", Value: []byte("new"), TTL: time.Hour, Owners: []string{"owner"}}); err != nil {
				t.Error(err)
			}
		}})
		must(t, s.Delete(ctx, "key"))
		wantOwned()
	})
}

func TestOwnerSetsStaySmallAndOutliveTheirRecords(t *testing.T) {
	eachRedis(t, func(t *testing.T, kind testserver.Kind) {
		ctx, client, prefix := t.Context(), testserver.Shared(t, kind).NewRedisClient(t), newPrefix()
		s, set := onRedis(t, client, prefix), prefix+"o:owner"
		must(t, client.ZAdd(ctx, set, redis.Z{Score: 1, Member: "AAAAAAAAAAAAAAAAlong expired"}).Err())
		add(t, s, "kept", "", time.Minute, "owner")
		_, err := s.Swap(ctx, "kept", nil, nil, time.Hour)
		must(t, err)

		for _, key := range []string{"taken", "deleted", "disowned"} {
			add(t, s, key, "", time.Minute, "owner", key)
		}
		_, takeErr := s.Take(ctx, "taken")
		_, addErr := s.Add(ctx, session.Record{Key: "kept", TTL: time.Minute, Owners: []string{"owner"}})
		must(t, errors.Join(takeErr, addErr, s.Delete(ctx, "deleted"), s.DeleteOwned(ctx, "disowned")))

		if entries := client.ZRange(ctx, set, 0, -1).Val(); len(entries) != 1 {
			t.Errorf("the set holds %q, want one entry", entries)
		}
		if ttl := client.TTL(ctx, set).Val(); ttl < time.Hour || ttl > time.Hour+5*time.Minute {
			t.Errorf("the set lives %s, want just over its record's hour", ttl)
		}
	})
}

func TestRecordsSpreadOverACluster(t *testing.T) {
	client, prefix := testserver.Shared(t, testserver.RedisCluster).NewRedisClient(t), newPrefix()
	s := onRedis(t, client, prefix)
	for i := range 100 {
		add(t, s, strconv.Itoa(i), "", time.Minute, "owner")
	}
	must(t, client.(*redis.ClusterClient).ForEachMaster(t.Context(), func(ctx context.Context, node *redis.Client) error {
		keys, err := node.Keys(ctx, prefix+"r:*").Result()
		if len(keys) == 0 {
			t.Errorf("%s holds no record", node)
		}
		return err
	}))
}

func TestRedisThatHangs(t *testing.T) {
	server := testserver.New(t, testserver.Redis)
	client := redis.NewClient(&redis.Options{Addr: server.Addrs()[0], ReadTimeout: -1}) // only the context can end a call
	defer client.Close()
	s := onRedis(t, client, "")
	add(t, s, "key", "value", time.Hour)

	briefClient := redis.NewClient(&redis.Options{Addr: server.Addrs()[0], ReadTimeout: 500 * time.Millisecond})
	defer briefClient.Close()
	brief := onRedis(t, briefClient, "")

	tireless := onRedisWith(t, redisWith(t, server, func(o *redis.UniversalOptions) { o.ReadTimeout, o.MaxRetries = 200*time.Millisecond, 1000 }),
		redisstore.Config{Timeout: 300 * time.Millisecond})

	thaw := server.Freeze()
	began := time.Now()
	if _, err := tireless.Get(t.Context(), "key"); err == nil || errors.Is(err, session.ErrNotFound) || time.Since(began) > 30*time.Second {
		t.Errorf("a Get that the client would go on trying for minutes: %v after %s", err, time.Since(began))
	}
	wantEveryCallToFail(t, s, 100*time.Millisecond, context.DeadlineExceeded)
	for _, s := range []session.Store{s, brief} {
		ctx, cancel := context.WithCancel(t.Context())
		time.AfterFunc(50*time.Millisecond, cancel)
		if _, err := s.Get(ctx, "key"); !errors.Is(err, context.Canceled) {
			t.Errorf("a cancelled Get: %v", err)
		}
	}
	thaw()
	wantValue(t, s, "key", "value")
}

func TestRedisGetIsOneCommand(t *testing.T) {
	ctx, client := t.Context(), testserver.New(t, testserver.Redis).NewRedisClient(t)
	s := onRedis(t, client, "")
	add(t, s, "key", "value", time.Hour, "owner")
	must(t, client.ConfigResetStat(ctx).Err())
	wantValue(t, s, "key", "value")
	if stats := client.Info(ctx, "commandstats").Val(); !strings.Contains(stats, "cmdstat_get:calls=1,") || strings.Count(stats, "cmdstat_") != 2 {
		t.Errorf("want the reset and one GET:\n%s", stats)
	}
}

func TestForeignDataInRedisIsAnError(t *testing.T) {
	ctx, client, prefix := t.Context(), testserver.Shared(t, testserver.Redis).NewRedisClient(t), newPrefix()
	s := onRedis(t, client, prefix)
	must(t, client.Set(ctx, prefix+"r:key", "\x02AAAAAAAAAAAAAAAA\x00"+secret, time.Minute).Err())
	if _, err := s.Get(ctx, "key"); err == nil || errors.Is(err, session.ErrNotFound) || leaks(err) {
		t.Errorf("a record of a later format: %v", err)
	}

	// An error that follows a missing key in one pipeline still counts.
	add(t, s, "missing", "", time.Minute, "owner")
	add(t, s, "broken", "", time.Hour, "owner")
	must(t, client.Del(ctx, prefix+"r:missing", prefix+"r:broken").Err())
	must(t, client.LPush(ctx, prefix+"r:broken", "item").Err())
	if _, err := s.List(ctx, "owner"); err == nil {
		t.Error("List passed over a key that it could not read")
	}
	if s.DeleteOwned(ctx, "owner") == nil {
		t.Error("DeleteOwned passed over a key that it could not read")
	}
}

// renameEval makes a server look like one with EVAL turned off.
type renameEval struct{}

func (renameEval) DialHook(next redis.DialHook) redis.DialHook { return next }

func (r renameEval) ProcessPipelineHook(next redis.ProcessPipelineHook) redis.ProcessPipelineHook {
	return func(ctx context.Context, cmds []redis.Cmder) error {
		for _, cmd := range cmds {
			r.rename(cmd)
		}
		return next(ctx, cmds)
	}
}

func (r renameEval) ProcessHook(next redis.ProcessHook) redis.ProcessHook {
	return func(ctx context.Context, cmd redis.Cmder) error {
		r.rename(cmd)
		return next(ctx, cmd)
	}
}

func (renameEval) rename(cmd redis.Cmder) {
	if args := cmd.Args(); cmd.Name() == "eval" {
		args[0], args[1] = "unknown", secret // as if the script were short
	}
}

func TestRedisErrorsHoldNoArguments(t *testing.T) {
	client := testserver.Shared(t, testserver.Redis).NewRedisClient(t)
	client.AddHook(renameEval{})
	_, err := onRedis(t, client, newPrefix()).Add(t.Context(), session.Record{Key: "key", Value: []byte(secret), TTL: time.Hour})
	if err == nil || !strings.Contains(err.Error(), "unknown command") || leaks(err) {
		t.Errorf("got %v", err)
	}
}
