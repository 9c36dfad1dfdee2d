// Package oidc signs users in through an OpenID Connect provider, or through a plain OAuth2
// provider that has a userinfo call. Both use the code flow with PKCE.
//
// Give [New] a [Config], and add the [Provider] to bridge.Config.Providers. Most providers
// need only an issuer, a client ID and a secret. Presets such as [Google], [Entra], [Keycloak]
// and [GitHub] return a Config that you can change. [ConfigFromEnv] reads one from variables.
//
// By default, everyone whom the provider knows may sign in. Config.AllowedDomains,
// Config.AllowedGroups and Config.Admit narrow that. Config.SyncRoles takes your users' roles
// from the provider. Config.APIAudiences lets your API accept its access tokens.
//
// Most apps call no method of the Provider, except perhaps [Provider.UserInfo] and
// [Provider.VerifyIDToken]. Package bridge calls the others. If you call them yourself, you
// must make the state, the nonce and the PKCE verifier, tie them to the browser, and use each once.
package oidc
