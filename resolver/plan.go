package resolver

import (
	"context"
	"fmt"
	"slices"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// plan works out what a login writes, and gives the hooks their say. Only a
// verified email or phone is ever written, since a later login adopts by them.
func (l *Linker) plan(ctx context.Context, in login, m match) (Change, error) {
	c := Change{Principal: in.UserPrincipal, Source: in.linkSource, Before: m.record}
	creating := m.outcome.Match == principal.MatchProvisioned
	user := m.record.User
	if creating {
		user = principal.User{Email: in.email, Phone: in.storedPhone(), Name: in.name}
	}
	user.Outcome = m.outcome
	if l.policy.Admit != nil {
		if err := l.policy.Admit(ctx, in.Clone(), user); err != nil {
			return c, err
		}
	}
	if in.readOnly {
		return c, nil
	}

	syncing, err := l.syncsProfile(ctx, in, m)
	if err != nil {
		return c, err
	}
	roles, fromSource := l.roles(in, user.Roles, creating)
	profile := Profile{Name: user.Name, Roles: slices.Clone(roles), Columns: map[string]any{}, Attempt: in.attempt}
	if syncing && in.name != "" {
		profile.Name = in.name
	}
	if err := l.editProfile(ctx, in, user, &profile); err != nil {
		return c, err
	}
	if profile.Name != m.record.User.Name {
		c.Name = &profile.Name
	}
	l.setRoles(&c, profile.Roles, fromSource && slices.Equal(profile.Roles, roles))
	c.Columns, c.Restore, c.Reclaim = profile.Columns, m.outcome.Restored, m.outcome.Reclaimed
	if in.linkSource != "" && (m.record.Subject == "" || c.Reclaim) {
		c.Subject = &in.Subject
	}

	if creating {
		l.planNew(in, m, &c)
		return c, nil
	}
	if c.Reclaim {
		c.PasswordHash = m.record.disabledHash()
	}
	if c.Reclaim && m.byEmail {
		c.Email = &user.Email
		// A ticket leaves the phone, by which its portal may name the user next time.
		if !m.byPhone && user.Phone != "" && !m.record.PhoneUnverified && in.Via != principal.ViaTicket {
			c.Phone = new("") // whoever registered the row could adopt it back by their phone
		}
	}
	if syncing {
		err = l.syncContacts(ctx, in, &c)
	}
	return c, err
}

func (l *Linker) editProfile(ctx context.Context, in login, user principal.User, profile *Profile) (err error) {
	if user.Outcome.Match == principal.MatchProvisioned && l.policy.Provision != nil {
		err = l.policy.Provision(ctx, in.Clone(), profile)
	}
	if err == nil && l.policy.Sync != nil {
		err = l.policy.Sync(ctx, in.Clone(), user, profile)
	}
	return err
}

// syncsProfile keeps an identity that the user connected from renaming them, and
// from moving their account to its address.
func (l *Linker) syncsProfile(ctx context.Context, in login, m match) (bool, error) {
	if !l.policy.SyncProfile || m.outcome.Match != principal.MatchLinked {
		return l.policy.SyncProfile, nil
	}
	user := m.record.User
	same := func(given, stored string) bool { return given == "" || given == stored }
	if same(in.name, user.Name) && same(in.email, principal.FoldEmail(user.Email)) && same(in.phone, principal.FoldPhone(user.Phone)) {
		return false, nil
	}
	note, err := l.side(ctx, in.UserPrincipal, user.ID, in.linkSource+sidelink.ConnectedSuffix)
	return note.Subject != connectedNote(user.ID, m.record.Subject), err
}

// syncContacts adds the login's email and phone to c, where no row has them yet.
func (l *Linker) syncContacts(ctx context.Context, in login, c *Change) error {
	for _, contact := range []struct {
		query  Query
		stored string
		field  **string
	}{
		{Query{Email: in.email}, in.email, &c.Email},
		{Query{Phone: in.phone}, in.storedPhone(), &c.Phone},
	} {
		if contact.stored == "" || contact.query.Matches(c.Before) {
			continue
		}
		holders, err := l.find(ctx, in.query(contact.query))
		if err != nil {
			return err
		}
		if len(holders) == 0 {
			*contact.field = &contact.stored
		}
	}
	return nil
}

// planNew completes the change that creates a user.
func (l *Linker) planNew(in login, m match, c *Change) {
	c.Email, c.Phone = newContacts(in, m.softDeleted)
	c.condition = func(find findFunc) error {
		holder, err := l.otherEmailHolder(in, find)
		if holder != nil {
			return fmt.Errorf("%w: another user has one of the other emails", ErrConflict)
		}
		return err
	}
}

// newContacts returns a new user's email and phone. Where a soft-deleted row
// has one of them it takes that row's spelling, or a difference of case would
// slip past the unique key that keeps a deleted user out.
func newContacts(in login, deleted []Record) (email, phone *string) {
	if in.email != "" {
		email = &in.email
	}
	if in.phone != "" {
		phone = new(in.storedPhone())
	}
	for _, r := range deleted {
		if (Query{Email: in.email}).Matches(r) {
			email = &r.User.Email
		}
		if (Query{Phone: in.phone}).Matches(r) {
			phone = &r.User.Phone
		}
	}
	return email, phone
}
