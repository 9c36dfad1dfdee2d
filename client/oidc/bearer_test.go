package oidc_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func (s *stub) apiConfig() oidc.Config {
	cfg := s.config()
	cfg.APIAudiences = []string{"api"}
	return cfg
}

// bearer returns a token for the API, with typ in its header.
func (s *stub) bearer(typ string, claims obj) string {
	return signWith(jwt.SigningMethodRS256, providerKey, obj{"typ": typ}, with(with(s.claims(), obj{"aud": "api", "nonce": absent{}}), claims))
}

// holderOf says who a token is taken for, and with which scopes.
func holderOf(t *testing.T, p *oidc.Provider, token string) string {
	t.Helper()
	user, userErr := p.VerifyUser(t.Context(), token)
	service, serviceErr := p.VerifyService(t.Context(), token)
	switch {
	case userErr == nil:
		wantError(t, serviceErr, principal.ErrTokenInvalid)
		return fmt.Sprint("user ", user.Subject, " ", user.Scopes)
	case serviceErr == nil:
		wantError(t, userErr, principal.ErrTokenInvalid)
		return fmt.Sprint("machine ", service.ClientID, " ", service.Scopes)
	}
	return string(principal.CodeOf(userErr))
}

const (
	aUser, aMachine = "user u1 [read write]", "machine job [read write]"
	noOne           = string(principal.ErrTokenInvalid)
)

