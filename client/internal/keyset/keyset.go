// Package keyset verifies JWTs against a provider's published keys.
//
// The set is cached for an hour, whatever its cache headers say. A token that
// no cached key fits refetches it, shared between callers and held to a few
// fetches a minute. The last good set serves through an outage.
package keyset

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Algorithms returns the algorithms that a Set can verify. All are asymmetric.
func Algorithms() []string {
	return []string{"RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA"}
}

// Set is the key set at one URL.
type Set struct {
	// ManyIssuers holds each key to the issuer that it names. Set it before first use.
	ManyIssuers bool

	url    string
	client *http.Client
	now    func() time.Time
	cache  *cache.Refresher[ring]
}

// New returns the set at url, without fetching it. client comes from
// [upstream.NewClient], whose timeout bounds each fetch.
func New(url string, client *http.Client, now func() time.Time) *Set {
	s := &Set{url: url, client: client, now: now}
	s.cache = cache.NewRefresher(upstream.DocumentRules(now), func(ctx context.Context) (*ring, error) {
		r, _, err := s.fetch(ctx)
		return r, err
	})
	return s
}

// URL returns where the set is published.
func (s *Set) URL() string { return s.url }

var errNoKey = errors.New("no published signing key has the token's kid and alg")

// Verify parses token into claims with parser, which holds the caller's rules
// for algorithms and claims. It fails with token_expired, with token_invalid,
// or with upstream_unavailable when the keys needed to tell cannot be had.
// The caller bounds the token's size.
func (s *Set) Verify(ctx context.Context, parser *jwt.Parser, token string, claims jwt.Claims) (*jwt.Token, error) {
	var used *ring
	var outage error
	parsed, err := parser.ParseWithClaims(token, claims, func(t *jwt.Token) (any, error) {
		if _, ok := t.Header["crit"]; ok { // RFC 7515 §4.1.11
			return nil, errors.New("the token needs a header extension that is not supported")
		}
		if _, symmetric := t.Method.(*jwt.SigningMethodHMAC); symmetric || t.Method == jwt.SigningMethodNone {
			return nil, fmt.Errorf("alg %s is not asymmetric", t.Method.Alg())
		}
		if used, outage = s.cache.Get(ctx); outage != nil {
			return nil, outage
		}
		return used.keysFor(t)
	})
	// A bad signature may also mean rotation: some providers name no kid, or reuse one.
	if unknown := errors.Is(err, errNoKey); unknown || (used != nil && errors.Is(err, jwt.ErrTokenSignatureInvalid)) {
		switch newer, fetchErr := s.cache.Newer(ctx, used); {
		case fetchErr == nil && newer != used:
			parsed, err = parser.ParseWithClaims(token, claims, newer.keysFor)
		case unknown:
			outage = fetchErr
		}
	}
	switch {
	case outage != nil:
		return nil, outage
	case errors.Is(err, jwt.ErrTokenExpired):
		return nil, &principal.Error{Code: principal.ErrTokenExpired, Err: err}
	case err != nil && parsed != nil && parsed.Method != nil && !slices.Contains(Algorithms(), parsed.Method.Alg()):
		return nil, principal.Errorf(principal.ErrTokenInvalid,
			"%w: only a published key can vouch for a token, so choose RS256 as this client's signing algorithm at the provider", err)
	case err != nil:
		return nil, &principal.Error{Code: principal.ErrTokenInvalid, Err: err}
	}
	return parsed, nil
}

// ring is one copy of the set.
type ring struct {
	keys    []key
	skipped []string // why each unusable key was
	bound   bool     // to their issuers
}

func (r *ring) keysFor(t *jwt.Token) (any, error) {
	id, _ := t.Header["kid"].(string)
	var fitting jwt.VerificationKeySet
	failure := errNoKey
	for _, k := range r.keys {
		if (id != "" && k.id != "" && k.id != id) || !slices.Contains(k.algorithms, t.Method.Alg()) {
			continue
		}
		if r.bound {
			if issuer, _ := t.Claims.GetIssuer(); !k.signsFor(issuer) {
				failure = fmt.Errorf("the token's key is for the issuer %.200q alone", k.issuer)
				continue
			}
		}
		fitting.Keys = append(fitting.Keys, k.public)
	}
	if len(fitting.Keys) == 0 {
		return nil, failure
	}
	return fitting, nil
}

func (s *Set) fetch(ctx context.Context) (*ring, http.Header, error) {
	var document struct {
		Keys []json.RawMessage `json:"keys"`
	}
	header, err := upstream.GetJSON(ctx, s.client, "key set", s.url, &document)
	if err != nil {
		return nil, nil, err
	}
	r := ring{bound: s.ManyIssuers}
	for _, raw := range document.Keys {
		switch k, err := decodeKey(raw); {
		case err == nil:
			r.keys = append(r.keys, k)
		case !errors.Is(err, errNotForSigning):
			r.skipped = append(r.skipped, fmt.Sprintf("key %.80q is skipped: %v", k.id, err))
		}
	}
	if len(r.keys) == 0 {
		return nil, nil, principal.Errorf(principal.ErrUpstreamUnavailable,
			"key set %s has no usable signing key %s", s.url, upstream.Scrub(fmt.Sprint(r.skipped)))
	}
	return &r, header, nil
}

// Check fetches the set afresh, and reports on its keys and on the clock of
// the server that holds it. leeway is what the caller allows on time claims.
func (s *Set) Check(ctx context.Context, topic string, leeway time.Duration) []principal.Finding {
	l := &finding.List{Topic: topic}
	r, header, err := s.fetch(ctx)
	if err != nil {
		text, _ := setting.Split(err)
		l.Error("make sure that this server can reach the key set, and that it lists an RSA (2048 bits or more), EC or Ed25519 signing key",
			"%s", text)
		return l.Findings
	}
	l.Info("key set %s has %d usable signing key(s)", s.url, len(r.keys))
	for _, why := range r.skipped {
		l.Warn("if the provider signs with this key, have it use RSA of 2048 bits or more, EC or Ed25519", "%s", why)
	}
	upstream.CheckClock(l, header, s.now(), leeway)
	return l.Findings
}
