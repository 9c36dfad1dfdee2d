package oauthserver_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

func TestNewReportsEveryMistake(t *testing.T) {
	_, err := oauthserver.New(oauthserver.Config{
		Scopes: map[string]string{"two words": "x", "wordless": ""},
		Resources: []oauthserver.Resource{{}, {URL: "/a b", Scopes: []string{"x"}, Issuer: "login"}, {URL: "/api"},
			{URL: "/api/", Audience: "x"}},
		Clients: []oauthserver.Client{
			{ID: "https://x"}, {ID: "a", RedirectURIs: []string{"/x"}, Scopes: []string{"x"}, SkipConsent: true}, {ID: "a", Device: true},
		},
		OtherClients: oauthserver.OtherClients{Scopes: []string{"x"}, AllowNetworks: []netip.Prefix{{}}},
	})
	for _, name := range []string{
		`"two words"`, `"wordless"`, "Resources[0].URL", "Resources[1].URL", "Resources[1].Scopes", "Resources[1].Issuer", "/api twice",
		"Clients[0].ID", "Clients[0].RedirectURIs", "Clients[1].RedirectURIs", "Clients[1].Scopes", "Clients[1].SkipConsent", "a twice",
		"Resources[3].Audience", "OtherClients.Scopes", "AllowNetworks",
	} {
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("want %s in: %v", name, err)
		}
	}
}

func TestRequireNamesAMistakeAtStartUp(t *testing.T) {
	a := newApp(t)
	for want, mistake := range map[string]func(){
		"after bridge.New":  func() { must(oauthserver.New(oauthserver.Config{})).Require("/") },
		"Config.Resources":  func() { a.oauth.Require("read") },
		"the resource /mcp": func() { a.oauth.Require("/mcp", "write") },
	} {
		func() {
			defer func() { a.equal("the panic names "+want, strings.Contains(fmt.Sprint(recover()), want), true) }()
			mistake()
		}()
	}
}

func TestABridgeThatIsOffAdmitsNoOne(t *testing.T) {
	oauth := must(oauthserver.New(oauthserver.Config{}))
	b := must(bridge.New(bridge.Config{Disabled: true, OAuthServer: oauth}))
	if routes := b.Routes(); len(routes) > 0 {
		t.Errorf("it has %v", routes)
	}
	server := httptest.NewServer(oauth.Require("/")(http.NotFoundHandler()))
	defer server.Close()
	visitor.New(t, server.URL).Bearer("x").Get("/").Want(t, 401, "unauthenticated")
	_, err := bridge.New(bridge.Config{BaseURL: "http://localhost", Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
		OAuthServer: oauth})
	if err == nil || !strings.Contains(err.Error(), "one bridge") {
		t.Errorf("a second bridge gave %v", err)
	}
}

func TestAHostsOwnSessionsMustBeReadable(t *testing.T) {
	_, err := bridge.New(bridge.Config{
		BaseURL: "http://localhost", Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
		OAuthServer: must(oauthserver.New(oauthserver.Config{})),
		HostSession: bridge.HostSession{
			Start: func(http.ResponseWriter, *http.Request, bridge.Login) error { return nil },
			End:   func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
		},
	})
	if err == nil || !strings.Contains(err.Error(), "needs Current") {
		t.Errorf("got %v", err)
	}
}

func TestCheckSaysWhatClientsAndStrangersReach(t *testing.T) {
	b := must(bridge.New(bridge.Config{
		BaseURL: "https://example.test/notes", Keys: rig.Keys("first"), Store: rig.NewStore(),
		Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}),
		OAuthServer: must(oauthserver.New(oauthserver.Config{
			OtherClients: oauthserver.OtherClients{ByDocument: true, AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}},
		})),
	}))
	found := fmt.Sprint(b.Check(t.Context()))
	for _, want := range []string{"https://example.test/.well-known/oauth-protected-resource/notes", "your proxy", "call [127.0.0.1/32]"} {
		if !strings.Contains(found, want) {
			t.Errorf("want %q in %s", want, found)
		}
	}
}

