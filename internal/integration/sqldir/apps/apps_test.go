package apps_test

import (
	"context"
	"crypto/pbkdf2"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// app is a users table, and what its columns mean. Its file in testdata creates
// it with one user, Pat, who is verified and has the password.
type app struct {
	name, dialect, table string
	recipe               recipe
	// hash is that of the password, as the app stores it.
	hash string
	// linkedAt is the source at which the app's own records have Pat as "known".
	linkedAt string
	// bars are ways to keep Pat out, each with its code and its undoing.
	bars []bar
	// twoFactor gives Pat a second factor.
	twoFactor string
	// squat makes Pat's row one that anyone could have registered, and reclaimed
	// counts it once the owner has signed in.
	squat     []string
	reclaimed string
	// created counts the new user, if the row is as the app needs it.
	created string
	// missing is what Check must mention when it has only the table's name. Where
	// there is none, that name is enough.
	missing []string
	// asks are the questions that Migrate then has, by column, or "verified" for the one about addresses.
	asks []string
	// stuck is set where, until the first of those is dealt with, ordinary logins are refused.
	stuck bool
	more  func(*world)
}

type bar struct {
	set, unset string
	code       principal.Code
}

const (
	typed = "correct horse"
	// Made by PHP, and by WordPress's own class.
	bcryptHash = "$2y$04$S.zahFG3WRne4HSrFxyIN.EgqeO1col.q4tPeXbSNQQFYarCweyxC"
	phpassHash = "$P$BiZMsp8w3NeLSjIV1GsFUcMIa0wSKP1"

	inactive, deleted = principal.ErrUserInactive, principal.ErrDeactivated
	firstTenant       = "aaaaaaaa-0000-4000-8000-000000000001"
)

func derive(salt string, bytes int) []byte {
	key, _ := pbkdf2.Key(sha256.New, typed, []byte(salt), 1000, bytes)
	return key
}

func tenantOfDomain(_ context.Context, domain string) (principal.Tenant, error) {
	if id := map[string]string{"example.test": firstTenant, "other.test": "aaaaaaaa-0000-4000-8000-000000000002"}[domain]; id != "" {
		return principal.Tenant{ID: id}, nil
	}
	return principal.Tenant{}, principal.Refuse("Your company has no account here.")
}

func apps() []app {
	const salt = "0123456789abcdef"
	b64 := base64.StdEncoding.EncodeToString
	return append(products(), []app{
		{
			name: "aspnet", dialect: "postgres", table: "AspNetUsers", recipe: aspnetRecipe(), linkedAt: google,
			hash:      b64(append([]byte("\x01\x00\x00\x00\x01\x00\x00\x03\xe8\x00\x00\x00\x10"+salt), derive(salt, 32)...)),
			bars:      []bar{{`"LockoutEnd" = now() + interval '1 minute'`, `"LockoutEnd" = now() - interval '1 minute'`, inactive}, {`"LockoutEnabled" = true, "LockoutEnd" = 'infinity'`, `"LockoutEnabled" = false`, inactive}},
			twoFactor: `UPDATE "AspNetUsers" SET "TwoFactorEnabled" = true`,
			squat:     []string{`UPDATE "AspNetUsers" SET "EmailConfirmed" = false`},
			reclaimed: `"AspNetUsers" WHERE "EmailConfirmed" AND "SecurityStamp" <> 'old' AND "ConcurrencyStamp" <> 'old' AND get_byte(decode("PasswordHash", 'base64'), 0) > 1`,
			created: `"AspNetUsers" WHERE "UserName" = 'new@example.test' AND "NormalizedUserName" = 'NEW@EXAMPLE.TEST' AND "NormalizedEmail" = 'NEW@EXAMPLE.TEST'
				AND "EmailConfirmed" AND "LockoutEnabled" AND NOT "TwoFactorEnabled" AND "PasswordHash" IS NULL AND "SecurityStamp" <> '' AND "Id"::uuid IS NOT NULL`,
			missing: []string{"AspNetUserLogins is not used", "AppLinks.Table"},
			more: func(w *world) {
				w.count(`"AspNetUserLogins" WHERE "LoginProvider" = 'Google' AND "ProviderKey" = 'new'`)
			},
		},
		{
			name: "authjs", dialect: "postgres", table: "User", recipe: authjsRecipe(), linkedAt: google,
			squat:     []string{`UPDATE "User" SET "emailVerified" = NULL`},
			reclaimed: `"User" WHERE "emailVerified" IS NOT NULL`,
			created:   `"User" WHERE email = 'new@example.test' AND name = 'New User😀' AND "emailVerified" IS NOT NULL`,
			missing:   []string{"Account is not used", "AppLinks.Table"},
			more: func(w *world) {
				w.count(`"Account" WHERE provider = 'google' AND "providerAccountId" = 'new' AND type = 'oauth'`)
				w.admit(sso(google, "second", ""), principal.MatchLinked)
			},
		},
		{
			name: "devise", dialect: "postgres", table: "users", recipe: deviseRecipe(), hash: bcryptHash, linkedAt: google,
			bars:      []bar{{"locked_at = timezone('UTC', now()) - interval '59 minutes'", "locked_at = NULL", inactive}, {"discarded_at = now()", "discarded_at = NULL", deleted}},
			twoFactor: "UPDATE users SET otp_required_for_login = true",
			squat:     []string{"UPDATE users SET confirmed_at = NULL, confirmation_token = 'a', unconfirmed_email = 'b@example.test', reset_password_token = 'c'"},
			reclaimed: "users WHERE confirmed_at IS NOT NULL AND num_nonnulls(confirmation_token, unconfirmed_email, reset_password_token) = 0",
			created:   "users WHERE email = 'new@example.test' AND encrypted_password = '' AND confirmed_at IS NOT NULL",
			missing:   []string{"LockDuration", "provider and uid are not used"},
			asks:      []string{"locked_at"},
			more:      func(w *world) { w.count("users WHERE provider = 'google_oauth2' AND uid = 'new'") },
		},
		{
			name: "django", dialect: "postgres", table: "auth_user", recipe: djangoRecipe(), linkedAt: google,
			hash:      "pbkdf2_sha256$1000$" + salt + "$" + b64(derive(salt, 32)),
			bars:      []bar{{"is_active = false", "is_active = true", inactive}},
			twoFactor: "INSERT INTO mfa_authenticator VALUES (1, 'totp')",
			squat:     []string{`UPDATE account_emailaddress SET verified = false WHERE "primary"`},
			reclaimed: "account_emailaddress GROUP BY user_id HAVING count(*) = 1 AND bool_and(verified)",
			created: `auth_user WHERE username LIKE 'new-______' AND first_name = 'New' AND last_name = 'User😀' AND password = '!'
				AND is_active AND NOT is_staff AND NOT is_superuser`,
			missing: []string{"EmailTable", "AppLinks.Table"},
			asks:    []string{"verified"},
			more: func(w *world) {
				w.count(`account_emailaddress WHERE email = 'new@example.test' AND verified AND "primary"`)
				w.count("socialaccount_socialaccount WHERE provider = 'google' AND uid = 'new'")
				w.refuse(sso(company, "further", "further@example.test"), principal.ErrIdentityConflict)
				w.same("roles", w.admit(pat, principal.MatchLinked).Roles, "[staff]")
			},
		},
		{
			name: "ent", dialect: "postgres", table: "users", recipe: entRecipe(),
			missing: []string{"EmailVerified"}, asks: []string{"verified"}, hash: bcryptHash,
			bars:    []bar{{"delete_time = now()", "delete_time = NULL", deleted}},
			created: "users WHERE email = 'new@example.test' AND password_hash IS NULL AND create_time > now() - interval '1 hour'",
		},
		{
			name: "gitea", dialect: "sqlite", table: "user", recipe: giteaRecipe(), linkedAt: google,
			hash:      hex.EncodeToString(derive("\x0a\x0b\x0c\x0d", 50)),
			bars:      []bar{{"prohibit_login = 1", "prohibit_login = 0", inactive}, {"type = 1", "type = 0", inactive}},
			twoFactor: "INSERT INTO webauthn_credential VALUES (1)",
			squat:     []string{"UPDATE user SET is_active = 0", "UPDATE email_address SET is_activated = 0 WHERE is_primary"},
			reclaimed: "user, email_address WHERE is_active = 1 GROUP BY uid HAVING count(*) = 1 AND is_activated = 1",
			created: `user WHERE name LIKE 'new-______' AND lower_name = name AND full_name = 'New User😀' AND passwd = '' AND type = 0 AND is_active = 1
				AND created_unix BETWEEN unixepoch() - 3600 AND unixepoch()`,
			missing: []string{"EmailTable", "AppLinks.Table", "Columns.EmailVerified"},
			more: func(w *world) {
				w.count("email_address WHERE lower_email = 'new@example.test' AND is_activated = 1 AND is_primary = 1")
				w.count("external_login_user WHERE login_source_id = 3 AND external_id = 'new'")
				w.refuse(sso(company, "further", "further@example.test"), principal.ErrIdentityConflict)
				w.exec("UPDATE user SET login_source = 2")
				w.password(typed, "", principal.ErrInvalidCredentials)
			},
		},
		{
			name: "gorm", dialect: "postgres", table: "users", recipe: entRecipe(),
			missing: []string{"EmailVerified"}, asks: []string{"verified"}, hash: bcryptHash,
			bars:    []bar{{"deleted_at = now()", "deleted_at = NULL", deleted}},
			created: "users WHERE email = 'new@example.test' AND password IS NULL AND created_at = updated_at",
		},
		{
			name: "laravel", dialect: "mysql", table: "users", recipe: laravelRecipe(), hash: bcryptHash,
			twoFactor: "UPDATE users SET two_factor_secret = 'sealed', two_factor_confirmed_at = now()",
			squat:     []string{"UPDATE users SET email_verified_at = NULL, remember_token = 'a'"},
			reclaimed: "users WHERE email_verified_at IS NOT NULL AND remember_token IS NULL",
			created:   "users WHERE email = 'new@example.test' AND password = '' AND email_verified_at IS NOT NULL AND created_at IS NOT NULL",
		},
		{
			name: "parichay", dialect: "mysql", table: "users", recipe: parichayRecipe(), hash: bcryptHash, linkedAt: "parichay",
			bars:      []bar{{"is_active = 0", "is_active = 1", inactive}, {"deleted_at = now()", "deleted_at = NULL", deleted}},
			squat:     []string{"UPDATE users SET email_verified_at = NULL"},
			reclaimed: "users WHERE email_verified_at IS NOT NULL AND parichay_id IS NULL",
			created:   "users WHERE parichay_id = 'new' AND password IS NULL AND is_active = 1",
			missing:   []string{"role_id is not used", "RoleTable"},
			more:      func(w *world) { w.count("users WHERE parichay_id = 'new' AND role_id = 7") },
		},
		{
			name: "saas", dialect: "postgres", table: "users", recipe: saasRecipe(), hash: bcryptHash,
			bars:      []bar{{"status = 'suspended'", "status = 'active'", inactive}},
			squat:     []string{"UPDATE users SET status = 'invited'"},
			reclaimed: "users WHERE status = 'active'",
			created:   "users WHERE email = 'new@example.test' AND status = 'active' AND role_id = 7 AND tenant_id = '" + firstTenant + "'",
			missing:   []string{"Columns{Tenant", "RoleTable", "a new user needs a value for tenant_id, role_id"},
			asks:      []string{"verified", "tenant_id"},
			more: func(w *world) {
				user := w.admit(sso(company, "pat", "pat@other.test"), principal.MatchProvisioned)
				w.same("roles", user.Roles, "[member]")
				_, err := w.linker.LoadUser(w.Context(), user.ID, user.Tenant)
				w.same("in their own tenant", err, nil)
				_, err = w.linker.LoadUser(w.Context(), user.ID, principal.Tenant{ID: firstTenant})
				w.same("in another", principal.CodeOf(err), principal.ErrNoLocalAccount)
				w.refuse(sso(company, "stranger", "pat@unknown.test"), principal.ErrForbidden)
			},
		},
		{
			name: "supabase", dialect: "postgres", table: "auth.users", recipe: supabaseRecipe(), hash: bcryptHash, linkedAt: google,
			bars:      []bar{{"banned_until = now() + interval '1 day'", "banned_until = NULL", inactive}, {"deleted_at = now()", "deleted_at = NULL", deleted}},
			twoFactor: "UPDATE auth.mfa_factors SET status = 'verified'",
			squat:     []string{"UPDATE auth.users SET email_confirmed_at = NULL, phone = '14155550199', phone_confirmed_at = now(), recovery_token = 'a', email_change = 'b@example.test'"},
			reclaimed: "auth.users WHERE email_confirmed_at IS NOT NULL AND recovery_token || email_change || confirmation_token = '' AND phone IS NULL",
			created: `auth.users WHERE instance_id = '00000000-0000-0000-0000-000000000000' AND aud = 'authenticated' AND role = 'authenticated' AND phone = '14155550123'
				AND confirmation_token || recovery_token || email_change_token_new || email_change = '' AND num_nulls(confirmed_at, created_at, updated_at) = 0`,
			missing: []string{"auth.identities is not used"},
			more: func(w *world) {
				w.count("auth.identities WHERE provider = 'google' AND identity_data->>'sub' = 'new' AND created_at IS NOT NULL")
				w.count("auth.users WHERE email = 'Pat@example.test' AND role = 'authenticated'")
				byPhone := sso(company, "phone", "")
				byPhone.Phone, byPhone.PhoneVerified = "+1 4155550123", true
				w.same("by phone", w.admit(byPhone, principal.MatchAdopted).Email, "new@example.test")
				w.exec("INSERT INTO auth.users (id, email, is_sso_user) VALUES (gen_random_uuid(), 'pat@example.test', true)")
				w.password(typed, "123456", "")
			},
		},
		{
			name: "wordpress", dialect: "mysql", table: "wp_users", recipe: wordpressRecipe(), hash: phpassHash,
			bars: []bar{{"spam = 1", "spam = 0", inactive}, {"deleted = 1", "deleted = 0", deleted}}, // as in a multisite
			created: `wp_users WHERE user_login LIKE 'new-______' AND user_nicename = user_login AND display_name = 'New User' AND user_pass = ''
				AND user_registered > '2020-01-01'`,
			missing: []string{"no role in WordPress", "AfterCreate"},
			more:    func(w *world) { w.count("wp_usermeta WHERE user_id = 2 AND meta_value LIKE '%subscriber%'") },
		},
	}...)
}

// bare is the recipe of a host that has set only the table's name.
func (a app) bare() recipe { return recipe{users: sqldir.Config{Table: a.table}} }
