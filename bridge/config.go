package bridge

import (
	"cmp"
	"context"
	"html/template"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// Config configures a [SessionBridge]. The first five fields are the wiring;
// for the rest, the zero value is the safe default.
type Config struct {
	// BaseURL (APP_URL) is the app's public URL, and may have a path. Absolute
	// URLs come from it, never from a request's Host. Required.
	BaseURL string
	// Keys (APP_KEY, APP_PREVIOUS_KEYS) encrypt what is stored. Required, unless
	// the default store is in use, which gets a random key.
	Keys session.Keys
	// Store holds sessions. Default: memory if BaseURL is loopback. Elsewhere
	// it is required, since memory behind a load balancer would let a ticket
	// be used twice.
	Store session.Store
	// Providers are the ways in. Only their routes are mounted. Default: none,
	// for an app that calls [SessionBridge.Login] itself.
	Providers []Provider
	// Resolver finds the local user. If it is also a [resolver.Loader], each
	// session's user is read again once a minute. Required.
	Resolver resolver.Resolver

	// Connections adds the providers that customers bring, with their routes.
	// Default: none.
	Connections Connections
	// OAuthServer lets command-line tools, mobile apps and agents get app tokens by
	// way of the login page, and adds its routes. Default: none.
	OAuthServer OAuthServer

	// Name (AUTH_BRIDGE_GUARD) keeps this instance's cookies, records and
	// tokens apart from those of others. Default: "web".
	Name string
	// Disabled (AUTH_BRIDGE_ENABLED=false) mounts nothing and admits no one.
	Disabled bool
	// Mode (AUTH_MODE) turns some providers off. Default: all are on.
	Mode Mode
	// Account (AUTH_ACCOUNT) mounts the account page, where users connect and
	// disconnect providers and end their sessions. Default: off.
	Account bool

	// Routes moves paths.
	Routes Routes
	// Pages brands or replaces the pages.
	Pages Pages
	// Sessions sets the lifetimes of sessions.
	Sessions session.Policy
	// Cookies shares the session with subdomains, or lets it work in a frame.
	Cookies session.Cookies
	// AppTokens sets the scopes and lifetimes of app tokens.
	AppTokens apptoken.Policy
	// Limits bounds requests.
	Limits Limits

	// TrustedProxies (TRUSTED_PROXIES) are the addresses and CIDR ranges whose
	// X-Forwarded-For, -Proto and -Host are believed; "unix" is the peer of a
	// Unix socket. Default: none.
	TrustedProxies []string
	// AllowedOrigins (AUTH_ALLOWED_ORIGINS), such as "https://spa.example.com", may
	// POST to the routes and behind the middleware, and read the JSON routes with
	// cookies. A login's next may be a URL on one. Default: none.
	AllowedOrigins []string
	// InsecureAllowHTTP accepts a plain-HTTP BaseURL off loopback.
	InsecureAllowHTTP bool

	// OnLogin runs once the user is found, before anything is issued. It can
	// refuse with [principal.Refuse]. RequireBearer asks it too, with Via set to
	// bearer. Default: everyone found is admitted.
	OnLogin func(r *http.Request, login Login) error
	// OnEvent receives every [Event], on the request's goroutine. Default: none.
	OnEvent func(ctx context.Context, e Event)
	// IsAdmin gives is_admin in /auth/me. Default: no one is.
	IsAdmin func(ctx context.Context, user principal.User) (bool, error)
	// HostSession hands browser logins to a session package of the host's.
	// Default: the bridge keeps the sessions.
	HostSession HostSession

	// HTTPClient is the base of [SessionBridge.UpstreamClient]. Default: the
	// default transport, with a 10-second timeout.
	HTTPClient *http.Client
	// Logger defaults to slog.Default().
	Logger *slog.Logger
	// Now is the clock. Default: time.Now.
	Now func() time.Time
}

// setDefaults fills c in, and returns its BaseURL.
func (c *Config) setDefaults(problems *setting.Problems) *url.URL {
	base, err := setting.ParseURL(c.BaseURL, true)
	if err != nil { // the session manager reports it; carry on to find the rest
		base = &url.URL{Scheme: "http", Host: "localhost"}
	}
	c.Name = cmp.Or(c.Name, defaultName)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.Limits = c.Limits.withDefaults(problems)
	if c.Now == nil {
		c.Now = time.Now
	}
	if c.Store == nil && setting.Loopback(base.Host) {
		c.Store = session.NewMemoryStore(session.MemoryConfig{})
		if len(c.Keys) == 0 { // nothing encrypted outlives the process
			c.Keys = session.Keys{[]byte(random.Token())}
		}
	}
	if c.Resolver == nil {
		problems.Addf("Resolver", "is required: resolver.NewLinker, or a resolver.Func")
	} else if v, ok := c.Resolver.(interface{ Validate() error }); ok {
		problems.Join(v.Validate())
	}
	h := c.HostSession
	hooked := h.Current != nil || h.EndUser != nil || h.EndUpstream != nil || h.EndConnection != nil
	if (h.Start == nil) != (h.End == nil) || h.Start == nil && hooked {
		problems.Addf("HostSession", "needs both Start and End")
	}
	if h.Current != nil && h.Lifetime <= 0 {
		problems.Addf("HostSession.Lifetime", "is required with Current: say how long one of your sessions can last")
	}
	c.HostSession.Lifetime = min(h.Lifetime, maxHostLifetime)
	if _, connects := c.Resolver.(resolver.Connector); c.Account && (!connects || h.Start != nil && h.Current == nil) {
		problems.Addf("Account (AUTH_ACCOUNT)", "needs the bridge's own sessions or HostSession.Current, "+
			"and a resolver.Connector: a *resolver.Linker, or a struct that embeds one")
	}
	return &url.URL{Scheme: base.Scheme, Host: base.Host, Path: strings.TrimRight(base.Path, "/")}
}

func (c *Config) providerSet(problems *setting.Problems) *provider.Set {
	set := provider.NewSet(problems, c.Providers, c.Mode == ModeSSO, c.Mode == ModeLocal)
	switch {
	case c.Mode != "" && c.Mode != ModeSSO && c.Mode != ModeLocal:
		problems.Addf("Mode (AUTH_MODE)", "is %q; use sso or local", c.Mode)
	case c.Mode != "" && len(set.On) == 0 && (c.Connections == nil || c.Mode == ModeLocal):
		problems.Addf("Mode (AUTH_MODE)", "is %s, which leaves no provider on", c.Mode)
	}
	return set
}

// switchedOff returns a config that is valid however little of c was filled in.
func (c Config) switchedOff() Config {
	off := Config{
		Disabled: true, BaseURL: "http://localhost", Pages: c.Pages, Logger: c.Logger, OAuthServer: c.OAuthServer,
		Resolver: resolver.Func(func(context.Context, principal.UserPrincipal) (principal.User, error) {
			return principal.User{}, principal.Refuse("Signing in is turned off.")
		}),
	}
	if c.Store != nil && len(c.Keys) > 0 { // so that sessions can still be listed and ended
		off.Name, off.Store, off.Keys = c.Name, c.Store, c.Keys
	}
	return off
}

// Connections are the providers that an app's customers bring, which come and
// go while it runs. Package connection has the one implementation.
type Connections interface {
	// Attach is called by [New], once. It is not for hosts.
	Attach(flow *redirect.Flow, keys session.Keys) error
}

// OAuthServer gives app tokens to OAuth clients. Package oauthserver has the one implementation.
type OAuthServer interface {
	// Attach is called by [New], once. It is not for hosts.
	Attach(b *SessionBridge, flow *redirect.Flow, keys session.Keys) error
}

// Mode says which providers are on.
type Mode string

// The modes.
const (
	// ModeSSO turns local passwords off.
	ModeSSO Mode = "sso"
	// ModeLocal turns everything but local passwords off.
	ModeLocal Mode = "local"
)

// maxHostLifetime stands for sessions that never end.
const maxHostLifetime = 10 * 365 * 24 * time.Hour

// HostSession lets the host keep the browser's session. With only Start and End the
// bridge does the login and nothing more. Add Current to have everything else.
type HostSession struct {
	// Start signs the browser in. It must give the session a new ID. Required.
	Start func(w http.ResponseWriter, r *http.Request, login Login) error
	// End signs the browser out. To log out upstream too, it returns the
	// Provider and Tokens that Start was given; else the zero value. Required.
	End func(w http.ResponseWriter, r *http.Request) (session.Ended, error)
	// Current says who is signed in, or returns the zero value. Its error is an outage.
	// With it the middleware, step-up, the account page and consent all see the host's user.
	// Every signed-in request must then pass [SessionBridge.CheckSession] or the
	// bridge's middleware: that is where a session learns that it has been ended.
	Current func(r *http.Request) (SignedIn, error)
	// Lifetime is the longest that one of the host's sessions can last, counted from its latest
	// check. It takes the place of Sessions.Idle, Absolute and Remember. Required with Current.
	Lifetime time.Duration
	// Passwords says that the host has a password form of its own, so a user who has a
	// password may disconnect their last provider. Default: only the bridge's ways in count.
	Passwords bool
	// EndUser ends every session of a user whose row is reclaimed (see
	// [principal.Outcome]), or whom SCIM deactivates. Connections and SCIM need it.
	// Without it, a login that would reclaim a row is refused. With Current, Sessions().EndUser
	// calls it too; if it calls that in turn, it must pass ctx on.
	EndUser func(ctx context.Context, userID string) error
	// EndUpstream ends the sessions that a provider's back-channel logout or SAML logout
	// names. Default: with Current, they fail their next check; without it, EndUser is
	// called for those who signed in so in the last 30 days.
	EndUpstream func(ctx context.Context, provider string, notice principal.LogoutNotice) error
	// EndConnection ends the sessions whose Provider is a customer's connection
	// that has been turned off or changed. Default: likewise.
	EndConnection func(ctx context.Context, id string) error
}

// Routes moves the bridge's paths. Each begins with "/" and is relative to
// BaseURL. Those that default to Prefix and a name follow Prefix when it moves.
type Routes struct {
	// Prefix (AUTH_BRIDGE_ROUTE_PREFIX) defaults to "/auth".
	Prefix string
	// ProxyStripsBase says that a proxy removes BaseURL's path before requests
	// arrive, so the routes are mounted without it. Default: they have it.
	ProxyStripsBase bool
	// NoLoginPage (AUTH_LOGIN_PAGE=false) leaves GET LoginPage to the host, whose
	// handler can call [SessionBridge.LoginPage]. Default: it is mounted.
	NoLoginPage bool

	// Home (AUTH_BRIDGE_REDIRECT) is where a login with no next ends. It may be
	// a full URL, as may Failure and AfterLogout. Default: "/".
	Home string
	// Failure (AUTH_BRIDGE_REDIRECT_FAILURE) is where a browser's failed login
	// goes, with sso_error. Default: LoginPage.
	Failure string
	// AfterLogout is where a browser's logout ends. Default: LoginPage.
	AfterLogout string

	LoginPage         string // default: "/login"; with NoLoginPage it may be "/"
	Login             string // default: Prefix + "/login"
	Redirect          string // default: Prefix + "/{provider}/redirect"; without {provider}, a query parameter names it, if there are several
	Callback          string // default: Prefix + "/callback"
	Logout            string // default: Prefix + "/logout"
	BackchannelLogout string // default: Prefix + "/backchannel-logout"
	Me                string // default: Prefix + "/me"
	Mode              string // default: Prefix + "/mode"
	MobileRedirect    string // default: Prefix + "/mobile/redirect"
	MobileExchange    string // default: Prefix + "/mobile/exchange"
	Authenticate      string // default: Prefix + "/authenticate"
	IDPLogin          string // default: Prefix + "/login/idp"
	IDPCallback       string // default: Prefix + "/idp/callback"
	IDPScript         string // default: Prefix + "/idp/login.js"
	TokenRefresh      string // default: Prefix + "/token/refresh"
	Consume           string // default: Prefix + "/consume"
	SSO               string // default: Prefix + "/sso"
	Account           string // default: Prefix + "/account"
	EndSession        string // default: Prefix + "/account/end"

	// Each of these must have a {provider} segment.
	ACS                string // default: Prefix + "/{provider}/acs"
	Metadata           string // default: Prefix + "/{provider}/metadata"
	SLO                string // default: Prefix + "/{provider}/slo"
	ConnectionCallback string // default: Prefix + "/{provider}/callback"
	ConnectionLogout   string // default: Prefix + "/{provider}/backchannel-logout"
	Connect            string // default: Prefix + "/{provider}/connect"
	Disconnect         string // default: Prefix + "/{provider}/disconnect"
}

// Pages brands or replaces the bridge's pages.
type Pages struct {
	Brand Brand
	// LoginFooter is the host's own HTML, shown under the stock login form: a
	// sign-up link, or a one-time-code form. Default: none.
	LoginFooter template.HTML
	// Login replaces the login page. The bridge sets the status and headers.
	// Default: the stock page.
	Login func(w io.Writer, r *http.Request, page LoginPage) error
	// Error replaces the error page, which tickets use too. Default: the stock page.
	Error func(w io.Writer, r *http.Request, page ErrorPage) error
	// Account replaces the account page. Default: the stock page.
	Account func(w io.Writer, r *http.Request, page AccountPage) error
	// CSP holds Content-Security-Policy directives for the pages, such as
	// "script-src 'self'". Each replaces ours of the same name. Default: nothing
	// loads but the stock style and script, the logo and the icons.
	CSP string
	// FrameAncestors (AUTH_FRAME_ANCESTORS) are the sites that may put the pages
	// in a frame, such as "https://portal.example.com". Default: none, or with
	// Cookies.CrossSite, any site for the login and error pages.
	FrameAncestors []string

	// Words adds languages, or changes words. It maps a language's tag, then an
	// English text, to what is shown: {"fr": {"Sign in": "Connexion"}}. Labels and
	// the host's own refusals are looked up too. Default: English and Chinese.
	Words map[string]map[string]string
	// Languages are those that Accept-Language chooses from; the first is for
	// everyone else. Default: "en", "zh-Hans" and those of Words, but a replaced
	// login or error page is given English, except for a ticket.
	Languages []string
}

func (p Pages) config() pages.Config {
	return pages.Config{
		Brand: p.Brand, LoginFooter: p.LoginFooter, Login: p.Login, Error: p.Error, Account: p.Account,
		CSP: p.CSP, FrameAncestors: p.FrameAncestors, Words: p.Words, Languages: p.Languages,
	}
}

// Limits bounds what a client may send, and how often.
type Limits struct {
	// PerMinute (AUTH_RATE_LIMIT) is how many failures one client address (for
	// IPv6, one /64) may have at each route that checks a credential. To each instance
	// it may make 20 times as many requests, there or to begin logins. Default: 60. Negative turns the limit off.
	PerMinute int
	// PasswordFailures is how many wrong passwords or codes one account may
	// meet in PasswordWindow: from each address that it has signed in from, and
	// from all others together. Default: 10. Negative turns the limit off.
	PasswordFailures int
	// PasswordWindow defaults to 15 minutes.
	PasswordWindow time.Duration
	// MaxBodyBytes bounds a request's body. Default: 64 KiB.
	MaxBodyBytes int
	// MaxTokenBytes bounds a token, ticket or payload. Default: 32 KiB.
	MaxTokenBytes int
	// LogoutTimeout bounds the logout call to an upstream. Default: 2 seconds.
	LogoutTimeout time.Duration
	// CachedBearers is how many verified bearer tokens are remembered. Default: 10,000.
	CachedBearers int
}

func (l Limits) withDefaults(p *setting.Problems) Limits {
	setting.NotNegative(p, "Limits.MaxBodyBytes", l.MaxBodyBytes)
	setting.NotNegative(p, "Limits.MaxTokenBytes", l.MaxTokenBytes)
	setting.NotNegative(p, "Limits.CachedBearers", l.CachedBearers)
	return Limits{
		PerMinute:        cmp.Or(l.PerMinute, 60),
		PasswordFailures: cmp.Or(l.PasswordFailures, 10),
		PasswordWindow:   p.Duration("Limits.PasswordWindow", l.PasswordWindow, 15*time.Minute),
		MaxBodyBytes:     cmp.Or(l.MaxBodyBytes, 64<<10),
		MaxTokenBytes:    cmp.Or(l.MaxTokenBytes, upstream.DefaultMaxTokenBytes),
		LogoutTimeout:    p.Duration("Limits.LogoutTimeout", l.LogoutTimeout, 2*time.Second),
		CachedBearers:    cmp.Or(l.CachedBearers, 10_000),
	}
}
