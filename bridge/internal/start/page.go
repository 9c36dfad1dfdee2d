// Package start is where a browser starts a login: the login page, with the
// form and the buttons of each way in, and the routes behind those buttons.
package start

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/password"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/sealed"
	"github.com/ssobridge/ssobridge/bridge/internal/ticket"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
)

// Feature is the login page of one bridge.
type Feature struct {
	site      *web.Site
	logins    *login.Service
	flow      *redirect.Flow
	passwords *password.Feature
	sealed    *sealed.Feature
	tickets   *ticket.Feature
}

// New returns the feature, and adds its routes. connections says whether the host has those.
func New(flow *redirect.Flow, passwords *password.Feature, payloads *sealed.Feature, tickets *ticket.Feature, connections bool) *Feature {
	logins, site := flow.Logins, flow.Logins.Site
	f := &Feature{site, logins, flow, passwords, payloads, tickets}
	if !site.Paths.NoLoginPage {
		site.Handle(http.MethodGet, site.Paths.LoginPage, web.SameOrigin, f.serveLoginPage)
	}
	if connections || payloads.On() || len(provider.All[provider.Beginner](logins.Providers)) > 0 {
		site.Handle(http.MethodGet, site.Paths.Redirect, web.SameOrigin, f.serveRedirect)
	}
	if connections {
		site.Handle(http.MethodPost, site.Paths.SSO, web.WithCORS, f.serveSSO)
	}
	return f
}

// LoginPage returns what the stock login page would show for a request.
func (f *Feature) LoginPage(r *http.Request) (pages.LoginPage, error) {
	page, deepLink, err := f.readLoginPage(r)
	if err != nil {
		return pages.LoginPage{}, err
	}
	f.addWaysIn(r.Context(), &page, deepLink)
	f.site.Pages.TranslateLogin(r, &page)
	return page, nil
}

// readLoginPage returns what the request says, with no ways in yet.
func (f *Feature) readLoginPage(r *http.Request) (page pages.LoginPage, deepLink string, err error) {
	in := &web.Input{Form: r.URL.Query()}
	next, deepLink := f.site.SafeNext(in.Text("next")), f.sealed.DeepLink(in)
	page = f.emptyPage(next, deepLink)
	last := f.site.ReadNote(r)
	explain(&page, principal.Code(in.Text("sso_error")), last)
	page.SignedOut = page.Error == "" && (last.SignedOut || web.SignedOutParam(r) != "")
	if in.Err != nil || !web.Reauthenticating(r) || !f.passwords.On() || deepLink != "" {
		return page, deepLink, in.Err
	}
	s, err := f.logins.Sessions.Load(r)
	if principal.CodeOf(err) == principal.ErrUnauthenticated {
		return page, "", nil
	}
	page.Reauthenticate, page.SignedOut, page.Email = true, false, cmp.Or(s.User.Email, page.Email)
	page.RestartURL = web.WithQuery(page.RestartURL, "action", web.Reauthenticate)
	return page, "", err
}

func (f *Feature) serveLoginPage(w http.ResponseWriter, r *http.Request) {
	page, deepLink, err := f.readLoginPage(r)
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	// Going on by itself from any of these would loop, or undo a logout.
	stay := page.Error != "" || page.SignedOut || r.URL.Query().Get("action") != ""
	if !stay && deepLink == "" {
		if _, err := f.logins.Sessions.Load(r); err == nil {
			web.Redirect(w, r, f.site.Destination(page.Next))
			return
		} else if principal.CodeOf(err) != principal.ErrUnauthenticated {
			f.site.Fail(w, r, err)
			return
		}
	}
	f.addWaysIn(r.Context(), &page, deepLink)
	if !stay && page.FormURL == "" && page.SSOURL == "" && len(page.Links) == 1 && (deepLink != "" || !f.tickets.On()) {
		// A failure that went to a guarded page comes back here without its code.
		last := f.site.ReadNote(r)
		if explain(&page, last.Code, last); page.Error == "" {
			f.goStraightOn(w, r, page)
			return
		}
		f.offerOtherAccounts(&page)
	}
	f.site.Pages.ShowLogin(w, r, http.StatusOK, page, web.IsBrowser(r.UserAgent()))
}

