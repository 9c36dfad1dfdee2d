package connection_test

import (
	"crypto/x509"
	"encoding/json"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

// peer is a server on loopback that counts who connects.
type peer struct {
	*httptest.Server
	// name is its URL under a public-looking name.
	name  string
	dials atomic.Int32
}

func newPeer(t *testing.T, secure bool, handler http.HandlerFunc) *peer {
	p := &peer{Server: httptest.NewUnstartedServer(handler)}
	p.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			p.dials.Add(1)
		}
	}
	if secure {
		p.StartTLS()
	} else {
		p.Start()
	}
	t.Cleanup(p.Close)
	p.name = strings.Replace(p.URL, "127.0.0.1", "idp.example.com", 1)
	return p
}

func (p *peer) trusted(s *settings) {
	s.RootCAs = x509.NewCertPool()
	s.RootCAs.AddCert(p.Certificate())
}

func discovery(w http.ResponseWriter, r *http.Request) {
	issuer := "https://" + r.Host
	_ = json.NewEncoder(w).Encode(map[string]string{
		"issuer": issuer, "authorization_endpoint": issuer + "/auth", "token_endpoint": issuer + "/token", "jwks_uri": issuer + "/keys",
	})
}

func at(id, issuer string) connection.Connection {
	c := customer(id)
	c.OIDC.Issuer = issuer
	return c
}

func TestANameIsJudgedByTheAddressThatIsDialled(t *testing.T) {
	idp := newPeer(t, true, discovery)
	closed := newApp(t, idp.trusted, func(s *settings) { s.AllowNetworks = nil })
	for _, issuer := range []string{idp.URL, fakes()[0].URL, strings.Replace(fakes()[0].URL, "127.0.0.1", "localhost", 1)} {
		wantCode(t, closed.Create(t.Context(), at("acme", issuer)), principal.ErrInvalidRequest)
	}
	bySAML := connection.Connection{ID: "globex", Enabled: true, SAML: connection.SAML{Metadata: idp.name + "/metadata"}}
	closed.create(at("acme", idp.name), bySAML)
	closed.signIn("acme", kim).refused(principal.ErrUpstreamUnavailable)
	closed.signIn("globex", kim).refused(principal.ErrUpstreamUnavailable)

	// The page does not tell an inside name from one that does not exist.
	admin := closed.admin("acme")
	for host, want := range map[string]string{idp.name: "has no public address", "https://nowhere.test": "has no public address", "https://broken.test": "DNS did not answer"} {
		r := wantText(t, admin.do("save", "issuer", host, "client_id", "c", "client_secret", "s", "replace", "1"), want)
		if strings.Contains(r.Body, "resolver.internal") {
			t.Error("the page names the resolver")
		}
	}
	if n := idp.dials.Load(); n > 0 {
		t.Fatalf("loopback was dialled %d times", n)
	}

	open := closed.start(idp.trusted)
	if to := open.visitor().Browser().Get("/auth/acme/redirect").Location(); !strings.HasPrefix(to, idp.name+"/auth?") {
		t.Errorf("with the range allowed, sent to %q", to)
	}
	closed.start().signIn("acme", kim).refused(principal.ErrUpstreamUnavailable) // its certificate is not trusted
}

func TestWhatAProviderPointsToIsJudgedToo(t *testing.T) {
	plain := newPeer(t, false, discovery)
	idp := newPeer(t, true, func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/moved") {
			http.Redirect(w, r, plain.name+r.URL.Path, http.StatusFound)
			return
		}
		_ = json.NewEncoder(w).Encode(map[string]string{
			"issuer": "https://" + r.Host, "authorization_endpoint": "https://" + r.Host, "token_endpoint": plain.name, "jwks_uri": plain.name,
		})
	})
	a := newApp(t, idp.trusted)
	a.create(at("acme", idp.name), at("globex", idp.name+"/moved"),
		connection.Connection{ID: "initech", Enabled: true, SAML: connection.SAML{Metadata: idp.name + "/moved"}})
	for _, id := range []string{"acme", "globex", "initech"} {
		a.signIn(id, kim).refused(principal.ErrUpstreamUnavailable)
	}
	if idp.dials.Load() == 0 || plain.dials.Load() > 0 {
		t.Errorf("dialled the provider %d times, and plain HTTP %d", idp.dials.Load(), plain.dials.Load())
	}
}

// The provider hangs until the other customer's logins are over, so that they
// finish at all shows that none of them waits for it.
func TestAProviderThatHangsHoldsUpNoOther(t *testing.T) {
	const waiting = 30 // more than the pool has connections
	release := make(chan struct{})
	var arrived sync.WaitGroup
	arrived.Add(waiting)
	hung := newPeer(t, false, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/oauth/token" {
			fakes()[1].ServeHTTP(w, r)
			return
		}
		arrived.Done()
		<-release
	})
	discovering := make(chan struct{}, waiting)
	silent := newPeer(t, false, func(http.ResponseWriter, *http.Request) { discovering <- struct{}{}; <-release })
	a := newApp(t, func(s *settings) { s.Timeout, s.CachedProviders = time.Minute, 2 })
	a.create(at("globex", hung.URL), at("initech", silent.URL), customer("acme"))

	var stuck sync.WaitGroup
	var over atomic.Int32
	for range waiting {
		for _, id := range []string{"globex", "initech"} {
			stuck.Go(func() {
				a.signIn(id, bridgetest.Account{ID: "lou", Email: "lou@globex.test"})
				over.Add(1)
			})
		}
	}
	defer stuck.Wait()
	defer close(release)
	arrived.Wait()
	<-discovering
	for range 5 {
		a.signIn("acme", kim).in()
	}
	a.update("globex", func(c *connection.Connection) { c.Label = "Globex" })
	if n := over.Load(); n > 0 {
		t.Errorf("%d of the hung logins ended first", n)
	}
}

func TestProvidersAreBuiltOnceAndOnlySoManyAreKept(t *testing.T) {
	var fetches atomic.Int32
	idp := newPeer(t, true, func(w http.ResponseWriter, r *http.Request) { fetches.Add(1); discovery(w, r) })
	a := newApp(t, idp.trusted, func(s *settings) { s.CachedProviders = 8 })
	for _, id := range strings.Split("abcdefghi", "") {
		a.create(at(id, idp.name))
	}
	a.update("a", func(c *connection.Connection) { c.Label = "A" })
	for i, step := range []struct {
		id      string
		fetches int32
	}{{"a", 1}, {"a", 1}, {"b", 2}, {"a", 2}, {"c", 3}, {"d", 4}, {"e", 5}, {"f", 6}, {"g", 7}, {"h", 8}, {"a", 8}, {"i", 9}, {"b", 9}, {"a", 10}} {
		if a.visitor().Browser().Get("/auth/"+step.id+"/redirect").Want(t, 302, ""); fetches.Load() != step.fetches {
			t.Fatalf("step %d: %d fetches", i, fetches.Load())
		}
	}
}
