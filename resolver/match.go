package resolver

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/principal"
)

// match is whom a login leads to. Nothing has been written yet.
type match struct {
	// record is zero for a user who is to be created.
	record           Record
	outcome          principal.Outcome
	byEmail, byPhone bool
	// softDeleted are soft-deleted rows that have the login's email or phone.
	softDeleted []Record
}

// match makes a bearer's login read-only once it finds a link: a token may write
// only to get one.
func (l *Linker) match(ctx context.Context, in *login) (match, error) {
	if in.Source == principal.SourceLocal {
		r, err := l.byID(ctx, in.query(Query{ID: in.Subject}))
		if err == nil {
			err = checkPassword(in.PasswordStamp, r)
		}
		// The row may have been deleted, and its ID given to another, since the password was checked.
		if err == nil && in.PasswordStamp != "" && principal.FoldEmail(in.Email) != principal.FoldEmail(r.User.Email) {
			err = principal.Errorf(principal.ErrInvalidCredentials, "the email of user %q changed during this login", r.User.ID)
		}
		if err != nil {
			return match{}, err
		}
		return match{record: r}, usable(r, false)
	}

	m, err := l.link(ctx, *in)
	if err == nil && m.outcome.Match == "" {
		m, err = l.adopt(ctx, *in)
	}
	if in.Via == principal.ViaBearer && m.outcome.Match == principal.MatchLinked {
		in.readOnly = true
	}
	if err != nil {
		return match{}, err
	}
	if m.outcome.Match == "" {
		m.outcome.Match = principal.MatchProvisioned
		return m, l.mayProvision(ctx, *in, m)
	}
	if err := checkReach(in.Reach, m.record); err != nil {
		return match{}, err
	}
	m.outcome.Restored = m.record.Deleted && l.policy.trashed() == TrashedRestore && !in.readOnly
	return m, usable(m.record, m.outcome.Restored || l.policy.trashed() == TrashedAdopt)
}

// afterRepairs reads the directory as it will be once the login's repairs have been made.
func (l *Linker) afterRepairs(ctx context.Context, in login) findFunc {
	find, repairs := l.finder(ctx), in.repairs
	return func(q Query) ([]Record, error) {
		if q.Subject != "" && repairs.Linked != "" {
			q.Subject, q.ID = "", repairs.Linked
		}
		found, err := find(q)
		found = slices.Clone(found)
		for i, r := range found {
			if slices.Contains(repairs.Unlinked, r.User.ID) {
				found[i].Subject = ""
			}
			if slices.Contains(repairs.Retired, r.User.ID) {
				found[i].User.Email = ""
			}
			if r.User.ID == repairs.Linked {
				found[i].Subject = in.Subject
			}
		}
		return found, err
	}
}

// link follows the stored link. It leads to a soft-deleted row even when those
// are not matched: the link is taken, so no other row could be given it.
func (l *Linker) link(ctx context.Context, in login) (match, error) {
	if in.linkSource == "" {
		return match{}, nil
	}
	found, err := l.afterRepairs(ctx, in).exact(in.query(Query{Subject: in.Subject}))
	if err == nil && len(found) == 0 && in.alias != "" {
		found, err = l.byAlias(ctx, in)
	}
	if live := slices.DeleteFunc(slices.Clone(found), func(r Record) bool { return r.Deleted }); len(live) > 0 && !l.policy.WithTrashed {
		found = live
	}
	switch {
	case err != nil || len(found) == 0:
		return match{}, err
	case len(found) > 1:
		return match{}, conflict("several users are linked to this subject", found...)
	}
	return match{record: found[0], outcome: principal.Outcome{Match: principal.MatchLinked}}, nil
}

