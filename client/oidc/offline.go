package oidc

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is how a login asks for a refresh token, by which its session is revalidated.

const offlineScope = "offline_access"

// refreshWay is what makes a provider give a refresh token.
type refreshWay int

const (
	// refreshUnknown is the standard's way. The scope is ignored where it would need
	// consent that the login does not ask for (OpenID Connect Core §11).
	refreshUnknown refreshWay = iota
	// refreshByScope: any client may ask for the scope, and no further page is shown.
	refreshByScope
	// refreshByConsent: the scope brings a consent page at each login.
	refreshByConsent
	// refreshByAccessType is Google's parameter, which needs a consent page too.
	refreshByAccessType
	// refreshWithSession is Keycloak's. Each login gets a token that ends with the user's
	// session there. The scope gives one that outlives it, which only an app needs.
	refreshWithSession
	refreshAlways
	// refreshNeedless is for access tokens that last for weeks, or for ever.
	refreshNeedless
)

// asksForRefresh reports whether the config itself asks for a refresh token at each login.
func (c *Config) asksForRefresh() bool {
	return slices.Contains(c.Scopes, offlineScope) || c.AuthParams.Get("access_type") == "offline"
}

// askForRefresh adds what gets a refresh token to a finished authorization query: for a
// browser only if the user sees no further page, and for a native app in any case.
func (p *Provider) askForRefresh(ctx context.Context, m *metadata, req principal.AuthRequest, query url.Values) {
	if c := p.cfg; c.plain() || c.SkipRefreshToken || c.asksForRefresh() || !req.Revalidate && !req.Mobile {
		return
	}
	var scope, consent bool
	switch m.quirks.refresh {
	case refreshByScope:
		scope = true
	case refreshByAccessType:
		if consent = req.Mobile; consent {
			query.Set("access_type", "offline")
		}
	case refreshWithSession:
		scope = req.Mobile && p.takesOfflineScope(ctx, m, query)
	case refreshByConsent:
		scope = req.Mobile && p.takesOfflineScope(ctx, m, query)
		consent = scope
	case refreshUnknown:
		scope = (m.offersOffline() || req.Mobile && m.scopes == nil) && p.takesOfflineScope(ctx, m, query)
		consent = scope && req.Mobile
	case refreshAlways, refreshNeedless:
	}
	if scope {
		addOfflineScope(query)
	}
	if consent {
		query.Set("prompt", addPrompt(query.Get("prompt"), "consent"))
	}
}

func (m *metadata) offersOffline() bool { return slices.Contains(m.scopes, offlineScope) }

func addOfflineScope(query url.Values) { query.Set("scope", query.Get("scope")+" "+offlineScope) }

const (
	// trialTimeout bounds how long a login waits to learn whether it may ask for the scope.
	trialTimeout = 3 * time.Second
	// trialLife is how long the answer is kept, and trialPause how long a failure to get one.
	trialLife, trialPause = time.Hour, time.Minute
)

// trials are what is known of whether each client may ask for offline_access.
type trials struct {
	mu       sync.Mutex
	byClient map[string]trial
}

type trial struct {
	takes bool
	until time.Time
}

// takesOfflineScope finds out whether the scope would fail the login. Discovery lists
// the scopes of the whole provider, and many providers refuse one that was not granted to the client.
func (p *Provider) takesOfflineScope(ctx context.Context, m *metadata, query url.Values) bool {
	client := query.Get("client_id")
	p.trials.mu.Lock()
	defer p.trials.mu.Unlock()
	last := p.trials.byClient[client]
	if p.cfg.Now().Before(last.until) {
		return last.takes
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), trialTimeout)
	defer cancel()
	next := trial{takes: last.takes, until: p.cfg.Now().Add(trialPause)}
	takes, err := p.tryOfflineScope(ctx, m, query)
	if err == nil {
		next = trial{takes: takes, until: p.cfg.Now().Add(trialLife)}
	}
	if !next.takes && last.until.IsZero() {
		p.cfg.Logger.WarnContext(ctx, "oidc: logins do not ask for a refresh token, so their sessions may not be revalidated: "+
			"let the client have the scope offline_access, and this server reach the authorization endpoint",
			"provider", p.cfg.Name, "client", client, "error", err)
	}
	p.trials.byClient[client] = next
	return next.takes
}

// tryOfflineScope sends the request from the server, for no user, with the scope and then
// without it. The provider takes the scope if that makes no difference to its answer.
func (p *Provider) tryOfflineScope(ctx context.Context, m *metadata, login url.Values) (bool, error) {
	// It shares no value with the login, and cannot be finished: no verifier has this challenge.
	query, filler := url.Values{"prompt": {"none"}}, strings.Repeat("A", 43)
	for _, name := range []string{"client_id", "redirect_uri", "response_type", "scope", "code_challenge_method"} {
		if login.Has(name) {
			query.Set(name, login.Get(name))
		}
	}
	for _, name := range []string{"state", "nonce", "code_challenge"} {
		if login.Has(name) {
			query.Set(name, filler)
		}
	}
	offline := maps.Clone(query)
	addOfflineScope(offline)
	with, err := p.tryRequest(ctx, m, offline)
	if err != nil {
		return false, err
	}
	without, err := p.tryRequest(ctx, m, query)
	return with == without, err
}

// tryRequest returns the provider's answer to an authorization request, without what differs each time.
func (p *Provider) tryRequest(ctx context.Context, m *metadata, query url.Values) (string, error) {
	if m.push {
		keepOwnQuery(m.Auth, query)
		_, err := m.client(query.Get("client_id")).Push(ctx, m.PushedAuth, query)
		if reply, ok := errors.AsType[*principal.UpstreamError](err); ok && !wire.Outage(reply) {
			return reply.Code, nil
		}
		return "pushed", err
	}
	reply, err := upstream.Do(ctx, p.http, upstream.Request{URL: withQuery(m.Auth, query), Accept: "text/html"})
	if err != nil {
		return "", err
	}
	if wire.Outage(&principal.UpstreamError{Status: reply.Status}) {
		return "", reply.Err()
	}
	answer := strconv.Itoa(reply.Status)
	if to, err := url.Parse(reply.Header.Get("Location")); err == nil {
		answer += " " + to.Path + " " + to.Query().Get("error")
	}
	return answer, nil
}
