// Package mapping gives a meaning to the columns of a users table, and of the tables
// around it. It turns a row into a record, and a change into the values to store. What
// well-known apps expect is data, in apps.go. The package makes no database call.
package mapping

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// Users is the users table with a meaning for each of its columns, and the tables around it.
// A flag, such as active, is all the columns that record one yes or no: each as a
// boolean, a number, or the time at which it became so.
type Users struct {
	catalog.Table
	Cfg Config
	App recipe
	// Problems are what does not fit the config. No login uses a table that has any.
	Problems finding.List

	ID, Email, Phone, Tenant                               catalog.Column
	name, firstName, lastName, Username                    catalog.Column
	Password, passwordScheme, passwordSalt, PasswordSource catalog.Column
	TwoFactorSecret, LockedAt, lockoutEnabled              catalog.Column
	active, activeUntil, inactive, InactiveUntil, deleted  catalog.Columns
	EmailVerified, PhoneVerified, TwoFactor                catalog.Columns
	CreatedAt, UpdatedAt                                   catalog.Columns
	Statuses                                               []Status
	// bareVerified is set where EmailVerified was found under a name with no "email" in it.
	bareVerified bool
	// samples has a value from each column whose type does not settle its form, and
	// zeroed those in which the app writes 0 or "" although NULL is allowed.
	samples catalog.Row
	zeroed  catalog.Columns
	// emptyPasswords is set where the app stores "" for a user who has no password.
	emptyPasswords bool
	// unique are the columns that are in a unique key, and besideEmail those that are in one with the email.
	unique, besideEmail catalog.Columns
	// neighbours are those of Config.Neighbours that exist.
	neighbours []catalog.Table
	questions  []Question
	// emailUnrecorded and phoneUnrecorded are as in a record.
	emailUnrecorded, phoneUnrecorded bool

	Role      catalog.Column
	RoleTable roleTable
	// Each of RoleFlags gives the role at its index in FlagRoles.
	RoleFlags catalog.Columns
	FlagRoles []string

	// LinkColumns are the columns that hold subjects, by source.
	LinkColumns map[string]catalog.Column
	AppLinks    appLinks
	Emails      emailTable
	// These say whether each of TwoFactorTables, and of InactiveTables, has the user.
	factors, listedInactive catalog.Columns
	FactorTables            []sideTable

	// Selected is all that a record is made from.
	Selected catalog.Columns
	// IDKeys are the unique keys on the ID alone. SharedIDs is set where instead
	// an ID is unique only within a tenant.
	IDKeys    []string
	SharedIDs bool
}

// New gives each setting its columns. It takes the definitions of all the config's
// tables, by name, and the columns of the users table's unique keys, by the key's name.
// What does not fit the config is in the result's Problems.
func New(cfg Config, tables map[string]catalog.Table, keys map[string][]string) *Users {
	t := &Users{Table: tables[cfg.Table], Cfg: cfg, LinkColumns: map[string]catalog.Column{}}
	if !t.Exists() {
		t.Problems.About("Table").Error("Create it, or set Table to the name of your users table.",
			"there is no table %s, or it may not be read", cfg.Table)
		return t
	}
	t.App = recipeOf(t.Columns)
	t.findColumns()
	t.requireColumns()
	if !t.ID.Exists() {
		return t
	}
	t.lockoutEnabled, t.passwordScheme = t.Columns.First("lockout_enabled"), t.Columns.Named(t.App.schemeColumn)
	t.findNeighbours(tables)
	t.findTables(tables)
	for key, names := range keys {
		in := t.Columns.Where(func(col catalog.Column) bool { return slices.Contains(names, col.Name) })
		if t.unique = append(t.unique, in...); slices.Contains(in, t.Email) {
			t.besideEmail = append(t.besideEmail, in...)
		}
		if slices.Equal(names, []string{t.ID.Name}) {
			t.IDKeys = append(t.IDKeys, key)
		}
		t.SharedIDs = t.SharedIDs || t.Tenant.Exists() && slices.Contains(names, t.ID.Name) && slices.Contains(names, t.Tenant.Name)
	}
	t.SharedIDs = t.SharedIDs && len(t.IDKeys) == 0
	t.Selected = t.recordColumns()
	return t
}

// Key returns the columns that together name one row.
func (t *Users) Key() catalog.Columns {
	if t.SharedIDs {
		return catalog.Columns{t.ID, t.Tenant}
	}
	return catalog.Columns{t.ID}
}

