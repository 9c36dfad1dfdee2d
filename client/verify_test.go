package client_test

import (
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

func TestVerifyUser(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{Now: recordedAt})
	c := newClient(t, server.Config())
	type claims = map[string]any
	token := func(altered claims) string {
		a := member
		a.Claims = altered
		return server.AccessToken(a)
	}
	resign := func(method jwt.SigningMethod, key any) string {
		good := jwt.MapClaims{}
		_, _, _ = jwt.NewParser().ParseUnverified(token(nil), good)
		signed, _ := jwt.NewWithClaims(method, good).SignedString(key)
		return signed
	}
	at := func(d time.Duration) int64 { return recordedAt().Add(d).Unix() }
	const nobody = "00000000-0000-0000-0000-000000000000"
	for want, tokens := range map[principal.Code]map[string]string{
		"": {
			"no app":             token(claims{"app_code": nil}),
			"iat a little ahead": token(claims{"iat": at(5 * time.Second), "nbf": at(5 * time.Second)}),
			"just expired":       token(claims{"exp": at(-29 * time.Second)}),
			"aud as a string":    token(claims{"aud": "ven-platform"}),
			"ours among others":  token(claims{"aud": []string{"other", "ven-platform"}}),
			"610 long roles":     token(claims{"roles": strings.Fields(strings.Repeat(strings.Repeat("r", 27)+" ", 610))}),
		},
		principal.ErrTokenExpired: {"expired": token(claims{"exp": at(-31 * time.Second)})},
		principal.ErrTokenInvalid: {
			"empty":                "",
			"not a JWT":            "x.y.z",
			"oversized":            token(claims{"pad": strings.Repeat("x", 32<<10)}),
			"alg none":             resign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType),
			"HS512":                resign(jwt.SigningMethodHS512, []byte(secret)),
			"another secret":       resign(jwt.SigningMethodHS256, []byte(secret+"x")),
			"an empty secret":      resign(jwt.SigningMethodHS256, []byte{}),
			"another issuer":       token(claims{"iss": "other"}),
			"foreign and expired":  token(claims{"iss": "other", "exp": at(-time.Hour)}),
			"other audiences":      token(claims{"aud": []string{"other-a", "other-b"}}),
			"no audience":          token(claims{"aud": nil}),
			"an empty audience":    token(claims{"aud": []string{}}),
			"a number beside ours": token(claims{"aud": []any{"ven-platform", 1}}),
			"aud as an object":     token(claims{"aud": claims{"ven-platform": true}, "exp": at(-time.Hour)}),
			"no exp":               token(claims{"exp": nil}),
			"not yet valid":        token(claims{"nbf": at(time.Minute)}),
			"issued later":         token(claims{"iat": at(time.Minute)}),
			"another app":          token(claims{"app_code": "staff"}),
			"a service":            server.ServiceToken("billing"),
			"a refresh token":      token(claims{"token_type": nil}),
			"has a client ID":      token(claims{"client_id": "billing"}),
			"nobody":               token(claims{"sub": nobody, "uid": nobody}),
			"no subject":           token(claims{"sub": "", "uid": ""}),
			"two users":            token(claims{"uid": "other"}),
		},
	} {
		for name, token := range tokens {
			t.Run(name, func(t *testing.T) {
				_, err := c.VerifyUser(t.Context(), token)
				wantCode(t, err, want)
			})
		}
	}

	_, err := c.VerifyService(t.Context(), token(nil))
	wantCode(t, err, principal.ErrTokenInvalid)

	p, _ := c.VerifyUser(t.Context(),
		token(claims{"org_id": "o", "org_slug": "s", "org_name": "n", "imp_uid": "i", "imp_email": "e", "namespace": "pool"}))
	namespace, _ := p.Claims.Lookup("namespace")
	if p.May != principal.MayLink || p.EmailVerified || p.Via != principal.ViaBearer || namespace != "pool" ||
		p.Tenant != (principal.Tenant{ID: "o", Slug: "s", Name: "n"}) || p.Impersonator != (principal.Impersonator{Subject: "i", Email: "e"}) ||
		p.Tokens.Expiry.Unix() != at(15*time.Minute) {
		t.Errorf("got %+v", p)
	}
	if p, err = c.VerifyUser(t.Context(), token(claims{"app_code": nil, "org_id": "o"})); err != nil || p.Tenant != (principal.Tenant{}) {
		t.Errorf("a social login's token, whose organisation anyone can choose, gave the tenant %+v, %v", p.Tenant, err)
	}
}

func BenchmarkVerifyUser(b *testing.B) {
	token := recording(b, "login").token()
	b.Run("client", func(b *testing.B) {
		c := newClient(b, client.Config{URL: "https://auth.example.test", AppCode: "shop", AccessSecret: secret, Now: recordedAt})
		for b.Loop() {
			if _, err := c.VerifyUser(b.Context(), token); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("golang-jwt", func(b *testing.B) {
		parser := jwt.NewParser(jwt.WithValidMethods([]string{"HS256"}), jwt.WithIssuer("ven-auth"),
			jwt.WithAudience("ven-platform"), jwt.WithTimeFunc(recordedAt))
		key := []byte(secret)
		for b.Loop() {
			var claims struct {
				jwt.RegisteredClaims
				UID, Email         string
				Roles, Permissions []string
				FirstName          string `json:"first_name"`
				LastName           string `json:"last_name"`
				TokenType          string `json:"token_type"`
				AppCode            string `json:"app_code"`
			}
			if _, err := parser.ParseWithClaims(token, &claims, func(*jwt.Token) (any, error) { return key, nil }); err != nil {
				b.Fatal(err)
			}
		}
	})
}
