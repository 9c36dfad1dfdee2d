package claims

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/principal"
)

const maxSubjectBytes = 255 // OpenID Connect Core §2

// Profile is all that the provider has said of one person. Any part may be empty.
type Profile struct {
	ID, UserInfo Set
	// Access is their access token, which is read for roles and groups alone.
	Access Set
	// Untrusted are tokens that are old or did not verify. They give no roles, but
	// show that the provider has some.
	Untrusted Sets
	// OldID is the login's ID token, when the provider has given no newer one that says as much.
	OldID Set
	// Partial is set when a source of claims could not be asked.
	Partial bool
}

// Paths is oidc.ClaimPaths.
type Paths struct{ Subject, Email, EmailVerified, Name, Roles, Groups string }

// Mapping says how one provider's profiles become principals.
type Mapping struct {
	Paths
	// These are as in oidc.Config.
	PreferUserInfo, TrustEmail, SyncRoles bool
	// OtherEmail and OtherName are claims to fall back on. Tenant replaces tid.
	OtherEmail, OtherName, Tenant string
	// OpenID is set unless the provider is plain OAuth2, which gives no proof.
	OpenID bool
	// AliasOID is for Entra, whose oid is the same in all of a tenant's clients.
	AliasOID bool
	// Google vouches only for Gmail addresses, and for accounts that have hd.
	Google bool
	// EmailOptional is set if some of the provider's users have no address.
	EmailOptional bool
	// TrustHint is for an unverified address, and NoEmailHint for none.
	TrustHint, NoEmailHint string
}

// User returns the principal, or token_invalid if the profile has no subject.
func (m *Mapping) User(source string, p *Profile) (principal.UserPrincipal, error) {
	all := m.Sets(p, p.OldID)
	// What is about the login, not the person, is taken from a token if there is one.
	head := p.ID
	for _, s := range []Set{p.OldID, p.UserInfo} {
		if head.Object == nil {
			head = s
		}
	}
	tokens := Sets{head, p.OldID}
	user := principal.UserPrincipal{
		Source:    source,
		Subject:   AsText(head.At(m.Subject)),
		May:       principal.MayLink | principal.MayAdopt | principal.MayProvision,
		FirstName: AsText(all.At("given_name")),
		LastName:  AsText(all.At("family_name")),
		Tenant:    principal.Tenant{ID: AsText(tokens.At(cmp.Or(m.Tenant, "tid"))), Domain: AsText(tokens.At("hd"))},
		SessionID: head.Text("sid"),
		Claims:    all.merged(),
		TrustHint: m.TrustHint,
	}
	if !validSubject(user.Subject) {
		return principal.UserPrincipal{}, principal.Errorf(principal.ErrTokenInvalid,
			"the subject, at %q, is missing or is not up to %d bytes of text; the claims are %q", m.Subject, maxSubjectBytes, head.Names(m.Subject))
	}
	if oid := head.Text("oid"); m.AliasOID && validSubject(oid) {
		user.Alias = principal.Identity{Source: source + "#oid", Subject: oid}
	}
	if m.OpenID {
		user.Proof = principal.Proof{ACR: head.Text("acr"), AMR: AsList(head.Object["amr"])}
		if at, _ := head.Date("auth_time"); at != nil {
			user.Proof.Time = at.Time
		}
	}
	if user.Name = AsText(all.At(m.Name)); user.Name == "" {
		user.Name = cmp.Or(strings.TrimSpace(user.FirstName+" "+user.LastName), AsText(all.At(cmp.Or(m.OtherName, "login"))))
	}
	m.addContacts(&user, all)
	m.addMemberships(&user, p)
	return user, nil
}

// Sets returns the ID token and userinfo in the order preferred, and then last.
func (m *Mapping) Sets(p *Profile, last Set) Sets {
	if m.PreferUserInfo {
		return Sets{p.UserInfo, p.ID, last}
	}
	return Sets{p.ID, p.UserInfo, last}
}

func validSubject(subject string) bool {
	return strings.TrimSpace(subject) != "" && claim.Storable(subject, maxSubjectBytes)
}

// FindEmail returns the addresses, from the configured claim or the one to fall back on.
func (m *Mapping) FindEmail(all Sets) Contact {
	flags := []string{m.EmailVerified}
	if m.EmailVerified == "" {
		if flags = nil; m.Email == "email" {
			flags = []string{"email_verified", "xms_edov"}
		}
	}
	email := all.contact(m.Email, flags...)
	other := m.OtherEmail
	if other == "" && m.TrustEmail && m.Email == "email" && all.At("tfp") != nil { // B2C, without its preset
		other = "emails"
	}
	if other != "" && email.Addresses == nil && !email.Unreadable {
		return all.contact(other)
	}
	return email
}

