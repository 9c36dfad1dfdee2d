package redirect

import (
	"errors"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
)

// Many apps have a "Link my account" button that only begins a login. So a login that would
// create a user for someone who is signed in waits, with nothing written, until they have agreed.

// The actions of the redirect route that ask the question, and that take the answer.
const (
	AskNewUser    = "ask"
	CreateNewUser = "create"
)

const (
	newUserLife = 5 * time.Minute
	// newUserPrefix keeps the state of a waiting login from being brought to a callback.
	newUserPrefix = "new user "
)

// Complete signs in the principal of a pending login, or returns the [*web.RedirectError] that leads to the question.
func (f *Flow) Complete(w http.ResponseWriter, r *http.Request, a *login.Attempt, pending Pending,
	p principal.UserPrincipal,
) (login.Result, error) {
	a.Presence = pending.Presence
	result, err := f.Logins.Complete(w, r, a, p)
	if !errors.Is(err, login.ErrNewUser) {
		return result, err
	}
	id := random.Token()
	waiting := Pending{
		State: newUserPrefix + id, Provider: a.Provider, Next: pending.Next, Remember: pending.Remember, Data: pending.Data,
		Proved: new(tokenstore.Record), Expires: a.Began.Add(newUserLife),
	}
	p.Via = a.Via
	waiting.Proved.SetPrincipal(&p)
	waiting.Proved.Merge(p.Tokens, f.site.Now())
	if err := f.Pending.Save(w, r, waiting); err != nil {
		return login.Result{}, err
	}
	return login.Result{}, &web.RedirectError{URL: f.site.Paths.Begin(pending.Choice, "action", AskNewUser, "id", id, "next", pending.Next)}
}

// ShowNewUser asks the question about the waiting login with an ID.
func (f *Flow) ShowNewUser(w http.ResponseWriter, r *http.Request, choice, id, next string) {
	paths := f.site.Paths
	page := struct{ ConnectURL, CreateURL, Next, HomeURL string }{
		CreateURL: paths.Begin(choice, "action", CreateNewUser, "id", id, "next", next), Next: f.site.SafeNext(next), HomeURL: paths.Home,
	}
	e, err := f.providers.ForChoice(r.Context(), choice)
	if err == nil && f.Connector != nil && e.Source != "" && !provider.IsConnection(e.Source) {
		page.ConnectURL = web.WithProvider(paths.Connect, choice)
	}
	f.site.Pages.Show(w, r, pages.Page{Template: "newuser", Data: page})
}

// ServeNewUser completes the waiting login with an ID. Only its own browser knows the ID, and can take it.
func (f *Flow) ServeNewUser(w http.ResponseWriter, r *http.Request, id, next string) {
	waiting, err := f.Pending.Take(r, newUserPrefix+id)
	if err == nil && waiting.Proved == nil {
		err = principal.ErrStateMismatch
	}
	if err != nil {
		f.site.FailLogin(w, r, err, web.Tried{Next: next})
		return
	}
	p := waiting.Proved.Principal()
	a := f.Logins.Begin(waiting.Provider, p.Via, waiting.Options())
	a.Began = waiting.Expires.Add(-newUserLife) // so that a logout at the provider since then refuses it
	o := outcome{pending: waiting}
	o.result, o.err = f.Logins.Complete(w, r, a, *p)
	f.reply(w, r, o)
}
