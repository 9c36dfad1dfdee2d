package connection_test

import (
	"context"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// eachProtocol runs test with customers that all name one issuer, and then one entity ID.
func eachProtocol(t *testing.T, test func(t *testing.T, customer func(id string) connection.Connection)) {
	t.Run("oidc", func(t *testing.T) { test(t, customer) })
	t.Run("saml", func(t *testing.T) {
		test(t, func(id string) connection.Connection {
			c := customer(id)
			c.OIDC, c.SAML = connection.OIDC{}, connection.SAML{Metadata: samlFake().MetadataURL}
			return c
		})
	})
}

func syncing(s *settings) { s.policy.SyncProfile = true }

func TestNoClaimReachesOutsideTheDomains(t *testing.T) {
	eachProtocol(t, func(t *testing.T, customer func(string) connection.Connection) {
		var last bridge.Login
		a := newApp(t, syncing, func(s *settings) {
			s.bridge.OnLogin = func(_ *http.Request, l bridge.Login) error { last = l; return nil }
		})
		globex := customer("globex")
		globex.Roles, globex.PendingDomains = map[string]string{"Staff": "member"}, []string{"acme.test", "host.test"}
		a.create(customer("acme"), globex)
		a.register(principal.User{Email: "boss@host.test", Phone: "+852 91234567", Roles: []string{"admin"}})
		victim := a.signIn("acme", kim)
		victimID, before := victim.in(), a.rows()

		for _, email := range []string{
			"kim@acme.test", "boss@host.test", "", "globex.test", "@globex.test", "lou@eu.globex.test", "lou@notglobex.test", "lou@globex.test.",
			"kim@acme.test@globex.test", "lou@globex.test@acme.test", "lou@globex.test,kim@acme.test", "lou@globex.teſt",
		} {
			a.signIn("globex", bridgetest.Account{ID: kim.ID, Email: email, Groups: []string{"Staff"}}).refused(principal.ErrForbidden)
		}
		if !reflect.DeepEqual(a.rows(), before) {
			t.Fatalf("refusals changed the rows to %+v", a.rows())
		}

		// All but the address is someone else's.
		lou := bridgetest.Account{
			ID: kim.ID, Email: "Lou@GLOBEX.test", Phone: "+85291234567", Roles: []string{"admin", "member"}, Groups: []string{"admin", "staff"},
			Claims: map[string]any{"tid": "tenant-acme", "hd": "acme.test", "phone_number_verified": "true"},
		}
		id := a.signIn("globex", lou).in()
		if got := a.row(id).User; len(a.rows()) != 3 || got.Email != "lou@globex.test" || got.Phone != "" || len(got.Roles) > 0 {
			t.Errorf("signed in as %+v", got)
		}
		if p := last.Principal; p.Tenant != (principal.Tenant{ID: "tenant-globex"}) || p.Source != "connection:globex" || p.Phone != "" {
			t.Errorf("the principal has %+v, %q and %q", p.Tenant, p.Source, p.Phone)
		}
		// A link is no help to an address outside.
		a.signIn("globex", bridgetest.Account{ID: kim.ID, Email: kim.Email}).refused(principal.ErrForbidden)
		for _, row := range before {
			if !reflect.DeepEqual(a.row(row.User.ID), row) {
				t.Errorf("changed to %+v", a.row(row.User.ID))
			}
		}
		if victim.in() != victimID {
			t.Error("the other customer's user changed")
		}
	})
}

func TestALinkDoesNotFollowARowOutOfTheDomains(t *testing.T) {
	for name, move := range map[string]func(a *app, id string){
		"the host changes the address": func(a *app, id string) {
			row := a.row(id)
			row.User.Email = "kim@home.test"
			a.users.Put(row)
		},
		"the domain changes hands": func(a *app, _ string) {
			a.update("acme", func(c *connection.Connection) { c.Domains = []string{"other.test"} })
			a.update("globex", func(c *connection.Connection) { c.Domains = append(c.Domains, "acme.test") })
		},
	} {
		t.Run(name, func(t *testing.T) {
			a, acme := newApp(t, syncing), customer("acme")
			acme.Domains, acme.Roles = append(acme.Domains, "other.test"), map[string]string{"Admins": "admin"}
			a.create(acme, customer("globex"))
			id := a.signIn("acme", kim).in()
			move(a, id)
			before := a.rows()
			a.signIn("acme", bridgetest.Account{ID: kim.ID, Email: "x@other.test", Name: "X", Groups: []string{"Admins"}}).refused(principal.ErrForbidden)
			if !reflect.DeepEqual(a.rows(), before) {
				t.Errorf("the rows became %+v", a.rows())
			}
		})
	}
}

func TestAResolverOfTheHostsIsHeldToTheDomainsToo(t *testing.T) {
	a := newApp(t, func(s *settings) {
		s.bridge.Resolver = resolver.Func(func(context.Context, principal.UserPrincipal) (principal.User, error) {
			return principal.User{ID: "1", Email: "lou@globex.test"}, nil
		})
	})
	a.create(customer("acme"), customer("globex"))
	a.signIn("acme", kim).refused(principal.ErrForbidden)
}

func TestADomainThatChangesHandsTakesItsUsersAlong(t *testing.T) {
	a, ctx := newApp(t), t.Context()
	a.create(customer("acme"), customer("globex"))
	a.register(principal.User{Email: "leaver@acme.test"})
	leaver, stayer := bridgetest.Account{ID: "leaver", Email: "leaver@acme.test"}, a.signIn("acme", kim)
	id := stayer.in()
	directory := bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(ctx, "acme"))(t)}
	kimAtAcme := must(directory.CreateUser(ctx, kim))(t)
	check(t, directory.SetActive(ctx, must(directory.CreateUser(ctx, leaver))(t), false))

	a.update("acme", func(c *connection.Connection) { c.Domains = nil })
	stayer.out()
	a.update("globex", func(c *connection.Connection) { c.Domains = []string{"acme.test"} })
	stayer = a.signIn("globex", kim)
	_ = directory.SetActive(ctx, kimAtAcme, false) // whatever it is told, nothing may come of it
	if stayer.in() != id {
		t.Error("the user has a second row")
	}
	a.signIn("oidc", kim).in()

	check(t, a.Delete(ctx, "acme"))
	a.withPassword(leaver.Email, secretWord).refused(principal.ErrDeactivated)
	leaverID := a.signIn("globex", leaver).in()
	check(t, a.Reactivate(ctx, leaverID))
	a.withPassword(leaver.Email, secretWord).in()
}

