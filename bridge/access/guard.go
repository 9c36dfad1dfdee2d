package access

import (
	"cmp"
	"context"
	"crypto/sha256"
	_ "embed" // for the script
	"fmt"
	"html/template"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/principal"
)

// Bridge is what a [Guard] needs of a *bridge.SessionBridge.
type Bridge interface {
	// Optional puts the user, if there is one, on the request.
	Optional(next http.Handler) http.Handler
	// User returns the request's user.
	User(r *http.Request) (principal.User, bool)
	// Fail answers a request with a coded error.
	Fail(w http.ResponseWriter, r *http.Request, err error)
}

// Guard applies a [Control] to HTTP requests. Its middleware loads the user
// unless earlier middleware has, so it needs nothing in front of it; to accept
// tokens too, put the bridge's RequireScope or RequireBearer there. It sends a
// visitor who is refused to sign in, and answers 403 to anyone else. The reply
// to a user whom it admits is no-store, which the handler may change.
type Guard struct {
	control *Control
	bridge  Bridge
}

// Guard returns a guard for the users of b.
func (c *Control) Guard(b Bridge) *Guard { return &Guard{c, b} }

// RequireRole admits admins, and users with any of the roles.
func (g *Guard) RequireRole(slugs ...string) func(http.Handler) http.Handler {
	slugs = slices.Clone(slugs)
	return g.require(fmt.Sprintf("a role of %q", slugs), func(ctx context.Context, user principal.User) (bool, error) {
		return g.control.HasRole(ctx, user, slugs...)
	})
}

// RequireKey admits admins, and users with the permission key.
func (g *Guard) RequireKey(key string) func(http.Handler) http.Handler {
	return g.require(fmt.Sprintf("the key %q", key), func(ctx context.Context, user principal.User) (bool, error) {
		return g.control.HasKey(ctx, user, key)
	})
}

// RequireGrant admits whoever [Control.Can] do the action: [View] for a page,
// or another for a collection. Where the resource is open, so are visitors
// admitted. It looks at no rows; the handler does, through a [Collection].
func (g *Guard) RequireGrant(action Action, key string) func(http.Handler) http.Handler {
	return g.require(grantName(action, key), func(ctx context.Context, user principal.User) (bool, error) {
		return g.control.Can(ctx, user, action, key)
	})
}

func grantName(action Action, key string) string { return fmt.Sprintf("%s on %q", action, key) }

func (g *Guard) require(need string, allowed func(context.Context, principal.User) (bool, error)) func(http.Handler) http.Handler {
	return func(next http.Handler) http.Handler {
		return g.bridge.Optional(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			user := g.user(r)
			switch ok, err := allowed(r.Context(), user); {
			case err != nil:
				g.bridge.Fail(w, r, err)
			case !ok:
				g.bridge.Fail(w, r, refusal(user, need))
			default:
				if user.ID != "" {
					w.Header().Set("Cache-Control", "no-store")
				}
				next.ServeHTTP(w, r)
			}
		}))
	}
}

func (g *Guard) user(r *http.Request) principal.User {
	if user, ok := g.bridge.User(r); ok {
		return user
	}
	return principal.User{}
}

// Funcs returns template functions that show or hide parts of a page. Each
// takes the *http.Request first:
//
//	{{if signedIn .Request}}
//	{{if isAdmin .Request}}
//	{{if hasRole .Request "editor" "author"}}
//	{{if hasKey .Request "admin-reports"}}
//	{{if can .Request "update" "leads"}}
//
// A request that has passed no guard, nor the bridge's Require or Optional, is
// a visitor's. If the policy cannot be loaded, the template stops with that error.
func (g *Guard) Funcs() template.FuncMap {
	return template.FuncMap{
		"signedIn": func(r *http.Request) bool { return g.user(r).ID != "" },
		"isAdmin":  func(r *http.Request) (bool, error) { return g.control.IsAdmin(r.Context(), g.user(r)) },
		"hasRole": func(r *http.Request, slugs ...string) (bool, error) {
			return g.control.HasRole(r.Context(), g.user(r), slugs...)
		},
		"hasKey": func(r *http.Request, key string) (bool, error) {
			return g.control.HasKey(r.Context(), g.user(r), key)
		},
		"can": func(r *http.Request, action, key string) (bool, error) {
			return g.control.Can(r.Context(), g.user(r), Action(action), key)
		},
	}
}

//go:embed script.js
var script string

// Script serves JavaScript for static pages. It hides elements marked
// data-pb-auth from visitors, and those marked data-pb-roles="editor,admin"
// from users with none of those roles; admins see all. mePath is where the
// bridge answers who the user is, on the page's own origin; "" means "/auth/me".
// The page finds that user, or null, in ssobridge.user and in the detail of the
// document's "ssobridge:user" event.
//
// Hiding protects nothing: the hidden parts are still sent to everyone.
func Script(mePath string) http.Handler {
	body := strings.Replace(script, "ME_PATH", template.JSEscapeString(cmp.Or(mePath, "/auth/me")), 1)
	etag := fmt.Sprintf(`"%.16x"`, sha256.Sum256([]byte(body)))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Type", "text/javascript; charset=utf-8")
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cache-Control", "no-cache")
		h.Set("ETag", etag)
		http.ServeContent(w, r, "", time.Time{}, strings.NewReader(body))
	})
}
