package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/session"
)

type app struct {
	bridge    *bridge.SessionBridge
	db        *database
	users     *userTable
	passwords *password.Provider
	policy    *access.Tables
	control   *access.Control
	guard     *access.Guard
	leads     *access.Collection

	// connections and scim are nil unless customers may bring their own providers.
	connections *connection.Registry
	scim        *scim.Server
	adminToken  principal.Secret
	// oauth is nil unless command-line tools and agents may sign in.
	oauth *oauthserver.Server

	// profiles fetches a user's profile from the provider of that name.
	profiles map[string]func(*http.Request, principal.Secret) (principal.Claims, error)

	baseURL    string
	basePath   string
	authPath   string
	linkColumn string
	randomKey  bool
	freshFor   time.Duration
	// csp is the Content-Security-Policy of the demo's own pages.
	csp string
	// accountPage is set when the bridge serves one, and ownLogin when it leaves /login to the demo.
	accountPage, ownLogin bool
	// public is set when APP_URL is off loopback.
	public bool
	// sample is set when no upstream is configured, and the demo brings its own users.
	sample bool
	fakes  []fake
	// customerFakes is nil unless the fakes run.
	customerFakes *customerFakes

	migrations []func(context.Context) error
	closers    []func()
}

// configure builds everything from the environment, and reports all of its
// mistakes together: a part that is wrong has a stand-in, so that the rest can
// be examined. It touches no database and no upstream.
func (a *app) configure(addr string) error {
	cfg, err := bridge.ConfigFromEnv(os.Getenv)
	errs := []error{err}
	a.locate(&cfg, addr)
	if a.db, err = a.openDatabase(setting("DATABASE_URL")); err != nil {
		errs = append(errs, err)
		if a.db, err = a.openDatabase("sqlite::memory:"); err != nil {
			return errors.Join(append(errs, err)...)
		}
	}
	cfg.Store, err = a.openStore()
	errs = append(errs, err)
	cfg.Resolver, err = a.newResolver()
	errs = append(errs, err, a.newAccess())
	a.adminToken = principal.Secret(setting("ADMIN_TOKEN"))
	errs = append(errs, a.addProviders(&cfg, addr))
	errs = append(errs, a.addConnections(&cfg), a.addOAuthServer(&cfg))
	if a.freshFor, err = time.ParseDuration(cmp.Or(setting("FRESH_FOR"), "5m")); err != nil || a.freshFor <= 0 {
		errs = append(errs, errors.New("FRESH_FOR must be a length of time, such as 5m"))
	}
	a.csp, a.accountPage, a.ownLogin = pagePolicy(cfg), cfg.Account && !cfg.Disabled, cfg.Routes.NoLoginPage && !cfg.Disabled

	cfg.AppTokens.Scopes = []string{"profile", "leads"}
	cfg.Pages.Brand.Name = "Demo"
	cfg.OnEvent = func(ctx context.Context, e bridge.Event) { slog.InfoContext(ctx, string(e.Type), "event", e) }
	cfg.IsAdmin = a.control.IsAdmin
	a.bridge, err = bridge.New(cfg)
	if err := errors.Join(append(errs, err)...); err != nil {
		return err
	}
	a.guard = a.control.Guard(a.bridge)
	return a.addSCIM()
}

// locate settles the app's URL, and a key if it is only being tried out.
func (a *app) locate(cfg *bridge.Config, addr string) {
	host, port, _ := net.SplitHostPort(addr) // run has checked it
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "127.0.0.1"
	}
	cfg.BaseURL = cmp.Or(cfg.BaseURL, "http://"+net.JoinHostPort(host, port))
	a.baseURL = strings.TrimRight(cfg.BaseURL, "/")
	base, err := url.Parse(a.baseURL)
	if err != nil || base.Hostname() == "" { // bridge.New reports it
		base = &url.URL{Scheme: "http", Host: defaultAddr}
		a.baseURL = base.String()
	}
	a.basePath, a.public = base.Path, !loopback(base.Hostname())
	if a.randomKey = len(cfg.Keys) == 0 && !a.public; a.randomKey {
		cfg.Keys = session.Keys{[]byte(rand.Text() + rand.Text())}
	}
	prefix := url.URL{Path: strings.TrimRight(cmp.Or(cfg.Routes.Prefix, "/auth"), "/")}
	a.authPath = prefix.EscapedPath()
}

// prepare creates whatever tables and sample rows are absent.
func (a *app) prepare(ctx context.Context) error {
	steps := slices.Concat(a.migrations, []func(context.Context) error{a.createTables, a.fitUsers, a.policy.Migrate, a.seedPolicy})
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (a *app) close() {
	for _, closer := range slices.Backward(a.closers) {
		closer()
	}
}

func loopback(host string) bool {
	host = strings.ToLower(host)
	return host == "localhost" || strings.HasSuffix(host, ".localhost") || net.ParseIP(host).IsLoopback()
}
