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
// for req's Source and Subject. Dex's refusal wraps [principal.ErrTokenReplaced].
//
// The result has no ID token if the new one says less of the user than req's, which is the one to keep.
func (p *Provider) Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	tokens, _, err := p.refresh(ctx, req)
	if err != nil {
		return principal.Tokens{}, err
	}
	return tokens, nil
}

// refresh also returns the claims of the new ID token. Once the old refresh token is
// spent it returns the new one, even beside an error.
func (p *Provider) refresh(ctx context.Context, req principal.RefreshRequest) (tokens principal.Tokens, _ claims.Set, err error) {
	var none claims.Set
	if req.Tokens.RefreshToken == "" || (!p.cfg.plain() && (req.Source == "" || req.Subject == "")) {
		return tokens, none, principal.Errorf(principal.ErrInvalidRequest,
			"a refresh needs a refresh token and, for OpenID Connect, its source and subject")
	}
	m, err := p.metadata(ctx)
	if err != nil {
		return tokens, none, err
	}
	form := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {string(req.Tokens.RefreshToken)}}
	refused := func(e *principal.UpstreamError) bool { return wire.RefreshRefused(e, m.quirks.vagueRefusal) }
	if tokens, err = p.grant(ctx, m, req.Tokens.ClientID, form, refused); err != nil || tokens.IDToken == "" {
		return tokens, none, m.markReplaced(err)
	}
	id, err := p.verifyID(ctx, m, string(tokens.IDToken), tokens.ClientID)
	switch {
	case principal.CodeOf(err) == principal.ErrUpstreamUnavailable: // the keys cannot be fetched, which is no reason to fail
		tokens.IDToken = ""
		return tokens, none, nil
	case err != nil:
		tokens.IDToken = ""
		return tokens, none, recode(err, principal.ErrTokenExchangeFailed)
	case id.Source != req.Source || id.Text("sub") != req.Subject: // OpenID Connect Core §12.2
		return principal.Tokens{}, none, principal.Errorf(principal.ErrTokenExchangeFailed,
			"the refreshed ID token has another iss or sub than the login's")
	case tokens.AccessToken != "" && p.mapping.SaysLess(id.Set, p.peek(string(req.Tokens.IDToken)).Set):
		tokens.IDToken = ""
	}
	return tokens, id.Set, nil
}

// markReplaced marks the refusal of a token that a later login may have replaced.
func (m *metadata) markReplaced(err error) error {
	reply, replied := errors.AsType[*principal.UpstreamError](err)
	if !replied || principal.CodeOf(err) != principal.ErrTokenInvalid || !m.quirks.replacesTokens && !wire.Replaced(reply) {
		return err
	}
	return invalid("%w: %w", principal.ErrTokenReplaced, errors.Unwrap(err))
}

// Revalidate asks whether a session's user may still sign in: by a refresh or,
// with no refresh token, by userinfo while the access token lasts. What the
// provider says passes the admission rules again.
//
// It fails with token_invalid or forbidden for a refusal, and with
// [errors.ErrUnsupported] if the tokens give no way to ask. The result has
// Tokens and SessionExpiry if they were renewed, even beside an error.
func (p *Provider) Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	m, err := p.metadata(ctx)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	if req.Tokens.RefreshToken == "" {
		return p.revalidateByUserInfo(ctx, m, req)
	}
	renewed, id, err := p.refresh(ctx, req)
	if reply, ok := errors.AsType[*principal.UpstreamError](err); ok && wire.GrantBarred(reply) {
		// Some providers give a refresh token to a client that may not use one.
		if _, refusal := p.revalidateByUserInfo(ctx, m, req); isRefusal(refusal) {
			err = refusal
		}
	}
	var user principal.UserPrincipal
	var end time.Time
	if err == nil {
		end, err = p.sessionExpiry(id)
	}
	if err == nil {
		user, err = p.describeAgain(ctx, m, req, renewed, id)
	}
	user.Tokens, user.SessionExpiry = renewed, end
	return user, err
}

func isRefusal(err error) bool {
	code := principal.CodeOf(err)
	return code == principal.ErrTokenInvalid || code == principal.ErrForbidden
}

