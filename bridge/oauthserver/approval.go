package oauthserver

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// An authorization code and a device code both stand for an approval: what a client asked for, and the user's answer.
//
// The grant is made when the user agrees, in their own request. It lasts only as long as the code, and the approval holds
// its first refresh token, which no one has seen. Trading the code is a refresh with that token. So whatever ends a grant
// also spoils its code, the decision is asked again at the trade, and a code that no one trades leaves nothing behind.

const (
	codeLife   = time.Minute
	deviceLife = 10 * time.Minute
	// formLife is how long a user may look at the consent page.
	formLife = 20 * time.Minute
	// approvalLife outlasts them all, so that a late code or a form that is sent again is still known.
	approvalLife = 30 * time.Minute
)

// terms are what a user is asked to give.
type terms struct {
	Client     string   `json:"client"`
	Name       string   `json:"name,omitempty"`
	Unverified bool     `json:"unverified,omitempty"`
	Publisher  string   `json:"publisher,omitempty"`
	Resource   string   `json:"resource,omitempty"`
	Scopes     []string `json:"scopes,omitempty"`
	// Withheld were asked for too, but this client or resource cannot have them.
	Withheld []string `json:"withheld,omitempty"`
}

// withheldValue is the session value that holds a grant's Withheld, with spaces between them.
const withheldValue = "oauth.withheld"

// habitualScopes are OpenID Connect's, which many clients ask every server for. Here every
// grant has a refresh token and none has an ID token, so they mean nothing unless the host has them.
var habitualScopes = []string{"openid", "profile", "email", "offline_access"}

// askedScopes returns the scopes that a request names. An app that has none ignores them all,
// since its metadata lists none, and clients then fall back on their own (RFC 6749, section 3.3).
func (s *Server) askedScopes(in *web.Input) []string {
	return slices.DeleteFunc(strings.Fields(in.Text("scope")), func(scope string) bool {
		return len(s.scopes) == 0 || s.scopes[scope] == "" && slices.Contains(habitualScopes, scope)
	})
}

// askedResource returns the resource that a request names, or nil if it names none.
func (s *Server) askedResource(in *web.Input) (*resource, error) {
	if len(in.Form["resource"]) > 1 {
		return nil, refuse(invalidTarget, "A token works at one resource only.")
	}
	asked := in.Text("resource")
	if asked == "" {
		return nil, nil
	}
	for _, r := range s.resources {
		if r.Issuer == "" && canonical(r.id) == canonical(asked) {
			return r, nil
		}
	}
	return nil, refuse(invalidTarget, "resource is not one that this server gives tokens for.")
}

// readTerms returns what a request asks for, less the scopes that this client or resource cannot have.
// Beside an error they still name the client.
func (s *Server) readTerms(in *web.Input, c *client) (terms, error) {
	t := terms{Client: c.ID, Name: c.Name, Unverified: c.unverified, Publisher: c.publisher}
	target, err := s.askedResource(in)
	if err != nil {
		return t, err
	} else if target == nil {
		target = s.defaultResource()
	}
	asked := s.askedScopes(in)
	if slices.ContainsFunc(asked, func(scope string) bool { return s.scopes[scope] == "" }) {
		return t, refuse(invalidScope, "The client asked for a scope that this app does not have. "+
			"See scopes_supported at /.well-known/oauth-authorization-server.")
	}
	t.Resource = target.id
	for _, scope := range target.Scopes {
		if slices.Contains(c.Scopes, scope) && (len(asked) == 0 || slices.Contains(asked, scope)) {
			t.Scopes = append(t.Scopes, scope)
		}
	}
	t.Withheld = without(slices.Compact(slices.Sorted(slices.Values(asked))), t.Scopes)
	if len(t.Scopes) == 0 && len(target.Scopes) > 0 {
		return t, refuse(invalidScope, "This client may have none of those scopes at this resource.")
	}
	return t, in.Err
}

// without returns the scopes that are not among others.
func without(scopes, others []string) []string {
	return slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return slices.Contains(others, scope) })
}

// state is how far an approval has come. It moves down this list, and may skip steps.
type state string

const (
	pending state = "pending"
	allowed state = "allowed"
	spent   state = "spent"
	denied  state = "denied"
)

// approval is the stored record. It is encrypted, and changed only by compare-and-swap.
type approval struct {
	Terms terms `json:"terms"`
	State state `json:"state"`
	// Expires is when the code stops working.
	Expires time.Time `json:"expires"`
	// Challenge is the S256 hash of what the client must show: its PKCE verifier, or its device code.
	Challenge   string `json:"challenge"`
	RedirectURI string `json:"redirect_uri,omitempty"`
	// Addr is where a device asked from.
	Addr string `json:"addr,omitempty"`
	// Polled is when a device last asked, with its client_id in the form and in a header. Some clients
	// try one way and at once the other, until they get a token, and those two requests are one poll.
	Polled [2]time.Time `json:"polled,omitzero"`

	// User is the ID of the user who answered.
	User string `json:"user,omitempty"`
	// Grant is the ID of the grant, and Refresh its first refresh token, until that is used.
	Grant   string `json:"grant,omitempty"`
	Refresh string `json:"refresh,omitempty"`
}

var errNoApproval = errors.New("the code is unknown")

