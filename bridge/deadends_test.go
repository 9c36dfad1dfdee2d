package bridge_test

import (
	"fmt"
	"html"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// found returns a pattern's group in a page.
func found(t *testing.T, page visitor.Reply, pattern string) string {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(page.Body)
	if match == nil {
		t.Fatalf("no %s in %d %s", pattern, page.Status, page.Body[max(0, strings.Index(page.Body, "<body>")):])
	}
	return html.UnescapeString(match[1])
}

// linkOf returns where the link with an id leads.
func linkOf(t *testing.T, page visitor.Reply, id string) string {
	t.Helper()
	return found(t, page, `id="`+id+`"[^>]* href="([^"]*)"`)
}

func nextOf(t *testing.T, page visitor.Reply) string {
	t.Helper()
	return found(t, page, `name="next" value="([^"]*)"`)
}

// refuseAt returns the callback with which a provider, whose page is at a URL, sends an error.
func refuseAt(at, code string) string {
	return "/auth/callback?error=" + code + "&state=" + must(url.Parse(at)).Query().Get("state")
}

func TestALoginByThePortalKeepsNext(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.withPasswords()
	v := s.start().Browser()
	wantEqual(t, "the portal", v.Get(linkOf(t, v.Follow(v.Get("/private?tab=2")), "provider-ticket")).Location(), portal.Config().PortalURL)
	refused := v.Get("/auth/consume?ticket=bad").Want(t, 400, "ticket_invalid")
	wantContains(t, refused.Body, `href="/login?next=%2Fprivate%3Ftab%3D2"`)
	for _, want := range []string{"/private?tab=2", "/"} {
		wantEqual(t, "where it ends", v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Location(), want)
	}
	v.Get("/auth/consume?action=portal&next=//evil.test")
	wantEqual(t, "where it ends", v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Location(), "/")
}

func TestALongStayAtTheProviderKeepsEachTabsNext(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withIDP()
	s.withPasswords()
	v := s.start().Browser()
	tabs := map[string]string{}
	for _, next := range []string{"/private?tab=1", "/private?tab=2"} {
		tabs[next] = v.Get("/auth/oidc/redirect?next=" + url.QueryEscape(next)).Next()
	}
	v.Get("/auth/idp/redirect?next=/sealed").Want(t, 302, "")
	s.clock.Advance(11 * time.Minute)
	for next, at := range tabs {
		wantEqual(t, "next", nextOf(t, v.Follow(v.Get(at+"&login_hint=staff")).Want(t, 200, "sso_state_mismatch")), next)
	}
	wantContains(t, v.JSON("/auth/idp/callback", "payload", "late").Field("redirect_url"), "sso_state_mismatch", "next=%2Fsealed")
	wantEqual(t, "next", nextOf(t, v.Get("/login?sso_error=upstream_unavailable")), "/sealed")

	long := "/private?q=" + strings.Repeat("x", 1500)
	at := v.Get("/auth/oidc/redirect?next=" + url.QueryEscape(long)).Next()
	s.clock.Advance(11 * time.Minute)
	wantEqual(t, "a long next", nextOf(t, v.Follow(v.Get(at+"&login_hint=staff"))), long)
}

func TestBackToACallbackGoesOn(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	v := s.start().Browser()
	callback := v.Get(v.Get("/auth/oidc/redirect?login_hint=staff&next=/private").Next()).Next()
	for range 2 {
		wantEqual(t, "where it ends", v.Follow(v.Get(callback)).URL.Path, "/private")
	}
	s.wantEvents("auth.user.linked sso", "auth.login sso", "auth.login_failed sso sso_state_mismatch")
}

func TestALockoutSaysForHowLongAndKeepsNext(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	v := s.start().Browser()
	guess := func(v *visitor.Visitor) visitor.Reply {
		return v.Form("/auth/login", "email", staff.Email, "password", "wrong", "next", "/private", "remember", "1")
	}
	for range 10 {
		wantContains(t, v.Follow(guess(v)).Want(t, 200, "invalid_credentials").Body, `value="1" checked`, "Reference: ")
	}
	page := guess(v).Want(t, 429, "rate_limited")
	wantContains(t, page.Body, "try again in 15 minutes")
	wantEqual(t, "next", nextOf(t, v.Get(linkOf(t, page, "onward"))), "/private")
	wantContains(t, guess(v.With("Accept-Language", "zh")).Body, "15 分钟")
}

func TestARefusalAtOneProviderOffersAnotherAccountThereAlone(t *testing.T) {
	s := accountSite(t)
	s.withAuthServer()
	s.cfg.OnLogin = func(*http.Request, bridge.Login) error { return principal.Refuse("Not you.") }
	v := s.start().Browser()
	back := v.Get(openID(v, "other", staff))
	page := v.Follow(back)
	wantEqual(t, "offers", strings.Count(page.Body, "Use another account"), 1)
	wantContains(t, page.Body, "Use another account with Other", "Reference: "+back.Header.Get("X-Request-Id"))
	wantContains(t, v.Follow(v.Form("/auth/login", "email", staff.Email, "password", goodPassword)).Body, "Not you.", "!Use another account")
}

func TestAProviderThatSaysNoIsNotACancellation(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	v := s.start().Browser()
	says := func(code string) string {
		return v.Follow(v.Get(refuseAt(v.Get("/auth/oidc/redirect").Next(), code))).Want(t, 200, "sso_access_denied").Body
	}
	wantContains(t, says("access_denied"), "did not let you in", "ask its administrator", "!cancel")
	wantContains(t, says("user_cancelled_authorize"), "was cancelled")
}

func TestAccessDeniedSaysWhoIsSignedInAndHowToChange(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.start()
	s.mux.HandleFunc("/staff", func(w http.ResponseWriter, r *http.Request) {
		if view, _ := s.Session(r); view.User.ID != "1" {
			s.Fail(w, r, principal.ErrForbidden)
		}
	})
	v := s.signedIn("oidc", newcomer).Browser()
	page := v.With("Referer", s.url+"/private").Get("/staff").Want(t, 403, "forbidden")
	wantContains(t, page.Body, "You are signed in as new@example.test")
	wantEqual(t, "the way back", linkOf(t, page, "back"), "/private")
	choose := v.Get(linkOf(t, page, "onward")).Want(t, 200, "")
	wantContains(t, choose.Body, "Stay signed in as new@example.test")
	at := v.Get(linkOf(t, choose, "provider-oidc")).Next()
	wantContains(t, at, "prompt=")
	wantEqual(t, "where it ends", v.Follow(v.Get(at+"&login_hint=staff")).Want(t, 200, "").URL.Path, "/staff")
}

func TestASignOutThatFailsSaysSo(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.start()
	v := s.signedIn("oidc", staff).Browser().With("Referer", s.url+"/private")
	s.store.Intercept(func(string, string) error { return rig.ErrDown })
	page := v.Form("/auth/logout").Want(t, 503, "store_unavailable")
	wantContains(t, page.Body, "you are still signed in")
	wantEqual(t, "the way back", linkOf(t, page, "back"), "/private")
	wantEqual(t, "the way on", linkOf(t, v.Get("/login?next=/private").Want(t, 503, "store_unavailable"), "onward"), "/login?next=%2Fprivate")
	s.store.Intercept(func(string, string) error { return nil })
	s.wantUser(v, staff.Email)
}

func (s *site) withPlainOAuth2() {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts, Parichay: true, Now: s.clock.Now})
	s.t.Cleanup(fake.Close)
	cfg := fake.Config()
	cfg.Name, cfg.Now = "plain", s.clock.Now
	s.add(must(oidc.New(cfg)))
}

