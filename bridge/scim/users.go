package scim

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

func isActive(user record) bool { return user.attributes["active"] != false }

// personOf returns a user as the connections see them. It is zero for a record that is.
func personOf(c tenancy.Connection, user record) tenancy.Person {
	if user.attributes == nil {
		return tenancy.Person{}
	}
	p := tenancy.Person{
		ID: user.id, UserID: user.userID, ExternalID: resource.Text(user.attributes, "externalId"), Active: isActive(user),
		Address: user.address, UserName: principal.FoldEmail(resource.Text(user.attributes, "userName")),
		FirstName: resource.Text(user.attributes, "name", "givenName"), LastName: resource.Text(user.attributes, "name", "familyName"),
	}
	for _, address := range append([]string{p.Address, p.UserName}, resource.Texts(user.attributes, "emails", "value")...) {
		for _, address := range tenancy.Spellings(address) {
			if c.Covers(address) && !slices.Contains(p.Addresses, address) && len(p.Addresses) < maxAddresses {
				p.Addresses = append(p.Addresses, address)
			}
		}
	}
	return p
}

// maxAddresses bounds the lookups for one user.
const maxAddresses = 20

func people(c tenancy.Connection, users []record) (all []tenancy.Person) {
	for _, user := range users {
		all = append(all, personOf(c, user))
	}
	return all
}

// withAddress reads a user's address, and refuses a new one that is not the connection's.
func (c *call) withAddress(old, user record) (record, error) {
	address, err := resource.Address(user.attributes)
	user.address = tenancy.UsualSpelling(address)
	if isNew := old.id == "" || user.address != old.address; err == nil && isNew && !c.conn.Covers(address) {
		err = resource.Invalid("%.320q is not an address in this connection's verified domains. "+
			"A user's address is their primary email, else their work email, else their userName.", address)
	}
	return user, err
}

// saveUser writes the app's row first, since that may be refused, and is safe to
// do again. Then it stores the user, and what follows for their access, as one.
func (c *call) saveUser(ctx context.Context, old, user record) (saved record, err error) {
	// Silence lets no one back in. A PATCH may remove the attribute from a user who is active, and they stay so.
	if user.attributes["active"] == nil && (c.r.Method != http.MethodPatch || !isActive(old)) {
		user.attributes["active"] = isActive(old)
	}
	switch {
	case old.id != "" && !isActive(user):
		return c.deactivateUser(ctx, old, user)
	case !c.conn.On:
		return user, errOff
	}
	if user, err = c.withAddress(old, user); err != nil {
		return user, err
	}
	old, near, err := c.makeRoom(ctx, old, user)
	if err != nil {
		return user, err
	}
	left := near.duplicates
	user.id, user.created = old.id, old.created
	person := personOf(c.conn, user)
	person.Name, person.NewID = resource.NewName(old.attributes, user.attributes), near.newID
	at, err := c.conns.Place(c.w, c.r, c.conn, personOf(c.conn, old), person, people(c.conn, left))
	switch {
	case errors.Is(err, tenancy.ErrRowGone): // the directory may create another
		return user, cmp.Or(c.write(ctx, c.conn.ID, func(t tables) error { return t.delete(ctx, old.id) }), notFound(resource.User))
	case errors.Is(err, principal.ErrDeactivated), errors.Is(err, principal.ErrUserInactive):
		return user, resource.Errorf(http.StatusConflict, "",
			"The app has barred the account with that address. Only its administrators can change that.")
	case err != nil:
		return user, err
	}

	user.userID = at.Row.ID
	if at.Vacate != nil {
		// Until a connection is listed, an earlier row with the ID may have a bar and no member.
		if old.id == "" && len(left) == 0 && isActive(user) && c.conn.Listed {
			if saved, err = c.enrol(ctx, user, at.Row, near.mapped); !sqldb.IsUniqueViolation(err) {
				return saved, err
			}
		}
		if err := at.Vacate(); err != nil {
			return user, err
		}
	}
	err = c.write(ctx, c.conn.ID, func(t tables) (err error) {
		saved, err = c.storeUser(ctx, t, old, user, left, at)
		return err
	})
	// After any other error the transaction may have been stored, or will be tried again.
	if _, refused := errors.AsType[*resource.Error](err); refused && at.Undo != nil {
		if err := at.Undo(context.WithoutCancel(ctx)); err != nil {
			return user, unfinished{err}
		}
	}
	if err == nil && old.id != "" && !isActive(old) {
		c.logAccess(ctx, saved)
	}
	return saved, err
}

