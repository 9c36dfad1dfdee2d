package connection

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/sqldb"

	"github.com/ssobridge/ssobridge/principal"
)

type listing struct {
	ListOptions
	// notUnder, if set, keeps the records that are encrypted under another key.
	notUnder string
}

var (
	errNotFound = refusal(principal.ErrNotFound, "There is no such connection.")
	errStale    = refusal(principal.ErrIdentityConflict, "The connection was changed meanwhile. Please try again.")
)

// sqlStore keeps the records. Nothing that it returns is cached, which is how a
// change holds on every instance at once.
type sqlStore struct {
	db      *sqldb.DB
	table   string
	timeout time.Duration
}

// names puts the quoted tables in a query.
func (s *sqlStore) names(d sqldb.Dialect, query string) string {
	for _, suffix := range []string{"", "_domains", "_barred", "_users", "_unfinished", "_drafts", "_log", "_checks"} {
		query = strings.ReplaceAll(query, "{connections"+suffix+"}", d.Quote(s.table+suffix))
	}
	return query
}

// run bounds the work, and says of a failure where it was.
func (s *sqlStore) run(ctx context.Context, how func(context.Context, func(sqldb.Conn) error) error, work func(context.Context, sqldb.Conn) error) error {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	err := how(ctx, func(c sqldb.Conn) error { return work(ctx, c) })
	switch {
	case err == nil || principal.CodeOf(err) != "":
		return err
	case sqldb.IsMissingTable(err):
		return fmt.Errorf("connection: %w; call the registry's Migrate at start-up, or apply its Schema", err)
	}
	return fmt.Errorf("connection: table %s: %w", s.table, err)
}

// exec runs one statement, and returns how many rows it changed.
func (s *sqlStore) exec(ctx context.Context, query string, args ...any) (n int64, err error) {
	err = s.run(ctx, s.db.Statement, func(ctx context.Context, c sqldb.Conn) (err error) {
		n, err = c.Affected(ctx, s.names(c.Dialect, query), args...)
		return err
	})
	return n, err
}

func (s *sqlStore) records(ctx context.Context, whole bool, where string, args ...any) (found []*record, err error) {
	rest := "'', NULL, '' FROM {connections}"
	if whole {
		rest = "metadata, sealed, COALESCE(sealed_under, '') FROM {connections} LEFT JOIN {connections_drafts} ON connection_id = id"
	}
	query := "SELECT id, revision, deleted, tenant, key_id, data, " + rest + " WHERE " + where
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		if found = nil; !whole { // that is what each login asks
			c = s.db.Often(c)
		}
		return c.Each(ctx, func(rows *sql.Rows) error {
			var (
				r    record
				data []byte
			)
			if err := rows.Scan(&r.ID, &r.Revision, &r.Deleted, &r.Tenant, &r.KeyID, &data, &r.Metadata, &r.Kept.data, &r.Kept.keyID); err != nil {
				return err
			}
			found = append(found, &r)
			return json.Unmarshal(data, &r)
		}, s.names(c.Dialect, query), args...)
	})
	return found, err
}

// get returns a record, deleted or not, or errNotFound. Only if whole is set
// does it have its Metadata and Kept, and so may be saved.
func (s *sqlStore) get(ctx context.Context, id string, whole bool) (*record, error) {
	found, err := s.records(ctx, whole, "id = ?", id)
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, errNotFound
	}
	return found[0], nil
}

// list returns whole records in the order of their IDs, and no deleted one.
func (s *sqlStore) list(ctx context.Context, q listing) ([]*record, error) {
	where, args := "NOT deleted AND id > ?", []any{q.After}
	if q.Tenant != "" {
		where, args = where+" AND tenant = ?", append(args, q.Tenant)
	}
	if q.notUnder != "" {
		where, args = where+" AND (key_id NOT IN ('', ?) OR sealed_under <> ?)", append(args, q.notUnder, q.notUnder)
	}
	return s.records(ctx, true, where+" ORDER BY id LIMIT ?", append(args, q.Limit)...)
}

