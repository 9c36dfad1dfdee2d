package resolver

import (
	"context"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Resolver finds the local user for a verified principal.
//
// An error with a [principal.Code] is a refusal, and the user reads its
// message (see [principal.Refuse]). Any other error is a fault: it is logged,
// and the user sees resolver_failed.
type Resolver interface {
	Resolve(ctx context.Context, p principal.UserPrincipal) (principal.User, error)
}

// Func makes a [Resolver] of a function.
type Func func(ctx context.Context, p principal.UserPrincipal) (principal.User, error)

// Resolve calls f.
func (f Func) Resolve(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
	return f(ctx, p)
}

// Loader is a [Resolver] that can also read a user again. A bridge then does
// so once a minute for each session, so that deactivation and role changes
// take hold.
type Loader interface {
	// LoadUser returns the user with the ID, who signed in to the tenant (which
	// may be zero). An error whose code has a 4xx status, such as
	// [principal.ErrDeactivated] or [principal.ErrNoLocalAccount], ends the
	// session. Any other, and rate_limited, fails the request and keeps the session.
	LoadUser(ctx context.Context, id string, tenant principal.Tenant) (principal.User, error)
}

// Confirmer is a [Loader] that can tell whether what a login found still holds.
// A bridge asks it once a session is stored, and then at each re-check.
type Confirmer interface {
	// Confirm is LoadUser, and also fails with a 4xx code if the row is a later one
	// with the same ID, has been reclaimed since, or has lost the link or the
	// password that b names. The user's Stamp is the one to pass next time.
	Confirm(ctx context.Context, b Basis) (principal.User, error)
}

// Basis is what a login rested on.
type Basis struct {
	UserID string
	Tenant principal.Tenant
	// Stamp is the user's, as the login or the last Confirm gave it. A session that
	// has none yet is judged by Since, the time of its login.
	Stamp string
	Since time.Time
	// Link is the identity that signed in. It is zero if the login used no link.
	Link principal.Identity
	// PasswordStamp is the principal's. It is set only while the login is under way.
	PasswordStamp string
	// Verified asks that a row whose email is marked unverified be refused, with
	// email_unverified. It is set when its user makes an API key.
	Verified bool
}

// Scoper is a [Resolver] or a [Directory] that works out each request's tenant
// itself. A bridge then counts a session or a token only at its own tenant.
type Scoper interface {
	// Scope returns the function that names the tenant in which a principal would be
	// looked up for a request, or nil if that cannot depend on the request. Outside
	// a login, only the principal's Tenant is set.
	Scope() func(ctx context.Context, p principal.UserPrincipal) (tenant string, err error)
}

// Admitter is a [Loader] whose rule for who may come in also holds for live
// sessions. A bridge then keeps each session's principal, sealed, and puts it
// to the rule after each LoadUser.
type Admitter interface {
	// Admission returns the rule, or nil if there is none. The rule's errors
	// count as those of LoadUser do.
	Admission() func(ctx context.Context, p principal.UserPrincipal, user principal.User) error
}

// Connector is a [Resolver] whose users can manage their own links. A bridge's
// account page needs one.
type Connector interface {
	// WaysIn says which of the account's sources the user can sign in by:
	// those at which they have a link, and [principal.SourceLocal] if they have
	// a usable password.
	WaysIn(ctx context.Context, account Account) ([]string, error)
	// Connect links p to the user whatever its email, and changes nothing else.
	// It fails with identity_conflict if p is another user's or the user has
	// another subject at that source, and with email_unverified if the user's
	// own email is marked unverified.
	Connect(ctx context.Context, account Account, p principal.UserPrincipal) error
	// Disconnect removes the user's link at a source, if there is one, and keeps
	// that identity from adopting the row again. It fails with last_way_in if
	// none of the account's other sources would be left, however calls race.
	Disconnect(ctx context.Context, account Account, source string) error
}

// Account names a signed-in user to a [Connector].
type Account struct {
	UserID string
	// Tenant is the user's, where the directory is scoped by tenant.
	Tenant principal.Tenant
	// Sources are the ways in that count: those of the providers that are on,
	// and of the login that began the session.
	Sources []string
	// Stamp is the session's, as in [Basis]. With it, a session that a reclaim has
	// overtaken connects and disconnects nothing. It may be empty.
	Stamp string
	// Accepts reports whether the right password would sign the user in, as
	// password.Provider.Accepts does. Default: any hash that is not disabled would.
	Accepts func(Record) bool
}
