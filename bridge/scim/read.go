package scim

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// maxScan is how many resources one filter may be tried on.
const maxScan = 10_000

// page is a part of a list, from a position that counts from 1.
type page struct {
	start, count int
	total        int
	records      []record
}

// list returns a page of what some lookups find.
func (t tables) list(ctx context.Context, kind *resource.Type, lookups []resource.Lookup, p page) (_ page, err error) {
	found, args := t.found(kind, lookups)
	err = t.QueryRow(ctx, "SELECT COUNT(*) FROM "+found, args...).Scan(&p.total)
	if err != nil || p.count == 0 || p.start > p.total {
		return p, err
	}
	order := "id"
	if t.Dialect == sqldb.SQLite && lookups != nil { // or it reads every row by ID, to save itself the sorting
		order = "+id"
	}
	// The rows before the page are skipped in the index alone.
	p.records, err = t.all(ctx, kind, "JOIN (SELECT id FROM "+found+" ORDER BY "+order+" LIMIT ? OFFSET ?) p ON p.id = r.id ORDER BY r.id",
		append(args, p.count, p.start-1)...)
	return p, err
}

// search returns a page of what passes a filter, as view shows it. It tries only what the indexes leave.
func (t tables) search(
	ctx context.Context, kind *resource.Type, f *resource.Filter, view func(record) resource.Object, p page,
) (page, error) {
	switch {
	case f == nil:
		return t.list(ctx, kind, nil, p)
	case f.Exact:
		return t.list(ctx, kind, f.Lookups, p)
	}
	members, err := t.namedMembers(ctx, f.Members)
	if err != nil {
		return p, err
	}
	found, args := t.found(kind, f.Lookups)
	tried := 0
	err = t.each(ctx, kind, func(r record) error {
		if tried++; tried > maxScan {
			return resource.Errorf(http.StatusBadRequest, "tooMany", "Among more than %d resources, a filter must compare "+
				"id, externalId, %s or an email by eq, or narrow them by meta.lastModified.", maxScan, kind.Unique)
		}
		o := view(r)
		if o[kind.Related] = members[r.id]; f.Matches(o) {
			if p.total++; p.total >= p.start && len(p.records) < p.count {
				p.records = append(p.records, r)
			}
		}
		return nil
	}, "JOIN (SELECT id FROM "+found+" LIMIT ?) p ON p.id = r.id ORDER BY r.id", append(args, maxScan+1)...)
	return p, err
}

// found returns a table of the IDs that any of the lookups finds, or of them all if there is none.
func (t tables) found(kind *resource.Type, lookups []resource.Lookup) (table string, args []any) {
	if lookups == nil {
		lookups = []resource.Lookup{{Created: resource.Always, Modified: resource.Always}}
	}
	var queries []string
	for _, l := range lookups {
		query, values := t.lookUp(kind, l)
		queries, args = append(queries, query), append(args, values...)
	}
	return "(" + strings.Join(queries, " UNION ") + ") found", args
}

func (t tables) lookUp(kind *resource.Type, l resource.Lookup) (query string, args []any) {
	where, byKey := "SELECT id FROM "+t.resources+" WHERE ", "SELECT resource_id AS id FROM "+t.keys+" WHERE lookup_key = ?"
	switch l.Attribute {
	case "id":
		return where + "id = ?", []any{validID(l.Value)}
	case kind.Unique:
		return where + "name_key = ?", []any{t.nameKey(kind, l.Value)}
	case "externalId":
		return byKey, []any{t.key(kind.Name, "externalId", l.Value)}
	case "emails.value":
		return byKey, []any{t.key(kind.Name, "email", resource.Fold(l.Value))}
	case "members.value":
		return "SELECT group_id AS id FROM " + t.members + " WHERE member_id = ?", []any{validID(l.Value)}
	}
	query, args = where+"scope = ?", []any{t.scope(kind)}
	if l.Modified != resource.Always {
		query, args = query+" AND modified BETWEEN ? AND ?", append(args, l.Modified.From, l.Modified.To)
	}
	if l.Created != resource.Always {
		query, args = query+" AND created BETWEEN ? AND ?", append(args, l.Created.From, l.Created.To)
	}
	return query, args
}

// namedMembers returns, by group, which of the users are its members.
func (t tables) namedMembers(ctx context.Context, ids []string) (map[string][]any, error) {
	members := map[string][]any{}
	for _, id := range ids {
		groups, err := t.Column(ctx, "SELECT group_id FROM "+t.members+" WHERE member_id = ?", validID(id))
		if err != nil {
			return nil, err
		}
		for _, group := range groups {
			members[group] = append(members[group], resource.Object{"value": id})
		}
	}
	return members, nil
}

