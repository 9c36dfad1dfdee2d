package password

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/internal/question"
)

// Config adjusts a [Provider]. The zero value is ready for use.
type Config struct {
	// Upgrade replaces a bcrypt or weak argon2id hash with a new argon2id one when
	// its user signs in. A hash in another app's own format is never replaced.
	// Default: off, since another app that shares the table may not read argon2id.
	// bcrypt reads only 72 bytes of a password, so a password that long keeps its old hash.
	Upgrade bool
	// WeakHashes also reads MD5, SHA-1, SHA-256 and plain text, as old WordPress,
	// Django and Spring apps stored them. Default: those match no password.
	WeakHashes bool
	// RequireVerifiedEmail refuses the right password, with email_unverified, while
	// the user's email is marked unverified. Default: they may sign in.
	RequireVerifiedEmail bool
	// Hooks add what only the host knows. Default: none.
	Hooks *Hooks
	// MaxConcurrent is how many hashes run at once. Default: GOMAXPROCS, up to 8.
	MaxConcurrent int
	// MaxMemoryBytes is how much memory the running hashes use between them. A
	// stored hash that needs more by itself is refused. Default: 256 MiB.
	MaxMemoryBytes int64
	// MaxWait is how long an attempt waits for its turn before it is refused with
	// rate_limited. Default: 30 seconds.
	MaxWait time.Duration
	// MaxPasswordBytes is the longest password accepted. Default: 1,024.
	MaxPasswordBytes int
	// Logger hears of upgrades that fail. Default: [slog.Default].
	Logger *slog.Logger
}

// Hooks are the host's part in checking a password. Each is optional, and is
// called concurrently. An error with no [principal.Code] is resolver_failed.
type Hooks struct {
	// Pepper returns what is hashed in place of the password. For Devise, that is
	// the password followed by the app's pepper.
	Pepper func(password string) string
	// Verify checks the password, as typed, against a hash in a format that this
	// package does not read. For equal work it is also run on another user's hash,
	// with its answer ignored, so it must change nothing.
	Verify func(ctx context.Context, user resolver.Record, password principal.Secret) (bool, error)
	// TwoFactor checks the code of a user who has a second factor and gave the
	// right password. It should accept each code once. Without it, such a user
	// cannot sign in with a password.
	TwoFactor func(ctx context.Context, user resolver.Record, code principal.Secret) (bool, error)
}

// maxConcurrent keeps each hash's share of the memory large enough to count by.
const maxConcurrent = 1024

func (c Config) withDefaults(problems *setting.Problems) Config {
	setting.NotNegative(problems, "MaxWait", c.MaxWait)
	setting.NotNegative(problems, "MaxPasswordBytes", c.MaxPasswordBytes)
	c.MaxConcurrent = cmp.Or(c.MaxConcurrent, min(runtime.GOMAXPROCS(0), 8))
	c.MaxMemoryBytes = cmp.Or(c.MaxMemoryBytes, 256<<20)
	c.MaxWait = cmp.Or(c.MaxWait, 30*time.Second)
	c.MaxPasswordBytes = cmp.Or(c.MaxPasswordBytes, 1024)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	c.Hooks = cmp.Or(c.Hooks, &Hooks{})
	if c.Upgrade && c.Hooks.Pepper != nil {
		problems.Addf("Upgrade", "cannot be set with Hooks.Pepper: the app that owns the pepper could not read the new hashes")
	}
	if c.MaxConcurrent < 0 || c.MaxConcurrent > maxConcurrent {
		problems.Addf("MaxConcurrent", "must be from 1 to %d", maxConcurrent)
	}
	if c.MaxMemoryBytes < ownCost().memory() {
		problems.Addf("MaxMemoryBytes", "must be at least %d MiB, which one new hash needs", ownCost().memory()>>20)
	}
	return c
}

const (
	maxEmailBytes = 320
	// bcryptBytes is how much of a password bcrypt reads.
	bcryptBytes = 72
)

// Provider checks emails and passwords against a directory. It is safe for
// concurrent use.
type Provider struct {
	users resolver.Directory
	cfg   Config
	hooks Hooks
	room  *semaphore.Weighted
	costs costs
}

