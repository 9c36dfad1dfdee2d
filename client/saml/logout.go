package saml

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	crewjam "github.com/crewjam/saml"

	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is the Single Logout profile, in both directions.

const (
	// maxLogoutAge holds whatever the IdP allows. A browser brings a message within seconds.
	maxLogoutAge = 10 * time.Minute
	// maxSessionIndexes bounds the writes that one request can cause. One that
	// names more ends all of its NameID's sessions.
	maxSessionIndexes = 16

	logoutFix = "turn single logout on at the IdP, and give its metadata again"
)

// logoutSubject is a NameID as logouts compare it. An address matches in any
// letter case. One that is too long to store is replaced by its digest.
func logoutSubject(nameID string) string {
	if strings.Contains(nameID, "@") {
		nameID = principal.FoldEmail(nameID)
	}
	if !validText(nameID, maxSubjectBytes) {
		return random.Digest(nameID)
	}
	return nameID
}

// sessionID includes the NameID, since an IdP may give every user the same
// SessionIndex (SAML core §2.7.2). Sessions are stored under it.
func sessionID(nameID, index string) string {
	if index == "" {
		return ""
	}
	return random.Digest(logoutSubject(nameID), index)
}

// noteSession gives a login what a logout in either direction will need.
func (r *verifier) noteSession(user *principal.UserPrincipal, who *profile) {
	if strings.TrimSpace(who.nameID) == "" {
		return
	}
	var indexes []string
	for _, authn := range children(r.assertion, nsAssertion, "AuthnStatement") {
		if index := attr(authn, "SessionIndex"); index != "" && !slices.Contains(indexes, index) {
			indexes = append(indexes, index)
		}
	}
	user.LogoutSubject = logoutSubject(who.nameID)
	if len(indexes) == 1 { // with none or several, every logout of the NameID ends the session
		user.SessionID = sessionID(who.nameID, indexes[0])
	}
	if r.cfg.SendLogout {
		// An IdP finds its session only by the very same NameID. These names are a stored format.
		hint := url.Values{"NameID": {who.nameID}, "SessionIndex": indexes}
		for _, name := range nameAttributes {
			if value := attr(who.name, name); value != "" {
				hint.Set(name, value)
			}
		}
		user.Tokens.LogoutHint = hint.Encode()
	}
}

var nameAttributes = []string{"Format", "NameQualifier", "SPNameQualifier", "SPProvidedID"}

// BeginLogout returns a signed LogoutRequest for the session that the tokens came
// with. It returns the zero value without SendLogout, and for a session that
// began without it or had no NameID.
func (p *Provider) BeginLogout(ctx context.Context, req principal.LogoutRequest) (principal.Redirect, error) {
	hint, _ := url.ParseQuery(req.Tokens.LogoutHint) // what cannot be read has no NameID
	if !p.cfg.SendLogout || !hint.Has("NameID") {
		return principal.Redirect{}, nil
	}
	to, err := p.idp.get(ctx)
	if err != nil {
		return principal.Redirect{}, err
	}
	if to.logout.fault != nil {
		return principal.Redirect{}, unavailable("the IdP %w; %s", to.logout.fault, logoutFix)
	}
	request := p.newMessage("LogoutRequest", req.Endpoints, to.logout.requestURL)
	name := request.CreateElement("saml:NameID")
	name.SetText(hint.Get("NameID"))
	for _, key := range nameAttributes {
		if hint.Has(key) {
			name.CreateAttr(key, hint.Get(key))
		}
	}
	for _, index := range hint["SessionIndex"] {
		request.CreateElement("samlp:SessionIndex").SetText(index)
	}
	return p.send(req.Endpoints, to.logout.binding, requestField, request, "")
}

// newMessage returns what a LogoutRequest and a LogoutResponse both have.
func (p *Provider) newMessage(tag string, at principal.Endpoints, destination string) *etree.Element {
	el := etree.NewElement("samlp:" + tag)
	el.CreateAttr("xmlns:samlp", nsProtocol)
	el.CreateAttr("xmlns:saml", nsAssertion)
	el.CreateAttr("ID", requestPrefix+random.Token())
	el.CreateAttr("Version", "2.0")
	el.CreateAttr("IssueInstant", stamp(p.cfg.Now()))
	el.CreateAttr("Destination", destination)
	el.CreateElement("saml:Issuer").SetText(p.entityID(at))
	return el
}

