// Package ticket signs people in by a portal's one-time tickets.
package ticket

import (
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Feature is the ticket logins of one bridge.
type Feature struct {
	site   *web.Site
	logins *login.Service
	portal provider.Entry[provider.TicketProvider]
}

// New returns the feature, and adds its route if a provider takes tickets.
func New(problems *setting.Problems, logins *login.Service) *Feature {
	f := &Feature{logins.Site, logins, provider.First[provider.TicketProvider](logins.Providers)}
	if !f.On() {
		return f
	}
	if len(f.portal.Hosts) == 0 && !setting.Loopback(f.site.BaseURL.Host) {
		problems.Addf("the ticket provider's expected host (SSO_EXPECTED_HOST)", "is required, since BaseURL is not loopback")
	}
	f.site.TenantHosts = f.portal.Hosts
	f.site.Handle(http.MethodGet, f.site.Paths.Consume, web.SameOrigin, f.serve)
	return f
}

// On reports whether a provider takes tickets.
func (f *Feature) On() bool { return f.portal.Provider != nil }

// Buttons returns the one that leads to the portal, if its address is known.
func (f *Feature) Buttons() []pages.LoginLink {
	if f.portal.HomeURL == "" {
		return nil
	}
	return []pages.LoginLink{{Name: f.portal.Name, Label: f.portal.Label, URL: f.portal.HomeURL, Icon: f.portal.Icon}}
}

// Check lists the URL that the portal must be told.
func (f *Feature) Check(found *finding.List) {
	if f.On() {
		found.About(f.portal.Name).Info("register the consume URL %s", f.site.Paths.Absolute(f.site.Paths.Consume))
	}
}

// Login spends a ticket. Its session works only at the host that the request was for.
func (f *Feature) Login(w http.ResponseWriter, r *http.Request, ticket string, opts login.Options) (login.Result, error) {
	if !f.On() {
		return login.Result{}, web.Invalid("Signing in by ticket is turned off.")
	}
	a := f.logins.Begin(f.portal.Name, principal.ViaTicket, opts)
	a.Host = strings.ToLower(f.site.RequestHost(r))
	a.NoAccount = func(_ principal.UserPrincipal, err error) error {
		return &principal.Error{Code: principal.ErrUserNotFound, Err: err}
	}
	p, err := f.prove(r, a, ticket)
	if err != nil {
		return f.logins.Unproved(w, r, a, err)
	}
	return f.logins.Complete(w, r, a, p)
}

func (f *Feature) prove(r *http.Request, a *login.Attempt, ticket string) (p principal.UserPrincipal, err error) {
	if strings.TrimSpace(ticket) == "" {
		return p, principal.ErrTicketMissing
	}
	sum := sha256.Sum256([]byte(ticket))
	a.TicketID = hex.EncodeToString(sum[:6])
	if err := f.site.LimitAddress(r, "ticket"); err != nil {
		return p, err
	}
	if err := f.site.CheckToken("ticket", ticket); err != nil {
		return p, &principal.Error{Code: principal.ErrTicketInvalid, Err: err}
	}
	if base := f.site.BaseURL; !f.site.Secure(r) && !setting.Loopback(base.Host) && base.Scheme == "https" {
		return p, principal.Errorf(principal.ErrTicketInvalid, "the ticket came over plain HTTP; "+
			"if a proxy ends TLS, list it in the trusted proxies (TRUSTED_PROXIES) and have it send X-Forwarded-Proto")
	}
	return f.portal.Provider.Consume(r.Context(), f.site.Store, ticket, a.Host)
}

func (f *Feature) serve(w http.ResponseWriter, r *http.Request) {
	if web.Speculative(w, r) {
		return
	}
	w.Header().Set("Referrer-Policy", "no-referrer") // the URL holds the ticket
	query := r.URL.Query()
	result, err := f.Login(w, r, query.Get("ticket"), login.Options{Next: query.Get("next")})
	switch principal.CodeOf(err) {
	case "":
		web.Redirect(w, r, result.Next)
	case principal.ErrTicketMissing:
		f.site.FailLogin(w, r, err, query.Get("next"), "")
	default:
		f.showError(w, r, err)
	}
}

// showError reports a refusal, on a page that leads back to the portal.
func (f *Feature) showError(w http.ResponseWriter, r *http.Request, err error) {
	page := f.site.ErrorPage(w, r, f.site.Report(w, r, err))
	page.PortalURL = f.portal.HomeURL
	if page.Code != principal.ErrRateLimited && page.Code != principal.ErrStoreUnavailable {
		page.Status = http.StatusBadRequest
	}
	f.site.Pages.ShowTicketError(w, r, page)
}
