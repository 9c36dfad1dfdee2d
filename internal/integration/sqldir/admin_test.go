package sqldir_test

import (
	"context"
	"slices"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestRelinkAndUnlink(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := admitted(w.T, l, w.sso("old", "pat@example.test"), provisioned, "").ID
		admitted(w.T, l, w.sso("taken", ""), provisioned, "")

		unchanged := w.snapshot()
		for link, want := range map[resolver.Link]principal.Code{
			{UserID: id, Source: w.source, Subject: "taken"}:          principal.ErrIdentityConflict,
			{UserID: "12345", Source: w.source, Subject: "new"}:       principal.ErrNoLocalAccount,
			{UserID: id, Source: w.source}:                            principal.ErrInvalidRequest,
			{UserID: id, Source: principal.SourceLocal, Subject: "1"}: principal.ErrInvalidRequest,
		} {
			same(w, "Relink", principal.CodeOf(l.Relink(w.Context(), link)), want)
		}
		unchanged()

		w.link(id, w.source, "new")
		admitted(w.T, l, w.sso("new", ""), linked, id)
		_ = w.refuses(l, bearer(w.sso("old", "")), principal.ErrNoLocalAccount)
		for range 2 {
			check(w, l.Unlink(w.Context(), resolver.Link{UserID: id, Source: w.source}))
		}
		_ = w.refuses(l, bearer(w.sso("new", "")), principal.ErrNoLocalAccount)
	})
}

func TestPrelink(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		ready := w.add(row{email: "Ready@example.test"})
		unverified := w.add(row{email: "unverified@example.test", unverified: true})
		conflicts := []string{w.add(row{email: "twin@example.test"}), w.add(row{email: " twin@example.test"}), w.add(row{email: "late@example.test"})}
		w.add(row{email: "unknown@example.test"})
		w.add(row{email: "gone@example.test", deleted: true})
		w.link(w.add(row{email: "linked@example.test"}), w.source, "id-late@example.test")
		slices.Sort(conflicts)

		req := resolver.PrelinkRequest{Source: w.source, Subjects: func(_ context.Context, emails []string) (map[string]string, error) {
			subjects := map[string]string{}
			for _, email := range emails {
				subjects[email] = "id-" + email
			}
			delete(subjects, "unknown@example.test")
			return subjects, nil
		}}
		run := func(dry bool, linked int) {
			req.DryRun = dry
			report, err := l.Prelink(w.Context(), req)
			check(w, err)
			slices.Sort(report.Conflicts)
			same(w, "report", report, resolver.PrelinkReport{Linked: linked, Unknown: 1, Unverified: []string{unverified}, Conflicts: conflicts})
		}
		unchanged := w.snapshot()
		run(true, 1)
		unchanged()
		run(false, 1)
		run(false, 0)
		admitted(w.T, l, bearer(w.sso("id-ready@example.test", "")), linked, ready)
	})
}
