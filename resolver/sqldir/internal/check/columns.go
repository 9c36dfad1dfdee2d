package check

import (
	"context"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// unreadKind is a kind of column that decides who may sign in, as its name shows.
type unreadKind struct {
	// name matches the column's words, in lower case with _ between and around.
	name *regexp.Regexp
	// settled reports that the config, or a column in use, has dealt with the kind.
	settled func(mapping.ColumnNames, *mapping.Users) bool
	effect  string
	// fix may have the column's name as its one argument.
	fix string
}

func unlessInactiveIsAbsent(c mapping.ColumnNames, _ *mapping.Users) bool {
	return c.Inactive == mapping.Absent
}

var unreadKinds = []unreadKind{
	{
		regexp.MustCompile(`_(non|not)_?(lock|ban|suspen|block|disabl|delet|expir)`), unlessInactiveIsAbsent,
		"it keeps no one from signing in", `It is set for those who may: list its values, as in Statuses: {%q: {Active: []string{"1"}}}`,
	},
	{
		regexp.MustCompile(`^_((is_)?(bot|robot|service(_account)?|system|machine|staged|anonymous|guest)|((user|account)_)?(type|` +
			`kind))_$`), unlessInactiveIsAbsent,
		"a row that is no person, such as a bot or a group, can sign in",
		`List the values that people have, as in Statuses: {%q: {Active: []string{"0", ""}}}`,
	},
	{
		regexp.MustCompile(`_(two_?fa(ctor)?|2fa|tfa|mfa|t?otp)_`),
		func(c mapping.ColumnNames, t *mapping.Users) bool {
			return c.TwoFactor != "" || len(t.TwoFactor) > 0 || t.TwoFactorSecret.Exists()
		},
		"a password alone signs in a user who has a second factor",
		"Name it in Columns.TwoFactor, and check codes in password.Hooks.TwoFactor",
	},
	{
		regexp.MustCompile(`_(phone|mobile|sms)_.*(verif|confirm)`),
		func(c mapping.ColumnNames, t *mapping.Users) bool {
			return c.PhoneVerified != "" || len(t.PhoneVerified) > 0 || !t.Phone.Exists()
		},
		"a phone that anyone typed in is trusted", "Name it in Columns.PhoneVerified",
	},
	{
		regexp.MustCompile(`verif|confirm|_validated_|_activated_`),
		func(c mapping.ColumnNames, _ *mapping.Users) bool { return c.EmailVerified == mapping.Absent },
		"whoever registered an address keeps their password when its owner signs in", "Name it in Columns.EmailVerified",
	},
	{
		regexp.MustCompile(`_(delet|discard|archiv|remov|trash|destroy|eras|anonymi[sz]ed)`),
		func(c mapping.ColumnNames, _ *mapping.Users) bool { return c.Deleted == mapping.Absent },
		"a user whom it marks as gone can sign in", "Name it in Columns.Deleted",
	},
	{
		regexp.MustCompile(`_(until|till|expires?|expiry|expiration|lockout_end|valid_to)_`), unlessInactiveIsAbsent,
		"it keeps no one from signing in",
		"If it is when a bar ends, name it in Columns.InactiveUntil; if when the account does, in Columns.ActiveUntil",
	},
	{
		regexp.MustCompile(`_(lock|ban(ned)?_|suspen|block|disabl|deactivat|inactive|frozen|prohibit|terminat|revok|reject|spam|` +
			`expired|must_(change|reset)|force_password)`),
		unlessInactiveIsAbsent, "it keeps no one from signing in",
		`Name it in Columns.Inactive, or list the values that may sign in, as in Statuses: {%q: {Active: []string{"0", ""}}}`,
	},
	{
		regexp.MustCompile(`^_((is|account|user|member|login|approval|registration)_)?(status|state|approved|active|enabled)(_(id|` +
			`at))?_$|_(can|allow)_(login|log_in|sign_in)_|_login_(allowed|enabled)_`),
		unlessInactiveIsAbsent, "it keeps no one from signing in",
		`List the values that may sign in, as in Statuses: {%q: {Active: []string{"1"}}}, or name a flag in Columns.Active or ` +
			`Columns.Inactive`,
	},
}

// checkUnread names each unread column that may decide something, though too little suggests it for a question.
func (r *report) checkUnread() {
	t, known := r.Users, r.Users.Columns.Conventional(mapping.PendingNames+" "+r.Users.App.Unused)
	for _, col := range t.Columns {
		if t.Uses(col) || slices.Contains(known, col) || r.cfg.Ignores(col.Name) || t.Asks(col) || !mapping.MayDecide(col) {
			continue
		}
		words := mapping.Words(col.Name)
		i := slices.IndexFunc(unreadKinds, func(s unreadKind) bool { return s.name.MatchString(words) })
		if i < 0 || unreadKinds[i].settled(r.cfg.Columns, t) {
			continue
		}
		r.Warn(strings.ReplaceAll(unreadKinds[i].fix, "%q", `"`+col.Name+`"`)+". If it decides nothing, list it in Ignore.",
			"the column %s is not used, so %s", col.Name, unreadKinds[i].effect)
	}
}

// checkUnusedNames reports well-known columns that need a setting to be of use.
func (r *report) checkUnusedNames() {
	t := r.Users
	unused := func(names string) (catalog.Column, bool) {
		col := t.Columns.First(names)
		return col, col.Exists() && !t.Uses(col) && !r.cfg.Ignores(col.Name)
	}
	if col, ok := unused("role_id"); ok && !t.Role.Exists() && r.cfg.Columns.Role == "" {
		r.Warn("Name the table of roles in RoleTable, or list the column in Ignore.",
			"the column %s is not used, so users have no role", col.Name)
	}
	if col, ok := unused("roles"); ok && !t.Role.Exists() && r.cfg.Columns.Role == "" {
		r.Add(principal.LevelInfo, "Name it in Columns.Role.", "the column %s is not used, so users have no role", col.Name)
	}
	if col, ok := unused("failed_attempts failed_login_attempts"); ok && r.hasPasswords() && !t.LockedAt.Exists() &&
		len(t.InactiveUntil) == 0 {
		r.Warn("List the counts that may sign in under Statuses, or list the column in Ignore.",
			"the column %s is not used, so a user whom it locks out can sign in", col.Name)
	}
	if col, ok := unused("uid provider_id external_identifier"); ok && t.Columns.Named("provider").Exists() {
		r.Warn(fmt.Sprintf("Set AppLinks.Table to %q, or list the column in Ignore.", t.TableName),
			"the columns provider and %s are not used, so %s", col.Name, unreadLinks)
	}
	if t.App.VerifiedColumn != "" && r.cfg.Columns.EmailVerified == "" {
		r.Warn("Name it in Columns.EmailVerified.",
			"the column %s is taken to bar a user, though in %s it says that their email is confirmed",
			t.App.VerifiedColumn, t.App.Name)
	}
}

const unreadLinks = "the app's own links are not followed, and outlast a reclaim"

// relatedTables are tables that well-known apps keep beside their users table.
var relatedTables = []struct{ names, effect, setting string }{
	{"account_emailaddress email_address",
		"addresses that it marks as unverified are trusted, and new users get no row in it", "EmailTable"},
	{"socialaccount_socialaccount Account AspNetUserLogins identities external_login_user user_auth", unreadLinks, "AppLinks.Table"},
	{"bots", "a user whom it lists as a bot can sign in", "InactiveTables"},
	{"roles_users user_roles users_roles role_user org_user", "a new user gets no row in it, and so no role in the app", "AfterCreate"},
}

func (r *report) checkRelatedTables(ctx context.Context) error {
	schema, _ := sqldb.SplitTable(r.Users.TableName)
	// skip has the settings that this app has no use for.
	skip := map[string]bool{"AfterCreate": !r.Setup.Users.CreatesWithoutHook || r.HasAfterCreate}
	for _, n := range relatedTables {
		for name := range strings.FieldsSeq(n.names) {
			if schema != "" {
				name = schema + "." + name
			}
			if mapping.ContainsFold(r.cfg.SideTables(), name) || r.cfg.Ignores(name) || skip[n.setting] {
				continue
			}
			related, err := catalog.ReadTable(ctx, r.c, name)
			if err != nil {
				return err
			}
			if related.Columns.First("user_id uid").Exists() &&
				(n.setting != "AppLinks.Table" || related.Columns.First(mapping.ProviderNames).Exists()) {
				r.Warn("Set "+n.setting+" for it, or list it in Ignore.", "the table %s is not used, so %s", name, n.effect)
			}
		}
	}
	if app := r.Users.App; app.RoleFix != "" && !skip["AfterCreate"] {
		r.Warn(app.RoleFix, "a new user gets no role in %s", app.Name)
	}
	return nil
}

// createsBareUsers reports that logins create users, and no hook adds a column.
// A password creates no one.
func (r *report) createsBareUsers() bool {
	return r.Setup.Users.CreatesWithoutHook && !r.HasBeforeCreate && !slices.Equal(r.Setup.Sources, []string{principal.SourceLocal})
}

// checkNewRow reports what the row of a new user would lack.
func (r *report) checkNewRow() {
	t, level := r.Users, principal.LevelInfo
	if r.createsBareUsers() {
		level = principal.LevelWarning
	}
	if required := t.Required(t.Filled()); len(required) > 0 && r.createsBareUsers() {
		r.Error(mapping.RequiredFix+" To create no users, set Policy.NoProvision.",
			"a new user needs a value for %s, and no hook sets one", required.Names())
	} else if len(required) > 0 {
		r.Add(level, mapping.RequiredFix, "a new user needs a value for %s", required.Names())
	}
	// SQLite would take the key, though the app might not.
	if width := t.ID.DeclaredWidth(); width > 0 && r.cfg.NewID == nil && len(t.NewID()) > width {
		r.Add(level, mapping.NewIDFix, "a new user needs a key of at most %d characters, which a UUID is not", width)
	}
	col := t.Columns.First("username login slug")
	if col.Textual() && col.Writable() && !t.Uses(col) && r.cfg.Columns.Username == "" && !r.cfg.Ignores(col.Name) {
		if !col.NotNull { // the app may ask for one later
			level = principal.LevelInfo
		}
		r.Add(level, "Name it in Columns.Username, or set that to sqldir.Absent.",
			"the column %s is not used, so a new user gets no login name", col.Name)
	}
}

// checkNulls points out columns that the app always fills, although its table does
// not insist. An app in Go may then fail to read a row that has NULL there.
func (r *report) checkNulls(ctx context.Context) error {
	t, filled := r.Users, r.Users.Filled()
	open := t.Columns.Where(func(col catalog.Column) bool {
		return !col.NotNull && !col.HasDefault && !filled(col) && !r.cfg.Ignores(col.Name)
	})
	if len(open) == 0 || !r.createsBareUsers() {
		return nil
	}
	var nulls catalog.Columns
	for _, col := range open {
		nulls = append(nulls, catalog.Computed(col.Name, col.Quoted+" IS NULL"))
	}
	rows, err := t.Read(ctx, r.c,
		catalog.Selection{Columns: nulls, Where: catalog.Always, Tail: " LIMIT " + strconv.Itoa(mapping.SampleRows)})
	open = slices.DeleteFunc(open, func(col catalog.Column) bool {
		return slices.ContainsFunc(rows, func(r catalog.Row) bool { return mapping.IsOn(r[catalog.Computed(col.Name, "").Name]) })
	})
	if len(rows) > 0 && len(open) > 0 {
		r.Add(principal.LevelInfo,
			"If the app cannot do without them, set each in Profile.Columns from the resolver's Policy.Provision hook.",
			"a new user gets NULL in %s, which none of the first %d users has", open.Names(), len(rows))
	}
	if sqldb.IsDenied(err) { // logins need no right to those columns
		return nil
	}
	return err
}
