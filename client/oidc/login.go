package oidc

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// reserved reports whether an authorization parameter is the protocol's to
// set. A request object could replace any of the others.
func reserved(name string) bool {
	switch name {
	case "client_id", "client_secret", "redirect_uri", "response_type", "response_mode", "scope", "state", "nonce",
		"code_challenge", "code_challenge_method", "request", "request_uri":
		return true
	}
	return false
}

// Begin returns the authorization URL. req needs a State, a CodeChallenge, a
// RedirectURL unless the config has one, and for OpenID Connect a Nonce.
func (p *Provider) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	clientID, redirectURL, err := p.clientFor(req.Mobile, req.RedirectURL)
	if err != nil {
		return principal.Redirect{}, err
	}
	if req.State == "" || req.CodeChallenge == "" || (req.Nonce == "" && !p.cfg.plain()) {
		return principal.Redirect{}, principal.Errorf(principal.ErrInvalidRequest,
			"a login needs a state, a PKCE challenge and, for OpenID Connect, a nonce")
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return principal.Redirect{}, err
	}
	query := p.cfg.authQuery(m, req)
	query.Set("client_id", clientID)
	query.Set("redirect_uri", redirectURL)
	p.askForRefresh(ctx, m, req, query)
	if m.push {
		keepOwnQuery(m.Auth, query)
		if query, err = m.client(clientID).Push(ctx, m.PushedAuth, query); err != nil {
			return principal.Redirect{}, err
		}
	}
	address := withQuery(m.Auth, query)
	if m.quirks.apple { // it does not read + as a space
		address = strings.ReplaceAll(address, "+", "%20")
	}
	return principal.Redirect{URL: address, State: req.State}, nil
}

func (c *Config) authQuery(m *metadata, req principal.AuthRequest) url.Values {
	query := url.Values{"response_type": {"code"}, "state": {req.State}}
	for name, values := range req.Params {
		if !reserved(name) {
			query[name] = values
		}
	}
	maps.Copy(query, c.AuthParams)
	if prompt := c.prompt(m, req.Params.Get("prompt")); prompt != "" {
		query.Set("prompt", prompt)
	}
	if c.usesPKCE(req.Mobile) {
		query.Set("code_challenge", req.CodeChallenge)
		query.Set("code_challenge_method", "S256")
	}
	if len(c.Scopes) > 0 {
		query.Set("scope", strings.Join(c.Scopes, " "))
	}
	if !c.plain() {
		query.Set("nonce", req.Nonce)
		c.askForProof(query, req)
	}
	if c.FormPost && !req.Mobile {
		query.Set("response_mode", "form_post")
	}
	return query
}

func (c *Config) usesPKCE(mobile bool) bool { return mobile || !c.InsecureSkipPKCE }

// prompt joins a login's own prompt with the config's.
func (c *Config) prompt(m *metadata, own string) string {
	// Both at once ask for another account, in whichever way the provider has.
	// Every OpenID provider must know login, and some refuse select_account.
	if words := strings.Fields(own); len(words) == 2 && slices.Contains(words, "select_account") && slices.Contains(words, "login") {
		if own = "login"; c.plain() || m.quirks.picksAccounts {
			own = "select_account"
		}
	}
	if own == "login" && m.quirks.noLoginPrompt {
		own = "select_account"
	}
	// Consent is configured for a refresh token's sake, so it adds to the login's own.
	configured := c.AuthParams.Get("prompt")
	switch {
	case configured != "consent" || own == "none":
		return cmp.Or(configured, own)
	case m.quirks.onePrompt:
		return cmp.Or(own, configured)
	}
	return addPrompt(own, configured)
}

// addPrompt leaves "none" as it is, which must stand alone.
func addPrompt(prompt, word string) string {
	if prompt == "none" || slices.Contains(strings.Fields(prompt), word) {
		return prompt
	}
	return strings.TrimSpace(prompt + " " + word)
}

