package idp

import (
	"cmp"
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/replay"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// OpenPayload unseals a payload, verifies the JWT inside, and marks the payload
// in used, which every instance of the app must share. It succeeds once for a
// payload, however its base64 is spelled, and a refusal leaves no mark.
//
// A payload that cannot be opened, or was used before, is payload_invalid. A
// bad JWT in a good payload is token_invalid or token_expired.
func (p *Provider) OpenPayload(ctx context.Context, used session.Ledger, payload string) (principal.UserPrincipal, error) {
	if err := p.enabled(); err != nil {
		return principal.UserPrincipal{}, err
	}
	sealed, contents, err := p.open(payload)
	if err != nil {
		return principal.UserPrincipal{}, &principal.Error{Code: principal.ErrPayloadInvalid, Err: err}
	}
	who, err := p.verify(ctx, string(contents.AccessToken), sealedSubject)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	sum := sha256.Sum256(sealed) // which no respelling changes, and which cannot be altered without the key
	mark := replay.Mark{
		Key: "payload:" + hex.EncodeToString(sum[:]), What: "payload", Replayed: principal.ErrPayloadInvalid,
		Left: who.Tokens.Expiry.Sub(p.cfg.Now()), Leeway: p.cfg.Leeway,
	}
	if err := mark.Spend(ctx, used); err != nil {
		return principal.UserPrincipal{}, err
	}
	who.Tokens.RefreshToken = contents.RefreshToken
	return who, nil
}

type payloadContents struct {
	AccessToken  principal.Secret `json:"access_token"`
	RefreshToken principal.Secret `json:"refresh_token"`
}

func (p *Provider) open(payload string) (sealed []byte, contents payloadContents, err error) {
	if limit := 2 * p.cfg.MaxTokenBytes; len(payload) > limit {
		return nil, contents, fmt.Errorf("the payload is over %d bytes", limit)
	}
	if sealed, err = decode(payload); err != nil {
		return nil, contents, fmt.Errorf("the payload is not base64: %w", err)
	}
	plain, err := p.unseal(sealed)
	if err != nil {
		return nil, contents, fmt.Errorf("the payload is cut short, altered, or not sealed with %s", p.cfg.variable("IDP_CLIENT_SECRET"))
	}
	if json.Unmarshal(plain, &contents) != nil || contents.AccessToken == "" {
		return nil, contents, fmt.Errorf("the payload's %d bytes hold no access_token", len(plain))
	}
	return sealed, contents, nil
}

// decode reads base64 in either alphabet, padded or not. A space is a "+" that
// went through URLSearchParams, even at either end.
func decode(payload string) ([]byte, error) {
	standard := strings.Map(func(r rune) rune {
		switch r {
		case ' ', '-':
			return '+'
		case '_':
			return '/'
		}
		return r
	}, strings.TrimRight(payload, "=\r\n"))
	return base64.RawStdEncoding.DecodeString(standard)
}

// unsealer opens a 12-byte nonce, AES-256-GCM ciphertext and tag. It holds the
// key in a closure, where fmt cannot reach it.
func unsealer(secret string) (func([]byte) ([]byte, error), error) {
	key := []byte(secret)
	if len(key) != sha256.Size {
		sum := sha256.Sum256(key)
		key = sum[:]
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, fmt.Errorf("idp: %w", err)
	}
	gcm, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		return nil, fmt.Errorf("idp: %w", err)
	}
	return func(sealed []byte) ([]byte, error) { return gcm.Open(nil, nil, sealed, nil) }, nil
}

// VerifyToken verifies the JWT that a one-time code or a social login gave.
// That token is also the user's session at the provider, so it may come again.
// It fails with token_invalid or token_expired, or with upstream_unavailable
// when the provider's keys cannot be had.
func (p *Provider) VerifyToken(ctx context.Context, token string) (principal.UserPrincipal, error) {
	if err := p.enabled(); err != nil {
		return principal.UserPrincipal{}, err
	}
	return p.verify(ctx, token, unsealedSubject)
}

