package scim_test

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

type account = bridgetest.Account

var samlIDP = sync.OnceValue(func() *bridgetest.SAML { return bridgetest.NewSAML(bridgetest.SAMLConfig{}) })

// signIn returns a browser that has been to the customer's provider, with its user's ID or the code of its refusal.
func (a *app) signIn(who account) (v *visitor.Visitor, outcome string) {
	a.t.Helper()
	v = a.visitor(0)
	var end visitor.Reply
	request := v.JSON("/auth/sso", "email", who.Email).Want(a.t, http.StatusOK, "").Field("redirect_url")
	if strings.HasPrefix(request, samlIDP().URL+"/") {
		samlIDP().SetAccount(who)
		defer samlIDP().SetAccount(account{ID: who.ID}) // or the fake would find it by its address, in place of a later one
		acs, form := samlIDP().Answer(request, who.ID)
		end = v.Browser().Send(http.MethodPost, acs, "application/x-www-form-urlencoded", form.Encode())
		if strings.Contains(end.Location(), "/acs") {
			end = v.Browser().Get(end.Location())
		}
	} else {
		idp().SetAccount(who)
		defer idp().SetAccount(account{ID: who.ID})
		end = v.Browser().Get(v.Get(strings.Replace(request, url.QueryEscape(who.Email), url.QueryEscape(who.ID), 1)).Location())
	}
	if page := v.Get("/"); page.Status == http.StatusOK {
		return v, page.Body
	}
	return v, cmp.Or(end.Code(), end.Location())
}

func (a *app) wantLogin(who account, want string) *visitor.Visitor {
	a.t.Helper()
	v, got := a.signIn(who)
	if got != want {
		a.t.Fatalf("the login of %s as %s ended in %q, want %q; the rows are %q", who.ID, who.Email, got, want, a.stored())
	}
	return v
}

// stored returns the users and their links.
func (a *app) stored() []string {
	a.t.Helper()
	return slices.Concat(a.rows("SELECT CONCAT_WS(' ', id, email, name) FROM users ORDER BY id"),
		a.rows("SELECT CONCAT_WS(' ', user_id, source, subject) FROM users_sso_links WHERE source LIKE 'connection:%' ORDER BY 1"))
}

// company is a customer of one case, among others in the same app.
type company struct {
	*app
	directory
	id string
}

func (c company) mail(name string) string { return name + "@" + c.id + ".test" }

// as is the account of a name. With no subject, that is the address.
func (c company) as(subject, name string, groups ...string) account {
	return account{ID: cmp.Or(subject, c.mail(name)), Email: c.mail(name), Groups: groups}
}

func (c company) row(name string) string {
	c.app.t.Helper()
	return c.app.user(c.mail(name), "id")
}

func (c company) body(name, externalID string) string {
	return `{'userName':'` + c.mail(name) + `','externalId':'` + externalID + `','active':true}`
}

// hire creates a user, and returns their path and their row.
func (c company) hire(name, externalID string) (path, row string) {
	c.app.t.Helper()
	return "/Users/" + c.post("/Users", c.body(name, externalID)).want(201).field("id"), c.row(name)
}

func (c company) rename(path, name string) {
	c.patch(path, set("userName", "'"+c.mail(name)+"'")).want(200)
}

func (c company) deactivate(path string) {
	c.patch(path, set("active", "false")).want(200, "active", "false")
}

// wantRows checks how many rows the company has, retired ones included.
func (c company) wantRows(n int) {
	c.app.t.Helper()
	if got := c.rows("SELECT email FROM users WHERE LOWER(email) LIKE ?", "%@"+c.id+".test%"); len(got) != n {
		c.app.t.Fatalf("the rows are %q, want %d", got, n)
	}
}

// wantShut tries a way in of the app's own, by whatever address a row has now.
func (c company) wantShut(row string) {
	c.app.t.Helper()
	c.visitor(0).Form("/token", "email", c.rows("SELECT email FROM users WHERE id = " + row)[0]).Want(c.app.t, 403, "deactivated")
}

func (c company) useSAML() {
	c.update(c.id, func(to *connection.Connection) {
		to.OIDC, to.SAML = connection.OIDC{}, connection.SAML{Metadata: samlIDP().Metadata()}
	})
}

