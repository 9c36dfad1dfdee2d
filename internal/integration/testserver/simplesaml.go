package testserver

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const simpleSAMLRoot = "/usr/share/simplesamlphp/www"

// SimpleSAML is a SimpleSAMLphp identity provider at 127.0.0.1, which is another
// site than localhost. Its login form has #username, #password and #submit_button.
type SimpleSAML struct {
	URL string
	// MetadataURL is also its entity ID.
	MetadataURL string

	tb   testing.TB
	node *node
	apps map[string]map[string]any
	keys int
}

// SAMLUser is someone who can sign in. Attributes are sent under these names.
type SAMLUser struct {
	Name, Password string
	Attributes     map[string][]string
}

// SAMLApp is a service provider that the IdP answers.
type SAMLApp struct {
	EntityID, ACS string
	// NameIDFrom is the attribute to send as a persistent NameID. Default: a transient one.
	NameIDFrom string
	// Certificate is the app's, as PEM. With it, requests must be signed.
	Certificate string
	// Options go in its entry in saml20-sp-remote, as "assertion.encryption": true does.
	Options map[string]any
}

// NewSimpleSAML starts an IdP for this test alone, and stops it afterwards.
func NewSimpleSAML(tb testing.TB, users ...SAMLUser) *SimpleSAML {
	tb.Helper()
	php, err := find("php", "php-cli php-xml php-mbstring")
	require(tb, err)
	if _, err := os.Stat(simpleSAMLRoot); err != nil {
		require(tb, fmt.Errorf("SimpleSAMLphp is %w (apt-get install simplesamlphp)", ErrNotInstalled))
	}
	n, err := newNode()
	require(tb, err)
	tb.Cleanup(n.remove)
	s := &SimpleSAML{URL: "http://" + n.addr(), tb: tb, node: n, apps: map[string]map[string]any{}}
	s.MetadataURL = s.URL + "/saml2/idp/metadata.php"

	s.writePHP("config", "config", map[string]any{
		"baseurlpath": s.URL + "/", "certdir": n.dir + "/", "metadatadir": n.dir + "/", "tempdir": n.path("tmp"),
		"attributenamemapdir": "/etc/simplesamlphp/attributemap/", "logging.handler": "errorlog", "showerrors": true, "timezone": "UTC",
		"secretsalt": rand.Text(), "auth.adminpassword": rand.Text(), "admin.checkforupdates": false,
		"technicalcontact_email": filepath.Base(n.dir) + "@example.test",
		"enable.saml20-idp":      true, "module.enable": map[string]bool{"exampleauth": true},
		"store.type": "phpsession", "session.phpsession.savepath": n.dir, "session.cookie.secure": false,
		// Cookies ignore ports.
		"session.phpsession.cookiename": fmt.Sprint("idp", n.port), "session.authtoken.cookiename": fmt.Sprint("token", n.port),
	})
	source := map[string]any{"0": "exampleauth:UserPass"}
	for _, u := range users {
		source[u.Name+":"+u.Password] = u.Attributes
	}
	s.writePHP("authsources", "config", map[string]any{"users": source})
	s.RotateKey()

	n.argv = []string{"env", "SIMPLESAMLPHP_CONFIG_DIR=" + n.dir, php, "-d", "opcache.enable=0", "-d", "error_reporting=E_ALL&~E_DEPRECATED", "-S", n.addr(), "-t", simpleSAMLRoot}
	n.dataDir = func(ctx context.Context) (string, error) { return fetch(ctx, s.MetadataURL) } // whose contact has the directory's name
	require(tb, n.start())
	return s
}

// Trust makes the IdP answer an app, or changes how it does.
func (s *SimpleSAML) Trust(app SAMLApp) {
	s.tb.Helper()
	entry := map[string]any{"AssertionConsumerService": app.ACS}
	if app.NameIDFrom != "" {
		entry["NameIDFormat"], entry["simplesaml.nameidattribute"] = "urn:oasis:names:tc:SAML:2.0:nameid-format:persistent", app.NameIDFrom
	}
	if block, _ := pem.Decode([]byte(app.Certificate)); block != nil {
		entry["certData"], entry["validate.authnrequest"] = block.Bytes, true // JSON makes it base64
	}
	maps.Copy(entry, app.Options)
	s.apps[app.EntityID] = entry
	s.writePHP("saml20-sp-remote", "metadata", s.apps)
}

// RotateKey makes the IdP publish and sign with a new certificate, with no notice.
func (s *SimpleSAML) RotateKey() {
	s.tb.Helper()
	s.keys++
	name := fmt.Sprint("key", s.keys)
	key, certificate := NewSAMLKey(s.tb)
	s.write(name+".pem", key)
	s.write(name+".crt", certificate)
	s.writePHP("saml20-idp-hosted", "metadata", map[string]any{s.MetadataURL: map[string]any{
		"host": "__DEFAULT__", "auth": "users", "privatekey": name + ".pem", "certificate": name + ".crt",
	}})
}

// NewSAMLKey returns an RSA key and a certificate for it, as PEM.
func NewSAMLKey(tb testing.TB) (key, certificate string) {
	tb.Helper()
	private, err := rsa.GenerateKey(rand.Reader, 2048)
	require(tb, err)
	template := &x509.Certificate{Subject: pkix.Name{CommonName: "test"}, NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, private.Public(), private)
	require(tb, err)
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	return encode("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(private)), encode("CERTIFICATE", der)
}

// writePHP writes a file of settings. They go as JSON, which needs no PHP quoting.
func (s *SimpleSAML) writePHP(name, variable string, value any) {
	s.tb.Helper()
	encoded, err := json.Marshal(value)
	require(s.tb, err)
	s.write(name+".json", string(encoded))
	s.write(name+".php", fmt.Sprintf("<?php $%s = json_decode(file_get_contents(__DIR__ . '/%s.json'), true);\n", variable, name))
}

// write replaces a file at once, since the server reads it at every request.
func (s *SimpleSAML) write(name, content string) {
	s.tb.Helper()
	path := s.node.path(name)
	require(s.tb, errors.Join(os.WriteFile(path+".new", []byte(content), 0o600), os.Rename(path+".new", path)))
}

// fetch returns an IdP's metadata.
func fetch(ctx context.Context, metadataURL string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, metadataURL, nil)
	if err != nil {
		return "", err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("its metadata is %s", resp.Status)
	}
	return string(body), err
}
