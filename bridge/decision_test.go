package bridge_test

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

func TestAReclaimDoesNotKeepItsOwnerOut(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.withPasswords()
	row := must(s.users.Find(t.Context(), resolver.Query{ID: "1"}))[0]
	unconfirmed := row
	unconfirmed.EmailUnverified = true
	s.users.Put(unconfirmed)
	byPassword := s.start()
	owner := s.signedIn("oidc", staff)

	reclaimed := must(s.users.Find(t.Context(), resolver.Query{ID: "1"}))[0]
	wantEqual(t, "reclaimed", strings.HasPrefix(string(reclaimed.PasswordHash), resolver.ReclaimedPrefix), true)
	reclaimed.PasswordHash = row.PasswordHash // the owner sets a password
	s.users.Put(reclaimed)
	byPassword.JSON("/auth/login", "email", staff.Email, "password", "local "+goodPassword).Want(t, 200, "")
	s.clock.Advance(2 * time.Minute)
	s.wantUser(owner, staff.Email)
	s.wantUser(byPassword, staff.Email)
}

func TestNoLoginByALinkOutlivesAReclaim(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	owner, overtake := s.visitor(), false
	s.cfg.OnLogin = func(_ *http.Request, login bridge.Login) error {
		if overtake && login.Principal.Source == "idp" {
			owner.Get(openID(owner, "oidc", staff))
		}
		return nil
	}
	s.start()
	wantEqual(t, "the first login", s.loginAs("", bridge.GrantToken), nil)
	s.users.Put(resolver.Record{User: staffRow, EmailUnverified: true})
	if overtake = true; s.loginAs("", bridge.GrantToken) == nil {
		t.Error("the squatter's login passed")
	}
	s.wantUser(owner, staff.Email)
	wantEqual(t, "sessions", len(must(s.Sessions().List(t.Context(), "1"))), 1)
}

func TestABearerTokenIsRefusedWithinFiveSeconds(t *testing.T) {
	for name, remove := range map[string]func(*site, *visitor.Visitor){
		"a ban": func(s *site, _ *visitor.Visitor) {
			s.users.Put(resolver.Record{User: staffRow, Inactive: true})
		},
		"its session's logout": func(_ *site, v *visitor.Visitor) { v.Form("/auth/logout") },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withAuthServer()
			v := s.start()
			logIn(v, staff).Want(t, 200, "")
			api := s.visitor().Bearer(v.Get("/token").Body)
			api.Get("/bearer").Want(t, 200, "")
			remove(s, v)
			s.clock.Advance(5 * time.Second)
			for range 2 {
				wantEqual(t, "refused", api.Get("/bearer").Status/100, 4)
			}
		})
	}
}

// upstream is a provider that a test speaks for. Its tokens are a subject, a sid and an iat.
type upstream struct {
	clock func() time.Time

	mu sync.Mutex
	// With onlyLatest, no other refresh token works.
	latest     principal.Secret
	onlyLatest bool
	disabled   bool
	limit      time.Duration
	asked      int
}

func (*upstream) Info() principal.ProviderInfo {
	return principal.ProviderInfo{Name: "up", Source: "up"}
}

func (u *upstream) VerifyUser(_ context.Context, token string) (principal.UserPrincipal, error) {
	parts := strings.Split(token, ".")
	return principal.UserPrincipal{
		Source: "up", Subject: parts[0], SessionID: parts[1], Claims: principal.Claims(`{"iat":` + parts[2] + `}`),
		May: principal.MayLink, Tokens: principal.Tokens{Expiry: u.clock().Add(time.Hour)},
	}, nil
}

func (*upstream) VerifyService(context.Context, string) (principal.Service, error) {
	return principal.Service{}, principal.ErrTokenInvalid
}

