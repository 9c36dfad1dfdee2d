package connection

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// signIn is one login by a connection. See identity.go for the rules by which it finds its row.
type signIn struct {
	rows
	r *record
	p *principal.UserPrincipal
	// first is what the login began by reading.
	first standing
	// subject is the login's. Until it is admitted, p may have in its place the one that its row is still linked to.
	subject string
	// addresses are the verified ones, folded. byAddress is set for a NameID that is one of them.
	addresses []string
	byAddress bool
	// claimed is nil if the login does not say which groups they are in.
	claimed *claimed

	// person is the directory's, if it has them. needsRow is set if their record has no row.
	person   tenancy.Person
	needsRow bool
	// row is the one that the login is expected to get. It is zero if that is left to the resolver.
	row held
	// repairs are the writes without which the resolver would not find that row, and repaired is what they do to rows.
	repairs  []func() error
	repaired carry.Repairs

	// roles are what the resolver is given to write, unless they are nil. found are the
	// row's roles before that, and stored, unless nil, its roles after a later write.
	roles, found, stored []string
	// turn is set once the login has counted itself as a writer of roles.
	turn string
	// added is the member that the login has just added, until its job has taken that.
	added *member
}

// Join implements [provider.Connections]. p.Roles are the provider's own when it
// is called, and the app's when it returns.
func (g bridgeView) Join(ctx context.Context, p *principal.UserPrincipal) (provider.Joining, error) {
	linked, first, err := g.readFirst(ctx, *p)
	r := first.r
	if errors.Is(err, errNotFound) || err == nil && (r.Deleted || r.source() != p.Source || !r.Enabled) {
		err = principal.Errorf(principal.ErrForbidden, "%s is off or replaced", p.Source)
	}
	if err != nil {
		return nil, err
	}
	if err := g.rows(ctx, r.scope()).respell(p); err != nil {
		return nil, err
	}
	g.warnOfJoinedValue(ctx, r, *p)
	in := g.newSignIn(ctx, r, p)
	if in.first = first; in.users != nil {
		if err := in.identify(linked); err != nil {
			return nil, err
		}
	}
	if err := in.onlyLinked(p); err != nil {
		return nil, err
	}
	if err := in.mapRoles(); err != nil {
		return nil, err
	}
	if len(in.repairs) == 0 || carry.LookupsOf(ctx).Promise(in.repaired) {
		return in, nil
	}
	return in, in.repairEarly()
}

// readFirst returns the row that p's subject is linked to, if there is one, and then the connection with that row's member.
func (g *Registry) readFirst(ctx context.Context, p principal.UserPrincipal) (linked resolver.Record, first standing, err error) {
	id, _, _ := strings.Cut(strings.TrimPrefix(p.Source, principal.SourceConnection), "/")
	if !setting.ValidName(id) {
		return linked, first, errNotFound
	}
	idKeys := [2]string{idKeyOf(p.Source, p.Subject), idKeyOf(p.Source, cmp.Or(p.ExternalID, p.Subject))}
	for x := g.rows(ctx, tenancy.Connection{ID: id, Source: p.Source, Tenant: p.Tenant.ID}); ; x.c.Tenant = first.r.Tenant {
		var findErr error
		if x.users != nil {
			linked, findErr = x.find(resolver.Query{Subject: p.Subject})
		}
		// The row was looked for in the right place unless the connection has just got another tenant.
		if first, err = g.store.standing(ctx, id, linked.User.ID, idKeys); err != nil || first.r.Tenant == x.c.Tenant {
			return linked, first, cmp.Or(err, findErr)
		}
	}
}

func (g *Registry) newSignIn(ctx context.Context, r *record, p *principal.UserPrincipal) *signIn {
	in := &signIn{rows: g.rows(ctx, r.scope()), r: r, p: p, subject: p.Subject}
	if p.EmailVerified { // or they may be someone else's
		for _, address := range append([]string{p.Email}, p.OtherEmails...) {
			in.addresses = append(in.addresses, principal.FoldEmail(address))
		}
	}
	in.byAddress = r.Provider.Protocol == protocolSAML && slices.Contains(in.addresses, p.Subject)

	// No claim means no groups, since providers drop the claim with the last of them.
	// But if another process serves SCIM, the provider may leave groups to that.
	leftToSCIM := p.Groups == nil && p.Roles == nil && len(r.SCIMTokens) > 0 && g.directoryOrNil() == nil
	if !p.GroupsUnknown && !leftToSCIM {
		in.claimed = &claimed{Groups: union(p.Groups, nil), Roles: union(p.Roles, nil)}
	}
	return in
}