// enrol stores a new user whose row is new too, as most are. It breaks a unique key if anything is in their way.
func (c *call) enrol(ctx context.Context, user record, row principal.User, mapped []record) (_ record, err error) {
	if user.data, err = json.Marshal(user.attributes); err != nil {
		return user, err
	}
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	err = c.db.InsertAll(ctx, func(conn sqldb.Conn) []sqldb.Insert {
		t := c.tables(conn, c.conn.ID)
		user = t.begin(user)
		groups := tenancy.Groups{Of: map[string][]string{user.id: nil}, RolesOf: map[string][]string{user.id: resource.Roles(user.attributes)}}
		for _, group := range mapped {
			groups.Pushed = append(groups.Pushed, groupNames(group)...)
		}
		var member sqldb.Insert
		member, user.settled = c.conns.Enrol(t.Dialect, c.conn, personOf(c.conn, user), row, groups)
		return append(slices.Concat(t.insertRecord(user), t.insertKeys(user)), member)
	})
	return user, err
}

func (c *call) storeUser(ctx context.Context, t tables, old, user record, left []record, at tenancy.Place) (saved record, err error) {
	for _, leaver := range left {
		if err := t.lock(ctx, leaver); err != nil {
			return user, err
		}
		if err := t.delete(ctx, leaver.id); err != nil {
			return user, err
		}
	}
	if at.Successor { // the groups were the leaver's
		if _, err := t.Exec(ctx, "DELETE FROM "+t.members+" WHERE member_id = ?", old.id); err != nil {
			return user, err
		}
	}
	if saved, err = t.save(ctx, old, user); err != nil {
		return saved, err
	}
	leavers := map[string]string{}
	for _, leaver := range left {
		if leaver.userID != "" {
			leavers[leaver.id] = leaver.userID
		}
	}
	if err := c.conns.Changed(ctx, t.Conn, c.conn.ID, saved.id, leavers, true); err != nil {
		return saved, err
	}
	person := personOf(c.conn, saved)
	if err := c.conns.Activate(ctx, t.Conn, c.conn, person, at); err != nil || person.Active {
		return saved, err
	}
	return saved, c.conns.Deactivate(ctx, t.Conn, c.conn, person, []principal.User{at.Row})
}

// neighbours are what bears on a new user.
type neighbours struct {
	// duplicates have their name or address, and sameID their permanent ID.
	duplicates, sameID []record
	// mapped is a group that the connection's map names, if any has been pushed.
	mapped []record
	// newID is set if no member of the connection had their permanent ID.
	newID bool
}

// neighbours finds them in one query, each part of which uses an index.
func (c *call) neighbours(ctx context.Context, t tables, user record) (n neighbours, err error) {
	person, unique := personOf(c.conn, user), t.uniqueKeys(user)[:2]
	id, args := person.PermanentID(), slices.Clone(unique)
	ids, members := "SELECT id FROM "+t.resources+" WHERE name_key = ? OR address_key = ?", ""
	if len(c.conn.Roles) > 0 {
		in, keys := t.mappedKeys(slices.Sorted(maps.Keys(c.conn.Roles)))
		ids += " UNION SELECT resource_id FROM (SELECT resource_id FROM " + t.keys + " WHERE lookup_key" + in + " LIMIT 1) mapped"
		args = append(args, keys...)
	}
	if n.newID = id != ""; n.newID {
		from, more := c.conns.WithID(t.Dialect, c.conn, person)
		ids += " UNION SELECT resource_id FROM " + t.keys + " WHERE lookup_key = ?"
		members = " UNION ALL SELECT '', '', '', 0, 0, NULL " + from // a member comes as a record of no kind
		args = slices.Concat(args, []any{t.key(resource.User.Name, "externalId", id)}, more)
	}
	err = t.Each(ctx, func(rows *sql.Rows) error {
		r, err := t.scan(rows)
		switch r.kind {
		case resource.Group:
			n.mapped = append(n.mapped, r)
		case resource.User:
			hasID := id != "" && resource.Text(r.attributes, "externalId") == id
			if hasID {
				n.sameID = append(n.sameID, r)
			}
			if keys := t.uniqueKeys(r); !hasID || keys[0] == unique[0] || keys[1] == unique[1] {
				n.duplicates = append(n.duplicates, r)
			}
		default:
			n.newID = false
		}
		return err
	}, "SELECT "+recordColumns+" FROM "+t.resources+" r JOIN ("+ids+") found ON found.id = r.id"+members+" ORDER BY 1", args...)
	return n, err
}

