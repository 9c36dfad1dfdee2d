// Package publicnet calls URLs that strangers choose, and keeps those calls off the host's own network.
package publicnet

import (
	"context"
	"crypto/tls"
	"crypto/x509"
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

// DNS is the part of a [net.Resolver] that finds addresses.
type DNS interface {
	LookupNetIP(ctx context.Context, network, host string) ([]netip.Addr, error)
}

// Transport reaches public addresses only. It looks a name up itself and
// dials the address that it judged, so DNS cannot answer one way for each. It
// uses no proxy, which would do the dialling out of its sight.
type Transport struct {
	// Allowed are ranges that may be called although they are not public.
	Allowed []netip.Prefix
	dns     DNS
	timeout time.Duration
	next    *http.Transport
}

// NewTransport returns a transport that trusts roots, or the system's if that is nil. allowed is the setting AllowNetworks.
func NewTransport(problems *setting.Problems, allowed []netip.Prefix, roots *x509.CertPool, dns DNS, timeout time.Duration) *Transport {
	if slices.ContainsFunc(allowed, func(p netip.Prefix) bool { return !p.IsValid() }) {
		problems.Addf("AllowNetworks", "has a range that is not valid")
	}
	t := &Transport{Allowed: slices.Clone(allowed), dns: dns, timeout: timeout}
	t.next = &http.Transport{
		DialContext:            t.dial,
		TLSClientConfig:        &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12},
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
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	if err := t.checkScheme(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	return t.next.RoundTrip(req)
}

func (t *Transport) checkScheme(u *url.URL) error {
	local := t.permits(netip.AddrFrom4([4]byte{127, 0, 0, 1})) || t.permits(netip.IPv6Loopback())
	if u.Scheme == "https" || u.Scheme == "http" && local && setting.Loopback(u.Host) {
		return nil
	}
	return errors.New("the address must start with https://")
}

// CheckURL refuses what can be seen to be out of bounds without asking DNS.
func (t *Transport) CheckURL(raw string) error {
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
// stranger cannot map the names of the host's network.
func notPublic(host string) error { return fmt.Errorf("%.253s has no public address", host) }

func (t *Transport) dial(ctx context.Context, network, address string) (net.Conn, error) {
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
func (t *Transport) lookUp(ctx context.Context, host string) ([]netip.Addr, error) {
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

func (t *Transport) permits(addr netip.Addr) bool {
	return public(addr) || within(t.Allowed, addr.Unmap())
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
