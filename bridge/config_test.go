package bridge_test

import (
	"fmt"
	"html/template"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
	"github.com/ssobridge/ssobridge/ticket"
)

func TestNewNamesEveryMistakeAtOnce(t *testing.T) {
	s := newSite(t)
	anyHost := s.withPortal().Config()
	anyHost.ExpectedHosts = nil
	_, err := bridge.New(bridge.Config{
		BaseURL: "http://app.test", Name: "Not Valid", Mode: "both", Keys: session.Keys{[]byte("hunter2")},
		Providers:      []bridge.Provider{nil, &guessable{}, &guessable{}, must(ticket.New(anyHost))},
		Routes:         bridge.Routes{Prefix: "/{a}", Me: "me", Home: "//other.test", Mode: "/login"},
		Pages:          bridge.Pages{Brand: bridge.Brand{Color: "red;}"}, CSP: "a\nb"},
		Sessions:       session.Policy{Idle: -1},
		AppTokens:      apptoken.Policy{Life: 30},
		Limits:         bridge.Limits{MaxBodyBytes: -1},
		TrustedProxies: []string{"*"}, AllowedOrigins: []string{"*"},
		HostSession: bridge.HostSession{Start: func(http.ResponseWriter, *http.Request, bridge.Login) error { return nil }},
	})
	wantContains(t, fmt.Sprint(err), "APP_URL", "AUTH_BRIDGE_GUARD", "AUTH_MODE", "Store is required", "Resolver is required",
		"Providers[0] is nil", `Providers[2] has the name "guessable"`, "SSO_EXPECTED_HOST", "AUTH_BRIDGE_ROUTE_PREFIX", "Routes.Me",
		"AUTH_BRIDGE_REDIRECT", "GET /login twice", "Brand.Color", "Pages.CSP", "Policy.Idle", "Policy.Life", "MaxBodyBytes",
		"TRUSTED_PROXIES", "AllowedOrigins", "HostSession", "!hunter2")
	wantEqual(t, "mentions of APP_KEY", strings.Count(fmt.Sprint(err), "APP_KEY"), 1)

	_, err = bridge.New(bridge.Config{BaseURL: s.url, Store: s.store, Mode: bridge.ModeLocal, Resolver: resolver.NewLinker(s.users, resolver.Policy{OnTrashed: "x"})})
	wantContains(t, fmt.Sprint(err), "APP_KEY) is required", "no provider on", "AUTH_BRIDGE_ON_TRASHED")
}

func TestConfigFromEnv(t *testing.T) {
	read := func(env map[string]string) (bridge.Config, error) {
		return bridge.ConfigFromEnv(func(name string) string { return env[name] })
	}
	cfg, err := read(map[string]string{
		"APP_URL": " \"https://app.test/\"\r", "APP_KEY": "hunter2" + strings.Repeat("x", 32), "AUTH_BRIDGE_ENABLED": "No", "AUTH_MODE": "SSO",
		"AUTH_BRIDGE_GUARD": "staff", "AUTH_BRIDGE_ROUTE_PREFIX": "sso/", "AUTH_BRIDGE_REDIRECT": "https://spa.test",
		"AUTH_BRIDGE_REDIRECT_FAILURE": "oops", "AUTH_RATE_LIMIT": " 5", "TRUSTED_PROXIES": "10.0.0.0/8, ::1",
	})
	got := fmt.Sprintln(cfg.BaseURL, cfg.Disabled, cfg.Mode, cfg.Name, cfg.Routes.Prefix, cfg.Routes.Home, cfg.Routes.Failure, cfg.Limits.PerMinute, cfg.TrustedProxies, err)
	wantEqual(t, "the config", got, "https://app.test/ true sso staff /sso/ https://spa.test /oops 5 [10.0.0.0/8 ::1] <nil>\n")
	wantContains(t, fmt.Sprintf("%v %#v", cfg, cfg), "1 redacted keys", "!104 117 110", "!0x68, 0x75")

	wantEqual(t, "a limit that is off", must(read(map[string]string{"AUTH_RATE_LIMIT": "OFF"})).Limits.PerMinute, -1)
	_, err = read(map[string]string{"AUTH_RATE_LIMIT": "0", "AUTH_BRIDGE_ENABLED": "perhaps", "AUTH_MODE": "both", "APP_KEY": "base64:!"})
	wantContains(t, fmt.Sprint(err), "AUTH_RATE_LIMIT", "AUTH_BRIDGE_ENABLED", "AUTH_MODE", "APP_KEY")
}

func TestOnlyWhatIsConfiguredIsMounted(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	s.start()
	for _, verb := range []string{"%v", "%s", "%d"} {
		wantContains(t, fmt.Sprintf(verb, s.SessionBridge), "!111 110 101 45", "!one-0123") // the key's first bytes
	}
	var mounted []string
	for _, route := range s.Routes() {
		mounted = append(mounted, route.Method+" "+route.Path)
		w := httptest.NewRecorder()
		route.Handler.ServeHTTP(w, httptest.NewRequest(http.MethodPut, route.Path, nil))
		wantEqual(t, "a wrong method's answer", fmt.Sprint(w.Code, w.Header().Get("Allow")), "405"+route.Method)
	}
	slices.Sort(mounted)
	wantEqual(t, "the routes", strings.Join(mounted, ", "), "GET /auth/me, GET /auth/mode, GET /login, POST /auth/login, POST /auth/logout")
}

