package bridge_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestPasswordLoginByJSON(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	s.cfg.IsAdmin = func(_ context.Context, u principal.User) (bool, error) { return u.HasRole("editor"), nil }
	v := s.start()

	wantEqual(t, "a visitor's /auth/me", v.Get("/auth/me").Body, `{"user":null}`+"\n")
	reply := logIn(v, staff).Want(t, 200, "")
	const want = `{"user":{"id":"1","name":"Staff Member","email":"staff@example.test","role":"editor","roles":["editor","author"],"is_admin":true}}` + "\n"
	wantEqual(t, "the reply", reply.Body, want)
	wantEqual(t, "Cache-Control", reply.Header.Get("Cache-Control"), "no-store")
	wantEqual(t, "/auth/me", v.Get("/auth/me").Body, want)
	wantEqual(t, "the page", v.Get("/private").Body, "1 adopted")
	s.wantEvents("auth.user.linked password", "auth.login password")

	first := reply.Header.Get("Set-Cookie")
	if second := logIn(v, staff).Header.Get("Set-Cookie"); second == first {
		t.Error("the session ID did not change at login")
	}
	wantEqual(t, "the page", v.Get("/private").Body, "1 linked")
	s.wantUser(s.visitor().With("Cookie", strings.Split(first, ";")[0]), "")

	wantContains(t, logIn(v, newcomer).Body, `"role":null,"roles":[],"is_admin":false`)
	s.wantEvents("auth.login password", "auth.user.provisioned password", "auth.login password")
}

func TestPasswordLoginByForm(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	v := s.start().Browser()

	failed := v.Form("/auth/login", "email", staff.Email, "password", "wrong-guess", "next", "/private?a=1").Want(t, 303, "invalid_credentials")
	wantContains(t, v.Follow(failed).Body, "do not match", `value="staff@example.test"`, `value="/private?a=1"`, "!wrong-guess")

	reply := v.Form("/auth/login", "email", " "+staff.Email+" ", "password", goodPassword, "next", "/private?a=1", "remember", "0", "remember", "on").Want(t, 303, "")
	wantEqual(t, "Location", reply.Location(), "/private?a=1")
	wantContains(t, strings.Join(reply.Header.Values("Set-Cookie"), "\n"), "Max-Age=2592000")
	s.clock.Advance(29 * 24 * time.Hour)
	s.wantUser(v, staff.Email)
	wantEqual(t, "where the login page sends a user", v.Get("/login?next=/private").Location(), "/private")
}

func TestSecondFactor(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	app := s.start()
	logIn(app, twoStep).Want(t, 401, "two_factor_required")
	app.JSON("/auth/login", "email", twoStep.Email, "password", goodPassword, "two_factor_code", "654321").Want(t, 200, "")

	v := s.visitor().Browser()
	asked := v.Form("/auth/login", "email", twoStep.Email, "password", goodPassword, "next", "/private").Want(t, 303, "two_factor_required")
	wantContains(t, v.Follow(asked).Body+fmt.Sprint(asked.Header), `name="two_factor_code"`, `!name="password"`, "!horse")
	for _, r := range s.store.Added() {
		wantContains(t, string(r.Value), "!horse")
	}
	s.visitor().Form("/auth/login", "two_factor_code", "654321").Want(t, 303, "sso_state_mismatch")
	wantContains(t, v.Follow(v.Form("/auth/login", "two_factor_code", "000000")).Body, "That code did not work", `name="two_factor_code"`)
	s.wantUser(v, "")
	wantEqual(t, "Location", v.Form("/auth/login", "two_factor_code", "654 321").Want(t, 303, "").Location(), "/private")
	s.wantUser(v, twoStep.Email)
	v.Form("/auth/login", "two_factor_code", "654321").Want(t, 303, "sso_state_mismatch")

	v.Form("/auth/login", "email", twoStep.Email, "password", goodPassword)
	s.clock.Advance(4 * time.Minute)
	v.Form("/auth/login", "two_factor_code", "000000").Want(t, 303, "two_factor_required") // which buys no more time
	s.clock.Advance(61 * time.Second)
	v.Form("/auth/login", "two_factor_code", "654321").Want(t, 303, "sso_state_mismatch")
}

