package sqldir_test

import (
	"context"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestRoleSync(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{DefaultRoles: []string{"member"}, RolesByEmail: map[string][]string{" Boss@Example.test": {"admin"}}})
		for _, step := range []struct {
			name, email string
			may         principal.May
			given, want []string
		}{
			{"a new user gets the default", "", everything, nil, []string{"member"}},
			{"the source's replace it", "", everything, []string{"hr", "reports"}, []string{"hr", "reports"}},
			{"silence changes nothing", "", everything, nil, []string{"hr", "reports"}},
			{"nor does a source that may not", "", everything &^ principal.MaySyncRoles, []string{"admin"}, []string{"hr", "reports"}},
			{"nor a bearer token", "boss@example.test", principal.MayLink, []string{"admin"}, []string{"hr", "reports"}},
			{"the email's win", "boss@example.test", everything, []string{"hr"}, []string{"admin"}},
			{"none means the default", "", everything, []string{}, []string{"member"}},
		} {
			p := w.sso("s1", step.email)
			p.May, p.Roles = step.may, step.given
			user, err := l.Resolve(w.Context(), p)
			check(w, err)
			same(w, step.name, user.Roles, step.want)
			loaded, err := l.LoadUser(w.Context(), user.ID, principal.Tenant{})
			check(w, err)
			same(w, step.name+", loaded", loaded.Roles, step.want)
		}
		p := w.sso("s1", "")
		p.Roles = []string{}
		same(w, "roles with no default", admitted(w.T, w.linker(resolver.Policy{}), p, linked, "").Roles, "[]")
	})
}

func TestProfileSync(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{SyncProfile: true})
		id := w.add(row{email: "a@example.test", name: "Old Name"})
		w.add(row{email: "taken@example.test", phone: "4155550199", deleted: true})
		w.link(id, w.source, "s1")

		p := w.sso("s1", "B@example.test")
		p.Name, p.Phone, p.PhoneVerified = "New Name", "(415) 555-0123", true
		admitted(w.T, l, p, linked, id)
		same(w, "stored", w.get(id).User, principal.User{ID: id, Email: "b@example.test", Phone: "4155550123", Name: "New Name"})

		defer w.snapshot()()
		p.Email, p.Phone, p.Name = "taken@example.test", "4155550199", ""
		admitted(w.T, l, p, linked, id)
		p.Email, p.Name = "c@example.test", "Bearer"
		admitted(w.T, l, bearer(p), linked, id)
	})
}

func TestHooksThatRefuse(t *testing.T) {
	no := principal.Refuse("Staff only.")
	eachWorld(t, func(w *world) {
		id := w.add(row{email: "pat@example.test", password: bcryptHash, unverified: true})
		known, stranger := w.sso("s1", "pat@example.test"), w.sso("s2", "new@example.test")
		refuse := func(context.Context, principal.UserPrincipal, principal.User) error { return no }
		admit := w.linker(resolver.Policy{Admit: refuse})
		provision := w.linker(resolver.Policy{Provision: func(context.Context, principal.UserPrincipal, *resolver.Profile) error { return no }})
		sync := w.linker(resolver.Policy{Sync: func(context.Context, principal.UserPrincipal, principal.User, *resolver.Profile) error { return no }})
		afterLink := w.linker(resolver.Policy{AfterLink: refuse})

		for _, l := range []*resolver.Linker{admit, provision, sync} {
			mentions(w, w.refuses(l, stranger, principal.ErrForbidden), "Staff only.")
		}
		_ = w.refuses(admit, known, principal.ErrForbidden)
		_ = w.refuses(sync, known, principal.ErrForbidden)

		// The link stays, so the refusal must come again.
		_ = refused(w.T, afterLink, known, principal.ErrForbidden)
		same(w, "subject", w.get(id).Subject, "s1")
		_ = w.refuses(afterLink, known, principal.ErrForbidden)

		_ = w.refuses(admit, bearer(known), principal.ErrForbidden)
		admitted(w.T, sync, bearer(known), linked, id)
		admitted(w.T, afterLink, bearer(known), linked, id)
	})
}
