package links

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// marks tell a link's row from a later row with the same ID. The foreign key
// usually does that, by deleting a link with its row. But a table can lose the
// key, and some cannot have one.
//
// The key is lost when the users table is dropped, rebuilt, or emptied with keys off. A table cannot
// have it if its own key is composite, if it is partitioned or MyISAM on MySQL, or if the account
// lacks REFERENCES.
//
// On MySQL, three cases go unnoticed in a table with no time of creation: a DELETE with keys off, a
// TRUNCATE if the account lacks PROCESS, and a rebuild after which neither the old row nor the new one
// has an email or a phone. To a query they look like a change of email, or like no change. Only a
// trigger could tell, and with binary logging MySQL lets few accounts make one.
type marks struct {
	// address is a digest of the email, or else the phone, and created is the time
	// at which the row was created. Each is empty if the row has none.
	address, created string
	// key is the state of the foreign key, or setAside. It is stored in row_guard.
	key string
}

// The states of the foreign key; on SQLite, two triggers take its place. MySQL lets
// a table be emptied or replaced while the key stays, so there the state is followed
// by a number that changes when that happens.
const (
	keyPresent = "kept"
	keyMissing = "loose"
	// SetAside is stored by Migrate in a link that it could not match to its row. Such
	// a link stays in doubt even if someone later gives the row the old address.
	// To vouch for such a link by hand, set its row_guard to NULL.
	SetAside = "doubted"
)

// HasKey reports whether the state is that of a foreign key that is in place.
func HasKey(state string) bool { return strings.HasPrefix(state, keyPresent) }

type verdict int

const (
	sameRow verdict = iota
	otherRow
	inDoubt
)

// compare judges a link by the marks that it holds, and those that its row has now.
func (l *Table) compare(then, now marks) verdict {
	if strings.HasPrefix(then.key, "replaced") { // a spelling of keyMissing that version 2 may hold
		then.key = keyMissing
	}
	sameAddress, dated := then.address == now.address, then.created != "" && now.created != ""
	sameAge, otherAge := dated && then.created == now.created, dated && then.created != now.created
	switch {
	case then == marks{} && l.lostKey(now.key): // version 1 stored no marks, and relied on the key
	case then.key == "": // no one has marked it yet, or an administrator has vouched for it
		return sameRow
	case then.key == SetAside:
	case sameAddress && !otherAge:
		// Two rows that have no marks at all are alike, so only the key speaks for them.
		if then.address != "" || sameAge || !HasKey(then.key) || HasKey(now.key) {
			return sameRow
		}
	case !sameAddress && otherAge && l.Dialect != sqldb.SQLite: // the row was deleted while keys were switched off
	case then.key == now.key && (HasKey(now.key) || sameAge):
		return sameRow
	}
	if otherAge {
		return otherRow
	}
	return inDoubt
}

// lostKey reports whether the key is missing from a table that version 1 gave one.
func (l *Table) lostKey(state string) bool {
	return !HasKey(state) && (l.Dialect == sqldb.SQLite || l.Dialect == sqldb.Postgres && len(l.users.IDKeys) > 0)
}

// Subject returns the subject that the link table has for a row that was read with
// Join. It is empty if the link may have been made for another row. For the login
// whose own link is in doubt, that is identity_conflict.
func (l *Table) Subject(ctx context.Context, c sqldb.Conn, q resolver.Query, r catalog.Row) (string, error) {
	subject, result, err := l.read(ctx, c, sourceLink, r)
	if subject == "" || err != nil {
		return "", err
	}
	p := q.Principal
	// A login that proves the row's own email can adopt the row, whatever became of its link.
	adopts := p.EmailVerified && p.Email != "" && principal.FoldEmail(p.Email) == principal.FoldEmail(r.Text(l.users.Email))
	switch {
	case result == sameRow:
		return subject, nil
	case result == inDoubt && !adopts && q.Subject == subject && p.Subject == subject:
		return "", principal.Errorf(principal.ErrIdentityConflict, "user %q may not be the row that this subject was linked to, "+
			"as %s was rebuilt or has no foreign key; if they are one person, call Linker.Relink, and otherwise Linker.Unlink",
			r.Text(l.users.ID), l.users.TableName)
	}
	return "", nil
}

