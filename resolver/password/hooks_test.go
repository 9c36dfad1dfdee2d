package password_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
)

func TestPepper(t *testing.T) {
	users := resolver.NewMemory(user(email, "$2y$04$Vf7VR0qFNyS9zZqCVBLEROoVbyUAVFkq64Av4VxIcMrW1VVwr4Ee6")) // by PHP
	cfg := password.Config{Hooks: &password.Hooks{Pepper: func(typed string) string { return typed + "a-pepper" }}}
	p := provider(t, users, cfg)
	_ = try(t, p, email, right, "")
	_ = try(t, p, email, right+"a-pepper", principal.ErrInvalidCredentials)

	hash, err := p.Hash(t.Context(), right)
	if err != nil {
		t.Fatal(err)
	}
	users.Put(user(email, hash))
	_ = try(t, p, email, right, "")
	_ = try(t, provider(t, users, password.Config{}), email, right, principal.ErrInvalidCredentials)

	cfg.Upgrade = true
	if _, err := password.New(users, cfg); !strings.Contains(fmt.Sprint(err), "Pepper") {
		t.Errorf("Upgrade with a pepper: %v", err)
	}
}

func TestVerifyChecksOtherFormatsAtEqualWork(t *testing.T) {
	users := resolver.NewMemory(user(email, "plain:"+right), user("bcrypt@example.test", phpBcrypt),
		user("sso@example.test", "!plain:"+right), user("costly@example.test", "$2y$31"+phpBcrypt[6:]))
	var calls int
	var fault error
	p := provider(t, users, password.Config{Upgrade: true, Hooks: &password.Hooks{
		Verify: func(_ context.Context, r resolver.Record, typed principal.Secret) (bool, error) {
			calls++
			return r.PasswordHash == "plain:"+typed, fault
		},
	}})
	_ = try(t, p, email, right, "")
	if storedHash(t, users) != "plain:"+right {
		t.Error("the host's hash was replaced")
	}
	// The decoy is Pat's hash, so Pat's password must not open the others.
	for address, typed := range map[string]string{
		email: "wrong", "bcrypt@example.test": "wrong", "sso@example.test": right, "costly@example.test": right, "nobody@example.test": right,
	} {
		calls = 0
		if _ = try(t, p, address, typed, principal.ErrInvalidCredentials); calls != 1 {
			t.Errorf("%s: the hook ran %d times", address, calls)
		}
	}
	if found := fmt.Sprint(p.Check(t.Context(), principal.Setup{})); !strings.Contains(found, "1 of 4 users read have a hash that is left to") {
		t.Errorf("findings: %s", found)
	}
	fault = errors.New("the service is down")
	_ = try(t, p, email, right, principal.ErrResolverFailed)
}

// Pepper runs once for each hash, so it counts them.
func TestIterationCountsAreToppedUpRatherThanAllRun(t *testing.T) {
	users := resolver.NewMemory()
	for i := range 8 {
		users.Put(user(fmt.Sprint(i, "@example.test"), strings.Replace(djangoPBKDF2, "$1000$", fmt.Sprintf("$%d$", 1000+i), 1)))
	}
	var runs int
	p := provider(t, users, password.Config{Hooks: &password.Hooks{Pepper: func(typed string) string { runs++; return typed }}})
	for address, want := range map[string]int{"nobody@example.test": 1, "7@example.test": 1, "0@example.test": 2, "6@example.test": 2} {
		runs = 0
		if _ = try(t, p, address, "wrong", principal.ErrInvalidCredentials); runs != want {
			t.Errorf("%s: %d runs, want %d", address, runs, want)
		}
	}
}

