package account_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/password"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/ticket"
)

// bcryptHash is PHP's hash of "correct horse".
const bcryptHash = "$2y$04$S.zahFG3WRne4HSrFxyIN.EgqeO1col.q4tPeXbSNQQFYarCweyxC"

// site is an app with local passwords, a portal's tickets, the provider "home", and "entra", which has the tenants a and b.
type site struct {
	*testing.T
	url         string
	db          *testserver.Database
	users       *sqldir.Directory
	clock       rig.Clock
	home, entra *bridgetest.OIDC
	portal      *bridgetest.Portal
	// tenants is the address under which each of entra's tenants has its issuer.
	tenants string
}

func eachSite(t *testing.T, test func(s *site)) {
	testserver.EachDatabase(t, func(t *testing.T, db *testserver.Database) {
		s, mux := &site{T: t, db: db}, http.NewServeMux()
		s.exec(`CREATE TABLE users (id INTEGER PRIMARY KEY, email VARCHAR(99), email_verified BOOLEAN, password VARCHAR(99), totp_secret VARCHAR(99))`)
		front := httptest.NewServer(mux)
		s.url = front.URL
		s.home, s.entra = bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: s.clock.Now}), bridgetest.NewOIDC(bridgetest.OIDCConfig{Now: s.clock.Now})
		tenants := httptest.NewServer(http.HandlerFunc(s.serveSharedDiscovery))
		s.tenants = tenants.URL
		s.portal = bridgetest.NewPortal(bridgetest.PortalConfig{ConsumeURL: s.url + "/auth/consume", Now: s.clock.Now})
		t.Cleanup(s.portal.Close)
		store := session.NewMemoryStore(session.MemoryConfig{})
		t.Cleanup(func() { front.Close(); tenants.Close(); s.home.Close(); s.entra.Close() })

		homeConfig, entraConfig := s.home.Config(), s.entra.Config()
		homeConfig.Name, homeConfig.Now = "home", s.clock.Now
		entraConfig.Name, entraConfig.Now, entraConfig.Issuer, entraConfig.Tenants = "entra", s.clock.Now, s.tenants+"/common/v2.0", []string{"a", "b"}
		users, err1 := sqldir.New(db.DB, sqldir.Config{})
		home, err2 := oidc.New(homeConfig)
		entra, err3 := oidc.New(entraConfig)
		local, err4 := password.New(users, password.Config{})
		portalConfig := s.portal.Config()
		portalConfig.Now = s.clock.Now
		tickets, err5 := ticket.New(portalConfig)
		b, err6 := bridge.New(bridge.Config{
			BaseURL: s.url, Keys: rig.Keys("one"), Store: store, Resolver: resolver.NewLinker(users, resolver.Policy{NoProvision: true}),
			Providers: []bridge.Provider{entra, home, local, tickets}, Account: true,
			Limits: bridge.Limits{PerMinute: -1}, Now: s.clock.Now, Logger: slog.New(slog.DiscardHandler),
		})
		if err := errors.Join(err1, err2, err3, err4, err5, err6, users.Migrate(t.Context())); err != nil {
			t.Fatal(err)
		}
		b.Mount(mux)
		s.users = users
		test(s)
	})
}

// serveSharedDiscovery gives the fake's document a template for an issuer, as Entra's has at /common.
func (s *site) serveSharedDiscovery(w http.ResponseWriter, _ *http.Request) {
	var doc map[string]any
	if err := json.Unmarshal([]byte(visitor.New(s.T, s.entra.URL).Get("/.well-known/openid-configuration").Body), &doc); err != nil {
		s.Error(err)
	}
	doc["issuer"] = s.tenants + "/{tenantid}/v2.0"
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(doc)
}

func (s *site) exec(format string, args ...any) {
	s.Helper()
	if _, err := s.db.DB.ExecContext(s.Context(), fmt.Sprintf(format, args...)); err != nil {
		s.Fatal(err)
	}
}

