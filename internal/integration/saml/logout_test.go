package saml_test

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/pemkey"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

var twoAccounts = []bridgetest.Account{{ID: "staff", Email: "staff@example.test"}, {ID: "Lee@example.test", Email: "lee@example.test"}}

func providerOf(t *testing.T, idp *bridgetest.SAML) *saml.Provider {
	return newProvider(t, saml.Config{IDPMetadata: idp.MetadataURL, TrustEmail: true})
}

func sendingLogout(t *testing.T, cfg saml.Config) saml.Config {
	key, certificate := testserver.NewSAMLKey(t)
	cfg.Key, cfg.Certificate, cfg.SendLogout, cfg.TrustEmail = pemkey.Key(key), pemkey.Certificate(certificate), true, true
	return cfg
}

// travel follows redirects and the forms that submit themselves, to their end.
func travel(v *visitor.Visitor, page visitor.Reply) visitor.Reply {
	for {
		page = v.Follow(page)
		fields := hidden(page)
		if !fields.Has("SAMLRequest") && !fields.Has("SAMLResponse") {
			return page
		}
		page = post(v, action(page), fields)
	}
}

func (a *app) signedIn(account string) *visitor.Visitor {
	v := a.browser()
	travel(v, v.Get("/auth/saml/redirect?login_hint="+url.QueryEscape(account)))
	return v
}

func (a *app) bring(to principal.Redirect) visitor.Reply {
	v := a.browser().With("Sec-Fetch-Site", "cross-site")
	if to.Form == "" {
		return v.Get(to.URL)
	}
	return v.Send(http.MethodPost, to.URL, "application/x-www-form-urlencoded", to.Form)
}

func TestIdPEndsSessions(t *testing.T) {
	for name, cfg := range map[string]bridgetest.SAMLConfig{"redirect": {}, "post": {PostOnly: true}, "transient": {Transient: true}} {
		t.Run(name, func(t *testing.T) {
			cfg.Accounts = twoAccounts
			idp := startFake(t, cfg)
			a := startApp(t, bridge.Config{}, providerOf(t, idp))
			first, second, third, lee := a.signedIn("staff"), a.signedIn("staff"), a.signedIn("staff"), a.signedIn("Lee@example.test")
			slo := a.URL + "/auth/saml/slo"

			stranger := startFake(t, cfg)
			a.bring(stranger.LogoutRequest(slo, "staff", "")).Want(t, http.StatusBadRequest, "invalid_request")
			request := idp.LogoutRequest(slo, "staff", idp.Sessions("staff")[0])
			if unsigned, _, redirected := strings.Cut(request.URL, "&SigAlg"); redirected {
				a.browser().Get(unsigned).Want(t, http.StatusBadRequest, "invalid_request")
				a.browser().Send(http.MethodHead, request.URL, "", "")
			}
			a.wantSignedIn(first, true)

			if page := travel(a.browser(), a.bring(request)); !strings.Contains(page.Body, "You are signed out, here and in the app") {
				t.Fatalf("the IdP got no answer: %s\n%s", page.Body, a.logged())
			}
			a.wantSignedIn(first, false)
			a.wantSignedIn(second, true)
			a.bring(request).Want(t, http.StatusBadRequest, "invalid_request")
			if n := a.count(bridge.EventLogout); n != 1 {
				t.Errorf("%d logout events", n)
			}

			// With no index it ends all of the NameID's. A transient one was never the subject.
			if err := idp.SendLogout(t.Context(), slo, "staff", ""); err != nil {
				t.Fatal(err)
			}
			a.wantSignedIn(second, cfg.Transient)
			a.wantSignedIn(third, cfg.Transient)
			a.wantSignedIn(lee, true)
			a.bring(idp.LogoutRequest(slo, "LEE@example.test", ""))
			a.wantSignedIn(lee, cfg.Transient)
			a.wantSignedIn(a.signedIn("staff"), true)
		})
	}
}

