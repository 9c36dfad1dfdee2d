package oidc_test

import (
	"context"
	"net/url"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/principal"
)

func TestGoogle(t *testing.T) {
	s := newStub()
	s.issuer = "https://accounts.google.com"
	s.id = obj{"iss": "accounts.google.com", "email": "a@example.test", "email_verified": true}
	user := s.mustLogin(t, oidc.Google("web", clientSecret))
	equal(t, "the source", user.Source, s.issuer)

	cfg := oidc.Google("web", clientSecret, "example.test")
	cfg.Admit = func(context.Context, principal.UserPrincipal) error { return nil }
	equal(t, "hd", begin(t, s.provider(cfg), authRequest()).Query().Get("hd"), "example.test")
	equal(t, "hd for several", oidc.Google("web", "", "a.test", "b.test").AuthParams.Get("hd"), "*")
	for _, s.id["hd"] = range []any{absent{}, "other.test"} { // a personal account can have a work address
		_, err := s.login(t, cfg)
		wantError(t, err, principal.ErrForbidden, "hosted domain")
	}
	s.id["hd"] = "example.test"
	equal(t, "the domain", s.mustLogin(t, cfg).Tenant.Domain, "example.test")

	fromEnv := must(oidc.ConfigFromEnv(getenv(vars{"OIDC_ISSUER": s.issuer, "OIDC_CLIENT_ID": "web"})))
	for _, cfg := range []oidc.Config{cfg, fromEnv, {Issuer: s.issuer, ClientID: "web"}} {
		must(s.provider(cfg).Logout(t.Context(), logoutRequest()))
	}
	equal(t, "revocations", len(s.requests("/revoke")), 0)
}

const (
	tenantA = "aaaaaaaa-0000-4000-8000-000000000001"
	tenantB = "bbbbbbbb-0000-4000-8000-000000000002"
	tenantC = "cccccccc-0000-4000-8000-000000000003"
)

func entraIssuer(tenant string) string {
	return "https://login.microsoftonline.com/" + tenant + "/v2.0"
}

func TestEntraOneTenant(t *testing.T) {
	s := newStub()
	s.issuer, s.id = entraIssuer(tenantA), obj{"tid": tenantA, "email": "a@example.test"}
	cfg := oidc.Entra("web", clientSecret, strings.ToUpper(tenantA))
	user := s.mustLogin(t, cfg)
	if user.EmailVerified || !strings.Contains(user.TrustHint, "xms_edov") {
		t.Errorf("without xms_edov: verified is %t, and the hint is %q", user.EmailVerified, user.TrustHint)
	}
	s.id["xms_edov"] = true
	equal(t, "verified", s.mustLogin(t, cfg).EmailVerified, true)
}

func TestEntraTenantList(t *testing.T) {
	s := newStub()
	s.issuer = entraIssuer("{tenantid}")
	cfg := oidc.Entra("web", clientSecret, tenantA, tenantB)
	for _, tenant := range []string{tenantA, tenantB} {
		s.id = obj{"iss": entraIssuer(tenant), "tid": tenant}
		cb := callback()
		cb.Issuer = entraIssuer(tenant)
		user := must(s.provider(cfg).Finish(t.Context(), cb))
		equal(t, "source and tenant", []string{user.Source, user.Tenant.ID}, []string{entraIssuer(tenant), tenant})
		equal(t, "a notice's source", must(s.provider(cfg).VerifyLogoutToken(t.Context(), sign(s.logoutClaims(nil)))).Source, user.Source)
	}
	equal(t, "the discovery URL", s.requests(discoveryPath)[0].URL.String(), entraIssuer("common")+discoveryPath+"?appid=web")

	cfg.Source = "entra/{tenantid}"
	equal(t, "a pinned source", s.mustLogin(t, cfg).Source, "entra/"+tenantB)

	for _, c := range []struct {
		iss, tid string
		code     principal.Code
	}{
		{tenantC, tenantC, principal.ErrForbidden},
		{"{tenantid}", "{tenantid}", principal.ErrForbidden},
		{tenantC, tenantA, principal.ErrTokenExchangeFailed},
		{tenantA, "", principal.ErrTokenExchangeFailed},
	} {
		s.id = obj{"iss": entraIssuer(c.iss), "tid": c.tid}
		_, err := s.login(t, cfg)
		wantError(t, err, c.code)
		_, err = s.provider(cfg).VerifyLogoutToken(t.Context(), sign(s.logoutClaims(nil)))
		wantError(t, err, principal.ErrTokenInvalid)
	}
}

