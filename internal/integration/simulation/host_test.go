package simulation

import (
	"context"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/session"
)

// cookieSessions is a host whose sessions are all in their cookies. It can end none of them, so the bridge must.
var cookieSessions = bridge.HostSession{
	Start: func(w http.ResponseWriter, _ *http.Request, login bridge.Login) error {
		http.SetCookie(w, &http.Cookie{Name: "own", Value: login.User.ID + "." + login.SessionID})
		return nil
	},
	Current: func(r *http.Request) (in bridge.SignedIn, _ error) {
		if c, err := r.Cookie("own"); err == nil {
			in.UserID, in.SessionID, _ = strings.Cut(c.Value, ".")
		}
		return in, nil
	},
	End:      func(http.ResponseWriter, *http.Request) (session.Ended, error) { return session.Ended{}, nil },
	EndUser:  func(context.Context, string) error { return nil },
	Lifetime: 24 * time.Hour,
}

func TestHistoriesWithAHostsSessions(t *testing.T) {
	simulate(t, func(_ *testing.T, w *world) {
		w.hostSession = cookieSessions
		w.start(0)
		w.start(1)
		w.runAll(kinds, draw, w.run)
	})
}
