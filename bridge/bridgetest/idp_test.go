package bridgetest_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/idp"
	"github.com/ssobridge/ssobridge/session"
)

func TestIDPPages(t *testing.T) {
	fake := bridgetest.NewIDP(bridgetest.IDPConfig{
		Accounts: []bridgetest.Account{{ID: "u1", Email: "staff@example.test", Phone: "+852 91234567"}},
	})
	defer fake.Close()
	provider, _ := idp.New(fake.Config())
	const app, callback = "http://127.0.0.1:8080", "http://127.0.0.1:8080/auth/idp/callback"

	t.Run("session check", func(t *testing.T) {
		location := visit(t, http.MethodGet, provider.SessionCheckURL(false), "").click(t, "account-u1").Header.Get("Location")
		payload := strings.TrimPrefix(location, callback+"#action=ok&payload=")
		p, err := provider.OpenPayload(t.Context(), session.NewMemoryStore(session.MemoryConfig{}), payload)
		if err != nil || p.Subject != "u1" || !strings.Contains(payload, "+") {
			t.Errorf("%s: got %+v, %v", location, p, err)
		}
		fake.SetSignedOut(true)
		if got := visit(t, http.MethodGet, provider.SessionCheckURL(true), "").Header.Get("Location"); got != callback+"#action=unauthorized" {
			t.Errorf("signed out, got %s", got)
		}
		if got := visit(t, http.MethodGet, fake.URL+"/session/check?client_id=other", "").StatusCode; got != http.StatusBadRequest {
			t.Errorf("an unknown client got %d", got)
		}
	})

	t.Run("one-time code", func(t *testing.T) {
		verify := fake.URL + "/api/v1/auth/otp/verify"
		for origin, want := range map[string]string{app: app, "https://other.example.test": ""} {
			if got := visit(t, http.MethodOptions, verify, "", "Origin", origin).Header.Get("Access-Control-Allow-Origin"); got != want {
				t.Errorf("%s: allowed %q", origin, got)
			}
		}
		send := func(code string) visited {
			return visit(t, http.MethodPost, verify, `{"client_id":"demo","identifier":"+85291234567","code":"`+code+`"}`, "Origin", app)
		}
		p, err := provider.VerifyToken(t.Context(), send(fake.OneTimeCode).find(t, `"access_token":"([^"]*)"`))
		if err != nil || p.Subject != "u1" || !p.PhoneVerified {
			t.Errorf("got %+v, %v", p, err)
		}
		if got := send("000000").StatusCode; got != http.StatusUnauthorized || fake.CodeChecks() != 2 {
			t.Errorf("a wrong code got %d, after %d checks", got, fake.CodeChecks())
		}
	})
}
