// Package access_test tries package access on real databases, behind a real
// bridge and in a browser.
package access_test

import (
	"database/sql"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func userWith(id string, roles ...string) principal.User { return principal.User{ID: id, Roles: roles} }

func leadsRule(role string, action access.Action, rows access.Row) access.Rule {
	return access.Rule{Role: role, Type: access.TypeCollection, Key: "leads", Action: action, Rows: rows}
}

// salesControl gives the role "sales" every action on leads, under each row rule.
func salesControl(rules ...access.Row) (*access.Control, error) {
	policy := access.Policy{Roles: []access.Role{{Slug: "sales"}}}
	for _, rows := range rules {
		policy.Rules = append(policy.Rules, leadsRule("sales", access.Any, rows))
	}
	return access.New(access.Config{Source: policy, Logger: slog.New(slog.DiscardHandler)})
}

func migrated(t *testing.T, db *sql.DB) *access.Tables {
	tables := must(access.NewTables(db, access.TablesConfig{}))
	check(tables.Migrate(t.Context()))
	return tables
}

func runScript(db *testserver.Database, script string) {
	for statement := range strings.SplitSeq(script, ";\n") {
		if strings.TrimSpace(statement) != "" {
			must(db.DB.Exec(statement))
		}
	}
}

// query returns rows with their values as the driver gives them.
func query(db *testserver.Database, statement string, args ...any) []access.Row {
	rows := must(db.DB.Query(statement, args...))
	defer rows.Close()
	columns := must(rows.Columns())
	var all []access.Row
	for rows.Next() {
		into := make([]any, len(columns))
		for i := range into {
			into[i] = new(any)
		}
		check(rows.Scan(into...))
		row := access.Row{}
		for i, column := range columns {
			row[column] = *into[i].(*any)
		}
		all = append(all, row)
	}
	check(rows.Err())
	return all
}

func ids(rows []access.Row) []int64 {
	all := []int64{}
	for _, row := range rows {
		all = append(all, row["id"].(int64))
	}
	return all
}

func split(d sqldb.Dialect, row access.Row) (columns []string, values []any) {
	for _, column := range slices.Sorted(maps.Keys(row)) {
		columns, values = append(columns, d.Quote(column)), append(values, row[column])
	}
	return columns, values
}

func insertLead(db *testserver.Database, row access.Row) {
	d := sqldb.Dialect(db.Dialect)
	columns, values := split(d, row)
	must(db.DB.Exec(d.Rebind("INSERT INTO leads ("+strings.Join(columns, ", ")+") VALUES (?"+strings.Repeat(", ?", len(row)-1)+")"),
		values...))
}

func updateLead(db *testserver.Database, id any, changes access.Row) {
	d := sqldb.Dialect(db.Dialect)
	columns, values := split(d, changes)
	must(db.DB.Exec(d.Rebind("UPDATE leads SET "+strings.Join(columns, " = ?, ")+" = ? WHERE id = ?"), append(values, id)...))
}
