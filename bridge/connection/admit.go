package connection

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/resolver"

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
	g.worker.tick(g.attached.Load().Now())
	holder, barredBy, err := g.store.lookUp(ctx, domainOf(user.Email), user.ID)
	if err != nil {
		return err
	}
	byConnection := strings.HasPrefix(source, principal.SourceConnection)
	if byConnection && (holder == nil || holder.source() != source || !holder.Enabled) {
		return principal.Errorf(principal.ErrForbidden, "%s is off or replaced, or user %q is outside its domains", source, user.ID)
	}
	for _, r := range barredBy {
		// A leaver stays out once the connection is gone, unless their domain's new holder signs them in.
		if !byConnection || r.ID == holder.ID {
			if err := g.checkBar(ctx, r, user); err != nil {
				return err
			}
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

// checkBar refuses a user whom a connection has barred, unless that was an earlier row with their ID.
func (g *Registry) checkBar(ctx context.Context, r *record, user principal.User) error {
	m, _, err := g.store.member(ctx, r.ID, user.ID)
	var row resolver.Record
	if err == nil && m.stamp != "" && g.attached.Load().users != nil {
		row, err = g.rows(ctx, r.scope()).find(resolver.Query{ID: user.ID})
	}
	switch {
	case err != nil:
		return err
	case row.User.ID != "" && row.Replaces(m.stamp), m.stamp == "" && !slices.Contains(r.Held, domainOf(user.Email)):
		return nil
	case m.waiting:
		return &principal.Error{
			Code: principal.ErrDeactivated, Message: "Please sign in once with your organisation's single sign-on, to reopen this account.",
			Err: fmt.Errorf("connection %s does not yet know whether user %q is back", r.ID, user.ID),
		}
	}
	return principal.Errorf(principal.ErrDeactivated, "connection %s deactivated user %q", r.ID, user.ID)
}
