package workload

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
)

// A scene is an app in which one thing has a size, and the features that this size might slow.
type scene struct {
	name     string
	usual    int
	seed     func(*fullApp) error
	features []feature
}

// A feature's prepare runs before each step, and is not measured.
type feature struct {
	name    string
	prepare func(*fullApp) (Step, error)
}

// ready is the prepare of a step that needs nothing.
func ready(step func(*fullApp) error) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) { return func() error { return step(a) }, nil }
}

var scenes = []scene{
	{"crowd", 5000, seedCrowd, []feature{ // users, and sessions of others
		{"login-page", func(a *fullApp) (Step, error) { return a.page("/login", "/auth/oidc/redirect"), nil }},
		{"account-page", accountPage(one)},
		{"list-sessions", listSessions(one)},
		{"end-user", endUser(one)},
		{"password", loginBy(func(a *fullApp, w http.ResponseWriter, who bridgetest.Account) func() (bridge.Result, error) {
			c := principal.Credentials{Email: who.Email, Password: "correct horse"}
			return func() (bridge.Result, error) { return a.PasswordLogin(w, post(), c, bridge.LoginOptions{}) }
		})},
		{"ticket", loginBy(func(a *fullApp, w http.ResponseWriter, who bridgetest.Account) func() (bridge.Result, error) {
			ticket := a.portal.Ticket(who)
			return func() (bridge.Result, error) { return a.ConsumeTicket(w, post(), ticket, bridge.LoginOptions{}) }
		})},
		{"payload", loginBy(func(a *fullApp, w http.ResponseWriter, who bridgetest.Account) func() (bridge.Result, error) {
			payload, pair := a.sealed.Payload(who), bridge.LoginOptions{Grant: bridge.GrantPair}
			return func() (bridge.Result, error) { return a.PayloadLogin(w, post(), payload, pair) }
		})},
		{"issue-token", ready(func(a *fullApp) error {
			result, _, err := a.signIn(0, bridge.GrantToken, nil)
			return expect(result.Token != "", err, result)
		})},
		{"refresh-token", refreshToken},
		{"logout", logout},
		{"backchannel-logout", backchannelLogout(one)},
		{"check", ready(check)},
		{"migrate", ready(func(a *fullApp) error { return errors.Join(a.users.Migrate(a.ctx), a.store.Migrate(a.ctx)) })},
		{"first-migrate", firstMigrate},
		{"edit", ready(func(a *fullApp) error {
			name, email := fmt.Sprint("Name ", a.turn), fmt.Sprint("moved", a.turn, emailEnd)
			user, err := a.linker.Edit(a.ctx, resolver.Edit{UserID: person(a.n).ID, Name: &name, Email: &email})
			return expect(user.Email == email, err, user)
		})},
		{"relink-unlink", ready(func(a *fullApp) error {
			link := resolver.Link{UserID: person(a.next()).ID, Source: loginIssuer, Subject: subject(a.next())}
			return errors.Join(a.linker.Relink(a.ctx, link), a.linker.Unlink(a.ctx, link))
		})},
		{"find-page", ready(func(a *fullApp) error {
			found, err := a.linker.Find(a.ctx, resolver.Query{Source: loginIssuer, After: person(a.n - 1).ID, Limit: 100})
			return expect(len(found) == 1, err, found)
		})},
	}},
	{"records", 5000, nil, []feature{
		{"sweep", func(a *fullApp) (Step, error) {
			return func() error {
				deleted, err := a.store.Sweep(a.ctx)
				return expect(deleted == a.n, err, deleted)
			}, errors.Join(a.addRecords(a.n, time.Now().Add(-time.Hour), "shared"), a.analyze())
		}},
		{"end-connection", func(a *fullApp) (Step, error) {
			owner := random.Digest("web", "connection", "acme")
			return func() error {
				err := a.Sessions().EndConnection(a.ctx, "acme")
				left, listErr := a.store.List(a.ctx, owner)
				return expect(len(left) == 0, errors.Join(err, listErr), len(left))
			}, errors.Join(a.addRecords(a.n, time.Now().Add(time.Hour), owner), a.analyze())
		}},
	}},
	{"other-stores", 2000, nil, []feature{{"end-in-memory", endElsewhere("")}, {"end-on-redis", endElsewhere(testserver.Redis)}}},
	{"own-sessions", 20, func(a *fullApp) error { return a.addUsers(a.n) }, []feature{
		{"account-page", accountPage(all)},
		{"list-sessions", listSessions(all)},
		{"end-user", endUser(all)},
		{"backchannel-logout", backchannelLogout(all)},
	}},
	{"members", 100, nil, []feature{{"delete-connection", deleteConnection}}},
	{"users", 200, func(a *fullApp) error { return a.addUsers(a.n) }, []feature{{"prelink", ready(prelink)}}},
	{"roles", 100, seedRoles, []feature{
		{"sync", ready(func(a *fullApp) error {
			roles := names("role", a.turn%2, a.n)
			result, _, err := a.signIn(0, bridge.GrantSession, roles)
			return expect(slices.Equal(result.User.Roles, roles), err, result.User.Roles)
		})},
		{"groups-same", groupLogin(0)},
		{"groups-changed", groupLogin(1)},
	}},
	{"access", 1000, seedRules(func(*fullApp) int { return 5 }), []feature{
		{"load-can", onRules(false, func(a *fullApp, c *access.Control, _ *access.Collection, user principal.User) error {
			allowed, err := c.Can(a.ctx, user, access.Read, "leads")
			return expect(allowed, err, allowed)
		})},
		{"show-row", onRules(true, func(a *fullApp, _ *access.Control, leads *access.Collection, user principal.User) error {
			return leads.Show(a.ctx, user, access.Row{"region": fmt.Sprint("region-", a.n/2), "team": a.n / 2 % 5})
		})},
		{"list-rows", onRules(true, listRows)},
	}},
	{"access-pairs", 1000, seedRules(all), []feature{{"list-rows", onRules(true, listRows)}}},
	{"customers", 100, seedCustomers, []feature{
		{"list", ready(func(a *fullApp) error {
			page, err := a.conns.List(a.ctx, connection.ListOptions{})
			return expect(len(page) == min(a.n+1, 100), err, len(page))
		})},
		{"get", ready(func(a *fullApp) error {
			c, err := a.conns.Get(a.ctx, "acme")
			return expect(c.Enabled, err, c)
		})},
		{"begin-by-domain", ready(func(a *fullApp) error {
			to, err := a.BeginSSO(httptest.NewRecorder(), post(), "kim@acme.test", bridge.BeginOptions{})
			return expect(strings.HasPrefix(to, a.idp.URL), err, to)
		})},
		{"check", ready(check)},
		{"migrate", ready(func(a *fullApp) error { return a.conns.Migrate(a.ctx) })},
	}},
	{"directory", 200, seedDirectory, []feature{ // its users, with a tenth as many groups
		{"last-page", ready(func(a *fullApp) error { return a.search("/Users?startIndex="+strconv.Itoa(a.n-4), "", 5) })},
		{"filter-eq", ready(func(a *fullApp) error { return a.search("/Users?", `userName eq "p1@acme.test"`, 1) })},
		{"filter-scan", ready(func(a *fullApp) error { return a.search("/Users?", `userName sw "p1@"`, 1) })},
		{"filter-member", ready(func(a *fullApp) error {
			return a.search("/Groups?excludedAttributes=members", `displayName eq "Staff" and members eq "`+a.userIDs[0]+`"`, 1)
		})},
		{"list-groups", ready(func(a *fullApp) error { return a.search("/Groups?", "", min(a.n/10+1, 200)) })},
		{"patch-user", ready(func(a *fullApp) error {
			change := map[string]any{"op": "replace", "path": "displayName", "value": fmt.Sprint("Name ", a.turn)}
			return a.directory.Do(a.ctx, http.MethodPatch, "/Users/"+a.userIDs[a.next()], map[string]any{"Operations": []any{change}}, nil)
		})},
		{"patch-half", ready(func(a *fullApp) error {
			half := a.userIDs[a.n/2:]
			return errors.Join(a.directory.RemoveMembers(a.ctx, a.groupID, half...), a.directory.AddMembers(a.ctx, a.groupID, half...))
		})},
		{"members", ready(func(a *fullApp) error {
			page, err := a.conns.Members(a.ctx, "acme", connection.ListOptions{})
			return expect(len(page) == min(a.n, 100), err, len(page))
		})},
		{"log", ready(func(a *fullApp) error {
			_, err := a.conns.Log(a.ctx, "acme")
			return err
		})},
		{"setup-page", func(a *fullApp) (Step, error) {
			link, err := a.conns.NewSetupLink(a.ctx, "acme", time.Hour)
			return a.page(strings.TrimPrefix(string(link), featuresURL), "Team 0"), err
		}},
	}},
	{"entities", 30, nil, []feature{{"saml-metadata", samlMetadata}}},
}

