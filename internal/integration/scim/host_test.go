package scim_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/sqldb"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// host is the app's own part: its table, its policy, and what it has heard.
type host struct {
	// columns are those of the users table for the email and the roles.
	columns string
	table   sqldir.Config
	policy  resolver.Policy
	// stock is set if the resolver is not wrapped. onEdit is then not called.
	stock bool
	// noHook leaves OnMember unset.
	noHook bool
	// beforeMember runs in OnMember, and may fail it.
	beforeMember atomic.Pointer[func(context.Context, connection.Member) error]

	mu          sync.Mutex
	memberships map[string]string
	calls       int
	events      []string
}

func withColumns(columns string) func(*app) {
	return func(a *app) {
		if a.columns = columns; !strings.Contains(columns, "role") {
			a.table.RoleSeparator = ""
		}
	}
}

type siteKey struct{}

// withSite is the host's middleware, which finds the tenant in a request.
func withSite(ctx context.Context) context.Context { return context.WithValue(ctx, siteKey{}, "acme") }

func describe(m connection.Member) string { return fmt.Sprint(m.Tenant, " ", m.Roles, " ", m.Active) }

func (h *host) onMember(ctx context.Context, m connection.Member) error {
	if hook := h.beforeMember.Load(); hook != nil {
		if err := (*hook)(ctx, m); err != nil {
			return err
		}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.calls++; h.memberships == nil {
		h.memberships = map[string]string{}
	}
	h.memberships[m.UserID] = describe(m)
	return nil
}

func (h *host) onEvent(_ context.Context, e bridge.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if slices.Contains([]bridge.EventType{bridge.EventUserDeactivated, bridge.EventUserReactivated, bridge.EventUserRolesChanged}, e.Type) {
		h.events = append(h.events, fmt.Sprint(e.Type, " ", e.Provider, " ", e.User.ID, " ", e.User.Roles))
	}
}

func (h *host) heard(userID string) (membership string, calls int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.memberships[userID], h.calls
}

func (h *host) breakHook() {
	h.beforeMember.Store(new(func(context.Context, connection.Member) error { return errors.New("the memberships are down") }))
}

// wantHeard checks what OnMember was last told of a user, and that Member agrees.
func (a *app) wantHeard(userID, want string) {
	a.t.Helper()
	m, err := a.conns.Member(withSite(a.t.Context()), "acme", userID)
	require(a.t, err)
	if got, _ := a.heard(userID); got != want || describe(m) != want || m.Connection != "acme" || m.UserID != userID {
		a.t.Fatalf("the host heard %q, and Member says %+v; want %q", got, m, want)
	}
}

// awaitHeard waits for work in the background.
func (a *app) awaitHeard(userID, want string) {
	a.t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(2 * time.Millisecond) {
		if got, _ := a.heard(userID); got == want {
			break
		}
	}
	a.wantHeard(userID, want)
}

// wantEvents checks the user events since its last call.
func (a *app) wantEvents(want ...string) {
	a.t.Helper()
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Equal(a.events, want) {
		a.t.Fatalf("the events are %q, want %q", a.events, want)
	}
	a.events = nil
}

func TestTheHostHearsOfEachChangeOnce(t *testing.T) {
	test := func(t *testing.T, a *app) {
		d := a.customer("acme")
		id := d.user("kim@acme.test")
		user, row := "/Users/"+id, a.user("kim@acme.test", "id")
		a.wantHeard(row, "acme [] true")
		a.wantEvents()
		var admins string
		for _, step := range []struct {
			do           func()
			heard, event string
		}{
			{func() { a.login("kim@acme.test", "Staff") }, "acme [member] true", "roles_changed acme 1 [member]"},
			{func() { a.login("kim@acme.test", "Staff") }, "acme [member] true", ""},
			{func() { admins = "/Groups/" + d.group("Admins", id) }, "acme [admin] true", "roles_changed acme 1 [admin]"},
			{func() { a.login("kim@acme.test", "Staff") }, "acme [admin] true", ""},
			{func() { d.patch(user, set("displayName", "'Kim'")).want(200) }, "acme [admin] true", ""},
			{func() { d.patch(user, set("active", "false")).want(200) }, "acme [admin] false", "deactivated acme 1 [admin]"},
			{func() { d.patch(user, set("active", "false")).want(200) }, "acme [admin] false", ""},
			{func() { d.patch(user, set("active", "true")).want(200) }, "acme [admin] true", "reactivated acme 1 [admin]"},
			{func() { a.remap("Admins", "owner") }, "acme [owner] true", "roles_changed acme 1 [owner]"},
			{func() { d.patch(admins, leave(id)).want(204) }, "acme [] true", "roles_changed acme 1 []"},
			{func() { d.delete(user).want(204) }, "acme [] false", "deactivated acme 1 []"},
			{func() { require(t, a.conns.Reactivate(t.Context(), row)) }, "acme [] true", "reactivated acme 1 []"},
		} {
			_, before := a.heard(row)
			step.do()
			a.wantHeard(row, step.heard)
			var events []string
			if step.event != "" {
				events = []string{"auth.user." + step.event}
			}
			a.wantEvents(events...)
			if _, calls := a.heard(row); calls-before != len(events) {
				t.Fatalf("%d calls for %q", calls-before, step.heard)
			}
		}
	}
	t.Run("a role column", func(t *testing.T) { eachDialect(t, test) })
	t.Run("no role column", func(t *testing.T) { eachDialect(t, test, withColumns("email VARCHAR(255)")) })
}

func (a *app) remap(groupsAndRoles ...string) {
	a.t.Helper()
	a.update("acme", func(c *connection.Connection) {
		c.Roles = map[string]string{}
		for pair := range slices.Chunk(groupsAndRoles, 2) {
			c.Roles[pair[0]] = pair[1]
		}
	})
}

func TestMembersListsOneConnectionsUsers(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		ctx, d := t.Context(), a.customer("acme")
		d.group("Staff", d.user("kim@acme.test"))
		d.delete("/Users/" + d.user("lee@acme.test")).want(204)
		a.customer("other").user("eve@other.test")
		a.login("max@acme.test", "Admins")
		var got []string
		for opts := (connection.ListOptions{Limit: 2}); ; {
			page, err := a.conns.Members(ctx, "acme", opts)
			if require(t, err); len(page) == 0 {
				break
			}
			got = append(got, "page")
			for _, m := range page {
				got, opts.After = append(got, describe(m)), m.UserID
			}
		}
		if want := []string{"page", "acme [member] true", "acme [] false", "page", "acme [admin] true"}; !slices.Equal(got, want) {
			t.Errorf("got %q, want %q", got, want)
		}
		for id, userID := range map[string]string{"acme": a.user("eve@other.test", "id"), "other": "\x00\xff", "nobody": "1"} {
			if _, err := a.conns.Member(ctx, id, userID); !errors.Is(err, principal.ErrNotFound) {
				t.Errorf("user %q of %s: %v", userID, id, err)
			}
		}

		// A hook that counts seats sees the change that it is being told of.
		var seats []connection.Member
		a.beforeMember.Store(new(func(ctx context.Context, m connection.Member) (err error) {
			seats, err = a.conns.Members(ctx, m.Connection, connection.ListOptions{})
			return err
		}))
		d.user("ann@acme.test")
		if len(seats) != 4 {
			t.Errorf("the hook saw %v", seats)
		}
	})
}

