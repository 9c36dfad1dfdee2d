package session

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/internal/batch"
)

// Manager keeps one app's sessions in a [Store]. It is safe for concurrent
// use, and any number of processes may share the store.
type Manager struct {
	name         string
	store        Store
	batches      batch.Store
	tokens       tokenstore.Store
	stamps       []string
	policy       Policy
	askHost      func(context.Context, *Session) error
	counts       func(context.Context, Session) error
	askProvider  func(context.Context, *Session) (time.Time, error) // nil unless revalidation is on
	endOthers    func(context.Context, string) error
	userMarkLife time.Duration
	requestHost  func(*http.Request) string
	clientAddr   func(*http.Request) netip.Addr
	now          func() time.Time
	log          *slog.Logger

	jar           cookie.Jar
	guestCookie   string
	sessionPrefix string
}

// NewManager reports every mistake in cfg at once. It does not call the store.
func NewManager(cfg Config) (*Manager, error) {
	problems := &setting.Problems{Package: "session"}
	m := &Manager{
		name:         cmp.Or(cfg.Name, "web"),
		store:        cfg.Store,
		batches:      batchesOf(cfg.Store),
		policy:       cfg.Policy.withDefaults(problems),
		askHost:      cfg.Recheck,
		counts:       cfg.Counts,
		endOthers:    cfg.EndOthers,
		userMarkLife: max(cfg.RememberEndUser, shortMarkLife),
		requestHost:  cfg.RequestHost,
		clientAddr:   cfg.ClientAddr,
		now:          cfg.Now,
		log:          cmp.Or(cfg.Logger, slog.Default()),
	}
	if !setting.ValidName(m.name) {
		problems.Addf("Name (AUTH_BRIDGE_GUARD)", setting.NameRule)
	}
	base := problems.BaseURL("BaseURL (APP_URL)", cfg.BaseURL, cfg.InsecureAllowHTTP)
	cfg.Cookies.check(problems, base)
	if cfg.Store == nil {
		problems.Addf("Store", "is required: sqlstore, redisstore, or NewMemoryStore if the app is a single process")
	}
	crypt.CheckKeys(problems, cfg.Keys)
	if err := problems.Err(); err != nil {
		return nil, err
	}

	ring, err := tokenstore.NewRing(cfg.Keys, m.name)
	if err != nil {
		return nil, err
	}
	stamps, err := crypt.Derive(cfg.Keys, "session stamps")
	if err != nil {
		return nil, err
	}
	for _, stamp := range stamps {
		m.stamps = append(m.stamps, string(stamp[:stampLength]))
	}
	if m.clientAddr == nil {
		m.clientAddr = func(r *http.Request) netip.Addr {
			peer, _ := netip.ParseAddrPort(r.RemoteAddr)
			return peer.Addr().Unmap()
		}
	}
	if m.policy.Revalidate > 0 {
		m.askProvider = cfg.Revalidate
	}
	if m.now == nil {
		m.now = time.Now
	}
	if m.requestHost == nil {
		m.requestHost = func(r *http.Request) string { return r.Host }
	}
	m.tokens = tokenstore.Store{Backend: m.store, NotFound: ErrNotFound, Instance: m.name, Ring: ring, Now: m.now}
	m.jar = cookie.NewJar(m.name, base).Widen(cfg.Cookies.Domain, cfg.Cookies.CrossSite)
	m.guestCookie = m.jar.Name("guest")
	m.sessionPrefix = m.key("s", "")
	return m, nil
}

// Policy returns the policy in force, with its defaults filled in.
func (m *Manager) Policy() Policy { return m.policy }

// Create stores s as a new session with the upstream's tokens, and returns it
// with its secret. It fills in ID, Created, LastSeen and, if zero, Expires. A grant
// or a key needs a live session in Grant.From, and has no tokens of its own.
//
// Most hosts want [Manager.Start] or package apptoken, which are built on it.
func (m *Manager) Create(ctx context.Context, s Session, tokens principal.Tokens) (Session, principal.Secret, error) {
	if s.Kind == KindGrant || s.Kind == KindKey {
		return m.give(ctx, s)
	}
	s.Grant, s.asked = Grant{}, time.Time{}
	return m.create(ctx, s, tokens)
}

func (m *Manager) create(ctx context.Context, s Session, tokens principal.Tokens) (Session, principal.Secret, error) {
	if s.Kind == "" || (s.User.ID == "") != (s.Kind == KindGuest) {
		return Session{}, "", errors.New("session: a session needs a Kind and, unless it is a guest's, a User.ID")
	}
	secret, now := random.Token(), m.now()
	s.ID, s.Created, s.LastSeen, s.shared = s.Kind.ID(secret), now, now, false
	if s.Kind == KindKey {
		s.LastSeen = now.Add(-time.Millisecond)
	}
	if err := m.checkNewToken(ctx, &s); err != nil {
		return Session{}, "", err
	}
	s.User.Model, s.User.Tenant, s.User.Stamp = nil, principal.Tenant{}, "" // Origin and Basis have the last two
	s.Remember = s.Remember && !m.policy.NoRemember
	if s.Expires.IsZero() {
		s.Expires = now.Add(m.policy.Absolute)
		if s.Remember {
			s.Expires = now.Add(m.policy.Remember)
		}
	}
	s.expireAt(s.Expires)
	owners := m.owners(&s)
	// Tokens go first, so that a session is never seen without them.
	records, err := m.tokenRecords(&s, tokens, owners)
	if err != nil {
		return Session{}, "", err
	}
	if s.Principal = nil; s.asked.IsZero() && m.askProvider != nil && (!tokens.Expiry.IsZero() || !s.Limit.IsZero()) {
		m.planRevalidation(&s, now, tokens.Expiry)
	}
	err = m.addAll(ctx, &s, append(records, Record{
		Key: m.sessionPrefix + s.ID, Value: m.stamped(&s), TTL: m.timeLeft(&s, now),
		Owners: owners, Anonymous: s.Kind == KindGuest,
	})...)
	if err != nil {
		return Session{}, "", err
	}
	return s, principal.Secret(secret), nil
}

