package resolver_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// What a Linker does over a sound directory is tested on every directory, in
// internal/integration/sqldir. These tests cover its settings, and directories
// that misbehave.

func signIn(subject, email string) principal.UserPrincipal {
	return principal.UserPrincipal{
		Source: "https://idp.example.test", Subject: subject, Via: principal.ViaSSO,
		May:   principal.MayLink | principal.MayAdopt | principal.MayProvision | principal.MaySyncRoles,
		Email: email, EmailVerified: true,
	}
}

// faulty is a host's directory, with a mistake in its queries or its changes.
type faulty struct {
	*resolver.Memory
	query  func(*resolver.Query) error
	change func(*resolver.Change)
}

func (d faulty) Find(ctx context.Context, q resolver.Query) ([]resolver.Record, error) {
	if d.query != nil {
		if err := d.query(&q); err != nil {
			return nil, err
		}
	}
	return d.Memory.Find(ctx, q)
}

func (d faulty) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	if d.change != nil {
		d.change(&c)
	}
	return d.Memory.Update(ctx, c)
}

func wantError(t *testing.T, err error, code principal.Code, parts ...string) {
	t.Helper()
	if err == nil || principal.CodeOf(err) != code {
		t.Fatalf("got %v, want an error with the code %q", err, code)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q is missing from: %v", part, err)
		}
	}
}

func TestALooseDirectoryMatchesNoOneExtra(t *testing.T) {
	users := resolver.NewMemory(resolver.Record{User: principal.User{ID: "7", Email: "rene@example.test", Phone: "4155550123"}})
	l := resolver.NewLinker(faulty{Memory: users, query: func(q *resolver.Query) error {
		q.Limit = 100 // every query returns everyone
		return nil
	}}, resolver.Policy{NoProvision: true})
	if user, err := l.Resolve(t.Context(), signIn("abc", "RENE@example.test")); err != nil || user.ID != "7" {
		t.Fatal(user, err)
	}

	p := signIn("ABC", "rené@example.test")
	p.Phone, p.PhoneVerified = "+1 4155550123", true
	_, err := l.Resolve(t.Context(), p)
	wantError(t, err, principal.ErrNoLocalAccount, "AUTH_BRIDGE_CREATE_MISSING")
	for _, id := range []string{"07", ""} {
		_, err = l.LoadUser(t.Context(), id, principal.Tenant{})
		wantError(t, err, principal.ErrNoLocalAccount)
	}
}

func TestADirectoryThatDropsPartOfAChangeAdmitsNoOne(t *testing.T) {
	for want, mistake := range map[string]func(*resolver.Change){
		"disable the password": func(c *resolver.Change) { c.Reclaim, c.PasswordHash = false, "" },
		"store the link":       func(c *resolver.Change) { c.Subject = nil },
	} {
		users := resolver.NewMemory(resolver.Record{User: principal.User{Email: "pat@example.test"}, EmailUnverified: true, PasswordHash: "hash"})
		_, err := resolver.NewLinker(faulty{Memory: users, change: mistake}, resolver.Policy{}).Resolve(t.Context(), signIn("s1", "pat@example.test"))
		wantError(t, err, "", want)
	}
}

func TestAnOutageIsAFaultAndCreatesNoOne(t *testing.T) {
	down := errors.New("connection refused")
	for failing := range 3 {
		users, calls := resolver.NewMemory(), 0
		l := resolver.NewLinker(faulty{Memory: users, query: func(*resolver.Query) error {
			if calls++; calls > failing {
				return down
			}
			return nil
		}}, resolver.Policy{})
		p := signIn("s1", "pat@example.test")
		p.Phone, p.PhoneVerified = "4155550123", true
		_, err := l.Resolve(t.Context(), p)
		wantError(t, err, "", down.Error())
		_, err = l.LoadUser(t.Context(), "1", principal.Tenant{})
		wantError(t, err, "", down.Error())
		if all, _ := users.Find(t.Context(), resolver.Query{Limit: 1}); len(all) > 0 {
			t.Errorf("created %v", all)
		}
	}
}

func TestAnEmailThatCannotBeStoredIsRefused(t *testing.T) {
	l := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	for _, email := range []string{"a\x00@example.test", "a\n@example.test", "\xff@example.test", "\ufffd@example.test", strings.Repeat("a", 320) + "@example.test"} {
		_, err := l.Resolve(t.Context(), signIn("s1", email))
		wantError(t, err, principal.ErrInvalidRequest, "email")
	}
}