func TestDisabledAdmitsNoOne(t *testing.T) {
	on := newSite(t)
	on.add(&guessable{})
	v := on.start()
	logIn(v, staff)

	off := otherSite(t)
	off.cfg.Store, off.cfg.Disabled = on.store, true
	off.start()
	wantEqual(t, "routes", len(off.Routes()), 0)
	for _, path := range []string{"/private", "/read", "/bearer", "/service", "/token"} {
		v.Browser().Get(off.url+path).Want(t, 401, "unauthenticated")
		v.Bearer("sbt_x").Get(off.url+path).Want(t, 401, "unauthenticated")
	}
	wantEqual(t, "a public page's user", v.Get(off.url+"/public").Body, "visitor")
	if _, err := must(bridge.New(bridge.Config{Disabled: true})).Login(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, "/", nil), principal.UserPrincipal{}, bridge.LoginOptions{}); err == nil {
		t.Error("a disabled bridge signed someone in")
	}
}

func TestMovedRoutesUnderABasePath(t *testing.T) {
	for _, strips := range []bool{false, true} {
		t.Run(fmt.Sprint("the proxy strips it: ", strips), func(t *testing.T) {
			s := newSite(t)
			s.withOIDC(func(c *oidc.Config) { c.RedirectURL = s.url + "/app/api/auth/sso/callback" })
			s.cfg.BaseURL = s.url + "/app/"
			s.cfg.Routes = bridge.Routes{Prefix: "/api/auth/", Redirect: "/api/auth/sso/redirect", Failure: "/oops?a=1#top", ProxyStripsBase: strips}
			front := s.mux
			if strips {
				s.mux = http.NewServeMux()
				front.Handle("/app/", http.StripPrefix("/app", s.mux))
			}
			v := s.start().Browser()
			front.Handle("/app", s.Require(http.NotFoundHandler()))

			v.Get("/app").Want(t, 302, "")
			callback := v.Get(v.Get("/app/api/auth/sso/redirect?login_hint=staff").Next()).Next()
			wantContains(t, callback, "/app/api/auth/sso/callback?")
			wantEqual(t, "home", v.Get(callback).Location(), "/app/")
			v.Get("/app").Want(t, 404, "") // the cookie reaches the base path without its slash
			wantEqual(t, "failure", v.Get(callback).Location(), "/app/oops?a=1&sso_error=sso_state_mismatch#top")
			begin := s.visitor().With("Host", "evil.test").Get("/app/login").Location()
			wantEqual(t, "the login's start", begin, s.url+"/app/api/auth/sso/redirect?provider=oidc")
		})
	}
}

func TestPagesAreStrictBrandableAndReplaceable(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	s.cfg.Pages = bridge.Pages{Brand: bridge.Brand{Name: "A & <B>", LogoURL: "https://cdn.test/logo.png", Color: "#0F766E"}, LoginFooter: template.HTML(`<a href="/join">Join</a>`)}
	page := s.start().Get(`/login?next=/"><script>`)
	wantContains(t, page.Body, "Sign in to A &amp; &lt;B&gt;", "--brand:#0F766E", `<a href="/join">`, "!<script")
	wantContains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'", "frame-ancestors 'none'", "cdn.test", "!unsafe", "!script-src")
	wantEqual(t, "Referrer-Policy", page.Header.Get("Referrer-Policy"), "same-origin")

	own := otherSite(t)
	own.withAuthServer()
	own.cfg.Pages = bridge.Pages{
		CSP: "style-src 'self'; script-src 'self'",
		Login: func(w io.Writer, _ *http.Request, p bridge.LoginPage) error {
			if fmt.Fprint(w, p.FormURL, " ", p.Links[1].Label); p.Error != "" {
				return io.ErrShortWrite
			}
			return nil
		},
		Error: func(w io.Writer, _ *http.Request, p bridge.ErrorPage) error {
			_, err := fmt.Fprint(w, p.Code)
			return err
		},
	}
	v := own.start().Browser()
	page = v.Get("/login")
	wantEqual(t, "the page", page.Body, "/auth/login Google")
	wantContains(t, page.Header.Get("Content-Security-Policy"), "style-src 'self'; script-src 'self'; default-src 'none'", "!sha256")
	wantEqual(t, "the error page", v.Form("/auth/login").Want(t, 400, "").Body, "invalid_request")
	wantContains(t, v.Get("/login?sso_error=forbidden").Want(t, 500, "").Body, "!Google")
}

func TestLoginPageLabelsEachWayIn(t *testing.T) {
	s := everyWayIn(t)
	wantContains(t, s.start().Get("/login").Body, "with Google<", "with Company login<", "with Parler ID<", "with the portal<")

	portal, sealed := s.withPortal().Config(), s.withIDP().Config()
	portal.Label, sealed.Label = "the intranet", "Acme ID"
	named := otherSite(t)
	named.cfg.Providers = []bridge.Provider{must(ticket.New(portal)), must(idp.New(sealed))}
	wantContains(t, named.start().Get("/login").Body, "with Acme ID<", "with the intranet<")
}
