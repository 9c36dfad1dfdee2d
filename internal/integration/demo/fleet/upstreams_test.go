package fleet_test

import (
	"bytes"
	"crypto/rand"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
)

const (
	mobileRedirect = "com.example.app:/callback"
	deepLink       = "demoapp://auth/callback"
)

// upstreams is a fake of each way in. All but the portal are behind a front.
type upstreams struct {
	auth           *bridgetest.AuthServer
	oidc, parichay *bridgetest.OIDC
	portal         *bridgetest.Portal
	idp            *bridgetest.IDP

	authFront, oidcFront, parichayFront, idpFront *front
}

func newUpstreams(t *testing.T) *upstreams {
	u := &upstreams{
		auth:     bridgetest.NewAuthServer(bridgetest.AuthServerConfig{}),
		oidc:     bridgetest.NewOIDC(bridgetest.OIDCConfig{}),
		parichay: bridgetest.NewOIDC(bridgetest.OIDCConfig{Parichay: true}),
		portal:   bridgetest.NewPortal(bridgetest.PortalConfig{ConsumeURL: appURL + "/auth/consume"}),
		idp:      bridgetest.NewIDP(bridgetest.IDPConfig{Apps: []bridgetest.IDPApp{{CallbackURL: appURL + "/auth/idp/callback"}}}),
	}
	for _, stop := range []func(){u.auth.Close, u.oidc.Close, u.parichay.Close, u.portal.Close, u.idp.Close} {
		t.Cleanup(stop)
	}
	u.authFront, u.oidcFront, u.parichayFront, u.idpFront = newFront(t, u.auth), newFront(t, u.oidc), newFront(t, u.parichay), newFront(t, u.idp)
	return u
}

// env has the secrets and keys as they are now.
func (u *upstreams) env() []string {
	auth, oidc, portal, idp := u.auth.Config(), u.oidc.Config(), u.portal.Config(), u.idp.Config()
	return []string{
		"AUTH_SERVER_URL=" + u.authFront.URL + "/api/v1", "AUTH_APP_CODE=" + auth.AppCode,
		"JWT_ACCESS_SECRET=" + auth.AccessSecret, "JWT_ACCESS_SECRET_PREVIOUS=" + auth.PreviousAccessSecret,

		"OIDC_ISSUER=" + u.oidcFront.URL, "OIDC_CLIENT_ID=" + oidc.ClientID, "OIDC_CLIENT_SECRET=" + oidc.ClientSecret,
		"OIDC_MOBILE_CLIENT_ID=" + oidc.MobileClientID, "OIDC_MOBILE_REDIRECT_URIS=" + mobileRedirect,

		"SBIAM_BASE_URL=" + u.parichayFront.URL, "SBIAM_CLIENT_ID=" + oidc.ClientID, "SBIAM_CLIENT_SECRET=" + oidc.ClientSecret,

		"SSO_SYSTEM_CODE=" + portal.SystemCode, "SSO_PORTAL_PUBLIC_KEY=" + portal.PublicKeys,
		"SSO_EXPECTED_HOST=" + appHost, "SSO_PORTAL_URL=" + portal.PortalURL,

		"IDP_APP=demo", "IDP_BASE_URL=" + u.idpFront.URL, "IDP_JWKS_URL=" + strings.Replace(idp.JWKSURL, u.idp.URL, u.idpFront.URL, 1),
		"IDP_ISSUER=" + idp.Issuer, "IDP_CLIENT_ID_DEMO=" + idp.ClientID, "IDP_CLIENT_SECRET_DEMO=" + idp.ClientSecret,
		"IDP_CREATE_MISSING_DEMO=true", "IDP_DEEP_LINKS_DEMO=" + deepLink,
	}
}

// newAccount returns someone whom every upstream knows, and the app does not.
func (u *upstreams) newAccount(edits ...func(*bridgetest.Account)) bridgetest.Account {
	id := strings.ToLower(rand.Text()[:12])
	a := bridgetest.Account{ID: id, Email: id + "@example.test", Name: "Staff Member", Password: rand.Text()}
	for _, edit := range edits {
		edit(&a)
	}
	u.auth.SetAccount(a)
	u.oidc.SetAccount(a)
	u.parichay.SetAccount(a)
	return a
}

