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
	"github.com/ssobridge/ssobridge/session"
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
	site.SignedInAs = func(r *http.Request) string {
		view, _ := logins.Cookie(r) // a page that cannot tell names no one
		return nameOf(view.Session().User)
	}
	passwords.BeginSSO = func(w http.ResponseWriter, r *http.Request, tried web.Tried) (string, error) {
		return f.BeginSSO(w, r, tried.Email, Options{Next: tried.Next, Remember: tried.Remember})
	}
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

func nameOf(user principal.User) string { return cmp.Or(user.Email, user.Phone, user.Name, user.ID) }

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
	code := principal.Code(in.Text("sso_error"))
	if code == principal.ErrUpstreamUnavailable && last.Code != code && next == "" { // from a script that could not reach us
		page = f.emptyPage(f.flow.LatestNext(r), deepLink)
	}
	explain(&page, code, last)
	page.SignedOut = page.Error == "" && (last.SignedOut || web.SignedOutParam(r) != "")
	if in.Err != nil || deepLink != "" {
		return page, deepLink, in.Err
	}
	view, err := f.logins.Cookie(r)
	s := view.Session()
	switch {
	case principal.CodeOf(err) == principal.ErrUnauthenticated:
		return page, "", nil
	case err != nil && !web.Reauthenticating(r) && (page.Error != "" || page.SignedOut || in.Text("action") != ""):
		return page, "", nil //nolint:nilerr // what has just happened can be said all the same
	case err != nil:
		return page, "", err
	}
	page.SignedInAs, page.BackURL, page.SignedOut = nameOf(s.User), f.site.Paths.Home, false
	if web.Reauthenticating(r) {
		err = f.addWaysToProve(r, &page, s)
	} else if in.Text("action") == web.SwitchAccount {
		page.RestartURL = web.WithQuery(page.RestartURL, "action", web.SwitchAccount)
	}
	return page, "", err
}

// addWaysToProve makes the page the one on which a signed-in user proves themselves again.
func (f *Feature) addWaysToProve(r *http.Request, page *pages.LoginPage, s session.Session) error {
	up, err := f.flow.StepUp(r)
	if err != nil {
		return err
	}
	asked := cmp.Or(up, &login.StepUp{})
	password, links, err := f.flow.WaysToProve(r.Context(), s, asked.Demand, page.Next)
	page.Reauthenticate, page.Links, page.BackURL = true, links, cmp.Or(asked.Back, page.BackURL)
	page.Email, page.RestartURL = cmp.Or(s.User.Email, page.Email), web.WithQuery(page.RestartURL, "action", web.Reauthenticate)
	if password {
		page.FormURL = web.WithQuery(f.site.Paths.Login, "action", web.Reauthenticate)
	}
	return err
}

func (f *Feature) serveLoginPage(w http.ResponseWriter, r *http.Request) {
	page, deepLink, err := f.readLoginPage(r)
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	asked := r.URL.Query().Get("action") != ""
	// A login that has expired is no loss to someone who is signed in: it was an old form, Back, or another tab.
	if page.SignedInAs != "" && !asked && (page.Error == "" && web.SignedOutParam(r) == "" || page.Error == principal.ErrStateMismatch) {
		f.site.ClearNote(w, r)
		web.Redirect(w, r, f.site.Destination(page.Next))
		return
	}
	// Going on by itself from any of these would loop, or undo a logout.
	stay := page.Error != "" || page.SignedOut || asked || page.SignedInAs != ""
	f.addWaysIn(r.Context(), &page, deepLink)
	if !stay && page.FormURL == "" && page.SSOURL == "" && len(page.Links) == 1 && (deepLink != "" || !f.tickets.On()) {
		// A failure that went to a guarded page comes back here without its code.
		last := f.site.ReadNote(r)
		if explain(&page, last.Code, last); page.Error == "" {
			f.goStraightOn(w, r, page)
			return
		}
		f.offerOtherAccount(r.Context(), &page)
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
		if n.Code == "" { // what was typed before an error page
			p.Email, p.Remember = n.Email, n.Remember
		}
		return
	}
	if code.Status() == http.StatusInternalServerError {
		code = principal.ErrResolverFailed // nothing unknown is repeated
	}
	p.Error, p.Message = code, code.Message()
	if n.Code == code {
		p.Message, p.RequestID = cmp.Or(n.Message, p.Message), n.RequestID
		p.Email, p.Remember, p.Refused.Name = n.Email, n.Remember, n.Choice
	}
}