func TestABadPolicyIsReportedEverywhere(t *testing.T) {
	l := resolver.NewLinker(nil, resolver.Policy{
		OnTrashed: "undelete", OnUnverified: "ignore", RoleRank: []string{""}, DefaultRoles: []string{""},
		RolesByEmail: map[string][]string{"admin": nil, "A@example.test": {""}, "a@example.test": nil},
	})
	_, resolveErr := l.Resolve(t.Context(), signIn("s1", ""))
	_, loadErr := l.LoadUser(t.Context(), "1", principal.Tenant{})
	_, prelinkErr := l.Prelink(t.Context(), resolver.PrelinkRequest{Source: "s"})
	checked := errors.New(l.Check(t.Context(), principal.Setup{})[0].Message)
	for _, err := range []error{l.Validate(), resolveErr, loadErr, prelinkErr, checked} {
		wantError(t, err, "", "Directory is required", "AUTH_BRIDGE_ON_TRASHED", "AUTH_BRIDGE_ON_UNVERIFIED", "RoleRank", "DefaultRoles", `"admin"`, "twice", "empty role for")
	}
}

func TestCheck(t *testing.T) {
	l := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	if found := l.Check(t.Context(), principal.Setup{Loopback: true}); len(found) > 0 {
		t.Errorf("a sound set-up has the findings %v", found)
	}
	l = resolver.NewLinker(resolver.NewMemory(), resolver.Policy{OnTrashed: resolver.TrashedRestore})
	found := fmt.Sprint(l.Check(t.Context(), principal.Setup{}))
	if !strings.Contains(found, "AUTH_BRIDGE_WITH_TRASHED") || !strings.Contains(found, "in memory") {
		t.Errorf("findings: %s", found)
	}
}

func TestPolicyFromEnv(t *testing.T) {
	read := func(create, with, on, unverified string) (resolver.Policy, error) {
		env := map[string]string{"AUTH_BRIDGE_CREATE_MISSING": create, "AUTH_BRIDGE_WITH_TRASHED": with, "AUTH_BRIDGE_ON_TRASHED": on, "AUTH_BRIDGE_ON_UNVERIFIED": unverified}
		return resolver.PolicyFromEnv(func(name string) string { return env[name] })
	}
	if got, err := read("", "", "", ""); err != nil || !reflect.DeepEqual(got, resolver.Policy{}) {
		t.Errorf("unset: %+v, %v", got, err)
	}
	want := resolver.Policy{NoProvision: true, WithTrashed: true, OnTrashed: resolver.TrashedRestore, OnUnverified: resolver.UnverifiedTrust}
	if got, err := read("Off\r", `"1"`, " RESTORE ", "Trust"); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("set: %+v, %v", got, err)
	}
	_, err := read("maybe", "2", "undelete", "ignore")
	wantError(t, err, "", "AUTH_BRIDGE_CREATE_MISSING", "AUTH_BRIDGE_WITH_TRASHED", "AUTH_BRIDGE_ON_TRASHED", "AUTH_BRIDGE_ON_UNVERIFIED")
}

func TestCallersShareNothingWithTheLinker(t *testing.T) {
	defaults := []string{"member"}
	l := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{DefaultRoles: defaults})
	defaults[0] = "admin"
	for _, subject := range []string{"s1", "s1", "s2"} {
		user, err := l.Resolve(t.Context(), signIn(subject, subject+"@example.test"))
		if err != nil || !user.HasRole("member") {
			t.Fatal(user, err)
		}
		user.Roles[0] = "admin"
	}
}

func TestMemoryIsBounded(t *testing.T) {
	users := resolver.NewMemory(make([]resolver.Record, 9_999)...)
	l := resolver.NewLinker(users, resolver.Policy{})
	for range 2 {
		if _, err := l.Resolve(t.Context(), signIn("last", "last@example.test")); err != nil {
			t.Fatal(err)
		}
	}
	_, err := l.Resolve(t.Context(), signIn("one more", "more@example.test"))
	wantError(t, err, "", "full")
}

func TestPrelinkWorksInBatchesAndResumes(t *testing.T) {
	users := resolver.NewMemory()
	for i := range 1100 {
		users.Put(resolver.Record{User: principal.User{Email: fmt.Sprint(i, "@example.test")}})
	}
	l, calls := resolver.NewLinker(users, resolver.Policy{}), 0
	req := resolver.PrelinkRequest{Source: principal.SourceAuthServer}
	_, err := l.Prelink(t.Context(), req)
	wantError(t, err, "", "Subjects is required")

	req.Subjects = func(_ context.Context, emails []string) (map[string]string, error) {
		if calls++; calls == 2 {
			return nil, principal.ErrUpstreamUnavailable
		}
		subjects := map[string]string{}
		for _, email := range emails {
			subjects[email] = "id-" + email
		}
		return subjects, nil
	}
	first, err := l.Prelink(t.Context(), req)
	wantError(t, err, principal.ErrUpstreamUnavailable)
	second, err := l.Prelink(t.Context(), req)
	if err != nil || first.Linked != 500 || second.Linked != 600 {
		t.Errorf("linked %d, then %d: %v", first.Linked, second.Linked, err)
	}

	stuck := faulty{Memory: users, query: func(q *resolver.Query) error { q.After = ""; return nil }}
	_, err = resolver.NewLinker(stuck, resolver.Policy{}).Prelink(t.Context(), req)
	wantError(t, err, "", "Query.After")
}
