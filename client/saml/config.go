package saml

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/internal/redact"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Config describes one identity provider (IdP), and the app to it. It needs
// IDPMetadata, or IDPMetadataFile, or the three values that metadata holds.
type Config struct {
	// Name is the {provider} in /auth/{provider}/redirect. Default: "saml".
	Name string
	// Label is the provider's name on the login page. Default: Name, or with
	// neither, "single sign-on".
	Label string
	// Icon is the URL or path of a picture for its button. Default: none.
	Icon string

	// IDPMetadata is the URL of the IdP's metadata, or the XML itself
	// (SAML_IDP_METADATA). It is never taken for a file's path. A URL is fetched
	// on first use, and again hourly or on an unknown certificate.
	IDPMetadata string
	// IDPMetadataFile is the path of a file that holds the metadata
	// (SAML_IDP_METADATA). [New] reads it, and it is read again as a URL is.
	IDPMetadataFile string
	// IDPEntityID, IDPSignInURL and IDPCertificate stand in for metadata. The URL
	// takes HTTP-Redirect. The certificate is bare base64 or PEM, which may hold
	// several. Beside metadata, IDPEntityID alone may be set
	// (SAML_IDP_ENTITY_ID): no other is accepted.
	IDPEntityID    string
	IDPSignInURL   string
	IDPCertificate string
	// IDPLogoutURL may go with those three. It is the IdP's single logout service,
	// and takes HTTP-Redirect. Default: none.
	IDPLogoutURL string
	// Source is stored in links, as who vouches for the subject. When the IdP's
	// entity ID changes, set it to the old one. Default: the IdP's entity ID.
	Source string

	// EntityID is the app's, which the IdP names as the audience
	// (SAML_ENTITY_ID). Default: the URL of the app's metadata.
	EntityID string
	// Key and Certificate are the app's (SAML_SP_KEY, SAML_SP_CERT). With them,
	// requests are signed and assertions may be encrypted. The key must be an
	// [*crypto/rsa.PrivateKey]. Default: neither.
	Key         crypto.Signer `secret:"true"`
	Certificate *x509.Certificate
	// SendLogout signs the user out of the IdP too, when they sign out of the app
	// (SAML_SEND_LOGOUT). It needs Key, and an IdP that is set up for single logout.
	// The IdP's own logouts are taken without it. Default: false.
	SendLogout bool

	// Attributes says where each fact about the user is found.
	Attributes AttributeNames
	// GroupSeparator splits one value, such as "red,green", into several groups or roles
	// (SAML_GROUP_SEPARATOR). Set it only if nobody can choose a group's name, since
	// "x,admins" then counts as "admins". Default: a value is one name.
	GroupSeparator string
	// TrustedDomains are where an address counts as verified, as it must to
	// adopt or create a local user (SAML_DOMAINS). SAML has no flag of its own for
	// that. Subdomains do not count. Default: none.
	TrustedDomains []string
	// TrustEmail counts every address as verified (SAML_TRUST_EMAIL). Default: false.
	TrustEmail bool
	// EmailOptional says that some of its users have no address, and lets such a
	// user get a new row (SAML_EMAIL_OPTIONAL). Default: false.
	EmailOptional bool
	// SyncRoles replaces the user's local roles with the IdP's at each login. A
	// missing attribute then means no roles. Default: false; true when
	// SAML_ROLES_ATTRIBUTE is set.
	SyncRoles bool

	// AllowedDomains admits only users with a verified email at one of these
	// domains. Subdomains do not count. Default: any, or no email.
	AllowedDomains []string
	// AllowedGroups admits only members of one of these groups. Default: anyone.
	AllowedGroups []string
	// Admit has the last word, after the rules above. It turns someone away with
	// [principal.Refuse]. A login that it admits can still fail, as a replay
	// does. Default: admit.
	Admit func(ctx context.Context, p principal.UserPrincipal) error

	// HTTPClient fetches the metadata, which is the only call made. It is copied,
	// and never follows a redirect. Default: one on a copy of [http.DefaultTransport].
	HTTPClient *http.Client
	// Timeout bounds each fetch. Default: HTTPClient's, or 10 s.
	Timeout time.Duration
	// Leeway is the clock skew allowed on an assertion's times. Default: 30 s.
	Leeway time.Duration
	// Now is the clock. Default: [time.Now].
	Now func() time.Time
	// Logger is told what fails no login but needs attention. Default: [slog.Default].
	Logger *slog.Logger
	// InsecureAllowHTTP accepts plain HTTP addresses off loopback. Default: false.
	InsecureAllowHTTP bool
	// InsecureAllowSHA1 accepts signatures and digests made with SHA-1
	// (SAML_INSECURE_ALLOW_SHA1). Default: false.
	InsecureAllowSHA1 bool

	fromEnv bool
}