// read returns the subject of a joined link, if the row has one, and judges it.
func (l *Table) read(ctx context.Context, c sqldb.Conn, link joined, r catalog.Row) (subject string, _ verdict, err error) {
	if subject = r.Text(link.subject); subject == "" {
		return "", otherRow, nil
	}
	then := marks{r.Text(link.address), r.Text(link.created), r.Text(link.key)}
	now := marks{r.Text(l.addressNow), r.Text(l.createdNow), r.Text(l.keyNow)}
	if l.Dialect == sqldb.MySQL {
		if now.key = *l.mysqlKey.Load(); then.key != "" && (then.address != now.address || then.created != now.created) {
			now.key, err = l.ReadKey(ctx, c)
		}
	}
	return subject, l.compare(then, now), err
}

// addressMark is that of the user u's email, or else phone. SQLite has no digest.
func addressMark(t *mapping.Users) catalog.Column {
	var digests string
	for _, col := range []catalog.Column{t.Email, t.Phone} {
		if col.Exists() {
			digests += fmt.Sprintf(t.Pick(
				`left(encode(sha256(convert_to(NULLIF(lower(btrim(%s::text) COLLATE "C"), ''), 'UTF8')), 'hex'), 16), `,
				"CAST(LEFT(SHA2(NULLIF(LOWER(TRIM(CONVERT(%s USING utf8mb4))), ''), 256), 16) AS BINARY), ",
				"NULLIF(lower(trim(%s)), ''), "), col.OfUser())
		}
	}
	return catalog.Computed("address", "COALESCE("+digests+"NULL, '')")
}

// createdMark is when the user u was created, whatever the connection's zone.
func createdMark(t *mapping.Users) catalog.Column {
	if len(t.CreatedAt) == 0 || !t.CreatedAt[0].Exists() || t.CreatedAt[0].AutoUpdated {
		return catalog.Computed("created", "''")
	}
	col := t.CreatedAt[0]
	value := col.OfUser()
	if col.Kind == catalog.KindTime && t.Dialect == sqldb.Postgres {
		value = "floor(extract(epoch FROM " + value + "))"
	} else if strings.HasPrefix(col.Declared, "timestamp") && t.Dialect == sqldb.MySQL {
		value = "FLOOR(UNIX_TIMESTAMP(" + value + "))"
	}
	return catalog.Computed("created", "COALESCE("+asText(t.Dialect, value)+", '')")
}

// asText casts an expression to the type of the link table's text.
func asText(d sqldb.Dialect, expression string) string {
	return "CAST(" + expression + " AS " + d.Pick("TEXT", "BINARY", "TEXT") + ")"
}

// keySQL is the state of the key as an expression. On MySQL it is as last read.
func (l *Table) keySQL() string {
	if l.Dialect == sqldb.MySQL {
		return "'" + *l.mysqlKey.Load() + "'"
	}
	present := fmt.Sprintf("EXISTS (SELECT FROM pg_constraint WHERE conrelid = to_regclass('%s') AND confrelid = to_regclass('%s') "+
		"AND contype = 'f')",
		l.Quoted, l.users.Quoted)
	if schema, users := sqldb.SplitTable(l.users.TableName); l.Dialect == sqldb.SQLite {
		present = fmt.Sprintf(`(SELECT count(*) = 2 FROM %s WHERE type = 'trigger'
			AND tbl_name = '%[2]s' COLLATE NOCASE AND name COLLATE NOCASE IN ('%[2]s%[3]s_delete', '%[2]s%[3]s_insert'))`,
			l.Quote(cmp.Or(schema, "main")+".sqlite_master"), users, Suffix)
	}
	return fmt.Sprintf("CASE WHEN %s THEN '%s' ELSE '%s' END", present, keyPresent, keyMissing)
}

// ReadKey reads the state of the foreign key.
func (l *Table) ReadKey(ctx context.Context, c sqldb.Conn) (state string, err error) {
	if l.Dialect != sqldb.MySQL {
		err = c.QueryRow(ctx, "SELECT "+l.keySQL()).Scan(&state)
		return state, err
	}
	schema, users := sqldb.SplitTable(l.users.TableName)
	var number sql.NullInt64
	err = c.QueryRow(ctx, `SELECT IF(EXISTS (SELECT 1 FROM information_schema.key_column_usage WHERE `+catalog.MySQLTable+`
		AND referenced_table_name = ?), ?, ?),
		(SELECT UNIX_TIMESTAMP(create_time) FROM information_schema.tables WHERE `+catalog.MySQLTable+`)`,
		users+Suffix, schema, users, keyPresent, keyMissing, users, schema).Scan(&state, &number)
	if err != nil {
		return "", err
	}
	// InnoDB's number also changes on TRUNCATE, but takes the PROCESS privilege.
	// MySQL and MariaDB each have one of these tables.
	for _, name := range []string{"innodb_tables", "innodb_sys_tables"} {
		query := "SELECT table_id FROM information_schema." + name + " WHERE name = CONCAT(COALESCE(NULLIF(?, ''), DATABASE()), '/', ?)"
		if c.QueryRow(ctx, query, schema, users).Scan(&number) == nil {
			break
		}
	}
	if number.Valid {
		state += strconv.FormatInt(number.Int64, 10)
	}
	l.mysqlKey.Store(new(state))
	return state, ctx.Err()
}

