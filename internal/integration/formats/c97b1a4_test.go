package formats_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// Each fixture is loaded once. Each part has users or connections of its own, and begins at the time of writing.
func TestWhatCameAfterEa5f512Opens(t *testing.T) {
	eachKind(t, func(t *testing.T, kind testserver.Kind) {
		a := &fullApp{}
		a.start(upgrade(t, "c97b1a4", kind, a.configure))
		for _, part := range []struct {
			name string
			test func(*testing.T, *fullApp)
		}{
			{"sessions", sessionsOpen}, {"endings", endingsHold}, {"host", hostSessionsOpen}, {"pending", pendingLoginsFinish},
			{"grants", grantsOpen}, {"registered", registeredClientOpens}, {"key", keyOpens}, {"codes", codesCanBeTraded},
			{"reclaim", reclaimCanBeUndone}, {"names", deletedNamesOpenNothing},
			{"settings", settingsAndLogOpen}, {"draft", draftOpens}, {"members", membersOpen},
			{"unfinished", unfinishedWorkIsDone}, {"checks", dailyChecksGoOn},
		} {
			t.Run(part.name, func(t *testing.T) {
				a.t = t
				a.at(0)
				a.news()
				part.test(t, a)
			})
		}
	})
}

// recheck is long enough for a re-check to be due, and too short for a revalidation.
const recheck = 2 * time.Minute

func sessionsOpen(t *testing.T, a *fullApp) {
	ann, unlinked, squatter := a.browser("ann"), a.browser("unlinked"), a.browser("squatter")
	name, _, _ := strings.Cut(a.held["ann_cookies"], "=")
	s := a.session(ann)
	same(t, "__Host-ssobridge.web.8443.session "+a.held["ann_id"]+" ann@example.test [editor author] sub-ann name-ann 6h0m0s 6h0m0s",
		name, s.User.ID, s.User.Email, s.User.Roles, s.Origin.Subject, s.Origin.LogoutSubject,
		s.Limit.Sub(a.written), s.Expires.Sub(a.written))

	// One session rests on a link that goes now. Another's row has been reclaimed, and so has a new generation.
	same(t, a.held["unlinked_id"]+" "+a.held["squatter_id"], a.session(unlinked).User.ID, a.session(squatter).User.ID)
	require(t, a.linker.Unlink(t.Context(), resolver.Link{UserID: a.held["unlinked_id"], Source: source}))
	a.at(recheck)
	same(t, "200 200 401 401", ann.Get("/session").Status, a.browser("owner").Get("/session").Status,
		unlinked.Get("/session").Status, squatter.Get("/session").Status)
	same(t, "name-ann 6h0m0s", a.session(ann).Origin.LogoutSubject, a.seen.Limit.Sub(a.written))

	a.visitor("").Form("/auth/backchannel-logout", "logout_token", "name-ann/").Want(t, http.StatusOK, "")
	ann.Get("/session").Want(t, http.StatusUnauthorized, "unauthenticated")

	// The host issued this token itself. It counts as one of its user's connection, which is required.
	same(t, a.held["tom_id"], a.session(a.visitor("").Bearer(a.held["issued_token"])).User.ID)

	// Both tenants have a user with this ID.
	north, south := a.tenantSite("north"), a.tenantSite("south")
	same(t, "401 member@north.test", south.visitor(a.held["north_cookies"]).Get("/session").Status,
		north.session(north.visitor(a.held["north_cookies"])).User.Email)
}

func endingsHold(t *testing.T, a *fullApp) {
	// The provider logged this session out ten seconds before the time of writing.
	bearer := func(issued time.Duration) int {
		return a.visitor("").Bearer(fmt.Sprint("sub-left/sid-left/", a.written.Add(issued).Unix())).Get("/bearer").Status
	}
	same(t, "401 200", bearer(-11*time.Second), bearer(-9*time.Second))
	// Its logout token cannot be used again.
	a.visitor("").Form("/auth/backchannel-logout", "logout_token", "/sid-left").Want(t, http.StatusBadRequest, "invalid_request")

	// EndUser stored its mark, and failed to remove the first session. The second began afterwards.
	same(t, "2", len(must(a.bridge.Sessions().List(t.Context(), a.held["ended_id"]))))
	a.at(recheck)
	same(t, "401 200", a.browser("ended").Get("/session").Status, a.browser("returned").Get("/session").Status)
}

