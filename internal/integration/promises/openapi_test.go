package promises_test

import (
	"bytes"
	"encoding/json"
	"errors"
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

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers/legacy"
	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/bridge/oauthserver"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/ticket"
)

// closed makes a schema refuse fields that it does not list, so that a reply
// cannot gain one unless the file does too.
func closed(s *openapi3.Schema) {
	if s.Items != nil {
		closed(s.Items.Value)
	}
	for _, property := range s.Properties {
		s.AdditionalProperties = openapi3.AdditionalProperties{Has: new(false)}
		closed(property.Value)
	}
}

// checked serves app, and holds each exchange to the file. It notes the
// operations that have succeeded.
func checked(t *testing.T, doc *openapi3.T, app http.Handler, succeeded *sync.Map) http.HandlerFunc {
	router := must(legacy.NewRouter(doc))
	options := &openapi3filter.Options{AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true}
	return func(w http.ResponseWriter, r *http.Request) {
		route, params, err := router.FindRoute(r)
		if err != nil {
			t.Errorf("%s %s: %v", r.Method, r.URL, err)
			return
		}
		request := &openapi3filter.RequestValidationInput{Request: r, PathParams: params, Route: route, Options: options}
		requestErr := openapi3filter.ValidateRequest(r.Context(), request)
		reply := httptest.NewRecorder()
		app.ServeHTTP(reply, r)
		if reply.Code/100 == 2 {
			if succeeded.Store(r.Method+" "+route.Path, true); requestErr != nil {
				t.Errorf("%s accepted what the file does not: %v", r.URL, requestErr)
			}
		}
		if err := openapi3filter.ValidateResponse(r.Context(), &openapi3filter.ResponseValidationInput{
			RequestValidationInput: request, Status: reply.Code, Header: reply.Header(), Body: io.NopCloser(bytes.NewReader(reply.Body.Bytes())), Options: options,
		}); err != nil {
			t.Errorf("%s: %v", r.URL, err)
		}
		w.Header()["Set-Cookie"] = reply.Header()["Set-Cookie"]
		w.WriteHeader(reply.Code)
		_, _ = reply.Body.WriteTo(w)
	}
}

var member = bridgetest.Account{ID: "m", Email: "member@example.test", Name: "Member", Password: "correct horse"}

// everything returns a bridge that has every route, and a customer at acme.test.
func everything(t *testing.T) (*bridge.SessionBridge, *bridgetest.OIDC, *bridgetest.IDP) {
	accounts := []bridgetest.Account{member}
	server, openID := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: accounts}), bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: accounts})
	sealed, company, portal := bridgetest.NewIDP(bridgetest.IDPConfig{}), bridgetest.NewSAML(bridgetest.SAMLConfig{}), bridgetest.NewPortal(bridgetest.PortalConfig{})
	for _, stop := range []func(){server.Close, openID.Close, sealed.Close, company.Close, portal.Close} {
		t.Cleanup(stop)
	}
	conns := must(connection.New(testserver.NewDatabase(t, testserver.SQLite).Open(t), connection.Config{
		AllowNetworks: []netip.Prefix{netip.MustParsePrefix("127.0.0.1/32")},
	}))
	b := must(bridge.New(bridge.Config{
		BaseURL: "http://localhost", Resolver: resolver.NewLinker(resolver.NewMemory(), resolver.Policy{}), Logger: slog.New(slog.DiscardHandler),
		Account: true, Connections: conns,
		OAuthServer: must(oauthserver.New(oauthserver.Config{
			Scopes:       map[string]string{"read": "Read"},
			OtherClients: oauthserver.OtherClients{ByDocument: true, ByRegistration: true, Device: true},
		})),
		Providers: []bridge.Provider{
			must(client.New(server.Config())), must(oidc.New(openID.Config())), must(idp.New(sealed.Config())),
			must(saml.New(saml.Config{IDPMetadata: company.Metadata()})), must(ticket.New(portal.Config())),
		},
	}))
	acme := connection.Connection{ID: "acme", Domains: []string{"acme.test"}, Enabled: true, SAML: connection.SAML{Metadata: company.Metadata()}}
	if err := errors.Join(conns.Migrate(t.Context()), conns.Create(t.Context(), acme)); err != nil {
		t.Fatal(err)
	}
	return b, openID, sealed
}

func TestReferenceHasEveryRoute(t *testing.T) {
	reference := files(t, "reference.md")["docs/reference.md"]
	b, _, _ := everything(t)
	for _, route := range b.Routes() {
		if route.Method != http.MethodOptions && !regexp.MustCompile("`(GET, )?"+route.Method+"(, POST)? "+regexp.QuoteMeta(route.Path)+"[?`]").MatchString(reference) {
			t.Errorf("%s %s is not in the reference", route.Method, route.Path)
		}
	}
}

