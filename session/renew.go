package session

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
)

// reading is what one read of the store found.
type reading struct {
	View
	terms
	now time.Time
}

// read fills found with the live session that has an ID.
func (m *Manager) read(ctx context.Context, id fixedID, found *reading) (err error) {
	found.id = id
	if found.record, err = m.fetch(ctx, &found.id); errors.Is(err, ErrNotFound) {
		return principal.ErrUnauthenticated
	} else if err != nil {
		return storeError(err)
	}
	found.now = m.now()
	return m.check(ctx, found)
}

// fetch is the store's Get of a session, as text.
func (m *Manager) fetch(ctx context.Context, id *fixedID) (string, error) {
	var buf [96]byte
	key := append(append(buf[:0], m.sessionPrefix...), id[:]...)
	if memory, ok := m.store.(*MemoryStore); ok {
		return memory.text(key)
	}
	stored, err := m.store.Get(ctx, string(key))
	return string(stored), err
}

// check reads the terms of found.record, and refuses one that is damaged,
// another app's or out of time.
func (m *Manager) check(ctx context.Context, found *reading) (err error) {
	ours := func(stamp string) bool { return strings.HasSuffix(found.record, stamp) }
	switch found.offsets, err = found.skim(found.record); {
	case errors.Is(err, errNewerVersion): // mid-upgrade; a newer instance can serve it
		return storeError(err)
	case err != nil:
		m.log.ErrorContext(ctx, "ignoring a stored session", "error", err)
		return principal.ErrUnauthenticated
	case !slices.ContainsFunc(m.stamps, ours), !found.now.Before(m.deadline(&found.terms)):
		return principal.ErrUnauthenticated
	}
	return nil
}

// open decodes into s a session that was listed or taken, if it is live.
func (m *Manager) open(ctx context.Context, key string, stored []byte, now time.Time, s *Session) error {
	found := reading{View: View{id: fixID(key[len(m.sessionPrefix):]), record: string(stored)}, now: now}
	if err := m.check(ctx, &found); err != nil {
		return err
	}
	*s = found.Session()
	return nil
}

// use is read for a request. That is one store call, apart from the first use
// in each Recheck or Revalidate interval, which renews the session.
func (m *Manager) use(ctx context.Context, id fixedID, found *reading, recheck bool) error {
	if err := m.read(ctx, id, found); err != nil {
		return err
	}
	return m.noteUse(ctx, found, recheck)
}

// noteUse is the part of use that follows the read.
func (m *Manager) noteUse(ctx context.Context, found *reading, recheck bool) (err error) {
	if m.counts != nil {
		err = m.counts(ctx, found.Session())
	}
	recheck = recheck || found.kind == KindKey && found.lastSeen.Before(found.created) // its first use
	recheck = recheck || found.now.Sub(found.lastSeen) >= min(m.policy.Recheck, m.policy.Idle/4)
	if err != nil || !recheck && !m.revalidationDue(&found.terms, found.now) {
		return err
	}
	s, err := m.renew(ctx, []byte(found.record), found.Session(), found.now)
	if err == nil {
		found.record = string(s.encode())
		found.offsets, err = found.skim(found.record)
	}
	return err
}

// renew asks whether a session's user may stay, and moves its idle timeout on.
func (m *Manager) renew(ctx context.Context, stored []byte, s Session, now time.Time) (Session, error) {
	if s.Kind != KindGuest {
		err := m.checkUnfinishedEndings(ctx, &s)
		if err == nil {
			err = m.recheck(ctx, &s)
		}
		if err != nil {
			return Session{}, m.endIfRefused(ctx, &s, err)
		}
	}
	if !strings.HasSuffix(string(stored), m.stamps[0]) { // it moves to a new key, and its tokens may not be written for a year
		_, err := m.tokens.Update(ctx, s.tokensID(), func(*tokenstore.Record) bool { return true })
		if err := tokenstore.IgnoreMissing(err); err != nil {
			return Session{}, err
		}
	}
	ask := m.revalidationDue(s.terms(), now)
	if s.LastSeen = now; ask { // whoever wins the swap asks, and no one else meanwhile
		m.askAgainAt(&s, now.Add(2*m.policy.RefreshTimeout))
	}
	// Losing the swap is fine: another request did the same, or the session has
	// just ended, and must stay so.
	won, err := m.store.Swap(ctx, m.sessionPrefix+s.ID, stored, m.stamped(&s), m.timeLeft(&s, now))
	if err != nil {
		return Session{}, storeError(err)
	}
	if ask && won {
		return m.revalidate(context.WithoutCancel(ctx), s)
	}
	return s, nil
}

