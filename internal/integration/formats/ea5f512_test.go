package formats_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
)

// eachFixture runs test on each of the fixtures of ea5f512.
func eachFixture(t *testing.T, test func(t *testing.T, a upgraded)) {
	eachKind(t, func(t *testing.T, kind testserver.Kind) { test(t, upgrade(t, "ea5f512", kind, nil)) })
}

// linked returns the ID of the user whom a subject's link finds, or else the error's code.
func linked(t *testing.T, linker *resolver.Linker, p principal.UserPrincipal) string {
	p.May |= principal.MayLink
	user, err := linker.Resolve(t.Context(), p)
	if err != nil {
		return string(principal.CodeOf(err))
	}
	return user.ID
}

func TestLinksOpen(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		// The host changed the email of "renamed" after the link was marked. An older instance stored the link of "unmarked".
		for _, name := range []string{"plain", "renamed", "unmarked", "connected", "disconnected"} {
			same(t, a.held[name+"_id"], linked(t, a.linker, principal.UserPrincipal{Source: source, Subject: "sub-" + name}))
		}
		// This row's email changed while the table had no foreign key, so Migrate set the link aside.
		same(t, "identity_conflict", linked(t, a.linker, principal.UserPrincipal{Source: source, Subject: "sub-doubted"}))

		alias := principal.Identity{Source: source, Subject: "oid-ann"}
		same(t, a.held["ann_id"], linked(t, a.linker, principal.UserPrincipal{Source: source, Subject: "at-another-client", Alias: alias}))

		// An identity that the user connected does not write the profile.
		connected := principal.UserPrincipal{Source: otherSource, Subject: "other-connected", Name: "Another Name"}
		same(t, a.held["connected_id"], linked(t, a.linker, connected))
		same(t, "Connected", a.column("name", "connected@example.test"))
		// One that they disconnected does not adopt the row again.
		same(t, "identity_conflict", linked(t, a.linker, principal.UserPrincipal{
			Source: otherSource, Subject: "other-disconnected", May: principal.MayAdopt,
			Email: "disconnected@example.test", EmailVerified: true,
		}))
		for name, want := range map[string]string{"connected": source + " " + otherSource, "disconnected": source} {
			ways := must(a.linker.WaysIn(t.Context(), resolver.Account{UserID: a.held[name+"_id"], Sources: []string{source, otherSource}}))
			same(t, want, strings.Join(slices.Sorted(slices.Values(ways)), " "))
		}

		_, members := a.otherTable(sqldir.Config{Table: "members", Columns: sqldir.Columns{Tenant: "tenant_id"}})
		for tenant, want := range map[string]string{"north": "2", "south": "1"} {
			member := principal.UserPrincipal{Source: source, Subject: "sub-member", Tenant: principal.Tenant{ID: tenant}}
			same(t, want, linked(t, members, member))
		}
	})
}

// Each table keeps a reclaimed hash in another form, except on SQLite, where no column is too narrow.
func TestReclaimedPasswordsCanBeRestored(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		for _, table := range []string{"users", "narrow_users", "hex_users", "AspNetUsers"} {
			cfg := sqldir.Config{Table: table}
			if table == "narrow_users" || table == "hex_users" {
				cfg.Columns.EmailVerified = sqldir.Absent
			}
			users, linker := a.otherTable(cfg)
			id := linked(t, linker, principal.UserPrincipal{Source: source, Subject: "sub-reclaimed"})
			same(t, a.held[table+"_reclaimed_id"], id)
			same(t, "true", must(users.RestorePassword(t.Context(), id, principal.Tenant{})))

			query := "SELECT password FROM " + table + " WHERE email = 'reclaimed@example.test'"
			if table == "AspNetUsers" {
				query = `SELECT "PasswordHash" FROM "AspNetUsers"`
			}
			if !strings.HasSuffix(t.Name(), "postgres") {
				query = strings.ReplaceAll(query, `"`, "`")
			}
			var hash string
			require(t, a.db.QueryRow(query).Scan(&hash))
			same(t, a.held[table+"_hash"], hash)
		}
	})
}

