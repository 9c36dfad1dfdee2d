package session

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"maps"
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
	// Provider and Tokens outlast a session that idled out. While a grant
	// still uses the access token and the refresh token, those are left out.
	Provider string
	Tokens   principal.Tokens

	// userID and upstreamID, the provider's session, outlast it too.
	userID, upstreamID string
}

// List returns a user's live sessions and app tokens, newest first.
func (m *Manager) List(ctx context.Context, userID string) ([]Session, error) {
	return m.owned(ctx, m.userGroup(userID))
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
	var s Session
	live := err == nil && m.open(ctx, m.sessionPrefix+id, stored, m.now(), &s) == nil
	var t tokenstore.Record
	if live && !s.shared && s.Kind != KindGrant {
		t, err = m.tokens.Take(ctx, id)
	} else {
		t, err = m.releaseTokens(ctx, cmp.Or(s.Grant.From, id), s.Kind == KindGrant)
	}
	if err != nil && !errors.Is(err, tokenstore.ErrNoTokens) {
		// That costs only the upstream logout: the record is encrypted, and expires by itself.
		m.log.WarnContext(ctx, "could not read an ended session's upstream tokens", "error", err)
	}
	if live {
		t.Provider, t.User, t.SessionID = s.Origin.Provider, s.User.ID, s.Origin.SessionID
	}
	return Ended{s, t.Provider, t.Tokens(), t.User, t.SessionID}, nil
}

// EndUser ends all of a user's sessions and app tokens. A login's own hook may
// call it, to allow one session at a time: that login goes on.
//
// This and the next two calls first store that the sessions have ended, and then
// remove them. If they fail in between, the rest end at their next re-check.
func (m *Manager) EndUser(ctx context.Context, userID string) error {
	err := m.endGroup(ctx, m.userGroup(userID), m.userMarkLife, m.store.DeleteOwned)
	if key := (endingOthers{m, userID}); m.endOthers != nil && ctx.Value(key) == nil {
		err = errors.Join(err, m.endOthers(context.WithValue(ctx, key, true), userID))
	}
	return err
}

// endingOthers is the key that marks the context of Config.EndOthers.
type endingOthers struct {
	m      *Manager
	userID string
}

// EndUpstream ends the sessions that began with the provider's session in the
// notice, and those of its subject for which the provider named none. If the
// notice names none, it ends all of its subject's. A session that has a
// LogoutSubject is found by that, and not by its Subject.
//
// Grants end only by a notice that names no session, and API keys by none.
func (m *Manager) EndUpstream(ctx context.Context, provider string, notice principal.LogoutNotice) error {
	subject := tokenstore.SubjectGroup(m.name, provider, notice.Source, notice.Subject)
	if notice.SessionID == "" {
		return m.endGroup(ctx, subject, longMarkLife, m.store.DeleteOwned)
	}
	err := m.endGroup(ctx, m.upstreamGroup(provider, notice.Source, notice.SessionID), longMarkLife, m.endButGrants)
	if notice.Subject == "" {
		return err
	}
	sidless := m.sidlessGroup(provider, notice.Source, notice.Subject)
	return errors.Join(err, m.endGroup(ctx, sidless, longMarkLife, func(ctx context.Context, _ string) error {
		sessions, err := m.owned(ctx, subject)
		for _, s := range sessions {
			if err == nil && s.Origin.SessionID == "" && s.Kind != KindGrant {
				_, err = m.End(ctx, s.ID)
			}
		}
		return err
	}))
}

// endButGrants removes a group, but for the upstream tokens that its sessions' grants
// use. No session of the group can give a grant meanwhile, since its mark is stored.
func (m *Manager) endButGrants(ctx context.Context, group string) error {
	records, err := m.tokens.List(ctx, group)
	if err != nil {
		return err
	} else if !slices.ContainsFunc(slices.Collect(maps.Values(records)), func(t tokenstore.Record) bool { return t.Shared }) {
		return m.store.DeleteOwned(ctx, group)
	}
	sessions, err := m.owned(ctx, group)
	for _, s := range sessions { // one may have no tokens, and tokens outlast one that idled out
		records[s.ID] = tokenstore.Record{}
	}
	for id := range records {
		_, endErr := m.End(ctx, id)
		err = errors.Join(err, endErr)
	}
	return err
}

// EndConnection ends the sessions that came by a customer's connection.
func (m *Manager) EndConnection(ctx context.Context, id string) error {
	return m.endGroup(ctx, m.connectionGroup(id), shortMarkLife, m.store.DeleteOwned)
}

// A group is the sessions of one user, subject, provider's session or connection.
// Its name is a digest, which keeps it short and makes any ID a valid one. The
// store knows each as an owner, but for the last.

func (m *Manager) userGroup(id string) string { return random.Digest(m.name, "user", id) }

func (m *Manager) upstreamGroup(provider, source, sid string) string {
	return random.Digest(m.name, "sid", provider, source, sid)
}

func (m *Manager) connectionGroup(id string) string { return random.Digest(m.name, "connection", id) }

// sidlessGroup names a subject's sessions that have no upstream session ID.
func (m *Manager) sidlessGroup(provider, source, subject string) string {
	return random.Digest(m.name, "no sid", provider, source, subject)
}

