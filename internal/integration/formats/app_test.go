package formats_test

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// These values are part of the fixtures.
const (
	appURL       = "https://app.localhost:8443"
	appKey       = "fixture-key-0123456789abcdefghijklmnop"
	source       = "https://id.example.test"
	otherSource  = "https://other.example.test"
	customerPort = "18443"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func require(t *testing.T, errs ...error) {
	t.Helper()
	for _, err := range errs {
		if err != nil {
			t.Fatal(err)
		}
	}
}

// same compares values, printed with spaces between them, with want.
func same(t *testing.T, want string, got ...any) {
	t.Helper()
	if text := strings.TrimSpace(fmt.Sprintln(got...)); text != want {
		t.Errorf("got  %s\nwant %s", text, want)
	}
}

// provider is a way in that shows a test what the bridge passes to it.
type provider struct {
	// user is who signs in next.
	user principal.UserPrincipal
	// callback is the last one that came.
	callback principal.Callback
	// asked has a request for each refresh or revalidation.
	asked []principal.RefreshRequest
	// loggedOut has the tokens of the last logout.
	loggedOut principal.Tokens
}

func (*provider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "oidc", Label: "Company login", Source: source}
}

func (*provider) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: "oidc", Label: "Company login"}, {Name: "google", Label: "Google"}}, nil
}

func (*provider) Begin(_ context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	return principal.Redirect{URL: source + "/authorize?state=" + url.QueryEscape(req.State)}, nil
}

func (p *provider) Finish(_ context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	p.callback = cb
	return p.user, nil
}

func (p *provider) Refresh(_ context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	p.asked = append(p.asked, req)
	return principal.Tokens{
		AccessToken: req.Tokens.AccessToken + "+", RefreshToken: req.Tokens.RefreshToken + "+", Expiry: req.Tokens.Expiry.Add(time.Hour),
	}, nil
}

func (p *provider) Logout(_ context.Context, req principal.LogoutRequest) (string, error) {
	p.loggedOut = req.Tokens
	return "", nil
}

// VerifyLogoutToken takes a subject and a session ID, with a slash between them.
func (*provider) VerifyLogoutToken(_ context.Context, token string) (principal.LogoutNotice, error) {
	subject, sid, _ := strings.Cut(token, "/")
	return principal.LogoutNotice{Source: source, Subject: subject, SessionID: sid, ID: token}, nil
}

// VerifyUser takes a subject, a session ID and the Unix time of the token's issue, with slashes between them.
func (*provider) VerifyUser(_ context.Context, token string) (principal.UserPrincipal, error) {
	parts := strings.Split(token, "/")
	return principal.UserPrincipal{
		Source: source, Subject: parts[0], SessionID: parts[1], May: principal.MayLink,
		Claims: principal.Claims(`{"iat":` + parts[2] + `}`),
	}, nil
}

func (*provider) VerifyService(context.Context, string) (principal.Service, error) {
	return principal.Service{}, principal.ErrTokenInvalid
}

// site is a bridge with its routes, and two pages of the host's.
type site struct {
	t        *testing.T
	url      string
	mux      *http.ServeMux
	bridge   *bridge.SessionBridge
	provider *provider
	// seen is the session of the last request for /session.
	seen session.Session
	// customers answers a browser at any other host.
	customers http.Handler
}

func newSite(t *testing.T, cfg bridge.Config) *site {
	s := &site{t: t, url: cfg.BaseURL, mux: http.NewServeMux(), provider: &provider{}, customers: http.NotFoundHandler()}
	cfg.Providers = append(cfg.Providers, s.provider)
	cfg.Logger = slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn}))
	s.bridge = must(bridge.New(cfg))
	s.bridge.Mount(s.mux)
	s.mux.Handle("GET /session", s.bridge.RequireScope()(http.HandlerFunc(s.serveSession)))
	s.mux.Handle("GET /upstream-token", s.bridge.Require(http.HandlerFunc(s.serveUpstreamToken)))
	return s
}

func (s *site) serveSession(_ http.ResponseWriter, r *http.Request) {
	s.seen = must(s.bridge.Session(r))
}

func (s *site) serveUpstreamToken(w http.ResponseWriter, r *http.Request) {
	_, _ = io.WriteString(w, string(must(s.bridge.UpstreamToken(r))))
}

// RoundTrip serves a request with no network. The header From sets the client's address.
func (s *site) RoundTrip(r *http.Request) (*http.Response, error) {
	target, _, _ := strings.Cut(r.URL.String(), "#")
	in, w := httptest.NewRequestWithContext(r.Context(), r.Method, target, r.Body), httptest.NewRecorder()
	in.Header, in.RemoteAddr = r.Header.Clone(), cmp.Or(r.Header.Get("From"), "192.0.2.1")+":1234"
	if strings.HasPrefix(target, s.url) {
		s.mux.ServeHTTP(w, in)
	} else {
		s.customers.ServeHTTP(w, in)
	}
	return w.Result(), nil
}

// visitor returns a browser that holds the cookies, which are written as in a Cookie header.
func (s *site) visitor(cookies string) *visitor.Visitor {
	v := visitor.New(s.t, s.url)
	v.Client.Transport = s
	if cookies != "" {
		v.Client.Jar.SetCookies(must(url.Parse(s.url)), must(http.ParseCookie(cookies)))
	}
	return v
}

// session returns the session with which a visitor is signed in.
func (s *site) session(v *visitor.Visitor) session.Session {
	s.t.Helper()
	v.Get("/session").Want(s.t, http.StatusOK, "")
	return s.seen
}

