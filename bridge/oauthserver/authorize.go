package oauthserver

import (
	"errors"
	"net/http"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file is the browser's part of the code flow, and what the device page shares with it.

const (
	actionAllow = "allow"
	actionDeny  = "deny"

	notAgreed = "The user did not agree."

	// maxQueryBytes bounds an authorization request, and so what is stored for it and the URL that answers it.
	maxQueryBytes = 8 << 10
	// heldParam names a request that waits in the store while its user signs in.
	heldParam = "held"
)

const (
	staleForm     = "This page has expired. Please start again from the app."
	impersonating = "You are acting as another user, and cannot give an app access to their account."
)

// page returns the handler of a route for browsers. An error is shown, and never sent to a client.
func (s *Server) page(serve func(http.ResponseWriter, *http.Request) error) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Frame-Options", "DENY")
		w.Header().Del("Access-Control-Allow-Origin") // the host's middleware may have set it, and a script could then consent
		if web.Speculative(w, r) {
			return
		}
		err := serve(w, r)
		if errors.Is(err, errNoApproval) || principal.CodeOf(err) == principal.ErrUnauthenticated {
			err = &principal.Error{Code: principal.ErrStateMismatch, Message: staleForm, Err: err}
		}
		if err != nil {
			s.showError(w, r, err)
		}
	}
}

// showError draws the bridge's error page, which knows none of this package's words.
func (s *Server) showError(w http.ResponseWriter, r *http.Request, err error) {
	e := s.site.Report(w, r, err)
	page := s.site.ErrorPage(w, r, e, "")
	page.Message = s.consentPages.Language(r).Text(e.Message)
	if fault, ok := errors.AsType[*oauthError](err); ok && fault.Description != e.Message { // its developer cannot read our log
		page.Message += " " + fault.Description
	}
	if page.Status == http.StatusBadRequest { // signing in would lead to the same mistake
		page.LoginURL = s.site.Paths.LoginPage
	}
	s.site.Pages.ShowError(w, r, page)
}

func (s *Server) show(w http.ResponseWriter, r *http.Request, status int, template string, data any) error {
	s.consentPages.Show(w, r, pages.Page{Template: template, Data: data, Status: status, Script: "posted", Fixed: true, Unframed: true})
	return nil
}

// consenter returns the session of a browser whose user may consent.
func (s *Server) consenter(r *http.Request) (session.Session, error) {
	view, err := s.logins.Cookie(r)
	from := view.Session()
	if err == nil && from.Origin.Impersonator != (principal.Impersonator{}) {
		err = principal.Refuse(impersonating)
	}
	return from, err
}

func (s *Server) signIn(w http.ResponseWriter, r *http.Request, next string) error {
	web.Redirect(w, r, web.WithQuery(s.site.Paths.LoginPage, "next", next))
	return nil
}

// formLabel ties a form to the session that was shown it, so that no one can make a form for someone else to send.
func formLabel(path string, from session.Session) string {
	return random.Digest(path, from.ID, from.User.ID)
}

// authorization is a request whose client and redirect URI have been checked. The consent form carries it, encrypted.
type authorization struct {
	Terms       terms  `json:"terms"`
	RedirectURI string `json:"redirect_uri"`
	State       string `json:"state,omitempty"`
	Challenge   string `json:"challenge,omitempty"`
	// Code is chosen before the user answers, so that a form which is sent twice gives one code.
	Code string `json:"code,omitempty"`
	// Fault is what is wrong with the rest of the request. There is then no Code.
	Fault *oauthError `json:"fault,omitempty"`
}

