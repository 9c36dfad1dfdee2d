package oidc_test

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/principal"
)

func TestBadIDTokensAreRefused(t *testing.T) {
	now := time.Now().Unix()
	publicPEM := pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: must(x509.MarshalPKIXPublicKey(&providerKey.PublicKey))})
	signer := func(method jwt.SigningMethod, key any, header obj) func(obj) string {
		return func(claims obj) string { return signWith(method, key, header, claims) }
	}
	for name, c := range map[string]struct {
		id    obj
		mint  func(obj) string
		cause string
	}{
		"wrong iss":                {id: obj{"iss": "https://other.test"}, cause: "iss is"},
		"iss with a slash":         {id: obj{"iss": "https://idp.test/"}, cause: "iss is"},
		"no iss":                   {id: obj{"iss": absent{}}, cause: "iss is"},
		"wrong aud":                {id: obj{"aud": "other"}, cause: "aud is"},
		"aud lists only others":    {id: obj{"aud": []string{"other-a", "other-b"}}, cause: "aud is"},
		"aud is an object":         {id: obj{"aud": obj{"web": true}}, cause: "aud is"},
		"no aud":                   {id: obj{"aud": absent{}}, cause: "aud is"},
		"another's azp":            {id: obj{"aud": []string{"web", "other"}, "azp": "other"}, cause: "azp is"},
		"wrong nonce":              {id: obj{"nonce": "n2"}, cause: "nonce"},
		"no nonce":                 {id: obj{"nonce": absent{}}, cause: "nonce"},
		"no sub":                   {id: obj{"sub": absent{}}, cause: "no sub"},
		"Sub in place of sub":      {id: obj{"sub": absent{}, "Sub": "u1"}, cause: "no sub"},
		"no iat":                   {id: obj{"iat": absent{}}, cause: "no iat"},
		"iat is not a time":        {id: obj{"iat": "soon"}, cause: "iat is not a time"},
		"issued in the future":     {id: obj{"iat": now + 300}, cause: "before issued"},
		"nbf overflows":            {id: obj{"nbf": 1e300}, cause: "nbf is not a time"},
		"not yet valid":            {id: obj{"nbf": now + 300}, cause: "not valid yet"},
		"no exp":                   {id: obj{"exp": absent{}}, cause: "no exp"},
		"expired":                  {id: obj{"exp": now - 60}, cause: "expired"},
		"expired in 1970":          {id: obj{"exp": 0}, cause: "expired"},
		"a logout token":           {id: obj{"events": logoutEvents}, cause: "not an ID token"},
		"oversized":                {id: obj{"pad": strings.Repeat("x", 32<<10)}, cause: "MaxTokenBytes"},
		"wrong signature":          {mint: signer(jwt.SigningMethodRS256, strangerKey, nil), cause: "signature is invalid"},
		"unknown kid":              {mint: signer(jwt.SigningMethodRS256, strangerKey, obj{"kid": "k9"}), cause: "no published signing key"},
		"alg none":                 {mint: signer(jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType, nil), cause: "none is invalid"},
		"HS256 with public key":    {mint: signer(jwt.SigningMethodHS256, publicPEM, nil), cause: "HS256 is invalid"},
		"HS256 with client secret": {mint: signer(jwt.SigningMethodHS256, []byte(clientSecret), nil), cause: "HS256 is invalid"},
		"HS512 says what to do":    {mint: signer(jwt.SigningMethodHS512, []byte(clientSecret), nil), cause: "choose RS256"},
		"an access token": {
			mint: signer(jwt.SigningMethodRS256, providerKey, obj{"typ": "application/AT+JWT"}), cause: "not an ID token",
		},
		"critical header": {mint: signer(jwt.SigningMethodRS256, providerKey, obj{"crit": []string{"b64"}}), cause: "extension"},
		"not a JWT":       {mint: func(obj) string { return "a.b" }, cause: "malformed"},
		"claims are null": {mint: func(obj) string { return sign(nil) }, cause: "aud is"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			if s.id = c.id; c.mint != nil {
				s.mint = c.mint
			}
			user, err := s.login(t, s.config())
			wantError(t, err, principal.ErrTokenExchangeFailed, c.cause)
			equal(t, "the principal", user, principal.UserPrincipal{})

			code := principal.ErrTokenInvalid
			if c.cause == "expired" {
				code = principal.ErrTokenExpired
			}
			_, err = s.provider(s.config()).VerifyIDToken(t.Context(), s.mint(s.claims()), "n1")
			wantError(t, err, code, c.cause)
		})
	}
}