// cases runs each case with a company of its own, on each database. Those whose name begins with SAML use that.
func cases(t *testing.T, all map[string]func(c company), options ...func(*app)) {
	eachDialect(t, func(t *testing.T, a *app) {
		defer func() { a.t = t }()
		for n, name := range slices.Sorted(maps.Keys(all)) {
			t.Run(name, func(t *testing.T) {
				a.t = t
				id := fmt.Sprint("c", n)
				if strings.HasPrefix(name, "SAML") {
					all[name](a.samlCompany(id))
				} else {
					all[name](company{a, a.customer(id), id})
				}
			})
		}
	}, options...)
}

// loginCases is cases with the stock resolver and with a wrapped one. Only the first
// shares a login's searches, and has its repairs put off until the write.
func loginCases(t *testing.T, all map[string]func(c company), options ...func(*app)) {
	t.Run("stock", func(t *testing.T) { cases(t, all, append(slices.Clip(options), func(a *app) { a.stock = true })...) })
	t.Run("wrapped", func(t *testing.T) { cases(t, all, options...) })
}

func (a *app) samlCompany(id string) company {
	require(a.t, a.conns.Create(a.t.Context(), connection.Connection{
		ID: id, Tenant: id, Domains: []string{id + ".test"}, Enabled: true, Roles: map[string]string{"Staff": "member", "Admins": "admin"},
		SAML: connection.SAML{Metadata: samlIDP().Metadata()},
	}))
	token, err := a.conns.NewSCIMToken(a.t.Context(), id)
	require(a.t, err)
	return company{a, directory{t: a.t, token: token, v: a.visitor(0).Bearer(string(token))}, id}
}

var uniqueEmail = withColumns("email VARCHAR(255) UNIQUE, role VARCHAR(255)")