func one(*fullApp) int   { return 1 }
func all(a *fullApp) int { return a.n }

func post() *http.Request { return browserRequest(http.MethodPost, "/") }

func names(prefix string, from, n int) (list []string) {
	for i := range n {
		list = append(list, fmt.Sprint(prefix, "-", from+i))
	}
	return list
}

// seedCrowd has one user more, who is only edited.
func seedCrowd(a *fullApp) error {
	return errors.Join(a.addUsers(a.n+1), a.addRecords(a.n, time.Now().Add(time.Hour), "shared"))
}

func check(a *fullApp) error {
	findings := a.Check(a.ctx)
	return expect(len(findings) > 0, nil, findings)
}

// withSessions prepares work for someone who has so many sessions.
func withSessions(count func(*fullApp) int, work func(a *fullApp, who int, cookies []*http.Cookie) Step) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) {
		err := a.Sessions().EndUser(a.ctx, person(a.next()).ID)
		cookies, loginErr := a.signInTimes(a.next(), count(a))
		return work(a, a.next(), cookies), errors.Join(err, loginErr)
	}
}

func (a *fullApp) hasSessions(who, want int) error {
	list, err := a.Sessions().List(a.ctx, person(who).ID)
	return expect(len(list) == want, err, len(list))
}

func accountPage(count func(*fullApp) int) func(*fullApp) (Step, error) {
	return withSessions(count, func(a *fullApp, who int, cookies []*http.Cookie) Step {
		return a.page("/auth/account", person(who).Email, cookies...)
	})
}

