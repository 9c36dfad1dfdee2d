package session

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
)

// Ended is what a session held when it ended: enough to log out upstream.
type Ended struct {
	// Session is zero if there was none, or it had lapsed.
	Session Session
	// Provider and Tokens outlast a session that idled out.
	Provider string
	Tokens   principal.Tokens
}

// List returns a user's live sessions and app tokens, newest first.
func (m *Manager) List(ctx context.Context, userID string) ([]Session, error) {
	return m.owned(ctx, m.userOwner(userID))
}

func (m *Manager) owned(ctx context.Context, owner string) ([]Session, error) {
	records, err := m.store.List(ctx, owner)
	if err != nil {
		return nil, storeError(err)
	}
	var sessions []Session
	now := m.now()
	for key, stored := range records {
		var s Session
		if strings.HasPrefix(key, m.sessionPrefix) && m.open(ctx, key, stored, now, &s) == nil {
			sessions = append(sessions, s)
		}
	}
	slices.SortFunc(sessions, func(a, b Session) int { return b.Created.Compare(a.Created) })
	return sessions, nil
}

// End ends one session or app token, at once on every instance. If the ID
// comes from a user, first see that it is in their [Manager.List].
func (m *Manager) End(ctx context.Context, id string) (Ended, error) {
	if !validID(id) {
		return Ended{}, nil
	}
	stored, err := m.store.Take(ctx, m.sessionPrefix+id)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return Ended{}, storeError(err)
	}
	t, tokensErr := m.tokens.Take(ctx, id)
	if tokensErr != nil && !errors.Is(tokensErr, tokenstore.ErrNoTokens) {
		// That costs only the upstream logout: the record is encrypted, unreachable, and expires by itself.
		m.log.WarnContext(ctx, "could not read an ended session's upstream tokens", "error", tokensErr)
	}
	ended := Ended{Provider: t.Provider, Tokens: t.Tokens()}
	if s := (Session{}); err == nil && m.open(ctx, m.sessionPrefix+id, stored, m.now(), &s) == nil {
		ended.Session, ended.Provider = s, s.Origin.Provider
	}
	return ended, nil
}

// EndUser ends all of a user's sessions and app tokens, and a login of theirs
// that is under way leaves none. A login's own hook, ending the user's other
// sessions, must pass the context that it was given.
func (m *Manager) EndUser(ctx context.Context, userID string) error {
	return m.endOwned(ctx, m.userOwner(userID))
}

// EndUpstream ends the sessions that began with the provider's session in the
// notice, and those of its subject for which the provider named none. If the
// notice names none, it ends all of its subject's.
func (m *Manager) EndUpstream(ctx context.Context, provider string, notice principal.LogoutNotice) error {
	subject := m.subjectOwner(provider, notice.Source, notice.Subject)
	if notice.SessionID == "" {
		return m.endOwned(ctx, subject)
	}
	if err := m.endOwned(ctx, m.upstreamOwner(provider, notice.Source, notice.SessionID)); err != nil || notice.Subject == "" {
		return err
	}
	if err := m.markEnded(ctx, m.sidlessGroup(provider, notice.Source, notice.Subject)); err != nil {
		return storeError(err)
	}
	sessions, err := m.owned(ctx, subject)
	for _, s := range sessions {
		if err == nil && s.Origin.SessionID == "" {
			_, err = m.End(ctx, s.ID)
		}
	}
	return err
}

// EndConnection ends the sessions that came by a customer's connection.
func (m *Manager) EndConnection(ctx context.Context, id string) error {
	return m.endOwned(ctx, m.connectionOwner(id))
}

func (m *Manager) owners(s *Session) []string {
	if s.Kind == KindGuest {
		return nil
	}
	owners, o := []string{m.userOwner(s.User.ID)}, &s.Origin
	if fromRedirect(o) {
		owners = append(owners, m.subjectOwner(o.Provider, o.Source, o.Subject))
		if o.SessionID != "" {
			owners = append(owners, m.upstreamOwner(o.Provider, o.Source, o.SessionID))
		}
	}
	if strings.HasPrefix(o.Source, principal.SourceConnection) {
		owners = append(owners, m.connectionOwner(o.Provider))
	}
	return owners
}

// fromRedirect reports whether a session can be ended from the provider's side.
func fromRedirect(o *Origin) bool {
	return o.Via == principal.ViaSSO || o.Via == principal.ViaSSOMobile
}

// Owners are digests, which keeps them short and makes any ID a valid one.

func (m *Manager) userOwner(id string) string { return random.Digest(m.name, "user", id) }

func (m *Manager) subjectOwner(provider, source, subject string) string {
	return random.Digest(m.name, "subject", provider, source, subject)
}

func (m *Manager) upstreamOwner(provider, source, sid string) string {
	return random.Digest(m.name, "sid", provider, source, sid)
}

func (m *Manager) connectionOwner(id string) string { return random.Digest(m.name, "connection", id) }

// sidlessGroup names a subject's sessions that have no upstream session ID. It owns no records.
func (m *Manager) sidlessGroup(provider, source, subject string) string {
	return random.Digest(m.name, "no sid", provider, source, subject)
}

// endingLife is how long an ending is remembered. It outlasts any login.
const endingLife = 10 * time.Minute

// EndedSince reports whether a session like s would have been ended, by
// [Manager.EndUser], [Manager.EndUpstream] or [Manager.EndConnection], had it
// existed since a time. A login asks after storing its session, with the time at
// which it began, and ends the session if so. Times are the machines' own, from
// time.Now, and endings are remembered for ten minutes.
func (m *Manager) EndedSince(ctx context.Context, s Session, since time.Time) (bool, error) {
	groups := m.owners(&s)
	if o := &s.Origin; fromRedirect(o) && o.SessionID == "" {
		groups = append(groups, m.sidlessGroup(o.Provider, o.Source, o.Subject))
	}
	for _, group := range groups {
		mark, err := m.store.Get(ctx, m.key("ended", group))
		if err != nil && !errors.Is(err, ErrNotFound) {
			return false, storeError(err)
		}
		if timeOf(mark).After(since) {
			return true, nil
		}
	}
	return false, nil
}

// endOwned ends an owner's sessions. The mark goes first: a login stores its
// session and then looks for marks, so one of the two sees the other.
func (m *Manager) endOwned(ctx context.Context, owner string) error {
	return storeError(errors.Join(m.markEnded(ctx, owner), m.store.DeleteOwned(ctx, owner)))
}

func (m *Manager) markEnded(ctx context.Context, group string) error {
	if carry.InLogin(ctx) { // a login that ends its user's other sessions must not undo itself
		return nil
	}
	now := time.Now()
	mark := Record{Key: m.key("ended", group), Value: binary.AppendVarint(nil, now.UnixNano()), TTL: endingLife}
	for ctx.Err() == nil {
		if added, err := m.store.Add(ctx, mark); added || err != nil {
			return err
		}
		old, err := m.store.Get(ctx, mark.Key)
		if errors.Is(err, ErrNotFound) {
			continue
		} else if err != nil || timeOf(old).After(now) {
			return err
		}
		if swapped, err := m.store.Swap(ctx, mark.Key, old, mark.Value, mark.TTL); swapped || err != nil {
			return err
		}
	}
	return ctx.Err()
}

func timeOf(mark []byte) time.Time {
	nanos, _ := binary.Varint(mark)
	return time.Unix(0, nanos)
}
