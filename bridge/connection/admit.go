package connection

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/internal/sqldb"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/principal"
)

// bridgeView answers the bridge, and keeps those answers out of the registry's API.
type bridgeView struct{ *Registry }

func (g bridgeView) Discover(ctx context.Context, email string) (info principal.ProviderInfo, err error) {
	holder, err := g.holder(ctx, email)
	if holder == nil || !holder.Enabled {
		return info, err
	}
	return holder.info(), nil
}

func (g bridgeView) Required(ctx context.Context, email string) (info principal.ProviderInfo, err error) {
	holder, err := g.holder(ctx, email)
	if err != nil {
		return info, err
	}
	if required, err := g.requires(ctx, holder, email); !required {
		return info, err
	}
	return holder.info(), nil
}

func (g bridgeView) holder(ctx context.Context, email string) (*record, error) {
	domain := domainOf(email)
	if domain == "" {
		return nil, nil
	}
	holder, _, err := g.store.lookUp(ctx, domain, "")
	return holder, err
}

// domainOf returns an address's domain, or "" if no connection could hold it.
func domainOf(email string) string {
	if domain := tenancy.Domain(email); validDomain(domain) {
		return domain
	}
	return ""
}

func (g bridgeView) requires(ctx context.Context, holder *record, email string) (bool, error) {
	// One that has never been on is still being set up, and requires nothing yet.
	if holder == nil || !holder.Required || !holder.Used && holder.Swaps == 0 {
		return false, nil
	}
	if g.exempt == nil {
		return true, nil
	}
	exempt, err := g.exempt(ctx, principal.FoldEmail(email))
	if err != nil {
		return false, fmt.Errorf("connection: Exempt: %w", err)
	}
	return !exempt, nil
}

// Admit goes by the user's stored address, whatever the way in said of it.
func (g bridgeView) Admit(ctx context.Context, source string, user principal.User) error {
	domain := domainOf(user.Email)
	holder, barredBy, err := g.store.lookUp(ctx, domain, user.ID)
	if err != nil {
		return err
	}
	byConnection := strings.HasPrefix(source, principal.SourceConnection)
	if byConnection && (holder == nil || holder.source() != source || !holder.Enabled) {
		return principal.Errorf(principal.ErrForbidden, "%s is off or replaced, or user %q is outside its domains", source, user.ID)
	}
	for _, r := range barredBy {
		// A leaver stays out once the connection is gone, unless the domain's new holder vouches for them.
		if slices.Contains(r.Held, domain) && (!byConnection || r.ID == holder.ID) {
			return principal.Errorf(principal.ErrDeactivated, "connection %s deactivated user %q", r.ID, user.ID)
		}
	}
	if byConnection {
		return nil
	}
	if required, err := g.requires(ctx, holder, user.Email); !required {
		return err
	}
	return principal.Errorf(principal.ErrSSORequired, "user %q must sign in through connection %s", user.ID, holder.ID)
}

// Tenancy is called by scim.New. It is not for hosts.
func (g *Registry) Tenancy(tenancy.Key) tenancy.Service { return service{g} }

// service answers the SCIM server.
type service struct{ g *Registry }

func (s service) Logins() *login.Service {
	if b := s.g.attached.Load(); b != nil {
		return b.flow.Logins
	}
	return nil
}

func (s service) Database() (*sqldb.DB, string) { return s.g.store.db, s.g.store.table }

func (s service) Join(d tenancy.Directory) error {
	if !s.g.directory.CompareAndSwap(nil, &d) {
		return errors.New("connection: a registry has one SCIM server")
	}
	return nil
}

func (s service) ByToken(ctx context.Context, token string) (tenancy.Connection, error) {
	r, err := s.g.live(ctx, tokenID(scimPrefix, token), false)
	switch {
	case err == nil && slices.ContainsFunc(r.SCIMTokens, func(c credential) bool { return c.matches(token) }):
		return r.scope(), nil
	case err == nil || errors.Is(err, errNotFound):
		err = principal.Errorf(principal.ErrTokenInvalid, "no connection has this SCIM token")
	}
	return tenancy.Connection{}, err
}

func (s service) Deactivate(ctx context.Context, tx sqldb.Conn, id, userID string) error {
	return s.g.store.bar(ctx, tx, id, userID)
}

func (s service) Reactivate(ctx context.Context, tx sqldb.Conn, id, userID string) error {
	return s.g.store.unbar(ctx, tx, id, userID)
}
