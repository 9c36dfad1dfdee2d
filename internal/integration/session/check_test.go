package session_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

func TestRedisCheck(t *testing.T) {
	ctx, client := t.Context(), testserver.New(t, testserver.Redis).NewRedisClient(t)
	s := onRedis(t, client, "")
	after := func(command string, want ...string) {
		t.Helper()
		var args []any
		for word := range strings.FieldsSeq(command) {
			args = append(args, word)
		}
		must(t, client.Do(ctx, args...).Err())
		wantFindings(t, s.Check(ctx, principal.Setup{}), want...)
	}
	after("PING")
	after("CONFIG SET maxmemory-policy volatile-lru", "warning: is volatile-lru")
	after("CONFIG SET maxmemory 1gb", "error: is volatile-lru")
	after("CONFIG SET maxmemory-policy noeviction")
	after("CONFIG SET appendonly no", "warning: appendonly is off")
	wantFindings(t, s.Check(ctx, principal.Setup{Loopback: true}), "info: appendonly is off")
	after("ACL SETUSER default -eval -info", "error: does not run scripts", "warning: cannot be read")
}

func TestRedisCheckAsksEveryNode(t *testing.T) {
	ctx, server := t.Context(), testserver.Shared(t, testserver.RedisCluster)
	s := onRedis(t, server.NewRedisClient(t), "")
	wantFindings(t, s.Check(ctx, principal.Setup{}))
	for _, addr := range server.Addrs() {
		node := redis.NewClient(&redis.Options{Addr: addr})
		must(t, node.ConfigSet(ctx, "maxmemory-policy", "allkeys-lru").Err())
		findings := s.Check(ctx, principal.Setup{})
		must(t, errors.Join(node.ConfigSet(ctx, "maxmemory-policy", "noeviction").Err(), node.Close()))
		wantFindings(t, findings, "warning: is allkeys-lru")
	}
}

// Each command that the fix lists is needed, and together they are enough.
func TestRedisCheckTriesEveryCommand(t *testing.T) {
	eachOf(t, []testserver.Kind{testserver.Redis, testserver.Valkey}, func(t *testing.T, kind testserver.Kind) {
		ctx, server := t.Context(), testserver.New(t, kind)
		admin := server.NewRedisClient(t)
		allow := func(rules ...any) {
			must(t, admin.Do(ctx, append([]any{"ACL", "SETUSER", "app", "on", ">secret", "-@all", "resetkeys", "+ping", "+info", "+eval"}, rules...)...).Err())
		}
		allow("~*", "+@read")
		s := onRedis(t, redisWith(t, server, func(o *redis.UniversalOptions) { o.Username, o.Password = "app", "secret" }), "")
		findings := s.Check(ctx, principal.Setup{})
		wantFindings(t, findings, "error: adding a one-time mark failed")

		_, list, _ := strings.Cut(findings[0].Fix, "user ")
		list, _, _ = strings.Cut(list, " on the keys")
		var commands []any
		for command := range strings.SplitSeq(list, ", ") {
			commands = append(commands, "+"+command)
		}
		allow(append(commands, "~ssobridge:*")...)
		wantFindings(t, s.Check(ctx, principal.Setup{}))
		if left := admin.Keys(ctx, "*").Val(); len(left) > 0 {
			t.Errorf("Check left %q", left)
		}
		for _, rules := range commands {
			without := "-" + rules.(string)[1:]
			allow(append(commands, "~ssobridge:*", without)...)
			if findings := s.Check(ctx, principal.Setup{}); len(findings) != 1 || findings[0].Level != principal.LevelError {
				t.Errorf("with %s: %v", without, findings)
			}
		}
		allow(append(commands, "~ssobridge:r:*")...)
		wantFindings(t, s.Check(ctx, principal.Setup{}), "error: adding a session failed")

		allow(append(commands, "~ssobridge:*")...)
		must(t, admin.ConfigSet(ctx, "maxmemory", "1").Err())
		wantFindings(t, s.Check(ctx, principal.Setup{}), "error: OOM")
	})
}

func TestRedisCheckWritesToEveryNode(t *testing.T) {
	ctx, server := t.Context(), testserver.Shared(t, testserver.RedisCluster)
	s := onRedis(t, server.NewRedisClient(t), newPrefix())
	for i := range server.Addrs() {
		node := server.Node(i).NewRedisClient(t)
		must(t, node.Do(ctx, "ACL", "SETUSER", "default", "-incrby").Err())
		findings := s.Check(ctx, principal.Setup{})
		must(t, node.Do(ctx, "ACL", "SETUSER", "default", "+incrby").Err())
		wantFindings(t, findings, "error: counting failed")
	}
}

func TestSQLCheckTriesEveryWrite(t *testing.T) {
	eachOf(t, testserver.SQLServers(), func(t *testing.T, kind testserver.Kind) {
		d, user := testserver.NewDatabase(t, kind), "app"+strings.ToLower(rand.Text())
		migrated(t, d.DB, sqlstore.Config{})
		exec(t, d.DB, "CREATE USER "+user, "GRANT SELECT ON ssobridge_versions TO "+user)
		for _, table := range []string{"ssobridge_records", "ssobridge_records_owners"} {
			exec(t, d.DB, fmt.Sprintf("GRANT SELECT, INSERT, UPDATE, DELETE ON %s TO %s", table, user))
		}
		limited := *d
		limited.DSN = strings.NewReplacer("root@", user+"@", "postgres@", user+"@").Replace(d.DSN)
		s := onSQL(t, limited.Open(t), sqlstore.Config{})
		wantFindings(t, s.Check(t.Context(), principal.Setup{}))
		wantNumber(t, d.DB, "SELECT (SELECT COUNT(*) FROM ssobridge_records) + (SELECT COUNT(*) FROM ssobridge_records_owners)", 0)

		for right, want := range map[string]string{
			"INSERT ON ssobridge_records":        "error: adding a one-time mark failed",
			"INSERT ON ssobridge_records_owners": "error: adding a session failed",
			"UPDATE ON ssobridge_records":        "error: changing a session failed",
			"DELETE ON ssobridge_records":        "error: ending a user's sessions failed",
		} {
			exec(t, d.DB, "REVOKE "+right+" FROM "+user)
			wantFindings(t, s.Check(t.Context(), principal.Setup{}), want)
			exec(t, d.DB, "GRANT "+right+" TO "+user)
		}
	})
}

func TestSQLCheckOnAReadOnlyFile(t *testing.T) {
	d := testserver.NewDatabase(t, testserver.SQLite)
	migrated(t, d.DB, sqlstore.Config{})
	d.DSN = "file:" + d.DSN + "?mode=ro"
	wantFindings(t, onSQL(t, d.Open(t), sqlstore.Config{}).Check(t.Context(), principal.Setup{}),
		"error: readonly database", "warning: not shared", "warning: not in WAL mode")
}
