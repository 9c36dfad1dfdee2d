package sqldir_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/sqldir/printed"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

const patEmail = "pat@example.test"

// tableOfPat makes a table with more columns, and one user who has these values there.
func tableOfPat(t *testing.T, db *testserver.Database, table, columns, values string) {
	t.Helper()
	var names []string
	for _, match := range regexp.MustCompile(`(?:^|, )([a-z_0-9]+) `).FindAllStringSubmatch(columns, -1) {
		names = append(names, match[1])
	}
	exec(t, db, "CREATE TABLE "+table+" (id "+serial(db)+", email VARCHAR(99), "+columns+")")
	exec(t, db, "INSERT INTO "+table+" (email, "+strings.Join(names, ", ")+") VALUES ('"+patEmail+"', "+values+")")
}

// answering pastes into the config the first line of the error that starts with the answer.
func answering(t *testing.T, cfg sqldir.Config, questions error, answer string) sqldir.Config {
	t.Helper()
	line := regexp.MustCompile(`(?m)^ +` + answer + `.*?: ([A-Z]\w+: .*)$`).FindStringSubmatch(fmt.Sprint(questions))
	if line == nil {
		t.Fatalf("there is no answer %q in: %v", answer, questions)
	}
	printed.Paste(t, &cfg, "sqldir.Config{"+line[1]+"}")
	return cfg
}

func patsPassword(t *testing.T, dir *sqldir.Directory) error {
	t.Helper()
	passwords, err := password.New(dir, password.Config{})
	check(t, err)
	p, err := passwords.CheckPassword(t.Context(), principal.Credentials{Email: patEmail, Password: "correct horse"})
	if err == nil {
		_, err = stock(dir).Resolve(t.Context(), p)
	}
	return err
}

func TestPasswordsWithNoRecordOfVerificationAreAQuestion(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "password VARCHAR(99)", "'"+bcryptHash+"'")
		exec(t, db, "INSERT INTO users (email) VALUES ('kim@example.test')")
		dir, pat := open(t, db, sqldir.Config{}), sso(issuer, "pat", patEmail)
		asked := dir.Migrate(t.Context())
		mentions(t, asked, "EmailVerified: sqldir.Absent", "UnverifiedReclaim", "UnverifiedRefuse")
		mentions(t, checkErrors(t, dir, resolver.Policy{}, issuer), "EmailVerified: sqldir.Absent", `until you answer: 1 (such as ["1"])`)

		// The link table was made even so, and logins that do not depend on the answer go ahead.
		mentions(t, refused(t, stock(dir), pat, principal.ErrEmailUnverified), "OnUnverified")
		_ = refused(t, stock(dir), ticket("", patEmail), principal.ErrEmailUnverified)
		admitted(t, stock(dir), sso(issuer, "kim", "kim@example.test"), adopted, "2")
		admitted(t, stock(dir), sso(issuer, "new", "new@example.test"), provisioned, "")
		check(t, patsPassword(t, dir))

		under := func(way resolver.Unverified) *resolver.Linker {
			dir, policy := open(t, db, sqldir.Config{}), resolver.Policy{OnUnverified: way}
			l := resolver.NewLinker(wrapped{dir}, policy)
			check(t, dir.Migrate(t.Context()))
			check(t, checkErrors(t, dir, policy, issuer))
			return l
		}
		_ = refused(t, under(resolver.UnverifiedRefuse), pat, principal.ErrEmailUnverified)
		admitted(t, under(resolver.UnverifiedRefuse), sso("other", "kim", "kim@example.test"), adopted, "2")
		admitted(t, under(resolver.UnverifiedTrust), sso("trusted", "pat", patEmail), adopted, "1")
		admitted(t, stock(migrated(t, db, answering(t, sqldir.Config{}, asked, "No"))), sso("absent", "pat", patEmail), adopted, "1")
		check(t, patsPassword(t, dir))

		reclaiming := under(resolver.UnverifiedReclaim)
		mentions(t, reclaiming.Check(t.Context(), principal.Setup{}), "of them, 1 would have their password disabled")
		same(t, "reclaimed", admitted(t, reclaiming, pat, adopted, "1").Outcome.Reclaimed, true)
		same(t, "the old password", principal.CodeOf(patsPassword(t, dir)), principal.ErrInvalidCredentials)
		same(t, "reclaimed again", admitted(t, reclaiming, sso("other", "pat", patEmail), adopted, "1").Outcome.Reclaimed, false)

		cfg, err := sqldir.ConfigFromEnv(func(name string) string { return map[string]string{"AUTH_BRIDGE_ON_UNVERIFIED": "trust"}[name] })
		check(t, err)
		migrated(t, db, cfg)
	})
}

