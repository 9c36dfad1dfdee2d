package workload

import (
	"context"
	"sync/atomic"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/grant"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// withTokens returns the requests of n people who have each given a grant or a key two scopes, of which the API needs one.
func withTokens(rig *Rig, store session.Store, kind session.Kind, n int) (Worker, error) {
	server, err := oauthserver.New(oauthserver.Config{
		Scopes:    map[string]string{"notes:read": "Read your notes", "notes:write": "Change your notes"},
		Resources: []oauthserver.Resource{{URL: "/api"}},
	})
	if err != nil {
		return nil, err
	}
	b, err := newBridge(bridge.Config{Store: store, OAuthServer: server})
	if err != nil {
		return nil, err
	}
	tokens, err := apptoken.New(b.Sessions(), apptoken.Config{Keys: session.Keys{newKey()}})
	if err != nil {
		return nil, err
	}
	ctx, issuer := context.Background(), tokens.Grants(grant.Key{})
	visits, err := newVisits(n, func(i int) (string, error) {
		secret, err := signIn(b, i)
		if err != nil {
			return "", err
		}
		s, err := b.Sessions().Get(ctx, session.KindBrowser.ID(secret))
		if err != nil {
			return "", err
		}
		s.Name, s.Scopes, s.Grant = "Notes CLI", []string{"notes:read", "notes:write"}, session.Grant{Resource: appURL + "/api", From: s.ID}
		if kind == session.KindKey {
			key, _, err := issuer.IssueKey(ctx, s)
			return "Bearer " + string(key), err
		}
		s.Grant.Client = "notes-cli"
		pair, _, err := issuer.IssueGrant(ctx, s)
		if err == nil { // a grant that is in use also holds the access token before this one
			pair, _, err = issuer.RefreshGrant(ctx, string(pair.RefreshToken), s.Grant.Client, "", nil)
		}
		return "Bearer " + string(pair.AccessToken), err
	})
	guard := server.Require("/api", "notes:write")
	return traffic{header: "Authorization", visits: visits, guard: guard, user: admitted(b)}.worker(rig), err
}

func ourTokens(kind session.Kind) func(*Rig) (Worker, error) {
	return func(rig *Rig) (Worker, error) { return withTokens(rig, nil, kind, rig.size(regulars)) }
}

// TokenRoundTrips returns how many messages a request with a grant's token or a key sends to the store's server.
func TokenRoundTrips(rig *Rig, server testserver.Kind, kind session.Kind) (int, error) {
	var sends atomic.Int64
	store, err := rig.ourStore(server, &sends)
	if err != nil {
		return 0, err
	}
	worker, err := withTokens(rig, store, kind, 1)
	if err != nil {
		return 0, err
	}
	step := worker()
	if err := step(); err != nil { // a key's first use is recorded
		return 0, err
	}
	sends.Store(0)
	err = step()
	return int(sends.Load()), err
}
