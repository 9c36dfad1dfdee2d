package sqldir_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const (
	otherIssuer = "https://other.example.test"
	// otherHash is a password that someone sets later.
	otherHash = "$2y$04$T.zahFG3WRne4HSrFxyIN.EgqeO1col.q4tPeXbSNQQFYarCweyxC"
)

// signIn resolves a login, and returns what its session rests on.
func signIn(t *testing.T, l *resolver.Linker, p principal.UserPrincipal) resolver.Basis {
	t.Helper()
	user, err := l.Resolve(t.Context(), p)
	check(t, err)
	b := resolver.Basis{UserID: user.ID, Stamp: user.Stamp, Since: time.Now()}
	if p.May.Has(principal.MayLink) && p.Source != principal.SourceLocal {
		b.Link = principal.Identity{Source: p.Source, Subject: p.Subject}
	}
	return b
}

// byPassword checks the password of bcryptHash.
func byPassword(t *testing.T, dir resolver.Directory, email string) principal.UserPrincipal {
	t.Helper()
	local, err := password.New(dir, password.Config{})
	check(t, err)
	p, err := local.CheckPassword(t.Context(), principal.Credentials{Email: email, Password: "correct horse"})
	check(t, err)
	return p
}

// byHost is a session that the host issues for a user.
func byHost(t *testing.T, l *resolver.Linker, id string) resolver.Basis {
	t.Helper()
	user, err := l.LoadUser(t.Context(), id, principal.Tenant{})
	check(t, err)
	return resolver.Basis{UserID: id, Stamp: user.Stamp, Since: time.Now()}
}

// stands checks that a session is confirmed, also by the stamp that it is then given.
func stands(t *testing.T, l *resolver.Linker, sessions ...resolver.Basis) {
	t.Helper()
	for i, b := range sessions {
		for range 2 {
			user, err := l.Confirm(t.Context(), b)
			if err != nil || user.ID != b.UserID || user.Stamp == "" {
				t.Fatalf("session %d: Confirm(%+v) = %+v, %v", i, b, user, err)
			}
			b.Stamp = user.Stamp
		}
	}
}

func falls(t *testing.T, l *resolver.Linker, sessions ...resolver.Basis) {
	t.Helper()
	for i, b := range sessions {
		if user, err := l.Confirm(t.Context(), b); err == nil || principal.CodeOf(err).Status()/100 != 4 {
			t.Errorf("session %d: Confirm(%+v) = %+v, %v; want a refusal", i, b, user, err)
		}
	}
}

func TestASessionIsTiedToItsRow(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), password VARCHAR(99))")
		dir := migrated(t, db, trusting)
		l := stock(dir)
		for _, way := range []func() resolver.Basis{
			func() resolver.Basis { return signIn(t, l, sso(issuer, "pat", "pat@example.test")) },
			func() resolver.Basis { return signIn(t, l, byPassword(t, dir, "pat@example.test")) },
			func() resolver.Basis { return signIn(t, l, ticket("", "pat@example.test")) },
			func() resolver.Basis { return byHost(t, l, "1") },
		} {
			replace := func() {
				exec(t, db, "DELETE FROM users")
				exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', ?)", bcryptHash)
			}
			replace()
			old := way()
			exec(t, db, "UPDATE users SET email = 'pat@new.test', password = ?", otherHash)
			stands(t, l, old)
			check(t, dir.Migrate(t.Context()))
			stands(t, l, old)

			replace() // by a row that looks just as the first did
			falls(t, l, old)
			stands(t, l, way())
			falls(t, l, old)
		}
	})
}

