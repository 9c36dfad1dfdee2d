package access

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
)

// CollectionConfig describes a table to which row rules apply.
type CollectionConfig struct {
	// Name is the key that rules use. It is required.
	Name string
	// Columns are the only ones that a row rule may use, each with the kind
	// that it has in the database. A rule that names another covers no rows.
	Columns map[string]Kind
	// Dialect is "postgres", "mysql" (also for MariaDB) or "sqlite". It is required.
	Dialect string
	// Table, a name or an alias, goes before each column in a condition, as a
	// join needs. Default: none.
	Table string
}

// Collection enforces the rules of one collection, with a method for each
// verb. Each refuses an action that is not granted with
// [principal.ErrForbidden], or for a visitor [principal.ErrUnauthenticated].
// It is safe for concurrent use.
type Collection struct {
	control *Control
	name    string
	columns map[string]Kind
	dialect sqldb.Dialect
	table   string
}

// Collection returns the collection that cfg describes. It makes no database
// call, and is cheap enough for collections that are defined at run time.
func (c *Control) Collection(cfg CollectionConfig) (*Collection, error) {
	p := setting.Problems{Package: "access"}
	if !validKey(cfg.Name) {
		p.Addf("Name", "%s, and no *", nameRule)
	}
	dialect, err := sqldb.ParseDialect(cfg.Dialect)
	if err != nil {
		p.Addf("Dialect", "%w", err)
	}
	if cfg.Table != "" && !sqldb.ValidTable(cfg.Table) {
		p.Addf("Table", sqldb.TableRule)
	}
	for _, column := range slices.Sorted(maps.Keys(cfg.Columns)) {
		if !sqldb.ValidName(column) {
			p.Addf("Columns", "has %.70q, whose name %s", column, sqldb.NameRule)
		} else if !slices.Contains([]Kind{Text, Integer, Boolean, UUID}, cfg.Columns[column]) {
			p.Addf("Columns", "needs for %s one of Text, Integer, Boolean and UUID", column)
		}
	}
	if err := p.Err(); err != nil {
		return nil, err
	}
	return &Collection{c, cfg.Name, maps.Clone(cfg.Columns), dialect, cfg.Table}, nil
}

// Rows returns the rows to which the user may do an action. With an error it
// holds none. Most handlers need only the method for their verb.
func (c *Collection) Rows(ctx context.Context, user principal.User, action Action) (Rows, error) {
	if action.target() != TypeCollection {
		return Rows{}, unknownAction(c.name)
	}
	s, err := c.control.snapshot(ctx)
	if err != nil {
		return Rows{}, err
	}
	if c.control.needsNoRule(s, user, action, c.name) {
		return Rows{all: true}, nil
	}
	rows, granted := Rows{collection: c}, false
	for rule := range s.granting(user, action, c.name) {
		granted = true
		if len(rule.fields) == 0 {
			return Rows{all: true}, nil
		}
		if bound := c.bind(ctx, rule, user); bound != nil {
			rows.rules = append(rows.rules, bound)
		}
	}
	if !granted {
		return Rows{}, refusal(user, grantName(action, c.name))
	}
	return rows, nil
}

// bind fits a row rule to this collection and user. It returns nil if no row
// could match.
func (c *Collection) bind(ctx context.Context, rule *rowRule, user principal.User) boundRule {
	bound := make(boundRule, len(rule.fields))
	for i, f := range rule.fields {
		kind, allowed := c.columns[f.column]
		if !allowed {
			c.warn(ctx, rule, f.column, "the column is not in CollectionConfig.Columns")
			return nil
		}
		if f.value.text == CurrentUser {
			f.value.text = user.ID
		}
		want, ok := kind.hold(f.value)
		if !ok {
			c.warn(ctx, rule, f.column, "the value does not fit a column of kind "+string(kind))
			return nil
		}
		bound[i] = boundField{f.column, kind, want}
	}
	return bound
}

// warn logs once for each rule in each load of the policy.
func (c *Collection) warn(ctx context.Context, rule *rowRule, column, reason string) {
	rule.warned.Do(func() {
		c.control.logger.WarnContext(ctx, "access: a row rule covers no rows",
			"collection", c.name, "rule", rule.name, "column", column, "reason", reason)
	})
}

