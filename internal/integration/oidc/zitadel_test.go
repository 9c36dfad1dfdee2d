package oidc_test

import (
	"context"
	"io"
	"log/slog"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/zitadel/oidc/v3/example/server/exampleop"
	"github.com/zitadel/oidc/v3/example/server/storage"
	"github.com/zitadel/oidc/v3/pkg/op"

	"github.com/ssobridge/ssobridge/client/oidc"
)

// zitadelStorage registers a post-logout address, which the example's clients cannot have.
type zitadelStorage struct {
	*storage.Storage
	afterLogout string
}

type zitadelClient struct {
	op.Client
	afterLogout string
}

func (s zitadelStorage) GetClientByClientID(ctx context.Context, id string) (op.Client, error) {
	client, err := s.Storage.GetClientByClientID(ctx, id)
	return zitadelClient{client, s.afterLogout}, err
}

func (c zitadelClient) PostLogoutRedirectURIs() []string { return []string{c.afterLogout} }

func TestZitadelProvider(t *testing.T) {
	a := newApp(t)
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	issuer := server.URL + "/"
	users := storage.NewUserStore(issuer)
	clients := map[string]*storage.Client{"web": storage.WebClient("web", "a secret+with/odd=characters", a.url+"/auth/callback")}
	mux.Handle("/", exampleop.SetupServer(issuer,
		zitadelStorage{storage.NewStorageWithClients(users, clients), a.url + "/login"}, slog.New(slog.DiscardHandler), false))
	a.connect(oidc.Config{Issuer: issuer, ClientID: "web", ClientSecret: "a secret+with/odd=characters"})

	jar, _ := cookiejar.New(nil)
	client := &http.Client{Jar: jar}
	// visit follows redirects, and returns where they ended.
	visit := func(method, target string, form url.Values, want string) *url.URL {
		t.Helper()
		req, _ := http.NewRequestWithContext(t.Context(), method, target, strings.NewReader(form.Encode()))
		req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		req.Header.Set("Accept", "text/html")
		resp, err := client.Do(req)
		if err != nil {
			t.Fatal(err)
		}
		defer resp.Body.Close()
		if body, _ := io.ReadAll(resp.Body); !strings.Contains(string(body), want) {
			t.Fatalf("want %q at %s, got %s: %s", want, resp.Request.URL, resp.Status, body)
		}
		return resp.Request.URL
	}

	user := users.GetUserByID("id2")
	page := visit(http.MethodGet, a.url+"/admin", nil, "password")
	visit(http.MethodPost, issuer+"login/username",
		url.Values{"id": {page.Query().Get("authRequestID")}, "username": {user.Username},
			"password": {user.Password}}, "Signed in as "+user.Email)
	if _, p := a.seen(); p.Source != issuer || p.Subject != user.ID {
		t.Errorf("signed in as %q of %q", p.Subject, p.Source)
	}
	a.expectRotation(func() { visit(http.MethodGet, a.url+"/profile", nil, "Profile of "+user.Email) })

	var throughProvider bool
	client.CheckRedirect = func(r *http.Request, _ []*http.Request) error {
		throughProvider = throughProvider || r.URL.Path == "/end_session"
		return nil
	}
	if end := visit(http.MethodPost, a.url+"/auth/logout", nil, "Sign in"); !throughProvider ||
		!strings.HasPrefix(end.String(), a.url+"/login") {
		t.Errorf("logout ended at %s; through the provider: %t", end, throughProvider)
	}
	visit(http.MethodGet, a.url+"/auth/me", nil, `"user":null`)
	a.expectRevoked()
}
