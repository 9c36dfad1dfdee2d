package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// Grant is what a login ends in.
type Grant string

// The grants.
const (
	// GrantSession is a browser's cookie.
	GrantSession Grant = ""
	// GrantToken is one opaque app token.
	GrantToken Grant = "token"
	// GrantPair is an access token with a refresh token. Where no provider
	// mounts the refresh route, setting Routes.TokenRefresh does.
	GrantPair Grant = "pair"
)

// Options shape what a login issues.
type Options struct {
	// Grant defaults to [GrantSession].
	Grant Grant
	// Remember makes a session outlast the browser.
	Remember bool
	// Name is shown in the user's list of sessions. Default: the make of the
	// browser or app, from its User-Agent.
	Name string
	// Next is the path, or the URL on an allowed origin, at which the login should
	// end. Default: Routes.Home.
	Next string
	// Data is the host's own, for OnLogin and HostSession.Start. A login that leaves the browser
	// keeps it encrypted. It is text of up to 512 bytes.
	Data string
}

const maxDataBytes = 512

// CheckData refuses a value that a login cannot carry.
func CheckData(data string) error {
	if len(data) > maxDataBytes || !utf8.ValidString(data) {
		return principal.Errorf(principal.ErrInvalidRequest, "a login's Data must be UTF-8 text of up to %d bytes", maxDataBytes)
	}
	return nil
}

// Login is a login that has found its user, as the host's hooks see it.
type Login struct {
	User      principal.User
	Principal principal.UserPrincipal
	// Provider is the provider's name; empty for a source of the host's own.
	Provider string
	Options  Options
	// SessionID is set for HostSession.Start, if the host has Current. Keep it in the
	// new session, and have Current return it. It signs no one in.
	SessionID string
}

// Result is a login that succeeded.
type Result struct {
	User principal.User
	// Next is where to send the browser: the place asked for if it is on this
	// site or an allowed origin, else Routes.Home.
	Next string
	// Token is set for [GrantToken], and Pair for [GrantPair].
	Token principal.Secret
	Pair  apptoken.Pair
}

// Attempt is what is known of a login so far. A way in fills it in as it proves.
type Attempt struct {
	Provider string
	Via      principal.Via
	Options  Options
	// Host, if set, is the only one at which the session works.
	Host     string
	TicketID string
	// Email is as typed, for the event of a wrong password.
	Email string
	// StepUp, if set, is who must come back, and with what proof.
	StepUp *StepUp
	// Only, if set, is the ID of the only user whom this may sign in. Any other is [ErrSomeoneElse].
	Only string
	// RevokeIfRefused says that no one else holds the principal's tokens.
	RevokeIfRefused bool
	// NoAccount, if set, words no_local_account as the way in's clients expect it.
	NoAccount func(p principal.UserPrincipal, err error) error
	// Presence, if set, makes a login that would create a user [ErrNewUser].
	Presence Presence
	// Began is when it began. Sessions that are ended after that include this login's.
	Began time.Time

	// The resolver and the host's hooks run between hooksBegan and hooksEnded.
	hooksBegan, hooksEnded time.Time
}

// Begin starts an attempt. A way in calls it before it proves anything.
func (s *Service) Begin(provider string, via principal.Via, opts Options) *Attempt {
	return &Attempt{Provider: provider, Via: via, Options: opts, Began: s.Site.Now()}
}

// Unproved ends an attempt whose way in could not prove who it is.
func (s *Service) Unproved(w http.ResponseWriter, r *http.Request, a *Attempt, err error) (Result, error) {
	unproved := principal.UserPrincipal{Via: a.Via, Email: a.Email, Claims: web.AsError(err).Claims}
	return s.failed(w, r, a.event(unproved, principal.User{}), provider.Error(err))
}

// Complete signs a proved principal in: it finds the user, asks the
// decision and the host, issues a session or app tokens, and sends the event.
func (s *Service) Complete(w http.ResponseWriter, r *http.Request, a *Attempt, p principal.UserPrincipal) (Result, error) {
	p.Via = cmp.Or(a.Via, p.Via)
	p.Proof = completeProof(p, s.Site.Now())
	if a.StepUp != nil {
		a.Only, a.Options.Remember = a.StepUp.UserID, a.Options.Remember || a.StepUp.Remember
	}
	var result Result
	live, err := s.admit(w, r, a, &p)
	if err == nil {
		result, err = s.issue(w, r, a, live, p)
	}
	if errors.Is(err, ErrSomeoneElse) && a.StepUp == nil || errors.Is(err, ErrNewUser) { // the way in asks the user, and tries again
		return Result{}, err
	} else if err != nil {
		s.revokeRefused(r, a, p.Tokens)
		return s.failed(w, r, a.event(p, live.User), web.WithCode(err, principal.ErrResolverFailed))
	}
	s.Record(w, r, a.Provider, p, nil)
	s.Emit(w, r, EventLogin, a.event(p, live.User))
	return result, nil
}

