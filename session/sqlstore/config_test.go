package sqlstore_test

import (
	"database/sql"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// The tests that need a database are in internal/integration/session.

func TestNewReportsEveryMistake(t *testing.T) {
	for _, table := range []string{"sessions; DROP TABLE users", "a.b.c", "1st", "auth.", strings.Repeat("t", 49)} {
		_, err := sqlstore.New(nil, sqlstore.Config{Dialect: "oracle", Table: table, SweepEvery: -1})
		for _, want := range []string{"db is required", `Dialect must be "postgres"`, "Table must be", "SweepEvery must not be negative"} {
			if err == nil || !strings.Contains(err.Error(), "sqlstore: "+want) {
				t.Errorf("with Table %q: got %v, want %q", table, err, want)
			}
		}
	}
}

func TestSchemaRefusesAnUnknownDialect(t *testing.T) {
	store, err := sqlstore.New(new(sql.DB), sqlstore.Config{DisableSweep: true})
	if err != nil {
		t.Fatal(err)
	}
	if _, err := store.Schema("oracle"); err == nil || !strings.Contains(err.Error(), `not "oracle"`) {
		t.Errorf("got %v", err)
	}
}
