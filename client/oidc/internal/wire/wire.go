// Package wire makes the calls of OAuth 2.0 to a provider, and reads its replies.
// It tells a refusal, which is token_invalid, from an outage, which is
// upstream_unavailable. No secret that it sends reaches an error.
package wire

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha1" //nolint:gosec // for the thumbprint that ADFS wants
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// The ways to send a client's secret. They are the values of oidc.ClientAuth.
const (
	AuthBasic    = "client_secret_basic"
	AuthBasicRaw = "client_secret_basic_raw"
	AuthPost     = "client_secret_post"
)

// Client is the web client or a mobile one, as it presents itself to the provider.
type Client struct {
	HTTP *http.Client
	ID   string
	// Secret is sent as Auth says, unless there is a Key.
	Secret, Auth string
	Key          *Key
	// Advice names the settings to correct, if the provider refuses the client itself.
	Advice string
}

// Refusal reports whether a failed reply refuses the code or token that was sent.
type Refusal func(*principal.UpstreamError) bool

// Post sends a form as the client, once, and returns the fields of the reply.
// Its errors call the endpoint what. refused may be nil.
func (c *Client) Post(ctx context.Context, what, endpoint string, form url.Values, refused Refusal) (claims.Set, error) {
	header := http.Header{}
	if err := c.authenticate(endpoint, form, header); err != nil {
		return claims.Set{}, err
	}
	reply, err := upstream.Do(ctx, c.HTTP, upstream.Request{Method: http.MethodPost, URL: endpoint, Header: header, Form: form})
	if err != nil {
		return claims.Set{}, err
	}
	if fields := replyFields(reply); reply.OK() && errorCode(fields) == "" {
		return fields, nil
	}
	sent := []string{strings.TrimPrefix(header.Get("Authorization"), "Basic "), c.Secret}
	for _, name := range []string{"client_secret", "client_assertion", "code", "code_verifier", "refresh_token", "token"} {
		sent = append(sent, form.Get(name))
	}
	cause, code := replyError(reply, sent...), principal.ErrUpstreamUnavailable
	if refused != nil && refused(cause) {
		code = principal.ErrTokenInvalid
	}
	if clientRefused(cause) {
		return claims.Set{}, principal.Errorf(code, "%s: %w%w", what, cause, setting.Advice("; "+c.Advice))
	}
	return claims.Set{}, principal.Errorf(code, "%s: %w", what, cause)
}

func (c *Client) authenticate(endpoint string, form url.Values, header http.Header) error {
	switch basic := (http.Request{Header: header}); {
	case c.Key != nil:
		form.Set("client_id", c.ID)
		return c.Key.addAssertion(c.ID, endpoint, form)
	case c.Secret == "":
		form.Set("client_id", c.ID)
	case c.Auth == AuthPost:
		form.Set("client_id", c.ID)
		form.Set("client_secret", c.Secret)
	case c.Auth == AuthBasicRaw:
		basic.SetBasicAuth(c.ID, c.Secret)
	default:
		basic.SetBasicAuth(url.QueryEscape(c.ID), url.QueryEscape(c.Secret))
	}
	return nil
}

// Push sends an authorization request ahead of the browser, and returns the
// query that stands for it (RFC 9126).
func (c *Client) Push(ctx context.Context, endpoint string, request url.Values) (url.Values, error) {
	reply, err := c.Post(ctx, "pushing the request", endpoint, request, nil)
	if err == nil && reply.Text("request_uri") == "" {
		err = principal.Errorf(principal.ErrUpstreamUnavailable, "pushing the request: the reply has no request_uri")
	}
	return url.Values{"client_id": {c.ID}, "request_uri": {reply.Text("request_uri")}}, err
}