func TestOnePersonHasOneRow(t *testing.T) {
	loginCases(t, map[string]func(company){
		"the login's subject is the externalId": func(c company) {
			_, row := c.hire("kim", "id-1")
			c.wantLogin(c.as("id-1", "k.lee"), row)
			c.wantRows(1)
		},
		"its alias is": func(c company) {
			_, row := c.hire("kim", "object-1")
			who := c.as("pairwise", "k.lee")
			who.Claims = map[string]any{"oid": "object-1"}
			c.wantLogin(who, row)
		},
		"the directory comes second, under another address": func(c company) {
			v, row := c.signIn(c.as("id-1", "k.lee"))
			path, hired := c.hire("kim", "id-1")
			c.deactivate(path)
			c.wantStatus(401, v)
			c.wantShut(row)
			c.wantLogin(c.as("id-1", "k.lee"), "deactivated")
			c.wantUser(c.mail("kim"), "id", hired)
			c.wantRows(1)
		},
		"an ID comes before an address": func(c company) {
			_, kim := c.hire("kim", "id-1")
			c.hire("lee", "id-2")
			c.wantLogin(c.as("id-1", "lee"), kim)
		},
		"the login names the userName, or any email": func(c company) {
			for i, body := range []string{
				`{'userName':'login@','emails':[{'type':'work','value':'kim@'}]}`,
				`{'userName':'k1042','emails':[{'value':'login@'}]}`,
				`{'userName':'kim@','emails':[{'value':'LOGIN@'}]}`,
				`{'userName':'kim@','emails':[{'primary':true,'value':'kim@'},{'value':'kim@home.example'},{'value':'login@'}]}`,
			} {
				for j, loginFirst := range []bool{false, true} {
					n := fmt.Sprint(2*i + j)
					who := c.as("sub"+n, "login"+n)
					if loginFirst {
						c.signIn(who)
					}
					body := strings.NewReplacer("@'", c.mail(n)+"'", "k1042", "k"+n).Replace(body)
					path := "/Users/" + c.post("/Users", body).want(201).field("id")
					v, row := c.signIn(who)
					c.wantStatus(200, v)
					c.wantRows(2*i + j + 1)
					c.deactivate(path)
					c.wantStatus(401, v)
					c.wantShut(row)
					c.wantLogin(who, "deactivated")
				}
			}
		},
		"they changed their address in the app before their first login": func(c company) {
			_, row := c.hire("kim", "")
			c.exec("UPDATE users SET email = ? WHERE id = "+row, c.mail("kimmy"))
			c.wantLogin(c.as("sub", "kim"), row)
			c.wantRows(1)
		},
		"an active user's ID may change": func(c company) {
			path, row := c.hire("kim", "id-1")
			v := c.wantLogin(c.as("sub", "kim"), row)
			c.patch(path, set("externalId", "'id-2'")).want(200)
			c.put(path, c.body("kim", "id-3")).want(200)
			c.wantStatus(200, v)
			c.delete(path).want(204)
			c.hire("park", "id-3")
			c.wantLogin(c.as("sub", "park"), row)
		},
		"a subject that only looks like another is not": func(c company) {
			c.signIn(c.as(c.mail("kim"), "kim"))
			c.wantLogin(c.as(c.mail("Kim"), "kim"), "identity_conflict")
		},
		"another provider's subject is no one's externalId": func(c company) {
			_, kim := c.hire("kim", "17")
			_, lee := c.hire("lee", "18")
			c.useSAML()
			c.wantLogin(c.as("17", "lee"), lee)
			c.wantLogin(c.as("18", "kim"), kim)
		},
		"SAML: a NameID in another case": func(c company) {
			_, row := c.signIn(c.as(c.mail("Kim"), "kim"))
			c.wantLogin(c.as(c.mail("KIM"), "Kim"), row)
			c.wantLogin(c.as("", "kim"), row)
			c.signIn(c.as("Opaque", "lee"))
			c.wantLogin(c.as("opaque", "lee"), "identity_conflict")
		},
		"SAML: a new hire gets a renamed user's address": func(c company) {
			for name, rename := range map[string]func(path, from, to string){
				"patch": func(path, _, to string) { c.rename(path, to) },
				"put":   func(path, _, to string) { c.put(path, c.body(to, "")).want(200) },
				"alias": func(path, from, to string) {
					c.put(path, `{'userName':'`+c.mail(to)+`','emails':[{'value':'`+c.mail(from)+`'}]}`).want(200)
				},
			} {
				path, first := c.hire(name, "")
				c.wantLogin(c.as(c.mail(strings.ToUpper(name)), name), first)
				rename(path, name, name+".oak")
				_, second := c.hire(name, "")
				c.wantLogin(c.as("", name), second)
				c.wantLogin(c.as("", name+".oak"), first)
				c.wantLogin(c.as("", name), second)
			}
			c.wantRows(6)
		},
		"SAML: two people swap addresses": func(c company) {
			annPath, ann := c.hire("a", "id-1")
			bobPath, bob := c.hire("b", "id-2")
			c.wantLogin(c.as("", "a"), ann)
			c.wantLogin(c.as("", "b"), bob)
			c.patch(annPath, set("userName", "'"+c.mail("b")+"'")).want(409)
			c.rename(annPath, "between")
			c.rename(bobPath, "a")
			c.rename(annPath, "b")
			c.wantLogin(c.as("", "a"), bob)
			c.wantLogin(c.as("", "b"), ann)
		},
		"SAML: a leaver's userName passes to an active user": func(c company) {
			named := func(email string) string {
				return `{'userName':'` + c.mail("desk") + `','emails':[{'type':'work','value':'` + c.mail(email) + `'}]}`
			}
			leaver := "/Users/" + c.post("/Users", named("kim")).want(201).field("id")
			c.wantLogin(c.as("", "desk"), c.row("kim"))
			c.delete(leaver).want(204)
			path, lee := c.hire("lee", "")
			c.put(path, named("lee")).want(200)
			c.wantLogin(c.as("", "desk"), lee)
			c.wantShut(c.row("kim"))
		},
	}, uniqueEmail)
}

// returns are the ways in which a leaver's address can come back, with an externalId.
var returns = map[string]func(c company, path, name, externalID string){
	"deleted, POST": func(c company, path, name, id string) {
		c.delete(path).want(204)
		c.hire(name, id)
	},
	"inactive, POST": func(c company, path, name, id string) {
		c.deactivate(path)
		c.hire(name, id)
	},
	"inactive, PUT": func(c company, path, name, id string) {
		c.deactivate(path)
		c.put(path, c.body(name, id)).want(200)
	},
	"inactive, PATCH": func(c company, path, name, id string) {
		c.deactivate(path)
		c.patch(path, set("externalId", "'"+id+"'")+","+set("userName", "'"+c.mail(name)+"'")+","+set("active", "true")).want(200)
	},
	"inactive, two PATCHes": func(c company, path, name, id string) {
		c.deactivate(path)
		c.patch(path, set("externalId", "'"+id+"'")+","+set("userName", "'"+c.mail(name)+"'")).want(200)
		c.patch(path, set("active", "true")).want(200)
	},
}

// leaver hires Kim, who signs in and is an administrator.
func (c company) leaver(subject, externalID string) (path, row string) {
	path, row = c.hire("kim", externalID)
	c.group("Admins", strings.TrimPrefix(path, "/Users/"))
	c.wantLogin(c.as(subject, "kim"), row)
	return path, row
}

