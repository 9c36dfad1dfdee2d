package scim_test

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// fuse lets an instance do so many things to the database, and then none, as if it had died.
type fuse struct {
	driver driver.Driver
	dsn    string
	left   atomic.Int64
	// coarse counts only what others would see: a commit, or a write that needs none.
	coarse bool
}

var errCrashed = errors.New("the instance has crashed")

func (f *fuse) burn() error {
	if f.left.Add(-1) < 0 {
		return errCrashed
	}
	return nil
}

func (f *fuse) Driver() driver.Driver { return f.driver }

func (f *fuse) Connect(context.Context) (driver.Conn, error) {
	conn, err := f.driver.Open(f.dsn)
	return &fusedConn{Conn: conn, fuse: f}, err
}

// fusedConn has no shortcuts, so every statement is prepared.
type fusedConn struct {
	driver.Conn
	fuse *fuse
	inTx bool
}

func (c *fusedConn) Prepare(query string) (driver.Stmt, error) {
	unseen := c.inTx || strings.HasPrefix(query, "SELECT") || strings.HasPrefix(query, "PRAGMA")
	if !c.IsValid() || (!c.fuse.coarse || !unseen) && c.fuse.burn() != nil {
		return nil, errCrashed
	}
	return c.Conn.Prepare(query)
}

func (c *fusedConn) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	tx, err := c.Conn.(driver.ConnBeginTx).BeginTx(ctx, opts)
	c.inTx = true
	return fusedTx{tx, c}, err
}

// IsValid drops the connections of the dead, and so their locks.
func (c *fusedConn) IsValid() bool { return c.fuse.left.Load() >= 0 }

type fusedTx struct {
	driver.Tx
	conn *fusedConn
}

func (tx fusedTx) Rollback() error {
	tx.conn.inTx = false
	return tx.Tx.Rollback()
}

// Commit may be lost, or only its answer.
func (tx fusedTx) Commit() error {
	if err := tx.conn.fuse.burn(); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	tx.conn.inTx = false
	return errors.Join(tx.Tx.Commit(), tx.conn.fuse.burn())
}

// subject is a member of Staff, signed in, and what a call is about.
type subject struct {
	email, id, group, name string
	session                *visitor.Visitor
}

var crashCalls = []struct {
	name string
	call func(d directory, s subject) answer
	// again are the answers that a repeat may get.
	again []int
	check func(a *app, d directory, s subject)
}{
	{"create", func(d directory, s subject) answer { return d.post("/Users", `{'userName':'new.`+s.email+`'}`) }, []int{201, 409},
		func(a *app, d directory, s subject) {
			d.find("/Users", `userName eq "new.`+s.email+`"`).want(200, "totalResults", "1")
			a.user("new."+s.email, "id")
		}},
	{"rename and deactivate", func(d directory, s subject) answer {
		return d.patch("/Users/"+s.id, set("userName", "'moved."+s.email+"'")+","+set("active", "false"))
	}, []int{200}, func(a *app, d directory, s subject) {
		wantShutOut(a, s.email, s.session) // an inactive user's row keeps its address
		d.get("/Users/"+s.id).want(200, "userName", "moved."+s.email, "active", "false")
	}},
	{"delete", func(d directory, s subject) answer { return d.delete("/Users/" + s.id) }, []int{204, 404},
		func(a *app, d directory, s subject) {
			wantShutOut(a, s.email, s.session)
			a.wantRoles(s.email)
			d.get("/Users/" + s.id).want(404)
		}},
	{"create a group", func(d directory, s subject) answer {
		return d.post("/Groups", `{'displayName':'new `+s.name+`','externalId':'Admins','members':`+members(s.id)+`}`)
	}, []int{201, 409}, func(a *app, _ directory, s subject) { a.wantRoles(s.email, "admin", "member") }},
	{"leave a group", func(d directory, s subject) answer { return d.patch("/Groups/"+s.group, leave(s.id)) }, []int{204},
		func(a *app, _ directory, s subject) { a.wantRoles(s.email) }},
	{"delete a group", func(d directory, s subject) answer { return d.delete("/Groups/" + s.group) }, []int{204, 404},
		func(a *app, _ directory, s subject) { a.wantRoles(s.email) }},
}

func wantShutOut(a *app, email string, session *visitor.Visitor) {
	a.t.Helper()
	a.wantStatus(401, session)
	a.visitor(0).Form("/token", "email", email).Want(a.t, 403, "deactivated")
}

func (a *app) addMortalInstance() *fuse {
	f := &fuse{driver: a.db.DB.Driver(), dsn: a.db.DSN, coarse: a.db.Dialect != "postgres"}
	f.left.Store(1 << 30)
	pool := sql.OpenDB(f)
	a.t.Cleanup(func() { pool.Close() })
	a.addInstance(pool)
	return f
}

// Each call dies at each of its steps in turn, and is repeated at another instance.
func TestEachCallIsSafeToRepeatAfterACrash(t *testing.T) {
	eachDialect(t, func(t *testing.T, a *app) {
		f, d := a.addMortalInstance(), a.customer("acme")
		d.at(1).user("warm@acme.test") // so that no call has the tables to inspect
		for i, c := range crashCalls {
			for step := 0; ; step++ {
				s := a.newSubject(d, fmt.Sprintf("u%d.%d", i, step))
				f.left.Store(int64(step))
				first := c.call(d.at(1), s)
				if first.Status >= http.StatusBadRequest {
					first.want(503)
					if got := c.call(d, s); !slices.Contains(c.again, got.Status) {
						t.Fatalf("%s, again after step %d: %d %s", c.name, step, got.Status, got.Body)
					}
				}
				if c.check(a, d, s); first.Status < http.StatusBadRequest {
					if step < 3 {
						t.Fatalf("%s took only %d steps", c.name, step)
					}
					break
				}
			}
		}
	})
}

func (a *app) newSubject(d directory, name string) subject {
	s := subject{email: name + "@acme.test", name: name}
	s.id = d.user(s.email)
	s.group = d.post("/Groups", `{'displayName':'`+name+`','externalId':'Staff','members':`+members(s.id)+`}`).want(201).field("id")
	s.session = a.token(s.email)
	return s
}

// A directory that reads back what it wanted does not repeat the call.
func TestAStoredDeactivationIsFinishedWithoutARepeat(t *testing.T) {
	for name, later := range map[string]func(*app, directory){
		"by any later request": func(a *app, d directory) {
			a.clock.Advance(2 * time.Minute)
			d.get("/Groups")
		},
		"when the connection is deleted": func(a *app, _ directory) { require(a.t, a.conns.Delete(a.t.Context(), "acme")) },
	} {
		t.Run(name, func(t *testing.T) {
			a := sqliteApp(t)
			f, d := a.addMortalInstance(), a.customer("acme")
			s := a.newSubject(d, "kim")
			for step := int64(0); d.get("/Users/"+s.id).field("active") == "true"; step++ {
				f.left.Store(step)
				d.at(1).patch("/Users/"+s.id, set("active", "false")).want(503)
			}
			a.wantStatus(200, s.session)
			later(a, d)
			wantShutOut(a, s.email, s.session)
		})
	}
}
