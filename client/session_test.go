package client_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/principal"
)

func TestLogoutRefreshesOnlyWhenItMust(t *testing.T) {
	for name, test := range map[string]struct {
		age       time.Duration
		edit      func(*principal.Tokens)
		refreshes int
	}{
		"live":               {0, func(*principal.Tokens) {}, 0},
		"expired":            {time.Hour, func(*principal.Tokens) {}, 1},
		"expired, not known": {time.Hour, func(t *principal.Tokens) { t.Expiry = time.Time{} }, 1},
		"no access token":    {0, func(t *principal.Tokens) { t.AccessToken = "" }, 1},
	} {
		t.Run(name, func(t *testing.T) {
			var clock clock
			server := newServer(t, bridgetest.AuthServerConfig{Now: clock.now})
			c := newClient(t, server.Config())
			tokens := login(t, c, member).Tokens
			test.edit(&tokens)
			clock.advance(test.age)
			url, err := c.Logout(t.Context(), principal.LogoutRequest{Tokens: tokens})
			if url != "" || err != nil || server.Sessions() != 0 || server.Refreshes() != test.refreshes {
				t.Errorf("got %q, %v, with %d sessions left after %d refreshes", url, err, server.Sessions(), server.Refreshes())
			}
			_, err = c.Logout(t.Context(), principal.LogoutRequest{Tokens: tokens})
			wantCode(t, err, "")
		})
	}
}

func TestLogoutAll(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	c := newClient(t, server.Config())
	first, second := login(t, c, member).Tokens, login(t, c, member).Tokens
	login(t, c, admin)
	if p, err := c.Me(t.Context(), second.AccessToken, principal.Caller{}); err != nil || p.Subject != member.ID || p.May != 0 {
		t.Errorf("got %+v, %v", p, err)
	}
	if err := c.LogoutAll(t.Context(), principal.LogoutRequest{Tokens: first}); err != nil || server.Sessions() != 1 {
		t.Fatalf("got %v, with %d sessions left", err, server.Sessions())
	}
	_, err := c.Me(t.Context(), second.AccessToken, principal.Caller{})
	wantCode(t, err, principal.ErrTokenInvalid)
	// With dead tokens nothing is ended, and the caller must hear of it.
	wantCode(t, c.LogoutAll(t.Context(), principal.LogoutRequest{Tokens: second}), principal.ErrTokenInvalid)
}

func TestRotatingTheSecretSignsNoOneOut(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	before := newClient(t, server.Config())
	old := login(t, before, member).Tokens
	server.RotateSecret(secret + "-next")
	after := newClient(t, server.Config())

	fresh, err := before.Refresh(t.Context(), principal.RefreshRequest{Tokens: old}) // an instance that is yet to be told
	wantCode(t, err, "")
	for _, token := range []principal.Secret{old.AccessToken, fresh.AccessToken} {
		_, err := after.VerifyUser(t.Context(), string(token))
		wantCode(t, err, "")
	}
	done := newClient(t, server.Config(), func(c *client.Config) { c.PreviousAccessSecret = "" })
	_, err = done.VerifyUser(t.Context(), string(old.AccessToken))
	wantCode(t, err, principal.ErrTokenInvalid)
}

func TestRefreshReadsASparseReply(t *testing.T) {
	c := clientOf(t, answer(http.StatusOK, `{"access_token":"a","expires_in":"3599"}`), func(c *client.Config) { c.Now = recordedAt })
	got, err := c.Refresh(t.Context(), principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: "r"}})
	if want := (principal.Tokens{AccessToken: "a", Expiry: recordedAt().Add(3599 * time.Second)}); err != nil || got != want {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestRefreshForASuspendedUserIsARefusal(t *testing.T) {
	c := clientOf(t, answer(http.StatusForbidden, `{"error":{"code":"USER_SUSPENDED"}}`))
	_, err := c.Refresh(t.Context(), principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: "r"}})
	wantCode(t, err, principal.ErrTokenInvalid)
}

func TestRevalidationTellsARefusalFromAServerThatCannotRotate(t *testing.T) {
	server := newServer(t, bridgetest.AuthServerConfig{})
	c := newClient(t, server.Config())
	first := principal.RefreshRequest{Tokens: login(t, c, member).Tokens}
	if p, err := c.Revalidate(t.Context(), first); err != nil || p.Tokens.RefreshToken == "" {
		t.Fatalf("got %+v, %v", p, err)
	}
	_, err := c.Revalidate(t.Context(), first)
	wantCode(t, err, principal.ErrTokenInvalid)
	// A token that the server cannot find gets the answer that it gives while its database is down.
	_, err = c.Revalidate(t.Context(), principal.RefreshRequest{Tokens: principal.Tokens{RefreshToken: "unknown"}})
	wantCode(t, err, principal.ErrUpstreamUnavailable)
}
