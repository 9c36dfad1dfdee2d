package catalog

import (
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/sqldb"
)

func declared(d sqldb.Dialect, sqlType string) Column {
	return Column{Name: "c", Declared: sqlType}.described(d)
}

func TestAColumnTakesOnlyWhatItHoldsExactly(t *testing.T) {
	const id = "123e4567-e89b-42d3-a456-426614174000"
	for _, c := range []struct {
		sqlType, text string
		ok            bool
	}{
		{"BIGINT", "7", true}, {"BIGINT", "07", false}, {"BIGINT", "7abc", false}, {"BIGINT", "9223372036854775808", false},
		{"binary(16)", id, true}, {"binary(16)", strings.ToUpper(id), false},
		{"varchar(9)", "pat", true}, {"varchar(9)", "", false}, {"varchar(9)", "a\x00", false}, {"varchar(9)", "\xff", false},
	} {
		col := declared(sqldb.MySQL, c.sqlType)
		value, ok := col.Arg(c.text)
		if ok != c.ok || ok && col.Text(value) != c.text || ok != (col.In(c.text).SQL != "") {
			t.Errorf("%q in %s: %v, %t; want %t", c.text, c.sqlType, value, ok, c.ok)
		}
	}
}

func TestFitKeepsWhatTheColumnCanStore(t *testing.T) {
	for _, c := range []struct {
		dialect                  sqldb.Dialect
		sqlType, collation, want string
	}{
		{sqldb.Postgres, "character varying(4)", "", "Zoë"},
		{sqldb.SQLite, "VARCHAR(4)", "", "Zoë 😀Lee"},
		{sqldb.MySQL, "varchar(20)", "utf8mb3_general_ci", "Zoë Lee"},
		{sqldb.MySQL, "varchar(20)", "ascii_bin", "Zo Lee"},
		{sqldb.MySQL, "varbinary(3)", "", "Zo"},
	} {
		col := declared(c.dialect, c.sqlType)
		col.collation = c.collation
		if got := col.Fit("Zoë 😀Lee"); got != c.want {
			t.Errorf("%s %s: %q, want %q", c.sqlType, c.collation, got, c.want)
		}
	}
}

func TestAConditionThatMatchesNothingNeverWidensAnother(t *testing.T) {
	id := declared(sqldb.Postgres, "integer")
	if got := Always.And(id.In("x")); got.SQL != "" {
		t.Errorf("And: %+v", got)
	}
	if got := id.In("x").Or(id.In("7")); got.SQL != `"c" IN (?::bigint)` || !slices.Equal(got.Args, []any{int64(7)}) {
		t.Errorf("Or: %+v", got)
	}
}