func (p *Provider) revalidateByUserInfo(ctx context.Context, m *metadata, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	if !p.canAskUserInfo(m) || !p.lasts(req.Tokens) {
		return principal.UserPrincipal{}, errors.ErrUnsupported
	}
	req.Tokens.RefreshToken = ""
	user, err := p.describeAgain(ctx, m, req, principal.Tokens{}, claims.Set{})
	if reply, ok := errors.AsType[*principal.UpstreamError](err); ok && req.Tokens.Expiry.IsZero() && wire.Lapsed(reply) {
		return user, errors.ErrUnsupported // the provider never said when the token would end
	}
	user.Tokens = principal.Tokens{}
	return user, m.markReplaced(err)
}

// canAskUserInfo is false where userinfo might refuse a good token.
func (p *Provider) canAskUserInfo(m *metadata) bool {
	return p.usesUserInfo(m) || (m.UserInfo != "" && p.cfg.quirks.userInfoWorks)
}

// lasts leaves a margin, so that an expiry is not taken for a refusal.
func (p *Provider) lasts(t principal.Tokens) bool {
	return t.AccessToken != "" && (t.Expiry.IsZero() || t.Expiry.Sub(p.cfg.Now()) > p.cfg.Leeway)
}

// describeAgain returns the user as the provider now describes them, or the zero value
// if it says nothing or fails. id is the refreshed ID token, if there is one.
func (p *Provider) describeAgain(
	ctx context.Context, m *metadata, req principal.RefreshRequest, renewed principal.Tokens, id claims.Set,
) (none principal.UserPrincipal, err error) {
	profile := &claims.Profile{ID: id}
	tokens, ask := renewed, p.usesUserInfo(m)
	if req.Tokens.RefreshToken == "" {
		tokens, ask = req.Tokens, true
	}
	if err := p.gather(ctx, m, profile, tokens, req.Subject, ask); err != nil {
		if _, refused := errors.AsType[*principal.UpstreamError](err); !refused && profile.UserInfo.Text("sub") == "" {
			err = recode(err, principal.ErrUpstreamUnavailable) // it could not be read, or named no one
		}
		return none, err
	}
	if profile.ID.Object == nil && profile.UserInfo.Object == nil {
		return none, nil
	}
	// What only the login's own tokens say still admits the user, but is no news:
	// as roles, it could undo a later change.
	var old claims.Sets
	if req.Tokens.RefreshToken == "" {
		old, profile.Access = append(old, profile.Access), claims.Set{}
	}
	if renewed.IDToken == "" && !p.cfg.plain() {
		profile.OldID = p.peek(string(req.Tokens.IDToken)).Set
		old, profile.Partial = append(old, profile.OldID), profile.OldID.Object == nil
	}
	profile.Untrusted = append(profile.Untrusted, old...)

	user, err := p.mapping.User(req.Source, profile)
	if err != nil { // a reply that names no one is no word on this user
		return none, recode(err, principal.ErrUpstreamUnavailable)
	}
	if user.Subject != req.Subject {
		return none, invalid("userinfo's subject is not the login's")
	}
	if user.GroupsUnknown && user.Groups == nil {
		user.Groups, _ = claims.AsNames(old.At(p.cfg.Claims.Groups))
	}
	if m.Emails != "" {
		if err := p.addPrimaryEmail(ctx, m, tokens.AccessToken, &user); err != nil {
			return none, err
		}
	}
	user.Via, user.Tokens = principal.ViaSSO, tokens // Admit may call the provider with them, as at login

	rules := p.cfg.rules() // the user passed these at login, and only an answer undoes that
	if user.Email == "" {
		rules.Domains = nil
	}
	if user.GroupsUnknown && len(user.Groups) == 0 {
		rules.Groups = nil
	}
	if err := p.admitBy(ctx, rules, user); err != nil {
		return none, err
	}
	return user, nil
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

// expiry is zero for a token that, as far as anyone can tell, lasts for ever. With no expires_in, a token
// lasts until its own exp. If it has none and can be refreshed, it lasts for defaultTokenLife.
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
