package apps_test

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/sqldir/printed"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

func withRecipe(a app) recipe { return a.recipe }

func TestWithTheManualsRecipe(t *testing.T) { eachApp(t, withRecipe, (*world).behavesAsItsApp) }

func TestWithTheConfigThatCheckPrints(t *testing.T) {
	eachApp(t, withRecipe, func(w *world) {
		r, given := w.recipe, w.recipe.users
		r.users = printed.Config(w, w.linker.Check(w.Context(), principal.Setup{}))
		r.users.NewID, r.users.TenantFor, r.users.BeforeCreate, r.users.AfterCreate = given.NewID, given.TenantFor, given.BeforeCreate, given.AfterCreate
		w.use(r)
		w.behavesAsItsApp()
	})
}

func (w *world) behavesAsItsApp() {
	w.check(w.migrateErr)
	w.same("problems", w.problems(), "")
	id := w.adoptsAndBars()
	if w.linkedAt != "" {
		w.same("the app's own link", w.admit(sso(w.linkedAt, "known", "elsewhere@example.test"), principal.MatchLinked).ID, id)
		w.refuse(sso(w.linkedAt, "KNOWN", pat.Email), principal.ErrIdentityConflict)
	}
	w.asksForSecondFactor()
	w.provisions()
	if w.more != nil {
		w.more(w)
	}
}

func TestWithOnlyTheTablesName(t *testing.T) {
	eachApp(t, app.bare, func(w *world) {
		problems := w.problems().String()
		for _, want := range w.missing {
			if !strings.Contains(problems, want) {
				w.Errorf("%q is missing from:\n%s", want, problems)
			}
		}
		if len(w.missing) == 0 {
			w.same("problems", problems, "")
		}
		answered := w.bare()
		for _, asked := range w.asks {
			w.same("Migrate asks about "+asked, strings.Contains(fmt.Sprint(w.migrateErr), asked), true)
			if answered.users.Ignore = append(answered.users.Ignore, asked); asked == "verified" {
				answered.users.Columns.EmailVerified = sqldir.Absent
			}
		}
		if w.use(answered); w.stuck {
			_, err := w.linker.Resolve(w.Context(), withRoles(pat))
			w.same("the login fails, and names the setting", strings.Contains(fmt.Sprint(err), w.missing[0]), true)
			return
		}
		w.check(w.migrateErr)
		w.bars = slices.DeleteFunc(w.bars, func(b bar) bool { return w.unread(b) })
		w.adoptsAndBars()
		w.asksForSecondFactor()
		if !strings.Contains(problems, "a new user needs") {
			w.provisions()
		}
	})
}

// unread reports a bar whose column Check must say is not used, or that is ignored.
func (w *world) unread(b bar) bool {
	column, _, _ := strings.Cut(b.set, " ")
	return slices.Contains(w.missing, column+" is not used") || slices.Contains(w.asks, column)
}

func withRoles(p principal.UserPrincipal) principal.UserPrincipal {
	p.Roles = []string{"admin"}
	return p
}

func (w *world) adoptsAndBars() (id string) {
	w.password("wrong", "", principal.ErrInvalidCredentials)
	update := "UPDATE " + sqldb.Dialect(w.dialect).Quote(w.table) + " SET "
	for _, b := range w.bars {
		w.exec(update + b.set)
		w.refuse(pat, b.code)
		w.password(typed, "", b.code)
		w.exec(update + b.unset)
	}
	user := w.admit(withRoles(pat), principal.MatchAdopted)
	w.same("reclaimed", user.Outcome.Reclaimed, false)
	w.same("again", w.admit(pat, principal.MatchLinked).ID, user.ID)
	w.password(typed, "", "")
	if len(w.bars) > 0 {
		last := w.bars[len(w.bars)-1]
		w.exec(update + last.set)
		_, err := w.linker.LoadUser(w.Context(), user.ID, user.Tenant)
		w.same("a live session", principal.CodeOf(err), last.code)
		w.exec(update + last.unset)
	}
	return user.ID
}

func (w *world) asksForSecondFactor() {
	if w.twoFactor != "" {
		w.exec(w.twoFactor)
		w.password(typed, "", principal.ErrTwoFactorRequired)
		w.password(typed, "123456", "")
	}
}

func (w *world) provisions() {
	p := sso(cmp.Or(w.linkedAt, company), "new", "New@example.test")
	p.Name, p.Roles, p.Phone, p.PhoneVerified = "New User😀", []string{"offline_access", "admin"}, "+14155550123", true
	id := w.admit(p, principal.MatchProvisioned).ID
	w.same("again", w.admit(p, principal.MatchLinked).ID, id)
	w.count(w.created)
}

func TestWhoeverRegisteredAnUnverifiedRowIsShutOut(t *testing.T) {
	reclaiming := func(a app) recipe {
		a.recipe.policy.OnUnverified = resolver.UnverifiedReclaim
		return a.recipe
	}
	eachApp(t, reclaiming, func(w *world) {
		if w.exec(w.squat...); w.squat == nil {
			w.same("reclaimed, though the table records no verification", w.admit(pat, principal.MatchAdopted).Outcome.Reclaimed, false)
			return
		}
		if w.recipe.passwords.RequireVerifiedEmail {
			w.password(typed, "", principal.ErrEmailUnverified)
		}
		w.same("Check foresees it", strings.Contains(w.problems().String(), "would reclaim"), true)

		user := w.admit(pat, principal.MatchAdopted)
		w.same("reclaimed", user.Outcome.Reclaimed, true)
		w.count(w.reclaimed)
		w.password(typed, "", principal.ErrInvalidCredentials)
		if w.linkedAt != "" {
			squatter := sso(w.linkedAt, "known", "")
			squatter.May = principal.MayLink
			w.refuse(squatter, principal.ErrNoLocalAccount)
			w.same("the owner there", w.admit(sso(w.linkedAt, "owner", pat.Email), principal.MatchAdopted).Outcome.Reclaimed, false)
		}

		restored, err := w.users.RestorePassword(w.Context(), user.ID, user.Tenant)
		w.check(err)
		w.same("restored", restored, w.hash != "")
		w.password(typed, "", "")
	})
}
