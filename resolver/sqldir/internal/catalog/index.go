package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// MissingIndex returns a statement that makes an index on the column, or "" if it needs none.
func (t Table) MissingIndex(ctx context.Context, db *sqldb.DB, col Column) (string, error) {
	return t.unlessIndexed(ctx, db, col, col.Quoted, col.In("1", NewUUID()))
}

// MissingEmailIndex is the same for a search by email, which can take two statements.
func (t Table) MissingEmailIndex(ctx context.Context, db *sqldb.DB, email Column) ([]string, error) {
	if t.Dialect != sqldb.MySQL {
		statement, err := t.unlessIndexed(ctx, db, email, t.foldedEmail(email), t.HasEmail(email, "a@example.test"))
		return []string{statement}, err
	}
	col, addColumn := t.mysqlEmailColumn(email), ""
	if !col.Exists() && email.Exists() { // a stored column would copy the table, and hold up writes meanwhile
		col = Column{Name: emailLookupColumn}.described(t.Dialect)
		addColumn = fmt.Sprintf("ALTER TABLE %s ADD COLUMN %s VARCHAR(320) CHARACTER SET utf8mb4 "+
			"COLLATE utf8mb4_general_ci AS (%s) VIRTUAL INVISIBLE", t.Quoted, emailLookupColumn, email.Quoted)
	}
	statement, err := t.MissingIndex(ctx, db, col)
	return []string{addColumn, statement}, err
}

func (t Table) unlessIndexed(ctx context.Context, db *sqldb.DB, col Column, key string, where Condition) (string, error) {
	indexed, open := !col.Exists(), db.Write
	if t.Dialect == sqldb.MySQL {
		open = db.Read
	}
	var err error
	if !indexed {
		err = open(ctx, func(c sqldb.Conn) (err error) {
			indexed, err = t.indexed(ctx, c, col, where)
			return err
		})
	}
	if indexed || err != nil {
		return "", err
	}
	var statement string
	err = db.Read(ctx, func(c sqldb.Conn) (err error) {
		statement, err = t.createIndex(ctx, c, col, key)
		return err
	})
	return statement, err
}

// createIndex returns a statement that builds an index while writes go on, where the table allows that.
func (t Table) createIndex(ctx context.Context, c sqldb.Conn, col Column, key string) (string, error) {
	schema, bare := sqldb.SplitTable(t.TableName)
	name := bare + "_sso_" + col.Name
	name = name[:min(len(name), 63)]
	qualified := t.Quote(strings.TrimPrefix(schema+"."+name, "."))
	switch t.Dialect {
	case sqldb.SQLite:
		return fmt.Sprintf("CREATE INDEX IF NOT EXISTS %s ON %s (%s)", qualified, t.Quote(bare), key), nil
	case sqldb.MySQL:
		if col.Kind == kindLongText {
			key += "(191)"
		}
		var lock string
		err := c.QueryRow(ctx, "SELECT IF(max(engine) = 'InnoDB', ' LOCK = NONE', '') FROM information_schema.tables WHERE "+MySQLTable,
			t.CatalogArgs()...).Scan(&lock)
		return fmt.Sprintf("CREATE INDEX %s ON %s (%s)%s", t.Quote(name), t.Quoted, key, lock), err
	}
	var partitioned, unfinished bool
	err := c.QueryRow(ctx, `SELECT relkind = 'p', EXISTS (SELECT FROM pg_index WHERE indexrelid = to_regclass(?) AND NOT indisvalid)
		FROM pg_class WHERE oid = to_regclass(?)`, qualified, t.Quoted).Scan(&partitioned, &unfinished)
	switch {
	case partitioned:
		return fmt.Sprintf("CREATE INDEX IF NOT EXISTS %s ON %s (%s)", t.Quote(name), t.Quoted, key), err
	case unfinished: // a build that was cut short leaves an index that is never used
		return "REINDEX INDEX CONCURRENTLY " + qualified, err
	}
	return fmt.Sprintf("CREATE INDEX CONCURRENTLY IF NOT EXISTS %s ON %s (%s)", t.Quote(name), t.Quoted, key), err
}

