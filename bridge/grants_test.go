package bridge_test

import (
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// These tests are of how long a grant lasts, and what it can do. Package oauthserver tests the protocol.

const oneWeek = 7 * 24 * time.Hour

// startAPI is start with an OAuth server. /api and /mcp are its resources, and show the user, the scopes and the subject.
func (s *site) startAPI() *oauthserver.Server {
	s.t.Helper()
	server := must(oauthserver.New(oauthserver.Config{
		Scopes:       map[string]string{"read": "Read your notes", "write": "Change your notes"},
		Resources:    []oauthserver.Resource{{URL: "/api"}, {URL: "/mcp", Scopes: []string{"read"}}},
		Clients:      []oauthserver.Client{{ID: "cli", Name: "Notes CLI", RedirectURIs: []string{"http://127.0.0.1/callback"}}},
		OtherClients: oauthserver.OtherClients{ByRegistration: true},
	}))
	s.cfg.OAuthServer, s.cfg.Limits.PerMinute = server, -1
	s.start()
	who := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := s.User(r)
		p, _ := s.Principal(r)
		fmt.Fprint(w, user.ID, " ", must(s.Session(r)).Scopes, " ", p.Subject)
	})
	s.mux.Handle("/api", server.Require("/api")(who))
	s.mux.Handle("/api/write", server.Require("/api", "write")(who))
	s.mux.Handle("/mcp", server.Require("/mcp")(who))
	s.mux.Handle("/api/upstream", server.Require("/api")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if token, err := s.UpstreamToken(r); err != nil {
			s.Fail(w, r, err)
		} else {
			fmt.Fprint(w, string(token))
		}
	})))
	return server
}

// valueIn returns the last value of a form's field in a page.
func valueIn(t *testing.T, page visitor.Reply, name string) string {
	t.Helper()
	found := regexp.MustCompile(`name="`+name+`" value="([^"]*)"`).FindAllStringSubmatch(page.Body, -1)
	if found == nil {
		t.Fatalf("no field %s in %d %s", name, page.Status, page.Body[max(0, strings.Index(page.Body, "<body>")):])
	}
	return html.UnescapeString(found[len(found)-1][1])
}

// cli is a client that holds a grant.
type cli struct {
	s                   *site
	id, access, refresh string
}

// consent has a browser's user agree to a client, and returns the reply to that.
func (s *site) consent(v *visitor.Visitor, client, verifier string) visitor.Reply {
	s.t.Helper()
	page := v.Browser().Get("/auth/oauth/authorize?" + url.Values{
		"client_id": {client}, "response_type": {"code"}, "redirect_uri": {"http://127.0.0.1/callback"}, "scope": {"read write"},
		"code_challenge": {oauth2.S256ChallengeFromVerifier(verifier)}, "code_challenge_method": {"S256"},
	}.Encode())
	return v.Browser().Form("/auth/oauth/authorize", "request", valueIn(s.t, page, "request"), "action", "allow")
}

func (s *site) grantTo(v *visitor.Visitor, client string) *cli {
	s.t.Helper()
	c, verifier := &cli{s: s, id: client}, oauth2.GenerateVerifier()
	code := must(url.Parse(s.consent(v, client, verifier).Location())).Query().Get("code")
	if got := c.trade("grant_type", "authorization_code", "code", code, "code_verifier", verifier); got.Status != 200 {
		s.t.Fatalf("trading the code: %d %s", got.Status, got.Body)
	}
	return c
}

func (s *site) grant(v *visitor.Visitor) *cli { return s.grantTo(v, "cli") }

func (c *cli) trade(pairs ...string) visitor.Reply {
	got := c.s.visitor().Form("/auth/oauth/token", append(pairs, "client_id", c.id)...)
	if got.Status == 200 {
		c.access, c.refresh = got.Field("access_token"), got.Field("refresh_token")
	}
	return got
}

func (c *cli) renew(pairs ...string) visitor.Reply {
	return c.trade(append(pairs, "grant_type", "refresh_token", "refresh_token", c.refresh)...)
}

func (c *cli) get(path string) visitor.Reply { return c.s.visitor().Bearer(c.access).Get(path) }

