// Package account is the page on which users see their ways in and their
// sessions, connect and disconnect providers, and end sessions.
package account

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/provider"
	"github.com/ssobridge/ssobridge/bridge/internal/redirect"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/resolver"
	"github.com/ssobridge/ssobridge/session"
)

// Feature is the account page of one bridge.
type Feature struct {
	site      *web.Site
	logins    *login.Service
	flow      *redirect.Flow
	connector resolver.Connector
}

// Add adds the page and its routes to a bridge.
func Add(flow *redirect.Flow, connector resolver.Connector) {
	site := flow.Logins.Site
	f := &Feature{site, flow.Logins, flow, connector}
	flow.Connector = f
	site.Handle(http.MethodGet, site.Paths.Account, web.WithCORS, f.servePage)
	site.Handle(http.MethodPost, site.Paths.EndSession, web.WithCORS, f.serveEndSession)
	site.Handle(http.MethodPost, site.Paths.Connect, web.WithCORS, f.serveConnect)
	site.Handle(http.MethodPost, site.Paths.Disconnect, web.WithCORS, f.serveDisconnect)
}

func (f *Feature) session(r *http.Request) (session.Session, error) {
	view, err := f.logins.Cookie(r)
	return view.Session(), err
}

type accountReply struct {
	login.UserReply
	*login.AccessReply
	Password  bool           `json:"password"`
	Providers []providerJSON `json:"providers"`
	Sessions  []sessionJSON  `json:"sessions"`
}

type providerJSON struct {
	Name      string `json:"name"`
	Label     string `json:"label"`
	Connected bool   `json:"connected"`
}

type sessionJSON struct {
	ID       string    `json:"id"`
	Current  bool      `json:"current"`
	Name     string    `json:"name"`
	Addr     string    `json:"addr"`
	Provider string    `json:"provider"`
	Created  time.Time `json:"created"`
	LastSeen time.Time `json:"last_seen"`
}

// accountTimeout bounds all the reads of one account page together.
const accountTimeout = 10 * time.Second

func (f *Feature) servePage(w http.ResponseWriter, r *http.Request) {
	ctx, cancel := context.WithTimeout(r.Context(), accountTimeout)
	defer cancel()
	r = r.WithContext(ctx)
	s, err := f.session(r)
	page := pages.AccountPage{User: s.User, Next: f.site.Paths.Account, EndURL: f.site.Paths.EndSession}
	if err == nil && web.WantsHTML(r) && f.resumeConnect(w, r, s) {
		return
	}
	if err == nil {
		page.Ways, err = f.waysOf(r.Context(), s)
	}
	if err == nil {
		page.Sessions, err = f.sessionsOf(r.Context(), s)
	}
	var access *login.AccessReply
	if err == nil && f.logins.Access != nil {
		page.Access, access, err = f.logins.Access(r, s)
	}
	switch {
	case err != nil:
		f.site.Fail(w, r, err)
	case web.WantsHTML(r):
		if last := f.site.ReadNote(r); string(last.Code) == r.URL.Query().Get("sso_error") {
			page.Error, page.Message, page.RequestID = last.Code, last.Message, last.RequestID
			f.site.ClearNote(w, r)
		}
		page.Brand, page.HomeURL, page.LogoutURL = f.site.Brand, f.site.Paths.Home, f.site.Paths.Logout
		if !f.askToDisconnect(w, r, s, &page) {
			return
		}
		if page.Error != "" {
			page.Message = cmp.Or(page.Message, page.Error.Message())
		}
		f.site.Pages.ShowAccount(w, r, page)
	default:
		web.Answer(f.site, w, r, &web.Input{}, func() (accountReply, error) {
			me, err := f.logins.Describe(r.Context(), s.User)
			return newAccountReply(me, access, page), err
		})
	}
}

func newAccountReply(user login.UserReply, access *login.AccessReply, page pages.AccountPage) accountReply {
	reply := accountReply{UserReply: user, AccessReply: access, Providers: []providerJSON{}}
	for _, way := range page.Ways {
		if way.Password {
			reply.Password = way.Connected
		} else {
			reply.Providers = append(reply.Providers, providerJSON{way.Name, way.Label, way.Connected})
		}
	}
	for _, s := range page.Sessions {
		reply.Sessions = append(reply.Sessions, sessionJSON{s.ID, s.Current, s.Name, s.Addr, s.Provider, s.Created.UTC(), s.LastSeen.UTC()})
	}
	return reply
}

