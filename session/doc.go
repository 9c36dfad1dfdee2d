// Package session keeps server-side sessions.
//
// A [Manager] does the work on top of a [Store]. The cookie holds 256 random
// bits and the store holds only their hash, so a copy of the store signs no
// one in. Upstream tokens are encrypted under [Keys].
//
// With package bridge, pick a store ([MemoryStore], sqlstore or redisstore)
// and reach the Manager through SessionBridge.Sessions to list or end a user's
// sessions. Without it, call [Manager.Start], [Manager.Load] and
// [Manager.Destroy] from your own handlers.
//
// Errors carry a [principal.Code]: unauthenticated where there is no session,
// and store_unavailable where the store could not say.
package session
