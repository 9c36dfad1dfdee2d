package bridgetest_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

const oidcAppURI = "com.example.app:/callback"

// oidcApp is a host app in front of providers.
type oidcApp struct {
	t   *testing.T
	url string
}

func oidcStart(t *testing.T, cfg bridgetest.OIDCConfig) *bridgetest.OIDC {
	fake := bridgetest.NewOIDC(cfg)
	t.Cleanup(fake.Close)
	return fake
}

func oidcNewApp(t *testing.T, configs ...oidc.Config) oidcApp {
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	t.Cleanup(server.Close)
	var providers []bridge.Provider
	for _, cfg := range configs {
		p, err := oidc.New(cfg)
		if err != nil {
			t.Fatal(err)
		}
		providers = append(providers, p)
	}
	users := resolver.NewMemory(resolver.Record{User: principal.User{ID: "1", Email: "staff@example.test"}})
	b, err := bridge.New(bridge.Config{
		BaseURL: server.URL, Providers: providers, Resolver: resolver.NewLinker(users, resolver.Policy{}),
		AppTokens: apptoken.Policy{Scopes: []string{"read"}}, Logger: slog.New(slog.DiscardHandler), Now: configs[0].Now,
	})
	if err != nil {
		t.Fatal(err)
	}
	b.Mount(mux)
	who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		fmt.Fprintf(w, "user %s %s %v", user.ID, user.Email, user.Roles)
	})
	mux.Handle("/{$}", b.Require(who))
	mux.Handle("/read", b.RequireScope("read")(who))
	mux.Handle("/write", b.RequireScope("write")(who))
	mux.Handle("/profile", b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var claims principal.Claims
		token, err := b.UpstreamToken(r)
		if err == nil {
			claims, err = providers[0].(*oidc.Provider).UserInfo(r.Context(), token)
		}
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		fmt.Fprint(w, claims)
	})))
	return oidcApp{t, server.URL}
}

// oidcVisitor is a browser, or with a token a native app.
type oidcVisitor struct {
	oidcApp
	client *http.Client
	token  string
}

func (a oidcApp) visitor() *oidcVisitor {
	jar, _ := cookiejar.New(nil)
	return &oidcVisitor{oidcApp: a, client: &http.Client{Jar: jar, CheckRedirect: func(r *http.Request, _ []*http.Request) error {
		if r.URL.Scheme != "http" {
			return http.ErrUseLastResponse
		}
		return nil
	}}}
}

// expect follows redirects, and checks the last reply: its URL, status, any Location, and body.
func (v *oidcVisitor) expect(method, target, body, want string) string {
	v.t.Helper()
	if strings.HasPrefix(target, "/") {
		target = v.url + target
	}
	req, _ := http.NewRequestWithContext(v.t.Context(), method, target, strings.NewReader(body))
	req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	if strings.HasPrefix(body, "{") {
		req.Header.Set("Content-Type", "application/json")
	}
	if v.token != "" {
		req.Header.Set("Authorization", "Bearer "+v.token)
	}
	resp, err := v.client.Do(req)
	if err != nil {
		v.t.Fatal(err)
	}
	defer resp.Body.Close()
	text, _ := io.ReadAll(resp.Body)
	got := resp.Header.Get("Location") + string(text)
	if all := fmt.Sprint(resp.Request.URL, " ", resp.StatusCode, " ", got); !strings.Contains(all, want) {
		v.t.Fatalf("want %q, got %s", want, all)
	}
	return got
}

func (v *oidcVisitor) get(target, want string) string {
	v.t.Helper()
	return v.expect(http.MethodGet, target, "", want)
}

func (a oidcApp) signIn(provider, hint, want string) *oidcVisitor {
	a.t.Helper()
	v := a.visitor()
	v.get("/auth/"+provider+"/redirect?login_hint="+hint, want)
	return v
}

func oidcFind(page, pattern string) string {
	return strings.NewReplacer("&amp;", "&", "&#43;", "+").Replace(regexp.MustCompile(pattern).FindStringSubmatch(page)[1])
}

