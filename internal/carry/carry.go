// Package carry holds the few things that the library passes through a context.
// Each must get through a resolver or store that the host has wrapped around a stock one,
// whose method has no other room for it. Anything else goes in an argument.
package carry

import (
	"context"

	"github.com/ssobridge/ssobridge/principal"
)

type key struct{}

// Decision is a bridge's say in a login, once the stock resolver knows whom that
// leads to and before it writes anything. The user is as stored, with the Outcome
// to come; one who is to be created has no ID. link has no Source if the login uses none.
// An error refuses the login.
type Decision func(ctx context.Context, found principal.User, link principal.Identity) error

// WithDecision returns a context that carries d.
func WithDecision(ctx context.Context, d Decision) context.Context {
	return context.WithValue(ctx, key{}, d)
}

// BeforeWrite asks the context's [Decision], if it has one.
func BeforeWrite(ctx context.Context, found principal.User, link principal.Identity) error {
	if d, ok := ctx.Value(key{}).(Decision); ok {
		return d(ctx, found, link)
	}
	return nil
}
