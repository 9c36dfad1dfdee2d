package formats_test

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/gorillastore"
	"github.com/ssobridge/ssobridge/ticket"
)

// version1 is a store as the first release wrote it, with what browsers and apps held at that moment.
type version1 struct {
	Written time.Time
	Key     string
	Held    map[string]string
	Records []session.Record

	*site
	store session.Store
	later time.Duration
}

func openV1(t *testing.T) *version1 {
	t.Helper()
	s := &version1{store: session.NewMemoryStore(session.MemoryConfig{})}
	require(t, json.Unmarshal(must(os.ReadFile("testdata/b4f53ff/records-v1.json")), s))
	for _, r := range s.Records {
		r.TTL = time.Hour
		must(s.store.Add(t.Context(), r))
	}
	s.site = newSite(t, bridge.Config{
		BaseURL: "https://app.example.test", Keys: session.Keys{[]byte(s.Key)}, Store: s.store, Now: s.clock,
		Resolver: resolver.NewLinker(resolver.NewMemory(resolver.Record{User: principal.User{ID: "7"}}), resolver.Policy{}),
	})
	return s
}

func (s *version1) clock() time.Time { return s.Written.Add(s.later) }

func TestVersion1SessionOpens(t *testing.T) {
	s := openV1(t)
	v := s.visitor(s.Held["session_cookie"])
	got := s.session(v)
	u, o := got.User, got.Origin
	same(t, "7 staff@example.test +852 91234567 Staff Member [editor author] adopted true true",
		u.ID, u.Email, u.Phone, u.Name, u.Roles, u.Outcome.Match, u.Outcome.Restored, u.Outcome.Reclaimed)
	same(t, "oidc https://id.example.test sub-7 sso sid-1 1 app.example.test acme Acme sub-9 admin@example.test",
		o.Provider, o.Source, o.Subject, o.Via, o.SessionID, o.Tenant.ID, o.Tenant.Domain, o.Tenant.Slug, o.Tenant.Name,
		o.Impersonator.Subject, o.Impersonator.Email)
	same(t, "browser app.example.test Firefox on Linux 192.0.2.1 true map[theme:dark] 0s 0s 720h0m0s",
		got.Kind, got.Host, got.Name, got.Addr, got.Remember, got.Values,
		got.Created.Sub(s.Written), got.LastSeen.Sub(s.Written), got.Expires.Sub(s.Written))
	same(t, "3", len(must(s.bridge.Sessions().List(t.Context(), "7"))))
	same(t, "up-access", v.Get("/upstream-token").Body)

	v.JSON("/auth/logout").Want(t, http.StatusOK, "")
	up := s.provider.loggedOut
	same(t, "up-access up-refresh up-id web-client 1h0m0s",
		string(up.AccessToken), string(up.RefreshToken), string(up.IDToken), up.ClientID, up.Expiry.Sub(s.Written))
}

func TestVersion1SessionCanStillBeEnded(t *testing.T) {
	for _, token := range []string{"/sid-1", "sub-7/"} {
		s := openV1(t)
		v := s.visitor(s.Held["session_cookie"])
		s.session(v)
		s.visitor("").Form("/auth/backchannel-logout", "logout_token", token).Want(t, http.StatusOK, "")
		v.Get("/session").Want(t, http.StatusUnauthorized, "unauthenticated")
	}
}

func TestVersion1GuestValuesAndNoteOpen(t *testing.T) {
	s := openV1(t)
	r := httptest.NewRequest(http.MethodGet, s.url, nil)
	r.Header.Set("Cookie", s.Held["guest_cookie"])
	cart := must(gorillastore.New(s.bridge.Sessions()).Get(r, "cart"))
	same(t, "3 [Saved]", cart.Values["items"], cart.Flashes())
	same(t, "true", strings.Contains(s.visitor(s.Held["note_cookie"]).Get("/login").Body, "You have signed out"))
}

func TestVersion1PendingLoginFinishes(t *testing.T) {
	const callback = "/auth/callback?code=code&state=state%3D"
	s := openV1(t)
	s.provider.user = principal.UserPrincipal{
		Source: source, Subject: "sub-8", Email: "new@example.test", EmailVerified: true, May: principal.MayLink | principal.MayProvision,
	}
	s.later = 10*time.Minute - time.Second
	v := s.visitor(s.Held["login_cookie"])
	same(t, "/admin", v.Browser().Get(callback).Location())
	cb, got := s.provider.callback, s.session(v)
	same(t, "state= oidc google nonce verifier https://app.example.test/auth/callback true",
		cb.State, got.Origin.Provider, cb.Choice, cb.Nonce, string(cb.Verifier), cb.RedirectURL, got.Remember)

	late := openV1(t)
	late.later = 10 * time.Minute
	same(t, "sso_state_mismatch", late.visitor(late.Held["login_cookie"]).Browser().Get(callback).Code())
}

func TestVersion1AppTokensOpen(t *testing.T) {
	s := openV1(t)
	opaque, pair := s.session(s.visitor("").Bearer(s.Held["opaque_token"])), s.session(s.visitor("").Bearer(s.Held["access_token"]))
	same(t, "7 token Work phone [read] 7 pair [read]",
		opaque.User.ID, opaque.Kind, opaque.Name, opaque.Scopes, pair.User.ID, pair.Kind, pair.Scopes)
	r := httptest.NewRequest(http.MethodPost, s.url, nil)
	same(t, s.Held["refresh_token"], string(must(s.bridge.RefreshTokens(r, s.Held["used_refresh_token"])).RefreshToken))
	same(t, "12h0m0s", must(s.bridge.RefreshTokens(r, s.Held["refresh_token"])).RefreshExpiresIn)
}

func TestVersion1ReplayMarksHold(t *testing.T) {
	s, ctx := openV1(t), t.Context()
	keys := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, s.Held["provider_keys"])
	}))
	defer keys.Close()
	verifier := must(ticket.New(ticket.Config{
		SystemCode: "demo", PublicKeys: s.Held["portal_key"], ExpectedHosts: []string{"app.example.test"}, Now: s.clock,
	}))
	provider := must(idp.New(idp.Config{
		BaseURL: keys.URL, JWKSURL: keys.URL, Issuer: "https://idp.example.test",
		ClientID: "demo", ClientSecret: "fixture-client-secret", AllowNoAudience: true, Now: s.clock,
	}))
	// Each is good without its mark, so it is the mark that refuses it.
	empty := session.NewMemoryStore(session.MemoryConfig{})
	for store, want := range map[session.Store]string{s.store: "true true false", empty: "false false true"} {
		_, ticketErr := verifier.Consume(ctx, store, s.Held["ticket"], "app.example.test")
		_, payloadErr := provider.OpenPayload(ctx, store, s.Held["payload"])
		same(t, want, errors.Is(ticketErr, principal.ErrTicketReplayed), errors.Is(payloadErr, principal.ErrPayloadInvalid),
			ticketErr == nil && payloadErr == nil)
	}
}
