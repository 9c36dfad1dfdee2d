package access_test

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

// TestMain seeds rapid. Its flags, given on the command line, still win.
func TestMain(m *testing.M) {
	check(flag.Set("rapid.seed", "1"))
	check(flag.Set("rapid.checks", "300"))
	check(flag.Set("rapid.nofailfile", "true"))
	os.Exit(m.Run())
}

const someUUID = "0a1b2c3d-0000-4000-8000-00000000000f"

// createLeads makes a table in which "order" has the database's default
// collation, and "loose" compares as loosely as the database can.
func createLeads(db *testserver.Database) map[string]access.Kind {
	d := sqldb.Dialect(db.Dialect)
	uuid := d.Pick("UUID", "UUID", "TEXT")
	if db.Kind.IsMySQL() { // the type is MariaDB's alone
		uuid = "CHAR(36)"
	}
	runScript(db, fmt.Sprintf(`CREATE TABLE leads (id BIGINT PRIMARY KEY, owner_id INTEGER, big BIGINT,
		%s VARCHAR(60), loose %s, shared BOOLEAN, team %s)`, d.Quote("order"),
		d.Pick("CHAR(6)", "VARCHAR(6) CHARACTER SET latin1", "TEXT COLLATE NOCASE"), uuid))
	return map[string]access.Kind{
		"owner_id": access.Integer, "big": access.Integer, "order": access.Text,
		"loose": access.Text, "shared": access.Boolean, "team": access.UUID,
	}
}

func leadsUnder(c *access.Control, db *testserver.Database, columns map[string]access.Kind) *access.Collection {
	return must(c.Collection(access.CollectionConfig{Name: "leads", Dialect: db.Dialect, Columns: columns, Table: "l"}))
}

func TestSQLSelectsWhatMatchAccepts(t *testing.T) {
	short := []any{nil, "", " ", "7", "07", "7 ", "7abc", "7.0", "1", "active", "ACTIVE", "áctive", "é", "e", "ß", "ss", "?", "%"}
	stored := map[string][]any{
		"owner_id": {nil, 0, 1, 7, -7},
		"big":      {nil, 7, int64(1 << 53), int64(1<<53 + 1), int64(math.MaxInt64), int64(math.MinInt64)},
		"order": append([]any{"active ", "😀", "😁", "$1", `\`,
			"' OR '1'='1", `"; DROP TABLE leads; --`, access.CurrentUser, "true", someUUID}, short...),
		"loose":  short,
		"shared": {nil, true, false},
		"team":   {nil, someUUID, "00000000-0000-0000-0000-000000000000"},
	}
	columns := slices.Sorted(maps.Keys(stored))
	anyValue := []any{7.0, "9007199254740993", "9223372036854775808", "-0", "+7",
		"0", strings.ToUpper(someUUID), access.CurrentUser, access.CurrentUser}
	for _, column := range columns {
		anyValue = append(anyValue, stored[column]...)
	}
	// The first three are refused; the others are names, but not allowed ones.
	oddNames := []string{`order" = '' OR "1`, "owner_id` OR 1 --", "l.id", "id", "OWNER_ID"}
	drawRow := func(t *rapid.T) access.Row {
		row := access.Row{}
		for _, column := range columns {
			row[column] = rapid.SampledFrom(stored[column]).Draw(t, column)
		}
		return row
	}
	drawFields := func(t *rapid.T) access.Row {
		fields := access.Row{}
		for _, column := range rapid.SliceOfN(rapid.SampledFrom(columns), 1, 2).Draw(t, "columns") {
			fields[column] = rapid.OneOf(rapid.SampledFrom(stored[column]), rapid.SampledFrom(anyValue),
				rapid.StringN(0, 4, -1).Filter(func(s string) bool { return !strings.ContainsRune(s, 0) }).AsAny()).Draw(t, "value")
		}
		return fields
	}

	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		d, kinds := sqldb.Dialect(db.Dialect), createLeads(db)
		// Every stored value is always there, beside the rows that rapid draws.
		for i := range stored["order"] {
			row := access.Row{"id": i + 1}
			for column, values := range stored {
				row[column] = values[i%len(values)]
			}
			insertLead(db, row)
		}
		var selective, refused int
		rapid.Check(t, func(t *rapid.T) {
			must(db.DB.Exec("DELETE FROM leads WHERE id >= 100"))
			for i, row := range rapid.SliceOfN(rapid.Custom(drawRow), 0, 2).Draw(t, "rows") {
				row["id"] = 100 + i
				insertLead(db, row)
			}
			rules := rapid.SliceOfN(rapid.Custom(drawFields), 1, 4).Draw(t, "rules")
			odd := rapid.IntRange(0, 30).Draw(t, "odd name") - 31 + len(oddNames)
			if odd >= 0 {
				rules[0][oddNames[odd]] = 1
			}
			// Many rules on the same columns have another form in SQL.
			for range rapid.SampledFrom([]int{0, 12, 40}).Draw(t, "alike") {
				alike := maps.Clone(rules[0])
				for _, column := range columns {
					if alike[column] != nil {
						alike[column] = rapid.OneOf(rapid.SampledFrom(stored[column][1:]), rapid.SampledFrom(anyValue)).Draw(t, "value")
					}
				}
				rules = append(rules, alike)
			}
			c, err := salesControl(rules...)
			if (err != nil) != (odd >= 0 && odd < 3) {
				t.Fatalf("New: %v", err)
			} else if err != nil {
				refused++
				return
			}
			id := rapid.SampledFrom([]string{"7", "07", "7abc", "active", someUUID, "' OR '1'='1", "\xff", "7\x00"}).Draw(t, "user")
			rows := must(leadsUnder(c, db, kinds).Rows(t.Context(), userWith(id, "sales"), access.Read))

			all := query(db, "SELECT * FROM leads WHERE id <> 2 ORDER BY id")
			want := ids(slices.DeleteFunc(all, func(row access.Row) bool { return !rows.Match(row) }))
			where, args := rows.Where(1)
			got := ids(query(db, d.Rebind("SELECT l.id FROM leads l JOIN leads m ON m.id = l.id WHERE l.id <> ? AND ")+where+" ORDER BY l.id",
				append([]any{2}, args...)...))
			if !slices.Equal(got, want) {
				t.Fatalf("%s with %#v selects %v; Match accepts %v", where, args, got, want)
			}
			if len(got) > 0 && len(got) < len(all) {
				selective++
			}
		})
		if t.Logf("%d cases selected some rows, %d were refused", selective, refused); selective == 0 || refused == 0 {
			t.Error("the generators missed a kind of case")
		}
	})
}

