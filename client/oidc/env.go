package oidc

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/internal/setting"
)

// ConfigFromEnv reads the OIDC_ variables through getenv, such as [os.Getenv],
// into a config named "oidc". OIDC_PRESET names a preset in lower case, which
// the others then change. It leaves those that are unset for [New] to report.
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("oidc", getenv)
	cfg := readPreset(r)
	cfg.Name, cfg.preset.variables, cfg.preset.looseSlash = "oidc", oidcVariables, true
	if path := r.String("OIDC_ROLES_CLAIM"); path != "" {
		cfg.Claims.Roles, cfg.SyncRoles = path, true
	}
	cfg.TrustEmail = r.Bool("OIDC_TRUST_EMAIL", cfg.TrustEmail)
	cfg.EmailOptional = r.Bool("OIDC_EMAIL_OPTIONAL", false)
	cfg.SkipRefreshToken = r.Bool("OIDC_SKIP_REFRESH_TOKEN", false)
	cfg.SkipUserInfo = r.Bool("OIDC_SKIP_USERINFO", cfg.SkipUserInfo)
	cfg.InsecureSkipNonce = r.Bool("OIDC_INSECURE_SKIP_NONCE", cfg.InsecureSkipNonce)
	cfg.PreferUserInfo = r.Bool("OIDC_PREFER_USERINFO", false)
	cfg.PushRequests = r.Bool("OIDC_PAR", false)
	cfg.InternalURL, cfg.CAFile = r.String("OIDC_INTERNAL_URL"), r.String("OIDC_CA_FILE")
	cfg.APIAudiences, cfg.Introspect = r.List("OIDC_API_AUDIENCE"), r.Bool("OIDC_INTROSPECT", false)
	cfg.readKey(r)
	cfg.readShared(r)
	cfg.splitMobile(r)
	return cfg, r.Err()
}

// ParichayFromEnv is [Parichay] with the SBIAM_ variables, read through
// getenv. It leaves those that are unset for [New] to report.
func ParichayFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("oidc", getenv)
	path := cmp.Or(r.String("SBIAM_USERINFO_PATH"), parichayUserInfoPath)
	if strings.Contains(path, "://") {
		r.Addf("SBIAM_USERINFO_PATH", "must be a path under SBIAM_BASE_URL, such as %s", parichayUserInfoPath)
	}
	cfg := parichay(r.String("SBIAM_CLIENT_ID"), r.String("SBIAM_CLIENT_SECRET"),
		r.String("SBIAM_PUBLIC_URL"), r.String("SBIAM_BASE_URL"), path)
	cfg.RedirectURL = r.String("SBIAM_REDIRECT_URI")
	cfg.readShared(r)
	return cfg, r.Err()
}

// readShared reads the variables that both prefixes have.
func (c *Config) readShared(r *setting.Env) {
	prefix := c.preset.variables.prefix()
	if scopes := r.Words(prefix + "SCOPES"); len(scopes) > 0 {
		c.Scopes = scopes
	}
	c.ClientAuth = cmp.Or(ClientAuth(r.OneOf(prefix+"CLIENT_AUTH", string(AuthBasic), string(AuthBasicRaw), string(AuthPost))), c.ClientAuth)
	c.Claims.Email = cmp.Or(r.String(prefix+"EMAIL_CLAIM"), c.Claims.Email)
	c.Claims.Groups = cmp.Or(r.String(prefix+"GROUPS_CLAIM"), c.Claims.Groups)
	c.MaxTokenBytes, c.InsecureAllowHTTP = r.Count(prefix+"MAX_TOKEN_BYTES"), r.AllowHTTP()
	c.MobileClientID = r.String(prefix + "MOBILE_CLIENT_ID")
	c.MobileRedirectURIs = r.Words(prefix + "MOBILE_REDIRECT_URIS")
}

// splitMobile pairs a list of clients with the redirect URIs, in order.
func (c *Config) splitMobile(r *setting.Env) {
	if !strings.Contains(c.MobileClientID, ",") {
		return
	}
	ids, uris := r.List("OIDC_MOBILE_CLIENT_ID"), c.MobileRedirectURIs
	if len(uris) > len(ids) {
		r.Addf("OIDC_MOBILE_REDIRECT_URIS", "must have one URI for each client in OIDC_MOBILE_CLIENT_ID, in the same order")
	}
	c.MobileClientID, c.MobileRedirectURIs = "", nil
	for i, id := range ids {
		c.OtherMobileClients = append(c.OtherMobileClients, MobileClient{ID: id, RedirectURIs: uris[min(i, len(uris)):min(i+1, len(uris))]})
	}
}

