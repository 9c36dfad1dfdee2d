package main

import (
	"bytes"
	"encoding/json"
	"html/template"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
	"github.com/ssobridge/ssobridge/bridge/connection"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

type pages struct {
	app       *app
	templates *template.Template
}

// page is what the templates see. Each page fills in its own part.
type page struct {
	Request    *http.Request
	Base, Auth string
	User       principal.User
	Fakes      []fake
	// AccountPage is set when the bridge serves one.
	AccountPage bool

	Session  session.Session
	Sessions []session.Session
	Users    []userRow
	Policy   access.Policy
	Leads    int
	FreshFor time.Duration
	Login    bridge.LoginPage

	EditUsers   bool
	Connections []connection.Connection
	// SCIMURL is empty while connections are off.
	SCIMURL  string
	Customer customerPage
	Refused  *refusedForm
}

// Form returns the form with a name if it was just refused, and else an empty one.
func (p page) Form(name string) refusedForm {
	if p.Refused == nil || p.Refused.Name != name {
		return refusedForm{}
	}
	return *p.Refused
}

func (a *app) newPages() pages {
	asJSON := func(rows access.Row) (string, error) {
		text, err := json.Marshal(rows)
		return string(text), err
	}
	t := template.New("").Funcs(a.guard.Funcs()).Funcs(template.FuncMap{"json": asJSON})
	return pages{a, template.Must(t.ParseFS(web, "web/pages/*.html"))}
}

// pagePolicy lets the sites that may frame the login page frame the demo's pages too.
func pagePolicy(cfg bridge.Config) string {
	ancestors := "'none'"
	if len(cfg.Pages.FrameAncestors) > 0 {
		ancestors = strings.Join(cfg.Pages.FrameAncestors, " ")
	} else if cfg.Cookies.CrossSite {
		ancestors = "*"
	}
	return "default-src 'self'; img-src 'self' data:; base-uri 'none'; frame-ancestors " + ancestors
}

func (p pages) show(w http.ResponseWriter, r *http.Request, name string, data page) error {
	data.Request, data.Base, data.Auth, data.Fakes = r, p.app.basePath, p.app.authPath, p.app.fakes
	data.AccountPage = p.app.accountPage
	var html bytes.Buffer
	if err := p.templates.ExecuteTemplate(&html, name, data); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Content-Security-Policy", p.app.csp)
	if data.Refused != nil {
		w.WriteHeader(http.StatusBadRequest)
	}
	_, err := html.WriteTo(w)
	return err
}

func (p pages) home(w http.ResponseWriter, r *http.Request) error {
	user, _ := p.app.bridge.User(r)
	return p.show(w, r, "home", page{User: user})
}

// login is the host's own login page, for AUTH_LOGIN_PAGE=false.
func (p pages) login(w http.ResponseWriter, r *http.Request) error {
	login, err := p.app.bridge.LoginPage(r)
	if err != nil {
		return err
	}
	w.Header().Set("Cache-Control", "no-store")
	return p.show(w, r, "login", page{Login: login})
}

// greeting is a part of the home page, as htmx would fetch it.
func (p pages) greeting(w http.ResponseWriter, r *http.Request, m member) {
	if err := p.show(w, r, "greeting", page{User: m.User, Leads: m.Leads}); err != nil {
		p.app.bridge.Fail(w, r, err)
	}
}

func (p pages) danger(w http.ResponseWriter, r *http.Request) error {
	s, err := p.app.bridge.Session(r)
	if err != nil {
		return err
	}
	return p.show(w, r, "danger", page{Session: s, FreshFor: p.app.freshFor})
}

func (p pages) leads(w http.ResponseWriter, r *http.Request) error {
	return p.show(w, r, "leads", page{})
}

func (p pages) account(w http.ResponseWriter, r *http.Request) (err error) {
	var data page
	if data.Session, err = p.app.bridge.Session(r); err != nil {
		return err
	}
	data.User = data.Session.User
	if data.Sessions, err = p.app.bridge.Sessions().List(r.Context(), data.Session.User.ID); err != nil {
		return err
	}
	return p.show(w, r, "account", data)
}

func (p pages) reports(w http.ResponseWriter, r *http.Request) error {
	var data page
	if err := p.app.db.QueryRowContext(r.Context(), "SELECT COUNT(*) FROM leads").Scan(&data.Leads); err != nil {
		return err
	}
	return p.show(w, r, "reports", data)
}

func (p pages) manage(w http.ResponseWriter, r *http.Request) error { return p.showManage(w, r, nil) }

func (p pages) showManage(w http.ResponseWriter, r *http.Request, refused *refusedForm) (err error) {
	data := page{EditUsers: p.app.users.own, Refused: refused}
	if data.Users, err = p.app.listUsers(r.Context()); err != nil {
		return err
	}
	if data.Policy, err = p.app.policy.Load(r.Context()); err != nil {
		return err
	}
	if p.app.connections != nil {
		data.SCIMURL = p.app.scim.URL()
		if data.Connections, err = p.app.connections.List(r.Context(), connection.ListOptions{}); err != nil {
			return err
		}
		if err := p.app.markDeactivated(r.Context(), data.Users, data.Connections); err != nil {
			return err
		}
	}
	return p.show(w, r, "manage", data)
}
