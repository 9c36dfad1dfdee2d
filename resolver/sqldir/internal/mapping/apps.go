package mapping

import (
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// recipe is what a well-known app expects of the rows in its users table.
type recipe struct {
	Name string
	// signature are columns that, together, only its table has.
	signature string
	// columns and statuses are defaults for the config's.
	columns  ColumnNames
	statuses map[string]StatusValues
	// initial is what a new row holds, by column.
	initial map[string]any
	// Unused columns decide nothing, whatever their names suggest.
	Unused string
	// emptyTokens is set where the app fails on a token that is NULL.
	emptyTokens bool
	// BarePhones are in E.164 without the +.
	BarePhones bool
	// emailIsUsername is set where that is what the app's own sign-up does.
	emailIsUsername bool
	// base64Hashes is set where the app fails on a hash that is anything else.
	base64Hashes bool
	// marksNoPassword is set where the app takes any text but one that starts with "!" for a password.
	marksNoPassword bool
	// schemeColumn names the scheme of each hash, where that is stored apart from it.
	schemeColumn string
	// unadoptable is a flag on the rows that the app does not find by email.
	unadoptable string
	// VerifiedColumn records a verified email, although its name says something else.
	VerifiedColumn string
	// ownsAddresses is set where the app gives a password only to whoever reads the address's mail.
	// signUpPlugins are the endings of tables, after the users table's own prefix, that show otherwise.
	ownsAddresses bool
	signUpPlugins string
	// factorTables are those of its tables that have a row for each second factor.
	factorTables string
	// RoleFix says how a new user gets a role, where the app keeps roles in no table of their own.
	RoleFix string
}

var recipes = []recipe{
	{
		Name: "Supabase", signature: "instance_id aud encrypted_password",
		columns: ColumnNames{Role: Absent}, // it names a role in the database
		initial: map[string]any{
			"instance_id": "00000000-0000-0000-0000-000000000000", "aud": "authenticated", "role": "authenticated",
			"raw_app_meta_data": "{}", "raw_user_meta_data": "{}",
		},
		Unused: "confirmed_at email_change_confirm_status is_anonymous", emptyTokens: true, BarePhones: true,
		factorTables: "mfa_factors",
		unadoptable:  "is_sso_user", // it takes the address of a SAML user on trust, and lets it repeat
	},
	{
		Name: "ASP.NET Identity", signature: "security_stamp access_failed_count",
		columns: ColumnNames{Username: "UserName"}, initial: map[string]any{"lockout_enabled": true, "access_failed_count": 0},
		emailIsUsername: true, base64Hashes: true,
	},
	{
		Name: "Django", signature: "is_superuser date_joined",
		columns: ColumnNames{Username: "username"}, initial: map[string]any{"is_superuser": false, "is_staff": false},
		factorTables: "mfa_authenticator", marksNoPassword: true,
	},
	{
		Name: "WordPress", signature: "user_login user_pass",
		columns: ColumnNames{Username: "user_login"}, Unused: "user_status",
		statuses:      map[string]StatusValues{"spam": {Active: []string{"0", ""}}}, // in a multisite
		RoleFix:       "Add their capabilities to the usermeta table in AfterCreate.",
		ownsAddresses: true, signUpPlugins: "woocommerce_sessions wc_customer_lookup um_metadata",
	},
	{
		Name: "Gitea", signature: "lower_name passwd",
		columns:      ColumnNames{Name: "full_name", Username: "name", PasswordSource: "login_source"},
		statuses:     map[string]StatusValues{"type": {Active: []string{"0", ""}}}, // the others are organisations and the like
		initial:      map[string]any{"avatar": "", "avatar_email": "", "login_type": 0},
		schemeColumn: "passwd_hash_algo", VerifiedColumn: "is_active", factorTables: "two_factor webauthn_credential",
		Unused: "must_change_password login_type", // Gitea enforces the first itself, and login_source says all that the second does
	},
	{
		Name: "Ghost", signature: "slug visibility last_seen password",
		statuses:      map[string]StatusValues{"status": {Active: strings.Fields("active warn-1 warn-2 warn-3 warn-4")}},
		ownsAddresses: true, // its staff are invited by email
	},
}

// recipeOf returns the zero app for a table that it does not know.
func recipeOf(all catalog.Columns) recipe {
	for _, a := range recipes {
		if !slices.ContainsFunc(strings.Fields(a.signature), func(sign string) bool { return !all.First(sign).Exists() }) {
			return a
		}
	}
	return recipe{}
}

// setInitial adds what the app expects of a new row.
func (t *Users) setInitial(v catalog.Values) {
	for name, value := range t.App.initial {
		v.Set(t.Columns.First(name), value)
	}
	if t.App.emptyTokens {
		for _, col := range t.Columns.Conventional(PendingNames) {
			if col.Textual() {
				v.Set(col, "")
			}
		}
	}
	t.renewStamp(v)
}

// renewStamp ends the sessions that ASP.NET itself has given the user.
func (t *Users) renewStamp(v catalog.Values) { setStamp(v, t.Columns.First("security_stamp")) }

// setStamp leaves alone a column that cannot hold a UUID, such as a counter.
func setStamp(v catalog.Values, col catalog.Column) {
	if stamp := catalog.NewUUID(); col.Fits(stamp) && (col.Textual() || col.Kind == catalog.KindUUID) {
		v.Set(col, stamp)
	}
}

// SetCopies keeps up the columns that an app derives from others, unless a hook set them.
func (t *Users) SetCopies(v catalog.Values) {
	slug := func(name string) string {
		return t.Columns.First("user_nicename").Fit(strings.ReplaceAll(name, ".", "-"))
	}
	for _, copied := range []struct {
		from catalog.Column
		to   string
		as   func(string) string
	}{
		{t.Email, "normalized_email", strings.ToUpper},
		{t.Username, "normalized_user_name", strings.ToUpper},
		{t.Username, "lower_name", strings.ToLower},
		{t.Username, "user_nicename", slug},
	} {
		to := t.Columns.First(copied.to)
		if text, ok := v[copied.from].(string); ok && t.App.Name != "" && v[to] == nil {
			v.Set(to, copied.as(text))
		}
	}
	if stamp := t.Columns.First("concurrency_stamp"); v[stamp] == nil {
		setStamp(v, stamp)
	}
}
