package login

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// A host may put a resolver of its own around the stock one. We find the stock one's checks by their
// methods, so a type that embeds it keeps them all, and a function or a plain field hides them all.
// Nothing shows the difference until the stock resolver runs, so it tells us when it does.

// callResolver holds the host's resolver to its contract.
func (s *Service) callResolver(ctx context.Context, p principal.UserPrincipal) (user principal.User, err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = principal.Errorf(principal.ErrResolverFailed, "the resolver panicked: %v", cause)
		}
	}()
	stock := &carry.Stock{Begin: s.checkWrapper}
	user, err = s.Resolver.Resolve(carry.WithStock(ctx, stock), p)
	switch found, ran := stock.Result(); {
	case err != nil:
	case user.ID == "":
		err = errors.New("the resolver returned a user with no ID")
	case found.ID == user.ID: // a wrapper that builds a user of its own must not drop what later checks rest on
		user.Stamp, user.Outcome, user.Tenant = cmp.Or(user.Stamp, found.Stamp), found.Outcome, cmp.Or(user.Tenant, found.Tenant)
	case !ran && s.fromStock(user):
		err = wrapperError("calls a resolver.Linker without the context that it was given, which carries the bridge's checks")
	}
	return user, web.WithCode(err, principal.ErrResolverFailed)
}

// checkWrapper refuses, before the stock resolver reads or writes, if we cannot reach one of its checks.
func (s *Service) checkWrapper(admits, scopes bool) error {
	_, confirms := s.Resolver.(resolver.Confirmer)
	_, checks := s.Resolver.(principal.Checker)
	var lost string
	switch {
	case !confirms:
		lost = "Confirm, so the sessions of a user who is removed would live on"
	case admits && s.rule() == nil:
		lost = "Admission, so Policy.Admit would not be asked about live sessions"
	case scopes && s.scope == nil:
		lost = "Scope, so a session would count at every tenant"
	case !checks:
		lost = "Check, so the bridge's Check would not examine the users table"
	default:
		return nil
	}
	return wrapperError("calls a resolver.Linker but hides its " + lost)
}

// fromStock reports whether a user is as the stock resolver's Resolve returns them.
// A Confirmer that is all the host's own may set the same fields.
func (s *Service) fromStock(user principal.User) bool {
	_, confirms := s.Resolver.(resolver.Confirmer)
	_, embeds := s.Resolver.(interface {
		EditAll(context.Context, []resolver.Edit) []resolver.Edited
	})
	return user.Stamp != "" && user.Outcome.Match != "" && (embeds || !confirms)
}

func wrapperError(what string) error {
	return &principal.Error{
		Code:    principal.ErrResolverFailed,
		Message: "This app needs a setting before it can sign you in. Please tell its administrator, who will find the details in the log.",
		Err:     fmt.Errorf("Config.Resolver %s; embed the *resolver.Linker in a struct that has your Resolve, and pass ctx on", what),
	}
}