func TestAPhoneThatAnyoneTypedInAdoptsNoRowWithAPassword(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "password VARCHAR(99), email_verified BOOLEAN, phone VARCHAR(20)", "'"+bcryptHash+"', TRUE, '+14155550123'")
		dir, p := migrated(t, db, sqldir.Config{}), sso(issuer, "victim", "")
		p.Phone, p.PhoneVerified = "+14155550123", true
		mentions(t, refused(t, stock(dir), p, principal.ErrIdentityConflict), "Columns.PhoneVerified")
		mentions(t, findings(t, dir, principal.LevelWarning), "Columns.PhoneVerified")
		admitted(t, stock(dir), ticket(p.Phone, ""), adopted, "1")
		admitted(t, stock(open(t, db, sqldir.Config{Columns: sqldir.Columns{PhoneVerified: sqldir.Absent}})), p, adopted, "1")
	})
}

func TestATenantThatIsNotNamedIsAQuestion(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for column, key := range map[string]string{"tenant_id": "", "shop_id": ", UNIQUE (shop_id, email)"} {
			cfg := sqldir.Config{Table: "by_" + column}
			tableOfPat(t, db, cfg.Table, column+" INTEGER"+key, "2")
			dir, p := open(t, db, cfg), ticket("", patEmail)
			p.Tenant.ID = "1"
			asked := dir.Migrate(t.Context())
			mentions(t, refused(t, stock(dir), p, principal.ErrUserInactive), column, "Tenant")
			mentions(t, refused(t, stock(dir), sso(issuer, "new", "new@example.test"), principal.ErrNoLocalAccount), column)
			same(t, "users", scalar(t, db, "SELECT count(*) FROM "+cfg.Table), 1)

			admitted(t, stock(migrated(t, db, answering(t, cfg, asked, "No"))), p, adopted, "1")
			scoped := stock(migrated(t, db, answering(t, cfg, asked, "Yes")))
			_ = refused(t, scoped, p, principal.ErrNoLocalAccount)
			p.Tenant.ID = "2"
			admitted(t, scoped, p, adopted, "1")
		}
	})
}

func TestAColumnThatMayBarIsAQuestion(t *testing.T) {
	const past, future = "'2020-01-01 00:00:00'", "'2037-01-01 00:00:00'"
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, c := range []struct{ column, kind, harmless, barring, answer string }{
			{"archived_at", "TIMESTAMP NULL", "NULL", past, "Yes"},
			{"account_non_locked", "BOOLEAN", "TRUE", "FALSE", "Yes"},
			{"approved_at", "TIMESTAMP NULL", past, "NULL", "Yes"},
			{"removed_on", "BIGINT", "0", "1700000000", "Yes"},
			{"is_bot", "INTEGER", "0", "1", "Yes"},
			{"frozen_until", "TIMESTAMP NULL", past, future, "Yes"},
			{"expires_at", "TIMESTAMP NULL", future, past, "Yes"},
			{"locked_at", "TIMESTAMP NULL", "NULL", past, "No"},
		} {
			cfg, p := sqldir.Config{Table: fmt.Sprint("users", i)}, sso(issuer, "pat", patEmail)
			tableOfPat(t, db, cfg.Table, "banned BOOLEAN, "+c.column+" "+c.kind, "FALSE, "+c.harmless)
			dir := open(t, db, cfg)
			asked := dir.Migrate(t.Context())
			admitted(t, stock(dir), p, adopted, "1")
			barring := stock(migrated(t, db, answering(t, cfg, asked, c.answer)))
			admitted(t, barring, p, linked, "1")

			exec(t, db, "UPDATE "+cfg.Table+" SET "+c.column+" = "+c.barring)
			for _, way := range []principal.UserPrincipal{p, bearer(p), ticket("", patEmail)} {
				mentions(t, refused(t, stock(dir), way, principal.ErrUserInactive), c.column, "Ignore")
			}
			_, err := stock(dir).LoadUser(t.Context(), "1", principal.Tenant{})
			same(t, "a live session with "+c.column, principal.CodeOf(err), principal.ErrUserInactive)
			mentions(t, checkErrors(t, dir, resolver.Policy{}), c.column, "until you answer: 1")
			_, err = barring.Resolve(t.Context(), p)
			same(t, c.column+" bars", principal.CodeOf(err) == principal.ErrUserInactive || principal.CodeOf(err) == principal.ErrDeactivated, true)
			cfg.Ignore = []string{c.column}
			admitted(t, stock(migrated(t, db, cfg)), p, linked, "1")

			// The answer does not take the place of a column that was found by its name.
			exec(t, db, "UPDATE "+cfg.Table+" SET banned = TRUE, "+c.column+" = "+c.harmless)
			_ = refused(t, barring, p, principal.ErrUserInactive)
		}
	})
}

