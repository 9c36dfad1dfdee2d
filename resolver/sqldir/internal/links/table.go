// Package links stores which subject belongs to which user: in the link table, which it
// also creates and repairs, or in a table of the app's. A link must never lead to a
// later row that has the same ID; marks.go has the rules for that.
package links

import (
	"context"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Suffix follows the users table's name in that of its link table.
const Suffix = "_sso_links"

// MigrateFix is the answer to a link table that is missing.
const MigrateFix = "Call Migrate on the sqldir.Directory at start-up, or run the script that its Schema method returns."

// These are the link table's columns, as join names them.
var (
	linkSubject = catalog.Computed("subject", "sso_subject")
	linkAddress = catalog.Computed("link address", "sso_address")
	linkCreated = catalog.Computed("link created", "sso_created")
	linkKey     = catalog.Computed("link key", "sso_key")
)

// Table is the link table of one users table. It may not exist.
type Table struct {
	catalog.Table
	users *mapping.Users
	// Outdated is set for a table that is still at version 1, which has no marks.
	Outdated bool
	// These are the marks of the user u, as they are now.
	addressNow, createdNow, keyNow catalog.Column
	// mysqlKey is the state of the key as last read. It is too slow to read with each link.
	mysqlKey atomic.Pointer[string]
}

// Open reads the link table's definition.
func Open(ctx context.Context, c sqldb.Conn, users *mapping.Users) (*Table, error) {
	t, err := catalog.ReadTable(ctx, c, users.TableName+Suffix)
	l := &Table{Table: t, users: users, addressNow: addressMark(users), createdNow: createdMark(users)}
	l.Outdated = l.Exists() && len(l.missingMarks()) > 0
	if l.Dialect != sqldb.MySQL {
		l.keyNow = catalog.Computed("key", "CASE WHEN sso_subject IS NOT NULL THEN "+l.keySQL()+" END")
	} else if err == nil {
		_, err = l.ReadKey(ctx, c)
	}
	return l, err
}

// NeedsTable reports whether the scope's source has no other place for its links.
func NeedsTable(s mapping.Scope) bool {
	return s.Source != "" && !s.Link.Exists() && s.Provider == "" && !sidelink.IsSource(s.Source)
}

// Join adds to each user their link at the scope's source, under names that no
// column of theirs has. With a subject, it selects the user who has that link.
// It leaves the selection as it is where the link table plays no part.
//
// A user's tenant is their row's. The link's copy is there for the unique key,
// so links outlast the start of tenant scoping.
func (l *Table) Join(s mapping.Scope, sel catalog.Selection, subject string) catalog.Selection {
	if s.Source == "" || !l.Exists() && !NeedsTable(s) {
		return sel
	}
	const names = "user_id AS sso_user, subject AS sso_subject, row_address AS sso_address, row_created AS sso_created, row_guard " +
		"AS sso_key"
	where := catalog.Clause("source = ?", s.Source)
	if s.SharedIDs {
		where = where.And(catalog.Clause("tenant IN (?, '')", s.TenantKey))
	}
	kind, id := " LEFT JOIN", l.linkedID("u."+s.ID.Quoted)
	if subject != "" {
		kind, id, sel.Where = " JOIN", "u."+s.ID.Quoted, catalog.Clause("sso_subject = ?", subject)
	}
	sel.Join = catalog.Clause(fmt.Sprintf("%s (SELECT %s FROM %s WHERE %s) l ON %s = sso_user", kind, names, l.Quoted, where.SQL, id),
		where.Args...)
	sel.Columns = append(sel.Columns, linkSubject, linkAddress, linkCreated, linkKey, l.addressNow, l.createdNow, l.keyNow)
	return sel
}

// linkedID is a user's ID as the link table holds it: as text on SQLite, and
// elsewhere in the type of the users table's key.
func (l *Table) linkedID(expression string) string {
	if l.Dialect == sqldb.SQLite {
		return "CAST(" + expression + " AS TEXT)"
	}
	return expression
}

// linksOf matches a user's rows in the link table.
func linksOf(s mapping.Scope, id string) catalog.Condition {
	var arg any = id
	if s.Dialect != sqldb.SQLite {
		arg, _ = s.ID.Arg(id)
	}
	if s.SharedIDs {
		return catalog.Clause("user_id = ? AND tenant IN (?, '')", arg, s.TenantKey)
	}
	return catalog.Clause("user_id = ?", arg)
}

// RemoveAll removes a user's links at every source, but for those in columns.
func (l *Table) RemoveAll(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string) error {
	has, err := c.HasTable(ctx, l.TableName)
	if has {
		err = l.Remove(ctx, c, linksOf(s, id))
	}
	if err != nil {
		return err
	}
	return disableAppLinks(ctx, c, s, id)
}

// AppSubject returns what the source's column, or the app's table, gets of a new
// subject. The placeholder of a disconnected link is kept out of them where it can be.
func (l *Table) AppSubject(subject string) string {
	if l.Exists() && strings.HasPrefix(subject, sidelink.DisconnectedPrefix) {
		return ""
	}
	return subject
}

// Set replaces the user's link at the scope's source; an empty subject removes
// it. A link column has been written with the row.
func (l *Table) Set(ctx context.Context, c sqldb.Conn, s mapping.Scope, id, subject, email string) (err error) {
	stored := s.Link.Exists() && l.AppSubject(subject) != ""
	if s.Provider != "" {
		if stored, err = setAppLink(ctx, c, s, id, l.AppSubject(subject), email); err != nil {
			return err
		}
	}
	if stored = stored || subject == ""; stored && !l.Exists() {
		return nil
	}
	// The change was verified, so a link that still has the subject leads to no one.
	replaced := catalog.Clause("subject = ? AND tenant = ?", subject, s.TenantKey).Or(linksOf(s, id))
	if err := l.Remove(ctx, c, catalog.Clause("source = ?", s.Source).And(replaced)); err != nil || stored {
		return err
	}
	user := s.User(id)
	_, err = c.Exec(ctx, fmt.Sprintf(
		"INSERT INTO %s (source, subject, tenant, user_id, row_address, row_created, row_guard) SELECT ?, ?, ?, %s, %s, %s, %s FROM "+
			"%s u WHERE %s",
		l.Quoted, l.linkedID(s.ID.Quoted), l.addressNow.Quoted, l.createdNow.Quoted, l.keySQL(), s.Quoted, user.SQL),
		append([]any{s.Source, subject, s.TenantKey}, user.Args...)...)
	return err
}
