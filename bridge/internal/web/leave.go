package web

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
)

// Send sends the browser to a provider, by a redirect or with a form to post.
func (s *Site) Send(w http.ResponseWriter, r *http.Request, to principal.Redirect) {
	if to.Form == "" {
		s.LeaveFor(w, r, to.URL)
	} else if fields, err := url.ParseQuery(to.Form); err != nil {
		s.Fail(w, r, principal.Errorf(principal.ErrUpstreamUnavailable, "the provider's form is not properly encoded"))
	} else {
		s.showForm(w, r, to.URL, fields)
	}
}

// Some providers want the browser to POST to them. Where the caller can only be
// given a URL, the form waits in the store, and the redirect route shows it.
const (
	FormParam = "form"
	formLife  = 5 * time.Minute
)

// URLOf returns a URL that sends a browser where [Site.Send] would.
func (s *Site) URLOf(ctx context.Context, provider string, to principal.Redirect) (string, error) {
	if to.Form == "" {
		return to.URL, nil
	}
	secret := random.Token()
	if err := Hold(ctx, s, s.Key("form", secret), to, formLife); err != nil {
		return "", err
	}
	return s.Paths.Begin(provider, FormParam, secret), nil
}

// SendHeldForm answers a request for such a URL.
func (s *Site) SendHeldForm(w http.ResponseWriter, r *http.Request, secret string) {
	if to, err := ReadHeld[principal.Redirect](r.Context(), s, s.Key("form", secret), s.Store.Take); err != nil {
		s.FailLogin(w, r, err, Tried{})
	} else {
		s.Send(w, r, to)
	}
}

// Providers refuse to be framed, and a window of its own has other cookies
// than the frame. So a login that begins in a frame visits the provider in a
// new window, which hands the callback's URL back to the frame that has its cookie.

// departure is a link to a provider or, with Fields, a form to post to it.
type departure struct {
	Action string
	Fields url.Values
}

// LeaveFor sends a browser to the provider at which its login goes on.
func (s *Site) LeaveFor(w http.ResponseWriter, r *http.Request, target string) {
	if strings.HasPrefix(s.Paths.Absolute(target), s.Paths.Origin+"/") || !s.showDeparture(w, r, departure{Action: target}) {
		Redirect(w, r, target)
	}
}

// showForm has the browser POST a form to a provider.
func (s *Site) showForm(w http.ResponseWriter, r *http.Request, action string, fields url.Values) {
	SetPrivate(w.Header())
	// Under same-origin the provider would get "Origin: null".
	w.Header().Set("Referrer-Policy", "strict-origin")
	if to := (departure{action, fields}); !s.showDeparture(w, r, to) {
		s.Pages.Show(w, r, pages.Page{Template: "form", Data: to, Script: "submit", Public: true, Fixed: true})
	}
}

// showDeparture gives a frame the button that opens the new window, and
// reports whether the request was such a frame's.
func (s *Site) showDeparture(w http.ResponseWriter, r *http.Request, to departure) bool {
	framed := s.framed && r.Header.Get("Sec-Fetch-Dest") == "iframe"
	if framed {
		s.Pages.Show(w, r, pages.Page{Template: "departure", Data: to, Fixed: true})
	}
	return framed
}

// handBack answers a callback that is not this window's. If no frame is
// waiting for it, the window goes on to failure.
func (s *Site) handBack(w http.ResponseWriter, r *http.Request, failure string) {
	if s.framed && r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document" {
		s.Pages.Show(w, r, pages.Page{Template: "hand back", Data: failure, Script: "handback", Fixed: true})
		return
	}
	Redirect(w, r, failure)
}
