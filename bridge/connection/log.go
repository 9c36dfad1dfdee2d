package connection

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// LogEntry is one login by a connection, or one call of its directory that was refused
// or partly left out. It holds nothing that the customer's admin may not read.
type LogEntry struct {
	Time time.Time `json:"time"`
	// Email is empty unless the provider or the directory said who it was.
	Email string `json:"email"`
	// Outcome is "ok", or an error code.
	Outcome string `json:"outcome"`
	// Detail is the cause, and what to do about it, in English.
	Detail string `json:"detail"`
	// RequestID is the reference that the user saw, and the reply's X-Request-Id.
	RequestID string `json:"request_id"`
}

const outcomeOK = "ok"

// A logKind is a part of a connection's log. An entry only ever pushes out an older one of its own kind.
type logKind string

const (
	logLogins    logKind = "login"
	logWarnings  logKind = "warning"
	logRefusals  logKind = "refusal"
	logDirectory logKind = "directory"
	// logAnonymous begins the kinds of entry that anyone can cause. There is one for each cause.
	logAnonymous logKind = "anonymous "
)

const (
	logLife = 30 * 24 * time.Hour
	// maxEntries is for each kind, and maxAnonymous for each anonymous one.
	maxEntries   = 100
	maxAnonymous = 20
	// anonymousPerMinute is how many entries of one anonymous kind an instance writes for a connection.
	anonymousPerMinute = 5

	maxDetailBytes = 1000
	// noteTime is the longest that a request waits for its entry to be written.
	noteTime = 2 * time.Second
)

func (k logKind) anonymous() bool { return strings.HasPrefix(string(k), string(logAnonymous)) }

func (k logKind) limit() int {
	if k.anonymous() {
		return maxAnonymous
	}
	return maxEntries
}

// Log returns a connection's recent logins, and the calls of its directory that were
// refused, newest first. It has at most 100 entries of each kind, from the last 30 days.
func (g *Registry) Log(ctx context.Context, id string) ([]LogEntry, error) {
	b, err := g.bridge()
	if err == nil {
		_, err = g.live(ctx, id, false)
	}
	if err != nil {
		return nil, err
	}
	return g.store.entries(ctx, id, b.Now().Add(-logLife))
}

// note adds to a connection's log, at the present time. It never fails its caller.
// It is for what the connection's provider or directory has proved that it sent.
func (g *Registry) note(ctx context.Context, id string, e LogEntry) {
	switch {
	case e.Outcome != outcomeOK:
		g.noteAs(ctx, id, logRefusals, e)
	case e.Detail != "":
		g.noteAs(ctx, id, logWarnings, e)
	default:
		g.noteAs(ctx, id, logLogins, e)
	}
}

// noteAnonymous is note for a request that anyone could have sent. cause is a
// short name from a fixed set, and never any part of the request.
func (g *Registry) noteAnonymous(ctx context.Context, id, cause string, e LogEntry) {
	if kind := logAnonymous + logKind(cause); g.logCounts.allow(id, kind, g.attached.Load().Now()) {
		g.noteAs(ctx, id, kind, e)
	}
}

// noteAs leaves the trimming after a good login to the background, so that the login pays for one statement.
func (g *Registry) noteAs(ctx context.Context, id string, kind logKind, e LogEntry) {
	b := g.attached.Load()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), noteTime)
	defer cancel()
	e.Time, e.Email, e.Detail = b.Now(), oneLine(e.Email, maxNameBytes), oneLine(e.Detail, maxDetailBytes)
	e.Outcome = oneLine(e.Outcome, maxNameBytes) // a hook may make up a code
	added, err := g.store.addEntry(ctx, id, kind, e)
	if added && kind != logLogins {
		err = g.store.trim(ctx, id, kind)
	} else if added && g.logCounts.addLogin(id) {
		g.checker.wake()
	}
	if err != nil {
		b.Logger.WarnContext(ctx, "a connection's log could not be written", "connection", id, "error", err)
	}
}

// oneLine returns text that every database stores, and that cannot pass for several entries.
func oneLine(s string, limit int) string {
	if len(s) > limit {
		s = s[:limit] + "…"
	}
	return strings.Map(func(c rune) rune {
		if !unicode.IsGraphic(c) {
			return ' '
		}
		return c
	}, strings.ToValidUTF8(s, ""))
}

// trimLogins trims the logs to which this instance has added many good logins.
func (g *Registry) trimLogins(ctx context.Context) (err error) {
	for _, id := range g.logCounts.takeFull() {
		err = errors.Join(err, g.store.trim(ctx, id, logLogins))
	}
	return err
}

// logCounts is what one instance has written lately. It only has the IDs of connections that exist.
type logCounts struct {
	mu sync.Mutex
	// anonymous counts the entries of the present minute, by connection and kind.
	minute    int64
	anonymous map[[2]string]int
	// logins counts each connection's good logins since they were last trimmed.
	logins map[string]int
}

