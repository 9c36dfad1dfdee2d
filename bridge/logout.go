package bridge

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// maxLogoutURLBytes is the longest URL that every server should take (RFC 9110 §4.1).
const maxLogoutURLBytes = 8000

// Logout is the method behind POST /auth/logout. It ends the request's session
// and app token, and then the upstream's as best it can. It returns the URL
// that a browser must visit to finish at the provider, or "".
func (b *SessionBridge) Logout(w http.ResponseWriter, r *http.Request) (string, error) {
	return b.logoutURL(w, r, "")
}

func (b *SessionBridge) logoutURL(w http.ResponseWriter, r *http.Request, refreshToken string) (string, error) {
	target, err := b.logout(w, r, refreshToken)
	if err != nil {
		return "", err
	}
	return b.asURL(r.Context(), "logout", target)
}

// logout ends everything that the request holds. A bad token is an error only
// if there was nothing else to end: a gateway may add a bearer of its own.
func (b *SessionBridge) logout(w http.ResponseWriter, r *http.Request, refreshToken string) (target principal.Redirect, err error) {
	if err := b.checkOrigin(r); err != nil {
		return principal.Redirect{}, err
	}
	r = r.WithContext(context.WithoutCancel(r.Context())) // closing the tab must not undo it
	end := b.cfg.HostSession.End
	if end == nil {
		end = b.sessions.Destroy
	}
	ended, err := end(w, r)
	if err != nil {
		return principal.Redirect{}, err
	}
	tokens := slices.DeleteFunc([]string{bearerToken(r), refreshToken}, func(token string) bool { return token == "" })
	done := ended.Session.ID != "" || ended.Provider != "" || len(tokens) == 0
	if done {
		b.setNote(w, r, note{SignedOut: true}) // or the login page would sign them straight back in
		target = b.logOutUpstream(w, r, ended, true)
	}

	var refusal error
	for _, token := range tokens {
		err := b.checkToken("token", token)
		if err == nil {
			ended, err = b.tokens.Revoke(r.Context(), token)
		}
		if errors.Is(err, principal.ErrStoreUnavailable) {
			return principal.Redirect{}, err
		} else if err != nil {
			refusal = err
			continue
		}
		done = true
		// An app never holds an upstream token, so it gets no URL that has one.
		if to, id := b.logOutUpstream(w, r, ended, false), string(ended.Tokens.IDToken); id == "" || !strings.Contains(to.URL+to.Form, id) {
			target = cmp.Or(target, to)
		}
	}
	if !done {
		return principal.Redirect{}, refusal
	}
	return target, nil
}

func (b *SessionBridge) logOutUpstream(w http.ResponseWriter, r *http.Request, ended session.Ended, web bool) (to principal.Redirect) {
	if s := ended.Session; s.User.ID != "" || b.cfg.HostSession.End != nil {
		b.emit(w, r, EventLogout, Event{Provider: ended.Provider, Via: s.Origin.Via, User: s.User, Principal: principalOf(s.Origin)})
	}
	ctx, cancel := context.WithTimeout(r.Context(), b.cfg.Limits.LogoutTimeout)
	defer cancel()
	way, err := lookup[Provider](ctx, b, ended.Provider)
	req := principal.LogoutRequest{Tokens: ended.Tokens, ReturnURL: b.paths.absolute(b.paths.AfterLogout), Web: web, Caller: b.Caller(r)}
	if provider, ok := way.provider.(LogoutProvider); ok {
		to.URL, err = provider.Logout(ctx, req)
	}
	if len(to.URL) > maxLogoutURLBytes {
		to.URL, to.Form, _ = strings.Cut(to.URL, "?")
	}
	if err != nil && !errors.Is(err, principal.ErrNotFound) {
		b.cfg.Logger.WarnContext(ctx, "signed out here, but not upstream", "instance", b.cfg.Name,
			"provider", ended.Provider, "request_id", requestID(w, r), "error", errorText(err))
	}
	return to
}

// revokeRefused withdraws, as best it can, the tokens of a login that was refused.
func (b *SessionBridge) revokeRefused(r *http.Request, a *attempt, tokens principal.Tokens) {
	if !a.revokeIfRefused || tokens == (principal.Tokens{}) {
		return
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(r.Context()), b.cfg.Limits.LogoutTimeout)
	defer cancel()
	if way, err := lookup[TokenRevoker](ctx, b, a.provider); err == nil {
		if err := way.provider.Revoke(ctx, tokens); err != nil {
			b.cfg.Logger.WarnContext(ctx, "could not revoke the tokens of a refused login", "provider", a.provider, "error", errorText(err))
		}
	}
}

func (b *SessionBridge) serveLogout(w http.ResponseWriter, r *http.Request) {
	in := b.readBody(w, r)
	token := in.text("refresh_token")
	isApp := token != "" || bearerToken(r) != "" || strings.Contains(r.Header.Get("Accept"), "json")
	if in.isJSON || (isApp && !wantsHTML(r)) {
		type reply struct {
			URL *string `json:"logout_url"`
		}
		answer(b, w, r, in, func() (reply, error) {
			target, err := b.logoutURL(w, r, token)
			return reply{orNull(target)}, err
		})
		return
	}
	if errors.Is(in.err, principal.ErrRequestTooLarge) { // any other body is beside the point
		b.Fail(w, r, in.err)
	} else if target, err := b.logout(w, r, token); err != nil {
		b.Fail(w, r, err)
	} else if target.Form == "" {
		redirect(w, r, cmp.Or(target.URL, b.paths.AfterLogout))
	} else {
		b.send(w, r, target)
	}
}

// signedOutParam passes on the logout=true with which a provider returns.
func signedOutParam(r *http.Request) string {
	if r.URL.Query().Get("logout") == "true" {
		return "true"
	}
	return ""
}
