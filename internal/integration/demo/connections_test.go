package demo_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

const adminToken = "a-token-that-is-long-enough-for-check"

var acmeStaff = bridgetest.Account{ID: "staff", Email: "staff@acme.test", Name: "Staff User", Groups: []string{"Staff"}, Roles: []string{"admin"}}

func addConnection(api *visitor.Visitor, body string) visitor.Reply {
	return api.Send(http.MethodPost, "/api/connections", "application/json", body)
}

func changeConnection(api *visitor.Visitor, body string) visitor.Reply {
	return api.Send(http.MethodPatch, "/api/connections/acme", "application/json", body)
}

func acmeAt(fake *bridgetest.OIDC) string {
	cfg := fake.Config()
	return fmt.Sprintf(`{"id":"acme","domains":["acme.test"],"required":true,"roles":{"Staff":"member"},
		"oidc":{"issuer":%q,"client_id":%q,"client_secret":%q}}`, cfg.Issuer, cfg.ClientID, cfg.ClientSecret)
}

func TestACustomersLifeThroughTheAPI(t *testing.T) {
	fake, _ := newOIDC(t, acmeStaff)
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		demo := binary.New(t, "ADMIN_TOKEN="+adminToken, "DATABASE_URL="+db.URL)
		anyone := visitor.New(t, demo.URL)
		api := anyone.Bearer(adminToken)
		made := addConnection(api, acmeAt(fake)).Want(t, 201, "")
		if made.Field("id") != "acme" || made.Header.Get("Cache-Control") != "no-store" {
			t.Errorf("made %s, with %v", made.Body, made.Header)
		}
		addConnection(api, `{"id":"acme"}`).Want(t, 409, "identity_conflict")
		addConnection(api, `{"id":"other","domains":["acme.test"]}`).Want(t, 409, "identity_conflict")
		theirAdmin := visitor.New(t, demo.URL).Browser()
		theirAdmin.Follow(theirAdmin.Get(made.Field("setup_url"))).Want(t, 200, "")

		directory := bridgetest.SCIM{URL: demo.URL + "/scim/v2", Token: principal.Secret(made.Field("scim_token"))}
		id, err := directory.CreateUser(t.Context(), acmeStaff)
		if err != nil {
			t.Fatal(err)
		}
		if to := anyone.JSON("/auth/sso", "email", acmeStaff.Email).Want(t, 200, "").Field("redirect_url"); !strings.HasPrefix(to, fake.URL) {
			t.Errorf("sent to %s", to)
		}
		anyone.JSON("/auth/login", "email", acmeStaff.Email, "password", "any").Want(t, 403, "sso_required")
		if _, err := directory.CreateGroup(t.Context(), "Staff", id); err != nil {
			t.Fatal(err)
		}
		v, _ := byOIDC(t, demo, "acme", "staff")
		wantRoles(t, v, `["member"]`)
		changeConnection(api, `{"roles":{"Staff":"admin"}}`).Want(t, 204, "")
		v, _ = byOIDC(t, demo, "acme", "staff")
		wantRoles(t, v, `["admin"]`)
		anyone.JSON("/auth/login", "email", acmeStaff.Email, "password", "any").Want(t, 403, "sso_required")
		changeConnection(api, `{"required":false}`).Want(t, 204, "")
		anyone.JSON("/auth/login", "email", acmeStaff.Email, "password", "any").Want(t, 401, "invalid_credentials")
		wantRoles(t, v, `["admin"]`)
		if err := directory.SetActive(t.Context(), id, false); err != nil {
			t.Fatal(err)
		}
		v.Get("/admin").Want(t, 401, "unauthenticated")

		if _, err := directory.CreateUser(t.Context(), bridgetest.Account{ID: "lee", Email: "lee@other.test"}); err == nil {
			t.Fatal("a user outside the domains was created")
		}
		var log struct{ Entries []map[string]string }
		if err := json.Unmarshal([]byte(api.Get("/api/connections/acme/log").Want(t, 200, "").Body), &log); err != nil || len(log.Entries) != 3 {
			t.Fatalf("the log is %v: %v", log, err)
		}
		if newest, oldest := log.Entries[0], log.Entries[2]; newest["outcome"] != "invalid_request" || newest["email"] != "lee@other.test" ||
			!strings.Contains(newest["detail"], "verified domains") || oldest["outcome"] != "ok" || oldest["time"] == "" || oldest["request_id"] == "" {
			t.Errorf("the log is %v", log)
		}
		changeConnection(api, `{"enabled":false}`).Want(t, 204, "")
		anyone.JSON("/auth/sso", "email", acmeStaff.Email).Want(t, 404, "sso_not_configured")
		changeConnection(api, `{"enabled":true}`).Want(t, 204, "")
		anyone.JSON("/auth/sso", "email", acmeStaff.Email).Want(t, 200, "")

		api.Send(http.MethodDelete, "/api/connections/acme", "", "").Want(t, 204, "")
		api.Send(http.MethodDelete, "/api/connections/acme", "", "").Want(t, 404, "not_found")
		api.Get("/api/connections/acme/log").Want(t, 404, "not_found")
		changeConnection(api, `{"required":true}`).Want(t, 404, "not_found")
		anyone.JSON("/auth/sso", "email", acmeStaff.Email).Want(t, 404, "sso_not_configured")
		for _, secret := range []string{adminToken, made.Field("scim_token"), made.Field("setup_url"), fake.Config().ClientSecret} {
			if strings.Contains(demo.Output(), secret) {
				t.Errorf("the log has %s", secret)
			}
		}
	})
}

