package oidc_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"errors"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/client/oidc"
)

// realProvider is a preset, in code and in variables, with its provider's stand-in.
type realProvider struct {
	*standIn
	cfg oidc.Config
	env vars
	// What the principal must have. The subject defaults to u1.
	subject, email, name string
	unverified           bool
	roles, groups        []string
}

const kim = "kim@example.test"

var appleKey = must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))

// realProviders returns each preset by its name in OIDC_PRESET.
func realProviders() map[string]realProvider {
	all := hostedProviders()
	maps.Copy(all, selfHostedProviders())
	maps.Copy(all, socialProviders())
	return all
}

func person() obj { return obj{"email": kim, "email_verified": true, "name": "Kim"} }

func needs(names ...string) func(url.Values) error {
	return func(q url.Values) error {
		for _, name := range names {
			if q.Get(name) == "" {
				return errors.New("missing " + name)
			}
		}
		return nil
	}
}

func hostedProviders() map[string]realProvider {
	const (
		okta, auth0 = "https://login.example.test/oauth2/default", "https://example.eu.auth0.com"
		cognito     = "https://cognito-idp.eu-west-1.amazonaws.com/eu-west-1_pool"
		b2c         = "https://example.b2clogin.com/" + tenantA
	)
	return map[string]realProvider{
		"entra": {standIn: &standIn{
			issuer: entraIssuer(tenantA), discovery: entraIssuer(tenantA) + discoveryPath + "?appid=web",
			at: endpointsUnder("https://login.microsoftonline.com/"+tenantA,
				"/oauth2/v2.0/authorize /oauth2/v2.0/token /discovery/v2.0/keys?appid=web https://graph.microsoft.com/oidc/userinfo "+
					"- /oauth2/v2.0/logout"),
			scopes: "openid email profile offline_access", prompts: "none,login,consent,select_account",
			givesRefresh: forOfflineAccess, infoFails: true,
			id: obj{"tid": tenantA, "oid": "o1", "email": kim, "xms_edov": "1", "name": "Kim", "roles": []string{"admin"}},
			access: obj{"iss": "https://sts.windows.net/" + tenantA + "/", "aud": "00000003-0000-0000-c000-000000000000",
				"groups": []string{"for Graph"}},
		}, cfg: oidc.Entra("web", clientSecret, tenantA), env: vars{"OIDC_TENANTS": tenantA}, email: kim, name: "Kim", roles: []string{"admin"}},
		"okta": {standIn: &standIn{
			issuer: okta, at: endpointsUnder(okta+"/v1", "/authorize /token /keys /userinfo /revoke /logout"),
			scopes: "openid email profile offline_access", secretIn: "header", givesRefresh: forOfflineAccess, checkLogout: needs("id_token_hint"),
			prompts: "none,login,consent,login consent,consent login", id: obj{"email": kim, "name": "Kim"}, info: person(),
			access: obj{"sub": kim, "uid": "u1", "cid": "web", "aud": "api://default", "groups": []string{"Everyone"}},
		}, cfg: oidc.Okta("web", clientSecret, okta), env: vars{"OIDC_ISSUER": okta}, email: kim, name: "Kim", groups: []string{"Everyone"}},
		"auth0": {standIn: &standIn{
			issuer: auth0 + "/", at: endpointsUnder(auth0, "/authorize /oauth/token /.well-known/jwks.json /userinfo /oauth/revoke /oidc/logout"),
			scopes: "openid email profile offline_access", givesRefresh: forOfflineAccess, checkLogout: needs("client_id"),
			id: person(), info: person(),
			dead:     answerJSON(403, `{"error":"invalid_grant","error_description":"Unknown or invalid refresh token."}`),
			stranger: answerJSON(401, `{"error":"access_denied","error_description":"Unauthorized"}`),
		}, cfg: oidc.Auth0("web", clientSecret, auth0+"/"), env: vars{"OIDC_ISSUER": auth0 + "/"}, email: kim, name: "Kim"},
		"cognito": {standIn: &standIn{
			issuer: cognito,
			at: endpointsUnder("https://example.auth.eu-west-1.amazoncognito.com",
				"/oauth2/authorize /oauth2/token "+cognito+"/.well-known/jwks.json /oauth2/userInfo /oauth2/revoke /logout"),
			scopes: "openid email profile phone", secretIn: "header", givesRefresh: always, checkLogout: needs("client_id", "logout_uri"),
			id:     with(person(), obj{"token_use": "id", "cognito:username": "kim", "cognito:groups": []string{"staff"}}),
			info:   obj{"email": kim, "email_verified": "true"},
			access: obj{"aud": absent{}, "token_use": "access", "client_id": "web", "username": "kim"},
		}, cfg: oidc.Cognito("web", clientSecret, cognito), env: vars{"OIDC_ISSUER": cognito}, email: kim, name: "Kim",
			groups: []string{"staff"}},
		"b2c": {standIn: &standIn{
			issuer: b2c + "/v2.0/", discovery: b2c + "/B2C_1_signin/v2.0" + discoveryPath,
			at:     endpointsUnder(b2c+"/b2c_1_signin", "/oauth2/v2.0/authorize /oauth2/v2.0/token /discovery/v2.0/keys - - /oauth2/v2.0/logout"),
			scopes: "openid offline_access web", prompts: "login", givesRefresh: forOfflineAccess, scopeTwice: true, noAccess: true,
			id: obj{"emails": []string{kim}, "name": "Kim", "tfp": "b2c_1_signin"},
		}, cfg: oidc.B2C("web", clientSecret, b2c+"/v2.0/", "B2C_1_signin"),
			env:   vars{"OIDC_ISSUER": b2c + "/v2.0/", "OIDC_POLICY": "B2C_1_signin"},
			email: kim, unverified: true, name: "Kim"},
	}
}

