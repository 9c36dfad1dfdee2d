package oauthserver_test

import (
	"context"
	"encoding/json"
	"html"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// No test visits a redirect URI: each only reads the Location that it is given.
const (
	loopbackURI = "http://127.0.0.1:49152/callback"
	websiteURI  = "https://reports.example.test/callback?team=7"
	schemeURI   = "com.example.app:/callback"
	strangerURI = "https://agent.example.test/callback"

	verifier    = "0123456789-0123456789.0123456789_0123456789~"
	deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"

	authorizePath = "/auth/oauth/authorize"
	tokenPath     = "/auth/oauth/token"
)

type settings struct {
	oauthserver.Config
	bridge bridge.Config
	// base is the path of the app's URL.
	base           string
	corsEverywhere bool
}

// app has the resources /api and /mcp, and signs in whoever is named at /test/login.
type app struct {
	*testing.T
	url    string
	bridge *bridge.SessionBridge
	oauth  *oauthserver.Server
	store  *rig.Store
	clock  rig.Clock
	// client is a program, with no cookies. browser is signed in as kim.
	client, browser *visitor.Visitor

	mu     sync.Mutex
	events []bridge.Event
	log    strings.Builder
}

func newApp(t *testing.T, adjust ...func(*settings)) *app {
	mux := http.NewServeMux()
	a := &app{T: t, store: rig.NewStore()}
	outer := http.NewServeMux()
	server := httptest.NewServer(outer)
	t.Cleanup(server.Close)
	set := settings{
		Config: oauthserver.Config{
			Scopes:    map[string]string{"read": "Read your notes", "write": "Change your notes", "admin": "Manage the app"},
			Resources: []oauthserver.Resource{{URL: "/api"}, {URL: "/mcp", Scopes: []string{"read"}}},
			Clients: []oauthserver.Client{
				{ID: "cli", Name: "Notes CLI", RedirectURIs: []string{"http://127.0.0.1/callback"}, Device: true,
					Scopes: []string{"read", "write"}},
				{ID: "reports", RedirectURIs: []string{websiteURI, schemeURI, "http://[::1]/callback"}, SkipConsent: true},
			},
			OtherClients: oauthserver.OtherClients{ByRegistration: true, Scopes: []string{"read"}},
		},
		bridge: bridge.Config{
			BaseURL: server.URL, Keys: rig.Keys("first"), Store: a.store, Now: a.clock.Now,
			Logger:   slog.New(slog.NewTextHandler(a, &slog.HandlerOptions{Level: slog.LevelDebug})),
			Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
			OnEvent: func(_ context.Context, e bridge.Event) {
				a.mu.Lock()
				defer a.mu.Unlock()
				a.events = append(a.events, e)
			},
		},
	}
	for _, f := range adjust {
		f(&set)
	}
	a.url, a.oauth = server.URL+set.base, must(oauthserver.New(set.Config))
	set.bridge.BaseURL, set.bridge.OAuthServer = a.url, a.oauth
	a.bridge = must(bridge.New(set.bridge))
	a.bridge.Mount(mux)
	if set.corsEverywhere {
		outer.Handle("/", a.bridge.CORS(mux))
	} else {
		outer.Handle("/", mux)
	}
	hello := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := a.bridge.User(r)
		_, _ = w.Write([]byte(user.Email))
	})
	mux.Handle(set.base+"/api/any", a.oauth.Require("/api")(hello))
	if len(set.Scopes) > 0 {
		mux.Handle(set.base+"/api/read", a.oauth.Require("/api", "read")(hello))
		mux.Handle(set.base+"/api/write", a.oauth.Require("/api", "read", "write")(hello))
		mux.Handle(set.base+"/mcp", a.oauth.Require("/mcp", "read")(hello))
	}
	mux.Handle(set.base+"/native", a.bridge.RequireScope()(hello))
	mux.HandleFunc(set.base+"/test/login", func(w http.ResponseWriter, r *http.Request) {
		name := r.FormValue("name")
		result, err := a.bridge.Login(w, r, principal.UserPrincipal{
			Source: "test", Subject: name, Via: "test", Email: name + "@example.test", EmailVerified: true,
			May: principal.MayLink | principal.MayProvision, Impersonator: principal.Impersonator{Subject: r.FormValue("by")},
		}, bridge.LoginOptions{Next: r.FormValue("next")})
		if err != nil {
			a.bridge.Fail(w, r, err)
			return
		}
		http.Redirect(w, r, result.Next, http.StatusSeeOther)
	})
	a.client, a.browser = visitor.New(t, a.url), a.signIn("kim")
	return a
}

