package saml

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	xmlsoapClaims   = "http://schemas.xmlsoap.org/ws/2005/05/identity/claims/"
	microsoftClaims = "http://schemas.microsoft.com/ws/2008/06/identity/claims/"
	entraClaims     = "http://schemas.microsoft.com/identity/claims/"
	adfsClaims      = "http://schemas.xmlsoap.org/claims/"

	// entraGroupsLink comes in place of the groups when there are too many.
	entraGroupsLink = "http://schemas.microsoft.com/claims/groups.link"
	entraMethods    = "http://schemas.microsoft.com/claims/authnmethodsreferences"
)

// The usual names, in lower case and best first. Microsoft's "name" and "upn"
// claims are in none: they look like addresses, and need not be. Those of the
// address and the person's name are also found in other spellings: see [plainName].
var (
	subjectNames = []string{
		"urn:oasis:names:tc:saml:attribute:subject-id", "subject-id",
		"urn:oasis:names:tc:saml:attribute:pairwise-id", "pairwise-id", entraClaims + "objectidentifier",
	}
	emailNames = []string{
		"email", "mail", "emailaddress", "email_address", "user.email", "urn:oid:0.9.2342.19200300.100.1.3", "urn:oid:1.2.840.113549.1.9.1",
		"urn:mace:dir:attribute-def:mail", xmlsoapClaims + "emailaddress", adfsClaims + "emailaddress", "primaryemail",
	}
	firstNames = []string{"firstname", "first_name", "givenname", "given_name", "user.firstname",
		"urn:oid:2.5.4.42", xmlsoapClaims + "givenname"}
	lastNames = []string{"lastname", "last_name", "surname", "sn", "family_name", "user.lastname",
		"urn:oid:2.5.4.4", xmlsoapClaims + "surname", "familyname"}
	fullNames = []string{"displayname", "display_name", "name", "fullname", "urn:oid:2.16.840.1.113730.3.1.241", entraClaims + "displayname"}
	// A common name is often a login name, so it comes after the first and last.
	commonNames = []string{"cn", "urn:oid:2.5.4.3", adfsClaims + "commonname"}
	roleNames   = []string{"roles", "role", microsoftClaims + "role"}
	groupNames  = []string{
		"groups", "group", "memberof", "ismemberof", "member", "urn:oid:1.3.6.1.4.1.5923.1.5.1.1", "urn:oid:1.2.840.113556.1.2.102",
		microsoftClaims + "groups", adfsClaims + "group",
	}
)

// attribute gathers every Attribute element of one name.
type attribute struct {
	name, friendlyName string
	values             []string // never nil
	unreadable         bool     // one was XML, not text
}

// profile is what an assertion says of its subject.
type profile struct {
	nameID, nameIDFormat string
	// name is the NameID element, or nil.
	name       *etree.Element
	attributes []*attribute
}

// nameIn returns the NameID of a Subject or a LogoutRequest, or nil.
func (r *verifier) nameIn(el *etree.Element) (*etree.Element, error) {
	names := slices.Concat(children(el, nsAssertion, "NameID"), children(el, nsAssertion, "EncryptedID"))
	if len(names) > 1 {
		return nil, refused("the %s has %d names, and may have one", el.Tag, len(names))
	}
	name := cmp.Or(names...)
	if is(name, nsAssertion, "EncryptedID") {
		return r.decrypt(name, "NameID")
	}
	return name, nil
}

func (r *verifier) readProfile() (*profile, error) {
	name, err := r.nameIn(child(r.assertion, nsAssertion, "Subject"))
	if err != nil {
		return nil, err
	}
	if child(r.assertion, nsAssertion, "AttributeStatement", "EncryptedAttribute") != nil {
		return nil, refused("an attribute is encrypted by itself; have the IdP encrypt the whole assertion instead")
	}

	s := &profile{name: name, nameID: wholeText(name), nameIDFormat: attr(name, "Format")}
	byName := map[string]*attribute{}
	for _, el := range children(r.assertion, nsAssertion, "AttributeStatement", "Attribute") {
		a := byName[attr(el, "Name")]
		if a == nil {
			a = &attribute{name: attr(el, "Name"), friendlyName: attr(el, "FriendlyName"), values: []string{}}
			byName[a.name], s.attributes = a, append(s.attributes, a)
		}
		for _, value := range children(el, nsAssertion, "AttributeValue") {
			a.add(cmp.Or(child(value, nsAssertion, "NameID"), value)) // eduPersonTargetedID holds a NameID
		}
	}
	return s, nil
}

