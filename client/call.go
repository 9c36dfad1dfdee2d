package client

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// call is one request to the server.
type call struct {
	path string
	// body is sent as JSON. With neither it nor get, the call is an empty POST.
	body   any
	get    bool
	bearer principal.Secret
	caller principal.Caller
	// secrets are those in body, to be kept out of errors if the server echoes them.
	secrets []string
	// meaning reads the server's refusals of this call.
	meaning meaning
}

// do sends the call once, and decodes a good reply into out.
func (c *Client) do(ctx context.Context, call call, out any) error {
	reply, err := c.send(ctx, call)
	if err != nil {
		return err
	}
	return c.read(call, reply, out)
}

func (c *Client) send(ctx context.Context, call call) (upstream.Reply, error) {
	req := upstream.Request{Method: http.MethodPost, URL: c.cfg.URL + call.path, Bearer: call.bearer, JSON: call.body, Header: http.Header{}}
	if call.get {
		req.Method = http.MethodGet
	}
	// The server limits each address, and shows users the devices they signed in from.
	if addr := call.caller.Addr; addr.IsValid() {
		req.Header.Set("X-Forwarded-For", addr.Unmap().WithZone("").String())
	}
	if agent := headerText(call.caller.UserAgent); agent != "" {
		req.Header.Set("User-Agent", agent)
	}
	return upstream.Do(ctx, c.http, req)
}

func (c *Client) read(call call, reply upstream.Reply, out any) error {
	if err := c.refusal(call, reply); err != nil {
		return err
	}
	if json.Unmarshal(reply.Body, out) != nil {
		return unusable(call.path, "is not the JSON that was expected")
	}
	return nil
}

// unusable reports a reply that claims success and cannot be used.
func unusable(path, fault string) error {
	return principal.Errorf(principal.ErrUpstreamUnavailable, "the reply to %s %s; is AUTH_SERVER_URL the auth server?", path, fault)
}

// headerText makes a user's text fit to send in a header.
func headerText(s string) string {
	const limit = 512
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) {
			return -1
		}
		return r
	}, strings.ToValidUTF8(s[:min(len(s), limit)], ""))
}

// fault is the server's error object.
type fault struct {
	Code    string `json:"code"`
	Message string `json:"message"`
	Details struct {
		Field string `json:"field"`
	} `json:"details"`
}

// aboutRedirect reports a refused callback URL. The server's allow-list says so
// only in its message.
func (f fault) aboutRedirect() bool {
	return f.Details.Field == "redirect_url" || (f.Code == "VALIDATION_ERROR" && strings.HasPrefix(f.Message, "redirect_url "))
}

func (f fault) aboutOrganization() bool { return f.Details.Field == "organization_id" }

// codeTwoFactor stands for {"requires_2fa":true}, which has no error object.
const codeTwoFactor = "requires_2fa"

// meaning gives our code for a fault, or "" if it is the server's or the
// operator's. It goes by the fault and never by the status, since older
// deployments send faults with 200, and a proxy's 401 is no word on a token.
type meaning func(fault) principal.Code

// refusal returns the error that a reply stands for, or nil for a success.
func (c *Client) refusal(call call, reply upstream.Reply) error {
	f, found := readFault(reply.Body)
	if !found && reply.OK() {
		return nil
	}
	cause := upstream.Fault(reply.Status, f.Code, f.Message, append([]string{string(call.bearer)}, call.secrets...)...)
	err := &principal.Error{
		Code: principal.ErrUpstreamUnavailable,
		Err:  fmt.Errorf("%s: %w%s", call.path, cause, hint(call.path, f, reply.Status)),
	}
	switch {
	case reply.Status == http.StatusTooManyRequests || f.Code == "RATE_LIMITED":
		err.Code, err.RetryAfter = principal.ErrRateLimited, upstream.RetryAfter(reply.Header, c.cfg.Now())
	case found && call.meaning != nil:
		err.Code = cmp.Or(call.meaning(f), err.Code)
	}
	return err
}

func readFault(body []byte) (f fault, found bool) {
	var reply struct {
		Error       json.RawMessage `json:"error"`
		Description string          `json:"error_description"`
		TwoFactor   bool            `json:"requires_2fa"`
	}
	if json.Unmarshal(body, &reply) != nil {
		return f, false
	}
	switch {
	case reply.TwoFactor:
		f.Code = codeTwoFactor
	case json.Unmarshal(reply.Error, &f.Code) == nil: // RFC 6749 §5.2, from /oauth/token
		f.Message = reply.Description
	default:
		_ = json.Unmarshal(reply.Error, &f) // details of another shape still leave the code and message
	}
	return f, f.Code != "" || f.Message != ""
}

