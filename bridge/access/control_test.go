package access_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/principal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func userWith(roles ...string) principal.User { return principal.User{ID: "7", Roles: roles} }

func rule(role string, action access.Action, key string, rows access.Row) access.Rule {
	typ := access.TypeCollection
	if action == access.View {
		typ = access.TypePage
	}
	return access.Rule{Role: role, Type: typ, Key: key, Action: action, Rows: rows}
}

func policyOf(rules ...access.Rule) access.Policy {
	return access.Policy{Rules: rules, Roles: []access.Role{
		{Slug: "admin", IsAdmin: true},
		{Slug: "sales"},
		{Slug: "manager", Keys: []string{"admin-reports", "can_manage_*"}},
		{Slug: "operator", Keys: []string{access.Any}},
	}}
}

func controlOf(rules ...access.Rule) *access.Control {
	return must(access.New(access.Config{Source: policyOf(rules...)}))
}

func wantWords(t *testing.T, err error, words ...string) {
	t.Helper()
	for _, word := range words {
		if err == nil || !strings.Contains(err.Error(), word) {
			t.Errorf("the error lacks %q: %v", word, err)
		}
	}
}

func TestCan(t *testing.T) {
	named := controlOf(rule("sales", access.Read, "leads", nil), rule("manager", access.Any, "leads", nil),
		rule("manager", access.View, "reports", nil))
	wild := controlOf(rule("sales", access.Read, access.Any, nil))
	closed := must(access.New(access.Config{Source: policyOf(rule("sales", access.Read, "leads", nil)), DenyByDefault: true}))
	for name, c := range map[string]struct {
		control          *access.Control
		user             principal.User
		action           access.Action
		key              string
		want, restricted bool
	}{
		"no rule is open to visitors":     {named, principal.User{}, access.Delete, "notes", true, false},
		"granted":                         {named, userWith("sales"), access.Read, "leads", true, true},
		"another action":                  {named, userWith("sales"), access.Update, "leads", false, true},
		"any action":                      {named, userWith("manager"), access.Delete, "leads", true, true},
		"any one role":                    {named, userWith("ghost", "manager"), access.Update, "leads", true, true},
		"slugs are exact":                 {named, userWith("Sales", "ADMIN"), access.Read, "leads", false, true},
		"every key is not every grant":    {named, userWith("operator"), access.Read, "leads", false, true},
		"admin":                           {named, userWith("admin"), access.View, "reports", true, true},
		"a visitor has no roles":          {named, principal.User{Roles: []string{"admin", "sales"}}, access.Read, "leads", false, true},
		"a page is not a collection":      {named, principal.User{}, access.View, "leads", true, false},
		"any key grants":                  {wild, userWith("sales"), access.Read, "notes", true, true},
		"any key closes every collection": {wild, userWith("manager"), access.Create, "notes", false, true},
		"any key closes no page":          {wild, userWith("manager"), access.View, "notes", true, false},
		"deny by default":                 {closed, userWith("sales"), access.Read, "notes", false, true},
		"deny by default, granted":        {closed, userWith("sales"), access.Read, "leads", true, true},
		"deny by default, admin":          {closed, userWith("admin"), access.View, "notes", true, true},
	} {
		can := must(c.control.Can(t.Context(), c.user, c.action, c.key))
		restricted := must(c.control.Restricted(t.Context(), rule("", c.action, "", nil).Type, c.key))
		if can != c.want || restricted != c.restricted {
			t.Errorf("%s: Can = %v, Restricted = %v", name, can, restricted)
		}
	}
}

func TestAnyActionStaysWithinItsType(t *testing.T) {
	c := controlOf(rule("sales", access.Any, "leads", nil), rule("manager", access.View, "leads", nil))
	if must(c.Can(t.Context(), userWith("sales"), access.View, "leads")) {
		t.Error("a collection's rule opened the page of the same name")
	}
}

