package client

import (
	"cmp"
	"context"
	"errors"
	"net/url"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// A login page waits for the provider list, so these favour a quick answer.
const (
	choicesLife    = 5 * time.Minute
	choicesRetry   = 15 * time.Second
	choicesTimeout = 1500 * time.Millisecond
)

const providersPath = "/auth/sso/providers"

// Choices returns the social providers that the server has on, sorted by name.
//
// The list is kept for five minutes, and one caller at a time fetches it, for
// 1.5 s at most. While the server cannot answer, the last list is returned, or
// the error if there never was one, and the server is asked every 15 s.
func (c *Client) Choices(ctx context.Context) ([]principal.Choice, error) {
	listed, err := c.choices.Get(ctx)
	if err != nil {
		return nil, err
	}
	return slices.Clone(*listed), nil
}

func (c *Client) newChoices() *cache.Refresher[[]principal.Choice] {
	rules := cache.Rules{
		Now: c.cfg.Now, Code: principal.ErrUpstreamUnavailable, Life: choicesLife, Pause: choicesRetry,
		OnStale: func(err error) {
			c.cfg.Logger.Warn("client: showing the auth server's last provider list", "error", err)
		},
	}
	return cache.NewRefresher(rules, func(ctx context.Context) (*[]principal.Choice, error) {
		ctx, cancel := context.WithTimeout(ctx, choicesTimeout)
		defer cancel()
		var listed providerList
		err := c.do(ctx, call{path: providersPath, get: true}, &listed)
		return new(listed.choices()), err
	})
}

type providerList []struct {
	Name    string `json:"name"`
	Type    string `json:"type"`
	Enabled bool   `json:"enabled"`
}

func (l providerList) choices() []principal.Choice {
	var choices []principal.Choice
	for _, p := range l {
		if p.Enabled && setting.ValidName(p.Type) {
			choices = append(choices, principal.Choice{Name: p.Type, Label: cmp.Or(p.Name, p.Type)})
		}
	}
	slices.SortStableFunc(choices, func(a, b principal.Choice) int { return cmp.Compare(a.Name, b.Name) })
	return slices.CompactFunc(choices, func(a, b principal.Choice) bool { return a.Name == b.Name })
}

// Begin starts a social login with the provider that req.Choice names. The
// server makes the state, so keep the pending login under the reply's and not
// the request's. Of req.Params, login_hint, prompt and ui_locales are passed
// on, where the server did not set them.
func (c *Client) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	if !setting.ValidName(req.Choice) || req.RedirectURL == "" || req.CodeChallenge == "" {
		return principal.Redirect{}, principal.Errorf(principal.ErrInvalidRequest,
			"a social login needs a provider's name, a redirect URL and a PKCE challenge")
	}
	const path = "/auth/sso/url"
	body := map[string]string{
		"provider":              req.Choice,
		"redirect_url":          req.RedirectURL,
		"app_code":              c.cfg.AppCode,
		"code_challenge":        req.CodeChallenge,
		"code_challenge_method": "S256",
	}
	if c.options.OrganizationID != "" {
		body["organization_id"] = c.options.OrganizationID
	}
	var reply struct {
		URL   string `json:"auth_url"`
		State string `json:"state"`
	}
	if err := c.do(ctx, call{path: path, body: body, caller: req.Caller, meaning: beginMeaning}, &reply); err != nil {
		return principal.Redirect{}, err
	}
	target, err := setting.ParseURL(reply.URL, c.cfg.InsecureAllowHTTP)
	if err != nil {
		return principal.Redirect{}, principal.Errorf(principal.ErrUpstreamUnavailable, "the server's auth_url %w", err)
	}
	if reply.State == "" {
		return principal.Redirect{}, unusable(path, "has no state")
	}
	addHints(target, req.Params)
	return principal.Redirect{URL: target.String(), State: reply.State}, nil
}

func addHints(target *url.URL, params url.Values) {
	query := target.Query()
	for _, name := range []string{"login_hint", "prompt", "ui_locales"} {
		if value := params.Get(name); value != "" && !query.Has(name) {
			query.Set(name, value)
			target.RawQuery = query.Encode()
		}
	}
}

// Finish ends a social login: it hands the provider's code to the server, and
// trades the server's own code and the PKCE verifier for tokens. The caller
// must already have matched cb.State to the browser that began the login.
// Someone who is not a member of the login's organisation is forbidden.
func (c *Client) Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	if cb.Code == "" || cb.State == "" || cb.Verifier == "" {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrInvalidRequest, "a callback needs a code, a state and a PKCE verifier")
	}
	authCode, err := c.callback(ctx, cb)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	var reply loginReply
	err = c.do(ctx, call{
		path:    "/auth/sso/exchange",
		body:    map[string]string{"auth_code": authCode, "code_verifier": string(cb.Verifier)},
		caller:  cb.Caller,
		secrets: []string{authCode, string(cb.Verifier)},
		meaning: finishMeaning,
	}, &reply)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	p, err := c.verifyLogin(reply, principal.ViaSSO)
	if err != nil {
		return principal.UserPrincipal{}, &principal.Error{Code: principal.ErrTokenExchangeFailed, Err: err}
	}
	if p.Tenant.ID != "" {
		if p.Tokens, err = c.proveMembership(ctx, p, cb.Caller); err != nil {
			return principal.UserPrincipal{}, err
		}
	}
	return p, nil
}

// proveMembership returns the tokens that replace p's. A social login's token
// names the organisation that was asked for, whether or not its user belongs
// to it; the server looks at that only on a refresh.
func (c *Client) proveMembership(ctx context.Context, p principal.UserPrincipal, caller principal.Caller) (principal.Tokens, error) {
	tokens, err := c.Refresh(ctx, principal.RefreshRequest{Tokens: p.Tokens, Caller: caller})
	if principal.CodeOf(err) == principal.ErrTokenInvalid {
		return tokens, principal.Errorf(principal.ErrForbidden, "the server did not confirm membership of organisation %q: %w",
			p.Tenant.ID, errors.Unwrap(err))
	}
	tokens.RefreshToken = cmp.Or(tokens.RefreshToken, p.Tokens.RefreshToken)
	return tokens, err
}

func (c *Client) callback(ctx context.Context, cb principal.Callback) (authCode string, err error) {
	body := map[string]string{"provider": cb.Choice, "code": string(cb.Code), "state": cb.State}
	if cb.User != "" {
		body["user"] = cb.User
	}
	var reply struct {
		AuthCode string `json:"auth_code"`
	}
	err = c.do(ctx, call{
		path:    "/auth/sso/callback",
		body:    body,
		caller:  cb.Caller,
		secrets: []string{string(cb.Code), cb.State},
		meaning: finishMeaning,
	}, &reply)
	if err == nil && reply.AuthCode == "" {
		// The server answers with tokens when the login was begun without PKCE,
		// which none of ours is.
		err = principal.Errorf(principal.ErrTokenExchangeFailed, "the reply to the callback has no auth_code")
	}
	return reply.AuthCode, err
}