func (c *Config) readKey(r *setting.Env) {
	c.ClientKeyID, c.ClientKeyAudience = r.String("OIDC_CLIENT_KEY_ID"), r.String("OIDC_CLIENT_KEY_AUDIENCE")
	c.ClientKey, c.ClientCert = pemkey.FromEnv(r, "OIDC_CLIENT_KEY", "OIDC_CLIENT_CERT")
}

// readPreset returns the preset that OIDC_PRESET names, with its arguments from
// the other variables.
func readPreset(r *setting.Env) Config {
	id, secret, issuer := r.String("OIDC_CLIENT_ID"), r.String("OIDC_CLIENT_SECRET"), r.String("OIDC_ISSUER")
	tenants := r.Words("OIDC_TENANTS")
	name := r.OneOf("OIDC_PRESET", slices.Sorted(maps.Keys(presets))...)
	if len(tenants) > 0 && name != "entra" && name != "google" && name != "slack" { // it would seem to keep people out, and not do so
		r.Addf("OIDC_TENANTS", "needs OIDC_PRESET to be entra, google or slack")
	}
	var cfg Config
	switch name {
	case "":
		cfg.Label = defaultLabel
	case "apple":
		cfg = Apple(id, r.String("OIDC_TEAM_ID"), "", nil)
	case "b2c":
		cfg = B2C(id, secret, issuer, r.String("OIDC_POLICY"))
	case "discord", "facebook":
		cfg = fromPreset(name, id, secret, "").movedTo(issuer, "")
	case "entra":
		cfg = entraAt(r, Entra(id, secret, tenants...), issuer, tenants)
	case "github":
		cfg = GitHub(id, secret).movedTo(strings.TrimSuffix(issuer, "/login/oauth"), "/api/v3")
	case "gitlab":
		cfg = GitLab(id, secret, issuer)
	case "google":
		cfg = Google(id, secret, tenants...)
	case "parichay":
		cfg = Parichay(id, secret, issuer, "")
	case "slack":
		cfg = Slack(id, secret, tenants...)
	default:
		cfg = fromPreset(name, id, secret, issuer)
	}
	if cfg.ClientID, cfg.ClientSecret = id, secret; cfg.Endpoints.Auth == "" {
		cfg.Issuer = cmp.Or(issuer, cfg.Issuer)
	}
	return cfg
}

// entraAt settles a config from [Entra] for an issuer that may name the tenant itself.
func entraAt(r *setting.Env, cfg Config, issuer string, tenants []string) Config {
	switch {
	case issuer == "" && len(tenants) == 0:
		cfg.preset.check = func(p *setting.Problems) {
			p.Addf("OIDC_TENANTS", "is required, unless OIDC_ISSUER is one tenant's issuer")
		}
	case len(tenants) == 0:
		cfg.preset.check = nil
	case issuer == "" || len(tenants) > 1:
	case issuerTemplate(issuer) != issuer:
		cfg.Tenants = []string{strings.ToLower(tenants[0])}
	case !strings.Contains(issuer, "/"+strings.ToLower(tenants[0])+"/"):
		r.Addf("OIDC_TENANTS", "is not the tenant in OIDC_ISSUER")
	}
	return cfg
}

// movedTo returns a plain OAuth2 preset for another installation, such as GitHub
// Enterprise Server, whose API is under apiPath. Its subjects are its own.
func (c Config) movedTo(base, apiPath string) Config {
	if base == "" || sameButForSlash(base, c.Source) {
		return c
	}
	move := func(address *string, prefix string) {
		if u, err := url.Parse(*address); err == nil && *address != "" {
			*address = under(base, prefix+u.RequestURI())
		}
	}
	move(&c.Endpoints.Auth, "")
	move(&c.Endpoints.Token, "")
	move(&c.Endpoints.UserInfo, apiPath)
	move(&c.Endpoints.Emails, apiPath)
	c.Source, c.quirks.openToAll = strings.TrimRight(base, "/"), false
	return c
}

// variables says which environment variables an error should name.
type variables int

const (
	oidcVariables variables = iota
	parichayVariables
	noVariables
)

func (v variables) prefix() string {
	if v == parichayVariables {
		return "SBIAM_"
	}
	return "OIDC_"
}

// named returns a field's name, with its variable if it has one.
func (c *Config) named(field, variable string) string {
	if c.preset.variables == noVariables {
		return field
	}
	return field + " (" + c.preset.variables.prefix() + variable + ")"
}

// endpointName is named for an endpoint, which only Parichay has variables for.
func (c *Config) endpointName(field, variable string) string {
	if c.preset.variables == parichayVariables && variable != "" {
		return c.named("Endpoints."+field, variable)
	}
	return "Endpoints." + field
}
