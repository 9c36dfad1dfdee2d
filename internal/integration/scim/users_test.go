package scim_test

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestCreateAdoptsTheRowThatIsThere(t *testing.T) {
	a := sqliteApp(t)
	d := a.customer("acme")
	a.exec("INSERT INTO users (email, name, role) VALUES ('Kim@acme.test', 'Kim', 'owner'), ('lee@acme.test', 'Lee', '')")
	kim, lee := a.token("kim@acme.test"), a.token("lee@acme.test")
	d.user("kim@ACME.test")
	d.post("/Users", `{'userName':'lee@acme.test','active':false}`).want(201, "active", "false")
	a.wantRoles("kim@acme.test", "owner")
	a.wantStatus(200, kim)
	a.wantStatus(401, lee)
	a.wantRefused("lee@acme.test", principal.ErrDeactivated)
}

func TestAChangeAppliesWholeOrNotAtAll(t *testing.T) {
	eachApp(t, func(t *testing.T, a *app) {
		d := a.customer("acme")
		a.exec("INSERT INTO users (email) VALUES ('local@acme.test')")
		user := "/Users/" + d.post("/Users", `{'userName':'kim','displayName':'Kim','emails':[{'type':'work','value':'kim@acme.test'}]}`).want(201).field("id")
		d.user("lee@acme.test")
		before, kim := d.get(user).Body, a.token("kim@acme.test")
		first := set("displayName", "'Changed'") + ","
		d.patch(user, first+set("emails.value", "'LOCAL@acme.test'")).want(409, "scimType", "uniqueness")
		d.patch(user, first+set("emails.value", "'lee@acme.test'")).want(409, "scimType", "uniqueness")
		d.patch(user, first+set("userName", "'Lee@acme.test'")).want(409, "scimType", "uniqueness")
		d.patch(user, first+set("emails.value", `'a\u0000b@acme.test'`)).want(400, "scimType", "invalidValue")
		d.patch(user, first+set("id", "'x'")).want(400, "scimType", "mutability")
		d.post("/Users", `{'userName':'KIM','emails':[{'type':'work','value':'new@acme.test'}]}`).want(409, "scimType", "uniqueness")

		// The name is taken after it was found free, when the row has already been written.
		a.onEdit.Store(new(func(e resolver.Edit) error {
			if e.Name != nil && a.onEdit.Swap(nil) != nil {
				d.user("ann@acme.test")
			}
			return nil
		}))
		d.patch(user, first+set("userName", "'ann@acme.test'")+","+set("emails.value", "'moved@acme.test'")).want(409, "scimType", "uniqueness")

		if after, rows := d.get(user).Body, a.rows("SELECT email FROM users"); after != before || len(rows) != 4 {
			t.Errorf("the user went from %s to %s, and the rows are %q", before, after, rows)
		}
		a.wantUser("kim@acme.test", "name", "Kim")
		a.wantStatus(200, kim)
	})
}

func TestOnlyActiveTrueLetsAUserBackIn(t *testing.T) {
	a := sqliteApp(t)
	d := a.customer("acme")
	user := "/Users/" + d.user("kim@acme.test")
	d.patch(user, set("active", "false")).want(200)
	d.put(user, `{'userName':'kim@acme.test','title':'Gone'}`).want(200, "active", "false")
	d.patch(user, `{'op':'remove','path':'active'}`).want(200, "active", "false")
	d.post("/Users", `{'userName':'kim@acme.test','active':false}`).want(409)
	a.wantRefused("kim@acme.test", principal.ErrDeactivated)
	d.post("/Users", `{'userName':'kim@acme.test','active':true}`).want(201)
	a.login("kim@acme.test")
}

func TestTheHostsBanIsNeverLifted(t *testing.T) {
	a := sqliteApp(t)
	d := a.customer("acme")
	user := "/Users/" + d.user("kim@acme.test")
	a.exec("UPDATE users SET banned = TRUE")
	d.patch(user, set("active", "false")).want(200)
	d.patch(user, set("active", "true")).want(200)
	a.wantRefused("kim@acme.test", principal.ErrUserInactive)
	d.delete(user).want(204)
	d.post("/Users", `{'userName':'kim@acme.test'}`).want(409)
	a.wantRefused("kim@acme.test", principal.ErrUserInactive)

	// Nor does lifting the ban undo the directory's deactivation.
	a.exec("UPDATE users SET banned = FALSE")
	a.wantRefused("kim@acme.test", principal.ErrDeactivated)
	d.user("kim@acme.test")
	a.login("kim@acme.test")
}

