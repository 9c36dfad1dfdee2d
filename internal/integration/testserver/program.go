package testserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// Program is a server whose processor time is measured. It is written in Go, and has one core.
type Program struct {
	// URL is where it listens.
	URL string

	node *node
}

// OAuth2Proxy returns the path of oauth2-proxy.
func OAuth2Proxy() (string, error) {
	const setting = "SSOBRIDGE_OAUTH2_PROXY"
	if os.Getenv(setting) == "" {
		return "", fmt.Errorf("oauth2-proxy is %w (set %s to it)", ErrNotInstalled, setting)
	}
	return os.Getenv(setting), nil
}

// StartProgram runs the command line that argv returns for a free address on
// loopback, and waits until it listens there. The caller stops it.
func StartProgram(argv func(addr string) []string) (*Program, error) {
	n, err := newNode()
	if err != nil {
		return nil, err
	}
	n.argv = append([]string{"env", "GOMAXPROCS=1"}, argv(n.addr())...)
	n.dataDir = func(context.Context) (string, error) { return n.dir, listening(n) }
	if err := n.start(); err != nil {
		n.remove()
		return nil, fmt.Errorf("testserver: %w", err)
	}
	return &Program{URL: "http://" + n.addr(), node: n}, nil
}

// ProcessorTime returns what all of the program's threads have used, in the kernel too. It needs Linux.
func (p *Program) ProcessorTime() (total time.Duration, err error) {
	threads, _ := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/schedstat", p.node.process.Pid)) // the pattern is well formed
	for _, thread := range threads {
		var used time.Duration
		stat, err := os.ReadFile(thread)
		if err == nil {
			_, err = fmt.Sscan(string(stat), &used)
		}
		if err != nil {
			return 0, err
		}
		total += used
	}
	if total == 0 {
		return 0, errors.New("testserver: this system does not tell a thread's processor time in /proc")
	}
	return total, nil
}

// Stop ends the program.
func (p *Program) Stop() { p.node.remove() }
