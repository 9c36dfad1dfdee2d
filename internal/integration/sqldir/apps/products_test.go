package apps_test

import (
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// products are apps whose tables the library does not know by sight. Their hashes
// were made by PHP, by each app's steps.
func products() []app {
	return []app{
		{
			name: "directus", dialect: "sqlite", table: "directus_users", recipe: directusRecipe(),
			hash:      "$argon2id$v=19$m=512,t=2,p=1$NUs3aWtYWkkvaEFOWTU3RA$XQa5hWJ3LeqvX2BhhA9K+M4fyw0AXFAOBEMwBfLAhI4",
			bars:      []bar{{"status = 'draft'", "status = 'active'", inactive}, {"status = 'archived'", "status = 'active'", inactive}},
			twoFactor: "UPDATE directus_users SET tfa_secret = 'secret'",
			squat:     []string{"UPDATE directus_users SET status = 'unverified'"},
			reclaimed: "directus_users WHERE status = 'active'",
			created:   "directus_users u, directus_roles r WHERE email = 'new@example.test' AND role = r.id AND r.name = 'admin' AND status = 'active' AND length(u.id) = 36",
			missing:   []string{"RoleTable", "role holds keys", "PasswordSource", "provider and external_identifier"},
			asks:      []string{"verified", "provider"},
			stuck:     true,
			more: func(w *world) {
				w.exec("UPDATE directus_users SET provider = 'google', external_identifier = 'known' WHERE email LIKE 'pat%'")
				w.same("the app's own link", w.admit(sso(google, "known", ""), principal.MatchLinked).Email, "Pat@example.test")
				w.password(typed, "123456", principal.ErrInvalidCredentials)
			},
		},
		{
			name: "ghost", dialect: "mysql", table: "users", recipe: ghostRecipe(), hash: bcryptHash,
			bars:    []bar{{"status = 'locked'", "status = 'warn-2'", inactive}, {"status = 'inactive'", "status = 'active'", inactive}},
			created: "users u, roles_users r WHERE r.user_id = u.id AND u.id REGEXP '^[0-9a-f]{24}$' AND slug LIKE 'new-______' AND status = 'active'",
			missing: []string{"NewID", "Columns.Username", "roles_users is not used"},
		},
		{
			name: "grafana", dialect: "sqlite", table: "user", recipe: grafanaRecipe(), linkedAt: google,
			hash:      "52f87610726d0433bc21af3d9c0cf55e94314c0f5485c03f141a831c0289be1630436bf926fc82d4108c2e3a0db322244720",
			bars:      []bar{{"is_service_account = 1", "is_service_account = NULL", inactive}, {"is_disabled = 1", "is_disabled = 0", inactive}},
			squat:     []string{"UPDATE user SET email_verified = 0"},
			reclaimed: "user WHERE email_verified = 1",
			created:   "user u, org_user o WHERE o.user_id = u.id AND login LIKE 'new-______' AND is_admin = 0 AND u.created > datetime('now', '-1 hour')",
			missing:   []string{"is_service_account is not read", "user_auth is not used", "org_user is not used", "Columns.Username", "a new user needs a value for org_id, version"},
			asks:      []string{"is_service_account"},
			more:      func(w *world) { w.count("user_auth WHERE auth_module = 'oauth_google' AND auth_id = 'new'") },
		},
		{
			name: "mattermost", dialect: "postgres", table: "users", recipe: mattermostRecipe(),
			hash:      "$pbkdf2$f=SHA256,w=1000,l=32$MDEyMzQ1Njc4OWFiY2RlZg$cBg8D2DungRB9k76szThf5ehfyBz991ay6PT8Srwk4M",
			bars:      []bar{{"failedattempts = 10", "failedattempts = 9", inactive}, {"deleteat = 1700000000001", "deleteat = 0", deleted}},
			twoFactor: "UPDATE users SET mfaactive = true",
			squat:     []string{"UPDATE users SET emailverified = false"},
			reclaimed: "users WHERE emailverified AND updateat > 1700000000000",
			created: `users u WHERE email = 'new@example.test' AND id ~ '^[a-z0-9]{26}$' AND deleteat = 0 AND createat > 1700000000000 AND NOT mfaactive
				AND json_strip_nulls(to_json(u))::jsonb = to_jsonb(u) - 'authdata' - 'remoteid'`,
			missing: []string{"NewID", "bots is not used", "failedattempts is not used", "PasswordSource"},
			asks:    []string{"authservice"},
			more: func(w *world) {
				w.exec("UPDATE users SET authservice = 'ldap'")
				w.password(typed, "123456", principal.ErrInvalidCredentials)
				w.exec("INSERT INTO bots SELECT id FROM users WHERE username = 'pat'")
				w.refuse(pat, inactive)
			},
		},
		{
			name: "redmine", dialect: "mysql", table: "users", recipe: redmineRecipe(), hash: "6fd86751d0e0aae8dd31371710c6c46081faab7a",
			bars:      []bar{{"type = 'Group'", "type = 'User'", inactive}, {"status = 2", "status = 1", inactive}, {"status = 3", "status = 1", inactive}},
			twoFactor: "UPDATE users SET twofa_scheme = 'totp'",
			created:   "users u, email_addresses e WHERE e.user_id = u.id AND address = 'new@example.test' AND is_default AND type = 'User' AND login LIKE 'new-______'",
			missing:   []string{"EmailTable", "status is not read", "type is not used", "PasswordSource", "Columns.Username", "must_change_passwd"},
			stuck:     true,
			more: func(w *world) {
				w.refuse(sso(company, "further", "further@example.test"), principal.ErrIdentityConflict)
				w.exec("UPDATE users SET auth_source_id = 1")
				w.password(typed, "123456", principal.ErrInvalidCredentials)

				w.linker = resolver.NewLinker(w.users, resolver.Policy{SyncProfile: true})
				user := w.admit(sso(company, "pat", "moved@example.test"), principal.MatchLinked)
				w.same("after a change of address", []any{user.Email, user.Roles}, "[moved@example.test [admin]]")
				w.count("email_addresses WHERE user_id = 1 AND is_default")
			},
		},
	}
}
