package sqldb_test

import (
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// The tests that need a database are in internal/integration/session.

func TestRebind(t *testing.T) {
	const query = `SELECT '?', 'it''s ?', "a?" FROM t WHERE a = ? AND b IN (?,?)`
	if got, want := sqldb.Postgres.Rebind(query), `SELECT '?', 'it''s ?', "a?" FROM t WHERE a = $1 AND b IN ($2,$3)`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	if got := sqldb.MySQL.Rebind(query); got != query {
		t.Errorf("MySQL got %s", got)
	}
}

func TestQuote(t *testing.T) {
	for got, want := range map[string]string{
		sqldb.Postgres.Quote("auth.Users"): `"auth"."Users"`,
		sqldb.Postgres.Quote(`a"b`):        `"a""b"`,
		sqldb.MySQL.Quote("auth.a`b"):      "`auth`.`a``b`",
		sqldb.SQLite.Quote("order"):        "`order`",
	} {
		if got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestNames(t *testing.T) {
	for name, want := range map[string][2]bool{
		"users": {true, true}, "_Users2": {true, true}, strings.Repeat("a", 63): {true, true},
		"auth.users": {false, true},
		"":           {}, "2a": {}, "a b": {}, "a\n": {}, "é": {}, "a'": {}, ".a": {}, "a.": {}, "a.b.c": {}, strings.Repeat("a", 64): {},
	} {
		if got := [2]bool{sqldb.ValidName(name), sqldb.ValidTable(name)}; got != want {
			t.Errorf("%q as a name and a table = %v, want %v", name, got, want)
		}
	}
}

func TestParseDialect(t *testing.T) {
	for name, want := range map[string]sqldb.Dialect{
		"PostgreSQL": sqldb.Postgres, "pgx": sqldb.Postgres, "MariaDB": sqldb.MySQL, "sqlite3": sqldb.SQLite, "oracle": "", "": "",
	} {
		if got, err := sqldb.ParseDialect(name); got != want || (err != nil) != (want == "") {
			t.Errorf("ParseDialect(%q) = %q, %v; want %q", name, got, err, want)
		}
	}
}
