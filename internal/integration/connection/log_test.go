package connection_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

const day = 24 * time.Hour

// eachSite runs a test on each dialect.
func eachSite(t *testing.T, test func(t *testing.T, s *site)) {
	for _, kind := range []testserver.Kind{testserver.SQLite, testserver.Postgres, testserver.MariaDB} {
		t.Run(string(kind), func(t *testing.T) { test(t, newSite(t, testserver.NewDatabase(t, kind))) })
	}
}

// startStill starts an instance that does nothing in the background, so that only Sync does.
func (s *site) startStill(adjust ...func(*settings)) *app {
	a := s.start(adjust...)
	check(s.t, a.Close())
	return a
}

// lastingCustomer is customer, at a provider that still works after the site's clock has moved.
func (s *site) lastingCustomer(id string) connection.Connection {
	if s.onClock == nil {
		s.onClock = bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: s.clock.Now})
		s.t.Cleanup(s.onClock.Close)
	}
	c := customer(id)
	c.OIDC = oidcAt(s.onClock)
	return c
}

// account is someone whose ID is their address's local part, with a mark.
func account(email string) bridgetest.Account {
	local, _, _ := strings.Cut(email, "@")
	return bridgetest.Account{ID: "id-of-" + local, Email: email}
}

func (a *app) directoryOf(id string) bridgetest.SCIM {
	return bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(a.t.Context(), id))(a.t)}
}

func (a *app) logOf(id string) []connection.LogEntry {
	a.t.Helper()
	return must(a.Log(a.t.Context(), id))(a.t)
}

// wantEntry checks the newest entry of acme's log.
func (a *app) wantEntry(email string, outcome principal.Code, words ...string) connection.LogEntry {
	a.t.Helper()
	e := append(a.logOf("acme"), connection.LogEntry{})[0]
	if e.Email != email || e.Outcome != string(outcome) || e.RequestID == "" || a.clock.Now().Sub(e.Time).Abs() > time.Hour ||
		slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(e.Detail, word) }) {
		a.t.Fatalf("the newest entry is %+v, want %q, %s and %q", e, email, outcome, words)
	}
	return e
}

func (s *site) count(table string) (n int) {
	check(s.t, s.db.DB.QueryRow("SELECT COUNT(*) FROM ssobridge_connections_"+table).Scan(&n))
	return n
}

// answerWith begins a login at acme, and comes back with what anyone can make up.
func (a *app) answerWith(query string) visitor.Reply {
	v := a.visitor().Browser()
	state := must(url.Parse(v.Get("/auth/acme/redirect").Next()))(a.t).Query().Get("state")
	return v.Get("/auth/acme/callback?state=" + state + "&" + query)
}

