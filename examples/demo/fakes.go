package main

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"html/template"
	"net"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/client/saml"
)

// fake is a stand-in for an upstream that the demo has started.
type fake struct{ Name, URL string }

// useSamples gives a demo with no upstream its own users, and a fake of each upstream.
func (a *app) useSamples(cfg *bridge.Config, addr string) (upstreams, error) {
	host, _, _ := net.SplitHostPort(addr)
	a.sample = loopback(host) // the sample passwords are public
	switch {
	case cfg.Mode == bridge.ModeLocal || cfg.Disabled:
		return upstreams{}, nil
	case !a.sample:
		return upstreams{}, errors.New("ADDR must be on loopback while no upstream is configured, since the fakes let anyone in")
	}
	const companyLabel = "Company SAML"
	accounts := sampleAccounts()
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: accounts})
	openID := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts, Label: "OpenID"})
	parichay := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts[:3], Parichay: true})
	portal := bridgetest.NewPortal(bridgetest.PortalConfig{Accounts: accounts[:3], ConsumeURL: a.baseURL + a.authPath + "/consume"})
	sealed := bridgetest.NewIDP(bridgetest.IDPConfig{
		Accounts: accounts[:3],
		Apps:     []bridgetest.IDPApp{{CallbackURL: a.baseURL + a.authPath + "/idp/callback", HomeURL: a.baseURL + "/"}},
	})
	company := bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: accounts[:3], Label: companyLabel})
	customer := newCustomerFakes()
	a.closers = append(a.closers, server.Close, openID.Close, parichay.Close, portal.Close, sealed.Close, company.Close)
	a.closers = append(a.closers, customer.saml.Close, customer.openID.Close)
	a.fakes = []fake{
		{"auth server", server.URL}, {"OpenID Connect provider", openID.URL}, {"OAuth2 provider", parichay.URL},
		{"ticket portal", portal.URL}, {"sealed-payload provider", sealed.URL},
		{"SAML provider", company.URL}, {"customer's provider", customer.saml.URL},
	}
	a.customerFakes = customer
	cfg.Account = cfg.Account || setting("AUTH_ACCOUNT") == ""
	cfg.Pages.Words = map[string]map[string]string{"zh-Hans": {companyLabel: "公司 SAML"}}

	serverConfig, portalConfig, sealedConfig := server.Config(), portal.Config(), sealed.Config()
	sealedConfig.DeepLinks = []string{"demoapp://auth/callback"}
	var footer strings.Builder
	err := template.Must(template.ParseFS(web, "web/login-footer.html")).Execute(&footer, struct {
		Base, Auth, ClientID, Password string
		IDP                            *bridgetest.IDP
		Accounts                       []bridgetest.Account
	}{a.basePath, a.authPath, sealedConfig.ClientID, samplePassword, sealed, slices.Concat(accounts, []bridgetest.Account{sampleCustomer()})})
	cfg.Pages.LoginFooter = template.HTML(footer.String()) //nolint:gosec // html/template made it
	cfg.Pages.CSP = "script-src 'self'; connect-src 'self' " + sealed.URL
	companyConfig := saml.Config{Label: companyLabel, IDPMetadata: company.MetadataURL, TrustedDomains: []string{"example.test"}}
	err = errors.Join(err, sendLogouts(&companyConfig))
	return upstreams{
		authServer: &serverConfig, oauth: []oidc.Config{openID.Config(), parichay.Config()}, portal: &portalConfig, idp: &sealedConfig,
		saml: &companyConfig,
	}, err
}

// sendLogouts makes the key that signs them. A real app keeps its key, since the IdP must know it.
func sendLogouts(cfg *saml.Config) error {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		return err
	}
	template := &x509.Certificate{NotBefore: time.Now(), NotAfter: time.Now().AddDate(1, 0, 0)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		return err
	}
	cfg.Key, cfg.SendLogout = key, true
	cfg.Certificate, err = x509.ParseCertificate(der)
	return err
}