// recheck asks Config.Recheck, and takes from its answer only what that may change.
func (m *Manager) recheck(ctx context.Context, s *Session) error {
	if m.askHost == nil {
		return nil
	}
	answer := *s
	if err := m.askHost(ctx, &answer); err != nil {
		return err
	} else if answer.User.ID != s.User.ID {
		return errors.New("the loader returned another user, or none and no error")
	}
	s.describe(answer.User)
	s.Basis = answer.Basis
	return nil
}

// checkNewToken gives a Basis to an app token that the host issues with no login.
// If the user cannot be read from here, the token's first re-check does that.
func (m *Manager) checkNewToken(ctx context.Context, s *Session) error {
	if s.Kind == KindBrowser || s.Kind == KindGuest || !s.Origin.Absent() {
		return nil
	}
	checked := *s
	switch err := m.recheck(ctx, &checked); {
	case err == nil:
		s.Basis = checked.Basis
	case principal.CodeOf(err) == principal.ErrStoreUnavailable, isRefusal(err) && principal.CodeOf(err) != principal.ErrNoLocalAccount:
		return err
	}
	return nil
}

func (s *Session) describe(user principal.User) {
	s.User.Email, s.User.Phone, s.User.Name = user.Email, user.Phone, user.Name
	s.User.Roles = append([]string(nil), user.Roles...)
}

// isRefusal tells an answer about the user from a failure to get one.
func isRefusal(err error) bool {
	code := principal.CodeOf(err)
	return code.Status()/100 == 4 && code != principal.ErrRateLimited
}

func (m *Manager) endIfRefused(ctx context.Context, s *Session, err error) error {
	if principal.CodeOf(err) == principal.ErrStoreUnavailable {
		return err
	} else if !isRefusal(err) {
		return principal.Errorf(principal.ErrResolverFailed, "reading the session's user again: %w", err)
	}
	if _, endErr := m.End(ctx, s.ID); endErr != nil {
		return endErr
	}
	m.log.InfoContext(ctx, "session ended: its user may no longer sign in", "user", s.User, "error", err.Error())
	return principal.Errorf(principal.ErrUnauthenticated, "the session's user may no longer sign in: %w", err)
}

// askGap is the least time between two questions to a session's provider,
// unless Policy.Revalidate is shorter. It is also the wait after an outage.
const askGap = time.Minute

func (m *Manager) revalidationDue(t *terms, now time.Time) bool {
	if m.askProvider == nil || t.provider == "" || t.kind == KindKey {
		return false
	}
	if t.asked.IsZero() {
		return now.Sub(t.created) >= m.policy.Revalidate
	}
	return now.Sub(t.asked) >= m.policy.Revalidate
}

func (m *Manager) askAgainAt(s *Session, when time.Time) { s.asked = when.Add(-m.policy.Revalidate) }

// planRevalidation sets when the provider is next asked: once its access token
// has expired, in time to move the session's Limit, and at the latest by the policy.
func (m *Manager) planRevalidation(s *Session, now, tokenExpiry time.Time) {
	wait := m.policy.Revalidate
	if tokenExpiry.After(now) {
		wait = min(wait, max(tokenExpiry.Sub(now), askGap))
	}
	if !s.Limit.IsZero() {
		wait = min(wait, max(s.Limit.Sub(now)-askGap, askGap))
	}
	m.askAgainAt(s, now.Add(wait))
}

// revalidate asks the provider, and stores what came of it.
func (m *Manager) revalidate(ctx context.Context, s Session) (Session, error) {
	answer := s
	tokenExpiry, err := m.askProvider(ctx, &answer)
	if isRefusal(err) {
		return Session{}, m.endIfRefused(ctx, &s, err)
	} else if err != nil {
		answer, tokenExpiry = s, m.now().Add(askGap)
		m.log.WarnContext(ctx, "could not ask the provider about a session, which lives on",
			"provider", s.Origin.Provider, "error", err.Error())
	}
	s, err = m.rewrite(ctx, s.ID, func(s *Session) error {
		end := s.latestEnd()
		s.Limit = answer.Limit
		s.expireAt(end)
		s.describe(answer.User)
		m.planRevalidation(s, m.now(), tokenExpiry)
		return nil
	})
	if err == nil && !m.now().Before(s.Expires) {
		return Session{}, principal.Errorf(principal.ErrUnauthenticated, "the provider's limit on the session has passed")
	}
	return s, err
}
