package sqldir_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// undeclared is a login from a source that is not known to have users with no address.
func undeclared(p principal.UserPrincipal) principal.UserPrincipal {
	p.EmailOptional = false
	return p
}

func TestALoginWithNoEmailGetsARowOnlyIfItsSourceHasSuchUsers(t *testing.T) {
	eachWorld(t, func(w *world) {
		l := w.linker(resolver.Policy{})
		for _, none := range []string{"", "N/A"} {
			mentions(w.T, w.refuses(l, undeclared(w.sso("s1", none)), principal.ErrNoLocalAccount), "email claim")
		}
		first := admitted(w.T, l, sso(w.source, "s1", ""), provisioned, "")
		same(w.T, "one row for two", admitted(w.T, l, sso(w.source, "s2", ""), provisioned, "").ID == first.ID, false)
		admitted(w.T, l, undeclared(w.sso("s1", "")), linked, first.ID)
	})
}

func TestAnAddressThatItsSourceDoesNotVouchForIsNotStored(t *testing.T) {
	eachWorld(t, func(w *world) {
		for i, way := range []resolver.Unverified{"", resolver.UnverifiedTrust} {
			l, email := w.linker(resolver.Policy{OnUnverified: way}), fmt.Sprintf("kim%d@corp.test", i)
			p := sso(w.source, fmt.Sprint("early", i), "")
			p.Email, p.EmailVerified = email, false
			early := admitted(w.T, l, p, provisioned, "")
			same(w.T, "the stored address", early.Email, "")
			owner := admitted(w.T, l, w.sso(fmt.Sprint("owner", i), email), provisioned, "")
			same(w.T, "one row for two", owner.ID == early.ID, false)
			admitted(w.T, l, p, linked, early.ID)

			p.Subject = "late"
			_ = w.refuses(l, p, principal.ErrEmailUnverified)
		}
	})
}

func TestTwoUsersWithNothingInAUniqueColumn(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, c := range []struct{ columns, refusal string }{
			{"email VARCHAR(99) DEFAULT '' UNIQUE, phone VARCHAR(20) DEFAULT '' UNIQUE", ""},
			{"email VARCHAR(99) NOT NULL DEFAULT ''", ""},
			{"email VARCHAR(99) NOT NULL DEFAULT '' UNIQUE", "column email"},
			{"email VARCHAR(99), phone VARCHAR(20) NOT NULL DEFAULT '' UNIQUE", "column phone"},
		} {
			table := fmt.Sprint("users", i)
			exec(t, db, "CREATE TABLE "+table+" (id "+serial(db)+", "+c.columns+")")
			exec(t, db, "INSERT INTO "+table+" (email) VALUES ('')")
			l := stock(migrated(t, db, sqldir.Config{Table: table}))
			for _, subject := range []string{"s1", "s2"} {
				if c.refusal == "" {
					admitted(t, l, sso(issuer, subject, ""), provisioned, "")
				} else {
					mentions(t, refused(t, l, sso(issuer, subject, ""), principal.ErrNoLocalAccount), c.refusal)
				}
			}
		}
		// A phone that the table cannot store is as good as none.
		p := undeclared(sso(issuer, "s3", ""))
		p.Phone, p.PhoneVerified = "+14155550123", true
		mentions(t, refused(t, stock(open(t, db, sqldir.Config{Table: "users1"})), p, principal.ErrNoLocalAccount), "email claim")
	})
}

func TestAnAddressThatIsNeitherStoredNorMatchedDecidesNothing(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "password VARCHAR(99)", "'"+bcryptHash+"'")
		l, p := stock(wrapped{migrated(t, db, sqldir.Config{Columns: noEmail})}), sso(issuer, "s1", patEmail)
		p.EmailVerified = false
		admitted(t, l, p, provisioned, "2")
		admitted(t, l, undeclared(sso(issuer, "s2", "")), provisioned, "3")
		same(t, "rows with an address", scalar(t, db, "SELECT count(email) FROM users"), 1)
	})
}

func TestANewUserHasNoPasswordAsTheAppWritesThat(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, c := range []struct{ declared, others, want string }{
			{"TEXT NULL", "(''), ('!')", ""},
			{"TEXT NULL", "(''), (''), (NULL)", ""},
			{"TEXT NULL", "(''), (NULL), (NULL)", "NULL"},
			{"TEXT NULL", "('hash')", "NULL"},
			{"TEXT NOT NULL", "('')", ""},
			{"VARCHAR(99) NOT NULL DEFAULT ''", "('hash')", ""},
			{"TEXT NOT NULL", "('hash')", "!"},
		} {
			table := fmt.Sprint("users", i)
			exec(t, db, "CREATE TABLE "+table+" (id "+serial(db)+", email VARCHAR(99), verified BOOLEAN, password "+c.declared+")")
			exec(t, db, "INSERT INTO "+table+" (password) VALUES "+strings.Repeat("('hash'), ", 150)+c.others)
			id := admitted(t, stock(migrated(t, db, sqldir.Config{Table: table})), sso(issuer, "pat", patEmail), provisioned, "").ID
			same(t, c.declared+" with "+c.others, scalar(t, db, "SELECT password FROM "+table+" WHERE id = "+id), c.want)
		}
	})
}