// goStraightOn begins the only login that there is. A browser's tab goes by
// way of a script, which alone can see the fragment of the link that it opened.
func (f *Feature) goStraightOn(w http.ResponseWriter, r *http.Request, page pages.LoginPage) {
	tab := r.Header.Get("Sec-Fetch-Dest") == "document" && web.IsBrowser(r.UserAgent())
	// A step by script would hide from a sealed-payload login which site led to it.
	if !tab || page.Next == "" || f.sealed.On() {
		web.Redirect(w, r, page.Links[0].URL)
		return
	}
	f.site.Pages.Show(w, r, pages.Page{Template: "onward", Data: page.Links[0].URL, Script: "fragment", Public: true, Fixed: true})
}

func (f *Feature) emptyPage(next, deepLink string) pages.LoginPage {
	restart := web.WithQuery(f.site.Paths.LoginPage, f.sealed.ResumeQuery(next, deepLink)...)
	return pages.LoginPage{Brand: f.site.Brand, Next: next, RestartURL: restart}
}

// explain words the error in the URL. Only the encrypted note can add to it.
func explain(p *pages.LoginPage, code principal.Code, n web.Note) {
	if code == "" {
		return
	}
	if code.Status() == http.StatusInternalServerError {
		code = principal.ErrResolverFailed // nothing unknown is repeated
	}
	p.Error, p.Message = code, code.Message()
	if n.Code == code {
		p.Message, p.Email = cmp.Or(n.Message, p.Message), n.Email
		if code.Status() >= http.StatusInternalServerError || code == principal.ErrTokenExchangeFailed || code == principal.ErrIdentityConflict {
			p.RequestID = n.RequestID
		}
	}
}

// buttons are the logins that begin at the redirect route, with no URL yet.
func (f *Feature) buttons(ctx context.Context) []pages.LoginLink {
	return append(f.flow.Buttons(ctx), f.sealed.Buttons(false)...)
}

func (f *Feature) addWaysIn(ctx context.Context, page *pages.LoginPage, deepLink string) {
	paths := f.site.Paths
	if f.passwords.On() && deepLink == "" {
		page.FormURL, page.SecondFactor = paths.Login, page.Error == principal.ErrTwoFactorRequired
		if page.Reauthenticate {
			page.FormURL = web.WithQuery(page.FormURL, "action", web.Reauthenticate)
			return
		}
		page.OfferRemember = !f.logins.Policy.NoRemember
	}
	if f.sealed.On() {
		page.ScriptURL = paths.IDPScript
	}
	if deepLink != "" { // only this provider can hand a login to the app
		page.Links = f.sealed.Buttons(true)
	} else {
		page.Links = append(f.buttons(ctx), f.tickets.Buttons()...)
	}
	if deepLink == "" && f.logins.Providers.Connections != nil {
		page.SSOURL = paths.SSO
	}
	for i, link := range page.Links {
		page.Links[i].URL = cmp.Or(link.URL, paths.Begin(link.Name, f.sealed.ResumeQuery(page.Next, deepLink)...))
	}
	f.offerOtherAccounts(page)
}

// offerOtherAccounts gives a way out to someone whose account we refused, and
// whose provider would sign them straight in with it again.
func (f *Feature) offerOtherAccounts(page *pages.LoginPage) {
	refusals := []principal.Code{
		principal.ErrForbidden, principal.ErrAccountLocked, principal.ErrDeactivated, principal.ErrUserInactive,
		principal.ErrEmailUnverified, principal.ErrIdentityConflict, principal.ErrNoLocalAccount,
	}
	if !slices.Contains(refusals, page.Error) || page.Email != "" { // an email was typed into our own form
		return
	}
	for i, link := range page.Links {
		switch e, own := provider.Named[provider.Provider](f.logins.Providers, link.Name); e.Provider.(type) {
		case provider.SealedProvider, provider.TicketProvider:
		default:
			prompt := "select_account" // a choice of the auth server's, which passes this on as it is
			if own {                   // which sends the one that its upstream knows
				prompt += " login"
			}
			page.Links[i].OtherAccountURL = web.WithQuery(link.URL, "prompt", prompt)
		}
	}
}
