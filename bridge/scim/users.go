package scim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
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
	old, left, err := c.makeRoom(ctx, old, user)
	if err != nil {
		return user, err
	}
	user.id, user.created = old.id, old.created
	person := personOf(c.conn, user)
	person.Name = resource.NewName(old.attributes, user.attributes)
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
	if err := c.conns.Changed(ctx, t.Conn, c.conn.ID, saved.id, leavers); err != nil {
		return saved, err
	}
	person := personOf(c.conn, saved)
	if err := c.conns.Activate(ctx, t.Conn, c.conn, person, at); err != nil || person.Active {
		return saved, err
	}
	return saved, c.conns.Deactivate(ctx, t.Conn, c.conn, person, []principal.User{at.Row})
}

// makeRoom refuses a user who has an active user's name or address. It returns
// the inactive ones who give those up. A POST for someone who is inactive, by
// their permanent ID, changes their record, which it returns as old.
func (c *call) makeRoom(ctx context.Context, old, user record) (_ record, left []record, err error) {
	if left, err = c.duplicates(ctx, old, user); err != nil {
		return old, nil, err
	}
	if i := slices.IndexFunc(left, isActive); i >= 0 || len(left) > 0 && !isActive(user) {
		return old, nil, c.refuseDuplicate(ctx, user, left[max(i, 0)])
	}
	id := personOf(c.conn, user).PermanentID()
	if old.id != "" || id == "" || !isActive(user) {
		return old, left, nil
	}
	known, err := read(ctx, c.Server, c.conn.ID, func(t tables) ([]record, error) {
		return t.users(ctx, tenancy.Lookup{ExternalIDs: []string{id}})
	})
	if len(known) == 1 && !isActive(known[0]) && known[0].userID != "" {
		if same, err := c.conns.SameProvider(ctx, c.conn, known[0].userID); err != nil || !same {
			return old, left, err
		}
		old = known[0]
	}
	return old, slices.DeleteFunc(left, func(r record) bool { return r.id == old.id }), err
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
