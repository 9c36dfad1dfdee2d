package mapping

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// These are the special values of settings, as package sqldir describes them.
const (
	Absent    = "-"
	JSONArray = "[json]"
)

// Config is the part of sqldir.Config that describes tables. Its fields are documented there.
type Config struct {
	Table, EmailTable, RoleTable, RoleSeparator string
	Columns                                     ColumnNames
	AppLinks                                    AppLinksConfig
	Statuses                                    map[string]StatusValues
	LinkColumns, LinkFormats, RoleFlags         map[string]string
	Ignore, TwoFactorTables, InactiveTables     []string
	// LockDuration stays zero if it is not set, so that Check can tell the default from a choice.
	LockDuration time.Duration
	NewID        func() string
	NoGuessing   bool
}

// ColumnNames is sqldir.Columns.
type ColumnNames struct {
	ID, Email, Phone, Name, FirstName, LastName, Username, Role        string
	Password, PasswordSalt, PasswordSource, TwoFactor, TwoFactorSecret string
	Active, ActiveUntil, Inactive, InactiveUntil, LockedAt, Deleted    string
	EmailVerified, PhoneVerified, CreatedAt, UpdatedAt, Tenant         string
}

// StatusValues is sqldir.Status.
type StatusValues struct{ Active, Unverified []string }

// AppLinksConfig is sqldir.AppLinks.
type AppLinksConfig struct {
	Table                   string
	Providers               map[string]string
	User, Provider, Subject string
}

// Ignores reports whether a column or a table is listed in Ignore.
func (c Config) Ignores(name string) bool { return ContainsFold(c.Ignore, name) }

// SideTables returns the tables that the config names, apart from the users table and the table of roles.
func (c Config) SideTables() []string {
	return slices.Concat([]string{c.AppLinks.Table, c.EmailTable}, c.TwoFactorTables, c.InactiveTables)
}

// Tables returns every table that the config names.
func (c Config) Tables() []string {
	return slices.DeleteFunc(append(c.SideTables(), c.Table, c.RoleTable), func(name string) bool { return name == "" })
}

// Validate adds the config's mistakes to problems.
func (c Config) Validate(problems *setting.Problems) {
	if _, bare := sqldb.SplitTable(c.Table); !sqldb.ValidTable(c.Table) {
		problems.Addf("Table", "%s", sqldb.TableRule)
	} else if len(bare) > maxTableName {
		problems.Addf("Table", "must be at most %d characters, to leave room for its link table's name", maxTableName)
	}
	c.validateColumns(problems)
	c.validateTables(problems)
}

// maxTableName leaves room for the names derived from the table's.
const maxTableName = 44

func (c Config) validateColumns(problems *setting.Problems) {
	taken := map[string]string{}
	claim := func(name, column string) {
		switch other := taken[strings.ToLower(column)]; {
		case column == Absent:
		case !sqldb.ValidName(column):
			problems.Addf(name, "%s", sqldb.NameRule)
		case other != "":
			problems.Addf(name, "names the same column as %s", other)
		}
		taken[strings.ToLower(column)] = name
	}
	share := func(column, with string) {
		if taken[strings.ToLower(column)] == with {
			delete(taken, strings.ToLower(column))
		}
	}
	for _, f := range c.Columns.fields(&Users{}) {
		for _, name := range f.names() {
			if name == Absent && f.named != Absent {
				problems.Addf("Columns."+f.setting, "%s", sqldb.NameRule)
			}
			if f.setting == "Email" || f.setting == "Phone" {
				share(name, "Columns.ID") // an address can be the key as well
			}
			claim("Columns."+f.setting, name)
		}
	}
	for _, source := range sortedKeys(c.LinkColumns) {
		share(c.LinkColumns[source], "Columns.ID") // and so can a subject
		for _, other := range sortedKeys(c.LinkColumns) {
			if c.canShareColumn(source, other) {
				share(c.LinkColumns[source], linkSetting(other))
			}
		}
		claim(linkSetting(source), c.LinkColumns[source])
	}
	c.validateLinkFormats(problems)
	for _, name := range sortedKeys(c.RoleFlags) {
		claim(keyed("RoleFlags", name), name)
		if role := c.RoleFlags[name]; name == Absent || role == "" || role != strings.TrimSpace(role) {
			problems.Addf(keyed("RoleFlags", name), "must map a column to a role, with no space around it")
		}
	}
	for _, name := range sortedKeys(c.Statuses) {
		claim(keyed("Statuses", name), name)
		if name == Absent || len(c.Statuses[name].Active) == 0 {
			problems.Addf(keyed("Statuses", name), "must map a column to at least one Active value")
		}
	}
	if c.Columns.ID == Absent {
		problems.Addf("Columns.ID", "cannot be absent")
	}
}

