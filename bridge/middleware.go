package bridge

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

// The middleware hands on the ResponseWriter that it was given and never
// buffers, so streaming, WebSockets and http.ResponseController keep working.

// Require admits a browser with a session. It sends any other browser to the
// login page, and answers 401 to anything else. It also refuses a
// state-changing request from another origin, and marks the reply no-store,
// which the handler may change. If the store cannot answer, the reply is 503.
func (b *SessionBridge) Require(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r, err := b.withCookie(w, r, "no-store")
		if err != nil {
			b.turnAway(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (b *SessionBridge) turnAway(w http.ResponseWriter, r *http.Request, err error) {
	if principal.CodeOf(err) == principal.ErrUnauthenticated && web.FromOffice(r) { // it would not open a link that answers 401
		r = r.Clone(r.Context())
		r.Header.Set("Accept", "text/html")
	}
	b.Fail(w, r, err)
}

// Optional admits everyone, and lets [SessionBridge.User] see a browser's user
// if there is one. A state-changing request from another origin has none.
func (b *SessionBridge) Optional(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if b.admitted(r) == nil {
			var err error // a user's page must be in no cache, or Back would show it after a logout
			if r, err = b.withCookie(w, r, "private, no-store"); err != nil && principal.CodeOf(err).Status() >= http.StatusInternalServerError {
				b.Fail(w, r, err)
				return
			}
			w.Header().Add("Vary", "Cookie")
			if err != nil && b.site.Jar.HasSession(r) { // so that User knows that it was looked at
				r = r.WithContext(context.WithValue(r.Context(), contextKey{b}, context.Background()))
			}
		}
		next.ServeHTTP(w, r)
	})
}

// RequireScope admits an app token, of either form, that has all of the
// scopes. A request with no bearer token is treated as by
// [SessionBridge.Require], since a browser's session is the user in full.
func (b *SessionBridge) RequireScope(scopes ...string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		byCookie := b.Require(next)
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			token := web.BearerToken(r)
			if token == "" {
				byCookie.ServeHTTP(w, r)
				return
			}
			s, err := b.logins.AppToken(r.Context(), token)
			if err == nil {
				err = checkScopes(s.Scopes, scopes)
			}
			if err != nil {
				b.site.FailBearer(w, r, err)
				return
			}
			next.ServeHTTP(w, &newRequestContext(b, r, s).request)
		})
	}
}

// RequireFresh is [SessionBridge.Require] for a user who proved themselves
// within a time and, if any are given, with one of the assurances. It sends
// another browser to do so and come back, and answers anything else with 401
// reauthentication_required and a redirect_url.
//
// What counts is [principal.Proof], not when the session began: a provider may
// sign someone in without asking them anything. One that will not give a fresh
// proof, as GitHub cannot, leads to an error page.
func (b *SessionBridge) RequireFresh(within time.Duration, anyOf ...Assurance) func(http.Handler) http.Handler {
	d := login.Demand{Within: within, AnyOf: slices.Clone(anyOf)}
	return func(next http.Handler) http.Handler {
		return b.Require(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if s, err := b.Session(r); err != nil {
				b.Fail(w, r, err)
			} else if !d.MetBy(s.Proof, s.Created, b.site.Now()) {
				b.redirects.AskAgain(w, r, s, d, b.site.PageBehind(r))
			} else {
				next.ServeHTTP(w, r)
			}
		}))
	}
}

// RequireBearer admits a request that bears an upstream's own access token,
// for a user who is already linked: a bare token adopts or provisions only where
// its provider is set to allow that.
//
// A token is verified, its user resolved and Config.OnLogin asked, once every
// Sessions.Recheck. A ban, a deactivation or a back-channel logout refuses it
// within 5 seconds. A logout that the provider does not tell us of cannot.
func (b *SessionBridge) RequireBearer(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r, err := b.withUpstream(w, r)
		if err != nil {
			b.site.FailBearer(w, r, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

// withUpstream returns r with the user of its upstream's token on its context.
func (b *SessionBridge) withUpstream(w http.ResponseWriter, r *http.Request) (*http.Request, error) {
	verified, err := b.bearers.User(w, r)
	if err != nil {
		return r, err
	}
	return &newRequestContext(b, r, verified).request, nil
}

// RequireService admits a machine client whose token has all of the scopes.
// Such a request has a [SessionBridge.Service], and never a user.
func (b *SessionBridge) RequireService(scopes ...string) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			service, err := b.bearers.Service(r)
			if err == nil {
				err = checkScopes(service.Scopes, scopes)
			}
			if err != nil {
				b.site.FailBearer(w, r, err)
				return
			}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), serviceKey{b}, service)))
		})
	}
}

// WithUser gives a handler the host's own type of user, which load reads once
// for each request. It takes the user whom b's middleware admitted, and with
// none is as [SessionBridge.Require]. An error from load goes to [SessionBridge.Fail].
func WithUser[T any](b *SessionBridge, load func(context.Context, principal.User) (T, error), handle func(http.ResponseWriter, *http.Request, T)) http.Handler {
	admitted := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		own, err := load(r.Context(), user)
		if principal.CodeOf(err) == principal.ErrUnauthenticated { // the login page would send them straight back
			err = &principal.Error{Code: principal.ErrForbidden, Err: err}
		}
		if err != nil {
			b.Fail(w, r, err)
			return
		}
		handle(w, r, own)
	})
	byCookie := b.Require(admitted)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if b.admitted(r) != nil {
			if _, ok := b.User(r); ok {
				admitted(w, r)
				return
			}
		}
		byCookie.ServeHTTP(w, r)
	})
}

// CORS lets Config.AllowedOrigins call the host's own routes with cookies, as
// they can the bridge's. It admits no one. Put it outside [SessionBridge.Require],
// so that a 401 can be read too, and outside a router that would refuse OPTIONS.
func (b *SessionBridge) CORS(next http.Handler) http.Handler {
	return b.site.CORS(next)
}

// withCookie returns r with its browser session on its context, and if it has
// one sets the reply's Cache-Control.
func (b *SessionBridge) withCookie(w http.ResponseWriter, r *http.Request, cacheControl string) (*http.Request, error) {
	if _, ok := b.admitted(r).(*cookieContext); ok {
		w.Header().Set("Cache-Control", cacheControl)
		return r, nil
	}
	view, err := b.logins.Cookie(r)
	if err != nil {
		return r, err
	}
	c := newRequestContext(b, r, view)
	c.cacheControl[0] = cacheControl
	w.Header()["Cache-Control"] = c.cacheControl[:]
	return &c.request, nil
}

func checkScopes(held, needed []string) error {
	for _, scope := range needed {
		if !slices.Contains(held, scope) {
			return principal.Refuse(fmt.Sprintf("This token lacks the scope %q.", scope))
		}
	}
	return nil
}
