package saml

import (
	"cmp"
	"context"
	"crypto/x509"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Provider is one SAML identity provider. It is safe for concurrent use.
type Provider struct {
	cfg  *Config
	keys func() keyPair // a func, so that fmt cannot reach the key
	idp  *idpSource
}

// New returns the provider, or every mistake in cfg. It makes no network call:
// metadata at a URL is fetched on first use, and is tried again until it works.
func New(cfg Config) (*Provider, error) {
	problems := &setting.Problems{Package: "saml"}
	cfg.validate(problems)
	keys := cfg.readKeyPair(problems)
	c := cfg.withDefaults()
	p := &Provider{cfg: c, keys: func() keyPair { return keys }, idp: newIDPSource(c, problems)}
	if c.SendLogout && p.idp != nil {
		if known := cmp.Or(p.idp.fixed, p.idp.first); known != nil && known.logout.fault != nil {
			problems.Addf(c.named("SendLogout", "SEND_LOGOUT"), "is set, and the IdP %w; %s", known.logout.fault, logoutFix)
		}
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return p, nil
}

// Info describes the provider to a bridge. Where only a fetch could tell the
// IdP's entity ID, its Source is the metadata's address: see [Provider.Source].
func (p *Provider) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: p.cfg.Name, Label: p.cfg.Label, Icon: p.cfg.Icon, Source: cmp.Or(p.cfg.Source, p.idp.name)}
}

// Source returns the source of the provider's principals, fetching the metadata
// if nothing else tells it.
func (p *Provider) Source(ctx context.Context) (string, error) {
	if known := cmp.Or(p.cfg.Source, p.cfg.IDPEntityID); known != "" {
		return known, nil
	}
	found, err := p.idp.get(ctx)
	if err != nil {
		return "", err
	}
	return found.entityID, nil
}

// IDP is what an identity provider's metadata says of it.
type IDP struct {
	EntityID, SignInURL string
	// Certificates are those that it may sign with, the latest to expire first. Do not change them.
	Certificates []*x509.Certificate
}

// IDP describes the identity provider, fetching its metadata if that is not cached.
func (p *Provider) IDP(ctx context.Context) (IDP, error) {
	found, err := p.idp.get(ctx)
	if err != nil {
		return IDP{}, err
	}
	return IDP{EntityID: found.entityID, SignInURL: found.signInURL, Certificates: slices.Clone(found.certs)}, nil
}

// entityID returns the app's.
func (p *Provider) entityID(at principal.Endpoints) string {
	return cmp.Or(p.cfg.EntityID, at.MetadataURL)
}

// refused is the error for a response that fails a check. Whatever it quotes
// from the response needs a bound, as in %.200q.
func refused(format string, args ...any) error {
	return principal.Errorf(principal.ErrTokenExchangeFailed, format, args...)
}

const (
	// requestPrefix makes a request's ID of a nonce, since an ID cannot start with a digit.
	requestPrefix      = "id-"
	maxRelayStateBytes = 80 // SAML bindings §3.4.3
)

// Begin returns an AuthnRequest for the IdP, by HTTP-Redirect, or as a Form if
// the IdP takes only HTTP-POST. A MaxAge sets ForceAuthn. So does a prompt of
// login or select_account among the Params, of which only login_hint is sent.
func (p *Provider) Begin(ctx context.Context, req principal.AuthRequest) (principal.Redirect, error) {
	if req.Nonce == "" || len(req.State) > maxRelayStateBytes {
		return principal.Redirect{}, fmt.Errorf("saml: a request needs a Nonce, and a State of at most %d bytes", maxRelayStateBytes)
	}
	sp, err := p.serviceProvider(principal.Endpoints{RedirectURL: req.RedirectURL, MetadataURL: req.MetadataURL})
	if err != nil {
		return principal.Redirect{}, err
	}
	to, err := p.idp.get(ctx)
	if err != nil {
		return principal.Redirect{}, err
	}
	redirect, err := authnRequest(sp, to, req)
	if err != nil {
		return principal.Redirect{}, fmt.Errorf("saml: making the request: %w", err)
	}
	return redirect, nil
}

