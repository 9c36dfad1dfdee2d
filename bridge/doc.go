// Package bridge adds single sign-on to a web app that keeps its own users table.
// Start here: the other packages make the values that go in its [Config].
//
// Every login has three steps. A provider proves who the person is. A resolver finds
// that person in your users table. The bridge then starts a session, and keeps it in a store.
//
// # A first login
//
//	b, err := bridge.New(bridge.Config{
//		BaseURL:   "https://app.example.com",
//		Keys:      keys,                   // from session.KeysFromEnv
//		Store:     store,                  // from sqlstore.New or redisstore.New
//		Providers: []bridge.Provider{idp}, // from oidc.New or saml.New
//		Resolver:  resolver.NewLinker(users, resolver.Policy{}),
//	})
//
// [SessionBridge.Mount] adds the login page and the other routes to your router. Wrap a
// handler in [SessionBridge.Require], and read the user there with [SessionBridge.User].
// Before you go live, run [SessionBridge.Check]. Most apps need nothing more.
//
// # What else a handler can do
//
//   - [SessionBridge.Optional] admits visitors too, and [SessionBridge.RequireFresh] asks for a recent login.
//   - [SessionBridge.RequireScope], [SessionBridge.RequireBearer] and [SessionBridge.RequireService] take bearer tokens.
//   - [SessionBridge.Sessions] lists and ends a user's sessions.
//   - [SessionBridge.UpstreamClient] calls the provider's API as the user.
//   - [SessionBridge.Fail] answers any error of this library, as a page or as JSON.
//
// To keep your own sessions, set [HostSession]. To have several logins in one app, call [NewInstances].
//
// # The other packages
//
// Providers:
//
//   - [github.com/ssobridge/ssobridge/client/oidc] is OpenID Connect and OAuth2, with presets for well-known providers.
//   - [github.com/ssobridge/ssobridge/client/saml] is SAML 2.0.
//   - [github.com/ssobridge/ssobridge/resolver/password] checks the passwords in your users table.
//   - [github.com/ssobridge/ssobridge/bridge/connection] lets each customer bring their own provider.
//   - [github.com/ssobridge/ssobridge/client], [github.com/ssobridge/ssobridge/ticket] and
//     [github.com/ssobridge/ssobridge/client/idp] are for the auth server, a portal's tickets, and sealed payloads.
//
// Users:
//
//   - [github.com/ssobridge/ssobridge/resolver] has the rules for matching, and the hooks.
//   - [github.com/ssobridge/ssobridge/resolver/sqldir] reads and writes your SQL table.
//   - [github.com/ssobridge/ssobridge/bridge/scim] lets customers create and deactivate their users.
//   - [github.com/ssobridge/ssobridge/bridge/access] decides what a user may do.
//   - [github.com/ssobridge/ssobridge/principal] has the user's type, and the error codes.
//
// Sessions and tokens:
//
//   - [github.com/ssobridge/ssobridge/session/sqlstore] and [github.com/ssobridge/ssobridge/session/redisstore] are the stores.
//   - [github.com/ssobridge/ssobridge/bridge/oauthserver] issues tokens to command-line tools and agents.
//
// For your tests, [github.com/ssobridge/ssobridge/bridge/bridgetest] has fake providers.
//
// # Your own handlers
//
// If you can verify a person yourself, [SessionBridge.Login] signs them in.
//
// To replace a route, call its method, such as [SessionBridge.BeginLogin], from your own
// handler. These methods apply the rate limits and send the events. They also refuse a POST
// from another origin, unless it is one that a provider sends.
package bridge
