package scim

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"

	"github.com/ssobridge/ssobridge/bridge/scim/internal/resource"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Write sends some of the reply.
func (c *call) Write(p []byte) (int, error) {
	c.begun = true
	return c.w.Write(p)
}

func (c *call) reply(status int, o resource.Object) error {
	if c.w.WriteHeader(status); o == nil {
		return nil
	}
	return json.NewEncoder(c).Encode(o)
}

func (c *call) fail(ctx context.Context, err error) {
	refusal, ours := errors.AsType[*resource.Error](err)
	if !ours { // the details of ours may hold an address, and the client is told them
		refusal = translate(err)
		c.logFailure(ctx, refusal.Status, err)
	}
	if c.note(refusal, false); c.begun {
		return
	}
	o := resource.Object{
		"schemas": []string{"urn:ietf:params:scim:api:messages:2.0:Error"}, "status": strconv.Itoa(refusal.Status), "detail": refusal.Detail,
	}
	if refusal.Kind != "" {
		o["scimType"] = refusal.Kind
	}
	if refusal.Status == http.StatusServiceUnavailable || refusal.Status == http.StatusTooManyRequests {
		c.w.Header().Set("Retry-After", "30")
	}
	_ = c.reply(refusal.Status, o) // the client has gone
}

func (c *call) logFailure(ctx context.Context, status int, err error) {
	level := slog.LevelError
	if status < http.StatusInternalServerError || ctx.Err() != nil {
		level = slog.LevelInfo
	}
	if sqldb.IsMissingTable(err) {
		err = fmt.Errorf("%w; call the SCIM server's Migrate at start-up, or apply what its Schema returns", err)
	}
	c.site.Logger.Log(ctx, level, "scim: a request failed", "connection", c.conn.ID, "status", status, "error", err)
}

// translate words an error of the resolver's or a database's. A refusal of one
// user is never a 401 or 403, which a directory takes for a bad token.
func translate(err error) *resource.Error {
	code := principal.CodeOf(err)
	switch status := code.Status(); {
	case code == principal.ErrIdentityConflict:
		return &resource.Error{Status: http.StatusConflict, Kind: "uniqueness", Detail: "Another account in the app has that address."}
	case code == principal.ErrRateLimited:
		return &resource.Error{Status: status, Detail: code.Message()}
	case code == principal.ErrNoLocalAccount:
		return &resource.Error{Status: http.StatusBadRequest, Kind: "invalidValue", Detail: "The app has no account with that address, and creates none."}
	case status < http.StatusInternalServerError:
		var reason string
		if e, ok := errors.AsType[*principal.Error](err); ok {
			reason = e.Message
		}
		return &resource.Error{Status: http.StatusBadRequest, Kind: "invalidValue", Detail: "The app refused this user: " + cmp.Or(reason, string(code))}
	}
	return &resource.Error{Status: http.StatusServiceUnavailable, Detail: "The request could not be finished. It is safe to send again."}
}
