package oauthserver_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// These tests are named after the sections of RFC 9700, the best current practice for OAuth's security.
// Sections 4.6, 4.11.1 and 4.17 are for clients or for flows that this server lacks. It does not follow
// 2.2.1 and 4.10.1, sender-constrained tokens, or 2.5, since its clients are public; all three are a SHOULD.

func TestRFC9700_2_1_And_4_1_3_RedirectURIsMatchExactly(t *testing.T) {
	a := newApp(t)
	for client, uris := range map[string][]string{
		"cli": {
			"http://127.0.0.1:1/callback/", "http://127.0.0.1/callback/more", "http://127.0.0.1/Callback", "http://127.0.0.1/callback?x=1",
			"http://127.0.0.1/callback#x", "http://127.0.0.1/x/../callback", "http://127.0.0.1/%63allback", "http://localhost/callback",
			"https://127.0.0.1/callback", "HTTP://127.0.0.1/callback", "http://127.0.0.1.example.test/callback",
			"http://127.0.0.1:/callback",
			"http://127.0.0.1:1@example.test/callback", "http://x@127.0.0.1/callback", `http://127.0.0.1:1\@example.test/callback`,
			"http://127.0.0.1:65536/callback", " http://127.0.0.1/callback", websiteURI,
		},
		"reports": {
			"", "https://reports.example.test/callback", websiteURI + "&x=1", "https://reports.example.test:443/callback?team=7",
			"https://REPORTS.example.test/callback?team=7", "https://x.reports.example.test/callback?team=7", schemeURI + "/",
		},
	} {
		for _, uri := range uris {
			a.shownError(a.browser.Get(request("client_id", client, "redirect_uri", uri)), 400, "redirect_uri_not_allowed")
		}
	}
	for _, uri := range []string{"http://127.0.0.1/callback", "http://127.0.0.1:1/callback"} {
		a.want(a.trade(a.code("redirect_uri", uri), "redirect_uri", uri), 200, "")
	}
	a.browser.Get(request("client_id", "reports", "redirect_uri", "http://[::1]:8000/callback")).Want(t, 200, "")
}

func TestRFC9700_2_1_And_4_4_2_EveryAnswerNamesItsIssuer(t *testing.T) {
	a := newApp(t)
	for _, reply := range []visitor.Reply{
		submit(a.browser, a.browser.Get(request()), "action", "allow"),
		submit(a.browser, a.browser.Get(request()), "action", "deny"),
		a.browser.Get(request("scope", "unknown")),
	} {
		a.equal("iss", answer(reply).Get("iss"), a.url)
	}
}

func TestRFC9700_2_1_1_PKCEIsRequiredAndS256(t *testing.T) {
	a := newApp(t)
	for _, change := range [][]string{
		{"code_challenge", "", "code_challenge_method", ""}, {"code_challenge_method", ""}, {"code_challenge_method", "plain"},
		{"code_challenge", "short"}, {"code_challenge", strings.Repeat("+", 43)},
	} {
		got := answer(a.browser.Get(request(change...)).Want(t, 302, ""))
		a.equal("the answer", got.Get("error")+got.Get("code"), "invalid_request")
	}
	a.equal("methods", a.client.Get("/.well-known/oauth-authorization-server").Field("code_challenge_methods_supported"), `["S256"]`)
}

func TestRFC9700_2_1_2_And_2_4_NoImplicitOrPasswordGrant(t *testing.T) {
	a := newApp(t)
	for _, kind := range []string{"token", "code token", "id_token"} {
		reply := a.browser.Get(request("response_type", kind))
		a.equal(kind, answer(reply).Get("error"), "unsupported_response_type")
		a.equal("a fragment", strings.Contains(reply.Location(), "#"), false)
	}
	for _, kind := range []string{"password", "client_credentials"} {
		a.want(a.client.Form(tokenPath, "grant_type", kind, "client_id", "cli", "username", "kim", "password", "x"), 400,
			"unsupported_grant_type")
	}
}

func TestRFC9700_2_2_2_And_4_14_2_RefreshTokensRotateAndReuseEndsTheChain(t *testing.T) {
	a := newApp(t)
	first := a.tokens()
	second := a.want(a.refresh(first), 200, "")
	a.equal("the same token", first.Field("refresh_token") == second.Field("refresh_token"), false)
	a.call(second, "/api/read").Want(t, 200, "")
	a.clock.Advance(time.Minute)
	a.want(a.refresh(first), 400, "invalid_grant")
	a.want(a.refresh(second), 400, "invalid_grant")
	a.call(second, "/api/read").Want(t, 401, "token_invalid")
}