// owners returns the groups under which a session is stored, its user's first.
func (m *Manager) owners(s *Session) []string {
	if s.Kind == KindGuest {
		return nil
	}
	owners, o := []string{m.userGroup(s.User.ID)}, &s.Origin
	if fromRedirect(o) && s.Kind != KindKey {
		owners = append(owners, tokenstore.SubjectGroup(m.name, o.Provider, o.Source, cmp.Or(o.LogoutSubject, o.Subject)))
		if o.SessionID != "" && s.Kind != KindGrant {
			owners = append(owners, m.upstreamGroup(o.Provider, o.Source, o.SessionID))
		}
	}
	if id, ok := strings.CutPrefix(cmp.Or(s.Basis.Connection, o.Source), principal.SourceConnection); ok {
		id, _, _ = strings.Cut(id, "/") // a connection whose provider was replaced has a number after it
		owners = append(owners, m.connectionGroup(id))
	}
	return owners
}

// fromRedirect reports whether a session can be ended from the provider's side.
func fromRedirect(o *Origin) bool {
	return o.Via == principal.ViaSSO || o.Via == principal.ViaSSOMobile
}

const (
	// shortMarkLife outlasts any login that is under way.
	shortMarkLife = 10 * time.Minute
	// longMarkLife outlasts the access tokens that a provider has issued.
	longMarkLife = 31 * 24 * time.Hour
	// unfinishedMarkLife outlasts any session that an ending failed to remove.
	unfinishedMarkLife = 10 * 365 * 24 * time.Hour
)

// mark is the latest ending of a group. It is stored as the time in nanoseconds,
// as a varint, and one more byte while sessions may be left.
type mark struct {
	time       time.Time
	unfinished bool
}

func (k mark) encode() []byte {
	b := binary.AppendVarint(nil, k.time.UnixNano())
	if k.unfinished {
		b = append(b, 1)
	}
	return b
}

// decodeMark returns the zero mark for nil.
func decodeMark(stored []byte) mark {
	if stored == nil {
		return mark{}
	}
	nanos, n := binary.Varint(stored)
	return mark{time.Unix(0, nanos), len(stored) > n}
}

// endGroup is every ending of more than one session. The mark goes first: a login
// stores its session and then looks for marks, so one of the two sees the other.
func (m *Manager) endGroup(ctx context.Context, group string, life time.Duration, remove func(context.Context, string) error) error {
	k, err := m.writeMark(ctx, group)
	if err := errors.Join(err, remove(ctx, group)); err != nil {
		return storeError(err)
	}
	// If this fails, the mark only lasts longer than it needs to.
	_, _ = m.store.Swap(ctx, m.key("ended", group), k.encode(), mark{time: k.time}.encode(), life)
	return nil
}

func (m *Manager) writeMark(ctx context.Context, group string) (mark, error) {
	k, key := mark{m.now(), true}, m.key("ended", group)
	for ctx.Err() == nil {
		if added, err := m.store.Add(ctx, Record{Key: key, Value: k.encode(), TTL: unfinishedMarkLife}); added || err != nil {
			return k, err
		}
		stored, err := m.store.Get(ctx, key)
		if err != nil && !errors.Is(err, ErrNotFound) {
			return k, err
		}
		earlier := decodeMark(stored)
		if earlier.time.After(k.time) || earlier.unfinished && earlier.time.Equal(k.time) {
			k.time = earlier.time.Add(1) // so that an ending which is under way cannot finish this one
		}
		if swapped, err := m.store.Swap(ctx, key, stored, k.encode(), unfinishedMarkLife); swapped || err != nil {
			return k, err
		}
	}
	return k, ctx.Err()
}

// markKeys returns the keys of the marks of a session's groups, its user's first if it has a user.
func (m *Manager) markKeys(s *Session) (keys []string) {
	groups := m.owners(s)
	if o := &s.Origin; fromRedirect(o) && o.SessionID == "" && s.Kind != KindGrant && s.Kind != KindKey {
		groups = append(groups, m.sidlessGroup(o.Provider, o.Source, cmp.Or(o.LogoutSubject, o.Subject)))
	}
	for i, group := range groups {
		if i > 0 || s.User.ID != "" {
			keys = append(keys, m.key("ended", group))
		}
	}
	return keys
}

// marks returns those of a session's groups, its user's first. That one is zero if it has no user.
func (m *Manager) marks(ctx context.Context, s *Session) (marks []mark, err error) {
	if s.User.ID == "" {
		marks = append(marks, mark{})
	}
	keys := m.markKeys(s)
	values := carry.MarksOf(ctx).Take(keys)
	if values == nil {
		values, err = m.getAll(ctx, keys...)
	}
	for _, stored := range values {
		marks = append(marks, decodeMark(stored))
	}
	return marks, err
}

// checkUnfinishedEndings refuses a session that an ending should have removed.
func (m *Manager) checkUnfinishedEndings(ctx context.Context, s *Session) error {
	marks, err := m.marks(ctx, s)
	if slices.ContainsFunc(marks, func(k mark) bool { return k.unfinished && !s.Created.After(k.time) }) {
		return principal.Errorf(principal.ErrUnauthenticated, "the session was ended, by a call that did not finish")
	}
	return err
}

// LastEnded returns when a session like s would last have been ended: by
// [Manager.EndUser], and by [Manager.EndUpstream] or [Manager.EndConnection].
// Either is zero if there was no such ending in the last ten minutes. That of
// EndUpstream is remembered for a month, and that of EndUser for Config.RememberEndUser.
func (m *Manager) LastEnded(ctx context.Context, s Session) (byUser, byOrigin time.Time, err error) {
	marks, err := m.marks(ctx, &s)
	for i, k := range marks {
		if i == 0 {
			byUser = k.time
		} else if k.time.After(byOrigin) {
			byOrigin = k.time
		}
	}
	return byUser, byOrigin, err
}
