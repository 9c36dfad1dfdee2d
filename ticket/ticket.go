package ticket

import (
	"cmp"
	"context"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/claim"
	"github.com/ssobridge/ssobridge/internal/replay"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Verifier accepts one portal's tickets. It is safe for concurrent use.
type Verifier struct {
	cfg     Config // with its defaults
	keys    []*rsa.PublicKey
	keyfunc jwt.Keyfunc
	parser  *jwt.Parser
}

// New returns a Verifier, or every mistake in cfg.
func New(cfg Config) (*Verifier, error) {
	p := &setting.Problems{Package: "ticket"}
	p.Require("SystemCode (SSO_SYSTEM_CODE)", cfg.SystemCode)
	keys := readKeys(p, cfg.PublicKeys)
	cfg.ExpectedHosts = readHosts(p, cfg.ExpectedHosts)
	if cfg.PortalURL != "" {
		page, _, _ := strings.Cut(cfg.PortalURL, "#") // a link may have a fragment
		p.URL("PortalURL (SSO_PORTAL_URL)", page, cfg.InsecureAllowHTTP)
	}
	if cfg.Issuer == principal.SourceLocal {
		p.Addf("Issuer", "must not be %q: a ticket's subject would pass for a user's ID", cfg.Issuer)
	}
	setting.NotNegative(p, "MaxLife", cfg.MaxLife)
	setting.NotNegative(p, "MaxTokenBytes", cfg.MaxTokenBytes)
	setting.NotNegative(p, "Leeway", cfg.Leeway)
	if err := p.Err(); err != nil {
		return nil, err
	}
	cfg.Issuer = cmp.Or(cfg.Issuer, "sso-portal")
	cfg.MaxLife = cmp.Or(cfg.MaxLife, 10*time.Minute)
	cfg.MaxTokenBytes = cmp.Or(cfg.MaxTokenBytes, upstream.DefaultMaxTokenBytes)
	cfg.Leeway = cmp.Or(cfg.Leeway, 5*time.Second)
	if cfg.Now == nil {
		cfg.Now = time.Now
	}
	var set jwt.VerificationKeySet
	for _, key := range keys {
		set.Keys = append(set.Keys, key)
	}
	return &Verifier{
		cfg:     cfg,
		keys:    keys,
		keyfunc: func(*jwt.Token) (any, error) { return set, nil },
		// The claims are checked by checkClaims, in the order that decides a refusal's code.
		parser: jwt.NewParser(jwt.WithValidMethods([]string{jwt.SigningMethodRS256.Alg()}), jwt.WithoutClaimsValidation()),
	}, nil
}

// Info names the provider "ticket". It has no source to link: a ticket's
// subject is a phone or an email, and those pass from one person to another.
func (v *Verifier) Info() principal.ProviderInfo {
	return principal.ProviderInfo{
		Name: "ticket", Label: cmp.Or(v.cfg.Label, "the portal"), Icon: v.cfg.Icon,
		Hosts: slices.Clone(v.cfg.ExpectedHosts), HomeURL: v.cfg.PortalURL,
	}
}

// Consume verifies a ticket that arrived at host (the request's Host), and
// marks it in used, which every instance of the app must share. Of any number
// of calls with one ticket, one succeeds, and a ticket that is refused for
// another reason stays unmarked.
//
// The principal's phone and email count as verified. A refusal is a
// [*principal.Error], which holds the ticket's claims if its signature was good.
func (v *Verifier) Consume(ctx context.Context, used session.Ledger, ticket, host string) (principal.UserPrincipal, error) {
	c, raw, err := v.open(ticket)
	if err != nil {
		return principal.UserPrincipal{}, err
	}
	now := v.cfg.Now()
	refusal := v.checkClaims(c, host, now)
	if refusal == nil {
		exp, _ := integer(c.Expiry)
		refusal = replay.Mark{
			Key: "ticket:" + text(c.ID), What: "ticket", Replayed: principal.ErrTicketReplayed,
			Left: time.Unix(exp, 0).Sub(now), Leeway: v.cfg.Leeway,
		}.Spend(ctx, used)
	}
	if refusal != nil {
		refusal.Claims = raw
		return principal.UserPrincipal{}, refusal
	}
	p := v.describe(c)
	p.Claims = raw
	return p, nil
}

// open checks the signature, and returns the claims decoded and as text.
func (v *Verifier) open(ticket string) (*claims, principal.Claims, error) {
	if ticket == "" {
		return nil, "", refuse(principal.ErrTicketMissing, "the request has no ticket")
	}
	if len(ticket) > v.cfg.MaxTokenBytes {
		return nil, "", refuse(principal.ErrTicketInvalid, "the ticket is over %d bytes", v.cfg.MaxTokenBytes)
	}
	c := new(claims)
	if _, err := v.parser.ParseWithClaims(ticket, c, v.keyfunc); err != nil {
		return nil, "", refuse(principal.ErrTicketInvalid, "%w", err)
	}
	return c, claim.Text(ticket), nil
}

func (v *Verifier) describe(c *claims) principal.UserPrincipal {
	p := principal.UserPrincipal{
		Source:  v.cfg.Issuer,
		Subject: text(c.Subject),
		Via:     principal.ViaTicket,
		May:     principal.MayAdopt,
		Email:   strings.TrimSpace(text(c.Email)),
		Phone:   claim.Phone(text(c.Phone)),
		Name:    text(c.Name),
		Tenant:  principal.Tenant{ID: string(c.TenantID), Domain: strings.ToLower(text(c.TenantDomain))},
	}
	p.EmailVerified, p.PhoneVerified = p.Email != "", p.Phone != ""
	// With no link, a user who has neither could never be found again.
	if v.cfg.CreateMissing && (p.EmailVerified || p.PhoneVerified) {
		p.May |= principal.MayProvision
	}
	return p
}

func refuse(code principal.Code, format string, args ...any) *principal.Error {
	return &principal.Error{Code: code, Err: fmt.Errorf(format, args...)}
}

// claims holds a ticket's values whatever their types, since a wrong type must
// not be reported ahead of a bad signature or an expiry.
type claims struct {
	jwt.RegisteredClaims `json:"-"` // only to satisfy jwt.Claims

	Issuer       any `json:"iss"`
	Audience     any `json:"aud"`
	Subject      any `json:"sub"`
	ID           any `json:"jti"`
	TenantDomain any `json:"tenant_domain"`
	TenantSystem any `json:"tenant_system"`
	Phone        any `json:"phone"`
	Email        any `json:"email"`
	Name         any `json:"name"`

	Version   json.RawMessage `json:"v"`
	TenantID  json.RawMessage `json:"tenant_id"`
	IssuedAt  json.RawMessage `json:"iat"`
	NotBefore json.RawMessage `json:"nbf"`
	Expiry    json.RawMessage `json:"exp"`
}

// checkClaims runs the checks on a ticket whose signature is good. The first to fail
// gives the code, so their order is part of what a portal relies on.
func (v *Verifier) checkClaims(c *claims, host string, now time.Time) *principal.Error {
	if err := c.checkTimes(now, v.cfg.Leeway); err != nil {
		return err
	}
	if err := c.checkShape(); err != nil {
		return err
	}
	if err := c.checkVersion(); err != nil {
		return err
	}
	life := number(c.Expiry) - number(c.IssuedAt)
	domain := strings.ToLower(text(c.TenantDomain))
	switch {
	case life > v.cfg.MaxLife.Seconds():
		return refuse(principal.ErrTicketInvalid, "the ticket lives for %.0f s, and MaxLife is %s", life, v.cfg.MaxLife)
	case text(c.Issuer) != v.cfg.Issuer:
		return refuse(principal.ErrTicketInvalid, "iss is %q, not %q", c.Issuer, v.cfg.Issuer)
	case text(c.Audience) != v.cfg.SystemCode:
		return refuse(principal.ErrAudienceMismatch, "aud is %q, and SSO_SYSTEM_CODE is %q", c.Audience, v.cfg.SystemCode)
	case !v.expects(domain):
		return refuse(principal.ErrTenantMismatch, "tenant_domain is %q, which is not in SSO_EXPECTED_HOSTS", domain)
	case domain != strings.ToLower(host):
		return refuse(principal.ErrTenantMismatch, "tenant_domain is %q, and the ticket came to %.100q", domain, host)
	}
	return nil
}

func (v *Verifier) expects(host string) bool {
	if len(v.cfg.ExpectedHosts) == 0 {
		return setting.Loopback(host)
	}
	return slices.Contains(v.cfg.ExpectedHosts, host)
}

// checkTimes looks only at times that are numbers. checkShape refuses the rest.
func (c *claims) checkTimes(now time.Time, leeway time.Duration) *principal.Error {
	seconds := float64(now.UnixMilli()) / 1000
	if ahead := max(number(c.IssuedAt), number(c.NotBefore)) - seconds; ahead > leeway.Seconds() {
		return refuse(principal.ErrTicketInvalid, "the ticket is dated %.0f s in the future; check both clocks", ahead)
	}
	if exp, err := strconv.ParseFloat(string(c.Expiry), 64); err == nil && seconds-exp >= leeway.Seconds() {
		return refuse(principal.ErrTicketExpired, "the ticket expired %.0f s ago", seconds-exp)
	}
	return nil
}

func (c *claims) checkShape() *principal.Error {
	for _, claim := range [...]struct {
		name  string
		value any
	}{
		{"iss", c.Issuer}, {"aud", c.Audience}, {"sub", c.Subject}, {"jti", c.ID},
		{"tenant_domain", c.TenantDomain}, {"tenant_system", c.TenantSystem},
	} {
		if strings.TrimSpace(text(claim.value)) == "" {
			return refuse(principal.ErrTicketInvalid, "%s must be a string that is not blank", claim.name)
		}
	}
	for _, claim := range [...]struct {
		name     string
		value    json.RawMessage
		optional bool
	}{
		{"tenant_id", c.TenantID, false}, {"v", c.Version, false},
		{"iat", c.IssuedAt, false}, {"exp", c.Expiry, false}, {"nbf", c.NotBefore, true},
	} {
		if claim.optional && (claim.value == nil || string(claim.value) == "null") {
			continue
		}
		if _, ok := integer(claim.value); !ok {
			return refuse(principal.ErrTicketInvalid, "%s must be an integer", claim.name)
		}
	}
	if id := text(c.ID); len(id) != 32 || strings.Trim(id, "0123456789abcdef") != "" {
		return refuse(principal.ErrTicketInvalid, "jti must be 32 lower-case hex digits")
	}
	if text(c.TenantSystem) != text(c.Audience) {
		return refuse(principal.ErrTicketInvalid, "tenant_system must equal aud")
	}
	return nil
}

func (c *claims) checkVersion() *principal.Error {
	switch version, _ := integer(c.Version); {
	case version != 1 && version != 2:
		return refuse(principal.ErrTicketVersionUnsupported, "v is %d, not 1 or 2", version)
	case version == 1 && text(c.Email) != text(c.Subject):
		return refuse(principal.ErrTicketInvalid, "in version 1, email must equal sub")
	case version == 2 && text(c.Phone) != text(c.Subject):
		return refuse(principal.ErrTicketInvalid, "in version 2, phone must equal sub")
	case version == 2 && (!optionalText(c.Email) || !optionalText(c.Name)):
		return refuse(principal.ErrTicketInvalid, "email and name must be strings")
	}
	return nil
}

// text returns a claim that is a string, or "".
func text(claim any) string {
	s, _ := claim.(string)
	return s
}

func optionalText(claim any) bool {
	_, ok := claim.(string)
	return ok || claim == nil
}

func integer(claim json.RawMessage) (int64, bool) {
	n, err := strconv.ParseInt(string(claim), 10, 64)
	return n, err == nil
}

// number returns a claim that is a number, or 0. Sums of these cannot overflow.
func number(claim json.RawMessage) float64 {
	n, _ := strconv.ParseFloat(string(claim), 64)
	return n
}
