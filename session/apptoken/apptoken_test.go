package apptoken_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

type app struct {
	*apptoken.Issuer
	t        *testing.T
	sessions *session.Manager
	refusal  error
}

var holder = session.Session{User: principal.User{ID: "7", Email: "staff@example.test"}, Origin: session.Origin{Subject: "up-7"}, Name: "Phone"}

func newApp(t *testing.T, store session.Store, name string, keys session.Keys) *app {
	t.Helper()
	a := &app{t: t}
	var err error
	a.sessions, err = session.NewManager(session.Config{
		Name: name, BaseURL: "https://app.test", Store: store, Keys: keys,
		Recheck: func(context.Context, *session.Session) error { return a.refusal },
	})
	if err == nil {
		a.Issuer, err = apptoken.New(a.sessions, apptoken.Config{Keys: keys, Audience: name, Policy: apptoken.Policy{Scopes: []string{"read"}}})
	}
	if err != nil {
		t.Fatal(err)
	}
	return a
}

func inApp(t *testing.T, test func(*testing.T, *app)) {
	synctest.Test(t, func(t *testing.T) { test(t, newApp(t, rig.NewStore(), "shop", rig.Keys("one"))) })
}

func (a *app) check(err error, want principal.Code) {
	a.t.Helper()
	if principal.CodeOf(err) != want || (want == "" && err != nil) {
		a.t.Fatalf("got %v, want code %q", err, want)
	}
}

func (a *app) token() principal.Secret {
	token, err := a.Issue(a.t.Context(), holder, principal.Tokens{})
	a.check(err, "")
	return token
}

func (a *app) pair() apptoken.Pair {
	pair, err := a.IssuePair(a.t.Context(), holder, principal.Tokens{})
	a.check(err, "")
	return pair
}

func (a *app) verify(token principal.Secret, want principal.Code) session.Session {
	a.t.Helper()
	s, err := a.Verify(a.t.Context(), string(token))
	a.check(err, want)
	return s
}

func (a *app) refresh(pair apptoken.Pair, want principal.Code) apptoken.Pair {
	a.t.Helper()
	next, err := a.Refresh(a.t.Context(), string(pair.RefreshToken))
	a.check(err, want)
	return next
}

func TestOpaqueTokenIsListedAndLastsThirtyDays(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		token := a.token()
		time.Sleep(30*24*time.Hour - time.Second)
		s := a.verify(token, "")
		if list, _ := a.sessions.List(t.Context(), "7"); len(list) != 1 || list[0].ID != s.ID || s.Name != "Phone" || !slices.Equal(s.Scopes, []string{"read"}) {
			t.Errorf("session %+v, list %+v", s, list)
		}
		time.Sleep(time.Second)
		a.verify(token, principal.ErrTokenInvalid)
	})
}

func TestAccessTokenClaims(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		pair, claims := a.pair(), jwt.MapClaims{}
		token, _, err := jwt.NewParser().ParseUnverified(string(pair.AccessToken), claims)
		a.check(err, "")
		got := fmt.Sprintln(token.Method.Alg(), slices.Sorted(maps.Keys(claims)), claims["sub"], claims["ulk"], claims["email"], claims["aud"], pair.ExpiresIn, pair.RefreshExpiresIn)
		if want := "HS256 [aud email exp iat jti sid sub ulk] 7 up-7 staff@example.test [shop] 1h0m0s 12h0m0s\n"; got != want {
			t.Errorf("got %swant %s", got, want)
		}
		unsigned, err := jwt.NewWithClaims(jwt.SigningMethodNone, claims).SignedString(jwt.UnsafeAllowNoneSignatureType)
		a.check(err, "")
		underAppKey, err := jwt.NewWithClaims(jwt.SigningMethodHS256, claims).SignedString(rig.Keys("one")[0])
		a.check(err, "")
		for _, forged := range []string{unsigned, underAppKey, string(pair.RefreshToken), "sbt_" + strings.Repeat("a", 43), ""} {
			a.verify(principal.Secret(forged), principal.ErrTokenInvalid)
		}
		a.refresh(apptoken.Pair{RefreshToken: pair.AccessToken}, principal.ErrTokenInvalid)
		a.verify(pair.AccessToken, "")
		time.Sleep(time.Hour)
		a.verify(pair.AccessToken, principal.ErrTokenExpired)
	})
}