// wantSuccessor checks that a subject has kim@ in a row of its own, and that the leaver's is shut.
func (c company) wantSuccessor(subject, leaver string) {
	c.app.t.Helper()
	v, row := c.signIn(c.as(subject, "kim"))
	c.wantStatus(200, v)
	c.wantUser(c.mail("kim"), "id", row)
	if row == leaver {
		c.app.t.Fatal("the successor has the leaver's row")
	}
	c.wantShut(leaver)
	if m, err := c.conns.Member(c.app.t.Context(), c.id, leaver); err != nil || m.Active {
		c.app.t.Fatalf("the leaver is %+v, %v", m, err)
	}
}

func TestALeaversAddressComesBack(t *testing.T) {
	all := map[string]func(company){
		"the leaver never signed in": func(c company) {
			path, row := c.hire("kim", "id-1")
			c.delete(path).want(204)
			c.wantLogin(c.as("id-1", "k.lee"), "deactivated")
			c.hire("kim", "id-2")
			c.wantLogin(c.as("id-1", "kim"), "deactivated")
			c.wantSuccessor("id-2", row)
		},
		"the directory renamed the leaver to free it": func(c company) {
			path, row := c.leaver("sub-1", "id-1")
			c.deactivate(path)
			c.rename(path, "kim.old")
			c.hire("kim", "id-2")
			c.wantSuccessor("sub-2", row)
			c.patch(path, set("active", "true")).want(200)
			c.wantLogin(c.as("sub-1", "kim.old"), row)
			c.wantUser(c.mail("kim.old"), "id", row)
		},
		"an active user is renamed to it": func(c company) {
			path, row := c.leaver("sub-1", "id-1")
			other, lee := c.hire("lee", "id-2")
			c.deactivate(path)
			c.rename(other, "kim")
			c.wantLogin(c.as("sub-2", "kim"), lee)
			c.wantShut(row)
		},
		"the leaver comes back after their successor": func(c company) {
			path, row := c.leaver("sub-1", "id-1")
			returns["inactive, PUT"](c, path, "kim", "id-2")
			c.hire("kim.back", "id-1")
			c.wantLogin(c.as("sub-1", "kim.back"), row)
			c.wantRows(2)
		},
		"the host undoes it": func(c company) {
			path, row := c.leaver("sub-1", "id-1")
			returns["deleted, POST"](c, path, "kim", "id-2")
			address, ending, _ := strings.Cut(c.rows("SELECT email FROM users WHERE id = " + row)[0], ".left-")
			c.exec("DELETE FROM users WHERE email = ?", c.mail("kim"))
			c.exec("UPDATE users SET email = ? WHERE id = "+row, address)
			require(c.app.t, c.conns.Reactivate(c.app.t.Context(), row))
			if got := c.app.token(c.mail("kim")).Get("/").Body; got != row || !strings.HasSuffix(ending, ".invalid") {
				c.app.t.Errorf("kim@ is in row %s, and ended in %s", got, ending)
			}
		},
		"under another provider, whose IDs say nothing": func(c company) {
			path, row := c.leaver("sub-1", "id-1")
			c.deactivate(path)
			c.useSAML()
			c.hire("kim", "other-1")
			c.wantLogin(c.as("other-1", "kim"), row)
		},
		"another provider's ID is someone else's": func(c company) {
			path, row := c.leaver("sub-1", "17")
			c.deactivate(path)
			c.useSAML()
			_, lee := c.hire("lee", "17")
			c.wantLogin(c.as("17", "lee"), lee)
			c.wantShut(row)
		},
		"with no ID, it is shut until a login decides": func(c company) {
			path, row := c.leaver("sub-1", "")
			returns["deleted, POST"](c, path, "kim", "")
			c.wantShut(row)
		},
		"with no ID, a leaver comes back under a new address": func(c company) {
			path, row := c.leaver("sub-1", "")
			returns["deleted, POST"](c, path, "park", "")
			c.wantLogin(c.as("sub-1", "kim"), "deactivated")
			c.wantLogin(c.as("sub-1", "park"), c.row("park"))
			c.wantLogin(c.as("sub-2", "kim"), "deactivated")
			c.hire("kim", "")
			c.wantSuccessor("sub-2", row)
		},
		"with no ID, the leaver has another address by now": func(c company) {
			path, row := c.leaver("sub-1", "")
			returns["inactive, PUT"](c, path, "kim", "")
			c.wantLogin(c.as("sub-1", "kim.old"), "deactivated")
			c.wantSuccessor("sub-2", row)
		},
		"with no ID, and then under another provider": func(c company) {
			path, row := c.leaver("sub-1", "")
			returns["deleted, POST"](c, path, "kim", "")
			c.useSAML()
			c.wantLogin(c.as("other-1", "kim"), row)
			c.wantStatus(200, c.app.token(c.mail("kim")))
		},
		"SAML: an opaque NameID may have an @": func(c company) {
			path, row := c.leaver(c.mail("a81f"), "")
			returns["deleted, POST"](c, path, "kim", "")
			c.wantSuccessor(c.mail("c09e"), row)
		},
	}
	for how, comeBack := range returns {
		for protocol, subject := range map[string]string{"OIDC": "sub-", "SAML": ""} {
			subjectOf := func(n string) string { return strings.Replace(subject, "-", n, 1) }
			all[protocol+": "+how+", another ID"] = func(c company) {
				path, row := c.leaver(subjectOf("1"), "id-1")
				comeBack(c, path, "kim", "id-2")
				c.wantShut(row)
				c.wantSuccessor(subjectOf("2"), row)
				c.wantRoles(c.mail("kim"))
				c.wantRows(2)
			}
			for _, name := range []string{"kim", "park"} {
				all[protocol+": "+how+", the same ID, as "+name] = func(c company) {
					path, row := c.leaver(subjectOf("1"), "id-1")
					comeBack(c, path, name, "id-1")
					c.wantStatus(200, c.app.token(c.mail(name)))
					c.wantLogin(c.as(subjectOf("1"), name), row)
					c.wantRows(1)
				}
			}
		}
		all[how+", no ID, the same subject"] = func(c company) {
			path, row := c.leaver("sub-1", "KIM")
			comeBack(c, path, "kim", c.mail("kim"))
			c.wantLogin(c.as("sub-1", "kim"), row)
			c.wantStatus(200, c.app.token(c.mail("kim")))
			c.wantLogin(c.as("sub-2", "kim"), "identity_conflict")
		}
		all[how+", no ID, another subject"] = func(c company) {
			path, row := c.leaver("sub-1", "kim")
			comeBack(c, path, "kim", "kim")
			c.wantSuccessor("sub-2", row)
			c.wantLogin(c.as("sub-1", "kim"), "forbidden")
			c.deactivate("/Users/" + c.get("/Users").want(200, "totalResults", "1").field("Resources/0/id"))
			c.wantShut(c.row("kim"))
		}
	}
	loginCases(t, all, uniqueEmail)
}