// requireColumns reports a column that logins cannot do without, or would misread.
func (t *Users) requireColumns() {
	if !t.ID.Exists() && t.Cfg.Columns.ID == "" {
		t.noColumn(t.Table, "Columns.ID", "id", "Name its primary key in Columns.ID.")
	}
	if !t.Email.Exists() && t.Cfg.Columns.Email == "" && t.Cfg.EmailTable == "" {
		t.noColumn(t.Table, "Columns.Email", "email", "Name the one that holds the email in Columns.Email, or a table of addresses "+
			"in EmailTable, or existing users would each get a second row. If there is none, set Columns.Email to sqldir.Absent.")
	}
	if t.Role.Boolean() || flagName.MatchString(t.Role.Name) {
		fix := fmt.Sprintf(`Leave Columns.Role unset, and map the flag to its role: RoleFlags: map[string]string{%q: "admin"}.`,
			t.Role.Name)
		t.Problems.About("Columns.Role").Error(fix, "the column %s is a flag, and holds no role names", t.Role.Name)
	}
	if t.Cfg.RoleTable != "" && !t.Role.Exists() && t.Cfg.Columns.Role == "" {
		t.noColumn(t.Table, "Columns.Role", "role_id", "Name the one that holds the key into RoleTable in Columns.Role.")
	}
}

func (t *Users) noColumn(in catalog.Table, setting, name, fix string) {
	t.Problems.About(setting).Error(fix, "%s has no column %s; its columns are %s", in.TableName, name, in.Columns.Names())
}

// SourceProblems reports an auth server with nowhere to keep its links. Falling
// back to the link table would hide that the app cannot see them.
func (t *Users) SourceProblems(source string) []principal.Finding {
	var problems finding.List
	named := t.Cfg.LinkColumns[source] != "" || t.Cfg.AppLinks.Providers[source] != ""
	if source == principal.SourceAuthServer && !named && !t.LinkColumns[source].Exists() {
		fix := fmt.Sprintf("Run: ALTER TABLE %s ADD COLUMN %s VARCHAR(255); or name another column, or %q for the link table.",
			t.Quoted, authServerColumn, Absent)
		problems.About(linkSetting(source)).Error(fix, "%s has no column %s for the auth server's links", t.TableName, authServerColumn)
	}
	return problems.Findings
}

// Uses reports a column that logins read, or that a setting has them write.
func (t *Users) Uses(col catalog.Column) bool {
	written := slices.Concat(catalog.Columns{t.Role, t.Username}, t.CreatedAt, t.UpdatedAt)
	if t.AppLinks.OnRow {
		written = append(written, t.AppLinks.Provider, t.AppLinks.Subject)
	}
	for _, link := range t.LinkColumns {
		written = append(written, link)
	}
	return slices.Contains(t.recordColumns(), col) || slices.Contains(written, col)
}

// protects reports whether the column decides who can sign in as the user. No hook may set it.
func (t *Users) protects(col catalog.Column) bool {
	protected := slices.Concat(catalog.Columns{t.ID, t.Email, t.Phone, t.Password, t.passwordScheme, t.Tenant}, t.EmailVerified,
		t.PhoneVerified, slices.Collect(maps.Values(t.LinkColumns)))
	if t.AppLinks.OnRow {
		protected = append(protected, t.AppLinks.Provider, t.AppLinks.Subject)
	}
	if t.Password.Exists() && !t.Cfg.Ignores(col.Name) { // an app that is changing its hashes has two columns
		protected = append(protected, t.Columns.Conventional(passwordNames)...)
	}
	return slices.Contains(protected, col)
}

// Scope is the table as one login sees it.
type Scope struct {
	*Users
	// TenantKey is the value of the tenant column. AnyTenant lifts it.
	TenantKey string
	AnyTenant bool
	// OwnTenant is the one that Config.TenantFor decides.
	OwnTenant principal.Tenant

	Source string
	// Link is the source's column, and Provider its name in the app's links. With
	// neither, it has only the link table.
	Link     catalog.Column
	Provider string
}

// ScopeOf returns the table as seen from a source, with no tenant yet.
func (t *Users) ScopeOf(source string) Scope { return Scope{Users: t}.At(source) }

// At returns the scope for another source.
func (s Scope) At(source string) Scope {
	s.Source, s.Link, s.Provider = source, s.LinkColumns[source], s.Cfg.AppLinks.Providers[source]
	return s
}

