package oidc

import (
	"cmp"
	"crypto"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/uuid"
)

// preset is what a Config remembers of the func that made it.
type preset struct {
	variables variables
	// claims are the paths that it chose.
	claims ClaimPaths
	// check reports mistakes in that func's arguments.
	check func(*setting.Problems)
	// looseSlash lets the advertised issuer differ from Issuer by its last slash.
	looseSlash bool
	// hostedDomains and teams are kept apart from Admit, so that setting it cannot drop them.
	hostedDomains, teams []string
	policy, appleTeam    string
}

// quirks are where a provider departs from the standards. None of them weakens
// a check: what does is a field of Config, with Insecure in its name.
type quirks struct {
	// entra: oid is the same in all of a tenant's clients; keys may be the app's own.
	entra bool
	// apple: no openid scope; the secret is a JWT; the name comes in the callback.
	apple bool
	// okta: only a custom authorization server's access tokens can be checked.
	okta bool
	// adfs: it knows a key by its certificate's SHA-1 thumbprint.
	adfs bool
	// google: it vouches only for Gmail addresses, and for those of a Workspace (hd).
	google bool
	// internalHTTP: the endpoints that only the server calls may be plain HTTP.
	internalHTTP bool
	// byPolicy: B2C, whose discovery documents are one for each policy.
	byPolicy bool

	refresh refreshWay
	// refusesOfflineScope: offline_access is not one of its scopes.
	refusesOfflineScope bool
	// vagueRefusal: a dead refresh token is 400 invalid_request.
	vagueRefusal bool
	// replacesTokens: a user's later logins end the tokens of earlier ones.
	replacesTokens bool
	// revokesGrant: revoking a token signs the user out of the app on every device.
	revokesGrant bool
	// userInfoWorks: it takes our access tokens, though a login does not need it.
	userInfoWorks bool
	// failsWith200: userinfo's status does not show a failure.
	failsWith200 bool
	// ignoresMaxAge: only prompt=login has the user prove themselves again.
	ignoresMaxAge bool
	// picksAccounts: it takes prompt=select_account. Most do not advertise that.
	picksAccounts bool
	// noLoginPrompt: prompt=login is not one of its values.
	noLoginPrompt bool
	// onePrompt: prompt takes one value, and a refresh token needs no consent.
	onePrompt bool

	// logoutURI: the return address is logout_uri, and there is no hint.
	logoutURI bool
	// needsLogoutHint: logout fails without id_token_hint.
	needsLogoutHint bool

	// assertsToEndpoint: a client's assertion must have the endpoint as its aud.
	assertsToEndpoint bool
	// prefersPS256: that is its algorithm for a client's RSA key.
	prefersPS256 bool

	// wantsAudience: an access token is for an API only if the login names it.
	wantsAudience bool
	// onlyJWTAccess: no access token is opaque.
	onlyJWTAccess bool
	// accessMark is a claim that its access tokens have and its ID tokens do not.
	accessMark string

	// otherEmail and otherName are claims to fall back on. tenantClaim replaces tid.
	otherEmail, otherName, tenantClaim string
	// emailAdvice says how to have the provider verify addresses.
	emailAdvice string
	// emailOptional: some of its users have no address.
	emailOptional bool
	// openToAll: anyone can have an account there.
	openToAll bool
}

// At returns the quirks of a provider that has these endpoints. They give away
// many providers even on a customer's own domain, with no preset.
func (q quirks) At(e Endpoints) quirks {
	if q.okta || (strings.Contains(e.Keys, "/v1/keys") && oktaTokenPath.MatchString(e.Token)) {
		q.assertsToEndpoint, q.needsLogoutHint, q.onlyJWTAccess, q.refresh = true, true, true, refreshByScope
	}
	if q.entra || strings.HasSuffix(e.Token, "/oauth2/v2.0/token") {
		q.assertsToEndpoint, q.prefersPS256, q.onePrompt, q.refresh = true, true, true, refreshByScope
	}
	if q.adfs || strings.HasSuffix(e.Token, "/adfs/oauth2/token/") {
		q.assertsToEndpoint, q.adfs, q.refresh = true, true, refreshAlways
	}
	switch {
	case strings.HasSuffix(e.Token, "/protocol/openid-connect/token"): // Keycloak
		q.refresh, q.onlyJWTAccess = refreshWithSession, true
	case strings.HasSuffix(e.Token, "/application/o/token/"): // authentik
		q.refresh, q.onlyJWTAccess = refreshByConsent, true
	case strings.HasSuffix(e.Token, "/api/oidc/token") && strings.HasSuffix(e.Auth, "/api/oidc/authorization"): // Authelia
		q.refresh = refreshByConsent
	}
	return q
}

