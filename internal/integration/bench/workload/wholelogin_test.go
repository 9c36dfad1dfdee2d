package workload_test

import (
	"fmt"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/bench/workload"
)

func TestBothLoginServersSignTheRightPeopleIn(t *testing.T) {
	app, proxy, err := workload.NewLoginServers(newRig(t, 3), false)
	require(t, err)
	for _, server := range []*workload.LoginServer{app, proxy} {
		require(t, server.Logins(2, 3))
		require(t, server.Check())
	}
}

// BenchmarkWholeLogin keeps our server busy, so that it can be profiled at the address that it prints.
func BenchmarkWholeLogin(b *testing.B) {
	app, _, err := workload.NewLoginServers(newRig(b, 0), false)
	require(b, err)
	fmt.Println(app.URL + "/debug/pprof/profile")
	for b.Loop() {
		require(b, app.Logins(workload.Browsers, 5))
	}
	used, err := app.ProcessorTime()
	require(b, err)
	b.ReportMetric(float64(used)/float64(b.N*workload.Browsers*5), "server-ns/login")
}
