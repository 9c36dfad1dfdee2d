package idp_test

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// vectors are written by testdata/make-vectors.mjs.
type vectors struct {
	Issuer, Token string
	JWKS          json.RawMessage
	Payloads      []struct{ Secret, Standard, URL, Spaces string }
}

func readVectors(t testing.TB) (v vectors) {
	data, err := os.ReadFile("testdata/vectors.json")
	if err = errors.Join(err, json.Unmarshal(data, &v)); err != nil {
		t.Fatal(err)
	}
	return v
}

func (v vectors) provider(t testing.TB, secret string) *idp.Provider {
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(v.JWKS) }))
	t.Cleanup(keys.Close)
	return newProvider(t, idp.Config{
		BaseURL: keys.URL, JWKSURL: keys.URL, Issuer: v.Issuer, ClientID: "shop", ClientSecret: secret, AllowNoAudience: true, Now: now,
	})
}

func TestPayloadsMadeByNodeAreAcceptedOnceInAnySpelling(t *testing.T) {
	v := readVectors(t)
	for _, vector := range v.Payloads {
		p := v.provider(t, vector.Secret)
		bare := strings.TrimRight(vector.Standard, "=")
		last := len(bare) - 1
		spellings := map[string]string{
			"standard": vector.Standard, "unpadded": bare, "spaces": vector.Spaces,
			"URL": vector.URL, "URL, padded": vector.URL + vector.Standard[len(bare):],
			"wrapped": vector.Standard[:64] + "\r\n" + vector.Standard[64:] + "\n",
			// The last digit has bits that no byte uses.
			"spare bit set": bare[:last] + string(bare[last]+1),
		}
		for name, first := range spellings {
			used := session.NewMemoryStore(session.MemoryConfig{})
			who, err := p.OpenPayload(t.Context(), used, first)
			if err != nil || who.Subject != "picked" || who.Email != member.Email || !strings.HasPrefix(string(who.Tokens.RefreshToken), "rrr") {
				t.Fatalf("%d-byte secret, %s: got %+v, %v", len(vector.Secret), name, who, err)
			}
			for _, second := range spellings {
				_, err := p.OpenPayload(t.Context(), used, second)
				wantRefusal(t, err, principal.ErrPayloadInvalid, "already used")
			}
		}
		for range 2 { // unsealed, the same token is the owner's, and may come again
			if who, err := p.VerifyToken(t.Context(), v.Token); err != nil || who.Subject != "owner" {
				t.Errorf("got %+v, %v", who, err)
			}
		}
	}
}

func TestRefusedPayloadsLeaveNoMark(t *testing.T) {
	fake := newFake(t)
	p := newProvider(t, fake.Config(), func(c *idp.Config) { c.App = "shop" })
	var used rig.Ledger
	refuse := func(payload string, code principal.Code, text string) {
		t.Helper()
		_, err := p.OpenPayload(t.Context(), &used, payload)
		wantRefusal(t, err, code, text)
	}
	sealed, _ := base64.StdEncoding.DecodeString(fake.Payload(member))
	for i := range sealed {
		sealed[i] ^= 1 << (i % 8)
		refuse(base64.StdEncoding.EncodeToString(sealed), principal.ErrPayloadInvalid, "altered")
		sealed[i] ^= 1 << (i % 8)
		refuse(base64.StdEncoding.EncodeToString(sealed[:i]), principal.ErrPayloadInvalid, "cut short")
	}
	refuse("not*base64", principal.ErrPayloadInvalid, "not base64")
	refuse(strings.Repeat("A", 64<<10+1), principal.ErrPayloadInvalid, "over 65536 bytes")
	refuse(fake.For("staff").Payload(member), principal.ErrPayloadInvalid, "IDP_CLIENT_SECRET_SHOP")
	refuse(fake.Payload(member, with(claims{"iss": "other"})), principal.ErrTokenInvalid, "IDP_ISSUER")
	refuse(fake.Payload(member, with(claims{"exp": epoch - 60})), principal.ErrTokenExpired, "")

	key := strings.Repeat("k", 32)
	p = newProvider(t, fake.Config(), func(c *idp.Config) { c.ClientSecret = key })
	block, _ := aes.NewCipher([]byte(key))
	gcm, _ := cipher.NewGCMWithRandomNonce(block)
	for _, plain := range []string{"", "not JSON", "{}", `{"access_token":7}`} {
		refuse(base64.StdEncoding.EncodeToString(gcm.Seal(nil, nil, []byte(plain), nil)), principal.ErrPayloadInvalid, "no access_token")
	}

	// An outage must not use the payload up either.
	p = newProvider(t, fake.Config())
	fake.Close()
	refuse(fake.Payload(member), principal.ErrUpstreamUnavailable, "")
	if used.Marks != nil {
		t.Errorf("left marks: %v", used.Marks)
	}
}

func TestAMarkOutlivesItsJWT(t *testing.T) {
	fake := newFake(t)
	p := newProvider(t, fake.Config())
	const leeway, year = 30, 365 * 24 * 3600
	for _, left := range []int64{-29, 3600, year, 5000 * year} {
		var used rig.Ledger
		if _, err := p.OpenPayload(t.Context(), &used, fake.Payload(member, with(claims{"exp": epoch + left}))); err != nil {
			t.Fatal(err)
		}
		if mark := used.Marks[0]; mark.Anonymous || mark.TTL <= time.Duration(min(left, 50*year)+leeway)*time.Second {
			t.Errorf("with %d s left, got %+v", left, mark)
		}
	}
	for _, broken := range []session.Ledger{&rig.Ledger{Err: errors.New("down")}, nil} {
		_, err := p.OpenPayload(t.Context(), broken, fake.Payload(member))
		wantRefusal(t, err, principal.ErrStoreUnavailable, "")
	}
}

func TestOneOf200RacersWins(t *testing.T) {
	fake := newFake(t)
	p, used, payload := newProvider(t, fake.Config()), session.NewMemoryStore(session.MemoryConfig{}), fake.Payload(member)
	var won, replayed atomic.Int32
	var racers sync.WaitGroup
	for i := range 200 {
		racers.Go(func() {
			if _, err := p.OpenPayload(t.Context(), used, strings.Replace(payload, "+", " ", i%3)); err == nil {
				won.Add(1)
			} else if errors.Is(err, principal.ErrPayloadInvalid) {
				replayed.Add(1)
			}
		})
	}
	racers.Wait()
	if won.Load() != 1 || replayed.Load() != 199 {
		t.Errorf("%d won and %d were replays", won.Load(), replayed.Load())
	}
}

// Once the one genuine payload is used, no input passes.
func FuzzOpenPayload(f *testing.F) {
	v := readVectors(f)
	vector := v.Payloads[0]
	p, used := v.provider(f, vector.Secret), session.NewMemoryStore(session.MemoryConfig{})
	if _, err := p.OpenPayload(f.Context(), used, vector.Standard); err != nil {
		f.Fatal(err)
	}
	for _, seed := range []string{
		vector.Standard, vector.URL, vector.Spaces, vector.Standard[:37], v.Payloads[1].Standard, v.Token, "", "=", " ", "\xff",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, input string) {
		_, err := p.OpenPayload(t.Context(), used, input)
		wantRefusal(t, err, principal.ErrPayloadInvalid, "")
	})
}
