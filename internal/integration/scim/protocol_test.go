package scim_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/scim"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestDiscovery(t *testing.T) {
	d := sqliteApp(t).customer("acme")
	d.get("/ServiceProviderConfig").want(200, "patch/supported", "true", "bulk/supported", "false", "sort/supported", "false", "filter/maxResults", "200")
	d.get("/ResourceTypes").want(200, "totalResults", "2", "Resources/0/schemaExtensions/0/schema", enterprise)
	d.get("/ResourceTypes/Group").want(200, "endpoint", "/Groups")
	if all := d.get("/schemas").want(200, "Resources/#", "3", "Resources/0/attributes/0/uniqueness", "server"); strings.Contains(all.Body, "null") {
		t.Errorf("Entra takes no null here: %s", all.Body)
	}
	d.get("/Schemas/"+enterprise).want(200, "attributes/0/name", "employeeNumber")
	d.get("/Schemas/urn:ietf:params:scim:schemas:core:2.0:Group").
		want(200, "description", "Group", "attributes/1/subAttributes/2/canonicalValues/0", "User")
	d.get("/Schemas/urn:none").want(404)
	d.find("/Schemas", `id pr`).want(403)
}

func TestPages(t *testing.T) {
	eachApp(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		var ids []string
		for i := range 7 {
			ids = append(ids, d.user(fmt.Sprintf("u%d@acme.test", i)))
		}
		slices.Sort(ids)
		for _, filter := range []string{"", "&filter=userName+sw+%22U%22"} {
			for i, id := range ids {
				start := fmt.Sprint(i/3*3 + 1)
				d.get("/Users?count=3&startIndex="+start+filter).want(200, "totalResults", "7", "startIndex", start, fmt.Sprintf("Resources/%d/id", i%3), id)
			}
			d.get("/Users?startIndex=-1&count=-1"+filter).want(200, "totalResults", "7", "startIndex", "1", "Resources/#", "0")
			d.get("/Users?startIndex=7&count=99999999999999999999"+filter).want(200, "itemsPerPage", "1")
			d.get("/Users?startIndex=99999999999999999999"+filter).want(200, "itemsPerPage", "0")
		}
	})
}

func TestEachUserOnAPageHasTheirOwnGroups(t *testing.T) {
	eachDialect(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		ids := slices.Sorted(slices.Values([]string{d.user("kim@acme.test"), d.user("lee@acme.test"), d.user("sam@acme.test")}))
		d.group("Staff", ids[0], ids[2])
		a.clock.Advance(time.Second)
		admins := d.group("Admins", ids[2])
		d.get("/Users").want(200, "Resources/0/groups/#", "1", "Resources/0/groups/0/display", "Staff", "Resources/1/groups/#", "0",
			"Resources/2/groups/#", "2", "Resources/2/groups/1/value", admins)
	})
}

func TestAPathMayEndInASlash(t *testing.T) {
	d := sqliteApp(t).customer("acme")
	id := d.post("/Users/", `{'userName':'kim@acme.test'}`).want(201).field("id")
	d.find("/Users/", `userName eq "kim@acme.test"`).want(200, "Resources/0/id", id)
	d.patch("/Users/"+id+"/", set("active", "false")).want(200, "active", "false")
	d.get("/ServiceProviderConfig/").want(200, "patch/supported", "true")
	d.delete("/Users/" + id + "/groups").want(404)
	d.delete("/Users/").want(405)
	d.get("/Users/" + id).want(200)
}

func TestSearchByPost(t *testing.T) {
	eachDialect(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		a.customer("initech").user("kim@initech.test")
		kim := d.post("/Users", `{'userName':'kim@acme.test','externalId':'x','title':'Chief'}`).want(201).field("id")
		d.user("lee@acme.test")
		staff := d.post("/Groups", `{'displayName':'Staff','externalId':'x','members':`+members(kim)+`}`).want(201).field("id")

		d.post("/Users/.search", "{'filter':'userName sw `kim`','attributes':['title','userName'],'excludedAttributes':null}").
			want(200, "totalResults", "1", "Resources/0/title", "Chief", "Resources/0/externalId", "")
		d.post("/Users/.search", `{'startIndex':2,'count':5}`).want(200, "totalResults", "2", "startIndex", "2", "Resources/#", "1")
		d.post("/Groups/.search", `{'excludedAttributes':['members']}`).want(200, "Resources/0/id", staff, "Resources/0/members", "")
		d.post("/.search", "{'filter':'externalId eq `x`'}").want(200, "totalResults", "2", "Resources/0/id", kim, "Resources/1/id", staff)
		d.post("/.search", `{'count':2}`).want(200, "totalResults", "3", "Resources/#", "2")
		d.post("/.search", `{'startIndex':3}`).want(200, "Resources/#", "1", "Resources/0/members/0/value", kim)
		for _, body := range []string{`{'filter':''}`, `{'filter':{'userName':'x'}}`, `{'filter':[]}`, `{'count':'many'}`, `[]`} {
			d.post("/Users/.search", body).want(400)
		}
		d.get("/Users/.search").want(405)
	})
}

