package bridge_test

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

func TestRequireTellsBrowsersFromTheRest(t *testing.T) {
	s := newSite(t)
	v := s.start()
	wantEqual(t, "Location", v.Browser().Get("/private?a=1&b=2").Want(t, 302, "").Location(), "/login?next=%2Fprivate%3Fa%3D1%26b%3D2")
	wantEqual(t, "a POST's Location", v.Browser().Form("/private").Want(t, 303, "").Location(), "/login")
	v.Get("/private").Want(t, 401, "unauthenticated")
	stale := v.With("Cookie", "ssobridge.web.session=aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa").Get("/private").Want(t, 401, "unauthenticated")
	wantEqual(t, "what a stale request sets", stale.Header.Get("Set-Cookie"), "")
	wantEqual(t, "a public page's user", v.Get("/public").Body, "visitor")
	wantEqual(t, "store writes", s.store.Writes.Load(), 0)
}

func TestUserChangesTakeHoldWithinAMinute(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	v := s.start()
	logIn(v, staff)
	wantEqual(t, "Cache-Control", v.Get("/private").Header.Get("Cache-Control"), "no-store")

	public := v.Get("/public").Header
	wantEqual(t, "a public page's caching", public.Get("Cache-Control")+" "+public.Get("Vary"), "private, no-store Cookie")

	demoted := staffRow
	demoted.Roles = []string{"viewer"}
	s.users.Put(resolver.Record{User: demoted})
	s.clock.Advance(time.Minute)
	wantEqual(t, "roles", v.Get("/auth/me").Field("user.roles"), `["viewer"]`)

	for _, gone := range []resolver.Record{{User: staffRow, Inactive: true}, {User: staffRow, Deleted: true}} {
		s.users.Put(gone)
		s.clock.Advance(time.Minute)
		v.Get("/private").Want(t, 401, "unauthenticated")
		s.users.Put(resolver.Record{User: staffRow})
		logIn(v, staff).Want(t, 200, "")
	}
	if err := s.Sessions().EndUser(t.Context(), "1"); err != nil {
		t.Fatal(err)
	}
	v.Get("/private").Want(t, 401, "unauthenticated")
}

func TestStreamingAndHijackingWork(t *testing.T) {
	s := newSite(t)
	v := s.start()
	release := make(chan struct{})
	defer close(release)
	s.mux.Handle("/stream", s.Optional(s.Require(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, hijacks := w.(http.Hijacker)
		fmt.Fprintln(w, hijacks, http.NewResponseController(w).SetWriteDeadline(time.Time{}))
		w.(http.Flusher).Flush()
		<-release
	}))))
	resp := must(v.Client.Do(bridgetest.SignIn(t, s.SessionBridge, must(http.NewRequest(http.MethodGet, s.url+"/stream", nil)), staffRow)))
	defer resp.Body.Close()
	wantEqual(t, "the first event", must(bufio.NewReader(resp.Body).ReadString('\n')), "true <nil>\n")
	wantEqual(t, "store reads through two guards", s.store.Reads.Load(), 1)
}

func TestBearerGuards(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	v := s.start()
	user, service := v.Bearer(fake.AccessToken(staff)), v.Bearer(fake.ServiceToken("billing", "orders:read"))

	user.Get("/bearer").Want(t, 422, "no_local_account") // the email matches, but a token cannot adopt
	v.Bearer(fake.AccessToken(newcomer)).Get("/bearer").Want(t, 422, "no_local_account")
	s.wantRows(1)
	logIn(s.visitor(), staff)
	wantEqual(t, "the user", user.Get("/bearer").Body, "1 linked") // so that failure was not cached

	otherApp := staff
	otherApp.Claims = map[string]any{"app_code": "other"}
	v.Bearer(fake.AccessToken(otherApp)).Get("/bearer").Want(t, 401, "token_invalid")
	v.Bearer(fake.AccessToken(staff)+"x").Get("/bearer").Want(t, 401, "token_invalid")
	service.Get("/bearer").Want(t, 401, "token_invalid")
	wantEqual(t, "the challenge", v.Browser().Get("/bearer").Want(t, 401, "unauthenticated").Header.Get("WWW-Authenticate"), "Bearer")
	user.Get("/private").Want(t, 401, "unauthenticated")
	user.Get("/read").Want(t, 401, "token_invalid")

	wantEqual(t, "the service", service.Get("/service").Body, "service billing")
	user.Get("/service").Want(t, 401, "token_invalid")
	v.Bearer(fake.ServiceToken("billing", "other")).Get("/service").Want(t, 403, "forbidden")

	s.users.Put(resolver.Record{User: staffRow, Inactive: true})
	s.clock.Advance(time.Minute)
	user.Get("/bearer").Want(t, 403, "sso_local_user_inactive")
}

