// Package ticket signs people in by a portal's one-time tickets.
package ticket

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/session"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/setting"
	"github.com/ssobridge/ssobridge/principal"
)

// Feature is the ticket logins of one bridge.
type Feature struct {
	site   *web.Site
	logins *login.Service
	flow   *redirect.Flow
	portal provider.Entry[provider.TicketProvider]
}

// New returns the feature, and adds its route if a provider takes tickets.
func New(problems *setting.Problems, flow *redirect.Flow) *Feature {
	logins := flow.Logins
	f := &Feature{logins.Site, logins, flow, provider.First[provider.TicketProvider](logins.Providers)}
	if !f.On() {
		return f
	}
	if len(f.portal.Hosts) == 0 && !setting.Loopback(f.site.BaseURL.Host) {
		problems.Addf("the ticket provider's expected host (SSO_EXPECTED_HOST)", "is required, since BaseURL is not loopback")
	}
	f.site.TenantHosts = f.portal.Hosts
	f.site.Handle(http.MethodGet, f.site.Paths.Consume, web.SameOrigin, f.serve)
	f.site.Handle(http.MethodGet, f.confirmPath(), web.SameOrigin, f.serveConfirm)
	f.site.Handle(http.MethodPost, f.confirmPath(), web.SameOrigin, f.serveConfirm)
	return f
}

// On reports whether a provider takes tickets.
func (f *Feature) On() bool { return f.portal.Provider != nil }

// Buttons returns the one that leads to the portal, if its address is known.
func (f *Feature) Buttons(next string) []pages.LoginLink {
	if f.portal.HomeURL == "" {
		return nil
	}
	target := f.portal.HomeURL
	if next != "" { // the portal knows nothing of it
		target = f.site.Paths.ToPortal(next)
	}
	return []pages.LoginLink{{Name: f.portal.Name, Label: f.portal.Label, URL: target, Icon: f.portal.Icon}}
}

// Check lists the URL that the portal must be told.
func (f *Feature) Check(found *finding.List) {
	if f.On() {
		found.About(f.portal.Name).Info("register the consume URL %s", f.site.Paths.Absolute(f.site.Paths.Consume))
	}
}

// Offers reports whether a choice is the portal's button.
func (f *Feature) Offers(choice string) bool {
	return f.portal.HomeURL != "" && choice == f.portal.Name
}

// Begin returns the portal's address, and keeps the login's Next and Data for the ticket that comes back.
func (f *Feature) Begin(w http.ResponseWriter, r *http.Request, pending redirect.Pending) (principal.Redirect, error) {
	f.flow.KeepNext(w, r, f.portal.Name, pending.Next, f.portal.HomeURL)
	return principal.Redirect{URL: f.portal.HomeURL}, f.flow.KeepData(w, pending)
}

// Login spends a ticket. Its session works only at the host that the request was for.
func (f *Feature) Login(w http.ResponseWriter, r *http.Request, ticket string, opts login.Options) (login.Result, error) {
	if !f.On() {
		return login.Result{}, web.Invalid("Signing in by ticket is turned off.")
	}
	opts.Next = cmp.Or(opts.Next, f.flow.KeptNext(r, f.portal.Name))
	opts.Data = cmp.Or(opts.Data, f.flow.TakeData(w, r, f.portal.Name))
	a := f.begin(r, opts)
	p, err := f.prove(r, a, ticket)
	var current session.Session
	if err == nil && opts.Grant == login.GrantSession && web.FromElsewhere(r) {
		if current, err = f.logins.Browser(r); errors.Is(err, principal.ErrUnauthenticated) {
			err = nil
		}
	}
	if err != nil {
		return f.logins.Unproved(w, r, a, err)
	}
	a.Only = current.User.ID
	result, err := f.logins.Complete(w, r, a, p)
	if errors.Is(err, login.ErrSomeoneElse) {
		err = f.askFirst(r.Context(), current, waiting{p, opts, a.TicketID})
	}
	if err == nil || errors.As(err, new(*web.RedirectError)) { // the next ticket is not for this place
		f.flow.KeepNext(w, r, f.portal.Name, "", "")
	}
	return result, err
}

func (f *Feature) begin(r *http.Request, opts login.Options) *login.Attempt {
	a := f.logins.Begin(f.portal.Name, principal.ViaTicket, opts)
	a.Host = strings.ToLower(f.site.RequestHost(r))
	a.NoAccount = func(_ principal.UserPrincipal, err error) error {
		return &principal.Error{Code: principal.ErrUserNotFound, Err: err}
	}
	return a
}

