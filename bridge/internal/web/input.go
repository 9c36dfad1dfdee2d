package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"mime"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ssobridge/ssobridge/principal"
)

// MaxEmailBytes bounds an address that someone types.
const MaxEmailBytes = 320

// Input is a request's fields, from JSON or a form. It keeps the first
// mistake, so a handler reads all that it needs and then looks at Err.
type Input struct {
	Form   url.Values
	object map[string]json.RawMessage
	IsJSON bool
	Err    error
}

// ReadBody reads a POST, up to the limit.
func (s *Site) ReadBody(w http.ResponseWriter, r *http.Request) *Input {
	return ReadBodyUpTo(w, r, s.Limits.MaxBodyBytes)
}

// ReadBodyUpTo is ReadBody with another limit.
func ReadBodyUpTo(w http.ResponseWriter, r *http.Request, maxBytes int) *Input {
	mediaType, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	in := &Input{IsJSON: mediaType == "application/json"}
	limit := int64(maxBytes)
	if r.ContentLength > limit {
		in.Err = tooLarge("request body", maxBytes)
		return in
	}
	body, err := io.ReadAll(http.MaxBytesReader(w, cmp.Or[io.ReadCloser](r.Body, http.NoBody), limit))
	_, over := errors.AsType[*http.MaxBytesError](err)
	switch {
	case over:
		in.Err = tooLarge("request body", maxBytes)
	case err != nil:
		in.Err = Invalid("The request body could not be read.")
	case len(body) == 0:
		in.Form = r.PostForm // set if the host's middleware has read the body already
	case in.IsJSON:
		// The parser's error can quote the body, and so a password.
		if !utf8.Valid(body) || json.Unmarshal(bytes.TrimPrefix(body, []byte("\ufeff")), &in.object) != nil {
			in.Err = Invalid("The request body is not a JSON object in UTF-8.")
		}
	case mediaType == "application/x-www-form-urlencoded":
		in = parseForm(string(body))
	default:
		in.Err = Invalid("Send Content-Type application/json or application/x-www-form-urlencoded.")
	}
	return in
}

// ReadQuery reads a query.
func (s *Site) ReadQuery(r *http.Request) *Input {
	encoded := r.URL.RawQuery
	if len(encoded) > s.Limits.MaxBodyBytes {
		return &Input{Err: tooLarge("query", s.Limits.MaxBodyBytes)}
	}
	return parseForm(encoded)
}

func parseForm(encoded string) *Input {
	form, err := url.ParseQuery(encoded)
	if err != nil {
		return &Input{Err: Invalid("The form or query is not properly encoded.")}
	}
	return &Input{Form: form}
}

// Text returns a field, or "" if it is absent or null.
func (in *Input) Text(name string) string {
	value := in.Form.Get(name)
	if raw, ok := in.object[name]; ok && json.Unmarshal(raw, &value) != nil {
		in.Refuse(name + " must be a string.")
	}
	if len(in.Form[name]) > 1 {
		in.Refuse(name + " was sent more than once.")
	}
	if !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
		in.Refuse(name + " must be text.")
		return ""
	}
	return value
}

// Flag reads a JSON boolean, or a checkbox that may follow a hidden default.
func (in *Input) Flag(name string) bool {
	value := strings.Trim(string(in.object[name]), `"`)
	if values := in.Form[name]; len(values) > 0 {
		value = values[len(values)-1]
	}
	switch strings.ToLower(value) {
	case "true", "1", "on", "yes":
		return true
	case "false", "0", "off", "no", "null", "":
	default:
		in.Refuse(name + " must be true or false.")
	}
	return false
}

// Number reads a whole number, which is 0 if it is absent.
func (in *Input) Number(name string) int {
	text := strings.Trim(string(in.object[name]), `"`)
	if !in.IsJSON {
		text = in.Text(name)
	}
	n, err := strconv.Atoi(text)
	if err != nil && text != "" && text != "null" {
		in.Refuse(name + " must be a whole number.")
	}
	return n
}

// Refuse notes a mistake in the input.
func (in *Input) Refuse(message string) { in.Err = cmp.Or(in.Err, Invalid(message)) }

// WantsJSON reports whether a POST came from a script and not from a form.
func WantsJSON(r *http.Request, in *Input) bool {
	return in.IsJSON || (strings.Contains(r.Header.Get("Accept"), "json") && !WantsHTML(r))
}

// CheckToken refuses a missing or oversized token before any work is done on it.
func (s *Site) CheckToken(name, token string) error {
	switch {
	case token == "":
		return Invalid(name + " is required.")
	case len(token) > s.Limits.MaxTokenBytes:
		return tooLarge(name, s.Limits.MaxTokenBytes)
	}
	return nil
}

// BearerToken returns the request's bearer token, or "".
func BearerToken(r *http.Request) string {
	const scheme = "Bearer "
	lines := r.Header["Authorization"] // Get would check the name's form at every request
	if len(lines) == 0 || len(lines[0]) < len(scheme) {
		return ""
	}
	if given := lines[0][:len(scheme)]; given != scheme && !strings.EqualFold(given, scheme) {
		return ""
	}
	return strings.TrimLeft(lines[0][len(scheme):], " ")
}

// Invalid returns an invalid_request with a message for its sender.
func Invalid(message string) error {
	return &principal.Error{Code: principal.ErrInvalidRequest, Message: message}
}

func tooLarge(what string, limit int) error {
	return &principal.Error{Code: principal.ErrRequestTooLarge, Message: fmt.Sprintf("The %s is over the limit of %d bytes.", what, limit)}
}
