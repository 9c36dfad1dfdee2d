package saml

import (
	"context"
	"errors"
	"runtime"
	"time"

	"github.com/ssobridge/ssobridge/internal/turn"
	"github.com/ssobridge/ssobridge/principal"
)

// Anyone can post a message whose signature takes a hundred times its size in
// memory to check. So the process checks only a few at once. Large ones have a
// queue of their own, so that a flood of them does not hold up ordinary logins.
var checks turn.Queue

const (
	largeMessageBytes = 32 << 10
	longestWait       = 20 * time.Second
)

// takeTurn waits until a message of a size may be parsed and checked. The caller must call r.endTurn.
func (r *verifier) takeTurn(ctx context.Context, size int) (err error) {
	queue, turns := "small", runtime.GOMAXPROCS(0)
	if r.size = size; size > largeMessageBytes {
		queue, turns = "large", 1
	}
	ctx, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	if r.done, err = checks.Take(ctx, queue, turns); err != nil {
		return &principal.Error{Code: principal.ErrRateLimited, RetryAfter: longestWait, Err: errors.New("too many SAML messages are waiting")}
	}
	return nil
}

func (r *verifier) endTurn() {
	if r.done != nil {
		r.done()
	}
}

// newerMetadata gives up the turn while it waits for the network.
func (r *verifier) newerMetadata(ctx context.Context) (*idp, error) {
	r.endTurn()
	newer, err := r.idp.newer(ctx, r.from)
	if err == nil && newer != r.from {
		err = r.takeTurn(ctx, r.size)
	}
	return newer, err
}
