package links

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Layout is as much of the users table as its link table depends on.
type Layout struct {
	Users, ID string
	// tenant is set where an ID is unique only within one.
	tenant string
}

// LayoutOf returns the layout of a users table.
func LayoutOf(t *mapping.Users) Layout {
	l := Layout{Users: t.TableName, ID: t.ID.Name}
	if t.SharedIDs {
		l.tenant = t.Tenant.Name
	}
	return l
}

func (l Layout) links() string { return l.Users + Suffix }

func (l Layout) schema(steps ...sqldb.Step) sqldb.Schema {
	return sqldb.Schema{Component: "sqldir", Table: l.links(), Steps: steps}
}

// create is version 1, without its foreign key. A foreign key needs the exact type of
// the users table's key, which CREATE TABLE ... SELECT copies.
func (l Layout) create(d sqldb.Dialect) []string {
	links, users, id, unique := d.Quote(l.links()), d.Quote(l.Users), d.Quote(l.ID), "UNIQUE (user_id, source)"
	if l.tenant != "" {
		unique = "UNIQUE (user_id, source, tenant)"
	}
	switch d {
	case sqldb.Postgres:
		return []string{
			fmt.Sprintf("CREATE TABLE %s AS SELECT %s AS user_id FROM %s WITH NO DATA", links, id, users),
			fmt.Sprintf(`ALTER TABLE %s
  ALTER COLUMN user_id SET NOT NULL,
  ADD COLUMN source TEXT COLLATE "C" NOT NULL,
  ADD COLUMN subject TEXT COLLATE "C" NOT NULL,
  ADD COLUMN tenant TEXT COLLATE "C" NOT NULL DEFAULT '',
  ADD PRIMARY KEY (subject, source, tenant),
  ADD %s`, links, unique),
		}
	case sqldb.MySQL:
		return []string{fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  source VARBINARY(512) NOT NULL,
  subject VARBINARY(255) NOT NULL,
  tenant VARBINARY(255) NOT NULL DEFAULT '',
  PRIMARY KEY (subject, source, tenant),
  %s
) ENGINE = InnoDB SELECT '' AS source, '' AS subject, '' AS tenant, %s AS user_id FROM %s WHERE FALSE`, links, unique, id, users)}
	default:
		return []string{fmt.Sprintf(`CREATE TABLE IF NOT EXISTS %s (
  source TEXT NOT NULL,
  subject TEXT NOT NULL,
  tenant TEXT NOT NULL DEFAULT '',
  user_id TEXT NOT NULL,
  PRIMARY KEY (subject, source, tenant),
  %s
)`, links, unique)}
	}
}

var markNames = []string{"row_address", "row_created", "row_guard"}

// addMarks is version 2. Its columns are NULL in a link until Migrate marks it.
func (l Layout) addMarks(names []string) sqldb.Step {
	return func(d sqldb.Dialect) (statements []string) {
		for _, name := range names {
			kind := d.Pick(`TEXT COLLATE "C"`, "VARBINARY(255)", "TEXT")
			statements = append(statements, fmt.Sprintf("ALTER TABLE %s ADD COLUMN %s %s", d.Quote(l.links()), name, kind))
		}
		return statements
	}
}

// keyStatements make the foreign key, by which a link is deleted with its user.
func (l Layout) keyStatements(d sqldb.Dialect) []string {
	if d != sqldb.SQLite {
		return []string{fmt.Sprintf("ALTER TABLE %s ADD FOREIGN KEY (user_id) REFERENCES %s (%s) ON DELETE CASCADE ON UPDATE CASCADE",
			d.Quote(l.links()), d.Quote(l.Users), d.Quote(l.ID))}
	}
	// SQLite ignores a foreign key unless each connection asks. The trigger on
	// insert is for REPLACE, which fires none on delete.
	_, users := sqldb.SplitTable(l.Users)
	trigger := func(event, row string) string {
		where := fmt.Sprintf("user_id = CAST(%s.%s AS TEXT)", row, d.Quote(l.ID))
		if l.tenant != "" {
			where += fmt.Sprintf(" AND tenant = CAST(%s.%s AS TEXT)", row, d.Quote(l.tenant))
		}
		return fmt.Sprintf("CREATE TRIGGER IF NOT EXISTS %s AFTER %s ON %s\nBEGIN DELETE FROM %s WHERE %s; END",
			d.Quote(l.links()+"_"+event), event, d.Quote(users), d.Quote(users+Suffix), where)
	}
	return []string{trigger("delete", "OLD"), trigger("insert", "NEW")}
}

// Script returns the SQL that makes the link table, for the host's own migration tool.
func (l Layout) Script(dialect string) (string, error) {
	withKey := func(d sqldb.Dialect) []string { return append(l.create(d), l.keyStatements(d)...) }
	return l.schema(withKey, l.addMarks(markNames)).SQL(dialect)
}

func (l *Table) missingMarks() []string {
	return slices.DeleteFunc(slices.Clone(markNames), func(name string) bool { return l.Columns.Named(name).Exists() })
}

// Problems reports a link table that is still at version 1. No link is read from it.
func (l *Table) Problems() []principal.Finding {
	problems := finding.List{Topic: l.TableName}
	if l.Outdated {
		statements := strings.Join(LayoutOf(l.users).addMarks(l.missingMarks())(l.Dialect), "; ")
		problems.Error("Call Migrate on the sqldir.Directory, with the right to alter the table; or run: "+statements,
			"the link table is out of date, and cannot tell a user from a later row with the same ID")
	}
	return problems.Findings
}

// Migrate creates the link table or brings it up to date, and then repairs it. A step
// that the account has no right to take is left out, once the table exists.
func Migrate(ctx context.Context, db *sqldb.DB, users *mapping.Users) error {
	lay := LayoutOf(users)
	if err := lay.schema(lay.create).Migrate(ctx, db); err != nil {
		return err
	}
	var l *Table
	var sound bool
	err := db.Read(ctx, func(c sqldb.Conn) (err error) {
		l, err = Open(ctx, c, users)
		return err
	})
	if err == nil {
		err = lay.schema(lay.create, lay.addMarks(l.missingMarks())).Migrate(ctx, db)
	}
	if err == nil {
		err = db.Read(ctx, func(c sqldb.Conn) (err error) {
			sound, err = l.sound(ctx, c)
			return err
		})
	}
	// On PostgreSQL a new key locks the users table until the commit, so the work that follows it has a pass of its own.
	for _, mayAddKey := range []bool{true, false} {
		if err == nil && !sound {
			err = db.Alone(ctx, func(c sqldb.Conn) (err error) {
				sound, err = l.repair(ctx, c, mayAddKey)
				return err
			})
		}
	}
	if sqldb.IsDenied(err) {
		return nil
	}
	return err
}

// changedSQL is true for a link whose marks are not exactly those of its row.
func (l *Table) changedSQL() string {
	return fmt.Sprintf("NOT EXISTS (SELECT 1%s AND row_address = %s AND row_created = %s)", l.linkedRow(), l.addressNow.Quoted,
		l.createdNow.Quoted)
}

// sound reports whether repair would have nothing to do.
func (l *Table) sound(ctx context.Context, c sqldb.Conn) (sound bool, err error) {
	key, err := l.ReadKey(ctx, c)
	if err == nil && HasKey(key) {
		err = c.QueryRow(ctx, fmt.Sprintf(
			"SELECT NOT EXISTS (SELECT 1 FROM %s WHERE row_guard IS NULL OR row_guard <> '%s' AND (row_guard <> '%s' OR %s))",
			l.Quoted, SetAside, key, l.changedSQL())).Scan(&sound)
	}
	return sound, err
}

// repair brings the marks up to date, and puts a missing key back. It is not done if it has added the key on PostgreSQL.
func (l *Table) repair(ctx context.Context, c sqldb.Conn, mayAddKey bool) (done bool, err error) {
	if err := l.review(ctx, c); err != nil {
		return false, err
	}
	key, err := l.ReadKey(ctx, c)
	if err == nil && !HasKey(key) && mayAddKey {
		if err = l.addKey(ctx, c); err == nil {
			key, err = l.ReadKey(ctx, c)
		}
		if err == nil && HasKey(key) && l.Dialect == sqldb.Postgres {
			return false, nil
		}
	}
	if err == nil && l.Dialect == sqldb.Postgres {
		err = l.validateKey(ctx, c)
	}
	if err != nil {
		return false, err
	}
	return true, c.Run(ctx, fmt.Sprintf("UPDATE %s SET row_guard = '%s' WHERE row_guard NOT IN ('%[2]s', '%s')", l.Quoted, key, SetAside))
}

// validateKey has PostgreSQL check the links that are older than the key. That holds up no write.
func (l *Table) validateKey(ctx context.Context, c sqldb.Conn) error {
	names, err := c.Column(ctx, `SELECT quote_ident(conname) FROM pg_constraint JOIN pg_class t ON t.oid = conrelid
		WHERE conrelid = to_regclass(?) AND confrelid = to_regclass(?) AND conparentid = 0 AND NOT convalidated
		AND pg_has_role(relowner, 'USAGE')`, l.Quoted, l.users.Quoted)
	if err != nil || len(names) == 0 {
		return err
	}
	return c.Run(ctx, "ALTER TABLE "+l.Quoted+" VALIDATE CONSTRAINT "+names[0])
}

// review deletes the links of rows that are gone, sets aside those that no longer
// match their row, and renews the marks of the rest.
func (l *Table) review(ctx context.Context, c sqldb.Conn) error {
	key, err := l.ReadKey(ctx, c)
	if err != nil {
		return err
	}
	statements := []string{"DELETE FROM " + l.Quoted + " WHERE NOT EXISTS (SELECT 1" + l.linkedRow() + ")"}
	switch {
	case l.Dialect == sqldb.MySQL: // at another level, reading the users would lock them
		statements = slices.Insert(statements, 0, "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED")
	case l.Dialect == sqldb.Postgres && l.lostKey(key):
		// The table may be another one. SQLite is different: it loses its triggers in many an ordinary ALTER.
		statements = append(statements, fmt.Sprintf("UPDATE %s SET row_guard = '%s' WHERE row_address IS NULL", l.Quoted, SetAside))
	}
	if err := c.Run(ctx, statements...); err != nil {
		return err
	}
	if err := l.mark(ctx, c, catalog.Clause("row_guard IS NULL")); err != nil {
		return err
	}
	changed, err := l.judge(ctx, c, catalog.Clause("("+l.changedSQL()+" OR row_address = '' AND row_guard <> '"+key+"')"))
	for _, link := range changed {
		set := catalog.Clause("row_guard = ?", SetAside)
		if link.verdict == sameRow {
			set = catalog.Clause("row_address = ?, row_created = ?", link.now.address, link.now.created)
		}
		if err == nil {
			_, err = c.Exec(ctx, "UPDATE "+l.Quoted+" SET "+set.SQL+" WHERE "+link.where.SQL, append(set.Args, link.where.Args...)...)
		}
	}
	return err
}

// addKey tries to make the foreign key. Many tables cannot have one: those with a
// composite key, on MySQL those that are partitioned or not InnoDB, and any on
// which the account lacks REFERENCES. Check reports that, and the marks stand in.
func (l *Table) addKey(ctx context.Context, c sqldb.Conn) error {
	statements := LayoutOf(l.users).keyStatements(l.Dialect)
	switch {
	case l.Dialect == sqldb.SQLite: // a table that was renamed took its triggers along
		const drop = "DROP TRIGGER IF EXISTS "
		statements = append([]string{drop + l.Quote(l.TableName+"_delete"), drop + l.Quote(l.TableName+"_insert")}, statements...)
	case len(l.users.IDKeys) == 0:
		return nil
	case l.Dialect == sqldb.MySQL:
		if err := c.Run(ctx, statements...); errors.Is(err, sqldb.ErrTableInUse) {
			return err
		}
		return ctx.Err()
	default:
		statements[0] += " NOT VALID"
	}
	if err := c.Run(ctx, "SAVEPOINT add_key"); err != nil {
		return err
	}
	if err := c.Run(ctx, statements...); err == nil || sqldb.IsLockTimeout(err) {
		return err
	}
	return c.Run(ctx, "ROLLBACK TO SAVEPOINT add_key")
}