func TestARequestOutlivesItsLogin(t *testing.T) {
	a := newApp(t)
	for _, state := range []string{"short", strings.Repeat("long/", 800)} {
		v := visitor.New(t, a.url).Browser()
		next := answer(v.Get(request("state", state)).Want(t, 302, "")).Get("next")
		page := v.Follow(v.Form("/test/login", "name", "lee", "next", next)).Want(t, 200, "")
		got := answer(submit(v, page, "action", "allow"))
		a.equal("state", got.Get("state"), state)
		a.equal("the user", a.call(a.trade(got.Get("code")), "/api/read").Body, "lee@example.test")
	}
	a.shownError(a.browser.Get(authorizePath+"?held=unknown"), 400, "sso_state_mismatch")
	a.shownError(a.browser.Get(request("state", strings.Repeat("x", 9000))), 413, "request_too_large")
}

func TestConsentSaysWhoGetsWhat(t *testing.T) {
	a := newApp(t)
	page := a.browser.Get(request("scope", "write read"))
	a.shows(page, "Notes CLI", "127.0.0.1:49152", "kim@example.test", "Read your notes", "Change your notes", a.url+"/api")
	a.equal("unverified", strings.Contains(page.Body, "Unverified"), false)
	id := a.stranger("<b>Notes\u202e\n CLI\u200b</b>", "agent://trusted.example.test/x")
	a.shows(a.browser.Get(request("client_id", id, "redirect_uri", "")), "<bdi>&lt;b&gt;Notes CLI&lt;/b&gt;</bdi>", "Unverified",
		`id="host">agent:<`)
	a.shows(a.browser.Get(request("client_id", a.stranger("", loopbackURI))), "An app with no name")
}

func TestOnlyAWebsiteOfTheHostsSkipsConsent(t *testing.T) {
	a := newApp(t)
	skipping := request("client_id", "reports", "redirect_uri", websiteURI)
	a.browser.With("Sec-Purpose", "prefetch").Get(skipping).Want(t, 412, "")
	reply := a.browser.Get(skipping).Want(t, 302, "")
	a.equal(reply.Location(), strings.HasPrefix(reply.Location(), websiteURI+"&code="), true)
	a.want(a.trade(answer(reply).Get("code"), "client_id", "reports", "redirect_uri", websiteURI), 200, "")
	for _, uri := range []string{schemeURI, "http://[::1]/callback"} {
		a.shows(a.browser.Get(request("client_id", "reports", "redirect_uri", uri)), `value="allow"`)
	}
	a.equal("grants", len(a.grants()), 1)
}

func TestCodesThatNoOneTradesPushOutNoGrant(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens()
	for range 110 {
		a.browser.Get(request("client_id", "reports", "redirect_uri", websiteURI)).Want(t, 302, "")
	}
	a.call(tokens, "/api/read").Want(t, 200, "")
}

func TestAnImpersonatorCannotConsent(t *testing.T) {
	a := newApp(t)
	v := a.signIn("kim", "by", "admin")
	for _, target := range []string{request(), request("client_id", "reports", "redirect_uri", websiteURI),
		a.device().Field("verification_uri_complete")} {
		a.shownError(v.Get(target), 403, "forbidden")
	}
}