// User matches the tenant's rows that have the IDs.
func (s Scope) User(ids ...string) catalog.Condition {
	if s.Tenant.Exists() {
		return s.ID.In(ids...).And(s.Tenant.In(s.TenantKey))
	}
	return s.ID.In(ids...)
}

// WithEmail matches the users whom the app would find by the folded email.
func (t *Users) WithEmail(folded string) catalog.Condition {
	where := t.HasEmail(t.Email, folded)
	if e := t.Emails; e.Sole {
		where = t.ownersOf(e.sideTable, e.HasEmail(e.Email, folded))
	}
	if col := t.Columns.Named(t.App.unadoptable); col.Exists() {
		where = where.And(catalog.Clause("NOT " + col.Quoted))
	}
	return where
}

// WithPhone matches a folded number in E.164, and in canonical form with its
// space at each place where the country code could end.
func (t *Users) WithPhone(folded string) catalog.Condition {
	spellings := []string{folded}
	if bare, international := strings.CutPrefix(folded, "+"); t.App.BarePhones && international {
		spellings = append(spellings, bare)
	}
	for end := 2; strings.HasPrefix(folded, "+") && end <= 5 && end < len(folded); end++ {
		spellings = append(spellings, folded[:end]+" "+folded[end:])
	}
	return t.Phone.In(spellings...)
}

// ownersOf matches the users who have such a row in the side table.
func (t *Users) ownersOf(side sideTable, where catalog.Condition) catalog.Condition {
	if where.SQL != "" {
		where.SQL = t.ID.Quoted + " IN (SELECT " + side.User.Quoted + " FROM " + side.Quoted + " WHERE " + where.SQL + ")"
	}
	return where
}

// InAppLinks matches the users whom the app's table links to the subject.
func (s Scope) InAppLinks(subject string) catalog.Condition {
	a := s.AppLinks
	return s.ownersOf(a.sideTable, a.Provider.In(s.Provider).And(a.Subject.In(subject)))
}

// sideTable is a table of the app's that says something about its users.
type sideTable struct {
	catalog.Table
	// User holds the user's ID.
	User catalog.Column
}

// ofUser is a query for the rows, as s, of the user u.
func (s sideTable) ofUser(t *Users) string {
	return "SELECT 1 FROM " + s.Quoted + " s WHERE s." + s.User.Quoted + " = u." + t.ID.Quoted
}

// NewRow returns what any app expects of a new row: its user, its times, a key
// unless the database makes one, and an empty object where JSON is required.
func (s sideTable) NewRow(t *Users, userID string) (catalog.Values, error) {
	v := catalog.Values{}
	for _, col := range s.Columns {
		switch {
		case col.HasDefault:
		case col.Kind == catalog.KindTime && (col.NotNull || col == s.Columns.First("created_at") || col == s.Columns.First("updated_at")):
			v.Set(col, t.timeValue(col, time.Now()))
		case col.NotNull && (col.Kind == catalog.KindJSON || col == s.Columns.First("extra_data")):
			v.Set(col, "{}")
		case col == s.Columns.Named("id") && col.Kind != catalog.KindInteger:
			key, _ := col.Arg(catalog.NewUUID())
			v.Set(col, key)
		}
	}
	return v, v.SetText(s.User, userID)
}

