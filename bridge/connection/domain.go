package connection

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/internal/idn"
	"github.com/ssobridge/ssobridge/internal/random"
)

// claim is a domain that waits for its TXT record. Each claim has a new token, so
// a record that was left behind proves nothing later, or for anyone else.
type claim struct {
	Domain string `json:"domain"`
	Token  string `json:"token"`
}

// Name and Value are the TXT record's.
func (c claim) Name() string  { return "_ssobridge." + c.Domain }
func (c claim) Value() string { return valuePrefix + c.Token }

const valuePrefix = "ssobridge-verification="

// domainProofs is the part of a record that says which of its Domains rest on DNS. The host has vouched for the rest.
type domainProofs struct {
	Proofs []proof `json:"proofs,omitempty"`
	// ProofsKept is false in a record of version 1, which does not say how its domains were verified.
	ProofsKept bool `json:"proofs_kept,omitempty"`
}

// proof is the TXT record that a verified domain must keep.
type proof struct {
	claim
	// Unseen is set for a domain of version 1 until a record has been found there. Until
	// then it cannot be missed. That version kept no token, so the one that is
	// found is taken for it. Others are any further values that were there then.
	Unseen bool     `json:"unseen,omitempty"`
	Others []string `json:"others,omitempty"`
	// MissingSince is the Unix time of the first of an unbroken run of misses, or 0.
	MissingSince int64 `json:"missing_since,omitempty"`
	Lost         bool  `json:"lost,omitempty"`
}

// keepProofs takes over the domains of version 1.
func (r *record) keepProofs() {
	if r.ProofsKept {
		return
	}
	r.Proofs, r.ProofsKept = nil, true
	for _, domain := range r.Domains {
		r.Proofs = append(r.Proofs, proof{claim: claim{Domain: domain, Token: random.Token()}, Unseen: true})
	}
}

// prove notes that a claim's record has been found, so that it is looked up again.
// The same change must add its domain to Domains.
func (r *record) prove(c claim) {
	if r.keepProofs(); !slices.Contains(r.Domains, c.Domain) {
		r.Proofs = append(slices.Clip(r.Proofs), proof{claim: c})
	}
}

func (r *record) missingDomains() []string {
	return r.provedDomains(func(p proof) bool { return p.MissingSince != 0 })
}

func (r *record) lostDomains() []string { return r.provedDomains(func(p proof) bool { return p.Lost }) }

func (r *record) provedDomains(where func(proof) bool) (domains []string) {
	for _, p := range r.Proofs {
		if where(p) {
			domains = append(domains, p.Domain)
		}
	}
	slices.Sort(domains)
	return domains
}

// parseDomain returns a domain, as a person typed it, in lower-case ASCII.
func parseDomain(typed string) (string, error) {
	if len(typed) <= maxValueBytes {
		domain, err := idn.ToASCII(strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(typed), "@"), "."))
		if err == nil && validDomain(domain) {
			return domain, nil
		}
	}
	return "", invalid("%.80q is not a domain, such as example.com.", typed)
}

// validDomain reports whether a connection could hold domain as it is written.
func validDomain(domain string) bool {
	dot := strings.LastIndexByte(domain, '.')
	return dot > 0 && len(domain) <= 253 &&
		strings.Trim(domain, "abcdefghijklmnopqrstuvwxyz0123456789-.") == "" &&
		strings.Trim(domain[dot+1:], "0123456789") != ""
}

func parseDomains(typed []string) (domains []string, err error) {
	for _, t := range typed {
		domain, err := parseDomain(t)
		if err != nil {
			return nil, err
		}
		domains = append(domains, domain)
	}
	slices.Sort(domains)
	return slices.Compact(domains), nil
}

func (r *record) setDomains(verified, pending []string) (err error) {
	if verified, err = parseDomains(verified); err != nil {
		return err
	}
	if pending, err = parseDomains(pending); err != nil {
		return err
	}
	for _, domain := range without(slices.Concat(verified, pending), r.Domains) {
		if _, claimed := r.claim(domain); isPublicMail(domain) && (!claimed || slices.Contains(verified, domain)) {
			return invalid("Anyone can get an address at %s, so no connection may have it. Give one of your own.", domain)
		}
	}
	r.keepProofs()
	r.Domains = verified
	r.Proofs = slices.DeleteFunc(slices.Clone(r.Proofs), func(p proof) bool { return !slices.Contains(verified, p.Domain) })
	var claims []claim
	for _, domain := range without(pending, r.Domains) {
		c, ok := r.claim(domain)
		if !ok {
			c = claim{Domain: domain, Token: random.Token()}
		}
		claims = append(claims, c)
	}
	r.Claims = claims
	return nil
}

func (r *record) claim(domain string) (claim, bool) {
	if i := slices.IndexFunc(r.Claims, func(c claim) bool { return c.Domain == domain }); i >= 0 {
		return r.Claims[i], true
	}
	return claim{}, false
}

// published reports whether a claim's TXT record is in DNS.
func (g *Registry) published(ctx context.Context, c claim) (bool, error) {
	values, err := g.publishedValues(ctx, c)
	return slices.Contains(values, c.Value()), err
}

// publishedValues returns all that DNS has at a claim's name. It fails if DNS does not say.
func (g *Registry) publishedValues(ctx context.Context, c claim) (values []string, err error) {
	ctx, cancel := context.WithTimeout(ctx, g.timeout)
	defer cancel()
	// The last dot keeps the machine's search domains from being tried.
	found, err := g.dns.LookupTXT(ctx, c.Name()+".")
	if e, ok := errors.AsType[*net.DNSError](err); ok && e.IsNotFound {
		return nil, nil
	} else if err != nil {
		return nil, fmt.Errorf("looking up %s: %w", c.Name(), err)
	}
	for _, value := range found {
		values = append(values, strings.Trim(value, `" `))
	}
	return values, nil
}
