package web

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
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
//
// A reply may hold a session's cookie, an API key or a SCIM token, so the form alone does not
// earn it. The request must have the same credentials too.

const (
	// formTimeout bounds the work for a form, which its browser can no longer cancel.
	formTimeout = time.Minute
	// repeatWithin is how long a reply waits for the second click.
	repeatWithin = 15 * time.Second
	// A second request looks for the first one's reply at growing intervals. It gives
	// up after maxWait, since the instance that had the first may have stopped.
	firstPoll, lastPoll, maxWait = 20 * time.Millisecond, 500 * time.Millisecond, 20 * time.Second
	// maxKeptBytes is the longest page that is kept.
	maxKeptBytes = 64 << 10
	// Anyone can send a form, from many addresses. So in each repeatWithin an instance stores
	// at most keptBudget bytes, of which each form takes markBytes and the length of its reply.
	// Past that, a second click is a request of its own.
	keptBudget, markBytes = 32 << 20, 1 << 10
)

var unanswered = []byte("-")

// keptHeaders are those that a route sets. The rest belong to the host's middleware, which sets them again.
var keptHeaders = []string{
	"Location", "Set-Cookie", "Content-Type", "Content-Security-Policy", "Referrer-Policy", "Retry-After", "X-Request-Id",
}

// keptReply is the answer to a form. While that is being worked out, its record holds [unanswered].
type keptReply struct {
	// Before and After are digests of the browser's credentials: as it sent the form, and once the reply has come.
	Before string      `json:"before"`
	After  string      `json:"after"`
	Status int         `json:"status"`
	Header http.Header `json:"header"`
	Body   []byte      `json:"body,omitempty"`
}

// budget is what an instance has stored of keptBudget.
type budget struct {
	mu    sync.Mutex
	until time.Time
	spent int
}

// take reports whether there is room for more bytes, and counts them if so.
func (b *budget) take(now time.Time, size int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !now.Before(b.until) {
		b.until, b.spent = now.Add(repeatWithin), 0
	}
	if b.spent+size > keptBudget {
		return false
	}
	b.spent += size
	return true
}

// serveOnce runs the handler of a POST, unless a browser has just sent the same form.
// If the store cannot tell, the handler runs.
func (s *Site) serveOnce(w http.ResponseWriter, r *http.Request, handler http.HandlerFunc) {
	form, marked := s.peekForm(r)
	known := marked || form != nil && slices.ContainsFunc(r.Cookies(), s.isOwn)
	if !known || s.LimitAddress(r, "form") != nil || !s.kept.take(s.Now(), markBytes) {
		handler(w, r)
		return
	}
	browser := s.credentials(r, nil)
	parts := []string{s.RequestHost(r), r.URL.RequestURI(), string(form)}
	if !marked { // with a marked form, the first reply's cookies may have arrived between the clicks
		parts = append(parts, browser)
	}
	key := s.Key("sent", parts...)
	ctx, cancel := outlastBrowser(r.Context())
	defer cancel()
	switch kept, first := s.awaitTurn(ctx, r.Context().Done(), key); {
	case first:
		s.serveAndKeep(w, r.WithContext(ctx), handler, key, marked)
	case kept.Status != 0 && kept.Before == browser:
		kept.send(w)
	case kept.Header.Get("Location") != "" && kept.After == browser && browser != "":
		kept.Header.Del("Set-Cookie") // the browser has those
		kept.send(w)
	case !errors.Is(r.Context().Err(), context.Canceled):
		handler(w, r)
	}
}

// outlastBrowser returns a context that the browser's leaving does not end. The host's own deadline still does.
func outlastBrowser(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := formTimeout
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, time.Until(deadline))
	}
	return context.WithTimeout(context.WithoutCancel(ctx), timeout)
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

// isOwn reports whether a cookie is this bridge's. Those are random, so no other browser has the same.
func (s *Site) isOwn(c *http.Cookie) bool {
	return c.Name == s.Jar.Session || strings.HasPrefix(c.Name, s.Jar.Name(""))
}

// credentials returns a digest of what says who sent a request, once its browser has been given the cookies in set, or "".
// If the host keeps the sessions, that may be any cookie or the Authorization header. Otherwise
// only the bridge's own cookies count, since a script may change another between two clicks.
func (s *Site) credentials(r *http.Request, set []*http.Cookie) string {
	cookies := r.Cookies()
	for _, c := range set {
		cookies = slices.DeleteFunc(cookies, func(old *http.Cookie) bool { return old.Name == c.Name })
		if c.MaxAge >= 0 && c.Value != "" {
			cookies = append(cookies, c)
		}
	}
	var all []string
	if s.HostSessions {
		all = append(all, r.Header["Authorization"]...)
	}
	for _, c := range cookies {
		if s.HostSessions || s.isOwn(c) {
			all = append(all, c.Name+"="+c.Value)
		}
	}
	if slices.Sort(all); len(all) == 0 {
		return ""
	}
	return random.Digest(all...)
}

// awaitTurn waits until the same form has been answered, or this request is the one to answer it, or its browser is gone.
func (s *Site) awaitTurn(ctx context.Context, gone <-chan struct{}, key string) (kept keptReply, first bool) {
	deadline, _ := ctx.Deadline()
	giveUp := time.After(maxWait)
	for poll := firstPoll; ; poll = min(2*poll, lastPoll) {
		mark := session.Record{Key: key, Value: unanswered, TTL: max(time.Until(deadline), time.Second), Anonymous: true}
		if added, err := s.Store.Add(ctx, mark); added || err != nil {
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
		case <-gone:
			return kept, false
		case <-giveUp:
			return kept, false
		case <-time.After(poll):
		}
	}
}

func (s *Site) serveAndKeep(w http.ResponseWriter, r *http.Request, handler http.HandlerFunc, key string, marked bool) {
	ctx, kept := r.Context(), false
	defer func() {
		if !kept {
			_ = s.Store.Delete(ctx, key) // if this fails, the record expires when ctx does
		}
	}()
	before := &http.Request{Header: r.Header.Clone()} // a login changes the request's cookies
	copied := &copyingWriter{ResponseWriter: w, status: http.StatusOK}
	handler(copied, r)
	if copied.status >= http.StatusInternalServerError || len(copied.body) > maxKeptBytes || !marked && !s.changesCookies(w, before) {
		return
	}
	reply := keptReply{
		Before: s.credentials(before, nil), After: s.credentials(before, SetCookies(w)),
		Status: copied.status, Header: http.Header{}, Body: copied.body,
	}
	for _, name := range keptHeaders {
		if values := w.Header()[name]; values != nil {
			reply.Header[name] = values
		}
	}
	if encrypted, err := crypt.Encrypt(s.ring, key, reply); err == nil && s.kept.take(s.Now(), len(encrypted)) {
		kept, _ = s.Store.Swap(ctx, key, unanswered, encrypted, repeatWithin) // if this fails, a second click is a request of its own
	}
}

// changesCookies reports whether a reply changes who the browser is. The other cookies come and go.
func (s *Site) changesCookies(w http.ResponseWriter, r *http.Request) bool {
	return slices.ContainsFunc(SetCookies(w), func(c *http.Cookie) bool {
		return (c.Name == s.Jar.Session || !strings.HasPrefix(c.Name, s.Jar.Name(""))) && c.Value != cookie.Value(r, c.Name)
	})
}

// SetCookies returns the cookies that a reply has set so far.
func SetCookies(w http.ResponseWriter) []*http.Cookie {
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
