package testserver

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

// OpenID is npm's oidc-provider. Anyone can sign in, under any name: that is
// their subject, and their verified email, with @example.test if it has no
// domain. They have the role editor. Asking for the acr "mfa" gets it.
//
// In a browser, fill [name=login] and click #sign-in.
type OpenID struct {
	// Issuer is on localhost, which to a browser is another site than 127.0.0.1.
	Issuer string

	node *node
}

// OpenIDClient is a client that has been registered.
type OpenIDClient struct{ ID, Secret string }

// NewOpenID starts a provider for this test alone, and stops it afterwards.
func NewOpenID(tb testing.TB) *OpenID {
	tb.Helper()
	o, err := startOpenID()
	require(tb, err)
	tb.Cleanup(o.node.remove)
	return o
}

var sharedOpenID = sync.OnceValues(startOpenID)

// SharedOpenID returns the test binary's one provider. Give each test logins of its own.
func SharedOpenID(tb testing.TB) *OpenID {
	tb.Helper()
	o, err := sharedOpenID()
	require(tb, err)
	return o
}

func startOpenID() (*OpenID, error) {
	program, err := find("node", "nodejs")
	if err != nil {
		return nil, err
	}
	_, here, _, _ := runtime.Caller(0)
	source := filepath.Join(filepath.Dir(here), "..", "oidc", "testdata", "node")
	if _, err := os.Stat(filepath.Join(source, "node_modules", "oidc-provider")); err != nil {
		return nil, fmt.Errorf("oidc-provider is %w (npm ci, in %s)", ErrNotInstalled, source)
	}
	n, err := newNode()
	if err != nil {
		return nil, err
	}
	o := &OpenID{Issuer: "http://localhost:" + strconv.Itoa(n.port), node: n}
	n.argv = []string{program, filepath.Join(source, "server.js"), strconv.Itoa(n.port)}
	n.dataDir = func(ctx context.Context) (string, error) { return o.control(ctx, "directory", nil) }
	if err := n.start(); err != nil {
		n.remove()
		return nil, fmt.Errorf("testserver: oidc-provider: %w", err)
	}
	return o, nil
}

// Register adds a confidential client that gets refresh tokens, and may return
// to redirectURI. metadata (RFC 7591) adds to that, or replaces it.
func (o *OpenID) Register(tb testing.TB, redirectURI string, metadata map[string]any) OpenIDClient {
	tb.Helper()
	c := OpenIDClient{ID: "client-" + rand.Text(), Secret: "a secret+with/odd=characters"}
	all := map[string]any{
		"client_id": c.ID, "client_secret": c.Secret, "redirect_uris": []string{redirectURI},
		"grant_types": []string{"authorization_code", "refresh_token", "client_credentials"},
	}
	maps.Copy(all, metadata)
	o.set(tb, "client", all)
	return c
}

// SetClaims changes what is said of an account, such as its email, roles or groups.
func (o *OpenID) SetClaims(tb testing.TB, login string, claims map[string]any) {
	tb.Helper()
	o.set(tb, "claims", map[string]any{"login": login, "claims": claims})
}

// Disable has the provider refuse an account's logins and tokens. No client is told.
func (o *OpenID) Disable(tb testing.TB, login string) {
	tb.Helper()
	o.set(tb, "disable", map[string]any{"login": login})
}

// SignIn follows a redirect to the provider, signs in if it asks, and returns
// its redirect back to the app, for v.Follow. asked says whether it did ask.
func (o *OpenID) SignIn(v *visitor.Visitor, toProvider visitor.Reply, login string) (back visitor.Reply, asked bool) {
	for r := toProvider; ; {
		switch {
		case r.Status/100 == 3 && strings.HasPrefix(r.Next(), o.Issuer+"/"):
			r = v.Get(r.Next())
		case !asked && strings.Contains(r.Body, `name="login"`):
			r, asked = v.Form(r.URL.String(), "login", login), true
		default:
			return r, asked
		}
	}
}

func (o *OpenID) set(tb testing.TB, what string, to map[string]any) {
	tb.Helper()
	if _, err := o.control(tb.Context(), what, to); err != nil {
		tb.Fatal(err)
	}
}

func (o *OpenID) control(ctx context.Context, what string, input map[string]any) (string, error) {
	body, err := json.Marshal(input)
	if err != nil {
		return "", err
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodPost, "http://"+o.node.addr()+"/control/"+what, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return "", err
	}
	defer resp.Body.Close()
	reply, err := io.ReadAll(resp.Body)
	if err == nil && resp.StatusCode != http.StatusOK {
		err = fmt.Errorf("oidc-provider: %s: %s", what, reply)
	}
	return string(reply), err
}
