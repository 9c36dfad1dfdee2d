package resolver

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	// setSize is how many users are read or written at once.
	setSize = 500
	// maxTimeouts tells a database that does not answer from a few rows that are locked.
	maxTimeouts = 10
)

// Sets is the optional part of a [Directory] that works on many users of one tenant at once.
type Sets interface {
	// FindAll is Find for up to 500 IDs.
	FindAll(ctx context.Context, tenant principal.Tenant, ids []string) ([]Record, error)
	// UpdateRoles is Update for up to 500 changes that set only Roles. It returns, by
	// ID, the users whose change it has applied. It may leave out any, for any reason,
	// if it has not written them. Each of those then gets an Update of its own.
	UpdateRoles(ctx context.Context, changes []Change) map[string]Record
}

// Edited is what [Linker.Edit] returned for one user.
type Edited struct {
	User principal.User
	Err  error
}

// EditAll does what [Linker.Edit] does for each of the edits, and returns their results in
// the same order. One that fails does not stop the others, but once ten have timed out,
// the rest fail untried.
//
// With package sqldir, edits that only read or set roles take a few statements for
// every 500 users. Any other edit, and any other directory, takes one Edit for each.
func (l *Linker) EditAll(ctx context.Context, edits []Edit) []Edited {
	done := map[int]Edited{}
	if sets := l.sets(); sets != nil {
		for _, set := range setsOf(edits) {
			l.editSet(ctx, sets, edits, set, done)
		}
	}
	results := make([]Edited, len(edits))
	var timeouts []error
	for i, e := range edits {
		result, ok := done[i]
		if !ok && len(timeouts) == maxTimeouts {
			result.Err = timeouts[0]
		} else if !ok {
			if result.User, result.Err = l.Edit(ctx, e); errors.Is(result.Err, context.DeadlineExceeded) {
				timeouts = append(timeouts, result.Err)
			}
		}
		results[i] = result
	}
	return results
}

func (l *Linker) sets() Sets {
	if dir, ok := l.dir.(interface{ Sets(Directory) Sets }); ok && l.invalid == nil {
		return dir.Sets(l.dir)
	}
	return nil
}

// setsOf returns the indexes of the edits that can be done together. A user's
// second edit is in no set, since it must follow their first.
func setsOf(edits []Edit) (sets [][]int) {
	var tenants []principal.Tenant
	byTenant, seen := map[principal.Tenant][]int{}, map[string]bool{}
	for i, e := range edits {
		onlyRoles := e.Name == nil && e.Email == nil && !e.NeedStamp
		if !seen[e.UserID] && onlyRoles && e.UserID != "" && claim.Storable(e.UserID, maxSubjectBytes) {
			if byTenant[e.Tenant] == nil {
				tenants = append(tenants, e.Tenant)
			}
			byTenant[e.Tenant] = append(byTenant[e.Tenant], i)
		}
		seen[e.UserID] = true
	}
	for _, tenant := range tenants {
		sets = slices.AppendSeq(sets, slices.Chunk(byTenant[tenant], setSize))
	}
	return sets
}

// editSet adds to done the results of a set of edits, but for those that must be done alone.
func (l *Linker) editSet(ctx context.Context, sets Sets, edits []Edit, set []int, done map[int]Edited) {
	ids := make([]string, len(set))
	for n, i := range set {
		ids[n] = edits[i].UserID
	}
	found, err := sets.FindAll(ctx, edits[set[0]].Tenant, ids)
	rows := map[string][]Record{}
	for _, r := range found {
		rows[r.User.ID] = append(rows[r.User.ID], r)
	}
	var changes []Change
	editOf := map[string]int{}
	for _, i := range set {
		switch id := edits[i].UserID; {
		case err != nil:
			done[i] = Edited{Err: fmt.Errorf("resolver: finding the user: %w", err)}
		case len(rows[id]) == 0:
			done[i] = Edited{Err: noSuchID(id)}
		case len(rows[id]) == 1:
			if c, err := l.planEdit(ctx, edits[i], rows[id][0]); err != nil {
				done[i] = Edited{Err: err}
			} else if c.empty() {
				done[i] = Edited{User: c.Before.User}
			} else {
				changes, editOf[id] = append(changes, c), i
			}
		}
	}
	if len(changes) == 0 {
		return
	}
	stored := sets.UpdateRoles(ctx, changes)
	for id, i := range editOf {
		if r := stored[id]; r.User.ID == id {
			done[i] = Edited{User: r.User}
		}
	}
}
