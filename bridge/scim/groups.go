package scim

import (
	"cmp"
	"context"
	"database/sql"
	"maps"
	"slices"

	"github.com/ssobridge/ssobridge/internal/sqldb"

	"github.com/ssobridge/ssobridge/internal/uuid"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

func (c *call) saveGroup(ctx context.Context, old, group record, change resource.Members) (saved record, err error) {
	if !c.conn.On {
		return group, errOff
	}
	if others, err := c.duplicates(ctx, old, group); err != nil {
		return group, err
	} else if len(others) > 0 {
		return group, c.refuseDuplicate(ctx, group, others[0])
	}
	return c.storeGroup(ctx, old, group, change)
}

func (c *call) storeGroup(ctx context.Context, old, group record, change resource.Members) (saved record, err error) {
	var unknown []string
	renamed := !slices.Equal(groupNames(old), groupNames(group))
	err = c.write(ctx, c.conn.ID, func(t tables) (err error) {
		if saved, err = t.save(ctx, old, group); err != nil {
			return err
		}
		var joining, leaving users
		if joining, leaving, unknown, err = t.changeMembers(ctx, saved.id, change); err != nil {
			return err
		}
		if renamed && old.id != "" { // those who stay may lose the role of its old name
			members, err := t.membersOf(ctx, saved.id)
			if err != nil {
				return err
			}
			maps.DeleteFunc(members, func(id, _ string) bool { _, joins := joining[id]; return joins })
			maps.Copy(leaving, members)
		}
		if err := c.conns.Changed(ctx, t.Conn, c.conn.ID, saved.id, leaving.withRows(), true); err != nil {
			return err
		}
		if err := c.conns.Changed(ctx, t.Conn, c.conn.ID, saved.id, joining.withRows(), false); err != nil || !renamed {
			return err
		}
		return c.groupRenamed(ctx, t, old, saved)
	})
	if err == nil && !renamed && !change.Replace && len(change.Changes) <= sqldb.Batch {
		c.named = slices.DeleteFunc(slices.Sorted(maps.Keys(change.Changes)), func(id string) bool { return !uuid.Valid(id) })
	}
	if err == nil && len(unknown) > 0 {
		c.skip(ctx, resource.Invalid("%d members were left out, since there is no such User, such as %.100q.", len(unknown), unknown[0]))
	}
	return saved, err
}

// groupRenamed notes who else's roles may have changed with a group's name, as when it is made or deleted.
func (c *call) groupRenamed(ctx context.Context, t tables, old, group record) error {
	// The map is read again, since the host may have changed it during this request.
	// A group that it names can take the place of what anyone's login claimed.
	now, err := c.conns.Current(ctx, t.Conn, c.conn.ID)
	if err != nil || len(now.RolesOf(append(groupNames(old), groupNames(group)...))) == 0 {
		return err
	}
	return c.conns.ClaimsOutweighed(ctx, t.Conn, c.conn.ID, cmp.Or(group.id, old.id))
}

func (c *call) deleteGroup(ctx context.Context, group record) error {
	return c.write(ctx, c.conn.ID, func(t tables) error {
		if err := t.lock(ctx, group); err != nil {
			return err
		}
		members, err := t.membersOf(ctx, group.id)
		if err != nil {
			return err
		}
		if err := c.conns.Changed(ctx, t.Conn, c.conn.ID, group.id, members.withRows(), true); err != nil {
			return err
		}
		if err := c.groupRenamed(ctx, t, group, record{}); err != nil {
			return err
		}
		return t.delete(ctx, group.id)
	})
}

// users maps the IDs of users in the directory to their IDs in the app.
type users map[string]string

func (u users) ids() []string { return slices.Sorted(maps.Keys(u)) }

// withRows leaves out those whose row the app has deleted.
func (u users) withRows() users {
	maps.DeleteFunc(u, func(_, userID string) bool { return userID == "" })
	return u
}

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

// changeMembers returns those who joined or left a group, whose row is locked, and
// the IDs that are no user's. Another connection's user is among those.
// Unless it replaces the members, it reads only those that change names.
func (t tables) changeMembers(ctx context.Context, groupID string, change resource.Members) (joining, leaving users, unknown []string, _ error) {
	named, members, err := t.readMembers(ctx, groupID, change)
	if err != nil {
		return nil, nil, nil, err
	}
	joining, leaving = users{}, users{}
	for id, stays := range change.Changes {
		_, exists := named[id]
		switch _, isMember := members[id]; {
		case stays && !exists:
			unknown = append(unknown, id)
		case stays && !isMember:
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
	if err := t.run(ctx, inserts(t.members+" (group_id, member_id)", rows)); err != nil {
		return nil, nil, nil, err
	}
	return joining, leaving, unknown, sqldb.InBatches(leaving.ids(), func(in string, args []any) error {
		_, err := t.Exec(ctx, "DELETE FROM "+t.members+" WHERE member_id"+in+" AND group_id = ?", append(args, groupID)...)
		return err
	})
}

// readMembers returns the users that change names, and the members that it concerns.
func (t tables) readMembers(ctx context.Context, groupID string, change resource.Members) (named, members users, err error) {
	named, members = users{}, users{}
	ids := slices.DeleteFunc(slices.Collect(maps.Keys(change.Changes)), func(id string) bool { return !uuid.Valid(id) })
	err = sqldb.InBatches(ids, func(in string, args []any) error {
		if err := t.collectUsers(ctx, named, "WHERE r.id"+in, args...); err != nil || change.Replace {
			return err
		}
		found, err := t.Column(ctx, "SELECT member_id FROM "+t.members+" WHERE member_id"+in+" AND group_id = ?", append(args, groupID)...)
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
