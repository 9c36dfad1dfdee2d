package scim_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
)

// These tests send what has broken other SCIM servers. In their tables, ~ stands for \".

// eachCase gives each case a customer of its own, whose domain ends the address at.
func eachCase[Case any](t *testing.T, cases map[string]Case, test func(a *app, d directory, at string, c Case)) {
	eachDialect(t, func(t *testing.T, a *app) {
		n := 0
		for name, c := range cases {
			n++
			t.Run(name, func(sub *testing.T) {
				a.t = sub
				defer func() { a.t = t }()
				id := fmt.Sprint("c", n)
				test(a, a.customer(id), "@"+id+".test", c)
			})
		}
	})
}

func remove(path string) string { return `{'op':'remove','path':'` + path + `'}` }

func TestEveryWayToChangeMembers(t *testing.T) {
	const removing, adding = `{'op':'remove','path':'members','value':`, `{'op':'add','path':'members','value':`
	// Kim and Lee are administrators at first, and Sam is not.
	type change struct{ operations, admins string }
	eachCase(t, map[string]change{
		"a filter with no quotes":    {remove("members[value eq KIM]"), "lee"},
		"a filter that has the type": {remove("members[type eq ~User~ and value eq ~KIM~]"), "lee"},
		"a filter that has the name": {remove("members[display eq kim and value eq KIM]"), "lee"},
		"a filter of three":          {remove("members[value eq ~KIM~ or value eq ~SAM~ or value eq ~LEE~]"), ""},
		"a filter and its value":     {remove("members[value eq ~KIM~].value"), "lee"},
		"a filter by reference":      {remove("members[$ref eq ~https://app.test/scim/v2/Users/KIM~]"), "lee"},
		"several removals":           {remove("members[value eq ~KIM~]") + "," + remove("members[value eq ~LEE~]"), ""},
		"a list inside an object":    {removing + `{'members':[{'value':'KIM'}]}}`, "lee"},
		"a removal with no path":     {`{'op':'remove','value':{'members':[{'value':'KIM'}]}}`, "lee"},
		"bare IDs":                   {removing + `['KIM']},` + adding + `'SAM'}`, "lee sam"},
		"a reference alone":          {removing + `[{'$ref':'https://app.test/scim/v2/Users/KIM'}]}`, "lee"},
		"an ID in capitals":          {removing + `[{'value':'CAPITALS'}]}`, "lee"},
		"a removal as in SCIM 1.1":   {adding + `[{'value':'KIM','operation':'delete'},{'value':'SAM'}]}`, "lee sam"},
		"an empty list":              {set("members", "[]"), ""},
		"a group among the members":  {adding + `[{'value':'SELF','type':'Group'},{'value':'SAM','type':'User'}]}`, "kim lee sam"},
		"a member with no ID":        {adding + `[{'display':'Pat'},{'value':'SAM','displayName':'Sam'}]}`, "kim lee sam"},
		"a member added twice":       {join("SAM", "SAM", "KIM") + "," + leave("SAM"), "kim lee"},
		"a change of something else": {set("externalId", "'g'") + `,{'op':'replace','value':{'displayName':'Admins'}}`, "kim lee"},
	}, func(a *app, d directory, at string, c change) {
		kim, lee, sam := d.user("kim"+at), d.user("lee"+at), d.user("sam"+at)
		group := d.group("Admins", kim, lee)
		ids := strings.NewReplacer("KIM", kim, "LEE", lee, "SAM", sam, "CAPITALS", strings.ToUpper(kim), "SELF", group, "~", "`")
		d.patch("/Groups/"+group, ids.Replace(c.operations)).want(204)
		d.get("/Groups/"+group).want(200, "members/#", fmt.Sprint(len(strings.Fields(c.admins))))
		for _, name := range []string{"kim", "lee", "sam"} {
			a.wantUser(name+at, "role", map[bool]string{true: "admin"}[strings.Contains(c.admins, name)])
		}
	})
}

