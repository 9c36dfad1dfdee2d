package connection_test

import (
	"context"
	"html"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
)

// site is what the instances of one app share.
type site struct {
	t     *testing.T
	db    *testserver.Database
	store *rig.Store
	users *resolver.Memory
	dns   *zone
	clock rig.Clock
	// staff is a provider of the host's own.
	staff *bridgetest.OIDC
	// onClock, if set, is a customers' provider that goes by clock.
	onClock *bridgetest.OIDC
}

// app is one instance.
type app struct {
	*site
	*connection.Registry
	url    string
	bridge *bridge.SessionBridge
	local  *password.Provider
	scim   *scim.Server
}

type settings struct {
	connection.Config
	bridge bridge.Config
	policy resolver.Policy
	// host is the name in the app's URL.
	host string
}

var (
	loopback = []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	// The fakes are slow to make, so tests share them and bring accounts of their own.
	fakes = sync.OnceValue(func() (all [3]*bridgetest.OIDC) {
		for i := range all {
			all[i] = bridgetest.NewOIDC(bridgetest.OIDCConfig{})
		}
		return all
	})
	samlFake = sync.OnceValue(func() *bridgetest.SAML { return bridgetest.NewSAML(bridgetest.SAMLConfig{}) })
)

func newSite(t *testing.T, db *testserver.Database) *site {
	return &site{t: t, db: db, store: rig.NewStore(), users: resolver.NewMemory(), dns: &zone{}, staff: fakes()[2]}
}

func newApp(t *testing.T, adjust ...func(*settings)) *app {
	return newSite(t, testserver.NewDatabase(t, testserver.SQLite)).start(adjust...)
}

func (s *site) start(adjust ...func(*settings)) *app {
	t, mux := s.t, http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	set := settings{
		Config: connection.Config{DNS: s.dns, AllowNetworks: loopback}, host: "127.0.0.1",
		bridge: bridge.Config{
			Keys: rig.Keys("first"), Store: s.store, Now: s.clock.Now, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
			Limits: bridge.Limits{PerMinute: -1},
		},
	}
	for _, f := range adjust {
		f(&set)
	}
	a := &app{site: s, url: strings.Replace(server.URL, "127.0.0.1", set.host, 1)}
	a.Registry = must(connection.New(s.db.Open(t), set.Config))(t)
	t.Cleanup(func() { _ = a.Close() })
	a.local = must(password.New(s.users, password.Config{}))(t)
	cfg := set.bridge
	cfg.BaseURL, cfg.Connections = a.url, a.Registry
	cfg.Providers = []bridge.Provider{a.local, must(oidc.New(s.staff.Config()))(t)}
	if cfg.Resolver == nil {
		cfg.Resolver = resolver.NewLinker(s.users, set.policy)
	}
	a.bridge = must(bridge.New(cfg))(t)
	a.bridge.Mount(mux)
	mux.Handle("GET /{$}", a.bridge.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := a.bridge.User(r)
		w.Header().Set("Content-Type", "text/plain")
		_, _ = w.Write([]byte("Hello, " + user.Email))
	})))
	check(t, a.Migrate(t.Context()))
	if _, edits := cfg.Resolver.(scim.Editor); edits {
		a.scim = must(scim.New(a.Registry, scim.Config{}))(t)
		check(t, a.scim.Migrate(t.Context()))
		a.scim.Mount(mux)
	}
	return a
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return value
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantCode(t *testing.T, err error, code principal.Code) {
	t.Helper()
	if principal.CodeOf(err) != code {
		t.Fatalf("got %v, want %s", err, code)
	}
}

func wantText(t *testing.T, r visitor.Reply, text string) visitor.Reply {
	t.Helper()
	if _, shown, _ := strings.Cut(html.UnescapeString(r.Body), "<body>"); !strings.Contains(shown, text) {
		t.Fatalf("%s: want %q in %d %s", r.URL, text, r.Status, shown)
	}
	return r
}

// find returns what a pattern's group matches in a page.
func find(t *testing.T, r visitor.Reply, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(r.Body)
	if match == nil {
		t.Fatalf("no %s in %s", pattern, r.Body)
	}
	return html.UnescapeString(match[1])
}

func oidcAt(fake *bridgetest.OIDC) connection.OIDC {
	cfg := fake.Config()
	return connection.OIDC{Issuer: cfg.Issuer, ClientID: cfg.ClientID, ClientSecret: principal.Secret(cfg.ClientSecret)}
}

// customer is a connection that is on, at the first fake, for id.test.
func customer(id string) connection.Connection {
	return connection.Connection{ID: id, Tenant: "tenant-" + id, Domains: []string{id + ".test"}, Enabled: true, OIDC: oidcAt(fakes()[0])}
}

