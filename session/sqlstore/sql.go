package sqlstore

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// Migrate creates the store's tables, or brings them up to date. Any number of
// instances may call it at once. When they are current it only reads.
func (s *Store) Migrate(ctx context.Context) error { return s.schema().Migrate(ctx, s.db) }

// Schema returns what Migrate would run on an empty database, for a migration
// tool. dialect is "postgres", "mysql" or "sqlite".
func (s *Store) Schema(dialect string) (string, error) { return s.schema().SQL(dialect) }

func (s *Store) schema() sqldb.Schema {
	return sqldb.Schema{Component: "sqlstore", Table: s.table, Steps: []sqldb.Step{s.version1}}
}

func ownersTable(table string) string { return table + "_owners" }

// version1 compares keys byte for byte, whatever the database's collation.
// expires is in Unix milliseconds. tally is a counter's sum, or how often a
// record has been swapped. Deleting a record deletes its owners.
func (s *Store) version1(d sqldb.Dialect) []string {
	records, owners := d.Quote(s.table), d.Quote(ownersTable(s.table))
	if d == sqldb.MySQL {
		return []string{
			fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  record_key VARBINARY(200) NOT NULL PRIMARY KEY,
  expires BIGINT NOT NULL,
  tally BIGINT NOT NULL,
  data LONGBLOB NOT NULL,
  INDEX (expires)
) ENGINE=InnoDB`, records),
			fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  owner VARBINARY(200) NOT NULL,
  record_key VARBINARY(200) NOT NULL,
  PRIMARY KEY (owner, record_key),
  INDEX (record_key),
  FOREIGN KEY (record_key) REFERENCES %s (record_key) ON DELETE CASCADE
) ENGINE=InnoDB`, owners, records),
		}
	}

	indexes := []string{d.CreateIndex(s.table, "expires", "expires"), d.CreateIndex(ownersTable(s.table), "key", "record_key")}
	if d == sqldb.Postgres {
		return append([]string{
			fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  record_key TEXT COLLATE "C" PRIMARY KEY,
  expires BIGINT NOT NULL,
  tally BIGINT NOT NULL,
  data BYTEA NOT NULL
)`, records),
			fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  owner TEXT COLLATE "C" NOT NULL,
  record_key TEXT COLLATE "C" NOT NULL REFERENCES %s ON DELETE CASCADE,
  PRIMARY KEY (owner, record_key)
)`, owners, records),
		}, indexes...)
	}

	// SQLite ignores foreign keys unless each connection asks for them.
	_, bare := sqldb.SplitTable(s.table)
	return append([]string{
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  record_key TEXT NOT NULL PRIMARY KEY,
  expires INTEGER NOT NULL,
  tally INTEGER NOT NULL,
  data BLOB NOT NULL
)`, records),
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  owner TEXT NOT NULL,
  record_key TEXT NOT NULL,
  PRIMARY KEY (owner, record_key)
) WITHOUT ROWID`, owners),
		fmt.Sprintf("CREATE TRIGGER IF NOT EXISTS %s AFTER DELETE ON %s BEGIN DELETE FROM %s WHERE record_key = OLD.record_key; END",
			d.Quote(s.table+"_disown"), d.Quote(bare), d.Quote(ownersTable(bare))),
	}, indexes...)
}

// queries is the store's SQL in one dialect.
type queries struct {
	// These are parts of statements, and their placeholders are still ?.
	insertRecords, recordValues, insertOwners string

	get, getMany, insert, deleteIfExpired, take, swap, delete   string
	count, readCount, list, endOfBatch, deleteOwned, sweep, now string
}