func authnRequest(sp *crewjam.ServiceProvider, to *idp, req principal.AuthRequest) (principal.Redirect, error) {
	prompts := strings.Fields(req.Params.Get("prompt"))
	if req.MaxAge > 0 || slices.Contains(prompts, "login") || slices.Contains(prompts, "select_account") {
		sp.ForceAuthn = new(true)
	}
	if len(req.ACR) > 0 {
		sp.RequestedAuthnContext = &crewjam.RequestedAuthnContext{Comparison: "exact", AuthnContextClassRefs: req.ACR}
	}
	// Asking for HTTP-Redirect leaves it unsigned, so that its ID can still be set.
	authn, err := sp.MakeAuthenticationRequest(to.signInURL, crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding)
	if err != nil {
		return principal.Redirect{}, err
	}
	authn.ID = requestPrefix + req.Nonce
	fields := url.Values{}
	if hint := req.Params.Get("login_hint"); hint != "" { // not as a Subject, which Entra refuses
		fields.Set("login_hint", hint)
	}

	if to.binding == crewjam.HTTPRedirectBinding {
		u, err := authn.Redirect(req.State, sp)
		if err != nil {
			return principal.Redirect{}, err
		}
		if len(fields) > 0 {
			u.RawQuery += "&" + fields.Encode()
		}
		return principal.Redirect{URL: u.String(), State: req.State}, nil
	}
	if sp.SignatureMethod != "" {
		if err := sp.SignAuthnRequest(authn); err != nil {
			return principal.Redirect{}, err
		}
	}
	message, err := etree.NewDocumentWithRoot(authn.Element()).WriteToBytes()
	fields.Set("SAMLRequest", base64.StdEncoding.EncodeToString(message))
	fields.Set("RelayState", req.State)
	return principal.Redirect{URL: to.signInURL, Form: fields.Encode(), State: req.State}, err
}

// Metadata returns the XML that describes the app to the IdP. It has no expiry,
// since most IdPs import it once.
func (p *Provider) Metadata(_ context.Context, at principal.Endpoints) ([]byte, error) {
	sp, err := p.serviceProvider(at)
	if err != nil {
		return nil, err
	}
	if slo, err := url.Parse(at.LogoutURL); err == nil && slo.IsAbs() {
		sp.SloURL, sp.LogoutBindings = *slo, []string{crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding}
	}
	entity := sp.Metadata()
	entity.SPSSODescriptors[0].NameIDFormats = nil
	body, err := xml.MarshalIndent(entity, "", "  ")
	if err != nil {
		return nil, fmt.Errorf("saml: writing the metadata: %w", err)
	}
	return slices.Concat([]byte(xml.Header), body, []byte("\n")), nil
}

var errNoEndpoints = errors.New("saml: the app's RedirectURL is required, and its MetadataURL unless EntityID is set")

func (p *Provider) serviceProvider(at principal.Endpoints) (*crewjam.ServiceProvider, error) {
	acs, err := url.Parse(at.RedirectURL)
	if err != nil || !acs.IsAbs() || p.entityID(at) == "" {
		return nil, errNoEndpoints
	}
	sp := &crewjam.ServiceProvider{
		EntityID:                         p.entityID(at),
		AcsURL:                           *acs,
		AssertionConsumerServiceBindings: []string{crewjam.HTTPPostBinding},
		// This names no format. One that is named overrides the choice of the IdP's admin.
		AuthnNameIDFormat:      crewjam.UnspecifiedNameIDFormat,
		MetadataOmitValidUntil: true,
		Clock:                  dsig.NewFakeClockAt(p.cfg.Now()),
	}
	if keys := p.keys(); keys.key != nil {
		sp.Key, sp.Certificate, sp.SignatureMethod = keys.key, keys.cert, dsig.RSASHA256SignatureMethod
	}
	return sp, nil
}
