package sqldir_test

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestSimultaneousFirstLoginsMakeOneRow(t *testing.T) {
	eachWorld(t, func(w *world) {
		for _, race := range []struct {
			name   string
			racers int
			login  func(i int) principal.UserPrincipal
		}{
			{"one subject", 200, func(int) principal.UserPrincipal { return w.sso("s1", "a@example.test") }},
			{"no email", 20, func(int) principal.UserPrincipal { return w.sso("s2", "") }},
			{"several sources", 20, func(i int) principal.UserPrincipal { return sso(fmt.Sprint(issuer, i%5), "s3", "b@example.test") }},
			{"no link and no unique key", 20, func(int) principal.UserPrincipal {
				p := ticket("4155550123", "")
				p.May |= principal.MayProvision
				return p
			}},
		} {
			before := len(w.all())
			var created atomic.Int32
			ids := make([]string, race.racers)
			check(w, together(w.Context(), race.racers, func(ctx context.Context, i int) error {
				user, err := stock(w.dirs[i%2]).Resolve(ctx, race.login(i))
				if ids[i] = user.ID; user.Outcome.Match == provisioned {
					created.Add(1)
				}
				return err
			}))
			same(w, race.name+": new rows", len(w.all())-before, 1)
			same(w, race.name+": logins told that they made it", created.Load(), 1)
			for _, id := range ids {
				same(w, race.name+": user", id, ids[0])
			}
		}
	})
}

func TestOneOfManySubjectsAdoptsARow(t *testing.T) {
	eachWorld(t, func(w *world) {
		id := w.add(row{email: "pat@example.test"})
		var winners atomic.Int32
		check(w, together(w.Context(), 20, func(ctx context.Context, i int) error {
			_, err := stock(w.dirs[i%2]).Resolve(ctx, w.sso(fmt.Sprint(i), "pat@example.test"))
			if err == nil {
				winners.Add(1)
				same(w, "subject", w.get(id).Subject, i)
			} else if !errors.Is(err, principal.ErrIdentityConflict) {
				return err
			}
			return nil
		}))
		same(w, "winners", winners.Load(), 1)
	})
}

func TestARowThatChangesMidLoginIsJudgedAgain(t *testing.T) {
	eachWorld(t, func(w *world) {
		id := w.add(row{email: "pat@example.test"})
		l := w.linker(resolver.Policy{NoProvision: true, Admit: func(context.Context, principal.UserPrincipal, principal.User) error {
			w.put(id, row{email: "successor@example.test"})
			return nil
		}})
		_ = refused(w.T, l, w.sso("s1", "pat@example.test"), principal.ErrNoLocalAccount)
		same(w, "subject", w.get(id).Subject, "")
	})
}

func TestCancelledLoginsLeaveNoHalfUserAndNoLock(t *testing.T) {
	eachWorld(t, func(w *world) {
		for i := range 60 {
			ctx, cancel := context.WithTimeout(w.Context(), time.Duration(i)*100*time.Microsecond)
			_, _ = stock(w.dirs[0]).Resolve(ctx, w.sso(fmt.Sprint(i), fmt.Sprint(i, "@example.test")))
			cancel()
		}
		admitted(w.T, stock(w.dirs[1]), w.sso("last", "last@example.test"), provisioned, "")
		for _, r := range w.all() {
			same(w, "email", r.User.Email, r.Subject+"@example.test")
		}
	})
}
