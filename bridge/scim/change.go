package scim

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

// maxAttempts bounds how often a change starts over. Each time, another has been stored.
const maxAttempts = 50

func (c *call) create(ctx context.Context) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	draft, err := c.kind.Replace(body)
	if err != nil {
		return err
	}
	saved, err := c.save(ctx, record{kind: c.kind}, draft)
	if err == nil {
		err = c.runTasks(ctx, c.conn, saved.id)
	}
	if err != nil {
		return err
	}
	c.w.Header().Set("Location", c.location(saved))
	return c.show(ctx, http.StatusCreated, saved)
}

// update answers a PUT or a PATCH.
func (c *call) update(ctx context.Context) error {
	body, err := c.body()
	if err != nil {
		return err
	}
	var saved record
	err = c.change(ctx, func(old record) error {
		draft, err := c.draft(old, body)
		if err == nil {
			saved, err = c.save(ctx, old, draft)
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

// change calls apply with the resource as it stands, and then does its tasks.
// It does them after a refusal too, as when a DELETE is repeated after a crash.
func (c *call) change(ctx context.Context, apply func(old record) error) error {
	err := errStale
	for attempt := 0; errors.Is(err, errStale) && attempt < maxAttempts; attempt++ {
		var old record
		if old, err = c.load(ctx); err == nil {
			err = apply(old)
		}
	}
	if _, refused := errors.AsType[*resource.Error](err); err != nil && !refused {
		return err
	}
	return cmp.Or(c.runTasks(ctx, c.conn, c.id), err)
}

func (c *call) load(ctx context.Context) (record, error) {
	return read(ctx, c.Server, c.conn.ID, func(t tables) (record, error) { return t.byID(ctx, c.kind, c.id) })
}

func (c *call) save(ctx context.Context, old record, draft *resource.Draft) (record, error) {
	next := old
	next.attributes = draft.Attributes
	if c.kind == resource.User {
		return c.saveUser(ctx, old, next)
	}
	return c.saveGroup(ctx, old, next, draft.Members)
}

// checkUnique refuses a duplicate before the app's row is touched. The duplicate
// may be a POST that is repeated after a crash, so it does the first one's tasks.
func (c *call) checkUnique(ctx context.Context, old, next record) error {
	name := c.kind.Unique
	if next.address == old.address && resource.Text(next.attributes, name) == resource.Text(old.attributes, name) {
		return nil
	}
	duplicates, err := read(ctx, c.Server, c.conn.ID, func(t tables) ([]record, error) { return t.duplicates(ctx, next) })
	if err != nil || len(duplicates) == 0 {
		return err
	}
	if resource.Fold(resource.Text(duplicates[0].attributes, name)) != resource.Fold(resource.Text(next.attributes, name)) {
		name = "email address"
	}
	return cmp.Or(c.runTasks(ctx, c.conn, duplicates[0].id), taken(name))
}
