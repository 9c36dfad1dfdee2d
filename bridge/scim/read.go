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
	"time"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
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

func (t tables) list(ctx context.Context, kind *resource.Type, p page) (_ page, err error) {
	err = t.QueryRow(ctx, "SELECT COUNT(*) FROM "+t.resources+" WHERE scope = ?", t.scope(kind)).Scan(&p.total)
	if err == nil && p.count > 0 && p.start <= p.total {
		// The rows before the page are skipped in the index alone.
		p.records, err = t.all(ctx, kind, "JOIN (SELECT id FROM "+t.resources+
			" WHERE scope = ? ORDER BY id LIMIT ? OFFSET ?) p ON p.id = r.id ORDER BY r.id", t.scope(kind), p.count, p.start-1)
	}
	return p, err
}

// search tries a filter on what an index leaves, as view shows it.
func (t tables) search(ctx context.Context, kind *resource.Type, f *resource.Filter, view func(record) resource.Object, p page) (page, error) {
	members, err := t.namedMembers(ctx, f.Members)
	if err != nil {
		return p, err
	}
	rest, arg := t.narrow(kind, f)
	tried := 0
	err = t.each(ctx, kind, func(r record) error {
		if tried++; tried > maxScan {
			return resource.Errorf(http.StatusBadRequest, "tooMany",
				"Among more than %d resources, a filter must compare id, externalId, %s or an email by eq.", maxScan, kind.Unique)
		}
		o := view(r)
		if o[kind.Related] = members[r.id]; f.Matches(o) {
			if p.total++; p.total >= p.start && len(p.records) < p.count {
				p.records = append(p.records, r)
			}
		}
		return nil
	}, rest+" ORDER BY r.id LIMIT ?", arg, maxScan+1)
	return p, err
}

// narrow returns the part of a query that finds all that can match.
func (t tables) narrow(kind *resource.Type, f *resource.Filter) (rest, arg string) {
	byKey := "JOIN " + t.keys + " k ON k.resource_id = r.id WHERE k.lookup_key = ?"
	if id, ok := f.Needs("id"); ok {
		return "WHERE r.id = ?", validID(id)
	}
	if name, ok := f.Needs(kind.Unique); ok {
		return "WHERE r.name_key = ?", t.nameKey(kind, name)
	}
	if id, ok := f.Needs("externalId"); ok {
		return byKey, t.key(kind.Name, "externalId", id)
	}
	if email, ok := f.Needs("emails.value"); ok {
		return byKey, t.key(kind.Name, "email", resource.Fold(email))
	}
	if id, ok := f.Needs("members.value"); ok && kind == resource.Group {
		return "JOIN " + t.members + " m ON m.group_id = r.id WHERE m.member_id = ?", validID(id)
	}
	return "WHERE r.scope = ?", t.scope(kind)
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

func (c *call) list(ctx context.Context) error {
	start, err := c.number("startIndex", 1)
	count, countErr := c.number("count", maxPage)
	if err != nil || countErr != nil {
		return resource.Invalid("startIndex and count must be whole numbers.")
	}
	var f *resource.Filter
	if c.query.Has("filter") {
		if f, err = c.kind.ParseFilter(c.query.Get("filter")); err != nil {
			return err
		}
	}
	p, err := read(ctx, c.Server, c.conn.ID, func(t tables) (page, error) {
		p := page{start: max(start, 1), count: min(max(count, 0), maxPage)}
		if f == nil {
			return t.list(ctx, c.kind, p)
		}
		return t.search(ctx, c.kind, f, c.view, p)
	})
	if err != nil {
		return err
	}
	return c.replyList(p.total, p.start, len(p.records), func(i int) (any, error) { return c.render(ctx, p.records[i]) })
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
	if c.selection.Has(r.kind.Related) {
		o[r.kind.Related], err = read(ctx, c.Server, c.conn.ID, func(t tables) ([]any, error) { return t.related(ctx, r) })
	}
	c.selection.Apply(o)
	return o, err
}

// related returns a group's members, or a user's groups.
func (t tables) related(ctx context.Context, r record) ([]any, error) {
	entries := []any{}
	if r.kind == resource.Group {
		members, err := t.membersOf(ctx, r.id)
		for _, id := range members.ids() {
			entries = append(entries, resource.Object{"value": id})
		}
		return entries, err
	}
	err := t.eachGroupOf(ctx, r.id, func(g record) {
		entries = append(entries, resource.Object{"value": g.id, "display": resource.Text(g.attributes, "displayName")})
	})
	return entries, err
}