// save writes r with its hold on r.Domains, and counts its Revision up. It
// fails with errStale if that has moved or the ID is taken, and with
// identity_conflict if another connection holds a domain.
func (s *sqlStore) save(ctx context.Context, r *record, now time.Time) error {
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	query := "UPDATE {connections} SET deleted = ?, tenant = ?, key_id = ?, data = ?, metadata = ?, revision = revision + 1 WHERE id = ? AND revision = ?"
	if r.Revision == 0 {
		query = "INSERT INTO {connections} (deleted, tenant, key_id, data, metadata, id, revision) VALUES (?, ?, ?, ?, ?, ?, ?)"
	}
	err = s.run(ctx, s.db.Write, func(ctx context.Context, c sqldb.Conn) error {
		n, err := c.Affected(ctx, s.names(c.Dialect, query),
			r.Deleted, r.Tenant, r.KeyID, string(data), append([]byte{}, r.Metadata...), r.ID, max(r.Revision, 1))
		switch {
		case sqldb.IsUniqueViolation(err), err == nil && n == 0:
			return errStale
		case err != nil:
			return err
		}
		if err := s.hold(ctx, c, r); err != nil {
			return err
		}
		return s.writeIn(ctx, c, r.ID, now, func(w memberWriter) {
			r.writeKept(w)
			if r.Revision == 0 {
				w.exec("INSERT INTO {connections_checks} (connection_id, due) VALUES (?, ?)", r.ID, now.Add(checkEvery).UnixMilli())
			} else if r.Deleted {
				w.exec("DELETE FROM {connections_log} WHERE connection_id = ?", r.ID)
			}
			if w.exec("DELETE FROM {connections_unfinished} WHERE connection_id = ?", r.ID); !r.FollowUps.none() {
				w.exec("INSERT INTO {connections_unfinished} (connection_id, due) VALUES (?, ?)", r.ID, now.Add(workTime).UnixMilli())
			}
		})
	})
	if err == nil {
		r.Revision++
	}
	return err
}

// hold makes the table of domains agree with r. Its key is what gives a domain one holder.
func (s *sqlStore) hold(ctx context.Context, c sqldb.Conn, r *record) error {
	held, err := c.Column(ctx, s.names(c.Dialect, "SELECT domain FROM {connections_domains} WHERE connection_id = ?"), r.ID)
	if err != nil {
		return err
	}
	for _, domain := range without(held, r.Domains) {
		if _, err := c.Exec(ctx, s.names(c.Dialect, "DELETE FROM {connections_domains} WHERE domain = ?"), domain); err != nil {
			return err
		}
	}
	for _, domain := range without(r.Domains, held) {
		_, err := c.Exec(ctx, s.names(c.Dialect, "INSERT INTO {connections_domains} (domain, connection_id) VALUES (?, ?)"), domain, r.ID)
		if sqldb.IsUniqueViolation(err) {
			return refusal(principal.ErrIdentityConflict, "Another connection holds %s.", domain)
		} else if err != nil {
			return err
		}
	}
	return nil
}

func without(all, some []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(s string) bool { return slices.Contains(some, s) })
}

// lookUp returns who holds a domain, or nil, and which connections bar a user.
// It is one round trip, since every login pays for it.
func (s *sqlStore) lookUp(ctx context.Context, domain, userID string) (holder *record, barredBy []*record, err error) {
	const query = `SELECT 1, c.id, c.data FROM {connections_domains} d JOIN {connections} c ON c.id = d.connection_id WHERE d.domain = ?
UNION ALL SELECT 0, c.id, c.data FROM {connections_barred} b JOIN {connections} c ON c.id = b.connection_id WHERE b.user_id = ?`
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		holder, barredBy = nil, nil
		return s.db.Often(c).Each(ctx, func(rows *sql.Rows) error {
			var (
				holds bool
				r     record
				data  []byte
			)
			if err := rows.Scan(&holds, &r.ID, &data); err != nil {
				return err
			}
			if holds {
				holder = &r
			} else {
				barredBy = append(barredBy, &r)
			}
			return json.Unmarshal(data, &r)
		}, s.names(c.Dialect, query), domain, userID)
	})
	return holder, barredBy, err
}

// standing is what a login first reads of its connection.
type standing struct {
	r *record
	// m is as [sqlStore.member] returns it.
	m member
	// knowsID is set if any member has one of the login's permanent IDs.
	knowsID bool
}

// standing is one round trip, since every login pays for it. userID may be empty. It fails with errNotFound as get does.
func (s *sqlStore) standing(ctx context.Context, id, userID string, idKeys [2]string) (standing, error) {
	const query = `SELECT c.revision, c.deleted, c.tenant, c.key_id, c.data,
COALESCE(stamp, ''), COALESCE(person_id, ''), COALESCE(id_key, ''), COALESCE(waiting, FALSE), claimed, told,
COALESCE(ending, FALSE), COALESCE(losing, FALSE), COALESCE(busy, 0), COALESCE(due, 0),
EXISTS (SELECT 1 FROM {connections_barred} b WHERE b.user_id = ? AND b.connection_id = c.id),
EXISTS (SELECT 1 FROM {connections_users} k WHERE k.id_key IN (?, ?) AND k.connection_id = c.id)
FROM {connections} c LEFT JOIN {connections_users} m ON m.connection_id = c.id AND m.user_id = ? WHERE c.id = ?`
	found := standing{r: &record{ID: id}, m: member{connection: id, userID: userID}}
	r, m := found.r, &found.m
	err := s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		var data, claimed, told []byte
		err := s.db.Often(c).QueryRow(ctx, s.names(c.Dialect, query), userID, idKeys[0], idKeys[1], userID, id).Scan(
			&r.Revision, &r.Deleted, &r.Tenant, &r.KeyID, &data,
			&m.stamp, &m.personID, &m.idKey, &m.waiting, &claimed, &told, &m.ending, &m.losing, &m.busy, &m.due,
			&m.barred, &found.knowsID)
		if errors.Is(err, sql.ErrNoRows) {
			return errNotFound
		}
		if err == nil && claimed != nil {
			err = json.Unmarshal(claimed, &m.claimed)
		}
		if err == nil && told != nil {
			err = json.Unmarshal(told, &m.told)
		}
		if err != nil {
			return err
		}
		return json.Unmarshal(data, r)
	})
	return found, err
}

