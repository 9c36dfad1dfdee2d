// These tests put clients that others wrote, and a real browser, in front of the OAuth server.
// Their user has one way in: a customer's SAML connection.
package oauthserver_test

import (
	"context"
	"encoding/json"
	"errors"
	"html"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/modelcontextprotocol/go-sdk/auth"
	"github.com/modelcontextprotocol/go-sdk/mcp"
	"github.com/modelcontextprotocol/go-sdk/oauthex"
	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
)

var (
	kim      = bridgetest.Account{ID: "kim", Email: "kim@acme.test", Name: "Kim"}
	provider = sync.OnceValue(func() *bridgetest.SAML {
		return bridgetest.NewSAML(bridgetest.SAMLConfig{Accounts: []bridgetest.Account{kim}})
	})
)

type app struct {
	*testing.T
	url   string
	clock rig.Clock
	// callback is a client's port on loopback, and documentURL the client ID of an agent that has a metadata document.
	callback, documentURL string
	// polls gets the error of each request to the token endpoint.
	polls chan string
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newApp(t *testing.T) *app {
	a, mux := &app{T: t, polls: make(chan string, 100)}, http.NewServeMux()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/auth/oauth/token" {
			w = pollWatcher{w, a.polls}
		}
		mux.ServeHTTP(w, r)
	}))
	client := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "Back at the client")
	}))
	publisher := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		_ = json.NewEncoder(w).Encode(map[string]any{
			"client_id": a.documentURL, "client_name": "Research agent", "redirect_uris": []string{"http://127.0.0.1:3000/callback"},
		})
	}))
	for _, s := range []*httptest.Server{server, client, publisher} {
		t.Cleanup(s.Close)
	}
	// The app is another site than the provider and the client.
	a.url, a.callback, a.documentURL = strings.Replace(server.URL, "127.0.0.1", "localhost", 1), client.URL+"/callback",
		publisher.URL+"/client.json"

	loopback := []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")}
	conns := must(connection.New(testserver.NewDatabase(t, testserver.SQLite).Open(t), connection.Config{AllowNetworks: loopback}))
	t.Cleanup(func() { _ = conns.Close() })
	oauth := must(oauthserver.New(oauthserver.Config{
		Scopes:    map[string]string{"notes:read": "Read your notes", "notes:write": "Add, change and delete your notes"},
		Resources: []oauthserver.Resource{{URL: "/api"}, {URL: "/mcp"}},
		Clients:   []oauthserver.Client{{ID: "cli", Name: "Ledger CLI", RedirectURIs: []string{"http://127.0.0.1/callback"}, Device: true}},
		OtherClients: oauthserver.OtherClients{
			ByDocument: true, ByRegistration: true,
			AllowNetworks: loopback, RootCAs: publisher.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs,
		},
	}))
	b := must(bridge.New(bridge.Config{
		BaseURL: a.url, Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), Connections: conns, OAuthServer: oauth,
		Account: true, Now: a.clock.Now, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		Pages: bridge.Pages{Brand: bridge.Brand{Name: "Ledger", Color: "#0f766e"}},
	}))
	acme := connection.Connection{ID: "acme", Domains: []string{"acme.test"}, Enabled: true,
		SAML: connection.SAML{Metadata: provider().Metadata()}}
	if err := errors.Join(conns.Migrate(t.Context()), conns.Create(t.Context(), acme)); err != nil {
		t.Fatal(err)
	}
	b.Mount(mux)
	mux.Handle("/api/me", oauth.Require("/api", "notes:read")(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _ := b.User(r)
		_, _ = io.WriteString(w, user.Email)
	})))
	mux.Handle("/mcp", oauth.Require("/mcp", "notes:read")(mcp.NewStreamableHTTPHandler(func(r *http.Request) *mcp.Server {
		user, _ := b.User(r)
		tools := mcp.NewServer(&mcp.Implementation{Name: "ledger", Version: "1"}, nil)
		whoami := &mcp.Tool{Name: "whoami"}
		mcp.AddTool(tools, whoami, func(context.Context, *mcp.CallToolRequest, struct{}) (*mcp.CallToolResult, any, error) {
			return &mcp.CallToolResult{Content: []mcp.Content{&mcp.TextContent{Text: user.Email}}}, nil, nil
		})
		return tools
	}, &mcp.StreamableHTTPOptions{Stateless: true})))
	return a
}

type pollWatcher struct {
	http.ResponseWriter
	errors chan<- string
}

func (w pollWatcher) Write(body []byte) (int, error) {
	w.errors <- visitor.Reply{Body: string(body)}.Field("error")
	return w.ResponseWriter.Write(body)
}

var hiddenField = regexp.MustCompile(`<input type="hidden" name="(\w+)" value="([^"]*)">`)

