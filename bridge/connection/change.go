package connection

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Create adds a connection. It makes no call to the provider.
func (g *Registry) Create(ctx context.Context, c Connection) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	if !setting.ValidName(c.ID) {
		return invalid("The ID %.60q "+setting.NameRule+".", c.ID)
	}
	taken := refusal(principal.ErrIdentityConflict, "The ID %s is taken, or was before.", c.ID)
	if b.nameTaken(c.ID) {
		return taken
	}
	r := &record{ID: c.ID, Listed: true}
	if err := g.apply(ctx, r, c); err != nil {
		return err
	}
	r.FollowUps = followUps{}
	if err = g.store.save(ctx, r, b.Now()); errors.Is(err, errStale) {
		return taken
	} else if err == nil {
		g.announce(ctx, &record{}, r)
	}
	return err
}

// Update stores what edit makes of a connection, or returns edit's error. edit
// runs again if another change got in first.
//
// Disabling the connection ends its sessions and its set-up link. Removing a
// domain, or changing the tenant or the provider, ends its sessions too. If that
// fails the change stands, and the rest is finished later.
func (g *Registry) Update(ctx context.Context, id string, edit func(*Connection) error) error {
	return g.change(ctx, id, func(r *record) error {
		c := r.public()
		if err := edit(&c); err != nil {
			return err
		}
		if c.ID != r.ID {
			return invalid("A connection's ID cannot change.")
		}
		if r.Enabled && !c.Enabled { // or its admin could turn it on again
			r.Link = credential{}
		}
		return g.apply(ctx, r, c)
	})
}

// Delete removes a connection, ends its sessions and frees its domains. Its users
// keep their rows and lose the roles that it gave. Those whom it deactivated stay
// so. If it fails once the removal is stored, the rest is finished later.
func (g *Registry) Delete(ctx context.Context, id string) error {
	err := g.change(ctx, id, func(r *record) error {
		*r = record{
			ID: r.ID, Revision: r.Revision, Deleted: true, Tenant: r.Tenant, Held: r.Held, Managed: r.Managed, Swaps: r.Swaps, Listed: r.Listed,
			FollowUps: followUps{EndSessions: true, Forget: true},
		}
		return nil
	})
	if !errors.Is(err, errNotFound) || !setting.ValidName(id) {
		return err
	}
	r, err := g.store.get(ctx, id, true)
	switch {
	case err != nil:
		return err
	case r.FollowUps.none():
		return errNotFound
	}
	return g.followUp(ctx, r)
}

// changeAttempts bounds a change that keeps losing to others. Each round has a winner.
const changeAttempts = 20

// change stores what edit makes of a record, and then does what follows from that.
func (g *Registry) change(ctx context.Context, id string, edit func(*record) error) error {
	b, err := g.bridge()
	if err != nil {
		return err
	}
	for range changeAttempts {
		r, err := g.live(ctx, id, true)
		if err != nil {
			return err
		}
		before, domains := *r, slices.Clone(r.Domains)
		if err := edit(r); err != nil {
			return err
		}
		save := g.store.save
		if slices.Equal(domains, r.Domains) && !r.Kept.changed {
			save = g.store.saveInPlace
		}
		if err := save(ctx, r, b.Now()); err == nil {
			g.announce(ctx, &before, r)
			return g.followUp(ctx, r)
		} else if !errors.Is(err, errStale) {
			return err
		}
	}
	return errStale
}

// saveInPlace is save for a stored record whose domains and Kept have not changed. On PostgreSQL that is one statement.
func (s *sqlStore) saveInPlace(ctx context.Context, r *record, now time.Time) error {
	if d, _ := s.db.Dialect(ctx); d != sqldb.Postgres || r.Deleted { // save reports a failure
		return s.save(ctx, r, now)
	}
	data, err := json.Marshal(r)
	if err != nil {
		return err
	}
	args := []any{r.Tenant, r.KeyID, string(data), append([]byte{}, r.Metadata...), r.ID, r.Revision}
	note := "DELETE FROM {connections_unfinished} WHERE connection_id IN (SELECT id FROM saved)"
	if !r.FollowUps.none() {
		note = "INSERT INTO {connections_unfinished} (connection_id, due) SELECT id, CAST(? AS BIGINT) FROM saved " +
			"ON CONFLICT (connection_id) DO UPDATE SET due = excluded.due"
		args = append(args, now.Add(workTime).UnixMilli())
	}
	saved, err := s.column(ctx, "WITH saved AS (UPDATE {connections} SET tenant = ?, key_id = ?, data = ?, metadata = ?, "+
		"revision = revision + 1 WHERE id = ? AND revision = ? RETURNING id), noted AS ("+note+") SELECT id FROM saved", args...)
	if len(saved) == 0 || err != nil {
		return cmp.Or(err, errStale)
	}
	r.Revision++
	return nil
}

