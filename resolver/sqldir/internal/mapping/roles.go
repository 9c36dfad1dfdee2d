package mapping

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/uuid"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// roleTable is Config.RoleTable.
type roleTable struct {
	catalog.Table
	id, name, tenant catalog.Column
}

// RoleQuery selects the tenant's rows in the table of roles.
func (s Scope) RoleQuery() catalog.Selection {
	r, where := s.RoleTable, catalog.Always
	if own := r.tenant.In(s.TenantKey); own.SQL != "" {
		where = own.Or(catalog.Clause(r.tenant.Quoted + " IS NULL"))
	}
	return catalog.Selection{Columns: catalog.Columns{r.id, r.name}, Where: where}
}

// RoleKeys returns the keys in those rows, by the role's name. A name that several
// of a tenant's rows have is left out.
func (s Scope) RoleKeys(rows []catalog.Row) map[string]string {
	keys := map[string]string{}
	for _, r := range rows {
		name, key := r.Text(s.RoleTable.name), r.Text(s.RoleTable.id)
		if _, twice := keys[name]; twice && !s.AnyTenant {
			key = ""
		}
		keys[name] = key
	}
	return keys
}

// flagName tells a flag by its name, where its type is only a number or text.
var flagName = regexp.MustCompile(`^(?i:is|has|can)(_|[A-Z][a-z])|^(?i:(is)?(admin|superuser))$`)

// RoleColumn is what is read for the role column: a name, joined names or JSON.
func (t *Users) RoleColumn() catalog.Column {
	switch r := t.RoleTable; {
	case r.Exists() && t.Role.Exists():
		return catalog.Computed("role",
			fmt.Sprintf("(SELECT s.%s FROM %s s WHERE s.%s = u.%s)", r.name.Quoted, r.Quoted, r.id.Quoted, t.Role.Quoted))
	case t.Role.Kind == catalog.KindArray:
		return catalog.Computed("role", "to_json("+t.Role.Quoted+")::text")
	}
	return t.Role
}

// HoldsUUIDs reports a role column of keys that no RoleTable translates. Where it
// is text, the database may not stop a name from taking a key's place.
func (t *Users) HoldsUUIDs() bool {
	asText := strings.HasSuffix(t.Role.Declared, "(36)") && uuid.Valid(t.samples.Text(t.Role))
	return !t.RoleTable.Exists() && (asText || t.Role.Kind == catalog.KindUUID || t.Role.Kind == catalog.KindBinaryUUID)
}

func (t *Users) rolesAreList() bool {
	return t.Role.Kind == catalog.KindJSON || t.Role.Kind == catalog.KindArray || t.Cfg.RoleSeparator == JSONArray
}

// roles returns the role column's roles, then those of the flags that are set.
func (t *Users) roles(r catalog.Row) []string {
	roles, _ := t.SplitRoles(r.Text(t.RoleColumn()))
	roles = slices.DeleteFunc(roles, t.IsFlagRole)
	for i, col := range t.RoleFlags {
		if IsOn(r[col.Name]) && !slices.Contains(roles, t.FlagRoles[i]) {
			roles = append(roles, t.FlagRoles[i])
		}
	}
	return roles
}

// IsFlagRole reports a role that flags alone decide. A copy in the role column
// would outlast the flag, so none is written there or read from there.
func (t *Users) IsFlagRole(role string) bool { return slices.Contains(t.FlagRoles, role) }

// SplitRoles is not ok for JSON that is no list of names.
func (t *Users) SplitRoles(stored string) (roles []string, ok bool) {
	parts := []string{stored}
	if t.rolesAreList() && stored != "" {
		if parts = nil; json.Unmarshal([]byte(stored), &parts) != nil {
			return nil, false
		}
	} else if t.Cfg.RoleSeparator != "" {
		parts = strings.Split(stored, t.Cfg.RoleSeparator)
	}
	for _, role := range parts {
		if role = strings.TrimSpace(role); role != "" {
			roles = append(roles, role)
		}
	}
	return roles, true
}

// storableRoles leaves out a flag's role, and any that would be read back as
// something else: a source's "guest,admin" must not become "admin".
func (t *Users) storableRoles(roles []string) []string {
	kept := []string{}
	for _, role := range roles {
		ok := catalog.IsText(role)
		if separator := t.Cfg.RoleSeparator; separator != "" && !t.rolesAreList() {
			// A list is split from the left, so a new role can change how only it and the one before it are read.
			last := append(slices.Clone(kept[max(len(kept)-1, 0):]), role)
			ok = ok && role != "" && slices.Equal(strings.Split(strings.Join(last, separator), separator), last)
		}
		if ok && !t.IsFlagRole(role) && role == strings.TrimSpace(role) {
			kept = append(kept, role)
		}
	}
	return kept
}

