package oauthserver_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// These tests are named after the sections of MCP's authorization specification of 2026-07-28. Those that it takes
// from OAuth are tested with RFC 9700: code protection, mix-up, open redirection and the rotation of refresh tokens.

func TestMCP_ProtectedResourceMetadataDiscovery(t *testing.T) {
	for _, base := range []string{"", "/notes"} {
		a := newApp(t, func(s *settings) { s.base = base })
		origin := strings.TrimSuffix(a.url, base)
		at := origin + "/.well-known/oauth-protected-resource" + base + "/mcp"
		a.equal("the challenge", a.client.Get("/mcp").Want(t, 401, "unauthenticated").Header.Get("WWW-Authenticate"),
			`Bearer resource_metadata="`+at+`", scope="read"`)
		a.equal("metadata", a.client.Get(at).Body, `{"resource":"`+a.url+`/mcp","authorization_servers":["`+a.url+
			`"],"scopes_supported":["read"],"bearer_methods_supported":["header"]}`+"\n")
		a.equal("the default resource", a.client.Get("/.well-known/oauth-protected-resource").Field("resource"), a.url+"/api")
	}
}

func TestMCP_AuthorizationServerMetadataDiscovery(t *testing.T) {
	for _, base := range []string{"", "/notes"} {
		a := newApp(t, func(s *settings) { s.base, s.bridge.Routes.Prefix, s.OtherClients.ByDocument = base, "/sso", true })
		const path = "/.well-known/oauth-authorization-server"
		for _, at := range []string{strings.TrimSuffix(a.url, base) + path + base, path} {
			metadata := a.client.Get(at).Want(t, 200, "")
			for name, want := range map[string]string{
				"issuer": a.url, "authorization_endpoint": a.url + "/sso/oauth/authorize", "token_endpoint": a.url + "/sso/oauth/token",
				"registration_endpoint": a.url + "/sso/oauth/register", "token_endpoint_auth_methods_supported": `["none"]`,
				"authorization_response_iss_parameter_supported": "true", "client_id_metadata_document_supported": "true",
			} {
				a.equal(name, metadata.Field(name), want)
			}
		}
	}
}

func TestMCP_ClientRegistration_IsOffUntilAskedFor(t *testing.T) {
	p := newPublisher(t)
	registered := newApp(t).stranger("Agent", loopbackURI)
	a := newApp(t, p.trusted, func(s *settings) { s.OtherClients.ByDocument, s.OtherClients.ByRegistration = false, false })
	metadata := a.client.Get("/.well-known/oauth-authorization-server")
	a.equal("metadata", metadata.Field("registration_endpoint")+metadata.Field("client_id_metadata_document_supported"), "")
	a.equal("registration", a.register("{}").Status, 404)
	for _, id := range []string{p.id, registered} {
		a.shownError(a.browser.Get(request("client_id", id)), 400, "invalid_request")
		a.want(a.trade("code", "client_id", id), 400, "invalid_client")
	}
	a.equal("fetches", p.fetches.Load(), int32(0))
}

func TestMCP_ClientIDMetadataDocuments_AreValidated(t *testing.T) {
	p := newPublisher(t)
	a := newApp(t, p.trusted)
	with := func(old, text string) string { return strings.Replace(goodDocument, old, text, 1) }
	for document, fault := range map[string]string{
		"<html>": "JSON", "[]": "JSON", with("SELF", "SELF/"): "its own URL", with("Agent", " "): "client_name",
		`{"client_id":"SELF","client_name":"Agent"}`:                      "redirect_uris",
		with(strangerURI, "javascript:alert(1)"):                          "redirect_uris[1]",
		with("{", `{"token_endpoint_auth_method":"client_secret_basic",`): "must be none",
		with("{", `{"token_endpoint_auth_method":"private_key_jwt",`):     "must be none",
		with("{", `{"padding":"`+strings.Repeat("x", 6<<10)+`",`):         "could not be fetched",
	} {
		p.publish(document)
		page := a.browser.Get(request("client_id", p.id))
		a.shownError(page, 400, "invalid_request")
		a.shows(page, fault)
	}
	p.publish(goodDocument) // no failure was cached
	a.shownError(a.browser.Get(request("client_id", p.id, "redirect_uri", websiteURI)), 400, "redirect_uri_not_allowed")
	code := a.code("client_id", p.id)
	p.server.Close() // the client keeps what it was given
	a.clock.Advance(30 * time.Second)
	tokens := a.want(a.trade(code, "client_id", p.id), 200, "")
	a.clock.Advance(2 * time.Hour)
	a.want(a.refresh(tokens, "client_id", p.id), 200, "")
}