func TestAStepUpOffersTheWaysThatCanProveIt(t *testing.T) {
	s := accountSite(t)
	s.withPlainOAuth2()
	s.withPasswords()
	s.start()
	s.guardDanger()
	s.signedIn("other", staff)
	v := s.signedIn("plain", staff).Browser()
	page := v.Follow(v.With("Referer", s.url+"/private").Get("/danger")).Want(t, 200, "")
	wantContains(t, page.Body, `type="password"`, "provider-other", "!provider-oidc", "!provider-plain")
	wantEqual(t, "the way back", linkOf(t, page, "back"), "/private")

	cancelled := v.Get(refuseAt(v.Get(linkOf(t, page, "provider-other")).Next(), "access_denied")).Want(t, 400, "sso_access_denied")
	wantEqual(t, "the way back", linkOf(t, cancelled, "back"), "/private")
	page = v.Get(linkOf(t, cancelled, "onward")).Want(t, 200, "")
	action := found(t, page, `<form method="post" action="([^"]+)"`)
	wantEqual(t, "the page", v.Follow(v.Form(action, "email", staff.Email, "password", "local "+goodPassword, "next", nextOf(t, page))).Body, "done")

	row := must(s.users.Find(t.Context(), resolver.Query{ID: "1"}))[0]
	row.PasswordHash = "!" + row.PasswordHash
	s.users.Put(row)
	v = s.signedIn("plain", staff).Browser()
	page = v.Follow(v.Get("/danger"))
	wantContains(t, page.Body, `!type="password"`, "Sign in again as staff@example.test")
	wantEqual(t, "the page", v.Follow(v.Get(v.Get(linkOf(t, page, "provider-other")).Next()+"&login_hint=staff")).Body, "done")

	v = s.signedIn("plain", newcomer).Browser().With("Referer", s.url+"/private")
	page = v.Get("/danger").Want(t, 401, "reauthentication_required")
	wantContains(t, page.Body, "none of your ways to sign in", "signed in as new@example.test")
	wantEqual(t, "the way back", linkOf(t, page, "back"), "/private")
}

