package connection

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/tenancy"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// This file is what the domain of an address means for finding its row.

// respell gives a login at an international domain the address as its row has it, if one does.
func (x rows) respell(p *principal.UserPrincipal) error {
	spellings := tenancy.Spellings(p.Email)
	if len(spellings) == 1 || x.users == nil {
		return nil
	}
	for _, address := range spellings {
		if row, err := x.find(resolver.Query{Email: address}); err != nil || row.User.ID != "" {
			p.Email = address
			return err
		}
	}
	p.Email = tenancy.UsualSpelling(p.Email)
	return nil
}

// lostDomain is the refusal in a domain whose record has been gone for a week. That may have
// a new owner, so the connection keeps the users that it has there, and gets no more.
const lostDomain = "Your organisation's proof that it owns this email domain has gone from DNS, so no one new can be added there. " +
	"Its administrator must publish the TXT record again."

// refuseLost returns the refusal of an address in a lost domain, and else nil.
func (x rows) refuseLost(email string) error {
	domain := tenancy.Domain(email)
	if !slices.Contains(x.c.Lost, domain) {
		return nil
	}
	return &principal.Error{
		Code: principal.ErrForbidden, Message: lostDomain, Err: fmt.Errorf("connection %s has lost the domain %s", x.c.ID, domain),
	}
}

// onlyLinked lets a login follow its link to a row in a lost domain, and do nothing else there.
// It comes after identify, which may have led the login to another address, and before any repair.
func (in *signIn) onlyLinked(p *principal.UserPrincipal) error {
	refusal := cmp.Or(in.refuseLost(p.Email), in.refuseLost(in.row.User.Email))
	if refusal == nil {
		return nil
	}
	p.May &^= principal.MayAdopt | principal.MayProvision
	if in.users == nil || in.row.Subject == p.Subject { // with no users, only the resolver knows of links
		return nil
	}
	return refusal
}

// onlyKnown keeps a directory from taking a row in a lost domain, and from giving out
// an address there. row is the one that the person would get, and does not exist if it is to be made.
func (x rows) onlyKnown(row held, was, now tenancy.Person) error {
	if row.exists() && row.User.ID != was.UserID && row.Subject == "" && row.personID == "" {
		if err := x.refuseLost(row.User.Email); err != nil {
			return err
		}
	}
	if row.exists() && (now.Address == was.Address || slices.Contains(tenancy.Spellings(row.User.Email), now.Address)) {
		return nil
	}
	return x.refuseLost(now.Address)
}
