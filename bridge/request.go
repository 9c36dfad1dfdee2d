package bridge

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/bearer"
	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is what a handler can ask about its request.

// User returns the user whom this bridge's middleware admitted. It is always
// false on a route that has none: wrap a public page in [SessionBridge.Optional].
func (b *SessionBridge) User(r *http.Request) (user principal.User, ok bool) {
	switch c := b.admitted(r).(type) {
	case *cookieContext:
		return c.held.User(), true
	case *grantContext:
		return c.held.User(), true
	case *tokenContext:
		user = c.held.User
	case *bearerContext:
		user = c.held.Session.User
	default:
		if c == nil && b.site.Jar.HasSession(r) && b.warnedNoMiddleware.CompareAndSwap(false, true) {
			b.site.Logger.WarnContext(r.Context(), "User was called on a route with no middleware, and so finds no one: "+
				"wrap it in Optional or Require", "path", r.URL.Path)
		}
		return user, false
	}
	user.Roles = slices.Clone(user.Roles)
	return user, true
}

// Session returns the request's session or app token, and is the method behind
// GET /auth/me. It needs no middleware, and without one checks no scope. The
// error is unauthenticated if the request has neither, and forbidden for the
// cookie of a state-changing request from another origin.
func (b *SessionBridge) Session(r *http.Request) (session.Session, error) {
	switch c := b.admitted(r).(type) {
	case *cookieContext:
		return c.held.Session(), nil
	case *grantContext:
		return c.held.Session(), nil
	case *tokenContext:
		s := c.held
		s.User.Roles, s.Scopes, s.Values = slices.Clone(s.User.Roles), slices.Clone(s.Scopes), maps.Clone(s.Values)
		s.Proof.AMR = slices.Clone(s.Proof.AMR)
		return s, nil
	}
	if token := web.BearerToken(r); token != "" {
		return b.logins.AppToken(r.Context(), token)
	}
	view, err := b.logins.Cookie(r)
	return view.Session(), err
}

// Service returns the machine client that [SessionBridge.RequireService] admitted.
func (b *SessionBridge) Service(r *http.Request) (principal.Service, bool) {
	service, ok := r.Context().Value(serviceKey{b}).(principal.Service)
	return service, ok
}

// Principal returns who the admitted user is at their source. Behind
// [SessionBridge.RequireBearer] that is all that the token says; for a session
// it is what [session.Origin] keeps.
func (b *SessionBridge) Principal(r *http.Request) (principal.UserPrincipal, bool) {
	switch c := b.admitted(r).(type) {
	case *cookieContext:
		return login.PrincipalOf(c.held.Session().Origin), true
	case *grantContext:
		return login.PrincipalOf(c.held.Session().Origin), true
	case *tokenContext:
		return login.PrincipalOf(c.held.Origin), true
	case *bearerContext:
		return c.held.Principal.Clone(), true
	}
	return principal.UserPrincipal{}, false
}

// contextKey is of one instance, so that several can admit one request.
type contextKey struct{ bridge *SessionBridge }

type serviceKey struct{ bridge *SessionBridge }

// admitted returns what this bridge's innermost middleware left, or nil.
func (b *SessionBridge) admitted(r *http.Request) context.Context {
	c, _ := r.Context().Value(contextKey{b}).(context.Context)
	return c
}

// What a middleware leaves, for a browser, an app token, a grant or API key, and an upstream's token.
type (
	cookieContext = requestContext[session.View]
	tokenContext  = requestContext[session.Session]
	grantContext  = requestContext[grant.Access]
	bearerContext = requestContext[*bearer.Verified]
)

type credential interface {
	session.View | session.Session | grant.Access | *bearer.Verified
}

// requestContext is context.WithValue, its value and the copy of the request that
// carries it, in one allocation.
type requestContext[T credential] struct {
	context.Context
	bridge       *SessionBridge
	held         T
	cacheControl [1]string // room for the value of this reply's header
	request      http.Request
}

func newRequestContext[T credential](b *SessionBridge, r *http.Request, held T) *requestContext[T] {
	c := &requestContext[T]{Context: r.Context(), bridge: b, held: held}
	c.request = *r.WithContext(c)
	return c
}

func (b *SessionBridge) withAccess(r *http.Request, a grant.Access) *http.Request {
	return &newRequestContext(b, r, a).request
}

func (c *requestContext[T]) Value(key any) any {
	if key == (contextKey{c.bridge}) {
		return c
	}
	return c.Context.Value(key)
}

// Format keeps the request, whose headers have the credential, out of logs.
func (c *requestContext[T]) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "%v.WithUser", c.Context) }