// AttributeNames name attributes, each by its exact Name or FriendlyName. By
// default the usual names are tried: plain, urn:oid: and Microsoft's.
type AttributeNames struct {
	// Subject holds the user's permanent ID: never a name that can change hands
	// (SAML_SUBJECT_ATTRIBUTE). Default: subject-id, pairwise-id, Entra's
	// objectidentifier, or else a NameID that is not transient. Where it is set and
	// not sent, the subject is "fallback:" and then the default.
	Subject string
	// Email (SAML_EMAIL_ATTRIBUTE) defaults to email, mail and their like, or
	// else a NameID whose format is emailAddress or unspecified. "NameID" takes
	// the NameID, whatever its format.
	Email string
	// Name defaults to displayName and its like, or else the first and last names.
	Name string
	// Roles (SAML_ROLES_ATTRIBUTE) defaults to roles, role and their like.
	Roles string
	// Groups (SAML_GROUPS_ATTRIBUTE) defaults to groups, memberOf and their like.
	Groups string
}

// Format prints the config without its key.
func (c Config) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, redact.Struct(c)) }

// LogValue logs the config without its key.
func (c Config) LogValue() slog.Value { return slog.StringValue(redact.Struct(c)) }

// ConfigFromEnv reads the SAML_ variables through getenv, such as [os.Getenv],
// into a config named "saml". It leaves those that are unset for [New] to report.
func ConfigFromEnv(getenv func(string) string) (Config, error) {
	r := setting.NewEnv("saml", getenv)
	cfg := Config{
		Name:     defaultName,
		Label:    defaultLabel,
		EntityID: r.String("SAML_ENTITY_ID"),
		Attributes: AttributeNames{
			Subject: r.String("SAML_SUBJECT_ATTRIBUTE"),
			Email:   r.String("SAML_EMAIL_ATTRIBUTE"),
			Roles:   r.String("SAML_ROLES_ATTRIBUTE"),
			Groups:  r.String("SAML_GROUPS_ATTRIBUTE"),
		},
		IDPEntityID:       r.String("SAML_IDP_ENTITY_ID"),
		GroupSeparator:    r.String("SAML_GROUP_SEPARATOR"),
		InsecureAllowSHA1: r.Bool("SAML_INSECURE_ALLOW_SHA1", false),
		InsecureAllowHTTP: r.AllowHTTP(),
		TrustedDomains:    r.Words("SAML_DOMAINS"),
		TrustEmail:        r.Bool("SAML_TRUST_EMAIL", false),
		EmailOptional:     r.Bool("SAML_EMAIL_OPTIONAL", false),
		SendLogout:        r.Bool("SAML_SEND_LOGOUT", false),
		fromEnv:           true,
	}
	cfg.Key, cfg.Certificate = pemkey.FromEnv(r, "SAML_SP_KEY", "SAML_SP_CERT")
	cfg.SyncRoles = cfg.Attributes.Roles != ""
	// XML has quotes, # and line breaks of its own, so it is not read as other values are.
	if raw := getenv("SAML_IDP_METADATA"); isXML(raw) {
		cfg.IDPMetadata = strings.NewReplacer(`\r`, "\r", `\n`, "\n", `\"`, `"`).Replace(strings.Trim(raw, space+`"'`))
	} else if place := r.String("SAML_IDP_METADATA"); strings.Contains(place, "://") {
		cfg.IDPMetadata = place
	} else {
		cfg.IDPMetadataFile = place
	}
	return cfg, r.Err()
}