// addClaimed makes a login's user a member, with work that the turn has claimed. It reports false, and
// writes nothing, if the connection has changed since r was read, or already knows or bars a user with that ID.
// It holds the record meanwhile, so a later change of the connection finds the member.
func (s *sqlStore) addClaimed(ctx context.Context, r *record, m member, turn string) (added bool, err error) {
	const query = `INSERT INTO {connections_users} (connection_id, user_id, stamp, person_id, claimed, cause, turn, busy, due)
SELECT id, ?, ?, ?, ?, ?, ?, 1, ? FROM {connections} WHERE id = ? AND revision = ?
AND NOT EXISTS (SELECT 1 FROM {connections_barred} WHERE user_id = ? AND connection_id = ?)`
	err = s.run(ctx, s.db.Statement, func(ctx context.Context, c sqldb.Conn) error {
		end := forShare(c.Dialect) + c.Pick(" ON CONFLICT DO NOTHING", "", " ON CONFLICT DO NOTHING")
		n, err := c.Affected(ctx, s.names(c.Dialect, query)+end,
			m.userID, m.stamp, m.personID, m.claimed.column(), byLogin, turn, m.due, r.ID, r.Revision, m.userID, r.ID)
		if added = n == 1; sqldb.IsUniqueViolation(err) {
			return nil
		}
		return err
	})
	return added && err == nil, err
}

// Migrate creates the tables, or brings them up to date. Any number of instances
// may call it at once. After bridge.New it also does what [Registry.Reseal] does,
// and only logs a secret that no key opens. It also resumes work that was cut short. With
// nothing to do it only reads.
func (g *Registry) Migrate(ctx context.Context) error {
	if err := g.store.schema().Migrate(ctx, g.store.db); err != nil {
		return err
	}
	b := g.attached.Load()
	if b == nil {
		return nil
	}
	if unfinished, err := g.hasWork(ctx); err != nil {
		return err
	} else if unfinished {
		g.worker.wake()
	}
	err := g.Reseal(ctx)
	if errors.Is(err, crypt.ErrUnreadable) {
		b.Logger.ErrorContext(ctx, "some connections have secrets that no key opens", "error", err)
		return nil
	}
	return err
}

// Schema returns what Migrate would run on an empty database, for a migration
// tool. dialect is "postgres", "mysql" or "sqlite".
func (g *Registry) Schema(dialect string) (string, error) { return g.store.schema().SQL(dialect) }

func (s *sqlStore) schema() sqldb.Schema {
	return sqldb.Schema{Component: "connection", Table: s.table, Steps: []sqldb.Step{s.version1, s.version2}}
}

// version1 compares keys byte for byte, whatever the database's collation. data
// is a record's JSON. Only verified domains have a row.
func (s *sqlStore) version1(d sqldb.Dialect) []string {
	key := d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT")
	// MySQL's indexes are made with their tables.
	end := func(indexed string) string { return d.Pick("\n)", indexed+"\n) ENGINE=InnoDB", "\n)") }
	statements := []string{
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  id %[2]s NOT NULL PRIMARY KEY,
  revision BIGINT NOT NULL,
  deleted BOOLEAN NOT NULL,
  tenant %[2]s NOT NULL,
  key_id %[2]s NOT NULL,
  data %s NOT NULL,
  metadata %s NOT NULL`, d.Quote(s.table), key, d.Pick("TEXT", "MEDIUMBLOB", "TEXT"), d.Pick("BYTEA", "MEDIUMBLOB", "BLOB")) + end(",\n  INDEX (tenant)"),
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  domain %[2]s NOT NULL PRIMARY KEY,
  connection_id %[2]s NOT NULL`, d.Quote(s.table+"_domains"), key) + end(",\n  INDEX (connection_id)"),
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  user_id %[2]s NOT NULL,
  connection_id %[2]s NOT NULL,
  PRIMARY KEY (user_id, connection_id)`, d.Quote(s.table+"_barred"), key) + end(""),
	}
	if d == sqldb.MySQL {
		return statements
	}
	return append(statements, d.CreateIndex(s.table, "tenant", "tenant"), d.CreateIndex(s.table+"_domains", "holder", "connection_id"))
}