// SetRoles stores c's roles if they are a change, and returns those that it stores.
// The keys are those of RoleKeys.
func (s Scope) SetRoles(v catalog.Values, c resolver.Change, keys map[string]string) ([]string, error) {
	if c.Roles == nil || !s.Role.Writable() {
		return nil, nil
	}
	roles := s.storableRoles(c.Roles)
	if s.Cfg.RoleSeparator == "" && !s.rolesAreList() {
		roles = s.storableRoles([]string{s.oneRole(c, keys)})
	} else if err := c.CheckUnstorableRoles(s.rolesNotIn(roles, c.Roles), s.rolesNotIn(roles, c.Before.User.Roles)); err != nil {
		return nil, err
	}
	if len(roles) == 0 && s.RoleTable.Exists() && s.Role.NotNull && (c.Before.User.ID != "" || !s.Role.HasDefault) {
		return nil, fmt.Errorf("column %s needs a role, and RoleTable has none of %.40q; add one there, or set Policy.DefaultRoles",
			s.Role.Name, c.Roles)
	}
	if slices.Equal(roles, s.storableRoles(c.Before.User.Roles)) {
		return nil, nil
	}
	if s.HoldsUUIDs() && slices.ContainsFunc(roles, func(role string) bool { return !uuid.Valid(role) }) {
		return nil, fmt.Errorf("column %s holds keys, and cannot be given the roles %.40q; name the table of roles in RoleTable",
			s.Role.Name, roles)
	}
	list, _ := json.Marshal(roles)
	switch {
	case s.RoleTable.Exists():
		return roles, v.SetText(s.Role, keys[strings.Join(roles, "")])
	case s.Role.Kind == catalog.KindArray:
		escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`)
		quoted := slices.Clone(roles)
		for i, role := range roles {
			quoted[i] = `"` + escape.Replace(role) + `"`
		}
		v.Set(s.Role, "{"+strings.Join(quoted, ",")+"}")
	case s.rolesAreList():
		v.Set(s.Role, string(list))
	default:
		return roles, v.SetText(s.Role, strings.Join(roles, s.Cfg.RoleSeparator))
	}
	return roles, nil
}

// rolesNotIn returns those of the roles that are the role column's to hold, and are not in the list.
func (t *Users) rolesNotIn(list, roles []string) []string {
	listed := setOf(list)
	return slices.DeleteFunc(slices.Clone(roles), func(role string) bool {
		return strings.TrimSpace(role) == "" || t.IsFlagRole(role) || listed[role]
	})
}

func setOf(roles []string) map[string]bool {
	set := make(map[string]bool, len(roles))
	for _, role := range roles {
		set[role] = true
	}
	return set
}

// oneRole prefers a role that an enum has. With none, the database refuses another.
func (t *Users) oneRole(c resolver.Change, keys map[string]string) string {
	storable := func(role string) bool {
		return len(t.storableRoles([]string{role})) == 1 && (!t.RoleTable.Exists() || keys[role] != "")
	}
	labelled := func(role string) bool { return storable(role) && ContainsFold(t.Role.Enum(), role) }
	if slices.ContainsFunc(c.Roles, labelled) {
		return c.OneRole(labelled)
	}
	return c.OneRole(storable)
}

// CheckStoredRoles refuses a role that the database made up. MySQL can cut
// "admin_viewer" to "admin", and takes "1" for the first value of an ENUM.
func (t *Users) CheckStoredRoles(given []string, stored resolver.Record) error {
	exact := setOf(given)
	for _, role := range stored.User.Roles {
		if given != nil && !exact[role] && !t.IsFlagRole(role) && !ContainsFold(given, role) {
			return fmt.Errorf("column %s turned the roles %.40q into %q; it may be too short, or an ENUM", t.Role.Name, given, role)
		}
	}
	return nil
}

// noRoles is what a new row holds until it is given some.
func (t *Users) noRoles() any {
	switch {
	case t.Role.Kind == catalog.KindArray:
		return "{}"
	case t.rolesAreList():
		return "[]"
	case !t.Role.Textual():
		return nil
	}
	return t.Role.Blank()
}
