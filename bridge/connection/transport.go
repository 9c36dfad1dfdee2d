package connection

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
)

// publicTransport is the transport to customers' providers. It looks a name up itself and
// dials the address that it judged, so DNS cannot answer one way for each. It
// uses no proxy, which would do the dialling out of its sight.
type publicTransport struct {
	allowed []netip.Prefix
	dns     DNS
	timeout time.Duration
	next    *http.Transport
}

func newTransport(problems *setting.Problems, cfg Config, dns DNS, timeout time.Duration) *publicTransport {
	if slices.ContainsFunc(cfg.AllowNetworks, func(p netip.Prefix) bool { return !p.IsValid() }) {
		problems.Addf("AllowNetworks", "has a range that is not valid")
	}
	t := &publicTransport{allowed: slices.Clone(cfg.AllowNetworks), dns: dns, timeout: timeout}
	t.next = &http.Transport{
		DialContext:            t.dial,
		TLSClientConfig:        &tls.Config{RootCAs: cfg.RootCAs, MinVersion: tls.VersionTLS12},
		TLSHandshakeTimeout:    timeout,
		ForceAttemptHTTP2:      true,
		MaxIdleConns:           256,
		MaxIdleConnsPerHost:    8,
		IdleConnTimeout:        time.Minute,
		MaxResponseHeaderBytes: 64 << 10,
	}
	return t
}

// RoundTrip judges each request, and so each redirect.
func (t *publicTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := t.checkScheme(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	return t.next.RoundTrip(req)
}

func (t *publicTransport) checkScheme(u *url.URL) error {
	local := t.permits(netip.AddrFrom4([4]byte{127, 0, 0, 1})) || t.permits(netip.IPv6Loopback())
	if u.Scheme == "https" || u.Scheme == "http" && local && setting.Loopback(u.Host) {
		return nil
	}
	return errors.New("the address must start with https://")
}

// checkURL refuses what can be seen to be out of bounds without asking DNS.
func (t *publicTransport) checkURL(raw string) error {
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" {
		return errors.New("the address must be a full URL, such as https://example.com")
	}
	if addr, err := netip.ParseAddr(u.Hostname()); err == nil && !t.permits(addr) {
		return notPublic(u.Hostname())
	}
	return t.checkScheme(u)
}

// notPublic is also the answer for a name that does not exist, so that a
// customer cannot map the names of the host's network.
func notPublic(host string) error { return fmt.Errorf("%.253s has no public address", host) }

func (t *publicTransport) dial(ctx context.Context, network, address string) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	addrs, err := t.lookUp(ctx, host)
	if err != nil {
		return nil, err
	}
	// Each address has a share of the time, so that one that is dead hides no other.
	dialer := net.Dialer{Timeout: t.timeout / time.Duration(min(len(addrs), 4))}
	for _, addr := range addrs {
		var conn net.Conn
		if conn, err = dialer.DialContext(ctx, network, net.JoinHostPort(addr.Unmap().String(), port)); err == nil {
			return conn, nil
		}
	}
	return nil, err
}

// lookUp returns at least one address, and only those that are permitted.
func (t *publicTransport) lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
	literal, err := netip.ParseAddr(host)
	addrs := []netip.Addr{literal}
	if err != nil {
		addrs, err = t.dns.LookupNetIP(ctx, "ip", host)
	}
	if e, ok := errors.AsType[*net.DNSError](err); err != nil && (!ok || !e.IsNotFound) {
		return nil, fmt.Errorf("DNS did not answer for %.253s", host) // its error names the host's resolver
	}
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(addr netip.Addr) bool { return !t.permits(addr) })
	if len(addrs) == 0 {
		return nil, notPublic(host)
	}
	return addrs, nil
}

func (t *publicTransport) permits(addr netip.Addr) bool {
	return public(addr) || within(t.allowed, addr.Unmap())
}

var (
	// special are the ranges that IANA's special-purpose registries keep off the
	// internet, and those that tunnel to an IPv4 address.
	special = prefixes(
		"0.0.0.0/8", "10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12",
		"192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "192.168.0.0/16", "198.18.0.0/15",
		"198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
		"168.63.129.16/32", // Azure's platform services, which answer only from inside
		"2001::/23", "2001:db8::/32", "2002::/16", "3fff::/20",
	)
	globalIPv6 = netip.MustParsePrefix("2000::/3")
	// nat64 is how a network with IPv6 alone reaches IPv4 (RFC 6052).
	nat64 = netip.MustParsePrefix("64:ff9b::/96")
)

// public reports whether an address is on the internet at large.
func public(addr netip.Addr) bool {
	addr = addr.Unmap()
	if nat64.Contains(addr) {
		addr = netip.AddrFrom4([4]byte(addr.AsSlice()[12:]))
	}
	return (addr.Is4() || globalIPv6.Contains(addr)) && !within(special, addr)
}

func within(ranges []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func prefixes(texts ...string) []netip.Prefix {
	all := make([]netip.Prefix, len(texts))
	for i, text := range texts {
		all[i] = netip.MustParsePrefix(text)
	}
	return all
}