func TestConnectGoesOnAfterANewLogin(t *testing.T) {
	s := accountSite(t)
	s.start()
	v := s.signedIn("oidc", staff).Browser()
	s.clock.Advance(11 * time.Minute)
	v.Form("/auth/other/connect").Want(t, 303, "")
	v.Get("/auth/account").Want(t, 200, "") // they think better of it

	proving := v.Follow(v.Form("/auth/other/connect", "next", "/private")).URL.String()
	connecting := v.Follow(v.Get(proving + "&login_hint=staff")).URL.String()
	wantEqual(t, "where it ends", v.Follow(v.Get(connecting+"&login_hint=new")).URL.Path, "/private")
	wantEqual(t, "the ways", connected(v.With("Accept", "application/json")), "[{oidc true} {other true}]")
	v.Get("/auth/account").Want(t, 200, "")
}

func TestAPortalsUserSignsInThereAgainToConnect(t *testing.T) {
	s := accountSite(t)
	portal := s.withPortal()
	v := s.start().Browser()
	v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Want(t, 302, "")
	s.clock.Advance(11 * time.Minute)
	v.Get(linkOf(t, v.Follow(v.Form("/auth/other/connect")), "provider-ticket")).Want(t, 302, "")
	connecting := v.Follow(v.Get("/auth/consume?ticket=" + portal.Ticket(staff))).URL.String()
	wantContains(t, v.Follow(v.Get(connecting+"&login_hint=staff")).Body, "is connected")
}

func TestAConnectThatExpiresSaysSo(t *testing.T) {
	s := accountSite(t)
	s.start()
	v := s.signedIn("oidc", staff).Browser()
	callback := connect(t, v, newcomer)
	s.clock.Advance(11 * time.Minute)
	wantEqual(t, "where it ends", v.Follow(v.Get(callback)).Want(t, 200, "sso_state_mismatch").URL.Path, "/auth/account")
}

func TestDisconnectingSaysWhatWillStopAndAsks(t *testing.T) {
	s := accountSite(t)
	s.withAuthServer()
	v := s.start().Browser()
	logIn(v, staff)
	v.Get("/auth/account?disconnect=auth-server").Want(t, 200, "last_way_in")
	s.signedIn("oidc", staff)
	page := v.Get("/auth/account")
	wantContains(t, page.Body, "<strong>Password, ", "<small>Password", "!Auth server")
	question := v.Get(linkOf(t, page, "disconnect-auth-server"))
	wantContains(t, question.Body, "no longer be able", "<strong>Password</strong>", "<strong>Google</strong>")
	logIn(s.visitor(), staff).Want(t, 200, "")

	v.Form(found(t, question, `<form method="post" action="([^"]+)"`)).Want(t, 303, "")
	wantContains(t, logIn(s.visitor(), staff).Want(t, 409, "identity_conflict").Body, "was disconnected")
}

func TestOnlyWhatCanBeUndoneIsOffered(t *testing.T) {
	s := accountSite(t)
	fake := s.withIDP()
	app := s.start()
	app.JSON("/auth/authenticate", "payload", fake.Payload(staff)).Want(t, 200, "")
	v := s.signedIn("oidc", staff)
	wantContains(t, v.Browser().Get("/auth/account").Body, `id="way-idp"`, "!disconnect-idp", "disconnect-oidc")
	v.JSON("/auth/idp/disconnect").Want(t, 200, "")
	wantContains(t, app.JSON("/auth/authenticate", "payload", fake.Payload(staff)).Want(t, 409, "identity_conflict").Body, "was disconnected", "!conflict with")
}

