package scim_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestADeactivationAlwaysSucceeds(t *testing.T) {
	off := set("active", "false")
	all := map[string]func(company){
		"a malformed request changes nothing": func(c company) {
			path, _ := c.hire("kim", "")
			v := c.app.token(c.mail("kim"))
			c.patch(path, off+`,{'op':'move','path':'title'}`).want(400)
			c.send(http.MethodPut, path, `{'active':false,`).want(400)
			c.wantStatus(200, v)
		},
		"her row was deleted, and made again": func(c company) {
			for name, makeAgain := range map[string]func(name string){
				"login": func(name string) { c.signIn(c.as("sub", name)) },
				"host":  func(name string) { c.exec("INSERT INTO users (email) VALUES (?)", c.mail(name)) },
			} {
				path, row := c.hire(name, "")
				c.exec("DELETE FROM users WHERE id = " + row)
				makeAgain(name)
				v := c.app.token(c.mail(name))
				c.deactivate(path)
				c.wantStatus(401, v)
				c.wantShut(c.row(name))
			}
		},
		"her row is gone": func(c company) {
			path, row := c.hire("kim", "")
			c.exec("DELETE FROM users WHERE id = " + row)
			c.deactivate(path)
			c.wantLogin(c.as("sub", "kim"), "deactivated")
			c.wantRows(0)
		},
		"the connection is off, and required": func(c company) {
			path, row := c.leaver("sub", "")
			c.hire("lee", "")
			c.update(c.id, func(to *connection.Connection) { to.Enabled, to.Required = false, true })
			c.visitor(0).Form("/token", "email", c.mail("lee")).Want(c.app.t, 403, "sso_required")
			c.patch("/Groups/"+c.get("/Groups").field("Resources/0/id"), leave(strings.TrimPrefix(path, "/Users/"))).want(204)
			c.wantRoles(c.mail("kim"))
			c.deactivate(path)
			c.patch(path, set("active", "true")).want(403)
			c.update(c.id, func(to *connection.Connection) { to.Required = false })
			c.wantShut(row)
		},
	}
	for name, send := range map[string]func(c company, path string){
		"an address outside":     func(c company, path string) { c.patch(path, set("userName", "'kim@home.example'")+","+off).want(200) },
		"another user's address": func(c company, path string) { c.patch(path, off+","+set("userName", "'"+c.mail("lee")+"'")).want(200) },
		"another row's address":  func(c company, path string) { c.patch(path, off+","+set("userName", "'"+c.mail("own")+"'")).want(200) },
		"a read-only attribute":  func(c company, path string) { c.patch(path, set("id", "'x'")+","+off).want(200) },
		"a path that is none":    func(c company, path string) { c.patch(path, set("emails[", "1")+","+off).want(200) },
		"a PUT with no userName": func(c company, path string) { c.put(path, `{'active':false,'emails':7}`).want(200) },
		"a PUT with an address outside": func(c company, path string) {
			c.put(path, `{'userName':'kim@home.example','active':false}`).want(200)
		},
	} {
		all[name] = func(c company) {
			path, row := c.hire("kim", "")
			c.hire("lee", "")
			c.exec("INSERT INTO users (email) VALUES (?)", c.mail("own"))
			kim, lee, own := c.wantLogin(c.as("sub", "kim"), row), c.app.token(c.mail("lee")), c.app.token(c.mail("own"))
			send(c, path)
			c.get(path).want(200, "active", "false")
			send(c, path)
			c.wantStatus(401, kim)
			c.wantShut(c.row("kim"))
			c.wantStatus(200, lee, own)
		}
	}
	for _, domain := range []string{"test", "test.home.example"} {
		all["she changed her address to one at "+domain] = func(c company) {
			path, row := c.hire("kim", "")
			v := c.wantLogin(c.as("sub", "kim"), row)
			c.exec("UPDATE users SET email = ? WHERE id = "+row, "kimmy@"+c.id+"."+domain)
			c.deactivate(path)
			c.wantStatus(401, v)
			c.wantShut(row)
		}
	}
	cases(t, all, uniqueEmail)
}