// linkedRow selects, as u, the user whom a row of the link table names.
func (l *Table) linkedRow() string {
	_, bare := sqldb.SplitTable(l.TableName)
	t, link := l.users, l.Quote(bare)
	from := fmt.Sprintf(" FROM %s u WHERE u.%s = %s.user_id", t.Quoted, t.ID.Quoted, link)
	switch {
	case !t.SharedIDs:
		return from
	case t.Tenant.Kind == catalog.KindBinaryUUID:
		return fmt.Sprintf("%s AND u.%s = UNHEX(REPLACE(%s.tenant, '-', ''))", from, t.Tenant.Quoted, link)
	}
	return fmt.Sprintf("%s AND %s.tenant IN ('', %s)", from, link, asText(t.Dialect, t.Tenant.OfUser()))
}

// ofLink is a mark as the link's row has it at present.
func (l *Table) ofLink(mark catalog.Column) string {
	return "COALESCE((SELECT " + mark.Quoted + l.linkedRow() + " LIMIT 1), '')"
}

// mark takes the marks of the links anew.
func (l *Table) mark(ctx context.Context, c sqldb.Conn, where catalog.Condition) error {
	_, err := c.Exec(ctx, fmt.Sprintf("UPDATE %s SET row_address = %s, row_created = %s, row_guard = %s WHERE %s",
		l.Quoted, l.ofLink(l.addressNow), l.ofLink(l.createdNow), l.keySQL(), where.SQL), where.Args...)
	return err
}

// judged is one link, with the marks that its row has now.
type judged struct {
	where   catalog.Condition
	now     marks
	verdict verdict
}

// judge compares the links that meet the condition, have marks, and are not set aside.
func (l *Table) judge(ctx context.Context, c sqldb.Conn, where catalog.Condition) (found []judged, err error) {
	key, err := l.ReadKey(ctx, c)
	if err != nil {
		return nil, err
	}
	err = c.Each(ctx, func(rows *sql.Rows) error {
		var source, subject, tenant string
		then, now := marks{}, marks{key: key}
		err := rows.Scan(&source, &subject, &tenant, &then.address, &then.created, &then.key, &now.address, &now.created)
		found = append(found,
			judged{catalog.Clause("subject = ? AND source = ? AND tenant = ?", subject, source, tenant), now, l.compare(then, now)})
		return err
	}, fmt.Sprintf(`SELECT source, subject, tenant, COALESCE(row_address, ''), COALESCE(row_created, ''), row_guard, %s, %s FROM %s
		WHERE row_guard <> '%s' AND %s`, l.ofLink(l.addressNow), l.ofLink(l.createdNow), l.Quoted, SetAside, where.SQL), where.Args...)
	return found, err
}

// ChangeAddress runs a write that changes a user's email or phone, and gives the
// new marks to the links that led to the user before it.
func (l *Table) ChangeAddress(ctx context.Context, c sqldb.Conn, s mapping.Scope, id string, write func() error) error {
	if !l.Exists() {
		return write()
	}
	found, err := l.judge(ctx, c, linksOf(s, id))
	if err == nil {
		err = write()
	}
	for _, link := range found {
		if err == nil && link.verdict == sameRow {
			err = l.mark(ctx, c, link.where)
		}
	}
	return err
}

// Count returns how many of the first links were made under a foreign key, and how many are set aside.
func (l *Table) Count(ctx context.Context, c sqldb.Conn, limit int) (keyed, aside int, err error) {
	err = c.QueryRow(ctx, fmt.Sprintf(`SELECT count(CASE WHEN row_guard LIKE '%s%%' THEN 1 END), count(CASE row_guard WHEN '%s' THEN 1 END)
		FROM (SELECT row_guard FROM %s WHERE source NOT LIKE '#%%' LIMIT %d) l`,
		keyPresent, SetAside, l.Quoted, limit)).Scan(&keyed, &aside)
	return keyed, aside, err
}