// askForProof adds a step-up's demands. Of two ages, the shorter holds.
func (c *Config) askForProof(query url.Values, req principal.AuthRequest) {
	if own, set := c.maxAge(); req.MaxAge > 0 && (!set || req.MaxAge < own) {
		query.Set("max_age", strconv.FormatInt(int64(req.MaxAge/time.Second), 10))
	}
	if req.MaxAge > 0 && c.quirks.ignoresMaxAge {
		query.Set("prompt", addPrompt(query.Get("prompt"), "login"))
	}
	if len(req.ACR) > 0 {
		query.Set("acr_values", strings.Join(req.ACR, " "))
	}
}

// clientFor returns the client and the return address for a browser or a native app.
func (p *Provider) clientFor(mobile bool, redirectURL string) (clientID, returnTo string, err error) {
	if mobile {
		for _, m := range p.cfg.mobileClients() {
			if slices.Contains(m.RedirectURIs, redirectURL) {
				return m.ID, redirectURL, nil
			}
		}
		return "", "", principal.Errorf(principal.ErrRedirectURINotAllowed,
			"%.200q is not in %s", redirectURL, p.cfg.named("MobileRedirectURIs", "MOBILE_REDIRECT_URIS"))
	}
	if returnTo = cmp.Or(redirectURL, p.cfg.RedirectURL); returnTo == "" {
		return "", "", principal.Errorf(principal.ErrInvalidRequest, "a login needs a RedirectURL")
	}
	return p.cfg.ClientID, returnTo, nil
}

// withQuery adds to an endpoint's query.
func withQuery(endpoint string, query url.Values) string {
	return keepOwnQuery(endpoint, query) + "?" + query.Encode()
}

// keepOwnQuery moves an endpoint's own parameters into query (RFC 6749 §3.1),
// and returns the rest of it.
func keepOwnQuery(endpoint string, query url.Values) string {
	base, own, _ := strings.Cut(endpoint, "?")
	kept, _ := url.ParseQuery(own) // the pairs that do parse are returned
	for name, values := range kept {
		if !reserved(name) || !query.Has(name) {
			query[name] = values
		}
	}
	return base
}

// Finish spends the callback's code, once, and returns who signed in if the
// config admits them. The caller has already matched the state. The tokens of a
// login that fails are revoked, as by [Provider.Revoke].
func (p *Provider) Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	m, tokens, err := p.exchange(ctx, cb)
	if err != nil {
		return principal.UserPrincipal{}, recode(err, principal.ErrTokenExchangeFailed)
	}
	user, err := p.identify(ctx, m, tokens, cb)
	if err == nil {
		err = p.admit(ctx, user)
	} else {
		err = recode(err, principal.ErrTokenExchangeFailed)
	}
	if err != nil {
		p.discard(ctx, tokens)
		return principal.UserPrincipal{}, err
	}
	return user, nil
}

func (p *Provider) exchange(ctx context.Context, cb principal.Callback) (m *metadata, tokens principal.Tokens, err error) {
	clientID, redirectURL, err := p.clientFor(cb.Mobile, cb.RedirectURL)
	if err != nil {
		return nil, tokens, err
	}
	if cb.Code == "" || cb.Verifier == "" || (cb.Nonce == "" && !p.cfg.plain()) {
		return nil, tokens, principal.Errorf(principal.ErrInvalidRequest,
			"a callback needs a code, a PKCE verifier and, for OpenID Connect, a nonce")
	}
	if m, err = p.metadata(ctx); err != nil {
		return nil, tokens, err
	}
	if err := p.cfg.checkCallbackIssuer(m, cb); err != nil {
		return nil, tokens, err
	}
	form := url.Values{"grant_type": {"authorization_code"}, "code": {string(cb.Code)}, "redirect_uri": {redirectURL}}
	if p.cfg.usesPKCE(cb.Mobile) {
		form.Set("code_verifier", string(cb.Verifier))
	}
	tokens, err = p.grant(ctx, m, clientID, form, wire.CodeRefused)
	return m, tokens, err
}

