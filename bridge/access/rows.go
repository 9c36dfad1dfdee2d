package access

import (
	"database/sql/driver"
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// Rows is the part of a collection to which one user may do one action, as the
// policy stood when it was asked. The zero Rows holds no row.
type Rows struct {
	collection *Collection
	all        bool
	rules      []boundRule
}

// boundRule is a row rule for one user and collection. It has at least one field.
type boundRule []boundField

type boundField struct {
	column string
	kind   Kind
	want   any // from kind.hold
}

// All reports whether no row rule narrows the grant.
func (r Rows) All() bool { return r.all }

// Rules returns the row rules that apply, with the user's ID filled in. A row
// must match all fields of any one of them. There are none when [Rows.All] is true.
func (r Rows) Rules() []Row {
	var rules []Row
	for _, rule := range r.rules {
		fields := make(Row, len(rule))
		for _, f := range rule {
			fields[f.column] = f.want
		}
		rules = append(rules, fields)
	}
	return rules
}

// Match reports whether row is one of these. A nil row never is.
func (r Rows) Match(row Row) bool { return row != nil && (r.all || r.find(row) != nil) }

// find returns the first rule that row matches, or nil.
func (r Rows) find(row Row) boundRule {
	for _, rule := range r.rules {
		if !slices.ContainsFunc(rule, func(f boundField) bool { return !f.matches(row) }) {
			return rule
		}
	}
	return nil
}

// contradicts reports whether row has another value in any of the rule's columns.
func (b boundRule) contradicts(row Row) bool {
	return slices.ContainsFunc(b, func(f boundField) bool {
		_, present := row[f.column]
		return present && !f.matches(row)
	})
}

func (f boundField) matches(row Row) bool {
	v, present := row[f.column]
	got, ok := f.kind.hold(valueOf(v))
	return present && ok && got == f.want
}

func (f boundField) text() string { return valueOf(f.want).text }

func (f boundField) isASCII() bool {
	text, _ := f.want.(string)
	return utf8.RuneCountInString(text) == len(text)
}

// Where returns a SQL condition, in parentheses, that selects the rows which
// [Rows.Match] accepts, and its arguments. offset is how many arguments come
// before them in the statement: PostgreSQL's placeholders start at $offset+1.
func (r Rows) Where(offset int) (where string, args []any) {
	switch {
	case r.all:
		return "(1 = 1)", nil
	case len(r.rules) == 0:
		return "(1 = 0)", nil
	}
	c := condition{dialect: r.collection.dialect, table: r.collection.table, offset: offset}
	var terms []string
	for _, rules := range byColumns(r.rules) {
		switch {
		case len(rules) <= mostUnlisted:
			for _, rule := range rules {
				terms = append(terms, strings.Join(c.equalsAll(rule), " AND "))
			}
		case c.dialect == sqldb.SQLite:
			terms = append(terms, c.listedInJSON(rules))
		default:
			terms = append(terms, c.listedByColumn(rules)...)
		}
	}
	return anyOf(terms), c.args
}

const (
	// mostUnlisted is how many rules on the same columns are written out one by one.
	// A database tries each such rule on each row, but it looks a row up in a list.
	mostUnlisted = 8
	// mostAlternatives is where a server's time for a group's ORs, which grows with their square,
	// is worth giving up the indexes of all its columns but one.
	mostAlternatives = 1000
	// mostTerms is the length of a chain of ORs. SQLite refuses an expression that is 1,000 deep.
	mostTerms = 64
)

// byColumns groups the rules that name the same columns, and want NULL in the same ones. Text that
// is not ASCII is kept apart, since on MySQL it would decide how a whole list is compared.
func byColumns(rules []boundRule) [][]boundRule {
	return groupBy(rules, func(f boundField) string {
		return f.column + " " + strconv.FormatBool(f.want == nil) + strconv.FormatBool(f.isASCII())
	})
}

// groupBy groups the rules whose fields all have the same keys. No key may hold a NUL.
func groupBy(rules []boundRule, keyOf func(boundField) string) (groups [][]boundRule) {
	index := map[string]int{}
	var key []byte
	for _, rule := range rules {
		key = key[:0]
		for _, f := range rule {
			key = append(append(key, keyOf(f)...), 0)
		}
		i, seen := index[string(key)]
		if !seen {
			i, index[string(key)], groups = len(groups), len(groups), append(groups, nil)
		}
		groups[i] = append(groups[i], rule)
	}
	return groups
}

// anyOf joins terms with OR, in parentheses.
func anyOf(terms []string) string {
	if len(terms) <= mostTerms {
		return "(" + strings.Join(terms, " OR ") + ")"
	}
	var chains []string
	for chain := range slices.Chunk(terms, mostTerms) {
		chains = append(chains, anyOf(chain))
	}
	return anyOf(chains)
}

// condition collects a condition's arguments.
type condition struct {
	dialect sqldb.Dialect
	table   string
	offset  int
	args    []any
}

// arg adds an argument and returns its placeholder.
func (c *condition) arg(v any) string {
	c.args = append(c.args, v)
	if c.dialect != sqldb.Postgres {
		return "?"
	}
	return "$" + strconv.Itoa(c.offset+len(c.args))
}

func (c *condition) column(f boundField) string {
	if c.table != "" {
		return c.dialect.Quote(c.table) + "." + c.dialect.Quote(f.column)
	}
	return c.dialect.Quote(f.column)
}

func (c *condition) equalsAll(fields []boundField) (terms []string) {
	for _, f := range fields {
		terms = append(terms, c.equals(f))
	}
	return terms
}

// equals compares twice where it must. The plain comparison can use an index,
// but may ignore case, accents and padding, or read "7abc" as 7; the second
// compares the column's text byte for byte.
func (c *condition) equals(f boundField) string {
	column := c.column(f)
	if f.want == nil {
		return column + " IS NULL"
	}
	text := f.text()
	switch c.dialect {
	case sqldb.Postgres:
		if f.kind == Integer {
			// Without the cast, a number too big for the column is an error.
			return column + " = CAST(" + c.arg(f.want) + " AS bigint)"
		}
		plain := column + " = " + c.arg(f.want)
		if f.kind == Boolean {
			return plain
		}
		// Unlike a cast, concat keeps the padding of char(n), as a driver does.
		return plain + " AND concat(" + column + `) COLLATE "C" = ` + c.arg(text)
	case sqldb.MySQL:
		return column + " = " + c.mysqlValue(f) + " AND " + mysqlBytes(column) + " = " + mysqlBytes(c.arg(text))
	default:
		return column + " = " + c.arg(f.want) + " AND " + sqliteBytes(column) + " = " + c.arg(text)
	}
}

func (c *condition) mysqlValue(f boundField) string {
	if f.isASCII() {
		return c.arg(f.want)
	}
	// A latin1 or utf8mb3 column would otherwise refuse what it cannot hold.
	// MariaDB then uses no index on such a column.
	return "CONVERT(" + c.arg(f.want) + " USING utf8mb4) COLLATE utf8mb4_bin"
}

// listedInJSON is equals for one group of byColumns on SQLite. The values go in two arguments,
// as JSON, because SQLite takes no more than 32,766, and is slow to plan many ORs.
func (c *condition) listedInJSON(rules []boundRule) string {
	var terms, plain, exact, items []string
	values, texts := make([][]any, len(rules)), make([][]string, len(rules))
	for i, f := range rules[0] {
		if f.want == nil {
			terms = append(terms, c.equals(f))
			continue
		}
		items = append(items, "json_extract(value, '$["+strconv.Itoa(len(items))+"]')")
		plain, exact = append(plain, c.column(f)), append(exact, sqliteBytes(c.column(f)))
		for n, rule := range rules {
			values[n], texts[n] = append(values[n], rule[i].want), append(texts[n], rule[i].text())
		}
	}
	in := func(columns []string, list []byte) string {
		rows := "SELECT " + strings.Join(items, ", ") + " FROM json_each(" + c.arg(string(list)) + ")"
		return "(" + strings.Join(columns, ", ") + ") IN (" + rows + ")"
	}
	if len(items) > 0 {
		valueList, _ := json.Marshal(values) // text, integers and booleans always have a JSON form
		textList, _ := json.Marshal(texts)
		terms = append(terms, in(plain, valueList), in(exact, textList))
	}
	return strings.Join(terms, " AND ")
}

// listedByColumn returns the alternatives for one group of byColumns on a server. Rules that differ only in
// the most varied column share a list. With a list for each column, an index on several columns would be
// searched for every combination of their values. With a list of whole rules, some indexes would not be used.
func (c *condition) listedByColumn(rules []boundRule) (terms []string) {
	varied := mostVaried(rules)
	name := rules[0][varied].column
	groups := groupBy(rules, func(f boundField) string {
		if f.column == name {
			return ""
		}
		return f.text()
	})
	if len(groups) > mostAlternatives {
		return []string{c.equalsAny(fieldsAt(rules, varied)) + " AND " + c.equalsAnyRule(rules)}
	}
	for _, alike := range groups {
		others := c.equalsAll(slices.Delete(slices.Clone(alike[0]), varied, varied+1))
		terms = append(terms, strings.Join(append(others, c.equalsAny(fieldsAt(alike, varied))), " AND "))
	}
	return terms
}

func fieldsAt(rules []boundRule, i int) []boundField {
	fields := make([]boundField, len(rules))
	for n, rule := range rules {
		fields[n] = rule[i]
	}
	return fields
}

// equalsAnyRule looks up the text of all of a row's columns among one group of byColumns, on a server. It uses no index.
func (c *condition) equalsAnyRule(rules []boundRule) string {
	var terms, columns, arrays []string
	for i, f := range rules[0] {
		switch column := c.column(f); {
		case f.want == nil:
			terms = append(terms, c.equals(f))
		case c.dialect == sqldb.MySQL:
			columns = append(columns, mysqlBytes(column))
		default:
			terms = append(terms, column+" IS NOT NULL") // concat reads NULL as ""
			if f.kind == Boolean {
				column = "CAST(" + column + " AS integer)"
			}
			columns = append(columns, "concat("+column+`) COLLATE "C"`)
			arrays = append(arrays, "CAST("+c.arg(postgresArray(fieldsAt(rules, i)))+" AS text[])")
		}
	}
	if c.dialect == sqldb.Postgres { // IS TRUE keeps this a lookup in a hash table, where a join might become a loop
		in := "(" + strings.Join(columns, ", ") + ") IN (SELECT * FROM unnest(" + strings.Join(arrays, ", ") + ")) IS TRUE"
		return strings.Join(append(terms, in), " AND ")
	}
	items := make([]string, len(rules))
	for n, rule := range rules {
		var texts []string
		for _, f := range rule {
			if f.want != nil {
				texts = append(texts, f.text())
			}
		}
		items[n] = mysqlBytes(c.arg(strings.Join(texts, "\x00"))) // no value holds a NUL
	}
	return strings.Join(append(terms, "CONCAT("+strings.Join(columns, ", x'00', ")+") IN ("+strings.Join(items, ", ")+")"), " AND ")
}

// mostVaried returns the index of the field that has the most values in one group of byColumns.
func mostVaried(rules []boundRule) (varied int) {
	most := 0
	for i := range rules[0] {
		values := map[any]bool{}
		for _, rule := range rules {
			values[rule[i].want] = true
		}
		if len(values) > most {
			varied, most = i, len(values)
		}
	}
	return varied
}

var arrayEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// postgresArray returns the values as an array in text, which every driver can send, and which takes any type.
func postgresArray(fields []boundField) string {
	return "{" + commaList(fields, func(f boundField) string { return `"` + arrayEscaper.Replace(f.text()) + `"` }) + "}"
}

// equalsAny is equals for a list of values of one column, on a server.
func (c *condition) equalsAny(list []boundField) string {
	first, column := list[0], c.column(list[0])
	if len(list) == 1 || first.want == nil {
		return c.equals(first)
	}
	if c.dialect == sqldb.MySQL {
		plain := column + " IN (" + commaList(list, c.mysqlValue) + ")"
		texts := commaList(list, func(f boundField) string { return mysqlBytes(c.arg(f.text())) })
		return plain + " AND " + mysqlBytes(column) + " IN (" + texts + ")"
	}
	array := postgresArray(list)
	if first.kind == Integer {
		return column + " = ANY (CAST(" + c.arg(array) + " AS bigint[]))"
	}
	plain := column + " = ANY (" + c.arg(array) + ")"
	if first.kind == Boolean {
		return plain
	}
	return plain + " AND concat(" + column + `) COLLATE "C" = ANY (` + c.arg(array) + ")"
}

func commaList(fields []boundField, item func(boundField) string) string {
	items := make([]string, len(fields))
	for i, f := range fields {
		items[i] = item(f)
	}
	return strings.Join(items, ", ")
}

func sqliteBytes(expr string) string { return "CAST(" + expr + " AS TEXT) COLLATE BINARY" }

func mysqlBytes(expr string) string { return "CAST(CONVERT(" + expr + " USING utf8mb4) AS BINARY)" }

// Kind is a column's type. It lets a condition use the column's index, and
// keeps from the database any value that it would reject or coerce.
type Kind string

// The kinds of column.
const (
	// Text is compared byte for byte, whatever the column's collation. The
	// number 7 equals "7".
	Text Kind = "text"
	// Integer holds up to 64 bits, signed. "7" equals 7; "07" and "7abc" equal nothing.
	Integer Kind = "integer"
	// Boolean is true or false, which 1 and 0 also stand for.
	Boolean Kind = "boolean"
	// UUID is Text that is always a lower-case UUID with its hyphens.
	UUID Kind = "uuid"
)

// value is a rule's or a row's value, in the form in which they are compared.
type value struct {
	form form
	text string // a number's digits; "1" or "0" for a bool
}

type form int

const (
	formOther form = iota // equals nothing
	formNull
	formText
	formBool
)

// valueOf reads what database/sql, encoding/json or a form may hand over.
func valueOf(v any) value {
	if b, ok := v.([16]byte); ok {
		return value{formText, uuid.Format(b[:])}
	}
	v, err := driver.DefaultParameterConverter.ConvertValue(v)
	if err != nil {
		return value{}
	}
	switch v := v.(type) {
	case nil:
		return value{form: formNull}
	case string:
		return value{formText, v}
	case []byte:
		if v == nil {
			return value{form: formNull}
		}
		return value{formText, string(v)}
	case int64:
		return value{formText, strconv.FormatInt(v, 10)}
	case float64:
		// From 2^53 a float may be another number, rounded.
		if v == math.Trunc(v) && math.Abs(v) < 1<<53 {
			return value{formText, strconv.FormatInt(int64(v), 10)}
		}
	case bool:
		if v {
			return value{formBool, "1"}
		}
		return value{formBool, "0"}
	}
	return value{}
}

func validRuleValue(v any) bool {
	if n, ok := v.(json.Number); ok {
		_, ok = Integer.hold(value{formText, string(n)})
		return ok
	}
	val := valueOf(v)
	return val.form != formOther && validText(val.text, maxText)
}

// hold returns v as a column of this kind holds it: nil, or a string, int64 or
// bool. Two values are equal when what it returns for them is. It reports
// false if no such column could hold exactly v.
func (k Kind) hold(v value) (any, bool) {
	switch {
	case v.form == formNull:
		return nil, true
	case k == Boolean:
		return v.text == "1", v.text == "1" || v.text == "0"
	case v.form != formText:
		return nil, false
	case k == Integer:
		n, err := strconv.ParseInt(v.text, 10, 64)
		return n, err == nil && strconv.FormatInt(n, 10) == v.text
	case k == UUID:
		return v.text, uuid.Valid(v.text)
	}
	return v.text, validText(v.text, maxText)
}
