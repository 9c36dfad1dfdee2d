package access

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Config configures a [Control].
type Config struct {
	// Source holds the roles and rules: a [Policy], [Tables], or the host's
	// own. It is required.
	Source Source
	// DenyByDefault closes, to all but admins, the resources that no rule
	// has targeted. Default: they are open to everyone, visitors too.
	DenyByDefault bool
	// MaxAge is the longest that a change made elsewhere, by another instance
	// or by hand, goes unseen. Default: 5 seconds.
	MaxAge time.Duration
	// Timeout bounds one load from Source. Default: 5 seconds.
	Timeout time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// Logger is told of row rules that cannot apply. Default: [slog.Default].
	Logger *slog.Logger
}

// Control makes access decisions. It is safe for concurrent use.
type Control struct {
	snapshot      func(context.Context) (*snapshot, error)
	denyByDefault bool
	logger        *slog.Logger
}

// New returns a Control. It checks and copies a [Policy] at once; any other
// source is first loaded when a decision needs it.
func New(cfg Config) (*Control, error) {
	p := setting.Problems{Package: "access"}
	setting.NotNegative(&p, "MaxAge", cfg.MaxAge)
	setting.NotNegative(&p, "Timeout", cfg.Timeout)
	c := &Control{denyByDefault: cfg.DenyByDefault, logger: cmp.Or(cfg.Logger, slog.Default())}

	if cfg.Source == nil || cfg.Source == Source((*Tables)(nil)) {
		p.Addf("Source", "is required")
	} else if policy, inCode := cfg.Source.(Policy); inCode {
		fixed := index(policy, &p)
		c.snapshot = func(context.Context) (*snapshot, error) { return fixed, nil }
		for i, rule := range policy.Rules {
			if _, defined := fixed.roles[rule.Role]; !defined && validKey(rule.Role) {
				p.Addf(label("Rules", i, rule.ID)+".Role", "is %q, which is not in Roles", rule.Role)
			}
		}
	} else {
		c.snapshot = newCache(cfg).Get
	}
	if err := p.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

// newCache keeps the policy of a source that can change, for at most MaxAge.
// From half of that, one caller loads it again while the others go on.
func newCache(cfg Config) *cache.Refresher[snapshot] {
	maxAge := cmp.Or(cfg.MaxAge, 5*time.Second)
	rules := cache.Rules{
		Now: cfg.Now, Code: principal.ErrStoreUnavailable, Life: maxAge / 2, MaxAge: maxAge,
		Pause: min(time.Second, maxAge), // so that a database in trouble is not asked again by every request
	}
	if rules.Now == nil {
		rules.Now = time.Now
	}
	// By method, so that a host's source that embeds Tables counts as well.
	if tables, ok := cfg.Source.(interface{ writeCount() *atomic.Uint64 }); ok {
		rules.Version = tables.writeCount().Load
	}
	return cache.NewRefresher(rules, func(ctx context.Context) (*snapshot, error) {
		ctx, cancel := context.WithTimeout(ctx, cmp.Or(cfg.Timeout, 5*time.Second))
		defer cancel()
		policy, err := cfg.Source.Load(ctx)
		if err != nil {
			return nil, unavailable(err)
		}
		p := setting.Problems{Package: "access"}
		s := index(policy, &p)
		if err := p.Err(); err != nil { // one bad entry refuses it all, since leaving a rule out could open its resource
			return nil, unavailable(err)
		}
		return s, nil
	})
}

// IsAdmin reports whether one of the user's roles has IsAdmin. The method
// value fits the bridge's Config.IsAdmin.
func (c *Control) IsAdmin(ctx context.Context, user principal.User) (bool, error) {
	return c.HasRole(ctx, user)
}

// HasRole reports whether the user is an admin or has one of the roles, which
// the policy need not define. A role that was deleted does not count.
func (c *Control) HasRole(ctx context.Context, user principal.User, slugs ...string) (bool, error) {
	s, err := c.snapshot(ctx)
	if err != nil {
		return false, err
	}
	wanted := func(slug string) bool { return slices.Contains(slugs, slug) && !s.deleted[slug] }
	return s.isAdmin(user) || slices.ContainsFunc(rolesOf(user), wanted), nil
}

// HasKey reports whether the user is an admin or has a role with the
// permission key. A role that the policy does not define has no keys.
func (c *Control) HasKey(ctx context.Context, user principal.User, key string) (bool, error) {
	s, err := c.snapshot(ctx)
	if err != nil {
		return false, err
	}
	return s.hasKey(user, key), nil
}

// Can reports whether the user may [View] the page, or do another action to
// the collection, that key names. A grant on only some rows counts: ask a
// [Collection] about the rows.
func (c *Control) Can(ctx context.Context, user principal.User, action Action, key string) (bool, error) {
	s, err := c.snapshotFor(ctx, action.target(), key)
	if err != nil {
		return false, err
	}
	if c.needsNoRule(s, user, action, key) {
		return true, nil
	}
	for range s.granting(user, action, key) {
		return true, nil
	}
	return false, nil
}

// Restricted reports whether a resource needs a grant: a rule targets it or once did, or
// DenyByDefault is set. With an error it reports true.
func (c *Control) Restricted(ctx context.Context, typ Type, key string) (bool, error) {
	s, err := c.snapshotFor(ctx, typ, key)
	return err != nil || c.restricted(s, typ, key), err
}

// snapshotFor refuses a resource that no rule could name, which would
// otherwise always be open.
func (c *Control) snapshotFor(ctx context.Context, typ Type, key string) (*snapshot, error) {
	if !typ.valid() {
		return nil, unknownAction(key)
	}
	if !validKey(key) {
		return nil, principal.Errorf(principal.ErrInvalidRequest, "access: the key %.40q %s, and no *", key, nameRule)
	}
	return c.snapshot(ctx)
}

func (c *Control) restricted(s *snapshot, typ Type, key string) bool {
	return c.denyByDefault || s.targets(typ, key)
}

// needsNoRule reports whether the resource is open, or the user is an admin.
func (c *Control) needsNoRule(s *snapshot, user principal.User, action Action, key string) bool {
	return !c.restricted(s, action.target(), key) || s.isAdmin(user)
}

// refusal asks a visitor to sign in, and turns anyone else away.
func refusal(user principal.User, need string) error {
	if user.ID == "" {
		return principal.Errorf(principal.ErrUnauthenticated, "access: a visitor lacks %s", need)
	}
	return principal.Errorf(principal.ErrForbidden, "access: user %q lacks %s", user.ID, need)
}

func unknownAction(key string) error {
	return fmt.Errorf("access: the action or type asked of %.40q does not exist for it", key)
}

func unavailable(err error) error {
	if principal.CodeOf(err) == principal.ErrStoreUnavailable {
		return err
	}
	return principal.Errorf(principal.ErrStoreUnavailable, "access: roles and rules: %w", err)
}
