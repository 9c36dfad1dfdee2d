package web

import (
	"cmp"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// Routes is as bridge.Routes.
type Routes struct {
	Prefix                                                       string
	ProxyStripsBase, NoLoginPage                                 bool
	Home, Failure, AfterLogout                                   string
	LoginPage, Login, Redirect, Callback, Logout                 string
	BackchannelLogout, Me, Mode, MobileRedirect, MobileExchange  string
	Authenticate, IDPLogin, IDPCallback, IDPScript, TokenRefresh string
	Consume, SSO, Account, EndSession                            string
	ACS, Metadata, SLO, ConnectionCallback, ConnectionLogout     string
	Connect, Disconnect                                          string
}

// The defaults from which the other paths follow.
const (
	DefaultPrefix    = "/auth"
	DefaultLoginPage = "/login"
	providerSegment  = "{provider}"
)

// Paths is Routes as a browser sees them: complete, and with BaseURL's path.
type Paths struct {
	Routes
	// Origin and Base are those of BaseURL: its scheme and host, and its path.
	Origin, Base string
}

func newPaths(problems *setting.Problems, r Routes, base *url.URL) Paths {
	p := Paths{Routes: r, Origin: base.Scheme + "://" + base.Host, Base: base.Path}
	if p.Base != "" && !Mountable(p.Base) {
		problems.Addf("BaseURL (APP_URL)", "has a path with characters that a route cannot hold")
	}
	prefix := strings.TrimRight(cmp.Or(r.Prefix, DefaultPrefix), "/")
	if prefix != "" && !Mountable(prefix) {
		problems.Addf("Routes.Prefix (AUTH_BRIDGE_ROUTE_PREFIX)", "is %q; use a plain path such as /auth", r.Prefix)
		prefix = DefaultPrefix
	}
	p.Prefix = p.Base + prefix
	each := prefix + "/" + providerSegment
	for _, route := range []struct {
		name     string
		path     *string
		fallback string
	}{
		{"LoginPage", &p.LoginPage, DefaultLoginPage},
		{"Login", &p.Login, prefix + "/login"},
		{"Redirect", &p.Redirect, each + "/redirect"},
		{"Callback", &p.Callback, prefix + "/callback"},
		{"Logout", &p.Logout, prefix + "/logout"},
		{"BackchannelLogout", &p.BackchannelLogout, prefix + "/backchannel-logout"},
		{"Me", &p.Me, prefix + "/me"},
		{"Mode", &p.Mode, prefix + "/mode"},
		{"MobileRedirect", &p.MobileRedirect, prefix + "/mobile/redirect"},
		{"MobileExchange", &p.MobileExchange, prefix + "/mobile/exchange"},
		{"Authenticate", &p.Authenticate, prefix + "/authenticate"},
		{"IDPLogin", &p.IDPLogin, prefix + "/login/idp"},
		{"IDPCallback", &p.IDPCallback, prefix + "/idp/callback"},
		{"IDPScript", &p.IDPScript, prefix + "/idp/login.js"},
		{"TokenRefresh", &p.TokenRefresh, prefix + "/token/refresh"},
		{"Consume", &p.Consume, prefix + "/consume"},
		{"SSO", &p.SSO, prefix + "/sso"},
		{"Account", &p.Account, prefix + "/account"},
		{"EndSession", &p.EndSession, prefix + "/account/end"},
		{"ACS", &p.ACS, each + "/acs"},
		{"Metadata", &p.Metadata, each + "/metadata"},
		{"SLO", &p.SLO, each + "/slo"},
		{"ConnectionCallback", &p.ConnectionCallback, each + "/callback"},
		{"ConnectionLogout", &p.ConnectionLogout, each + "/backchannel-logout"},
		{"Connect", &p.Connect, each + "/connect"},
		{"Disconnect", &p.Disconnect, each + "/disconnect"},
	} {
		given := cmp.Or(*route.path, route.fallback)
		plain := given
		perProvider := strings.HasPrefix(route.fallback, each)
		if perProvider {
			plain = strings.TrimRight(strings.Replace(given+"/", "/"+providerSegment+"/", "/x/", 1), "/")
		}
		if route.path == &p.LoginPage && given == "/" {
			if !r.NoLoginPage {
				problems.Addf("Routes.LoginPage", `is "/", which only a page of your own can be; also set NoLoginPage (AUTH_LOGIN_PAGE=false)`)
			}
		} else if !Mountable(plain) || (perProvider && route.path != &p.Redirect && !strings.Contains(given, providerSegment)) {
			problems.Addf("Routes."+route.name, "is %q; use a plain path such as %s", given, route.fallback)
		}
		*route.path = p.Base + given
	}
	p.Home = p.target(problems, "Routes.Home (AUTH_BRIDGE_REDIRECT)", r.Home, p.Base+"/")
	p.Failure = p.target(problems, "Routes.Failure (AUTH_BRIDGE_REDIRECT_FAILURE)", r.Failure, p.LoginPage)
	p.AfterLogout = p.target(problems, "Routes.AfterLogout", r.AfterLogout, p.LoginPage)
	return p
}

// target resolves a place that browsers are sent to.
func (p Paths) target(problems *setting.Problems, name, given, fallback string) string {
	if given == "" {
		return fallback
	}
	if localPath(given) != "" {
		return p.Base + given
	}
	if _, err := setting.ParseURL(given, true); err != nil {
		problems.Addf(name, "must be a path such as /admin, or a full URL")
	}
	return given
}

// Absolute returns a path or target as a full URL.
func (p Paths) Absolute(target string) string {
	if strings.HasPrefix(target, "/") {
		return p.Origin + target
	}
	return target
}

// Mounted returns a public path as the app's router sees it.
func (p Paths) Mounted(public string) string {
	if p.ProxyStripsBase {
		return strings.TrimPrefix(public, p.Base)
	}
	return public
}

// Begin returns the URL that begins a login with a choice. It is absolute,
// because the login's cookie must be set on the host that gets the callback.
func (p Paths) Begin(choice string, query ...string) string {
	if !strings.Contains(p.Redirect, providerSegment) {
		query = append([]string{"provider", choice}, query...)
	}
	return WithQuery(p.Origin+WithProvider(p.Redirect, choice), query...)
}

// LeaveForPortal is the action by which the consume route sends a browser to get its ticket.
const LeaveForPortal = "portal"

// ToPortal returns the URL that begins a login by ticket, which will end at next.
func (p Paths) ToPortal(next string) string {
	return WithQuery(p.Consume, "action", LeaveForPortal, "next", next)
}

// WithProvider puts a name in the {provider} segment of a route.
func WithProvider(route, name string) string {
	return strings.Replace(route, providerSegment, url.PathEscape(name), 1)
}

// Mountable reports whether every router takes p as a plain path.
func Mountable(p string) bool {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-._~/"
	return len(p) > 1 && p[0] == '/' && path.Clean(p) == p && strings.Trim(p, allowed) == ""
}

// WithQuery adds names and values, in turn, to a URL. It leaves out empty values.
func WithQuery(target string, pairs ...string) string {
	target, fragment, hasFragment := strings.Cut(target, "#")
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] == "" {
			continue
		}
		separator := "?"
		if strings.Contains(target, "?") {
			separator = "&"
		}
		target += separator + pairs[i] + "=" + url.QueryEscape(pairs[i+1])
	}
	if hasFragment {
		target += "#" + fragment
	}
	return target
}

// ProviderIn returns the segment of a request's path that stands for
// {provider}, or "". It counts from the end, so that a router may strip a prefix.
func ProviderIn(route string, r *http.Request) string {
	if !strings.Contains(route, providerSegment) {
		return ""
	}
	pattern, path := strings.Split(route, "/"), strings.Split(r.URL.Path, "/")
	return path[max(0, len(path)-len(pattern)+slices.Index(pattern, providerSegment))]
}