var oktaTokenPath = regexp.MustCompile(`/oauth2/([^/]+/)?v1/token$`)

// presetAt names the preset of the provider that has a host to itself.
var presetAt = map[string]string{
	"accounts.google.com": "google", "appleid.apple.com": "apple", "discord.com": "discord", "github.com": "github",
	"login.microsoftonline.com": "entra", "login.microsoftonline.us": "entra", "slack.com": "slack",
	"www.facebook.com": "facebook", "www.linkedin.com": "linkedin",
}

// knownQuirks returns the preset's or, with none, those that the provider's host gives away.
func (c *Config) knownQuirks() quirks {
	address, err := url.Parse(cmp.Or(c.Issuer, c.Endpoints.Auth))
	if err != nil {
		return c.quirks
	}
	host := strings.ToLower(address.Hostname())
	name := presetAt[host]
	switch {
	case c.quirks != (quirks{}) && name != "google": // no other preset makes Google vouch for more
		return c.quirks
	case c.plain() && (name == "entra" || name == "apple"): // their quirks are those of OpenID Connect
		return quirks{revokesGrant: presets[name].quirks.revokesGrant}
	case strings.Contains(host, "cognito-idp.") && strings.HasSuffix(host, ".amazonaws.com"):
		name = "cognito"
	case strings.HasSuffix(host, ".okta.com"), strings.HasSuffix(host, ".oktapreview.com"), strings.HasSuffix(host, ".okta-emea.com"):
		name = "okta"
	}
	known := presets[name].quirks
	known.tenantClaim = "" // it chooses the user's tenant, so only a preset sets it
	return known
}