func TestMCP_ClientIDMetadataDocuments_AreCachedAsTheirHeadersSay(t *testing.T) {
	for life, headers := range map[time.Duration][]string{
		0: {"Cache-Control", "max-age=600, no-store"}, 90 * time.Second: {"Cache-Control", "public, max-age=100", "Age", "10"},
		5 * time.Minute: nil, time.Hour: {"Cache-Control", "max-age=99999999999"},
		20 * time.Minute: {"Expires", time.Now().Add(20 * time.Minute).UTC().Format(http.TimeFormat)},
	} {
		p := newPublisher(t)
		a := newApp(t, p.trusted)
		p.publish(goodDocument, headers...)
		want := int32(2)
		if life == 0 {
			want = 3
		}
		for _, wait := range []time.Duration{0, life * 2 / 3, life/3 + time.Second} {
			a.clock.Advance(wait)
			a.browser.Get(request("client_id", p.id)).Want(t, 200, "")
		}
		a.equal("fetches with "+strings.Join(headers, " "), p.fetches.Load(), want)
	}
}

func TestMCP_AuthorizationServerAbuseProtection(t *testing.T) {
	p := newPublisher(t)
	a := newApp(t, p.trusted, func(s *settings) { s.OtherClients.AllowNetworks = nil })
	a.shownError(a.browser.Get(request("client_id", p.id)), 400, "invalid_request")
	a.want(a.client.Form("/auth/oauth/device", "client_id", p.id), 400, "invalid_client")
	a.equal("the log has the cause", strings.Contains(a.log.String(), "no public address"), true)

	a = newApp(t, p.trusted, func(s *settings) { s.bridge.Limits.PerMinute = 3 })
	root := p.server.URL
	for _, id := range []string{
		root, root + "/", root + "/a/../client.json", p.id + "#x", strings.Replace(p.id, "//", "//me@", 1),
		strings.Replace(p.id, "https", "http", 1),
	} {
		a.shownError(a.browser.Get(request("client_id", id)), 400, "invalid_request")
	}
	a.equal("fetches", p.fetches.Load(), int32(0))
	p.serve.Store(new(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		http.Redirect(w, r, "/moved.json", http.StatusFound)
	})))
	for range 3 {
		a.shownError(a.browser.Get(request("client_id", p.id)), 400, "invalid_request")
	}
	a.shownError(a.browser.Get(request("client_id", p.id)), 429, "rate_limited")
	a.equal("fetches, with no redirect followed", p.fetches.Load(), int32(3))
}

func TestMCP_LocalhostRedirectURIRisks(t *testing.T) {
	p := newPublisher(t)
	a := newApp(t, p.trusted)
	a.shows(a.browser.Get(request("client_id", p.id)), `id="host">127.0.0.1:49152<`, "a program on this device",
		"Published at "+strings.TrimPrefix(p.server.URL, "https://"), "Unverified")
	a.shows(a.browser.Get(request("client_id", p.id, "redirect_uri", strangerURI)), `id="host">agent.example.test<`,
		"trust agent.example.test")
}

func TestMCP_DynamicClientRegistration(t *testing.T) {
	a := newApp(t)
	for _, uri := range []string{
		"javascript:alert(1)", "JavaScript://x/%0aalert(1)", "data:text/html,x", "file:///x", "/callback", strangerURI + "#x",
		strangerURI + "?code=x",
		"https://me@agent.example.test/", "https://*.example.test/", "https://аgent.example.test/", "https://%D0%B0gent.example.test/",
		"https:///x",
	} {
		a.want(a.register(`{"redirect_uris":["`+uri+`"]}`), 400, "invalid_redirect_uri")
	}
	a.want(a.register(`{}`), 400, "invalid_redirect_uri")
	uris := `"redirect_uris":["` + loopbackURI + `"]`
	for _, metadata := range []string{
		"", "[", `{"redirect_uris":"x"}`, `{` + uris + `,"grant_types":["client_credentials"]}`,
		`{` + uris + `,"response_types":["token"]}`,
		`{"redirect_uris":["` + strangerURI + strings.Repeat("x", 2000) + `"]}`,
	} {
		a.want(a.register(metadata), 400, "invalid_client_metadata")
	}
	writes := a.store.Writes.Load()
	reply := a.want(a.register(`{`+uris+`,"application_type":"native","token_endpoint_auth_method":"client_secret_post"}`), 201, "")
	a.equal("writes to the store", a.store.Writes.Load(), writes)
	a.equal("authentication", reply.Field("token_endpoint_auth_method")+reply.Field("client_secret"), "none")
	a.equal("grants", reply.Field("grant_types"), `["authorization_code","refresh_token"]`)

	// The ID works on an instance that has another store and other keys.
	id, a := reply.Field("client_id"), newApp(t, func(s *settings) { s.bridge.Keys, s.OtherClients.Device = rig.Keys("second"), true })
	a.equal("scope", a.want(a.trade(a.code("client_id", id, "scope", "read write"), "client_id", id), 200, "").Field("scope"), "read")
	a.want(a.client.Form("/auth/oauth/device", "client_id", id), 400, "unauthorized_client")
	a.device("client_id", a.register(`{"grant_types":["`+deviceGrant+`"]}`).Field("client_id"))
}