func TestRFC9700_4_14_2_ARefreshTokenIsBoundAndExpires(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens("scope", "read write")
	a.want(a.refresh(tokens, "client_id", "reports"), 400, "invalid_grant")
	a.want(a.refresh(tokens, "scope", "read admin"), 400, "invalid_scope")
	a.want(a.refresh(tokens, "resource", a.url+"/mcp"), 400, "invalid_target")
	a.want(a.refresh(tokens, "refresh_token", tokens.Field("access_token")), 400, "invalid_grant")
	tokens = a.want(a.refresh(tokens, "scope", "read"), 200, "")
	a.equal("scope", tokens.Field("scope"), "read")
	a.call(tokens, "/api/write").Want(t, 403, "forbidden")
	a.clock.Advance(29 * 24 * time.Hour)
	tokens = a.want(a.refresh(tokens), 200, "")
	a.clock.Advance(31 * 24 * time.Hour)
	a.want(a.refresh(tokens), 400, "invalid_grant")
}

func TestRFC9700_2_3_And_4_10_2_ATokenHasOneAudienceAndFewScopes(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens("scope", "read admin") // the host does not let this client have admin
	a.equal("scope", tokens.Field("scope"), "read")
	a.equal("the user", a.call(tokens, "/api/read").Body, "kim@example.test")
	a.call(tokens, "/api/write").Want(t, 403, "forbidden")
	a.call(tokens, "/mcp").Want(t, 401, "token_invalid")
	a.call(tokens, "/native").Want(t, 401, "token_invalid")
	a.equal("with none asked for, scope", a.tokens("scope", "").Field("scope"), "read write")
	a.equal("error", answer(a.browser.Get(request("scope", "admin"))).Get("error"), "invalid_scope")
}

func TestRFC9700_2_6_NoPlainHTTPOffLoopback(t *testing.T) {
	a := newApp(t)
	const uri = "http://agent.example.test/callback"
	a.want(a.register(`{"redirect_uris":["`+uri+`"]}`), 400, "invalid_redirect_uri")
	_, err := oauthserver.New(oauthserver.Config{Clients: []oauthserver.Client{{ID: "x", RedirectURIs: []string{uri}}}})
	a.equal("a listed client is refused", err != nil, true)
}

func TestRFC9700_2_6_CORSIsEverywhereButAtTheAuthorizationEndpoint(t *testing.T) {
	const origin = "https://spa.example.test"
	a := newApp(t, func(s *settings) { s.bridge.AllowedOrigins = []string{origin} })
	script := a.client.With("Origin", "https://agent.example.test").With("Sec-Fetch-Site", "cross-site")
	asking := script.With("Access-Control-Request-Method", "POST").With("Access-Control-Request-Headers",
		"authorization, mcp-protocol-version")
	for path, method := range map[string]string{
		tokenPath: "POST", "/auth/oauth/device": "POST", "/auth/oauth/revoke": "POST", "/auth/oauth/register": "POST", "/mcp": "POST",
		"/.well-known/oauth-authorization-server": "GET", "/.well-known/oauth-protected-resource/mcp": "GET",
	} {
		h := asking.Send(http.MethodOptions, path, "", "").Want(t, 204, "").Header
		a.equal(path, h.Get("Access-Control-Allow-Origin")+" "+h.Get("Access-Control-Allow-Headers"),
			"* authorization, mcp-protocol-version")
		reply := script.Send(method, path, "", "")
		a.equal(path, reply.Header.Get("Access-Control-Allow-Origin")+reply.Header.Get("Access-Control-Allow-Credentials"), "*")
		a.equal(path+" is forbidden", reply.Status == 403, false)
	}
	wrapped := newApp(t, func(s *settings) { s.bridge.AllowedOrigins, s.corsEverywhere = []string{origin}, true })
	for _, path := range []string{request(), "/auth/device"} {
		for _, v := range []*visitor.Visitor{a.browser, wrapped.browser} {
			a.equal(path, v.With("Origin", origin).Get(path).Want(t, 200, "").Header.Get("Access-Control-Allow-Origin"), "")
		}
	}
}

