package demo_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func (b tour) read(selector string) string {
	b.t.Helper()
	b.Wait(selector)
	return browser.Eval[string](b.Browser, fmt.Sprintf("document.querySelector(%q).textContent", selector))
}

// press clicks, and waits for a new page that shows text.
func (b tour) press(selector, text string) {
	b.t.Helper()
	browser.Eval[bool](b.Browser, "window.stale = true")
	b.Click(selector)
	b.WaitUntil("!window.stale")
	b.WaitText(text)
}

// stillHas checks fields, given as selectors and values in turn. A box that is ticked has "ticked".
func (b tour) stillHas(pairs ...string) {
	b.t.Helper()
	for ; len(pairs) > 0; pairs = pairs[2:] {
		script := fmt.Sprintf(`(f => f.checked ? "ticked" : f.value)(document.querySelector(%q))`, pairs[0])
		if got := browser.Eval[string](b.Browser, script); got != pairs[1] {
			b.t.Fatalf("%s has %q, want %q", pairs[0], got, pairs[1])
		}
	}
}

func (b tour) choose(vendor string) {
	browser.Eval[string](b.Browser, fmt.Sprintf("document.querySelector('#vendor').value = %q", vendor))
	b.press("#pick", "Add this app to your provider")
}

func (b tour) testLogin(account, text string) {
	b.t.Helper()
	b.Click("#run-test")
	b.press(account, text)
}

func TestAnAdminMakesAMistakeAtEachStepAndLosesNothing(t *testing.T) {
	const staff, staffAccount = "staff@acme.test", "#account-staff-acme-test"
	host := newTour(t)
	admin := tour{browser.New(t), t, host.demo}
	signIn := func() *visitor.Visitor {
		v := visitor.New(t, host.demo.URL).Browser()
		v.Follow(v.Form("/auth/sso", "email", staff))
		return v
	}

	// The app's own admin adds the customer.
	host.visit("/manage")
	host.typePassword("admin", password)
	host.Fill("#add-customer [name=id]", "Acme Ltd")
	host.Fill("#add-customer [name=label]", "Acme Ltd")
	host.Click("#add-customer [name=required]")
	host.press("#add-customer button", `The ID "Acme Ltd"`)
	host.stillHas("#add-customer [name=label]", "Acme Ltd", "#add-customer [name=required]", "ticked")
	host.stillHas("#add-customer [name=group]", "Staff")
	host.examine("customer-0-refused")
	host.Fill("#add-customer [name=id]", "acme")
	host.press("#add-customer button", "Give this link")
	link, customerPage := host.read("#setup-link"), host.URL()
	host.Do(chromedp.Reload())
	if host.read("#setup-link") != link {
		t.Fatal("reloading made a new link")
	}
	issuer, secret := host.read("#fake-issuer"), host.read("#fake-client-secret")

	// Steps 1 and 2: half of the link, and the wrong provider.
	admin.Open(link[:len(link)-10])
	admin.WaitText("only a part of it")
	admin.examine("customer-1-half-a-link")
	admin.Open(link)
	admin.choose("okta-saml")
	admin.choose("oidc")
	command(admin, cdpbrowser.SetPermission, cdpbrowser.SetPermissionParams{
		Permission: &cdpbrowser.PermissionDescriptor{Name: "clipboard-read"}, Setting: "granted",
	})
	admin.Click("#return-url + button")
	admin.WaitText("Copied")
	if got := browser.Eval[string](admin.Browser, "navigator.clipboard.readText()"); got != host.demo.URL+"/auth/acme/callback" {
		t.Errorf("copied %q", got)
	}

	// Step 3: a wrong issuer. The secret is typed only this once, as the test login shows.
	admin.Fill("#issuer", issuer+"/oauth")
	admin.Fill("#client_id", host.read("#fake-client-id"))
	admin.Fill("#client_secret", secret)
	admin.Click("#more")
	admin.Click("#trust_email")
	admin.press("#save", "No usable provider answers")
	admin.examine("customer-3-wrong-issuer")
	admin.Open(link)
	admin.stillHas("#issuer", issuer+"/oauth", "#client_id", host.read("#fake-client-id"), "#trust_email", "ticked")
	admin.Fill("#issuer", issuer+"/")
	admin.press("#save", "The settings are saved")

	// Step 4: an address in place of the domain, and then a record that is cut short.
	admin.Fill("#domain", staff)
	admin.press("#add-domain", "is not a domain")
	admin.stillHas("#domain", staff)
	admin.Fill("#domain", "acme.test")
	admin.press("#add-domain", "keep it there")
	name, value := admin.read(".txt-name"), admin.read(".txt-value")
	for _, try := range [][2]string{{value[:30], "There is no TXT record"}, {value, "The domain is verified"}} {
		host.Fill("#txt-name", name)
		host.Fill("#txt-value", try[0])
		host.press("#add-record", try[0])
		admin.press("[value=verify]", try[1])
	}

	// Steps 5 and 6: someone of another company, after which it cannot be turned on.
	admin.testLogin("#account-staff", "not at a verified domain")
	admin.Wait("#turn-on:disabled")
	admin.examine("customer-5-wrong-account")
	admin.testLogin(staffAccount, "The test login passed")
	admin.press("#turn-on", "Single sign-on is on")
	host.Open(link)
	host.WaitText("used in another browser")

	// Step 7: a token that is pasted without its end.
	admin.press("#make-token", "shown only once")
	token := admin.read("#scim-token")
	host.Open(customerPage)
	host.Fill("#token", token[:len(token)-1])
	host.press("#push", "refused the call")
	host.stillHas("#token", token[:len(token)-1])
	host.Fill("#token", token)
	host.press("#push", "Their directory")
	if people := host.read("#people"); !strings.Contains(people, staff+"sales active") {
		t.Fatalf("the people are %q", people)
	}
	user := signIn()
	wantRoles(t, user, `["sales"]`)

	// A mistyped secret, once it is on, stops no one.
	admin.Fill("#client_secret", secret+"x")
	admin.press("#save", "These settings are a draft")
	admin.testLogin(staffAccount, "refused the client ID or the client secret")
	wantRoles(t, signIn(), `["sales"]`)
	admin.examine("customer-6-draft")
	admin.press("#discard", "The draft is discarded")

	// The move to SAML, by a file, forgets the tick. The file is chosen only once.
	file := filepath.Join(t.TempDir(), "idp.xml")
	if err := os.WriteFile(file, []byte(visitor.New(t, "").Get(host.read("#fake-metadata")).Body), 0o600); err != nil {
		t.Fatal(err)
	}
	admin.choose("saml")
	admin.Do(chromedp.SetUploadFiles(chromedp.CSS("#metadata_file"), []string{file}))
	admin.press("#save", "Your file idp.xml is kept")
	admin.Click("#replace")
	admin.press("#save", "These settings are a draft")
	admin.testLogin(staffAccount, "The test login passed")
	wantRoles(t, user, `["sales"]`)
	admin.press("#turn-on", "Gives the role sales")
	user.Get("/admin").Want(t, 302, "")
	admin.Phone()
	admin.Dark()
	admin.examine("customer-7-phone")
	admin.Language("zh-CN")
	admin.Open(link)
	admin.WaitText("提供商的实体 ID")

	host.press("#deactivate", "deactivated")
	host.examine("customer-8-deactivated")
	host.visit("/manage")
	host.WaitText("Deactivated by the directory of Acme Ltd")
	host.examine("customer-9-manage")
}