func TestTenThousandRulesMakeAConditionThatRuns(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		kinds := createLeads(db)
		for i, texts := range [][2]string{{"o0", "l00000"}, {"o999", "l00999"}, {"o9999", "l09999"}, {"o5", "l00006"}, {"o7", "L00007"}} {
			insertLead(db, access.Row{"id": i + 1, "order": texts[0], "loose": texts[1]})
		}
		for count, want := range map[int][]int64{1000: {1, 2}, 10_000: {1, 2, 3}} {
			var rules []access.Row
			for i := range count {
				rules = append(rules, access.Row{"order": fmt.Sprint("o", i), "loose": fmt.Sprintf("l%05d", i)})
			}
			where, args, err := leadsUnder(must(salesControl(rules...)), db, kinds).List(t.Context(), userWith("7", "sales"), 0)
			check(err)
			if got := ids(query(db, "SELECT id FROM leads l WHERE "+where+" ORDER BY id", args...)); !slices.Equal(got, want) {
				t.Errorf("%d rules select %v, want %v", count, got, want)
			}
		}
	})
}

// A database tries each alternative on each row, so their number must not follow that of the rules.
func TestManyRulesMakeFewAlternatives(t *testing.T) {
	for _, teams := range []int{3, 2000} {
		var rules []access.Row
		for i := range 2000 {
			rules = append(rules, access.Row{"region": fmt.Sprint("r", i), "team": i % teams})
		}
		for _, dialect := range []string{"postgres", "mysql", "sqlite"} {
			leads := leadsUnder(must(salesControl(rules...)), &testserver.Database{Dialect: dialect},
				map[string]access.Kind{"region": access.Text, "team": access.Integer})
			where, _, err := leads.List(t.Context(), userWith("7", "sales"), 0)
			if got := strings.Count(where, " OR ") + 1; got > 3 || err != nil {
				t.Errorf("%s has %d alternatives for %d teams, want at most 3: %v", dialect, got, teams, err)
			}
		}
	}
}

