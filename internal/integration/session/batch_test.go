package session_test

import (
	"context"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/sqlstore"
)

// createAndEnd stores a session with its tokens, and ends both by the provider's session.
func createAndEnd(t *testing.T, store session.Store) {
	m, err := session.NewManager(session.Config{BaseURL: "https://app.test", Keys: rig.Keys("app"), Store: store})
	must(t, err)
	s := session.Session{
		Kind: session.KindBrowser, User: principal.User{ID: t.Name()},
		Origin: session.Origin{Provider: "idp", Source: t.Name(), Subject: "kim", Via: principal.ViaSSO, SessionID: "1"},
	}
	s, _, err = m.Create(t.Context(), s, principal.Tokens{AccessToken: "access"})
	must(t, err)
	live, err := m.List(t.Context(), s.User.ID)
	byUser, byOrigin, markErr := m.LastEnded(t.Context(), s)
	if len(live) != 1 || err != nil || markErr != nil || !byUser.IsZero() || !byOrigin.IsZero() {
		t.Fatalf("%d sessions, %v; ended at %v and %v, %v", len(live), err, byUser, byOrigin, markErr)
	}

	must(t, m.EndUpstream(t.Context(), "idp", principal.LogoutNotice{Source: t.Name(), SessionID: "1"}))
	ended, err := m.End(t.Context(), s.ID)
	byUser, byOrigin, markErr = m.LastEnded(t.Context(), s)
	if ended.Session.ID != "" || ended.Tokens.AccessToken != "" || err != nil || markErr != nil || !byUser.IsZero() || byOrigin.IsZero() {
		t.Errorf("%+v was left, %v; ended at %v and %v, %v", ended, err, byUser, byOrigin, markErr)
	}
}

func TestASessionAndItsTokensAreStoredTogether(t *testing.T) {
	t.Parallel()
	eachKind(t, func(t *testing.T, kind testserver.Kind) { createAndEnd(t, opener(t, testserver.Shared(t, kind))()) })
}

// prefixed is a host's own store, which would lose its records if its methods were passed over.
type prefixed struct{ *sqlstore.Store }

func (p prefixed) Add(ctx context.Context, r session.Record) (bool, error) {
	r.Value = append([]byte("own"), r.Value...)
	return p.Store.Add(ctx, r)
}

func (p prefixed) Get(ctx context.Context, key string) ([]byte, error) {
	value, err := p.Store.Get(ctx, key)
	return value[min(len(value), 3):], err
}

func (p prefixed) List(ctx context.Context, owner string) (map[string][]byte, error) {
	values, err := p.Store.List(ctx, owner)
	for key, value := range values {
		values[key] = value[3:]
	}
	return values, err
}

func TestAStoreThatEmbedsOursKeepsItsOwnMethods(t *testing.T) {
	createAndEnd(t, prefixed{migrated(t, testserver.NewDatabase(t, testserver.SQLite).DB, sqlstore.Config{})})
}
