package saml

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"
	"golang.org/x/text/encoding/unicode"

	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	maxEntityIDBytes = 1024 // SAML core §8.3.6
	maxURLBytes      = 2048
)

// The upper limits bound what a signature costs to check.
const (
	minKeyBits      = 2048
	maxKeyBits      = 8192
	maxCertificates = 16
)

// idp is what its metadata says of an identity provider.
type idp struct {
	entityID            string
	signInURL, binding  string
	logout              logoutService
	certs               []*x509.Certificate // the latest to expire first
	wantsSignedRequests bool
	validUntil          time.Time // zero if it does not say
}

// logoutService is where an IdP takes logout messages. With none, it has only a fault.
type logoutService struct {
	requestURL, responseURL, binding string
	// fault continues a sentence about the IdP. It fails no login.
	fault error
}

// isXML tells a document from a URL or a path.
func isXML(text string) bool { return strings.Contains(text, "<") }

// reserved reports whether a source is one whose subjects no IdP may speak for.
func reserved(source string) bool {
	return source == principal.SourceLocal || source == principal.SourceAuthServer || strings.HasPrefix(source, principal.SourceConnection)
}

// parseIDP reads metadata. Its errors continue a sentence about the document.
func (c *Config) parseIDP(data []byte) (*idp, error) {
	if len(data) > maxDocumentBytes {
		return nil, fmt.Errorf("is over %d bytes; give the one IdP's metadata, not a federation's", maxDocumentBytes)
	}
	root, err := parseXML(asUTF8(data))
	if err != nil {
		return nil, err
	}
	role, err := c.findRole(root)
	if err != nil {
		return nil, err
	}
	found := &idp{entityID: attr(role.Parent(), "entityID")}
	found.wantsSignedRequests = slices.Contains([]string{"true", "1"}, attr(role, "WantAuthnRequestsSigned"))
	if err := checkEntityID(found.entityID); err != nil {
		return nil, fmt.Errorf("has an entityID that %w", err)
	}
	signIn := findService(role, "SingleSignOnService")
	if signIn == nil {
		return nil, errors.New("has no SingleSignOnService with the HTTP-Redirect or HTTP-POST binding")
	}
	found.signInURL, found.binding, found.logout = attr(signIn, "Location"), attr(signIn, "Binding"), c.readLogoutService(role)
	if err := c.checkURL(found.signInURL); err != nil {
		return nil, fmt.Errorf("has a sign-in URL that %w", err)
	}
	if found.certs, err = idpCertificates(signingKeys(role)); err != nil {
		return nil, err
	}
	for el := role; el != nil; el = el.Parent() {
		until, err := instant(el, "validUntil")
		if err != nil {
			return nil, fmt.Errorf("is malformed: %w", err)
		}
		if !until.IsZero() && (found.validUntil.IsZero() || until.Before(found.validUntil)) {
			found.validUntil = until
		}
	}
	return found, nil
}

// asUTF8 undoes what editors and shells do to a file that they save.
func asUTF8(data []byte) []byte {
	if i := bytes.IndexByte(data[:min(len(data), 4)], 0); i >= 0 { // half of an ASCII letter in UTF-16
		order := unicode.LittleEndian
		if i%2 == 0 {
			order = unicode.BigEndian
		}
		data, _ = unicode.UTF16(order, unicode.UseBOM).NewDecoder().Bytes(data) // replaces what it cannot read
	}
	return bytes.TrimLeft(bytes.ToValidUTF8(data, []byte("\ufffd")), space+byteOrderMark)
}

// findRole returns the one SAML 2.0 IDPSSODescriptor that the config means.
func (c *Config) findRole(root *etree.Element) (*etree.Element, error) {
	if !is(root, nsMetadata, "EntityDescriptor") && !is(root, nsMetadata, "EntitiesDescriptor") {
		return nil, fmt.Errorf("is not SAML 2.0 metadata: it starts with %.40q, where that has an EntityDescriptor", root.Tag)
	}
	roles := idpRoles(root)
	if len(roles) == 0 {
		return nil, errors.New("describes no SAML 2.0 identity provider (IDPSSODescriptor); it may be an app's metadata, not the IdP's")
	}
	if c.IDPEntityID != "" {
		first := attr(roles[0].Parent(), "entityID")
		roles = slices.DeleteFunc(roles, func(role *etree.Element) bool { return attr(role.Parent(), "entityID") != c.IDPEntityID })
		if len(roles) == 0 {
			return nil, fmt.Errorf("is for %.200q, and %s is %q", first, c.named("IDPEntityID", "IDP_ENTITY_ID"), c.IDPEntityID)
		}
	}
	if len(roles) > 1 {
		return nil, fmt.Errorf("describes %d identity providers; give one's alone%w", len(roles),
			setting.Advice(", or name it in "+c.named("IDPEntityID", "IDP_ENTITY_ID")))
	}
	return roles[0], nil
}

