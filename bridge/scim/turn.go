package scim

import (
	"context"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

// One customer's directory must not take the whole pool of database connections.
// So its calls take turns.

const (
	// databaseTimeout bounds each read and each transaction.
	databaseTimeout = 30 * time.Second
	// longestWait is how long a call waits for its turn.
	longestWait = 30 * time.Second
	// A connection has a quarter of the pool, within these bounds.
	fewestTurns, mostTurns = 2, 8
)

var errBusy = resource.Errorf(http.StatusTooManyRequests, "", "Too many calls are under way. It is safe to send this one again.")

// takeTurn waits until the call may go on.
func (c *call) takeTurn(ctx context.Context) (err error) {
	turns := mostTurns
	if size := c.db.PoolSize(); size > 0 {
		turns = min(max(size/4, fewestTurns), mostTurns)
	}
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	if c.endTurn, err = c.turns.Take(ctx, c.conn.ID, turns); err != nil {
		return errBusy
	}
	return nil
}

// giveWay lets the calls that are waiting go before the next page of long work.
func (c *call) giveWay(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c.endTurn()
	return c.takeTurn(ctx)
}
