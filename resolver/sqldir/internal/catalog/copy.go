package catalog

import (
	"context"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// Copy is a row, or some of its columns, in a form that can be stored as JSON and
// written back unchanged.
type Copy map[string]copied

// copied is one value. With neither field it is NULL.
type copied struct {
	Text  *string `json:"text,omitempty"`
	Bytes *[]byte `json:"bytes,omitempty"`
}

// Text returns the column's value as text. NULL is "".
func (c Copy) Text(col Column) string { return col.Text(c[col.Name].value()) }

func (c copied) value() any {
	switch {
	case c.Text != nil:
		return *c.Text
	case c.Bytes != nil:
		return *c.Bytes
	}
	return nil
}

// Copies reads the columns of the rows that meet the condition. The database itself turns
// values into text, since a driver would not always write back what it had parsed.
func (t Table) Copies(ctx context.Context, c sqldb.Conn, columns Columns, where Condition) (all []Copy, err error) {
	if columns = columns.Where(Column.Writable); len(columns) == 0 {
		return nil, nil
	}
	for i, col := range columns {
		switch {
		case t.Dialect == sqldb.SQLite:
			columns[i].Quoted = "+" + col.Quoted
		case t.Dialect == sqldb.Postgres && col.Declared != "bytea":
			columns[i].Quoted += "::text"
		case t.Dialect == sqldb.MySQL && col.Kind == KindTime:
			columns[i].Quoted = "CAST(" + col.Quoted + " AS CHAR)"
		}
	}
	rows, err := t.Read(ctx, c, Selection{Columns: columns, Where: where})
	for _, r := range rows {
		one := Copy{}
		for name, value := range r {
			// MySQL's driver gives all text as bytes.
			if raw, ok := value.([]byte); ok && (t.Dialect != sqldb.MySQL || !utf8.Valid(raw)) {
				one[name] = copied{Bytes: new(append([]byte{}, raw...))}
			} else if one[name] = (copied{}); value != nil {
				one[name] = copied{Text: new(Column{}.Text(value))}
			}
		}
		all = append(all, one)
	}
	return all, err
}

// ValuesOf returns what writes a copy back. It leaves out the columns that the table has
// lost since, and an id that the database makes, which another row may have by now.
func (t Table) ValuesOf(c Copy) Values {
	v := Values{}
	for name, saved := range c {
		col := t.Columns.Named(name)
		if made := col.Kind == KindInteger && (col.HasDefault || t.Dialect == sqldb.SQLite); !made || col != t.Columns.Named("id") {
			v.Set(col, saved.value())
		}
	}
	return v
}
