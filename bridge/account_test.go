package bridge_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
)

// accountSite has the providers "oidc" and "other", and the account page.
func accountSite(t *testing.T) *site {
	s := newSite(t)
	s.withOIDC()
	s.withOIDC(func(c *oidc.Config) { c.Name, c.Label, c.SyncRoles = "other", "Other", true })
	s.cfg.Account = true
	return s
}

func (s *site) signedIn(provider string, a bridgetest.Account) *visitor.Visitor {
	s.t.Helper()
	v := s.visitor()
	v.Get(openID(v, provider, a)).Want(s.t, 302, "")
	return v
}

// connect begins connecting an account at "other", and returns the callback's URL.
func connect(t *testing.T, v *visitor.Visitor, a bridgetest.Account) string {
	t.Helper()
	return v.Get(v.Form("/auth/other/connect").Want(t, 303, "").Next() + "&login_hint=" + a.ID).Next()
}

func connected(v *visitor.Visitor) string {
	var providers []struct {
		Name      string
		Connected bool
	}
	_ = json.Unmarshal([]byte(v.Get("/auth/account").Field("providers")), &providers)
	return fmt.Sprint(providers)
}

func TestAccountRoutesAreMountedOnlyWhenAskedFor(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.start()
	for _, route := range s.Routes() {
		wantContains(t, route.Path, "!account", "!connect", "!acs", "!sso", "!metadata")
	}
	s.cfg.Account = true
	s.cfg.Resolver = resolver.Func(func(context.Context, principal.UserPrincipal) (principal.User, error) { return staffRow, nil })
	_, err := bridge.New(s.cfg)
	wantContains(t, fmt.Sprint(err), "AUTH_ACCOUNT", "resolver.Connector")
}

func TestConnectLinksAnyEmailAndChangesNothingElse(t *testing.T) {
	s := accountSite(t)
	s.start().Get("/auth/account").Want(t, 401, "unauthenticated")
	v := s.signedIn("oidc", staff)
	s.wantEvents("auth.user.linked sso", "auth.login sso")
	wantEqual(t, "the ways", connected(v), "[{oidc true} {other false}]")
	before := v.Get("/auth/account")

	back := v.Get(connect(t, v, newcomer)).Want(t, 302, "")
	wantEqual(t, "where it ends", back.Location(), "/auth/account")
	wantContains(t, v.Browser().Follow(back).Body, "is connected")
	wantEqual(t, "the ways", connected(v), "[{oidc true} {other true}]")
	wantEqual(t, "the user", v.Get("/auth/account").Field("user"), before.Field("user"))
	wantEqual(t, "the sessions", v.Get("/auth/account").Field("sessions"), before.Field("sessions"))
	wantEqual(t, "who connected", s.wantEvents("auth.user.connected sso")[0].User.ID, "1")
	s.wantUser(s.signedIn("other", newcomer), staff.Email)
	s.wantRows(1)

	wantContains(t, v.JSON("/auth/other/connect", "next", "/x").Want(t, 200, "").Field("redirect_url"), "code_challenge=")
	v.JSON("/auth/nothing/connect").Want(t, 400, "invalid_request")
	v.With("Sec-Fetch-Site", "cross-site").JSON("/auth/other/connect").Want(t, 403, "forbidden")
}

func TestConnectRefusesAnotherUsersIdentity(t *testing.T) {
	s := accountSite(t)
	s.start()
	s.signedIn("other", newcomer)
	v := s.signedIn("oidc", staff)
	back := v.Get(connect(t, v, newcomer)).Want(t, 302, "identity_conflict")
	wantContains(t, v.Browser().Follow(back).Body, `data-error="identity_conflict"`)
	s.wantUser(v, staff.Email)
	wantEqual(t, "the ways", connected(v), "[{oidc true} {other false}]")
}

func TestConnectMustEndInTheSessionThatBeganIt(t *testing.T) {
	for name, then := range map[string]func(*visitor.Visitor){
		"signed out":   func(v *visitor.Visitor) { v.JSON("/auth/logout") },
		"someone else": func(v *visitor.Visitor) { v.Get(openID(v, "oidc", twoStep)) },
		"a new login":  func(v *visitor.Visitor) { v.Get(openID(v, "oidc", staff)) },
	} {
		t.Run(name, func(t *testing.T) {
			s := accountSite(t)
			s.start()
			s.signedIn("oidc", twoStep)
			v := s.signedIn("oidc", staff)
			callback := connect(t, v, newcomer)
			then(v)
			v.Get(callback).Want(t, 302, "sso_state_mismatch")
			s.wantUser(s.signedIn("other", newcomer), newcomer.Email)
		})
	}
}

