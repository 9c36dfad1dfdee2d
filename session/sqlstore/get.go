package sqlstore

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/hex"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/session/internal/sharedread"
)

// Get implements [session.Store], in one round trip. On PostgreSQL and MySQL,
// calls that would have to wait for one another share a query.
func (s *Store) Get(ctx context.Context, key string) (value []byte, err error) {
	if reader := s.reader.Load(); reader != nil {
		value, err = reader.Get(ctx, key)
	} else {
		value, err = s.getOne(ctx, key)
	}
	if err != nil {
		return nil, wrapError("get", err)
	}
	return value, nil
}

func (s *Store) getOne(ctx context.Context, key string) (value []byte, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err = s.db.Read(ctx, func(c sqldb.Conn) error {
		// Only here is the dialect known. SQLite has no round trip to share.
		if s.shareReads && c.Dialect != sqldb.SQLite && s.reader.Load() == nil {
			s.reader.CompareAndSwap(nil, sharedread.New(s.getOne, s.getMany, s.timeout))
		}
		return s.db.Often(c).QueryRow(ctx, s.queries[c.Dialect].get, key).Scan(&value)
	})
	return value, err
}

// getMany is a [sharedread.Many].
func (s *Store) getMany(ctx context.Context, keys []string) ([]sharedread.Result, error) {
	values := make(map[string][]byte, len(keys))
	err := s.db.Read(ctx, func(c sqldb.Conn) error {
		clear(values)
		query := s.queries[c.Dialect].getMany
		switch c.Dialect {
		case sqldb.MySQL:
			return c.Each(ctx, scanInto(values), query+" IN "+hexList(keys))
		case sqldb.SQLite:
			in, args := sqldb.In(keys)
			return c.Each(ctx, scanInto(values), query+in, args...)
		}
		return c.Each(ctx, scanInto(values), query, textArray(keys))
	})
	if err != nil {
		return nil, err
	}
	results := make([]sharedread.Result, len(keys))
	for i, key := range keys {
		value, found := values[key]
		if results[i].Value = bytes.Clone(value); !found { // a key may repeat
			results[i].Err = sql.ErrNoRows
		}
	}
	return results, nil
}

// scanInto collects rows of a key and a value.
func scanInto(values map[string][]byte) func(*sql.Rows) error {
	var (
		key   string
		value []byte
	)
	return func(rows *sql.Rows) error {
		err := rows.Scan(&key, &value)
		values[key] = value
		return err
	}
}

var arrayEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// textArray is PostgreSQL's text for an array, which every driver can send.
func textArray(keys []string) string {
	escaped := make([]string, len(keys))
	for i, key := range keys {
		escaped[i] = arrayEscapes.Replace(key)
	}
	return `{"` + strings.Join(escaped, `","`) + `"}`
}

// hexList writes keys as literals that no key can break out of. With
// placeholders, each length of list would take a round trip to prepare.
func hexList(keys []string) string {
	literals := make([]string, len(keys))
	for i, key := range keys {
		literals[i] = hex.EncodeToString([]byte(key))
	}
	return "(x'" + strings.Join(literals, "', x'") + "')"
}
