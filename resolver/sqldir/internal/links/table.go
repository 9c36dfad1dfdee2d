// Package links stores which subject belongs to which user: in the link table, which it
// also creates and repairs, or in a table of the app's. A link must never lead to a
// later row that has the same ID; marks.go has the rules for that.
package links

import (
	"context"
	"fmt"
	"slices"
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

// joined is the link table as one query joins it, under names that no column of the users table has.
type joined struct {
	alias, names                   string
	subject, address, created, key catalog.Column
}

func joinedAs(alias string) joined {
	column := func(name string) catalog.Column { return catalog.Computed(alias+" "+name, alias+"_"+name) }
	return joined{
		alias: alias, subject: column("subject"), address: column("address"), created: column("created"), key: column("key"),
		names: fmt.Sprintf("user_id AS %s_user, subject AS %[1]s_subject, row_address AS %[1]s_address, row_created AS %[1]s_created, "+
			"row_guard AS %[1]s_key", alias),
	}
}

// A user is read with their link at one source, and with their generation.
var sourceLink, generationLink = joinedAs("sso"), joinedAs("sso_generation")

// Table is the link table of one users table. It may not exist.
type Table struct {
	catalog.Table
	users *mapping.Users
	// Outdated is set for a table that is still at version 1, which has no marks.
	Outdated bool
	// Readable is set for one that is up to date, and that the account may read.
	Readable bool
	// refusedAt is when the database last refused to store a generation, in Unix seconds.
	refusedAt atomic.Int64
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
		l.keyNow = catalog.Computed("key", l.keySQL())
	} else if err == nil {
		_, err = l.ReadKey(ctx, c)
	}
	if err == nil {
		err = l.readGenerations(ctx, c)
	}
	return l, err
}

// NeedsTable reports whether the scope's source has no other place for its links.
func NeedsTable(s mapping.Scope) bool {
	return s.Source != "" && !s.Link.Exists() && s.Provider == "" && !sidelink.IsSource(s.Source)
}

// Join adds to each user their generation, and their link at the scope's source if the
// link table plays a part in that. With a subject, it selects the user who has that link.
//
// A user's tenant is their row's. The link's copy is there for the unique key,
// so links outlast the start of tenant scoping.
func (l *Table) Join(s mapping.Scope, sel catalog.Selection, subject string) catalog.Selection {
	sel.Columns = slices.Clip(sel.Columns)
	if s.Source != "" && (l.Exists() || NeedsTable(s)) {
		sel = l.join(sourceLink, s, sel, subject)
	}
	return l.JoinGeneration(s, sel)
}

// JoinGeneration is Join for a selection that has no need of the links.
func (l *Table) JoinGeneration(s mapping.Scope, sel catalog.Selection) catalog.Selection {
	if sel.Columns = slices.Clip(sel.Columns); l.Readable {
		sel = l.join(generationLink, s.At(sidelink.GenerationSource), sel, "")
	}
	if sel.Columns = append(sel.Columns, l.createdNow); sel.Join.SQL != "" {
		sel.Columns = append(sel.Columns, l.addressNow, l.keyNow)
	}
	return sel
}