func TestIdPEndsAppTokensAndSessionsWithNoIndex(t *testing.T) {
	idp := startFake(t, bridgetest.SAMLConfig{Accounts: twoAccounts})
	var login bridge.Login
	a := startApp(t, bridge.Config{OnLogin: func(_ *http.Request, l bridge.Login) error { login = l; return nil }}, providerOf(t, idp))
	a.signedIn("Lee@example.test")
	live, err := a.Sessions().List(t.Context(), login.User.ID)
	if err != nil || len(live) != 1 {
		t.Fatal(live, err)
	}
	stored, noIndex := live[0].Origin, live[0].Origin
	noIndex.SessionID = ""
	// This is all that an earlier release kept.
	released := session.Origin{Provider: "saml", Source: idp.URL, Subject: "Lee@example.test", Via: principal.ViaSSO}
	for _, origin := range []session.Origin{stored, noIndex, released} {
		token := session.Session{Kind: session.KindToken, User: login.User, Origin: origin}
		if _, _, err := a.Sessions().Create(t.Context(), token, principal.Tokens{}); err != nil {
			t.Fatal(err)
		}
	}
	a.bring(idp.LogoutRequest(a.URL+"/auth/saml/slo", "Lee@example.test", idp.Sessions("Lee@example.test")[0]))
	if live, err := a.Sessions().List(t.Context(), login.User.ID); err != nil || len(live) != 0 {
		t.Fatal(live, err)
	}
}

func TestIdPEndsTheHostsSessions(t *testing.T) {
	idp := startFake(t, bridgetest.SAMLConfig{Transient: true})
	for _, ownHook := range []bool{false, true} {
		var logins []bridge.Login
		var ended []string
		var down atomic.Bool
		end := func(what string) error {
			if down.Load() {
				return errors.New("the host's store is down")
			}
			ended = append(ended, what)
			return nil
		}
		host := bridge.HostSession{
			Start: func(_ http.ResponseWriter, _ *http.Request, l bridge.Login) error {
				logins = append(logins, l)
				return nil
			},
			End:     func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
			EndUser: func(_ context.Context, id string) error { return end(id) },
		}
		if ownHook {
			host.EndUpstream = func(_ context.Context, _ string, n principal.LogoutNotice) error {
				return end(n.Subject + " " + n.SessionID)
			}
		}
		a := startApp(t, bridge.Config{HostSession: host}, providerOf(t, idp))
		v := a.browser()
		a.deliver(v, "saml", a.answer(v, idp))
		want := logins[0].User.ID
		if ownHook {
			want = "staff " + logins[0].Principal.SessionID
		}
		request := idp.LogoutRequest(a.URL+"/auth/saml/slo", logins[0].Principal.LogoutSubject, "")
		down.Store(true)
		if reply := a.bring(request); reply.Status < http.StatusInternalServerError {
			t.Errorf("a failure was answered with %d", reply.Status)
		}
		down.Store(false)
		if a.bring(request).Want(t, http.StatusFound, ""); !slices.Equal(ended, []string{want}) {
			t.Errorf("ended %q, want %q", ended, want)
		}
	}
}

func TestSigningOutTellsTheIdP(t *testing.T) {
	for _, cfg := range []bridgetest.SAMLConfig{{KeepSession: true, Transient: true}, {PostOnly: true}} {
		idp := startFake(t, cfg)
		quiet := startApp(t, bridge.Config{}, providerOf(t, idp))
		if to := quiet.signedIn("staff").Form("/auth/logout").Location(); to != "/login" {
			t.Errorf("without the setting, the logout went to %s", to)
		}

		provider := newProvider(t, sendingLogout(t, saml.Config{IDPMetadata: idp.MetadataURL}))
		var ahead atomic.Int64
		a := startApp(t, bridge.Config{
			Sessions: session.Policy{Revalidate: time.Minute},
			Now:      func() time.Time { return time.Now().Add(time.Duration(ahead.Load())) },
		}, provider)
		v, script := a.signedIn("staff"), a.signedIn("staff")
		ahead.Store(int64(10 * time.Minute)) // what the logout needs outlasts a revalidation
		a.wantSignedIn(v, true)
		for _, page := range []visitor.Reply{
			travel(v, v.Form("/auth/logout")), travel(script, script.Get(script.JSON("/auth/logout").Field("logout_url"))),
		} {
			if page.URL.String() != a.URL+"/login" {
				t.Errorf("the logout ended at %s", page.URL)
			}
		}
		a.wantSignedIn(v, false)
		if left := idp.Sessions("staff"); len(left) != 1 || strings.Contains(a.logged(), "WARN") {
			t.Errorf("the IdP has %q\n%s", left, a.logged())
		}

		// A response decides nothing, so even a bad one ends at our own page.
		reply := v.Get("/auth/saml/slo?SAMLResponse=AAAA&RelayState=https://elsewhere.test/")
		if reply.Location() != "/login" || !strings.Contains(a.logged(), "signed out here, but not upstream") {
			t.Errorf("went to %s\n%s", reply.Location(), a.logged())
		}
	}
}

