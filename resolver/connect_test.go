package resolver_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

const otherIDP = "https://other.example.test"

func account(id string) resolver.Account {
	return resolver.Account{UserID: id, Sources: []string{idp, "", otherIDP, principal.SourceLocal, idp}}
}

func lee() resolver.Record {
	return resolver.Record{User: principal.User{ID: "lee", Email: "lee@example.test"}}
}

func wantWays(t *testing.T, l resolver.Connector, id string, want ...string) {
	t.Helper()
	if got, err := l.WaysIn(t.Context(), account(id)); err != nil || !slices.Equal(got, want) {
		t.Errorf("the ways in of %s are %q, %v; want %q", id, got, err, want)
	}
}

func TestConnectAndDisconnect(t *testing.T) {
	ctx, users := t.Context(), resolver.NewMemory(kim(), lee())
	l, p := resolver.NewLinker(users, resolver.Policy{}), signIn("s1", kimEmail)
	frozen := resolver.NewLinker(readOnly{users, t}, resolver.Policy{})
	must(t, frozen.Disconnect(ctx, account("kim"), idp))

	must(t, l.Connect(ctx, account("kim"), p))
	must(t, frozen.Connect(ctx, account("kim"), p))
	wantWays(t, l, "kim", idp, principal.SourceLocal)
	wantError(t, frozen.Connect(ctx, account("lee"), p), principal.ErrIdentityConflict, "another user")
	wantError(t, frozen.Connect(ctx, account("kim"), signIn("s2", "")), principal.ErrIdentityConflict, "another subject")
	// A password is no way in while its provider is off.
	wantError(t, frozen.Disconnect(ctx, resolver.Account{UserID: "kim", Sources: []string{idp}}, idp), principal.ErrLastWayIn)

	must(t, l.Disconnect(ctx, account("kim"), idp))
	must(t, frozen.Disconnect(ctx, account("kim"), idp))
	wantWays(t, l, "kim", principal.SourceLocal)
	refuses(t, frozen, p, principal.ErrIdentityConflict, "disconnected")
	mark := everyone(t, users)[0].Subject
	refuses(t, frozen, signIn(mark, ""), principal.ErrInvalidRequest)
	if len(mark) != 36 {
		t.Errorf("the mark %q would not fit a column for UUIDs", mark)
	}

	must(t, l.Connect(ctx, account("kim"), p))
	admits(t, frozen, p, "kim")
	must(t, l.Disconnect(ctx, account("kim"), idp))
	must(t, l.Connect(ctx, account("lee"), p))
	admits(t, frozen, p, "lee")
	wantError(t, frozen.Disconnect(ctx, account("lee"), idp), principal.ErrLastWayIn)

	must(t, l.Unlink(ctx, resolver.Link{UserID: "kim", Source: idp}))
	admits(t, l, signIn("s2", kimEmail), "kim")
}

func TestWhoMayNotConnect(t *testing.T) {
	squatter, off := kim(), lee()
	squatter.EmailUnverified, off.Inactive = true, true
	users := resolver.NewMemory(squatter, off)
	l := resolver.NewLinker(readOnly{users, t}, resolver.Policy{})
	for id, code := range map[string]principal.Code{"kim": principal.ErrEmailUnverified, "lee": principal.ErrUserInactive, "": principal.ErrNoLocalAccount} {
		wantError(t, l.Connect(t.Context(), account(id), signIn("s1", kimEmail)), code)
	}
	for _, p := range []principal.UserPrincipal{{Source: principal.SourceLocal, Subject: "lee"}, {Source: idp}, {Source: idp + "#alias", Subject: "s1"}} {
		wantError(t, l.Connect(t.Context(), account("kim"), p), principal.ErrInvalidRequest)
	}
	wantError(t, l.Disconnect(t.Context(), account("kim"), principal.SourceLocal), principal.ErrInvalidRequest)
	must(t, resolver.NewLinker(users, resolver.Policy{OnUnverified: resolver.UnverifiedTrust}).Connect(t.Context(), account("kim"), signIn("s1", "")))
}

func TestTheLoserOfARaceIsRefused(t *testing.T) {
	ctx, users := t.Context(), resolver.NewMemory(kim(), lee())
	l, p := resolver.NewLinker(users, resolver.Policy{}), signIn("s1", "")
	after := func(first func() error) *resolver.Linker {
		return resolver.NewLinker(overtake(users, func() { must(t, first()) }), resolver.Policy{})
	}
	wantError(t, after(func() error { return l.Connect(ctx, account("lee"), p) }).Connect(ctx, account("kim"), p), principal.ErrIdentityConflict)

	p.Source = otherIDP
	must(t, l.Connect(ctx, account("lee"), p))
	wantError(t, after(func() error { return l.Disconnect(ctx, account("lee"), otherIDP) }).Disconnect(ctx, account("lee"), idp), principal.ErrLastWayIn)
	wantWays(t, l, "lee", idp)

	must(t, l.Connect(ctx, account("kim"), p))
	noPassword := kim()
	noPassword.PasswordHash = "!"
	wantError(t, after(func() error { users.Put(noPassword); return nil }).Disconnect(ctx, account("kim"), otherIDP), principal.ErrLastWayIn)
}

