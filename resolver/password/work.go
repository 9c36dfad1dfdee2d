package password

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

const (
	// sampleSize is how many users are read to learn what the table's hashes cost.
	sampleSize = 1000
	// maxCosts bounds the hashes that one failed attempt runs.
	maxCosts = 4
)

// costs are those of the hashes seen in the table. Every failed attempt runs one
// hash of each, so its time does not tell which kind the user has, or whether
// there is a user.
type costs struct {
	mu      sync.Mutex
	sampled bool
	seen    []cost
	// hooked is a user whose hash Hooks.Verify checks, to run it on as a decoy.
	hooked atomic.Pointer[resolver.Record]
}

// add keeps only the highest of a linear algorithm's costs, since a lower one
// can be padded up to it. Django alone raises its count with each release.
func (c *costs) add(n cost) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch i := slices.IndexFunc(c.seen, n.sameKind); {
	case i >= 0:
		c.seen[i].rounds = max(c.seen[i].rounds, n.rounds)
	case len(c.seen) < maxCosts && n.alg != algDigest:
		c.seen = append(c.seen, n)
	}
}

func (c cost) sameKind(other cost) bool { return c == other || (c.linear() && c.alg == other.alg) }

// learn parses the user's hash, and notes its cost.
func (p *Provider) learn(r resolver.Record) (hash, error) {
	h, err := p.parse(r)
	if h.alg == algHook {
		p.costs.hooked.CompareAndSwap(nil, &r)
	}
	if err == nil {
		p.costs.add(h.cost)
	}
	return h, err
}

// all returns the costs, and whether the table has been sampled.
func (c *costs) all() ([]cost, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if len(c.seen) == 0 {
		return []cost{ownCost()}, c.sampled
	}
	return slices.Clone(c.seen), c.sampled
}

// sample learns the table's costs before the first attempt, which would
// otherwise be told apart by its time.
func (p *Provider) sample(ctx context.Context) error {
	if _, sampled := p.costs.all(); sampled {
		return nil
	}
	users, err := p.find(ctx, resolver.Query{Limit: sampleSize, AnyTenant: true})
	if err != nil {
		return err
	}
	for _, r := range users {
		_, _ = p.learn(r) // one that cannot be run costs nothing
	}
	p.costs.mu.Lock()
	defer p.costs.mu.Unlock()
	p.costs.sampled = true
	return nil
}

// verify returns nil if the password matches the stored hash, and otherwise
// invalid_credentials after the same work whatever was stored.
func (p *Provider) verify(ctx context.Context, r resolver.Record, password string) (hash, error) {
	h, unusable := p.learn(r)
	all, _ := p.costs.all()
	memory := h.memory()
	for _, c := range all {
		memory = max(memory, c.memory())
	}
	release, err := p.reserve(ctx, memory)
	if err != nil {
		return h, err
	}
	defer release()

	if unusable == nil {
		switch ok, err := p.run(ctx, h, &r, password); {
		case err != nil:
			return h, hookError("Verify", err)
		case ok && h.alg == algHook:
			p.costs.hooked.Store(&r) // unlike the first seen, it is sure to be one that the hook works on
			return h, nil
		case ok:
			return h, nil
		}
	}
	for _, c := range all {
		if c.sameKind(h.cost) {
			if c.rounds -= h.rounds; c.rounds <= 0 {
				continue
			}
		}
		_, _ = p.run(ctx, c.decoy(), p.costs.hooked.Load(), password) // only its time counts
	}
	if unusable != nil {
		return h, principal.Errorf(principal.ErrInvalidCredentials, "%w", unusable)
	}
	return h, principal.Errorf(principal.ErrInvalidCredentials, "the password is wrong")
}

func (p *Provider) run(ctx context.Context, h hash, user *resolver.Record, password string) (bool, error) {
	if h.alg == algHook {
		return p.hooks.Verify(ctx, *user, principal.Secret(password))
	}
	return h.matches(p.peppered(password)), nil
}

// reserve waits for room to hash. Each hash takes at least an equal share of the
// memory, so that one semaphore bounds both memory and number.
func (p *Provider) reserve(ctx context.Context, memory int64) (release func(), err error) {
	weight := max(memory, p.cfg.MaxMemoryBytes/int64(p.cfg.MaxConcurrent))
	waiting, cancel := context.WithTimeout(ctx, p.cfg.MaxWait)
	defer cancel()
	if err := p.room.Acquire(waiting, weight); err != nil {
		return nil, &principal.Error{
			Code: principal.ErrRateLimited, RetryAfter: 5 * time.Second,
			Err: fmt.Errorf("waiting for other password hashes to finish: %w", err),
		}
	}
	return func() { p.room.Release(weight) }, nil
}
