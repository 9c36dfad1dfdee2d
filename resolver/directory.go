package resolver

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// Directory is where a [Linker] keeps users. It stores and fetches; the Linker
// decides. Its methods are called concurrently. It may also implement
// [principal.Checker], and have these methods:
//
//	// UsePolicy is called by NewLinker.
//	UsePolicy(Policy)
//	// HasEmails is false if no user is stored with an email, or found by one.
//	HasEmails() bool
//	// Sets serves Linker.EditAll. It returns nil unless dir is the receiver itself,
//	// because a type that embeds the receiver may have its own Find or Update.
//	Sets(dir Directory) Sets
//
// This interface will not gain methods: its structs gain fields instead.
type Directory interface {
	// Find returns every user that the query matches, inactive and soft-deleted
	// ones included. It may return more, as a loose collation would: callers
	// compare again. Finding no one is not an error.
	Find(ctx context.Context, q Query) ([]Record, error)
	// Create adds a user who has no usable password, and their link, both or
	// neither. It returns the user as stored.
	Create(ctx context.Context, c Change) (Record, error)
	// Update applies all of the change to the user c.Before, or none of it. It
	// returns the user as stored.
	Update(ctx context.Context, c Change) (Record, error)
}

// ErrConflict is what Create and Update return, having written nothing, when a
// unique key or [Change.Verify] refuses the write. The Linker then looks again.
var ErrConflict = errors.New("resolver: the write conflicts with another user or a newer change")

// Record is one user in a [Directory].
type Record struct {
	// User has the stored ID, email, phone, name and roles. A directory that
	// works out the tenant from the whole principal sets User.Tenant too, and is
	// given that tenant when the user is read again outside a login.
	User principal.User
	// Subject is the user's link at the source that was asked about, if any.
	Subject string
	// HasLink answers Query.AnyLink.
	// If it is never set, a ticket is refused an unverified row only when that has a password.
	HasLink bool
	// Inactive is set for a user who is switched off.
	Inactive bool
	// Undecided is a question that the host must answer before the directory can
	// tell whether this user may sign in. Inactive is set with it.
	// PasswordUndecided is one that only a local password depends on.
	Undecided         string
	PasswordUndecided string
	// Deleted is set for a soft-deleted user.
	Deleted bool
	// EmailUnverified and PhoneUnverified are set where the directory records
	// whether the address was verified, and it was not.
	EmailUnverified bool
	PhoneUnverified bool
	// EmailUnrecorded and PhoneUnrecorded are set where the directory has no record
	// of that, and the host has not said that it trusts the addresses there.
	EmailUnrecorded bool
	PhoneUnrecorded bool
	// PasswordHash is the stored hash. One that is empty or starts with "!"
	// matches no password.
	PasswordHash principal.Secret
	// PasswordScheme and PasswordSalt are set where they are stored apart from
	// the hash, as Gitea does.
	PasswordScheme string
	PasswordSalt   principal.Secret
	// TwoFactor is set for a user who has a second factor. TwoFactorSecret is
	// its secret as stored, if the directory has that.
	// Without TwoFactor, the password alone signs in. Remove the factor for Change.Reclaim.
	TwoFactor       bool
	TwoFactorSecret principal.Secret
	// Generation is what ties sessions to this row.
	Generation Generation
}

// ReclaimedPrefix goes before the hash of a reclaimed user, so that it matches
// no password. Taking it off again gives the password back.
const ReclaimedPrefix = "!reclaimed:"

func (r Record) hasPassword() bool {
	return r.PasswordHash != "" && !strings.HasPrefix(string(r.PasswordHash), "!")
}

// disabledHash is the stored hash in a form that matches nothing.
func (r Record) disabledHash() principal.Secret {
	if r.hasPassword() {
		return ReclaimedPrefix + r.PasswordHash
	}
	return r.PasswordHash
}

func (r Record) linked() bool { return r.Subject != "" && !r.disconnected() }

func (r Record) disconnected() bool { return strings.HasPrefix(r.Subject, sidelink.DisconnectedPrefix) }

// Query asks for users. One of ID, Subject, Email, Phone and Limit is set.
type Query struct {
	// Principal is who is signing in, so that a directory can scope by tenant.
	// Outside a login only its Tenant is set, and at a re-check its Source and Subject.
	Principal principal.UserPrincipal
	// Source is whose link goes in [Record.Subject]. Empty means that links
	// play no part.
	Source string

	// ID finds the user with that key.
	ID string
	// Subject finds the user linked to it at Source.
	Subject string
	// Email is in the form of [principal.FoldEmail], and finds the users whose
	// address folds to it.
	Email string
	// Phone is in the form of [principal.FoldPhone], and finds the users whose
	// number folds to it.
	Phone string
	// AnyLink asks whether the user with the ID has a link at any source at all.
	AnyLink bool
	// HadGeneration says that the user with the ID has been seen with a Generation.ID.
	HadGeneration bool

	// Limit lists that many users in the directory's own order, or all that
	// remain, starting after the one whose ID is After.
	Limit int
	After string
	// AnyTenant makes Limit list the users of all tenants. Such a list is only
	// counted, and signs no one in.
	AnyTenant bool
}

