package connection

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

// Connection is one customer's provider.
type Connection struct {
	// ID is the {provider} in its routes: 1 to 40 lower-case letters, digits, "-"
	// and "_". It never changes, and is not free again after a delete.
	ID string
	// Label is the customer's name, as people see it. Default: ID.
	Label string
	// Tenant is the host's ID for the customer, and the Tenant.ID of each login.
	Tenant string

	// Domains are verified: to put one here is to vouch that the customer owns
	// it, and lets them sign in as any user who has an address there. One
	// connection holds a domain, and its subdomains are not covered.
	Domains []string
	// PendingDomains wait for a TXT record, which the set-up page shows and
	// verifies. Until then they give nothing, and reserve nothing.
	PendingDomains []string
	// MissingDomains are those of Domains that were verified by a TXT record which has since gone.
	// LostDomains are those of them where it has been gone for a week: the connection
	// adopts and creates no one there. A change to either is ignored.
	MissingDomains, LostDomains []string

	// Enabled lets people sign in. It needs a provider.
	Enabled bool
	// Required refuses every other way in to users of Domains, from when the connection is
	// first enabled. It also holds while the connection is off.
	Required bool
	// Roles maps a group's name, matched exactly, to a local role. The connection
	// gives and takes away the roles that are or ever were here, and no other.
	Roles map[string]string

	// OIDC or SAML is the provider. Leave both zero for the customer's admin to set.
	OIDC OIDC
	SAML SAML
}

// OIDC is an OpenID Connect provider.
type OIDC struct {
	Issuer   string
	ClientID string
	// ClientSecret is stored encrypted, and never returned. Left empty in an update,
	// it is kept as long as Issuer and ClientID are.
	ClientSecret principal.Secret
	// ClientAuth is how the secret is sent. Default: as the provider's discovery says.
	ClientAuth oidc.ClientAuth
	// Scopes are asked for beside openid, email and profile.
	Scopes []string
	// EmailClaim and GroupsClaim default to "email" and "groups".
	EmailClaim  string
	GroupsClaim string
	// TrustEmail says that the provider checks addresses by other means, so that one
	// counts as verified although email_verified or xms_edov is false. With neither claim, it always does.
	TrustEmail bool
}

// SAML is a SAML 2.0 identity provider.
type SAML struct {
	// Metadata is the provider's XML, or its URL.
	Metadata string
	// SubjectAttribute, EmailAttribute and GroupsAttribute default to the usual names.
	SubjectAttribute string
	EmailAttribute   string
	GroupsAttribute  string
	// TrustEmail is as in [OIDC], for an email_verified attribute.
	TrustEmail bool
	// SplitGroups reads one value such as "Admins,Staff" as several groups or roles. Set it only
	// if nobody can choose a group's name, since "x,Admins" then counts as "Admins".
	SplitGroups bool
	// OwnKey makes the connection an RSA key, with which it signs requests and
	// takes encrypted assertions. Its certificate is in the connection's metadata.
	OwnKey bool
	// SendLogout signs users out of the provider too, when they sign out of the app.
	// It needs OwnKey. The provider's own logouts are taken without it.
	SendLogout bool
}

// The limits of a connection's fields.
const (
	maxDomains       = 100
	maxRoles         = 1000
	maxNameBytes     = 255
	maxValueBytes    = 2048
	maxScopes        = 20
	maxMetadataBytes = 256 << 10
)

func (o OIDC) set() bool {
	return o.ClientSecret != "" || !sameOIDC(o, OIDC{})
}

func (s SAML) set() bool { return s != SAML{} }

// validate checks what needs no other connection, and no provider to be built.
func (c Connection) validate() error {
	switch {
	case c.OIDC.set() && c.SAML.set():
		return invalid("A connection has OIDC or SAML, not both.")
	case c.Enabled && !c.OIDC.set() && !c.SAML.set():
		return invalid("A connection needs OIDC or SAML to be enabled.")
	case len(c.Domains)+len(c.PendingDomains) > maxDomains:
		return invalid("A connection may have at most %d domains.", maxDomains)
	case len(c.Roles) > maxRoles:
		return invalid("A connection may map at most %d groups.", maxRoles)
	case len(c.OIDC.Scopes) > maxScopes:
		return invalid("A connection may ask for at most %d scopes.", maxScopes)
	case len(c.SAML.Metadata) > maxMetadataBytes:
		return invalid("The metadata is over %d KiB.", maxMetadataBytes>>10)
	}
	for group, role := range c.Roles {
		if group == "" || role == "" || !plain(group, maxValueBytes) || !plain(role, maxNameBytes) {
			return invalid("The role map's entry %.80q: %.80q needs a group and a role, in plain text.", group, role)
		}
	}
	for _, field := range []struct {
		name, value string
		limit       int
	}{
		{"label", c.Label, maxNameBytes},
		{"tenant", c.Tenant, maxNameBytes},
		{"issuer", c.OIDC.Issuer, maxValueBytes},
		{"client ID", c.OIDC.ClientID, maxValueBytes},
		{"client secret", string(c.OIDC.ClientSecret), maxValueBytes},
		{"list of scopes", strings.Join(c.OIDC.Scopes, " "), maxValueBytes},
		{"email's name", c.OIDC.EmailClaim + c.SAML.EmailAttribute, maxNameBytes},
		{"groups' name", c.OIDC.GroupsClaim + c.SAML.GroupsAttribute, maxNameBytes},
		{"subject's name", c.SAML.SubjectAttribute, maxNameBytes},
	} {
		if !plain(field.value, field.limit) {
			return invalid("The %s must be up to %d bytes of plain text.", field.name, field.limit)
		}
	}
	return nil
}

func plain(s string, limit int) bool {
	return len(s) <= limit && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}

func invalid(format string, args ...any) error {
	return refusal(principal.ErrInvalidRequest, format, args...)
}

func refusal(code principal.Code, format string, args ...any) error {
	return &principal.Error{Code: code, Message: fmt.Sprintf(format, args...)}
}
