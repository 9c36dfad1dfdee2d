package saml_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log/slog"
	"net/http"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/principal"
)

func fromEnv(variables map[string]string) (saml.Config, error) {
	return saml.ConfigFromEnv(func(name string) string { return variables[name] })
}

func TestConfigFromEnv(t *testing.T) {
	good := metadata(idpKey())
	oneLine := strings.NewReplacer("\n", `\n`, `"`, `\"`).Replace
	pkcs1 := string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(appKey().private)}))
	_, atURL := publish(good)
	for _, place := range []string{good, "'" + good + "'\r\n", `"` + oneLine(good) + `"`, saved(t, good), " " + atURL.IDPMetadata} {
		cfg := must(fromEnv(map[string]string{
			"SAML_IDP_METADATA": place, "SAML_ENTITY_ID": "urn:app", "SAML_DOMAINS": "a.test, example.test",
			"SAML_SUBJECT_ATTRIBUTE": "id", "SAML_EMAIL_ATTRIBUTE": "Work Mail", "SAML_ROLES_ATTRIBUTE": "perms",
			"SAML_SP_KEY": oneLine(pkcs1), "SAML_SP_CERT": appKey().certPEM(),
		}))
		cfg.HTTPClient = atURL.HTTPClient
		attributes := attribute("id", "7") + attribute("Work Mail", "work@example.test") + attribute("perms", "admin")
		u := accepted(t, newProvider(t, cfg), senders["encrypted assertion"].send(appID, "urn:app", email, attributes)).Principal
		if u.Subject != "7" || u.Email != "work@example.test" || !u.EmailVerified || len(u.Roles) != 1 || !u.May.Has(principal.MaySyncRoles) {
			t.Errorf("%+v", u)
		}
		wantWords(t, u.TrustHint, "SAML_DOMAINS")
	}
	if cfg := must(fromEnv(map[string]string{"SAML_TRUST_EMAIL": "yes"})); !cfg.TrustEmail || cfg.SyncRoles {
		t.Errorf("%v", cfg)
	}
	_, err := fromEnv(map[string]string{"SAML_TRUST_EMAIL": "maybe"})
	wantError(t, err, "", "SAML_TRUST_EMAIL")
	_, err = fromEnv(map[string]string{"SAML_SP_KEY": appKey().certPEM(), "SAML_SP_CERT": appKey().keyPEM()})
	wantError(t, err, "", "SAML_SP_KEY must be", "SAML_SP_CERT must be")
	_, err = saml.New(must(fromEnv(map[string]string{"SAML_DOMAINS": "@a.test", "SAML_SP_KEY": appKey().keyPEM()})))
	wantError(t, err, "", "(SAML_IDP_METADATA) is required", "SAML_DOMAINS", "SAML_SP_KEY", "SAML_SP_CERT")
}

func TestNewReportsEveryMistake(t *testing.T) {
	for _, c := range []struct {
		cfg   saml.Config
		words []string
	}{
		{
			saml.Config{Name: "A B", EntityID: "a\nb", Source: "local", AllowedDomains: []string{"a.test"}, Timeout: -1, Leeway: -1},
			[]string{"Name must", "EntityID must", "Source is", "add it to TrustedDomains", "Timeout", "Leeway", "IDPMetadata is required"},
		},
		{saml.Config{IDPSignInURL: "/sso"}, []string{"IDPEntityID is missing", "IDPSignInURL must", "IDPCertificate has no"}},
		{saml.Config{IDPMetadata: "https://idp.test", IDPCertificate: "x"}, []string{"use one"}},
		{saml.Config{IDPMetadata: "http://idp.test"}, []string{"must use https"}},
		{saml.Config{IDPMetadataFile: filepath.Join(t.TempDir(), "none.xml")}, []string{"IDPMetadataFile", "none.xml"}},
		{saml.Config{IDPMetadataFile: t.TempDir()}, []string{"IDPMetadataFile"}},
		{saml.Config{IDPMetadataFile: saved(t, "<a/>")}, []string{"idp.xml is not SAML 2.0 metadata"}},
		{saml.Config{Key: appKey().private, Certificate: otherKey().certificate()}, []string{"Certificate is not the certificate of Key"}},
		{saml.Config{Key: appKey().private}, []string{"Certificate is required"}},
		{saml.Config{Certificate: appKey().certificate()}, []string{"Key is required"}},
		{saml.Config{Key: ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))}, []string{"Key must be an RSA key"}},
		{saml.Config{Key: (*rsa.PrivateKey)(nil)}, []string{"Key must be an RSA key"}},
		{saml.Config{Key: must(rsa.GenerateKey(rand.Reader, 1024))}, []string{"Key has 1024 bits"}},
	} {
		_, err := saml.New(c.cfg)
		wantError(t, err, "", c.words...)
	}
}

