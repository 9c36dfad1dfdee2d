package apps_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// The snippets in docs/recipes.md are cut from this file, so the manual shows
// what is tested.

const google = "https://accounts.google.com"

type recipe struct {
	users     sqldir.Config
	policy    resolver.Policy
	passwords password.Config
}

func aspnetRecipe() recipe {
	users := sqldir.Config{
		Table:    "AspNetUsers",
		AppLinks: sqldir.AppLinks{Table: "AspNetUserLogins", Providers: map[string]string{google: "Google"}},
	}
	return recipe{users: users}
}

func authjsRecipe() recipe {
	users := sqldir.Config{
		Table:    "User",
		AppLinks: sqldir.AppLinks{Table: "Account", Providers: map[string]string{google: "google"}},
	}
	policy := resolver.Policy{OnUnverified: resolver.UnverifiedRefuse}
	return recipe{users: users, policy: policy}
}

func deviseRecipe() recipe {
	users := sqldir.Config{
		LockDuration: time.Hour, // config.unlock_in
		AppLinks:     sqldir.AppLinks{Table: "users", Providers: map[string]string{google: "google_oauth2"}},
	}
	passwords := password.Config{RequireVerifiedEmail: true}
	return recipe{users: users, passwords: passwords}
}

func directusRecipe() recipe {
	users := sqldir.Config{
		Table:     "directus_users",
		Columns:   sqldir.Columns{PasswordSource: "provider"},
		Statuses:  map[string]sqldir.Status{"status": {Active: []string{"active"}, Unverified: []string{"invited", "unverified"}}},
		RoleTable: "directus_roles",
		AppLinks:  sqldir.AppLinks{Table: "directus_users", Providers: map[string]string{google: "google"}},
	}
	passwords := password.Config{RequireVerifiedEmail: true}
	return recipe{users: users, passwords: passwords}
}

func djangoRecipe() recipe {
	users := sqldir.Config{
		Table:           "auth_user",
		EmailTable:      "account_emailaddress",
		TwoFactorTables: []string{"mfa_authenticator"},
		AppLinks:        sqldir.AppLinks{Table: "socialaccount_socialaccount", Providers: map[string]string{google: "google"}},
		RoleFlags:       map[string]string{"is_superuser": "admin", "is_staff": "staff"},
	}
	return recipe{users: users}
}

func entRecipe() recipe {
	users := sqldir.Config{Columns: sqldir.Columns{EmailVerified: sqldir.Absent}} // only if no one can register another's address
	return recipe{users: users}
}

func ghostRecipe() recipe {
	objectID := func() string { return fmt.Sprintf("%08x%x", time.Now().Unix(), rand.Text()[:8]) }
	users := sqldir.Config{
		Columns:  sqldir.Columns{Username: "slug"},
		Statuses: map[string]sqldir.Status{"status": {Active: strings.Fields("active warn-1 warn-2 warn-3 warn-4")}},
		NewID:    objectID,
		AfterCreate: func(ctx context.Context, tx *sql.Tx, _ principal.UserPrincipal, user principal.User) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO roles_users (id, user_id, role_id) SELECT ?, ?, id FROM roles WHERE name = 'Contributor'",
				objectID(), user.ID)
			return err
		},
	}
	return recipe{users: users}
}

func giteaRecipe() recipe {
	users := sqldir.Config{
		Table:           "user",
		Columns:         sqldir.Columns{EmailVerified: "is_active"},
		EmailTable:      "email_address",
		TwoFactorTables: []string{"two_factor", "webauthn_credential"},
		AppLinks:        sqldir.AppLinks{Table: "external_login_user", Providers: map[string]string{google: "3"}},
		RoleFlags:       map[string]string{"is_admin": "admin"},
		Ignore:          []string{"must_change_password"},
	}
	passwords := password.Config{RequireVerifiedEmail: true}
	return recipe{users: users, passwords: passwords}
}