// wantAlive checks the access token first, since a refresh always asks the decision.
func (c *cli) wantAlive(alive bool) {
	c.s.t.Helper()
	api, token := map[bool]int{true: 200, false: 401}[alive], map[bool]int{true: 200, false: 400}[alive]
	wantEqual(c.s.t, "the API's status", c.get("/api").Status, api)
	wantEqual(c.s.t, "a refresh's status", c.renew().Status, token)
}

func signOut(v *visitor.Visitor) (providerURL string) {
	return v.With("Accept", "application/json").Form("/auth/logout").Field("logout_url")
}

func (s *site) tokenRecords() (n int) {
	for _, r := range s.store.Added() {
		if _, err := s.store.Get(s.t.Context(), r.Key); err == nil && strings.HasPrefix(r.Key, "web:t:") {
			n++
		}
	}
	return n
}

func TestAGrantOrKeyIsNotTheUserInFull(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.cfg.Account, s.cfg.Routes.TokenRefresh, s.cfg.AppTokens.Scopes = true, "/auth/token/refresh", []string{"read"}
	s.startAPI()
	v := s.signedIn("oidc", staff)
	browser := must(s.Sessions().List(t.Context(), "1"))[0]
	c, key := s.grant(v), s.newKey(v)
	wantEqual(t, "the grant", c.get("/api").Body, "1 [read write] staff")
	wantEqual(t, "the key", s.visitor().Bearer(key).Get("/api").Body, "1 [read] staff")
	s.visitor().Bearer(key).Get("/api/write").Want(t, 403, "forbidden")

	id := c.access[4:47]
	head, turn, _ := strings.Cut(c.refresh[4:], ".")
	for _, token := range []string{c.access, c.refresh, key, "sbt_" + key[4:], "sbt_" + head, "sbr_" + head + "." + turn} {
		holder := s.visitor().Bearer(token)
		for _, path := range []string{"/read", "/private", "/bearer", "/token", "/auth/me", "/auth/account", "/mcp"} {
			wantEqual(t, token[:4]+" at "+path, holder.Get(path).Status, 401)
		}
		wantEqual(t, "at /public", holder.Get("/public").Body, "visitor")
		holder.JSON("/auth/token/refresh", "refresh_token", token).Want(t, 401, "token_invalid")
		holder.JSON("/auth/account/keys", "name", "more", "scope", "read", "days", "1").Want(t, 401, "unauthenticated")
	}
	for _, token := range []string{
		c.refresh, "sba_" + id, "sba_" + id + id, "sba_" + id + turn,
		"sba_" + browser.ID + c.access[47:], "sbk_" + head, "sbk_", c.access + "x",
	} {
		s.visitor().Bearer(token).Get("/api").Want(t, 401, "token_invalid")
	}
	wantEqual(t, "with a cookie", v.Get("/api").Status, 401)
	c.wantAlive(true)
}

func TestAGrantsTokensRotate(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.startAPI()
	c := s.grant(s.signedIn("oidc", staff))
	first, stranger := *c, *c
	stranger.id = s.register("Other")
	wantEqual(t, "another client", stranger.renew().Field("error"), "invalid_grant")
	wantEqual(t, "another resource", c.renew("resource", s.url+"/mcp").Field("error"), "invalid_target")
	wantEqual(t, "another scope", c.renew("scope", "read admin").Field("error"), "invalid_scope")
	s.clock.Advance(time.Minute) // none of those used the token up

	wantEqual(t, "fewer scopes", c.renew("scope", "read").Field("scope"), "read")
	wantEqual(t, "the narrower token", c.get("/api").Body, "1 [read] staff")
	c.get("/api/write").Want(t, 403, "forbidden")
	first.get("/api/write").Want(t, 200, "") // a request may still be on its way with it
	retry := first
	retry.renew("scope", "read")
	wantEqual(t, "the reply to a retry", retry, *c)
	wantEqual(t, "the grant's scopes", c.renew().Field("scope"), "read write")
	first.get("/api").Want(t, 401, "token_invalid")

	s.clock.Advance(time.Hour)
	c.get("/api").Want(t, 401, "token_expired")
	wantEqual(t, "a refresh", c.renew().Status, 200)
	wantEqual(t, "a reuse", first.renew().Field("error"), "invalid_grant")
	c.wantAlive(false)
}

