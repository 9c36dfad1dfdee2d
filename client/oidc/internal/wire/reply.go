package wire

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// replyFields reads a JSON object or a form, whichever the body is: providers
// do not always label theirs rightly.
func replyFields(reply upstream.Reply) claims.Set {
	body := bytes.TrimSpace(reply.Body)
	if fields := claims.Parse(body); fields.Object != nil {
		return fields
	}
	form, err := url.ParseQuery(string(body))
	if err != nil || (!form.Has("access_token") && !form.Has("error")) {
		return claims.Set{}
	}
	fields := claims.Object{}
	for name := range form {
		fields[name], _ = json.Marshal(form.Get(name)) // it is text
	}
	return claims.Set{Object: fields}
}

// errorCode is a reply's error. Facebook's is an object, with a number for a code.
func errorCode(fields claims.Set) string { return claims.TextOrField(fields.Object["error"], "code") }

// replyError reads a failure's body, leaving out the secrets that were sent.
func replyError(reply upstream.Reply, sent ...string) *principal.UpstreamError {
	body := replyFields(reply)
	message := cmp.Or(body.Text("error_description"), body.Text("message"), claims.AsObject(body.Object["error"]).Text("message"))
	return upstream.Fault(reply.Status, errorCode(body), message, sent...)
}

// Outage reports whether a reply is about the provider's state, not our request.
func Outage(e *principal.UpstreamError) bool {
	return e.Status >= http.StatusInternalServerError || e.Status == http.StatusTooManyRequests || e.Status == http.StatusRequestTimeout ||
		e.Code == "temporarily_unavailable" || e.Code == "server_error" ||
		(e.Status == http.StatusForbidden && strings.Contains(strings.ToLower(e.Message), "rate limit")) || // GitHub
		slices.Contains([]string{"ratelimited", "service_unavailable", "internal_error", "fatal_error"}, e.Code) // Slack, with 200
}

// CodeRefused is the [Refusal] of an authorization code.
func CodeRefused(e *principal.UpstreamError) bool {
	return !Outage(e) && (e.Code != "" || e.Status == http.StatusBadRequest || e.Status == http.StatusUnauthorized)
}

// clientRefused reports whether a reply refuses the client's own credentials.
func clientRefused(e *principal.UpstreamError) bool {
	switch e.Code {
	case "invalid_client",
		"unauthorized_client", "incorrect_client_credentials", "bad_client_secret", "invalid_client_id": // Keycloak, GitHub, Slack
		return true
	case "access_denied": // Auth0
		return e.Status == http.StatusUnauthorized && e.Message == "Unauthorized"
	}
	return e.Code == "" && e.Status == http.StatusUnauthorized
}

// RefreshRefused tells a dead refresh token from a fault such as a wrong
// client secret, which must not sign everyone out. vague is for a provider that
// answers any dead one with 400 invalid_request.
func RefreshRefused(e *principal.UpstreamError, vague bool) bool {
	if Outage(e) {
		return false
	}
	switch e.Code {
	case "access_denied":
		return !clientRefused(e)
	case "invalid_grant", "invalid_token", "interaction_required", "login_required", "consent_required":
		return true
	case "bad_refresh_token", "invalid_refresh_token", "mfa_required": // GitHub, Slack, Auth0
		return true
	case "invalid_request":
		if e.Status == http.StatusUnauthorized { // Laravel Passport, on older versions of league/oauth2-server
			return true
		}
		said := strings.ToLower(e.Message) // by Dex, with or without its preset
		return e.Status == http.StatusBadRequest &&
			(vague || Replaced(e) || strings.Contains(said, "refresh token is invalid") || strings.Contains(said, "refresh token expired"))
	}
	return false
}

// Replaced reports whether a refusal is in Dex's words for a token that it no longer has.
func Replaced(e *principal.UpstreamError) bool {
	return strings.Contains(e.Message, "is invalid or has already been claimed by another client")
}

// GrantBarred reports whether a reply says that the client may not refresh at all.
func GrantBarred(e *principal.UpstreamError) bool {
	return e.Code == "unauthorized_client" || e.Code == "unsupported_grant_type"
}

// Lapsed reports whether a reply gives a token's age as the only reason to refuse it.
func Lapsed(e *principal.UpstreamError) bool {
	said := strings.ToLower(e.Code + " " + e.Message)
	return strings.Contains(said, "expired") && !strings.Contains(said, "revoked") && !strings.Contains(said, " or ")
}

// tokenRefused reports whether a call made with a user's access token failed
// because of that token.
func tokenRefused(reply upstream.Reply, e *principal.UpstreamError) bool {
	challenge := strings.ToLower(reply.Header.Get("WWW-Authenticate"))
	switch {
	case Outage(e), e.Code == "insufficient_scope", strings.Contains(challenge, "insufficient_scope"):
		return false
	case strings.HasPrefix(reply.Header.Get("Content-Type"), "text/html") && e.Code == "" && e.Message == "" &&
		len(reply.Body) > 0 && !strings.HasPrefix(challenge, "bearer"): // a firewall's or a proxy's page
		return false
	case e.Status == http.StatusForbidden: // which is also how GitHub says that its rate limit is reached
		return reply.Header.Get("X-Ratelimit-Remaining") != "0" && reply.Header.Get("Retry-After") == ""
	case e.Status == http.StatusBadRequest: // 190 is Facebook's
		return e.Code == "invalid_token" || e.Code == "190"
	case reply.OK(): // Slack
		return slices.Contains([]string{"invalid_auth", "token_revoked", "token_expired", "account_inactive"}, e.Code)
	}
	return e.Status == http.StatusUnauthorized
}