func TestBadRequests(t *testing.T) {
	a := newApp(t, testserver.NewDatabase(t, testserver.Postgres))
	d := a.customer("acme")
	user := "/Users/" + d.user("kim@acme.test")
	d.v.Send(http.MethodPost, "/scim/v2/Users", "application/json", `{"userName":"lee@acme.test"}`).Want(t, 201, "")
	d.post("/Users", `{`).want(400, "scimType", "invalidSyntax")
	d.put(user, `[]`).want(400, "scimType", "invalidSyntax")
	d.send(http.MethodPatch, user, `{'active':false}`).want(400, "scimType", "invalidSyntax")
	d.post("/Groups", `{}`).want(400, "detail", "displayName is required.")
	d.get("/Users?count=many").want(400)
	d.get("/Users?attributes=a..b").want(400)
	d.get("/Users?filter=").want(400, "scimType", "invalidFilter")
	d.get("/Users?filter=userName+eq+%22a;b%22").want(400)
	d.get("/Things").want(404)
	d.get("/Groups/" + strings.TrimPrefix(user, "/Users/")).want(404)
	d.post("/Bulk", `{}`).want(501)
	if allow := d.delete("/Users").want(405).Header.Get("Allow"); allow != "GET, POST" {
		t.Errorf("Allow is %q", allow)
	}
	large := strings.Repeat(" ", 1<<20) + "{}"
	for _, body := range []io.Reader{strings.NewReader(large), io.MultiReader(strings.NewReader(large))} { // with a length, and without
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/scim/v2/Users", body)
		r.Header.Set("Authorization", "Bearer "+string(d.token))
		if a.instances[0].dir.ServeHTTP(w, r); w.Code != http.StatusRequestEntityTooLarge {
			t.Errorf("a body over the limit got %d", w.Code)
		}
	}

	d.post("/Groups", `{'displayName':'Staff','members':[`+strings.Repeat("1,", 1_000_000)+`1]}`).want(413)

	a.exec(`INSERT INTO ssobridge_connections_scim (id, scope, name_key, user_id, created, modified, writes, data)
		SELECT i, 'acme/Users', i, i, 0, 0, 1, '{}' FROM generate_series(1, 9999) AS i`)
	d.find("/Users", `title pr`).want(400, "scimType", "tooMany")
	d.find("/Users", `active eq true and emails.value eq "x"`).want(200)

	a.exec("DROP TABLE ssobridge_connections_scim")
	if d.get(user).want(503).Header.Get("Retry-After") == "" || !strings.Contains(a.log.String(), "Migrate") {
		t.Errorf("the log does not say what to do: %s", a.log.String())
	}
}

func attached(t *testing.T, db *testserver.Database, table string, cfg bridge.Config) *connection.Registry {
	conns, err := connection.New(db.DB, connection.Config{Table: table})
	require(t, err)
	if cfg.Connections = conns; cfg.Resolver == nil {
		cfg.Resolver = resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	}
	_, err = bridge.New(cfg)
	require(t, err)
	return conns
}

func TestNewNamesEachMistake(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.SQLite)
	bare := resolver.Func(func(context.Context, principal.UserPrincipal) (principal.User, error) { return principal.User{}, nil })
	taken := attached(t, db, "", bridge.Config{BaseURL: "http://localhost"})
	_, err := scim.New(taken, scim.Config{})
	require(t, err)
	for conns, want := range map[*connection.Registry][]string{
		nil: {"Path", "bridge.New"},
		attached(t, db, "", bridge.Config{BaseURL: "http://localhost", Resolver: bare}): {"Path", "Edit"},
	} {
		_, err := scim.New(conns, scim.Config{Path: "/scim/"})
		if slices.ContainsFunc(want, func(word string) bool { return !strings.Contains(fmt.Sprint(err), word) }) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if _, err := scim.New(taken, scim.Config{}); err == nil {
		t.Error("a registry took a second server")
	}
}

func TestTheScriptAndAnotherPath(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		ctx, conns := t.Context(), attached(t, db, strings.Repeat("t", 40), bridge.Config{BaseURL: "http://localhost/app/"})
		dir, err := scim.New(conns, scim.Config{Path: "/directory"})
		require(t, err)
		script, err := dir.Schema(db.Dialect)
		require(t, err)
		for statement := range strings.SplitSeq(strings.TrimSuffix(script, ";\n"), ";\n") {
			_, err := db.DB.Exec(statement)
			require(t, err)
		}
		require(t, conns.Migrate(ctx))
		require(t, conns.Create(ctx, connection.Connection{
			ID: "acme", Domains: []string{"acme.test"}, Enabled: true, OIDC: connection.OIDC{Issuer: "https://idp.test", ClientID: "c", ClientSecret: "s"},
		}))
		token, err := conns.NewSCIMToken(ctx, "acme")
		require(t, err)

		mux := http.NewServeMux()
		dir.Mount(mux)
		w, r := httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, dir.URL()+"/Users", strings.NewReader(`{"userName":"kim@acme.test"}`))
		r.Header.Set("Authorization", "Bearer "+string(token))
		if mux.ServeHTTP(w, r); !strings.HasPrefix(w.Header().Get("Location"), "http://localhost/app/directory/Users/") {
			t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
		}
	})
}
