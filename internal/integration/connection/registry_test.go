package connection_test

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
)

var kim = bridgetest.Account{ID: "kim", Email: "kim@acme.test", Name: "Kim Lee"}

func TestLifeOfAConnectionOnTwoInstances(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s, ctx := newSite(t, db), t.Context()
		one, two := s.start(), s.start()
		acme := customer("acme")
		acme.Label, acme.Roles, acme.PendingDomains = "艾克米 🚀 'Co'", map[string]string{"Staff": "member"}, []string{"acme.example"}
		globex := customer("globex")
		globex.OIDC, globex.SAML = connection.OIDC{}, connection.SAML{Metadata: "\ufeff" + samlFake().Metadata()}
		two.visitor().JSON("/auth/sso", "email", kim.Email).Want(t, 404, "sso_not_configured")
		one.create(acme, globex)

		acme.OIDC.ClientSecret = ""
		if got := must(two.List(ctx, connection.ListOptions{}))(t); !reflect.DeepEqual(got, []connection.Connection{acme, globex}) {
			t.Fatalf("listed %+v", got)
		}
		for opts, want := range map[connection.ListOptions]string{{Limit: 1}: "acme", {After: "acme"}: "globex", {Tenant: "tenant-globex"}: "globex"} {
			if got := must(two.List(ctx, opts))(t); len(got) != 1 || got[0].ID != want {
				t.Errorf("%+v lists %+v", opts, got)
			}
		}
		if to := two.visitor().JSON("/auth/sso", "email", " Kim@ACME.test").Want(t, 200, "").Field("redirect_url"); !strings.Contains(to, "login_hint=Kim") {
			t.Errorf("sent to %s", to)
		}
		for _, email := range []string{"kim@acme.example", "kim@eu.acme.test", "kim@acme.test\x00", "kim@ａcme.test"} {
			if r := two.visitor().JSON("/auth/sso", "email", email); r.Status/100 != 4 {
				t.Errorf("%q: %d %s", email, r.Status, r.Body)
			}
		}

		atAcme, atGlobex := two.signIn("acme", kim), two.signIn("globex", bridgetest.Account{ID: "lou", Email: "lou@globex.test"})
		id := atAcme.in()
		one.update("acme", func(c *connection.Connection) { c.Label = "Acme" })
		atAcme.in()
		one.update("acme", func(c *connection.Connection) { c.Enabled = false })
		atAcme.out()
		two.visitor().JSON("/auth/sso", "email", kim.Email).Want(t, 404, "sso_not_configured")
		two.signIn("acme", kim).out()
		one.update("acme", func(c *connection.Connection) { c.Enabled = true })
		if atAcme = two.signIn("acme", kim); atAcme.in() != id {
			t.Error("the user has a second row")
		}

		directory := bridgetest.SCIM{URL: one.scim.URL(), Token: must(one.NewSCIMToken(ctx, "acme"))(t)}
		leaver := bridgetest.Account{ID: "leaver", Email: "leaver@acme.test"}
		check(t, directory.SetActive(ctx, must(directory.CreateUser(ctx, leaver))(t), false))
		two.signIn("acme", leaver).refused(principal.ErrDeactivated)

		check(t, one.Delete(ctx, "acme"))
		atAcme.out()
		atGlobex.in()
		_, err := two.Get(ctx, "acme")
		wantCode(t, err, principal.ErrNotFound)
		wantCode(t, two.Delete(ctx, "acme"), principal.ErrNotFound)
		wantCode(t, two.Create(ctx, customer("acme")), principal.ErrIdentityConflict)
		if _, err := directory.CreateUser(ctx, kim); err == nil {
			t.Error("the SCIM token outlived its connection")
		}
		two.update("globex", func(c *connection.Connection) { c.Domains = append(c.Domains, "acme.test") })
	})
}