func (s *Server) codeKey(code string) string { return s.site.Key("code", code) }

func (s *Server) deviceKey(userCode string) string { return s.site.Key("device", userCode) }

// addApproval reports whether the key was free.
func (s *Server) addApproval(ctx context.Context, key string, a approval, byAnyone bool) (bool, error) {
	value, err := crypt.Encrypt(s.ring, key, a)
	if err != nil {
		return false, err
	}
	added, err := s.site.Store.Add(ctx, session.Record{Key: key, Value: value, TTL: approvalLife, Anonymous: byAnyone})
	return added, web.WithCode(err, principal.ErrStoreUnavailable)
}

// changeApproval returns an approval as it stands after change, which reports whether it changed anything.
// change runs again if another request got there first.
func (s *Server) changeApproval(ctx context.Context, key string, change func(*approval) bool) (approval, error) {
	for {
		old, err := s.site.Store.Get(ctx, key)
		if err != nil && !errors.Is(err, session.ErrNotFound) {
			return approval{}, web.WithCode(err, principal.ErrStoreUnavailable)
		}
		a, err := crypt.Decrypt[approval](s.ring, key, old)
		if err != nil {
			return approval{}, errNoApproval
		} else if !change(&a) {
			return a, nil
		}
		value, err := crypt.Encrypt(s.ring, key, a)
		if err != nil {
			return approval{}, err
		}
		life := formLife + max(0, a.Expires.Sub(s.site.Now()))
		if swapped, err := s.site.Store.Swap(ctx, key, old, value, life); swapped || err != nil {
			return a, web.WithCode(err, principal.ErrStoreUnavailable)
		}
	}
}

func (s *Server) readApproval(ctx context.Context, key string) (approval, error) {
	return s.changeApproval(ctx, key, func(*approval) bool { return false })
}

func (s *Server) expired(a approval) bool { return !s.site.Now().Before(a.Expires) }

// allow gives a user's grant to an approval that is pending, and returns the approval as it then stands.
// Of several requests with the same answer, one makes the grant and sends the event.
func (s *Server) allow(w http.ResponseWriter, r *http.Request, from session.Session, key string) (approval, error) {
	ctx := context.WithoutCancel(r.Context()) // a second click cancels the first request
	a, err := s.readApproval(ctx, key)
	if err != nil || a.State != pending || s.expired(a) {
		return a, err
	}
	t, expires := a.Terms, a.Expires
	if t.Name == "" {
		t.Name = hostOf(a.RedirectURI)
	}
	pair, id, err := s.logins.IssueGrant(ctx, from, login.GrantRequest{
		Client: t.Client, Name: t.Name, Unverified: t.Unverified, Resource: t.Resource, Scopes: t.Scopes,
	})
	if err != nil {
		return a, err
	}
	_, err = s.logins.Sessions.Update(ctx, id, func(grant *session.Session) error {
		if expires.Before(grant.Expires) {
			grant.Expires = expires
		}
		if len(t.Withheld) > 0 {
			grant.Values[withheldValue] = strings.Join(t.Withheld, " ")
		}
		return nil
	})
	if err == nil {
		a, err = s.changeApproval(ctx, key, func(a *approval) bool {
			if a.State != pending {
				return false
			}
			a.State, a.User, a.Grant, a.Refresh = allowed, from.User.ID, id, string(pair.RefreshToken)
			return true
		})
	}
	if err != nil || a.Grant != id {
		_, endErr := s.logins.EndGrant(ctx, id)
		return a, errors.Join(err, endErr)
	}
	s.logins.Emit(w, r, login.EventGrantIssued, eventOf(from, t.Client))
	return a, nil
}

// deny records a user's refusal. If they had agreed in another window, it takes that back.
func (s *Server) deny(w http.ResponseWriter, r *http.Request, from session.Session, key string) (approval, error) {
	ctx, first := context.WithoutCancel(r.Context()), false
	a, err := s.changeApproval(ctx, key, func(a *approval) bool {
		if first = a.State == pending || a.State != denied && a.User == from.User.ID; first {
			a.State, a.User, a.Refresh = denied, from.User.ID, ""
		}
		return first
	})
	if err == nil && first {
		s.logins.Emit(w, r, login.EventGrantDenied, eventOf(from, a.Terms.Client))
	}
	if err == nil && a.State == denied && a.Grant != "" {
		_, err = s.logins.EndGrant(ctx, a.Grant)
	}
	return a, err
}

// answer records which button a user pressed.
func (s *Server) answer(w http.ResponseWriter, r *http.Request, from session.Session, key, action string) (approval, error) {
	if action == actionAllow {
		return s.allow(w, r, from, key)
	}
	return s.deny(w, r, from, key)
}

// end ends a grant or a key, and sends the event if it was live.
func (s *Server) end(w http.ResponseWriter, r *http.Request, id string) error {
	ended, err := s.logins.EndGrant(r.Context(), id)
	s.emitRevoked(w, r, ended)
	return err
}

// emitRevoked sends nothing for the zero session.
func (s *Server) emitRevoked(w http.ResponseWriter, r *http.Request, ended session.Session) {
	if ended.ID != "" {
		kind, e := revokedEvent(ended)
		s.logins.Emit(w, r, kind, e)
	}
}
