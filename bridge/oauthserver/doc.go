// Package oauthserver lets command-line tools, mobile apps and AI agents call an app as one of its users.
//
// A standard OAuth 2.1 client sends its user through the app's own login, whichever way in that is, and is given app
// tokens. They are listed with the user's sessions, pass the same decision, and end when the user may no longer be here.
// The package issues no ID tokens, and is not an identity provider.
//
// Make a [Server] with [New], put it in the bridge's Config.OAuthServer, and guard each API with [Server.Require].
package oauthserver
