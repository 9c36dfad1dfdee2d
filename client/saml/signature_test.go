package saml_test

import (
	"encoding/base64"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/client/saml"
)

func signatureOf(text string) string { return between(text, "<ds:Signature ", "</ds:Signature>") }
func assertionOf(text string) string { return between(text, "<saml:Assertion", "</saml:Assertion>") }
func keyInfoOf(text string) string   { return between(text, "<ds:KeyInfo", "</ds:KeyInfo>") }

// within puts inner at the end of an element.
func within(element, inner string) string {
	end := strings.LastIndex(element, "</")
	return element[:end] + inner + element[end:]
}

func TestSignatureWrapping(t *testing.T) {
	byResponse, byAssertion := signsResponse.send(), signsAssertion.send()
	outer, inner, genuine := signatureOf(byResponse), signatureOf(byAssertion), assertionOf(byAssertion)
	evil := swap(goodAssertion, "kim-1", "admin")
	renamed := swap(evil, "_assertion", "_evil")
	evilResponse := swap(goodResponse, goodAssertion, evil)
	holding := func(content string) string { return swap(goodResponse, goodAssertion, content) }
	signedFailure := signsResponse.send(goodAssertion, "", "Success", "Requester")

	p := newProvider(t, withKey(saml.Config{}))
	for name, c := range map[string]struct{ response, words string }{
		"response inside its signature": {within(evilResponse, within(outer, goodResponse)), "2 assertions"},
		"response beside its signature": {within(evilResponse, goodResponse+outer), "2 assertions"},
		"signed response inside another": {
			swap(evilResponse, status, "<samlp:Extensions>"+byResponse+"</samlp:Extensions>"+status), "2 assertions",
		},
		"forged assertion first":            {holding(renamed + genuine), "2 assertions"},
		"forged assertion last":             {holding(genuine + renamed), "2 assertions"},
		"forged assertion with the same ID": {holding(evil + genuine), "2 assertions"},
		"assertion inside a forged one":     {holding(within(renamed, genuine)), "2 assertions"},
		"signature moved to a forged one":   {holding(within(evil, inner) + goodAssertion), "2 assertions"},
		"assertion inside its signature":    {holding(within(evil, within(inner, goodAssertion))), "2 assertions"},
		"assertion in an Object":            {holding(within(evil, within(inner, "<ds:Object>"+goodAssertion+"</ds:Object>"))), "2 assertions"},
		"assertion in Extensions":           {holding("<samlp:Extensions>" + genuine + "</samlp:Extensions>" + evil), "2 assertions"},
		"assertion in Advice":               {holding(within(evil, "<saml:Advice>"+genuine+"</saml:Advice>")), "2 assertions"},
		"forged one encrypted":              {holding(encrypt("EncryptedAssertion", evil, xmlenc.AES128GCM, appKey()) + genuine), "2 assertions"},
		"wrapped, then encrypted": {
			holding(encrypt("EncryptedAssertion", within(evil, inner+goodAssertion), xmlenc.AES128GCM, appKey())), "2 assertions",
		},
		"two, both signed":                  {signsResponse.sign(holding(genuine + genuine)), "2 assertions"},
		"only in Extensions":                {holding("<samlp:Extensions>" + genuine + "</samlp:Extensions>"), "no assertion of its own"},
		"in a signed failure's signature":   {swap(signedFailure, "</ds:Signature>", evil+"</ds:Signature>"), "status"},
		"signed failure inside":             {within(evilResponse, signedFailure), "another inside"},
		"signed failure's signature":        {within(evilResponse, signatureOf(signedFailure)), "was changed"},
		"signature copied":                  {holding(within(evil, inner)), "was changed"},
		"assertion's signature on response": {within(goodResponse, inner), "must refer to its ID"},
		"response takes the assertion's ID": {within(swap(goodResponse, "_response", "_assertion"), inner), "was changed"},
		"signature deeper down":             {swap(goodResponse, nameID, nameID+inner), "neither"},
		"signature in another namespace":    {swap(byAssertion, "2000/09/xmldsig#\"", "other\""), "neither"},
		"no signature":                      {goodResponse, "neither"},
		"no signature, encrypted":           {sender{cipher: xmlenc.AES128GCM}.send(), "neither"},
		"two signatures":                    {swap(byAssertion, inner, inner+inner), "2 Signature"},
		"second SignedInfo": {
			swap(byAssertion, "<ds:SignatureValue", between(inner, "<ds:SignedInfo", "</ds:SignedInfo>")+"<ds:SignatureValue"), "malformed",
		},
		"no SignedInfo":             {swap(byAssertion, between(inner, "<ds:SignedInfo", "</ds:SignedInfo>"), ""), "no SignedInfo"},
		"second reference":          {swap(byAssertion, "</ds:SignedInfo>", "<ds:Reference/></ds:SignedInfo>"), "2 references"},
		"reference to the document": {swap(byResponse, `URI="#_response"`, `URI=""`), "must refer"},
		"space in the reference":    {swap(byAssertion, `URI="#`, `URI=" #`), "must refer"},
		"prefixed ID":               {swap(byAssertion, `ID="_assertion"`, `xmlns:ID="x" ID="_assertion"`), "must refer"},
		"prefixed algorithm":        {swap(byAssertion, `<ds:DigestMethod `, `<ds:DigestMethod xmlns:Algorithm="x" `), "stray"},
		"repeated ID":               {swap(byAssertion, `ID="_assertion"`, `ID="_x" ID="_assertion"`), "repeated"},
		"third transform":           {swap(byAssertion, "</ds:Transforms>", "<ds:Transform/></ds:Transforms>"), "3 transforms"},
		"XSLT": {
			swap(byAssertion, string(dsig.EnvelopedSignatureAltorithmId), "http://www.w3.org/TR/1999/REC-xslt-19991116"), "xslt",
		},
		"HMAC":                            {swap(byAssertion, "rsa-sha256", "hmac-sha256"), "hmac"},
		"changed name":                    {swap(byAssertion, "kim-1", "admin"), "was changed"},
		"changed response":                {swap(signsBoth.send(), "11:59:59", "11:59:58"), "signature on the Response"},
		"bad signature inside a good one": {signsResponse.sign(swap(byAssertion, "kim-1", "admin")), "signature on the Assertion"},
		"digest in a comment": {swap(byAssertion, "kim-1", "admin", "<ds:DigestValue>",
			"<ds:DigestValue><!--"+digestOf(signsAssertion.sign(evil))+"-->"), "was changed"},
		"digest replaced": {
			swap(byAssertion, "kim-1", "admin", digestOf(inner), digestOf(signsAssertion.sign(evil))), "no certificate",
		},
		"bare assertion":                   {genuine, "must be a SAML 2.0 Response"},
		"second root":                      {byAssertion + evilResponse, "more than one root"},
		"DTD":                              {`<!DOCTYPE r [<!ATTLIST Assertion ID CDATA "x">]>` + byAssertion, "DTD"},
		"entity":                           {swap(byAssertion, "kim-1", "&name;"), "not XML"},
		"name that changes when rewritten": {swap(byAssertion, status, status+"<:x/>"), "malformed name"},
	} {
		t.Run(name, func(t *testing.T) { refused(t, p, c.response, c.words) })
	}
}

