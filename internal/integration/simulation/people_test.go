package simulation

import (
	"context"
	"database/sql"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"

	"github.com/ssobridge/ssobridge/bridge/connection"
)

// In these histories the directory behaves as a real one does: it makes one call at a time, and repeats one that
// failed before it makes the next. Logins and changes of the map run beside its calls. So after each step the model
// knows exactly who works for the customer, at which address, and in which groups.

// What a directory sends as externalId.
const (
	theSubject = iota
	anotherID
	// noID is the local part of the address, as Entra sends by default.
	noID
)

// There are fewer addresses than histories have use for, so that they pass from one employee to another.
var desks = []string{"kim@acme.test", "lee@acme.test", "sam@acme.test"}

type employee struct {
	name, address string
	// record is their ID in the directory, while it has one.
	record           string
	active, wasHired bool
	groups           [len(groups)]bool
	// replaced is set for a leaver whose address someone else has had since.
	// succeeds is set for whoever got their address from a leaver.
	replaced, succeeds bool
	// row is the one that they last signed in to, and cookies are their sessions since they were last hired.
	row     string
	cookies []string
}

type staff struct {
	ids       int
	employees map[string]*employee
	// owners has whoever first signed in to each row.
	owners  map[string]string
	roleMap int
}

var staffKinds = []kind{
	{name: "hire", run: (*op).hire},
	{name: "rename", run: (*op).rename},
	{name: "let go", run: (*op).letGo},
	{name: "change a group", run: (*op).changeGroup},
	{name: "change the map", run: (*op).changeMap},
	{name: "sign in", run: (*op).signInToWork},
}

var hiring, mapping, signingIn = &staffKinds[0], &staffKinds[4], &staffKinds[5]

func TestPeopleComeAndGo(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.storage.onUsersWritten = func(*op) {} // the other model goes by addresses, which here say nothing of whose a row is
		w.runAll(staffKinds, drawStaff, w.runStaff)
	})
}

func drawStaff(seed uint64) history {
	r, h := rand.New(rand.NewPCG(seed, 1)), history{seed: seed}
	faulty := r.IntN(2) == 0
	newPlan := func(k *kind, who string) plan {
		p := plan{kind: k, who: who, tenant: tenantA, instance: r.IntN(2), choice: r.IntN(360), pace: r.Uint64()}
		if faulty && r.IntN(4) == 0 {
			p.fault, p.faultAt = pick(r, failBefore, failAfter, outage, crash), 1+r.IntN(pick(r, 12, 24, 40))
		}
		return p
	}
	for i := range 6 + r.IntN(10) {
		who := pick(r, ann, ann, bob, bob, cy)
		s := step{newPlan(&staffKinds[pick(r, 0, 0, 0, 1, 2, 2, 3, 3)], who)}
		if i == 0 {
			s[0].kind = hiring
		}
		for _, beside := range []*kind{signingIn, pick(r, signingIn, mapping)} {
			if r.IntN(3) == 0 {
				s = append(s, newPlan(beside, pick(r, who, who, ann, bob)))
			}
		}
		if h.steps = append(h.steps, s); r.IntN(3) == 0 {
			h.steps = append(h.steps, step{newPlan(signingIn, who)})
		}
	}
	return h
}

func (w *world) runStaff(h history) *violation {
	w.reset()
	cryptotest.SetGlobalRandom(w.t, h.seed)
	w.staff = &staff{ids: int(h.seed % 3), employees: map[string]*employee{}, owners: map[string]string{}}
	for _, name := range names {
		w.staff.employees[name] = &employee{name: name}
	}
	for _, s := range h.steps {
		if w.play(s); !slices.ContainsFunc(w.done, (*op).troubled) {
			w.checkStaff()
		}
		if w.violation != nil {
			return w.violation
		}
	}
	w.pass(recheck)
	w.ask(w.scimRequest(http.MethodGet, "/Groups", ""))
	w.checkStaff()
	for _, name := range names {
		if w.violation == nil {
			w.play(step{{kind: signingIn, who: name, tenant: tenantA}})
		}
	}
	w.checkStaff()
	return w.violation
}

func (o *op) employee() *employee { return o.staff.employees[o.who] }

// freeDesk picks an address that no active employee has, or "". former is whoever has it in an inactive record.
func (o *op) freeDesk() (address string, former *employee) {
	address = desks[o.choice%len(desks)]
	if e := o.employee(); !e.active && e.address != "" && o.choice/3%2 == 0 {
		address = e.address
	}
	for _, name := range names {
		if e := o.staff.employees[name]; e.address == address && e.active {
			return "", nil
		} else if e.address == address && e.record != "" {
			former = e
		}
	}
	return address, former
}