func hostSessionsOpen(t *testing.T, a *fullApp) {
	host, id := a.hostSite(), a.held["hosted_id"]
	// The host did not keep this login's SessionID, so it is found by its user and its time.
	same(t, "sub-dropped", host.session(host.visitor(a.held["dropped_cookies"])).Origin.Subject)

	begun := host.visitor(a.held["hosted_cookies"])
	s := host.session(begun)
	same(t, "host "+id+" [editor] sub-hosted up-hosted",
		s.Kind, s.User.ID, s.User.Roles, s.Origin.Subject, begun.Get("/upstream-token").Body)

	// The host began these two itself, and the second has been ended. Without their pointers, each would be adopted anew.
	adopted := host.visitor(a.held["adopted_cookies"])
	s = host.session(adopted)
	same(t, a.held["adopted_session"]+" "+id+" -1h0m0s", s.ID, s.User.ID, s.Proof.Time.Sub(a.written))
	host.visitor(a.held["adopted_ended_cookies"]).Get("/session").Want(t, http.StatusUnauthorized, "unauthenticated")

	// EndUser was called for another user ten seconds before the time of writing, and finished.
	signedIn := func(name string, when time.Duration) int {
		return host.visitor("user=" + a.held[name+"_id"] + "; time=" + a.now.Add(when).Format(time.RFC3339)).Get("/session").Status
	}
	same(t, "401 200", signedIn("left", -11*time.Second), signedIn("left", -9*time.Second))

	require(t, host.bridge.Sessions().EndUser(t.Context(), id))
	same(t, "401 401", begun.Get("/session").Status, adopted.Get("/session").Status)

	for _, s := range []*site{a.byUserSite(), a.bySubjectSite()} {
		s.visitor("").Form("/auth/backchannel-logout", "logout_token", "name-hosted/").Want(t, http.StatusOK, "")
	}
	same(t, "[end "+id+" end sub-hosted sid-hosted]", a.news())

	// A row's generation has the time of its reclaim, by the real clock. A session from before that is not adopted.
	a.now = must(time.Parse(time.RFC3339, a.held["reclaimed_at"])).Add(time.Minute)
	same(t, "401 200", signedIn("squatter", -2*time.Minute), signedIn("squatter", 0))
}

func pendingLoginsFinish(t *testing.T, a *fullApp) {
	a.provider.user = principal.UserPrincipal{
		Source: source, Subject: "sub-new", Email: "new@example.test", EmailVerified: true, May: principal.MayLink | principal.MayProvision,
	}
	v := a.browser("pending")
	to := v.Browser().Get("/auth/callback?code=code&state=" + url.QueryEscape(a.held["pending_state"])).Location()
	same(t, "/invited [invitation 7] new@example.test true", to, a.news(), a.session(v).User.Email, a.seen.Remember)

	a.provider.user = principal.UserPrincipal{
		Source: source, Subject: "sub-payer", May: principal.MayLink, Proof: principal.Proof{Time: a.now},
	}
	v = a.browser("payer")
	v.Get("/fresh").Want(t, http.StatusUnauthorized, "reauthentication_required")
	to = v.Browser().Get("/auth/callback?code=code&state=" + url.QueryEscape(a.held["step_up_state"])).Location()
	same(t, "/fresh 200 "+a.held["payer_id"], to, v.Get("/fresh").Status, a.session(v).User.ID)
}

