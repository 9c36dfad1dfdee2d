package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/principal"
)

// LoginOptions are the optional fields of a login.
type LoginOptions struct {
	// OrganizationID is the UUID of the organisation to sign in to. Default: none.
	OrganizationID string
	// RoleCode is the role given by a password login that grants the user this
	// app. Default: the app's.
	RoleCode string
	// LinkedAppCodes are the other apps that such a login grants. Nil means
	// the app's default, and empty means none.
	LinkedAppCodes []string
}

// WithLoginOptions returns a client whose logins carry opts. It is cheap
// enough to call for a single login, and leaves c as it was.
func (c *Client) WithLoginOptions(opts LoginOptions) *Client {
	derived := *c
	derived.options = opts
	derived.options.LinkedAppCodes = slices.Clone(opts.LinkedAppCodes)
	return &derived
}

// CheckPassword logs a user in. A missing or wrong second factor is
// two_factor_required: call again with the same password and the code. A
// lockout is account_locked, and a user who was not granted this app is forbidden.
func (c *Client) CheckPassword(ctx context.Context, creds principal.Credentials) (principal.UserPrincipal, error) {
	if creds.Email == "" || creds.Password == "" {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrInvalidCredentials, "the email or password is empty")
	}
	var reply loginReply
	err := c.do(ctx, call{
		path: "/auth/login",
		body: struct {
			Email          string   `json:"email"`
			Password       string   `json:"password"`
			AppCode        string   `json:"app_code"`
			Remember       bool     `json:"remember_me,omitzero"`
			TwoFactorCode  string   `json:"two_factor_code,omitzero"`
			OrganizationID string   `json:"organization_id,omitzero"`
			RoleCode       string   `json:"role_code,omitzero"`
			LinkedAppCodes []string `json:"linked_app_codes,omitzero"`
		}{
			creds.Email, string(creds.Password), c.cfg.AppCode, creds.Remember, string(creds.TwoFactorCode),
			c.options.OrganizationID, c.options.RoleCode, c.options.LinkedAppCodes,
		},
		caller:  creds.Caller,
		secrets: []string{string(creds.Password), string(creds.TwoFactorCode)},
		meaning: loginMeaning,
	}, &reply)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	p, err := c.verifyLogin(reply, principal.ViaPassword)
	if err != nil {
		return principal.UserPrincipal{}, &principal.Error{Code: principal.ErrUpstreamUnavailable, Err: err}
	}
	return p, nil
}

// loginReply ends a password or social login.
type loginReply struct {
	User   User       `json:"user"`
	Tokens tokenReply `json:"tokens"`
}

// verifyLogin verifies the token in a login's reply, and adds what only the reply
// tells: whether the email is verified. Its errors have no code.
func (c *Client) verifyLogin(reply loginReply, via principal.Via) (principal.UserPrincipal, error) {
	p, err := c.user(reply.Tokens.AccessToken, false)
	switch {
	case reply.Tokens.AccessToken == "":
		return p, errors.New("the login's reply has no access token")
	case errors.Is(err, jwt.ErrSignatureInvalid):
		return p, fmt.Errorf("JWT_ACCESS_SECRET is not the secret that the server signs with: %w", err)
	case err != nil:
		return p, fmt.Errorf("the login's token is refused (check JWT_ISSUER, JWT_AUDIENCE and the clock): %w", err)
	case reply.User.ID != p.Subject:
		return p, errors.New("the login's reply and its token name different users")
	}
	p.Via = via
	p.May = principal.MayLink | principal.MayAdopt | principal.MayProvision
	if c.cfg.SyncRoles {
		p.May |= principal.MaySyncRoles
	}
	p.Email, p.EmailVerified = reply.User.Email, c.verified(reply.User)
	p.EmailOptional = p.Email == "" // a social account may have none
	p.Tokens.RefreshToken = principal.Secret(reply.Tokens.RefreshToken)
	return p, nil
}

func (c *Client) verified(u User) bool {
	return u.Email != "" && (u.EmailVerified || c.cfg.TrustEmail)
}

const refreshPath = "/auth/refresh"

type tokenReply struct {
	AccessToken  string      `json:"access_token"`
	RefreshToken string      `json:"refresh_token"`
	ExpiresIn    json.Number `json:"expires_in"`
}

// Refresh trades a refresh token for a new pair. The old token is then spent:
// if it comes again, the server revokes the new one too. Only a refusal by the
// server is token_invalid; an outage is upstream_unavailable.
func (c *Client) Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	token := string(req.Tokens.RefreshToken)
	if token == "" {
		return principal.Tokens{}, principal.Errorf(principal.ErrTokenInvalid, "there is no refresh token")
	}
	var reply tokenReply
	err := c.do(ctx, call{
		path:    refreshPath,
		body:    map[string]string{"refresh_token": token},
		caller:  req.Caller,
		secrets: []string{token},
		meaning: refreshMeaning,
	}, &reply)
	if err != nil {
		return principal.Tokens{}, err
	}
	if reply.AccessToken == "" {
		return principal.Tokens{}, unusable(refreshPath, "has no access token")
	}
	// The new token is not verified. No identity is taken from it, and refusing
	// one signed with a secret that has yet to reach us would lose the session.
	tokens := principal.Tokens{
		AccessToken:  principal.Secret(reply.AccessToken),
		RefreshToken: principal.Secret(reply.RefreshToken),
	}
	if life, err := time.ParseDuration(reply.ExpiresIn.String() + "s"); err == nil {
		tokens.Expiry = c.cfg.Now().Add(life)
	}
	return tokens, nil
}

