package web

import (
	"errors"
	"net/http"

	"github.com/ssobridge/ssobridge/principal"
)

// SessionEnded is unauthenticated for a browser that the host still takes to be signed in.
// The host's login page would send it straight back, so it must be signed out there too.
type SessionEnded struct {
	Err     error
	SignOut func(http.ResponseWriter, *http.Request) error
}

func (e *SessionEnded) Error() string { return e.Err.Error() }

func (e *SessionEnded) Unwrap() error { return e.Err }

// SignOutIfEnded acts on a [*SessionEnded], and returns the error that is left to report.
func SignOutIfEnded(w http.ResponseWriter, r *http.Request, err error) error {
	ended, ok := errors.AsType[*SessionEnded](err)
	if !ok {
		return err
	}
	if err := ended.SignOut(w, r); err != nil {
		return WithCode(err, principal.ErrStoreUnavailable)
	}
	return ended.Err
}

// Refused is the cause of unauthenticated for someone whom the host has signed in, and we do not
// admit. The login page must say why, or a right password would seem to do nothing.
type Refused struct{ Reason error }

func (e *Refused) Error() string { return "the session's user may not sign in: " + e.Reason.Error() }
