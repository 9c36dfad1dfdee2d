package login

import (
	"cmp"
	"context"
	"net/http"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// A host may work out the tenant from the request, as from its subdomain. The
// same cookie or token can then be sent to another tenant, where it must not count.

// bindTenant notes the tenant at which a session has just been admitted. p is
// its login's principal, or outside a login has only the Tenant.
func (s *Service) bindTenant(ctx context.Context, live *session.Session, p principal.UserPrincipal) error {
	if s.scope == nil {
		return nil
	}
	// A session keeps its tenant and not its principal. That is enough, unless
	// the host reads more of the request when it is given the whole principal.
	short, whole := &watchedContext{Context: ctx}, &watchedContext{Context: ctx}
	tenant, err := s.scope(short, principal.UserPrincipal{Tenant: live.Origin.Tenant})
	if err == nil && p.Via != "" {
		_, err = s.scope(whole, p.Clone())
	}
	live.Basis.Tenant, live.Basis.TenantByLogin = random.Digest(tenant), whole.reads.Load() > short.reads.Load()
	return err
}

// watchedContext counts the values that are asked of it.
type watchedContext struct {
	context.Context
	reads atomic.Int32
}

func (c *watchedContext) Value(key any) any {
	if _, own := key.(*int); !own { // package context looks for a parent to cancel with
		c.reads.Add(1)
	}
	return c.Context.Value(key)
}

// AtItsTenant reports whether a request is for the tenant at which a session was
// admitted. p is needed only if the session has TenantByLogin.
func (s *Service) AtItsTenant(ctx context.Context, live *session.Session, p *principal.UserPrincipal) (bool, error) {
	if live.Basis.Tenant == "" {
		return true, nil
	}
	asked := principal.UserPrincipal{Tenant: live.Origin.Tenant}
	if live.Basis.TenantByLogin {
		asked = p.Clone()
	}
	tenant, err := s.scope(ctx, asked)
	return err == nil && random.Digest(tenant) == live.Basis.Tenant, err
}

// counts refuses a stored session at any tenant but its own, and does not end it.
func (s *Service) counts(ctx context.Context, live session.Session) error {
	var p *principal.UserPrincipal
	if live.Basis.TenantByLogin {
		kept, err := s.refresher.Record(ctx, live)
		if p = kept.Principal(); p == nil {
			return cmp.Or[error](tokenstore.IgnoreMissing(err), principal.ErrUnauthenticated)
		}
	}
	switch own, err := s.AtItsTenant(ctx, &live, p); {
	case own:
		return nil
	case err != nil && principal.CodeOf(err).Status() >= http.StatusInternalServerError:
		return principal.Errorf(principal.ErrResolverFailed, "finding this request's tenant, which is done for every signed-in request: %w", err)
	}
	return &principal.Error{Code: principal.ErrUnauthenticated, Err: errElsewhere}
}