func (a *attribute) add(value *etree.Element) {
	a.unreadable = a.unreadable || holdsElement(value)
	if all := wholeText(value); strings.TrimSpace(all) != "" {
		a.values = append(a.values, all)
	}
}

// named returns the attribute that has exactly this name, or nil.
func (s *profile) named(name string) *attribute {
	return s.search(func(n string) bool { return n == name })
}

// find returns the configured attribute, or with none configured the first of the
// usual ones that has a value. It returns nil if no such attribute was sent.
func (s *profile) find(configured string, usual []string) *attribute {
	if configured != "" {
		return s.named(configured)
	}
	var empty *attribute
	for _, name := range usual {
		a := s.search(func(n string) bool { return len(n) == len(name) && strings.EqualFold(n, name) })
		if a != nil && (len(a.values) > 0 || a.unreadable) {
			return a
		}
		empty = cmp.Or(empty, a)
	}
	return empty
}

// findSpelled is find for a fact that admins name by hand, as "E-Mail Address" or "First Name".
// The subject, roles and groups are never found so: a guess there would change who someone is, or what they may do.
func (s *profile) findSpelled(configured string, usual []string) *attribute {
	exact := s.find(configured, usual)
	if configured != "" || exact.first() != "" || exact != nil && exact.unreadable {
		return exact
	}
	for _, a := range s.attributes {
		if slices.Contains(usual, plainName(a.name)) && (len(a.values) > 0 || a.unreadable) {
			return a
		}
	}
	return exact
}

// plainName returns an attribute's name in lower case, without a well-known prefix or marks between its words.
func plainName(name string) string {
	name = strings.ToLower(name)
	for _, prefix := range []string{xmlsoapClaims, "urn:mace:dir:attribute-def:", "user."} {
		if name = strings.TrimPrefix(name, prefix); prefix == xmlsoapClaims && name == "name" {
			return "" // Microsoft's login name
		}
	}
	return strings.Map(func(r rune) rune {
		if r == ' ' || r == '-' || r == '_' {
			return -1
		}
		return r
	}, name)
}

// search prefers a Name to a FriendlyName.
func (s *profile) search(matches func(name string) bool) *attribute {
	var friendly *attribute
	for _, a := range s.attributes {
		if matches(a.name) {
			return a
		}
		if friendly == nil && matches(a.friendlyName) {
			friendly = a
		}
	}
	return friendly
}

func (a *attribute) all() []string {
	if a == nil {
		return nil
	}
	return slices.Clone(a.values)
}

func (a *attribute) first() string { return strings.TrimSpace(cmp.Or(a.all()...)) }

// claims gives each attribute's values as a list, however many there are, under
// its Name. The subject's own name is under NameID and NameIDFormat.
func (s *profile) claims() principal.Claims {
	object := make(map[string][]string, len(s.attributes)+2)
	for _, a := range s.attributes {
		object[a.name] = a.values
	}
	if s.nameID != "" {
		object["NameID"], object["NameIDFormat"] = []string{s.nameID}, []string{cmp.Or(s.nameIDFormat, string(crewjam.UnspecifiedNameIDFormat))}
	}
	encoded, _ := json.Marshal(object) // strings cannot fail
	return principal.Claims(encoded)
}

// names lists the first few attributes, for a message.
func (s *profile) names() string {
	var names []string
	for _, a := range s.attributes[:min(len(s.attributes), 20)] {
		names = append(names, a.name)
	}
	return fmt.Sprintf("%.100q", names)
}

const (
	maxSubjectBytes = 255
	maxEmailBytes   = 320
	maxEmails       = 20

	// fallbackPrefix marks a subject that stands in for the configured attribute:
	// one user's NameID can be another's staff number. It is stored in links.
	fallbackPrefix = "fallback:"
)

