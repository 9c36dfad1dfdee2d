package scim_test

import (
	"testing"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
)

// The count is of the callback, and includes the session store's statements.
func TestARepeatLoginMakesFewStatements(t *testing.T) {
	a := newApp(t, testserver.NewDatabase(t, testserver.Postgres))
	f, d, at := a.addMortalInstance(), a.customer("acme"), idp().Config()
	d.group("Staff", d.user("kim@acme.test"))
	require(t, a.conns.Create(t.Context(), connection.Connection{
		ID: "plain", Tenant: "plain", Domains: []string{"plain.test"}, Enabled: true, Roles: map[string]string{"Staff": "member"},
		OIDC: connection.OIDC{Issuer: at.Issuer, ClientID: at.ClientID, ClientSecret: principal.Secret(at.ClientSecret)},
	}))
	count := func(email string) (made int64) {
		for range 3 {
			v := a.visitor(1)
			callback := a.beginLogin(v, email, "Staff")
			before := f.left.Load()
			v.Get(callback)
			made = before - f.left.Load()
			a.wantStatus(200, v)
		}
		return made
	}
	listed, plain := count("kim@acme.test"), count("kim@plain.test")
	if t.Logf("%d statements with a directory, and %d without", listed, plain); plain > 15 || listed > plain+2 {
		t.Error("want at most 15, and 2 more for the directory")
	}
}
