package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// A change to a member is stored with whatever caused it. Its effects come
// afterwards: their sessions end, their row gets its roles, and the host is told.
// Each effect is worked out afresh from what is stored, so the order of changes
// does not matter, and doing one twice does no harm.

const (
	// workTime is how long work is left to whoever caused it. After that anyone finishes it.
	workTime = time.Minute
	// workPage is how many members are worked on at once.
	workPage = 200
	// maxFailures tells an outage from a few members whose work fails.
	maxFailures = 10
)

// The causes of work, beside the ID of a directory's resource.
const (
	byMap   = "map"
	byHost  = "host"
	byLogin = "login"
)

// state is what a member should have now.
type state struct {
	told
	// unknown is set if nothing says which groups they are in. Their row then
	// keeps the roles that the map still gives to anyone.
	unknown bool
	// elsewhere is set if that takes the directory, which another process serves.
	elsewhere bool
}

func (t told) same(other told) bool {
	return t.Tenant == other.Tenant && t.Active == other.Active && slices.Equal(t.Roles, other.Roles)
}

// statesOf returns each member's state. fresh says that their claims are from a login that is under way.
func (g *Registry) statesOf(ctx context.Context, r *record, members []member, fresh bool) ([]state, error) {
	var ids []string
	for _, m := range members {
		if m.personID != "" && m.personID != noPerson {
			ids = append(ids, m.personID)
		}
	}
	var groups tenancy.Groups
	directory := g.directoryOrNil()
	if directory != nil && len(ids) > 0 && len(r.Roles) > 0 {
		var err error
		if groups, err = directory.Groups(ctx, r.scope(), ids); err != nil {
			return nil, err
		}
	}
	states := make([]state, len(members))
	for i, m := range members {
		states[i] = r.stateOf(m, groups, fresh)
		if directory == nil && m.personID != "" && len(r.Roles) > 0 {
			states[i] = state{told: *cmp.Or(m.told, &states[i].told), elsewhere: true}
		}
	}
	return states, nil
}

// stateOf goes by the directory once that has pushed a group which the map names,
// and until then by what the member's last login claimed.
func (r *record) stateOf(m member, directory tenancy.Groups, fresh bool) state {
	s := state{told: told{Tenant: r.Tenant, Active: !m.barred}}
	was, scope := cmp.Or(m.told, &told{}), r.scope()
	groups, inDirectory := directory.Of[m.personID]
	roles := directory.RolesOf[m.personID]
	s.ByGroups = inDirectory && (len(directory.Pushed) > 0 || was.ByGroups && !fresh)
	s.ByRoles = inDirectory && (len(roles) > 0 || was.ByRoles)
	s.FromClaims = !s.ByGroups || m.claimed != nil && len(m.claimed.Roles) > 0
	switch {
	case len(r.Roles) == 0, m.waiting, m.barred && !inDirectory:
		return s
	case m.claimed != nil:
		if !s.ByGroups {
			groups = m.claimed.Groups
		}
		if !s.ByRoles { // a claim does not outweigh a group of the same name
			roles = without(m.claimed.Roles, directory.Pushed)
		}
	case !s.ByGroups && !s.ByRoles:
		s.Roles, s.unknown = r.stillGiven(was.Roles), true
		return s
	}
	s.Roles = scope.RolesOf(slices.Concat(groups, roles))
	return s
}

// stillGiven returns those of the roles that the map gives to any group.
func (r *record) stillGiven(roles []string) []string {
	return union(without(roles, without(roles, slices.Collect(maps.Values(r.Roles)))), nil)
}

// hookError is a failure of Config.OnMember.
type hookError struct{ err error }

func (e hookError) Error() string { return "connection: OnMember: " + e.err.Error() }

// finish does the work that has a cause, a page at a time. It goes on if ctx is cancelled.
func (g *Registry) finish(ctx context.Context, id, cause string) error {
	return g.finishWhere(context.WithoutCancel(ctx), id, math.MaxInt, "cause = ? AND due > 0", cause)
}

