// Package sealed signs people in by a sealed-payload provider.
//
// Such a provider returns its result in the URL's fragment, which only a script
// can read. So the callback is a page, whose script posts the result back to the
// same path and goes where the reply says. The host's one-time-code form posts
// its token the same way. An app's backend trades either for a pair of app tokens.
package sealed

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

const actionUnauthorized = "unauthorized"

// Feature is the sealed-payload logins of one bridge.
type Feature struct {
	site   *web.Site
	logins *login.Service
	flow   *redirect.Flow
	idp    provider.Entry[provider.SealedProvider]
}

// New returns the feature, and adds its routes if there is such a provider.
func New(flow *redirect.Flow) *Feature {
	logins, site := flow.Logins, flow.Logins.Site
	f := &Feature{site, logins, flow, provider.First[provider.SealedProvider](logins.Providers)}
	if f.On() {
		site.Handle(http.MethodPost, site.Paths.Authenticate, web.WithCORS, f.pairHandler("payload", f.PayloadLogin))
		site.Handle(http.MethodPost, site.Paths.IDPLogin, web.WithCORS, f.pairHandler("token", f.TokenLogin))
		site.Handle(http.MethodGet, site.Paths.IDPCallback, web.SameOrigin, f.servePage)
		site.Handle(http.MethodPost, site.Paths.IDPCallback, web.SameOrigin, f.serveResult)
		site.Handle(http.MethodGet, site.Paths.IDPScript, web.SameOrigin, f.serveScript)
	}
	return f
}

// On reports whether there is such a provider.
func (f *Feature) On() bool { return f.idp.Provider != nil }

// Buttons returns the provider's, with no URL yet. One that serves only an app's backend has none.
func (f *Feature) Buttons(mobile bool) []pages.LoginLink {
	if !f.On() || f.idp.Provider.SessionCheckURL(mobile) == "" {
		return nil
	}
	return []pages.LoginLink{{Name: f.idp.Name, Label: f.idp.Label, Icon: f.idp.Icon}}
}

// Offers reports whether a choice is this provider's button.
func (f *Feature) Offers(choice string) bool { return choice == f.idp.Name && f.Buttons(false) != nil }

// Check lists the URL that the provider must be told.
func (f *Feature) Check(found *finding.List) {
	if f.On() {
		found.About(f.idp.Name).Info("register the callback URL %s", f.site.Paths.Absolute(f.site.Paths.IDPCallback))
	}
}

// Begin stores a pending login, and returns where the browser gets its payload.
// With a deep link, the login will end in a native app.
func (f *Feature) Begin(w http.ResponseWriter, r *http.Request, pending redirect.Pending, deepLink string) (to principal.Redirect, err error) {
	pending.Provider, pending.RedirectURL, pending.Next = f.idp.Name, deepLink, f.site.SafeNext(pending.Next)
	switch err := f.site.LimitAddress(r, "redirect"); {
	case err != nil:
		return to, err
	case deepLink == "" && web.FromElsewhere(r):
		// This provider has no state, so a page that could make a browser begin
		// could then hand it a payload of its own. The user must click first.
		return f.flow.AskFirst(pending.Next), f.flow.KeepData(w, pending)
	case deepLink != "" && !slices.Contains(f.idp.AppRedirects, deepLink):
		return to, principal.ErrRedirectURINotAllowed
	}
	if deepLink == "" {
		if pending.Presence, err = f.logins.PresenceOf(r); err != nil {
			return to, err
		}
	}
	if err := f.flow.Pending.Save(w, r, pending); err != nil {
		return to, err
	}
	to.URL = f.idp.Provider.SessionCheckURL(deepLink != "")
	f.flow.KeepNext(w, r, f.idp.Name, pending.Next, to.URL)
	f.site.ClearNote(w, r)
	return to, nil
}

