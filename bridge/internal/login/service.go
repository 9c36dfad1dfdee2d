// Package login decides who may be here, and ends every way in alike. A way in
// proves who someone is, and hands that principal to [Service.Complete].
package login

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/cache"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/internal/refresh"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// Service is what all the ways in of one bridge share.
type Service struct {
	Site      *web.Site
	Providers *provider.Set
	Resolver  resolver.Resolver
	Hooks     Hooks
	// WithAccess returns a request in which the bridge's User, Session and Principal find a grant or a key.
	WithAccess func(*http.Request, grant.Access) *http.Request
	// AdmitUpstream is the check that the bridge's RequireBearer makes, and returns the request to hand on.
	AdmitUpstream func(http.ResponseWriter, *http.Request) (*http.Request, error)
	// Access is nil unless the bridge has an OAuth server.
	Access AccessList

	// Open sets these.
	Policy    session.Policy
	Sessions  *session.Manager
	AppTokens *apptoken.Issuer
	Grants    grant.Issuer
	refresher *refresh.Refresher
	// scope is nil unless the resolver works out each request's tenant.
	scope func(context.Context, principal.UserPrincipal) (string, error)

	pointers  *cache.Map[string] // those of adopted sessions
	keepsID   atomic.Bool        // set once HostSession.Current has returned a SessionID
	timedOut  sync.Map           // provider name to the time.Time until which it is not asked
	unaskable sync.Map           // the names of those whose lack of a refresh token has been logged
}

// Hooks are those of bridge.Config.
type Hooks struct {
	OnLogin     func(r *http.Request, login Login) error
	OnEvent     func(ctx context.Context, e Event)
	IsAdmin     func(ctx context.Context, user principal.User) (bool, error)
	HostSession HostSession
}

// Open makes the sessions and app tokens, which put their users to the decision
// again at each re-check. It reports every mistake at once.
func (s *Service) Open(cfg session.Config, tokens apptoken.Config) error {
	cfg.Recheck, cfg.Revalidate, cfg.RequestHost, cfg.ClientAddr = s.recheck, s.revalidate, s.Site.RequestHost, s.Site.Addr
	if scoper, ok := s.Resolver.(resolver.Scoper); ok {
		if s.scope = scoper.Scope(); s.scope != nil {
			cfg.Counts = s.counts
		}
	}
	if s.AsksHost() { // an ending must reach the host's sessions that we have not seen yet
		cfg.EndOthers, cfg.RememberEndUser = s.Hooks.HostSession.EndUser, s.hostLife()
		s.pointers = cache.NewMap[string](cachedPointers, s.Site.Now)
	}
	var sessionsErr, err error
	s.Sessions, sessionsErr = session.NewManager(cfg)
	s.AppTokens, err = apptoken.New(s.Sessions, tokens)
	if err := errors.Join(sessionsErr, err); err != nil {
		return err
	}
	s.Policy, s.Grants = s.Sessions.Policy(), s.AppTokens.Grants(grant.Key{})
	s.refresher, err = refresh.New(s.Sessions, cfg)
	return err
}

// AppToken returns the session behind an app token.
func (s *Service) AppToken(ctx context.Context, token string) (session.Session, error) {
	if s.Site.Disabled {
		return session.Session{}, principal.ErrUnauthenticated
	}
	if err := s.Site.CheckToken("token", token); err != nil {
		return session.Session{}, err
	}
	return s.AppTokens.Verify(ctx, token)
}

// PrincipalOf returns as much of a login's principal as its session keeps.
func PrincipalOf(o session.Origin) principal.UserPrincipal {
	return principal.UserPrincipal{
		Source: o.Source, Subject: o.Subject, Via: o.Via,
		SessionID: o.SessionID, LogoutSubject: o.LogoutSubject, Tenant: o.Tenant, Impersonator: o.Impersonator,
	}
}

// UserReply is the JSON of GET /auth/me, which other replies include.
type UserReply struct {
	User *userJSON `json:"user"`
}

type userJSON struct {
	ID      string   `json:"id"`
	Name    *string  `json:"name"`
	Email   *string  `json:"email"`
	Role    *string  `json:"role"`
	Roles   []string `json:"roles"`
	IsAdmin bool     `json:"is_admin"`
}

// Describe returns a user as JSON.
func (s *Service) Describe(ctx context.Context, user principal.User) (reply UserReply, err error) {
	u := &userJSON{ID: user.ID, Name: web.OrNull(user.Name), Email: web.OrNull(user.Email), Roles: append([]string{}, user.Roles...)}
	if len(u.Roles) > 0 {
		u.Role = &u.Roles[0]
	}
	if s.Hooks.IsAdmin != nil {
		u.IsAdmin, err = s.Hooks.IsAdmin(ctx, user)
	}
	return UserReply{u}, err
}

// Check examines the settings that decide how soon someone who may not stay is signed out.
func (s *Service) Check(found *finding.List) {
	if s.Policy.Revalidate < 0 {
		found.About("AUTH_REVALIDATE").Warn("turn it on, unless every provider sends logouts or SCIM",
			"it is off, so someone who is disabled at their provider keeps their session")
	}
	for _, e := range s.Providers.On {
		_, revalidates := e.Provider.(provider.Revalidator)
		_, refreshes := e.Provider.(provider.TokenRefresher)
		if s.Policy.Revalidate > 0 && !revalidates && !refreshes && e.Source != principal.SourceLocal {
			found.About("AUTH_REVALIDATE").Add(principal.LevelInfo, "shorten Sessions.Absolute, or end the user's sessions when they leave",
				"%s has no way to be asked again, so someone who is disabled there keeps their session", e.Name)
		}
	}
	switch {
	case !s.CanEndUsers() && s.AsksHost():
		found.About("HostSession").Warn("set its EndUser",
			"a session that the bridge has not seen yet is ended only by its Time, so a login that would reclaim a row is refused")
	case !s.CanEndUsers():
		found.About("HostSession").Warn("set its EndUser",
			"no session can be ended from here, so a provider's logout, and a login that would reclaim a row, are refused")
	}
	if s.Hooks.HostSession.Start != nil && !s.AsksHost() {
		found.About("HostSession").Warn("set its Current, and call CheckSession in your middleware",
			"the bridge cannot tell who is signed in, so no session is checked again, and a new user may be asked if they want a new account")
	}
	if _, loads := s.Resolver.(resolver.Loader); !loads {
		found.About("Resolver").Warn("implement resolver.Loader, or embed the *resolver.Linker that it calls",
			"it cannot load a user, so deactivation and role changes wait for the next login")
	}
}

// PairReply is the JSON of a pair of app tokens.
type PairReply struct {
	AccessToken      string `json:"access_token"`
	RefreshToken     string `json:"refresh_token"`
	ExpiresIn        int64  `json:"expires_in"`
	RefreshExpiresIn int64  `json:"refresh_expires_in"`
}

// NewPairReply returns a pair as JSON.
func NewPairReply(p apptoken.Pair) PairReply {
	return PairReply{string(p.AccessToken), string(p.RefreshToken), int64(p.ExpiresIn / time.Second), int64(p.RefreshExpiresIn / time.Second)}
}

// PairHandler returns a handler that trades one field of the body for a pair.
func (s *Service) PairHandler(field string, trade func(http.ResponseWriter, *http.Request, string) (apptoken.Pair, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		in := s.Site.ReadBody(w, r)
		proof := in.Text(field)
		web.Answer(s.Site, w, r, in, func() (PairReply, error) {
			pair, err := trade(w, r, proof)
			return NewPairReply(pair), err
		})
	}
}
