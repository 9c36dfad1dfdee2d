package ticket_test

import (
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/ticket"
)

// vectors are written by testdata/make-vectors.mjs.
type vectors struct{ SPKI, PKCS1, V1, V2 string }

func readVectors(t testing.TB) (v vectors) {
	data, err := os.ReadFile("testdata/vectors.json")
	if err = errors.Join(err, json.Unmarshal(data, &v)); err != nil {
		t.Fatal(err)
	}
	return v
}

func vectorVerifier(t testing.TB, keys string) *ticket.Verifier {
	return newVerifier(t, ticket.Config{SystemCode: "shop", PublicKeys: keys, ExpectedHosts: []string{host}, Now: now})
}

func TestTicketsMadeByNode(t *testing.T) {
	vectors := readVectors(t)
	breaks := func(with string) string { return strings.ReplaceAll(vectors.SPKI, "\n", with) }
	fromEnv, err := ticket.ConfigFromEnv(func(name string) string {
		return map[string]string{"SSO_PORTAL_PUBLIC_KEY": `"` + breaks(`\n`) + "\"\r"}[name]
	})
	if err != nil {
		t.Fatal(err)
	}
	for name, keys := range map[string]string{
		"SPKI": vectors.SPKI, "PKCS #1": vectors.PKCS1, "from a variable": fromEnv.PublicKeys,
		`literal \n`: breaks(`\n`), `literal \r\n`: breaks(`\r\n`), "CRLF": breaks("\r\n"), "spaces": breaks(" "), "indented": breaks("\n    "),
		"second, after a comma": strings.TrimSpace(newPortal(t).Config().PublicKeys) + "," + vectors.SPKI,
	} {
		t.Run(name, func(t *testing.T) {
			v := vectorVerifier(t, keys)
			if p, err := v.Consume(t.Context(), &rig.Ledger{}, vectors.V1, host); err != nil || p.Email != member.Email || p.Phone != "" {
				t.Errorf("v1: got %+v, %v", p, err)
			}
			if p, err := v.Consume(t.Context(), &rig.Ledger{}, vectors.V2, host); err != nil || p.Phone != "+852 91234567" || p.Name != "职员" {
				t.Errorf("v2: got %+v, %v", p, err)
			}
		})
	}
}

// Nothing passes but what the portal signed, at the host that it named.
func FuzzConsume(f *testing.F) {
	vectors := readVectors(f)
	v := vectorVerifier(f, vectors.SPKI)
	signedPart := func(s string) string { return s[:strings.LastIndexByte(s, '.')+1] }
	for _, seed := range []string{vectors.V1, vectors.V2, signedPart(vectors.V1), vectors.V2 + "=", "", "..", "e30.e30.", "bnVsbA.bnVsbA.AA"} {
		f.Add(seed, host)
		f.Add(seed, other)
	}
	f.Fuzz(func(t *testing.T, input, at string) {
		var used rig.Ledger
		_, err := v.Consume(t.Context(), &used, input, at)
		genuine := signedPart(input) == signedPart(vectors.V1) || signedPart(input) == signedPart(vectors.V2)
		if err == nil && (!genuine || !strings.EqualFold(at, host)) {
			t.Errorf("accepted %q at %q", input, at)
		}
		if err != nil && (principal.CodeOf(err).Status() != 400 || used.Marks != nil) {
			t.Errorf("got %v and %d marks", err, len(used.Marks))
		}
	})
}

// Whatever the portal signs, a ticket that passes names someone and gets a sound mark.
func FuzzClaims(f *testing.F) {
	portal := newPortal(f)
	v := newVerifier(f, portal.Config())
	for _, seed := range []string{
		`{}`, `{"exp":1e999}`, `{"v":1,"sub":"member@example.test"}`, `{"jti":{}}`, `{"iat":-1}`, `{"tenant_id":-0}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, input []byte) {
		var changes claims
		if !json.Valid(input) || principal.Claims(input).Decode(&changes) != nil {
			return
		}
		var used rig.Ledger
		p, err := v.Consume(t.Context(), &used, portal.Ticket(member, with(changes)), host)
		if err == nil && (p.Subject == "" || p.Tenant.Domain != host || len(used.Marks[0].Key) != 39 || used.Marks[0].TTL <= 0) {
			t.Errorf("accepted %+v with mark %+v", p, used.Marks)
		}
		if err != nil && (principal.CodeOf(err).Status() != 400 || used.Marks != nil) {
			t.Errorf("got %v and %d marks", err, len(used.Marks))
		}
	})
}

func BenchmarkConsume(b *testing.B) {
	vectors := readVectors(b)
	b.Run("ticket", func(b *testing.B) {
		v := vectorVerifier(b, vectors.SPKI)
		var used rig.Ledger
		for b.Loop() {
			used.Marks = used.Marks[:0]
			if _, err := v.Consume(b.Context(), &used, vectors.V2, host); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("golang-jwt", func(b *testing.B) {
		key, _ := jwt.ParseRSAPublicKeyFromPEM([]byte(vectors.SPKI))
		parser := jwt.NewParser(jwt.WithValidMethods([]string{"RS256"}), jwt.WithTimeFunc(now))
		for b.Loop() {
			if _, err := parser.ParseWithClaims(vectors.V2, &jwt.RegisteredClaims{}, func(*jwt.Token) (any, error) { return key, nil }); err != nil {
				b.Fatal(err)
			}
		}
	})
}
