package resolver

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/question"
)

// Policy adjusts a [Linker]. The zero value links, adopts and provisions, and
// refuses soft-deleted users.
//
// A hook turns someone away by returning [principal.Refuse]; any other error is
// a fault. Admit, Provision and Sync run before anything is written, so their
// refusal leaves the directory as it was. They run again when the write meets a
// conflict (see Profile.Attempt). In them, a user about to be created has no ID.
type Policy struct {
	// NoProvision refuses people who have no row, with no_local_account.
	// Default: they get one (AUTH_BRIDGE_CREATE_MISSING=false sets it).
	NoProvision bool
	// WithTrashed lets soft-deleted rows match, and leaves them to OnTrashed.
	// Default: they do not match, and a login that would make a second row beside
	// one is refused as deactivated (AUTH_BRIDGE_WITH_TRASHED).
	WithTrashed bool
	// OnTrashed is what happens to a soft-deleted match, given WithTrashed.
	// Default: [TrashedDeny] (AUTH_BRIDGE_ON_TRASHED).
	OnTrashed Trashed
	// ProvisionBesideTrashed gives a new row to someone whose email or phone is
	// only on a soft-deleted one, where no unique key or link stops it. Default:
	// they are refused as deactivated.
	ProvisionBesideTrashed bool
	// OnUnverified is what happens to a row that would be adopted while its own
	// email is marked unverified. Default: [UnverifiedReclaim] (AUTH_BRIDGE_ON_UNVERIFIED).
	//
	// Where a table has passwords and records no verification, there is no default.
	// Any value but [UnverifiedTrust] then treats a row that has a password as
	// unverified, and until one is set no login adopts such a row.
	OnUnverified Unverified

	// DefaultRoles go to a new user whose source gives no roles, and to one whose
	// synced roles are empty. Default: none.
	DefaultRoles []string
	// RolesByEmail sets the roles of whoever signs in with that verified email,
	// whatever their source says. Default: none.
	RolesByEmail map[string][]string
	// RoleRank lists roles from the highest down, to choose among several where
	// the directory holds one. Default: see [Change.OneRole].
	RoleRank []string
	// SyncProfile copies the name, and the email and phone if verified, to the
	// row at each login. An address that another row has is left out, and an
	// identity that the user connected copies nothing. Default: they are written
	// only when the row is created.
	SyncProfile bool
	// Logger hears of what a login had to leave undecided. Default: [slog.Default].
	Logger *slog.Logger

	// Admit decides whether this user may come in. It is the one hook that also
	// runs for bearer tokens, local passwords and live sessions, so it should only read.
	// Default: every user who is neither inactive nor deleted may.
	Admit func(ctx context.Context, p principal.UserPrincipal, user principal.User) error
	// Provision edits a user about to be created, to add a username, say. A value
	// that must be unique has to change with Profile.Attempt. Default: the user
	// gets the login's name, roles, and verified email and phone.
	Provision func(ctx context.Context, p principal.UserPrincipal, profile *Profile) error
	// Sync edits what each login writes, the first included. It has the last word
	// on roles. user is as stored so far. Default: only the settings above
	// and the source's roles change a stored user.
	Sync func(ctx context.Context, p principal.UserPrincipal, user principal.User, profile *Profile) error
	// AfterLink does work that needs the stored user, such as joining an
	// employee record. If it fails or refuses, the login fails but the row and
	// its link stay. It therefore runs at each login, not only the first, and
	// must be safe to repeat; user.Outcome tells the two apart. Default:
	// nothing is done.
	AfterLink func(ctx context.Context, p principal.UserPrincipal, user principal.User) error
	// Model returns the host's own value for an admitted user, which becomes
	// [principal.User.Model]. It runs before AfterLink, and should only read.
	// Handlers never see it: it reaches AfterLink and the bridge's OnLogin,
	// and no session keeps it. A handler loads its own by the user's ID.
	// Default: User.Model is nil.
	Model func(ctx context.Context, user principal.User) (any, error)
}

// Profile is what a hook may change of a user. It arrives holding what would be
// stored without the hook.
type Profile struct {
	Name  string
	Roles []string
	// Columns are extra values to store, by column name. It is never nil.
	Columns map[string]any
	// Attempt is 1 at first. When the write meets a conflict, such as a username
	// that is taken, the hooks run again with the next number. After the fourth,
	// the login fails with identity_conflict, so vary a value at random rather
	// than by this number. Changing it has no effect.
	Attempt int
}

// Trashed is a way to treat a soft-deleted user who signs in.
type Trashed string

// The ways to treat a soft-deleted user.
const (
	// TrashedDeny refuses them as deactivated.
	TrashedDeny Trashed = "deny"
	// TrashedRestore undoes the delete.
	TrashedRestore Trashed = "restore"
	// TrashedAdopt admits them, and leaves the row deleted.
	TrashedAdopt Trashed = "adopt"
)

// Unverified is a way to treat a row whose email was never verified, when the
// address's owner signs in. Anyone may have registered it.
type Unverified string

// The ways to treat such a row.
const (
	// UnverifiedReclaim adopts it, and shuts out whoever registered it.
	UnverifiedReclaim Unverified = "reclaim"
	// UnverifiedRefuse refuses the login as email_unverified.
	UnverifiedRefuse Unverified = "refuse"
	// UnverifiedTrust treats it as verified. It is for apps in which no one can
	// register an address that is not theirs.
	UnverifiedTrust Unverified = "trust"
)

