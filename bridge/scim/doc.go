// Package scim lets each customer's directory, such as Entra ID or Okta, create and
// deactivate its users in your app, and set their roles. It serves SCIM 2.0 (RFC 7643 and 7644).
//
// First give the connections to bridge.New. Then call [New], [Server.Migrate] and
// [Server.Mount], on every instance that signs users in. The customer enters [Server.URL]
// and a token in their directory.
//
// The token says which connection is calling. A directory reaches only users whose address
// is in that connection's verified domains. It never deletes a row of your table.
//
// The server also accepts the requests that well-known directories send against the RFC,
// such as "False" as a string, or a member as a bare ID.
package scim
