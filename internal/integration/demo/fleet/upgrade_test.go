package fleet_test

import (
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/demoproc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// An upgrade has both builds on one store and one users table, for a while.
func TestBesideTheReleasedBuild(t *testing.T) {
	released := demoproc.Released(t)
	for _, kind := range []testserver.Kind{testserver.Postgres, testserver.MariaDB, testserver.Redis} {
		t.Run(string(kind), func(t *testing.T) {
			f := newFleet(t, storeOf(t, kind))
			old := f.startBuild(released)
			early := f.newMember(t, old, byRedirect("oidc"))
			today := f.start("AUTH_ACCOUNT=true", "AUTH_REVALIDATE=15m") // which migrates
			wantSignedIn(t, today.via(early.v), early.Account)

			for name, pair := range map[string][2]*instance{"released first": {old, today}, "today's first": {today, old}} {
				f.a, f.b = pair[0], pair[1]
				t.Run(name+"/a login begun on one ends on the other", f.testHandOver)
				t.Run(name+"/logout holds on the other at once", f.testLogout)
			}
			t.Run("wrong passwords add up", f.testGuesses)
			t.Run("one ticket", f.testTicketRace)
			t.Run("one payload", f.testPayloadRace)
			t.Run("one first login", f.testFirstLoginRace)

			t.Run("a connect is never finished as a login", func(t *testing.T) {
				v, other := today.via(early.v), f.newAccount()
				callback := v.Get(v.Form("/auth/sbiam/connect").Want(t, http.StatusSeeOther, "").Next() + "&login_hint=" + other.ID).Next()
				old.via(v).Get(callback).Want(t, http.StatusFound, "sso_state_mismatch")
				wantSignedIn(t, v, early.Account)
			})
			t.Run("rolling back", func(t *testing.T) {
				late, again := f.newMember(t, today, byRedirect("oidc")), f.startBuild(released)
				wantSignedIn(t, again.via(late.v), late.Account)
				f.newMember(t, again, byRedirect("oidc"))
			})
		})
	}
}
