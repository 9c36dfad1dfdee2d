package apptoken

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/grant"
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

var errOtherClient = principal.Errorf(principal.ErrTokenInvalid, "the token was issued to another client")

// Grants is for package bridge. It is not for hosts.
func (i *Issuer) Grants(grant.Key) grant.Issuer { return grantIssuer{i} }

// grantIssuer implements [grant.Issuer], which describes each method.
type grantIssuer struct{ *Issuer }

func (i *Issuer) grants() form {
	return form{session.KindGrant, grantRefreshPrefix, i.policy.GrantLife, i.policy.GrantRefreshLife}
}

func (i grantIssuer) IssueGrant(ctx context.Context, s session.Session) (grant.Pair, session.Session, error) {
	c := chain{Turn: random.Token(), Until: s.Expires}
	s.Scopes, s.Values = append([]string{}, s.Scopes...), map[string]string{}
	i.storeAccess(&s, c, nil)
	s, head, err := i.begin(ctx, i.grants(), s, c, principal.Tokens{})
	if err != nil {
		return grant.Pair{}, session.Session{}, err
	}
	return grant.Pair(i.pair(s, grantAccessPrefix+s.ID+accessSecret(c), head, c)), s, nil
}

func (i grantIssuer) IssueKey(ctx context.Context, s session.Session) (principal.Secret, session.Session, error) {
	s.Scopes, s.Values, s.Limit = append([]string{}, s.Scopes...), nil, time.Time{}
	s, secret, err := i.create(ctx, session.KindKey, i.policy.KeyLife, s, principal.Tokens{})
	if err != nil {
		return "", s, err
	}
	return keyPrefix + secret, s, nil
}

func (i grantIssuer) KeyLife() time.Duration { return i.policy.KeyLife }

func (i grantIssuer) RefreshGrant(ctx context.Context, refreshToken, client, resource string, scopes []string) (grant.Pair, []string, error) {
	s, c, err := i.rotate(ctx, i.grants(), refreshToken, func(s *session.Session, c chain) error {
		switch {
		case s.Grant.Client != client:
			return errOtherClient
		case resource != "" && resource != s.Grant.Resource:
			return &principal.Error{Code: principal.ErrTokenInvalid, Err: grant.ErrResource}
		case slices.ContainsFunc(scopes, func(scope string) bool { return !slices.Contains(s.Scopes, scope) }):
			return &principal.Error{Code: principal.ErrForbidden, Err: grant.ErrScope}
		}
		i.storeAccess(s, c, scopes)
		return nil
	})
	if err != nil {
		return grant.Pair{}, nil, err
	}
	head, _, _ := strings.Cut(refreshToken, ".")
	pair := i.pair(s, grantAccessPrefix+s.ID+accessSecret(c, scopes...), head, c)
	return grant.Pair(pair), grant.Narrow(s.Scopes, strings.Join(scopes, " ")), nil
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

func (i grantIssuer) VerifyAt(ctx context.Context, token, resource string) (a grant.Access, err error) {
	id, secret, isGrant := splitAccess(token)
	if key, isKey := strings.CutPrefix(token, keyPrefix); isKey {
		id = session.KindKey.ID(key)
	}
	a.View, err = i.sessions.ViewIf(ctx, id, func(v session.View) (err error) {
		if isGrant {
			var expires time.Time
			if expires, a.Only, err = findAccess(v, secret); err != nil {
				return err
			} else if !i.now().Before(expires) {
				return principal.Errorf(principal.ErrTokenExpired, "the access token has expired")
			}
		}
		if v.Resource() != resource {
			return &principal.Error{Code: principal.ErrTokenInvalid, Err: grant.ErrResource}
		}
		return nil
	})
	if err != nil {
		return grant.Access{}, asTokenError(err)
	}
	return a, nil
}

func (i grantIssuer) FindGrant(ctx context.Context, token string) (s session.Session, err error) {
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