// tokenRecords returns the record of a new session's upstream tokens, if it needs one.
func (m *Manager) tokenRecords(s *Session, tokens principal.Tokens, owners []string) ([]Record, error) {
	if tokens.AccessToken == "" && tokens.RefreshToken == "" && tokens.IDToken == "" && tokens.LogoutHint == "" && s.Principal == nil {
		return nil, nil
	}
	t := tokenstore.Record{Provider: s.Origin.Provider, Until: s.latestEnd(), User: s.User.ID, SessionID: s.Origin.SessionID}
	t.SetPrincipal(s.Principal)
	t.Merge(tokens, s.Created)
	key, value, err := m.tokens.Encode(s.ID, t)
	return []Record{{Key: key, Value: value, TTL: max(t.Until.Sub(s.Created), time.Millisecond), Owners: owners}}, err
}

// Get returns the live session with an ID, and counts that as a use of it.
// An ID proves nothing: derive it from a secret with [Kind.ID].
func (m *Manager) Get(ctx context.Context, id string) (Session, error) { return m.get(ctx, id, false) }

// Recheck is Get, and checks the session's user again even if that is not due.
func (m *Manager) Recheck(ctx context.Context, id string) (Session, error) {
	return m.get(ctx, id, true)
}

func (m *Manager) get(ctx context.Context, id string, recheck bool) (Session, error) {
	if !validID(id) {
		return Session{}, principal.ErrUnauthenticated
	}
	var found reading
	if err := m.use(ctx, fixID(id), &found, recheck); err != nil {
		return Session{}, err
	}
	return found.Session(), nil
}

// ViewIf is [Manager.Get] for a token that must be compared with its session. accept
// sees the session as it is stored. An error from it is returned, and is no use of the session.
func (m *Manager) ViewIf(ctx context.Context, id string, accept func(View) error) (View, error) {
	if !validID(id) {
		return View{}, principal.ErrUnauthenticated
	}
	var found reading
	err := m.read(ctx, fixID(id), &found)
	if err == nil {
		err = accept(found.View)
	}
	if err == nil {
		err = m.noteUse(ctx, &found, false)
	}
	if err != nil {
		return View{}, err
	}
	return found.View, nil
}

// Update changes a live session's Name, Scopes, Expires, Basis or Values, and never
// brings back one that has ended. change runs again if another writer got
// there first, and an error from it is returned as it is.
func (m *Manager) Update(ctx context.Context, id string, change func(*Session) error) (Session, error) {
	return m.rewrite(ctx, id, func(s *Session) error {
		changed := *s
		if err := change(&changed); err != nil {
			return err
		}
		if changed.Expires.After(s.latestEnd()) {
			_, err := m.tokens.Update(ctx, s.tokensID(), func(t *tokenstore.Record) bool { // they last as long as the session
				later := changed.Expires.After(t.Until)
				t.Until = changed.Expires
				return later
			})
			if err := tokenstore.IgnoreMissing(err); err != nil {
				return err
			}
		}
		if !changed.Expires.Equal(s.Expires) {
			s.expireAt(changed.Expires)
		}
		s.Name, s.Scopes, s.Basis, s.Values = changed.Name, changed.Scopes, changed.Basis, changed.Values
		return nil
	})
}

// rewrite changes a live session by compare-and-swap.
func (m *Manager) rewrite(ctx context.Context, id string, change func(*Session) error) (Session, error) {
	if !validID(id) {
		return Session{}, principal.ErrUnauthenticated
	}
	key := m.sessionPrefix + id
	for ctx.Err() == nil {
		var found reading
		if err := m.read(ctx, fixID(id), &found); err != nil {
			return Session{}, err
		}
		s := found.Session()
		if err := change(&s); err != nil {
			return Session{}, err
		}
		swapped, err := m.store.Swap(ctx, key, []byte(found.record), m.stamped(&s), m.timeLeft(&s, found.now))
		if err != nil {
			return Session{}, storeError(err)
		}
		if swapped {
			return s, nil
		}
	}
	return Session{}, storeError(ctx.Err())
}

// stampLength is the size of what ends each stored session: a fingerprint of
// the key that it was last written under. Without it, two apps that share a
// store by accident, as staging and production might, would admit each other's users.
const stampLength = 8

func (m *Manager) stamped(s *Session) []byte { return append(s.encode(), m.stamps[0]...) }

// deadline is when a session ends if it is not used again.
func (m *Manager) deadline(t *terms) time.Time {
	idles := (t.kind == KindBrowser || t.kind == KindGuest) && !t.remember
	if idle := t.lastSeen.Add(m.policy.Idle); idles && idle.Before(t.expires) {
		return idle
	}
	return t.expires
}

func (m *Manager) timeLeft(s *Session, now time.Time) time.Duration {
	return max(m.deadline(s.terms()).Sub(now), time.Millisecond)
}

// key returns a store key in this manager's own space.
func (m *Manager) key(class, id string) string { return m.name + ":" + class + ":" + id }

func storeError(err error) error {
	if err == nil {
		return nil
	}
	return &principal.Error{Code: principal.ErrStoreUnavailable, Err: err}
}

func validID(id string) bool { return len(id) == idLength && random.URLSafe(id) }
