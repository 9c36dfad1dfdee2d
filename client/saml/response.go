package saml

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"

	"github.com/ssobridge/ssobridge/client/internal/admission"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// verifier checks one response, or one logout message.
//
// It does not go through crewjam's ParseXMLResponse. That refuses an assertion
// with no NameID or AuthnStatement, or one issued 90 s ago whatever the Leeway,
// and shows no hook an unsigned assertion that is encrypted in a signed response.
type verifier struct {
	*Provider
	at   principal.Endpoints
	now  time.Time
	from *idp
	// size is the message's, and done ends its turn.
	size int
	done func()

	// response and assertion are rebuilt from the bytes that a signature covers.
	// Without responseSigned, response is as it came, and can only cause a refusal.
	response, assertion *etree.Element
	responseSigned      bool
}

// readResponse parses a response and checks its signatures, in its turn.
func (r *verifier) readResponse(ctx context.Context, posted string) (err error) {
	if len(posted) > maxDocumentBytes {
		return refused("the response is over %d bytes", maxDocumentBytes)
	}
	if r.from, err = r.idp.get(ctx); err != nil {
		return err
	}
	defer r.endTurn()
	if err := r.takeTurn(ctx, len(posted)); err != nil {
		return err
	}
	received, err := parseResponse(posted)
	if err != nil {
		return err
	}
	return r.authenticate(ctx, received)
}

// VerifyAssertion checks a response's signature, its conditions and the rules of
// admission. The caller must still match its Nonce to a login that this browser
// began, and refuse its ID a second time; a bridge does both.
//
// It allows some things that the profile does not. A response may lack its own Issuer, or an
// AuthnStatement. A confirmation may have NotBefore, and may leave InResponseTo to a signed
// response. Its Address is not checked. An assertion may hold no other, even as Advice.
//
// An error names the check that failed. It holds no secret, and once the
// signature has passed it is a [principal.Error] with Claims.
func (p *Provider) VerifyAssertion(ctx context.Context, req principal.AssertionRequest) (principal.Assertion, error) {
	if req.Endpoints.RedirectURL == "" || p.entityID(req.Endpoints) == "" {
		return principal.Assertion{}, errNoEndpoints
	}
	r := &verifier{Provider: p, at: req.Endpoints, now: p.cfg.Now()}
	if err := r.readResponse(ctx, string(req.Response)); err != nil {
		return principal.Assertion{}, err
	}
	who, err := r.readProfile()
	if err != nil {
		return principal.Assertion{}, err
	}
	result, err := r.accept(ctx, who)
	if err != nil {
		if e, ok := err.(*principal.Error); ok { //nolint:errorlint // only the outermost is copied
			withClaims := *e // Admit's error may be shared
			withClaims.Claims = who.claims()
			err = &withClaims
		}
		return principal.Assertion{}, err
	}
	return result, nil
}

func (r *verifier) accept(ctx context.Context, who *profile) (principal.Assertion, error) {
	result, err := r.checkConditions()
	if err != nil {
		return result, err
	}
	if result.Principal, err = r.describe(ctx, who); err != nil {
		return result, err
	}
	c := r.cfg
	rules := admission.Rules{
		Domains: c.AllowedDomains, Groups: c.AllowedGroups, GroupsAt: cmp.Or(c.Attributes.Groups, "the usual names"), Admit: c.Admit,
	}
	return result, rules.Apply(ctx, result.Principal)
}

// parseResponse returns a response that reports success and has the right shape.
func parseResponse(posted string) (*etree.Element, error) {
	data, err := decodeBase64(posted)
	if err != nil {
		return nil, refused("the response is not base64")
	}
	root, err := parseXML(data)
	if err != nil {
		return nil, refused("the response %w", err)
	}
	if !is(root, nsProtocol, "Response") {
		return nil, refused("the message is a %.40q in %.80q, and must be a SAML 2.0 Response", root.Tag, root.NamespaceURI())
	}
	if err := checkStatus(root); err != nil { // an IdP need not sign a failure
		return nil, err
	}
	if err := checkShape(root, 2); err != nil {
		return nil, err
	}
	if assertionIn(root) == nil {
		return nil, refused("the response has no assertion of its own")
	}
	return root, nil
}

