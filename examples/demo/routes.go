package main

import (
	"embed"
	"io/fs"
	"net/http"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge"
	"github.com/ssobridge/ssobridge/bridge/access"
)

//go:embed web
var web embed.FS

// router puts routes under APP_URL's path.
type router struct {
	*http.ServeMux
	app *app
}

func (m router) raw(pattern string, h http.Handler) {
	method, path, _ := strings.Cut(pattern, " ")
	m.Handle(method+" "+m.app.basePath+path, h)
}

func (m router) handle(pattern string, guard func(http.Handler) http.Handler, h handler) {
	m.raw(pattern, guard(bounded(m.app.serve(h), deadline, maxBody)))
}

func (a *app) routes() http.Handler {
	b, mux, pages := a.bridge, router{http.NewServeMux(), a}, a.newPages()
	b.Mount(mux.ServeMux)
	mux.Handle(a.basePath+"/api/", b.CORS(a.apiRoutes())) // with no method, so that it sees preflights

	static, _ := fs.Sub(web, "web/static") // the name is valid
	mux.raw("GET /static/", http.StripPrefix(a.basePath+"/static", http.FileServerFS(static)))
	mux.raw("GET /access.js", access.Script(a.basePath+a.authPath+"/me"))
	if a.ownLogin {
		mux.raw("GET /login", a.serve(pages.login))
	}

	mux.handle("GET /{$}", b.Optional, pages.home)
	mux.raw("GET /greeting", b.Require(bounded(bridge.WithUser(b, a.loadMember, pages.greeting), deadline, maxBody)))
	mux.handle("GET /admin", b.Require, pages.account)
	mux.handle("GET /admin/danger", b.RequireFresh(a.freshFor), pages.danger)
	mux.handle("POST /admin/sessions/end", b.Require, a.endOwnSession)
	mux.handle("GET /leads", b.Require, pages.leads)
	mux.handle("GET /reports", a.guard.RequireGrant(access.View, "reports"), pages.reports)

	admins := a.guard.RequireKey("manage")
	mux.handle("GET /manage", admins, pages.manage)
	mux.handle("POST /manage/users", admins, a.manage(a.createUser))
	mux.handle("POST /manage/users/{id}", admins, a.manage(a.updateUser))
	mux.handle("POST /manage/users/{id}/sessions/end", admins, a.manage(a.endUserSessions))
	mux.handle("POST /manage/roles", admins, a.manage(a.saveRole))
	mux.handle("POST /manage/roles/delete", admins, a.manage(a.deleteRole))
	mux.handle("POST /manage/rules", admins, a.manage(a.saveRule))
	mux.handle("POST /manage/rules/delete", admins, a.manage(a.deleteRule))
	if a.connections != nil {
		mux.handle("POST /manage/connections", admins, pages.addCustomer)
		mux.handle("GET /manage/connections/{id}", admins, pages.customer)
		mux.handle("POST /manage/connections/{id}/link", admins, a.newSetupLink)
		a.scim.Mount(mux.ServeMux)
	}
	if a.customerFakes != nil {
		mux.handle("POST /manage/connections/{id}/dns", admins, pages.customerForm("dns", a.customerFakes.editDNS))
		mux.handle("POST /manage/connections/{id}/directory", admins, pages.customerForm("directory", a.runDirectory))
	}
	return mux
}

func (a *app) apiRoutes() http.Handler {
	b, mux := a.bridge, router{http.NewServeMux(), a}
	leads := b.RequireScope("leads")
	mux.handle("GET /api/leads", leads, a.listLeads)
	mux.handle("POST /api/leads", leads, a.createLead)
	mux.handle("GET /api/leads/{id}", leads, a.showLead)
	mux.handle("PATCH /api/leads/{id}", leads, a.updateLead)
	mux.handle("DELETE /api/leads/{id}", leads, a.deleteLead)

	// It waits for a provider, whose own timeout comes first and names the cause.
	mux.raw("GET /api/upstream", b.RequireScope("profile")(bounded(a.serve(a.upstreamProfile), time.Minute, maxBody)))
	mux.handle("GET /api/whoami", b.RequireBearer, a.whoami)
	mux.handle("GET /api/service", b.RequireService(), a.service)
	if a.oauth != nil { // the guard answers the preflights of clients that run in a browser
		me := a.oauth.Require("/api", "profile")
		mux.handle("GET /api/me", me, a.me)
		mux.handle("OPTIONS /api/me", me, a.me)
	}

	if a.connections != nil && a.adminToken != "" {
		mux.raw("POST /api/connections", a.requireAdminToken(bounded(a.serve(a.createConnection), deadline, maxConnectionBody)))
		mux.raw("PATCH /api/connections/{id}", a.requireAdminToken(bounded(a.serve(a.changeConnection), deadline, maxConnectionBody)))
		mux.handle("GET /api/connections/{id}/log", a.requireAdminToken, a.connectionLog)
		mux.handle("DELETE /api/connections/{id}", a.requireAdminToken, a.deleteConnection)
	}
	return mux
}