func TestTheLogSaysWhyEachLoginWasRefused(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		const private = "pq: relation billing does not exist"
		a := s.startStill(func(set *settings) {
			set.bridge.OnLogin = func(_ *http.Request, login bridge.Login) error {
				return map[string]error{"hook@acme.test": errors.New(private), "rule@acme.test": principal.Refuse(private)}[login.User.Email]
			}
			set.policy.Admit = func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
				return map[string]error{"resolver@acme.test": errors.New(private)}[p.Email]
			}
		})
		a.create(customer("acme"), customer("globex"))
		a.signIn("acme", account("kim@acme.test")).in()
		if e := a.wantEntry("kim@acme.test", "ok"); e.Detail != "" {
			t.Errorf("a good login has the detail %q", e.Detail)
		}

		a.signIn("acme", account("lee@other.test"))
		a.wantEntry("lee@other.test", principal.ErrForbidden, "verified domain")
		a.signIn("acme", account("hook@acme.test"))
		a.wantEntry("hook@acme.test", principal.ErrResolverFailed, "The app failed")
		a.signIn("acme", account("resolver@acme.test"))
		a.wantEntry("resolver@acme.test", principal.ErrResolverFailed, "The app failed")
		a.signIn("acme", account("rule@acme.test"))
		a.wantEntry("rule@acme.test", principal.ErrForbidden, "a rule of the app")
		twin := a.signIn("acme", bridgetest.Account{ID: "another-kim", Email: "kim@acme.test"})
		e := a.wantEntry("kim@acme.test", principal.ErrIdentityConflict, "another user at your provider")
		wantText(t, twin.Browser().Get(twin.answer.Location()), "Reference: "+e.RequestID)

		directory := a.directoryOf("acme")
		check(t, directory.SetActive(t.Context(), must(directory.CreateUser(t.Context(), account("kim@acme.test")))(t), false))
		a.signIn("acme", account("kim@acme.test"))
		a.wantEntry("kim@acme.test", principal.ErrDeactivated, "active in your directory")

		a.answerWith("error=access_denied&error_description=" + url.QueryEscape("AADSTS50105 用户"))
		a.wantEntry("", principal.ErrAccessDenied, "Assign", "AADSTS50105", "用户")
		a.visitor().Get("/auth/acme/callback?state=made-up&code=a-code-to-keep-out")
		a.wantEntry("", principal.ErrStateMismatch, "begin again")
		a.update("acme", func(c *connection.Connection) { c.OIDC.ClientSecret = "a-mistyped-secret" })
		a.signIn("acme", account("kim@acme.test"))
		a.wantEntry("", principal.ErrTokenExchangeFailed, "client secret")
		a.update("acme", func(c *connection.Connection) { c.OIDC.Issuer = a.url + "/no-provider" })
		a.signIn("acme", account("kim@acme.test"))
		a.wantEntry("", principal.ErrUpstreamUnavailable, "could not be reached")

		a.signIn("oidc", account("staff@acme.test"))
		all := a.logOf("acme")
		for _, secret := range []string{private, "a-mistyped-secret", "a-code-to-keep-out", "eyJ"} {
			if len(all) != 11 || strings.Contains(fmt.Sprint(all), secret) {
				t.Fatalf("want 11 entries, none with %q: %+v", secret, all)
			}
		}
		if other := a.logOf("globex"); len(other) != 0 {
			t.Errorf("another customer's log has %+v", other)
		}
	})
}

func TestTheLogNamesABadSignatureAndAnExpiredCertificate(t *testing.T) {
	s := newSite(t, testserver.NewDatabase(t, testserver.SQLite))
	a, acme := s.startStill(), customer("acme")
	other := bridgetest.NewSAML(bridgetest.SAMLConfig{})
	defer other.Close()
	acme.OIDC, acme.SAML.Metadata = connection.OIDC{}, strings.ReplaceAll(other.Metadata(), other.URL, samlFake().URL)
	a.create(acme)
	a.signIn("acme", account("kim@acme.test")).out()
	a.wantEntry("", principal.ErrTokenExchangeFailed, "no certificate of the IdP verifies it")

	a.update("acme", func(c *connection.Connection) { c.SAML.Metadata = samlFake().Metadata() })
	a.signIn("acme", account("kim@acme.test")).in()
	a.wantEntry("kim@acme.test", "ok")
	a.signIn("acme", account("lee@other.test")).out()
	a.wantEntry("lee@other.test", principal.ErrForbidden, "verified domain")
	s.clock.Advance(11 * 365 * day)
	a.signIn("acme", account("kim@acme.test")).out()
	a.wantEntry("", principal.ErrTokenExchangeFailed, "expired at", "renew it")
}

func TestTheLogHasTheDirectorysRefusedCalls(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		a, ctx := s.startStill(), t.Context()
		a.create(customer("acme"))
		directory := a.directoryOf("acme")
		kim := must(directory.CreateUser(ctx, account("kim@acme.test")))(t)
		if all := a.logOf("acme"); len(all) != 0 {
			t.Fatalf("a good call is in the log: %+v", all)
		}
		api := a.visitor().Bearer(string(directory.Token))
		refused := api.Send(http.MethodPost, "/scim/v2/Users", "application/json", `{"userName":"lee@other.test","password":"their-password"}`)
		if e := a.wantEntry("lee@other.test", principal.ErrInvalidRequest, "POST /Users was refused", "verified domains"); e.RequestID != refused.Header.Get("X-Request-Id") {
			t.Errorf("the entry is %+v, and the reply had %v", e, refused.Header)
		}
		api.Send(http.MethodPost, "/scim/v2/Users", "application/json", `{"userName":"kim@acme.test"}`)
		a.wantEntry("kim@acme.test", principal.ErrIdentityConflict, "userName")
		must(directory.CreateGroup(ctx, "Staff", kim, "no-such-user"))(t)
		a.wantEntry("", principal.ErrInvalidRequest, "POST /Groups took effect", "no-such-user")
		api.Send(http.MethodPut, "/scim/v2/Users/"+kim, "application/json", `{"userName":"kim@other.test","active":false}`).Want(t, 200, "")
		a.wantEntry("kim@acme.test", principal.ErrInvalidRequest, kim+" took effect", "kim@other.test")

		check(t, a.RevokeSCIMTokens(ctx, "acme", 0))
		api.Get("/scim/v2/Users")
		a.wantEntry("", principal.ErrTokenInvalid, "revoked")
		if all := fmt.Sprint(a.logOf("acme")); strings.Contains(all, string(directory.Token)) || strings.Contains(all, "their-password") {
			t.Errorf("the log has a secret: %s", all)
		}
	})
}

