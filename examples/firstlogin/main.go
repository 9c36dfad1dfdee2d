// Firstlogin signs you in through a fake provider. It needs no settings.
package main

import (
	"cmp"
	"fmt"
	"html"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/resolver"
)

func main() {
	addr := cmp.Or(os.Getenv("ADDR"), "localhost:8080")
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{}) // lets anyone in
	idp, err := oidc.New(fake.Config())
	if err != nil {
		log.Fatal(err)
	}
	b, err := bridge.New(bridge.Config{
		BaseURL:   "http://" + addr,
		Providers: []bridge.Provider{idp},
		Resolver:  resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), // users are kept in memory
	})
	if err != nil {
		log.Fatal(err)
	}

	mux := http.NewServeMux()
	b.Mount(mux) // adds /login and /auth/…
	mux.Handle("GET /{$}", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprintf(w, "<p>Hello, %s.</p>", html.EscapeString(user.Email))
		fmt.Fprint(w, `<form method="post" action="/auth/logout"><button>Sign out</button></form>`)
	})))
	fmt.Println("Open http://" + addr)
	server := &http.Server{Addr: addr, Handler: mux, ReadHeaderTimeout: 10 * time.Second}
	log.Fatal(server.ListenAndServe())
}
