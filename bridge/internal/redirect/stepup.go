package redirect

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// AskAgain sends a session's user to prove themselves by the way that they came in.
func (f *Flow) AskAgain(w http.ResponseWriter, r *http.Request, s session.Session, d login.Demand, next string) {
	refusal := &principal.Error{Code: principal.ErrReauthenticationRequired}
	target, err := f.stepUpURL(r.Context(), s.Origin, next)
	if err == nil && target == "" {
		refusal.Message = "This needs a fresh sign-in. Please sign out, and sign in again."
		err = refusal
	} else if err == nil {
		err = f.Pending.saveStepUp(r.Context(), login.NewStepUp(s, d))
	}
	switch web.SetPrivate(w.Header()); {
	case err != nil:
		f.site.Fail(w, r, err)
	case web.FromHTMX(r):
		f.site.FailHTMX(w, r, refusal, target)
	case web.WantsHTML(r):
		web.Redirect(w, r, target)
	default:
		body := web.ErrorBody(w, r, f.site.Report(w, r, refusal))
		body.RedirectURL = target
		web.WriteJSON(w, refusal.Code.Status(), body)
	}
}

// stepUpURL returns where a session's user can prove themselves again, or "".
func (f *Flow) stepUpURL(ctx context.Context, o session.Origin, next string) (string, error) {
	paths := f.site.Paths
	if o.Via == principal.ViaSSO {
		if _, err := f.providers.ForChoice(ctx, o.Provider); err == nil {
			return paths.Begin(o.Provider, "action", web.Reauthenticate, "next", next), nil
		} else if errors.Is(err, principal.ErrStoreUnavailable) {
			return "", err
		}
	}
	if len(provider.All[provider.PasswordProvider](f.providers)) == 0 {
		return "", nil
	}
	return web.WithQuery(paths.Absolute(paths.LoginPage), "action", web.Reauthenticate, "next", next), nil
}

// StepUp returns the step-up that the browser's session has been asked for, or nil.
func (f *Flow) StepUp(r *http.Request) (*login.StepUp, error) {
	up, err := f.Pending.stepUp(r)
	if up == nil {
		return nil, err
	}
	switch s, err := f.Logins.Sessions.Load(r); {
	case err != nil && principal.CodeOf(err) != principal.ErrUnauthenticated:
		return nil, err
	case s.ID != up.SessionID:
		return nil, nil
	}
	return up, nil
}

// BeginStepUp is [Flow.Begin] for that step-up.
func (f *Flow) BeginStepUp(w http.ResponseWriter, r *http.Request, choice, next string) (principal.Redirect, error) {
	up, err := f.StepUp(r)
	if up == nil {
		return principal.Redirect{}, cmp.Or(err, principal.Errorf(principal.ErrStateMismatch, "this browser's session was not asked for a fresh login just now"))
	}
	var params url.Values
	if up.Unassured { // max_age alone would be answered with the same proof
		params = url.Values{"prompt": {"login"}}
	}
	return f.Begin(w, r, Pending{Choice: choice, Next: next, StepUp: up}, params)
}
