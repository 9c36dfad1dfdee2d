package sqldb

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strings"
)

// Batch is how many rows one statement names.
const Batch = 500

// In returns " IN (?, ?)" for some values, and those as arguments.
func In(values []string) (string, []any) {
	args := make([]any, len(values))
	for i, value := range values {
		args[i] = value
	}
	return " IN (?" + strings.Repeat(", ?", len(values)-1) + ")", args
}

// InBatches calls fn with what [In] returns for each batch of values.
func InBatches(values []string, fn func(in string, args []any) error) error {
	for values := range slices.Chunk(values, Batch) {
		if err := fn(In(values)); err != nil {
			return err
		}
	}
	return nil
}

// Column runs a query for one column of text.
func (c Conn) Column(ctx context.Context, query string, args ...any) (all []string, err error) {
	err = c.Each(ctx, func(rows *sql.Rows) error {
		all = append(all, "")
		return rows.Scan(&all[len(all)-1])
	}, query, args...)
	return all, err
}

// Insert is an INSERT statement, with its arguments.
type Insert struct {
	Query string
	Args  []any
}

// InsertAll runs all the inserts that build returns, or none. On PostgreSQL that
// is one round trip, so no insert may depend on the rows of another.
func (db *DB) InsertAll(ctx context.Context, build func(Conn) []Insert) error {
	d, err := db.Dialect(ctx)
	if err != nil {
		return err
	}
	if d != Postgres {
		return db.Write(ctx, func(c Conn) error {
			for _, insert := range build(c) {
				if _, err := c.Exec(ctx, insert.Query, insert.Args...); err != nil {
					return err
				}
			}
			return nil
		})
	}
	return db.Statement(ctx, func(c Conn) error {
		var parts []string
		var args []any
		for i, insert := range build(c) {
			parts, args = append(parts, fmt.Sprintf("insert%d AS (%s)", i, insert.Query)), append(args, insert.Args...)
		}
		_, err := c.Exec(ctx, "WITH "+strings.Join(parts, ", ")+" SELECT 1", args...)
		return err
	})
}
