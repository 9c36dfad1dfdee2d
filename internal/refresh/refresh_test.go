package refresh_test

import (
	"context"
	"net"
	"runtime"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/ssobridge/ssobridge/internal/refresh"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// expired is a session whose upstream token has just lapsed.
type expired struct {
	*session.Manager
	*refresh.Refresher
	store *rig.Store
	id    string
}

func newInstance(t *testing.T, store *rig.Store, policy session.Policy, keys ...string) (e expired) {
	cfg := session.Config{Name: "web", BaseURL: "https://app.test", Store: store, Keys: rig.Keys(keys...), Policy: policy, Now: time.Now}
	var err error
	e.Manager, err = session.NewManager(cfg)
	wantCode(t, err, "")
	e.Refresher, err = refresh.New(e.Manager, cfg)
	wantCode(t, err, "")
	e.store = store
	return e
}

func (e expired) signIn(t *testing.T, tokens principal.Tokens) string {
	s, _, err := e.Create(t.Context(), session.Session{Kind: session.KindBrowser, User: principal.User{ID: "7"}}, tokens)
	wantCode(t, err, "")
	return s.ID
}

func withExpired(t *testing.T, policy session.Policy, test func(*testing.T, expired)) {
	synctest.Test(t, func(t *testing.T) {
		e := newInstance(t, rig.NewStore(), policy, "one")
		e.id = e.signIn(t, principal.Tokens{
			AccessToken: "old", RefreshToken: "refresh", IDToken: "id", ClientID: "app", Expiry: time.Now().Add(15 * time.Minute),
		})
		time.Sleep(15 * time.Minute)
		test(t, e)
	})
}

func (e expired) want(t *testing.T, renew refresh.Func, code principal.Code) principal.Tokens {
	t.Helper()
	tokens, err := e.Tokens(t.Context(), session.Session{ID: e.id}, renew)
	wantCode(t, err, code)
	return tokens
}

func (e expired) wantSession(t *testing.T, code principal.Code) {
	t.Helper()
	_, err := e.Get(t.Context(), e.id)
	wantCode(t, err, code)
}

func wantCode(t *testing.T, err error, want principal.Code) {
	t.Helper()
	if principal.CodeOf(err) != want || (want == "" && err != nil) {
		t.Fatalf("got %v, want code %q", err, want)
	}
}

func renews(context.Context, principal.Tokens) (principal.Tokens, error) {
	return principal.Tokens{AccessToken: "new", Expiry: time.Now().Add(15 * time.Minute)}, nil
}

func fails(err error) refresh.Func {
	return func(context.Context, principal.Tokens) (principal.Tokens, error) { return principal.Tokens{}, err }
}

func TestOneRefreshForManyRequestsAndInstances(t *testing.T) {
	for name, tc := range map[string]struct {
		refresh refresh.Func
		token   principal.Secret
	}{"success": {renews, "new"}, "outage": {fails(principal.ErrUpstreamUnavailable), ""}, "refusal": {fails(principal.ErrTokenInvalid), ""}} {
		t.Run(name, func(t *testing.T) {
			withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
				instances := []expired{e, newInstance(t, e.store, session.Policy{}, "one")}
				var calls atomic.Int32
				rig.Together(50, func(i int) {
					got, err := instances[i%2].Tokens(t.Context(), session.Session{ID: e.id}, func(ctx context.Context, old principal.Tokens) (principal.Tokens, error) {
						calls.Add(1)
						time.Sleep(9 * time.Second)
						return tc.refresh(ctx, old)
					})
					if got.AccessToken != tc.token || (err == nil) != (tc.token != "") {
						t.Errorf("got %q, %v", string(got.AccessToken), err)
					}
				})
				if calls.Load() != 1 {
					t.Errorf("%d refreshes", calls.Load())
				}
			})
		})
	}
}

func TestRefreshKeepsWhatTheReplyLeavesOut(t *testing.T) {
	withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
		for range 2 {
			if got := e.want(t, renews, ""); got.RefreshToken != "refresh" || got.IDToken != "id" || got.ClientID != "app" {
				t.Fatal("a token was dropped")
			}
			time.Sleep(15 * time.Minute)
		}
	})
}

func TestRefreshOutlivesItsRequestAndAStoreFault(t *testing.T) {
	withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
		ctx, cancel := context.WithCancel(t.Context())
		_, err := e.Tokens(ctx, session.Session{ID: e.id}, func(ctx context.Context, old principal.Tokens) (principal.Tokens, error) {
			cancel()
			e.store.Down.Store(true)
			time.AfterFunc(3*time.Second, func() { e.store.Down.Store(false) })
			if ctx.Err() != nil {
				return principal.Tokens{}, ctx.Err()
			}
			return renews(ctx, old)
		})
		wantCode(t, err, "")
		if e.want(t, nil, "").AccessToken != "new" {
			t.Error("the result was not saved")
		}
	})
}

