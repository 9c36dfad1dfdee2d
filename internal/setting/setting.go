// Package setting reads and validates configuration, and reports every mistake
// at once. It takes environment variables as people set them: with stray spaces,
// quotes, carriage returns or a byte-order mark.
package setting

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

// Problems collects the mistakes in one package's config.
type Problems struct {
	// Package starts each line.
	Package string
	errs    []error
}

// Addf records a mistake. name is the field and its variable, such as
// "Issuer (OIDC_ISSUER)"; the rest continues the sentence.
func (p *Problems) Addf(name, format string, args ...any) {
	p.errs = append(p.errs, &Problem{p.Package, name, fmt.Errorf(format, args...)})
}

// Join records another package's mistakes as they are. err may be nil.
func (p *Problems) Join(err error) { p.errs = append(p.errs, err) }

// Err returns the mistakes, a line each, or nil.
func (p *Problems) Err() error { return errors.Join(p.errs...) }

// Require records a mistake if value is empty.
func (p *Problems) Require(name, value string) {
	if value == "" {
		p.Addf(name, "is required")
	}
}

// NotNegative records a mistake if a limit or duration is below zero.
func NotNegative[T ~int | ~int64](p *Problems, name string, value T) {
	if value < 0 {
		p.Addf(name, "must not be negative")
	}
}

// Duration returns value, or fallback if it is zero. Less than a millisecond
// is a mistake: most often a count of seconds without its unit.
func (p *Problems) Duration(name string, value, fallback time.Duration) time.Duration {
	if value != 0 && value < time.Millisecond {
		p.Addf(name, "is %s; give a positive duration with its unit, such as 30*time.Second", value)
	}
	return cmp.Or(value, fallback)
}

// URL parses a required absolute URL, and returns nil if it is a mistake.
func (p *Problems) URL(name, raw string, allowHTTP bool) *url.URL {
	u, err := ParseURL(raw, allowHTTP)
	if err != nil {
		p.Addf(name, "%w", err)
	}
	return u
}

// BaseURL is URL for an address that paths are added to: it may have no
// query, and its path loses any last slash.
func (p *Problems) BaseURL(name, raw string, allowHTTP bool) *url.URL {
	u := p.URL(name, raw, allowHTTP)
	if u == nil {
		return nil
	}
	if u.RawQuery != "" || u.ForceQuery {
		p.Addf(name, "must not have a query")
		return nil
	}
	u.Path, u.RawPath = strings.TrimRight(u.Path, "/"), strings.TrimRight(u.RawPath, "/")
	return u
}

// ParseURL accepts HTTPS, and plain HTTP on loopback or where allowed
// outright. Its errors continue a sentence, and never repeat a password.
func ParseURL(raw string, allowHTTP bool) (*url.URL, error) {
	if raw == "" {
		return nil, errors.New("is required")
	}
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || (u.Scheme != "https" && u.Scheme != "http") || strings.ContainsAny(raw, " \"'"):
		return nil, errors.New("must be a full URL, such as https://example.com")
	case u.User != nil:
		return nil, errors.New("must not hold a user name or password")
	case u.Fragment != "":
		return nil, errors.New("must not have a fragment")
	case u.Scheme == "http" && !allowHTTP && !Loopback(u.Host):
		return nil, fmt.Errorf("must use https: %s is not loopback%w", u.Host,
			Advice(" (InsecureAllowHTTP, or "+allowHTTPVariable+"=true, permits plain HTTP)"))
	}
	return u, nil
}

// Loopback reports whether host, with or without a port, is this machine.
func Loopback(host string) bool {
	if h, _, err := net.SplitHostPort(host); err == nil {
		host = h
	}
	host = strings.ToLower(strings.Trim(host, "[]"))
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// ValidName reports whether name is fit for a route, a cookie and a store key.
func ValidName(name string) bool {
	return name != "" && len(name) <= 40 && strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789-_") == ""
}

// NameRule words ValidName for an error.
const NameRule = "must be 1 to 40 lower-case letters, digits, - or _"