func TestRFC9700_4_2_4_PagesSendNoRefererAndLoadNothing(t *testing.T) {
	a := newApp(t)
	id := a.want(a.register(`{"redirect_uris":["`+strangerURI+`"],"logo_uri":"https://logo.example.test/x.png"}`), 201,
		"").Field("client_id")
	page := a.browser.Get(request("client_id", id, "redirect_uri", strangerURI)).Want(t, 200, "")
	a.equal("Referrer-Policy", page.Header.Get("Referrer-Policy"), "same-origin")
	a.equal("the logo", strings.Contains(page.Body, "logo.example.test"), false)
	a.equal("the policy", strings.HasPrefix(page.Header.Get("Content-Security-Policy"), "default-src 'none'"), true)
}

func TestRFC9700_4_2_4_And_4_3_1_ACodeWorksOnceForAMinute(t *testing.T) {
	a := newApp(t)
	code := a.code()
	tokens := a.want(a.refresh(a.want(a.trade(code), 200, "")), 200, "")
	a.clock.Advance(5 * time.Minute)
	a.want(a.trade(code, "code_verifier", oauth2.GenerateVerifier()), 400, "invalid_grant")
	a.call(tokens, "/api/read").Want(t, 200, "") // the code alone ends nothing
	a.want(a.trade(code), 400, "invalid_grant")
	a.call(tokens, "/api/read").Want(t, 401, "token_invalid")
	a.want(a.refresh(tokens), 400, "invalid_grant")
	a.equal("events", a.grantEvents(), "issued cli kim@example.test; revoked cli kim@example.test")

	code = a.code()
	a.clock.Advance(61 * time.Second)
	a.want(a.trade(code), 400, "invalid_grant")
	a.equal("grants that are left", len(a.grants()), 0)

	code = a.code()
	replies, given := make([]visitor.Reply, 8), 0
	rig.Together(len(replies), func(i int) { replies[i] = a.trade(code) })
	for _, reply := range replies {
		if reply.Status == 200 {
			given++
		}
	}
	a.equal("requests that got tokens", given, 1)
}

func TestRFC9700_4_3_2_NoTokenInAQuery(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens()
	a.client.Get("/api/read?access_token="+tokens.Field("access_token")).Want(t, 401, "unauthenticated")
	a.client.Form("/api/read", "access_token", tokens.Field("access_token")).Want(t, 401, "unauthenticated")
	a.want(a.client.Form(tokenPath+"?grant_type=refresh_token&client_id=cli&refresh_token="+tokens.Field("refresh_token")), 400,
		"invalid_request")
}

func TestRFC9700_4_5_3_And_4_8_2_ACodeNeedsItsVerifierClientAndURI(t *testing.T) {
	a := newApp(t)
	code := a.code()
	a.want(a.trade(code, "code_verifier", ""), 400, "invalid_request")
	for _, change := range [][]string{
		{"code_verifier", oauth2.GenerateVerifier()}, {"code_verifier", oauth2.S256ChallengeFromVerifier(verifier)},
		{"client_id", "reports"}, {"redirect_uri", "http://127.0.0.1:1/callback"}, {"code", oauth2.GenerateVerifier()},
	} {
		a.want(a.trade(code, change...), 400, "invalid_grant")
	}
	a.want(a.trade(code, "redirect_uri", ""), 200, "") // OAuth 2.1 no longer sends it
	a.want(a.trade(a.code("code_challenge", oauth2.S256ChallengeFromVerifier("weak")), "code_verifier", "weak"), 400, "invalid_grant")
}

func TestRFC9700_4_7_1_StateComesBackAndConsentCannotBeForged(t *testing.T) {
	a := newApp(t)
	page := a.browser.Get(request())
	a.shownError(submit(a.browser.With("Sec-Fetch-Site", "cross-site"), page, "action", "allow"), 403, "forbidden")
	a.shownError(submit(a.signIn("lee"), page, "action", "allow"), 400, "sso_state_mismatch")
	a.shownError(submit(a.client.Browser(), page, "action", "allow"), 400, "sso_state_mismatch")
	a.shownError(a.browser.Form(request(), "action", "allow"), 400, "sso_state_mismatch")
	a.shownError(submit(a.browser, page), 400, "invalid_request")
	a.equal("GET with action", a.browser.Get(request("action", "allow")).Status, 200)
	a.equal("events", a.grantEvents(), "")
	a.equal("state", answer(submit(a.browser, page, "action", "allow")).Get("state"), "a b&c")
}

