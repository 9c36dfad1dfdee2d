package links

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Sources returns, in order, those at which the user may have a link in a column or in the link table.
func (l *Table) Sources(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string) (sources []string, err error) {
	sources = slices.Collect(maps.Keys(s.LinkColumns))
	if mine := linksOf(s, id); l.Readable {
		err = c.Each(ctx, func(rows *sql.Rows) error {
			var source string
			err := rows.Scan(&source)
			sources = append(sources, source)
			return err
		}, "SELECT source FROM "+l.Quoted+" WHERE "+mine.SQL, mine.Args...)
	}
	slices.Sort(sources)
	return slices.Compact(sources), err
}

// appLinksOf matches the user's rows in the app's table of links.
func appLinksOf(s mapping.Scope, id string) catalog.Condition {
	if s.AppLinks.OnRow {
		return s.User(id)
	}
	return s.AppLinks.User.In(id)
}

// CopyAppLinks returns the user's links in the app's table, whatever their provider, but for those that are disabled.
func CopyAppLinks(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string) ([]catalog.Copy, error) {
	a := s.AppLinks
	columns := a.Columns
	if a.OnRow {
		columns = catalog.Columns{a.Provider, a.Subject}
	}
	rows, err := a.Copies(ctx, c, columns, appLinksOf(s, id))
	return slices.DeleteFunc(rows, func(r catalog.Copy) bool {
		return r.Text(a.Subject) == "" || strings.HasPrefix(r.Text(a.Subject), resolver.ReclaimedPrefix)
	}), err
}

// RestoreAppLink puts back one of the links that CopyAppLinks returned. If another user
// has it by now, it returns their ID and changes nothing.
func RestoreAppLink(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string, link catalog.Copy) (holder string, err error) {
	a := s.AppLinks
	provider, subject := a.Provider.In(link.Text(a.Provider)), link.Text(a.Subject)
	holders, err := a.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{a.User}, Where: provider.And(a.Subject.In(subject))})
	switch {
	case err != nil || len(holders) > 0 && holders[0].Text(a.User) == id:
		return "", err
	case len(holders) > 0:
		return holders[0].Text(a.User), nil
	case a.OnRow: // it has room for one, and a newer one stays
		if newer, err := CopyAppLinks(ctx, c, s, id); err != nil || len(newer) > 0 {
			return "", err
		}
		return "", a.Update(ctx, c, a.ValuesOf(link), s.User(id))
	}
	if disabled := appLinksOf(s, id).And(provider).And(a.Subject.In(resolver.ReclaimedPrefix + subject)); disabled.SQL != "" {
		kept, err := a.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{a.User}, Where: disabled})
		if err != nil {
			return "", err
		} else if len(kept) > 0 {
			return "", a.Update(ctx, c, catalog.Values{a.Subject: subject}, disabled)
		}
	}
	_, err = a.Insert(ctx, c, a.ValuesOf(link), catalog.Column{})
	return "", err
}