func TestEveryWayToDeactivate(t *testing.T) {
	const patch = `{'Operations':[%s]}`
	eachCase(t, map[string]string{
		"by add":                   fmt.Sprintf(patch, `{'op':'Add','path':'active','value':'False'}`),
		"in a list":                fmt.Sprintf(patch, set("active", "[false]")),
		"in a list of objects":     fmt.Sprintf(patch, set("active", `[{'$ref':null,'value':'False'}]`)),
		"in an object at its path": fmt.Sprintf(patch, set("active", `{'active':false}`)),
		"under the schema's name":  fmt.Sprintf(patch, `{'op':'replace','value':{'USER:active':false}}`),
		"with an empty path":       fmt.Sprintf(patch, set("", `{'active':false}`)),
		"with names in lower case": `{'operations':[{'op':'replace','path':'active','value':false}]}`,
		"as the only operation":    `{'Operations':{'op':'replace','path':'active','value':false}}`,
	}, func(a *app, d directory, at, body string) {
		user := "/Users/" + d.user("kim"+at)
		phone := a.token("kim" + at)
		d.send(http.MethodPatch, user, body).want(200, "active", "false")
		a.wantStatus(401, phone)
		d.find("/Users", `active eq false`).want(200, "totalResults", "1")

		// Nothing lets her back in but a request that says so.
		d.put(user, `{'userName':'kim`+at+`','title':'Former'}`).want(200, "active", "false")
		d.patch(user, remove("active")).want(200, "active", "false")
		a.wantRefused("kim"+at, principal.ErrDeactivated)
		d.patch(user, `{'op':'Replace','path':'active','value':'True'}`).want(200, "active", "true")
		d.patch(user, remove("active")).want(200, "active", "")
		a.token("kim" + at)
	})
}

// Entra names a role plainly when it creates a user, and by JSON inside a string when it changes one.
func TestARoleIsRemovedInAnyOfItsForms(t *testing.T) {
	const plain = `{'primary':false,'type':'WindowsAzureActiveDirectoryRole','displayName':'Administrator','value':'Admins'}`
	const wrapped = `{'value':'{~id~:~7~,~value~:~Admins~,~displayName~:~Administrator~}'}`
	listed := func(role string) string { return `{'op':'Remove','path':'roles','value':[` + role + `]}` }
	eachCase(t, map[string][2]string{
		"plain, then wrapped":           {plain, listed(wrapped)},
		"wrapped, then plain":           {wrapped, listed(plain)},
		"wrapped, then by a filter":     {wrapped, remove("roles[value eq ~Admins~]")},
		"with another name for display": {plain, listed(`{'value':'Admins','displayName':'Owner'}`)},
		"by a whole list":               {wrapped, set("roles", `[{'value':'Staff'}]`)},
	}, func(a *app, d directory, at string, c [2]string) {
		quotes := strings.NewReplacer("~", "`")
		id := d.post("/Users", quotes.Replace(`{'userName':'kim`+at+`','roles':[`+c[0]+`,{'value':'Staff'}]}`)).want(201).field("id")
		a.wantRoles("kim"+at, "admin", "member")
		d.patch("/Users/"+id, quotes.Replace(c[1])).want(200)
		a.wantRoles("kim"+at, "member")
	})
}

// A directory sends a refused change again in every cycle, and all else in that change waits with it.
func TestNoHabitHoldsUpAChange(t *testing.T) {
	type change struct{ operation, path, want string }
	const manager = enterprise + "/manager/value"
	eachCase(t, map[string]change{
		"a manager removed by a filter": {remove("manager[value eq ~boss~]"), manager, ""},
		"another manager removed":       {remove("ENTERPRISE:manager[value eq ~other~]"), manager, "boss"},
		"a manager set to nothing":      {set("manager", "''"), manager, ""},
		"one value in a list":           {set("title", "['Chief']"), "title", "Chief"},
		"one value in an object":        {set("title", "[{'$ref':null,'value':'Chief'}]"), "title", "Chief"},
		"an extension with no path":     {`{'op':'add','value':{'ENTERPRISE:division':'North'}}`, enterprise + "/division", "North"},
	}, func(a *app, d directory, at string, c change) {
		id := d.post("/Users", `{'userName':'kim`+at+`','ENTERPRISE':{'manager':{'value':'boss'}}}`).want(201).field("id")
		d.patch("/Users/"+id, strings.ReplaceAll(c.operation, "~", "`")+","+set("displayName", "'Kim Park'")).want(200, c.path, c.want)
		a.wantUser("kim"+at, "name", "Kim Park")
	})
}

