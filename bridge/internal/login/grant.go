package login

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is the app tokens that a signed-in user gives away.

// The most that one user can have. A grant beyond that ends the one that has gone unused longest.
const (
	maxGrants = 100
	maxKeys   = 50
)

// aboutToEnd is how near its end a grant counts as unused. One whose code has not been traded is that
// near, so a run of requests which no client finishes cannot push out the grants that are in use.
const aboutToEnd = 10 * time.Minute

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
func (s *Service) IssueGrant(ctx context.Context, from session.Session, g GrantRequest) (pair grant.Pair, id string, err error) {
	live, err := s.givenBy(ctx, from.ID, g)
	if err != nil {
		return pair, "", err
	}
	held, err := s.given(ctx, live.User.ID, session.KindGrant)
	soon := s.Site.Now().Add(aboutToEnd)
	lastUse := func(grant session.Session) time.Time {
		if grant.Expires.Before(soon) {
			return time.Time{}
		}
		return grant.LastSeen
	}
	slices.SortStableFunc(held, func(a, b session.Session) int { return lastUse(b).Compare(lastUse(a)) })
	for _, unused := range held[min(len(held), maxGrants-1):] { // a client that signs in anew does not say that its last grant is lost
		if err == nil {
			_, err = s.EndGrant(ctx, unused.ID)
		}
	}
	if err != nil {
		return pair, "", err
	}
	pair, live, err = s.Grants.IssueGrant(ctx, live)
	return pair, live.ID, err
}

// givenBy asks the decision about a browser's session, and returns the grant or key that it would give.
// The session manager asks again once that is stored.
func (s *Service) givenBy(ctx context.Context, id string, g GrantRequest) (session.Session, error) {
	live, err := s.Sessions.Recheck(ctx, id)
	if err != nil {
		return session.Session{}, err
	} else if live.Origin.Impersonator != (principal.Impersonator{}) {
		return session.Session{}, principal.Refuse("Only the account's owner can give access to it.")
	}
	resource, err := url.Parse(g.Resource)
	if err != nil || resource.Host == "" {
		return session.Session{}, errors.New("a grant or a key needs a resource, as a full URL")
	}
	if strings.EqualFold(live.Host, s.Site.BaseURL.Host) { // the app's resources are all that host's
		live.Host = resource.Host
	}
	live.Name, live.Scopes, live.Expires, live.Remember, live.User.Outcome = g.Name, g.Scopes, time.Time{}, false, principal.Outcome{}
	live.Grant = session.Grant{Client: g.Client, Unverified: g.Unverified, Resource: g.Resource, From: id}
	return live, nil
}

// KeyDemand is the login that making an API key needs.
func KeyDemand() Demand { return Demand{Within: 10 * time.Minute, AnyLogin: true} }

// IssueKey makes an API key for the user of a browser's session, and returns it with its session. g has no Client.
func (s *Service) IssueKey(
	ctx context.Context, from session.Session, g GrantRequest, expires time.Time,
) (key principal.Secret, live session.Session, err error) {
	if live, err = s.givenBy(ctx, from.ID, g); err != nil {
		return "", live, err
	}
	if !KeyDemand().MetBy(live.Proof, live.Created, s.Site.Now()) {
		return "", live, principal.ErrReauthenticationRequired
	}
	row := rowOf(&live)
	row.Verified = true // or whoever registered someone else's address would keep a way in
	if err := s.decide(ctx, &live, row); err != nil {
		return "", live, web.WithCode(err, principal.ErrResolverFailed)
	}
	if err := s.checkKeyCount(ctx, live.User.ID, maxKeys-1); err != nil {
		return "", live, err
	}
	kept, err := s.refresher.Records.Get(ctx, from.ID)
	if err := tokenstore.IgnoreMissing(err); err != nil {
		return "", live, err
	}
	live.Principal, live.Expires = kept.Principal(), expires
	if key, live, err = s.Grants.IssueKey(ctx, live); err != nil {
		return "", live, err
	}
	// A key has no upstream tokens. If the host's rule needs those, its user must hear so now.
	if err = s.askRule(ctx, live); err != nil && principal.CodeOf(err) != principal.ErrStoreUnavailable {
		err = &principal.Error{
			Code: principal.ErrForbidden, Message: "This app cannot check an API key for the way that you signed in.",
			Err: fmt.Errorf("the resolver's Admit failed for a key, which has no upstream tokens: %w", err),
		}
	} else if err == nil {
		err = s.checkKeyCount(ctx, live.User.ID, maxKeys) // others may have been made meanwhile
	}
	if err != nil {
		_, endErr := s.EndGrant(ctx, live.ID)
		return "", live, errors.Join(err, endErr)
	}
	return key, live, nil
}

