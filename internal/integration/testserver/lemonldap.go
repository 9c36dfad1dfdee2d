package testserver

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"testing"
)

const lemonLDAPRoot = "/usr/share/lemonldap-ng/portal"

// The user who can sign in at LemonLDAP::NG is one of its own demonstration accounts.
const (
	LemonLDAPUser     = "dwho" // also the password
	LemonLDAPUserName = "Doctor Who"
	LemonLDAPEmail    = "dwho@example.test"
)

// LemonLDAP is a LemonLDAP::NG portal at localhost, since its cookie must have a
// domain. It is an OpenID Connect provider and a SAML one.
type LemonLDAP struct {
	// URL is also its issuer.
	URL string
	// MetadataURL is also its entity ID.
	MetadataURL string

	tb       testing.TB
	node     *node
	settings map[string]any
}

// NewLemonLDAP prepares a portal for this test alone. It reads its apps once, so
// it starts with the first call of TrustOIDC or TrustSAML, and again with each later one.
func NewLemonLDAP(tb testing.TB) *LemonLDAP {
	tb.Helper()
	plackup, err := find("plackup", "libplack-perl")
	require(tb, err)
	if _, err := os.Stat(lemonLDAPRoot); err != nil {
		require(tb, fmt.Errorf("LemonLDAP::NG is %w (.ci/run lists its packages)", ErrNotInstalled))
	}
	n, err := newNode()
	require(tb, err)
	tb.Cleanup(n.remove)
	l := &LemonLDAP{URL: fmt.Sprint("http://localhost:", n.port), tb: tb, node: n}
	l.MetadataURL = l.URL + "/saml/metadata"

	key, certificate := NewSAMLKey(tb)
	block, _ := pem.Decode([]byte(certificate))
	parsed, err := x509.ParseCertificate(block.Bytes)
	require(tb, err)
	public, err := x509.MarshalPKIXPublicKey(parsed.PublicKey)
	require(tb, err)
	files := map[string]string{"Directory": n.path("sessions"), "LockDirectory": n.path("locks")}
	l.settings = map[string]any{
		"cfgNum": 1, "cfgDate": 1, "portal": l.URL + "/", "domain": "localhost", "sameSite": "Lax", "securedCookie": 0, "whatToTrace": "uid",
		"cookieName":     fmt.Sprint("portal", n.port), // cookies ignore ports
		"authentication": "Demo", "userDB": "Same", "passwordDB": "Null", "registerDB": "Null",
		"demoExportedVars": map[string]string{"cn": "cn", "uid": "uid"}, "macros": map[string]string{"mail": `$uid . '@example.test'`},
		"globalStorage": "Apache::Session::File", "globalStorageOptions": files,
		"persistentStorage": "Apache::Session::File", "persistentStorageOptions": files, "tokenUseGlobalStorage": 1,
		"localSessionStorage": "",
		"locationRules":       map[string]any{"localhost": map[string]string{"default": "accept"}},

		"issuerDBSAMLActivation": 1, "samlServicePrivateKeySig": key, "samlServicePublicKeySig": certificate,
		"samlServiceUseCertificateInResponse": 1, "samlOrganizationName": filepath.Base(n.dir),

		"issuerDBOpenIDConnectActivation": 1, "oidcServiceMetaDataIssuer": l.URL, "oidcServiceKeyIdSig": "first",
		"oidcServicePrivateKeySig": key, "oidcServicePublicKeySig": string(pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: public})),
	}
	ini := fmt.Sprintf("[all]\nlogLevel = warn\nlogger = Lemonldap::NG::Common::Logger::Std\n[configuration]\ntype = File\ndirName = %s\n"+
		"[portal]\nstaticPrefix = /static\ntemplateDir = %s/templates\nlanguages = en\n", n.dir, lemonLDAPRoot)
	require(tb, errors.Join(
		os.Mkdir(n.path("sessions"), 0o700), os.Mkdir(n.path("locks"), 0o700), os.WriteFile(n.path("portal.ini"), []byte(ini), 0o600)))
	n.argv = []string{
		"env", "LLNG_DEFAULTCONFFILE=" + n.path("portal.ini"),
		plackup, "--host", "127.0.0.1", "--port", fmt.Sprint(n.port), lemonLDAPRoot + "/htdocs/index.psgi",
	}
	n.dataDir = func(ctx context.Context) (string, error) { return fetch(ctx, l.MetadataURL) } // whose organisation is the directory
	return l
}

// TrustOIDC makes it answer one OpenID Connect client, which must use PKCE.
func (l *LemonLDAP) TrustOIDC(clientID, secret, callbackURL, afterLogoutURL string) {
	l.tb.Helper()
	l.restart(map[string]any{
		"oidcRPMetaDataExportedVars": map[string]string{"email": "mail", "name": "cn"},
		"oidcRPMetaDataOptions": prefixed("oidcRPMetaDataOptions", map[string]any{
			"ClientID": clientID, "ClientSecret": secret, "RedirectUris": callbackURL, "PostLogoutRedirectUris": afterLogoutURL,
			"IDTokenSignAlg": "RS256", "RequirePKCE": 1, "RefreshToken": 1, "BypassConsent": 1, "LogoutBypassConfirm": 1,
		}),
	})
}

// TrustSAML makes it answer the one SAML app that has this metadata, with a NameID
// that is "transient" or "email". Each side must sign all of its messages.
func (l *LemonLDAP) TrustSAML(metadata, nameIDFormat string) {
	l.tb.Helper()
	l.restart(map[string]any{
		"samlSPMetaDataXML":                map[string]string{"samlSPMetaDataXML": metadata},
		"samlSPMetaDataExportedAttributes": map[string]string{"uid": "1;uid", "mail": "1;mail", "cn": "1;cn"},
		"samlSPMetaDataOptions": prefixed("samlSPMetaDataOptions", map[string]any{
			"NameIDFormat": nameIDFormat, "EncryptionMode": "none", "NotOnOrAfterTimeout": 300, "SessionNotOnOrAfterTimeout": 3600,
			"SignSSOMessage": 1, "SignSLOMessage": 1, "CheckSSOMessageSignature": 1, "CheckSLOMessageSignature": 1,
		}),
	})
}

// Log returns the warnings, errors and requests since it last started.
func (l *LemonLDAP) Log() string {
	text, _ := os.ReadFile(l.node.path("server.log")) // it is empty before the start
	return string(text)
}

func prefixed(prefix string, options map[string]any) map[string]any {
	all := map[string]any{}
	for name, value := range options {
		all[prefix+name] = value
	}
	return all
}

// restart starts the portal with these sections for an app.
func (l *LemonLDAP) restart(app map[string]any) {
	l.tb.Helper()
	settings := maps.Clone(l.settings)
	for section, value := range app {
		settings[section] = map[string]any{"app": value}
	}
	encoded, err := json.Marshal(settings)
	require(l.tb, err)
	l.node.kill()
	require(l.tb, os.WriteFile(l.node.path("lmConf-1.json"), encoded, 0o600))
	require(l.tb, l.node.start())
}
