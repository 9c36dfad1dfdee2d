// Package password signs people in by email and password, with a second factor
// where their provider asks for one, and limits wrong guesses.
package password

import (
	"cmp"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	maxPasswordBytes = 4096
	maxCodeBytes     = 128

	// waitingState is the pending login in which a form's password waits for its
	// second factor, so that it never goes back into a page or a cookie.
	waitingState = "\x00second factor"
	waitingLife  = 5 * time.Minute
)

// Feature is the password logins of one bridge.
type Feature struct {
	site      *web.Site
	logins    *login.Service
	flow      *redirect.Flow
	providers []provider.Entry[provider.PasswordProvider]
	accounts  *accountLimiter

	// BeginSSO begins the login of an address at its connection, and returns where to send
	// the browser. It is given no password. The login page sets it.
	BeginSSO func(w http.ResponseWriter, r *http.Request, tried web.Tried) (string, error)
}

// New returns the feature, and adds its route if a provider takes passwords.
func New(flow *redirect.Flow) *Feature {
	logins := flow.Logins
	f := &Feature{
		site: logins.Site, logins: logins, flow: flow,
		providers: provider.All[provider.PasswordProvider](logins.Providers), accounts: newAccountLimiter(),
	}
	// The local table is asked first, so that a right local password never leaves the app.
	for i, e := range f.providers {
		if e.Source == principal.SourceLocal {
			f.providers[0], f.providers[i] = e, f.providers[0]
			break
		}
	}
	if f.On() {
		f.site.Handle(http.MethodPost, f.site.Paths.Login, web.WithCORS, f.serve)
	}
	return f
}

// On reports whether any provider takes passwords.
func (f *Feature) On() bool { return len(f.providers) > 0 }

// Login signs someone in by their credentials.
func (f *Feature) Login(w http.ResponseWriter, r *http.Request, c principal.Credentials, opts login.Options) (login.Result, error) {
	c.Email, c.Caller = strings.TrimSpace(c.Email), f.site.Caller(r)
	opts.Remember = opts.Remember || c.Remember
	c.Remember = opts.Remember
	switch {
	case c.Email == "" || c.Password == "":
		return login.Result{}, web.Invalid("email and password are required.")
	case len(c.Email) > web.MaxEmailBytes || len(c.Password) > maxPasswordBytes || len(c.TwoFactorCode) > maxCodeBytes:
		return login.Result{}, web.Invalid("email, password or two_factor_code is too long.")
	}
	a := f.logins.Begin("", principal.ViaPassword, opts)
	a.Email, a.RevokeIfRefused = c.Email, true
	var p principal.UserPrincipal
	err := f.site.CheckOrigin(r)
	if err == nil {
		err = f.site.TryGuess(r, "password", func() (err error) {
			p, err = f.prove(r, a, c)
			return err
		})
	}
	if err != nil {
		return f.logins.Unproved(w, r, a, err)
	}
	return f.logins.Complete(w, r, a, p)
}

// prove asks each provider in turn, until one knows the password.
func (f *Feature) prove(r *http.Request, a *login.Attempt, c principal.Credentials) (p principal.UserPrincipal, err error) {
	if err := f.logins.RefuseRequired(r.Context(), c.Email); err != nil { // whatever the account and the password
		return p, err
	}
	if a.Options.Grant == login.GrantSession {
		if a.StepUp, err = f.flow.StepUp(r); err != nil {
			return p, err
		}
	}
	err = web.Invalid("Signing in by password is turned off.")
	for _, e := range f.providers {
		a.Provider = e.Name
		p, err = f.checkPassword(r.Context(), e, c)
		if !errors.Is(err, principal.ErrInvalidCredentials) && !errors.Is(err, principal.ErrRateLimited) {
			break
		}
	}
	return p, err
}