// New returns a provider for the users, who must be those that the bridge's
// resolver knows: its principals carry their IDs.
func New(users resolver.Directory, cfg Config) (*Provider, error) {
	problems := setting.Problems{Package: "password"}
	if users == nil {
		problems.Addf("users", "is required")
	}
	cfg = cfg.withDefaults(&problems)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return &Provider{users: users, cfg: cfg, hooks: *cfg.Hooks, room: semaphore.NewWeighted(cfg.MaxMemoryBytes)}, nil
}

// Info names the provider "local".
func (p *Provider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "local", Label: "Password", Source: principal.SourceLocal}
}

// Hash returns an argon2id hash to store, for a sign-up or an admin page. It is
// 97 characters long. Rules on what makes a good password are the caller's; one
// that is empty or too long is invalid_request.
func (p *Provider) Hash(ctx context.Context, password string) (string, error) {
	if password == "" || len(password) > p.cfg.MaxPasswordBytes {
		return "", principal.Errorf(principal.ErrInvalidRequest, "a password must have 1 to %d bytes", p.cfg.MaxPasswordBytes)
	}
	release, err := p.reserve(ctx, ownCost().memory())
	if err != nil {
		return "", err
	}
	defer release()
	return newHash(p.peppered(password))
}

func (p *Provider) peppered(password string) string {
	if p.hooks.Pepper == nil {
		return password
	}
	return p.hooks.Pepper(password)
}

// CheckPassword returns a principal whose subject is the user's ID. Only someone
// who gives the right password learns that the user is inactive or soft-deleted,
// or has a second factor; everyone else gets invalid_credentials.
func (p *Provider) CheckPassword(ctx context.Context, c principal.Credentials) (principal.UserPrincipal, error) {
	email, password := principal.FoldEmail(c.Email), string(c.Password)
	if email == "" || len(email) > maxEmailBytes || password == "" || len(password) > p.cfg.MaxPasswordBytes {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrInvalidCredentials, "the email or password is empty or too long")
	}
	r, h, err := p.authenticate(ctx, email, password)
	switch {
	case err != nil:
		return principal.UserPrincipal{}, err
	case r.Deleted:
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrDeactivated, "user %q is soft-deleted", r.User.ID)
	case r.Undecided != "", r.PasswordUndecided != "" && !r.Inactive:
		return principal.UserPrincipal{}, question.Refusal(principal.ErrUserInactive,
			fmt.Sprintf("user %q: %s", r.User.ID, cmp.Or(r.Undecided, r.PasswordUndecided)))
	case r.Inactive:
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrUserInactive, "user %q is inactive", r.User.ID)
	case r.EmailUnverified && p.cfg.RequireVerifiedEmail:
		return principal.UserPrincipal{}, &principal.Error{
			Code: principal.ErrEmailUnverified, Message: "Please confirm your email address, then sign in again.",
			Err: fmt.Errorf("the email of user %q is marked unverified", r.User.ID),
		}
	}
	proof, err := p.secondFactor(ctx, r, c.TwoFactorCode)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	// Past bcrypt's limit a mistyped ending passes, and must not become the password.
	if p.cfg.Upgrade && !h.foreign && h.weak() && (h.alg != algBcrypt || len(password) < bcryptBytes) {
		if r, err = p.upgrade(ctx, r, password); err != nil {
			return principal.UserPrincipal{}, err
		}
	}
	return principal.UserPrincipal{
		Source: principal.SourceLocal, Subject: r.User.ID, Via: principal.ViaPassword, May: principal.MayLink,
		Email: r.User.Email, Phone: r.User.Phone, Name: r.User.Name, Tenant: r.User.Tenant, Proof: proof, PasswordStamp: r.PasswordStamp(),
	}, nil
}

// Accepts reports whether the right password would sign the user in, unless they are barred.
// The account page asks it before it counts a password as a way in.
func (p *Provider) Accepts(r resolver.Record) bool {
	_, err := p.parse(r)
	return err == nil && r.User.Email != "" && r.PasswordUndecided == "" && (!r.TwoFactor || p.hooks.TwoFactor != nil) &&
		(!r.EmailUnverified || !p.cfg.RequireVerifiedEmail)
}

