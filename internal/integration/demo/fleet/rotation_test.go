package fleet_test

import (
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// holdings are one of everything that an instance seals or signs with its key.
type holdings struct {
	browser, app, paired member
	refreshToken         string
	expired              map[string]member
	begun                map[string]begunLogin
}

type begunLogin struct {
	member
	last finish
}

func (f *fleet) newHoldings(t *testing.T, i *instance) holdings {
	h := holdings{browser: f.newMember(t, i, byPassword), app: f.newMember(t, i, byMobile), expired: f.expiredMembers(t, i), begun: map[string]begunLogin{}}
	a, v := f.newAccount(), i.via(newVisitor(t))
	pair := v.JSON("/auth/authenticate", "payload", f.idp.Payload(a))
	h.paired, h.refreshToken = member{a, admitted(t, v, pair)}, pair.Field("refresh_token")
	for name, by := range map[string]way{"oidc": byRedirect("oidc"), "second factor": bySecondFactor, "payload": f.byPayload, "mobile": byMobile} {
		a, v := f.newAccount(withSecondFactor), i.via(newVisitor(t))
		h.begun[name] = begunLogin{member{a, v}, by(t, v, a)}
	}
	return h
}

func (h holdings) refresh(t *testing.T, i *instance) visitor.Reply {
	return i.via(newVisitor(t)).JSON("/auth/token/refresh", "refresh_token", h.refreshToken)
}

// wantHonoured uses everything at another instance, and returns the renewed pair's holder.
func (h holdings) wantHonoured(t *testing.T, i *instance) *visitor.Visitor {
	for _, m := range []member{h.browser, h.app, h.expired["oidc"], h.expired["auth server"]} {
		wantProfile(t, i.via(m.v), m.Account)
	}
	for _, login := range h.begun {
		v := i.via(login.v)
		wantSignedIn(t, admitted(t, v, login.last(v)), login.Account)
	}
	wantSignedIn(t, i.via(h.paired.v), h.paired.Account)
	renewed := admitted(t, i.via(newVisitor(t)), h.refresh(t, i))
	wantSignedIn(t, renewed, h.paired.Account)
	return renewed
}

func TestRotatingTheAppKey(t *testing.T) {
	t.Parallel()
	f, next := newFleet(t, storeOf(t, testserver.Postgres)), newSecret()
	before := f.start()
	told := f.start("APP_PREVIOUS_KEYS=" + next)
	switched := f.start("APP_KEY="+next, "APP_PREVIOUS_KEYS="+f.key)
	dropped := f.start("APP_KEY=" + next)

	t.Run("what the old key sealed is honoured, and a refreshed pair moves to the new", func(t *testing.T) {
		h := f.newHoldings(t, before)
		renewed := h.wantHonoured(t, switched)
		wantSignedIn(t, dropped.via(renewed), h.paired.Account)
	})
	t.Run("an instance that has yet to switch honours the new key", func(t *testing.T) {
		f.newHoldings(t, switched).wantHonoured(t, told)
	})
	t.Run("dropping the old key early refuses what was made under it, and deletes nothing", func(t *testing.T) {
		h := f.newHoldings(t, before)
		for _, m := range []member{h.browser, h.app} {
			wantSignedOut(t, dropped.via(m.v))
		}
		login := h.begun["oidc"]
		login.last(dropped.via(login.v)).Want(t, http.StatusFound, "sso_state_mismatch")
		wantSignedOut(t, dropped.via(h.paired.v))
		h.refresh(t, dropped).Want(t, http.StatusUnauthorized, "token_invalid")

		// Putting it back mends all but the login that was tried.
		delete(h.begun, "oidc")
		h.wantHonoured(t, switched)
	})
}

func TestRotatingTheAuthServersSecret(t *testing.T) {
	t.Parallel()
	f, next := newFleet(t, storeOf(t, testserver.MariaDB)), newSecret()
	untold, told := f.start(), f.start("JWT_ACCESS_SECRET_PREVIOUS="+next)
	h, forgotten := f.newHoldings(t, untold), f.expiredMembers(t, untold)["auth server"]
	oldToken := f.auth.AccessToken(h.browser.Account)

	f.auth.RotateSecret(next)
	newToken := f.auth.AccessToken(h.browser.Account)
	switched, dropped := f.start(), f.start("JWT_ACCESS_SECRET_PREVIOUS=")
	h.wantHonoured(t, told)
	wantProfile(t, switched.via(h.browser.v), h.browser.Account)
	for _, c := range []struct {
		name             string
		at               *instance
		wantOld, wantNew int
	}{
		{"untold", untold, http.StatusOK, http.StatusUnauthorized},
		{"told", told, http.StatusOK, http.StatusOK},
		{"switched", switched, http.StatusOK, http.StatusOK},
		{"dropped", dropped, http.StatusUnauthorized, http.StatusOK},
	} {
		v := c.at.via(newVisitor(t))
		gotOld, gotNew := v.Bearer(oldToken).Get("/api/whoami").Status, v.Bearer(newToken).Get("/api/whoami").Status
		if gotOld != c.wantOld || gotNew != c.wantNew {
			t.Errorf("%s: the old and new tokens got %d and %d, want %d and %d", c.name, gotOld, gotNew, c.wantOld, c.wantNew)
		}
		wantSignedIn(t, c.at.via(h.browser.v), h.browser.Account)
	}

	// Even a refresh at an instance that was overlooked costs nothing.
	wantProfile(t, untold.via(forgotten.v), forgotten.Account)
	wantProfile(t, switched.via(forgotten.v), forgotten.Account)
}

func TestRotatingThePortalsKey(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres))
	before := f.start()
	a, v := f.newMember(t, before, byPassword).Account, before.via(newVisitor(t))
	used, inFlight := f.ticketURL(a), f.ticketURL(a)
	admitted(t, v, v.Get(used))

	f.portal.RotateKey()
	both, signedAnew := f.start(), f.ticketURL(a)
	wantSignedIn(t, both.via(v), a)
	both.via(newVisitor(t)).Get(used).Want(t, http.StatusBadRequest, "ticket_replayed")
	before.via(newVisitor(t)).Get(signedAnew).Want(t, http.StatusBadRequest, "ticket_invalid")
	for _, ticket := range []string{inFlight, signedAnew} {
		v := both.via(newVisitor(t))
		wantSignedIn(t, admitted(t, v, v.Get(ticket)), a)
	}
}

func TestRotatingAProvidersKeysNeedsNoRestart(t *testing.T) {
	t.Parallel()
	f := newFleet(t, storeOf(t, testserver.Postgres)).startBoth()
	onA, onB := f.newHoldings(t, f.a), f.newHoldings(t, f.b) // both now hold the old keys
	f.oidc.RotateKey()
	f.idp.RotateKey()
	onA.wantHonoured(t, f.b)
	onB.wantHonoured(t, f.a)
	wantSignedIn(t, signIn(t, f.a, f.byPayload, onA.paired.Account), onA.paired.Account)
}