func (u *upstream) VerifyLogoutToken(_ context.Context, token string) (principal.LogoutNotice, error) {
	subject, sid, _ := strings.Cut(token, ".")
	return principal.LogoutNotice{Source: "up", Subject: subject, SessionID: sid, ID: token, Expiry: u.clock().Add(time.Minute)}, nil
}

func (u *upstream) Refresh(_ context.Context, req principal.RefreshRequest) (principal.Tokens, error) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.asked++; u.disabled || u.onlyLatest && req.Tokens.RefreshToken != u.latest {
		return principal.Tokens{}, &principal.Error{Code: principal.ErrTokenInvalid, Err: principal.ErrTokenReplaced}
	}
	return u.issue(), nil
}

func (u *upstream) Revalidate(ctx context.Context, req principal.RefreshRequest) (p principal.UserPrincipal, err error) {
	if req.Tokens.RefreshToken == "" {
		return p, errors.ErrUnsupported
	}
	if p.Tokens, err = u.Refresh(ctx, req); u.limit > 0 {
		p.SessionExpiry = u.clock().Add(u.limit)
	}
	return p, err
}

func (u *upstream) issue() principal.Tokens {
	u.latest = principal.Secret(rand.Text())
	return principal.Tokens{AccessToken: "for " + u.latest, RefreshToken: u.latest, Expiry: u.clock().Add(5 * time.Minute)}
}

// withUpstream adds the provider, and a route that signs staff in by it.
func (s *site) withUpstream(edit func(*principal.UserPrincipal)) *upstream {
	u := &upstream{clock: s.clock.Now}
	s.add(u)
	s.mux.HandleFunc("/up", func(w http.ResponseWriter, r *http.Request) {
		p := principal.UserPrincipal{
			Source: "up", Subject: "staff", Via: principal.ViaSSO, Email: staff.Email, EmailVerified: true,
			May: principal.MayLink | principal.MayAdopt, Tokens: u.issue(),
		}
		if edit != nil {
			edit(&p)
		}
		result, err := s.Login(w, r, p, bridge.LoginOptions{Grant: bridge.Grant(r.FormValue("grant"))})
		if err != nil {
			s.Fail(w, r, err)
		}
		fmt.Fprint(w, string(cmp.Or(result.Token, result.Pair.RefreshToken)))
	})
	return u
}

func (s *site) byUpstream() *visitor.Visitor {
	v := s.visitor()
	v.Get("/up").Want(s.t, 200, "")
	return v
}

func TestABackChannelLogoutReachesBearerTokens(t *testing.T) {
	for logout, want := range map[string][3]int{"staff.": {401, 401, 401}, ".a": {401, 200, 200}, "staff.a": {401, 200, 401}, "other.": {200, 200, 200}} {
		t.Run(logout, func(t *testing.T) {
			s := newSite(t)
			s.withUpstream(nil)
			s.start()
			s.byUpstream()
			status := func(sid string, issued time.Time) int {
				return s.visitor().Bearer(fmt.Sprint("staff.", sid, ".", issued.Unix())).Get("/bearer").Status
			}
			issued := s.clock.Now()
			wantEqual(t, "before", status("a", issued), 200)
			s.visitor().Form("/auth/backchannel-logout", "logout_token", logout).Want(t, 200, "")
			s.clock.Advance(5 * time.Second)
			wantEqual(t, "after", [3]int{status("a", issued), status("b", issued), status("", issued)}, want)
			wantEqual(t, "a later token", status("c", s.clock.Now()), 200)
		})
	}
}