func TestSessionOpensWithItsProofAndPrincipal(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		v := a.visitor(a.held["session_cookie"])
		s := a.session(v)
		u, o := s.User, s.Origin
		same(t, a.held["ann_id"]+" ann@example.test Ann Lée [editor author]", u.ID, u.Email, u.Name, u.Roles)
		same(t, "oidc https://id.example.test sub-ann sso sid-1 {1 app.localhost north North} {sub-admin admin@example.test}",
			o.Provider, o.Source, o.Subject, o.Via, o.SessionID, o.Tenant, o.Impersonator)
		same(t, "Firefox on Linux 192.0.2.1 -20m0s 0s 23h40m0s",
			s.Name, s.Addr, s.Created.Sub(a.written), s.LastSeen.Sub(a.written), s.Expires.Sub(a.written))
		same(t, "-21m0s urn:example:gold [pwd otp mfa]", s.Proof.Time.Sub(a.written), s.Proof.ACR, s.Proof.AMR)
		same(t, "up-access+", v.Get("/upstream-token").Body)

		// The re-check gives Admit the login's principal. The provider was last asked at the time of writing, so it is not due.
		a.now = a.written.Add(14 * time.Minute)
		a.session(v)
		p := a.admitted
		same(t, "https://id.example.test sub-ann {https://id.example.test oid-ann} sso sid-1",
			p.Source, p.Subject, p.Alias, p.Via, p.SessionID)
		same(t, "ann@example.test true [ann.lee@example.test] +852 91234567 true Ann Lée Ann Lée",
			p.Email, p.EmailVerified, p.OtherEmails, p.Phone, p.PhoneVerified, p.Name, p.FirstName, p.LastName)
		same(t, `[editor author] [posts:write] [Staff IT] true [profile] {"department":"Sales"} up-access+`,
			p.Roles, p.Permissions, p.Groups, p.GroupsUnknown, p.Scopes, string(p.Claims), string(p.Tokens.AccessToken))
		same(t, "-21m0s urn:example:gold [pwd otp mfa] {1 app.localhost north North} {sub-admin admin@example.test} true",
			p.Proof.Time.Sub(a.written), p.Proof.ACR, p.Proof.AMR, p.Tenant, p.Impersonator,
			p.May == principal.MayLink|principal.MayAdopt|principal.MayProvision|principal.MaySyncRoles)
		same(t, "0", len(a.provider.asked))

		a.now = a.written.Add(16 * time.Minute)
		a.session(v)
		if len(a.provider.asked) != 1 {
			t.Fatalf("the provider was asked %d times, want once", len(a.provider.asked))
		}
		up := a.provider.asked[0].Tokens
		same(t, "up-refresh+ up-id web-client 1h40m0s", string(up.RefreshToken), string(up.IDToken), up.ClientID, up.Expiry.Sub(a.written))

		a.visitor("").Form("/auth/backchannel-logout", "logout_token", "/sid-1").Want(t, http.StatusOK, "")
		v.Get("/session").Want(t, http.StatusUnauthorized, "unauthenticated")
	})
}

func TestCookiesAndAppTokensOpen(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		// In this browser, an app at another port held the usual cookie.
		same(t, a.held["plain_id"], a.session(a.visitor(a.held["two_ports_cookies"])).User.ID)
		cfg := a.config
		cfg.Cookies.Domain = "app.localhost"
		shared := newSite(t, cfg)
		same(t, a.held["plain_id"], shared.session(shared.visitor(a.held["domain_cookie"])).User.ID)

		id, browser := a.held["mobile_id"], a.visitor(a.held["remembered_cookie"])
		s := a.session(browser)
		same(t, id+" Laptop true 720h0m0s", s.User.ID, s.Name, s.Remember, s.Expires.Sub(a.written))
		phone, tablet := a.visitor("").Bearer(a.held["opaque_token"]), a.visitor("").Bearer(a.held["access_token"])
		s = a.session(phone)
		same(t, id+" Work phone [orders:read] -1m0s [pwd]", s.User.ID, s.Name, s.Scopes, s.Proof.Time.Sub(a.written), s.Proof.AMR)
		s = a.session(tablet)
		same(t, id+" Tablet [orders:read]", s.User.ID, s.Name, s.Scopes)

		r := httptest.NewRequest(http.MethodPost, appURL, nil)
		same(t, a.held["refresh_token"], string(must(a.bridge.RefreshTokens(r, a.held["used_refresh_token"])).RefreshToken))
		tablet = a.visitor("").Bearer(string(must(a.bridge.RefreshTokens(r, a.held["refresh_token"])).AccessToken))
		same(t, id+" 3", a.session(tablet).User.ID, len(must(a.bridge.Sessions().List(t.Context(), id))))

		require(t, a.bridge.Sessions().EndUser(t.Context(), id))
		same(t, "401 401 401", browser.Get("/session").Status, phone.Get("/session").Status, tablet.Get("/session").Status)
	})
}

