package oidc_test

import (
	"encoding/pem"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestInternalURL(t *testing.T) {
	const public, internal = "https://idp.test", "http://keycloak.test:8080"
	for _, advertised := range []string{public, internal} { // some make their endpoints from the request's host
		s := newStub()
		s.issuer, s.origin = public+"/realms/a", advertised
		cfg := must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web",
			"OIDC_INTERNAL_URL": internal + "/realms/a/"})))
		p := s.provider(cfg)
		equal(t, "the browser's host", begin(t, p, authRequest()).Host, "idp.test")
		user := must(p.Finish(t.Context(), callback()))
		equal(t, "the source and the logout", []string{user.Source,
			must(p.Logout(t.Context(), principal.LogoutRequest{Tokens: user.Tokens}))[:20]}, []string{s.issuer, public + "/end"})
		equal(t, "the calls", len(s.requests("")), 6)
		for _, r := range s.requests("") {
			equal(t, "where "+r.URL.Path+" went", []string{r.URL.Scheme + "://" + r.URL.Host, r.Header.Get("X-Forwarded-Host")},
				[]string{internal, "idp.test"})
		}

		s.doc = obj{"issuer": internal + "/realms/a"}
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrUpstreamUnavailable, "tell the provider its public address")
	}
}

func TestPrivateCA(t *testing.T) {
	s := newStub()
	server := httptest.NewUnstartedServer(s)
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	s.issuer, s.origin = server.URL, server.URL
	cfg := s.config()
	cfg.Logger = slog.New(slog.DiscardHandler)
	_, err := must(oidc.New(cfg)).Finish(t.Context(), callback())
	wantError(t, err, principal.ErrUpstreamUnavailable, "OIDC_CA_FILE")

	cfg.CAFile = filepath.Join(t.TempDir(), "ca.pem")
	wantError(t, os.WriteFile(cfg.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}), 0o600), "")
	must(must(oidc.New(cfg)).Finish(t.Context(), callback()))

	cfg.CAFile = ""
	_, err = must(oidc.New(cfg)).Finish(t.Context(), callback())
	wantError(t, err, principal.ErrUpstreamUnavailable, "unknown authority") // one provider's CA is not another's
}

type refusing struct{}

func (refusing) RoundTrip(*http.Request) (*http.Response, error) {
	return nil, &net.OpError{Op: "dial", Net: "tcp", Err: syscall.ECONNREFUSED}
}

func TestAnUnreachableLocalhostPointsToInternalURL(t *testing.T) {
	p := must(oidc.New(oidc.Config{Issuer: "http://localhost:8080", ClientID: "web", HTTPClient: &http.Client{Transport: refusing{}}}))
	_, err := p.Begin(t.Context(), authRequest())
	wantError(t, err, principal.ErrUpstreamUnavailable, "OIDC_INTERNAL_URL")
}

func TestMovedDiscoverySaysWhereTo(t *testing.T) {
	for to, words := range map[string]string{
		"https://new.test/a" + discoveryPath: `(OIDC_ISSUER) to "https://new.test/a"`,
		"/auth" + discoveryPath:              `(OIDC_ISSUER) to "https://idp.test/auth"`,
		"/login?session=1":                   `pointing to "https://idp.test/login"`,
	} {
		s := newStub()
		s.routes[discoveryPath] = http.RedirectHandler(to, http.StatusMovedPermanently).ServeHTTP
		_, err := s.login(t, s.config())
		wantError(t, err, principal.ErrUpstreamUnavailable, "301", words)
	}
}

func TestAKeyWithOnlyACertificate(t *testing.T) {
	s := newStub()
	s.routes["/keys"] = sendJSON(obj{
		"keys": []obj{{"kty": "RSA", "x5c": "no list"}, {"kty": "RSA", "kid": "k1", "x5c": [][]byte{certDER(providerKey)}}},
	})
	equal(t, "the subject", s.mustLogin(t, s.config()).Subject, "u1")
}

func TestAnEncryptedIDTokenIsNamedAsSuch(t *testing.T) {
	s := newStub()
	s.reply = obj{"id_token": "eyJhbGciOiJSU0EtT0FFUCJ9.a.b.c.d"}
	_, err := s.login(t, s.config())
	wantError(t, err, principal.ErrTokenExchangeFailed, "is encrypted", "turn off")
}

func TestEachPlatformHasItsOwnClient(t *testing.T) {
	s := newStub()
	p := s.provider(must(oidc.ConfigFromEnv(getenv(vars{
		"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web", "OIDC_CLIENT_SECRET": clientSecret,
		"OIDC_MOBILE_CLIENT_ID": "mac, ios, android", "OIDC_MOBILE_REDIRECT_URIS": "mac:/cb, ios:/cb",
	}))))
	equal(t, "the redirects", p.Info().AppRedirects, []string{"mac:/cb", "ios:/cb"})
	req, cb := authRequest(), callback()
	req.Mobile, req.RedirectURL, cb.Mobile, cb.RedirectURL = true, "ios:/cb", true, "ios:/cb"
	equal(t, "the client", begin(t, p, req).Query().Get("client_id"), "ios")
	s.id = obj{"aud": "ios"}
	must(p.Refresh(t.Context(), askAgain(must(p.Finish(t.Context(), cb)))))
	for _, r := range s.requests("/token") {
		equal(t, "who called", []string{r.PostForm.Get("client_id"), r.Header.Get("Authorization")}, []string{"ios", ""})
	}

	// Google's SDK on Android gets a token for the web client.
	for azp, code := range map[string]principal.Code{"android": "", "a stranger's": principal.ErrTokenInvalid} {
		_, err := p.VerifyIDToken(t.Context(), sign(with(s.claims(), obj{"aud": "web", "azp": azp})), "n1")
		wantError(t, err, code, "azp")
	}
}