func TestChangingWaysInNeedsTheOwnersRecentLogin(t *testing.T) {
	s := accountSite(t)
	s.mux.HandleFunc("/impersonate", func(w http.ResponseWriter, r *http.Request) {
		must(s.Login(w, r, principal.UserPrincipal{Source: principal.SourceLocal, Subject: "1", Impersonator: principal.Impersonator{Subject: "9"}}, bridge.LoginOptions{}))
	})
	admin := s.start()
	admin.Get("/impersonate")
	admin.JSON("/auth/other/connect").Want(t, 403, "forbidden")

	v := s.signedIn("oidc", staff)
	s.clock.Advance(11 * time.Minute)
	v.JSON("/auth/other/connect").Want(t, 401, "reauthentication_required")
	v.JSON("/auth/oidc/disconnect").Want(t, 401, "reauthentication_required")
	toProvider := v.Get(v.Browser().Form("/auth/other/connect").Want(t, 303, "").Next()).Next()
	wantEqual(t, "where it ends", v.Get(v.Get(toProvider+"&login_hint=staff").Next()).Location(), "/auth/account")
	v.JSON("/auth/other/connect").Want(t, 200, "")
}

func TestDisconnect(t *testing.T) {
	s := accountSite(t)
	s.start()
	v, sameWay := s.signedIn("oidc", staff), s.signedIn("oidc", staff)
	v.JSON("/auth/oidc/disconnect").Want(t, 409, "last_way_in")
	v.Browser().Form("/auth/oidc/disconnect").Want(t, 303, "last_way_in")
	otherWay := s.signedIn("other", staff)
	s.events = nil

	v.JSON("/auth/oidc/disconnect").Want(t, 200, "")
	s.wantEvents("auth.user.disconnected", "auth.logout sso")
	s.wantUser(v, staff.Email)
	s.wantUser(otherWay, staff.Email)
	s.wantUser(sameWay, "")
	v.JSON("/auth/oidc/disconnect").Want(t, 200, "")
	s.wantEvents()

	sameWay.Get(openID(sameWay, "oidc", staff)).Want(t, 302, "identity_conflict")
	v.Follow(v.Get(v.Form("/auth/oidc/connect").Next() + "&login_hint=staff"))
	s.wantUser(s.signedIn("oidc", staff), staff.Email)
}

func TestAPasswordIsAWayIn(t *testing.T) {
	s := accountSite(t)
	s.withPasswords()
	s.start()
	v := s.signedIn("oidc", staff)
	wantEqual(t, "password", v.Get("/auth/account").Field("password"), "true")
	wantEqual(t, "where it ends", v.Form("/auth/oidc/disconnect", "next", "/bye").Want(t, 303, "").Location(), "/bye")
	v.JSON("/auth/local/disconnect").Want(t, 400, "invalid_request")
}

func TestAUserEndsOnlyTheirOwnSessions(t *testing.T) {
	s := accountSite(t)
	s.start()
	current := func(v *visitor.Visitor) string {
		var sessions []struct {
			ID      string
			Current bool
		}
		_ = json.Unmarshal([]byte(v.Get("/auth/account").Field("sessions")), &sessions)
		for _, s := range sessions {
			if s.Current {
				return s.ID
			}
		}
		return ""
	}
	v, phone, stranger := s.signedIn("oidc", staff), s.signedIn("oidc", staff), s.signedIn("oidc", newcomer)
	wantEqual(t, "sessions listed", strings.Count(v.Get("/auth/account").Field("sessions"), `"id"`), 2)
	v.JSON("/auth/account/end", "id", current(stranger)).Want(t, 404, "not_found")
	v.JSON("/auth/account/end", "id", current(phone)).Want(t, 200, "")
	s.wantUser(stranger, newcomer.Email)
	s.wantUser(phone, "")
	wantEqual(t, "where it ends", v.Form("/auth/account/end", "id", current(v)).Location(), "/login")
	s.wantUser(v, "")
}

func TestASilentLoginIsNotARecentOne(t *testing.T) {
	s := accountSite(t)
	s.start()
	v := s.signedIn("oidc", staff)
	s.clock.Advance(time.Hour)
	v.Get(openID(v, "oidc", staff)).Want(t, 302, "") // the provider asks nothing
	v.JSON("/auth/other/connect").Want(t, 401, "reauthentication_required")
}

func TestALoginThatADisconnectOvertakesLeavesNoSession(t *testing.T) {
	s := accountSite(t)
	var owner atomic.Pointer[visitor.Visitor]
	s.cfg.OnLogin = func(*http.Request, bridge.Login) error {
		if v := owner.Load(); v != nil {
			wantEqual(t, "disconnecting", v.JSON("/auth/other/disconnect").Status, 200)
		}
		return nil
	}
	late := s.start()
	owner.Store(s.signedIn("oidc", staff))
	late.Get(openID(late, "other", staff)).Want(t, 302, "identity_conflict")
	s.wantUser(late, "")
}