func TestReuseEndsTheChain(t *testing.T) {
	for name, turns := range map[string]int{"of the last token, too late": 1, "of an older token, at once": 2} {
		t.Run(name, func(t *testing.T) {
			inApp(t, func(_ *testing.T, a *app) {
				first := a.pair()
				last := first
				for range turns {
					last = a.refresh(last, "")
				}
				if turns == 1 {
					time.Sleep(6 * time.Second)
				}
				a.refresh(first, principal.ErrTokenInvalid)
				a.refresh(last, principal.ErrTokenInvalid)
				a.verify(last.AccessToken, principal.ErrTokenInvalid)
			})
		})
	}
}

func TestRetriesGetOneSuccessor(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		first := a.pair()
		var mu sync.Mutex
		successors := map[principal.Secret]bool{}
		rig.Together(50, func(i int) {
			time.Sleep(time.Duration(i%3) * time.Second)
			next, err := a.Refresh(t.Context(), string(first.RefreshToken))
			mu.Lock()
			defer mu.Unlock()
			successors[next.RefreshToken] = err == nil
		})
		if len(successors) != 1 || successors[first.RefreshToken] {
			t.Fatalf("%d successors", len(successors))
		}
		for token := range successors {
			a.refresh(apptoken.Pair{RefreshToken: token}, "")
		}
	})
}

func TestChainSlidesUpToItsLife(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		unused, pair := a.pair(), a.pair()
		for range 65 {
			time.Sleep(11 * time.Hour)
			pair = a.refresh(pair, "")
		}
		a.refresh(unused, principal.ErrTokenInvalid)
		if pair.RefreshExpiresIn != 5*time.Hour {
			t.Errorf("the last refresh token has %s", pair.RefreshExpiresIn)
		}
		time.Sleep(5 * time.Hour)
		a.refresh(pair, principal.ErrTokenInvalid)
	})
}

func TestRevokeTakesAnyForm(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		opaque, byAccess, byRefresh := a.token(), a.pair(), a.pair()
		time.Sleep(2 * time.Hour)
		for _, token := range []principal.Secret{opaque, byAccess.AccessToken, byRefresh.RefreshToken} {
			if ended, err := a.Revoke(t.Context(), string(token)); err != nil || ended.Session.User.ID != "7" {
				t.Fatalf("Revoke = %+v, %v", ended, err)
			}
		}
		a.verify(opaque, principal.ErrTokenInvalid)
		a.refresh(byAccess, principal.ErrTokenInvalid)
		a.refresh(byRefresh, principal.ErrTokenInvalid)
		_, err := a.Revoke(t.Context(), "junk")
		a.check(err, principal.ErrTokenInvalid)
	})
}

func TestDeactivationReachesTokens(t *testing.T) {
	inApp(t, func(_ *testing.T, a *app) {
		opaque, pair := a.token(), a.pair()
		a.refusal = principal.ErrDeactivated
		time.Sleep(time.Minute)
		a.verify(opaque, principal.ErrTokenInvalid)
		a.refresh(pair, principal.ErrTokenInvalid)
	})
}

func TestOtherAppsAndRotatedKeys(t *testing.T) {
	store := rig.NewStore()
	shop := newApp(t, store, "shop", rig.Keys("one"))
	opaque, pair := shop.token(), shop.pair()
	for app, want := range map[*app]principal.Code{
		newApp(t, store, "blog", rig.Keys("one")):        principal.ErrTokenInvalid,
		newApp(t, store, "shop", rig.Keys("two", "one")): "",
	} {
		app.verify(opaque, want)
		app.verify(pair.AccessToken, want)
		app.refresh(pair, want)
	}
	store.Down.Store(true)
	shop.verify(pair.AccessToken, principal.ErrStoreUnavailable)
	shop.refresh(pair, principal.ErrStoreUnavailable)
}

func TestUpstreamTokensLastAsLongAsTheChain(t *testing.T) {
	inApp(t, func(t *testing.T, a *app) {
		pair, err := a.IssuePair(t.Context(), holder, principal.Tokens{AccessToken: "up"})
		a.check(err, "")
		for range 3 {
			time.Sleep(11 * time.Hour)
			pair = a.refresh(pair, "")
		}
		if ended, err := a.Revoke(t.Context(), string(pair.AccessToken)); err != nil || ended.Tokens.AccessToken != "up" {
			t.Errorf("Revoke = %+v, %v", ended, err)
		}
	})
}
