package oauthserver_test

import (
	"strings"
	"testing"
	"time"
)

// These tests are of what real agents and command-line tools do, whether or not a specification advises it.

func TestADocumentMayPreferAKeyIfItCanDoWithout(t *testing.T) {
	p := newPublisher(t)
	a := newApp(t, p.trusted)
	offering := func(methods string) string {
		return `{"token_endpoint_auth_method":"private_key_jwt","token_endpoint_auth_methods_supported":[` + methods + `],` + goodDocument[1:]
	}
	p.publish(offering(`"private_key_jwt"`))
	a.shownError(a.browser.Get(request("client_id", p.id)), 400, "invalid_request")
	p.publish(offering(`"none","private_key_jwt"`))
	a.want(a.trade(a.code("client_id", p.id), "client_id", p.id), 200, "")
}

// A hosted agent refreshes for all its users from a few addresses, and may try a dead token again and again.
func TestDeadTokensShutOutNoOneAtTheSameAddress(t *testing.T) {
	a := newApp(t, func(s *settings) { s.bridge.Limits.PerMinute = 2 })
	dead, live := a.tokens(), a.tokens()
	a.want(a.client.Form("/auth/oauth/revoke", "client_id", "cli", "token", dead.Field("refresh_token")), 200, "")
	for range 37 {
		a.want(a.refresh(dead), 400, "invalid_grant")
	}
	a.want(a.refresh(live), 200, "")
	a.want(a.refresh(dead), 429, "temporarily_unavailable") // a flood is still bounded
}

func TestScopesThatAreAskedForOutOfHabitAreIgnored(t *testing.T) {
	a := newApp(t)
	const habit = "openid email profile offline_access"
	tokens := a.want(a.refresh(a.tokens("scope", habit+" read"), "scope", habit+" read"), 200, "")
	a.equal("scope and ID token", tokens.Field("scope")+tokens.Field("id_token"), "read")

	a = newApp(t, func(s *settings) { s.Scopes["profile"], s.Clients[0].Scopes = "See your name", nil })
	a.equal("a scope that the host has", a.tokens("scope", habit).Field("scope"), "profile")
}

func TestAnAppWithNoScopesIgnoresAll(t *testing.T) {
	a := newApp(t, func(s *settings) {
		s.Scopes, s.Resources[1].Scopes, s.Clients[0].Scopes, s.OtherClients.Scopes = nil, nil, nil, nil
	})
	a.shows(a.browser.Get(request("scope", "agent")), "Act as you")
	tokens := a.want(a.refresh(a.tokens("scope", "agent"), "scope", "agent"), 200, "")
	a.equal("the user", a.call(tokens, "/api/any").Body, "kim@example.test")
}

func TestARefreshMayRepeatWhatWasFirstAskedFor(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens("scope", "read admin") // the host does not let this client have admin
	for range 2 {
		tokens = a.want(a.refresh(tokens, "scope", "read admin"), 200, "")
		a.equal("scope", tokens.Field("scope"), "read")
	}
	a.want(a.refresh(tokens, "scope", "admin"), 400, "invalid_scope")
	a.want(a.refresh(tokens, "scope", "read write admin"), 400, "invalid_scope")
}

func TestEditorsCanRegisterTheirAddresses(t *testing.T) {
	a := newApp(t)
	id := a.want(a.register(`{"grant_types":["authorization_code","refresh_token","`+deviceGrant+`"],"scope":"read","redirect_uris":
		["editor://maker.editor-mcp/oauth/callback","http://localhost:8787/callback","http://127.0.0.1/","`+strangerURI+`"]}`),
		201, "").Field("client_id")
	for _, uri := range []string{"editor://maker.editor-mcp/oauth/callback", "http://localhost:1/callback", "http://127.0.0.1:33418/"} {
		a.want(a.trade(a.code("client_id", id, "redirect_uri", uri), "client_id", id, "redirect_uri", uri), 200, "")
	}
}

func TestWhoeverHoldsATokenOrAKeyCanRevokeIt(t *testing.T) {
	a := newApp(t)
	tokens := a.tokens()
	key := a.browser.With("Accept", "application/json").JSON("/auth/account/keys", "name", "CI", "scope", "read", "days", "1").Field("key")
	for token, used := range map[string]string{tokens.Field("refresh_token"): tokens.Field("access_token"), key: key} {
		a.client.Bearer(used).Get("/api/read").Want(t, 200, "")
		a.want(a.client.Form("/auth/oauth/revoke", "token", token), 200, "")
		a.client.Bearer(used).Get("/api/read").Want(t, 401, "token_invalid")
	}
	a.equal("events", a.grantEvents(), "issued cli kim@example.test; revoked cli kim@example.test")
	a.equal("the key's events", a.eventsOf("key"), "created CI kim@example.test; revoked CI kim@example.test")
}

func TestTheHostHearsOfAReusedRefreshToken(t *testing.T) {
	a := newApp(t)
	first := a.tokens()
	a.want(a.refresh(first), 200, "")
	a.clock.Advance(time.Minute)
	for range 2 {
		a.want(a.refresh(first), 400, "invalid_grant")
	}
	a.equal("events", a.grantEvents(), "issued cli kim@example.test; revoked cli kim@example.test")
}

func TestANameCannotHideOrCoverThePage(t *testing.T) {
	a := newApp(t)
	for name, want := range map[string]string{
		"\u3164\u2800\ufe0f\u034f":         "An app with no name",
		"A" + strings.Repeat("\u030d", 59): "A" + strings.Repeat("\u030d", 4),
		"हिन्दी Tiếng Việt":                "हिन्दी Tiếng Việt",
	} {
		a.shows(a.browser.Get(request("client_id", a.stranger(name, loopbackURI))), "<bdi>"+want+"</bdi>")
	}
}