// describe maps what the IdP said to a principal.
func (r *verifier) describe(ctx context.Context, who *profile) (principal.UserPrincipal, error) {
	c := r.cfg
	user := principal.UserPrincipal{
		Source:    cmp.Or(c.Source, r.from.entityID),
		Via:       principal.ViaSSO,
		May:       principal.MayLink | principal.MayAdopt | principal.MayProvision,
		FirstName: who.findSpelled("", firstNames).first(),
		LastName:  who.findSpelled("", lastNames).first(),
		Claims:    who.claims(),
		TrustHint: c.trustHint(),
	}
	var err error
	if user.Subject, err = r.subject(ctx, who); err != nil {
		return user, err
	}
	if user.Proof, err = r.proof(who); err != nil {
		return user, err
	}
	if user.SessionExpiry, err = r.sessionExpiry(); err != nil {
		return user, err
	}
	r.noteSession(&user, who)
	user.Name = cmp.Or(who.findSpelled(c.Attributes.Name, fullNames).first(), strings.TrimSpace(user.FirstName+" "+user.LastName),
		who.findSpelled("", commonNames).first())

	emails := c.emails(who)
	if len(emails) > 0 {
		user.Email, user.EmailVerified = emails[0], c.trusts(emails[0])
	} else {
		sent := who.findSpelled(c.Attributes.Email, emailNames) // one that cannot be read may be the address of a user who exists
		user.EmailOptional = c.EmailOptional && (sent == nil || len(sent.values) == 0 && !sent.unreadable)
		user.TrustHint = fmt.Sprintf("the IdP sent no address in the attribute %q, and the attributes received are %s: check %s; "+
			"or, if some of its users have no address, set %s", cmp.Or(c.Attributes.Email, emailNames[0]), who.names(),
			c.named("Attributes.Email", "EMAIL_ATTRIBUTE"), c.named("EmailOptional", "EMAIL_OPTIONAL"))
	}
	if len(emails) > 1 {
		user.OtherEmails = emails[1:]
	}

	user.Groups, user.GroupsUnknown = r.list(ctx, who, c.Attributes.Groups, groupNames)
	roles, rolesUnknown := r.list(ctx, who, c.Attributes.Roles, roleNames)
	user.Roles = roles
	if c.SyncRoles && !rolesUnknown {
		user.May |= principal.MaySyncRoles
		user.Roles = append([]string{}, roles...) // IdPs drop the attribute along with the last role
	}
	return user, nil
}

func (r *verifier) subject(ctx context.Context, who *profile) (string, error) {
	configured, field := r.cfg.Attributes.Subject, r.cfg.named("Attributes.Subject", "SUBJECT_ATTRIBUTE")
	a := who.find(configured, subjectNames)
	prefix := ""
	if configured != "" && a.first() == "" && (a == nil || !a.unreadable) {
		r.cfg.Logger.WarnContext(ctx, "saml: the IdP did not send "+field+", so the usual subject is tried",
			"provider", r.cfg.Name, "attribute", configured, "received", who.names())
		a, prefix = who.find("", subjectNames), fallbackPrefix
	} else if configured != "" && strings.HasPrefix(a.first(), fallbackPrefix) {
		return "", refused("the subject's attribute, %.100q, starts with %q, which is reserved", a.name, fallbackPrefix)
	}
	subject, from := who.nameID, "the NameID"
	switch {
	case a != nil && (a.unreadable || len(a.values) > 1):
		return "", refused("the subject's attribute, %.100q, must have one value, of text", a.name)
	case a.first() != "":
		subject, from = a.values[0], "its attribute"
	case strings.TrimSpace(subject) == "", strings.HasSuffix(who.nameIDFormat, ":transient"): // admins also type it under SAML:1.1
		return "", refused("no subject: the NameID is missing or transient. Have the IdP send a persistent NameID, "+
			"or name an attribute that holds a permanent ID%w. The attributes received are %s", setting.Advice(" in "+field), who.names())
	}
	if subject = prefix + subject; !validText(subject, maxSubjectBytes) {
		return "", refused("the subject, from %s, is not up to %d bytes of text", from, maxSubjectBytes)
	}
	return subject, nil
}

func validText(s string, maxBytes int) bool { return s != "" && claim.Storable(s, maxBytes) }

// emails returns the user's addresses. If any counts as verified, all that it
// returns do.
func (c *Config) emails(who *profile) []string {
	values := who.findSpelled(c.Attributes.Email, emailNames).all()
	if len(values) == 0 && (c.Attributes.Email == "" && who.nameMayBeEmail() || c.Attributes.Email == "NameID") {
		values = []string{who.nameID}
	}
	var emails []string
	for _, value := range values[:min(len(values), maxEmails)] {
		email := strings.Trim(value, space)
		if scheme, rest, _ := strings.Cut(email, ":"); strings.EqualFold(scheme, "mailto") || strings.EqualFold(scheme, "smtp") {
			email = rest // as a URL, or as Active Directory's proxyAddresses
		}
		// With a second @, readers differ on the domain.
		local, domain, _ := strings.Cut(email, "@")
		if local != "" && domain != "" && !strings.Contains(domain, "@") && validText(email, maxEmailBytes) && !slices.Contains(emails, email) {
			emails = append(emails, email)
		}
	}
	if slices.ContainsFunc(emails, c.trusts) {
		return slices.DeleteFunc(emails, func(email string) bool { return !c.trusts(email) })
	}
	return emails
}

