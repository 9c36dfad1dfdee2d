package connection

import (
	"context"
	"errors"
	"slices"
)

// fewMembers is how many overdue members a directory's request works on, beside its own.
const fewMembers = 10

// backlog is the work of a connection's members who meet a condition. It is done a page at a
// time, and each page is marked as done, so a crash or a retry repeats at most one.
type backlog struct {
	g         *Registry
	id, where string
	args      []any
}

func (g *Registry) backlog(id, where string, args ...any) backlog { return backlog{g, id, where, args} }

// causedBy includes a leaver on whom a later change has put its own cause. Their sessions must end before the directory is answered.
func (g *Registry) causedBy(id, cause string) backlog {
	return g.backlog(id, "(cause = ? OR person_id = ?) AND due > 0", cause, cause)
}

// finish does the work that has a cause. If ctx is cancelled it completes the page that it is on, and leaves the rest to the worker.
func (g *Registry) finish(ctx context.Context, id, cause string) error {
	return g.causedBy(id, cause).finish(context.WithoutCancel(ctx), ctx.Err)
}

func (b backlog) and(where string, args ...any) backlog {
	b.where, b.args = b.where+" AND "+where, slices.Concat(b.args, args)
	return b
}

// page returns the IDs of some members, in order, from after one.
func (b backlog) page(ctx context.Context, after string) ([]string, error) {
	b = b.and("connection_id = ? AND user_id > ? ORDER BY user_id LIMIT ?", b.id, after, workPage)
	return b.g.store.column(ctx, "SELECT user_id FROM {connections_users} WHERE "+b.where, b.args...)
}

// finish does all of the work. Between pages it calls pause, and stops if that fails.
//
// Removals go first. Members whom another job is working on go last, so that a call and its retry share the pages.
func (b backlog) finish(ctx context.Context, pause func() error) error {
	userIDs, err := b.page(ctx, "")
	if len(userIDs) < workPage {
		return errors.Join(append(b.work(ctx, userIDs), err)...)
	}
	var failures []error
	tried := map[string]bool{}
	free := b.and("(turn = '' OR due <= ?)", b.g.attached.Load().Now().UnixMilli())
	for _, part := range []backlog{free.and("(ending OR losing)"), free, b} {
		for after, more := "", true; more && len(failures) < maxFailures; {
			if len(tried) > 0 {
				err = pause()
			}
			if err == nil {
				userIDs, err = part.page(ctx, after)
			}
			if err != nil {
				b.g.worker.wake()
				return errors.Join(append(failures, err)...)
			}
			if more = len(userIDs) == workPage; more {
				after = userIDs[workPage-1]
			}
			userIDs = slices.DeleteFunc(userIDs, func(id string) bool { return tried[id] })
			for _, id := range userIDs {
				tried[id] = true
			}
			failures = append(failures, b.work(ctx, userIDs)...)
		}
	}
	return errors.Join(failures...)
}

// work does that of some members. A failure of the host's hook is only
// logged, since that is tried again and the rest has taken effect.
func (b backlog) work(ctx context.Context, userIDs []string) []error {
	if len(userIDs) == 0 {
		return nil
	}
	failures, hookFailures := job{Registry: b.g, id: b.id}.run(ctx, userIDs)
	if len(hookFailures) > 0 {
		b.g.attached.Load().Logger.ErrorContext(ctx, "the host's hook failed, and will be called again",
			"connection", b.id, "users", len(hookFailures), "error", hookFailures[0])
	}
	return failures
}
