package ticket_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/ticket"
)

func TestNewNamesEachMistake(t *testing.T) {
	encode := func(key any) string {
		der, _ := x509.MarshalPKIXPublicKey(key)
		return string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}))
	}
	good := readVectors(t).SPKI
	small, _ := rsa.GenerateKey(rand.Reader, 1024)
	edwards, _, _ := ed25519.GenerateKey(nil)
	private := string(pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(small)}))
	for _, test := range []struct {
		cfg  ticket.Config
		want []string
	}{
		{ticket.Config{}, []string{"SystemCode (SSO_SYSTEM_CODE) is required", "PublicKeys (SSO_PORTAL_PUBLIC_KEY) is required"}},
		{ticket.Config{PublicKeys: "/etc/portal.pem"}, []string{"the key itself in PEM"}},
		{ticket.Config{PublicKeys: private}, []string{"holds a private key"}},
		{ticket.Config{PublicKeys: encode(&small.PublicKey)}, []string{"of 1024 bits"}},
		{ticket.Config{PublicKeys: good + encode(edwards)}, []string{"(number 2)", "not RSA"}},
		{ticket.Config{PublicKeys: good[:200] + "\n" + good}, []string{"(number 1)", "cut short"}},
		{ticket.Config{Issuer: principal.SourceLocal}, []string{"Issuer must not be"}},
		{ticket.Config{PortalURL: "javascript:alert(1)", MaxLife: -1}, []string{"SSO_PORTAL_URL", "MaxLife"}},
		{
			ticket.Config{ExpectedHosts: []string{"https://a.test", "a.test/", "*.a.test", "a.test:", "a.test:x", "u@a.test", ""}},
			[]string{`"https://a.test"`, `"a.test/"`, `"*.a.test"`, `"a.test:"`, `"a.test:x"`, `"u@a.test"`, `holds ""`},
		},
	} {
		_, err := ticket.New(test.cfg)
		for _, want := range test.want {
			if got := fmt.Sprint(err); !strings.Contains(got, want) || strings.Contains(got, private[40:80]) {
				t.Errorf("got %q, want it to hold %q", got, want)
			}
		}
	}
}

func TestConfigFromEnvMergesHosts(t *testing.T) {
	vars := map[string]string{
		"SSO_SYSTEM_CODE": " shop\r", "SSO_PORTAL_PUBLIC_KEY": readVectors(t).SPKI, "SSO_PORTAL_URL": "https://portal.example.test/#/apps",
		"SSO_EXPECTED_HOST": "A.test", "SSO_EXPECTED_HOSTS": `"b.test:8443, a.test,"`,
	}
	cfg, err := ticket.ConfigFromEnv(func(name string) string { return vars[name] })
	if info := newVerifier(t, cfg).Info(); err != nil || fmt.Sprint(info.Hosts) != "[a.test b.test:8443]" ||
		info.HomeURL != vars["SSO_PORTAL_URL"] {
		t.Errorf("got %+v, %v", info, err)
	}
}

func TestCheck(t *testing.T) {
	for _, test := range []struct {
		baseURL, hosts, portal string
		want                   string
	}{
		{"https://A.test/app", "a.test", "https://portal.test", ""},
		{"http://127.0.0.1:8080", "", "https://portal.test", ""},
		{"https://a.test", "", "https://portal.test", "error: add a.test to SSO_EXPECTED_HOSTS;"},
		{"https://a.test:8443", "a.test", "https://portal.test", "error: add a.test:8443 to SSO_EXPECTED_HOSTS;"},
		{"https://a.test", "b.test c.test", "https://portal.test", "warning: add a.test to SSO_EXPECTED_HOSTS;"},
		{"https://a.test", "a.test b.test:443", "https://portal.test", "warning: write it as b.test, here and at the portal;"},
		{"https://a.test", "a.test", "", "warning: set it to the portal's address;"},
	} {
		v := newVerifier(t, ticket.Config{
			SystemCode: "shop", PublicKeys: readVectors(t).SPKI, ExpectedHosts: strings.Fields(test.hosts), PortalURL: test.portal,
		})
		findings := v.Check(t.Context(), principal.Setup{BaseURL: test.baseURL})
		var got string
		for _, f := range findings {
			if f.Level != principal.LevelInfo {
				got += string(f.Level) + ": " + f.Fix + ";"
			}
		}
		if got != test.want || !strings.Contains(fmt.Sprint(findings), "2048-bit RSA key") {
			t.Errorf("%+v: got %v", test, findings)
		}
	}
}