// VerifyLogout checks the signature, issuer, destination and times of a
// LogoutRequest or a LogoutResponse. For a request, the caller must end the
// sessions, refuse its ID a second time, and then send the browser with the
// Answer; a bridge does all three. The Answer is signed if the app has a key.
//
// A message that fails a check is token_invalid, and so is a response that does
// not report success. A response is not matched to its request: it grants nothing.
func (p *Provider) VerifyLogout(ctx context.Context, msg principal.LogoutMessage) (principal.SingleLogout, error) {
	if msg.Endpoints.LogoutURL == "" {
		return principal.SingleLogout{}, errors.New("saml: the app's LogoutURL is required")
	}
	r := &verifier{Provider: p, at: msg.Endpoints, now: p.cfg.Now()}
	result, err := r.verifyLogout(ctx, msg)
	if principal.CodeOf(err) == principal.ErrTokenExchangeFailed {
		err = &principal.Error{Code: principal.ErrTokenInvalid, Err: cause(err)}
	}
	return result, err
}

func (r *verifier) verifyLogout(ctx context.Context, msg principal.LogoutMessage) (result principal.SingleLogout, err error) {
	el, relayState, err := r.receive(ctx, msg)
	if err != nil {
		return result, err
	}
	expiry, err := r.checkLogoutConditions(el)
	if err != nil {
		return result, err
	}
	if el.Tag == "LogoutResponse" {
		return result, checkLogoutStatus(el)
	}
	notices, err := r.readNotices(el, expiry)
	if err != nil {
		return result, err
	}
	if service := r.from.logout; service.fault != nil {
		r.cfg.Logger.WarnContext(ctx, "saml: a LogoutRequest cannot be answered", "provider", r.cfg.Name,
			"error", fmt.Sprintf("the IdP %v", service.fault))
	} else {
		response := r.newMessage("LogoutResponse", r.at, service.responseURL)
		response.CreateAttr("InResponseTo", attr(el, "ID"))
		response.CreateElement("samlp:Status").CreateElement("samlp:StatusCode").CreateAttr("Value", crewjam.StatusSuccess)
		if result.Answer, err = r.send(r.at, service.binding, responseField, response, relayState); err != nil {
			return result, err
		}
	}
	result.Notices = notices
	return result, nil
}

// checkLogoutConditions returns the time from which a message is too old.
func (r *verifier) checkLogoutConditions(el *etree.Element) (expiry time.Time, err error) {
	if err := r.checkHeader(el); err != nil {
		return expiry, err
	}
	// A logout has no audience, so this alone keeps out one that was meant for another app.
	if to := attr(el, "Destination"); to != r.at.LogoutURL {
		return expiry, refused("Destination: expected %q, received %.200q; enter the first as the logout URL at the IdP", r.at.LogoutURL, to)
	}
	if !validText(attr(el, "ID"), maxIDBytes) {
		return expiry, refused("the %s's ID is missing, or is not up to %d bytes of text", el.Tag, maxIDBytes)
	}
	issued, _ := instant(el, "IssueInstant") // checkHeader has read it
	if expiry = issued.Add(maxLogoutAge + r.cfg.Leeway); !r.now.Before(expiry) {
		return expiry, refused("the %s's IssueInstant must be within %s of now, %s; received %.40q",
			el.Tag, maxLogoutAge, stamp(r.now), attr(el, "IssueInstant"))
	}
	_, err = r.ahead(el, "NotOnOrAfter")
	return expiry, err
}

func checkLogoutStatus(response *etree.Element) error {
	if err := checkStatus(response); err != nil {
		return err
	}
	if attr(child(response, nsProtocol, "Status", "StatusCode", "StatusCode"), "Value") == crewjam.StatusPartialLogout {
		return refused("status: PartialLogout; the IdP could not sign the user out of every other app")
	}
	return nil
}

// readNotices returns one notice for each session that a request names.
func (r *verifier) readNotices(request *etree.Element, expiry time.Time) (notices []principal.LogoutNotice, err error) {
	name, err := r.nameIn(request)
	if err != nil {
		return nil, err
	}
	nameID := wholeText(name)
	if strings.TrimSpace(nameID) == "" {
		return nil, refused("the LogoutRequest has no NameID")
	}
	var ids []string
	for _, index := range children(request, nsProtocol, "SessionIndex") {
		if id := sessionID(nameID, text(index)); id != "" && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	if len(ids) == 0 || len(ids) > maxSessionIndexes {
		ids = []string{""}
	}
	notice := principal.LogoutNotice{
		Source: cmp.Or(r.cfg.Source, r.from.entityID), Subject: logoutSubject(nameID), ID: attr(request, "ID"), Expiry: expiry,
	}
	for _, notice.SessionID = range ids {
		notices = append(notices, notice)
	}
	// A session from an earlier release has no LogoutSubject, and is stored under the NameID as it was written.
	if notice.Subject != nameID && validText(nameID, maxSubjectBytes) {
		notice.Subject = nameID
		notices = append(notices, notice)
	}
	return notices, nil
}
