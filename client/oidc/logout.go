package oidc

import (
	"context"
	"errors"
	"net/url"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	// logoutTokenLife is how long a logout token with no exp is good for.
	logoutTokenLife = 5 * time.Minute
	// maxHintBytes keeps the end-session URL within the 8 KiB that servers
	// commonly allow. Without the hint, most providers ask the user to confirm.
	maxHintBytes = 6 << 10
)

// Logout revokes the tokens where the provider offers it, and returns its
// end-session URL, or "". The URL is returned even when revocation fails, or
// ctx ends first. Okta needs the ID token however long it is, so its URL may be
// too long for a GET. The bridge then has the browser post the query as a form.
func (p *Provider) Logout(ctx context.Context, req principal.LogoutRequest) (browserURL string, err error) {
	if p.cfg.SkipEndSession && !p.cfg.revokes() {
		return "", nil
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return "", err
	}
	return p.endSession(m, req), p.revokeBoth(ctx, m, req.Tokens)
}

func (p *Provider) endSession(m *metadata, req principal.LogoutRequest) string {
	if m.EndSession == "" || p.cfg.SkipEndSession {
		return ""
	}
	needsHint, hint, returnName := m.quirks.needsLogoutHint, string(req.Tokens.IDToken), "post_logout_redirect_uri"
	if m.quirks.logoutURI {
		hint, returnName = "", "logout_uri"
	}
	query := url.Values{"client_id": {m.client(req.Tokens.ClientID).ID}}
	if req.ReturnURL != "" {
		query.Set(returnName, req.ReturnURL)
		if p.peek(hint).Has("cognito:username") { // at an issuer that does not give it away
			query.Set("logout_uri", req.ReturnURL)
		}
	}
	switch {
	case hint == "" && needsHint:
		return "" // it would show an error page
	case needsHint, hint != "" && len(hint) <= maxHintBytes: // others may take no POST, or miss their cookies on one
		query.Set("id_token_hint", hint)
	}
	return withQuery(m.EndSession, query)
}

// VerifyLogoutToken checks a back-channel logout token. The caller must refuse
// the notice's ID a second time, until its Expiry. A token with no exp is good
// for five minutes. Another issuer's is refused without a network call.
func (p *Provider) VerifyLogoutToken(ctx context.Context, token string) (principal.LogoutNotice, error) {
	t, err := p.verifyLogout(ctx, token)
	if err != nil {
		return principal.LogoutNotice{}, recode(unlistedIsInvalid(err), principal.ErrTokenInvalid)
	}
	issued, _ := t.GetIssuedAt()
	expiry := issued.Add(logoutTokenLife)
	if stated, _ := t.GetExpirationTime(); stated != nil {
		expiry = stated.Time
	}
	expiry = expiry.Add(p.cfg.Leeway)
	if !p.cfg.Now().Before(expiry) {
		return principal.LogoutNotice{}, invalid("the logout token has no exp, and its iat is not recent")
	}
	return principal.LogoutNotice{Source: t.Source, Subject: t.Text("sub"), SessionID: t.Text("sid"), ID: t.Text("jti"), Expiry: expiry}, nil
}

// verifyLogout is OpenID Connect Back-Channel Logout 1.0 §2.6.
func (p *Provider) verifyLogout(ctx context.Context, token string) (claims.Token, error) {
	if err := p.checkSize(token); err != nil {
		return claims.Token{}, err
	}
	if unverified := p.peek(token); unverified.Object == nil {
		return claims.Token{}, invalid("the logout token is not a JWT")
	} else if !p.cfg.mayHaveIssued(unverified.Object) {
		return claims.Token{}, invalid("the logout token's iss %.200q is another provider's", unverified.Issuer())
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return claims.Token{}, err
	}
	t, err := p.verifyAddressed(ctx, m, token, p.clientIDs...)
	switch {
	case err != nil:
	case !t.IsLogout():
		err = invalid("the token's events lack the back-channel logout event")
	case t.Object["nonce"] != nil:
		err = invalid("a logout token must not have a nonce")
	case t.Text("sub") == "" && t.Text("sid") == "":
		err = invalid("the logout token has neither sub nor sid")
	case t.Text("jti") == "":
		err = invalid("the logout token has no jti")
	}
	return t, err
}

// discardTimeout bounds how long a refusal waits for its tokens to be revoked.
const discardTimeout = 3 * time.Second

// Revoke withdraws the tokens of a login that the app has refused. It does
// nothing with SkipRevocation, nor where the user's whole grant would go too.
func (p *Provider) Revoke(ctx context.Context, tokens principal.Tokens) error {
	if !p.cfg.revokes() || (tokens.AccessToken == "" && tokens.RefreshToken == "") {
		return nil
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return err
	}
	return p.revokeBoth(ctx, m, tokens)
}

func (c *Config) revokes() bool { return !c.SkipRevocation && !c.quirks.revokesGrant }

// discard revokes tokens that no session will hold, even if the browser has gone.
func (p *Provider) discard(ctx context.Context, tokens principal.Tokens) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), discardTimeout)
	defer cancel()
	_ = p.Revoke(ctx, tokens)
}

// revokeBoth sends both at once: time is short, and revoking one need not end the other.
func (p *Provider) revokeBoth(ctx context.Context, m *metadata, tokens principal.Tokens) error {
	if m.Revocation == "" || !p.cfg.revokes() {
		return nil
	}
	client := m.client(tokens.ClientID)
	var wg sync.WaitGroup
	var accessErr error
	wg.Go(func() { accessErr = client.Revoke(ctx, m.Revocation, "access_token", tokens.AccessToken) })
	err := client.Revoke(ctx, m.Revocation, "refresh_token", tokens.RefreshToken)
	wg.Wait()
	return errors.Join(err, accessErr)
}
