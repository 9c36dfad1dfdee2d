package redisstore_test

import (
	"strings"
	"testing"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/session/redisstore"
)

// The tests that need a server are in internal/integration/session.

func TestNewReportsEveryMistake(t *testing.T) {
	replicas := redis.NewClusterClient(&redis.ClusterOptions{RouteRandomly: true})
	defer replicas.Close()
	for _, tc := range []struct {
		client redis.UniversalClient
		want   string
	}{
		{nil, "client is required"},
		{(*redis.Client)(nil), "client is required"},
		{(*redis.ClusterClient)(nil), "client is required"},
		{replicas, "client must not read from replicas"},
		{new(redis.Ring), "client must not be a Ring"},
	} {
		_, err := redisstore.New(tc.client, redisstore.Config{Prefix: "{app}:", WaitForReplicas: -1})
		if err == nil || !strings.Contains(err.Error(), tc.want) || !strings.Contains(err.Error(), "Prefix must not hold") || !strings.Contains(err.Error(), "WaitForReplicas") {
			t.Errorf("with a %T: got %v, want %q and both settings", tc.client, err, tc.want)
		}
	}
}
