package bridge_test

import (
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/testkit/rig"
	"github.com/ssobridge/ssobridge/session"
)

func TestASinglePageAppOnAnotherOrigin(t *testing.T) {
	b, front := browser.New(t), freeAddr()
	example(t, "spa")(t, "FRONT_ADDR="+front)
	page := "http://" + front + "/inbox?sort=new#/7"
	b.Open(page)
	b.Click("#account-staff")
	b.WaitText(greeting)
	wantURL(t, b, page)
	b.Click("#save") // a PUT of JSON, which needs a preflight
	b.WaitText("Saved")
	b.Click("#logout")
	b.WaitText("You have signed out")
}

func TestHtmxMovesTheWindowToTheLoginAndBack(t *testing.T) {
	b, run := browser.New(t), example(t, "htmx")
	for _, version := range []string{"htmx2", "htmx.org"} {
		page := run(t, "HTMX_JS="+browser.Script(t, version+"/dist/htmx.min.js")) + "/?tab=2#top"
		b.Open(page)
		b.Click("#greet")
		b.Click("#account-staff")
		b.Click("#greet")
		b.WaitText(greeting)
		wantURL(t, b, page)
	}
}

func TestAFragmentOutlastsTheLogin(t *testing.T) {
	b := browser.New(t)
	pick := func(*browser.Browser) { b.Click("#account-staff") }
	for _, way := range []struct {
		app    *app
		signIn func(*browser.Browser)
	}{
		{newApp(t, "password.localhost").withPasswords(), signInByPassword},
		{newApp(t, "only.localhost").withProvider("one", "One"), pick},
		{newApp(t, "button.localhost").withProvider("one", "One").withProvider("two", "Two"), func(*browser.Browser) { b.Click("#provider-two"); pick(b) }},
	} {
		page := way.app.start() + "/app?a=1#/inbox/7?q=x&y"
		b.Open(page)
		way.signIn(b)
		b.WaitText(greeting)
		wantURL(t, b, page)
	}
}

func TestAppsAtTwoPortsEachKeepASession(t *testing.T) {
	b := browser.New(t)
	first, second := newApp(t, "localhost").withPasswords().start(), newApp(t, "localhost").withPasswords().start()
	for _, url := range []string{first, second} {
		b.Open(url)
		signInByPassword(b)
	}
	b.Click("#logout")
	b.WaitText("You have signed out")
	b.Open(first)
	b.WaitText(greeting)
}

func TestSiblingSubdomainsShareASession(t *testing.T) {
	b, store := browser.New(t), rig.NewStore()
	var urls []string
	for _, host := range []string{"shop.acme.localhost", "blog.acme.localhost"} {
		a := newApp(t, host).withPasswords()
		a.cfg.Store, a.cfg.Keys, a.cfg.Cookies = store, rig.Keys("one"), session.Cookies{Domain: "acme.localhost"}
		urls = append(urls, a.start())
	}
	b.Open(urls[0])
	signInByPassword(b)
	b.Open(urls[1])
	b.WaitText(greeting)
	b.Click("#logout")
	b.WaitText("You have signed out")
	b.Open(urls[0])
	b.Wait("#password")
}