func TestASuccessorFitsAShortEmailColumn(t *testing.T) {
	loginCases(t, map[string]func(company){"20 characters": func(c company) {
		path, row := c.leaver("sub-1", "id-1")
		returns["deleted, POST"](c, path, "kim", "id-2")
		c.wantSuccessor("sub-2", row)
		if got := c.rows("SELECT email FROM users WHERE id = " + row)[0]; !strings.HasPrefix(got, "kim@") || !strings.HasSuffix(got, ".invalid") {
			c.app.t.Errorf("the leaver has %s", got)
		}
	}}, withColumns("email VARCHAR(20) UNIQUE, role VARCHAR(255)"))
}

func TestEntrasSoftDelete(t *testing.T) {
	const hex = "5b1e09c2d7a44f0e8c3b6a1d2e9f7c40"
	all := map[string]func(company){}
	for order, steps := range map[string]func(name string) []string{
		"at once":          func(name string) []string { return []string{set("userName", name) + "," + set("active", "ACTIVE")} },
		"the name first":   func(name string) []string { return []string{set("userName", name), set("active", "ACTIVE")} },
		"the status first": func(name string) []string { return []string{set("active", "ACTIVE"), set("userName", name)} },
	} {
		send := func(c company, path, name, active string) {
			for _, operations := range steps("'" + c.mail(name) + "'") {
				c.patch(path, strings.ReplaceAll(operations, "ACTIVE", active)).want(200)
			}
		}
		for protocol, subject := range map[string]string{"OIDC": "sub-1", "SAML": ""} {
			for _, email := range []string{"", "work"} {
				all[protocol+": "+order+", restored "+email] = func(c company) {
					for i, signedIn := range []bool{false, true} {
						name := fmt.Sprint("kim", i)
						who, body := c.as(strings.Replace(subject, "1", name, 1), name), c.body(name, name)
						if email != "" {
							body = `{'emails':[{'type':'work','value':'` + c.mail(email+name) + `'}],` + body[1:]
						}
						path, row := "/Users/"+c.post("/Users", body).want(201).field("id"), c.row(email+name)
						if signedIn {
							c.wantLogin(who, row)
						}
						send(c, path, hex+name, "'False'")
						c.wantLogin(who, "deactivated")
						send(c, path, name, "'True'")
						c.wantLogin(who, row)
						c.wantUser(c.mail(email+name), "id", row)
						c.wantRows(i + 1)
					}
				}
			}
			all[protocol+": "+order+", a successor"] = func(c company) {
				path, row := c.leaver(subject, "id-1")
				send(c, path, hex+"kim", "'False'")
				c.hire("kim", "id-2")
				c.wantSuccessor(strings.Replace(subject, "1", "2", 1), row)
				c.delete(path).want(204)
				c.wantStatus(200, c.app.token(c.mail("kim")))
			}
		}
	}
	loginCases(t, all, uniqueEmail)
}

