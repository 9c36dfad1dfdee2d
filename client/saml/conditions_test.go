package saml_test

import (
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

var _ interface {
	bridge.AssertionProvider
	bridge.SourceFinder
	principal.Checker
} = (*saml.Provider)(nil)

func TestAGoodResponse(t *testing.T) {
	p := newProvider(t, withKey(saml.Config{TrustedDomains: []string{"example.test"}}))
	for name, s := range senders {
		got := accepted(t, p, s.send())
		wantWords(t, got.Principal.TrustHint, "TrustedDomains")
		got.Principal.TrustHint = ""
		want := principal.Assertion{Nonce: "nonce", ID: "_assertion", Expiry: noon.Add(5*time.Minute + 30*time.Second),
			Principal: principal.UserPrincipal{
				Source: idpID, Subject: "kim-1", LogoutSubject: "kim-1",
				Via: principal.ViaSSO, May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
				Email: "kim@example.test", EmailVerified: true,
				Proof:  principal.Proof{Time: time.Date(2030, 1, 2, 9, 0, 0, 123456700, time.UTC), ACR: "urn:gold"},
				Claims: `{"NameID":["kim-1"],"NameIDFormat":["` + persistent + `"],"email":["kim@example.test"]}`,
			}}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("%s:\n got %+v\nwant %+v", name, got, want)
		}
	}
}

func TestEachCheck(t *testing.T) {
	const other = "https://other.test/"
	type change struct {
		old, new string
		words    []string
	}
	with := func(old, replacement string, words ...string) change { return change{old, replacement, words} }
	in := func(part, old, replacement string, words ...string) change {
		return change{part, swap(part, old, replacement), words}
	}
	changes := map[string]change{
		"assertion's issuer":      in(assertionIssuer, idpID, other, "Assertion issuer", idpID, other),
		"issuer by case":          in(assertionIssuer, "saml<", "SAML<", "Assertion issuer"),
		"no issuer":               with(assertionIssuer, "", "issuer", "received none"),
		"second issuer":           with(assertionIssuer, assertionIssuer+swap(responseIssuer, idpID, other), "issuer", other),
		"issuer's format":         in(assertionIssuer, "entity", "transient", "Format"),
		"response's issuer":       in(responseIssuer, idpID, other, "Response issuer", idpID, other),
		"assertion's version":     in(assertionHead, "2.0", "1.1", "Assertion Version", "1.1"),
		"response's version":      in(responseHead, "2.0", "3.0", "Response Version"),
		"failed status":           in(status, "Success", "Requester", "status", "Requester"),
		"no status":               with(status, "", "status"),
		"two statuses":            with(status, status+swap(status, "Success", "Requester"), "2 Status"),
		"destination":             in(destination, acsURL, acsURL+"/", "Destination", `"`+acsURL+`"`, acsURL+"/"),
		"audience":                in(audience, appID, other, "audience", appID, other),
		"audience by prefix":      in(audience, appID, appID+"2", "audience"),
		"no audience":             with(audience, "", "audience", "received none"),
		"empty restriction":       with(audience, "<saml:AudienceRestriction/>", "audience"),
		"second restriction":      with(audience, audience+swap(audience, appID, other), "audience", other),
		"no conditions":           with(conditions, "", "audience"),
		"two conditions":          with(conditions, conditions+conditions, "2 Conditions"),
		"unknown condition":       with(audience, audience+"<saml:Condition/>", "not understood"),
		"not yet valid":           in(conditions, "11:59:00", "12:00:31", "NotBefore", "12:00:31", "12:00:00"),
		"conditions expired":      in(conditions, "12:10:00", "11:59:30", "expired", "11:59:30", "12:00:00"),
		"expiry at the zero time": in(conditions, "2030-01-02T12:10:00Z", "0001-01-01T00:00:00Z", "expired"),
		"expiry is no time":       in(conditions, "2030-01-02T12:10:00Z", "soon", "not a time"),
		"start is no time":        in(conditions, "2030-01-02T11:59:00Z", "then", "not a time"),
		"recipient":               in(confirmation, acsURL, other, "recipient", acsURL, other),
		"no recipient":            in(confirmation, "Recipient", "Address", "recipient"),
		"prefixed recipient":      in(confirmation, "Recipient", "saml:Recipient", "recipient"),
		"confirmation expired":    in(confirmation, "12:05:00", "11:59:30", "expired", "SubjectConfirmationData"),
		"confirmation too early":  in(confirmation, "Recipient", `NotBefore="2030-01-02T12:01:00Z" Recipient`, "NotBefore"),
		"no expiry":               in(confirmation, "NotOnOrAfter", "Address", "no expiry"),
		"holder of key":           in(confirmation, "bearer", "holder-of-key", "no bearer"),
		"no confirmation":         with(confirmation, "", "no bearer"),
		"halves of two":           with(confirmation, swap(confirmation, acsURL, other)+swap(confirmation, "12:05", "11:05"), "expired"),
		"two subjects":            with(conditions, "<saml:Subject/>"+conditions, "2 Subject"),
		"two names":               with(nameID, nameID+named(persistent, "admin"), "2 names"),
		"another request inside":  in(confirmation, "id-nonce", "id-other", "InResponseTo", "id-nonce", "id-other"),
		"another request outside": in(responseHead, "id-nonce", "id-other", "InResponseTo"),
		"issued in the future":    in(assertionHead, "12:00:00", "12:00:31", "IssueInstant"),
		"issued long ago":         in(assertionHead, "12:00:00", "10:59:30", "IssueInstant"),
		"never issued":            in(assertionHead, "IssueInstant", "Other", "IssueInstant"),
		"response in the future":  in(responseHead, "11:59:59", "12:00:31", "Response IssueInstant"),
		"proof in the future":     in(authn, "09:00", "12:01", "AuthnInstant"),
		"session over":            in(authn, "AuthnInstant", `SessionNotOnOrAfter="2030-01-02T11:00:00Z" AuthnInstant`, "SessionNotOnOrAfter"),
		"no assertion":            with(goodAssertion, "", "0 assertions"),
		"encrypted attribute":     with(email, email+"<saml:EncryptedAttribute/>", "whole assertion"),
	}
	p := newProvider(t, withKey(saml.Config{}))
	for name, c := range changes {
		t.Run(name, func(t *testing.T) {
			for _, s := range senders {
				refused(t, p, s.send(c.old, c.new), c.words...)
			}
		})
	}
}

