package workload

import (
	"context"

	gooidc "github.com/coreos/go-oidc/v3/oidc"
	"github.com/golang-jwt/jwt/v5"
	"github.com/lestrrat-go/jwx/v3/jwa"
	jwx "github.com/lestrrat-go/jwx/v3/jwt"

	"github.com/ssobridge/ssobridge/principal"
)

// ownClaims are what a host reads from an ID token or a ticket, beyond the
// registered claims.
type ownClaims struct {
	Email         string   `json:"email"`
	Name          string   `json:"name"`
	EmailVerified bool     `json:"email_verified"`
	Nonce         string   `json:"nonce"`
	Roles         []string `json:"roles"`
	Version       float64  `json:"v"`
	Phone         string   `json:"phone"`
	TenantDomain  string   `json:"tenant_domain"`
	TenantSystem  string   `json:"tenant_system"`
}

// golangJWT is handed its key, and so looks none up.
func (k tokenKind) golangJWT(iss *issuer) (verifier, error) {
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer(iss.url), jwt.WithAudience(appCode),
		jwt.WithExpirationRequired(), jwt.WithIssuedAt())
	keyfunc := func(*jwt.Token) (any, error) { return &iss.key.PublicKey, nil }
	return func(_ context.Context, token string, used ledger) (principal.User, error) {
		var c struct {
			jwt.RegisteredClaims
			ownClaims
		}
		if _, err := parser.ParseWithClaims(token, &c, keyfunc); err != nil {
			return principal.User{}, err
		}
		return k.accept(&c.ownClaims, c.Subject, c.ID, used)
	}, nil
}

func (k tokenKind) goOIDC(iss *issuer) (verifier, error) {
	v := gooidc.NewVerifier(iss.url, gooidc.NewRemoteKeySet(context.Background(), iss.url+"/keys"), &gooidc.Config{ClientID: appCode})
	return func(ctx context.Context, token string, used ledger) (principal.User, error) {
		verified, err := v.Verify(ctx, token)
		if err != nil {
			return principal.User{}, err
		}
		var c struct {
			ID string `json:"jti"`
			ownClaims
		}
		if err := verified.Claims(&c); err != nil {
			return principal.User{}, err
		}
		return k.accept(&c.ownClaims, verified.Subject, c.ID, used)
	}, nil
}

// jwx is handed its key too.
func (k tokenKind) jwx(iss *issuer) (verifier, error) {
	options := []jwx.ParseOption{jwx.WithKey(jwa.RS256(), &iss.key.PublicKey), jwx.WithIssuer(iss.url), jwx.WithAudience(appCode)}
	return func(_ context.Context, token string, used ledger) (principal.User, error) {
		verified, err := jwx.ParseString(token, options...)
		if err != nil {
			return principal.User{}, err
		}
		claim := func(name string) (value any) {
			if verified.Has(name) {
				_ = verified.Get(name, &value) // any value fits
			}
			return value
		}
		text := func(name string) string {
			s, _ := claim(name).(string)
			return s
		}
		c := ownClaims{
			Email: text("email"), Name: text("name"), Nonce: text("nonce"), EmailVerified: claim("email_verified") == true,
			Phone: text("phone"), TenantDomain: text("tenant_domain"), TenantSystem: text("tenant_system"),
		}
		c.Version, _ = claim("v").(float64)
		held, _ := claim("roles").([]any)
		for _, role := range held {
			name, _ := role.(string)
			c.Roles = append(c.Roles, name)
		}
		subject, _ := verified.Subject()
		id, _ := verified.JwtID()
		return k.accept(&c, subject, id, used)
	}, nil
}
