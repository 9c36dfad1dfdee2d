package connection

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/random"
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
	byMap    = "map"
	byHost   = "host"
	byLogin  = "login"
	byLeaver = "leaver"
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
	case len(r.Roles) == 0, m.barred && (m.waiting || !inDirectory):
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
	return among(roles, slices.Collect(maps.Values(r.Roles)))
}

// among returns, in order, those of some that are in all.
func among(some, all []string) []string { return union(without(some, without(some, all)), nil) }

type requestKey struct{}

// inRequest marks the context of a directory's request. A host can take the tenant from
// a request's context, so only there and at a login is a row that is not found surely gone.
func inRequest(ctx context.Context) context.Context {
	return context.WithValue(ctx, requestKey{}, true)
}

// claim counts one more writer of some members' roles, and returns the writer's
// turn. Members whose work is overdue have no other writer, whatever their count
// says. Their count becomes -1: one writer, who cannot trust what was last told.
func (g *Registry) claim(ctx context.Context, id string, userIDs []string) (turn string, err error) {
	turn, now := random.Token(), g.attached.Load().Now()
	these, args := oneOf("user_id", userIDs)
	return turn, g.store.writeOne(ctx, id, now, func(w memberWriter) {
		w.set("busy = CASE WHEN due BETWEEN 1 AND ? THEN -1 ELSE ABS(busy) + 1 END, turn = ?, due = ?", these,
			append([]any{now.UnixMilli(), turn, now.Add(workTime).UnixMilli()}, args...)...)
	})
}

// job gives some of a connection's members their states.
//
// Two jobs may race, and the slower may write the older state. So each counts
// itself in busy, and reads the states again after it has written. Only one that was
// alone, and that nothing has touched since its claim, marks the work as done. Any
// other leaves it to be checked once it is due. That also covers a crash. A job for one
// member tries the mark first, since it has nothing to read again if that succeeds.
type job struct {
	*Registry
	id string
	// turn is from claim. It is empty until the job has claimed its members.
	turn string
	// login is nil unless the job is for one.
	login *signIn
}

// progress is how far a job has come with one member.
type progress struct {
	// wanted is the state that was last applied, and told what the host then heard.
	wanted, told told
	// dropped is set if the member is left for another job.
	dropped bool
}

// run returns what failed, and apart from that what Config.OnMember did.
// However often the hook fails, everyone's sessions end and their rows get their roles.
func (j job) run(ctx context.Context, userIDs []string) (failures, hookFailures []error) {
	var err error
	if j.turn == "" {
		j.turn, err = j.claim(ctx, j.id, userIDs)
	}
	done := map[string]progress{}
	for again, first := true, true; again && err == nil; first = false {
		var r *record
		var tasks []*task
		again = false
		r, tasks, err = j.tasks(ctx, userIDs, done)
		for set := range slices.Chunk(tasks, j.setSize()) {
			if len(failures) >= maxFailures {
				break
			}
			j.apply(ctx, r, set)
			for _, t := range set {
				if failed, ok := errors.AsType[hookError](t.err); ok {
					hookFailures = append(hookFailures, failed)
				} else if t.err != nil && !errors.Is(t.err, errLeft) {
					failures = append(failures, t.err)
				}
				done[t.userID] = progress{wanted: t.wanted, told: t.want.told, dropped: t.err != nil}
				again = again || t.wrote || j.login != nil
			}
		}
		if again && first && err == nil && len(userIDs) == 1 {
			var alone bool
			if alone, err = j.markAlone(context.WithoutCancel(ctx), userIDs[0], done[userIDs[0]]); alone || err != nil {
				again, done = false, nil
			}
		}
	}
	if err == nil || ctx.Err() != nil { // the host has heard, even if Close has been called since
		err = errors.Join(err, j.markDone(context.WithoutCancel(ctx), done))
	}
	if err != nil {
		failures = append(failures, err)
	}
	if len(failures)+len(hookFailures) > 0 {
		j.worker.wake()
	}
	return failures, hookFailures
}

// task is the work on one member.
type task struct {
	member
	// wanted is what is stored for them. want starts as that, and gets the roles that their row could be given.
	wanted told
	want   state
	// sure is set if no other writer is, or was, at work.
	sure bool

	user  principal.User
	wrote bool
	err   error
}

func (t *task) hasHeard() bool { return t.sure && t.told != nil && t.told.same(t.want.told) }

// read returns the connection and the members as they are stored now.
func (j job) read(ctx context.Context, userIDs []string) (r *record, members []member, err error) {
	if j.login != nil && j.login.added != nil { // the statement that added the member saw to that
		members, j.login.added = []member{*j.login.added}, nil
		return j.login.r, members, nil
	}
	if r, err = j.store.get(ctx, j.id, false); err != nil {
		return nil, nil, err
	}
	these, args := oneOf("m.user_id", userIDs)
	members, err = j.store.members(ctx, j.id, these, args...)
	return r, members, err
}

