package bridge_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

// toPicker follows redirects to the fake's page, and picks staff.
func toPicker(v *visitor.Visitor, start string) visitor.Reply {
	return v.Follow(v.Get(v.Follow(v.Get(start)).URL.String() + "&login_hint=staff"))
}

func TestALinkOpenedFromOffice(t *testing.T) {
	for _, agent := range []string{"Mozilla/4.0 (compatible; ms-office; MSOffice 16)", "Microsoft Office Word 2014"} {
		s := otherSite(t)
		s.withOIDC()
		office := s.start().With("User-Agent", agent)
		last := office.Follow(office.Get("/private?tab=2")).Want(t, 200, "").URL.String()
		wantContains(t, last, s.url)
		wantEqual(t, "where the browser ends", toPicker(s.visitor().Browser(), last).Want(t, 200, "").URL.String(), s.url+"/private?tab=2")
		office.With("Accept", "application/json").Get("/private").Want(t, 401, "unauthenticated")
	}
}

func TestALoginBegunAtAnotherHostMovesToBaseURL(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	v := s.start()
	elsewhere := strings.Replace(s.url, "127.0.0.1", "localhost", 1)
	wantEqual(t, "where it ends", toPicker(v, elsewhere+"/auth/oidc/redirect?next=/private").Want(t, 200, "").URL.String(), s.url+"/private")

	proxied := s.visitor().Browser().With("Host", "internal.test") // a proxy that always rewrites it
	wantContains(t, proxied.Get(proxied.Get("/auth/oidc/redirect").Next()).Location(), "code_challenge=")
}

func TestAnExpiredLoginIsRestartedOnce(t *testing.T) {
	for _, wait := range []time.Duration{0, 40 * time.Minute} {
		s := otherSite(t)
		s.withOIDC()
		v := s.start()
		expire := func(at string) visitor.Reply {
			state := must(url.Parse(at)).Query().Get("state")
			return v.Get("/auth/callback?error=temporarily_unavailable&error_description=authentication_expired&state=" + state)
		}
		begin := func() string {
			at := v.Get("/auth/oidc/redirect?next=/private").Next()
			s.clock.Advance(wait)
			return expire(at).Want(t, 302, "").Next()
		}
		expire(begin()).Want(t, 302, "upstream_unavailable")
		wantEqual(t, "where it ends", v.Get(v.Get(begin()+"&login_hint=staff").Next()).Location(), "/private")
	}
}

func TestARefusedLoginsTokensAreRevoked(t *testing.T) {
	s := newSite(t)
	fake := s.withOIDC()
	s.cfg.OnLogin = func(*http.Request, bridge.Login) error { return principal.Refuse("No.") }
	v := s.start()
	v.Get(openID(v, "oidc", staff)).Want(t, 302, "forbidden")
	wantEqual(t, "logins left at the provider", len(fake.Sessions(staff.ID)), 0)
}

// postingProvider gives a logout URL that is too long for a GET.
type postingProvider struct{ *oidc.Provider }

func (postingProvider) Logout(_ context.Context, req principal.LogoutRequest) (string, error) {
	return "https://id.example.test/end?id_token_hint=" + string(req.Tokens.IDToken) + strings.Repeat("x", 8000), nil
}

func TestALogoutThatMustBePosted(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.cfg.Providers[0] = postingProvider{s.cfg.Providers[0].(*oidc.Provider)}
	s.start()
	form := []string{`action="https://id.example.test/end"`, `name="id_token_hint" value="ey`}
	wantContains(t, s.signedIn("oidc", staff).Browser().Form("/auth/logout").Want(t, 200, "").Body, form...)

	v := s.signedIn("oidc", staff)
	link := v.JSON("/auth/logout").Want(t, 200, "").Field("logout_url")
	wantContains(t, v.Get(link).Want(t, 200, "").Body, form...)
	v.Get(link).Want(t, 302, "sso_state_mismatch")
}

func TestTheMobileMethodsCheckTheOrigin(t *testing.T) {
	s := newSite(t)
	s.withAuthServer()
	s.withOIDC(func(c *oidc.Config) { c.MobileClientID, c.MobileRedirectURIs = "app", []string{deepLink} })
	s.start()
	r := httptest.NewRequest(http.MethodPost, s.url, nil)
	r.Header.Set("Sec-Fetch-Site", "cross-site")
	secret := strings.Repeat("a", 43)
	_, err := s.BeginMobile(r, bridge.MobileRequest{CodeChallenge: secret, State: "s", RedirectURI: deepLink})
	wantEqual(t, "beginning", principal.CodeOf(err), principal.ErrForbidden)
	_, err = s.FinishMobile(httptest.NewRecorder(), r, bridge.MobileExchange{Code: "c", CodeVerifier: principal.Secret(secret), RedirectURI: deepLink})
	wantEqual(t, "finishing", principal.CodeOf(err), principal.ErrForbidden)
}

func TestCheckWarnsOfAFrontEndOnAnotherSite(t *testing.T) {
	for base, origins := range map[string][2]string{
		"https://api.example.com": {"https://app.example.com", "https://app.example.net"},
		"http://localhost:8080":   {"http://localhost:5173", "http://127.0.0.1:5173"},
		"http://127.0.0.1:8080":   {"http://127.0.0.1:5173", "http://10.0.0.1:5173"},
	} {
		cfg := otherSite(t).cfg
		cfg.BaseURL, cfg.AllowedOrigins = base, origins[:]
		wantContains(t, must(bridge.New(cfg)).Check(t.Context()).String(), "!"+origins[0]+" is on another site", origins[1]+" is on another site")
	}
}

// wrappedProvider is a host's own Logout around the stock provider.
type wrappedProvider struct{ *oidc.Provider }

func (wrappedProvider) Logout(context.Context, principal.LogoutRequest) (string, error) {
	return "https://id.example.test/own", nil
}

func TestAHostsOwnLogoutIsNotPassedOver(t *testing.T) {
	s := newSite(t)
	s.withOIDC()
	s.cfg.Providers[0] = wrappedProvider{s.cfg.Providers[0].(*oidc.Provider)}
	s.start()
	wantEqual(t, "where it ends", s.signedIn("oidc", staff).Form("/auth/logout").Location(), "https://id.example.test/own")
}