// withExpiredTokens runs logins whose upstream tokens have expired when it returns.
func (u *upstreams) withExpiredTokens(logins func()) {
	setLife := func(life time.Duration) {
		u.auth.SetTokenLife(life)
		u.oidc.SetTokenLife(life)
	}
	setLife(time.Second)
	logins()
	setLife(time.Hour)
	time.Sleep(time.Second + 50*time.Millisecond)
}

func (u *upstreams) refreshes() int { return u.auth.Refreshes() + u.oidc.Refreshes() }

// setFault puts a fault before the auth server and the OpenID provider. nil mends them.
func (u *upstreams) setFault(f fault) {
	u.authFront.set(f)
	u.oidcFront.set(f)
}

// fault answers an instance's call in the place of the fake.
type fault func(w http.ResponseWriter, c call)

// call is a request from an instance, with its body read.
type call struct {
	*http.Request
	body string
	fake http.Handler
}

// pass lets the fake answer.
func (c call) pass(w http.ResponseWriter) {
	c.Body = io.NopCloser(strings.NewReader(c.body))
	c.fake.ServeHTTP(w, c.Request)
}

// onRefresh limits a fault to refreshes.
func onRefresh(f fault) fault {
	return func(w http.ResponseWriter, c call) {
		if strings.HasSuffix(c.URL.Path, "/auth/refresh") || strings.Contains(c.body, "grant_type=refresh_token") {
			f(w, c)
		} else {
			c.pass(w)
		}
	}
}

// front is the address at which instances reach a fake.
type front struct {
	*httptest.Server
	fault atomic.Pointer[fault]
	calls atomic.Int64 // in progress
}

func newFront(t *testing.T, fake http.Handler) *front {
	f := &front{}
	f.set(nil)
	f.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		f.calls.Add(1)
		defer f.calls.Add(-1)
		body, _ := io.ReadAll(r.Body) // the fake refuses a short one
		c := call{r, string(body), fake}
		if fault := *f.fault.Load(); fault != nil && r.URL.Path != "/oauth/authorize" { // that is the browser's
			fault(w, c)
		} else {
			c.pass(w)
		}
	}))
	t.Cleanup(func() {
		f.CloseClientConnections()
		f.Close()
	})
	return f
}

func (f *front) set(fault fault) { f.fault.Store(&fault) }

func hang(_ http.ResponseWriter, c call) { <-c.Context().Done() }

func reset(http.ResponseWriter, call) { panic(http.ErrAbortHandler) }

func answer(status int, contentType, body string) fault {
	return func(w http.ResponseWriter, _ call) {
		w.Header().Set("Content-Type", contentType)
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func endless(w http.ResponseWriter, _ call) {
	w.Header().Set("Content-Type", "application/json")
	_, err := io.WriteString(w, `{"access_token":"`)
	for chunk := bytes.Repeat([]byte("a"), 32<<10); err == nil; {
		_, err = w.Write(chunk)
	}
}

// stall begins a reply and never ends it.
func stall(w http.ResponseWriter, c call) {
	answer(http.StatusOK, "application/json", `{"access_token":"`)(w, c)
	_ = http.NewResponseController(w).Flush()
	hang(w, c)
}

// upstreamWords is in the faults' bodies, and must reach no user.
const upstreamWords = "backend pool exhausted"

var outages = map[string]fault{
	"hang":     hang,
	"reset":    reset,
	"500":      answer(http.StatusInternalServerError, "application/json", `{"message":"`+upstreamWords+`"}`),
	"429":      answer(http.StatusTooManyRequests, "text/plain", upstreamWords),
	"HTML 200": answer(http.StatusOK, "text/html", "<html><h1>"+upstreamWords+"</h1></html>"),
	"HTML 401": answer(http.StatusUnauthorized, "text/html", "<html><h1>"+upstreamWords+"</h1></html>"),
	"HTML 502": answer(http.StatusBadGateway, "text/html", "<html><h1>"+upstreamWords+"</h1></html>"),
	"endless":  endless,
}
