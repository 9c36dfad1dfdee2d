// Package fleet tests demo processes that share a store: races between them,
// faults in the store and the upstreams, key rotation, leaks, and -check.
package fleet
