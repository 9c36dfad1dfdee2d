package principal

import "net/http"

// Code names a kind of failure. Codes are stable, and appear as they are in
// JSON replies and in the sso_error parameter. A Code is itself an error, so
// errors.Is(err, principal.ErrDeactivated) works.
type Code string

// The codes of every route.
const (
	ErrInvalidRequest        Code = "invalid_request"
	ErrRedirectURINotAllowed Code = "redirect_uri_not_allowed"
	ErrStateMismatch         Code = "sso_state_mismatch"
	ErrAccessDenied          Code = "sso_access_denied"
	ErrPayloadInvalid        Code = "payload_invalid"
	ErrUnauthenticated       Code = "unauthenticated"
	ErrInvalidCredentials    Code = "invalid_credentials" //nolint:gosec // a code, not a credential
	ErrTwoFactorRequired     Code = "two_factor_required"
	ErrTokenInvalid          Code = "token_invalid"
	ErrTokenExpired          Code = "token_expired"
	ErrTokenExchangeFailed   Code = "sso_token_exchange_failed" //nolint:gosec // likewise
	ErrForbidden             Code = "forbidden"
	ErrAccountLocked         Code = "account_locked"
	ErrDeactivated           Code = "deactivated"
	ErrUserInactive          Code = "sso_local_user_inactive"
	ErrEmailUnverified       Code = "email_unverified"
	ErrNotFound              Code = "not_found"
	ErrIdentityConflict      Code = "identity_conflict"
	ErrRequestTooLarge       Code = "request_too_large"
	ErrNoLocalAccount        Code = "no_local_account"
	ErrRateLimited           Code = "rate_limited"
	ErrResolverFailed        Code = "resolver_failed"
	ErrUpstreamUnavailable   Code = "upstream_unavailable"
	ErrStoreUnavailable      Code = "store_unavailable"
)

// The codes of the account page, of step-up, and of customers' connections.
const (
	ErrLastWayIn                Code = "last_way_in"
	ErrReauthenticationRequired Code = "reauthentication_required"
	ErrSSONotConfigured         Code = "sso_not_configured"
	ErrSSORequired              Code = "sso_required"
)

// The codes that only tickets have.
const (
	ErrTicketMissing            Code = "ticket_missing"
	ErrTicketInvalid            Code = "ticket_invalid"
	ErrTicketExpired            Code = "ticket_expired"
	ErrTicketVersionUnsupported Code = "ticket_version_unsupported"
	ErrAudienceMismatch         Code = "audience_mismatch"
	ErrTenantMismatch           Code = "tenant_mismatch"
	ErrTicketReplayed           Code = "ticket_replayed"
	ErrUserNotFound             Code = "user_not_found"
)

// Error returns the code's text.
func (c Code) Error() string { return string(c) }

func (c Code) code() Code { return c }

// Status returns the HTTP status that goes with the code, or 500 for a code
// that this package does not define.
func (c Code) Status() int {
	status, _ := c.describe()
	return status
}

// Message returns a plain English line for the person signing in.
func (c Code) Message() string {
	_, message := c.describe()
	return message
}

func (c Code) describe() (status int, message string) {
	switch c {
	case ErrInvalidRequest:
		return http.StatusBadRequest, "That request could not be understood."
	case ErrRedirectURINotAllowed:
		return http.StatusBadRequest, "That app's return address is not allowed."
	case ErrStateMismatch:
		return http.StatusBadRequest, "That sign-in expired or was started in another browser. Please try again."
	case ErrAccessDenied:
		return http.StatusBadRequest, "Your sign-in provider did not let you in. Try again, or ask its administrator for access to this app."
	case ErrPayloadInvalid:
		return http.StatusBadRequest, "That sign-in link is not valid or was already used. Please try again."
	case ErrUnauthenticated:
		return http.StatusUnauthorized, "Please sign in to continue."
	case ErrInvalidCredentials:
		return http.StatusUnauthorized, "That email and password do not match."
	case ErrTwoFactorRequired:
		return http.StatusUnauthorized, "Enter the code from your authenticator app."
	case ErrTokenInvalid:
		return http.StatusUnauthorized, "Your sign-in is not valid. Please sign in again."
	case ErrTokenExpired:
		return http.StatusUnauthorized, "Your sign-in has expired. Please sign in again."
	case ErrTokenExchangeFailed:
		return http.StatusUnauthorized, "We could not confirm your sign-in with the provider. Please try again."
	case ErrForbidden:
		return http.StatusForbidden, "You do not have access to this."
	case ErrAccountLocked:
		return http.StatusForbidden, "This account is locked for now. Please try again later."
	case ErrDeactivated:
		return http.StatusForbidden, "This account has been deactivated. Please contact your administrator."
	case ErrUserInactive:
		return http.StatusForbidden, "This account is not active. Please contact your administrator."
	case ErrEmailUnverified:
		return http.StatusForbidden, "Please verify your email address with your provider, then sign in again."
	case ErrNotFound:
		return http.StatusNotFound, "There is nothing here."
	case ErrIdentityConflict:
		return http.StatusConflict, "Your details conflict with another account here. Please contact your administrator."
	case ErrRequestTooLarge:
		return http.StatusRequestEntityTooLarge, "That request is too large."
	case ErrNoLocalAccount:
		return http.StatusUnprocessableEntity, "You do not have an account here."
	case ErrRateLimited:
		return http.StatusTooManyRequests, "Too many attempts. Please wait a little and try again."
	case ErrUpstreamUnavailable:
		return http.StatusBadGateway, "The sign-in service is not answering. Please try again in a moment."
	case ErrStoreUnavailable:
		return http.StatusServiceUnavailable, "We cannot check sign-ins right now. Please try again in a moment."
	case ErrLastWayIn:
		return http.StatusConflict, "That is your only way to sign in. Connect another first."
	case ErrReauthenticationRequired:
		return http.StatusUnauthorized, "Please confirm that it is you by signing in again."
	case ErrSSONotConfigured:
		return http.StatusNotFound, "Single sign-on is not set up for that email address."
	case ErrSSORequired:
		return http.StatusForbidden, "Your organisation requires you to use its single sign-on."
	case ErrTicketMissing:
		return http.StatusBadRequest, "That link has no sign-in ticket."
	case ErrTicketInvalid:
		return http.StatusBadRequest, "That sign-in link is not valid."
	case ErrTicketExpired:
		return http.StatusBadRequest, "That sign-in link has expired."
	case ErrTicketVersionUnsupported:
		return http.StatusBadRequest, "This app does not support that kind of sign-in link."
	case ErrAudienceMismatch:
		return http.StatusBadRequest, "That sign-in link is for another app."
	case ErrTenantMismatch:
		return http.StatusBadRequest, "That sign-in link is for another site."
	case ErrTicketReplayed:
		return http.StatusBadRequest, "That sign-in link was already used."
	case ErrUserNotFound:
		return http.StatusBadRequest, "No account here matches your phone or email."
	default:
		return http.StatusInternalServerError, "Something went wrong on our side. Please try again."
	}
}
