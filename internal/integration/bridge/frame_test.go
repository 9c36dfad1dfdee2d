package bridge_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
)

// embed opens a portal on another site, and returns its frame of the app.
func embed(t *testing.T, b *browser.Browser, a *app) *browser.Browser {
	t.Helper()
	portal := serve(t, "portal.localhost", http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body style="margin:0"><iframe style="border:0" width="600" height="600" src="%s/report"></iframe>`, a.url)
	}))
	a.cfg.Cookies.CrossSite, a.cfg.Pages.FrameAncestors = true, []string{portal}
	a.start()
	b.Open(portal)
	return b.Other(a.url)
}

func press(b *browser.Browser, selector string) {
	b.Wait(selector)
	browser.Eval[bool](b, fmt.Sprintf(`setTimeout(() => document.querySelector(%q).click()), true`, selector))
}

func TestAPasswordSignsAFrameInAndNotTheAppsOwnTab(t *testing.T) {
	b, a := browser.New(t), newApp(t, "localhost").withPasswords()
	frame := embed(t, b, a)
	frame.Wait("#email")
	browser.Eval[string](frame, fmt.Sprintf(`email.value = %q; password.value = %q`, staff.Email, staff.Password))
	press(frame, "button")
	frame.WaitText(greeting)
	wantURL(t, frame, a.url+"/report")

	// The portal's own requests carry the frame's cookie, and must not count.
	browser.Eval[string](b, fmt.Sprintf(`fetch(%q, {method: "POST", mode: "no-cors", credentials: "include"}).then(r => r.type)`, a.url+"/auth/logout"))
	if me := browser.Eval[string](frame, `fetch("/auth/me").then(r => r.json()).then(me => me.user?.email ?? "")`); me != staff.Email {
		t.Errorf("after the portal posted to the logout route, the frame is signed in as %q", me)
	}
	b.Open(a.url)
	b.Wait("#password")
}

func TestAProviderSignsAFrameInThroughANewWindow(t *testing.T) {
	b, a := browser.New(t), newApp(t, "localhost").withProvider("company", "Company")
	frame := embed(t, b, a)
	press(frame, "#ssobridge-departure")
	press(b.Other("http://127.0.0.1"), "#account-staff")
	frame.WaitText(greeting)
	wantURL(t, frame, a.url+"/report")

	b.Open(a.url + "/auth/callback?state=stray&code=x") // with no frame waiting
	b.Wait(`[data-error="sso_state_mismatch"]`)
}
