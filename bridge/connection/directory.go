package connection

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is what the SCIM server asks of the connections. See [tenancy.Service].

// Tenancy is called by scim.New. It is not for hosts.
func (g *Registry) Tenancy(tenancy.Key) tenancy.Service { return service{g} }

// service answers the SCIM server.
type service struct{ g *Registry }

func (s service) Logins() *login.Service {
	if b := s.g.attached.Load(); b != nil {
		return b.flow.Logins
	}
	return nil
}

func (s service) Database() (*sqldb.DB, string) { return s.g.store.db, s.g.store.table }

func (s service) Join(d tenancy.Directory) error {
	if !s.g.directory.CompareAndSwap(nil, &d) {
		return errors.New("connection: a registry has one SCIM server")
	}
	return nil
}

func (s service) ByToken(ctx context.Context, token string) (tenancy.Connection, error) {
	r, overdue, err := &record{}, 0, errNotFound
	if id := tokenID(scimPrefix, token); setting.ValidName(id) {
		r, overdue, err = s.g.store.withOverdue(ctx, id, s.g.attached.Load().Now())
	}
	switch {
	case err == nil && slices.ContainsFunc(r.SCIMTokens, func(c credential) bool { return c.matches(token) }):
		c := r.scope()
		c.Overdue = overdue
		return c, nil
	case err == nil || errors.Is(err, errNotFound):
		err = principal.Errorf(principal.ErrTokenInvalid, "no connection has this SCIM token")
	}
	return tenancy.Connection{}, err
}

func (s service) write(ctx context.Context, tx sqldb.Conn, id string, work func(memberWriter)) error {
	return s.g.store.writeIn(ctx, tx, id, s.g.attached.Load().Now(), work)
}

// Enrol settles a member who has no role to get or lose, if the host has no hook to call. A new
// person is in no group. If the connection has changed since c was read, their work is due at once.
func (s service) Enrol(
	d sqldb.Dialect, c tenancy.Connection, p tenancy.Person, row principal.User, groups tenancy.Groups,
) (_ sqldb.Insert, settled bool) {
	r := &record{Tenant: c.Tenant, Roles: c.Roles}
	want := r.stateOf(member{personID: p.ID}, groups, false)
	settled = s.g.onMember == nil && len(want.Roles) == 0 && len(among(row.Roles, c.Managed)) == 0
	args := []any{
		c.ID, p.UserID, row.Stamp, p.ID, idKeyOf(c.Source, p.PermanentID()), p.ID,
		sql.NullString{String: toJSON(want.told), Valid: settled}, want.FromClaims || !settled,
	}
	due, dueArgs := "?", []any{s.g.attached.Load().Now().Add(workTime).UnixMilli()}
	if settled {
		due = fmt.Sprintf("(SELECT CASE WHEN revision = ? THEN 0 ELSE %d END FROM {connections} WHERE id = ?%s)", dueAtOnce, forShare(d))
		dueArgs = []any{c.Revision, c.ID}
	}
	query := "INSERT INTO {connections_users} (connection_id, user_id, stamp, person_id, id_key, cause, told, from_claims, due) " +
		"VALUES (?, ?, ?, ?, ?, ?, ?, ?, " + due + ")"
	return sqldb.Insert{Query: s.g.store.names(d, query), Args: append(args, dueArgs...)}, settled
}

// forShare ends a SELECT whose rows must not change until its transaction ends.
func forShare(d sqldb.Dialect) string { return d.Pick(" FOR SHARE", " LOCK IN SHARE MODE", "") }

func (s service) Activate(ctx context.Context, tx sqldb.Conn, c tenancy.Connection, p tenancy.Person, at tenancy.Place) error {
	return s.write(ctx, tx, c.ID, func(w memberWriter) {
		if at.Successor {
			w.touch(p.ID, "person_id = ?", p.ID)
			w.set("person_id = ?", "person_id = ?", noPerson, p.ID)
		}
		if at.Former != "" && at.Former != p.ID { // their other rows come back with them
			w.set("person_id = ?", "person_id = ?", p.ID, at.Former)
		}
		w.add(p)
		if key := idKeyOf(c.Source, p.PermanentID()); key != "" && !at.Waiting {
			w.set("stamp = ?, person_id = ?, id_key = ?", "user_id = ?", at.Row.Stamp, p.ID, key, p.UserID)
		} else {
			w.set("stamp = ?, person_id = ?", "user_id = ?", at.Row.Stamp, p.ID, p.UserID)
		}
		if at.Returns {
			w.set("waiting = ?", "person_id = ?", at.Waiting, p.ID)
		}
		if at.Returns && !at.Shut {
			w.unbar("person_id = ?", p.ID)
		}
		w.touch(p.ID, "person_id = ?", p.ID)
	})
}