func TestSecondFactor(t *testing.T) {
	pat := user(email, phpBcrypt)
	pat.TwoFactor, pat.TwoFactorSecret = true, "123456"
	users := resolver.NewMemory(pat, user("plain@example.test", phpBcrypt))
	p := provider(t, users, password.Config{Hooks: &password.Hooks{
		TwoFactor: func(_ context.Context, r resolver.Record, code principal.Secret) (bool, error) {
			switch code {
			case "down":
				return true, errors.New("the service is down")
			case "locked":
				return false, principal.ErrAccountLocked
			}
			return code == r.TwoFactorSecret || code == "", nil
		},
	}})
	for _, c := range []struct {
		address     string
		typed, code principal.Secret
		want        principal.Code
		mfa         bool
	}{
		{email, right, "123456", "", true},
		{email, right, "", principal.ErrTwoFactorRequired, false},
		{email, right, "000000", principal.ErrTwoFactorRequired, false},
		{email, "wrong", "123456", principal.ErrInvalidCredentials, false},
		{email, "wrong", "", principal.ErrInvalidCredentials, false},
		{email, right, "down", principal.ErrResolverFailed, false},
		{email, right, "locked", principal.ErrAccountLocked, false},
		{"plain@example.test", right, "123456", "", false},
	} {
		got, err := p.CheckPassword(t.Context(), principal.Credentials{Email: c.address, Password: c.typed, TwoFactorCode: c.code})
		if principal.CodeOf(err) != c.want || (got.Subject != "") != (c.want == "") || slices.Contains(got.Proof.AMR, "mfa") != c.mfa {
			t.Errorf("%s with %q: %q, %v, %v", c.address, string(c.code), got.Subject, got.Proof.AMR, err)
		}
	}
	if found := p.Check(t.Context(), principal.Setup{}); len(found) > 0 {
		t.Errorf("with a hook: %v", found)
	}

	for i := range 1500 { // Check reads past its first page
		users.Put(user(fmt.Sprint(i, "@example.test"), phpBcrypt))
	}
	pat.User = principal.User{Email: "last@example.test"}
	users.Put(pat)
	p = provider(t, users, password.Config{})
	if err := try(t, p, email, right, principal.ErrForbidden); !strings.Contains(err.Error(), "Hooks.TwoFactor") {
		t.Errorf("the refusal does not name its cause: %v", err)
	}
	_ = try(t, p, email, "wrong", principal.ErrInvalidCredentials)
	if found := fmt.Sprint(p.Check(t.Context(), principal.Setup{})); !strings.Contains(found, "2 of 1503 users read have a second factor") {
		t.Errorf("with no hook: %s", found)
	}
}

func TestRequireVerifiedEmail(t *testing.T) {
	pat := user(email, phpBcrypt)
	pat.EmailUnverified = true
	users := resolver.NewMemory(pat)
	_ = try(t, provider(t, users, password.Config{}), email, right, "")
	p := provider(t, users, password.Config{RequireVerifiedEmail: true})
	_ = try(t, p, email, right, principal.ErrEmailUnverified)
	_ = try(t, p, email, "wrong", principal.ErrInvalidCredentials)
}

// byDomain is a directory that takes the tenant from the login's email.
type byDomain struct{ *resolver.Memory }

func (d byDomain) Find(ctx context.Context, q resolver.Query) ([]resolver.Record, error) {
	_, domain, ok := strings.Cut(q.Principal.Email, "@")
	if !ok && !q.AnyTenant {
		return nil, errors.New("no tenant")
	}
	found, err := d.Memory.Find(ctx, q)
	for i := range found {
		found[i].User.Tenant.ID = domain
	}
	return found, err
}

func TestTheDirectoryMayTakeTheTenantFromTheEmail(t *testing.T) {
	p := provider(t, byDomain{resolver.NewMemory(user(email, phpBcrypt))}, password.Config{})
	got, err := p.CheckPassword(t.Context(), principal.Credentials{Email: email, Password: right})
	if err != nil || got.Tenant.ID != "example.test" {
		t.Errorf("tenant %q, %v", got.Tenant.ID, err)
	}
}
