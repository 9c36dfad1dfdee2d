// Package logout ends sessions when their user, or their provider, says so.
package logout

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// maxLogoutURLBytes is the longest URL that every server should take (RFC 9110 §4.1).
const maxLogoutURLBytes = 8000

// Feature is the logouts of one bridge.
type Feature struct {
	site         *web.Site
	logins       *login.Service
	redirects    *redirect.Flow
	backchannels []backchannel
}

// New returns the feature, and adds its routes.
func New(redirects *redirect.Flow, connections bool) *Feature {
	logins := redirects.Logins
	f := &Feature{logins.Site, logins, redirects, provider.All[provider.BackchannelProvider](logins.Providers)}
	f.site.Handle(http.MethodPost, f.site.Paths.Logout, web.WithCORS, f.serveLogout)
	if len(f.backchannels) > 0 {
		f.site.Handle(http.MethodPost, f.site.Paths.BackchannelLogout, web.SameOrigin, f.serveBackchannel)
	}
	if connections {
		f.site.Handle(http.MethodPost, f.site.Paths.ConnectionLogout, web.SameOrigin, f.serveConnectionBackchannel)
	}
	if connections || len(provider.All[provider.SingleLogoutProvider](logins.Providers)) > 0 {
		f.site.Handle(http.MethodGet, f.site.Paths.SLO, web.AnyOrigin, f.serveSLO)
		f.site.Handle(http.MethodPost, f.site.Paths.SLO, web.AnyOrigin, f.serveSLO)
	}
	return f
}

// Check lists the URLs that each provider may be told.
func (f *Feature) Check(found *finding.List) {
	paths := f.site.Paths
	for _, e := range f.backchannels {
		found.About(e.Name).Info("if it has single logout, register the post-logout URL %s and the back-channel logout URL %s",
			paths.Absolute(paths.AfterLogout), paths.Absolute(paths.BackchannelLogout))
	}
}

// Logout ends what a request holds, and a refresh token if one is given. It
// returns the URL that a browser must visit to finish at the provider, or "".
func (f *Feature) Logout(w http.ResponseWriter, r *http.Request, refreshToken string) (string, error) {
	target, err := f.end(w, r, refreshToken)
	if err != nil {
		return "", err
	}
	return f.site.URLOf(r.Context(), "logout", target)
}

// end ends everything that the request holds. A bad token is an error only
// if there was nothing else to end: a gateway may add a bearer of its own.
func (f *Feature) end(w http.ResponseWriter, r *http.Request, refreshToken string) (target principal.Redirect, err error) {
	if err := f.site.CheckOrigin(r); err != nil {
		return principal.Redirect{}, err
	}
	r = r.WithContext(context.WithoutCancel(r.Context())) // closing the tab must not undo it
	ended, err := f.logins.SignOut(w, r)
	if err != nil {
		return principal.Redirect{}, stillSignedIn(err)
	}
	tokens := slices.DeleteFunc([]string{web.BearerToken(r), refreshToken}, func(token string) bool { return token == "" })
	done := ended.Session.ID != "" || ended.Provider != "" || len(tokens) == 0
	if done {
		f.site.SetNote(w, r, web.Note{SignedOut: true}) // or the login page would sign them straight back in
		target = f.logOutUpstream(w, r, ended, true)
	}

	var refusal error
	for _, token := range tokens {
		err := f.site.CheckToken("token", token)
		if err == nil {
			ended, err = f.logins.AppTokens.Revoke(r.Context(), token)
		}
		if errors.Is(err, principal.ErrStoreUnavailable) {
			return principal.Redirect{}, stillSignedIn(err)
		} else if err != nil {
			refusal = err
			continue
		}
		done = true
		// An app never holds an upstream token, so it gets no URL that has one.
		if to, id := f.logOutUpstream(w, r, ended, false), string(ended.Tokens.IDToken); id == "" || !strings.Contains(to.URL+to.Form, id) {
			target = cmp.Or(target, to)
		}
	}
	if !done {
		return principal.Redirect{}, refusal
	}
	return target, nil
}

// stillSignedIn words a fault that kept a session from ending.
func stillSignedIn(err error) error {
	e := web.AsError(err)
	if e.Code.Status() < http.StatusInternalServerError {
		return err
	}
	const message = "We could not sign you out, so you are still signed in. Please try again in a moment."
	return &principal.Error{Code: e.Code, Message: message, Err: err}
}

func (f *Feature) logOutUpstream(w http.ResponseWriter, r *http.Request, ended session.Ended, browser bool) (to principal.Redirect) {
	if s := ended.Session; s.User.ID != "" || f.logins.Hooks.HostSession.End != nil {
		f.logins.EmitLogout(w, r, ended.Provider, s)
	}
	ctx, cancel := context.WithTimeout(r.Context(), f.site.Limits.LogoutTimeout)
	defer cancel()
	e, err := provider.Lookup[provider.Provider](ctx, f.logins.Providers, ended.Provider)
	req := principal.LogoutRequest{
		Tokens: ended.Tokens, ReturnURL: f.site.Paths.Absolute(f.site.Paths.AfterLogout), Web: browser, Caller: f.site.Caller(r),
	}
	if upstream, ok := e.Provider.(provider.LogoutProvider); ok {
		to.URL, err = upstream.Logout(ctx, req)
		if len(to.URL) > maxLogoutURLBytes {
			to.URL, to.Form, _ = strings.Cut(to.URL, "?")
		}
	} else if upstream, ok := e.Provider.(provider.SingleLogoutProvider); ok {
		req.Endpoints = f.redirects.Endpoints(e.ProviderInfo, true)
		to, err = upstream.BeginLogout(ctx, req)
	}
	if errors.Is(err, principal.ErrNotFound) {
		err = nil
	}
	err = errors.Join(err, f.logins.Sessions.NoteLogout(r.Context(), ended, to != principal.Redirect{}))
	f.warnUpstream(w, r, ended.Provider, errors.Join(err, f.logins.Revoke(r.Context(), ended.Provider, ended.Tokens)))
	return to
}

// warnUpstream logs why a provider's own session may live on, if err is not nil.
func (f *Feature) warnUpstream(w http.ResponseWriter, r *http.Request, name string, err error) {
	if err != nil {
		f.site.Logger.WarnContext(r.Context(), "signed out here, but not upstream", "instance", f.site.Name,
			"provider", name, "request_id", web.RequestID(w, r), "error", web.ErrorText(err))
	}
}

func (f *Feature) serveLogout(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	token := in.Text("refresh_token")
	isApp := token != "" || web.BearerToken(r) != "" || strings.Contains(r.Header.Get("Accept"), "json")
	if in.IsJSON || (isApp && !web.WantsHTML(r)) {
		type reply struct {
			URL *string `json:"logout_url"`
		}
		web.Answer(f.site, w, r, in, func() (reply, error) {
			target, err := f.Logout(w, r, token)
			return reply{web.OrNull(target)}, err
		})
		return
	}
	if errors.Is(in.Err, principal.ErrRequestTooLarge) { // any other body is beside the point
		f.site.Fail(w, r, in.Err)
	} else if target, err := f.end(w, r, token); err != nil {
		f.site.Fail(w, r, err)
	} else if target.Form == "" {
		web.Redirect(w, r, cmp.Or(target.URL, f.site.Paths.AfterLogout))
	} else {
		f.site.Send(w, r, target)
	}
}
