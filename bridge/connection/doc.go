// Package connection lets each of your customers bring their own OpenID Connect or SAML
// provider. A [Connection] is one such provider. It is kept in your database, so you add
// one with no restart.
//
//  1. Make a [Registry] with [New], and give it to the bridge as Config.Connections.
//  2. Call [Registry.Migrate] at each start, and [Registry.Close] when you shut down.
//  3. For each customer, call [Registry.Create]. Send their admin the link from
//     [Registry.NewSetupLink], where they enter their provider and prove their domain.
//
// Config.OnMember keeps a table of memberships current. [Registry.Log] says why a login failed.
//
// The customer's admin is not trusted. A connection reaches only users whose address is
// in one of its verified domains, and gives only the roles in the map that you set.
//
// An error has the code not_found or invalid_request, or identity_conflict for an ID or a
// domain that is taken. An error with no code is an outage.
package connection