func TestUnusualIDTokensAreAccepted(t *testing.T) {
	groups := make([]string, 610)
	for i := range groups {
		groups[i] = fmt.Sprintf("group-%021d", i)
	}
	for name, id := range map[string]obj{
		"aud is a list":       {"aud": []string{"other", "web"}},
		"our azp":             {"aud": []string{"other", "web"}, "azp": "web"},
		"iat 5 s ahead":       {"iat": time.Now().Unix() + 5},
		"fractional exp":      {"exp": float64(time.Now().Unix()) + 600.5},
		"610 groups":          {"groups": groups},
		"look-alike claims":   {"SUB": "admin", "ſub": "admin", "Iss": "https://other.test"},
		"claims of odd types": {"name": 1.5, "email": []int{1}, "roles": true, "sid": obj{}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.id = id
			equal(t, "the subject", s.mustLogin(t, s.config()).Subject, "u1")
		})
	}
}

func TestLeewayAndClockAreSettings(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.Now = func() time.Time { return time.Now().Add(-2 * time.Minute) }
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrTokenExchangeFailed, "before issued")
	cfg.Leeway = 3 * time.Minute
	equal(t, "the token's life", s.mustLogin(t, cfg).Tokens.Expiry.Sub(cfg.Now()).Round(time.Minute), time.Hour)
}

func TestMaxAgeNeedsARecentAuthTime(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.AuthParams = url.Values{"max_age": {"300"}}
	for _, s.id = range []obj{nil, {"auth_time": time.Now().Unix() - 400}} {
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrTokenExchangeFailed, "auth_time")
	}
	s.id = obj{"auth_time": time.Now().Unix() - 200}
	s.mustLogin(t, cfg)
}

func TestVerifyIDToken(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.AllowedGroups = []string{"staff"}
	p := s.provider(cfg)
	verify := func(change obj, nonce string) (principal.UserPrincipal, error) {
		return p.VerifyIDToken(t.Context(), sign(with(with(s.claims(), obj{"groups": "staff"}), change)), nonce)
	}
	user, err := verify(obj{"aud": "web", "azp": "mobile"}, "n1")
	wantError(t, err, "")
	equal(t, "who", []string{user.Source, user.Subject, string(user.Via)}, []string{s.issuer, "u1", "sso_mobile"})
	_, err = verify(obj{"aud": "mobile", "nonce": absent{}}, "")
	wantError(t, err, "")
	_, err = verify(nil, "")
	wantError(t, err, principal.ErrTokenInvalid, "nonce")
	_, err = verify(obj{"groups": "guests"}, "n1")
	wantError(t, err, principal.ErrForbidden)
	equal(t, "fetches", len(s.requests("")), 2)

	_, err = s.provider(s.plainConfig()).VerifyIDToken(t.Context(), sign(s.claims()), "n1")
	wantError(t, err, principal.ErrTokenInvalid, "plain OAuth2")

	cfg.MobileClientID, cfg.MobileRedirectURIs = "", nil
	_, err = s.provider(cfg).VerifyIDToken(t.Context(), sign(with(s.claims(), obj{"azp": ""})), "n1")
	wantError(t, err, principal.ErrTokenInvalid, "azp")
}

func FuzzVerifyIDToken(f *testing.F) {
	s := newStub()
	p := s.provider(s.config())
	good := fmt.Sprintf(`"iss":"https://idp.test","aud":"web","iat":1,"exp":%d`, time.Now().Unix()+86400)
	for _, seed := range []string{
		`{` + good + `,"sub":"u1"}`, `{` + good + `,"sub":"\u0000","roles":{},"email":"@"}`, `null`, `[]`, `{"exp":1e999}`,
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, payload string) {
		var encoder jwt.Token
		text := encoder.EncodeSegment([]byte(`{"alg":"RS256"}`)) + "." + encoder.EncodeSegment([]byte(payload))
		user, err := p.VerifyIDToken(t.Context(), text+"."+encoder.EncodeSegment(must(jwt.SigningMethodRS256.Sign(text, providerKey))), "")
		if (err == nil) == (user.Subject == "") || (err != nil && principal.CodeOf(err) == "") {
			t.Errorf("got subject %q with error %v", user.Subject, err)
		}
	})
}

func BenchmarkVerifyIDToken(b *testing.B) {
	s := newStub()
	s.id = obj{"email": "staff@example.test", "email_verified": true, "name": "Staff Member",
		"roles": []string{"staff", "editor"}, "sid": "s1"}
	p, token := s.provider(s.config()), sign(s.claims())
	b.Run("ssobridge", func(b *testing.B) {
		for b.Loop() {
			must(p.VerifyIDToken(b.Context(), token, "n1"))
		}
	})
	parser := jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithIssuer(s.issuer), jwt.WithAudience("web"))
	key := func(*jwt.Token) (any, error) { return &providerKey.PublicKey, nil }
	b.Run("golang-jwt", func(b *testing.B) {
		for b.Loop() {
			must(parser.Parse(token, key))
		}
	})
}