func TestRFC9700_4_9_3_SecretsAreNotStoredOrLoggedInTheClear(t *testing.T) {
	a := newApp(t)
	code, device := a.code(), a.device()
	tokens := a.want(a.trade(code), 200, "")
	a.refresh(tokens, "scope", "admin")
	a.call(tokens, "/mcp")
	a.trade(code)
	kept := a.log.String()
	for _, record := range a.store.Added() {
		kept += record.Key + string(record.Value)
	}
	access := tokens.Field("access_token")
	head, turn, _ := strings.Cut(tokens.Field("refresh_token"), ".")
	for _, secret := range []string{code, verifier, access[len(access)-40:], head[4:], turn, device.Field("device_code")[8:],
		device.Field("user_code")} {
		a.equal(secret+" is kept", strings.Contains(kept, secret), false)
	}
}

func TestRFC9700_4_11_2_TheServerIsNoOpenRedirector(t *testing.T) {
	a := newApp(t)
	stranger := a.stranger("Agent", strangerURI)
	for _, v := range []*visitor.Visitor{a.browser, a.client.Browser()} {
		for _, id := range []string{"", "unknown", stranger[:len(stranger)-1], "https://agent.example.test/client.json"} {
			a.shownError(v.Get(request("client_id", id, "redirect_uri", strangerURI)), 400, "invalid_request")
		}
		a.shownError(v.Get(request()+"&redirect_uri="+strangerURI), 400, "invalid_request")
	}
	faulty := request("client_id", stranger, "redirect_uri", strangerURI, "scope", "unknown", "prompt", "none")
	for _, target := range []string{faulty, request("scope", "unknown")} {
		a.equal("the user signs in first", strings.HasPrefix(a.client.Browser().Get(target).Location(), "/login?next="), true)
	}
	page := a.browser.Get(faulty)
	a.shownError(page, 400, "invalid_scope")
	a.shows(page, "Go back to agent.example.test")
	back := answer(submit(a.browser, page, "action", "allow"))
	a.equal("the answer", back.Get("error")+back.Get("code"), "invalid_scope")
}

func TestRFC9700_4_12_AFormIsAnsweredWith303(t *testing.T) {
	a := newApp(t)
	for _, action := range []string{"allow", "deny"} {
		submit(a.browser, a.browser.Get(request()), "action", action).Want(t, 303, "")
	}
}

func TestRFC9700_4_13_ForwardedHeadersMoveNoEndpoint(t *testing.T) {
	a := newApp(t)
	v := a.client.With("Host", "other.example.test").With("X-Forwarded-Host", "other.example.test").With("X-Forwarded-For", "192.0.2.7")
	for _, reply := range []visitor.Reply{
		v.Get("/.well-known/oauth-authorization-server"), v.Get("/.well-known/oauth-protected-resource"), v.Get("/mcp"),
		a.browser.Get(v.Form("/auth/oauth/device", "client_id", "cli").Field("verification_uri_complete")),
	} {
		text := reply.Body + reply.Header.Get("WWW-Authenticate")
		a.equal(text, strings.Contains(text, "127.0.0.1") && !strings.Contains(text, "other.example") && !strings.Contains(text,
			"192.0.2.7"), true)
	}
}

func TestRFC9700_4_15_1_AClientCannotChooseItsID(t *testing.T) {
	a := newApp(t)
	const metadata = `{"client_id":"cli","redirect_uris":["` + strangerURI + `"]}`
	first, second := a.register(metadata).Field("client_id"), a.register(metadata).Field("client_id")
	a.equal(first, strings.HasPrefix(first, "registered.") && first != second, true)
}

func TestRFC9700_4_16_NoPageCanBeFramed(t *testing.T) {
	a := newApp(t, func(s *settings) {
		s.bridge.Pages.FrameAncestors, s.bridge.Pages.CSP = []string{"https://portal.example.test"}, "frame-ancestors *"
	})
	for _, target := range []string{request(), "/auth/device", a.device().Field("verification_uri_complete")} {
		h := a.browser.Get(target).Want(t, 200, "").Header
		policy := h.Get("Content-Security-Policy")
		a.equal(policy, strings.Count(policy, "frame-ancestors") == 1 && strings.Contains(policy+";", "frame-ancestors 'none';"), true)
		a.equal("X-Frame-Options", h.Get("X-Frame-Options"), "DENY")
	}
}
