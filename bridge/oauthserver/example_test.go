package oauthserver_test

import (
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/resolver"
)

func Example() {
	mux := http.NewServeMux()
	cfg := bridge.Config{BaseURL: "http://localhost:8080", Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})}
	notes := http.NotFoundHandler()

	oauth, err := oauthserver.New(oauthserver.Config{
		Scopes:    map[string]string{"notes:read": "Read your notes"},
		Resources: []oauthserver.Resource{{URL: "/api"}},
		Clients:   []oauthserver.Client{{ID: "cli", Name: "Notes CLI", RedirectURIs: []string{"http://127.0.0.1/callback"}, Device: true}},
	})
	if err != nil {
		log.Fatal(err)
	}
	cfg.OAuthServer = oauth
	b, err := bridge.New(cfg)
	if err != nil {
		log.Fatal(err)
	}
	b.Mount(mux)
	mux.Handle("/api/notes", oauth.Require("/api", "notes:read")(notes)) // b.User works in notes

	w := httptest.NewRecorder()
	mux.ServeHTTP(w, httptest.NewRequest(http.MethodGet, "/api/notes", nil))
	fmt.Println(w.Code, w.Header().Get("WWW-Authenticate"))
	// Output: 401 Bearer resource_metadata="http://localhost:8080/.well-known/oauth-protected-resource/api", scope="notes:read"
}