// wantLogoutBothWays signs out at the app, and then at the IdP. signIn fails unless the IdP asks for a password.
func (a *app) wantLogoutBothWays(signIn, signOutThere func(*visitor.Visitor)) {
	a.t.Helper()
	v, other := a.browser(), a.browser()
	signIn(other)
	signIn(v)
	a.wantSignedIn(v, true)
	if page := travel(other, other.Get("/auth/saml/redirect?next=/inbox")); page.URL.Path != "/inbox" {
		a.t.Fatalf("the IdP keeps no session that a logout could end: a second login stopped at %s", page.URL)
	}
	if page := travel(v, v.Form("/auth/logout")); page.URL.String() != a.URL+"/login" {
		a.t.Fatalf("the logout ended at %s\n%s", page.URL, page.Body)
	}
	a.wantSignedIn(v, false)

	signIn(v)
	a.wantSignedIn(v, true)
	signOutThere(v)
	a.wantSignedIn(v, false)
	a.wantSignedIn(other, true)
	if signIn(v); strings.Contains(a.logged(), "WARN") || a.count(bridge.EventLogout) != 2 {
		a.t.Errorf("%d logout events\n%s", a.count(bridge.EventLogout), a.logged())
	}
}

func TestSingleLogoutWithSimpleSAMLphp(t *testing.T) {
	idp := testserver.NewSimpleSAML(t, kim)
	key, certificate := testserver.NewSAMLKey(t)
	for name, c := range map[string]struct {
		binding, nameIDFrom string
		encrypted           bool
	}{
		"redirect, transient": {binding: "HTTP-Redirect"},
		"post, persistent":    {binding: "HTTP-POST", nameIDFrom: "uid"},
		"encrypted NameID":    {binding: "HTTP-Redirect", encrypted: true},
	} {
		t.Run(name, func(t *testing.T) {
			metadata := strings.ReplaceAll(visitor.New(t, idp.URL).Get(idp.MetadataURL).Body, "HTTP-Redirect", c.binding)
			a := startApp(t, bridge.Config{}, newProvider(t, saml.Config{
				IDPMetadata: metadata, TrustEmail: true, Attributes: saml.AttributeNames{Subject: "uid"},
				Key: pemkey.Key(key), Certificate: pemkey.Certificate(certificate), SendLogout: true,
			}))
			idp.Trust(testserver.SAMLApp{
				EntityID: a.at.MetadataURL, ACS: a.at.RedirectURL, Certificate: certificate, NameIDFrom: c.nameIDFrom,
				Options: map[string]any{
					"sign.logout": true, "validate.logout": true, "nameid.encryption": c.encrypted,
					"SingleLogoutService": []map[string]string{
						{"Binding": "urn:oasis:names:tc:SAML:2.0:bindings:" + c.binding, "Location": a.URL + "/auth/saml/slo"},
					},
				},
			})
			a.wantLogoutBothWays(func(v *visitor.Visitor) {
				page := travel(v, v.Get("/auth/saml/redirect"))
				if !strings.Contains(page.Body, `name="password"`) {
					t.Fatalf("the IdP asked for no password, at %s", page.URL)
				}
				a.deliver(v, "saml", signIn(t, v, page))
			}, func(v *visitor.Visitor) {
				page := travel(v, v.Get(idp.URL+"/saml2/idp/SingleLogoutService.php?ReturnTo="+url.QueryEscape(idp.MetadataURL)))
				if page.URL.String() != idp.MetadataURL {
					t.Fatalf("the IdP's logout ended at %s\n%s\n%s", page.URL, page.Body, a.logged())
				}
			})
		})
	}
}
