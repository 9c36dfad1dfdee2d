// Package saml signs users in through a SAML 2.0 identity provider (IdP), by the Web Browser
// SSO profile. If each of your customers has their own IdP, use package connection.
//
// Give [New] the IdP's metadata and the email domains that you trust it for, and add the
// [Provider] to bridge.Config.Providers. The bridge's Check prints what to enter at the IdP.
//
// A response that no login asked for signs no one in. The IdP can end sessions by single
// logout. With Config.SendLogout, a logout here ends the IdP's session too.
//
// The artifact and SOAP bindings, and federation aggregates, are not supported.
package saml
