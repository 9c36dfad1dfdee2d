package logout

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/internal/replay"
	"github.com/ssobridge/ssobridge/principal"
)

// This file is the logouts that a provider sends: an OpenID Connect logout token,
// or a SAML LogoutRequest. Each proves itself, and so needs no cookie.

// maxMessageBytes bounds a SAML logout message. A real one has a few kilobytes.
const maxMessageBytes = 128 << 10

type backchannel = provider.Entry[provider.BackchannelProvider]

// Backchannel ends the sessions and app tokens that a provider's logout token names.
func (f *Feature) Backchannel(w http.ResponseWriter, r *http.Request, logoutToken string) error {
	return f.takeToken(w, r, logoutToken, f.backchannels...)
}

// takeToken takes a logout token that is from one of the providers.
func (f *Feature) takeToken(w http.ResponseWriter, r *http.Request, token string, from ...backchannel) error {
	if err := f.site.CheckToken("logout_token", token); err != nil {
		return err
	}
	var failures []error
	for _, e := range from {
		notice, err := e.Provider.VerifyLogoutToken(r.Context(), token)
		if err == nil {
			return f.endNamed(w, r, e.ProviderInfo, notice)
		}
		if err = provider.Error(err); !errors.Is(err, principal.ErrTokenInvalid) && !errors.Is(err, principal.ErrTokenExpired) {
			return err
		}
		failures = append(failures, err)
	}
	return &principal.Error{Code: principal.ErrTokenInvalid, Err: errors.Join(failures...)}
}

// endNamed ends what the notices of one message name, once.
func (f *Feature) endNamed(w http.ResponseWriter, r *http.Request, from principal.ProviderInfo, notices ...principal.LogoutNotice) error {
	if from.Disabled { // a connection that is off has no sessions, and may not fill the store with marks
		return nil
	}
	// Providers hang up early, and the sessions must end all the same.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), 10*time.Second)
	defer cancel()
	first := notices[0]
	mark := replay.Mark{
		Key: f.site.Key("logout", from.Name, first.ID), What: "logout",
		Replayed: principal.ErrTokenInvalid, Left: first.Expiry.Sub(f.site.Now()),
	}
	if err := mark.Spend(ctx, f.site.Store); err != nil {
		return err
	}
	var err error
	for _, notice := range notices {
		err = errors.Join(err, f.logins.EndUpstream(ctx, from.Name, notice))
	}
	if err != nil {
		return errors.Join(err, f.site.Store.Delete(ctx, mark.Key)) // so that the provider's retry counts
	}
	f.logins.Emit(w, r, login.EventLogout, login.Event{Provider: from.Name, Principal: principal.UserPrincipal{
		Source: first.Source, Subject: first.Subject, SessionID: first.SessionID,
	}})
	return nil
}

func (f *Feature) serveBackchannel(w http.ResponseWriter, r *http.Request) {
	f.answerToken(w, r, f.backchannels...)
}

func (f *Feature) serveConnectionBackchannel(w http.ResponseWriter, r *http.Request) {
	e, err := provider.Lookup[provider.BackchannelProvider](r.Context(), f.logins.Providers, web.ProviderIn(f.site.Paths.ConnectionLogout, r))
	if err != nil {
		f.site.FailJSON(w, r, err)
		return
	}
	f.answerToken(w, r, e)
}

func (f *Feature) answerToken(w http.ResponseWriter, r *http.Request, from ...backchannel) {
	in := f.site.ReadBody(w, r)
	token := in.Text("logout_token")
	web.Answer(f.site, w, r, in, func() (struct{}, error) {
		return struct{}{}, asBadRequest(f.takeToken(w, r, token, from...), "The logout token is not valid.")
	})
}

// asBadRequest makes a refused logout a 400, as Back-Channel Logout, section 2.8, wants.
func asBadRequest(err error, message string) error {
	if errors.Is(err, principal.ErrTokenInvalid) {
		return &principal.Error{Code: principal.ErrInvalidRequest, Message: message, Err: err}
	}
	return err
}

// serveSLO takes a SAML provider's LogoutRequest, or its response to ours.
func (f *Feature) serveSLO(w http.ResponseWriter, r *http.Request) {
	if web.Speculative(w, r) {
		return
	}
	w.Header().Set("Referrer-Policy", "no-referrer")
	e, err := provider.Lookup[provider.SingleLogoutProvider](r.Context(), f.logins.Providers, web.ProviderIn(f.site.Paths.SLO, r))
	if err != nil {
		f.site.Fail(w, r, err)
		return
	}
	msg := principal.LogoutMessage{Endpoints: f.redirects.Endpoints(e.ProviderInfo, true)}
	var in *web.Input
	if r.Method == http.MethodPost {
		in = web.ReadBodyUpTo(w, r, maxMessageBytes)
		msg.Form = in.Form
	} else {
		in, msg.Query = f.site.ReadQuery(r), r.URL.RawQuery
	}
	isResponse := in.Form.Has("SAMLResponse")
	if in.Form.Has("SAMLRequest") == isResponse {
		in.Refuse("Send one of SAMLRequest and SAMLResponse.")
	}
	if in.Err != nil {
		f.site.Fail(w, r, in.Err)
		return
	}
	verified, err := e.Provider.VerifyLogout(r.Context(), msg)
	if isResponse {
		// The session ended before our request was sent, so nothing depends on the answer but the log.
		f.warnUpstream(w, r, e.Name, err)
	} else if err = provider.Error(err); err == nil && len(verified.Notices) > 0 {
		err = f.endNamed(w, r, e.ProviderInfo, verified.Notices...)
	}
	if err != nil && !isResponse {
		f.site.Fail(w, r, asBadRequest(err, "The request to sign you out is not valid. You may still be signed in here."))
		return
	}
	if verified.Answer.Form != "" {
		f.site.Send(w, r, verified.Answer)
		return
	}
	if verified.Answer.URL == "" {
		f.site.SetNote(w, r, web.Note{SignedOut: true}) // or the login page would sign them straight back in
	}
	web.Redirect(w, r, cmp.Or(verified.Answer.URL, f.site.Paths.AfterLogout))
}
