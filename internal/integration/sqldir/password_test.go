package sqldir_test

import (
	"context"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
)

func TestLocalPasswords(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := w.add(row{email: "Pat@example.test", password: bcryptHash})
		w.add(row{email: "gone@example.test", password: bcryptHash, deleted: true})
		w.add(row{email: "off@example.test", password: bcryptHash, inactive: true})
		w.add(row{email: "squatted@example.test", password: bcryptHash, unverified: true})
		admitted(w.T, l, w.sso("s1", "squatted@example.test"), adopted, "")
		admitted(w.T, l, w.sso("s2", "sso@example.test"), provisioned, "")

		local, err := password.New(w.dirs[0], password.Config{Upgrade: true})
		check(w, err)
		for email, want := range map[string]principal.Code{
			"gone@example.test": principal.ErrDeactivated, "off@example.test": principal.ErrUserInactive,
			"squatted@example.test": principal.ErrInvalidCredentials, "sso@example.test": principal.ErrInvalidCredentials,
			"pát@example.test": principal.ErrInvalidCredentials, "pat\x00@example.test": principal.ErrInvalidCredentials,
			"\xff": principal.ErrInvalidCredentials, "' OR ''='": principal.ErrInvalidCredentials,
		} {
			_, err := local.CheckPassword(w.Context(), principal.Credentials{Email: email, Password: "correct horse"})
			same(w, email, principal.CodeOf(err), want)
		}

		check(w, together(w.Context(), 2, func(ctx context.Context, _ int) error {
			p, err := local.CheckPassword(ctx, principal.Credentials{Email: " pat@EXAMPLE.test", Password: "correct horse"})
			if err == nil {
				var user principal.User
				user, err = l.Resolve(ctx, p)
				same(w, "user", user.ID, id)
			}
			return err
		}))
		same(w, "upgraded", strings.HasPrefix(string(w.get(id).PasswordHash), "$argon2id$"), true)
	})
}
