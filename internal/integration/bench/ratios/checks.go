package main

import (
	"fmt"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
)

// check is some lines of the table.
type check struct {
	name        string
	needsServer bool
	measure     func(*meter) ([]line, error)
}

// table is one of the tables that the program prints.
type table struct {
	heading string
	checks  []check
}

func tables() []table {
	return []table{
		{"Floods", floods()}, // first, since the collector lets garbage grow with whatever else is on the heap
		{"A signed-in request", []check{
			compare(workload.Cookie, faster(15), faster(15)),
			{"allocations", false, allocations},
			scaling(workload.Cookie, 0.9),
			compare(workload.Redis, within(0.7)),
			storeUse(workload.Redis),
			busy(workload.RedisBusy, 64, 3),
			compare(workload.Postgres, untargeted),
			storeUse(workload.Postgres),
			busy(workload.PostgresBusy, 64, 3),
			compare(workload.BearerSeen, faster(30)),
			scaling(workload.BearerSeen, 0.9),
			compare(workload.BearerNew, untargeted),
			compare(workload.Grant, within(1.5)),
			tokenTrips(workload.Grant, session.KindGrant),
			compare(workload.Key, within(1.5)),
			tokenTrips(workload.Key, session.KindKey),
		}},
		{"A login", []check{
			{"whole-login", true, wholeLogins},
			compare(workload.IDToken, untargeted, faster(1), faster(1)),
			compare(workload.Ticket, within(1.15), faster(1), faster(1)),
			compare(workload.SAML, within(1.2)),
			compare(workload.SAMLGroups, within(12)),
			compare(workload.SAMLLogout, within(1.2)),
			compare(workload.Link, within(1.5)),
			compare(workload.Adopt, within(1.5)),
			together(workload.FirstLogins, 16, 6),
		}},
		{"Round trips", roundTrips()},
		{"At scale", []check{
			compare(workload.Access, within(2)),
			compare(workload.SCIMCreate, within(1.5)),
			compare(workload.SCIMFind, within(1.5)),
			compare(workload.SCIMDeactivate, within(1.5)),
			compare(workload.SCIMMember, within(1.5)),
			compare(workload.Connections, within(1.5)),
			compare(workload.Crowd, within(2)),
			{"bytes", false, sessionBytes},
			{"sweep-memory", false, sweep("in memory", workload.SweepMemory)},
			{"sweep-postgres", true, sweep("on PostgreSQL", workload.SweepPostgres)},
		}},
	}
}

func roundTrips() (checks []check) {
	for _, work := range append(workload.AllTrips(), workload.LargeTrips()...) {
		checks = append(checks, check{work.Name, true, func(m *meter) ([]line, error) {
			n, err := work.Count(m.rig)
			return []line{counted(work.Title, n, "round trips", work.Target)}, err
		}})
	}
	return checks
}

func floods() (checks []check) {
	for _, flood := range workload.Floods() {
		checks = append(checks, check{flood.Name, flood.NeedsServer, func(*meter) ([]line, error) {
			rig := new(workload.Rig)
			defer rig.Close()
			n, err := flood.Peak(rig)
			return []line{counted(flood.Title, n, "MiB", workload.MaxFloodMiB)}, err
		}})
	}
	return checks
}

// untargeted is for a figure whose distance from the other's is mostly noise.
func untargeted(share float64) line {
	return line{result: fmt.Sprintf("%.2f× the time", share), met: true}
}

// compare has a target for each side but the first.
func compare(row workload.Row, targets ...target) check {
	return check{row.Name, row.Server != "", func(m *meter) (lines []line, err error) {
		times, err := m.timeSides(row)
		if err != nil {
			return nil, err
		}
		for i, target := range targets {
			l := target(medianRatio(times[0], times[i+1]))
			l.beside = row.Sides[i+1].Name + ": " + duration(median(times[i+1]))
			lines = append(lines, l)
		}
		lines[0].work, lines[0].ours = row.Title, duration(median(times[0]))
		return lines, nil
	}}
}

// scaling compares what a second core gains a row with what it gains a
// middleware that checks nothing, which is what the machine allows.
func scaling(row workload.Row, least float64) check {
	return check{row.Name + "-cores", false, func(m *meter) ([]line, error) {
		gains, err := m.timeCores(row, workload.Control)
		if err != nil {
			return nil, err
		}
		share := medianRatio(gains[0], gains[1])
		return []line{{
			work: continued(row) + ", on two cores", ours: fmt.Sprintf("%.2f× the rate of one", median(gains[0])),
			beside: fmt.Sprintf("checking nothing: %.2f×", median(gains[1])), result: fmt.Sprintf("%.2f of the gain", share),
			target: fmt.Sprintf("at least %g", least), met: share >= least,
		}}, nil
	}}
}

