package resolver

import (
	"context"
	"errors"
	"fmt"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// attempts bounds how often a login starts over. One that loses a race needs two.
const attempts = 4

// Linker is the stock [Resolver]: link, else adopt, else provision. It is also a
// [Confirmer], an [Admitter] and a [Connector], and is safe for concurrent use.
//
// To add steps of your own, embed the *Linker in a struct that has its own Resolve, and pass ctx
// on. A [Func] or a plain field would hide its checks, so a bridge refuses a login through one.
type Linker struct {
	dir     Directory
	policy  Policy
	invalid error
}

// NewLinker returns a Linker over dir. A mistake in its arguments is reported by
// [Linker.Validate], which bridge.New calls, and by every other method.
func NewLinker(dir Directory, policy Policy) *Linker {
	problems := setting.Problems{Package: "resolver"}
	if dir == nil {
		problems.Addf("Directory", "is required")
	}
	policy = policy.prepared(&problems)
	if user, ok := dir.(interface{ UsePolicy(Policy) }); ok {
		user.UsePolicy(policy)
	}
	return &Linker{dir: dir, policy: policy, invalid: problems.Err()}
}

// Validate returns every mistake in the arguments of [NewLinker], or nil.
func (l *Linker) Validate() error { return l.invalid }

// Check reports on the policy, and on the directory if that is a [principal.Checker].
func (l *Linker) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	var report finding.List
	if l.invalid != nil {
		report.About("resolver.Policy").Error("Correct the arguments of resolver.NewLinker.", "%v", l.invalid)
	} else if l.policy.trashed() != l.policy.OnTrashed {
		report.About(onTrashedSetting).Warn("Set WithTrashed (AUTH_BRIDGE_WITH_TRASHED=true), or leave OnTrashed unset.",
			"%q has no effect, because soft-deleted rows are not matched", l.policy.OnTrashed)
	}
	if checker, ok := l.dir.(principal.Checker); ok {
		setup.Users = l.policy.summary()
		report.Join(checker.Check(ctx, setup))
	}
	return report.Findings
}

// Resolve finds, adopts or creates the user, as far as p.May allows.
//
// For [principal.SourceLocal] the subject is the user's ID, and May plays no
// part. That login changes no user, nor does one that may only follow a link:
// they only give a row its first [Generation]. A bearer token that has a link writes nothing.
func (l *Linker) Resolve(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
	if l.invalid != nil {
		return principal.User{}, l.invalid
	}
	if err := carry.StockOf(ctx).Enter(l.policy.Admit != nil, l.Scope() != nil); err != nil {
		return principal.User{}, err
	}
	in, err := newLogin(p)
	if err != nil {
		return principal.User{}, err
	}
	for in.attempt = 1; ; in.attempt++ {
		lookups := carry.LookupsOf(ctx)
		in.repairs = lookups.TakeRepairs()
		m, err := l.match(ctx, &in)
		if lookups.End(); err != nil {
			return principal.User{}, err
		}
		change, err := l.plan(ctx, in, m)
		if err != nil {
			return principal.User{}, err
		}
		if in.attempt > 1 || l.policy.Admit != nil || l.policy.Provision != nil || l.policy.Sync != nil {
			lookups.Delay()
		}
		found := m.record.User
		found.Outcome = m.outcome
		if err := carry.BeforeWrite(ctx, found, principal.Identity{Source: in.linkSource, Subject: in.Subject}); err != nil {
			return principal.User{}, err
		}
		change.AddGeneration = m.record.Generation.Missing && (in.Via != principal.ViaBearer || !in.readOnly)
		stored, err := l.write(ctx, change)
		switch {
		case err == nil:
			l.storeAlias(ctx, in, stored)
			return l.finish(ctx, in, stored, m.outcome)
		case !errors.Is(err, ErrConflict):
			return principal.User{}, err
		case in.attempt < attempts:
		case len(m.softDeleted) > 0 && m.outcome.Match == principal.MatchProvisioned:
			return principal.User{}, principal.Errorf(principal.ErrDeactivated,
				"the new user collides with soft-deleted user %q", m.softDeleted[0].User.ID)
		case len(change.Columns) > 0:
			return principal.User{}, principal.Errorf(principal.ErrIdentityConflict,
				"%w; if a hook's value is taken, have it choose another when Profile.Attempt is over 1", err)
		default:
			return principal.User{}, principal.Errorf(principal.ErrIdentityConflict, "%w", err)
		}
	}
}

