package workload

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
)

// Browsers is how many sign in at once on a busy morning.
const Browsers = 16

// LoginServer is a process that signs people in by OpenID Connect, and keeps their sessions in Redis.
type LoginServer struct {
	*testserver.Program
	// A login begins at the path begin, and whoAmI names the user of a session.
	begin, whoAmI string
	client        *http.Client
	people        int
	// userInfoCalls is the provider's count, by which Logins checks callsUserInfo.
	userInfoCalls *atomic.Int64
	callsUserInfo bool

	mu sync.Mutex
	// unchecked has the cookies of each login that Check has not seen.
	unchecked []visit
}

// NewLoginServers starts program loginapp and oauth2-proxy, with one provider and one Redis. We always
// call userinfo. oauth2-proxy does unless the ID token has every claim that it reads, which fullIDToken brings about.
func NewLoginServers(rig *Rig, fullIDToken bool) (app, proxy *LoginServer, err error) {
	proxyPath, err := testserver.OAuth2Proxy()
	if err != nil {
		return nil, nil, err
	}
	redis, err := rig.server(testserver.Redis)
	if err != nil {
		return nil, nil, err
	}
	appPath, err := rig.build("github.com/ssobridge/ssobridge/internal/integration/bench/loginapp")
	if err != nil {
		return nil, nil, err
	}
	accounts := make([]bridgetest.Account, rig.size(regulars))
	for n := range accounts {
		p := person(n)
		accounts[n] = bridgetest.Account{ID: subject(n), Email: p.Email, Name: p.Name, Groups: p.Roles}
		if fullIDToken {
			accounts[n].Claims = map[string]any{"preferred_username": p.ID}
		}
	}
	provider := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts})
	rig.onClose(provider.Close)
	calls := new(atomic.Int64)
	counting := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/userinfo" {
			calls.Add(1)
		}
		provider.ServeHTTP(w, r)
	}))
	rig.onClose(counting.Close)
	cfg := provider.ConfigAt(counting.URL)
	client := []string{"--client-id", cfg.ClientID, "--client-secret", cfg.ClientSecret}

	app = &LoginServer{begin: "/auth/oidc/redirect", whoAmI: "/auth/me", people: len(accounts), userInfoCalls: calls, callsUserInfo: true}
	proxy = &LoginServer{begin: "/oauth2/start", whoAmI: "/oauth2/userinfo", people: len(accounts), userInfoCalls: calls, callsUserInfo: !fullIDToken}
	return app, proxy, errors.Join(
		app.start(rig, func(addr string) []string {
			return append([]string{appPath, "--addr", addr, "--redis", redis.Addrs()[0], "--issuer", cfg.Issuer}, client...)
		}),
		proxy.start(rig, func(addr string) []string {
			return append([]string{
				proxyPath, "--http-address", addr, "--redirect-url", "http://" + addr + "/oauth2/callback", "--upstream", "static://204",
				"--session-store-type=redis", "--redis-connection-url", redis.RedisURL(), "--provider=oidc", "--oidc-issuer-url", cfg.Issuer,
				"--email-domain=*", "--cookie-secure=false", "--cookie-secret=the key of the measured proxy 32",
				"--code-challenge-method=S256", "--insecure-oidc-skip-nonce=false", // we always make these checks
				"--request-logging=false", "--auth-logging=false", // and log nothing of a login that succeeds
			}, client...)
		}),
	)
}

// build compiles a program, and returns its path.
func (r *Rig) build(pkg string) (string, error) {
	dir, err := os.MkdirTemp("", "ssobridge-bench-")
	if err != nil {
		return "", err
	}
	r.onClose(func() { _ = os.RemoveAll(dir) })
	path := filepath.Join(dir, "program")
	if out, err := exec.Command("go", "build", "-o", path, pkg).CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", pkg, err, out)
	}
	return path, nil
}

func (s *LoginServer) start(rig *Rig, argv func(addr string) []string) (err error) {
	if s.Program, err = testserver.StartProgram(argv); err != nil {
		return err
	}
	rig.onClose(s.Stop)
	s.client = &http.Client{
		Transport: &http.Transport{MaxIdleConnsPerHost: 100}, Timeout: time.Minute,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	rig.onClose(s.client.CloseIdleConnections)
	return nil
}

// Logins has some browsers at once each sign people in, one after another.
func (s *LoginServer) Logins(browsers, each int) error {
	var group sync.WaitGroup
	s.userInfoCalls.Store(0)
	errs, first := make([]error, browsers), len(s.unchecked)
	for b := range browsers {
		group.Go(func() {
			for i := 0; i < each && errs[b] == nil; i++ {
				errs[b] = s.login((first + b*each + i) % s.people)
			}
		})
	}
	group.Wait()
	if calls := s.userInfoCalls.Load(); s.callsUserInfo && calls != int64(browsers*each) || !s.callsUserInfo && calls != 0 {
		errs = append(errs, fmt.Errorf("%d logins at %s called userinfo %d times", browsers*each, s.begin, calls))
	}
	return errors.Join(errs...)
}

// login is a person's redirect and callback, in a browser that has no cookie of the server's.
func (s *LoginServer) login(n int) error {
	toProvider, cookies, err := s.redirect(s.URL+s.begin, "")
	if err != nil {
		return err
	}
	back, _, err := s.redirect(toProvider+"&login_hint="+subject(n), "")
	if err != nil {
		return err
	}
	_, cookies, err = s.redirect(back, cookies)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unchecked = append(s.unchecked, visit{cookies, n})
	return err
}

// Check makes sure that every login so far has a session of the right person.
// It is apart from Logins so that its requests are not measured.
func (s *LoginServer) Check() error {
	for _, v := range s.unchecked {
		resp, body, err := s.get(s.URL+s.whoAmI, v.credential)
		if err != nil {
			return err
		}
		if email := person(v.person).Email; resp.StatusCode != http.StatusOK || !strings.Contains(body, `"`+email+`"`) {
			return fmt.Errorf("%s signed in, and %s answered %d %.200s", email, s.whoAmI, resp.StatusCode, body)
		}
	}
	s.unchecked = nil
	return nil
}

// redirect returns where an address leads, and the cookies that it sets.
func (s *LoginServer) redirect(address, cookies string) (to, set string, err error) {
	resp, body, err := s.get(address, cookies)
	if err != nil {
		return "", "", err
	}
	if to = resp.Header.Get("Location"); to == "" || strings.Contains(to, "error=") {
		return "", "", fmt.Errorf("%s answered %d %s %.200s", resp.Request.URL.Path, resp.StatusCode, to, body)
	}
	var pairs []string
	for _, c := range resp.Cookies() {
		if c.Value != "" {
			pairs = append(pairs, c.Name+"="+c.Value)
		}
	}
	return to, strings.Join(pairs, "; "), nil
}

func (s *LoginServer) get(address, cookies string) (*http.Response, string, error) {
	req, err := http.NewRequest(http.MethodGet, address, nil)
	if err != nil {
		return nil, "", err
	}
	req.Header = http.Header{"Accept": {browserAccepts}, "User-Agent": {browserName}, "Cookie": {otherCookies + cookies}}
	resp, err := s.client.Do(req)
	if err != nil {
		return nil, "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return resp, string(body), err
}