func TestAccessTokens(t *testing.T) {
	const scopes = "read write"
	keycloak := obj{"typ": "Bearer", "azp": "job", "scope": scopes, "preferred_username": "service-account-job"}
	entra := obj{"tid": tenantA, "oid": "o1", "azp": "job", "roles": []string{"read", "write"}}
	cognito := obj{"aud": nil, "token_use": "access", "client_id": "web", "scope": scopes, "username": "kim"}
	s := newStub()
	cfg := s.apiConfig()
	cfg.APIAudiences = []string{"api", "job"}
	p := s.provider(cfg)
	for name, c := range map[string]struct {
		typ    string
		claims obj
		want   string
	}{
		"RFC 9068 user":                  {"at+jwt", obj{"client_id": "spa", "scope": scopes}, aUser},
		"RFC 9068 machine":               {"application/AT+JWT", obj{"client_id": "job", "sub": "job", "scope": scopes}, aMachine},
		"no subject":                     {"at+jwt", obj{"client_id": "job", "sub": absent{}, "scope": scopes}, aMachine},
		"Keycloak user, with nonce":      {"JWT", with(keycloak, obj{"preferred_username": "kim", "nonce": "n", "sid": "s"}), aUser},
		"Keycloak machine":               {"JWT", keycloak, aMachine},
		"Keycloak machine with session":  {"JWT", with(keycloak, obj{"sid": "s", "clientHost": "10.0.0.1"}), aMachine},
		"a user named like a machine":    {"JWT", with(keycloak, obj{"sid": "s"}), aUser},
		"Keycloak user with no sub":      {"JWT", obj{"typ": "Bearer", "azp": "job", "scope": scopes, "sub": absent{}, "sid": "s"}, noOne},
		"one with no session either":     {"JWT", with(keycloak, obj{"preferred_username": "kim", "sub": nil}), noOne},
		"a user whose sub is a client's": {"at+jwt", obj{"client_id": "u1", "sid": "s", "scope": scopes}, aUser},
		"ADFS ID token, refreshed":       {"JWT", obj{"appid": "api", "apptype": "Confidential", "scp": scopes}, noOne},
		"Keycloak ID token":              {"JWT", with(keycloak, obj{"typ": "ID"}), noOne},
		"Keycloak refresh token":         {"JWT", with(keycloak, obj{"typ": "Refresh"}), noOne},
		"Entra user":                     {"JWT", with(entra, obj{"scp": scopes}), aUser},
		"Entra machine":                  {"JWT", entra, aMachine},
		"Entra ID token":                 {"JWT", with(entra, obj{"azp": absent{}}), noOne},
		"Okta user":                      {"", obj{"cid": "spa", "sub": kim, "uid": "u1", "scp": []string{"read", "write"}}, aUser},
		"Okta user named as the client":  {"", obj{"cid": "job", "sub": "job", "uid": "u1", "scp": []string{"read", "write"}}, aUser},
		"Okta machine":                   {"", obj{"cid": "job", "sub": "job", "scp": []string{"read", "write"}}, aMachine},
		"another provider's uid":         {"at+jwt", obj{"uid": "kim", "scope": scopes}, aUser},
		"Cognito user":                   {"", cognito, aUser},
		"Cognito machine":                {"", with(cognito, obj{"client_id": "job", "sub": "job", "username": absent{}}), aMachine},
		"Cognito, another client":        {"", with(cognito, obj{"client_id": "other"}), noOne},
		"Cognito, another resource":      {"", with(cognito, obj{"aud": "other"}), noOne},
		"Cognito ID token":               {"", with(cognito, obj{"aud": "api", "token_use": "id"}), noOne},
		"Auth0 user":                     {"JWT", obj{"aud": []string{"api", "userinfo"}, "azp": "spa", "scope": scopes}, aUser},
		"Auth0 machine":                  {"JWT", obj{"azp": "job", "sub": "job@clients", "scope": scopes}, aMachine},
		"Auth0 machine, by its grant":    {"JWT", obj{"azp": "job", "gty": "client-credentials", "scope": scopes}, aMachine},
		"Auth0 agent": {
			"at+jwt", obj{"client_id": "job", "sub": "agt_1", "sub_profile": "ai_agent", "scope": scopes}, aMachine,
		},
		"Auth0 user, through an agent": {
			"at+jwt", obj{"client_id": "job", "sub_profile": "user", "client_profile": "ai_agent", "scope": scopes}, aUser,
		},
		"Zitadel":                    {"JWT", obj{"client_id": "spa", "jti": "1"}, "user u1 []"},
		"Zitadel ID token":           {"JWT", obj{"client_id": "spa", "azp": "spa", "jti": "1", "auth_time": 1}, noOne},
		"a bare ID token":            {"JWT", obj{"azp": "web"}, noOne},
		"an ID token with a scope":   {"JWT", obj{"scope": scopes, "nonce": "n"}, noOne},
		"a refreshed one":            {"JWT", obj{"scope": scopes, "at_hash": "h"}, noOne},
		"a logout token, by header":  {"logout+jwt", obj{"scope": scopes}, noOne},
		"a logout token, by events":  {"at+jwt", obj{"events": obj{}}, noOne},
		"bound to a key":             {"at+jwt", obj{"cnf": obj{"jkt": "x"}}, noOne},
		"another API's":              {"at+jwt", obj{"aud": "web"}, noOne},
		"no audience":                {"at+jwt", obj{"aud": absent{}, "client_id": "web"}, noOne},
		"no exp":                     {"at+jwt", obj{"exp": absent{}}, noOne},
		"not yet good":               {"at+jwt", obj{"nbf": time.Now().Add(time.Hour).Unix()}, noOne},
		"expired":                    {"at+jwt", obj{"exp": 1}, string(principal.ErrTokenExpired)},
		"expired, and another API's": {"at+jwt", obj{"exp": 1, "aud": "other"}, noOne},
		"nearly our issuer":          {"at+jwt", obj{"iss": s.issuer + "/"}, noOne},
	} {
		t.Run(name, func(t *testing.T) { equal(t, "the holder", holderOf(t, p, s.bearer(c.typ, c.claims)), c.want) })
	}
	forged := signWith(jwt.SigningMethodRS256, strangerKey, obj{"typ": "at+jwt"}, with(s.claims(), obj{"aud": "api"}))
	equal(t, "a forged token's holder", holderOf(t, p, forged), noOne)
}

