package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// Link ties a user to a subject at a source.
type Link struct {
	UserID  string
	Source  string
	Subject string
	// Tenant is the user's, where the directory is scoped by tenant.
	Tenant principal.Tenant
}

// Relink stores the link, in place of any that the user has at that source. It
// is an administrator's answer to identity_conflict, once they know that the
// new subject is the same person. A subject that is linked to someone else is
// refused with identity_conflict. Sessions that came by the old subject end at
// their next re-check.
func (l *Linker) Relink(ctx context.Context, link Link) error {
	if err := checkLink(link.Source, link.Subject); err != nil {
		return err
	}
	return l.setLink(ctx, link)
}

// Unlink removes the user's link at the source, if they have one, or the record
// that they disconnected it; link.Subject is not used.
// It does not keep them out, since their next login may adopt the row again:
// deactivate the user for that.
func (l *Linker) Unlink(ctx context.Context, link Link) error {
	link.Subject = ""
	return l.setLink(ctx, link)
}

func (l *Linker) setLink(ctx context.Context, link Link) error {
	if err := checkSource(link.Source); err != nil {
		return err
	}
	scope := principal.UserPrincipal{Tenant: link.Tenant}
	r, err := l.byID(ctx, Query{Principal: scope, Source: link.Source, ID: link.UserID})
	if err != nil || (r.linked() && r.Subject == link.Subject) {
		return err
	}
	// The alias goes first, or a failure could leave the old identity a way in.
	if err = l.setSide(ctx, scope, r, link.Source, sidelink.AliasSuffix, ""); err == nil {
		// Unlink writes even if it sees no link: a directory may keep one that it does not follow.
		_, err = l.write(ctx, Change{Principal: scope, Source: link.Source, Before: r, Subject: &link.Subject})
	}
	if errors.Is(err, ErrConflict) {
		return principal.Errorf(principal.ErrIdentityConflict, "%w", err)
	}
	return err
}

// Find returns the users that a query matches exactly, each with their Stamp. That
// includes inactive and soft-deleted ones.
func (l *Linker) Find(ctx context.Context, q Query) ([]Record, error) {
	if l.invalid != nil {
		return nil, l.invalid
	}
	found, err := l.find(ctx, q)
	for i, r := range found {
		found[i].User = stamped(r, "")
	}
	return found, err
}

// Edit is a change to a stored user, by someone who vouches for it, such as a
// company's directory. A field that is nil leaves the stored value alone.
type Edit struct {
	UserID string
	// Tenant is the user's, where the directory is scoped by tenant.
	Tenant principal.Tenant
	// Stamp, if set, is one that the user had. A later row with their ID is then no_local_account.
	Stamp string
	// Reach confines the edit as it does a login.
	Reach principal.Reach
	// NeedStamp gives the row its first [Generation] if it has none, and has Edit return the user's Stamp.
	NeedStamp bool

	Name *string
	// Email is stored as verified.
	Email *string
	// Roles are synced as a source's are: Policy.RolesByEmail outranks them, and
	// an empty list gives Policy.DefaultRoles.
	Roles []string
}

// Edit applies all of e or none of it, and returns the user as stored; one that
// changes nothing only reads. It works on inactive and soft-deleted users, and
// leaves them so. An address that another row has is identity_conflict, and an
// unknown user no_local_account. It runs no hook, and is safe to repeat.
func (l *Linker) Edit(ctx context.Context, e Edit) (principal.User, error) {
	var stored Record
	err := retry(func() error {
		before, err := l.byID(ctx, Query{Principal: principal.UserPrincipal{Tenant: e.Tenant}, ID: e.UserID})
		if err != nil {
			return err
		}
		c, err := l.planEdit(ctx, e, before)
		if err == nil {
			stored, err = l.write(ctx, c)
		}
		return err
	})
	if err == nil && e.NeedStamp {
		return stamped(stored, ""), nil
	}
	return stored.User, err
}

func (l *Linker) planEdit(ctx context.Context, e Edit, before Record) (Change, error) {
	c := Change{Principal: principal.UserPrincipal{Tenant: e.Tenant}, Before: before, AddGeneration: e.NeedStamp && before.Generation.Missing}
	if c.Before.Replaces(e.Stamp) {
		return c, principal.Errorf(principal.ErrNoLocalAccount, "user %q is a later row than the one that was meant", e.UserID)
	}
	if err := checkReach(e.Reach, c.Before); err != nil {
		return c, err
	}
	user := c.Before.User
	email := principal.FoldEmail(user.Email)
	if e.Email != nil && principal.FoldEmail(*e.Email) != email {
		email = principal.FoldEmail(*e.Email)
		if err := l.checkNewEmail(ctx, e, email); err != nil {
			return c, err
		}
		c.Email = &email
	}
	if name := displayName(principal.UserPrincipal{Name: value(e.Name)}); e.Name != nil && name != user.Name {
		c.Name = &name
	}
	if e.Roles != nil {
		in := login{UserPrincipal: principal.UserPrincipal{May: principal.MaySyncRoles, Roles: e.Roles, Reach: e.Reach}}
		if c.Email != nil || !l.policy.distrusts(c.Before) {
			in.email = email
		}
		roles, fromSource := l.roles(in, user.Roles, false)
		l.setRoles(&c, roles, fromSource)
	}
	return c, nil
}

