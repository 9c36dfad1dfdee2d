package connection

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// member is what a connection keeps about one of its users. It outlives the
// directory's record, so that a leaver is known when they come back.
type member struct {
	connection, userID string
	// stamp tells their row from a later one with its ID.
	stamp string
	// personID is the directory's record, if there is or was one, and idKey stands for its permanent ID.
	personID, idKey string
	// barred is set while they are deactivated. waiting is set once their address has
	// come back with no ID to compare, until a login shows whether they have too.
	barred, waiting bool
	// claimed is from their last login, and told is what the host last heard. Either may be nil.
	claimed *claimed
	told    *told

	// The rest is about unfinished work: see [job].
	// ending is set if their sessions are to end, and losing if the work may take anything away.
	ending, losing bool
	busy           int
	due            int64
}

// noPerson is the personID of a leaver whose record has passed to a successor.
const noPerson = "-"

// claimed is the groups and roles that a login named. Its JSON is a stored format.
type claimed struct {
	Groups []string `json:"groups,omitempty"`
	Roles  []string `json:"roles,omitempty"`
}

// told is a [Member] as the host last heard of it. Its JSON is a stored format.
type told struct {
	Tenant string   `json:"tenant,omitempty"`
	Roles  []string `json:"roles,omitempty"`
	Active bool     `json:"active,omitempty"`
	// ByGroups and ByRoles are set once the directory's groups, and its roles
	// attribute, have taken the place of what the last login claimed.
	ByGroups bool `json:"by_groups,omitempty"`
	ByRoles  bool `json:"by_roles,omitempty"`
	// FromClaims is set while a login's claims may be what gives them a role.
	FromClaims bool `json:"-"`
}

// idKeyOf stands for a permanent ID, or is "" for none. IDs are compared only within one provider.
func idKeyOf(source, id string) string {
	if id == "" {
		return ""
	}
	return random.Digest(source) + random.Digest(id)
}

// likeness is what two permanent IDs say of whose they are.
type likeness int

const (
	cannotTell likeness = iota
	samePerson
	otherPerson
)

// compareIDs takes two idKeys. The first half of each is its provider's.
func compareIDs(a, b string) likeness {
	switch {
	case a == "" || b == "" || a[:len(a)/2] != b[:len(b)/2]:
		return cannotTell
	case a == b:
		return samePerson
	}
	return otherPerson
}

