package simulation

import (
	"slices"
	"strings"
	"time"
)

// settle ends a history. It tries every credential at each time by which a removal must hold, and then checks
// property 3.
func (w *world) settle() {
	w.useAll("request")
	w.useAll("request at the other tenant")
	if slices.ContainsFunc(w.credentials, func(c *credential) bool { return c.bearer != "" }) {
		w.pass(bearerDelay)
		w.useAll("request")
	}
	w.pass(recheck)
	w.useAll("request")
	if slices.ContainsFunc(names, func(name string) bool { return w.people[name].disabled.now() }) {
		w.pass(revalidation)
		w.useAll("request")
	}
	w.finishCustomersWork()
	for _, name := range honest {
		i := slices.IndexFunc(w.done, func(o *op) bool { return o.who == name && o.kind.way != nil })
		if i >= 0 {
			w.checkRolesOf(w.people[name], w.alone(w.done[i].kind.name, name, w.done[i].tenant, 0))
		}
	}
	w.checkRows()
}

// alone plays one operation, unless the history has failed already.
func (w *world) alone(kind, who, tenant string, choice int) *op {
	if w.violation == nil {
		w.play(step{{kind: named(kind), who: who, tenant: tenant, choice: choice, instance: len(w.done) % 2}})
	}
	return w.done[len(w.done)-1]
}

func (w *world) pass(d time.Duration) { w.alone("wait", ann, tenantA, slices.Index(waits, d)) }

func (w *world) useAll(kind string) {
	held := map[string]int{}
	for _, c := range w.credentials {
		w.alone(kind, c.login.who, tenantA, held[c.login.who])
		held[c.login.who]++
	}
}

// finishCustomersWork does what the manual asks after a failure: the host repeats a change to the connection, and
// the directory makes any call a minute later. Neither happens while the connection is off.
func (w *world) finishCustomersWork() {
	now := since(time.Now())
	neverListed := func(name string) bool { return w.people[name].listed.surely(false, since(w.zero)) }
	listed := slices.DeleteFunc(slices.Clone(customers), neverListed)
	if len(listed) == 0 || w.deleted.perhaps(true, now) {
		return
	}
	unfinished := slices.ContainsFunc(w.roleMap.writes, func(m write[int]) bool { return m.by != nil && m.by.outcome == failed })
	if unfinished || w.off.perhaps(true, now) {
		w.alone("connection on", ann, tenantA, 0)
	}
	for _, name := range listed {
		w.readDirectory(w.people[name])
	}
	for _, name := range listed {
		w.checkRolesOf(w.people[name], nil)
	}
}

// checkRolesOf checks the row of a person whom the directory lists, and the session of their login if there is one.
func (w *world) checkRolesOf(p *person, login *op) {
	now := since(time.Now())
	if w.violation != nil || w.deleted.perhaps(true, now) || p.cutOff || !p.listed.surely(true, now) || len(w.roleMap.during(now)) > 1 ||
		slices.ContainsFunc(p.member[:], func(f fact[bool]) bool { return f.perhaps(true, now) && f.perhaps(false, now) }) {
		return
	}
	own := w.current(func(r row) bool { return r.owner == p.name })
	if len(own) == 0 {
		w.fail(3, "the directory lists %s, who has no row", p.name)
		return
	}
	w.checkRoles(p, "their row", strings.FieldsFunc(own[0].roles, func(r rune) bool { return r == ',' }))
	if login != nil && login.outcome == ok {
		w.checkRoles(p, "their session", login.servedAs.Roles)
	}
}
