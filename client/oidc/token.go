package oidc

import (
	"cmp"
	"context"
	"crypto/subtle"
	"errors"
	"slices"
	"strings"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// verifyLogin is OpenID Connect Core §3.1.3.7.
func (p *Provider) verifyLogin(
	ctx context.Context, m *metadata, token, nonce string, nonceOptional bool, clients ...string,
) (claims.Token, error) {
	id, err := p.verifyID(ctx, m, token, clients...)
	if err != nil {
		return id, err
	}
	switch {
	case !id.Has("nonce") && nonceOptional:
	case !id.Has("nonce") && nonce != "":
		return id, invalid("the ID token has no nonce, though the login had one%w",
			setting.Advice("; a provider that never returns it needs its preset, or "+p.cfg.named("InsecureSkipNonce", "INSECURE_SKIP_NONCE")))
	case subtle.ConstantTimeCompare([]byte(id.Text("nonce")), []byte(nonce)) != 1:
		return id, invalid("the ID token's nonce is not this login's")
	}
	if !p.cfg.AuthParams.Has("max_age") {
		return id, nil
	}
	maxAge, _ := p.cfg.maxAge()
	// The age that the provider allowed is the one when it issued the token.
	issued, _ := id.GetIssuedAt()
	if at, _ := id.Date("auth_time"); at == nil || issued.Sub(at.Time) > maxAge+p.cfg.Leeway {
		return id, invalid("the ID token's auth_time is missing, or older than max_age")
	}
	return id, nil
}

// verifyID makes the checks that an ID token from a refresh also gets.
func (p *Provider) verifyID(ctx context.Context, m *metadata, token string, clients ...string) (claims.Token, error) {
	id, err := p.verifyAddressed(ctx, m, token, clients...)
	switch {
	case err != nil:
		return id, err
	case id.Type == "logout+jwt" || id.IsLogout() || id.MarkedAccess():
		return id, invalid("a logout token or access token is not an ID token")
	case !id.Has("exp"):
		return id, invalid("the ID token has no exp")
	case id.Text("sub") == "":
		return id, invalid("the ID token has no sub")
	}
	return id, nil
}

// verifyAddressed makes the checks that ID tokens and logout tokens share.
func (p *Provider) verifyAddressed(ctx context.Context, m *metadata, token string, clients ...string) (claims.Token, error) {
	if err := p.checkSize(token); err != nil {
		return claims.Token{}, err
	}
	t, err := p.verifySigned(ctx, m, token)
	if err != nil {
		return t, err
	}
	if err := checkAudience(t, clients); err != nil {
		return t, err
	}
	if !t.Has("iat") {
		return t, invalid("the token has no iat")
	}
	t.Source, err = p.cfg.sourceOf(m, t.Object)
	return t, err
}

func (p *Provider) checkSize(token string) error {
	if len(token) > p.cfg.MaxTokenBytes {
		return invalid("the token has %d bytes, and may have %d%w", len(token), p.cfg.MaxTokenBytes,
			setting.Advice("; raise "+p.cfg.named("MaxTokenBytes", "MAX_TOKEN_BYTES")))
	}
	return nil
}

// verifySigned checks a JWT's signature, and whichever times it states.
func (p *Provider) verifySigned(ctx context.Context, m *metadata, token string) (claims.Token, error) {
	if strings.Count(token, ".") == 4 {
		return claims.Token{}, invalid("the token is encrypted, which is not supported: turn off encryption for this client at the provider")
	}
	const typicalClaims = 16
	payload := make(claims.Object, typicalClaims)
	parsed, err := m.keys.Verify(ctx, p.parser, token, &payload)
	if err != nil {
		return claims.Token{}, err
	}
	if err := p.checkTimes(payload); err != nil {
		return claims.Token{}, err
	}
	return readToken(parsed, payload), nil
}

func (p *Provider) checkTimes(payload claims.Object) error {
	switch err := p.times.Validate(payload); {
	case errors.Is(err, jwt.ErrTokenExpired):
		return &principal.Error{Code: principal.ErrTokenExpired, Err: err}
	case err != nil:
		return invalid("%w", err)
	}
	return nil
}

// peek reads a JWT without checking it. What is not one has no claims.
func (p *Provider) peek(token string) claims.Token {
	if strings.Count(token, ".") != 2 { // many access tokens are opaque, and the parser's error is costly to make
		return claims.Token{}
	}
	var payload claims.Object
	parsed, _, err := p.parser.ParseUnverified(token, &payload)
	if err != nil {
		return claims.Token{}
	}
	return readToken(parsed, payload)
}

func readToken(parsed *jwt.Token, payload claims.Object) claims.Token {
	kind, _ := parsed.Header["typ"].(string)
	return claims.Token{
		Set:  claims.Set{Object: payload, JSON: claim.Text(parsed.Raw)},
		Type: strings.TrimPrefix(strings.ToLower(kind), "application/"),
	}
}

func checkAudience(t claims.Token, clients []string) error {
	ours := func(id string) bool { return id != "" && slices.Contains(clients, id) }
	if audience, _ := t.GetAudience(); !slices.ContainsFunc(audience, ours) {
		return invalid("aud is %.80q, which lacks our client ID", audience)
	}
	if t.Has("azp") && !ours(t.Text("azp")) {
		return invalid("azp is %.80q, not our client ID", t.Text("azp"))
	}
	return nil
}

// mayHaveIssued sorts out other providers' tokens without discovery.
func (c *Config) mayHaveIssued(payload claims.Object) bool {
	issuer := payload.Issuer()
	return !c.plain() && (sameButForSlash(issuer, c.fillTenant(c.expectedIssuer(), payload.Text("tid"))) || c.sharedByPolicies(issuer))
}

// sourceOf checks the issuer of a signed token, and returns its source.
func (c *Config) sourceOf(m *metadata, payload claims.Object) (string, error) {
	tenant := payload.Text("tid")
	issuer := c.fillTenant(m.issuer, tenant)
	if payload.Issuer() != issuer {
		return "", invalid("iss is %.200q, not %q", payload.Issuer(), issuer)
	}
	if len(c.Tenants) > 0 && !slices.Contains(c.Tenants, tenant) {
		return "", admission.Refuse("Your organisation does not have access to this app.", "tenant %.80q is not in Tenants", tenant)
	}
	// B2C's policies share an issuer and keys, and one may ask less of a user than ours.
	policy := cmp.Or(payload.Text("tfp"), payload.Text("acr"))
	if c.preset.policy != "" && policy != "" && !strings.EqualFold(policy, c.preset.policy) {
		return "", invalid("the token is from the policy %.80q, not %q", policy, c.preset.policy)
	}
	return c.fillTenant(cmp.Or(c.Source, issuer), tenant), nil
}

// verifyIssued checks a JWT's signature, times and issuer.
func (p *Provider) verifyIssued(ctx context.Context, m *metadata, token string) (claims.Token, error) {
	t, err := p.verifySigned(ctx, m, token)
	if err == nil {
		t.Source, err = p.cfg.sourceOf(m, t.Object)
	}
	return t, err
}

// unlistedIsInvalid is for a token that no login is waiting on: one from a
// tenant that is not listed is simply not ours.
func unlistedIsInvalid(err error) error {
	if principal.CodeOf(err) == principal.ErrForbidden {
		return invalid("%w", errors.Unwrap(err))
	}
	return err
}
