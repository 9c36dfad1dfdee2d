package demo_test

import (
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/internal/integration/browser"
)

func TestConnectAndDisconnect(t *testing.T) {
	b := newTour(t)
	b.pick("saml", "sales")
	b.wantAccount("sales", "adopted")
	b.Click("#ways-in")
	b.Click("#connect-oidc")
	b.Click("#account-new") // whatever its email
	b.Wait("#disconnect-oidc")
	b.examine("ways-in")
	b.visit("/")
	b.signOut()

	b.pick("oidc", "new")
	b.wantAccount("sales", "linked")
	b.Phone()
	b.Language("zh-CN")
	b.visit("/auth/account")
	b.WaitText("公司 SAML")
	b.examine("ways-in-chinese-phone")
	b.Click("#disconnect-saml")
	b.Click("#confirm")
	b.Wait("#connect-saml")
	b.Click("#disconnect-oidc")
	b.Wait("[data-error=last_way_in]")
}

func TestTheDangerZoneAsksAgain(t *testing.T) {
	t.Parallel()
	const freshFor = 10 * time.Second
	demo := binary.New(t, "FRESH_FOR="+freshFor.String())
	prove := func(b tour, way string) {
		if way == "password" {
			b.typePassword("sales", password)
		} else {
			b.Click("#account-sales")
		}
	}
	tours := map[string]tour{}
	for _, way := range []string{"oidc", "saml", "password"} {
		b := tour{browser.New(t), t, demo}
		tours[way] = b
		b.visit("/admin")
		if way != "password" {
			b.Click("#provider-" + way)
		}
		prove(b, way)
		b.Wait("#danger")
	}
	time.Sleep(freshFor + time.Second)
	for way, b := range tours {
		b.Click("#danger")
		prove(b, way)
		b.WaitText("proved themselves in the last 10s")
	}
}
