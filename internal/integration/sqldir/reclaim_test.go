package sqldir_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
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

func TestATicketSharesNoRowWithWhoeverRegisteredIt(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		id := w.add(row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		linked, invited := w.add(row{email: "kim@example.test", unverified: true}), w.add(row{email: "lee@example.test", unverified: true})
		w.link(linked, w.source, "squatter")
		if user := admitted(w.T, l, ticket("", "lee@example.test"), adopted, invited); !user.Outcome.Reclaimed {
			w.Error("whoever put the address in the row would stay signed in")
		}
		defer w.snapshot()()
		for email, id := range map[string]string{"pat@example.test": id, "kim@example.test": linked} {
			mentions(w, w.refuses(l, ticket("", email), principal.ErrEmailUnverified), "OnUnverified")
			_ = w.refuses(l, ticket("4155550199", email), principal.ErrEmailUnverified)
			admitted(w.T, w.linker(resolver.Policy{OnUnverified: resolver.UnverifiedTrust}), ticket("", email), adopted, id)
		}
		admitted(w.T, l, ticket("4155550123", "pat@example.test"), adopted, id)
		admitted(w.T, l, ticket("", "lee@example.test"), adopted, invited)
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

// squatted is a row whose email is unverified, with every kind of way in. It returns
// the directory, and a func that prints those ways.
func squatted(t *testing.T, db *testserver.Database) (*sqldir.Directory, func() string) {
	t.Helper()
	runScript(t, db, "CREATE TABLE users (id "+serial(db)+`, email VARCHAR(99), verified BOOLEAN, phone VARCHAR(20), password VARCHAR(99),
		ven_user_id VARCHAR(36), two_factor_enabled BOOLEAN NOT NULL, two_factor_secret TEXT, two_factor_recovery_codes TEXT);
CREATE TABLE passkeys (id `+serial(db)+", user_id BIGINT, public_key "+pick(db, "BYTEA", "BLOB", "BLOB")+", added "+
		pick(db, "TIMESTAMPTZ", "DATETIME(6)", "DATETIME")+", options "+pick(db, "JSONB", "JSON", "TEXT")+`, label VARCHAR(9));
CREATE TABLE logins (user_id BIGINT, provider VARCHAR(9), uid VARCHAR(20));
CREATE TABLE emails (user_id BIGINT, email VARCHAR(99) UNIQUE, verified BOOLEAN);
INSERT INTO logins VALUES (1, 'hub', 'short'), (1, 'lab', 'too long for prefix');
INSERT INTO emails VALUES (1, 'squatter@example.test', TRUE)`)
	exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', FALSE, '4155550123', ?, 'squatter', TRUE, '7SECRET', ?)",
		bcryptHash, strings.Repeat("códe ", 200))
	exec(t, db, `INSERT INTO passkeys (user_id, public_key, added, options) VALUES (1, ?, '2024-01-02 03:04:05.678', '{"a": 1}')`, []byte{0, 0xff})
	dir := migrated(t, db, sqldir.Config{
		TwoFactorTables: []string{"passkeys"}, EmailTable: "emails", AppLinks: sqldir.AppLinks{Table: "logins", Providers: map[string]string{"hub": "hub"}},
	})
	check(t, stock(dir).Relink(t.Context(), resolver.Link{UserID: "1", Source: otherIssuer, Subject: "squatter"}))
	return dir, func() string {
		var all []string
		for _, query := range []string{
			"phone FROM users", "password FROM users", "ven_user_id FROM users", "two_factor_secret FROM users", "two_factor_recovery_codes FROM users",
			"count(*) FROM users WHERE two_factor_enabled", "max(" + pick(db, "encode(public_key, 'hex')", "hex(public_key)", "hex(public_key)") + ") FROM passkeys",
			"max(CAST(added AS CHAR(40))) FROM passkeys", "max(CAST(options AS CHAR(9))) FROM passkeys", "count(*) FROM passkeys WHERE label IS NULL",
			"count(*) FROM logins WHERE uid NOT LIKE '!%'", "count(*) FROM emails WHERE email LIKE 'squatter%' AND verified",
			"count(*) FROM users_sso_links WHERE subject = 'squatter' AND user_id = '1'",
		} {
			all = append(all, strings.TrimSpace(scalar(t, db, "SELECT "+strings.Replace(query+" ", "FROM users ", "FROM (SELECT * FROM users WHERE id = 1) u ", 1))))
		}
		return strings.Join(all, " ")
	}
}

func TestAllThatAReclaimRemovesCanBePutBack(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		dir, ways := squatted(t, db)
		l, before, owner := stock(dir), ways(), sso(issuer, "owner", "pat@example.test")
		session := signIn(t, l, owner)
		reclaimed := "NULL " + resolver.ReclaimedPrefix + bcryptHash + " NULL NULL NULL 0 NULL NULL NULL 0 0 0 0"
		same(t, "after the reclaim", ways(), reclaimed)

		exec(t, db, "INSERT INTO users (id, email, two_factor_enabled) VALUES (2, 'other@example.test', FALSE)")
		taken := resolver.Link{UserID: "2", Source: otherIssuer, Subject: "squatter"}
		check(t, l.Relink(t.Context(), taken))
		_, err := dir.UndoReclaim(t.Context(), "1", principal.Tenant{})
		mentions(t, err, principal.ErrIdentityConflict.Error(), `user "2"`)
		same(t, "after a conflict", ways(), reclaimed)
		check(t, l.Unlink(t.Context(), taken))

		for _, want := range []bool{true, false} {
			undone, err := dir.UndoReclaim(t.Context(), "1", principal.Tenant{})
			same(t, "undone", []any{undone, err}, []any{want, nil})
			same(t, "after the undo", ways(), before)
		}
		for _, p := range []principal.UserPrincipal{owner, sso(otherIssuer, "squatter", ""), sso(authServer, "squatter", ""), sso("hub", "short", "")} {
			admitted(t, l, p, linked, "1")
		}
		stands(t, l, session)
		same(t, "copies left", scalar(t, db, "SELECT count(*) FROM users_sso_links WHERE source LIKE '#reclaimed%'"), 0)
	})
}