func TestAFailingHookHoldsUpNoRemoval(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		d := a.customer("acme")
		var ids []string
		for i := range 14 {
			ids = append(ids, d.user(fmt.Sprintf("u%d@acme.test", i)))
		}
		admins, session := "/Groups/"+d.group("Admins", ids...), a.login("u0@acme.test")
		a.breakHook()
		d.patch(admins, leave(ids...)).want(204)
		d.patch("/Users/"+ids[0], set("active", "false")).want(200)
		a.wantStatus(401, session)
		if left := a.rows("SELECT email FROM users WHERE role = 'admin'"); len(left) > 0 {
			t.Fatalf("%q are still administrators", left)
		}
		a.wantLogin(account{ID: "sub-u1@acme.test", Email: "u1@acme.test"}, "resolver_failed")

		a.beforeMember.Store(nil)
		a.login("u1@acme.test")
		a.wantHeard(a.user("u1@acme.test", "id"), "acme [] true")
		require(t, a.conns.Sync(t.Context()))
		a.wantHeard(a.user("u0@acme.test", "id"), "acme [] false")
		a.wantHeard(a.user("u13@acme.test", "id"), "acme [] true")
	})
}

func TestTheHookIsCalledAgainInTheBackground(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		d := a.customer("acme")
		user, row := "/Users/"+d.user("kim@acme.test"), a.user("kim@acme.test", "id")
		a.exec("INSERT INTO users (email) VALUES ('root@host.test')")
		a.addInstance(a.db.Open(t))
		otherWork := func() { a.visitor(1).Form("/token", "email", "root@host.test").Want(t, 200, "") }
		otherWork()
		require(t, a.conns.Close())
		failOnce := func(active string) {
			a.breakHook()
			d.patch(user, set("active", active)).want(200)
			a.beforeMember.Store(nil)
			a.clock.Advance(2 * time.Minute)
		}

		failOnce("false") // at an instance that is closed, and the other notices
		otherWork()
		a.awaitHeard(row, "acme [] false")
		require(t, a.instances[1].conns.Close())

		failOnce("true") // and after a restart, with no request
		restarted := a.addInstance(a.db.Open(t))
		a.awaitHeard(row, "acme [] true")
		require(t, restarted.conns.Close())
		a.wantEvents("auth.user.deactivated acme 1 []", "auth.user.reactivated acme 1 []")

		// Close cancels a call that is under way, and waits for it.
		failOnce("false")
		entered, returned := make(chan bool, 1), false
		a.beforeMember.Store(new(func(ctx context.Context, _ connection.Member) error {
			entered <- true
			<-ctx.Done()
			returned = true
			return ctx.Err()
		}))
		restarted = a.addInstance(a.db.Open(t))
		<-entered
		if require(t, restarted.conns.Close()); !returned {
			t.Error("Close did not wait for the hook")
		}
		a.beforeMember.Store(nil)
		require(t, restarted.conns.Sync(t.Context()))
		a.wantHeard(row, "acme [] false")
	})
}

