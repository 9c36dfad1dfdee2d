package sqldir

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// Sets lets [resolver.Linker.EditAll] work on many users at once. It returns nil unless
// dir is d itself, so that a type which embeds d still sees each Find and Update.
func (d *Directory) Sets(dir resolver.Directory) resolver.Sets {
	if self, _ := dir.(*Directory); self != d {
		return nil
	}
	return sets{d}
}

type sets struct{ *Directory }

func (s sets) FindAll(ctx context.Context, tenant principal.Tenant, ids []string) (found []resolver.Record, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	v, err := s.viewFor(ctx, principal.UserPrincipal{Tenant: tenant}, "")
	if err != nil {
		return nil, err
	}
	err = s.read(ctx, v, func(c sqldb.Conn) (err error) {
		found, err = v.findAll(ctx, c, ids)
		return err
	})
	return found, err
}

func (v view) findAll(ctx context.Context, c sqldb.Conn, ids []string) ([]resolver.Record, error) {
	sel := catalog.Selection{Columns: v.Selected, Where: v.ID.In(ids...)}
	rows, err := v.tenantRows(ctx, c, v.linkTable.JoinGeneration(v.Scope, sel))
	if err != nil {
		return nil, err
	}
	return v.records(ctx, c, resolver.Query{}, rows)
}

// UpdateRoles reports no error. The Update of each user who is left out meets it again.
func (s sets) UpdateRoles(ctx context.Context, changes []resolver.Change) map[string]resolver.Record {
	ctx, cancel := context.WithTimeout(ctx, s.cfg.Timeout)
	defer cancel()
	v, err := s.viewFor(ctx, changes[0].Principal, "")
	if err != nil {
		return nil
	}
	keys, err := s.roleKeys(ctx, v)
	if err != nil {
		return nil
	}
	done, writes := map[string]resolver.Record{}, map[string]write{}
	for _, c := range changes {
		w := write{view: v, change: c, values: catalog.Values{}}
		switch w.roles, err = v.SetRoles(w.values, c, keys); {
		case err != nil:
		case len(w.values) == 0: // the table has no place for what changed
			done[c.Before.User.ID] = c.Before
		default:
			writes[c.Before.User.ID] = w
		}
	}
	var stored []resolver.Record
	if len(writes) > 0 {
		err = s.db.Write(ctx, func(c sqldb.Conn) (err error) {
			stored, err = v.writeRoles(ctx, c, writes)
			return err
		})
		if err != nil {
			return done
		}
	}
	for _, r := range stored {
		done[r.User.ID] = r
	}
	return done
}

// writeRoles takes one statement for all the users who get the same roles, and returns those whom it wrote.
func (v view) writeRoles(ctx context.Context, c sqldb.Conn, writes map[string]write) ([]resolver.Record, error) {
	ids, err := v.lockUnchanged(ctx, c, writes)
	if err != nil {
		return nil, err
	}
	alike, now := map[string][]string{}, time.Now()
	for _, id := range ids {
		key := fmt.Sprintf("%q", writes[id].roles)
		alike[key] = append(alike[key], id)
	}
	for _, key := range slices.Sorted(maps.Keys(alike)) {
		values := maps.Clone(writes[alike[key][0]].values)
		v.SetFlag(values, v.UpdatedAt, true, now)
		v.SetCopies(values)
		if err := v.Update(ctx, c, values, v.User(alike[key]...)); err != nil {
			return nil, err
		}
	}
	stored, err := v.findAll(ctx, c, ids)
	if err != nil {
		return nil, err
	}
	if len(stored) != len(ids) {
		return nil, errUnreadable
	}
	for _, r := range stored {
		if err := v.CheckStoredRoles(writes[r.User.ID].roles, r); err != nil {
			return nil, err
		}
	}
	return stored, nil
}

// lockUnchanged locks the users' rows, and returns the IDs of those that are still as they were read.
// It passes over a row that someone else has locked, since the rest would stay locked during the wait.
func (v view) lockUnchanged(ctx context.Context, c sqldb.Conn, writes map[string]write) (unchanged []string, err error) {
	locked, err := v.tenantRows(ctx, c, catalog.Selection{
		Columns: catalog.Columns{v.ID, v.Tenant, v.RoleColumn()}, Where: v.ID.In(slices.Sorted(maps.Keys(writes))...),
		Tail: v.Pick(" FOR UPDATE SKIP LOCKED", " FOR UPDATE SKIP LOCKED", ""),
	})
	if err != nil {
		return nil, err
	}
	var ids []string
	for _, r := range locked {
		if _, isList := v.SplitRoles(r.Text(v.RoleColumn())); isList {
			ids = append(ids, r.Text(v.ID))
		}
	}
	found, err := v.findAll(ctx, c, ids)
	for _, r := range found {
		w, wanted := writes[r.User.ID]
		asLocked := func(resolver.Query) ([]resolver.Record, error) { return []resolver.Record{r}, nil }
		if wanted && slices.Equal(r.User.Roles, w.change.Before.User.Roles) && w.change.Verify(asLocked) == nil {
			unchanged = append(unchanged, r.User.ID)
		}
	}
	return unchanged, err
}