func TestAFormThatIsSentTwiceEndsAsIfSentOnce(t *testing.T) {
	a := newApp(t)
	page, codes := a.browser.Get(request()), make([]string, 4)
	// Without Accept, the bridge does not put the requests in a row.
	rig.Together(len(codes), func(i int) {
		codes[i] = answer(submit(a.browser.With("Accept", "*/*"), page, "action", "allow")).Get("code")
	})
	for _, code := range codes {
		a.equal("the code", code, answer(submit(a.browser, page, "action", "allow")).Get("code"))
	}
	tokens := a.want(a.trade(codes[0]), 200, "")
	a.shows(submit(a.browser, page, "action", "allow").Want(t, 200, ""), "Access was given")
	a.call(tokens, "/api/read").Want(t, 200, "")
	a.equal("grants", len(a.grants()), 1)

	for _, action := range []string{"deny", "deny", "allow"} { // a refusal takes back what was given, and stands
		a.equal("error", answer(submit(a.browser, page, "action", action)).Get("error"), "access_denied")
	}
	a.call(tokens, "/api/read").Want(t, 401, "token_invalid")
	a.equal("events", a.grantEvents(), "issued cli kim@example.test; denied cli kim@example.test")
	a.clock.Advance(20 * time.Minute)
	a.shownError(submit(a.browser, page, "action", "allow"), 400, "sso_state_mismatch")
}

func TestACodeEndsWithItsUsersSessions(t *testing.T) {
	a := newApp(t)
	code := a.code()
	if err := a.bridge.Sessions().EndUser(t.Context(), a.kim()); err != nil {
		t.Fatal(err)
	}
	a.want(a.trade(code), 400, "invalid_grant")
}

func TestAGrantEndsWhenTheHostTakesItsScopeAway(t *testing.T) {
	users := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{})
	a := newApp(t, func(s *settings) { s.bridge.Resolver = users })
	wide, narrow := a.tokens("scope", "read write"), a.tokens()
	later := newApp(t, func(s *settings) {
		s.bridge.Store, s.bridge.Resolver, s.Clients[0].Scopes = a.store, users, []string{"read"}
	})
	later.want(later.refresh(narrow), 200, "")
	later.want(later.refresh(wide), 400, "invalid_grant")
	a.call(wide, "/api/write").Want(t, 401, "token_invalid")
}

func TestRevoke(t *testing.T) {
	a := newApp(t)
	revoke := func(token, client string) visitor.Reply {
		return a.client.Form("/auth/oauth/revoke", "token", token, "client_id", client, "token_type_hint", "access_token")
	}
	for _, kind := range []string{"access_token", "refresh_token"} {
		tokens := a.tokens()
		a.want(revoke(tokens.Field(kind), "reports"), 400, "invalid_grant")
		a.call(tokens, "/api/read").Want(t, 200, "")
		for range 2 {
			a.want(revoke(tokens.Field(kind), "cli"), 200, "")
		}
		a.call(tokens, "/api/read").Want(t, 401, "token_invalid")
		a.want(a.refresh(tokens), 400, "invalid_grant")
	}
	a.want(revoke("nonsense", "cli"), 200, "")
	a.want(revoke("", "cli"), 400, "invalid_request")
	a.equal("revocations", strings.Count(a.grantEvents(), "revoked cli kim@"), 2)
}

