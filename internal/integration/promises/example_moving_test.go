package promises_test

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/bridgetest"
	"github.com/ssobridge/ssobridge/client/oidc"
	"github.com/ssobridge/ssobridge/internal/integration/testserver"
	"github.com/ssobridge/ssobridge/internal/testkit/visitor"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/resolver/sqldir"
	"github.com/ssobridge/ssobridge/session"
)

// The snippets on an app's own sessions in docs/migrating.md and docs/sessions.md are cut from this file.

// notesApp had its users, its sessions and its password form before it had a bridge.
type notesApp struct{ db *sql.DB }

func (app notesApp) startSession(w http.ResponseWriter, r *http.Request, userID, ssoSession string) error {
	id := rand.Text()
	http.SetCookie(w, &http.Cookie{Name: "notes", Value: id, Path: "/", HttpOnly: true, SameSite: http.SameSiteLaxMode})
	_, err := app.db.ExecContext(r.Context(), `INSERT INTO sessions VALUES (?, ?, ?, ?)`, id, userID, time.Now().Unix(), ssoSession)
	return err
}

func (notesApp) sessionID(r *http.Request) string {
	if cookie, err := r.Cookie("notes"); err == nil {
		return cookie.Value
	}
	return ""
}

func (app notesApp) addBridge(ctx context.Context, cfg bridge.Config, mux *http.ServeMux, issuer string, pages http.Handler) error {
	db := app.db
	users, err := sqldir.New(db, sqldir.Config{LinkColumns: map[string]string{issuer: "oidc_subject"}})
	if err != nil {
		return err
	}
	cfg.Resolver = resolver.NewLinker(users, resolver.Policy{})
	if err := users.Migrate(ctx); err != nil {
		return err
	}

	cfg.HostSession = bridge.HostSession{
		Start: func(w http.ResponseWriter, r *http.Request, login bridge.Login) error {
			return app.startSession(w, r, login.User.ID, login.SessionID) // with a new ID, never the visitor's
		},
		Current: func(r *http.Request) (bridge.SignedIn, error) {
			in, began := bridge.SignedIn{Key: app.sessionID(r)}, int64(0)
			err := db.QueryRowContext(r.Context(), `SELECT user_id, signed_in_at, sso_session FROM sessions WHERE id = ?`, in.Key).
				Scan(&in.UserID, &began, &in.SessionID)
			if errors.Is(err, sql.ErrNoRows) {
				return bridge.SignedIn{}, nil
			}
			in.Time = time.Unix(began, 0)
			return in, err
		},
		End: func(_ http.ResponseWriter, r *http.Request) (session.Ended, error) {
			_, err := db.ExecContext(r.Context(), `DELETE FROM sessions WHERE id = ?`, app.sessionID(r))
			return session.Ended{}, err
		},
		EndUser: func(ctx context.Context, userID string) error {
			_, err := db.ExecContext(ctx, `DELETE FROM sessions WHERE user_id = ?`, userID)
			return err
		},
		Lifetime:  30 * 24 * time.Hour,
		Passwords: true,
	}

	cfg.Routes = bridge.Routes{LoginPage: "/", NoLoginPage: true, Home: "/notes/"}
	cfg.Account = true
	b, err := bridge.New(cfg)
	if err != nil {
		return err
	}
	b.Mount(mux)

	signedIn := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if _, err := b.CheckSession(w, r); err != nil {
				b.Fail(w, r, err)
				return
			}
			next.ServeHTTP(w, r)
		})
	}
	mux.Handle("/notes/", signedIn(pages))
	return nil
}

func TestSnippetsMoveAnAppWithItsSessionsAndLinks(t *testing.T) {
	app := notesApp{testserver.NewDatabase(t, testserver.SQLite).Open(t)}
	must(app.db.Exec(`
		CREATE TABLE users (id integer PRIMARY KEY, email text, email_verified_at timestamp, password_hash text, oidc_subject text);
		CREATE TABLE sessions (id text PRIMARY KEY, user_id integer, signed_in_at integer, sso_session text NOT NULL DEFAULT '');
		INSERT INTO users VALUES (1, 'kim@home.test', CURRENT_TIMESTAMP, NULL, 'kim'),
			(2, 'lee@home.test', CURRENT_TIMESTAMP, '$2a$10$hash', NULL)`))
	fake := bridgetest.NewOIDC(bridgetest.OIDCConfig{Accounts: []bridgetest.Account{
		{ID: "kim", Email: "kim@work.test"}, {ID: "lee", Email: "lee@work.test"},
	}})
	defer fake.Close()
	mux := http.NewServeMux()
	server := httptest.NewServer(mux)
	defer server.Close()
	mux.HandleFunc("/password", func(w http.ResponseWriter, r *http.Request) { _ = app.startSession(w, r, "2", "") })
	pages := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var user, subject string
		_ = app.db.QueryRow(`SELECT u.id, coalesce(oidc_subject, '') FROM sessions s JOIN users u ON u.id = user_id WHERE s.id = ?`,
			app.sessionID(r)).Scan(&user, &subject)
		fmt.Fprint(w, user, ":", subject)
	})
	cfg := bridge.Config{BaseURL: server.URL, Providers: []bridge.Provider{must(oidc.New(fake.Config()))}}
	if err := app.addBridge(t.Context(), cfg, mux, fake.URL, pages); err != nil {
		t.Fatal(err)
	}
	want := func(page visitor.Reply, body string) {
		t.Helper()
		if page.Body != body {
			t.Errorf("%s has %q, want %q", page.URL, page.Body, body)
		}
	}

	kim, lee := visitor.New(t, server.URL).Browser(), visitor.New(t, server.URL).Browser()
	want(kim.Follow(kim.Get("/auth/oidc/redirect?login_hint=kim")), "1:kim")
	lee.Get("/password")
	want(lee.Follow(lee.Get(lee.Form("/auth/oidc/connect", "next", "/notes/settings").Next()+"&login_hint=lee")), "2:lee")
	want(lee.Follow(lee.Form("/auth/oidc/disconnect", "next", "/notes/settings")), "2:")
	kim.Form("/auth/backchannel-logout", "logout_token", fake.LogoutToken("kim", "")).Want(t, 200, "")
	if at := kim.Get("/notes/").Location(); at != "/?next=%2Fnotes%2F" {
		t.Errorf("after a logout at the provider, the page leads to %q", at)
	}
}

// The snippet on wrapping the stock resolver in docs/matching.md.
type timedResolver struct{ *resolver.Linker }

func (t timedResolver) Resolve(ctx context.Context, p principal.UserPrincipal) (principal.User, error) {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	return t.Linker.Resolve(ctx, p)
}

var _ resolver.Confirmer = timedResolver{}