func idpRoles(el *etree.Element) []*etree.Element {
	var roles []*etree.Element
	switch {
	case is(el, nsMetadata, "EntitiesDescriptor"):
		for c := range el.ChildElementsSeq() {
			roles = append(roles, idpRoles(c)...)
		}
	case is(el, nsMetadata, "EntityDescriptor"):
		roles = slices.DeleteFunc(children(el, nsMetadata, "IDPSSODescriptor"), func(role *etree.Element) bool {
			protocols := attr(role, "protocolSupportEnumeration")
			return protocols != "" && !strings.Contains(protocols, nsProtocol)
		})
	}
	return roles
}

// findService returns a service that a browser can reach, by a redirect if possible, or nil.
func findService(role *etree.Element, tag string) *etree.Element {
	for _, binding := range []string{crewjam.HTTPRedirectBinding, crewjam.HTTPPostBinding} {
		for _, service := range children(role, nsMetadata, tag) {
			if attr(service, "Binding") == binding {
				return service
			}
		}
	}
	return nil
}

func (c *Config) readLogoutService(role *etree.Element) logoutService {
	el := findService(role, "SingleLogoutService")
	if el == nil {
		return logoutService{fault: errors.New("lists no SingleLogoutService with the HTTP-Redirect or HTTP-POST binding")}
	}
	s := logoutService{requestURL: attr(el, "Location"), binding: attr(el, "Binding")}
	s.responseURL = cmp.Or(attr(el, "ResponseLocation"), s.requestURL)
	if err := cmp.Or(c.checkURL(s.requestURL), c.checkURL(s.responseURL)); err != nil {
		return logoutService{fault: fmt.Errorf("has a logout URL that %w", err)}
	}
	return s
}

func signingKeys(role *etree.Element) []string {
	var encoded []string
	for _, key := range children(role, nsMetadata, "KeyDescriptor") {
		if use := attr(key, "use"); use == "" || use == "signing" {
			for _, cert := range children(key, nsSignature, "KeyInfo", "X509Data", "X509Certificate") {
				encoded = append(encoded, encodedCertificates(text(cert))...)
			}
		}
	}
	return encoded
}

func idpCertificates(encoded []string) ([]*x509.Certificate, error) {
	certs, err := parseCertificates(encoded)
	slices.SortStableFunc(certs, func(a, b *x509.Certificate) int { return b.NotAfter.Compare(a.NotAfter) })
	return certs, err
}

func checkEntityID(id string) error {
	switch {
	case !validText(id, maxEntityIDBytes):
		return fmt.Errorf("is missing, or is not up to %d bytes of text", maxEntityIDBytes)
	case reserved(id), strings.HasPrefix(id, principal.SourceConnection):
		return fmt.Errorf("is %.80q, which is reserved", id)
	}
	return nil
}

func (c *Config) checkURL(raw string) error {
	if len(raw) > maxURLBytes {
		return fmt.Errorf("is over %d bytes", maxURLBytes)
	}
	_, err := setting.ParseURL(raw, c.InsecureAllowHTTP)
	return err
}

// idpFromValues is the IdP of a config that has no metadata.
func (c *Config) idpFromValues(p *setting.Problems) *idp {
	if err := checkEntityID(c.IDPEntityID); err != nil {
		p.Addf("IDPEntityID", "%w", err)
	}
	if err := c.checkURL(c.IDPSignInURL); err != nil {
		p.Addf("IDPSignInURL", "%w", err)
	}
	certs, err := idpCertificates(encodedCertificates(c.IDPCertificate))
	if err != nil {
		p.Addf("IDPCertificate", "%w", err)
	}
	logout := logoutService{requestURL: c.IDPLogoutURL, responseURL: c.IDPLogoutURL, binding: crewjam.HTTPRedirectBinding}
	if c.IDPLogoutURL == "" {
		logout = logoutService{fault: errors.New("has no IDPLogoutURL")}
	} else if err := c.checkURL(c.IDPLogoutURL); err != nil {
		p.Addf("IDPLogoutURL", "%w", err)
	}
	return &idp{entityID: c.IDPEntityID, signInURL: c.IDPSignInURL, binding: crewjam.HTTPRedirectBinding, logout: logout, certs: certs}
}

