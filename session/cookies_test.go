package session_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

const sessionName = "__Host-ssobridge.web.session"

func managerAt(t *testing.T, store session.Store, url string, cookies session.Cookies) *session.Manager {
	t.Helper()
	return newManager(t, store, func(c *session.Config) { c.BaseURL, c.Cookies = url, cookies })
}

func (j jar) signOut(t *testing.T, m *session.Manager) {
	t.Helper()
	if _, err := j.visit(func(w http.ResponseWriter, r *http.Request) error { _, err := m.Destroy(w, r); return err }); err != nil {
		t.Fatal(err)
	}
}

func TestAppsAtTwoPortsLeaveEachOthersSessionAlone(t *testing.T) {
	for _, urls := range [][2]string{{"http://localhost:3000", "http://localhost:4000"}, {"https://app.test", "https://app.test:8443"}, {"https://app.test:8443", "https://app.test"}} {
		first, second := managerAt(t, rig.NewStore(), urls[0], session.Cookies{}), managerAt(t, rig.NewStore(), urls[1], session.Cookies{})
		browser := jar{}
		for _, m := range []*session.Manager{first, second, first, second} {
			browser.signInAs(t, m, "7")
		}
		for _, turn := range [][2]*session.Manager{{first, second}, {second, first}} {
			browser.signOut(t, turn[0])
			browser.wantCode(t, turn[0], principal.ErrUnauthenticated)
			browser.wantCode(t, turn[1], "")
			browser.signInAs(t, turn[0], "7")
		}
	}
}

func TestACookieUnderTheFormerNameStillSignsIn(t *testing.T) {
	for url, former := range map[string]string{"https://app.test:8443": sessionName, "https://app.test": "__Host-ssobridge.web.443.session"} {
		m := managerAt(t, rig.NewStore(), url, session.Cookies{})
		_, secret, err := m.Create(t.Context(), session.Session{Kind: session.KindBrowser, User: principal.User{ID: "7"}}, principal.Tokens{})
		wantCode(t, err, "")
		browser := jar{former: string(secret)}
		browser.wantCode(t, m, "")
		browser.signOut(t, m)
		browser.wantCode(t, m, principal.ErrUnauthenticated)
	}
}

func TestStaleCookiesOfTheSameNameAreTriedUpToABound(t *testing.T) {
	m, browser := managerAt(t, rig.NewStore(), "https://app.test", session.Cookies{}), jar{}
	browser.signInAs(t, m, "7")
	after := func(stale string) *http.Request {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		for _, c := range stale {
			r.Header.Add("Cookie", sessionName+"=short; "+sessionName+"="+strings.Repeat(string(c), 43))
		}
		r.Header.Add("Cookie", sessionName+"="+browser[sessionName])
		return r
	}
	for stale, found := range map[string]bool{"a": true, "abc": true, "aaaaaa": true, "abcd": false} {
		if s, _ := m.Load(after(stale)); (s.User.ID == "7") != found {
			t.Errorf("after the stale cookies %q the user is %q", stale, s.User.ID)
		}
	}
	if ended, err := m.Destroy(httptest.NewRecorder(), after("a")); err != nil || ended.Session.User.ID != "7" {
		t.Errorf("the logout ended %v, %v", ended.Session.User, err)
	}
	browser.wantCode(t, m, principal.ErrUnauthenticated)
}

func TestWiderCookies(t *testing.T) {
	for want, cookies := range map[string]session.Cookies{
		"__Secure-ssobridge.web.shared.session=; Path=/; Domain=example.co.uk; HttpOnly; Secure; SameSite=Lax": {Domain: ".example.co.uk"},
		sessionName + "=; Path=/; HttpOnly; Secure; SameSite=None; Partitioned":                                {CrossSite: true},
	} {
		m, w := managerAt(t, rig.NewStore(), "https://shop.example.co.uk", cookies), httptest.NewRecorder()
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		if _, err := m.Start(w, r, session.Session{User: principal.User{ID: "7"}}, principal.Tokens{}); err != nil {
			t.Fatal(err)
		}
		if got := strings.Replace(w.Header().Get("Set-Cookie"), r.Cookies()[0].Value, "", 1); got != want {
			t.Errorf("got %s\nwant %s", got, want)
		}
	}
}

func TestCookiesThatBrowsersWouldDropAreRefused(t *testing.T) {
	for _, tc := range []struct{ url, domain, want string }{
		{"https://shop.example.co.uk", "co.uk", "public suffix"},
		{"https://me.github.io", "github.io", "public suffix"},
		{"https://example.com", "COM", "public suffix"},
		{"https://badexample.com", "example.com", "nor a domain above"},
		{"https://example.com", "https://example.com", "nor a domain above"},
		{"https://10.0.0.1", "0.0.1", "IP address"},
		{"http://app.test", "", "needs an https"},
	} {
		_, err := session.NewManager(session.Config{
			BaseURL: tc.url, InsecureAllowHTTP: true, Store: rig.NewStore(), Keys: rig.Keys("one"),
			Cookies: session.Cookies{Domain: tc.domain, CrossSite: true},
		})
		if err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s with %q: got %v, want %q", tc.url, tc.domain, err, tc.want)
		}
	}
}