func TestRulesThatAllDifferInTwoColumnsSelectWhatMatchAccepts(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		kinds := createLeads(db)
		rule := func(i int) access.Row {
			order := []string{"", `a"\,`, "é"}[i%3]
			return access.Row{"owner_id": i, "big": -i, "order": order, "shared": i%2 == 0, "team": someUUID, "loose": nil}
		}
		var rules []access.Row
		for i := range 3300 {
			rules = append(rules, rule(i))
		}
		id := 0
		for i := range 6 {
			for _, change := range []access.Row{
				{}, {"big": -i - 6}, {"big": nil}, {"order": nil}, {"order": " "}, {"order": `A"\,`}, {"order": "e"},
				{"shared": i%2 != 0}, {"shared": nil}, {"team": nil}, {"loose": "x"},
			} {
				row := rule(i)
				maps.Copy(row, change)
				id++
				row["id"] = id
				insertLead(db, row)
			}
		}
		rows := must(leadsUnder(must(salesControl(rules...)), db, kinds).Rows(t.Context(), userWith("7", "sales"), access.Read))
		want := ids(slices.DeleteFunc(query(db, "SELECT * FROM leads ORDER BY id"), func(row access.Row) bool { return !rows.Match(row) }))
		where, args := rows.Where(0)
		if got := ids(query(db, "SELECT id FROM leads l WHERE "+where+" ORDER BY id", args...)); !slices.Equal(got, want) || len(got) != 6 {
			t.Errorf("selects %v; Match accepts %v", got, want)
		}
	})
}

func TestAListOfThousandsSelectsOnlyItsOwnValues(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		kinds := createLeads(db)
		for i, text := range []string{"l0", "L1", "l1999", "l2000", "é7", "É7", "e7"} {
			insertLead(db, access.Row{"id": i + 1, "loose": text, "order": text})
		}
		pools := []*testserver.Database{db}
		// Behind a pooler, drivers put the arguments into the statement themselves.
		option := sqldb.Dialect(db.Dialect).Pick("&default_query_exec_mode=simple_protocol", "?interpolateParams=true", "")
		if option != "" {
			other := *db
			other.DSN += option
			other.DB = other.Open(t)
			pools = append(pools, &other)
		}
		for _, column := range []string{"loose", "order"} {
			var rules []access.Row
			for i := range 2000 {
				pad := "%s"
				if db.Dialect == "postgres" && column == "loose" { // it is CHAR(6) there
					pad = "%-6s"
				}
				rules = append(rules, access.Row{column: fmt.Sprintf(pad, fmt.Sprint("l", i))},
					access.Row{column: fmt.Sprintf(pad, fmt.Sprint("é", i))})
			}
			where, args, err := leadsUnder(must(salesControl(rules...)), db, kinds).List(t.Context(), userWith("7", "sales"), 0)
			check(err)
			for _, pool := range pools {
				got := ids(query(pool, "SELECT id FROM leads l WHERE "+where+" ORDER BY id", args...))
				if !slices.Equal(got, []int64{1, 3, 5}) {
					t.Errorf("the list for %s selects %v on %s", column, got, pool.DSN)
				}
			}
		}
	})
}

func TestRulesOnManySetsOfColumnsMakeAConditionThatRuns(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		kinds, create := map[string]access.Kind{}, "CREATE TABLE leads (id BIGINT"
		var rules []access.Row
		for i := range 50 {
			kinds[fmt.Sprint("c", i)], create = access.Integer, fmt.Sprintf("%s, c%d INTEGER", create, i)
			for j := range i {
				rules = append(rules, access.Row{fmt.Sprint("c", i): 1, fmt.Sprint("c", j): 1})
			}
		}
		runScript(db, create+")")
		must(db.DB.Exec("INSERT INTO leads (id, c48, c49) VALUES (1, 1, 1), (2, 1, 0)"))
		where, args, err := leadsUnder(must(salesControl(rules...)), db, kinds).List(t.Context(), userWith("7", "sales"), 0)
		check(err)
		if got := ids(query(db, "SELECT id FROM leads l WHERE "+where, args...)); !slices.Equal(got, []int64{1}) {
			t.Errorf("%d rules select %v", len(rules), got)
		}
	})
}