func (f *Feature) serve(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	form := redirect.Pending{
		State: waitingState, Email: in.Text("email"), Password: in.Text("password"),
		Remember: in.Flag("remember"), Next: f.site.SafeNext(in.Text("next")),
	}
	code := principal.Secret(strings.ReplaceAll(in.Text("two_factor_code"), " ", ""))
	// On such a form one address serves both the password and customers' providers.
	oneField := in.Flag("sso") && code == "" && f.logins.Providers.ConnectionsOn() && !web.Reauthenticating(r)
	switch {
	case in.IsJSON:
		web.Answer(f.site, w, r, in, func() (login.UserReply, error) {
			result, err := f.try(w, r, form, code)
			if err != nil {
				return login.UserReply{}, err
			}
			return f.logins.Describe(r.Context(), result.User)
		})
	case in.Err != nil:
		f.site.FailOnWayTo(w, r, in.Err, form.Next)
	case oneField && form.Password == "":
		f.serveAddress(w, r, tried(form))
	default:
		f.serveForm(w, r, form, code, oneField)
	}
}

func tried(form redirect.Pending) web.Tried {
	return web.Tried{Next: form.Next, Email: form.Email, Remember: form.Remember}
}

// serveAddress answers a form that has an address and no password.
func (f *Feature) serveAddress(w http.ResponseWriter, r *http.Request, form web.Tried) {
	target, err := f.BeginSSO(w, r, form)
	switch code := principal.CodeOf(err); {
	case err == nil:
		f.site.LeaveFor(w, r, target)
	case code == principal.ErrSSONotConfigured, code == principal.ErrInvalidRequest:
		const message = "Single sign-on is not set up for that address. Check the address, or enter your password."
		web.Redirect(w, r, f.site.NoteFailure(w, r, &principal.Error{Code: principal.ErrSSONotConfigured, Message: message, Err: err}, form))
	default:
		f.site.FailLogin(w, r, err, form)
	}
}

// wentToConnection sends a customer's user whose password did not work to their provider, and reports whether it did.
// A password manager may have filled in an old one. One that works is not refused, unless the connection is required.
func (f *Feature) wentToConnection(w http.ResponseWriter, r *http.Request, form web.Tried, failure error) bool {
	switch principal.CodeOf(failure) {
	case principal.ErrInvalidCredentials, principal.ErrRateLimited, principal.ErrAccountLocked, principal.ErrUpstreamUnavailable:
		target, err := f.BeginSSO(w, r, form)
		if err == nil {
			f.site.LeaveFor(w, r, target)
		}
		return err == nil
	}
	return false
}

func (f *Feature) try(w http.ResponseWriter, r *http.Request, form redirect.Pending, code principal.Secret) (login.Result, error) {
	c := principal.Credentials{Email: form.Email, Password: principal.Secret(form.Password), TwoFactorCode: code, Remember: form.Remember}
	return f.Login(w, r, c, login.Options{Next: form.Next})
}

func (f *Feature) serveForm(w http.ResponseWriter, r *http.Request, form redirect.Pending, code principal.Secret, oneField bool) {
	waiting, err := f.flow.Pending.Take(r, waitingState) // a new password discards the one that waited
	resumed := code != "" && form.Password == ""
	if err != nil && (resumed || !errors.Is(err, principal.ErrStateMismatch)) {
		f.site.FailLogin(w, r, err, tried(form))
		return
	}
	if resumed {
		waiting.Next = cmp.Or(form.Next, waiting.Next)
		form = waiting
	} else {
		form.Expires = f.site.Now().Add(waitingLife)
	}

	result, err := f.try(w, r, form, code)
	if err == nil {
		web.Redirect(w, r, result.Next)
		return
	}
	if required, ok := errors.AsType[*login.RequiredError](err); ok {
		web.Redirect(w, r, f.site.Paths.Begin(required.Connection, "login_hint", required.Email, "next", form.Next))
		return
	}
	if oneField && f.wentToConnection(w, r, tried(form), err) {
		return
	}
	switch failure := principal.CodeOf(err); {
	case failure == principal.ErrTwoFactorRequired && code != "":
		err = &principal.Error{Code: failure, Message: "That code did not work. Please try again.", Err: err}
	case failure == principal.ErrUpstreamUnavailable && resumed: // stay on the second step
		err = &principal.Error{Code: principal.ErrTwoFactorRequired, Message: failure.Message(), Err: err}
	}
	if errors.Is(err, principal.ErrTwoFactorRequired) {
		err = cmp.Or(f.flow.Pending.Save(w, r, form), err)
	}
	f.site.FailLogin(w, r, err, tried(form))
}
