package oauthserver

import (
	"errors"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is how the server answers programs: with OAuth's own errors, and to any origin.

// The error codes of RFCs 6749, 7591, 8628 and 8707.
const (
	invalidRequest          = "invalid_request"
	invalidClient           = "invalid_client"
	invalidGrant            = "invalid_grant"
	invalidScope            = "invalid_scope"
	invalidTarget           = "invalid_target"
	invalidRedirectURI      = "invalid_redirect_uri"
	invalidClientMetadata   = "invalid_client_metadata"
	unauthorizedClient      = "unauthorized_client"
	unsupportedGrantType    = "unsupported_grant_type"
	unsupportedResponseType = "unsupported_response_type"
	accessDenied            = "access_denied"
	authorizationPending    = "authorization_pending"
	slowDown                = "slow_down"
	expiredToken            = "expired_token"
	serverError             = "server_error"
	temporarilyUnavailable  = "temporarily_unavailable"
)

// oauthError is an error as a client is told it. Its description is for the client's developer.
type oauthError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (e *oauthError) Error() string { return e.Code + ": " + e.Description }

// refuse returns an OAuth error that is also logged and counted as a refusal.
func refuse(code, description string) error {
	return &principal.Error{Code: principal.ErrInvalidRequest, Message: description, Err: &oauthError{code, description}}
}

// asOAuth returns any error as a client is told it, with its status.
func asOAuth(err error) (*oauthError, int) {
	if e, ok := errors.AsType[*oauthError](err); ok {
		return e, http.StatusBadRequest
	}
	e := web.AsError(err)
	status, code := e.Code.Status(), invalidRequest
	switch {
	case status == http.StatusInternalServerError:
		code = serverError
	case status > http.StatusInternalServerError || status == http.StatusTooManyRequests:
		code = temporarilyUnavailable
	}
	return &oauthError{code, e.Message}, status
}

// endpoint returns the handler of a route that answers a client in JSON.
func endpoint[T any](s *Server, success int, serve func(http.ResponseWriter, *http.Request) (T, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		body, err := serve(w, r)
		if err == nil {
			web.WriteJSON(w, success, body)
			return
		}
		e, status := asOAuth(err)
		if e.Code != authorizationPending && e.Code != slowDown {
			_ = s.site.Report(w, r, err)
		}
		if e.Code == invalidClient && r.Header.Get("Authorization") != "" { // RFC 6749, section 5.2
			w.Header().Set("WWW-Authenticate", `Basic realm="`+s.site.Name+`"`)
			status = http.StatusUnauthorized
		}
		web.WriteJSON(w, status, e)
	}
}

// handleOpen adds a route that a script on any origin may call. Such a route reads no cookie.
func (s *Server) handleOpen(method, path string, handler http.HandlerFunc) {
	s.site.Handle(method, path, web.AnyOrigin, func(w http.ResponseWriter, r *http.Request) {
		allowAnyOrigin(w, r, method)
		handler(w, r)
	})
	s.site.Handle(http.MethodOptions, path, web.AnyOrigin, func(w http.ResponseWriter, r *http.Request) {
		if !allowAnyOrigin(w, r, method) {
			w.Header().Set("Allow", method)
			w.WriteHeader(http.StatusNoContent)
		}
	})
}

// allowAnyOrigin lets a client that runs in a browser read the reply, and reports whether the request was
// a preflight, which it has answered. Browsers send no cookie under "*", so only what the client itself holds counts.
func allowAnyOrigin(w http.ResponseWriter, r *http.Request, methods string) (answered bool) {
	if len(r.Header["Origin"]) == 0 {
		return false
	}
	h := w.Header()
	if h.Get("Access-Control-Allow-Origin") == "" { // else the bridge's CORS has allowed this origin more
		h.Set("Access-Control-Allow-Origin", "*")
		h.Set("Access-Control-Expose-Headers", "WWW-Authenticate, *")
	}
	if r.Method != http.MethodOptions || r.Header.Get("Access-Control-Request-Method") == "" {
		return false
	}
	h.Set("Access-Control-Allow-Methods", methods)
	h.Set("Access-Control-Allow-Headers", strings.Join(r.Header.Values("Access-Control-Request-Headers"), ", "))
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}
