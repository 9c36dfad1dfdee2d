package access

import (
	"cmp"
	"context"
	"crypto/rand"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// TablesConfig configures [Tables].
type TablesConfig struct {
	// Prefix starts the names of the three tables, which end in "roles", "rules"
	// and "names". It may include a schema. Default: "ssobridge_".
	Prefix string
	// Dialect is "postgres", "mysql" (also for MariaDB) or "sqlite". Default:
	// detected.
	Dialect string
}

// Tables is a [Source] that keeps roles and rules in PostgreSQL, MySQL, MariaDB
// or SQLite. A change made through it holds at once for each [Control] that
// has it as Source, and within [Config.MaxAge] everywhere else.
//
// Its methods check no one's rights: put a [Guard] before the handlers that call them.
type Tables struct {
	db *sqldb.DB
	// names has every role and resource that the other two have ever had, so that deleting widens no one's access.
	roles, rules, names string
	writes              atomic.Uint64
}

// NewTables returns the tables in db. It makes no database call; see [Tables.Migrate].
func NewTables(db *sql.DB, cfg TablesConfig) (*Tables, error) {
	p := setting.Problems{Package: "access"}
	prefix := cmp.Or(cfg.Prefix, "ssobridge_")
	t := &Tables{db: sqldb.New(&p, db, cfg.Dialect), roles: prefix + "roles", rules: prefix + "rules", names: prefix + "names"}
	if !sqldb.ValidTable(t.roles) {
		p.Addf("Prefix", `with "roles" after it %s`, sqldb.TableRule)
	}
	if err := p.Err(); err != nil {
		return nil, err
	}
	return t, nil
}

func (t *Tables) writeCount() *atomic.Uint64 { return &t.writes }

// Migrate creates the tables, or brings them up to date. Any number of
// instances may call it at once.
func (t *Tables) Migrate(ctx context.Context) error {
	defer t.writes.Add(1)
	return t.schema().Migrate(ctx, t.db)
}

// Schema returns what Migrate would run on an empty database, for the host's
// own migration tool. dialect is as in [TablesConfig].
func (t *Tables) Schema(dialect string) (string, error) { return t.schema().SQL(dialect) }

func (t *Tables) schema() sqldb.Schema {
	return sqldb.Schema{Component: "access", Table: t.roles, Steps: []sqldb.Step{t.version1, t.version2}}
}

// version1 has no foreign key: a rule outlives its role, and keeps its resource closed.
func (t *Tables) version1(d sqldb.Dialect) []string {
	name, text := d.Pick("TEXT", "VARCHAR(190)", "TEXT"), d.Pick("TEXT", "MEDIUMTEXT", "TEXT")
	options := d.Pick("", " CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", "")
	return []string{
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %[1]s (
  slug %[2]s NOT NULL PRIMARY KEY,
  name %[2]s NOT NULL,
  description %[3]s NOT NULL,
  is_admin BOOLEAN NOT NULL,
  permission_keys %[3]s NOT NULL
)%[4]s`, d.Quote(t.roles), name, text, options),
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %[1]s (
  id %[2]s NOT NULL PRIMARY KEY,
  role_slug %[2]s NOT NULL,
  resource_type %[2]s NOT NULL,
  resource_key %[2]s NOT NULL,
  action %[2]s NOT NULL,
  row_rule %[3]s NOT NULL
)%[4]s`, d.Quote(t.rules), name, text, options),
	}
}

// kindRole is a role's kind in the table of names. A resource's is its type.
const kindRole = "role"

