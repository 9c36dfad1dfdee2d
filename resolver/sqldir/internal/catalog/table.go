// Package catalog is what the database says: the columns, keys and indexes of a table,
// and its rows. It knows the three dialects, and nothing of what a column means.
package catalog

import (
	"cmp"
	"context"
	"database/sql"
	"slices"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// Table is a table as the database defines it.
type Table struct {
	sqldb.Dialect
	// TableName is its name in the config. Quoted is that name, ready for SQL.
	TableName, Quoted string
	Columns           Columns
}

// Exists is false for a table that is missing, or that the account may not read.
func (t Table) Exists() bool { return len(t.Columns) > 0 }

// MySQLTable picks a table in information_schema, given CatalogArgs.
const MySQLTable = "table_name = ? AND table_schema = COALESCE(NULLIF(?, ''), DATABASE())"

// CatalogArgs names the table to its database's catalog.
func (t Table) CatalogArgs() []any {
	if t.Dialect == sqldb.Postgres {
		return []any{t.Quoted}
	}
	schema, bare := sqldb.SplitTable(t.TableName)
	return []any{bare, schema}
}

// ReadTable reads a table's definition. A table that does not exist has no columns.
func ReadTable(ctx context.Context, c sqldb.Conn, name string) (Table, error) {
	t := Table{Dialect: c.Dialect, TableName: name, Quoted: c.Quote(name)}
	query := c.Pick(
		`SELECT attname, CASE typtype WHEN 'd' THEN format_type(typbasetype, typtypmod) ELSE format_type(atttypid, atttypmod) END,
			attnotnull, atthasdef OR attidentity <> '', attgenerated <> '', FALSE, '',
			COALESCE((SELECT string_agg(enumlabel, E'\n' ORDER BY enumsortorder) FROM pg_enum WHERE enumtypid = atttypid), ''),
			COALESCE((SELECT pg_get_expr(adbin, adrelid) FROM pg_attrdef WHERE adrelid = attrelid AND adnum = attnum), '')
		FROM pg_attribute JOIN pg_type t ON t.oid = atttypid WHERE attrelid = to_regclass(?)
		AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
		`SELECT column_name, column_type, is_nullable = 'NO', COALESCE(column_default, 'NULL') <> 'NULL' OR extra <> '',
			COALESCE(generation_expression, '') <> '', lower(extra) LIKE '%on update%', COALESCE(collation_name, ''), '',
			COALESCE(column_default, '')
		FROM information_schema.columns WHERE `+MySQLTable+` ORDER BY ordinal_position`,
		"SELECT name, type, `notnull`, COALESCE(upper(dflt_value), 'NULL') <> 'NULL' OR hidden > 0, hidden > 1, 0, '', '', "+
			"COALESCE(dflt_value, '') FROM pragma_table_xinfo(?, COALESCE(NULLIF(?, ''), 'main'))")
	err := c.Each(ctx, func(rows *sql.Rows) error {
		var col Column
		err := rows.Scan(&col.Name, &col.Declared, &col.NotNull, &col.HasDefault, &col.generated, &col.AutoUpdated, &col.collation,
			&col.Labels, &col.Default)
		t.Columns = append(t.Columns, col.described(c.Dialect))
		return err
	}, query, t.CatalogArgs()...)
	if err == nil && c.Dialect == sqldb.MySQL {
		t.findMariaDBJSON(ctx, c)
	} else if err == nil && t.Exists() {
		err = t.findLowerIndexes(ctx, c)
	}
	return t, err
}

// findMariaDBJSON tells MariaDB's JSON columns, which are text with a check on it.
func (t Table) findMariaDBJSON(ctx context.Context, c sqldb.Conn) {
	for i, col := range t.Columns {
		if col.Declared != "longtext" || col.collation != "utf8mb4_bin" {
			continue
		}
		var checked bool
		// MySQL itself refuses the query, and has a type for JSON.
		_ = c.QueryRow(ctx, `SELECT count(*) > 0 FROM information_schema.check_constraints WHERE table_name = ?
			AND constraint_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND check_clause = ?`,
			append(t.CatalogArgs(), "json_valid("+col.Quoted+")")...).Scan(&checked)
		if checked {
			t.Columns[i].Kind = KindJSON
		}
	}
}

// Checks returns SQL that has the table's CHECK constraints in it.
func (t Table) Checks(ctx context.Context, c sqldb.Conn) (checks string, err error) {
	query, args := "SELECT pg_get_constraintdef(oid) FROM pg_constraint WHERE conrelid = to_regclass(?) AND contype = 'c'", t.CatalogArgs()
	switch schema, _ := sqldb.SplitTable(t.TableName); t.Dialect {
	case sqldb.SQLite:
		query, args = "SELECT COALESCE(sql, '') FROM "+t.Quote(cmp.Or(schema, "main")+".sqlite_master")+
			" WHERE type = 'table' AND name = ? COLLATE NOCASE", args[:1]
	case sqldb.MySQL:
		query, args = "SHOW CREATE TABLE "+t.Quoted, nil
	}
	err = c.Each(ctx, func(rows *sql.Rows) error {
		var text string
		names, err := rows.Columns()
		targets := slices.Repeat([]any{new(any)}, len(names))
		targets[min(1, len(names)-1)] = &text // MySQL gives the table's name first
		err = cmp.Or(err, rows.Scan(targets...))
		checks += text + "\n"
		return err
	}, query, args...)
	if t.Dialect == sqldb.MySQL && sqldb.IsDenied(err) { // as for a view, or with rights to single columns
		return "", nil
	}
	return checks, err
}

// UniqueKeys returns the columns of each unique key, by the key's name.
func (t Table) UniqueKeys(ctx context.Context, c sqldb.Conn) (map[string][]string, error) {
	args := t.CatalogArgs()
	if c.Dialect == sqldb.SQLite {
		args = slices.Concat(args, args, args[1:])
	}
	const main = "COALESCE(NULLIF(?, ''), 'main')"
	keys := map[string][]string{}
	err := c.Each(ctx, func(rows *sql.Rows) error {
		var key, col string
		err := rows.Scan(&key, &col)
		keys[key] = append(keys[key], col)
		return err
	}, c.Pick(
		`SELECT relname, COALESCE(attname, '') FROM pg_index JOIN pg_class c ON c.oid = indexrelid
		CROSS JOIN generate_series(0, indnkeyatts - 1) AS n LEFT JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[n]
		WHERE indrelid = to_regclass(?) AND indisunique AND indpred IS NULL`,
		"SELECT index_name, COALESCE(column_name, '') FROM information_schema.statistics WHERE non_unique = 0 AND "+MySQLTable,
		"SELECT '', name FROM pragma_table_info(?, "+main+") WHERE pk > 0 UNION ALL SELECT l.name, COALESCE(i.name, '') "+
			"FROM pragma_index_list(?, "+main+") l, pragma_index_info(l.name, "+main+") i WHERE l.`unique` AND NOT l.partial"), args...)
	return keys, err
}
