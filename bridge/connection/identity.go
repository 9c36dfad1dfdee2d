package connection

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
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
}

func (h held) exists() bool { return h.User.ID != "" }

// hold is find, with the row's member. It forgets the member of an earlier row with that ID.
func (x rows) hold(q resolver.Query) (h held, err error) {
	if h.Record, err = x.find(q); err != nil || !h.exists() {
		return held{}, err
	}
	if h.member, _, err = x.store.member(x.ctx, x.c.ID, h.User.ID); err == nil && h.Replaces(h.stamp) {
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

// otherRows returns the rows that a person's permanent ID and addresses lead to,
// likeliest first. It leaves out those that belong to another of the directory's people.
func (x rows) otherRows(p tenancy.Person, ignore ...tenancy.Person) (found []held, err error) {
	var queries []resolver.Query
	if id := p.PermanentID(); id != "" {
		known, err := x.store.members(x.ctx, x.c.ID, "id_key = ?", idKeyOf(x.c.Source, id))
		if err != nil {
			return nil, err
		}
		for _, m := range known {
			queries = append(queries, resolver.Query{ID: m.userID})
		}
		queries = append(queries, resolver.Query{Subject: id})
	}
	byMember := len(queries) - 1
	for _, address := range p.Addresses {
		queries = append(queries, resolver.Query{Email: address}, resolver.Query{Subject: address})
	}
	var userIDs []string
	for i, q := range queries {
		h, err := x.hold(q)
		if err != nil {
			return nil, err
		}
		if h.exists() && !slices.Contains(userIDs, h.User.ID) && (i >= byMember || h.idKey != "") {
			found, userIDs = append(found, h), append(userIDs, h.User.ID)
		}
	}
	if len(found) == 0 {
		return nil, nil
	}
	owners, err := x.directoryOrNil().People(x.ctx, x.c, tenancy.Lookup{UserIDs: userIDs})
	return slices.DeleteFunc(found, func(h held) bool {
		return h.personID == noPerson && h.idKey != idKeyOf(x.c.Source, p.PermanentID()) || slices.ContainsFunc(owners, func(owner tenancy.Person) bool {
			return owner.UserID == h.User.ID && owner.ID != p.ID && !slices.ContainsFunc(ignore, func(left tenancy.Person) bool { return left.ID == owner.ID })
		})
	}), err
}

func (s service) SameProvider(ctx context.Context, c tenancy.Connection, userID string) (bool, error) {
	m, _, err := s.g.store.member(ctx, c.ID, userID)
	_, known := compareIDs(m.idKey, idKeyOf(c.Source, "any"))
	return known || m.idKey == "", err
}

// RowsOf leaves out a row that has moved to another connection's domain.
func (s service) RowsOf(ctx context.Context, c tenancy.Connection, p tenancy.Person) (all []principal.User, err error) {
	x := s.g.rows(ctx, c)
	if !c.Covers(p.Address) { // the connection is no longer trusted for them
		return nil, nil
	}
	own, err := x.ownRow(p)
	found := []held{own}
	if err == nil && (p.Active || own.stamp == "") { // an inactive person's addresses may have passed to others since
		var others []held
		others, err = x.otherRows(p)
		found = append(found, others...)
	}
	for i, h := range found {
		if !h.exists() || i > 0 && (h.User.ID == own.User.ID || h.barred && h.personID != p.ID && h.personID != "") {
			continue
		}
		if !c.Covers(h.User.Email) {
			holder, _, lookErr := s.g.store.lookUp(ctx, domainOf(h.User.Email), "")
			if err = errors.Join(err, lookErr); holder != nil {
				continue
			}
		}
		all = append(all, h.User)
	}
	return all, err
}

func (s service) Place(w http.ResponseWriter, r *http.Request, c tenancy.Connection, was, now tenancy.Person, left []tenancy.Person) (at tenancy.Place, err error) {
	x := s.g.rows(r.Context(), c)
	// isBack reports whether a leaver's row is this person's, and whether their IDs say so.
	isBack := func(h held) (same, known bool) {
		for _, p := range append(left, was) { // a record from before there were members
			if h.idKey == "" && !h.waiting && p.UserID == h.User.ID {
				h.idKey = idKeyOf(c.Source, p.PermanentID())
			}
		}
		same, known = compareIDs(h.idKey, idKeyOf(c.Source, now.PermanentID()))
		return same || !known, known
	}

	row, err := x.ownRow(was)
	if same, _ := isBack(row); row.exists() && !was.Active && !same {
		row, at.Successor = held{}, true
	}
	var others []held
	if err == nil && (!row.exists() || row.User.Email != now.Address && (!was.Active || was.Address != now.Address)) {
		others, err = x.otherRows(now, left...)
	}
	if err != nil {
		return at, err
	}
	for _, h := range others {
		switch same, known := isBack(h); {
		case row.exists() || h.barred && !same:
		case h.barred && !known && h.User.ID != was.UserID:
			row, at.Waiting = h, h.Subject != "" && !strings.Contains(h.Subject, "@")
		default:
			row = h
		}
	}
	if !row.exists() && was.ID != "" && !at.Successor {
		return at, tenancy.ErrRowGone
	}
	for _, h := range others {
		if h.barred && h.User.ID != row.User.ID && (principal.FoldEmail(h.User.Email) == now.Address || h.Subject == now.Address) {
			if err := x.retire(h); err != nil {
				return at, err
			}
		}
	}

	at.Row, at.Returns, at.Waiting = row.User, row.barred && !was.Active, at.Waiting || row.waiting && was.Active
	if row.personID != noPerson {
		at.Former = row.personID
	}
	if address := principal.FoldEmail(row.User.Email); !row.exists() || row.User.ID != was.UserID && slices.Contains(now.Addresses, address) {
		if at.Row, err = x.adopt(w, r, now, cmp.Or(address, now.Address)); err != nil {
			return at, err
		}
		if !row.exists() { // the new row may have the ID of a member who has gone
			_, err = x.hold(resolver.Query{ID: at.Row.ID})
			return at, err
		}
		now.Name = ""
	}
	at.Undo, err = x.edit(row, was, now)
	return at, err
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
	if !x.c.Covers(row.User.Email) {
		if !row.barred {
			return nil, tenancy.ErrOutside
		} else if !strings.HasSuffix(row.User.Email, retiredEnding) { // letting them back in is the connection's to do
			return nil, nil
		}
	}
	e := resolver.Edit{UserID: row.User.ID, Tenant: x.tenant()}
	back := e
	if now.Name != "" && now.Name != row.User.Name {
		e.Name, back.Name = &now.Name, &row.User.Name
	}
	if address := principal.FoldEmail(row.User.Email); address != now.Address && (was.Address != now.Address || !was.Active) {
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
	if subject := principal.FoldEmail(row.Subject); slices.Contains(was.Addresses, subject) && !slices.Contains(now.Addresses, subject) {
		err = x.users.Unlink(x.ctx, x.link(row.User.ID, ""))
	}
	return undo, err
}

func (x rows) link(userID, subject string) resolver.Link {
	return resolver.Link{UserID: userID, Source: x.c.Source, Subject: subject, Tenant: x.tenant()}
}

// retiredEnding is reserved for names that can never exist (RFC 2606), so no mail goes there.
const retiredEnding = ".invalid"

// retire takes a leaver's address from their row, for a successor. The row stays
// shut. kim@acme.test becomes kim@acme.test.left-7902699b.invalid, which the host can undo.
func (x rows) retire(h held) (err error) {
	if strings.Contains(h.Subject, "@") {
		err = x.users.Unlink(x.ctx, x.link(h.User.ID, ""))
	}
	if err == nil && h.stamp == "" { // a bar with no stamp holds only in the connection's domains
		err = x.store.write(x.ctx, x.c.ID, time.Time{}, func(w memberWriter) {
			w.add(tenancy.Person{UserID: h.User.ID})
			w.set("stamp = ?", "user_id = ?", h.User.Stamp, h.User.ID)
		})
	}
	if err == nil && x.c.Covers(h.User.Email) {
		address := h.User.Email + ".left-" + fmt.Sprintf("%x", sha256.Sum256([]byte(h.User.ID)))[:8] + retiredEnding
		_, err = x.users.Edit(x.ctx, resolver.Edit{UserID: h.User.ID, Tenant: x.tenant(), Email: &address})
	}
	return err
}
