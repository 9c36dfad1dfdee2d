// Package account is the page on which users see their ways in and their
// sessions, connect and disconnect providers, and end sessions.
package account

import (
	"cmp"
	"context"
	"net/http"
	"slices"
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

type entry = provider.Entry[provider.Provider]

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

// accountOf names a session's user, and the ways in that count for them. One
// whose source cannot be told just now does not count.
func (f *Feature) accountOf(ctx context.Context, s session.Session) (resolver.Account, []entry) {
	account := resolver.Account{UserID: s.User.ID, Tenant: s.Origin.Tenant, Stamp: s.Basis.Stamp}
	var ways []entry
	for _, e := range f.logins.Providers.On {
		if e, err := withSource(ctx, e); err != nil {
			f.site.Logger.WarnContext(ctx, "leaving a provider off the account page", "provider", e.Name, "error", web.ErrorText(err))
		} else if e.Source != "" {
			ways, account.Sources = append(ways, e), append(account.Sources, sourcesOf(e)...)
			if local, ok := e.Provider.(interface{ Accepts(resolver.Record) bool }); ok {
				account.Accepts = local.Accepts
			}
		}
	}
	if provider.IsConnection(s.Origin.Source) {
		account.Sources = append(account.Sources, s.Origin.Source)
	}
	account.Sources = slices.Compact(slices.Sorted(slices.Values(account.Sources)))
	return account, ways
}

func withSource(ctx context.Context, e entry) (_ entry, err error) {
	if finder, ok := e.Provider.(provider.SourceFinder); ok {
		e.Source, err = finder.Source(ctx)
	}
	return e, provider.Error(err)
}

// sourcesOf returns the sources at which a provider's links are stored.
func sourcesOf(e entry) []string {
	if len(e.TenantSources) > 0 {
		return e.TenantSources
	}
	return []string{e.Source}
}

func (f *Feature) waysOf(ctx context.Context, s session.Session) ([]pages.AccountWay, error) {
	account, providers := f.accountOf(ctx, s)
	has, err := f.connector.WaysIn(ctx, account)
	if err != nil {
		return nil, err
	}
	var ways []pages.AccountWay
	for _, e := range providers {
		way := pages.AccountWay{Name: e.Name, Label: e.Label, Icon: e.Icon}
		way.Connected = slices.ContainsFunc(sourcesOf(e), func(source string) bool { return slices.Contains(has, source) })
		switch {
		case e.Source == principal.SourceLocal:
			way.Label, way.Password = "Password", true
			ways = append(ways, way)
		case way.Connected:
			way.DisconnectURL = web.WithProvider(f.site.Paths.Disconnect, e.Name)
			ways = append(ways, way)
		default:
			for _, c := range connectable(ctx, e) {
				ways = append(ways, pages.AccountWay{
					Name: c.Name, Label: cmp.Or(c.Label, c.Name), Icon: e.Icon, ConnectURL: web.WithProvider(f.site.Paths.Connect, c.Name),
				})
			}
		}
	}
	return ways, nil
}

// connectable returns a provider's redirect logins, or none while it cannot list them.
func connectable(ctx context.Context, e entry) []principal.Choice {
	switch p := e.Provider.(type) {
	case provider.RedirectProvider:
		choices, _ := p.Choices(ctx) // the login page logs this
		return choices
	case provider.AssertionProvider:
		return []principal.Choice{{Name: e.Name, Label: e.Label}}
	}
	return nil
}

func (f *Feature) sessionsOf(ctx context.Context, current session.Session) ([]pages.AccountSession, error) {
	all, err := f.logins.Sessions.List(ctx, current.User.ID)
	var listed []pages.AccountSession
	for _, s := range all {
		label := s.Origin.Provider
		if e, ok := provider.Named[provider.Provider](f.logins.Providers, label); ok {
			label = e.Label
		}
		listed = append(listed, pages.AccountSession{
			ID: s.ID, Name: s.Name, Addr: s.Addr, Provider: label, Created: s.Created, LastSeen: s.LastSeen, Current: s.ID == current.ID,
			InAccess: f.logins.Access != nil && s.Grant != session.Grant{},
		})
	}
	return listed, err
}