// version2 adds the members, and a list of the connections that have follow-ups.
// Times are in Unix milliseconds. The members' columns are a stored format:
//
//   - stamp, claimed, told and waiting are as in [member]. claimed and told are JSON, or NULL.
//   - person_id is the ID of the directory's record. It is empty if there has been none, and may be [noPerson].
//   - id_key is a digest of the provider's source and then a digest of the externalId. It may be empty.
//   - from_claims is set while claimed may be what gives a role, so that the first pushed group finds these members.
//   - due is the time from which any instance may do the member's unfinished work. 0 means that there
//     is no work, and 1 that the work needs a request's context. cause names what caused the work.
//   - ending is set if sessions are to end, and losing if a role may be taken away. Such work goes first.
//   - turn is the last writer's token, and busy counts the writers. Only a writer that was alone marks the work as done.
func (s *sqlStore) version2(d sqldb.Dialect) []string {
	table := s.table + "_users"
	create := fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  connection_id %[2]s NOT NULL,
  user_id %[3]s NOT NULL,
  stamp %[2]s NOT NULL DEFAULT '',
  person_id %[2]s NOT NULL DEFAULT '',
  id_key %[2]s NOT NULL DEFAULT '',
  waiting BOOLEAN NOT NULL DEFAULT FALSE,
  claimed %[4]s,
  told %[4]s,
  from_claims BOOLEAN NOT NULL DEFAULT TRUE,
  ending BOOLEAN NOT NULL DEFAULT FALSE,
  losing BOOLEAN NOT NULL DEFAULT FALSE,
  cause %[2]s NOT NULL DEFAULT '',
  turn %[2]s NOT NULL DEFAULT '',
  busy INTEGER NOT NULL DEFAULT 0,
  due BIGINT NOT NULL DEFAULT 0,
  PRIMARY KEY (connection_id, user_id)`, d.Quote(table), d.Pick(`TEXT COLLATE "C"`, "VARBINARY(64)", "TEXT"),
		d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT"), d.Pick("TEXT", "MEDIUMBLOB", "TEXT"))
	statements := []string{fmt.Sprintf("CREATE TABLE IF NOT EXISTS %s (\n  connection_id %s NOT NULL PRIMARY KEY,\n  due BIGINT NOT NULL%s",
		d.Quote(s.table+"_unfinished"), d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT"), d.Pick("\n)", "\n) ENGINE=InnoDB", "\n)"))}
	for _, columns := range [][]string{{"person_id", "connection_id"}, {"id_key"}, {"cause", "connection_id", "user_id"}, {"due"}} {
		if d == sqldb.MySQL { // its indexes are made with their tables
			create += ",\n  INDEX (" + strings.Join(columns, ", ") + ")"
		} else {
			statements = append(statements, d.CreateIndex(table, columns[0], columns...))
		}
	}
	if d == sqldb.MySQL {
		create += ",\n  INDEX (connection_id, due)"
	} else { // were it whole, a planner might read all of a large connection by it
		statements = append(statements, d.CreateIndex(table, "work", "connection_id", "due")+" WHERE due > 0")
	}
	return slices.Concat([]string{create + d.Pick("\n)", "\n) ENGINE=InnoDB", "\n)")}, statements, s.draftTable(d), s.logTable(d), s.checksTable(d))
}

const byUserID = "m.user_id = ?"

// oneOf returns the condition that a column of user IDs has one of some. The range keeps
// PostgreSQL from reading all of a large connection, which it takes to be of average size.
func oneOf(column string, userIDs []string) (string, []any) {
	in, args := sqldb.In(userIDs)
	return column + in + " AND " + column + " BETWEEN ? AND ?", append(args, slices.Min(userIDs), slices.Max(userIDs))
}

// members returns a connection's members that meet a condition, which may end in ORDER BY and LIMIT.
func (s *sqlStore) members(ctx context.Context, id, where string, args ...any) (found []member, err error) {
	query := `SELECT m.user_id, stamp, person_id, id_key, b.user_id IS NOT NULL, waiting, claimed, told, ending, losing, busy, due
FROM {connections_users} m LEFT JOIN {connections_barred} b ON b.user_id = m.user_id AND b.connection_id = m.connection_id
WHERE m.connection_id = ? AND ` + where
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		if found = nil; where == byUserID {
			c = s.db.Often(c)
		}
		return c.Each(ctx, func(rows *sql.Rows) error {
			m, claimed, told := member{connection: id}, []byte(nil), []byte(nil)
			err := rows.Scan(&m.userID, &m.stamp, &m.personID, &m.idKey, &m.barred, &m.waiting, &claimed, &told,
				&m.ending, &m.losing, &m.busy, &m.due)
			if err == nil && claimed != nil {
				err = json.Unmarshal(claimed, &m.claimed)
			}
			if err == nil && told != nil {
				err = json.Unmarshal(told, &m.told)
			}
			found = append(found, m)
			return err
		}, s.names(c.Dialect, query), append([]any{id}, args...)...)
	})
	return found, err
}

// member returns one. For a user who is none yet, it has only what the table of bars says.
func (s *sqlStore) member(ctx context.Context, id, userID string) (m member, exists bool, err error) {
	found, err := s.members(ctx, id, byUserID, userID)
	if err != nil {
		return m, false, err
	} else if len(found) > 0 {
		return found[0], true, nil
	}
	_, barredBy, err := s.lookUp(ctx, "", userID)
	barred := slices.ContainsFunc(barredBy, func(r *record) bool { return r.ID == id })
	return member{connection: id, userID: userID, barred: barred}, false, err
}

// withOverdue returns a record, or errNotFound. It also counts its members whose work is overdue, up to one more than fewMembers.
func (s *sqlStore) withOverdue(ctx context.Context, id string, now time.Time) (r *record, overdue int, err error) {
	const query = `SELECT revision, tenant, data, (SELECT COUNT(*) FROM
(SELECT due FROM {connections_users} WHERE connection_id = ? AND due > 0 AND due <= ? ORDER BY due LIMIT ?) few)
FROM {connections} WHERE id = ? AND NOT deleted`
	r = &record{ID: id}
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) error {
		var data []byte
		row := s.db.Often(c).QueryRow(ctx, s.names(c.Dialect, query), id, now.UnixMilli(), fewMembers+1, id)
		if err := row.Scan(&r.Revision, &r.Tenant, &data, &overdue); errors.Is(err, sql.ErrNoRows) {
			return errNotFound
		} else if err != nil {
			return err
		}
		return json.Unmarshal(data, r)
	})
	return r, overdue, err
}

// column runs a query for one column of text.
func (s *sqlStore) column(ctx context.Context, query string, args ...any) (all []string, err error) {
	err = s.run(ctx, s.db.Read, func(ctx context.Context, c sqldb.Conn) (err error) {
		all, err = c.Column(ctx, s.names(c.Dialect, query), args...)
		return err
	})
	return all, err
}

// write runs statements on the members of one connection, as one transaction.
func (s *sqlStore) write(ctx context.Context, id string, now time.Time, work func(memberWriter)) error {
	return s.run(ctx, s.db.Write, func(ctx context.Context, c sqldb.Conn) error { return s.writeIn(ctx, c, id, now, work) })
}

// writeOne is write for statements that need no transaction.
func (s *sqlStore) writeOne(ctx context.Context, id string, now time.Time, work func(memberWriter)) error {
	return s.run(ctx, s.db.Statement, func(ctx context.Context, c sqldb.Conn) error { return s.writeIn(ctx, c, id, now, work) })
}

// writeIn is write in a transaction of the caller's.
func (s *sqlStore) writeIn(ctx context.Context, c sqldb.Conn, id string, now time.Time, work func(memberWriter)) (err error) {
	work(memberWriter{Dialect: c.Dialect, id: id, now: now, exec: func(query string, args ...any) {
		if err == nil {
			_, err = c.Exec(ctx, s.names(c.Dialect, query), args...)
		}
	}})
	return err
}

// memberWriter changes members. After its first failure it does nothing.
type memberWriter struct {
	sqldb.Dialect
	id   string
	now  time.Time
	exec func(query string, args ...any)
}

// set updates the members that meet a condition. Its args are those of both parts, in order.
func (w memberWriter) set(assignments, where string, args ...any) {
	w.exec("UPDATE {connections_users} SET "+assignments+" WHERE "+where+" AND connection_id = ?", append(args, w.id)...)
}

// add makes members of those who are none. One with no record takes the person's.
func (w memberWriter) add(people ...tenancy.Person) {
	people = slices.SortedFunc(slices.Values(people), func(a, b tenancy.Person) int { return cmp.Compare(a.UserID, b.UserID) })
	for people := range slices.Chunk(people, sqldb.Batch) {
		var args []any
		for _, p := range people {
			args = append(args, w.id, p.UserID, p.ID)
		}
		conflict := " ON CONFLICT (connection_id, user_id) DO UPDATE SET person_id = excluded.person_id WHERE m.person_id = ''"
		w.exec("INSERT INTO {connections_users}"+w.Pick(" AS m", "", " AS m")+" (connection_id, user_id, person_id) VALUES "+
			strings.Repeat(", (?, ?, ?)", len(people))[2:]+
			w.Pick(conflict, " ON DUPLICATE KEY UPDATE person_id = IF(person_id = '', VALUES(person_id), person_id)", conflict), args...)
	}
}

// touch notes that the members who meet a condition have work left, which is due if no one finishes it soon.
func (w memberWriter) touch(cause, where string, args ...any) {
	w.set(touched, where, append(w.touchArgs(cause), args...)...)
}

// touchPeople is touch for the members of some of the directory's people. losing is the condition on which one counts as losing.
func (w memberWriter) touchPeople(cause string, ids []string, losing string) {
	// PostgreSQL takes every connection to be of average size, and would read all of a large one for each batch.
	ours := w.Pick("connection_id || '' = ?", "connection_id = ?", "connection_id = ?")
	for ids := range slices.Chunk(ids, sqldb.Batch) {
		in, args := sqldb.In(ids)
		w.exec("UPDATE {connections_users} SET losing = (losing OR "+losing+"), "+touched+" WHERE person_id"+in+" AND "+ours,
			slices.Concat(w.touchArgs(cause), args, []any{w.id})...)
	}
}

// touchAny is touch for a change that may give or take. Those who have a role count as losing.
func (w memberWriter) touchAny(cause, where string, args ...any) {
	w.set("losing = (losing OR "+w.hasRole()+"), "+touched, where, append(w.touchArgs(cause), args...)...)
}

func (w memberWriter) hasRole() string { return "told IS NOT NULL AND " + w.has("told", `'"roles"'`) }

// has is the condition that a column contains some text.
func (w memberWriter) has(column, text string) string {
	return w.Pick("strpos", "INSTR", "INSTR") + "(" + column + ", " + text + ") > 0"
}

const touched = "cause = ?, turn = '', due = ?"

func (w memberWriter) touchArgs(cause string) []any {
	return []any{cause, w.now.Add(workTime).UnixMilli()}
}

// setStamp notes which row a member is, if the user has a stamp.
func (w memberWriter) setStamp(user principal.User) {
	if user.Stamp != "" {
		w.set("stamp = ?", "user_id = ?", user.Stamp, user.ID)
	}
}

// bar shuts out the members that meet a condition.
func (w memberWriter) bar(where string, args ...any) {
	w.exec("INSERT INTO {connections_barred} (user_id, connection_id) SELECT user_id, connection_id FROM {connections_users} WHERE "+
		where+" AND connection_id = ? "+
		w.Pick("ON CONFLICT DO NOTHING", "ON DUPLICATE KEY UPDATE {connections_barred}.user_id = VALUES(user_id)", "ON CONFLICT DO NOTHING"),
		append(args, w.id)...)
}

// unbar lets in the members that meet a condition.
func (w memberWriter) unbar(where string, args ...any) {
	w.exec("DELETE FROM {connections_barred} WHERE user_id IN "+
		"(SELECT user_id FROM {connections_users} WHERE "+where+" AND connection_id = ?) AND connection_id = ?", append(args, w.id, w.id)...)
}

// remove forgets a user whose row has gone.
func (w memberWriter) remove(userID string) {
	w.exec("DELETE FROM {connections_barred} WHERE user_id = ? AND connection_id = ?", userID, w.id)
	w.exec("DELETE FROM {connections_users} WHERE user_id = ? AND connection_id = ?", userID, w.id)
}

// toJSON is for values that always have a JSON form.
func toJSON[T claimed | told](value T) string {
	text, _ := json.Marshal(value)
	return string(text)
}
