package connection

import (
	"context"

	"github.com/ssobridge/ssobridge/principal"
)

// A provider's logout is held to its connection's source, whatever issuer the
// provider names. So one customer's can never end the sessions of another's.

func (w oidcProvider) VerifyLogoutToken(ctx context.Context, token string) (principal.LogoutNotice, error) {
	notice, err := w.client.VerifyLogoutToken(ctx, token)
	notice.Source = w.r.source()
	return notice, err
}

func (w samlProvider) VerifyLogout(ctx context.Context, msg principal.LogoutMessage) (principal.SingleLogout, error) {
	verified, err := w.client.VerifyLogout(ctx, msg)
	if err != nil {
		return principal.SingleLogout{}, err
	}
	for i := range verified.Notices {
		verified.Notices[i].Source = w.r.source()
	}
	// The sessions end even if the browser may not be sent with the answer.
	if verified.Answer, err = w.send(verified.Answer, nil); err != nil {
		w.g.attached.Load().Logger.WarnContext(ctx, "a LogoutRequest cannot be answered", "connection", w.r.ID, "error", err.Error())
	}
	return verified, nil
}

func (w samlProvider) BeginLogout(ctx context.Context, req principal.LogoutRequest) (principal.Redirect, error) {
	return w.send(w.client.BeginLogout(ctx, req))
}
