package resolver

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// placeholderLength makes the subject of a disconnected link 36 characters long, to fit a
// column that was sized for a UUID.
const placeholderLength = 36 - len(sidelink.DisconnectedPrefix)

// at asks for the account's user, with their link at the source.
func (a Account) at(source string) Query {
	if source == principal.SourceLocal {
		source = ""
	}
	return Query{Principal: principal.UserPrincipal{Tenant: a.Tenant}, Source: source, ID: a.UserID}
}

func (a Account) passwordWorks(r Record) bool {
	return r.hasPassword() && (a.Accepts == nil || a.Accepts(r))
}

// owner reads the account's user, and refuses a session that has lost the row.
func (l *Linker) owner(ctx context.Context, account Account, source string) (Record, error) {
	q, then := account.at(source), parseStamp(account.Stamp)
	q.HadGeneration = then.generation != ""
	r, err := l.byID(ctx, q)
	if err != nil {
		return r, err
	}
	return r, then.check(r, time.Time{}, l.policy)
}

// wayIn is a source at which a user can sign in, and the user as seen there.
type wayIn struct {
	source string
	user   Record
}

// WaysIn implements [Connector].
func (l *Linker) WaysIn(ctx context.Context, account Account) ([]string, error) {
	ways, err := l.waysIn(ctx, account, "")
	var sources []string
	for _, way := range ways {
		sources = append(sources, way.source)
	}
	return sources, err
}

func (l *Linker) waysIn(ctx context.Context, account Account, except string) (ways []wayIn, err error) {
	for i, source := range account.Sources {
		if source == "" || source == except || slices.Contains(account.Sources[:i], source) {
			continue
		}
		r, err := l.byID(ctx, account.at(source))
		if err != nil {
			return nil, err
		}
		if local := source == principal.SourceLocal; (local && account.passwordWorks(r)) || (!local && r.linked()) {
			ways = append(ways, wayIn{source, r})
		}
	}
	return ways, nil
}

// Connect implements [Connector]. It runs no hook, and is safe to repeat.
func (l *Linker) Connect(ctx context.Context, account Account, p principal.UserPrincipal) error {
	if err := checkSource(p.Source); err != nil {
		return err
	}
	in, err := newLogin(principal.UserPrincipal{
		Source: p.Source, Subject: p.Subject, Alias: p.Alias, Reach: p.Reach, May: principal.MayLink, Tenant: account.Tenant,
	})
	if err != nil {
		return err
	}
	var stored Record
	var added bool
	err = retry(func() (err error) {
		stored, added, err = l.connect(ctx, account, in)
		return err
	})
	if err != nil {
		return err
	}
	if added { // also while SyncProfile is off, since it may be turned on later
		err = l.setSide(ctx, in.UserPrincipal, stored, p.Source, sidelink.ConnectedSuffix, connectedNote(account.UserID, p.Subject))
	}
	in.readOnly = false
	l.storeAlias(ctx, in, stored)
	return err
}

func (l *Linker) connect(ctx context.Context, account Account, in login) (r Record, added bool, err error) {
	holder, err := l.link(ctx, in)
	if err != nil {
		return r, false, err
	}
	r, err = l.owner(ctx, account, in.Source)
	if err == nil {
		err = usable(r, l.policy.trashed() == TrashedAdopt)
	}
	if err == nil {
		err = checkReach(in.Reach, r)
	}
	switch id := holder.record.User.ID; {
	case err != nil:
		return r, false, err
	case l.policy.distrusts(r):
		return r, false, unverifiedOwner(r)
	case id != "" && id != r.User.ID:
		return r, false, conflict("this identity is linked to another user", holder.record)
	case id != "" || r.Subject == in.Subject:
		return r, false, nil
	case r.linked():
		return r, false, conflict("the user is linked to another subject of "+in.Source, r)
	}
	// An alias left by an earlier identity would count again once there is a link.
	if err := l.setSide(ctx, in.UserPrincipal, r, in.Source, sidelink.AliasSuffix, ""); err != nil {
		return r, false, err
	}
	r, err = l.write(ctx, Change{Principal: in.UserPrincipal, Source: in.Source, Before: r, Subject: &in.Subject})
	return r, err == nil, err
}

// Disconnect implements [Connector]. In one write it puts a placeholder in the link's
// place, which no subject matches: the row then looks taken to any login from
// that source, until [Linker.Connect], [Linker.Relink] or [Linker.Unlink].
func (l *Linker) Disconnect(ctx context.Context, account Account, source string) error {
	if err := checkSource(source); err != nil {
		return err
	}
	q := account.at(source)
	var r Record
	err := retry(func() (err error) {
		if r, err = l.owner(ctx, account, source); err != nil || !r.linked() {
			return err
		}
		others, err := l.waysIn(ctx, account, source)
		if err != nil {
			return err
		}
		if len(others) == 0 {
			return principal.Errorf(principal.ErrLastWayIn, "user %q has no other link, and no password that can be used", r.User.ID)
		}
		_, err = l.write(ctx, Change{
			Principal: q.Principal, Source: source, Before: r,
			Subject:   new(sidelink.DisconnectedPrefix + rand.Text()[:placeholderLength]),
			condition: others[0].unchanged(account),
		})
		return err
	})
	if err != nil {
		return err
	}
	return l.setSide(ctx, q.Principal, r, source, sidelink.AliasSuffix, "")
}