func (t *Tables) version2(d sqldb.Dialect) []string {
	name := d.Pick("TEXT", "VARCHAR(190)", "TEXT")
	return []string{
		fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %[1]s (
  kind %[2]s NOT NULL,
  name %[2]s NOT NULL,
  PRIMARY KEY (kind, name)
)%[3]s`, d.Quote(t.names), name, d.Pick("", " CHARACTER SET utf8mb4 COLLATE utf8mb4_bin", "")),
		t.keepRoles(d, "1 = 1"),
		t.keepNames(d, "'"+kindRole+"', role_slug", t.rules, "1 = 1"),
		t.keepResources(d, "1 = 1"),
	}
}

// keepNames returns the statement that copies a kind and a name from some rows of a table.
func (t *Tables) keepNames(d sqldb.Dialect, columns, table, where string) string {
	return fmt.Sprintf("INSERT INTO %s (kind, name) SELECT %s FROM %s WHERE %s %s", d.Quote(t.names), columns, d.Quote(table), where,
		d.Pick("ON CONFLICT DO NOTHING", "ON DUPLICATE KEY UPDATE kind = kind", "ON CONFLICT DO NOTHING"))
}

func (t *Tables) keepRoles(d sqldb.Dialect, where string) string {
	return t.keepNames(d, "'"+kindRole+"', slug", t.roles, where)
}

func (t *Tables) keepResources(d sqldb.Dialect, where string) string {
	return t.keepNames(d, "resource_type, resource_key", t.rules, where)
}

// Load reads every role, by slug, and every rule, by ID. A number in a rule's
// Rows comes back as a [json.Number].
func (t *Tables) Load(ctx context.Context) (Policy, error) {
	var policy Policy
	err := t.db.Read(ctx, func(c sqldb.Conn) error {
		policy = Policy{}
		// One statement sees the tables at one moment.
		return c.Each(ctx, policy.scan, `SELECT 1, slug, name, description, CASE WHEN is_admin THEN 'admin' ELSE '' END, '', permission_keys
FROM `+c.Quote(t.roles)+` UNION ALL SELECT 2, id, role_slug, resource_type, resource_key, action, row_rule FROM `+c.Quote(t.rules)+`
UNION ALL SELECT 3, kind, name, '', '', '', '' FROM `+c.Quote(t.names))
	})
	if err != nil {
		return Policy{}, unavailable(err)
	}
	policy.dropNamesInUse()
	slices.SortFunc(policy.Roles, func(a, b Role) int { return cmp.Compare(a.Slug, b.Slug) })
	slices.SortFunc(policy.Rules, func(a, b Rule) int { return cmp.Compare(a.ID, b.ID) })
	return policy, nil
}

// dropNamesInUse leaves in Closed and DeletedRoles, in order, only what no rule or role has.
func (p *Policy) dropNamesInUse() {
	defined, targeted := map[string]bool{}, map[Resource]bool{}
	for _, role := range p.Roles {
		defined[role.Slug] = true
	}
	for _, rule := range p.Rules {
		targeted[Resource{rule.Type, rule.Key}] = true
	}
	p.DeletedRoles = slices.Sorted(slices.Values(slices.DeleteFunc(p.DeletedRoles, func(slug string) bool { return defined[slug] })))
	p.Closed = slices.SortedFunc(slices.Values(slices.DeleteFunc(p.Closed, func(r Resource) bool { return targeted[r] })),
		func(a, b Resource) int { return cmp.Or(cmp.Compare(a.Type, b.Type), cmp.Compare(a.Key, b.Key)) })
}

// The tables, as Load's query numbers them.
const (
	fromRoles = iota + 1
	_
	fromNames
)

func (p *Policy) scan(rows *sql.Rows) error {
	var (
		from int
		f    [5]string
		data string
	)
	if err := rows.Scan(&from, &f[0], &f[1], &f[2], &f[3], &f[4], &data); err != nil {
		return err
	}
	if from == fromNames {
		if closed := (Resource{Type(f[0]), f[1]}); f[0] == kindRole {
			p.DeletedRoles = append(p.DeletedRoles, f[1])
		} else if closed.valid() { // a damaged rule's names nothing that can be asked for
			p.Closed = append(p.Closed, closed)
		}
		return nil
	}
	if from == fromRoles {
		role := Role{Slug: f[0], Name: f[1], Description: f[2], IsAdmin: f[3] != ""}
		if err := decode(data, &role.Keys); err != nil {
			return fmt.Errorf("permission_keys of role %q: %w", role.Slug, err)
		}
		p.Roles = append(p.Roles, role)
		return nil
	}
	rule := Rule{ID: f[0], Role: f[1], Type: Type(f[2]), Key: f[3], Action: Action(f[4])}
	if err := decode(data, &rule.Rows); err != nil {
		return fmt.Errorf("row_rule of rule %q: %w", rule.ID, err)
	}
	p.Rules = append(p.Rules, rule)
	return nil
}

// decode keeps numbers as their digits.
func decode(data string, into any) error {
	if !json.Valid([]byte(data)) {
		return errors.New("not JSON")
	}
	d := json.NewDecoder(strings.NewReader(data))
	d.UseNumber()
	return d.Decode(into)
}

// Check implements [principal.Checker]. It reports tables that are missing or
// cannot be loaded, rules whose role is gone, and a policy that closes nothing.
func (t *Tables) Check(ctx context.Context, _ principal.Setup) []principal.Finding {
	l := &finding.List{Topic: "access tables"}
	policy, err := t.Load(ctx)
	if sqldb.IsMissingTable(err) {
		l.Error("Call Migrate, or run the script from Schema.", "%s, %s or %s does not exist", t.roles, t.rules, t.names)
		return l.Findings
	}
	p := setting.Problems{Package: "access"}
	s := index(policy, &p)
	if err = errors.Join(err, p.Err()); err != nil {
		l.Error("Restore the connection, or correct or delete the row named. Until then every decision is a 503.", "cannot be loaded: %v", err)
		return l.Findings
	}
	for _, rule := range policy.Rules {
		if _, defined := s.roles[rule.Role]; !defined {
			l.Warn("Create the role, or delete the rule.",
				"rule %q closes %s %q, but its role %q does not exist", rule.ID, rule.Type, rule.Key, rule.Role)
		}
	}
	for _, closed := range policy.Closed {
		l.Add(principal.LevelInfo, "Add a rule, or call Open.",
			"%s %q has lost its last rule, and is closed to all but admins", closed.Type, closed.Key)
	}
	if len(policy.Rules) == 0 && len(policy.Closed) == 0 {
		l.Warn("Add rules, or set DenyByDefault.", "there are no rules, so without DenyByDefault every page and collection is open")
	}
	l.Info("roles: %d, rules: %d", len(policy.Roles), len(policy.Rules))
	return l.Findings
}

// SaveRole creates the role, or replaces the one with its slug. A mistake in
// it is [principal.ErrInvalidRequest], with a message fit to show.
func (t *Tables) SaveRole(ctx context.Context, role Role) error {
	p := setting.Problems{Package: "role"}
	role.validate(&p, "")
	if err := p.Err(); err != nil {
		return invalid(err.Error())
	}
	keys, _ := json.Marshal(append([]string{}, role.Keys...)) // strings always encode
	return t.write(ctx, func(c sqldb.Conn) error {
		_, err := c.Exec(ctx, upsert(c.Dialect, t.roles, "slug", "name", "description", "is_admin", "permission_keys"),
			role.Slug, role.Name, role.Description, role.IsAdmin, string(keys))
		if err == nil {
			_, err = c.Exec(ctx, t.keepRoles(c.Dialect, "slug = ?"), role.Slug)
		}
		return err
	})
}

// DeleteRole deletes a role, if it exists. It opens nothing. Until a role has that
// slug again, its rules grant nothing, and users who have the slug pass no check by it.
func (t *Tables) DeleteRole(ctx context.Context, slug string) error {
	return t.delete(ctx, t.roles, "slug", slug, t.keepRoles)
}

// SaveRule creates the rule, or replaces the one with its ID, and returns that
// ID, which is random if the rule had none. Its role must exist. A mistake in
// it is [principal.ErrInvalidRequest], with a message fit to show.
//
// Moving a resource's last rule to another key leaves it closed, as [Tables.DeleteRule] does.
func (t *Tables) SaveRule(ctx context.Context, rule Rule) (id string, err error) {
	if rule.ID == "" {
		rule.ID = rand.Text()
	}
	p := setting.Problems{Package: "rule"}
	if !validName(rule.ID) {
		p.Addf("ID", nameRule)
	}
	rule.validate(&p, "")
	if err := p.Err(); err != nil {
		return "", invalid(err.Error())
	}
	err = t.write(ctx, func(c sqldb.Conn) error {
		err := c.QueryRow(ctx, "SELECT 1 FROM "+c.Quote(t.roles)+" WHERE slug = ?", rule.Role).Scan(new(int))
		if errors.Is(err, sql.ErrNoRows) {
			return invalid(fmt.Sprintf("rule: Role is %q, which does not exist", rule.Role))
		} else if err != nil {
			return err
		}
		keep := t.keepResources(c.Dialect, "id = ?")
		if _, err := c.Exec(ctx, keep, rule.ID); err != nil { // the rule that it replaces may have been added by hand
			return err
		}
		_, err = c.Exec(ctx, upsert(c.Dialect, t.rules, "id", "role_slug", "resource_type", "resource_key", "action", "row_rule"),
			rule.ID, rule.Role, string(rule.Type), rule.Key, string(rule.Action), encodeRows(rule.Rows))
		if err == nil {
			_, err = c.Exec(ctx, keep, rule.ID)
		}
		return err
	})
	if err != nil {
		return "", err
	}
	return rule.ID, nil
}

// encodeRows stores each value as it is compared, whatever its Go type's own
// JSON form.
func encodeRows(rows map[string]any) string {
	plain := make(map[string]any, len(rows))
	for column, v := range rows {
		val, kind := valueOf(v), Integer
		if val.form == formBool {
			kind = Boolean
		}
		held, ok := kind.hold(val)
		if _, quoted := v.(string); quoted || !ok {
			held = val.text
		}
		plain[column] = held
	}
	data, _ := json.Marshal(plain) // nil, strings, integers and bools always encode
	return string(data)
}

// DeleteRule deletes a rule, if it exists. It opens nothing: a resource that has
// lost its last rule is closed to all but admins, until it gets another or [Tables.Open] is called.
func (t *Tables) DeleteRule(ctx context.Context, id string) error {
	return t.delete(ctx, t.rules, "id", id, t.keepResources)
}

// Open makes a resource as one that never had a rule: open to everyone, visitors too,
// unless [Config.DenyByDefault] is set. The key [Any] undoes what a rule with that key closed.
// If the resource would stay closed, it is [principal.ErrInvalidRequest], with a message fit to show.
func (t *Tables) Open(ctx context.Context, typ Type, key string) error {
	p := setting.Problems{Package: "resource"}
	Resource{typ, key}.validate(&p, "")
	if err := p.Err(); err != nil {
		return invalid(err.Error())
	}
	return t.write(ctx, func(c sqldb.Conn) error {
		var rules, everyKey int
		err := c.QueryRow(ctx, "SELECT (SELECT COUNT(*) FROM "+c.Quote(t.rules)+" WHERE resource_type = ? AND resource_key IN (?, '*')), "+
			"(SELECT COUNT(*) FROM "+c.Quote(t.names)+" WHERE kind = ? AND name = '*')", string(typ), key, string(typ)).Scan(&rules, &everyKey)
		switch {
		case err != nil:
			return err
		case rules > 0:
			return invalid(fmt.Sprintf("A rule still targets the %s %q. Delete it first.", typ, key))
		case everyKey > 0 && key != Any:
			return invalid(fmt.Sprintf("A rule with the key * has closed every %s. Open * first.", typ))
		}
		_, err = c.Exec(ctx, "DELETE FROM "+c.Quote(t.names)+" WHERE kind = ? AND name = ?", string(typ), key)
		return err
	})
}

func (t *Tables) delete(ctx context.Context, table, column, name string, keep func(sqldb.Dialect, string) string) error {
	// MySQL would take "editor " for "editor".
	if !validName(name) {
		return invalid("the " + column + " " + nameRule)
	}
	return t.write(ctx, func(c sqldb.Conn) error {
		if _, err := c.Exec(ctx, keep(c.Dialect, column+" = ?"), name); err != nil { // it may have been added by hand
			return err
		}
		_, err := c.Exec(ctx, "DELETE FROM "+c.Quote(table)+" WHERE "+column+" = ?", name)
		return err
	})
}

func (t *Tables) write(ctx context.Context, fn func(sqldb.Conn) error) error {
	// Counted even after an error, which may have come after the commit.
	defer t.writes.Add(1)
	err := t.db.Write(ctx, fn)
	if err != nil && principal.CodeOf(err) == "" {
		return unavailable(err)
	}
	return err
}

func upsert(d sqldb.Dialect, table, key string, columns ...string) string {
	sets := make([]string, len(columns))
	for i, column := range columns {
		sets[i] = column + " = " + d.Pick("excluded."+column, "VALUES("+column+")", "excluded."+column)
	}
	conflict := "ON CONFLICT (" + key + ") DO UPDATE SET"
	return fmt.Sprintf("INSERT INTO %s (%s, %s) VALUES (?%s) %s %s", d.Quote(table), key, strings.Join(columns, ", "),
		strings.Repeat(", ?", len(columns)), d.Pick(conflict, "ON DUPLICATE KEY UPDATE", conflict), strings.Join(sets, ", "))
}

func invalid(message string) error {
	return &principal.Error{Code: principal.ErrInvalidRequest, Message: message}
}
