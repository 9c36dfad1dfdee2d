package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// This file is the one answer to "may this user be here, by this way in?". It is
// asked before a login writes anything, once its session is stored, at each
// re-check and token refresh, and every few seconds for a bearer token. Whatever
// takes access away stores that first and ends the sessions second. So a crash
// or a race can delay a removal until the next re-check, and cannot cancel it.

// decide refuses a session's user for anything that is stored now: their row, the
// link that they came by, their customer's directory and its connection. It
// brings s.User and s.Basis up to date. The session need not be stored.
//
// row is nil if s.User has just been read. The host's own rules have more to go
// on at a login than later, so those are asked beside this: see resolve and recheck.
func (s *Service) decide(ctx context.Context, live *session.Session, row *resolver.Basis) error {
	if row != nil {
		if err := s.readUser(ctx, live, *row); err != nil {
			return err
		}
	}
	if s.Providers.Connections == nil {
		return nil
	}
	source := cmp.Or(live.Basis.Connection, live.Origin.Source)
	return web.WithCode(s.Providers.Connections.Admit(ctx, source, live.User), principal.ErrStoreUnavailable)
}

// rowOf returns what the resolver is to confirm of a session.
func rowOf(live *session.Session) *resolver.Basis {
	b := &resolver.Basis{UserID: live.User.ID, Tenant: live.Origin.Tenant, Stamp: live.Basis.Stamp, Since: live.Created}
	if live.Basis.Linked {
		b.Link = principal.Identity{Source: live.Origin.Source, Subject: live.Origin.Subject}
	}
	return b
}

// readUser reads a session's user again, as far as the resolver can.
func (s *Service) readUser(ctx context.Context, live *session.Session, row resolver.Basis) (err error) {
	user := live.User
	// A type of the host's that embeds the stock resolver may have a LoadUser of
	// its own, and may return users whom the stock one has never seen.
	_, stock := s.Resolver.(*resolver.Linker)
	confirmer, confirms := s.Resolver.(resolver.Confirmer)
	known := stock || row.Stamp != ""
	if confirms && !known && Adopted(*live) { // no login has said whether the stock one knows them
		_, err := confirmer.Confirm(ctx, resolver.Basis{UserID: row.UserID, Tenant: row.Tenant})
		known = !errors.Is(err, principal.ErrNoLocalAccount)
	}
	if confirms && known {
		user, err = confirmer.Confirm(ctx, row)
		if o := live.Origin; row.Stamp == "" && o.Subject != "" && o.Source != principal.SourceLocal && errors.Is(err, principal.ErrNoLocalAccount) {
			// With no stamp the row was judged by its time of creation. A link to it is better evidence.
			row.Since, row.Link = time.Time{}, principal.Identity{Source: o.Source, Subject: o.Subject}
			user, err = confirmer.Confirm(ctx, row)
		}
		if err == nil {
			live.Basis.Stamp = user.Stamp
		}
	}
	if loader, ok := s.Resolver.(resolver.Loader); ok && err == nil && !stock {
		user, err = loader.LoadUser(ctx, row.UserID, row.Tenant)
	}
	if err == nil && user.ID != row.UserID {
		err = errors.New("the loader returned another user, or none and no error")
	}
	if err == nil {
		live.User.Email, live.User.Phone, live.User.Name, live.User.Roles = user.Email, user.Phone, user.Name, user.Roles
	}
	return err
}

