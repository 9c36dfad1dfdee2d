package oauthserver

import (
	"cmp"
	"context"
	"embed"
	"errors"
	"html/template"
	"io/fs"
	"net/http"
	"slices"
	"time"

	"github.com/ssobridge/ssobridge/bridge/internal/login"
	"github.com/ssobridge/ssobridge/bridge/internal/pages"
	"github.com/ssobridge/ssobridge/bridge/internal/web"
	"github.com/ssobridge/ssobridge/principal"
	"github.com/ssobridge/ssobridge/session"
)

// This file lists and revokes what a user has given away, in code and on the account page.

// Access is one grant to a client, or one API key. It holds no secret.
type Access struct {
	// ID is that of its session.
	ID   string
	Name string
	// ClientID is empty for a key. Unverified says that the client gave itself its Name.
	ClientID   string
	Unverified bool
	// Resource is the full URL of the only API at which it works.
	Resource string
	Scopes   []string
	Created  time.Time
	// LastUsed is right to within Sessions.Recheck. It is zero for a key that has never been used.
	LastUsed time.Time
	// Expires is when a key ends, or a grant that is not refreshed before then.
	Expires time.Time
}

func accessOf(live session.Session) Access {
	a := Access{
		ID: live.ID, Name: live.Name, ClientID: live.Grant.Client, Unverified: live.Grant.Unverified, Resource: live.Grant.Resource,
		Scopes: append([]string{}, live.Scopes...), Created: live.Created, Expires: live.Expires,
	}
	if !live.LastSeen.Before(live.Created) {
		a.LastUsed = live.LastSeen
	}
	return a
}

func (a Access) json() login.AccessJSON {
	reply := login.AccessJSON{
		ID: a.ID, Name: a.Name, ClientID: a.ClientID, Unverified: a.Unverified, Resource: a.Resource, Scopes: a.Scopes,
		Created: a.Created.UTC(), Expires: a.Expires.UTC(),
	}
	if !a.LastUsed.IsZero() {
		reply.LastUsed = new(a.LastUsed.UTC())
	}
	return reply
}

var errNoBridge = errors.New("oauthserver: put the server in a bridge's Config.OAuthServer first")

// List returns the grants that a user has given to clients, and their API keys. Each list has the newest first.
func (s *Server) List(ctx context.Context, userID string) (grants, keys []Access, err error) {
	if s.logins == nil {
		return nil, nil, errNoBridge
	}
	all, err := s.logins.Sessions.List(ctx, userID)
	for _, live := range all {
		switch live.Kind {
		case session.KindGrant:
			grants = append(grants, accessOf(live))
		case session.KindKey:
			keys = append(keys, accessOf(live))
		}
	}
	return grants, keys, err
}

// Revoke ends one of a user's grants or API keys, at once on every instance. An ID
// that is not in their [Server.List] ends nothing, and is no error.
func (s *Server) Revoke(ctx context.Context, userID, id string) error {
	ended, err := s.endOwn(ctx, userID, id)
	if ended.ID != "" {
		kind, e := revokedEvent(ended)
		s.logins.Notify(ctx, kind, e)
	}
	return err
}

// endOwn returns the session that it ended, if any.
func (s *Server) endOwn(ctx context.Context, userID, id string) (session.Session, error) {
	ctx = context.WithoutCancel(ctx)
	grants, keys, err := s.List(ctx, userID)
	if !slices.ContainsFunc(slices.Concat(grants, keys), func(a Access) bool { return a.ID == id }) {
		return session.Session{}, err
	}
	return s.logins.EndGrant(ctx, id)
}

func revokedEvent(ended session.Session) (login.EventType, login.Event) {
	if ended.Kind == session.KindKey {
		return login.EventKeyRevoked, eventOf(ended, ended.Name)
	}
	return login.EventGrantRevoked, eventOf(ended, ended.Grant.Client)
}

// eventOf returns an event about the user of a session.
func eventOf(of session.Session, detail string) login.Event {
	o := of.Origin
	return login.Event{Provider: o.Provider, Via: o.Via, User: of.User, Principal: login.PrincipalOf(o), Detail: detail}
}

//go:embed account
var accountFiles embed.FS

// What the account page says after a change.
const (
	noticeRevoked = "That access is revoked."
	noticeMade    = "That API key was made earlier, and cannot be shown again."
)

// addAccount gives the account page its section. Users must be able to take back what they
// have given, so if the host has not turned that page on, one with just the section takes its place.
func (s *Server) addAccount() error {
	own, err := fs.Sub(accountFiles, "account")
	if err != nil {
		return err
	}
	if s.accountPages, err = s.site.Pages.With(own); err != nil {
		return err
	}
	s.logins.Access = s.accountSection
	if s.flow.Connector == nil {
		s.site.Handle(http.MethodGet, s.site.Paths.Account, web.WithCORS, s.serveAccount)
	}
	s.site.Handle(http.MethodPost, s.revokePath(), web.WithCORS, s.serveRevokeOwn)
	s.site.Handle(http.MethodGet, s.keysPath(), web.SameOrigin, s.serveFreshLogin)
	s.site.Handle(http.MethodPost, s.keysPath(), web.WithCORS, s.serveNewKey)
	return nil
}

