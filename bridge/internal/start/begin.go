package start

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

// Options shape one redirect login.
type Options struct {
	// Next is the path, or the URL on an allowed origin, at which the login should
	// end. Default: Routes.Home.
	Next string
	// Remember makes the session outlast the browser.
	Remember bool
	// Params are extra authorization parameters, such as login_hint and prompt.
	Params url.Values
	// DeepLink makes a sealed-payload login end in a native app. It must be
	// one of the provider's.
	DeepLink string
	// Data is the host's own, such as the ID of an invitation. It is kept encrypted for this
	// browser, and comes back in the Options of OnLogin's login. It is text of up to 512 bytes.
	Data string
}

// Begin stores a pending login for this browser, and returns the URL to send it to.
func (f *Feature) Begin(w http.ResponseWriter, r *http.Request, choice string, opts Options) (string, error) {
	to, err := f.begin(w, r, choice, opts)
	if err != nil {
		return "", err
	}
	return f.site.URLOf(r.Context(), choice, to)
}

func (f *Feature) begin(w http.ResponseWriter, r *http.Request, choice string, opts Options) (principal.Redirect, error) {
	if err := login.CheckData(opts.Data); err != nil {
		return principal.Redirect{}, err
	}
	data := cmp.Or(opts.Data, f.flow.TakeData(w, r, choice))
	pending := redirect.Pending{Choice: choice, Next: opts.Next, Remember: opts.Remember, Data: data}
	if f.sealed.Offers(choice) {
		return f.sealed.Begin(w, r, pending, opts.DeepLink)
	} else if f.tickets.Offers(choice) {
		return f.tickets.Begin(w, r, pending)
	}
	return f.flow.Begin(w, r, pending, opts.Params)
}

// movedParam stops a second move to BaseURL, where a proxy rewrites the Host.
const movedParam = "moved"

func (f *Feature) serveRedirect(w http.ResponseWriter, r *http.Request) {
	if web.Speculative(w, r) || web.WaitForBrowser(w, r) {
		return
	}
	in := f.site.ReadQuery(r)
	opts := Options{Next: in.Text("next"), Params: url.Values{}}
	for _, name := range []string{"login_hint", "prompt"} { // the rest are not a link's to set
		if value := in.Text(name); value != "" {
			opts.Params.Set(name, value)
		}
	}
	opts.DeepLink = f.sealed.DeepLink(in)
	choice, form, action := f.choiceOf(r, in), in.Text(web.FormParam), in.Text("action")
	switch {
	case in.Err != nil:
		f.site.FailOnWayTo(w, r, in.Err, opts.Next)
	case form != "":
		f.site.SendHeldForm(w, r, form)
	case f.site.AtAnotherHost(r) && !in.Form.Has(movedParam):
		in.Form.Del("provider")
		query := []string{movedParam, "1"}
		for name := range in.Form {
			query = append(query, url.QueryEscape(name), in.Form.Get(name))
		}
		web.Redirect(w, r, f.site.Paths.Begin(choice, query...))
	case action == redirect.AskNewUser:
		f.flow.ShowNewUser(w, r, choice, in.Text("id"), opts.Next)
	case action == redirect.CreateNewUser:
		f.flow.ServeNewUser(w, r, in.Text("id"), opts.Next)
	case action == web.Reauthenticate:
		if to, err := f.flow.BeginStepUp(w, r, choice, opts.Next); err != nil {
			up, _ := f.flow.StepUp(r) // without it, the page leads to next, which asks again
			f.flow.FailStepUp(w, r, err, up, opts.Next)
		} else {
			f.site.Send(w, r, to)
		}
	default:
		if to, err := f.begin(w, r, choice, opts); err != nil {
			f.site.FailLogin(w, r, err, web.Tried{Next: opts.Next})
		} else if f.sealed.Offers(choice) { // its page hands nothing back to a frame, so it opens no new window
			web.Redirect(w, r, to.URL)
		} else {
			f.site.Send(w, r, to)
		}
	}
}