func (p *Provider) secondFactor(ctx context.Context, r resolver.Record, code principal.Secret) (principal.Proof, error) {
	if !r.TwoFactor {
		return principal.Proof{}, nil
	}
	if p.hooks.TwoFactor == nil { // two_factor_required would ask for a code that nothing can check
		return principal.Proof{}, &principal.Error{
			Code:    principal.ErrForbidden,
			Message: "Your account has a second factor, which cannot be checked here. Please sign in another way.",
			Err:     fmt.Errorf("user %q has a second factor, and password.Hooks.TwoFactor is not set", r.User.ID),
		}
	}
	if code == "" {
		return principal.Proof{}, principal.Errorf(principal.ErrTwoFactorRequired, "user %q has a second factor", r.User.ID)
	}
	switch ok, err := p.hooks.TwoFactor(ctx, r, code); {
	case err != nil:
		return principal.Proof{}, hookError("TwoFactor", err)
	case !ok:
		return principal.Proof{}, principal.Errorf(principal.ErrTwoFactorRequired, "the code of user %q is wrong", r.User.ID)
	}
	return principal.Proof{AMR: []string{"pwd", "otp", "mfa"}}, nil
}

func hookError(name string, err error) error {
	if principal.CodeOf(err) != "" {
		return err
	}
	return principal.Errorf(principal.ErrResolverFailed, "the hook %s: %w", name, err)
}

// authenticate returns the user as stored after the password was verified. A hash
// takes long enough for the password to be changed or disabled meanwhile.
func (p *Provider) authenticate(ctx context.Context, email, password string) (resolver.Record, hash, error) {
	if err := p.sample(ctx); err != nil {
		return resolver.Record{}, hash{}, err
	}
	r, err := p.byEmail(ctx, email)
	if err != nil {
		return r, hash{}, err
	}
	// The second turn is for a hash that a simultaneous login upgraded.
	for range 2 {
		h, err := p.verify(ctx, r, password)
		if r.User.ID == "" && errors.Is(err, errNoPassword) {
			err = principal.Errorf(principal.ErrInvalidCredentials, "no user, or more than one, has that email")
		}
		if err != nil {
			return r, h, err
		}
		verified := r
		if r, err = p.byEmail(ctx, email); err != nil || (r.User.ID == verified.User.ID && r.PasswordHash == verified.PasswordHash) {
			return r, h, err
		}
	}
	return r, hash{}, principal.Errorf(principal.ErrInvalidCredentials, "the password changed while it was being checked")
}

// byEmail returns the one user with the email, or a zero record. Soft-deleted
// users count only if there is no other.
func (p *Provider) byEmail(ctx context.Context, email string) (resolver.Record, error) {
	found, err := p.find(ctx, resolver.Query{Email: email})
	if live := slices.DeleteFunc(slices.Clone(found), func(r resolver.Record) bool { return r.Deleted }); len(live) > 0 {
		found = live
	}
	if len(found) != 1 {
		return resolver.Record{}, err
	}
	return found[0], nil
}

func (p *Provider) find(ctx context.Context, q resolver.Query) ([]resolver.Record, error) {
	q.Principal = principal.UserPrincipal{Source: principal.SourceLocal, Via: principal.ViaPassword, Email: q.Email}
	found, err := p.users.Find(ctx, q)
	if err != nil {
		return nil, principal.Errorf(principal.ErrResolverFailed, "reading the user: %w", err)
	}
	return slices.DeleteFunc(slices.Clone(found), func(r resolver.Record) bool { return !q.Matches(r) }), nil
}

// upgrade returns the user with the hash that is stored afterwards, which the password
// matches. A hash that cannot be replaced fails no login.
func (p *Provider) upgrade(ctx context.Context, r resolver.Record, password string) (resolver.Record, error) {
	stronger, err := p.Hash(ctx, password)
	if err == nil {
		p.costs.add(ownCost())
		var stored resolver.Record
		scope := principal.UserPrincipal{Tenant: r.User.Tenant}
		stored, err = p.users.Update(ctx, resolver.Change{Principal: scope, Before: r, PasswordHash: principal.Secret(stronger)})
		if err == nil {
			r.PasswordHash = stored.PasswordHash
			return r, nil
		}
	}
	if !errors.Is(err, resolver.ErrConflict) {
		p.cfg.Logger.WarnContext(ctx, "password hash not upgraded", "user", r.User.ID, "error", err)
	}
	// A simultaneous login may have upgraded it, or the password may have been changed.
	now, err := p.byEmail(ctx, principal.FoldEmail(r.User.Email))
	switch {
	case err != nil:
	case now.User.ID != r.User.ID:
		err = principal.Errorf(principal.ErrInvalidCredentials, "the email changed while the password was being checked")
	case now.PasswordHash != r.PasswordHash:
		_, err = p.verify(ctx, now, password)
	}
	return now, err
}
