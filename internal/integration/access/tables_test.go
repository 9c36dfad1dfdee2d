package access_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
)

// version1 is what the files testdata/v1.*.sql hold. They are never
// regenerated: a new version of the schema adds files of its own.
func version1() access.Policy {
	return access.Policy{
		Roles: []access.Role{
			{Slug: "admin", Name: "Administrator", IsAdmin: true, Keys: []string{}},
			{Slug: "sales", Name: "Sales", Description: "Works their own leads — l'équipe 😀", Keys: []string{"admin-reports", "can_manage_*"}},
		},
		Rules: []access.Rule{
			{ID: "own", Role: "sales", Type: "collection", Key: "leads", Action: "*",
				Rows: access.Row{"owner_id": "$CURRENT_USER", "status": "active"}},
			{ID: "reports", Role: "sales", Type: "page", Key: "reports", Action: "view", Rows: access.Row{}},
			{ID: "shared", Role: "sales", Type: "collection", Key: "*", Action: "read",
				Rows: access.Row{"deleted_at": nil, "shared": true, "team_id": json.Number("9007199254740993")}},
		},
	}
}

func save(t *testing.T, tables *access.Tables, policy access.Policy) {
	for _, role := range policy.Roles {
		check(tables.SaveRole(t.Context(), role))
	}
	for _, rule := range policy.Rules {
		must(tables.SaveRule(t.Context(), rule))
	}
}

func wantPolicy(t *testing.T, tables *access.Tables, want access.Policy) {
	t.Helper()
	if got := must(tables.Load(t.Context())); !reflect.DeepEqual(got, want) {
		t.Errorf("loaded %+v\nwant   %+v", got, want)
	}
}

func TestVersion1Opens(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		fixture := string(must(os.ReadFile("testdata/v1." + db.Dialect + ".sql")))
		runScript(db, fixture)
		tables := migrated(t, db.DB)
		wantPolicy(t, tables, version1())
		leads := must(must(access.New(access.Config{Source: tables})).Collection(access.CollectionConfig{
			Name: "leads", Dialect: db.Dialect, Columns: map[string]access.Kind{
				"owner_id": access.Integer, "status": access.Text, "deleted_at": access.Text, "shared": access.Boolean, "team_id": access.Integer,
			}}))
		want := []access.Row{{"owner_id": int64(7), "status": "active"}, {"deleted_at": nil, "shared": true, "team_id": int64(9007199254740993)}}
		if got := must(leads.Rows(t.Context(), userWith("7", "sales"), access.Read)).Rules(); !reflect.DeepEqual(got, want) {
			t.Errorf("row rules: %v", got)
		}
		save(t, tables, version1())
		wantPolicy(t, tables, version1())
	})
}

func TestInstancesStartTogether(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		var wg sync.WaitGroup
		for range 4 {
			pool := db.Open(t)
			wg.Go(func() { save(t, migrated(t, pool), version1()) })
		}
		wg.Wait()
		wantPolicy(t, migrated(t, db.DB), version1())
	})
}

func TestPrintedSchemaUnderAPrefix(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		tables := must(access.NewTables(db.DB, access.TablesConfig{Prefix: "staff_"}))
		runScript(db, must(tables.Schema(db.Dialect)))
		save(t, tables, version1())
		wantPolicy(t, tables, version1())
		wantPolicy(t, migrated(t, db.DB), access.Policy{})
	})
}

func TestChangesReachEveryInstance(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		ctx, now := t.Context(), time.Now()
		clock := func() time.Time { return now }
		tables := migrated(t, db.DB)
		here := must(access.New(access.Config{Source: tables, Now: clock}))
		there := must(access.New(access.Config{Source: migrated(t, db.Open(t)), Now: clock}))
		expect := func(step string, sales, visitor bool) {
			t.Helper()
			for i, c := range []*access.Control{here, there} {
				s, v := must(c.Can(ctx, userWith("7", "sales"), access.Read, "leads")), must(c.Can(ctx, principal.User{}, access.Read, "leads"))
				if s != sales || v != visitor {
					t.Errorf("%s, instance %d: sales %v, visitor %v", step, i, s, v)
				}
				if c == here { // both end with a fresh policy, so that only a write can renew it
					now = now.Add(5 * time.Second)
					must(here.IsAdmin(ctx, principal.User{}))
				}
			}
		}
		expect("no rules", true, true)
		check(tables.SaveRole(ctx, access.Role{Slug: "sales"}))
		rule := leadsRule("sales", access.Read, nil)
		rule.ID = must(tables.SaveRule(ctx, rule))
		expect("a rule", true, false)
		check(tables.DeleteRole(ctx, "sales"))
		expect("its role deleted", false, false)
		check(tables.SaveRole(ctx, access.Role{Slug: "sales"}))
		expect("its role back", true, false)
		rule.Action = access.Create
		must(tables.SaveRule(ctx, rule))
		expect("the rule replaced", false, false)
		check(tables.SaveRole(ctx, access.Role{Slug: "sales", IsAdmin: true}))
		expect("the role made admin", true, false)
		check(tables.DeleteRule(ctx, rule.ID))
		expect("the last rule deleted", true, false)
		check(tables.Open(ctx, access.TypeCollection, "leads"))
		expect("opened", true, true)
	})
}