func TestAConnectedIdentityDoesNotRewriteTheProfile(t *testing.T) {
	l := resolver.NewLinker(resolver.NewMemory(kim()), resolver.Policy{SyncProfile: true})
	hobby := signIn("s1", "hobby@other.test")
	hobby.Name, hobby.Roles = "k1m", []string{"admin"}
	must(t, l.Connect(t.Context(), account("kim"), hobby))
	hobby.Roles = nil
	if user := admits(t, l, hobby, "kim"); user.Email != kimEmail || user.Name != "Kim" || len(user.Roles) > 0 {
		t.Errorf("the user became %s, %s, %q", user.Name, user.Email, user.Roles)
	}

	must(t, l.Relink(t.Context(), resolver.Link{UserID: "kim", Source: idp, Subject: "s2"}))
	if user := admits(t, l, signIn("s2", "renamed@example.test"), "kim"); user.Email != "renamed@example.test" {
		t.Errorf("an ordinary link left the email as %s", user.Email)
	}
}

// client is one person's login through one of a source's clients, each of which
// has its own subject for them.
func client(name, person string) principal.UserPrincipal {
	p := signIn(name+" "+person, kimEmail)
	p.Alias = principal.Identity{Source: "tenant", Subject: person}
	return p
}

func TestAnAliasFindsTheUserFromEveryClient(t *testing.T) {
	ctx, users := t.Context(), resolver.NewMemory(kim(), lee())
	l, frozen := resolver.NewLinker(users, resolver.Policy{}), resolver.NewLinker(readOnly{users, t}, resolver.Policy{})
	asBearer := func(p principal.UserPrincipal) principal.UserPrincipal {
		p.Via, p.May = principal.ViaBearer, principal.MayLink
		return p
	}
	link := resolver.Link{UserID: "kim", Source: idp, Subject: "web a"}
	must(t, l.Relink(ctx, link))
	admits(t, frozen, asBearer(client("web", "a")), "kim")
	refuses(t, frozen, client("native", "a"), principal.ErrIdentityConflict)

	admits(t, l, client("web", "a"), "kim")
	admits(t, frozen, client("native", "a"), "kim")
	admits(t, frozen, asBearer(client("api", "a")), "kim")
	admits(t, frozen, signIn("web a", ""), "kim")
	refuses(t, frozen, client("native", "b"), principal.ErrIdentityConflict)
	must(t, frozen.Connect(ctx, account("kim"), client("native", "a")))
	wantError(t, frozen.Connect(ctx, account("lee"), client("native", "a")), principal.ErrIdentityConflict)

	link.Subject = "web b"
	for name, remove := range map[string]func() error{
		"Disconnect": func() error { return l.Disconnect(ctx, account("kim"), idp) },
		"Unlink":     func() error { return l.Unlink(ctx, link) },
		"Relink":     func() error { return l.Relink(ctx, link) },
	} {
		t.Log(name)
		must(t, l.Unlink(ctx, link))
		must(t, l.Connect(ctx, account("kim"), client("web", "a")))
		admits(t, frozen, asBearer(client("api", "a")), "kim")
		must(t, remove())
		refuses(t, frozen, asBearer(client("api", "a")), principal.ErrNoLocalAccount)
	}
}

// noAliases is a directory that cannot write an alias.
type noAliases struct{ *resolver.Memory }

func (d noAliases) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	if c.Source != idp {
		return resolver.Record{}, errors.New("read-only")
	}
	return d.Memory.Update(ctx, c)
}

func TestAnAliasThatWasNotRemovedIsNoWayIn(t *testing.T) {
	var log bytes.Buffer
	ctx, users := t.Context(), resolver.NewMemory(kim())
	l, failing := resolver.NewLinker(users, resolver.Policy{}), resolver.NewLinker(noAliases{users}, resolver.Policy{Logger: logTo(&log)})
	if admits(t, failing, client("web", "a"), "kim"); !strings.Contains(log.String(), "read-only") {
		t.Errorf("log: %s", &log)
	}
	admits(t, l, client("web", "a"), "kim")
	wantError(t, failing.Disconnect(ctx, account("kim"), idp), "", "read-only")
	refuses(t, l, client("native", "a"), principal.ErrIdentityConflict, "disconnected")
	must(t, l.Connect(ctx, account("kim"), signIn("someone else", "")))
	refuses(t, l, client("native", "a"), principal.ErrIdentityConflict, "another subject")
}
