// Package bearer admits requests that bear a provider's own access token.
package bearer

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/principal"
)

// maxCachedTokenBytes makes the bound on entries a bound on memory too.
const maxCachedTokenBytes = 4 << 10

// Verified is a token whose user was admitted. Requests share it, and must not change it.
type Verified struct {
	Token     principal.Secret
	User      principal.User
	Principal principal.UserPrincipal
}

// Feature is the bearer tokens of one bridge.
type Feature struct {
	site      *web.Site
	logins    *login.Service
	providers []entry
	verified  *cache.Map[Verified]
}

type entry = provider.Entry[provider.BearerProvider]

// New returns the feature. now is the host's clock, or nil.
func New(logins *login.Service, now func() time.Time) *Feature {
	providers := slices.DeleteFunc(provider.All[provider.BearerProvider](logins.Providers), func(e entry) bool { return e.NoBearers })
	return &Feature{logins.Site, logins, providers, cache.NewMap[Verified](logins.Site.Limits.CachedBearers, now)}
}

// User admits the user of a request's token, and remembers that for a while.
func (f *Feature) User(w http.ResponseWriter, r *http.Request) (*Verified, error) {
	token := web.BearerToken(r)
	if v := f.verified.Get(token); v != nil {
		return v, nil
	}
	until := f.site.Now().Add(f.logins.Policy.Recheck)
	p, by, err := verify(r.Context(), f, token, provider.BearerProvider.VerifyUser)
	if err != nil {
		return nil, err
	}
	p.Via, p.May = principal.ViaBearer, p.May&(principal.MayLink|by.BearerMay)
	user, err := f.logins.AdmitBearer(w, r, by.Name, p, by.BearerMay != 0)
	if err != nil {
		return nil, err
	}
	user.Model, user.Roles = nil, slices.Clone(user.Roles)
	v := Verified{principal.Secret(token), user, p.Clone()}
	if len(token) > maxCachedTokenBytes {
		return &v, nil
	}
	if p.Tokens.Expiry.Before(until) {
		until = p.Tokens.Expiry
	}
	return f.verified.Put(token, v, until), nil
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
