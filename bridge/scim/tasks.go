package scim

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// A task is what a change still needs outside these tables. It is stored in the
// change's transaction, and done before the answer. After a crash, the repeated
// request does it. So does any later one, since a directory that reads what it
// wanted has no reason to repeat itself.
type task struct{ cause, id, userID, work string }

const (
	endSessions = "end"
	setRoles    = "roles"

	// taskDue is how long a task is left to the request that stored it.
	taskDue = time.Minute
	// taskTime bounds a request's tasks, which go on if its client hangs up.
	taskTime = 15 * time.Minute
	// taskPage is how many tasks are read at once, and how many that are due a request takes on.
	taskPage = 100
	// maxFailures tells an outage from a few users whose tasks fail.
	maxFailures = 10
)

// queue stores tasks that a change to the resource with the ID causes.
func (t tables) queue(ctx context.Context, id, work string, userIDs ...string) error {
	cause, rows := t.key("cause", id), make([][]any, len(userIDs))
	for i, userID := range userIDs {
		rows[i] = []any{cause, t.newID(), t.connection, userID, work, t.now.Add(taskDue).UnixMilli()}
	}
	return t.insert(ctx, t.tasks+" (cause_key, id, connection_id, user_id, work, due)", rows)
}

func (t tables) findTasks(ctx context.Context, where string, args ...any) (found []task, err error) {
	err = t.Each(ctx, func(rows *sql.Rows) error {
		var k task
		err := rows.Scan(&k.cause, &k.id, &k.userID, &k.work)
		found = append(found, k)
		return err
	}, "SELECT cause_key, id, user_id, work FROM "+t.tasks+" WHERE "+where+" LIMIT ?", append(args, taskPage)...)
	return found, err
}

// runTasks does the tasks that changes to the resource with the ID have caused.
func (s *Server) runTasks(ctx context.Context, c tenancy.Connection, id string) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), taskTime)
	defer cancel()
	var failures []error
	for after := ""; ; {
		tasks, err := read(ctx, s, c.ID, func(t tables) ([]task, error) {
			return t.findTasks(ctx, "cause_key = ? AND id > ? ORDER BY id", t.key("cause", id), after)
		})
		for _, k := range tasks {
			if err := s.do(ctx, c, k); err != nil {
				if failures = append(failures, err); len(failures) == maxFailures {
					return errors.Join(failures...)
				}
			}
			after = k.id
		}
		if err != nil || len(tasks) < taskPage {
			return errors.Join(append(failures, err)...)
		}
	}
}

// runOverdueTasks does some of the tasks that earlier requests left undone.
func (s *Server) runOverdueTasks(ctx context.Context, c tenancy.Connection) error {
	tasks, err := read(ctx, s, c.ID, func(t tables) ([]task, error) {
		return t.findTasks(ctx, "connection_id = ? AND due <= ? ORDER BY due", c.ID, t.now.UnixMilli())
	})
	for _, k := range tasks {
		if err := s.do(ctx, c, k); err != nil { // it goes to the back, so that it holds up no other
			return errors.Join(err, s.write(ctx, c.ID, func(t tables) error {
				_, err := t.Exec(ctx, "UPDATE "+t.tasks+" SET due = ? WHERE cause_key = ? AND id = ?", t.now.Add(taskDue).UnixMilli(), k.cause, k.id)
				return err
			}))
		}
	}
	return err
}

func (s *Server) do(ctx context.Context, c tenancy.Connection, k task) (err error) {
	if k.work == endSessions {
		err = s.logins.EndUser(ctx, k.userID)
	} else {
		err = s.syncRoles(ctx, c, k.userID)
	}
	if err != nil {
		return unfinished{err}
	}
	return s.db.Statement(ctx, func(conn sqldb.Conn) error {
		_, err := conn.Exec(ctx, "DELETE FROM "+s.tables(conn, c.ID).tasks+" WHERE cause_key = ? AND id = ?", k.cause, k.id)
		return err
	})
}

// unfinished hides its cause's code: the change is stored, so the answer must
// ask for the request again, and never read as a refusal.
type unfinished struct{ cause error }

func (u unfinished) Error() string { return "finishing a stored change: " + u.cause.Error() }