func TestWhatMayStandBesideAPasswordIsAQuestion(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "password VARCHAR(99), verified BOOLEAN, auth_source VARCHAR(9), has_2fa BOOLEAN", "'"+bcryptHash+"', TRUE, 'local', FALSE")
		dir := open(t, db, sqldir.Config{})
		asked := dir.Migrate(t.Context())
		mentions(t, asked, `PasswordSource: "auth_source"`, `TwoFactor: "has_2fa"`)
		check(t, patsPassword(t, dir))
		exec(t, db, "UPDATE users SET has_2fa = TRUE")
		mentions(t, patsPassword(t, dir), "has_2fa")
		exec(t, db, "UPDATE users SET has_2fa = FALSE, auth_source = 'ldap'")
		mentions(t, patsPassword(t, dir), "auth_source")
		admitted(t, stock(dir), sso(issuer, "pat", patEmail), adopted, "1")
		named := migrated(t, db, answering(t, sqldir.Config{Ignore: []string{"has_2fa"}}, asked, "Yes"))
		same(t, "once named", principal.CodeOf(patsPassword(t, named)), principal.ErrInvalidCredentials)

		ignoring := sqldir.Config{Ignore: []string{"has_2fa", "auth_source"}}
		check(t, patsPassword(t, migrated(t, db, ignoring)))
		exec(t, db, "CREATE TABLE two_factor (user_id INTEGER)")
		dir = open(t, db, ignoring)
		mentions(t, patsPassword(t, dir), "TwoFactorTables")
		check(t, patsPassword(t, migrated(t, db, answering(t, ignoring, dir.Migrate(t.Context()), "Yes"))))
	})
}

func TestOnlyATypeAndWholeWordsMakeAQuestion(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+`, email VARCHAR(99), block_filter_entry_rules TEXT, keep_filter_entry_rules TEXT,
			banner TEXT, ban_reason TEXT, banned_by INTEGER, archived_count INTEGER, lock_version INTEGER, clock INTEGER, blocklist TEXT,
			notifications_disabled BOOLEAN, token_expires_at BIGINT, marital_status INTEGER, state_id INTEGER, state VARCHAR(20),
			workspace_id INTEGER, auth_source VARCHAR(9), show_archived BOOLEAN)`)
		dir := migrated(t, db, sqldir.Config{})
		same(t, "Check names the text column", strings.Contains(fmt.Sprint(findings(t, dir, principal.LevelWarning)), "filter_entry"), false)

		exec(t, db, "CREATE TABLE coded (id "+serial(db)+", email VARCHAR(99), status INTEGER, tenant_id INTEGER, archived_at BIGINT)")
		mentions(t, open(t, db, sqldir.Config{Table: "coded"}).Migrate(t.Context()), "column status", "column tenant_id", "column archived_at")
	})
}