func TestACLIThatIsUsedOnceAWeekStaysSignedIn(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC()
	s.startAPI()
	v := s.signedIn("oidc", staff)
	weekly, forgotten := s.grant(v), s.grant(v)
	for week := 1; week <= 53; week++ {
		s.clock.Advance(oneWeek)
		works := weekly.renew().Status == 200 && weekly.get("/api/upstream").Status == 200
		wantEqual(t, fmt.Sprint("it works in week ", week), works, week <= 52)
		if week == 5 {
			forgotten.wantAlive(false)
		}
	}
	wantEqual(t, "questions to the provider", fake.Refreshes(), 52)
}

func TestASessionAndItsGrantsShareOneRefresh(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC()
	fake.SetTokenLife(5 * time.Minute)
	s.startAPI()
	v := s.signedIn("oidc", staff)
	grants := []*cli{s.grant(v), s.grant(v)}
	wantEqual(t, "records of upstream tokens", s.tokenRecords(), 1)
	for round := 1; round <= 3; round++ {
		s.clock.Advance(6 * time.Minute)
		tokens := make([]string, 12)
		rig.Together(len(tokens), func(i int) {
			if tokens[i] = v.Get("/token").Body; i%3 > 0 {
				tokens[i] = grants[i%3-1].get("/api/upstream").Body
			}
		})
		for _, token := range tokens {
			wantEqual(t, "the upstream token", token, v.Get("/token").Want(t, 200, "").Body)
		}
		wantEqual(t, "refreshes", fake.Refreshes(), round)
	}
}

func TestTheLastGrantRevokesWhatASignOutLeft(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC(func(c *oidc.Config) { c.SkipEndSession = true })
	server := s.startAPI()
	v := s.signedIn("oidc", staff)
	grants := []*cli{s.grant(v), s.grant(v)}
	signOut(v)
	s.wantUser(v, "")
	for _, c := range grants {
		s.clock.Advance(revalidateEvery)
		wantEqual(t, "sessions at the provider", len(fake.Sessions(staff.ID)), 1)
		c.wantAlive(true)
		c.get("/api/upstream").Want(t, 200, "")
		wantEqual(t, "Revoke", server.Revoke(t.Context(), "1", c.access[4:47]), nil)
		c.wantAlive(false)
	}
	wantEqual(t, "sessions at the provider", len(fake.Sessions(staff.ID)), 0)
	wantEqual(t, "records of upstream tokens", s.tokenRecords(), 0)

	v = s.signedIn("oidc", staff)
	c := s.grant(v)
	s.visitor().Form("/auth/oauth/revoke", "client_id", "cli", "token", c.refresh).Want(t, 200, "")
	s.clock.Advance(revalidateEvery)
	v.Get("/token").Want(t, 200, "")
	signOut(v)
	wantEqual(t, "sessions at the provider, once no grant remains", len(fake.Sessions(staff.ID)), 0)
}

// scene is a browser that has given a grant and a key.
type scene struct {
	*site
	fake *bridgetest.OIDC
	v    *visitor.Visitor
	c    *cli
}

func (x scene) logoutToken(sid string) {
	x.visitor().Form("/auth/backchannel-logout", "logout_token", x.fake.LogoutToken(staff.ID, sid)).Want(x.t, 200, "")
}

func (x scene) disable() {
	x.fake.SetDisabled(staff.ID, true)
	x.clock.Advance(revalidateEvery)
}

// pass lets time go by in which the client is in use.
func (x scene) pass(d time.Duration) {
	x.clock.Advance(d)
	wantEqual(x.t, "a refresh", x.c.renew().Status, 200)
}

