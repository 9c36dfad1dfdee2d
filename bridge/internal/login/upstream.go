package login

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/internal/refresh"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is what a session asks of its provider after the login.

// TokenSource returns an access token that is good now.
type TokenSource func(context.Context) (principal.Secret, error)

// TokenSource returns the source of a session's upstream access token, which refreshes it as needed.
func (s *Service) TokenSource(r *http.Request, live session.Session) (TokenSource, error) {
	var renew refresh.Func
	if e, err := provider.Lookup[provider.TokenRefresher](r.Context(), s.Providers, live.Origin.Provider); err == nil {
		caller := s.Site.Caller(r)
		renew = func(ctx context.Context, current principal.Tokens) (principal.Tokens, error) {
			o := live.Origin
			return e.Provider.Refresh(ctx, principal.RefreshRequest{Tokens: current, Source: o.Source, Subject: o.Subject, Caller: caller})
		}
	} else if !errors.Is(err, principal.ErrNotFound) {
		return nil, err
	}
	return func(ctx context.Context) (principal.Secret, error) {
		tokens, err := s.refresher.Tokens(ctx, live.ID, renew)
		return tokens.AccessToken, err
	}, nil
}

// revalidate asks a session's provider whether its user may still sign in, and
// returns the user with the roles that follow from the answer.
func (s *Service) revalidate(ctx context.Context, live session.Session) (principal.User, error) {
	o := live.Origin
	var p principal.UserPrincipal
	err := s.refresher.Ask(ctx, live.ID, func(ctx context.Context, current principal.Tokens) (_ principal.Tokens, err error) {
		p, err = s.askProvider(ctx, o, current)
		return p.Tokens, err
	})
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return live.User, nil
	case err != nil || p.Claims == "":
		return live.User, err
	case p.Source != o.Source || p.Subject != o.Subject:
		return live.User, principal.Errorf(principal.ErrTokenInvalid, "the provider described someone else")
	}
	p.Via, p.Proof = o.Via, live.Proof
	user, err := s.syncRoles(ctx, live.User, p)
	if err == nil && s.rule() != nil {
		_, err = s.refresher.Records.Update(ctx, live.ID, func(t *tokenstore.Record) bool {
			t.SetPrincipal(&p)
			return true
		})
		err = tokenstore.IgnoreMissing(err)
	}
	return user, err
}

// syncRoles resolves a session's user again from fresh claims, which adopt and create no one.
func (s *Service) syncRoles(ctx context.Context, was principal.User, p principal.UserPrincipal) (principal.User, error) {
	if !p.May.Has(principal.MayLink) {
		return was, nil
	}
	p = p.Clone()
	p.May &= principal.MayLink | principal.MaySyncRoles
	if err := s.askConnectionsFirst(ctx, p); err != nil {
		return was, err
	}
	user, err := s.resolve(ctx, p)
	if err == nil && user.ID != was.ID {
		err = principal.Errorf(principal.ErrIdentityConflict, "the session's identity is now user %q", user.ID)
	}
	return user, err
}

// askProvider returns a refusal only if that is the provider's answer about the user.
func (s *Service) askProvider(ctx context.Context, o session.Origin, current principal.Tokens) (p principal.UserPrincipal, err error) {
	if until, ok := s.timedOut.Load(o.Provider); ok && s.Site.Now().Before(until.(time.Time)) {
		return p, principal.Errorf(principal.ErrUpstreamUnavailable, "the provider has just timed out for another session")
	}
	e, err := provider.Lookup[provider.Provider](ctx, s.Providers, o.Provider)
	if err != nil && !errors.Is(err, principal.ErrNotFound) {
		return p, err
	}
	req := principal.RefreshRequest{Tokens: current, Source: o.Source, Subject: o.Subject}
	if asked, ok := e.Provider.(provider.Revalidator); ok {
		p, err = asked.Revalidate(ctx, req)
	} else if asked, ok := e.Provider.(provider.TokenRefresher); ok && current.RefreshToken != "" {
		p.Tokens, err = asked.Refresh(ctx, req)
	} else {
		err = errors.ErrUnsupported
	}
	if code := principal.CodeOf(err); err == nil || code == principal.ErrTokenInvalid || code == principal.ErrForbidden {
		return p, err
	}
	if timeout, ok := errors.AsType[net.Error](err); ok && timeout.Timeout() { // or each session would wait in its turn
		s.timedOut.Store(o.Provider, s.Site.Now().Add(min(s.Policy.Revalidate, time.Minute)))
	} else if errors.Is(err, errors.ErrUnsupported) {
		if _, told := s.unaskable.LoadOrStore(o.Provider, true); !told {
			s.Site.Logger.WarnContext(ctx, "a session cannot be revalidated, and lives on: "+
				"its provider gave no refresh token (ask for offline_access)", "provider", o.Provider)
		}
	}
	return p, &principal.Error{Code: principal.ErrUpstreamUnavailable, Err: err}
}

// revokeRefused withdraws, as best it can, the tokens of a login that was refused.
func (s *Service) revokeRefused(r *http.Request, a *Attempt, tokens principal.Tokens) {
	if !a.RevokeIfRefused || tokens == (principal.Tokens{}) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), s.Site.Limits.LogoutTimeout)
	defer cancel()
	if e, err := provider.Lookup[provider.TokenRevoker](ctx, s.Providers, a.Provider); err == nil {
		if err := e.Provider.Revoke(ctx, tokens); err != nil {
			s.Site.Logger.WarnContext(ctx, "could not revoke the tokens of a refused login", "provider", a.Provider, "error", err.Error())
		}
	}
}