// finishWhere does the work of the members who meet a condition. A failure of the
// host's hook is only logged, since that is tried again and the rest has taken effect.
func (g *Registry) finishWhere(ctx context.Context, id string, pages int, where string, args ...any) error {
	var failures []error
	for after := ""; pages > 0 && len(failures) < maxFailures; pages-- {
		userIDs, err := g.store.column(ctx, "SELECT user_id FROM {connections_users} WHERE "+where+
			" AND connection_id = ? AND user_id > ? ORDER BY user_id LIMIT ?", append(args, id, after, workPage)...)
		if err != nil || len(userIDs) == 0 {
			return errors.Join(append(failures, err)...)
		}
		for _, err := range g.reconcile(ctx, id, userIDs, nil) {
			if _, hook := errors.AsType[hookError](err); hook {
				g.attached.Load().Logger.ErrorContext(ctx, "the host's hook failed, and will be called again", "connection", id, "error", err)
			} else {
				failures = append(failures, err)
			}
		}
		if after = userIDs[len(userIDs)-1]; len(userIDs) < workPage {
			break
		}
	}
	return errors.Join(failures...)
}

// claim counts one more writer of some members' roles, and returns the writer's
// turn. Members whose work is overdue have no other writer, whatever their count
// says. Their count becomes -1: one writer, who cannot trust what was last told.
func (g *Registry) claim(ctx context.Context, id string, userIDs []string) (turn string, err error) {
	turn, now := random.Token(), g.attached.Load().Now()
	in, args := sqldb.In(userIDs)
	return turn, g.store.writeOne(ctx, id, now, func(w memberWriter) {
		w.set("busy = CASE WHEN due BETWEEN 1 AND ? THEN -1 ELSE ABS(busy) + 1 END, turn = ?, due = ?", "user_id"+in,
			append([]any{now.UnixMilli(), turn, now.Add(workTime).UnixMilli()}, args...)...)
	})
}

// reconcile gives some members their states, and returns what failed.
//
// Two writers may race, and the slower may write the older state. So each counts
// itself in busy, and reads the states again after it has written. Only one that was
// alone, and that nothing has touched since its claim, marks the work as done. Any
// other leaves it to be checked once it is due. That also covers a crash.
func (g *Registry) reconcile(ctx context.Context, id string, userIDs []string, by *signIn) (failures []error) {
	defer func() {
		if len(failures) > 0 {
			g.worker.wake()
		}
	}()
	turn, err := by.claimedTurn(), error(nil)
	if turn == "" {
		turn, err = g.claim(ctx, id, userIDs)
	}
	applied, failed := map[string]state{}, map[string]bool{}
	results := map[string]told{}
	for again := true; again && err == nil; {
		var r *record
		var members []member
		var states []state
		if r, members, states, err = g.readStates(ctx, id, userIDs, by != nil && by.claimed != nil); err != nil {
			break
		}
		again = false
		for i, m := range members {
			last, seen := applied[m.userID]
			if failed[m.userID] || states[i].elsewhere || seen && last.same(states[i].told) || len(failures) >= maxFailures {
				continue
			}
			if seen {
				m.told, m.busy = new(results[m.userID]), 2
			}
			result, wrote, err := g.applyState(ctx, r, m, states[i], by)
			if failed[m.userID] = err != nil; err != nil {
				delete(results, m.userID)
				failures = append(failures, err)
				continue
			}
			applied[m.userID], results[m.userID], again = states[i], result, again || wrote || by != nil
		}
	}
	if err == nil {
		err = g.markDone(ctx, id, turn, results)
	}
	if err != nil {
		failures = append(failures, err)
	}
	return failures
}

func (g *Registry) readStates(ctx context.Context, id string, userIDs []string, fresh bool) (*record, []member, []state, error) {
	r, err := g.store.get(ctx, id, false)
	if err != nil {
		return nil, nil, nil, err
	}
	in, args := sqldb.In(userIDs)
	members, err := g.store.members(ctx, id, "m.user_id"+in, args...)
	if err != nil {
		return nil, nil, nil, err
	}
	states, err := g.statesOf(ctx, r, members, fresh)
	return r, members, states, err
}

func (g *Registry) markDone(ctx context.Context, id, turn string, results map[string]told) (err error) {
	alike := map[string][]string{}
	for userID, result := range results {
		key := fmt.Sprint(toJSON(result), result.FromClaims)
		alike[key] = append(alike[key], userID)
	}
	for _, key := range slices.Sorted(maps.Keys(alike)) {
		in, args := sqldb.In(alike[key])
		result := results[alike[key][0]]
		err = errors.Join(err, g.store.writeOne(ctx, id, time.Time{}, func(w memberWriter) {
			// MySQL assigns from left to right, so due must come before busy.
			w.set("due = CASE WHEN ABS(busy) = 1 THEN 0 ELSE due END, busy = ABS(busy) - 1, ending = FALSE, told = ?, from_claims = ?",
				"turn = ? AND user_id"+in, append([]any{toJSON(result), result.FromClaims, turn}, args...)...)
		}))
	}
	return err
}