func newQueries(d sqldb.Dialect, table string) *queries {
	names := strings.NewReplacer(
		"{records}", d.Quote(table),
		"{owners}", d.Quote(ownersTable(table)),
		"{batch}", strconv.Itoa(sweepBatch),
		// Unix milliseconds, whatever the connection's time zone.
		"{now}", d.Pick(
			"(date_part('epoch', statement_timestamp()) * 1000)::bigint",
			"(TIMESTAMPDIFF(MICROSECOND, '1970-01-01 00:00:00', UTC_TIMESTAMP(6)) DIV 1000)",
			"CAST(ROUND((julianday('now') - 2440587.5) * 86400000) AS INTEGER)"),
	)
	sql := func(query string) string { return d.Rebind(names.Replace(query)) }

	const (
		get           = "SELECT data FROM {records} WHERE record_key = ? AND expires > {now}"
		insertRecords = "INSERT INTO {records} (record_key, expires, tally, data) VALUES "
		recordValues  = "(?, {now} + ?, 0, ?)"
		insert        = insertRecords + recordValues
		inBatch       = "o.owner = ? AND o.record_key > ? AND o.record_key <= ?"
	)
	q := &queries{
		get:             sql(get),
		getMany:         sql("SELECT record_key, data FROM {records} WHERE record_key = ANY (?::text[]) AND expires > {now}"),
		insert:          sql(insert + " ON CONFLICT DO NOTHING"),
		insertRecords:   names.Replace(insertRecords),
		recordValues:    names.Replace(recordValues),
		insertOwners:    names.Replace("INSERT INTO {owners} (owner, record_key) VALUES "),
		deleteIfExpired: sql("DELETE FROM {records} WHERE record_key = ? AND expires <= {now}"),
		take:            sql("DELETE FROM {records} WHERE record_key = ? AND expires > {now} RETURNING data"),
		// MySQL does not count a row that an update leaves as it was, so tally always changes.
		swap: sql(`UPDATE {records} SET data = ?, expires = {now} + ?, tally = tally + 1
			WHERE record_key = ? AND data = ? AND expires > {now}`),
		delete: sql("DELETE FROM {records} WHERE record_key = ?"),
		count: sql(`INSERT INTO {records} AS r (record_key, expires, tally, data) VALUES (?, {now} + ?, ?, ?)
			ON CONFLICT (record_key) DO UPDATE SET
				tally = CASE WHEN r.expires > {now} THEN r.tally ELSE 0 END + excluded.tally,
				expires = CASE WHEN r.expires > {now} THEN r.expires ELSE excluded.expires END
			RETURNING tally, expires - {now}`),
		list: sql(`SELECT r.record_key, r.data FROM {owners} o JOIN {records} r ON r.record_key = o.record_key
			WHERE o.owner = ? AND r.expires > {now}`),
		endOfBatch: sql("SELECT record_key FROM {owners} WHERE owner = ? AND record_key > ? ORDER BY record_key LIMIT 1 OFFSET " +
			strconv.Itoa(deleteBatch-1)),
		deleteOwned: sql(d.Pick(
			"DELETE FROM {records} WHERE record_key = ANY (ARRAY(SELECT record_key FROM {owners} o WHERE "+inBatch+"))",
			"DELETE {records} FROM {owners} o STRAIGHT_JOIN {records} ON {records}.record_key = o.record_key WHERE "+inBatch,
			"DELETE FROM {records} WHERE record_key IN (SELECT record_key FROM {owners} o WHERE "+inBatch+")")),
		sweep: sql(d.Pick(
			`DELETE FROM {records} WHERE record_key = ANY (ARRAY(
				SELECT record_key FROM {records} WHERE expires <= {now} ORDER BY expires LIMIT {batch} FOR UPDATE SKIP LOCKED))`,
			"DELETE FROM {records} WHERE expires <= {now} ORDER BY expires, record_key LIMIT {batch}",
			"DELETE FROM {records} WHERE rowid IN (SELECT rowid FROM {records} WHERE expires <= ? LIMIT {batch})")),
		now: sql("SELECT {now}"),
	}
	if d != sqldb.Postgres {
		q.getMany = sql("SELECT record_key, data FROM {records} WHERE expires > {now} AND record_key")
	}
	if d == sqldb.MySQL { // it has neither RETURNING nor ON CONFLICT
		q.insert = sql(insert)
		q.take = sql("DELETE FROM {records} WHERE record_key = ? AND data = ? AND expires > {now}")
		q.count = sql(`INSERT INTO {records} (record_key, expires, tally, data) VALUES (?, {now} + ?, ?, ?)
			ON DUPLICATE KEY UPDATE
				tally = IF(expires > {now}, tally, 0) + VALUES(tally),
				expires = IF(expires > {now}, expires, VALUES(expires))`)
		q.readCount = sql("SELECT tally, expires - {now} FROM {records} WHERE record_key = ?")
	}
	return q
}
