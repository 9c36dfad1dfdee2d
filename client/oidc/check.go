package oidc

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/client/internal/keyset"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
)

// Check reports on the provider's reachability, discovery, keys and clock, and
// on settings that are unsafe. It does not use or change the caches, and sends
// no credential, so it cannot tell whether the client secret is right.
func (p *Provider) Check(ctx context.Context, setup principal.Setup) []principal.Finding {
	c := p.cfg
	l := &finding.List{Topic: c.Name + ": " + c.named("Issuer", "ISSUER")}
	m := &metadata{Endpoints: c.Endpoints, quirks: c.quirks}
	if c.plain() {
		l.Topic = c.Name + ": " + c.endpointName("UserInfo", "BASE_URL")
		p.checkUserInfo(ctx, l)
	} else if discovered := p.checkDiscovery(ctx, l); discovered != nil {
		m = discovered
		l.Join(m.keys.Check(ctx, l.Topic, c.Leeway))
	}

	l.Topic = c.Name
	if token, err := url.Parse(cmp.Or(c.InternalURL, m.Token)); err == nil && token.Scheme == "http" && !setting.Loopback(token.Host) {
		l.Warn("use https, unless the network to it is private", "tokens and the client secret travel to %s over plain HTTP", token.Host)
	}
	if auth, err := url.Parse(m.Auth); err == nil && setting.Loopback(auth.Host) && setup.BaseURL != "" && !setup.Loopback {
		l.Error("give the provider's public address", "browsers are sent to %s, which is their own machine", auth.Host)
	}
	if c.RedirectURL != "" && setup.BaseURL != "" && !strings.HasPrefix(c.RedirectURL, under(setup.BaseURL, "")) {
		l.Warn("register a callback under the app's URL, or the browser may come back without its login cookie",
			"the callback %s is not under %s", c.RedirectURL, setup.BaseURL)
	}
	p.checkClient(l)
	p.checkEmail(l)
	p.checkBearers(l)
	if setup.Revalidate > 0 {
		p.checkRevalidation(l, m)
	}
	return l.Findings
}

func (p *Provider) checkDiscovery(ctx context.Context, l *finding.List) *metadata {
	doc, err := p.discover(ctx)
	if err != nil {
		text, advice := setting.Split(err)
		l.Error("make sure that the issuer is right, and that this server can reach it"+advice, "%s", text)
		return nil
	}
	m, err := p.accept(doc)
	if err != nil {
		text, advice := setting.Split(err)
		l.Error("make the config agree with the provider's discovery document"+advice, "%s", text)
		return nil
	}
	l.Info("discovery works; revocation offered: %t; end-session offered: %t", m.Revocation != "", m.EndSession != "")
	if want := p.cfg.expectedIssuer(); m.issuer != want && sameButForSlash(m.issuer, want) {
		l.Warn(fmt.Sprintf("set it to %q, which is the source in links", m.issuer), "the issuer differs from the provider's by its last slash")
	}
	if len(doc.Algorithms) > 0 &&
		!slices.ContainsFunc(keyset.Algorithms(), func(alg string) bool { return slices.Contains(doc.Algorithms, alg) }) {
		l.Error("give the provider a signing key, and choose RS256",
			"ID tokens are signed only with %.20q, and none is asymmetric", doc.Algorithms)
	}
	if _, key := p.secrets(); key != nil && !p.cfg.quirks.apple && len(doc.AuthMethods) > 0 &&
		!slices.Contains(doc.AuthMethods, "private_key_jwt") {
		l.Warn("use a client secret, unless the provider takes a key all the same", "the provider does not advertise private_key_jwt")
	}
	if p.cfg.Introspect && m.Introspection == "" {
		l.Error("turn off "+p.cfg.named("Introspect", "INTROSPECT")+", or set Endpoints.Introspection",
			"the provider advertises no introspection_endpoint")
	}
	if !p.cfg.InsecureSkipPKCE && len(doc.ChallengeMethods) > 0 && !slices.Contains(doc.ChallengeMethods, "S256") {
		l.Error("turn on PKCE with S256 at the provider", "PKCE is offered only as %.20q", doc.ChallengeMethods)
	}
	if p.cfg.FormPost && !slices.Contains(doc.ResponseModes, "form_post") {
		l.Warn("turn FormPost off", "the provider does not advertise form_post")
	}
	return m
}

// checkUserInfo asks without a token, which the right address refuses.
func (p *Provider) checkUserInfo(ctx context.Context, l *finding.List) {
	const fix = "make sure that the provider's URL and userinfo path are right, and that this server can reach them"
	endpoint := p.cfg.Endpoints.UserInfo
	switch reply, err := upstream.Do(ctx, p.http, upstream.Request{URL: endpoint}); {
	case err != nil:
		l.Error(fix, "%v", err)
	case reply.Status == http.StatusUnauthorized || reply.Status == http.StatusForbidden || reply.Status == http.StatusBadRequest:
		l.Info("%s is reachable, and asks for a token", endpoint)
	case reply.OK():
		l.Warn(fix, "%s answers without a token, so it may not be userinfo", endpoint)
	default:
		l.Error(fix, "%s answered %d, where 401 was expected", endpoint, reply.Status)
	}
}