// PayloadLogin signs in the holder of a sealed payload, once.
func (f *Feature) PayloadLogin(w http.ResponseWriter, r *http.Request, payload string, opts login.Options) (login.Result, error) {
	return f.login(w, r, "payload", payload, opts, redirect.Pending{})
}

// TokenLogin signs in the holder of the provider's own JWT.
func (f *Feature) TokenLogin(w http.ResponseWriter, r *http.Request, token string, opts login.Options) (login.Result, error) {
	return f.login(w, r, "token", token, opts, redirect.Pending{})
}

func (f *Feature) login(w http.ResponseWriter, r *http.Request, field, proof string, opts login.Options,
	begun redirect.Pending,
) (login.Result, error) {
	if !f.On() {
		return login.Result{}, web.Invalid("Signing in with this provider is turned off.")
	}
	a := f.logins.Begin(f.idp.Name, principal.ViaIDP, opts)
	a.NoAccount = noAccount
	var p principal.UserPrincipal
	err := f.site.TryToken(r, field, proof, func() (err error) {
		if field == "payload" {
			p, err = f.idp.Provider.OpenPayload(r.Context(), f.site.Store, proof)
		} else {
			p, err = f.idp.Provider.VerifyToken(r.Context(), proof)
		}
		return err
	})
	if err != nil {
		return f.logins.Unproved(w, r, a, err)
	}
	return f.flow.Complete(w, r, a, begun, p)
}

type loginFunc func(http.ResponseWriter, *http.Request, string, login.Options) (login.Result, error)

func (f *Feature) pairHandler(field string, signIn loginFunc) http.HandlerFunc {
	return f.logins.PairHandler(field, func(w http.ResponseWriter, r *http.Request, proof string) (apptoken.Pair, error) {
		result, err := signIn(w, r, proof, login.Options{Grant: login.GrantPair})
		return result.Pair, err
	})
}

// noAccount gives a 422 the wording that the provider's clients show, and the claims for their sign-up form.
func noAccount(p principal.UserPrincipal, err error) error {
	e := web.AsError(err)
	e.Claims, e.Message = signupClaims(p), "No account found for this email. Please sign up first."
	if p.Email == "" && p.Phone != "" {
		e.Message = "No account found for this phone. Please sign up first."
	}
	return e
}

// signupClaims is the provider's claims, with the contact details under plain
// names whichever claims they came in.
func signupClaims(p principal.UserPrincipal) principal.Claims {
	claims := map[string]any{}
	if p.Claims.Decode(&claims) != nil {
		return ""
	}
	for name, value := range map[string]string{"email": p.Email, "phone": p.Phone, "name": p.Name} {
		if value != "" {
			claims[name] = value
		}
	}
	encoded, _ := json.Marshal(claims) // it came from JSON
	return principal.Claims(encoded)
}

// DeepLink returns the allowed deep link that platform=mobile and
// redirect_url ask for, or "" for a login on the web.
func (f *Feature) DeepLink(in *web.Input) string {
	if in.Text("platform") != "mobile" || !f.On() {
		return ""
	}
	allowed, asked := f.idp.AppRedirects, in.Text("redirect_url")
	switch {
	case asked == "" && len(allowed) > 0:
		return allowed[0]
	case slices.Contains(allowed, asked):
		return asked
	}
	in.Err = cmp.Or[error](in.Err, principal.ErrRedirectURINotAllowed)
	return ""
}

// ResumeQuery is what the login page needs to carry a login on.
func (f *Feature) ResumeQuery(next, deepLink string) []string {
	if deepLink != "" {
		return []string{"platform", "mobile", "redirect_url", deepLink}
	}
	return []string{"next", f.site.SafeNext(next)}
}

func (f *Feature) servePage(w http.ResponseWriter, r *http.Request) {
	back := web.WithQuery(f.site.Paths.LoginPage, "action", actionUnauthorized, "next", f.flow.KeptNext(r, f.idp.Name))
	f.site.Pages.Show(w, r, pages.Page{Template: "callback", Data: back, Script: "sealed", Public: true, Fixed: true})
}