// useOAuth has a signed-in visitor give a grant and make a key, and then revoke both.
func useOAuth(t *testing.T, v *visitor.Visitor, app http.Handler) {
	const deviceGrant = "urn:ietf:params:oauth:grant-type:device_code"
	pages := httptest.NewServer(app) // the file has no pages
	defer pages.Close()
	v.Get("/.well-known/oauth-authorization-server")
	v.Get("/.well-known/oauth-protected-resource")
	metadata := `{"client_name":"Agent","redirect_uris":["http://127.0.0.1/callback"],"grant_types":["` + deviceGrant + `"]}`
	id := v.Send(http.MethodPost, "/auth/oauth/register", "application/json", metadata).Field("client_id")
	device := v.Form("/auth/oauth/device", "client_id", id)
	page := v.Form(pages.URL+"/auth/device", "user_code", device.Field("user_code")).Want(t, 200, "")
	v.Form(pages.URL+"/auth/device", "action", "allow", "request",
		regexp.MustCompile(`name="request" value="(.*?)"`).FindStringSubmatch(page.Body)[1])
	tokens := v.Form("/auth/oauth/token", "client_id", id, "grant_type", deviceGrant, "device_code", device.Field("device_code"))
	key := v.Send(http.MethodPost, "/auth/account/keys", "application/json", `{"name":"Script","scope":"read","days":1}`)
	v.Get("/auth/account")
	v.JSON("/auth/account/revoke", "id", key.Field("id"))
	v.Form("/auth/oauth/revoke", "client_id", id, "token", tokens.Field("refresh_token"))
}

func TestOpenAPIAgreesWithRealReplies(t *testing.T) {
	doc := must(openapi3.NewLoader().LoadFromFile(root + "/docs/openapi.yaml"))
	for _, path := range doc.Paths.Map() {
		for _, operation := range path.Operations() {
			for _, response := range operation.Responses.Map() {
				closed(response.Value.Content.Get("application/json").Schema.Value)
			}
		}
	}
	b, openID, sealed := everything(t)
	mux, succeeded := http.NewServeMux(), &sync.Map{}
	b.Mount(mux)
	site := httptest.NewServer(checked(t, doc, mux, succeeded))
	defer site.Close()
	v := visitor.New(t, site.URL)

	v.Get("/auth/me")
	v.Get("/auth/mode")
	v.JSON("/auth/authenticate", "payload", sealed.Payload(member)).Want(t, 422, "no_local_account")
	v.JSON("/auth/login", "email", member.Email, "password", member.Password)
	v.Get("/auth/me")
	v.JSON("/auth/logout")
	v.JSON("/auth/authenticate", "payload", sealed.Payload(member))
	v.JSON("/auth/token/refresh", "refresh_token", v.JSON("/auth/login/idp", "token", sealed.Token(member)).Field("refresh_token"))
	v.JSON("/auth/idp/callback", "token", sealed.Token(member))
	v.JSON("/auth/logout")
	verifier, uri := oauth2.GenerateVerifier(), "com.example.app:/callback"
	begun := v.JSON("/auth/mobile/redirect", "code_challenge", oauth2.S256ChallengeFromVerifier(verifier), "state", "s", "redirect_uri", uri)
	code := must(url.Parse(v.Get(begun.Field("authorization_url") + "&login_hint=m").Location())).Query().Get("code")
	v.JSON("/auth/mobile/exchange", "code", code, "code_verifier", verifier, "redirect_uri", uri)
	v.Form("/auth/backchannel-logout", "logout_token", openID.LogoutToken(member.ID, ""))
	v.Form("/auth/oidc/backchannel-logout", "logout_token", openID.LogoutToken(member.ID, ""))

	v.JSON("/auth/sso", "email", "kim@acme.test")
	v.JSON("/auth/sso", "email", member.Email).Want(t, 404, "sso_not_configured")
	v.JSON("/auth/login", "email", member.Email, "password", member.Password)
	v.JSON("/auth/oidc/disconnect")
	v.JSON("/auth/oidc/connect")
	useOAuth(t, v, mux)
	var account struct{ Sessions []struct{ ID string } }
	if err := json.Unmarshal([]byte(v.Get("/auth/account").Body), &account); err != nil || len(account.Sessions) == 0 {
		t.Fatalf("the account has no sessions: %v", err)
	}
	v.JSON("/auth/account/end", "id", account.Sessions[0].ID)

	notJSON := map[string]bool{"GET /login": true, "GET /auth/{provider}/redirect": true, "GET /auth/{provider}/metadata": true,
		"GET /auth/consume": true, "GET /auth/idp/callback": true, "GET /auth/idp/login.js": true, "GET /auth/account/keys": true}
	for _, path := range []string{
		"/auth/callback", "/auth/{provider}/callback", "/auth/{provider}/acs", "/auth/{provider}/slo", "/auth/setup", "/auth/consume/confirm",
		"/auth/oauth/authorize", "/auth/device",
	} {
		notJSON["GET "+path], notJSON["POST "+path] = true, true
	}
	compared := 0
	for _, route := range b.Routes() {
		name := route.Method + " " + route.Path
		if notJSON[name] || route.Method == http.MethodOptions {
			continue
		}
		compared++
		if _, ok := succeeded.Load(name); !ok {
			t.Errorf("%s never succeeded", name)
		} else if strings.HasPrefix(route.Path, "/auth/oauth/") {
			if reply := v.Send(route.Method, route.Path, "application/json", "{"); !strings.HasPrefix(reply.Field("error"), "invalid_") {
				t.Errorf("%s answered a broken body with %s", name, reply.Body)
			}
		} else if route.Method == http.MethodPost {
			v.Send(route.Method, strings.Replace(route.Path, "{provider}", "oidc", 1), "application/json", "{").Want(t, 400, "invalid_request")
		}
	}
	if compared != doc.Paths.Len() {
		t.Errorf("the bridge has %d JSON routes, and the file %d", compared, doc.Paths.Len())
	}
}
