package saml_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
)

func entities(inner string) string {
	return `<md:EntitiesDescriptor xmlns:md="urn:oasis:names:tc:SAML:2.0:metadata">` + inner + `</md:EntitiesDescriptor>`
}

func validUntil(document, when string) string {
	return swap(document, "entityID", `validUntil="`+when+`" entityID`)
}

func saved(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "idp.xml")
	must(0, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestMetadataAsPeopleSaveIt(t *testing.T) {
	good, response := metadata(idpKey()), signsAssertion.send()
	utf16 := func(order unicode.Endianness, bom unicode.BOMPolicy) string {
		return must(unicode.UTF16(order, bom).NewEncoder().String(`<?xml version="1.0" encoding="utf-16"?>` + good))
	}
	wsFederation := `<RoleDescriptor xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="fed:SecurityTokenServiceType">` +
		keyDescriptor(` use="signing"`, otherKey()) + `</RoleDescriptor>`
	for name, document := range map[string]string{
		"byte-order mark":       "\ufeff" + good,
		"blank lines and CRLF":  "\r\n\r\n<?xml version=\"1.0\"?>\r\n<!-- saved -->" + strings.ReplaceAll(good, "\n", "\r\n"),
		"UTF-16":                utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, big-endian":    utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16, with no mark":  utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"Latin-1":               `<?xml version="1.0" encoding="ISO-8859-1"?>` + within(good, "<Organization>\xc6r\xf8</Organization>"),
		"in EntitiesDescriptor": entities(good),
		"wrapped base64":        swap(good, idpKey().base64(), "\n\t"+idpKey().base64()[:64]+"\r\n\t"+idpKey().base64()[64:]),
		"key for any use":       swap(good, ` use="signing"`, ""),
		"one bad certificate":   metadata(keyPair{der: []byte("junk")}, idpKey()),
		"Entra":                 swap(metadata(appKey(), idpKey()), "<IDPSSO", wsFederation+"<IDPSSO"),
		"Google Workspace":      validUntil(good, "2031-01-01T00:00:00.000Z"),
	} {
		t.Run(name, func(t *testing.T) {
			for _, cfg := range []saml.Config{{IDPMetadata: document}, {IDPMetadataFile: saved(t, document)}} {
				p := newProvider(t, cfg)
				accepted(t, p, response)
				refused(t, p, sender{assertion: true, key: otherKey()}.send())
				if p.Info().Source != idpID {
					t.Errorf("the source is %q", p.Info().Source)
				}
			}
		})
	}
	accepted(t, newProvider(t, saml.Config{IDPMetadata: entities(swap(good, idpID, "other") + good), IDPEntityID: idpID}), response)
	for _, cert := range []string{
		idpKey().base64(), otherKey().certPEM() + idpKey().certPEM(), strings.ReplaceAll(idpKey().certPEM(), "\n", " "),
	} {
		accepted(t, newProvider(t, saml.Config{IDPEntityID: idpID, IDPSignInURL: signInURL, IDPCertificate: cert}), response)
	}
}

func TestWrongMetadata(t *testing.T) {
	good := metadata(idpKey())
	curve := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	curveCert := must(x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, curve.Public(), curve))
	for words, document := range map[string]string{
		"is a web page":          "<!DOCTYPE html><html></html>",
		"not SAML 2.0 metadata":  "<html></html>",
		"cut short":              strings.TrimSuffix(good, "</EntityDescriptor>"),
		"closes nothing":         swap(good, "</IDPSSODescriptor>", ""),
		"text outside":           "This XML file has no style. " + good,
		"an app's metadata":      string(must(newProvider(t, saml.Config{}).Metadata(t.Context(), endpoints))),
		"no SAML 2.0 identity":   swap(good, "2.0:protocol", "1.1:protocol"),
		"2 identity providers":   entities(good + good),
		"entityID that is miss":  swap(good, idpID, ""),
		`"local", which is rese`: swap(good, idpID, principal.SourceLocal),
		"which is reserved":      swap(good, idpID, principal.SourceConnection+"acme"),
		"no SingleSignOnService": swap(good, "HTTP-Redirect", "SOAP"),
		"must be a full URL":     swap(good, signInURL, "javascript:alert(1)"),
		"must use https":         swap(good, signInURL, "http://idp.test/sso"),
		"over 2048 bytes":        swap(good, signInURL, signInURL+strings.Repeat("a", 2048)),
		"no signing certificate": swap(good, "signing", "encryption"),
		"neither PEM nor base64": swap(good, idpKey().base64(), "?"),
		"cannot be read":         metadata(keyPair{der: []byte("junk")}),
		"it must be RSA":         metadata(keyPair{der: curveCert}),
		"1024 bits":              metadata(keyPair{private: must(rsa.GenerateKey(rand.Reader, 1024))}.until(noon)),
		"17 signing certificate": metadata(slices.Repeat([]keyPair{idpKey()}, 17)...),
		"not a time":             validUntil(good, "never"),
		"not a federation's":     entities(strings.Repeat(good, 1000)),
		"is not XML, so it must": saved(t, good), // a path is not opened
	} {
		_, err := saml.New(saml.Config{IDPMetadata: document})
		wantError(t, err, "", "saml: IDPMetadata ", words)
	}
	_, err := saml.New(saml.Config{IDPMetadata: good, IDPEntityID: "urn:pinned"})
	wantError(t, err, "", idpID, "urn:pinned")
}