func (s *Server) serveAuthorize(w http.ResponseWriter, r *http.Request) error {
	if err := s.site.LimitAddress(r, "oauth authorize"); err != nil {
		return err
	}
	r, err := s.withHeldQuery(r)
	if err != nil {
		return err
	}
	c, a, err := s.readAuthorization(r)
	if err != nil {
		return err
	}
	// Not even an error goes to a client before the user has signed in (RFC 9700, section 4.11.2).
	from, err := s.consenter(r)
	switch {
	case principal.CodeOf(err) == principal.ErrUnauthenticated:
		return s.signInAndReturn(w, r)
	case err != nil:
		return err
	case a.Fault != nil && (!c.unverified || atLoopback(a.RedirectURI)):
		return s.sendBack(w, r, a, a.Fault)
	case c.SkipConsent && atWebsite(a.RedirectURI):
		return s.finish(w, r, from, a, actionAllow)
	}
	form, err := web.Pack(s.site, formLabel(s.paths.authorize, from), a, formLife)
	if err != nil {
		return err
	}
	page := s.newConsentPage(from, a.Terms, s.paths.authorize, form, s.site.ReturnPath(r))
	page.Host, page.Website, page.Fault = hostOf(a.RedirectURI), atWebsite(a.RedirectURI), a.Fault
	if a.Fault != nil { // a stranger's website is visited only if the user chooses to
		return s.show(w, r, http.StatusBadRequest, "fault", page)
	}
	return s.show(w, r, http.StatusOK, "consent", page)
}

// readAuthorization fails if there is no address that may be told. Any other mistake is in Fault.
func (s *Server) readAuthorization(r *http.Request) (c *client, a authorization, err error) {
	if len(r.URL.RawQuery) > maxQueryBytes {
		return nil, a, principal.ErrRequestTooLarge
	}
	in := s.site.ReadQuery(r)
	id, uri := in.Text("client_id"), in.Text("redirect_uri")
	if in.Err != nil {
		return nil, a, in.Err
	}
	if c, err = s.findClient(r, id); err != nil {
		return nil, a, err
	}
	if a.RedirectURI = c.redirectURI(uri); a.RedirectURI == "" {
		return nil, a, principal.ErrRedirectURINotAllowed
	}
	a.State, a.Challenge = in.Text("state"), in.Text("code_challenge")
	responseType, mode, method := in.Text("response_type"), in.Text("response_mode"), in.Text("code_challenge_method")
	a.Terms, err = s.readTerms(in, c)
	switch {
	case responseType == "":
		err = refuse(invalidRequest, "response_type is required.")
	case responseType != "code":
		err = refuse(unsupportedResponseType, "response_type must be code.")
	case mode != "" && mode != "query":
		err = refuse(invalidRequest, "response_mode must be query.")
	case method != "S256" || len(a.Challenge) != random.TokenLength || !random.URLSafe(a.Challenge):
		err = refuse(invalidRequest, "PKCE is required: send code_challenge, with code_challenge_method=S256.")
	}
	if err != nil {
		a.Fault, _ = asOAuth(err)
	} else {
		a.Code = random.Token()
	}
	return c, a, nil
}

// signInAndReturn sends the browser to sign in and then make the same request. One
// that is too long for a login to carry waits in the store.
func (s *Server) signInAndReturn(w http.ResponseWriter, r *http.Request) error {
	next := s.site.SafeNext(s.paths.authorize + "?" + r.URL.RawQuery)
	if next == "" {
		secret := random.Token()
		if err := s.unanswered.Admit(r.Context(), s.site.Addr(r)); err != nil {
			return err
		}
		if err := web.Hold(r.Context(), s.site, s.site.Key("authorize", secret), r.URL.RawQuery, approvalLife); err != nil {
			return err
		}
		next = web.WithQuery(s.paths.authorize, heldParam, secret)
	}
	return s.signIn(w, r, next)
}

// withHeldQuery returns the request that signInAndReturn put in the store, or else r.
func (s *Server) withHeldQuery(r *http.Request) (*http.Request, error) {
	secret, held := strings.CutPrefix(r.URL.RawQuery, heldParam+"=")
	if !held {
		return r, nil
	}
	query, err := web.ReadHeld[string](r.Context(), s.site, s.site.Key("authorize", secret), s.site.Store.Get)
	if principal.CodeOf(err) == principal.ErrStateMismatch {
		err = errNoApproval
	}
	r = r.Clone(r.Context())
	r.URL.RawQuery = query
	return r, err
}