func listSessions(count func(*fullApp) int) func(*fullApp) (Step, error) {
	return withSessions(count, func(a *fullApp, who int, _ []*http.Cookie) Step {
		return func() error { return a.hasSessions(who, count(a)) }
	})
}

func endUser(count func(*fullApp) int) func(*fullApp) (Step, error) {
	return withSessions(count, func(a *fullApp, who int, _ []*http.Cookie) Step {
		return func() error { return errors.Join(a.Sessions().EndUser(a.ctx, person(who).ID), a.hasSessions(who, 0)) }
	})
}

func backchannelLogout(count func(*fullApp) int) func(*fullApp) (Step, error) {
	return withSessions(count, func(a *fullApp, who int, _ []*http.Cookie) Step {
		token := a.idp.LogoutToken(subject(who), "")
		return func() error {
			return errors.Join(a.BackchannelLogout(httptest.NewRecorder(), post(), token), a.hasSessions(who, 0))
		}
	})
}

var logout = withSessions(one, func(a *fullApp, who int, cookies []*http.Cookie) Step {
	return func() error {
		_, err := a.Logout(httptest.NewRecorder(), browserRequest(http.MethodPost, "/", cookies...))
		return errors.Join(err, a.hasSessions(who, 0))
	}
})

// loginBy is a returning person's login. The first is the one that warms up.
func loginBy(way func(*fullApp, http.ResponseWriter, bridgetest.Account) func() (bridge.Result, error)) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) {
		login := way(a, httptest.NewRecorder(), a.account(a.n/2))
		return func() error {
			result, err := login()
			return expect(result.User.ID == person(a.n/2).ID, err, result.User)
		}, nil
	}
}

func refreshToken(a *fullApp) (Step, error) {
	first, _, err := a.signIn(a.next(), bridge.GrantPair, nil)
	return func() error {
		pair, err := a.RefreshTokens(post(), string(first.Pair.RefreshToken))
		return expect(pair.RefreshToken != first.Pair.RefreshToken, err, "the same token")
	}, err
}