func TestKnownAddressIsNotLockedOut(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		try := func(from, password string) int {
			return a.visitor("").With("From", from).JSON("/auth/login", "email", "local@example.test", "password", password).Status
		}
		const right = "correct horse battery"
		same(t, "401 429 200", try("192.0.2.9", "wrong"), try("192.0.2.9", right), try("192.0.2.7", right))
	})
}

func TestConnectionsOpen(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx := t.Context()
		var ids []string
		for _, c := range must(a.conns.List(ctx, connection.ListOptions{})) {
			ids = append(ids, c.ID)
		}
		same(t, "[acme globex halfway pasted swapped]", ids)

		c := must(a.conns.Get(ctx, "acme"))
		same(t, "Acme Café tenant-acme [acme.example acme.test] [pending.test] true true map[IT:manager Staff:member]",
			c.Label, c.Tenant, slices.Sorted(slices.Values(c.Domains)), c.PendingDomains, c.Enabled, c.Required, c.Roles)
		same(t, "http://acme.localhost:18443 fake-web [offline_access] email groups",
			c.OIDC.Issuer, c.OIDC.ClientID, c.OIDC.Scopes, c.OIDC.EmailClaim, c.OIDC.GroupsClaim)
		c = must(a.conns.Get(ctx, "pasted"))
		same(t, "false true uid mail memberOf",
			c.Enabled, strings.TrimSpace(c.SAML.Metadata) == strings.TrimSpace(a.held["pasted_metadata"]),
			c.SAML.SubjectAttribute, c.SAML.EmailAttribute, c.SAML.GroupsAttribute)

		s := a.session(a.visitor(a.held["connection_cookie"]))
		same(t, a.held["kim_id"]+" connection:acme tenant-acme", s.User.ID, s.Origin.Source, s.Origin.Tenant.ID)
		a.visitor("").JSON("/auth/login", "email", "kim@acme.test", "password", "any").Want(t, http.StatusForbidden, "sso_required")

		// The fake checks the client secret. Each address is new, so only a link can find the row.
		v, _ := a.byOIDC(bridgetest.Account{ID: "kim", Email: "kim.lee@acme.example"})
		same(t, a.held["kim_id"], a.session(v).User.ID)
		// Both of this connection's providers had a subject 17.
		v, _ = a.byOIDC(bridgetest.Account{ID: "17", Email: "new@swapped.test"})
		s = a.session(v)
		same(t, a.held["after_id"]+" connection:swapped/2", s.User.ID, s.Origin.Source)

		same(t, a.held["gil_id"]+" true", a.session(a.visitor(a.held["saml_cookie"])).User.ID, a.seen.Proof.Time.Equal(a.written))
		v, request := a.bySAML(bridgetest.Account{ID: "gil", Email: "gil.new@globex.test", Groups: []string{"Staff"}})
		// The role "legacy" is taken away, because it was once in the connection's map.
		same(t, a.held["gil_id"]+" [member]", a.session(v).User.ID, a.seen.User.Roles)
		same(t, "true true", must(url.Parse(request)).Query().Has("Signature"),
			strings.Contains(v.Get("/auth/globex/metadata").Body, a.held["globex_certificate"]))

		require(t, a.conns.Delete(ctx, "globex"))
		a.visitor(a.held["saml_cookie"]).Get("/session").Want(t, http.StatusUnauthorized, "unauthenticated")
	})
}