func TestNoSessionOutlivesAReclaim(t *testing.T) {
	eachWorld(t, func(w *world) {
		l, squatter := w.linker(resolver.Policy{}), sso(otherIssuer, "squatter", "squatter@example.test")
		id := w.add(row{email: squatter.Email, phone: "4155550123", password: bcryptHash})
		sessions := []resolver.Basis{signIn(w.T, l, squatter), signIn(w.T, l, byPassword(w.T, w.dirs[0], squatter.Email))}
		w.put(id, row{email: "pat@example.test", phone: "4155550123", password: bcryptHash, unverified: true})
		checked := byPassword(w.T, w.dirs[0], "pat@example.test")
		sessions = append(sessions, signIn(w.T, l, squatter), signIn(w.T, l, checked), signIn(w.T, l, ticket("4155550123", "")),
			byHost(w.T, l, id), resolver.Basis{UserID: id, Since: time.Now().Add(-time.Second)})
		stands(w.T, l, sessions...)

		owner := signIn(w.T, stock(w.dirs[1]), w.sso("owner", "pat@example.test"))
		falls(w.T, l, sessions...)
		_ = w.refuses(l, checked, principal.ErrInvalidCredentials)
		err := l.Connect(w.Context(), resolver.Account{UserID: id, Stamp: sessions[0].Stamp}, squatter)
		same(w, "connecting from the old session", principal.CodeOf(err), principal.ErrUnauthenticated)

		w.put(id, row{email: "pat@example.test", password: bcryptHash})
		falls(w.T, l, sessions...)
		fresh := byPassword(w.T, w.dirs[0], "pat@example.test")
		login := signIn(w.T, l, fresh)
		login.PasswordStamp = fresh.PasswordStamp
		stands(w.T, l, owner, login)
	})
}

// between runs a func once, after a directory's first write.
type between struct {
	resolver.Directory
	run func()
}

func (b *between) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	defer func(run func()) { run() }(b.run)
	b.run = func() {}
	return b.Directory.Update(ctx, c)
}

func TestALoginThatRacesAReclaimWritesNothingBack(t *testing.T) {
	eachWorld(t, func(w *world) {
		for _, name := range []string{"profile", "alias"} {
			email := name + "@example.test"
			id := w.add(row{email: email, name: "Pat", unverified: true})
			w.link(id, otherIssuer, name)
			squatter := sso(otherIssuer, name, name+"@squatter.test")
			squatter.Name, squatter.Alias = "Squatter", principal.Identity{Source: "tenant", Subject: name}
			reclaim := func() { admitted(w.T, stock(w.dirs[1]), w.sso("owner of "+name, email), adopted, id) }

			l := resolver.NewLinker(w.dirs[0], resolver.Policy{SyncProfile: true, NoProvision: true,
				Sync: func(context.Context, principal.UserPrincipal, principal.User, *resolver.Profile) error {
					reclaim()
					return nil
				},
			})
			if name == "alias" {
				squatter.Roles = []string{"reader"}
				falls(w.T, l, signIn(w.T, stock(&between{w.dirs[0], reclaim}), squatter))
			} else {
				_ = refused(w.T, l, squatter, principal.ErrNoLocalAccount)
			}
			same(w, "name and email", []string{w.get(id).User.Name, w.get(id).User.Email}, []string{"Pat", email})
			_ = w.refuses(l, squatter, principal.ErrNoLocalAccount)
		}
	})
}

func TestASessionIsTiedToItsLink(t *testing.T) {
	eachWorld(t, func(w *world) {
		l, web, native := w.linker(resolver.Policy{}), w.sso("web", "pat@example.test"), w.sso("native", "pat@example.test")
		web.Alias = principal.Identity{Source: "tenant", Subject: "oid"}
		native.Alias = web.Alias
		sessions := []resolver.Basis{signIn(w.T, l, web), signIn(w.T, l, native)}
		for _, b := range sessions { // as an earlier release stored them
			b.Stamp = ""
			sessions = append(sessions, b)
		}
		id := sessions[0].UserID
		other := signIn(w.T, l, sso(otherIssuer, "pat", "pat@example.test"))
		stands(w.T, l, sessions...)

		w.link(id, w.source, "someone else")
		falls(w.T, l, sessions...)
		check(w, l.Unlink(w.Context(), resolver.Link{UserID: id, Source: w.source}))
		falls(w.T, l, sessions...)
		stands(w.T, l, other)
		w.link(id, w.source, "web")
		check(w, l.Disconnect(w.Context(), resolver.Account{UserID: id, Sources: []string{w.source, otherIssuer}}, w.source))
		falls(w.T, l, sessions...)
	})
}

