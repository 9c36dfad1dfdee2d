package sqldir_test

import (
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// addIndexes runs the statements that the directory asks for, after which it must ask for none.
func addIndexes(t testing.TB, db *testserver.Database, dir *sqldir.Directory) {
	t.Helper()
	statements, err := dir.Indexes(t.Context())
	check(t, err)
	for _, statement := range statements {
		if strings.HasPrefix(statement, "CREATE") { // with these words, a database refuses a build that would hold up writes
			mentions(t, statement, pick(db, " CONCURRENTLY ", " LOCK = NONE", ""))
		}
		exec(t, db, statement)
	}
	statements, err = dir.Indexes(t.Context())
	check(t, err)
	same(t, "indexes still missing", statements, "[]")
}

// crowd returns a table of n users with the documented indexes. User i has the
// email Ui@Example.test, and the subject si at the auth server and at the issuer.
func crowd(t testing.TB, db *testserver.Database, n int) *sqldir.Directory {
	t.Helper()
	createDemoUsers(t, db)
	exec(t, db, "INSERT INTO users (email, phone, ven_user_id) SELECT CONCAT('U', seq, '@Example.test'), CONCAT('+1 555000', seq), CONCAT('s', seq) FROM "+
		fmt.Sprintf(pick(db, "generate_series(1, %d) AS seq", "(WITH RECURSIVE d (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM d WHERE n < 199) "+
			"SELECT a.n * 200 + b.n + 1 AS seq FROM d a, d b) s WHERE seq <= %d ORDER BY seq", ""), n))
	dir := migrated(t, db, trusting)
	exec(t, db, "INSERT INTO users_sso_links (source, subject, user_id) SELECT '"+issuer+"', ven_user_id, id FROM users")
	addIndexes(t, db, dir)
	exec(t, db, pick(db, "ANALYZE", "ANALYZE TABLE users, users_sso_links", ""))
	return dir
}

func TestLoginsScanNoTable(t *testing.T) {
	const users = 12_000
	for _, kind := range testserver.SQLServers() {
		t.Run(string(kind), func(t *testing.T) {
			db := testserver.NewDatabase(t, kind)
			db.DB.SetMaxOpenConns(1)
			dir := crowd(t, db, users)
			rowsRead := func() int {
				exec(t, db, pick(db, "SELECT pg_stat_force_next_flush()", "DO 0", ""))
				n, err := strconv.Atoi(scalar(t, db, pick(db,
					"SELECT (SELECT sum(seq_tup_read) FROM pg_stat_user_tables) + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes)",
					"SELECT sum(variable_value) FROM "+ifMariaDB(db, "information", "performance")+"_schema.session_status WHERE variable_name LIKE 'HANDLER_READ%'", "")))
				check(t, err)
				return n
			}

			before, l := rowsRead(), stock(dir)
			admitted(t, l, sso(authServer, "s7", ""), linked, "7")
			admitted(t, l, sso(issuer, "s7", ""), linked, "7")
			admitted(t, l, sso("second", "s8", "u8@example.test"), adopted, "8")
			admitted(t, l, ticket("+15550009", ""), adopted, "9")
			admitted(t, l, sso(issuer, "new", "ü@example.test"), provisioned, "")
			afterLogins := rowsRead()
			if read := afterLogins - before; read > users/20 {
				t.Errorf("five logins read %d rows", read)
			}

			exec(t, db, "UPDATE users SET phone = '1-2-3-4-5-6' WHERE id = 11000")
			report, err := dir.BackfillPhones(t.Context(), sqldir.BackfillOptions{DryRun: true})
			check(t, err)
			same(t, "rewritten", report.Rewritten, "[11000]")
			if read := rowsRead() - afterLogins; read < users {
				t.Errorf("a pass over the table read %d rows, so the count above proves nothing", read)
			}
		})
	}
}

func TestEmailsMatchWhateverTheCollation(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		for i, declared := range map[string][]string{
			"postgres": {`TEXT COLLATE "tr-x-icu"`, `TEXT COLLATE "C"`, "CHAR(40)"},
			"sqlite":   {"TEXT COLLATE NOCASE", "TEXT COLLATE RTRIM"},
			"mysql": {
				"VARCHAR(99) COLLATE utf8mb4_bin", "VARCHAR(99) COLLATE utf8mb4_turkish_ci", "VARCHAR(99) COLLATE utf8mb4_czech_ci", "VARBINARY(99)",
				"VARCHAR(99) COLLATE " + ifMariaDB(db, "utf8mb4_unicode_nopad_ci", "utf8mb4_0900_as_ci"), "VARCHAR(99) CHARACTER SET latin1", "VARCHAR(99) CHARACTER SET utf8mb3", "TEXT",
			},
		}[db.Dialect] {
			t.Run(declared, func(t *testing.T) {
				cfg := sqldir.Config{Table: fmt.Sprint("users", i)}
				exec(t, db, "CREATE TABLE "+cfg.Table+" (id "+serial(db)+", email "+declared+")")
				exec(t, db, "INSERT INTO "+cfg.Table+" (email) VALUES ('IRIS.cH@Example.test '), (' René@example.test')")
				for range 2 { // without the index, then with it
					dir := open(t, db, cfg)
					admitted(t, stock(dir), ticket("", "iris.ch@example.test"), adopted, "1")
					admitted(t, stock(dir), ticket("", "rené@example.test"), adopted, "2")
					for _, email := range []string{"ırıs.ch@example.test", "rene@example.test", "😀@example.test"} {
						_ = refused(t, stock(dir), ticket("", email), principal.ErrNoLocalAccount)
					}
					addIndexes(t, db, dir)
				}
			})
		}
	})
}

