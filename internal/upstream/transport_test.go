package upstream_test

import (
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/upstream"
)

func TestCallsAtOnceReuseTheirConnections(t *testing.T) {
	const callers = 16
	var (
		arrived sync.WaitGroup
		opened  atomic.Int32
	)
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		arrived.Done()
		arrived.Wait()
		_, _ = io.WriteString(w, "{}")
	}))
	server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			opened.Add(1)
		}
	}
	server.Start()
	defer server.Close()
	client := upstream.NewClient(nil, 0, 0)
	for range 2 {
		var calls sync.WaitGroup
		arrived.Add(callers)
		for range callers {
			calls.Go(func() {
				if _, err := upstream.Do(t.Context(), client, upstream.Request{URL: server.URL}); err != nil {
					t.Error(err)
				}
			})
		}
		calls.Wait()
	}
	if got := opened.Load(); got != callers {
		t.Errorf("%d connections were opened, want %d", got, callers)
	}
}

func TestTimeLimitCoversAReplyThatNeverEnds(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	}))
	defer server.Close()
	client := upstream.NewClient(&http.Client{Timeout: 50 * time.Millisecond}, 0, 0)
	_, err := upstream.Do(t.Context(), client, upstream.Request{URL: server.URL})
	if cause, ok := errors.AsType[net.Error](err); !ok || !cause.Timeout() {
		t.Errorf("got %v, want a timeout", err)
	}
}
