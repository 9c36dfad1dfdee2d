package scim_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
)

func seededID(n int) string { return fmt.Sprintf("00000000-0000-7000-8000-%012d", n) }

// seed gives acme 50,000 users who have no rows in the app. User n was created n
// milliseconds into 1970, and last changed n seconds into it.
func (a *app) seed() {
	d := sqldb.Dialect(a.db.Dialect)
	digits := "(SELECT 0 AS n UNION SELECT 1 UNION SELECT 2 UNION SELECT 3 UNION SELECT 4 UNION SELECT 5 UNION SELECT 6 " +
		"UNION SELECT 7 UNION SELECT 8 UNION SELECT 9)"
	const data = `'{"userName":"seeded@acme.test","active":true}'`
	const prefix = "'00000000-0000-7000-8000-'"
	id := d.Pick(prefix+" || LPAD(n::text, 12, '0')", "CONCAT("+prefix+", LPAD(n, 12, '0'))", prefix+" || printf('%012d', n)")
	a.exec(fmt.Sprintf(`INSERT INTO ssobridge_connections_scim (id, scope, name_key, user_id, created, modified, writes, data)
		SELECT %[1]s, 'acme/Users', %[1]s, '', n, n * 1000, 1, %[3]s
		FROM (SELECT a.n * 10000 + b.n * 1000 + c.n * 100 + d.n * 10 + e.n AS n
			FROM %[2]s a, %[2]s b, %[2]s c, %[2]s d, %[2]s e WHERE a.n < 5) numbers`, id, digits, d.Pick(data, data, "CAST("+data+" AS BLOB)")))
}

func TestALargeDirectory(t *testing.T) {
	eachDialect(t, func(_ *testing.T, a *app) {
		d := a.customer("acme")
		a.seed()
		a.customer("initech").user("kim@initech.test")
		kim, lee := d.user("kim@acme.test"), d.post("/Users", `{'userName':'l','externalId':'e2','emails':['lee@acme.test']}`).field("id")
		largeFilters(d, kim, lee)

		var all strings.Builder
		for n := range 50_000 {
			fmt.Fprintf(&all, `{"value":"%s","display":"Surname, Person Number %d"},`, seededID(n), n)
		}
		group := "/Groups/" + d.group("Staff", lee)
		put := d.put(group, `{'displayName':'Staff','members':[`+all.String()+`{'value':'`+kim+`'}]}`).want(200, "members/#", "50001",
			"members/50000/value", kim, "members/50000/type", "User", "members/50000/$ref", a.url+"/scim/v2/Users/"+kim)
		a.wantRoles("kim@acme.test", "member")
		a.wantRoles("lee@acme.test")
		// A client sends back what it read, which is larger still.
		d.put(group+"?excludedAttributes=members", strings.ReplaceAll(put.Body, kim, lee)).want(200)
		a.wantRoles("kim@acme.test")
		a.wantRoles("lee@acme.test", "member")
		d.find("/Groups", `members eq "`+kim+`" or members[value eq "`+seededID(7)+`"]`, "attributes=id").want(200, "totalResults", "1")
	})
}

func largeFilters(d directory, kim, lee string) {
	changed := func(op string, seconds int64) string {
		return fmt.Sprintf("meta.lastModified %s %q", op, time.Unix(seconds, 0).UTC().Format(time.RFC3339))
	}
	for _, c := range []struct{ filter, total, first string }{
		{`userName eq "nobody" or userName eq "KIM@acme.test"`, "1", kim},
		{`userName eq "kim@initech.test" or externalId eq "e2" or emails[type pr or value pr].value eq "lee@acme.test"`, "1", lee},
		{`active eq true and (id eq "` + seededID(5) + `" or id eq "` + kim + `" or externalId eq "E2")`, "2", seededID(5)},
		{changed("gt", 49_998), "3", seededID(49_999)},
		{changed("ge", 100), "49902", seededID(100)},
		{changed("gt", 100) + " and " + changed("le", 30_100), "30000", seededID(101)},
		{changed("gt", 49_000) + ` and userName sw "k"`, "1", kim},
		{changed("gt", 0) + ` and externalId eq "e2"`, "1", lee},
		{changed("eq", 9) + ` or externalId eq "e2"`, "2", seededID(9)},
		{changed("lt", 15_000) + ` or meta.created lt "1970-01-01T00:00:20Z"`, "20000", seededID(0)},
	} {
		d.find("/Users", c.filter, "count=1").want(200, "totalResults", c.total, "Resources/0/id", c.first)
	}
	d.find("/Users", changed("ge", 100), "startIndex=40001", "count=2").want(200, "Resources/#", "2", "Resources/1/id", seededID(40_101))
	d.patch("/Users/"+seededID(3), set("active", "false")).want(200)
	d.find("/Users", changed("gt", 60_000)).want(200, "totalResults", "3", "Resources/0/id", seededID(3))
	for _, filter := range []string{`userName eq "l" or title pr`, `not (userName eq "l")`, changed("gt", 0) + " and title pr"} {
		d.find("/Users", filter).want(400, "scimType", "tooMany")
	}
}

// A crash on MySQL can leave the index made, and its step not recorded.
func TestTheIndexOfChangesIsMadeOnce(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		a := newApp(t, db)
		a.exec("DELETE FROM ssobridge_versions WHERE component = 'scim:ssobridge_connections_scim' AND version = 2")
		require(t, a.instances[0].dir.Migrate(t.Context()))
		a.exec(sqldb.Dialect(db.Dialect).Pick("DROP INDEX ssobridge_connections_scim_modified", // it fails if there is none
			"DROP INDEX modified ON ssobridge_connections_scim", "DROP INDEX ssobridge_connections_scim_modified"))
	})
}
