package simulation

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync/atomic"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// The outcomes of an operation.
const (
	ok      = "ok"
	refused = "refused"
	// failed leaves it open whether the operation took effect.
	failed = "failed"
	// skipped means that there was nothing to do it to.
	skipped = "skipped"
)

var errInjected = errors.New("the simulation made this call fail")

// op is an operation that runs. It has a goroutine, but only one op runs at a time.
type op struct {
	plan
	*world
	span
	step   *runningStep
	person *person

	outcome string
	// note is for the transcript.
	note  string
	calls []call
	// faulted is set once a call has failed, and dead once its instance has crashed.
	faulted, dead bool
	// wrote is set once it has changed a user or a link.
	wrote bool
	// servedAs is the user of a request or a login.
	servedAs principal.User

	resume  chan struct{}
	waiting atomic.Bool
	// turns is how many calls it may make before another op runs.
	turns int
	// The op with the least due runs next. Each draws its own, so that without one op the others keep their order.
	due  float64
	dice *rand.Rand
	// inOneGo makes it run from start to end between two calls of the others, which is how many races are lost.
	inOneGo bool
}

type call struct {
	at   time.Time
	what string
}

type runningStep struct {
	ops []*op
	// removes is set if one of the ops can take access away.
	removes bool
	// pause is time that is to pass before the next turn.
	pause time.Duration
	// afterwards runs when all of the ops are over.
	afterwards []func()
}

func (o *op) String() string {
	return fmt.Sprintf("%s: %s at tenant %s, instance %d: %s %s", o.kind.name, o.who, o.tenant, o.instance, o.outcome, o.note)
}

// troubled reports whether the op has a reason to fail: a fault, or a pause that outlasts the library's timeouts.
func (o *op) troubled() bool {
	return o.faulted || o.dead || minTime(o.ended, time.Now()).Sub(o.began) > 9*time.Second
}

// play runs a step to its end.
func (w *world) play(s step) {
	running := &runningStep{}
	for _, p := range s {
		o := &op{plan: p, world: w, step: running, person: w.people[p.who], outcome: skipped, resume: make(chan struct{})}
		o.span, o.dice = span{never, never}, rand.New(rand.NewPCG(p.pace, 0))
		o.due = o.dice.ExpFloat64()
		if o.inOneGo = len(s) == 1 || o.dice.IntN(4) == 0; o.inOneGo {
			o.due *= 4
		}
		running.ops, running.removes = append(running.ops, o), running.removes || p.kind.removes
		w.toRun <- o
	}
	w.done = append(w.done, running.ops...)
	deadline := time.Now().Add(time.Hour)
	for synctest.Wait(); slices.ContainsFunc(running.ops, func(o *op) bool { return o.ended.Equal(never) }); synctest.Wait() {
		ready := slices.DeleteFunc(slices.Clone(running.ops), func(o *op) bool { return !o.waiting.Load() })
		switch {
		case time.Now().After(deadline):
			panic("an operation has not returned in an hour:\n" + w.transcript())
		case running.pause > 0:
			time.Sleep(running.pause)
			running.pause = 0
		case len(ready) == 0: // they sleep, or wait for one that does
			time.Sleep(50 * time.Millisecond)
		default:
			o := slices.MinFunc(ready, func(a, b *op) int { return cmp.Compare(a.due, b.due) })
			o.due += o.dice.ExpFloat64()
			if o.turns = pick(o.dice, 1, 1, 2, 3, 5, 8, 13, 40); o.inOneGo {
				o.turns = 500
			}
			o.waiting.Store(false)
			w.running.Store(o)
			o.resume <- struct{}{}
			time.Sleep(time.Millisecond) // the clock only gets this far once o has stopped
			w.running.Store(nil)
		}
	}
	time.Sleep(running.pause)
	w.restartCrashed()
	for _, f := range running.afterwards {
		f()
	}
}

// mostAtOnce is the most ops that a step has.
const mostAtOnce = 3

// work runs one op after another, since a new goroutine would spend long in growing its stack.
func (w *world) work() {
	for o := range w.toRun {
		o.turn()
		o.began = time.Now()
		o.kind.run(o)
		o.ended = time.Now()
	}
}

// turn returns when the op may go on. A microsecond passes, so that no two things happen at the same time.
//
// An op that the library has held up, at a lock or in a sleep, goes on by itself. It stops here at its next call.
func (o *op) turn() {
	if o.running.Load() != o || o.turns == 0 {
		o.waiting.Store(true)
		<-o.resume
	}
	o.turns--
	time.Sleep(time.Microsecond)
	o.customer.setClock(time.Now())
}

type opKey struct{}

// opOf returns the op that a call is for, or nil for the simulation's own calls.
func opOf(ctx context.Context) *op {
	o, _ := ctx.Value(opKey{}).(*op)
	return o
}

// beginCall waits for the turn of a call to the database or the store. The call is made only if before is nil, and
// it then returns after, whatever it did.
func beginCall(ctx context.Context, what string) (before, after error) {
	o := opOf(ctx)
	if o == nil {
		return nil, nil
	}
	o.turn()
	wasDead := o.dead
	switch due := len(o.calls)+1 == o.faultAt || o.faultAt == afterWrite && o.wrote && !o.faulted; {
	case o.dead || ctx.Err() != nil:
		before = errors.Join(errInjected, ctx.Err())
	case due && o.fault == crash:
		o.crashInstance()
		before, what = errInjected, "CRASHES BEFORE "+what
	case due && o.fault == failBefore, (due || o.faulted) && o.fault == outage:
		before, what = errInjected, "FAILS BEFORE "+what
	case due && o.fault == failAfter:
		after, what = errInjected, "FAILS AFTER "+what
	}
	if !wasDead {
		o.calls = append(o.calls, call{time.Now(), what})
	}
	o.faulted = o.faulted || before != nil || after != nil
	return before, after
}

// crashInstance fails every later call of the ops at this op's instance, and loses their replies.
func (o *op) crashInstance() {
	o.instances[o.instance].crashed = true
	for _, other := range o.step.ops {
		other.dead = other.dead || other.instance == o.instance && other.ended.Equal(never)
	}
}
