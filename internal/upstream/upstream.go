// Package upstream talks to identity providers: bounded HTTP calls, the documents
// that they publish, which are cached, and their faults.
package upstream

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// The default limits.
const (
	DefaultTimeout       = 10 * time.Second
	DefaultMaxReplyBytes = 1 << 20
	DefaultMaxTokenBytes = 32 << 10
	DefaultLeeway        = 30 * time.Second
)

// userAgent is sent in place of Go's, which some gateways refuse.
const userAgent = "ssobridge"

// CheckLimits records what is wrong with the limits that every provider's
// config has, under these field names.
func CheckLimits(p *setting.Problems, timeout time.Duration, maxReplyBytes int64, maxTokenBytes int, leeway time.Duration) {
	setting.NotNegative(p, "Timeout", timeout)
	setting.NotNegative(p, "MaxReplyBytes", maxReplyBytes)
	setting.NotNegative(p, "MaxTokenBytes", maxTokenBytes)
	setting.NotNegative(p, "Leeway", leeway)
}

// NewClient returns a copy of base (which may be nil) whose calls end within
// timeout, read at most maxReplyBytes and follow no redirect: following one
// could carry a credential elsewhere. Zero limits are the defaults.
func NewClient(base *http.Client, timeout time.Duration, maxReplyBytes int64) *http.Client {
	var c http.Client
	if base != nil {
		c = *base
	}
	// The transport keeps the time limit. A client's own would cost each call a goroutine and a second timer.
	timeout, c.Timeout = cmp.Or(timeout, c.Timeout, DefaultTimeout), 0
	c.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	c.Jar = nil // one user's upstream cookies must not reach another's call
	if c.Transport == nil {
		c.Transport = new(defaultTransport)
	}
	c.Transport = &bounded{next: c.Transport, timeout: timeout, limit: cmp.Or(maxReplyBytes, DefaultMaxReplyBytes)}
	return &c
}

// bounded reads each reply whole, within limits of time and size.
type bounded struct {
	next    http.RoundTripper
	timeout time.Duration
	limit   int64
}

func (b *bounded) RoundTrip(req *http.Request) (*http.Response, error) {
	ctx, cancel := context.WithTimeout(req.Context(), b.timeout)
	defer cancel()
	if req = req.WithContext(ctx); req.Header.Get("User-Agent") == "" {
		req.Header = req.Header.Clone()
		req.Header.Set("User-Agent", userAgent)
	}
	resp, err := b.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(io.LimitReader(resp.Body, b.limit+1))
	if err != nil {
		return nil, fmt.Errorf("reading the reply: %w", err)
	}
	if int64(len(body)) > b.limit {
		return nil, fmt.Errorf("the reply is over %d bytes", b.limit)
	}
	whole := *resp
	whole.Body = io.NopCloser(bytes.NewReader(body))
	return &whole, nil
}

// Reply is an upstream's whole answer.
type Reply struct {
	Status int
	Header http.Header
	Body   []byte

	location *url.URL
}

// OK reports whether the status is 2xx.
func (r Reply) OK() bool { return r.Status/100 == 2 }

// Request is one call to an upstream.
type Request struct {
	// Method defaults to GET.
	Method, URL string
	// Accept defaults to JSON.
	Accept string
	Bearer principal.Secret
	// Header wins over what the other fields set.
	Header http.Header
	// The body is Form, or JSON encoded, or empty.
	Form url.Values
	JSON any
}

func (r Request) build(ctx context.Context) (req *http.Request, err error) {
	header := http.Header{"Accept": {cmp.Or(r.Accept, "application/json")}, "User-Agent": {userAgent}}
	if r.Bearer != "" {
		header.Set("Authorization", "Bearer "+string(r.Bearer))
	}
	var body []byte
	if r.Form != nil {
		header.Set("Content-Type", "application/x-www-form-urlencoded")
		body = []byte(r.Form.Encode())
	} else if r.JSON != nil {
		header.Set("Content-Type", "application/json")
		if body, err = json.Marshal(r.JSON); err != nil {
			return nil, err
		}
	}
	maps.Copy(header, r.Header)
	if req, err = http.NewRequestWithContext(ctx, r.Method, r.URL, bytes.NewReader(body)); err == nil {
		req.Header = header
	}
	return req, err
}

// Do sends r, once, through a client from NewClient. Any status is a Reply;
// having none is upstream_unavailable.
func Do(ctx context.Context, c *http.Client, r Request) (Reply, error) {
	req, err := r.build(ctx)
	if err != nil {
		return Reply{}, principal.Errorf(principal.ErrUpstreamUnavailable, "preparing the request: %w", err)
	}
	resp, err := c.Do(req)
	if err != nil {
		if wrapped, ok := errors.AsType[*url.Error](err); ok {
			err = wrapped.Err // its text repeats the query
		}
		return Reply{}, principal.Errorf(principal.ErrUpstreamUnavailable, "%s %s%s: %w", req.Method, req.URL.Host, req.URL.Path, err)
	}
	defer resp.Body.Close()
	var body bytes.Buffer
	if _, err := io.Copy(&body, resp.Body); err != nil {
		return Reply{}, principal.Errorf(principal.ErrUpstreamUnavailable, "reading the reply: %w", err)
	}
	reply := Reply{Status: resp.StatusCode, Header: resp.Header, Body: body.Bytes()}
	if to := resp.Header.Get("Location"); to != "" {
		reply.location, _ = req.URL.Parse(to) // one that is malformed points nowhere
	}
	return reply, nil
}

// RetryAfter reads the Retry-After header as seconds or as a date in any
// zone name. It returns 0 if there is none.
func RetryAfter(h http.Header, now time.Time) time.Duration {
	value := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(value, 10, 31); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := time.Parse(time.RFC1123, value); err == nil {
		return max(at.Sub(now), time.Second)
	}
	return 0
}

// CheckClock compares a reply's Date header with now.
func CheckClock(l *finding.List, h http.Header, now time.Time, leeway time.Duration) {
	const resolution = 2 * time.Second // Date has whole seconds, and the reply took time
	theirs, err := http.ParseTime(h.Get("Date"))
	if skew := now.Sub(theirs).Abs(); err == nil && skew > leeway+resolution {
		l.Error("run NTP on both machines",
			"clock skew: its clock and ours differ by %s, and tokens are allowed %s", skew.Round(time.Second), leeway)
	}
}

var emailPattern = regexp.MustCompile(`[^\s"'<>()\[\],;:=/]+@[\pL\pN][\pL\pN.-]*`)

// Fault returns a provider's account of a failure, fit for a log: without the
// secrets that it was sent, and with the email addresses that it names masked.
func Fault(status int, code, message string, secrets ...string) *principal.UpstreamError {
	// Callers go by the code, in which a short secret could occur by chance.
	long := slices.DeleteFunc(slices.Clone(secrets), func(secret string) bool { return len(secret) < 8 })
	return &principal.UpstreamError{
		Status:  status,
		Code:    emailPattern.ReplaceAllStringFunc(Scrub(code, long...), redact.Mask),
		Message: emailPattern.ReplaceAllStringFunc(Scrub(message, secrets...), redact.Mask),
	}
}

// Scrub makes an upstream's words fit for an error: short, and without the
// secrets that it was sent and might have echoed.
func Scrub(text string, secrets ...string) string {
	for _, secret := range secrets {
		if secret != "" {
			text = strings.NewReplacer(secret, redact.Hidden, url.QueryEscape(secret), redact.Hidden).Replace(text)
		}
	}
	const limit = 300
	if len(text) > limit {
		text = strings.ToValidUTF8(text[:limit], "") + "…"
	}
	return text
}
