package main

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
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
