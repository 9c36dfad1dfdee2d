package main

import (
	"errors"
	"fmt"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

// wholeLogins compares the processor time of two servers. That of the browsers, the provider and Redis is in neither.
func wholeLogins(m *meter) (lines []line, err error) {
	for _, work := range []struct {
		title       string
		fullIDToken bool
		target      target
	}{
		{"A whole login by the app's own provider, sessions in Redis", false, within(1)},
		{"↳ where oauth2-proxy leaves out userinfo, and we do not", true, untargeted},
	} {
		app, proxy, err := workload.NewLoginServers(m.rig, work.fullIDToken)
		if err != nil {
			return nil, err
		}
		for _, browsers := range []int{1, workload.Browsers} {
			const turns = 5 // a run is long enough to have several garbage collections
			times, err := interleave(m.runs, turns, loginTurn(app, browsers), loginTurn(proxy, browsers))
			if err != nil {
				return nil, err
			}
			if err := errors.Join(app.Check(), proxy.Check()); err != nil {
				return nil, err
			}
			l := work.target(medianRatio(times[0], times[1]))
			l.ours, l.beside = duration(median(times[0])), "oauth2-proxy: "+duration(median(times[1]))
			if l.work = work.title; browsers > 1 {
				l.work = fmt.Sprintf("↳ the same, %d at once", browsers)
			}
			lines = append(lines, l)
		}
	}
	return lines, nil
}

func loginTurn(server *workload.LoginServer, browsers int) turn {
	const logins = 5 * workload.Browsers
	var before time.Duration // as of its last turn, so that work which outlasts one is still paid for
	return func() (int, time.Duration, error) {
		if err := server.Logins(browsers, logins/browsers); err != nil {
			return 0, 0, err
		}
		now, err := server.ProcessorTime()
		used := now - before
		before = now
		return logins, used, err
	}
}
