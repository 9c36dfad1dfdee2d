package bridge

import (
	"cmp"
	"context"
	"net/http"

	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// UpstreamToken returns the user's access token at their provider, refreshed
// if it has expired. Behind [SessionBridge.RequireBearer] it is the request's
// own.
//
// One request refreshes, on whichever instance, and the others wait for it. The
// error is unauthenticated if the provider's refusal ended the session,
// token_expired if the session lives on without usable tokens, and
// upstream_unavailable or rate_limited for an outage, which changes nothing.
func (b *SessionBridge) UpstreamToken(r *http.Request) (principal.Secret, error) {
	source, err := b.tokenSource(r)
	if err != nil {
		return "", err
	}
	return source(r.Context())
}

// UpstreamClient returns a client that sends the user's upstream token with
// each call, and refreshes it as needed. Call only the provider's own APIs with
// it. The token does not follow a redirect to another origin.
func (b *SessionBridge) UpstreamClient(r *http.Request) (*http.Client, error) {
	source, err := b.tokenSource(r)
	if err != nil {
		return nil, err
	}
	client := *cmp.Or(b.httpClient, &http.Client{Timeout: upstream.DefaultTimeout})
	client.Jar = nil // it would be every user's
	client.Transport = &bearerTransport{source: source, next: cmp.Or(client.Transport, http.DefaultTransport)}
	return &client, nil
}

type tokenSource func(context.Context) (principal.Secret, error)

func (b *SessionBridge) tokenSource(r *http.Request) (tokenSource, error) {
	if c, ok := b.admitted(r).(*bearerContext); ok {
		return func(context.Context) (principal.Secret, error) { return c.held.Token, nil }, nil
	}
	s, err := b.Session(r)
	if err != nil {
		return nil, err
	}
	caller := b.Caller(r)
	return func(ctx context.Context) (principal.Secret, error) { return b.logins.AccessToken(ctx, s, caller) }, nil
}

type bearerTransport struct {
	source tokenSource
	next   http.RoundTripper
}

func (t *bearerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	for hop := req; hop.Response != nil; hop = hop.Response.Request {
		if from := hop.Response.Request; from == nil || from.URL.Scheme != req.URL.Scheme || from.URL.Host != req.URL.Host {
			return t.next.RoundTrip(req)
		}
	}
	token, err := t.source(req.Context())
	if err != nil {
		if req.Body != nil {
			_ = req.Body.Close() // a RoundTripper's duty
		}
		return nil, err
	}
	req = req.Clone(req.Context())
	req.Header.Set("Authorization", "Bearer "+string(token))
	return t.next.RoundTrip(req)
}
