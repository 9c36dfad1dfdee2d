package bridge_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/resolver"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

func (s *site) loginAs(sid string, grant bridge.Grant) error {
	_, err := s.Login(httptest.NewRecorder(), httptest.NewRequest(http.MethodGet, s.url, nil), principal.UserPrincipal{
		Source: "idp", Subject: "staff", SessionID: sid, Via: principal.ViaSSO,
		Email: staff.Email, EmailVerified: true, May: principal.MayLink | principal.MayAdopt,
	}, bridge.LoginOptions{Grant: grant})
	return err
}

func TestALoginUnderWayWhenSessionsAreEndedLeavesNone(t *testing.T) {
	upstream := func(subject, sid string) func(*site) error {
		return func(s *site) error {
			return s.Sessions().EndUpstream(s.t.Context(), "", principal.LogoutNotice{Source: "idp", Subject: subject, SessionID: sid})
		}
	}
	for name, c := range map[string]struct {
		sid  string
		end  func(*site) error
		left int
	}{
		"the user's, once unlinked": {"a", func(s *site) error {
			unlinked := s.cfg.Resolver.(*resolver.Linker).Unlink(s.t.Context(), resolver.Link{UserID: "1", Source: "idp"})
			return errors.Join(unlinked, s.Sessions().EndUser(s.t.Context(), "1"))
		}, 0},
		"another user's":              {"a", func(s *site) error { return s.Sessions().EndUser(s.t.Context(), "2") }, 1},
		"the subject's":               {"a", upstream("staff", ""), 0},
		"its sid":                     {"a", upstream("", "a"), 0},
		"another sid":                 {"a", upstream("staff", "b"), 1},
		"a sid, when it has none":     {"", upstream("staff", "b"), 0},
		"another subject's, with sid": {"", upstream("new", "b"), 1},
	} {
		for _, grant := range []bridge.Grant{bridge.GrantSession, bridge.GrantToken, bridge.GrantPair} {
			t.Run(name+"/"+string(grant), func(t *testing.T) {
				s := newSite(t)
				overtake := true
				s.cfg.OnLogin = func(*http.Request, bridge.Login) error {
					if overtake {
						return c.end(s)
					}
					return nil
				}
				s.start()
				count := func() int { return len(must(s.Sessions().List(t.Context(), "1"))) }
				wantEqual(t, "refused", s.loginAs(c.sid, grant) != nil, c.left == 0)
				wantEqual(t, "sessions", count(), c.left)

				overtake = false
				wantEqual(t, "the next login's error", s.loginAs(c.sid, grant), nil)
				wantEqual(t, "ending", c.end(s), nil) // a stored session fares as one under way
				wantEqual(t, "sessions", count(), 2*c.left)
			})
		}
	}
}

func TestAHookCanEndItsUsersOtherSessions(t *testing.T) {
	for _, hook := range []string{"OnLogin", "AfterLink"} {
		t.Run(hook, func(t *testing.T) {
			s := newSite(t)
			s.withOIDC()
			endOthers := func(user principal.User) error { return s.Sessions().EndUser(context.Background(), user.ID) }
			if hook == "OnLogin" {
				s.cfg.OnLogin = func(_ *http.Request, login bridge.Login) error { return endOthers(login.User) }
			} else {
				s.cfg.Resolver = resolver.NewLinker(s.users, resolver.Policy{
					AfterLink: func(_ context.Context, _ principal.UserPrincipal, user principal.User) error { return endOthers(user) },
				})
			}
			s.start()
			first, second := s.signedIn("oidc", staff), s.signedIn("oidc", staff)
			s.wantUser(first, "")
			s.clock.Advance(2 * time.Minute)
			s.wantUser(second, staff.Email)
		})
	}
}

func TestEndUserOutsideTheHooksRefusesALoginUnderWay(t *testing.T) {
	for name, at := range map[string]string{"while the password is checked": ":guesses:", "while the session is stored": ":s:"} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withPasswords()
			v := s.start()
			var once sync.Once
			s.store.Intercept(func(_, key string) (err error) {
				if strings.Contains(key, at) {
					once.Do(func() { err = s.Sessions().EndUser(t.Context(), "1") })
				}
				return err
			})
			v.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, 401, "unauthenticated")
			wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 0)
		})
	}
}

func TestALoginThatRacesAChangeOfPasswordLeavesNoSession(t *testing.T) {
	s := newSite(t)
	s.withPasswords()
	s.cfg.OnLogin = func(*http.Request, bridge.Login) error {
		s.users.Put(resolver.Record{User: staffRow, PasswordHash: "$2a$04$another"})
		return s.Sessions().EndUser(t.Context(), "1")
	}
	s.start().JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, 401, "invalid_credentials")
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 0)
}

func TestAnEndingByAClockThatIsAheadShutsNoLaterLoginOut(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.start()
	cfg := s.cfg
	cfg.Now = func() time.Time { return s.clock.Now().Add(5 * time.Minute) }
	wantEqual(t, "the ending", must(bridge.New(cfg)).Sessions().EndUser(t.Context(), "1"), nil)
	v := s.signedIn("oidc", staff)
	s.clock.Advance(2 * time.Minute)
	s.wantUser(v, staff.Email)
}

func TestAnEndingThatFailsHalfWayHoldsFromTheNextRecheck(t *testing.T) {
	for name, end := range map[string]func(*site, string) error{
		"the user's": func(s *site, _ string) error { return s.Sessions().EndUser(s.t.Context(), "1") },
		"the subject's": func(s *site, issuer string) error {
			return s.Sessions().EndUpstream(s.t.Context(), "oidc", principal.LogoutNotice{Source: issuer, Subject: staff.ID})
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			fake := s.withOIDC()
			s.start()
			before, other := s.signedIn("oidc", staff), s.signedIn("oidc", newcomer)
			s.store.Intercept(func(op, _ string) error {
				if op == "delete owned" {
					return context.DeadlineExceeded
				}
				return nil
			})
			wantEqual(t, "the ending", principal.CodeOf(end(s, fake.URL)), principal.ErrStoreUnavailable)
			s.clock.Advance(time.Second)
			after := s.signedIn("oidc", staff)
			s.clock.Advance(time.Hour)
			s.wantUser(before, "")
			s.wantUser(after, staff.Email)
			s.wantUser(other, newcomer.Email)
		})
	}
}

func TestAnOvertakenLoginStartsNoSessionOfTheHosts(t *testing.T) {
	s := newSite(t)
	s.cfg.OnLogin = func(*http.Request, bridge.Login) error {
		return s.Sessions().EndUpstream(t.Context(), "", principal.LogoutNotice{Source: "idp", Subject: "staff"})
	}
	s.cfg.HostSession = bridge.HostSession{
		Start: func(http.ResponseWriter, *http.Request, bridge.Login) error { t.Error("started"); return nil },
		End:   func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
	}
	s.start()
	wantEqual(t, "the code", principal.CodeOf(s.loginAs("", bridge.GrantSession)), principal.ErrUnauthenticated)
}

func TestALoginThatCannotBeConfirmedSendsNoCookie(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	v := s.start()
	var down atomic.Bool
	s.store.Intercept(func(_, key string) error {
		if down.CompareAndSwap(false, strings.Contains(key, ":ended:")); down.Load() {
			return errors.New("down")
		}
		return nil
	})
	v.Get(openID(v, "oidc", staff)).Want(t, 503, "store_unavailable")
	down.Store(false)
	s.wantUser(v, "")
}