// validID keeps from the database what could be no ID, and what it might refuse.
func validID(id string) string {
	if !uuid.Valid(id) {
		return ""
	}
	return id
}

// maxPage is the most resources in one reply.
const maxPage = 200

func (c *call) get(ctx context.Context) error {
	r, err := c.load(ctx)
	if err != nil {
		return err
	}
	return c.show(ctx, http.StatusOK, r)
}

func (c *call) show(ctx context.Context, status int, r record) error {
	render, err := c.renderer(ctx, r)
	if err != nil {
		return err
	}
	o, err := render(0)
	if err != nil {
		return err
	}
	return c.reply(status, o)
}

// kinds returns those that the path names.
func (c *call) kinds() []*resource.Type {
	if c.kind == nil {
		return kinds
	}
	return []*resource.Type{c.kind}
}

func (c *call) selectAttributes() (err error) {
	c.selections = map[*resource.Type]resource.Selection{}
	for _, kind := range c.kinds() {
		if c.selections[kind], err = kind.Select(c.query.Get("attributes"), c.query.Get("excludedAttributes")); err != nil {
			return err
		}
	}
	return nil
}

// search is list, with its parameters in the body (RFC 7644, section 3.4.3).
func (c *call) search(ctx context.Context) error {
	body, err := c.body(ctx)
	if err != nil {
		return err
	}
	parameters, err := resource.SearchParameters(body)
	if err != nil {
		return err
	}
	maps.Copy(c.query, parameters)
	if err := c.selectAttributes(); err != nil {
		return err
	}
	return c.list(ctx)
}

// list puts users before groups, when it has both.
func (c *call) list(ctx context.Context) error {
	start, err := c.number("startIndex", 1)
	count, countErr := c.number("count", maxPage)
	if err != nil || countErr != nil {
		return resource.Invalid("startIndex and count must be whole numbers.")
	}
	all := page{start: max(start, 1), count: min(max(count, 0), maxPage)}
	for _, kind := range c.kinds() {
		var f *resource.Filter
		if c.query.Has("filter") {
			if f, err = kind.ParseFilter(c.query.Get("filter")); err != nil {
				return err
			}
		}
		p, err := read(ctx, c.Server, c.conn.ID, func(t tables) (page, error) {
			return t.search(ctx, kind, f, c.view, page{start: max(all.start-all.total, 1), count: all.count - len(all.records)})
		})
		if err != nil {
			return err
		}
		all.total, all.records = all.total+p.total, append(all.records, p.records...)
	}
	render, err := c.renderer(ctx, all.records...)
	if err != nil {
		return err
	}
	return c.replyList(all.total, all.start, len(all.records), render)
}

func (c *call) number(name string, fallback int) (int, error) {
	if c.query.Get(name) == "" {
		return fallback, nil
	}
	n, err := strconv.Atoi(c.query.Get(name))
	if errors.Is(err, strconv.ErrRange) { // n is as near as can be
		return n, nil
	}
	return n, err
}

// replyList holds one resource at a time, for each may be a large group. An
// error after the reply has begun leaves it cut short, and so not JSON.
func (c *call) replyList(total, start, n int, item func(i int) (resource.Object, error)) error {
	out := bufio.NewWriterSize(c, 16<<10)
	fmt.Fprintf(out, `{"schemas":["urn:ietf:params:scim:api:messages:2.0:ListResponse"],`+
		`"totalResults":%d,"startIndex":%d,"itemsPerPage":%d,"Resources":[`, total, start, n)
	for i := range n {
		o, err := item(i)
		if err != nil {
			return err
		}
		if i > 0 {
			fmt.Fprint(out, ",")
		}
		if err := json.NewEncoder(out).Encode(o); err != nil {
			return err
		}
	}
	fmt.Fprintln(out, "]}")
	return out.Flush()
}

func (c *call) location(r record) string { return c.url + "/" + r.kind.Endpoint + "/" + r.id }

// view returns a resource whole, but for its memberships.
func (c *call) view(r record) resource.Object {
	stamp := func(millis int64) string { return time.UnixMilli(millis).UTC().Format("2006-01-02T15:04:05.000Z") }
	o := maps.Clone(r.attributes)
	o["schemas"], o["id"] = r.kind.Schemas(r.attributes), r.id
	o["meta"] = resource.Object{
		"resourceType": r.kind.Name, "location": c.location(r), "created": stamp(r.created), "lastModified": stamp(r.modified),
	}
	return o
}

