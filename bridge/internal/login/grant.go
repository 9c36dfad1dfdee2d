package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// This file is the app tokens that a signed-in user gives away.

// GrantRequest is what a user has agreed to give to an OAuth client.
type GrantRequest struct {
	// Client is the client's ID, and Name is shown in the user's list. Resource must be set.
	Client, Name, Resource string
	Scopes                 []string
	// Unverified says that the client gave itself its name.
	Unverified bool
}

// IssueGrant returns the first pair of a grant, and the ID by which EndGrant ends it.
// from is the browser's session at consent. Only its ID is used, and it must still
// be live. An error with a 4xx status is a refusal, and any other an outage.
func (s *Service) IssueGrant(ctx context.Context, from session.Session, g GrantRequest) (pair apptoken.Pair, id string, err error) {
	if from, err = s.Sessions.Get(ctx, from.ID); err != nil {
		return pair, "", err
	}
	pair, live, err := s.AppTokens.IssueGrant(ctx, session.Session{
		User: from.User, Origin: from.Origin, Proof: from.Proof, Basis: from.Basis, Limit: from.Limit, Addr: from.Addr,
		Name: g.Name, Scopes: g.Scopes,
		Grant: session.Grant{Client: g.Client, Unverified: g.Unverified, Resource: g.Resource, From: from.ID},
	})
	if err != nil {
		return apptoken.Pair{}, "", err
	}
	if _, err := s.Sessions.Recheck(ctx, from.ID); err != nil {
		return apptoken.Pair{}, "", errors.Join(err, s.EndGrant(ctx, live.ID))
	}
	return pair, live.ID, nil
}

// RefreshGrant rotates a client's refresh token, and also returns the new access token's scopes.
// resource and scopes may be empty. The error wraps [apptoken.ErrResource] or [apptoken.ErrScope]
// if those are not the grant's. Otherwise one with a 4xx status is a refusal, and any other an outage.
func (s *Service) RefreshGrant(ctx context.Context, refreshToken, client, resource string, scopes []string) (apptoken.Pair, []string, error) {
	if err := s.checkToken(refreshToken); err != nil {
		return apptoken.Pair{}, nil, err
	}
	return s.AppTokens.RefreshGrant(ctx, refreshToken, client, resource, scopes)
}

// RevokeGrant ends the grant behind an access token or a refresh token. An unknown
// token is no error. That of another client is token_invalid, and lives on.
func (s *Service) RevokeGrant(ctx context.Context, token, client string) error {
	live, err := s.AppTokens.FindGrant(ctx, token)
	if err != nil || live.ID == "" {
		return err
	} else if live.Kind != session.KindGrant || live.Grant.Client != client {
		return principal.Errorf(principal.ErrTokenInvalid, "the token was not issued to this client")
	}
	return s.EndGrant(ctx, live.ID)
}

// EndGrant ends a grant or an API key by its ID, even if ctx is cancelled.
func (s *Service) EndGrant(ctx context.Context, id string) error {
	_, err := s.Sessions.End(context.WithoutCancel(ctx), id)
	return err
}

// AdmitAccess checks a request's bearer token, which is a grant's access token or an API key, for
// one resource and all of the scopes. In the request that it returns, the bridge's User, Session
// and Principal work. The error is unauthenticated with no token, token_invalid or
// token_expired for a bad one, and forbidden, wrapping [apptoken.ErrScope], for a missing scope.
func (s *Service) AdmitAccess(r *http.Request, resource string, scopes []string) (*http.Request, error) {
	token := web.BearerToken(r)
	if token == "" || s.Site.Disabled {
		return r, principal.ErrUnauthenticated
	}
	access, err := s.AppTokens.VerifyAt(r.Context(), token, resource)
	if err != nil {
		return r, err
	}
	for _, scope := range scopes {
		if !access.HasScope(scope) {
			message := fmt.Sprintf("This token lacks the scope %q.", scope)
			return r, &principal.Error{Code: principal.ErrForbidden, Message: message, Err: apptoken.ErrScope}
		}
	}
	return s.WithAccess(r, access), nil
}

func (s *Service) checkToken(token string) error {
	if s.Site.Disabled {
		return principal.ErrUnauthenticated
	}
	return s.Site.CheckToken("token", token)
}
