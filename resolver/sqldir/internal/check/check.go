// Package check finds what would go wrong for logins on a users table, before any is made.
package check

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/links"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Input is what Check is told of a directory.
type Input struct {
	Db        *sqldb.DB
	Users     *mapping.Users
	LinkTable *links.Table
	Setup     principal.Setup
	// HasBeforeCreate and HasAfterCreate say which of those hooks are set.
	HasBeforeCreate, HasAfterCreate bool
	// HasOnUnverified says that the directory knows of a policy with that setting.
	HasOnUnverified bool
	// Rehearse runs fn as a login's write is run, and rolls it back. Its error is fit for a log.
	Rehearse func(ctx context.Context, fn func(context.Context, sqldb.Conn) error) error
}

// report is one run of Check.
type report struct {
	finding.List
	Input
	cfg mapping.Config
	c   sqldb.Conn
	// questions are those that are open, and held counts the users whom each keeps out.
	questions []mapping.Question
	held      []tally
}

// Run returns the findings about a directory. After an error, they are those made so far.
func Run(ctx context.Context, in Input) ([]principal.Finding, error) {
	t := in.Users
	if !t.ID.Exists() {
		return t.Problems.Findings, nil
	}
	r := &report{Input: in, cfg: t.Cfg}
	// Setup.Users is filled in where Check is called through a Linker, whose own policy then counts.
	r.questions = t.Questions(in.Setup.Users.OnUnverified != "" || in.HasOnUnverified && in.Setup.Users.Roles == nil)
	checks := []func(context.Context) error{r.checkLinks, r.checkIndexes, r.checkRelatedTables, r.checkServer}
	if len(t.Problems.Findings) == 0 { // otherwise the rest would only fail on what is missing
		checks = append(checks, r.checkRoles, r.checkRights, r.checkSequence, r.checkNulls, r.count)
	}
	err := in.Db.Read(ctx, func(c sqldb.Conn) error {
		r.c, r.List = c, finding.List{Topic: t.TableName + " table"}
		r.Join(t.Problems.Findings)
		r.held = make([]tally, len(r.questions))
		defer r.reportQuestions()
		r.checkColumns()
		r.checkNewRow()
		r.checkUnread()
		r.checkUnusedNames()
		for _, check := range checks {
			if err := check(ctx); err != nil {
				return err
			}
		}
		return nil
	})
	return r.Findings, err
}

// settingError adds an error whose topic is a setting, not the table.
func (r *report) settingError(setting, fix, format string, args ...any) {
	defer r.About(r.Topic)
	r.About(setting).Error(fix, format, args...)
}

// MissingIndexes returns a statement for each index that logins need and the tables lack.
func MissingIndexes(ctx context.Context, db *sqldb.DB, t *mapping.Users) ([]string, error) {
	emails, email := t.Table, t.Email
	if t.Emails.Sole {
		emails, email = t.Emails.Table, t.Emails.Email
	}
	statements, err := emails.MissingEmailIndex(ctx, db, email)
	others := catalog.Columns{t.Phone}
	for _, source := range slices.Sorted(maps.Keys(t.LinkColumns)) {
		others = append(others, t.LinkColumns[source])
	}
	for _, col := range others {
		if err == nil {
			var statement string
			statement, err = t.MissingIndex(ctx, db, col)
			statements = append(statements, statement)
		}
	}
	return slices.DeleteFunc(statements, func(statement string) bool { return statement == "" }), err
}

func (r *report) reportQuestions() {
	for i, q := range r.questions {
		if r.held[i].n > 0 {
			q.Text += fmt.Sprintf(" Users who have a login refused until you answer: %v", r.held[i])
		}
		r.Error("Answer with one of these.\n    "+strings.Join(q.Answers, "\n    "), "%s", q.Text)
	}
}

func (r *report) hasPasswords() bool { return slices.Contains(r.Setup.Sources, principal.SourceLocal) }

func (r *report) checkColumns() {
	t := r.Users
	using := "using the columns " + t.Columns.Where(t.Uses).Names()
	if t.App.Name != "" {
		using += ", and filling in new rows as " + t.App.Name + " does"
	}
	r.Info("%s", using)
	if len(t.Problems.Findings) == 0 {
		r.Info("this config says the same and guesses nothing; add your hooks, NewID and Timeout to it:\n%s", t.Inferred())
	}

	if r.hasPasswords() && !t.Password.Exists() {
		r.settingError("Columns.Password", "Add the column, or name it; or leave the password provider out, or set AUTH_MODE=sso.",
			"%s has no password column for local passwords", t.TableName)
	}
	if r.hasPasswords() && (len(t.EmailVerified) > 0 || t.Emails.Exists()) {
		r.Info("unless password.Config.RequireVerifiedEmail is set, a password signs in a user whose email is unverified")
	}
	factors := append(slices.Clone(r.cfg.TwoFactorTables), append(slices.Clone(t.TwoFactor), t.TwoFactorSecret)[0].Name)
	if factors = slices.DeleteFunc(factors, func(name string) bool { return name == "" }); r.hasPasswords() && len(factors) > 0 {
		r.Info("second factors are read from %s; unless password.Hooks.TwoFactor checks them, those users cannot sign in by password",
			strings.Join(factors, ", "))
	}
}

