package oauthserver_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/session"
)

func TestAHostsUserGivesConsent(t *testing.T) {
	var kim bridge.SignedIn
	a := newApp(t, func(s *settings) {
		s.bridge.HostSession = bridge.HostSession{
			Start: func(w http.ResponseWriter, _ *http.Request, login bridge.Login) error {
				kim = bridge.SignedIn{UserID: login.User.ID, SessionID: login.SessionID}
				http.SetCookie(w, &http.Cookie{Name: "own", Value: "by-the-bridge", Path: "/"})
				return nil
			},
			End: func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
			Current: func(r *http.Request) (bridge.SignedIn, error) {
				if own := r.CookiesNamed("own"); len(own) == 0 {
					return bridge.SignedIn{}, nil
				} else if own[0].Value != "by-the-bridge" {
					return bridge.SignedIn{UserID: kim.UserID, Key: own[0].Value}, nil
				}
				return kim, nil
			},
			Lifetime: time.Hour,
		}
	})
	for _, a.browser = range []*visitor.Visitor{a.browser, visitor.New(t, a.url).Browser().With("Cookie", "own=by-the-host")} {
		if got := a.call(a.tokens(), "/api/read").Body; got != "kim@example.test" {
			t.Errorf("the token is for %q", got)
		}
	}
}
