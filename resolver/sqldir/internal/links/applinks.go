package links

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// AppSubjects returns the subjects that the app's table has for each user at the scope's source.
func AppSubjects(ctx context.Context, c sqldb.Conn, s mapping.Scope, users []catalog.Row) (map[string][]string, error) {
	a, subjects := s.AppLinks, map[string][]string{}
	if s.Provider == "" {
		return nil, nil
	}
	for batch := range slices.Chunk(users, 500) {
		var ids []string
		for _, r := range batch {
			ids = append(ids, r.Text(s.ID))
		}
		rows, err := a.Read(ctx, c, catalog.Selection{
			Columns: catalog.Columns{a.User, a.Provider, a.Subject},
			Where:   a.User.In(ids...).And(a.Provider.In(s.Provider)), Tail: " ORDER BY " + a.Subject.Quoted,
		})
		if err != nil {
			return nil, err
		}
		for _, r := range rows {
			subject := r.Text(a.Subject)
			if r.Text(a.Provider) == s.Provider && subject != "" && !strings.HasPrefix(subject, resolver.ReclaimedPrefix) {
				subjects[r.Text(a.User)] = append(subjects[r.Text(a.User)], subject)
			}
		}
	}
	return subjects, nil
}

// setAppLink replaces the user's link in the app's table; an empty subject
// removes it. It reports whether the table had room.
func setAppLink(ctx context.Context, c sqldb.Conn, s mapping.Scope, id, subject, email string) (stored bool, err error) {
	a := s.AppLinks
	if _, ok := a.Subject.Arg(subject); !ok || !a.Subject.Fits(subject) { // the link table takes it
		subject = ""
	}
	if a.OnRow {
		return setRowLink(ctx, c, s, id, subject)
	}
	if err := a.Remove(ctx, c, a.User.In(id).And(a.Provider.In(s.Provider))); err != nil || subject == "" {
		return false, err
	}
	v, err := a.LinkRow(s, id, subject, email)
	if err == nil {
		_, err = a.Insert(ctx, c, v, catalog.Column{})
	}
	return err == nil, err
}

// setRowLink leaves a link at another provider where it is.
func setRowLink(ctx context.Context, c sqldb.Conn, s mapping.Scope, id, subject string) (stored bool, err error) {
	a := s.AppLinks
	rows, err := s.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{a.Provider}, Where: s.User(id)})
	if err != nil || len(rows) != 1 || !slices.Contains([]string{"", s.Provider}, rows[0].Text(a.Provider)) {
		return false, err
	}
	v, provider := catalog.Values{}, s.Provider
	if subject == "" {
		provider = ""
	}
	if err := cmp.Or(v.SetText(a.Provider, provider), v.SetText(a.Subject, subject)); err != nil {
		return false, err
	}
	return subject != "", s.Update(ctx, c, v, s.User(id))
}

// setFormattedLink writes a link in the source's column, unless that holds another source's.
func setFormattedLink(ctx context.Context, c sqldb.Conn, s mapping.Scope, id, subject string) (stored bool, err error) {
	rows, err := s.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{s.Link}, Where: s.User(id)})
	if err != nil || len(rows) != 1 || rows[0].Text(s.Link) != "" && s.LinkSubject(rows[0]) == "" {
		return false, err
	}
	v := catalog.Values{}
	if err := v.SetText(s.Link, s.LinkValue(subject)); err != nil {
		return false, err
	}
	return subject != "", s.Update(ctx, c, v, s.User(id))
}

// disableAppLinks puts a prefix before each of the user's subjects, whatever its
// provider, so that the app follows none of them and can have them back. One with
// no room for that is removed.
func disableAppLinks(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string) error {
	a := s.AppLinks
	if !a.Exists() {
		return nil
	}
	mine := appLinksOf(s, id)
	rows, err := a.Read(ctx, c, catalog.Selection{Columns: catalog.Columns{a.Provider, a.Subject}, Where: mine})
	for _, r := range rows {
		provider, subject := a.Provider.In(r.Text(a.Provider)), r.Text(a.Subject)
		this, disabled := mine.And(provider).And(a.Subject.In(subject)), resolver.ReclaimedPrefix+subject
		room := a.Subject.Textual() && a.Subject.Fits(disabled)
		switch {
		case err != nil, strings.HasPrefix(subject, resolver.ReclaimedPrefix):
		case room && a.OnRow:
			err = a.Update(ctx, c, catalog.Values{a.Subject: disabled}, this)
		case a.OnRow:
			err = a.Update(ctx, c, catalog.Values{a.Subject: a.Subject.Blank()}, this)
		case room: // an earlier reclaim may have left the same key
			if err = a.Remove(ctx, c, provider.And(a.Subject.In(disabled))); err == nil {
				err = a.Update(ctx, c, catalog.Values{a.Subject: disabled}, this)
			}
		default:
			err = a.Remove(ctx, c, this)
		}
	}
	return err
}
