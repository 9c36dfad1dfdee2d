package resource

import (
	"slices"
	"strings"
)

// Attribute describes one, in the form that /Schemas publishes.
type Attribute struct {
	Name            string       `json:"name"`
	Type            string       `json:"type"`
	MultiValued     bool         `json:"multiValued"`
	Required        bool         `json:"required"`
	CaseExact       bool         `json:"caseExact"`
	Mutability      string       `json:"mutability"`
	Returned        string       `json:"returned"`
	Uniqueness      string       `json:"uniqueness"`
	CanonicalValues []string     `json:"canonicalValues,omitempty"`
	ReferenceTypes  []string     `json:"referenceTypes,omitempty"`
	SubAttributes   []*Attribute `json:"subAttributes,omitempty"`
}

// Schema is a named set of attributes.
type Schema struct {
	ID, Name, Description string
	Attributes            []*Attribute
}

// Type is a kind of resource.
type Type struct {
	Name, Endpoint string
	Core           Schema
	Extensions     []Schema
	// Unique is the attribute that every resource has, and no two share.
	Unique string
	// Related is the attribute that holds memberships. They are no part of an
	// [Object] as stored.
	Related string

	// maxBytes leaves out memberships. A group's is small, since a login reads all of its user's.
	maxBytes int
	// root has every attribute, and each extension as a complex one named by its URN.
	root *Attribute
}

const (
	typeString   = "string"
	typeBoolean  = "boolean"
	typeDateTime = "dateTime"
	typeComplex  = "complex"

	enterpriseURN = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
)

// The two kinds of resource (RFC 7643, section 4).
var (
	User = newType(Type{
		Name: "User", Endpoint: "Users", Unique: "userName", Related: "groups", maxBytes: 64 << 10,
		Core: Schema{"urn:ietf:params:scim:schemas:core:2.0:User", "User", "User Account", slices.Concat(
			[]*Attribute{
				unique("userName"),
				record("name", texts("formatted", "familyName", "givenName", "middleName", "honorificPrefix", "honorificSuffix")...),
				attribute("active", typeBoolean),
				reference("profileUrl", "external"),
			},
			texts("displayName", "nickName", "title", "userType", "preferredLanguage", "locale", "timezone"),
			plurals("emails", "phoneNumbers", "ims", "photos", "entitlements", "roles", "x509Certificates"),
			[]*Attribute{
				list("addresses", append(texts("formatted", "streetAddress", "locality", "region", "postalCode", "country", "type"),
					attribute("primary", typeBoolean))...),
				readOnly(list("groups", exact("value"), attribute("display", typeString))),
			},
		)},
		Extensions: []Schema{{enterpriseURN, "EnterpriseUser", "Enterprise User", append(
			texts("employeeNumber", "costCenter", "organization", "division", "department"),
			record("manager", append(texts("value", "displayName"), reference("$ref", "User"))...),
		)}},
	})
	Group = newType(Type{
		Name: "Group", Endpoint: "Groups", Unique: "displayName", Related: "members", maxBytes: 4 << 10,
		Core: Schema{"urn:ietf:params:scim:schemas:core:2.0:Group", "Group", "Group", []*Attribute{
			unique("displayName"),
			list("members", exact("value"), reference("$ref", "User"), oneOf("type", "User")),
		}},
	})
)

func newType(t Type) *Type {
	t.root = record(t.Name, slices.Concat(t.Core.Attributes, []*Attribute{
		exact("externalId"),
		readOnly(exact("id")),
		readOnly(attribute("schemas", typeString)),
		readOnly(record("meta", exact("resourceType"), exact("location"),
			attribute("created", typeDateTime), attribute("lastModified", typeDateTime))),
	})...)
	for _, s := range t.Extensions {
		t.root.SubAttributes = append(t.root.SubAttributes, record(s.ID, s.Attributes...))
	}
	return &t
}

// find returns the attribute that names lead to, or nil if it is the client's
// own. So is a, if it is nil.
func (a *Attribute) find(names ...string) *Attribute {
	if a == nil {
		return nil
	}
	for _, name := range names {
		i := slices.IndexFunc(a.SubAttributes, func(sub *Attribute) bool { return strings.EqualFold(sub.Name, name) })
		if i < 0 {
			return nil
		}
		a = a.SubAttributes[i]
	}
	return a
}

func (a *Attribute) is(kind string) bool { return a != nil && a.Type == kind }
func (a *Attribute) plural() bool        { return a != nil && a.MultiValued }
func (a *Attribute) isReadOnly() bool    { return a != nil && a.Mutability == "readOnly" }

func attribute(name, kind string) *Attribute {
	return &Attribute{Name: name, Type: kind, Mutability: "readWrite", Returned: "default", Uniqueness: "none"}
}

func texts(names ...string) (all []*Attribute) {
	for _, name := range names {
		all = append(all, attribute(name, typeString))
	}
	return all
}

func exact(name string) *Attribute {
	a := attribute(name, typeString)
	a.CaseExact = true
	return a
}

func oneOf(name string, values ...string) *Attribute {
	a := attribute(name, typeString)
	a.CanonicalValues = values
	return a
}

func unique(name string) *Attribute {
	a := attribute(name, typeString)
	a.Required, a.Uniqueness = true, "server"
	return a
}

func reference(name, to string) *Attribute {
	a := attribute(name, "reference")
	a.ReferenceTypes = []string{to}
	return a
}

func record(name string, subs ...*Attribute) *Attribute {
	a := attribute(name, typeComplex)
	a.SubAttributes = subs
	return a
}

func list(name string, subs ...*Attribute) *Attribute {
	a := record(name, subs...)
	a.MultiValued = true
	return a
}

func plurals(names ...string) (all []*Attribute) {
	for _, name := range names {
		all = append(all, list(name, append(texts("value", "display", "type"), attribute("primary", typeBoolean))...))
	}
	return all
}

func readOnly(a *Attribute) *Attribute {
	a.Mutability = "readOnly"
	for _, sub := range a.SubAttributes {
		readOnly(sub)
	}
	return a
}
