package bridge_test

import (
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
)

func TestThePagesAreAccessibleInBothLanguagesAndOnAPhone(t *testing.T) {
	a := newApp(t, "localhost").withPasswords().withProvider("company", "Company login").withProvider("partner", "Partner ID")
	a.cfg.Pages.Brand = bridge.Brand{Name: "Acme"}
	registry := must(connection.New(testserver.NewDatabase(t, testserver.SQLite).Open(t), connection.Config{}))
	if err := registry.Migrate(t.Context()); err != nil {
		t.Fatal(err)
	}
	a.cfg.Account, a.cfg.Connections = true, registry
	url := a.start()
	b := browser.New(t)
	app := visitor.New(t, url).With("User-Agent", "Mozilla/5.0 (iPhone) Safari/605") // a session to end
	app.JSON("/auth/login", "email", staff.Email, "password", staff.Password).Want(t, 200, "")
	b.Open(url)
	signInByPassword(b)
	b.Open(url + "/auth/account")
	b.Click("#connect-company")
	b.Click("#account-staff")
	b.Wait("#disconnect-company")

	for _, screen := range []string{"wide", "phone"} {
		if screen == "phone" {
			b.Phone()
			b.Dark()
		}
		for _, language := range []struct{ asked, tag string }{{"en-GB", "en"}, {"zh-CN", "zh-Hans"}} {
			b.Language(language.asked)
			for name, path := range map[string]string{
				"login": "/login?sso_error=forbidden", "confirm": "/login?action=reauthenticate",
				"error": "/auth/nobody/redirect", "account": "/auth/account",
			} {
				b.Open(url + path)
				b.Wait(`html[lang="` + language.tag + `"] h1`)
				b.Screenshot(name + "-" + language.tag + "-" + screen)
				b.CheckAccessibility()
			}
		}
	}

	b.Open(url + "/auth/account")
	b.Click("#sessions button")
	b.WaitText("该会话已结束。")
	app.With("Accept", "application/json").Get("/").Want(t, 401, "unauthenticated")
	b.Click("#disconnect-company")
	b.Wait("#confirm")
	b.Screenshot("disconnect-zh-Hans-phone")
	b.CheckAccessibility()
	b.Click("#confirm")
	b.Wait("#connect-company")

	b.Open(url + "/login?logout=true")
	b.Fill("#email", "kim@nowhere.test\r")
	b.Wait(`[data-error="sso_not_configured"]`)
}

// postingProvider begins its logins by a form.
type postingProvider struct {
	bridge.RedirectProvider
	url string
}

func (postingProvider) Info() principal.ProviderInfo { return principal.ProviderInfo{Name: "posts"} }

func (postingProvider) Choices(context.Context) ([]principal.Choice, error) {
	return []principal.Choice{{Name: "posts"}}, nil
}

func (p postingProvider) Begin(context.Context, principal.AuthRequest) (principal.Redirect, error) {
	return principal.Redirect{URL: p.url, Form: "submit=%22%3E%2B&said=hi"}, nil
}

func TestAFormPostsItselfOrOffersAButton(t *testing.T) {
	b, a := browser.New(t), newApp(t, "localhost")
	a.cfg.Providers = []bridge.Provider{postingProvider{url: serve(t, "127.0.0.1", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, r.PostFormValue("said"), r.PostFormValue("submit"), " from ", r.Header.Get("Origin"))
	}))}}
	begin, want := a.start()+"/auth/posts/redirect", `hi">+ from `+a.url
	b.Open(begin)
	b.WaitText(want)

	b.NoScripts()
	b.Open(begin)
	b.Click("button")
	b.WaitText(want)
}