func (l *Table) join(as joined, s mapping.Scope, sel catalog.Selection, subject string) catalog.Selection {
	where := catalog.Clause("source = ?", s.Source)
	if s.SharedIDs {
		where = where.And(catalog.Clause("tenant IN (?, '')", s.TenantKey))
	}
	kind, id := "LEFT JOIN", l.linkedID("u."+s.ID.Quoted)
	if subject != "" {
		kind, id, sel.Where = "JOIN", "u."+s.ID.Quoted, catalog.Clause(as.subject.Quoted+" = ?", subject)
	}
	from := l.Quoted
	if sel.With.SQL != "" {
		from = addedLinks
	}
	sel.Join = catalog.Clause(
		fmt.Sprintf("%s %s (SELECT %s FROM %s WHERE %s) %s ON %s = %[6]s_user",
			sel.Join.SQL, kind, as.names, from, where.SQL, as.alias, id),
		slices.Concat(sel.Join.Args, where.Args)...)
	sel.Columns = append(sel.Columns, as.subject, as.address, as.created, as.key)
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
	if l.Exists() {
		if err := l.Remove(ctx, c, linksOf(s, id)); err != nil {
			return err
		}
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
		stored, err = setAppLink(ctx, c, s, id, l.AppSubject(subject), email)
	} else if s.Formatted() {
		stored, err = setFormattedLink(ctx, c, s, id, l.AppSubject(subject))
	}
	if err != nil {
		return err
	}
	if stored = stored || subject == ""; stored && !l.Exists() {
		return nil
	}
	// The change was verified, so a link that still has the subject leads to no one.
	replaced := catalog.Clause("subject = ? AND tenant = ?", subject, s.TenantKey).Or(linksOf(s, id))
	if err := l.Remove(ctx, c, catalog.Clause("source = ?", s.Source).And(replaced)); err != nil || stored {
		return err
	}
	row := l.newRow(s, id, subject)
	_, err = c.Exec(ctx, "INSERT INTO "+l.Quoted+rowColumns+row.SQL, row.Args...)
	return err
}

const rowColumns = " (source, subject, tenant, user_id, row_address, row_created, row_guard) "

// newRow selects the rowColumns of a link at the scope's source.
func (l *Table) newRow(s mapping.Scope, id, subject string) catalog.Condition {
	user := s.User(id)
	return catalog.Clause(
		fmt.Sprintf("SELECT ?, ?, ?, %s, %s, %s, %s FROM %s u WHERE %s",
			l.linkedID(s.ID.Quoted), l.addressNow.Quoted, l.createdNow.Quoted, l.keySQL(), s.Quoted, user.SQL),
		append([]any{s.Source, subject, s.TenantKey}, user.Args...)...)
}

// CanTry reports whether TryAdd may be used. Where tenants share IDs, the unique key
// would let a new row stand beside one from before tenant scoping.
func (l *Table) CanTry() bool { return l.Readable && !l.users.SharedIDs }

// TryAdd adds the user's link at the scope's source and their generation, in one statement.
// It leaves out one that is empty, or that has a row in its way, and does not say so.
func (l *Table) TryAdd(ctx context.Context, c sqldb.Conn, s mapping.Scope, id, subject, generation string) (err error) {
	if insert := l.tryAdd(s, id, subject, generation); insert.SQL != "" {
		_, err = c.Exec(ctx, insert.SQL, insert.Args...)
	}
	return err
}

const addedLinks = "sso_added"

// TryAddIn makes TryAdd a part of the query that reads the user back, on PostgreSQL. That
// query sees no links but those that it has added. subject and generation may not both be empty.
func (l *Table) TryAddIn(sel catalog.Selection, s mapping.Scope, id, subject, generation string) catalog.Selection {
	insert := l.tryAdd(s, id, subject, generation)
	returned := strings.Trim(rowColumns, " ()")
	sel.With = catalog.Clause("WITH "+addedLinks+" AS ("+insert.SQL+" RETURNING "+returned+") ", insert.Args...)
	return l.Join(s, sel, "")
}

func (l *Table) tryAdd(s mapping.Scope, id, subject, generation string) catalog.Condition {
	var rows []string
	var args []any
	add := func(s mapping.Scope, subject string) {
		if subject != "" {
			row := l.newRow(s, id, subject)
			rows, args = append(rows, row.SQL), append(args, row.Args...)
		}
	}
	add(s, subject)
	add(s.At(sidelink.GenerationSource), generation)
	if len(rows) == 0 {
		return catalog.Condition{}
	}
	return catalog.Clause(l.Pick("INSERT", "INSERT IGNORE", "INSERT OR IGNORE")+" INTO "+l.Quoted+rowColumns+
		strings.Join(rows, " UNION ALL ")+l.Pick(" ON CONFLICT DO NOTHING", "", ""), args...)
}