// applyState brings one member to a state, and returns what the host now knows of them.
func (g *Registry) applyState(ctx context.Context, r *record, m member, want state, by *signIn) (_ told, wrote bool, err error) {
	b := g.attached.Load()
	if m.ending && m.barred {
		if err := b.flow.Logins.EndUser(ctx, m.userID); err != nil {
			return told{}, false, err
		}
	}
	sure := m.busy == 1 // that no other writer is, or was, at work
	if sure && m.told != nil && m.told.same(want.told) && (by == nil || by.wrote(want)) {
		return want.told, false, nil
	}
	user := principal.User{ID: m.userID}
	if b.users != nil && (!sure || !by.wrote(want)) {
		user, want.Roles, err = g.giveRoles(ctx, r, m, want)
		if errors.Is(err, principal.ErrNoLocalAccount) { // there is no one to tell the host about
			return want.told, false, g.leaveToRequest(ctx, m)
		} else if err != nil {
			return told{}, false, err
		}
		by.setRoles(user.Roles)
	}
	return want.told, true, g.tell(ctx, m, user, want.told)
}

// giveRoles sets the roles of a member's row, and returns those that they now have from the connection.
func (g *Registry) giveRoles(ctx context.Context, r *record, m member, want state) (user principal.User, given []string, err error) {
	users := g.attached.Load().users
	read := resolver.Edit{UserID: m.userID, Stamp: m.stamp, Tenant: principal.Tenant{ID: r.Tenant}}
	if want.unknown || len(r.Managed) == 0 {
		user, err = users.Edit(ctx, read)
		if want.Roles = r.stillGiven(user.Roles); err != nil || len(without(r.Managed, user.Roles))+len(want.Roles) == len(r.Managed) {
			return user, want.Roles, err
		}
	}
	edit := read
	edit.Roles, edit.Reach = append([]string{}, want.Roles...), r.reach()
	if user, err = users.Edit(ctx, edit); !errors.Is(err, principal.ErrForbidden) {
		return user, want.Roles, err
	}

	// Their address is outside the domains. They lose what the connection gave
	// them, unless they are another connection's now.
	if user, err = users.Edit(ctx, read); err != nil {
		return user, nil, err
	}
	edit.Roles, edit.Reach = []string{}, principal.Reach{}
	if m.told != nil {
		edit.Reach.Roles = m.told.Roles
	} else if r.Deleted && slices.Contains(r.Held, domainOf(user.Email)) {
		edit.Reach.Roles = r.Managed
	}
	holder, _, err := g.store.lookUp(ctx, domainOf(user.Email), "")
	if err == nil && holder == nil && len(edit.Reach.Roles) > 0 {
		user, err = users.Edit(ctx, edit)
	}
	return user, nil, err
}

// tell calls the host's hook, and then sends the events of what has changed.
func (g *Registry) tell(ctx context.Context, m member, user principal.User, now told) error {
	if m.busy == 1 && m.told != nil && m.told.same(now) {
		return nil
	}
	was := cmp.Or(m.told, &told{Tenant: now.Tenant, Active: true})
	news := []told{now}
	if was.Tenant != now.Tenant {
		news = []told{{Tenant: was.Tenant}, now}
	}
	for _, t := range news {
		if g.onMember != nil {
			if err := g.onMember(ctx, t.public(m)); err != nil {
				return hookError{err}
			}
		}
	}
	user.Roles, user.Tenant = slices.Clone(now.Roles), principal.Tenant{ID: now.Tenant}
	logins, e := g.attached.Load().flow.Logins, login.Event{Provider: m.connection, User: user}
	if was.Active && !now.Active {
		logins.Notify(ctx, login.EventUserDeactivated, e)
	} else if now.Active && !was.Active {
		logins.Notify(ctx, login.EventUserReactivated, e)
	}
	if !slices.Equal(was.Roles, now.Roles) {
		logins.Notify(ctx, login.EventUserRolesChanged, e)
	}
	return nil
}