func TestPresetsKnowTheirAccessTokensByMore(t *testing.T) {
	s := newStub()
	for mark, cfg := range map[string]oidc.Config{"uid": oidc.Authentik("web", "", s.issuer), "scp": oidc.B2C("web", "", s.issuer, "")} {
		cfg.APIAudiences = []string{"api"}
		id := obj{"nonce": "n", "azp": "web"}
		equal(t, "an ID token's holder", holderOf(t, s.provider(cfg), s.bearer("JWT", id)), noOne)
		equal(t, "the subject", must(s.provider(cfg).VerifyUser(t.Context(), s.bearer("JWT", with(id, obj{mark: "x"})))).Subject, "u1")
	}
	cfg := oidc.Auth0("web", clientSecret, s.issuer)
	cfg.APIAudiences = []string{"api"}
	equal(t, "Auth0's audience", begin(t, s.provider(cfg), authRequest()).Query().Get("audience"), "api")
}

func TestOtherProvidersTokensCauseNoCall(t *testing.T) {
	s := newStub()
	cfg := s.apiConfig()
	cfg.Introspect = true
	for _, token := range []string{s.bearer("at+jwt", obj{"iss": "https://other.test"}), "sbt_the-apps-own", ""} {
		equal(t, "the holder", holderOf(t, s.provider(cfg), token), noOne)
	}
	equal(t, "an opaque token's holder", holderOf(t, s.provider(s.apiConfig()), "opaque"), noOne)
	off := s.provider(s.config())
	equal(t, "with bearers off", []any{off.Info().NoBearers, holderOf(t, off, s.bearer("at+jwt", obj{"aud": "web"}))}, []any{true, noOne})
	equal(t, "the calls", len(s.requests("")), 0)
}

func TestABearerOnlyFollowsALinkUnlessAllowedMore(t *testing.T) {
	s := newStub()
	cfg := s.apiConfig()
	cfg.SyncRoles = true
	full := s.bearer("at+jwt", with(person(), obj{"roles": []string{"admin"}}))
	user := must(s.provider(cfg).VerifyUser(t.Context(), full))
	equal(t, "the user", []any{user.Source, user.Via, user.May, time.Until(user.Tokens.Expiry).Round(time.Minute)},
		[]any{s.issuer, principal.ViaBearer, principal.MayLink, 10 * time.Minute})

	cfg.BearerMay = principal.MayAdopt | principal.MayProvision | principal.MaySyncRoles
	p := s.provider(cfg)
	equal(t, "with more allowed", []principal.May{p.Info().BearerMay | principal.MayLink},
		[]principal.May{must(p.VerifyUser(t.Context(), full)).May})
	equal(t, "with no email or roles", must(p.VerifyUser(t.Context(), s.bearer("at+jwt", nil))).May, principal.MayLink|principal.MayAdopt)

	cfg.AllowedGroups = []string{"staff"}
	_, err := s.provider(cfg).VerifyUser(t.Context(), full)
	wantError(t, err, principal.ErrForbidden, "left them out of this token")
}

