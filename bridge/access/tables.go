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
	// Prefix starts the names of the two tables, which end in "roles" and
	// "rules". It may include a schema. Default: "ssobridge_".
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
	db           *sqldb.DB
	roles, rules string
	writes       atomic.Uint64
}

// NewTables returns the tables in db. It makes no database call; see [Tables.Migrate].
func NewTables(db *sql.DB, cfg TablesConfig) (*Tables, error) {
	p := setting.Problems{Package: "access"}
	prefix := cmp.Or(cfg.Prefix, "ssobridge_")
	t := &Tables{db: sqldb.New(&p, db, cfg.Dialect), roles: prefix + "roles", rules: prefix + "rules"}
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
	return sqldb.Schema{Component: "access", Table: t.roles, Steps: []sqldb.Step{t.version1}}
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

// Load reads every role, by slug, and every rule, by ID. A number in a rule's
// Rows comes back as a [json.Number].
func (t *Tables) Load(ctx context.Context) (Policy, error) {
	var policy Policy
	err := t.db.Read(ctx, func(c sqldb.Conn) error {
		policy = Policy{}
		// One statement sees both tables at one moment.
		return c.Each(ctx, policy.scan, `SELECT 1, slug, name, description, CASE WHEN is_admin THEN 'admin' ELSE '' END, '', permission_keys
FROM `+c.Quote(t.roles)+` UNION ALL SELECT 0, id, role_slug, resource_type, resource_key, action, row_rule FROM `+c.Quote(t.rules))
	})
	if err != nil {
		return Policy{}, unavailable(err)
	}
	slices.SortFunc(policy.Roles, func(a, b Role) int { return cmp.Compare(a.Slug, b.Slug) })
	slices.SortFunc(policy.Rules, func(a, b Rule) int { return cmp.Compare(a.ID, b.ID) })
	return policy, nil
}

func (p *Policy) scan(rows *sql.Rows) error {
	var (
		isRole bool
		f      [5]string
		data   string
	)
	if err := rows.Scan(&isRole, &f[0], &f[1], &f[2], &f[3], &f[4], &data); err != nil {
		return err
	}
	if isRole {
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
		l.Error("Call Migrate, or run the script from Schema.", "%s or %s does not exist", t.roles, t.rules)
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
			l.Warn("Create the role, or delete the rule; deleting a resource's last rule opens it unless DenyByDefault is set.",
				"rule %q closes %s %q, but its role %q does not exist", rule.ID, rule.Type, rule.Key, rule.Role)
		}
	}
	if len(policy.Rules) == 0 {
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
		return err
	})
}

// DeleteRole deletes a role, if it exists. It opens nothing: the role's rules
// stay, keep their resources closed, and grant nothing until a role has that
// slug again.
func (t *Tables) DeleteRole(ctx context.Context, slug string) error {
	return t.delete(ctx, t.roles, "slug", slug)
}

// SaveRule creates the rule, or replaces the one with its ID, and returns that
// ID, which is random if the rule had none. Its role must exist. A mistake in
// it is [principal.ErrInvalidRequest], with a message fit to show.
//
// Moving a resource's last rule to another key opens it, as [Tables.DeleteRule] does.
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
		_, err = c.Exec(ctx, upsert(c.Dialect, t.rules, "id", "role_slug", "resource_type", "resource_key", "action", "row_rule"),
			rule.ID, rule.Role, string(rule.Type), rule.Key, string(rule.Action), encodeRows(rule.Rows))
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

// DeleteRule deletes a rule, if it exists. Deleting the last rule that targets
// a resource opens it to everyone, visitors too, unless [Config.DenyByDefault] is set.
func (t *Tables) DeleteRule(ctx context.Context, id string) error {
	return t.delete(ctx, t.rules, "id", id)
}

func (t *Tables) delete(ctx context.Context, table, column, name string) error {
	// MySQL would take "editor " for "editor".
	if !validName(name) {
		return invalid("the " + column + " " + nameRule)
	}
	return t.write(ctx, func(c sqldb.Conn) error {
		_, err := c.Exec(ctx, "DELETE FROM "+c.Quote(table)+" WHERE "+column+" = ?", name)
		return err
	})
}

func (t *Tables) write(ctx context.Context, fn func(sqldb.Conn) error) error {
	// Counted even after an error, which may have come after the commit.
	defer t.writes.Add(1)
	err := t.db.Statement(ctx, fn)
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