func TestBearerCacheIsBoundedAndKeepsTime(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	var resolved atomic.Int32
	s.cfg.Resolver = resolver.Func(func(_ context.Context, p principal.UserPrincipal) (principal.User, error) {
		resolved.Add(1)
		return principal.User{ID: p.Subject}, nil
	})
	s.cfg.Limits.CachedBearers = 8
	s.cfg.Sessions.Recheck = time.Hour
	v := s.start()

	user := v.Bearer(fake.AccessToken(staff))
	for range 3 {
		user.Get("/bearer").Want(t, 200, "")
	}
	wantEqual(t, "resolves of one token", resolved.Swap(0), 1)
	s.clock.Advance(16 * time.Minute)
	user.Get("/bearer").Want(t, 401, "token_expired")

	tokens := make([]string, 40)
	for i := range 2 * len(tokens) {
		id := fmt.Sprint("user-", i%len(tokens))
		if i < len(tokens) {
			tokens[i] = fake.AccessToken(bridgetest.Account{ID: id})
		}
		wantEqual(t, "the user", v.Bearer(tokens[i%len(tokens)]).Get("/bearer").Body, id+" ")
	}
	if resolved.Load() < 80-8 {
		t.Errorf("%d resolves: more than 8 tokens were kept", resolved.Load())
	}
}

func TestCallersCannotChangeOneAnothersUser(t *testing.T) {
	s := newSite(t)
	fake := s.withAuthServer()
	v := s.start()
	logIn(v, staff)
	member := staff
	member.Roles = []string{"base_user"}
	meddle := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for range 2 {
			user, _ := s.User(r)
			p, _ := s.Principal(r)
			fmt.Fprint(w, user.Roles[0], " ", p.Subject, p.Roles, ";")
			clear(user.Roles)
			clear(p.Roles)
			if session, err := s.Session(r); err == nil {
				clear(session.User.Roles)
			}
		}
	})
	s.mux.Handle("/meddle/cookie", s.Require(meddle))
	s.mux.Handle("/meddle/bearer", s.RequireBearer(meddle))
	bearer := s.visitor().Bearer(fake.AccessToken(member))
	rig.Together(8, func(int) {
		wantEqual(t, "by cookie", v.Get("/meddle/cookie").Body, "editor staff[];editor staff[];")
		wantEqual(t, "by bearer", bearer.Get("/meddle/bearer").Body, "editor staff[base_user];editor staff[base_user];")
	})
	if _, ok := s.Principal(httptest.NewRequest(http.MethodGet, "/", nil)); ok {
		t.Error("an unguarded request has a principal")
	}
}

// greedy is a provider whose bearer principals ask for more than they may have.
type greedy struct{ guessable }

func (*greedy) VerifyUser(context.Context, string) (principal.UserPrincipal, error) {
	return principal.UserPrincipal{
		Source: "greedy", Subject: "x", Email: staff.Email, EmailVerified: true,
		May: principal.MayLink | principal.MayAdopt | principal.MayProvision,
	}, nil
}

func (*greedy) VerifyService(context.Context, string) (principal.Service, error) {
	return principal.Service{}, principal.ErrTokenInvalid
}

func TestBearerOnlyFollowsALinkWhateverItsProviderSays(t *testing.T) {
	s := newSite(t)
	s.add(&greedy{})
	s.start().Bearer("x").Get("/bearer").Want(t, 422, "no_local_account")
}

func TestForgottenMiddlewareIsLoggedOnce(t *testing.T) {
	s := newSite(t)
	s.add(&guessable{})
	v := s.start()
	s.mux.HandleFunc("/bare", func(w http.ResponseWriter, r *http.Request) {
		_, ok := s.User(r)
		fmt.Fprint(w, ok)
	})
	v.Get("/bare")
	logIn(v, staff)
	v.With("Sec-Fetch-Site", "cross-site").Form("/public")
	for range 2 {
		wantEqual(t, "whether there is a user", v.Get("/bare").Body, "false")
	}
	s.wantLogged(`Optional or Require" path=/bare`)
	wantEqual(t, "warnings", strings.Count(s.log.String(), "no middleware"), 1)
}
