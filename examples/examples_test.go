package examples_test

import (
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

var (
	staff    = bridgetest.Account{ID: "staff", Email: "staff@example.test", Password: "correct horse"}
	stranger = bridgetest.Account{ID: "stranger", Email: "stranger@example.test"}
)

// run builds an example and serves it on a free port, until the test ends.
func run(t *testing.T, name string, env ...string) *visitor.Visitor {
	t.Helper()
	dir := t.TempDir()
	if out, err := exec.Command("go", "build", "-o", dir, "./"+name).CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return visitor.New(t, visitor.Serve(t, filepath.Join(dir, name), env...)).Browser()
}

func oidcEnv(t *testing.T) []string {
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: []bridgetest.Account{staff, stranger}})
	t.Cleanup(fake.Close)
	cfg := fake.Config()
	return []string{"OIDC_ISSUER=" + cfg.Issuer, "OIDC_CLIENT_ID=" + cfg.ClientID, "OIDC_CLIENT_SECRET=" + cfg.ClientSecret}
}

// signIn asks for a page, picks an account at the provider, and returns where that ends.
func signIn(v *visitor.Visitor, page string, account bridgetest.Account) visitor.Reply {
	return v.Follow(v.Get(v.Follow(v.Get(page)).URL.String() + "&login_hint=" + account.ID))
}

func wantText(t *testing.T, reply visitor.Reply, text string) {
	t.Helper()
	if !strings.Contains(reply.Body, text) {
		t.Fatalf("%s: want %q in %d %.2000s", reply.URL, text, reply.Status, reply.Body)
	}
}

func TestLoginAndLogoutOnEveryRouter(t *testing.T) {
	for _, name := range []string{"firstlogin", "minimal", "chi", "gin", "echo"} {
		t.Run(name, func(t *testing.T) {
			v := run(t, name, oidcEnv(t)...)
			if refused := v.Get("/").Want(t, 302, ""); strings.Contains(refused.Body, "Hello") {
				t.Fatal("the handler ran for a visitor")
			}
			wantText(t, signIn(v, "/", staff), "Hello, staff@example.test")
			v.Follow(v.Form("/auth/logout"))
			wantText(t, v.Follow(v.Get("/")), "You have signed out")
		})
	}
}

func TestMinimalIsFortyLinesAtMost(t *testing.T) {
	source, err := os.ReadFile("minimal/main.go")
	if err != nil {
		t.Fatal(err)
	}
	before, rest, _ := strings.Cut(string(source), "import (")
	_, after, _ := strings.Cut(rest, ")\n")
	if lines := strings.Count(before+after, "\n"); lines > 40 || lines < 10 {
		t.Errorf("%d lines, imports aside", lines)
	}
}

func TestUserTable(t *testing.T) {
	v := run(t, "usertable", append(oidcEnv(t), "APP_KEY=0123456789abcdefghijklmnopqrstuv")...)
	wantText(t, signIn(v, "/account/", staff), "You are row 7")
	v.Follow(v.Form("/auth/logout")) // or the bridge would ask before it made a second user
	wantText(t, v.Follow(v.Get("/auth/company/redirect?next=/account/&login_hint=stranger")), "You are row 8")
}

func TestCustomResolver(t *testing.T) {
	v := run(t, "customresolver", oidcEnv(t)...)
	wantText(t, v.Follow(v.Get("/auth/oidc/redirect?login_hint=stranger")), "by invitation only")
	wantText(t, v.Follow(v.Get("/auth/oidc/redirect?login_hint=staff")), "Hello, Staff Member")
}

func TestStaffAndCustomers(t *testing.T) {
	v := run(t, "staffandcustomers", append(oidcEnv(t), "CUSTOMER_PASSWORD=correct horse")...)
	signIn(v, "/staff/", staff)
	wantText(t, v.Follow(v.Get("/customers/")), `action="/customers/auth/login"`)
	v.Form("/customers/auth/login", "email", "customer@example.test", "password", "correct horse").Want(t, 303, "")
	wantText(t, v.Get("/customers/"), "Hello, customer@example.test")
	wantText(t, v.Get("/staff/"), "Hello, staff@example.test")
}

