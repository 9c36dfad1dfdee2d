package oauthserver

import (
	"errors"
	"maps"
	"strings"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/session"
)

// Server is the OAuth server of one bridge. It is safe for concurrent use, runs no goroutine, and needs no closing.
type Server struct {
	// scopes has the words for each scope.
	scopes map[string]string
	// resources begins with the default one.
	resources []*resource

	// Attach sets the rest, before any request is served.
	bridge *bridge.SessionBridge
	flow   *redirect.Flow
	logins *login.Service
	site   *web.Site
}

// resource is a [Resource] with its defaults filled in.
type resource struct {
	Resource
	// id is the full URL, with no last slash, by which clients and grants name the resource. Attach sets it.
	id string
}

// New reports every mistake in cfg at once, and makes no network call. Put the
// server in the bridge's Config.OAuthServer, and the bridge mounts its routes.
func New(cfg Config) (*Server, error) {
	problems := &setting.Problems{Package: "oauthserver"}
	cfg.checkScopes(problems)
	s := &Server{scopes: maps.Clone(cfg.Scopes), resources: cfg.resources(problems)}
	if err := problems.Err(); err != nil {
		return nil, err
	}
	return s, nil
}

// Attach is called by [bridge.New]. It is not for hosts.
func (s *Server) Attach(b *bridge.SessionBridge, flow *redirect.Flow, _ session.Keys) error {
	if s.bridge != nil {
		return errors.New("oauthserver: a server serves one bridge; make another with New")
	}
	s.bridge, s.flow, s.logins, s.site = b, flow, flow.Logins, flow.Logins.Site
	for _, r := range s.resources {
		if r.id = r.URL; strings.HasPrefix(r.URL, "/") {
			r.id = strings.TrimRight(s.site.BaseURL.String()+r.URL, "/")
		}
	}
	return nil
}
