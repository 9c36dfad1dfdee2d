package upstream

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	// With a copy in hand, fetches are held to a few a minute. Without one
	// nobody can sign in, so they may come faster.
	warmBurst, warmInterval = 4, 15 * time.Second
	coldBurst, coldInterval = 10, time.Second
)

// DocumentRules are how a provider's keys, discovery document or metadata are
// cached: for an hour, and through an outage. Each cache needs rules of its own.
func DocumentRules(now func() time.Time) cache.Rules {
	var paidAt time.Time // when the fetches so far will have been earned
	return cache.Rules{
		Now: now, Code: principal.ErrUpstreamUnavailable, Life: time.Hour,
		Patience: time.Second, // waiting briefly keeps a withdrawn key from being accepted once more
		Allow: func(haveCopy bool) bool {
			burst, interval := time.Duration(coldBurst), coldInterval
			if haveCopy {
				burst, interval = warmBurst, warmInterval
			}
			owed := max(paidAt.Sub(now()), 0)
			if owed > (burst-1)*interval {
				return false
			}
			paidAt = now().Add(owed + interval)
			return true
		},
	}
}

// MovedError is a redirect, which is never followed.
type MovedError struct {
	Status int
	// To is where it pointed, without its query.
	To string
}

func (e *MovedError) Error() string {
	return fmt.Sprintf("answered %d, pointing to %.200q, and redirects are not followed", e.Status, e.To)
}

// Unwrap gives the status as any other failed reply does.
func (e *MovedError) Unwrap() error {
	return &principal.UpstreamError{Status: e.Status, Message: http.StatusText(e.Status)}
}

// GetJSON decodes the public document at url into v, and returns the reply's
// header. Every failure is upstream_unavailable, and calls the document what.
func GetJSON[T any](ctx context.Context, client *http.Client, what, url string, v *T) (http.Header, error) {
	reply, err := Do(ctx, client, Request{URL: url, Accept: "application/json, application/jwk-set+json"})
	if err != nil {
		return nil, err
	}
	if err := reply.Err(); err != nil {
		return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "%s %s: %w", what, url, err)
	}
	if err := json.Unmarshal(reply.Body, v); err != nil {
		return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "%s %s is not the JSON expected: %w", what, url, err)
	}
	return reply.Header, nil
}

// Err is for a reply that should hold a document. It is nil for a success, and
// a [*MovedError] for a redirect.
func (r Reply) Err() error {
	switch {
	case r.OK():
		return nil
	case r.Status/100 == 3 && r.location != nil:
		return &MovedError{Status: r.Status, To: WithoutQuery(r.location)}
	}
	return &principal.UpstreamError{Status: r.Status, Message: http.StatusText(r.Status)}
}

// WithoutQuery leaves out the parts of a URL that could be secret.
func WithoutQuery(u *url.URL) string { return u.Scheme + "://" + u.Host + u.EscapedPath() }