// identify finds the login's person and their row, and points the principal at it.
func (in *signIn) identify(linked resolver.Record) (err error) {
	if in.row, err = in.linkedRow(linked); err != nil {
		return err
	}
	outsideDirectory := len(in.r.SCIMTokens) == 0 && in.row.told != nil && in.row.personID == ""
	if directory := in.directoryOrNil(); directory != nil && !outsideDirectory {
		if err = in.findPerson(directory); err == nil && in.person.ID != "" {
			err = in.followPerson()
		}
	}
	if in.byAddress && in.c.Covers(in.row.Subject) { // Done moves the link to the address that they have now
		in.p.Subject = in.row.Subject
	}
	return err
}

// linkedRow returns the row that the subject is linked to. A subject that is an
// address also finds a link that an earlier release stored in another case.
func (in *signIn) linkedRow(linked resolver.Record) (held, error) {
	if linked.User.ID != "" {
		return in.forgetEarlier(held{Record: linked, member: in.first.m})
	}
	var queries []resolver.Query
	if in.byAddress {
		var sent struct{ NameID []string }
		_ = in.p.Claims.Decode(&sent) // without one, the other spellings are still tried
		for _, spelling := range union(sent.NameID, []string{in.p.Email}) {
			if spelling != in.subject && principal.FoldEmail(spelling) == in.subject {
				queries = append(queries, resolver.Query{Subject: spelling})
			}
		}
		queries = append(queries, resolver.Query{Email: in.subject})
	}
	for _, q := range queries {
		if h, err := in.hold(q); err != nil || h.exists() && (q.Email == "" || principal.FoldEmail(h.Subject) == in.subject) {
			return h, err
		}
	}
	return held{}, nil
}

// findPerson looks in the directory: by the link, else by a permanent ID, else by an address.
func (in *signIn) findPerson(directory tenancy.Directory) (err error) {
	ids := without([]string{in.subject, in.p.ExternalID}, []string{""})
	lookup := tenancy.Lookup{ExternalIDs: ids, Addresses: in.addresses}
	if in.row.exists() {
		lookup.UserIDs = []string{in.row.User.ID}
	}
	people, err := directory.People(in.ctx, in.c, lookup)
	if err != nil {
		return err
	}
	if linked := in.row; linked.exists() {
		in.person = only(people, func(p tenancy.Person) bool {
			return p.ID == linked.personID || linked.personID == "" && p.UserID == linked.User.ID
		})
		isRehired, err := in.isRehired(people)
		switch {
		case err != nil:
			return err
		case isRehired:
			in.planShut(linked)
			fallthrough
		case in.byAddress && addressHasPassed(in.subject, linked, in.person, people):
			in.repairs = append(in.repairs, func() error { return in.users.Unlink(in.ctx, in.link(linked.User.ID, "")) })
			in.row, in.repaired.Unlinked = held{}, append(in.repaired.Unlinked, linked.User.ID)
		case linked.waiting && len(in.addresses) > 0 && in.personAtAddress(people).ID != in.person.ID:
			return in.errDeactivated() // the address that came back is not this leaver's any more
		case in.person.ID != "", linked.personID != "": // the directory has them, or has deleted them
			return nil
		}
	}

	if in.person, err = in.personWithID(people, ids); err != nil || in.person.ID != "" {
		return err
	}
	if !in.row.exists() && in.first.knowsID {
		if err := in.refuseLeaver(ids); err != nil {
			return err
		}
	}
	in.person = in.personAtAddress(people)
	return nil
}

func (in *signIn) personAtAddress(people []tenancy.Person) tenancy.Person {
	for _, address := range in.addresses {
		if holder := holderOf(address, people); holder.ID != "" {
			return holder
		}
	}
	return tenancy.Person{}
}