// hint names the setting that is the usual cause of a fault.
func hint(path string, f fault, status int) string {
	switch {
	case f.Code == "" && status == http.StatusNotFound:
		return "; the server has no such path, so AUTH_SERVER_URL probably lacks its prefix, such as /api/v1"
	case f.Code == "" && status/100 == 3:
		return "; redirects are not followed, so AUTH_SERVER_URL must be the final address"
	case f.Details.Field == "app_code", f.Code == "NOT_FOUND" && f.Message == "app not found", f.Message == "app is not active":
		return "; AUTH_APP_CODE must be the code of an app that is registered and active on the server, " +
			"which also finds no app while its database is down"
	case f.aboutOrganization():
		return "; LoginOptions.OrganizationID must be the organisation's UUID, and not its slug or name"
	case path == refreshPath && refreshMeaning(f) != "":
		return "; the server also refuses a good token while its database is read-only"
	case f.aboutRedirect():
		return "; the callback URL must be in the server's SSO_ALLOWED_REDIRECT_URLS, and among the app's allowed_redirect_urls"
	case status == http.StatusTooManyRequests:
		return "; unless this app is in the server's TRUSTED_PROXIES, all its users share one limit"
	}
	return ""
}

// accountMeaning reads the faults that are about the person, whatever the call.
func accountMeaning(f fault) principal.Code {
	switch f.Code {
	case "USER_SUSPENDED":
		return principal.ErrAccountLocked
	case "USER_DELETED", "USER_NOT_FOUND": // the server answers the second for a deleted user
		return principal.ErrDeactivated
	case "EMAIL_NOT_VERIFIED":
		return principal.ErrEmailUnverified
	case "LEGACY_MIGRATION_CONFLICT", "USER_ALREADY_EXISTS":
		return principal.ErrIdentityConflict
	case "FORBIDDEN", "INSUFFICIENT_PERMISSIONS", "NOT_ORGANIZATION_MEMBER",
		"ORGANIZATION_NOT_FOUND", "ORGANIZATION_SUSPENDED", "ORGANIZATION_DELETED":
		return principal.ErrForbidden
	}
	return ""
}

func loginMeaning(f fault) principal.Code {
	switch {
	case f.Code == codeTwoFactor:
		return principal.ErrTwoFactorRequired
	case f.Code == "INVALID_CREDENTIALS", f.Code == "INVALID_EMAIL", f.Code == "USER_NOT_FOUND",
		f.Details.Field == "email", f.Details.Field == "password":
		return principal.ErrInvalidCredentials
	case f.aboutOrganization():
		return principal.ErrInvalidRequest
	}
	return accountMeaning(f)
}

func beginMeaning(f fault) principal.Code {
	switch {
	case f.Code == "SSO_NOT_CONFIGURED", f.aboutOrganization():
		return principal.ErrInvalidRequest
	case f.aboutRedirect():
		return principal.ErrRedirectURINotAllowed
	}
	return accountMeaning(f)
}

func finishMeaning(f fault) principal.Code {
	switch f.Code {
	case "SSO_TOKEN_INVALID", "SSO_PROVIDER_ERROR", "SSO_NOT_CONFIGURED", "TOKEN_INVALID", "TOKEN_EXPIRED", "INVALID_INPUT":
		return principal.ErrTokenExchangeFailed
	}
	return accountMeaning(f)
}

func bearerMeaning(f fault) principal.Code {
	switch f.Code {
	case "TOKEN_EXPIRED", "SESSION_EXPIRED":
		return principal.ErrTokenExpired
	case "TOKEN_INVALID", "TOKEN_REVOKED", "UNAUTHORIZED":
		return principal.ErrTokenInvalid
	}
	return accountMeaning(f)
}

// refreshMeaning makes token_invalid, which ends a session, of every refusal
// of the token or its user, and of nothing else.
func refreshMeaning(f fault) principal.Code {
	if bearerMeaning(f) != "" {
		return principal.ErrTokenInvalid
	}
	return ""
}

func adminMeaning(f fault) principal.Code {
	switch f.Code {
	case "INVALID_INPUT", "VALIDATION_ERROR", "MISSING_REQUIRED_FIELD", "CONFLICT":
		return principal.ErrInvalidRequest
	}
	return bearerMeaning(f)
}

func serviceMeaning(f fault) principal.Code {
	switch f.Code {
	case "invalid_client":
		return principal.ErrInvalidCredentials
	case "invalid_scope", "unauthorized_client":
		return principal.ErrForbidden
	case "invalid_request":
		return principal.ErrInvalidRequest
	}
	return ""
}
