package scim_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

func TestOneCustomerCannotReachAnothers(t *testing.T) {
	eachApp(t, func(t *testing.T, a *app) {
		acme, other := a.customer("acme"), a.customer("other")
		a.exec("INSERT INTO users (email, name, role) VALUES ('root@host.test', 'Root', 'owner')")
		kim := acme.post("/Users", `{'userName':'kim','externalId':'1','emails':[{'primary':true,'value':'kim@acme.test'}]}`).want(201).field("id")
		staff := acme.group("Staff", kim)
		browser, root := a.login("kim@acme.test"), a.token("root@host.test")
		state := func() []string {
			return append(a.rows("SELECT CONCAT_WS(' ', email, name, role) FROM users WHERE email NOT LIKE '%@other.test' ORDER BY id"), acme.get("/Users").Body, acme.get("/Groups").Body)
		}
		before := state()

		for path, body := range map[string]string{"/Users/" + kim: `{'userName':'x@other.test'}`, "/Groups/" + staff: `{'displayName':'Admins'}`} {
			other.get(path).want(404)
			other.put(path, body).want(404)
			other.patch(path, set("active", "false")).want(404)
			other.delete(path).want(404)
		}
		for _, filter := range []string{`id eq "` + kim + `"`, `userName eq "kim"`, `externalId eq "1"`, `emails.value eq "kim@acme.test"`, `id pr`} {
			other.find("/Users", filter).want(200, "totalResults", "0")
		}
		for _, filter := range []string{`id eq "` + staff + `"`, `displayName eq "Staff"`, `members eq "` + kim + `"`} {
			other.find("/Groups", filter).want(200, "totalResults", "0")
		}
		other.get("/Users").want(200, "totalResults", "0")

		// The same names are free, and what it may not set is passed over.
		eve := other.post("/Users", `{'id':'`+kim+`','userName':'kim','externalId':'1','phoneNumbers':[{'value':'+14155550123'}],
			'emails':[{'primary':true,'value':'eve@other.test'},{'type':'work','value':'kim@acme.test'}]}`).want(201).field("id")
		admins := "/Groups/" + other.group("Admins")
		other.group("Staff", eve)
		for _, email := range []string{
			"kim@acme.test", "root@host.test", "nobody@acme.test", "x@sub.other.test", "x@other.test.acme.test",
			"kim@acme.test@other.test", "@other.test", "other.test",
		} {
			other.post("/Users", `{'userName':'`+email+`','active':false}`).want(400, "scimType", "invalidValue")
			other.post("/Users", `{'userName':'x@other.test','emails':[{'type':'work','value':'`+email+`'}]}`).want(400)
			other.patch("/Users/"+eve, "{'op':'replace','path':'emails[primary eq true].value','value':'"+email+"'}").want(400)
		}
		other.patch("/Users/"+eve, "{'op':'remove','path':'emails[primary eq true]'}").want(400)
		for _, id := range []string{kim, staff, a.user("kim@acme.test", "id"), a.user("root@host.test", "id"), "kim@acme.test"} {
			other.patch(admins, join(id)).want(204)
			other.get(admins).want(200, "members/#", "0")
			other.patch(admins, leave(id)).want(204)
		}
		other.delete("/Users/" + eve).want(204)
		require(t, a.conns.Delete(t.Context(), "other"))
		other.get("/Users").want(401)

		if after := state(); !slices.Equal(before, after) {
			t.Errorf("before: %q\nafter: %q", before, after)
		}
		a.wantStatus(200, browser, root, a.login("kim@acme.test"), a.token("root@host.test"))
		if left := a.rows("SELECT data FROM ssobridge_connections_scim"); len(left) != 2 {
			t.Errorf("the deleted connection left something: %q", left)
		}
	})
}

func TestARowThatLeftTheDomainsGainsNothing(t *testing.T) {
	for name, c := range map[string]struct {
		move  func(*app)
		email string
		// stillTheirs is set if the connection is still trusted for the address that its directory knows.
		stillTheirs bool
	}{
		"the host changed its address": {func(a *app) { a.exec("UPDATE users SET email = 'kim@home.test'") }, "kim@home.test", true},
		"the domain was given up": {func(a *app) {
			a.update("acme", func(c *connection.Connection) { c.Domains = []string{"new.test"} })
		}, "kim@acme.test", false},
		"no domain is left": {func(a *app) { a.update("acme", func(c *connection.Connection) { c.Domains = nil }) }, "kim@acme.test", false},
	} {
		t.Run(name, func(t *testing.T) {
			a := sqliteApp(t)
			d := a.customer("acme")
			id := d.post("/Users", `{'userName':'kim@acme.test','displayName':'Kim'}`).want(201).field("id")
			user, staff := "/Users/"+id, d.group("Staff", id)
			c.move(a)
			kim := a.token(c.email)
			for _, operation := range []string{set("displayName", "'X'"), set("userName", "'x@acme.test'"), set("userName", "'x@new.test'")} {
				d.patch(user, operation).want(400, "scimType", "invalidValue")
			}
			d.group("Admins", id)
			d.delete("/Groups/" + staff).want(204)
			if body := d.get(user).want(200).Body; strings.Contains(body, "home.test") {
				t.Errorf("the directory learns the new address: %s", body)
			}
			a.wantRoles(c.email)
			a.wantUser(c.email, "name", "Kim")
			a.wantStatus(200, kim)

			d.patch(user, set("active", "false")).want(200)
			d.delete(user).want(204)
			if c.stillTheirs {
				wantShutOut(a, c.email, kim)
			} else {
				a.wantStatus(200, kim, a.token(c.email))
			}
		})
	}
}

func TestTokens(t *testing.T) {
	a := sqliteApp(t)
	d := a.customer("acme")
	with := func(header string) directory { return directory{t: t, v: a.visitor(0).With("Authorization", header)} }
	for _, header := range []string{"", "Bearer", "Bearer x", "Basic " + string(d.token), "Bearer " + string(d.token) + "x", string(d.token)} {
		if with(header).get("/ServiceProviderConfig").want(401).Header.Get("WWW-Authenticate") == "" {
			t.Errorf("%q got no challenge", header)
		}
	}
	var next []directory
	for range 2 {
		d.get("/Users").want(200)
		token, err := a.conns.NewSCIMToken(t.Context(), "acme")
		require(t, err)
		next = append(next, with("bearer "+string(token)))
	}
	d.get("/Users").want(401)
	next[0].patch("/Users/"+next[1].user("kim@acme.test"), set("active", "false")).want(200)

	a.update("acme", func(c *connection.Connection) { c.Enabled = false })
	next[1].get("/Users").want(200) // a directory looks a user up before it deactivates them
	next[1].post("/Users", `{'userName':'lee@acme.test'}`).want(403)
	a.visitor(0).Form("/token", "email", "kim@acme.test").Want(t, 403, string(principal.ErrDeactivated))
	if log := a.log.String(); strings.Contains(log, string(d.token)) || strings.Contains(log, "kim@") {
		t.Errorf("the log has a token or an address: %s", log)
	}
}