// isRehired reports whether a leaver's opaque subject has come back at the address of an active record, which
// no ID could tie to their row, and which no other subject has signed in to. Their link then moves there.
func (in *signIn) isRehired(people []tenancy.Person) (bool, error) {
	leaver, holder := in.row, in.personAtAddress(people)
	hasLeft, isListedAgain := leaver.barred || leaver.waiting, holder.Active && holder.ID != in.person.ID
	if !hasLeft || !isListedAgain || in.byAddress {
		return false, nil
	}
	key := cmp.Or(leaver.idKey, idKeyOf(in.c.Source, in.person.PermanentID()))
	if compareIDs(key, idKeyOf(in.c.Source, holder.PermanentID())) != cannotTell {
		return false, nil
	}
	own, err := in.ownRow(holder)
	return own.Subject == "" || own.waiting, err
}

// addressHasPassed reports whether an address that a row is linked to is no longer
// its owner's. owner is zero if the directory has no record for the row.
func addressHasPassed(address string, row held, owner tenancy.Person, people []tenancy.Person) bool {
	if holder := holderOf(address, people); holder.Active && holder.ID != owner.ID {
		return owner.ID != "" || row.barred
	}
	return owner.Active && !hasAddress(owner, address)
}

// holderOf returns the person with the best claim to an address, or no one if two have the same.
// An active person comes first, and then the one who has it earlier among their addresses.
func holderOf(address string, people []tenancy.Person) tenancy.Person {
	for _, active := range []bool{true, false} {
		for _, holds := range []func(tenancy.Person) bool{
			func(p tenancy.Person) bool { return p.Address == address },
			func(p tenancy.Person) bool { return p.UserName == address },
			func(p tenancy.Person) bool {
				return slices.Contains(p.Addresses, address) || !p.Active && hasAddress(p, address)
			},
		} {
			if holder := only(people, func(p tenancy.Person) bool { return p.Active == active && holds(p) }); holder.ID != "" {
				return holder
			}
		}
	}
	return tenancy.Person{}
}

// only returns the one person who matches, or no one.
func only(people []tenancy.Person, matches func(tenancy.Person) bool) tenancy.Person {
	if people = slices.DeleteFunc(slices.Clone(people), func(p tenancy.Person) bool { return !matches(p) }); len(people) == 1 {
		return people[0]
	}
	return tenancy.Person{}
}

// personWithID returns whoever has one of the login's IDs, unless they got it under an earlier provider.
func (in *signIn) personWithID(people []tenancy.Person, ids []string) (tenancy.Person, error) {
	person := only(people, func(p tenancy.Person) bool { return slices.Contains(ids, p.PermanentID()) })
	if person.ID == "" || in.r.Swaps == 0 {
		return person, nil
	}
	m, _, err := in.store.member(in.ctx, in.c.ID, person.UserID)
	if err != nil || m.idKey != idKeyOf(in.c.Source, person.PermanentID()) {
		return tenancy.Person{}, err
	}
	return person, nil
}

// refuseLeaver refuses someone whose record has gone, and who never signed in before that.
func (in *signIn) refuseLeaver(ids []string) error {
	for _, id := range ids {
		found, err := in.rowsWithID(id)
		if err != nil {
			return err
		} else if slices.ContainsFunc(found, func(h held) bool { return h.barred }) {
			return in.errDeactivated()
		}
	}
	return nil
}

func (in *signIn) errDeactivated() error {
	return principal.Errorf(principal.ErrDeactivated, "the directory of connection %s has deactivated this person", in.c.ID)
}