func TestNoHookWritesAProtectedColumn(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "passwd VARCHAR(9), user_pass VARCHAR(9), confirmed_at BIGINT, provider VARCHAR(9), uid VARCHAR(9)", "'', '', 1, '', ''")
		dir := migrated(t, db, sqldir.Config{AppLinks: sqldir.AppLinks{Table: "users"}})
		for _, column := range []string{"passwd", "USER_PASS", "confirmed_at", "provider", "uid"} {
			for _, p := range []principal.UserPrincipal{sso(issuer, "pat", patEmail), sso(issuer, "new", "new@example.test")} {
				mentions(t, refused(t, withColumns(dir, map[string]any{column: "7"}), p, ""), "decides who can sign in")
			}
		}
		same(t, "rows", scalar(t, db, "SELECT count(*) FROM users WHERE passwd = '' AND user_pass = '' AND confirmed_at = 1 AND uid = ''"), 1)
	})
}

func TestALinkColumnThatHoldsIssuerAndSubject(t *testing.T) {
	const other = "https://other.example.test"
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "sso_id VARCHAR(99)", "'"+issuer+"#pat'")
		exec(t, db, "INSERT INTO users (email, sso_id) VALUES ('kim@example.test', ?)", other+"#kim")
		cfg := sqldir.Config{LinkColumns: map[string]string{issuer: "sso_id"}}
		dir, pat, newcomer := open(t, db, cfg), sso(issuer, "pat", "moved@example.test"), sso(issuer, "new", "new@example.test")
		asked := dir.Migrate(t.Context())
		for _, p := range []principal.UserPrincipal{pat, newcomer} {
			mentions(t, refused(t, stock(dir), p, principal.ErrIdentityConflict), "LinkFormats")
		}
		migrated(t, db, answering(t, cfg, asked, "No"))

		cfg = answering(t, cfg, asked, "Yes")
		cfg.LinkColumns[other], cfg.LinkFormats[other] = "sso_id", "{source}#{subject}"
		l := stock(migrated(t, db, cfg))
		admitted(t, l, pat, linked, "1")
		admitted(t, l, newcomer, provisioned, "3")
		same(t, "a new link", scalar(t, db, "SELECT sso_id FROM users WHERE id = 3"), issuer+"#new")
		// A second link leaves the first where it is, and one issuer's subject is not another's.
		admitted(t, l, sso(issuer, "kim2", "kim@example.test"), adopted, "2")
		admitted(t, l, sso(issuer, "kim2", ""), linked, "2")
		check(t, l.Unlink(t.Context(), resolver.Link{UserID: "2", Source: issuer}))
		admitted(t, l, sso(other, "kim", ""), linked, "2")
		_ = refused(t, l, bearer(sso(other, "pat", "")), principal.ErrNoLocalAccount)

		// A reclaim can be undone in the same format.
		exec(t, db, "ALTER TABLE users ADD COLUMN verified BOOLEAN DEFAULT FALSE")
		dir = migrated(t, db, cfg)
		same(t, "reclaimed", admitted(t, stock(dir), sso("third", "owner", patEmail), adopted, "1").Outcome.Reclaimed, true)
		_, err := dir.UndoReclaim(t.Context(), "1", principal.Tenant{})
		check(t, err)
		same(t, "the link that was put back", scalar(t, db, "SELECT sso_id FROM users WHERE id = 1"), issuer+"#pat")

		// One such value among real subjects stops no start, and gives its user no second row.
		tableOfPat(t, db, "mixed", "sso_id VARCHAR(99)", "'"+issuer+"/id/7'")
		exec(t, db, "INSERT INTO mixed (sso_id) VALUES (?)", issuer+"|pat")
		l = stock(migrated(t, db, sqldir.Config{Table: "mixed", LinkColumns: map[string]string{issuer: "sso_id"}}))
		mentions(t, refused(t, l, pat, principal.ErrIdentityConflict), "{source}|{subject}")

		for _, formats := range []map[string]string{{issuer: "{source}"}, {"none": "{subject}"}, {issuer: "a{subject}", other: "ab{subject}"}} {
			_, err := sqldir.New(db.DB, sqldir.Config{LinkColumns: cfg.LinkColumns, LinkFormats: formats})
			same(t, fmt.Sprint(formats, " is refused"), err != nil, true)
		}
	})
}

func TestStoredRolesAreNotReplacedByAListThatCannotBeStored(t *testing.T) {
	const group = "CN=Admins,OU=Groups"
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tableOfPat(t, db, "users", "role VARCHAR(99)", "'admin,hr'")
		l, p := stock(migrated(t, db, sqldir.Config{RoleSeparator: ","})), sso(issuer, "pat", patEmail)
		for _, p.Roles = range [][]string{{group}, {"hr", group}} {
			mentions(t, refused(t, l, p, principal.ErrForbidden), group, "separator")
			same(t, "stored", scalar(t, db, "SELECT role FROM users"), "admin,hr")
		}
		p.Roles = []string{"admin", "hr", group, "sales"}
		same(t, "where none is lost", admitted(t, l, p, adopted, "1").Roles, "[admin hr sales]")
	})
}
