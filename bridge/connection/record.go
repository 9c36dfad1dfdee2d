package connection

import (
	"cmp"
	"maps"
	"slices"
	"strconv"

	"github.com/ssobridge/ssobridge/client/oidc"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/principal"
)

// record is a connection as it is stored. Its JSON is a stored format.
type record struct {
	ID string `json:"-"`
	// Revision counts the writes. It is 0 before the first.
	Revision int64 `json:"-"`
	// Deleted marks what is left of a connection: what its former users still need.
	Deleted bool `json:"-"`
	// KeyID names the key under which Provider.Secret is encrypted.
	KeyID string `json:"-"`
	// Metadata is long, so a login does not read it.
	Metadata string `json:"-"`
	Tenant   string `json:"-"`
	// Kept is long too, and has a table of its own.
	Kept sealed `json:"-"`

	Label    string            `json:"label,omitempty"`
	Domains  []string          `json:"domains,omitempty"`
	Claims   []claim           `json:"claims,omitempty"`
	Enabled  bool              `json:"enabled,omitempty"`
	Required bool              `json:"required,omitempty"`
	Roles    map[string]string `json:"roles,omitempty"`
	Managed  []string          `json:"managed,omitempty"`

	domainProofs
	Expiring []expiring `json:"expiring,omitempty"`

	// Held are the domains that it holds or ever held, in which its deactivations count.
	Held []string `json:"held,omitempty"`

	Provider providerRecord `json:"provider,omitzero"`
	// Edition counts the changes of Provider, and Tested is the last that passed a test login.
	Edition int `json:"edition,omitempty"`
	Tested  int `json:"tested,omitempty"`
	// Swaps counts the providers that were in use before this one. Used is set
	// once this one has been on.
	Swaps int  `json:"swaps,omitempty"`
	Used  bool `json:"used,omitempty"`

	// Draft is set while Kept has settings that wait to take the place of Provider.
	Draft draftState `json:"draft,omitzero"`

	// Vendor is the kind of provider that the admin picked on the set-up page.
	Vendor     string       `json:"vendor,omitempty"`
	Link       credential   `json:"link,omitzero"`
	SCIMTokens []credential `json:"scim_tokens,omitempty"`

	// Listed is set if all of its users are in the table of members.
	Listed bool `json:"listed,omitempty"`

	FollowUps followUps `json:"owes,omitzero"`
}

type providerRecord struct {
	Protocol protocol `json:"protocol"`
	// Identity stands for whoever hands out the subjects.
	Identity string `json:"identity"`
	// EntityID is a SAML provider's. It may be unknown if the metadata is at a URL.
	EntityID   string          `json:"entity_id,omitempty"`
	Issuer     string          `json:"issuer,omitempty"`
	ClientID   string          `json:"client_id,omitempty"`
	ClientAuth oidc.ClientAuth `json:"client_auth,omitempty"`
	// Secret is the client secret or, for SAML, the PEM of a key and its certificate.
	Secret  []byte   `json:"secret,omitempty"`
	Scopes  []string `json:"scopes,omitempty"`
	Subject string   `json:"subject,omitempty"`
	Email   string   `json:"email,omitempty"`
	Groups  string   `json:"groups,omitempty"`

	TrustEmail  bool `json:"trust_email,omitempty"`
	SplitGroups bool `json:"split_groups,omitempty"`
	SendLogout  bool `json:"send_logout,omitempty"`
}

type protocol string

const (
	protocolOIDC protocol = "oidc"
	protocolSAML protocol = "saml"
)

// followUps are what a change must still do outside this table. They are stored
// with it, so that the next change finishes what a crash cut short.
type followUps struct {
	EndSessions bool `json:"end_sessions,omitempty"`
	Remap       bool `json:"remap,omitempty"`
	Forget      bool `json:"forget,omitempty"`
	// Groups are those whose entries in the map have changed, where Remap does not cover everyone.
	Groups []string `json:"groups,omitempty"`
}

func (f followUps) none() bool { return !f.EndSessions && !f.Remap && !f.Forget && len(f.Groups) == 0 }

func (r *record) label() string { return cmp.Or(r.Label, r.ID) }

// source differs for each provider that the connection has used, since one
// provider's subject "17" is not another's.
func (r *record) source() string {
	if r.Swaps == 0 {
		return principal.SourceConnection + r.ID
	}
	return principal.SourceConnection + r.ID + "/" + strconv.Itoa(r.Swaps+1)
}

// reach is never nil in either part, which would confine nothing.
func (r *record) reach() principal.Reach {
	return principal.Reach{Domains: append([]string{}, r.Domains...), Roles: append([]string{}, r.Managed...)}
}

// tenantOnly is the principal with which the connection's users are looked up outside a login.
func (r *record) tenantOnly() principal.UserPrincipal {
	return principal.UserPrincipal{Tenant: principal.Tenant{ID: r.Tenant}}
}

func (r *record) scope() tenancy.Connection {
	return tenancy.Connection{
		ID: r.ID, Tenant: r.Tenant, Source: r.source(), On: r.Enabled, Revision: r.Revision, Listed: r.Listed,
		Domains: r.Domains, Lost: r.lostDomains(), Roles: r.Roles, Managed: r.Managed,
	}
}

// public returns the connection as the host sees it, sharing nothing with r.
func (r *record) public() Connection {
	c := Connection{
		ID: r.ID, Label: r.Label, Tenant: r.Tenant, Domains: slices.Clone(r.Domains),
		Enabled: r.Enabled, Required: r.Required, Roles: maps.Clone(r.Roles),
	}
	c.MissingDomains, c.LostDomains = r.missingDomains(), r.lostDomains()
	for _, pending := range r.Claims {
		c.PendingDomains = append(c.PendingDomains, pending.Domain)
	}
	switch p := r.Provider; p.Protocol {
	case protocolOIDC:
		c.OIDC = OIDC{
			Issuer: p.Issuer, ClientID: p.ClientID, ClientAuth: p.ClientAuth, Scopes: slices.Clone(p.Scopes),
			EmailClaim: p.Email, GroupsClaim: p.Groups, TrustEmail: p.TrustEmail,
		}
	case protocolSAML:
		c.SAML = SAML{
			Metadata: r.Metadata, SubjectAttribute: p.Subject, EmailAttribute: p.Email, GroupsAttribute: p.Groups,
			TrustEmail: p.TrustEmail, SplitGroups: p.SplitGroups, OwnKey: p.Secret != nil, SendLogout: p.SendLogout,
		}
	}
	return c
}
