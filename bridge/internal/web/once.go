package web

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/cookie"
	"github.com/ssobridge/ssobridge/internal/crypt"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/session"
)

// At a double click a browser sends a form twice, and drops the first reply with
// its cookies. So the first request runs to its end even if the browser has gone,
// and its reply waits in the store, encrypted. The second is given that reply.
//
// A stock form has a random field, by which the same form is known again. A form of
// the host's own may have none. It is then known by the browser's cookies, and its
// reply is kept only if it changes them: the same cookies then show that it was dropped.

const (
	// formTimeout bounds the work for a form, which its browser can no longer cancel.
	formTimeout = time.Minute
	// repeatWithin is how long a reply waits for the second click.
	repeatWithin = 15 * time.Second
	repeatPoll   = 40 * time.Millisecond
	// maxKeptBytes is the longest page that is kept.
	maxKeptBytes = 64 << 10
)

var unanswered = []byte("-")

// keptHeaders are those that a route sets. The rest belong to the host's middleware, which sets them again.
var keptHeaders = []string{
	"Location", "Set-Cookie", "Content-Type", "Content-Security-Policy", "Referrer-Policy", "Retry-After", "X-Request-Id",
}

// keptReply is the answer to a form. While that is being worked out, its record holds [unanswered].
type keptReply struct {
	// Cookies is a digest of those that the form came with.
	Cookies string `json:"cookies"`
	// Session is a digest of the session cookie that the browser has once the reply has come.
	Session string      `json:"session"`
	Status  int         `json:"status"`
	Header  http.Header `json:"header"`
	Body    []byte      `json:"body,omitempty"`
}

// serveOnce runs the handler of a POST, unless a browser has just sent the same form.
// If the store cannot tell, the handler runs.
func (s *Site) serveOnce(w http.ResponseWriter, r *http.Request, handler http.HandlerFunc) {
	form, marked := s.peekForm(r)
	cookies := s.ownCookies(r)
	if form == nil || !marked && cookies == "" || s.LimitAddress(r, "form") != nil {
		handler(w, r)
		return
	}
	key := s.Key("sent", r.URL.RequestURI(), string(form), cookies)
	if marked { // the first reply's cookies may have arrived between the clicks
		key = s.Key("sent", r.URL.RequestURI(), string(form))
	}
	switch kept, first := s.awaitTurn(r.Context(), key); {
	case first:
		s.serveAndKeep(w, r, handler, key, marked)
	case kept.Status != 0 && kept.Cookies == cookies:
		kept.send(w)
	case kept.Header.Get("Location") != "" && kept.Session == random.Digest(cookie.Value(r, s.Jar.Session)):
		kept.Header.Del("Set-Cookie") // the browser has those, and no other is to be given them
		kept.send(w)
	case r.Context().Err() == nil:
		handler(w, r)
	}
}

// peekForm returns a request's form, or nil, and leaves it for the handler to read.
// marked says that the form has its random field.
func (s *Site) peekForm(r *http.Request) (form []byte, marked bool) {
	if !strings.HasPrefix(r.Header.Get("Content-Type"), "application/x-www-form-urlencoded") || r.Body == nil ||
		r.ContentLength > int64(s.Limits.MaxBodyBytes) {
		return nil, false
	}
	form, err := io.ReadAll(io.LimitReader(r.Body, int64(s.Limits.MaxBodyBytes)+1))
	r.Body = struct {
		io.Reader
		io.Closer
	}{io.MultiReader(bytes.NewReader(form), r.Body), r.Body}
	if err != nil || len(form) > s.Limits.MaxBodyBytes {
		return nil, false
	}
	if len(form) == 0 { // the host's middleware may have read it already
		form = []byte(r.PostForm.Encode())
	}
	return form, len(parseForm(string(form)).Form.Get(pages.OnceField)) == random.TokenLength
}

