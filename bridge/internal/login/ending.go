package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// EndUser ends a user's sessions and app tokens, the host's own included.
func (s *Service) EndUser(ctx context.Context, userID string) error {
	err := s.Sessions.EndUser(ctx, userID)
	if end := s.Hooks.HostSession.EndUser; end != nil && !s.AsksHost() { // with Current, that has called it
		err = errors.Join(err, end(ctx, userID))
	}
	return err
}

// EndConnection does the same for all that came by a connection.
func (s *Service) EndConnection(ctx context.Context, id string) error {
	err := s.Sessions.EndConnection(ctx, id)
	if end := s.Hooks.HostSession.EndConnection; end != nil {
		return errors.Join(err, end(ctx, id))
	}
	return errors.Join(err, s.endHostGroup(ctx, s.hostGroup(id)))
}

// EndUpstream does the same for all that a provider's logout names.
func (s *Service) EndUpstream(ctx context.Context, provider string, notice principal.LogoutNotice) error {
	err := s.Sessions.EndUpstream(ctx, provider, notice)
	if s.Hooks.HostSession.EndUpstream != nil {
		return errors.Join(err, s.endHostUpstream(ctx, provider, notice))
	}
	group := s.hostGroup(provider, notice.Source, "subject", notice.Subject)
	if notice.Subject == "" {
		group = s.hostGroup(provider, notice.Source, "sid", notice.SessionID)
	}
	return errors.Join(err, s.endHostGroup(ctx, group))
}

// CanEndUsers reports whether EndUser reaches every session, which with HostSession needs its hook.
func (s *Service) CanEndUsers() bool {
	return s.Hooks.HostSession.Start == nil || s.Hooks.HostSession.EndUser != nil
}

// beforeReclaim signs out whoever had a row that is about to go to its rightful
// owner. Doing so only afterwards would not be enough for the host's sessions:
// if that failed, no later login would notice.
func (s *Service) beforeReclaim(ctx context.Context, userID string) error {
	if !s.CanEndUsers() {
		return &principal.Error{
			Code: principal.ErrEmailUnverified, Message: "Your account here has an email address that was never confirmed. Please confirm it first.",
			Err: fmt.Errorf("user %q cannot be reclaimed, since whoever registered it would stay signed in; set HostSession.EndUser", userID),
		}
	}
	return s.EndUser(ctx, userID)
}

// endEarlierSessions ends those that are not this user's: of whoever had a
// reclaimed row, or of a deleted user whose ID a new row has been given.
func (s *Service) endEarlierSessions(ctx context.Context, user principal.User) error {
	if user.Outcome.Reclaimed {
		return s.EndUser(ctx, user.ID)
	}
	if user.Outcome.Match != principal.MatchProvisioned {
		return nil
	}
	earlier, err := s.Sessions.List(ctx, user.ID)
	for _, other := range earlier {
		if err == nil && (user.Stamp == "" || other.Basis.Stamp != user.Stamp) { // a simultaneous login has the same row
			_, err = s.Sessions.End(ctx, other.ID)
		}
	}
	return err
}

// A host that keeps its own sessions may be able to end them only by user. We then
// note whose logins came by which subject, provider's session and connection.

// hostLoginLife is as long as a remembered session of our own lasts by default.
const hostLoginLife = 30 * 24 * time.Hour

func (s *Service) hostGroup(parts ...string) string {
	return random.Digest(append([]string{s.Site.Name, "host"}, parts...)...)
}

func (s *Service) noteHostLogin(ctx context.Context, live session.Session) error {
	h, o := s.Hooks.HostSession, live.Origin
	var groups []string
	if h.EndUpstream == nil && o.Via == principal.ViaSSO {
		groups = append(groups, s.hostGroup(o.Provider, o.Source, "subject", cmp.Or(o.LogoutSubject, o.Subject)))
		if o.SessionID != "" {
			groups = append(groups, s.hostGroup(o.Provider, o.Source, "sid", o.SessionID))
		}
	}
	if h.EndConnection == nil && provider.IsConnection(o.Source) {
		groups = append(groups, s.hostGroup(o.Provider))
	}
	if h.EndUpstream != nil && o.LogoutSubject != "" && o.LogoutSubject != o.Subject {
		group := s.hostGroup(o.Provider, o.Source, "logout subject", o.LogoutSubject)
		if err := s.addHostNote(ctx, o.SessionID+"\x00"+o.Subject, group); err != nil {
			return err
		}
	}
	if h.EndUser == nil || groups == nil || s.AsksHost() { // with Current, our own sessions say all this
		return nil
	}
	return s.addHostNote(ctx, live.User.ID, groups...)
}

func (s *Service) addHostNote(ctx context.Context, value string, groups ...string) error {
	note := session.Record{Key: s.Site.Key("host", random.Token()), Value: []byte(value), TTL: hostLoginLife, Owners: groups}
	_, err := s.Site.Store.Add(ctx, note)
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// endHostUpstream calls the host's EndUpstream. A host knows its sessions by their
// Subject, so a notice that names a LogoutSubject becomes one for each of its logins.
func (s *Service) endHostUpstream(ctx context.Context, provider string, notice principal.LogoutNotice) error {
	end := s.Hooks.HostSession.EndUpstream
	notes, err := s.Site.Store.List(ctx, s.hostGroup(provider, notice.Source, "logout subject", notice.Subject))
	found := false
	for key, note := range notes {
		own := notice
		own.SessionID, own.Subject, _ = strings.Cut(string(note), "\x00")
		if notice.SessionID != "" && own.SessionID != "" && own.SessionID != notice.SessionID {
			continue
		}
		if err := end(ctx, provider, own); err != nil {
			return err
		}
		found, err = true, errors.Join(err, s.Site.Store.Delete(ctx, key))
	}
	if err = web.WithCode(err, principal.ErrStoreUnavailable); found {
		return err
	}
	return errors.Join(err, end(ctx, provider, notice))
}

func (s *Service) endHostGroup(ctx context.Context, group string) error {
	switch {
	case s.Hooks.HostSession.Start == nil, s.AsksHost() && !s.CanEndUsers():
		return nil
	case !s.CanEndUsers():
		return &principal.Error{
			Code: principal.ErrInvalidRequest, Message: "This app cannot end its sessions from outside.",
			Err: errors.New("set HostSession.EndUser"),
		}
	}
	notes, err := s.Site.Store.List(ctx, group)
	for key, userID := range notes {
		if err := s.Hooks.HostSession.EndUser(ctx, string(userID)); err != nil {
			return err
		}
		err = errors.Join(err, s.Site.Store.Delete(ctx, key))
	}
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// Revoke keeps a provider's access token from being used as a bearer token here,
// once the session that held it has signed out.
func (s *Service) Revoke(ctx context.Context, name string, tokens principal.Tokens) error {
	left := tokens.Expiry.Sub(s.Site.Now())
	if e, ok := provider.Named[provider.BearerProvider](s.Providers, name); !ok || e.NoBearers || tokens.AccessToken == "" || left <= 0 {
		return nil
	}
	// The margin covers the leeway with which tokens are verified.
	_, err := s.Site.Store.Add(ctx, session.Record{Key: s.Site.Key("ended", string(tokens.AccessToken)), TTL: left + 5*time.Minute})
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// Revoked reports whether Revoke was called for an access token.
func (s *Service) Revoked(ctx context.Context, token string) (bool, error) {
	_, err := s.Site.Store.Get(ctx, s.Site.Key("ended", token))
	if errors.Is(err, session.ErrNotFound) {
		return false, nil
	}
	return err == nil, web.WithCode(err, principal.ErrStoreUnavailable)
}