func TestAnUnknownWordBarsItsUserInAStatus(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		exec(t, db, "CREATE TABLE users (id "+serial(db)+", email VARCHAR(99), status VARCHAR(20), state VARCHAR(20))")
		dir, p := migrated(t, db, sqldir.Config{}), sso(issuer, "pat", patEmail)
		exec(t, db, `INSERT INTO users (email, status, state) VALUES (?, 'ACTIVE', 'CA'), ('b@example.test', 'ACTIVE', 'OK'),
			('kim@example.test', 'INVITED', 'NY')`, patEmail)
		admitted(t, stock(dir), p, adopted, "1")
		for _, word := range []string{"offboarded", "pending_approval", "zombie"} {
			exec(t, db, "UPDATE users SET status = ? WHERE id = 1", word)
			_ = refused(t, stock(dir), p, principal.ErrUserInactive)
			mentions(t, findings(t, migrated(t, db, sqldir.Config{}), principal.LevelWarning), word, `such users: 1 (such as ["1"])`)
		}
		same(t, "an invited user", admitted(t, stock(dir), sso(issuer, "kim", "kim@example.test"), adopted, "3").Outcome.Reclaimed, true)
		same(t, "their status", scalar(t, db, "SELECT status FROM users WHERE id = 3"), "ACTIVE")

		tableOfPat(t, db, "by_default", "state VARCHAR(20) DEFAULT 'active'", "'zombie'")
		_ = refused(t, stock(migrated(t, db, sqldir.Config{Table: "by_default"})), p, principal.ErrUserInactive)

		if db.Dialect == "postgres" {
			exec(t, db, "CREATE TYPE standing AS ENUM ('active','trial')")
		}
		for table, kind := range map[string]string{
			"by_check": "VARCHAR(20) CHECK (status IN ('active','trial'))",
			"by_enum":  pick(db, "standing", "ENUM('active','trial')", "TEXT CHECK (`status` in('active','trial'))"),
		} {
			cfg := sqldir.Config{Table: table}
			tableOfPat(t, db, table, "status "+kind, "'trial'")
			dir := open(t, db, cfg)
			asked := dir.Migrate(t.Context())
			_ = refused(t, stock(dir), p, principal.ErrUserInactive)
			_ = refused(t, stock(migrated(t, db, answering(t, cfg, asked, "No"))), p, principal.ErrUserInactive)
			admitted(t, stock(migrated(t, db, answering(t, cfg, asked, "Yes"))), p, adopted, "1")
		}
	})
}

func TestThePrintedConfigGuessesNothing(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "full_name VARCHAR(20), password VARCHAR(99), banned BOOLEAN, disabled BOOLEAN, status VARCHAR(20), "+
			"state VARCHAR(20), ven_user_id VARCHAR(20), archived_at BIGINT, locked_at BIGINT",
			"'Pat', NULL, FALSE, FALSE, 'active', 'CA', 'pat', NULL, NULL")
		inferred := func(cfg sqldir.Config) sqldir.Config {
			return printed.Config(t, stock(open(t, db, cfg)).Check(t.Context(), principal.Setup{}))
		}
		// It answers no question for the host.
		cfg := inferred(sqldir.Config{})
		mentions(t, open(t, db, cfg).Migrate(t.Context()), "no record of whether an email", "column archived_at", "column locked_at")

		cfg = inferred(sqldir.Config{Ignore: []string{"archived_at", "locked_at"}, Columns: sqldir.Columns{EmailVerified: sqldir.Absent}})
		for _, column := range []string{"name VARCHAR(9) DEFAULT 'guessed'", "role VARCHAR(9) DEFAULT 'admin'"} {
			exec(t, db, "ALTER TABLE users ADD COLUMN "+column)
		}
		same(t, "the config that it prints in turn", inferred(cfg), cfg)
		l, p := stock(migrated(t, db, cfg)), sso(authServer, "pat", "")
		user := admitted(t, l, p, linked, "1")
		same(t, "name and roles", []any{user.Name, user.Roles}, "[Pat []]")
		for _, bar := range []string{"banned = TRUE", "disabled = TRUE", "status = 'zombie'"} {
			exec(t, db, "UPDATE users SET banned = FALSE, disabled = FALSE, status = 'active'")
			exec(t, db, "UPDATE users SET "+bar)
			_ = refused(t, l, p, principal.ErrUserInactive)
		}
		exec(t, db, "ALTER TABLE users ADD COLUMN deleted_at BIGINT")
		mentions(t, open(t, db, cfg).Migrate(t.Context()), "column deleted_at")
	})
}