func TestWhatTheProfileAllows(t *testing.T) {
	p := newProvider(t, saml.Config{})
	for name, pairs := range map[string][]string{
		"clock ahead, within leeway":  {"11:59:00", "12:00:30", "T12:00:00", "T12:00:30"},
		"clock behind, within leeway": {"12:05:00", "11:59:31"},
		"issued minutes ago":          {"T12:00:00", "T11:56:00", "11:59:59", "11:56:00"},
		"times with no zone or ours":  {"12:05:00Z", "12:05:00.5", "12:10:00Z", "07:10:00-05:00"},
		"no issuer on the response":   {responseIssuer, ""},
		"no period in the conditions": {conditions, "<saml:Conditions>" + audience + "</saml:Conditions>"},
		"one of two audiences":        {"<saml:Audience>", "<saml:Audience>other</saml:Audience><saml:Audience>"},
		"known conditions":            {audience, audience + "<saml:OneTimeUse/><saml:ProxyRestriction/>"},
		"one of two confirmations":    {confirmation, swap(confirmation, acsURL, "other") + confirmation},
		"request named only inside":   {` InResponseTo="id-nonce"`, ""},
		"laid out":                    {">kim-1<", ">\n  kim-1\n<", appID + "<", appID + "\n<"},
	} {
		t.Run(name, func(t *testing.T) {
			if got := accepted(t, p, signsBoth.send(pairs...)); got.Principal.Subject != "kim-1" || got.Nonce != "nonce" {
				t.Errorf("%+v", got)
			}
		})
	}
	accepted(t, newProvider(t, saml.Config{Leeway: 10 * time.Minute}), signsBoth.send("12:05:00", "11:55:00"))
	accepted(t, newProvider(t, saml.Config{EntityID: "urn:app"}), signsBoth.send(appID, "urn:app"))
	refused(t, newProvider(t, saml.Config{EntityID: "urn:app"}), signsBoth.send(), "urn:app")
}

