package bridge_test

import (
	"fmt"
	"net/http"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client"
	"github.com/ssobridge/ssobridge/internal/integration/browser"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
)

func TestDoubleClicksAndBackOnASlowSmallPhone(t *testing.T) {
	const latency = 300 * time.Millisecond
	a := newApp(t, "localhost").withProvider("company", "Company login")
	var clickingTwice atomic.Bool
	a.url = serve(t, "localhost", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		firstClick := r.Method == http.MethodPost && clickingTwice.Swap(false)
		a.mux.ServeHTTP(w, r)
		if firstClick { // however busy the machine, its reply is too late
			<-r.Context().Done()
		}
		time.Sleep(latency) // a short reply is sent only when this returns
	}))
	twoStep := staff
	twoStep.TwoFactorCode = "654321"
	server := bridgetest.NewAuthServer(bridgetest.AuthServerConfig{Accounts: []bridgetest.Account{twoStep}})
	t.Cleanup(server.Close)
	a.cfg.BaseURL, a.cfg.Account, a.cfg.Providers = a.url, true, append([]bridge.Provider{must(client.New(server.Config()))}, a.cfg.Providers...)
	a.mux.HandleFunc("/cached", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `<!doctype html><a href="/leads">Leads</a><script>onpageshow = (event) => { window.restored = event.persisted }</script>`)
	})
	a.start()
	b := browser.New(t)
	b.Do(chromedp.EmulateViewport(320, 640, chromedp.EmulateMobile))
	typeAt := func(id, keys string) { // by keyboard alone, so the page must have put the focus there
		b.WaitUntil(`document.activeElement.id === "` + id + `"`)
		browser.Eval[string](b, `document.activeElement.value = ""`)
		b.Do(chromedp.KeyEvent(keys))
	}
	doubleClick := func(selector string) {
		b.Wait(selector)
		clickingTwice.Store(true)
		browser.Eval[bool](b, fmt.Sprintf(`{ const b = document.querySelector(%q); b.click(); setTimeout(() => b.click(), 150) } true`, selector))
	}

	b.Open(a.url + "/cached")
	b.Click("a")
	b.Wait("#email")
	browser.Eval[bool](b, "history.back(), true")
	b.WaitUntil("window.restored") // so the back/forward cache is on
	browser.Eval[bool](b, "history.forward(), true")

	typeAt("email", staff.Email+"\t"+staff.Password+"\r")
	typeAt("two_factor_code", "654321")
	doubleClick("button")
	b.WaitText(greeting)
	b.WaitURL(a.url + "/leads")

	browser.Eval[bool](b, "history.back(), true")
	typeAt("two_factor_code", "654321\r") // an old form
	b.WaitURL(a.url + "/leads")
	b.WaitText(greeting)

	phone := visitor.New(t, a.url).With("User-Agent", "Mozilla/5.0 (iPhone) Safari/605")
	phone.JSON("/auth/login", "email", staff.Email, "password", staff.Password, "two_factor_code", "654321").Want(t, 200, "")
	b.Open(a.url + "/auth/account")
	b.Screenshot("account-320")
	b.CheckAccessibility()
	doubleClick("#sessions button")
	b.WaitText("That session has ended.")
}
