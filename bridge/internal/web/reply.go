package web

import (
	"cmp"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// RedirectError is not a failure: the browser must go to URL before its login can finish.
type RedirectError struct{ URL string }

func (e *RedirectError) Error() string {
	return "bridge: the browser must follow a redirect to finish its login"
}

// Fail answers a request with an error: a page for a browser, and JSON for anything else.
func (s *Site) Fail(w http.ResponseWriter, r *http.Request, err error) { s.FailOnWayTo(w, r, err, "") }

// FailOnWayTo is Fail for a step of a login that was to end at next. The page's way on keeps that.
func (s *Site) FailOnWayTo(w http.ResponseWriter, r *http.Request, err error, next string) {
	SetPrivate(w.Header())
	err = SignOutIfEnded(w, r, err)
	if refused, ok := errors.AsType[*Refused](err); ok && WantsHTML(r) && !FromHTMX(r) {
		s.FailLogin(w, r, refused.Reason, Tried{Next: cmp.Or(s.SafeNext(next), s.ReturnPath(r))})
		return
	}
	switch onward, isRedirect := errors.AsType[*RedirectError](err); {
	case isRedirect:
		Redirect(w, r, onward.URL)
	case FromHTMX(r) && principal.CodeOf(err) == principal.ErrUnauthenticated && !s.Disabled:
		s.FailHTMX(w, r, err, WithQuery(s.Paths.LoginPage, "next", s.ReturnPath(r)))
	case !WantsHTML(r):
		s.FailJSON(w, r, err)
	case principal.CodeOf(err) == principal.ErrUnauthenticated && !s.Disabled:
		Redirect(w, r, WithQuery(s.Paths.LoginPage, "next", cmp.Or(s.SafeNext(next), s.ReturnPath(r)), "logout", SignedOutParam(r)))
	default:
		s.Pages.ShowError(w, r, s.ErrorPage(w, r, s.Report(w, r, err), next))
	}
}

// ErrorReply is the JSON of a failure.
type ErrorReply struct {
	Error struct {
		Code      principal.Code `json:"code"`
		Message   string         `json:"message"`
		RequestID string         `json:"request_id"`
	} `json:"error"`
	// Signup holds the claims for a prefilled form, beside no_local_account.
	Signup principal.Claims `json:"signup,omitempty"`
	// RedirectURL tells a script where to send the browser.
	RedirectURL string `json:"redirect_url,omitempty"`
}

// ErrorBody returns the JSON of a failure.
func ErrorBody(w http.ResponseWriter, r *http.Request, err error) ErrorReply {
	e := AsError(err)
	var body ErrorReply
	body.Error.Code, body.Error.Message, body.Error.RequestID = e.Code, e.Message, RequestID(w, r)
	if e.Code == principal.ErrNoLocalAccount {
		body.Signup = e.Claims
	}
	return body
}

// FailJSON is Fail for a route that always answers JSON.
func (s *Site) FailJSON(w http.ResponseWriter, r *http.Request, err error) {
	e := s.Report(w, r, err)
	WriteJSON(w, e.Code.Status(), ErrorBody(w, r, e))
}

// Tried is what a login that failed was given, so that the user need not give it again.
type Tried struct {
	Next, Email string
	// Choice is the button that was picked, if one was.
	Choice   string
	Remember bool
}

// FailLogin ends a browser's login at the login page. What is wrong with the
// request or with us, and not with the login, keeps its own status.
func (s *Site) FailLogin(w http.ResponseWriter, r *http.Request, err error, tried Tried) {
	switch principal.CodeOf(err) {
	case "", principal.ErrInvalidRequest, principal.ErrRequestTooLarge, principal.ErrRedirectURINotAllowed,
		principal.ErrRateLimited, principal.ErrStoreUnavailable:
		if tried.Email != "" && WantsHTML(r) { // for the login page, to which the error page leads
			s.SetNote(w, r, Note{Email: tried.Email, Remember: tried.Remember})
		}
		s.FailOnWayTo(w, r, err, tried.Next)
	case principal.ErrStateMismatch:
		s.handBack(w, r, s.NoteFailure(w, r, err, tried))
	default:
		Redirect(w, r, s.NoteFailure(w, r, err, tried))
	}
}

// NoteFailure reports a browser's failed login, and returns the page that words it.
func (s *Site) NoteFailure(w http.ResponseWriter, r *http.Request, err error, tried Tried) string {
	e := s.Report(w, r, err)
	s.SetNote(w, r, Note{
		Code: e.Code, Message: e.Message, RequestID: RequestID(w, r), Email: tried.Email, Choice: tried.Choice, Remember: tried.Remember,
	})
	page := s.Paths.Failure
	if Reauthenticating(r) {
		page = WithQuery(s.Paths.LoginPage, "action", Reauthenticate)
	} else if e.Code == principal.ErrTwoFactorRequired {
		page = s.Paths.LoginPage
	}
	return WithQuery(page, "sso_error", string(e.Code), "next", s.SafeNext(tried.Next))
}

// Report logs a failure and sets the headers that go with it.
func (s *Site) Report(w http.ResponseWriter, r *http.Request, err error) *principal.Error {
	e := AsError(err)
	level := slog.LevelInfo
	switch status := e.Code.Status(); {
	case status >= http.StatusInternalServerError:
		level = slog.LevelError
	case e.Code == principal.ErrTokenExchangeFailed: // most often the app's own client settings
		level = slog.LevelWarn
	case e.Code == principal.ErrUnauthenticated || e.Code == principal.ErrTokenExpired:
		level = slog.LevelDebug
	case e.Code == principal.ErrRateLimited:
		seconds := (cmp.Or(e.RetryAfter, time.Minute) + time.Second - 1) / time.Second
		w.Header().Set("Retry-After", strconv.FormatInt(int64(seconds), 10))
	}
	s.Logger.Log(r.Context(), level, "request refused", "instance", s.Name, "code", string(e.Code),
		"request_id", RequestID(w, r), "path", r.URL.Path, "error", ErrorText(err))
	return e
}

// AsError returns err's code and the message for the user, with both filled in.
func AsError(err error) *principal.Error {
	e := principal.Error{Code: cmp.Or(principal.CodeOf(err), principal.ErrResolverFailed), Err: err}
	if found, ok := errors.AsType[*principal.Error](err); ok && found.Code == e.Code {
		e = *found
	}
	e.Message = cmp.Or(e.Message, e.Code.Message())
	return &e
}

// WithCode gives an error a code, if it has none.
func WithCode(err error, code principal.Code) error {
	if err == nil || principal.CodeOf(err) != "" {
		return err
	}
	return &principal.Error{Code: code, Err: err}
}

// ErrorText keeps a log handler from marshalling an error's fields.
func ErrorText(err error) string {
	if err == nil {
		return ""
	}
	return err.Error()
}

// RequestID returns the caller's X-Request-Id if it is sane, else a new one.
// It is kept on the reply, so that the log, the event and the page agree.
func RequestID(w http.ResponseWriter, r *http.Request) string {
	const name = "X-Request-Id"
	id := w.Header().Get(name)
	if id == "" {
		id = r.Header.Get(name)
		if id == "" || len(id) > 128 || !random.URLSafe(strings.NewReplacer(".", "", ":", "").Replace(id)) {
			id = strings.ToLower(rand.Text()[:16])
		}
		w.Header().Set(name, id)
	}
	return id
}

// SetPrivate keeps a reply out of caches, and its URL from other sites.
func SetPrivate(h http.Header) {
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	// Not no-referrer: that makes browsers send "Origin: null" with our own forms.
	h.Set("Referrer-Policy", "same-origin")
}

// Redirect keeps the browser on the request's host, unless target is a full URL.
func Redirect(w http.ResponseWriter, r *http.Request, target string) {
	status := http.StatusSeeOther
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		status = http.StatusFound
	}
	// Not http.Redirect, which cleans a fragment as if it were part of the path.
	var location strings.Builder
	for _, c := range []byte(target) {
		if c <= ' ' || c >= 0x7f {
			fmt.Fprintf(&location, "%%%02X", c)
		} else {
			location.WriteByte(c)
		}
	}
	w.Header().Set("Location", location.String())
	w.WriteHeader(status)
}