// adopt looks for the one row that has the login's verified phone or email.
func (l *Linker) adopt(ctx context.Context, in login) (match, error) {
	var m match
	if in.May&mayJoin == 0 {
		return m, nil
	}
	var candidates []Record
	for _, q := range []Query{{Phone: in.phone}, {Email: in.email}} {
		if q.Phone == "" && q.Email == "" {
			continue
		}
		found, err := l.afterRepairs(ctx, in).exact(in.query(q))
		if err != nil {
			return m, err
		}
		for _, r := range found {
			switch {
			case q.Phone != "" && r.PhoneUnverified: // anyone could have typed it there
				continue
			case r.Deleted && !l.policy.WithTrashed:
				if !in.contradicts(r) {
					m.softDeleted = append(m.softDeleted, r)
				}
				continue
			case q.Phone != "":
				m.byPhone = true
			default:
				m.byEmail = true
			}
			candidates = slices.DeleteFunc(candidates, func(c Record) bool { return c.User.ID == r.User.ID })
			candidates = append(candidates, r)
		}
	}
	if len(candidates) == 0 {
		return m, nil
	}

	if len(candidates) > 1 {
		return m, conflict("the email and phone lead to more than one user", candidates...)
	}
	m.record = candidates[0]
	var err error
	m.outcome, err = l.mayAdopt(ctx, in, m)
	if m.outcome.Match == principal.MatchAdopted && (err == nil || errors.Is(err, principal.ErrEmailUnverified)) {
		err = cmp.Or(l.policy.unanswered(in, m), err)
	}
	return m, err
}

func (l *Linker) mayAdopt(ctx context.Context, in login, m match) (principal.Outcome, error) {
	r, outcome := m.record, principal.Outcome{Match: principal.MatchAdopted}
	// Whoever put the address in the row may have linked it too, which must not keep the address's owner out.
	squatted := m.byEmail && l.policy.distrusts(r) && l.policy.OnUnverified != UnverifiedRefuse
	switch {
	case in.linkSource != "" && r.Subject == in.Subject: // a simultaneous login has just linked it
		return principal.Outcome{Match: principal.MatchLinked}, nil
	case in.linkSource != "" && r.disconnected() && (!squatted || !r.EmailUnverified): // a password alone is no sign of a squatter
		return outcome, &principal.Error{
			Code:    principal.ErrIdentityConflict,
			Message: "This way to sign in was disconnected from your account. Please sign in another way, or contact your administrator.",
			Err: conflict("the user with this email or phone has disconnected "+in.Source+
				"; they can connect it again, or call Linker.Relink", r),
		}
	case in.linkSource != "" && r.Subject != "" && !squatted:
		return outcome, conflict("the user with this email or phone is linked to another subject of "+in.Source+
			"; if both are one person, call Linker.Relink", r)
	case !in.May.Has(principal.MayAdopt):
		return outcome, conflict("a user has this email or phone, and this login may not adopt", r)
	case in.contradicts(r):
		return outcome, conflict("the user with this phone has another email; if both are one person, call Linker.Relink", r)
	// A phone proves nothing about the row's email, which stays unverified. So
	// that each later login by phone does not end the user's other sessions,
	// such a row is reclaimed only while it has a password.
	case !l.policy.distrusts(r) || (!m.byEmail && !r.hasPassword()):
	case l.policy.OnUnverified == UnverifiedRefuse:
		return outcome, unconfirmed(r, onUnverifiedSetting+" is refuse")
	case in.Via != principal.ViaTicket:
		outcome.Reclaimed = true
	case !m.byPhone:
		outcome.Reclaimed = true // whoever put the address there may still have a session
		return outcome, l.refuseSharedRow(ctx, in, r)
	case r.hasPassword():
		l.policy.Logger.WarnContext(ctx, "a ticket names a user whose email was never verified, and whose password still works; "+
			"set Policy."+onUnverifiedSetting+" to refuse or trust", "user", r.User.ID)
	}
	return outcome, nil
}

// refuseSharedRow refuses a ticket that matched an unverified row by its email alone, if whoever
// registered the row has a way in. A ticket takes no password or link away, so the two would share it.
func (l *Linker) refuseSharedRow(ctx context.Context, in login, r Record) (err error) {
	if !r.hasPassword() {
		if r, err = l.byID(ctx, in.query(Query{ID: r.User.ID, AnyLink: true})); err != nil || !r.HasLink {
			return err
		}
	}
	return unconfirmed(r, "a ticket cannot shut out the password or link that the row has; see "+onUnverifiedSetting)
}