func TestEntrasClientsShareAnAlias(t *testing.T) {
	s := newStub()
	s.issuer = entraIssuer("{tenantid}")
	s.id = obj{"iss": entraIssuer(tenantA), "tid": tenantA, "oid": "o1"}
	cfg := oidc.Entra("web", clientSecret, tenantA, tenantB)
	cfg.APIAudiences, cfg.Scopes, cfg.EmailOptional = []string{"api"}, []string{"email"}, true
	p := s.provider(cfg)
	equal(t, "the scopes", begin(t, p, authRequest()).Query().Get("scope"), "openid email profile")
	web := must(p.Finish(t.Context(), callback()))
	api := must(p.VerifyUser(t.Context(), s.bearer("JWT", obj{"sub": "the API's own", "scp": "read"})))
	alias := principal.Identity{Source: entraIssuer(tenantA) + "#oid", Subject: "o1"}
	equal(t, "the two", []any{web.Subject, web.Alias, api.Source, api.Alias}, []any{"u1", alias, web.Source, alias})

	linker, bySubAlone := resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), web
	bySubAlone.Alias = principal.Identity{}
	id := must(linker.Resolve(t.Context(), bySubAlone)).ID
	for _, login := range []principal.UserPrincipal{web, api} {
		equal(t, "the user", must(linker.Resolve(t.Context(), login)).ID, id)
	}

	_, err := p.VerifyUser(t.Context(), s.bearer("JWT", obj{"iss": "https://sts.windows.net/" + tenantA + "/", "scp": "read"}))
	wantError(t, err, principal.ErrTokenInvalid, "requestedAccessTokenVersion")
	_, err = p.VerifyUser(t.Context(), s.bearer("JWT", obj{"iss": entraIssuer(tenantC), "tid": tenantC, "scp": "read"}))
	wantError(t, err, principal.ErrTokenInvalid, "not in Tenants")

	s.id["oid"] = absent{}
	equal(t, "the alias with no oid", must(p.Finish(t.Context(), callback())).Alias, principal.Identity{})
	other := newStub()
	other.id = obj{"oid": "o1"}
	equal(t, "another provider's alias", other.mustLogin(t, other.config()).Alias, principal.Identity{})
}

func TestEntrasKeysAreHeldToTheirIssuer(t *testing.T) {
	s := newStub()
	s.issuer, s.id = entraIssuer("{tenantid}"), obj{"iss": entraIssuer(tenantA), "tid": tenantA}
	for issuer, code := range map[string]principal.Code{
		s.issuer: "", entraIssuer(tenantA): "", entraIssuer(tenantB): principal.ErrTokenExchangeFailed,
	} {
		s.routes["/keys"] = sendJSON(obj{"keys": []obj{publicJWK(providerKey, obj{"issuer": issuer})}})
		_, err := s.login(t, oidc.Entra("web", clientSecret, tenantA, tenantB))
		wantError(t, err, code, "key is for the issuer")
	}
}

func (s *stub) introspecting() oidc.Config {
	s.doc = obj{"introspection_endpoint": s.origin + "/introspect"}
	cfg := s.apiConfig()
	cfg.Introspect = true
	return cfg
}

func TestIntrospection(t *testing.T) {
	good := obj{"active": true, "sub": "u1", "aud": "api", "client_id": "spa", "scope": "read write"}
	for name, c := range map[string]struct {
		change obj
		want   string
	}{
		"a user":                 {nil, aUser},
		"a machine":              {obj{"sub": absent{}, "client_id": "job"}, aMachine},
		"a user with no subject": {obj{"sub": absent{}, "username": "kim"}, noOne},
		"not active":             {obj{"active": false}, noOne},
		"another issuer's":       {obj{"iss": "https://other.test"}, noOne},
		"another API's":          {obj{"aud": "other", "client_id": "web", "token_type": "Bearer"}, noOne},
		"our own client's":       {obj{"aud": absent{}, "client_id": "web", "token_type": "Bearer"}, aUser},
		"another client's":       {obj{"aud": absent{}, "token_type": "Bearer"}, noOne},
		"a refresh token":        {obj{"aud": absent{}, "client_id": "web"}, noOne},
		"one that says so":       {obj{"token_type": "Bearer", "token_use": "refresh_token"}, noOne},
		"DPoP":                   {obj{"token_type": "DPoP"}, noOne},
		"expired":                {obj{"exp": 1}, string(principal.ErrTokenExpired)},
		"no verdict":             {obj{"active": absent{}}, string(principal.ErrUpstreamUnavailable)},
	} {
		t.Run(name, func(t *testing.T) {
			s := newStub()
			s.routes["/introspect"] = sendJSON(with(good, c.change))
			equal(t, "the holder", holderOf(t, s.provider(s.introspecting()), "opaque"), c.want)
		})
	}
}

