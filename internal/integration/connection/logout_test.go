package connection_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
)

// atSAML is a customer at the SAML fake.
func atSAML(id, metadata string) connection.Connection {
	c := customer(id)
	c.OIDC, c.SAML = connection.OIDC{}, connection.SAML{Metadata: metadata}
	return c
}

func TestBackchannelLogoutEndsOnlyItsConnectionsSessions(t *testing.T) {
	a, fake := newApp(t), fakes()[0]
	other := customer("initech")
	other.OIDC = oidcAt(fakes()[1])
	a.create(customer("acme"), customer("globex"), other, atSAML("hooli", samlFake().MetadataURL))
	const id = "backchannel-17"
	kim := bridgetest.Account{ID: id, Email: "kim@acme.test"}
	first := a.signIn("acme", kim)
	sids := fake.Sessions(id)
	second, lee := a.signIn("acme", kim), a.signIn("globex", bridgetest.Account{ID: id, Email: "lee@globex.test"})
	send := func(to, token string, status int, code string) {
		t.Helper()
		a.visitor().Form("/auth/"+to+"/backchannel-logout", "logout_token", token).Want(t, status, code)
	}

	send("acme", fakes()[1].LogoutToken(id, ""), http.StatusBadRequest, "invalid_request")
	send("initech", fakes()[1].LogoutToken(id, ""), http.StatusOK, "")
	send("hooli", fake.LogoutToken(id, ""), http.StatusNotFound, "not_found")
	send("nobody", fake.LogoutToken(id, ""), http.StatusNotFound, "not_found")
	first.in()

	token := fake.LogoutToken(id, sids[len(sids)-1])
	send("acme", token, http.StatusOK, "")
	send("acme", token, http.StatusBadRequest, "invalid_request")
	first.out()
	second.in()
	send("acme", fake.LogoutToken(id, ""), http.StatusOK, "")
	second.out()

	a.update("acme", func(c *connection.Connection) { c.Enabled = false })
	send("acme", fake.LogoutToken(id, ""), http.StatusOK, "")
	send("acme", "not.a.token", http.StatusBadRequest, "invalid_request")
	lee.in()
	a.update("acme", func(c *connection.Connection) { c.Enabled = true })
	a.signIn("acme", kim).in()
}

func TestSAMLLogoutEndsOnlyItsConnectionsSessions(t *testing.T) {
	a, fake := newApp(t), samlFake()
	a.create(atSAML("acme", fake.MetadataURL), atSAML("globex", fake.MetadataURL))
	kim := a.signIn("acme", bridgetest.Account{ID: "Kim.Oak@acme.test", Email: "kim.oak@acme.test"})
	lee := a.signIn("globex", bridgetest.Account{ID: "Kim.Oak@acme.test", Email: "lee@globex.test"})
	slo := a.url + "/auth/acme/slo"
	if metadata := a.visitor().Get("/auth/acme/metadata").Body; !strings.Contains(metadata, `Location="`+slo+`"`) {
		t.Errorf("the metadata lacks %s: %s", slo, metadata)
	}

	request := fake.LogoutRequest(slo, "KIM.OAK@acme.test", "").URL
	a.visitor().Get(strings.Replace(request, "/acme/", "/globex/", 1)).Want(t, http.StatusBadRequest, "invalid_request")
	kim.in()
	if to := a.visitor().Get(request).Location(); !strings.HasPrefix(to, fake.URL+"/slo?SAMLResponse=") {
		t.Errorf("the answer went to %s", to)
	}
	kim.out()
	lee.in()
}

func TestSAMLLogoutSendsNoBrowserToAPrivateAddress(t *testing.T) {
	a, fake := newApp(t), samlFake()
	// The app may reach only 127.0.0.1, and nothing is sent to this one.
	c := atSAML("acme", strings.Replace(fake.Metadata(), fake.URL+"/slo", "https://127.0.0.2/slo", 1))
	c.SAML.OwnKey, c.SAML.SendLogout = true, true
	a.create(c)
	account := bridgetest.Account{ID: "private-17", Email: "kim@acme.test"}
	kim := a.signIn("acme", account)
	if to := kim.Browser().Form("/auth/logout").Location(); to != "/login" {
		t.Errorf("the request went to %s", to)
	}
	kim = a.signIn("acme", account)
	if to := a.visitor().Get(fake.LogoutRequest(a.url+"/auth/acme/slo", account.ID, "").URL).Location(); to != "/login" {
		t.Errorf("the answer went to %s", to)
	}
	kim.out()
}

func TestAConnectionSendsSAMLLogouts(t *testing.T) {
	a, fake := newApp(t), samlFake()
	c := atSAML("acme", fake.MetadataURL)
	c.SAML.SendLogout = true
	wantCode(t, a.Create(t.Context(), c), principal.ErrInvalidRequest)
	c.SAML.OwnKey = true
	a.create(c)
	if got := must(a.Get(t.Context(), "acme"))(t).SAML; got != c.SAML {
		t.Errorf("stored %+v", got)
	}

	kim := a.signIn("acme", bridgetest.Account{ID: "sends-17", Email: "kim@acme.test"})
	kim.in()
	away := kim.Browser().Form("/auth/logout")
	if page := kim.Browser().Follow(away); page.URL.String() != a.url+"/login" || !must(url.Parse(away.Next()))(t).Query().Has("Signature") {
		t.Errorf("the logout went by %s to %s", away.Next(), page.URL)
	}
	kim.out()
	if left := fake.Sessions("sends-17"); left != nil {
		t.Errorf("the provider still has %q", left)
	}
}
