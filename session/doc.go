// Package session keeps sessions on the server.
//
// With package bridge, you need three things from it: [KeysFromEnv] reads the keys, a [Store]
// holds the sessions, and [Config] sets their lifetimes. The stores are [MemoryStore] and the
// packages sqlstore and redisstore. To list or end a user's sessions, get the [Manager] from the
// bridge's Sessions method.
//
// Without a bridge, call [Manager.Start], [Manager.Load] and [Manager.Destroy] from your own handlers.
//
// The cookie holds 256 random bits, and the store holds only their hash, so a copy of the store
// signs no one in. A provider's tokens are encrypted under [Keys].
//
// An error has the [principal.Code] unauthenticated if there is no session, and
// store_unavailable if the store did not answer.
package session