func (s *site) atEntra(tenant, email string) (*visitor.Visitor, visitor.Reply) {
	issuer, v := s.tenants+"/"+tenant+"/v2.0", visitor.New(s.T, s.url)
	s.entra.SetAccount(bridgetest.Account{ID: tenant, Email: email, Claims: map[string]any{"iss": issuer, "tid": tenant}})
	callback := v.Get(v.Get("/auth/entra/redirect?login_hint=" + tenant).Next()).Next()
	return v, v.Get(strings.Replace(callback, url.QueryEscape(s.entra.URL), url.QueryEscape(issuer), 1))
}

func (s *site) atHome(id, email string) (*visitor.Visitor, visitor.Reply) {
	s.home.SetAccount(bridgetest.Account{ID: id, Email: email})
	v := visitor.New(s.T, s.url)
	return v, v.Get(v.Get(v.Get("/auth/home/redirect?login_hint=" + id).Next()).Next())
}

func (s *site) byTicket(email string) (*visitor.Visitor, visitor.Reply) {
	v := visitor.New(s.T, s.url)
	return v, v.Get("/auth/consume?ticket=" + s.portal.Ticket(bridgetest.Account{Email: email}))
}

func (s *site) byPassword(email string) (*visitor.Visitor, visitor.Reply) {
	v := visitor.New(s.T, s.url)
	return v, v.JSON("/auth/login", "email", email, "password", "correct horse")
}

// wantWays checks the ways in that the account page shows as connected.
func (s *site) wantWays(v *visitor.Visitor, want string) {
	s.Helper()
	var page struct {
		Password  bool
		Providers []struct {
			Name      string
			Connected bool
		}
	}
	if err := json.Unmarshal([]byte(v.Get("/auth/account").Want(s.T, 200, "").Body), &page); err != nil {
		s.Fatal(err)
	}
	var got []string
	for _, p := range page.Providers {
		if p.Connected {
			got = append(got, p.Name)
		}
	}
	if page.Password {
		got = append(got, "password")
	}
	if strings.Join(got, " ") != want {
		s.Errorf("the ways in are %q, want %q", got, want)
	}
}

func TestAProviderWithTenantsOnTheAccountPage(t *testing.T) {
	eachSite(t, func(s *site) {
		s.exec("INSERT INTO users VALUES (1, 'pat@example.test', TRUE, NULL, NULL)")
		inA, _ := s.atEntra("a", "pat@example.test")
		inB, _ := s.atEntra("b", "pat@example.test")
		s.wantWays(inB, "entra")
		inB.JSON("/auth/entra/disconnect").Want(s.T, 409, "last_way_in")

		home, _ := s.atHome("pat", "pat@example.test")
		home.JSON("/auth/home/disconnect").Want(s.T, 200, "") // entra is left
		s.exec("UPDATE users SET password = '%s'", bcryptHash)
		inB.JSON("/auth/entra/disconnect").Want(s.T, 200, "")
		s.wantWays(inB, "password")
		inA.Get("/auth/account").Want(s.T, 401, "unauthenticated")
		for _, tenant := range []string{"a", "b"} {
			if _, reply := s.atEntra(tenant, "pat@example.test"); reply.Code() != "identity_conflict" {
				s.Errorf("a login at tenant %s got %q", tenant, reply.Code())
			}
		}
	})
}

func TestAPasswordThatCannotSignInIsNoWayIn(t *testing.T) {
	eachSite(t, func(s *site) {
		s.exec("INSERT INTO users VALUES (1, 'pat@example.test', TRUE, '%s', 'SECRET'), (2, 'kim@example.test', TRUE, 'unknown', NULL)", bcryptHash)
		_, reply := s.byPassword("pat@example.test")
		if reply.Want(s.T, 403, "forbidden"); !strings.Contains(reply.Body, "second factor") {
			s.Errorf("the refusal does not say why: %s", reply.Body)
		}
		for _, name := range []string{"pat", "kim"} {
			v, _ := s.atHome(name, name+"@example.test")
			s.wantWays(v, "home")
			v.JSON("/auth/home/disconnect").Want(s.T, 409, "last_way_in")
		}
	})
}
