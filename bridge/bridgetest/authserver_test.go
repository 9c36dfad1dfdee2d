package bridgetest_test

import (
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

// The fake's API is held to the real server's recorded replies in package
// client's tests. These cover its pages and its controls.

// visited is a fake's answer, with no redirect followed.
type visited struct {
	*http.Response
	body string
}

func visit(t *testing.T, method, target, body string, header ...string) visited {
	t.Helper()
	req, _ := http.NewRequest(method, target, strings.NewReader(body))
	for i := 0; i < len(header); i += 2 {
		req.Header.Set(header[i], header[i+1])
	}
	resp, err := http.DefaultTransport.RoundTrip(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	return visited{resp, string(text)}
}

func (v visited) find(t *testing.T, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(v.body)
	if match == nil {
		t.Fatalf("the page has no %s:\n%s", pattern, v.body)
	}
	return html.UnescapeString(match[1])
}

func (v visited) click(t *testing.T, id string) visited {
	t.Helper()
	target, _ := v.Request.URL.Parse(v.find(t, `id="`+id+`" href="([^"]*)"`))
	return visit(t, http.MethodGet, target.String(), "")
}

func TestAuthServerSocialPages(t *testing.T) {
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{{ID: "u1", Name: "Staff Member"}}})
	defer server.Close()
	c, _ := client.New(server.Config())
	const callback = "http://127.0.0.1:8080/auth/callback"
	verifier := oauth2.GenerateVerifier()
	begin := func(provider string) visited {
		redirect, err := c.Begin(t.Context(),
			principal.AuthRequest{Choice: provider, RedirectURL: callback, CodeChallenge: oauth2.S256ChallengeFromVerifier(verifier)})
		if err != nil {
			t.Fatal(err)
		}
		return visit(t, http.MethodGet, redirect.URL, "")
	}

	back, _ := url.Parse(begin("google").click(t, "cancel").Header.Get("Location"))
	if back.Query().Get("error") != "access_denied" {
		t.Errorf("cancelling led to %v", back)
	}

	picker := begin("apple")
	form := picker.click(t, "account-u1")
	field := func(name string) string { return form.find(t, `name="`+name+`" value="([^"]*)"`) }
	if form.Request.URL.Hostname() != "localhost" || form.find(t, `method="post" action="([^"]*)"`) != callback ||
		!strings.Contains(field("user"), "Staff") {
		t.Errorf("want a cross-site form post with the user's name, got from %v:\n%s", form.Request.URL, form.body)
	}
	p, err := c.Finish(t.Context(),
		principal.Callback{Choice: "apple", State: field("state"), Code: principal.Secret(field("code")), Verifier: principal.Secret(verifier)})
	if err != nil || p.Subject != "u1" {
		t.Errorf("got %+v, %v", p, err)
	}
	if again := picker.click(t, "account-u1"); again.StatusCode != http.StatusBadRequest {
		t.Errorf("a finished login's picker answered %d", again.StatusCode)
	}
}

func TestAuthServerControls(t *testing.T) {
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Providers: []string{}})
	defer server.Close()
	if got := visit(t, http.MethodGet, server.URL+"/api/v1/auth/sso/providers", "").body; got != "null\n" {
		t.Errorf("with no providers, the list is %q", got)
	}
	server.SetAccount(bridgetest.Account{Email: "staff@example.test", Password: "password"})
	server.SetTokenLife(2 * time.Second)
	c, _ := client.New(server.Config())
	p, err := c.CheckPassword(t.Context(), principal.Credentials{Email: "staff@example.test", Password: "password"})
	if err != nil || time.Until(p.Tokens.Expiry) > 2*time.Second {
		t.Fatalf("got %+v, %v", p, err)
	}
	for _, want := range []int{1, 0} { // the second is a reuse
		_, _ = c.Refresh(t.Context(), principal.RefreshRequest{Tokens: p.Tokens})
		if server.Sessions() != want {
			t.Errorf("after %d refreshes there are %d sessions, want %d", server.Refreshes(), server.Sessions(), want)
		}
	}
}

func TestAuthServerRefusesMalformedBodies(t *testing.T) {
	admin := bridgetest.Account{ID: "admin", Roles: []string{"system_admin"}}
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{admin}})
	defer server.Close()
	for _, path := range []string{
		"/auth/register", "/auth/login", "/auth/refresh", "/auth/validate", "/auth/logout", "/auth/sso/url", "/auth/sso/callback",
		"/auth/sso/exchange", "/oauth/token", "/admin/apps", "/admin/m2m-clients", "/admin/users/lookup",
	} {
		got := visit(t, http.MethodPost, server.URL+"/api/v1"+path, "{", "Authorization", "Bearer "+server.AccessToken(admin))
		if got.StatusCode != http.StatusBadRequest {
			t.Errorf("%s answered %d: %s", path, got.StatusCode, got.body)
		}
	}
}