func TestALoginIsTiedToThePasswordThatItChecked(t *testing.T) {
	eachWorld(t, func(w *world) {
		l, id := w.linker(resolver.Policy{}), w.add(row{email: "pat@example.test", password: bcryptHash})
		checked := byPassword(w.T, w.dirs[0], "pat@example.test")
		w.put(id, row{email: "kim@example.test", password: bcryptHash})
		_ = w.refuses(l, checked, principal.ErrInvalidCredentials)
		w.put(id, row{email: "pat@example.test", password: bcryptHash})
		session := signIn(w.T, l, checked)
		underWay := session
		underWay.PasswordStamp = checked.PasswordStamp
		stands(w.T, l, underWay)
		w.put(id, row{email: "pat@example.test", password: otherHash})
		_ = w.refuses(l, checked, principal.ErrInvalidCredentials)
		falls(w.T, l, underWay)
		stands(w.T, l, session)

		w.add(row{email: "lee@example.test", password: bcryptHash})
		check(w, together(w.Context(), 4, func(ctx context.Context, i int) error {
			local, err1 := password.New(w.dirs[i%2], password.Config{Upgrade: true})
			p, err2 := local.CheckPassword(ctx, principal.Credentials{Email: "lee@example.test", Password: "correct horse"})
			user, err3 := l.Resolve(ctx, p)
			_, err4 := l.Confirm(ctx, resolver.Basis{UserID: user.ID, Stamp: user.Stamp, PasswordStamp: p.PasswordStamp})
			return errors.Join(err1, err2, err3, err4)
		}))
	})
}

func TestASessionWithNoStampIsJudgedByItsTime(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), created_at TIMESTAMP NULL)")
		exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', '2024-01-02 12:00:00'), (2, 'kim@example.test', NULL)")
		l, noon := stock(migrated(t, db, sqldir.Config{})), time.Date(2024, 1, 2, 12, 0, 0, 0, time.UTC)
		falls(t, l, resolver.Basis{UserID: "1", Since: noon.AddDate(0, 0, -2)})
		same(t, "rows written by the refusal", scalar(t, db, "SELECT count(*) FROM users_sso_links"), 0)
		// The app may write the time of a zone that is ahead.
		stands(t, l, resolver.Basis{UserID: "1", Since: noon.Add(-9 * time.Hour)}, resolver.Basis{UserID: "2", Since: noon})
	})
}

func TestSessionsWithoutALinkTable(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), verified BOOLEAN, password VARCHAR(99), ven_user_id VARCHAR(9))")
		exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', FALSE, ?, NULL), (2, 'kim@example.test', TRUE, ?, NULL)", bcryptHash, bcryptHash)
		l := stock(open(t, db, sqldir.Config{}))
		squatter, kim := byHost(t, l, "1"), byHost(t, l, "2")
		owner := signIn(t, l, sso(authServer, "pat", "pat@example.test"))
		falls(t, l, squatter)
		exec(t, db, "UPDATE users SET password = ? WHERE id = 1", otherHash)
		falls(t, l, squatter)
		exec(t, db, "UPDATE users SET email = 'kim@new.test' WHERE id = 2")
		stands(t, l, owner, kim)
		exec(t, db, "DELETE FROM users WHERE id = 2")
		exec(t, db, "INSERT INTO users VALUES (2, 'boss@example.test', TRUE, ?, NULL)", otherHash)
		falls(t, l, kim)

		stands(t, l, owner, byHost(t, stock(migrated(t, db, sqldir.Config{})), "1")) // another instance has made the table
	})
}

func TestAnAccountThatMayOnlyReadStillConfirms(t *testing.T) {
	for _, kind := range testserver.SQLServers() {
		for _, tables := range []string{"users TO WHO", "users TO WHO;\nGRANT SELECT ON users_sso_links TO WHO"} {
			db := testserver.NewDatabase(t, kind)
			exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), password VARCHAR(99))")
			exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', ?)", bcryptHash)
			migrated(t, db, trusting)
			dir := open(t, account(t, db, "GRANT SELECT ON "+tables), trusting)
			stands(t, stock(dir), signIn(t, stock(dir), byPassword(t, dir, "pat@example.test")))
		}
	}
}

