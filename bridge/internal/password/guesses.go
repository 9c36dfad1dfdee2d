package password

import (
	"context"
	"errors"
	"hash/maphash"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// knownLife is how long an address stays known to an account that signed in from it.
const knownLife = 30 * 24 * time.Hour

// checkPassword asks one provider, unless the account has met too many wrong
// guesses there. Each provider has its own count, so that one's answer cannot
// wipe out guesses at another. So does each address that the account has signed
// in from, so that strangers cannot lock its owner out.
//
// The attempt is counted before it is made, so that guesses sent all at once
// cannot slip under the limit, and is given back if it was no wrong guess. The
// limiter keeps a burst of right passwords from counting all at once.
func (f *Feature) checkPassword(ctx context.Context, e provider.Entry[provider.PasswordProvider], c principal.Credentials) (p principal.UserPrincipal, err error) {
	limits, store := f.site.Limits, f.site.Store
	if limits.PasswordFailures < 0 {
		return e.Provider.CheckPassword(ctx, c)
	}
	account, from := strings.ToLower(c.Email), web.Subscriber(c.Caller.Addr)
	counter, known := f.site.Key("guesses", e.Name, account), f.site.Key("known", e.Name, account, from)
	leave, err := f.accounts.enter(ctx, counter)
	if err != nil {
		return p, err
	}
	defer leave()
	if _, err := store.Get(ctx, known); err == nil {
		counter, known = f.site.Key("guesses", e.Name, account, from), ""
	} else if !errors.Is(err, session.ErrNotFound) {
		return p, web.WithCode(err, principal.ErrStoreUnavailable)
	}
	if err := f.site.Count(ctx, counter, limits.PasswordFailures, limits.PasswordWindow, "too many wrong passwords for one account"); err != nil {
		return p, err
	}

	p, err = e.Provider.CheckPassword(ctx, c)
	var settleErr error
	switch code := principal.CodeOf(err); {
	case err == nil:
		if settleErr = store.Delete(ctx, counter); settleErr == nil && known != "" {
			_, settleErr = store.Add(ctx, session.Record{Key: known, TTL: knownLife})
		}
	case code == principal.ErrInvalidCredentials, code == principal.ErrTwoFactorRequired && c.TwoFactorCode != "":
	case ctx.Err() != nil: // hanging up must not buy a free guess
	default:
		_, _, settleErr = store.Count(ctx, counter, -1, limits.PasswordWindow)
	}
	if settleErr != nil {
		f.site.Logger.WarnContext(ctx, "could not update an account's count of wrong passwords", "error", settleErr)
	}
	return p, err
}

// accountLimiter lets a process check two passwords at a time for one account.
type accountLimiter struct {
	seed  maphash.Seed
	slots [512]chan struct{}
}

func newAccountLimiter() *accountLimiter {
	g := &accountLimiter{seed: maphash.MakeSeed()}
	for i := range g.slots {
		g.slots[i] = make(chan struct{}, 2)
	}
	return g
}

func (g *accountLimiter) enter(ctx context.Context, account string) (leave func(), err error) {
	slot := g.slots[maphash.String(g.seed, account)%uint64(len(g.slots))]
	select {
	case slot <- struct{}{}:
		return func() { <-slot }, nil
	case <-ctx.Done():
		return nil, &principal.Error{Code: principal.ErrRateLimited, Err: ctx.Err()}
	}
}
