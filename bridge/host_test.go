package bridge_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

const hostLifetime = 90 * 24 * time.Hour

// ownSessions is an app's own session package.
type ownSessions struct {
	all  sync.Map // a cookie's value to its bridge.SignedIn
	down atomic.Bool
}

func (o *ownSessions) begin(w http.ResponseWriter, in bridge.SignedIn) {
	in.Key = rand.Text()
	o.all.Store(in.Key, in)
	http.SetCookie(w, &http.Cookie{Name: "own", Value: in.Key, Path: "/"})
}

func (o *ownSessions) current(r *http.Request) (in bridge.SignedIn, err error) {
	if o.down.Load() {
		return in, errors.New("the app's sessions are down")
	}
	if c, err := r.Cookie("own"); err == nil {
		stored, _ := o.all.Load(c.Value)
		in, _ = stored.(bridge.SignedIn)
	}
	return in, nil
}

func (o *ownSessions) count() (n int) {
	for range o.all.Range {
		n++
	}
	return n
}

// withOwnSessions also gives the app a login of its own at /own/login, and a page behind its own middleware at /own.
func (s *site) withOwnSessions() *ownSessions {
	own := &ownSessions{}
	s.cfg.HostSession = bridge.HostSession{
		Start: func(w http.ResponseWriter, _ *http.Request, login bridge.Login) error {
			own.begin(w, bridge.SignedIn{UserID: login.User.ID, SessionID: login.SessionID})
			return nil
		},
		End: func(_ http.ResponseWriter, r *http.Request) (session.Ended, error) {
			in, err := own.current(r)
			own.all.Delete(in.Key)
			return session.Ended{}, err
		},
		Current: own.current, Lifetime: hostLifetime,
	}
	s.mux.HandleFunc("/own/login", func(w http.ResponseWriter, r *http.Request) {
		in := bridge.SignedIn{UserID: "1", Time: s.clock.Now()}
		if r.URL.Query().Has("undated") {
			in.Time = time.Time{}
		}
		own.begin(w, in)
	})
	s.mux.HandleFunc("/own", func(w http.ResponseWriter, r *http.Request) {
		if live, err := s.CheckSession(w, r); err != nil {
			s.Fail(w, r, err)
		} else {
			fmt.Fprint(w, live.User.ID, " ", live.User.Roles)
		}
	})
	return own
}

func (s *site) ownLogin(query string) *visitor.Visitor {
	v := s.visitor()
	v.Get("/own/login" + query)
	return v
}

// hostLogins are the ways in which a session of the host's can have begun.
var hostLogins = map[string]func(*site) *visitor.Visitor{
	"by the bridge":   func(s *site) *visitor.Visitor { return s.signedIn("oidc", staff) },
	"by the host":     func(s *site) *visitor.Visitor { return s.ownLogin("") },
	"before the move": func(s *site) *visitor.Visitor { return s.ownLogin("?undated") },
}

func eachHostLogin(t *testing.T, test func(t *testing.T, s *site, own *ownSessions, signIn func() *visitor.Visitor)) {
	for name, signIn := range hostLogins {
		t.Run(name, func(t *testing.T) {
			s := accountSite(t)
			own := s.withOwnSessions()
			s.start()
			test(t, s, own, func() *visitor.Visitor { return signIn(s) })
		})
	}
}

// target returns where a page's link or form, which is before or after its id, leads.
func target(t *testing.T, page visitor.Reply, id string) string {
	t.Helper()
	found := regexp.MustCompile(`id="` + id + `" href="([^"]+)"|action="([^"]+)".*id="` + id + `"`).FindStringSubmatch(page.Body)
	if found == nil {
		t.Fatalf("no %q in:\n%s", id, page.Body)
	}
	return html.UnescapeString(found[1] + found[2])
}

func TestAHostsSessionCostsOneReadAndLastsAsLongAsTheHostSays(t *testing.T) {
	eachHostLogin(t, func(t *testing.T, s *site, _ *ownSessions, signIn func() *visitor.Visitor) {
		v := signIn()
		rig.Together(10, func(int) { wantEqual(t, "the page", v.Get("/own").Body, "1 [editor author]") })
		wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 1)
		var calls atomic.Int64
		s.store.Intercept(func(string, string) error { calls.Add(1); return nil })
		v.Get("/own").Want(t, 200, "")
		wantEqual(t, "store calls", calls.Load(), 1)
		v.Get("/private").Want(t, 200, "")
		for range 3 {
			s.clock.Advance(hostLifetime - time.Minute)
			v.Get("/own").Want(t, 200, "")
		}
		s.visitor().Get("/own").Want(t, 401, "unauthenticated")
	})
}