func TestWhatEndsAGrantAndAKey(t *testing.T) {
	for name, tc := range map[string]struct {
		happen     func(scene)
		grant, key bool
	}{
		"a sign-out": {func(x scene) { signOut(x.v) }, true, true},
		"a sign-out that ends the provider's session": {func(x scene) {
			sid := x.fake.Sessions(staff.ID)[0]
			x.v.Get(signOut(x.v))
			wantEqual(x.t, "sessions at the provider", len(x.fake.Sessions(staff.ID)), 0)
			x.logoutToken(sid)
			x.pass(2 * time.Hour)
			x.c.get("/api/upstream").Want(x.t, 401, "token_expired")
			x.pass(oneWeek)
		}, true, true},
		"that sign-out, after idling out": {func(x scene) {
			x.pass(3 * time.Hour)
			x.v.Get(signOut(x.v))
			wantEqual(x.t, "sessions at the provider", len(x.fake.Sessions(staff.ID)), 0)
			x.pass(oneWeek)
		}, true, true},
		"a refusal, once the tokens have outlived a sign-out": {func(x scene) {
			signOut(x.v) // the browser does not go to the provider
			x.pass(revalidateEvery)
			x.disable()
		}, false, true},
		"a refusal after a new login": {func(x scene) {
			x.v.Get(openID(x.v, "oidc", staff))
			x.disable()
		}, false, true},
		"a refusal": {scene.disable, false, true},
		"a refusal that the browser meets first": {func(x scene) {
			x.disable()
			x.wantUser(x.v, "")
			wantEqual(x.t, "what is listed", len(must(x.Sessions().List(x.t.Context(), "1"))), 1)
		}, false, true},
		"claims that no longer pass, which the browser meets first": {func(x scene) {
			x.fake.SetAccount(staff)
			x.clock.Advance(revalidateEvery)
			x.wantUser(x.v, "")
		}, false, true},
		"the provider's logout of that session": {func(x scene) {
			x.logoutToken(x.fake.Sessions(staff.ID)[0])
			x.wantUser(x.v, "")
		}, true, true},
		"a refusal after that logout": {func(x scene) {
			x.logoutToken(x.fake.Sessions(staff.ID)[0])
			x.disable()
		}, false, true},
		"the provider's logout of all sessions": {func(x scene) { x.logoutToken("") }, false, true},
		"EndUser": {func(x scene) {
			wantEqual(x.t, "EndUser", x.Sessions().EndUser(x.t.Context(), "1"), nil)
		}, false, false},
		"a ban": {func(x scene) {
			x.editStaff(func(r *resolver.Record) { r.Inactive = true })
			x.clock.Advance(time.Minute)
		}, false, false},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			x := scene{site: s, fake: s.withOIDC(func(c *oidc.Config) { c.AllowedGroups = []string{"staff"} })}
			member := staff
			member.Groups = []string{"staff"}
			x.fake.SetAccount(member)
			s.startAPI()
			x.v = s.signedIn("oidc", staff)
			x.c = s.grant(x.v)
			key := s.newKey(x.v)
			tc.happen(x)
			x.c.wantAlive(tc.grant)
			wantEqual(t, "the key works", s.visitor().Bearer(key).Get("/api").Status == 200, tc.key)
		})
	}
}

func TestASignOutOfALaterLoginIsNoRefusalEither(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC()
	same := staff
	same.Claims = map[string]any{"sid": "one browser"}
	fake.SetAccount(same)
	s.startAPI()
	v := s.signedIn("oidc", staff)
	c, elsewhere := s.grant(v), s.signedIn("oidc", staff)
	ofALiveSession := s.grant(elsewhere)
	v.Get(openID(v, "oidc", staff))
	signOut(v)
	fake.Revoke(staff.ID) // as a provider does with all the tokens of its session
	s.clock.Advance(revalidateEvery)
	s.wantUser(elsewhere, "")
	c.wantAlive(true)
	ofALiveSession.wantAlive(true)
}

func TestTheProvidersLimitBindsAGrantAndNoKey(t *testing.T) {
	for _, extended := range []bool{false, true} {
		t.Run(fmt.Sprint("extended ", extended), func(t *testing.T) {
			s := newSite(t)
			u := s.withUpstream(func(p *principal.UserPrincipal) { p.SessionExpiry = s.clock.Now().Add(12 * time.Minute) })
			if extended {
				u.limit = 12 * time.Minute
			}
			s.startAPI()
			v := s.byUpstream()
			c, key := s.grant(v), s.visitor().Bearer(s.newKey(v))
			for seconds := 30; seconds <= 30*60; seconds += 30 {
				s.clock.Advance(30 * time.Second)
				works := extended || seconds < 12*60
				wantEqual(t, fmt.Sprint("the cookie works after ", seconds), v.Get("/private").Status == 200, works)
				wantEqual(t, fmt.Sprint("the grant works after ", seconds), c.get("/api").Status == 200, works)
			}
			key.Get("/api").Want(t, 200, "")
		})
	}
}

