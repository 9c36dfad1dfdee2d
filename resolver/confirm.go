package resolver

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// Generation tells a row from a later one with the same ID, and from itself after a
// reclaim. A directory may leave it zero: see [Linker.Confirm].
type Generation struct {
	// ID is 16 random letters and digits. A row gets a new one when it is created,
	// and in the transaction that reclaims it.
	ID string
	// Missing is set for a row that has no ID and can be given one. The Linker then
	// asks for it with Change.AddGeneration.
	Missing bool
	// Created is the earliest time at which the row can have been created, and Reclaimed
	// the time of its last reclaim. Each is zero if it is not known.
	Created, Reclaimed time.Time
}

// continues reports whether g is the earlier generation, which may since have got its first ID.
func (g Generation) continues(earlier Generation) bool {
	return g.Created.Equal(earlier.Created) && (g.ID == earlier.ID || earlier.ID == "" && g.Reclaimed.IsZero())
}

// PasswordStamp is the [principal.UserPrincipal.PasswordStamp] of a login that was checked against r.
func (r Record) PasswordStamp() string { return digest(12, r.User.ID, string(r.PasswordHash)) }

// Confirm implements [Confirmer], with one call to Find. It makes another only the
// first time for a session that has no generation in its stamp.
//
// Where the directory keeps no [Generation], it goes by what a row shows. The row is a
// later one if its email and its password have both changed. It was reclaimed if its
// password was disabled; or if its email became verified, and its password or phone changed.
func (l *Linker) Confirm(ctx context.Context, b Basis) (user principal.User, err error) {
	if b.Link.Source == principal.SourceLocal {
		b.Link = principal.Identity{}
	}
	err = retry(func() error {
		user, err = l.confirm(ctx, b)
		return err
	})
	return user, err
}

// LoadUser reads a user again. It never restores one: a soft-deleted user is
// deactivated unless the policy is [TrashedAdopt].
func (l *Linker) LoadUser(ctx context.Context, id string, tenant principal.Tenant) (principal.User, error) {
	return l.Confirm(ctx, Basis{UserID: id, Tenant: tenant})
}

func (l *Linker) confirm(ctx context.Context, b Basis) (principal.User, error) {
	then := parseStamp(b.Stamp)
	scope := principal.UserPrincipal{Tenant: b.Tenant, Source: b.Link.Source, Subject: b.Link.Subject}
	r, err := l.byID(ctx, Query{Principal: scope, Source: b.Link.Source, ID: b.UserID, HadGeneration: then.generation != ""})
	if err == nil {
		err = checkPassword(b.PasswordStamp, r)
	}
	if err == nil {
		err = then.check(r, b.Since, l.policy)
	}
	if err == nil {
		err = usable(r, l.policy.trashed() == TrashedAdopt)
	}
	if err == nil && b.Verified && r.EmailUnverified && l.policy.distrusts(r) {
		err = unverifiedOwner(r)
	}
	if err == nil {
		err = l.checkStillLinked(ctx, b, scope, r)
	}
	if err == nil {
		r, err = l.write(ctx, Change{Principal: scope, Source: b.Link.Source, Before: r, AddGeneration: r.Generation.Missing})
	}
	if err != nil {
		return principal.User{}, err
	}
	return stamped(r, b.Link.Subject), nil
}

func checkPassword(checked string, r Record) error {
	if checked != "" && checked != r.PasswordStamp() {
		return principal.Errorf(principal.ErrInvalidCredentials, "the password of user %q changed during this login", r.User.ID)
	}
	return nil
}

// checkStillLinked refuses a session whose link has gone, or has been given to another subject.
func (l *Linker) checkStillLinked(ctx context.Context, b Basis, scope principal.UserPrincipal, r Record) error {
	switch {
	case b.Link.Source == "" || r.Subject == b.Link.Subject || parseStamp(b.Stamp).link == digest(linkDigestLength, r.Subject):
		return nil
	case b.Stamp == "" && r.linked(): // nothing records whether this login was matched by its alias
		if alias, err := l.side(ctx, scope, r.User.ID, b.Link.Source+sidelink.AliasSuffix); err != nil || alias.Subject != "" {
			return err
		}
	}
	return principal.Errorf(principal.ErrIdentityConflict, "user %q is no longer linked to the identity that signed in", r.User.ID)
}