// named returns a field's name, with its variable if that is how it was set.
func (c *Config) named(field, variable string) string {
	if !c.fromEnv {
		return field
	}
	return field + " (SAML_" + variable + ")"
}

const (
	defaultName  = "saml"
	defaultLabel = "single sign-on"
)

// validate records the mistakes in all but the IdP and the app's key, which
// are found by reading those.
func (c *Config) validate(p *setting.Problems) {
	if c.Name != "" && !setting.ValidName(c.Name) {
		p.Addf("Name", setting.NameRule)
	}
	if c.EntityID != "" && !validText(c.EntityID, maxEntityIDBytes) {
		p.Addf(c.named("EntityID", "ENTITY_ID"), "must be up to %d bytes of text", maxEntityIDBytes)
	}
	if reserved(c.Source) {
		p.Addf("Source", "is %q, which is reserved", c.Source)
	}
	if c.SendLogout && c.Key == nil && c.Certificate == nil {
		p.Addf(c.named("SendLogout", "SEND_LOGOUT"), "needs %s and %s, since an IdP takes only a signed LogoutRequest; "+
			"give the IdP that certificate too", c.named("Key", "SP_KEY"), c.named("Certificate", "SP_CERT"))
	}
	admission.CheckDomains(p, c.named("TrustedDomains", "DOMAINS"), c.TrustedDomains)
	admission.CheckDomains(p, "AllowedDomains", c.AllowedDomains)
	for _, domain := range c.AllowedDomains {
		if !c.trusts("anyone@" + domain) {
			p.Addf("AllowedDomains", "has %q, where no address counts as verified; add it to %s", domain, c.named("TrustedDomains", "DOMAINS"))
		}
	}
	setting.NotNegative(p, "Timeout", c.Timeout)
	setting.NotNegative(p, "Leeway", c.Leeway)
}

// withDefaults returns a copy that has its defaults, shares no slice with c, and
// lacks the key, which fmt could reach.
func (c Config) withDefaults() *Config {
	c.Key = nil
	c.Label = cmp.Or(c.Label, c.Name, defaultLabel)
	c.Name = cmp.Or(c.Name, defaultName)
	c.TrustedDomains = slices.Clone(c.TrustedDomains)
	c.AllowedDomains = slices.Clone(c.AllowedDomains)
	c.AllowedGroups = slices.Clone(c.AllowedGroups)
	c.Leeway = cmp.Or(c.Leeway, upstream.DefaultLeeway)
	c.Logger = cmp.Or(c.Logger, slog.Default())
	if c.Now == nil {
		c.Now = time.Now
	}
	return &c
}

// keyPair is the app's own. It is zero if there is none.
type keyPair struct {
	key  *rsa.PrivateKey
	cert *x509.Certificate
}

func (c *Config) readKeyPair(p *setting.Problems) keyPair {
	if c.Key == nil && c.Certificate == nil {
		return keyPair{}
	}
	keyName, certName := c.named("Key", "SP_KEY"), c.named("Certificate", "SP_CERT")
	key, _ := c.Key.(*rsa.PrivateKey) // xmlenc decrypts with no other type
	switch {
	case c.Key == nil:
		p.Addf(keyName, "is required with %s", certName)
	case key == nil || key.N == nil:
		p.Addf(keyName, "must be an RSA key, as an *rsa.PrivateKey; it is a %T", c.Key)
	case key.N.BitLen() < minKeyBits || key.N.BitLen() > maxKeyBits:
		p.Addf(keyName, "has %d bits, and must have %d to %d", key.N.BitLen(), minKeyBits, maxKeyBits)
	case c.Certificate == nil:
		p.Addf(certName, "is required with %s", keyName)
	case !key.PublicKey.Equal(c.Certificate.PublicKey):
		p.Addf(certName, "is not the certificate of %s", keyName)
	}
	return keyPair{key, c.Certificate}
}
