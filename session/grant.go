package session

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is the grants and API keys that a browser's session gives.
//
// A provider's refresh token works once, so a session and its grants cannot each have a copy.
// They share the session's record of upstream tokens, which the last of them to end removes.

// tokensID names the record of a session's upstream tokens.
func (s *Session) tokensID() string { return cmp.Or(s.Grant.From, s.ID) }

// give stores a grant or a key, and then makes sure that the session which gives it may still stay.
func (m *Manager) give(ctx context.Context, s Session) (Session, principal.Secret, error) {
	from, err := m.Get(ctx, s.Grant.From)
	if err != nil {
		return Session{}, "", err
	} else if from.User.ID != s.User.ID || from.Grant != (Grant{}) || s.Grant.Resource == "" {
		return Session{}, "", errors.New("session: a grant or a key needs a Resource, and must come from its own user's login")
	}
	if s.Kind == KindKey {
		s.Grant.From = ""
	} else if s.Principal, s.asked = nil, from.asked; s.asked.IsZero() { // the provider is asked no later than it would have been
		s.asked = from.Created
	}
	s, secret, err := m.create(ctx, s, principal.Tokens{})
	if err != nil {
		return Session{}, "", err
	}
	ctx = context.WithoutCancel(ctx)
	if err := m.confirmGiven(ctx, from.ID, &s); err != nil {
		_, endErr := m.End(ctx, s.ID) // if this fails too, no one has its secret
		return Session{}, "", errors.Join(err, endErr)
	}
	return s, secret, nil
}

// confirmGiven makes a race with a removal lose. An ending that began too early to find s has
// either left a mark, which the re-check sees, or has finished, and then the last step finds no session.
func (m *Manager) confirmGiven(ctx context.Context, from string, s *Session) error {
	if s.Kind == KindGrant {
		_, err := m.tokens.Update(ctx, from, func(t *tokenstore.Record) bool {
			if t.Shared, t.User, t.SessionID = true, s.User.ID, s.Origin.SessionID; s.latestEnd().After(t.Until) {
				t.Until = s.latestEnd()
			}
			return true
		})
		if err := tokenstore.IgnoreMissing(err); err != nil {
			return err
		}
	}
	if _, err := m.Recheck(ctx, from); err != nil {
		return err
	}
	_, err := m.rewrite(ctx, from, func(giver *Session) error {
		giver.shared = giver.shared || s.Kind == KindGrant
		return nil
	})
	return err
}

// releaseTokens follows the end of a session whose tokens may be shared. It takes them if no one else
// uses them. Otherwise a browser's session gets, once, just what it needs to sign out at the provider.
func (m *Manager) releaseTokens(ctx context.Context, id string, byGrant bool) (tokenstore.Record, error) {
	t, err := m.tokens.Get(ctx, id)
	if errors.Is(err, tokenstore.ErrNoTokens) || principal.CodeOf(err) == principal.ErrStoreUnavailable {
		return tokenstore.Record{}, err
	}
	var others []Session
	if t.Shared {
		if others, err = m.List(ctx, t.User); err != nil {
			return tokenstore.Record{}, err
		}
	}
	first := !t.Released
	if !slices.ContainsFunc(others, func(s Session) bool { return s.tokensID() == id }) {
		if t, err = m.tokens.Take(ctx, id); first || byGrant {
			return t, err
		}
	} else if first && !byGrant {
		t, err = m.tokens.Update(ctx, id, func(t *tokenstore.Record) bool {
			t.Released = true
			return true
		})
		t.Access, t.Refresh = "", ""
		return t, err
	}
	return tokenstore.Record{}, err
}

// NoteLogout records that an ended session has been signed out at its provider. That may
// cost the user's grants their upstream tokens, and its refusal of those then ends no grant.
// visited says that the browser is sent to the provider, and not just that the tokens were revoked.
func (m *Manager) NoteLogout(ctx context.Context, ended Ended, visited bool) error {
	userID, upstreamID := cmp.Or(ended.userID, ended.Session.User.ID), cmp.Or(ended.upstreamID, ended.Session.Origin.SessionID)
	revoked := ended.Tokens.RefreshToken != "" && upstreamID != ""
	if userID == "" || !visited && !revoked {
		return nil
	}
	records, err := m.tokens.List(ctx, m.userGroup(userID))
	for id, t := range records { // an earlier login may have come by the same session at the provider
		if !t.Shared || t.Provider != ended.Provider || t.SessionID != upstreamID {
			continue
		}
		_, updateErr := m.tokens.Update(ctx, id, func(t *tokenstore.Record) bool {
			t.SignedOut = m.now()
			return !t.Offline && t.Access+t.Refresh != ""
		})
		err = errors.Join(err, tokenstore.IgnoreMissing(updateErr))
	}
	return err
}