// tasks reads the connection, the members and their states afresh, and returns the work that is not done.
func (j job) tasks(ctx context.Context, userIDs []string, done map[string]progress) (r *record, tasks []*task, err error) {
	r, members, err := j.read(ctx, userIDs)
	if err != nil {
		return nil, nil, err
	}
	states, err := j.statesOf(ctx, r, members, j.login != nil && j.login.claimed != nil)
	for i, want := range states {
		m := members[i]
		last, seen := done[m.userID]
		if want.elsewhere || seen && last.wanted.same(want.told) {
			continue
		}
		if seen && !last.dropped {
			m.told = &last.told
		}
		sure := m.busy == 1 && !seen
		tasks = append(tasks, &task{member: m, wanted: want.told, want: want, sure: sure, user: principal.User{ID: m.userID}})
	}
	slices.SortStableFunc(tasks, func(a, b *task) int { return cmp.Compare(a.rank(), b.rank()) })
	return r, tasks, err
}

// rank puts removals first.
func (t *task) rank() int {
	if t.ending || t.losing {
		return 0
	}
	return 1
}

// setSize is how many members are applied together. A host's type that embeds
// the Linker has its EditAll too, but may have an Edit of its own.
func (j job) setSize() int {
	if _, stock := j.attached.Load().users.(*resolver.Linker); stock {
		return workPage
	}
	return 1
}

// marked notes a job's result. MySQL assigns from left to right, so due must come before busy.
const marked = "due = CASE WHEN ABS(busy) = 1 THEN 0 ELSE due END, busy = ABS(busy) - 1, " +
	"ending = FALSE, losing = FALSE, told = ?, from_claims = ?"

// markAlone marks a member's work as done if the job was alone and nothing has touched them, and reports whether it did.
func (j job) markAlone(ctx context.Context, userID string, p progress) (bool, error) {
	if p.dropped {
		return false, nil
	}
	n, err := j.store.exec(ctx, "UPDATE {connections_users} SET "+marked+
		" WHERE turn = ? AND ABS(busy) = 1 AND user_id = ? AND connection_id = ?", toJSON(p.told), p.told.FromClaims, j.turn, userID, j.id)
	return n == 1, err
}

