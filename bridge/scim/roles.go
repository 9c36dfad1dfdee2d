package scim

import (
	"context"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// groupNames returns what a connection's map may know a group by. Entra's logins
// name a group by the ID that its directory sends as externalId.
func groupNames(r record) []string {
	if r.kind != resource.Group {
		return nil
	}
	return append(resource.Texts(r.attributes, "displayName"), resource.Texts(r.attributes, "externalId")...)
}

// groupsBy returns the names of the groups of the user who has a unique key, if one does.
func (t tables) groupsBy(ctx context.Context, column, key string) (names []string, found bool, err error) {
	ids, err := t.column(ctx, "SELECT id FROM "+t.resources+" WHERE "+column+" = ?", key)
	if err != nil || len(ids) == 0 {
		return nil, false, err
	}
	err = t.eachGroupOf(ctx, ids[0], func(g record) { names = append(names, groupNames(g)...) })
	return names, true, err
}

// hasMappedGroup reports whether the directory has pushed a group that the map names.
func (t tables) hasMappedGroup(ctx context.Context, c tenancy.Connection) (has bool, err error) {
	var keys []string
	for name := range c.Roles {
		keys = append(keys, t.key("mapped", name))
	}
	err = inBatches(keys, func(in string, args []any) error {
		found, err := t.column(ctx, "SELECT resource_id FROM "+t.keys+" WHERE lookup_key"+in+" LIMIT 1", args...)
		has = has || len(found) > 0
		return err
	})
	return has, err
}

// syncRoles gives a user the roles of their groups. It reads those again after
// writing, since a request that changed them meanwhile may have written first.
func (s *Server) syncRoles(ctx context.Context, c tenancy.Connection, userID string) error {
	var written []string
	for {
		roles, err := read(ctx, s, c.ID, func(t tables) ([]string, error) {
			names, _, err := t.groupsBy(ctx, "user_key", t.key("user", userID))
			return c.RolesOf(names), err
		})
		if err != nil || written != nil && slices.Equal(roles, written) {
			return err
		}
		_, err = s.edit(ctx, c, resolver.Edit{UserID: userID, Roles: roles})
		if outOfReach(err) {
			s.site.Logger.WarnContext(ctx, "scim: a user's roles were left alone", "connection", c.ID, "user", userID, "error", err)
			return nil
		}
		if err != nil {
			return err
		}
		written = roles
	}
}

// reach is never nil in either part, which would confine nothing.
func reach(c tenancy.Connection) principal.Reach {
	return principal.Reach{Domains: append([]string{}, c.Domains...), Roles: append([]string{}, c.Managed...)}
}

// directory is the server as the connections see it.
type directory struct{ *Server }

// Groups implements [tenancy.Directory].
func (d directory) Groups(ctx context.Context, c tenancy.Connection, email string) (names []string, decides bool, err error) {
	if len(c.Roles) == 0 {
		return nil, false, nil
	}
	names, err = read(ctx, d.Server, c.ID, func(t tables) (names []string, err error) {
		names, decides, err = t.groupsBy(ctx, "address_key", t.key("address", principal.FoldEmail(email)))
		if err == nil && decides && len(c.RolesOf(names)) == 0 {
			decides, err = t.hasMappedGroup(ctx, c)
		}
		return names, err
	})
	return names, decides, err
}

// Remap implements [tenancy.Directory].
func (d directory) Remap(ctx context.Context, c tenancy.Connection) error {
	const cause = "the map"
	members, err := read(ctx, d.Server, c.ID, func(t tables) (users, error) {
		all := users{}
		return all, t.collectUsers(ctx, all, "WHERE r.scope = ? AND EXISTS (SELECT 1 FROM "+t.members+" m WHERE m.member_id = r.id)", t.scope(resource.User))
	})
	if err == nil {
		err = d.write(ctx, c.ID, func(t tables) error { return t.queue(ctx, cause, setRoles, members.userIDs()...) })
	}
	if err != nil {
		return err
	}
	return d.runTasks(ctx, c, cause)
}

// Forget implements [tenancy.Directory]. It goes a batch at a time, so that no
// other connection waits long for SQLite's one writer.
func (d directory) Forget(ctx context.Context, id string) error {
	if err := d.endLeftSessions(ctx, id); err != nil {
		return err
	}
	for more := true; more; {
		err := d.write(ctx, id, func(t tables) error {
			ids, err := t.column(ctx, "SELECT id FROM "+t.resources+" WHERE scope IN (?, ?) LIMIT ?", t.scope(resource.User), t.scope(resource.Group), batch)
			if more = len(ids) > 0; err == nil && !more {
				_, err = t.Exec(ctx, "DELETE FROM "+t.tasks+" WHERE connection_id = ?", id)
			}
			if err != nil {
				return err
			}
			return t.delete(ctx, ids...)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// endLeftSessions finishes the deactivations that a crash cut short, which no
// request of a deleted connection will.
func (d directory) endLeftSessions(ctx context.Context, id string) error {
	userIDs, err := read(ctx, d.Server, id, func(t tables) ([]string, error) {
		return t.column(ctx, "SELECT user_id FROM "+t.tasks+" WHERE connection_id = ? AND work = ?", id, endSessions)
	})
	for _, userID := range userIDs {
		if err := d.logins.EndUser(ctx, userID); err != nil {
			return err
		}
	}
	return err
}