// unchanged is the condition, checked under the directory's lock, that the way in
// is as it was read, while another is being removed.
func (w wayIn) unchanged(account Account) func(findFunc) error {
	return func(find findFunc) error {
		found, err := find.exact(account.at(w.source))
		if err == nil && (len(found) == 0 || found[0].PasswordHash != w.user.PasswordHash || found[0].Subject != w.user.Subject) {
			return fmt.Errorf("%w: the user's other way in changed meanwhile", ErrConflict)
		}
		return err
	}
}

// A side link says more about a user's link at a source: its alias, or that the
// user connected it. It is stored as a link at a source derived from that one,
// so any directory can hold it, and whoever removes a link can find it.

func sideSubject(first, second string) string {
	sum := sha256.Sum256([]byte(first + "\x00" + second))
	return "sha256:" + hex.EncodeToString(sum[:])
}

func aliasSubject(p principal.UserPrincipal) string {
	if checkLink(p.Alias.Source, p.Alias.Subject) != nil {
		return ""
	}
	return sideSubject(p.Alias.Source, p.Alias.Subject)
}

// connectedNote names the link that it is about, so it lapses with that link.
func connectedNote(userID, subject string) string { return sideSubject(userID, subject) }

// side reads the user at a side source. It returns a zero record if there is no
// such user, or if the source's name is too long to store.
func (l *Linker) side(ctx context.Context, scope principal.UserPrincipal, id, source string) (Record, error) {
	if len(source) > maxSourceBytes {
		return Record{}, nil
	}
	found, err := l.find(ctx, Query{Principal: scope, Source: source, ID: id})
	if len(found) == 0 {
		return Record{}, err
	}
	return found[0], nil
}

// setSide sets a side link of the user, who was read at the source. It stores one only while
// that user and their link are as they were read: a reclaim must not be followed by the alias
// of whoever it shut out.
func (l *Linker) setSide(ctx context.Context, scope principal.UserPrincipal, user Record, source, suffix, subject string) error {
	return retry(func() error {
		r, err := l.side(ctx, scope, user.User.ID, source+suffix)
		if err != nil || r.User.ID == "" || r.Subject == subject {
			return err
		}
		c := Change{Principal: scope, Source: source + suffix, Before: r, Subject: &subject}
		if subject != "" {
			c.condition = func(find findFunc) error {
				now, err := find.exact(Query{Principal: scope, Source: source, ID: user.User.ID})
				if err == nil && (len(now) == 0 || now[0].Subject != user.Subject || !now[0].Generation.continues(user.Generation)) {
					return fmt.Errorf("%w: the user's link changed meanwhile", ErrConflict)
				}
				return err
			}
		}
		_, err = l.write(ctx, c)
		return err
	})
}

// byAlias returns the users who have the login's alias, as seen at its own source.
func (l *Linker) byAlias(ctx context.Context, in login) (users []Record, err error) {
	found, err := l.find(ctx, Query{Principal: in.UserPrincipal, Source: in.linkSource + sidelink.AliasSuffix, Subject: in.alias})
	if err != nil {
		return nil, err
	}
	for _, r := range found {
		if r, err = l.byID(ctx, in.query(Query{ID: r.User.ID})); err != nil {
			return nil, err
		}
		if r.linked() { // an alias counts for nothing once the app has removed its link
			users = append(users, r)
		}
	}
	return users, nil
}

// storeAlias fails no login: its subject is linked, and the next one tries again.
func (l *Linker) storeAlias(ctx context.Context, in login, r Record) {
	if in.alias == "" || in.readOnly {
		return
	}
	if err := l.setSide(ctx, in.UserPrincipal, r, in.linkSource, sidelink.AliasSuffix, in.alias); err != nil {
		l.policy.Logger.WarnContext(ctx, "the user's alias was not linked, so the source's other clients will not find them",
			"user", r.User.ID, "source", in.Source, "error", err)
	}
}

// unverifiedOwner refuses what only the proven owner of a row may do.
func unverifiedOwner(r Record) error {
	return &principal.Error{
		Code: principal.ErrEmailUnverified, Message: "Please confirm your account's own email address first.",
		Err: fmt.Errorf("the email of user %q is marked unverified; see %s", r.User.ID, onUnverifiedSetting),
	}
}
