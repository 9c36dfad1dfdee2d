package sqldir_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

const (
	linked      = principal.MatchLinked
	adopted     = principal.MatchAdopted
	provisioned = principal.MatchProvisioned
)

func TestLinkAdoptProvision(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := w.add(row{email: "pat@example.test", name: "Local Name", role: "editor", password: bcryptHash})

		p := w.sso("s1", " Pat@Example.test ")
		p.Name = "Upstream Name"
		same(w, "adopted user", admitted(w.T, l, p, adopted, id), principal.User{
			ID: id, Email: "pat@example.test", Name: "Local Name", Roles: []string{"editor"}, Outcome: principal.Outcome{Match: adopted},
		})
		same(w, "password", string(w.get(id).PasswordHash), bcryptHash)

		other := w.add(row{email: "other@example.test"})
		unchanged := w.snapshot()
		admitted(w.T, l, w.sso("s1", "other@example.test"), linked, id)
		unchanged()

		p = w.sso("s2", "New@Example.test")
		p.FirstName, p.LastName, p.Phone, p.PhoneVerified = "Robert'); DROP TABLE users;--", "\x00?", "+852-9123-4567", true
		created := w.get(admitted(w.T, l, p, provisioned, "").ID)
		same(w, "password", strings.Trim(string(created.PasswordHash), "!"), "")
		created.PasswordHash, created.Generation = "", resolver.Generation{}
		same(w, "new user", created, resolver.Record{Subject: "s2", User: principal.User{
			ID: created.User.ID, Email: "new@example.test", Phone: "+852 91234567", Name: "Robert'); DROP TABLE users;--  ?",
		}})

		admitted(w.T, l, sso("https://second.example.test", "s1", "other@example.test"), adopted, other)
		admitted(w.T, l, sso("https://second.example.test", "s9", "pat@example.test"), adopted, id)
		admitted(w.T, l, w.sso("s1", ""), linked, id)
	})
}

func TestUsersWithoutEmail(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		w.add(row{})
		first := admitted(w.T, l, w.sso("s1", ""), provisioned, "")
		admitted(w.T, l, w.sso("s2", "  "), provisioned, "")
		admitted(w.T, l, w.sso("s1", ""), linked, first.ID)
		same(w, "users", len(w.all()), 3)
	})
}

func TestAStandInForAnEmailMatchesNoOne(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		for _, none := range []string{"-", "n/a", "@", "none@"} {
			w.add(row{email: none})
			_ = w.refuses(l, ticket("4155550123", none), principal.ErrNoLocalAccount)
			same(w, "email", admitted(w.T, l, w.sso("has "+none, none), provisioned, "").Email, "")
		}
	})
}

func TestEmailsMatchByASCIICaseAndOuterSpacesAlone(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{NoProvision: true})
		for stored, claim := range map[string]string{
			"IRIS@Example.TEST":         "iris@example.test",
			"  lead@example.test":       "LEAD@example.test",
			"trail@example.test \r\n":   "trail@example.test",
			"\tTab@example.test\t":      "tab@example.test",
			"Zoë@example.test":          "zoë@example.test",
			"o'b_r%i!e\\n@example.test": "O'B_R%I!E\\N@example.test",
		} {
			id := w.add(row{email: stored})
			admitted(w.T, l, w.sso(id, claim), adopted, id)
		}
		w.add(row{email: "rene@example.test"})
		w.add(row{email: "kim@example.test"})
		w.add(row{email: "Émile@example.test"})
		for _, claim := range []string{
			"rené@example.test", "kım@example.test", "\u212aim@example.test", "émile@example.test", "emile@example.test",
			"k_m@example.test", "%", "kim@example.tes", "kim@example.test\u00a0", "😀@example.test",
		} {
			_ = w.refuses(l, w.sso("stranger", claim), principal.ErrNoLocalAccount)
		}
	})
}

func TestSubjectsMatchExactly(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		ids := map[string]string{}
		for _, subject := range []string{"abc", "ABC", "abc ", "ábc", strings.Repeat("x", 255)} {
			ids[subject] = admitted(w.T, l, w.sso(subject, ""), provisioned, "").ID
		}
		for subject, id := range ids {
			admitted(w.T, l, w.sso(subject, ""), linked, id)
		}
		for _, subject := range []string{"", "a\x00b", "\xff", "\ufffd", strings.Repeat("x", 256)} {
			_ = w.refuses(l, w.sso(subject, ""), principal.ErrInvalidRequest)
		}
	})
}

func TestUnverifiedContactsGetNowhere(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{SyncProfile: true, RolesByEmail: map[string][]string{"boss@example.test": {"admin"}}})
		id := w.add(row{email: "pat@example.test", phone: "4155550123"})
		for _, email := range []string{"pat@example.test", "new@example.test"} {
			p := w.sso("s1", email)
			p.EmailVerified, p.TrustHint = false, "set TrustEmail"
			mentions(w, w.refuses(l, p, principal.ErrEmailUnverified), "set TrustEmail")
		}

		p := w.sso("s2", "")
		p.Phone = "4155550123"
		user := admitted(w.T, l, p, provisioned, "")
		p.Email, p.EmailVerified = "boss@example.test", false
		same(w, "user", admitted(w.T, l, p, linked, user.ID), principal.User{ID: user.ID, Outcome: principal.Outcome{Match: linked}})

		p.Subject, p.PhoneVerified = "s3", true
		_ = w.refuses(l, p, principal.ErrIdentityConflict)
		p.Email = ""
		user = admitted(w.T, l, p, adopted, id)
		same(w, "email and roles", []any{user.Email, user.Roles}, "[pat@example.test []]")

		w.add(row{phone: "4155550199", phoneUnverified: true})
		_ = w.refuses(l, ticket("4155550199", ""), principal.ErrNoLocalAccount)
	})
}