// resolve finds the user of a principal, and returns the session that they would
// have. The stock resolver asks the decision before it writes, so a refused login
// leaves nothing behind. Any other is asked about the user that it returns.
//
// If the resolver found a user, the session has them even beside an error.
func (s *Service) resolve(ctx context.Context, a *Attempt, p *principal.UserPrincipal) (live session.Session, err error) {
	live = session.Session{Created: s.Site.Now(), Proof: p.Proof, Limit: p.SessionExpiry, Origin: session.Origin{
		Provider: a.Provider, Source: p.Source, Subject: p.Subject, Via: p.Via, Impersonator: p.Impersonator,
		SessionID: p.SessionID, LogoutSubject: p.LogoutSubject,
	}}
	signsIn := p.Via != principal.ViaSCIM
	var joining provider.Joining
	if signsIn && s.Providers.Connections != nil && provider.IsConnection(p.Source) {
		ctx = s.WithLookups(ctx)
		joining, err = s.Providers.Connections.Join(ctx, p)
	} else if signsIn {
		err = s.RefuseRequired(ctx, append([]string{p.Email}, p.OtherEmails...)...)
	}
	if err != nil {
		return live, web.WithCode(err, principal.ErrStoreUnavailable)
	}

	var decided principal.User
	ask := func(ctx context.Context, found principal.User) error {
		if a.Only != "" && found.ID != a.Only {
			return ErrSomeoneElse
		} else if err := a.Presence.check(found); err != nil {
			return err
		}
		if !signsIn || found.ID != "" && found.ID == decided.ID && found.Email == decided.Email {
			return nil
		}
		asked := session.Session{User: found, Origin: live.Origin}
		if decided = found; found.ID == "" {
			asked.User.Email = p.Email
		}
		if joining != nil {
			return web.WithCode(joining.Admit(ctx, asked.User), principal.ErrStoreUnavailable)
		}
		return s.decide(ctx, &asked, nil)
	}
	user, err := s.callResolver(carry.WithDecision(ctx, func(ctx context.Context, found principal.User, link principal.Identity) error {
		live.Basis.Linked = link.Source != "" && link == principal.Identity{Source: p.Source, Subject: p.Subject}
		err := ask(ctx, found)
		if err == nil && joining != nil {
			err = web.WithCode(joining.BeforeWrite(ctx, found), principal.ErrStoreUnavailable)
		}
		if err == nil && found.Outcome.Reclaimed {
			err = s.beforeReclaim(ctx, found.ID)
		}
		return err
	}), p.Clone())
	if err != nil {
		return live, err
	}

	live.User, live.Basis.Stamp, live.Origin.Tenant = user, user.Stamp, cmp.Or(user.Tenant, p.Tenant)
	if err := s.endEarlierSessions(context.WithoutCancel(ctx), user); err != nil {
		return live, err
	}
	if err := ask(ctx, user); err != nil || !signsIn {
		return live, err
	}
	if joining != nil {
		if user, err = joining.Done(ctx, user); err != nil {
			return live, web.WithCode(err, principal.ErrStoreUnavailable)
		}
		live.User = user
	}
	return live, s.bindTenant(ctx, &live, *p)
}

// WithLookups returns a context in which the resolver does not repeat a connection's searches by
// subject or email. A resolver of the host's may write before it calls the stock one, so it gets none.
func (s *Service) WithLookups(ctx context.Context) context.Context {
	if _, stock := s.Resolver.(*resolver.Linker); stock {
		return carry.WithLookups(ctx, new(carry.Lookups))
	}
	return ctx
}

// resolveRequest is resolve, with the events of what the resolver wrote.
func (s *Service) resolveRequest(w http.ResponseWriter, r *http.Request, a *Attempt, p *principal.UserPrincipal) (session.Session, error) {
	live, err := s.resolve(r.Context(), a, p)
	s.announce(w, r, a.event(*p, live.User))
	return live, err
}

// Provision finds, adopts or creates a directory's user as a login would, with
// its events. It signs no one in.
func (s *Service) Provision(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal) (principal.User, error) {
	live, err := s.resolveRequest(w, r, &Attempt{Provider: name}, &p)
	return live.User, err
}

// askHost asks the host's last word on a login.
func (s *Service) askHost(r *http.Request, login Login) error {
	if s.Hooks.OnLogin == nil {
		return nil
	}
	return web.WithCode(s.Hooks.OnLogin(r, login), principal.ErrResolverFailed)
}

// confirm asks the decision again once a login's session is stored. A removal
// that was stored too late to be seen here finds that session, and ends it.
func (s *Service) confirm(ctx context.Context, a *Attempt, live session.Session, p principal.UserPrincipal) error {
	byUser, byOrigin, err := s.Sessions.LastEnded(ctx, live)
	if err != nil {
		return err
	}
	// A hook may end its own user's other sessions, and a time that has not come
	// yet is an earlier ending by a clock that is ahead. Neither refuses the login.
	inHooks := !byUser.Before(a.hooksBegan) && !byUser.After(a.hooksEnded)
	if byOrigin.After(a.Began) || byUser.After(a.Began) && !inHooks && !byUser.After(s.Site.Now()) {
		return &principal.Error{
			Code: principal.ErrUnauthenticated, Message: "You were signed out while signing in. Please try again.",
			Err: errors.New("the user's sessions were ended during this login; to allow one session at a time, end them in OnLogin"),
		}
	}
	row := rowOf(&live)
	row.PasswordStamp = p.PasswordStamp
	switch local := p.Source == principal.SourceLocal; {
	case byUser.After(a.Began) && local && p.PasswordStamp == "": // the row may have been reclaimed since its password was checked
		row.Stamp, row.Since = "", a.Began
	case !byUser.After(a.Began) && row.Stamp == "": // a resolver of the host's may not see a new row so soon
		row = nil
	}
	err = s.decide(ctx, &live, row)
	if p.Source == principal.SourceLocal && principal.CodeOf(err) == principal.ErrUnauthenticated { // a reclaim took the password
		return &principal.Error{Code: principal.ErrInvalidCredentials, Err: err}
	}
	return web.WithCode(err, principal.ErrResolverFailed)
}

