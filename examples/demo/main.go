// Demo is a small app with every way in. With no upstream configured it starts
// fakes of them all on loopback, so it needs nothing else:
//
//	go run ./examples/demo
//
// With any upstream's variables set, it is an ordinary app in front of that
// upstream. Beside the library's settings it reads ADDR, DATABASE_URL,
// REDIS_URL, REDIS_WAIT_REPLICAS, IDP_APP, ADMIN_TOKEN, OAUTH_SERVER, FRESH_FOR and LOG_LEVEL.
// The flag -check examines the set-up and exits.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"
)

const defaultAddr = "127.0.0.1:8080"

func main() {
	check := flag.Bool("check", false, "examine the set-up, print the findings and exit")
	flag.Parse()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, *check)
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func run(ctx context.Context, checkOnly bool) error {
	levelErr := startLogging() // first, since each part takes the default logger as it is built
	addr := cmp.Or(setting("ADDR"), defaultAddr)
	var listener net.Listener
	_, _, addrErr := net.SplitHostPort(addr)
	if addrErr == nil && !checkOnly { // a check may run beside the app that has the port
		listener, addrErr = new(net.ListenConfig).Listen(ctx, "tcp", addr)
	}
	if addrErr != nil {
		addr, addrErr = defaultAddr, fmt.Errorf("ADDR must be a free host:port, such as %s: %w", defaultAddr, addrErr)
	} else if listener != nil {
		defer listener.Close()
		if strings.HasSuffix(addr, ":0") {
			addr = listener.Addr().String()
		}
	}

	a := &app{}
	defer a.close()
	if err := errors.Join(levelErr, addrErr, a.configure(addr)); err != nil {
		return withoutEchoes(err)
	}
	if checkOnly {
		return a.check(ctx)
	}
	for _, step := range []func(context.Context) error{a.prepare, a.settleSampleUsers, a.settleSampleConnection} {
		if err := step(ctx); err != nil {
			return fmt.Errorf("preparing the database (DATABASE_URL): %w", err)
		}
	}
	slog.Info("listening", "addr", listener.Addr())
	a.printWelcome()
	return serve(ctx, listener, a.routes())
}

func startLogging() error {
	name := cmp.Or(strings.ToLower(setting("LOG_LEVEL")), "info")
	var level slog.Level
	if level.UnmarshalText([]byte(strings.Replace(name, "warning", "warn", 1))) != nil {
		return errors.New("LOG_LEVEL must be debug, info, warn or error")
	}
	slog.SetDefault(slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level})))
	return nil
}

func serve(ctx context.Context, listener net.Listener, handler http.Handler) error {
	server := &http.Server{Handler: handler, ReadHeaderTimeout: 10 * time.Second, ReadTimeout: 30 * time.Second, IdleTimeout: time.Minute}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	// Long enough for a refresh that is under way to save its result.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 15*time.Second)
	defer cancel()
	return server.Shutdown(ctx)
}

// setting reads one of the demo's own variables, without stray spaces or quotes.
func setting(name string) string { return strings.Trim(os.Getenv(name), " \t\r\n\"'\ufeff") }
