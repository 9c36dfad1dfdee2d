package oidc

import (
	"cmp"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/client/oidc/internal/wire"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

const discoveryPath = "/.well-known/openid-configuration"

// metadata is how to talk to the provider. It is settled at discovery, or for
// plain OAuth2 at the start, and then has no issuer or keys.
type metadata struct {
	Endpoints
	quirks              quirks
	issuer              string
	keys                *keyset.Set
	sendsCallbackIssuer bool
	push                bool
	scopes              []string // nil if the provider does not list them
	web                 *wire.Client
	mobile              map[string]*wire.Client
}

// client returns the mobile client that has id, and else the web client.
func (m *metadata) client(id string) *wire.Client { return cmp.Or(m.mobile[id], m.web) }

// document is OpenID Connect Discovery 1.0 §3.
type document struct {
	Issuer              string   `json:"issuer"`
	Auth                string   `json:"authorization_endpoint"`
	Token               string   `json:"token_endpoint"`
	UserInfo            string   `json:"userinfo_endpoint"`
	Revocation          string   `json:"revocation_endpoint"`
	EndSession          string   `json:"end_session_endpoint"`
	Keys                string   `json:"jwks_uri"`
	AuthMethods         []string `json:"token_endpoint_auth_methods_supported"`
	Algorithms          []string `json:"id_token_signing_alg_values_supported"`
	ChallengeMethods    []string `json:"code_challenge_methods_supported"`
	ResponseModes       []string `json:"response_modes_supported"`
	SendsCallbackIssuer bool     `json:"authorization_response_iss_parameter_supported"`
	// Most configs do not use these, so their shapes must not spoil the rest.
	PushedAuth    claims.Value `json:"pushed_authorization_request_endpoint"`
	RequiresPush  claims.Value `json:"require_pushed_authorization_requests"`
	Introspection claims.Value `json:"introspection_endpoint"`
	Scopes        claims.Value `json:"scopes_supported"`
	Prompts       claims.Value `json:"prompt_values_supported"`
	KeyAlgorithms claims.Value `json:"token_endpoint_auth_signing_alg_values_supported"`
}

// lazyMetadata returns the func that gets the metadata, and caches it.
func (p *Provider) lazyMetadata() func(context.Context) (*metadata, error) {
	if p.cfg.plain() {
		m := &metadata{Endpoints: p.cfg.Endpoints, quirks: p.cfg.quirks.At(p.cfg.Endpoints), push: p.cfg.PushRequests}
		p.addClients(m, cmp.Or(p.cfg.ClientAuth, AuthBasic), nil)
		return func(context.Context) (*metadata, error) { return m, nil }
	}
	var keys *keyset.Set // outlives each copy of the metadata, and its fetches never overlap
	return cache.NewRefresher(upstream.DocumentRules(p.cfg.Now), func(ctx context.Context) (*metadata, error) {
		doc, err := p.discover(ctx)
		if err != nil {
			return nil, err
		}
		m, err := p.accept(doc)
		if err != nil {
			return nil, principal.Errorf(principal.ErrUpstreamUnavailable, "discovery: %w", err)
		}
		if keys != nil && keys.URL() == m.Keys {
			m.keys = keys
		}
		keys = m.keys
		return m, nil
	}).Get
}

func (p *Provider) discover(ctx context.Context) (*document, error) {
	var doc document
	if _, err := upstream.GetJSON(ctx, p.http, "discovery", p.cfg.discoveryURL(), &doc); err != nil {
		if advice := p.cfg.discoveryAdvice(err); advice != "" {
			err = fmt.Errorf("%w%w", err, setting.Advice("; "+advice))
		}
		return nil, err
	}
	return &doc, nil
}

func (c *Config) discoveryURL() string {
	switch {
	case c.Endpoints.Discovery != "":
		return c.Endpoints.Discovery
	case c.quirks.entra: // it then lists the app's own signing key, if it has one
		return under(c.Issuer, discoveryPath) + "?appid=" + url.QueryEscape(c.ClientID)
	case c.preset.policy != "" && policyIn(c.Issuer) == "":
		tenant := strings.TrimSuffix(strings.TrimRight(c.Issuer, "/"), "/v2.0")
		return under(tenant, url.PathEscape(c.preset.policy)+"/v2.0"+discoveryPath)
	}
	return under(c.Issuer, discoveryPath)
}

// discoveryAdvice names the setting that may be behind a failure. An outage has none.
func (c *Config) discoveryAdvice(err error) string {
	issuer, internal := c.named("Issuer", "ISSUER"), c.named("InternalURL", "INTERNAL_URL")
	reply, answered := errors.AsType[*principal.UpstreamError](err)
	moved, redirected := errors.AsType[*upstream.MovedError](err)
	_, untrusted := errors.AsType[x509.UnknownAuthorityError](err)
	_, unreachable := errors.AsType[net.Error](err)
	switch {
	case answered && wire.Outage(reply):
		return ""
	case untrusted:
		return "if its certificate is from a private CA, set " + c.named("CAFile", "CA_FILE")
	case c.Endpoints.Discovery != "":
		return "check Endpoints.Discovery"
	case c.InternalURL != "" && (unreachable || redirected):
		return "check " + internal
	case unreachable && c.onLoopback():
		return "in a container, localhost is the container itself: if the provider is in another, set " + internal + " to its address there"
	case redirected && strings.HasSuffix(moved.To, discoveryPath):
		return fmt.Sprintf("if that is your provider, set %s to %.200q", issuer, strings.TrimSuffix(moved.To, discoveryPath))
	case answered && c.quirks.byPolicy:
		return "check " + issuer + " and " + c.named("the policy", "POLICY")
	}
	return "check " + issuer + ", which must have the issuer's whole path"
}

func (c *Config) onLoopback() bool {
	issuer, err := url.Parse(c.Issuer)
	return err == nil && setting.Loopback(issuer.Host)
}

// accept checks a document against the config, and merges the two.
func (p *Provider) accept(doc *document) (*metadata, error) {
	c := p.cfg
	switch want := c.expectedIssuer(); {
	case doc.Issuer == want, c.preset.looseSlash && sameButForSlash(doc.Issuer, want), c.sharedByPolicies(doc.Issuer):
	case len(c.Tenants) == 0 && strings.Contains(doc.Issuer, tenantMark):
		return nil, fmt.Errorf("the issuer is configured as %q, and advertised as the template %.200q: "+
			"use one tenant's issuer%w", want, doc.Issuer, setting.Advice(", or use the Entra preset and list "+c.named("Tenants", "TENANTS")))
	case p.detour.Outside(doc.Issuer) != doc.Issuer:
		return nil, fmt.Errorf("the issuer is configured as %q, but advertised at the internal address, "+
			"as %.200q: tell the provider its public address (KC_HOSTNAME, for Keycloak)", want, doc.Issuer)
	default:
		return nil, fmt.Errorf("the issuer is configured as %q, but advertised as %.200q", want, doc.Issuer)
	}
	m := &metadata{
		Endpoints: c.Endpoints, issuer: doc.Issuer, sendsCallbackIssuer: doc.SendsCallbackIssuer,
		push: c.PushRequests || claims.IsTrue(doc.RequiresPush), scopes: claims.AsList(doc.Scopes),
	}
	for _, e := range []struct {
		name, advertised string
		into             *string
		needed           bool
	}{
		{"authorization_endpoint", doc.Auth, &m.Auth, true},
		{"token_endpoint", doc.Token, &m.Token, true},
		{"jwks_uri", doc.Keys, &m.Keys, true},
		{"userinfo_endpoint", doc.UserInfo, &m.UserInfo, doc.UserInfo != ""},
		{"revocation_endpoint", doc.Revocation, &m.Revocation, doc.Revocation != ""},
		{"end_session_endpoint", doc.EndSession, &m.EndSession, doc.EndSession != ""},
		{"pushed_authorization_request_endpoint", claims.AsText(doc.PushedAuth), &m.PushedAuth, m.push},
		{"introspection_endpoint", claims.AsText(doc.Introspection), &m.Introspection, c.Introspect && claims.Present(doc.Introspection)},
	} {
		if *e.into != "" || !e.needed {
			continue
		}
		*e.into = p.detour.Outside(e.advertised)
		if err := c.checkAdvertised(*e.into); err != nil {
			return nil, fmt.Errorf("%s %w", e.name, err)
		}
	}
	m.keys = keyset.New(m.Keys, p.http, c.Now)
	m.keys.ManyIssuers = len(c.Tenants) > 0

	m.quirks = c.quirks.At(m.Endpoints)
	m.quirks.picksAccounts = m.quirks.picksAccounts || slices.Contains(claims.AsList(doc.Prompts), "select_account")

	secret, key := p.secrets()
	auth := c.ClientAuth
	switch offered := doc.AuthMethods; {
	case auth != "":
	case len(offered) == 0 || slices.Contains(offered, string(AuthBasic)):
		auth = AuthBasic
	case slices.Contains(offered, string(AuthPost)) || secret == "" || key != nil:
		auth = AuthPost
	default:
		return nil, fmt.Errorf("the provider takes no client secret, only %.40q%w",
			offered, setting.Advice("; set "+c.named("ClientKey", "CLIENT_KEY")+", or "+c.named("ClientAuth", "CLIENT_AUTH")+" if it does"))
	}
	p.addClients(m, auth, claims.AsList(doc.KeyAlgorithms))
	return m, nil
}

// addClients settles how each client proves itself. algorithms are those that
// the provider takes from a client's key, if it says.
func (p *Provider) addClients(m *metadata, auth ClientAuth, algorithms []string) {
	c := p.cfg
	m.mobile = map[string]*wire.Client{}
	advice := "check that the provider knows " + c.named("MobileClientID", "MOBILE_CLIENT_ID") + " as a public client"
	for _, id := range p.clientIDs[1:] {
		if id != c.ClientID {
			m.mobile[id] = &wire.Client{HTTP: p.http, ID: id, Advice: advice}
		}
	}
	m.web = &wire.Client{HTTP: p.http, ID: c.ClientID, Auth: string(auth)}
	idName, secretName := c.named("ClientID", "CLIENT_ID"), c.named("ClientSecret", "CLIENT_SECRET")
	switch secret, key := p.secrets(); {
	case key != nil:
		m.web.Key = c.clientKey(m, key, algorithms)
		m.web.Advice = fmt.Sprintf("check %s, and that the provider knows %s by %s; some want their token endpoint as %s",
			idName, m.web.Key.Setting, c.named("ClientKeyID", "CLIENT_KEY_ID"), c.named("ClientKeyAudience", "CLIENT_KEY_AUDIENCE"))
	case secret == "":
		m.web.Advice = fmt.Sprintf("%s is empty: set it, unless the provider knows %s as a public client", secretName, idName)
	default:
		m.web.Secret = secret
		m.web.Advice = fmt.Sprintf("check %s and %s, then %s, which is %s and may be %s, %s or %s",
			secretName, idName, c.named("ClientAuth", "CLIENT_AUTH"), auth, AuthBasic, AuthBasicRaw, AuthPost)
	}
}

// clientKey takes the first algorithm that suits both the key and the provider.
func (c *Config) clientKey(m *metadata, signer crypto.Signer, theirs []string) *wire.Key {
	ours, _ := keyset.AlgorithmsFor(signer.Public()) // New has checked the key
	key := &wire.Key{
		Signer: signer, Setting: c.named("ClientKey", "CLIENT_KEY"), ID: c.ClientKeyID, Cert: c.ClientCert,
		SHA1Thumbprint: m.quirks.adfs, Audience: c.ClientKeyAudience, AppleTeam: c.preset.appleTeam, Now: c.Now,
		Algorithm: ours[max(0, slices.IndexFunc(ours, func(alg string) bool { return slices.Contains(theirs, alg) }))],
	}
	if m.quirks.prefersPS256 && slices.Contains(ours, "PS256") {
		key.Algorithm = "PS256"
	}
	if !m.quirks.assertsToEndpoint { // the issuer is safer, since no other provider can advertise it as its own
		key.Audience = cmp.Or(key.Audience, m.issuer, m.Token)
	}
	return key
}

// checkAdvertised keeps a provider from sending our calls over plain HTTP, or
// back at this machine.
func (c *Config) checkAdvertised(address string) error {
	u, err := setting.ParseURL(address, c.InsecureAllowHTTP)
	if err != nil {
		return err
	}
	if setting.Loopback(u.Host) && !c.onLoopback() {
		return errors.New("is on loopback, and the issuer is not")
	}
	return nil
}

const tenantMark = "{tenantid}"

// issuerTemplate returns what a shared, many-tenant issuer advertises. Any
// other issuer comes back as it is.
func issuerTemplate(issuer string) string {
	const firstPathSegment = 3 // after "https:", "" and the host
	segments := strings.Split(issuer, "/")
	for i := firstPathSegment; i < len(segments); i++ {
		if segments[i] == "common" || segments[i] == "organizations" {
			segments[i] = tenantMark
			break
		}
	}
	return strings.Join(segments, "/")
}

func sameButForSlash(a, b string) bool {
	return strings.TrimSuffix(a, "/") == strings.TrimSuffix(b, "/")
}

// expectedIssuer is what discovery should advertise.
func (c *Config) expectedIssuer() string {
	if len(c.Tenants) > 0 {
		return issuerTemplate(c.Issuer)
	}
	return c.Issuer
}

// fillTenant returns the issuer or source of one tenant.
func (c *Config) fillTenant(template, tenant string) string {
	if len(c.Tenants) == 0 {
		return template
	}
	return strings.ReplaceAll(template, tenantMark, tenant)
}

// Each B2C policy has a discovery document, which by default advertises the
// issuer that they all share, and so is not under it.

// policyIn returns the policy in an address that ends in /{tenant}/{policy}/v2.0/, or "".
func policyIn(address string) string {
	u, err := url.Parse(address)
	if err != nil {
		return ""
	}
	segments := strings.Split(strings.Trim(u.Path, "/"), "/")
	if n := len(segments); n >= 3 && segments[n-1] == "v2.0" {
		return segments[n-2]
	}
	return ""
}

// sharedByPolicies reports whether the B2C preset has a policy's address for its
// Issuer, and issuer is one that this policy could advertise.
func (c *Config) sharedByPolicies(issuer string) bool {
	if !c.quirks.byPolicy || policyIn(c.Issuer) == "" {
		return false
	}
	own, _ := url.Parse(c.Issuer) // policyIn has parsed it
	return strings.HasPrefix(issuer, own.Scheme+"://"+own.Host+"/") && strings.HasSuffix(strings.TrimSuffix(issuer, "/"), "/v2.0")
}
