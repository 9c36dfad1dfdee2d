// Package apptoken issues the app's own tokens to native apps and API clients.
//
// There are two forms. [Issuer.Issue] gives one long-lived opaque token.
// [Issuer.IssuePair] gives a short-lived HS256 access token and a rotating
// refresh token. Behind each is a [session.Session], so both are listed and
// ended through the [session.Manager], revocation holds at once, and their
// user is read again as a browser's is.
//
// Package oauthserver adds an OAuth client's grant and an API key. Each works
// at one resource, so only its own middleware accepts them.
package apptoken

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// The prefixes tell the opaque forms apart, for us and for secret scanners.
const (
	tokenPrefix        = "sbt_"
	refreshPrefix      = "sbr_"
	grantAccessPrefix  = "sba_"
	grantRefreshPrefix = "sbg_"
	keyPrefix          = "sbk_"
)

// Config wires an [Issuer].
type Config struct {
	// Keys sign access tokens. Required.
	Keys session.Keys
	// Audience is the access token's aud. Default: "web".
	Audience string
	// Policy holds the scopes and lifetimes.
	Policy Policy
	// Now is the clock. Default: time.Now.
	Now func() time.Time
}

// Policy is what app tokens may do, and for how long. The zero value is the defaults.
type Policy struct {
	// Scopes go on every token. A caller never chooses them. Default: none.
	Scopes []string
	// Life is that of an opaque token, and the most that a chain of refresh
	// tokens can last. Default: 30 days.
	Life time.Duration
	// AccessLife is that of the access token of a pair or a grant. Default: 1 hour.
	AccessLife time.Duration
	// RefreshLife is that of each refresh token. Default: 12 hours.
	RefreshLife time.Duration
	// GrantLife is the most that an OAuth client's grant can last. Default: 365 days.
	GrantLife time.Duration
	// GrantRefreshLife is that of each refresh token of a grant, and so how long
	// its client may go unused. Default: 30 days.
	GrantRefreshLife time.Duration
	// KeyLife is the most that an API key can last. Default: 365 days.
	KeyLife time.Duration
	// RetryWindow is how long a refresh token that was just used may come
	// again, from an app that lost the reply. Default: 5 seconds.
	RetryWindow time.Duration
	// AccessSecrets (AUTH_ACCESS_TOKEN_SECRET, AUTH_ACCESS_TOKEN_PREVIOUS_SECRETS)
	// are HS256 secrets of 32 bytes or more, used as they are, so that other
	// services can verify a pair's access token. The first signs. Default: a
	// secret derived from the app's keys, which is accepted in any case.
	AccessSecrets session.Keys
}

// Issuer makes and checks app tokens. It is safe for concurrent use.
type Issuer struct {
	sessions *session.Manager
	policy   Policy
	audience string
	now      func() time.Time
	ring     *crypt.Ring
	keys     func() jwt.VerificationKeySet // the first also signs; a func, so that fmt cannot reach them
	parser   *jwt.Parser
}

