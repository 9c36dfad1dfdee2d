package bridge_test

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/oidc"
)

func ExampleConfig_account() {
	cfg := exampleConfig()
	tell := func(ctx context.Context, email, provider string) {
		slog.InfoContext(ctx, "mail", "to", email, "about", provider)
	}

	cfg.Account = true // or AUTH_ACCOUNT=true
	cfg.OnEvent = func(ctx context.Context, e bridge.Event) {
		if e.Type == bridge.EventUserConnected || e.Type == bridge.EventUserDisconnected {
			tell(ctx, e.User.Email, e.Provider) // in case someone else did it
		}
	}

	for _, route := range must(bridge.New(cfg)).Routes()[4:] {
		fmt.Println(route.Method, route.Path)
	}
	// Output:
	// GET /auth/account
	// POST /auth/account/end
	// POST /auth/{provider}/connect
	// POST /auth/{provider}/disconnect
}

func ExampleSessionBridge_RequireFresh() {
	b, mux := must(bridge.New(exampleConfig())), http.NewServeMux()
	billing, payouts := http.NotFoundHandler(), http.NotFoundHandler()

	mux.Handle("/billing/", b.RequireFresh(5*time.Minute)(billing))
	mux.Handle("/payouts/", b.RequireFresh(time.Minute, bridge.Assurance{AMR: []string{"mfa"}})(payouts))

	w := httptest.NewRecorder()
	mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/billing/", nil))
	fmt.Println(w.Code)
	// Output: 401
}

// Clients that were written for another backend keep their paths.
func ExampleRoutes() {
	cfg := exampleConfig()
	cfg.Providers = []bridge.Provider{must(oidc.New(oidc.Config{
		Issuer: "https://id.example.com", ClientID: "web", MobileClientID: "app", MobileRedirectURIs: []string{"myapp://callback"},
	}))}

	cfg.Routes = bridge.Routes{
		Prefix:   "/api/auth/sso",
		Redirect: "/api/auth/sso/redirect", // without the provider's name
		Logout:   "/api/auth/logout",
	}

	for _, route := range must(bridge.New(cfg)).Routes() {
		if strings.Contains(route.Path, "redirect") || strings.Contains(route.Path, "exchange") {
			fmt.Println(route.Method, route.Path)
		}
	}
	// Output:
	// GET /api/auth/sso/redirect
	// POST /api/auth/sso/mobile/redirect
	// POST /api/auth/sso/mobile/exchange
}
