package oidc_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestIssuerIsKeptByteForByte(t *testing.T) {
	const bare = "https://idp.test/application/o/app"
	s := newStub()
	s.issuer = bare + "/"
	cfg := s.config()
	equal(t, "the source", s.mustLogin(t, cfg).Source, bare+"/")
	equal(t, "the discovery URL", s.requests(discoveryPath)[0].URL.String(), bare+discoveryPath)

	cfg.Issuer = bare
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrUpstreamUnavailable, `"`+bare+`"`, `"`+bare+`/"`)

	// A variable may differ by its last slash, and links do not depend on it.
	cfg = must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": bare, "OIDC_CLIENT_ID": "web"})))
	equal(t, "the source", s.mustLogin(t, cfg).Source, bare+"/")
	s.id = obj{"iss": bare}
	_, err = s.login(t, cfg)
	wantError(t, err, principal.ErrTokenExchangeFailed, "iss is")
}

func TestPinnedSourceOutlastsAMove(t *testing.T) {
	s := newStub()
	cfg := s.config()
	cfg.Source = "https://old.test"
	p, req := s.provider(cfg), s.refreshRequest()
	notice := must(p.VerifyLogoutToken(t.Context(), sign(s.logoutClaims(nil))))
	for _, source := range []string{p.Info().Source, s.mustLogin(t, cfg).Source, notice.Source} {
		equal(t, "the source", source, cfg.Source)
	}
	req.Source = cfg.Source
	_, err := p.Refresh(t.Context(), req)
	wantError(t, err, "")
}

func TestBadDiscoveryDocuments(t *testing.T) {
	for cause, doc := range map[string]obj{
		"token_endpoint is required":    {"token_endpoint": absent{}},
		"jwks_uri must use https":       {"jwks_uri": "http://idp.test/keys"},
		"userinfo_endpoint is on loopb": {"userinfo_endpoint": "http://localhost/userinfo"},
		"end_session_endpoint must be":  {"end_session_endpoint": "javascript:alert(1)"},
		"takes no client secret":        {"token_endpoint_auth_methods_supported": []string{"private_key_jwt"}},
		"list Tenants":                  {"issuer": "https://idp.test/{tenantid}/v2.0"},
	} {
		s := newStub()
		s.doc = doc
		_, err := s.provider(s.config()).Begin(t.Context(), authRequest())
		wantError(t, err, principal.ErrUpstreamUnavailable, cause)
	}
}

func TestInternalAddressesReplaceDiscoveredOnes(t *testing.T) {
	const inside = "http://idp.cluster.test"
	s := newStub()
	cfg := s.config()
	cfg.InsecureAllowHTTP = true
	cfg.Endpoints = oidc.Endpoints{
		Discovery: inside + discoveryPath, Token: inside + "/token", Keys: inside + "/keys", UserInfo: inside + "/userinfo",
	}
	equal(t, "the browser's host", begin(t, s.provider(cfg), authRequest()).Host, "idp.test")
	s.mustLogin(t, cfg)
	for _, r := range s.requests("") {
		equal(t, "the server's host", r.URL.Host, "idp.cluster.test")
	}
}

func TestDiscoveryIsLazyAndShared(t *testing.T) {
	s := newStub()
	p := s.provider(s.config())
	equal(t, "the choices", must(p.Choices(t.Context())), []principal.Choice{{Name: "oidc", Label: "single sign-on"}})
	equal(t, "requests before a login", len(s.requests("")), 0)

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	_, _ = p.Begin(gone, authRequest()) // its context must not end the fetch that it starts
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if _, err := p.Begin(t.Context(), authRequest()); err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	equal(t, "fetches", len(s.requests(discoveryPath)), 1)
}

func TestLastGoodDocumentsServeThroughAnOutage(t *testing.T) {
	s := newStub()
	s.id = obj{"exp": time.Now().Add(24 * time.Hour).Unix()}
	var hours atomic.Int64
	cfg := s.config()
	cfg.Now = func() time.Time { return time.Now().Add(time.Duration(hours.Load()) * time.Hour) }
	p := s.provider(cfg)
	for _, down := range []string{"/unused", "/keys", discoveryPath} {
		s.routes[down] = answerJSON(503, "")
		_, err := p.Finish(t.Context(), callback())
		wantError(t, err, "")
		hours.Add(2)
	}
}

func TestFaultsAreOutagesThatPass(t *testing.T) {
	faults := map[string]http.HandlerFunc{
		"hang":  func(_ http.ResponseWriter, r *http.Request) { _ = r.ParseForm(); <-r.Context().Done() },
		"reset": func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) },
		"500":   answerJSON(500, `{"error":"invalid_grant"}`),
		"429":   answerJSON(429, `{"error":"slow_down"}`),
		"HTML":  answer(200, "text/html", "<h1>Maintenance</h1>"),
		"null":  answerJSON(200, "null"),
		"redirect": func(w http.ResponseWriter, r *http.Request) {
			http.Redirect(w, r, "/followed", http.StatusTemporaryRedirect)
		},
		"endless": func(w http.ResponseWriter, _ *http.Request) {
			for chunk := []byte(strings.Repeat(" ", 1<<16)); ; {
				if _, err := w.Write(chunk); err != nil {
					return
				}
			}
		},
	}
	for name, fault := range faults {
		for _, path := range []string{discoveryPath, "/keys", "/token", "/userinfo"} {
			t.Run(name+path, func(t *testing.T) {
				t.Parallel()
				s := newStub()
				var healed atomic.Bool
				server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
					if r.URL.Path == path && !healed.Load() {
						fault(w, r)
						return
					}
					s.ServeHTTP(w, r)
				}))
				defer server.Close()
				s.issuer, s.origin = server.URL, server.URL
				cfg := s.config()
				if cfg.HTTPClient = server.Client(); name == "hang" {
					cfg.Timeout = time.Second
				}
				p := must(oidc.New(cfg))
				_, err := p.Finish(t.Context(), callback())
				wantError(t, err, principal.ErrUpstreamUnavailable)
				if name != "hang" && (path == "/token" || path == discoveryPath) {
					_, err = p.Refresh(t.Context(), s.refreshRequest())
					wantError(t, err, principal.ErrUpstreamUnavailable)
				}
				equal(t, "redirects followed", len(s.requests("/followed")), 0)
				healed.Store(true)
				_, err = p.Finish(t.Context(), callback())
				wantError(t, err, "")
			})
		}
	}
}