func TestDeletingWidensNoAccess(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		runScript(db, string(must(os.ReadFile("testdata/v1."+db.Dialect+".sql"))))
		ctx, tables := t.Context(), migrated(t, db.DB)
		fresh := func() *access.Control { return must(access.New(access.Config{Source: tables})) }
		open := func(action access.Action, key string, want bool) {
			t.Helper()
			if got := must(fresh().Can(ctx, principal.User{}, action, key)); got != want {
				t.Errorf("a visitor may %s %s: %t", action, key, got)
			}
		}
		refused := func(typ access.Type, key string) {
			t.Helper()
			if err := tables.Open(ctx, typ, key); !errors.Is(err, principal.ErrInvalidRequest) {
				t.Errorf("opening %s %q: %v", typ, key, err)
			}
		}
		refused(access.TypePage, "reports")
		refused("screen", "reports")
		must(tables.SaveRule(ctx, access.Rule{ID: "reports", Role: "sales", Type: access.TypePage, Key: "charts", Action: access.View}))
		open(access.View, "reports", false)
		runScript(db, "DELETE FROM ssobridge_rules")
		open(access.View, "charts", false)
		open(access.Read, "anything", false)
		open(access.View, "home", true)

		runScript(db, "INSERT INTO ssobridge_rules VALUES ('by hand', 'sales', 'page', 'plans', 'view', '{}')")
		check(tables.DeleteRule(ctx, "by hand"))
		open(access.View, "plans", false)

		check(tables.Open(ctx, access.TypePage, "reports"))
		open(access.View, "reports", true)
		refused(access.TypeCollection, "anything")
		check(tables.Open(ctx, access.TypeCollection, access.Any))
		open(access.Read, "anything", true)
		open(access.Read, "leads", false)

		has := func(slug string) bool { return must(fresh().HasRole(ctx, userWith("7", slug), slug)) }
		check(tables.DeleteRole(ctx, "sales"))
		runScript(db, "DELETE FROM ssobridge_roles")
		if has("sales") || has("admin") || !has("never defined") {
			t.Errorf("sales %t, admin %t, a role that was never defined %t", has("sales"), has("admin"), has("never defined"))
		}
		check(tables.SaveRole(ctx, access.Role{Slug: "sales"}))
		if !has("sales") {
			t.Error("a role that is back does not count")
		}
	})
}

func TestNamesAndValuesStayData(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		const odd = `x'); DROP TABLE "ssobridge_rules"; -- ? $1 \`
		long := strings.Repeat("😀", 190)
		policy := access.Policy{
			Roles: []access.Role{
				{Slug: "Sales", Keys: []string{}}, {Slug: "sales", Keys: []string{}}, {Slug: "sáles", Keys: []string{}},
				{Slug: odd, Name: odd, Description: odd, Keys: []string{odd}}, {Slug: long, Name: long, Keys: []string{long}},
			},
			Rules: []access.Rule{
				{ID: odd, Role: odd, Type: "collection", Key: odd, Action: "read", Rows: access.Row{"a": odd, "b": "07", "c": "7"}},
			},
		}
		tables := migrated(t, db.DB)
		save(t, tables, policy)
		check(tables.DeleteRole(t.Context(), "SALES"))
		check(tables.DeleteRule(t.Context(), "' OR '1'='1"))

		second := func(_ string, err error) error { return err }
		for words, err := range map[string]error{
			"role: Slug":     tables.SaveRole(t.Context(), access.Role{Slug: long + "x"}),
			"the slug must":  tables.DeleteRole(t.Context(), "sales "),
			"rule: ID":       second(tables.SaveRule(t.Context(), access.Rule{ID: " "})),
			"does not exist": second(tables.SaveRule(t.Context(), leadsRule("SALES", access.Read, nil))),
			"has the column": second(tables.SaveRule(t.Context(), leadsRule("sales", access.Read, access.Row{odd: 1}))),
			"whole number":   second(tables.SaveRule(t.Context(), leadsRule("sales", access.Read, access.Row{"a": json.Number("1e3")}))),
		} {
			if e, ok := errors.AsType[*principal.Error](err); !ok || e.Code != principal.ErrInvalidRequest || !strings.Contains(e.Message, words) {
				t.Errorf("%s: %v", words, err)
			}
		}
		wantPolicy(t, tables, policy)
	})
}

func TestCheckAndDamagedTables(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		ctx := t.Context()
		tables := must(access.NewTables(db.DB, access.TablesConfig{}))
		expect := func(level principal.Level, words string) {
			t.Helper()
			f := principal.Checker(tables).Check(ctx, principal.Setup{})[0]
			if f.Level != level || !strings.Contains(f.Message, words) || (f.Fix == "") != (level == principal.LevelInfo) {
				t.Errorf("want %s about %q, got %v", level, words, f)
			}
			open, err := must(access.New(access.Config{Source: tables})).Can(ctx, principal.User{}, access.View, "home")
			if broken := level == principal.LevelError; open == broken || errors.Is(err, principal.ErrStoreUnavailable) != broken {
				t.Errorf("%s: an open page gives %v, %v", words, open, err)
			}
		}
		expect(principal.LevelError, "does not exist")
		if err := tables.SaveRole(ctx, access.Role{Slug: "a"}); !errors.Is(err, principal.ErrStoreUnavailable) {
			t.Errorf("SaveRole with no table: %v", err)
		}
		check(tables.Migrate(ctx))
		expect(principal.LevelWarning, "no rules")
		save(t, tables, version1())
		expect(principal.LevelInfo, "roles: 2, rules: 3")
		for _, damage := range []string{"row_rule = ''", "row_rule = '{} x'",
			"row_rule = '[1]'", `row_rule = '{"a b":1}'`, "resource_type = 'Page'"} {
			runScript(db, fmt.Sprintf("UPDATE ssobridge_rules SET %s WHERE id = 'own'", damage))
			expect(principal.LevelError, `"own"`)
			save(t, tables, version1())
		}
		runScript(db, "UPDATE ssobridge_roles SET permission_keys = 'x' WHERE slug = 'sales'")
		expect(principal.LevelError, `role "sales"`)
		check(tables.DeleteRole(ctx, "sales"))
		expect(principal.LevelWarning, `its role "sales" does not exist`)
	})
}
