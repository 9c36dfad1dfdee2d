// Loginapp is the app that ratios measures beside oauth2-proxy: one OpenID Connect
// provider, sessions in Redis, and default settings but for the rate limit.
package main

import (
	"context"
	"flag"
	"log"
	"net/http"
	"net/http/pprof"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/redisstore"
)

func main() {
	provider := oidc.Config{Name: "oidc"}
	addr, redisAddr := flag.String("addr", "", "where to listen"), flag.String("redis", "", "where Redis listens")
	flag.StringVar(&provider.Issuer, "issuer", "", "the provider's issuer")
	flag.StringVar(&provider.ClientID, "client-id", "", "the client's ID")
	flag.StringVar(&provider.ClientSecret, "client-secret", "", "the client's secret")
	flag.Parse()
	log.Fatal(serve(*addr, *redisAddr, provider))
}

func serve(addr, redisAddr string, providerConfig oidc.Config) error {
	store, err := redisstore.New(redis.NewClient(&redis.Options{Addr: redisAddr}), redisstore.Config{})
	if err != nil {
		return err
	}
	provider, err := oidc.New(providerConfig)
	if err != nil {
		return err
	}
	b, err := bridge.New(bridge.Config{
		BaseURL: "http://" + addr, Keys: session.Keys{[]byte("the key of the measured app, 0123456789")},
		Store: store, Providers: []bridge.Provider{provider}, Resolver: resolver.Func(userOf),
		Limits: bridge.Limits{PerMinute: 1_000_000}, // every login comes from one address, and is still counted
	})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	b.Mount(mux)
	mux.HandleFunc("GET /debug/pprof/", pprof.Index)
	mux.HandleFunc("GET /debug/pprof/profile", pprof.Profile)
	return (&http.Server{Addr: addr, Handler: mux, ReadHeaderTimeout: time.Minute}).ListenAndServe()
}

// userOf looks nothing up, since oauth2-proxy has no table of users either.
func userOf(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
	return principal.User{ID: p.Subject, Email: p.Email, Name: p.Name, Roles: p.Groups}, nil
}