// endElsewhere ends one owner's records in a store that is not the app's database.
func endElsewhere(kind testserver.Kind) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) {
		store, err := a.rig.ourStore(kind, &a.trips)
		for i := 0; i < a.n && err == nil; i++ {
			key := random.Token()
			_, err = store.Add(a.ctx, session.Record{Key: key, Value: make([]byte, 300), TTL: time.Hour, Owners: []string{key, "shared"}})
		}
		return func() error {
			err := store.DeleteOwned(a.ctx, "shared")
			left, listErr := store.List(a.ctx, "shared")
			return expect(len(left) == 0, errors.Join(err, listErr), len(left))
		}, err
	}
}

// firstMigrate is of a copy of the users table.
func firstMigrate(a *fullApp) (Step, error) {
	table := fmt.Sprint("users", a.turn)
	users, err := sqldir.New(a.db, sqldir.Config{Table: table})
	return func() error { return users.Migrate(a.ctx) }, errors.Join(err, execAll(a.db,
		"CREATE TABLE "+table+" (id BIGINT PRIMARY KEY, email VARCHAR(255))", "INSERT INTO "+table+" SELECT id, email FROM users"))
}

// deleteConnection is of a new one whose directory has sent n people, all in a mapped group.
func deleteConnection(a *fullApp) (Step, error) {
	id, directory := fmt.Sprint("customer", a.turn), a.directory
	err := a.addCustomer(id, id+".test")
	if err == nil {
		directory.Token, err = a.conns.NewSCIMToken(a.ctx, id)
	}
	members := make([]string, a.n)
	for i := 0; i < a.n && err == nil; i++ {
		members[i], err = directory.CreateUser(a.ctx, bridgetest.Account{ID: subject(i), Email: fmt.Sprint("p", i, "@", id, ".test")})
	}
	if err == nil {
		_, err = directory.CreateGroup(a.ctx, "Staff", members...)
	}
	return func() error {
		var left int
		err := errors.Join(a.conns.Delete(a.ctx, id), a.conns.Sync(a.ctx),
			a.db.QueryRow("SELECT COUNT(*) FROM users WHERE role = 'member'").Scan(&left))
		return expect(left == 0, err, left)
	}, err
}

func prelink(a *fullApp) error {
	report, err := a.linker.Prelink(a.ctx, resolver.PrelinkRequest{
		Source: fmt.Sprint(loginIssuer, a.turn),
		Subjects: func(_ context.Context, emails []string) (map[string]string, error) {
			subjects := map[string]string{}
			for _, email := range emails {
				subjects[email] = random.Digest(email)
			}
			return subjects, nil
		},
	})
	return expect(report.Linked == a.n, err, report)
}

func seedRoles(a *fullApp) error {
	return errors.Join(a.addUsers(1), a.conns.Update(a.ctx, "acme", func(c *connection.Connection) error {
		clear(c.Roles)
		for i, group := range names("g", 0, a.n) {
			c.Roles[group] = fmt.Sprint("role-", i)
		}
		return nil
	}))
}

// groupLogin is by a connection, for someone who is in all of its mapped groups but one. With a shift, that one changes.
func groupLogin(shift int) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) {
		a.idp.SetAccount(bridgetest.Account{ID: "kim", Email: "kim@acme.test", Groups: names("g", a.turn%2*shift, a.n-1)})
		return func() error {
			away := httptest.NewRecorder()
			a.mux.ServeHTTP(away, browserRequest(http.MethodGet, "/auth/acme/redirect?login_hint=kim@acme.test"))
			back, err := follow(a.idp, away, nil)
			if err == nil {
				_, err = follow(a.mux, back, away.Result().Cookies())
			}
			return expect(len(a.last.User.Roles) == a.n-1, err, a.last.User.Roles)
		}, nil
	}
}

