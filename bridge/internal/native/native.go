// Package native gives app tokens to native apps, which sign in at a provider
// with their own PKCE verifier, and refreshes pairs of them.
package native

import (
	"cmp"
	"net/http"
	"slices"

	"golang.org/x/oauth2"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/random"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// Request is a native app's first step. The app makes its own verifier and state.
type Request struct {
	// Provider may be empty where only one has a mobile client.
	Provider string
	// CodeChallenge is the S256 challenge of the app's verifier.
	CodeChallenge string
	State         string
	// RedirectURI must equal one that the provider allows.
	RedirectURI string
}

// Exchange is a native app's second step.
type Exchange struct {
	Code         principal.Secret
	CodeVerifier principal.Secret
	RedirectURI  string
	// Issuer is the iss that came back with the code, if the app passes it on.
	Issuer string
	// DeviceName names the token in the user's list. Default: from the User-Agent.
	DeviceName string
}

const (
	maxStateBytes      = 512
	maxDeviceNameBytes = 100
	minVerifierBytes   = 43 // RFC 7636, section 4.1
	maxVerifierBytes   = 128
)

// Feature is the native apps' logins of one bridge.
type Feature struct {
	site      *web.Site
	logins    *login.Service
	flow      *redirect.Flow
	providers []entry
}

type entry = provider.Entry[provider.RedirectProvider]

// New returns the feature. It adds the login's routes if a provider has a
// mobile client, and the refresh route if pairs is set.
func New(flow *redirect.Flow, pairs bool) *Feature {
	logins, site := flow.Logins, flow.Logins.Site
	f := &Feature{site, logins, flow, provider.All[provider.RedirectProvider](logins.Providers)}
	if f.providers = slices.DeleteFunc(f.providers, func(e entry) bool { return len(e.AppRedirects) == 0 }); len(f.providers) > 0 {
		site.Handle(http.MethodPost, site.Paths.MobileRedirect, web.WithCORS, f.serveRedirect)
		site.Handle(http.MethodPost, site.Paths.MobileExchange, web.WithCORS, f.serveExchange)
	}
	if pairs {
		site.Handle(http.MethodPost, site.Paths.TokenRefresh, web.WithCORS, logins.PairHandler("refresh_token", f.Refresh))
	}
	return f
}

// Refresh trades a refresh token for the next pair.
func (f *Feature) Refresh(_ http.ResponseWriter, r *http.Request, refreshToken string) (pair apptoken.Pair, err error) {
	err = f.site.TryToken(r, "refresh_token", refreshToken, func() (err error) {
		pair, err = f.logins.AppTokens.Refresh(r.Context(), refreshToken)
		return err
	})
	return pair, err
}

// Begin returns the URL for the app to open.
func (f *Feature) Begin(r *http.Request, req Request) (string, error) {
	candidates := f.providers
	if req.Provider != "" {
		candidates = slices.DeleteFunc(slices.Clone(candidates), func(e entry) bool { return e.Name != req.Provider })
	}
	switch {
	case len(req.CodeChallenge) != random.TokenLength || !random.URLSafe(req.CodeChallenge):
		return "", web.Invalid("code_challenge must be the SHA-256 of the verifier, in base64url without padding.")
	case req.State == "" || len(req.State) > maxStateBytes || req.RedirectURI == "":
		return "", web.Invalid("state, of at most 512 bytes, and redirect_uri are required.")
	case len(candidates) != 1:
		return "", web.Invalid("provider must name one that has a mobile client.")
	case !slices.Contains(candidates[0].AppRedirects, req.RedirectURI):
		return "", principal.ErrRedirectURINotAllowed
	}
	if err := cmp.Or(f.site.CheckOrigin(r), f.site.LimitAddress(r, "mobile redirect")); err != nil {
		return "", err
	}
	e := candidates[0]
	pending := redirect.Pending{Choice: e.Name, RedirectURL: req.RedirectURI}
	to, err := f.flow.Authorize(r, e.Name, e.Provider, &pending, principal.AuthRequest{State: req.State, CodeChallenge: req.CodeChallenge, Mobile: true})
	if err == nil {
		err = f.flow.Pending.SaveForApp(r, req.CodeChallenge, pending)
	}
	if err != nil {
		return "", err
	}
	return to.URL, nil
}

// Finish trades the code that the app was given for an app token.
func (f *Feature) Finish(w http.ResponseWriter, r *http.Request, x Exchange) (login.Result, error) {
	switch {
	case x.Code == "" || x.RedirectURI == "":
		return login.Result{}, web.Invalid("code and redirect_uri are required.")
	case len(x.CodeVerifier) < minVerifierBytes || len(x.CodeVerifier) > maxVerifierBytes:
		return login.Result{}, web.Invalid("code_verifier must have 43 to 128 characters.")
	case len(x.DeviceName) > maxDeviceNameBytes:
		return login.Result{}, web.Invalid("device_name may have 100 bytes.")
	case !slices.ContainsFunc(f.providers, func(e entry) bool { return slices.Contains(e.AppRedirects, x.RedirectURI) }):
		return login.Result{}, principal.ErrRedirectURINotAllowed
	}
	a := f.logins.Begin("", principal.ViaSSOMobile, login.Options{Grant: login.GrantToken, Name: x.DeviceName})
	a.RevokeIfRefused = true
	var p principal.UserPrincipal
	err := f.site.Try(r, "mobile exchange", func() (err error) {
		p, err = f.prove(r, a, x)
		return err
	})
	if err != nil {
		return f.logins.Unproved(w, r, a, err)
	}
	return f.logins.Complete(w, r, a, p)
}

func (f *Feature) prove(r *http.Request, a *login.Attempt, x Exchange) (p principal.UserPrincipal, err error) {
	if err := f.site.CheckOrigin(r); err != nil {
		return p, err
	}
	pending, err := f.flow.Pending.TakeForApp(r, oauth2.S256ChallengeFromVerifier(string(x.CodeVerifier)))
	if err != nil {
		return p, err
	}
	a.Provider, pending.Verifier = pending.Provider, string(x.CodeVerifier)
	if pending.RedirectURL != x.RedirectURI {
		return p, principal.Errorf(principal.ErrRedirectURINotAllowed, "redirect_uri is not the one that the login began with")
	}
	return f.flow.Prove(r, pending, redirect.Response{Code: string(x.Code), Issuer: x.Issuer, Mobile: true})
}

func (f *Feature) serveRedirect(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	req := Request{
		Provider: in.Text("provider"), CodeChallenge: in.Text("code_challenge"),
		State: in.Text("state"), RedirectURI: in.Text("redirect_uri"),
	}
	if cmp.Or(in.Text("code_challenge_method"), "S256") != "S256" {
		in.Refuse("code_challenge_method must be S256.")
	}
	type reply struct {
		URL string `json:"authorization_url"`
	}
	web.Answer(f.site, w, r, in, func() (reply, error) {
		target, err := f.Begin(r, req)
		return reply{target}, err
	})
}

func (f *Feature) serveExchange(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	x := Exchange{
		Code: principal.Secret(in.Text("code")), CodeVerifier: principal.Secret(in.Text("code_verifier")),
		RedirectURI: in.Text("redirect_uri"), Issuer: in.Text("iss"), DeviceName: in.Text("device_name"),
	}
	type reply struct {
		AccessToken string `json:"access_token"`
		TokenType   string `json:"token_type"`
		login.UserReply
	}
	web.Answer(f.site, w, r, in, func() (reply, error) {
		result, err := f.Finish(w, r, x)
		if err != nil {
			return reply{}, err
		}
		me, err := f.logins.Describe(r.Context(), result.User)
		return reply{string(result.Token), "Bearer", me}, err
	})
}