func (f *Feature) prove(r *http.Request, a *login.Attempt, ticket string) (p principal.UserPrincipal, err error) {
	if strings.TrimSpace(ticket) == "" {
		return p, principal.ErrTicketMissing
	}
	sum := sha256.Sum256([]byte(ticket))
	a.TicketID = hex.EncodeToString(sum[:6])
	err = f.site.Try(r, "ticket", func() (err error) {
		p, err = f.consume(r, a, ticket)
		return err
	})
	return p, err
}

func (f *Feature) consume(r *http.Request, a *login.Attempt, ticket string) (p principal.UserPrincipal, err error) {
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
	if query.Get("action") == web.LeaveForPortal && f.portal.HomeURL != "" {
		f.flow.KeepNext(w, r, f.portal.Name, query.Get("next"), f.portal.HomeURL)
		web.Redirect(w, r, f.portal.HomeURL)
		return
	}
	result, err := f.Login(w, r, query.Get("ticket"), login.Options{Next: query.Get("next")})
	f.reply(w, r, result, err)
}

func (f *Feature) reply(w http.ResponseWriter, r *http.Request, result login.Result, err error) {
	switch onward, confirm := errors.AsType[*web.RedirectError](err); {
	case err == nil:
		web.Redirect(w, r, result.Next)
	case confirm:
		web.Redirect(w, r, onward.URL)
	case principal.CodeOf(err) == principal.ErrTicketMissing:
		f.site.FailLogin(w, r, err, web.Tried{Next: f.nextOf(r)})
	default:
		f.showError(w, r, err)
	}
}

// Whoever has a ticket of their own can put it in a link. So one from another site
// does not replace the session of someone else until the user has agreed.

const confirmLife = 5 * time.Minute

// waiting is a spent ticket that the user has not yet agreed to.
type waiting struct {
	Principal principal.UserPrincipal
	Options   login.Options
	TicketID  string
}

func (f *Feature) confirmPath() string { return f.site.Paths.Consume + "/confirm" }

// askFirst keeps the ticket for this session alone, and returns the [*web.RedirectError] that leads to the question.
func (f *Feature) askFirst(ctx context.Context, current session.Session, ticket waiting) error {
	if err := web.Hold(ctx, f.site, f.site.Key("confirm", current.ID, ticket.TicketID), ticket, confirmLife); err != nil {
		return err
	}
	return &web.RedirectError{URL: web.WithQuery(f.confirmPath(), "id", ticket.TicketID)}
}

// serveConfirm asks the question by GET, and takes the answer by POST.
func (f *Feature) serveConfirm(w http.ResponseWriter, r *http.Request) {
	read := f.site.Store.Get
	if r.Method == http.MethodPost {
		if err := f.site.ReadBody(w, r).Err; err != nil {
			f.site.Fail(w, r, err)
			return
		}
		read = f.site.Store.Take
	}
	id := r.URL.Query().Get("id")
	var ticket waiting
	current, err := f.logins.Browser(r)
	if err == nil {
		ticket, err = web.ReadHeld[waiting](r.Context(), f.site, f.site.Key("confirm", current.ID, id), read)
	}
	switch p := ticket.Principal; {
	case errors.Is(err, principal.ErrUnauthenticated), errors.Is(err, principal.ErrStateMismatch):
		f.showError(w, r, &principal.Error{Code: principal.ErrTicketExpired, Err: err})
	case err != nil:
		f.showError(w, r, err)
	case r.Method == http.MethodPost:
		a := f.begin(r, ticket.Options)
		a.TicketID = ticket.TicketID
		result, err := f.logins.Complete(w, r, a, p)
		f.reply(w, r, result, err)
	default:
		user := current.User
		f.site.Pages.Show(w, r, pages.Page{Template: "switch", Data: struct{ Current, Other, Action, HomeURL string }{
			cmp.Or(user.Email, user.Phone, user.Name), cmp.Or(p.Phone, p.Email), web.WithQuery(f.confirmPath(), "id", id), f.site.Paths.Home,
		}})
	}
}

// nextOf returns where a request's login was to end.
func (f *Feature) nextOf(r *http.Request) string {
	return cmp.Or(f.site.SafeNext(r.URL.Query().Get("next")), f.flow.KeptNext(r, f.portal.Name))
}

// showError reports a refusal, on a page that leads back to the portal.
func (f *Feature) showError(w http.ResponseWriter, r *http.Request, err error) {
	page := f.site.ErrorPage(w, r, f.site.Report(w, r, err), f.nextOf(r))
	page.PortalURL, page.SignedInAs = f.portal.HomeURL, f.site.SignedInAs(r)
	if page.Code != principal.ErrRateLimited && page.Code != principal.ErrStoreUnavailable {
		page.Status = http.StatusBadRequest
	}
	f.site.Pages.ShowTicketError(w, r, page, len(provider.All[provider.PasswordProvider](f.logins.Providers)) > 0)
}
