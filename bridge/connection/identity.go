package connection

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// One person has one row. A directory's record, a provider's subject and a row are
// tied by permanent IDs. An address only introduces them the first time, since
// addresses change and are given to other people. This file is the directory's
// side of that, and signin.go is the login's.

// rows looks up and changes the rows of one connection's users, for one request.
type rows struct {
	*Registry
	ctx   context.Context
	c     tenancy.Connection
	users tenancy.Users
}

func (g *Registry) rows(ctx context.Context, c tenancy.Connection) rows {
	return rows{g, ctx, c, g.attached.Load().users}
}

func (x rows) tenant() principal.Tenant { return principal.Tenant{ID: x.c.Tenant} }

// maxKeyBytes is more than any subject or address has.
const maxKeyBytes = 512

// find returns the one row that a query matches, or one with no ID. A live row comes before a soft-deleted one.
func (x rows) find(q resolver.Query) (row resolver.Record, err error) {
	if !plain(q.Subject+q.Email, maxKeyBytes) { // no row has it, and a database may refuse to look
		return row, nil
	}
	q.Principal.Tenant, q.Source = x.tenant(), x.c.Source
	found, err := x.users.Find(x.ctx, q)
	for _, r := range found {
		if row.User.ID == "" || row.Deleted {
			row = r
		}
	}
	return row, err
}

// held is a row, and what the connection knows of it.
type held struct {
	resolver.Record
	member
	// owner is set by otherRows, for a row of another of the directory's people.
	owner tenancy.Person
}

func (h held) exists() bool { return h.User.ID != "" }

func (h held) is(other held) bool { return h.User.ID == other.User.ID }

func (h held) address() string { return principal.FoldEmail(h.User.Email) }

// hold is find, with the row's member. It forgets the member of an earlier row with that ID.
// A row that is among the known ones is returned from there.
func (x rows) hold(q resolver.Query, known ...held) (h held, err error) {
	if i := slices.IndexFunc(known, func(k held) bool { return q.ID != "" && k.User.ID == q.ID }); i >= 0 {
		return known[i], nil
	}
	if h.Record, err = x.find(q); err != nil || !h.exists() {
		return held{}, err
	}
	if i := slices.IndexFunc(known, h.is); i >= 0 {
		return known[i], nil
	}
	if h.member, _, err = x.store.member(x.ctx, x.c.ID, h.User.ID); err != nil {
		return h, err
	}
	return x.forgetEarlier(h)
}

func (x rows) forgetEarlier(h held) (_ held, err error) {
	if h.Replaces(h.stamp) {
		err = x.forget(h.member)
		h.member = member{connection: x.c.ID, userID: h.User.ID}
	}
	return h, err
}

// forget drops the member of a row that has gone, and takes the row's ID from the directory's record.
func (x rows) forget(m member) error {
	if directory := x.directoryOrNil(); directory != nil && m.personID != "" {
		if err := directory.Unassign(x.ctx, x.c.ID, m.userID); err != nil {
			return err
		}
	}
	return x.store.write(x.ctx, x.c.ID, time.Time{}, func(w memberWriter) { w.remove(m.userID) })
}

// ownRow returns the row that a directory's record was given, if that is still theirs.
func (x rows) ownRow(p tenancy.Person) (h held, err error) {
	if p.UserID == "" {
		return h, nil
	}
	if h.Record, err = x.find(resolver.Query{ID: p.UserID}); err != nil || !h.exists() {
		return held{}, err
	}
	switch h.member, _, err = x.store.member(x.ctx, x.c.ID, p.UserID); {
	case err != nil || h.personID != "" && h.personID != p.ID:
		return held{}, err
	case h.Replaces(h.stamp):
		return held{}, x.forget(h.member)
	}
	return h, nil
}

// hasAddress reports whether an address is a person's, or was until Entra soft-deleted them.
func hasAddress(p tenancy.Person, address string) bool {
	return slices.ContainsFunc(p.Addresses, func(own string) bool { return own == address || tenancy.BeforeSoftDelete(own) == address })
}

// rowsWithID returns the rows of whoever had a permanent ID in the directory, leavers included.
func (x rows) rowsWithID(id string, known ...held) (found []held, err error) {
	key := idKeyOf(x.c.Source, id)
	members, err := x.store.members(x.ctx, x.c.ID, "id_key = ?", key)
	for _, m := range members {
		if h, err := x.hold(resolver.Query{ID: m.userID}, known...); err != nil {
			return nil, err
		} else if h.idKey == key { // or the row has gone
			found = append(found, h)
		}
	}
	return found, err
}