func checkStatus(response *etree.Element) error {
	if err := atMostOne(response, nsProtocol, "Status"); err != nil {
		return err
	}
	code := child(response, nsProtocol, "Status", "StatusCode")
	if attr(code, "Value") == crewjam.StatusSuccess {
		return nil
	}
	codes := strings.TrimSpace(attr(code, "Value") + " " + attr(child(code, nsProtocol, "StatusCode"), "Value"))
	fault := upstream.Fault(0, strings.ReplaceAll(codes, "urn:oasis:names:tc:SAML:2.0:status:", ""),
		text(child(response, nsProtocol, "Status", "StatusMessage")))
	refusal := &principal.Error{
		Code: principal.ErrTokenExchangeFailed,
		Err:  fmt.Errorf("status: expected Success, received %q, with the message %q", fault.Code, fault.Message),
	}
	// SAML has no status for a user who cancels. Most providers send AuthnFailed, and some say more in words.
	switch {
	case strings.Contains(strings.ToLower(fault.Message), "cancel"):
		refusal.Message = "Sign-in was cancelled. You can try again when you are ready."
	case strings.HasSuffix(codes, ":AuthnFailed"):
		refusal.Message = "Sign-in was cancelled or failed at your provider. You can try again when you are ready."
	case strings.HasSuffix(codes, ":RequestDenied"):
		refusal.Message = principal.ErrAccessDenied.Message()
	}
	return refusal
}

// checkShape refuses a second assertion at any depth and in any namespace, which
// every way of wrapping a signature needs, and signatures that nothing calls for.
func checkShape(root *etree.Element, maxSignatures int) error {
	count := map[string]int{"Assertion": 0, "EncryptedAssertion": 0, "Response": 0, "Signature": 0}
	walk(root, func(el *etree.Element) {
		if n, counted := count[el.Tag]; counted {
			count[el.Tag] = n + 1
		}
	})
	if n := count["Assertion"] + count["EncryptedAssertion"]; n != 1 {
		return refused("the response has %d assertions, and must have one", n)
	}
	if count["Response"] > 1 {
		return refused("the response has another inside it")
	}
	if n := count["Signature"]; n > maxSignatures {
		return refused("the %s has %d signatures, and may have %d", root.Tag, n, maxSignatures)
	}
	return nil
}

func assertionIn(response *etree.Element) *etree.Element {
	return cmp.Or(child(response, nsAssertion, "Assertion"), child(response, nsAssertion, "EncryptedAssertion"))
}

// authenticate sets r.response and r.assertion. A signature is needed on either,
// and each that is there must hold.
func (r *verifier) authenticate(ctx context.Context, received *etree.Element) (err error) {
	r.response, r.responseSigned = received, signed(received)
	if r.responseSigned {
		if r.response, err = r.verify(ctx, received); err != nil {
			return err
		}
	}
	// An assertion's own signature is checked where it was received: the rebuilt
	// response lacks namespaces that the signature may cover.
	own := assertionIn(received)
	if r.assertion = assertionIn(r.response); r.assertion == nil {
		return refused("the assertion is outside the signed part of the response")
	}
	if r.assertion.Tag == "EncryptedAssertion" {
		plain, err := r.decrypt(r.assertion, "Assertion")
		if err != nil {
			return err
		}
		if err := checkShape(plain, 1); err != nil {
			return err
		}
		moved := plain.Copy()
		own.AddChild(moved)
		r.assertion, own = plain, moved
	}
	if signed(own) {
		r.assertion, err = r.verify(ctx, own)
		return err
	}
	if !r.responseSigned {
		return refused("neither the response nor its assertion is signed; have the IdP sign one or both")
	}
	return nil
}

