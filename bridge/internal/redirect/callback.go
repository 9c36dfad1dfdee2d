package redirect

import (
	"cmp"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Response is what a provider sends the browser back with.
type Response struct {
	// State finds the pending login.
	State       string `json:"state,omitempty"`
	Code        string `json:"code,omitempty"`
	Issuer      string `json:"iss,omitempty"`
	User        string `json:"user,omitempty"`
	Error       string `json:"error,omitempty"`
	Description string `json:"error_description,omitempty"`
	// Route is the callback path that it came to; "" for a path of the host's own.
	Route string `json:"route,omitempty"`
	// Mobile is set if a native app brought it, and no browser.
	Mobile bool `json:"-"`

	// saml takes the place of all but State for a SAML provider.
	saml *samlResponse
}

// outcome is how a pending login ended.
type outcome struct {
	pending Pending
	result  login.Result
	// proved is set for a test login, which has no result.
	proved principal.UserPrincipal
	err    error
	// lostConnect is set if the pending login has gone, and was to connect an identity.
	lostConnect bool
}

// finish is every return from a provider: it takes the pending login, proves
// who came back, and does what the browser was sent away for.
func (f *Flow) finish(w http.ResponseWriter, r *http.Request, resp Response) (o outcome) {
	attempt := f.Logins.Begin("", principal.ViaSSO, login.Options{})
	pending, err := f.take(r, resp)
	if err != nil {
		t := f.tripOf(r, resp.State)
		pending.Next, o.lostConnect = t.Next, t.Connect
	} else if t := f.tripOf(r, resp.State); t.Data != nil { // or a restart could give it to the browser's next user
		t.Data = nil
		f.noteTrip(w, r, resp.State, t, "")
	}

	var connecting session.Session
	if pending.Connect != "" {
		connecting, err = f.connectingSession(r, pending)
	}
	var p principal.UserPrincipal
	if err == nil {
		p, err = f.Prove(r, pending, resp)
	}
	if resp.saml == nil || resp.saml.err == nil { // or that was counted when it was posted
		err = f.site.CountFailure(r, "callback", err)
	}

	attempt.Provider, attempt.StepUp = pending.Provider, pending.StepUp
	attempt.Options = pending.Options()
	attempt.RevokeIfRefused = pending.StepUp == nil // a step-up's tokens may share their grant with the session that lives on
	switch o.pending = pending; {
	case pending.Test != "":
		p.Tokens = principal.Tokens{}
		o.proved, o.err = p, provider.Error(err)
	case pending.Connect != "" && err != nil:
		o.err = provider.Error(err)
	case pending.Connect != "":
		o.result, o.err = f.Connector.Connect(w, r, pending, connecting, p)
	case err != nil:
		o.result, o.err = f.Logins.Unproved(w, r, attempt, err)
	default:
		o.result, o.err = f.Complete(w, r, attempt, pending, p)
	}
	return o
}

// reply sends the browser on.
func (f *Flow) reply(w http.ResponseWriter, r *http.Request, o outcome) {
	switch _, onward := errors.AsType[*web.RedirectError](o.err); {
	case o.pending.Test != "":
		f.Tester.Tested(w, r, o.pending, o.proved, o.err)
	case o.err == nil:
		web.Redirect(w, r, o.result.Next)
	case onward:
		f.site.Fail(w, r, o.err)
	case o.pending.StepUp != nil:
		f.FailStepUp(w, r, o.err, o.pending.StepUp, o.pending.Next)
	case o.pending.Connect != "", o.lostConnect && f.Connector != nil:
		f.Connector.Fail(w, r, o.err)
	default:
		tried := web.Tried{Next: o.pending.Next, Choice: o.pending.Choice}
		if required, ok := errors.AsType[*login.RequiredError](o.err); ok {
			tried.Email = required.Email
		}
		f.site.FailLogin(w, r, o.err, tried)
	}
}

// take returns this browser's pending login for a response, once.
func (f *Flow) take(r *http.Request, resp Response) (pending Pending, err error) {
	if resp.saml == nil { // that was limited before its signature was checked
		err = f.site.LimitAddress(r, "callback")
	}
	if err == nil {
		pending, err = f.Pending.Take(r, resp.State)
	}
	switch {
	case err != nil:
	case pending.Proved != nil:
		err = principal.Errorf(principal.ErrStateMismatch, "this login has been proved already")
	case pending.Connect != "" && f.Connector == nil, pending.Test != "" && f.Tester == nil:
		err = principal.Errorf(principal.ErrStateMismatch, "the feature that began this login is no longer on")
	case resp.saml != nil && pending.Provider != resp.saml.provider:
		err = principal.Errorf(principal.ErrStateMismatch, "the response for %s came to %s", pending.Provider, resp.saml.provider)
	default:
		return pending, nil
	}
	switch lostTest := f.Tester != nil && isTest(resp.State); {
	case lostTest && resp.saml != nil:
		return Pending{Provider: resp.saml.provider, Test: LostTest}, err
	case lostTest && resp.Route != "" && !slices.Contains(f.callbacks, resp.Route):
		return Pending{Provider: web.ProviderIn(f.site.Paths.ConnectionCallback, r), Test: LostTest}, err
	case resp.saml != nil:
		return Pending{Provider: resp.saml.provider}, cmp.Or(resp.saml.err, err)
	}
	return Pending{}, err
}

// connectingSession returns the session that asked to connect an identity, if it is still this browser's.
func (f *Flow) connectingSession(r *http.Request, pending Pending) (session.Session, error) {
	s, err := f.Logins.Browser(r)
	if s.ID != pending.Connect && (err == nil || principal.CodeOf(err) == principal.ErrUnauthenticated) {
		err = principal.Errorf(principal.ErrStateMismatch, "the session that began connecting has ended, or is not this browser's")
	}
	return s, err
}

// Prove spends a response with the provider that its pending login names, and no other.
func (f *Flow) Prove(r *http.Request, pending Pending, resp Response) (p principal.UserPrincipal, err error) {
	lookup := provider.Lookup[provider.Provider]
	if pending.Test != "" {
		lookup = provider.LookupDraft[provider.Provider]
	}
	e, err := lookup(r.Context(), f.providers, pending.Provider)
	oauth, isOAuth := e.Provider.(provider.RedirectProvider)
	switch {
	case err != nil && !errors.Is(err, principal.ErrNotFound):
		return p, err
	case err != nil, e.Disabled && pending.Test == "", resp.saml == nil && !isOAuth:
		return p, principal.Errorf(principal.ErrStateMismatch, "provider %q is no longer on", pending.Provider)
	case resp.saml != nil:
		return f.spendAssertion(r.Context(), resp.saml)
	case !resp.Mobile && !f.cameToItsCallback(pending, resp):
		return p, principal.Errorf(principal.ErrStateMismatch, "the callback for %s came to %q", pending.Provider, resp.Route)
	case resp.Error != "":
		return p, resp.refusal()
	case resp.Code == "":
		return p, principal.Errorf(principal.ErrTokenExchangeFailed, "the callback has no code")
	}
	return oauth.Finish(r.Context(), principal.Callback{
		Choice: pending.Choice, RedirectURL: pending.RedirectURL, Nonce: pending.Nonce, Verifier: principal.Secret(pending.Verifier),
		State: pending.State, Code: principal.Secret(resp.Code), Issuer: resp.Issuer, User: resp.User,
		Mobile: resp.Mobile, Caller: f.site.Caller(r),
	})
}

// cameToItsCallback follows RFC 9700, section 4.4.2: a code at another provider's
// callback is that provider's. A customer's provider is never handed one from an unknown path.
func (f *Flow) cameToItsCallback(pending Pending, resp Response) bool {
	expected, err := url.Parse(pending.RedirectURL)
	return err == nil && (resp.Route == expected.Path || resp.Route == "" && f.providers.Has(pending.Provider))
}

func (resp Response) refusal() error {
	code, message := principal.ErrTokenExchangeFailed, ""
	switch resp.Error {
	case "access_denied", "login_required", "interaction_required", "consent_required", "account_selection_required":
		code = principal.ErrAccessDenied // these do not say whether the user or the provider said no
	case "user_cancelled_authorize", "user_cancelled_login": // Apple's and LinkedIn's
		code, message = principal.ErrAccessDenied, "Sign-in was cancelled. You can try again when you are ready."
	case "server_error", "temporarily_unavailable":
		code = principal.ErrUpstreamUnavailable
	}
	return &principal.Error{Code: code, Message: message, Err: upstream.Fault(http.StatusFound, resp.Error, resp.Description)}
}

// A form_post or a SAML response is a cross-site POST, which carries no Lax
// cookie. Rather than weaken a cookie, we encrypt what was posted into this
// parameter, and have the browser send it again by GET. Only the browser that
// posted it has it.
const (
	postedParam = "posted"
	postedLife  = time.Minute
)

// readCallback returns the response that came to a callback path. The error may be a [*web.RedirectError].
func (f *Flow) readCallback(w http.ResponseWriter, r *http.Request, route string) (Response, error) {
	in := f.site.ReadQuery(r)
	if r.Method == http.MethodPost {
		in = f.site.ReadBody(w, r)
	}
	resp := Response{
		State: in.Text("state"), Code: in.Text("code"), Issuer: in.Text("iss"), User: in.Text("user"),
		Error: in.Text("error"), Description: upstream.Scrub(in.Text("error_description")), Route: route,
	}
	if packed := in.Text(postedParam); packed != "" {
		resp = web.Unpack[Response](f.site, postedParam, packed) // a stale one leaves no state
	}
	switch {
	case in.Err != nil:
		return resp, in.Err
	case r.Method == http.MethodPost && !f.Pending.hasCookie(r):
		packed, err := web.Pack(f.site, postedParam, resp, postedLife)
		return resp, cmp.Or[error](err, &web.RedirectError{URL: web.WithQuery(cmp.Or(resp.Route, f.site.Paths.Callback), postedParam, packed)})
	}
	return resp, f.restartIfExpired(w, r, resp)
}

// serveCallback returns the handler of a callback path, which may have a {provider} segment.
func (f *Flow) serveCallback(path string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if web.Speculative(w, r) {
			return
		}
		w.Header().Set("Referrer-Policy", "no-referrer") // the URL holds a code
		if resp, err := f.readCallback(w, r, web.WithProvider(path, web.ProviderIn(path, r))); err != nil {
			f.site.Fail(w, r, err)
		} else {
			f.reply(w, r, f.finish(w, r, resp))
		}
	}
}

// Finish is the callback for a handler of the host's own, which replies itself.
func (f *Flow) Finish(w http.ResponseWriter, r *http.Request) (login.Result, error) {
	route := ""
	if i := slices.IndexFunc(f.callbacks, func(path string) bool { return r.URL.Path == f.site.Paths.Mounted(path) }); i >= 0 {
		route = f.callbacks[i]
	}
	resp, err := f.readCallback(w, r, route)
	if err != nil {
		return login.Result{}, err
	}
	o := f.finish(w, r, resp)
	if o.pending.Test != "" {
		o.err = principal.Refuse("That was a test login, which signs no one in.")
	}
	if o.err != nil {
		o.result.Next = o.pending.Next
	}
	return o.result, o.err
}
