package scim

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// directory is the server as the connections see it. See [tenancy.Directory].
type directory struct{ *Server }

// groupNames returns what a connection's map may know a group by. Entra's logins
// name a group by the ID that its directory sends as externalId.
func groupNames(r record) []string {
	if r.kind != resource.Group {
		return nil
	}
	return append(resource.Texts(r.attributes, "displayName"), resource.Texts(r.attributes, "externalId")...)
}

func (d directory) People(ctx context.Context, c tenancy.Connection, by tenancy.Lookup) ([]tenancy.Person, error) {
	found, err := read(ctx, d.Server, c.ID, func(t tables) ([]record, error) { return t.users(ctx, by) })
	return people(c, found), err
}

// users finds them all in one query, each part of which uses an index.
func (t tables) users(ctx context.Context, by tenancy.Lookup) ([]record, error) {
	keys := map[string][]string{}
	for _, id := range by.UserIDs {
		keys["user_key"] = append(keys["user_key"], t.key("user", id))
	}
	for _, id := range by.ExternalIDs {
		keys["lookup_key"] = append(keys["lookup_key"], t.key(resource.User.Name, "externalId", id))
	}
	for _, address := range by.Addresses {
		keys["name_key"] = append(keys["name_key"], t.nameKey(resource.User, address))
		keys["lookup_key"] = append(keys["lookup_key"], t.key(resource.User.Name, "email", resource.Fold(address)))
	}
	var parts []string
	var args []any
	for _, column := range slices.Sorted(maps.Keys(keys)) {
		from := "id FROM " + t.resources
		if column == "lookup_key" {
			from = "resource_id AS id FROM " + t.keys
		}
		in, values := sqldb.In(keys[column])
		parts, args = append(parts, "SELECT "+from+" WHERE "+column+in), append(args, values...)
	}
	if len(parts) == 0 {
		return nil, nil
	}
	return t.all(ctx, resource.User, "JOIN ("+strings.Join(parts, " UNION ")+") found ON found.id = r.id ORDER BY r.id", args...)
}

func (d directory) Page(ctx context.Context, c tenancy.Connection, after string) ([]tenancy.Person, error) {
	found, err := read(ctx, d.Server, c.ID, func(t tables) ([]record, error) {
		return t.all(ctx, resource.User, "WHERE r.scope = ? AND r.id > ? AND r.user_key IS NOT NULL ORDER BY r.id LIMIT ?",
			t.scope(resource.User), after, sqldb.Batch)
	})
	return people(c, found), err
}

// Groups makes one query, since every login pays for it.
func (d directory) Groups(ctx context.Context, c tenancy.Connection, ids []string) (tenancy.Groups, error) {
	return read(ctx, d.Server, c.ID, func(t tables) (tenancy.Groups, error) {
		groups := tenancy.Groups{Of: map[string][]string{}, RolesOf: map[string][]string{}}
		nameOfKey, namesOfGroup, groupsOfMember := map[string]string{}, map[string][]string{}, map[string][]string{}
		for name := range c.Roles {
			nameOfKey[t.key("mapped", name)] = name
		}
		inIDs, idArgs := sqldb.In(ids)
		inKeys, keyArgs := sqldb.In(slices.Sorted(maps.Keys(nameOfKey)))
		query := "SELECT 'user', id, scope, data FROM " + t.resources + " WHERE id" + inIDs +
			" UNION ALL SELECT 'member', member_id, group_id, NULL FROM " + t.members + " WHERE member_id" + inIDs +
			" UNION ALL SELECT 'mapped', lookup_key, resource_id, NULL FROM " + t.keys + " WHERE lookup_key" + inKeys
		err := t.Each(ctx, func(rows *sql.Rows) error {
			var kind, key, value string
			var data []byte
			switch err := rows.Scan(&kind, &key, &value, &data); {
			case err != nil:
				return err
			case kind == "member":
				groupsOfMember[key] = append(groupsOfMember[key], value)
			case kind == "mapped":
				namesOfGroup[value] = append(namesOfGroup[value], nameOfKey[key])
				groups.Pushed = append(groups.Pushed, nameOfKey[key])
			case value == t.scope(resource.User):
				attributes, err := resource.Decode(data)
				groups.Of[key], groups.RolesOf[key] = nil, resource.Roles(attributes)
				return err
			}
			return nil
		}, query, slices.Concat(idArgs, idArgs, keyArgs)...)
		for id := range groups.Of {
			for _, group := range groupsOfMember[id] {
				groups.Of[id] = append(groups.Of[id], namesOfGroup[group]...)
			}
		}
		return groups, err
	})
}

