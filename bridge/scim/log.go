package scim

import (
	"cmp"
	"context"
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/uuid"
	"github.com/ssobridge/ssobridge/principal"
)

// The connection's log is given what the directory is told, and so nothing that is the host's.

// logEntry is what a call has for its connection's log.
type logEntry struct {
	// email is that of the user whom the call is about, once that is known.
	email   string
	refusal *resource.Error
	// partly is set if the rest of the call took effect.
	partly bool
}

// note keeps a refusal for writeLog, since its caller may be in a transaction, or may start over.
func (c *call) note(why error, partly bool) {
	refusal, ours := errors.AsType[*resource.Error](why)
	if !ours {
		refusal = translate(why)
	}
	c.entry.refusal, c.entry.partly = refusal, partly
	web.RequestID(c.w, c.r) // while the reply can still have it
}

// writeLog adds the call to its connection's log, if any of it was refused.
func (c *call) writeLog(ctx context.Context) {
	e := c.entry
	if e.refusal == nil || ctx.Err() != nil && e.refusal.Status >= http.StatusInternalServerError { // the directory hung up
		return
	}
	what, result := "A SCIM call", " was refused. "
	if c.kind != nil {
		if what = "SCIM " + c.r.Method + " /" + c.kind.Name + "s"; uuid.Valid(c.id) {
			what += "/" + c.id
		}
	}
	if e.partly {
		result = " took effect, but a part of it was left out. "
	}
	outcome := cmp.Or(outcomes[e.refusal.Status], principal.ErrInvalidRequest)
	c.conns.Note(c.w, c.r, c.conn.ID, e.email, outcome, what+result+e.refusal.Detail)
}

var outcomes = map[int]principal.Code{
	http.StatusForbidden:             principal.ErrForbidden,
	http.StatusNotFound:              principal.ErrNotFound,
	http.StatusConflict:              principal.ErrIdentityConflict,
	http.StatusRequestEntityTooLarge: principal.ErrRequestTooLarge,
	http.StatusTooManyRequests:       principal.ErrRateLimited,
	http.StatusServiceUnavailable:    principal.ErrStoreUnavailable,
}
