package scim

import (
	"context"
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func isActive(user record) bool { return user.attributes["active"] != false }

func (c *call) saveUser(ctx context.Context, old, user record) (record, error) {
	if user.attributes["active"] == nil { // silence lets no one back in
		user.attributes["active"] = isActive(old)
	}
	saved, err := c.writeUser(ctx, old, user)
	switch {
	case isActive(user) == isActive(old), errors.Is(err, errStale):
	case err == nil:
		c.site.Logger.InfoContext(ctx, "scim: a user's access changed", "connection", c.conn.ID, "user", saved.userID, "active", isActive(user))
	case !isActive(user) && old.id != "": // as when a leaver's address changes in the same request
		c.site.Logger.WarnContext(ctx, "scim: a request to deactivate a user failed, so they may still have access", "connection", c.conn.ID, "user", old.userID)
	}
	return saved, err
}

// writeUser writes the app's row first, since that may be refused, and is safe to
// do again. Then it stores the user and their deactivation as one.
func (c *call) writeUser(ctx context.Context, old, user record) (record, error) {
	address, err := resource.Address(user.attributes)
	if err != nil {
		return user, err
	}
	if user.address = principal.FoldEmail(address); (old.id == "" || user.address != old.address) && !c.conn.Covers(address) {
		return user, resource.Invalid("%.320q is not an address in this connection's verified domains. "+
			"A user's address is their primary email, else their work email, else their userName.", address)
	}
	if err := c.checkUnique(ctx, old, user); err != nil {
		return user, err
	}
	var undo resolver.Edit
	if old.id == "" {
		user.userID, err = c.resolve(user)
	} else {
		undo, err = c.editRow(ctx, old, user)
	}
	if err != nil {
		return user, err
	}

	saved := user
	err = c.write(ctx, c.conn.ID, func(t tables) (err error) {
		if saved, err = t.save(ctx, old, user); err != nil {
			return err
		}
		switch {
		case !isActive(user):
			return c.deactivate(ctx, t, saved)
		case old.id == "" || !isActive(old):
			return c.conns.Reactivate(ctx, t.Conn, c.conn.ID, user.userID)
		}
		return nil
	})
	// After any other error the transaction may have been stored, or will be tried again.
	if _, refused := errors.AsType[*resource.Error](err); refused && undo.UserID != "" {
		if _, err := c.edit(context.WithoutCancel(ctx), c.conn, undo); err != nil {
			return user, unfinished{err}
		}
	}
	return saved, err
}

// deactivate stores the ban before any session is ended, so that no login can slip between.
func (c *call) deactivate(ctx context.Context, t tables, user record) error {
	if err := c.conns.Deactivate(ctx, t.Conn, c.conn.ID, user.userID); err != nil {
		return err
	}
	return t.queue(ctx, user.id, endSessions, user.userID)
}

// resolve adopts or creates the row. It stores no link, for only a login knows
// the subject: the first one adopts the row by its address.
func (c *call) resolve(user record) (userID string, err error) {
	row, err := c.logins.Provision(c.w, c.r, c.conn.ID, principal.UserPrincipal{
		Source: c.conn.Source, Via: principal.ViaSCIM, May: principal.MayAdopt | principal.MayProvision,
		Reach: reach(c.conn), Tenant: principal.Tenant{ID: c.conn.Tenant},
		Email: user.address, EmailVerified: true,
		Name:      resource.NewName(nil, user.attributes),
		FirstName: resource.Text(user.attributes, "name", "givenName"),
		LastName:  resource.Text(user.attributes, "name", "familyName"),
	})
	switch {
	case errors.Is(err, principal.ErrDeactivated), errors.Is(err, principal.ErrUserInactive):
		return "", resource.Errorf(http.StatusConflict, "", "The app has barred the account with that address. Only its administrators can change that.")
	case err == nil && !c.conn.Covers(row.Email): // a resolver of the host's may not heed Reach
		return "", errOutside
	}
	return row.ID, err
}

var errOutside = resource.Invalid("This user's address in the app is outside the connection's verified domains.")

// editRow writes what the directory has changed, so that the rest stays as the app has it.
func (c *call) editRow(ctx context.Context, old, user record) (undo resolver.Edit, err error) {
	e := resolver.Edit{UserID: old.userID}
	row, err := c.edit(ctx, c.conn, e)
	switch {
	case errors.Is(err, principal.ErrNoLocalAccount): // the app deleted the row, and the directory may create another
		if err := c.write(ctx, c.conn.ID, func(t tables) error { return t.delete(ctx, old.id) }); err != nil {
			return undo, err
		}
		return undo, notFound(resource.User)
	case outOfReach(err):
		return undo, errOutside
	case err != nil:
		return undo, err
	}
	if name := resource.NewName(old.attributes, user.attributes); name != "" {
		e.Name, undo.Name = &name, &row.Name
	}
	if user.address != old.address {
		e.Email, undo.Email = &user.address, &row.Email
	}
	if e.Name != nil || e.Email != nil {
		undo.UserID = e.UserID
		_, err = c.edit(ctx, c.conn, e)
	}
	return undo, err
}

// deleteUser deactivates the row and takes its roles, unless it is no longer the connection's.
func (c *call) deleteUser(ctx context.Context, user record) error {
	_, err := c.edit(ctx, c.conn, resolver.Edit{UserID: user.userID})
	reached := err == nil
	if !reached && !outOfReach(err) {
		return err
	}
	err = c.write(ctx, c.conn.ID, func(t tables) error {
		if err := t.lock(ctx, user); err != nil {
			return err
		}
		if err := t.delete(ctx, user.id); err != nil || !reached {
			return err
		}
		if err := c.deactivate(ctx, t, user); err != nil || len(c.conn.Managed) == 0 {
			return err
		}
		return t.queue(ctx, user.id, setRoles, user.userID)
	})
	if err == nil {
		c.site.Logger.InfoContext(ctx, "scim: a user was removed", "connection", c.conn.ID, "user", user.userID, "deactivated", reached)
	}
	return err
}

// edit confines e to the connection.
func (s *Server) edit(ctx context.Context, c tenancy.Connection, e resolver.Edit) (principal.User, error) {
	e.Tenant, e.Reach = principal.Tenant{ID: c.Tenant}, reach(c)
	row, err := s.editor.Edit(ctx, e)
	if err == nil && !c.Covers(row.Email) {
		err = principal.Errorf(principal.ErrForbidden, "the email of user %q is outside the connection's domains", e.UserID)
	}
	return row, err
}

// outOfReach reports whether an edit found its row gone, or outside the connection's domains.
func outOfReach(err error) bool {
	return errors.Is(err, principal.ErrForbidden) || errors.Is(err, principal.ErrNoLocalAccount)
}
