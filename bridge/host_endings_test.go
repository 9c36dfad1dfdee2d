package bridge_test

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// clockedStore lets records expire by a test's clock.
type clockedStore struct {
	session.Store
	clock   *rig.Clock
	expires sync.Map
}

func (c *clockedStore) expire(ctx context.Context, key string) {
	if at, ok := c.expires.Load(key); ok && c.clock.Now().After(at.(time.Time)) {
		_ = c.Delete(ctx, key)
	}
}

func (c *clockedStore) Get(ctx context.Context, key string) ([]byte, error) {
	c.expire(ctx, key)
	return c.Store.Get(ctx, key)
}

func (c *clockedStore) Add(ctx context.Context, r session.Record) (added bool, err error) {
	c.expire(ctx, r.Key)
	if added, err = c.Store.Add(ctx, r); added {
		c.expires.Store(r.Key, c.clock.Now().Add(r.TTL))
	}
	return added, err
}

func (c *clockedStore) Swap(ctx context.Context, key string, old, value []byte, ttl time.Duration) (swapped bool, err error) {
	c.expire(ctx, key)
	if swapped, err = c.Store.Swap(ctx, key, old, value, ttl); swapped {
		c.expires.Store(key, c.clock.Now().Add(ttl))
	}
	return swapped, err
}

// cookieSite is an app whose sessions are all in their cookies, so that End cannot stop a copy of one.
func cookieSite(t *testing.T) (*site, *ownSessions) {
	s := newSite(t)
	own := s.withOwnSessions()
	s.cfg.Store = &clockedStore{Store: s.store, clock: s.clock}
	s.cfg.HostSession.End = func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil }
	return s, own
}

func TestEndUserReachesASessionThatIsFirstSeenLongAfter(t *testing.T) {
	for name, wait := range map[string]time.Duration{"at once": 0, "much later": hostLifetime - time.Hour} {
		t.Run(name, func(t *testing.T) {
			s, _ := cookieSite(t)
			s.start()
			dated, undated := s.ownLogin(""), s.ownLogin("?undated")
			s.clock.Advance(2 * time.Second)
			wantEqual(t, "EndUser", s.Sessions().EndUser(t.Context(), "1"), nil)
			s.clock.Advance(wait)
			dated.Get("/own").Want(t, 401, "unauthenticated")
			undated.Get("/own").Want(t, 401, "unauthenticated")
			s.wantLogged("set SignedIn.Time")
			s.ownLogin("").Get("/own").Want(t, 200, "")
		})
	}
}

func TestEndUserCallsTheHosts(t *testing.T) {
	s, own := cookieSite(t)
	calls := 0
	s.cfg.HostSession.EndUser = func(ctx context.Context, id string) error {
		calls++
		own.all.Clear()
		return s.Sessions().EndUser(ctx, id) // as an app's own "sign out everywhere" would
	}
	s.start()
	unseen := s.ownLogin("?undated")
	wantEqual(t, "EndUser", s.Sessions().EndUser(t.Context(), "1"), nil)
	wantEqual(t, "calls", calls, 1)
	unseen.Get("/own").Want(t, 401, "unauthenticated")
	s.ownLogin("?undated").Get("/own").Want(t, 200, "")
}

func TestAnEndedSessionStaysSoWhileItsCookieIsInUse(t *testing.T) {
	s, _ := cookieSite(t)
	s.start()
	v := s.ownLogin("")
	v.Get("/own").Want(t, 200, "")
	must(s.Sessions().End(t.Context(), must(s.Sessions().List(t.Context(), "1"))[0].ID))
	for range 4 {
		s.clock.Advance(hostLifetime - time.Minute)
		v.Get("/own").Want(t, 401, "unauthenticated")
	}
}

func TestTenantsWhoseUsersShareAnIDShareNoSession(t *testing.T) {
	s := newSite(t)
	s.withOwnSessions()
	began := s.clock.Now()
	s.cfg.HostSession.Current = func(r *http.Request) (bridge.SignedIn, error) {
		return bridge.SignedIn{UserID: "1", Time: began, Tenant: principal.Tenant{ID: r.FormValue("tenant")}}, nil
	}
	s.mux.HandleFunc("/tenant", func(w http.ResponseWriter, r *http.Request) {
		live, err := s.CheckSession(w, r)
		wantEqual(t, "the error", err, nil)
		wantEqual(t, "the session's tenant", live.Origin.Tenant.ID, r.FormValue("tenant"))
	})
	v := s.start()
	v.Get("/tenant?tenant=a")
	v.Get("/tenant?tenant=b")
}

