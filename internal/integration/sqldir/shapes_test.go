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

// withPat makes a table with more columns, and one user who has these values there.
func withPat(t *testing.T, columns, values string) *testserver.Database {
	t.Helper()
	db := testserver.NewDatabase(t, testserver.SQLite)
	exec(t, db, "CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, "+columns+")")
	exec(t, db, "INSERT INTO users VALUES (1, 'pat@example.test', "+values+")")
	return db
}

func TestValuesThatOnlyLookLikeABar(t *testing.T) {
	for _, c := range []struct {
		column, value string
		want          principal.Code
	}{
		{"delete_time TEXT NOT NULL", "'1970-01-01 08:00:00'", ""},
		{"deleted_time TEXT NOT NULL", "'9999-12-31 23:59:59'", ""},
		{"deleted_at TEXT", "'1970-01-01 00:00:00'", principal.ErrDeactivated},
		{"delete_time TEXT NOT NULL", "'2020-01-01 00:00:00'", principal.ErrDeactivated},
		{"delete_time TEXT", "'0.000'", ""},
		{"delete_at TEXT", "'2999-01-01'", ""},
		{"delete_at TEXT", "'2020-01-01'", principal.ErrDeactivated},
		{"deleted_at TEXT", "'2999-01-01'", principal.ErrDeactivated},
		{"locked_until TEXT", "'2020-01-01 00:00:00.5 +0000 UTC m=+0.001'", ""},
		{"locked_until TEXT", "'2020-01-01 00:00:00.000 +00:00'", ""},
		{"locked_until TEXT", "'2020-01-01T00:00:00+0530'", ""},
		{"locked_until TEXT", "'2999-01-01 00:00:00+00'", principal.ErrUserInactive},
		{"is_guest INTEGER", "1", ""},
	} {
		t.Run(c.column+" "+c.value, func(t *testing.T) {
			_, err := stock(migrated(t, withPat(t, c.column, c.value), sqldir.Config{})).Resolve(t.Context(), sso(issuer, "pat", "pat@example.test"))
			if principal.CodeOf(err) != c.want || c.want == "" && err != nil {
				t.Errorf("got %v, want %q", err, c.want)
			}
		})
	}
}

func TestCheckReadsInvertedAndFoldedNames(t *testing.T) {
	db := withPat(t, "password, account_non_locked, accountnonexpired, mustchangepassword, lockouttime, twofactormethod, is_bot, clockformat, banner, nickname", "NULL, 1, 1, 0, 0, 0, 0, 0, 0, 'Pat'")
	said := map[string]string{}
	findings := stock(open(t, db, sqldir.Config{})).Check(t.Context(), principal.Setup{Sources: []string{issuer}})
	for _, f := range findings {
		if rest, ok := strings.CutPrefix(f.Message, "the column "); ok {
			said[strings.Fields(rest)[0]] = f.Message + f.Fix
		}
	}
	want := map[string]string{
		"account_non_locked": "Columns{Active", "accountnonexpired": "Columns{Active", "mustchangepassword": "Columns{Inactive",
		"lockouttime": "Columns{Inactive", "twofactormethod": "Columns{TwoFactor", "is_bot": "Columns{Inactive",
	}
	for column, part := range want {
		mentions(t, said[column], part)
	}
	same(t, fmt.Sprint("columns named in ", said), len(said), len(want))
	mentions(t, findings, "a new user gets NULL in", "nickname")
}

func TestANewUserGetsNothingAsTheAppWritesIt(t *testing.T) {
	db := withPat(t, "deleted_at INTEGER, last_name TEXT, first_name TEXT, locked_until INTEGER NOT NULL, salt TEXT NOT NULL, updated INTEGER, security_stamp INTEGER",
		"0, '', 'Pat', 0, 'x', 0, 1")
	admitted(t, stock(migrated(t, db, sqldir.Config{})), sso(issuer, "new", "new@example.test"), principal.MatchProvisioned, "2")
	same(t, "the row", scalar(t, db, "SELECT json_array(deleted_at, last_name, first_name, locked_until, salt, updated, security_stamp) FROM users WHERE id = 2"),
		`[0,"",null,0,"",null,null]`)
}

func TestWithNoNameColumnWantedNoneIsWritten(t *testing.T) {
	db := withPat(t, "first_name TEXT, last_name TEXT", "'Pat', 'Lee'")
	p := sso(issuer, "pat", "pat@example.test")
	p.Name = "Another Name"
	admitted(t, resolver.NewLinker(migrated(t, db, sqldir.Config{Columns: sqldir.Columns{Name: sqldir.Absent}}), resolver.Policy{SyncProfile: true}), p, principal.MatchAdopted, "1")
	same(t, "the name", scalar(t, db, "SELECT first_name || last_name FROM users"), "PatLee")
}

func TestTheKeyMayBeTheEmailOrTheSubject(t *testing.T) {
	db, p := withPat(t, "name TEXT", "'Pat'"), sso(issuer, "1", "pat@example.test")
	admitted(t, stock(open(t, db, sqldir.Config{LinkColumns: map[string]string{issuer: "id"}})), p, principal.MatchLinked, "1")
	admitted(t, stock(migrated(t, db, sqldir.Config{Columns: sqldir.Columns{ID: "email"}})), p, principal.MatchAdopted, "pat@example.test")
}

func TestALinkInTheLinkTableOutranksAColumnThatTheAppFilled(t *testing.T) {
	db, p := withPat(t, "parichay_id TEXT", "'someone'"), sso("parichay", "someone", "other@example.test")
	admitted(t, stock(migrated(t, db, sqldir.Config{LinkColumns: map[string]string{"parichay": sqldir.Absent}})), p, principal.MatchProvisioned, "2")
	admitted(t, stock(migrated(t, db, sqldir.Config{})), p, principal.MatchLinked, "2")
}

func TestABareVerifiedFlagIsNotHeldAgainstAUserWithNoEmail(t *testing.T) {
	db := withPat(t, "phone TEXT, password TEXT, verified BOOLEAN DEFAULT 1", "'+14155550123', '"+bcryptHash+"', 0")
	admitted(t, stock(migrated(t, db, sqldir.Config{})), sso(issuer, "new", ""), principal.MatchProvisioned, "2")
	same(t, "the app's default", scalar(t, db, "SELECT verified + 0 FROM users WHERE id = 2"), 1)

	p := sso(issuer, "pat", "")
	p.Phone, p.PhoneVerified = "+14155550123", true
	cfg := sqldir.Config{Columns: sqldir.Columns{Email: sqldir.Absent, PhoneVerified: sqldir.Absent}}
	user := admitted(t, stock(migrated(t, db, cfg)), p, principal.MatchAdopted, "1")
	same(t, "reclaimed", user.Outcome.Reclaimed, false)
}

func TestLinksOutlastAViewThatIsMadeAgain(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	exec(t, db, "CREATE TABLE people (id SERIAL PRIMARY KEY, email TEXT)")
	exec(t, db, "INSERT INTO people (email) VALUES ('pat@example.test')")
	exec(t, db, "CREATE TABLE users_sso_links (user_id INT REFERENCES people, source TEXT, subject TEXT, tenant TEXT)")
	exec(t, db, "INSERT INTO users_sso_links VALUES (1, ?, 'pat', '')", issuer)
	exec(t, db, "CREATE VIEW users AS SELECT * FROM people")
	exec(t, db, "ALTER TABLE users_sso_links ADD row_address TEXT, ADD row_created TEXT, ADD row_guard TEXT")
	admitted(t, stock(open(t, db, sqldir.Config{})), sso(issuer, "pat", ""), principal.MatchLinked, "1")
}