func TestBadRequestsGetOAuthsErrors(t *testing.T) {
	a := newApp(t)
	code := a.code()
	for want, changes := range map[string][][]string{
		"invalid_request": {{"grant_type", ""}, {"code", ""}, {"grant_type", "refresh_token"}, {"grant_type", deviceGrant},
			{"code", "\xff"}},
		"invalid_client": {{"client_id", ""}, {"client_id", "unknown"}, {"client_secret", "x"}},
		"invalid_target": {{"resource", "nonsense"}},
	} {
		for _, change := range changes {
			a.want(a.trade(code, change...), 400, want)
		}
	}
	a.want(a.client.Form(tokenPath, "grant_type", "refresh_token", "client_id", "cli", "client_id", "cli"), 400, "invalid_request")
	a.want(a.client.Send(http.MethodPost, tokenPath, "text/plain", "x"), 400, "invalid_request")
	a.want(a.trade(strings.Repeat("x", 70<<10)), 413, "invalid_request")
	for _, change := range []string{"&state=again", "&response_mode=fragment"} {
		a.equal(change, answer(a.browser.Get(request()+change)).Get("error"), "invalid_request")
	}

	basic := func(pair string) visitor.Reply {
		return a.client.With("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(pair))).
			Form(tokenPath, "grant_type", "authorization_code", "code", code, "code_verifier", verifier)
	}
	a.equal("the challenge", a.want(basic("cli:secret"), 401, "invalid_client").Header.Get("WWW-Authenticate"), `Basic realm="web"`)
	a.equal("token_type", a.want(basic("cli:"), 200, "").Field("token_type"), "Bearer")
}

func TestAnOutageIsNoAnswer(t *testing.T) {
	a := newApp(t)
	tokens, code, device := a.tokens(), a.code(), a.device()
	a.store.Down.Store(true)
	for _, reply := range []visitor.Reply{
		a.trade(code), a.refresh(tokens), a.poll(device),
		a.client.Form("/auth/oauth/revoke", "client_id", "cli", "token", tokens.Field("access_token")),
	} {
		a.want(reply, 503, "temporarily_unavailable")
	}
	a.equal("the challenge", a.call(tokens, "/api/read").Want(t, 503, "store_unavailable").Header.Get("WWW-Authenticate"), "")
	a.shownError(a.browser.Get(request()), 503, "store_unavailable")
	a.store.Down.Store(false)
	a.want(a.trade(code), 200, "")
	a.want(a.refresh(tokens), 200, "")
}

func TestChineseIsComplete(t *testing.T) {
	var words map[string]string
	for _, file := range []string{"../internal/pages/stock/words/zh-Hans.json", "web/words/zh-Hans.json"} {
		if err := json.Unmarshal(must(os.ReadFile(file)), &words); err != nil {
			t.Fatal(err)
		}
	}
	for _, match := range regexp.MustCompile(`[{(]t "([^"]+)"`).FindAllStringSubmatch(string(must(os.ReadFile("web/consent.html"))), -1) {
		if text := match[1]; words[text] == "" || strings.Count(words[text], "{") != strings.Count(text, "{") {
			t.Errorf("%q is %q in Chinese", text, words[text])
		}
	}
	p := newPublisher(t)
	p.publish("")
	a := newApp(t, p.trusted, func(s *settings) {
		s.bridge.Pages.Words = map[string]map[string]string{"zh-Hans": {"Read your notes": "读取笔记"}}
	})
	v := a.browser.With("Accept-Language", "zh-CN")
	a.shows(v.Get(request()), "允许", "读取笔记")
	a.shows(v.Get(request("client_id", "unknown")), "无法识别")
	a.shows(v.Get(request("client_id", p.id)), "无法使用")
	a.shows(v.Form(authorizePath), "已过期")
	a.shows(typeCode(v, "x"), "代码不正确", "继续")
	a.shows(a.signIn("kim", "by", "admin").With("Accept-Language", "zh").Get(request()), "其他用户")
}

func TestAConsentPageOutlastsAChangeOfAccount(t *testing.T) {
	a := newApp(t)
	wantLoginFor := func(target string) {
		t.Helper()
		login := must(url.Parse(target))
		a.equal("the page", login.Path, "/login")
		lou := a.signIn("lou")
		a.shows(lou.Get(login.Query().Get("next")), "lou@example.test", "Notes CLI", `value="allow"`)
	}
	switchLink := regexp.MustCompile(`id="switch" href="([^"]+action=switch[^"]*)"`)
	consent := a.browser.Get(request())
	for _, page := range []visitor.Reply{consent, typeCode(a.browser, a.device().Field("user_code"))} {
		wantLoginFor(html.UnescapeString(switchLink.FindStringSubmatch(page.Body)[1]))
	}
	a.browser.Form("/auth/logout") // in another tab
	wantLoginFor(submit(a.browser.With("Referer", consent.URL.String()), consent, "action", "allow").Location())
}