// stamp is a [principal.User.Stamp]. Sessions store it, so every later release must read
// it. It is the generation's ID, or else "~" and the traits. A login that was matched by
// its alias adds "." and a digest of the subject that the row was linked to.
type stamp struct {
	generation string
	traits     traits
	link       string
}

// traits stand in for a generation. Each is one letter, or a digest of four.
type traits struct{ unverified, disabled, created, email, phone, password string }

const (
	traitLength      = 4
	traitsLength     = 2 + 4*traitLength
	linkDigestLength = 6
)

func traitsOf(r Record) traits {
	letter := func(yes bool) string { return strconv.FormatBool(yes)[:1] }
	return traits{
		unverified: letter(r.EmailUnverified),
		disabled:   letter(strings.HasPrefix(string(r.PasswordHash), ReclaimedPrefix)),
		created:    digest(traitLength, strconv.FormatInt(r.Generation.Created.Unix(), 10)),
		email:      digest(traitLength, principal.FoldEmail(r.User.Email)),
		phone:      digest(traitLength, principal.FoldPhone(r.User.Phone)),
		password:   digest(traitLength, r.User.ID, string(r.PasswordHash)),
	}
}

// stamped returns the user with their stamp, for a login by the subject, which may be empty.
func stamped(r Record, subject string) principal.User {
	user := r.User
	if user.Stamp = r.Generation.ID; user.Stamp == "" {
		t := traitsOf(r)
		user.Stamp = "~" + t.unverified + t.disabled + t.created + t.email + t.phone + t.password
	}
	if subject != "" && subject != r.Subject {
		user.Stamp += "." + digest(linkDigestLength, r.Subject)
	}
	return user
}

func parseStamp(text string) (s stamp) {
	s.generation, s.link, _ = strings.Cut(text, ".")
	if t, ok := strings.CutPrefix(s.generation, "~"); ok && len(t) == traitsLength {
		s.generation, s.traits = "", traits{t[:1], t[1:2], t[2:6], t[6:10], t[10:14], t[14:]}
	}
	return s
}

// Replaces reports whether r is known to be a later row than the one, with its ID, that had a stamp.
func (r Record) Replaces(stamp string) bool {
	s := parseStamp(stamp)
	if s.generation != "" {
		return s.generation != r.Generation.ID && r.Generation.Reclaimed.IsZero()
	}
	return s.traits.created != "" && s.traits.created != traitsOf(r).created
}

// clockSlack allows for a row's time of creation being rounded, or taken from another clock.
const clockSlack = time.Minute

// check refuses a row that is not the one that the stamp was made for, or that has been
// reclaimed since. Without a stamp it goes by the time of the login, if there is one.
func (s stamp) check(r Record, since time.Time, policy Policy) error {
	var later, reclaimed bool
	switch g := r.Generation; {
	case s.generation != "":
		later = s.generation != g.ID && g.Reclaimed.IsZero()
		reclaimed = s.generation != g.ID
	case s.traits != traits{}:
		then, now := s.traits, traitsOf(r)
		later = then.created != now.created || then.email != now.email && then.password != now.password
		verified, lostAWayIn := then.unverified == "t" && now.unverified == "f", then.password != now.password || then.phone != now.phone
		// Where nothing records verification, a new password may be that of an owner who has reclaimed the row.
		verified = verified || r.EmailUnrecorded && policy.OnUnverified == UnverifiedReclaim && then.password != now.password
		// A reclaim leaves a generation where it can, and the row had none when the stamp was made.
		reclaimed = !g.Reclaimed.IsZero() || then.disabled == "f" && now.disabled == "t" || verified && lostAWayIn
	case !since.IsZero():
		later, reclaimed = g.Created.After(since.Add(clockSlack)), g.Reclaimed.After(since)
	}
	switch {
	case later:
		return principal.Errorf(principal.ErrNoLocalAccount, "user %q is a later row than the one that signed in", r.User.ID)
	case reclaimed:
		return principal.Errorf(principal.ErrUnauthenticated, "user %q has been reclaimed since this login", r.User.ID)
	}
	return nil
}

// digest returns that many characters of a hash of the parts.
func digest(length int, parts ...string) string {
	sum := sha256.Sum256([]byte(strings.Join(parts, "\x00")))
	return base64.RawURLEncoding.EncodeToString(sum[:])[:length]
}
