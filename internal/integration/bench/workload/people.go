package workload

import (
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/ssobridge/ssobridge/principal"
)

// People are numbered from 0, and all that is said of one follows from the
// number, so that checking a result reads no table.
const (
	firstID     = 1_000_000
	emailStart  = "staff.member"
	emailEnd    = "@example.test"
	nameStart   = "Staff Member "
	subjectEnd  = "-7c1e-4b7a-9d52-3f6a1c0e8b44"
	loginIssuer = "https://login.example.test/realms/staff"

	// regulars is how many people take turns where a row names no number.
	regulars = 1000
)

var roles = []string{"sales", "reports"}

func person(n int) principal.User {
	id := strconv.Itoa(firstID + n)
	return principal.User{ID: id, Email: emailStart + id + emailEnd, Name: nameStart + id, Roles: slices.Clone(roles)}
}

// subject is a person's UUID at their identity provider.
func subject(n int) string { return "0" + strconv.Itoa(firstID+n) + subjectEnd }

// idOf stands in for the lookup of a subject's local user.
func idOf(subject string) string {
	return strings.TrimPrefix(strings.TrimSuffix(subject, subjectEnd), "0")
}

// checkUser allocates nothing unless it fails.
func checkUser(n int, got principal.User) error {
	if id, _ := strconv.Atoi(got.ID); id != firstID+n ||
		!joins(got.Email, emailStart, got.ID, emailEnd) || !joins(got.Name, nameStart, got.ID, "") || !slices.Equal(got.Roles, roles) {
		return fmt.Errorf("got user %+v, want %+v", got, person(n))
	}
	return nil
}

func joins(s, start, middle, end string) bool {
	return len(s) == len(start)+len(middle)+len(end) &&
		strings.HasPrefix(s, start) && strings.HasPrefix(s[len(start):], middle) && strings.HasSuffix(s, end)
}