// WriteJSON answers with a body.
func WriteJSON[T any](w http.ResponseWriter, status int, body T) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the client has gone
}

// OrNull makes an empty string JSON's null.
func OrNull(s string) *string {
	if s == "" {
		return nil
	}
	return &s
}

// Answer runs a JSON route's work, unless its input was refused.
func Answer[T any](s *Site, w http.ResponseWriter, r *http.Request, in *Input, work func() (T, error)) {
	if in.Err != nil {
		s.FailJSON(w, r, in.Err)
	} else if body, err := work(); err != nil {
		s.FailJSON(w, r, err)
	} else {
		WriteJSON(w, http.StatusOK, body)
	}
}

// AnswerBegin answers a POST that begins a login: a redirect for a form, and its URL for JSON.
func (s *Site) AnswerBegin(w http.ResponseWriter, r *http.Request, in *Input, begin func() (string, error), fail func(error)) {
	type reply struct {
		URL string `json:"redirect_url"`
	}
	if WantsJSON(r, in) {
		Answer(s, w, r, in, func() (reply, error) {
			target, err := begin()
			return reply{target}, err
		})
	} else if in.Err != nil {
		s.Fail(w, r, in.Err)
	} else if target, err := begin(); err != nil {
		fail(err)
	} else {
		s.LeaveFor(w, r, target)
	}
}