func TestStrangersNeitherFillTheLogNorPushEntriesOut(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		a := s.startStill()
		a.create(customer("acme"))
		a.signIn("acme", account("kim@acme.test")).in()
		a.signIn("acme", account("lee@other.test")).out()
		genuine := a.logOf("acme")
		for minute := range 6 {
			for i := range 12 {
				for _, id := range []string{"acme", fmt.Sprint("nobody-", i)} {
					a.visitor().Bearer("scim_" + id + "." + strings.Repeat("A", 43)).Get("/scim/v2/Users")
					a.visitor().Get("/auth/" + id + "/callback?state=made-up")
				}
				a.answerWith(fmt.Sprint("error=access_denied&error_description=", minute*100+i))
			}
			if n := s.count("log"); minute == 0 && n > len(genuine)+3*2*5 { // the requests may fall in two minutes
				t.Fatalf("a minute of strangers wrote %d rows", n)
			}
			s.clock.Advance(time.Minute)
		}
		all := a.logOf("acme")
		if want := len(genuine) + 3*20; s.count("log") != want || len(all) != want || !slices.Equal(all[3*20:], genuine) {
			t.Fatalf("%d rows are stored, and the log is %+v", s.count("log"), all)
		}
	})
}

func TestTheLogIsBoundedAndGoesWithItsConnection(t *testing.T) {
	eachSite(t, func(t *testing.T, s *site) {
		a, ctx := s.startStill(), t.Context()
		a.create(customer("acme"), s.lastingCustomer("globex"))
		directory := a.directoryOf("acme")
		for i := range 103 {
			a.signIn("acme", account("kim@acme.test"))
			if _, err := directory.CreateUser(ctx, account(fmt.Sprintf("%d@other.test", i))); err == nil {
				t.Fatal("a user outside the domains was created")
			}
		}
		if all := a.logOf("acme"); len(all) != 200 || all[0].Email != "102@other.test" || all[198].Email != "3@other.test" {
			t.Fatalf("the log has %d entries, from %+v", len(all), all[0])
		}
		if check(t, a.Sync(ctx)); s.count("log") != 200 {
			t.Fatalf("%d rows are stored", s.count("log"))
		}

		s.clock.Advance(29 * day)
		a.signIn("globex", account("lee@globex.test")).in()
		if check(t, a.Sync(ctx)); len(a.logOf("acme")) != 200 {
			t.Fatal("entries went before their time")
		}
		s.clock.Advance(2 * day)
		if all := a.logOf("acme"); len(all) != 0 {
			t.Fatalf("%d entries are over 30 days old", len(all))
		}
		if check(t, a.Sync(ctx)); s.count("log") != 1 {
			t.Fatalf("%d rows are stored, want globex's", s.count("log"))
		}

		check(t, a.Delete(ctx, "globex"))
		a.visitor().Get("/auth/globex/callback?state=made-up")
		_, err := a.Log(ctx, "globex")
		if wantCode(t, err, principal.ErrNotFound); s.count("log") != 0 {
			t.Fatal("a deleted connection has a log")
		}
		s.clock.Advance(day)
		if check(t, a.Sync(ctx)); s.count("checks") != 1 {
			t.Fatal("a deleted connection is still checked")
		}
	})
}

func TestALoginGoesOnWhenItsLogCannotBeWritten(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	must(a.db.DB.Exec("DROP TABLE ssobridge_connections_log"))(t)
	a.signIn("acme", account("kim@acme.test")).in()
	a.signIn("acme", account("lee@other.test")).refused(principal.ErrForbidden)
}