// renderer returns a function that gives what the request selects of each record. It reads all the users'
// groups at once, and all the small groups' members. A large group's members are read only in its turn.
func (c *call) renderer(ctx context.Context, records ...record) (func(i int) (resource.Object, error), error) {
	ids := map[*resource.Type][]string{}
	for _, r := range records {
		if inNoGroup := r.kind == resource.User && r.isNew; !inNoGroup && c.selections[r.kind].Has(r.kind.Related) {
			ids[r.kind] = append(ids[r.kind], r.id)
		}
	}
	var small map[string]users
	groups, err := read(ctx, c.Server, c.conn.ID, func(t tables) (_ map[string][]record, err error) {
		if small, err = t.membersOfSmall(ctx, ids[resource.Group]); err != nil {
			return nil, err
		}
		return t.groupsOf(ctx, ids[resource.User])
	})
	return func(i int) (o resource.Object, err error) {
		r, entries := records[i], []any{}
		for _, group := range groups[r.id] {
			entries = append(entries, resource.Object{"value": group.id, "display": resource.Text(group.attributes, "displayName")})
		}
		if r.kind == resource.Group && c.selections[r.kind].Has(r.kind.Related) {
			entries, err = c.members(ctx, r, small[r.id])
		}
		o = c.view(r)
		o[r.kind.Related] = entries
		c.selections[r.kind].Apply(o)
		return o, err
	}, err
}

// members returns a group's entries. It reads its members if they are nil.
func (c *call) members(ctx context.Context, group record, members users) (_ []any, err error) {
	if members == nil {
		members, err = read(ctx, c.Server, c.conn.ID, func(t tables) (users, error) { return t.membersOf(ctx, group.id) })
	}
	entries := make([]any, 0, len(members))
	for _, id := range members.ids() {
		user := record{kind: resource.User, id: id}
		entries = append(entries, resource.Object{"value": id, "type": user.kind.Name, "$ref": c.location(user)})
	}
	return entries, err
}

// maxSmallGroup bounds the members that a page of groups holds at once.
const maxSmallGroup = 100

// membersOfSmall returns the members of those of a page's groups that have few. A lone group is left out, as that would save nothing.
func (t tables) membersOfSmall(ctx context.Context, groupIDs []string) (map[string]users, error) {
	if len(groupIDs) < 2 {
		return nil, nil
	}
	in, args := sqldb.In(groupIDs)
	large, err := t.Column(ctx,
		"SELECT group_id FROM "+t.members+" WHERE group_id"+in+" GROUP BY group_id HAVING COUNT(*) > "+strconv.Itoa(maxSmallGroup), args...)
	if err != nil {
		return nil, err
	}
	small := map[string]users{}
	for _, id := range groupIDs {
		if !slices.Contains(large, id) {
			small[id] = users{}
		}
	}
	return small, sqldb.InBatches(slices.Sorted(maps.Keys(small)), func(in string, args []any) error {
		return t.Each(ctx, func(rows *sql.Rows) error {
			var group, id, scope, userID string
			err := rows.Scan(&group, &id, &scope, &userID)
			if err == nil && scope == t.scope(resource.User) {
				small[group][id] = userID
			}
			return err
		}, "SELECT m.group_id, r.id, r.scope, r.user_id FROM "+t.members+" m JOIN "+t.resources+" r ON r.id = m.member_id"+
			" WHERE m.group_id"+in, args...)
	})
}

// groupsOf returns the groups of each user, oldest first.
func (t tables) groupsOf(ctx context.Context, ids []string) (map[string][]record, error) {
	members, groups := map[string][]string{}, map[string][]record{}
	err := sqldb.InBatches(ids, func(in string, args []any) error {
		return t.Each(ctx, func(rows *sql.Rows) error {
			var member, group string
			err := rows.Scan(&member, &group)
			members[group] = append(members[group], member)
			return err
		}, "SELECT member_id, group_id FROM "+t.members+" WHERE member_id"+in, args...)
	})
	if err != nil {
		return nil, err
	}
	return groups, sqldb.InBatches(slices.Sorted(maps.Keys(members)), func(in string, args []any) error {
		return t.each(ctx, resource.Group, func(group record) error {
			for _, member := range members[group.id] {
				groups[member] = append(groups[member], group)
			}
			return nil
		}, "WHERE r.id"+in+" ORDER BY r.id", args...)
	})
}