// seedRules gives one role a row rule for each of n regions, each with one of the teams. They cover half of the leads.
func seedRules(teams func(*fullApp) int) func(*fullApp) error {
	return func(a *fullApp) error {
		tables, err := access.NewTables(a.db, access.TablesConfig{})
		if err != nil {
			return err
		}
		return errors.Join(tables.Migrate(a.ctx), tables.SaveRole(a.ctx, access.Role{Slug: "sales"}),
			a.insert("ssobridge_rules", a.n, func(i int) string {
				return fmt.Sprintf(`('%d', 'sales', 'collection', 'leads', 'read', '{"region": "region-%[1]d", "team": %d}')`,
					i, i%teams(a))
			}),
			execAll(a.db, "CREATE TABLE leads (region VARCHAR(64), team INTEGER)", "CREATE INDEX leads_region ON leads (region, team)"),
			a.insert("leads", 2*a.n, func(i int) string { return fmt.Sprintf("('region-%d', %d)", i, i%teams(a)) }))
	}
}

func listRows(a *fullApp, _ *access.Control, leads *access.Collection, user principal.User) error {
	where, args, err := leads.List(a.ctx, user, 0)
	var count int
	err = errors.Join(err, a.db.QueryRow("SELECT COUNT(*) FROM leads WHERE "+where, args...).Scan(&count))
	return expect(count == a.n, err, count)
}

func onRules(loaded bool, work func(*fullApp, *access.Control, *access.Collection, principal.User) error) func(*fullApp) (Step, error) {
	return func(a *fullApp) (Step, error) {
		tables, err1 := access.NewTables(a.db, access.TablesConfig{})
		control, err2 := access.New(access.Config{Source: tables, MaxAge: time.Hour})
		if err := errors.Join(err1, err2); err != nil {
			return nil, err
		}
		leads, err := control.Collection(access.CollectionConfig{
			Name: "leads", Dialect: a.dialect, Columns: map[string]access.Kind{"region": access.Text, "team": access.Integer},
		})
		if loaded && err == nil {
			_, err = control.IsAdmin(a.ctx, person(0))
		}
		return func() error { return work(a, control, leads, person(0)) }, err
	}
}

func seedCustomers(a *fullApp) (err error) {
	for _, id := range names("customer", 0, a.n) {
		err = errors.Join(err, a.addCustomer(id, id+".test"))
	}
	return err
}

func seedDirectory(a *fullApp) (err error) {
	a.userIDs = make([]string, a.n)
	for i := 0; i < a.n && err == nil; i++ {
		a.userIDs[i], err = a.directory.CreateUser(a.ctx, bridgetest.Account{ID: subject(i), Email: fmt.Sprint("p", i, "@acme.test")})
	}
	for i := 0; i < a.n/10 && err == nil; i++ {
		_, err = a.directory.CreateGroup(a.ctx, fmt.Sprint("Team ", i), a.userIDs[i*10:][:10]...)
	}
	if err == nil {
		a.groupID, err = a.directory.CreateGroup(a.ctx, "Staff", a.userIDs...)
	}
	return err
}

func (a *fullApp) search(path, filter string, want int) error {
	if filter != "" {
		path += "&filter=" + url.QueryEscape(filter)
	}
	var list struct{ Resources []struct{ ID string } }
	err := a.directory.Do(a.ctx, http.MethodGet, path, nil, &list)
	return expect(len(list.Resources) == want, err, len(list.Resources))
}

// samlMetadata picks the last identity provider of a small federation.
func samlMetadata(a *fullApp) (Step, error) {
	fake := bridgetest.NewSAML(bridgetest.SAMLConfig{})
	defer fake.Close()
	before, after, _ := strings.Cut(fake.Metadata(), `entityID="`)
	before = before[max(strings.LastIndex(before, "<"), 0):] // without any XML declaration
	_, after, _ = strings.Cut(after, `"`)
	ids, all := names("urn:idp", 0, a.n), ""
	for _, id := range ids {
		all += before + `entityID="` + id + `"` + after
	}
	all = `<EntitiesDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata">` + all + "</EntitiesDescriptor>"
	return func() error {
		_, err := saml.New(saml.Config{IDPMetadata: all, IDPEntityID: ids[a.n-1]})
		return err
	}, nil
}

func (s scene) open(tb testing.TB, rig *Rig, kind testserver.Kind, n int) *fullApp {
	a, err := newFullApp(rig, kind, n)
	if err == nil && s.seed != nil {
		err = errors.Join(s.seed(a), a.analyze())
	}
	require(tb, err)
	return a
}