func (s service) Deactivate(ctx context.Context, tx sqldb.Conn, c tenancy.Connection, p tenancy.Person, rows []principal.User) error {
	return s.write(ctx, tx, c.ID, func(w memberWriter) {
		for _, row := range rows {
			w.add(tenancy.Person{ID: p.ID, UserID: row.ID})
			w.set("person_id = ?, ending = TRUE, stamp = COALESCE(NULLIF(?, ''), stamp)", "user_id = ?", p.ID, row.Stamp, row.ID)
			w.bar("user_id = ?", row.ID)
		}
		// MySQL assigns from left to right, so id_key must come before waiting.
		w.set("id_key = CASE WHEN id_key = '' AND NOT waiting THEN ? ELSE id_key END, waiting = FALSE, "+touched, "person_id = ?",
			slices.Concat([]any{idKeyOf(c.Source, p.PermanentID())}, w.touchArgs(p.ID), []any{p.ID})...)
	})
}

func (s service) Changed(ctx context.Context, tx sqldb.Conn, id, cause string, people map[string]string, losing bool) error {
	return s.write(ctx, tx, id, func(w memberWriter) {
		ids := slices.Sorted(maps.Keys(people))
		all := make([]tenancy.Person, len(ids))
		for i, id := range ids {
			all[i] = tenancy.Person{ID: id, UserID: people[id]}
		}
		w.add(all...)
		w.touchPeople(cause, ids, strconv.FormatBool(losing))
	})
}

func (s service) ClaimsOutweighed(ctx context.Context, tx sqldb.Conn, id, cause string) error {
	return s.write(ctx, tx, id, func(w memberWriter) {
		// Work that is under way may have read the old groups, and be about to go by the claims.
		w.touchAny(cause, "person_id <> '' AND (from_claims OR busy <> 0 AND claimed IS NOT NULL)")
	})
}

func (s service) Current(ctx context.Context, tx sqldb.Conn, id string) (tenancy.Connection, error) {
	r, data := record{ID: id}, []byte(nil)
	query := "SELECT data FROM {connections} WHERE id = ?" + forShare(tx.Dialect)
	err := tx.QueryRow(ctx, s.g.store.names(tx.Dialect, query), id).Scan(&data)
	if err == nil {
		err = json.Unmarshal(data, &r)
	}
	return r.scope(), err
}

func (s service) Resume(ctx context.Context, tx sqldb.Conn, id, cause string, userIDs []string, people []tenancy.Person) error {
	return s.write(ctx, tx, id, func(w memberWriter) {
		w.add(people...)
		for _, userID := range userIDs {
			w.add(tenancy.Person{UserID: userID})
		}
		in, args := sqldb.In(userIDs)
		w.set("ending = TRUE", "user_id"+in, args...)
		w.touch(cause, "user_id"+in, args...)
	})
}

func (s service) Finish(ctx context.Context, c tenancy.Connection, cause string, pause func() error) error {
	return s.g.causedBy(c.ID, cause).finish(inRequest(context.WithoutCancel(ctx)), pause)
}

func (s service) FinishPeople(ctx context.Context, c tenancy.Connection, ids []string) error {
	in, args := sqldb.In(ids)
	return s.g.backlog(c.ID, "due > 0 AND person_id"+in, args...).finish(inRequest(context.WithoutCancel(ctx)), ctx.Err)
}

// FinishOverdue leaves long work to the worker, so that a small change does not wait for it. A request
// still ends sessions, and takes what the worker could not do.
func (s service) FinishOverdue(ctx context.Context, c tenancy.Connection) error {
	now := s.g.attached.Load().Now()
	if s.g.worker.tick(now); c.Overdue == 0 {
		return nil
	}
	overdue := s.g.backlog(c.ID, "due BETWEEN 1 AND ?", now.UnixMilli())
	if c.Overdue > fewMembers {
		s.g.worker.wake()
		overdue = overdue.and("(ending OR due <= ?)", dueAtOnce)
	}
	userIDs, err := overdue.page(ctx, "")
	return errors.Join(append(overdue.work(inRequest(ctx), userIDs), err)...)
}
