package links

import (
	"testing"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

func TestCompare(t *testing.T) {
	const pg, mysql, sqlite = sqldb.Postgres, sqldb.MySQL, sqldb.SQLite
	for _, c := range []struct {
		name      string
		dialect   sqldb.Dialect
		then, now marks
		want      verdict
	}{
		{"nothing changed", pg, marks{"a", "1", "kept"}, marks{"a", "1", "kept"}, sameRow},
		{"a new email under the key", pg, marks{"a", "", "kept"}, marks{"b", "", "kept"}, sameRow},
		{"a corrected time under the key", pg, marks{"a", "1", "kept"}, marks{"a", "2", "kept"}, sameRow},
		{"deleted with keys off", mysql, marks{"a", "1", "kept7"}, marks{"b", "2", "kept7"}, otherRow},
		{"triggers cannot be switched off", sqlite, marks{"a", "1", "kept"}, marks{"b", "2", "kept"}, sameRow},
		{"rebuilt with the same row", sqlite, marks{"a", "1", "kept"}, marks{"a", "1", "loose"}, sameRow},
		{"rebuilt with a new email", pg, marks{"a", "1", "kept"}, marks{"b", "1", "loose"}, inDoubt},
		{"rebuilt with a later row", pg, marks{"a", "1", "kept"}, marks{"a", "2", "loose"}, otherRow},
		{"rebuilt, and the row has no marks", pg, marks{"", "", "kept"}, marks{"", "", "loose"}, inDoubt},
		{"truncated behind the key", mysql, marks{"a", "", "kept7"}, marks{"b", "", "kept8"}, inDoubt},
		{"no key, and the same age", pg, marks{"a", "1", "loose"}, marks{"b", "1", "loose"}, sameRow},
		{"no key, in its other spelling", pg, marks{"a", "1", "replaced16400"}, marks{"b", "1", "loose"}, sameRow},
		{"no key, and no age", pg, marks{"a", "", "loose"}, marks{"b", "", "loose"}, inDoubt},
		{"no key, and a later row", pg, marks{"a", "1", "loose"}, marks{"b", "2", "loose"}, otherRow},
		{"set aside, and the old email is back", pg, marks{"a", "", "doubted"}, marks{"a", "", "kept"}, inDoubt},
		{"vouched for", pg, marks{"a", "1", ""}, marks{"b", "2", "loose"}, sameRow},
		{"unmarked under the key", pg, marks{}, marks{"a", "1", "kept"}, sameRow},
		{"unmarked, and the key is gone", pg, marks{}, marks{"a", "1", "loose"}, inDoubt},
	} {
		l := &Table{Table: catalog.Table{Dialect: c.dialect}, users: &mapping.Users{IDKeys: []string{"users_pkey"}}}
		if got := l.compare(c.then, c.now); got != c.want {
			t.Errorf("%s: verdict %d, want %d", c.name, got, c.want)
		}
	}
}
