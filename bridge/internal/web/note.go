package web

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/upstream"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Note tells the login page what has just happened. It travels in an encrypted
// cookie, so that no link can make the page say something of its own.
type Note struct {
	Code      principal.Code `json:"code,omitempty"`
	Message   string         `json:"message,omitempty"`
	RequestID string         `json:"request_id,omitempty"`
	Email     string         `json:"email,omitempty"`
	Choice    string         `json:"choice,omitempty"`
	Remember  bool           `json:"remember,omitempty"`
	SignedOut bool           `json:"signed_out,omitempty"`
}

const (
	noteCookie = "note"
	noteLife   = 5 * time.Minute
	// maxNoteBytes leaves room for next: see maxNextBytes.
	maxNoteBytes = 1400
)

// SetNote leaves a note for the next page.
func (s *Site) SetNote(w http.ResponseWriter, r *http.Request, n Note) {
	n.Message = upstream.Scrub(n.Message)
	packed, err := Pack(s, noteCookie, n, noteLife)
	if len(packed) > maxNoteBytes {
		n.Message, n.Email = "", ""
		packed, err = Pack(s, noteCookie, n, noteLife)
	}
	if err != nil {
		s.Logger.ErrorContext(r.Context(), "could not encrypt a note for the login page", "error", err)
	} else {
		s.Jar.Set(w, s.Jar.Name(noteCookie), packed, noteLife)
	}
}

// ReadNote returns the request's note, or a zero one.
func (s *Site) ReadNote(r *http.Request) Note {
	return Unpack[Note](s, noteCookie, cookie.Value(r, s.Jar.Name(noteCookie)))
}

// ClearNote removes the note.
func (s *Site) ClearNote(w http.ResponseWriter, r *http.Request) {
	s.Jar.Clear(w, r, s.Jar.Name(noteCookie))
}

// envelope is a value that a browser carries for us, and cannot read or change.
type envelope[T any] struct {
	Value   T         `json:"value"`
	Expires time.Time `json:"expires"`
}

// Pack returns a value as text that a browser can carry for a time.
func Pack[T any](s *Site, label string, value T, life time.Duration) (string, error) {
	encrypted, err := crypt.Encrypt(s.ring, label, envelope[T]{value, s.Now().Add(life)})
	return base64.RawURLEncoding.EncodeToString(encrypted), err
}

// Unpack returns the zero value for one that is stale, or not ours.
func Unpack[T any](s *Site, label, packed string) (value T) {
	encrypted, err := base64.RawURLEncoding.DecodeString(packed)
	if err != nil {
		return value
	}
	p, err := crypt.Decrypt[envelope[T]](s.ring, label, encrypted)
	if err != nil || !s.Now().Before(p.Expires) {
		return value
	}
	return p.Value
}

// Hold stores an encrypted value that is too long for a browser to carry. One that
// is already under the key stays.
func Hold[T any](ctx context.Context, s *Site, key string, value T, life time.Duration) error {
	encrypted, err := crypt.Encrypt(s.ring, key, value)
	if err != nil {
		return err
	}
	_, err = s.Store.Add(ctx, session.Record{Key: key, Value: encrypted, TTL: life, Anonymous: true})
	return WithCode(err, principal.ErrStoreUnavailable)
}

// ReadHeld reverses Hold, by the store's Get or Take.
func ReadHeld[T any](ctx context.Context, s *Site, key string, read func(context.Context, string) ([]byte, error)) (value T, err error) {
	encrypted, err := read(ctx, key)
	if err != nil && !errors.Is(err, session.ErrNotFound) {
		return value, WithCode(err, principal.ErrStoreUnavailable)
	}
	if value, err = crypt.Decrypt[T](s.ring, key, encrypted); err != nil {
		return value, principal.Errorf(principal.ErrStateMismatch, "this step of the login has expired, or was used")
	}
	return value, nil
}
