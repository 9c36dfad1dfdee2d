package fleet_test

import (
	"fmt"
	"maps"
	"net/http"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

const racers = 200

// The races use every core, so the stores take turns, ahead of the parallel tests.
func TestTwoInstancesActAsOne(t *testing.T) {
	for _, kind := range sharedStores {
		t.Run(string(kind), func(t *testing.T) {
			f := newFleet(t, storeOf(t, kind)).startBoth() // on an empty database
			t.Run("a login begun on one ends on the other", f.testHandOver)
			t.Run("logout holds on the other at once", f.testLogout)
			t.Run("wrong passwords add up", f.testGuesses)
			t.Run("one ticket", f.testTicketRace)
			t.Run("one state", f.testStateRace)
			t.Run("one payload", f.testPayloadRace)
			t.Run("one first login", f.testFirstLoginRace)
			t.Run("one slow refresh", f.testRefreshRace)
		})
	}
}

func (f *fleet) testHandOver(t *testing.T) {
	together(t, map[string]way{
		"second factor": bySecondFactor, "social": byRedirect("google"), "oidc": byRedirect("oidc"),
		"oauth2": byRedirect("sbiam"), "payload": f.byPayload, "mobile": byMobile,
	}, func(t *testing.T, _ string, by way) {
		a, v := f.newAccount(withSecondFactor), newVisitor(t)
		v = admitted(t, v, by(t, f.a.via(v), a)(f.b.via(v)))
		wantSignedIn(t, f.a.via(v), a)
		wantSignedIn(t, f.b.via(v), a)
	})
}

func (f *fleet) testLogout(t *testing.T) {
	together(t, map[string]way{"cookie": byPassword, "app token": byMobile}, func(t *testing.T, _ string, by way) {
		m := f.newMember(t, f.a, by)
		kept := copyCookies(t, m.v)
		wantSignedIn(t, f.b.via(kept), m.Account)
		f.a.via(m.v).JSON("/auth/logout").Want(t, http.StatusOK, "")
		wantSignedOut(t, f.b.via(kept))
	})
	t.Run("token pair", func(t *testing.T) {
		a, v := f.newAccount(), newVisitor(t)
		pair := f.a.via(v).JSON("/auth/authenticate", "payload", f.idp.Payload(a))
		app := admitted(t, v, pair)
		wantSignedIn(t, f.b.via(app), a)
		f.a.via(app).JSON("/auth/logout").Want(t, http.StatusOK, "")
		wantSignedOut(t, f.b.via(app))
		f.b.via(v).JSON("/auth/token/refresh", "refresh_token", pair.Field("refresh_token")).Want(t, http.StatusUnauthorized, "token_invalid")
	})
	t.Run("back channel", func(t *testing.T) {
		m := f.newMember(t, f.b, byRedirect("oidc"))
		wantSignedIn(t, m.v, m.Account)
		if err := f.oidc.SendLogout(t.Context(), "http://"+f.a.addr+"/auth/backchannel-logout", m.ID, ""); err != nil {
			t.Fatal(err)
		}
		wantSignedOut(t, m.v)
	})
}

// copyCookies returns the visitor with a jar of its own, which a logout does not clear.
func copyCookies(t *testing.T, v *visitor.Visitor) *visitor.Visitor {
	copied := *v
	copied.Client = newVisitor(t).Client
	site := v.Get("/auth/mode").URL
	cookies := v.Client.Jar.Cookies(site)
	for _, c := range cookies {
		c.Path = "/"
	}
	copied.Client.Jar.SetCookies(site, cookies)
	return &copied
}

func (f *fleet) testGuesses(t *testing.T) {
	v := newVisitor(t)
	wantTally(t, race(30, func(i int) visitor.Reply {
		return f.either(i).via(v).JSON("/auth/login", "email", "nobody@example.test", "password", "wrong")
	}), map[string]int{"invalid_credentials": 10, "rate_limited": 20})
}

// wantTally compares how many replies had each code. A success counts as "ok".
func wantTally(t *testing.T, replies []visitor.Reply, want map[string]int) {
	t.Helper()
	got := map[string]int{}
	for _, r := range replies {
		switch {
		case succeeded(r):
			got["ok"]++
		case r.Code() == "":
			got[fmt.Sprint("status ", r.Status)]++
		default:
			got[r.Code()]++
		}
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func (f *fleet) testTicketRace(t *testing.T) {
	m := f.newMember(t, f.a, byPassword) // a ticket creates no one
	target, visitors := f.ticketURL(m.Account), make([]*visitor.Visitor, racers)
	replies := race(racers, func(i int) visitor.Reply {
		visitors[i] = f.either(i).via(newVisitor(t))
		return visitors[i].Get(target)
	})
	wantTally(t, replies, map[string]int{"ok": 1, "ticket_replayed": racers - 1})
	for i, v := range visitors {
		if succeeded(replies[i]) {
			wantSignedIn(t, v, m.Account)
		} else {
			wantSignedOut(t, v)
		}
	}
}

func (f *fleet) testStateRace(t *testing.T) {
	a, v := f.newAccount(), f.a.via(newVisitor(t))
	last := byRedirect("oidc")(t, v, a)
	wantTally(t, race(racers, func(i int) visitor.Reply { return last(f.either(i).via(v)) }),
		map[string]int{"ok": 1, "sso_state_mismatch": racers - 1})
	wantSignedIn(t, v, a)
	if logins := f.oidc.Sessions(a.ID); len(logins) != 1 {
		t.Errorf("the provider saw %d logins, want 1", len(logins))
	}
}

func (f *fleet) testPayloadRace(t *testing.T) {
	payload, v := f.idp.Payload(f.newAccount()), newVisitor(t)
	wantTally(t, race(racers, func(i int) visitor.Reply {
		return f.either(i).via(v).JSON("/auth/authenticate", "payload", payload)
	}), map[string]int{"ok": 1, "payload_invalid": racers - 1})
}

// One person arrives by a provider whose links are in a column, and by one
// whose links are in a table.
func (f *fleet) testFirstLoginRace(t *testing.T) {
	a, users, links := f.newAccount(), f.count(t, "users"), f.count(t, "users_sso_links WHERE source <> '#generation'")
	visitors, lasts := make([]*visitor.Visitor, racers), make([]finish, racers)
	for i := range racers {
		visitors[i] = f.either(i).via(newVisitor(t))
		lasts[i] = byRedirect([]string{"google", "sbiam"}[i/2%2])(t, visitors[i], a)
	}
	wantTally(t, race(racers, func(i int) visitor.Reply { return lasts[i](visitors[i]) }), map[string]int{"ok": racers})
	users, links = f.count(t, "users")-users, f.count(t, "users_sso_links WHERE source <> '#generation'")-links
	if linked := f.count(t, "users WHERE ven_user_id = '"+a.ID+"'"); users != 1 || links != 1 || linked != 1 {
		t.Errorf("got %d new users, %d new links and %d stamped rows, want one of each", users, links, linked)
	}
	for _, v := range visitors {
		wantSignedIn(t, v, a)
	}
}

func (f *fleet) testRefreshRace(t *testing.T) {
	members := f.expiredMembers(t, f.a)
	f.setFault(onRefresh(func(w http.ResponseWriter, c call) {
		time.Sleep(3 * time.Second)
		c.pass(w)
	}))
	defer f.setFault(nil)
	together(t, members, func(t *testing.T, _ string, m member) {
		wantTally(t, race(racers, func(i int) visitor.Reply { return f.either(i).via(m.v).Get("/api/upstream") }), map[string]int{"ok": racers})
	})
	if auth, oidc := f.auth.Refreshes(), f.oidc.Refreshes(); auth != 1 || oidc != 1 {
		t.Errorf("the auth server had %d refreshes and the OpenID provider %d, want one each", auth, oidc)
	}
}

// expiredMembers signs someone in by each refreshable way, with a token that has expired.
func (u *upstreams) expiredMembers(t *testing.T, i *instance) map[string]member {
	t.Helper()
	members := map[string]member{}
	u.withExpiredTokens(func() {
		for name, by := range refreshable {
			members[name] = u.newMember(t, i, by)
		}
	})
	return members
}

func TestInstancesShareTheRateLimit(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.MariaDB)).startBoth("AUTH_RATE_LIMIT=5", "TRUSTED_PROXIES=127.0.0.1")
	for _, client := range []string{"192.0.2.1", "192.0.2.2"} {
		v := newVisitor(t).With("X-Forwarded-For", client)
		wantTally(t, race(20, func(i int) visitor.Reply { return f.either(i).via(v).Get("/auth/callback?state=x") }),
			map[string]int{"sso_state_mismatch": 5, "rate_limited": 15})
	}
}

func TestInstancesStartTogetherOnOneSQLiteFile(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.SQLite)).startBoth()
	m := f.newMember(t, f.a, func(t *testing.T, v *visitor.Visitor, a bridgetest.Account) finish {
		last := byRedirect("oidc")(t, v, a)
		return func(v *visitor.Visitor) visitor.Reply { return last(f.b.via(v)) }
	})
	wantSignedIn(t, m.v, m.Account)
}
