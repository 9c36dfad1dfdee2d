package scim_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/resolver"
)

// A crowd takes three pages of work.
const crowdSize, pageSize = 410, 200

// crowd is a customer with many users, in a group that the map does not name yet.
type crowd struct {
	*app
	d     directory
	ids   []string
	group string

	editsMu sync.Mutex
	// edits are the IDs of the rows whose roles were set, in order.
	edits []string
}

func newCrowd(a *app) *crowd {
	c := &crowd{app: a, d: a.customer("acme")}
	for i := range crowdSize {
		c.ids = append(c.ids, c.d.user(fmt.Sprintf("u%d@acme.test", i)))
	}
	c.group = "/Groups/" + c.d.group("Everyone", c.ids...)
	return c
}

// watch forgets the edits so far, and calls do before the nth from now.
func (c *crowd) watch(n int, do func()) {
	c.edits = nil
	c.onEdit.Store(new(func(e resolver.Edit) error {
		if e.Roles == nil {
			return nil
		}
		c.editsMu.Lock()
		c.edits = append(c.edits, e.UserID)
		isNth := len(c.edits) == n
		if c.editsMu.Unlock(); isNth {
			do()
		}
		return nil
	}))
}

func (c *crowd) wantEdits(want int) {
	c.t.Helper()
	c.editsMu.Lock()
	defer c.editsMu.Unlock()
	if len(c.edits) != want {
		c.t.Fatalf("%d rows were given their roles, want %d", len(c.edits), want)
	}
}

func (c *crowd) holders(role string) int {
	return len(c.rows("SELECT id FROM users WHERE role = ?", role))
}

func (c *crowd) wantHolders(role string, want int) {
	c.t.Helper()
	if got := c.holders(role); got != want {
		c.t.Fatalf("%d users have the role %s, want %d", got, role, want)
	}
}

func rename(name string) string { return set("displayName", "'"+name+"'") }

// renameAndHangUp gives up on the call as soon as its work has begun.
func (c *crowd) renameAndHangUp(name string) {
	c.t.Helper()
	ctx, hangUp := context.WithCancel(c.t.Context())
	defer hangUp()
	c.watch(1, hangUp)
	body := strings.NewReader(shorthand.Replace(`{'Operations':[` + rename(name) + `]}`))
	r, w := httptest.NewRequestWithContext(ctx, http.MethodPatch, c.url+"/scim/v2"+c.group, body), httptest.NewRecorder()
	r.Header.Set("Authorization", "Bearer "+string(c.d.token))
	if c.instances[0].ServeHTTP(w, r); w.Code != http.StatusServiceUnavailable {
		c.t.Fatalf("unfinished work was answered with %d", w.Code)
	}
}

func TestLongWorkFinishesAfterACrashWithNoFurtherCall(t *testing.T) {
	c := newCrowd(sqliteApp(t))
	f := c.addMortalInstance()
	require(t, c.conns.Close())
	require(t, c.instances[1].conns.Close())
	c.watch(pageSize+5, func() { f.left.Store(0) })
	c.d.at(1).patch(c.group, rename("Staff")).want(503)
	c.wantHolders("member", pageSize+4)

	c.watch(0, nil)
	c.clock.Advance(2 * time.Minute)
	c.addInstance(c.db.Open(t))
	for deadline := time.Now().Add(time.Minute); c.holders("member") < crowdSize && time.Now().Before(deadline); {
		time.Sleep(10 * time.Millisecond)
	}
	c.wantHolders("member", crowdSize)
	c.wantEdits(crowdSize - pageSize)
}

func TestLongWorkStopsWithItsContextAndARetryGoesOn(t *testing.T) {
	c := newCrowd(sqliteApp(t))
	require(t, c.conns.Close())
	c.renameAndHangUp("Staff")
	c.wantEdits(pageSize)
	c.d.patch(c.group, rename("Staff")).want(204)
	c.wantEdits(crowdSize)
	c.wantHolders("member", crowdSize)

	ctx, cancel := context.WithCancel(t.Context())
	c.watch(1, cancel)
	if err := c.conns.Update(ctx, "acme", func(c *connection.Connection) error {
		c.Roles["Staff"] = "admin"
		return nil
	}); err == nil {
		t.Fatal("an unfinished change of the map succeeded")
	}
	c.wantEdits(pageSize)
	c.update("acme", func(c *connection.Connection) { c.Roles["Staff"] = "admin" })
	c.wantEdits(crowdSize)
	c.wantHolders("admin", crowdSize)

	// A retry that comes while the first call is still at work takes the other pages, and that one last.
	c.watch(1, func() { c.d.delete(c.group).want(404) })
	c.d.delete(c.group).want(204)
	c.wantEdits(crowdSize + pageSize)
	c.wantHolders("admin", 0)
}

func TestASmallChangeDoesNotWaitForLongWork(t *testing.T) {
	c := newCrowd(sqliteApp(t))
	require(t, c.conns.Close())
	c.renameAndHangUp("Staff")
	for i, wait := range []time.Duration{0, 2 * time.Minute} { // by then the long work is anyone's
		c.clock.Advance(wait)
		c.watch(0, nil)
		c.d.patch(c.group, leave(c.ids[i])).want(204)
		c.wantRoles(fmt.Sprintf("u%d@acme.test", i))
		c.d.patch("/Users/"+c.ids[90+i], set("active", "false")).want(200)
		c.remap("Staff", "member", "Admins", "admin", fmt.Sprint("Visitors ", i), "guest")
		c.wantEdits(2)
	}
	require(t, c.conns.Sync(t.Context()))
	c.wantHolders("member", crowdSize-2)
}

func TestRemovalsGoFirst(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		c := newCrowd(a)
		admins := "/Groups/" + c.d.group("Admins", c.ids[95:98]...) // the IDs of their rows come late, as text
		c.watch(0, nil)
		c.d.put(admins, `{'displayName':'Admins','members':`+members(slices.Concat(c.ids[:95], c.ids[98:])...)+`}`).want(200)
		c.wantEdits(crowdSize)
		if want := []string{"96", "97", "98"}; !slices.Equal(c.edits[:3], want) {
			t.Errorf("rows %q came first, want %q", c.edits[:3], want)
		}

		c.watch(0, nil) // and within a page
		c.d.patch(admins, join(c.ids[95])+","+leave(c.ids[98])).want(204)
		if want := []string{"99", "96"}; !slices.Equal(c.edits, want) {
			t.Errorf("the order was %q, want %q", c.edits, want)
		}
	})
}

func TestARoleFromWorkThatCrashedGoesWithItsGroup(t *testing.T) {
	c := &crowd{app: sqliteApp(t)}
	c.d = c.customer("acme")
	c.group = "/Groups/" + c.d.group("Everyone", c.d.user("a@acme.test"), c.d.user("b@acme.test"))
	f := c.addMortalInstance()
	require(t, c.conns.Close())
	require(t, c.instances[1].conns.Close())
	c.watch(2, func() { f.left.Store(0) })
	c.d.at(1).patch(c.group, rename("Staff")).want(503)
	c.wantHolders("member", 1)

	c.watch(0, nil)
	c.d.patch(c.group, rename("Everyone")).want(204) // no group that the map names is left
	c.wantHolders("member", 0)
}
