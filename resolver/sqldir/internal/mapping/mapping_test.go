package mapping_test

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/mapping"
)

// users maps a table that has an ID, an email, and the named columns as text.
func users(cfg mapping.Config, names string) *mapping.Users {
	cfg.Table = "users"
	table := catalog.Table{Dialect: sqldb.SQLite, TableName: "users", Quoted: "users"}
	for name := range strings.FieldsSeq("id email " + names) {
		table.Columns = append(table.Columns, catalog.Column{Name: name, Quoted: name})
	}
	return mapping.New(cfg, map[string]catalog.Table{"users": table}, nil)
}

func TestWhatKeepsAUserOut(t *testing.T) {
	now := time.Now()
	for _, c := range []struct {
		column string
		value  any
		want   [3]bool // barred, soft-deleted, unverified
	}{
		{"is_active", "Y", [3]bool{}}, {"is_active", nil, [3]bool{true}}, {"is_active", "pending", [3]bool{true}},
		{"disabledAt", nil, [3]bool{}}, {"disabledAt", now, [3]bool{true}}, {"banned", "unclear", [3]bool{true}},
		{"status", "SUSPENDED", [3]bool{true}}, {"state", "CA", [3]bool{}},
		{"locked_until", now.Add(time.Hour).UnixMilli(), [3]bool{true}}, {"locked_until", now.Add(-time.Hour).Unix(), [3]bool{}},
		{"locked_at", now.Add(-time.Minute), [3]bool{true}}, {"locked_at", now.Add(-2 * time.Hour), [3]bool{}},
		{"deleted_at", "0000-00-00 00:00:00", [3]bool{}}, {"deleted_at", "2020-01-01", [3]bool{1: true}},
		{"confirmed_at", nil, [3]bool{2: true}}, {"confirmed_at", now, [3]bool{}},
	} {
		r := users(mapping.Config{}, c.column).ScopeOf("").Record(catalog.Row{"id": 1, c.column: c.value})
		if got := [3]bool{r.Inactive, r.Deleted, r.EmailUnverified}; got != c.want {
			t.Errorf("%s = %v: %v, want %v", c.column, c.value, got, c.want)
		}
	}
}

func TestNoHookSetsAColumnThatDecidesWhoSignsIn(t *testing.T) {
	for _, name := range strings.Fields("password passwd user_pass confirmed_at verified phone phone_confirmed parichay_id ven_user_id") {
		err := users(mapping.Config{}, name).SetColumns(catalog.Values{}, map[string]any{name: "x"})
		if err == nil || !strings.Contains(err.Error(), "decides who can sign in") {
			t.Errorf("%s: %v", name, err)
		}
	}
	v := catalog.Values{}
	err := users(mapping.Config{Ignore: []string{"verified"}}, "verified").SetColumns(v, map[string]any{"verified": true})
	if err != nil || len(v) != 1 {
		t.Errorf("an ignored column: %v, %v", v, err)
	}
}

func TestARecipeFillsInWhatItsAppExpects(t *testing.T) {
	gitea := users(mapping.Config{}, "name lower_name full_name passwd passwd_hash_algo type")
	r := gitea.ScopeOf("").Record(catalog.Row{"id": 1, "name": "acme", "full_name": "Acme", "passwd_hash_algo": "argon2", "type": 1})
	if r.User.Name != "Acme" || r.PasswordScheme != "argon2" || !r.Inactive {
		t.Errorf("an organisation in Gitea: %+v", r)
	}
	v := catalog.Values{gitea.Username: "Pat"}
	if gitea.SetCopies(v); v[gitea.Columns.Named("lower_name")] != "pat" {
		t.Errorf("copies: %v", v)
	}
	supabase := users(mapping.Config{}, "instance_id aud encrypted_password is_sso_user role phone")
	r = supabase.ScopeOf("").Record(catalog.Row{"id": 1, "role": "authenticated", "phone": "14155550123"})
	if where := supabase.WithEmail("pat@example.test"); !strings.HasSuffix(where.SQL, "NOT is_sso_user") {
		t.Errorf("Supabase adopts by %s", where.SQL)
	}
	if len(r.User.Roles) != 0 || r.User.Phone != "+14155550123" {
		t.Errorf("a user in Supabase: %+v", r.User)
	}
}

func TestRolesAreReadBackAsTheyWereGiven(t *testing.T) {
	s := users(mapping.Config{RoleSeparator: ",", RoleFlags: map[string]string{"is_admin": "admin"}}, "role is_admin").ScopeOf("")
	v := catalog.Values{}
	if _, err := s.SetRoles(v, resolver.Change{Roles: []string{"guest,owner", "admin", "hr", "sales"}}, nil); err != nil {
		t.Fatal(err)
	}
	for flag, want := range map[bool][]string{false: {"hr", "sales"}, true: {"hr", "sales", "admin"}} {
		if got := s.Record(catalog.Row{"role": v[s.Role], "is_admin": flag}).User.Roles; !slices.Equal(got, want) {
			t.Errorf("roles %q, want %q", got, want)
		}
	}
}

func TestEachProblemNamesItsSetting(t *testing.T) {
	var topics []string
	for _, f := range users(mapping.Config{Columns: mapping.ColumnNames{Name: "label"}, RoleTable: "roles"}, "").Problems.Findings {
		topics = append(topics, f.Topic)
	}
	if want := []string{"Columns.Name", "Columns.Role", "RoleTable"}; !slices.Equal(topics, want) {
		t.Errorf("topics %q, want %q", topics, want)
	}
}

func storedRoles(t *testing.T, separator string, roles []string) []string {
	t.Helper()
	scope := users(mapping.Config{RoleSeparator: separator}, "role").ScopeOf("")
	stored, err := scope.SetRoles(catalog.Values{}, resolver.Change{Roles: roles}, nil)
	if err != nil {
		t.Fatal(err)
	}
	return stored
}

func TestNoRoleIsStoredThatWouldJoinALongSeparator(t *testing.T) {
	got := storedRoles(t, "::", []string{"a", ":b", "c::d", "", "e:", "admin"})
	if want := []string{"a", ":b", "e:"}; !slices.Equal(got, want) {
		t.Errorf("stored %q, want %q", got, want)
	}
}

func TestTheMemoryToStoreRolesFollowsTheirNumber(t *testing.T) {
	roles := make([]string, 2000)
	for i := range roles {
		roles[i] = fmt.Sprint("role-", i)
	}
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	stored := storedRoles(t, ",", roles)
	runtime.ReadMemStats(&after)
	if each := (after.TotalAlloc - before.TotalAlloc) / 2000; each > 2000 || !slices.Equal(stored, roles) {
		t.Errorf("stored %d roles, with %d bytes for each", len(stored), each)
	}
}
