package catalog

import (
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// kind is as much of a column's type as matters here.
type kind int

// The kinds. Those up to KindLongText hold text.
const (
	kindText kind = iota
	kindPaddedText
	kindLongText
	KindInteger
	KindDecimal
	KindBool
	KindTime
	KindUUID
	KindBinaryUUID
	KindJSON
	KindArray
)

var (
	integerType = regexp.MustCompile(`^((unsigned )?(tiny|small|medium|big ?)?int(eger|\d)?|bit)\b`)
	decimalType = regexp.MustCompile(`^(numeric|decimal|real|float|double)`)
	booleanType = regexp.MustCompile(`^(bool|(tinyint|bit)\(1\))`)
	sizedType   = regexp.MustCompile(`^(?:character varying|character|varchar|char|varbinary)\((\d+)\)$`)
)

func kindOf(d sqldb.Dialect, declared string) kind {
	switch {
	case strings.HasSuffix(declared, "[]"):
		return KindArray
	case strings.HasPrefix(declared, "bool"):
		return KindBool
	case strings.HasPrefix(declared, "bit") && d == sqldb.Postgres:
		return kindText
	case integerType.MatchString(declared):
		return KindInteger
	case decimalType.MatchString(declared):
		return KindDecimal
	case strings.HasPrefix(declared, "timestamp"), strings.HasPrefix(declared, "date"):
		return KindTime
	case declared == "json", declared == "jsonb":
		return KindJSON
	case declared == "uuid" && d != sqldb.SQLite:
		return KindUUID
	case declared == "binary(16)" && d == sqldb.MySQL:
		return KindBinaryUUID
	case strings.HasPrefix(declared, "character(") && d == sqldb.Postgres:
		return kindPaddedText
	case strings.HasSuffix(declared, "text") && d == sqldb.MySQL:
		return kindLongText
	}
	return kindText
}

// Column is a column of a table, or an expression that is read like one. The
// zero value is a column that the table lacks.
type Column struct {
	Name, Quoted string
	// cast follows a placeholder for it, so that PostgreSQL takes an integer of any size.
	cast string
	// Declared is its type, in lower case.
	Declared   string
	Kind       kind
	NotNull    bool
	HasDefault bool
	// Default is the default as the database prints it, in SQL.
	Default string
	// generated columns are read, and never written.
	generated bool
	// AutoUpdated is set for one that MySQL changes with each write to the row.
	AutoUpdated bool
	// collation is known on MySQL alone.
	collation string
	// lowerIndex is set if an index on lower(column) can be searched.
	lowerIndex comparison
	// Width is the most characters that it holds, or 0 for no limit.
	Width int
	// Labels are an enum's values, one to a line.
	Labels string
}

// Computed returns an expression as a column, under a name that no real one has.
func Computed(name, expression string) Column {
	return Column{Name: " " + name, Quoted: expression, generated: true}
}

var mysqlLabel = regexp.MustCompile(`'((?:[^']|'')*)'`)

// described fills in what follows from the column's declared type.
func (c Column) described(d sqldb.Dialect) Column {
	if d == sqldb.MySQL && strings.HasPrefix(c.Declared, "enum(") {
		for _, match := range mysqlLabel.FindAllStringSubmatch(c.Declared, -1) {
			c.Labels += strings.ReplaceAll(match[1], "''", "'") + "\n"
		}
	}
	c.Quoted, c.Declared = d.Quote(c.Name), strings.ToLower(c.Declared)
	if c.Labels == "" {
		c.Kind = kindOf(d, c.Declared)
	}
	if d == sqldb.Postgres && c.Kind == KindInteger {
		c.cast = "::bigint"
	}
	switch {
	case d == sqldb.SQLite: // it enforces no width
	case c.Declared == "tinytext":
		c.Width = 255
	default:
		c.Width = c.DeclaredWidth()
	}
	return c
}

// OfUser is the column's value for the user u, inside a query on another table.
func (c Column) OfUser() string {
	if strings.HasPrefix(c.Name, " ") {
		return c.Quoted
	}
	return "u." + c.Quoted
}

// Exists is false for the zero value.
func (c Column) Exists() bool { return c.Name != "" }

// Writable reports whether a statement can set the column.
func (c Column) Writable() bool { return c.Exists() && !c.generated }

// Required reports whether an insert must set the column.
func (c Column) Required() bool { return c.NotNull && !c.HasDefault }

// Boolean reports a type that holds only yes or no, even as a number.
func (c Column) Boolean() bool { return booleanType.MatchString(c.Declared) }

// Textual reports whether the column holds text.
func (c Column) Textual() bool { return c.Kind <= kindLongText }

// DeclaredWidth is the width in the column's type, or 0. SQLite does not enforce it.
func (c Column) DeclaredWidth() (width int) {
	if size := sizedType.FindStringSubmatch(c.Declared); size != nil {
		width, _ = strconv.Atoi(size[1])
	}
	return width
}

// Enum returns the values of an enum, and nil for any other type.
func (c Column) Enum() []string {
	return strings.FieldsFunc(c.Labels, func(r rune) bool { return r == '\n' })
}

// Arg returns text as a value of the column's type. It is not ok if the column
// could not hold exactly that text, which some databases would round or refuse.
func (c Column) Arg(text string) (value any, ok bool) {
	switch c.Kind {
	case KindInteger:
		n, err := strconv.ParseInt(text, 10, 64)
		return n, err == nil && strconv.FormatInt(n, 10) == text
	case KindUUID:
		return text, uuid.Valid(text)
	case KindBinaryUUID:
		raw, _ := hex.DecodeString(strings.ReplaceAll(text, "-", ""))
		return raw, uuid.Valid(text)
	default:
		return text, IsText(text)
	}
}

// Text is the reverse of arg, for a scanned value. NULL is "".
func (c Column) Text(value any) string {
	var text string
	switch v := value.(type) {
	case nil:
	case string:
		text = v
	case []byte:
		if text = string(v); c.Kind == KindBinaryUUID && len(v) == 16 {
			return uuid.Format(v)
		}
	default:
		text = fmt.Sprint(v)
	}
	if c.Kind == kindPaddedText {
		return strings.TrimRight(text, " ")
	}
	return text
}

// Blank is what the column holds for "nothing".
func (c Column) Blank() any {
	if c.NotNull {
		return ""
	}
	return nil
}

// Fits reports whether text is within the column's width.
func (c Column) Fits(text string) bool {
	if c.Declared == "tinytext" || strings.HasPrefix(c.Declared, "varbinary") {
		return c.Width == 0 || len(text) <= c.Width
	}
	return c.Width == 0 || utf8.RuneCountInString(text) <= c.Width
}

// Fit drops the characters that the column's character set lacks, and those past
// its width. It is for text that identifies no one.
func (c Column) Fit(text string) string {
	highest := rune(unicode.MaxRune)
	switch charset, _, _ := strings.Cut(c.collation, "_"); charset {
	case "", "binary", "utf8mb4", "utf16", "utf16le", "utf32", "gb18030":
	case "latin1":
		highest = unicode.MaxLatin1
	case "ascii":
		highest = unicode.MaxASCII
	default: // utf8mb3 and the older sets have nothing beyond Unicode's first plane
		highest = 0xFFFF
	}
	kept := []rune(strings.TrimSpace(strings.Map(func(r rune) rune {
		if r > highest {
			return -1
		}
		return r
	}, text)))
	for !c.Fits(string(kept)) {
		kept = kept[:min(len(kept)-1, c.Width)]
	}
	return strings.TrimSpace(string(kept))
}

// NewUUID returns a random one.
func NewUUID() string {
	b := make([]byte, 16)
	_, _ = rand.Read(b)                         // it never fails
	b[6], b[8] = b[6]&0x0f|0x40, b[8]&0x3f|0x80 // version 4: RFC 9562, section 5.4
	return uuid.Format(b)
}

// Columns are those of one table, in its order.
type Columns []Column

// Named finds a column by name, in that case if the table has it so.
func (all Columns) Named(name string) (found Column) {
	for _, col := range all {
		if col.Name == name {
			return col
		}
		if strings.EqualFold(col.Name, name) {
			found = col
		}
	}
	return found
}

// Conventional finds the columns with any of the names, whatever their case and
// underscores, in the order of the names.
func (all Columns) Conventional(names string) (found Columns) {
	for name := range strings.FieldsSeq(strings.ReplaceAll(names, "_", "")) {
		for _, col := range all {
			if strings.EqualFold(strings.ReplaceAll(col.Name, "_", ""), name) {
				found = append(found, col)
			}
		}
	}
	return found
}

// Where returns the columns that pass the test.
func (all Columns) Where(test func(Column) bool) Columns {
	return slices.DeleteFunc(slices.Clone(all), func(col Column) bool { return !test(col) })
}

// First is the first of conventional, or a column that does not exist.
func (all Columns) First(names string) Column { return append(all.Conventional(names), Column{})[0] }

// Names lists the columns for a message.
func (all Columns) Names() string {
	var names []string
	for _, col := range all {
		names = append(names, col.Name)
	}
	return strings.Join(names, ", ")
}
