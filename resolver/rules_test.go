package resolver_test

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

const (
	idp      = "https://idp.example.test"
	kimEmail = "kim@example.test"
	kimPhone = "+14155550123"
)

func kim() resolver.Record {
	return resolver.Record{User: principal.User{ID: "kim", Email: kimEmail, Phone: kimPhone, Name: "Kim"}, PasswordHash: "hash"}
}

func withPhone(p principal.UserPrincipal) principal.UserPrincipal {
	p.Phone, p.PhoneVerified = kimPhone, true
	return p
}

func ticket(email string) principal.UserPrincipal {
	return principal.UserPrincipal{Source: "portal", Via: principal.ViaTicket, May: principal.MayAdopt, Email: email, EmailVerified: true}
}

func logTo(log *bytes.Buffer) *slog.Logger { return slog.New(slog.NewTextHandler(log, nil)) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// everyone returns the users, with their links at the usual source.
func everyone(t *testing.T, users resolver.Directory) []resolver.Record {
	t.Helper()
	found, err := users.Find(t.Context(), resolver.Query{Source: idp, Limit: 100})
	must(t, err)
	return found
}

func admits(t *testing.T, l *resolver.Linker, p principal.UserPrincipal, id string) principal.User {
	t.Helper()
	user, err := l.Resolve(t.Context(), p)
	if err != nil || (id != "" && user.ID != id) {
		t.Fatalf("got the user %q, %v; want %q", user.ID, err, id)
	}
	return user
}

func refuses(t *testing.T, l *resolver.Linker, p principal.UserPrincipal, code principal.Code, parts ...string) {
	t.Helper()
	_, err := l.Resolve(t.Context(), p)
	wantError(t, err, code, parts...)
}

// readOnly is a directory that fails the test if it is written to.
type readOnly struct {
	*resolver.Memory
	t *testing.T
}

func (d readOnly) Create(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	return d.Update(ctx, c)
}

func (d readOnly) Update(_ context.Context, c resolver.Change) (resolver.Record, error) {
	d.t.Errorf("the user %q was written", c.Before.User.ID)
	return c.Before, nil
}

func TestARowWhoseEmailWasNeverVerified(t *testing.T) {
	row := kim()
	row.EmailUnverified = true

	users := resolver.NewMemory(row)
	user := admits(t, resolver.NewLinker(users, resolver.Policy{}), signIn("s1", kimEmail), "kim")
	if r := everyone(t, users)[0]; !user.Outcome.Reclaimed || string(r.PasswordHash) != "!reclaimed:hash" || r.User.Phone != "" || r.EmailUnverified {
		t.Errorf("reclaimed: %+v with the hash %q", r, string(r.PasswordHash))
	}
	again := everyone(t, users)[0]
	again.EmailUnverified, again.User.Phone, again.PhoneUnverified = true, kimPhone, true
	users = resolver.NewMemory(again)
	admits(t, resolver.NewLinker(users, resolver.Policy{}), signIn("s1", kimEmail), "kim")
	if r := everyone(t, users)[0]; string(r.PasswordHash) != "!reclaimed:hash" || r.User.Phone != kimPhone {
		t.Errorf("reclaimed twice: %+v with the hash %q", r, string(r.PasswordHash))
	}

	users = resolver.NewMemory(row)
	refusing := resolver.NewLinker(readOnly{users, t}, resolver.Policy{OnUnverified: resolver.UnverifiedRefuse})
	for _, p := range []principal.UserPrincipal{signIn("s1", kimEmail), withPhone(signIn("s1", "")), ticket(kimEmail)} {
		refuses(t, refusing, p, principal.ErrEmailUnverified, "AUTH_BRIDGE_ON_UNVERIFIED")
	}

	var log bytes.Buffer
	l := resolver.NewLinker(readOnly{users, t}, resolver.Policy{Logger: logTo(&log)})
	refuses(t, l, ticket(kimEmail), principal.ErrEmailUnverified, "AUTH_BRIDGE_ON_UNVERIFIED")
	user = admits(t, l, withPhone(ticket(kimEmail)), "kim")
	if user.Outcome.Reclaimed || !strings.Contains(log.String(), "never verified") {
		t.Errorf("a ticket: %+v, and the log %q", user.Outcome, &log)
	}

	user = admits(t, resolver.NewLinker(users, resolver.Policy{OnUnverified: resolver.UnverifiedTrust}), signIn("s1", kimEmail), "kim")
	if r := everyone(t, users)[0]; user.Outcome.Reclaimed || r.PasswordHash != "hash" || r.User.Phone != kimPhone || r.Subject != "s1" {
		t.Errorf("trusted: %+v", r)
	}
}

func TestASquattersLinkDoesNotKeepTheOwnerOut(t *testing.T) {
	row := kim()
	row.EmailUnverified = true
	l := resolver.NewLinker(resolver.NewMemory(row), resolver.Policy{})
	squatter := signIn("squatter", "")
	must(t, l.Relink(t.Context(), resolver.Link{UserID: "kim", Source: squatter.Source, Subject: squatter.Subject}))

	if user := admits(t, l, signIn("s1", kimEmail), "kim"); !user.Outcome.Reclaimed {
		t.Errorf("the owner's login was %+v", user.Outcome)
	}
	squatter.May = principal.MayLink
	refuses(t, l, squatter, principal.ErrNoLocalAccount)
	refuses(t, l, signIn("s2", kimEmail), principal.ErrIdentityConflict, "another subject") // the address is verified now
}

func TestATicketReclaimsARowThatHasNoWayIn(t *testing.T) {
	row := kim()
	row.EmailUnverified, row.PasswordHash = true, ""
	users := resolver.NewMemory(row)
	l := resolver.NewLinker(users, resolver.Policy{})
	first, second := admits(t, l, ticket(kimEmail), "kim"), admits(t, l, ticket(kimEmail), "kim")
	if r := everyone(t, users)[0]; !first.Outcome.Reclaimed || second.Outcome.Reclaimed || r.EmailUnverified || r.User.Phone != kimPhone {
		t.Errorf("the tickets were %+v and %+v, and left %+v", first.Outcome, second.Outcome, r)
	}
}

func TestASharedPhoneDoesNotOutweighAnotherEmail(t *testing.T) {
	users := resolver.NewMemory(kim())
	l := resolver.NewLinker(readOnly{users, t}, resolver.Policy{})
	lee := withPhone(signIn("lee", "lee@example.test"))
	refuses(t, l, lee, principal.ErrIdentityConflict, "another email")
	lee.EmailVerified = false
	refuses(t, l, lee, principal.ErrIdentityConflict, "another email")
	admits(t, l, withPhone(ticket("lee@example.test")), "kim")
	admits(t, resolver.NewLinker(users, resolver.Policy{}), withPhone(signIn("s1", "")), "kim")
}

func TestASoftDeletedUserGetsNoSecondRow(t *testing.T) {
	gone := kim()
	gone.Deleted = true
	users := resolver.NewMemory(gone)
	l := resolver.NewLinker(readOnly{users, t}, resolver.Policy{})
	refuses(t, l, signIn("s1", "KIM@example.test"), principal.ErrDeactivated)
	refuses(t, l, withPhone(signIn("s1", "")), principal.ErrDeactivated)

	// The number has gone to someone else.
	admits(t, resolver.NewLinker(resolver.NewMemory(gone), resolver.Policy{}), withPhone(signIn("lee", "lee@example.test")), "")

	l = resolver.NewLinker(users, resolver.Policy{ProvisionBesideTrashed: true})
	refuses(t, l, signIn("s1", kimEmail), principal.ErrDeactivated) // by the directory's unique key
	if user := admits(t, l, withPhone(signIn("s1", "")), ""); user.ID == "kim" {
		t.Error("the soft-deleted user was signed in")
	}
}

// overtaken is a directory in which something else happens just before the first write.
type overtaken struct {
	*resolver.Memory
	first *func()
}

func overtake(users *resolver.Memory, first func()) overtaken { return overtaken{users, &first} }

func (d overtaken) yield() {
	first := *d.first
	*d.first = func() {}
	first()
}

func (d overtaken) Create(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	d.yield()
	return d.Memory.Create(ctx, c)
}

func (d overtaken) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	d.yield()
	return d.Memory.Update(ctx, c)
}