// Scope implements [Scoper], if the directory does.
func (l *Linker) Scope() func(context.Context, principal.UserPrincipal) (string, error) {
	if scoper, ok := l.dir.(Scoper); ok {
		return scoper.Scope()
	}
	return nil
}

// Admission returns Policy.Admit, for a bridge to put live sessions to.
func (l *Linker) Admission() func(ctx context.Context, p principal.UserPrincipal, user principal.User) error {
	return l.policy.Admit
}

// retry runs a read and its write again while the write meets a conflict.
func retry(try func() error) (err error) {
	for range attempts {
		if err = try(); !errors.Is(err, ErrConflict) {
			return err
		}
	}
	return principal.Errorf(principal.ErrIdentityConflict, "%w", err)
}

func (l *Linker) finder(ctx context.Context) findFunc {
	if lookups := carry.LookupsOf(ctx); lookups != nil && l.sets() == nil {
		lookups.End() // a directory of the host's may write between two searches of the stock one
	}
	return func(q Query) ([]Record, error) {
		found, err := l.dir.Find(ctx, q)
		if err != nil {
			return nil, fmt.Errorf("resolver: finding the user: %w", err)
		}
		return found, nil
	}
}

func (l *Linker) find(ctx context.Context, q Query) ([]Record, error) { return l.finder(ctx).exact(q) }

func (l *Linker) byID(ctx context.Context, q Query) (Record, error) {
	if l.invalid != nil {
		return Record{}, l.invalid
	}
	if q.ID != "" && claim.Storable(q.ID, maxSubjectBytes) {
		found, err := l.find(ctx, q)
		if err != nil {
			return Record{}, err
		}
		if len(found) > 0 {
			return found[0], nil
		}
	}
	return Record{}, noSuchID(q.ID)
}

func noSuchID(id string) error {
	return principal.Errorf(principal.ErrNoLocalAccount, "no user has the ID %.64q", id)
}

// write stores the change, and makes sure that the parts on which safety rests
// took hold.
func (l *Linker) write(ctx context.Context, c Change) (Record, error) {
	save, id := l.dir.Update, c.Before.User.ID
	switch {
	case id == "":
		save = l.dir.Create
	case c.empty():
		return c.Before, nil
	}
	carry.LookupsOf(ctx).End()
	stored, err := save(ctx, c)
	switch {
	case err != nil:
		return Record{}, fmt.Errorf("resolver: saving the user: %w", err)
	case stored.User.ID == "" || (id != "" && stored.User.ID != id):
		return Record{}, errors.New("resolver: the directory did not return the user that it saved")
	case c.Subject != nil && stored.Subject != *c.Subject:
		return Record{}, errors.New("resolver: the directory did not store the link as given")
	case c.Reclaim && stored.hasPassword():
		return Record{}, errors.New("resolver: the directory did not disable the password of a reclaimed user")
	}
	return stored, nil
}

// finish does what follows the write.
func (l *Linker) finish(ctx context.Context, in login, stored Record, outcome principal.Outcome) (principal.User, error) {
	// A hook or a column's default may have made the row inactive, to await approval.
	err := usable(stored, l.policy.trashed() == TrashedAdopt)
	var subject string
	if in.linkSource != "" {
		subject = in.Subject
	}
	user := stamped(stored, subject)
	user.Outcome = outcome
	if err == nil && l.policy.Model != nil {
		user.Model, err = l.policy.Model(ctx, user)
	}
	if err == nil && l.policy.AfterLink != nil && !in.readOnly {
		err = l.policy.AfterLink(ctx, in.Clone(), user)
	}
	if err != nil {
		return principal.User{}, err
	}
	carry.StockOf(ctx).Found(user)
	return user, nil
}

func usable(r Record, evenDeleted bool) error {
	switch {
	case r.Deleted && !evenDeleted:
		return principal.Errorf(principal.ErrDeactivated, "user %q is soft-deleted", r.User.ID)
	case r.Undecided != "":
		return undecided(principal.ErrUserInactive, r, r.Undecided)
	case r.Inactive:
		return principal.Errorf(principal.ErrUserInactive, "user %q is inactive", r.User.ID)
	}
	return nil
}