// Clients keep their IDs for good, so this one must never be changed.
func TestAnIDThatWasRegisteredStillWorks(t *testing.T) {
	const id = "registered.eyJjbGllbnRfaWQiOiJBQkNERUZHSDIzNDU2NzdBIiwiY2xpZW50X25hbWUiOiJBZ2VudCIsInJlZGlyZWN0X3VyaX" +
		"MiOlsiaHR0cDovLzEyNy4wLjAuMS9jYWxsYmFjayJdfQ.vAus36NnLA7u1SHakqHN1Q"
	a := newApp(t)
	a.shows(a.browser.Get(request("client_id", id)), "<bdi>Agent</bdi>")
}

func TestMCP_ConfusedDeputy_EachClientNeedsConsentEachTime(t *testing.T) {
	a := newApp(t)
	id := a.stranger("Agent", strangerURI)
	a.code("client_id", id, "redirect_uri", strangerURI)
	a.shows(a.browser.Get(request("client_id", id, "redirect_uri", strangerURI, "prompt", "none")), `value="allow"`)
}

func TestMCP_CanonicalServerURI(t *testing.T) {
	a := newApp(t, func(s *settings) {
		s.Resources = append(s.Resources, oauthserver.Resource{URL: "https://api.example.test/v2/"})
	})
	for _, resource := range []string{"https://api.example.test/v2", "HTTPS://API.Example.test/v2", "https://api.example.test:443/v2/"} {
		a.want(a.trade(a.code("resource", resource), "resource", resource), 200, "")
	}
	a.equal("resource", a.grants()[0].Grant.Resource, "https://api.example.test/v2")
	for _, resource := range []string{"/mcp", a.url, a.url + "/mcp#x", a.url + "/mcp?x", a.url + "/MCP", a.url + "/mcp/x",
		"https://other.example.test/mcp"} {
		a.equal(resource, answer(a.browser.Get(request("resource", resource))).Get("error"), "invalid_target")
	}
	a.equal("two", answer(a.browser.Get(request("resource", a.url+"/api")+"&resource="+a.url+"/mcp")).Get("error"), "invalid_target")
}

func TestMCP_TokenHandling_And_AudienceBinding(t *testing.T) {
	a := newApp(t)
	code := a.code("resource", a.url+"/mcp")
	a.want(a.trade(code, "resource", a.url+"/api"), 400, "invalid_target")
	tokens := a.want(a.trade(code, "resource", a.url+"/mcp"), 200, "")
	a.call(tokens, "/mcp").Want(t, 200, "")
	a.browser.Get("/mcp").Want(t, 401, "unauthenticated")
	refused := []visitor.Reply{
		a.call(tokens, "/api/read"), a.call(newApp(t).tokens(), "/api/read"),
		a.client.Bearer("nonsense").Get("/mcp"), a.client.Bearer(tokens.Field("refresh_token")).Get("/mcp"),
	}
	a.equal("expires_in", tokens.Field("expires_in"), "3600")
	a.clock.Advance(time.Hour)
	for _, reply := range append(refused, a.call(tokens, "/mcp")) {
		challenge := reply.Header.Get("WWW-Authenticate")
		a.equal(challenge, reply.Status == 401 && strings.HasPrefix(challenge, `Bearer error="invalid_token", resource_metadata="`), true)
	}
}

func TestMCP_RefreshTokens_OfflineAccessIsNoScope(t *testing.T) {
	a := newApp(t)
	a.equal("scope", a.want(a.refresh(a.tokens("scope", "offline_access read"), "scope", "read offline_access"), 200, "").Field("scope"),
		"read")
	for _, published := range []string{
		a.client.Get("/.well-known/oauth-protected-resource/api").Body, a.client.Get("/api/read").Header.Get("WWW-Authenticate"),
	} {
		a.equal(published, strings.Contains(published, "read") && !strings.Contains(published, "offline_access"), true)
	}
}

