package redirect

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// Begin stores a pending login for this browser, and returns where to send it.
// pending has its Choice, its Next and what it is for.
func (f *Flow) Begin(w http.ResponseWriter, r *http.Request, pending Pending, params url.Values) (principal.Redirect, error) {
	if err := f.site.LimitAddress(r, "redirect"); err != nil {
		return principal.Redirect{}, err
	}
	e, state, err := f.choose(r.Context(), pending)
	if err != nil {
		return principal.Redirect{}, err
	}
	pending.Next = f.site.SafeNext(pending.Next)
	if pending.signsIn() && f.wouldSwitchUser(r, e.ProviderInfo) {
		return f.AskFirst(pending.Next), f.KeepData(w, pending)
	}
	if pending.signsIn() {
		if pending.Presence, err = f.Logins.PresenceOf(r); err != nil {
			return principal.Redirect{}, err
		}
	}
	_, saml := e.Provider.(provider.AssertionProvider)
	at := f.Endpoints(e.ProviderInfo, saml)
	pending.Verifier, pending.RedirectURL = oauth2.GenerateVerifier(), at.RedirectURL
	req := principal.AuthRequest{
		State: state, CodeChallenge: oauth2.S256ChallengeFromVerifier(pending.Verifier), Params: params, MetadataURL: at.MetadataURL,
	}
	if up := pending.StepUp; up != nil {
		req.MaxAge, req.ACR = max(up.Demand.Within, time.Second), up.Demand.Classes()
	}
	to, err := f.Authorize(r, e.Name, e.Provider, &pending, req)
	if err == nil {
		err = f.Pending.Save(w, r, pending)
	} else if pending.Test == "" {
		f.Logins.Record(w, r, e.Name, principal.UserPrincipal{Via: principal.ViaSSO}, err)
	}
	if err != nil {
		return principal.Redirect{}, err
	}
	if pending.Test == "" {
		t := trip{Next: pending.Next, Remember: pending.Remember, Connect: pending.Connect != ""}
		if pending.signsIn() && !pending.again {
			t.Choice, t.Data = pending.Choice, []byte(pending.Data)
		}
		f.noteTrip(w, r, to.State, t, to.URL)
	}
	f.site.ClearNote(w, r)
	return to, nil
}

// choose returns the provider for a login that is about to begin, and a new state.
func (f *Flow) choose(ctx context.Context, pending Pending) (e provider.Entry[provider.Beginner], state string, err error) {
	if pending.Test != "" {
		e, err = provider.LookupDraft[provider.Beginner](ctx, f.providers, pending.Choice)
		return e, testPrefix + random.Token()[len(testPrefix):], err
	}
	e, err = f.providers.ForChoice(ctx, pending.Choice)
	return e, random.Token(), err
}

// testPrefix begins the state of a test login, and of no other. A SAML response is
// verified before its pending login can be read, so only its state can tell that it is for a draft.
const testPrefix = "testing-"

func isTest(state string) bool { return isState(state) && strings.HasPrefix(state, testPrefix) }

// BeginURL is Begin for a caller that can only be given a URL.
func (f *Flow) BeginURL(w http.ResponseWriter, r *http.Request, pending Pending) (string, error) {
	to, err := f.Begin(w, r, pending, nil)
	if err != nil {
		return "", err
	}
	return f.site.URLOf(r.Context(), pending.Choice, to)
}

// Authorize asks the provider where to go, and completes the pending login.
func (f *Flow) Authorize(r *http.Request, name string, p provider.Beginner, pending *Pending, req principal.AuthRequest) (principal.Redirect, error) {
	req.Choice, req.RedirectURL, req.Nonce, req.Caller = pending.Choice, pending.RedirectURL, random.Token(), f.site.Caller(r)
	req.Revalidate = f.Logins.KeepsAsking(req.Mobile) && pending.Connect == "" && pending.Test == ""
	if _, saml := p.(provider.AssertionProvider); saml { // so that the signed part of the response finds the login
		req.Nonce = req.State
	}
	to, err := p.Begin(r.Context(), req)
	if err != nil {
		return principal.Redirect{}, provider.Error(err)
	}
	to.State = cmp.Or(to.State, req.State)
	pending.Provider, pending.Nonce, pending.State = name, req.Nonce, to.State
	return to, nil
}

// wouldSwitchUser reports whether another site is sending a signed-in browser to a
// customer's provider, which could sign it in as anyone of its own without a word.
func (f *Flow) wouldSwitchUser(r *http.Request, to principal.ProviderInfo) bool {
	if !provider.IsConnection(to.Source) || !web.FromElsewhere(r) {
		return false
	}
	s, err := f.Logins.Browser(r)
	return principal.CodeOf(err) != principal.ErrUnauthenticated && s.Origin.Provider != to.Name
}

// AskFirst leads to the login page, which waits for the user to choose.
func (f *Flow) AskFirst(next string) principal.Redirect {
	return principal.Redirect{URL: web.WithQuery(f.site.Paths.Absolute(f.site.Paths.LoginPage), "action", "confirm", "next", next)}
}

// beginAgain begins a login, and returns the [*web.RedirectError] that leads to it.
func (f *Flow) beginAgain(w http.ResponseWriter, r *http.Request, pending Pending) error {
	pending.again = true
	target, err := f.BeginURL(w, r, pending)
	return cmp.Or[error](err, &web.RedirectError{URL: target})
}
