package apptoken

import (
	"errors"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

type accessClaims struct {
	jwt.RegisteredClaims
	// Link is the user's subject at the provider.
	Link  string `json:"ulk"`
	Email string `json:"email"`
	// Session is looked up on every use, which is what makes revocation immediate.
	Session string `json:"sid"`
}

func (i *Issuer) signAccess(s session.Session) (string, error) {
	now := i.now()
	return jwt.NewWithClaims(jwt.SigningMethodHS256, accessClaims{
		RegisteredClaims: jwt.RegisteredClaims{
			Subject:   s.User.ID,
			Audience:  jwt.ClaimStrings{i.audience},
			IssuedAt:  jwt.NewNumericDate(now),
			ExpiresAt: jwt.NewNumericDate(earlier(now.Add(i.policy.AccessLife), s.Expires)),
			ID:        random.Token(),
		},
		Link: s.Origin.Subject, Email: s.User.Email, Session: s.ID,
	}).SignedString(i.keys().Keys[0])
}

func (i *Issuer) parseAccess(token string) (sessionID string, err error) {
	var claims accessClaims
	_, err = i.parser.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return i.keys(), nil })
	switch {
	case err == nil:
		return claims.Session, nil
	case errors.Is(err, jwt.ErrTokenExpired): // claims are checked only after the signature
		return claims.Session, principal.Errorf(principal.ErrTokenExpired, "the access token has expired")
	}
	return "", principal.Errorf(principal.ErrTokenInvalid, "not an access token of this app: %w", err)
}
