package simulation

import (
	"flag"
	"fmt"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"testing/cryptotest"
	"testing/synctest"
)

var (
	histories = flag.Int("histories", 300, "how many histories to run")
	firstSeed = flag.Uint64("seed", 1, "the seed of the first history; each of the others has the next number")
	servers   = flag.Bool("servers", false, "run on PostgreSQL with Redis, in place of SQLite")
)

// simulate calls test with a world whose clock is its own.
func simulate(t *testing.T, test func(t *testing.T, w *world)) {
	// One op runs at a time, so more threads would only wake each other. The heap is small, and need not be collected often.
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	defer debug.SetGCPercent(debug.SetGCPercent(800))
	customer, storage := startCustomerProvider(t), sqliteStorage
	if *servers {
		storage = serverStorage(t)
	}
	synctest.Test(t, func(t *testing.T) { test(t, newWorld(t, storage(t), customer)) })
}

func TestHistories(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) { w.runAll(kinds, draw, w.run) })
}

// runAll runs the histories of the flags, and shrinks the first that fails.
func (w *world) runAll(kinds []kind, draw func(seed uint64) history, run func(history) *violation) {
	outcomes := map[string]int{}
	for n := range *histories {
		seed := *firstSeed + uint64(n)
		h := draw(seed)
		if failure := run(h); failure != nil {
			failure = run(shrink(h, func(shorter history) bool {
				again := run(shorter)
				return again != nil && again.property == failure.property
			}))
			w.t.Fatalf("history %d breaks %v\nTo run it again: -seed %d -histories 1\n\n%s", n+1, failure, seed, w.transcript())
		}
		for _, o := range w.done {
			outcomes[o.kind.name+" "+o.outcome]++
		}
	}
	checkVariety(w.t, kinds, outcomes)
}

// checkVariety fails if an operation never works, since it would then test nothing.
func checkVariety(t *testing.T, kinds []kind, outcomes map[string]int) {
	for _, k := range kinds {
		count := func(outcome string) int { return outcomes[k.name+" "+outcome] }
		t.Logf("%-28s %7d ok %7d refused %7d failed %7d skipped", k.name, count(ok), count(refused), count(failed), count(skipped))
		worked := count(ok) > 0 || k.name == "request at the other tenant" && count(refused) > 0
		if !worked && *histories >= 300 {
			t.Errorf("%q never succeeded", k.name)
		}
	}
}

func TestASeedRunsTheSameWayAgain(t *testing.T) {
	simulate(t, func(t *testing.T, w *world) {
		const seeds = 20
		var first []string
		for seed := range uint64(seeds) {
			w.run(draw(seed))
			first = append(first, w.transcript())
		}
		for seed, want := range slices.Backward(first) { // after other histories than the first time
			if w.run(draw(uint64(seed))); w.transcript() != want {
				t.Fatalf("seed %d ran as\n%s\nand then as\n%s", seed, want, w.transcript())
			}
		}
	})
}

// run plays a history on an empty app, and returns the first property that it breaks, or nil.
func (w *world) run(h history) *violation {
	w.reset()
	cryptotest.SetGlobalRandom(w.t, h.seed) // the library orders some work by random IDs
	for _, s := range h.steps {
		if w.play(s); !slices.ContainsFunc(w.done, (*op).troubled) { // so no work is left over
			for _, name := range customers {
				w.checkRolesOf(w.people[name], nil)
			}
		}
		if w.violation != nil {
			return w.violation
		}
	}
	w.settle()
	return w.violation
}

// transcript tells what the last history did. An operation that runs beside the one above it begins with "&".
func (w *world) transcript() string {
	var b strings.Builder
	for i, o := range w.done {
		if last := w.done[len(w.done)-1]; o.pace == 0 && strings.HasPrefix(o.kind.name, "request") && o.note != last.note {
			continue // settle has tried another credential
		}
		mark := " "
		if i > 0 && w.done[i-1].step == o.step {
			mark = "&"
		}
		fmt.Fprintf(&b, "%s %10.6fs %s\n", mark, o.began.Sub(w.zero).Seconds(), o)
		if len(o.step.ops) > 1 || o.faulted {
			for _, c := range o.calls {
				fmt.Fprintf(&b, "      %10.6fs %.110s\n", c.at.Sub(w.zero).Seconds(), strings.Join(strings.Fields(c.what), " "))
			}
		}
	}
	return b.String()
}
