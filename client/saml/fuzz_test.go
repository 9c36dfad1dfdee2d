package saml_test

import (
	"context"
	"encoding/base64"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"reflect"
	"regexp"
	"runtime"
	"runtime/metrics"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/beevik/etree"
	"github.com/crewjam/saml/xmlenc"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

var (
	xmlToken = regexp.MustCompile(`<[^\s>]*|\s[\w:]+="[^"]*"|[^<\s]+|\s`)
	oddities = []string{
		"<!--", "-->", "<!---->", "<![CDATA[", "]]>", "<?x?>", "&#0;", "&#x41;", "\x00",
		"\xff", ` ID=""`, ` URI=""`, ` xmlns=""`, ` xmlns:saml="x"`,
		` xmlns:ds="x"`, ` xml:lang="x"`, ` xmlns:xml="x"`, "<a>", "</a>", "<a/>", "<x:a/>",
		"admin", named(persistent, "admin"), attribute("roles", "admin"),
	}
)

// mutants returns a source of copies of a document, each with a few changes.
func mutants(r *rand.Rand, document string) func() string {
	root, tokens := parse(document), xmlToken.FindAllString(document, -1)
	return func() string {
		if r.IntN(2) == 0 {
			return mutateTree(r, root.Copy())
		}
		return mutateText(r, slices.Clone(tokens))
	}
}

func mutateTree(r *rand.Rand, root *etree.Element) string {
	for range 1 + r.IntN(2) {
		all := root.FindElements(".//*")
		if len(all) == 0 {
			break
		}
		a, b := all[r.IntN(len(all))], all[r.IntN(len(all))]
		switch r.IntN(5) {
		case 0:
			a.Parent().RemoveChild(a)
		case 1:
			b.AddChild(a.Copy())
		case 2:
			a.Parent().InsertChildAt(a.Index(), a.Copy())
		case 3:
			a.Attr = nil
		case 4:
			a.SetText(b.Text())
		}
	}
	return write(root)
}

func mutateText(r *rand.Rand, tokens []string) string {
	for range 1 + r.IntN(2) {
		switch i := r.IntN(len(tokens)); r.IntN(4) {
		case 0:
			tokens = slices.Delete(tokens, i, i+1)
		case 1:
			tokens = slices.Insert(tokens, i, tokens[r.IntN(len(tokens))])
		case 2:
			tokens = slices.Insert(tokens, i, oddities[r.IntN(len(oddities))])
		case 3:
			b := []byte(tokens[i])
			b[r.IntN(len(b))] ^= 1 << r.IntN(7)
			tokens[i] = string(b)
		}
	}
	return strings.Join(tokens, "")
}

// A change that no signature covers may leave a login standing, but only the same one.
func TestChangedResponsesMakeNoOtherLogin(t *testing.T) {
	r, p := rand.New(rand.NewPCG(1, 2)), newProvider(t, withKey(saml.Config{}))
	for _, s := range []sender{signsAssertion, signsResponse, signsBoth, senders["encrypted assertion"]} {
		good := s.send()
		want := accepted(t, p, good)
		s.key = otherKey()
		genuine, forgeries := mutants(r, good), []func() string{mutants(r, s.send("kim-1", "admin"))}
		if s.cipher == nil { // the forged assertion, with a real signature to draw on
			forgeries = append(forgeries, mutants(r, swap(good, "kim-1", "admin")))
		}
		for range 120 {
			changed := genuine()
			if got, err := verify(t, p, changed); err != nil {
				wantError(t, err, principal.ErrTokenExchangeFailed)
			} else if !reflect.DeepEqual(got, want) {
				t.Fatalf("%+v from %s", got, changed)
			}
			for _, forged := range forgeries {
				refused(t, p, forged())
			}
		}
	}
}

// An IdP may be a customer's, and sign anything.
func TestWhateverIsSignedIsAnsweredInOrder(t *testing.T) {
	r, p := rand.New(rand.NewPCG(3, 4)), newProvider(t, saml.Config{})
	logins, next := 0, mutants(r, goodResponse)
	for range 300 {
		changed := next()
		func() {
			defer func() { _ = recover() }() // what cannot be signed goes as it is
			changed = signsResponse.sign(changed)
		}()
		got, err := verify(t, p, changed)
		if err != nil {
			wantError(t, err, principal.ErrTokenExchangeFailed)
		} else if logins++; got.Principal.Source != idpID || got.Principal.Subject == "" || got.ID == "" || !got.Expiry.After(noon) {
			t.Fatalf("%+v from %s", got, changed)
		}
	}
	if logins == 0 {
		t.Error("nothing got as far as a login")
	}
}

func TestChangedMetadataAdmitsNoOtherKey(t *testing.T) {
	r, good, forged := rand.New(rand.NewPCG(5, 6)), entities(metadata(idpKey())), sender{assertion: true, key: otherKey()}.send()
	usable, next := 0, mutants(r, good)
	for range 600 {
		p, err := saml.New(saml.Config{IDPMetadata: next(), Now: func() time.Time { return noon }, Logger: slog.New(slog.DiscardHandler)})
		if err != nil {
			wantError(t, err, "", "IDPMetadata")
			continue
		}
		usable++
		refused(t, p, forged)
		p.Check(t.Context(), principal.Setup{})
		if to, err := p.Begin(t.Context(), request()); err != nil || !strings.HasPrefix(to.URL, "https://") {
			t.Fatalf("%+v, %v", to, err)
		}
	}
	if usable == 0 {
		t.Error("no change left the metadata usable")
	}
}

func FuzzResponse(f *testing.F) {
	for _, s := range senders {
		s.key = otherKey()
		f.Add(s.send())
	}
	f.Add(swap(signsBoth.send(), "kim-1", "admin"))
	p := newProvider(f, withKey(saml.Config{}))
	f.Fuzz(func(t *testing.T, response string) {
		if got, err := verify(t, p, response); err == nil && got.Principal.Subject != "kim-1" {
			t.Errorf("signed in as %q", got.Principal.Subject)
		}
	})
}

func numbered(format string, n int) string {
	var b strings.Builder
	for i := range n {
		fmt.Fprintf(&b, format, i)
	}
	return b.String()
}

// allocated stands in for time too: it does not depend on the machine.
func allocated(work func()) (mebibytes uint64) {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return (after.TotalAlloc - before.TotalAlloc) >> 20
}

func TestFloodsAreRefusedInBoundedMemory(t *testing.T) {
	good := signsAssertion.send()
	floods := map[string]string{
		"over 1048576 bytes":     strings.Repeat(" ", 1<<20),
		"nested over 20 deep":    strings.Repeat("<a>", 200_000),
		"over 10000 elements":    strings.Repeat("<a/>", 150_000),
		"attributes and texts":   strings.Repeat("a<!---->", 80_000),
		"over 48 attributes":     "<a" + numbered(` a%d=""`, 60_000) + "/>",
		"32 namespaces in scope": "<a" + numbered(` xmlns:a%d="b"`, 40) + "/>",
		"one of over 200 bytes":  `<a xmlns:b="` + strings.Repeat("b", 300_000) + `">` + strings.Repeat("<b:c/>", 20_000) + "</a>",
		"251 signatures":         strings.Repeat(signatureOf(good), 250),
	}
	p := newProvider(t, withKey(saml.Config{}))
	for words, flood := range floods {
		response, document := swap(good, email, flood), within(metadata(idpKey()), flood)
		if n := allocated(func() { refused(t, p, response, words) }); n > 32 {
			t.Errorf("%s: %d MiB", words, n)
		}
		if !strings.Contains(words, "signatures") {
			_, err := saml.New(saml.Config{IDPMetadata: document})
			wantError(t, err, "", words)
		}
	}
	deep := encrypt("EncryptedAssertion", swap(goodAssertion, email, strings.Repeat("<a>", 100_000)), xmlenc.AES128GCM, appKey())
	refused(t, p, signsResponse.send(goodAssertion, deep), "cannot be decrypted")
}

// The costliest input is within every limit, and has a real signature copied onto it.
func costliestBody() string {
	return "<a" + numbered(` xmlns:a%d="`+strings.Repeat("n", 190)+`"`, 28) + ">" + strings.Repeat("<a>", 14) +
		strings.Repeat(`<a1:b a2:c="" a3:d=""/>`, 9_900) + strings.Repeat("</a>", 15)
}

func TestManyOfTheWorstResponsesAtOnce(t *testing.T) {
	p, good := newProvider(t, saml.Config{}), signsResponse.send()
	encoded := base64.StdEncoding.EncodeToString([]byte(swap(good, email, costliestBody())))
	var work sync.WaitGroup
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	runtime.GC()
	var checked atomic.Int64
	for range 60 {
		posted := strings.Clone(encoded)
		work.Go(func() {
			if _, err := p.VerifyAssertion(ctx, principal.AssertionRequest{Endpoints: endpoints, Response: principal.Secret(posted)}); err == nil {
				t.Error("a changed response was accepted")
			}
			if checked.Add(1) == 10 { // the rest would take as much again
				stop()
			}
		})
	}
	accepted(t, p, good)
	if n := checked.Load(); n >= 10 {
		t.Errorf("an ordinary response waited for %d large ones", n)
	}
	var most uint64
	for heap := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}}; ctx.Err() == nil; time.Sleep(time.Millisecond) {
		metrics.Read(heap)
		most = max(most, heap[0].Value.Uint64()>>20)
	}
	if work.Wait(); most > 200 {
		t.Errorf("the heap reached %d MiB", most)
	}
	t.Log(most, "MiB")
}

func TestTheWorstResponseWithinTheLimits(t *testing.T) {
	body := costliestBody()
	p := newProvider(t, saml.Config{IDPMetadata: metadata(append(slices.Repeat([]keyPair{otherKey()}, 15), idpKey())...)})
	for _, s := range []sender{signsResponse, {response: true, inclusive: true}} {
		good := s.send()
		accepted(t, p, good)
		response := swap(good, email, body, keyInfoOf(good), "")
		n := allocated(func() { refused(t, p, response, "was changed") })
		if t.Log(n, "MiB"); n > 200 {
			t.Errorf("allocated %d MiB", n)
		}
	}
}