func TestARefusedLoginWritesNothing(t *testing.T) {
	var closed, hookRefuses, afterLink bool
	all := map[string]func(company){}
	for name, prepare := range map[string]func(company) (who account, row string){
		"a row that they renamed": func(c company) (account, string) {
			_, row := c.hire("kim", "")
			c.exec("UPDATE users SET email = ? WHERE id = "+row, c.mail("kimmy"))
			return c.as("sub", "kim", "Admins"), row
		},
		"SAML: a link in another case": func(c company) (account, string) {
			_, row := c.signIn(c.as("", "kim"))
			c.exec("UPDATE users_sso_links SET subject = ? WHERE subject = ?", c.mail("Kim"), c.mail("kim"))
			return c.as("", "kim", "Admins"), row
		},
		"SAML: a link that has passed to them": func(c company) (account, string) {
			path, _ := c.leaver("", "")
			c.put(path, `{'userName':'`+c.mail("park")+`','emails':[{'value':'`+c.mail("kim")+`'}]}`).want(200)
			_, row := c.hire("kim", "")
			return c.as("", "kim"), row
		},
		"a successor with no ID": func(c company) (account, string) {
			path, _ := c.leaver("sub-1", "")
			returns["deleted, POST"](c, path, "kim", "")
			return c.as("sub-2", "kim"), ""
		},
	} {
		all[name] = func(c company) {
			who, row := prepare(c)
			state := func() []string {
				return append(c.stored(), c.rows("SELECT COALESCE(role, '') FROM users ORDER BY id")...)
			}
			before := state()
			closed, afterLink = true, false
			c.wantLogin(who, "forbidden")
			if closed = false; c.stock { // a wrapped one must find the repairs made before it runs its hooks
				hookRefuses = true
				c.wantLogin(who, "forbidden")
				hookRefuses = false
			}
			if row != "" {
				c.exec("UPDATE users SET banned = TRUE WHERE id = " + row)
				c.wantLogin(who, string(principal.ErrUserInactive))
				c.exec("UPDATE users SET banned = FALSE WHERE id = " + row)
			}
			if after := state(); !slices.Equal(before, after) || afterLink {
				c.app.t.Fatalf("before: %q\nafter: %q, and AfterLink ran: %t", before, after, afterLink)
			}
			v, _ := c.signIn(who)
			c.wantStatus(200, v)
		}
	}
	all["a deleted user who still lists a group"] = func(c company) {
		path, _ := c.hire("kim", "")
		c.delete(path).want(204)
		before := c.stored()
		afterLink = false
		c.wantLogin(c.as("sub", "kim", "Admins"), "deactivated")
		if c.wantRoles(c.mail("kim")); !slices.Equal(before, c.stored()) || afterLink {
			c.app.t.Errorf("the rows are %q, and AfterLink ran: %t", c.stored(), afterLink)
		}
	}
	loginCases(t, all, func(a *app) {
		a.policy.Admit = func(context.Context, principal.UserPrincipal, principal.User) error {
			if closed {
				return principal.Refuse("We are closed.")
			}
			return nil
		}
		a.policy.Sync = func(context.Context, principal.UserPrincipal, principal.User, *resolver.Profile) error {
			if hookRefuses {
				return principal.Refuse("Not today.")
			}
			return nil
		}
		a.policy.AfterLink = func(context.Context, principal.UserPrincipal, principal.User) error {
			afterLink = true
			return nil
		}
	})
}