func TestRemovingAMemberAlwaysSucceeds(t *testing.T) {
	all := map[string]func(company){}
	for name, send := range map[string]func(c company, group, kim, lee, gone string){
		"a PUT that lists a deleted user": func(c company, group, _, lee, gone string) {
			c.put(group, `{'displayName':'Admins','members':`+members(lee, gone)+`}`).want(200, "members/#", "1")
			c.wantRoles(c.mail("lee"), "admin")
		},
		"a PUT with a name that is taken": func(c company, group, _, lee, _ string) {
			c.put(group, `{'displayName':'Canteen','members':`+members(lee)+`}`).want(200, "displayName", "Admins")
		},
		"a PUT with a member that is no object": func(c company, group, _, _, _ string) {
			c.put(group, `{'displayName':'Admins','members':[7,{'display':'x'}]}`).want(200)
		},
		"a PATCH that adds a deleted user": func(c company, group, kim, _, gone string) { c.patch(group, join(gone)+","+leave(kim)).want(204) },
		"a PATCH of the id": func(c company, group, kim, _, _ string) {
			c.patch(group, set("id", "'x'")+","+leave(kim)).want(204)
		},
	} {
		all[name] = func(c company) {
			kim, lee, gone := c.directory.user(c.mail("kim")), c.directory.user(c.mail("lee")), c.directory.user(c.mail("gone"))
			c.group("Canteen")
			group := "/Groups/" + c.group("Admins", kim, gone)
			c.delete("/Users/" + gone).want(204)
			logged := strings.Count(c.log.String(), "left out")
			send(c, group, kim, lee, gone)
			if c.wantRoles(c.mail("kim")); strings.Count(c.log.String(), "left out") == logged {
				c.app.t.Error("what was left out was not logged")
			}
		}
	}
	cases(t, all)
}

