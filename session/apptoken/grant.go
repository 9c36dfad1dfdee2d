package apptoken

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is the tokens that a signed-in user gives away: an OAuth client's
// grant, and an API key. Each works at one resource and with its scopes, so
// [Issuer.Verify] and [Issuer.Refresh] know neither. Package oauthserver issues them.
//
// A key is a prefix and its session's secret. A grant's access token is a prefix,
// its session's ID and a secret, whose hash that session holds. So one read of the
// store and one hash check either, as they do a cookie.

// The session values that hold a grant's access tokens. The one before the
// current lives out its time, since requests may be on their way with it. Each is
// the secret's hash, the expiry in Unix milliseconds, a space, and the token's
// scopes with spaces between them if it has fewer than its grant.
const (
	accessValue         = "apptoken.access"
	previousAccessValue = "apptoken.access.previous"
)

// ErrScope is the cause of refusing a token, or a refresh, for a scope that it does not have.
var ErrScope = errors.New("the scope was not granted")

// ErrResource is the cause of refusing a token, or a refresh, at a resource that is not its own.
var ErrResource = errors.New("the token is for another resource")

var errOtherClient = principal.Errorf(principal.ErrTokenInvalid, "the token was issued to another client")

func (i *Issuer) grants() form {
	return form{session.KindGrant, grantRefreshPrefix, i.policy.GrantLife, i.policy.GrantRefreshLife}
}

// IssueGrant begins a chain for s.Grant with exactly s.Scopes, and returns its first pair and its session.
func (i *Issuer) IssueGrant(ctx context.Context, s session.Session) (Pair, session.Session, error) {
	c := chain{Turn: random.Token(), Until: s.Expires}
	s.Scopes, s.Values = append([]string{}, s.Scopes...), map[string]string{}
	i.storeAccess(&s, c, nil)
	s, head, err := i.begin(ctx, i.grants(), s, c, principal.Tokens{})
	if err != nil {
		return Pair{}, session.Session{}, err
	}
	return i.pair(s, grantAccessPrefix+s.ID+accessSecret(c), head, c), s, nil
}

// IssueKey returns an API key for s.Grant with exactly s.Scopes, and its session. The key
// is shown this once. It ends at s.Expires, or after [Issuer.KeyLife] if that comes first.
func (i *Issuer) IssueKey(ctx context.Context, s session.Session) (principal.Secret, session.Session, error) {
	s.Scopes, s.Values, s.Limit = append([]string{}, s.Scopes...), nil, time.Time{}
	s, secret, err := i.create(ctx, session.KindKey, i.policy.KeyLife, s, principal.Tokens{})
	if err != nil {
		return "", s, err
	}
	return keyPrefix + secret, s, nil
}

// KeyLife returns the most that an API key can last.
func (i *Issuer) KeyLife() time.Duration { return i.policy.KeyLife }

// RefreshGrant is [Issuer.Refresh] for a grant of one client, and also returns the new
// access token's scopes. Those are the grant's, unless fewer are asked for. resource
// may be empty. A refusal for the client, the resource or a scope does not use the token up.
func (i *Issuer) RefreshGrant(ctx context.Context, refreshToken, client, resource string, scopes []string) (Pair, []string, error) {
	s, c, err := i.rotate(ctx, i.grants(), refreshToken, func(s *session.Session, c chain) error {
		switch {
		case s.Grant.Client != client:
			return errOtherClient
		case resource != "" && resource != s.Grant.Resource:
			return &principal.Error{Code: principal.ErrTokenInvalid, Err: ErrResource}
		case slices.ContainsFunc(scopes, func(scope string) bool { return !slices.Contains(s.Scopes, scope) }):
			return &principal.Error{Code: principal.ErrForbidden, Err: ErrScope}
		}
		i.storeAccess(s, c, scopes)
		return nil
	})
	if err != nil {
		return Pair{}, nil, err
	}
	head, _, _ := strings.Cut(refreshToken, ".")
	return i.pair(s, grantAccessPrefix+s.ID+accessSecret(c, scopes...), head, c), narrow(s.Scopes, strings.Join(scopes, " ")), nil
}

// accessSecret follows from the turn, so that a retry gets the same access token again.
func accessSecret(c chain, scopes ...string) string {
	return session.KindGrant.ID(c.Turn + " " + strings.Join(scopes, " "))
}

type secretHash [random.TokenLength]byte

func hashSecret(secret string) (hash secretHash) {
	var buf [random.TokenLength]byte
	sum := sha256.Sum256(append(buf[:0], secret...))
	base64.RawURLEncoding.Encode(hash[:], sum[:])
	return hash
}

