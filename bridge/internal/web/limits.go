package web

import (
	"context"
	"errors"
	"net/http"
	"net/netip"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// CheckRequest is what comes before any credential in a POST is looked at. The
// routes have checked the origin already; a host's own handler may not have.
func (s *Site) CheckRequest(r *http.Request, route string) error {
	if err := s.CheckOrigin(r); err != nil {
		return err
	}
	return s.LimitAddress(r, route)
}

// LimitAddress counts a request to a route against its client's address.
func (s *Site) LimitAddress(r *http.Request, route string) error {
	if s.Limits.PerMinute < 0 {
		return nil
	}
	return s.Count(r.Context(), s.Key("rate", route, Subscriber(s.Addr(r))), s.Limits.PerMinute, time.Minute,
		"too many requests from one address (behind a proxy, set TRUSTED_PROXIES)")
}

// Subscriber is an IPv4 address, or the IPv6 /64 that one subscriber has.
func Subscriber(addr netip.Addr) string {
	if addr.Is6() {
		network, _ := addr.Prefix(64)
		addr = network.Addr()
	}
	return addr.String()
}

// Count adds one to a counter, and fails with rate_limited once that is over the limit.
func (s *Site) Count(ctx context.Context, key string, limit int, window time.Duration, cause string) error {
	sum, left, err := s.Store.Count(ctx, key, 1, window)
	if err != nil {
		return WithCode(err, principal.ErrStoreUnavailable)
	}
	if sum > int64(limit) {
		return &principal.Error{Code: principal.ErrRateLimited, RetryAfter: left, Err: errors.New(cause)}
	}
	return nil
}

// Key returns a store key in this instance's space that does not reveal parts.
func (s *Site) Key(class string, parts ...string) string {
	return s.Name + ":" + class + ":" + random.Digest(parts...)
}

// CheckProof applies the limits that come before a token is verified.
func (s *Site) CheckProof(r *http.Request, name, proof string) error {
	if s.Disabled {
		return principal.ErrUnauthenticated
	}
	if err := s.CheckToken(name, proof); err != nil {
		return err
	}
	return s.CheckRequest(r, name)
}