func (c Config) validateTables(problems *setting.Problems) {
	check := func(setting string, names ...string) {
		if slices.ContainsFunc(names, func(name string) bool { return !sqldb.ValidTable(name) }) {
			problems.Addf(setting, "%s", sqldb.TableRule)
		}
	}
	check("AppLinks.Table", cmp.Or(c.AppLinks.Table, "none"))
	check("EmailTable", cmp.Or(c.EmailTable, "none"))
	check("RoleTable", cmp.Or(c.RoleTable, "none"))
	check("TwoFactorTables", c.TwoFactorTables...)
	check("InactiveTables", c.InactiveTables...)
	if c.RoleTable != "" && (c.RoleSeparator != "" || c.Columns.Role == Absent) {
		problems.Addf("RoleTable", "needs a role column that holds one key, and no RoleSeparator")
	}
	if c.AppLinks.Table == "" && len(c.AppLinks.Providers) > 0 {
		problems.Addf("AppLinks.Table", "is required when AppLinks.Providers is set")
	}
	sources := map[string]string{}
	for _, source := range sortedKeys(c.AppLinks.Providers) {
		name, provider := keyed("AppLinks.Providers", source), c.AppLinks.Providers[source]
		switch other, taken := sources[strings.ToLower(provider)]; {
		case source == "" || provider == "":
			problems.Addf(name, "must map a source to the app's name for it")
		case taken:
			problems.Addf(name, "has the same name as %q, whose subjects would pass for its own", other)
		case c.LinkColumns[source] != "":
			problems.Addf(name, "is also in LinkColumns")
		}
		sources[strings.ToLower(provider)] = source
	}
}

// ContainsFold reports whether the text is one of the texts, in any case.
func ContainsFold(texts []string, text string) bool {
	return slices.ContainsFunc(texts, func(other string) bool { return strings.EqualFold(other, text) })
}

func sortedKeys[V any](m map[string]V) []string { return slices.Sorted(maps.Keys(m)) }

func keyed(name, key string) string { return name + `["` + key + `"]` }

func linkSetting(source string) string {
	if source == principal.SourceAuthServer {
		return "LinkColumns[principal.SourceAuthServer] (AUTH_BRIDGE_ID_COLUMN)"
	}
	return keyed("LinkColumns", source)
}

// field is one of the ColumnNames, and where its columns go in a table.
type field struct {
	setting string
	named   string
	// One of these is set: a value lives in one column, a flag in all that it finds.
	value *catalog.Column
	flag  *catalog.Columns
	// conventional are the names tried when none is given. Those after a | are
	// tried only if the table has none before it.
	conventional string
}

// names returns the columns that the config names. A flag can have several.
func (f field) names() (names []string) {
	if f.named == "" {
		return nil
	}
	if f.flag == nil {
		return []string{f.named}
	}
	for name := range strings.SplitSeq(f.named, ",") {
		names = append(names, strings.TrimSpace(name))
	}
	return names
}

// passwordNames are the conventional names of a column that holds the hash.
const passwordNames = "password password_hash hashed_password password_digest encrypted_password user_pass passwd"