func grantsOpen(t *testing.T, a *fullApp) {
	// The grant has been refreshed once, a minute before the time of writing, so it has two access tokens.
	id, client := a.held["gus_id"], a.visitor("").Bearer(a.held["grant_access"])
	same(t, "sba_ sbg_", a.held["grant_access"][:4], a.held["grant_refresh"][:4])
	for _, token := range []string{"grant_earlier_access", "grant_access"} {
		s := a.access(a.held[token], "/api")
		same(t, "grant "+id+" [editor] [read write] sub-gus", s.Kind, s.User.ID, s.User.Roles, s.Scopes, s.Origin.Subject)
	}
	same(t, "401 401", client.Get("/mcp/session").Status, client.Get("/session").Status)
	grants, _, err := a.oauth.List(t.Context(), id)
	if err != nil || len(grants) != 1 {
		t.Fatal(grants, err)
	}
	g := grants[0]
	same(t, "cli Notes CLI false "+appURL+"/api -2m0s 719h59m0s",
		g.ClientID, g.Name, g.Unverified, g.Resource, g.Created.Sub(a.written), g.Expires.Sub(a.written))

	// The browser and the grant share the provider's tokens, and a sign-out leaves them to the grant.
	browser := a.browser("gus")
	same(t, "up-gus up-gus", browser.Get("/upstream-token").Body, client.Get("/api/upstream-token").Body)
	browser.JSON("/auth/logout").Want(t, http.StatusOK, "")
	same(t, "id-gus hint-gus true up-gus", string(a.provider.loggedOut.IDToken), a.provider.loggedOut.LogoutHint,
		a.provider.loggedOut.RefreshToken == "", client.Get("/api/upstream-token").Body)

	next := a.refresh("cli", a.held["grant_refresh"]).Want(t, http.StatusOK, "")
	same(t, id+" read write true", a.access(next.Field("access_token"), "/api").User.ID, next.Field("scope"),
		next.Field("refresh_token") != a.held["grant_refresh"])
	// A token that was used before the upgrade ends the grant.
	same(t, "invalid_grant invalid_grant 401", a.refresh("cli", a.held["grant_used_refresh"]).Field("error"),
		a.refresh("cli", next.Field("refresh_token")).Field("error"), client.Get("/api/session").Status)
}

func registeredClientOpens(t *testing.T, a *fullApp) {
	id, client := a.held["reg_id"], a.held["registered_client"]
	page := a.browser("reg").Browser().Get(authorization(client, "/mcp", "read", "again")).Want(t, http.StatusOK, "")
	same(t, "true", strings.Contains(page.Body, "Agent Café"))
	grants, _, err := a.oauth.List(t.Context(), id)
	if err != nil || len(grants) != 1 {
		t.Fatal(grants, err)
	}
	g := grants[0]
	same(t, client+" Agent Café true "+appURL+"/mcp [read]", g.ClientID, g.Name, g.Unverified, g.Resource, g.Scopes)

	// The browser that gave this grant has signed out. The provider's tokens were left to the grant, which revalidates with them.
	a.at(16 * time.Minute)
	a.provider.asked = nil
	// The client repeats the scopes that it first asked for, of which one was withheld.
	next := a.token(client, "refresh_token", "refresh_token", a.held["registered_refresh"], "scope", "read write")
	token := next.Want(t, http.StatusOK, "").Field("access_token")
	same(t, id+" read", a.access(token, "/mcp").User.ID, next.Field("scope"))
	if len(a.provider.asked) != 1 {
		t.Fatalf("the provider was asked %d times, want once", len(a.provider.asked))
	}
	same(t, "refresh-reg", string(a.provider.asked[0].Tokens.RefreshToken))

	a.visitor("").Form("/auth/backchannel-logout", "logout_token", "sub-reg/").Want(t, http.StatusOK, "")
	same(t, "401", a.visitor("").Bearer(token).Get("/mcp/session").Status)
}

func keyOpens(t *testing.T, a *fullApp) {
	id, script := a.held["kay_id"], a.visitor("").Bearer(a.held["key"])
	_, keys, err := a.oauth.List(t.Context(), id)
	if err != nil || len(keys) != 1 {
		t.Fatal(keys, err)
	}
	k := keys[0]
	same(t, "sbk_ Nightly export "+appURL+"/api true 2160h0m0s",
		a.held["key"][:4], k.Name, k.Resource, k.LastUsed.IsZero(), k.Expires.Sub(a.written))

	a.visitor("").Form("/auth/backchannel-logout", "logout_token", "sub-kay/").Want(t, http.StatusOK, "")
	a.at(89 * 24 * time.Hour)
	s := a.access(a.held["key"], "/api")
	same(t, "key "+id+" [editor] [read] sub-kay 401", s.Kind, s.User.ID, s.User.Roles, s.Scopes, a.admitted.Subject,
		script.Get("/mcp/session").Status)
	require(t, a.bridge.Sessions().EndUser(t.Context(), id))
	same(t, "401", script.Get("/api/session").Status)
}

