package scim_test

import (
	"net/http"
	"slices"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/connection"
)

func TestAChangeOfTheMapWorksOnlyOnThoseItMayConcern(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		d := a.customer("acme")
		d.group("Staff", d.user("staff@acme.test"))
		d.group("Sales", d.user("sales@acme.test"))
		d.post("/Users", `{'userName':'titled@acme.test','roles':[{'value':'Chief'}]}`).want(http.StatusCreated)
		a.login("claims@acme.test", `R&D "Süd"`)
		for _, c := range []struct{ group, role, gainer string }{
			{"Visitors", "guest", ""},
			{"Sales", "seller", "sales@acme.test"},
			{`R&D "Süd"`, "maker", "claims@acme.test"},
			{"Chief", "chief", "titled@acme.test"},
		} {
			for _, adding := range []bool{true, false} {
				a.exec("UPDATE ssobridge_connections_users SET cause = ''")
				a.update("acme", func(conn *connection.Connection) {
					if conn.Roles[c.group] = c.role; !adding {
						delete(conn.Roles, c.group)
					}
				})
				// Whoever has a roles attribute is always worked on.
				want := []string{a.user("titled@acme.test", "id")}
				if c.gainer != "" {
					want = append(want, a.user(c.gainer, "id"))
					if adding {
						a.wantRoles(c.gainer, c.role)
					} else {
						a.wantRoles(c.gainer)
					}
				}
				got := a.rows("SELECT user_id FROM ssobridge_connections_users WHERE cause <> '' ORDER BY user_id")
				if slices.Sort(want); !slices.Equal(got, slices.Compact(want)) {
					t.Errorf("the entry for %s gave work to the users %q, want %q", c.group, got, want)
				}
			}
		}
		a.wantRoles("staff@acme.test", "member")
	})
}
