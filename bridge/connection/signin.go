package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// signIn is one login by a connection. See identity.go for how it finds its row.
type signIn struct {
	rows
	r *record
	// person is the directory's, if it has them. known is their member, as far as that is known yet.
	person tenancy.Person
	known  member
	// claimed is nil if the login does not say which groups they are in.
	claimed *claimed
	// roles are what the resolver is given to write, unless they are nil. stored,
	// unless nil, are the row's roles after a later write.
	roles, stored []string
	// turn is set once the login has counted itself as a writer of those roles.
	turn string
}

// Join implements [provider.Connections]. p.Roles are the provider's own when it
// is called, and the app's when it returns.
func (g bridgeView) Join(ctx context.Context, p *principal.UserPrincipal) (provider.Joining, error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(p.Source, principal.SourceConnection), "/")
	r, err := g.live(ctx, id, false)
	if errors.Is(err, errNotFound) || err == nil && (r.source() != p.Source || !r.Enabled) {
		err = principal.Errorf(principal.ErrForbidden, "%s is off or replaced", p.Source)
	}
	if err != nil {
		return nil, err
	}
	in := &signIn{rows: g.rows(ctx, r.scope()), r: r}
	// No claim means no groups, since providers drop the claim with the last of them.
	// But if another process serves SCIM, the provider may leave groups to that.
	directory := g.directoryOrNil()
	if !p.GroupsUnknown && (directory != nil || p.Groups != nil || p.Roles != nil || len(r.SCIMTokens) == 0) {
		in.claimed = &claimed{Groups: union(p.Groups, nil), Roles: union(p.Roles, nil)}
	}
	if in.users != nil {
		if err := in.identify(p, directory); err != nil {
			return nil, err
		}
	}
	m := in.known
	m.personID, m.claimed = cmp.Or(in.person.ID, m.personID), cmp.Or(in.claimed, m.claimed)
	states, err := g.statesOf(ctx, r, []member{m}, in.claimed != nil)
	if err != nil {
		return nil, err
	}
	if p.Roles, p.Reach = nil, r.reach(); len(r.Managed) > 0 && !states[0].unknown {
		in.roles = append([]string{}, states[0].Roles...)
		p.Roles, p.May = slices.Clone(in.roles), p.May|principal.MaySyncRoles
	}
	return in, nil
}

// identify finds the login's person in the directory: by the link, else by a
// permanent ID, else by an address. It points p at their row.
func (in *signIn) identify(p *principal.UserPrincipal, directory tenancy.Directory) error {
	addresses := []string{principal.FoldEmail(p.Email)}
	for _, other := range p.OtherEmails {
		addresses = append(addresses, principal.FoldEmail(other))
	}
	if !p.EmailVerified { // they may be someone else's
		addresses = nil
	}
	byAddress := in.r.Provider.Protocol == protocolSAML && slices.Contains(addresses, p.Subject)
	linked, err := in.linkedRow(p.Subject, byAddress)
	if in.known = linked.member; err != nil || directory == nil {
		return err
	}
	lookup := tenancy.Lookup{ExternalIDs: without([]string{p.Subject, p.ExternalID}, []string{""}), Addresses: addresses}
	if linked.exists() {
		lookup.UserIDs = []string{linked.User.ID}
	}
	people, err := directory.People(in.ctx, in.c, lookup)
	if err != nil {
		return err
	}
	owner := only(people, func(q tenancy.Person) bool {
		return linked.exists() && (q.UserID == linked.User.ID && linked.personID == "" || q.ID == linked.personID)
	})
	if byAddress && owner.ID != "" && !slices.Contains(owner.Addresses, p.Subject) && (owner.Active || len(people) > 1) {
		// The directory has renamed the row's owner, and the address is no longer theirs.
		if err := in.users.Unlink(in.ctx, in.link(linked.User.ID, "")); err != nil {
			return err
		}
		linked, owner, in.known = held{}, tenancy.Person{}, member{}
	}
	if linked.exists() && owner.ID == "" && linked.personID != "" { // the directory has deleted them
		return nil
	}
	for _, matches := range []func(tenancy.Person) bool{
		func(q tenancy.Person) bool { return q.ID == owner.ID },
		func(q tenancy.Person) bool { return slices.Contains(lookup.ExternalIDs, q.PermanentID()) },
		func(q tenancy.Person) bool { return len(addresses) > 0 && q.Address == addresses[0] },
		func(q tenancy.Person) bool { return len(without(addresses, q.Addresses)) < len(addresses) },
	} {
		if in.person = only(people, matches); in.person.ID != "" {
			return in.follow(p, linked, byAddress)
		}
	}
	return nil
}

// only returns the one person who matches, or no one.
func only(people []tenancy.Person, matches func(tenancy.Person) bool) tenancy.Person {
	if people = slices.DeleteFunc(slices.Clone(people), func(p tenancy.Person) bool { return !matches(p) }); len(people) == 1 {
		return people[0]
	}
	return tenancy.Person{}
}

// linkedRow returns the row that a subject is linked to. A subject that is an
// address also finds a link that an earlier release stored in another case.
func (in *signIn) linkedRow(subject string, byAddress bool) (held, error) {
	linked, err := in.hold(resolver.Query{Subject: subject})
	if err != nil || linked.exists() || !byAddress {
		return linked, err
	}
	if linked, err = in.hold(resolver.Query{Email: subject}); err != nil || principal.FoldEmail(linked.Subject) != subject {
		return held{}, err
	}
	return linked, in.users.Relink(in.ctx, in.link(linked.User.ID, subject))
}

