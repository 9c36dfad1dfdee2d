package scim

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

// One customer's directory must not take the whole pool of database connections,
// or the process's memory. So its calls take turns.

const (
	// databaseTimeout bounds each read and each transaction.
	databaseTimeout = 30 * time.Second
	// longestWait is how long a call waits for its turn.
	longestWait = 30 * time.Second
	// A connection has a quarter of the pool, within these bounds.
	fewestTurns, mostTurns = 2, 8
	// A body over largeBody takes many times its size once it is decoded. A connection
	// sends one at a time, and the process takes largeTurns.
	largeBody, largeTurns = 128 << 10, 2
)

var errBusy = resource.Errorf(http.StatusTooManyRequests, "", "Too many calls are under way. It is safe to send this one again.")

// takeTurn waits until the call may go on. A large one waits first among the large,
// so that it leaves turns for small changes.
func (c *call) takeTurn(ctx context.Context) (done func(), err error) {
	type queue struct {
		key   string
		turns int
	}
	queues := []queue{{c.conn.ID, mostTurns}}
	if size := c.db.PoolSize(); size > 0 {
		queues[0].turns = min(max(size/4, fewestTurns), mostTurns)
	}
	if c.r.ContentLength > largeBody || c.r.ContentLength < 0 {
		queues = []queue{{c.conn.ID + " large", 1}, queues[0]}
	}
	if c.r.ContentLength > largeBody {
		queues = slices.Insert(queues, 1, queue{" large", largeTurns})
	}
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	var taken []func()
	done = func() {
		for _, end := range taken {
			end()
		}
	}
	for _, q := range queues {
		end, err := c.turns.Take(ctx, q.key, q.turns)
		if taken = append(taken, end); err != nil {
			return done, errBusy
		}
	}
	return done, nil
}