// followPerson leads the login to the row of its person.
func (in *signIn) followPerson() (err error) {
	person, linked, own := in.person, in.row, in.row
	if linked.User.ID != person.UserID {
		if own, err = in.ownRow(person); err != nil {
			return err
		}
	}
	// A row with no link, as under a new provider, has no subject to say that this is someone else.
	switch isBack := linked.exists() && linked.personID == own.personID || own.Subject == ""; {
	case !person.Active && (own.barred || !own.exists()): // whichever row the login would get
		return in.errDeactivated()
	case own.waiting && isBack:
		if !linked.exists() {
			in.row = own
		}
		in.row.barred, in.row.waiting, in.row.due = false, false, dueInRequest // as letBackIn leaves it, with work for Done
		if err := in.letBackIn(); err != nil {
			return err
		}
	case own.waiting:
		in.planShut(own)
		own = held{}
	}
	in.needsRow = !own.exists()
	if linked.exists() && linked.User.ID != own.User.ID { // two rows stand for them, and this one is the login's
		return nil
	}

	address := principal.FoldEmail(own.User.Email)
	foundByAddress := slices.Contains(person.Addresses, address)
	if !in.row.exists() {
		in.row = own
	}
	if own.exists() && own.Subject == "" && !foundByAddress { // they have changed their address in the app
		in.repairs = append(in.repairs, func() error { return in.users.Relink(in.ctx, in.link(own.User.ID, in.subject)) })
		in.repaired.Linked = own.User.ID
	}
	if !foundByAddress {
		address = person.Address
	}
	if p := in.p; in.c.Covers(address) && (address != principal.FoldEmail(p.Email) || !p.EmailVerified) {
		p.Email, p.EmailVerified, p.OtherEmails = address, true, nil
	}
	return nil
}

// letBackIn is for an address that came back with no ID to compare, once the subject has shown that it is the leaver.
func (in *signIn) letBackIn() error {
	return in.store.write(in.ctx, in.c.ID, in.attached.Load().Now(), func(w memberWriter) {
		w.unbar("waiting AND person_id = ?", in.person.ID)
		w.touch(byLogin, "waiting AND person_id = ?", in.person.ID)
		w.set("waiting = FALSE", "person_id = ?", in.person.ID)
	})
}

func (in *signIn) planShut(leaver held) {
	in.repairs = append(in.repairs, func() error { return in.shutForGood(leaver) })
	if leaver.waiting {
		in.repaired.Retired = append(in.repaired.Retired, leaver.User.ID)
	}
}

// shutForGood parts a leaver's row from the directory's record, so that no later holder of its address gets it.
func (in *signIn) shutForGood(leaver held) error {
	if leaver.waiting { // someone else needs that address now
		if err := in.retire(leaver); err != nil {
			return err
		}
	}
	const theirRows = "(user_id = ? OR waiting AND person_id = ?)"
	userID, personID := leaver.User.ID, leaver.personID
	err := in.store.write(in.ctx, in.c.ID, in.attached.Load().Now(), func(w memberWriter) {
		w.bar(theirRows, userID, personID)
		w.touch(byLeaver, theirRows, userID, personID)
		w.set("ending = TRUE, waiting = FALSE, person_id = ?", theirRows, noPerson, userID, personID)
	})
	if err != nil {
		return err
	}
	return in.finish(in.ctx, in.c.ID, byLeaver)
}

// mapRoles puts the app's roles in the principal.
func (in *signIn) mapRoles() error {
	m := in.row.member
	m.personID, m.claimed = cmp.Or(in.person.ID, m.personID), cmp.Or(in.claimed, m.claimed)
	states, err := in.statesOf(in.ctx, in.r, []member{m}, in.claimed != nil)
	if err != nil {
		return err
	}
	in.p.Roles, in.p.Reach = nil, in.r.reach()
	if len(in.r.Managed) > 0 && !states[0].unknown {
		in.roles = append([]string{}, states[0].Roles...)
		in.p.Roles, in.p.May = slices.Clone(in.roles), in.p.May|principal.MaySyncRoles
	}
	return nil
}

// repairEarly is for a resolver of the host's, which must find the repairs made.
// It first asks what it can of what would refuse the login there.
func (in *signIn) repairEarly() error {
	user := in.row.User
	switch {
	case in.row.Deleted:
		return principal.Errorf(principal.ErrDeactivated, "user %q is soft-deleted", user.ID)
	case in.row.Inactive:
		return principal.Errorf(principal.ErrUserInactive, "user %q is inactive", user.ID)
	case !in.row.exists():
		user = principal.User{Email: in.p.Email, Name: in.p.Name, Outcome: principal.Outcome{Match: principal.MatchProvisioned}}
	}
	if err := (bridgeView{in.Registry}).Admit(in.ctx, in.c.Source, user); err != nil {
		return err
	}
	if admitter, ok := in.users.(resolver.Admitter); ok && admitter.Admission() != nil {
		if err := admitter.Admission()(in.ctx, in.p.Clone(), user); err != nil {
			return web.WithCode(err, principal.ErrResolverFailed)
		}
	}
	return in.repair()
}

