package fleet_test

import (
	"crypto/rand"
	"flag"
	"net/http"
	"os"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/demoproc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// The app's public address is never dialled: a balancer sends each request for
// it to one of the instances.
const (
	appHost = "app.localhost"
	appURL  = "http://" + appHost
)

var demo demoproc.Binary

func TestMain(m *testing.M) {
	// These tests mostly wait, so more of them than there are cores can run at once.
	if err := flag.Set("test.parallel", "6"); err != nil {
		panic(err)
	}
	os.Exit(demoproc.Main(m, &demo))
}

// fleet is the storage, upstreams and settings that instances share.
type fleet struct {
	*upstreams
	t *testing.T
	// db has the users, and the sessions too if redis is nil.
	db    *testserver.Database
	redis *testserver.Server
	key   string
	// a and b are the instances, once started.
	a, b *instance
}

// newFleet keeps its sessions on a server. No instance is running yet.
func newFleet(t *testing.T, store *testserver.Server) *fleet {
	f := &fleet{upstreams: newUpstreams(t), t: t, key: newSecret()}
	if store.Kind == testserver.Redis || store.Kind == testserver.RedisCluster {
		f.redis, f.db = store, testserver.NewDatabase(t, testserver.Postgres)
	} else {
		f.db = store.NewDatabase(t)
	}
	return f
}

// storeOf returns a server that no other test's records are in the way on.
func storeOf(t *testing.T, kind testserver.Kind) *testserver.Server {
	if kind == testserver.Redis || kind == testserver.RedisCluster {
		return testserver.New(t, kind)
	}
	return testserver.Shared(t, kind)
}

var sharedStores = []testserver.Kind{testserver.Postgres, testserver.MariaDB, testserver.Redis, testserver.RedisCluster}

func newSecret() string { return rand.Text() + rand.Text() }

// env returns working settings, and then the overrides, which win.
func (f *fleet) env(overrides ...string) []string {
	env := []string{"APP_URL=" + appURL, "APP_KEY=" + f.key, "DATABASE_URL=" + f.db.URL, "AUTH_RATE_LIMIT=100000"}
	if f.redis != nil {
		env = append(env, "REDIS_URL="+f.redis.RedisURL())
	}
	return slices.Concat(env, f.upstreams.env(), overrides)
}

type instance struct {
	*demoproc.Process
	addr string
}

var listening = regexp.MustCompile(`msg=listening addr=(\S+)`)

func (f *fleet) start(overrides ...string) *instance {
	f.t.Helper()
	p := demo.New(f.t, f.env(overrides...)...)
	return &instance{p, listening.FindStringSubmatch(p.Output())[1]}
}

// startBoth starts a and b at the same moment.
func (f *fleet) startBoth(overrides ...string) *fleet {
	f.t.Helper()
	var wg sync.WaitGroup
	wg.Go(func() { f.a = f.start(overrides...) })
	wg.Go(func() { f.b = f.start(overrides...) })
	if wg.Wait(); f.t.Failed() {
		f.t.FailNow()
	}
	return f
}

// either takes turns between the instances.
func (f *fleet) either(n int) *instance { return []*instance{f.a, f.b}[n%2] }

func (f *fleet) count(t *testing.T, from string) (n int) {
	t.Helper()
	if err := f.db.DB.QueryRowContext(t.Context(), "SELECT count(*) FROM "+from).Scan(&n); err != nil {
		t.Fatal(err)
	}
	return n
}

const instanceHeader = "X-Instance"

// newVisitor returns someone with no cookies, whose requests go where via says.
func newVisitor(t *testing.T) *visitor.Visitor {
	v := visitor.New(t, appURL)
	v.Client.Transport = balancer{v.Client.Transport}
	return v
}

// via returns the same visitor, served by this instance.
func (i *instance) via(v *visitor.Visitor) *visitor.Visitor { return v.With(instanceHeader, i.addr) }

type balancer struct{ next http.RoundTripper }

func (b balancer) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.URL.Host == appHost {
		r = r.Clone(r.Context())
		r.Host, r.URL.Host = appHost, r.Header.Get(instanceHeader)
	}
	return b.next.RoundTrip(r)
}

// together runs subtests at once and waits for them, however few may run in parallel.
func together[T any](t *testing.T, cases map[string]T, test func(t *testing.T, name string, c T)) {
	t.Helper()
	var wg sync.WaitGroup
	for name, c := range cases {
		wg.Go(func() { t.Run(name, func(t *testing.T) { test(t, name, c) }) })
	}
	wg.Wait()
}

// race releases n requests at once.
func race(n int, request func(i int) visitor.Reply) []visitor.Reply {
	replies, start := make([]visitor.Reply, n), make(chan struct{})
	var wg sync.WaitGroup
	for i := range n {
		wg.Go(func() {
			<-start
			replies[i] = request(i)
		})
	}
	close(start)
	wg.Wait()
	return replies
}

// onceBack repeats a request for as long as it is a 503, which it may be until
// an instance has replaced its dead connections.
func onceBack(request func() visitor.Reply) visitor.Reply {
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(50 * time.Millisecond) {
		if r := request(); r.Status != http.StatusServiceUnavailable || time.Now().After(deadline) {
			return r
		}
	}
}

func eventually(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(100 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting for %s", what)
		}
	}
}

func await[T any](t *testing.T, what string, c <-chan T) T {
	t.Helper()
	select {
	case value := <-c:
		return value
	case <-time.After(time.Minute):
		t.Fatalf("still waiting for %s", what)
		panic("unreachable")
	}
}

// abandon makes a request whose instance is about to be killed.
func abandon(t *testing.T, i *instance, v *visitor.Visitor, target string) {
	t.Helper()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, target, nil)
	if err != nil {
		t.Fatal(err)
	}
	req.Header.Set(instanceHeader, i.addr)
	done := make(chan struct{})
	t.Cleanup(func() { <-done })
	go func() {
		defer close(done)
		if resp, err := v.Client.Do(req); err == nil {
			resp.Body.Close()
			t.Errorf("%s was answered with %d before its instance was killed", target, resp.StatusCode)
		}
	}()
}