// Revalidate asks whether a session's user may still sign in, by a refresh. The result has only Tokens.
//
// The server names a revoked or expired token, and a user who is barred. Its TOKEN_INVALID is also
// its answer while its database is down or read-only, so here that is upstream_unavailable.
func (c *Client) Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	if req.Tokens.RefreshToken == "" {
		return principal.UserPrincipal{}, errors.ErrUnsupported
	}
	tokens, err := c.Refresh(ctx, req)
	if reply, ok := errors.AsType[*principal.UpstreamError](err); ok && reply.Code == "TOKEN_INVALID" {
		err = &principal.Error{Code: principal.ErrUpstreamUnavailable, Err: errors.Unwrap(err)}
	}
	return principal.UserPrincipal{Tokens: tokens}, err
}

// Logout revokes the refresh token. The server wants a live access token for
// that, so an expired one is refreshed first. A session that has already ended
// is no error. The browser has nowhere to go, so the URL is always empty.
func (c *Client) Logout(ctx context.Context, req principal.LogoutRequest) (browserURL string, err error) {
	if req.Tokens.RefreshToken == "" {
		return "", nil
	}
	err = c.withLiveToken(ctx, req, func(t principal.Tokens) call {
		token := string(t.RefreshToken)
		return call{path: "/auth/logout", body: map[string]string{"refresh_token": token}, secrets: []string{token}}
	})
	if errors.Is(err, errSessionOver) {
		return "", nil
	}
	return "", err
}

// Revoke withdraws the tokens of a login that the app has refused.
func (c *Client) Revoke(ctx context.Context, tokens principal.Tokens) error {
	_, err := c.Logout(ctx, principal.LogoutRequest{Tokens: tokens})
	return err
}

// LogoutAll ends the user's sessions on the server, in every app and on every
// device. Like [Client.Logout], it refreshes an expired access token first.
func (c *Client) LogoutAll(ctx context.Context, req principal.LogoutRequest) error {
	return c.withLiveToken(ctx, req, func(principal.Tokens) call { return call{path: "/auth/logout/all"} })
}

var errSessionOver = errors.New("the session has ended on the server")

// withLiveToken makes a logout call. It refreshes at most once: when the
// access token is known to have expired, or when the server refuses it.
func (c *Client) withLiveToken(ctx context.Context, req principal.LogoutRequest, build func(principal.Tokens) call) error {
	attempt := func(t principal.Tokens) error {
		call := build(t)
		call.bearer, call.caller, call.meaning = t.AccessToken, req.Caller, bearerMeaning
		return c.do(ctx, call, &struct{}{})
	}
	if t := req.Tokens; t.AccessToken != "" && (t.Expiry.IsZero() || c.cfg.Now().Before(t.Expiry)) {
		err := attempt(t)
		if !errors.Is(err, principal.ErrTokenExpired) && !errors.Is(err, principal.ErrTokenInvalid) {
			return err
		}
	}
	fresh, err := c.Refresh(ctx, principal.RefreshRequest{Tokens: req.Tokens, Caller: req.Caller})
	if errors.Is(err, principal.ErrTokenInvalid) {
		return principal.Errorf(principal.ErrTokenInvalid, "%w: %w", errSessionOver, err)
	}
	if err != nil {
		return err
	}
	if fresh.RefreshToken == "" {
		fresh.RefreshToken = req.Tokens.RefreshToken
	}
	return attempt(fresh)
}

// Me asks the server who holds an access token. Unlike [Client.VerifyUser] it
// notices a logout from everywhere, but not that a token is another app's: so
// the principal is a profile to read, and allows nothing. Its Claims are the
// server's whole reply.
func (c *Client) Me(ctx context.Context, accessToken principal.Secret, caller principal.Caller) (principal.UserPrincipal, error) {
	const path = "/auth/me"
	var whole principal.Claims
	if err := c.do(ctx, call{path: path, get: true, bearer: accessToken, caller: caller, meaning: bearerMeaning}, &whole); err != nil {
		return principal.UserPrincipal{}, err
	}
	var reply struct {
		person
		UserID string `json:"user_id"`
	}
	if whole.Decode(&reply) != nil || reply.UserID == "" {
		return principal.UserPrincipal{}, unusable(path, "names no user")
	}
	p := c.describe(reply.UserID, &reply.person)
	p.May, p.Claims = 0, whole
	return p, nil
}