func grafanaRecipe() recipe {
	users := sqldir.Config{
		Table:     "user",
		Columns:   sqldir.Columns{Username: "login"},
		Statuses:  map[string]sqldir.Status{"is_service_account": {Active: []string{"0", ""}}},
		AppLinks:  sqldir.AppLinks{Table: "user_auth", Providers: map[string]string{google: "oauth_google"}},
		RoleFlags: map[string]string{"is_admin": "admin"},
		BeforeCreate: func(_ context.Context, _ *sql.Tx, _ principal.UserPrincipal, columns map[string]any) error {
			maps.Copy(columns, map[string]any{"org_id": 1, "version": 0, "uid": rand.Text(), "rands": rand.Text()[:10]})
			return nil
		},
		AfterCreate: func(ctx context.Context, tx *sql.Tx, _ principal.UserPrincipal, user principal.User) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO org_user (org_id, user_id, role, created, updated) VALUES (1, ?, 'Viewer', datetime(), datetime())", user.ID)
			return err
		},
	}
	return recipe{users: users}
}

func laravelRecipe() recipe {
	users := sqldir.Config{Columns: sqldir.Columns{TwoFactor: "two_factor_confirmed_at"}}
	return recipe{users: users}
}

func mattermostRecipe() recipe {
	users := sqldir.Config{
		Columns:        sqldir.Columns{Username: "username", Role: "roles", PasswordSource: "authservice"},
		RoleSeparator:  " ",
		Statuses:       map[string]sqldir.Status{"failedattempts": {Active: strings.Fields("0 1 2 3 4 5 6 7 8 9")}},
		InactiveTables: []string{"bots"},
		NewID:          func() string { return strings.ToLower(rand.Text()[:26]) },
		BeforeCreate: func(_ context.Context, _ *sql.Tx, _ principal.UserPrincipal, columns map[string]any) error {
			maps.Copy(columns, map[string]any{
				"nickname": "", "position": "", "locale": "en", "props": "{}", "notifyprops": "{}",
				"allowmarketing": false, "lastpasswordupdate": 0, "lastpictureupdate": 0,
			})
			return nil
		},
	}
	policy := resolver.Policy{DefaultRoles: []string{"system_user"}}
	return recipe{users: users, policy: policy}
}

func parichayRecipe() recipe {
	users := sqldir.Config{RoleTable: "roles"}
	policy := resolver.Policy{OnUnverified: resolver.UnverifiedTrust} // only administrators add users
	return recipe{users: users, policy: policy}
}

func redmineRecipe() recipe {
	users := sqldir.Config{
		Columns:    sqldir.Columns{Username: "login", PasswordSource: "auth_source_id", EmailVerified: sqldir.Absent},
		EmailTable: "email_addresses",
		Statuses:   map[string]sqldir.Status{"status": {Active: []string{"1"}}, "type": {Active: []string{"User"}}},
		RoleFlags:  map[string]string{"admin": "admin"},
		Ignore:     []string{"must_change_passwd"},
	}
	passwords := password.Config{WeakHashes: true}
	return recipe{users: users, passwords: passwords}
}

func saasRecipe() recipe {
	users := sqldir.Config{
		Columns:   sqldir.Columns{Tenant: "tenant_id"},
		Statuses:  map[string]sqldir.Status{"status": {Active: []string{"active"}, Unverified: []string{"invited"}}},
		RoleTable: "roles",
		TenantFor: func(ctx context.Context, p principal.UserPrincipal) (principal.Tenant, error) {
			_, domain, _ := strings.Cut(principal.FoldEmail(p.Email), "@")
			return tenantOfDomain(ctx, domain)
		},
	}
	policy := resolver.Policy{DefaultRoles: []string{"member"}}
	return recipe{users: users, policy: policy}
}

func supabaseRecipe() recipe {
	users := sqldir.Config{
		Table:           "auth.users",
		TwoFactorTables: []string{"auth.mfa_factors"},
		AppLinks:        sqldir.AppLinks{Table: "auth.identities", Providers: map[string]string{google: "google"}},
	}
	return recipe{users: users}
}

func wordpressRecipe() recipe {
	users := sqldir.Config{
		Table: "wp_users",
		AfterCreate: func(ctx context.Context, tx *sql.Tx, _ principal.UserPrincipal, user principal.User) error {
			_, err := tx.ExecContext(ctx, "INSERT INTO wp_usermeta (user_id, meta_key, meta_value) VALUES (?, 'wp_capabilities', ?)",
				user.ID, `a:1:{s:10:"subscriber";b:1;}`)
			return err
		},
	}
	passwords := password.Config{WeakHashes: true} // only if the oldest rows still hold a bare MD5
	return recipe{users: users, passwords: passwords}
}