func TestTheProviderIsAskedWithNoSetting(t *testing.T) {
	for life, every := range map[time.Duration]time.Duration{time.Second: time.Minute, 5 * time.Minute: 5 * time.Minute, time.Hour: 15 * time.Minute} {
		t.Run(life.String(), func(t *testing.T) {
			s := newSite(t)
			fake := s.withOIDC()
			fake.SetTokenLife(life)
			s.start()
			v := s.signedIn("oidc", staff)
			for round := range 2 {
				s.clock.Advance(every - 10*time.Second)
				s.wantUser(v, staff.Email)
				wantEqual(t, "refreshes before one is due", fake.Refreshes(), round)
				s.clock.Advance(11 * time.Second)
				s.wantUser(v, staff.Email)
				wantEqual(t, "refreshes", fake.Refreshes(), round+1)
			}
			fake.SetDisabled(staff.ID, true)
			s.clock.Advance(every + time.Second)
			s.wantUser(v, "")
		})
	}
}

func TestRevalidationCanBeTurnedOff(t *testing.T) {
	s := newSite(t)
	u := s.withUpstream(nil)
	s.cfg.Sessions = must(bridge.ConfigFromEnv(func(name string) string { return map[string]string{"AUTH_REVALIDATE": "off"}[name] })).Sessions
	s.start()
	v := s.byUpstream()
	s.clock.Advance(time.Hour)
	s.wantUser(v, staff.Email)
	wantEqual(t, "calls to the provider", u.asked, 0)
}

func TestASecondDeviceDoesNotSignTheFirstOut(t *testing.T) {
	s := newSite(t)
	u := s.withUpstream(nil)
	u.onlyLatest = true
	s.start()
	first, second := s.byUpstream(), s.byUpstream()
	for i := range 30 { // the second goes idle, and its session ends
		s.clock.Advance(6 * time.Minute)
		wantEqual(t, "the first's token", first.Get("/token").Want(t, 200, "").Body, "for "+string(u.latest))
		if i < 3 {
			s.wantUser(second, staff.Email)
		}
	}
	third := s.byUpstream()
	s.clock.Advance(6 * time.Minute)
	s.wantUser(first, staff.Email)
	u.disabled = true
	s.clock.Advance(6 * time.Minute)
	s.wantUser(first, "")
	s.wantUser(third, "")
}

func TestTheProvidersLimitEndsSessionsAndTokens(t *testing.T) {
	for _, extended := range []bool{false, true} {
		t.Run(fmt.Sprint("extended ", extended), func(t *testing.T) {
			s := newSite(t)
			u := s.withUpstream(func(p *principal.UserPrincipal) { p.SessionExpiry = s.clock.Now().Add(12 * time.Minute) })
			if extended {
				u.limit = 12 * time.Minute
			}
			s.cfg.Routes.TokenRefresh = "/auth/token/refresh"
			s.start()
			token := s.visitor().Bearer(s.visitor().Get("/up?grant=token").Body)
			chain, v := s.visitor().Get("/up?grant=pair").Body, s.byUpstream()
			for minutes := 5; minutes <= 20; minutes += 5 {
				s.clock.Advance(5*time.Minute + time.Second)
				refreshed := s.visitor().JSON("/auth/token/refresh", "refresh_token", chain)
				chain = cmp.Or(refreshed.Field("refresh_token"), chain)
				for what, status := range map[string]int{"cookie": v.Get("/private").Status, "token": token.Get("/auth/me").Status, "pair": refreshed.Status} {
					wantEqual(t, fmt.Sprint("the ", what, " works after ", minutes), status == 200, extended || minutes < 12)
				}
			}
		})
	}
}

func TestAnAppTokenEndsWhenTheHostSays(t *testing.T) {
	s := newSite(t)
	s.start()
	issuer := must(apptoken.New(s.Sessions(), apptoken.Config{Keys: s.cfg.Keys, Now: s.clock.Now}))
	day := session.Session{User: staffRow, Expires: s.clock.Now().Add(24 * time.Hour)}
	token, pair := must(issuer.Issue(t.Context(), day, principal.Tokens{})), must(issuer.IssuePair(t.Context(), day, principal.Tokens{}))
	for hours := 10; hours <= 30; hours += 10 {
		s.clock.Advance(10 * time.Hour)
		_, err := issuer.Verify(t.Context(), string(token))
		wantEqual(t, "the token works", err == nil, hours < 24)
		pair, err = issuer.Refresh(t.Context(), string(pair.RefreshToken))
		wantEqual(t, "the pair works", err == nil, hours < 24)
	}
}

