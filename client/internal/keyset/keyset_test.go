package keyset_test

import (
	"context"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

var (
	oldKey, newKey = must(rsa.GenerateKey(rand.Reader, 2048)), must(rsa.GenerateKey(rand.Reader, 2048))
	b64            = base64.RawURLEncoding.EncodeToString
)

func rsaJWK(key *rsa.PrivateKey, members string) string {
	return fmt.Sprintf(`{"kty":"RSA","e":"AQAB","n":%q%s}`, b64(key.N.Bytes()), members)
}

func sign(method jwt.SigningMethod, key any, kid string) string {
	token := jwt.NewWithClaims(method, jwt.MapClaims{"sub": "u1"})
	if kid != "" {
		token.Header["kid"] = kid
	}
	return must(token.SignedString(key))
}

// publisher serves a key set in process, so that tests can run on synctest's clock.
type publisher struct {
	*keyset.Set
	body       atomic.Value
	down, hung atomic.Bool
	fetches    atomic.Int32
}

func publish(keys ...string) *publisher {
	p := &publisher{}
	p.replace(keys...)
	p.Set = keyset.New("https://idp.test/keys", upstream.NewClient(&http.Client{Transport: p}, 0, 0), time.Now)
	return p
}

func (p *publisher) replace(keys ...string) {
	p.body.Store(`{"keys":[` + strings.Join(keys, ",") + `]}`)
}

func (p *publisher) RoundTrip(r *http.Request) (*http.Response, error) {
	p.fetches.Add(1)
	time.Sleep(time.Millisecond)
	if p.hung.Load() {
		<-r.Context().Done()
	}
	w := httptest.NewRecorder()
	w.Header().Set("Cache-Control", "max-age=31536000")
	w.Header().Set("Date", "Sat, 01 Jan 2000 00:00:00 GMT") // when synctest's clock starts
	if p.down.Load() {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprint(w, p.body.Load())
	return w.Result(), r.Context().Err()
}

func (p *publisher) expect(t *testing.T, token string, want principal.Code) {
	t.Helper()
	if _, err := p.Verify(t.Context(), jwt.NewParser(), token, jwt.MapClaims{}); principal.CodeOf(err) != want ||
		(err == nil) != (want == "") {
		t.Errorf("got %v, want code %q", err, want)
	}
}

func (p *publisher) expectFetches(t *testing.T, want int32) {
	t.Helper()
	if got := p.fetches.Load(); got != want {
		t.Errorf("%d fetches, want %d", got, want)
	}
}

func TestWhichKeysVerify(t *testing.T) {
	const bad = principal.ErrTokenInvalid
	weak := must(rsa.GenerateKey(rand.Reader, 1024))
	edPublic, edPrivate, _ := ed25519.GenerateKey(rand.Reader)
	rs256 := sign(jwt.SigningMethodRS256, newKey, "k")
	type row struct {
		key, token string
		want       principal.Code
	}
	rows := map[string]row{
		"RSA":                 {rsaJWK(newKey, `,"kid":"k","use":"sig","alg":"RS256"`), rs256, ""},
		"PSS":                 {rsaJWK(newKey, `,"kid":"k"`), sign(jwt.SigningMethodPS384, newKey, "k"), ""},
		"Ed25519":             {`{"kty":"OKP","crv":"Ed25519","x":"` + b64(edPublic) + `"}`, sign(jwt.SigningMethodEdDSA, edPrivate, ""), ""},
		"no kid at all":       {rsaJWK(newKey, ""), sign(jwt.SigningMethodRS256, newKey, ""), ""},
		"no kid in the token": {rsaJWK(newKey, `,"kid":"k"`), sign(jwt.SigningMethodRS256, newKey, ""), ""},
		"another key's kid":   {rsaJWK(newKey, `,"kid":"j"`), rs256, bad},
		"another alg":         {rsaJWK(newKey, `,"kid":"k","alg":"PS256"`), rs256, bad},
		"use is enc":          {rsaJWK(newKey, `,"kid":"k","use":"enc"`), rs256, bad},
		"alg encrypts":        {rsaJWK(newKey, `,"kid":"k","alg":"RSA-OAEP"`), rs256, bad},
		"key_ops encrypt":     {rsaJWK(newKey, `,"kid":"k","key_ops":["wrapKey"]`), rs256, bad},
		"1024 bits":           {rsaJWK(weak, `,"kid":"k"`), sign(jwt.SigningMethodRS256, weak, "k"), bad},
		"a published secret":  {`{"kty":"oct","kid":"k","k":"c2VjcmV0"}`, sign(jwt.SigningMethodHS256, []byte("secret"), "k"), bad},
		"a published private key": {
			`{"kty":"OKP","crv":"Ed25519","x":"` + b64(edPublic) + `","d":"` + b64(edPrivate.Seed()) + `"}`,
			sign(jwt.SigningMethodEdDSA, edPrivate, ""), bad,
		},
		"alg none": {rsaJWK(newKey, ""), sign(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, ""), bad},
		"expired": {
			rsaJWK(newKey, ""), must(jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{"exp": 1}).SignedString(newKey)),
			principal.ErrTokenExpired,
		},
	}
	for alg, curve := range map[string]elliptic.Curve{"ES256": elliptic.P256(), "ES384": elliptic.P384(), "ES512": elliptic.P521()} {
		key := must(ecdsa.GenerateKey(curve, rand.Reader))
		point := must(key.PublicKey.Bytes())[1:]
		jwk := fmt.Sprintf(`{"kty":"EC","crv":%q,"x":%q,"y":%q}`, curve.Params().Name, b64(point[:len(point)/2]), b64(point[len(point)/2:]))
		rows[alg] = row{jwk, sign(jwt.GetSigningMethod(alg), key, ""), ""}
	}
	for name, c := range rows {
		t.Run(name, func(t *testing.T) {
			// Keys that cannot be used come first, and must spoil nothing.
			p := publish(`{"kty":"EC","crv":"secp256k1","x":"AA","y":"AA"}`, `7`, `null`, `{"kty":"RSA"}`,
				`{"kty":"EC","crv":"P-256","x":"AA","y":"AA"}`,
				`{"kty":"OKP","crv":"Ed25519","x":"AA"}`, rsaJWK(oldKey, `,"kid":"old"`), c.key)
			p.expect(t, c.token, c.want)
			p.expect(t, sign(jwt.SigningMethodRS256, oldKey, "old"), "")
		})
	}
}

func TestRotationCostsOneSharedFetch(t *testing.T) {
	for name, kids := range map[string][2]string{"new kid": {"a", "b"}, "same kid": {"a", "a"}, "no kid": {}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				p := publish(rsaJWK(oldKey, `,"kid":"`+kids[0]+`"`))
				p.expect(t, sign(jwt.SigningMethodRS256, oldKey, kids[0]), "")
				p.replace(rsaJWK(newKey, `,"kid":"`+kids[1]+`"`))
				token := sign(jwt.SigningMethodRS256, newKey, kids[1])
				var wg sync.WaitGroup
				for range 50 {
					wg.Go(func() { p.expect(t, token, "") })
				}
				wg.Wait()
				p.expectFetches(t, 2)
			})
		})
	}
}