func TestADeactivationFollowsTheRowOutOfTheDomains(t *testing.T) {
	a, ctx := newApp(t), t.Context()
	a.create(customer("acme"))
	id := a.register(principal.User{Email: kim.Email})
	directory := bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(ctx, "acme"))(t)}
	check(t, directory.SetActive(ctx, must(directory.CreateUser(ctx, kim))(t), false))
	a.update("acme", func(c *connection.Connection) { c.Enabled = false })
	a.withPassword(kim.Email, secretWord).refused(principal.ErrDeactivated)
	a.register(principal.User{ID: id, Email: "kim@home.test"})
	a.withPassword("kim@home.test", secretWord).refused(principal.ErrDeactivated)
}

func TestOneCustomersCodeIsNoUseAtAnothersCallback(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"), customer("globex"))
	fakes()[0].SetAccount(kim)
	v := a.visitor().Browser()
	back := v.Get(v.Get("/auth/globex/redirect?login_hint=kim").Next()).Next()
	person{a.visitor(), v.Get(strings.Replace(back, "/globex/", "/acme/", 1)), t}.refused(principal.ErrStateMismatch)
}

func TestASwappedProviderSharesNoSubjectsWithTheLast(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	first := a.signIn("acme", bridgetest.Account{ID: "1", Email: kim.Email})
	id := first.in()
	a.update("acme", func(c *connection.Connection) { c.OIDC.ClientSecret = oidcAt(fakes()[0]).ClientSecret })
	first.in()

	a.update("acme", func(c *connection.Connection) { c.OIDC.Issuer = fakes()[1].URL })
	first.out()
	// The old provider's secret is not sent to the new one.
	a.signIn("acme", kim).refused(principal.ErrTokenExchangeFailed)
	a.update("acme", func(c *connection.Connection) { c.OIDC = oidcAt(fakes()[1]) })
	if a.signIn("acme", bridgetest.Account{ID: "1", Email: "pat@acme.test"}).in() == id {
		t.Error("the new provider's subject 1 is the old one's")
	}
	if a.signIn("acme", bridgetest.Account{ID: "2", Email: kim.Email}).in() != id {
		t.Error("the user did not find their row again")
	}
}

func TestRolesComeByTheMapAndLeaveTheHostsAlone(t *testing.T) {
	eachProtocol(t, func(t *testing.T, customer func(string) connection.Connection) {
		a, ctx := newApp(t), t.Context()
		a.create(customer("acme"))
		id := a.register(principal.User{Email: kim.Email, Roles: []string{"billing"}})
		in := func(groups ...string) {
			a.signIn("acme", bridgetest.Account{ID: kim.ID, Email: kim.Email, Groups: groups}).in()
		}
		in("Staff")
		a.wantRoles(id, "billing")
		a.update("acme", func(c *connection.Connection) { c.Roles = map[string]string{"Staff": "member", "Leads": "admin"} })
		in("Staff", "Leads", "billing", "owner")
		a.wantRoles(id, "admin", "billing", "member")
		a.update("acme", func(c *connection.Connection) { delete(c.Roles, "Leads") })
		in("Staff", "Leads")
		a.wantRoles(id, "billing", "member")
		in()
		a.wantRoles(id, "billing")

		directory := bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(ctx, "acme"))(t)}
		must(directory.CreateGroup(ctx, "Staff", must(directory.CreateUser(ctx, kim))(t)))(t)
		in()
		a.wantRoles(id, "billing", "member")
		a.update("acme", func(c *connection.Connection) { c.Roles["Staff"] = "editor" })
		a.wantRoles(id, "billing", "editor")
	})
}
