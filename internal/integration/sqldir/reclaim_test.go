package sqldir_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

func TestAdoptingAnUnverifiedRowShutsOutWhoeverRegisteredIt(t *testing.T) {
	eachWorld(t, func(w *world) {
		l, owner := w.linker(resolver.Policy{}), w.sso("owner", "pat@example.test")
		id := w.add(row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		others := []string{"https://other.example.test"}
		if w.source != principal.SourceAuthServer {
			others = append(others, principal.SourceAuthServer)
		}
		for _, source := range others {
			w.link(id, source, "squatter")
		}

		unchanged := w.snapshot()
		down := errors.New("the store is down")
		_, err := l.Resolve(carry.WithDecision(w.Context(), func(context.Context, principal.User, principal.Identity) error { return down }), owner)
		same(w, "failed with the eviction", errors.Is(err, down), true)

		var evicted []string
		ctx := carry.WithDecision(w.Context(), func(_ context.Context, found principal.User, _ principal.Identity) error {
			if found.Outcome.Reclaimed {
				unchanged()
				evicted = append(evicted, found.ID)
			}
			return nil
		})
		for _, first := range []bool{true, false} {
			user, err := l.Resolve(ctx, owner)
			check(w, err)
			same(w, "user and reclaimed", []any{user.ID, user.Outcome.Reclaimed}, []any{id, first})
		}
		same(w, "evicted", evicted, []string{id})
		r := w.get(id)
		same(w, "password", string(r.PasswordHash), resolver.ReclaimedPrefix+bcryptHash)
		same(w, "unverified", r.EmailUnverified, false)
		for _, source := range others {
			_ = w.refuses(l, bearer(sso(source, "squatter", "")), principal.ErrNoLocalAccount)
		}
		_ = w.refuses(l, ticket("4155550123", ""), principal.ErrNoLocalAccount)
	})
}

func TestAPhoneDoesNotVerifyTheRowsEmail(t *testing.T) {
	eachWorld(t, func(w *world) {
		l, p := w.linker(resolver.Policy{}), w.sso("s1", "")
		p.Phone, p.PhoneVerified = "4155550123", true
		id := w.add(row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		same(w, "reclaimed", admitted(w.T, l, p, adopted, id).Outcome.Reclaimed, true)
		same(w, "unverified", w.get(id).EmailUnverified, true)

		p.Subject, p.Phone = "s2", "4155550199"
		noEmail := w.add(row{phone: p.Phone, password: bcryptHash, unverified: true})
		same(w, "reclaimed", admitted(w.T, l, p, adopted, noEmail).Outcome.Reclaimed, false)
	})
}

func TestATicketChangesNothing(t *testing.T) {
	eachWorld(t, func(w *world) {
		id := w.add(row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		defer w.snapshot()()
		admitted(w.T, w.linker(resolver.Policy{}), ticket("", "pat@example.test"), adopted, id)
	})
}

func TestAReclaimCanBeUndone(t *testing.T) {
	const scrypt = "scrypt$16384$salt$8$5$hash"
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, test := range []struct{ hash, width, stored string }{
			{bcryptHash, "VARCHAR(255)", resolver.ReclaimedPrefix + bcryptHash},
			{bcryptHash, "CHAR(60)", "!" + bcryptHash[1:]},
			{scrypt, fmt.Sprintf("VARCHAR(%d)", len(scrypt)), "!" + scrypt[1:]},
			{"0123456789abcdef", "CHAR(16)", "!hex:ASNFZ4mrze8"},
			{"an unknown shape", "CHAR(16)", ""},
		} {
			if db.Dialect == "sqlite" && i > 0 { // it enforces no width
				break
			}
			table := fmt.Sprint("users", i)
			exec(t, db, "CREATE TABLE "+table+" (id "+serial(db)+", email VARCHAR(99), verified BOOLEAN, ven_user_id VARCHAR(9), password "+test.width+
				", remember_token VARCHAR(99), reset_token VARCHAR(20) NOT NULL UNIQUE, pending_email VARCHAR(99) NOT NULL DEFAULT '')")
			exec(t, db, "INSERT INTO "+table+" VALUES (1, 'pat@example.test', FALSE, NULL, ?, 'a', 'b', 'c@example.test')", test.hash)
			dir, p := open(t, db, sqldir.Config{Table: table}), sso(authServer, "s1", "pat@example.test")
			if test.stored == "" {
				mentions(t, findings(t, dir, principal.LevelWarning), "no room", `1 (such as ["1"])`)
				mentions(t, refused(t, stock(dir), p, ""), "column password has no room")
			} else {
				admitted(t, stock(dir), p, adopted, "1")
				same(t, "kept", scalar(t, db, "SELECT password FROM "+table+" WHERE verified AND remember_token IS NULL AND reset_token <> 'b' AND pending_email = ''"), test.stored)
			}
			for _, want := range []bool{test.stored != "", false} {
				restored, err := dir.RestorePassword(t.Context(), "1", principal.Tenant{})
				same(t, "restored", []any{restored, err}, []any{want, nil})
			}
			same(t, "hash", scalar(t, db, "SELECT password FROM "+table), test.hash)
			_, err := dir.RestorePassword(t.Context(), "2", principal.Tenant{})
			same(t, "for no one", principal.CodeOf(err), principal.ErrNoLocalAccount)
		}
	})
}
