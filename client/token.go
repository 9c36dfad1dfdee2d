package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// VerifyUser checks a user's access token without a network call, so a token
// passes until it expires, even after logout. The token does not say whether
// its email is verified, and so the principal may only follow a link. One that
// names no app gives no Tenant: in a social login, the server writes into the
// token whichever organisation was asked for.
//
// It fails with token_expired, or with token_invalid, as for a service's token
// or another app's.
func (c *Client) VerifyUser(_ context.Context, token string) (principal.UserPrincipal, error) {
	p, err := c.user(token, true)
	if err != nil {
		return principal.UserPrincipal{}, tokenError(err)
	}
	return p, nil
}

// VerifyService checks a machine client's token without a network call. It
// refuses a user's. Service tokens are good at every app on the server, so
// admit one by its scopes.
func (c *Client) VerifyService(_ context.Context, token string) (principal.Service, error) {
	claims, err := c.parse(token, "service")
	if err != nil {
		return principal.Service{}, tokenError(err)
	}
	return principal.Service{
		Source:   principal.SourceAuthServer,
		ClientID: claims.Subject,
		Name:     claims.ServiceName,
		Scopes:   claims.Scopes,
	}, nil
}

// nobody is the uid of a service token.
const nobody = "00000000-0000-0000-0000-000000000000"

// user verifies an access token, and returns its holder. bare is set for a token
// that did not come from a login of ours. Its errors have no code.
func (c *Client) user(token string, bare bool) (principal.UserPrincipal, error) {
	claims, err := c.parse(token, "access")
	switch {
	case err != nil:
		return principal.UserPrincipal{}, err
	case claims.Subject != claims.UserID || claims.UserID == nobody || claims.ClientID != "":
		return principal.UserPrincipal{}, errors.New("the token does not name one user")
	case claims.AppCode != c.cfg.AppCode && (claims.AppCode != "" || (bare && c.cfg.RequireAppCode)):
		return principal.UserPrincipal{}, fmt.Errorf("the token is for app %q, and AUTH_APP_CODE is %q", claims.AppCode, c.cfg.AppCode)
	}
	p := c.describe(claims.Subject, &claims.person)
	if claims.AppCode != "" || !bare {
		p.Tenant = principal.Tenant{ID: claims.OrgID, Slug: claims.OrgSlug, Name: claims.OrgName}
	}
	p.Impersonator = principal.Impersonator{Subject: claims.ImpersonatorID, Email: claims.ImpersonatorEmail}
	p.SessionID = claims.SessionID
	p.Claims = claim.Text(token)
	p.Tokens = principal.Tokens{AccessToken: principal.Secret(token), Expiry: time.Unix(claims.Expiry, 0)}
	return p, nil
}

func (c *Client) parse(token, tokenType string) (*tokenClaims, error) {
	if len(token) > c.cfg.MaxTokenBytes {
		return nil, fmt.Errorf("the token is over %d bytes", c.cfg.MaxTokenBytes)
	}
	claims := new(tokenClaims)
	if _, err := c.parser.ParseWithClaims(token, claims, c.secrets); err != nil {
		return nil, err
	}
	if claims.TokenType != tokenType {
		return nil, fmt.Errorf("the token's type is %q, not %q", claims.TokenType, tokenType)
	}
	if claims.Subject == "" {
		return nil, errors.New("the token has no subject")
	}
	return claims, nil
}

// tokenError gives a code to an error from parse.
func tokenError(err error) error {
	foreign := errors.Is(err, jwt.ErrTokenInvalidIssuer) || errors.Is(err, jwt.ErrTokenInvalidAudience)
	if errors.Is(err, jwt.ErrTokenExpired) && !foreign {
		return &principal.Error{Code: principal.ErrTokenExpired, Err: err}
	}
	return &principal.Error{Code: principal.ErrTokenInvalid, Err: err}
}

// keyfunc holds the secrets in a closure, where fmt cannot reach them.
func keyfunc(current, previous string) jwt.Keyfunc {
	keys := jwt.VerificationKeySet{Keys: []jwt.VerificationKey{[]byte(current)}}
	if previous != "" {
		keys.Keys = append(keys.Keys, []byte(previous))
	}
	var boxed any = keys // once, and not at each call
	return func(*jwt.Token) (any, error) { return boxed, nil }
}

// person is what both a token and /auth/me say of a user.
type person struct {
	Email       string   `json:"email"`
	FirstName   string   `json:"first_name"`
	LastName    string   `json:"last_name"`
	DisplayName string   `json:"display_name"`
	Roles       []string `json:"roles"`
	Permissions []string `json:"permissions"`
}