func TestRolesFollowTheDirectory(t *testing.T) {
	var duringLogin atomic.Pointer[func()]
	remap := func(c company, roles map[string]string) {
		c.update(c.id, func(to *connection.Connection) { to.Roles = roles })
	}
	all := map[string]func(company){
		"the map changes while a group is pushed": func(c company) {
			var ids []string
			for i := range 12 {
				ids = append(ids, c.directory.user(c.mail(fmt.Sprint("u", i))))
			}
			remap(c, map[string]string{"Staff": "admin"})
			var edits atomic.Int32
			c.onEdit.Store(new(func(resolver.Edit) error {
				if edits.Add(1) == 5 {
					remap(c, map[string]string{"Staff": "member"})
				}
				return nil
			}))
			defer c.onEdit.Store(nil)
			staff := "/Groups/" + c.group("Staff", ids[:6]...)
			rig.Together(2, func(n int) {
				if n == 0 {
					c.patch(staff, join(ids...))
				} else {
					remap(c, map[string]string{"Staff": "viewer"})
				}
			})
			for i := range ids {
				c.wantRoles(c.mail(fmt.Sprint("u", i)), "viewer")
			}
		},
		"a member is removed during their own login": func(c company) {
			id := c.directory.user(c.mail("kim"))
			admins := "/Groups/" + c.group("Admins")
			for _, drifted := range []bool{false, true} {
				if c.patch(admins, join(id)).want(204); drifted {
					c.exec("UPDATE users SET role = '' WHERE id = " + c.row("kim"))
				}
				duringLogin.Store(new(func() { c.patch(admins, leave(id)).want(204) }))
				c.wantLogin(c.as("sub", "kim", "Admins"), c.row("kim"))
				c.wantRoles(c.mail("kim"))
			}
		},
		"a login puts back what the host changed": func(c company) {
			_, row := c.leaver("sub", "")
			c.exec("UPDATE users SET role = 'owner,member' WHERE id = " + row)
			c.wantLogin(c.as("sub", "kim"), row)
			c.wantRoles(c.mail("kim"), "admin", "owner")
		},
		"the roles attribute": func(c company) {
			path := "/Users/" + c.post("/Users", `{'userName':'`+c.mail("kim")+`','roles':[{'value':'Admins'}]}`).want(201).field("id")
			c.wantRoles(c.mail("kim"), "admin")
			c.patch(path, set("roles", "[{'value':'{`value`:`Staff`}'}]")).want(200)
			c.wantRoles(c.mail("kim"), "member")
			c.patch(path, `{'op':'remove','path':'roles'}`).want(200)
			c.wantRoles(c.mail("kim"))
		},
		"SAML: one value is split only by a setting": func(c company) {
			who := c.as("sub", "kim", "Admins,Staff")
			c.signIn(who)
			c.wantRoles(c.mail("kim"))
			c.update(c.id, func(to *connection.Connection) { to.SAML.SplitGroups = true })
			c.signIn(who)
			c.wantRoles(c.mail("kim"), "admin", "member")
		},
		"a group is renamed": func(c company) {
			group := "/Groups/" + c.group("Admins", c.directory.user(c.mail("kim")))
			c.patch(group, set("displayName", "'Staff'")).want(204)
			c.wantRoles(c.mail("kim"), "member")
			c.patch(group, set("displayName", "'Canteen'")).want(204)
			c.wantRoles(c.mail("kim"))
		},
	}
	for _, protocol := range []string{"", "SAML: "} {
		all[protocol+"the roles claim"] = func(c company) {
			who := c.as("sub", "kim", "Staff")
			who.Roles = []string{"Admins", "owner"}
			c.signIn(who)
			c.wantRoles(c.mail("kim"), "admin", "member")
			c.signIn(c.as("sub", "kim", "x,Admins"))
			c.wantRoles(c.mail("kim"))
		}
	}
	for name, lose := range map[string]func(company){
		"the first pushed group omits her": func(c company) { c.group("Admins", c.directory.user(c.mail("lee"))) },
		"her group is unmapped":            func(c company) { remap(c, map[string]string{"Staff": "member"}) },
		"the map is emptied":               func(c company) { remap(c, nil) },
		"the connection is deleted":        func(c company) { require(c.app.t, c.conns.Delete(c.app.t.Context(), c.id)) },
	} {
		all[name] = func(c company) {
			c.signIn(c.as("sub", "kim", "Admins"))
			c.hire("kim", "")
			c.wantRoles(c.mail("kim"), "admin")
			lose(c)
			c.wantRoles(c.mail("kim"))
		}
	}
	cases(t, all, func(a *app) {
		a.policy.Sync = func(context.Context, principal.UserPrincipal, principal.User, *resolver.Profile) error {
			if hook := duringLogin.Swap(nil); hook != nil {
				(*hook)()
			}
			return nil
		}
	})
}

func TestComingBackBringsNoSessionBack(t *testing.T) {
	for name, comeBack := range map[string]func(a *app, d directory, s subject){
		"by the directory": func(_ *app, d directory, s subject) { d.patch("/Users/"+s.id, set("active", "true")).want(200) },
		"by the host": func(a *app, _ directory, s subject) {
			require(a.t, a.conns.Reactivate(a.t.Context(), a.user(s.email, "id")))
		},
	} {
		t.Run(name, func(t *testing.T) {
			a := sqliteApp(t)
			f, d := a.addMortalInstance(), a.customer("acme")
			s := a.newSubject(d, "kim")
			for step := int64(0); d.get("/Users/"+s.id).field("active") == "true"; step++ {
				f.left.Store(step)
				d.at(1).patch("/Users/"+s.id, set("active", "false")).want(503)
			}
			comeBack(a, d, s)
			a.wantStatus(401, s.session)
			a.wantStatus(200, a.token(s.email))
		})
	}
}
