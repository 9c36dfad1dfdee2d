package connection_test

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

func TestRequiredClosesEveryOtherWayIn(t *testing.T) {
	a := newApp(t, func(s *settings) {
		s.Exempt = func(_ context.Context, email string) (bool, error) {
			if email == "unsure@acme.test" {
				return true, errors.New("the list is down")
			}
			return email == "rescue@acme.test", nil
		}
	})
	acme := customer("acme")
	acme.PendingDomains = []string{"host.test"}
	a.create(acme)
	for _, email := range []string{kim.Email, "rescue@acme.test", "unsure@acme.test", "boss@host.test", "pat@eu.acme.test"} {
		a.register(principal.User{Email: email})
	}
	a.signIn("oidc", kim).in()
	a.update("acme", func(c *connection.Connection) { c.Required = true })

	for _, try := range [][2]string{{kim.Email, secretWord}, {"KIM@acme.test", "wrong"}, {"nobody@acme.test", "wrong"}} {
		a.withPassword(try[0], try[1]).answer.Want(t, 403, "sso_required")
	}
	a.signIn("oidc", kim).refused(principal.ErrSSORequired)
	// The link leads to the row whatever address the provider gives.
	a.signIn("oidc", bridgetest.Account{ID: kim.ID, Email: "kim@home.test"}).refused(principal.ErrSSORequired)
	a.withPassword("unsure@acme.test", secretWord).refused(principal.ErrStoreUnavailable)

	a.signIn("acme", kim).in()
	for _, email := range []string{"Rescue@acme.test", "boss@host.test", "pat@eu.acme.test"} {
		a.withPassword(email, secretWord).in()
	}
	a.update("acme", func(c *connection.Connection) { c.Enabled = false })
	a.withPassword(kim.Email, secretWord).refused(principal.ErrSSORequired)
	a.update("acme", func(c *connection.Connection) { c.Required = false })
	a.withPassword(kim.Email, secretWord).in()

	unready := customer("globex") // one that has never been on requires nothing yet
	unready.Enabled, unready.Required = false, true
	a.create(unready)
	a.register(principal.User{Email: "lou@globex.test"})
	a.withPassword("lou@globex.test", secretWord).in()
}

func TestSessionsAreRevalidatedAndEndedThroughTheConnection(t *testing.T) {
	a := newApp(t, func(s *settings) { s.bridge.Sessions.Revalidate = 2 * time.Minute })
	a.create(customer("acme"))
	account := bridgetest.Account{ID: "revalidated", Email: "pat@acme.test"}
	p := a.signIn("acme", account)
	if to := p.Browser().Form("/auth/logout").Next(); !strings.HasPrefix(to, fakes()[0].URL) {
		t.Errorf("logout leads to %s", to)
	}

	p = a.signIn("acme", account)
	refreshes := fakes()[0].Refreshes()
	a.clock.Advance(3 * time.Minute)
	if p.in(); fakes()[0].Refreshes() == refreshes {
		t.Error("the provider was not asked")
	}
	account.Email = "pat@elsewhere.test"
	fakes()[0].SetAccount(account)
	a.clock.Advance(3 * time.Minute)
	p.out()
}
