// Package frontends_test drives the pages, and the kinds of front end, in Chromium.
package bridge_test

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
)

var staff = bridgetest.Account{ID: "staff", Email: "staff@example.test", Name: "Staff Member", Password: "correct horse"}

const (
	greeting = "Hello, staff@example.test"
	icon     = "data:image/svg+xml,%3Csvg xmlns='http://www.w3.org/2000/svg' viewBox='0 0 2 2'%3E%3Ccircle cx='1' cy='1' r='1' fill='teal'/%3E%3C/svg%3E"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// app greets its user on every path. Change cfg, then start it.
type app struct {
	t     *testing.T
	url   string
	cfg   bridge.Config
	mux   *http.ServeMux
	users *resolver.Memory
}

// newApp serves at a host that resolves to loopback.
func newApp(t *testing.T, host string) *app {
	a := &app{t: t, mux: http.NewServeMux(), users: resolver.NewMemory()}
	a.url = serve(t, host, a.mux)
	a.cfg = bridge.Config{BaseURL: a.url, Resolver: resolver.NewLinker(a.users, resolver.Policy{}), Logger: slog.New(slog.DiscardHandler)}
	return a
}

func serve(t *testing.T, host string, handler http.Handler) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return strings.Replace(server.URL, "127.0.0.1", host, 1)
}

func newProvider(t *testing.T) *bridgetest.OIDC {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: []bridgetest.Account{staff}})
	t.Cleanup(fake.Close)
	return fake
}

func (a *app) withProvider(name, label string) *app {
	cfg := newProvider(a.t).Config()
	cfg.Name, cfg.Label, cfg.Icon = name, label, icon
	a.cfg.Providers = append(a.cfg.Providers, must(oidc.New(cfg)))
	return a
}

func (a *app) withPasswords() *app {
	passwords := must(password.New(a.users, password.Config{}))
	a.users.Put(resolver.Record{
		User:         principal.User{ID: "1", Email: staff.Email, Name: staff.Name},
		PasswordHash: principal.Secret(must(passwords.Hash(a.t.Context(), staff.Password))),
	})
	a.cfg.Providers = append(a.cfg.Providers, passwords)
	return a
}

func (a *app) start() string {
	b := must(bridge.New(a.cfg))
	b.Mount(a.mux)
	a.mux.Handle("/", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprintf(w, `<!doctype html><p>Hello, %s</p><form method="post" action="/auth/logout"><button id="logout">Sign out</button></form>`, cmp.Or(user.Email, "no one"))
	})))
	return a.url
}

func signInByPassword(b *browser.Browser) {
	b.Fill("#email", staff.Email)
	b.Fill("#password", staff.Password+"\r")
	b.WaitText(greeting)
}

// example builds one of the examples, and returns what runs it in front of a provider.
func example(t *testing.T, name string) func(t *testing.T, env ...string) string {
	t.Helper()
	program := filepath.Join(t.TempDir(), name)
	build := exec.Command("go", "build", "-o", program, "./"+name)
	build.Dir = "../../../examples"
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return func(t *testing.T, env ...string) string {
		t.Helper()
		cfg := newProvider(t).Config()
		return visitor.Serve(t, program, append(env, "OIDC_ISSUER="+cfg.Issuer, "OIDC_CLIENT_ID="+cfg.ClientID, "OIDC_CLIENT_SECRET="+cfg.ClientSecret)...)
	}
}

func freeAddr() string {
	probe := must(net.Listen("tcp", "127.0.0.1:0"))
	defer probe.Close()
	return probe.Addr().String()
}

func wantURL(t *testing.T, b *browser.Browser, want string) {
	t.Helper()
	if got := b.URL(); got != want {
		t.Errorf("ended at %s, want %s", got, want)
	}
}
