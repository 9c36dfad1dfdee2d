package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

// crowdTurn is long enough that its start and end, when not all callers are at work, hardly count.
const crowdTurn = 250 * time.Millisecond

// crowded is how a side did with many callers, in nanoseconds for each run.
type crowded struct {
	// each is the clock's time divided by the steps done in it.
	each, p99 []float64
}

// timeCrowds gives each side of a row its number of callers, each of which
// asks again as soon as it is answered.
func (m *meter) timeCrowds(row workload.Row, callers ...int) ([]crowded, error) {
	results := make([]crowded, len(row.Sides))
	var sides []turn
	for i, side := range row.Sides {
		worker, err := side.Open(m.rig)
		if err != nil {
			return nil, err
		}
		steps, waits := make([]workload.Step, callers[i]), make([][]float64, callers[i])
		for c := range steps {
			steps[c] = timed(worker(), &waits[c])
		}
		sides = append(sides, func() (int, time.Duration, error) {
			for c := range waits {
				waits[c] = waits[c][:0]
			}
			n, took, err := work(crowdTurn, steps...)
			results[i].p99 = append(results[i].p99, p99(slices.Concat(waits...)))
			return n, took, err
		})
	}
	times, err := interleave(m.runs, 1, sides...)
	if err != nil {
		return nil, err
	}
	for i, r := range results {
		results[i] = crowded{each: times[i], p99: r.p99[1:]} // the first run warms up
	}
	return results, nil
}

func timed(step workload.Step, waits *[]float64) workload.Step {
	return func() error {
		began := time.Now()
		err := step()
		*waits = append(*waits, float64(time.Since(began)))
		return err
	}
}

func p99(values []float64) float64 {
	slices.Sort(values)
	return values[(len(values)*99-1)/100]
}

// busy sets as many callers on our side as on the peer's.
func busy(row workload.Row, callers int, least float64) check {
	return check{row.Name, true, func(m *meter) ([]line, error) {
		sides, err := m.timeCrowds(row, callers, callers)
		if err != nil {
			return nil, err
		}
		tail := within(1)(medianRatio(sides[0].p99, sides[1].p99))
		tail.ours, tail.beside = "p99: "+duration(median(sides[0].p99)), row.Sides[1].Name+": "+duration(median(sides[1].p99))
		return []line{rates(row, callers, sides, least), tail}, nil
	}}
}

// together compares many callers with one.
func together(row workload.Row, callers int, least float64) check {
	return check{row.Name, true, func(m *meter) ([]line, error) {
		sides, err := m.timeCrowds(row, callers, 1)
		if err != nil {
			return nil, err
		}
		return []line{rates(row, callers, sides, least)}, nil
	}}
}

func rates(row workload.Row, callers int, sides []crowded, least float64) line {
	rate := func(side crowded) string { return fmt.Sprintf("%.0f/s", 1e9/median(side.each)) }
	gain := medianRatio(sides[1].each, sides[0].each)
	return line{
		work: fmt.Sprintf("%s, %d at once", row.Title, callers), ours: rate(sides[0]), beside: row.Sides[1].Name + ": " + rate(sides[1]),
		result: fmt.Sprintf("%.2f× the rate", gain), target: fmt.Sprintf("at least %g×", least), met: gain >= least,
	}
}
