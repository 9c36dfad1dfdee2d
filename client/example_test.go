package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// A password login through a bridge, against the fake server.
func Example() {
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{
		Accounts: []bridgetest.Account{{ID: "u1", Email: "staff@example.test", Name: "Staff Member", Password: "password"}},
	})
	defer server.Close()
	auth, err := client.New(server.Config())
	if err != nil {
		log.Println(err)
		return
	}
	b, err := bridge.New(bridge.Config{
		BaseURL:   "http://127.0.0.1:8080",
		Providers: []bridge.Provider{auth},
		Resolver:  resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
	})
	if err != nil {
		log.Println(err)
		return
	}
	mux := http.NewServeMux()
	b.Mount(mux)

	w := httptest.NewRecorder()
	r := httptest.NewRequest(http.MethodPost, "/auth/login", strings.NewReader(`{"email":"staff@example.test","password":"password"}`))
	r.Header.Set("Content-Type", "application/json")
	mux.ServeHTTP(w, r)
	fmt.Println(w.Code, strings.Contains(w.Body.String(), "Staff Member"))
	// Output: 200 true
}

func ExampleConfigFromEnv() {
	cfg, err := client.ConfigFromEnv(os.Getenv)
	if err != nil {
		log.Fatal(err)
	}
	auth, err := client.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(auth.Info().Name) // list auth in bridge.Config.Providers
}

func ExampleClient_CheckPassword() {
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{
		Accounts: []bridgetest.Account{{ID: "u1", Email: "staff@example.test", Password: "password", TwoFactorCode: "123456"}},
	})
	defer server.Close()
	auth, _ := client.New(server.Config())
	ctx := context.Background()

	creds := principal.Credentials{Email: "staff@example.test", Password: "password"}
	who, err := auth.CheckPassword(ctx, creds)
	if errors.Is(err, principal.ErrTwoFactorRequired) {
		creds.TwoFactorCode = "123456" // ask the user
		who, err = auth.CheckPassword(ctx, creds)
	}
	fmt.Println(who.Subject, who.EmailVerified, who.Tokens.AccessToken, err)
	// Output: u1 true [redacted] <nil>
}

func ExampleClient_WithLoginOptions() {
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{
		Accounts: []bridgetest.Account{{ID: "u1", Email: "staff@example.test", Password: "password"}},
	})
	defer server.Close()
	auth, _ := client.New(server.Config())

	scoped := auth.WithLoginOptions(client.LoginOptions{OrganizationID: "3f2b8c1e-7a54-4d09-9c6e-51d0a4e8b7f2"})
	who, err := scoped.CheckPassword(context.Background(), principal.Credentials{Email: "staff@example.test", Password: "password"})
	fmt.Println(who.Tenant.ID, err)
	// Output: 3f2b8c1e-7a54-4d09-9c6e-51d0a4e8b7f2 <nil>
}

func ExampleClient_ServiceTokens() {
	owner := bridgetest.Account{ID: "admin", Roles: []string{"system_admin"}}
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{owner}})
	defer server.Close()
	auth, _ := client.New(server.Config())
	ctx, adminToken := context.Background(), principal.Secret(server.AccessToken(owner))
	secret, _ := auth.Admin(adminToken).CreateMachineClient(ctx,
		client.MachineClient{ClientID: "billing", Name: "Billing", Scopes: []string{"orders:read"}})

	b, _ := bridge.New(bridge.Config{
		BaseURL: "http://127.0.0.1:8080", Providers: []bridge.Provider{auth},
		Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
	})
	orders := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		service, _ := b.Service(r)
		fmt.Println("called by", service.ClientID)
	})
	profile := http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Println("called by", user.ID)
	})
	mux := http.NewServeMux()
	mux.Handle("/api/profile", b.RequireBearer(profile))
	mux.Handle("/api/orders", b.RequireService("orders:read")(orders))
	api := httptest.NewServer(mux)
	defer api.Close()

	caller := oauth2.NewClient(ctx, auth.ServiceTokens("billing", secret, "orders:read"))
	for _, path := range []string{"/api/orders", "/api/profile"} {
		if resp, err := caller.Get(api.URL + path); err == nil {
			fmt.Println(path, resp.StatusCode)
			resp.Body.Close()
		}
	}
	// Output:
	// called by billing
	// /api/orders 200
	// /api/profile 401
}

func ExampleAdmin_Subjects() {
	owner := bridgetest.Account{ID: "admin", Roles: []string{"system_admin"}}
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{
		Accounts: []bridgetest.Account{owner, {ID: "u1", Email: "staff@example.test"}},
	})
	defer server.Close()
	auth, _ := client.New(server.Config())
	ctx, adminToken := context.Background(), principal.Secret(server.AccessToken(owner))
	users := resolver.NewMemory(resolver.Record{User: principal.User{ID: "7", Email: "Staff@example.test"}})
	linker := resolver.NewLinker(users, resolver.Policy{})

	report, err := linker.Prelink(ctx, resolver.PrelinkRequest{
		Source:   principal.SourceAuthServer,
		Subjects: auth.Admin(adminToken).Subjects,
	})
	fmt.Println(report.Linked, err)
	// Output: 1 <nil>
}