func (p *Provider) identify(
	ctx context.Context, m *metadata, tokens principal.Tokens, cb principal.Callback,
) (user principal.UserPrincipal, err error) {
	id := claims.Token{Source: p.cfg.Source}
	if !p.cfg.plain() {
		if tokens.IDToken == "" {
			return user, invalid("the token reply has no id_token")
		}
		if id, err = p.verifyLogin(ctx, m, string(tokens.IDToken), cb.Nonce, p.cfg.InsecureSkipNonce, tokens.ClientID); err != nil {
			return user, err
		}
	}
	profile := &claims.Profile{ID: id.Set}
	if err := p.gather(ctx, m, profile, tokens, id.Text("sub"), p.usesUserInfo(m)); err != nil {
		if reply, ok := errors.AsType[*principal.UpstreamError](err); ok && !p.cfg.plain() && principal.CodeOf(err) == principal.ErrTokenInvalid {
			err = invalid("userinfo refused the login's own access token: %w%w", reply,
				setting.Advice("; if that is for another API, as at ADFS and Entra, use the provider's preset or set "+
					p.cfg.named("SkipUserInfo", "SKIP_USERINFO")))
		}
		return user, err
	}
	if user, err = p.describeLogin(ctx, id.Source, profile); err == nil && m.Emails != "" {
		err = p.addPrimaryEmail(ctx, m, tokens.AccessToken, &user)
	}
	if m.quirks.apple && user.Name == "" {
		addAppleName(&user, cb.User)
	}
	user.Tokens, user.Via = tokens, principal.ViaSSO
	if cb.Mobile {
		user.Via = principal.ViaSSOMobile
	}
	return user, err
}

// addAppleName reads the user parameter, which comes with a first login only.
// Nothing signs it, so its email is never used.
func addAppleName(user *principal.UserPrincipal, posted string) {
	name := claims.AsObject(claims.AsObject(claims.Value(posted))["name"])
	user.FirstName, user.LastName = name.Text("firstName"), name.Text("lastName")
	user.Name = strings.TrimSpace(user.FirstName + " " + user.LastName)
}

// checkCallbackIssuer is the defence against one provider's code being sent
// to another (RFC 9207).
func (c *Config) checkCallbackIssuer(m *metadata, cb principal.Callback) error {
	var ours bool
	switch {
	case cb.Issuer == "":
		// A native app need not pass it on.
		if m.sendsCallbackIssuer && !cb.Mobile {
			return invalid("the callback has no iss, though the provider says that it sends one")
		}
		return nil
	case c.plain():
		// There is no issuer to compare with, but it must be where the user was sent.
		got, err := url.Parse(cb.Issuer)
		ours = err == nil && strings.HasPrefix(m.Auth, got.Scheme+"://"+got.Host+"/")
	default:
		ours = cb.Issuer == m.issuer ||
			slices.ContainsFunc(c.Tenants, func(tenant string) bool { return cb.Issuer == c.fillTenant(m.issuer, tenant) })
	}
	if !ours {
		return invalid("the callback's iss %.200q is another provider's", cb.Issuer)
	}
	return nil
}

// VerifyIDToken checks an ID token that came some other way than a redirect
// login, as from a native app's sign-in SDK, and returns who it is for if the
// config admits them. The token may be for ClientID or a mobile client.
//
// Its nonce claim must equal nonce, so "" accepts only a token that has none.
// Such a token can be replayed until it expires: give the app a nonce from the
// server, and accept each once.
//
// It fails with token_invalid, token_expired, forbidden or upstream_unavailable.
// Userinfo is not called, so roles and groups that it might have added are unknown.
func (p *Provider) VerifyIDToken(ctx context.Context, token, nonce string) (principal.UserPrincipal, error) {
	if p.cfg.plain() {
		return principal.UserPrincipal{}, invalid("%s is plain OAuth2, and has no ID tokens", p.cfg.Name)
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	id, err := p.verifyLogin(ctx, m, token, nonce, false, p.clientIDs...)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	user, err := p.describeLogin(ctx, id.Source, &claims.Profile{ID: id.Set, Partial: p.usesUserInfo(m)})
	if err == nil {
		user.Via = principal.ViaSSOMobile
		err = p.admit(ctx, user)
	}
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	return user, nil
}