func TestOnlyAnAdminReachesACustomersPagesAndOnlySamplesHaveStandIns(t *testing.T) {
	database := "DATABASE_URL=sqlite:" + t.TempDir() + "/app.db"
	demo := binary.New(t, database)
	const page = "/manage/connections/demo-sample"
	sales, _ := signedIn(t, demo, "sales")
	sales.Get(page).Want(t, 403, "forbidden")
	for _, path := range []string{"/manage/connections", page + "/dns", page + "/directory"} {
		sales.Form(path).Want(t, 403, "forbidden")
	}
	admin, _ := signedIn(t, demo, "admin")
	admin.Get("/manage/connections/nobody").Want(t, 404, "not_found")
	admin.Form("/manage/connections", "id", "demo-sample").Want(t, 400, "")
	admin.Form(page+"/dns", "name", "x").Want(t, 400, "")
	admin.Form("/manage/users", "email", "boss@example.test", "role", "admin", "password", "a password of her own").Want(t, 303, "")
	demo.Stop()

	boss := visitor.New(t, binary.New(t, database, "ADMIN_TOKEN="+adminToken).URL)
	boss.JSON("/auth/login", "email", "boss@example.test", "password", "a password of her own").Want(t, 200, "")
	if shown := boss.Get(page).Want(t, 200, "").Body; regexp.MustCompile(`fake|stand-in`).MatchString(shown) {
		t.Errorf("the page is %s", shown)
	}
	boss.Form(page+"/dns", "name", "x", "value", "y").Want(t, 404, "")
}
