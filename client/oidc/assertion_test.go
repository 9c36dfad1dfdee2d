package oidc_test

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"math/big"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func keyPEM(key crypto.Signer) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(key))}))
}

func certDER(key crypto.Signer) []byte {
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Now().AddDate(1, 0, 0)}
	return must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
}

func certPEM(key crypto.Signer) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certDER(key)}))
}

func publicJWK(key *rsa.PrivateKey, change obj) obj {
	return with(obj{"kty": "RSA", "kid": "k1", "e": "AQAB", "n": base64.RawURLEncoding.EncodeToString(key.N.Bytes())}, change)
}

// keptElsewhere hides a key's type, as a KMS or a hardware module does.
type keptElsewhere struct{ crypto.Signer }

func parseAssertion(r *http.Request, key crypto.Signer, alg, audience string) (*jwt.Token, error) {
	if r.Header.Get("Authorization") != "" || r.PostForm.Has("client_secret") ||
		r.PostForm.Get("client_assertion_type") != "urn:ietf:params:oauth:client-assertion-type:jwt-bearer" {
		return nil, errors.New("the client must use an assertion, and nothing else")
	}
	return jwt.Parse(r.PostForm.Get("client_assertion"), func(*jwt.Token) (any, error) { return key.Public(), nil },
		jwt.WithValidMethods([]string{alg}), jwt.WithIssuer("web"), jwt.WithSubject("web"),
		jwt.WithAudience(audience), jwt.WithExpirationRequired())
}

func TestAKeyProvesTheClientAtEveryEndpoint(t *testing.T) {
	for alg, key := range map[string]crypto.Signer{
		"RS256": strangerKey, "PS256": strangerKey, "ES256": appleKey, "EdDSA": ed25519.NewKeyFromSeed(make([]byte, 32)),
	} {
		t.Run(alg, func(t *testing.T) {
			s := newStub()
			s.doc = obj{
				"pushed_authorization_request_endpoint": s.origin + "/par", "introspection_endpoint": s.origin + "/introspect",
				"token_endpoint_auth_methods_supported":            []string{"private_key_jwt"},
				"token_endpoint_auth_signing_alg_values_supported": []string{"HS256", alg},
			}
			s.routes["/par"], s.routes["/introspect"] = answerJSON(201, `{"request_uri":"urn:1"}`), answerJSON(200, `{"active":false}`)
			cfg := s.config()
			cfg.ClientKey, cfg.ClientKeyID, cfg.PushRequests, cfg.Introspect = keptElsewhere{key}, "ours", true, true
			p := s.provider(cfg)
			begin(t, p, authRequest())
			user := must(p.Finish(t.Context(), callback()))
			must(p.Refresh(t.Context(), s.refreshRequest()))
			wantError(t, p.Revoke(t.Context(), user.Tokens), "")
			_, err := p.VerifyUser(t.Context(), "opaque")
			wantError(t, err, principal.ErrTokenInvalid, "not active")

			ids := map[any]bool{}
			for _, r := range s.requests("") {
				if r.Method == http.MethodPost {
					token, err := parseAssertion(r, key, alg, s.issuer)
					wantError(t, err, "")
					equal(t, "the kid", token.Header["kid"], any("ours"))
					ids[token.Claims.(jwt.MapClaims)["jti"]] = true
				}
			}
			equal(t, "how many assertions differ", len(ids), 6)
		})
	}
}

func TestProvidersOwnRulesForAKey(t *testing.T) {
	cert := must(x509.ParseCertificate(certDER(strangerKey)))
	sum, oldSum := sha256.Sum256(cert.Raw), sha1.Sum(cert.Raw)
	for name, alg := range map[string]string{"entra": "PS256", "okta": "RS256", "adfs": "RS256",
		"bare entra": "PS256", "bare okta": "RS256", "bare adfs": "RS256"} {
		name, bare := strings.CutPrefix(name, "bare ")
		idp := realProviders()[name]
		if bare {
			idp = idp.withoutPreset()
		}
		header, thumbprint := "x5t#S256", sum[:]
		if name == "adfs" {
			header, thumbprint = "x5t", oldSum[:]
		}
		idp.cfg.ClientKey, idp.cfg.ClientCert = strangerKey, cert
		idp.checkSecret = func(r *http.Request) error {
			token, err := parseAssertion(r, strangerKey, alg, r.URL.String())
			if err == nil && token.Header[header] != base64.RawURLEncoding.EncodeToString(thumbprint) {
				err = errors.New("no such certificate")
			}
			return err
		}
		p := idp.provider()
		wantError(t, p.Revoke(t.Context(), must(idp.signIn(t, p)).Tokens), "")

		idp.cfg.ClientKeyAudience = idp.issuer
		_, err := idp.signIn(t, idp.provider())
		wantError(t, err, principal.ErrTokenExchangeFailed, "invalid_client", "ClientKeyAudience")
	}
}

func TestAKeyIsNotANativeAppsNorAnErrors(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.ClientKey = strangerKey
	s.id = obj{"aud": "mobile"}
	cb := callback()
	cb.Mobile, cb.RedirectURL = true, appURI
	p := s.provider(cfg)
	must(p.Finish(t.Context(), cb))
	equal(t, "an app's assertion", s.requests("/token")[0].PostForm.Has("client_assertion"), false)

	s.routes["/token"] = func(w http.ResponseWriter, r *http.Request) {
		answerJSON(401, `{"error":"invalid_client","error_description":"bad `+r.PostForm.Get("client_assertion")+`"}`)(w, r)
	}
	_, err := p.Finish(t.Context(), callback())
	if text := fmt.Sprintf("%v %+v %#v", err, cfg, p); strings.Contains(text, "eyJ") || strings.Contains(text, strangerKey.D.String()) {
		t.Errorf("an assertion or the key is in %s", text)
	}
}

func TestPushedRequests(t *testing.T) {
	s := newStub()
	s.doc = obj{"pushed_authorization_request_endpoint": s.origin + "/par", "authorization_endpoint": s.origin + "/auth?p=policy"}
	s.routes["/par"] = answerJSON(201, `{"request_uri":"urn:1","expires_in":60}`)
	equal(t, "a request that need not be pushed", begin(t, s.provider(s.config()), authRequest()).Query().Get("state"), "st1")

	s.doc["require_pushed_authorization_requests"] = true
	p, req := s.provider(s.config()), authRequest()
	req.Params = url.Values{"p": {"weaker"}}
	equal(t, "the query", begin(t, p, req).Query(), url.Values{"client_id": {"web"}, "request_uri": {"urn:1"}, "p": {"policy"}})
	pushed := s.requests("/par")[0]
	id, _, _ := pushed.BasicAuth()
	equal(t, "what was pushed", []string{id, pushed.PostForm.Get("nonce"), pushed.PostForm.Get("code_challenge"), pushed.PostForm.Get("p")},
		[]string{"web", "n1", "challenge", "policy"})

	for words, reply := range map[string]http.HandlerFunc{
		"OIDC_CLIENT_SECRET": answerJSON(401, `{"error":"invalid_client"}`), "no request_uri": answerJSON(201, `{}`),
	} {
		s.routes["/par"] = reply
		_, err := p.Begin(t.Context(), authRequest())
		wantError(t, err, principal.ErrUpstreamUnavailable, words)
	}

	s.doc = nil
	cfg := must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web", "OIDC_PAR": "true"})))
	_, err := s.provider(cfg).Begin(t.Context(), authRequest())
	wantError(t, err, principal.ErrUpstreamUnavailable, "pushed_authorization_request_endpoint")
}
