package check

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

const (
	maxCounted   = 100_000
	maxCountTime = 5 * time.Second
	// maxExamples bounds the IDs that one finding shows, and maxWords the words of a status.
	maxExamples = 5
	maxWords    = 30
)

// tally counts users, and keeps the IDs of the first few.
type tally struct {
	n   int
	ids []string
}

func (t *tally) addIf(counts bool, id string) {
	if !counts {
		return
	}
	if t.n++; len(t.ids) < maxExamples {
		t.ids = append(t.ids, id)
	}
}

func (t tally) String() string { return fmt.Sprintf("%d (such as %.40q)", t.n, t.ids) }

// counts is what logins would make of the rows that were read.
type counts struct {
	*mapping.Users
	rows                                                                int
	barred, deleted, unverified, withPassword, noRoom, shared, badRoles tally
	emails                                                              map[[2]string]bool
	// unknown has, by column, the statuses that are neither listed nor well known.
	unknown      map[string]map[string]bool
	unknownUsers map[string]*tally
	phones       mapping.PhoneBook
	// toKeep are unverified users from whom a reclaim would take more than a password.
	toKeep tally
	// phoneOnTrust are the users with a password whose phone may not be theirs.
	phoneOnTrust tally
	report       *report
}

func (c *counts) add(r catalog.Row) {
	user := c.ScopeOf("").Record(r)
	id, email, hash := user.User.ID, principal.FoldEmail(user.User.Email), string(user.PasswordHash)
	c.rows++
	c.phones.Add(c.Users, r)
	if c.deleted.addIf(user.Deleted, id); user.Deleted {
		return
	}
	c.barred.addIf(user.Inactive && user.Undecided == "", id)
	for i, q := range c.report.questions {
		c.report.held[i].addIf(q.Holds(r, user), id)
	}
	hasPassword := hash != "" && hash[0] != '!'
	c.phoneOnTrust.addIf(hasPassword && user.PhoneUnrecorded && !user.EmailUnrecorded, id)
	key := [2]string{r.Text(c.Tenant), email}
	c.shared.addIf(strings.Contains(email, "@") && c.emails[key], id)
	c.emails[key] = true
	_, readable := c.SplitRoles(r.Text(c.RoleColumn()))
	c.badRoles.addIf(!readable, id)

	byPolicy := user.EmailUnrecorded && hasPassword && c.report.Setup.Users.OnUnverified != ""
	unverified := (user.EmailUnverified || byPolicy) && email != "" && !user.Inactive
	c.unverified.addIf(unverified, id)
	hasPhone := user.User.Phone != "" && !user.PhoneUnverified
	c.toKeep.addIf(unverified && (user.TwoFactor || hasPhone || c.AppLinks.Exists() || c.Emails.Exists()), id)
	if unverified && hasPassword {
		_, err := c.ReclaimedHash(hash)
		c.withPassword.addIf(true, id)
		c.noRoom.addIf(err != nil, id)
	}
	for _, s := range c.Statuses {
		c.unknownUsers[s.Name].addIf(s.Unknown(r[s.Name]), id)
		if value := r[s.Name]; s.Unknown(value) && len(c.unknown[s.Name]) < maxWords {
			c.unknown[s.Name][mapping.Normalize(value)] = true
		}
	}
}

// count reads as many rows as it has time for.
func (r *report) count(ctx context.Context) error {
	t := r.Users
	c := &counts{
		Users: t, report: r, emails: map[[2]string]bool{}, unknown: map[string]map[string]bool{}, unknownUsers: map[string]*tally{},
	}
	for _, s := range t.Statuses {
		c.unknown[s.Name], c.unknownUsers[s.Name] = map[string]bool{}, &tally{}
	}
	bounded, cancel := context.WithTimeout(ctx, maxCountTime)
	defer cancel()
	all, err := t.Scan(bounded, r.c, t.Key(), t.Selected, maxCounted, c.add)
	if err != nil && (bounded.Err() == nil || ctx.Err() != nil) {
		return err
	}
	which := "the first"
	if all {
		which = "all"
	}
	r.Info("counted %s %d users: %d barred, %d soft-deleted, %d with an unverified email", which, c.rows, c.barred.n, c.deleted.n,
		c.unverified.n)
	r.reportUsers(c)
	r.reportNoLinkTable(c.toKeep)
	r.reportStatuses(c)
	r.reportPhones(c)
	return nil
}