// nameMayBeEmail reports whether a NameID that is shaped like an address is one. A persistent or
// transient one is opaque, whatever it looks like. Admins also type these formats under SAML:2.0.
func (s *profile) nameMayBeEmail() bool {
	format := strings.ToLower(s.nameIDFormat)
	return format == "" || strings.HasSuffix(format, ":unspecified") || strings.HasSuffix(format, ":emailaddress")
}

func (c *Config) trusts(email string) bool {
	return c.TrustEmail || admission.EmailIn(c.TrustedDomains, email)
}

func (c *Config) trustHint() string {
	return "SAML does not say whether an address is verified: list the domains that this IdP speaks for in " +
		c.named("TrustedDomains", "DOMAINS")
}

// list returns groups or roles, or reports that the IdP has some which are not known.
func (r *verifier) list(ctx context.Context, who *profile, configured string, usual []string) (values []string, unknown bool) {
	a := who.find(configured, usual)
	if a != nil && a.unreadable {
		r.cfg.Logger.WarnContext(ctx, "saml: an attribute's values are XML, not text, so they count as unknown",
			"provider", r.cfg.Name, "attribute", upstream.Scrub(a.name))
		return nil, true
	}
	// Entra can send groups under any name. Its app roles are never withheld, and
	// taking them for unknown would keep one that was revoked. So groups that it
	// emits as roles count as none when there are too many.
	ofRoles := slices.Contains(roleNames, strings.ToLower(cmp.Or(configured, usual[0])))
	if a.first() == "" && !ofRoles && who.named(entraGroupsLink) != nil {
		return nil, true
	}
	return r.split(ctx, a), false
}

// split returns the names in an attribute. Only the host can say that a value holds several, since one name may have a comma.
func (r *verifier) split(ctx context.Context, a *attribute) []string {
	c, values := r.cfg, a.all()
	if c.GroupSeparator == "" || values == nil {
		joined := len(values) == 1 && strings.Contains(values[0], ",") && !strings.Contains(values[0], "=") // an LDAP name has both
		if joined && (c.SyncRoles || len(c.AllowedGroups) > 0) {
			c.Logger.WarnContext(ctx, "saml: a value with commas counts as one group or role; if it is several, set "+
				c.named("GroupSeparator", "GROUP_SEPARATOR"), "provider", c.Name, "attribute", upstream.Scrub(a.name))
		}
		return values
	}
	names := []string{}
	for part := range strings.SplitSeq(strings.Join(values, c.GroupSeparator), c.GroupSeparator) {
		if part = strings.TrimSpace(part); part != "" {
			names = append(names, part)
		}
	}
	return names
}

// sessionExpiry is the earliest SessionNotOnOrAfter. It gets no leeway, since the session ends then.
func (r *verifier) sessionExpiry() (earliest time.Time, err error) {
	for _, authn := range children(r.assertion, nsAssertion, "AuthnStatement") {
		end, err := instant(authn, "SessionNotOnOrAfter")
		if err != nil {
			return end, refused("%w", err)
		}
		if !end.IsZero() && (earliest.IsZero() || end.Before(earliest)) {
			earliest = end
		}
	}
	if earliest.IsZero() {
		return earliest, nil
	}
	return earliest, admission.SessionLasts(principal.ErrTokenExchangeFailed, "AuthnStatement SessionNotOnOrAfter", earliest, r.now)
}

// proof is from the latest AuthnStatement. Keycloak can send none.
func (r *verifier) proof(who *profile) (principal.Proof, error) {
	var proof principal.Proof
	for _, authn := range children(r.assertion, nsAssertion, "AuthnStatement") {
		at, err := r.past(authn, "AuthnInstant")
		if err != nil {
			return proof, err
		}
		if !at.Before(proof.Time) {
			proof.Time, proof.ACR = at, text(child(authn, nsAssertion, "AuthnContext", "AuthnContextClassRef"))
		}
	}
	// Entra and ADFS report a second factor here, and not in the class.
	if slices.Contains(who.named(entraMethods).all(), "http://schemas.microsoft.com/claims/multipleauthn") {
		proof.AMR = []string{"mfa"}
	}
	return proof, nil
}