// presets holds, by name, all of each preset that no argument changes.
var presets = map[string]Config{
	"adfs": {
		Label: "ADFS", ClientAuth: AuthPost, Claims: ClaimPaths{Roles: "role", Groups: "group"},
		SkipUserInfo: true, // it has only sub, and refuses a token for any other resource
		quirks: quirks{
			adfs: true, refresh: refreshAlways, refusesOfflineScope: true,
			otherEmail: "upn", emailAdvice: "ADFS sends no email_verified: issue that claim by a rule",
		},
	},
	"apple": {
		Label: "Apple", Issuer: "https://appleid.apple.com", ClientAuth: AuthPost,
		Scopes: []string{"name", "email"}, FormPost: true,
		quirks: quirks{apple: true, refresh: refreshAlways, refusesOfflineScope: true, revokesGrant: true, emailOptional: true, openToAll: true},
	},
	"auth0":    {Label: "Auth0", quirks: quirks{refresh: refreshByScope, wantsAudience: true}},
	"authelia": {Label: "Authelia", Scopes: []string{"openid", "email", "profile", "groups"}, quirks: quirks{refresh: refreshByConsent}},
	"authentik": {Label: "Authentik", quirks: quirks{
		refresh: refreshByConsent, accessMark: "uid", onlyJWTAccess: true,
		emailAdvice: "authentik's own email mapping always says false: give the provider a scope mapping that sets email_verified",
	}},
	"b2c": {Label: "Azure AD B2C", ClientAuth: AuthPost, Scopes: []string{"openid", offlineScope}, quirks: quirks{
		byPolicy: true, ignoresMaxAge: true,
		otherEmail: "emails", emailAdvice: "B2C sends no email_verified: issue that claim from a custom policy",
	}},
	"cognito": {
		Label: "Cognito", Claims: ClaimPaths{Groups: "cognito:groups"},
		quirks: quirks{refresh: refreshAlways, refusesOfflineScope: true, logoutURI: true, ignoresMaxAge: true},
	},
	"dex": {Label: "Dex", Scopes: []string{"openid", "email", "profile", "groups"}, quirks: quirks{
		refresh: refreshByScope, vagueRefusal: true, replacesTokens: true,
	}},
	"discord": {
		Label: "Discord", Source: "https://discord.com", Scopes: []string{"identify", "email"},
		Endpoints: Endpoints{ //nolint:gosec // addresses, not credentials
			Auth:     "https://discord.com/oauth2/authorize",
			Token:    "https://discord.com/api/oauth2/token",
			UserInfo: "https://discord.com/api/users/@me",
		},
		Claims: ClaimPaths{Subject: "id", EmailVerified: "verified", Name: "global_name"},
		quirks: quirks{refresh: refreshAlways, revokesGrant: true, otherName: "username", emailOptional: true, openToAll: true},
	},
	"entra": {
		Label: "Microsoft", Issuer: entraOrigin + "common/v2.0", ClientAuth: AuthPost,
		Scopes:       []string{"openid", "email", "profile", offlineScope},
		SkipUserInfo: true, // it adds nothing, and refuses a token for any API but Graph
		quirks: quirks{
			entra: true, picksAccounts: true,
			emailAdvice: "Entra sends no email_verified: in the app registration, add the optional ID token claims email and xms_edov",
		},
	},
	"facebook": {
		Label: "Facebook", Source: "https://www.facebook.com", ClientAuth: AuthPost, Scopes: []string{"public_profile", "email"},
		// With no version in them, these get the oldest that the app may use.
		Endpoints: Endpoints{ //nolint:gosec // addresses, not credentials
			Auth:     "https://www.facebook.com/dialog/oauth",
			Token:    "https://graph.facebook.com/oauth/access_token",
			UserInfo: "https://graph.facebook.com/me?fields=id,name,email",
		},
		Claims: ClaimPaths{Subject: "id"}, quirks: quirks{refresh: refreshNeedless, emailOptional: true, openToAll: true},
	},
	"github": {
		Label: "GitHub", Source: "https://github.com", ClientAuth: AuthPost, Scopes: []string{"user:email"},
		Endpoints: Endpoints{ //nolint:gosec // addresses, not credentials
			Auth:     "https://github.com/login/oauth/authorize",
			Token:    "https://github.com/login/oauth/access_token",
			UserInfo: "https://api.github.com/user",
			Emails:   "https://api.github.com/user/emails?per_page=100",
		},
		// It keeps a user's ten newest tokens.
		Claims: ClaimPaths{Subject: "id"}, quirks: quirks{refresh: refreshNeedless, replacesTokens: true, openToAll: true},
	},
	"gitlab": {Label: "GitLab", Issuer: "https://gitlab.com", quirks: quirks{refresh: refreshAlways, refusesOfflineScope: true}},
	"google": {Label: "Google", Issuer: "https://accounts.google.com", SkipUserInfo: true, quirks: quirks{
		google: true, refresh: refreshByAccessType, refusesOfflineScope: true, revokesGrant: true, userInfoWorks: true,
		picksAccounts: true, noLoginPrompt: true, openToAll: true,
	}},
	"keycloak": {Label: "Keycloak", Claims: ClaimPaths{Roles: "realm_access.roles"}, quirks: quirks{
		refresh: refreshWithSession, onlyJWTAccess: true,
		emailAdvice: "turn on Verify email in the realm, or Trust Email on its user federation",
	}},
	"linkedin": {
		Label: "LinkedIn", Issuer: "https://www.linkedin.com/oauth", ClientAuth: AuthPost, InsecureSkipNonce: true, InsecureSkipPKCE: true,
		quirks: quirks{refresh: refreshNeedless, refusesOfflineScope: true, revokesGrant: true, emailOptional: true, openToAll: true},
	},
	"okta": {Label: "Okta", quirks: quirks{okta: true}},
	"parichay": {
		Name: "sbiam", Label: "Parichay", Source: "parichay", ClientAuth: AuthPost, TrustEmail: true, SyncRoles: true,
		Claims: ClaimPaths{Subject: "user.id", Email: "user.email", Name: "user.name", Roles: "user.role"},
		quirks: quirks{refresh: refreshAlways, internalHTTP: true},
	},
	"slack": {Label: "Slack", Issuer: "https://slack.com", quirks: quirks{
		refresh: refreshNeedless, refusesOfflineScope: true, revokesGrant: true, failsWith200: true,
		tenantClaim: "https://slack.com/team_id", openToAll: true,
	}},
	"zitadel": {Label: "Zitadel", Claims: ClaimPaths{Roles: "urn:zitadel:iam:org:project:roles"}, quirks: quirks{
		refresh: refreshByScope, picksAccounts: true,
	}},
}

const (
	entraOrigin          = "https://login.microsoftonline.com/"
	parichayUserInfoPath = "/api/auth/user"
)

// fromPreset returns a copy of an entry in presets. With no issuer it has the entry's.
func fromPreset(name, clientID, clientSecret, issuer string) Config {
	cfg := presets[name]
	cfg.Name, cfg.Issuer, cfg.ClientID, cfg.ClientSecret = cmp.Or(cfg.Name, name), cmp.Or(issuer, cfg.Issuer), clientID, clientSecret
	cfg.Scopes, cfg.AuthParams = slices.Clone(cfg.Scopes), url.Values{}
	cfg.preset = preset{claims: cfg.Claims, variables: noVariables, looseSlash: true}
	return cfg
}

