package scim

import (
	"context"
	"database/sql"
	"maps"
	"slices"

	"github.com/ssobridge/ssobridge/internal/uuid"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

func (c *call) rolesOf(group record) []string { return c.conn.RolesOf(groupNames(group)) }

func (c *call) saveGroup(ctx context.Context, old, group record, change resource.Members) (saved record, err error) {
	if err := c.checkUnique(ctx, old, group); err != nil {
		return group, err
	}
	err = c.write(ctx, c.conn.ID, func(t tables) (err error) {
		if saved, err = t.save(ctx, old, group); err != nil {
			return err
		}
		affected, err := t.changeMembers(ctx, saved.id, change)
		switch gave, gives := c.rolesOf(old), c.rolesOf(group); {
		case err != nil || len(gave)+len(gives) == 0:
			return err
		case !slices.Equal(gave, gives):
			members, err := t.membersOf(ctx, saved.id)
			if err != nil {
				return err
			}
			maps.Copy(affected, members)
		}
		return t.queue(ctx, saved.id, setRoles, affected.userIDs()...)
	})
	return saved, err
}

func (c *call) deleteGroup(ctx context.Context, group record) error {
	return c.write(ctx, c.conn.ID, func(t tables) error {
		if err := t.lock(ctx, group); err != nil {
			return err
		}
		if len(c.rolesOf(group)) > 0 {
			members, err := t.membersOf(ctx, group.id)
			if err == nil {
				err = t.queue(ctx, group.id, setRoles, members.userIDs()...)
			}
			if err != nil {
				return err
			}
		}
		return t.delete(ctx, group.id)
	})
}

// users maps the IDs of users in the directory to their IDs in the app.
type users map[string]string

func (u users) ids() []string     { return slices.Sorted(maps.Keys(u)) }
func (u users) userIDs() []string { return slices.Collect(maps.Values(u)) }

// collectUsers adds those of this connection's users that the rest of a query finds.
func (t tables) collectUsers(ctx context.Context, into users, rest string, args ...any) error {
	return t.Each(ctx, func(rows *sql.Rows) error {
		var id, scope, userID string
		err := rows.Scan(&id, &scope, &userID)
		if scope == t.scope(resource.User) {
			into[id] = userID
		}
		return err
	}, "SELECT r.id, r.scope, r.user_id FROM "+t.resources+" r "+rest, args...)
}

func (t tables) membersOf(ctx context.Context, groupID string) (users, error) {
	members := users{}
	return members, t.collectUsers(ctx, members, "JOIN "+t.members+" m ON m.member_id = r.id WHERE m.group_id = ?", groupID)
}

func (t tables) eachGroupOf(ctx context.Context, memberID string, visit func(group record)) error {
	return t.each(ctx, resource.Group, func(group record) error {
		visit(group)
		return nil
	}, "JOIN "+t.members+" m ON m.group_id = r.id WHERE m.member_id = ? ORDER BY m.group_id", memberID)
}

// changeMembers returns those who joined or left a group, whose row is locked.
// Unless it replaces the members, it reads only those that change names.
func (t tables) changeMembers(ctx context.Context, groupID string, change resource.Members) (users, error) {
	named, members, err := t.readMembers(ctx, groupID, change)
	if err != nil {
		return nil, err
	}
	joining, leaving := users{}, users{}
	for id, stays := range change.Changes {
		switch {
		case stays && named[id] == "": // another connection's user gets the same answer as no one
			return nil, resource.Invalid("There is no User with the id %.100q to make a member.", id)
		case stays && members[id] == "":
			joining[id] = named[id]
		}
	}
	for id, userID := range members {
		if !change.Changes[id] {
			leaving[id] = userID
		}
	}

	var rows [][]any
	for _, id := range joining.ids() {
		rows = append(rows, []any{groupID, id})
	}
	if err := t.insert(ctx, t.members+" (group_id, member_id)", rows); err != nil {
		return nil, err
	}
	maps.Copy(joining, leaving)
	return joining, inBatches(leaving.ids(), func(in string, args []any) error {
		_, err := t.Exec(ctx, "DELETE FROM "+t.members+" WHERE member_id"+in+" AND group_id = ?", append(args, groupID)...)
		return err
	})
}

// readMembers returns the users that change names, and the members that it concerns.
func (t tables) readMembers(ctx context.Context, groupID string, change resource.Members) (named, members users, err error) {
	named, members = users{}, users{}
	ids := slices.DeleteFunc(slices.Collect(maps.Keys(change.Changes)), func(id string) bool { return !uuid.Valid(id) })
	err = inBatches(ids, func(in string, args []any) error {
		if err := t.collectUsers(ctx, named, "WHERE r.id"+in, args...); err != nil || change.Replace {
			return err
		}
		found, err := t.column(ctx, "SELECT member_id FROM "+t.members+" WHERE member_id"+in+" AND group_id = ?", append(args, groupID)...)
		for _, id := range found {
			members[id] = named[id]
		}
		return err
	})
	if err == nil && change.Replace {
		members, err = t.membersOf(ctx, groupID)
	}
	return named, members, err
}
