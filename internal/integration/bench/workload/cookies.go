package workload

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"time"

	"github.com/alexedwards/scs/v2"
	"github.com/gorilla/sessions"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

const sessionCookie = "__Host-ssobridge.web.session="

func newKey() []byte { return []byte(rand.Text() + rand.Text())[:32] }

// newBridge fills in what cfg leaves out. Its resolver looks nothing up.
func newBridge(cfg bridge.Config) (*bridge.SessionBridge, error) {
	cfg.BaseURL, cfg.Keys, cfg.Logger = appURL, session.Keys{newKey()}, slog.New(slog.DiscardHandler)
	if cfg.Store == nil {
		cfg.Store = session.NewMemoryStore(session.MemoryConfig{})
	}
	if cfg.Resolver == nil {
		cfg.Resolver = resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
			return userOf(p), nil
		})
	}
	return bridge.New(cfg)
}

func userOf(p principal.UserPrincipal) principal.User {
	return principal.User{ID: idOf(p.Subject), Email: p.Email, Name: p.Name, Roles: p.Roles}
}

func admitted(b *bridge.SessionBridge) func(*http.Request) principal.User {
	return func(r *http.Request) principal.User {
		user, _ := b.User(r)
		return user
	}
}

// signIn stores the session that an OpenID Connect login leaves, and returns
// its secret. Having a sid, it is indexed under three owners, which is the most.
func signIn(b *bridge.SessionBridge, n int) (string, error) {
	user := person(n)
	user.Outcome.Match = principal.MatchLinked
	_, secret, err := b.Sessions().Create(context.Background(), session.Session{
		Kind: session.KindBrowser, User: user, Name: "Chrome on Windows", Addr: "203.0.113.107",
		Origin: session.Origin{
			Provider: "company", Source: loginIssuer, Subject: subject(n), Via: principal.ViaSSO, SessionID: "f" + user.ID + subjectEnd,
		},
	}, principal.Tokens{})
	return string(secret), err
}

// signedIn returns the requests of n people who have signed in.
func signedIn(rig *Rig, cfg bridge.Config, n int) (Worker, error) {
	b, err := newBridge(cfg)
	if err != nil {
		return nil, err
	}
	visits, err := newVisits(n, func(i int) (string, error) {
		secret, err := signIn(b, i)
		return otherCookies + sessionCookie + secret, err
	})
	return traffic{header: "Cookie", visits: visits, guard: b.Require, user: admitted(b)}.worker(rig), err
}

func ourCookies(kind testserver.Kind) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		store, err := rig.ourStore(kind, nil)
		if err != nil {
			return nil, err
		}
		return signedIn(rig, bridge.Config{Store: store}, rig.size(regulars))
	}
}

// crowd builds each header when it is sent: a million whole ones would swell
// the heap, and so spare the larger side some collections.
func crowd(n int) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) {
		b, err := newBridge(bridge.Config{})
		if err != nil {
			return nil, err
		}
		visits, err := newVisits(rig.size(n), func(i int) (string, error) { return signIn(b, i) })
		return traffic{"Cookie", otherCookies + sessionCookie, visits, b.Require, admitted(b)}.worker(rig), err
	}
}

// Both peers keep the user as four plain values, which gob decodes faster than a struct.

// gorillaCookies signs its cookies and does not encrypt them, which is the quicker way.
func gorillaCookies(rig *Rig) (Worker, error) {
	store := sessions.NewCookieStore(newKey())
	visits, err := newVisits(rig.size(regulars), func(i int) (string, error) {
		w, r, user := httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, appURL, nil), person(i)
		s, _ := store.New(r, "session") // r has no cookie that could be bad
		s.Values = map[any]any{"id": user.ID, "email": user.Email, "name": user.Name, "roles": user.Roles}
		if err := s.Save(r, w); err != nil {
			return "", err
		}
		return otherCookies + "session=" + w.Result().Cookies()[0].Value, nil
	})
	guard := userGuard(func(r *http.Request) (user principal.User, ok bool) {
		s, err := store.New(r, "session") // Get would add a registry to the request
		if err != nil {
			return user, false
		}
		user.ID, ok = s.Values["id"].(string)
		user.Email, _ = s.Values["email"].(string)
		user.Name, _ = s.Values["name"].(string)
		user.Roles, _ = s.Values["roles"].([]string)
		return user, ok
	})
	return traffic{header: "Cookie", visits: visits, guard: guard, user: guardedUser}.worker(rig), err
}

// scsCookies has no idle timeout, with which scs would write at every request.
func scsCookies(kind testserver.Kind) func(*Rig) (Worker, error) {
	return func(rig *Rig) (_ Worker, err error) {
		m := &scs.SessionManager{Lifetime: 24 * time.Hour, Codec: scs.GobCodec{}, Cookie: scs.SessionCookie{Name: "session"}}
		m.ErrorFunc = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusInternalServerError) }
		if m.Store, err = rig.scsStore(kind); err != nil {
			return nil, err
		}
		visits, err := newVisits(rig.size(regulars), func(i int) (string, error) {
			ctx, err := m.Load(context.Background(), "")
			if err != nil {
				return "", err
			}
			user := person(i)
			for name, value := range map[string]any{"id": user.ID, "email": user.Email, "name": user.Name, "roles": user.Roles} {
				m.Put(ctx, name, value)
			}
			token, _, err := m.Commit(ctx)
			return otherCookies + "session=" + token, err
		})
		user := func(r *http.Request) principal.User {
			ctx := r.Context()
			held, _ := m.Get(ctx, "roles").([]string)
			return principal.User{ID: m.GetString(ctx, "id"), Email: m.GetString(ctx, "email"), Name: m.GetString(ctx, "name"), Roles: held}
		}
		return traffic{header: "Cookie", visits: visits, guard: m.LoadAndSave, user: user}.worker(rig), err
	}
}

type userKey struct{}

// userGuard is the middleware that a host writes round a peer that has none.
func userGuard(find func(*http.Request) (principal.User, bool)) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user, ok := find(r)
			if !ok {
				w.WriteHeader(http.StatusUnauthorized)
				return
			}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userKey{}, user)))
		})
	}
}

// noChecks is the least that any middleware does: it puts a user on the request.
func noChecks(rig *Rig) (Worker, error) {
	users := map[string]principal.User{}
	visits, err := newVisits(rig.size(regulars), func(i int) (string, error) {
		users[subject(i)] = person(i)
		return subject(i), nil
	})
	guard := userGuard(func(r *http.Request) (principal.User, bool) {
		user, ok := users[r.Header.Get("Authorization")]
		return user, ok
	})
	return traffic{header: "Authorization", visits: visits, guard: guard, user: guardedUser}.worker(rig), err
}

func guardedUser(r *http.Request) principal.User {
	user, _ := r.Context().Value(userKey{}).(principal.User)
	return user
}
