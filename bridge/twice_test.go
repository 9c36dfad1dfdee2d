package bridge_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// losingReplies is the same browser, when it leaves a page before the reply has come.
func losingReplies(v *visitor.Visitor) *visitor.Visitor {
	lossy, client := *v, *v.Client
	client.Jar = readOnlyJar{client.Jar}
	lossy.Client = &client
	return &lossy
}

type readOnlyJar struct{ http.CookieJar }

func (readOnlyJar) SetCookies(*url.URL, []*http.Cookie) {}

func onceOf(t *testing.T, page visitor.Reply) string {
	t.Helper()
	return found(t, page, `name="once" value="([^"]+)"`)
}

func TestASecondFactorSentTwiceSignsInOnce(t *testing.T) {
	for _, form := range []string{"stock", "the host's"} {
		s := otherSite(t)
		s.withAuthServer()
		v := s.start().Browser()
		page := v.Follow(v.Form("/auth/login", "email", twoStep.Email, "password", goodPassword, "next", "/private"))
		fields := []string{"two_factor_code", "654321", "next", "/private"}
		if form == "stock" {
			fields = append(fields, "once", onceOf(t, page))
		}
		s.events = nil
		rig.Together(4, func(int) { wantEqual(t, form, losingReplies(v).Form("/auth/login", fields...).Location(), "/private") })
		reply := v.Form("/auth/login", fields...)
		wantEqual(t, form, reply.Location(), "/private")
		s.wantUser(v, twoStep.Email)
		s.wantEvents("auth.user.provisioned password", "auth.login password")

		// The first reply came between the clicks, or this is an old form in another tab.
		wantEqual(t, form, v.Follow(v.Form("/auth/login", fields...)).URL.Path, "/private")
		stranger := s.visitor().Browser()
		stranger.Form("/auth/login", fields...)
		s.wantUser(stranger, "")
	}
}

func TestAPasswordSentTwiceCountsOnce(t *testing.T) {
	s, provider := newSite(t), &guessable{}
	s.add(provider)
	v := s.start().Browser()
	for i, password := range []string{"wrong", "wrong", goodPassword} {
		fields := []string{"email", staff.Email, "password", password, "once", onceOf(t, v.Get("/login"))}
		losingReplies(v).Form("/auth/login", fields...)
		v.Form("/auth/login", fields...)
		wantEqual(t, "guesses", int(provider.guesses.Load()), i+1)
	}
	s.wantUser(v, staff.Email)
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 1)

	for range 2 { // two browsers that look alike
		s.visitor().Browser().Form("/auth/login", "email", staff.Email, "password", goodPassword)
	}
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 3)
}

func TestAFormRunsToItsEndWhenItsBrowserHasGone(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	v := s.start().Browser()
	form := url.Values{"email": {staff.Email}, "password": {goodPassword}, "once": {onceOf(t, v.Get("/login"))}}.Encode()
	gone, leave := context.WithCancel(t.Context())
	leave()
	first := httptest.NewRequestWithContext(gone, http.MethodPost, "/auth/login", strings.NewReader(form))
	first.Header = http.Header{"Accept": {"text/html"}, "Content-Type": {"application/x-www-form-urlencoded"}}
	s.mux.ServeHTTP(httptest.NewRecorder(), first)
	s.wantEvents("auth.user.linked password", "auth.login password")
	v.Send(http.MethodPost, "/auth/login", "application/x-www-form-urlencoded", form).Want(t, 303, "")
	s.wantEvents()
	s.wantUser(v, staff.Email)
}

func TestEndingASessionOrSigningOutTwiceIsAsOnce(t *testing.T) {
	s := accountSite(t)
	s.start()
	s.signedIn("oidc", staff)
	v := s.signedIn("oidc", staff).Browser()
	id := found(t, v.Get("/auth/account"), `name="id" value="([^"]+)"`)
	for range 2 {
		wantContains(t, v.Follow(v.Form("/auth/account/end", "id", id)).Want(t, 200, "").Body, "That session has ended.")
	}
	atProvider := losingReplies(v).Form("/auth/logout").Location()
	wantContains(t, atProvider, "id_token_hint=")
	wantEqual(t, "where the second click leads", v.Form("/auth/logout").Location(), atProvider)
}

func TestChangingAccountTwiceIsAsOnce(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.withOIDC()
	s.cfg.Routes = bridge.Routes{Home: "/private"}
	s.start()
	v := s.signedIn("oidc", newcomer).Browser()
	page := v.Follow(v.With("Sec-Fetch-Site", "cross-site").Get("/auth/consume?ticket=" + portal.Ticket(staff)))
	for _, browser := range []*visitor.Visitor{losingReplies(v), v, v} {
		wantEqual(t, "where it ends", browser.Form(page.URL.String(), "once", onceOf(t, page)).Location(), "/private")
	}
	s.wantUser(v, staff.Email)
}

func TestAnOldSignOutFormEndsANewSession(t *testing.T) {
	s := accountSite(t)
	s.start()
	v := s.signedIn("oidc", staff).Browser()
	once := onceOf(t, v.Get("/auth/account"))
	v.Form("/auth/logout", "once", once)
	v.Get(openID(v, "oidc", staff))
	v.Form("/auth/logout", "once", once)
	s.wantUser(v, "")
}