// buttons are the logins that begin at the redirect route, with no URL yet.
func (f *Feature) buttons(ctx context.Context) []pages.LoginLink {
	return append(f.flow.Buttons(ctx), f.sealed.Buttons(false)...)
}

// mistakesInAddress are the refusals after which the password is not what to type.
var mistakesInAddress = []principal.Code{principal.ErrInvalidRequest, principal.ErrSSONotConfigured, principal.ErrSSORequired}

func (f *Feature) addWaysIn(ctx context.Context, page *pages.LoginPage, deepLink string) {
	paths := f.site.Paths
	page.Focus = "password"
	if page.Email == "" || slices.Contains(mistakesInAddress, page.Error) {
		page.Focus = "email"
	}
	if f.passwords.On() && deepLink == "" {
		if !page.Reauthenticate {
			page.FormURL, page.OfferRemember = paths.Login, !f.logins.Policy.NoRemember
		}
		page.SecondFactor = page.FormURL != "" && page.Error == principal.ErrTwoFactorRequired
	}
	if page.Reauthenticate {
		page.Refused = pages.LoginLink{}
		return
	}
	if f.sealed.On() {
		page.ScriptURL = paths.IDPScript
	}
	if deepLink != "" { // only this provider can hand a login to the app
		page.Links = f.sealed.Buttons(true)
	} else {
		page.Links = append(f.buttons(ctx), f.tickets.Buttons(page.Next)...)
	}
	if deepLink == "" && f.logins.Providers.ConnectionsOn() {
		page.SSOURL = paths.SSO
	}
	for i, link := range page.Links {
		page.Links[i].URL = cmp.Or(link.URL, paths.Begin(link.Name, f.sealed.ResumeQuery(page.Next, deepLink)...))
	}
	f.offerOtherAccount(ctx, page)
	for i, link := range page.Links {
		if page.SignedInAs != "" { // or the provider would sign them in as the same user
			page.Links[i].URL = cmp.Or(f.otherAccountURL(link, false), link.URL)
		}
	}
}

// offerOtherAccount gives a way out to someone whose account was refused, and whose provider
// would sign them straight in with it again. It finds the button that page.Refused names.
func (f *Feature) offerOtherAccount(ctx context.Context, page *pages.LoginPage) {
	refusals := []principal.Code{
		principal.ErrForbidden, principal.ErrAccountLocked, principal.ErrDeactivated, principal.ErrUserInactive,
		principal.ErrEmailUnverified, principal.ErrIdentityConflict, principal.ErrNoLocalAccount, principal.ErrAccessDenied,
	}
	choice := page.Refused.Name
	if page.Refused = (pages.LoginLink{}); choice == "" || !slices.Contains(refusals, page.Error) {
		return
	}
	link, connection := &pages.LoginLink{Name: choice}, false
	if i := slices.IndexFunc(page.Links, func(l pages.LoginLink) bool { return l.Name == choice }); i >= 0 {
		link = &page.Links[i]
	} else if e, err := f.logins.Providers.ForChoice(ctx, choice); err == nil {
		link.Label, link.URL, connection = e.Label, f.site.Paths.Begin(choice, "next", page.Next), true
	} else {
		return
	}
	link.OtherAccountURL = f.otherAccountURL(*link, connection)
	page.Refused = *link
}

// otherAccountURL returns a button's URL with its provider asked to offer a choice of accounts, or "" if it cannot be asked.
func (f *Feature) otherAccountURL(link pages.LoginLink, connection bool) string {
	e, own := provider.Named[provider.Provider](f.logins.Providers, link.Name)
	switch e.Provider.(type) {
	case provider.SealedProvider, provider.TicketProvider:
		return ""
	}
	prompt := "select_account" // a choice of the auth server's, which passes this on as it is
	if own || connection {     // which sends the one that its upstream knows
		prompt += " login"
	}
	return web.WithQuery(link.URL, "prompt", prompt)
}