const (
	onTrashedSetting    = "OnTrashed (AUTH_BRIDGE_ON_TRASHED)"
	onUnverifiedSetting = "OnUnverified (AUTH_BRIDGE_ON_UNVERIFIED)"
)

// PolicyFromEnv reads AUTH_BRIDGE_CREATE_MISSING, AUTH_BRIDGE_WITH_TRASHED,
// AUTH_BRIDGE_ON_TRASHED and AUTH_BRIDGE_ON_UNVERIFIED. Pass [os.Getenv].
func PolicyFromEnv(getenv func(string) string) (Policy, error) {
	r := setting.NewEnv("resolver", getenv)
	policy := Policy{
		NoProvision: !r.Bool("AUTH_BRIDGE_CREATE_MISSING", true),
		WithTrashed: r.Bool("AUTH_BRIDGE_WITH_TRASHED", false),
		OnTrashed:   Trashed(r.OneOf("AUTH_BRIDGE_ON_TRASHED", string(TrashedDeny), string(TrashedRestore), string(TrashedAdopt))),
		OnUnverified: Unverified(r.OneOf("AUTH_BRIDGE_ON_UNVERIFIED",
			string(UnverifiedReclaim), string(UnverifiedRefuse), string(UnverifiedTrust))),
	}
	return policy, r.Err()
}

// prepared returns a private copy with its emails folded, and records its mistakes.
func (p Policy) prepared(problems *setting.Problems) Policy {
	switch p.OnTrashed {
	case "":
		p.OnTrashed = TrashedDeny
	case TrashedDeny, TrashedRestore, TrashedAdopt:
	default:
		problems.Addf(onTrashedSetting, "is %q; use deny, restore or adopt", p.OnTrashed)
	}
	switch p.OnUnverified {
	case "", UnverifiedReclaim, UnverifiedRefuse, UnverifiedTrust:
	default:
		problems.Addf(onUnverifiedSetting, "is %q; use reclaim, refuse or trust", p.OnUnverified)
	}
	if slices.Contains(p.RoleRank, "") {
		problems.Addf("RoleRank", "has an empty role")
	}
	if slices.Contains(p.DefaultRoles, "") {
		problems.Addf("DefaultRoles", "has an empty role")
	}
	p.DefaultRoles, p.RoleRank = slices.Clone(p.DefaultRoles), slices.Clone(p.RoleRank)
	p.Logger = cmp.Or(p.Logger, slog.Default())

	folded := make(map[string][]string, len(p.RolesByEmail))
	for _, typed := range slices.Sorted(maps.Keys(p.RolesByEmail)) {
		email, roles := principal.FoldEmail(typed), p.RolesByEmail[typed]
		switch _, twice := folded[email]; {
		case !isAddress(email):
			problems.Addf("RolesByEmail", "has the key %q, which is not an email address", typed)
		case twice:
			problems.Addf("RolesByEmail", "lists %s twice, in different spellings", redact.Mask(email))
		case slices.Contains(roles, ""):
			problems.Addf("RolesByEmail", "has an empty role for %s", redact.Mask(email))
		}
		folded[email] = slices.Clone(roles)
	}
	p.RolesByEmail = folded
	return p
}

// summary returns what a directory's Check needs to know of the policy.
func (p Policy) summary() principal.UserPolicy {
	return principal.UserPolicy{
		CreatesWithoutHook: !p.NoProvision && p.Provision == nil && p.Sync == nil,
		OnUnverified:       string(p.OnUnverified),
		Roles: map[string][]string{
			"Policy.DefaultRoles": p.DefaultRoles,
			"Policy.RolesByEmail": slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(p.RolesByEmail))...))),
		},
	}
}

// trashed returns the treatment that is in force.
func (p Policy) trashed() Trashed {
	if !p.WithTrashed {
		return TrashedDeny
	}
	return p.OnTrashed
}

// distrusts reports whether someone other than the owner of the row's email may have registered it.
func (p Policy) distrusts(r Record) bool {
	return (r.EmailUnverified || r.EmailUnrecorded && r.hasPassword()) && r.User.Email != "" && p.OnUnverified != UnverifiedTrust
}

// unanswered refuses to adopt a row that has a password, if no one has said whether
// whoever set that password owns the address. A ticket goes by its phone even so.
func (p Policy) unanswered(in login, m match) error {
	switch r := m.record; {
	case !r.hasPassword() || p.OnUnverified == UnverifiedTrust:
	case r.EmailUnrecorded && p.OnUnverified == "":
		return undecided(principal.ErrEmailUnverified, r, "the row has a password, and nothing records whether its email was verified; "+
			"set Policy."+onUnverifiedSetting+", or sqldir's Columns.EmailVerified")
	case r.PhoneUnrecorded && !m.byEmail && in.Via != principal.ViaTicket && !p.distrusts(r):
		return undecided(principal.ErrIdentityConflict, r, "the row has a password, and nothing records whether its phone was verified; "+
			"set sqldir's Columns.PhoneVerified, to sqldir.Absent if you trust the numbers")
	}
	return nil
}

func undecided(code principal.Code, r Record, text string) error {
	return question.Refusal(code, fmt.Sprintf("user %q: %s", r.User.ID, text))
}
