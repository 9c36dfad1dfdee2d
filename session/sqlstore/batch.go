package sqlstore

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/session/internal/batch"
)

// Batches is for package session. It is not for hosts.
func (s *Store) Batches(key batch.Key) batch.Store {
	if own, _ := key.Store.(*Store); own != s {
		return nil
	}
	return batches{s}
}

type batches struct{ s *Store }

func (b batches) GetAll(ctx context.Context, keys []string) ([][]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, b.s.timeout)
	defer cancel()
	results, err := b.s.getMany(ctx, keys)
	values := make([][]byte, len(results))
	for i, result := range results {
		if !errors.Is(result.Err, sql.ErrNoRows) {
			values[i] = notNull(result.Value)
		}
	}
	return values, wrapError("get", err)
}

func (b batches) AddAll(ctx context.Context, owners []string, records []batch.Record) error {
	ctx, cancel := context.WithTimeout(ctx, b.s.timeout)
	defer cancel()
	return wrapError("add", b.s.insertOwned(ctx, owners, records))
}

// insertOwned stores records with their owners, all or none. A key that is taken is a unique violation.
func (s *Store) insertOwned(ctx context.Context, owners []string, records []batch.Record) error {
	d, err := s.db.Dialect(ctx)
	if err != nil {
		return err
	}
	owners = slices.Compact(slices.Sorted(slices.Values(owners)))
	var recordArgs, ownerArgs []any
	for _, r := range records {
		recordArgs = append(recordArgs, r.Key, r.Millis, notNull(r.Value))
		for _, owner := range owners {
			ownerArgs = append(ownerArgs, owner, r.Key)
		}
	}
	q := s.queries[d]
	insertRecords := q.insertRecords + strings.Repeat(", "+q.recordValues, len(records))[2:]
	insertOwners := q.insertOwners + strings.Repeat(", (?, ?)", len(records)*len(owners))[2:]
	if d == sqldb.Postgres {
		return s.db.Statement(ctx, func(c sqldb.Conn) error {
			_, err := c.Exec(ctx, "WITH added AS ("+insertRecords+") "+insertOwners, append(recordArgs, ownerArgs...)...)
			return err
		})
	}
	return s.db.Write(ctx, func(c sqldb.Conn) error {
		if _, err := c.Exec(ctx, insertRecords, recordArgs...); err != nil {
			return err
		}
		_, err := c.Exec(ctx, insertOwners, ownerArgs...)
		return err
	})
}
