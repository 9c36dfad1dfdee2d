package testserver

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// node is one server process and its directory.
type node struct {
	dir   string
	port  int
	argv  []string            // empty for SQLite
	user  *syscall.Credential // nil for our own
	crash syscall.Signal
	// dataDir asks the server on our port where its data is.
	dataDir func(context.Context) (string, error)

	process *os.Process
	exited  chan struct{}

	janitor   *exec.Cmd
	toJanitor io.WriteCloser
}

// janitorScript is told the running server's signal and process id, a line at
// each change. Its input ends when this process does, even by SIGKILL.
const janitorScript = `
while read -r line; do running=$line; done
if [ -n "$running" ]; then kill $running; sleep 1; fi
rm -rf "$1"`

func newNode() (*node, error) {
	port, err := freePort()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "ssobridge-server-")
	if err != nil {
		return nil, err
	}
	n := &node{dir: dir, port: port, crash: syscall.SIGKILL}
	n.janitor = exec.Command("sh", "-c", janitorScript, "janitor", dir)
	n.janitor.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // out of reach of Ctrl-C
	if n.toJanitor, err = n.janitor.StdinPipe(); err == nil {
		err = n.janitor.Start()
	}
	if err != nil {
		return nil, errors.Join(err, os.Remove(dir))
	}
	return n, nil
}

// freePort picks below the ephemeral range, so that no outgoing connection
// takes the port while its server is down.
func freePort() (port int, err error) {
	for range 100 {
		port = 12000 + rand.N(20000)
		var l net.Listener
		if l, err = net.Listen("tcp", loopback(port)); err == nil {
			return port, l.Close()
		}
	}
	return 0, err
}

func loopback(port int) string { return "127.0.0.1:" + strconv.Itoa(port) }

func (n *node) addr() string            { return loopback(n.port) }
func (n *node) path(name string) string { return filepath.Join(n.dir, name) }

func (n *node) command(argv ...string) *exec.Cmd {
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Dir = n.dir
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: n.user}
	return cmd
}

// run runs a set-up program to its end.
func (n *node) run(argv ...string) error {
	if out, err := n.command(argv...).CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", argv[0], err, out)
	}
	return nil
}

func (n *node) start() error {
	if len(n.argv) == 0 {
		return nil
	}
	log, err := os.Create(n.path("server.log"))
	if err != nil {
		return err
	}
	defer log.Close()
	cmd := n.command(n.argv...)
	cmd.Stdout, cmd.Stderr = log, log
	if err := cmd.Start(); err != nil {
		return err
	}
	fmt.Fprintf(n.toJanitor, "-%d %d\n", int(n.crash), cmd.Process.Pid)
	exited := make(chan struct{})
	n.process, n.exited = cmd.Process, exited
	go func() {
		_ = cmd.Wait() // it ends by a signal
		close(exited)
	}()

	err = await(exited, func(ctx context.Context) error {
		dir, err := n.dataDir(ctx)
		if err == nil && !strings.Contains(dir, filepath.Base(n.dir)) {
			return errors.New("another server has taken the port")
		}
		return err
	})
	if err != nil {
		out, _ := os.ReadFile(log.Name())
		return fmt.Errorf("%w\n%s", err, out)
	}
	return nil
}

// await polls ready until it succeeds, exited closes or a minute has passed.
func await(exited <-chan struct{}, ready func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	for {
		err := ready(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-exited:
			return fmt.Errorf("the server exited: %w", err)
		case <-ctx.Done():
			return fmt.Errorf("the server did not become ready: %w", err)
		case <-time.After(25 * time.Millisecond):
		}
	}
}

func (n *node) signal(sig syscall.Signal) {
	if n.process != nil {
		_ = n.process.Signal(sig) // it may have exited
	}
}

// awaitStop returns once SIGSTOP has stopped every thread. Until then one may still answer a query.
func (n *node) awaitStop() {
	for n.process != nil {
		if _, err := syscall.Wait4(n.process.Pid, nil, syscall.WUNTRACED, nil); !errors.Is(err, syscall.EINTR) {
			return
		}
	}
}

func (n *node) kill() {
	if n.process == nil {
		return
	}
	n.signal(n.crash)
	n.signal(syscall.SIGCONT)
	<-n.exited
	n.process = nil
	fmt.Fprintln(n.toJanitor)
}

func (n *node) remove() {
	n.kill()
	n.toJanitor.Close()
	_ = n.janitor.Wait() // a directory left behind fails no test
}

// find looks for a program on the PATH, then where packages put it.
func find(program, debianPackage string, dirs ...string) (string, error) {
	if path, err := exec.LookPath(program); err == nil {
		return path, nil
	}
	for _, dir := range dirs {
		if paths, _ := filepath.Glob(filepath.Join(dir, program)); len(paths) > 0 {
			return paths[len(paths)-1], nil
		}
	}
	return "", fmt.Errorf("%s is %w (apt-get install %s)", program, ErrNotInstalled, debianPackage)
}
