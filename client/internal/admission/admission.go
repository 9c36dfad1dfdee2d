// Package admission holds the rules on who may come in at all, which every kind
// of provider applies alike.
package admission

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Rules are a config's AllowedDomains, AllowedGroups and Admit.
type Rules struct {
	Domains []string
	Groups  []string
	// GroupsAt says, for the log, where the groups were looked for.
	GroupsAt string
	Admit    func(ctx context.Context, p principal.UserPrincipal) error
}

// Apply returns nil if user passes each rule that is set.
func (r Rules) Apply(ctx context.Context, user principal.UserPrincipal) error {
	if len(r.Domains) > 0 {
		if !EmailIn(r.Domains, user.Email) {
			return Refuse("Your email address is not at a domain that may sign in here.", "the email is not in AllowedDomains")
		}
		if !user.EmailVerified {
			return Refuse(principal.ErrEmailUnverified.Message(), "AllowedDomains needs a verified email; %s", user.TrustHint)
		}
	}
	if len(r.Groups) > 0 && !slices.ContainsFunc(user.Groups, func(g string) bool { return slices.Contains(r.Groups, g) }) {
		if user.GroupsUnknown {
			return Refuse("We could not check your groups. Please contact your administrator.",
				"the groups at %q are unknown: the provider withheld them as too many, sent a shape that cannot be read, "+
					"or left them out of this token; have it send the names of those assigned to this app, or look them up in Admit", r.GroupsAt)
		}
		return Refuse("You are not in a group that may sign in here.", "none of the %d groups at %q is in AllowedGroups",
			len(user.Groups), r.GroupsAt)
	}
	if r.Admit == nil {
		return nil
	}
	err := r.Admit(ctx, user.Clone())
	if err != nil && principal.CodeOf(err) == "" { // the host's fault, not the provider's
		return principal.Errorf(principal.ErrResolverFailed, "Admit: %w", err)
	}
	return err
}

// Refuse is [principal.Refuse] with a cause for the log.
func Refuse(reason, format string, args ...any) error {
	return &principal.Error{Code: principal.ErrForbidden, Message: reason, Err: fmt.Errorf(format, args...)}
}

// SessionLasts refuses, with code, a login whose session would end before it began. what names the end.
func SessionLasts(code principal.Code, what string, end, now time.Time) error {
	if now.Before(end) {
		return nil
	}
	return &principal.Error{
		Code: code, Message: "Your session at the sign-in service has ended. Please sign in there again.",
		Err: fmt.Errorf("expired: %s is %s, and it is %s; if it is new, check both clocks",
			what, end.UTC().Format(time.RFC3339), now.UTC().Format(time.RFC3339)),
	}
}

// EmailIn reports whether an address is at one of the domains, and not at a subdomain.
func EmailIn(domains []string, email string) bool {
	at := strings.LastIndexByte(email, '@')
	return at > 0 && HasDomain(domains, email[at+1:])
}

// HasDomain reports whether domain is among domains, ignoring the case of A to Z.
func HasDomain(domains []string, domain string) bool {
	return slices.ContainsFunc(domains, func(d string) bool { return principal.FoldEmail(d) == principal.FoldEmail(domain) })
}

// CheckDomains records each of a setting's domains that no address could be at.
func CheckDomains(p *setting.Problems, name string, domains []string) {
	for _, domain := range domains {
		if domain == "" || domain[0] == '.' || strings.ContainsAny(domain, "@*/, ") {
			p.Addf(name, "has %q; write each domain in full, as in example.com", domain)
		}
	}
}
