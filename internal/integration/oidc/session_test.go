package oidc_test

import (
	"crypto/rand"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// nodeApp is an app that is a client of oidc-provider, with one person's browser.
type nodeApp struct {
	*app
	op      *testserver.OpenID
	cfg     oidc.Config
	browser *visitor.Visitor
	email   string
}

func newNodeApp(t *testing.T, metadata map[string]any) *nodeApp {
	a, op := newApp(t), testserver.SharedOpenID(t)
	client := op.Register(t, a.url+"/auth/callback", metadata)
	return &nodeApp{
		app: a, op: op, cfg: oidc.Config{Issuer: op.Issuer, ClientID: client.ID, ClientSecret: client.Secret, SyncRoles: true},
		browser: visitor.New(t, a.url).Browser(), email: strings.ToLower(rand.Text()) + "@acme.test",
	}
}

// open goes to a page, by way of the provider if it is sent there, as login. It
// reports whether the provider asked who they were.
func (a *nodeApp) open(path, login string) (page visitor.Reply, asked bool) {
	page = a.browser.Get(path)
	for hops := 0; page.Status/100 == 3 && page.Code() == "" && hops < 10; hops++ {
		if strings.HasPrefix(page.Next(), a.op.Issuer) {
			page, asked = a.op.SignIn(a.browser, page, login)
		} else {
			page = a.browser.Get(page.Next())
		}
	}
	return page, asked
}

func (a *nodeApp) signIn() {
	a.t.Helper()
	a.connect(a.cfg)
	page, _ := a.open("/admin", a.email)
	wantText(a.t, page, "Signed in as "+a.email)
}

func wantText(t *testing.T, page visitor.Reply, text string) {
	t.Helper()
	if !strings.Contains(page.Want(t, http.StatusOK, "").Body, text) {
		t.Errorf("%s lacks %q: %s", page.URL, text, page.Body)
	}
}

func TestAnAccountDisabledInMidSession(t *testing.T) {
	for name, grants := range map[string][]string{
		"by refresh": {"authorization_code", "refresh_token"}, "by userinfo": {"authorization_code"},
	} {
		t.Run(name, func(t *testing.T) {
			a := newNodeApp(t, map[string]any{"grant_types": grants})
			a.revalidate = time.Minute
			a.signIn()
			wait := func() { a.ahead.Add(int64(a.revalidate + time.Second)) }

			a.op.SetClaims(t, a.email, map[string]any{"roles": []string{"viewer"}})
			wantText(t, a.browser.Get("/admin"), "[editor]")
			wait()
			wantText(t, a.browser.Get("/admin"), "[viewer]")

			a.op.Disable(t, a.email)
			wantText(t, a.browser.Get("/admin"), "[viewer]")
			wait()
			wantText(t, a.browser.Get("/auth/me"), `"user":null`)
		})
	}
}

func TestStepUp(t *testing.T) {
	a := newNodeApp(t, nil)
	a.signIn()
	expect := func(path string, wantAsked bool) {
		t.Helper()
		page, asked := a.open(path, a.email)
		if wantText(t, page, "done"); asked != wantAsked {
			t.Errorf("%s: the provider asked: %t", path, asked)
		}
	}
	expect("/payroll", true) // the login had only a password
	expect("/payroll", false)
	expect("/danger", false)
	if _, login := a.seen(); login.Proof.ACR != "mfa" || time.Since(login.Proof.Time) > freshFor {
		t.Errorf("the proof is %+v", login.Proof)
	}

	// By the app's clock alone, even a new proof is old: an error, and no loop.
	a.ahead.Add(int64(10 * freshFor))
	a.browser.With("Accept", "application/json").Get("/danger").Want(t, http.StatusUnauthorized, "reauthentication_required")
	if page, _ := a.open("/danger", a.email); page.Code() == "" {
		t.Errorf("a stale proof got %d: %s", page.Status, page.Body)
	}
}
