package connection

import (
	"cmp"
	"context"
	"errors"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// Member is one of a connection's users: someone who has signed in by it, or whom its directory has sent.
type Member struct {
	// Connection is the connection's ID, and Tenant its Tenant.
	Connection string
	Tenant     string
	// UserID is the key of their row in the app.
	UserID string
	// Roles are what the connection's map gives for their groups, in order.
	Roles []string
	// Active is false for someone whom the directory has deactivated or deleted.
	Active bool
}

// Member returns one of a connection's users as they stand now, or not_found.
func (g *Registry) Member(ctx context.Context, id, userID string) (Member, error) {
	var found []Member
	var err error
	if plain(userID, maxNameBytes) {
		found, err = g.listMembers(ctx, id, byUserID, userID)
	}
	if len(found) == 0 {
		return Member{}, cmp.Or(err, refusal(principal.ErrNotFound, "The connection has no such user."))
	}
	return found[0], err
}

// Members returns a page of a connection's users, leavers included, in the order
// of their IDs as text. opts.After is the last UserID of the page before.
func (g *Registry) Members(ctx context.Context, id string, opts ListOptions) ([]Member, error) {
	if err := opts.prepare(); err != nil {
		return nil, err
	}
	return g.listMembers(ctx, id, "m.user_id > ? ORDER BY m.user_id LIMIT ?", opts.After, opts.Limit)
}

func (g *Registry) listMembers(ctx context.Context, id, where string, args ...any) ([]Member, error) {
	r, err := g.live(ctx, id, false)
	if err == nil && !r.Listed {
		err = g.change(ctx, id, func(r *record) error { return g.listEarlierUsers(ctx, r) })
		g.worker.wake()
	}
	if err != nil {
		return nil, err
	}
	members, err := g.store.members(ctx, id, where, args...)
	if err != nil {
		return nil, err
	}
	states, err := g.statesOf(ctx, r, members, false)
	if err != nil {
		return nil, err
	}
	listed := make([]Member, len(members))
	for i, m := range members {
		now := states[i].told
		if m.due == 0 && m.told != nil {
			now = *m.told
		} else if x := g.rows(ctx, r.scope()); states[i].unknown && x.users != nil { // only their row says
			row, err := x.find(resolver.Query{ID: m.userID})
			if err != nil {
				return nil, err
			}
			now.Roles = r.stillGiven(row.User.Roles)
		}
		listed[i] = now.public(m)
	}
	return listed, nil
}

func (t told) public(m member) Member {
	return Member{Connection: m.connection, Tenant: t.Tenant, UserID: m.userID, Roles: append([]string{}, t.Roles...), Active: t.Active}
}

// Reactivate lets in a user whom SCIM deactivated, whichever connection did so.
// It is for a leaver of a connection that is gone.
func (g *Registry) Reactivate(ctx context.Context, userID string) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	_, barredBy, err := g.store.lookUp(ctx, "", userID)
	for _, r := range barredBy {
		m, _, readErr := g.store.member(ctx, r.ID, userID)
		if failed := cmp.Or(readErr, g.endSessions(ctx, m)); failed != nil {
			return errors.Join(err, failed)
		}
		err = errors.Join(err, g.store.write(ctx, r.ID, b.Now(), func(w memberWriter) {
			w.exec("DELETE FROM {connections_barred} WHERE user_id = ? AND connection_id = ?", userID, r.ID)
			w.set("waiting = FALSE", "user_id = ?", userID)
			w.touch(byHost, "user_id = ?", userID)
		}), g.finish(ctx, r.ID, byHost))
	}
	return err
}

// listEarlierUsers makes members of those who came before the table of members
// did: the directory's people, the leavers, and whoever has a link.
func (g *Registry) listEarlierUsers(ctx context.Context, r *record) error {
	if r.Listed {
		return nil
	}
	b := g.attached.Load()
	add := func(people []tenancy.Person) error {
		return g.store.write(ctx, r.ID, b.Now(), func(w memberWriter) { w.add(people...) })
	}
	directory := g.directoryOrNil()
	for after := ""; directory != nil; {
		people, err := directory.Page(ctx, r.scope(), after)
		if err = errors.Join(err, add(people)); err != nil {
			return err
		} else if len(people) == 0 {
			break
		}
		after = people[len(people)-1].ID
	}
	userIDs, err := g.store.column(ctx, "SELECT user_id FROM {connections_barred} WHERE connection_id = ?", r.ID)
	for q := (resolver.Query{Principal: r.tenantOnly(), Source: r.source(), Limit: sqldb.Batch}); b.users != nil && err == nil; {
		var rows []resolver.Record
		if rows, err = b.users.Find(ctx, q); len(rows) == 0 {
			break
		}
		for _, row := range rows {
			if q.After = row.User.ID; row.Subject != "" {
				userIDs = append(userIDs, row.User.ID)
			}
		}
	}
	var others []tenancy.Person
	for _, id := range union(userIDs, nil) {
		others = append(others, tenancy.Person{UserID: id})
	}
	// The host has not heard of them, and whatever tasks version 1 left for them are among this work.
	err = errors.Join(err, add(others), g.store.write(ctx, r.ID, b.Now(), func(w memberWriter) {
		w.set("ending = TRUE", "told IS NULL")
		w.touch(byMap, "told IS NULL AND due = 0")
	}))
	r.Listed = err == nil && (directory != nil || len(r.SCIMTokens) == 0) // or another process has the directory
	return err
}
