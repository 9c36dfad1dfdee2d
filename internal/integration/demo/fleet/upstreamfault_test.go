package fleet_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// wantOutage checks the reply to a step, such as "refresh at oidc", that met an outage.
func wantOutage(t *testing.T, outage, step string, r visitor.Reply) {
	t.Helper()
	want := "upstream_unavailable"
	switch {
	case outage == "429" && strings.Contains(step, "auth server"): // its limit is on the user's address
		want = "rate_limited"
	case outage == "HTML 401" && strings.HasPrefix(step, "login at oidc"):
		want = "sso_token_exchange_failed"
	}
	if r.Code() != want {
		t.Errorf("%s: got %d %q, want %s", r.URL.Path, r.Status, r.Code(), want)
	}
	if r.Status == http.StatusTooManyRequests && r.Header.Get("Retry-After") == "" {
		t.Error("a 429 has no Retry-After")
	}
	if strings.Contains(r.Body, upstreamWords) {
		t.Errorf("the user was shown the upstream's reply: %s", r.Body)
	}
}

func TestUpstreamFaults(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres)).startBoth()
	expired := map[string]map[string]member{}
	f.withExpiredTokens(func() {
		for outage := range outages {
			expired[outage] = map[string]member{}
			for name, by := range refreshable {
				expired[outage][name] = f.newMember(t, f.a, by)
			}
		}
	})
	logins := map[string]way{"auth server": byPassword, "auth server, social": byRedirect("google"), "oidc": byRedirect("oidc"), "oidc, mobile": byMobile}

	for outage, fault := range outages {
		t.Run(outage, func(t *testing.T) {
			during, after := map[string]func(*testing.T){}, map[string]func(*testing.T){}
			for name, by := range logins {
				a, v := f.newAccount(), f.a.via(newVisitor(t))
				last := by(t, v, a)
				during["login at "+name] = func(t *testing.T) {
					wantOutage(t, outage, "login at "+name, last(v))
					wantSignedOut(t, v)
				}
				after["login at "+name] = func(t *testing.T) { wantSignedIn(t, signIn(t, f.a, by, a), a) }
			}
			for name, m := range expired[outage] {
				during["refresh at "+name] = func(t *testing.T) {
					wantOutage(t, outage, "refresh at "+name, f.a.via(m.v).Get("/api/upstream"))
					wantSignedIn(t, f.b.via(m.v), m.Account)
				}
				after["refresh at "+name] = func(t *testing.T) { wantProfile(t, f.b.via(m.v), m.Account) }

				leaver := signIn(t, f.a, refreshable[name], m.Account)
				kept := copyCookies(t, leaver)
				during["logout from "+name] = func(t *testing.T) {
					leaver.JSON("/auth/logout").Want(t, http.StatusOK, "")
					wantSignedOut(t, f.b.via(kept))
				}
			}
			run := func(t *testing.T, _ string, step func(*testing.T)) { step(t) }

			users, links := f.count(t, "users"), f.count(t, "users_sso_links")
			f.setFault(fault)
			t.Run("during", func(t *testing.T) { together(t, during, run) })
			f.setFault(nil)
			if f.count(t, "users") != users || f.count(t, "users_sso_links") != links {
				t.Error("a login that failed wrote a user or a link")
			}
			t.Run("after", func(t *testing.T) { together(t, after, run) })
		})
	}
}

func TestRefreshWhoseReplyIsLostCostsOnlyTheTokens(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.MariaDB)).startBoth()
	unlucky, revoked := f.expiredMembers(t, f.a), f.expiredMembers(t, f.a)["oidc"]
	f.setFault(onRefresh(func(w http.ResponseWriter, c call) {
		c.pass(httptest.NewRecorder())
		reset(w, c)
	}))
	for _, m := range unlucky {
		m.v.Get("/api/upstream").Want(t, http.StatusBadGateway, "upstream_unavailable")
	}
	f.setFault(nil)
	for _, m := range unlucky {
		f.b.via(m.v).Get("/api/upstream").Want(t, http.StatusUnauthorized, "token_expired")
		wantSignedIn(t, m.v, m.Account)
	}

	// With no lost reply to explain it, a refusal ends the session.
	f.oidc.Revoke(revoked.ID)
	f.b.via(revoked.v).Get("/api/upstream").Want(t, http.StatusUnauthorized, "unauthenticated")
	wantSignedOut(t, revoked.v)
}

func TestInstanceStartsWhileItsUpstreamsAreDown(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres))
	f.setFault(reset)
	f.idpFront.set(reset)
	i := f.start()
	a, v := f.newAccount(), i.via(newVisitor(t))
	payload := f.idp.Payload(a)
	v.Browser().Get("/login").Want(t, http.StatusOK, "")
	v.Get("/auth/oidc/redirect").Want(t, http.StatusFound, "upstream_unavailable")
	v.JSON("/auth/authenticate", "payload", payload).Want(t, http.StatusBadGateway, "upstream_unavailable")

	f.setFault(nil)
	f.idpFront.set(nil)
	v.JSON("/auth/authenticate", "payload", payload).Want(t, http.StatusOK, "") // the outage did not use it up
	wantSignedIn(t, signIn(t, i, byRedirect("oidc"), a), a)
	wantSignedIn(t, signIn(t, i, byPassword, a), a)
	// The list of social logins is asked for again every 15 seconds.
	eventually(t, "the social logins to come back", func() bool { return succeeded(v.Get("/auth/google/redirect")) })
	wantSignedIn(t, signIn(t, i, byRedirect("google"), a), a)
}