func TestWhatNoRuleCouldNameIsNeverOpen(t *testing.T) {
	c := controlOf()
	for _, q := range [][2]string{
		{"list", "leads"}, {"*", "leads"}, {"read", ""}, {"read", "*"}, {"read", "leads "}, {"view", strings.Repeat("x", 191)},
	} {
		if ok, err := c.Can(t.Context(), userWith(), access.Action(q[0]), q[1]); ok || err == nil {
			t.Errorf("Can(%q) = %v, %v", q, ok, err)
		}
	}
	if restricted, err := c.Restricted(t.Context(), "table", "leads"); !restricted || err == nil {
		t.Errorf("Restricted = %v, %v", restricted, err)
	}
}

func TestHasKey(t *testing.T) {
	for _, c := range []struct {
		role, key string
		want      bool
	}{
		{"manager", "admin-reports", true},
		{"manager", "admin-reports-2", false},
		{"manager", "can_manage_holidays", true},
		{"manager", "can_manage", false},
		{"manager", "*", false},
		{"operator", "anything", true},
		{"admin", "anything", true},
		{"sales", "admin-reports", false},
		{"ghost", "admin-reports", false},
	} {
		if got := must(controlOf().HasKey(t.Context(), userWith(c.role), c.key)); got != c.want {
			t.Errorf("%s has %s = %v", c.role, c.key, got)
		}
	}
}

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := access.New(access.Config{MaxAge: -1, Timeout: -1})
	wantWords(t, err, "Source is required", "MaxAge", "Timeout")
	_, err = access.New(access.Config{Source: (*access.Tables)(nil)})
	wantWords(t, err, "Source is required")

	wide := access.Row{}
	for i := range 33 {
		wide[fmt.Sprint("c", i)] = i
	}
	_, err = access.New(access.Config{Source: access.Policy{
		Roles: []access.Role{
			{}, {Slug: "a", Keys: []string{"ok*", "*_x"}}, {Slug: "a"},
			{Slug: "b,c", Name: "\xff", Description: "\x00", Keys: make([]string, 1001)},
		},
		Rules: []access.Rule{
			{},
			rule("ghost", "list", "lea*", nil),
			rule("a", access.View, "home", access.Row{"id": 1}),
			rule("a", access.Read, "leads", access.Row{"id; --": 1, "price": 1.5, "tags": []string{"x"}, "big": float64(1 << 53)}),
			rule("a", access.Read, "leads", wide),
		},
	}})
	wantWords(t, err, "Roles[0].Slug", `Roles["a"].Keys[1]`, "used twice", `"b,c"].Slug`, "].Name", "].Description", "Keys must be at most",
		"Rules[0].Role", "Rules[0].Key", "Rules[0].Type", `"ghost", which is not in Roles`, "Rules[1].Action", "Rules[1].Key",
		"a page has no rows", `"id; --"`, "for price", "for tags", "for big", "at most 32 columns")

	_, err = controlOf().Collection(access.CollectionConfig{Table: "a b", Columns: map[string]access.Kind{`x"`: access.Text, "y": ""}})
	wantWords(t, err, "Name", "Dialect", "Table", `"x\""`, "needs for y")
	_, err = access.NewTables(nil, access.TablesConfig{Prefix: "a;", Dialect: "oracle"})
	wantWords(t, err, "db is required", "Prefix", "Dialect")
}

func TestCallersCannotChangeThePolicy(t *testing.T) {
	policy := policyOf(rule("sales", access.Read, "leads", access.Row{"status": "active"}))
	leads := leadsOf(must(access.New(access.Config{Source: policy})))
	policy.Roles[1].IsAdmin = true
	policy.Rules[0].Rows["status"] = "lost"
	must(leads.Rows(t.Context(), userWith("sales"), access.Read)).Rules()[0]["status"] = "lost"
	if err := leads.Show(t.Context(), userWith("sales"), access.Row{"status": "lost"}); !errors.Is(err, principal.ErrNotFound) {
		t.Errorf("Show = %v", err)
	}
}
