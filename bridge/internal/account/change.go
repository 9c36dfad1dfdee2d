package account

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// What the account page says after a change.
const (
	noticeConnected    = "That way to sign in is connected."
	noticeDisconnected = "That way to sign in is disconnected."
	noticeSessionEnded = "That session has ended."
)

// changeWithin is how recent a login must be to change a user's ways in.
const changeWithin = 10 * time.Minute

// mayChangeWays returns the session if it may change its user's ways in, and
// otherwise answers the request.
func (f *Feature) mayChangeWays(w http.ResponseWriter, r *http.Request, in *web.Input) (session.Session, bool) {
	s, err := f.session(r)
	recent := login.Demand{Within: changeWithin, AnyLogin: true}
	switch err = cmp.Or(in.Err, err); {
	case err != nil:
		f.site.Fail(w, r, err)
	case s.Origin.Impersonator != principal.Impersonator{}:
		f.refuseChange(w, r, principal.Refuse("Only the account's owner can change how it signs in."))
	case !recent.MetBy(s.Proof, s.Created, f.site.Now()):
		f.flow.AskAgain(w, r, s, recent, cmp.Or(f.site.PageBehind(r), f.site.Paths.Account))
	default:
		return s, true
	}
	return s, false
}

func (f *Feature) serveConnect(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	choice, next := web.ProviderIn(f.site.Paths.Connect, r), in.Text("next")
	s, ok := f.mayChangeWays(w, r, in)
	if !ok {
		return
	}
	f.site.AnswerBegin(w, r, in, func() (string, error) {
		e, err := f.logins.Providers.ForChoice(r.Context(), choice)
		if err == nil && (e.Source == "" || provider.IsConnection(e.Source)) {
			err = provider.ErrNoSuchProvider
		}
		if err != nil {
			return "", err
		}
		return f.flow.BeginURL(w, r, redirect.Pending{Choice: choice, Next: next, Connect: s.ID})
	}, func(err error) { f.refuseChange(w, r, err) })
}

// Connect implements [redirect.Connector].
func (f *Feature) Connect(w http.ResponseWriter, r *http.Request, pending redirect.Pending, s session.Session,
	p principal.UserPrincipal,
) (login.Result, error) {
	p.Via = principal.ViaSSO
	account, _ := f.accountOf(r.Context(), s)
	if err := f.connector.Connect(r.Context(), account, p.Clone()); err != nil {
		return login.Result{}, web.WithCode(err, principal.ErrResolverFailed)
	}
	f.logins.Emit(w, r, login.EventUserConnected, login.Event{Provider: pending.Provider, Via: p.Via, User: s.User, Principal: p})
	return login.Result{User: s.User, Next: f.afterChange(w, r, pending.Next, noticeConnected)}, nil
}

func (f *Feature) serveDisconnect(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	next := f.site.SafeNext(in.Text("next"))
	if s, ok := f.mayChangeWays(w, r, in); ok {
		f.answerChange(w, r, in, next, noticeDisconnected, f.disconnect(w, r, s, web.ProviderIn(f.site.Paths.Disconnect, r)))
	}
}

// disconnect is safe to repeat, so that a failure to end the sessions can be made good.
func (f *Feature) disconnect(w http.ResponseWriter, r *http.Request, s session.Session, name string) error {
	e, ok := provider.Named[provider.Provider](f.logins.Providers, name)
	if !ok || e.Source == "" || e.Source == principal.SourceLocal {
		return provider.ErrNoSuchProvider
	}
	e, err := withSource(r.Context(), e)
	if err != nil {
		return err
	}
	account, _ := f.accountOf(r.Context(), s)
	had, err := f.connector.WaysIn(r.Context(), account)
	if err != nil {
		return err
	}
	// The user's links at all of the provider's tenants go, so none of them counts as a way in that is left.
	sources := sourcesOf(e)
	account.Sources = slices.DeleteFunc(account.Sources, func(source string) bool { return slices.Contains(sources, source) })
	for _, e.Source = range sources {
		if err := f.connector.Disconnect(r.Context(), account, e.Source); err != nil {
			return err
		}
		if err := f.afterDisconnect(w, r, s, e, had); err != nil {
			return err
		}
	}
	return nil
}