func (s *Server) serveConsent(w http.ResponseWriter, r *http.Request) error {
	in := s.site.ReadBody(w, r)
	form, action := in.Text("request"), in.Text("action")
	if in.Err != nil {
		return in.Err
	}
	from, err := s.consenter(r)
	if page := s.site.Referrer(r); principal.CodeOf(err) == principal.ErrUnauthenticated && strings.HasPrefix(page, s.paths.authorize+"?") {
		return s.signIn(w, r, page) // the session ended while the page was open
	} else if err != nil {
		return err
	}
	a := web.Unpack[authorization](s.site, formLabel(s.paths.authorize, from), form)
	switch {
	case a.RedirectURI == "":
		return errNoApproval
	case a.Fault != nil:
		return s.sendBack(w, r, a, a.Fault)
	case action != actionAllow && action != actionDeny:
		return principal.ErrInvalidRequest
	}
	return s.finish(w, r, from, a, action)
}

// finish records the user's answer, and sends it to the client.
func (s *Server) finish(w http.ResponseWriter, r *http.Request, from session.Session, a authorization, action string) error {
	key := s.codeKey(a.Code)
	asked := approval{
		Terms: a.Terms, State: pending, Expires: s.site.Now().Add(codeLife), Challenge: a.Challenge, RedirectURI: a.RedirectURI,
	}
	if _, err := s.addApproval(r.Context(), key, asked, false); err != nil {
		return err
	}
	answered, err := s.answer(w, r, from, key, action)
	switch {
	case err != nil:
		return err
	case answered.State == denied:
		return s.sendBack(w, r, a, &oauthError{accessDenied, notAgreed})
	case answered.State == spent: // given the code again, the client would end its own grant
		return s.showDone(w, r, answered)
	case s.expired(answered):
		return errNoApproval
	}
	return s.sendBack(w, r, a, nil)
}

// sendBack redirects to the client with the code, or with an error.
func (s *Server) sendBack(w http.ResponseWriter, r *http.Request, a authorization, e *oauthError) error {
	answer := []string{"code", a.Code}
	if e != nil {
		answer = []string{"error", e.Code, "error_description", e.Description}
	}
	web.Redirect(w, r, web.WithQuery(a.RedirectURI, append(answer, "state", a.State, "iss", s.issuer)...))
	return nil
}

// consentPage is what the templates of a request for consent are given.
type consentPage struct {
	Terms terms
	// Scopes are in words. Resource is set if the app has more than one.
	Scopes   []string
	Resource string
	User     principal.User
	// The page posts Form to Action.
	Action, Form string
	// URL shows the page again, and SwitchURL does so for another account. Both are empty if the request is too long to carry.
	URL, SwitchURL string

	// Host is where the code goes, and Website is set unless that is the user's own device.
	Host    string
	Website bool
	Fault   *oauthError
	// UserCode is a device's, and Addr is where it asked from.
	UserCode, Addr string
}

func (s *Server) newConsentPage(from session.Session, t terms, action, form, here string) consentPage {
	page := consentPage{Terms: t, User: from.User, Action: action, Form: form, URL: here}
	if here != "" {
		page.SwitchURL = web.WithQuery(s.site.Paths.LoginPage, "action", web.SwitchAccount, "next", here)
	}
	for _, scope := range t.Scopes {
		page.Scopes = append(page.Scopes, s.scopes[scope])
	}
	if len(s.resources) > 1 {
		page.Resource = t.Resource
	}
	return page
}

func (s *Server) showDone(w http.ResponseWriter, r *http.Request, a approval) error {
	return s.show(w, r, http.StatusOK, "done", struct{ Allowed bool }{a.State != denied})
}
