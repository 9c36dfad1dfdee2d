package sqldir_test

import (
	"context"
	"database/sql"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// The tests that need a database are in internal/integration/sqldir.

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := sqldir.New(nil, sqldir.Config{
		Table: "users; DROP TABLE users", Dialect: "oracle",
		Columns:     sqldir.Columns{ID: sqldir.Absent, Email: "e-mail", Name: "label", Role: "LABEL"},
		LinkColumns: map[string]string{principal.SourceAuthServer: "a b", "github": ""},
		RoleFlags:   map[string]string{"label": "admin", "is admin": "admin", "is_staff": ""},
		Statuses:    map[string]sqldir.Status{"status": {}}, EmailTable: "a b", TwoFactorTables: []string{""}, RoleTable: "roles", RoleSeparator: ",",
		AppLinks: sqldir.AppLinks{Providers: map[string]string{"a": "idp", "b": "IDP", "c": "", "auth-server": "central"}},
		TenantOf: func(context.Context, principal.Tenant) (string, error) { return "", nil },
	})
	for _, want := range []string{
		"db is required", "Table must", "Dialect must", "Columns.ID cannot", "Columns.Email must", "Columns.Role names the same column as Columns.Name",
		"AUTH_BRIDGE_ID_COLUMN", `LinkColumns["github"]`, "Columns.Tenant is required",
		`RoleFlags["label"] names the same column`, `RoleFlags["is admin"] must`, `RoleFlags["is_staff"] must map`,
		`Statuses["status"] must map`, "EmailTable must", "TwoFactorTables must", "RoleTable needs", "AppLinks.Table is required",
		`AppLinks.Providers["b"] has the same name as "a"`, `AppLinks.Providers["c"] must map`, `AppLinks.Providers["auth-server"] is also in`,
	} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q is missing from: %v", want, err)
		}
	}
	if _, err := sqldir.New(&sql.DB{}, sqldir.Config{Table: strings.Repeat("u", 45), Dialect: "sqlite"}); err == nil || !strings.Contains(err.Error(), "at most 44") {
		t.Errorf("a long table name: %v", err)
	}
}

func TestConfigFromEnv(t *testing.T) {
	for value, want := range map[string]string{"": "", "\"sso_id\"\r": "sso_id", "-": sqldir.Absent} {
		cfg, err := sqldir.ConfigFromEnv(func(name string) string { return map[string]string{"AUTH_BRIDGE_ID_COLUMN": value}[name] })
		if got, set := cfg.LinkColumns[principal.SourceAuthServer]; got != want || set != (want != "") || err != nil {
			t.Errorf("%q reads as %v, %v", value, cfg.LinkColumns, err)
		}
	}
	if _, err := sqldir.ConfigFromEnv(func(string) string { return `"sso_id` }); err == nil || !strings.Contains(err.Error(), "AUTH_BRIDGE_ID_COLUMN") {
		t.Errorf("an open quote: %v", err)
	}
}
