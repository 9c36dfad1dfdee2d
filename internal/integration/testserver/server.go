// Package testserver runs throwaway databases for tests, benchmarks and
// programs: each in a temporary directory, on a free loopback port.
//
// Most tests want [EachDatabase], [NewDatabase] or [Shared], which start one
// server of a kind for the whole test binary. A test that kills its server
// takes its own from [New]. A program calls [Start].
//
// No TestMain is needed: a server and its directory go when the process that
// started it does, however that ends.
package testserver

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
)

// Kind is a kind of server.
type Kind string

// The kinds.
const (
	SQLite        Kind = "sqlite"
	Postgres      Kind = "postgres"
	MariaDB       Kind = "mariadb"
	MySQL         Kind = "mysql" // the first of [MySQLs]
	Redis         Kind = "redis"
	RedisCluster  Kind = "redis-cluster"
	RedisSentinel Kind = "redis-sentinel" // a primary, a replica and a sentinel
	Valkey        Kind = "valkey"         // the valkey-server that SSOBRIDGE_VALKEY names
)

// ErrNotInstalled means that a server's program is missing.
var ErrNotInstalled = errors.New("not installed")

// Server is a running server. SQLite's is only a directory.
type Server struct {
	Kind Kind

	nodes     []*node
	databases atomic.Int64
}

// Start starts a server and waits until it answers. The caller stops it.
func Start(kind Kind) (*Server, error) {
	s := &Server{Kind: kind}
	var err error
	switch kind {
	case SQLite:
		err = s.addNode(func(*node) error { return nil })
	case Postgres:
		err = s.addNode(setUpPostgres)
	case MariaDB:
		err = s.addNode(setUpMariaDB)
	case Redis:
		err = s.addNode(setUpRedis)
	case RedisCluster:
		err = s.startCluster()
	case RedisSentinel:
		err = s.startSentinel()
	case Valkey:
		err = s.addNode(setUpValkey)
	default:
		err = errors.New("unknown kind")
		if kind.IsMySQL() {
			err = s.addNode(func(n *node) error { return setUpMySQL(n, kind) })
		}
	}
	if err != nil {
		s.Stop()
		return nil, fmt.Errorf("testserver: %s: %w", kind, err)
	}
	return s, nil
}

func (s *Server) addNode(setUp func(*node) error) error {
	n, err := newNode()
	if err != nil {
		return err
	}
	s.nodes = append(s.nodes, n)
	if err := setUp(n); err != nil {
		return err
	}
	return n.start()
}

// Addrs returns the host and port of each node.
func (s *Server) Addrs() []string {
	addrs := make([]string, len(s.nodes))
	for i, n := range s.nodes {
		addrs[i] = n.addr()
	}
	return addrs
}

// Kill ends the server as a crash would. What it acknowledged is kept.
func (s *Server) Kill() {
	for _, n := range s.nodes {
		n.kill()
	}
}

// Restart brings the server back with its data and port, killing it first if need be.
func (s *Server) Restart() error {
	s.Kill()
	for _, n := range s.nodes {
		if err := n.start(); err != nil {
			return fmt.Errorf("testserver: %s: %w", s.Kind, err)
		}
	}
	if s.Kind == RedisCluster {
		return s.awaitCluster()
	}
	return nil
}

// Freeze makes Redis, MySQL or MariaDB hang, with its connections open, until thaw is called.
func (s *Server) Freeze() (thaw func()) {
	signal := func(sig syscall.Signal) {
		for _, n := range s.nodes {
			n.signal(sig)
		}
	}
	signal(syscall.SIGSTOP)
	for _, n := range s.nodes {
		n.awaitStop()
	}
	return func() { signal(syscall.SIGCONT) }
}

// Stop ends the server and deletes its data.
func (s *Server) Stop() {
	for _, n := range s.nodes {
		n.remove()
	}
	s.nodes = nil
}

// New starts a server for this test alone, and stops it afterwards.
func New(tb testing.TB, kind Kind) *Server {
	tb.Helper()
	s, err := Start(kind)
	require(tb, err)
	tb.Cleanup(s.Stop)
	return s
}

// shared maps a Kind to the func that starts its server once.
var shared sync.Map

// Shared returns the test binary's one server of a kind. Do not kill or stop it.
func Shared(tb testing.TB, kind Kind) *Server {
	tb.Helper()
	start, _ := shared.LoadOrStore(kind, sync.OnceValues(func() (*Server, error) { return Start(kind) }))
	s, err := start.(func() (*Server, error))()
	require(tb, err)
	return s
}

func require(tb testing.TB, err error) {
	tb.Helper()
	if errors.Is(err, ErrNotInstalled) && os.Getenv("CI") != "true" {
		tb.Skip(err)
	}
	if err != nil {
		tb.Fatal(err)
	}
}