func TestAHostsSessionEndsWhenOursWould(t *testing.T) {
	for name, takeAway := range map[string]func(*site){
		"the row": func(s *site) {
			row := must(s.users.Find(s.t.Context(), resolver.Query{ID: "1"}))[0]
			row.Inactive = true
			s.users.Put(row)
			s.clock.Advance(time.Minute)
		},
		"EndUser": func(s *site) { wantEqual(s.t, "EndUser", s.Sessions().EndUser(s.t.Context(), "1"), nil) },
		"the account page": func(s *site) {
			id := must(s.Sessions().List(s.t.Context(), "1"))[0].ID
			s.ownLogin("").JSON("/auth/account/end", "id", id).Want(s.t, 200, "")
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachHostLogin(t, func(t *testing.T, s *site, own *ownSessions, signIn func() *visitor.Visitor) {
				v := signIn()
				v.Get("/own").Want(t, 200, "")
				takeAway(s)
				before := own.count()
				s.wantUser(v, "")
				s.clock.Advance(time.Hour)
				v.Get("/private").Want(t, 401, "unauthenticated")
				wantEqual(t, "the host's sessions", own.count(), before-1)
			})
		})
	}
}

func TestASessionThatWasNeverSeenIsJudgedAtOnce(t *testing.T) {
	s := newSite(t)
	own := s.withOwnSessions()
	s.start()
	v := s.ownLogin("")
	s.clock.Advance(2 * time.Second)
	wantEqual(t, "EndUser", s.Sessions().EndUser(t.Context(), "1"), nil)
	v.Get("/own").Want(t, 401, "unauthenticated")

	v = s.ownLogin("")
	s.users.Put(resolver.Record{User: staffRow, Inactive: true})
	wantEqual(t, "where it is sent", v.Browser().Get("/own").Location(), "/login?sso_error=sso_local_user_inactive&next=%2Fown")
	wantEqual(t, "the host's sessions", own.count(), 0)
}

func TestAnOutageDoesNotEndAHostsSession(t *testing.T) {
	eachHostLogin(t, func(t *testing.T, s *site, own *ownSessions, signIn func() *visitor.Visitor) {
		v := signIn()
		for _, down := range []*atomic.Bool{&s.store.Down, &own.down, &s.store.Down} {
			down.Store(true)
			v.Get("/own").Want(t, 503, "store_unavailable")
			down.Store(false)
			v.Get("/own").Want(t, 200, "")
		}
	})
}

func TestAHostsSessionFollowsItsProvider(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC()
	own := s.withOwnSessions()
	s.start()
	first, byPassword := s.signedIn("oidc", staff), s.ownLogin("")
	sid := fake.Sessions(staff.ID)[0]
	second, third := s.signedIn("oidc", staff), s.signedIn("oidc", staff)
	first.Form("/auth/backchannel-logout", "logout_token", fake.LogoutToken(staff.ID, sid)).Want(t, 200, "")
	first.Get("/own").Want(t, 401, "unauthenticated")
	second.Get("/token").Want(t, 200, "")

	wantContains(t, third.Form("/auth/logout").Location(), fake.URL, "id_token_hint=")
	third.Get("/own").Want(t, 401, "unauthenticated")

	fake.SetDisabled(staff.ID, true)
	s.clock.Advance(revalidateEvery)
	second.Get("/own").Want(t, 401, "unauthenticated")
	byPassword.Get("/own").Want(t, 200, "")
	wantEqual(t, "the host's sessions", own.count(), 1)
}

func TestAHostCannotLendOneUsersSessionToAnother(t *testing.T) {
	s := accountSite(t)
	own := s.withOwnSessions()
	s.start()
	v := s.signedIn("oidc", newcomer)
	for key, stored := range own.all.Range {
		in := stored.(bridge.SignedIn)
		in.UserID = "1"
		own.all.Store(key, in)
	}
	v.Get("/own").Want(t, 401, "unauthenticated")
}

func TestAHostsUserConnectsAndDisconnects(t *testing.T) {
	for _, passwords := range []bool{false, true} {
		s := otherSite(t)
		s.withOIDC()
		s.withOwnSessions()
		s.cfg.Account, s.cfg.HostSession.Passwords = true, passwords
		s.users.Put(resolver.Record{User: staffRow, PasswordHash: "$2a$10$the.app.checks.this.itself"})
		s.start()
		v := s.ownLogin("")
		back := v.Get(v.Form("/auth/oidc/connect", "next", "/own").Want(t, 303, "").Next() + "&login_hint=" + newcomer.ID).Next()
		wantEqual(t, "where it ends", v.Get(back).Location(), "/own")
		wantEqual(t, "the ways in", connected(v), "[{oidc true}]")
		s.wantUser(s.signedIn("oidc", newcomer), staff.Email)
		s.wantRows(1)
		if reply := v.JSON("/auth/oidc/disconnect"); passwords {
			reply.Want(t, 200, "")
			wantEqual(t, "the ways in", connected(v), "[{oidc false}]")
		} else {
			wantEqual(t, "the refusal", reply.Code(), "last_way_in")
		}
	}
}

