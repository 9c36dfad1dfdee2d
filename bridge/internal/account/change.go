package account

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// What the account page says after a change.
const (
	noticeConnected    = "That way to sign in is connected."
	noticeDisconnected = "That way to sign in is disconnected."
	noticeSessionEnded = "That session has ended."
	noticeConflict     = "That account is connected to another user here, or you already have another one at that provider."
)

// changeWithin is how recent a login must be to change a user's ways in.
const changeWithin = 10 * time.Minute

var recentLogin = login.Demand{Within: changeWithin, AnyLogin: true}

func (f *Feature) isRecent(s session.Session) bool {
	return recentLogin.MetBy(s.Proof, s.Created, f.site.Now())
}

// changer returns the session that sent a change, and otherwise answers the request.
func (f *Feature) changer(w http.ResponseWriter, r *http.Request, in *web.Input) (session.Session, bool) {
	s, err := f.session(r)
	if err = cmp.Or(in.Err, err); err != nil {
		f.refuseChange(w, r, err)
	}
	return s, err == nil && !f.site.FromOtherUsersPage(w, r, in, s.User)
}

// mayChangeWays reports whether a session may change its user's ways in, and
// otherwise answers the request. A new login ends at next.
func (f *Feature) mayChangeWays(w http.ResponseWriter, r *http.Request, s session.Session, next string) bool {
	switch {
	case s.Origin.Impersonator != principal.Impersonator{}:
		f.refuseChange(w, r, principal.Refuse("Only the account's owner can change how it signs in."))
	case !f.isRecent(s):
		f.flow.AskAgain(w, r, s, recentLogin, cmp.Or(next, f.site.Paths.Account))
	default:
		return true
	}
	return false
}

// connecting is what a user asked to connect. If they must sign in again first, it
// waits in a cookie, and the account page goes on with it. Its JSON is a stored format.
type connecting struct {
	UserID string `json:"user"`
	Choice string `json:"choice"`
	Next   string `json:"next,omitempty"`
}

const (
	connectingCookie = "connect"
	connectingLife   = 15 * time.Minute
)

func (f *Feature) serveConnect(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	asked := connecting{Choice: web.ProviderIn(f.site.Paths.Connect, r), Next: f.site.SafeNext(in.Text("next"))}
	s, ok := f.changer(w, r, in)
	if !ok {
		return
	}
	afterLogin := f.site.PageBehind(r)
	if asked.UserID = s.User.ID; web.WantsHTML(r) && !f.isRecent(s) {
		if packed, err := web.Pack(f.site, connectingCookie, asked, connectingLife); err == nil {
			f.site.Jar.Set(w, f.site.Jar.Name(connectingCookie), packed, connectingLife)
			afterLogin = f.site.Paths.Account
		}
	}
	if f.mayChangeWays(w, r, s, afterLogin) {
		f.beginConnect(w, r, in, s, asked)
	}
}

// resumeConnect goes on with what the user asked to connect before this login, and reports whether it has
// answered the request. A user who comes back with no new login has thought better of it.
func (f *Feature) resumeConnect(w http.ResponseWriter, r *http.Request, s session.Session) bool {
	name := f.site.Jar.Name(connectingCookie)
	packed := cookie.Value(r, name)
	if packed == "" {
		return false
	} else if web.Speculative(w, r) {
		return true
	}
	f.site.Jar.Clear(w, r, name)
	asked := web.Unpack[connecting](f.site, connectingCookie, packed)
	if asked.UserID != s.User.ID || !f.isRecent(s) || s.Origin.Impersonator != (principal.Impersonator{}) {
		return false
	}
	f.beginConnect(w, r, &web.Input{}, s, asked)
	return true
}

