package simulation

import (
	"math/rand/v2"
	"slices"
)

// history is plain data: the same one runs the same way every time.
type history struct {
	seed  uint64
	steps []step
}

// step is operations that run at the same time.
type step []plan

// plan is one operation, before it runs.
type plan struct {
	kind *kind
	// who is the person that it is about, and other a second one, for an operation that needs two.
	who, other string
	tenant     string
	instance   int
	// choice picks among what there is when it runs, such as the person's credentials.
	choice int
	// pace seeds when it takes its turns, and how many. It is zero for the operations with which every history settles.
	pace  uint64
	fault fault
	// faultAt is the number of the call that meets the fault, from 1, or afterWrite.
	faultAt int
}

// afterWrite is the first call after the operation has changed a user or a link. It is then half done.
const afterWrite = -1

type fault int

const (
	noFault fault = iota
	failBefore
	failAfter
	// outage fails this call and the rest of the operation's.
	outage
	crash
)

func pick[T any](r *rand.Rand, from ...T) T { return from[r.IntN(len(from))] }

// draw makes the history of a seed. Each is mostly about one person, and has only a few kinds of operation, so that
// those meet each other often.
func draw(seed uint64) history {
	r := rand.New(rand.NewPCG(seed, 0))
	main := pick(r, ann, ann, ann, cy, cy)
	var logins, others []*kind
	var first []string
	for len(logins) < 2 || len(others) < 3 {
		k := &kinds[r.IntN(len(kinds))]
		if !k.suits(main) || k.way == nil && len(others) >= 3 {
			continue
		}
		for ; k != nil; k = named(k.with) {
			if first = append(first, k.after...); k.way != nil {
				logins = append(logins, k)
			} else {
				others = append(others, k)
			}
		}
	}
	second := pick(r, bob, bob, cy, mal)
	if slices.Contains(others, named("squat")) {
		second = mal
	}
	faulty := r.IntN(2) == 0
	withFault := func(p plan, oneIn int) plan {
		if faulty && r.IntN(oneIn) == 0 {
			p.fault = pick(r, failBefore, failBefore, failAfter, failAfter, outage, outage, crash)
			p.faultAt = pick(r, 1+r.IntN(4), 1+r.IntN(12), 1+r.IntN(24), afterWrite)
		}
		return p
	}
	newPlan := func(k *kind, who string) plan {
		p := plan{kind: k, who: who, other: pick(r, main, second), tenant: tenantA}
		p.instance, p.choice, p.pace = r.IntN(2), r.IntN(60), r.Uint64()
		if !isCustomer(who) && r.IntN(6) == 0 {
			p.tenant = tenantB
		}
		return p
	}

	h := history{seed: seed}
	begin := func(k *kind, who string) {
		if k.suits(who) {
			h.steps = append(h.steps, step{newPlan(k, who)})
		}
	}
	if second == mal && r.IntN(3) > 0 {
		way := pick(r, pick(r, logins...), named("login by password"))
		begin(way, mal)
		begin(named("squat"), main)
		if r.IntN(3) > 0 {
			begin(way, mal)
		}
		if way.suits(mal) && r.IntN(3) > 0 { // the squatter signs in again while the owner reclaims the row
			h.steps = append(h.steps, step{withFault(newPlan(pick(r, logins...), main), 1), newPlan(way, mal)})
		}
		first = nil // or the reclaim would overlap nothing
	} else if r.IntN(4) > 0 {
		first = append(first, pick(r, logins...).name)
	}
	for i, name := range first {
		if slices.Index(first, name) == i && r.IntN(8) > 0 {
			begin(named(name), main)
		}
	}
	for i := range kinds { // so that each kind of removal meets grants and keys
		if k := &kinds[i]; k.gives && r.IntN(3) == 0 {
			begin(k, main)
			others = append(others, k)
		}
	}
	for range 2 + r.IntN(5) {
		var s step
		for range pick(r, 1, 1, 2, 2, 2, mostAtOnce) {
			k := pick(r, pick(r, logins, logins, others, others, others, []*kind{named("request")})...)
			p := newPlan(k, pick(r, main, main, second))
			if !k.suits(p.who) {
				p = newPlan(k, main)
			}
			s = append(s, withFault(p, 3))
		}
		h.steps = append(h.steps, s)
		if r.IntN(4) == 0 {
			begin(named("wait"), main)
		}
	}
	return h
}

// shrink returns a history that still fails, and from which nothing more can be taken.
func shrink(h history, fails func(history) bool) history {
	for {
		candidates := simpler(h)
		i := slices.IndexFunc(candidates, fails)
		if i < 0 {
			return h
		}
		h = candidates[i]
	}
}

// simpler returns the histories that have one step, operation, fault or overlap less.
func simpler(h history) (all []history) {
	replace := func(i int, with ...step) {
		all = append(all, history{h.seed, slices.Concat(h.steps[:i], with, h.steps[i+1:])})
	}
	for i := range h.steps {
		replace(i)
	}
	for i, s := range h.steps {
		for j, p := range s {
			if rest := slices.Delete(slices.Clone(s), j, j+1); len(rest) > 0 {
				replace(i, rest)
				replace(i, step{p}, rest)
				replace(i, rest, step{p})
			}
			if p.fault != noFault {
				sound := slices.Clone(s)
				sound[j].fault = noFault
				replace(i, sound)
			}
		}
	}
	return all
}
