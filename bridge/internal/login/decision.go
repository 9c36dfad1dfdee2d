package login

import (
	"context"
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// admit finds the login's user, and asks all who have a say whether they may come in.
func (s *Service) admit(w http.ResponseWriter, r *http.Request, a *Attempt, login *Login) (err error) {
	p := login.Principal
	if err := a.StepUp.check(p, s.Site.Now()); err != nil {
		return err
	}
	if err := s.askConnectionsFirst(r.Context(), p); err != nil {
		return err
	}
	if login.User, err = s.findUser(w, r, a, p); principal.CodeOf(err) == principal.ErrNoLocalAccount && a.NoAccount != nil {
		return a.NoAccount(p, err)
	} else if err != nil {
		return err
	}
	if a.StepUp != nil && login.User.ID != a.StepUp.UserID {
		return errSomeoneElse
	}
	return s.askHost(r, *login)
}

// AdmitBearer returns the user of a provider's access token. Only if mayWrite is set can it adopt or create one.
func (s *Service) AdmitBearer(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal, mayWrite bool) (user principal.User, err error) {
	if err := s.askConnectionsFirst(r.Context(), p); err != nil {
		return user, err
	}
	if mayWrite {
		user, err = s.Provision(w, r, name, p)
	} else {
		user, err = s.resolve(r.Context(), p.Clone())
	}
	if err == nil { // or whoever was refused at login could come in by token
		err = s.askHost(r, Login{User: user, Principal: p.Clone(), Provider: s.Providers.NameOf(p.Source)})
	}
	return user, err
}

// Provision finds, adopts or creates a user as a login would, with its events
// and its ending of a squatter's sessions. It asks no one, and signs no one in.
func (s *Service) Provision(w http.ResponseWriter, r *http.Request, name string, p principal.UserPrincipal) (principal.User, error) {
	return s.findUser(w, r.WithContext(carry.WithDecision(r.Context(), s.beforeWrite)), &Attempt{Provider: name}, p)
}

// findUser resolves, and sees to what follows from the resolver's writes.
func (s *Service) findUser(w http.ResponseWriter, r *http.Request, a *Attempt, p principal.UserPrincipal) (principal.User, error) {
	user, err := s.resolve(r.Context(), p.Clone())
	if err != nil {
		return principal.User{}, err
	}
	s.announce(w, r, a.event(p, user))
	if user.Outcome.Reclaimed {
		err = s.reclaim(context.WithoutCancel(r.Context()), user.ID)
	}
	return user, err
}

// resolve holds the host's resolver to its contract.
func (s *Service) resolve(ctx context.Context, p principal.UserPrincipal) (user principal.User, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = principal.Errorf(principal.ErrResolverFailed, "the resolver panicked: %v", cause)
		}
	}()
	user, err = s.Resolver.Resolve(ctx, p)
	if err == nil && user.ID == "" {
		err = errors.New("the resolver returned a user with no ID")
	}
	return user, web.WithCode(err, principal.ErrResolverFailed)
}

func (s *Service) askHost(r *http.Request, login Login) error {
	if err := s.askConnections(r.Context(), login.Principal.Source, login.User); err != nil || s.Hooks.OnLogin == nil {
		return err
	}
	return web.WithCode(s.Hooks.OnLogin(r, login), principal.ErrResolverFailed)
}

// RequiredError is the cause of sso_required: the connection that an address must use.
type RequiredError struct{ Connection, Email string }

func (e *RequiredError) Error() string {
	return "the address must sign in by connection " + e.Connection
}

// RefuseRequired turns away, from any other way in, an address whose connection is required.
func (s *Service) RefuseRequired(ctx context.Context, source string, emails ...string) error {
	if s.Providers.Connections == nil || provider.IsConnection(source) { // which is held to its own domains
		return nil
	}
	for _, email := range emails {
		if id, err := s.Providers.Connections.Required(ctx, email); err != nil {
			return web.WithCode(err, principal.ErrStoreUnavailable)
		} else if id != "" {
			return &principal.Error{Code: principal.ErrSSORequired, Err: &RequiredError{id, email}}
		}
	}
	return nil
}

// askConnectionsFirst refuses what can be refused before anything is written.
// It asks about the linked user as stored, since a login that syncs the profile
// could move their address out of the domain whose rules they are under.
func (s *Service) askConnectionsFirst(ctx context.Context, p principal.UserPrincipal) error {
	if err := s.RefuseRequired(ctx, p.Source, append([]string{p.Email}, p.OtherEmails...)...); err != nil {
		return err
	}
	if s.Providers.Connections == nil || provider.IsConnection(p.Source) || !p.May.Has(principal.MayLink) || p.May == principal.MayLink {
		return nil
	}
	reading := p.Clone()
	reading.May = principal.MayLink
	user, err := s.resolve(ctx, reading)
	if err == nil {
		return s.askConnections(ctx, p.Source, user)
	} else if principal.CodeOf(err).Status() >= http.StatusInternalServerError {
		return err
	}
	return nil // there is no such user yet, or the login will meet the same refusal
}

func (s *Service) askConnections(ctx context.Context, source string, user principal.User) error {
	if s.Providers.Connections == nil {
		return nil
	}
	return web.WithCode(s.Providers.Connections.Admit(ctx, source, user), principal.ErrStoreUnavailable)
}

// confirm refuses a login that something overtook: an ending of its user's
// sessions, a deactivation, a disconnect or a reclaim. Each of those is stored
// before it ends the sessions, and this looks after the session is stored, so
// none is missed.
func (s *Service) confirm(ctx context.Context, a *Attempt, login Login, issued session.Session) (err error) {
	source := login.Principal.Source
	if source == principal.SourceLocal {
		err = s.checkNotReclaimed(ctx, login.User.ID)
	} else {
		err = s.checkNotDisconnected(ctx, login.User.ID, source)
	}
	if err == nil && !s.hostKeeps(login) {
		err = s.checkNotEnded(ctx, a, issued)
	}
	if err != nil {
		return err
	}
	return s.askConnections(ctx, source, login.User)
}

// rule returns the resolver's rule for live sessions, or nil if it has none.
func (s *Service) rule() func(context.Context, principal.UserPrincipal, principal.User) error {
	if admitter, ok := s.Resolver.(resolver.Admitter); ok {
		return admitter.Admission()
	}
	return nil
}

// recheck reads a live session's user again, and puts them to the resolver's rule.
func (s *Service) recheck(ctx context.Context, live session.Session) (user principal.User, err error) {
	user = live.User
	if loader, ok := s.Resolver.(resolver.Loader); ok {
		if user, err = loader.LoadUser(ctx, user.ID, live.Origin.Tenant); err != nil || user.ID != live.User.ID {
			return user, err
		}
	}
	rule := s.rule()
	if rule == nil {
		return user, nil
	}
	kept, err := s.refresher.Records.Get(ctx, live.ID)
	p := kept.Principal()
	if p == nil { // half a principal could fail a rule that its login passed
		return user, tokenstore.IgnoreMissing(err)
	}
	user.Outcome = principal.Outcome{} // that was the login's
	return user, rule(ctx, *p, user)
}

func (s *Service) beforeWrite(ctx context.Context, found principal.User) error {
	if !found.Outcome.Reclaimed {
		return nil
	}
	return s.reclaim(ctx, found.ID)
}
