package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/cookiejar"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/bridgetest"
)

// accounts has two for each client. The one that reads pages signs in only
// once, since the signed-in page lists its user's sessions.
func accounts(clients int) (all []bridgetest.Account) {
	for n := range 2 * clients {
		all = append(all, account(n))
	}
	return all
}

func account(n int) bridgetest.Account {
	id := fmt.Sprintf("staff%04d", n)
	return bridgetest.Account{ID: id, Name: "Member " + id, Email: id + "@example.test"}
}

func newKinds(app string, clients int) ([]*kind, error) {
	public, signedIn, login := &kind{title: "Public page"}, &kind{title: "Signed-in page"}, &kind{title: "Whole login"}
	for n := range clients {
		transport := &http.Transport{}
		stranger, reader, who := newBrowser(transport), newBrowser(transport), account(n)
		if err := reader.signIn(app, who); err != nil {
			return nil, err
		}
		public.clients = append(public.clients, func() error { return stranger.read(app+"/", "A public page") })
		signedIn.clients = append(signedIn.clients, func() error { return reader.read(app+"/admin", who.Email) })
		login.clients = append(login.clients, func() error { return newBrowser(transport).signIn(app, account(clients+n)) })
	}
	return []*kind{public, signedIn, login}, nil
}

type browser struct{ client *http.Client }

func newBrowser(transport http.RoundTripper) browser {
	jar, _ := cookiejar.New(nil) // it has no failure
	return browser{&http.Client{Transport: transport, Jar: jar, Timeout: 30 * time.Second}}
}

// signIn goes to the provider, back to the callback and on to the home page.
func (b browser) signIn(app string, who bridgetest.Account) error {
	b.client.CheckRedirect = func(r *http.Request, via []*http.Request) error {
		if len(via) == 1 { // in place of a click on the provider's page
			r.URL.RawQuery += "&login_hint=" + who.ID
		} else if len(via) > 5 {
			return http.ErrUseLastResponse
		}
		return nil
	}
	return b.read(app+"/auth/oidc/redirect", "Hello, "+who.Name)
}

// read fails unless it ends at a page with the text.
func (b browser) read(address, text string) error {
	resp, err := b.client.Get(address)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	if err == nil && (resp.StatusCode != http.StatusOK || !strings.Contains(string(page), text)) {
		err = fmt.Errorf("%s answered %d, without %q", resp.Request.URL, resp.StatusCode, text)
	}
	return err
}
