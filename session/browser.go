package session

import (
	"errors"
	"maps"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/anonymous"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/principal"
)

// Start signs the browser in as s.User, under a new ID, and ends the session
// that it had. Values pass on from a guest or from the same user, and from no
// one else. The new cookie is set on w, and on r for the rest of the request.
func (m *Manager) Start(w http.ResponseWriter, r *http.Request, s Session, tokens principal.Tokens) (Session, error) {
	values := map[string]string{}
	for _, kind := range []Kind{KindGuest, KindBrowser} {
		secrets := m.secrets(r, kind)
		for _, secret := range secrets.All() {
			var old reading
			err := m.read(r.Context(), kind.id(secret), &old)
			if err == nil && (kind == KindGuest || old.User().ID == s.User.ID) {
				maps.Copy(values, old.Session().Values)
				break
			} else if principal.CodeOf(err) == principal.ErrStoreUnavailable {
				return Session{}, err
			}
		}
	}
	maps.Copy(values, s.Values)
	s.Kind, s.Values = KindBrowser, values

	s, secret, err := m.Create(r.Context(), s, tokens)
	if err != nil {
		return Session{}, err
	}
	if _, err := m.endCookieSessions(r); err != nil {
		return Session{}, err
	}
	var life time.Duration
	if s.Remember {
		life = s.Expires.Sub(s.Created)
	}
	m.jar.Clear(w, r, m.guestCookie)
	m.jar.Set(w, m.jar.Session, string(secret), life)
	cookie.Replace(r, m.jar.Session, string(secret))
	return s, nil
}

// Load returns the request's signed-in session. It writes nothing to the
// reply: a stale request must not clear a newer cookie.
func (m *Manager) Load(r *http.Request) (Session, error) { return m.load(r, KindBrowser) }

// View is [Manager.Load] for a middleware, whose handlers may want only the user.
func (m *Manager) View(r *http.Request) (View, error) { return m.view(r, KindBrowser) }

// Destroy ends the browser's session, with all of its values, and clears its
// cookies. If the store fails it leaves them, so that the user can try again.
func (m *Manager) Destroy(w http.ResponseWriter, r *http.Request) (Ended, error) {
	ended, err := m.endCookieSessions(r)
	if err != nil {
		return Ended{}, err
	}
	m.jar.Clear(w, r, m.jar.Session)
	m.jar.Clear(w, r, m.guestCookie)
	return ended, nil
}

func (m *Manager) load(r *http.Request, kind Kind) (Session, error) {
	v, err := m.view(r, kind)
	return v.Session(), err
}

// view returns the first live session among the request's cookies: a stale one
// of the same name may come from a parent domain, or another path.
func (m *Manager) view(r *http.Request, kind Kind) (_ View, err error) {
	secrets := m.secrets(r, kind)
	err = principal.ErrUnauthenticated
	for _, secret := range secrets.All() {
		var found reading
		err = m.use(r.Context(), kind.id(secret), &found, false)
		if err == nil && found.host != "" && !strings.EqualFold(found.host, m.requestHost(r)) {
			err = principal.ErrUnauthenticated
		}
		if err == nil {
			return found.View, nil
		}
		if principal.CodeOf(err) != principal.ErrUnauthenticated {
			break
		}
	}
	return View{}, err
}

// endCookieSessions ends every session that the browser holds, and returns the
// first that was signed in.
func (m *Manager) endCookieSessions(r *http.Request) (first Ended, err error) {
	for _, kind := range []Kind{KindGuest, KindBrowser} {
		secrets := m.secrets(r, kind)
		for _, secret := range secrets.All() {
			ended, err := m.End(r.Context(), kind.ID(secret))
			if err != nil {
				return Ended{}, err
			}
			if kind == KindBrowser && first.Session.ID == "" && first.Provider == "" {
				first = ended
			}
		}
	}
	return first, nil
}

// secrets returns the request's cookies of a kind. Guests have a cookie of
// their own, so that a slow anonymous request cannot replace the cookie of a
// login that overtook it.
func (m *Manager) secrets(r *http.Request, kind Kind) cookie.Secrets {
	if kind == KindGuest {
		return cookie.Find(r, m.guestCookie, "")
	}
	return m.jar.Sessions(r)
}

// maxValueBytes bounds a session's values, which every request reads.
const maxValueBytes = 64 << 10

// LoadValues returns the session that holds the browser's values: the
// signed-in one, else the guest's, else a zero Session.
func (m *Manager) LoadValues(r *http.Request) (Session, error) {
	for _, kind := range []Kind{KindBrowser, KindGuest} {
		if s, err := m.load(r, kind); principal.CodeOf(err) != principal.ErrUnauthenticated {
			return s, err
		}
	}
	return Session{}, nil
}

// SaveValue stores one of the host's values, or removes it if value is "". A
// visitor with no session is given a guest's. Values may total 64 KiB.
//
// from is the session that [Manager.LoadValues] returned. If it has since
// ended, or another user has signed in, nothing is stored and the error is
// unauthenticated: what was read for one user never reaches the next.
func (m *Manager) SaveValue(w http.ResponseWriter, r *http.Request, from Session, name, value string) error {
	current, err := m.LoadValues(r)
	if err != nil {
		return err
	}
	if from.ID != "" && (current.ID == "" || from.User.ID != "" && from.User.ID != current.User.ID) {
		return principal.Errorf(principal.ErrUnauthenticated, "the session ended before its values were saved")
	}
	set := func(s *Session) error { return s.setValue(name, value) }
	if current.ID != "" {
		_, err := m.Update(r.Context(), current.ID, set)
		return err
	}
	guest := Session{Kind: KindGuest}
	if err := set(&guest); err != nil || value == "" {
		return err
	}
	limit := anonymous.Limit{Counter: m.store, Instance: m.name, Class: "guests", Max: m.policy.MaxAnonymous, Window: m.policy.Idle}
	if err := limit.Admit(r.Context(), m.clientAddr(r)); err != nil {
		return err
	}
	_, secret, err := m.Create(r.Context(), guest, principal.Tokens{})
	if err != nil {
		return err
	}
	m.jar.Set(w, m.guestCookie, string(secret), 0)
	cookie.Replace(r, m.guestCookie, string(secret))
	return nil
}

func (s *Session) setValue(name, value string) error {
	delete(s.Values, name)
	if value == "" {
		return nil
	}
	size := len(name) + len(value)
	for other, text := range s.Values {
		size += len(other) + len(text)
	}
	if size > maxValueBytes {
		return &principal.Error{Code: principal.ErrRequestTooLarge, Err: errors.New("a session's values may total 64 KiB")}
	}
	if s.Values == nil {
		s.Values = map[string]string{}
	}
	s.Values[name] = value
	return nil
}