// Each run has the removal happen before another of the calls that giving makes to the store.
func TestGivingLosesARaceWithARemoval(t *testing.T) {
	for name, give := range map[string]func(*site, *visitor.Visitor){
		"grant": func(s *site, v *visitor.Visitor) { s.consent(v, "cli", oauth2.GenerateVerifier()) },
		"key": func(_ *site, v *visitor.Visitor) {
			v.JSON("/auth/account/keys", "name", "k", "scope", "read", "days", "1")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			s.withOIDC()
			s.startAPI()
			for at := int64(2); ; at++ { // the first call is for the consent page
				s.clock.Advance(time.Second)
				v := s.signedIn("oidc", staff)
				var calls atomic.Int64
				s.store.Intercept(func(string, string) error {
					if calls.Add(1) == at {
						return s.Sessions().EndUser(t.Context(), "1")
					}
					return nil
				})
				give(s, v)
				s.store.Before.Store(nil)
				left := must(s.Sessions().List(t.Context(), "1"))
				if calls.Load() < at {
					wantEqual(t, "what is left with no removal", len(left), 2)
					return
				}
				wantEqual(t, fmt.Sprint("what is left after a removal at call ", at), len(left), 0)
			}
		})
	}
}

func TestAGrantCostsOneReadAndAnOutageIsNoAnswer(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.startAPI()
	v := s.signedIn("oidc", staff)
	c, key := s.grant(v), s.newKey(v)
	for _, holder := range []*visitor.Visitor{s.visitor().Bearer(c.access), s.visitor().Bearer(key)} {
		holder.Get("/api").Want(t, 200, "")
		reads, writes := s.store.Reads.Load(), s.store.Writes.Load()
		holder.Get("/api").Want(t, 200, "")
		wantEqual(t, "reads and writes", [2]int64{s.store.Reads.Load() - reads, s.store.Writes.Load() - writes}, [2]int64{1, 0})
		s.store.Down.Store(true)
		holder.Get("/api").Want(t, 503, "store_unavailable")
		wantEqual(t, "a refresh", c.renew().Status, 503)
		s.store.Down.Store(false)
	}
	c.wantAlive(true)
	for _, r := range s.store.Added() {
		for _, secret := range []string{c.access[47:], c.refresh[4:47], c.refresh[48:], key[4:]} {
			wantContains(t, r.Key+string(r.Value)+s.log.String(), "!"+secret)
		}
	}
}

func TestWhatATicketsSessionGivesWorksOnlyAtItsHost(t *testing.T) {
	s := newSite(t)
	portal := s.withPortal()
	s.startAPI()
	v := s.visitor()
	v.Get("/auth/consume?ticket="+portal.Ticket(staff)).Want(t, 302, "")
	for _, token := range []string{s.grant(v).access, s.newKey(v)} {
		holder := s.visitor().Bearer(token)
		holder.Get("/api").Want(t, 200, "")
		holder.Get(strings.Replace(s.url, "127.0.0.1", "localhost", 1)+"/api").Want(t, 401, "token_invalid")
	}
}

func TestTheGrantThatIsUnusedLongestMakesRoom(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	server := s.startAPI()
	v := s.signedIn("oidc", staff)
	used, unused := s.grant(v), s.grant(v)
	s.clock.Advance(time.Minute)
	used.wantAlive(true)
	for range 99 {
		s.grant(v)
	}
	grants, _, _ := server.List(t.Context(), "1")
	wantEqual(t, "grants", len(grants), 100)
	used.wantAlive(true)
	unused.wantAlive(false)
}

func (s *site) register(name string) string {
	body := must(json.Marshal(map[string]any{"client_name": name, "redirect_uris": []string{"http://127.0.0.1/callback"}}))
	return s.visitor().Send(http.MethodPost, "/auth/oauth/register", "application/json", string(body)).Field("client_id")
}

func TestAGrantNeedsItsOwnUsersLogin(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.startAPI()
	s.grant(s.signedIn("oidc", staff))
	all := must(s.Sessions().List(t.Context(), "1"))
	for _, from := range all {
		given := session.Session{Kind: session.KindKey, User: from.User, Grant: session.Grant{From: from.ID, Resource: s.url}}
		if from.Kind == session.KindBrowser {
			given.User.ID = "2"
		}
		if _, _, err := s.Sessions().Create(t.Context(), given, principal.Tokens{}); err == nil {
			t.Errorf("a %s gave user %s a key", from.Kind, given.User.ID)
		}
	}
	wantEqual(t, "sessions", len(all), 2)
}