func selfHostedProviders() map[string]realProvider {
	const host, standard = "https://id.example.test", "openid email profile offline_access"
	const realm, application = host + "/realms/staff", host + "/application/o/app/"
	staff := []string{"staff"}
	return map[string]realProvider{
		"keycloak": {standIn: &standIn{
			issuer: realm, at: endpointsUnder(realm+"/protocol/openid-connect", "/auth /token /certs /userinfo /revoke /logout"),
			scopes: standard, givesRefresh: always, callbackIssuer: realm, checkLogout: needs("client_id"),
			id: with(person(), obj{"typ": "ID"}), info: person(),
			access: obj{"typ": "Bearer", "aud": "account", "azp": "web", "realm_access": obj{"roles": []string{"admin"}}},
		}, cfg: oidc.Keycloak("web", clientSecret, realm), env: vars{"OIDC_ISSUER": realm}, email: kim, name: "Kim", roles: []string{"admin"}},
		"adfs": {standIn: &standIn{
			issuer: host + "/adfs", at: endpointsUnder(host+"/adfs", "/oauth2/authorize/ /oauth2/token/ /discovery/keys /userinfo - /oauth2/logout"),
			scopes: "openid email profile allatclaims", prompts: "none,login", givesRefresh: always, infoFails: true,
			id: obj{"upn": kim, "group": "Domain Users"},
		}, cfg: oidc.ADFS("web", clientSecret, host+"/adfs"), env: vars{"OIDC_ISSUER": host + "/adfs"},
			email: kim, unverified: true, groups: []string{"Domain Users"}},
		"authentik": {standIn: &standIn{
			issuer: application, at: endpointsUnder(host+"/application/o", "/authorize/ /token/ /app/jwks/ /userinfo/ /revoke/ /app/end-session/"),
			scopes: standard, givesRefresh: forOfflineAccess, id: with(person(), obj{"email_verified": false, "groups": staff}),
		}, cfg: oidc.Authentik("web", clientSecret, application), env: vars{"OIDC_ISSUER": application},
			email: kim, unverified: true, name: "Kim", groups: staff},
		"authelia": {standIn: &standIn{
			issuer: host, at: endpointsUnder(host, "/api/oidc/authorization /api/oidc/token /jwks.json /api/oidc/userinfo /api/oidc/revocation"),
			scopes: standard + " groups", secretIn: "header", givesRefresh: forOfflineAccess, callbackIssuer: host,
			info: with(person(), obj{"groups": staff}),
		}, cfg: oidc.Authelia("web", clientSecret, host), env: vars{"OIDC_ISSUER": host}, email: kim, name: "Kim", groups: staff},
		"dex": {standIn: &standIn{
			issuer: host + "/dex", at: endpointsUnder(host+"/dex", "/auth /token /keys /userinfo"),
			scopes: standard + " groups", givesRefresh: forOfflineAccess, id: with(person(), obj{"groups": staff}),
			dead: answerJSON(400, `{"error":"invalid_request"}`),
		}, cfg: oidc.Dex("web", clientSecret, host+"/dex"), env: vars{"OIDC_ISSUER": host + "/dex"}, email: kim, name: "Kim", groups: staff},
		"zitadel": {standIn: &standIn{
			issuer: host, at: endpointsUnder(host,
				"/oauth/v2/authorize /oauth/v2/token /oauth/v2/keys /oidc/v1/userinfo /oauth/v2/revoke /oidc/v1/end_session"),
			scopes: standard, givesRefresh: forOfflineAccess, id: obj{"aud": []string{"project", "web"}, "azp": "web"},
			info: with(person(), obj{"urn:zitadel:iam:org:project:roles": obj{"admin": obj{"1": "example.test"}}}),
		}, cfg: oidc.Zitadel("web", clientSecret, host), env: vars{"OIDC_ISSUER": host}, email: kim, name: "Kim", roles: []string{"admin"}},
		"parichay": {standIn: &standIn{
			at: endpointsUnder(host, "/oauth/authorize /oauth/token - /api/auth/user"), givesRefresh: always,
			info: obj{"user": obj{"id": "7f3c", "email": kim, "name": "Kim", "role": "admin"}}, dead: answerJSON(401, `{"error":"invalid_request"}`),
		}, cfg: oidc.Parichay("web", clientSecret, host, ""), env: vars{"OIDC_ISSUER": host}, subject: "7f3c",
			email: kim, name: "Kim", roles: []string{"admin"}},
	}
}