// move gives an employee an address at the provider. Whoever had it before loses their record.
func (s *staff) move(e *employee, address string) {
	for _, other := range s.employees {
		if other != e && other.address == address {
			other.replaced, other.record, e.succeeds = true, "", true
		}
	}
	e.address, e.replaced = address, false
}

func (s *staff) user(e *employee) string {
	local, _, _ := strings.Cut(e.address, "@")
	return fmt.Sprintf(`{"userName":%q,"externalId":%q,"active":true}`, e.address, []string{e.name, "id of " + e.name, local}[s.ids])
}

// insist makes a call, and repeats it after the step if it failed. then runs once it has been taken.
func (o *op) insist(method, path, body string, then func()) {
	o.note = fmt.Sprint(method, " ", path, " ", body)
	got := o.send(o.scimRequest(method, path, "%s", body))
	o.step.afterwards = append(o.step.afterwards, func() {
		if o.outcome == failed {
			got = o.ask(o.scimRequest(method, path, "%s", body))
		}
		ifRepeated := map[string]int{http.MethodPost: http.StatusConflict, http.MethodDelete: http.StatusNotFound}[method]
		if doneBefore := o.outcome == failed && got.Code == ifRepeated; got.Code >= http.StatusBadRequest && !doneBefore {
			o.fail(3, "%v was answered %d %s", o, got.Code, got.Body)
			return
		}
		then()
	})
}

// hire takes on someone new, a successor or a leaver. A record at their address is replaced, or used again.
func (o *op) hire() {
	e := o.employee()
	address, former := o.freeDesk()
	if e.active || address == "" {
		return
	}
	method, path := http.MethodPost, "/Users"
	switch byPUT := o.choice/6%2 == 0; {
	case e.record != "" && (byPUT || o.staff.ids == noID && former != e):
		method, path = http.MethodPut, path+"/"+e.record
	case e.record == "" && former != nil && byPUT:
		method, path = http.MethodPut, path+"/"+former.record
	}
	mayHaveGroups := e.groups != [len(groups)]bool{} || former != nil && former.groups != [len(groups)]bool{}
	o.staff.move(e, address)
	o.insist(method, path, o.staff.user(e), func() {
		found := o.ask(o.scimRequest(http.MethodGet, "/Users?filter="+url.QueryEscape(`userName eq "`+address+`"`), "")).Resources
		if len(found) != 1 || !found[0].Active {
			o.fail(3, "after %v, the directory has %d active users there", o, len(found))
			return
		}
		if e.active, e.wasHired, e.record = true, true, found[0].ID; o.staff.ids == noID {
			e.row = "" // nothing ties them to the row that they had
		}
		for i := 0; mayHaveGroups && i < len(groups); i++ {
			path, body := o.membership(e, i)
			o.ask(o.scimRequest(http.MethodPatch, path, "%s", body))
		}
	})
}

func (o *op) rename() {
	e := o.employee()
	if address, _ := o.freeDesk(); e.active && address != "" {
		o.staff.move(e, address)
		o.insist(http.MethodPut, "/Users/"+e.record, o.staff.user(e), func() {})
	}
}

func (o *op) letGo() {
	e := o.employee()
	if e.record == "" {
		return
	}
	method, body := http.MethodPatch, fmt.Sprintf(patch, "replace", "active", "false")
	if o.choice%2 == 0 {
		method, body = http.MethodDelete, ""
	}
	o.insist(method, "/Users/"+e.record, body, func() {
		if e.active = false; method == http.MethodDelete {
			e.record, e.groups = "", [len(groups)]bool{}
		}
		for _, cookie := range e.cookies {
			r := get("/page")
			if r.Header.Set("Cookie", cookie); o.ask(r).Code == http.StatusOK {
				o.fail(2, "a session works after %v", o)
			}
		}
		e.cookies = nil
	})
}

func (o *op) membership(e *employee, i int) (path, body string) {
	verb := map[bool]string{true: "add", false: "remove"}[e.groups[i]]
	return "/Groups/" + o.groupIDs[groups[i]], fmt.Sprintf(patch, verb, "members", fmt.Sprintf(`[{"value":%q}]`, e.record))
}

func (o *op) changeGroup() {
	if e, i := o.employee(), o.choice%len(groups); e.record != "" {
		e.groups[i] = !e.groups[i]
		path, body := o.membership(e, i)
		o.insist(http.MethodPatch, path, body, func() {})
	}
}

func (o *op) changeMap() {
	o.staff.roleMap = o.choice % len(roleMaps)
	o.note = fmt.Sprint(roleMaps[o.staff.roleMap])
	update := func(ctx context.Context, in *instance) error {
		return in.conns.Update(ctx, acme, func(c *connection.Connection) error {
			c.Roles = roleMaps[o.staff.roleMap]
			return nil
		})
	}
	if o.do(update); o.outcome != ok {
		o.step.afterwards = append(o.step.afterwards, func() { require(o.t, update(atTenant(tenantA), o.instances[0])) })
	}
}