func (a *app) create(all ...connection.Connection) {
	a.t.Helper()
	for _, c := range all {
		check(a.t, a.Create(a.t.Context(), c))
	}
}

func (a *app) update(id string, edit func(*connection.Connection)) {
	a.t.Helper()
	check(a.t, a.Update(a.t.Context(), id, func(c *connection.Connection) error { edit(c); return nil }))
}

// person is a browser, and the app's answer to its login.
type person struct {
	*visitor.Visitor
	answer visitor.Reply
	t      *testing.T
}

func (a *app) visitor() *visitor.Visitor { return visitor.New(a.t, a.url) }

// signIn has the provider behind a name, whichever fake that is, describe an account.
func (a *app) signIn(name string, account bridgetest.Account) person {
	a.t.Helper()
	if a.onClock != nil {
		a.onClock.SetAccount(account)
	}
	v := a.visitor()
	return person{v, comeBack(v, v.Browser().Get("/auth/"+name+"/redirect"), account), a.t}
}

// comeBack takes a redirect to a fake, and returns the app's last word on the login.
func comeBack(v *visitor.Visitor, away visitor.Reply, account bridgetest.Account) visitor.Reply {
	v = v.Browser()
	to, err := url.Parse(away.Next())
	if err != nil || away.URL == nil || to.Host == away.URL.Host {
		return away
	}
	query := to.Query()
	if query.Has("SAMLRequest") {
		samlFake().SetAccount(account)
		acs, form := samlFake().Answer(to.String(), account.ID)
		// A browser sends no cookie with it.
		bare := *v.Client
		bare.Jar = nil
		posted, err := bare.PostForm(acs, form)
		if err != nil {
			return visitor.Reply{}
		}
		defer posted.Body.Close()
		return v.Get(posted.Header.Get("Location"))
	}
	for _, fake := range fakes() {
		fake.SetAccount(account)
	}
	query.Set("login_hint", account.ID)
	to.RawQuery = query.Encode()
	return v.Get(v.Get(to.String()).Next())
}

// in ends the test unless the person is signed in, and returns their row's ID.
func (p person) in() string {
	p.t.Helper()
	p.answer.Want(p.t, p.answer.Status, "")
	p.Get("/").Want(p.t, 200, "")
	return p.Get("/auth/me").Want(p.t, 200, "").Field("user.id")
}

func (p person) out() {
	p.t.Helper()
	p.Get("/").Want(p.t, 401, "unauthenticated")
}

func (p person) refused(code principal.Code) {
	p.t.Helper()
	p.answer.Want(p.t, p.answer.Status, string(code))
	p.out()
}

func (s *site) rows() []resolver.Record {
	return must(s.users.Find(s.t.Context(), resolver.Query{Limit: 1000}))(s.t)
}

func (s *site) row(id string) resolver.Record {
	return must(s.users.Find(s.t.Context(), resolver.Query{ID: id}))(s.t)[0]
}

func (s *site) wantRoles(id string, want ...string) {
	s.t.Helper()
	if got := slices.Sorted(slices.Values(s.row(id).User.Roles)); !slices.Equal(got, want) {
		s.t.Fatalf("roles %q, want %q", got, want)
	}
}

const secretWord = "correct horse"

var hashOnce struct {
	sync.Once
	hash string
}

// register adds a user who has a password.
func (a *app) register(user principal.User) string {
	hashOnce.Do(func() { hashOnce.hash = must(a.local.Hash(a.t.Context(), secretWord))(a.t) })
	return a.users.Put(resolver.Record{User: user, PasswordHash: principal.Secret(hashOnce.hash)})
}

func (a *app) withPassword(email, word string) person {
	v := a.visitor()
	return person{v, v.JSON("/auth/login", "email", email, "password", word), a.t}
}

// zone is the tests' DNS. Its only address is 127.0.0.1, for localhost and idp.example.com.
type zone struct{ txt sync.Map }

func (z *zone) publish(name, value string) { z.txt.Store(name+".", []string{"v=spf1 -all", value}) }

func (z *zone) LookupTXT(_ context.Context, name string) ([]string, error) {
	if values, ok := z.txt.Load(name); ok {
		return values.([]string), nil
	}
	return nil, &net.DNSError{Name: name, Server: "resolver.internal", Err: "no answer", IsNotFound: !strings.Contains(name, "broken")}
}

func (z *zone) LookupNetIP(_ context.Context, _, host string) ([]netip.Addr, error) {
	if host == "localhost" || host == "idp.example.com" {
		return []netip.Addr{loopback[0].Addr()}, nil
	}
	return nil, &net.DNSError{Name: host, Server: "resolver.internal", Err: "no answer", IsNotFound: !strings.Contains(host, "broken")}
}
