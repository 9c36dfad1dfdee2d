package check

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// checkServer reports a database that does not give what logins rely on.
func (r *report) checkServer(ctx context.Context) error {
	const twice = "so simultaneous first logins can make two rows for one person"
	switch args := r.Users.CatalogArgs(); r.Users.Dialect {
	case sqldb.Postgres:
		var version string
		var hidden bool
		if err := r.c.QueryRow(ctx, "SELECT version()").Scan(&version); strings.Contains(version, "CockroachDB") {
			r.Warn("Use PostgreSQL for the users table.",
				"CockroachDB is not supported: it may lack advisory locks or ignore them, %s", twice)
			return err
		}
		err := r.c.QueryRow(ctx, "SELECT row_security_active(to_regclass(?))", args...).Scan(&hidden)
		if hidden {
			r.Warn("Connect as the table's owner, or as a role with BYPASSRLS.",
				"row-level security applies to this account, so logins may not see every user")
		}
		return err
	case sqldb.MySQL:
		var engine sql.NullString
		var galera string
		if err := r.c.QueryRow(ctx,
			"SELECT engine FROM information_schema.tables WHERE "+catalog.MySQLTable, args...).Scan(&engine); err != nil {
			return err
		}
		if engine.String == "MyISAM" || engine.String == "Aria" {
			r.Warn("Run: ALTER TABLE "+r.Users.Quoted+" ENGINE = InnoDB",
				"%s has no transactions, so a first login that fails halfway can leave a row without its link", engine.String)
		}
		err := r.c.QueryRow(ctx, "SHOW VARIABLES LIKE 'wsrep_on'").Scan(new(string), &galera)
		if galera == "ON" {
			r.Warn("Send every instance's connections to one node.",
				"in a Galera cluster a lock holds on one node only, %s if they reach different nodes", twice)
		}
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
	}
	return nil
}

// checkRights takes a lock as a login does, and runs a login's writes on no rows.
func (r *report) checkRights(ctx context.Context) error {
	t := r.Users
	if r.hasPasswords() && len(r.Setup.Sources) == 1 { // such logins need only read
		return nil
	}
	var statements []string
	probe := func(table string, col catalog.Column) {
		if col.Writable() {
			statements = append(statements, fmt.Sprintf("INSERT INTO %s (%s) SELECT %[2]s FROM %[1]s WHERE 1 = 0", table, col.Quoted),
				fmt.Sprintf("UPDATE %s SET %s = %[2]s WHERE 1 = 0", table, col.Quoted))
		}
	}
	probe(t.Quoted, cmp.Or(t.Email, t.Phone))
	probe(t.Emails.Quoted, t.Emails.Email)
	probe(t.AppLinks.Quoted, t.AppLinks.Subject)
	if l := r.LinkTable; l.Exists() {
		probe(l.Quoted, l.Columns.Named("subject"))
		statements = append(statements, "DELETE FROM "+l.Quoted+" WHERE 1 = 0")
	}
	// A statement can fire a trigger even so, and the rollback undoes that.
	err := r.Rehearse(ctx, func(ctx context.Context, c sqldb.Conn) error {
		for _, statement := range statements {
			// MariaDB also minds the required columns that an insert of no rows leaves out.
			if err := c.Run(ctx, statement); sqldb.IsDenied(err) || err != nil && t.Dialect != sqldb.MySQL {
				return err
			}
		}
		return nil
	})
	if err != nil && ctx.Err() == nil {
		r.Warn("Connect to the primary, and grant the account INSERT and UPDATE on the table, and DELETE too on those that hold links.",
			"logins may be unable to write: %v", err)
	}
	return ctx.Err()
}

func (r *report) checkSequence(ctx context.Context) error {
	t := r.Users
	if t.Dialect != sqldb.Postgres || t.ID.Kind != catalog.KindInteger || r.cfg.NewID != nil {
		return nil
	}
	var behind bool
	err := r.c.QueryRow(ctx, fmt.Sprintf(`SELECT EXISTS (SELECT FROM pg_sequences
		WHERE format('%%I.%%I', schemaname, sequencename) = %s
		AND increment_by > 0 AND has_sequence_privilege(%[1]s, 'SELECT, USAGE')
		AND COALESCE(last_value, start_value - 1) < (SELECT max(%s) FROM %s))`,
		t.SequenceSQL(), t.ID.Quoted, t.Quoted)).Scan(&behind)
	if behind {
		r.Warn(t.SequenceFix(), "%s", mapping.SequenceProblem)
	}
	return err
}
