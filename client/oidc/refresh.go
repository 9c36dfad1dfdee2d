package oidc

import (
	"context"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/principal"
)

// Refresh sends the refresh token, once, as the client that it was issued to.
// It fails with token_invalid only when the provider refuses that token, and
// with sso_token_exchange_failed when the reply's ID token is bad, or is not
// for req's Source and Subject.
func (p *Provider) Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	if req.Tokens.RefreshToken == "" || (!p.cfg.plain() && (req.Source == "" || req.Subject == "")) {
		return principal.Tokens{}, principal.Errorf(principal.ErrInvalidRequest,
			"a refresh needs a refresh token and, for OpenID Connect, its source and subject")
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return principal.Tokens{}, err
	}
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {string(req.Tokens.RefreshToken)}}
	refused := func(e *principal.UpstreamError) bool { return wire.RefreshRefused(e, m.quirks.vagueRefusal) }
	tokens, err := p.grant(ctx, m, req.Tokens.ClientID, form, refused)
	if err != nil || tokens.IDToken == "" {
		return tokens, err
	}
	switch id, err := p.verifyID(ctx, m, string(tokens.IDToken), tokens.ClientID); {
	case principal.CodeOf(err) == principal.ErrUpstreamUnavailable:
		// The old refresh token is spent, so the new one must not be lost over
		// keys that cannot be fetched. Only the unchecked ID token is.
		tokens.IDToken = ""
	case err != nil:
		return principal.Tokens{}, recode(err, principal.ErrTokenExchangeFailed)
	case id.Source != req.Source || id.Text("sub") != req.Subject: // OpenID Connect Core §12.2
		return principal.Tokens{}, principal.Errorf(principal.ErrTokenExchangeFailed,
			"the refreshed ID token has another iss or sub than the login's")
	}
	return tokens, nil
}

// Revalidate asks whether a session's user may still sign in: by a refresh or,
// with no refresh token, by userinfo while the access token lasts. What the
// provider says passes the admission rules again.
//
// It fails with token_invalid or forbidden for a refusal, and with
// [errors.ErrUnsupported] if the tokens give no way to ask. The result has
// Tokens if they were renewed, even beside an error.
func (p *Provider) Revalidate(ctx context.Context, req principal.RefreshRequest) (user principal.UserPrincipal, err error) {
	m, err := p.metadata(ctx)
	if err != nil {
		return user, err
	}
	var renewed principal.Tokens
	if req.Tokens.RefreshToken != "" {
		if renewed, err = p.Refresh(ctx, req); err != nil {
			return user, err
		}
	} else if !p.canAskUserInfo(m) || !p.lasts(req.Tokens) {
		return user, errors.ErrUnsupported
	}
	if user, err = p.describeAgain(ctx, m, req, renewed); err != nil {
		user = principal.UserPrincipal{}
	}
	user.Tokens = renewed
	return user, err
}

// canAskUserInfo is false where userinfo might refuse a good token.
func (p *Provider) canAskUserInfo(m *metadata) bool {
	return p.usesUserInfo(m) || (m.UserInfo != "" && p.cfg.quirks.userInfoWorks)
}

// lasts leaves a margin, so that an expiry is not taken for a refusal.
func (p *Provider) lasts(t principal.Tokens) bool {
	return t.AccessToken != "" && (t.Expiry.IsZero() || t.Expiry.Sub(p.cfg.Now()) > p.cfg.Leeway)
}

func (p *Provider) describeAgain(
	ctx context.Context, m *metadata, req principal.RefreshRequest, renewed principal.Tokens,
) (user principal.UserPrincipal, err error) {
	profile := &claims.Profile{ID: p.peek(string(renewed.IDToken)).Set} // Refresh has checked it
	tokens, ask := renewed, p.usesUserInfo(m)
	if req.Tokens.RefreshToken == "" {
		tokens, ask = req.Tokens, true
	}
	if err := p.gather(ctx, m, profile, tokens, req.Subject, ask); err != nil {
		return user, err
	}
	if profile.ID.Object == nil && profile.UserInfo.Object == nil {
		return user, nil
	}
	// What only the login's own tokens say still admits the user, but is no news:
	// as roles, it could undo a later change.
	var old claims.Sets
	if req.Tokens.RefreshToken == "" {
		old, profile.Access = append(old, profile.Access), claims.Set{}
	}
	if profile.ID.Object == nil && !p.cfg.plain() {
		profile.OldID = p.peek(string(req.Tokens.IDToken)).Set
		old, profile.Partial = append(old, profile.OldID), profile.OldID.Object == nil
	}
	profile.Untrusted = append(profile.Untrusted, old...)

	if user, err = p.mapping.User(req.Source, profile); err != nil {
		return user, err
	}
	if user.Subject != req.Subject {
		return user, invalid("userinfo's subject is not the login's")
	}
	if user.GroupsUnknown && user.Groups == nil {
		user.Groups, _ = claims.AsNames(old.At(p.cfg.Claims.Groups))
	}
	if m.Emails != "" {
		if err := p.addPrimaryEmail(ctx, m, tokens.AccessToken, &user); err != nil {
			return user, err
		}
	}
	user.Via, user.Tokens = principal.ViaSSO, tokens // Admit may call the provider with them, as at login
	return user, p.admit(ctx, user)
}

// defaultTokenLife is assumed of an access token that can be refreshed, and
// whose end the provider does not state.
const defaultTokenLife = 15 * time.Minute

// grant makes one call to the token endpoint. It fails with token_invalid if
// refused says so, and else with upstream_unavailable.
func (p *Provider) grant(
	ctx context.Context, m *metadata, clientID string, form url.Values, refused wire.Refusal,
) (principal.Tokens, error) {
	if m.quirks.byPolicy { // B2C gives a refresh token only if this call asks too
		form.Set("scope", strings.Join(p.cfg.Scopes, " "))
	}
	client := m.client(clientID)
	reply, err := client.Post(ctx, "token endpoint", m.Token, form, refused)
	if err != nil {
		return principal.Tokens{}, err
	}
	tokens := principal.Tokens{
		AccessToken:  principal.Secret(reply.Text("access_token")),
		RefreshToken: principal.Secret(reply.Text("refresh_token")),
		ClientID:     client.ID,
	}
	if !p.cfg.plain() {
		tokens.IDToken = principal.Secret(reply.Text("id_token"))
	}
	if tokens.AccessToken == "" && tokens.IDToken == "" { // B2C gives only an ID token, unless an API is asked for
		return principal.Tokens{}, principal.Errorf(principal.ErrUpstreamUnavailable, "token endpoint: the reply has no access_token")
	}
	if tokens.RefreshToken == "" { // the one that was sent stays good
		tokens.RefreshToken = principal.Secret(form.Get("refresh_token"))
	}
	tokens.Expiry = p.expiry(reply.Object["expires_in"], tokens)
	return tokens, nil
}

// expiry is zero for a token that, as far as anyone can tell, lasts for ever.
func (p *Provider) expiry(expiresIn claims.Value, tokens principal.Tokens) time.Time {
	const longest = 1<<31 - 1
	if seconds, err := strconv.ParseFloat(strings.Trim(string(expiresIn), `"`), 64); err == nil && (seconds > 0 || seconds < 0) {
		return p.cfg.Now().Add(time.Duration(max(0, min(seconds, longest))) * time.Second)
	}
	if stated, _ := p.peek(string(tokens.AccessToken)).GetExpirationTime(); stated != nil {
		return stated.Time
	}
	if tokens.RefreshToken != "" {
		return p.cfg.Now().Add(defaultTokenLife)
	}
	return time.Time{}
}