func TestNoNewRowBesideOneWithAnotherOfTheEmails(t *testing.T) {
	p := signIn("s1", "new@example.test")
	p.OtherEmails = []string{"-", "new@example.test", " Kim@example.test"}
	refuses(t, resolver.NewLinker(readOnly{resolver.NewMemory(kim()), t}, resolver.Policy{}), p, principal.ErrIdentityConflict, `"kim"`)

	users := resolver.NewMemory()
	refuses(t, resolver.NewLinker(overtake(users, func() { users.Put(kim()) }), resolver.Policy{}), p, principal.ErrIdentityConflict, `"kim"`)

	l := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	many := p
	many.OtherEmails = make([]string, 51)
	refuses(t, l, many, principal.ErrInvalidRequest, "over 50")
	admits(t, l, p, "")
}

func TestARowWithNoEmailNeedsASourceThatHasSuchUsers(t *testing.T) {
	l, p := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), signIn("s1", "")
	p.TrustHint = "ask for the email scope"
	refuses(t, l, p, principal.ErrNoLocalAccount, "no email claim", p.TrustHint)
	p.EmailOptional = true
	admits(t, l, p, "")
}

func TestABearerWritesOnlyToGetItsLink(t *testing.T) {
	users := resolver.NewMemory(kim())
	var hooks int
	policy := resolver.Policy{SyncProfile: true, AfterLink: func(context.Context, principal.UserPrincipal, principal.User) error { hooks++; return nil }}
	frozen := resolver.NewLinker(readOnly{users, t}, policy)
	p := signIn("s1", kimEmail)
	p.Via = principal.ViaBearer
	plain := p
	plain.May = principal.MayLink | principal.MaySyncRoles
	refuses(t, frozen, plain, principal.ErrNoLocalAccount)

	admits(t, resolver.NewLinker(users, policy), p, "kim")
	p.Name, p.Roles = "Another Name", []string{"admin"}
	if admits(t, frozen, p, "kim"); hooks != 1 {
		t.Errorf("AfterLink ran %d times", hooks)
	}
}

