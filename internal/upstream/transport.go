package upstream

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strings"
	"sync"
)

// idlePerHost is how many connections to one host are kept for reuse. Go keeps two, so that with
// more logins at once, most calls to a provider that lacks HTTP/2 would begin with a TLS handshake.
const idlePerHost = 64

// defaultTransport is for a host that gives none. It is a copy of [http.DefaultTransport], as that is at the first call.
type defaultTransport struct {
	once sync.Once
	own  *http.Transport
}

func (d *defaultTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	base, ok := http.DefaultTransport.(*http.Transport)
	if !ok { // the host has put one of its own there, as for tracing or a test
		return http.DefaultTransport.RoundTrip(req)
	}
	d.once.Do(func() { d.own = pooled(base) })
	return d.own.RoundTrip(req)
}

func pooled(base *http.Transport) *http.Transport {
	own := base.Clone()
	own.MaxIdleConnsPerHost = cmp.Or(own.MaxIdleConnsPerHost, idlePerHost)
	return own
}

// WithCA returns a copy of transport (which may be nil) that also trusts the
// certificates in a PEM file. Its errors complete a sentence about the setting.
func WithCA(transport http.RoundTripper, file string) (http.RoundTripper, error) {
	base, ok := cmp.Or(transport, http.DefaultTransport).(*http.Transport)
	if !ok {
		return nil, errors.New("needs an HTTPClient whose Transport is an *http.Transport; give any other the CA yourself")
	}
	certificates, err := os.ReadFile(file) //nolint:gosec // the path is the operator's setting
	if err != nil {
		return nil, fmt.Errorf("cannot be read: %w", err)
	}
	own := pooled(base)
	own.TLSClientConfig = cmp.Or(own.TLSClientConfig, &tls.Config{MinVersion: tls.VersionTLS12})
	roots := own.TLSClientConfig.RootCAs
	if roots == nil {
		if roots, err = x509.SystemCertPool(); err != nil {
			roots = x509.NewCertPool()
		}
	}
	own.TLSClientConfig.RootCAs = roots.Clone()
	if !own.TLSClientConfig.RootCAs.AppendCertsFromPEM(certificates) {
		return nil, errors.New("holds no PEM certificate")
	}
	return own, nil
}

// Detour sends the calls for a provider's public origin to an internal one.
type Detour struct {
	Public, Internal *url.URL
	// Next may be nil.
	Next     http.RoundTripper
	fallback defaultTransport
}

// RoundTrip says where the call was meant for, as a proxy would: many providers
// make their issuer from that.
func (d *Detour) RoundTrip(req *http.Request) (*http.Response, error) {
	next := cmp.Or[http.RoundTripper](d.Next, &d.fallback)
	if !sameOrigin(req.URL, d.Public) {
		return next.RoundTrip(req)
	}
	req = req.Clone(req.Context())
	req.URL.Scheme, req.URL.Host, req.Host = d.Internal.Scheme, d.Internal.Host, ""
	req.Header.Set("X-Forwarded-Host", d.Public.Host)
	req.Header.Set("X-Forwarded-Proto", d.Public.Scheme)
	resp, err := next.RoundTrip(req)
	if err != nil {
		return nil, fmt.Errorf("by way of %s: %w", d.Internal.Host, err)
	}
	return resp, nil
}

// Outside returns the public form of an address at the internal origin. Any
// other comes back as it is, as all do from a nil Detour.
func (d *Detour) Outside(address string) string {
	u, err := url.Parse(address)
	if d == nil || err != nil || !sameOrigin(u, d.Internal) {
		return address
	}
	u.Scheme, u.Host = d.Public.Scheme, d.Public.Host
	return u.String()
}

func sameOrigin(a, b *url.URL) bool {
	usual := map[string]string{"http": "80", "https": "443"}[a.Scheme]
	return a.Scheme == b.Scheme && strings.EqualFold(a.Hostname(), b.Hostname()) && cmp.Or(a.Port(), usual) == cmp.Or(b.Port(), usual)
}
