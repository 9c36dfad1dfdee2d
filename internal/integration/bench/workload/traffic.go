package workload

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/principal"
)

const (
	appHost = "app.example.test"
	appURL  = "https://" + appHost
	// otherCookies are what analytics and a consent banner leave.
	otherCookies = "_ga=GA1.1.1234567890.1700000000; theme=dark; consent=necessary.analytics; "

	browserAccepts = "text/html,application/xhtml+xml,*/*;q=0.8"
	browserName    = "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36"
)

// visit is a cookie or token, and the person whose it is.
type visit struct {
	credential string
	person     int
}

// newVisits gives n people a credential each. They are shuffled, so that a
// store is not read in the order that it was filled, and then packed, so that
// reading the next one costs the same however many there are.
func newVisits(n int, credential func(person int) (string, error)) ([]visit, error) {
	visits, size := make([]visit, n), 0
	for i := range visits {
		c, err := credential(i)
		if err != nil {
			return nil, err
		}
		visits[i], size = visit{c, i}, size+len(c)
	}
	rand.New(rand.NewPCG(1, 2)).Shuffle(n, func(i, j int) { visits[i], visits[j] = visits[j], visits[i] })
	var packed strings.Builder
	packed.Grow(size)
	for i, v := range visits {
		start := packed.Len()
		packed.WriteString(v.credential)
		visits[i].credential = packed.String()[start:]
	}
	return visits, nil
}

// traffic is requests to a guarded handler, from each visitor in turn.
type traffic struct {
	// The header's value is before, then a visit's credential.
	header, before string
	visits         []visit
	guard          func(http.Handler) http.Handler
	// user is how a handler behind the guard learns who is there.
	user func(*http.Request) principal.User
}

// reply is the least that a handler can write to.
type reply struct {
	header http.Header
	status int
}

func (r *reply) Header() http.Header         { return r.header }
func (r *reply) Write(p []byte) (int, error) { return len(p), nil }
func (r *reply) WriteHeader(status int)      { r.status = status }

// newRequest returns a browser's request. Like a server's, its context can be cancelled.
func newRequest(rig *Rig) *http.Request {
	ctx, cancel := context.WithCancel(context.Background())
	rig.onClose(cancel)
	r := httptest.NewRequestWithContext(ctx, http.MethodGet, appURL+"/admin", nil)
	r.Header.Set("Accept", browserAccepts)
	r.Header.Set("Sec-Fetch-Site", "same-origin")
	r.Header.Set("User-Agent", browserName)
	return r
}

// caller is one worker's state.
type caller struct {
	reply
	value [1]string
	next  int
	got   principal.User
	// Two workers must not write to one cache line, so the struct is padded,
	// and the reply's header is the middle one of several.
	headers [5]http.Header
	_       [64]byte
}

func (t traffic) worker(rig *Rig) Worker {
	var workers atomic.Int64
	return func() Step {
		c := new(caller)
		for i := range c.headers {
			c.headers[i] = http.Header{"Vary": nil}
		}
		c.header = c.headers[len(c.headers)/2]
		// Steps of the golden ratio keep any number of workers apart, so that they ask for different people.
		c.next = int(workers.Add(1)-1) * len(t.visits) * 618 / 1000
		handler := t.guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			c.got = t.user(r)
			w.WriteHeader(http.StatusNoContent)
		}))
		request := newRequest(rig)
		request.Header[t.header] = c.value[:]
		return func() error {
			c.next = (c.next + 1) % len(t.visits)
			v := t.visits[c.next]
			c.value[0], c.status = t.before+v.credential, 0
			clear(c.header)
			handler.ServeHTTP(&c.reply, request)
			if c.status != http.StatusNoContent {
				return fmt.Errorf("person %d got status %d", v.person, c.status)
			}
			return checkUser(v.person, c.got)
		}
	}
}