func TestOIDCPickerCancelAndFormPost(t *testing.T) {
	fake := oidcStart(t, bridgetest.OIDCConfig{})
	cfg := fake.Config()
	link := func(v *oidcVisitor, id string) string {
		return fake.URL + "/oauth/authorize" + oidcFind(v.get("/auth/oidc/redirect", "Staff Member"), `id="`+id+`" href="([^"]*)"`)
	}
	v := oidcNewApp(t, cfg).visitor()
	v.get(link(v, "cancel"), "did not let you in")
	v.get("/auth/oidc/redirect?prompt=none", "sso_error=sso_access_denied")
	v.get(link(v, "account-staff"), "staff@example.test")

	cfg.FormPost = true
	v = oidcNewApp(t, cfg).visitor()
	page, form := v.get(link(v, "account-staff"), `action="`+v.url+`/auth/callback"`), url.Values{}
	for _, name := range []string{"code", "state", "iss"} {
		form.Set(name, oidcFind(page, `name="`+name+`" value="([^"]*)"`))
	}
	v.expect(http.MethodPost, "/auth/callback", form.Encode(), "staff@example.test")
}

func TestOIDCOneUserAtTwoProviders(t *testing.T) {
	company := oidcStart(t, bridgetest.OIDCConfig{Accounts: []bridgetest.Account{
		{ID: "c1", Email: "staff@example.test", Phone: "+852 91234567", Groups: []string{"staff"}, Claims: map[string]any{"desk": 7}},
		{ID: "c2", Email: "staff@example.test", EmailUnverified: true},
	}})
	hr := bridgetest.Account{ID: "p1", Email: "staff@example.test", Roles: []string{"hr_admin"}}
	parichay := oidcStart(t, bridgetest.OIDCConfig{Parichay: true, Accounts: []bridgetest.Account{hr}})
	app := oidcNewApp(t, company.Config(), parichay.Config())

	app.signIn("oidc", "c1", "user 1 staff@example.test []").get("/profile", `"desk":7`)
	app.signIn("sbiam", "staff@example.test", "user 1 staff@example.test [hr_admin]")
	app.signIn("oidc", "c1", "user 1 staff@example.test [hr_admin]")
	app.signIn("oidc", "c2", "sso_error=email_unverified")
	hr.Roles = nil
	parichay.SetAccount(hr)
	app.signIn("sbiam", "p1", "user 1 staff@example.test []")
}

func TestOIDCRefreshAndKeyRotation(t *testing.T) {
	var minutes atomic.Int64
	fake := oidcStart(t, bridgetest.OIDCConfig{Now: func() time.Time { return time.Now().Add(time.Duration(minutes.Load()) * time.Minute) }})
	fake.SetTokenLife(5 * time.Minute)
	v := oidcNewApp(t, fake.Config()).signIn("oidc", "staff", "user 1")
	for want := range 3 {
		v.get("/profile", `"sub":"staff"`)
		if got := fake.Refreshes(); got != want {
			t.Fatalf("%d refreshes, want %d", got, want)
		}
		fake.RotateKey()
		minutes.Add(6)
	}
	fake.Revoke("staff")
	v.get("/profile", " 401 ")
	v.get("/auth/me", `"user":null`)
}

func TestOIDCLogout(t *testing.T) {
	fake := oidcStart(t, bridgetest.OIDCConfig{})
	app := oidcNewApp(t, fake.Config())
	var visitors []*oidcVisitor
	for range 3 {
		visitors = append(visitors, app.signIn("oidc", "staff", "user 1"))
	}
	visitors[0].expect(http.MethodPost, "/auth/logout", "", app.url+"/login")
	sids := fake.Sessions("staff")
	if len(sids) != 2 {
		t.Fatalf("logout left %d logins at the provider, want 2", len(sids))
	}
	for i, sid := range []string{sids[0], ""} {
		visitors[2].get("/", "user 1")
		if err := fake.SendLogout(t.Context(), app.url+"/auth/backchannel-logout", "staff", sid); err != nil {
			t.Fatal(err)
		}
		visitors[i+1].get("/auth/me", `"user":null`)
	}
	token := fake.LogoutToken("staff", "")
	app.visitor().expect(http.MethodPost, "/auth/backchannel-logout", "logout_token="+token, " 200 ")
	app.visitor().expect(http.MethodPost, "/auth/backchannel-logout", "logout_token="+token, " 400 ")
	if err := fake.SendLogout(t.Context(), app.url+"/nowhere", "staff", ""); err == nil {
		t.Error("a notice that the app did not accept gave no error")
	}
}