const (
	bearer       = "urn:oasis:names:tc:SAML:2.0:cm:bearer" //nolint:gosec // a name, not a credential
	entityFormat = "urn:oasis:names:tc:SAML:2.0:nameid-format:entity"

	maxIDBytes = 256
	// maxAge holds whatever the IdP allows, so that no replay mark is kept for long.
	maxAge = time.Hour
)

// checkConditions applies SAML profiles §4.1.4.2 and §4.1.4.3, and returns all
// of the result but its Principal.
func (r *verifier) checkConditions() (principal.Assertion, error) {
	var none principal.Assertion
	if err := cmp.Or(
		checkStatus(r.response), atMostOne(r.assertion, nsAssertion, "Subject", "Conditions"),
		r.checkHeader(r.assertion), r.checkHeader(r.response), r.checkDestination(), r.checkAudience(),
	); err != nil {
		return none, err
	}
	id := attr(r.assertion, "ID")
	if !validText(id, maxIDBytes) {
		return none, refused("the assertion's ID is missing, or is not up to %d bytes of text", maxIDBytes)
	}
	issued, err := r.past(r.assertion, "IssueInstant")
	if err != nil {
		return none, err
	}
	expiry := issued.Add(maxAge + r.cfg.Leeway)
	if !r.now.Before(expiry) {
		return none, refused("the assertion's IssueInstant must be within %s of now, %s; received %.40q",
			maxAge, stamp(r.now), attr(r.assertion, "IssueInstant"))
	}
	conditions := child(r.assertion, nsAssertion, "Conditions")
	if _, err := r.past(conditions, "NotBefore"); err != nil {
		return none, err
	}
	end, err := r.ahead(conditions, "NotOnOrAfter")
	if err != nil {
		return none, err
	}
	confirmation, confirmedUntil, err := r.confirmation()
	if err != nil {
		return none, err
	}
	for _, t := range []time.Time{end, confirmedUntil} {
		if !t.IsZero() && t.Before(expiry) {
			expiry = t
		}
	}
	nonce, err := r.nonce(confirmation)
	return principal.Assertion{Nonce: nonce, ID: id, Expiry: expiry}, err
}

// checkHeader checks what every message and an assertion have. Only a Response may lack an issuer.
func (r *verifier) checkHeader(el *etree.Element) error {
	if version := attr(el, "Version"); version != "2.0" {
		return refused(`%s Version: expected "2.0", received %.20q`, el.Tag, version)
	}
	issuers := children(el, nsAssertion, "Issuer")
	if len(issuers) == 0 && el != r.response {
		return refused("%s issuer: expected %q, received none", el.Tag, r.from.entityID)
	}
	for _, issuer := range issuers {
		if text(issuer) != r.from.entityID {
			return refused("%s issuer: expected %q, received %.200q", el.Tag, r.from.entityID, text(issuer))
		}
		if format := attr(issuer, "Format"); format != "" && format != entityFormat {
			return refused("%s issuer's Format: expected %q, received %.80q", el.Tag, entityFormat, format)
		}
	}
	_, err := r.past(el, "IssueInstant")
	return err
}

func (r *verifier) checkDestination() error {
	if to := attr(r.response, "Destination"); to != r.at.RedirectURL && (to != "" || r.responseSigned) {
		return refused("Destination: expected %q, received %.200q; enter the first as the ACS URL at the IdP", r.at.RedirectURL, to)
	}
	return nil
}

