package saml_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session/redisstore"
)

func trusting(t *testing.T, name string, idp *bridgetest.SAML) *saml.Provider {
	return newProvider(t, saml.Config{Name: name, IDPMetadata: idp.MetadataURL, TrustedDomains: []string{"example.test"}})
}

func startBoth(t *testing.T, cfg bridgetest.SAMLConfig) (*app, *bridgetest.SAML) {
	idp := startFake(t, cfg)
	return startApp(t, bridge.Config{}, trusting(t, "saml", idp)), idp
}

func TestALoginWithThousandsOfGroups(t *testing.T) {
	staff := bridgetest.Account{ID: "staff", Email: "staff@example.test"}
	for i := range 5000 {
		staff.Groups = append(staff.Groups, fmt.Sprintf("%036d", i))
	}
	a, idp := startBoth(t, bridgetest.SAMLConfig{Accounts: []bridgetest.Account{staff}})
	v := a.browser()
	form := a.answer(v, idp)
	if n := len(form.Get("RelayState")); n == 0 || n > 80 {
		t.Errorf("RelayState has %d bytes", n)
	}
	if page := v.Follow(a.deliver(v, "saml", form)); page.Body != "staff@example.test at /inbox" || a.count(bridge.EventLogin) != 1 {
		t.Fatalf("%s\n%s", page.Body, a.logged())
	}
}

func TestTwoHundredRacersMakeOneSession(t *testing.T) {
	store, err := redisstore.New(testserver.Shared(t, testserver.Redis).NewRedisClient(t), redisstore.Config{})
	if err != nil {
		t.Fatal(err)
	}
	idp := startFake(t, bridgetest.SAMLConfig{})
	cfg := bridge.Config{Store: store, Resolver: resolver.Func(func(context.Context, principal.UserPrincipal) (principal.User, error) {
		return principal.User{ID: "1"}, nil
	})}
	first := startApp(t, cfg, trusting(t, "saml", idp))
	cfg.BaseURL = first.URL
	instances := []*app{first, startApp(t, cfg, trusting(t, "saml", idp))}

	v := first.browser()
	form := first.answer(v, idp)
	var cookies []string // every racer has these, whatever the winner is sent
	for _, c := range v.Client.Jar.Cookies(&url.URL{Scheme: "http", Host: "localhost", Path: "/auth/saml/acs"}) {
		cookies = append(cookies, c.String())
	}
	var won atomic.Int32
	rig.Together(200, func(i int) {
		a := instances[i%2]
		racer := a.browser().With("Cookie", strings.Join(cookies, "; "))
		var reply visitor.Reply
		if i%4 < 2 {
			reply = a.deliver(racer, "saml", form)
		} else { // as from an IdP on the same site
			reply = post(racer, "/auth/saml/acs", form)
		}
		if strings.HasSuffix(reply.Location(), "/inbox") {
			won.Add(1)
		} else if reply.Code() != "sso_state_mismatch" {
			t.Errorf("a loser got %d %s", reply.Status, reply.Location())
		}
	})
	sessions, err := first.Sessions().List(t.Context(), "1")
	if logins := first.count(bridge.EventLogin) + instances[1].count(bridge.EventLogin); won.Load() != 1 || logins != 1 || len(sessions) != 1 {
		t.Errorf("%d won, with %d logins and %d sessions: %v", won.Load(), logins, len(sessions), err)
	}
}

func TestAResponseIsForOneLoginOfOneBrowser(t *testing.T) {
	idp := startFake(t, bridgetest.SAMLConfig{})
	a := startApp(t, bridge.Config{}, trusting(t, "saml", idp), trusting(t, "other", idp))
	v, stranger := a.browser(), a.browser()
	first, second := a.answer(v, idp), a.answer(v, idp)

	theirs := url.Values{"SAMLResponse": first["SAMLResponse"], "RelayState": a.answer(stranger, idp)["RelayState"]}
	for _, form := range []url.Values{first, theirs} {
		if code := a.deliver(stranger, "saml", form).Code(); code != "sso_state_mismatch" {
			t.Errorf("in another browser: %q", code)
		}
	}
	if code := a.deliver(stranger, "other", first).Code(); code != "sso_token_exchange_failed" {
		t.Errorf("at another provider: %q", code)
	}
	a.wantSignedIn(stranger, false)
	if log := a.logged(); !strings.Contains(log, "/auth/other/acs") || !strings.Contains(log, a.at.RedirectURL) {
		t.Errorf("the log lacks one of the two values:\n%s", log)
	}

	for _, form := range []url.Values{first, second} { // one tab leaves the other's login pending
		if page := v.Follow(a.deliver(v, "saml", form)); page.Body != "staff@example.test at /inbox" {
			t.Fatalf("%s\n%s", page.Body, a.logged())
		}
	}
	v.Form("/auth/logout")
	a.answer(v, idp)
	a.deliver(v, "saml", first)
	a.wantSignedIn(v, false)
}

