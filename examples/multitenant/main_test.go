package main

import (
	"encoding/base64"
	"errors"
	"net/http/httptest"
	"net/netip"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

func TestACustomerIsAddedWhileTheAppRuns(t *testing.T) {
	dir := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", dir, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	program, env := filepath.Join(dir, "multitenant"), []string{"APP_KEY=0123456789abcdefghijklmnopqrstuv", "DATABASE=" + filepath.Join(dir, "app.db")}
	base := visitor.Serve(t, program, env...)
	add := exec.Command(program, "acme")
	add.Env = append([]string{"APP_URL=" + base}, env...)
	link, err := add.Output()
	if err != nil {
		t.Fatal(err)
	}

	v := visitor.New(t, base).Browser()
	if page := v.Follow(v.Get("/")); !strings.Contains(page.Body, `action="/auth/sso"`) {
		t.Errorf("the login page is %s", page.Body)
	}
	v.Get(strings.TrimSpace(string(link))).Want(t, 200, "")
	v.Form("/auth/setup?connection=acme", "action", "vendor", "vendor", "okta-saml").Want(t, 303, "")
	token := regexp.MustCompile(`scim_acme\.[\w-]+`).FindString(v.Form("/auth/setup?connection=acme", "action", "make-token").Body)
	// The token is known, and waits for the connection to be on.
	v.Bearer(token).JSON("/scim/v2/Users", "userName", "kim@acme.test").Want(t, 403, "")
}

func must[T any](value T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

func TestLoginsAndTheDirectoryKeepMembershipsCurrent(t *testing.T) {
	ctx, server := t.Context(), httptest.NewUnstartedServer(nil)
	base := "http://" + server.Listener.Addr().String()
	t.Setenv("APP_URL", base)
	t.Setenv("APP_KEY", "0123456789abcdefghijklmnopqrstuv")
	t.Setenv("DATABASE", filepath.Join(t.TempDir(), "app.db"))
	t.Setenv("SUPPORT_PASSWORD", "for our staff")
	db := openDatabase()
	defer db.Close()
	a := must(newApp(ctx, db, connection.Config{AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}))(t)
	defer a.Close()
	server.Config.Handler = a
	server.Start()
	defer server.Close()

	kim := bridgetest.Account{ID: "k1", Email: "kim@acme.test", Groups: []string{"IT"}}
	lee := bridgetest.Account{ID: "l1", Email: "lee@acme.test", Groups: []string{"Staff"}}
	idp := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: []bridgetest.Account{kim, lee}})
	defer idp.Close()
	client := idp.Config()
	must(0, errors.Join(addCustomer(ctx, a.orgs, a.conns, "acme"), a.conns.Update(ctx, "acme", func(c *connection.Connection) error {
		c.Domains, c.Enabled = []string{"acme.test"}, true
		c.OIDC = connection.OIDC{Issuer: client.Issuer, ClientID: client.ClientID, ClientSecret: principal.Secret(client.ClientSecret)}
		return nil
	})))(t)
	signIn := func(email string) *visitor.Visitor {
		v := visitor.New(t, base)
		v.Browser().Follow(v.Get(v.JSON("/auth/sso", "email", email).Field("redirect_url")))
		return v
	}
	wantPage := func(v *visitor.Visitor, path string, parts ...string) string {
		t.Helper()
		body := v.Get(path).Want(t, 200, "").Body
		for _, part := range parts {
			if !strings.Contains(body, part) {
				t.Errorf("%s lacks %q:\n%s", path, part, body)
			}
		}
		return body
	}

	directory := bridgetest.SCIM{URL: base + "/scim/v2", Token: must(a.conns.NewSCIMToken(ctx, "acme"))(t)}
	leeID := must(directory.CreateUser(ctx, lee))(t)
	manager := signIn(kim.Email)
	wantPage(manager, "/", "kim@acme.test is a manager", "2 of 10 seats", "lee@acme.test<td>guest")
	member := signIn(lee.Email)
	if page := wantPage(member, "/", "lee@acme.test is a member"); strings.Contains(page, kim.Email) {
		t.Errorf("a member sees the others:\n%s", page)
	}

	must(0, directory.SetActive(ctx, leeID, false))(t)
	wantPage(manager, "/", "1 of 10 seats")
	member.Get("/").Want(t, 401, "unauthenticated")
	signIn(lee.Email).Get("/").Want(t, 401, "unauthenticated")

	manager.Get("/support/acme").Want(t, 401, "")
	support := visitor.New(t, base).With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(":for our staff")))
	wantPage(support, "/support", `href="/support/acme"`, "1 of 10 seats")
	wantPage(support, "/support/acme", "kim@acme.test<td>ok", "lee@acme.test<td>deactivated")
	support.Get("/support/globex").Want(t, 404, "")
}