func (i *idp) expired(now time.Time) bool { return !i.validUntil.IsZero() && !now.Before(i.validUntil) }

// encodedCertificates returns the base64 of each certificate in PEM, whatever
// became of its line breaks. Other text is taken to be bare base64.
func encodedCertificates(text string) []string {
	blocks := strings.Split(strings.TrimPrefix(text, byteOrderMark), "-----BEGIN CERTIFICATE-----")
	if len(blocks) > 1 {
		blocks = blocks[1:]
	}
	for i, block := range blocks {
		blocks[i], _, _ = strings.Cut(block, "-----END CERTIFICATE-----")
	}
	return blocks
}

// parseCertificates returns those that can be used, and fails if none can.
func parseCertificates(encoded []string) ([]*x509.Certificate, error) {
	if len(encoded) > maxCertificates {
		return nil, fmt.Errorf("has %d signing certificates, and may have %d", len(encoded), maxCertificates)
	}
	var certs []*x509.Certificate
	fault := errors.New("has no signing certificate")
	for _, text := range encoded {
		if cert, err := parseCertificate(text); err == nil {
			certs = append(certs, cert)
		} else if strings.TrimSpace(text) != "" {
			fault = err
		}
	}
	if len(certs) == 0 {
		return nil, fault
	}
	return certs, nil
}

func parseCertificate(text string) (*x509.Certificate, error) {
	der, err := decodeBase64(text)
	if err != nil {
		return nil, errors.New("has a certificate that is neither PEM nor base64")
	}
	cert, err := x509.ParseCertificate(der)
	if err != nil {
		var advice setting.Advice
		if strings.Contains(err.Error(), "negative serial") { // crypto/x509 has no type for it
			advice = ", or run the app with GODEBUG=x509negativeserial=1"
		}
		return nil, fmt.Errorf("has a certificate that cannot be read: %.200q. If it was copied whole, "+
			"have the IdP make a new signing certificate%w", err.Error(), advice)
	}
	key, ok := cert.PublicKey.(*rsa.PublicKey)
	if !ok {
		return nil, fmt.Errorf("has a certificate whose key is %s; it must be RSA", cert.PublicKeyAlgorithm)
	}
	if bits := key.N.BitLen(); bits < minKeyBits || bits > maxKeyBits {
		return nil, fmt.Errorf("has a certificate whose key is of %d bits; it must have %d to %d", bits, minKeyBits, maxKeyBits)
	}
	return cert, nil
}

// fingerprint is the start of the SHA-256 fingerprint that an IdP's console shows.
func fingerprint(der []byte) string {
	sum := sha256.Sum256(der)
	return strings.ReplaceAll(fmt.Sprintf("% X", sum[:8]), " ", ":")
}

// idpSource is where the IdP's description comes from. It is fixed, or else is
// a document that load reads. The header is an HTTP reply's, if there was one.
//
// A fetch fails on metadata that is past its validUntil. While fetches fail, the last good copy
// serves, even past its own date, because an outage must not stop logins. cacheDuration is not
// read. The document's own signature is not checked: there is no key for it, so HTTPS vouches for it.
type idpSource struct {
	name     string // the entity ID, or else the URL that will tell it
	fixed    *idp
	first    *idp // what a file held at start-up
	load     func(context.Context) (*idp, http.Header, error)
	document *cache.Refresher[idp]
}