func TestAnOldSessionOfTheHostsSignsInAgainToConnect(t *testing.T) {
	for query, wait := range map[string]time.Duration{"": 11 * time.Minute, "?undated": 0} {
		s := otherSite(t)
		s.withOIDC()
		own := s.withOwnSessions()
		s.cfg.Account, s.cfg.Routes = true, bridge.Routes{LoginPage: "/", NoLoginPage: true}
		s.start()
		v := s.ownLogin(query).Browser()
		s.clock.Advance(wait)
		page := v.Get(v.Form("/auth/oidc/connect").Next()).Want(t, 200, "")
		wantEqual(t, "the host's sessions", own.count(), 1)
		wantEqual(t, "where the button leads", v.Form(target(t, page, "again")).Location(), "/?next=%2Fauth%2Faccount")
		wantEqual(t, "the host's sessions", own.count(), 0)
		v.Get("/own/login")
		wantContains(t, v.Get("/auth/account").Location(), "code_challenge=") // it goes on with what was asked
	}
}

func TestAHostsSessionStepsUpAtItsProvider(t *testing.T) {
	s := accountSite(t)
	s.withOwnSessions()
	s.start()
	s.mux.Handle("/fresh", s.RequireFresh(time.Minute)(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	v := s.signedIn("oidc", staff).Browser()
	s.clock.Advance(2 * time.Minute)
	atProvider := v.Get(v.Get("/fresh").Next()).Next()
	wantEqual(t, "where it ends", v.Get(v.Get(atProvider+"&login_hint=staff").Next()).Location(), "/fresh")
	v.Get("/fresh").Want(t, 200, "")
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 1)
}

func TestALinkButtonAsksBeforeItMakesASecondUser(t *testing.T) {
	for name, c := range map[string]struct {
		setUp    func(*site)
		signIn   string
		connects bool
	}{
		"our sessions": {func(*site) {}, "by the bridge", true},
		"the host's":   {func(s *site) { s.withOwnSessions() }, "by the host", true},
		"the host's, unasked": {func(s *site) {
			s.withOwnSessions()
			s.cfg.Account, s.cfg.HostSession.Current = false, nil
		}, "by the host", false},
	} {
		t.Run(name, func(t *testing.T) {
			s := accountSite(t)
			c.setUp(s)
			s.start()
			v := hostLogins[c.signIn](s)
			ask := func(a bridgetest.Account) visitor.Reply {
				return v.Get(v.Get(openID(v, "other", a)).Next()).Want(t, 200, "")
			}
			page := ask(newcomer)
			s.wantRows(1)
			s.visitor().Get(target(t, page, "create"))
			s.wantRows(1)
			if c.connects {
				v.Get(v.Get(v.Form(target(t, page, "connect")).Next() + "&login_hint=" + newcomer.ID).Next())
				s.wantUser(s.signedIn("other", newcomer), staff.Email)
			}

			wantEqual(t, "where it ends", v.Get(target(t, ask(twoStep), "create")).Location(), "/")
			s.wantRows(2)
			if c.connects {
				s.wantUser(v, twoStep.Email)
				v.Get("/token").Want(t, 200, "")
			}

		})
	}
}

func TestHostSessionMistakesAreNamed(t *testing.T) {
	s := newSite(t)
	s.withOwnSessions()
	cfg := s.cfg
	cfg.HostSession.Lifetime, cfg.Routes.LoginPage = 0, "/"
	_, err := bridge.New(cfg)
	wantContains(t, err.Error(), "HostSession.Lifetime", "NoLoginPage")

	s.cfg.HostSession.Current = func(*http.Request) (bridge.SignedIn, error) { return bridge.SignedIn{UserID: "1"}, nil }
	s.start().Get("/own").Want(t, 500, string(principal.ErrResolverFailed))
	s.wantLogged("no SessionID, Key or Time")
}

func TestTheHostsLoginPageMayBeTheRoot(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.cfg.Routes = bridge.Routes{LoginPage: "/", NoLoginPage: true}
	v := s.start().Browser()
	wantEqual(t, "where a visitor is sent", v.Get("/private").Location(), "/?next=%2Fprivate")
	wantContains(t, v.Get(openID(v, "oidc", unverified)).Location(), "/?sso_error=")
	back := v.Get(v.Get("/auth/oidc/redirect?login_hint=staff&next=/%3Ftab=2").Next()).Next()
	wantEqual(t, "where the login ends", v.Get(back).Location(), "/?tab=2")
}

func TestAdmitHoldsForTheHostsOwnLogins(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withOwnSessions()
	var barred atomic.Bool
	admit := func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
		if barred.Load() && p.Source == principal.SourceLocal && p.Email == staff.Email {
			return principal.Refuse("Your trial has ended.")
		}
		return nil
	}
	s.cfg.Resolver = resolver.NewLinker(s.users, resolver.Policy{Admit: admit})
	s.start()
	live := s.ownLogin("")
	live.Get("/own").Want(t, 200, "")
	barred.Store(true)
	s.clock.Advance(time.Minute)
	live.Get("/own").Want(t, 401, "unauthenticated")
	v := s.ownLogin("").Browser()
	wantContains(t, v.Follow(v.Get("/own")).Body, "Your trial has ended.")
}
