// Ratios measures ssobridge beside its peers, prints the tables as Markdown, and
// exits 1 if a target is missed, or 2 if it could not measure.
//
//	go run ./internal/integration/bench/ratios [-short] [-only cookie,ticket] [-runs 7]
//
// The method is in ../README.md.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

const fewestRuns = 6

func main() {
	short := flag.Bool("short", false, "measure only what needs no server")
	only := flag.String("only", "", "measure only these, comma-separated: "+strings.Join(names(), ", "))
	runs := flag.Int("runs", 7, "how many runs each median is of")
	side := flag.String("side", "", "run as the process of one side (used by ratios itself)")
	flag.Parse()

	var missed bool
	var err error
	if *side != "" {
		err = serveSide(*side, os.Stdin, os.Stdout)
	} else {
		missed, err = run(*short, strings.FieldsFunc(*only, func(r rune) bool { return r == ',' }), *runs)
	}
	switch {
	case err != nil:
		fmt.Fprintln(os.Stderr, "ratios:", err)
		os.Exit(2)
	case missed:
		os.Exit(1)
	}
}

func names() (all []string) {
	for _, t := range tables() {
		for _, c := range t.checks {
			all = append(all, c.name)
		}
	}
	return all
}

func run(short bool, only []string, runs int) (missed bool, err error) {
	if runs < fewestRuns {
		return false, fmt.Errorf("-runs must be at least %d", fewestRuns)
	}
	for _, name := range only {
		if !slices.Contains(names(), name) {
			return false, fmt.Errorf("-only: %q is not one of %s", name, strings.Join(names(), ", "))
		}
	}
	var chosen []table
	for _, t := range tables() {
		t.checks = slices.DeleteFunc(t.checks, func(c check) bool {
			return (short && c.needsServer) || (len(only) > 0 && !slices.Contains(only, c.name))
		})
		if len(t.checks) > 0 {
			chosen = append(chosen, t)
		}
	}
	if len(chosen) == 0 {
		return false, errors.New("all that -only names needs a server, which -short rules out")
	}

	m := &meter{rig: new(workload.Rig), runs: runs, short: short}
	defer m.rig.Close()
	fmt.Printf("The figures are medians of %d runs, on %d cores of %s, with %s %s/%s.\n", runs, runtime.NumCPU(), processor(), runtime.Version(), runtime.GOOS, runtime.GOARCH)
	for _, t := range chosen {
		missedHere, err := t.print(m)
		if err != nil {
			return false, err
		}
		missed = missed || missedHere
	}
	return missed, nil
}

// print writes each line as soon as it is measured.
func (t table) print(m *meter) (missed bool, err error) {
	fmt.Printf("\n## %s\n\n| Work | ssobridge | Beside | Result | Target | Met |\n|---|---|---|---|---|---|\n", t.heading)
	for _, c := range t.checks {
		lines, err := c.measure(m)
		if err != nil {
			return false, fmt.Errorf("%s: %w", c.name, err)
		}
		for _, l := range lines {
			fmt.Println(l)
			missed = missed || !l.met
		}
	}
	return missed, nil
}

func processor() string {
	info, _ := os.ReadFile("/proc/cpuinfo") // only Linux has it
	for line := range strings.Lines(string(info)) {
		if name, model, _ := strings.Cut(line, ":"); strings.TrimSpace(name) == "model name" {
			return strings.TrimSpace(model)
		}
	}
	return "an unknown processor"
}
