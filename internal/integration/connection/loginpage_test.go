package connection_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

func TestOneAddressServesPasswordsAndConnections(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	a.register(principal.User{Email: "lou@acme.test"})
	a.register(principal.User{Email: "pat@home.test"})
	if page := a.visitor().Get("/login").Body; strings.Count(page, `name="email"`) != 1 || strings.Count(page, "<form") != 1 {
		t.Fatalf("the page is %s", page)
	}
	send := func(email, word string) (*visitor.Visitor, visitor.Reply) {
		v := a.visitor().Browser()
		return v, v.Form("/auth/login", "email", email, "password", word, "sso", "1", "next", "/?tab=2")
	}
	for _, word := range []string{"", "filled-in-by-a-manager"} {
		v, away := send(kim.Email, word)
		if away.Status != 303 || !strings.HasPrefix(away.Location(), fakes()[0].URL) || strings.Contains(fmt.Sprint(away.Header), "filled-in") {
			t.Fatalf("with the password %q, got %d %v", word, away.Status, away.Header)
		}
		fakes()[0].SetAccount(kim)
		if end := v.Follow(away); end.Body != "Hello, "+kim.Email || end.URL.RawQuery != "tab=2" {
			t.Fatalf("ended at %s with %s", end.URL, end.Body)
		}
	}
	for _, email := range []string{"pat@home.test", "lou@acme.test"} { // the connection is not required
		if _, reply := send(email, secretWord); reply.Location() != "/?tab=2" {
			t.Errorf("%s was sent to %s", email, reply.Location())
		}
	}
	v, wrong := send("pat@home.test", "wrong")
	if got := focused(t, v.Follow(wrong).Want(t, 200, "invalid_credentials")); got != "password" {
		t.Errorf("the focus is on %s", got)
	}
}

func focused(t *testing.T, page visitor.Reply) string {
	t.Helper()
	fields := regexp.MustCompile(`<input id="(\w+)"[^>]* autofocus`).FindAllStringSubmatch(page.Body, -1)
	if len(fields) != 1 {
		t.Fatalf("these ask for the focus: %q", fields)
	}
	return fields[0][1]
}

func TestAMistypedAddressGivesTheFormAgain(t *testing.T) {
	a := newApp(t)
	a.create(customer("acme"))
	for _, route := range []string{"/auth/login", "/auth/sso"} {
		for _, typed := range []string{"kim", "kim@acme.tst"} {
			v := a.visitor().Browser()
			page := v.Follow(v.Form(route, "email", typed, "sso", "1", "next", "/leads"))
			wantText(t, wantText(t, page, `value="`+typed+`"`), `name="next" value="/leads"`)
			if got := focused(t, page); got != "email" || page.Code() == "" {
				t.Errorf("%s at %s: the focus is on %s, and the code is %q", typed, route, got, page.Code())
			}
		}
	}
}

func TestTheAccountPageShowsAConnectionByItsLabel(t *testing.T) {
	a := newApp(t, func(s *settings) { s.bridge.Account = true })
	acme := customer("acme")
	acme.Label = "Acme Ltd"
	a.create(acme)
	v := a.signIn("acme", kim)
	page := v.Browser().Get("/auth/account").Want(t, 200, "")
	wantText(t, wantText(t, page, "<strong>Acme Ltd</strong>"), "<small>Acme Ltd")
	if strings.Contains(page.Body, "disconnect-acme") {
		t.Error("the page offers to disconnect what it cannot connect again")
	}
	a.update("acme", func(c *connection.Connection) { c.Label = "Acme Inc" })
	wantText(t, v.Browser().Get("/auth/account"), "<small>Acme Inc")
}