func codesCanBeTraded(t *testing.T, a *fullApp) {
	const deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"
	id, browser := a.held["dev_id"], a.browser("dev").Browser()
	s := a.access(a.trade("cli", a.held["code"]).Want(t, http.StatusOK, "").Field("access_token"), "/api")
	same(t, id+" [write] invalid_grant", s.User.ID, s.Scopes, a.trade("cli", a.held["code"]).Field("error"))

	allowed := a.token("cli", deviceGrant, "device_code", a.held["allowed_device_code"]).Want(t, http.StatusOK, "")
	s = a.access(allowed.Field("access_token"), "/api")
	same(t, id+" [admin]", s.User.ID, s.Scopes)
	for name, want := range map[string]string{"waiting": "authorization_pending", "denied": "access_denied"} {
		same(t, want, a.token("cli", deviceGrant, "device_code", a.held[name+"_device_code"]).Field("error"))
	}

	// The second is an authorization request that was too long for a login to carry.
	for _, link := range []string{"waiting_device_link", "long_request"} {
		page := browser.Get(a.held[link]).Want(t, http.StatusOK, "").Body
		same(t, "true true false", strings.Contains(page, "Notes CLI"), strings.Contains(page, "Read your notes"),
			strings.Contains(page, "Manage the app"))
	}
}

func reclaimCanBeUndone(t *testing.T, a *fullApp) {
	users, linker := a.accounts()
	state := func() string {
		var hash, phone, secret, passkey, emails string
		require(t, a.db.QueryRow(`SELECT password, COALESCE(phone, '-'), COALESCE(totp_secret, '-'),
			COALESCE((SELECT credential FROM account_passkeys), '-'), (SELECT COUNT(*) FROM account_emails) FROM accounts`).
			Scan(&hash, &phone, &secret, &passkey, &emails))
		return fmt.Sprintln(hash, phone, secret, fmt.Sprintf("%x", passkey), emails,
			linked(t, linker, principal.UserPrincipal{Source: otherSource, Subject: "other-first"}),
			linked(t, linker, principal.UserPrincipal{Source: "https://app-link.example.test", Subject: "app-first"}),
			linked(t, linker, principal.UserPrincipal{Source: source, Subject: "sub-owner"}))
	}
	same(t, "!reclaimed:"+a.held["hash"]+" - - 2d 1 no_local_account no_local_account 1", state())
	same(t, "true", must(users.UndoReclaim(t.Context(), "1", principal.Tenant{})))
	same(t, a.held["hash"]+" +85291234567 JBSWY3DPEHPK3PXP 00ff10 2 1 1 1", state())
	same(t, "false", must(users.UndoReclaim(t.Context(), "1", principal.Tenant{})))
}

func deletedNamesOpenNothing(t *testing.T, a *fullApp) {
	ctx, tables := t.Context(), must(access.NewTables(a.db, access.TablesConfig{}))
	require(t, tables.Migrate(ctx))
	policy, control := must(tables.Load(ctx)), must(access.New(access.Config{Source: tables}))
	same(t, "[{collection payroll}] [intern]", policy.Closed, policy.DeletedRoles)
	can := func(role, key string) bool {
		return must(control.Can(ctx, principal.User{ID: "1", Roles: []string{role}}, access.Read, key))
	}
	same(t, "true false false true", can("editor", "posts"), can("intern", "posts"), can("editor", "payroll"), can("editor", "unlisted"))
}

func settingsAndLogOpen(t *testing.T, a *fullApp) {
	ctx := t.Context()
	o, s := must(a.conns.Get(ctx, "acme")).OIDC, must(a.conns.Get(ctx, "globex")).SAML
	same(t, "true client_secret_post true true true true", o.TrustEmail, o.ClientAuth, s.TrustEmail, s.SplitGroups, s.OwnKey, s.SendLogout)

	var lines []string
	log := must(a.conns.Log(ctx, "acme"))
	for _, e := range log {
		lines = append(lines, fmt.Sprint(e.Time.Sub(a.written), " ", e.Email, " ", e.Outcome))
	}
	same(t, "-3m0s kim@acme.test ok, -4m0s lea@acme.test deactivated, -20m0s out@elsewhere.test invalid_request, -30m0s ray@acme.test ok",
		strings.Join(lines, ", "))
	if !t.Failed() {
		same(t, a.held["refusal_request_id"]+" true", log[1].RequestID, strings.Contains(log[2].Detail, "POST /Users"))
	}
}

