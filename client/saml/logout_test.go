package saml_test

import (
	"bytes"
	"cmp"
	"compress/flate"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/crewjam/saml/xmlenc"
	dsig "github.com/russellhaering/goxmldsig"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

const (
	sloURL       = "https://app.test/auth/saml/slo"
	idpLogoutURL = "https://idp.test/slo?tenant=a"
	sessionIndex = `<samlp:SessionIndex>7</samlp:SessionIndex>`
	logoutHead   = ` xmlns:samlp="urn:oasis:names:tc:SAML:2.0:protocol"` + nsSAML +
		` ID="_logout" Version="2.0" IssueInstant="2030-01-02T11:59:59Z" Destination="` + sloURL + `">` + responseIssuer
	goodLogout         = `<samlp:LogoutRequest` + logoutHead + nameID + sessionIndex + `</samlp:LogoutRequest>`
	goodLogoutResponse = `<samlp:LogoutResponse` + logoutHead + status + `</samlp:LogoutResponse>`
)

var logoutEndpoints = principal.Endpoints{RedirectURL: acsURL, MetadataURL: appID, LogoutURL: sloURL}

func withLogout(binding, more string) string {
	return swap(metadata(idpKey()), "<SingleSignOn",
		`<SingleLogoutService Binding="`+binding+`" Location="`+idpLogoutURL+`"`+more+`/><SingleSignOn`)
}

func fieldOf(message string) string {
	if strings.HasPrefix(message, "<samlp:LogoutResponse") {
		return "SAMLResponse"
	}
	return "SAMLRequest"
}

// redirected escapes in lower case, as ADFS does, so a query that was encoded again would not verify.
func (s sender) redirected(message string) principal.LogoutMessage {
	var deflated bytes.Buffer
	w := must(flate.NewWriter(&deflated, flate.BestSpeed))
	must(io.WriteString(w, message))
	must(0, w.Close())
	signer := must(dsig.NewSigningContext(rememberingKey{cmp.Or(s.key.private, idpKey().private)}, nil))
	must(0, signer.SetSignatureMethod(cmp.Or(s.method, dsig.RSASHA256SignatureMethod)))
	escape := strings.NewReplacer("+", "%2b", "/", "%2f", "=", "%3d", "#", "%23").Replace
	query := fieldOf(message) + "=" + escape(base64.StdEncoding.EncodeToString(deflated.Bytes())) +
		"&RelayState=a%2fb&SigAlg=" + escape(signer.GetSignatureMethodIdentifier())
	signature := escape(base64.StdEncoding.EncodeToString(must(signer.SignString(query))))
	return principal.LogoutMessage{Endpoints: logoutEndpoints, Query: "Signature=" + signature + "&" + query}
}

func (s sender) posted(message string) principal.LogoutMessage { return postedAsItIs(s.sign(message)) }

func postedAsItIs(message string) principal.LogoutMessage {
	form := url.Values{fieldOf(message): {base64.StdEncoding.EncodeToString([]byte(message))}, "RelayState": {"a/b"}}
	return principal.LogoutMessage{Endpoints: logoutEndpoints, Form: form}
}

var bindings = map[string]func(sender, string) principal.LogoutMessage{"redirect": sender.redirected, "post": sender.posted}

func refusedLogout(t *testing.T, p *saml.Provider, msg principal.LogoutMessage, words ...string) {
	t.Helper()
	got, err := p.VerifyLogout(t.Context(), msg)
	wantError(t, err, principal.ErrTokenInvalid, words...)
	if got.Notices != nil || got.Answer.URL != "" {
		t.Errorf("a refusal came with %+v", got)
	}
}

// opened checks the app's signature on a message, and returns it with its RelayState.
func opened(t *testing.T, to principal.Redirect, field string) (message, relayState string) {
	t.Helper()
	if to.Form != "" {
		form := must(url.ParseQuery(to.Form))
		message = string(must(base64.StdEncoding.DecodeString(form.Get(field))))
		v := dsig.NewDefaultValidationContext(&dsig.MemoryX509CertificateStore{Roots: []*x509.Certificate{appKey().certificate()}})
		v.Clock = dsig.NewFakeClockAt(noon)
		must(v.Validate(parse(message)))
		wantWords(t, message, "</saml:Issuer><ds:Signature")
		return message, form.Get("RelayState")
	}
	u := must(url.Parse(to.URL))
	covered, _, _ := strings.Cut(strings.TrimPrefix(u.RawQuery, "tenant=a&"), "&Signature=")
	signature := must(base64.StdEncoding.DecodeString(u.Query().Get("Signature")))
	must(0, appKey().certificate().CheckSignature(x509.SHA256WithRSA, []byte(covered), signature))
	deflated := must(base64.StdEncoding.DecodeString(u.Query().Get(field)))
	return string(must(io.ReadAll(flate.NewReader(bytes.NewReader(deflated))))), u.Query().Get("RelayState")
}

func indexed(index string) []string {
	return []string{"<saml:AuthnStatement ", `<saml:AuthnStatement SessionIndex="` + index + `" `}
}

func TestLogoutRequestNamesTheLogin(t *testing.T) {
	p := newProvider(t, withKey(saml.Config{}))
	login := func(name, index string) principal.UserPrincipal {
		return accepted(t, p, signsAssertion.send(append(indexed(index), nameID, name, email, attribute("subject-id", "u-1"))...)).Principal
	}
	kim, second, lee := login(nameID, "7"), login(nameID, "8"), login(named(transient, "lee-1"), "7")
	if kim.Subject != "u-1" || kim.SessionID == lee.SessionID || kim.SessionID == second.SessionID || kim.Tokens != (principal.Tokens{}) {
		t.Fatalf("%+v and %+v", kim, lee)
	}
	address := login(named(emailForm, "Kim@Example.test"), "7")
	for name, c := range map[string]struct {
		changes []string
		subject string
		want    []string
	}{
		"one index": {nil, kim.LogoutSubject, []string{kim.SessionID}},
		"no index":  {[]string{sessionIndex, ""}, kim.LogoutSubject, []string{""}},
		"two indexes": {[]string{sessionIndex, sessionIndex + swap(sessionIndex, "7", "8")},
			"kim-1", []string{kim.SessionID, second.SessionID}},
		"transient":      {[]string{nameID, named(transient, "lee-1")}, lee.LogoutSubject, []string{lee.SessionID}},
		"encrypted":      {[]string{nameID, encrypt("EncryptedID", nameID, xmlenc.AES128GCM, appKey())}, "kim-1", []string{kim.SessionID}},
		"another case":   {[]string{"kim-1", "kim@example.test"}, address.LogoutSubject, []string{address.SessionID}},
		"opaque in case": {[]string{"kim-1", "KIM-1", sessionIndex, ""}, "KIM-1", []string{""}},
	} {
		for binding, send := range bindings {
			got, err := p.VerifyLogout(t.Context(), send(sender{}, swap(goodLogout, c.changes...)))
			same := slices.EqualFunc(got.Notices, c.want, func(n principal.LogoutNotice, id string) bool {
				return n.SessionID == id && n.Subject == c.subject && n.Source == idpID &&
					n.ID == "_logout" && n.Expiry.After(noon.Add(time.Minute))
			})
			if err != nil || !same || got.Answer.URL != "" { // this IdP lists no logout service
				t.Errorf("%s by %s: %+v, %v", name, binding, got, err)
			}
		}
	}
}

func TestLogoutRequestIsAnswered(t *testing.T) {
	const responseURL = "https://idp.test/slo/done"
	for _, c := range []struct{ binding, more, want string }{
		{redirect, "", idpLogoutURL}, {postForm, "", idpLogoutURL}, {redirect, ` ResponseLocation="` + responseURL + `"`, responseURL},
	} {
		p := newProvider(t, withKey(saml.Config{IDPMetadata: withLogout(c.binding, c.more)}))
		for _, send := range bindings {
			got := must(p.VerifyLogout(t.Context(), send(sender{}, goodLogout))).Answer
			message, relayState := opened(t, got, "SAMLResponse")
			if !strings.HasPrefix(got.URL, c.want) || (got.Form != "") != (c.binding == postForm) || relayState != "a/b" {
				t.Errorf("%+v: %+v", c, got)
			}
			wantWords(t, message, `InResponseTo="_logout"`, `Destination="`+c.want+`"`, ">"+appID+"<", "status:Success")
		}
	}
	noKey := newProvider(t, saml.Config{
		IDPEntityID: idpID, IDPSignInURL: signInURL, IDPCertificate: idpKey().base64(), IDPLogoutURL: idpLogoutURL,
	})
	got := must(noKey.VerifyLogout(t.Context(), sender{}.redirected(goodLogout))).Answer
	if !strings.HasPrefix(got.URL, idpLogoutURL+"&SAMLResponse=") || strings.Contains(got.URL, "SigAlg") {
		t.Errorf("with no key: %+v", got)
	}
	wantWords(t, string(must(noKey.Metadata(t.Context(), logoutEndpoints))),
		`<SingleLogoutService Binding="`+redirect+`" Location="`+sloURL, `<SingleLogoutService Binding="`+postForm+`" Location="`+sloURL)
}

func TestLogoutRequestIsRefused(t *testing.T) {
	p := newProvider(t, saml.Config{IDPMetadata: withLogout(redirect, "")})
	for want, changes := range map[string][]string{
		"issuer: expected":      {idpID, "https://other.test"},
		"received none":         {responseIssuer, ""},
		"https://other.test":    {sloURL, "https://other.test/slo"},
		"Destination: expected": {` Destination="` + sloURL + `"`, ""},
		"must be within 10m":    {"11:59:59", "11:49:00"},
		`received ""`:           {` IssueInstant="2030-01-02T11:59:59Z"`, ""},
		"check both clocks":     {"11:59:59", "12:01:00"},
		"expired":               {" Version", ` NotOnOrAfter="2030-01-02T11:59:00Z" Version`},
		"Version":               {`"2.0" I`, `"1.1" I`},
		"no NameID":             {nameID, ""},
		"has 2 names":           {nameID, nameID + nameID},
		"the app has no key":    {nameID, encrypt("EncryptedID", nameID, xmlenc.AES128GCM, appKey())},
		"over 65536 bytes":      {"kim-1", strings.Repeat("a", 70_000)},
		"over 200 elements":     {sessionIndex, strings.Repeat(sessionIndex, 200)},
		"another message":       {sessionIndex, "<samlp:Extensions>" + goodLogout + "</samlp:Extensions>"},
		"must be a SAML 2.0":    {"LogoutRequest", "AuthnRequest", "LogoutRequest", "AuthnRequest"},
	} {
		for _, send := range bindings {
			refusedLogout(t, p, send(sender{}, swap(goodLogout, changes...)), want)
		}
	}
	for _, send := range bindings {
		refusedLogout(t, p, send(sender{key: otherKey()}, goodLogout), "no certificate of the IdP")
		sha1 := send(sender{method: dsig.RSASHA1SignatureMethod}, goodLogout)
		refusedLogout(t, p, sha1, "uses SHA-1")
		must(newProvider(t, saml.Config{InsecureAllowSHA1: true}).VerifyLogout(t.Context(), sha1))
		expired := newProvider(t, saml.Config{IDPMetadata: metadata(idpKey().until(noon.Add(-time.Hour)))})
		refusedLogout(t, expired, send(sender{}, goodLogout), "expired at")
	}

	signed := sender{}.sign(goodLogout)
	signature := between(signed, "<ds:Signature", "</ds:Signature>")
	forged := swap(goodLogout, "kim-1", "lee-1", "_logout", "_forged")
	refusedLogout(t, p, postedAsItIs(goodLogout), "is not signed")
	refusedLogout(t, p, postedAsItIs(swap(signed, "kim-1", "lee-1")), "was changed")
	refusedLogout(t, p, postedAsItIs(swap(forged, sessionIndex, signed)), "another message")
	refusedLogout(t, p, postedAsItIs(swap(forged, sessionIndex, signature)), "must refer to its ID")
	if got := must(p.VerifyLogout(t.Context(), postedAsItIs(swap(signed, "kim-1", "kim<!---->-1")))); got.Notices[0].Subject != "kim-1" {
		t.Errorf("a comment cut the NameID: %+v", got)
	}

	good, other := sender{}.redirected(goodLogout), must(url.ParseQuery(sender{}.redirected(forged).Query))
	request := between(good.Query, "SAMLRequest=", "&")
	for want, changes := range map[string][]string{
		"is not signed":           {"Signature=", "Other="},
		"no certificate":          {request, "SAMLRequest=" + url.QueryEscape(other.Get("SAMLRequest")) + "&"},
		"the IdP verifies it":     {"a%2fb", "c"},
		"must be one SAMLRequest": {request, "SAML%52equest=" + url.QueryEscape(other.Get("SAMLRequest")) + "&" + request},
		"RelayState is not":       {"RelayState", "Relay%53tate"},
		"have the IdP sign with":  {"rsa-sha256", "hmac-sha256"},
	} {
		refusedLogout(t, p, principal.LogoutMessage{Endpoints: logoutEndpoints, Query: swap(good.Query, changes...)}, want)
	}
}

func TestSendLogout(t *testing.T) {
	const name = `<saml:NameID Format="` + persistent + `" NameQualifier="a&amp;b" SPNameQualifier="app">Kim&lt;1</saml:NameID>`
	for _, binding := range []string{redirect, postForm} {
		cfg := withKey(saml.Config{IDPMetadata: withLogout(binding, ""), SendLogout: true})
		p := newProvider(t, cfg)
		user := accepted(t, p, signsAssertion.send(append(indexed("7"), nameID, name)...)).Principal
		req := principal.LogoutRequest{Tokens: user.Tokens, Endpoints: logoutEndpoints}
		message, _ := opened(t, must(p.BeginLogout(t.Context(), req)), "SAMLRequest")
		wantWords(t, message, `Destination="`+idpLogoutURL+`"`, ">"+appID+"<", ">7</samlp:SessionIndex>",
			` Format="`+persistent+`"`, ` NameQualifier="a&amp;b"`, ` SPNameQualifier="app"`, ">Kim&lt;1<")

		cfg.SendLogout = false
		off, noHint := must(newProvider(t, cfg).BeginLogout(t.Context(), req)), must(p.BeginLogout(t.Context(), principal.LogoutRequest{}))
		if off.URL+noHint.URL != "" {
			t.Errorf("%+v, %+v", off, noHint)
		}
	}

	p := newProvider(t, saml.Config{})
	for _, send := range bindings {
		if got, err := p.VerifyLogout(t.Context(), send(sender{}, goodLogoutResponse)); err != nil || got.Notices != nil {
			t.Errorf("%+v, %v", got, err)
		}
		refusedLogout(t, p, send(sender{}, swap(goodLogoutResponse, "Success", "Responder")), "Responder")
		refusedLogout(t, p, send(sender{}, swap(goodLogoutResponse, `Success"/>`,
			`Success"><samlp:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:PartialLogout"/></samlp:StatusCode>`)), "PartialLogout")
	}
}

func TestSendLogoutSaysWhatIsMissing(t *testing.T) {
	env := map[string]string{"SAML_IDP_METADATA": metadata(idpKey()), "SAML_SEND_LOGOUT": "true"}
	_, err := saml.New(must(saml.ConfigFromEnv(func(name string) string { return env[name] })))
	wantError(t, err, "", "SAML_SEND_LOGOUT", "SAML_SP_KEY", "SAML_SP_CERT", "lists no SingleLogoutService")

	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, metadata(idpKey())) }))
	defer server.Close()
	fetched := newProvider(t, withKey(saml.Config{IDPMetadata: server.URL, SendLogout: true}))
	wantWords(t, fmt.Sprint(fetched.Check(t.Context(), principal.Setup{Endpoints: logoutEndpoints})), "lists no SingleLogoutService", sloURL)
	user := accepted(t, fetched, signsAssertion.send()).Principal
	_, err = fetched.BeginLogout(t.Context(), principal.LogoutRequest{Tokens: user.Tokens, Endpoints: logoutEndpoints})
	wantError(t, err, principal.ErrUpstreamUnavailable, "lists no SingleLogoutService")

	plain := swap(withLogout(redirect, ""), idpLogoutURL, "http://idp.test/slo")
	_, err = saml.New(withKey(saml.Config{IDPMetadata: plain, SendLogout: true}))
	wantError(t, err, "", "has a logout URL that")
	accepted(t, newProvider(t, saml.Config{IDPMetadata: plain}), signsAssertion.send()) // without the setting, it stops no login
}
