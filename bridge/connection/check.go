package connection

import (
	"context"

	"github.com/ssobridge/ssobridge/internal/finding"

	"github.com/ssobridge/ssobridge/principal"
)

// Check examines the tables, the keys and the settings. It calls no customer's
// provider: one that is down is that customer's matter, and no reason to stop a deploy.
func (g bridgeView) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	found := finding.List{Topic: "Connections"}
	if len(g.transport.Allowed) > 0 && !setup.Loopback {
		found.Warn("keep AllowNetworks to the addresses of providers",
			"any customer's admin can make this server call %v", g.transport.Allowed)
	}
	if setup.Revalidate > 0 {
		found.Add(principal.LevelInfo, "have those customers use SCIM",
			"a user who is disabled at a customer's provider stays signed in, if that provider uses SAML or gives no refresh token")
	}

	schema := g.store.schema()
	version, err := schema.Version(ctx, g.store.db)
	if err == nil && version < len(schema.Steps) {
		found.Error("call the registry's Migrate at start-up, or apply what its Schema returns",
			"table %s is at version %d, and this release needs %d", schema.Table, version, len(schema.Steps))
		return found.Findings
	}
	var stale, lost, lostDrafts []string
	if err == nil {
		err = g.eachStale(ctx, func(r *record) error {
			secrets := g.attached.Load().secrets
			if _, unreadable := secrets.open(r); unreadable != nil {
				lost = append(lost, r.ID)
			} else if _, unreadable := secrets.openKept(r); unreadable != nil {
				lostDrafts = append(lostDrafts, r.ID)
			} else {
				stale = append(stale, r.ID)
			}
			return nil
		})
	}
	if err != nil {
		found.Error("see that the database is running, and that the app's user may read its tables", "the connections cannot be read: %v", err)
	}
	if len(lost) > 0 {
		found.Error("put their key back in APP_PREVIOUS_KEYS, or set the secrets again",
			"no key opens the secret of %d of them, such as %s", len(lost), lost[0])
	}
	if len(lostDrafts) > 0 {
		found.Warn("put their key back in APP_PREVIOUS_KEYS, or have their admins enter the settings again",
			"no key opens what was entered on the set-up page of %d of them, such as %s", len(lostDrafts), lostDrafts[0])
	}
	if len(stale) > 0 {
		found.Warn("call the registry's Reseal before dropping that key",
			"the secrets of %d of them, such as %s, are encrypted under a previous key", len(stale), stale[0])
	}
	return found.Findings
}
