package main

import (
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

// A run gives each side several short turns, so that whatever else the machine
// does falls on all sides alike.
const (
	turnLength = 30 * time.Millisecond
	turnsInRun = 3
)

// meter takes the measurements.
type meter struct {
	rig   *workload.Rig
	runs  int
	short bool
}

// turn is a short spell of one side's work.
type turn func() (steps int, cost time.Duration, err error)

// interleave returns each side's nanoseconds a step in each run. A first run
// warms up, and is dropped.
func interleave(runs, turns int, sides ...turn) ([][]float64, error) {
	times := make([][]float64, len(sides))
	for run := range runs + 1 {
		steps, cost := make([]int, len(sides)), make([]time.Duration, len(sides))
		for round := range turns {
			for place := range sides {
				i := (run*turns + round + place) % len(sides) // no side always goes first
				n, took, err := sides[i]()
				if err != nil {
					return nil, err
				}
				steps[i], cost[i] = steps[i]+n, cost[i]+took
			}
		}
		for i := range sides {
			if run > 0 {
				times[i] = append(times[i], float64(cost[i])/float64(steps[i]))
			}
		}
	}
	return times, nil
}

// timeSides times work that waits for a server by the clock, and in this
// process. Other work is timed by the processor time of a process for each
// side, so that each pays for collecting its own garbage and its own heap.
func (m *meter) timeSides(row workload.Row) ([][]float64, error) {
	each, turns := order{Cores: 1, Length: turnLength}, turnsInRun
	switch {
	case row.Server != "": // these vary most from turn to turn
		turns *= 4
	case row.Name == workload.Crowd.Name:
		// A large heap is collected seldom, and a median of short runs would leave that out.
		each, turns = order{Cores: 1, Length: 5 * turnLength, ToCollection: true}, 1
	}
	var sides []turn
	for i, side := range row.Sides {
		if row.Server != "" {
			worker, err := side.Open(m.rig)
			if err != nil {
				return nil, err
			}
			step := worker()
			sides = append(sides, func() (int, time.Duration, error) { return work(turnLength, step) })
			continue
		}
		p, err := startSide(row, i)
		if err != nil {
			return nil, err
		}
		defer p.stop()
		sides = append(sides, func() (int, time.Duration, error) {
			r, err := p.turn(each)
			return r.Steps, r.Processor, err
		})
	}
	return interleave(m.runs, turns, sides...)
}

// timeCores returns, for each row's first side and each run, its rate on two
// cores over its rate on one, by the clock. Its turns are longer, since the
// second core takes a moment to wake.
func (m *meter) timeCores(rows ...workload.Row) (gains [][]float64, err error) {
	// With no heap of an app's, Go collects hundreds of times a second, and that is what gets measured.
	const appHeap = 64 << 20
	if runtime.NumCPU() < 2 {
		return nil, errors.New("this needs two cores")
	}
	var sides []turn
	for _, row := range rows {
		for cores := 1; cores <= 2; cores++ {
			p, err := startSide(row, 0)
			if err != nil {
				return nil, err
			}
			defer p.stop()
			sides = append(sides, func() (int, time.Duration, error) {
				r, err := p.turn(order{Cores: cores, Length: 4 * turnLength, OtherHeap: appHeap})
				return r.Steps, r.Clock, err
			})
		}
	}
	times, err := interleave(m.runs, turnsInRun, sides...)
	for pair := range slices.Chunk(times, 2) {
		gains = append(gains, ratios(pair[0], pair[1]))
	}
	return gains, err
}

// work repeats each step on a goroutine of its own for one turn.
func work(length time.Duration, steps ...workload.Step) (done int, took time.Duration, err error) {
	var (
		total atomic.Int64
		group sync.WaitGroup
	)
	errs, began := make([]error, len(steps)), time.Now()
	for i, step := range steps {
		group.Go(func() {
			// Batches grow until reading the clock costs nothing that shows.
			for batch, elapsed := 1, time.Duration(0); errs[i] == nil && elapsed < length; {
				errs[i] = step.Repeat(batch)
				total.Add(int64(batch))
				if elapsed = time.Since(began); elapsed < length/100 {
					batch *= 2
				}
			}
		})
	}
	group.Wait()
	return int(total.Load()), time.Since(began), errors.Join(errs...)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// medianRatio pairs the runs, since both of a pair met the same machine.
func medianRatio(a, b []float64) float64 { return median(ratios(a, b)) }

func ratios(a, b []float64) []float64 {
	each := make([]float64, len(a))
	for i := range a {
		each[i] = a[i] / b[i]
	}
	return each
}
