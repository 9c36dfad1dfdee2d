package catalog

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Row is scanned values by column name.
type Row map[string]any

// Text returns the column's value as text. NULL is "".
func (r Row) Text(col Column) string { return col.Text(r[col.Name]) }

// Some reports whether any of the columns passes the test.
func (r Row) Some(f Columns, test func(any) bool) bool {
	return slices.ContainsFunc(f, func(col Column) bool { return test(r[col.Name]) })
}

// Selection is a query on one table, which it knows as u.
type Selection struct {
	// Columns that do not exist are left out.
	Columns Columns
	// Join may be zero. A zero where matches no row.
	Join, Where Condition
	Tail        string
	// With, unless it is zero, is a WITH clause that goes before the query.
	With Condition
}

// Values are what a write stores in a table, by column.
type Values map[Column]any

// Set stores the value, unless the column is missing or generated.
func (v Values) Set(col Column, value any) {
	if col.Writable() {
		v[col] = value
	}
}

// SetText stores text in the column's type, and "" as nothing.
func (v Values) SetText(col Column, text string) error {
	arg, ok := col.Arg(text)
	switch {
	case text == "":
		arg = col.Blank()
	case !ok && col.Exists():
		return fmt.Errorf("the type of column %s cannot hold the value exactly", col.Name)
	}
	v.Set(col, arg)
	return nil
}

// sorted returns quoted names and their values, in an order that keeps the
// statement's text the same from one login to the next.
func (v Values) sorted() (names []string, args []any) {
	for _, col := range slices.SortedFunc(maps.Keys(v), func(a, b Column) int { return strings.Compare(a.Name, b.Name) }) {
		names, args = append(names, col.Quoted), append(args, v[col])
	}
	return names, args
}

// Read returns the rows that the selection finds.
func (t Table) Read(ctx context.Context, c sqldb.Conn, s Selection) (found []Row, err error) {
	if s.Where.SQL == "" {
		return nil, nil
	}
	names, scanned, targets := make([]string, 0, len(s.Columns)), make([]any, len(s.Columns)), make([]any, 0, len(s.Columns))
	for i, col := range s.Columns {
		if col.Exists() {
			names, targets = append(names, col.Quoted), append(targets, &scanned[i])
		}
	}
	query := s.With.SQL + "SELECT " + strings.Join(names, ", ") + " FROM " + t.Quoted + " u" + s.Join.SQL + " WHERE " + s.Where.SQL + s.Tail
	err = c.Each(ctx, func(rows *sql.Rows) error {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		r := make(Row, len(s.Columns))
		for i, col := range s.Columns {
			r[col.Name] = scanned[i]
		}
		found = append(found, r)
		return nil
	}, query, slices.Concat(s.With.Args, s.Join.Args, s.Where.Args)...)
	return found, err
}

// finds is true if the selection finds a row. Its condition may not be zero.
func (t Table) finds(s Selection) Condition {
	return Condition{"(SELECT count(*) FROM " + t.Quoted + " u" + s.Join.SQL + " WHERE " + s.Where.SQL + ") > 0",
		slices.Concat(s.Join.Args, s.Where.Args)}
}

// WhichFind reports, in one statement, which of the selections find a row. None may have a zero condition.
func (t Table) WhichFind(ctx context.Context, c sqldb.Conn, all []Selection) ([]bool, error) {
	found := make([]bool, len(all))
	var tests []string
	var args, targets []any
	for i, s := range all {
		test := t.finds(s)
		tests, args, targets = append(tests, test.SQL), append(args, test.Args...), append(targets, &found[i])
	}
	return found, c.QueryRow(ctx, "SELECT "+strings.Join(tests, ", "), args...).Scan(targets...)
}

// InsertUnless is Insert on PostgreSQL, for a row that is added only if none of the selections finds one.
// If it is not added, the error is [sql.ErrNoRows].
func (t Table) InsertUnless(ctx context.Context, c sqldb.Conn, v Values, key Column, rivals []Selection) (string, error) {
	names, args := v.sorted()
	marks, where := strings.Join(slices.Repeat([]string{"?"}, len(args)), ", "), Always
	for _, s := range rivals {
		test := t.finds(s)
		where = where.And(Condition{"NOT " + test.SQL, test.Args})
	}
	var made any
	err := c.QueryRow(ctx, fmt.Sprintf("INSERT INTO %s (%s) SELECT %s WHERE %s RETURNING %s",
		t.Quoted, strings.Join(names, ", "), marks, where.SQL, key.Quoted), append(args, where.Args...)...).Scan(&made)
	return key.Text(made), err
}