func TestUnknownKidsAreHeldToAFewFetches(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, token := publish(rsaJWK(oldKey, `,"kid":"a"`)), sign(jwt.SigningMethodRS256, newKey, "b")
		for range 590 {
			p.expect(t, token, principal.ErrTokenInvalid)
			time.Sleep(100 * time.Millisecond)
		}
		p.expectFetches(t, 8) // the first, a burst of three, then one each 15 s
		p.replace(rsaJWK(newKey, `,"kid":"b"`))
		time.Sleep(15 * time.Second)
		p.expect(t, token, "")
	})
}

func TestAWithdrawnKeyLastsAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, token := publish(rsaJWK(oldKey, `,"kid":"a"`)), sign(jwt.SigningMethodRS256, oldKey, "a")
		p.expect(t, token, "")
		p.replace(rsaJWK(newKey, `,"kid":"b"`))
		time.Sleep(59 * time.Minute)
		p.expect(t, token, "")
		p.expectFetches(t, 1)
		time.Sleep(2 * time.Minute)
		p.expect(t, token, principal.ErrTokenInvalid)
	})
}

func TestAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := publish(rsaJWK(oldKey, `,"kid":"a"`))
		known, unknown := sign(jwt.SigningMethodRS256, oldKey, "a"), sign(jwt.SigningMethodRS256, newKey, "b")
		p.down.Store(true)
		p.expect(t, known, principal.ErrUpstreamUnavailable)
		p.down.Store(false)
		p.expect(t, known, "")

		p.hung.Store(true)
		time.Sleep(2 * time.Hour)
		var waited time.Duration
		for range 100 {
			start := time.Now()
			p.expect(t, known, "")
			waited += time.Since(start)
			time.Sleep(time.Second)
		}
		if waited != time.Second {
			t.Errorf("callers waited %s in all, want only the first to, for 1s", waited)
		}
		p.expect(t, unknown, principal.ErrUpstreamUnavailable)
		p.expect(t, sign(jwt.SigningMethodRS256, newKey, "a"), principal.ErrTokenInvalid)

		p.hung.Store(false)
		p.replace(rsaJWK(newKey, `,"kid":"b"`))
		time.Sleep(time.Minute)
		p.expect(t, unknown, "")
	})
}

func TestACallerWhoGivesUpDoesNotEndTheFetch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, token := publish(rsaJWK(oldKey, "")), sign(jwt.SigningMethodRS256, oldKey, "")
		ctx, cancel := context.WithCancel(t.Context())
		cancel()
		if _, err := p.Verify(ctx, jwt.NewParser(), token, jwt.MapClaims{}); principal.CodeOf(err) != principal.ErrUpstreamUnavailable {
			t.Errorf("got %v", err)
		}
		p.expect(t, token, "")
		p.expectFetches(t, 1)
	})
}

func TestCheck(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p := publish(rsaJWK(oldKey, ""), rsaJWK(newKey, `,"use":"enc"`), `{"kty":"RSA","kid":"small","e":"AQAB","n":"AQAB"}`)
		expect := func(want ...string) {
			t.Helper()
			findings := p.Check(t.Context(), "KEYS", time.Minute)
			if len(findings) != len(want) {
				t.Fatalf("got %v", findings)
			}
			for i, f := range findings {
				if !strings.HasPrefix(f.String(), want[i]) {
					t.Errorf("got %q, want %q", f, want[i])
				}
			}
		}
		sound := []string{"info: KEYS: key set " + p.URL() + " has 1 usable", `warning: KEYS: key "small" is skipped`}
		expect(sound...)
		time.Sleep(5 * time.Minute)
		expect(append(sound, "error: KEYS: clock skew")...)
		p.down.Store(true)
		expect("error: KEYS: upstream_unavailable")
	})
}
