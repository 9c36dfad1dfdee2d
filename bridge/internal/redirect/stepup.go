package redirect

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"net/url"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

const cannotProve = "This page needs fresh proof that it is you, which none of your ways to sign in can give. " +
	"Please contact your administrator."

// AskAgain sends a session's user to prove themselves by the way that they came in or, if that cannot, by one of their others.
func (f *Flow) AskAgain(w http.ResponseWriter, r *http.Request, s session.Session, d login.Demand, next string) {
	refusal := &principal.Error{Code: principal.ErrReauthenticationRequired}
	up := login.NewStepUp(s, d)
	if back := f.site.Referrer(r); back != next {
		up.Back = back
	}
	target, err := f.stepUpURL(r.Context(), s, d, next)
	switch {
	case err != nil:
	case f.Logins.AsksHost() && (target == "" && d.AnyLogin || login.Adopted(s) && len(d.AnyOf) == 0):
		target = f.signInAgainURL(next)
	case target != "":
		err = f.Pending.saveStepUp(r.Context(), up)
	case d.AnyLogin:
		refusal.Message, err = "This needs a fresh sign-in. Please sign out, and sign in again.", refusal
	default:
		refusal.Message, err = cannotProve, refusal
	}
	switch web.SetPrivate(w.Header()); {
	case err != nil:
		f.site.Fail(w, r, err)
	case web.FromHTMX(r):
		f.site.FailHTMX(w, r, refusal, target)
	case web.WantsHTML(r):
		web.Redirect(w, r, target)
	default:
		body := web.ErrorBody(w, r, f.site.Report(w, r, refusal))
		body.RedirectURL = target
		web.WriteJSON(w, refusal.Code.Status(), body)
	}
}

// stepUpURL returns where a session's user can prove themselves again, or "".
func (f *Flow) stepUpURL(ctx context.Context, s session.Session, d login.Demand, next string) (string, error) {
	paths, o := f.site.Paths, s.Origin
	if o.Via == principal.ViaSSO {
		if e, err := f.providers.ForChoice(ctx, o.Provider); err == nil && (d.AnyLogin || !e.NoProofTime) {
			return paths.Begin(o.Provider, "action", web.Reauthenticate, "next", next), nil
		} else if errors.Is(err, principal.ErrStoreUnavailable) {
			return "", err
		}
	}
	if password, links, err := f.WaysToProve(ctx, s, d, next); err != nil || !password && len(links) == 0 {
		return "", err
	}
	return f.confirmURL(next), nil
}

// confirmURL is the page that offers [Flow.WaysToProve].
func (f *Flow) confirmURL(next string) string {
	if f.Logins.AsksHost() && f.site.Paths.NoLoginPage {
		return f.signInAgainURL(next)
	}
	return web.WithQuery(f.site.Paths.Absolute(f.site.Paths.LoginPage), "action", web.Reauthenticate, "next", f.site.SafeNext(next))
}

// WaysToProve returns the ways in that a session's user has and that can meet a demand: their password, and buttons.
func (f *Flow) WaysToProve(ctx context.Context, s session.Session, d login.Demand, next string,
) (password bool, links []pages.LoginLink, err error) {
	account, ways := f.AccountOf(ctx, s)
	connector, knows := f.Logins.Resolver.(resolver.Connector)
	var has []string
	if knows {
		if has, err = connector.WaysIn(ctx, account); err != nil {
			return false, nil, web.WithCode(err, principal.ErrResolverFailed)
		}
	}
	for _, e := range f.providers.On {
		if e.Source == "" { // it stores no links
			ways = append(ways, Way{e})
		}
	}
	err = f.Logins.RefuseRequired(ctx, s.User.Email)
	onlyConnection := errors.Is(err, principal.ErrSSORequired)
	if err != nil && !onlyConnection {
		return false, nil, err
	}
	for _, way := range ways {
		if onlyConnection && !provider.IsConnection(way.Source) {
			continue
		}
		theirs := way.Among(has) || way.Name == s.Origin.Provider
		if _, seen := way.Provider.(passwordTable); seen && knows {
			password = password || way.Among(has)
		} else if way.TakesPasswords() { // where nothing tells whether they have one, they may try
			password = password || theirs || !knows || way.Source == "" || way.Source == principal.SourceLocal
		}
		if theirs && (d.AnyLogin || !way.NoProofTime) {
			links = append(links, f.linksToProve(ctx, way, d, next)...)
		}
	}
	return password, links, nil
}

func (f *Flow) linksToProve(ctx context.Context, way Way, d login.Demand, next string) (links []pages.LoginLink) {
	for _, c := range way.Choices(ctx) {
		target := f.site.Paths.Begin(c.Name, "action", web.Reauthenticate, "next", next)
		links = append(links, pages.LoginLink{Name: c.Name, Label: c.Label, Icon: way.Icon, URL: target})
	}
	// These two cannot be asked for a proof, but a new login is all that some demands need.
	link := pages.LoginLink{Name: way.Name, Label: way.Label, Icon: way.Icon}
	if p, ok := way.Provider.(provider.SealedProvider); ok && p.SessionCheckURL(false) != "" {
		link.URL = f.site.Paths.Begin(way.Name, "next", next)
	} else if _, ok := way.Provider.(provider.TicketProvider); ok && way.HomeURL != "" {
		link.URL = f.site.Paths.ToPortal(next)
	}
	if link.URL != "" && d.AnyLogin {
		links = append(links, link)
	}
	return links
}

// FailStepUp answers a browser whose user did not prove themselves again. It is not sent to
// the login page, which could send it straight back, but is offered that page and a way back.
func (f *Flow) FailStepUp(w http.ResponseWriter, r *http.Request, err error, up *login.StepUp, next string) {
	if !web.WantsHTML(r) || up == nil {
		f.site.FailOnWayTo(w, r, err, next)
		return
	}
	page := f.site.ErrorPage(w, r, f.site.Report(w, r, err), next)
	page.Reauthenticate, page.LoginURL, page.BackURL = true, f.confirmURL(next), up.Back
	page.SignedInAs, page.SwitchURL, page.RetryURL = f.site.SignedInAs(r), "", ""
	f.site.Pages.ShowError(w, r, page)
}

// StepUp returns the step-up that the browser's session has been asked for, or nil.
func (f *Flow) StepUp(r *http.Request) (*login.StepUp, error) {
	ids, err := f.Logins.SessionIDs(r)
	if err != nil {
		return nil, err
	}
	up, err := f.Pending.stepUp(r, ids)
	if up == nil {
		return nil, err
	}
	switch s, err := f.Logins.Browser(r); {
	case err != nil && principal.CodeOf(err) != principal.ErrUnauthenticated:
		return nil, err
	case s.ID != up.SessionID:
		return nil, nil
	}
	return up, nil
}

// BeginStepUp is [Flow.Begin] for that step-up.
func (f *Flow) BeginStepUp(w http.ResponseWriter, r *http.Request, choice, next string) (principal.Redirect, error) {
	up, err := f.StepUp(r)
	if up == nil {
		return principal.Redirect{}, cmp.Or(err, principal.Errorf(principal.ErrStateMismatch, "this browser's session was not asked for a fresh login just now"))
	}
	var params url.Values
	if up.Unassured { // max_age alone would be answered with the same proof
		params = url.Values{"prompt": {"login"}}
	}
	return f.Begin(w, r, Pending{Choice: choice, Next: next, StepUp: up}, params)
}