func (s *Service) checkKeyCount(ctx context.Context, userID string, most int) error {
	keys, err := s.given(ctx, userID, session.KindKey)
	if len(keys) > most {
		return principal.Refuse("You have as many API keys as one user can. Revoke one first.")
	}
	return err
}

// given returns a user's grants or keys, newest first.
func (s *Service) given(ctx context.Context, userID string, kind session.Kind) ([]session.Session, error) {
	all, err := s.Sessions.List(ctx, userID)
	return slices.DeleteFunc(all, func(live session.Session) bool { return live.Kind != kind }), err
}

// RefreshGrant rotates a client's refresh token, and also returns the new access token's scopes.
// resource and scopes may be empty. The error wraps [grant.ErrResource] or [grant.ErrScope]
// if those are not the grant's. Otherwise one with a 4xx status is a refusal, and any other an outage.
func (s *Service) RefreshGrant(ctx context.Context, token, client, resource string, scopes []string) (grant.Pair, []string, error) {
	if err := s.checkToken(token); err != nil {
		return grant.Pair{}, nil, err
	}
	return s.Grants.RefreshGrant(ctx, token, client, resource, scopes)
}

// EndGrant ends a grant or an API key by its ID, even if ctx is cancelled. It returns its session, if that was live.
func (s *Service) EndGrant(ctx context.Context, id string) (session.Session, error) {
	ctx = context.WithoutCancel(ctx)
	ended, err := s.Sessions.End(ctx, id)
	if err != nil || ended.Tokens.AccessToken+ended.Tokens.RefreshToken == "" {
		return ended.Session, err
	}
	// It was the last to use its login's tokens. Some providers revoke all those of one of their sessions together.
	o := ended.Session.Origin
	others, err := s.Sessions.List(ctx, ended.Session.User.ID)
	if err == nil && !slices.ContainsFunc(others, func(other session.Session) bool {
		return o.SessionID != "" && other.Origin.SessionID == o.SessionID && other.Kind != session.KindKey
	}) {
		s.revokeUpstream(ctx, ended.Provider, ended.Tokens, "could not revoke the upstream tokens of a grant that has ended")
	}
	return ended.Session, nil
}

// AdmitAccess checks a request's bearer token, which is a grant's access token or an API key, for
// one resource and all of the scopes. In the request that it returns, the bridge's User, Session
// and Principal work. The error is unauthenticated with no token, token_invalid or
// token_expired for a bad one, and forbidden, wrapping [grant.ErrScope], for a missing scope.
func (s *Service) AdmitAccess(r *http.Request, resource string, scopes []string) (*http.Request, error) {
	token := web.BearerToken(r)
	if token == "" || s.Site.Disabled {
		return r, principal.ErrUnauthenticated
	}
	access, err := s.Grants.VerifyAt(r.Context(), token, resource)
	if err != nil {
		return r, err
	} else if host := access.Host(); host != "" && !strings.EqualFold(host, s.Site.RequestHost(r)) {
		return r, principal.Errorf(principal.ErrTokenInvalid, "the token's login was for the host %s alone", host)
	}
	for _, scope := range scopes {
		if !access.HasScope(scope) {
			return r, MissingScope(scope)
		}
	}
	return s.WithAccess(r, access), nil
}

// MissingScope is the refusal of a token that lacks a scope.
func MissingScope(scope string) error {
	message := fmt.Sprintf("This token lacks the scope %q.", scope)
	return &principal.Error{Code: principal.ErrForbidden, Message: message, Err: grant.ErrScope}
}

func (s *Service) checkToken(token string) error {
	if s.Site.Disabled {
		return principal.ErrUnauthenticated
	}
	return s.Site.CheckToken("token", token)
}