// signInToWork is also tried by leavers, whom their provider still signs in.
func (o *op) signInToWork() {
	e, s := o.employee(), o.staff
	about := func(kind string) bool { return o.beside(kind, o.who) }
	if e.address == "" || o.cannotBeKnown() {
		return
	}
	p, wasActive := proof{Name: e.name, Email: e.address}, e.active
	got := o.send(get("/auth/acme/redirect"))
	if to, _ := url.Parse(got.Header().Get("Location")); o.outcome == ok {
		p.Nonce = to.Query().Get("nonce")
		r := get("/auth/acme/callback?state=" + to.Query().Get("state") + "&code=" + p.String())
		r.Header.Set("Cookie", got.cookies())
		got = o.send(r)
	}
	o.note = fmt.Sprint("as ", p.Email, ", user ", got.user.ID, " ", got.cause)
	if o.outcome == ok && (got.user.ID == "" || got.cause != nil) {
		o.outcome = refused
	}
	owner, row := s.owners[got.user.ID], got.user.ID
	switch {
	case o.outcome != ok && e.row == "" && about("rename"): // a first login may be asked to try again
	case o.outcome != ok && wasActive && !about("let go") && !o.troubled():
		o.fail(3, "%v, but nothing keeps them out", o)
	case o.outcome != ok:
	case !wasActive && !about("hire"):
		o.fail(2, "%v, but they have left", o)
	case owner != "" && owner != e.name:
		o.fail(1, "%v, which is %s's row", o, owner)
	case e.row != "" && e.row != row && (wasActive || s.ids != noID):
		o.fail(3, "%v, but they had row %s", o, e.row)
	default:
		s.owners[row], e.row, e.cookies = e.name, row, append(e.cookies, got.cookies())
	}
}

// beside reports whether the op's step has one of a kind about any of the people.
func (o *op) beside(kind string, people ...string) bool {
	return slices.ContainsFunc(o.step.ops, func(other *op) bool { return other.kind.name == kind && slices.Contains(people, other.who) })
}

// cannotBeKnown is true of someone whom only their address identifies, while the provider and the directory disagree on it.
func (o *op) cannotBeKnown() bool {
	switch e := o.employee(); {
	case o.staff.ids == theSubject, o.staff.ids == anotherID && e.row != "":
		return false
	case e.wasHired && !e.active:
		neverHadARow := o.staff.ids == noID && e.succeeds && e.row == "" && e.record == ""
		return e.replaced || neverHadARow || o.beside("hire", names...) || o.beside("rename", names...)
	default:
		return e.row == "" && o.beside("rename", o.who)
	}
}

// checkStaff checks that each active employee has one row with their roles, that the
// host has heard so, and that it takes no one else to be active.
func (w *world) checkStaff() {
	listed, err := w.instances[0].conns.Members(atTenant(tenantA), acme, connection.ListOptions{})
	require(w.t, err)
	active := map[string]connection.Member{}
	for _, m := range listed {
		if told := w.told[m.UserID]; fmt.Sprint(told) != fmt.Sprint(m) {
			w.fail(3, "Members has %v, and the host last heard %v", m, told)
		}
		active[m.UserID] = m
	}
	w.query("SELECT CAST(id AS TEXT), email, COALESCE(role, '') FROM users WHERE id > 1 ORDER BY id", func(found *sql.Rows) error {
		var id, email, roles string
		err := found.Scan(&id, &email, &roles)
		m, isMember := active[id]
		stored := slices.Sorted(strings.FieldsFuncSeq(roles, func(r rune) bool { return r == ',' }))
		if !isMember || !slices.Equal(stored, m.Roles) {
			w.fail(3, "row %s has the roles %q, and its member is %v", id, stored, m)
		}
		w.checkRowOf(email, m)
		return err
	})
}

func (w *world) checkRowOf(email string, m connection.Member) {
	for _, name := range names {
		e := w.staff.employees[name]
		if !e.active || e.address != email {
			continue
		}
		var want []string
		for i, group := range groups {
			if role := roleMaps[w.staff.roleMap][group]; role != "" && e.groups[i] {
				want = append(want, role)
			}
		}
		awaitsLogin := w.staff.ids == noID && e.row == "" && !m.Active && len(m.Roles) == 0
		if slices.Sort(want); !awaitsLogin && (!m.Active || !slices.Equal(m.Roles, want) || e.row != "" && e.row != m.UserID) {
			w.fail(3, "%s should have %q in row %q, and %s is %v", name, want, e.row, email, m)
		}
		return
	}
	if m.Active {
		w.fail(3, "%s is no active employee's, and is %v", email, m)
	}
}