func digestOf(text string) string {
	return regexp.MustCompile(`<ds:DigestValue>([^<]*)`).FindStringSubmatch(text)[1]
}

func TestWhatIsInASignatureIsNotRead(t *testing.T) {
	stowaways := `<saml:Subject>` + named(persistent, "admin") + `</saml:Subject><saml:AttributeStatement>` +
		attribute("roles", "admin") + `</saml:AttributeStatement>`
	user := accepted(t, newProvider(t, saml.Config{}), swap(signsAssertion.send(), "</ds:Signature>", stowaways+"</ds:Signature>")).Principal
	if user.Subject != "kim-1" || user.Roles != nil {
		t.Errorf("%+v", user)
	}
}

func TestANameCannotBeCutShort(t *testing.T) {
	const whole = "kim@example.test.evil.test"
	p := newProvider(t, saml.Config{TrustedDomains: []string{"example.test"}})
	for _, s := range []sender{signsAssertion, signsResponse} {
		response := s.send("kim@example.test", whole, "kim-1", whole)
		for _, cut := range []string{
			"kim@example.test<!---->.evil.test", "kim@example.test<![CDATA[.evil.test]]>", "<!--x-->kim@example.test&#46;evil.test",
		} {
			user := accepted(t, p, strings.ReplaceAll(response, whole, cut)).Principal
			if user.Subject != whole || user.Email != whole || user.EmailVerified {
				t.Errorf("%s: %q, %q", cut, user.Subject, user.Email)
			}
		}
		refused(t, p, strings.ReplaceAll(response, whole, "kim@example.test<?x?>.evil.test"), "processing instruction")
		refused(t, p, s.send("kim-1", "kim<b/>-1"), "no subject")
	}
}