// Entra returns the config for Microsoft Entra ID, named "entra", for one
// tenant or a list of them. Each is a directory (tenant) ID, which is a GUID.
//
// An email counts as verified only with xms_edov: add that and email as
// optional ID token claims in the app registration.
func Entra(clientID, clientSecret string, tenantIDs ...string) Config {
	cfg, tenants := fromPreset("entra", clientID, clientSecret, ""), make([]string, len(tenantIDs))
	for i, id := range tenantIDs {
		tenants[i] = strings.ToLower(id)
	}
	if cfg.Tenants, cfg.preset.looseSlash = tenants, false; len(tenants) == 1 {
		cfg.Issuer, cfg.Tenants = entraOrigin+tenants[0]+"/v2.0", nil
	}
	if len(tenants) == 0 || slices.ContainsFunc(tenants, func(id string) bool { return !uuid.Valid(id) }) {
		cfg.preset.check = func(p *setting.Problems) {
			p.Addf("Entra", "needs one or more directory (tenant) IDs, each a GUID, and was given %q", tenants)
		}
	}
	return cfg
}

// Keycloak returns the config for a realm, named "keycloak". The issuer is like
// https://id.example.com/realms/staff. Roles are the realm's.
func Keycloak(clientID, clientSecret, issuer string) Config {
	return fromPreset("keycloak", clientID, clientSecret, issuer)
}

// Okta returns the config for an Okta authorization server, named "okta". The
// issuer is the org's URL, or like https://example.okta.com/oauth2/default.
func Okta(clientID, clientSecret, issuer string) Config {
	return fromPreset("okta", clientID, clientSecret, issuer)
}

// Auth0 returns the config for a tenant, named "auth0". The issuer is like
// https://example.eu.auth0.com/. Logins ask for the first of APIAudiences.
func Auth0(clientID, clientSecret, issuer string) Config {
	return fromPreset("auth0", clientID, clientSecret, issuer)
}

// Cognito returns the config for an Amazon Cognito user pool, named "cognito".
// The issuer is https://cognito-idp.{region}.amazonaws.com/{pool ID}.
func Cognito(clientID, clientSecret, issuer string) Config {
	return fromPreset("cognito", clientID, clientSecret, issuer)
}

// ADFS returns the config for Active Directory Federation Services, named
// "adfs". The issuer is like https://fs.example.com/adfs. With no email, the
// address is the upn. Neither counts as verified without TrustEmail.
func ADFS(clientID, clientSecret, issuer string) Config {
	return fromPreset("adfs", clientID, clientSecret, issuer)
}

// Authentik returns the config for an application, named "authentik". The
// issuer is like https://id.example.com/application/o/my-app/.
func Authentik(clientID, clientSecret, issuer string) Config {
	return fromPreset("authentik", clientID, clientSecret, issuer)
}

// Authelia returns the config for Authelia, named "authelia". The issuer is its root URL.
func Authelia(clientID, clientSecret, issuer string) Config {
	return fromPreset("authelia", clientID, clientSecret, issuer)
}

// Dex returns the config for Dex, named "dex".
func Dex(clientID, clientSecret, issuer string) Config {
	return fromPreset("dex", clientID, clientSecret, issuer)
}

// Zitadel returns the config for an instance, named "zitadel". The issuer is
// its root URL. Roles are the project's.
func Zitadel(clientID, clientSecret, issuer string) Config {
	return fromPreset("zitadel", clientID, clientSecret, issuer)
}

// B2C returns the config for one policy (user flow) of Azure AD B2C, named
// "b2c". The issuer is https://{name}.b2clogin.com/{tenant ID}/v2.0/. With no
// policy, give the policy's own address instead, which ends in
// /{tenant}/{policy}/v2.0/. No email counts as verified without TrustEmail.
func B2C(clientID, clientSecret, issuer, policy string) Config {
	cfg := fromPreset("b2c", clientID, clientSecret, issuer)
	cfg.preset.policy = cmp.Or(policy, policyIn(issuer))
	return cfg
}

// Google returns the config for Sign in with Google, named "google". With
// hostedDomains, only accounts that those Workspace organisations manage are
// admitted, by the ID token's hd claim.
//
// An address is verified only at Gmail, or with hd. For a browser's refresh token,
// add offline_access to Scopes: each login then asks for consent.
//
// Logout revokes nothing, because Google would withdraw all of the
// user's grants to the project, on every device.
func Google(clientID, clientSecret string, hostedDomains ...string) Config {
	cfg := fromPreset("google", clientID, clientSecret, "")
	cfg.preset.hostedDomains, cfg.preset.looseSlash = slices.Clone(hostedDomains), false
	switch { // hd only narrows Google's account picker
	case slices.Contains(hostedDomains, ""):
		cfg.preset.check = func(p *setting.Problems) { p.Addf("Google", "was given an empty hosted domain") }
	case len(hostedDomains) == 1:
		cfg.AuthParams.Set("hd", hostedDomains[0])
	case len(hostedDomains) > 1:
		cfg.AuthParams.Set("hd", "*")
	}
	return cfg
}