// findTables finds the tables that the config names beside the users table, and their columns.
func (t *Users) findTables(tables map[string]catalog.Table) {
	// open returns a table, and a func that finds a column that it must have.
	open := func(setting, name, userNames string) (sideTable, func(names string) catalog.Column) {
		side := sideTable{Table: tables[name]}
		if !side.Exists() {
			t.Problems.About(setting).Error("Correct "+setting+", or let the account read the table.",
				"there is no table %s, or it may not be read", name)
		}
		need := func(names string) catalog.Column {
			col := side.Columns.First(names)
			if !col.Exists() && side.Exists() {
				t.noColumn(side.Table, setting, strings.Join(strings.Fields(names), " or "), "Correct "+setting+".")
			}
			return col
		}
		if side.User = t.ID; userNames != "" {
			side.User = need(userNames)
		}
		return side, need
	}
	if cfg := t.Cfg.AppLinks; cfg.Table != "" {
		onRow, user := cfg.Table == t.TableName, cmp.Or(cfg.User, "user_id")
		if onRow {
			user = ""
		}
		side, need := open("AppLinks", cfg.Table, user)
		t.AppLinks = appLinks{side, need(cmp.Or(cfg.Provider, ProviderNames)), need(cmp.Or(cfg.Subject, subjectNames)), onRow}
	}
	if t.Cfg.EmailTable != "" {
		t.findEmails(open("EmailTable", t.Cfg.EmailTable, "user_id uid"))
	}
	if t.Cfg.RoleTable != "" {
		side, need := open("RoleTable", t.Cfg.RoleTable, "")
		t.RoleTable = roleTable{side.Table, need("id role_id"), need("name role_name slug"), side.Columns.Named(t.Tenant.Name)}
	}
	for i, name := range t.Cfg.TwoFactorTables {
		side, _ := open("TwoFactorTables", name, "user_id uid")
		query := side.ofUser(t)
		if status := side.Columns.Named("status"); status.Exists() && status.Textual() {
			query += " AND s." + status.Quoted + " = 'verified'"
		}
		t.FactorTables = append(t.FactorTables, side)
		t.factors = append(t.factors, catalog.Computed(fmt.Sprint("factor", i), "EXISTS ("+query+")"))
	}
	for i, name := range t.Cfg.InactiveTables {
		side, _ := open("InactiveTables", name, "user_id uid")
		t.listedInactive = append(t.listedInactive, catalog.Computed(fmt.Sprint("inactive", i), "EXISTS ("+side.ofUser(t)+")"))
	}
}

// These are the usual names of the columns in an app's table of links.
const (
	ProviderNames = "login_source_id login_provider provider auth_module"
	subjectNames  = "uid provider_account_id provider_key provider_id provider_user_id external_id external_identifier auth_id"
)

// appLinks is Config.AppLinks.
type appLinks struct {
	sideTable
	Provider, Subject catalog.Column
	// OnRow is set where the table is the users table, and has room for one link.
	OnRow bool
}

// LinkRow returns the row that links a user to a subject at the provider.
func (a appLinks) LinkRow(s Scope, id, subject, email string) (catalog.Values, error) {
	v, err := a.NewRow(s.Users, id)
	if kind := a.Columns.Named("type"); kind.Required() && kind.Textual() { // Auth.js
		v.Set(kind, "oauth")
	}
	v.Set(a.Columns.First("provider_display_name"), s.Provider) // ASP.NET
	identity, _ := json.Marshal(map[string]string{"sub": subject, "email": email})
	v.Set(a.Columns.First("identity_data"), string(identity)) // Supabase
	return v, cmp.Or(err, v.SetText(a.Provider, s.Provider), v.SetText(a.Subject, subject))
}

// emailTable is Config.EmailTable.
type emailTable struct {
	sideTable
	Email, Lower, Verified, Primary catalog.Column
	// confirms is true for a user whose own address is verified there.
	confirms catalog.Column
	// Sole is set where the users table has no email of its own.
	Sole bool
}

func (t *Users) findEmails(side sideTable, need func(names string) catalog.Column) {
	const verifiedNames, primaryNames = "verified is_verified is_activated verified_at confirmed_at", "primary is_primary is_default"
	e := emailTable{
		sideTable: side, Email: need("email address"), Lower: side.Columns.First("lower_email"),
		Verified: side.Columns.First(verifiedNames), Primary: side.Columns.First(primaryNames),
		Sole: !t.Email.Exists() && t.Cfg.Columns.Email == "",
	}
	if e.Sole {
		t.Email = catalog.Computed("email", fmt.Sprintf("(SELECT max(p.%s) FROM %s p WHERE p.%s = u.%s AND p.%s)",
			e.Email.Quoted, side.Quoted, side.User.Quoted, t.ID.Quoted, need(primaryNames).Quoted))
		t.Email.NotNull = true
	} else {
		need(verifiedNames)
	}
	verified := "s." + e.Verified.Quoted
	if e.Verified.Kind == catalog.KindTime {
		verified += " IS NOT NULL"
	} else if e.Verified.Kind != catalog.KindBool {
		verified += " <> 0"
	}
	// No collation gets a say in whether two addresses are one.
	folded := t.Pick(`lower(%s::text COLLATE "C")`, "CAST(LOWER(%s) AS BINARY)", "lower(%s)")
	if t.Email.Exists() && e.Verified.Exists() {
		same := fmt.Sprintf(folded+" = "+folded, "s."+e.Email.Quoted, t.Email.OfUser())
		e.confirms = catalog.Computed("confirms", fmt.Sprintf("EXISTS (%s AND %s AND %s)", side.ofUser(t), verified, same))
	}
	t.Emails = e
}
