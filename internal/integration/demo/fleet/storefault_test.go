package fleet_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// scene is what a store holds when it fails.
type scene struct {
	*fleet
	browser, app member
	// left still has the cookie of a session that has ended.
	left *visitor.Visitor
	// newcomer has begun a login, which last ends.
	newcomer                member
	last                    finish
	usedTicket, freshTicket string
}

func newScene(t *testing.T, store *testserver.Server) *scene {
	f := newFleet(t, store).startBoth()
	s := &scene{fleet: f, browser: f.newMember(t, f.a, byPassword), app: f.newMember(t, f.b, byMobile)}
	leaver := signIn(t, f.a, byPassword, s.browser.Account)
	s.left = copyCookies(t, leaver)
	leaver.JSON("/auth/logout").Want(t, http.StatusOK, "")
	s.usedTicket, s.freshTicket = f.ticketURL(s.browser.Account), f.ticketURL(s.browser.Account)
	f.a.via(newVisitor(t)).Get(s.usedTicket).Want(t, http.StatusFound, "")
	s.newcomer = member{f.newAccount(), f.b.via(newVisitor(t))}
	s.last = byRedirect("oidc")(t, s.newcomer.v, s.newcomer.Account)
	return s
}

// wantUnavailable makes requests that need the store. Each must be a 503 that
// sets no cookie and clears none.
func (s *scene) wantUnavailable(t *testing.T, more map[string]func() visitor.Reply) {
	stranger := func() *visitor.Visitor { return s.b.via(newVisitor(t)) }
	requests := map[string]func() visitor.Reply{
		"me":            func() visitor.Reply { return s.a.via(s.browser.v).Get("/auth/me") },
		"page":          func() visitor.Reply { return s.b.via(s.browser.v).Browser().Get("/admin") },
		"app token":     func() visitor.Reply { return s.app.v.Get("/api/upstream") },
		"ended session": func() visitor.Reply { return s.left.Browser().Get("/admin") },
		"used ticket":   func() visitor.Reply { return stranger().Get(s.usedTicket) },
		"password":      func() visitor.Reply { return byPassword(t, nil, s.browser.Account)(stranger()) },
		"payload": func() visitor.Reply {
			return stranger().JSON("/auth/authenticate", "payload", s.idp.Payload(s.app.Account))
		},
		"begin": func() visitor.Reply { return stranger().Browser().Get("/auth/oidc/redirect") },
	}
	for name, request := range more {
		requests[name] = request
	}
	together(t, requests, func(t *testing.T, _ string, request func() visitor.Reply) {
		r := request().Want(t, http.StatusServiceUnavailable, "store_unavailable")
		if cookies := r.Header.Values("Set-Cookie"); len(cookies) > 0 {
			t.Errorf("cookies were changed: %q", cookies)
		}
	})
	stranger().Get("/auth/mode").Want(t, http.StatusOK, "") // it needs no store
}

// wantResumed shows that the same processes serve again, and have forgotten nothing.
func (s *scene) wantResumed(t *testing.T) {
	for _, i := range []*instance{s.a, s.b} {
		for _, m := range []member{s.browser, s.app} {
			r := onceBack(func() visitor.Reply { return i.via(m.v).Get("/api/upstream") })
			if r.Field("email") != m.Email {
				t.Fatalf("want the profile of %s, got %d %s", m.Email, r.Status, r.Body)
			}
		}
		onceBack(func() visitor.Reply { return i.via(s.left).Get("/admin") }).Want(t, http.StatusUnauthorized, "unauthenticated")
		onceBack(func() visitor.Reply { return i.via(newVisitor(t)).Get(s.usedTicket) }).Want(t, http.StatusBadRequest, "ticket_replayed")
	}
	onceBack(func() visitor.Reply { return s.a.via(newVisitor(t)).Get(s.freshTicket) }).Want(t, http.StatusFound, "")
	admitted(t, s.newcomer.v, onceBack(func() visitor.Reply { return s.last(s.newcomer.v) }))
	if r := onceBack(func() visitor.Reply { return s.newcomer.v.Get("/auth/me") }); r.Field("user.email") != s.newcomer.Email {
		t.Errorf("the login that was begun before the fault gave %d %s", r.Status, r.Body)
	}
}

