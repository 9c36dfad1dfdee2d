package login

import (
	"context"
	"errors"
	"net"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/refresh"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is what a session asks of its provider after the login.

// AccessToken returns a session's upstream access token, refreshed if it has expired.
func (s *Service) AccessToken(ctx context.Context, live session.Session, caller principal.Caller) (principal.Secret, error) {
	tokens, err := s.tokens(ctx, live, caller)
	return tokens.AccessToken, err
}

func (s *Service) tokens(ctx context.Context, live session.Session, caller principal.Caller) (principal.Tokens, error) {
	o := live.Origin
	var renew refresh.Func
	if e, err := provider.Lookup[provider.TokenRefresher](ctx, s.Providers, o.Provider); err == nil {
		renew = func(ctx context.Context, current principal.Tokens) (principal.Tokens, error) {
			return e.Provider.Refresh(ctx, principal.RefreshRequest{Tokens: current, Source: o.Source, Subject: o.Subject, Caller: caller})
		}
	} else if !errors.Is(err, principal.ErrNotFound) {
		return principal.Tokens{}, err
	}
	return s.refresher.Tokens(ctx, live, renew)
}

// revalidate asks a session's provider whether its user may still sign in. A refusal
// is about the login, so it also ends the others that share the session's tokens.
func (s *Service) revalidate(ctx context.Context, live *session.Session) (time.Time, error) {
	next, err := s.askAgain(ctx, live)
	if web.IsRefusal(err) {
		if err := s.refresher.EndSharers(ctx, *live, err); err != nil { // each is refused when it next asks
			s.Site.Logger.WarnContext(ctx, "could not end all the sessions of a login that was refused", "error", err.Error())
		}
	}
	return next, err
}

// askAgain gives the session the roles and the limit that follow from the provider's answer.
func (s *Service) askAgain(ctx context.Context, live *session.Session) (next time.Time, err error) {
	o := live.Origin
	var p principal.UserPrincipal
	next, err = s.refresher.Ask(ctx, *live, func(ctx context.Context, current principal.Tokens) (_ principal.Tokens, err error) {
		p, err = s.askProvider(ctx, o, current)
		return p.Tokens, err
	})
	if !p.SessionExpiry.IsZero() {
		live.Limit = p.SessionExpiry
	}
	switch {
	case errors.Is(err, errors.ErrUnsupported):
		return next, nil
	case err != nil || p.Claims == "":
		return next, err
	case p.Source != o.Source || p.Subject != o.Subject:
		return next, principal.Errorf(principal.ErrTokenInvalid, "the provider described someone else")
	}
	p.Via, p.Proof = o.Via, live.Proof
	if err = s.syncRoles(ctx, live, &p); err != nil || s.rule() == nil {
		return next, err
	}
	_, err = s.refresher.Records.Update(ctx, refresh.RecordID(*live), func(t *tokenstore.Record) bool {
		t.SetPrincipal(&p)
		return true
	})
	return next, tokenstore.IgnoreMissing(err)
}

// syncRoles resolves a session's user again from fresh claims, which adopt and create no one.
func (s *Service) syncRoles(ctx context.Context, live *session.Session, p *principal.UserPrincipal) error {
	may := p.May
	if !may.Has(principal.MayLink) {
		return nil
	}
	p.May &= principal.MayLink | principal.MaySyncRoles
	again, err := s.resolve(ctx, &Attempt{Provider: live.Origin.Provider, Only: live.User.ID}, p)
	p.May |= may
	if principal.CodeOf(err) == principal.ErrNoLocalAccount && live.Basis.Stamp != "" && !live.Basis.Linked {
		return nil // its user has disconnected this way in, and stayed signed in
	} else if err == nil {
		live.User = again.User
	}
	return err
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
	} else if errors.Is(err, errors.ErrUnsupported) && current.AccessToken+current.IDToken != "" { // SAML has no tokens to ask for
		if _, told := s.unaskable.LoadOrStore(o.Provider, true); !told {
			s.Site.Logger.WarnContext(ctx, "a session cannot be revalidated, and lives on: "+
				"its provider gave no refresh token (ask for offline_access)", "provider", o.Provider)
		}
	}
	return p, &principal.Error{Code: principal.ErrUpstreamUnavailable, Err: err}
}

// revokeRefused withdraws, as best it can, the tokens of a login that was refused.
func (s *Service) revokeRefused(r *http.Request, a *Attempt, tokens principal.Tokens) {
	if a.RevokeIfRefused && tokens != (principal.Tokens{}) {
		s.revokeUpstream(r.Context(), a.Provider, tokens, "could not revoke the tokens of a refused login")
	}
}

func (s *Service) revokeUpstream(ctx context.Context, name string, tokens principal.Tokens, warning string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), s.Site.Limits.LogoutTimeout)
	defer cancel()
	if e, err := provider.Lookup[provider.TokenRevoker](ctx, s.Providers, name); err == nil {
		if err := e.Provider.Revoke(ctx, tokens); err != nil {
			s.Site.Logger.WarnContext(ctx, warning, "provider", name, "error", err.Error())
		}
	}
}

// KeepsAsking reports whether a browser's session, or an app's token, will be revalidated.
func (s *Service) KeepsAsking(app bool) bool {
	return s.Policy.Revalidate > 0 && (app || s.Hooks.HostSession.Start == nil || s.AsksHost())
}