func TestBearerAPI(t *testing.T) {
	fake := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{staff}})
	defer fake.Close()
	cfg := fake.Config()
	v := run(t, "bearerapi", "AUTH_SERVER_URL="+cfg.URL, "AUTH_APP_CODE="+cfg.AppCode, "JWT_ACCESS_SECRET="+cfg.AccessSecret)
	user, service := v.Bearer(fake.AccessToken(staff)), v.Bearer(fake.ServiceToken("billing", "orders:read"))
	user.Get("/api/profile").Want(t, 422, "no_local_account")
	v.JSON("/auth/login", "email", staff.Email, "password", staff.Password)
	wantText(t, user.Get("/api/profile"), "Hello, staff@example.test")
	wantText(t, service.Get("/api/orders"), "Hello, billing")
	service.Get("/api/profile").Want(t, 401, "token_invalid")
}

func TestTwoApps(t *testing.T) {
	fake := bridgetest.NewIDP(bridgetest.IDPConfig{Apps: []bridgetest.IDPApp{{ClientID: "shop"}, {ClientID: "blog"}}})
	defer fake.Close()
	env := []string{"IDP_BASE_URL=" + fake.URL, "IDP_JWKS_URL=" + fake.Config().JWKSURL, "IDP_ISSUER=" + fake.URL, "IDP_CREATE_MISSING_SHOP=true"}
	for _, app := range []string{"shop", "blog"} {
		env = append(env, fmt.Sprintf("IDP_CLIENT_ID_%s=%s", strings.ToUpper(app), app), fmt.Sprintf("IDP_CLIENT_SECRET_%s=%s", strings.ToUpper(app), fake.For(app).Config().ClientSecret))
	}
	v := run(t, "twoapps", env...)
	v.JSON("/v3/blog/authenticate", "payload", fake.For("blog").Payload(staff)).Want(t, 422, "no_local_account")
	payload := fake.For("shop").Payload(staff)
	v.JSON("/v3/blog/authenticate", "payload", payload).Want(t, 400, "payload_invalid")
	app := v.Bearer(v.JSON("/v3/shop/authenticate", "payload", payload).Want(t, 200, "").Field("access_token"))
	wantText(t, app.Get("/v3/shop/me"), staff.Email)
	app.Get("/v3/blog/me").Want(t, 401, "token_invalid")
}

// allow presses the button of a consent page.
func allow(v *visitor.Visitor, page visitor.Reply) visitor.Reply {
	_, form, _ := strings.Cut(page.Body, `name="request" value="`)
	form, _, _ = strings.Cut(form, `"`)
	return v.Form(page.URL.Path, "request", form, "action", "allow")
}

func TestMCPServer(t *testing.T) {
	v, verifier := run(t, "mcpserver", oidcEnv(t)...), oauth2.GenerateVerifier()
	agent := oauth2.Config{Endpoint: oauth2.Endpoint{AuthURL: "/auth/oauth/authorize"}}
	agent.ClientID = v.Send("POST", "/auth/oauth/register", "application/json",
		`{"redirect_uris":["http://127.0.0.1/callback"]}`).Field("client_id")
	back, err := url.Parse(allow(v, signIn(v, agent.AuthCodeURL("s", oauth2.S256ChallengeOption(verifier)), staff)).Location())
	if err != nil {
		t.Fatal(err)
	}
	tokens := v.Form("/auth/oauth/token",
		"grant_type", "authorization_code", "client_id", agent.ClientID, "code", back.Query().Get("code"), "code_verifier", verifier)
	v = v.Bearer(tokens.Field("access_token")).With("Accept", "application/json, text/event-stream")
	call := `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"whoami"}}`
	wantText(t, v.Send("POST", "/mcp", "application/json", call), "You are staff@example.test")
}

func TestCLI(t *testing.T) {
	v := run(t, "demo")
	app := v.Form("/auth/login", "email", "sales@example.test", "password", "demo-password").Want(t, 303, "").URL
	cli := exec.CommandContext(t.Context(), "go", "run", "./cli")
	cli.Env, cli.Stderr = append(os.Environ(), "APP_URL=http://"+app.Host), t.Output()
	out, err := cli.StdoutPipe()
	if err != nil || cli.Start() != nil {
		t.Fatalf("the tool did not start: %v", err)
	}
	var page, code string
	if _, err := fmt.Fscanf(out, "Open %s and enter the code %s\n", &page, &code); err != nil {
		t.Fatal(err)
	}
	wantText(t, allow(v, v.Form(page, "user_code", code)), "Access was given")
	if reply, _ := io.ReadAll(out); cli.Wait() != nil || !strings.Contains(string(reply), `"email":"sales@example.test"`) {
		t.Errorf("it printed %s", reply)
	}
}
