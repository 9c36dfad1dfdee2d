package access_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// serveLeads adds the five verbs. Only Optional stands before them, so every
// refusal is the collection's own.
func (a *app) serveLeads(db *testserver.Database) {
	d := sqldb.Dialect(db.Dialect)
	leads := must(a.control.Collection(access.CollectionConfig{
		Name: "leads", Dialect: db.Dialect,
		Columns: map[string]access.Kind{"owner_id": access.Integer, "status": access.Text},
	}))
	route := func(pattern string, verb func(r *http.Request, user principal.User, stored, sent access.Row) (any, error)) {
		a.mux.Handle(pattern, a.bridge.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var stored, sent access.Row
			if id := r.PathValue("id"); id != "" {
				for _, row := range query(db, d.Rebind("SELECT * FROM leads WHERE id = ?"), id) {
					stored = row
				}
			}
			if r.ContentLength > 0 {
				check(json.NewDecoder(r.Body).Decode(&sent))
			}
			user, _ := a.bridge.User(r)
			if reply, err := verb(r, user, stored, sent); err != nil {
				a.bridge.Fail(w, r, err)
			} else {
				fmt.Fprint(w, reply)
			}
		})))
	}
	route("GET /leads", func(r *http.Request, user principal.User, _, _ access.Row) (any, error) {
		where, args, err := leads.List(r.Context(), user, 0)
		return ids(query(db, "SELECT id FROM leads WHERE "+where+" ORDER BY id", args...)), err
	})
	route("GET /leads/{id}", func(r *http.Request, user principal.User, stored, _ access.Row) (any, error) {
		return stored["id"], leads.Show(r.Context(), user, stored)
	})
	route("POST /leads", func(r *http.Request, user principal.User, _, sent access.Row) (any, error) {
		row, err := leads.Create(r.Context(), user, sent)
		if err == nil {
			insertLead(db, row)
		}
		return "created", err
	})
	route("PATCH /leads/{id}", func(r *http.Request, user principal.User, stored, sent access.Row) (any, error) {
		changes, err := leads.Update(r.Context(), user, stored, sent)
		if err == nil {
			updateLead(db, stored["id"], changes)
		}
		return "updated", err
	})
	route("DELETE /leads/{id}", func(r *http.Request, user principal.User, stored, _ access.Row) (any, error) {
		err := leads.Delete(r.Context(), user, stored)
		if err == nil {
			must(db.DB.Exec(d.Rebind("DELETE FROM leads WHERE id = ?"), stored["id"]))
		}
		return "deleted", err
	})
}

func TestFiveVerbs(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		runScript(db, `CREATE TABLE leads (id BIGINT PRIMARY KEY, owner_id BIGINT, status VARCHAR(20), name VARCHAR(20));
			INSERT INTO leads VALUES (1, 7, 'active', 'a'), (2, 7, 'lost', 'b'), (3, 8, 'active', 'c'),
				(4, 8, 'public', 'd'), (5, NULL, 'active', 'e'), (6, 0, 'active', 'f')`)
		tables := migrated(t, db.DB)
		save(t, tables, access.Policy{
			Roles: []access.Role{{Slug: "admin", IsAdmin: true}, {Slug: "sales"}, {Slug: "viewer"}},
			Rules: []access.Rule{
				leadsRule("sales", access.Any, access.Row{"owner_id": access.CurrentUser, "status": "active"}),
				leadsRule("sales", access.Read, access.Row{"status": "public"}),
				leadsRule("viewer", access.Read, nil),
			},
		})
		a := newApp(t, access.Config{Source: tables})
		a.serveLeads(db)

		sales, viewer, admin, nobody := userWith("7", "sales"), userWith("8", "viewer"), userWith("1", "admin"), userWith("7")
		step := func(user principal.User, request string, status int, body string) {
			t.Helper()
			if w := a.do(user, request); w.Code != status || !strings.Contains(w.Body.String(), body) {
				t.Errorf("%v: %s = %d %s; want %d %s", user.Roles, request, w.Code, w.Body, status, body)
			}
		}
		for _, request := range []string{
			"GET /leads", "GET /leads/1", "GET /leads/99", `POST /leads {"id":20}`, `PATCH /leads/1 {"name":"x"}`, "DELETE /leads/1",
		} {
			step(nobody, request, 403, `"forbidden"`)
			step(principal.User{}, request, 401, `"unauthenticated"`)
			if !strings.HasPrefix(request, "GET") {
				step(viewer, request, 403, `"forbidden"`)
			}
		}
		step(sales, "GET /leads", 200, "[1 4]")
		step(viewer, "GET /leads", 200, "[1 2 3 4 5 6]")

		step(sales, "GET /leads/1", 200, "1")
		step(sales, "GET /leads/4", 200, "4")
		step(sales, "GET /leads/2", 404, "")
		step(sales, "GET /leads/3", 404, "")
		step(sales, "GET /leads/99", 404, "")

		step(sales, `POST /leads {"id":10,"name":"new","owner_id":8,"status":"public"}`, 200, "created")
		step(admin, `POST /leads {"id":11,"name":"given","owner_id":8,"status":"lost"}`, 200, "created")

		step(sales, `PATCH /leads/1 {"name":"mine","owner_id":"7"}`, 200, "updated")
		step(sales, `PATCH /leads/1 {"owner_id":8}`, 403, "move the record")
		step(sales, `PATCH /leads/1 {"status":"public"}`, 403, "move the record")
		step(sales, `PATCH /leads/1 {"Owner_ID":8}`, 400, "owner_id")
		step(sales, `PATCH /leads/3 {"owner_id":7}`, 404, "")
		step(sales, `PATCH /leads/4 {"name":"x"}`, 403, `"forbidden"`)
		step(admin, `PATCH /leads/6 {"owner_id":7}`, 200, "updated")

		step(sales, "DELETE /leads/3", 404, "")
		step(sales, "DELETE /leads/4", 403, `"forbidden"`)
		step(sales, "DELETE /leads/6", 200, "deleted")
		step(admin, "DELETE /leads/5", 200, "deleted")

		var got string
		for _, row := range query(db, "SELECT * FROM leads ORDER BY id") {
			got += fmt.Sprintf("%v %v %s %s; ", row["id"], row["owner_id"], row["status"], row["name"])
		}
		if want := "1 7 active mine; 2 7 lost b; 3 8 active c; 4 8 public d; 10 7 active new; 11 8 lost given; "; got != want {
			t.Errorf("the table holds %s\nwant            %s", got, want)
		}

		check(tables.DeleteRole(t.Context(), "viewer"))
		step(viewer, "GET /leads", 403, `"forbidden"`)

		runScript(db, "DROP TABLE ssobridge_rules")
		check(tables.DeleteRole(t.Context(), "viewer")) // any write renews the policy
		step(admin, "GET /leads", 503, `"store_unavailable"`)
		step(principal.User{}, "GET /leads/4", 503, `"store_unavailable"`)
	})
}
