package mapping

import (
	"strings"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/sqldir/internal/catalog"
)

// PhoneBook groups phone numbers by tenant and folded form, in order of ID.
type PhoneBook struct {
	// Unreadable are the users who have something that is not a phone number.
	Unreadable []string
	groups     [][]StoredPhone
	position   map[[2]string]int
}

// StoredPhone is a user's number as the table holds it.
type StoredPhone struct{ ID, Typed string }

// Add notes the number in a row of the table.
func (b *PhoneBook) Add(t *Users, r catalog.Row) {
	if b.position == nil {
		b.position = map[[2]string]int{}
	}
	p := StoredPhone{r.Text(t.ID), r.Text(t.Phone)}
	key := [2]string{r.Text(t.Tenant), principal.FoldPhone(p.Typed)}
	switch i, seen := b.position[key]; {
	case strings.TrimSpace(p.Typed) == "":
	case key[1] == "":
		b.Unreadable = append(b.Unreadable, p.ID)
	case seen:
		b.groups[i] = append(b.groups[i], p)
	default:
		b.position[key], b.groups = len(b.groups), append(b.groups, []StoredPhone{p})
	}
}

// Review returns the numbers that are not in canonical form and that one user has,
// and the groups of users who share a number.
func (b *PhoneBook) Review() (typed []StoredPhone, shared [][]string) {
	for _, group := range b.groups {
		var ids []string
		for _, p := range group {
			ids = append(ids, p.ID)
		}
		if len(ids) > 1 {
			shared = append(shared, ids)
		} else if claim.Phone(group[0].Typed) != group[0].Typed {
			typed = append(typed, group[0])
		}
	}
	return typed, shared
}