// cut returns what follows the hash in a stored access token. The time
// that this takes can tell only about a hash, which is of no use.
func (h *secretHash) cut(stored string) (rest string, ok bool) {
	if len(stored) < len(h) || stored[:len(h)] != string(h[:]) {
		return "", false
	}
	return stored[len(h):], true
}

func (i *Issuer) storeAccess(s *session.Session, c chain, scopes []string) {
	hash := hashSecret(accessSecret(c, scopes...))
	current := s.Values[accessValue]
	if _, again := hash.cut(current); !again && current != "" {
		s.Values[previousAccessValue] = current
	}
	expires := strconv.FormatInt(i.now().Add(i.policy.AccessLife).UnixMilli(), 10)
	s.Values[accessValue] = string(hash[:]) + expires + " " + strings.Join(scopes, " ")
}

// findAccess returns the expiry and the narrower scopes of one of a grant's access tokens.
func findAccess(v session.View, secret string) (expires time.Time, only string, err error) {
	hash := hashSecret(secret)
	rest, ok := hash.cut(v.Value(accessValue))
	if !ok {
		rest, ok = hash.cut(v.Value(previousAccessValue))
	}
	text, only, _ := strings.Cut(rest, " ")
	if !ok || v.Resource() == "" {
		return expires, "", principal.ErrUnauthenticated
	}
	millis, _ := strconv.ParseInt(text, 10, 64)
	return time.UnixMilli(millis), only, nil
}

// splitAccess returns the parts of something shaped like a grant's access token.
func splitAccess(token string) (id, secret string, ok bool) {
	rest, prefixed := strings.CutPrefix(token, grantAccessPrefix)
	if !prefixed || len(rest) != 2*random.TokenLength {
		return "", "", false
	}
	return rest[:random.TokenLength], rest[random.TokenLength:], true
}

// Access is a grant's access token or an API key, as one request found it. It is small and never changes.
type Access struct {
	view session.View
	only string // the token's scopes, if it has fewer than its grant
}

// User returns the token's user, for much less than the whole session costs.
func (a Access) User() principal.User { return a.view.User() }

// Host returns the only host at which the token works, or "".
func (a Access) Host() string { return a.view.Host() }

// HasScope reports whether the token has a scope.
func (a Access) HasScope(scope string) bool { return within(a.only, scope) && a.view.HasScope(scope) }

// Session returns the token's session, with the token's own scopes.
func (a Access) Session() session.Session {
	s := a.view.Session()
	s.Scopes = narrow(s.Scopes, a.only)
	return s
}

func narrow(scopes []string, only string) []string {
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

// VerifyAt checks a grant's access token or an API key for one resource. A bad one is token_invalid or token_expired.
func (i *Issuer) VerifyAt(ctx context.Context, token, resource string) (a Access, err error) {
	id, secret, isGrant := splitAccess(token)
	if key, isKey := strings.CutPrefix(token, keyPrefix); isKey {
		id = session.KindKey.ID(key)
	}
	a.view, err = i.sessions.ViewIf(ctx, id, func(v session.View) (err error) {
		if isGrant {
			var expires time.Time
			if expires, a.only, err = findAccess(v, secret); err != nil {
				return err
			} else if !i.now().Before(expires) {
				return principal.Errorf(principal.ErrTokenExpired, "the access token has expired")
			}
		}
		if v.Resource() != resource {
			return &principal.Error{Code: principal.ErrTokenInvalid, Err: ErrResource}
		}
		return nil
	})
	if err != nil {
		return Access{}, asTokenError(err)
	}
	return a, nil
}

// FindGrant returns the live session behind a grant's refresh token, a grant's access
// token even if it has expired, or an API key. That is no use of it, and its user is
// not checked, so this serves only to end it. An unknown token gives the zero Session.
func (i *Issuer) FindGrant(ctx context.Context, token string) (s session.Session, err error) {
	id, secret, isAccess := splitAccess(token)
	if key, isKey := strings.CutPrefix(token, keyPrefix); isKey {
		id = session.KindKey.ID(key)
	} else if chainID, isRefresh := i.grants().id(token); isRefresh {
		id = chainID
	}
	_, err = i.sessions.ViewIf(ctx, id, func(v session.View) error {
		if _, _, err := findAccess(v, secret); !isAccess || err == nil {
			s = v.Session()
		}
		return principal.ErrUnauthenticated
	})
	if principal.CodeOf(err) == principal.ErrUnauthenticated {
		err = nil
	}
	return s, err
}
