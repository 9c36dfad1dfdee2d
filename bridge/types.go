package bridge

import (
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/native"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/start"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
)

// These types are defined beside the code that uses them. Follow a link, or ask
// go doc for the name on the right, to read about each field or method.

// What a login is given, and what it gives.
type (
	// LoginOptions shape what a login issues: Grant, Remember, Name, Next and Data. See [login.Options].
	LoginOptions = login.Options
	// BeginOptions shape one redirect login: Next, Remember, Params, DeepLink and Data. See [start.Options].
	BeginOptions = start.Options
	// Login is a login as the host's hooks see it: User, Principal, Provider, Options and SessionID. See [login.Login].
	Login = login.Login
	// Result is a login that succeeded: User, Next, and Token or Pair. See [login.Result].
	Result = login.Result
	// SignedIn is what a session of the host's says: UserID, and SessionID or else Key, Time and Tenant. See [login.SignedIn].
	SignedIn = login.SignedIn
	// Grant is what a login ends in.
	Grant = login.Grant
	// Assurance is a kind of proof that a page can ask for: ACR and AMR. See [login.Assurance].
	Assurance = login.Assurance
	// MobileRequest is a native app's first step. See [native.Request].
	MobileRequest = native.Request
	// MobileExchange is a native app's second step. See [native.Exchange].
	MobileExchange = native.Exchange
	// RedirectError is not a failure: the browser must go to its URL before the
	// login can finish. [SessionBridge.Fail] sends it there.
	RedirectError = web.RedirectError
)

// The grants.
const (
	// GrantSession is a browser's cookie.
	GrantSession = login.GrantSession
	// GrantToken is one opaque app token.
	GrantToken = login.GrantToken
	// GrantPair is an access token with a refresh token. Where no provider
	// mounts the refresh route, setting Routes.TokenRefresh does.
	GrantPair = login.GrantPair
)

// Event is one line for an audit log or a metric. It holds no password, token
// or ticket. See [login.Event] for its fields.
type Event = login.Event

// EventType names what happened. More may be added.
type EventType = login.EventType

// The events.
const (
	EventLogin       = login.EventLogin
	EventLoginFailed = login.EventLoginFailed
	// EventTokenExchangeFailed comes before the [EventLoginFailed] of a login
	// whose code the provider would not exchange.
	EventTokenExchangeFailed = login.EventTokenExchangeFailed
	EventLogout              = login.EventLogout
	// EventUserLinked is an existing user who has gained a link.
	EventUserLinked      = login.EventUserLinked
	EventUserProvisioned = login.EventUserProvisioned
	EventUserRestored    = login.EventUserRestored
	// EventUserConnected and EventUserDisconnected are a signed-in user's own
	// changes to their ways in. Tell them, in case someone else did it.
	EventUserConnected    = login.EventUserConnected
	EventUserDisconnected = login.EventUserDisconnected

	// These are a user's answer to an OAuth client, and the end of what they gave it. Detail is the client's ID.
	EventGrantIssued  = login.EventGrantIssued
	EventGrantDenied  = login.EventGrantDenied
	EventGrantRevoked = login.EventGrantRevoked
	// These are about an API key, and Detail is its name. Tell its user of a new one, in case someone else made it.
	EventKeyCreated = login.EventKeyCreated
	EventKeyRevoked = login.EventKeyRevoked

	// These three are changes to a connection's user. Provider is the connection's
	// ID, and User has the roles that the connection gives. One may come twice.
	EventUserDeactivated  = login.EventUserDeactivated
	EventUserReactivated  = login.EventUserReactivated
	EventUserRolesChanged = login.EventUserRolesChanged

	// These are changes to the connection whose ID is in Provider.
	EventConnectionEnabled         = login.EventConnectionEnabled
	EventConnectionDisabled        = login.EventConnectionDisabled
	EventConnectionProviderChanged = login.EventConnectionProviderChanged
	// EventConnectionDomainVerified has the domain in Detail.
	EventConnectionDomainVerified = login.EventConnectionDomainVerified
	// EventConnectionDomainLost says that the TXT record of the domain in Detail has gone. Nothing changes for a week.
	EventConnectionDomainLost = login.EventConnectionDomainLost
	// EventConnectionCertificateExpiring has in Detail when a SAML provider's last certificate expires, as in RFC 3339.
	EventConnectionCertificateExpiring = login.EventConnectionCertificateExpiring
)

// What the pages are drawn from, for a host that replaces one: see [Pages].
type (
	// Brand is how the stock pages name the app: Name, LogoURL and Color. See [pages.Brand].
	Brand = pages.Brand
	// LoginPage is the login page's form, buttons and message. See [pages.LoginPage].
	LoginPage = pages.LoginPage
	// LoginLink is one of those buttons. See [pages.LoginLink].
	LoginLink = pages.LoginLink
	// ErrorPage is a failure, and the links that lead on from it. See [pages.ErrorPage].
	ErrorPage = pages.ErrorPage
	// AccountPage is a user's ways in and sessions. See [pages.AccountPage].
	AccountPage = pages.AccountPage
	// AccountWay is a way in that the user has, or could have. See [pages.AccountWay].
	AccountWay = pages.AccountWay
	// AccountSession is a browser or app in which they are signed in. See [pages.AccountSession].
	AccountSession = pages.AccountSession
)

// Provider is a way in. It proves who someone is, and does nothing else.
//
// A provider also implements one or more of [PasswordProvider],
// [RedirectProvider], [AssertionProvider], [TicketProvider], [SealedProvider]
// and [BearerProvider], and the bridge mounts the routes for those. It may add
// [TokenRefresher], [TokenRevoker], [Revalidator], [LogoutProvider],
// [BackchannelProvider], [SingleLogoutProvider], [SourceFinder] and [principal.Checker].
//
// Its errors carry a [principal.Code]; one without is upstream_unavailable.
// These interfaces will never change. The structs that they pass may gain
// fields, and anything more comes as another optional interface.
type Provider = provider.Provider

// What a [Provider] can do. Package [provider] describes each method.
type (
	// PasswordProvider checks an email and password.
	PasswordProvider = provider.PasswordProvider
	// RedirectProvider sends the user away and takes a code on their return.
	RedirectProvider = provider.RedirectProvider
	// AssertionProvider sends the user away, and their browser posts a signed response on their return, as in SAML.
	AssertionProvider = provider.AssertionProvider
	// TicketProvider accepts one-time tickets from a portal.
	TicketProvider = provider.TicketProvider
	// SealedProvider hands its proof to the browser, in a URL fragment or to a script.
	SealedProvider = provider.SealedProvider
	// BearerProvider verifies the upstream's own access tokens.
	BearerProvider = provider.BearerProvider
	// SourceFinder is a provider whose source only the network can tell, as when SAML metadata is at a URL.
	SourceFinder = provider.SourceFinder
	// TokenRefresher renews a user's upstream tokens.
	TokenRefresher = provider.TokenRefresher
	// TokenRevoker withdraws the tokens of a login that the app has refused.
	TokenRevoker = provider.TokenRevoker
	// Revalidator asks whether a session's user may still sign in.
	Revalidator = provider.Revalidator
	// LogoutProvider ends a user's session at the upstream.
	LogoutProvider = provider.LogoutProvider
	// BackchannelProvider accepts OpenID Connect back-channel logout.
	BackchannelProvider = provider.BackchannelProvider
	// SingleLogoutProvider ends sessions by signed messages that the browser carries, as in SAML.
	SingleLogoutProvider = provider.SingleLogoutProvider
)