// flagNames spells each word as a flag and as a time.
func flagNames(words string) (names string) {
	for word := range strings.FieldsSeq(words) {
		names += word + "_at " + word + " is_" + word + " "
	}
	return names
}

func (c ColumnNames) fields(t *Users) []field {
	return []field{
		{"ID", c.ID, &t.ID, nil, "id"},
		{"Email", c.Email, &t.Email, nil, "email user_email email_address"},
		{"Phone", c.Phone, &t.Phone, nil, "phone phone_number"},
		{"Name", c.Name, &t.name, nil, "name full_name display_name"},
		{"FirstName", c.FirstName, &t.firstName, nil, "first_name given_name"},
		{"LastName", c.LastName, &t.lastName, nil, "last_name family_name"},
		{"Username", c.Username, &t.Username, nil, ""},
		{"Role", c.Role, &t.Role, nil, "role"},
		{"Password", c.Password, &t.Password, nil, passwordNames},
		{"PasswordSalt", c.PasswordSalt, &t.passwordSalt, nil, "salt password_salt"},
		{"PasswordSource", c.PasswordSource, &t.PasswordSource, nil, ""},
		{"TwoFactor", c.TwoFactor, nil, &t.TwoFactor,
			"two_factor_enabled otp_required_for_login mfa_enabled mfa_active totp_enabled otp_enabled twofa_scheme"},
		{"TwoFactorSecret", c.TwoFactorSecret, &t.TwoFactorSecret, nil,
			"two_factor_secret otp_secret totp_secret mfa_secret tfa_secret twofa_totp_key"},
		{"Active", c.Active, nil, &t.active, "is_active active is_enabled enabled"},
		{"ActiveUntil", c.ActiveUntil, nil, &t.activeUntil, ""},
		{"Inactive", c.Inactive, nil, &t.inactive,
			flagNames("disabled banned suspended blocked deactivated inactive") + "locked is_locked prohibit_login"},
		{"InactiveUntil", c.InactiveUntil, nil, &t.InactiveUntil,
			"lockout_end banned_until locked_until suspended_until blocked_until disabled_until"},
		{"LockedAt", c.LockedAt, &t.LockedAt, nil, "locked_at"},
		{"Deleted", c.Deleted, nil, &t.deleted,
			flagNames("deleted") + "discarded_at delete_time deleted_on deleted_time date_deleted trashed_at delete_at"},
		{"EmailVerified", c.EmailVerified, nil, &t.EmailVerified,
			flagNames("email_verified email_confirmed") + "|" + flagNames("verified confirmed")},
		{"PhoneVerified", c.PhoneVerified, nil, &t.PhoneVerified,
			flagNames("phone_verified phone_confirmed") + "phone_number_verified phone_number_confirmed"},
		{"CreatedAt", c.CreatedAt, nil, &t.CreatedAt,
			"created_at create_at create_time created_on created_unix time_created inserted_at date_joined user_registered|created"},
		{"UpdatedAt", c.UpdatedAt, nil, &t.UpdatedAt,
			"updated_at update_at update_time updated_on updated_unix time_modified|updated"},
		{"Tenant", c.Tenant, &t.Tenant, nil, ""},
	}
}

// These sources keep their links in a column, if the table has it.
const (
	authServerColumn = "ven_user_id"
	ParichayColumn   = "parichay_id"
	parichaySource   = "parichay"
)

