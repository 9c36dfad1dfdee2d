package access

import (
	"context"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"unicode"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// Any stands for every key or every action in a [Rule], and for every
// permission key in a [Role].
const Any = "*"

// CurrentUser stands for the user's ID, as a value in [Rule.Rows].
const CurrentUser = "$CURRENT_USER"

// Type is a kind of resource.
type Type string

// The kinds of resource.
const (
	TypeCollection Type = "collection"
	TypePage       Type = "page"
)

// Action is something done to a resource.
type Action string

// View is done to a page, and the others to a collection.
const (
	Read   Action = "read"
	Create Action = "create"
	Update Action = "update"
	Delete Action = "delete"
	View   Action = "view"
)

// target returns the kind of resource that a is done to, or "".
func (a Action) target() Type {
	switch a {
	case Read, Create, Update, Delete:
		return TypeCollection
	case View:
		return TypePage
	}
	return ""
}

// Role is a name under which users are given keys and rules.
type Role struct {
	// Slug is what [principal.User.Roles] holds. It is required, and is
	// compared exactly.
	Slug string `json:"slug"`
	// Name and Description are for people. Default: none.
	Name        string `json:"name"`
	Description string `json:"description"`
	// IsAdmin passes every check.
	IsAdmin bool `json:"is_admin"`
	// Keys are the role's permission keys. One that ends in *, such as
	// "can_manage_*", covers each key that starts so.
	Keys []string `json:"keys"`
}

// Rule grants a role an action on a resource. It also closes that resource,
// for every action, to whoever no rule grants it.
type Rule struct {
	// ID names the rule in [Tables]. A rule in code needs none.
	ID string `json:"id"`
	// Role is a role's slug.
	Role string `json:"role"`
	Type Type   `json:"type"`
	// Key is the collection's or page's name, compared exactly, or [Any].
	Key string `json:"key"`
	// Action is one that fits Type, or [Any].
	Action Action `json:"action"`
	// Rows narrows a collection's rule to the rows in which every one of these
	// columns has its value: text, a whole number, a bool, nil for NULL, or
	// [CurrentUser]. Default: every row.
	Rows map[string]any `json:"rows,omitempty"`
}

// Source supplies a policy. [Policy] and [Tables] are sources.
type Source interface {
	// Load returns all roles and rules as they stood at one moment, or an
	// error. It must never return some of them: a missing rule opens a resource.
	// For the same reason, a source that deletes rules or roles lists in
	// Closed and DeletedRoles what they leave behind.
	Load(ctx context.Context) (Policy, error)
}

// Policy is a set of roles and rules.
type Policy struct {
	Roles []Role `json:"roles"`
	Rules []Rule `json:"rules"`
	// Closed are resources that stay closed though no rule targets them, such as
	// those whose last rule was deleted. Default: none.
	Closed []Resource `json:"closed,omitempty"`
	// DeletedRoles are the slugs of roles that were once in Roles. They count for
	// nothing, though users may still have them. Default: none.
	DeletedRoles []string `json:"deleted_roles,omitempty"`
}

// Resource is a page or a collection, or with the key [Any] all of its type.
type Resource struct {
	Type Type   `json:"type"`
	Key  string `json:"key"`
}

// Load returns p, which makes a policy written in code a [Source].
func (p Policy) Load(context.Context) (Policy, error) { return p, nil }

// Limits, in characters unless named otherwise.
const (
	maxName  = 190  // slugs, names and keys
	maxText  = 1000 // descriptions and a row rule's values
	maxKeys  = 1000 // keys in a role
	maxField = 32   // columns in a row rule
)

const nameRule = "must be 1 to 190 characters, with no control characters or outer spaces"

func validText(s string, limit int) bool {
	return len(s) <= limit*utf8.UTFMax && utf8.RuneCountInString(s) <= limit &&
		utf8.ValidString(s) && !strings.ContainsRune(s, 0)
}

func validName(s string) bool {
	return s != "" && validText(s, maxName) && s == strings.TrimSpace(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

// validKey reports whether s can name one resource.
func validKey(s string) bool { return validName(s) && !strings.Contains(s, Any) }

// validate records the role's mistakes. at starts each field's name.
func (r Role) validate(p *setting.Problems, at string) {
	if !validKey(r.Slug) || strings.Contains(r.Slug, ",") {
		p.Addf(at+"Slug", "%s, and no comma or *", nameRule)
	}
	if !validText(r.Name, maxName) {
		p.Addf(at+"Name", "must be text of at most %d characters", maxName)
	}
	if !validText(r.Description, maxText) {
		p.Addf(at+"Description", "must be text of at most %d characters", maxText)
	}
	if len(r.Keys) > maxKeys {
		p.Addf(at+"Keys", "must be at most %d", maxKeys)
		return
	}
	for i, key := range r.Keys {
		if !validName(key) || strings.Contains(strings.TrimSuffix(key, Any), Any) {
			p.Addf(fmt.Sprintf("%sKeys[%d]", at, i), "%s, and a * only at its end", nameRule)
		}
	}
}

func (t Type) valid() bool { return t == TypeCollection || t == TypePage }

func (r Resource) valid() bool { return r.Type.valid() && (r.Key == Any || validKey(r.Key)) }

// validate records the resource's mistakes. at starts each field's name.
func (r Resource) validate(p *setting.Problems, at string) {
	if r.Key != Any && !validKey(r.Key) {
		p.Addf(at+"Key", "%s, and a * only on its own", nameRule)
	}
	if !r.Type.valid() {
		p.Addf(at+"Type", "is %.40q; use collection or page", r.Type)
	}
}

// validate records the rule's mistakes. at starts each field's name.
func (r Rule) validate(p *setting.Problems, at string) {
	if !validKey(r.Role) {
		p.Addf(at+"Role", "must be a role's slug")
	}
	Resource{r.Type, r.Key}.validate(p, at)
	switch {
	case !r.Type.valid():
	case r.Action != Any && r.Action.target() != r.Type:
		p.Addf(at+"Action", "is %.40q; use view for a page; read, create, update or delete for a collection; or *", r.Action)
	case r.Type == TypePage && len(r.Rows) > 0:
		p.Addf(at+"Rows", "must be empty: a page has no rows")
	}
	if len(r.Rows) > maxField {
		p.Addf(at+"Rows", "must have at most %d columns", maxField)
		return
	}
	for _, column := range slices.Sorted(maps.Keys(r.Rows)) {
		if !sqldb.ValidName(column) {
			p.Addf(at+"Rows", "has the column %.70q, whose name %s", column, sqldb.NameRule)
		} else if !validRuleValue(r.Rows[column]) {
			p.Addf(at+"Rows", "needs for %s a whole number, a bool, nil, or text of at most %d characters", column, maxText)
		}
	}
}

// snapshot is a policy indexed so that a decision costs a few map lookups for
// each of the user's roles, however many rules there are. It shares no memory
// that a caller can change, and is only read once built.
type snapshot struct {
	roles    map[string]indexedRole
	deleted  map[string]bool
	targeted map[Resource]bool
	grants   map[grant][]*rowRule
}

type indexedRole struct {
	admin    bool
	keys     map[string]bool
	prefixes []string
}

type grant struct {
	role   string
	action Action
	key    string
}

// rowRule is a rule's Rows, in column order. With no fields it covers every row.
type rowRule struct {
	name   string
	fields []ruleField
	warned sync.Once
}

type ruleField struct {
	column string
	value  value
}

// index validates and indexes a policy. A rule whose role is not defined
// closes its resource and grants nothing.
func index(policy Policy, p *setting.Problems) *snapshot {
	s := &snapshot{
		roles:    make(map[string]indexedRole, len(policy.Roles)),
		deleted:  make(map[string]bool),
		targeted: make(map[Resource]bool),
		grants:   make(map[grant][]*rowRule, len(policy.Rules)),
	}
	for i, role := range policy.Roles {
		at := label("Roles", i, role.Slug) + "."
		role.validate(p, at)
		if _, taken := s.roles[role.Slug]; taken {
			p.Addf(at+"Slug", "is used twice")
		}
		s.roles[role.Slug] = indexRole(role)
	}
	for i, rule := range policy.Rules {
		name := label("Rules", i, rule.ID)
		rule.validate(p, name+".")
		s.targeted[Resource{rule.Type, rule.Key}] = true
		if _, defined := s.roles[rule.Role]; defined {
			s.add(rule, name)
		}
	}
	for i, closed := range policy.Closed {
		closed.validate(p, label("Closed", i, "")+".")
		s.targeted[closed] = true
	}
	for _, slug := range policy.DeletedRoles {
		_, defined := s.roles[slug]
		s.deleted[slug] = !defined
	}
	return s
}

// label names an item for an error: by its id, or else by its place.
func label(list string, i int, id string) string {
	if id == "" {
		return fmt.Sprintf("%s[%d]", list, i)
	}
	return fmt.Sprintf("%s[%.40q]", list, id)
}

func indexRole(role Role) indexedRole {
	r := indexedRole{admin: role.IsAdmin, keys: make(map[string]bool, len(role.Keys))}
	for _, key := range role.Keys {
		if prefix, pattern := strings.CutSuffix(key, Any); pattern {
			r.prefixes = append(r.prefixes, prefix)
		} else {
			r.keys[key] = true
		}
	}
	return r
}

func (s *snapshot) add(rule Rule, name string) {
	rows := &rowRule{name: name}
	for _, column := range slices.Sorted(maps.Keys(rule.Rows)) {
		rows.fields = append(rows.fields, ruleField{column, valueOf(rule.Rows[column])})
	}
	for _, action := range []Action{Read, Create, Update, Delete, View} {
		if rule.Action == action || (rule.Action == Any && action.target() == rule.Type) {
			g := grant{rule.Role, action, rule.Key}
			s.grants[g] = append(s.grants[g], rows)
		}
	}
}

// rolesOf returns the user's roles. A visitor has none, and so no rule, with
// CurrentUser or without, is ever applied to one.
func rolesOf(user principal.User) []string {
	if user.ID == "" {
		return nil
	}
	return user.Roles
}

func (s *snapshot) isAdmin(user principal.User) bool {
	return slices.ContainsFunc(rolesOf(user), func(slug string) bool { return s.roles[slug].admin })
}

func (s *snapshot) hasKey(user principal.User, key string) bool {
	return slices.ContainsFunc(rolesOf(user), func(slug string) bool {
		role := s.roles[slug]
		return role.admin || role.keys[key] ||
			slices.ContainsFunc(role.prefixes, func(prefix string) bool { return strings.HasPrefix(key, prefix) })
	})
}

func (s *snapshot) targets(typ Type, key string) bool {
	return s.targeted[Resource{typ, key}] || s.targeted[Resource{typ, Any}]
}

// granting yields the rules that give the user an action, in the order of the
// user's roles, and for each role those that name the key before those for Any.
func (s *snapshot) granting(user principal.User, action Action, key string) iter.Seq[*rowRule] {
	return func(yield func(*rowRule) bool) {
		for _, slug := range rolesOf(user) {
			for _, k := range [...]string{key, Any} {
				for _, rule := range s.grants[grant{slug, action, k}] {
					if !yield(rule) {
						return
					}
				}
			}
		}
	}
}
