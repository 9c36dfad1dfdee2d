package bridgetest_test

import (
	"html"
	"net/http"
	"net/url"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/saml"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

var samlApp = principal.Endpoints{RedirectURL: "http://localhost:1/auth/saml/acs", MetadataURL: "http://localhost:1/auth/saml/metadata"}

type samlPair struct {
	*testing.T
	fake     *bridgetest.SAML
	provider *saml.Provider
}

func startSAML(t *testing.T, cfg bridgetest.SAMLConfig) samlPair {
	fake := bridgetest.NewSAML(cfg)
	t.Cleanup(fake.Close)
	provider, err := saml.New(saml.Config{IDPMetadata: fake.MetadataURL, Now: cfg.Now})
	if err != nil {
		t.Fatal(err)
	}
	return samlPair{t, fake, provider}
}

func (p samlPair) begin(req principal.AuthRequest) principal.Redirect {
	req.RedirectURL, req.MetadataURL, req.State, req.Nonce = samlApp.RedirectURL, samlApp.MetadataURL, "state", "nonce"
	to, err := p.provider.Begin(p.Context(), req)
	if err != nil {
		p.Fatal(err)
	}
	return to
}

func (p samlPair) verify(response string) (principal.Assertion, error) {
	return p.provider.VerifyAssertion(p.Context(), principal.AssertionRequest{Endpoints: samlApp, Response: principal.Secret(response)})
}

func (p samlPair) find(page visitor.Reply, pattern string) string {
	p.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(page.Body)
	if match == nil {
		p.Fatalf("no %s in %s", pattern, page.Body)
	}
	return html.UnescapeString(match[1])
}

func (p samlPair) posted(page visitor.Reply) (principal.Assertion, error) {
	p.Helper()
	return p.verify(p.find(page, `name="SAMLResponse" value="([^"]*)"`))
}

func (p samlPair) click(v *visitor.Visitor, page visitor.Reply, id string) visitor.Reply {
	p.Helper()
	return v.Get(p.fake.URL + "/sso" + p.find(page, `id="`+id+`" href="([^"]*)"`))
}

func TestSAMLDescribesAnAccount(t *testing.T) {
	p := startSAML(t, bridgetest.SAMLConfig{})
	p.fake.SetAccount(bridgetest.Account{
		ID: `k<&>"m`, Email: "kim@example.test", Name: "Kim Ærø", Groups: []string{"R&D", "b"}, Claims: map[string]any{`a"b`: 7},
	})
	for range 2 {
		acs, form := p.fake.Answer(p.begin(principal.AuthRequest{ACR: []string{"gold"}}).URL, "kim@example.test")
		got, err := p.verify(form.Get("SAMLResponse"))
		user := got.Principal
		if err != nil || acs != samlApp.RedirectURL || form.Get("RelayState") != "state" || got.Nonce != "nonce" || user.Source != p.fake.URL ||
			user.Subject != `k<&>"m` || user.Name != "Kim Ærø" || !slices.Equal(user.Groups, []string{"R&D", "b"}) || user.Proof.ACR != "gold" ||
			!strings.Contains(string(user.Claims), `"a\"b":["7"]`) {
			t.Fatalf("%#v, %v", got, err)
		}
		p.fake.RotateKey()
	}
	if got, err := p.verify(p.fake.Unsolicited(samlApp, "staff", "/inbox").Get("SAMLResponse")); err != nil || got.Nonce != "" {
		t.Errorf("unsolicited: %q, %v", got.Nonce, err)
	}
}

func TestSAMLPage(t *testing.T) {
	p := startSAML(t, bridgetest.SAMLConfig{PostOnly: true})
	v, to := visitor.New(t, p.fake.URL), p.begin(principal.AuthRequest{})
	page := v.Send(http.MethodPost, to.URL, "application/x-www-form-urlencoded", to.Form)
	if got, err := p.posted(p.click(v, page, "account-staff")); err != nil || got.Principal.Email != "staff@example.test" {
		t.Errorf("picked: %v, %v", got, err)
	}
	if _, err := p.posted(p.click(v, page, "cancel")); err == nil || !strings.Contains(err.Error(), "The user cancelled.") {
		t.Errorf("cancelled: %v", err)
	}
	to = p.begin(principal.AuthRequest{Params: url.Values{"login_hint": {"staff@example.test"}}})
	if _, err := p.posted(v.Send(http.MethodPost, to.URL, "application/x-www-form-urlencoded", to.Form)); err != nil {
		t.Errorf("hinted: %v", err)
	}
	v.Get("/sso").Want(t, http.StatusBadRequest, "")
	away, err := p.provider.Begin(t.Context(), principal.AuthRequest{RedirectURL: "https://app.test/acs", MetadataURL: "app", Nonce: "n"})
	if err != nil {
		t.Fatal(err)
	}
	v.Get("/sso?"+away.Form).Want(t, http.StatusBadRequest, "")
}

func TestSAMLObeysForceAuthn(t *testing.T) {
	var clock rig.Clock
	p := startSAML(t, bridgetest.SAMLConfig{KeepSession: true, Now: clock.Now})
	v := visitor.New(t, p.fake.URL)
	p.click(v, v.Get(p.begin(principal.AuthRequest{}).URL), "account-staff")
	clock.Advance(30 * time.Minute)
	if got, err := p.posted(v.Get(p.begin(principal.AuthRequest{}).URL)); err != nil ||
		clock.Now().Sub(got.Principal.Proof.Time) < 30*time.Minute {
		t.Errorf("remembered: %v, %v", got.Principal.Proof, err)
	}
	page := v.Get(p.begin(principal.AuthRequest{MaxAge: time.Minute}).URL)
	if got, err := p.posted(p.click(v, page, "account-staff")); err != nil || clock.Now().Sub(got.Principal.Proof.Time) > 10*time.Minute {
		t.Errorf("forced: %v, %v", got.Principal.Proof, err)
	}
}

func TestOnlyPackageSAMLLinksItsLibraries(t *testing.T) {
	out, err := exec.CommandContext(t.Context(), "go", "list", "-deps", ".", "..", "../../client/oidc").CombinedOutput()
	if err != nil || !strings.Contains(string(out), "ssobridge/principal") {
		t.Fatalf("%v: %s", err, out)
	}
	if found := regexp.MustCompile(`.*(crewjam|goxmldsig|etree).*`).FindAll(out, -1); found != nil {
		t.Errorf("linked: %s", found)
	}
}

func TestSAMLSessionLifeReachesThePrincipal(t *testing.T) {
	now := time.Now().Truncate(time.Second)
	for _, life := range []time.Duration{0, time.Hour, -time.Second} {
		p := startSAML(t, bridgetest.SAMLConfig{SessionLife: life, Now: func() time.Time { return now }})
		_, form := p.fake.Answer(p.begin(principal.AuthRequest{}).URL, "staff")
		got, err := p.verify(form.Get("SAMLResponse"))
		end := got.Principal.SessionExpiry
		if life < 0 && (err == nil || !strings.Contains(err.Error(), "SessionNotOnOrAfter")) ||
			life == 0 && (err != nil || !end.IsZero()) || life > 0 && !end.Equal(now.Add(life)) {
			t.Errorf("with a life of %s, got %s and %v", life, end, err)
		}
	}
}

func TestASAMLUserMayHaveNoEmailOnlyIfDeclared(t *testing.T) {
	p := startSAML(t, bridgetest.SAMLConfig{Accounts: []bridgetest.Account{
		{ID: "none"}, {ID: "some", Email: "kim@example.test"}, {ID: "unreadable", Email: "kim"},
	}})
	for _, declared := range []string{"false", "true"} {
		env := map[string]string{"SAML_IDP_METADATA": p.fake.MetadataURL, "SAML_EMAIL_OPTIONAL": declared}
		cfg, err := saml.ConfigFromEnv(func(name string) string { return env[name] })
		if err == nil {
			p.provider, err = saml.New(cfg)
		}
		if err != nil {
			t.Fatal(err)
		}
		for _, id := range []string{"none", "some", "unreadable"} {
			_, form := p.fake.Answer(p.begin(principal.AuthRequest{}).URL, id)
			got, err := p.verify(form.Get("SAMLResponse"))
			if err != nil || got.Principal.EmailOptional != (declared == "true" && id == "none") {
				t.Errorf("%s, declared %s: got %t, %v", id, declared, got.Principal.EmailOptional, err)
			}
		}
	}
}
