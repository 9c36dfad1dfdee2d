// Package redirect sends a browser to a provider, and takes it back: by OAuth2,
// OpenID Connect or SAML, to sign in, step up, connect an identity or test a
// connection. A [Pending] login carries all that must last across the trip.
package redirect

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// Flow is the redirect logins of one bridge.
type Flow struct {
	Logins  *login.Service
	Pending *PendingStore
	// Connector and Tester are set by the features that begin those kinds of login.
	Connector Connector
	Tester    Tester

	site      *web.Site
	providers *provider.Set
	// callbacks are the callback route, and any other path that a provider has registered in its place.
	callbacks []string
}

// Connector finishes the logins that have [Pending.Connect].
type Connector interface {
	// Connect links p to the user of a session.
	Connect(w http.ResponseWriter, r *http.Request, pending Pending, s session.Session, p principal.UserPrincipal) (login.Result, error)
	// Fail answers a browser whose identity was not connected.
	Fail(w http.ResponseWriter, r *http.Request, err error)
}

// Tester finishes the logins that have [Pending.Test].
type Tester interface {
	// Tested answers the browser. p is without its Tokens, and err is the provider's, with its cause.
	Tested(w http.ResponseWriter, r *http.Request, pending Pending, p principal.UserPrincipal, err error)
}

// LostTest is the [Pending.Test] of a test login that came back when its own record could not be had.
const LostTest = "lost"

// New returns the flow, and adds the routes to which browsers come back.
func New(problems *setting.Problems, logins *login.Service, keys session.Keys, connections bool) *Flow {
	site := logins.Site
	pending, err := NewPendingStore(site, keys, logins.Policy)
	problems.Join(err)
	f := &Flow{Logins: logins, Pending: pending, site: site, providers: logins.Providers}
	for _, e := range provider.All[provider.RedirectProvider](f.providers) {
		f.callbacks = append(f.callbacks, site.Paths.Callback)
		if u, err := url.Parse(e.RedirectURL); err == nil && strings.EqualFold(u.Hostname(), site.BaseURL.Hostname()) && web.Mountable(u.Path) {
			f.callbacks = append(f.callbacks, u.Path)
		} else if e.RedirectURL != "" {
			problems.Addf("the redirect URL of provider "+e.Name, "must be a plain path on the host of BaseURL (APP_URL), where the login's cookie is")
		}
	}
	f.callbacks = slices.Compact(slices.Sorted(slices.Values(f.callbacks)))
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		for _, path := range f.callbacks {
			site.Handle(method, path, web.AnyOrigin, f.serveCallback(path))
		}
		if connections {
			site.Handle(method, site.Paths.ConnectionCallback, web.AnyOrigin, f.serveCallback(site.Paths.ConnectionCallback))
		}
	}
	if connections || len(provider.All[provider.AssertionProvider](f.providers)) > 0 {
		site.Handle(http.MethodPost, site.Paths.ACS, web.AnyOrigin, f.serveACS)
		site.Handle(http.MethodGet, site.Paths.ACS, web.AnyOrigin, f.serveResentACS)
		site.Handle(http.MethodGet, site.Paths.Metadata, web.AnyOrigin, f.serveMetadata)
	}
	if logins.AsksHost() {
		site.Handle(http.MethodGet, f.signInAgainPath(), web.SameOrigin, f.serveSignInAgain)
		site.Handle(http.MethodPost, f.signInAgainPath(), web.SameOrigin, f.serveSignInAgain)
	}
	return f
}

// Endpoints returns the app's URLs for a provider: for SAML, or else for OAuth2.
func (f *Flow) Endpoints(info principal.ProviderInfo, saml bool) principal.Endpoints {
	paths := f.site.Paths
	own := func(pattern string) string { return paths.Origin + web.WithProvider(pattern, info.Name) }
	switch {
	case saml:
		return principal.Endpoints{RedirectURL: own(paths.ACS), MetadataURL: own(paths.Metadata), LogoutURL: own(paths.SLO)}
	case provider.IsConnection(info.Source):
		return principal.Endpoints{RedirectURL: own(paths.ConnectionCallback), LogoutURL: own(paths.ConnectionLogout)}
	}
	return principal.Endpoints{
		RedirectURL: cmp.Or(info.RedirectURL, paths.Absolute(paths.Callback)), LogoutURL: paths.Absolute(paths.BackchannelLogout),
	}
}

// Buttons returns those of the host's providers, with no URL yet. A provider
// that cannot list its own is left out, so that the rest still show.
func (f *Flow) Buttons(ctx context.Context) (buttons []pages.LoginLink) {
	for _, e := range provider.All[provider.RedirectProvider](f.providers) {
		choices, err := e.Provider.Choices(ctx)
		if err != nil {
			f.site.Logger.WarnContext(ctx, "could not list a provider's logins", "provider", e.Name, "error", err.Error())
		}
		for _, choice := range choices {
			buttons = append(buttons, pages.LoginLink{Name: choice.Name, Label: cmp.Or(choice.Label, choice.Name), Icon: e.Icon})
		}
	}
	for _, e := range provider.All[provider.AssertionProvider](f.providers) {
		buttons = append(buttons, pages.LoginLink{Name: e.Name, Label: e.Label, Icon: e.Icon})
	}
	return buttons
}

// Check lists the URLs that each provider must be told.
func (f *Flow) Check(found *finding.List) {
	var callbacks []string
	for _, e := range provider.All[provider.RedirectProvider](f.providers) {
		callback := f.Endpoints(e.ProviderInfo, false).RedirectURL
		callbacks = append(callbacks, callback)
		found.About(e.Name).Info("register the callback URL %s", callback)
	}
	if len(slices.Compact(slices.Sorted(slices.Values(callbacks)))) < len(callbacks) {
		found.About("Providers").Add(principal.LevelInfo, "give any provider that you do not fully trust a RedirectURL of its own",
			"several share a callback, so one that turned hostile could be handed the code of another that sends no iss")
	}
}