// Insert adds a row. If the key exists, it returns the value that the database
// gave to that column, which on MySQL must be an integer.
func (t Table) Insert(ctx context.Context, c sqldb.Conn, v Values, key Column) (string, error) {
	names, args := v.sorted()
	marks := strings.Join(slices.Repeat([]string{"?"}, len(args)), ", ")
	query := fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", t.Quoted, strings.Join(names, ", "), marks)
	if len(args) == 0 && t.Dialect != sqldb.MySQL {
		query = "INSERT INTO " + t.Quoted + " DEFAULT VALUES"
	}
	if key.Exists() && t.Dialect != sqldb.MySQL {
		var made any
		err := c.QueryRow(ctx, query+" RETURNING "+key.Quoted, args...).Scan(&made)
		return key.Text(made), err
	}
	result, err := c.Exec(ctx, query, args...)
	if err != nil || !key.Exists() {
		return "", err
	}
	made, err := result.LastInsertId()
	return strconv.FormatInt(made, 10), err
}

// Update stores the values in the rows that meet the condition.
func (t Table) Update(ctx context.Context, c sqldb.Conn, v Values, where Condition) (err error) {
	if names, args := v.sorted(); len(names) > 0 && where.SQL != "" {
		_, err = c.Exec(ctx,
			"UPDATE "+t.Quoted+" SET "+strings.Join(names, " = ?, ")+" = ? WHERE "+where.SQL, append(args, where.Args...)...)
	}
	return err
}

// Remove deletes the rows that meet the condition.
func (t Table) Remove(ctx context.Context, c sqldb.Conn, where Condition) (err error) {
	if where.SQL != "" {
		_, err = c.Exec(ctx, "DELETE FROM "+t.Quoted+" WHERE "+where.SQL, where.Args...)
	}
	return err
}

// Scan visits all rows in the order of the key, which has one or two of the selected
// columns, a page at a time. It stops after limit rows, and reports whether it saw them all.
func (t Table) Scan(ctx context.Context, c sqldb.Conn, key, selected Columns, limit int, visit func(Row)) (all bool, err error) {
	const pageRows = 5000
	page := Selection{Columns: selected, Where: Always, Tail: " ORDER BY " + key[0].Quoted}
	if len(key) > 1 {
		page.Tail += ", " + key[1].Quoted
	}
	page.Tail += " LIMIT " + strconv.Itoa(pageRows)
	for seen := 0; seen < limit; seen += pageRows {
		rows, err := t.Read(ctx, c, page)
		if err != nil {
			return false, err
		}
		for _, r := range rows {
			visit(r)
		}
		if len(rows) < pageRows {
			return true, nil
		}
		last := rows[len(rows)-1]
		page.Where = key[0].After(last.Text(key[0]))
		if len(key) > 1 {
			page.Where = page.Where.Or(key[0].In(last.Text(key[0])).And(key[1].After(last.Text(key[1]))))
		}
	}
	return false, nil
}

// Condition is part of a WHERE clause. The zero value matches no row.
type Condition struct {
	SQL  string
	Args []any
}

// Always matches every row.
var Always = Condition{SQL: "1 = 1"}

// Clause returns SQL with ? placeholders as a condition.
func Clause(text string, args ...any) Condition { return Condition{text, args} }

// And matches the rows that meet both conditions.
func (a Condition) And(b Condition) Condition {
	if a.SQL == "" || b.SQL == "" {
		return Condition{}
	}
	return Condition{a.SQL + " AND " + b.SQL, slices.Concat(a.Args, b.Args)}
}

// Or matches the rows that meet either condition.
func (a Condition) Or(b Condition) Condition {
	if a.SQL == "" || b.SQL == "" {
		return Condition{a.SQL + b.SQL, slices.Concat(a.Args, b.Args)}
	}
	return Condition{"(" + a.SQL + " OR " + b.SQL + ")", slices.Concat(a.Args, b.Args)}
}