func (d directory) GroupNames(ctx context.Context, id string, limit int) ([][]string, error) {
	return read(ctx, d.Server, id, func(t tables) (names [][]string, err error) {
		err = t.each(ctx, resource.Group, func(group record) error {
			names = append(names, groupNames(group))
			return nil
		}, "WHERE r.scope = ? ORDER BY r.id LIMIT ?", t.scope(resource.Group), limit)
		return names, err
	})
}

func (d directory) Members(ctx context.Context, id string, names []string) (personIDs []string, pushed bool, err error) {
	rows, err := read(ctx, d.Server, id, func(t tables) ([]string, error) {
		in, args := t.mappedKeys(names)
		return t.Column(ctx, "SELECT COALESCE(m.member_id, '') FROM "+t.keys+" k LEFT JOIN "+t.members+
			" m ON m.group_id = k.resource_id WHERE k.lookup_key"+in, args...)
	})
	slices.Sort(rows)
	return slices.DeleteFunc(slices.Compact(rows), func(id string) bool { return id == "" }), len(rows) > 0, err
}

func (d directory) Assign(ctx context.Context, id, personID, userID string) error {
	return d.write(ctx, id, func(t tables) error {
		if err := t.unassign(ctx, userID); err != nil {
			return err
		}
		_, err := t.Exec(ctx, "UPDATE "+t.resources+" SET user_id = ?, user_key = ? WHERE id = ?", userID, t.key("user", userID), personID)
		return err
	})
}

func (d directory) Unassign(ctx context.Context, id, userID string) error {
	return d.write(ctx, id, func(t tables) error { return t.unassign(ctx, userID) })
}

func (t tables) unassign(ctx context.Context, userID string) error {
	_, err := t.Exec(ctx, "UPDATE "+t.resources+" SET user_id = '', user_key = NULL WHERE user_key = ?", t.key("user", userID))
	return err
}

// Forget goes a batch at a time, so that no other connection waits long for SQLite's one writer.
func (d directory) Forget(ctx context.Context, id string) error {
	for more := true; more; {
		err := d.write(ctx, id, func(t tables) error {
			ids, err := t.Column(ctx, "SELECT id FROM "+t.resources+" WHERE scope IN (?, ?) LIMIT ?",
				t.scope(resource.User), t.scope(resource.Group), sqldb.Batch)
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

// finishOverdue does some of the work that earlier requests left undone.
func (s *Server) finishOverdue(ctx context.Context, c tenancy.Connection) error {
	if !c.Listed {
		if err := s.finishTasks(ctx, c); err != nil {
			return err
		}
	}
	return s.conns.FinishOverdue(ctx, c)
}

// finishTasks takes over the tasks of version 1, which kept unfinished work in a table of its own.
func (s *Server) finishTasks(ctx context.Context, c tenancy.Connection) error {
	const cause = "tasks"
	userIDs, err := read(ctx, s, c.ID, func(t tables) ([]string, error) {
		return t.Column(ctx, "SELECT DISTINCT user_id FROM "+t.tasks+" WHERE connection_id = ? LIMIT ?", c.ID, sqldb.Batch)
	})
	if err != nil || len(userIDs) == 0 {
		return err
	}
	err = s.write(ctx, c.ID, func(t tables) error {
		found, err := t.users(ctx, tenancy.Lookup{UserIDs: userIDs})
		if err != nil {
			return err
		}
		if err := s.conns.Resume(ctx, t.Conn, c.ID, cause, userIDs, people(c, found)); err != nil {
			return err
		}
		in, args := sqldb.In(userIDs)
		_, err = t.Exec(ctx, "DELETE FROM "+t.tasks+" WHERE user_id"+in+" AND connection_id = ?", append(args, c.ID)...)
		return err
	})
	if err != nil {
		return err
	}
	return s.conns.Finish(ctx, c, cause, ctx.Err)
}