func TestTheAppsOwnChangesStand(t *testing.T) {
	a := sqliteApp(t)
	d := a.customer("acme")
	user := "/Users/" + d.post("/Users", `{'userName':'kim@acme.test','displayName':'Kim'}`).want(201).field("id")
	a.exec("UPDATE users SET name = 'Kimmy', email = 'kimmy@acme.test'")
	kim := a.token("kimmy@acme.test")
	d.put(user, `{'userName':'kim@acme.test','displayName':'Kim','active':false}`).want(200)
	a.wantUser("kimmy@acme.test", "name", "Kimmy")
	a.wantStatus(401, kim)
	d.post("/Users", `{'userName':'kimmy@acme.test'}`).want(409, "scimType", "uniqueness")

	// Once the row is deleted, the directory is told to start over.
	a.exec("DELETE FROM users")
	d.patch(user, set("active", "true")).want(404)
	d.user("kim@acme.test")
	a.login("kim@acme.test")
}

func TestTextStaysText(t *testing.T) {
	eachApp(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		for _, name := range []string{`rene`, `ren\u00e9`, `rene `, `x\u0000y`, `\ud83d\ude00 \\ %_ \u0027; --`, strings.Repeat("n", 1000)} {
			email := "u" + d.get("/Users?count=0").field("totalResults") + "@acme.test"
			id := d.post("/Users", `{'userName':'`+name+`','externalId':'`+name+`','emails':[{'primary':true,'value':'`+email+`'}]}`).want(201).field("id")
			d.find("/Users", `userName eq "`+name+`"`).want(200, "totalResults", "1", "Resources/0/id", id)
			d.find("/Users", `externalId eq "`+name+`"`).want(200, "totalResults", "1", "Resources/0/id", id)
			d.find("/Groups", `id eq "`+name+`" and members eq "`+name+`"`).want(200, "totalResults", "0")
			group := "/Groups/" + d.group(name)
			d.patch(group, join(name)).want(204)
			d.get(group).want(200, "members/#", "0")
			d.patch(group, leave(name)).want(204)
		}
		d.get("/Users/%00%ff").want(404)
		d.delete("/Groups/%00%ff").want(404)
	})
}

func TestTheTestClient(t *testing.T) {
	a := sqliteApp(t)
	ctx, acme := t.Context(), bridgetest.SCIM{URL: a.instances[0].dir.URL(), Token: a.customer("acme").token}
	id, err := acme.CreateUser(ctx, bridgetest.Account{ID: "1", Email: "kim@acme.test", Name: "Kim"})
	require(t, err)
	require(t, acme.UpdateUser(ctx, id, bridgetest.Account{ID: "1", Email: "park@acme.test", Name: "Park"}))
	a.wantUser("park@acme.test", "name", "Park")
	staff, err := acme.CreateGroup(ctx, "Staff", id)
	require(t, err)
	admins, err := acme.CreateGroup(ctx, "Admins")
	require(t, errors.Join(err, acme.AddMembers(ctx, admins, id), acme.RemoveMembers(ctx, staff)))
	a.wantRoles("park@acme.test", "admin", "member")
	require(t, errors.Join(acme.RemoveMembers(ctx, staff, id), acme.DeleteGroup(ctx, admins), acme.SetActive(ctx, id, false)))
	a.wantRoles("park@acme.test")
	a.wantRefused("park@acme.test", principal.ErrDeactivated)
	require(t, acme.DeleteUser(ctx, id))

	_, err = acme.CreateUser(ctx, bridgetest.Account{Email: "kim@elsewhere.test"})
	if e, ok := errors.AsType[*principal.UpstreamError](err); !ok || e.Status != http.StatusBadRequest || e.Code != "invalidValue" || !strings.Contains(e.Message, "verified domains") {
		t.Errorf("got %v", err)
	}
}