// apply makes r agree with c, and notes what follows from the difference.
func (g *Registry) apply(ctx context.Context, r *record, c Connection) error {
	if err := c.validate(); err != nil {
		return err
	}
	before := *r
	if err := r.setDomains(c.Domains, c.PendingDomains); err != nil {
		return err
	}
	if err := g.setProvider(ctx, r, c.OIDC, c.SAML); err != nil {
		return err
	}
	r.Label, r.Tenant, r.Enabled, r.Required, r.Roles = c.Label, c.Tenant, c.Enabled, c.Required, maps.Clone(c.Roles)
	r.Used = r.Used || r.Enabled
	r.Held, r.Managed = union(r.Held, r.Domains), union(r.Managed, slices.Collect(maps.Values(c.Roles)))

	narrowed := !r.Enabled || r.Tenant != before.Tenant || len(without(before.Domains, r.Domains)) > 0
	r.FollowUps.EndSessions = r.FollowUps.EndSessions || before.Enabled && narrowed
	r.FollowUps.Remap = r.FollowUps.Remap || r.Tenant != before.Tenant || len(without(before.Domains, r.Domains)) > 0
	r.FollowUps.noteMap(before.Roles, r.Roles)
	return nil
}

func union(a, b []string) []string {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(a, b))))
}

// followUp does what a stored change has left to do.
func (g *Registry) followUp(ctx context.Context, r *record) (err error) {
	todo, b := r.FollowUps, g.attached.Load()
	if todo.none() {
		return nil
	}
	pause := ctx.Err
	ctx = context.WithoutCancel(ctx)
	if todo.EndSessions {
		err = b.flow.Logins.EndConnection(ctx, r.ID)
	}
	if todo.Remap || todo.Forget || len(todo.Groups) > 0 {
		remapErr := g.listEarlierUsers(ctx, r)
		if remapErr == nil {
			remapErr = g.touchRemapped(ctx, r)
		}
		if remapErr == nil {
			remapErr = g.causedBy(r.ID, byMap).finish(ctx, pause)
		}
		err = errors.Join(err, remapErr)
	}
	if directory := g.directoryOrNil(); err == nil && todo.Forget && directory != nil {
		err = directory.Forget(ctx, r.ID)
	}
	if err != nil {
		g.worker.wake()
		return fmt.Errorf("connection: the change to %s is stored, and has not yet taken full effect: %w", r.ID, err)
	}
	r.FollowUps = followUps{}
	if err := g.store.saveInPlace(ctx, r, b.Now()); !errors.Is(err, errStale) { // whoever got in first has the follow-ups too
		return err
	}
	return nil
}

// announce sends the events of a change that has been stored.
func (g *Registry) announce(ctx context.Context, before, after *record) {
	send := func(when bool, kind login.EventType, detail string) {
		if when {
			g.attached.Load().flow.Logins.Notify(ctx, kind, login.Event{Provider: after.ID, Detail: detail, Principal: after.tenantOnly()})
		}
	}
	for _, domain := range without(after.Domains, before.Domains) {
		send(true, login.EventConnectionDomainVerified, domain)
	}
	send(before.Provider.Protocol != "" && after.Edition > before.Edition, login.EventConnectionProviderChanged, "")
	announceFindings(before, after, send)
	send(after.Enabled && !before.Enabled, login.EventConnectionEnabled, "")
	send(before.Enabled && !after.Enabled, login.EventConnectionDisabled, "")
}