func TestTheSecondFactorGoesWithThePassword(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		dir, _ := squatted(t, db)
		local, err := password.New(dir, password.Config{})
		check(t, err)
		wantRefusal := func() {
			t.Helper()
			_, err := local.CheckPassword(t.Context(), principal.Credentials{Email: "pat@example.test", Password: "correct horse"})
			same(t, "with a factor and no hook", principal.CodeOf(err), principal.ErrForbidden)
		}
		wantRefusal()
		mentions(t, local.Check(t.Context(), principal.Setup{}), "1 of 1 users read have a second factor")
		admitted(t, stock(dir), sso(issuer, "owner", "pat@example.test"), adopted, "1")

		exec(t, db, "UPDATE users SET password = ?", bcryptHash) // the owner's own
		byPassword(t, dir, "pat@example.test")

		exec(t, db, "UPDATE users SET password = ?", resolver.ReclaimedPrefix+bcryptHash)
		restored, err := dir.RestorePassword(t.Context(), "1", principal.Tenant{})
		same(t, "restored", []any{restored, err}, []any{true, nil})
		wantRefusal()
		leadsTo(t, dir, "owner", "1")
		_ = refused(t, stock(dir), bearer(sso(otherIssuer, "squatter", "")), principal.ErrNoLocalAccount)
	})
}

func TestEachReclaimIsUndoneByItself(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createUsers(t, db, "users", serial(db))
		id := putRow(t, db, "users", "", row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		owner := sso(authServer, "first", "pat@example.test")
		dir := open(t, db, sqldir.Config{})
		mentions(t, findings(t, dir, principal.LevelWarning, authServer), "cannot be reclaimed", `1 (such as ["1"])`)
		mentions(t, refused(t, stock(dir), owner, ""), "no table users_sso_links", "Call Migrate")

		migrated(t, db, sqldir.Config{}) // by another instance
		admitted(t, stock(dir), owner, adopted, id)
		exec(t, db, "UPDATE users SET email_verified_at = NULL")
		admitted(t, stock(dir), sso(issuer, "second", "pat@example.test"), adopted, id)
		for _, want := range [][]string{{"NULL", resolver.ReclaimedPrefix + bcryptHash}, {"4155550123", bcryptHash}} {
			_, err := dir.UndoReclaim(t.Context(), id, principal.Tenant{})
			check(t, err)
			admitted(t, stock(dir), owner, linked, id)
			same(t, "phone and password", []string{scalar(t, db, "SELECT phone FROM users"), scalar(t, db, "SELECT password FROM users")}, want)
		}
	})
}

func TestAnUndoGivesBackTheLinkThatTheReclaimReplaced(t *testing.T) {
	for source, subject := range map[string]string{otherIssuer: "squatter", authServer: "squatter", "hub": "short"} {
		testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
			dir, ways := squatted(t, db)
			before := ways()
			session := signIn(t, stock(dir), sso(source, "owner", "pat@example.test"))
			_ = refused(t, stock(dir), bearer(sso(source, subject, "")), principal.ErrNoLocalAccount)
			_, err := dir.UndoReclaim(t.Context(), "1", principal.Tenant{})
			check(t, err)
			same(t, "after the undo", ways(), before)
			admitted(t, stock(dir), sso(source, subject, ""), linked, "1")
			falls(t, stock(dir), session)
		})
	}
}