func (f *Feature) beginConnect(w http.ResponseWriter, r *http.Request, in *web.Input, s session.Session, asked connecting) {
	f.site.AnswerBegin(w, r, in, func() (string, error) {
		e, err := f.logins.Providers.ForChoice(r.Context(), asked.Choice)
		if err == nil && (e.Source == "" || provider.IsConnection(e.Source)) {
			err = provider.ErrNoSuchProvider
		}
		if err != nil {
			return "", err
		}
		return f.flow.BeginURL(w, r, redirect.Pending{Choice: asked.Choice, Next: asked.Next, Connect: s.ID})
	}, func(err error) { f.refuseChange(w, r, err) })
}

// Connect implements [redirect.Connector].
func (f *Feature) Connect(w http.ResponseWriter, r *http.Request, pending redirect.Pending, s session.Session,
	p principal.UserPrincipal,
) (login.Result, error) {
	p.Via = principal.ViaSSO
	account, _ := f.flow.AccountOf(r.Context(), s)
	if err := f.connector.Connect(r.Context(), account, p.Clone()); err != nil {
		return login.Result{}, web.WithCode(err, principal.ErrResolverFailed)
	}
	f.logins.Emit(w, r, login.EventUserConnected, login.Event{Provider: pending.Provider, Via: p.Via, User: s.User, Principal: p})
	return login.Result{User: s.User, Next: f.afterChange(w, r, pending.Next, noticeConnected)}, nil
}

func (f *Feature) serveDisconnect(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	next := f.site.SafeNext(in.Text("next"))
	if s, ok := f.changer(w, r, in); ok && f.mayChangeWays(w, r, s, f.site.PageBehind(r)) {
		f.answerChange(w, r, in, next, noticeDisconnected, f.disconnect(w, r, s, web.ProviderIn(f.site.Paths.Disconnect, r)))
	}
}

// disconnect is safe to repeat, so that a failure to end the sessions can be made good.
func (f *Feature) disconnect(w http.ResponseWriter, r *http.Request, s session.Session, name string) error {
	named, ok := provider.Named[provider.Provider](f.logins.Providers, name)
	if !ok || named.Source == "" || named.Source == principal.SourceLocal {
		return provider.ErrNoSuchProvider
	}
	e, err := redirect.Way{Entry: named}.WithSource(r.Context())
	if err != nil {
		return err
	}
	account, _ := f.flow.AccountOf(r.Context(), s)
	had, err := f.connector.WaysIn(r.Context(), account)
	if err != nil {
		return err
	}
	// The user's links at all of the provider's tenants go, so none of them counts as a way in that is left.
	sources := e.Sources()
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
func (f *Feature) afterDisconnect(w http.ResponseWriter, r *http.Request, s session.Session, e redirect.Way, had []string) error {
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
	id, next := in.Text("id"), f.site.SafeNext(in.Text("next"))
	s, ok := f.changer(w, r, in)
	if !ok {
		return
	}
	found := false
	err := f.endSessions(w, r, s, func(other session.Session) bool {
		found = found || other.ID == id
		return other.ID == id
	})
	if err == nil && !found && !web.WantsHTML(r) { // a page may be older than the session's end
		err = principal.ErrNotFound
	}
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
	if path, _, _ := strings.Cut(next, "?"); path == f.site.Paths.Account {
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
	case principal.ErrUnauthenticated:
		f.site.FailOnWayTo(w, r, err, f.site.Paths.Account)
	case "", principal.ErrInvalidRequest, principal.ErrRequestTooLarge,
		principal.ErrRateLimited, principal.ErrStoreUnavailable, principal.ErrResolverFailed:
		f.site.Fail(w, r, err)
	default:
		e := f.site.Report(w, r, err)
		if e.Code == principal.ErrIdentityConflict && e.Message == e.Code.Message() {
			e.Message = noticeConflict
		}
		f.site.SetNote(w, r, web.Note{Code: e.Code, Message: e.Message, RequestID: web.RequestID(w, r)})
		web.Redirect(w, r, web.WithQuery(f.site.Paths.Account, "sso_error", string(e.Code)))
	}
}