func TestMCP_ScopeChallengeHandling(t *testing.T) {
	a := newApp(t)
	a.equal("the challenge", a.call(a.tokens(), "/api/write").Want(t, 403, "forbidden").Header.Get("WWW-Authenticate"),
		`Bearer error="insufficient_scope", resource_metadata="`+a.url+`/.well-known/oauth-protected-resource/api", scope="read write"`)
	a.call(a.tokens("scope", "read write"), "/api/write").Want(t, 200, "")
	a.call(a.tokens("scope", "write"), "/api/read").Want(t, 403, "forbidden") // scopes have no hierarchy
}

func TestMCP_CommunicationSecurity(t *testing.T) {
	_, err := bridge.New(bridge.Config{
		BaseURL: "http://app.example.test", Keys: rig.Keys("first"), Store: rig.NewStore(),
		Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), OAuthServer: must(oauthserver.New(oauthserver.Config{})),
	})
	if err == nil || !strings.Contains(err.Error(), "BaseURL") {
		t.Errorf("a server on plain HTTP gave %v", err)
	}
}

func TestMCP_AuthorizationServerLocation_MayBeTheProvider(t *testing.T) {
	kim := bridgetest.Account{ID: "k", Email: "k@example.test", Password: "correct horse"}
	fake := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{kim}})
	defer fake.Close()
	a := newApp(t, func(s *settings) {
		s.Clients, s.OtherClients, s.bridge.Providers = nil, oauthserver.OtherClients{},
			[]bridge.Provider{readOnly{must(client.New(fake.Config()))}}
		s.Resources = []oauthserver.Resource{{URL: "/api", Issuer: fake.URL, Audience: "ven-platform"}, {URL: "/mcp", Issuer: fake.URL}}
	})
	a.equal("servers", a.client.Get("/.well-known/oauth-protected-resource/mcp").Field("authorization_servers"), `["`+fake.URL+`"]`)
	a.equal("our own metadata", a.client.Get("/.well-known/oauth-authorization-server").Status, 404)
	a.equal("our own endpoint", a.browser.Get(request()).Status, 404)
	a.equal("the challenge", a.client.Get("/mcp").Want(t, 401, "unauthenticated").Header.Get("WWW-Authenticate"),
		`Bearer resource_metadata="`+a.url+`/.well-known/oauth-protected-resource/mcp", scope="read"`)
	a.client.JSON("/auth/login", "email", kim.Email, "password", kim.Password).Want(t, 200, "")
	v := a.client.Bearer(fake.AccessToken(kim))
	a.equal("the user", v.Get("/api/read").Body, kim.Email)
	a.equal("the challenge", v.Get("/api/write").Want(t, 403, "forbidden").Header.Get("WWW-Authenticate"),
		`Bearer error="insufficient_scope", resource_metadata="`+a.url+`/.well-known/oauth-protected-resource/api", scope="read write"`)
	a.call(newApp(t).tokens(), "/api/read").Want(t, 401, "token_invalid")
}

// readOnly gives a scope to the auth server's tokens, which have none.
type readOnly struct{ *client.Client }

func (p readOnly) VerifyUser(ctx context.Context, token string) (principal.UserPrincipal, error) {
	user, err := p.Client.VerifyUser(ctx, token)
	user.Scopes = []string{"read"}
	return user, err
}

func TestMCP_AccessTokenPrivilegeRestriction_HoldsForAProvidersTokens(t *testing.T) {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{})
	defer fake.Close()
	const other, named = "https://other.example.test", "an ID at the provider"
	a := newApp(t, func(s *settings) {
		cfg := fake.Config()
		cfg.APIAudiences, cfg.BearerMay = []string{s.bridge.BaseURL + "/mcp", named, other}, principal.MayProvision
		s.Clients, s.OtherClients, s.bridge.Providers = nil, oauthserver.OtherClients{}, []bridge.Provider{must(oidc.New(cfg))}
		s.Resources = []oauthserver.Resource{{URL: "/api", Issuer: fake.URL, Audience: named}, {URL: "/mcp", Issuer: fake.URL}}
	})
	for _, tc := range []struct {
		audience any
		api, mcp int
	}{
		{a.url + "/mcp", 401, 200}, {named, 200, 401}, {other, 401, 401}, {[]string{other, a.url + "/mcp/"}, 401, 200},
	} {
		fake.SetAccount(bridgetest.Account{
			ID: "lee", Email: "lee@example.test", Claims: map[string]any{"aud": tc.audience, "typ": "Bearer", "scope": "read"},
		})
		v := a.client.Bearer(fake.IDToken("lee", ""))
		a.equal(fmt.Sprint("for ", tc.audience, ", /api and /mcp"), [2]int{v.Get("/api/read").Status, v.Get("/mcp").Status},
			[2]int{tc.api, tc.mcp})
	}
}