// askToDisconnect makes the page the question that comes before a disconnection, if the
// request is for that. It returns false if it has answered the request.
func (f *Feature) askToDisconnect(w http.ResponseWriter, r *http.Request, s session.Session, page *pages.AccountPage) bool {
	name := r.URL.Query().Get("disconnect")
	i := slices.IndexFunc(page.Ways, func(way pages.AccountWay) bool { return way.Name == name && way.DisconnectURL != "" })
	switch {
	case i < 0:
	case !slices.ContainsFunc(page.Ways, func(way pages.AccountWay) bool { return way.Name != name && way.Connected }):
		e := f.site.Report(w, r, principal.ErrLastWayIn)
		page.Error, page.Message, page.RequestID = e.Code, e.Message, web.RequestID(w, r)
	case !f.mayChangeWays(w, r, s, f.site.ReturnPath(r)):
		return false
	default:
		page.Disconnecting = page.Ways[i]
	}
	return true
}

func (f *Feature) waysOf(ctx context.Context, s session.Session) ([]pages.AccountWay, error) {
	account, all := f.flow.AccountOf(ctx, s)
	has, err := f.connector.WaysIn(ctx, account)
	if err != nil {
		return nil, err
	}
	local := func(e redirect.Way) bool { return e.Source == principal.SourceLocal }
	if f.logins.Hooks.HostSession.Passwords && !slices.ContainsFunc(all, local) {
		var own redirect.Way
		own.Source = principal.SourceLocal
		all = append(all, own)
	}
	var ways []pages.AccountWay
	for _, e := range all {
		names := e.Names(ctx)
		way := pages.AccountWay{Name: e.Name, Names: names, Label: strings.Join(names, ", "), Icon: e.Icon, Connected: e.Among(has)}
		switch {
		case e.Source == principal.SourceLocal:
			way.Names, way.Label, way.Password = []string{redirect.PasswordName}, redirect.PasswordName, true
			ways = append(ways, way)
		case provider.IsConnection(e.Source): // the customer's admin decides who has it
			if way.Connected = way.Connected || e.Source == s.Origin.Source; way.Connected {
				ways = append(ways, way)
			}
		case way.Connected:
			if len(e.Choices(ctx)) > 0 { // or it could not be connected again
				way.DisconnectURL = web.WithProvider(f.site.Paths.Disconnect, e.Name)
			}
			ways = append(ways, way)
		default:
			for _, c := range e.Choices(ctx) {
				ways = append(ways, pages.AccountWay{
					Name: c.Name, Names: []string{c.Label}, Label: c.Label, Icon: e.Icon, ConnectURL: web.WithProvider(f.site.Paths.Connect, c.Name),
				})
			}
		}
	}
	return ways, nil
}

func (f *Feature) sessionsOf(ctx context.Context, current session.Session) ([]pages.AccountSession, error) {
	all, err := f.logins.Sessions.List(ctx, current.User.ID)
	var listed []pages.AccountSession
	buttons := map[string][]string{}
	for _, s := range all {
		names := []string{redirect.PasswordName}
		if name := s.Origin.Provider; s.Origin.Via != principal.ViaPassword {
			if _, known := buttons[name]; !known {
				buttons[name] = f.buttonsOf(ctx, name)
			}
			names = buttons[name]
		}
		listed = append(listed, pages.AccountSession{
			ID: s.ID, Name: s.Name, Addr: s.Addr, Names: names, Provider: strings.Join(names, ", "),
			Created: s.Created, LastSeen: s.LastSeen, Current: s.ID == current.ID,
			InAccess: f.logins.Access != nil && s.Grant != session.Grant{},
		})
	}
	return listed, err
}

// buttonsOf returns the names of a provider's logins other than by password. One that has gone has only its own name.
func (f *Feature) buttonsOf(ctx context.Context, name string) []string {
	e, err := provider.Lookup[provider.Provider](ctx, f.logins.Providers, name)
	if err != nil {
		return strings.Fields(name)
	}
	names := redirect.Way{Entry: e}.Names(ctx)
	if len(names) > 1 && names[0] == redirect.PasswordName {
		return names[1:]
	}
	return names
}