// indexed reports whether an index serves the condition on the column.
func (t Table) indexed(ctx context.Context, c sqldb.Conn, col Column, where Condition) (indexed bool, err error) {
	if t.Dialect == sqldb.MySQL {
		err = c.QueryRow(ctx, "SELECT count(*) > 0 FROM information_schema.statistics WHERE "+MySQLTable+
			" AND column_name = ? AND seq_in_index = 1 AND index_type = 'BTREE'", append(t.CatalogArgs(), col.Name)...).Scan(&indexed)
		return indexed, err
	}
	// PostgreSQL's planner rightly ignores the indexes of a small table. SQLite's
	// EXPLAIN alone would not notice an index that another connection made.
	if err := c.Run(ctx, t.Pick("SET LOCAL enable_seqscan = off", "", "SELECT 1 FROM "+t.Quoted+" LIMIT 1")); err != nil {
		return false, err
	}
	err = c.Each(ctx, func(rows *sql.Rows) (err error) {
		var step string
		if t.Dialect == sqldb.Postgres {
			err = rows.Scan(&step)
		} else {
			err = rows.Scan(new(any), new(any), new(any), &step)
		}
		indexed = indexed || strings.Contains(step, "Index Cond") || strings.HasPrefix(step, "SEARCH")
		return err
	}, t.Pick("EXPLAIN", "", "EXPLAIN QUERY PLAN")+" SELECT 1 FROM "+t.Quoted+" WHERE "+where.SQL, where.Args...)
	return indexed, err
}

// comparison is the pair of operators by which an index is searched for a range. It is zero for no index.
type comparison struct{ atLeast, below string }

var (
	byCollation = comparison{">=", "<"}
	byBytes     = comparison{"~>=~", "~<~"}
	// lowerKey finds the column in an index's definition that begins with lower(column).
	lowerKey = regexp.MustCompile(`(?i)^[^(]*\(\s*lower\s*\(+\s*["\x60\[]?(\w+)["\x60\]]?\s*\)(?:::text\))?\s*(\w+_pattern_ops)?\s*[,)]`)
)

// findLowerIndexes notes the columns that have an index on lower(column), on PostgreSQL and SQLite.
func (t Table) findLowerIndexes(ctx context.Context, c sqldb.Conn) error {
	query, args := `SELECT pg_get_indexdef(indexrelid) FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am a ON a.oid = relam
		WHERE indrelid = to_regclass(?) AND indisvalid AND indpred IS NULL AND amname = 'btree'`, t.CatalogArgs()
	if schema, _ := sqldb.SplitTable(t.TableName); t.Dialect == sqldb.SQLite {
		query, args = "SELECT sql FROM "+t.Quote(cmp.Or(schema, "main")+".sqlite_master")+
			" WHERE type = 'index' AND tbl_name = ? COLLATE NOCASE AND sql NOT LIKE '%)%where%'", args[:1]
	}
	definitions, err := c.Column(ctx, query, args...)
	for _, definition := range definitions {
		key := lowerKey.FindStringSubmatch(definition)
		if key == nil || err != nil {
			continue
		}
		by, i := byCollation, slices.Index(t.Columns, t.Columns.Named(key[1]))
		if key[2] != "" {
			by = byBytes
		}
		serves := i >= 0
		if serves && t.Dialect == sqldb.Postgres {
			serves, err = t.lowerServes(ctx, c, t.Columns[i], by)
		}
		if serves {
			t.Columns[i].lowerIndex = by
		}
	}
	return err
}

// lowerServes asks whether the column's collation has the two properties that lowerRanges needs.
// It must lower A to Z as English does, which Turkish does not, and must sort spaces before "!"
// and not ignore them.
func (t Table) lowerServes(ctx context.Context, c sqldb.Conn, col Column, by comparison) (serves bool, err error) {
	// The empty text e gives the column's collation to whatever it is joined to.
	err = c.QueryRow(ctx, fmt.Sprintf(`SELECT bool_and(lower(e || 'ABCDEFGHIJKLMNOPQRSTUVWXYZ') = 'abcdefghijklmnopqrstuvwxyz'
		AND (e || space || 'z') %[3]s '!' AND (e || 'a' || space || 'z') %[3]s 'a!' AND (e || 'a' || space) %[4]s 'a')
		FROM (SELECT COALESCE((SELECT lower(%[1]s) FROM %[2]s WHERE FALSE), '') AS e) empty, unnest(ARRAY[' ', E'\t', E'\r', E'\n']) space`,
		col.Quoted, t.Quoted, by.below, by.atLeast)).Scan(&serves)
	if sqldb.IsDenied(err) {
		return false, nil
	}
	return serves, err
}

// lowerRanges narrows a search to the ranges of an index on lower(email) in which the email can
// lie: itself with or without spaces after it, and whatever starts with a space. It narrows nothing
// for an email with letters beyond ASCII, which each locale lowers in its own way.
func lowerRanges(email Column, folded string) Condition {
	by := email.lowerIndex
	if by == (comparison{}) || strings.ContainsFunc(folded, func(r rune) bool { return r > unicode.MaxASCII }) {
		return Always
	}
	return Clause(fmt.Sprintf("(lower(%[1]s) %[2]s ? AND lower(%[1]s) %[3]s ? OR lower(%[1]s) %[2]s '' AND lower(%[1]s) %[3]s '!')",
		email.Quoted, by.atLeast, by.below), folded, folded+"!")
}
