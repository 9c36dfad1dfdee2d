package redirect

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/anonymous"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/internal/tokenstore"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Pending is a login that has begun and not yet ended. It waits in the store,
// encrypted, and is taken once. Its JSON is a stored format.
type Pending struct {
	// State is what the callback brings back. It is empty for a provider that
	// brings none, whose login [PendingStore.TakeLatest] finds.
	State string `json:"state,omitempty"`
	// Provider is the provider's name, and Choice the button that was picked.
	Provider string `json:"provider,omitempty"`
	Choice   string `json:"choice,omitempty"`
	Nonce    string `json:"nonce,omitempty"`
	// Verifier is the PKCE verifier.
	Verifier string `json:"verifier,omitempty"`
	// RedirectURL is the callback, or a native app's address.
	RedirectURL string `json:"redirect_url,omitempty"`
	// Next is where to go after the login.
	Next     string `json:"next,omitempty"`
	Remember bool   `json:"remember,omitempty"`
	// Data is the host's own.
	Data string `json:"data,omitempty"`
	// Presence is who was signed in when the login began.
	Presence login.Presence `json:"presence,omitzero"`
	// Proved holds the principal of a login that waits for its user to agree to a new account.
	Proved *tokenstore.Record `json:"proved,omitempty"`
	// Email and Password wait here for a second factor.
	Email    string `json:"email,omitempty"`
	Password string `json:"password,omitempty"`

	// A login with none of the next three is to sign in.

	// StepUp is set for a user who is proving themselves again.
	StepUp *login.StepUp `json:"step_up,omitempty"`
	// Connect is the ID of the session whose user is connecting the identity.
	Connect string `json:"connect,omitempty"`
	// Test is set for a connection's test login, and names the settings that it tests.
	Test string `json:"test,omitempty"`

	// Expires defaults to the policy's Pending from now.
	Expires time.Time `json:"expires"`

	// again is set for a login that the app began by itself, in place of another.
	again bool
}

// Format keeps the verifier and the password out of logs.
func (p Pending) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "pending login with %q", p.Provider) }

// Options returns those with which the login ends.
func (p Pending) Options() login.Options {
	return login.Options{Next: p.Next, Remember: p.Remember, Data: p.Data}
}

func (p Pending) signsIn() bool { return p.StepUp == nil && p.Connect == "" && p.Test == "" }

// PendingStore keeps pending logins.
type PendingStore struct {
	site  *web.Site
	ring  *crypt.Ring
	limit anonymous.Limit
}

// NewPendingStore returns the store of a site's pending logins.
func NewPendingStore(site *web.Site, keys session.Keys, policy session.Policy) (*PendingStore, error) {
	ring, err := crypt.NewRing(keys, "session records of "+site.Name)
	limit := anonymous.Limit{
		Counter: site.Store, Instance: site.Name, Class: "logins", Max: policy.MaxAnonymous, Window: policy.Pending,
		Reserve: &anonymous.Reserve{Now: site.Now},
	}
	return &PendingStore{site, ring, limit}, err
}

// maxBindings bounds the store calls that one callback can cause.
const maxBindings = 16

// Save stores a login for this browser alone. A browser can have any number at
// once, and beginning one disturbs no other.
func (s *PendingStore) Save(w http.ResponseWriter, r *http.Request, p Pending) error {
	// The cookie is reused. Its name is random so that tabs which all begin
	// before any has a cookie do not overwrite each other's.
	name, binding := s.site.Jar.Name("login."+random.Token()[:6]), random.Token()
	if existing := s.bindings(r); len(existing) > 0 {
		name, binding = existing[0].Name, existing[0].Value
	}
	record := session.Record{Key: s.key(binding, p.State)}
	if p.State == "" {
		record = session.Record{Key: s.key(binding, random.Token()), Owners: []string{s.owner(binding, p.Provider)}}
	}
	if err := s.add(r, record, p); err != nil {
		return err
	}
	s.site.Jar.Set(w, name, binding, max(s.limit.Window, p.Expires.Sub(s.site.Now()))+time.Second)
	return nil
}

// Take returns this browser's login with the state, once. Otherwise the error
// is sso_state_mismatch. Another browser can neither take nor spoil it.
func (s *PendingStore) Take(r *http.Request, state string) (Pending, error) {
	var keys []string
	for _, binding := range s.bindings(r) {
		keys = append(keys, s.key(binding.Value, state))
	}
	switch {
	case state == "":
		return Pending{}, principal.Errorf(principal.ErrStateMismatch, "the callback has no state")
	case len(keys) == 0:
		return Pending{}, principal.Errorf(principal.ErrStateMismatch, "no login cookie came with the callback: "+
			"it expired, or the login began in another browser or at another host than %s", s.site.BaseURL.Host)
	}
	return s.read(r.Context(), s.site.Store.Take, keys...)
}