// rowsAt returns the rows that a person's permanent ID and addresses lead to, likeliest first. It leaves out their own.
func (x rows) rowsAt(p tenancy.Person, own held) (found []held, err error) {
	var queries []resolver.Query
	if id := p.PermanentID(); id != "" {
		if !p.NewID {
			if found, err = x.rowsWithID(id, own); err != nil {
				return nil, err
			}
		}
		queries = append(queries, resolver.Query{Subject: id})
	}
	for _, address := range p.Addresses {
		queries = append(queries, resolver.Query{Email: address}, resolver.Query{Subject: address})
	}
	x.expect(queries)
	for _, q := range queries {
		h, err := x.hold(q, append(found, own)...)
		if err != nil {
			return nil, err
		}
		if h.exists() && !slices.ContainsFunc(found, h.is) {
			found = append(found, h)
		}
	}
	return slices.DeleteFunc(found, own.is), nil
}

// expect lets the first of some searches rule out the others too.
func (x rows) expect(queries []resolver.Query) {
	var all []carry.Lookup
	for _, q := range queries {
		if plain(q.Subject+q.Email, maxKeyBytes) {
			all = append(all, carry.Lookup{Subject: q.Subject, Email: q.Email})
		}
	}
	carry.LookupsOf(x.ctx).Expect(all...)
}

// otherRows divides rowsAt into the rows that may be the person's, and those of the
// directory's other people. The records in left count as the person's own.
func (x rows) otherRows(p tenancy.Person, own held, left []tenancy.Person) (free, taken []held, err error) {
	found, err := x.rowsAt(p, own)
	if len(found) == 0 {
		return nil, nil, err
	}
	var lookup tenancy.Lookup
	for _, h := range found {
		lookup.UserIDs = append(lookup.UserIDs, h.User.ID)
	}
	owners, err := x.directoryOrNil().People(x.ctx, x.c, lookup)
	for _, same := range append([]tenancy.Person{p}, left...) {
		owners = slices.DeleteFunc(owners, func(owner tenancy.Person) bool { return owner.ID == same.ID })
	}
	for _, h := range found {
		h.owner = only(owners, func(owner tenancy.Person) bool { return owner.UserID == h.User.ID })
		isAnotherLeaver := h.personID == noPerson && compareIDs(h.idKey, idKeyOf(x.c.Source, p.PermanentID())) != samePerson
		if h.owner.ID != "" || isAnotherLeaver {
			taken = append(taken, h)
		} else {
			free = append(free, h)
		}
	}
	return free, taken, err
}

func (s service) WithID(d sqldb.Dialect, c tenancy.Connection, p tenancy.Person) (from string, args []any) {
	return s.g.store.names(d, "FROM {connections_users} WHERE id_key = ? AND connection_id = ?"), []any{idKeyOf(c.Source, p.PermanentID()), c.ID}
}

func (s service) SameProvider(ctx context.Context, c tenancy.Connection, userID string) (bool, error) {
	m, _, err := s.g.store.member(ctx, c.ID, userID)
	return m.idKey == "" || strings.HasPrefix(m.idKey, random.Digest(c.Source)), err
}

// RowsOf leaves out a row that has moved to another connection's domain.
func (s service) RowsOf(ctx context.Context, c tenancy.Connection, p tenancy.Person) (all []principal.User, err error) {
	x := s.g.rows(ctx, c)
	if !c.Covers(p.Address) { // the connection is no longer trusted for them
		return nil, nil
	}
	own, err := x.ownRow(p)
	var found []held
	if err == nil && (p.Active || own.stamp == "") { // an inactive person's addresses may have passed to others since
		found, _, err = x.otherRows(p, own, nil)
	}
	if err != nil {
		return nil, err
	}
	found = slices.DeleteFunc(found, func(h held) bool { return h.barred && h.personID != "" && h.personID != p.ID }) // other leavers
	if own.exists() {
		found = slices.Insert(found, 0, own)
	}
	for _, h := range found {
		var holder *record
		if !c.Covers(h.User.Email) {
			if holder, _, err = s.g.store.lookUp(ctx, domainOf(h.User.Email), ""); err != nil {
				return nil, err
			}
		}
		if holder == nil {
			all = append(all, x.stamped(h))
		}
	}
	return all, nil
}

// stamped gives a row its generation if it has none yet, so that a record or a bar does not
// pass to a later row with its ID. If that fails, the request goes on with what the row shows.
func (x rows) stamped(h held) principal.User {
	if h.Generation.Missing {
		e := resolver.Edit{UserID: h.User.ID, Tenant: x.tenant(), Stamp: h.User.Stamp, NeedStamp: true}
		if user, err := x.users.Edit(x.ctx, e); err == nil {
			return user
		}
	}
	return h.User
}

