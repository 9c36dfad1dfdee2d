package principal

import (
	"net/netip"
	"net/url"
	"time"
)

// ProviderInfo is what a provider knows of itself without a network call.
type ProviderInfo struct {
	// Name is unique within a bridge: lower-case letters, digits, "-" and "_".
	// Sessions record it, to find the provider again for refresh and logout.
	Name string
	// Label is the name that people see. Default: Name.
	Label string
	// Icon is the URL or path of a picture for its button. Default: none.
	Icon string
	// Source is the [UserPrincipal.Source] of its principals; empty if it
	// stores no links.
	Source string
	// TenantSources are the sources of a provider that has one for each of several
	// tenants. Source is then only the template that they are made from.
	TenantSources []string
	// Disabled makes a bridge leave the provider out.
	Disabled bool
	// RedirectURL is the callback registered with the provider, where that is
	// not the bridge's own.
	RedirectURL string
	// AppRedirects are the only addresses at which a native app may be handed
	// a code or tokens. They match exactly.
	AppRedirects []string
	// Hosts are the hosts that tickets may be for.
	Hosts []string
	// HomeURL is where a user goes to get a new ticket.
	HomeURL string
	// NoProofTime says that its redirect logins never tell when the user proved
	// themselves, as with plain OAuth2. They are then not offered for a step-up.
	NoProofTime bool
	// NoBearers says that a provider which could verify bearer tokens is not set up to.
	NoBearers bool
	// BearerMay is what a bearer token may do beyond following a link. Default: nothing.
	BearerMay May
}

// Choice is one button on the login page.
type Choice struct {
	// Name is the {provider} in /auth/{provider}/redirect.
	Name  string
	Label string
}

// Endpoints are the app's own URLs for one provider.
type Endpoints struct {
	// RedirectURL is where the provider sends the user back: the callback, or
	// SAML's assertion consumer service.
	RedirectURL string
	// MetadataURL is where a SAML provider finds the app's metadata.
	MetadataURL string
	// LogoutURL is where the provider ends a session: SAML's single logout
	// service, or OpenID Connect's back-channel logout URI.
	LogoutURL string
}

// Caller is the browser or app that a call to an upstream is made for.
type Caller struct {
	Addr      netip.Addr
	UserAgent string
}

// Credentials are a password login.
type Credentials struct {
	Email         string
	Password      Secret
	TwoFactorCode Secret
	Remember      bool
	Caller        Caller
}

// AuthRequest begins a redirect login.
type AuthRequest struct {
	// Choice is the [Choice.Name] that was picked.
	Choice string
	// RedirectURL is where the provider sends the user back.
	RedirectURL string
	// MetadataURL is as in [Endpoints].
	MetadataURL string
	// State and Nonce are random, and are 43 characters of base64url in a browser's login.
	State string
	Nonce string
	// CodeChallenge is the S256 PKCE challenge.
	CodeChallenge string
	// Mobile asks for the provider's native-app client.
	Mobile bool
	// Revalidate says that the session will ask the provider again later. The
	// provider then asks for a refresh token, if that shows the user no further
	// page. For Mobile it always does.
	Revalidate bool
	// MaxAge, if positive, asks that the person has proved themselves that
	// recently, and for [Proof.Time] in the answer. ACR asks for one of these
	// classes. The caller checks the answer.
	MaxAge time.Duration
	ACR    []string
	// Params are extra authorization parameters, such as login_hint. They
	// cannot replace those that the protocol sets.
	Params url.Values
	Caller Caller
}

// Redirect is where a provider sends the browser.
type Redirect struct {
	URL string
	// Form, if set, is a URL-encoded form that the browser must POST to URL.
	Form string
	// State is what the callback will bring back: the request's, unless the
	// provider makes its own.
	State string
}

// Callback ends a redirect login.
type Callback struct {
	// Choice, RedirectURL, Nonce and Mobile are the [AuthRequest]'s.
	Choice      string
	RedirectURL string
	Nonce       string
	Mobile      bool
	// Verifier is the PKCE verifier behind the request's challenge.
	Verifier Secret

	// State, Code, Issuer and User are the callback's state, code, iss and
	// (from Apple) user parameters.
	State  string
	Code   Secret
	Issuer string
	User   string

	Caller Caller
}

// AssertionRequest is a signed response that a browser has posted.
type AssertionRequest struct {
	Endpoints Endpoints
	// Response is as it was posted: for SAML, the base64 of SAMLResponse.
	Response Secret
}

// Assertion is a response whose signature and conditions hold. The receiver
// still has to tie it to a login that this browser began, and to use it once.
type Assertion struct {
	Principal UserPrincipal
	// Nonce is that of the [AuthRequest] which the signed part answers, or ""
	// if it answers none.
	Nonce string
	// ID is refused a second time, until Expiry.
	ID     string
	Expiry time.Time
}

// RefreshRequest asks for new upstream tokens.
type RefreshRequest struct {
	Tokens Tokens
	// Source and Subject are whose tokens these are.
	Source  string
	Subject string
	Caller  Caller
}

// LogoutRequest ends a user's session at an upstream.
type LogoutRequest struct {
	// Tokens may be empty, or expired.
	Tokens Tokens
	// ReturnURL is where the provider should send the browser afterwards.
	ReturnURL string
	// Endpoints are set for a SAML provider.
	Endpoints Endpoints
	// Web is set for a browser's session, as against an app's token.
	Web    bool
	Caller Caller
}

// LogoutNotice is a provider's verified logout. With a SessionID it ends
// that session alone; without, all of the subject's.
type LogoutNotice struct {
	Source    string
	Subject   string
	SessionID string
	// ID is the message's, such as a token's jti. The receiver refuses it a second time, until Expiry.
	ID     string
	Expiry time.Time
}

// LogoutMessage is a SAML LogoutRequest or LogoutResponse that a browser has brought.
type LogoutMessage struct {
	Endpoints Endpoints
	// Query is that of a GET, exactly as it came, since its signature covers the encoding.
	Query string
	// Form is the body of a POST.
	Form url.Values
}

// SingleLogout is a [LogoutMessage] whose signature and conditions hold. That of
// a response is zero.
type SingleLogout struct {
	// Notices name the sessions to end. They have one ID and one Expiry.
	Notices []LogoutNotice
	// Answer tells the provider that they have ended. It is zero if the provider takes no answer.
	Answer Redirect
}
