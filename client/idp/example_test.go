package idp_test

import (
	"context"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// Two apps on one backend, each with its own secret, routes and tokens.
func Example() {
	fake := bridgetest.NewIDP(bridgetest.IDPConfig{Apps: []bridgetest.IDPApp{{ClientID: "shop"}, {ClientID: "staff"}}})
	defer fake.Close()
	providers := map[string]*idp.Provider{}
	providers["shop"], _ = idp.New(fake.For("shop").Config())
	providers["staff"], _ = idp.New(fake.For("staff").Config())
	users := resolver.NewMemory(resolver.Record{User: principal.User{ID: "7", Email: "staff@example.test"}})
	base := bridge.Config{BaseURL: "http://127.0.0.1:8080", Resolver: resolver.NewLinker(users, resolver.Policy{})}

	apps := map[string]bridge.Config{}
	for app, provider := range providers {
		apps[app] = bridge.Config{Providers: []bridge.Provider{provider}, Routes: bridge.Routes{Prefix: "/v3/" + app}}
	}
	instances, err := bridge.NewInstances(base, apps)
	if err != nil {
		log.Println(err)
		return
	}
	mux := http.NewServeMux()
	instances.Mount(mux)

	authenticate := func(app, payload string) {
		w := httptest.NewRecorder()
		r := httptest.NewRequest(http.MethodPost, "/v3/"+app+"/authenticate", strings.NewReader(`{"payload":"`+payload+`"}`))
		r.Header.Set("Content-Type", "application/json")
		mux.ServeHTTP(w, r)
		var reply struct{ Error struct{ Code string } }
		_ = json.NewDecoder(w.Body).Decode(&reply)
		fmt.Printf("%s: %d %q\n", app, w.Code, reply.Error.Code)
	}
	payload := fake.For("shop").Payload(bridgetest.Account{ID: "u1", Email: "staff@example.test"})
	authenticate("staff", payload)
	authenticate("shop", payload)
	authenticate("shop",
		fake.For("shop").Payload(bridgetest.Account{ID: "u2", Phone: "+85291234567", Email: "new@example.test", EmailUnverified: true}))
	// Output:
	// staff: 400 "payload_invalid"
	// shop: 200 ""
	// shop: 422 "no_local_account"
}

func ExampleConfigFromEnv() {
	cfg, err := idp.ConfigFromEnv(os.Getenv, "shop") // IDP_CLIENT_ID_SHOP, and so on
	if err != nil {
		log.Fatal(err)
	}
	cfg.AllowNoAudience = true // the provider's tokens have no aud
	provider, err := idp.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(provider.SessionCheckURL(false)) // list provider in bridge.Config.Providers
}

func ExampleProvider_OpenPayload() {
	fake := bridgetest.NewIDP(bridgetest.IDPConfig{})
	defer fake.Close()
	provider, _ := idp.New(fake.Config())
	store := session.NewMemoryStore(session.MemoryConfig{}) // for several instances, a store that they share

	payload := fake.Payload(bridgetest.Account{ID: "u1", Email: "staff@example.test"})
	who, err := provider.OpenPayload(context.Background(), store, payload)
	fmt.Println(who.Subject, who.Email, err)
	_, err = provider.OpenPayload(context.Background(), store, payload)
	fmt.Println(err)
	// Output:
	// u1 staff@example.test <nil>
	// payload_invalid: the payload was already used
}
