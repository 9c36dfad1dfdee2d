// Package logout ends sessions when their user, or their provider, says so.
package logout

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/finding"
	"github.com/ssobridge/ssobridge/internal/replay"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// maxLogoutURLBytes is the longest URL that every server should take (RFC 9110 §4.1).
const maxLogoutURLBytes = 8000

// Feature is the logouts of one bridge.
type Feature struct {
	site         *web.Site
	logins       *login.Service
	backchannels []provider.Entry[provider.BackchannelProvider]
}

// New returns the feature, and adds its routes.
func New(logins *login.Service) *Feature {
	f := &Feature{logins.Site, logins, provider.All[provider.BackchannelProvider](logins.Providers)}
	f.site.Handle(http.MethodPost, f.site.Paths.Logout, web.WithCORS, f.serveLogout)
	if len(f.backchannels) > 0 {
		f.site.Handle(http.MethodPost, f.site.Paths.BackchannelLogout, web.SameOrigin, f.serveBackchannel)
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
	end := f.logins.Hooks.HostSession.End
	if end == nil {
		end = f.logins.Sessions.Destroy
	}
	ended, err := end(w, r)
	if err != nil {
		return principal.Redirect{}, err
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
			return principal.Redirect{}, err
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
	}
	if errors.Is(err, principal.ErrNotFound) {
		err = nil
	}
	err = errors.Join(err, f.logins.Revoke(r.Context(), ended.Provider, ended.Tokens))
	if len(to.URL) > maxLogoutURLBytes {
		to.URL, to.Form, _ = strings.Cut(to.URL, "?")
	}
	if err != nil {
		f.site.Logger.WarnContext(ctx, "signed out here, but not upstream", "instance", f.site.Name,
			"provider", ended.Provider, "request_id", web.RequestID(w, r), "error", web.ErrorText(err))
	}
	return to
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

// Backchannel ends the sessions and app tokens that a provider's logout token names.
func (f *Feature) Backchannel(w http.ResponseWriter, r *http.Request, logoutToken string) error {
	if err := f.site.CheckToken("logout_token", logoutToken); err != nil {
		return err
	}
	var failures []error
	for _, e := range f.backchannels {
		notice, err := e.Provider.VerifyLogoutToken(r.Context(), logoutToken)
		if err == nil {
			return f.endNamed(w, r, e.Name, notice)
		}
		if err = provider.Error(err); !errors.Is(err, principal.ErrTokenInvalid) && !errors.Is(err, principal.ErrTokenExpired) {
			return err
		}
		failures = append(failures, err)
	}
	return &principal.Error{Code: principal.ErrTokenInvalid, Err: errors.Join(failures...)}
}

func (f *Feature) endNamed(w http.ResponseWriter, r *http.Request, provider string, notice principal.LogoutNotice) error {
	// Providers hang up early, and the sessions must end all the same.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), 10*time.Second)
	defer cancel()
	mark := replay.Mark{
		Key: f.site.Key("logout", provider, notice.ID), What: "logout token",
		Replayed: principal.ErrTokenInvalid, Left: notice.Expiry.Sub(f.site.Now()),
	}
	if err := mark.Spend(ctx, f.site.Store); err != nil {
		return err
	}
	if err := f.logins.EndUpstream(ctx, provider, notice); err != nil {
		return errors.Join(err, f.site.Store.Delete(ctx, mark.Key)) // so that the provider's retry counts
	}
	f.logins.Emit(w, r, login.EventLogout, login.Event{Provider: provider, Principal: principal.UserPrincipal{
		Source: notice.Source, Subject: notice.Subject, SessionID: notice.SessionID,
	}})
	return nil
}

func (f *Feature) serveBackchannel(w http.ResponseWriter, r *http.Request) {
	in := f.site.ReadBody(w, r)
	token := in.Text("logout_token")
	web.Answer(f.site, w, r, in, func() (struct{}, error) {
		err := f.Backchannel(w, r, token)
		if errors.Is(err, principal.ErrTokenInvalid) { // Back-Channel Logout, section 2.8, wants a 400
			err = &principal.Error{Code: principal.ErrInvalidRequest, Message: "The logout token is not valid.", Err: err}
		}
		return struct{}{}, err
	})
}
