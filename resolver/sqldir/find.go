package sqldir

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Find implements [resolver.Directory]. It writes nothing.
func (d *Directory) Find(ctx context.Context, q resolver.Query) (found []resolver.Record, err error) {
	ctx, cancel := context.WithTimeout(ctx, d.cfg.Timeout)
	defer cancel()
	if q.HadGeneration {
		if err := d.seekLinkTable(ctx); err != nil {
			return nil, err
		}
	}
	var v view
	if q.AnyTenant && q.ID+q.Subject+q.Email+q.Phone == "" {
		v, err = d.load(ctx, "")
		v.AnyTenant = true
	} else {
		v, err = d.viewFor(ctx, q.Principal, q.Source)
	}
	if err != nil {
		return nil, err
	}
	if q.ID == "" && q.Subject+q.Email != "" {
		v.lookups = carry.LookupsOf(ctx)
	}
	err = d.read(ctx, v, func(c sqldb.Conn) (err error) {
		if err = v.ruleOutExpected(ctx, c, q.Source); err == nil {
			found, err = v.find(ctx, c, q)
		}
		return err
	})
	return found, err
}

func (d *Directory) read(ctx context.Context, v view, find func(sqldb.Conn) error) error {
	err := d.db.Read(ctx, find)
	if v.Dialect == sqldb.SQLite && sqldb.IsMissingTable(err) {
		// A connection that is older than the table says so while the file is
		// busy, being unable to read the new schema. Holding the lock, it can.
		err = d.db.Write(ctx, find)
	}
	return d.failure(err)
}

// seekLinkTable looks again for a link table that was missing, since another instance may have made it.
func (d *Directory) seekLinkTable(ctx context.Context) (err error) {
	if v := d.known.Load(); v != nil && !v.linkTable.Readable {
		_, err = d.reload(ctx)
	}
	return err
}

// Scope implements [resolver.Scoper]. Neither it nor its result calls the database.
func (d *Directory) Scope() func(context.Context, principal.UserPrincipal) (string, error) {
	if d.cfg.TenantOf == nil && d.cfg.TenantFor == nil {
		return nil
	}
	return func(ctx context.Context, p principal.UserPrincipal) (string, error) {
		_, key, err := d.tenantOf(ctx, p)
		return key, err
	}
}

// tenantOf returns the principal's tenant, and the value that it has in the tenant column.
func (d *Directory) tenantOf(ctx context.Context, p principal.UserPrincipal) (tenant principal.Tenant, key string, err error) {
	if tenant = p.Tenant; d.cfg.TenantFor != nil && p.Via != "" {
		tenant, err = d.cfg.TenantFor(ctx, p.Clone())
	}
	if key = tenant.ID; err == nil && d.cfg.TenantOf != nil {
		key, err = d.cfg.TenantOf(ctx, tenant)
	}
	return tenant, key, err
}

func (v view) find(ctx context.Context, c sqldb.Conn, q resolver.Query) (found []resolver.Record, err error) {
	v.Scope = v.At(q.Source)
	searcher := c
	if q.ID+q.Subject+q.Email != "" { // logins ask these, and each has only a few forms
		searcher = v.db.Often(c)
	}
	for i, place := range v.places(q) {
		var rows []catalog.Row
		if rows, err = v.rowsAt(ctx, searcher, v.searchFor(q, i), place); err == nil {
			found, err = v.records(ctx, c, q, rows)
		}
		if q.ID == "" && q.Subject != "" {
			found = slices.DeleteFunc(found, func(r resolver.Record) bool { return r.Subject != q.Subject })
		}
		if err != nil || len(found) > 0 {
			break
		}
	}
	return found, err
}

// places returns the selections to try for a query, in order.
func (v view) places(q resolver.Query) []catalog.Selection {
	v.Scope = v.At(q.Source)
	sel := catalog.Selection{Columns: slices.Concat(v.Selected, catalog.Columns{v.Link})}
	switch {
	case q.ID != "":
		sel.Where = v.ID.In(q.ID)
	case q.Subject != "":
		return v.linkPlaces(q.Subject, sel)
	case q.Email != "":
		sel.Where = v.WithEmail(q.Email)
	case q.Phone != "":
		sel.Where = v.WithPhone(q.Phone)
	case q.Limit > 0:
		sel.Where, sel.Tail = v.ID.After(q.After), " ORDER BY "+v.ID.Quoted+" LIMIT "+strconv.Itoa(q.Limit)
	}
	return []catalog.Selection{v.linkTable.Join(v.Scope, sel, "")}
}

// linkPlaces are the source's own place for links, then the link table.
func (v view) linkPlaces(subject string, sel catalog.Selection) []catalog.Selection {
	places := []catalog.Selection{
		v.linkTable.JoinGeneration(v.Scope, catalog.Selection{Columns: sel.Columns, Where: v.WithLink(subject)}),
		v.linkTable.JoinGeneration(v.Scope, catalog.Selection{Columns: sel.Columns, Where: v.InAppLinks(subject)}),
		v.linkTable.Join(v.Scope, sel, subject),
	}
	if strings.EqualFold(v.Link.Name, mapping.ParichayColumn) {
		slices.Reverse(places) // the app may have filled the column beside links that people sign in by
	}
	return places
}