// placing is one request that finds the row of an active person. Its fields are the arguments of Place.
type placing struct {
	rows
	was, now tenancy.Person
	left     []tenancy.Person
}

func (s service) Place(
	w http.ResponseWriter, r *http.Request, c tenancy.Connection, was, now tenancy.Person, left []tenancy.Person,
) (at tenancy.Place, err error) {
	r = r.WithContext(s.g.attached.Load().flow.Logins.WithLookups(r.Context()))
	x := placing{s.g.rows(r.Context(), c), was, now, left}
	row, inTheWay, at, err := x.choose()
	if err = cmp.Or(err, x.onlyKnown(row, was, now)); err != nil {
		return at, err
	}
	for _, h := range inTheWay {
		if err := x.retire(h); err != nil {
			return at, err
		}
	}
	if row.barred {
		if err := x.endSessions(x.ctx, row.member); err != nil {
			return at, err
		}
	}
	if !row.exists() {
		if at.Row, err = x.adopt(w, r, now, now.Address); err != nil {
			return at, err
		}
		vacate := func() error {
			_, err := x.hold(resolver.Query{ID: at.Row.ID})
			return err
		}
		if at.Row.Outcome.Match != principal.MatchProvisioned { // a login has just made it
			return at, vacate()
		}
		at.Vacate = vacate
		return at, nil
	}
	if row.User.ID != was.UserID && slices.Contains(now.Addresses, row.address()) {
		if at.Row, err = x.adopt(w, r, now, row.address()); err != nil {
			return at, err
		}
		now.Name = ""
	} else {
		at.Row = x.stamped(row)
	}
	at.Undo, err = x.edit(row, was, now)
	return at, err
}

// choose returns the person's row, which is zero if they need a new one, and the leavers' rows that have their address.
func (x placing) choose() (row held, inTheWay []held, at tenancy.Place, err error) {
	if row, err = x.ownRow(x.was); err != nil {
		return row, nil, at, err
	}
	if row.exists() && !x.was.Active && x.compare(row) == otherPerson {
		row, at.Successor = held{}, true
	}
	var free, taken []held
	if !row.exists() || movesAddress(row, x.was, x.now) {
		if free, taken, err = x.otherRows(x.now, row, x.left); err != nil {
			return row, nil, at, err
		}
	}
	mayBeTheirs := func(h held) bool { // with no ID to say so, someone who never left is not a leaver who returns
		return !h.barred || x.compare(h) == samePerson || x.compare(h) == cannotTell && !x.was.Active
	}
	if i := slices.IndexFunc(free, mayBeTheirs); i >= 0 && !row.exists() {
		row = free[i]
	}
	if !row.exists() && x.was.ID != "" && !at.Successor {
		// The app has deleted their row, unless a login showed that it was a leaver's.
		if m, _, err := x.store.member(x.ctx, x.c.ID, x.was.UserID); err != nil || m.personID != noPerson {
			return row, nil, at, cmp.Or(err, tenancy.ErrRowGone)
		}
	}
	inTheWay = slices.DeleteFunc(append(free, taken...), func(h held) bool { return h.is(row) || !x.givesWay(h) })

	at.Row, at.Returns, at.Waiting = row.User, row.barred && (!x.was.Active || row.User.ID != x.was.UserID), row.waiting
	if at.Returns {
		hasOpaqueSubject := row.Subject != "" && !x.linkedByAddress(row)
		at.Waiting = hasOpaqueSubject && x.compare(row) == cannotTell
		at.Shut = at.Waiting && row.User.ID != x.was.UserID
	}
	if row.personID != noPerson {
		at.Former = row.personID
	}
	return row, inTheWay, at, nil
}

// givesWay reports whether a row is a leaver's that must give up the person's address. While
// the directory still lists that leaver, it must have shown that the two are not one.
func (x placing) givesWay(h held) bool {
	if !h.barred || h.address() != x.now.Address {
		return false
	}
	likeness := x.compare(h)
	return h.owner.ID == "" || likeness == otherPerson || likeness == cannotTell && hasAddress(h.owner, x.now.Address)
}

// compare goes by the permanent IDs of a row and of the person.
func (x placing) compare(h held) likeness {
	key := h.idKey
	for _, p := range append([]tenancy.Person{x.was, h.owner}, x.left...) {
		if key == "" && !h.waiting && p.UserID == h.User.ID { // a record from before there were members
			key = idKeyOf(x.c.Source, p.PermanentID())
		}
	}
	return compareIDs(key, idKeyOf(x.c.Source, x.now.PermanentID()))
}

