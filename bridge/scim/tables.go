package scim

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// tables is one connection's part of the tables, in or out of a transaction.
type tables struct {
	sqldb.Conn
	connection                      string
	now                             time.Time
	resources, keys, members, tasks string
}

func (s *Server) tables(c sqldb.Conn, connection string) tables {
	return tables{
		Conn: c, connection: connection, now: s.site.Now(),
		resources: c.Quote(s.table), keys: c.Quote(s.table + "_keys"), members: c.Quote(s.table + "_members"), tasks: c.Quote(s.table + "_tasks"),
	}
}

// read is [sqldb.DB.Read], for an fn with a result.
func read[T any](ctx context.Context, s *Server, connection string, fn func(tables) (T, error)) (result T, err error) {
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	err = s.db.Read(ctx, func(c sqldb.Conn) error {
		result, err = fn(s.tables(c.Within(ctx), connection))
		return err
	})
	return result, err
}

// write is [sqldb.DB.Write]: fn must call neither the resolver nor the session store.
func (s *Server) write(ctx context.Context, connection string, fn func(tables) error) error {
	ctx, cancel := context.WithTimeout(ctx, databaseTimeout)
	defer cancel()
	return s.db.Write(ctx, func(c sqldb.Conn) error { return fn(s.tables(c.Within(ctx), connection)) })
}

// key stands for an attribute's value in this connection.
func (t tables) key(parts ...string) string {
	return random.Digest(append([]string{t.connection}, parts...)...)
}

// newID returns a UUID of version 7. It begins with the time, so that lists
// are in order of creation and what is new goes on their last page.
func (t tables) newID() string {
	var b [16]byte
	binary.BigEndian.PutUint64(b[:], uint64(t.now.UnixMilli())<<16)
	rand.Read(b[6:])
	b[6], b[8] = b[6]&0x0f|0x70, b[8]&0x3f|0x80
	return uuid.Format(b[:])
}

// inserts returns the statements that add rows to "table (columns)".
func inserts(into string, rows [][]any) (all []sqldb.Insert) {
	for rows := range slices.Chunk(rows, sqldb.Batch) {
		values := strings.Repeat(", "+marks(len(rows[0])), len(rows))[2:]
		all = append(all, sqldb.Insert{Query: "INSERT INTO " + into + " VALUES " + values, Args: slices.Concat(rows...)})
	}
	return all
}

func (t tables) run(ctx context.Context, all []sqldb.Insert) error {
	for _, insert := range all {
		if _, err := t.Exec(ctx, insert.Query, insert.Args...); err != nil {
			return err
		}
	}
	return nil
}

func marks(n int) string { return "(?" + strings.Repeat(", ?", n-1) + ")" }

// Migrate creates the server's tables, or brings them up to date. Any number of
// instances may call it at once. When they are current it only reads.
func (s *Server) Migrate(ctx context.Context) error { return s.schema().Migrate(ctx, s.db) }

// Schema returns what Migrate would run on an empty database, for a migration
// tool. dialect is "postgres", "mysql" or "sqlite".
func (s *Server) Schema(dialect string) (string, error) { return s.schema().SQL(dialect) }

func (s *Server) schema() sqldb.Schema {
	return sqldb.Schema{Component: "scim", Table: s.table, Steps: []sqldb.Step{s.version1, s.version2}}
}

// version1 holds nothing that a directory wrote outside data, which is JSON. Each
// _key is a digest that includes the connection, so no collation can make two
// values one, and one column finds a row. Times are in Unix milliseconds.
func (s *Server) version1(d sqldb.Dialect) (statements []string) {
	types := strings.NewReplacer(
		"KEYTEXT", d.Pick(`TEXT COLLATE "C"`, "VARBINARY(64)", "TEXT"),
		"USERID", d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT"),
		"BYTES", d.Pick("BYTEA", "MEDIUMBLOB", "BLOB"),
	)
	for _, t := range []struct{ suffix, index, indexed, columns string }{
		{"", "scope", "scope, id", `
  id KEYTEXT NOT NULL PRIMARY KEY,
  scope KEYTEXT NOT NULL,
  name_key KEYTEXT NOT NULL UNIQUE,
  address_key KEYTEXT UNIQUE,
  user_key KEYTEXT UNIQUE,
  user_id USERID NOT NULL,
  created BIGINT NOT NULL,
  modified BIGINT NOT NULL,
  writes BIGINT NOT NULL,
  data BYTES NOT NULL`},
		{"_keys", "id", "resource_id", `
  lookup_key KEYTEXT NOT NULL,
  resource_id KEYTEXT NOT NULL,
  PRIMARY KEY (lookup_key, resource_id)`},
		{"_members", "member", "member_id, group_id", `
  group_id KEYTEXT NOT NULL,
  member_id KEYTEXT NOT NULL,
  PRIMARY KEY (group_id, member_id)`},
		{"_tasks", "due", "connection_id, due", `
  cause_key KEYTEXT NOT NULL,
  id KEYTEXT NOT NULL,
  connection_id KEYTEXT NOT NULL,
  user_id USERID NOT NULL,
  work KEYTEXT NOT NULL,
  due BIGINT NOT NULL,
  PRIMARY KEY (cause_key, id)`},
	} {
		table := s.table + t.suffix
		create := fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (%s", d.Quote(table), types.Replace(t.columns))
		if d == sqldb.MySQL {
			statements = append(statements, create+",\n  INDEX ("+t.indexed+")\n) ENGINE=InnoDB")
			continue
		}
		statements = append(statements, create+"\n)", d.CreateIndex(table, t.index, strings.Split(t.indexed, ", ")...))
	}
	return statements
}

// version2 adds the index that finds what has changed since some time.
func (s *Server) version2(d sqldb.Dialect) []string {
	if d != sqldb.MySQL {
		return []string{d.CreateIndex(s.table, "modified", "scope", "modified", "id")}
	}
	// MySQL has no CREATE INDEX IF NOT EXISTS, and a step must be safe to repeat.
	schema, table := sqldb.SplitTable(s.table)
	return []string{
		fmt.Sprintf(`SET @ssobridge_step = IF(EXISTS (SELECT 1 FROM information_schema.statistics
  WHERE table_schema = COALESCE(NULLIF('%s', ''), DATABASE()) AND table_name = '%s' AND index_name = 'modified'),
  'DO 0', 'CREATE INDEX modified ON %s (scope, modified, id)')`, schema, table, d.Quote(s.table)),
		"PREPARE ssobridge_step FROM @ssobridge_step", "EXECUTE ssobridge_step", "DEALLOCATE PREPARE ssobridge_step",
	}
}
