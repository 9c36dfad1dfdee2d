// Package bridgetest helps a host test its own handlers.
//
// [SignIn] makes a request come from a given user. For whole logins there is
// a fake of each upstream: [NewAuthServer], [NewOIDC], [NewSAML], [NewPortal]
// and [NewIDP]. Each listens on loopback, behaves as the real one does, and
// hands out a matching provider config or metadata. They let anyone in, so they
// belong in tests and demos alone. [SCIM] plays a customer's directory.
package bridgetest