func TestWorkWaitsForARequestWhereTheTenantComesFromOne(t *testing.T) {
	for name, missing := range map[string]error{"none": nil, "an error": errors.New("there is no site")} {
		t.Run(name, func(t *testing.T) {
			eachDialect(t, func(t *testing.T, a *app) {
				d := a.customer("acme")
				id := d.user("kim@acme.test")
				d.group("Admins", id)
				require(t, a.conns.Close())
				err := a.conns.Update(t.Context(), "acme", func(c *connection.Connection) error {
					c.Roles = map[string]string{"Admins": "member"}
					return nil
				})
				if !errors.Is(err, missing) {
					t.Fatalf("Update: %v", err)
				}
				d.get("/Users").want(200)
				a.wantRoles("kim@acme.test", "member")
				a.wantHeard("1", "acme [member] true")

				a.breakHook()
				d.delete("/Users/" + id).want(204)
				a.beforeMember.Store(nil)
				a.clock.Advance(2 * time.Minute)
				_ = a.conns.Sync(t.Context()) // as in the background, it cannot find the row
				a.clock.Advance(2 * time.Minute)
				d.get("/Users").want(200)
				a.wantHeard("1", "acme [] false")
			}, withColumns("email VARCHAR(255), role VARCHAR(255), site VARCHAR(40)"), func(a *app) {
				a.table.Columns.Tenant = "site"
				a.table.TenantOf = func(ctx context.Context, _ principal.Tenant) (string, error) {
					if site, ok := ctx.Value(siteKey{}).(string); ok {
						return site, nil
					}
					return "", missing
				}
			})
		})
	}
}

// With no hook to call, a new user is stored with nothing left to do.
func TestANewUserOfAHostWithNoHook(t *testing.T) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		var whileCreating atomic.Pointer[func()]
		a := newApp(t, db, func(a *app) {
			a.noHook, a.policy.DefaultRoles = true, []string{"guest"}
			a.policy.AfterLink = func(context.Context, principal.UserPrincipal, principal.User) error {
				if do := whileCreating.Swap(nil); do != nil {
					(*do)()
				}
				return nil
			}
		})
		d := a.customer("acme")
		wantMember := func(email, want string) {
			t.Helper()
			m, err := a.conns.Member(t.Context(), "acme", a.user(email, "id"))
			left := a.rows("SELECT user_id FROM ssobridge_connections_users WHERE due > 0")
			if require(t, err); describe(m) != want || len(left) > 0 {
				t.Fatalf("%s is %q, want %q; work is left for %q", email, describe(m), want, left)
			}
		}
		kim := d.user("kim@acme.test")
		wantMember("kim@acme.test", "acme [] true")
		d.post("/Users", `{'userName':'lee@acme.test','roles':[{'value':'Admins'}]}`).want(201)
		wantMember("lee@acme.test", "acme [admin] true")
		a.wantRoles("lee@acme.test", "admin")

		// The row gets the ID of a leaver's, which the app has deleted.
		d.patch("/Users/"+kim, set("active", "false")).want(200)
		row := a.user("kim@acme.test", "id")
		a.exec("DELETE FROM users WHERE email = 'kim@acme.test'")
		a.exec("DELETE FROM users WHERE email = 'lee@acme.test'")
		a.exec(sqldb.Dialect(db.Dialect).Pick("ALTER SEQUENCE users_id_seq RESTART", "ALTER TABLE users AUTO_INCREMENT = 1",
			"DELETE FROM sqlite_sequence"))
		d.user("ann@acme.test")
		a.wantUser("ann@acme.test", "id", row)
		wantMember("ann@acme.test", "acme [] true")
		a.token("ann@acme.test")
		d.user("bob@acme.test")

		// The map comes to give the default role after the call has read it.
		whileCreating.Store(new(func() { a.remap("Staff", "guest") }))
		d.user("max@acme.test")
		d.get("/Users").want(200)
		wantMember("max@acme.test", "acme [guest] true")
		d.user("eve@acme.test")
		wantMember("eve@acme.test", "acme [guest] true")
	})
}