func TestStoreKilledAndRestarted(t *testing.T) {
	t.Parallel()
	for _, kind := range sharedStores {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			store := testserver.New(t, kind)
			s := newScene(t, store)
			store.Kill()
			s.wantUnavailable(t, map[string]func() visitor.Reply{
				"logout":       func() visitor.Reply { return s.browser.v.JSON("/auth/logout") },
				"fresh ticket": func() visitor.Reply { return s.a.via(newVisitor(t)).Get(s.freshTicket) },
				"callback":     func() visitor.Reply { return s.last(s.newcomer.v) },
			})
			if err := store.Restart(); err != nil {
				t.Fatal(err)
			}
			s.wantResumed(t)
		})
	}
}

// A write to a store that hangs may take effect when it wakes, so none is sent
// here whose record is looked for afterwards.
func TestStoreThatHangs(t *testing.T) {
	t.Parallel()
	for _, kind := range []testserver.Kind{testserver.MariaDB, testserver.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			store := testserver.New(t, kind)
			s := newScene(t, store)
			thaw := store.Freeze()
			defer thaw()
			s.wantUnavailable(t, nil) // a visitor gives up after a minute
			thaw()
			s.wantResumed(t)
		})
	}
}

func TestStoreRestartsDuringARefresh(t *testing.T) {
	t.Parallel()
	f := newFleet(t, testserver.New(t, testserver.Redis)).startBoth()
	m := f.expiredMembers(t, f.a)["oidc"]
	killed, replied := make(chan struct{}), make(chan visitor.Reply, 1)
	f.setFault(onRefresh(func(w http.ResponseWriter, c call) {
		f.redis.Kill()
		c.pass(w) // the only copy of the new refresh token
		close(killed)
	}))
	go func() { replied <- m.v.Get("/api/upstream") }()
	await(t, "the refresh", killed)
	f.setFault(nil)
	time.Sleep(time.Second)
	if err := f.redis.Restart(); err != nil {
		t.Fatal(err)
	}
	await(t, "the reply", replied).Want(t, http.StatusOK, "")
	onceBack(func() visitor.Reply { return f.b.via(m.v).Get("/api/upstream") }).Want(t, http.StatusOK, "")
	if n := f.refreshes(); n != 1 {
		t.Errorf("got %d refreshes, want 1", n)
	}
}

func TestUsersDatabaseKilledBesideRedis(t *testing.T) {
	t.Parallel()
	f, users := newFleet(t, testserver.New(t, testserver.Redis)), testserver.New(t, testserver.Postgres)
	f.db = users.NewDatabase(t)
	f.startBoth()
	m, newcomer, v := f.newMember(t, f.a, byPassword), f.newAccount(), f.b.via(newVisitor(t))
	users.Kill()
	byPassword(t, v, newcomer)(v).Want(t, http.StatusInternalServerError, "resolver_failed")
	wantSignedOut(t, v)
	wantProfile(t, f.b.via(m.v), m.Account)
	if err := users.Restart(); err != nil {
		t.Fatal(err)
	}
	admitted(t, v, onceBack(func() visitor.Reply { return byPassword(t, v, newcomer)(v) }))
	if n := f.count(t, "users"); n != 2 {
		t.Errorf("got %d users, want 2", n)
	}
}

func TestUsersDatabaseThatHangsBesideRedis(t *testing.T) {
	t.Parallel()
	f, users := newFleet(t, testserver.New(t, testserver.Redis)), testserver.New(t, testserver.MariaDB)
	f.db = users.NewDatabase(t)
	a, v := f.newAccount(), f.start().via(newVisitor(t))
	thaw := users.Freeze()
	defer thaw()
	byPassword(t, v, a)(v).Want(t, http.StatusInternalServerError, "resolver_failed")
	wantSignedOut(t, v)
	thaw()
	admitted(t, v, onceBack(func() visitor.Reply { return byPassword(t, v, a)(v) }))
}

