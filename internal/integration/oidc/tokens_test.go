package oidc_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

// newKeys returns keys, by their public JWKs' kty.
func newKeys(t *testing.T) (keys map[string]crypto.Signer, published []map[string]string) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	ecKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	point, _ := ecKey.PublicKey.Bytes()
	text := base64.RawURLEncoding.EncodeToString
	return map[string]crypto.Signer{"RSA": rsaKey, "EC": ecKey}, []map[string]string{
		{"kty": "RSA", "kid": "RSA", "n": text(rsaKey.N.Bytes()), "e": "AQAB"},
		{"kty": "EC", "kid": "EC", "crv": "P-256", "x": text(point[1:33]), "y": text(point[33:])},
	}
}

func TestPrivateKeyAndPushedRequests(t *testing.T) {
	keys, published := newKeys(t)
	for id, key := range keys {
		t.Run(id, func(t *testing.T) {
			a := newNodeApp(t, map[string]any{
				"token_endpoint_auth_method": "private_key_jwt", "jwks": map[string]any{"keys": published},
				"require_pushed_authorization_requests": true,
			})
			a.cfg.ClientSecret, a.cfg.ClientKey, a.cfg.ClientKeyID, a.cfg.PushRequests, a.cfg.Introspect = "", key, id, true, true
			a.signIn()
			a.expectRotation(func() { wantText(t, a.browser.Get("/profile"), "Profile of "+a.email) })

			issued, _ := a.seen()
			last := issued[len(issued)-1]
			wantText(t, visitor.New(t, a.url).Bearer(string(last.AccessToken)).Get("/api/me"), a.email)
			if err := a.provider.Revoke(t.Context(), last); err != nil {
				t.Fatal(err)
			}
			a.expectRevoked()
		})
	}
}

func TestInternalURLWithARealProvider(t *testing.T) {
	a := newNodeApp(t, nil)
	issuer, _ := url.Parse(a.op.Issuer)
	a.cfg.InternalURL = "http://127.0.0.1:" + issuer.Port() // it then advertises its endpoints there
	a.signIn()
}

func TestTheProvidersAccessTokens(t *testing.T) {
	for name, api := range map[string]string{"JWT": "https://api.example.test", "introspected": "https://api.example.test/opaque"} {
		t.Run(name, func(t *testing.T) {
			a := newNodeApp(t, nil)
			a.cfg.APIAudiences, a.cfg.Introspect = []string{api}, name == "introspected"
			a.cfg.Now = func() time.Time { return time.Now().Add(time.Duration(a.ahead.Load())) }
			a.signIn()
			_, login := a.seen()

			// Another client, as a single-page app is, gets tokens for the API.
			const verifier, challenge = "dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk", "E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"
			const spaURL = "http://127.0.0.1/spa"
			spa := a.op.Register(t, spaURL, map[string]any{"token_endpoint_auth_method": "client_secret_post"})
			call := func(path string, pairs ...string) visitor.Reply {
				return visitor.New(t, a.op.Issuer).Form(path, append(pairs, "client_id", spa.ID, "client_secret", spa.Secret)...).Want(t,
					http.StatusOK, "")
			}
			tokensOf := func(who string) visitor.Reply {
				v := visitor.New(t, a.op.Issuer)
				back, _ := a.op.SignIn(v, v.Get("/auth?"+url.Values{
					"client_id": {spa.ID}, "redirect_uri": {spaURL}, "response_type": {"code"}, "scope": {"openid read"}, "resource": {api},
					"code_challenge": {challenge}, "code_challenge_method": {"S256"},
				}.Encode()), who)
				to, _ := url.Parse(back.Next())
				return call("/token", "grant_type", "authorization_code", "code", to.Query().Get("code"),
					"code_verifier", verifier, "redirect_uri", spaURL)
			}
			machine := func(api, scope string) string {
				return call("/token", "grant_type", "client_credentials", "resource", api, "scope", scope).Field("access_token")
			}
			get := func(path, token string) visitor.Reply { return visitor.New(t, a.url).Bearer(token).Get(path) }

			user := tokensOf(a.email)
			wantText(t, get("/api/me", user.Field("access_token")), a.email+" true")
			wantText(t, get("/api/job", machine(api, "read")), "done")
			get("/api/job", machine(api, "write")).Want(t, http.StatusForbidden, "forbidden")
			if stranger := get("/api/me", tokensOf("stranger@acme.test").Field("access_token")); stranger.Status == http.StatusOK {
				t.Error("someone with no link came in by a bearer")
			}
			for _, refused := range [][2]string{
				{"/api/job", user.Field("access_token")},
				{"/api/me", machine(api, "read")},
				{"/api/job", machine("https://other.example.test/opaque", "read")},
				{"/api/job", machine("https://other.example.test", "read")},
				{"/api/me", user.Field("id_token")},
				{"/api/me", string(login.Tokens.IDToken)},
				{"/api/me", string(login.Tokens.RefreshToken)},
			} {
				get(refused[0], refused[1]).Want(t, http.StatusUnauthorized, string(principal.ErrTokenInvalid))
			}

			if a.cfg.Introspect {
				call("/token/revocation", "token", user.Field("access_token"))
				a.ahead.Add(int64(time.Minute))
				get("/api/me", user.Field("access_token")).Want(t, http.StatusUnauthorized, string(principal.ErrTokenInvalid))
			}
		})
	}
}