// FailHTMX answers with err, and sends the whole window to target. htmx fetches
// a part of a page, so a redirect would put the login page into that part.
func (s *Site) FailHTMX(w http.ResponseWriter, r *http.Request, err error, target string) {
	if origin, _ := splitOrigin(s.currentPage(r)); origin != "" {
		target = s.Paths.Absolute(target)
	}
	w.Header().Set("Hx-Redirect", target)
	s.FailJSON(w, r, err)
}

// ErrorPage returns what the error page shows of a failure. next is set if that was of a login.
func (s *Site) ErrorPage(w http.ResponseWriter, r *http.Request, e *principal.Error, next string) pages.ErrorPage {
	here := s.ReturnPath(r)
	next = cmp.Or(s.SafeNext(next), here)
	page := pages.ErrorPage{
		Brand: s.Brand, Status: e.Code.Status(), Code: e.Code, Message: e.Message, RetryAfter: e.RetryAfter,
		RequestID: RequestID(w, r), HomeURL: s.Paths.Base + "/", LoginURL: WithQuery(s.Paths.LoginPage, "next", next),
	}
	if back := s.Referrer(r); back != next && back != page.HomeURL {
		page.BackURL = back
	}
	switch {
	case e.Code == principal.ErrTokenExpired: // the login page would send a signed-in user straight on
		page.LoginURL = WithQuery(s.Paths.LoginPage, "sso_error", string(e.Code), "next", next)
	case page.Status == http.StatusForbidden, e.Code == principal.ErrReauthenticationRequired:
		if page.SignedInAs = s.SignedInAs(r); page.SignedInAs != "" {
			page.SwitchURL = WithQuery(s.Paths.LoginPage, "action", SwitchAccount, "next", next)
		}
	case page.Status < http.StatusInternalServerError && page.Status != http.StatusTooManyRequests:
	case next != here:
		page.RetryURL = page.LoginURL
	case r.Method == http.MethodGet && r.URL.Path == s.Paths.Mounted(s.Paths.LoginPage):
		page.RetryURL = WithQuery(s.Paths.LoginPage, "next", s.SafeNext(r.URL.Query().Get("next")))
	default:
		page.RetryURL = here
	}
	return page
}

// FromOtherUsersPage reports whether a form names another user than the one who is signed in, and
// if so sends the browser to the account page. Its page is older than a change of account in another tab.
func (s *Site) FromOtherUsersPage(w http.ResponseWriter, r *http.Request, in *Input, user principal.User) bool {
	if drawnFor := in.Form.Get("user"); drawnFor == "" || drawnFor == user.ID {
		return false
	}
	s.SetNote(w, r, Note{Message: "That page was for another account than the one you are now signed in to. Nothing was changed."})
	Redirect(w, r, s.Paths.Account)
	return true
}

// The actions of the login page.
const (
	// Reauthenticate is also that of a login, by which a signed-in user proves themselves again.
	Reauthenticate = "reauthenticate"
	// SwitchAccount is for a signed-in user who wants to be someone else.
	SwitchAccount = "switch"
)

// Reauthenticating reports whether a request is for the page, or from the form,
// on which a signed-in user gives their password again.
func Reauthenticating(r *http.Request) bool {
	return r.URL.Query().Get("action") == Reauthenticate
}

// SignedOutParam passes on the logout=true with which a provider returns.
func SignedOutParam(r *http.Request) string {
	if r.URL.Query().Get("logout") == "true" {
		return "true"
	}
	return ""
}

// FailBearer is JSON whatever the client accepts, with the challenge of RFC 6750.
func (s *Site) FailBearer(w http.ResponseWriter, r *http.Request, err error) {
	SetPrivate(w.Header())
	switch principal.CodeOf(err) {
	case principal.ErrUnauthenticated:
		w.Header().Set("WWW-Authenticate", "Bearer")
	case principal.ErrTokenInvalid, principal.ErrTokenExpired:
		w.Header().Set("WWW-Authenticate", `Bearer error="invalid_token"`)
	case principal.ErrForbidden:
		w.Header().Set("WWW-Authenticate", `Bearer error="insufficient_scope"`)
	}
	s.FailJSON(w, r, err)
}

// IsRefusal tells an answer about a user or a token from an outage or a limit, after which the same request may succeed.
func IsRefusal(err error) bool {
	code := principal.CodeOf(err)
	return code.Status()/100 == 4 && code != principal.ErrRateLimited
}
