// Package grant is what the OAuth server asks of package apptoken: the tokens that a
// signed-in user gives away. It keeps those calls out of the public API.
package grant

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Key is the argument that keeps hosts from asking for an [Issuer].
type Key struct{ _ byte }

// Issuer makes and checks OAuth clients' grants, and API keys.
type Issuer interface {
	// IssueGrant begins a chain for s.Grant with exactly s.Scopes, and returns its first pair and its session.
	IssueGrant(ctx context.Context, s session.Session) (Pair, session.Session, error)
	// RefreshGrant is apptoken's Refresh for a grant of one client, and also returns the new
	// access token's scopes. Those are the grant's, unless fewer are asked for. resource
	// may be empty. A refusal for the client, the resource or a scope does not use the token up.
	RefreshGrant(ctx context.Context, refreshToken, client, resource string, scopes []string) (Pair, []string, error)
	// IssueKey returns an API key for s.Grant with exactly s.Scopes, and its session. The key
	// is shown this once. It ends at s.Expires, or after [Issuer.KeyLife] if that comes first.
	IssueKey(ctx context.Context, s session.Session) (principal.Secret, session.Session, error)
	// KeyLife returns the most that an API key can last.
	KeyLife() time.Duration
	// VerifyAt checks a grant's access token or an API key for one resource. A bad one is token_invalid or token_expired.
	VerifyAt(ctx context.Context, token, resource string) (Access, error)
	// FindGrant returns the live session behind a grant's refresh token, a grant's access
	// token even if it has expired, or an API key. That is no use of it, and its user is
	// not checked, so this serves only to end it. An unknown token gives the zero Session.
	FindGrant(ctx context.Context, token string) (session.Session, error)
}

// Pair is as apptoken.Pair.
type Pair struct {
	AccessToken      principal.Secret
	RefreshToken     principal.Secret
	ExpiresIn        time.Duration
	RefreshExpiresIn time.Duration
}

// ErrScope is the cause of refusing a token, or a refresh, for a scope that it does not have.
var ErrScope = errors.New("the scope was not granted")

// ErrResource is the cause of refusing a token, or a refresh, at a resource that is not its own.
var ErrResource = errors.New("the token is for another resource")

// ErrReused is the cause of refusing a refresh token that had been used. Its chain has then ended.
var ErrReused = errors.New("a refresh token was used again, which ended its chain")

// Access is a grant's access token or an API key, as one request found it. It is small and never changes.
type Access struct {
	View session.View
	// Only has the token's scopes, with spaces between them, if it has fewer than its grant.
	Only string
}

// User returns the token's user, for much less than the whole session costs.
func (a Access) User() principal.User { return a.View.User() }

// Host returns the only host at which the token works, or "".
func (a Access) Host() string { return a.View.Host() }

// HasScope reports whether the token has a scope.
func (a Access) HasScope(scope string) bool { return within(a.Only, scope) && a.View.HasScope(scope) }

// Session returns the token's session, with the token's own scopes.
func (a Access) Session() session.Session {
	s := a.View.Session()
	s.Scopes = Narrow(s.Scopes, a.Only)
	return s
}

// Narrow keeps those of a grant's scopes that a token has. only is as in [Access].
func Narrow(scopes []string, only string) []string {
	return slices.DeleteFunc(scopes, func(scope string) bool { return !within(only, scope) })
}

func within(only, scope string) bool {
	for one := range strings.SplitSeq(only, " ") {
		if one == scope {
			return true
		}
	}
	return only == ""
}
