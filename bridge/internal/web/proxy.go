package web

import (
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// proxies says what a request looked like before the trusted proxies had it.
type proxies struct {
	ranges []netip.Prefix
	unix   bool
}

func newProxies(problems *setting.Problems, entries []string) proxies {
	var p proxies
	for _, entry := range entries {
		if prefix, err := netip.ParsePrefix(entry); err == nil {
			p.ranges = append(p.ranges, prefix)
		} else if addr, err := netip.ParseAddr(entry); err == nil {
			p.ranges = append(p.ranges, netip.PrefixFrom(addr.Unmap(), addr.Unmap().BitLen()))
		} else if entry == "unix" {
			p.unix = true
		} else {
			problems.Addf("TrustedProxies (TRUSTED_PROXIES)", "has %q; use addresses or CIDR ranges, such as 10.0.0.0/8", entry)
		}
	}
	return p
}

func (p proxies) trusts(addr netip.Addr) bool {
	if !addr.IsValid() {
		return p.unix
	}
	return slices.ContainsFunc(p.ranges, func(r netip.Prefix) bool { return r.Contains(addr) })
}

// forwarded returns the items of an X-Forwarded header, if a trusted proxy sent it.
func (p proxies) forwarded(r *http.Request, name string) []string {
	lines := r.Header.Values(name)
	if len(lines) == 0 || !p.trusts(parseAddr(r.RemoteAddr)) {
		return nil
	}
	return strings.FieldsFunc(strings.Join(lines, ","), func(c rune) bool { return c == ',' || c == ' ' || c == '\t' })
}

// Caller returns who sent a request, seen through the trusted proxies.
func (s *Site) Caller(r *http.Request) principal.Caller {
	return principal.Caller{Addr: s.Addr(r), UserAgent: r.UserAgent()}
}

// Addr is the nearest hop that is not a trusted proxy. Whatever stands to its
// left in X-Forwarded-For is the client's own claim.
func (s *Site) Addr(r *http.Request) netip.Addr {
	p := s.proxies
	addr := parseAddr(r.RemoteAddr)
	for _, hop := range slices.Backward(p.forwarded(r, "X-Forwarded-For")) {
		next := parseAddr(hop)
		if !next.IsValid() {
			break
		}
		if addr = next; !p.trusts(addr) {
			break
		}
	}
	return addr
}

// RequestHost is the host that a request was for. Many proxies pass a client's
// own X-Forwarded-Host on, so it cannot overrule a Host that names a tenant.
func (s *Site) RequestHost(r *http.Request) string {
	forwarded := s.proxies.forwarded(r, "X-Forwarded-Host")
	if len(forwarded) == 0 {
		return r.Host
	}
	host := forwarded[len(forwarded)-1]
	asked := func(other string) bool { return strings.EqualFold(hostname(other), hostname(r.Host)) }
	if !asked(host) && slices.ContainsFunc(s.TenantHosts, asked) {
		return r.Host
	}
	return host
}

// hostname drops what a client can vary without reaching another site: the port, and a last dot.
func hostname(host string) string { return strings.TrimSuffix((&url.URL{Host: host}).Hostname(), ".") }

// Secure reports whether a request came by HTTPS.
// It believes the outermost hop. A client that lies about its own
// connection exposes only its own ticket.
func (s *Site) Secure(r *http.Request) bool {
	if schemes := s.proxies.forwarded(r, "X-Forwarded-Proto"); len(schemes) > 0 {
		return strings.EqualFold(schemes[0], "https")
	}
	return r.TLS != nil
}

// parseAddr reads an address with or without a port.
func parseAddr(s string) netip.Addr {
	addr, err := netip.ParseAddr(s)
	if err != nil {
		withPort, _ := netip.ParseAddrPort(s)
		addr = withPort.Addr()
	}
	return addr.Unmap().WithZone("")
}

// AtAnotherHost reports whether a browser reached the app by a name at which
// the login's cookie would be of no use to the callback.
func (s *Site) AtAnotherHost(r *http.Request) bool {
	host := s.RequestHost(r)
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	if strings.EqualFold(strings.Trim(host, "[]"), s.BaseURL.Hostname()) {
		return false
	}
	if setting.Loopback(s.RequestHost(r)) { // unless both are, it is a proxy's name for the app
		return setting.Loopback(s.BaseURL.Host)
	}
	return WantsHTML(r)
}

// AddrText returns an address as text, or "" if it is not known.
func AddrText(addr netip.Addr) string {
	if !addr.IsValid() {
		return ""
	}
	return addr.String()
}
