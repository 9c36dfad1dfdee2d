// Load runs the demo on loopback, puts it under load for a bounded time, and
// prints requests a second, latency and memory as Markdown. It exits 1 if a
// request fails or the demo's memory keeps growing. It needs Linux.
//
//	go run ./internal/integration/bench/load [-rounds 8] [-each 1s] [-clients 8]
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/demoproc"
)

// mostGrowth is how much more memory the later rounds may take than the
// earlier. It leaves room for where the collector happens to be.
const mostGrowth = 1.2

func main() {
	rounds := flag.Int("rounds", 8, "how many times each kind of work has a turn, after one to warm up")
	each := flag.Duration("each", time.Second, "how long a turn is")
	clients := flag.Int("clients", 8, "how many browsers ask at once")
	flag.Parse()
	if err := run(*rounds, *each, *clients); err != nil {
		fmt.Fprintln(os.Stderr, "load:", err)
		os.Exit(1)
	}
}

func run(rounds int, each time.Duration, clients int) error {
	if rounds < 2 || each <= 0 || clients < 1 {
		return errors.New("-rounds must be at least 2, and -each and -clients positive")
	}
	dir, err := os.MkdirTemp("", "ssobridge-load-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	binary, err := demoproc.Build(dir)
	if err != nil {
		return err
	}
	// The provider runs here, so that what it remembers is not the demo's memory.
	provider := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts(clients)})
	defer provider.Close()
	cfg := provider.Config()
	demo, err := binary.Start("TMPDIR="+dir, "LOG_LEVEL=warn", "AUTH_RATE_LIMIT=1000000000",
		"OIDC_ISSUER="+cfg.Issuer, "OIDC_CLIENT_ID="+cfg.ClientID, "OIDC_CLIENT_SECRET="+cfg.ClientSecret)
	if err != nil {
		return err
	}
	defer demo.Stop()

	kinds, err := newKinds(demo.URL, clients)
	if err != nil {
		return err
	}
	var resident []float64
	for round := range rounds + 1 {
		for _, k := range kinds {
			if err := k.turn(each, round > 0); err != nil {
				return fmt.Errorf("%s: %w\n%s", k.title, err, demo.Output())
			}
		}
		mib, err := residentMiB(demo.PID())
		if err != nil {
			return err
		}
		resident = append(resident, mib)
	}
	return report(kinds, resident[1:])
}

// kind is a kind of work, and what has been measured of it.
type kind struct {
	title string
	// clients each do the work once, and check the reply.
	clients   []func() error
	latencies []time.Duration
	elapsed   time.Duration
}

// turn has every client ask again as soon as it is answered.
func (k *kind) turn(length time.Duration, counts bool) error {
	var group sync.WaitGroup
	errs, latencies := make([]error, len(k.clients)), make([][]time.Duration, len(k.clients))
	began := time.Now()
	for i, once := range k.clients {
		group.Go(func() {
			for errs[i] == nil && (latencies[i] == nil || time.Since(began) < length) {
				asked := time.Now()
				errs[i] = once()
				latencies[i] = append(latencies[i], time.Since(asked))
			}
		})
	}
	group.Wait()
	if counts {
		k.elapsed += time.Since(began)
		k.latencies = append(k.latencies, slices.Concat(latencies...)...)
	}
	return errors.Join(errs...)
}

func report(kinds []*kind, resident []float64) error {
	fmt.Println("| Work | Done | A second | Median | p99 |\n|---|---|---|---|---|")
	for _, k := range kinds {
		slices.Sort(k.latencies)
		n := len(k.latencies)
		fmt.Printf("| %s | %d | %.0f | %.2f ms | %.1f ms |\n", k.title, n, float64(n)/k.elapsed.Seconds(),
			k.latencies[n/2].Seconds()*1000, k.latencies[n*99/100].Seconds()*1000)
	}
	fmt.Printf("\nThe demo's resident memory after each round, in MiB: %s.\n", strings.Trim(fmt.Sprintf("%.0f", resident), "[]"))
	half := len(resident) / 2
	if early, late := slices.Max(resident[:half]), slices.Max(resident[half:]); late > early*mostGrowth {
		return fmt.Errorf("memory grew from %.0f MiB to %.0f MiB", early, late)
	}
	return nil
}

func residentMiB(pid int) (float64, error) {
	statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
	if err != nil {
		return 0, err
	}
	var size, pages int
	_, err = fmt.Sscan(string(statm), &size, &pages)
	return float64(pages*os.Getpagesize()) / (1 << 20), err
}
