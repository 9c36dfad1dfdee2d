package apptoken

import (
	"context"
	"crypto/subtle"
	"errors"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Pair is an access token and the refresh token that gets the next.
type Pair struct {
	AccessToken      principal.Secret
	RefreshToken     principal.Secret
	ExpiresIn        time.Duration
	RefreshExpiresIn time.Duration
}

// A refresh token is its chain's secret, a dot, and its turn's secret. The
// first part finds the session, which knows the current turn. So a token with
// the right chain and any other turn is a reuse, with no list of old ones kept.
type chain struct {
	Turn     string    `json:"turn"`
	Previous string    `json:"previous,omitempty"`
	Turned   time.Time `json:"turned,omitzero"`
	// Until is when the host asked for the chain to end, if it did.
	Until time.Time `json:"until,omitzero"`
}

// chainValue is the session value that holds the chain, encrypted.
const chainValue = "apptoken.chain"

// form is what differs between the chain of a pair and that of a grant.
type form struct {
	kind              session.Kind
	prefix            string
	life, refreshLife time.Duration
}

func (i *Issuer) pairs() form {
	return form{session.KindPair, refreshPrefix, i.policy.Life, i.policy.RefreshLife}
}

// id returns the session ID behind something shaped like a refresh token.
func (f form) id(token string) (string, bool) {
	rest, prefixed := strings.CutPrefix(token, f.prefix)
	secret, turn, _ := strings.Cut(rest, ".")
	return f.kind.ID(secret), prefixed && len(turn) == random.TokenLength
}

// IssuePair begins a chain for s.User. s.Scopes and s.Expires are as for [Issuer.Issue].
func (i *Issuer) IssuePair(ctx context.Context, s session.Session, upstream principal.Tokens) (Pair, error) {
	c := chain{Turn: random.Token(), Until: s.Expires}
	s.Values = map[string]string{}
	s, head, err := i.begin(ctx, i.pairs(), s, c, upstream)
	if err != nil {
		return Pair{}, err
	}
	return i.signedPair(s, head, c)
}

// begin stores a new chain, and returns the first part of its refresh tokens.
func (i *Issuer) begin(ctx context.Context, f form, s session.Session, c chain, tokens principal.Tokens) (session.Session, string, error) {
	encrypted, err := crypt.Encrypt(i.ring, s.User.ID, c)
	if err != nil {
		return s, "", err
	}
	s.Values[chainValue] = string(encrypted)
	s, secret, err := i.create(ctx, f.kind, min(f.refreshLife, f.life), s, tokens)
	return s, f.prefix + string(secret), err
}

// Refresh trades a refresh token for the next pair. Using one a second time
// ends the chain, unless it is within the retry window, when it gets the same
// successor again. A bad one is token_invalid.
func (i *Issuer) Refresh(ctx context.Context, refreshToken string) (Pair, error) {
	s, c, err := i.rotate(ctx, i.pairs(), refreshToken, func(*session.Session, chain) error { return nil })
	if err != nil {
		return Pair{}, err
	}
	head, _, _ := strings.Cut(refreshToken, ".")
	return i.signedPair(s, head, c)
}

// rotate moves a chain past a refresh token. change sees the session with its
// next turn, and an error from it leaves the chain as it was.
func (i *Issuer) rotate(
	ctx context.Context, f form, token string, change func(*session.Session, chain) error,
) (s session.Session, c chain, err error) {
	id, ok := f.id(token)
	if !ok {
		return s, c, principal.Errorf(principal.ErrTokenInvalid, "not a refresh token of this app")
	}
	_, turn, _ := strings.Cut(token, ".")
	if _, err := i.sessions.Recheck(ctx, id); err != nil {
		return s, c, asTokenError(err)
	}
	s, err = i.sessions.Update(carry.WithRotation(ctx), id, func(s *session.Session) (err error) {
		if c, err = i.advance(f, s, turn); err != nil {
			return err
		}
		return change(s, c)
	})
	if errors.Is(err, grant.ErrReused) {
		if _, err := i.sessions.End(context.WithoutCancel(ctx), id); err != nil {
			return s, c, err
		}
	}
	return s, c, asTokenError(err)
}

// advance moves the session's chain past a turn, and returns it.
func (i *Issuer) advance(f form, s *session.Session, turn string) (chain, error) {
	c, err := crypt.Decrypt[chain](i.ring, s.User.ID, []byte(s.Values[chainValue]))
	if err != nil {
		return c, principal.Errorf(principal.ErrTokenInvalid, "refresh chain: %w", err)
	}
	now := i.now()
	if equal(turn, c.Previous) && now.Sub(c.Turned) <= i.policy.RetryWindow {
		return c, nil
	}
	if !equal(turn, c.Turn) {
		return c, &principal.Error{Code: principal.ErrTokenInvalid, Err: grant.ErrReused}
	}
	c = chain{Turn: random.Token(), Previous: turn, Turned: now, Until: c.Until}
	encrypted, err := crypt.Encrypt(i.ring, s.User.ID, c)
	s.Values[chainValue] = string(encrypted)
	s.Expires = earlier(now.Add(min(f.refreshLife, s.Created.Add(f.life).Sub(now))), c.Until)
	return c, err
}

func (i *Issuer) signedPair(s session.Session, head string, c chain) (Pair, error) {
	access, err := i.signAccess(s)
	if err != nil {
		return Pair{}, err
	}
	return i.pair(s, access, head, c), nil
}

func (i *Issuer) pair(s session.Session, access, head string, c chain) Pair {
	left := s.Expires.Sub(i.now()).Round(time.Second)
	return Pair{
		AccessToken:      principal.Secret(access),
		RefreshToken:     principal.Secret(head + "." + c.Turn),
		ExpiresIn:        min(i.policy.AccessLife, left),
		RefreshExpiresIn: left,
	}
}

func equal(a, b string) bool { return subtle.ConstantTimeCompare([]byte(a), []byte(b)) == 1 }