func TestRefusedLoginsChangeNothing(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	s.users.Put(resolver.Record{User: principal.User{ID: "2", Email: newcomer.Email}, Deleted: true})
	s.users.Put(resolver.Record{User: staffRow, Inactive: true})
	v := s.start()

	logIn(v, unverified).Want(t, 403, "email_unverified")
	s.wantLogged("AUTH_TRUST_EMAIL")
	logIn(v, newcomer).Want(t, 403, "deactivated")
	logIn(v, staff).Want(t, 403, "sso_local_user_inactive")
	for range 5 {
		v.JSON("/auth/login", "email", staff.Email, "password", "wrong")
	}
	logIn(v, staff).Want(t, 403, "account_locked")
	s.wantLogged("USER_SUSPENDED")

	fake.Close()
	down := logIn(v.With("X-Request-Id", "trace-1"), twoStep).Want(t, 502, "upstream_unavailable")
	wantContains(t, down.Body, `"request_id":"trace-1"`, "!127.0.0.1")
	s.wantLogged("request_id=trace-1")
	wantContains(t, v.Get("/login").Want(t, 200, "").Body, `name="password"`)
	s.wantUser(v, "")
	s.wantRows(2)
}

func TestSimultaneousFirstLoginsMakeOneRow(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	s.start()
	rig.Together(50, func(int) {
		if reply := logIn(s.visitor(), newcomer); reply.Status != 200 {
			t.Errorf("got %d %s", reply.Status, reply.Body)
		}
	})
	s.wantRows(2)
}

// guessable is a password provider that counts the guesses which reach it.
type guessable struct{ guesses atomic.Int32 }

func (*guessable) Info() principal.ProviderInfo { return principal.ProviderInfo{Name: "guessable"} }

func (g *guessable) CheckPassword(_ context.Context, c principal.Credentials) (p principal.UserPrincipal, err error) {
	g.guesses.Add(1)
	switch c.Password {
	case goodPassword:
		return principal.UserPrincipal{Source: principal.SourceLocal, Subject: "1"}, nil
	case "outage":
		return p, context.DeadlineExceeded
	case "needs a code":
		return p, principal.ErrTwoFactorRequired
	}
	return p, principal.ErrInvalidCredentials
}

func TestGuessesAreLimitedPerAccount(t *testing.T) {
	s, provider := newSite(t), &guessable{}
	s.add(provider)
	s.cfg.Limits.PerMinute = -1
	v := s.start()
	try := func(password, code string, times, status int, want string) {
		t.Helper()
		for range times {
			v.JSON("/auth/login", "email", staff.Email, "password", password, "two_factor_code", code).Want(t, status, want)
		}
	}
	try("outage", "", 12, 502, "upstream_unavailable")
	try("needs a code", "", 12, 401, "two_factor_required")
	try("wrong", "", 9, 401, "invalid_credentials")
	try(goodPassword, "", 1, 200, "")
	try("needs a code", "000000", 10, 401, "two_factor_required")
	try(goodPassword, "", 1, 429, "rate_limited")

	provider.guesses.Store(0)
	rig.Together(100, func(i int) {
		v.JSON("/auth/login", "email", []string{"other@example.test", " OTHER@example.test"}[i%2], "password", "wrong")
	})
	wantEqual(t, "the guesses that got through", provider.guesses.Load(), 10)
}

func TestFailuresAreLimitedPerAddress(t *testing.T) {
	for name, tc := range map[string]struct {
		proxies     []string
		same, other func(i int) string
	}{
		"a header from anyone is ignored": {same: func(i int) string { return fmt.Sprint("192.0.2.", i) }},
		"a client's own claim is ignored": {
			proxies: []string{"127.0.0.1", "10.0.0.0/8"},
			same:    func(i int) string { return fmt.Sprintf("192.0.2.%d, 198.51.100.1:%d, 10.0.0.%d", i, 4000+i, i) },
			other:   func(int) string { return "198.51.100.2" },
		},
		"IPv6 by /64": {
			proxies: []string{"127.0.0.0/8"},
			same:    func(i int) string { return fmt.Sprint("2001:db8:0:1::", i) },
			other:   func(int) string { return "2001:db8:0:2::1" },
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.add(&guessable{})
			s.cfg.TrustedProxies = tc.proxies
			v := s.start()
			for i := range 60 {
				from := v.With("X-Forwarded-For", tc.same(i))
				logIn(from, staff).Want(t, 200, "")
				from.JSON("/auth/login", "email", fmt.Sprint(i, staff.Email), "password", "wrong").Want(t, 401, "invalid_credentials")
			}
			if wait := logIn(v.With("X-Forwarded-For", tc.same(60)), staff).Want(t, 429, "rate_limited").Header.Get("Retry-After"); wait == "" || wait == "0" {
				t.Errorf("Retry-After is %q", wait)
			}
			if tc.other != nil {
				logIn(v.With("X-Forwarded-For", tc.other(0)), staff).Want(t, 200, "")
			}
		})
	}
}