func unconfirmed(r Record, why string) error {
	return &principal.Error{
		Code:    principal.ErrEmailUnverified,
		Message: "Your account here has an email address that was never confirmed. Please confirm it first.",
		Err:     fmt.Errorf("the email of user %q is not verified, and %s", r.User.ID, why),
	}
}

func conflict(why string, rows ...Record) error {
	var ids []string
	for _, r := range rows[:min(len(rows), 10)] {
		ids = append(ids, r.User.ID)
	}
	return principal.Errorf(principal.ErrIdentityConflict, "%s (user IDs %q)", why, ids)
}

func (l *Linker) mayProvision(ctx context.Context, in login, m match) error {
	teller, tells := l.dir.(interface{ HasEmails() bool })
	hasEmails := !tells || teller.HasEmails()
	unverified := hasEmails && !in.EmailVerified && principal.FoldEmail(in.Email) != ""
	switch {
	case in.May&mayJoin == 0:
		return in.noAccount("no user is linked to this subject, and this login may not adopt or create one")
	case unverified && (!in.EmailOptional || !in.May.Has(principal.MayProvision) || l.policy.NoProvision):
		return in.unverified("so it neither adopts nor creates a user")
	case !in.May.Has(principal.MayProvision):
		return in.noAccount("no user matches, and this way in creates none")
	case l.policy.NoProvision:
		return in.noAccount("no user matches, and NoProvision (AUTH_BRIDGE_CREATE_MISSING=false) is set")
	case in.linkSource == "" && in.email == "" && in.phone == "":
		return in.noAccount("a user with no link, verified email or verified phone could never be found again")
	case hasEmails && in.email == "" && in.phone == "" && !in.EmailOptional:
		return &principal.Error{
			Code:    principal.ErrNoLocalAccount,
			Message: "An account here needs an email address, and your provider did not give one.",
			Err: errors.New("the source sent no email claim, and no verified phone, so a user who has a row would get a second one; " +
				cmp.Or(in.TrustHint, "have the source send the claim, or set EmailOptional if some of its users have no address")),
		}
	case len(m.softDeleted) > 0 && !l.policy.ProvisionBesideTrashed:
		return principal.Errorf(principal.ErrDeactivated, "soft-deleted user %q has this email or phone", m.softDeleted[0].User.ID)
	case len(in.OtherEmails) > maxOtherEmails:
		return principal.Errorf(principal.ErrInvalidRequest, "the source gave over %d email addresses", maxOtherEmails)
	}
	if email := principal.FoldEmail(in.Email); unverified && isAddress(email) && claim.Storable(email, maxEmailBytes) {
		// The new row would not have the address. If this is its owner, they would be left with two rows.
		found, err := l.afterRepairs(ctx, in).exact(in.query(Query{Email: email}))
		if err != nil {
			return err
		}
		if slices.ContainsFunc(found, func(r Record) bool { return !r.Deleted || !l.policy.ProvisionBesideTrashed }) {
			return in.unverified("and a user has it, who can connect this identity after signing in another way")
		}
	}
	holder, err := l.otherEmailHolder(in, l.afterRepairs(ctx, in))
	if holder != nil {
		return conflict("a user has another of the login's email addresses; if both are one person, call Linker.Relink", *holder)
	}
	return err
}

func (in login) unverified(effect string) error {
	return principal.Errorf(principal.ErrEmailUnverified, "%s",
		strings.TrimSuffix("the source has not verified this email, "+effect+"; "+in.TrustHint, "; "))
}

// otherEmailHolder returns a user who has one of OtherEmails. Those adopt no
// one, since a source's rules for whom it may vouch look at Email alone.
func (l *Linker) otherEmailHolder(in login, find findFunc) (*Record, error) {
	for _, email := range in.OtherEmails {
		q := in.query(Query{Email: principal.FoldEmail(email)})
		if q.Email == in.email || !isAddress(q.Email) || !claim.Storable(q.Email, maxEmailBytes) {
			continue
		}
		found, err := find.exact(q)
		if err != nil {
			return nil, err
		}
		for _, r := range found {
			if !r.Deleted || !l.policy.ProvisionBesideTrashed {
				return &r, nil
			}
		}
	}
	return nil, nil
}
