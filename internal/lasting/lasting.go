// Package lasting marks the changes to a record that a store with replicas should
// not lose in a failover. The mark is in the context because session.Store gains
// no methods, and a host may have wrapped the store.
package lasting

import "context"

type key struct{}

// Rotation returns the context for a Swap that stores a refresh token's successor.
func Rotation(ctx context.Context) context.Context { return context.WithValue(ctx, key{}, true) }

// IsRotation reports whether ctx is from [Rotation].
func IsRotation(ctx context.Context) bool { return ctx.Value(key{}) != nil }
