package main

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"
)

func TestTargetsJudgeBothWays(t *testing.T) {
	for _, c := range []struct {
		got  line
		want string
	}{
		{faster(8)(0.125), "| 8.00× as fast | at least 8× | yes |"},
		{faster(8)(0.126), "| 7.94× as fast | at least 8× | **no** |"},
		{within(1.15)(1.15), "| 1.15× the time | at most 1.15× | yes |"},
		{within(1.15)(1.16), "| 1.16× the time | at most 1.15× | **no** |"},
		{counted("", 15, "allocations", 15), "| at most 15 | yes |"},
		{counted("", 16, "allocations", 15), "| at most 15 | **no** |"},
	} {
		if !strings.HasSuffix(c.got.String(), c.want) {
			t.Errorf("got %s, want it to end %s", c.got, c.want)
		}
	}
}

func TestP99LeavesOutTheSlowestHundredth(t *testing.T) {
	for n, want := range map[int]float64{1: 1, 50: 50, 100: 99, 1000: 990} {
		var waits []float64
		for i := range n {
			waits = append(waits, float64(n-i))
		}
		if got := p99(waits); got != want {
			t.Errorf("of 1 to %d: got %v, want %v", n, got, want)
		}
	}
}

func TestSidesTakeTurnsAndTheFirstRunIsDropped(t *testing.T) {
	var order string
	side := func(name string, cost time.Duration) turn {
		return func() (int, time.Duration, error) {
			if order += name; len(order) <= 4 {
				return 1, time.Hour, nil
			}
			return 10, cost, nil
		}
	}
	times, err := interleave(2, 2, side("a", 100), side("b", 400))
	if err != nil || order != "abbaabbaabba" || !slices.Equal(times[0], []float64{10, 10}) || !slices.Equal(times[1], []float64{40, 40}) {
		t.Errorf("got %v in the order %s, and error %v", times, order, err)
	}
}

func TestOneDisturbedRunDoesNotMoveARatio(t *testing.T) {
	if got := medianRatio([]float64{1, 2, 90, 3}, []float64{2, 4, 2, 6}); got != 0.5 {
		t.Errorf("got %g, want 0.5", got)
	}
}

func TestAFailingStepEndsItsTurn(t *testing.T) {
	wrong := errors.New("the wrong user")
	if _, _, err := work(time.Hour, func() error { return wrong }); !errors.Is(err, wrong) {
		t.Errorf("got %v, want %v", err, wrong)
	}
}

func TestBadFlagsAreRefusedBeforeAnyWork(t *testing.T) {
	for want, c := range map[string]struct {
		only []string
		runs int
	}{"at least 6": {nil, 5}, `"cookies" is not one of`: {[]string{"cookies"}, 6}, "needs a server": {[]string{"redis"}, 6}} {
		if _, err := run(true, c.only, c.runs); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