func TestPhonesMatchInBothSpellings(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		for stored, claim := range map[string]string{
			"+852 91234567": "+85291234567", "+14155550123": "+1 4155550123", "+1234 567": "+1234567", "15912340001": "159-1234-0001",
		} {
			admitted(w.T, l, ticket(claim, ""), adopted, w.add(row{phone: stored}))
		}
		_ = w.refuses(l, ticket("85291234567", ""), principal.ErrNoLocalAccount)
	})
}

func TestConflictsWriteNothing(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := w.add(row{email: "a@example.test"})
		w.add(row{email: "b@example.test", phone: "4155550123"})
		_ = w.refuses(l, ticket("4155550123", "a@example.test"), principal.ErrIdentityConflict)

		w.add(row{email: " B@example.test"})
		_ = w.refuses(l, w.sso("s1", "b@example.test"), principal.ErrIdentityConflict)
		w.add(row{phone: "4155550123"})
		_ = w.refuses(l, ticket("4155550123", ""), principal.ErrIdentityConflict)

		mayNotAdopt := w.sso("old", "a@example.test")
		mayNotAdopt.May &^= principal.MayAdopt
		_ = w.refuses(l, mayNotAdopt, principal.ErrIdentityConflict)

		admitted(w.T, l, w.sso("old", "a@example.test"), adopted, id)
		mentions(w, w.refuses(l, w.sso("new", "a@example.test"), principal.ErrIdentityConflict), "Relink", id)
	})
}

func TestEachWayInDoesOnlyWhatItMay(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := w.add(row{email: "pat@example.test", role: "editor"})
		unchanged := w.snapshot()
		admitted(w.T, l, ticket("", "pat@example.test"), adopted, id)
		admitted(w.T, l, principal.UserPrincipal{Source: principal.SourceLocal, Subject: id}, "", id)
		unchanged()

		refusal, _ := errors.AsType[*principal.Error](w.refuses(l, ticket("", "new@example.test"), principal.ErrNoLocalAccount))
		same(w, "message", refusal.Message, "No account here has this email.")
		_ = w.refuses(l, bearer(w.sso("s1", "pat@example.test")), principal.ErrNoLocalAccount)
		nothing := w.sso("s1", "pat@example.test")
		nothing.May = 0
		_ = w.refuses(l, nothing, principal.ErrNoLocalAccount)
		for _, other := range []string{"0" + id, id + " ", id + "x", "99999999999", "' OR 1=1 --"} {
			_ = w.refuses(l, principal.UserPrincipal{Source: principal.SourceLocal, Subject: other}, principal.ErrNoLocalAccount)
		}

		creating := ticket("4155550123", "")
		creating.May |= principal.MayProvision
		user := admitted(w.T, l, creating, provisioned, "")
		admitted(w.T, l, creating, adopted, user.ID)
		creating.Phone = ""
		_ = w.refuses(l, creating, principal.ErrNoLocalAccount)
	})
}

func TestSoftDeletedAndInactiveUsers(t *testing.T) {
	eachWorld(t, func(w *world) {
		gone := w.add(row{email: "Gone@example.test", deleted: true})
		wasLinked := w.add(row{email: "linked@example.test", deleted: true})
		w.link(wasLinked, w.source, "s1")
		local := principal.UserPrincipal{Source: principal.SourceLocal, Subject: gone}
		load := func(l *resolver.Linker, id string) principal.Code {
			_, err := l.LoadUser(w.Context(), id, principal.Tenant{})
			return principal.CodeOf(err)
		}

		for _, policy := range []resolver.Policy{{}, {WithTrashed: true}, {OnTrashed: resolver.TrashedRestore}, {OnTrashed: resolver.TrashedAdopt}} {
			l := w.linker(policy)
			_ = w.refuses(l, w.sso("s2", "gone@example.test"), principal.ErrDeactivated)
			_ = w.refuses(l, w.sso("s1", "changed@example.test"), principal.ErrDeactivated)
			same(w, "LoadUser", load(l, gone), principal.ErrDeactivated)
		}
		_ = w.refuses(w.linker(resolver.Policy{}), ticket("", "gone@example.test"), principal.ErrNoLocalAccount)

		asItIs := w.linker(resolver.Policy{WithTrashed: true, OnTrashed: resolver.TrashedAdopt})
		admitted(w.T, asItIs, w.sso("s2", "gone@example.test"), adopted, gone)
		same(w, "deleted", w.get(gone).Deleted, true)
		same(w, "LoadUser", load(asItIs, gone), "")
		_ = w.refuses(asItIs, local, principal.ErrDeactivated)

		restoring := w.linker(resolver.Policy{WithTrashed: true, OnTrashed: resolver.TrashedRestore})
		_ = w.refuses(restoring, bearer(w.sso("s1", "")), principal.ErrDeactivated)
		_ = w.refuses(restoring, local, principal.ErrDeactivated)
		same(w, "LoadUser", load(restoring, wasLinked), principal.ErrDeactivated)
		same(w, "restored", admitted(w.T, restoring, w.sso("s1", ""), linked, wasLinked).Outcome.Restored, true)
		same(w, "LoadUser", load(restoring, wasLinked), "")

		w.put(wasLinked, row{inactive: true})
		w.add(row{email: "off@example.test", inactive: true, deleted: true})
		_ = w.refuses(restoring, w.sso("s1", ""), principal.ErrUserInactive)
		_ = w.refuses(restoring, w.sso("s3", "off@example.test"), principal.ErrUserInactive)
		same(w, "LoadUser", load(restoring, wasLinked), principal.ErrUserInactive)
		same(w, "LoadUser", load(restoring, "12345"), principal.ErrNoLocalAccount)
	})
}
