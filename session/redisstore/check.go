package redisstore

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/internal/storecheck"
)

// Check implements [principal.Checker]. On each primary it tries every kind of
// call, on records of its own, and asks whether records may be evicted, or lost
// in a restart or a failover.
func (s *Store) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	findings, err := await(ctx, func() ([]principal.Finding, error) {
		if s.cluster == nil {
			return s.checkNode(ctx, s.client, "", setup)
		}
		var (
			mu  sync.Mutex
			all []principal.Finding
		)
		err := s.cluster.ForEachMaster(ctx, func(ctx context.Context, node *redis.Client) error {
			found, err := s.checkNode(ctx, node, s.tagOf(ctx, node), setup)
			mu.Lock()
			defer mu.Unlock()
			all = append(all, found...)
			return err
		})
		slices.SortFunc(all, func(a, b principal.Finding) int { return strings.Compare(a.Message, b.Message) })
		return slices.Compact(all), err
	})
	r := storecheck.NewReport(setup)
	r.Join(findings)
	if err != nil {
		r.Error("check its address and credentials, and that it is running", "Redis does not answer: %v", wrapError("check", err))
	}
	if _, many := s.client.(*redis.MultiDBClient); many {
		r.Warn(manyDatabasesFix, manyDatabases)
	}
	return r.Findings
}

// tagOf returns a hash tag that puts a key on node.
func (s *Store) tagOf(ctx context.Context, node *redis.Client) string {
	for i := range 100_000 {
		tag := "{" + strconv.Itoa(i) + "}"
		if owner, err := s.cluster.MasterForKey(ctx, tag); err != nil || owner == node {
			return tag
		}
	}
	return ""
}

func (s *Store) checkNode(ctx context.Context, node redis.UniversalClient, tag string, setup principal.Setup) ([]principal.Finding, error) {
	if err := node.Ping(ctx).Err(); err != nil {
		return nil, err
	}
	r := storecheck.NewReport(setup)
	info, infoErr := s.info(ctx, node)
	replicas, countErr := strconv.Atoi(info["connected_slaves"])
	switch err := node.Eval(ctx, "return 1", nil).Err(); {
	case err != nil:
		r.Error("allow EVAL for the app's Redis user", "Redis does not run scripts: %v", wrapError("check", err))
	case info["role"] == "slave":
		r.Error(onReplicaFix, onReplica)
	case countErr == nil && replicas < s.replicas:
		r.Error("bring the replicas back, or lower WaitForReplicas",
			"WaitForReplicas is %d, and a primary has %d: logins and logouts would fail", s.replicas, replicas)
	default:
		s.checkCalls(ctx, tag, r)
		s.checkReplicas(ctx, tag, primaryIn(info), r)
	}
	if infoErr != nil {
		r.Warn("allow INFO; or set WaitForReplicas if there are any, and see for yourself that maxmemory-policy is noeviction",
			"Redis's settings and replicas cannot be read: %v", wrapError("check", infoErr))
	}
	checkSettings(info, r)
	return r.Findings, nil
}

func (s *Store) checkReplicas(ctx context.Context, tag string, p primary, r *storecheck.Report) {
	switch {
	case s.replicas > 0 && p.live > s.replicas:
		r.WarnInProduction("leave WaitForReplicas out, and the store waits for every replica that is up",
			"WaitForReplicas is %d, and a primary has %d: a failover could undo recent sign-outs, and forget used tickets", s.replicas, p.live)
	case s.replicas == 0 && p.live > 0:
		if _, _, err := s.wait(ctx, s.recordPrefix+"check"+tag, 0, s.replicaTimeout); forbidden(err) {
			r.Error(cannotWaitFix, cannotWait)
		}
	}
}

func (s *Store) checkCalls(ctx context.Context, tag string, r *storecheck.Report) {
	err := storecheck.TryCalls(ctx, s, tag)
	if err == nil { // the store carries on when this fails, and its sets grow
		err = wrapError("tidying an owner's set", s.client.ZRem(ctx, s.ownerPrefix+"check"+tag, "none").Err())
	}
	switch {
	case redis.IsReadOnlyError(err):
		r.Error(onReplicaFix, onReplica)
	case errors.Is(err, errUnconfirmed):
		r.Error("see that the replicas keep up, and that the app's user may run WAIT", "%v", err)
	case err != nil:
		commands := "GET, SET, DEL, GETDEL, INCRBY, PTTL, PEXPIREAT, TIME, EVAL, ZADD, ZRANGE, ZREM, ZREMRANGEBYSCORE"
		if s.replicas > 0 {
			commands += ", WAIT, WATCH, UNWATCH"
		}
		r.Error(fmt.Sprintf("see that Redis has room, and allow the app's user %s on the keys %s* and %s*",
			commands, s.recordPrefix, s.ownerPrefix), "%v", err)
	}
}

// info asks INFO, since managed services turn CONFIG off.
func (s *Store) info(ctx context.Context, node redis.UniversalClient) (map[string]string, error) {
	args := []any{"info"}
	if s.hidesOptions() { // it may send a command with no key to a replica
		args = []any{"eval", "return redis.call('INFO')", 1, s.recordPrefix + "check"}
	}
	reply := redis.NewStringCmd(ctx, args...)
	if err := node.Process(ctx, reply); err != nil {
		return nil, err
	}
	return parseInfo(reply.Val()), reply.Err()
}

func parseInfo(text string) map[string]string {
	info := map[string]string{}
	for line := range strings.Lines(text) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ":")
		info[name] = value
	}
	return info
}

func checkSettings(info map[string]string, r *storecheck.Report) {
	var major, minor int
	if _, err := fmt.Sscanf(info["redis_version"], "%d.%d", &major, &minor); err == nil && major*100+minor < 602 {
		r.Error("upgrade to 6.2 or later", "Redis %s is too old", info["redis_version"])
	}
	if policy := info["maxmemory_policy"]; policy != "" && policy != "noeviction" {
		level := principal.LevelError
		if info["maxmemory"] == "0" { // nothing is evicted until a limit is set
			level = principal.LevelWarning
		}
		r.Add(level, "set maxmemory-policy to noeviction, on a Redis of its own if this one is a cache",
			"maxmemory-policy is %s: at its memory limit Redis would forget used tickets, and which sessions a user has", policy)
	}
	if info["aof_enabled"] == "0" {
		r.WarnInProduction("set appendonly to yes",
			"appendonly is off: a crash of Redis would undo recent sign-outs, and forget used tickets")
	}
}
