package saml_test

import (
	"encoding/base64"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/principal"
)

// The layout is OpenSAML's, which Okta and Shibboleth use: the prefix xs occurs
// only inside a value, so a signature has to list it.
const (
	xmlsecResponse = `<p:Response xmlns:p="urn:oasis:names:tc:SAML:2.0:protocol" xmlns:a="urn:oasis:names:tc:SAML:2.0:assertion"
  xmlns:xs="http://www.w3.org/2001/XMLSchema" ID="r" Version="2.0" IssueInstant="%[1]s" Destination="%[3]s">
  <a:Issuer>urn:idp</a:Issuer>{response}
  <p:Status><p:StatusCode Value="urn:oasis:names:tc:SAML:2.0:status:Success"/></p:Status>
  {open}<a:Assertion ID="a" Version="2.0" IssueInstant="%[1]s">
    <a:Issuer>urn:idp</a:Issuer>{assertion}
    <a:Subject>
      <a:NameID>Ærø &amp; <!-- a note -->co</a:NameID>
      <a:SubjectConfirmation Method="urn:oasis:names:tc:SAML:2.0:cm:bearer">
        <a:SubjectConfirmationData InResponseTo="id-n" NotOnOrAfter="%[2]s" Recipient="%[3]s"/>
      </a:SubjectConfirmation>
    </a:Subject>
    <a:Conditions><a:AudienceRestriction><a:Audience>%[4]s</a:Audience></a:AudienceRestriction></a:Conditions>
    <a:AttributeStatement><a:Attribute Name="email">
      <a:AttributeValue xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="xs:string">kim@example.test</a:AttributeValue>
    </a:Attribute></a:AttributeStatement>
  </a:Assertion>{close}
</p:Response>`

	xmlsecSignature = `<ds:Signature xmlns:ds="http://www.w3.org/2000/09/xmldsig#" Id="sig-%[1]s"><ds:SignedInfo>
  <ds:CanonicalizationMethod Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#"/>
  <ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#rsa-sha256"/>
  <ds:Reference URI="#%[1]s"><ds:Transforms>
    <ds:Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>
    <ds:Transform Algorithm="http://www.w3.org/2001/10/xml-exc-c14n#">%[2]s</ds:Transform>
  </ds:Transforms><ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/><ds:DigestValue/></ds:Reference>
</ds:SignedInfo><ds:SignatureValue/></ds:Signature>`
	listsXS = `<ec:InclusiveNamespaces xmlns:ec="http://www.w3.org/2001/10/xml-exc-c14n#" PrefixList="xs"/>`

	xmlsecCipher = `<EncryptedData xmlns="http://www.w3.org/2001/04/xmlenc#" Type="http://www.w3.org/2001/04/xmlenc#Element">
  <EncryptionMethod Algorithm="%s"/>
  <KeyInfo xmlns="http://www.w3.org/2000/09/xmldsig#"><EncryptedKey xmlns="http://www.w3.org/2001/04/xmlenc#">
    <EncryptionMethod Algorithm="http://www.w3.org/2001/04/xmlenc#rsa-oaep-mgf1p"/><CipherData><CipherValue/></CipherData>
  </EncryptedKey></KeyInfo>
  <CipherData><CipherValue/></CipherData>
</EncryptedData>`
)

func TestWhatXMLSecSignsAndEncrypts(t *testing.T) {
	if _, err := exec.LookPath("xmlsec1"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("xmlsec1 is not installed")
	}
	dir := t.TempDir()
	file := func(name, content string) string {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		return filepath.Join(dir, name)
	}
	xmlsec := func(args ...string) string {
		var complaints strings.Builder
		cmd := exec.CommandContext(t.Context(), "xmlsec1", args...)
		cmd.Stderr = &complaints
		out, err := cmd.Output()
		if err != nil {
			t.Fatalf("xmlsec1: %v\n%s", err, &complaints)
		}
		return string(out)
	}
	idpKey, idpCert := testserver.NewSAMLKey(t)
	appKey, appCert := testserver.NewSAMLKey(t)
	sign := func(document, id string) string {
		return xmlsec("--sign", "--privkey-pem", file("key", idpKey), "--id-attr:ID", "Response", "--id-attr:ID", "Assertion",
			"--node-xpath", `//*[@Id="sig-`+id+`"]`, file("document", document))
	}
	p := newProvider(t, saml.Config{
		IDPEntityID: "urn:idp", IDPSignInURL: "https://idp.test/sso", IDPCertificate: idpCert,
		Key: pemkey.Key(appKey), Certificate: pemkey.Certificate(appCert),
	})
	now := time.Now().UTC()
	template := fmt.Sprintf(xmlsecResponse, now.Format(time.RFC3339), now.Add(time.Hour).Format(time.RFC3339),
		endpoints.RedirectURL, endpoints.MetadataURL)

	for _, cipher := range []string{"", "http://www.w3.org/2001/04/xmlenc#aes256-cbc", "http://www.w3.org/2009/xmlenc11#aes256-gcm"} {
		for _, signs := range []string{"a", "r", "ar"} {
			parts := []string{}
			if strings.Contains(signs, "a") {
				parts = append(parts, "{assertion}", fmt.Sprintf(xmlsecSignature, "a", listsXS))
			}
			if strings.Contains(signs, "r") {
				parts = append(parts, "{response}", fmt.Sprintf(xmlsecSignature, "r", ""))
			}
			if cipher != "" {
				parts = append(parts, "{open}", "<a:EncryptedAssertion>", "{close}", "</a:EncryptedAssertion>")
			}
			document := strings.NewReplacer(append(parts, "{assertion}", "", "{response}", "", "{open}", "", "{close}", "")...).Replace(template)
			if strings.Contains(signs, "a") {
				document = sign(document, "a")
			}
			if cipher != "" {
				document = xmlsec("--encrypt", "--pubkey-cert-pem", file("cert", appCert), "--session-key",
					"aes-256", "--xml-data", file("document", document),
					"--node-xpath", `//*[@ID="a"]`, file("cipher", fmt.Sprintf(xmlsecCipher, cipher)))
			}
			if strings.Contains(signs, "r") {
				document = sign(document, "r")
			}
			got, err := p.VerifyAssertion(t.Context(), principal.AssertionRequest{
				Endpoints: endpoints, Response: principal.Secret(base64.StdEncoding.EncodeToString([]byte(document))),
			})
			if err != nil || got.Principal.Subject != "Ærø & co" || got.Principal.Email != "kim@example.test" {
				t.Errorf("signing %q, with cipher %q: %v, %q", signs, cipher, err, got.Principal.Subject)
			}
		}
	}
}