func TestDeletedConnectionStaysDeleted(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx := t.Context()
		same(t, "identity_conflict", principal.CodeOf(a.conns.Create(ctx, connection.Connection{ID: "deleted", Tenant: "another"})))
		same(t, "401", a.visitor("").Bearer(a.held["deleted_scim_token"]).Get("/scim/v2/Users").Status)
		a.visitor("").JSON("/auth/sso", "email", "left@deleted.test").Want(t, http.StatusNotFound, "sso_not_configured")

		// Its directory had deactivated this user.
		a.provider.user = principal.UserPrincipal{
			Source: source, Subject: "sub-left", May: principal.MayLink | principal.MayAdopt,
			Email: "left@deleted.test", EmailVerified: true,
		}
		login := func() string {
			v := a.visitor("").Browser()
			return v.Get("/auth/callback?code=code&" + must(url.Parse(v.Get("/auth/oidc/redirect").Location())).RawQuery).Code()
		}
		same(t, "deactivated", login())
		require(t, a.conns.Reactivate(ctx, a.column("id", "left@deleted.test")))
		same(t, "", login())
	})
}

func TestSetupLinkOpens(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		byLink := a.visitor("").Browser()
		for _, page := range []string{
			byLink.Follow(byLink.Get(a.held["setup_link"])).Want(t, http.StatusOK, "").Body,
			a.visitor(a.held["setup_cookie"]).Browser().Get("/auth/setup?connection=acme").Want(t, http.StatusOK, "").Body,
		} {
			// The page has the pending domain's TXT record, and the report of the test login.
			same(t, "true true", strings.Contains(page, a.held["txt_value"]), strings.Contains(page, "tester@acme.test"))
		}
		a.now = a.written.Add(72 * time.Hour)
		byLink.Get(a.held["setup_link"]).Want(t, http.StatusForbidden, "forbidden")
	})
}

func TestDirectoryOpens(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx, directory := t.Context(), a.directory(a.held["scim_token"])
		for _, token := range []string{"scim_token", "second_scim_token"} {
			for path, listed := range map[string]string{"/Users": "scim_users", "/Groups": "scim_groups"} {
				var got, want map[string]any
				path += "?excludedAttributes=members.type,members.$ref" // these are not stored, and that release did not return them
				require(t, a.directory(a.held[token]).Do(ctx, http.MethodGet, path, nil, &got))
				require(t, json.Unmarshal([]byte(a.held[listed]), &want))
				if !reflect.DeepEqual(got, want) {
					t.Errorf("%s\ngot  %v\nwant %v", path, got, want)
				}
			}
		}
		for _, filter := range []string{`userName eq "kim.lee"`, `externalId eq "ext-kim"`, `emails.value eq "kim@acme.test"`} {
			var found struct{ Resources []struct{ ID string } }
			require(t, directory.Do(ctx, http.MethodGet, "/Users?filter="+url.QueryEscape(filter), nil, &found))
			same(t, "[{"+a.held["kim_scim_id"]+"}]", found.Resources)
		}
		if _, err := directory.CreateUser(ctx, bridgetest.Account{Email: "kim@acme.test"}); err == nil {
			t.Error("a second user was made with kim's address")
		}
		require(t, directory.RemoveMembers(ctx, a.held["staff_scim_id"], a.held["kim_scim_id"]))
		same(t, "manager", a.column("role", "kim@acme.test"))

		// The directory had deactivated pat, and deleted max.
		for _, name := range []string{"pat", "max"} {
			_, reply := a.byOIDC(bridgetest.Account{ID: name, Email: name + "@acme.test"})
			same(t, "deactivated", reply.Code())
		}
		require(t, directory.SetActive(ctx, a.held["pat_scim_id"], true))
		v, _ := a.byOIDC(bridgetest.Account{ID: "pat", Email: "pat@acme.test"})
		same(t, a.column("id", "pat@acme.test")+" [member]", a.session(v).User.ID, a.seen.User.Roles)
	})
}

// The release failed to end sam's session, to give jo a group's role, and to end hal's session when his connection was turned off.
func TestUnfinishedChangesAreFinished(t *testing.T) {
	eachFixture(t, func(t *testing.T, a upgraded) {
		ctx := t.Context()
		a.now = a.written.Add(2 * time.Minute)
		require(t, a.directory(a.held["scim_token"]).Do(ctx, http.MethodGet, "/Groups", nil, nil))
		same(t, "0 manager", len(must(a.bridge.Sessions().List(ctx, a.held["sam_id"]))), a.column("role", "jo@acme.test"))

		require(t, a.conns.Update(ctx, "halfway", func(*connection.Connection) error { return nil }))
		same(t, "0", len(must(a.bridge.Sessions().List(ctx, a.held["hal_id"]))))
	})
}