func TestInfo(t *testing.T) {
	for want, cfg := range map[*principal.ProviderInfo]saml.Config{
		{Name: "saml", Label: "single sign-on", Source: idpID}:       {},
		{Name: "okta", Label: "okta", Icon: "/o.svg", Source: "old"}: {Name: "okta", Icon: "/o.svg", Source: "old"},
	} {
		if got := newProvider(t, cfg).Info(); !reflect.DeepEqual(got, *want) {
			t.Errorf("%+v", got)
		}
	}
}

func TestTheKeyIsNeverPrinted(t *testing.T) {
	cfg := withKey(saml.Config{})
	p := newProvider(t, cfg)
	var out strings.Builder
	fmt.Fprintf(&out, "%v %+v %#v %+v %#v", cfg, &cfg, cfg, p, *p)
	slog.New(slog.NewJSONHandler(&out, nil)).Info("", "config", cfg)
	wantNone(t, out.String(), "PRIVATE KEY", appKey().private.D.String())
}

func TestCheck(t *testing.T) {
	setup := principal.Setup{BaseURL: "https://app.test", Endpoints: endpoints, Revalidate: time.Minute}
	check := func(cfg saml.Config) string {
		return principal.Findings(newProvider(t, cfg).Check(t.Context(), setup)).String()
	}
	_, atURL := publish(validUntil(metadata(idpKey().until(noon.AddDate(0, 0, 31)), otherKey().until(noon.Add(-1))), "2030-01-04T00:00:00Z"))
	atURL.TrustEmail = true
	sound := check(atURL)
	wantWords(t, sound, "entity ID (audience) "+appID, "URL "+acsURL, idpID, signInURL, "not revalidated")
	wantNone(t, sound, "warning", "error")

	down, unreachable := publish("")
	down.status.Store(http.StatusNotFound)
	late, skewed := publish(metadata(idpKey()))
	late.ahead.Store(int64(time.Hour))
	_, plainHTTP := publish(metadata(idpKey()))
	plainHTTP.IDPMetadata, plainHTTP.InsecureAllowHTTP = "http://idp.test/metadata", true
	given := func(document string) saml.Config { return saml.Config{IDPMetadata: document} }
	for words, cfg := range map[string]saml.Config{
		"warning: saml: the IdP's certificate":   given(metadata(idpKey().until(noon.AddDate(0, 0, 29)))),
		"error: saml: every signing certificate": given(metadata(idpKey().until(noon.AddDate(0, 0, -1)))),
		"warning: saml: the metadata is valid":   given(validUntil(metadata(idpKey()), "2030-01-01T00:00:00Z")),
		"warning: saml: the IdP asks for signed": given(swap(metadata(idpKey()), "protocolSupport",
			`WantAuthnRequestsSigned="true" protocolSupport`)),
		"error: saml: browsers are sent to local":  given(swap(metadata(idpKey()), signInURL, "http://localhost/sso")),
		"warning: saml: no address counts":         {},
		"warning: saml: SHA-1":                     {InsecureAllowSHA1: true},
		"warning: saml: the app's certificate":     {Key: appKey().private, Certificate: appKey().until(noon.AddDate(0, 0, 1)).certificate()},
		"error: saml: the metadata at https://idp": unreachable,
		"error: saml: clock skew":                  skewed,
		"warning: saml: the metadata comes over":   plainHTTP,
	} {
		wantWords(t, check(cfg), words)
	}
}

func TestANegativeSerialNumberSaysWhatToDo(t *testing.T) {
	k := idpKey()
	k.der = slices.Clone(k.der)
	const version = "\xa0\x03\x02\x01\x02" // the serial's tag and length come next
	k.der[bytes.Index(k.der, []byte(version))+len(version)+2] |= 0x80
	_, err := saml.New(saml.Config{IDPMetadata: metadata(k)})
	wantError(t, err, "", "negative serial", "make a new signing certificate", "GODEBUG=x509negativeserial=1")

	t.Setenv("GODEBUG", "x509negativeserial=1")
	accepted(t, newProvider(t, saml.Config{IDPMetadata: metadata(k)}), signsAssertion.send())
}
