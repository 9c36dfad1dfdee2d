package main

import (
	"crypto/subtle"
	"database/sql"
	_ "embed"
	"errors"
	"html/template"
	"log/slog"
	"net/http"
	"os"

	"github.com/ssobridge/ssobridge/bridge/connection"
)

//go:embed page.html
var pageHTML string

var pageTemplate = template.Must(template.New("").Parse(pageHTML))

// view is what a page shows. Its empty parts are left out.
type view struct {
	Email, Role   string
	Organisation  organisation
	Members       []membership
	Log           []connection.LogEntry
	Organisations []organisation
}

type page func(*http.Request) (view, error)

func (p page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	v, err := p(r)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		http.NotFound(w, r)
	case err != nil:
		slog.ErrorContext(r.Context(), "a page failed", "error", err)
		http.Error(w, "Please try again.", http.StatusServiceUnavailable)
	default:
		w.Header().Set("Cache-Control", "no-store")
		_ = pageTemplate.Execute(w, v) // the browser has gone
	}
}

// home reads the role for each request, so a change in the directory shows at once.
func (a *app) home(r *http.Request) (v view, err error) {
	s, _ := a.bridge.Session(r)
	ctx, id := r.Context(), s.Origin.Tenant.ID
	v.Email = s.User.Email
	if v.Role, err = a.orgs.roleOf(ctx, id, s.User.ID); err != nil {
		return v, err
	}
	if v.Organisation, err = a.orgs.get(ctx, id); err == nil && v.Role == "manager" {
		v.Members, err = a.orgs.members(ctx, id)
	}
	return v, err
}

func (a *app) supportIndex(r *http.Request) (v view, err error) {
	v.Organisations, err = a.orgs.all(r.Context())
	return v, err
}

// supportOrganisation answers "why can't Kim sign in?" from the connection's log.
func (a *app) supportOrganisation(r *http.Request) (v view, err error) {
	ctx, id := r.Context(), r.PathValue("org")
	if v.Organisation, err = a.orgs.get(ctx, id); err != nil {
		return v, err
	}
	if v.Members, err = a.orgs.members(ctx, id); err != nil {
		return v, err
	}
	v.Log, err = a.conns.Log(ctx, id)
	return v, err
}

// forSupport asks for SUPPORT_PASSWORD, and admits no one without it. For a login
// of their own for your staff, see the staffandcustomers example.
func forSupport(next http.Handler) http.Handler {
	want := []byte(os.Getenv("SUPPORT_PASSWORD"))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, got, _ := r.BasicAuth(); got == "" || subtle.ConstantTimeCompare([]byte(got), want) != 1 {
			w.Header().Set("WWW-Authenticate", `Basic realm="Support"`)
			http.Error(w, "This page needs the support password.", http.StatusUnauthorized)
			return
		}
		next.ServeHTTP(w, r)
	})
}