// New reports every mistake in cfg at once.
func New(sessions *session.Manager, cfg Config) (*Issuer, error) {
	problems := &setting.Problems{Package: "apptoken"}
	crypt.CheckKeys(problems, cfg.Keys)
	for _, secret := range cfg.Policy.AccessSecrets {
		if len(secret) < crypt.MinKeyBytes {
			problems.Addf("Policy.AccessSecrets (AUTH_ACCESS_TOKEN_SECRET)", "has one of %d bytes, and HS256 needs at least %d",
				len(secret), crypt.MinKeyBytes)
		}
	}
	i := &Issuer{
		sessions: sessions,
		audience: cmp.Or(cfg.Audience, "web"),
		now:      cfg.Now,
		policy: Policy{
			Scopes:      slices.Clone(cfg.Policy.Scopes),
			Life:        problems.Duration("Policy.Life", cfg.Policy.Life, 30*24*time.Hour),
			AccessLife:  problems.Duration("Policy.AccessLife", cfg.Policy.AccessLife, time.Hour),
			RefreshLife: problems.Duration("Policy.RefreshLife", cfg.Policy.RefreshLife, 12*time.Hour),
			RetryWindow: problems.Duration("Policy.RetryWindow", cfg.Policy.RetryWindow, 5*time.Second),

			GrantLife:        problems.Duration("Policy.GrantLife", cfg.Policy.GrantLife, 365*24*time.Hour),
			GrantRefreshLife: problems.Duration("Policy.GrantRefreshLife", cfg.Policy.GrantRefreshLife, 30*24*time.Hour),
			KeyLife:          problems.Duration("Policy.KeyLife", cfg.Policy.KeyLife, 365*24*time.Hour),
		},
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	if i.now == nil {
		i.now = time.Now
	}
	signing, err := crypt.Derive(cfg.Keys, "access tokens of "+i.audience)
	if err != nil {
		return nil, err
	}
	var set jwt.VerificationKeySet
	for _, key := range slices.Concat(cfg.Policy.AccessSecrets, signing) {
		set.Keys = append(set.Keys, slices.Clone(key))
	}
	i.keys = func() jwt.VerificationKeySet { return set }
	if i.ring, err = crypt.NewRing(cfg.Keys, "refresh tokens of "+i.audience); err != nil {
		return nil, err
	}
	i.parser = jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithAudience(i.audience),
		jwt.WithExpirationRequired(), jwt.WithTimeFunc(i.now), jwt.WithStrictDecoding())
	return i, nil
}

// Issue returns an opaque token for s.User, named s.Name. It is shown this
// once: the store keeps its hash. s.Scopes, if nil, are the policy's. It
// ends at s.Expires, if that is set and comes before the end of the policy's Life.
func (i *Issuer) Issue(ctx context.Context, s session.Session, upstream principal.Tokens) (principal.Secret, error) {
	_, secret, err := i.create(ctx, session.KindToken, i.policy.Life, s, upstream)
	if err != nil {
		return "", err
	}
	return tokenPrefix + secret, nil
}

// Verify returns the session behind an opaque token or a pair's access token.
// A bad one is token_invalid or token_expired.
func (i *Issuer) Verify(ctx context.Context, token string) (session.Session, error) {
	id, err := i.sessionID(token)
	if err != nil {
		return session.Session{}, err
	}
	s, err := i.sessions.Get(ctx, id)
	if err == nil && s.Kind != session.KindPair && !strings.HasPrefix(token, tokenPrefix) { // others may hold the secret
		return session.Session{}, principal.Errorf(principal.ErrTokenInvalid, "the access token names a session that is not a pair's")
	}
	return s, asTokenError(err)
}

// Revoke ends the session behind any token of this issuer's: an opaque token,
// a refresh token, or an access token even if it has expired.
func (i *Issuer) Revoke(ctx context.Context, token string) (session.Ended, error) {
	id, isRefresh := i.pairs().id(token)
	if !isRefresh {
		var err error
		if id, err = i.sessionID(token); id == "" {
			return session.Ended{}, err
		}
	}
	return i.sessions.End(ctx, id)
}

func (i *Issuer) create(
	ctx context.Context, kind session.Kind, life time.Duration, s session.Session, upstream principal.Tokens,
) (session.Session, principal.Secret, error) {
	s.Kind, s.Expires = kind, earlier(i.now().Add(life), s.Expires)
	if s.Scopes == nil {
		s.Scopes = i.policy.Scopes
	}
	return i.sessions.Create(ctx, s, upstream)
}

// earlier returns t, or limit if that is set and comes first.
func earlier(t, limit time.Time) time.Time {
	if !limit.IsZero() && limit.Before(t) {
		return limit
	}
	return t
}

// sessionID returns an ID beside the error for a token that has merely expired.
func (i *Issuer) sessionID(token string) (string, error) {
	if secret, ok := strings.CutPrefix(token, tokenPrefix); ok {
		return session.KindToken.ID(secret), nil
	}
	return i.parseAccess(token)
}

func asTokenError(err error) error {
	if principal.CodeOf(err) == principal.ErrUnauthenticated {
		return principal.Errorf(principal.ErrTokenInvalid, "the token is unknown, expired or revoked: %w", err)
	}
	return err
}