func (x placing) linkedByAddress(h held) bool {
	subject := principal.FoldEmail(h.Subject)
	return subject == h.address() || hasAddress(x.now, subject)
}

// movesAddress reports whether a request gives a row another address. What the directory
// has not changed stays as the app has it, and Entra's soft delete is no new address.
func movesAddress(row held, was, now tenancy.Person) bool {
	alreadyThere := row.address() == now.Address || row.address() == tenancy.BeforeSoftDelete(now.Address)
	return !alreadyThere && (was.Address != now.Address || !was.Active)
}

// adopt takes the row that has an address as a login would, or creates one. It
// stores no link, for only a login knows the subject.
func (x rows) adopt(w http.ResponseWriter, r *http.Request, p tenancy.Person, address string) (principal.User, error) {
	row, err := x.attached.Load().flow.Logins.Provision(w, r, x.c.ID, principal.UserPrincipal{
		Source: x.c.Source, Via: principal.ViaSCIM, May: principal.MayAdopt | principal.MayProvision, Reach: x.reach(), Tenant: x.tenant(),
		Email: address, EmailVerified: true, Name: p.Name, FirstName: p.FirstName, LastName: p.LastName,
	})
	if err == nil && !x.c.Covers(row.Email) { // a resolver of the host's may not heed Reach
		err = tenancy.ErrOutside
	}
	return row, err
}

func (x rows) reach() principal.Reach {
	return (&record{Domains: x.c.Domains, Managed: x.c.Managed}).reach()
}

// edit writes what the directory has changed, so that the rest stays as the app has it.
func (x rows) edit(row held, was, now tenancy.Person) (undo func(context.Context) error, err error) {
	switch {
	case x.c.Covers(row.User.Email), row.barred && isRetired(row.User.Email):
	case row.barred: // letting them back in is all that the connection may do
		return nil, nil
	default:
		return nil, tenancy.ErrOutside
	}
	e := resolver.Edit{UserID: row.User.ID, Tenant: x.tenant()}
	back := e
	if now.Name != "" && now.Name != row.User.Name {
		e.Name, back.Name = &now.Name, &row.User.Name
	}
	if movesAddress(row, was, now) {
		e.Email, back.Email = &now.Address, &row.User.Email
	}
	if x.c.Covers(row.User.Email) {
		e.Reach = x.reach()
	}
	if e.Name != nil || e.Email != nil {
		if _, err := x.users.Edit(x.ctx, e); err != nil {
			return nil, err
		}
		undo = func(ctx context.Context) error {
			_, err := x.users.Edit(ctx, back)
			return err
		}
	}
	// A subject that is an address must not stay behind, for whoever has that address next.
	if subject := principal.FoldEmail(row.Subject); hasAddress(was, subject) && !hasAddress(now, subject) {
		err = x.users.Unlink(x.ctx, x.link(row.User.ID, ""))
	}
	return undo, err
}

func (x rows) link(userID, subject string) resolver.Link {
	return resolver.Link{UserID: userID, Source: x.c.Source, Subject: subject, Tenant: x.tenant()}
}

// retiredEnding is reserved for names that can never exist (RFC 2606), so no mail goes there.
const retiredEnding = ".invalid"

func isRetired(address string) bool { return strings.HasSuffix(address, retiredEnding) }

// retire takes a leaver's address from their row, for a successor. The row stays
// shut. kim@acme.test becomes kim@acme.test.left-7902699b.invalid, which the host can
// undo. Where the column is too short for that, it becomes kim@7902.invalid.
func (x rows) retire(h held) (err error) {
	if principal.FoldEmail(h.Subject) == h.address() {
		err = x.users.Unlink(x.ctx, x.link(h.User.ID, ""))
	}
	if err == nil && h.stamp == "" { // a bar with no stamp holds only in the connection's domains
		err = x.store.write(x.ctx, x.c.ID, time.Time{}, func(w memberWriter) {
			w.add(tenancy.Person{UserID: h.User.ID})
			w.setStamp(h.User)
		})
	}
	if err != nil || !x.c.Covers(h.User.Email) {
		return err
	}
	mark := fmt.Sprintf("%x", sha256.Sum256([]byte(h.User.ID)))
	local, _, _ := strings.Cut(h.User.Email, "@")
	for _, address := range []string{h.User.Email + ".left-" + mark[:8] + retiredEnding, local + "@" + mark[:4] + retiredEnding} {
		var stored principal.User
		stored, err = x.users.Edit(x.ctx, resolver.Edit{UserID: h.User.ID, Tenant: x.tenant(), Email: &address})
		if err == nil && isRetired(stored.Email) { // a short column refuses it, or cuts it
			break
		}
	}
	return err
}
