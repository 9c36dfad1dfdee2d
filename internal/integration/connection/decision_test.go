package connection_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

func (a *app) directory(id string) bridgetest.SCIM {
	return bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(a.t.Context(), id))(a.t)}
}

func TestWhatIsStoredHoldsFromTheNextRecheckThoughNoSessionWasEnded(t *testing.T) {
	for name, remove := range map[string]func(*app, bridgetest.SCIM, string) error{
		"a deactivation": func(a *app, d bridgetest.SCIM, id string) error { return d.SetActive(a.t.Context(), id, false) },
		"required": func(a *app, _ bridgetest.SCIM, _ string) error {
			return a.Update(a.t.Context(), "acme", func(c *connection.Connection) error { c.Required = true; return nil })
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := newApp(t)
			a.create(customer("acme"))
			a.register(principal.User{Email: kim.Email})
			directory := a.directory("acme")
			id := must(directory.CreateUser(t.Context(), kim))(t)
			byPassword := a.withPassword(kim.Email, secretWord)
			byPassword.in()
			a.store.Down.Store(true) // as if the instance died once the change was stored
			_ = remove(a, directory, id)
			a.store.Down.Store(false)
			a.clock.Advance(61 * time.Second)
			byPassword.out()
		})
	}
}

func TestATokenWithNoOriginEndsWithItsUsersConnection(t *testing.T) {
	for _, storeDown := range []bool{false, true} {
		a := newApp(t)
		acme := customer("acme")
		acme.Required = true
		a.create(acme)
		user := principal.User{ID: a.signIn("acme", kim).in()}
		issuer := must(apptoken.New(a.bridge.Sessions(), apptoken.Config{Keys: rig.Keys("first"), Now: a.clock.Now}))(t)
		token := string(must(issuer.Issue(t.Context(), session.Session{User: user}, principal.Tokens{}))(t))
		a.clock.Advance(2 * time.Minute)
		must(issuer.Verify(t.Context(), token))(t)

		a.store.Down.Store(storeDown)
		if err := a.Delete(t.Context(), "acme"); (err != nil) != storeDown {
			t.Fatalf("Delete: %v", err)
		}
		if a.store.Down.Store(false); storeDown {
			a.clock.Advance(61 * time.Second)
		}
		_, err := issuer.Verify(t.Context(), token)
		wantCode(t, err, principal.ErrTokenInvalid)
	}
}

func TestALeaversRefusedLoginWritesNothing(t *testing.T) {
	linked := 0
	a := newApp(t, func(s *settings) {
		s.policy.AfterLink = func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
			if p.Via != principal.ViaSCIM {
				linked++
			}
			return nil
		}
	})
	acme := customer("acme")
	acme.Roles = map[string]string{"Admins": "admin"}
	a.create(acme)
	directory := a.directory("acme")
	check(t, directory.DeleteUser(t.Context(), must(directory.CreateUser(t.Context(), kim))(t)))
	claiming := kim
	claiming.Claims = map[string]any{"groups": []string{"Admins"}}
	a.signIn("acme", claiming).refused(principal.ErrDeactivated)
	a.wantRoles(a.rows()[0].User.ID)
	if links := must(a.users.Find(t.Context(), resolver.Query{Source: "connection:acme", Subject: kim.ID}))(t); len(links)+linked > 0 {
		t.Errorf("%d links, and %d calls of AfterLink", len(links), linked)
	}
}

func TestAHostThatCannotEndItsSessionsIsRefusedAtStartUp(t *testing.T) {
	host := bridge.HostSession{
		Start: func(http.ResponseWriter, *http.Request, bridge.Login) error { return nil },
		End:   func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
	}
	start := func() error {
		registry := must(connection.New(testserver.NewDatabase(t, testserver.SQLite).Open(t), connection.Config{}))(t)
		linker := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
		_, err := bridge.New(bridge.Config{BaseURL: "http://localhost", Resolver: linker, Connections: registry, HostSession: host})
		if err == nil {
			_, err = scim.New(registry, scim.Config{})
		}
		return err
	}
	for _, refusedBy := range []string{"connection: ", "scim: "} {
		if err := fmt.Sprint(start()); !strings.HasPrefix(err, refusedBy) || !strings.Contains(err, "needs EndUser") {
			t.Errorf("got %s, want a refusal by %s", err, refusedBy)
		}
		host.EndConnection = func(context.Context, string) error { return nil }
	}
	host.EndUser = host.EndConnection
	check(t, start())
}

func TestAConnectionThatGoesOffDuringAHookMakesNoUser(t *testing.T) {
	var a *app
	a = newApp(t, func(s *settings) {
		s.policy.Provision = func(context.Context, principal.UserPrincipal, *resolver.Profile) error {
			a.update("acme", func(c *connection.Connection) { c.Enabled = false })
			return nil
		}
	})
	a.create(customer("acme"))
	a.signIn("acme", kim).refused(principal.ErrForbidden)
	if rows := a.rows(); len(rows) > 0 {
		t.Errorf("the login left %d users", len(rows))
	}
}