// findColumns gives each setting its columns, and reports those named in vain.
// A conventional name gives way to the meaning that the config gives it.
func (t *Users) findColumns() {
	// Under these names, anything but a time could as well be a flag or a count.
	vague := t.Columns.Conventional("created updated")
	free := t.Columns.Where(func(col catalog.Column) bool {
		return !t.Cfg.NoGuessing && !t.Cfg.Ignores(col.Name) && (col.Kind == catalog.KindTime || !slices.Contains(vague, col))
	})
	named := func(setting, name string) catalog.Column {
		col := t.Columns.Named(name)
		if !col.Exists() {
			t.noColumn(t.Table, setting, name, "Name one of those in "+setting+", or add the column.")
		}
		free = slices.DeleteFunc(free, func(other catalog.Column) bool { return other == col })
		return col
	}
	for _, name := range sortedKeys(t.Cfg.Statuses) {
		t.Statuses = append(t.Statuses, Status{Column: named(keyed("Statuses", name), name), StatusValues: t.Cfg.Statuses[name]})
	}
	for _, source := range sortedKeys(t.Cfg.LinkColumns) {
		if name := t.Cfg.LinkColumns[source]; name != Absent {
			t.LinkColumns[source] = named(linkSetting(source), name)
		}
	}
	fields := t.withDefaults().fields(t)
	for _, f := range fields {
		if f.named != "" && f.named != Absent {
			var found catalog.Columns
			for _, name := range f.names() {
				found = append(found, named("Columns."+f.setting, name))
			}
			f.assign(found)
		}
	}
	free = append(free, catalog.Columns{t.ID}.Conventional("email phone phone_number")...) // an address can be the key as well
	if t.Cfg.Columns.ID == "" {
		t.ID = t.Columns.First("id") // and so can a subject
	}
	for _, f := range fields {
		for names := range strings.SplitSeq(f.conventional, "|") {
			if found := free.Conventional(names); f.named == "" && len(found) > 0 {
				f.assign(found)
				break
			}
		}
	}
	// A bare "verified" says something of an email only where there is one.
	t.bareVerified = t.EmailVerified.First(flagNames("verified confirmed")).Exists()
	if t.bareVerified && t.Cfg.Columns.EmailVerified == "" && t.Cfg.Columns.Email == Absent {
		t.EmailVerified = nil
	}
	for _, name := range sortedKeys(t.Cfg.RoleFlags) {
		t.RoleFlags, t.FlagRoles = append(t.RoleFlags, named(keyed("RoleFlags", name), name)), append(t.FlagRoles, t.Cfg.RoleFlags[name])
	}
	if slices.Contains(t.RoleFlags, t.Role) {
		t.Role = catalog.Column{}
	}
	for source, name := range map[string]string{principal.SourceAuthServer: authServerColumn, parichaySource: ParichayColumn} {
		if col := free.Named(name); col.Exists() && t.Cfg.LinkColumns[source] == "" && t.Cfg.AppLinks.Providers[source] == "" {
			t.LinkColumns[source] = col
		}
	}
	if t.Cfg.Columns.Inactive != Absent {
		t.guessStatuses(free)
	}
}

func (f field) assign(found catalog.Columns) {
	if f.flag != nil {
		*f.flag = found
	} else {
		*f.value = found[0]
	}
}

// withDefaults adds to the config's columns those that follow from its other
// settings, and from the app that the table belongs to.
func (t *Users) withDefaults() ColumnNames {
	c := t.Cfg.Columns
	if t.Cfg.NoGuessing {
		return c
	}
	taken := append(sortedKeys(t.Cfg.RoleFlags), t.Cfg.Ignore...)
	for _, f := range c.fields(t) {
		taken = append(taken, f.names()...)
	}
	or := func(setting *string, name string) {
		if *setting == "" && (name == Absent || t.Columns.Named(name).Exists() && !ContainsFold(taken, name)) {
			*setting = name
		}
	}
	if c.Inactive == Absent {
		or(&c.InactiveUntil, Absent)
		or(&c.LockedAt, Absent)
	}
	if c.TwoFactor == Absent {
		or(&c.TwoFactorSecret, Absent)
	}
	if c.Name == Absent {
		or(&c.FirstName, Absent)
		or(&c.LastName, Absent)
	}
	if t.Cfg.RoleTable != "" {
		or(&c.Role, t.Columns.First("role_id").Name)
	}
	or(&c.Name, t.App.columns.Name)
	or(&c.Username, t.App.columns.Username)
	or(&c.Role, t.App.columns.Role)
	or(&c.PasswordSource, t.App.columns.PasswordSource)
	return c
}
