package formats_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// Some of these tests need rows and links that the fixtures lack. They add them by
// the resolver alone, as ea5f512 did, so that the connection has no member for them.

// earlierLogin stores what a login by a connection did in ea5f512, and returns the user's ID.
func (a upgraded) earlierLogin(id, subject, email string) string {
	return must(a.linker.Resolve(a.t.Context(), principal.UserPrincipal{
		Source: principal.SourceConnection + id, Subject: subject, Email: email, EmailVerified: true,
		May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
	})).ID
}

// byOwnProvider returns the code with which the app's own provider is refused for an address.
func (a upgraded) byOwnProvider(email string) string {
	a.provider.user = principal.UserPrincipal{
		Source: source, Subject: "own-" + email, May: principal.MayLink | principal.MayAdopt, Email: email, EmailVerified: true,
	}
	v := a.visitor("").Browser()
	return v.Get("/auth/callback?code=code&" + must(url.Parse(v.Get("/auth/oidc/redirect").Location())).RawQuery).Code()
}

func (a upgraded) patch(userID, path string, value any) {
	a.t.Helper()
	body := map[string]any{"Operations": []any{map[string]any{"op": "replace", "path": path, "value": value}}}
	require(a.t, a.directory(a.held["scim_token"]).Do(a.t.Context(), http.MethodPatch, "/Users/"+userID, body, nil))
}

func TestEarlierUsersAreMembers(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx := t.Context()
		t.Cleanup(func() { a.conns.Close() })
		same(t, "[{acme tenant-acme 13 [manager member] true} {acme tenant-acme 14 [member] false} {acme tenant-acme 15 [] false} "+
			"{acme tenant-acme 16 [manager] true} {acme tenant-acme 17 [] false}]", must(a.conns.Members(ctx, "acme", connection.ListOptions{})))
		same(t, "[member]", must(a.conns.Member(ctx, "globex", a.held["gil_id"])).Roles)

		// Listing them before the directory's next call does not lose the release's unfinished tasks.
		require(t, a.conns.Sync(ctx))
		same(t, "0 manager", len(must(a.bridge.Sessions().List(ctx, a.held["sam_id"]))), a.column("role", "jo@acme.test"))
	})
}

func TestAChangeOfTheMapReachesEarlierUsers(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		for _, id := range []string{"acme", "globex"} {
			require(t, a.conns.Update(t.Context(), id, func(c *connection.Connection) error {
				c.Roles = map[string]string{"IT": "admin"}
				return nil
			}))
		}
		same(t, "admin admin none", a.column("role", "kim@acme.test"), a.column("role", "jo@acme.test"),
			a.column("COALESCE(NULLIF(role, ''), 'none')", "gil@globex.test"))
	})
}

func TestADeactivationReachesBothRowsOfAPair(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx, jo := t.Context(), bridgetest.Account{ID: "jo", Email: "j1042@acme.test"}
		require(t, a.conns.Update(ctx, "acme", func(c *connection.Connection) error {
			c.Required = false
			return nil
		}))
		var found struct{ Resources []struct{ ID string } }
		require(t, a.directory(a.held["scim_token"]).Do(ctx, http.MethodGet, "/Users?filter=userName+eq+%22jo@acme.test%22", nil, &found))
		id, second := found.Resources[0].ID, a.earlierLogin("acme", jo.ID, jo.Email)
		a.patch(id, "userName", jo.Email)
		v, _ := a.byOIDC(jo)
		same(t, second+" [manager]", a.session(v).User.ID, a.seen.User.Roles)

		a.patch(id, "active", false)
		_, reply := a.byOIDC(jo)
		same(t, "401 deactivated deactivated deactivated",
			v.Get("/session").Status, reply.Code(), a.byOwnProvider("jo@acme.test"), a.byOwnProvider(jo.Email))

		a.patch(id, "active", true)
		v, _ = a.byOIDC(jo)
		same(t, second, a.session(v).User.ID, a.byOwnProvider("jo@acme.test"))
	})
}

func TestEarlierLeaversAddressesComeBack(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx, directory := t.Context(), a.directory(a.held["scim_token"])
		require(t, directory.SetActive(ctx, a.held["kim_scim_id"], false))
		must(directory.CreateUser(ctx, bridgetest.Account{ID: "ext-2", Email: "kim@acme.test"}))
		// Sam had no externalId, and Max neither that nor a link.
		must(directory.CreateUser(ctx, bridgetest.Account{ID: "ext-3", Email: "sam@acme.test"}))
		must(directory.CreateUser(ctx, bridgetest.Account{ID: "ext-4", Email: "max@acme.test"}))
		for name, leaver := range map[string]string{"kim": a.held["kim_id"], "sam": a.held["sam_id"], "max": "17"} {
			v, _ := a.byOIDC(bridgetest.Account{ID: "new-" + name, Email: name + "@acme.test"})
			if isBack := a.session(v).User.ID == leaver; isBack != (name == "max") || must(a.conns.Member(ctx, "acme", leaver)).Active != isBack {
				t.Errorf("%s has the leaver's row: %t", name, isBack)
			}
		}
		require(t, a.conns.Close())
	})
}

func TestNameIDsInAnotherCaseStillFindTheirRows(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ann, bob := a.earlierLogin("globex", "Ann@Globex.test", "ann@globex.test"), a.earlierLogin("globex", "Bob@globex.test", "bob@globex.test")
		must(a.linker.Edit(t.Context(), resolver.Edit{UserID: bob, Email: new("robert@globex.test")}))
		for _, login := range [][3]string{
			{ann, "ANN@globex.test", "ann@globex.test"},
			{ann, "Ann@Globex.test", "Ann@globex.test"},
			{bob, "Bob@globex.test", "bob@globex.test"},
			{bob, "bob@globex.test", "bob@globex.test"},
		} {
			v, _ := a.bySAML(bridgetest.Account{ID: login[1], Email: login[2]})
			same(t, login[0], a.session(v).User.ID)
		}
	})
}