func TestAHostThatDropsTheSessionIDLosesNoCheck(t *testing.T) {
	for name, loadedBefore := range map[string]bool{"it reads its cookie": false, "a middleware has read its cookie": true} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			fake := s.withOIDC()
			own := s.withOwnSessions()
			s.cfg.HostSession.Start = func(w http.ResponseWriter, _ *http.Request, login bridge.Login) error {
				in := bridge.SignedIn{UserID: login.User.ID}
				if loadedBefore {
					in.Time = s.clock.Now()
				}
				own.begin(w, in)
				return nil
			}
			s.cfg.HostSession.Current = func(r *http.Request) (bridge.SignedIn, error) {
				if loadedBefore && r.URL.Path == "/auth/callback" {
					return bridge.SignedIn{}, nil
				}
				return own.current(r)
			}
			v := s.start().Browser()
			s.store.Intercept(func(op, key string) error {
				if strings.EqualFold(op, "add") && (strings.Contains(key, ":adopted:") || strings.Contains(key, ":started:")) {
					return rig.ErrDown
				}
				return nil
			})
			v.Get(openID(v, "oidc", staff))
			s.store.Intercept(func(string, string) error { return nil })
			s.wantUser(v, "")

			seen := s.signedIn("oidc", staff)
			seen.Get("/token").Want(t, 200, "")
			s.wantLogged("did not return the SessionID")
			s.clock.Advance(2 * time.Second)
			unseen := s.signedIn("oidc", staff)
			seen.Form("/auth/backchannel-logout", "logout_token", fake.LogoutToken(staff.ID, "")).Want(t, 200, "")
			seen.Get("/own").Want(t, 401, "unauthenticated")
			unseen.Get("/own").Want(t, 401, "unauthenticated")
			s.clock.Advance(2 * time.Second)
			s.ownLogin("").Get("/own").Want(t, 200, "")
		})
	}
}

func TestAStartThatFailsLeavesTheEarlierSession(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withOwnSessions()
	var down atomic.Bool
	start := s.cfg.HostSession.Start
	s.cfg.HostSession.Start = func(w http.ResponseWriter, r *http.Request, login bridge.Login) error {
		if down.Load() {
			return errors.New("the app's sessions are down")
		}
		return start(w, r, login)
	}
	s.start()
	v := s.signedIn("oidc", staff)
	down.Store(true)
	v.Get(openID(v, "oidc", staff))
	v.Get("/own").Want(t, 200, "")
}

func TestAStartThatEndsItsOwnLoginIsNamed(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withOwnSessions()
	start := s.cfg.HostSession.Start
	s.cfg.HostSession.Start = func(w http.ResponseWriter, r *http.Request, login bridge.Login) error {
		return errors.Join(s.Sessions().EndUser(r.Context(), login.User.ID), start(w, r, login))
	}
	v := s.start().Browser()
	wantContains(t, v.Get(openID(v, "oidc", staff)).Location(), "sso_error=")
	s.wantLogged("in OnLogin")

}

func TestDataIsNotGivenToALaterLogin(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	got := make(chan string, 2)
	s.cfg.OnLogin = func(_ *http.Request, login bridge.Login) error { got <- login.Options.Data; return nil }
	s.mux.HandleFunc("/begin", func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, must(s.BeginLogin(w, r, "oidc", bridge.BeginOptions{Data: "invitation"})), http.StatusFound)
	})
	v := s.start()
	at := v.Get("/begin").Next()
	v.Get(v.Get(at + "&login_hint=" + staff.ID).Next())
	wantEqual(t, "the data", <-got, "invitation")
	v.Form("/auth/logout")

	state := must(url.Parse(at)).Query().Get("state")
	again := v.Get("/auth/callback?error=temporarily_unavailable&error_description=authentication_expired&state=" + state)
	v.Get(v.Get(again.Next() + "&login_hint=" + newcomer.ID).Next())
	wantEqual(t, "the next person's data", <-got, "")
}
