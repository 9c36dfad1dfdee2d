package oidc_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"os"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// A whole login, against the fake provider, and then a call to its userinfo.
func Example() {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{})
	defer fake.Close()
	mux := http.NewServeMux()
	app := httptest.NewServer(mux)
	defer app.Close()
	users := resolver.NewMemory()

	idp, err := oidc.New(fake.Config())
	if err != nil {
		panic(err)
	}
	b, err := bridge.New(bridge.Config{
		BaseURL:   app.URL,
		Providers: []bridge.Provider{idp},
		Resolver:  resolver.NewLinker(users, resolver.Policy{}),
	})
	if err != nil {
		panic(err)
	}
	b.Mount(mux)
	mux.Handle("/profile", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		token, err := b.UpstreamToken(r) // refreshed, if it has expired
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		profile, err := idp.UserInfo(r.Context(), token)
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(profile)
	})))

	jar, _ := cookiejar.New(nil)
	resp, err := (&http.Client{Jar: jar}).Get(app.URL + "/auth/oidc/redirect?next=/profile&login_hint=staff")
	if err != nil {
		panic(err)
	}
	defer resp.Body.Close()
	_, _ = io.Copy(os.Stdout, resp.Body)
	// Output: {"email":"staff@example.test","email_verified":true,"name":"Staff Member","sub":"staff"}
}