// Matches reports whether r is exactly what q asks for, whatever a database's
// collation thought.
func (q Query) Matches(r Record) bool {
	switch {
	case r.User.ID == "":
		return false
	case q.ID != "":
		return r.User.ID == q.ID
	case q.Subject != "":
		return r.Subject == q.Subject
	case q.Email != "":
		return principal.FoldEmail(r.User.Email) == q.Email
	case q.Phone != "":
		return principal.FoldPhone(r.User.Phone) == q.Phone
	}
	return q.Limit > 0
}

// findFunc reads a directory, inside or outside of a write.
type findFunc func(Query) ([]Record, error)

// exact returns the records that q matches, each once.
func (find findFunc) exact(q Query) (matches []Record, err error) {
	found, err := find(q)
	if err != nil {
		return nil, err
	}
	seen := map[string]bool{}
	for _, r := range found {
		if q.Matches(r) && !seen[r.User.ID] {
			seen[r.User.ID] = true
			matches = append(matches, r)
		}
	}
	return matches, nil
}

// Change is one write to a [Directory]. A field that is nil or zero leaves the
// stored value alone.
type Change struct {
	// Principal and Source are as in [Query].
	Principal principal.UserPrincipal
	Source    string
	// Before is the user as Find returned them. It is zero for Create.
	Before Record

	// Reclaim disables the password, and removes the second factor and the user's links
	// at every source, before the rest is applied. If the user has a hash, PasswordHash is
	// the disabled form of it: see [ReclaimedPrefix].
	Reclaim bool
	// AddGeneration gives the user a Generation.ID, unless they have one. It is set
	// only where the directory has said that one is Missing.
	AddGeneration bool
	// Restore undoes a soft delete.
	Restore bool
	// Subject replaces the user's link at Source; "" removes it.
	Subject *string
	// Email and Phone are stored and recorded as verified; "" removes one.
	Email *string
	Phone *string
	Name  *string
	// Roles replace the user's. Empty, unlike nil, removes them all. A directory
	// with room for one stores [Change.OneRole].
	Roles []string
	// PasswordHash replaces the stored hash.
	PasswordHash principal.Secret
	// Columns are the host's own, from a hook's [Profile].
	Columns map[string]any

	choice roleChoice
	// condition is a further condition for Verify.
	condition func(findFunc) error
}

// Verify returns [ErrConflict] if the user has changed since Before was read,
// or if someone else has the link, email or phone that c would store. A
// directory calls it under the lock or transaction in which it then writes,
// with a find that reads there, at each query's own Source. That is what makes
// simultaneous first logins create one user even where no unique key would
// stop them.
func (c Change) Verify(find func(Query) ([]Record, error)) error {
	id := c.Before.User.ID
	for _, q := range []Query{
		{ID: id}, {Subject: value(c.Subject)}, {Email: principal.FoldEmail(value(c.Email))}, {Phone: principal.FoldPhone(value(c.Phone))},
	} {
		if q.ID+q.Subject+q.Email+q.Phone == "" {
			continue
		}
		q.Principal, q.Source = c.Principal, c.Source
		found, err := findFunc(find).exact(q)
		if err != nil {
			return err
		}
		if q.ID != "" && (len(found) != 1 || !sameIdentity(found[0], c.Before)) {
			return fmt.Errorf("%w: the user changed meanwhile", ErrConflict)
		}
		for _, r := range found {
			switch {
			case r.User.ID == id:
			case q.Subject != "":
				return fmt.Errorf("%w: another user has that link", ErrConflict)
			case q.Email != "" && !r.Deleted:
				return fmt.Errorf("%w: another user has that email", ErrConflict)
			case q.Phone != "" && !r.Deleted && !r.PhoneUnverified:
				return fmt.Errorf("%w: another user has that phone", ErrConflict)
			}
		}
	}
	if c.condition != nil {
		return c.condition(find)
	}
	return nil
}

func (c Change) empty() bool {
	return !c.Reclaim && !c.AddGeneration && !c.Restore && c.Subject == nil && c.Email == nil && c.Phone == nil &&
		c.Name == nil && c.Roles == nil && c.PasswordHash == "" && len(c.Columns) == 0
}

// sameIdentity compares all that the Linker's decisions rest on, in a record and an earlier one.
func sameIdentity(a, b Record) bool {
	return a.User.Email == b.User.Email && a.User.Phone == b.User.Phone && a.Subject == b.Subject &&
		a.Inactive == b.Inactive && a.Deleted == b.Deleted && a.PasswordHash == b.PasswordHash &&
		a.EmailUnverified == b.EmailUnverified && a.PhoneUnverified == b.PhoneUnverified && a.Generation.continues(b.Generation)
}

func value(s *string) string {
	if s == nil {
		return ""
	}
	return *s
}
