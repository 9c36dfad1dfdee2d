package bridge_test

import (
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session/redisstore"
)

// On one Redis, a login stores its session and looks for endings in the same round trip.
func TestALogoutThatOvertakesALoginRefusesItOnRedis(t *testing.T) {
	idp := bridgetest.NewOIDC(bridgetest.OIDCConfig{})
	defer idp.Close()
	provider, err := oidc.New(idp.Config())
	if err != nil {
		t.Fatal(err)
	}
	store, err := redisstore.New(testserver.Shared(t, testserver.Redis).NewRedisClient(t), redisstore.Config{})
	if err != nil {
		t.Fatal(err)
	}
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	var (
		b        *bridge.SessionBridge
		overtake atomic.Bool
	)
	if b, err = bridge.New(bridge.Config{
		BaseURL: server.URL, Keys: rig.Keys("ending"), Store: store, Providers: []bridge.Provider{provider},
		Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), Logger: slog.New(slog.DiscardHandler),
		OnLogin: func(r *http.Request, login bridge.Login) error {
			if p := login.Principal; overtake.Load() {
				return b.Sessions().EndUpstream(r.Context(), login.Provider, principal.LogoutNotice{Source: p.Source, SessionID: p.SessionID})
			}
			return nil
		},
	}); err != nil {
		t.Fatal(err)
	}
	b.Mount(mux)

	for _, overtaken := range []bool{true, false} {
		overtake.Store(overtaken)
		v := visitor.New(t, server.URL)
		back := v.Get(v.Get("/auth/oidc/redirect").Next() + "&login_hint=staff@example.test")
		refused, me := strings.Contains(v.Get(back.Next()).Location(), "error=unauthenticated"), v.Get("/auth/me")
		if refused != overtaken || strings.Contains(me.Body, "staff@example.test") == overtaken {
			t.Errorf("overtaken: %t, refused: %t, and /auth/me answers %s", overtaken, refused, me.Body)
		}
	}
}