func (r *report) reportUsers(c *counts) {
	const verify = "If the app never verifies addresses and you trust these, mark them verified, or set Policy.OnUnverified " +
		"(AUTH_BRIDGE_ON_UNVERIFIED)."
	switch policy := r.Setup.Users.OnUnverified; {
	case policy == "refuse" && c.unverified.n > 0:
		r.Warn(verify, "users whom a first login would refuse, as their email is unverified: %v", c.unverified)
	case policy == "refuse", policy == "trust":
	case c.withPassword.n > 0, c.unverified.n > 0 && r.Users.AppLinks.Exists():
		r.Warn(verify, "users whom a first login would reclaim, as their email is unverified: %v; of them, %d would have their "+
			"password disabled", c.unverified, c.withPassword.n)
		if c.noRoom.n > 0 {
			r.Warn("Widen the column.",
				"users who cannot be reclaimed, as %s has no room to keep their old hash: %v", r.Users.Password.Name, c.noRoom)
		}
	case c.unverified.n > 0:
		r.Add(principal.LevelInfo, verify,
			"users whom a first login would reclaim, as their email is unverified: %v; none has a password", c.unverified)
	}
	if c.phoneOnTrust.n > 0 && r.Setup.Users.OnUnverified != "trust" {
		r.Warn("Name the column that records it in Columns.PhoneVerified, or set that to sqldir.Absent if you trust the numbers.",
			"users with a password whom no login but a ticket adopts by phone alone, as nothing says that it was verified: %v",
			c.phoneOnTrust)
	}
	if c.shared.n > 0 {
		r.Warn("Merge or delete them, or link each with Linker.Relink.",
			"users whose email an earlier row has too, so that a first login is an identity_conflict: %v", c.shared)
	}
	if c.barred.n > 1 && c.barred.n+c.deleted.n == c.rows {
		r.Warn("Check Columns.Active, Columns.Inactive and Statuses against the values that the table holds.",
			"every user counted is barred")
	}
	if c.badRoles.n > 0 {
		r.Warn("Store a JSON array of names there, or set Columns.Role to sqldir.Absent.",
			"users whose %s is not a list of role names: %v", r.Users.Role.Name, c.badRoles)
	}
}

// reportStatuses lists the words that are not known.
func (r *report) reportStatuses(c *counts) {
	for _, s := range r.Users.Statuses {
		words := slices.Sorted(maps.Keys(c.unknown[s.Name]))
		if len(words) == 0 {
			continue
		}
		fix := "List those that may sign in, as in " + s.StatusLine() + "; or list the column in Ignore."
		switch {
		case s.BarsUnknown():
			r.Warn(fix, "the column %s has words that are not known, and bar their users: %.40q; such users: %v",
				s.Name, words, *c.unknownUsers[s.Name])
		case !strings.EqualFold(s.Name, "state"):
			r.Warn(fix, "the column %s has no well-known word such as \"active\", so its values bar no one: %.40q", s.Name, words)
		}
	}
}

func (r *report) reportPhones(c *counts) {
	typed, shared := c.phones.Review()
	const byHand = "List them with a dry run of BackfillPhones on the sqldir.Directory, and correct each."
	if n := len(typed); n > 0 {
		r.Warn("Run the phone backfill: BackfillPhones on the sqldir.Directory.",
			"phone numbers stored as typed, which no login finds: %d", n)
	}
	if n := len(c.phones.Unreadable); n > 0 {
		r.Warn(byHand, "values in %s that are not phone numbers: %d", r.Users.Phone.Name, n)
	}
	if n := len(shared); n > 0 {
		r.Warn(byHand, "phone numbers that several users share: %d", n)
	}
}
