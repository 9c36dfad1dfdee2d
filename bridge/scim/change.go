package scim

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"

	"github.com/ssobridge/ssobridge/internal/uuid"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

// maxAttempts bounds how often a change starts over. Each time, another has been stored.
const maxAttempts = 50

func (c *call) create(ctx context.Context) error {
	body, err := c.body(ctx)
	if err != nil {
		return err
	}
	draft, err := c.kind.Replace(body)
	if err != nil {
		return err
	}
	saved, err := record{}, errStale
	for attempt := 0; errors.Is(err, errStale) && attempt < maxAttempts; attempt++ {
		saved, err = c.save(ctx, record{kind: c.kind}, draft)
	}
	if err == nil && !saved.settled {
		err = c.finish(ctx, saved.id)
	}
	if err != nil {
		return err
	}
	c.w.Header().Set("Location", c.location(saved))
	return c.show(ctx, http.StatusCreated, saved)
}

// update answers a PUT or a PATCH.
func (c *call) update(ctx context.Context) error {
	body, err := c.body(ctx)
	if err != nil {
		return err
	}
	var saved record
	err = c.change(ctx, func(old record) error {
		draft, err := c.draft(old, body)
		if err == nil {
			saved, err = c.save(ctx, old, draft)
		}
		if _, refused := errors.AsType[*resource.Error](err); refused {
			saved, err = c.takeAccessAway(ctx, old, body, err)
		}
		return err
	})
	switch {
	case err != nil:
		return err
	case c.kind == resource.Group && c.r.Method == http.MethodPatch && c.query.Get("attributes") == "":
		return c.reply(http.StatusNoContent, nil) // the members may be many
	}
	return c.show(ctx, http.StatusOK, saved)
}

// takeAccessAway carries out the part of a refused request that deactivates a user,
// or removes members. If it has no such part, the refusal stands.
func (c *call) takeAccessAway(ctx context.Context, old record, body resource.Object, refusal error) (record, error) {
	removal := c.kind.Removal(body, c.r.Method == http.MethodPut)
	if removal.Deactivates {
		c.skip(ctx, refusal)
		user := old
		user.attributes = maps.Clone(old.attributes)
		user.attributes["active"] = false
		return c.deactivateUser(ctx, old, user)
	}
	members, err := read(ctx, c.Server, c.conn.ID, func(t tables) (users, error) { return t.membersOf(ctx, old.id) })
	leaving := resource.Members{Changes: map[string]bool{}}
	for id := range members {
		if stays, named := removal.Members.Changes[id]; !stays && (named || removal.Members.Replace) {
			leaving.Changes[id] = false
		}
	}
	if err != nil || len(leaving.Changes) == 0 {
		return old, cmp.Or(err, refusal)
	}
	c.skip(ctx, refusal)
	return c.storeGroup(ctx, old, old, leaving)
}

// skip notes a part of a request that was left out, so that the rest could take effect.
func (c *call) skip(ctx context.Context, why error) {
	c.note(why, true)
	c.site.Logger.WarnContext(ctx, "scim: part of a request was left out", "connection", c.conn.ID, "resource", c.id,
		"status", statusOf(why))
}

func (c *call) draft(old record, body resource.Object) (*resource.Draft, error) {
	if c.r.Method == http.MethodPut {
		return c.kind.Replace(body)
	}
	attributes, err := resource.Decode(old.data) // a copy
	if err != nil {
		return nil, err
	}
	return c.kind.Patch(attributes, body)
}

func (c *call) delete(ctx context.Context) error {
	remove := c.deleteGroup
	if c.kind == resource.User {
		remove = c.deleteUser
	}
	if err := c.change(ctx, func(old record) error { return remove(ctx, old) }); err != nil {
		return err
	}
	return c.reply(http.StatusNoContent, nil)
}

// change calls apply with the resource as it stands, and then finishes its work.
// It does that after a refusal too, as when a DELETE is repeated after a crash.
func (c *call) change(ctx context.Context, apply func(old record) error) error {
	err := errStale
	for attempt := 0; errors.Is(err, errStale) && attempt < maxAttempts; attempt++ {
		var old record
		if old, err = c.load(ctx); err == nil {
			c.entry = logEntry{email: old.address}
			err = apply(old)
		}
	}
	_, stored := errors.AsType[unfinished](err)
	if _, refused := errors.AsType[*resource.Error](err); err != nil && !refused && !stored {
		return err
	}
	return cmp.Or(c.finish(ctx, c.id), err)
}

func (c *call) load(ctx context.Context) (record, error) {
	return read(ctx, c.Server, c.conn.ID, func(t tables) (record, error) { return t.byID(ctx, c.kind, c.id) })
}

func (c *call) save(ctx context.Context, old record, draft *resource.Draft) (record, error) {
	next := old
	next.attributes = draft.Attributes
	if c.kind == resource.User {
		if address, _ := resource.Address(next.attributes); c.entry.email == "" {
			c.entry.email = address
		}
		return c.saveUser(ctx, old, next)
	}
	return c.saveGroup(ctx, old, next, draft.Members)
}

// duplicates returns the other records that have next's name or address.
func (c *call) duplicates(ctx context.Context, old, next record) ([]record, error) {
	name := c.kind.Unique
	if next.address == old.address && resource.Text(next.attributes, name) == resource.Text(old.attributes, name) {
		return nil, nil
	}
	return read(ctx, c.Server, c.conn.ID, func(t tables) ([]record, error) { return t.duplicates(ctx, next) })
}

// refuseDuplicate first finishes the other's work, since this may be its POST again after a crash.
func (c *call) refuseDuplicate(ctx context.Context, next, other record) error {
	name := c.kind.Unique
	if resource.Fold(resource.Text(other.attributes, name)) != resource.Fold(resource.Text(next.attributes, name)) {
		name = "email address"
	}
	return cmp.Or(c.finish(ctx, other.id), taken(name))
}

// finish carries out what follows from the stored changes to a resource.
// A call that names a few of a group's members does not wait for work on the others.
func (c *call) finish(ctx context.Context, id string) (err error) {
	c.freeBody()
	switch {
	case len(c.named) > 0:
		err = c.conns.FinishPeople(ctx, c.conn, c.named)
	case uuid.Valid(id):
		err = c.conns.Finish(ctx, c.conn, id, func() error { return c.giveWay(ctx) })
	}
	if err != nil {
		return unfinished{err}
	}
	return nil
}

// unfinished hides its cause's code, so that the answer asks for the request again
// and never reads as a refusal. It is for a change that is stored, or that takes access away.
type unfinished struct{ cause error }

func (u unfinished) Error() string { return "finishing a change: " + u.cause.Error() }

// statusOf is all of a refusal that goes in the log, since its detail may hold an address.
func statusOf(err error) int {
	if refusal, ok := errors.AsType[*resource.Error](err); ok {
		return refusal.Status
	}
	return http.StatusInternalServerError
}