func TestTheGuardsOfTheAPIAndASAMLConnection(t *testing.T) {
	demo := binary.New(t, "ADMIN_TOKEN="+adminToken)
	anyone := visitor.New(t, demo.URL)
	api := anyone.Bearer(adminToken)
	fake := newSAML(t, acmeStaff)
	metadata, _ := json.Marshal(fake.Metadata())
	good := `{"id":"acme","domains":["acme.test"],"roles":{"Staff":"member"},"saml":{"metadata":` + string(metadata) + `}}`

	for _, stranger := range []*visitor.Visitor{anyone, anyone.Browser(), anyone.Bearer(adminToken[1:]), anyone.With("Authorization", "Basic "+adminToken)} {
		addConnection(stranger, good).Want(t, 401, "unauthenticated")
		stranger.Send(http.MethodDelete, "/api/connections/acme", "", "").Want(t, 401, "unauthenticated")
		changeConnection(stranger, `{"required":false}`).Want(t, 401, "unauthenticated")
		stranger.Get("/api/connections/acme/log").Want(t, 401, "unauthenticated")
	}
	for _, bad := range []string{"", "[]", `{"id":7}`, `{"id":"Not an ID"}`, `{"id":"acme","require":true}`, good + "{}", `{"id":"acme","saml":{"metadata":"<x"}}`} {
		addConnection(api, bad).Want(t, 400, "invalid_request")
	}
	addConnection(api, strings.Repeat(" ", 1<<20)+good).Want(t, 413, "request_too_large")

	addConnection(api, good).Want(t, 201, "")
	for _, bad := range []string{"", "[]", `{"require":true}`, `{"enabled":"no"}`, `{"roles":{"Staff":""}}`, `{"domains":["other.test"]}`} {
		changeConnection(api, bad).Want(t, 400, "invalid_request")
	}
	if empty := api.Get("/api/connections/acme/log").Want(t, 200, "").Body; strings.TrimSpace(empty) != `{"entries":[]}` {
		t.Errorf("an empty log is %s", empty)
	}
	wantRoles(t, bySAML(t, demo, fake, "acme", "staff"), `["member"]`)
}

func TestAPublicDemoCallsNoProviderOnLoopback(t *testing.T) {
	fake, _ := newOIDC(t, acmeStaff)
	demo := binary.New(t, "ADMIN_TOKEN="+adminToken, "APP_URL=https://app.example.test", "APP_KEY="+strings.Repeat("0123456789abcdef", 3))
	addConnection(visitor.New(t, listensAt(demo)).Bearer(adminToken), acmeAt(fake)).Want(t, 400, "invalid_request")
}

func TestTheAPIAndSCIMMoveWithAPathInTheAppsURL(t *testing.T) {
	demo := binary.New(t, "ADMIN_TOKEN="+adminToken, "APP_URL=http://127.0.0.1/shop", "AUTH_BRIDGE_ROUTE_PREFIX=/api/auth")
	v := visitor.New(t, listensAt(demo)+"/shop")
	made := addConnection(v.Bearer(adminToken), `{"id":"acme"}`).Want(t, 201, "")
	if link := made.Field("setup_url"); !strings.HasPrefix(link, demo.URL+"/api/auth/setup?") {
		t.Errorf("the link is %s", link)
	}
	v.Get("/api/auth/me").Want(t, 200, "")
	if r := v.Bearer(made.Field("scim_token")).JSON("/scim/v2/Users", "userName", "kim@acme.test"); r.Status != 403 {
		t.Errorf("a connection with no provider is on: %d %s", r.Status, r.Body)
	}
}

func TestTheSampleConnectionFollowsItsFakeAndDoesNotOutliveIt(t *testing.T) {
	database := "DATABASE_URL=sqlite:" + t.TempDir() + "/app.db"
	for range 2 {
		demo := binary.New(t, database)
		v := visitor.New(t, demo.URL)
		if to := v.JSON("/auth/sso", "email", "staff@customer.test").Field("redirect_url"); !strings.HasPrefix(to, fakeOf(demo, "customer's provider")) {
			t.Errorf("sent to %q", to)
		}
		v.JSON("/api/connections").Want(t, 404, "")
		if out, code := binary.Run(t, []string{database}, "-check"); code != 0 {
			t.Errorf("-check gave exit code %d and:\n%s", code, out)
		}
		demo.Stop()
	}
	configured := binary.New(t, database, "ADMIN_TOKEN="+adminToken)
	visitor.New(t, configured.URL).JSON("/auth/sso", "email", "staff@customer.test").Want(t, 404, "sso_not_configured")
}

func TestTheSampleConnectionInABrowser(t *testing.T) {
	b := newTour(t)
	b.visit("/admin")
	b.Fill("#email", "staff@customer.test")
	b.Click("#sign-in-form button")
	b.Wait("#outcome") // the fake takes the address as a hint, and shows no picker
	b.WaitText("sales")
	b.WaitText("through demo-sample")
	b.signOut()

	sales, _ := signedIn(t, b.demo, "sales")
	sales.Form("/manage/connections/demo-sample/link").Want(t, 403, "forbidden")
	b.visit("/manage")
	b.typePassword("admin", password)
	b.Click("#connection-demo-sample button")
	b.Wait("#setup-link")
	b.Phone()
	b.examine("setup-link-phone")
	b.Open(browser.Eval[string](b.Browser, `document.querySelector("#setup-link").href`))
	b.WaitText("customer.test")
	b.examine("setup-phone")
}
