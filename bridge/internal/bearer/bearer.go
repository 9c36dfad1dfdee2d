// Package bearer admits requests that bear a provider's own access token.
package bearer

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/session"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	// maxCachedTokenBytes makes the bound on entries a bound on memory too.
	maxCachedTokenBytes = 4 << 10
	// decideEvery is how long a token is admitted without the decision being asked again.
	decideEvery = 4 * time.Second
	// unknownAge is how old a token with no iat is taken to be. It outlasts a cached introspection.
	unknownAge = 2 * time.Minute
)

// Verified is a token whose user was admitted. Requests share it, and must not change it.
type Verified struct {
	// host is the request's, since the host's hooks may have gone by it.
	host string
	login.Bearer
	Token principal.Secret
	// The token is verified again from verifyAt. The decision is asked again sooner, when its entry in the cache expires.
	verifyAt time.Time
}

// Feature is the bearer tokens of one bridge.
type Feature struct {
	site         *web.Site
	logins       *login.Service
	providers    []entry
	backchannels []provider.Entry[provider.BackchannelProvider]
	verified     *cache.Map[Verified]
}

type entry = provider.Entry[provider.BearerProvider]

// New returns the feature. now is the host's clock, or nil.
func New(logins *login.Service, now func() time.Time) *Feature {
	providers := slices.DeleteFunc(provider.All[provider.BearerProvider](logins.Providers), func(e entry) bool { return e.NoBearers })
	return &Feature{
		site: logins.Site, logins: logins, providers: providers, backchannels: provider.All[provider.BackchannelProvider](logins.Providers),
		verified: cache.NewMap[Verified](logins.Site.Limits.CachedBearers, now),
	}
}

// User admits the user of a request's token, and remembers that for a while.
func (f *Feature) User(w http.ResponseWriter, r *http.Request) (*Verified, error) {
	token := web.BearerToken(r)
	known, decided := f.verified.Last(token)
	if known != nil {
		if own, _ := f.logins.AtItsTenant(r.Context(), &known.Session, &known.Principal); !own || known.host != r.Host {
			known = nil // the token may be another user here, or no one
		} else if decided {
			return known, nil
		}
	}
	return f.decide(w, r, token, known)
}

// decide asks the decision about a token. known is what was found before, or nil.
func (f *Feature) decide(w http.ResponseWriter, r *http.Request, token string, known *Verified) (_ *Verified, err error) {
	var v Verified
	now := f.site.Now()
	if known == nil || !now.Before(known.verifyAt) {
		v, err = f.admit(w, r, token, now)
	} else if v, err = f.recheck(r.Context(), *known); err != nil {
		f.verified.Put(token, Verified{}, now) // the next request begins afresh
	}
	if err != nil {
		return nil, err
	}
	if len(token) > maxCachedTokenBytes {
		return new(v), nil
	}
	return f.verified.Put(token, v, now.Add(min(decideEvery, v.verifyAt.Sub(now)))), nil
}

// recheck returns a copy of v that is up to date.
func (f *Feature) recheck(ctx context.Context, v Verified) (Verified, error) {
	err := f.checkNotLoggedOut(ctx, v.Session.Origin.Provider, string(v.Token), v.Principal)
	if err == nil {
		err = f.logins.RecheckBearer(ctx, &v.Bearer)
	}
	return v, err
}

// admit verifies a token that is not remembered, and finds its user.
func (f *Feature) admit(w http.ResponseWriter, r *http.Request, token string, now time.Time) (v Verified, err error) {
	p, by, err := verify(r.Context(), f, token, provider.BearerProvider.VerifyUser)
	if err != nil {
		return v, err
	}
	p.Via, p.May = principal.ViaBearer, p.May&(principal.MayLink|by.BearerMay)
	if err := f.checkNotLoggedOut(r.Context(), by.Name, token, p); err != nil {
		return v, err
	}
	v = Verified{Token: principal.Secret(token), host: r.Host, verifyAt: now.Add(f.logins.Policy.Recheck)}
	if p.Tokens.Expiry.Before(v.verifyAt) {
		v.verifyAt = p.Tokens.Expiry
	}
	v.Bearer, err = f.logins.AdmitBearer(w, r, by.Name, p)
	return v, err
}

// checkNotLoggedOut refuses the token of a session that has signed out here, and
// one that was issued before its provider's back-channel logout.
func (f *Feature) checkNotLoggedOut(ctx context.Context, name, token string, p principal.UserPrincipal) error {
	if revoked, err := f.logins.Revoked(ctx, token); revoked || err != nil {
		return cmp.Or(err, principal.Errorf(principal.ErrTokenInvalid, "the token's session has signed out"))
	}
	for _, e := range f.backchannels {
		if e.Name != name && e.Source != p.Source { // an API may have a client of its own at the same provider
			continue
		}
		origin := session.Origin{Provider: e.Name, Source: p.Source, Subject: p.Subject, SessionID: p.SessionID, Via: principal.ViaSSO}
		_, ended, err := f.logins.Sessions.LastEnded(ctx, session.Session{Origin: origin})
		if err != nil || !ended.IsZero() && !f.issuedAt(p).After(ended) {
			return cmp.Or(err, principal.Errorf(principal.ErrTokenInvalid, "the provider has logged the token's session out"))
		}
	}
	return nil
}

func (f *Feature) issuedAt(p principal.UserPrincipal) time.Time {
	var claims struct {
		IssuedAt float64 `json:"iat"`
	}
	if p.Claims.Decode(&claims) != nil || claims.IssuedAt == 0 {
		return f.site.Now().Add(-unknownAge)
	}
	return time.UnixMilli(int64(claims.IssuedAt * 1000))
}

// Service returns the machine client of a request's token.
func (f *Feature) Service(r *http.Request) (principal.Service, error) {
	service, _, err := verify(r.Context(), f, web.BearerToken(r), provider.BearerProvider.VerifyService)
	return service, err
}

type verifier[T any] func(provider.BearerProvider, context.Context, string) (T, error)

// verify offers a token to each provider until one owns it.
func verify[T any](ctx context.Context, f *Feature, token string, method verifier[T]) (holder T, by *entry, err error) {
	if token == "" || len(f.providers) == 0 {
		return holder, nil, principal.ErrUnauthenticated
	}
	if err := f.site.CheckToken("token", token); err != nil {
		return holder, nil, err
	}
	for i := range f.providers {
		by = &f.providers[i]
		if holder, err = method(by.Provider, ctx, token); principal.CodeOf(err) != principal.ErrTokenInvalid {
			break
		}
	}
	return holder, by, provider.Error(err)
}