// markDone takes one statement for all the members who have the same result.
func (j job) markDone(ctx context.Context, done map[string]progress) (err error) {
	alike := map[string][]string{}
	for userID, p := range done {
		if key := fmt.Sprint(toJSON(p.told), p.told.FromClaims); !p.dropped {
			alike[key] = append(alike[key], userID)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(alike)) {
		these, args := oneOf("user_id", alike[key])
		result := done[alike[key][0]].told
		err = errors.Join(err, j.store.writeOne(ctx, j.id, time.Time{}, func(w memberWriter) {
			w.set(marked, "turn = ? AND "+these, append([]any{toJSON(result), result.FromClaims, j.turn}, args...)...)
		}))
	}
	return err
}

// apply brings members to their states. Sessions end first, then rows get their roles, and then the host is told.
func (j job) apply(ctx context.Context, r *record, set []*task) {
	b := j.attached.Load()
	var rows []*task
	var failures []error
	for _, t := range set {
		if t.ending && t.barred {
			if len(failures) == maxFailures {
				t.err = failures[0]
			} else if t.err = b.flow.Logins.EndUser(ctx, t.userID); t.err != nil {
				failures = append(failures, t.err)
			}
		}
		rowHasRoles := t.hasHeard()
		if j.login != nil { // it has just written some
			rowHasRoles = t.sure && j.login.roles != nil && slices.Equal(j.login.roles, t.want.Roles)
		}
		if t.err == nil && b.users != nil && !rowHasRoles {
			rows = append(rows, t)
		}
	}
	j.giveRoles(ctx, r, rows)
	for _, t := range set {
		if slices.Contains(rows, t) {
			if t.err != nil {
				t.err = j.rowFailed(ctx, t.member, t.err)
				continue
			}
			if t.wrote = true; j.login != nil {
				j.login.stored = append([]string{}, t.user.Roles...)
			}
		}
		if t.err == nil && !t.hasHeard() {
			t.wrote, t.err = true, j.tell(ctx, t.member, t.user, t.want.told)
		}
	}
}

// endSessions finishes a deactivation before a member is let back in, or their old sessions would work again.
func (g *Registry) endSessions(ctx context.Context, m member) error {
	if !m.ending || !m.barred {
		return nil
	}
	return g.attached.Load().flow.Logins.EndUser(ctx, m.userID)
}

// errLeft is for a member whose work only a request can do.
var errLeft = errors.New("connection: the user was not found, and is left for the directory's next request")

// rowFailed returns nil for a row that has gone, since there is no one to tell the host
// about. Outside a request the host's tenant may be what is missing, so the work stays due.
func (j job) rowFailed(ctx context.Context, m member, err error) error {
	gone, due := errors.Is(err, principal.ErrNoLocalAccount), dueAtOnce
	switch isRequest := j.login != nil || ctx.Value(requestKey{}) != nil; {
	case isRequest && gone:
		return nil
	case isRequest:
		return err
	case gone:
		due, err = dueInRequest, errLeft
	}
	return cmp.Or(j.store.writeOne(ctx, j.id, time.Time{}, func(w memberWriter) {
		w.set("due = ?", "turn = ? AND ABS(busy) = 1 AND user_id = ?", due, j.turn, m.userID)
	}), err)
}

// read is the edit that only reads a member's row.
func (r *record) read(m member) resolver.Edit {
	return resolver.Edit{UserID: m.userID, Stamp: m.stamp, Tenant: principal.Tenant{ID: r.Tenant}}
}

// editAll applies an edit for each task, and notes its result there.
func (g *Registry) editAll(ctx context.Context, tasks []*task, editOf func(*task) resolver.Edit) {
	users := g.attached.Load().users
	linker, stock := users.(*resolver.Linker)
	if !stock || len(tasks) == 1 {
		for _, t := range tasks {
			t.user, t.err = users.Edit(ctx, editOf(t))
		}
		return
	}
	edits := make([]resolver.Edit, len(tasks))
	for i, t := range tasks {
		edits[i] = editOf(t)
	}
	for i, result := range linker.EditAll(ctx, edits) {
		tasks[i].user, tasks[i].err = result.User, result.Err
	}
}

// giveRoles sets the roles of members' rows, and leaves in each task those that they now have from the connection.
func (g *Registry) giveRoles(ctx context.Context, r *record, tasks []*task) {
	var reads, writes []*task
	for _, t := range tasks {
		if t.want.unknown || len(r.Managed) == 0 {
			reads = append(reads, t)
		} else {
			writes = append(writes, t)
		}
	}
	g.editAll(ctx, reads, func(t *task) resolver.Edit { return r.read(t.member) })
	for _, t := range reads {
		t.want.Roles = r.stillGiven(t.user.Roles)
		if t.losing && !t.sure && t.told != nil { // any other role may be from a job that crashed, for a group that has gone since
			t.want.Roles = among(t.want.Roles, t.told.Roles)
		}
		if t.err == nil && !slices.Equal(t.want.Roles, among(t.user.Roles, r.Managed)) {
			writes = append(writes, t)
		}
	}
	g.editAll(ctx, writes, func(t *task) resolver.Edit {
		edit := r.read(t.member)
		edit.Roles, edit.Reach = append([]string{}, t.want.Roles...), r.reach()
		return edit
	})
	g.takeRoles(ctx, r, slices.DeleteFunc(writes, func(t *task) bool { return !errors.Is(t.err, principal.ErrForbidden) }))
}

// takeRoles is for members whose address is outside the domains. They lose what
// the connection gave them, unless they are another connection's now.
func (g *Registry) takeRoles(ctx context.Context, r *record, tasks []*task) {
	g.editAll(ctx, tasks, func(t *task) resolver.Edit { return r.read(t.member) })
	type lookup struct {
		holder *record
		err    error
	}
	var writes []*task
	byDomain := map[string]lookup{}
	for _, t := range tasks {
		if t.want.Roles = nil; t.err != nil || len(r.givenTo(t)) == 0 {
			continue
		}
		domain := domainOf(t.user.Email)
		found, asked := byDomain[domain]
		if !asked {
			found.holder, _, found.err = g.store.lookUp(ctx, domain, "")
			byDomain[domain] = found
		}
		if t.err = found.err; t.err == nil && found.holder == nil {
			writes = append(writes, t)
		}
	}
	g.editAll(ctx, writes, func(t *task) resolver.Edit {
		edit := r.read(t.member)
		edit.Roles, edit.Reach.Roles = []string{}, r.givenTo(t)
		return edit
	})
}

// givenTo returns the roles that the connection may have given to a member whose row has been read.
func (r *record) givenTo(t *task) []string {
	switch {
	case t.barred && isRetired(t.user.Email): // the connection put them there
		return r.Managed
	case t.told != nil:
		return t.told.Roles
	case r.Deleted && slices.Contains(r.Held, domainOf(t.user.Email)):
		return r.Managed
	}
	return nil
}

// hookError is a failure of Config.OnMember.
type hookError struct{ err error }

func (e hookError) Error() string { return "connection: OnMember: " + e.err.Error() }

// tell calls the host's hook, and then sends the events of what has changed.
func (g *Registry) tell(ctx context.Context, m member, user principal.User, now told) error {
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
