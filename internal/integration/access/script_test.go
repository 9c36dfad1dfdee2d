package access_test

import (
	"fmt"
	"html"
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/principal"
)

func TestVisibilityScript(t *testing.T) {
	a := newApp(t, access.Config{Source: staffPolicy()})
	a.mux.Handle("GET /default.js", access.Script(""))
	a.mux.Handle("GET /moved.js", access.Script(`/api/who"am\i`))
	a.mux.Handle("GET /failing.js", access.Script("/missing"))
	a.mux.HandleFunc("GET /api/", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"user":{"id":"7","role":"manager"}}`)
	})
	a.mux.HandleFunc("GET /site.css", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/css")
		fmt.Fprint(w, "body p { display: flex }")
	})
	a.mux.HandleFunc("GET /page/{script}", func(w http.ResponseWriter, r *http.Request) {
		if roles := r.URL.Query()["role"]; roles != nil {
			a.login(w, r, bridge.GrantSession, roles...)
		}
		w.Header().Set("Content-Security-Policy", "default-src 'self'")
		fmt.Fprintf(w, `<!DOCTYPE html><link rel="stylesheet" href="/site.css"><script src="/%s.js"></script>
			<p>public</p> <p data-pb-auth>member</p> <p data-pb-roles="author, editor">editing</p>
			<p data-pb-roles="manager">managing</p> <p data-pb-roles="">nobody</p> <div data-pb-auth hidden>closed</div>`,
			html.EscapeString(r.PathValue("script")))
	})

	b := browser.New(t)
	for _, c := range [][2]string{
		{"default", "public"},
		{"moved", "public member managing"},
		{"default?role=edit", "public member"},
		{"default?role=hr_admin&role=editor", "public member editing late"},
		{"default?role=root", "public member editing managing nobody late"},
		{"failing", "public"},
	} {
		b.Open(a.server.URL + "/page/" + c[0])
		b.Wait("html[data-pb-ready]")
		browser.Eval[bool](b, `(document.body.insertAdjacentHTML("beforeend", '<p data-pb-roles="editor">late</p>'), true)`)
		if got := strings.Join(strings.Fields(b.Text()), " "); got != c[1] {
			t.Errorf("%s shows %q, want %q", c[0], got, c[1])
		}
		if has, want := browser.Eval[bool](b, `ssobridge.user !== null && ssobridge.user.id !== ""`), c[1] != "public"; has != want {
			t.Errorf("%s has a user: %t, want %t", c[0], has, want)
		}
	}
	b.Open(a.server.URL + "/page/moved")
	b.Wait("html[data-pb-ready]")
	browser.Eval[bool](b, `document.addEventListener("ssobridge:user", (e) => { document.body.id = "told-" + e.detail.id }),
		dispatchEvent(new PageTransitionEvent("pageshow", { persisted: true }))`)
	b.Wait("#told-7")
}

func TestScriptIsRevalidated(t *testing.T) {
	a := newApp(t, access.Config{Source: access.Policy{}})
	a.mux.Handle("GET /a.js", access.Script(""))
	a.mux.Handle("GET /b.js", access.Script("/me"))
	etag := a.do(principal.User{}, "GET /a.js").Header().Get("ETag")
	same, other := a.do(principal.User{}, "GET /a.js", "If-None-Match", etag), a.do(principal.User{}, "GET /b.js", "If-None-Match", etag)
	if same.Code != http.StatusNotModified || other.Code != http.StatusOK {
		t.Errorf("the same script gave %d, and another %d", same.Code, other.Code)
	}
}