func newIDPSource(c *Config, p *setting.Problems) *idpSource {
	name := c.named("IDPMetadata", "IDP_METADATA")
	metadata, values := c.IDPMetadata != "" || c.IDPMetadataFile != "", cmp.Or(c.IDPSignInURL, c.IDPCertificate, c.IDPLogoutURL) != ""
	switch {
	case !metadata && !values:
		p.Addf(name, "is required: the URL of the IdP's metadata, or its XML")
	case metadata && values, c.IDPMetadata != "" && c.IDPMetadataFile != "":
		p.Addf(name, "and IDPMetadataFile, and IDPSignInURL with IDPCertificate, are three ways to give the IdP; use one")
	case values:
		return &idpSource{name: c.IDPEntityID, fixed: c.idpFromValues(p)}
	case c.IDPMetadataFile != "":
		s := renewed(c, c.readFile)
		first, err := s.get(context.Background())
		if err == nil {
			s.name, s.first = first.entityID, first
			return s
		}
		p.Addf(c.named("IDPMetadataFile", "IDP_METADATA"), "cannot be used: %w", cause(err))
	case isXML(c.IDPMetadata):
		fixed, err := c.parseIDP([]byte(c.IDPMetadata))
		if err == nil {
			c.IDPMetadata = "" // a host may hold thousands of providers
			return &idpSource{name: fixed.entityID, fixed: fixed}
		}
		p.Addf(name, "%w", err)
	default:
		u, err := setting.ParseURL(strings.TrimSpace(c.IDPMetadata), c.InsecureAllowHTTP)
		if err == nil {
			client := upstream.NewClient(c.HTTPClient, c.Timeout, maxDocumentBytes)
			s := renewed(c, func(ctx context.Context) (*idp, http.Header, error) { return c.fetch(ctx, client, u) })
			s.name = cmp.Or(c.IDPEntityID, upstream.WithoutQuery(u))
			return s
		}
		p.Addf(name, "is not XML, so it %w", err)
	}
	return nil
}

func renewed(c *Config, load func(context.Context) (*idp, http.Header, error)) *idpSource {
	rules := upstream.DocumentRules(c.Now)
	rules.OnStale = func(err error) {
		c.Logger.Warn("saml: the IdP's metadata cannot be renewed, so the last good copy serves", "provider", c.Name, "error", err)
	}
	return &idpSource{load: load, document: cache.NewRefresher(rules, func(ctx context.Context) (*idp, error) {
		found, _, err := load(ctx)
		return found, err
	})}
}

func (s *idpSource) get(ctx context.Context) (*idp, error) {
	if s.fixed != nil {
		return s.fixed, nil
	}
	return s.document.Get(ctx)
}

// newer returns a later description than seen, or seen if there is none to be had.
func (s *idpSource) newer(ctx context.Context, seen *idp) (*idp, error) {
	if s.fixed != nil {
		return s.fixed, nil
	}
	return s.document.Newer(ctx, seen)
}

func (c *Config) readFile(context.Context) (*idp, http.Header, error) {
	f, err := os.Open(c.IDPMetadataFile)
	if err != nil {
		return nil, nil, unavailable("%w", err)
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxDocumentBytes+1))
	if err != nil {
		return nil, nil, unavailable("%w", err)
	}
	found, err := c.parseIDP(data)
	if err != nil {
		return nil, nil, unavailable("the file %s %w", c.IDPMetadataFile, err)
	}
	return found, nil, nil
}

func (c *Config) fetch(ctx context.Context, client *http.Client, u *url.URL) (*idp, http.Header, error) {
	const accept = "application/samlmetadata+xml, application/xml, text/xml, */*;q=0.1"
	reply, err := upstream.Do(ctx, client, upstream.Request{URL: u.String(), Accept: accept})
	if err != nil {
		return nil, nil, err
	}
	what, err := "the metadata at "+upstream.WithoutQuery(u), reply.Err()
	if moved, ok := errors.AsType[*upstream.MovedError](err); ok {
		return nil, nil, unavailable("%s redirects to %.200q; give an address that serves it directly, with no login", what, moved.To)
	} else if err != nil {
		return nil, nil, unavailable("%s: %w", what, err)
	}
	found, err := c.parseIDP(reply.Body)
	if err != nil {
		return nil, nil, unavailable("%s %w", what, err)
	}
	if found.expired(c.Now()) {
		return nil, nil, unavailable("%s was valid until %s; have the IdP renew it, or save it and give the XML", what, stamp(found.validUntil))
	}
	return found, reply.Header, nil
}

func unavailable(format string, args ...any) error {
	return principal.Errorf(principal.ErrUpstreamUnavailable, format, args...)
}

// cause returns an error without its code.
func cause(err error) error {
	if e, ok := errors.AsType[*principal.Error](err); ok && e.Err != nil {
		return e.Err
	}
	return err
}
