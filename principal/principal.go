// Package principal has the types and error codes that the other packages share.
//
// A provider proves who someone is, and returns a [UserPrincipal]. A resolver turns that
// into a [User], which is a row of your table as your handlers see it. Every failure has a
// stable [Code], which [errors.Is] matches. A hook refuses a login with [Refuse].
//
// You need the request and reply types, such as [AuthRequest], [Callback] and [Credentials],
// only to write a provider, or to use one without package bridge. Structs may gain fields,
// so write their literals with keys.
package principal

import (
	"log/slog"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/internal/redact"
)

// Sources with a fixed name. An OpenID Connect provider's source is its issuer.
const (
	// SourceAuthServer is the central auth server, by password or social login.
	SourceAuthServer = "auth-server"
	// SourceLocal is the app's own users table. The subject is a [User.ID].
	SourceLocal = "local"
	// SourceConnection, with its ID after it, begins the source of a customer's connection.
	SourceConnection = "connection:"
)

// Via is the way in that produced a principal.
type Via string

// The ways in.
const (
	ViaPassword  Via = "password"
	ViaSSO       Via = "sso"
	ViaSSOMobile Via = "sso_mobile"
	ViaTicket    Via = "ticket"
	ViaIDP       Via = "idp"
	ViaBearer    Via = "bearer"
	// ViaSCIM is a customer's directory creating a user. It signs no one in.
	ViaSCIM Via = "scim"
)

// May is the set of things that one login is allowed to do to the users
// table. The zero value allows nothing, and so finds no one.
type May uint32

// What a login may do.
const (
	// MayLink follows the link for (source, subject), and stores one when a
	// user is adopted or provisioned.
	MayLink May = 1 << iota
	// MayAdopt finds an existing user by verified phone or email.
	MayAdopt
	// MayProvision creates the user when there is none.
	MayProvision
	// MaySyncRoles replaces the user's local roles with the principal's.
	MaySyncRoles
)

// Has reports whether m allows everything in want.
func (m May) Has(want May) bool { return m&want == want }

// UserPrincipal is a person as a trusted source describes them, after that
// source's proof has been verified.
type UserPrincipal struct {
	// Source says who vouches for Subject. It is stored in links, so it must
	// outlast any renaming of routes.
	Source string
	// Subject is the source's permanent ID for this person. It matches exactly.
	Subject string
	// Alias is a second permanent name that the source vouches for, where
	// Subject differs from one client to the next, as Entra's does. A link under
	// either finds the user. It is usually zero.
	Alias Identity
	// ExternalID is a second ID by which a customer's directory may know this person,
	// such as Entra's object ID. It is usually empty.
	ExternalID string
	// Via is the way in.
	Via Via
	// May says what this login may do to the users table.
	May May
	// Reach says which part of it.
	Reach Reach

	// Email identifies a user only when EmailVerified is set.
	Email         string
	EmailVerified bool
	// EmailOptional lets this person get a new row although they have no verified
	// email. A source sets it if it is known to have such users.
	EmailOptional bool
	// OtherEmails are the rest, where the source gave several. They are verified
	// if Email is, and no new user is made beside one who has any of them.
	OtherEmails []string
	// Phone is in a canonical form (see [ParsePhone]) or E.164. It identifies
	// a user only when PhoneVerified is set.
	Phone         string
	PhoneVerified bool

	Name      string
	FirstName string
	LastName  string

	// Roles are the source's, not the app's. Nil means that the source said
	// nothing about roles; empty means none.
	Roles       []string
	Permissions []string
	Groups      []string
	// GroupsUnknown is set when the source has groups that it did not list, as
	// Entra does for a user with too many.
	GroupsUnknown bool

	// Scopes are those of a bearer token.
	Scopes []string

	// Proof is when and how the person proved themselves, if the source says.
	Proof Proof
	// Tenant is the tenant or organisation signed in to, if any.
	Tenant Tenant
	// Impersonator is whoever is acting as this person, if anyone.
	Impersonator Impersonator

	// Claims is everything that the source said.
	Claims Claims
	// Tokens are the source's tokens, where the login gave any.
	Tokens Tokens
	// SessionID is the source's ID for its own session: OpenID Connect's sid, or a
	// digest of SAML's NameID and SessionIndex.
	SessionID string
	// LogoutSubject, if set, is what the source's logouts call this person in place
	// of Subject. It is SAML's NameID, which may be new at each login.
	LogoutSubject string
	// SessionExpiry is when the source wants the app's session to end; zero if it does not say.
	SessionExpiry time.Time
	// PasswordStamp names the stored password that was checked, for [SourceLocal].
	// The login is refused if the row has another by the time that its session is stored.
	PasswordStamp string
	// TrustHint tells an operator how to make this source's addresses count as
	// verified. It is logged when an unverified one is refused.
	TrustHint string
}

// Reach confines a source that is trusted for only part of the users table. The
// zero value confines nothing.
type Reach struct {
	// Domains, unless nil, are the only ones at which the user's stored address
	// may be. They are in lower case. One in its xn-- form matches however it is written.
	Domains []string
	// Roles, unless nil, are the only local roles that a sync adds or removes.
	Roles []string
}

// Identity is a subject at a source.
type Identity struct {
	Source  string
	Subject string
}

// Proof is a source's account of how someone proved who they are.
type Proof struct {
	// Time is when they last did so in person: OpenID Connect's auth_time, or
	// SAML's AuthnInstant. It can be long before the login, and is zero if unknown.
	Time time.Time
	// ACR is the class of the proof, and AMR its methods, such as "pwd" and "otp".
	ACR string
	AMR []string
}

// Tenant is a tenant or an organisation at the source.
type Tenant struct {
	ID     string
	Domain string
	Slug   string
	Name   string
}

// Impersonator is an administrator at the source who acts as someone else.
type Impersonator struct {
	Subject string
	Email   string
}

// Clone returns a copy that shares nothing changeable with p.
func (p UserPrincipal) Clone() UserPrincipal {
	p.Roles = slices.Clone(p.Roles)
	p.Permissions = slices.Clone(p.Permissions)
	p.Groups = slices.Clone(p.Groups)
	p.OtherEmails = slices.Clone(p.OtherEmails)
	p.Reach = Reach{slices.Clone(p.Reach.Domains), slices.Clone(p.Reach.Roles)}
	p.Scopes = slices.Clone(p.Scopes)
	p.Proof.AMR = slices.Clone(p.Proof.AMR)
	return p
}

// LogValue masks the email, phone and name, and leaves out claims and tokens.
func (p UserPrincipal) LogValue() slog.Value {
	subject := p.Subject
	if p.Via == ViaTicket { // a ticket's subject is a phone or an email
		subject = redact.Mask(subject)
	}
	return redact.Group(
		"source", p.Source, "subject", subject, "via", string(p.Via),
		"email", redact.Mask(p.Email), "phone", redact.Mask(p.Phone), "name", redact.Mask(p.Name),
		"tenant", p.Tenant.ID, "impersonator", p.Impersonator.Subject,
	)
}

// Service is a machine client that a source vouches for. It is never a user.
type Service struct {
	Source   string
	ClientID string
	Name     string
	Scopes   []string
}