func TestOIDCDownAtStartThenBack(t *testing.T) {
	fake := oidcStart(t, bridgetest.OIDCConfig{})
	var up atomic.Bool
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !up.Load() {
			panic(http.ErrAbortHandler)
		}
		fake.ServeHTTP(w, r)
	}))
	defer front.Close()
	app := oidcNewApp(t, fake.ConfigAt(front.URL))
	app.signIn("oidc", "staff", "sso_error=upstream_unavailable")
	up.Store(true)
	app.signIn("oidc", "staff", "user 1")
}

func TestOIDCNativeApp(t *testing.T) {
	for _, parichay := range []bool{false, true} {
		fake := oidcStart(t, bridgetest.OIDCConfig{Parichay: parichay})
		v, verifier := oidcNewApp(t, fake.Config()).visitor(), oauth2.GenerateVerifier()
		var reply struct {
			URL   string `json:"authorization_url"`
			Token string `json:"access_token"`
		}
		post := func(path, want, format string, args ...any) {
			t.Helper()
			if err := json.Unmarshal([]byte(v.expect(http.MethodPost, path, fmt.Sprintf(format, args...), want)), &reply); err != nil {
				t.Fatal(err)
			}
		}
		const begin, exchange = `{"code_challenge":%q,"state":"s1","redirect_uri":%q}`, `{"code":%q,"code_verifier":%q,"redirect_uri":%q}`
		post("/auth/mobile/redirect", "redirect_uri_not_allowed", begin, oauth2.S256ChallengeFromVerifier(verifier), "com.other.app:/callback")
		post("/auth/mobile/redirect", "client_id=fake-mobile", begin, oauth2.S256ChallengeFromVerifier(verifier), oidcAppURI)
		code := oidcFind(v.get(reply.URL+"&login_hint=staff", "302 "+oidcAppURI), `code=(\w+)`)
		post("/auth/mobile/exchange", "sso_state_mismatch", exchange, code, oauth2.GenerateVerifier(), oidcAppURI)
		post("/auth/mobile/exchange", "staff@example.test", exchange, code, verifier, oidcAppURI)

		v.token = reply.Token
		v.get("/read", "user 1")
		v.get("/write", `"forbidden"`)
		post("/auth/logout", " 200 ", "{}")
		v.get("/read", `"token_invalid"`)
		if left := fake.Sessions("staff"); !parichay && len(left) > 0 {
			t.Error("logout did not revoke the mobile client's tokens")
		}
	}
}

func TestOIDCFakeRefusesWhatARealOneWould(t *testing.T) {
	fake := oidcStart(t, bridgetest.OIDCConfig{Parichay: true})
	v, verifier := oidcApp{t, fake.URL}.visitor(), oauth2.GenerateVerifier()
	const client = "client_id=fake-mobile&redirect_uri=" + oidcAppURI
	authorize := "/oauth/authorize?login_hint=staff&" + client
	v.get("/oauth/authorize?client_id=fake-web&redirect_uri=https://other.test/", "not registered")
	v.get(authorize, "error=unsupported_response_type")
	v.get(authorize+"&response_type=code", "error=invalid_request")
	newCode := func() string {
		back := v.get(authorize+"&response_type=code&code_challenge_method=S256&code_challenge="+oauth2.S256ChallengeFromVerifier(verifier),
			"code=")
		return "grant_type=authorization_code&code=" + oidcFind(back, `code=(\w+)`) + "&code_verifier="
	}
	token := func(form, want string) string {
		t.Helper()
		return v.expect(http.MethodPost, "/oauth/token", form, want)
	}
	token("client_id=fake-web&client_secret=wrong", "invalid_client")
	token(client+"&grant_type=password", "unsupported_grant_type")
	token(client+"&"+newCode()+"wrong", "code_verifier does not match")
	token("client_id=fake-mobile&"+newCode()+verifier, "redirect_uri is not")
	good := client + "&" + newCode() + verifier
	refresh := func(reply string) string {
		return client + "&grant_type=refresh_token&refresh_token=" + oidcFind(reply, `"refresh_token":"(\w+)"`)
	}
	first := refresh(token(good, " 200 "))
	token(good, "spent")
	second := refresh(token(first, " 200 "))
	token(first, "already used")
	token(second, "revoked")

	v.get("/api/auth/user", "/login 404")
}