// allow opens a URL in a new browser, signs in by the connection, and presses Allow.
func (a *app) allow(target string) visitor.Reply {
	v := visitor.New(a, a.url).Browser()
	login := v.Follow(v.Get(target))
	acs, response := provider().Answer(v.Form("/auth/sso", "email", kim.Email, "next", login.URL.Query().Get("next")).Next(), kim.ID)
	page := v.Follow(v.Send(http.MethodPost, acs, "application/x-www-form-urlencoded", response.Encode()))
	form := []string{"action", "allow"}
	for _, field := range hiddenField.FindAllStringSubmatch(page.Body, -1) {
		form = append(form, field[1], html.UnescapeString(field[2]))
	}
	return v.Form(page.URL.Path, form...)
}

// cli is a client that knows the app's URL, and reads the rest from its metadata.
func (a *app) cli() *oauth2.Config {
	metadata := visitor.New(a, a.url).Get("/.well-known/oauth-authorization-server")
	return &oauth2.Config{ClientID: "cli", RedirectURL: a.callback, Scopes: []string{"notes:read", "notes:write"},
		Endpoint: oauth2.Endpoint{
			AuthURL: metadata.Field("authorization_endpoint"), TokenURL: metadata.Field("token_endpoint"),
			DeviceAuthURL: metadata.Field("device_authorization_endpoint"),
		}}
}

// use calls the API with a token, and again once it has expired.
func (a *app) use(cfg *oauth2.Config, token *oauth2.Token) {
	for range 2 {
		reply := must(cfg.Client(a.Context(), token).Get(a.url + "/api/me")) //nolint:noctx // a test
		if body := string(must(io.ReadAll(reply.Body))); reply.Body.Close() != nil || body != kim.Email {
			a.Fatalf("the API answered %d %s", reply.StatusCode, body)
		}
		a.clock.Advance(2 * time.Hour)
		token.Expiry = token.Expiry.Add(-2 * time.Hour)
	}
}

func TestXOAuth2ByCode(t *testing.T) {
	a := newApp(t)
	cfg, verifier := a.cli(), oauth2.GenerateVerifier()
	back := must(url.Parse(a.allow(cfg.AuthCodeURL("state", oauth2.S256ChallengeOption(verifier))).Location()))
	a.use(cfg, must(cfg.Exchange(t.Context(), back.Query().Get("code"), oauth2.VerifierOption(verifier))))
}

func TestXOAuth2ByDevice(t *testing.T) {
	a := newApp(t)
	cfg := a.cli()
	device := must(cfg.DeviceAuth(t.Context()))
	device.Interval = 1
	var user sync.WaitGroup
	defer user.Wait()
	user.Go(func() {
		for range 2 { // it sends its first poll in two ways, and neither may be told to slow down
			if got := <-a.polls; got != "authorization_pending" {
				t.Errorf("the first poll got %q", got)
			}
		}
		a.clock.Advance(5 * time.Second)
		a.allow(device.VerificationURIComplete)
	})
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	a.use(cfg, must(cfg.DeviceAccessToken(ctx, device)))
}

func TestTheMCPSDKNeedsOnlyTheURL(t *testing.T) {
	for _, way := range []string{"document", "registration"} {
		t.Run(way, func(t *testing.T) {
			a, consents := newApp(t), 0
			cfg := &auth.AuthorizationCodeHandlerConfig{
				RedirectURL: a.callback,
				AuthorizationCodeFetcher: func(_ context.Context, args *auth.AuthorizationArgs) (*auth.AuthorizationResult, error) {
					consents++
					back := must(url.Parse(a.allow(args.URL).Location())).Query()
					return &auth.AuthorizationResult{Code: back.Get("code"), State: back.Get("state"), Iss: back.Get("iss")}, nil
				},
			}
			if way == "document" {
				cfg.ClientIDMetadataDocumentConfig = &auth.ClientIDMetadataDocumentConfig{URL: a.documentURL}
			} else {
				cfg.DynamicClientRegistrationConfig = &auth.DynamicClientRegistrationConfig{
					Metadata: &oauthex.ClientRegistrationMetadata{ClientName: "Research agent", RedirectURIs: []string{a.callback}},
				}
			}
			transport := &mcp.StreamableClientTransport{Endpoint: a.url + "/mcp", OAuthHandler: must(auth.NewAuthorizationCodeHandler(cfg))}
			agent := must(mcp.NewClient(&mcp.Implementation{Name: "agent", Version: "1"}, nil).Connect(t.Context(), transport, nil))
			defer agent.Close()
			result := must(agent.CallTool(t.Context(), &mcp.CallToolParams{Name: "whoami"}))
			if got := result.Content[0].(*mcp.TextContent).Text; got != kim.Email || consents != 1 {
				t.Errorf("the tool answered %q, after %d consents", got, consents)
			}
		})
	}
}
