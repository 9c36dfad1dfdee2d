package login

import (
	"context"
	"errors"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// EndUser ends a user's sessions and app tokens, the host's own included, and
// any login of theirs that is under way.
func (s *Service) EndUser(ctx context.Context, userID string) error {
	err := s.Sessions.EndUser(ctx, userID)
	if end := s.Hooks.HostSession.EndUser; err == nil && end != nil {
		err = end(ctx, userID)
	}
	return err
}

// EndConnection does the same for all that came by a connection.
func (s *Service) EndConnection(ctx context.Context, id string) error {
	err := s.Sessions.EndConnection(ctx, id)
	if end := s.Hooks.HostSession.EndConnection; err == nil && end != nil {
		err = end(ctx, id)
	}
	return err
}

// EndUpstream does the same for all that a provider's logout names.
func (s *Service) EndUpstream(ctx context.Context, provider string, notice principal.LogoutNotice) error {
	err := s.Sessions.EndUpstream(ctx, provider, notice)
	if end := s.Hooks.HostSession.EndUpstream; err == nil && end != nil {
		err = end(ctx, provider, notice)
	}
	return err
}

// reclaim shuts out whoever had a row that is going to its rightful owner.
func (s *Service) reclaim(ctx context.Context, userID string) error {
	if err := s.leaveNotice(ctx, s.Site.Key("reclaimed", userID)); err != nil {
		return err
	}
	return s.EndUser(ctx, userID)
}

// Disconnected tells logins that are under way that a user's link has gone.
func (s *Service) Disconnected(ctx context.Context, userID, source string) error {
	return s.leaveNotice(ctx, s.Site.Key("disconnected", userID, source))
}

// Connected undoes Disconnected.
func (s *Service) Connected(ctx context.Context, userID, source string) error {
	return web.WithCode(s.Site.Store.Delete(ctx, s.Site.Key("disconnected", userID, source)), principal.ErrStoreUnavailable)
}

// noticeLife outlasts any login that was under way when a notice was left for it.
const noticeLife = time.Minute

// leaveNotice tells logins that are under way of a change to their user.
func (s *Service) leaveNotice(ctx context.Context, key string) error {
	_, err := s.Site.Store.Add(ctx, session.Record{Key: key, TTL: noticeLife})
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

func (s *Service) noticed(ctx context.Context, key string) (bool, error) {
	_, err := s.Site.Store.Get(ctx, key)
	if errors.Is(err, session.ErrNotFound) {
		return false, nil
	}
	return err == nil, web.WithCode(err, principal.ErrStoreUnavailable)
}

func (s *Service) checkNotDisconnected(ctx context.Context, userID, source string) error {
	if gone, err := s.noticed(ctx, s.Site.Key("disconnected", userID, source)); !gone {
		return err
	}
	return principal.Errorf(principal.ErrIdentityConflict, "the identity was disconnected during this login")
}

func (s *Service) checkNotEnded(ctx context.Context, a *Attempt, issued session.Session) error {
	ended, err := s.Sessions.EndedSince(ctx, issued, a.began)
	if !ended {
		return err
	}
	return &principal.Error{
		Code: principal.ErrUnauthenticated, Message: "You were signed out while signing in. Please try again.",
		Err: errors.New("the user's sessions were ended during this login; a hook of the login that does so must pass on its own context"),
	}
}

// checkNotReclaimed undoes a password login that a reclaim overtook: its
// password was right when checked, and its session came too late to be ended.
func (s *Service) checkNotReclaimed(ctx context.Context, userID string) error {
	if reclaimed, err := s.noticed(ctx, s.Site.Key("reclaimed", userID)); !reclaimed {
		return err
	}
	return errors.Join(s.EndUser(ctx, userID), principal.Errorf(principal.ErrInvalidCredentials, "the row was reclaimed during this login"))
}
