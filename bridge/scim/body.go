package scim

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"

	"golang.org/x/sync/semaphore"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
)

// A body can take fifty times its size once it is decoded. So large ones wait for
// their share of the server's memory, first to arrive and then to be decoded.

const (
	maxBody = 1 << 20
	// A group comes with all its members, of some 150 bytes each.
	maxGroupBody = 16 << 20
	// A body of up to smallBody never waits.
	smallBody = 16 << 10
	// A connection sends one large body at a time, so arrivingBytes leaves room for others beside a slow sender.
	arrivingBytes = 2 * maxGroupBody
	decodedBytes  = 64 << 20
)

// decodedSize estimates what some JSON takes once it is decoded. It counts the marks inside strings too.
func decodedSize(data []byte) int64 {
	count := func(mark string) int64 { return int64(bytes.Count(data, []byte(mark))) }
	return int64(len(data)) + 340*count("{") + 80*(count(",")+count("["))
}

// body reads JSON whatever the Content-Type says: no browser sends the token unasked.
func (c *call) body(ctx context.Context) (resource.Object, error) {
	limit := int64(maxBody)
	if c.kind == resource.Group {
		limit = maxGroupBody
	}
	tooLarge := resource.Errorf(http.StatusRequestEntityTooLarge, "",
		"A request may be at most %d MiB, and %d MiB once it is decoded.", limit>>20, decodedBytes>>20)
	if c.r.ContentLength > limit {
		return nil, tooLarge
	}
	from := http.MaxBytesReader(c.w, c.r.Body, limit)
	data, err := io.ReadAll(io.LimitReader(from, smallBody+1))
	if err == nil && len(data) > smallBody {
		if c.r.ContentLength > 0 {
			limit = c.r.ContentLength
		}
		return c.largeBody(ctx, io.MultiReader(bytes.NewReader(data), from), limit, tooLarge)
	}
	if err != nil {
		return nil, errCutShort
	}
	return resource.Decode(data)
}

var errCutShort = resource.Errorf(http.StatusBadRequest, "invalidSyntax", "The body did not arrive whole.")

// largeBody reads one of at most size bytes. While it waits, the call leaves its turn to small ones.
func (c *call) largeBody(ctx context.Context, from io.Reader, size int64, tooLarge error) (resource.Object, error) {
	c.endTurn()
	wait, cancel := context.WithTimeout(ctx, longestWait)
	defer cancel()
	done, err := c.turns.Take(wait, c.conn.ID+" large", 1)
	if c.held = append(c.held, done); err != nil || !c.hold(wait, c.arriving, size) {
		return nil, errBusy
	}
	buffer := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead)) // growing it would take as much again
	_, err = buffer.ReadFrom(from)
	data := buffer.Bytes()
	cost := decodedSize(data)
	switch _, over := errors.AsType[*http.MaxBytesError](err); {
	case over, cost > decodedBytes:
		return nil, tooLarge
	case err != nil:
		return nil, errCutShort
	}
	wait, cancel = context.WithTimeout(ctx, longestWait)
	defer cancel()
	if !c.hold(wait, c.decoded, cost) {
		return nil, errBusy
	}
	if err := c.takeTurn(ctx); err != nil {
		return nil, err
	}
	return resource.Decode(data)
}

// hold takes some bytes until freeBody, and reports whether it got them in time.
func (c *call) hold(ctx context.Context, from *semaphore.Weighted, size int64) bool {
	if from.Acquire(ctx, size) != nil {
		return false
	}
	c.held = append(c.held, func() { from.Release(size) })
	return true
}

// freeBody is called once the call has no more use for its body.
func (c *call) freeBody() {
	for _, free := range c.held {
		free()
	}
	c.held = nil
}
