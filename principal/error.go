package principal

import (
	"errors"
	"fmt"
	"time"
)

// Error is a failure with a [Code]. It keeps what the user may read apart
// from what only the log may hold.
type Error struct {
	Code Code
	// Message is shown to the user. Default: the code's own message.
	Message string
	// Err is the cause. It is logged, and never shown.
	Err error
	// RetryAfter is how long to wait, when Code is [ErrRateLimited].
	RetryAfter time.Duration
	// Claims are those of an assertion whose signature was good, but which was
	// refused all the same.
	Claims Claims
}

// Errorf returns an [Error] whose cause is formatted as by [fmt.Errorf]. The
// user sees only the code's own message.
func Errorf(code Code, format string, args ...any) error {
	return &Error{Code: code, Err: fmt.Errorf(format, args...)}
}

// Refuse returns the error with which a resolver or hook turns someone away.
// Its code is [ErrForbidden], and the user reads the reason.
func Refuse(reason string) error {
	return &Error{Code: ErrForbidden, Message: reason}
}

func (e *Error) Error() string {
	switch {
	case e.Err != nil:
		return string(e.Code) + ": " + e.Err.Error()
	case e.Message != "":
		return string(e.Code) + ": " + e.Message
	}
	return string(e.Code)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// Is reports whether target is e's code.
func (e *Error) Is(target error) bool { return target == error(e.Code) }

func (e *Error) code() Code { return e.Code }

type coded interface {
	error
	code() Code
}

// CodeOf returns the outermost code in err's chain, or "" if there is none.
func CodeOf(err error) Code {
	if c, ok := errors.AsType[coded](err); ok {
		return c.code()
	}
	return ""
}

// ErrTokenReplaced is found, with [errors.Is], in the token_invalid of a provider
// that keeps one refresh token for each user. A later login may have replaced
// this one, so the refusal ends the session only if no such login vouches for the user.
var ErrTokenReplaced = errors.New("a later login may have replaced the refresh token")

// UpstreamError is an upstream's own account of a failure. It is found, with
// [errors.As], as the cause of an [Error].
type UpstreamError struct {
	// Status is the reply's HTTP status.
	Status int
	// Code is the upstream's own, such as "invalid_grant" or "USER_SUSPENDED".
	Code    string
	Message string
}

func (e *UpstreamError) Error() string {
	return fmt.Sprintf("upstream answered %d, code %q: %q", e.Status, e.Code, e.Message)
}