// follow leads the login to the row of its person.
func (in *signIn) follow(p *principal.UserPrincipal, linked held, byAddress bool) (err error) {
	person, own := in.person, linked
	if linked.User.ID != person.UserID {
		if own, err = in.ownRow(person); err != nil {
			return err
		}
	}
	if own.waiting && person.Active {
		if own, err = in.settleReturn(own, linked.User.ID == own.User.ID); err != nil {
			return err
		}
	}
	if !person.Active && (own.barred || !own.exists()) { // whichever row the login would get
		return principal.Errorf(principal.ErrDeactivated, "the directory of connection %s has deactivated this person", in.c.ID)
	}
	if !linked.exists() {
		in.known = own.member
	}
	address := principal.FoldEmail(own.User.Email)
	switch {
	case linked.exists() && linked.User.ID != own.User.ID: // two rows stand for them, and this one is the login's
		return nil
	case !linked.exists() && own.exists() && (byAddress && strings.Contains(own.Subject, "@") || own.Subject == "" && !slices.Contains(person.Addresses, address)):
		// Adopting by address would not find the row, or would find it linked to their former address.
		err = in.users.Relink(in.ctx, in.link(own.User.ID, p.Subject))
	}
	if !slices.Contains(person.Addresses, address) {
		address = person.Address
	}
	if (address != principal.FoldEmail(p.Email) || !p.EmailVerified) && in.c.Covers(address) {
		p.Email, p.EmailVerified, p.OtherEmails = address, true, nil
	}
	return err
}

// settleReturn decides whether an address came back with its leaver, by the login's
// subject. It returns their row, which is none if this is someone new.
func (in *signIn) settleReturn(leaver held, same bool) (held, error) {
	if !same {
		if err := in.retire(leaver); err != nil {
			return held{}, err
		}
	}
	personID := in.person.ID
	err := in.store.write(in.ctx, in.c.ID, in.attached.Load().Now(), func(w memberWriter) {
		w.touch(byLogin, "person_id = ?", personID)
		if w.set("waiting = FALSE", "person_id = ?", personID); same {
			w.unbar(personID)
		} else {
			w.set("person_id = ?", "person_id = ?", noPerson, personID)
		}
	})
	if leaver.barred, leaver.waiting = false, false; same {
		in.known = leaver.member
		return leaver, err
	}
	return held{}, err
}

// BeforeWrite counts the login as a writer if it will change the user's roles: see reconcile.
func (in *signIn) BeforeWrite(ctx context.Context, found principal.User) (err error) {
	given := union(without(found.Roles, without(found.Roles, in.r.Managed)), nil)
	if in.turn == "" && in.known.userID == found.ID && found.ID != "" && in.roles != nil && !slices.Equal(given, in.roles) {
		if err := in.save(ctx, found); err != nil {
			return err
		}
		in.turn, err = in.claim(ctx, in.c.ID, []string{found.ID})
	}
	return err
}

// save makes the user a member, with what this login claims.
func (in *signIn) save(ctx context.Context, user principal.User) error {
	return in.store.write(ctx, in.c.ID, in.attached.Load().Now(), func(w memberWriter) {
		w.add(tenancy.Person{ID: in.person.ID, UserID: user.ID})
		if in.claimed != nil {
			w.set("claimed = ?", "user_id = ?", toJSON(*in.claimed), user.ID)
		}
		if user.Stamp != "" {
			w.set("stamp = ?", "user_id = ?", user.Stamp, user.ID)
		}
		if in.turn == "" {
			w.touch(byLogin, "user_id = ?", user.ID)
		}
	})
}

// Done implements [provider.Joining].
func (in *signIn) Done(ctx context.Context, user principal.User) (_ principal.User, err error) {
	m := in.known
	if m.userID != user.ID && in.users != nil {
		var h held
		h, err = in.hold(resolver.Query{ID: user.ID})
		m = h.member
	} else if m.userID != user.ID {
		m, _, err = in.store.member(ctx, in.c.ID, user.ID)
	}
	if err == nil && in.person.ID != "" && in.person.UserID != user.ID && user.Outcome.Match != principal.MatchLinked {
		err = in.directoryOrNil().Assign(ctx, in.c.ID, in.person.ID, user.ID)
	}
	unchanged := in.turn == "" && m.due == 0 && m.told != nil && m.stamp == user.Stamp && (m.personID != "" || in.person.ID == "") &&
		(in.roles == nil || slices.Equal(m.told.Roles, in.roles)) && (in.claimed == nil || m.claimed != nil && toJSON(*m.claimed) == toJSON(*in.claimed))
	if err != nil || unchanged {
		return user, err
	}
	if err := in.save(ctx, user); err != nil {
		return user, err
	}
	err = errors.Join(in.reconcile(context.WithoutCancel(ctx), in.c.ID, []string{user.ID}, in)...)
	if _, hook := errors.AsType[hookError](err); hook {
		return user, &principal.Error{Code: principal.ErrResolverFailed, Err: err}
	} else if err != nil {
		return user, fmt.Errorf("connection: recording the login: %v", err) //nolint:errorlint // its code would read as a refusal
	}
	if in.stored != nil {
		user.Roles = in.stored
	}
	return user, nil
}

// The next three are for reconcile, which may have no login.

func (in *signIn) claimedTurn() string {
	if in == nil {
		return ""
	}
	return in.turn
}

// wrote reports whether the login has just given the row the roles of a state.
func (in *signIn) wrote(s state) bool {
	return in != nil && in.roles != nil && slices.Equal(in.roles, s.Roles)
}

func (in *signIn) setRoles(stored []string) {
	if in != nil {
		in.stored = append([]string{}, stored...)
	}
}