func TestDestinationIsRequiredOnASignedResponse(t *testing.T) {
	p := newProvider(t, saml.Config{})
	accepted(t, p, signsAssertion.send(destination, ""))
	refused(t, p, signsResponse.send(destination, ""), "Destination")
}

func TestOnlyTheSignedPartAnswersARequest(t *testing.T) {
	const answers = ` InResponseTo="id-nonce"`
	p, silent := newProvider(t, saml.Config{}), swap(confirmation, answers, "")
	for _, s := range []sender{signsAssertion, signsResponse} {
		if got := accepted(t, p, s.send(answers, "", answers, "")); got.Nonce != "" {
			t.Errorf("an unsolicited response answers %q", got.Nonce)
		}
		refused(t, p, s.send("id-nonce", "_theirs", "id-nonce", "_theirs"), "no request of this app")
		refused(t, p, s.send("id-nonce", "id-", "id-nonce", "id-"), "no request of this app")
	}
	refused(t, p, signsAssertion.send(confirmation, silent), "InResponseTo")
	if got := accepted(t, p, signsResponse.send(confirmation, silent)); got.Nonce != "nonce" {
		t.Errorf("a signed response answers %q", got.Nonce)
	}
}

func TestAResponseIsRefusedFromItsExpiry(t *testing.T) {
	for want, pairs := range map[time.Duration][]string{
		2 * time.Minute: {"12:10:00", "12:02:00"},
		8 * time.Minute: {confirmation, confirmation + swap(confirmation, "12:05", "12:08")},
		9 * time.Minute: {
			confirmation, confirmation + swap(confirmation, "12:05", "12:09", "Recipient", `NotBefore="2030-01-02T12:04:00Z" Recipient`),
		},
		time.Hour: {"2030-01-02T12:10", "9999-01-02T12:10", "2030-01-02T12:05", "9999-01-02T12:05"},
	} {
		now, response := noon, signsAssertion.send(pairs...)
		p := newProvider(t, saml.Config{Now: func() time.Time { return now }})
		expiry := accepted(t, p, response).Expiry
		if expiry.Sub(noon) != want+30*time.Second {
			t.Errorf("expiry is %v, want %v and the leeway", expiry, want)
		}
		now = expiry.Add(-time.Second)
		accepted(t, p, response)
		now = expiry
		refused(t, p, response)
	}
}

func TestAnAssertionNeedsAnID(t *testing.T) {
	refused(t, newProvider(t, saml.Config{}), signsResponse.send(`ID="_assertion"`, ""), "ID is missing")
}

func TestAFailureGivesTheIdPsOwnWords(t *testing.T) {
	failure := `<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Responder">` +
		`<samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:RequestDenied"/></samlp:StatusCode>` +
		"<samlp:StatusMessage>kim@example.test is not\nassigned</samlp:StatusMessage></samlp:Status>"
	refused(t, newProvider(t, saml.Config{}), sender{}.send(status+goodAssertion, failure),
		"Responder RequestDenied", `k***@example.test is not\nassigned`)
}

func TestAFailureTellsTheUserOnlyWhatIsKnown(t *testing.T) {
	for code, want := range map[string]string{"AuthnFailed": "cancelled or failed", "RequestDenied": "did not let you in"} {
		failure := `<samlp:Status><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Responder">` +
			`<samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:` + code + `"/></samlp:StatusCode></samlp:Status>`
		_, err := verify(t, newProvider(t, saml.Config{}), sender{}.send(status+goodAssertion, failure))
		if e, ok := errors.AsType[*principal.Error](err); !ok || !strings.Contains(e.Message, want) {
			t.Errorf("%s gave %#v, want %q", code, err, want)
		}
	}
}

func TestARefusalHasClaimsOnlyIfTheyWereSigned(t *testing.T) {
	p := newProvider(t, saml.Config{})
	for s, want := range map[*sender]bool{&signsAssertion: true, {assertion: true, key: otherKey()}: false} {
		_, err := verify(t, p, s.send(appID, "other"))
		if e, ok := errors.AsType[*principal.Error](err); !ok || (e.Claims != "") != want {
			t.Errorf("%v: %#v", err, e)
		}
	}
}
