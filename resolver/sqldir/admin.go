package sqldir

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/check"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Migrate creates the link table, or brings it up to date, and repairs it after
// the users table was rebuilt or replaced. The users table must exist and fit the
// config; on SQLite it gains two triggers. Any number of instances may call it at
// once. It does not queue for a table that an open transaction has locked, since
// the app's writes would wait behind it: it tries again for up to five minutes.
// A repair that the account has no right to make is left for
// [Directory.Check] to report. An app needs no link table if all of its sources
// keep their links elsewhere, or keep none.
//
// Having done that, it fails if the table raises questions that only you can answer,
// and gives the line of config for each answer. [resolver.Policy.OnUnverified] answers
// one of them, so call [resolver.NewLinker] first.
func (d *Directory) Migrate(ctx context.Context) error {
	v, err := d.reload(ctx)
	if err == nil {
		err = d.failure(links.Migrate(ctx, d.db, v.Users))
	}
	if err == nil {
		v, err = d.reload(ctx)
	}
	if err != nil {
		return err
	}
	return errors.Join(asError(v.linkTable.Problems()), d.unanswered(v))
}

// Schema returns the link table as a script for the host's own migration tool.
// The dialect is "postgres", "mysql" or "sqlite". It does not call the database,
// so name the key in Columns.ID unless it is exactly id, and leave out the foreign
// key where the users table cannot have one.
func (d *Directory) Schema(dialect string) (string, error) {
	if v := d.known.Load(); v != nil {
		return links.LayoutOf(v.Users).Script(dialect)
	}
	return links.Layout{Users: d.cfg.Table, ID: cmp.Or(d.cfg.Columns.ID, "id")}.Script(dialect)
}

// Indexes returns a statement for each index that logins need and the users
// table lacks: on the email, the phone and each link column. Without them logins
// still work, but read the whole table. It runs none of them. Run them in order,
// and outside a transaction: they build while writes go on, where the database can do that.
func (d *Directory) Indexes(ctx context.Context) ([]string, error) {
	v, err := d.reload(ctx)
	if err != nil {
		return nil, err
	}
	statements, err := check.MissingIndexes(ctx, d.db, v.Users)
	return statements, d.failure(err)
}

// Check implements [principal.Checker], as a rehearsal before going live. It
// reports the config that it inferred; Migrate's questions, and other columns and
// tables that may matter and are not read; what is missing, such as indexes, rights and
// a place for the links of setup.Sources; and how many users logins would bar,
// reclaim or be unable to tell apart. It counts at most 100,000 rows, for at most
// five seconds. Called through a Linker, it also reports where the table does not
// fit the policy.
func (d *Directory) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	list := finding.List{Topic: d.cfg.Table + " table"}
	v, err := d.inspect(ctx)
	if err == nil {
		list.Findings, err = check.Run(ctx, check.Input{
			Db: d.db, Users: v.Users, LinkTable: v.linkTable, Setup: setup,
			HasBeforeCreate: d.cfg.BeforeCreate != nil, HasAfterCreate: d.cfg.AfterCreate != nil,
			HasOnUnverified: d.hasOnUnverified.Load(),
			Rehearse: func(ctx context.Context, fn func(context.Context, sqldb.Conn) error) error {
				return d.rehearse(ctx, v, fn)
			},
		})
		err = d.failure(err)
	}
	if err != nil {
		list.Error("Check the database's address and credentials, and the account's rights on the table.", "%v", err)
	}
	return list.Findings
}

// BackfillOptions adjusts [Directory.BackfillPhones].
type BackfillOptions struct {
	// DryRun reports without writing.
	DryRun bool
}

// BackfillReport lists users by ID, and so holds no phone number.
type BackfillReport struct {
	// Rewritten had their number put in canonical form, or in a dry run would.
	Rewritten []string
	// Unreadable have something that is not a phone number. It is left as it is.
	Unreadable []string
	// Colliding are the groups, within a tenant, that share one number however it
	// is spelled. They are left as they are, for a person to decide.
	Colliding [][]string
}

// BackfillPhones rewrites numbers that were stored as typed, such as
// "(415) 555-0123", in the canonical form that logins look for (see
// [principal.ParsePhone]). E.164 is left alone. It covers every tenant, is safe
// beside a running app, and can be run again. After an error, the report covers
// what was done.
func (d *Directory) BackfillPhones(ctx context.Context, opts BackfillOptions) (BackfillReport, error) {
	v, err := d.load(ctx, "")
	if err != nil {
		return BackfillReport{}, err
	}
	if !v.Phone.Exists() {
		return BackfillReport{}, fmt.Errorf("sqldir: %s has no phone column; name it in Columns.Phone", d.cfg.Table)
	}
	var book mapping.PhoneBook
	err = d.db.Read(ctx, func(c sqldb.Conn) error {
		book = mapping.PhoneBook{}
		_, err := v.Scan(ctx, c, v.Key(), catalog.Columns{v.ID, v.Phone, v.Tenant}, math.MaxInt,
			func(r catalog.Row) { book.Add(v.Users, r) })
		return err
	})
	if err != nil {
		return BackfillReport{}, d.failure(err)
	}
	typed, shared := book.Review()
	report := BackfillReport{Unreadable: book.Unreadable, Colliding: shared}
	for _, p := range typed {
		changed := int64(1)
		if where := v.ID.In(p.ID).And(v.Phone.In(p.Typed)); !opts.DryRun {
			err := d.db.Statement(ctx, func(c sqldb.Conn) (err error) {
				query := "UPDATE " + v.Quoted + " SET " + v.Phone.Quoted + " = ? WHERE " + where.SQL
				changed, err = c.Affected(ctx, query, append([]any{claim.Phone(p.Typed)}, where.Args...)...)
				return err
			})
			if err != nil {
				return report, fmt.Errorf("sqldir: rewriting the phone of user %q: %w", p.ID, d.failure(err))
			}
		}
		if changed > 0 {
			report.Rewritten = append(report.Rewritten, p.ID)
		}
	}
	return report, nil
}