func TestInstanceKilledBetweenUserAndLink(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres)).startBoth()
	blocker, err := f.db.DB.BeginTx(t.Context(), nil)
	if err == nil {
		_, err = blocker.ExecContext(t.Context(), "LOCK TABLE users_sso_links IN SHARE MODE")
	}
	if err != nil {
		t.Fatal(err)
	}
	a, v := f.newAccount(), f.a.via(newVisitor(t))
	abandon(t, f.a, v, callbackURL(t, v, "oidc", a))
	const halfMade = `pg_locks waiting JOIN pg_locks held USING (pid) JOIN pg_database d ON d.oid = held.database
		WHERE d.datname = current_database() AND NOT waiting.granted AND held.relation = 'users'::regclass AND held.mode = 'RowExclusiveLock'`
	eventually(t, "the login to get as far as its link", func() bool { return f.count(t, halfMade) > 0 })
	f.a.Kill()
	if err := blocker.Rollback(); err != nil {
		t.Fatal(err)
	}
	if n := f.count(t, "users"); n != 0 {
		t.Errorf("the killed instance left %d users", n)
	}
	wantSignedIn(t, signIn(t, f.b, byRedirect("oidc"), a), a)
	if users, links := f.count(t, "users"), f.count(t, "users_sso_links WHERE source <> '#generation'"); users != 1 || links != 1 {
		t.Errorf("got %d users and %d links, want one of each", users, links)
	}
}

func TestInstanceKilledHoldingTheRefreshLock(t *testing.T) {
	t.Parallel()
	for _, kind := range []testserver.Kind{testserver.Postgres, testserver.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			t.Parallel()
			f := newFleet(t, storeOf(t, kind)).startBoth()
			cases := map[string]member{}
			for _, outcome := range []string{"rotated", "not rotated"} {
				for name, m := range f.expiredMembers(t, f.a) {
					cases[name+" had "+outcome] = m
				}
			}
			for name, m := range cases {
				held := make(chan struct{})
				f.setFault(onRefresh(func(w http.ResponseWriter, c call) {
					if strings.HasSuffix(name, "had rotated") {
						c.pass(httptest.NewRecorder())
					}
					close(held)
					hang(w, c)
				}))
				abandon(t, f.a, m.v, appURL+"/api/upstream")
				await(t, "the refresh", held)
			}
			f.a.Kill()
			f.setFault(nil)

			together(t, cases, func(t *testing.T, name string, m member) {
				v, want := f.b.via(m.v), "ok"
				wantSignedIn(t, v, m.Account)
				if strings.HasSuffix(name, "had rotated") { // the new token died with the instance
					want = "token_expired"
				}
				wantTally(t, race(5, func(int) visitor.Reply { return v.Get("/api/upstream") }), map[string]int{want: 5})
				wantSignedIn(t, v, m.Account)
			})
			if n := f.refreshes(); n != 6 {
				t.Errorf("got %d refreshes, want 2 from the killed instance and 4 from the other", n)
			}
		})
	}
}

func TestInstanceStoppedDuringARefreshSavesIt(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.MariaDB)).startBoth()
	m := f.expiredMembers(t, f.a)["auth server"]
	held, replied := make(chan struct{}), make(chan visitor.Reply, 1)
	f.setFault(onRefresh(func(w http.ResponseWriter, c call) {
		close(held)
		time.Sleep(time.Second)
		c.pass(w)
	}))
	go func() { replied <- m.v.Get("/api/upstream") }()
	await(t, "the refresh", held)
	f.setFault(nil)
	f.a.Stop()
	await(t, "the reply", replied).Want(t, http.StatusOK, "")
	wantProfile(t, f.b.via(m.v), m.Account)
	if n := f.refreshes(); n != 1 {
		t.Errorf("got %d refreshes, want 1", n)
	}
}