// admit finds the login's user, and runs every check that comes before a session.
func (s *Service) admit(w http.ResponseWriter, r *http.Request, a *Attempt, p *principal.UserPrincipal) (live session.Session, err error) {
	a.hooksBegan = s.Site.Now()
	if err := cmp.Or(CheckData(a.Options.Data), a.StepUp.check(*p, a.hooksBegan)); err != nil {
		return live, err
	}
	if live, err = s.resolveRequest(w, r, a, p); principal.CodeOf(err) == principal.ErrNoLocalAccount && a.NoAccount != nil {
		return live, a.NoAccount(*p, err)
	} else if err == nil {
		err = s.askHost(r, a.login(*p, live.User))
	}
	a.hooksEnded = s.Site.Now()
	return live, err
}

func (s *Service) issue(w http.ResponseWriter, r *http.Request, a *Attempt, live session.Session, p principal.UserPrincipal) (result Result, err error) {
	opts := a.Options
	live.Host, live.Remember = a.Host, opts.Remember
	live.Name, live.Addr = cmp.Or(opts.Name, web.DeviceName(r.UserAgent())), web.AddrText(s.Site.Addr(r))
	if s.rule() != nil || live.Basis.TenantByLogin {
		live.Principal = &p
	}
	cookies := slices.Clone(w.Header()["Set-Cookie"])
	result = Result{User: live.User, Next: s.Site.Destination(opts.Next)}
	var hostID, replaced string
	switch opts.Grant {
	case GrantSession:
		if s.Site.ClearNote(w, r); s.hostKeeps(opts) {
			hostID, replaced, err = s.startHostSession(w, r, a, live, p)
		} else {
			r = r.WithContext(carry.WithMarks(r.Context()))
			_, err = s.Sessions.Start(w, r, live, p.Tokens)
		}
	case GrantToken:
		result.Token, err = s.AppTokens.Issue(r.Context(), live, p.Tokens)
	case GrantPair:
		result.Pair, err = s.AppTokens.IssuePair(r.Context(), live, p.Tokens)
	default:
		err = fmt.Errorf("there is no grant %q", opts.Grant)
	}
	if err != nil && hostID == "" {
		return Result{}, err
	}
	if r = r.WithContext(context.WithoutCancel(r.Context())); err == nil {
		err = s.confirm(r.Context(), a, live, p)
	}
	if err == nil {
		_, err = s.Sessions.End(r.Context(), replaced)
	}
	if err != nil {
		w.Header()["Set-Cookie"] = cookies // in case the store cannot undo it
		return Result{}, errors.Join(err, s.undo(w, r, opts, result, hostID))
	}
	return result, nil
}

// undo ends what a login has just issued.
func (s *Service) undo(w http.ResponseWriter, r *http.Request, opts Options, result Result, hostID string) (err error) {
	switch token := cmp.Or(result.Token, result.Pair.RefreshToken); {
	case token != "":
		_, err = s.AppTokens.Revoke(r.Context(), string(token))
	case s.hostKeeps(opts):
		_, ours := s.Sessions.End(r.Context(), hostID)
		_, theirs := s.Hooks.HostSession.End(w, r)
		err = errors.Join(ours, theirs)
	default:
		_, err = s.Sessions.Destroy(w, r)
	}
	return err
}

// hostKeeps reports whether a login ends in a session of the host's.
func (s *Service) hostKeeps(opts Options) bool {
	return opts.Grant == GrantSession && s.Hooks.HostSession.Start != nil
}

func (s *Service) failed(w http.ResponseWriter, r *http.Request, e Event, err error) (Result, error) {
	e.Code, e.Err = principal.CodeOf(err), err
	s.Record(w, r, e.Provider, e.Principal, err)
	if e.Code == principal.ErrTokenExchangeFailed {
		s.Emit(w, r, EventTokenExchangeFailed, e)
	}
	s.Emit(w, r, EventLoginFailed, e)
	return Result{}, err
}

func (a *Attempt) login(p principal.UserPrincipal, user principal.User) Login {
	return Login{User: user, Principal: p, Provider: a.Provider, Options: a.Options}
}

func (a *Attempt) event(p principal.UserPrincipal, user principal.User) Event {
	return Event{Provider: a.Provider, Via: p.Via, TicketID: a.TicketID, Principal: p, User: user}
}