func TestARefreshAsksTheDecision(t *testing.T) {
	s := newSite(t)
	s.withUpstream(nil)
	s.cfg.Routes.TokenRefresh = "/auth/token/refresh"
	v := s.start()
	chain := v.Get("/up?grant=pair").Body
	s.users.Put(resolver.Record{User: staffRow, Inactive: true})
	v.JSON("/auth/token/refresh", "refresh_token", chain).Want(t, 401, "token_invalid")
}

func TestAdmitGetsAnAccessTokenThatIsGood(t *testing.T) {
	for name, renewable := range map[string]bool{"by a refresh": true, "or the user signs in again": false} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withUpstream(func(p *principal.UserPrincipal) {
				if !renewable {
					p.Tokens.RefreshToken = ""
				}
			})
			s.cfg.Resolver = resolver.NewLinker(s.users, resolver.Policy{Admit: func(_ context.Context, p principal.UserPrincipal, _ principal.User) error {
				if !s.clock.Now().Before(p.Tokens.Expiry) {
					return errors.New("the provider answered 401")
				}
				return nil
			}})
			s.start()
			v := s.byUpstream()
			s.clock.Advance(10 * time.Minute)
			wantEqual(t, "the status", v.Get("/private").Status, map[bool]int{true: 200, false: 401}[renewable])
		})
	}
}

func TestATicketFromAnotherSiteAsksBeforeItChangesTheUser(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.withOIDC()
	s.start()
	v, stranger := s.signedIn("oidc", newcomer), s.signedIn("oidc", twoStep)
	arrive := func() string {
		return v.With("Sec-Fetch-Site", "cross-site").Get("/auth/consume?next=/private&ticket="+portal.Ticket(staff)).Want(t, 302, "").Location()
	}
	question := arrive()
	wantContains(t, v.Browser().Get(question).Want(t, 200, "").Body, newcomer.Email, "91234567")
	v.With("Sec-Fetch-Site", "cross-site").Form(question).Want(t, 403, "forbidden")
	stranger.Form(question).Want(t, 400, "ticket_expired")
	s.wantUser(v, newcomer.Email)

	wantEqual(t, "where it ends", v.Form(question).Want(t, 303, "").Location(), "/private")
	s.wantUser(v, staff.Email)
	wantEqual(t, "where the same user's ticket leads", arrive(), "/private")
}

func TestTheHostsSessionsEndByUserOrNotSilently(t *testing.T) {
	for _, canEnd := range []bool{true, false} {
		t.Run(fmt.Sprint(canEnd), func(t *testing.T) {
			s := newSite(t)
			s.withUpstream(func(p *principal.UserPrincipal) { p.SessionID = "a" })
			s.withOIDC()
			var ended []string
			s.cfg.HostSession = bridge.HostSession{
				Start: func(http.ResponseWriter, *http.Request, bridge.Login) error { return nil },
				End:   func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
			}
			if canEnd {
				s.cfg.HostSession.EndUser = func(_ context.Context, id string) error { ended = append(ended, id); return nil }
			}
			v := s.start()
			s.byUpstream()
			if logout := v.Form("/auth/backchannel-logout", "logout_token", ".a"); canEnd {
				wantEqual(t, "the logout", fmt.Sprint(logout.Status, ended), "200 [1]")
				return
			} else if logout.Status != 400 {
				t.Errorf("a logout that ended nothing got %d", logout.Status)
			}
			s.users.Put(resolver.Record{User: staffRow, EmailUnverified: true})
			v.Get(openID(v, "oidc", staff)).Want(t, 302, "email_unverified")
			s.wantLogged("set HostSession.EndUser")
		})
	}
}
