package access_test

import (
	"context"
	"errors"
	"fmt"
	"html/template"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// app is a real bridge with a guard over it.
type app struct {
	t       *testing.T
	server  *httptest.Server
	mux     *http.ServeMux
	bridge  *bridge.SessionBridge
	control *access.Control
	guard   *access.Guard
}

func newApp(t *testing.T, cfg access.Config) *app {
	a := &app{t: t, mux: http.NewServeMux(), control: must(access.New(cfg))}
	a.server = httptest.NewServer(a.mux)
	t.Cleanup(a.server.Close)
	a.bridge = must(bridge.New(bridge.Config{
		BaseURL: a.server.URL,
		IsAdmin: a.control.IsAdmin,
		Logger:  slog.New(slog.DiscardHandler),
		Resolver: resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
			return userWith(p.Subject, p.Roles...), nil
		}),
	}))
	a.bridge.Mount(a.mux)
	a.guard = a.control.Guard(a.bridge)
	return a
}

// login signs in user 7, with the roles.
func (a *app) login(w http.ResponseWriter, r *http.Request, grant bridge.Grant, roles ...string) bridge.Result {
	return must(a.bridge.Login(w, r, principal.UserPrincipal{Source: "test", Subject: "7", Roles: roles}, bridge.LoginOptions{Grant: grant}))
}

// do sends "METHOD path body" as the user. headers are names and values in turn.
func (a *app) do(user principal.User, request string, headers ...string) *httptest.ResponseRecorder {
	method, rest, _ := strings.Cut(request, " ")
	path, body, _ := strings.Cut(rest, " ")
	r := httptest.NewRequest(method, a.server.URL+path, strings.NewReader(body))
	if user.ID != "" {
		bridgetest.SignIn(a.t, a.bridge, r, user)
	}
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	w := httptest.NewRecorder()
	a.mux.ServeHTTP(w, r)
	return w
}

// mount mounts a handler that names its user.
func (a *app) mount(path string, middleware func(http.Handler) http.Handler) {
	a.mux.Handle(path, middleware(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := a.bridge.User(r)
		fmt.Fprintf(w, "admitted %q", user.ID)
	})))
}

func (a *app) expect(user principal.User, request string, status int, headers ...string) {
	a.t.Helper()
	if w := a.do(user, request, headers...); w.Code != status || strings.Contains(w.Body.String(), "admitted") != (status == http.StatusOK) {
		a.t.Errorf("%v: %s = %d %.200s; want %d", user.Roles, request, w.Code, w.Body, status)
	}
}

func staffPolicy() access.Policy {
	return access.Policy{
		Roles: []access.Role{
			{Slug: "root", IsAdmin: true},
			{Slug: "admin", Keys: []string{"*"}},
			{Slug: "hr_admin", Keys: []string{"admin-attendance", "admin-reports", "can_enroll_face", "can_manage_holidays"}},
			{Slug: "reports_viewer", Keys: []string{"admin-reports"}},
			{Slug: "manager", Keys: []string{"can_manage_*"}},
			{Slug: "editor"},
		},
		Rules: []access.Rule{
			{Role: "editor", Type: access.TypePage, Key: "drafts", Action: access.View},
			{Role: "editor", Type: access.TypeCollection, Key: access.Any, Action: access.Read},
		},
	}
}

func TestRolesToKeys(t *testing.T) {
	a := newApp(t, access.Config{Source: staffPolicy()})
	for key, holders := range map[string]string{
		"admin-attendance":    "root admin hr_admin",
		"admin-reports":       "root admin hr_admin reports_viewer",
		"can_enroll_face":     "root admin hr_admin",
		"can_manage_holidays": "root admin hr_admin manager",
		"can_manage_shifts":   "root admin manager",
		"admin-settings":      "root admin",
	} {
		a.mount("/"+key, a.guard.RequireKey(key))
		a.expect(principal.User{}, "GET /"+key, 401)
		for _, role := range []string{"root", "admin", "hr_admin", "reports_viewer", "manager", "unknown"} {
			status := 403
			if strings.Contains(" "+holders+" ", " "+role+" ") {
				status = 200
			}
			a.expect(userWith("7", role), "GET /"+key, status)
		}
	}
}

func TestPagesAndCollections(t *testing.T) {
	users := []principal.User{{}, userWith("7"), userWith("7", "editor"), userWith("7", "root")}
	for _, deny := range []bool{false, true} {
		a := newApp(t, access.Config{Source: staffPolicy(), DenyByDefault: deny})
		untargeted := []int{200, 200, 200, 200}
		if deny {
			untargeted = []int{401, 403, 403, 200}
		}
		for path, c := range map[string]struct {
			middleware func(http.Handler) http.Handler
			want       []int
		}{
			"/account": {a.bridge.Require, []int{401, 200, 200, 200}},
			"/role":    {a.guard.RequireRole("author", "editor"), []int{401, 403, 200, 200}},
			"/no-role": {a.guard.RequireRole(), []int{401, 403, 403, 200}},
			"/drafts":  {a.guard.RequireGrant(access.View, "drafts"), []int{401, 403, 200, 200}},
			"/about":   {a.guard.RequireGrant(access.View, "about"), untargeted},
			"/read":    {a.guard.RequireGrant(access.Read, "notes"), []int{401, 403, 200, 200}},
			"/delete":  {a.guard.RequireGrant(access.Delete, "notes"), []int{401, 403, 403, 200}},
			"/no-such": {a.guard.RequireGrant("show", "about"), []int{500, 500, 500, 500}},
		} {
			a.mount(path, c.middleware)
			for i, user := range users {
				a.expect(user, "GET "+path, c.want[i])
			}
		}
	}
}

