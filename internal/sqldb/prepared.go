package sqldb

import (
	"context"
	"database/sql"
	"errors"
)

// Often returns a Conn that keeps its statements prepared, where the driver would
// prepare each one every time. Give it only a few, whose text is fixed: a MySQL
// server limits how many there are. Inside a transaction it returns c.
//
// PostgreSQL is left to its driver, which knows whether a pooler can keep statements.
func (db *DB) Often(c Conn) Conn {
	if _, onPool := c.on.(*sql.DB); onPool && c.Dialect != Postgres {
		c.on = prepared{db}
	}
	return c
}

// Close frees the statements that [DB.Often] has kept. It leaves the pool open.
func (db *DB) Close() (err error) {
	for query := range db.statements.Range {
		if stmt, ours := db.statements.LoadAndDelete(query); ours {
			err = errors.Join(err, stmt.(*sql.Stmt).Close())
		}
	}
	return err
}

type prepared struct{ db *DB }

func (p prepared) statement(ctx context.Context, query string) (*sql.Stmt, error) {
	if kept, ok := p.db.statements.Load(query); ok {
		return kept.(*sql.Stmt), nil
	}
	stmt, err := p.db.pool.PrepareContext(ctx, query)
	if err != nil {
		return nil, err
	}
	kept, another := p.db.statements.LoadOrStore(query, stmt)
	if another { // call got there first
		_ = stmt.Close()
	}
	return kept.(*sql.Stmt), nil
}

func (p prepared) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	stmt, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.ExecContext(ctx, args...)
}

func (p prepared) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	stmt, err := p.statement(ctx, query)
	if err != nil {
		return nil, err
	}
	return stmt.QueryContext(ctx, args...)
}

func (p prepared) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	stmt, err := p.statement(ctx, query)
	if err != nil { // only the pool can make a Row that holds an error
		return p.db.pool.QueryRowContext(ctx, query, args...)
	}
	return stmt.QueryRowContext(ctx, args...)
}