// app is a site with a users table, local passwords, connections and SCIM.
type app struct {
	*site
	db     *sql.DB
	now    time.Time
	config bridge.Config
	users  *sqldir.Directory
	linker *resolver.Linker
	conns  *connection.Registry
	oidc   *bridgetest.OIDC
	saml   *bridgetest.SAML
	dns    *dns
	// admitted is the last principal that Policy.Admit was asked about.
	admitted principal.UserPrincipal
}

// newApp starts the app as a host would, and so calls each Migrate. more turns on what came after ea5f512, or is nil.
func newApp(t *testing.T, db *sql.DB, store session.Store, now time.Time, more func(*bridge.Config, *connection.Config)) *app {
	a := &app{db: db, now: now}
	clock := func() time.Time { return a.now }
	a.oidc, a.saml = bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: clock}), bridgetest.NewSAML(bridgetest.SAMLConfig{Now: clock})
	t.Cleanup(a.oidc.Close)
	t.Cleanup(a.saml.Close)
	customers := http.NewServeMux()
	customers.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Date", clock().UTC().Format(http.TimeFormat)) // the set-up page compares it with the app's clock
		a.oidc.ServeHTTP(w, r)
	})
	customers.HandleFunc("GET /metadata", func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, a.saml.Metadata()) })

	a.users = must(sqldir.New(db, sqldir.Config{RoleSeparator: ","}))
	a.linker = resolver.NewLinker(a.users, resolver.Policy{
		SyncProfile: true,
		Admit: func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
			a.admitted = p
			return nil
		},
	})
	a.dns = serveCustomers(t, customers)
	a.config = bridge.Config{
		BaseURL: appURL, Keys: session.Keys{[]byte(appKey)}, Store: store, Resolver: a.linker, Now: clock,
		Sessions: session.Policy{Revalidate: 15 * time.Minute}, AppTokens: apptoken.Policy{Scopes: []string{"orders:read"}},
		Limits: bridge.Limits{PerMinute: -1, PasswordFailures: 1},
	}
	cfg, connections := a.config, connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}, DNS: a.dns}
	if more != nil {
		more(&cfg, &connections)
	}
	a.conns = must(connection.New(db, connections))
	t.Cleanup(func() { _ = a.conns.Close() })
	cfg.Connections, cfg.Providers = a.conns, []bridge.Provider{must(password.New(a.users, password.Config{}))}
	a.site = newSite(t, cfg)
	a.customers = customers
	directory := must(scim.New(a.conns, scim.Config{}))
	directory.Mount(a.mux)
	require(t, a.users.Migrate(t.Context()), a.conns.Migrate(t.Context()), directory.Migrate(t.Context()))
	return a
}

// dns gives every name one address. Its TXT records are those that a test has stored.
type dns struct {
	addr netip.Addr
	txt  sync.Map
}

func (d *dns) LookupTXT(_ context.Context, name string) ([]string, error) {
	if value, ok := d.txt.Load(strings.TrimSuffix(name, ".")); ok {
		return []string{value.(string)}, nil
	}
	return nil, nil
}

func (d *dns) LookupNetIP(context.Context, string, string) ([]netip.Addr, error) {
	return []netip.Addr{d.addr}, nil
}

// serveCustomers starts the customers' providers. Their URLs are stored, so the port is fixed.
// Each test listens on a loopback address of its own, so that tests can run side by side.
func serveCustomers(t *testing.T, handler http.Handler) *dns {
	addr := netip.AddrFrom4([4]byte{127, 1 + rand.N[byte](254), rand.N[byte](255), 1 + rand.N[byte](254)})
	listener, err := net.Listen("tcp", net.JoinHostPort(addr.String(), customerPort))
	require(t, err)
	server := &httptest.Server{Listener: listener, Config: &http.Server{Handler: handler, ReadHeaderTimeout: time.Minute}}
	server.Start()
	t.Cleanup(server.Close)
	return &dns{addr: addr}
}

// byOIDC takes a new browser through a customer's provider, and returns it with the callback's reply.
func (a *app) byOIDC(account bridgetest.Account) (*visitor.Visitor, visitor.Reply) {
	a.t.Helper()
	a.oidc.SetAccount(account)
	v := a.visitor("")
	toProvider := v.JSON("/auth/sso", "email", account.Email).Want(a.t, http.StatusOK, "").Field("redirect_url")
	return v, v.Browser().Get(v.Get(toProvider).Next())
}

// bySAML signs a new browser in through a customer's provider, and returns it with the URL of its request.
func (a *app) bySAML(account bridgetest.Account) (*visitor.Visitor, string) {
	a.t.Helper()
	a.saml.SetAccount(account)
	v := a.visitor("")
	request := v.JSON("/auth/sso", "email", account.Email).Want(a.t, http.StatusOK, "").Field("redirect_url")
	acs, form := a.saml.Answer(request, account.ID)
	v.Follow(v.Send(http.MethodPost, acs, "application/x-www-form-urlencoded", form.Encode()))
	return v, request
}

func (a *app) directory(token string) bridgetest.SCIM {
	return bridgetest.SCIM{URL: appURL + "/scim/v2", Token: principal.Secret(token), HTTPClient: &http.Client{Transport: a.site}}
}

// column returns a column of the user who has an address.
func (a *app) column(name, email string) (value string) {
	a.t.Helper()
	require(a.t, a.db.QueryRow("SELECT "+name+" FROM users WHERE email = '"+email+"'").Scan(&value))
	return value
}

// otherTable returns a linker for one of the fixture's small users tables.
func (a *app) otherTable(cfg sqldir.Config) (*sqldir.Directory, *resolver.Linker) {
	a.t.Helper()
	users := must(sqldir.New(a.db, cfg))
	require(a.t, users.Migrate(a.t.Context()))
	return users, resolver.NewLinker(users, resolver.Policy{})
}
