// Package saml signs users in through a SAML 2.0 identity provider (IdP), by
// the Web Browser SSO profile. A [Provider] goes in a bridge's Providers, as an
// OpenID Connect one does.
//
// It needs the IdP's metadata, and the email domains that the IdP speaks for.
// [Provider.Check] prints what to enter at the IdP in return.
//
// A response that no login asked for signs no one in. The IdP can end sessions
// by single logout, and SendLogout has the app end the IdP's. The artifact
// and SOAP bindings and federation aggregates are not supported.
package saml
