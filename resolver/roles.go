package resolver

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/question"
)

// roles returns what a login gives the user, and whether its source chose them.
func (l *Linker) roles(in login, stored []string, creating bool) (roles []string, fromSource bool) {
	switch roles, byEmail := l.policy.RolesByEmail[in.email]; {
	case byEmail:
		return roles, false
	case in.May.Has(principal.MaySyncRoles) && in.Roles != nil:
		return l.syncedRoles(in.Roles, stored, in.Reach)
	case creating:
		return l.policy.DefaultRoles, false
	}
	return stored, false
}

// syncedRoles puts the given roles in place of the stored ones that are within reach.
func (l *Linker) syncedRoles(given, stored []string, reach principal.Reach) (roles []string, fromSource bool) {
	if reach.Roles != nil {
		given = slices.DeleteFunc(slices.Clone(given), func(role string) bool { return !slices.Contains(reach.Roles, role) })
		roles = slices.DeleteFunc(slices.Clone(stored), func(role string) bool {
			return slices.Contains(reach.Roles, role) || slices.Contains(l.policy.DefaultRoles, role)
		})
	}
	if roles = append(roles, given...); len(roles) == 0 {
		return l.policy.DefaultRoles, false
	}
	return roles, true
}

func (l *Linker) setRoles(c *Change, roles []string, fromSource bool) {
	if !slices.Equal(roles, c.Before.User.Roles) {
		c.Roles = append([]string{}, roles...)
		c.choice = roleChoice{rank: l.policy.RoleRank, defaults: l.policy.DefaultRoles, unordered: fromSource, logger: l.policy.Logger}
	}
}

// roleChoice is what [Change.OneRole] knows of the policy.
type roleChoice struct {
	rank, defaults []string
	// unordered is set for a source's list, whose order means nothing.
	unordered bool
	logger    *slog.Logger
}

// OneRole is for a directory that stores one role for each user. Among those of
// c.Roles that it can store, it returns the highest in Policy.RoleRank, else the
// first of a list that the host wrote. A source's order decides nothing: of
// several unranked roles the stored one stays, else the default role is given,
// and either is logged. So is the default that stands in for roles of which none
// can be stored. It returns "" for no role.
func (c Change) OneRole(canStore func(role string) bool) string {
	first := func(roles []string, ok func(string) bool) string {
		if i := slices.IndexFunc(roles, ok); i >= 0 {
			return roles[i]
		}
		return ""
	}
	offered := func(role string) bool { return slices.Contains(c.Roles, role) && canStore(role) }
	if ranked := first(c.choice.rank, offered); ranked != "" {
		return ranked
	}
	role := first(c.Roles, canStore)
	// A role that the user has and that cannot be stored is kept elsewhere, as by a flag.
	isNew := func(role string) bool { return !slices.Contains(c.Before.User.Roles, role) }
	if role == "" && c.choice.unordered && slices.ContainsFunc(c.Roles, isNew) {
		return c.warnOfRole("the users table can hold none of the source's roles", first(c.choice.defaults, canStore))
	}
	if !c.choice.unordered || first(c.Roles, func(other string) bool { return other != role && canStore(other) }) == "" {
		return role
	}
	if role = first(slices.Concat(c.Before.User.Roles, c.choice.defaults), offered); role == "" {
		role = first(c.choice.defaults, canStore)
	}
	return c.warnOfRole("the source gave several roles, the users table holds one, and Policy.RoleRank has none of them", role)
}

func (c Change) warnOfRole(why, role string) string {
	c.choice.logger.Warn(why,
		"user", c.Before.User.ID, "source", c.Principal.Source, "roles", c.Roles[:min(len(c.Roles), 20)], "stored", role)
	return role
}

// CheckUnstorableRoles is for a directory that stores a list of roles, and cannot
// store some of c.Roles. removed are the user's roles that the rest would replace.
// If there are any, it returns an error, and the directory must write nothing: the
// user's roles are not given up for part of a list, and must not outlive their
// removal at the source either. Otherwise it logs the roles that are left out.
func (c Change) CheckUnstorableRoles(unstorable, removed []string) error {
	unstorable = unstorable[:min(len(unstorable), 20)]
	switch {
	case len(unstorable) == 0:
	case slices.ContainsFunc(removed, func(role string) bool { return !slices.Contains(c.choice.defaults, role) }):
		return question.Refusal(principal.ErrForbidden, fmt.Sprintf("the users table cannot hold the roles %.80q, so user %q keeps %.40q "+
			"and is refused; store roles as JSON or with another separator, or rename them in Policy.Sync",
			unstorable, c.Before.User.ID, removed))
	case c.choice.logger != nil:
		c.choice.logger.Warn("the users table cannot hold some of the roles, which are left out",
			"user", c.Before.User.ID, "source", c.Principal.Source, "roles", unstorable)
	}
	return nil
}