// describe returns the principal of someone known by their access token alone.
func (c *Client) describe(subject string, who *person) principal.UserPrincipal {
	name := who.DisplayName
	if name == "" {
		name = strings.TrimSpace(who.FirstName + " " + who.LastName)
	}
	return principal.UserPrincipal{
		Source:        principal.SourceAuthServer,
		Subject:       subject,
		Via:           principal.ViaBearer,
		May:           principal.MayLink,
		Email:         who.Email,
		EmailVerified: c.cfg.TrustEmail && who.Email != "",
		Name:          name,
		FirstName:     who.FirstName,
		LastName:      who.LastName,
		Roles:         list(who.Roles), // the server's null means none, which a role sync must see
		Permissions:   who.Permissions,
		TrustHint: "have the user verify their email on the auth server, " +
			"or set TrustEmail (AUTH_TRUST_EMAIL) if no one can sign up there with another's address",
	}
}

// list returns items, and never nil.
func list(items []string) []string {
	if items == nil {
		return []string{}
	}
	return items
}

// tokenClaims is a user's or a service's token. Its times are plain integers,
// which is how the server writes them, and its audience is whatever was sent.
// [jwt.NumericDate] and [jwt.ClaimStrings] would each parse their JSON a second
// time, and this is on the path of every API request.
type tokenClaims struct {
	person
	Issuer    string `json:"iss"`
	Subject   string `json:"sub"`
	Audience  any    `json:"aud"`
	Expiry    int64  `json:"exp"`
	NotBefore int64  `json:"nbf"`
	IssuedAt  int64  `json:"iat"`

	TokenType         string `json:"token_type"`
	UserID            string `json:"uid"`
	SessionID         string `json:"session_id"`
	AppCode           string `json:"app_code"`
	OrgID             string `json:"org_id"`
	OrgSlug           string `json:"org_slug"`
	OrgName           string `json:"org_name"`
	ImpersonatorID    string `json:"imp_uid"`
	ImpersonatorEmail string `json:"imp_email"`

	ClientID    string   `json:"client_id"`
	ServiceName string   `json:"service_name"`
	Scopes      []string `json:"scopes"`
}

func (c *tokenClaims) GetExpirationTime() (*jwt.NumericDate, error) { return date(c.Expiry), nil }
func (c *tokenClaims) GetNotBefore() (*jwt.NumericDate, error)      { return date(c.NotBefore), nil }
func (c *tokenClaims) GetIssuedAt() (*jwt.NumericDate, error)       { return date(c.IssuedAt), nil }
func (c *tokenClaims) GetIssuer() (string, error)                   { return c.Issuer, nil }
func (c *tokenClaims) GetSubject() (string, error)                  { return c.Subject, nil }

// GetAudience accepts a string or a list of strings, as RFC 7519 does.
func (c *tokenClaims) GetAudience() (jwt.ClaimStrings, error) {
	items, ok := c.Audience.([]any)
	if !ok {
		items = []any{c.Audience}
	}
	names := make(jwt.ClaimStrings, len(items))
	for i, item := range items {
		if names[i], ok = item.(string); !ok {
			return nil, jwt.ErrTokenInvalidAudience
		}
	}
	return names, nil
}

func date(seconds int64) *jwt.NumericDate {
	if seconds == 0 {
		return nil
	}
	return &jwt.NumericDate{Time: time.Unix(seconds, 0)}
}

// ServiceTokens returns a source of tokens for a machine client, by the
// client-credentials grant. It keeps each token until shortly before it
// expires, and is safe for concurrent use. With no scopes, the token has all
// of the client's. A wrong secret is invalid_credentials.
func (c *Client) ServiceTokens(clientID string, secret principal.Secret, scopes ...string) oauth2.TokenSource {
	grant := call{path: "/oauth/token", secrets: []string{string(secret)}, meaning: serviceMeaning}
	cfg := clientcredentials.Config{
		ClientID:     clientID,
		ClientSecret: string(secret),
		Scopes:       slices.Clone(scopes),
		TokenURL:     c.cfg.URL + grant.path,
		AuthStyle:    oauth2.AuthStyleInParams, // the server refuses HTTP Basic
	}
	cached := oauth2.ReuseTokenSource(nil, tokenSource(func() (*oauth2.Token, error) {
		// A TokenSource has no context. The HTTP client's timeout bounds the call.
		token, err := cfg.Token(context.WithValue(context.Background(), oauth2.HTTPClient, c.http))
		if refused, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
			reply := upstream.Reply{Status: refused.Response.StatusCode, Header: refused.Response.Header, Body: refused.Body}
			if err := c.refusal(grant, reply); err != nil {
				return nil, err
			}
		}
		if err != nil {
			return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "%s: %s", grant.path, upstream.Scrub(err.Error(), grant.secrets...))
		}
		return token, nil
	}))
	return tokenSource(cached.Token)
}

// tokenSource is a func, so that fmt cannot print what is behind it.
type tokenSource func() (*oauth2.Token, error)

func (f tokenSource) Token() (*oauth2.Token, error) { return f() }