func (r *report) checkIndexes(ctx context.Context) error {
	statements, err := MissingIndexes(ctx, r.Db, r.Users)
	for _, statement := range statements {
		r.Warn("Run: "+statement, "an index is missing, so some logins read the whole table")
	}
	return err
}

// checkRoles reports the policy's roles, by setting, that the table would drop.
func (r *report) checkRoles(ctx context.Context) error {
	t := r.Users
	if t.HoldsUUIDs() {
		r.Warn("Name the table of roles in RoleTable, or set Columns.Role to sqldir.Absent.",
			"the column %s holds keys, so users' roles have no names, and a login that brings one fails", t.Role.Name)
	}
	var keys map[string]string
	if everywhere := (mapping.Scope{Users: t, AnyTenant: true}); t.RoleTable.Exists() {
		rows, err := t.RoleTable.Read(ctx, r.c, everywhere.RoleQuery())
		if err != nil {
			return err
		}
		keys = everywhere.RoleKeys(rows)
		if t.Role.Required() && r.Setup.Users.CreatesWithoutHook && len(r.Setup.Users.Roles["Policy.DefaultRoles"]) == 0 {
			r.Warn("Set Policy.DefaultRoles.",
				"a new user needs a value for %s, and gets none unless their source gives a role", t.Role.Name)
		}
	}
	for _, setting := range slices.Sorted(maps.Keys(r.Setup.Users.Roles)) {
		roles := r.Setup.Users.Roles[setting]
		flagged := slices.IndexFunc(roles, t.IsFlagRole)
		unknown := slices.IndexFunc(roles, func(role string) bool { return keys[role] == "" })
		switch {
		case flagged >= 0:
			flag := t.RoleFlags[slices.Index(t.FlagRoles, roles[flagged])].Name
			r.settingError(setting, "Set "+flag+" in the table, or in Profile.Columns from a hook, and take the role out of "+setting+".",
				"the role %q is dropped, since the column %s alone decides it (RoleFlags)", roles[flagged], flag)
		case len(roles) > 0 && !t.Role.Exists():
			r.settingError(setting, "Add a text column named role, name one in Columns.Role, or remove "+setting+".",
				"its roles are dropped, since %s has no role column", t.TableName)
		case unknown >= 0 && t.RoleTable.Exists():
			r.settingError(setting,
				"Add it there, or take it out of "+setting+".", "the role %q is not in %s", roles[unknown], r.cfg.RoleTable)
		}
	}
	return nil
}

// checkLinks reports the sources that have no place for their links.
func (r *report) checkLinks(ctx context.Context) error {
	t, l := r.Users, r.LinkTable
	var inTable []string
	for _, source := range r.Setup.Sources {
		s, problems := t.ScopeOf(source), t.SourceProblems(source)
		r.Join(problems)
		if len(problems) == 0 && source != principal.SourceLocal && (links.NeedsTable(s) || s.Provider != "" && t.AppLinks.OnRow) {
			inTable = append(inTable, source)
		}
	}
	switch outdated := l.Problems(); {
	case len(outdated) > 0:
		r.Join(outdated)
	case len(inTable) == 0:
	case !l.Exists():
		r.Error(links.MigrateFix, "there is no table %s for the links of %s", l.TableName, strings.Join(inTable, ", "))
	default:
		return r.checkForeignKey(ctx)
	}
	return nil
}

// checkForeignKey reports links that could outlast their user, or that are set aside.
func (r *report) checkForeignKey(ctx context.Context) error {
	t, l := r.Users, r.LinkTable
	key, err := l.ReadKey(ctx, r.c)
	if err != nil {
		return err
	}
	keyed, aside, err := l.Count(ctx, r.c, maxCounted)
	const callMigrate = "Call Migrate on the sqldir.Directory, which puts that right."
	switch {
	case err != nil, links.HasKey(key):
	case t.Dialect == sqldb.SQLite:
		r.Error(callMigrate, "the triggers that remove a deleted user's links are gone, as after the table was rebuilt")
	case keyed > 0:
		r.Warn(callMigrate+" It needs the REFERENCES right.", "the links have lost their foreign key, as after the table was replaced")
	case len(t.CreatedAt) == 0:
		r.Warn("Give the table a created_at column; or let it have a foreign key (a key on the ID alone, InnoDB, and the REFERENCES "+
			"right), "+
			"and call Migrate.", "links have no foreign key to the table, so one is in doubt if the app changes its user's email")
	default:
		r.Info("links have no foreign key to the table, and know their row by its email and %s", t.CreatedAt[0].Name)
	}
	if aside > 0 {
		r.Warn(fmt.Sprintf("In %s they have %q in row_guard. Set that to NULL where the row is the same person, and delete the rest.",
			l.TableName, links.SetAside), "links that are not followed, as their row may be another one with the same ID: %d", aside)
	}
	return err
}