// ownCookies returns a digest of the request's cookies that are this bridge's, or "" if it has none.
func (s *Site) ownCookies(r *http.Request) string {
	var own []string
	for _, c := range r.Cookies() {
		if c.Name == s.Jar.Session || strings.HasPrefix(c.Name, s.Jar.Name("")) {
			own = append(own, c.Name+"="+c.Value)
		}
	}
	if slices.Sort(own); len(own) == 0 {
		return ""
	}
	return random.Digest(own...)
}

// awaitTurn waits until the same form has been answered, or this request is the one to answer it.
func (s *Site) awaitTurn(ctx context.Context, key string) (kept keptReply, first bool) {
	for {
		added, err := s.Store.Add(context.WithoutCancel(ctx), session.Record{Key: key, Value: unanswered, TTL: formTimeout, Anonymous: true})
		if added || err != nil {
			return kept, err == nil
		}
		stored, err := s.Store.Get(ctx, key)
		if err == nil && !bytes.Equal(stored, unanswered) {
			kept, _ = crypt.Decrypt[keptReply](s.ring, key, stored) // one that does not open is as none
			return kept, false
		} else if err != nil && !errors.Is(err, session.ErrNotFound) {
			return kept, false
		}
		select {
		case <-ctx.Done():
			return kept, false
		case <-time.After(repeatPoll):
		}
	}
}

func (s *Site) serveAndKeep(w http.ResponseWriter, r *http.Request, handler http.HandlerFunc, key string, marked bool) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), formTimeout)
	defer cancel()
	kept := false
	defer func() {
		if !kept {
			_ = s.Store.Delete(ctx, key) // if this fails, the record expires
		}
	}()
	before := &http.Request{Header: http.Header{"Cookie": slices.Clone(r.Header["Cookie"])}} // a login changes the request's
	copied := &copyingWriter{ResponseWriter: w, status: http.StatusOK}
	handler(copied, r.WithContext(ctx))
	if copied.status >= http.StatusInternalServerError || len(copied.body) > maxKeptBytes || !marked && !s.changesCookies(w, before) {
		return
	}
	reply := keptReply{Cookies: s.ownCookies(before), Status: copied.status, Header: http.Header{}, Body: copied.body}
	reply.Session = random.Digest(cookie.Value(before, s.Jar.Session))
	for _, c := range setCookies(w) {
		if c.Name == s.Jar.Session {
			reply.Session = random.Digest(c.Value)
		}
	}
	for _, name := range keptHeaders {
		if values := w.Header()[name]; values != nil {
			reply.Header[name] = values
		}
	}
	if encrypted, err := crypt.Encrypt(s.ring, key, reply); err == nil {
		kept, _ = s.Store.Swap(ctx, key, unanswered, encrypted, repeatWithin) // if this fails, a second click is a request of its own
	}
}

// changesCookies reports whether a reply changes who the browser is. The other cookies come and go.
func (s *Site) changesCookies(w http.ResponseWriter, r *http.Request) bool {
	return slices.ContainsFunc(setCookies(w), func(c *http.Cookie) bool {
		return (c.Name == s.Jar.Session || !strings.HasPrefix(c.Name, s.Jar.Name(""))) && c.Value != cookie.Value(r, c.Name)
	})
}

func setCookies(w http.ResponseWriter) []*http.Cookie {
	return (&http.Response{Header: w.Header()}).Cookies()
}

func (k keptReply) send(w http.ResponseWriter) {
	for name, values := range k.Header {
		w.Header()[name] = values
	}
	w.WriteHeader(k.Status)
	_, _ = w.Write(k.Body) // the client has gone
}

// copyingWriter keeps a copy of the reply that it passes on.
type copyingWriter struct {
	http.ResponseWriter
	status int
	body   []byte
}

func (c *copyingWriter) WriteHeader(status int) {
	c.status = status
	c.ResponseWriter.WriteHeader(status)
}

func (c *copyingWriter) Write(p []byte) (int, error) {
	c.body = append(c.body, p...)
	return c.ResponseWriter.Write(p)
}

func (c *copyingWriter) Unwrap() http.ResponseWriter { return c.ResponseWriter }