func TestOktaIntrospection(t *testing.T) {
	s := newStub()
	s.introspecting()
	s.routes["/introspect"] = sendJSON(obj{"active": true, "token_type": "Bearer",
		"sub": kim, "uid": "u1", "client_id": "web", "scope": "read write"})
	check := func(cfg oidc.Config) {
		cfg.Introspect = true
		p := s.provider(cfg)
		equal(t, "an access token's holder", holderOf(t, p, s.bearer("", obj{"cid": "web"})), aUser)
		equal(t, "an ID token's", holderOf(t, p, sign(s.claims())), noOne)
		equal(t, "a refresh token's", holderOf(t, p, refreshToken), noOne)
	}
	check(oidc.Okta("web", clientSecret, s.issuer))
	s.doc["token_endpoint"], s.doc["jwks_uri"] = s.origin+"/oauth2/v1/token", s.origin+"/oauth2/v1/keys"
	check(s.config())
}

func TestAutheliasAnswersDoNotTellItsTokensApart(t *testing.T) {
	for audience, wanted := range map[any][]string{"api": {"api"}, absent{}: nil} {
		s := newStub()
		cfg := s.introspecting()
		cfg.APIAudiences = wanted
		s.routes["/introspect"] = sendJSON(with(obj{"active": true, "sub": "u1", "client_id": "web", "scope": "read write"},
			obj{"aud": audience}))
		p := s.provider(cfg)
		equal(t, "the holders", []string{holderOf(t, p, "authelia_at_a.b"), holderOf(t, p, "authelia_rt_a.b")}, []string{aUser, noOne})
	}
}

func TestAMangledIDTokenIsNotAnOpaqueToken(t *testing.T) {
	s := newStub()
	s.routes["/introspect"] = sendJSON(obj{"active": true, "sub": "u1", "aud": "api", "token_type": "Bearer"})
	p, id := s.provider(s.introspecting()), sign(s.claims())
	for _, token := range []string{id[:2] + " " + id[2:], strings.Replace(id, ".", "=.", 1), `{"payload":"x"}`} {
		equal(t, "the holder", holderOf(t, p, token), noOne)
	}
}

func TestAnAnswerIsSharedAndKeptForAMinute(t *testing.T) {
	s, now := newStub(), time.Now()
	cfg := s.introspecting()
	cfg.Now = func() time.Time { return now }
	s.routes["/introspect"] = sendJSON(obj{"active": true, "sub": "u1", "aud": "api", "exp": now.Unix() + 3600})
	p := s.provider(cfg)
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			equal(t, "the expiry", must(p.VerifyUser(t.Context(), "opaque")).Tokens.Expiry, now.Add(time.Minute))
		})
	}
	wg.Wait()
	equal(t, "the calls", len(s.requests("/introspect")), 1)

	now = now.Add(time.Minute)
	s.routes["/introspect"] = answerJSON(401, `{"error":"invalid_client","error_description":"about opaque"}`)
	_, err := p.VerifyUser(t.Context(), "opaque")
	wantError(t, err, principal.ErrUpstreamUnavailable, "about [redacted]", "OIDC_CLIENT_SECRET")
	s.routes["/introspect"] = sendJSON(obj{"active": false})
	equal(t, "the holder after a minute", holderOf(t, p, "opaque"), noOne)

	ctx, leave := context.WithCancel(t.Context())
	s.routes["/introspect"] = func(http.ResponseWriter, *http.Request) { leave(); <-t.Context().Done() }
	_, err = p.VerifyUser(ctx, "another")
	wantError(t, err, principal.ErrUpstreamUnavailable, "canceled")
}

func BenchmarkVerifyUser(b *testing.B) {
	s := newStub()
	p, token := s.provider(s.apiConfig()), s.bearer("at+jwt", with(person(), obj{"client_id": "spa", "scope": "read write"}))
	for b.Loop() {
		must(p.VerifyUser(b.Context(), token))
	}
}