func TestOnlyTheMetadatasCertificatesCount(t *testing.T) {
	p := newProvider(t, saml.Config{
		IDPMetadata: swap(metadata(appKey(), idpKey()), "<SingleSignOn", keyDescriptor(` use="encryption"`, otherKey())+"<SingleSignOn"),
	})
	good, forged := signsAssertion.send(), sender{assertion: true, key: otherKey()}.send()
	refused(t, p, forged, "no certificate of the IdP", idpID)
	refused(t, p, swap(forged, keyInfoOf(forged), keyInfoOf(good)), "no certificate of the IdP")
	refused(t, p, swap(forged, "</ds:X509Data>", "<ds:X509Certificate>"+idpKey().base64()+"</ds:X509Certificate></ds:X509Data>"),
		"no certificate")
	refused(t, p, swap(forged, keyInfoOf(forged), ""), "names none")

	accepted(t, p, swap(good, keyInfoOf(good), ""))
	accepted(t, p, swap(good, keyInfoOf(good), "<ds:KeyInfo><ds:KeyName>k</ds:KeyName></ds:KeyInfo>"))
	accepted(t, p, sender{assertion: true, key: idpKey().until(noon.AddDate(5, 0, 0))}.send())
}

func TestAnExpiredCertificate(t *testing.T) {
	expired := idpKey().until(noon.Add(-time.Minute))
	response := sender{assertion: true, key: expired}.send()
	refused(t, newProvider(t, saml.Config{IDPMetadata: metadata(expired)}), response, "expired at 2030-01-02T11:59:00Z")
	accepted(t, newProvider(t, saml.Config{IDPMetadata: metadata(expired, idpKey())}), response)
}

func TestSHA1IsRefusedUnlessAllowed(t *testing.T) {
	strict, response := newProvider(t, saml.Config{}), sender{assertion: true, method: dsig.RSASHA1SignatureMethod}.send()
	refused(t, strict, response, "SHA-1", "InsecureAllowSHA1")
	refused(t, strict, swap(signsAssertion.send(), "2001/04/xmlenc#sha256", "2000/09/xmldsig#sha1"), "SHA-1")
	accepted(t, newProvider(t, saml.Config{InsecureAllowSHA1: true}), response)
	accepted(t, strict, sender{assertion: true, method: dsig.RSASHA512SignatureMethod}.send())
}

func TestAResponseAsItIsWritten(t *testing.T) {
	p, response := newProvider(t, saml.Config{}), signsAssertion.send()
	accepted(t, p, "\ufeff<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n"+response+"\n")
	accepted(t, p, swap(response, "<saml:Assertion"+nsSAML, "<saml:Assertion"))
	accepted(t, p, swap(response, "<ds:SignatureValue>", "<ds:SignatureValue>&#13;\n    "))
	wrapped := regexp.MustCompile(`.{76}`).ReplaceAllString(base64.StdEncoding.EncodeToString([]byte(response)), "$0\r\n ")
	if _, err := verifyPosted(t, p, wrapped); err != nil {
		t.Error(err)
	}
	// as Entra and ADFS write it
	unprefixed := strings.NewReplacer("<saml:", "<", "</saml:", "</", "xmlns:saml=", "xmlns=").Replace(goodResponse)
	inner := between(unprefixed, "<Assertion", "</Assertion>")
	accepted(t, p, signsResponse.sign(swap(unprefixed, inner, signsAssertion.sign(inner))))
	accepted(t, p, strings.ReplaceAll(signsBoth.send(nameID, "\n  "+nameID+"\n"), "\n", "\r\n"))
	_, err := verifyPosted(t, p, response)
	wantError(t, err, "", "not base64")
	refused(t, p, "", "not XML")
}
