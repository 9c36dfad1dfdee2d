package bridge

import (
	"context"
	"net/http"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
	"github.com/ssobridge/ssobridge/session/apptoken"
)

// Login signs in a principal that the host has verified itself, by the same
// steps as every other way in. Set p.May to what the login may do. If p.Source
// is a provider's, that provider refreshes the session's tokens and logs it out.
func (b *SessionBridge) Login(w http.ResponseWriter, r *http.Request, p principal.UserPrincipal, opts LoginOptions) (Result, error) {
	return b.logins.Complete(w, r, b.logins.Begin(b.logins.Providers.NameOf(p.Source), p.Via, opts), p)
}

// CheckSession asks whether the browser's user may still be here, for the middleware of a host
// that has HostSession.Current. It costs one read of the store, and a re-check or a revalidation
// when one is due. The session has the user's present roles.
//
// The error is unauthenticated if no one is signed in, or if the session has ended, and
// HostSession.End has then been called. Any other error is an outage, which ends nothing.
// Pass either to [SessionBridge.Fail]. Unlike Require, it does not check the request's origin.
func (b *SessionBridge) CheckSession(w http.ResponseWriter, r *http.Request) (session.Session, error) {
	if b.logins.Hooks.HostSession.Start != nil && !b.logins.AsksHost() {
		return session.Session{}, principal.Errorf(principal.ErrResolverFailed, "CheckSession needs HostSession.Current")
	}
	s, err := b.logins.Browser(r)
	return s, web.SignOutIfEnded(w, r, err)
}

// Fail answers a request with an error, as the bridge's own routes do: a page
// for a browser and JSON for anything else, with the status of the error's
// [principal.Code]. For unauthenticated it sends a browser, or htmx, to the login page.
// The cause is logged and never shown; an error with no code is a 500.
func (b *SessionBridge) Fail(w http.ResponseWriter, r *http.Request, err error) {
	b.site.Fail(w, r, err)
}

// Caller returns who sent a request, seen through the trusted proxies. Pass it
// on in calls to an upstream, which may limit requests by address.
func (b *SessionBridge) Caller(r *http.Request) principal.Caller {
	return b.site.Caller(r)
}

// LoginPage returns what the stock login page would show for a request, to a
// host that serves its own: see Routes.NoLoginPage. Pass an error to [SessionBridge.Fail].
func (b *SessionBridge) LoginPage(r *http.Request) (LoginPage, error) {
	return b.start.LoginPage(r)
}

// BeginLogin is the method behind GET /auth/{provider}/redirect. It stores a
// pending login for this browser, and returns the URL to send it to.
func (b *SessionBridge) BeginLogin(w http.ResponseWriter, r *http.Request, choice string, opts BeginOptions) (string, error) {
	return b.start.Begin(w, r, choice, opts)
}

// BeginSSO is the method behind POST /auth/sso. It begins a login by the
// connection that holds an address's domain, and returns the URL to send the
// browser to. With no such connection the error is sso_not_configured.
func (b *SessionBridge) BeginSSO(w http.ResponseWriter, r *http.Request, email string, opts BeginOptions) (string, error) {
	return b.start.BeginSSO(w, r, email, opts)
}

// FinishLogin is the method behind /auth/callback. Send the browser to
// Result.Next. Beside an error, Next is the path that the login asked for, if
// known. After a cross-site form_post, or when the provider asks for the login
// to begin again, the error is a [*RedirectError].
func (b *SessionBridge) FinishLogin(w http.ResponseWriter, r *http.Request) (Result, error) {
	return b.redirects.Finish(w, r)
}

// PasswordLogin is the method behind POST /auth/login. If the error is
// two_factor_required, call it again with the password and the code.
func (b *SessionBridge) PasswordLogin(w http.ResponseWriter, r *http.Request, c principal.Credentials, opts LoginOptions) (Result, error) {
	return b.passwords.Login(w, r, c, opts)
}

// ConsumeTicket is the method behind GET /auth/consume. The session works only
// at the host that the request was for. If the ticket came from another site to a
// browser that is signed in as someone else, the error is a [*RedirectError].
func (b *SessionBridge) ConsumeTicket(w http.ResponseWriter, r *http.Request, ticket string, opts LoginOptions) (Result, error) {
	return b.tickets.Login(w, r, ticket, opts)
}

