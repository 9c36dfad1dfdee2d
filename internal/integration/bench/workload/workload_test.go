package workload_test

import (
	"cmp"
	"errors"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
)

func newRig(tb testing.TB, most int) *workload.Rig {
	rig := &workload.Rig{Most: most}
	tb.Cleanup(rig.Close)
	return rig
}

func require(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, testserver.ErrNotInstalled) && os.Getenv("CI") != "true" {
		tb.Skip(err)
	} else if err != nil {
		tb.Fatal(err)
	}
}

func open(tb testing.TB, rig *workload.Rig, side workload.Side) workload.Step {
	tb.Helper()
	worker, err := side.Open(rig)
	require(tb, err)
	return worker()
}

// Each step checks its own result. There are enough to come round to the first person again.
func TestEverySideGivesTheRightUser(t *testing.T) {
	rig := newRig(t, 60)
	for _, row := range workload.Rows() {
		for _, side := range row.Sides {
			t.Run(row.Name+"/"+side.Name, func(t *testing.T) { require(t, open(t, rig, side).Repeat(70)) })
		}
	}
}

func TestSweepsMakeRoomWhileRequestsAreServed(t *testing.T) {
	for name, sweep := range map[string]func(*workload.Rig) (workload.Stall, error){
		"memory": workload.SweepMemory, "postgres": workload.SweepPostgres,
	} {
		t.Run(name, func(t *testing.T) {
			_, err := sweep(newRig(t, 200))
			require(t, err)
		})
	}
}

func TestRequestReadsOnceAndWritesOnceAMinute(t *testing.T) {
	for kind, trips := range map[testserver.Kind]int{"": 0, testserver.Redis: 1, testserver.Postgres: 1} {
		t.Run(cmp.Or(string(kind), "memory"), func(t *testing.T) {
			use, err := workload.CountStoreUse(newRig(t, 0), kind)
			require(t, err)
			const marks = 3 // the request that writes also looks for an ending of its user, subject and sid
			if use.Reads != use.Requests+marks*use.Minutes || use.Writes != use.Minutes || use.RoundTrips != trips {
				t.Errorf("got %+v, want a read a request, a write a minute and %d round trips", use, trips)
			}
			if want := map[testserver.Kind]int{testserver.Redis: 5, testserver.Postgres: 3}[kind]; use.WritingRoundTrips != want {
				t.Errorf("the request that writes makes %d round trips, want %d", use.WritingRoundTrips, want)
			}
		})
	}
}

func TestAGrantOrAKeyMakesOneRoundTrip(t *testing.T) {
	rig := newRig(t, 0)
	for _, server := range []testserver.Kind{testserver.Redis, testserver.Postgres} {
		for _, kind := range []session.Kind{session.KindGrant, session.KindKey} {
			got, err := workload.TokenRoundTrips(rig, server, kind)
			if require(t, err); got != 1 {
				t.Errorf("a %s makes %d round trips on %s", kind, got, server)
			}
		}
	}
}

func TestRoundTrips(t *testing.T) {
	rig := newRig(t, 0)
	for _, work := range workload.AllTrips() {
		t.Run(work.Name, func(t *testing.T) {
			got, err := work.Count(rig)
			require(t, err)
			if t.Log(got, "round trips"); got > work.Most || got == 0 {
				t.Errorf("want at most %d", work.Most)
			}
		})
	}
}

func TestFloodsTakeBoundedMemory(t *testing.T) {
	skipUnderRace(t)
	// By default the garbage may be as large as the whole heap, the senders' bodies included, and so depends on timing.
	defer debug.SetGCPercent(debug.SetGCPercent(50))
	rig := newRig(t, 3)
	for _, flood := range workload.Floods() {
		t.Run(flood.Name, func(t *testing.T) {
			got, err := flood.Peak(rig)
			require(t, err)
			if t.Log(got, "MiB"); got > workload.MaxFloodMiB {
				t.Errorf("want at most %d", workload.MaxFloodMiB)
			}
		})
	}
}

func TestAnOfficeSignsInFromOneAddress(t *testing.T) {
	m, err := workload.NewMorning(newRig(t, 0), testserver.Redis)
	require(t, err)
	for n := range 500 {
		require(t, m.Login("oidc", n))
	}
}

func TestServersHoldAtLeastASessionsOwnBytes(t *testing.T) {
	for _, kind := range []testserver.Kind{testserver.Redis, testserver.Postgres} {
		t.Run(string(kind), func(t *testing.T) {
			got, err := workload.ServerBytes(newRig(t, 200), kind)
			require(t, err)
			if got < 250 {
				t.Errorf("%d bytes a session is less than its text", got)
			}
		})
	}
}

func skipUnderRace(t *testing.T) {
	if info, ok := debug.ReadBuildInfo(); ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector changes what is allocated")
	}
}

func TestAllocations(t *testing.T) {
	skipUnderRace(t)
	for _, row := range []workload.Row{workload.Cookie, workload.BearerSeen, workload.Grant, workload.Key} {
		got, err := workload.Allocations(open(t, newRig(t, 100), row.Sides[0]))
		require(t, err)
		if got > workload.MaxAllocations {
			t.Errorf("%s: %d allocations, want at most %d", row.Name, got, workload.MaxAllocations)
		}
	}
}

// An eighth of a million leaves the store's maps as full as a million does.
func TestBytesASession(t *testing.T) {
	skipUnderRace(t)
	got, err := workload.SessionBytes(125_000)
	require(t, err)
	if got > workload.MaxSessionBytes {
		t.Errorf("%d bytes a session, want at most %d", got, workload.MaxSessionBytes)
	}
}

// BenchmarkRow is for profiling one side: -bench Row/cookie/ssobridge.
func BenchmarkRow(b *testing.B) {
	for _, row := range workload.Rows() {
		for _, side := range row.Sides {
			b.Run(row.Name+"/"+strings.Fields(side.Name)[0], func(b *testing.B) {
				step := open(b, newRig(b, 0), side)
				b.ReportAllocs()
				for b.Loop() {
					if err := step(); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}

// BenchmarkAtOnce is for profiling many callers: -bench AtOnce/redis-busy/ssobridge.
func BenchmarkAtOnce(b *testing.B) {
	for _, crowd := range []struct {
		workload.Row
		callers int
	}{{workload.RedisBusy, 64}, {workload.PostgresBusy, 64}, {workload.FirstLogins, 16}} {
		for _, side := range crowd.Sides {
			b.Run(crowd.Name+"/"+strings.Fields(side.Name)[0], func(b *testing.B) {
				inParallel(b, side, max(crowd.callers/runtime.GOMAXPROCS(0), 1))
			})
		}
	}
}

// BenchmarkCores is for profiling contention: -bench Cores/cookie -cpu 1,2.
func BenchmarkCores(b *testing.B) {
	for _, row := range []workload.Row{workload.Cookie, workload.BearerSeen} {
		b.Run(row.Name, func(b *testing.B) { inParallel(b, row.Sides[0], 1) })
	}
}

func inParallel(b *testing.B, side workload.Side, callersACore int) {
	worker, err := side.Open(newRig(b, 0))
	require(b, err)
	steps := make(chan workload.Step, callersACore*runtime.GOMAXPROCS(0))
	for range cap(steps) {
		steps <- worker()
	}
	b.SetParallelism(callersACore)
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for step := <-steps; pb.Next(); {
			if err := step(); err != nil {
				b.Error(err)
				return
			}
		}
	})
	b.StopTimer()
}
