package bridge_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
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
	s.mux.ServeHTTP(httptest.NewRecorder(), s.formRequest(gone, form))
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

func TestAKeptReplyGoesOnlyToItsOwnBrowser(t *testing.T) {
	for _, hostSessions := range []bool{false, true} {
		t.Run(fmt.Sprint("HostSession ", hostSessions), func(t *testing.T) {
			s := accountSite(t)
			if hostSessions {
				s.withOwnSessions()
			}
			s.startAPI()
			v := s.signedIn("oidc", staff).Browser()
			if hostSessions {
				v = s.ownLogin("").Browser() // which has no cookie of the bridge's
			}
			form := []string{"once", onceOf(t, v.Get("/auth/account")), "name", "Backups", "scope", "read", "days", "7"}
			key := found(t, v.Form("/auth/account/keys", form...), `(sbk_[\w-]{43})`)
			wantContains(t, v.Form("/auth/account/keys", form...).Body, key)
			for _, other := range []*visitor.Visitor{s.visitor(), s.signedIn("oidc", newcomer)} {
				wantContains(t, other.Browser().Form("/auth/account/keys", form...).Body, "!"+key)
			}

			v = s.signedIn("oidc", staff).Browser()
			once := onceOf(t, v.Get("/auth/account"))
			atProvider := v.Form("/auth/logout", "once", once).Location()
			wantEqual(t, "where the second click leads", v.Form("/auth/logout", "once", once).Location(), atProvider)
			wantContains(t, s.visitor().Browser().Form("/auth/logout", "once", once).Location(), "!id_token_hint")
			v.Get(openID(v, "oidc", staff))
			v.Form("/auth/logout", "once", once)
			wantEqual(t, "after the old form, the account page leads to", v.Get("/auth/account").Location(), "/login?next=%2Fauth%2Faccount")
		})
	}
}

func TestASecondClickMayReachAnotherInstance(t *testing.T) {
	s, provider := newSite(t), &guessable{}
	s.add(provider)
	v := s.start().Browser()
	other := http.NewServeMux()
	must(bridge.New(s.cfg)).Mount(other)
	form := url.Values{"email": {staff.Email}, "password": {goodPassword}, "once": {onceOf(t, v.Get("/login"))}}.Encode()
	other.ServeHTTP(httptest.NewRecorder(), s.formRequest(t.Context(), form))
	v.With("Cookie", "analytics=2").Send(http.MethodPost, "/auth/login", "application/x-www-form-urlencoded", form).Want(t, 303, "")
	s.wantUser(v, staff.Email)
	wantEqual(t, "guesses", provider.guesses.Load(), 1)
}

func (s *site) formRequest(ctx context.Context, form string) *http.Request {
	r := httptest.NewRequestWithContext(ctx, http.MethodPost, s.url+"/auth/login", strings.NewReader(form))
	r.Header = http.Header{"Accept": {"text/html"}, "Content-Type": {"application/x-www-form-urlencoded"}}
	return r
}

// hurried notes by when it must check a password.
type hurried struct {
	guessable
	deadline time.Time
}

func (h *hurried) CheckPassword(ctx context.Context, c principal.Credentials) (principal.UserPrincipal, error) {
	h.deadline, _ = ctx.Deadline()
	return h.guessable.CheckPassword(ctx, c)
}

func TestAFormKeepsTheHostsDeadlineAndOutlastsAnOutage(t *testing.T) {
	s := newSite(t)
	provider := &hurried{}
	s.add(provider)
	v := s.start().Browser()
	form := url.Values{"email": {staff.Email}, "password": {goodPassword}, "once": {onceOf(t, v.Get("/login"))}}.Encode()
	ctx, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	for _, want := range []int{503, 303} { // the same form, since the user reloads the page
		s.store.Down.Store(want == 503)
		reply := httptest.NewRecorder()
		s.mux.ServeHTTP(reply, s.formRequest(ctx, form))
		wantEqual(t, "status", reply.Code, want)
	}
	hosts, _ := ctx.Deadline()
	wantEqual(t, "the form has the host's deadline", provider.deadline.Sub(hosts).Abs() < 10*time.Second, true)
}

func TestAFloodOfFormsTakesABoundedPartOfTheStore(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	s.cfg.Limits.PerMinute = -1 // as if each came from another address
	s.cfg.Pages.Error = func(w io.Writer, _ *http.Request, _ bridge.ErrorPage) error {
		_, err := w.Write(make([]byte, 60<<10))
		return err
	}
	now := time.Now()
	s.cfg.Now = func() time.Time { return now }
	s.start()
	kept := 0
	s.store.Intercept(func(op, key string) error {
		if op == "swap" && strings.Contains(key, ":sent:") {
			kept++
		}
		return nil
	})
	send := func(i int) {
		s.mux.ServeHTTP(httptest.NewRecorder(), s.formRequest(t.Context(), fmt.Sprintf("once=%043d", i)))
	}
	for i := range 600 {
		send(i)
	}
	if kept == 0 || kept*60<<10 > 32<<20 {
		t.Errorf("%d replies of 60 KiB were kept, want some, and no more than 32 MiB", kept)
	}
	kept, now = 0, now.Add(15*time.Second)
	send(600)
	wantEqual(t, "replies kept after the flood", kept, 1)
}