func TestATileBeginsAnOrdinaryLogin(t *testing.T) {
	a, idp := startBoth(t, bridgetest.SAMLConfig{})
	for relay, want := range map[string]string{"/inbox?a=1": "/inbox?a=1", "https://other.test/": "/", "//other.test": "/", "": "/"} {
		v := a.browser()
		away := a.deliver(v, "saml", idp.Unsolicited(a.at, "staff", relay))
		a.wantSignedIn(v, false)
		for !strings.HasPrefix(away.Next(), idp.URL) && away.Location() != "" {
			away = v.Get(away.Next())
		}
		_, form := idp.Answer(away.Location(), "staff")
		if page := v.Follow(a.deliver(v, "saml", form)); page.Body != "staff@example.test at "+want {
			t.Errorf("%q: %s", relay, page.Body)
		}
	}
}

func TestAnIdPThatAnswersNoRequestCausesNoLoop(t *testing.T) {
	for _, echoes := range []bool{true, false} {
		a, idp := startBoth(t, bridgetest.SAMLConfig{})
		v, relay := a.browser(), ""
		for round := 0; ; round++ {
			reply := a.deliver(v, "saml", idp.Unsolicited(a.at, "staff", relay))
			if !strings.HasPrefix(reply.Location(), idp.URL) {
				if round == 0 || reply.Code() != "sso_state_mismatch" {
					t.Errorf("round %d ended at %s", round, reply.Location())
				}
				break
			}
			if round == 5 {
				t.Fatal("it loops")
			}
			if _, form := idp.Answer(reply.Location(), "staff"); echoes {
				relay = form.Get("RelayState")
			}
		}
		a.wantSignedIn(v, false)
	}
}

func TestABodyPastTheLimit(t *testing.T) {
	a, _ := startBoth(t, bridgetest.SAMLConfig{})
	reply := post(visitor.New(t, a.URL), "/auth/saml/acs", url.Values{"SAMLResponse": {strings.Repeat("A", 1<<20)}})
	if reply.Status != http.StatusRequestEntityTooLarge {
		t.Errorf("%d %s", reply.Status, reply.Body)
	}
}

func TestMetadataAndCheck(t *testing.T) {
	a, idp := startBoth(t, bridgetest.SAMLConfig{})
	if findings := a.Check(t.Context()).String(); !strings.Contains(findings, a.at.RedirectURL) ||
		!strings.Contains(findings, a.at.MetadataURL) {
		t.Errorf("Check does not say what to enter:\n%s", findings)
	}
	idp.Close()
	if body := a.browser().Get(a.at.MetadataURL).Body; !strings.Contains(body, `entityID="`+a.at.MetadataURL) ||
		!strings.Contains(body, a.at.RedirectURL) {
		t.Errorf("the metadata is %s", body)
	}
}

func TestConnectingAndDisconnectingASecondIdP(t *testing.T) {
	idp, other := startFake(t, bridgetest.SAMLConfig{}), startFake(t,
		bridgetest.SAMLConfig{Accounts: []bridgetest.Account{{ID: "k", Email: "k@other.test"}}})
	a := startApp(t, bridge.Config{Account: true}, trusting(t, "saml", idp), trusting(t, "other", other))
	v := a.browser()
	a.deliver(v, "saml", a.answer(v, idp))
	id := v.Get("/auth/me").Field("user.id")
	_, form := other.Answer(v.Form("/auth/other/connect").Location(), "k")
	a.deliver(v, "other", form)

	again := a.browser()
	_, form = other.Answer(again.Get("/auth/other/redirect").Location(), "k")
	a.deliver(again, "other", form)
	if got := again.Get("/auth/me").Field("user.id"); got != id || id == "" || a.count(bridge.EventUserConnected) != 1 {
		t.Errorf("user %q, want %q\n%s", got, id, a.logged())
	}

	// Its source is in metadata at a URL, and so was not known when the bridge was made.
	v.Form("/auth/other/disconnect")
	a.wantSignedIn(again, false)
	if a.count(bridge.EventUserDisconnected) != 1 {
		t.Errorf("nothing was disconnected:\n%s", a.logged())
	}
}
