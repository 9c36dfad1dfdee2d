package redirect

import (
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
)

// We cannot ask for a fresh proof of a session that the host began, since we do not know
// how it signs people in. Its login page would send a signed-in user away. So a page of
// ours explains, and its button signs the user out and leads to that login page.

func (f *Flow) signInAgainPath() string { return f.site.Paths.Prefix + "/again" }

func (f *Flow) signInAgainURL(next string) string {
	return web.WithQuery(f.site.Paths.Absolute(f.signInAgainPath()), "next", f.site.SafeNext(next))
}

func (f *Flow) serveSignInAgain(w http.ResponseWriter, r *http.Request) {
	next := f.site.SafeNext(r.URL.Query().Get("next"))
	if r.Method != http.MethodPost {
		f.site.Pages.Show(w, r, pages.Page{Template: "again", Data: struct{ Action, HomeURL string }{
			web.WithQuery(f.signInAgainPath(), "next", next), f.site.Paths.Home,
		}})
		return
	}
	ended, err := f.Logins.SignOut(w, r)
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	if ended.Session.ID != "" {
		f.Logins.EmitLogout(w, r, ended.Provider, ended.Session)
	}
	f.site.SetNote(w, r, web.Note{SignedOut: true}) // or the login page could leave for a provider, which a form may not
	web.Redirect(w, r, web.WithQuery(f.site.Paths.LoginPage, "next", next))
}