// The checks below read the config, and call no one.

func (p *Provider) checkClient(l *finding.List) {
	c, secretName := p.cfg, p.cfg.named("ClientSecret", "CLIENT_SECRET")
	switch secret, key := p.secrets(); {
	case secret == "" && key == nil:
		l.Info("%s is not set, so the provider must know %s as a public client", secretName, c.ClientID)
	case secret != "" && key != nil:
		l.Info("%s is not used, since %s is set", secretName, c.named("ClientKey", "CLIENT_KEY"))
	}
	if cert := c.ClientCert; cert != nil && cert.NotAfter.Sub(c.Now()) < 30*24*time.Hour {
		l.Warn("give the provider a new certificate", "%s is good only until %s",
			c.named("ClientCert", "CLIENT_CERT"), cert.NotAfter.Format(time.DateOnly))
	}
	switch {
	case c.InsecureSkipPKCE && (c.InsecureSkipNonce || c.plain()):
		l.Warn("turn InsecureSkipPKCE or InsecureSkipNonce off, if the provider has either",
			"with neither PKCE nor a nonce, whoever steals a user's code before it is spent can sign in as them")
	case c.InsecureSkipPKCE:
		l.Warn("turn InsecureSkipPKCE off, if the provider has PKCE", "only the nonce ties a code to its login")
	case c.InsecureSkipNonce:
		l.Warn("turn InsecureSkipNonce off, if the provider returns the nonce", "only PKCE ties a code to its login")
	}
}

func (p *Provider) checkEmail(l *finding.List) {
	c, q := p.cfg, p.cfg.quirks
	switch {
	case c.TrustEmail && q.google:
		l.Warn("turn TrustEmail off", "TrustEmail has no effect: %s", p.mapping.TrustHint)
	case c.TrustEmail && (len(c.Tenants) > 1 || q.openToAll):
		l.Warn("turn TrustEmail off", "TrustEmail lets people outside your organisation claim any local user's address")
	case !c.TrustEmail && q.emailAdvice != "":
		l.Info("if addresses are unverified: %s", p.mapping.TrustHint)
	}
	if !c.plain() && c.Claims.Email == "email" && q.otherEmail == "" && !slices.Contains(c.Scopes, "email") {
		l.Warn("add email to "+c.named("Scopes", "SCOPES")+", unless the provider sends it unasked",
			"the email scope is not asked for: with no address, a first login is refused, "+
				"or with EmailOptional gives a user who has a row a second one")
	}
}

func (p *Provider) checkBearers(l *finding.List) {
	c := p.cfg
	if !c.takesBearers() {
		return
	}
	if issuer, err := url.Parse(c.Issuer); err == nil && c.quirks.okta && len(c.APIAudiences) > 0 && strings.Trim(issuer.Path, "/") == "" {
		l.Error("use a custom authorization server, such as /oauth2/default",
			"the access tokens of Okta's org server are for Okta alone to check")
	}
	if len(c.AllowedDomains) > 0 || len(c.AllowedGroups) > 0 {
		l.Info("bearers must pass AllowedDomains and AllowedGroups too, so access tokens need the claims that those read")
	}
}

// checkRevalidation says which sessions cannot be asked about. It warns only where a setting is the cause.
func (p *Provider) checkRevalidation(l *finding.List, m *metadata) {
	c, way := p.cfg, m.quirks.refresh
	when := "at all"
	if p.canAskUserInfo(m) {
		when = "once its access token has expired"
	}
	switch {
	case way == refreshAlways, way == refreshNeedless, way == refreshWithSession, c.asksForRefresh():
	case c.plain():
		l.Info("sessions are revalidated by refresh if the provider gives a refresh token, and else only while the access token lasts")
	case c.SkipRefreshToken:
		l.Warn("turn off "+c.named("SkipRefreshToken", "SKIP_REFRESH_TOKEN")+", and let the client have offline_access at the provider",
			"logins ask for no refresh token, and without one a session cannot be revalidated %s", when)
	case way == refreshByConsent, way == refreshByAccessType:
		l.Add(principal.LevelInfo, "if a consent page at each login is acceptable, add offline_access to "+c.named("Scopes", "SCOPES"),
			"a refresh token needs a consent page here, so a browser's session cannot be revalidated %s", when)
	case way == refreshUnknown && !m.offersOffline():
		l.Info("the provider does not offer offline_access: unless it gives a refresh token unasked, a session cannot be revalidated %s", when)
	}
}
