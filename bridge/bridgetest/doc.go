// Package bridgetest helps you test an app that uses package bridge.
//
// To test a handler, use [SignIn]. It makes a request come from the user that you give.
//
// To test a whole login, start a fake provider: [NewOIDC], [NewSAML], [NewAuthServer],
// [NewPortal] or [NewIDP]. Each listens on loopback, and gives you the config or the
// metadata for its client. Close it when you are done. [SCIM] plays a customer's directory.
//
// The fakes let anyone in, so use them only in tests and demos.
package bridgetest
