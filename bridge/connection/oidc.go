package connection

import (
	"context"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

// oidcWay does not embed its client, whose other methods vouch for anyone.
type oidcWay struct {
	way
	client *oidc.Provider
}

func (w oidcWay) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: w.r.ID, Label: w.r.label()}}, nil
}

func (w oidcWay) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	return w.send(w.client.Begin(ctx, req))
}

func (w oidcWay) Finish(ctx context.Context, cb principal.Callback) (principal.UserPrincipal, error) {
	said, err := w.client.Finish(ctx, cb)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	p, err := w.vouch(ctx, said)
	if err != nil {
		_ = w.client.Revoke(ctx, said.Tokens) // the refusal stands either way
	}
	return p, err
}

func (w oidcWay) Refresh(ctx context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	if err := w.owns(req); err != nil {
		return principal.Tokens{}, err
	}
	return w.client.Refresh(ctx, req)
}

func (w oidcWay) Revalidate(ctx context.Context, req principal.RefreshRequest) (principal.UserPrincipal, error) {
	if err := w.owns(req); err != nil {
		return principal.UserPrincipal{}, err
	}
	said, err := w.client.Revalidate(ctx, req)
	p := principal.UserPrincipal{Source: req.Source, Subject: req.Subject}
	if err == nil && said.Claims != "" && said.Email != "" { // a refresh need not repeat the address
		p, err = w.vouch(ctx, said)
	}
	p.Tokens = said.Tokens
	return p, err
}

// owns keeps one provider's tokens from the one that replaced it.
func (w oidcWay) owns(req principal.RefreshRequest) error {
	if req.Source != w.r.source() {
		return principal.Errorf(principal.ErrTokenInvalid, "the tokens are of a provider that %s has replaced", w.r.ID)
	}
	return nil
}

func (w oidcWay) Revoke(ctx context.Context, tokens principal.Tokens) error {
	return w.client.Revoke(ctx, tokens)
}

func (w oidcWay) Logout(ctx context.Context, req principal.LogoutRequest) (string, error) {
	url, err := w.client.Logout(ctx, req)
	to, err := w.send(principal.Redirect{URL: url}, err)
	return to.URL, err
}
