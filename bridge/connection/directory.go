package connection

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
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
	r, err := s.g.live(ctx, tokenID(scimPrefix, token), false)
	switch {
	case err == nil && slices.ContainsFunc(r.SCIMTokens, func(c credential) bool { return c.matches(token) }):
		return r.scope(), nil
	case err == nil || errors.Is(err, errNotFound):
		err = principal.Errorf(principal.ErrTokenInvalid, "no connection has this SCIM token")
	}
	return tenancy.Connection{}, err
}

func (s service) write(ctx context.Context, tx sqldb.Conn, id string, work func(memberWriter)) error {
	return s.g.store.writeIn(ctx, tx, id, s.g.attached.Load().Now(), work)
}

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
			w.set("person_id = ?, ending = TRUE", "user_id = ?", p.ID, row.ID)
			w.setStamp(row)
			w.bar("user_id = ?", row.ID)
		}
		w.set("id_key = ?", "id_key = '' AND NOT waiting AND person_id = ?", idKeyOf(c.Source, p.PermanentID()), p.ID)
		w.set("waiting = FALSE", "person_id = ?", p.ID)
		w.touch(p.ID, "person_id = ?", p.ID)
	})
}

func (s service) Changed(ctx context.Context, tx sqldb.Conn, id, cause string, people map[string]string) error {
	return s.write(ctx, tx, id, func(w memberWriter) {
		for ids := range slices.Chunk(slices.Sorted(maps.Keys(people)), sqldb.Batch) {
			some := make([]tenancy.Person, len(ids))
			for i, id := range ids {
				some[i] = tenancy.Person{ID: id, UserID: people[id]}
			}
			w.add(some...)
			in, args := sqldb.In(ids)
			w.touch(cause, "person_id"+in, args...)
		}
	})
}

func (s service) ClaimsOutweighed(ctx context.Context, tx sqldb.Conn, id, cause string) error {
	return s.write(ctx, tx, id, func(w memberWriter) { w.touch(cause, "person_id <> '' AND from_claims") })
}

func (s service) Current(ctx context.Context, tx sqldb.Conn, id string) (tenancy.Connection, error) {
	r, data := record{ID: id}, []byte(nil)
	query := "SELECT data FROM {connections} WHERE id = ?" + tx.Pick(" FOR SHARE", " LOCK IN SHARE MODE", "")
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

func (s service) Finish(ctx context.Context, c tenancy.Connection, cause string) error {
	return s.g.finish(inRequest(ctx), c.ID, cause)
}

func (s service) FinishOverdue(ctx context.Context, id string) error {
	now := s.g.attached.Load().Now()
	s.g.worker.tick(now)
	return s.g.finishWhere(inRequest(ctx), id, 1, "due BETWEEN 1 AND ?", now.UnixMilli())
}