func draftOpens(t *testing.T, a *fullApp) {
	const page = "/auth/setup?connection=drafted"
	// The link belongs to the browser that saved the draft. That one also entered a form that was refused.
	a.visitor("").Browser().Get(a.held["setup_link"]).Want(t, http.StatusForbidden, "forbidden")
	admin := a.browser("admin").Browser()
	same(t, "true", strings.Contains(admin.Get(page).Want(t, http.StatusOK, "").Body, "refused-client"))

	// The draft has passed its test login, and has the only client secret that the fake takes.
	same(t, "", must(a.conns.Get(t.Context(), "drafted")).OIDC.GroupsClaim)
	admin.Form(page, "action", "enable").Want(t, http.StatusSeeOther, "")
	v, _ := a.byOIDC(bridgetest.Account{ID: "dan", Email: "dan@drafted.test"})
	same(t, "teams connection:drafted", must(a.conns.Get(t.Context(), "drafted")).OIDC.GroupsClaim, a.session(v).Origin.Source)
}

func membersOpen(t *testing.T, a *fullApp) {
	ctx, directory := t.Context(), a.directory(a.held["scim_token"])
	member := func(name string) connection.Member { return must(a.conns.Member(ctx, "acme", a.held[name+"_id"])) }
	// Kim has only signed in, and claimed the group IT. The directory has Pat in Staff, and has deleted Lea.
	same(t, "[manager] true [member] true [] false",
		member("kim").Roles, member("kim").Active, member("pat").Roles, member("pat").Active, member("lea").Roles, member("lea").Active)
	require(t, a.conns.Update(ctx, "acme", func(c *connection.Connection) error {
		c.Roles["IT"] = "admin"
		return nil
	}))
	same(t, "[tenant-acme "+a.held["kim_id"]+" [admin] true] admin", a.news(), a.column("role", "kim@acme.test"))

	// A claim counts for nothing beside Pat's group, or the roles that the directory gave Rob. OnMember has already heard of both.
	for _, name := range []string{"pat", "rob"} {
		v, _ := a.byOIDC(bridgetest.Account{ID: name, Email: name + "@acme.test", Groups: []string{"IT"}})
		same(t, a.held[name+"_id"]+" [member] []", a.session(v).User.ID, a.seen.User.Roles, a.news())
	}

	var changed struct{ Resources []struct{ UserName string } }
	filter := url.QueryEscape(`meta.lastModified lt "` + a.written.Add(-time.Hour).Format(time.RFC3339) + `"`)
	require(t, directory.Do(ctx, http.MethodGet, "/Users?filter="+filter, nil, &changed))
	same(t, "[{pat@acme.test}]", changed.Resources)

	// Lea's externalId finds her row. Ray's address came back with no ID, so the subject of the next login decides.
	must(directory.CreateUser(ctx, bridgetest.Account{ID: "ext-lea", Email: "lea.new@acme.test"}))
	same(t, a.held["lea_id"]+" true", a.column("id", "lea.new@acme.test"), member("lea").Active)
	v, _ := a.byOIDC(bridgetest.Account{ID: "another-ray", Email: "ray@acme.test"})
	same(t, "false false", a.session(v).User.ID == a.held["ray_id"], member("ray").Active)
}

// The release failed to end Sam's session when the directory deactivated him, and Hal's when his connection was turned off.
func unfinishedWorkIsDone(t *testing.T, a *fullApp) {
	sessions := func(name string) int { return len(must(a.bridge.Sessions().List(t.Context(), a.held[name+"_id"]))) }
	same(t, "1 1", sessions("sam"), sessions("hal"))
	require(t, a.conns.Sync(t.Context()))
	same(t, "0 0 [tenant-stuck "+a.held["sam_id"]+" [] false]", sessions("sam"), sessions("hal"), a.news())
}

func dailyChecksGoOn(t *testing.T, a *fullApp) {
	after := func(later time.Duration) string {
		a.at(later)
		require(t, a.conns.Sync(t.Context()))
		c := must(a.conns.Get(t.Context(), "proved"))
		return fmt.Sprint(slices.Sorted(slices.Values(c.MissingDomains)), slices.Sorted(slices.Values(c.LostDomains)))
	}
	// The last check was at the time of writing. It found kept.test, and missed fading.test for the first time.
	// Now the record of gone.test is back, and that of kept.test goes. The host vouched for a fourth domain.
	a.dns.txt.Store("_ssobridge.gone.test", a.held["gone.test"])
	same(t, "[fading.test gone.test] [gone.test]", after(23*time.Hour))
	same(t, "[fading.test kept.test] []", after(25*time.Hour))
	same(t, "[fading.test kept.test] [fading.test]", after(7*24*time.Hour))
	// The host has heard that another connection's certificate expires soon, and is not told again.
	same(t, "false", slices.Contains(a.news(), "certificate_expiring"))
}
