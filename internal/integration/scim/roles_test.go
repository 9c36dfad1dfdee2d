package scim_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestGroupsGiveOnlyTheRolesOfTheMap(t *testing.T) {
	eachApp(t, func(_ *testing.T, a *app) {
		const kim = "kim@acme.test"
		d := a.customer("acme")
		id := d.post("/Users", `{'userName':'kim@acme.test','roles':[{'value':'admin'}],'groups':[{'display':'Admins'}]}`).want(201).field("id")
		a.wantRoles(kim)
		a.exec("UPDATE users SET role = 'owner'")
		d.group("admin", id)
		d.group("Staff", id)
		d.post("/Groups", `{'displayName':'Audit','externalId':'5b1e-object-id','members':`+members(id)+`}`).want(201)
		a.wantRoles(kim, "auditor", "member", "owner")

		a.update("acme", func(c *connection.Connection) { c.Roles = map[string]string{"Staff": "editor", "Audit": "editor"} })
		a.wantRoles(kim, "editor", "owner")
		d.patch("/Groups/"+d.find("/Groups", `displayName eq "staff"`).field("Resources/0/id"), leave(id)).want(204)
		a.wantRoles(kim, "editor", "owner")

		d.delete("/Users/" + id).want(204)
		d.user(kim)
		a.wantRoles(kim, "owner")
		d.find("/Groups", `externalId eq "5b1e-object-id"`).want(200, "Resources/0/members/#", "0")
	})
}

func TestClaimsGiveRolesUntilTheDirectoryDoes(t *testing.T) {
	const kim, lee = "kim@acme.test", "lee@acme.test"
	a := sqliteApp(t)
	d := a.customer("acme")
	id := d.user(kim)
	d.group("Canteen", id)
	a.login(kim, "Admins")
	a.wantRoles(kim, "admin")

	staff := d.group("Staff")
	a.login(kim, "Admins")
	a.wantRoles(kim)
	d.patch("/Groups/"+staff, join(id)).want(204)
	a.login(kim)
	a.wantRoles(kim, "member")

	a.login(lee, "Admins") // whom the directory does not know
	a.wantRoles(lee, "admin")
}

func TestAGroupGrowsWholeOrNotAtAll(t *testing.T) {
	eachApp(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		kim, lee := d.user("kim@acme.test"), d.user("lee@acme.test")
		staff, canteen := "/Groups/"+d.group("Staff", kim), d.group("Canteen")
		first := set("displayName", "'Admins'") + "," + join(lee) + ","
		d.patch(staff, first+set("id", "'x'")).want(400, "scimType", "mutability")
		d.patch(staff, first+set("displayName", "'canteen'")).want(409, "scimType", "uniqueness")
		d.patch(staff, join(canteen, "nobody")).want(204) // members that cannot be used are left out
		d.find("/Groups", `members[value eq "`+kim+`"] or members[value eq "`+lee+`"]`).
			want(200, "totalResults", "1", "Resources/0/displayName", "Staff", "Resources/0/members/#", "1", "Resources/0/members/0/value", kim)
		a.wantRoles("kim@acme.test", "member")
		a.wantRoles("lee@acme.test")
		d.patch(staff+"?attributes=members", join(lee)).want(200, "members/#", "2", "displayName", "")
		d.find("/Groups", `members.value eq "`+lee+`"`).want(200, "totalResults", "1")
	})
}

// There are more members than one statement names, and more than one page of work.
func TestALargeGroupWithOneRowThatCannotBeWritten(t *testing.T) {
	a := newApp(t, testserver.NewDatabase(t, testserver.Postgres))
	d := a.customer("acme")
	var ids []string
	for i := range 510 {
		ids = append(ids, d.user(fmt.Sprintf("u%d@acme.test", i)))
	}
	broken := a.user("u7@acme.test", "id")
	a.onEdit.Store(new(func(e resolver.Edit) error {
		if e.UserID == broken {
			return errors.New("this row is broken")
		}
		return nil
	}))
	group := "/Groups/" + d.group("Staff")
	d.patch(group, join(ids...)).want(503)
	if n := len(a.rows("SELECT id FROM users WHERE role = 'member'")); n != 509 {
		t.Errorf("%d users have the role", n)
	}
	a.clock.Advance(2 * time.Minute)
	d.patch("/Users/"+ids[0], set("active", "false")).want(200)
	d.get(group).want(200, "members/#", "510")

	a.onEdit.Store(nil)
	a.clock.Advance(2 * time.Minute)
	d.get("/Users?count=1000").want(200, "totalResults", "510", "itemsPerPage", "200", "Resources/#", "200")
	a.wantRoles("u7@acme.test", "member")
}