func TestRacesHaveOneWinnerAndLoseNoChange(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s := newSite(t, db)
		apps := []*app{s.start(), s.start()}
		var won atomic.Int32
		rig.Together(8, func(i int) {
			c := connection.Connection{ID: fmt.Sprint("c", i), Domains: []string{fmt.Sprint("a", i, ".test"), "wanted.test"}}
			if err := apps[i%2].Create(t.Context(), c); err == nil {
				won.Add(1)
			} else if !errors.Is(err, principal.ErrIdentityConflict) {
				t.Error(err)
			}
		})
		all := must(apps[0].List(t.Context(), connection.ListOptions{}))(t)
		if won.Load() != 1 || len(all) != 1 {
			t.Fatalf("%d won, and %d are stored", won.Load(), len(all))
		}
		rig.Together(8, func(i int) {
			if err := apps[i%2].Update(t.Context(), all[0].ID, func(c *connection.Connection) error {
				c.Domains = append(c.Domains, fmt.Sprint("a", i, ".test"))
				return nil
			}); err != nil {
				t.Error(err)
			}
		})
		if got := must(apps[1].Get(t.Context(), all[0].ID))(t).Domains; len(got) != 9 {
			t.Errorf("domains %q", got)
		}
	})
}

func TestSchemaIsWhatMigrateRuns(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		conns := must(connection.New(db.DB, connection.Config{Table: "customers"}))(t)
		if _, err := conns.Get(t.Context(), "acme"); err == nil || !strings.Contains(err.Error(), "Migrate") {
			t.Errorf("with no tables: %v", err)
		}
		for statement := range strings.SplitSeq(strings.TrimSuffix(must(conns.Schema(db.Dialect))(t), ";\n"), ";\n") {
			must(db.DB.Exec(statement))(t)
		}
		_, err := conns.Get(t.Context(), "acme")
		wantCode(t, err, principal.ErrNotFound)
		if err := conns.Create(t.Context(), customer("acme")); err == nil || !strings.Contains(err.Error(), "bridge.New") {
			t.Errorf("with no bridge: %v", err)
		}
		newSite(t, db).start(func(s *settings) { s.Table = "customers" }).create(customer("acme"))
	})
}