func (a *app) Write(line []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.log.Write(line)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func (a *app) signIn(name string, more ...string) *visitor.Visitor {
	v := visitor.New(a, a.url).Browser()
	v.Form("/test/login", append(more, "name", name)...).Want(a, 303, "")
	return v
}

// fields returns defaults with changes laid over them. Both are names and values in turn, and an empty value removes its name.
func fields(defaults []string, changes ...string) url.Values {
	form := url.Values{}
	for pairs := slices.Concat(defaults, changes); len(pairs) > 0; pairs = pairs[2:] {
		if form.Set(pairs[0], pairs[1]); pairs[1] == "" {
			form.Del(pairs[0])
		}
	}
	return form
}

// request returns a good authorization request of the CLI's, with changes.
func request(changes ...string) string {
	return authorizePath + "?" + fields([]string{
		"response_type", "code", "client_id", "cli", "redirect_uri", loopbackURI, "state", "a b&c", "scope", "read",
		"code_challenge", oauth2.S256ChallengeFromVerifier(verifier), "code_challenge_method", "S256",
	}, changes...).Encode()
}

var hiddenField = regexp.MustCompile(`<input type="hidden" name="(\w+)" value="([^"]*)">`)

// submit sends a page's form.
func submit(v *visitor.Visitor, page visitor.Reply, pairs ...string) visitor.Reply {
	for _, field := range hiddenField.FindAllStringSubmatch(page.Body, -1) {
		pairs = append(pairs, field[1], html.UnescapeString(field[2]))
	}
	to := *page.URL
	to.RawQuery = ""
	return v.Form(to.String(), pairs...)
}

// answer returns what a redirect tells the client.
func answer(r visitor.Reply) url.Values { return must(url.Parse(r.Location())).Query() }

// code has kim allow a request.
func (a *app) code(changes ...string) string {
	a.Helper()
	page := a.browser.Get(request(changes...)).Want(a, 200, "")
	return answer(submit(a.browser, page, "action", "allow").Want(a, 303, "")).Get("code")
}

func (a *app) post(path string, form url.Values) visitor.Reply {
	return a.client.Send(http.MethodPost, path, "application/x-www-form-urlencoded", form.Encode())
}

func (a *app) trade(code string, changes ...string) visitor.Reply {
	return a.post(tokenPath, fields([]string{
		"grant_type", "authorization_code", "client_id", "cli", "code", code, "code_verifier", verifier, "redirect_uri", loopbackURI,
	}, changes...))
}

func (a *app) tokens(changes ...string) visitor.Reply {
	a.Helper()
	return a.want(a.trade(a.code(changes...)), 200, "")
}

func (a *app) refresh(tokens visitor.Reply, changes ...string) visitor.Reply {
	return a.post(tokenPath, fields([]string{"grant_type", "refresh_token", "client_id", "cli", "refresh_token",
		tokens.Field("refresh_token")}, changes...))
}

func (a *app) call(tokens visitor.Reply, path string) visitor.Reply {
	return a.client.Bearer(tokens.Field("access_token")).Get(path)
}

func (a *app) register(metadata string) visitor.Reply {
	return a.client.Send(http.MethodPost, "/auth/oauth/register", "application/json", metadata)
}

// stranger registers a client that has one redirect URI.
func (a *app) stranger(name, uri string) string {
	a.Helper()
	metadata := must(json.Marshal(map[string]any{"client_name": name, "redirect_uris": []string{uri}}))
	return a.want(a.register(string(metadata)), 201, "").Field("client_id")
}

// want ends the test unless a reply has the status and OAuth's error.
func (a *app) want(r visitor.Reply, status int, oauthError string) visitor.Reply {
	a.Helper()
	if r.Status != status || r.Field("error") != oauthError || r.Header.Get("Cache-Control") != "no-store" {
		a.Fatalf("%s: got %d %.300s with %v, want %d %q and no-store", r.URL, r.Status, r.Body, r.Header, status, oauthError)
	}
	return r
}

func (a *app) equal(what string, got, want any) {
	a.Helper()
	if got != want {
		a.Errorf("%s is %v, want %v", what, got, want)
	}
}

func (a *app) shows(page visitor.Reply, texts ...string) {
	a.Helper()
	_, body, _ := strings.Cut(page.Body, "<body>")
	for _, text := range texts {
		if !strings.Contains(body, text) {
			a.Errorf("want %q in %d %s", text, page.Status, body)
		}
	}
}

// shownError checks that a request got an error page, and no redirect.
func (a *app) shownError(r visitor.Reply, status int, code string) {
	a.Helper()
	a.equal("Location", r.Want(a, status, code).Location(), "")
}

func (a *app) grantEvents() string { return a.eventsOf("grant") }

// eventsOf returns the events of grants or of keys, as one line.
func (a *app) eventsOf(what string) string {
	a.mu.Lock()
	defer a.mu.Unlock()
	var all []string
	for _, e := range a.events {
		if kind, ok := strings.CutPrefix(string(e.Type), "auth."+what+"."); ok {
			all = append(all, kind+" "+e.Detail+" "+e.User.Email)
		}
	}
	return strings.Join(all, "; ")
}

func (a *app) kim() string { return a.browser.Get("/auth/me").Field("user.id") }

// grants returns kim's.
func (a *app) grants() (all []session.Session) {
	for _, s := range must(a.bridge.Sessions().List(a.Context(), a.kim())) {
		if s.Kind == session.KindGrant {
			all = append(all, s)
		}
	}
	return all
}

// publisher is the website of a client that has a metadata document.
type publisher struct {
	// id is the document's URL.
	id      string
	serve   atomic.Pointer[http.HandlerFunc]
	fetches atomic.Int32
	server  *httptest.Server
}

func newPublisher(t *testing.T) *publisher {
	p := &publisher{}
	p.server = httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		p.fetches.Add(1)
		(*p.serve.Load())(w, r)
	}))
	t.Cleanup(p.server.Close)
	p.id = p.server.URL + "/client.json"
	p.publish(goodDocument)
	return p
}

const goodDocument = `{"client_id":"SELF","client_name":"Agent","redirect_uris":["http://127.0.0.1/callback","` + strangerURI + `"]}`

// publish serves a document, with its own URL in place of SELF, and the names and values of headers in turn.
func (p *publisher) publish(document string, headers ...string) {
	p.serve.Store(new(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		for name, values := range fields(headers) {
			w.Header().Set(name, values[0])
		}
		_, _ = w.Write([]byte(strings.ReplaceAll(document, "SELF", p.id)))
	})))
}

// trusted lets an app fetch from the publisher, which is on loopback.
func (p *publisher) trusted(s *settings) {
	s.OtherClients.ByDocument, s.OtherClients.AllowNetworks = true, []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	s.OtherClients.RootCAs = p.server.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
}
