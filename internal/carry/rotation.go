package carry

import "context"

type rotationKey struct{}

// WithRotation returns the context for a store's Swap that saves a refresh token's
// successor. A store with replicas waits for them, so that a failover does not lose it.
func WithRotation(ctx context.Context) context.Context {
	return context.WithValue(ctx, rotationKey{}, true)
}

// IsRotation reports whether ctx is from [WithRotation].
func IsRotation(ctx context.Context) bool { return ctx.Value(rotationKey{}) != nil }