// choiceOf reads the provider from the path. A path without one takes it from
// the query, or the only one that there is.
func (f *Feature) choiceOf(r *http.Request, in *web.Input) string {
	if choice := web.ProviderIn(f.site.Paths.Redirect, r); choice != "" {
		return choice
	}
	if choice := in.Text("provider"); choice != "" {
		return choice
	}
	if buttons := f.buttons(r.Context()); len(buttons) == 1 {
		return buttons[0].Name
	}
	return ""
}

// BeginSSO is Begin for the connection that holds an address's domain.
func (f *Feature) BeginSSO(w http.ResponseWriter, r *http.Request, email string, opts Options) (string, error) {
	email = strings.TrimSpace(email)
	if !strings.Contains(email, "@") || len(email) > web.MaxEmailBytes {
		return "", web.Invalid("email must be an email address.")
	}
	if err := cmp.Or(f.site.CheckOrigin(r), f.site.LimitAddress(r, "sso")); err != nil {
		return "", err
	}
	if !f.logins.Providers.ConnectionsOn() {
		return "", principal.ErrSSONotConfigured
	}
	holder, err := f.logins.Providers.Connections.Discover(r.Context(), email)
	id := holder.Name
	if err != nil {
		return "", web.WithCode(err, principal.ErrStoreUnavailable)
	} else if id == "" { // counted, so that no one can list the customers quickly
		return "", f.site.CountFailure(r, "sso", principal.ErrSSONotConfigured)
	}
	if f.site.AtAnotherHost(r) && opts.Data != "" {
		return "", principal.Errorf(principal.ErrInvalidRequest, "a login with Data must begin at the host of BaseURL, where its cookie is kept")
	} else if f.site.AtAnotherHost(r) {
		return f.site.Paths.Begin(id, "login_hint", email, "next", f.site.SafeNext(opts.Next)), nil
	}
	params := url.Values{"login_hint": {email}}
	maps.Copy(params, opts.Params)
	opts.Params = params
	return f.Begin(w, r, id, opts)
}

func (f *Feature) serveSSO(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	email, opts := in.Text("email"), Options{Next: in.Text("next")}
	f.site.AnswerBegin(w, r, in, func() (string, error) { return f.BeginSSO(w, r, email, opts) }, func(err error) {
		tried := web.Tried{Next: opts.Next, Email: email}
		switch {
		case !errors.Is(err, principal.ErrSSONotConfigured) && !errors.Is(err, principal.ErrInvalidRequest):
			f.site.FailLogin(w, r, err, tried)
		case !web.WantsHTML(r):
			f.site.Fail(w, r, err)
		case f.site.Paths.NoLoginPage:
			web.Redirect(w, r, f.site.NoteFailure(w, r, err, tried))
		default: // the form again, for a mistyped address
			e, page := f.site.Report(w, r, err), f.emptyPage(f.site.SafeNext(opts.Next), "")
			explain(&page, e.Code, web.Note{Code: e.Code, Message: e.Message, RequestID: web.RequestID(w, r), Email: email})
			f.addWaysIn(r.Context(), &page, "")
			f.site.Pages.ShowLogin(w, r, e.Code.Status(), page, web.IsBrowser(r.UserAgent()))
		}
	})
}

// Mode says whether other systems are the only way in, and returns the URL at which a
// browser begins a login by another system, or "" if there is none.
func (f *Feature) Mode(ctx context.Context) (ssoOnly bool, ssoURL string) {
	providers, paths := f.logins.Providers, f.site.Paths
	sso, local := providers.ConnectionsOn(), false
	for _, e := range providers.On {
		local, sso = local || e.Source == principal.SourceLocal, sso || e.Source != principal.SourceLocal
	}
	if !sso {
		return false, ""
	}
	if buttons := f.buttons(ctx); len(buttons) == 1 && !providers.ConnectionsOn() {
		return !local, paths.Begin(buttons[0].Name)
	}
	return !local, paths.Absolute(paths.LoginPage)
}