func TestLooseComparisonsSelectNothingExtra(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		kinds := createLeads(db)
		for i, text := range []any{"7", "07", "7abc", "7 ", "active", "ACTIVE", "active ", "áctive", nil} {
			insertLead(db, access.Row{"id": i + 1, "order": text, "owner_id": i, "shared": i == 2})
		}
		selects := func(column string, value any, want ...int64) {
			t.Helper()
			where, args, err := leadsUnder(must(salesControl(access.Row{column: value})), db, kinds).List(t.Context(), userWith("7", "sales"), 0)
			check(err)
			if got := ids(query(db, "SELECT id FROM leads l WHERE "+where, args...)); !slices.Equal(got, want) {
				t.Errorf("%s = %#v selects %v, want %v", column, value, got, want)
			}
		}
		selects("order", 7, 1)
		selects("order", access.CurrentUser, 1)
		selects("order", "active", 5)
		selects("order", "áctive", 8)
		selects("order", nil, 9)
		selects("order", 0)
		selects("owner_id", "7", 8)
		selects("owner_id", "07")
		selects("owner_id", "7abc")
		selects("owner_id", "abc")
		selects("owner_id", int64(1<<40))
		selects("shared", true, 3)
		selects("loose", "😀")
		selects("team", "7")

		// A column declared as the wrong kind is no way round.
		kinds["owner_id"] = access.Text
		selects("owner_id", "07")
		if db.Dialect != "postgres" { // which refuses the query
			kinds["order"] = access.Integer
			selects("order", 7, 1)
		}
	})
}

func TestWrittenRowsStayWithinTheRule(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		c := must(salesControl(access.Row{"owner_id": access.CurrentUser, "order": 7, "shared": 1, "team": someUUID, "big": nil}))
		leads, user := leadsUnder(c, db, createLeads(db)), userWith("7", "sales")
		insertLead(db, must(leads.Create(t.Context(), user, access.Row{"id": 1, "owner_id": 8, "big": 1})))
		// SQLite would store the float, which is how JSON arrives, as "7.0".
		updateLead(db, 1, must(leads.Update(t.Context(), user, query(db, "SELECT * FROM leads")[0], access.Row{"order": 7.0, "shared": "1"})))
		where, args, err := leads.List(t.Context(), user, 0)
		if got := query(db, "SELECT id FROM leads l WHERE "+where, args...); len(got) != 1 || err != nil {
			t.Errorf("listed %v of %v: %v", got, query(db, "SELECT * FROM leads"), err)
		}
	})
}

func TestConditionUsesAnIndex(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		d, kinds := sqldb.Dialect(db.Dialect), createLeads(db)
		values := make([]string, 3000)
		for i := range values {
			values[i] = fmt.Sprintf("(%d, %[1]d, 'u%[1]d', '00000000-0000-4000-8000-%012[1]d')", i)
		}
		runScript(db, "INSERT INTO leads (id, owner_id, "+d.Quote("order")+", team) VALUES "+strings.Join(values, ", "))
		for _, column := range []string{"owner_id", "order", "team"} {
			runScript(db, fmt.Sprintf("CREATE INDEX by_%s ON leads (%s)", column, d.Quote(column)))
		}
		runScript(db, d.Pick("ANALYZE", "ANALYZE TABLE leads", "ANALYZE"))
		for _, c := range [][2]string{{"owner_id", "7"}, {"order", "u7"}, {"order", "rené"}, {"team", "00000000-0000-4000-8000-000000000007"}} {
			rules := []access.Row{{c[0]: access.CurrentUser}}
			var alone, paired []access.Row
			for i := range 10 {
				value := c[1][:len(c[1])-1] + fmt.Sprint(i)
				if c[1] == "rené" {
					value = fmt.Sprint(c[1], i)
				}
				alone, paired = append(alone, access.Row{c[0]: value}), append(paired, access.Row{c[0]: value, "big": i % 2})
			}
			for _, rules := range [][]access.Row{rules, alone, paired} {
				where, args, err := leadsUnder(must(salesControl(rules...)), db, kinds).List(t.Context(), userWith(c[1], "sales"), 0)
				check(err)
				explain := d.Pick("EXPLAIN", "EXPLAIN FORMAT=TRADITIONAL", "EXPLAIN QUERY PLAN")
				plan := fmt.Sprintf("%s", query(db, explain+" SELECT * FROM leads l WHERE "+where, args...))
				plan = strings.ReplaceAll(plan, "Bitmap Index Scan on", "using")
				if !strings.Contains(plan, d.Pick("using by_", " key:by_", "SEARCH l USING INDEX by_")+c[0]) {
					t.Errorf("%v for %s: %s", rules, c[1], plan)
				}
			}
		}
	})
}
