package session_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

func TestSessionComesBackWhole(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, browser := newManager(t, rig.NewStore()), jar{}
		want := browser.signIn(t, m, session.Session{
			User: principal.User{
				ID: "7", Email: "é@example.test", Phone: "+852 91234567", Name: "名字\x00", Roles: []string{"a", ""}, Model: "not stored",
				Outcome: principal.Outcome{Match: principal.MatchAdopted, Restored: true, Reclaimed: true},
			},
			Origin: session.Origin{
				Provider: "p", Source: "s", Subject: "sub", Via: principal.ViaSSO, SessionID: "sid", LogoutSubject: "name",
				Tenant: principal.Tenant{ID: "1", Domain: "2", Slug: "3", Name: "4"}, Impersonator: principal.Impersonator{Subject: "5", Email: "6"},
			},
			Host: "app.test", Name: "Firefox", Addr: "::1", Scopes: []string{"x"}, Remember: true, Values: map[string]string{"k": "\xff"},
		}, principal.Tokens{})
		got := browser.wantCode(t, m, "")
		if !got.Expires.Equal(want.Expires) || !got.Created.Equal(want.Created) || want.User.Model != nil {
			t.Errorf("got %+v, want %+v", got, want)
		}
		got.Created, got.LastSeen, got.Expires = want.Created, want.LastSeen, want.Expires
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got  %+v\nwant %+v", got, want)
		}
	})
}

func TestCookieAttributes(t *testing.T) {
	for _, tc := range []struct {
		base, path string
		secure     bool
	}{
		{"https://app.test", "/", true},
		{"https://app.test/app/", "/", true},
		{"http://localhost:8080/", "/", false},
		{"http://localhost:8080/app/", "/app", false},
	} {
		m := newManager(t, rig.NewStore(), func(c *session.Config) { c.BaseURL = tc.base })
		for remember, maxAge := range map[bool]int{false: 0, true: 30 * 24 * 3600} {
			set, err := jar{}.visit(func(w http.ResponseWriter, r *http.Request) error {
				_, err := m.Start(w, r, session.Session{User: principal.User{ID: "7"}, Remember: remember}, principal.Tokens{})
				return err
			})
			if err != nil || len(set) != 1 {
				t.Fatalf("%s: %v, %v", tc.base, set, err)
			}
			if c := set[0]; c.Path != tc.path || c.Secure != tc.secure || strings.HasPrefix(c.Name, "__Host-") != tc.secure ||
				!c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.MaxAge != maxAge || c.Domain != "" || len(c.Value) != 43 {
				t.Errorf("%s: cookie is %s", tc.base, c)
			}
		}
	}
}

func TestStoreHoldsNoSecret(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	m := newManager(t, store)
	s := browser.signIn(t, m, session.Session{User: principal.User{ID: "7"}}, principal.Tokens{AccessToken: "hunter2-a", RefreshToken: "hunter2-r"})
	raw := ""
	for _, r := range store.Added() {
		raw += fmt.Sprint(r.Key, r.Owners) + string(r.Value)
	}
	for _, secret := range append(slices.Collect(maps.Values(browser)), "hunter2") {
		if strings.Contains(raw, secret) {
			t.Errorf("the store holds %q", secret)
		}
	}
	jar{"__Host-ssobridge.web.session": s.ID}.wantCode(t, m, principal.ErrUnauthenticated)
}

func TestLoginEndsTheOldSession(t *testing.T) {
	m, browser := newManager(t, rig.NewStore()), jar{}
	first := browser.signInAs(t, m, "7")
	stale := maps.Clone(browser)
	if second := browser.signInAs(t, m, "7"); second.ID == first.ID {
		t.Fatal("the ID did not change")
	}
	stale.wantCode(t, m, principal.ErrUnauthenticated)
	browser.wantCode(t, m, "")
}

func TestLifetimes(t *testing.T) {
	for name, tc := range map[string]struct {
		remember    bool
		every, last time.Duration
	}{
		"idle":     {every: 2*time.Hour + time.Second},
		"absolute": {every: 119 * time.Minute, last: 12 * 119 * time.Minute},
		"remember": {remember: true, every: 7 * 24 * time.Hour, last: 28 * 24 * time.Hour},
	} {
		t.Run(name, func(t *testing.T) {
			// The store's clock stands still, so the manager alone must end the session.
			clock, browser := &rig.Clock{}, jar{}
			m := newManager(t, rig.NewStore(), func(c *session.Config) { c.Now = clock.Now })
			browser.signIn(t, m, session.Session{User: principal.User{ID: "7"}, Remember: tc.remember}, principal.Tokens{})
			for age := tc.every; age <= tc.last; age += tc.every {
				clock.Advance(tc.every)
				browser.wantCode(t, m, "")
			}
			clock.Advance(tc.every)
			browser.wantCode(t, m, principal.ErrUnauthenticated)
		})
	}
}

func TestOneReadARequestAndOneWriteAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, browser := rig.NewStore(), jar{}
		m := newManager(t, store)
		jar{}.wantCode(t, m, principal.ErrUnauthenticated)
		if store.Reads.Load()+store.Writes.Load() != 0 {
			t.Fatal("an anonymous request reached the store")
		}
		browser.signInAs(t, m, "7")
		store.Writes.Store(0)
		for range 180 {
			time.Sleep(time.Second)
			browser.wantCode(t, m, "")
		}
		if reads, writes := store.Reads.Load(), store.Writes.Load(); reads != 183 || writes != 3 { // a re-check also looks for an unfinished ending
			t.Errorf("%d reads and %d writes, want 183 and 3", reads, writes)
		}
	})
}

func TestUserIsReadAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		role, failure := "viewer", error(nil)
		browser := jar{}
		m := newManager(t, rig.NewStore(), func(c *session.Config) {
			c.Recheck = func(_ context.Context, s *session.Session) error {
				s.User.Name, s.User.Roles = s.Origin.Tenant.ID, []string{role}
				return failure
			}
		})
		browser.signIn(t, m, session.Session{
			User: principal.User{ID: "7", Roles: []string{"admin"}}, Origin: session.Origin{Tenant: principal.Tenant{ID: "acme"}},
		}, principal.Tokens{})
		time.Sleep(time.Minute)
		if user := browser.wantCode(t, m, "").User; !user.HasRole("viewer") || user.HasRole("admin") || user.Name != "acme" {
			t.Fatalf("user is %+v", user)
		}

		time.Sleep(time.Minute)
		failure = errors.New("the database is down")
		browser.wantCode(t, m, principal.ErrResolverFailed)
		failure = nil
		browser.wantCode(t, m, "")

		time.Sleep(time.Minute)
		failure = principal.ErrUserInactive
		browser.wantCode(t, m, principal.ErrUnauthenticated)
		failure = nil
		browser.wantCode(t, m, principal.ErrUnauthenticated)
	})
}

func TestLateWriteDoesNotBringASessionBack(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var m *session.Manager
		m = newManager(t, rig.NewStore(), func(c *session.Config) {
			// The session ends between a request's read and its write.
			c.Recheck = func(ctx context.Context, s *session.Session) error {
				return m.EndUser(ctx, s.User.ID)
			}
		})
		browser := jar{}
		s := browser.signInAs(t, m, "7")
		time.Sleep(time.Minute)
		browser.wantCode(t, m, "")
		browser.wantCode(t, m, principal.ErrUnauthenticated)
		_, err := m.Update(t.Context(), s.ID, func(*session.Session) error { return nil })
		wantCode(t, err, principal.ErrUnauthenticated)
	})
}

func TestListAndEnd(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, ctx := newManager(t, rig.NewStore()), t.Context()
		a, b, other := jar{}, jar{}, jar{}
		first := a.signIn(t, m, session.Session{User: principal.User{ID: "7"}}, principal.Tokens{AccessToken: "up"})
		time.Sleep(time.Second)
		second := b.signInAs(t, m, "7")
		other.signInAs(t, m, "8")

		if list, err := m.List(ctx, "7"); err != nil || len(list) != 2 || list[0].ID != second.ID || list[1].ID != first.ID {
			t.Fatalf("List = %+v, %v", list, err)
		}
		if ended, err := m.End(ctx, first.ID); err != nil || ended.Session.User.ID != "7" || ended.Tokens.AccessToken != "up" {
			t.Fatalf("End = %+v, %v", ended, err)
		}
		for _, id := range []string{first.ID, "", "not an id"} {
			if ended, err := m.End(ctx, id); err != nil || ended.Session.ID != "" {
				t.Fatalf("End(%q) = %+v, %v", id, ended, err)
			}
		}
		a.wantCode(t, m, principal.ErrUnauthenticated)
		b.wantCode(t, m, "")
		wantCode(t, m.EndUser(ctx, "7"), "")
		b.wantCode(t, m, principal.ErrUnauthenticated)
		other.wantCode(t, m, "")
	})
}

func TestStoreFaultIsNeitherInNorOut(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	m := newManager(t, store)
	browser.signInAs(t, m, "7")
	store.Down.Store(true)
	browser.wantCode(t, m, principal.ErrStoreUnavailable)
	for _, call := range []func(http.ResponseWriter, *http.Request) error{
		func(w http.ResponseWriter, r *http.Request) error { _, err := m.Destroy(w, r); return err },
		func(_ http.ResponseWriter, r *http.Request) error { _, err := m.List(r.Context(), "7"); return err },
		func(w http.ResponseWriter, r *http.Request) error {
			return m.SaveValue(w, r, session.Session{}, "k", "v")
		},
		func(w http.ResponseWriter, r *http.Request) error {
			_, err := m.Start(w, r, session.Session{User: principal.User{ID: "8"}}, principal.Tokens{})
			return err
		},
	} {
		set, err := browser.visit(call)
		if wantCode(t, err, principal.ErrStoreUnavailable); len(set) > 0 {
			t.Errorf("a failure set %v", set)
		}
	}
	store.Down.Store(false)
	browser.wantCode(t, m, "")
}

