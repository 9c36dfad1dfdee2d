package resolver

import (
	"errors"
	"slices"
	"strings"
	"unicode"

	"github.com/ssobridge/ssobridge/internal/carry"
	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/idn"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver/internal/sidelink"
)

// What every supported database can store and index whole.
const (
	maxSourceBytes  = 512
	maxSubjectBytes = 255
	maxEmailBytes   = 320
	maxNameRunes    = 255
)

// maxOtherEmails bounds the lookups before a user is created.
const maxOtherEmails = 50

// mayJoin is what lets someone in who has no link yet.
const mayJoin = principal.MayAdopt | principal.MayProvision

// login is a principal reduced to what may be trusted and stored.
type login struct {
	principal.UserPrincipal
	// linkSource is Source if this login uses links, else "".
	linkSource string
	// alias is the subject under which Alias is linked, if there is one.
	alias string
	// email and phone are folded, and empty unless verified.
	email, phone string
	// name is empty unless the login may write it.
	name string
	// readOnly logins write nothing and run no hook that may.
	readOnly bool
	// attempt is as in Profile.
	attempt int
	// repairs will be made before this attempt writes.
	repairs carry.Repairs
}

func newLogin(p principal.UserPrincipal) (login, error) {
	local := p.Source == principal.SourceLocal
	in := login{
		UserPrincipal: p,
		readOnly:      local || p.May == principal.MayLink || (p.Via == principal.ViaBearer && p.May&mayJoin == 0),
	}
	if in.readOnly {
		in.May &= principal.MayLink
	} else {
		in.name = displayName(p)
	}
	if local || in.May.Has(principal.MayLink) {
		if err := checkLink(p.Source, p.Subject); err != nil {
			return login{}, err
		}
		if !local {
			in.linkSource, in.alias = p.Source, aliasSubject(p)
		}
	}
	if p.EmailVerified && !in.readOnly && isAddress(p.Email) {
		in.email = principal.FoldEmail(p.Email)
		if !claim.Storable(in.email, maxEmailBytes) {
			return login{}, principal.Errorf(principal.ErrInvalidRequest, "the email is over %d bytes, or is not plain text", maxEmailBytes)
		}
	}
	if p.PhoneVerified {
		in.phone = principal.FoldPhone(p.Phone)
	}
	return in, nil
}

func checkLink(source, subject string) error {
	switch {
	case source == "" || !claim.Storable(source, maxSourceBytes):
		return principal.Errorf(principal.ErrInvalidRequest, "the source must be 1 to %d bytes of plain text", maxSourceBytes)
	case subject == "" || !claim.Storable(subject, maxSubjectBytes):
		return principal.Errorf(principal.ErrInvalidRequest, "the subject must be 1 to %d bytes of plain text", maxSubjectBytes)
	case sidelink.IsSource(source) || strings.HasPrefix(subject, sidelink.DisconnectedPrefix):
		return principal.Errorf(principal.ErrInvalidRequest, "the source or subject has a form that the resolver keeps for itself")
	}
	return nil
}

// isAddress tells an email from a stand-in for none, such as "-" or "N/A", which
// many people at a source may share with a row here.
func isAddress(email string) bool {
	local, domain, _ := strings.Cut(principal.FoldEmail(email), "@")
	return local != "" && domain != ""
}

// displayName tidies rather than refuses, since a name identifies no one.
func displayName(p principal.UserPrincipal) string {
	name := p.Name
	if strings.TrimSpace(name) == "" {
		name = p.FirstName + " " + p.LastName
	}
	runes := []rune(strings.TrimSpace(name))
	runes = runes[:min(len(runes), maxNameRunes)]
	for i, r := range runes {
		if unicode.IsControl(r) {
			runes[i] = ' '
		}
	}
	return strings.TrimSpace(string(runes))
}

// storedPhone is the verified phone in canonical form, or in E.164 if it came so.
func (in login) storedPhone() string {
	if in.phone == "" {
		return ""
	}
	return claim.Phone(in.Phone)
}

// contradicts reports whether the row has another email than the login's. Phone
// numbers are shared and reassigned, so one does not outweigh that. A ticket's
// does: its portal knows people by phone.
func (in login) contradicts(r Record) bool {
	return in.Via != principal.ViaTicket && isAddress(in.Email) && isAddress(r.User.Email) &&
		principal.FoldEmail(in.Email) != principal.FoldEmail(r.User.Email)
}

// query completes q with the login's scope.
func (in login) query(q Query) Query {
	q.Principal, q.Source = in.UserPrincipal, in.linkSource
	return q
}

// noAccount is the refusal for a login that matches no one and may create no one.
func (in login) noAccount(why string) error {
	refusal := &principal.Error{Code: principal.ErrNoLocalAccount, Err: errors.New(why)}
	switch adopts := in.May.Has(principal.MayAdopt); {
	case adopts && in.email != "" && in.phone != "":
		refusal.Message = "No account here has this email or phone number."
	case adopts && in.email != "":
		refusal.Message = "No account here has this email."
	case adopts && in.phone != "":
		refusal.Message = "No account here has this phone number."
	}
	return refusal
}

func checkSource(source string) error {
	if source == "" || source == principal.SourceLocal || !claim.Storable(source, maxSourceBytes) {
		return principal.Errorf(principal.ErrInvalidRequest,
			"the source must be a provider's, in 1 to %d bytes of plain text", maxSourceBytes)
	}
	return nil
}

func checkReach(reach principal.Reach, r Record) error {
	if !reaches(reach, r.User.Email) {
		return principal.Errorf(principal.ErrForbidden, "the email of user %q is outside the domains %q", r.User.ID, reach.Domains)
	}
	return nil
}

func reaches(reach principal.Reach, email string) bool {
	local, domain, _ := strings.Cut(principal.FoldEmail(email), "@")
	return reach.Domains == nil || (local != "" && domain != "" &&
		(slices.Contains(reach.Domains, domain) || slices.Contains(reach.Domains, idn.Fold(domain))))
}
