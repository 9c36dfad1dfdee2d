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
		switch address := strings.TrimSpace(Text(email, "value")); {
		case address == "":
		case isPrimary(email):
			primary = append(primary, address)
		case strings.EqualFold(Text(email, "type"), "work"):
			work = append(work, address)
		}
	}
	for _, found := range [][]string{primary, work} {
		if slices.ContainsFunc(found, func(address string) bool { return !strings.EqualFold(address, found[0]) }) {
			return "", Invalid("Several emails could be the user's address. Mark exactly one as primary.")
		}
		if len(found) > 0 {
			return found[0], nil
		}
	}
	name := strings.TrimSpace(Text(user, User.Unique))
	if emails := Texts(user, "emails", "value"); len(emails) == 1 && !strings.Contains(name, "@") {
		return strings.TrimSpace(emails[0]), nil
	}
	return name, nil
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

// Roles returns the values of a user's roles attribute. Entra may send each as
// JSON inside the value, and the role is then that object's own value.
func Roles(user Object) (roles []string) {
	for _, value := range Texts(user, "roles", "value") {
		if inner, err := Decode([]byte(value)); err == nil && Text(inner, "value") != "" {
			value = Text(inner, "value")
		}
		roles = append(roles, value)
	}
	return roles
}
