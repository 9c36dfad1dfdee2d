// Package client signs people in through the rw3iss auth server, which owns passwords,
// social logins, second factors and lockouts. For any other provider, see the packages
// oidc and saml below this one.
//
// Most apps make a [Client] with [ConfigFromEnv] and [New], and add it to a bridge's
// providers. It also works alone: [Client.CheckPassword] is a password login, [Client.Begin]
// and [Client.Finish] are a social login, and [Client.VerifyUser] checks an access token
// with no network call. [Client.Admin] makes the server's admin calls.
//
// Every error has a [principal.Code]. If the server answered, [errors.As] finds its status
// and its own code in a [principal.UpstreamError].
//
// The server treats a refresh token or a code that comes twice as stolen. So the client
// never sends a login, a refresh or an exchange again.
package client
