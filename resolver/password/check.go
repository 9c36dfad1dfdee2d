package password

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// Check stops reading at whichever of these comes first.
const (
	maxCheckedUsers = 100_000
	maxCheckTime    = 2 * time.Second
)

// counts has the number of users, by what their password would do.
type counts struct {
	read, usable, refused, hooked, twoFactor int
	// example is why the first of the refused is.
	example error
}

// Check implements [principal.Checker]. It reads users for up to two seconds, and
// counts the hashes that would match no password, and the second factors that
// no hook checks. It runs no hash.
func (p *Provider) Check(ctx context.Context, _ principal.Setup) []principal.Finding {
	report := finding.List{Topic: "local passwords"}
	c, err := p.count(ctx)
	switch {
	case err != nil:
		report.Error("Make the users table readable.", "%v", err)
	case c.refused > 0:
		report.Warn("Check their format in password.Hooks.Verify, set WeakHashes if that is the cause, or have them set a new password.",
			"%d of %d users read cannot sign in with their password, such as %v", c.refused, c.read, c.example)
	case c.usable == 0 && c.read > 0:
		report.Warn("Name the column that holds the hashes in sqldir's Columns.Password, or store one from Provider.Hash.",
			"none of %d users read has a password", c.read)
	}
	if c.hooked > 0 {
		report.Info("%d of %d users read have a hash that is left to Hooks.Verify", c.hooked, c.read)
	}
	if c.twoFactor > 0 && p.hooks.TwoFactor == nil {
		report.Warn("Check the code in password.Hooks.TwoFactor.",
			"%d of %d users read have a second factor that nothing checks, so they cannot sign in with their password", c.twoFactor, c.read)
	}
	return report.Findings
}

func (p *Provider) count(ctx context.Context) (c counts, err error) {
	page := resolver.Query{Limit: sampleSize, AnyTenant: true}
	for start := time.Now(); c.read < maxCheckedUsers && time.Since(start) < maxCheckTime; {
		users, err := p.find(ctx, page)
		if err != nil || len(users) == 0 || users[len(users)-1].User.ID == page.After {
			return c, err
		}
		page.After = users[len(users)-1].User.ID
		for _, r := range users {
			c.add(p, r)
		}
		if len(users) < page.Limit {
			break
		}
	}
	return c, nil
}

func (c *counts) add(p *Provider, r resolver.Record) {
	c.read++
	switch h, err := p.parse(r); {
	case err == nil:
		c.usable++
		if h.alg == algHook {
			c.hooked++
		}
		if r.TwoFactor {
			c.twoFactor++
		}
	case !errors.Is(err, errNoPassword):
		c.refused++
		c.example = cmp.Or(c.example, fmt.Errorf("user %q: %w", r.User.ID, err))
	}
}
