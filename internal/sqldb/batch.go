package sqldb

import (
	"context"
	"database/sql"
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
