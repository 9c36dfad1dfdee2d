package oidc

import (
	"cmp"
	"crypto"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

func (c *Config) validate(p *setting.Problems) {
	if c.Name != "" && !setting.ValidName(c.Name) {
		p.Addf("Name", setting.NameRule)
	}
	if c.preset.check != nil {
		c.preset.check(p)
	}
	if !c.plain() {
		c.validateIssuer(p)
	}
	c.validateEndpoints(p)
	c.validateSource(p)
	c.validateClients(p)
	c.validateKey(p)
	c.validateMobile(p)
	c.validateRequest(p)
	c.validateBearers(p)
	admission.CheckDomains(p, "AllowedDomains", c.AllowedDomains)
	upstream.CheckLimits(p, c.Timeout, c.MaxReplyBytes, c.MaxTokenBytes, c.Leeway)
}

func (c *Config) validateIssuer(p *setting.Problems) {
	name := c.named("Issuer", "ISSUER")
	if u := p.BaseURL(name, c.Issuer, c.InsecureAllowHTTP); u != nil && strings.HasSuffix(u.Path, discoveryPath) {
		p.Addf(name, "is the discovery URL; leave out %s", discoveryPath)
	}
	if len(c.Tenants) > 0 && issuerTemplate(c.Issuer) == c.Issuer {
		p.Addf("Tenants", "needs an Issuer with /common or /organizations in its path")
	}
	if slices.Contains(c.Tenants, "") {
		p.Addf("Tenants", "has an empty entry")
	}
	if c.Claims.Subject != "" && c.Claims.Subject != "sub" {
		p.Addf("Claims.Subject", "is for plain OAuth2; an OpenID Connect subject is always sub")
	}
}

func (c *Config) validateEndpoints(p *setting.Problems) {
	e := c.Endpoints
	for _, endpoint := range []struct {
		field, variable, url string
		required, internal   bool
	}{
		{"Auth", "PUBLIC_URL", e.Auth, c.plain(), false},
		{"Token", "BASE_URL", e.Token, c.plain(), true},
		{"UserInfo", "BASE_URL", e.UserInfo, c.plain(), true},
		{"Emails", "", e.Emails, false, true},
		{"Revocation", "", e.Revocation, false, true},
		{"EndSession", "", e.EndSession, false, false},
		{"Discovery", "", e.Discovery, false, true},
		{"Keys", "", e.Keys, false, true},
		{"PushedAuth", "", e.PushedAuth, c.plain() && c.PushRequests, true},
		{"Introspection", "", e.Introspection, false, true},
	} {
		if endpoint.required || endpoint.url != "" {
			allowHTTP := c.InsecureAllowHTTP || (endpoint.internal && c.quirks.internalHTTP)
			p.URL(c.endpointName(endpoint.field, endpoint.variable), endpoint.url, allowHTTP)
		}
	}
	if c.plain() && (e.Discovery != "" || e.Keys != "" || len(c.Tenants) > 0) {
		p.Addf(c.named("Issuer", "ISSUER"), "is required with Endpoints.Discovery, Endpoints.Keys or Tenants")
	}
}

func (c *Config) validateSource(p *setting.Problems) {
	switch source := strings.ToLower(strings.TrimSpace(c.Source)); {
	case source == principal.SourceLocal || source == principal.SourceAuthServer:
		p.Addf("Source", "must not be %q: this provider's subjects would pass for that source's", source)
	case source == "" && c.plain():
		p.Addf("Source", "is required without an Issuer: choose a name for the provider that will never change")
	case c.Source != "" && len(c.Tenants) > 0 && !strings.Contains(c.Source, tenantMark):
		p.Addf("Source", "must hold %s when there are Tenants, to keep their subjects apart", tenantMark)
	}
}

func (c *Config) validateClients(p *setting.Problems) {
	p.Require(c.named("ClientID", "CLIENT_ID"), c.ClientID)
	switch c.ClientAuth {
	case "", AuthBasic, AuthBasicRaw, AuthPost:
	default:
		p.Addf("ClientAuth", "is %q; use AuthBasic, AuthBasicRaw or AuthPost", c.ClientAuth)
	}
	if c.RedirectURL != "" {
		name := "RedirectURL"
		if c.preset.variables == parichayVariables {
			name = c.named(name, "REDIRECT_URI")
		}
		p.URL(name, c.RedirectURL, c.InsecureAllowHTTP)
	}
	if c.InsecureSkipPKCE && c.public() {
		p.Addf(c.named("ClientSecret", "CLIENT_SECRET"), "is required where PKCE is off, or anyone who saw a code could spend it")
	}
}

func (c *Config) validateBearers(p *setting.Problems) {
	audiences, introspect := c.named("APIAudiences", "API_AUDIENCE"), c.named("Introspect", "INTROSPECT")
	switch {
	case c.plain() && c.takesBearers():
		p.Addf(c.named("Issuer", "ISSUER"), "is required with %s or %s", audiences, introspect)
	case slices.Contains(c.APIAudiences, ""):
		p.Addf(audiences, "has an empty entry")
	case c.Introspect && c.public():
		p.Addf(introspect, "needs %s or %s", c.named("ClientSecret", "CLIENT_SECRET"), c.named("ClientKey", "CLIENT_KEY"))
	case c.BearerMay != 0 && !c.takesBearers():
		p.Addf("BearerMay", "needs %s or %s", audiences, introspect)
	}
}

func (c *Config) validateRequest(p *setting.Problems) {
	for _, scope := range c.Scopes {
		if scope == "" || strings.ContainsAny(scope, " \t\"\\") {
			p.Addf(c.named("Scopes", "SCOPES"), "has %q; give each scope as an entry of its own", scope)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(c.AuthParams)) {
		if reserved(name) {
			p.Addf("AuthParams", "must not set %s, which the protocol does", name)
		}
	}
	if _, ok := c.maxAge(); !ok && c.AuthParams.Has("max_age") {
		p.Addf("AuthParams", "must give max_age as a whole number of seconds")
	}
}

func (c *Config) validateKey(p *setting.Problems) {
	key, id, cert := c.named("ClientKey", "CLIENT_KEY"), c.named("ClientKeyID", "CLIENT_KEY_ID"), c.named("ClientCert", "CLIENT_CERT")
	q := c.knownQuirks()
	if c.ClientKey == nil {
		if c.ClientKeyID != "" || c.ClientCert != nil || c.ClientKeyAudience != "" || (c.quirks.apple && c.ClientSecret == "") {
			p.Addf(key, "is required with %s, %s, ClientKeyAudience or the Apple preset", id, cert)
		}
		return
	}
	algorithms, err := keyset.AlgorithmsFor(c.ClientKey.Public())
	public, _ := c.ClientKey.Public().(interface{ Equal(crypto.PublicKey) bool })
	switch {
	case err != nil:
		p.Addf(key, "cannot be used: %v", err)
	case c.ClientCert != nil && !public.Equal(c.ClientCert.PublicKey):
		p.Addf(cert, "is not the certificate of %s", key)
	case q.entra && c.ClientCert == nil:
		p.Addf(cert, "is required with %s: Entra knows a key by its certificate", key)
	case q.apple && algorithms[0] != "ES256":
		p.Addf(key, "must be the P-256 key in Apple's .p8 file")
	}
	if q.apple {
		p.Require(id, c.ClientKeyID)
		p.Require(c.named("Apple's team ID", "TEAM_ID"), c.preset.appleTeam)
	}
}

func (c *Config) validateMobile(p *setting.Problems) {
	id, uris := c.named("MobileClientID", "MOBILE_CLIENT_ID"), c.named("MobileRedirectURIs", "MOBILE_REDIRECT_URIS")
	clients, owners := c.mobileClients(), map[string]string{}
	for i, m := range clients {
		if i >= len(clients)-len(c.OtherMobileClients) {
			id, uris = "OtherMobileClients' ID", "OtherMobileClients' RedirectURIs"
		}
		switch {
		case m.ID == "":
			p.Addf(id, "is required with %s", uris)
		case m.ID == c.ClientID && !c.public():
			p.Addf(id, "must be a public client of its own, since ClientID has a secret or key")
		}
		for _, uri := range m.RedirectURIs {
			if owner, seen := owners[uri]; seen && owner != m.ID {
				p.Addf(uris, "has %q, which is another client's; the URI is what chooses the client", uri)
			}
			owners[uri] = m.ID
		}
		setting.AppAddress{AllowHTTP: c.InsecureAllowHTTP}.Check(p, uris, m.RedirectURIs)
	}
}

// route returns HTTPClient with CAFile and InternalURL applied.
func (c *Config) route(p *setting.Problems) (*http.Client, *upstream.Detour) {
	client := *cmp.Or(c.HTTPClient, &http.Client{})
	if c.CAFile != "" {
		var err error
		if client.Transport, err = upstream.WithCA(client.Transport, c.CAFile); err != nil {
			p.Addf(c.named("CAFile", "CA_FILE"), "%v", err)
		}
	}
	if c.InternalURL == "" {
		return &client, nil
	}
	name := c.named("InternalURL", "INTERNAL_URL")
	internal := p.BaseURL(name, c.InternalURL, true)
	public, err := url.Parse(cmp.Or(c.Issuer, c.Endpoints.Token))
	if internal == nil || err != nil { // each is reported under its own name
		return &client, nil
	}
	if path := strings.TrimRight(internal.Path, "/"); !strings.HasPrefix(public.Path+"/", path+"/") {
		p.Addf(name, "has the path %q, but replaces only the scheme, host and port", path)
	}
	detour := &upstream.Detour{Public: public, Internal: internal, Next: client.Transport}
	client.Transport = detour
	return &client, detour
}