// search names one of a query's places, among a request's [carry.Lookups].
type search struct {
	table                          *mapping.Users
	tenant, source, subject, email string
	place                          int
}

func (v view) searchFor(q resolver.Query, place int) search {
	return search{v.Users, v.TenantKey, q.Source, q.Subject, q.Email, place}
}

// keep notes what a search found. An email that no one has is the same at every source.
func (v view) keep(s search, rows []catalog.Row) {
	if v.lookups.Keep(s, rows); len(rows) == 0 && s.subject == "" {
		s.source = ""
		v.lookups.Keep(s, rows)
	}
}

// rowsAt is tenantRows, unless the request has read them already.
func (v view) rowsAt(ctx context.Context, c sqldb.Conn, s search, sel catalog.Selection) ([]catalog.Row, error) {
	if rows, known := v.lookups.Answer(s).([]catalog.Row); known {
		return rows, nil
	}
	rows, err := v.tenantRows(ctx, c, sel)
	if err == nil {
		v.keep(s, rows)
	}
	return rows, err
}

// tenantPlaces returns the places in which the queries could find one of the tenant's users.
func (v view) tenantPlaces(queries []resolver.Query) (all []catalog.Selection, names []search) {
	for _, q := range queries {
		for i, sel := range v.places(q) {
			if v.Tenant.Exists() {
				sel.Where = sel.Where.And(v.Tenant.In(v.TenantKey))
			}
			if sel.Where.SQL != "" {
				all, names = append(all, sel), append(names, v.searchFor(q, i))
			}
		}
	}
	return all, names
}

// ruleOutExpected finds, in one statement, which of the request's coming searches will find no one.
func (v view) ruleOutExpected(ctx context.Context, c sqldb.Conn, source string) error {
	var queries []resolver.Query
	for _, l := range v.lookups.TakeExpected() {
		queries = append(queries, resolver.Query{Source: source, Subject: l.Subject, Email: l.Email})
	}
	all, names := v.tenantPlaces(queries)
	if len(all) < 2 {
		return nil
	}
	found, err := v.WhichFind(ctx, c, all)
	for i, name := range names {
		if err == nil && !found[i] {
			v.keep(name, nil)
		}
	}
	return err
}

// findsNoOne reports whether one statement has shown that none of the queries finds a user.
// It does not ask if that would save no statement.
func (v view) findsNoOne(ctx context.Context, c sqldb.Conn, queries []resolver.Query) (bool, error) {
	all, _ := v.tenantPlaces(queries)
	if len(all) < 2 {
		return false, nil
	}
	found, err := v.WhichFind(ctx, c, all)
	return err == nil && !slices.Contains(found, true), err
}

// tenantRows reads the tenant's users that the selection finds.
func (v view) tenantRows(ctx context.Context, c sqldb.Conn, sel catalog.Selection) ([]catalog.Row, error) {
	if v.AnyTenant || !v.Tenant.Exists() {
		return v.Read(ctx, c, sel)
	}
	sel.Where = sel.Where.And(v.Tenant.In(v.TenantKey))
	rows, err := v.Read(ctx, c, sel)
	// The collation may think that two tenants' keys are the same.
	return slices.DeleteFunc(rows, func(r catalog.Row) bool { return r.Text(v.Tenant) != v.TenantKey }), err
}

func (v view) records(ctx context.Context, c sqldb.Conn, q resolver.Query, rows []catalog.Row) (found []resolver.Record, err error) {
	if q.ID != "" && len(rows) > 1 {
		return nil, fmt.Errorf("several rows have the ID %.64q; name a unique key in Columns.ID, or its other part in Columns.Tenant", q.ID)
	}
	if err := v.WeighStatuses(rows, func(sel catalog.Selection) ([]catalog.Row, error) { return v.Read(ctx, c, sel) }); err != nil {
		return nil, err
	}
	inApp, err := links.AppSubjects(ctx, c, v.Scope, rows)
	if err != nil {
		return nil, err
	}
	for _, r := range rows {
		linked, err := v.linkTable.Subject(ctx, c, q, r)
		if err = cmp.Or(err, v.CheckLinkFormat(q.Subject, r)); err != nil {
			return nil, err
		}
		record := v.Record(r)
		if record.Generation, err = v.linkTable.Generation(ctx, c, r); err != nil {
			return nil, err
		}
		if q.AnyLink {
			if record.HasLink, err = v.hasLink(ctx, c, record.User.ID); err != nil {
				return nil, err
			}
		}
		record.Subject = oneSubject(q, append(inApp[record.User.ID], v.LinkSubject(r), linked))
		found = append(found, record)
	}
	return found, nil
}

// oneSubject picks among a user's subjects at a source: an app may let them have
// several. It prefers the one that is asked for, then the login's own.
func oneSubject(q resolver.Query, subjects []string) string {
	for _, subject := range append([]string{q.Subject, q.Principal.Subject}, subjects...) {
		if subject != "" && slices.Contains(subjects, subject) {
			return subject
		}
	}
	return ""
}