func TestAnIndexOnLowerEmailIsUsed(t *testing.T) {
	for _, c := range []struct {
		kind          testserver.Kind
		declared, key string
		used          bool
	}{
		{testserver.SQLite, "TEXT", `LOWER("email")`, true},
		{testserver.Postgres, "VARCHAR(99)", "lower(email)", true},
		{testserver.Postgres, `TEXT COLLATE "en-x-icu"`, "lower(email)", true},
		{testserver.Postgres, "TEXT", "lower(email) text_pattern_ops", true},
		{testserver.Postgres, `TEXT COLLATE "tr-x-icu"`, "lower(email)", false},
		{testserver.Postgres, "TEXT COLLATE spaceless", "lower(email)", false},
	} {
		t.Run(fmt.Sprint(c.kind, " ", c.declared, " ", c.key), func(t *testing.T) {
			db := testserver.NewDatabase(t, c.kind)
			if c.kind == testserver.Postgres {
				exec(t, db, "CREATE COLLATION spaceless (provider = icu, locale = 'en-u-ka-shifted')")
			}
			exec(t, db, "CREATE TABLE users (id "+serial(db)+", email "+c.declared+")")
			exec(t, db, "CREATE UNIQUE INDEX by_email ON users ("+c.key+")")
			stored := []string{"IRIS@Example.test", " b@example.test", "C@example.test \t", "\r\nd@example.test\n", "É@example.test"}
			for _, email := range append(stored, "iris@example.test.other") {
				exec(t, db, "INSERT INTO users (email) VALUES (?)", email)
			}
			dir := open(t, db, sqldir.Config{LinkColumns: map[string]string{authServer: sqldir.Absent}})
			missing, err := dir.Indexes(t.Context()) // it asks the planner about a login's own condition
			check(t, err)
			same(t, fmt.Sprintf("the index is used, with %q missing", missing), len(missing) == 0, c.used)
			for i, email := range stored {
				admitted(t, stock(dir), ticket("", principal.FoldEmail(email)), adopted, strconv.Itoa(i+1))
			}
		})
	}
}

func TestAnIndexWhoseBuildFailedIsBuiltAgain(t *testing.T) {
	db := testserver.NewDatabase(t, testserver.Postgres)
	exec(t, db, "CREATE TABLE users (id SERIAL PRIMARY KEY, email TEXT)")
	dir := open(t, db, sqldir.Config{})
	addIndexes(t, db, dir)
	exec(t, db, "UPDATE pg_index SET indisvalid = FALSE WHERE indexrelid = 'users_sso_email'::regclass")
	missing, err := dir.Indexes(t.Context())
	check(t, err)
	same(t, "statements", missing, `[REINDEX INDEX CONCURRENTLY "users_sso_email"]`)
	addIndexes(t, db, dir)
}

// BenchmarkLogin shows that a login's cost on PostgreSQL does not grow with the table.
func BenchmarkLogin(b *testing.B) {
	for _, users := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint("users=", users), func(b *testing.B) {
			l := stock(crowd(b, testserver.NewDatabase(b, testserver.Postgres), users))
			var logins int
			run := func(match principal.Match, source func() string) {
				b.Run(string(match), func(b *testing.B) {
					for b.Loop() {
						logins++
						i := logins*7919%users + 1
						user, err := l.Resolve(b.Context(), sso(source(), fmt.Sprint("s", i), fmt.Sprint("u", i, "@example.test")))
						if err != nil || user.Outcome.Match != match {
							b.Fatal(user, err)
						}
					}
				})
			}
			run(linked, func() string { return issuer })
			run(adopted, func() string { return fmt.Sprint("source", logins/users) })
		})
	}
}
