package account_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
)

// pastRecheck is long enough for each session to be checked again.
const pastRecheck = 2 * time.Minute

// wantUser checks whom each browser is signed in as; "" is no one.
func (s *site) wantUser(email string, browsers ...*visitor.Visitor) {
	s.Helper()
	for i, v := range browsers {
		if got := v.Get("/auth/me").Want(s.T, 200, "").Field("user.email"); got != email {
			s.Errorf("browser %d is signed in as %q, want %q", i, got, email)
		}
	}
}

func (s *site) byEachWay(id, email string) []*visitor.Visitor {
	linked, _ := s.atHome(id, email)
	local, _ := s.byPassword(email)
	ticketed, _ := s.byTicket(email)
	s.wantUser(email, linked, local, ticketed)
	return []*visitor.Visitor{linked, local, ticketed}
}

func TestADeletedUsersCookieIsNotTheNextUserWithTheID(t *testing.T) {
	eachSite(t, func(s *site) {
		s.exec("INSERT INTO users VALUES (1, 'pat@example.test', TRUE, '%s', NULL)", bcryptHash)
		browsers := s.byEachWay("pat", "pat@example.test")
		s.exec("UPDATE users SET email = 'pat@new.test'")
		s.clock.Advance(pastRecheck)
		s.wantUser("pat@new.test", browsers...)

		s.exec("DELETE FROM users")
		s.exec("INSERT INTO users VALUES (1, 'boss@example.test', TRUE, '%s', NULL)", bcryptHash)
		boss := s.byEachWay("boss", "boss@example.test")
		s.clock.Advance(pastRecheck)
		s.wantUser("", browsers...)
		s.wantUser("boss@example.test", boss...)
	})
}

func TestNoLoginOutlivesTheReclaimThatItRaces(t *testing.T) {
	eachSite(t, func(s *site) {
		for round := range turns {
			squatter, victim := fmt.Sprint("squatter", round), fmt.Sprint("victim", round, "@example.test")
			s.exec("INSERT INTO users VALUES (%d, '%s@example.test', TRUE, '%s', NULL)", round+1, squatter, bcryptHash)
			first, _ := s.atHome(squatter, squatter+"@example.test")
			s.exec("UPDATE users SET email = '%s', email_verified = FALSE WHERE id = %d", victim, round+1)
			_, refused := s.byTicket(victim)
			refused.Want(s.T, 400, "email_unverified")

			var owner *visitor.Visitor
			var linked, local []*visitor.Visitor
			rig.Together(3, func(i int) {
				for try := range 4 {
					switch {
					case i == 0:
						v, _ := s.atHome(squatter, squatter+"@example.test")
						linked = append(linked, v)
					case i == 1:
						v, _ := s.byPassword(victim)
						local = append(local, v)
					case try == 0:
						owner, _ = s.atEntra([]string{"a", "b"}[round%2], victim)
					}
				}
			})
			s.wantUser("", first)
			s.wantUser("", linked...)
			s.wantUser("", local...)
			s.wantUser(victim, owner)
			s.exec("DELETE FROM users")
		}
	})
}

func TestAReclaimHoldsAlthoughItsInstanceDiedAfterTheCommit(t *testing.T) {
	eachSite(t, func(s *site) {
		s.exec("INSERT INTO users VALUES (1, 'squatter@example.test', TRUE, '%s', NULL)", bcryptHash)
		browsers := s.byEachWay("squatter", "squatter@example.test")
		s.exec("UPDATE users SET email = 'pat@example.test', email_verified = FALSE")

		// No bridge hears of this, so no session is ended.
		user, err := resolver.NewLinker(s.users, resolver.Policy{}).Resolve(s.Context(), login(inTable, "pat", "pat@example.test"))
		if err != nil || !user.Outcome.Reclaimed {
			s.Fatalf("got %+v, %v", user, err)
		}
		s.exec("UPDATE users SET password = '%s'", bcryptHash)
		owner, _ := s.byPassword("pat@example.test")

		// Until its next re-check a session is still served, but it cannot link an identity to the row.
		v := browsers[1]
		v.Get(v.Get(v.Form("/auth/home/connect").Want(s.T, 303, "").Next() + "&login_hint=squatter").Next())
		s.wantWays(owner, "password")

		s.clock.Advance(pastRecheck)
		s.wantUser("", browsers...)
		s.wantUser("pat@example.test", owner)
	})
}
