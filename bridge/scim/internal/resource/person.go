package resource

import (
	"cmp"
	"slices"
	"strings"
)

// Address returns a user's primary email, else their work email, else their userName.
// If that is no address, their only email is.
func Address(user Object) (string, error) {
	var primary, work []string
	for _, entry := range values(user, []string{"emails"}) {
		email, _ := entry.(Object)
		address := strings.TrimSpace(Text(email, "value"))
		if address != "" && isPrimary(email) {
			primary = append(primary, address)
		}
		if address != "" && strings.EqualFold(Text(email, "type"), "work") {
			work = append(work, address)
		}
	}
	name := strings.TrimSpace(Text(user, User.Unique))
	for _, found := range [][]string{primary, work} {
		if len(found) > 0 {
			return oneAddress(found, name, work)
		}
	}
	if emails := Texts(user, "emails", "value"); len(emails) == 1 && !strings.Contains(name, "@") {
		return strings.TrimSpace(emails[0]), nil
	}
	return name, nil
}

// oneAddress settles a tie by the userName, or else by which is for work.
func oneAddress(found []string, userName string, work []string) (string, error) {
	for _, preferred := range [][]string{found, {userName}, work} {
		left := slices.DeleteFunc(slices.Clone(found), func(address string) bool {
			return !slices.ContainsFunc(preferred, func(other string) bool { return strings.EqualFold(address, other) })
		})
		if left = slices.CompactFunc(left, strings.EqualFold); len(left) == 1 {
			return left[0], nil
		}
	}
	return "", Invalid("Several emails could be the user's address. Mark exactly one as primary.")
}

// NewName returns the name that a change gives a user, or "" if it gives none.
// A name has three forms, and a client may update one and leave the others stale.
// before is nil for a new user.
func NewName(before, after Object) string {
	was, is := nameForms(before), nameForms(after)
	for i, form := range is {
		if form != "" && form != was[i] {
			return form
		}
	}
	if best := cmp.Or(is[:]...); best != cmp.Or(was[:]...) {
		return best
	}
	return ""
}

func nameForms(user Object) [3]string {
	return [...]string{
		strings.TrimSpace(Text(user, "displayName")),
		strings.TrimSpace(Text(user, "name", "givenName") + " " + Text(user, "name", "familyName")),
		strings.TrimSpace(Text(user, "name", "formatted")),
	}
}

// Roles returns the names in a user's roles attribute.
func Roles(user Object) (roles []string) {
	for _, value := range Texts(user, "roles", "value") {
		roles = append(roles, roleName(value))
	}
	return roles
}

var roleValue = User.root.find("roles", "value")

// roleName reads a role's value. Entra may send JSON inside it, and the role is then that object's own value.
func roleName(value string) string {
	if inner, err := Decode([]byte(value)); err == nil {
		return cmp.Or(Text(inner, "value"), value)
	}
	return value
}
