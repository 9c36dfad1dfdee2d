package redirect_test

import (
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"

	"github.com/ssobridge/ssobridge/session"
)

func newPendingStore(t *testing.T, store session.Store, seeds ...string) *redirect.PendingStore {
	t.Helper()
	cfg := web.Config{Name: "web", BaseURL: &url.URL{Scheme: "https", Host: "app.test"}, Store: store, Now: time.Now}
	site := web.NewSite(&setting.Problems{}, cfg, web.Routes{}, pages.Config{}, rig.Keys(seeds...))
	pending, err := redirect.NewPendingStore(site, rig.Keys(seeds...), session.Policy{MaxAnonymous: 10, Pending: 10 * time.Minute})
	wantCode(t, err, "")
	return pending
}

// jar is a browser's cookies.
type jar map[string]string

func (j jar) request() *http.Request {
	r := httptest.NewRequest(http.MethodGet, "https://app.test/", nil)
	for name, value := range j {
		r.Header.Add("Cookie", name+"="+value)
	}
	return r
}

func (j jar) begin(m *redirect.PendingStore, p redirect.Pending) error {
	w := httptest.NewRecorder()
	err := m.Save(w, j.request(), p)
	for _, c := range w.Result().Cookies() {
		j[c.Name] = c.Value
	}
	return err
}

func wantCode(t *testing.T, err error, want principal.Code) {
	t.Helper()
	if principal.CodeOf(err) != want || (want == "" && err != nil) {
		t.Fatalf("got %v, want code %q", err, want)
	}
}

func TestPendingLoginIsTakenOnceByItsOwnBrowser(t *testing.T) {
	m, browser, stranger := newPendingStore(t, rig.NewStore(), "one"), jar{}, jar{}
	want := redirect.Pending{
		State: "a=", Provider: "p", Choice: "c", Nonce: "n", Verifier: "v", RedirectURL: "r", Next: "/x",
		Remember: true, Email: "e", Password: "pw", Expires: time.Now().Add(time.Minute).UTC().Round(0),
	}
	wantCode(t, browser.begin(m, want), "")
	wantCode(t, stranger.begin(m, redirect.Pending{State: "b"}), "")
	for _, other := range []jar{stranger, {}} {
		_, err := m.Take(other.request(), "a=")
		wantCode(t, err, principal.ErrStateMismatch)
	}
	var winners atomic.Int32
	rig.Together(50, func(int) {
		if got, err := m.Take(browser.request(), "a="); err == nil && got == want {
			winners.Add(1)
		}
	})
	if winners.Load() != 1 {
		t.Errorf("%d took it whole", winners.Load())
	}
}

func TestTabsThatBeginTogetherAllFinish(t *testing.T) {
	m, browser := newPendingStore(t, rig.NewStore(), "one"), jar{}
	for _, state := range []string{"a", "b", "c"} {
		tab := jar{} // none has seen another's cookie yet
		wantCode(t, tab.begin(m, redirect.Pending{State: state}), "")
		maps.Copy(browser, tab)
	}
	wantCode(t, browser.begin(m, redirect.Pending{State: "d"}), "")
	if len(browser) != 3 {
		t.Errorf("a later login added a cookie: %v", browser)
	}
	for _, state := range []string{"b", "d", "a", "c"} {
		_, err := m.Take(browser.request(), state)
		wantCode(t, err, "")
	}
}

func TestLoginsWithoutStateAreTakenNewestFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m, browser := newPendingStore(t, rig.NewStore(), "one"), jar{}
		for _, next := range []string{"/old", "/new"} {
			wantCode(t, browser.begin(m, redirect.Pending{Provider: "idp", Next: next}), "")
			time.Sleep(time.Second)
		}
		_, err := m.Take(browser.request(), "")
		wantCode(t, err, principal.ErrStateMismatch)
		for _, want := range []string{"/new", "/old", ""} {
			if p, _ := m.TakeLatest(browser.request(), "idp"); p.Next != want {
				t.Errorf("took %q, want %q", p.Next, want)
			}
		}
	})
}

func TestFloodIsBoundedAndShutsNoOneElseOut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		store := rig.NewStore()
		m := newPendingStore(t, store, "one")
		admitted := func(addresses string) (n int) {
			for i := range 100 {
				r := jar{}.request()
				r.RemoteAddr = fmt.Sprintf(addresses, i)
				if err := m.Save(httptest.NewRecorder(), r, redirect.Pending{State: "s"}); err == nil {
					n++
				} else {
					wantCode(t, err, principal.ErrRateLimited)
				}
			}
			return n
		}
		if one, many := admitted("[2001:db8:0:%d::1]:1"), admitted("10.0.%d.1:1"); one != 6 || many != 4 {
			t.Errorf("admitted %d from one network and then %d from others, want 6 and 4", one, many)
		}
		for _, r := range store.Added() {
			if !r.Anonymous {
				t.Fatal("a record counts against sessions")
			}
		}
		time.Sleep(2*time.Hour + time.Second)
		if again := admitted("10.0.%d.1:1"); again != 10 {
			t.Errorf("admitted %d later", again)
		}
	})
}

func TestStoreHoldsNoSecretAndAFailureSetsNoCookie(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	m := newPendingStore(t, store, "one")
	wantCode(t, browser.begin(m, redirect.Pending{State: "hunter2-s", Verifier: "hunter2-v", Password: "hunter2-p"}), "")
	raw := fmt.Sprint(store.Added()[0].Key, string(store.Added()[0].Value), redirect.Pending{Password: "hunter2-p"})
	for _, secret := range append(slices.Collect(maps.Values(browser)), "hunter2") {
		if strings.Contains(raw, secret) {
			t.Errorf("%q is in the store, or is printed", secret)
		}
	}
	store.Down.Store(true)
	clear(browser)
	if wantCode(t, browser.begin(m, redirect.Pending{State: "s"}), principal.ErrStoreUnavailable); len(browser) > 0 {
		t.Errorf("a failure set %v", browser)
	}
}

func TestManyLoginCookiesCostFewCalls(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	for i := range 500 {
		browser[fmt.Sprint("__Host-ssobridge.web.login.", i)] = fmt.Sprintf("%043d", i)
	}
	_, err := newPendingStore(t, store, "one").Take(browser.request(), "s")
	if wantCode(t, err, principal.ErrStateMismatch); store.Writes.Load() != 16 {
		t.Errorf("%d store calls", store.Writes.Load())
	}
}

func TestPendingLoginSurvivesKeyRotation(t *testing.T) {
	store, browser := rig.NewStore(), jar{}
	for _, tc := range []struct {
		keys []string
		want principal.Code
	}{{[]string{"two", "one"}, ""}, {[]string{"two"}, principal.ErrStateMismatch}} {
		wantCode(t, browser.begin(newPendingStore(t, store, "one"), redirect.Pending{State: "s"}), "")
		_, err := newPendingStore(t, store, tc.keys...).Take(browser.request(), "s")
		wantCode(t, err, tc.want)
	}
}
