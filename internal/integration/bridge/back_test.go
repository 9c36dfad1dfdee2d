package bridge_test

import (
	"cmp"
	"fmt"
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
)

func TestBackAfterALogoutShowsNothingPrivate(t *testing.T) {
	a := newApp(t, "localhost").withPasswords()
	app := must(bridge.New(a.cfg))
	app.Mount(a.mux)
	a.mux.Handle("/", app.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := app.User(r)
		fmt.Fprintf(w, `<!doctype html><p>Hello, %s</p><form method="post" action="/auth/logout"><button id="logout">Sign out</button></form>`,
			cmp.Or(user.Email, "no one"))
	})))
	b := browser.New(t)
	b.Open(a.url + "/login")
	signInByPassword(b)
	b.Click("#logout")
	b.WaitText("You have signed out")
	browser.Eval[bool](b, "history.back(), true")
	b.WaitText("Hello, no one")
}