// afterDisconnect ends the user's other sessions that came by the entry's source. The user had links at those in had.
func (f *Feature) afterDisconnect(w http.ResponseWriter, r *http.Request, s session.Session, e entry, had []string) error {
	if slices.Contains(had, e.Source) {
		event := login.Event{Provider: e.Name, User: s.User, Principal: principal.UserPrincipal{Source: e.Source}}
		f.logins.Emit(w, r, login.EventUserDisconnected, event)
	}
	if s.Origin.Source == e.Source { // the session that asked goes on without its link
		_, err := f.logins.Sessions.Update(context.WithoutCancel(r.Context()), s.ID, func(s *session.Session) error {
			s.Basis.Linked = false
			return nil
		})
		if err != nil {
			return err
		}
	}
	return f.endSessions(w, r, s, func(other session.Session) bool { return other.Origin.Source == e.Source && other.ID != s.ID })
}

func (f *Feature) serveEndSession(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	id := in.Text("id")
	s, err := f.session(r)
	err = cmp.Or(in.Err, err)
	found := false
	if err == nil {
		err = f.endSessions(w, r, s, func(other session.Session) bool {
			found = found || other.ID == id
			return other.ID == id
		})
	}
	if err == nil && !found {
		err = principal.ErrNotFound
	}
	next := ""
	if err == nil && id == s.ID {
		f.site.SetNote(w, r, web.Note{SignedOut: true}) // or the login page would sign them straight back in
		next = f.site.Paths.AfterLogout
	}
	f.answerChange(w, r, in, next, noticeSessionEnded, err)
}

// endSessions ends those of a user's own sessions and app tokens that match.
func (f *Feature) endSessions(w http.ResponseWriter, r *http.Request, current session.Session, match func(session.Session) bool) error {
	ctx := context.WithoutCancel(r.Context())
	all, err := f.logins.Sessions.List(ctx, current.User.ID)
	if err != nil {
		return err
	}
	for _, s := range all {
		if !match(s) {
			continue
		}
		if _, err := f.logins.Sessions.End(ctx, s.ID); err != nil {
			return err
		}
		f.logins.EmitLogout(w, r, s.Origin.Provider, s)
	}
	return nil
}

// answerChange answers a POST from the account page, or from a script in its place.
func (f *Feature) answerChange(w http.ResponseWriter, r *http.Request, in *web.Input, next, notice string, err error) {
	switch {
	case err != nil:
		f.refuseChange(w, r, err)
	case web.WantsJSON(r, in):
		web.WriteJSON(w, http.StatusOK, struct{}{})
	default:
		web.Redirect(w, r, f.afterChange(w, r, next, notice))
	}
}

// afterChange returns where the browser goes, having left the account page its notice.
func (f *Feature) afterChange(w http.ResponseWriter, r *http.Request, next, notice string) string {
	next = cmp.Or(next, f.site.Paths.Account)
	if next == f.site.Paths.Account {
		f.site.SetNote(w, r, web.Note{Message: notice})
	}
	return next
}

func (f *Feature) refuseChange(w http.ResponseWriter, r *http.Request, err error) {
	if web.WantsHTML(r) {
		f.Fail(w, r, err)
	} else {
		f.site.Fail(w, r, err)
	}
}

// Fail shows a refusal on the account page. A fault keeps its own status.
func (f *Feature) Fail(w http.ResponseWriter, r *http.Request, err error) {
	switch principal.CodeOf(err) {
	case "", principal.ErrUnauthenticated, principal.ErrInvalidRequest, principal.ErrRequestTooLarge,
		principal.ErrRateLimited, principal.ErrStoreUnavailable, principal.ErrResolverFailed:
		f.site.Fail(w, r, err)
	default:
		e := f.site.Report(w, r, err)
		f.site.SetNote(w, r, web.Note{Code: e.Code, Message: e.Message, RequestID: web.RequestID(w, r)})
		web.Redirect(w, r, web.WithQuery(f.site.Paths.Account, "sso_error", string(e.Code)))
	}
}