func TestMistakesAreNamedAndStoreNothing(t *testing.T) {
	a := newApp(t)
	for want, edit := range map[string]func(*connection.Connection){
		"lower-case letters": func(c *connection.Connection) { c.ID = "Acme/2" },
		"is taken":           func(c *connection.Connection) { c.ID = "oidc" },
		"is not a domain":    func(c *connection.Connection) { c.Domains = []string{"*.acme.test"} },
		"at most 100":        func(c *connection.Connection) { c.PendingDomains = slices.Repeat([]string{"a.test"}, 100) },
		"not both":           func(c *connection.Connection) { c.SAML.Metadata = "<x/>" },
		"to be enabled":      func(c *connection.Connection) { c.OIDC = connection.OIDC{} },
		"a client ID":        func(c *connection.Connection) { c.OIDC.ClientID = "" },
		"https://":           func(c *connection.Connection) { c.OIDC.Issuer = "http://idp.acme.test" },
		"a group and a role": func(c *connection.Connection) { c.Roles = map[string]string{"Staff": ""} },
		"label":              func(c *connection.Connection) { c.Label = "a\nb" },
		"is not XML":         func(c *connection.Connection) { c.OIDC, c.SAML.Metadata = connection.OIDC{}, "metadata.xml" },
		"256 KiB": func(c *connection.Connection) {
			c.OIDC, c.SAML.Metadata = connection.OIDC{}, strings.Repeat("<", 1<<20)
		},
	} {
		c := customer("acme")
		edit(&c)
		if err := a.Create(t.Context(), c); principal.CodeOf(err).Status()/100 != 4 || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	a.create(customer("acme"))
	wantCode(t, a.Update(t.Context(), "acme", func(c *connection.Connection) error { c.ID = "other"; return nil }), principal.ErrInvalidRequest)
	if all := must(a.List(t.Context(), connection.ListOptions{}))(t); len(all) != 1 {
		t.Errorf("stored %+v", all)
	}
}

func TestAChangeThatWasCutShortIsFinishedByRepeatingIt(t *testing.T) {
	for name, change := range map[string]func(*app) error{
		"delete": func(a *app) error { return a.Delete(t.Context(), "acme") },
		"disable": func(a *app) error {
			return a.Update(t.Context(), "acme", func(c *connection.Connection) error { c.Enabled = false; return nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := newApp(t)
			a.create(customer("acme"))
			p := a.signIn("acme", kim)
			a.store.Down.Store(true)
			if err := change(a); !errors.Is(err, rig.ErrDown) {
				t.Fatalf("got %v", err)
			}
			a.store.Down.Store(false)
			p.in()
			check(t, change(a))
			p.out()
		})
	}
}

func TestSecretsAreSealedAndSurviveARotation(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s := newSite(t, db)
		under := func(seeds ...string) *app { return s.start(func(s *settings) { s.bridge.Keys = rig.Keys(seeds...) }) }
		old, both := under("old"), under("new", "old")
		old.create(customer("acme"), customer("globex"))
		token, link := must(old.NewSCIMToken(t.Context(), "acme"))(t), must(old.NewSetupLink(t.Context(), "acme", 0))(t)
		var stored string
		check(t, db.DB.QueryRow("SELECT data FROM ssobridge_connections WHERE id = 'acme'").Scan(&stored))
		for _, secret := range []principal.Secret{customer("acme").OIDC.ClientSecret, token[len(token)-43:], link[len(link)-43:]} {
			if strings.Contains(stored, string(secret)) {
				t.Errorf("%s holds a secret", stored)
			}
		}
		says := func(a *app, text string) bool { return strings.Contains(a.bridge.Check(t.Context()).String(), text) }
		lou := bridgetest.Account{ID: "lou", Email: "lou@globex.test"}

		both.signIn("acme", kim).in()
		if !says(both, "1 of them, such as globex, are encrypted under a previous key") {
			t.Error("Check does not warn")
		}
		early := under("new")
		early.signIn("acme", kim).in()
		early.signIn("globex", lou).refused(principal.ErrUpstreamUnavailable)
		if !says(early, "no key opens") || early.Reseal(t.Context()) == nil {
			t.Error("the lost key is not reported")
		}
		check(t, both.Migrate(t.Context()))
		early.signIn("globex", lou).in()
		if says(early, "Connections: no key") || says(early, "previous key") {
			t.Error("Check still complains")
		}
	})
}

func TestTwoSCIMTokensAreLive(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"), customer("globex"))
	var tokens []string
	for range 3 {
		tokens = append(tokens, string(must(a.NewSCIMToken(t.Context(), "acme"))(t)))
	}
	tokens = append(tokens, strings.Replace(tokens[2], "acme", "globex", 1))
	want := func(statuses ...int) {
		t.Helper()
		for i, token := range tokens {
			if got := a.visitor().Bearer(token).Get("/scim/v2/Users").Status; got != statuses[i] {
				t.Errorf("token %d: %d", i, got)
			}
		}
	}
	want(401, 200, 200, 401)
	check(t, a.RevokeSCIMTokens(t.Context(), "acme", 1))
	want(401, 401, 200, 401)
	check(t, a.RevokeSCIMTokens(t.Context(), "acme", 0))
	want(401, 401, 401, 401)
}

func TestADatabaseThatIsDownIsNoAnswer(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	a.register(principal.User{Email: "pat@acme.test"})
	p, d := a.signIn("acme", kim), a.admin("acme")
	must(a.db.DB.Exec("DROP TABLE ssobridge_connections"))(t)
	a.visitor().JSON("/auth/sso", "email", kim.Email).Want(t, 503, "store_unavailable")
	a.withPassword("pat@acme.test", secretWord).refused(principal.ErrStoreUnavailable)
	wantText(t, d.Get(d.page).Want(t, 503, "store_unavailable"), "Back to the set-up page")
	if a.bridge.Check(t.Context()).Err() == nil {
		t.Error("Check finds nothing")
	}
	p.in() // a signed-in request reads no connection, until its re-check
	a.clock.Advance(5 * time.Minute)
	p.Get("/").Want(t, 503, "store_unavailable")
}
