package bridge

import (
	"net/http"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/bridge/internal/account"
	"github.com/ssobridge/ssobridge/bridge/internal/bearer"
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/logout"
	"github.com/ssobridge/ssobridge/bridge/internal/native"
	"github.com/ssobridge/ssobridge/bridge/internal/password"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/sealed"
	"github.com/ssobridge/ssobridge/bridge/internal/start"
	"github.com/ssobridge/ssobridge/bridge/internal/ticket"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// SessionBridge is one instance: its routes, middleware and sessions. It is
// safe for concurrent use, runs no goroutine, and needs no closing.
type SessionBridge struct {
	site      *web.Site
	logins    *login.Service
	redirects *redirect.Flow
	passwords *password.Feature
	sealed    *sealed.Feature
	tickets   *ticket.Feature
	native    *native.Feature
	bearers   *bearer.Feature
	logouts   *logout.Feature
	start     *start.Feature

	oauth      OAuthServer
	httpClient *http.Client
	// keyFindings are made at once, since keys are not kept where fmt could reach them.
	keyFindings        []principal.Finding
	warnedNoMiddleware atomic.Bool
}

// New reports every mistake in cfg at once, naming each setting. It makes no
// network call, so a provider that is down does not stop the app from
// starting; [SessionBridge.Check] is for looking at those.
func New(cfg Config) (*SessionBridge, error) {
	problems := &setting.Problems{Package: "bridge"}
	if cfg.Disabled {
		cfg = cfg.switchedOff()
	}
	hostClock := cfg.Now
	base := cfg.setDefaults(problems)
	sessions := session.Config{
		Name: cfg.Name, BaseURL: cfg.BaseURL, InsecureAllowHTTP: cfg.InsecureAllowHTTP, Store: cfg.Store, Keys: cfg.Keys,
		Policy: cfg.Sessions, Cookies: cfg.Cookies, Now: cfg.Now, Logger: cfg.Logger,
	}
	if !crypt.ValidKeys(cfg.Keys) { // the session manager reports that; carry on to find the rest
		cfg.Keys = session.Keys{[]byte(random.Token())}
	}
	site := web.NewSite(problems, web.Config{
		Name: cfg.Name, BaseURL: base, Disabled: cfg.Disabled, Limits: web.Limits(cfg.Limits), Cookies: cfg.Cookies,
		AllowedOrigins: cfg.AllowedOrigins, TrustedProxies: cfg.TrustedProxies, Store: cfg.Store, Logger: cfg.Logger, Now: cfg.Now,
		HostSessions: cfg.HostSession.Start != nil,
	}, web.Routes(cfg.Routes), cfg.Pages.config(), cfg.Keys)
	logins := &login.Service{
		Site: site, Providers: cfg.providerSet(problems), Resolver: cfg.Resolver,
		Hooks: login.Hooks{OnLogin: cfg.OnLogin, OnEvent: cfg.OnEvent, IsAdmin: cfg.IsAdmin, HostSession: login.HostSession(cfg.HostSession)},
	}
	problems.Join(logins.Open(sessions, apptoken.Config{Keys: cfg.Keys, Audience: cfg.Name, Policy: cfg.AppTokens, Now: cfg.Now}))

	b := &SessionBridge{site: site, logins: logins, oauth: cfg.OAuthServer, httpClient: cfg.HTTPClient, keyFindings: checkKeys(cfg.Keys)}
	logins.WithAccess, logins.AdmitUpstream = b.withAccess, b.withUpstream
	b.redirects = redirect.New(problems, logins, cfg.Keys, cfg.Connections != nil)
	b.passwords, b.sealed, b.tickets = password.New(b.redirects), sealed.New(b.redirects), ticket.New(problems, b.redirects)
	b.bearers, b.logouts = bearer.New(logins, hostClock), logout.New(b.redirects, cfg.Connections != nil)
	b.start = start.New(b.redirects, b.passwords, b.sealed, b.tickets, cfg.Connections != nil)
	b.native = native.New(b.redirects, b.sealed.On() || cfg.Routes.TokenRefresh != "")
	site.Handle(http.MethodGet, site.Paths.Me, web.WithCORS, b.serveMe)
	site.Handle(http.MethodGet, site.Paths.Mode, web.WithCORS, b.serveMode)
	if connector, ok := cfg.Resolver.(resolver.Connector); ok && cfg.Account {
		account.Add(b.redirects, connector)
	}
	if cfg.Connections != nil && problems.Err() == nil {
		problems.Join(cfg.Connections.Attach(b.redirects, cfg.Keys))
	}
	if cfg.OAuthServer != nil && problems.Err() == nil {
		problems.Join(cfg.OAuthServer.Attach(b, b.redirects, cfg.Keys))
	}
	seen := map[string]bool{}
	for _, route := range site.Routes {
		pattern := route.Method + " " + route.Path
		if seen[pattern] && route.Method != http.MethodOptions {
			problems.Addf("Routes", "has %s twice", pattern)
		}
		seen[pattern] = true
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return b, nil
}

// Sessions returns the manager, to list or end a user's sessions and app
// tokens, or to give to package gorillastore.
func (b *SessionBridge) Sessions() *session.Manager { return b.logins.Sessions }

// Route is one of the bridge's handlers.
type Route struct {
	Method string
	// Path may have a "{provider}" segment, which stands for any one segment.
	// The handler reads it from the URL, so any router's wildcard will do.
	Path    string
	Handler http.Handler
}

// Router takes patterns such as "GET /login", as [http.ServeMux] and chi do.
type Router interface {
	Handle(pattern string, handler http.Handler)
}

// Mount adds the routes of what is configured to a router.
func (b *SessionBridge) Mount(router Router) {
	for _, route := range b.site.Routes {
		router.Handle(route.Method+" "+route.Path, route.Handler)
	}
}

// Routes returns what [SessionBridge.Mount] mounts, for any other router.
func (b *SessionBridge) Routes() (routes []Route) {
	for _, route := range b.site.Routes {
		routes = append(routes, Route(route))
	}
	return routes
}