func TestGitHub(t *testing.T) {
	s := newStub()
	s.routes["/login/oauth/access_token"] = answer(200, "application/x-www-form-urlencoded",
		"access_token=gho_1&scope=user%3Aemail&token_type=bearer")
	cfg := oidc.GitHub("web", clientSecret)
	for _, c := range []struct {
		user, emails string
		want         []any
	}{
		{
			`{"id":1,"login":"same","name":null,"email":null}`,
			`[{"email":"old@example.test","primary":false,"verified":true},{"email":"a@example.test","primary":true,"verified":true}]`,
			[]any{"1", "same", "a@example.test", true},
		},
		{`{"id":2,"login":"same","email":null}`, `[{"email":"a@example.test","primary":true,"verified":false}]`, []any{"2", "same", "", false}},
		{`{"id":3,"name":"Staff Member","email":"public@example.test"}`, `[]`, []any{"3", "Staff Member", "public@example.test", false}},
	} {
		s.routes["/user"], s.routes["/user/emails"] = answerJSON(200, c.user), answerJSON(200, c.emails)
		user := s.mustLogin(t, cfg)
		equal(t, "the user", []any{user.Subject, user.Name, user.Email, user.EmailVerified}, c.want)
		equal(t, "the source", user.Source, "https://github.com")
	}
	// Going on with no email would give an existing user a second account.
	s.routes["/user/emails"] = answerJSON(403, `{"message":"Resource not accessible by integration"}`)
	_, err := s.login(t, cfg)
	wantError(t, err, principal.ErrTokenExchangeFailed, "emails call", "not accessible")
	s.routes["/user/emails"] = answerJSON(200, `{}`)
	_, err = s.login(t, cfg)
	wantError(t, err, principal.ErrUpstreamUnavailable, "emails call")
}

func TestParichay(t *testing.T) {
	s := newStub()
	s.routes["/inside/api/me"] = answerJSON(200, `{"user":{"id":"7f3c","email":"a@example.test","name":"A","role":"hr_admin"}}`)
	cfg := must(oidc.ParichayFromEnv(getenv(vars{
		"SBIAM_PUBLIC_URL": "https://id.example.test/iam/", "SBIAM_BASE_URL": ` "http://sb-iam.test:8000/inside" `, "SBIAM_CLIENT_ID": "web\r",
		"SBIAM_USERINFO_PATH": "api/me", "SBIAM_SCOPES": "openid profile", "SBIAM_REDIRECT_URI": "https://app.example.test/api/cb",
		"SBIAM_MOBILE_CLIENT_ID": "mobile", "SBIAM_MOBILE_REDIRECT_URIS": "app://a, app://b",
	})))
	p := s.provider(cfg)
	equal(t, "Info", p.Info(), principal.ProviderInfo{
		Name: "sbiam", Label: "Parichay", Source: "parichay", RedirectURL: "https://app.example.test/api/cb",
		AppRedirects: []string{"app://a", "app://b"},
		NoBearers:    true,
		NoProofTime:  true,
	})
	req := authRequest()
	req.RedirectURL = ""
	equal(t, "the URL", begin(t, p, req).String(), "https://id.example.test/iam/oauth/authorize?"+url.Values{
		"response_type": {"code"}, "client_id": {"web"}, "redirect_uri": {"https://app.example.test/api/cb"}, "scope": {"openid profile"},
		"state": {"st1"}, "code_challenge": {"challenge"}, "code_challenge_method": {"S256"},
	}.Encode())

	user := s.mustLogin(t, cfg)
	equal(t, "the user", []any{user.Subject, user.Name, user.Email, user.EmailVerified, user.Roles, user.May.Has(principal.MaySyncRoles)},
		[]any{"7f3c", "A", "a@example.test", true, []string{"hr_admin"}, true})
	var called []string
	for _, r := range s.requests("") {
		called = append(called, r.URL.String()+" "+r.Header.Get("Accept"))
	}
	equal(t, "the calls", called, []string{
		"http://sb-iam.test:8000/inside/oauth/token application/json", "http://sb-iam.test:8000/inside/api/me application/json",
	})
}
