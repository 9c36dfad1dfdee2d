package bridge_test

import (
	"context"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// embedding is the stock resolver with a Resolve of the host's.
type embedding struct {
	*resolver.Linker
	resolve resolver.Func
}

func (e embedding) Resolve(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
	return e.resolve(ctx, p)
}

// forwarding holds the stock resolver in a field, and passes on only some of its methods.
type forwarding struct {
	resolver.Resolver
	resolver.Confirmer
}

// perTenant is a directory that works out each request's tenant.
type perTenant struct{ *resolver.Memory }

func (perTenant) Scope() func(context.Context, principal.UserPrincipal) (string, error) {
	return func(context.Context, principal.UserPrincipal) (string, error) { return "one", nil }
}

func TestAWrapperThatHidesTheStockChecksIsRefused(t *testing.T) {
	admit := resolver.Policy{Admit: func(context.Context, principal.UserPrincipal, principal.User) error { return nil }}
	forward := func(l *resolver.Linker) resolver.Resolver { return forwarding{l, l} }
	for name, c := range map[string]struct {
		wrap   func(*resolver.Linker) resolver.Resolver
		policy resolver.Policy
		scoped bool
		cause  string
	}{
		"a function": {wrap: func(l *resolver.Linker) resolver.Resolver { return resolver.Func(l.Resolve) }, cause: "hides its Confirm"},
		"an interface": {
			wrap: func(l *resolver.Linker) resolver.Resolver { return struct{ resolver.Resolver }{l} }, cause: "hides its Confirm",
		},
		"a field, with a rule":   {wrap: forward, policy: admit, cause: "hides its Admission"},
		"a field, with a tenant": {wrap: forward, scoped: true, cause: "hides its Scope"},
		"a field":                {wrap: forward, cause: "hides its Check"},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withAuthServer()
			var users resolver.Directory = s.users
			if c.scoped {
				users = perTenant{s.users}
			}
			s.cfg.Resolver = c.wrap(resolver.NewLinker(users, c.policy))
			logIn(s.start(), newcomer).Want(t, 500, "resolver_failed")
			s.wantLogged(c.cause, "embed the *resolver.Linker")
			s.wantRows(1)
		})
	}
}

func TestAWrapperThatDropsTheContextIsRefused(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	linker := resolver.NewLinker(s.users, resolver.Policy{})
	s.cfg.Resolver = embedding{linker, func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
		return linker.Resolve(t.Context(), p)
	}}
	logIn(s.start(), staff).Want(t, 500, "resolver_failed")
	s.wantLogged("without the context that it was given")
}

func TestEmbeddingKeepsTheStockChecks(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	var barred atomic.Bool
	linker := resolver.NewLinker(s.users, resolver.Policy{Admit: func(context.Context, principal.UserPrincipal, principal.User) error {
		if barred.Load() {
			return principal.Refuse("No.")
		}
		return nil
	}})
	var source string
	s.cfg.Account = true
	s.cfg.Resolver = embedding{linker, func(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
		source = p.Source
		user, err := linker.Resolve(ctx, p)
		return principal.User{ID: user.ID, Email: user.Email}, err // without its stamp
	}}
	v := s.start()
	for what, takeAway := range map[string]func(){
		"the link": func() {
			wantEqual(t, "Unlink", linker.Unlink(t.Context(), resolver.Link{UserID: "1", Source: source}), nil)
		},
		"the rule": func() { barred.Store(true) },
	} {
		barred.Store(false)
		v.Get(openID(v, "oidc", staff))
		v.Get("/auth/account").Want(t, 200, "")
		takeAway()
		s.clock.Advance(2 * time.Minute)
		wantEqual(t, "the status without "+what, v.Get("/private").Status, 401)
	}

	s.cfg.Resolver = embedding{Linker: resolver.NewLinker(nil, resolver.Policy{})}
	_, err := bridge.New(s.cfg)
	wantContains(t, err.Error(), "Directory")
}

func TestEmbeddingEndsAHostsSessionWhoseRowIsReclaimed(t *testing.T) {
	s := newSite(t)
	s.users.Put(resolver.Record{User: staffRow, EmailUnverified: true})
	s.withOwnSessions()
	linker := resolver.NewLinker(s.users, resolver.Policy{})
	s.cfg.Resolver = embedding{linker, linker.Resolve}
	s.start()
	v := s.ownLogin("")
	v.Get("/own").Want(t, 200, "")
	owner := must(linker.Resolve(t.Context(), principal.UserPrincipal{ // not by the bridge, so no session is ended
		Source: "idp", Subject: "staff", Email: staff.Email, EmailVerified: true, May: principal.MayLink | principal.MayAdopt,
	}))
	wantEqual(t, "reclaimed", owner.Outcome.Reclaimed, true)
	s.clock.Advance(time.Minute)
	v.Get("/own").Want(t, 401, "unauthenticated")
}
