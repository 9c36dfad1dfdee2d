package oidc

import (
	"context"
	"net/url"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

const (
	logoutEvent = "http://schemas.openid.net/event/backchannel-logout"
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
	if p.cfg.SkipEndSession && p.cfg.SkipRevocation {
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
	h, hint, returnName := p.cfg.preset.habits, string(req.Tokens.IDToken), "post_logout_redirect_uri"
	needsHint := h.okta || m.okta()
	if h.logoutURI {
		hint, returnName = "", "logout_uri"
	}
	query := url.Values{"client_id": {p.client(m, req.Tokens.ClientID).id}}
	if req.ReturnURL != "" {
		query.Set(returnName, req.ReturnURL)
		if p.peek(hint).has("cognito:username") { // at an issuer that does not give it away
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
	return principal.LogoutNotice{Source: t.source, Subject: t.text("sub"), SessionID: t.text("sid"), ID: t.text("jti"), Expiry: expiry}, nil
}

// verifyLogout is OpenID Connect Back-Channel Logout 1.0 §2.6.
func (p *Provider) verifyLogout(ctx context.Context, token string) (signed, error) {
	if err := p.checkSize(token); err != nil {
		return signed{}, err
	}
	var unverified object
	if _, _, err := p.parser.ParseUnverified(token, &unverified); err != nil {
		return signed{}, invalid("%w", err)
	}
	if !p.cfg.mayHaveIssued(unverified) {
		return signed{}, invalid("the logout token's iss %.200q is another provider's", unverified.issuer())
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return signed{}, err
	}
	t, err := p.verifyAddressed(ctx, m, token, p.clientIDs...)
	switch {
	case err != nil:
	case !t.isLogout():
		err = invalid("the token's events lack the back-channel logout event")
	case t.object["nonce"] != nil:
		err = invalid("a logout token must not have a nonce")
	case t.text("sub") == "" && t.text("sid") == "":
		err = invalid("the logout token has neither sub nor sid")
	case t.text("jti") == "":
		err = invalid("the logout token has no jti")
	}
	return t, err
}

func (o object) isLogout() bool { return asObject(asObject(o["events"])[logoutEvent]) != nil }