// oneRole is a directory with room for one role, and none for "flag".
type oneRole struct{ *resolver.Memory }

func (d oneRole) Update(ctx context.Context, c resolver.Change) (resolver.Record, error) {
	if c.Roles != nil {
		c.Roles = strings.Fields(c.OneRole(func(role string) bool { return role != "flag" }))
	}
	return d.Memory.Update(ctx, c)
}

func TestTheOrderOfAListPicksNoRole(t *testing.T) {
	for _, c := range []struct {
		stored, synced, rank, defaults, want string
		warns                                bool
	}{
		{"admin", "offline admin uma", "", "", "admin", true},
		{"admin", "offline uma", "", "", "", true},
		{"admin", "offline uma", "", "guest member", "guest", true},
		{"", "admin member", "", "guest member", "member", true},
		{"admin", "flag", "", "flag guest", "guest", true},
		{"admin flag", "flag", "", "guest", "", false},
		{"admin", "flag editor editor", "", "", "editor", false},
		{"admin", "", "", "guest member", "guest", false},
		{"editor", "editor offline admin", "flag admin editor", "", "admin", false},
		{"admin", "flag editor offline", "flag admin editor", "", "editor", false},
	} {
		for shift := range max(1, len(strings.Fields(c.synced))) {
			var log bytes.Buffer
			row, p := kim(), signIn("s1", kimEmail)
			synced := strings.Fields(c.synced)
			row.User.Roles, p.Roles = strings.Fields(c.stored), append(append([]string{}, synced[shift:]...), synced[:shift]...)
			l := resolver.NewLinker(oneRole{resolver.NewMemory(row)},
				resolver.Policy{RoleRank: strings.Fields(c.rank), DefaultRoles: strings.Fields(c.defaults), Logger: logTo(&log)})
			if got := strings.Join(admits(t, l, p, "kim").Roles, " "); got != c.want || strings.Contains(log.String(), "the users table") != c.warns {
				t.Errorf("%+v, as %q: the role is %q, and the log %q", c, p.Roles, got, &log)
			}
		}
	}
}