func (m *Mapping) addContacts(user *principal.UserPrincipal, all Sets) {
	email := m.FindEmail(all)
	if len(email.Addresses) > 0 {
		user.Email, user.EmailVerified = email.Addresses[0], email.verified || m.TrustEmail
	}
	switch {
	case user.Email == "" && !email.Unreadable:
		user.EmailOptional, user.TrustHint = m.EmailOptional, m.NoEmailHint
	case m.Google && user.Tenant.Domain == "" && !isGmail(user.Email):
		// Google checked the mailbox once, and it may be someone else's by now.
		user.EmailOptional, user.EmailVerified = user.EmailVerified, false
	}
	for _, other := range email.Addresses {
		if other != user.Email && principal.FoldEmail(other) != principal.FoldEmail(user.Email) {
			user.OtherEmails = append(user.OtherEmails, other)
		}
	}
	if email.Unreadable { // it may be the address of a user who exists
		user.May &^= principal.MayProvision
	}
	if phone := all.contact("phone_number", "phone_number_verified"); len(phone.Addresses) == 1 {
		user.Phone = claim.Phone(phone.Addresses[0])
		user.PhoneVerified = phone.verified && user.Phone != ""
	}
}

func isGmail(email string) bool {
	_, domain, _ := strings.Cut(principal.FoldEmail(email), "@")
	return domain == "gmail.com" || domain == "googlemail.com"
}

// SaysLess reports whether a refreshed ID token lacks a claim about the person that the
// one before it had. Its silence about roles and groups then means nothing either.
func (m *Mapping) SaysLess(fresh, old Set) bool {
	lost := func(path string) bool { return Present(old.At(path)) && !Present(fresh.At(path)) }
	return slices.ContainsFunc([]string{m.Email, m.Name, "email_verified", "preferred_username", "upn"}, lost)
}

func (m *Mapping) addMemberships(user *principal.UserPrincipal, p *Profile) {
	groups, known := m.FindNames(p, m.Groups)
	user.Groups, user.GroupsUnknown = groups, !known
	roles, known := m.FindNames(p, m.Roles)
	if !known {
		return
	}
	if user.Roles = roles; m.SyncRoles {
		user.May |= principal.MaySyncRoles
		if roles == nil { // providers drop the claim along with the last role
			user.Roles = []string{}
		}
	}
}

// FindNames finds roles or groups. They are known if the list is the whole of
// them, which includes the provider having none to tell of.
func (m *Mapping) FindNames(p *Profile, path string) (names []string, known bool) {
	all := m.Sets(p, p.Access)
	if v := all.At(path); v != nil {
		return AsNames(v)
	}
	if path == "groups" {
		if v := all.At("cognito:groups"); v != nil {
			return AsNames(v)
		}
	}
	// Entra leaves out a list that is too long to send.
	all = Sets{all[0], all[1], p.Access, p.OldID}
	withheld := AsObject(all.At("_claim_names")).Has(path) || (path == "groups" && IsTrue(all.At("hasgroups")))
	return nil, !withheld && !p.Partial && p.Untrusted.At(path) == nil
}

// Sets are in order: the first counts for most.
type Sets []Set

// At returns the claim at a path, from the first set that has it.
func (all Sets) At(path string) Value {
	for _, s := range all {
		if v := s.At(path); Present(v) {
			return v
		}
	}
	return nil
}

// Contact is an email or phone claim, with its verified flag from the same set.
type Contact struct {
	Addresses  []string
	Unreadable bool
	verified   bool
	from       Set
}

// contact prefers a set that has both to one that has no flag.
func (all Sets) contact(path string, flags ...string) (found Contact) {
	for _, s := range all {
		addresses, denied, whole := asAddresses(s.At(path))
		found.Unreadable = found.Unreadable || !whole
		if len(addresses) == 0 {
			continue
		}
		for _, flag := range flags {
			if v := s.At(flag); Present(v) {
				return Contact{Addresses: addresses, verified: IsTrue(v) && !denied, Unreadable: !whole, from: s}
			}
		}
		if found.Addresses == nil {
			found.Addresses, found.from = addresses, s
		}
	}
	return found
}

// merged returns the sets as one, in which each address keeps its own flag.
func (all Sets) merged() principal.Claims {
	all = slices.DeleteFunc(slices.Clone(all), func(s Set) bool { return s.Object == nil })
	if len(all) == 1 {
		return all[0].JSON
	}
	merged := Object{}
	for _, s := range all {
		for name, v := range s.Object {
			if !merged.Has(name) {
				merged[name] = v
			}
		}
	}
	for _, names := range [][]string{{"email", "email_verified", "xms_edov"}, {"phone_number", "phone_number_verified"}} {
		from := all.contact(names[0], names[1:]...).from
		for _, name := range names {
			merged[name] = from.Object[name]
		}
	}
	maps.DeleteFunc(merged, func(_ string, v Value) bool { return v == nil })
	return merged.encode()
}

// encode is [json.Marshal] without its check of each value, all of which came from JSON.
func (o Object) encode() principal.Claims {
	text := append(make([]byte, 0, 1024), '{')
	for i, name := range slices.Sorted(maps.Keys(o)) {
		if i > 0 {
			text = append(text, ',')
		}
		quoted, _ := json.Marshal(name) // it is text
		text = append(append(append(text, quoted...), ':'), o[name]...)
	}
	return principal.Claims(append(text, '}'))
}