func TestWhatARefusalEnds(t *testing.T) {
	reply := func(status int) error {
		return &principal.Error{Code: principal.ErrUpstreamUnavailable, Err: &principal.UpstreamError{Status: status}}
	}
	for name, tc := range map[string]struct {
		policy  session.Policy
		earlier []error
		ends    bool
	}{
		"by default":                       {ends: true},
		"turned off":                       {policy: session.Policy{KeepOnRefusal: true}},
		"after a 500":                      {earlier: []error{reply(500)}, ends: true},
		"after no connection":              {earlier: []error{&net.OpError{Op: "dial", Err: net.ErrClosed}}, ends: true},
		"after a timeout":                  {earlier: []error{context.DeadlineExceeded}},
		"after a gateway's timeout":        {earlier: []error{reply(504)}},
		"after a timeout and then a fault": {earlier: []error{context.DeadlineExceeded, reply(500)}},
	} {
		t.Run(name, func(t *testing.T) {
			withExpired(t, tc.policy, func(t *testing.T, e expired) {
				for _, outage := range tc.earlier {
					e.want(t, fails(outage), principal.ErrUpstreamUnavailable)
					e.wantSession(t, "")
				}
				if tc.ends {
					e.want(t, fails(principal.ErrTokenInvalid), principal.ErrUnauthenticated)
					e.wantSession(t, principal.ErrUnauthenticated)
					return
				}
				e.want(t, fails(principal.ErrTokenInvalid), principal.ErrTokenExpired)
				e.want(t, renews, principal.ErrTokenExpired)
				e.wantSession(t, "")
			})
		})
	}
}

func TestHolderOfTheLockDies(t *testing.T) {
	for next, want := range map[string]principal.Code{"renews": "", "is refused": principal.ErrTokenExpired} {
		t.Run("the next "+next, func(t *testing.T) {
			withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
				go e.want(t, func(context.Context, principal.Tokens) (principal.Tokens, error) {
					runtime.Goexit()
					return principal.Tokens{}, nil
				}, "")
				synctest.Wait()

				impatient, cancel := context.WithTimeout(t.Context(), 10*time.Second)
				defer cancel()
				_, err := e.Tokens(impatient, session.Session{ID: e.id}, renews)
				wantCode(t, err, principal.ErrUpstreamUnavailable) // the lease outlasts the upstream's timeout

				renew := refresh.Func(renews)
				if want != "" {
					renew = fails(principal.ErrTokenInvalid)
				}
				e.want(t, renew, want)
				e.wantSession(t, "")
			})
		})
	}
}

func TestLogoutDuringARefreshHolds(t *testing.T) {
	withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
		e.want(t, func(ctx context.Context, old principal.Tokens) (principal.Tokens, error) {
			wantCode(t, e.EndUser(ctx, "7"), "")
			return renews(ctx, old)
		}, principal.ErrTokenExpired)
		e.want(t, nil, principal.ErrTokenExpired)
		e.wantSession(t, principal.ErrUnauthenticated)
	})
}

func TestTokenAboutToLapse(t *testing.T) {
	withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
		e.want(t, nil, principal.ErrTokenExpired)
		e.want(t, fails(principal.ErrRateLimited), principal.ErrRateLimited)
		first := e.want(t, renews, "")
		time.Sleep(15*time.Minute - 10*time.Second)
		if got := e.want(t, fails(principal.ErrUpstreamUnavailable), ""); !got.Expiry.Equal(first.Expiry) {
			t.Error("an outage cost a token that was still good")
		}
		if got := e.want(t, renews, ""); !got.Expiry.After(first.Expiry) {
			t.Error("it was not renewed ahead of time")
		}
	})
}

func TestTokensCannotBeMovedToAnotherSession(t *testing.T) {
	e := newInstance(t, rig.NewStore(), session.Policy{}, "one")
	e.signIn(t, principal.Tokens{AccessToken: "victim"})
	e.id = e.signIn(t, principal.Tokens{AccessToken: "thief"})
	victims, own := e.store.Added()[0], e.store.Added()[2]
	if swapped, err := e.store.Swap(t.Context(), own.Key, own.Value, victims.Value, time.Hour); !swapped {
		t.Fatal(err)
	}
	e.want(t, nil, principal.ErrTokenExpired)
}

func TestARefreshMovesTokensToTheNewestKey(t *testing.T) {
	withExpired(t, session.Policy{}, func(t *testing.T, e expired) {
		_, err := newInstance(t, e.store, session.Policy{}, "two", "one").Tokens(t.Context(), session.Session{ID: e.id}, renews)
		wantCode(t, err, "")
		_, err = newInstance(t, e.store, session.Policy{}, "two").Tokens(t.Context(), session.Session{ID: e.id}, nil)
		wantCode(t, err, "")
	})
}
