// Package provider says what a way in can do, and finds one by its name.
package provider

import (
	"context"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Provider is a way in. It proves who someone is, and also implements some of the
// interfaces below. An error of its that has no code is upstream_unavailable.
type Provider interface {
	Info() principal.ProviderInfo
}

// PasswordProvider checks an email and password.
type PasswordProvider interface {
	Provider
	// CheckPassword fails with invalid_credentials for a wrong email or
	// password, and with two_factor_required for a missing or wrong code.
	CheckPassword(ctx context.Context, c principal.Credentials) (principal.UserPrincipal, error)
}

// RedirectProvider sends the user away and takes a code on their return. One
// whose [principal.ProviderInfo] has AppRedirects also serves native apps.
type RedirectProvider interface {
	Provider
	// Choices returns the buttons that the provider adds to the login page.
	Choices(ctx context.Context) ([]principal.Choice, error)
	// Begin returns where to send the user.
	Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error)
	// Finish spends the code, once. A code or proof that is refused is
	// sso_token_exchange_failed.
	Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error)
}

// AssertionProvider sends the user away, and their browser posts a signed
// response on their return, as in SAML. It has one button, under its own name.
type AssertionProvider interface {
	Provider
	// Begin returns where to send the user. The request's State comes back as
	// RelayState, and its Nonce in the signed part of the response.
	Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error)
	// VerifyAssertion checks all that can be checked without the browser's
	// cookie or a store. A response that is refused is sso_token_exchange_failed.
	VerifyAssertion(ctx context.Context, req principal.AssertionRequest) (principal.Assertion, error)
	// Metadata returns the XML that describes the app to the provider. It makes no network call.
	Metadata(ctx context.Context, at principal.Endpoints) ([]byte, error)
}

// TicketProvider accepts one-time tickets from a portal.
type TicketProvider interface {
	Provider
	// Consume verifies a ticket that arrived at host, and marks it in used.
	Consume(ctx context.Context, used session.Ledger, ticket, host string) (principal.UserPrincipal, error)
}

// SealedProvider hands its proof to the browser, in a URL fragment or to a script.
type SealedProvider interface {
	Provider
	// SessionCheckURL returns where a browser goes to get a payload.
	SessionCheckURL(mobile bool) string
	// OpenPayload verifies a sealed payload, and marks it in used.
	OpenPayload(ctx context.Context, used session.Ledger, payload string) (principal.UserPrincipal, error)
	// VerifyToken verifies the provider's unsealed JWT, which may come again.
	VerifyToken(ctx context.Context, token string) (principal.UserPrincipal, error)
}

// BearerProvider verifies the upstream's own access tokens. Both methods fail
// with token_invalid or token_expired, and each refuses the other's tokens.
type BearerProvider interface {
	Provider
	// VerifyUser returns a principal that may only follow a link, unless the
	// provider's Info has BearerMay. Its Tokens.Expiry is the token's; if that is
	// zero the result is not cached.
	VerifyUser(ctx context.Context, token string) (principal.UserPrincipal, error)
	// VerifyService returns the machine client that holds the token.
	VerifyService(ctx context.Context, token string) (principal.Service, error)
}

// SourceFinder is a provider whose source only the network can tell, as when
// SAML metadata is at a URL. The account page asks it in place of Info.
type SourceFinder interface {
	// Source returns the [principal.UserPrincipal.Source] of its principals.
	Source(ctx context.Context) (string, error)
}

// TokenRefresher renews a user's upstream tokens.
type TokenRefresher interface {
	// Refresh sends the refresh token, once. It fails with token_invalid only
	// when the upstream refuses that token, which ends the session. Tokens that
	// the reply leaves empty keep their stored value.
	Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error)
}

// TokenRevoker withdraws the tokens of a login that the app has refused.
type TokenRevoker interface {
	// Revoke does nothing where revoking would withdraw the user's whole grant.
	Revoke(ctx context.Context, tokens principal.Tokens) error
}

// Revalidator asks whether a session's user may still sign in. A provider that
// is only a [TokenRefresher] is asked by a refresh.
type Revalidator interface {
	// Revalidate asks by refresh or, with no refresh token, with the access
	// token while that lasts. It returns the person as now described, who has
	// passed the provider's admission rules again; if it learned nothing new,
	// Claims is empty. Tokens is set if they were renewed, even beside an error.
	//
	// token_invalid and forbidden are refusals, which end the session.
	// [errors.ErrUnsupported] means that these tokens give no way to ask. Any
	// other error is an outage.
	Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error)
}

// LogoutProvider ends a user's session at the upstream.
type LogoutProvider interface {
	// Logout does what can be done from the server, and returns the URL that
	// the browser must visit for the rest, or "". The URL counts even beside an error.
	// If it is over 8,000 bytes, the browser posts its query as a form.
	Logout(ctx context.Context, req principal.LogoutRequest) (browserURL string, err error)
}

// BackchannelProvider accepts OpenID Connect back-channel logout.
type BackchannelProvider interface {
	// VerifyLogoutToken fails with token_invalid for a token that is bad or is
	// another provider's.
	VerifyLogoutToken(ctx context.Context, token string) (principal.LogoutNotice, error)
}

// SingleLogoutProvider ends sessions by signed messages that the browser carries, as in SAML.
type SingleLogoutProvider interface {
	// BeginLogout returns where the browser must go to end the provider's own
	// session, or the zero value if the provider is not to be told.
	BeginLogout(ctx context.Context, req principal.LogoutRequest) (principal.Redirect, error)
	// VerifyLogout checks the provider's request, or its response to BeginLogout.
	// It fails with token_invalid for a bad one, and for a response that reports a failure.
	VerifyLogout(ctx context.Context, msg principal.LogoutMessage) (principal.SingleLogout, error)
}