// makeRoom refuses a user who has an active user's name or address. The duplicates that
// it returns are the inactive ones who give those up. A POST for someone who is inactive,
// by their permanent ID, changes their record, which it returns as old.
func (c *call) makeRoom(ctx context.Context, old, user record) (_ record, near neighbours, err error) {
	if old.id != "" {
		near.duplicates, err = c.duplicates(ctx, old, user)
	} else {
		near, err = read(ctx, c.Server, c.conn.ID, func(t tables) (neighbours, error) { return c.neighbours(ctx, t, user) })
	}
	if err != nil {
		return old, near, err
	}
	if i := slices.IndexFunc(near.duplicates, isActive); i >= 0 || len(near.duplicates) > 0 && !isActive(user) {
		return old, near, c.refuseDuplicate(ctx, user, near.duplicates[max(i, 0)])
	}
	if known := near.sameID; isActive(user) && len(known) == 1 && !isActive(known[0]) && known[0].userID != "" {
		if same, err := c.conns.SameProvider(ctx, c.conn, known[0].userID); err != nil || !same {
			return old, near, err
		}
		old = known[0]
		near.duplicates = slices.DeleteFunc(near.duplicates, func(r record) bool { return r.id == old.id })
	}
	return old, near, nil
}

// deactivateUser takes access away, whatever else the request says. What is wrong
// with the rest of it is left out. The row keeps its name and its address.
func (c *call) deactivateUser(ctx context.Context, old, user record) (saved record, err error) {
	person := personOf(c.conn, old)
	rows, err := c.rowsOf(ctx, person)
	if err != nil {
		return user, err
	} else if len(rows) > 0 {
		user.userID = rows[0].ID
	}
	store := func(user record) error {
		return c.write(ctx, c.conn.ID, func(t tables) (err error) {
			if saved, err = t.save(ctx, old, user); err != nil {
				return err
			}
			return c.conns.Deactivate(ctx, t.Conn, c.conn, person, rows)
		})
	}
	whole, err := c.withAddress(old, user)
	if err == nil {
		err = store(whole)
	}
	if _, refused := errors.AsType[*resource.Error](err); refused {
		c.skip(ctx, err)
		user.attributes, user.address = maps.Clone(old.attributes), old.address
		user.attributes["active"] = false
		err = store(user)
	}
	if err == nil && person.Active {
		c.logAccess(ctx, saved)
	}
	return saved, err
}

// rowsOf returns the rows that a deactivation reaches. Whatever it fails with, the directory is asked to try again.
func (c *call) rowsOf(ctx context.Context, person tenancy.Person) ([]principal.User, error) {
	rows, err := c.conns.RowsOf(ctx, c.conn, person)
	if err != nil {
		return nil, unfinished{err}
	}
	return rows, nil
}

// deleteUser deactivates a user's rows. With their groups gone, they lose their roles too.
func (c *call) deleteUser(ctx context.Context, user record) error {
	person := personOf(c.conn, user)
	rows, err := c.rowsOf(ctx, person)
	if err != nil {
		return err
	}
	err = c.write(ctx, c.conn.ID, func(t tables) error {
		if err := t.lock(ctx, user); err != nil {
			return err
		}
		if err := t.delete(ctx, user.id); err != nil {
			return err
		}
		return c.conns.Deactivate(ctx, t.Conn, c.conn, person, rows)
	})
	if err == nil {
		c.site.Logger.InfoContext(ctx, "scim: a user was removed", "connection", c.conn.ID, "user", user.userID, "deactivated", len(rows) > 0)
	}
	return err
}

func (c *call) logAccess(ctx context.Context, user record) {
	c.site.Logger.InfoContext(ctx, "scim: a user's access changed", "connection", c.conn.ID, "user", user.userID, "active", isActive(user))
}