// Revoke is RFC 7009. kind is the token_type_hint.
func (c *Client) Revoke(ctx context.Context, endpoint, kind string, token principal.Secret) error {
	if token == "" {
		return nil
	}
	_, err := c.Post(ctx, "revoking the "+kind, endpoint, url.Values{"token": {string(token)}, "token_type_hint": {kind}},
		func(e *principal.UpstreamError) bool {
			return e.Code == "unsupported_token_type" || e.Code == "invalid_token"
		})
	if principal.CodeOf(err) == principal.ErrTokenInvalid {
		return nil // it cannot be revoked, or already is
	}
	return err
}

// Introspect asks about an access token (RFC 7662).
func (c *Client) Introspect(ctx context.Context, endpoint, token string) (claims.Set, error) {
	reply, err := c.Post(ctx, "introspection", endpoint, url.Values{"token": {token}, "token_type_hint": {"access_token"}},
		func(e *principal.UpstreamError) bool { return e.Code == "unsupported_token_type" })
	if err == nil && !reply.Has("active") {
		err = principal.Errorf(principal.ErrUpstreamUnavailable, "introspection: the reply does not say whether the token is active")
	}
	return reply, err
}

// GetAsUser makes a call with a user's access token. failsWith200 is for a
// provider whose status does not show a failure.
func GetAsUser(
	ctx context.Context, c *http.Client, what, endpoint string, token principal.Secret, failsWith200 bool,
) (upstream.Reply, error) {
	if token == "" {
		return upstream.Reply{}, principal.Errorf(principal.ErrTokenInvalid, "%s needs an access token", what)
	}
	reply, err := upstream.Do(ctx, c, upstream.Request{URL: endpoint, Bearer: token})
	if err != nil || (reply.OK() && (!failsWith200 || !claims.AsObject(reply.Body).Has("error"))) {
		return reply, err
	}
	cause, code := replyError(reply, string(token)), principal.ErrUpstreamUnavailable
	if tokenRefused(reply, cause) {
		code = principal.ErrTokenInvalid
	}
	return reply, principal.Errorf(code, "%s: %w", what, cause)
}

// Key proves who the client is, by private_key_jwt (RFC 7523).
type Key struct {
	Signer crypto.Signer
	// Setting is the key's name in errors.
	Setting       string
	ID, Algorithm string
	Cert          *x509.Certificate
	// SHA1Thumbprint names Cert by SHA-1 too, as ADFS wants.
	SHA1Thumbprint bool
	// Audience defaults to the endpoint that is called.
	Audience string
	// AppleTeam is set for Apple, which takes the assertion as a secret, from the team.
	AppleTeam string
	Now       func() time.Time
}

// addAssertion signs a new one for each call, since a provider takes each once.
func (k *Key) addAssertion(clientID, endpoint string, form url.Values) error {
	const life = 2 * time.Minute
	now := k.Now()
	early := now.Add(-5 * time.Second).Unix() // for a provider whose clock is behind
	payload, _ := json.Marshal(jwt.MapClaims{ // it is text and numbers
		"iss": cmp.Or(k.AppleTeam, clientID), "sub": clientID, "aud": cmp.Or(k.Audience, endpoint), "jti": rand.Text(),
		"iat": early, "nbf": early, "exp": now.Add(life).Unix(),
	})
	header := map[string]string{"typ": "JWT"}
	if k.ID != "" {
		header["kid"] = k.ID
	}
	if k.Cert != nil {
		sum := sha256.Sum256(k.Cert.Raw)
		header["x5t#S256"] = base64.RawURLEncoding.EncodeToString(sum[:])
		if k.SHA1Thumbprint {
			sum := sha1.Sum(k.Cert.Raw) //nolint:gosec // it only names the certificate
			header["x5t"] = base64.RawURLEncoding.EncodeToString(sum[:])
		}
	}
	token, err := keyset.Sign(k.Signer, k.Algorithm, header, payload)
	switch {
	case err != nil:
		return principal.Errorf(principal.ErrUpstreamUnavailable, "signing with %s: %w", k.Setting, err)
	case k.AppleTeam != "":
		form.Set("client_secret", token)
	default:
		form.Set("client_assertion", token)
		form.Set("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer")
	}
	return nil
}