// checkAudience wants the app in every restriction, and understands every other
// condition or refuses it (SAML core §2.5.1).
func (r *verifier) checkAudience() error {
	conditions, ours := child(r.assertion, nsAssertion, "Conditions"), r.entityID(r.at)
	if child(conditions, nsAssertion, "AudienceRestriction") == nil {
		return refused("audience: expected %q, received none; enter it as the app's entity ID at the IdP", ours)
	}
	for condition := range conditions.ChildElementsSeq() {
		switch {
		case is(condition, nsAssertion, "AudienceRestriction"):
			audiences := children(condition, nsAssertion, "Audience")
			if !slices.ContainsFunc(audiences, func(a *etree.Element) bool { return text(a) == ours }) {
				return refused("audience: expected %q, received %.200q; enter the first as the app's entity ID at the IdP",
					ours, text(child(condition, nsAssertion, "Audience")))
			}
		case is(condition, nsAssertion, "OneTimeUse"), is(condition, nsAssertion, "ProxyRestriction"):
			// Every assertion is used once, and none is passed on.
		default:
			return refused("the assertion has a condition that is not understood, %.40q", condition.Tag)
		}
	}
	return nil
}

// confirmation returns the data of a bearer confirmation that holds, and the time
// from which none can: until then, a replay could use another.
func (r *verifier) confirmation() (data *etree.Element, until time.Time, err error) {
	for _, c := range children(r.assertion, nsAssertion, "Subject", "SubjectConfirmation") {
		if attr(c, "Method") != bearer {
			continue
		}
		candidate := child(c, nsAssertion, "SubjectConfirmationData")
		end, late := r.ahead(candidate, "NotOnOrAfter")
		_, early := r.past(candidate, "NotBefore")
		switch recipient := attr(candidate, "Recipient"); {
		case recipient != r.at.RedirectURL:
			err = cmp.Or(err,
				refused("recipient: expected %q, received %.200q; enter the first as the ACS URL at the IdP", r.at.RedirectURL, recipient))
		case late != nil || early != nil:
			err = cmp.Or(late, early)
		case end.IsZero():
			err = refused("the assertion has no expiry: SubjectConfirmationData lacks NotOnOrAfter")
		default:
			data = cmp.Or(data, candidate)
		}
		if end.After(until) {
			until = end
		}
	}
	if data == nil {
		return nil, until, cmp.Or(err, refused("the assertion has no bearer SubjectConfirmation"))
	}
	return data, until, nil
}

// nonce returns that of the request which the signed part answers, if any.
func (r *verifier) nonce(confirmation *etree.Element) (string, error) {
	inner, outer := attr(confirmation, "InResponseTo"), attr(r.response, "InResponseTo")
	if inner == "" && r.responseSigned {
		inner = outer
	}
	if outer != "" && outer != inner {
		return "", refused("InResponseTo: the response has %.80q, and its signed assertion has %.80q", outer, inner)
	}
	nonce, ours := strings.CutPrefix(inner, requestPrefix)
	if inner != "" && (!ours || !validText(nonce, maxIDBytes)) {
		return "", refused("InResponseTo is %.80q, which is no request of this app's", inner)
	}
	return nonce, nil
}

// past reads a time that must have come. It is zero if there is none.
func (r *verifier) past(el *etree.Element, name string) (time.Time, error) {
	t, err := instant(el, name)
	if err != nil {
		return t, refused("%w", err)
	}
	if t.After(r.now.Add(r.cfg.Leeway)) {
		return t, refused("%s %s is %s, and it is only %s; check both clocks", el.Tag, name, stamp(t), stamp(r.now))
	}
	return t, nil
}

// ahead reads a time that must not have come, and adds the leeway. It is zero if there is none.
func (r *verifier) ahead(el *etree.Element, name string) (time.Time, error) {
	t, err := instant(el, name)
	switch {
	case err != nil:
		return t, refused("%w", err)
	case t.IsZero():
		return t, nil
	case !r.now.Before(t.Add(r.cfg.Leeway)):
		return t, refused("expired: %s %s is %s, and it is %s; if it is new, check both clocks", el.Tag, name, stamp(t), stamp(r.now))
	}
	return t.Add(r.cfg.Leeway), nil
}
