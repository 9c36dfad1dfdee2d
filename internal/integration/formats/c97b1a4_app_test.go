package formats_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
)

// These values are part of the fixtures. No test visits the redirect URI.
const (
	redirectURI = "http://127.0.0.1:49152/callback"
	verifier    = "0123456789-0123456789.0123456789_0123456789~"
	challenge   = "yZJZvjXXDC9Tmm-wvHhjlhHUSgZnm0ZT94qznVFKq8Q"
)

// fullApp is the app with what c97b1a4 added: an OAuth server, hooks, and bridges for a host's own sessions and for tenants.
type fullApp struct {
	upgraded
	oauth *oauthserver.Server

	mu sync.Mutex
	// heard has a line for each call of a hook.
	heard []string
}

func (a *fullApp) hear(values ...any) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.heard = append(a.heard, strings.TrimSpace(fmt.Sprintln(values...)))
}

// news returns what the hooks have heard since the last call.
func (a *fullApp) news() (lines []string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	lines, a.heard = a.heard, nil
	return lines
}

// configure is newApp's more.
func (a *fullApp) configure(cfg *bridge.Config, connections *connection.Config) {
	a.oauth = must(oauthserver.New(oauthserver.Config{
		Scopes:       map[string]string{"read": "Read your notes", "write": "Change your notes", "admin": "Manage the app"},
		Resources:    []oauthserver.Resource{{URL: "/api"}, {URL: "/mcp", Scopes: []string{"read"}}},
		Clients:      []oauthserver.Client{{ID: "cli", Name: "Notes CLI", RedirectURIs: []string{redirectURI}, Device: true}},
		OtherClients: oauthserver.OtherClients{ByRegistration: true},
	}))
	cfg.OAuthServer = a.oauth
	cfg.OnLogin = func(_ *http.Request, login bridge.Login) error {
		if login.Options.Data != "" {
			a.hear(login.Options.Data)
		}
		return nil
	}
	cfg.OnEvent = func(_ context.Context, e bridge.Event) {
		if kind, ok := strings.CutPrefix(string(e.Type), "auth.connection."); ok && strings.HasPrefix(kind, "certificate") {
			a.hear(kind)
		}
	}
	connections.OnMember = func(_ context.Context, m connection.Member) error {
		a.hear(m.Tenant, m.UserID, m.Roles, m.Active)
		return nil
	}
}

// start takes the app that configure was given to. It stops the work in the background, so that only Sync does any.
func (a *fullApp) start(u upgraded) {
	a.upgraded = u
	require(a.t, a.conns.Close())
	for _, resource := range []string{"/api", "/mcp"} {
		a.mux.Handle("GET "+resource+"/session", a.oauth.Require(resource)(http.HandlerFunc(a.serveSession)))
	}
	a.mux.Handle("GET /api/upstream-token", a.oauth.Require("/api")(http.HandlerFunc(a.serveUpstreamToken)))
	a.mux.Handle("GET /fresh", a.bridge.RequireFresh(time.Minute)(http.HandlerFunc(a.serveSession)))
	a.mux.Handle("GET /bearer", a.bridge.RequireBearer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
}

// at sets the clock to some time after the fixture was written.
func (a *fullApp) at(later time.Duration) { a.now = a.written.Add(later) }

// browser returns the browser whose cookies are held under a name.
func (a *fullApp) browser(name string) *visitor.Visitor { return a.visitor(a.held[name+"_cookies"]) }

// access returns the session that a grant's or a key's token has at a resource.
func (a *fullApp) access(token, resource string) session.Session {
	a.t.Helper()
	a.visitor("").Bearer(token).Get(resource+"/session").Want(a.t, http.StatusOK, "")
	return a.seen
}

func (a *fullApp) token(client, grantType string, pairs ...string) visitor.Reply {
	return a.visitor("").Form("/auth/oauth/token", append(pairs, "client_id", client, "grant_type", grantType)...)
}

func (a *fullApp) refresh(client, token string) visitor.Reply {
	return a.token(client, "refresh_token", "refresh_token", token)
}

func (a *fullApp) trade(client, code string) visitor.Reply {
	return a.token(client, "authorization_code", "code", code, "code_verifier", verifier, "redirect_uri", redirectURI)
}

// authorization returns a client's request for a code.
func authorization(client, resource, scope, state string) string {
	return "/auth/oauth/authorize?" + url.Values{
		"response_type": {"code"}, "client_id": {client}, "redirect_uri": {redirectURI}, "state": {state},
		"resource": {appURL + resource}, "scope": {scope}, "code_challenge": {challenge}, "code_challenge_method": {"S256"},
	}.Encode()
}

// hostSite returns a bridge whose host keeps the sessions, in cookies that say what Current returns.
func (a *fullApp) hostSite() *site {
	return a.siteWith("host", bridge.HostSession{Lifetime: 8 * time.Hour, Current: func(r *http.Request) (in bridge.SignedIn, _ error) {
		for _, c := range r.Cookies() {
			switch c.Name {
			case "user":
				in.UserID = c.Value
			case "id":
				in.SessionID = c.Value
			case "key":
				in.Key = c.Value
			case "tenant":
				in.Tenant.ID = c.Value
			case "time":
				in.Time = must(time.Parse(time.RFC3339, c.Value))
			}
		}
		return in, nil
	}})
}

// byUserSite returns a bridge whose host has no Current, and can end its sessions only by user.
func (a *fullApp) byUserSite() *site {
	return a.siteWith("byuser", bridge.HostSession{EndUser: func(_ context.Context, id string) error {
		a.hear("end", id)
		return nil
	}})
}

// bySubjectSite returns a bridge whose host ends its sessions by their subject.
func (a *fullApp) bySubjectSite() *site {
	return a.siteWith("bysubject", bridge.HostSession{EndUpstream: func(_ context.Context, _ string, n principal.LogoutNotice) error {
		a.hear("end", n.Subject, n.SessionID)
		return nil
	}})
}

func (a *fullApp) siteWith(name string, host bridge.HostSession) *site {
	host.Start = func(w http.ResponseWriter, _ *http.Request, login bridge.Login) error {
		w.Header().Add("Set-Cookie", "user="+login.User.ID+"; Path=/")
		w.Header().Add("Set-Cookie", "id="+login.SessionID+"; Path=/")
		return nil
	}
	host.End = func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil }
	cfg := a.config
	cfg.Name, cfg.HostSession = name, host
	return newSite(a.t, cfg)
}

// tenantSite returns a bridge at which every request is for one tenant.
func (a *fullApp) tenantSite(tenant string) *site {
	cfg := a.config
	cfg.Name = "tenants"
	_, cfg.Resolver = a.otherTable(sqldir.Config{
		Table: "members", Columns: sqldir.Columns{Tenant: "tenant_id"},
		TenantOf: func(context.Context, principal.Tenant) (string, error) { return tenant, nil },
	})
	return newSite(a.t, cfg)
}

// accounts returns a users table that has everything that a reclaim can take.
func (a *fullApp) accounts() (*sqldir.Directory, *resolver.Linker) {
	return a.otherTable(sqldir.Config{
		Table: "accounts", EmailTable: "account_emails", TwoFactorTables: []string{"account_passkeys"},
		AppLinks: sqldir.AppLinks{Table: "account_logins", Providers: map[string]string{"https://app-link.example.test": "other"}},
	})
}