// In a sealed token, sub is the account that was picked. In an unsealed one,
// the account is ulk.
func sealedSubject(c *claims) scalar   { return cmp.Or(c.Sub, c.ULK) }
func unsealedSubject(c *claims) scalar { return cmp.Or(c.ULK, c.Sub) }

func (p *Provider) verify(ctx context.Context, token string, subject func(*claims) scalar) (principal.UserPrincipal, error) {
	if len(token) > p.cfg.MaxTokenBytes {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrTokenInvalid, "the token is over %d bytes", p.cfg.MaxTokenBytes)
	}
	var c claims
	if _, err := p.keys.Verify(ctx, p.parser, token, &c); err != nil {
		return principal.UserPrincipal{}, p.explain(err, &c)
	}
	id := string(subject(&c))
	if strings.TrimSpace(id) == "" {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrTokenInvalid, "the token has neither sub nor ulk")
	}
	who := principal.UserPrincipal{
		Source:    source,
		Subject:   id,
		Via:       principal.ViaIDP,
		May:       principal.MayLink | principal.MayAdopt,
		Name:      cmp.Or(string(c.Name), strings.TrimSpace(string(c.FirstName+" "+c.LastName))),
		FirstName: string(c.FirstName),
		LastName:  string(c.LastName),
		Claims:    claim.Text(token),
		Tokens:    principal.Tokens{AccessToken: principal.Secret(token), Expiry: c.ExpiresAt.Time},
		TrustHint: "only the token's identifier counts as verified; if the provider verifies its email and phone claims too, set TrustEmail (" +
			p.cfg.variable("IDP_TRUST_EMAIL") + ")",
	}
	if p.cfg.CreateMissing {
		who.May |= principal.MayProvision
	}
	c.setContacts(&who, p.cfg.TrustEmail)
	return who, nil
}

// explain names the setting behind a refusal of a token's claims.
func (p *Provider) explain(err error, c *claims) error {
	switch {
	case !errors.Is(err, jwt.ErrTokenInvalidClaims):
		return err
	case c.Issuer != p.cfg.Issuer:
		return principal.Errorf(principal.ErrTokenInvalid, "the token's iss is %q, and IDP_ISSUER is %q", c.Issuer, p.cfg.Issuer)
	case p.cfg.Audience != "" && len(c.Audience) == 0:
		return principal.Errorf(principal.ErrTokenInvalid, "the token has no aud, and %s asks for one", p.cfg.variable("IDP_AUDIENCE"))
	}
	return err
}

type claims struct {
	jwt.RegisteredClaims
	Sub        scalar `json:"sub"`
	ID         scalar `json:"jti"` // unused, but a number here must not fail the token
	ULK        scalar `json:"ulk"`
	Identifier scalar `json:"identifier"`
	Email      scalar `json:"email"`
	Phone      scalar `json:"phone"`
	Name       scalar `json:"name"`
	FirstName  scalar `json:"first_name"`
	LastName   scalar `json:"last_name"`
}

// setContacts fills in the email and the phone. The identifier is one of the
// two, and is the only claim that the provider is known to have verified.
func (c *claims) setContacts(who *principal.UserPrincipal, trustAll bool) {
	who.Email, who.Phone = strings.TrimSpace(string(c.Email)), claim.Phone(string(c.Phone))
	who.EmailVerified, who.PhoneVerified = trustAll && who.Email != "", trustAll && who.Phone != ""
	if identifier := strings.TrimSpace(string(c.Identifier)); strings.Contains(identifier, "@") {
		who.Email, who.EmailVerified = identifier, true
	} else if number := claim.Phone(identifier); number != "" {
		who.Phone, who.PhoneVerified = number, true
		// An unverified email beside it would have the login refused for that
		// email. It stays in the claims, for a sign-up form.
		if !who.EmailVerified {
			who.Email = ""
		}
	}
}

// scalar is a JSON string, or a number with all of its digits. Anything else
// is empty.
type scalar string

func (s *scalar) UnmarshalJSON(data []byte) error {
	switch first := data[0]; {
	case first == '"':
		return json.Unmarshal(data, (*string)(s))
	case '0' <= first && first <= '9':
		*s = scalar(data)
	}
	return nil
}