func (c *logCounts) allow(id string, kind logKind, now time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if minute := now.Unix() / 60; minute != c.minute || c.anonymous == nil {
		c.minute, c.anonymous = minute, map[[2]string]int{}
	}
	key := [2]string{id, string(kind)}
	c.anonymous[key]++
	return c.anonymous[key] <= anonymousPerMinute
}

// addLogin reports whether the connection's log should now be trimmed.
func (c *logCounts) addLogin(id string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.logins == nil {
		c.logins = map[string]int{}
	}
	c.logins[id]++
	return c.logins[id] >= maxEntries
}

func (c *logCounts) takeFull() (ids []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for id, n := range c.logins {
		if n >= maxEntries {
			ids = append(ids, id)
			delete(c.logins, id)
		}
	}
	return ids
}

// logTable is part of version 2. Its times are in Unix milliseconds.
func (s *sqlStore) logTable(d sqldb.Dialect) []string {
	table := s.table + "_log"
	create := fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  id %s PRIMARY KEY,
  connection_id %[3]s NOT NULL,
  kind %[3]s NOT NULL,
  made BIGINT NOT NULL,
  email %[4]s NOT NULL,
  outcome %[4]s NOT NULL,
  detail %[4]s NOT NULL,
  request_id %[4]s NOT NULL`, d.Quote(table),
		d.Pick("BIGINT GENERATED BY DEFAULT AS IDENTITY", "BIGINT NOT NULL AUTO_INCREMENT", "INTEGER"),
		d.Pick(`TEXT COLLATE "C"`, "VARBINARY(64)", "TEXT"), d.Pick("TEXT", "BLOB", "TEXT"))
	if d == sqldb.MySQL {
		return []string{create + ",\n  INDEX (connection_id, kind, id)\n) ENGINE=InnoDB"}
	}
	return []string{create + "\n)", d.CreateIndex(table, "kind", "connection_id", "kind", "id")}
}

// addEntry adds nothing for a connection that is deleted, or never was.
func (s *sqlStore) addEntry(ctx context.Context, id string, kind logKind, e LogEntry) (added bool, err error) {
	const query = `INSERT INTO {connections_log} (connection_id, kind, made, email, outcome, detail, request_id)
SELECT id, ?, ?, ?, ?, ?, ? FROM {connections} WHERE id = ? AND NOT deleted`
	err = s.run(ctx, s.db.Statement, func(ctx context.Context, c sqldb.Conn) error {
		args := []any{string(kind), e.Time.UnixMilli(), e.Email, e.Outcome, e.Detail, e.RequestID, id}
		n, err := s.db.Often(c).Affected(ctx, s.names(c.Dialect, query), args...)
		added = n > 0
		return err
	})
	return added, err
}

// trim deletes the entries of one kind that are over its limit.
func (s *sqlStore) trim(ctx context.Context, id string, kind logKind) error {
	const ofKind = " FROM {connections_log} WHERE connection_id = ? AND kind = ?"
	return s.run(ctx, s.db.Statement, func(ctx context.Context, c sqldb.Conn) error {
		var last int64
		query := s.names(c.Dialect, "SELECT id"+ofKind+" ORDER BY id DESC LIMIT 1 OFFSET ?")
		err := c.QueryRow(ctx, query, id, string(kind), kind.limit()).Scan(&last)
		if errors.Is(err, sql.ErrNoRows) {
			return nil
		} else if err == nil {
			_, err = c.Exec(ctx, s.names(c.Dialect, "DELETE"+ofKind+" AND id <= ?"), id, string(kind), last)
		}
		return err
	})
}

// expire deletes a connection's entries from before a time, and its surplus of good logins.
func (s *sqlStore) expire(ctx context.Context, id string, before time.Time) error {
	_, err := s.exec(ctx, "DELETE FROM {connections_log} WHERE connection_id = ? AND made < ?", id, before.UnixMilli())
	return cmp.Or(err, s.trim(ctx, id, logLogins))
}

// entries leaves out what is waiting to be trimmed.
func (s *sqlStore) entries(ctx context.Context, id string, since time.Time) (all []LogEntry, err error) {
	const query = `SELECT kind, made, email, outcome, detail, request_id FROM {connections_log}
WHERE connection_id = ? AND made >= ? ORDER BY made DESC, id DESC`
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		all = []LogEntry{}
		counts := map[logKind]int{}
		return c.Each(ctx, func(rows *sql.Rows) error {
			var (
				e    LogEntry
				kind logKind
				made int64
			)
			err := rows.Scan(&kind, &made, &e.Email, &e.Outcome, &e.Detail, &e.RequestID)
			if counts[kind]++; counts[kind] <= kind.limit() {
				e.Time = time.UnixMilli(made).UTC()
				all = append(all, e)
			}
			return err
		}, s.names(c.Dialect, query), id, since.UnixMilli())
	})
	return all, err
}
