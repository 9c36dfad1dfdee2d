package sqldir

import (
	"context"
	"database/sql"
	"maps"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// Absent takes the place of a column's name, to say that none is used even if
// the table has the conventional one.
const Absent = mapping.Absent

// JSONArray is the Config.RoleSeparator of a text column that holds a JSON array.
const JSONArray = mapping.JSONArray

// Config describes the users table.
type Config struct {
	// Table is its name, or schema.name. Default: "users".
	Table string
	// Dialect is "postgres", "mysql" or "sqlite". Default: detected.
	Dialect string
	// Columns names the columns whose names are not the conventional ones.
	Columns Columns
	// Ignore lists columns, and tables beside the users table, that decide nothing
	// although their names suggest it. They are not read, and Migrate and Check ask
	// nothing about them. Default: none.
	Ignore []string
	// NoGuessing uses only the columns and tables that this config names. The config
	// that [Directory.Check] prints has it set. Default: conventional names are found.
	NoGuessing bool

	// Statuses lists, by column, the values that may sign in. Default: a text column
	// named like status, state or account_status is a status once it holds or declares
	// a well-known word. Words such as "active" then sign in, "invited" means
	// unverified, and any other word bars its user.
	Statuses map[string]Status
	// LockDuration is how long Columns.LockedAt bars a user. Default: an hour if that
	// column is named. One that is found by its conventional name is a question.
	LockDuration time.Duration

	// LinkColumns maps a source to the column that holds its subjects, or to
	// [Absent] for the link table. Default: [principal.SourceAuthServer] in
	// ven_user_id (AUTH_BRIDGE_ID_COLUMN), "parichay" in parichay_id if the table
	// has it, and every other in the link table.
	LinkColumns map[string]string
	// LinkFormats says how a source's column in LinkColumns spells a link, as in
	// "{source}#{subject}". Sources with different formats can share a column, and a
	// user's second link then goes in the link table. Default: "{subject}".
	LinkFormats map[string]string
	// AppLinks is a table in which the app keeps links of its own. Default: none.
	AppLinks AppLinks
	// EmailTable has a row for each of a user's addresses, and says which are
	// verified, as django-allauth's account_emailaddress and Gitea's email_address
	// do. Where the users table has no email, the primary one here is the user's.
	// Default: none.
	EmailTable string
	// TwoFactorTables have a row for each of a user's second factors. Where one
	// has a status column, only "verified" rows count. Default: none.
	TwoFactorTables []string
	// InactiveTables have a row for each user who may not sign in, such as a bot.
	// Default: none.
	InactiveTables []string

	// RoleSeparator stores several roles in the role column, joined by it, or as
	// a [JSONArray]. Default: a column of a JSON or array type holds all of a
	// user's roles, and any other holds one.
	RoleSeparator string
	// RoleTable has the roles' id and name, where the role column holds such an
	// id. Logins add no role to it. Default: the column holds names.
	RoleTable string
	// RoleFlags maps a flag column to the role that a user has while it is set,
	// as in {"is_admin": "admin"}. These roles follow the role column's, and only
	// their flags decide them: a source, a policy or the role column can neither
	// give one nor take it away. Logins read the flags; to write one, set it in
	// a hook's Profile.Columns. Default: none.
	RoleFlags map[string]string

	// NewID makes a new user's key, for keys such as ULIDs. Default: the database
	// makes an integer, or a key whose column has a default; otherwise, and for
	// any key but an integer on MySQL, it is a random UUID.
	NewID func() string
	// TenantFor works out a login's tenant from all that is known of the person,
	// such as their email's domain. The session keeps it. For a local password
	// p.Email is as typed, and not verified. Default: p.Tenant.
	TenantFor func(ctx context.Context, p principal.UserPrincipal) (principal.Tenant, error)
	// TenantOf returns the value of Columns.Tenant for a login. The tenant is zero
	// for a way in that has none, such as a local password; ctx is the request's.
	// An empty value matches no one. Default: the tenant's ID.
	TenantOf func(ctx context.Context, tenant principal.Tenant) (string, error)

	// BeforeCreate and AfterCreate run in the transaction that creates a user,
	// once it is certain that no other login will. What they write through tx is
	// kept if, and only if, the user is. They may run again after a rollback, and
	// must use no other connection. BeforeCreate can add to the row's columns,
	// as Profile.Columns does. Default: nothing is done.
	BeforeCreate func(ctx context.Context, tx *sql.Tx, p principal.UserPrincipal, columns map[string]any) error
	AfterCreate  func(ctx context.Context, tx *sql.Tx, p principal.UserPrincipal, user principal.User) error
	// AfterReclaim runs likewise in the transaction that reclaims a user, to shut
	// a way in that sqldir does not know of. Default: nothing is done.
	AfterReclaim func(ctx context.Context, tx *sql.Tx, p principal.UserPrincipal, user principal.User) error

	// Timeout bounds each Find, Create and Update, with its hooks and its wait
	// for locks. Default: 20 seconds.
	Timeout time.Duration

	// hasOnUnverified is set by ConfigFromEnv if the policy's variable is set.
	hasOnUnverified bool
}

// Columns names the table's columns. One that is named must exist. One left
// empty is used if the table has it under a name given below, with case and
// underscores ignored, so that deletedAt counts as deleted_at. See also [Absent].
//
// A flag or a time can be in several columns, as in Inactive: "banned, archived_at".
// That holds for TwoFactor, and for the fields from Active to UpdatedAt but LockedAt.
type Columns struct {
	// ID is the key, which the table must have. Default: id.
	ID string
	// Email is required unless it is [Absent]: without it, existing users would
	// not be recognised, and each would get a second row. Default: email,
	// user_email or email_address; else the primary address in Config.EmailTable.
	Email string
	// Phone defaults to phone or phone_number.
	Phone string
	// Name defaults to name, full_name or display_name.
	Name string
	// FirstName and LastName hold the name where Name is missing or generated.
	// Defaults: first_name or given_name, and last_name or family_name, unless
	// Name is [Absent].
	FirstName string
	LastName  string
	// Username gets a free name for each new user, made from their email, unless a
	// hook sets one. Default: that of Django, ASP.NET Identity, WordPress or Gitea.
	Username string
	// Role holds role names, or a key into Config.RoleTable. A flag such as
	// is_admin is refused here, and belongs in Config.RoleFlags. Default: role,
	// except in Supabase; with RoleTable, role_id.
	Role string
	// Password holds the hash. Default: password, password_hash, hashed_password,
	// password_digest, encrypted_password, user_pass or passwd.
	Password string
	// PasswordSalt holds a salt that is kept apart from the hash. Default: salt or
	// password_salt.
	PasswordSalt string
	// PasswordSource names who checks the user's password. Unless it is empty, 0,
	// or a word such as "local" or "default", their hash matches nothing. Default:
	// Gitea's login_source.
	PasswordSource string
	// TwoFactor is set for a user who has a second factor: a flag, a time or the
	// secret. Default: two_factor_enabled, otp_required_for_login, mfa_enabled,
	// mfa_active, totp_enabled, otp_enabled and twofa_scheme; else TwoFactorSecret.
	TwoFactor string
	// TwoFactorSecret defaults to two_factor_secret, otp_secret, totp_secret,
	// mfa_secret, tfa_secret or twofa_totp_key.
	TwoFactorSecret string
	// Active is true, or a word such as "active", for a user who may sign in; NULL
	// is not. Default: is_active, active, is_enabled and enabled.
	Active string
	// ActiveUntil bars a user once it has passed. Default: none.
	ActiveUntil string
	// Inactive is a time or a flag that is set for a user who may not sign in.
	// Default: disabled, banned, suspended, blocked, deactivated and inactive,
	// each also as in is_disabled and disabled_at; locked, is_locked and
	// prohibit_login. [Absent] also turns off the defaults of InactiveUntil,
	// LockedAt and Config.Statuses.
	Inactive string
	// InactiveUntil bars a user while it is in the future. Default: lockout_end,
	// banned_until, locked_until, suspended_until, blocked_until and disabled_until.
	InactiveUntil string
	// LockedAt is when a lock of Config.LockDuration began. Default: locked_at.
	LockedAt string
	// Deleted is a time or a flag that is set for a soft-deleted user. Default:
	// deleted_at, is_deleted, deleted, discarded_at, delete_time, deleted_on,
	// deleted_time, date_deleted and trashed_at; and delete_at, once it has passed.
	Deleted string
	// EmailVerified is a time or a flag that is set once the email is verified.
	// Default: email_verified and email_confirmed, each also as in
	// is_email_verified and email_verified_at; else verified and confirmed, likewise.
	// [Absent] says that you trust the table's addresses.
	EmailVerified string
	// PhoneVerified is the same for the phone. Default: phone_verified and
	// phone_confirmed, likewise, and phone_number_verified and phone_number_confirmed.
	PhoneVerified string
	// CreatedAt defaults to created_at, create_at, create_time, created_on,
	// created_unix, time_created, inserted_at, date_joined and user_registered; else
	// to created, if its type is a time.
	CreatedAt string
	// UpdatedAt defaults to updated_at, update_at, update_time, updated_on,
	// updated_unix and time_modified; else to updated, likewise.
	UpdatedAt string
	// Tenant confines every lookup, and each new user, to the login's tenant.
	// Default: none, whatever columns the table has.
	Tenant string
}

// Status lists the values of a column that may sign in. Any other bars the
// user. Case is ignored, and "" stands for NULL.
type Status struct {
	// Active are those of an ordinary user. A new user gets the first, unless the
	// column has a default.
	Active []string
	// Unverified are those of a user whose email is not confirmed. A login that
	// proves the address changes them to the first of Active.
	Unverified []string
}

// AppLinks is a table of the app's with a row for each user and provider, such
// as django-allauth's socialaccount_socialaccount. It may be the users table
// itself, if that has a provider and a uid.
type AppLinks struct {
	// Table is its name, or schema.name.
	Table string
	// Providers maps a source to the app's name for it. The app must store the
	// same subject as the source sends. Other sources use the link table.
	Providers map[string]string
	// User, Provider and Subject name its columns. Defaults: user_id; provider,
	// login_provider, login_source_id or auth_module; and uid, provider_account_id,
	// provider_key, provider_id, provider_user_id, external_id, external_identifier
	// or auth_id.
	User, Provider, Subject string
}

// ConfigFromEnv reads AUTH_BRIDGE_ID_COLUMN. Pass [os.Getenv]. It also notes whether
// AUTH_BRIDGE_ON_UNVERIFIED is set, so that [Directory.Migrate] does not ask what
// [resolver.PolicyFromEnv] will answer.
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("sqldir", getenv)
	cfg := Config{hasOnUnverified: r.String("AUTH_BRIDGE_ON_UNVERIFIED") != ""}
	if column := r.String("AUTH_BRIDGE_ID_COLUMN"); column != "" {
		cfg.LinkColumns = map[string]string{principal.SourceAuthServer: column}
	}
	return cfg, r.Err()
}

// tables returns the settings that describe tables, in a copy that the host cannot change.
func (c Config) tables() mapping.Config {
	c.AppLinks.Providers = maps.Clone(c.AppLinks.Providers)
	statuses := map[string]mapping.StatusValues{}
	for name, s := range c.Statuses {
		statuses[name] = mapping.StatusValues{Active: slices.Clone(s.Active), Unverified: slices.Clone(s.Unverified)}
	}
	return mapping.Config{
		Table: c.Table, EmailTable: c.EmailTable, RoleTable: c.RoleTable, RoleSeparator: c.RoleSeparator,
		Columns: mapping.ColumnNames(c.Columns), AppLinks: mapping.AppLinksConfig(c.AppLinks), Statuses: statuses,
		LinkColumns: maps.Clone(c.LinkColumns), RoleFlags: maps.Clone(c.RoleFlags), Ignore: slices.Clone(c.Ignore),
		TwoFactorTables: slices.Clone(c.TwoFactorTables), InactiveTables: slices.Clone(c.InactiveTables),
		LockDuration: c.LockDuration, NewID: c.NewID, LinkFormats: maps.Clone(c.LinkFormats), NoGuessing: c.NoGuessing,
	}
}