func TestModes(t *testing.T) {
	for mode, want := range map[bridge.Mode]struct {
		local, upstream int
		json            string
	}{
		"":               {200, 200, `"auth_mode":"local","sso_enabled":true,"redirect_url":"URL/login"`},
		bridge.ModeSSO:   {401, 200, `"auth_mode":"sso","sso_enabled":true,"redirect_url":"URL/login"`},
		bridge.ModeLocal: {200, 401, `"auth_mode":"local","sso_enabled":false,"redirect_url":null`},
	} {
		t.Run("mode "+string(mode), func(t *testing.T) {
			s := newSite(t)
			s.withAuthServer()
			s.withPasswords()
			s.cfg.Mode = mode
			v := s.start()
			wantEqual(t, "a local password", v.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Status, want.local)
			wantEqual(t, "the server's password", logIn(v, staff).Status, want.upstream)
			wantEqual(t, "/auth/mode", v.Get("/auth/mode").Body, `{"data":{`+strings.Replace(want.json, "URL", s.url, 1)+"}}\n")
		})
	}
}

func TestStrangersCannotLockTheOwnerOut(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	s.cfg.TrustedProxies = []string{"127.0.0.1"}
	v := s.start()
	owner := v.With("X-Forwarded-For", "198.51.100.1")
	logIn(owner, staff).Want(t, 200, "")
	for i := range 10 {
		v.With("X-Forwarded-For", fmt.Sprint("192.0.2.", i)).JSON("/auth/login", "email", staff.Email, "password", "wrong").Want(t, 401, "invalid_credentials")
	}
	logIn(owner, staff).Want(t, 200, "")
	logIn(v.With("X-Forwarded-For", "192.0.2.99"), staff).Want(t, 429, "rate_limited")
}

func TestAnotherProvidersAnswerBuysNoLocalGuesses(t *testing.T) {
	s, upstream := newSite(t), &guessable{}
	s.add(upstream)
	s.withPasswords()
	s.cfg.Limits.PasswordFailures = 2
	v := s.start()
	local := func(status int, code string) {
		t.Helper()
		v.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, status, code)
	}
	local(200, "")
	wantEqual(t, "right local passwords sent upstream", upstream.guesses.Load(), 0)
	v.JSON("/auth/login", "email", staff.Email, "password", "outage").Want(t, 502, "upstream_unavailable")
	logIn(v, staff).Want(t, 200, "")
	local(401, "invalid_credentials")
}

func TestHangingUpBuysNoGuess(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	s.cfg.Limits.PasswordFailures = 1
	v := s.start()
	ctx, hangUp := context.WithCancel(t.Context())
	s.store.Intercept(func(op, key string) error {
		if op == "count" && strings.Contains(key, "guesses") {
			hangUp()
		}
		return nil
	})
	_, err := s.PasswordLogin(httptest.NewRecorder(), httptest.NewRequestWithContext(ctx, http.MethodPost, "/", nil),
		principal.Credentials{Email: staff.Email, Password: "outage"}, bridge.LoginOptions{})
	wantEqual(t, "the failure", errors.Is(err, principal.ErrUpstreamUnavailable), true)
	logIn(v, staff).Want(t, 429, "rate_limited")
}

func TestRememberMeIsTheUsersAndTheHostsChoice(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	v := s.start()
	wantContains(t, v.Get(social(v, staff, "/&remember=1")).Header.Get("Set-Cookie"), ".session=", "!Max-Age")

	off := otherSite(t)
	off.withAuthServer()
	off.cfg.Sessions.NoRemember = true
	v = off.start()
	wantContains(t, v.Get("/login").Body, `!name="remember"`)
	wantContains(t, v.JSON("/auth/login", "email", staff.Email, "password", goodPassword, "remember", "1").Header.Get("Set-Cookie"), ".session=", "!Max-Age")
}

func TestOutageKeepsTheSecondStep(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	v := s.start()
	v.Form("/auth/login", "email", twoStep.Email, "password", goodPassword)
	fake.Close()
	for range 2 {
		wantContains(t, v.Follow(v.Form("/auth/login", "two_factor_code", "654321")).Body, "not answering", `name="two_factor_code"`)
	}
}