func TestEachShapeOfUserIsTheOneWhoSignsIn(t *testing.T) {
	eachCase(t, map[string]string{
		"a guest": `'userName':'kim_x.test#EXT#@corp.onmicrosoft.test','emails':[{'type':'work','value':'kim@AT'}]`,
		"two primary emails": `'userName':'k','emails':[{'primary':true,'type':'home','value':'kim@home.test'},
			{'primary':true,'type':'work','value':'kim@AT'}]`,
		"two work emails":     `'userName':'Kim@AT','emails':[{'type':'work','value':'sales@AT'},{'type':'work','value':'kim@AT'}]`,
		"emails of two types": `'userName':'kim@AT','emails':[{'type':'home','value':'kim@home.test'},'kim@AT']`,
		"the schemas of a draft": `'schemas':['urn:scim:schemas:core:2.0'],'userName':'kim@AT',
			'urn:scim:schemas:extension:enterprise:2.0':{'manager':{'managerId':''}}`,
	}, func(a *app, d directory, at, attributes string) {
		id := d.post("/Users", "{"+strings.ReplaceAll(attributes, "@AT", at)+"}").want(201).field("id")
		browser := a.login("kim" + at)
		d.patch("/Users/"+id+"?", set("active", "false")).want(200)
		a.wantStatus(401, browser)
	})
}

// A directory that finds no one creates a second user, and one that finds two stops.
func TestAFilterFindsJustTheOne(t *testing.T) {
	eachDialect(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		d.user("kim@acme.test")
		id := d.post("/Users", `{'userName':'o\u0027kim+hr@acme.test','externalId':'00731','emails':[{'type':'work','value':'ok@acme.test'}]}`).
			want(201).field("id")
		for _, filter := range []string{
			`userName eq "O'Kim+HR@acme.test"`, `userName eq o'kim+hr@acme.test`, `externalId eq 00731`, `externalId Eq '00731'`,
			`emails[type eq "work"] eq "ok@acme.test"`, `emails[(type eq "work") and (value co "ok")]`,
		} {
			d.find("/Users", filter).want(200, "totalResults", "1", "Resources/0/id", id)
		}
		d.get("/Users?filter=externalId+eq+%2200731%22&").want(200, "totalResults", "1")
		group := d.group("app_1")
		d.group("app_1-test")
		d.group("app-1")
		d.find("/Groups", `displayName eq "app_1"`).want(200, "totalResults", "1", "Resources/0/id", group)
		d.find("/Groups", `displayName eq "app%"`).want(200, "totalResults", "0")

		// Without this number, authentik takes it that there are no filters and no PATCH.
		d.get("/ServiceProviderConfig").want(200, "bulk/maxOperations", "0")
	})
}

func TestMembersComeAtOnceAndTheLastOneLeaves(t *testing.T) {
	eachDialect(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		group := "/Groups/" + d.group("Admins")
		var all sync.WaitGroup
		for n := range 8 {
			id := d.user(fmt.Sprintf("u%d@acme.test", n))
			all.Go(func() { d.patch(group, join(id)) })
		}
		all.Wait()
		d.get(group).want(200, "members/#", "8")
		a.wantRoles("u7@acme.test", "admin")
		d.put(group, `{'displayName':'Admins'}`).want(200, "members/#", "0") // some clients leave out a list that is empty
		a.wantRoles("u7@acme.test")
	})
}