func TestScopeNamesTheRequestsTenant(t *testing.T) {
	type key struct{}
	db := testserver.NewDatabase(t, testserver.SQLite) // it has no table, so any query would fail
	cfg := sqldir.Config{Columns: sqldir.Columns{Tenant: "site"}}
	same(t, "has a scope", stock(open(t, db, cfg)).Scope() != nil, false)
	cfg.TenantFor = func(_ context.Context, p principal.UserPrincipal) (principal.Tenant, error) {
		return principal.Tenant{ID: p.Email}, nil
	}
	cfg.TenantOf = func(ctx context.Context, tenant principal.Tenant) (string, error) {
		site, _ := ctx.Value(key{}).(string)
		return site + tenant.ID, nil
	}
	scope, ctx := stock(open(t, db, cfg)).Scope(), context.WithValue(t.Context(), key{}, "a/")
	for want, p := range map[string]principal.UserPrincipal{"a/pat": sso(issuer, "s1", "pat"), "a/kept": {Tenant: principal.Tenant{ID: "kept"}}} {
		got, err := scope(ctx, p)
		same(t, "tenant", []any{got, err}, []any{want, nil})
	}
}

func TestAnAliasGoesWithALinkThatTheAppRemoves(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createDemoUsers(t, db)
		l, p := stock(migrated(t, db, trusting)), sso(authServer, "pat", "pat@example.test")
		p.Alias = principal.Identity{Source: "tenant", Subject: "oid"}
		session := signIn(t, l, p)
		exec(t, db, "UPDATE users SET ven_user_id = NULL")
		falls(t, l, session)
		_ = refused(t, l, bearer(p), principal.ErrNoLocalAccount)
	})
}

func TestAnIdentityThatWasConnectedWithoutSyncProfileRenamesNoOne(t *testing.T) {
	eachWorld(t, func(w *world) {
		id, hobby := w.add(row{email: "pat@example.test"}), w.sso("hobby", "hobby@other.test")
		check(w, w.linker(resolver.Policy{}).Connect(w.Context(), resolver.Account{UserID: id}, hobby))
		same(w, "email", admitted(w.T, w.linker(resolver.Policy{SyncProfile: true}), hobby, linked, id).Email, "pat@example.test")
	})
}

func TestReclaimsWhereNothingRecordsVerification(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), password VARCHAR(99), ven_user_id VARCHAR(36))")
		exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', ?, NULL)", bcryptHash)
		l := resolver.NewLinker(open(t, db, sqldir.Config{}), resolver.Policy{OnUnverified: resolver.UnverifiedReclaim})
		squatter, owner := byHost(t, l, "1"), sso(authServer, "pat", "pat@example.test")
		same(t, "reclaimed", admitted(t, l, owner, adopted, "1").Outcome.Reclaimed, true)
		exec(t, db, "UPDATE users SET password = ?", otherHash)
		falls(t, l, squatter)

		check(t, l.Disconnect(t.Context(), resolver.Account{UserID: "1", Sources: []string{principal.SourceLocal}}, authServer))
		mentions(t, refused(t, l, owner, principal.ErrIdentityConflict), "disconnected")
	})
}

func TestARowGetsItsGenerationWithoutALink(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		createUsers(t, db, "users", serial(db))
		l := stock(migrated(t, db, sqldir.Config{}))
		putRow(t, db, "users", "", row{email: "kim@example.test"})
		adopted, err := l.Resolve(t.Context(), principal.UserPrincipal{
			Source: issuer, Via: principal.ViaSCIM, May: principal.MayAdopt, Email: "kim@example.test", EmailVerified: true,
		})
		check(t, err)
		banned, err := l.Edit(t.Context(), resolver.Edit{UserID: putRow(t, db, "users", "", row{inactive: true}), NeedStamp: true})
		check(t, err)
		for _, user := range []principal.User{adopted, banned} {
			found, err := l.Find(t.Context(), resolver.Query{ID: user.ID})
			if check(t, err); user.Stamp == "" || user.Stamp != found[0].Generation.ID {
				t.Errorf("user %s has the stamp %q, and the generation %q", user.ID, user.Stamp, found[0].Generation.ID)
			}
		}
	})
}