func TestOIDCKeepsAProofUntilANewerIsAskedFor(t *testing.T) {
	var ahead atomic.Int64
	start := time.Unix(1700000000, 0)
	fake := oidcStart(t, bridgetest.OIDCConfig{Now: func() time.Time { return start.Add(time.Duration(ahead.Load())) }})
	p, err := oidc.New(fake.Config())
	if err != nil {
		t.Fatal(err)
	}
	v, verifier := oidcApp{t: t}.visitor(), oauth2.GenerateVerifier()
	authorize := func(req principal.AuthRequest, want string) string {
		req.Mobile, req.RedirectURL, req.State, req.Nonce = true, oidcAppURI, "s", "n"
		req.CodeChallenge = oauth2.S256ChallengeFromVerifier(verifier)
		to, err := p.Begin(t.Context(), req)
		if err != nil {
			t.Fatal(err)
		}
		return v.get(to.URL+"&login_hint=staff", want)
	}
	for minute, step := range []struct {
		req  principal.AuthRequest
		want string
	}{
		{principal.AuthRequest{}, "0s  [pwd]"},
		{principal.AuthRequest{MaxAge: time.Hour}, "0s  [pwd]"},
		{principal.AuthRequest{MaxAge: time.Minute, ACR: []string{"high"}}, "2m0s high [pwd otp mfa]"},
		{principal.AuthRequest{Params: url.Values{"prompt": {"login"}}}, "3m0s  [pwd]"},
	} {
		ahead.Store(int64(minute) * int64(time.Minute))
		code := principal.Secret(oidcFind(authorize(step.req, "code="), `code=(\w+)`))
		user, err := p.Finish(t.Context(),
			principal.Callback{Mobile: true, RedirectURL: oidcAppURI, Nonce: "n", Code: code, Verifier: principal.Secret(verifier)})
		if got := fmt.Sprint(user.Proof.Time.Sub(start), " ", user.Proof.ACR, " ", user.Proof.AMR); got != step.want {
			t.Errorf("minute %d: got %q (%v), want %q", minute, got, err, step.want)
		}
	}
	fake.SetDisabled("staff", true)
	authorize(principal.AuthRequest{}, "error=access_denied")
}

func TestOIDCAsDexKeepsOneRefreshToken(t *testing.T) {
	now := time.Now().Truncate(time.Second)
	fake := oidcStart(t, bridgetest.OIDCConfig{Dex: true, SessionLife: time.Hour, Now: func() time.Time { return now }})
	p, err := oidc.New(fake.Config())
	if err != nil {
		t.Fatal(err)
	}
	signIn := func(revalidate bool) principal.RefreshRequest {
		const callback, verifier = "http://localhost:1/auth/callback", "a-verifier"
		to, err := p.Begin(t.Context(), principal.AuthRequest{
			RedirectURL: callback, State: "s", Nonce: "n", CodeChallenge: oauth2.S256ChallengeFromVerifier(verifier),
			Revalidate: revalidate, Params: url.Values{"login_hint": {"staff"}},
		})
		if err != nil {
			t.Fatal(err)
		}
		page := httptest.NewRecorder()
		fake.ServeHTTP(page, httptest.NewRequest(http.MethodGet, to.URL, nil))
		back, _ := url.Parse(page.Header().Get("Location"))
		user, err := p.Finish(t.Context(), principal.Callback{
			RedirectURL: callback, Nonce: "n", Verifier: verifier, Code: principal.Secret(back.Query().Get("code")), Issuer: fake.URL,
		})
		if err != nil || !user.SessionExpiry.Equal(now.Add(time.Hour)) || (user.Tokens.RefreshToken != "") != revalidate {
			t.Fatalf("got the end %s, the refresh token %q and %v", user.SessionExpiry, user.Tokens.RefreshToken, err)
		}
		return principal.RefreshRequest{Tokens: user.Tokens, Source: user.Source, Subject: user.Subject}
	}
	first, second := signIn(true), signIn(true)
	signIn(false)
	if _, err := p.Revalidate(t.Context(), first); !errors.Is(err, principal.ErrTokenReplaced) || !errors.Is(err, principal.ErrTokenInvalid) {
		t.Errorf("the first login: %v", err)
	}
	if _, err := p.Revalidate(t.Context(), second); err != nil {
		t.Errorf("the second login: %v", err)
	}
}
