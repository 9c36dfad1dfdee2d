package oidc

import (
	"cmp"
	"context"
	"crypto"
	"net/http"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/sync/singleflight"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/client/oidc/internal/claims"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Provider is one OpenID Connect or OAuth2 provider. It is safe for concurrent use.
type Provider struct {
	cfg       *Config // without its secret and key, which fmt could reach
	secrets   func() (secret string, key crypto.Signer)
	clientIDs []string // the web client's, then the mobile ones'
	http      *http.Client
	detour    *upstream.Detour
	metadata  func(context.Context) (*metadata, error)
	parser    *jwt.Parser
	times     *jwt.Validator
	mapping   claims.Mapping
	trials    *trials
	// answers holds what introspection said, by the token's hash. Callers with one token share a call.
	answers *cache.Map[answer]
	asking  *singleflight.Group
}

// New returns the provider, or every mistake in cfg. It makes no network call:
// discovery happens on first use, and is tried again until it works.
func New(cfg Config) (*Provider, error) {
	problems := &setting.Problems{Package: "oidc"}
	cfg.validate(problems)
	base, detour := cfg.route(problems)
	if err := problems.Err(); err != nil {
		return nil, err
	}
	secret, key := cfg.ClientSecret, cfg.ClientKey
	cfg.ClientSecret, cfg.ClientKey = "", nil
	c := cfg.withDefaults()
	p := &Provider{
		cfg:       c,
		secrets:   func() (string, crypto.Signer) { return secret, key },
		clientIDs: []string{c.ClientID},
		http:      upstream.NewClient(base, c.Timeout, c.MaxReplyBytes),
		detour:    detour,
		parser:    jwt.NewParser(jwt.WithValidMethods(keyset.Algorithms()), jwt.WithoutClaimsValidation()),
		times:     jwt.NewValidator(jwt.WithLeeway(c.Leeway), jwt.WithTimeFunc(c.Now), jwt.WithIssuedAt()),
		mapping:   c.mapping(),
		trials:    &trials{byClient: map[string]trial{}},
	}
	if c.Introspect {
		p.answers, p.asking = cache.NewMap[answer](maxAnswers, c.Now), &singleflight.Group{}
	}
	for _, m := range c.mobileClients() {
		p.clientIDs = append(p.clientIDs, m.ID)
	}
	p.metadata = p.lazyMetadata()
	return p, nil
}

// Info describes the provider to a bridge. With Tenants, its Source is the
// template that each tenant's is made from.
func (p *Provider) Info() principal.ProviderInfo {
	var appRedirects []string
	for _, m := range p.cfg.mobileClients() {
		appRedirects = append(appRedirects, m.RedirectURIs...)
	}
	source := cmp.Or(p.cfg.Source, p.cfg.expectedIssuer())
	var tenantSources []string
	for _, tenant := range p.cfg.Tenants {
		tenantSources = append(tenantSources, p.cfg.fillTenant(source, tenant))
	}
	return principal.ProviderInfo{
		Name:          p.cfg.Name,
		Label:         p.cfg.Label,
		Icon:          p.cfg.Icon,
		Source:        source,
		TenantSources: tenantSources,
		RedirectURL:   p.cfg.RedirectURL,
		AppRedirects:  appRedirects,
		NoProofTime:   p.cfg.plain(),
		NoBearers:     !p.cfg.takesBearers(),
		BearerMay:     p.cfg.BearerMay,
	}
}

// Source returns the source in this provider's links. It is Info's, unless the
// provider advertises its issuer in another form than the config has.
func (p *Provider) Source(ctx context.Context) (string, error) {
	if p.cfg.Source == "" && p.cfg.preset.looseSlash {
		if m, err := p.metadata(ctx); err == nil { // through an outage, Info's is most likely right
			return m.issuer, nil
		}
	}
	return p.Info().Source, nil
}

// Choices returns the provider's one button for the login page.
func (p *Provider) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: p.cfg.Name, Label: p.cfg.Label}}, nil
}

// recode gives code to a failure that was the token's fault, and leaves an
// outage or a refusal of the user as it is.
func recode(err error, code principal.Code) error {
	//nolint:errorlint // only the outermost code is replaced
	if e, ok := err.(*principal.Error); ok && (e.Code == principal.ErrTokenInvalid || e.Code == principal.ErrTokenExpired) {
		return &principal.Error{Code: code, Message: e.Message, Err: e.Err}
	}
	return err
}

func invalid(format string, args ...any) error {
	return principal.Errorf(principal.ErrTokenInvalid, format, args...)
}