func socialProviders() map[string]realProvider {
	const gitHubAPI = "https://api.github.com/user"
	gitHub := endpointsUnder("https://github.com/login/oauth", "/authorize /access_token - "+gitHubAPI)
	gitHub.Emails = gitHubAPI + "/emails?per_page=100"
	return map[string]realProvider{
		"google": {standIn: &standIn{
			issuer: "https://accounts.google.com", revokesGrant: true, scopes: "openid email profile",
			prompts: "none,consent,select_account,select_account consent,consent select_account",
			at: endpointsUnder("https://oauth2.googleapis.com",
				"https://accounts.google.com/o/oauth2/v2/auth /token https://www.googleapis.com/oauth2/v3/certs "+
					"https://openidconnect.googleapis.com/v1/userinfo /revoke"),
			givesRefresh: func(q url.Values, first bool) bool {
				return q.Get("access_type") == "offline" && (first || strings.Contains(q.Get("prompt"), "consent"))
			},
			id: with(person(), obj{"hd": "example.test", "azp": "web"}), info: with(person(), obj{"hd": "example.test"}),
		}, cfg: oidc.Google("web", clientSecret, "example.test"), env: vars{"OIDC_TENANTS": "example.test"}, email: kim, name: "Kim"},
		"github": {standIn: &standIn{
			at: gitHub, scopes: "user:email read:user", callbackIssuer: "https://github.com/login/oauth",
			info: obj{"id": 7, "login": "kim"}, emails: `[{"email":"` + kim + `","primary":true,"verified":true}]`,
			stranger: answerJSON(200, `{"error":"incorrect_client_credentials"}`),
		}, cfg: oidc.GitHub("web", clientSecret), subject: "7", email: kim, name: "kim"},
		"gitlab": {standIn: &standIn{
			issuer: "https://gitlab.com", at: endpointsUnder("https://gitlab.com/oauth", "/authorize /token /discovery/keys /userinfo /revoke"),
			scopes: "openid email profile read_user", givesRefresh: always, id: obj{"email": kim, "email_verified": true},
			info: with(person(), obj{"groups": []string{"acme/staff"}}),
		}, cfg: oidc.GitLab("web", clientSecret, ""), email: kim, name: "Kim", groups: []string{"acme/staff"}},
		"apple": {standIn: &standIn{
			issuer: "https://appleid.apple.com", at: endpointsUnder("https://appleid.apple.com/auth", "/authorize /token /keys - /revoke"),
			scopes: "name email", revokesGrant: true, givesRefresh: always, checkSecret: checkAppleSecret,
			id: obj{"email": kim, "email_verified": "true"},
			checkRequest: func(raw string, q url.Values) error {
				if q.Get("response_mode") != "form_post" || !strings.Contains(raw, "scope=name%20email") {
					return errors.New("scopes need form_post, and %20 between them")
				}
				return nil
			},
		}, cfg: oidc.Apple("web", "TEAM", "KEY", appleKey), email: kim, name: "Posted Name",
			env: vars{"OIDC_CLIENT_SECRET": "", "OIDC_TEAM_ID": "TEAM", "OIDC_CLIENT_KEY_ID": "KEY", "OIDC_CLIENT_KEY": keyPEM(appleKey)}},
		"linkedin": {standIn: &standIn{
			issuer: "https://www.linkedin.com/oauth", at: endpointsUnder("https://www.linkedin.com/oauth",
				"/v2/authorization /v2/accessToken /openid/jwks https://api.linkedin.com/v2/userinfo"),
			scopes: "openid email profile", secretIn: "form", noPKCE: true, noNonce: true,
			id: with(person(), obj{"email_verified": "true"}), info: person(),
		}, cfg: oidc.LinkedIn("web", clientSecret), email: kim, name: "Kim"},
		"slack": {standIn: &standIn{
			issuer: "https://slack.com", at: endpointsUnder("https://slack.com",
				"/openid/connect/authorize /api/openid.connect.token /openid/connect/keys /api/openid.connect.userInfo"),
			scopes: "openid email profile", id: with(person(), obj{"https://slack.com/team_id": "T1"}), info: with(person(), obj{"ok": true}),
			refused: answerJSON(200, `{"ok":false,"error":"account_inactive"}`),
		}, cfg: oidc.Slack("web", clientSecret, "T1"), env: vars{"OIDC_TENANTS": "T1"}, email: kim, name: "Kim"},
		"discord": {standIn: &standIn{
			at:     endpointsUnder("https://discord.com", "/oauth2/authorize /api/oauth2/token - /api/users/@me /api/oauth2/token/revoke"),
			scopes: "identify email", revokesGrant: true, givesRefresh: always,
			info: obj{"id": "80351110224678912", "username": "kim", "global_name": nil, "email": kim, "verified": true},
		}, cfg: oidc.Discord("web", clientSecret), subject: "80351110224678912", email: kim, name: "kim"},
		"facebook": {standIn: &standIn{
			at: endpointsUnder("https://graph.facebook.com",
				"https://www.facebook.com/dialog/oauth /oauth/access_token - /me?fields=id,name,email"),
			scopes: "public_profile email", secretIn: "form", info: obj{"id": "10158", "name": "Kim", "email": kim},
			refused: answerJSON(400, `{"error":{"message":"Error validating access token","type":"OAuthException","code":190}}`),
		}, cfg: oidc.Facebook("web", clientSecret), subject: "10158", email: kim, unverified: true, name: "Kim"},
	}
}

func checkAppleSecret(r *http.Request) error {
	token, err := jwt.Parse(r.PostForm.Get("client_secret"), func(*jwt.Token) (any, error) { return &appleKey.PublicKey, nil },
		jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuer("TEAM"), jwt.WithSubject("web"), jwt.WithAudience("https://appleid.apple.com"),
		jwt.WithExpirationRequired(), jwt.WithIssuedAt())
	if err != nil {
		return err
	}
	if token.Header["kid"] != "KEY" || r.PostForm.Get("client_id") != "web" || r.PostForm.Has("client_assertion_type") ||
		time.Until(must(token.Claims.GetExpirationTime()).Time) > 15777000*time.Second {
		return errors.New("the secret's kid, client or life is wrong")
	}
	return nil
}