func (l *Linker) checkNewEmail(ctx context.Context, e Edit, email string) error {
	switch {
	case !isAddress(email) || !claim.Storable(email, maxEmailBytes):
		return principal.Errorf(principal.ErrInvalidRequest,
			"the email must be an address, in at most %d bytes of plain text", maxEmailBytes)
	case !reaches(e.Reach, email):
		return principal.Errorf(principal.ErrForbidden, "the new email is outside the domains %q", e.Reach.Domains)
	}
	holders, err := l.find(ctx, Query{Principal: principal.UserPrincipal{Tenant: e.Tenant}, Email: email})
	if holders = slices.DeleteFunc(holders, func(r Record) bool { return r.User.ID == e.UserID }); len(holders) > 0 {
		return conflict("another user has that email", holders...)
	}
	return err
}

// PrelinkRequest says what [Linker.Prelink] links.
type PrelinkRequest struct {
	// Source is whose links are stored, such as [principal.SourceAuthServer].
	Source string
	// Subjects takes folded emails, and returns the source's subject for each
	// that it knows and has verified. client.Admin.Subjects is one.
	Subjects func(ctx context.Context, emails []string) (map[string]string, error)
	// Tenant is whose users are linked, where the directory is scoped by tenant.
	Tenant principal.Tenant
	// DryRun reports without writing.
	DryRun bool
}

// PrelinkReport is what [Linker.Prelink] did, or in a dry run would do.
type PrelinkReport struct {
	// Linked counts the new links.
	Linked int
	// Unknown counts the users whose email the source did not return.
	Unknown int
	// Unverified has the IDs of users whose own email was never verified. They
	// are left for their first login: see Policy.OnUnverified.
	Unverified []string
	// Conflicts has the IDs of users who share their email with another, or
	// whose subject is linked to another.
	Conflicts []string
}

const prelinkBatch = 500

// Prelink links existing users to a source by email ahead of their first login,
// so that their bearer tokens work at once. It passes over users who are linked,
// soft-deleted or without an email, runs no hooks, and is safe to run again.
// After an error, the report covers what was done.
func (l *Linker) Prelink(ctx context.Context, req PrelinkRequest) (PrelinkReport, error) {
	var report PrelinkReport
	if err := errors.Join(l.invalid, checkSource(req.Source)); err != nil {
		return report, err
	}
	if req.Subjects == nil {
		return report, errors.New("resolver: PrelinkRequest.Subjects is required")
	}
	scope := Query{Principal: principal.UserPrincipal{Tenant: req.Tenant}, Source: req.Source}
	page := scope
	page.Limit = prelinkBatch
	for {
		users, err := l.find(ctx, page)
		if err != nil || len(users) == 0 {
			return report, err
		}
		last := users[len(users)-1].User.ID
		if last == page.After {
			return report, errors.New("resolver: the directory ignores Query.After")
		}
		page.After = last
		if err := l.prelinkPage(ctx, req, scope, users, &report); err != nil {
			return report, err
		}
	}
}

func (l *Linker) prelinkPage(ctx context.Context, req PrelinkRequest, scope Query, users []Record, report *PrelinkReport) error {
	var waiting []Record
	var emails []string
	for _, r := range users {
		switch email := principal.FoldEmail(r.User.Email); {
		case r.Subject != "" || r.Deleted || email == "":
		case l.policy.distrusts(r):
			report.Unverified = append(report.Unverified, r.User.ID)
		default:
			waiting, emails = append(waiting, r), append(emails, email)
		}
	}
	if len(waiting) == 0 {
		return nil
	}
	subjects, err := req.Subjects(ctx, slices.Clone(emails))
	if err != nil {
		return fmt.Errorf("resolver: looking up subjects: %w", err)
	}
	for i, r := range waiting {
		subject := subjects[emails[i]]
		if subject == "" {
			report.Unknown++
			continue
		}
		if err := checkLink(req.Source, subject); err != nil {
			return fmt.Errorf("resolver: linking user %q: %w", r.User.ID, err)
		}
		c := Change{Principal: scope.Principal, Source: req.Source, Before: r, Subject: &subject}
		// Verified as if it stored the email too, it finds whoever shares that.
		trial := c
		trial.Email = &emails[i]
		err := trial.Verify(l.finder(ctx))
		if err == nil && !req.DryRun {
			_, err = l.write(ctx, c)
		}
		switch {
		case errors.Is(err, ErrConflict):
			report.Conflicts = append(report.Conflicts, r.User.ID)
		case err != nil:
			return err
		default:
			report.Linked++
		}
	}
	return nil
}