// GitLab returns the config for GitLab, named "gitlab". The issuer is the URL of
// your own installation, or "" for gitlab.com. Groups are full paths.
func GitLab(clientID, clientSecret, issuer string) Config {
	cfg := fromPreset("gitlab", clientID, clientSecret, issuer)
	cfg.quirks.openToAll = issuer == ""
	return cfg
}

// Apple returns the config for Sign in with Apple, named "apple". clientID is
// the Services ID, and key is the one in the .p8 file, from which a secret is
// made for each call. Logout revokes nothing, because Apple would withdraw the
// user's grant. Apple may throttle a refresh token that is checked more than once
// a day. That counts as an outage, and signs no one out.
func Apple(clientID, teamID, keyID string, key crypto.Signer) Config {
	cfg := fromPreset("apple", clientID, "", "")
	cfg.ClientKey, cfg.ClientKeyID, cfg.preset.appleTeam = key, keyID, teamID
	return cfg
}

// Slack returns the config for Sign in with Slack, named "slack". With teamIDs,
// only members of those workspaces are admitted.
func Slack(clientID, clientSecret string, teamIDs ...string) Config {
	cfg := fromPreset("slack", clientID, clientSecret, "")
	cfg.preset.teams = slices.Clone(teamIDs)
	switch {
	case slices.Contains(teamIDs, ""):
		cfg.preset.check = func(p *setting.Problems) { p.Addf("Slack", "was given an empty team ID") }
	case len(teamIDs) == 1: // it only saves the user from picking one
		cfg.AuthParams.Set("team", teamIDs[0])
	}
	return cfg
}

// GitHub returns the config for an OAuth app or GitHub App on github.com,
// named "github". The subject is the numeric account ID, and the email is the
// primary, verified address.
func GitHub(clientID, clientSecret string) Config {
	return fromPreset("github", clientID, clientSecret, "")
}

// LinkedIn returns the config for Sign In with LinkedIn, named "linkedin". It
// sets InsecureSkipNonce and InsecureSkipPKCE, since LinkedIn has neither for a
// web app: whoever steals a user's code before it is spent can sign in as them.
func LinkedIn(clientID, clientSecret string) Config {
	return fromPreset("linkedin", clientID, clientSecret, "")
}

// Discord returns the config for Discord, named "discord". Logout revokes
// nothing, because Discord would end all of the user's tokens for the app.
func Discord(clientID, clientSecret string) Config {
	return fromPreset("discord", clientID, clientSecret, "")
}

// Facebook returns the config for Facebook Login, named "facebook". Facebook
// does not say whether an address is verified, so none counts as such.
func Facebook(clientID, clientSecret string) Config {
	return fromPreset("facebook", clientID, clientSecret, "")
}

// Parichay returns the config for Parichay (sb-iam), named "sbiam", whose
// source is "parichay". Browsers go to publicURL, and the server to
// internalURL, which may be plain HTTP; if one is empty the other serves for
// both. clientSecret may be empty. Emails are trusted, and roles are synced.
func Parichay(clientID, clientSecret, publicURL, internalURL string) Config {
	return parichay(clientID, clientSecret, publicURL, internalURL, parichayUserInfoPath)
}

func parichay(clientID, clientSecret, publicURL, internalURL, userInfoPath string) Config {
	cfg := fromPreset("parichay", clientID, clientSecret, "")
	cfg.preset.variables = parichayVariables
	public, internal := cmp.Or(publicURL, internalURL), cmp.Or(internalURL, publicURL)
	if public != "" {
		cfg.Endpoints = Endpoints{
			Auth:     under(public, "/oauth/authorize"),
			Token:    under(internal, "/oauth/token"),
			UserInfo: under(internal, userInfoPath),
		}
	}
	cfg.preset.check = func(p *setting.Problems) {
		if strings.Contains(publicURL, "?") {
			p.Addf("publicURL (SBIAM_PUBLIC_URL)", "must not have a query")
		}
		if strings.Contains(internalURL, "?") {
			p.Addf("internalURL (SBIAM_BASE_URL)", "must not have a query")
		}
	}
	return cfg
}

func under(base, path string) string {
	return strings.TrimRight(base, "/") + "/" + strings.TrimLeft(path, "/")
}