// publisher is an IdP's metadata URL, reached through Config.HTTPClient alone.
type publisher struct {
	document atomic.Pointer[string]
	status   atomic.Int32
	fetches  atomic.Int32
	ahead    atomic.Int64
}

func (p *publisher) publish(document string) {
	p.document.Store(&document)
	p.status.Store(http.StatusOK)
}

func (p *publisher) RoundTrip(*http.Request) (*http.Response, error) {
	p.fetches.Add(1)
	header := http.Header{"Location": {"/login?ticket=secret"}, "Date": {noon.Format(http.TimeFormat)}}
	return &http.Response{StatusCode: int(p.status.Load()), Header: header, Body: io.NopCloser(strings.NewReader(*p.document.Load()))}, nil
}

func publish(document string) (*publisher, saml.Config) {
	p := new(publisher)
	p.publish(document)
	return p, saml.Config{
		IDPMetadata: "https://idp.test/metadata?key=secret", HTTPClient: &http.Client{Transport: p},
		Now: func() time.Time { return noon.Add(time.Duration(p.ahead.Load())) },
	}
}

func TestTheCertificateRollsOver(t *testing.T) {
	old, next := signsAssertion.send(), sender{assertion: true, key: otherKey()}.send()
	site, cfg := publish(metadata(idpKey()))
	p := newProvider(t, cfg)
	if site.fetches.Load() != 0 || p.Info().Source != "https://idp.test/metadata" {
		t.Errorf("New made %d fetches; the source is %q", site.fetches.Load(), p.Info().Source)
	}
	accepted(t, p, old)

	site.publish(metadata(idpKey(), otherKey())) // as ADFS does
	rig.Together(50, func(i int) {
		if _, err := verify(t, p, []string{old, next, swap(next, keyInfoOf(next), "")}[i%3]); err != nil {
			t.Error(err)
		}
	})
	if n := site.fetches.Load(); n != 2 {
		t.Errorf("%d fetches, want 2", n)
	}

	site.publish(metadata(otherKey()))
	site.ahead.Store(int64(61 * time.Minute))
	later := []string{"T12:00:00", "T13:00:00", "12:05:00", "13:05:00", "12:10:00", "13:10:00"}
	accepted(t, p, sender{assertion: true, key: otherKey()}.send(later...))
	refused(t, p, signsAssertion.send(later...), "no certificate")
}

func TestSourceFetchesOnlyIfItMust(t *testing.T) {
	site, cfg := publish(metadata(idpKey()))
	if got := must(newProvider(t, cfg).Source(t.Context())); got != idpID {
		t.Errorf("the source is %q", got)
	}
	site.status.Store(http.StatusBadGateway)
	_, err := newProvider(t, cfg).Source(t.Context())
	wantError(t, err, principal.ErrUpstreamUnavailable)
	cfg.IDPEntityID = idpID
	if p := newProvider(t, cfg); must(p.Source(t.Context())) != idpID || p.Info().Source != idpID {
		t.Errorf("when pinned, the source is %q", p.Info().Source)
	}
}

func TestAFileRollsOverToo(t *testing.T) {
	path := saved(t, metadata(idpKey()))
	p := newProvider(t, saml.Config{IDPMetadataFile: path})
	must(0, os.WriteFile(path, []byte(metadata(otherKey())), 0o600))
	accepted(t, p, sender{assertion: true, key: otherKey()}.send())
}

func TestForgeriesCauseFewFetches(t *testing.T) {
	site, cfg := publish(metadata(idpKey()))
	p, forged := newProvider(t, cfg), sender{assertion: true, key: otherKey()}.send()
	for range 50 {
		refused(t, p, forged)
	}
	if n := site.fetches.Load(); n > 5 {
		t.Errorf("%d fetches", n)
	}
}

func TestTheLastGoodCopyServesThroughAnOutage(t *testing.T) {
	for words, fault := range map[string]func(*publisher){
		"503":                                   func(p *publisher) { p.status.Store(http.StatusServiceUnavailable) },
		`redirects to "https://idp.test/login"`: func(p *publisher) { p.status.Store(http.StatusFound) },
		"is a web page":                         func(p *publisher) { p.publish("<!doctype html>") },
		"over 1048576 bytes":                    func(p *publisher) { p.publish(strings.Repeat(" ", 2<<20)) },
		"was valid until 2020":                  func(p *publisher) { p.publish(validUntil(metadata(idpKey()), "2020-01-01T00:00:00Z")) },
	} {
		var log strings.Builder
		site, cfg := publish("")
		cfg.Logger = slog.New(slog.NewTextHandler(&log, nil))
		p, response := newProvider(t, cfg), signsAssertion.send()
		fault(site)
		_, err := verify(t, p, response)
		wantError(t, err, principal.ErrUpstreamUnavailable, words)
		_, err = p.Begin(t.Context(), request())
		wantError(t, err, principal.ErrUpstreamUnavailable, words)

		site.publish(metadata(idpKey()))
		accepted(t, p, response)
		fault(site)
		site.ahead.Store(int64(time.Minute))
		_, err = verify(t, p, sender{assertion: true, key: otherKey()}.send())
		wantError(t, err, principal.ErrUpstreamUnavailable, "no certificate", words)
		wantWords(t, log.String(), "last good copy")
		if strings.Contains(err.Error()+log.String(), "secret") {
			t.Errorf("a query is in: %v", err)
		}
		accepted(t, p, response)
		site.ahead.Store(int64(2 * time.Hour))
		must(p.Begin(t.Context(), request()))
	}
}
