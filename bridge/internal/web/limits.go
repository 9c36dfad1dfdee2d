package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// A whole office may share one address, and sign in within a minute. So it is an
// address's failures that are limited, by a counter in the store. Its requests have
// a much higher bound, which each instance keeps for itself: a login that succeeds
// costs the store nothing.

const (
	// requestsPerFailure is that bound, as a multiple of Limits.PerMinute.
	requestsPerFailure = 20
	// rememberedAddresses is how many an instance keeps count of. One that is
	// forgotten is refused again at its next failure.
	rememberedAddresses = 16_000
)

// addressUse is what an instance knows of one address at one route, for a minute.
type addressUse struct {
	until    time.Time
	requests *atomic.Int64
	// spent is set once the address has had all its failures.
	spent bool
}

const tooManyCause = "too many failures or requests from one address (behind a proxy, set TRUSTED_PROXIES)"

func tooManyRequests(retryAfter time.Duration) error {
	return &principal.Error{Code: principal.ErrRateLimited, RetryAfter: retryAfter, Err: errors.New(tooManyCause)}
}

func (s *Site) rateKey(r *http.Request, route string) string {
	return s.Key("rate", route, Subscriber(s.Addr(r)))
}

// LimitAddress refuses a request from an address that floods a route, or has had all its failures there.
func (s *Site) LimitAddress(r *http.Request, route string) error {
	if s.Limits.PerMinute < 0 {
		return nil
	}
	key := s.rateKey(r, route)
	use := s.addresses.Get(key)
	if use == nil {
		until := s.Now().Add(time.Minute)
		use = s.addresses.Put(key, addressUse{until: until, requests: new(atomic.Int64)}, until)
	}
	if use.spent || (use.requests.Add(1)-1)/requestsPerFailure >= int64(s.Limits.PerMinute) {
		return tooManyRequests(use.until.Sub(s.Now()))
	}
	return nil
}

// Try runs an attempt with a proof that cannot be guessed, and counts it afterwards if it fails.
func (s *Site) Try(r *http.Request, route string, attempt func() error) error {
	if err := s.LimitAddress(r, route); err != nil {
		return err
	}
	return s.CountFailure(r, route, attempt())
}

// CountFailure counts err against the request's address, if it is the client's doing.
// It returns err, or rate_limited if the address had no failure left.
func (s *Site) CountFailure(r *http.Request, route string, err error) error {
	if s.Limits.PerMinute < 0 || !isFailure(err) {
		return err
	}
	key, limit := s.rateKey(r, route), int64(s.Limits.PerMinute)
	sum, left, countErr := s.Store.Count(context.WithoutCancel(r.Context()), key, 1, time.Minute)
	if countErr != nil {
		return WithCode(countErr, principal.ErrStoreUnavailable)
	}
	if until := s.Now().Add(left); sum >= limit {
		s.addresses.Put(key, addressUse{until: until, spent: true}, until)
	}
	if sum > limit {
		return tooManyRequests(left)
	}
	return err
}

// TryGuess is Try for a password. It is counted first and taken back if it does not
// fail, so that guesses which are sent together cannot pass the limit.
func (s *Site) TryGuess(r *http.Request, route string, attempt func() error) error {
	if err := s.LimitAddress(r, route); err != nil {
		return err
	} else if s.Limits.PerMinute < 0 {
		return attempt()
	}
	ctx, key := context.WithoutCancel(r.Context()), s.rateKey(r, route)
	err := s.Count(ctx, key, s.Limits.PerMinute, time.Minute, tooManyCause)
	if err == nil {
		if err = attempt(); isFailure(err) {
			return err
		}
	} else if principal.CodeOf(err) != principal.ErrRateLimited { // nothing was counted
		return err
	}
	_, _, _ = s.Store.Count(ctx, key, -1, time.Minute) // if this fails, the address has one try fewer
	return err
}

// CountRequest is for a route whose requests are all limited as failures are.
func (s *Site) CountRequest(r *http.Request, route string) error {
	if s.Limits.PerMinute < 0 {
		return nil
	}
	return s.Count(r.Context(), s.rateKey(r, route), s.Limits.PerMinute, time.Minute, tooManyCause)
}

// isFailure leaves out what rightful users meet too: an outage, a limit, and the second step of a login.
func isFailure(err error) bool {
	code := principal.CodeOf(err)
	return code != "" && code.Status() < http.StatusInternalServerError && code != principal.ErrRateLimited && code != principal.ErrTwoFactorRequired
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

// TryToken is Try for a token in a POST, with the checks that come before it is verified.
// The routes have checked the origin already; a host's own handler may not have.
func (s *Site) TryToken(r *http.Request, name, token string, attempt func() error) error {
	if s.Disabled {
		return principal.ErrUnauthenticated
	}
	if err := cmp.Or(s.CheckToken(name, token), s.CheckOrigin(r)); err != nil {
		return err
	}
	return s.Try(r, name, attempt)
}