func (in *signIn) repair() error {
	for ; len(in.repairs) > 0; in.repairs = in.repairs[1:] {
		if err := in.repairs[0](); err != nil {
			return err
		}
	}
	return nil
}

// Admit implements [provider.Joining]. What the login has just read is enough to admit the usual user: one
// whose link led to them, or who is new. Done looks for a bar on a new user's ID. Anyone else is read afresh.
func (in *signIn) Admit(ctx context.Context, user principal.User) error {
	match, read := user.Outcome.Match, in.first.m
	isUsual := match == principal.MatchProvisioned || match == principal.MatchLinked && user.ID == read.userID && !read.barred
	isLeaving := in.person.ID != "" && !in.person.Active
	isCurrent := carry.LookupsOf(ctx).Recent() && len(in.repairs) == 0
	if isUsual && isCurrent && !isLeaving && slices.Contains(in.r.Domains, domainOf(user.Email)) {
		return nil
	}
	return bridgeView{in.Registry}.Admit(ctx, in.c.Source, user)
}

// BeforeWrite keeps the directory's person to their row, and makes the repairs.
// It counts the login as a writer if it will change their roles: see [job].
func (in *signIn) BeforeWrite(ctx context.Context, found principal.User) (err error) {
	in.found = found.Roles
	isExpected := found.ID != "" && found.ID == in.row.userID
	if !isExpected && in.person.ID != "" && in.row.exists() && !in.row.Deleted { // or they would have two rows
		return principal.Errorf(principal.ErrIdentityConflict,
			"this person is user %q, who was renamed during the login, or is linked to another subject", in.row.User.ID)
	}
	if err := in.repair(); err != nil {
		return err
	}
	if in.turn != "" || !isExpected || in.roles == nil || slices.Equal(among(found.Roles, in.r.Managed), in.roles) {
		return nil
	}
	// A table with no role column, or with room for one role, differs at every login.
	if in.isRecorded(in.row.member, found.ID) {
		if now, _, err := in.store.member(ctx, in.c.ID, found.ID); err != nil || in.isRecorded(now, found.ID) {
			return err
		}
	}
	if err = in.save(ctx, found); err == nil {
		in.turn, err = in.claim(ctx, in.c.ID, []string{found.ID})
	}
	return err
}

// isRecorded reports whether a member has no work left, and has all that this login says.
func (in *signIn) isRecorded(m member, userID string) bool {
	if m.userID != userID || m.due != 0 || m.told == nil || m.personID == "" && in.person.ID != "" {
		return false
	}
	sameRoles := in.roles == nil || slices.Equal(m.told.Roles, in.roles)
	sameClaims := in.claimed == nil || m.claimed != nil && toJSON(*m.claimed) == toJSON(*in.claimed)
	return sameRoles && sameClaims
}

// column is what the table of members holds for some claims, which may be nil.
func (c *claimed) column() sql.NullString {
	if c == nil {
		return sql.NullString{}
	}
	return sql.NullString{String: toJSON(*c), Valid: true}
}

// save makes the user a member, with what this login claims.
//
// It needs no transaction: the first statement alone makes a member of whom nothing is known, and the login fails.
func (in *signIn) save(ctx context.Context, user principal.User) error {
	now := in.attached.Load().Now()
	return in.store.writeOne(ctx, in.c.ID, now, func(w memberWriter) {
		w.add(tenancy.Person{ID: in.person.ID, UserID: user.ID})
		assignments, args := "claimed = COALESCE(?, claimed), stamp = COALESCE(NULLIF(?, ''), stamp)", []any{in.claimed.column(), user.Stamp}
		if in.turn == "" {
			assignments, args = assignments+", "+touched, append(args, w.touchArgs(byLogin)...)
		}
		w.set(assignments, "user_id = ?", append(args, user.ID)...)
	})
}