func TestReachConfinesASource(t *testing.T) {
	row := kim()
	row.User.Roles = []string{"member", "staff", "owner"}
	users := resolver.NewMemory(row)
	policy := resolver.Policy{DefaultRoles: []string{"member"}, SyncProfile: true}
	l := resolver.NewLinker(users, policy)
	p := signIn("s1", kimEmail)
	p.Reach = principal.Reach{Domains: []string{"example.test"}, Roles: []string{"staff", "lead"}}
	p.Roles = []string{"lead", "root"}
	if got := admits(t, l, p, "kim").Roles; !slices.Equal(got, []string{"owner", "lead"}) {
		t.Errorf("roles: %q", got)
	}

	frozen := resolver.NewLinker(readOnly{users, t}, policy)
	for _, moved := range []string{"kim@other.test", "kim@sub.example.test", "kim@other.test@example.test", "@example.test", ""} {
		row.User.Email = moved
		users.Put(row)
		refuses(t, frozen, p, principal.ErrForbidden)
		_, err := frozen.Edit(t.Context(), resolver.Edit{UserID: "kim", Reach: p.Reach, Email: new(kimEmail)})
		wantError(t, err, principal.ErrForbidden)
		wantError(t, frozen.Connect(t.Context(), resolver.Account{UserID: "kim"}, p), principal.ErrForbidden)
	}
}

func TestAdmissionIsThePolicysAdmit(t *testing.T) {
	var l resolver.Admitter = resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	if l.Admission() != nil {
		t.Error("there is a rule without Admit")
	}
	l = resolver.NewLinker(resolver.NewMemory(), resolver.Policy{
		Admit: func(_ context.Context, p principal.UserPrincipal, user principal.User) error {
			return principal.Refuse(p.Subject + " " + user.ID)
		},
	})
	wantError(t, l.Admission()(t.Context(), signIn("s1", ""), kim().User), principal.ErrForbidden, "s1 kim")
}

func TestEdit(t *testing.T) {
	barred := kim()
	barred.Inactive, barred.Deleted, barred.User.Roles = true, true, []string{"staff"}
	users := resolver.NewMemory(barred, resolver.Record{User: principal.User{Email: "Taken@example.test"}},
		resolver.Record{User: principal.User{Email: "gone@example.test"}, Deleted: true})
	policy := resolver.Policy{DefaultRoles: []string{"member"}, RolesByEmail: map[string][]string{"boss@example.test": {"admin"}}}
	frozen, reach := resolver.NewLinker(readOnly{users, t}, policy), principal.Reach{Domains: []string{"example.test"}}
	for email, code := range map[string]principal.Code{
		"taken@example.test": principal.ErrIdentityConflict, "gone@example.test": principal.ErrIdentityConflict,
		"": principal.ErrInvalidRequest, "a\n@example.test": principal.ErrInvalidRequest, "kim@other.test": principal.ErrForbidden,
	} {
		_, err := frozen.Edit(t.Context(), resolver.Edit{UserID: "kim", Reach: reach, Name: new("Lost"), Email: &email})
		wantError(t, err, code)
	}
	_, err := frozen.Edit(t.Context(), resolver.Edit{UserID: "nobody"})
	wantError(t, err, principal.ErrNoLocalAccount)

	for _, step := range []struct {
		edit resolver.Edit
		want string
	}{
		{resolver.Edit{}, "Kim kim@example.test [staff]"},
		{resolver.Edit{Name: new(" Kim\nLee "), Email: new("Lee@example.test")}, "Kim Lee lee@example.test [staff]"},
		{resolver.Edit{Roles: []string{}}, "Kim Lee lee@example.test [member]"},
		{resolver.Edit{Email: new("boss@example.test"), Roles: []string{"staff"}}, "Kim Lee boss@example.test [admin]"},
	} {
		step.edit.UserID = "kim"
		for _, l := range []*resolver.Linker{resolver.NewLinker(users, policy), frozen} { // a repeat writes nothing
			user, err := l.Edit(t.Context(), step.edit)
			if got := fmt.Sprintf("%s %s %v", user.Name, user.Email, user.Roles); err != nil || got != step.want {
				t.Errorf("got %s, %v; want %s", got, err, step.want)
			}
		}
	}
	if r := everyone(t, users)[0]; !r.Inactive || !r.Deleted {
		t.Errorf("the ban was lifted: %+v", r)
	}
}
