package oauthserver

import (
	"context"
	"embed"
	"errors"
	"io/fs"
	"maps"
	"net"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/anonymous"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/publicnet"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Server is the OAuth server of one bridge. It is safe for concurrent use, runs no goroutine, and needs no closing.
type Server struct {
	// scopes has the words for each scope.
	scopes map[string]string
	// resources begins with the default one.
	resources []*resource
	clients   map[string]*client
	others    OtherClients
	// fetcher gets clients' metadata documents.
	fetcher *http.Client

	// Attach sets the rest, before any request is served.
	bridge *bridge.SessionBridge
	flow   *redirect.Flow
	logins *login.Service
	site   *web.Site
	// consentPages draws the consent and device pages, and accountPages what concerns the account page.
	consentPages *pages.Renderer
	accountPages *pages.Renderer
	ring         *crypt.Ring
	documents    *cache.Map[client]
	// unanswered bounds the records that anyone can cause.
	unanswered anonymous.Limit
	// issuer is BaseURL, and paths are the routes as a browser sees them.
	issuer string
	paths  struct{ authorize, token, device, devicePage, revoke, register string }
}

// resource is a [Resource] with its defaults filled in.
type resource struct {
	Resource
	// id is the full URL, with no last slash, by which clients and grants name the resource. Attach sets it.
	id string
	// metadataURL is where its metadata is published.
	metadataURL string
}

// New reports every mistake in cfg at once, and makes no network call. Put the
// server in the bridge's Config.OAuthServer, and the bridge mounts its routes.
func New(cfg Config) (*Server, error) {
	problems := &setting.Problems{Package: "oauthserver"}
	cfg.checkScopes(problems)
	s := &Server{scopes: maps.Clone(cfg.Scopes), resources: cfg.resources(problems), clients: cfg.clients(problems)}
	s.others = cfg.OtherClients
	s.others.Scopes = cfg.chosenScopes(problems, "OtherClients.Scopes", s.others.Scopes)
	transport := publicnet.NewTransport(problems, s.others.AllowNetworks, s.others.RootCAs, net.DefaultResolver, documentTimeout)
	s.fetcher = upstream.NewClient(&http.Client{Transport: transport}, documentTimeout, maxDocumentBytes)
	if s.defaultResource() == nil && (len(s.clients) > 0 || s.others.ByDocument || s.others.ByRegistration) {
		problems.Addf("Resources", "needs one with no Issuer, at which the clients' tokens can work")
	}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// Attach is called by [bridge.New]. It is not for hosts.
func (s *Server) Attach(b *bridge.SessionBridge, flow *redirect.Flow, keys session.Keys) error {
	if s.bridge != nil {
		return errors.New("oauthserver: a server serves one bridge; make another with New")
	}
	s.bridge, s.flow, s.logins, s.site = b, flow, flow.Logins, flow.Logins.Site
	for _, r := range s.resources {
		if r.id = r.URL; strings.HasPrefix(r.URL, "/") {
			r.id = strings.TrimRight(s.site.BaseURL.String()+r.URL, "/")
		}
	}
	s.issuer = s.site.BaseURL.String()
	if err := s.publishResources(); err != nil || s.defaultResource() == nil {
		return err
	}
	return s.addRoutes(keys)
}

//go:embed web
var webFiles embed.FS

// addRoutes adds the routes by which clients get tokens.
func (s *Server) addRoutes(keys session.Keys) error {
	site, p := s.site, &s.paths
	if host := s.logins.Hooks.HostSession; host.Start != nil && host.Current == nil {
		return errors.New("oauthserver: HostSession needs Current, or the consent page could never see who is signed in")
	}
	own, err := fs.Sub(webFiles, "web")
	if err != nil {
		return err
	}
	if s.consentPages, err = site.Pages.With(own); err != nil {
		return err
	}
	if s.ring, err = crypt.NewRing(keys, "OAuth approvals of "+site.Name); err != nil {
		return err
	}
	s.documents = cache.NewMap[client](cachedDocuments, site.Now)
	s.unanswered = anonymous.Limit{
		Counter: site.Store, Instance: site.Name, Class: "oauth", Max: s.logins.Policy.MaxAnonymous, Window: approvalLife,
	}

	prefix := site.Paths.Prefix
	p.authorize, p.token, p.revoke = prefix+"/oauth/authorize", prefix+"/oauth/token", prefix+"/oauth/revoke"
	p.device, p.devicePage, p.register = prefix+"/oauth/device", prefix+"/device", prefix+"/oauth/register"
	site.Places = append(site.Places, p.authorize, p.devicePage)
	site.Handle(http.MethodGet, p.authorize, web.SameOrigin, s.page(s.serveAuthorize))
	site.Handle(http.MethodPost, p.authorize, web.SameOrigin, s.page(s.serveConsent))
	site.Handle(http.MethodGet, p.devicePage, web.SameOrigin, s.page(s.serveDevicePage))
	site.Handle(http.MethodPost, p.devicePage, web.SameOrigin, s.page(s.serveDevicePage))
	s.handleOpen(http.MethodPost, p.token, endpoint(s, http.StatusOK, s.serveToken))
	s.handleOpen(http.MethodPost, p.device, endpoint(s, http.StatusOK, s.serveDevice))
	s.handleOpen(http.MethodPost, p.revoke, endpoint(s, http.StatusOK, s.serveRevoke))
	if s.others.ByRegistration {
		s.handleOpen(http.MethodPost, p.register, endpoint(s, http.StatusCreated, s.serveRegister))
	}
	s.publishServer()
	return s.addAccount()
}

// Check is called by the bridge's Check. It makes no network call.
func (s *Server) Check(_ context.Context, setup principal.Setup) []principal.Finding {
	var all finding.List
	found := all.About("OAuthServer")
	if s.site == nil {
		return nil
	}
	for _, r := range s.resources {
		found.Info("clients find the resource %s at %s", r.id, r.metadataURL)
	}
	if s.site.Paths.Base != "" {
		found.Add(principal.LevelInfo, "have your proxy send /.well-known/oauth-* to the app, unchanged",
			"clients look for metadata at the root of the host, outside APP_URL's path")
	}
	if len(s.others.AllowNetworks) > 0 && s.others.ByDocument && !setup.Loopback {
		found.Warn("keep OtherClients.AllowNetworks to the addresses of clients' documents",
			"anyone can make this server call %v", s.others.AllowNetworks)
	}
	return all.Findings
}

// defaultResource returns the first resource whose tokens are this server's, or nil.
func (s *Server) defaultResource() *resource {
	for _, r := range s.resources {
		if r.Issuer == "" {
			return r
		}
	}
	return nil
}
