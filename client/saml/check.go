package saml

import (
	"context"
	"fmt"
	"net/url"
	"time"

	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

const expiryNotice = 30 * 24 * time.Hour

// Check says what to enter at the IdP, and reports on its metadata, on
// certificates that will soon expire, and on settings that are unsafe. It does
// not use or change the cached metadata.
func (p *Provider) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	c, at := p.cfg, setup.Endpoints
	l := &finding.List{Topic: c.Name}
	if at.RedirectURL != "" {
		l.Info("at the IdP, enter the entity ID (audience) %s and the ACS (reply) URL %s, or import %s",
			p.entityID(at), at.RedirectURL, at.MetadataURL)
	}
	if found := c.checkMetadata(ctx, l, p.idp); found != nil {
		c.checkIDP(l, found, setup)
		c.checkCertificates(l, found)
		p.checkLogout(l, found, at)
		if found.wantsSignedRequests && p.keys().key == nil {
			l.Warn(fmt.Sprintf("set %s and %s, or have the IdP take unsigned requests from this app",
				c.named("Key", "SP_KEY"), c.named("Certificate", "SP_CERT")),
				"the IdP asks for signed requests, and the app has no key")
		}
	}
	if cert := p.keys().cert; cert != nil && c.soon(cert.NotAfter) {
		l.Warn("issue a new certificate for the same key, and give it to the IdP", "the app's certificate expires at %s", stamp(cert.NotAfter))
	}
	if !c.TrustEmail && len(c.TrustedDomains) == 0 {
		l.Warn(c.trustHint(), "no address counts as verified, so a first login that has one is refused")
	}
	if c.InsecureAllowSHA1 {
		l.Warn("have the IdP sign with SHA-256, and turn InsecureAllowSHA1 off", "SHA-1 signatures are accepted")
	}
	if setup.Revalidate > 0 {
		l.Info("SAML gives no way to ask again, so these sessions are not revalidated")
	}
	return l.Findings
}

func (p *Provider) checkLogout(l *finding.List, found *idp, at principal.Endpoints) {
	c := p.cfg
	if c.SendLogout && found.logout.fault != nil {
		l.Error(logoutFix, "%s is set, and the IdP %v", c.named("SendLogout", "SEND_LOGOUT"), found.logout.fault)
	}
	if at.LogoutURL == "" {
		return
	}
	l.Info("for single logout, enter the logout URL %s at the IdP, and have it sign its logout messages", at.LogoutURL)
	if found.logout.fault == nil && p.keys().key == nil {
		l.Add(principal.LevelInfo, "if the IdP refuses them, set "+c.named("Key", "SP_KEY")+" and "+c.named("Certificate", "SP_CERT"),
			"the app has no key, so its answers to the IdP's logouts are not signed")
	}
}

func (c *Config) soon(t time.Time) bool { return t.Before(c.Now().Add(expiryNotice)) }

func (c *Config) checkMetadata(ctx context.Context, l *finding.List, source *idpSource) *idp {
	if source.fixed != nil {
		return source.fixed
	}
	found, header, err := source.load(ctx)
	if err != nil {
		text, advice := setting.Split(cause(err))
		l.Error("make sure that "+c.named("IDPMetadata", "IDP_METADATA")+" is right, and that this server can reach it"+advice, "%s", text)
		return nil
	}
	upstream.CheckClock(l, header, c.Now(), c.Leeway)
	if u, err := url.Parse(c.IDPMetadata); err == nil && u.Scheme == "http" && !setting.Loopback(u.Host) {
		l.Warn("use https, or give the XML itself", "the metadata comes over plain HTTP, so whoever can alter it can sign in as anyone")
	}
	return found
}

func (c *Config) checkIDP(l *finding.List, found *idp, setup principal.Setup) {
	l.Info("the IdP is %s, and signs users in at %s", found.entityID, found.signInURL)
	if u, err := url.Parse(found.signInURL); err == nil && setting.Loopback(u.Host) && setup.BaseURL != "" && !setup.Loopback {
		l.Error("give the IdP's public address", "browsers are sent to %s, which is their own machine", u.Host)
	}
	// Metadata at a URL often lasts days, and is renewed without anyone's help.
	if c.IDPMetadata == "" && !found.validUntil.IsZero() && c.soon(found.validUntil) {
		l.Warn("download it from the IdP again", "the metadata is valid until %s", stamp(found.validUntil))
	}
}

func (c *Config) checkCertificates(l *finding.List, found *idp) {
	const fix = "make a new one at the IdP, and update the metadata here before the IdP signs with it"
	live := 0
	for _, cert := range found.certs {
		switch {
		case c.Now().After(cert.NotAfter):
			l.Info("the IdP's certificate %s expired at %s, and is not accepted", fingerprint(cert.Raw), stamp(cert.NotAfter))
			continue
		case c.soon(cert.NotAfter):
			l.Warn(fix, "the IdP's certificate %s expires at %s", fingerprint(cert.Raw), stamp(cert.NotAfter))
		}
		live++
	}
	if live == 0 {
		l.Error(fix, "every signing certificate of the IdP has expired")
	}
}