// Done implements [provider.Joining].
func (in *signIn) Done(ctx context.Context, user principal.User) (principal.User, error) {
	hasWork, err := in.addStranger(ctx, user)
	if err == nil && !hasWork {
		hasWork, err = in.update(ctx, user)
	}
	if err != nil || !hasWork {
		return user, err
	}
	job := job{Registry: in.Registry, id: in.c.ID, turn: in.turn, login: in}
	failures, hookFailures := job.run(context.WithoutCancel(ctx), []string{user.ID})
	switch {
	case len(hookFailures) > 0:
		return user, &principal.Error{Code: principal.ErrResolverFailed, Err: hookFailures[0]}
	case len(failures) > 0:
		return user, fmt.Errorf("connection: recording the login: %v", errors.Join(failures...)) //nolint:errorlint // or it reads as a refusal
	case in.stored != nil:
		user.Roles = in.stored
	}
	return user, nil
}

// addStranger records, in one statement, a user of whom the connection knows nothing. It reports whether they were one.
func (in *signIn) addStranger(ctx context.Context, user principal.User) (added bool, err error) {
	isNew := user.Outcome.Match == principal.MatchProvisioned
	if (isNew || in.users != nil) && in.row.userID != user.ID && in.turn == "" && !in.needsRow && in.p.Subject == in.subject {
		m := member{
			connection: in.c.ID, userID: user.ID, stamp: user.Stamp, personID: in.person.ID, claimed: in.claimed,
			busy: 1, due: in.attached.Load().Now().Add(workTime).UnixMilli(),
		}
		turn := random.Token()
		if added, err = in.store.addClaimed(ctx, in.r, m, turn); added {
			in.turn, in.added = turn, &m
		}
	}
	if isNew && !added && err == nil { // Admit left this to be asked
		err = bridgeView{in.Registry}.Admit(ctx, in.c.Source, user)
	}
	return added, err
}

// update records what the login says of any other user. It reports whether that has left work to do.
func (in *signIn) update(ctx context.Context, user principal.User) (hasWork bool, err error) {
	m, err := in.memberOf(user)
	if err == nil && in.p.Subject != in.subject {
		in.p.Subject = in.subject
		err = in.users.Relink(ctx, in.link(user.ID, in.subject))
	}
	if err == nil && in.needsRow {
		err = in.assign(ctx, user)
	}
	wroteRoles := in.turn != "" || !slices.Equal(among(in.found, in.r.Managed), among(user.Roles, in.r.Managed))
	if err != nil || !wroteRoles && m.stamp == user.Stamp && in.isRecorded(m, user.ID) {
		return false, err
	}
	return true, in.save(ctx, user)
}

// assign gives the directory's person the login's row. A deactivation that came first could not reach that row, so this bars it.
func (in *signIn) assign(ctx context.Context, user principal.User) error {
	directory := in.directoryOrNil()
	if err := directory.Assign(ctx, in.c.ID, in.person.ID, user.ID); err != nil {
		return err
	}
	now, err := directory.People(ctx, in.c, tenancy.Lookup{UserIDs: []string{user.ID}})
	if err != nil || len(now) > 0 && now[0].Active {
		return err
	}
	err = in.store.write(ctx, in.c.ID, in.attached.Load().Now(), func(w memberWriter) {
		w.add(tenancy.Person{ID: in.person.ID, UserID: user.ID})
		w.setStamp(user)
		w.bar("user_id = ?", user.ID)
		w.set("ending = TRUE", "user_id = ?", user.ID)
		w.touch(byLeaver, "user_id = ?", user.ID)
	})
	if err != nil {
		return err
	}
	return cmp.Or(in.finish(ctx, in.c.ID, byLeaver), in.errDeactivated())
}

// memberOf returns the member of the row that the login got.
func (in *signIn) memberOf(user principal.User) (member, error) {
	switch {
	case in.row.userID == user.ID:
		return in.row.member, nil
	case in.users == nil:
		m, _, err := in.store.member(in.ctx, in.c.ID, user.ID)
		return m, err
	}
	h, err := in.hold(resolver.Query{ID: user.ID})
	return h.member, err
}
