package bridgetest_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// The first snippet in docs/testing.md is cut from this test.
func TestAHandlerSeesTheSignedInUser(t *testing.T) {
	b, err := bridge.New(bridge.Config{BaseURL: "http://localhost", Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})})
	if err != nil {
		t.Fatal(err)
	}
	handler := b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprint(w, "Hello, ", user.Email)
	}))

	r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
	w := httptest.NewRecorder()
	handler.ServeHTTP(w, bridgetest.SignIn(t, b, r, principal.User{ID: "7", Email: "kim@example.test"}))
	if w.Body.String() != "Hello, kim@example.test" {
		t.Errorf("got %d %s", w.Code, w.Body)
	}
}