func TestTheAccountPageHasPages(t *testing.T) {
	const others = 5000
	withSessions := func(s *site) *visitor.Visitor {
		s.withOIDC()
		s.cfg.Account = true
		s.start()
		v := s.signedIn("oidc", staff)
		for range others {
			if _, _, err := s.Sessions().Create(t.Context(), session.Session{Kind: session.KindBrowser, User: staffRow}, principal.Tokens{}); err != nil {
				t.Fatal(err)
			}
		}
		return v.Browser()
	}
	v := withSessions(newSite(t))
	first := v.Get("/auth/account?page=x")
	wantContains(t, first.Body, "This device", "Page 1 of 251", `!id="newer"`)
	wantEqual(t, "under 32 KiB", len(first.Body) < 32<<10, true)
	second := v.Get(linkOf(t, first, "older"))
	wantEqual(t, "sessions on a page", strings.Count(second.Body, `name="id"`), 20)
	wantContains(t, v.Get("/auth/account?page=99999").Body, "Page 251 of 251", `!id="older"`)
	ended := v.Form("/auth/account/end", "id", found(t, second, `name="id" value="([^"]+)"`), "next", found(t, second, `value="([^"]+page=2)"`))
	wantContains(t, v.Follow(ended).Body, "That session has ended.", "Page 2 of 250")

	replaced := otherSite(t)
	replaced.cfg.Pages.Account = func(w io.Writer, _ *http.Request, p bridge.AccountPage) error {
		_, err := fmt.Fprint(w, len(p.Sessions))
		return err
	}
	wantEqual(t, "sessions on the host's page", withSessions(replaced).Get("/auth/account").Body, fmt.Sprint(others+1))
}

func TestAPageThatWasDrawnForAnotherAccountChangesNothing(t *testing.T) {
	s := accountSite(t)
	s.startAPI()
	s.signedIn("oidc", staff)
	v := s.signedIn("oidc", staff)
	s.newKey(v)
	v.Get(connect(t, v, staff))
	v = v.Browser()
	forms := v.Get("/auth/account").Body + v.Get("/auth/account?disconnect=other").Body
	v.Form("/auth/other/disconnect")
	forms += v.Get("/auth/account").Body
	v.Form("/auth/logout") // in another tab
	v.Get(openID(v, "oidc", newcomer))
	s.wantUser(v, newcomer.Email)
	s.events = nil

	sent := map[string]bool{}
	for _, form := range regexp.MustCompile(`(?s)<form method="post" action="([^"]+)".*?</form>`).FindAllStringSubmatch(forms, -1) {
		if form[1] == "/auth/logout" {
			continue
		}
		fields := []string{"name", "Backups", "scope", "read", "days", "7"}
		for _, field := range regexp.MustCompile(`type="hidden" name="(\w+)" value="([^"]*)"`).FindAllStringSubmatch(form[0], -1) {
			if field[1] != "once" {
				fields = append(fields, field[1], field[2])
			}
		}
		sent[form[1]] = true
		wantContains(t, v.Follow(v.Form(form[1], fields...)).Body, "for another account", newcomer.Email)
	}
	wantEqual(t, "kinds of form: connect, disconnect, end, revoke and make a key", len(sent), 5)
	s.wantEvents()
}

func TestConnectingSomeoneElsesIdentitySaysSo(t *testing.T) {
	s := accountSite(t)
	s.start()
	s.signedIn("other", newcomer)
	v := s.signedIn("oidc", staff)
	page := v.Browser().Follow(v.Browser().Get(connect(t, v, newcomer)))
	wantContains(t, page.Body, "That account is connected to another user here")
}

func TestTheAddressOutlastsALockout(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	s.cfg.Limits.PasswordFailures = 1
	v := s.start().Browser()
	fields := []string{"email", staff.Email, "password", "wrong", "next", "/private"}
	v.Form("/auth/login", fields...)
	locked := v.Form("/auth/login", fields...).Want(t, 429, "rate_limited")
	wantContains(t, v.Get(linkOf(t, locked, "onward")).Body, `value="`+staff.Email+`"`, `value="/private"`, `!role="alert"`)
}