// TakeLatest is Take for the newest of this browser's logins with a provider that have no State.
func (s *PendingStore) TakeLatest(r *http.Request, provider string) (Pending, error) {
	var keys []string
	expires := map[string]time.Time{}
	for _, binding := range s.bindings(r) {
		records, err := s.site.Store.List(r.Context(), s.owner(binding.Value, provider))
		if err != nil {
			return Pending{}, web.WithCode(err, principal.ErrStoreUnavailable)
		}
		for key, stored := range records {
			if p, err := crypt.Decrypt[Pending](s.ring, key, stored); err == nil {
				keys, expires[key] = append(keys, key), p.Expires
			}
		}
	}
	slices.SortFunc(keys, func(a, b string) int { return expires[b].Compare(expires[a]) })
	return s.read(r.Context(), s.site.Store.Take, keys...)
}

// SaveForApp stores a native app's login under its PKCE challenge, since an app
// has no cookie. A challenge that is in use is invalid_request.
func (s *PendingStore) SaveForApp(r *http.Request, challenge string, p Pending) error {
	return s.add(r, session.Record{Key: s.key("app", challenge)}, p)
}

// TakeForApp returns the login under a PKCE challenge, once. Derive the
// challenge from the caller's verifier, so that only its holder can take it.
func (s *PendingStore) TakeForApp(r *http.Request, challenge string) (Pending, error) {
	return s.read(r.Context(), s.site.Store.Take, s.key("app", challenge))
}

// saveStepUp stores what a session has been asked for, in place of anything earlier.
// A session has only one, so it is not counted against the limit.
func (s *PendingStore) saveStepUp(ctx context.Context, up *login.StepUp) error {
	key := s.key("session", up.SessionID)
	err := s.site.Store.Delete(ctx, key)
	if err == nil { // if another tab adds one first, that one serves
		_, err = s.put(ctx, session.Record{Key: key}, Pending{StepUp: up})
	}
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

// stepUp returns what one of the sessions has been asked for, or nil.
func (s *PendingStore) stepUp(r *http.Request, ids []string) (*login.StepUp, error) {
	var keys []string
	for _, id := range ids {
		keys = append(keys, s.key("session", id))
	}
	p, err := s.read(r.Context(), s.site.Store.Get, keys...)
	if errors.Is(err, principal.ErrStateMismatch) {
		return nil, nil
	}
	return p.StepUp, err
}

func (s *PendingStore) add(r *http.Request, record session.Record, p Pending) error {
	if err := s.limit.Admit(r.Context(), s.site.Addr(r)); err != nil {
		return err
	}
	added, err := s.put(r.Context(), record, p)
	if err == nil && !added {
		return web.Invalid("A login with this state or code_challenge has already begun. Use a new one each time.")
	}
	return web.WithCode(err, principal.ErrStoreUnavailable)
}

func (s *PendingStore) put(ctx context.Context, record session.Record, p Pending) (added bool, err error) {
	now := s.site.Now()
	if p.Expires.IsZero() {
		p.Expires = now.Add(s.limit.Window)
	}
	record.TTL, record.Anonymous = max(p.Expires.Sub(now), time.Millisecond), true
	if record.Value, err = crypt.Encrypt(s.ring, record.Key, p); err != nil {
		return false, err
	}
	return s.site.Store.Add(ctx, record)
}

// read returns the first of the keys that holds a live login, by the store's Get or Take.
func (s *PendingStore) read(ctx context.Context, read func(context.Context, string) ([]byte, error), keys ...string) (Pending, error) {
	for _, key := range keys {
		stored, err := read(ctx, key)
		if errors.Is(err, session.ErrNotFound) {
			continue
		} else if err != nil {
			return Pending{}, web.WithCode(err, principal.ErrStoreUnavailable)
		}
		p, err := crypt.Decrypt[Pending](s.ring, key, stored)
		if err != nil {
			return Pending{}, principal.Errorf(principal.ErrStateMismatch, "pending login (do all instances have the same APP_KEY?): %w", err)
		}
		if s.site.Now().Before(p.Expires) {
			return p, nil
		}
	}
	return Pending{}, principal.Errorf(principal.ErrStateMismatch, "no such pending login: it expired, was used, or began elsewhere")
}

// hasCookie reports whether the request carries the cookie that Save sets. A cross-site POST does not.
func (s *PendingStore) hasCookie(r *http.Request) bool { return len(s.bindings(r)) > 0 }

// bindings returns the cookies that tie pending logins to this browser.
func (s *PendingStore) bindings(r *http.Request) []*http.Cookie {
	prefix := s.site.Jar.Name("login.")
	found := slices.DeleteFunc(r.Cookies(), func(c *http.Cookie) bool {
		return !strings.HasPrefix(c.Name, prefix) || len(c.Value) != random.TokenLength
	})
	return found[:min(len(found), maxBindings)]
}

func (s *PendingStore) key(binding, state string) string { return s.site.Key("p", binding, state) }

func (s *PendingStore) owner(binding, provider string) string {
	return random.Digest(s.site.Name, "pending", binding, provider)
}