// PayloadLogin is the method behind POST /auth/authenticate, which asks for
// [GrantPair]. Grant a session only to a browser that began the login here: a
// payload in a link may be someone else's.
func (b *SessionBridge) PayloadLogin(w http.ResponseWriter, r *http.Request, payload string, opts LoginOptions) (Result, error) {
	return b.sealed.PayloadLogin(w, r, payload, opts)
}

// IDPTokenLogin is the method behind POST /auth/login/idp, which asks for
// [GrantPair]. token is the sealed-payload provider's own JWT.
func (b *SessionBridge) IDPTokenLogin(w http.ResponseWriter, r *http.Request, token string, opts LoginOptions) (Result, error) {
	return b.sealed.TokenLogin(w, r, token, opts)
}

// BeginMobile is the method behind POST /auth/mobile/redirect. It returns the
// URL for the app to open.
func (b *SessionBridge) BeginMobile(r *http.Request, req MobileRequest) (string, error) {
	return b.native.Begin(r, req)
}

// FinishMobile is the method behind POST /auth/mobile/exchange. The Result has a Token.
func (b *SessionBridge) FinishMobile(w http.ResponseWriter, r *http.Request, x MobileExchange) (Result, error) {
	return b.native.Finish(w, r, x)
}

// RefreshTokens is the method behind POST /auth/token/refresh.
func (b *SessionBridge) RefreshTokens(r *http.Request, refreshToken string) (apptoken.Pair, error) {
	return b.native.Refresh(nil, r, refreshToken)
}

// Logout is the method behind POST /auth/logout. It ends the request's session
// and app token, and then the upstream's as best it can. It returns the URL
// that a browser must visit to finish at the provider, or "".
func (b *SessionBridge) Logout(w http.ResponseWriter, r *http.Request) (string, error) {
	return b.logouts.Logout(w, r, "")
}

// BackchannelLogout is the method behind POST /auth/backchannel-logout. It ends
// the sessions and app tokens that a provider's logout token names.
func (b *SessionBridge) BackchannelLogout(w http.ResponseWriter, r *http.Request, logoutToken string) error {
	return b.logouts.Backchannel(w, r, logoutToken)
}

// ModeInfo tells a client how to sign in.
type ModeInfo struct {
	// Mode is [ModeSSO] if another system is the only way in, else [ModeLocal].
	Mode Mode
	// SSOEnabled is set if any other system is a way in.
	SSOEnabled bool
	// RedirectURL is where a browser begins that login: the provider's route
	// if there is one, else the login page. It is empty without SSOEnabled.
	RedirectURL string
}

// ModeInfo is the method behind GET /auth/mode.
func (b *SessionBridge) ModeInfo(ctx context.Context) ModeInfo {
	ssoOnly, target := b.start.Mode(ctx)
	info := ModeInfo{Mode: ModeLocal, SSOEnabled: target != "", RedirectURL: target}
	if ssoOnly {
		info.Mode = ModeSSO
	}
	return info
}

func (b *SessionBridge) serveMode(w http.ResponseWriter, r *http.Request) {
	type data struct {
		Mode        Mode    `json:"auth_mode"`
		SSOEnabled  bool    `json:"sso_enabled"`
		RedirectURL *string `json:"redirect_url"`
	}
	info := b.ModeInfo(r.Context())
	web.WriteJSON(w, http.StatusOK, map[string]data{"data": {info.Mode, info.SSOEnabled, web.OrNull(info.RedirectURL)}})
}

func (b *SessionBridge) serveMe(w http.ResponseWriter, r *http.Request) {
	web.Answer(b.site, w, r, &web.Input{}, func() (login.UserReply, error) {
		s, err := b.Session(r)
		if principal.CodeOf(err) == principal.ErrUnauthenticated {
			return login.UserReply{}, nil
		} else if err != nil {
			return login.UserReply{}, err
		}
		return b.logins.Describe(r.Context(), s.User)
	})
}
