// Package web is how one bridge speaks HTTP: its paths and routes, the input
// that it reads, its replies, and its limits on origins, proxies and rates. It
// has no rules about users.
package web

import (
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/publicsuffix"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/session"
)

// Config is the part of bridge.Config that concerns HTTP, with its defaults filled in.
type Config struct {
	Name     string
	BaseURL  *url.URL
	Disabled bool
	Limits   Limits
	Cookies  session.Cookies
	// AllowedOrigins are in lower case, with no last slash, once [NewSite] has read them.
	AllowedOrigins []string
	TrustedProxies []string
	// HostSessions is set if the host keeps the browser's session.
	HostSessions bool
	Store        session.Store
	Logger       *slog.Logger
	Now          func() time.Time
}

// Limits is as bridge.Limits.
type Limits struct {
	PerMinute, PasswordFailures int
	PasswordWindow              time.Duration
	MaxBodyBytes, MaxTokenBytes int
	LogoutTimeout               time.Duration
	CachedBearers               int
}

// Site is one bridge, as browsers and apps see it.
type Site struct {
	Config
	Paths Paths
	Jar   cookie.Jar
	Pages *pages.Renderer
	Brand pages.Brand
	// TenantHosts are hosts that each name a tenant, as those of tickets do.
	TenantHosts []string
	// Places are routes at which a login may end, since they are no step of one.
	Places []string
	// Routes are those that features have added with [Site.Handle].
	Routes []Route
	// SignedInAs names the user whom a request's browser is signed in as, or returns "".
	SignedInAs func(r *http.Request) string

	addresses *cache.Map[addressUse]
	kept      budget
	proxies   proxies
	origins   *http.CrossOriginProtection
	ring      *crypt.Ring
	// framed is set if a login may begin in another site's frame. One click then
	// signs a frame in, so the host must have said whose frames.
	framed bool
}

// NewSite returns a site with no routes yet. keys must be valid.
func NewSite(problems *setting.Problems, cfg Config, routes Routes, look pages.Config, keys session.Keys) *Site {
	s := &Site{
		Config: cfg, Brand: look.Brand, SignedInAs: func(*http.Request) string { return "" },
		Paths:     newPaths(problems, routes, cfg.BaseURL),
		Jar:       cookie.NewJar(cfg.Name, cfg.BaseURL).Widen(cfg.Cookies.Domain, cfg.Cookies.CrossSite),
		addresses: cache.NewMap[addressUse](rememberedAddresses, cfg.Now),
		proxies:   newProxies(problems, cfg.TrustedProxies),
		framed:    cfg.Cookies.CrossSite && len(look.FrameAncestors) > 0,
	}
	s.origins = newOrigins(problems, s)
	look.CallbackPath, look.LoginPath, look.Embedded, look.Logger = s.Paths.IDPCallback, s.Paths.LoginPage, cfg.Cookies.CrossSite, cfg.Logger
	s.Pages = pages.New(problems, look)
	var err error
	s.ring, err = crypt.NewRing(keys, "browser notes of "+cfg.Name)
	problems.Join(err)
	return s
}

// Route is as bridge.Route.
type Route struct {
	Method, Path string
	Handler      http.Handler
}

// Audience is who may call a route.
type Audience int

const (
	// SameOrigin refuses a POST from a browser on another origin, unless that is allowed.
	SameOrigin Audience = iota
	// WithCORS is SameOrigin, and lets allowed origins read the reply.
	WithCORS
	// AnyOrigin is for what providers send, which proves itself.
	AnyOrigin
)

// Handle adds a route at one of the Paths. It is called only while the bridge is being made.
func (s *Site) Handle(method, path string, who Audience, handler http.HandlerFunc) {
	if s.Disabled {
		return
	}
	s.Routes = append(s.Routes, Route{method, s.Paths.Mounted(path), s.wrap(method, who, handler)})
	if who == WithCORS && len(s.AllowedOrigins) > 0 {
		s.Routes = append(s.Routes, Route{http.MethodOptions, s.Paths.Mounted(path), s.wrap(http.MethodOptions, who, servePreflight)})
	}
}

// wrap adds what every route shares.
func (s *Site) wrap(method string, who Audience, handler http.HandlerFunc) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		SetPrivate(w.Header())
		if who == WithCORS {
			s.allowOrigin(w, r)
		}
		if r.Method != method && (method != http.MethodGet || r.Method != http.MethodHead) {
			w.Header().Set("Allow", method)
			WriteJSON(w, http.StatusMethodNotAllowed, ErrorBody(w, r, Invalid("This route takes "+method+".")))
			return
		}
		if who != AnyOrigin {
			if err := s.CheckOrigin(r); err != nil {
				s.Fail(w, r, err)
				return
			}
			if method == http.MethodPost && WantsHTML(r) {
				s.serveOnce(w, r, handler)
				return
			}
		}
		handler(w, r)
	})
}

// Check examines the settings that concern HTTP.
func (s *Site) Check(found *finding.List) {
	if !setting.Loopback(s.BaseURL.Host) {
		if s.BaseURL.Scheme == "http" {
			found.About("APP_URL").Warn("serve the app over HTTPS", "it is plain HTTP, so passwords and cookies can be read in transit")
		}
		if len(s.TrustedProxies) == 0 {
			found.About("TRUSTED_PROXIES").Warn("list your load balancer's addresses, unless the app faces its clients and ends TLS itself",
				"no proxy is trusted: behind one, all users share a rate limit, and tickets look like plain HTTP and are refused")
		}
	}
	for _, r := range s.proxies.ranges {
		if r.Bits() == 0 {
			found.About("TRUSTED_PROXIES").Error("list only your load balancer's addresses",
				"%s lets any client choose its own address, and so escape the rate limit", r)
		}
	}
	if s.Limits.PerMinute < 0 {
		found.About("AUTH_RATE_LIMIT").Warn("turn it on, unless something in front of the app limits logins", "the limit is off")
	}
	if s.Cookies.CrossSite && !s.framed {
		found.About("AUTH_FRAME_ANCESTORS").Warn("list the sites that embed the app", "any site may put the login page in a frame")
	}
	for _, origin := range s.AllowedOrigins {
		if u, err := url.Parse(origin); err == nil && !s.Cookies.CrossSite && siteOf(u) != siteOf(s.BaseURL) {
			found.About("AUTH_ALLOWED_ORIGINS").Warn("put both under one domain, unless that origin uses only tokens",
				"%s is on another site than APP_URL, so its scripts are sent no session cookie, and a page there that signs in will loop", origin)
		}
	}
}

// siteOf returns what browsers compare to decide whether a Lax cookie is sent.
func siteOf(u *url.URL) string {
	host := strings.ToLower(u.Hostname())
	if domain, err := publicsuffix.EffectiveTLDPlusOne(host); err == nil {
		host = domain
	}
	return u.Scheme + "://" + host
}