func TestGuardWorksHoweverItIsWired(t *testing.T) {
	a := newApp(t, access.Config{Source: staffPolicy()})
	b, editors := a.bridge, a.guard.RequireRole("editor")
	editor, other := userWith("7", "editor"), userWith("8")
	for path, middleware := range map[string]func(http.Handler) http.Handler{
		"/alone":          editors,
		"/after-require":  func(h http.Handler) http.Handler { return b.Require(editors(h)) },
		"/before-require": func(h http.Handler) http.Handler { return editors(b.Require(h)) },
		"/after-optional": func(h http.Handler) http.Handler { return b.Optional(editors(h)) },
		"/after-scope":    func(h http.Handler) http.Handler { return b.RequireScope()(editors(h)) },
		"/twice":          func(h http.Handler) http.Handler { return editors(editors(h)) },
	} {
		a.mount(path, middleware)
		if w := a.do(editor, "GET "+path); w.Body.String() != `admitted "7"` || w.Header().Get("Cache-Control") != "no-store" {
			t.Errorf("%s: %s %v", path, w.Body, w.Header())
		}
		a.expect(other, "GET "+path, 403)
		a.expect(other, "GET "+path, 403, "Accept", "text/html")
		a.expect(principal.User{}, "GET "+path, 401)
		if to := a.do(principal.User{}, "GET "+path, "Accept", "text/html").Header().Get("Location"); to != "/login?next=%2F"+path[1:] {
			t.Errorf("%s: a visitor's browser goes to %q", path, to)
		}
		if w := a.do(editor, "POST "+path, "Sec-Fetch-Site", "cross-site"); w.Code != 401 && w.Code != 403 {
			t.Errorf("%s: a cross-site POST got %d", path, w.Code)
		}
	}

	bearer := func(roles ...string) string {
		return "Bearer " +
			string(a.login(httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", nil), bridge.GrantToken, roles...).Token)
	}
	a.expect(principal.User{}, "GET /after-scope", 200, "Authorization", bearer("editor"))
	a.expect(editor, "GET /after-scope", 403, "Authorization", bearer())
	// A token counts only where middleware has checked its scopes.
	a.expect(principal.User{}, "GET /alone", 401, "Authorization", bearer("editor"))
}

type unreachable struct{}

func (unreachable) Load(context.Context) (access.Policy, error) {
	return access.Policy{}, errors.New("unreachable")
}

func TestNoGuardOpensWithoutThePolicy(t *testing.T) {
	a := newApp(t, access.Config{Source: unreachable{}})
	a.mount("/role", a.guard.RequireRole("editor"))
	a.mount("/key", a.guard.RequireKey("k"))
	a.mount("/open", a.guard.RequireGrant(access.View, "about"))
	for _, path := range []string{"/role", "/key", "/open", "/auth/me"} {
		a.expect(userWith("7", "editor", "root"), "GET "+path, 503)
	}
	a.expect(principal.User{}, "GET /open", 503)

	var out strings.Builder
	page := template.Must(template.New("").Funcs(a.guard.Funcs()).Parse(`{{if can . "view" "about"}}shown{{end}}`))
	if err := page.Execute(&out, httptest.NewRequest(http.MethodGet, "/", nil)); !errors.Is(err, principal.ErrStoreUnavailable) ||
		out.Len() > 0 {
		t.Errorf("the template wrote %q, %v", out.String(), err)
	}
}

func TestTemplateFunctions(t *testing.T) {
	a := newApp(t, access.Config{Source: staffPolicy()})
	page := template.Must(template.New("").Funcs(a.guard.Funcs()).Parse(`{{if signedIn .}}in {{end}}{{if isAdmin .}}admin {{end}}` +
		`{{if hasRole . "author" "editor"}}role {{end}}{{if hasKey . "admin-reports"}}key {{end}}{{if can . "view" "drafts"}}drafts {{end}}`))
	a.mux.Handle("/page", a.bridge.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { check(page.Execute(w, r)) })))
	for want, user := range map[string]principal.User{
		"":                          {},
		"in ":                       userWith("7"),
		"in role drafts ":           userWith("7", "editor"),
		"in key ":                   userWith("7", "reports_viewer"),
		"in admin role key drafts ": userWith("7", "root"),
	} {
		if got := a.do(user, "GET /page").Body.String(); got != want {
			t.Errorf("%v sees %q, want %q", user.Roles, got, want)
		}
	}
}