func require(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, testserver.ErrNotInstalled) && os.Getenv("CI") != "true" {
		tb.Skip(err)
	} else if err != nil {
		tb.Fatal(err)
	}
}

// run prepares a step, and gives it to measure.
func (f feature) run(tb testing.TB, a *fullApp, measure func(Step) error) {
	a.turn++
	step, err := f.prepare(a)
	if err == nil {
		err = measure(step)
	}
	require(tb, err)
}

func once(step Step) error { return step() }

func TestEveryFeatureWorks(t *testing.T) {
	rig := &Rig{}
	defer rig.Close()
	for _, s := range scenes {
		a := s.open(t, rig, testserver.SQLite, 10)
		for _, f := range s.features {
			t.Run(s.name+"/"+f.name, func(t *testing.T) { f.run(t, a, once) })
		}
	}
}

func TestAPageOfGroupsTakesAQueryOnlyForEachLargeOne(t *testing.T) {
	rig := &Rig{}
	defer rig.Close()
	a := scene{seed: seedDirectory}.open(t, rig, testserver.Postgres, 110)
	a.db.SetMaxOpenConns(1) // so that each statement is prepared before it is counted
	var list struct {
		Resources []struct{ Members []struct{ Value string } }
	}
	get := Step(func() error {
		a.trips.Store(0)
		return a.directory.Do(a.ctx, http.MethodGet, "/Groups", nil, &list)
	})
	if err := get.Repeat(2); err != nil || a.trips.Load() > 7 {
		t.Errorf("%d round trips, want at most 7: %v", a.trips.Load(), err)
	}
	var got []string
	for _, group := range list.Resources {
		var ids []string
		for _, member := range group.Members {
			ids = append(ids, member.Value)
		}
		got = append(got, fmt.Sprint(ids))
	}
	var want []string
	for _, ids := range append(slices.Collect(slices.Chunk(a.userIDs, 10)), a.userIDs) {
		want = append(want, fmt.Sprint(slices.Sorted(slices.Values(ids))))
	}
	if slices.Sort(got); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		t.Errorf("the groups have the members %v, want %v", got, want)
	}
}

func TestDeletingAConnectionTakesNoQueryForEachMember(t *testing.T) {
	rig := &Rig{}
	defer rig.Close()
	a := scene{}.open(t, rig, testserver.Postgres, 150)
	feature{prepare: deleteConnection}.run(t, a, func(step Step) error {
		a.trips.Store(0)
		return step()
	})
	if got := a.trips.Load(); got > 120 {
		t.Errorf("%d round trips for %d members, want at most 120", got, a.n)
	}
}

func processorTime() time.Duration {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // it fails only on bad arguments
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}

// BenchmarkFeature runs each feature at a usual size and at ten times that: -bench Feature/sqlite/roles -benchtime 5x.
// The processor time is this process's, so only on SQLite does it include the database's. SQLite has no round trips.
func BenchmarkFeature(b *testing.B) {
	for _, kind := range []testserver.Kind{testserver.SQLite, testserver.Postgres, testserver.MariaDB} {
		b.Run(string(kind), func(b *testing.B) {
			rig := &Rig{}
			defer rig.Close()
			for _, s := range scenes {
				for _, n := range []int{s.usual, 10 * s.usual} {
					b.Run(fmt.Sprint(s.name, "=", n), func(b *testing.B) {
						a := s.open(b, rig, kind, n)
						for _, f := range s.features {
							b.Run(f.name, func(b *testing.B) { f.benchmark(b, a) })
						}
					})
				}
			}
		})
	}
}

func (f feature) benchmark(b *testing.B, a *fullApp) {
	f.run(b, a, once)
	var used time.Duration
	var trips int64
	b.ReportAllocs()
	for b.Loop() {
		b.StopTimer()
		f.run(b, a, func(step Step) error {
			runtime.GC() // of what prepare left
			b.StartTimer()
			a.trips.Store(0)
			before := processorTime()
			err := step()
			used, trips = used+processorTime()-before, trips+a.trips.Load()
			return err
		})
	}
	b.ReportMetric(float64(used.Microseconds())/float64(b.N), "cpu-µs/op")
	b.ReportMetric(float64(trips)/float64(b.N), "trips/op")
}
