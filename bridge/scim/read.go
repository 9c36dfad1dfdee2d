package scim

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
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
	o, err := c.render(ctx, r)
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
	body, err := c.body()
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
	return c.replyList(all.total, all.start, len(all.records), func(i int) (any, error) { return c.render(ctx, all.records[i]) })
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
func (c *call) replyList(total, start, n int, item func(i int) (any, error)) error {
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
	o["meta"] = resource.Object{"resourceType": r.kind.Name, "location": c.location(r), "created": stamp(r.created), "lastModified": stamp(r.modified)}
	return o
}

// render returns what the request selects of a resource.
func (c *call) render(ctx context.Context, r record) (o resource.Object, err error) {
	o = c.view(r)
	if c.selections[r.kind].Has(r.kind.Related) {
		o[r.kind.Related], err = read(ctx, c.Server, c.conn.ID, func(t tables) ([]any, error) { return c.related(ctx, t, r) })
	}
	c.selections[r.kind].Apply(o)
	return o, err
}

// related returns a group's members, or a user's groups.
func (c *call) related(ctx context.Context, t tables, r record) ([]any, error) {
	entries := []any{}
	if r.kind == resource.Group {
		members, err := t.membersOf(ctx, r.id)
		for _, id := range members.ids() {
			user := record{kind: resource.User, id: id}
			entries = append(entries, resource.Object{"value": id, "type": user.kind.Name, "$ref": c.location(user)})
		}
		return entries, err
	}
	err := t.eachGroupOf(ctx, r.id, func(g record) {
		entries = append(entries, resource.Object{"value": g.id, "display": resource.Text(g.attributes, "displayName")})
	})
	return entries, err
}