func ExampleNew() {
	idp, err := oidc.New(oidc.Config{
		Name:         "company",
		Issuer:       "https://login.example.com/realms/staff",
		ClientID:     "my-app",
		ClientSecret: os.Getenv("OIDC_CLIENT_SECRET"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(idp.Info().Source)
	// Output: https://login.example.com/realms/staff
}

func ExampleNew_plainOAuth2() {
	idp, err := oidc.New(oidc.Config{
		Name:   "intranet",
		Source: "intranet", // stored in links: never change it
		Endpoints: oidc.Endpoints{
			Auth:     "https://intranet.example.com/oauth/authorize",
			Token:    "https://intranet.example.com/oauth/token",
			UserInfo: "https://intranet.example.com/api/me",
		},
		Claims:       oidc.ClaimPaths{Subject: "data.id", Email: "data.mail", EmailVerified: "data.mail_confirmed"},
		ClientID:     "my-app",
		ClientSecret: os.Getenv("INTRANET_SECRET"),
	})
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(idp.Info().Source)
	// Output: intranet
}

func ExampleConfigFromEnv() {
	environment := map[string]string{"OIDC_ISSUER": "http://login.example.com"}
	cfg, err := oidc.ConfigFromEnv(func(name string) string { return environment[name] }) // or os.Getenv
	if err == nil {
		_, err = oidc.New(cfg)
	}
	fmt.Println(err)
	// Output:
	// oidc: Issuer (OIDC_ISSUER) must use https: login.example.com is not loopback (InsecureAllowHTTP, or AUTH_INSECURE_ALLOW_HTTP=true, permits plain HTTP)
	// oidc: ClientID (OIDC_CLIENT_ID) is required
}

func ExampleGoogle() {
	clientID, clientSecret := "my-app", "its secret"

	cfg := oidc.Google(clientID, clientSecret, "example.com")
	cfg.Scopes = []string{"email", "profile", "offline_access"} // for a refresh token
	idp, err := oidc.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(idp.Info().Label, cfg.AuthParams.Encode())
	// Output: Google hd=example.com
}

func ExampleKeycloak() {
	clientID, clientSecret := "my-app", "its secret"

	cfg := oidc.Keycloak(clientID, clientSecret, "https://id.example.com/realms/staff")
	cfg.SyncRoles = true
	idp, err := oidc.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(idp.Info().Name, cfg.Claims.Roles)
	// Output: keycloak realm_access.roles
}

func ExampleConfig_accessTokens() {
	cfg := oidc.Auth0("my-app", "its secret", "https://example.eu.auth0.com/")
	mux, orders, export := http.NewServeMux(), http.NotFoundHandler(), http.NotFoundHandler()

	cfg.APIAudiences = []string{"https://api.example.com"}
	idp, err := oidc.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	b, err := bridge.New(bridge.Config{
		BaseURL: "http://localhost:8080", Providers: []bridge.Provider{idp},
		Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
	})
	if err != nil {
		log.Fatal(err)
	}
	mux.Handle("GET /api/orders", b.RequireBearer(orders))                 // a user's token
	mux.Handle("GET /api/export", b.RequireService("export:read")(export)) // a machine's

	w := httptest.NewRecorder()
	mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/api/orders", nil))
	fmt.Println(w.Code, w.Header().Get("WWW-Authenticate"))
	// Output: 401 Bearer
}

func ExampleConfig_admission() {
	cfg := oidc.Config{Issuer: "https://login.example.com", ClientID: "my-app"}

	cfg.AllowedDomains = []string{"example.com"}
	cfg.AllowedGroups = []string{"engineering", "support"}
	cfg.Admit = func(_ context.Context, p principal.UserPrincipal) error {
		if kind, _ := p.Claims.Lookup("employment.type"); kind == "contractor" {
			return principal.Refuse("This app is for employees only.")
		}
		return nil
	}

	fmt.Println(cfg.Admit(context.Background(), principal.UserPrincipal{Claims: `{"employment":{"type":"contractor"}}`}))
	// Output: forbidden: This app is for employees only.
}

func ExampleConfig_nativeApps() {
	cfg := oidc.Config{Issuer: "https://login.example.com", ClientID: "my-app"}
	users, mux, orders := resolver.NewMemory(), http.NewServeMux(), http.NotFoundHandler()
	const baseURL = "http://localhost:8080"

	cfg.MobileClientID = "my-app-mobile"
	cfg.MobileRedirectURIs = []string{"com.example.app:/callback"}
	idp, err := oidc.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	b, err := bridge.New(bridge.Config{
		BaseURL:   baseURL,
		Providers: []bridge.Provider{idp},
		Resolver:  resolver.NewLinker(users, resolver.Policy{}),
		AppTokens: apptoken.Policy{Scopes: []string{"orders:read"}},
	})
	if err != nil {
		log.Fatal(err)
	}
	b.Mount(mux)
	mux.Handle("GET /api/orders", b.RequireScope("orders:read")(orders))

	reply := httptest.NewRecorder()
	mux.ServeHTTP(reply, httptest.NewRequest(http.MethodGet, "/api/orders", nil))
	fmt.Println(reply.Code)
	// Output: 401
}

// A native app asks for a nonce, hands it to the provider's SDK, and posts the
// ID token that it gets.
func ExampleProvider_VerifyIDToken() {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{})
	defer fake.Close()
	store, mux := session.NewMemoryStore(session.MemoryConfig{}), http.NewServeMux()
	idp, err := oidc.New(fake.Config())
	if err != nil {
		panic(err)
	}
	b, err := bridge.New(bridge.Config{
		BaseURL: "http://localhost", Providers: []bridge.Provider{idp}, Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
	})
	if err != nil {
		panic(err)
	}

	nonceKey := func(nonce string) string { return fmt.Sprintf("sdk-nonce:%.64x", nonce) }
	mux.HandleFunc("POST /api/sdk/nonce", func(w http.ResponseWriter, r *http.Request) {
		nonce := rand.Text()
		if _, err := store.Add(r.Context(), session.Record{Key: nonceKey(nonce), TTL: 10 * time.Minute, Anonymous: true}); err != nil {
			b.Fail(w, r, principal.ErrStoreUnavailable)
			return
		}
		fmt.Fprint(w, nonce)
	})
	signIn := func(w http.ResponseWriter, r *http.Request) (bridge.Result, error) {
		nonce := r.PostFormValue("nonce")
		p, err := idp.VerifyIDToken(r.Context(), r.PostFormValue("id_token"), nonce)
		if err != nil {
			return bridge.Result{}, err
		}
		if _, err := store.Take(r.Context(), nonceKey(nonce)); errors.Is(err, session.ErrNotFound) {
			return bridge.Result{}, principal.ErrTokenInvalid // not ours, or used before
		} else if err != nil {
			return bridge.Result{}, principal.ErrStoreUnavailable
		}
		return b.Login(w, r, p, bridge.LoginOptions{Grant: bridge.GrantToken}) // Result.Token is the app's
	}

	reply := httptest.NewRecorder()
	mux.ServeHTTP(reply, httptest.NewRequest(http.MethodPost, "/api/sdk/nonce", nil))
	nonce := reply.Body.String()
	r := httptest.NewRequest(http.MethodPost, "/api/sdk/login", nil)
	r.PostForm = url.Values{"nonce": {nonce}, "id_token": {fake.IDToken("staff", nonce)}}
	for range 2 {
		result, err := signIn(httptest.NewRecorder(), r)
		fmt.Printf("%q %v\n", result.User.Email, err)
	}
	// Output:
	// "staff@example.test" <nil>
	// "" token_invalid
}