// continued names a row again, for a line that may be printed without it.
func continued(row workload.Row) string { return "↳ " + row.Name }

func allocations(m *meter) ([]line, error) {
	var counts []int
	for _, side := range workload.Cookie.Sides {
		worker, err := side.Open(m.rig)
		if err != nil {
			return nil, err
		}
		n, err := workload.Allocations(worker())
		if err != nil {
			return nil, err
		}
		counts = append(counts, n)
	}
	l := counted(continued(workload.Cookie), counts[0], "allocations", workload.MaxAllocations)
	l.beside = fmt.Sprintf("gorilla: %d, scs: %d", counts[1], counts[2])
	return []line{l}, nil
}

func storeUse(row workload.Row) check {
	return check{row.Name + "-use", true, func(m *meter) ([]line, error) {
		use, err := workload.CountStoreUse(m.rig, row.Server)
		if err != nil {
			return nil, err
		}
		bytes, err := workload.ServerBytes(m.rig, row.Server)
		size := line{ours: fmt.Sprint(bytes, " bytes a session"), met: true}
		writes := counted("", use.Writes, fmt.Sprintf("writes in %d minutes", use.Minutes), use.Minutes)
		writes.result = fmt.Sprintf("of %d requests; one that writes makes %d round trips", use.Requests, use.WritingRoundTrips)
		return []line{counted(continued(row), use.RoundTrips, "round trip", 1), writes, size}, err
	}}
}

func tokenTrips(row workload.Row, kind session.Kind) check {
	return check{row.Name + "-use", true, func(m *meter) ([]line, error) {
		n, err := workload.TokenRoundTrips(m.rig, testserver.Redis, kind)
		return []line{counted(continued(row)+", on Redis", n, "round trip", 1)}, err
	}}
}

func sessionBytes(m *meter) ([]line, error) {
	sessions, work := 1_000_000, continued(workload.Crowd)
	if m.short { // an eighth leaves the store's maps just as full
		sessions, work = sessions/8, work+", an eighth of it"
	}
	n, err := workload.SessionBytes(sessions)
	return []line{counted(work, n, "bytes a session", workload.MaxSessionBytes)}, err
}

// sweep compares the slowest request with the whole sweep. If the sweep held
// requests up, the two would be the same.
func sweep(where string, once func(*workload.Rig) (workload.Stall, error)) func(*meter) ([]line, error) {
	const most = 0.1
	return func(m *meter) (_ []line, err error) {
		var stall workload.Stall
		var slowest, whole []float64
		for range m.runs {
			if stall, err = once(m.rig); err != nil {
				return nil, err
			}
			slowest, whole = append(slowest, float64(stall.Slowest)), append(whole, float64(stall.Sweep))
		}
		l := within(most)(medianRatio(slowest, whole))
		l.work = fmt.Sprintf("Slowest request while %d,000 expired records are swept %s", stall.Records/1000, where)
		l.ours, l.beside = duration(median(slowest)), "the sweep: "+duration(median(whole))
		return []line{l}, nil
	}
}

// line is a line of the table.
type line struct {
	work, ours, beside, result, target string
	met                                bool
}

func (l line) String() string {
	var met string
	if !l.met {
		met = "**no**"
	} else if l.target != "" {
		met = "yes"
	}
	return fmt.Sprintf("| %s | %s | %s | %s | %s | %s |", l.work, l.ours, l.beside, l.result, l.target, met)
}

// target judges our time as a share of another's.
type target func(share float64) line

func faster(times float64) target {
	return func(share float64) line {
		return line{result: fmt.Sprintf("%.2f× as fast", 1/share), target: fmt.Sprintf("at least %g×", times), met: 1/share >= times}
	}
}

func within(times float64) target {
	return func(share float64) line {
		return line{result: fmt.Sprintf("%.2f× the time", share), target: fmt.Sprintf("at most %g×", times), met: share <= times}
	}
}

func counted(work string, n int, unit string, most int) line {
	return line{work: work, ours: fmt.Sprint(n, " ", unit), target: fmt.Sprint("at most ", most), met: n <= most}
}

func duration(nanoseconds float64) string {
	switch d := time.Duration(nanoseconds); {
	case d < time.Microsecond:
		return fmt.Sprintf("%.0f ns", nanoseconds)
	case d < time.Millisecond:
		return fmt.Sprintf("%.3g µs", nanoseconds/1e3)
	}
	return fmt.Sprintf("%.1f ms", nanoseconds/1e6)
}
