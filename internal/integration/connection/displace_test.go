package connection_test

import (
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

func TestASyncedAddressDoesNotEscapeItsConnection(t *testing.T) {
	for code, restrict := range map[principal.Code]func(*app){
		principal.ErrSSORequired: func(a *app) { a.update("acme", func(c *connection.Connection) { c.Required = true }) },
		principal.ErrDeactivated: func(a *app) {
			directory := bridgetest.SCIM{URL: a.scim.URL(), Token: must(a.NewSCIMToken(t.Context(), "acme"))(t)}
			id := must(directory.CreateUser(t.Context(), bridgetest.Account{ID: "leaver", Email: "leaver@acme.test"}))(t)
			check(t, directory.SetActive(t.Context(), id, false))
		},
	} {
		a := newApp(t, func(s *settings) { s.policy.SyncProfile = true })
		a.create(customer("acme"))
		personal := bridgetest.Account{ID: "personal-" + string(code), Email: "leaver@acme.test"}
		id := a.signIn("oidc", personal).in()
		restrict(a)
		personal.Email = "leaver@home.test"
		a.signIn("oidc", personal).refused(code)
		if email := a.row(id).User.Email; email != "leaver@acme.test" {
			t.Errorf("the row's address became %s", email)
		}
	}
}

func TestAnotherSiteCannotSendASignedInUserToACustomersProvider(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"), customer("globex"))
	member := a.signIn("acme", bridgetest.Account{ID: "member", Email: "member@acme.test"})
	member.in()
	for _, c := range []struct {
		site, connection string
		waits            bool
	}{{"cross-site", "globex", true}, {"cross-site", "acme", false}, {"same-origin", "globex", false}} {
		to := member.With("Sec-Fetch-Site", c.site).Get("/auth/" + c.connection + "/redirect").Location()
		if strings.HasPrefix(to, a.url+"/login?") != c.waits {
			t.Errorf("%+v went to %s", c, to)
		}
	}
	if to := a.visitor().With("Sec-Fetch-Site", "cross-site").Get("/auth/globex/redirect").Location(); !strings.Contains(to, "code_challenge=") {
		t.Errorf("a visitor went to %s", to)
	}
}

func TestTheModeRouteCountsConnections(t *testing.T) {
	a := newApp(t)
	mode := a.visitor().Get("/auth/mode")
	if mode.Field("data.sso_enabled") != "true" || mode.Field("data.redirect_url") != a.url+"/login" {
		t.Errorf("got %s", mode.Body)
	}
}

func TestAMistypedAddressGetsTheFormAgain(t *testing.T) {
	page := newApp(t).visitor().Browser().Form("/auth/sso", "email", "staff@acme.tset", "next", "/reports").Want(t, 404, "sso_not_configured")
	for _, text := range []string{`action="/auth/login"`, `value="staff@acme.tset"`, `value="/reports"`} {
		wantText(t, page, text)
	}
}