// recheck is the decision for a stored session, and then the resolver's rule.
func (s *Service) recheck(ctx context.Context, live *session.Session) error {
	if live.Basis == (session.Basis{}) && live.Origin.Absent() {
		if err := s.bindConnection(ctx, live); err != nil {
			return err
		}
	}
	if err := s.decide(ctx, live, rowOf(live)); err != nil {
		return err
	}
	if live.Basis.Tenant == "" {
		if err := s.bindTenant(ctx, live, principal.UserPrincipal{Tenant: live.Origin.Tenant}); err != nil {
			return err
		}
	}
	return s.askRule(ctx, *live)
}

// bindConnection makes a session that came by no way in count as one of the
// connection that holds its user's domain, so that it ends with that.
func (s *Service) bindConnection(ctx context.Context, live *session.Session) error {
	if s.Providers.Connections == nil {
		return nil
	}
	if err := s.readUser(ctx, live, *rowOf(live)); err != nil {
		return err
	}
	holder, err := s.Providers.Connections.Discover(ctx, live.User.Email)
	live.Basis.Connection = holder.Source
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// rule returns the resolver's rule for live sessions, or nil if it has none.
func (s *Service) rule() func(context.Context, principal.UserPrincipal, principal.User) error {
	if admitter, ok := s.Resolver.(resolver.Admitter); ok {
		return admitter.Admission()
	}
	return nil
}

// askRule gives the rule the principal of a session's login. The rule may call
// the provider, so it gets an access token that is good now, if there can be one.
func (s *Service) askRule(ctx context.Context, live session.Session) error {
	rule := s.rule()
	if rule == nil {
		return nil
	}
	kept, err := s.refresher.Record(ctx, live)
	p := kept.Principal()
	if o := live.Origin; p == nil && errors.Is(err, tokenstore.ErrNoTokens) && o.Source == principal.SourceLocal && o.Via == "" {
		// The host signed them in itself, which counts as a local password.
		p = &principal.UserPrincipal{Source: o.Source, Subject: o.Subject, Via: principal.ViaPassword, Email: live.User.Email, Tenant: o.Tenant}
	} else if p == nil { // half a principal could fail a rule that its login passed
		return tokenstore.IgnoreMissing(err)
	}
	var noToken error
	if kept.Expired(s.Site.Now()) || kept.Access == "" && kept.Round > 0 {
		if fresh, err := s.tokens(ctx, live, principal.Caller{}); err == nil {
			p.Tokens = fresh
		} else if noToken = err; principal.CodeOf(err) == principal.ErrUnauthenticated {
			return err
		}
	}
	live.User.Outcome = principal.Outcome{} // that was the login's
	err = rule(ctx, *p, live.User)
	switch {
	case err == nil || noToken == nil:
		return err
	case principal.CodeOf(noToken) == principal.ErrTokenExpired: // it would fail like this for good
		return principal.Errorf(principal.ErrUnauthenticated, "Admit failed, and the session's access token cannot be renewed: %w", err)
	case principal.CodeOf(err) == principal.ErrForbidden:
		return err
	}
	return noToken
}

// RequiredError is the cause of sso_required: the connection that an address must use.
type RequiredError struct{ Connection, Email string }

func (e *RequiredError) Error() string {
	return "the address must sign in by connection " + e.Connection
}

// RefuseRequired turns away, from any other way in, an address whose connection is required.
func (s *Service) RefuseRequired(ctx context.Context, emails ...string) error {
	if s.Providers.Connections == nil {
		return nil
	}
	for _, email := range emails {
		if holder, err := s.Providers.Connections.Required(ctx, email); err != nil {
			return web.WithCode(err, principal.ErrStoreUnavailable)
		} else if holder.Disabled {
			return &principal.Error{
				Code: principal.ErrSSORequired, Err: fmt.Errorf("the address must sign in by connection %s, which is off", holder.Name),
				Message: "Your organisation requires its single sign-on, which is turned off. Please contact your administrator.",
			}
		} else if holder.Name != "" {
			return &principal.Error{Code: principal.ErrSSORequired, Err: &RequiredError{holder.Name, email}}
		}
	}
	return nil
}

// Bearer is a provider's access token whose user was admitted.
type Bearer struct {
	// Session is not stored. It is what the decision is asked about.
	Session   session.Session
	Principal principal.UserPrincipal
}

// AdmitBearer finds the user of a provider's access token, and asks the host.
func (s *Service) AdmitBearer(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal) (Bearer, error) {
	live, err := s.resolveRequest(w, r, &Attempt{Provider: name}, &p)
	if err == nil { // or whoever was refused at login could come in by token
		err = s.askHost(r, Login{User: live.User, Principal: p.Clone(), Provider: s.Providers.NameOf(p.Source)})
	}
	live.User.Model, live.User.Roles = nil, slices.Clone(live.User.Roles)
	return Bearer{live, p.Clone()}, err
}

// RecheckBearer asks the decision again, and brings b up to date.
func (s *Service) RecheckBearer(ctx context.Context, b *Bearer) error {
	return web.WithCode(s.decide(ctx, &b.Session, rowOf(&b.Session)), principal.ErrResolverFailed)
}