// In matches the rows whose column holds one of the texts.
func (c Column) In(texts ...string) Condition {
	var marks []string
	var args []any
	for _, text := range texts {
		if arg, ok := c.Arg(text); ok && c.Exists() {
			marks, args = append(marks, "?"+c.cast), append(args, arg)
		}
	}
	if len(args) == 0 {
		return Condition{}
	}
	return Condition{c.Quoted + " IN (" + strings.Join(marks, ", ") + ")", args}
}

// After matches the rows whose column follows the text, or all rows if that is empty.
func (c Column) After(text string) Condition {
	if text == "" {
		return Always
	}
	if arg, ok := c.Arg(text); ok {
		return Clause(c.Quoted+" > ?"+c.cast, arg)
	}
	return Condition{}
}

// foldedEmail is principal.FoldEmail in SQL, for PostgreSQL and SQLite. Neither
// form depends on the locale, and each can be indexed.
func (t Table) foldedEmail(email Column) string {
	if t.Dialect == sqldb.Postgres {
		return "lower(btrim(" + email.Quoted + `::text, E' \t\r\n') COLLATE "C")`
	}
	return "trim(" + email.Quoted + ", char(32, 9, 13, 10)) COLLATE NOCASE"
}

// HasEmail matches the rows whose email folds to the text. It may match more.
func (t Table) HasEmail(email Column, folded string) Condition {
	if !IsText(folded) || !email.Exists() || folded != principal.FoldEmail(folded) {
		return Condition{}
	}
	if t.Dialect != sqldb.MySQL {
		return lowerRanges(email, folded).And(Clause(t.foldedEmail(email)+" = ?", folded))
	}
	stored := "CONVERT(" + email.Quoted + " USING utf8mb4)"
	for _, space := range []string{"9", "13", "10"} {
		stored = "REPLACE(" + stored + ", CHAR(" + space + " USING utf8mb4), ' ')"
	}
	exact := Clause("TRIM("+stored+") COLLATE utf8mb4_general_ci = CONVERT(? USING utf8mb4) COLLATE utf8mb4_general_ci", folded)
	if col := t.mysqlEmailColumn(email); col.Exists() {
		return emailRanges(col, folded).And(exact)
	}
	return exact
}

// IsText reports whether every database can store the text, and it is not empty.
func IsText(text string) bool {
	return text != "" && utf8.ValidString(text) && !strings.ContainsRune(text, 0)
}

// emailLookupColumn is a generated copy of the email, for a MySQL table whose
// own collation is no use.
const emailLookupColumn = "email_lookup"

// plainCollation matches the MySQL collations under which A to Z always equal a
// to z. Turkish and Czech, for two, are not among them.
var plainCollation = regexp.MustCompile(`^[a-z0-9]+_(general|unicode|unicode_520|swedish|0900_a[is]|uca1400_a[is])(_nopad)?_ci$`)

// mysqlEmailColumn returns the column whose index finds an email in any case.
func (t Table) mysqlEmailColumn(email Column) Column {
	for _, col := range []Column{email, t.Columns.Named(emailLookupColumn)} {
		if plainCollation.MatchString(col.collation) {
			return col
		}
	}
	return Column{}
}

// emailRanges narrows the search to the ranges of a plain index in which the
// email can lie: itself, itself and a space, and whatever starts with a space.
// MariaDB cannot index an expression.
func emailRanges(col Column, folded string) Condition {
	pattern := strings.NewReplacer("!", "!!", "%", "!%", "_", "!_").Replace(folded)
	if !strings.HasPrefix(col.collation, "utf8mb4") {
		// A character that the column cannot hold would be an error.
		pattern = strings.Map(func(r rune) rune {
			if r > unicode.MaxASCII {
				return '_'
			}
			return r
		}, pattern)
	}
	args := []any{pattern}
	for _, space := range []string{" ", "\t", "\r", "\n"} {
		args = append(args, pattern+space+"%", space+"%")
	}
	likes := slices.Repeat([]string{col.Quoted + " LIKE ? ESCAPE '!'"}, len(args))
	return Condition{"(" + strings.Join(likes, " OR ") + ")", args}
}