func (f *Feature) serveScript(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
	_, _ = io.WriteString(w, f.site.Pages.Script("sealed"))
}

func (f *Feature) serveResult(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	token, payload, action := in.Text("token"), in.Text("payload"), in.Text("action")
	begun := redirect.Pending{Next: in.Text("next"), RedirectURL: f.DeepLink(in)}
	var target string
	err := in.Err
	switch {
	case err != nil:
	case token != "": // from a form on this origin, which is proof enough of where it began
		target, err = f.finishWithToken(w, r, token, begun)
	case action == actionUnauthorized:
		if begun, err = f.takePending(r); errors.Is(err, principal.ErrStateMismatch) {
			err = nil // the login page needs no login to have begun
		}
		err = cmp.Or(err, f.flow.KeepData(w, begun))
		target = web.WithQuery(web.WithQuery(f.site.Paths.LoginPage, "action", action), f.ResumeQuery(begun.Next, begun.RedirectURL)...)
	case payload == "":
		err = principal.Errorf(principal.ErrPayloadInvalid, "the callback's fragment has no payload")
	default:
		if begun, err = f.takePending(r); err == nil {
			target, err = f.finishWithPayload(w, r, payload, begun)
		}
	}
	if onward, ok := errors.AsType[*web.RedirectError](err); ok {
		target = onward.URL
	} else if err != nil {
		body := web.ErrorBody(w, r, err)
		body.RedirectURL = web.WithQuery(f.site.NoteFailure(w, r, err, web.Tried{}), f.ResumeQuery(begun.Next, begun.RedirectURL)...)
		web.WriteJSON(w, body.Error.Code.Status(), body)
		return
	}
	web.WriteJSON(w, http.StatusOK, struct {
		RedirectURL string `json:"redirect_url"`
		OpensApp    bool   `json:"opens_app"`
	}{target, begun.RedirectURL != "" && action != actionUnauthorized})
}

// takePending returns the login that this browser began here. With none,
// it may be an app's that began at the provider; that never ends in a session.
func (f *Feature) takePending(r *http.Request) (redirect.Pending, error) {
	begun, err := f.flow.Pending.TakeLatest(r, f.idp.Name)
	if errors.Is(err, principal.ErrStateMismatch) && len(f.idp.AppRedirects) > 0 {
		return redirect.Pending{RedirectURL: f.idp.AppRedirects[0]}, nil
	} else if err != nil {
		begun.Next = f.flow.KeptNext(r, f.idp.Name)
	}
	return begun, err
}

func (f *Feature) finishWithPayload(w http.ResponseWriter, r *http.Request, payload string, begun redirect.Pending) (string, error) {
	if begun.RedirectURL == "" {
		result, err := f.login(w, r, "payload", payload, begun.Options(), begun)
		return result.Next, err
	}
	result, err := f.PayloadLogin(w, r, payload, login.Options{Grant: login.GrantPair, Data: begun.Data})
	pair := login.NewPairReply(result.Pair)
	return web.WithQuery(begun.RedirectURL, "access_token", pair.AccessToken, "refresh_token", pair.RefreshToken,
		"expires_in", strconv.FormatInt(pair.ExpiresIn, 10), "auth_type", "idp_session"), err
}

func (f *Feature) finishWithToken(w http.ResponseWriter, r *http.Request, token string, begun redirect.Pending) (string, error) {
	if begun.RedirectURL == "" {
		result, err := f.TokenLogin(w, r, token, login.Options{Next: begun.Next, Data: f.flow.TakeData(w, r, f.idp.Name)})
		return result.Next, err
	}
	// The app trades the token itself, and so gets the signup claims if it is new.
	err := f.site.TryToken(r, "token", token, func() error {
		_, err := f.idp.Provider.VerifyToken(r.Context(), token)
		return provider.Error(err)
	})
	return web.WithQuery(begun.RedirectURL, "access_token", token, "auth_type", "idp_login"), err
}