// Row holds a row's values by column name, as database/sql, encoding/json or a
// form gives them. It must have every column that a row rule may name: one
// that is left out matches nothing.
type Row = map[string]any

// List returns a SQL condition that selects the rows which the user may read,
// and its arguments. offset is as for [Rows.Where].
func (c *Collection) List(ctx context.Context, user principal.User, offset int) (where string, args []any, err error) {
	rows, err := c.Rows(ctx, user, Read)
	where, args = rows.Where(offset)
	return where, args, err
}

// Show returns nil if the user may read the row, and [principal.ErrNotFound] if it is
// outside their row rules. Pass nil for a row that does not exist.
func (c *Collection) Show(ctx context.Context, user principal.User, row Row) error {
	_, err := c.checkRow(ctx, user, Read, row)
	return err
}

// Create returns the row to insert: a copy of input, with a row rule's fields
// stamped over it. Of several rules it takes the first that input does not
// contradict, or else the first.
func (c *Collection) Create(ctx context.Context, user principal.User, input Row) (Row, error) {
	rows, err := c.Rows(ctx, user, Create)
	if err != nil {
		return nil, err
	}
	row, err := c.copyOf(input)
	switch {
	case err != nil || rows.all:
		return row, err
	case len(rows.rules) == 0:
		return nil, refusal(user, "a usable row rule for "+grantName(Create, c.name))
	}
	fits := slices.IndexFunc(rows.rules, func(rule boundRule) bool { return !rule.contradicts(input) })
	for _, f := range rows.rules[max(fits, 0)] {
		row[f.column] = f.want
	}
	return row, nil
}

// Update returns the changes to write, if the stored row is within the user's
// row rules both before and after them. Write what it returns: there, each
// value that a rule looked at has its column's type. Pass a nil row for one
// that does not exist. A row outside the rules is refused as by [Collection.Delete].
func (c *Collection) Update(ctx context.Context, user principal.User, row, changes Row) (Row, error) {
	rows, err := c.checkRow(ctx, user, Update, row)
	if err != nil {
		return nil, err
	}
	changes, err = c.copyOf(changes)
	if err != nil || rows.all {
		return changes, err
	}
	after := maps.Clone(row)
	maps.Copy(after, changes)
	rule := rows.find(after)
	if rule == nil {
		return nil, principal.Refuse("That change would move the record out of those that you may edit.")
	}
	for _, f := range rule {
		if _, changed := changes[f.column]; changed {
			changes[f.column] = f.want
		}
	}
	return changes, nil
}

// Delete returns nil if the user may delete the stored row. For one outside
// their row rules it returns [principal.ErrForbidden] if they may read it, and
// otherwise [principal.ErrNotFound]. Pass nil for a row that does not exist.
func (c *Collection) Delete(ctx context.Context, user principal.User, row Row) error {
	_, err := c.checkRow(ctx, user, Delete, row)
	return err
}

// checkRow checks that the user may do the action to a stored row.
func (c *Collection) checkRow(ctx context.Context, user principal.User, action Action, row Row) (Rows, error) {
	rows, err := c.Rows(ctx, user, action)
	if err != nil || rows.Match(row) {
		return rows, err
	}
	// An error here leaves no rows readable, which gives away the least.
	if readable, _ := c.Rows(ctx, user, Read); readable.Match(row) {
		return Rows{}, refusal(user, grantName(action, c.name)+" for this row")
	}
	return Rows{}, principal.ErrNotFound
}

// copyOf copies what a caller sent. It refuses another spelling of a column,
// such as "OWNER_ID", "OwnerID" or "leads.owner_id" for "owner_id": the rules
// would pass it by, but a database or an ORM would write it to that column.
func (c *Collection) copyOf(input Row) (Row, error) {
	row := make(Row, len(input))
	for name, v := range input {
		row[name] = v
		if _, exact := c.columns[name]; exact {
			continue
		}
		bare := bareName(name)
		for column := range c.columns {
			if strings.EqualFold(bare, bareName(column)) {
				return nil, invalid(fmt.Sprintf("The field %.70q must be spelled %s.", name, column))
			}
		}
	}
	return row, nil
}

// bareName returns the letters and digits of a column's name, without its table's.
func bareName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return r
		}
		return -1
	}, name[strings.LastIndexByte(name, '.')+1:])
}