func (s *Server) revokePath() string { return s.site.Paths.Account + "/revoke" }

func (s *Server) keysPath() string { return s.site.Paths.Account + "/keys" }

// accessRow is an [Access] as the page shows it.
type accessRow struct {
	Access
	// Words are those of its scopes. Where is its resource, if the app has several.
	Words            []string
	Where, RevokeURL string
	// User is the ID of the user for whom the page is drawn.
	User string
}

func (s *Server) rowsOf(user string, all []Access) (rows []accessRow) {
	for _, a := range all {
		row := accessRow{Access: a, RevokeURL: s.revokePath(), User: user}
		for _, scope := range a.Scopes {
			row.Words = append(row.Words, cmp.Or(s.scopes[scope], scope))
		}
		if len(s.ownResources()) > 1 {
			row.Where = a.Resource
		}
		rows = append(rows, row)
	}
	return rows
}

// accountSection is the bridge's [login.AccessList].
func (s *Server) accountSection(r *http.Request, browser session.Session) (template.HTML, *login.AccessReply, error) {
	grants, keys, err := s.List(r.Context(), browser.User.ID)
	if err != nil {
		return "", nil, err
	}
	if web.WantsHTML(r) {
		html, err := s.accountPages.Section(r, "access", struct {
			Grants, Keys []accessRow
			Form         keyForm
		}{s.rowsOf(browser.User.ID, grants), s.rowsOf(browser.User.ID, keys), s.newKeyForm(browser)})
		return html, nil, err
	}
	reply := &login.AccessReply{Clients: []login.AccessJSON{}, Keys: []login.AccessJSON{}}
	for _, a := range grants {
		reply.Clients = append(reply.Clients, a.json())
	}
	for _, a := range keys {
		reply.Keys = append(reply.Keys, a.json())
	}
	return "", reply, nil
}

// serveAccount is the account page of a bridge that has no other.
func (s *Server) serveAccount(w http.ResponseWriter, r *http.Request) {
	browser, ok := s.accountUser(w, r, &web.Input{})
	if !ok {
		return
	}
	section, listed, err := s.accountSection(r, browser)
	switch {
	case err != nil:
		s.site.Fail(w, r, err)
	case web.WantsHTML(r):
		page := pages.AccountPage{User: browser.User, Access: section, HomeURL: s.site.Paths.Home}
		if last := s.site.ReadNote(r); last.Code == "" && last.Message != "" {
			page.Message = last.Message
			s.site.ClearNote(w, r)
		}
		s.accountPages.Show(w, r, pages.Page{Template: "alone", Data: page, Script: "times"})
	default:
		type reply struct {
			login.UserReply
			*login.AccessReply
		}
		web.Answer(s.site, w, r, &web.Input{}, func() (reply, error) {
			me, err := s.logins.Describe(r.Context(), browser.User)
			return reply{me, listed}, err
		})
	}
}

// accountUser returns the browser's session, and otherwise answers the request. No token will do.
func (s *Server) accountUser(w http.ResponseWriter, r *http.Request, in *web.Input) (session.Session, bool) {
	view, err := s.logins.Cookie(r)
	if err = cmp.Or(in.Err, err); err != nil {
		s.site.FailOnWayTo(w, r, err, s.site.Paths.Account)
	}
	browser := view.Session()
	return browser, err == nil && !s.site.FromOtherUsersPage(w, r, in, browser.User)
}

func (s *Server) serveRevokeOwn(w http.ResponseWriter, r *http.Request) {
	in := s.site.ReadBody(w, r)
	id := in.Text("id")
	if id == "" {
		in.Refuse("id is required.")
	}
	browser, ok := s.accountUser(w, r, in)
	if !ok {
		return
	}
	ended, err := s.endOwn(r.Context(), browser.User.ID, id)
	s.emitRevoked(w, r, ended)
	switch {
	case err != nil:
		s.site.FailOnWayTo(w, r, err, s.site.Paths.Account)
	case !web.WantsJSON(r, in): // a page may be older than the end of what it lists
		s.backToAccount(w, r, noticeRevoked)
	case ended.ID == "":
		s.site.FailJSON(w, r, principal.ErrNotFound)
	default:
		web.WriteJSON(w, http.StatusOK, struct{}{})
	}
}

// backToAccount translates the notice itself, since the account page has only the bridge's own words.
func (s *Server) backToAccount(w http.ResponseWriter, r *http.Request, notice string) {
	s.site.SetNote(w, r, web.Note{Message: s.accountPages.Language(r).Text(notice)})
	web.Redirect(w, r, s.site.Paths.Account)
}