func TestDamagedAndNewerRecords(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	m := newManager(t, store)
	browser.signIn(t, m, session.Session{User: principal.User{ID: "7", Roles: []string{"a"}}}, principal.Tokens{})
	record := store.Added()[0]
	put := func(value []byte) {
		wantCode(t, store.Delete(t.Context(), record.Key), "")
		_, err := store.Add(t.Context(), session.Record{Key: record.Key, Value: value, TTL: time.Hour})
		wantCode(t, err, "")
	}
	for n := range len(record.Value) {
		put(record.Value[:n])
		browser.wantCode(t, m, principal.ErrUnauthenticated)
	}
	put(append([]byte{2}, record.Value[1:]...))
	browser.wantCode(t, m, principal.ErrStoreUnavailable)
}

func TestSecretsWorkOnlyAsTheirOwnKindAndInstance(t *testing.T) {
	store := rig.NewStore()
	m := newManager(t, store)
	s, secret, err := m.Create(t.Context(), session.Session{Kind: session.KindToken, User: principal.User{ID: "7"}}, principal.Tokens{})
	wantCode(t, err, "")
	jar{"__Host-ssobridge.web.session": string(secret)}.wantCode(t, m, principal.ErrUnauthenticated)
	_, err = m.Get(t.Context(), session.KindToken.ID(string(secret)))
	wantCode(t, err, "")
	_, err = newManager(t, store, func(c *session.Config) { c.Name = "staff" }).Get(t.Context(), s.ID)
	wantCode(t, err, principal.ErrUnauthenticated)
	if _, _, err := m.Create(t.Context(), session.Session{Kind: session.KindToken}, principal.Tokens{}); err == nil {
		t.Error("a token was made for no one")
	}
}

func TestSimultaneousUpdatesAllLand(t *testing.T) {
	m, browser := newManager(t, rig.NewStore()), jar{}
	s := browser.signInAs(t, m, "7")
	rig.Together(20, func(i int) {
		if _, err := browser.visit(func(w http.ResponseWriter, r *http.Request) error { return m.SaveValue(w, r, s, fmt.Sprint(i), "v") }); err != nil {
			t.Error(err)
		}
	})
	if values := browser.wantCode(t, m, "").Values; len(values) != 20 {
		t.Errorf("values are %v", values)
	}
	_, err := browser.visit(func(w http.ResponseWriter, r *http.Request) error {
		return m.SaveValue(w, r, s, "big", strings.Repeat("x", 64<<10))
	})
	wantCode(t, err, principal.ErrRequestTooLarge)
}

func TestSessionBelongsToItsKeys(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, used, unused := rig.NewStore(), jar{}, jar{}
		under := func(seeds ...string) *session.Manager {
			return newManager(t, store, func(c *session.Config) { c.Keys = rig.Keys(seeds...) })
		}
		used.signInAs(t, under("one"), "7")
		unused.signInAs(t, under("one"), "7")
		used.wantCode(t, under("another app"), principal.ErrUnauthenticated)
		time.Sleep(time.Minute)
		used.wantCode(t, under("two", "one"), "")
		used.wantCode(t, under("two"), "")
		unused.wantCode(t, under("two"), principal.ErrUnauthenticated)
	})
}

func TestFaultyLoaderNeitherAdmitsNorEnds(t *testing.T) {
	for _, failure := range []error{nil, principal.ErrRateLimited} {
		synctest.Test(t, func(t *testing.T) {
			store, browser := rig.NewStore(), jar{}
			m := newManager(t, store, func(c *session.Config) {
				c.Recheck = func(_ context.Context, s *session.Session) error {
					s.User = principal.User{}
					return failure
				}
			})
			browser.signInAs(t, m, "7")
			time.Sleep(time.Minute)
			browser.wantCode(t, m, principal.ErrResolverFailed)
			browser.wantCode(t, newManager(t, store), "")
		})
	}
}

func TestFloodOfGuestsIsBoundedAndShutsNoOneElseOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store, browser := rig.NewStore(), jar{}
		m := newManager(t, store, func(c *session.Config) { c.Policy.MaxAnonymous = 10 })
		browser.signInAs(t, m, "7")
		admitted := func(addresses string) (n int) {
			for i := range 100 {
				r := jar{}.request()
				r.RemoteAddr = fmt.Sprintf(addresses, i)
				if err := m.SaveValue(httptest.NewRecorder(), r, session.Session{}, "k", "v"); err == nil {
					n++
				} else {
					wantCode(t, err, principal.ErrRateLimited)
				}
			}
			return n
		}
		if one, many := admitted("[2001:db8:0:%d::1]:1"), admitted("10.0.%d.1:1"); one != 6 || many != 4 {
			t.Errorf("admitted %d from one network and then %d from others, want 6 and 4", one, many)
		}
		for _, r := range store.Added()[1:] {
			if !r.Anonymous {
				t.Fatal("a record counts against sessions")
			}
		}
		browser.wantCode(t, m, "")
		time.Sleep(2*time.Hour + time.Second)
		if again := admitted("10.0.%d.1:1"); again != 10 {
			t.Errorf("admitted %d later", again)
		}
	})
}
